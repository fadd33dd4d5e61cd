/* Operations on whole AIJ matrices. */
#include "linalg/linalg.h"

typedef enum {
  OTHER_LAYOUT,
  OTHER_PATTERN,
  OTHER_VALUES,
  IDENTICAL
} Likeness;

static PetscBool SameBytes(const void *a, const void *b, PetscInt count, size_t size)
{
  return (PetscBool)(!count || !memcmp(a, b, (size_t)count * size));
}

static PetscErrorCode Compare(Mat first, Mat second, PetscInt *likeness)
{
  SaddleRows a, b;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(first, &a));
  PetscCall(SaddleRowsGet(second, &b));
  if (a.m != b.m || a.n != b.n || a.nparts != b.nparts) *likeness = OTHER_LAYOUT;
  else if (a.nghosts != b.nghosts || !SameBytes(a.ghosts, b.ghosts, a.nghosts, sizeof(PetscInt))) *likeness = OTHER_PATTERN;
  else *likeness = IDENTICAL;
  for (int s = 0; s < a.nparts && OTHER_PATTERN < *likeness; s++) {
    const PetscInt count = a.part[s].i[a.m];

    if (!SameBytes(a.part[s].i, b.part[s].i, a.m + 1, sizeof(PetscInt)) || !SameBytes(a.part[s].j, b.part[s].j, count, sizeof(PetscInt)))
      *likeness = OTHER_PATTERN;
    else if (!SameBytes(a.part[s].a, b.part[s].a, count, sizeof(PetscScalar))) *likeness = OTHER_VALUES;
  }
  PetscCall(SaddleRowsRestore(&a));
  PetscCall(SaddleRowsRestore(&b));
  SaddleAllreduce(likeness, 1, MPIU_INT, MPI_MIN, SaddleComm(first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MatAXPY() into a duplicate would do, but in PETSc 3.18 that leaves the duplicate's old inodes, on which LU then fails. */
PetscErrorCode SaddleMatAdd(Mat x, PetscScalar alpha, Mat y, Mat *sum)
{
  SaddleRows    a, b;
  SaddleBuilder builder;
  PetscInt      capacity[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(x, &a));
  PetscCall(SaddleRowsGet(y, &b));
  for (int s = 0; s < a.nparts; s++) capacity[s] = a.part[s].i[a.m] + b.part[s].i[b.m];
  PetscCall(SaddleBuilderBegin(x, a.m, a.n, capacity, &builder));
  for (PetscInt i = 0; i < a.m; i++) {
    for (int s = 0; s < a.nparts; s++)
      for (PetscInt k = a.part[s].i[i], l = b.part[s].i[i]; k < a.part[s].i[i + 1] || l < b.part[s].i[i + 1];) {
        const PetscInt inA   = k < a.part[s].i[i + 1] ? SaddleGlobal(&a, SaddleColumn(&a, s, k)) : PETSC_INT_MAX;
        const PetscInt inB   = l < b.part[s].i[i + 1] ? SaddleGlobal(&b, SaddleColumn(&b, s, l)) : PETSC_INT_MAX;
        PetscScalar    value = inA <= inB ? SaddleValue(&a, s, k++) : 0;

        if (inB <= inA) value += alpha * SaddleValue(&b, s, l++);
        SaddleBuilderAdd(&builder, PetscMin(inA, inB), value);
      }
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, sum));
  PetscCall(SaddleRowsRestore(&a));
  PetscCall(SaddleRowsRestore(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatUpdate(Mat *kept, Mat *fresh, PetscBool grow)
{
  PetscInt  likeness = OTHER_LAYOUT;
  PetscBool shell;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)*kept, MATSHELL, &shell));
  if (*kept && *fresh && *kept != *fresh && !shell) PetscCall(Compare(*kept, *fresh, &likeness));
  if (likeness == OTHER_PATTERN && grow) {
    Mat narrow = *fresh;

    PetscCall(SaddleMatAdd(narrow, 0, *kept, fresh));
    PetscCall(MatDestroy(&narrow));
    PetscCall(Compare(*kept, *fresh, &likeness));
  }
  if (likeness == OTHER_VALUES) PetscCall(MatCopy(*fresh, *kept, SAME_NONZERO_PATTERN));
  else if (likeness != IDENTICAL) PetscCall(SaddleMatKeep(kept, *fresh));
  PetscCall(MatDestroy(fresh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatIsAssembled(Mat mat, PetscBool *assembled)
{
  PetscInt everywhere;

  PetscFunctionBegin;
  PetscCall(MatAssembled(mat, assembled));
  everywhere = *assembled;
  SaddleAllreduce(&everywhere, 1, MPIU_INT, MPI_MIN, SaddleComm(mat));
  *assembled = (PetscBool)everywhere;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMult(Mat mat, PetscBool transpose, Vec x, PetscBool add, Vec y)
{
  PetscFunctionBegin;
  if (add) PetscCall(transpose ? MatMultTransposeAdd(mat, x, y, y) : MatMultAdd(mat, x, y, y));
  else PetscCall(transpose ? MatMultTranspose(mat, x, y) : MatMult(mat, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMultWithAdjoint(Mat aij, PetscReal factor, Vec x, Vec y)
{
  PetscBool done = PETSC_FALSE;

  PetscFunctionBegin;
  if (SaddleMatBackend(aij)) PetscCall(SaddleMatBackend(aij)->multWithAdjoint(aij, factor, x, y, &done));
  if (done) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMultHermitianTranspose(aij, x, y));
  PetscCall(VecScale(y, factor));
  PetscCall(MatMultAdd(aij, x, y, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatGetDiagonal(Mat mat, Vec diagonal)
{
  const PetscObject object = (PetscObject)mat;
  struct {
    PetscObjectId    id;
    PetscObjectState state;
  } *taken = SaddleQueryPointer(object, "SaddleDiagonalState");
  Vec kept;

  PetscFunctionBegin;
  if (!taken || taken->id != object->id) {
    PetscCall(PetscNew(&taken));
    PetscCall(SaddleComposePointer(object, "SaddleDiagonalState", taken, PETSC_TRUE));
    PetscCall(MatCreateVecs(mat, NULL, &kept));
    PetscCall(PetscObjectCompose(object, "SaddleDiagonal", (PetscObject)kept));
    PetscCall(VecDestroy(&kept));
  }
  PetscCall(PetscObjectQuery(object, "SaddleDiagonal", (PetscObject *)&kept));
  if (!taken->id || taken->state != object->state) PetscCall(MatGetDiagonal(mat, kept));
  taken->id    = object->id;
  taken->state = object->state;
  PetscCall(VecCopy(kept, diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatIsHermitian(Mat aij, PetscBool *hermitian, PetscReal *skew)
{
  Vec       root, x, y, z;
  PetscReal error, size;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(aij, &x, &y));
  PetscCall(VecDuplicate(y, &z));
  PetscCall(VecDuplicate(y, &root));
  /* Scaled to a unit diagonal, so that stiff rows do not hide the others. */
  PetscCall(SaddleMatGetDiagonal(aij, root));
  PetscCall(VecSqrtAbs(root));
  PetscCall(SaddleVecFillZeros(root));
  PetscCall(SaddleVecSetNoise(x, 1));
  PetscCall(VecPointwiseDivide(x, x, root));
  PetscCall(MatMult(aij, x, y));
  PetscCall(MatMultTranspose(aij, x, z));
  PetscCall(VecConjugate(z));
  PetscCall(VecAXPY(z, -1, y));
  PetscCall(SaddleVecLargestRatio(z, root, &error));
  PetscCall(SaddleVecLargestRatio(y, root, &size));
  *hermitian = (PetscBool)(error <= SADDLE_AGREEMENT * size);
  if (skew) *skew = 0;
  if (skew && !(error <= SADDLE_NEGLIGIBLE * size)) {
    PetscInt N;

    /* Random signs shrink a sum of ten to thirty magnitudes about fourfold. */
    PetscCall(VecPointwiseDivide(z, z, root));
    PetscCall(VecNorm(z, NORM_1, skew));
    PetscCall(VecGetSize(z, &N));
    *skew *= 2 / (PetscReal)N;
  }
  PetscCall(VecDestroy(&root));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMaskDenseRows(Mat aij, Vec mask, PetscBool *found)
{
  SaddleRows   rows;
  PetscScalar *a;
  PetscReal    totals[2] = {0, 0}, limit;
  PetscInt     columns, dense = 0;

  PetscFunctionBegin;
  PetscCall(MatGetSize(aij, NULL, &columns));
  PetscCall(SaddleRowsGet(aij, &rows));
  for (PetscInt i = 0; i < rows.m; i++) {
    totals[0] += (PetscReal)SaddleRowLength(&rows, i);
    totals[1] += SaddleRowLength(&rows, i) > 0 ? 1 : 0;
  }
  SaddleAllreduce(totals, 2, MPIU_REAL, MPIU_SUM, SaddleComm(aij));
  limit = PetscMax(SADDLE_DENSE_LENGTHS * totals[0] / PetscMax(totals[1], 1), SADDLE_DENSE_SHARE * (PetscReal)columns);
  limit = PetscMin(limit, SADDLE_DENSE_ROOTS * PetscSqrtReal((PetscReal)columns));
  PetscCall(VecGetArrayWrite(mask, &a));
  for (PetscInt i = 0; i < rows.m; i++) {
    a[i] = (PetscReal)SaddleRowLength(&rows, i) > limit ? 0 : 1;
    if (a[i] == 0) dense = 1;
  }
  PetscCall(VecRestoreArrayWrite(mask, &a));
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(&dense, 1, MPIU_INT, MPI_MAX, SaddleComm(aij));
  if (found) *found = (PetscBool)dense;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatWeightedRowSquares(Mat aij, Vec w, Vec y)
{
  SaddleRows   rows;
  PetscScalar *weights, *out;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(SaddleRowsShareVec(&rows, w, &weights));
  PetscCall(VecGetArrayWrite(y, &out));
  for (PetscInt i = 0; i < rows.m; i++) {
    PetscScalar sum = 0;

    SaddleForEntries(&rows, i, s, k) sum += SaddleAbs2(SaddleValue(&rows, s, k)) * weights[SaddleColumn(&rows, s, k)];
    out[i] = sum;
  }
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(PetscFree(weights));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatAddDiagonal(Mat aij, Vec d, Mat *sum)
{
  SaddleRows         rows = {0};
  SaddleBuilder      builder;
  const PetscScalar *extra = NULL;
  PetscInt           m, capacity[2] = {0, 0};

  PetscFunctionBegin;
  if (aij) PetscCall(SaddleRowsGet(aij, &rows));
  m = rows.m;
  if (d) {
    PetscCall(VecGetLocalSize(d, &m));
    PetscCall(VecGetArrayRead(d, &extra));
  }
  for (int s = 0; s < rows.nparts; s++) capacity[s] = rows.part[s].i[m];
  capacity[0] += m;
  PetscCall(SaddleBuilderBegin(aij ? (void *)aij : d, m, m, capacity, &builder));
  for (PetscInt i = 0; i < m; i++) {
    PetscScalar diagonal = extra ? extra[i] : 0;

    SaddleForEntries(&rows, i, s, k) {
      const PetscInt column = SaddleColumn(&rows, s, k);

      if (column == i) diagonal += SaddleValue(&rows, s, k);
      else SaddleBuilderAdd(&builder, SaddleGlobal(&rows, column), SaddleValue(&rows, s, k));
    }
    SaddleBuilderAdd(&builder, builder.firstColumn + i, diagonal);
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, sum));
  if (d) PetscCall(VecRestoreArrayRead(d, &extra));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecFillZeros(Vec v)
{
  PetscScalar *a;
  PetscReal    sum;
  PetscInt     n, N;

  PetscFunctionBegin;
  PetscCall(VecNorm(v, NORM_1, &sum));
  PetscCall(VecGetSize(v, &N));
  PetscCall(VecGetLocalSize(v, &n));
  PetscCall(VecGetArray(v, &a));
  for (PetscInt i = 0; i < n; i++)
    if (a[i] == 0) a[i] = sum > 0 ? sum / (PetscReal)N : 1;
  PetscCall(VecRestoreArray(v, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}
