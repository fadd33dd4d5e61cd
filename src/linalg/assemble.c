/* Brings a matrix of any storage type to AIJ, without changing it and without arrays of its global size. */
#include "linalg/linalg.h"

/* The matrix under a virtual transpose, or NULL. */
static PetscErrorCode Untranspose(Mat mat, Mat *under, PetscBool *hermitian)
{
  PetscBool plain;

  PetscFunctionBegin;
  *under = NULL;
  PetscCall(PetscObjectTypeCompare((PetscObject)mat, MATTRANSPOSEVIRTUAL, &plain));
  PetscCall(PetscObjectTypeCompare((PetscObject)mat, MATHERMITIANTRANSPOSEVIRTUAL, hermitian));
  if (plain) PetscCall(MatTransposeGetMat(mat, under));
  if (*hermitian) PetscCall(MatHermitianTransposeGetMat(mat, under));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Newer PETSc keeps a MatScale() of a virtual transpose in the wrapper, where only a product shows it. */
static PetscErrorCode MatchScale(Mat wrapper, Mat aij, PetscBool *matched)
{
  Vec         x, y, z;
  PetscScalar dot;
  PetscReal   norm2, error;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(aij, &x, &y));
  PetscCall(VecDuplicate(y, &z));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(MatMult(wrapper, x, z));
  PetscCall(MatMult(aij, x, y));
  PetscCall(VecDotNorm2(z, y, &dot, &norm2));
  *matched = PETSC_TRUE;
  if (norm2 > 0) {
    const PetscScalar scale = dot / norm2;

    PetscCall(VecAXPY(z, -scale, y));
    PetscCall(VecNorm(z, NORM_2, &error));
    *matched = (PetscBool) !(error > SADDLE_AGREEMENT * PetscAbsScalar(scale) * PetscSqrtReal(norm2));
    if (PetscAbsScalar(scale - 1) > SADDLE_NEGLIGIBLE) PetscCall(MatScale(aij, scale));
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One block of a nest, and where its rows and columns go. */
typedef struct {
  SaddleRows rows;
  PetscInt  *columns;
} Block;

static PetscErrorCode BlockGet(Mat sub, IS columns, Block *block, PetscBool *complete)
{
  const PetscInt *indices;
  PetscBool       whole;
  Mat             aij;

  PetscFunctionBegin;
  PetscCall(SaddleAssemble(sub, &aij, &whole));
  if (!whole) *complete = PETSC_FALSE;
  if (!aij) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleRowsGet(aij, &block->rows));
  PetscCall(MatDestroy(&aij));
  PetscCall(PetscMalloc1(SaddleWidth(&block->rows), &block->columns));
  PetscCall(ISGetIndices(columns, &indices));
  PetscCall(PetscArraycpy(block->columns, indices, block->rows.n));
  PetscCall(ISRestoreIndices(columns, &indices));
  PetscCall(SaddleRowsShare(&block->rows, MPIU_INT, block->columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each local row of the nest: its block row, and its position there. */
static PetscErrorCode LocateRows(Mat nest, PetscInt nr, const IS isRow[], PetscInt blockRow[], PetscInt position[])
{
  PetscInt first, last, foreign = 0;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(nest, &first, &last));
  for (PetscInt r = 0; r < nr; r++) {
    const PetscInt *indices;
    PetscInt        n;

    PetscCall(ISGetLocalSize(isRow[r], &n));
    PetscCall(ISGetIndices(isRow[r], &indices));
    for (PetscInt i = 0; i < n; i++) {
      if (indices[i] < first || indices[i] >= last) foreign = 1;
      else {
        blockRow[indices[i] - first] = r;
        position[indices[i] - first] = i;
      }
    }
    PetscCall(ISRestoreIndices(isRow[r], &indices));
  }
  SaddleAllreduce(&foreign, 1, MPIU_INT, MPI_MAX, SaddleComm(nest));
  SaddleRefuseUnless(!foreign, SaddleComm(nest), PETSC_ERR_SUP,
                     "The index sets of the MATNEST name rows that other ranks own; give each rank its own rows, or convert the matrix to MATAIJ");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FlattenNest(Mat nest, Mat *aij, PetscBool *complete)
{
  SaddleBuilder builder;
  Mat         **subs;
  Block        *blocks;
  IS           *isRow, *isColumn;
  PetscInt      nr, nc, m, n, *blockRow, *position, capacity[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(MatNestGetSubMats(nest, &nr, &nc, &subs));
  PetscCall(MatGetLocalSize(nest, &m, &n));
  PetscCall(PetscCalloc5(nr * nc, &blocks, nr, &isRow, nc, &isColumn, m, &blockRow, m, &position));
  PetscCall(MatNestGetISs(nest, isRow, isColumn));
  PetscCall(LocateRows(nest, nr, isRow, blockRow, position));
  for (PetscInt b = 0; b < nr * nc; b++) {
    if (subs[b / nc][b % nc]) PetscCall(BlockGet(subs[b / nc][b % nc], isColumn[b % nc], &blocks[b], complete));
    for (int s = 0; s < blocks[b].rows.nparts; s++) capacity[s] += blocks[b].rows.part[s].i[blocks[b].rows.m];
  }
  PetscCall(SaddleBuilderBegin(nest, m, n, capacity, &builder));
  for (PetscInt i = 0; i < m; i++) {
    for (PetscInt c = 0; c < nc; c++) {
      const Block *block = &blocks[blockRow[i] * nc + c];

      SaddleForEntries(&block->rows, position[i], s, k)
        SaddleBuilderAdd(&builder, block->columns[SaddleColumn(&block->rows, s, k)], SaddleValue(&block->rows, s, k));
    }
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, aij));
  for (PetscInt b = 0; b < nr * nc; b++) {
    PetscCall(SaddleRowsRestore(&blocks[b].rows));
    PetscCall(PetscFree(blocks[b].columns));
  }
  PetscCall(PetscFree5(blocks, isRow, isColumn, blockRow, position));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Block storage is read row by row, because MatConvert() reassembles its input. Of a triangle, the diagonal is halved. */
static PetscErrorCode CopyRows(Mat mat, void *like, PetscBool triangle, Mat *aij)
{
  SaddleBuilder builder;
  MatInfo       info;
  PetscInt      first, last, width, capacity[2];

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(mat, &first, &last));
  PetscCall(MatGetLocalSize(mat, NULL, &width));
  PetscCall(MatGetInfo(mat, MAT_LOCAL, &info));
  capacity[0] = capacity[1] = (PetscInt)info.nz_used;
  PetscCall(SaddleBuilderBegin(like, last - first, width, capacity, &builder));
  if (triangle) PetscCall(MatGetRowUpperTriangular(mat));
  for (PetscInt row = first; row < last; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           n;

    PetscCall(MatGetRow(mat, row, &n, &columns, &values));
    for (PetscInt k = 0; k < n; k++)
      if (!triangle || columns[k] >= row) SaddleBuilderAdd(&builder, columns[k], triangle && columns[k] == row ? values[k] / 2 : values[k]);
    PetscCall(MatRestoreRow(mat, row, &n, &columns, &values));
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  if (triangle) PetscCall(MatRestoreRowUpperTriangular(mat));
  PetscCall(SaddleBuilderEnd(&builder, aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* U + U^T, with the conjugate if the matrix is marked Hermitian. */
static PetscErrorCode ExpandTriangle(Mat sbaij, Mat *aij)
{
  PetscBool known, hermitian;
  Mat       upper, lower;

  PetscFunctionBegin;
  PetscCall(CopyRows(sbaij, sbaij, PETSC_TRUE, &upper));
  PetscCall(MatIsHermitianKnown(sbaij, &known, &hermitian));
  PetscCall(MatTranspose(upper, MAT_INITIAL_MATRIX, &lower));
  if (known && hermitian) PetscCall(MatConjugate(lower));
  PetscCall(SaddleMatAdd(lower, 1, upper, aij));
  PetscCall(MatDestroy(&lower));
  PetscCall(MatDestroy(&upper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConvertDiagonal(Mat mat, Mat *aij)
{
  Vec diagonal;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(mat, NULL, &diagonal));
  PetscCall(MatGetDiagonal(mat, diagonal));
  PetscCall(SaddleMatAddDiagonal(NULL, diagonal, aij));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAssemble(Mat mat, Mat *aij, PetscBool *complete)
{
  PetscBool isAIJ, isNest, isBlocked, isTriangle, isDiagonal, isStored, hermitian;
  Mat       under, entries = NULL;

  PetscFunctionBegin;
  *aij      = NULL;
  *complete = PETSC_TRUE;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)mat, &isAIJ, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)mat, MATNEST, &isNest));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)mat, &isTriangle, MATSEQSBAIJ, MATMPISBAIJ, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)mat, &isDiagonal, MATCONSTANTDIAGONAL, "diagonal", ""));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)mat, &isStored, MATSEQDENSE, MATMPIDENSE, MATSEQSELL, MATMPISELL, MATIS, MATHYPRE, ""));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)mat, &isBlocked, MATSEQBAIJ, MATMPIBAIJ, ""));
  PetscCall(Untranspose(mat, &under, &hermitian));
  if (isAIJ) PetscCall(SaddleMatKeep(aij, mat));
  else if (isNest) PetscCall(FlattenNest(mat, aij, complete));
  else if (isBlocked) PetscCall(CopyRows(mat, mat, PETSC_FALSE, aij));
  else if (isTriangle) PetscCall(ExpandTriangle(mat, aij));
  else if (isDiagonal) PetscCall(ConvertDiagonal(mat, aij));
  else if (isStored) PetscCall(MatConvert(mat, MATAIJ, MAT_INITIAL_MATRIX, aij));
  else if (under) PetscCall(SaddleAssemble(under, &entries, complete));
  else *complete = PETSC_FALSE;
  if (entries) {
    PetscCall(MatTranspose(entries, MAT_INITIAL_MATRIX, aij));
    PetscCall(MatDestroy(&entries));
    if (hermitian) PetscCall(MatConjugate(*aij));
    if (*complete) PetscCall(MatchScale(mat, *aij, complete));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAssembleLike(Mat mat, void *like, Mat *aij, PetscBool *complete)
{
  Mat          elsewhere;
  MatNullSpace near;

  PetscFunctionBegin;
  PetscCall(SaddleAssemble(mat, aij, complete));
  if (!*aij || SaddleLiveTogether(*aij, like)) PetscFunctionReturn(PETSC_SUCCESS);
  elsewhere = *aij;
  PetscCall(CopyRows(elsewhere, like, PETSC_FALSE, aij));
  PetscCall(MatSetBlockSizesFromMats(*aij, elsewhere, elsewhere));
  PetscCall(MatGetNearNullSpace(elsewhere, &near));
  PetscCall(MatSetNearNullSpace(*aij, near));
  PetscCall(MatDestroy(&elsewhere));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Mix(uint64_t *hash, const void *data, size_t size)
{
  for (size_t i = 0; i < size; i++) *hash = (*hash ^ ((const unsigned char *)data)[i]) * 0x100000001B3ULL;
}

PetscErrorCode SaddleProductFingerprint(Mat mat, Vec like, uint64_t *hash)
{
  const PetscScalar *values;
  PetscBool          nested;
  PetscInt           n;
  Vec                x, y;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(like, &x));
  PetscCall(VecDuplicate(like, &y));
  PetscCall(PetscObjectTypeCompare((PetscObject)x, VECNEST, &nested));
  PetscCall(nested ? VecSet(x, 1) : SaddleVecSetNoise(x, 0));
  PetscCall(MatMult(mat, x, y));
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(VecGetArrayRead(y, &values));
  Mix(hash, values, (size_t)n * sizeof(*values));
  PetscCall(VecRestoreArrayRead(y, &values));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatFingerprint(Mat mat, uint64_t *hash, PetscBool *matrixFree)
{
  PetscObjectState identity[2] = {0, 0};
  PetscBool        isNest, isShell, isAIJ, isBAIJ, hermitian;
  PetscInt         nr = 0, nc = 0;
  Mat            **subs = NULL, under, local[2] = {NULL, NULL};

  PetscFunctionBegin;
  if (mat) PetscCall(PetscObjectGetId((PetscObject)mat, &identity[0]));
  if (mat) PetscCall(PetscObjectStateGet((PetscObject)mat, &identity[1]));
  Mix(hash, identity, sizeof(identity));
  if (!mat) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Untranspose(mat, &under, &hermitian));
  if (under) PetscCall(SaddleMatFingerprint(under, hash, matrixFree));
  /* MatAXPY() in the same pattern changes only the state of a parallel matrix's local parts. */
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)mat, MATMPIAIJ, &isAIJ));
  PetscCall(PetscObjectTypeCompare((PetscObject)mat, MATMPIBAIJ, &isBAIJ));
  if (isAIJ) PetscCall(MatMPIAIJGetSeqAIJ(mat, &local[0], &local[1], NULL));
  if (isBAIJ) PetscCall(MatMPIBAIJGetSeqBAIJ(mat, &local[0], &local[1], NULL));
  for (int i = 0; i < 2 && local[i]; i++) PetscCall(SaddleMatFingerprint(local[i], hash, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)mat, MATNEST, &isNest));
  if (isNest) PetscCall(MatNestGetSubMats(mat, &nr, &nc, &subs));
  for (PetscInt b = 0; b < nr * nc; b++) PetscCall(SaddleMatFingerprint(subs[b / nc][b % nc], hash, matrixFree));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)mat, &isShell, MATSHELL, MATMFFD, MATCOMPOSITE, "python", ""));
  if (isShell && matrixFree) *matrixFree = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
