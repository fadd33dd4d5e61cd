/* Operations on whole AIJ matrices. */
#include "linalg/linalg.h"

PetscErrorCode SaddleMatKeep(Mat *kept, Mat mat)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)mat));
  PetscCall(MatDestroy(kept));
  *kept = mat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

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
  for (int s = 0; s<a.nparts && * likeness> OTHER_PATTERN; s++) {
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

/* Replaces *mat by itself plus stored zeros wherever only `pattern` has an entry. */
static PetscErrorCode Widen(Mat *mat, Mat pattern)
{
  Mat sum;

  PetscFunctionBegin;
  PetscCall(MatDuplicate(pattern, MAT_DO_NOT_COPY_VALUES, &sum));
  PetscCall(MatAXPY(sum, 1, *mat, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(mat));
  *mat = sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatUpdate(Mat *kept, Mat *fresh, PetscBool grow)
{
  PetscInt likeness = OTHER_LAYOUT;

  PetscFunctionBegin;
  if (*kept && *fresh) PetscCall(Compare(*kept, *fresh, &likeness));
  if (likeness == OTHER_PATTERN && grow) {
    PetscCall(Widen(fresh, *kept));
    PetscCall(Compare(*kept, *fresh, &likeness));
  }
  if (likeness == OTHER_VALUES) PetscCall(MatCopy(*fresh, *kept, SAME_NONZERO_PATTERN));
  else if (likeness != IDENTICAL) PetscCall(SaddleMatKeep(kept, *fresh));
  PetscCall(MatDestroy(fresh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMult(Mat mat, PetscBool transpose, Vec x, PetscBool add, Vec y)
{
  PetscFunctionBegin;
  if (add) PetscCall(transpose ? MatMultTransposeAdd(mat, x, y, y) : MatMultAdd(mat, x, y, y));
  else PetscCall(transpose ? MatMultTranspose(mat, x, y) : MatMult(mat, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatIsHermitian(Mat aij, PetscBool *hermitian)
{
  Vec       root, x, y, z;
  PetscReal error, size;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(aij, &x, &y));
  PetscCall(VecDuplicate(y, &z));
  PetscCall(VecDuplicate(y, &root));
  /* Scaled to a unit diagonal, so that stiff rows do not hide the others. */
  PetscCall(MatGetDiagonal(aij, root));
  PetscCall(VecSqrtAbs(root));
  PetscCall(SaddleVecFillZeros(root));
  PetscCall(SaddleVecSetNoise(x, 1));
  PetscCall(VecPointwiseDivide(x, x, root));
  PetscCall(MatMult(aij, x, y));
  PetscCall(MatMultTranspose(aij, x, z));
  PetscCall(VecConjugate(z));
  PetscCall(VecAXPY(z, -1, y));
  PetscCall(VecMaxPointwiseDivide(z, root, &error));
  PetscCall(VecMaxPointwiseDivide(y, root, &size));
  *hermitian = (PetscBool)(error <= SADDLE_AGREEMENT * size);
  PetscCall(VecDestroy(&root));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMassRatio(Mat aij, PetscReal *ratio)
{
  SaddleRows rows;
  PetscReal  totals[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  for (PetscInt i = 0; i < rows.m; i++) {
    PetscReal sum = 0, diagonal = 0;

    SaddleForEntries(&rows, i, s, k) {
      sum += PetscRealPart(SaddleValue(&rows, s, k));
      if (SaddleColumn(&rows, s, k) == i) diagonal = PetscRealPart(SaddleValue(&rows, s, k));
    }
    if (sum == diagonal) continue;
    totals[0] += sum;
    totals[1] += diagonal;
  }
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(totals, 2, MPIU_REAL, MPIU_SUM, SaddleComm(aij));
  *ratio = totals[1] != 0 ? totals[0] / totals[1] : 1;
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
  /* Dense is: far longer than the other rows and a good share of all columns, or with an outer product of over 400 entries a column. */
  limit = PetscMin(PetscMax(4 * totals[0] / PetscMax(totals[1], 1), (PetscReal)columns / 4), 20 * PetscSqrtReal((PetscReal)columns));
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
  SaddleRows         rows;
  const PetscScalar *owned;
  PetscScalar       *weights, *out;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscMalloc1(SaddleWidth(&rows), &weights));
  PetscCall(VecGetArrayRead(w, &owned));
  PetscCall(PetscArraycpy(weights, owned, rows.n));
  PetscCall(VecRestoreArrayRead(w, &owned));
  PetscCall(SaddleRowsShare(&rows, MPIU_SCALAR, weights));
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
  PetscCall(SaddleBuilderBegin(aij ? SaddleComm(aij) : SaddleComm(d), m, m, capacity, &builder));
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

/* diag(w) aij without the rows where w is 0, which would otherwise still fill the pattern of a product. */
static PetscErrorCode ScaleRows(Mat aij, Vec w, Mat *scaled)
{
  const PetscScalar *weights;
  SaddleBuilder      builder;
  SaddleRows         rows;
  PetscInt           capacity[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  for (int s = 0; s < rows.nparts; s++) capacity[s] = rows.part[s].i[rows.m];
  PetscCall(SaddleBuilderBegin(SaddleComm(aij), rows.m, rows.n, capacity, &builder));
  PetscCall(VecGetArrayRead(w, &weights));
  for (PetscInt i = 0; i < rows.m; i++) {
    if (weights[i] != 0)
      SaddleForEntries(&rows, i, s, k) SaddleBuilderAdd(&builder, SaddleGlobal(&rows, SaddleColumn(&rows, s, k)), weights[i] * SaddleValue(&rows, s, k));
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(VecRestoreArrayRead(w, &weights));
  PetscCall(SaddleBuilderEnd(&builder, scaled));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StoresDiagonal(Mat aij, PetscBool *stores)
{
  SaddleRows rows;
  PetscInt   missing;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  missing = rows.m;
  for (PetscInt i = 0; i < rows.m; i++)
    for (PetscInt k = rows.part[0].i[i]; k < rows.part[0].i[i + 1]; k++) missing -= rows.part[0].j[k] == i;
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(&missing, 1, MPIU_INT, MPI_MAX, SaddleComm(aij));
  *stores = (PetscBool)!missing;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateSum(SaddleProduct *p, Mat extra)
{
  PetscBool stores = PETSC_FALSE;
  Mat       sum;

  PetscFunctionBegin;
  if (!extra) PetscCall(StoresDiagonal(p->product, &stores));
  if (stores) PetscFunctionReturn(SaddleMatKeep(&p->sum, p->product));
  if (p->sum == p->product) PetscCall(MatDestroy(&p->sum));
  if (!extra) PetscCall(SaddleMatAddDiagonal(p->product, NULL, &sum));
  else {
    Mat total;

    PetscCall(MatDuplicate(extra, MAT_COPY_VALUES, &total));
    PetscCall(MatAXPY(total, 1, p->product, DIFFERENT_NONZERO_PATTERN));
    PetscCall(SaddleMatAddDiagonal(total, NULL, &sum));
    PetscCall(MatDestroy(&total));
  }
  PetscCall(SaddleMatUpdate(&p->sum, &sum, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProductUpdate(SaddleProduct *p, Mat left, Vec w, Mat right, Mat extra)
{
  PetscBool sameObjects = (PetscBool)(p->product != NULL), sameValues = PETSC_TRUE;
  Mat       scaled;

  PetscFunctionBegin;
  PetscCall(ScaleRows(right, w, &scaled));
  PetscCall(SaddleMatUpdate(&p->scaled, &scaled, PETSC_FALSE));
  for (int i = 0; i < 2; i++) {
    const PetscObject factor = (PetscObject)(i ? p->scaled : left);

    if (factor->id != p->ids[i]) sameObjects = PETSC_FALSE;
    if (factor->state != p->states[i]) sameValues = PETSC_FALSE;
  }
  if (!sameObjects) PetscCall(MatDestroy(&p->product));
  if (!sameObjects || !sameValues) PetscCall(MatMatMult(left, p->scaled, sameObjects ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, PETSC_DEFAULT, &p->product));
  for (int i = 0; i < 2; i++) {
    p->ids[i]    = ((PetscObject)(i ? p->scaled : left))->id;
    p->states[i] = ((PetscObject)(i ? p->scaled : left))->state;
  }
  PetscCall(UpdateSum(p, extra));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProductReset(SaddleProduct *p)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&p->scaled));
  PetscCall(MatDestroy(&p->product));
  PetscCall(MatDestroy(&p->sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}
