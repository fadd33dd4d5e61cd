/* Products with an AIJ matrix of our own whose rows are long. PETSc's wait for each addition before the next. */
#include "host/host.h"
#include "host/nodes.h"
#include "host/sparse.h"

/* y = A x, or y += A x */
SADDLE_KERNEL static void Gather(const SaddleRows *A, const PetscScalar x[], PetscBool add, PetscScalar y[])
{
  const PetscInt    *i = A->part[0].i, *j = A->part[0].j;
  const PetscScalar *a = A->part[0].a;

  for (PetscInt r = 0, m = A->m; r < m; r++)
    SaddleStore(1, SaddleRowGather(1, SaddleAIJRow(i, j, a, r), 1, x, add ? SaddleLoad(1, y + r) : (SaddleLanes){0}), y + r);
}

/* y += A^T x */
SADDLE_KERNEL static void Scatter(const SaddleRows *A, const PetscScalar x[], PetscScalar y[])
{
  const PetscInt    *i = A->part[0].i, *j = A->part[0].j;
  const PetscScalar *a = A->part[0].a;

  for (PetscInt r = 0, m = A->m; r < m; r++) SaddleRowScatter(1, SaddleAIJRow(i, j, a, r), SaddleLoad(1, x + r), y);
}

static PetscErrorCode Multiply(Mat mat, PetscBool transpose, Vec x, Vec z, Vec y)
{
  const PetscScalar *in;
  PetscScalar       *out;
  PetscBool          done = PETSC_FALSE;
  SaddleRows         rows;

  PetscFunctionBegin;
  if (z && z != y) PetscCall(VecCopy(z, y));
  PetscCall(SaddleRowsGet(mat, &rows));
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(z ? VecGetArray(y, &out) : VecGetArrayWrite(y, &out));
  if (transpose && !z) PetscCall(PetscArrayzero(out, rows.n));
  if (!transpose && !z) PetscCall(SaddleHostMultiplyBlocks(mat, in, out, &done));
  if (transpose) Scatter(&rows, in, out);
  else if (!done) Gather(&rows, in, (PetscBool)(z != NULL), out);
  PetscCall(z ? VecRestoreArray(y, &out) : VecRestoreArrayWrite(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscCall(PetscLogFlops(2.0 * (double)rows.part[0].i[rows.m]));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's own products, sequential and parallel, which all such matrices share */
static PetscErrorCode (*MatMult_Stock[2])(Mat, Vec, Vec);

/* Where the matrix has been found to be copies of one operator, only that is read. */
static PetscErrorCode MultiplyCopies(Mat mat, Vec x, Vec y, PetscErrorCode (*otherwise)(Mat, Vec, Vec))
{
  const SaddleNodes *copies;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetCopies(mat, &copies));
  PetscCall(copies && copies->exact ? SaddleNodesMultiply(copies, 1, 0, x, y) : otherwise(mat, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyLongRows(Mat mat, Vec x, Vec y)
{
  return Multiply(mat, PETSC_FALSE, x, NULL, y);
}

static PetscErrorCode MatMult_Long(Mat mat, Vec x, Vec y)
{
  return MultiplyCopies(mat, x, y, MultiplyLongRows);
}

static PetscErrorCode MatMult_Copies(Mat mat, Vec x, Vec y)
{
  return MultiplyCopies(mat, x, y, MatMult_Stock[mat->rmap->size > 1]);
}

static PetscErrorCode MatMultAdd_Long(Mat mat, Vec x, Vec z, Vec y)
{
  return Multiply(mat, PETSC_FALSE, x, z, y);
}

static PetscErrorCode MatMultTranspose_Long(Mat mat, Vec x, Vec y)
{
  return Multiply(mat, PETSC_TRUE, x, NULL, y);
}

static PetscErrorCode MatMultTransposeAdd_Long(Mat mat, Vec x, Vec z, Vec y)
{
  return Multiply(mat, PETSC_TRUE, x, z, y);
}

/*
  A parallel matrix multiplies by its two sequential parts, so it is enough to change that with the rank's own columns. All ranks must agree,
  because that part is handed the parallel vectors, and PETSc's own products make collective calls on them.
*/
PetscErrorCode SaddleHostTuneProducts(Mat aij)
{
  SaddleRows rows;
  Mat        own;
  double     totals[2]; /* entries and rows */

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  own       = rows.part[0].mat;
  totals[0] = (double)rows.part[0].i[rows.m];
  totals[1] = (double)rows.m;
  SaddleAllreduce(totals, 2, MPI_DOUBLE, MPI_SUM, SaddleComm(aij));
  if (aij->rmap->N == aij->cmap->N) {
    if (!MatMult_Stock[own != aij]) MatMult_Stock[own != aij] = aij->ops->mult;
    PetscCall(MatSetOperation(aij, MATOP_MULT, SaddleMatOperation(MatMult_Copies)));
  }
  if (SaddleHasLongRows(totals[0], totals[1])) {
    PetscCall(MatSetOperation(own, MATOP_MULT, SaddleMatOperation(MatMult_Long)));
    PetscCall(MatSetOperation(own, MATOP_MULT_ADD, SaddleMatOperation(MatMultAdd_Long)));
    PetscCall(MatSetOperation(own, MATOP_MULT_TRANSPOSE, SaddleMatOperation(MatMultTranspose_Long)));
    PetscCall(MatSetOperation(own, MATOP_MULT_TRANSPOSE_ADD, SaddleMatOperation(MatMultTransposeAdd_Long)));
  }
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostMultWithAdjoint(Mat aij, PetscReal factor, Vec x, Vec y, PetscBool *done)
{
  const SaddleNodes *copies;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetCopies(aij, &copies));
  *done = (PetscBool)(copies != NULL);
  if (copies) PetscCall(SaddleNodesMultiply(copies, 1, factor, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
