/* The solver of a last level that is small and on one rank: its inverse, as a matrix. */
#include "pc/multigrid/smoothers.h"

/* By Gauss-Jordan elimination, in place. That passes a row's round-off on to later ones, and its `size` with it. */
static void Invert(PetscInt n, PetscScalar a[], PetscReal size[])
{
  for (PetscInt k = 0; k < n; k++) {
    PetscScalar *restrict pivotRow = a + k * n;
    const PetscScalar inverse      = 1 / SaddleSafePivot(pivotRow[k], size[k]);

    pivotRow[k] = 1;
    for (PetscInt j = 0; j < n; j++) pivotRow[j] *= inverse;
    for (PetscInt i = 0; i < n; i++) {
      PetscScalar *restrict row = a + i * n;
      const PetscScalar factor  = row[k];

      if (i == k || factor == 0) continue;
      size[i] += SaddleAbs2(factor * inverse) * size[k];
      row[k] = 0;
      for (PetscInt j = 0; j < n; j++) row[j] -= factor * pivotRow[j];
    }
  }
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  return SaddleMatMult(pc->mat, transpose, b, PETSC_FALSE, x);
}

SADDLE_DEFINE_APPLY(Dense, Apply)

PetscErrorCode SaddleCreateDenseInverse(const SaddleOperator *A, const SaddleSweeps *sweeps, Mat like, PC *pc)
{
  static const struct _PCOps ops  = {.apply = PCApply_Dense, .applytranspose = PCApplyTranspose_Dense};
  const SaddleRows          *rows = &A->rows;
  const PetscInt             bs = A->bs, n = rows->m * bs, stride = SaddleMatBackend(like) ? SaddleMatBackend(like)->stride(sweeps->width) : sweeps->width;
  SaddleBuilder              builder;
  PetscScalar               *a;
  PetscReal                 *size;
  Mat                        inverse;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(n * n, &a, n, &size));
  PetscCall(PetscArraycpy(size, sweeps->size, n));
  for (PetscInt i = 0; i < rows->m; i++)
    SaddleForEntries(rows, i, s, k)
      for (int e = 0; e < bs * bs; e++) a[(i * bs + e % bs) * n + SaddleColumn(rows, s, k) * bs + e / bs] = rows->part[s].a[k * bs * bs + e];
  Invert(n, a, size);
  PetscCall(SaddleBuilderBegin(like, rows->m * stride, rows->m * stride, (PetscInt[]){rows->m * sweeps->width * n, 0}, &builder));
  for (PetscInt row = 0; row < rows->m * stride; row++) {
    const PetscInt c = row % stride, own = c % bs; /* copies do not act on each other */

    for (PetscInt j = 0; j < n && c < sweeps->width; j++)
      SaddleBuilderAdd(&builder, builder.firstColumn + j / bs * stride + c - own + j % bs, a[(row / stride * bs + own) * n + j]);
    SaddleBuilderCloseRow(&builder);
  }
  PetscCall(SaddleBuilderEnd(&builder, &inverse));
  PetscCall(SaddleCreateSmoother(inverse, &ops, 0, NULL, pc));
  PetscCall(MatDestroy(&inverse));
  PetscCall(PetscFree2(a, size));
  PetscFunctionReturn(PETSC_SUCCESS);
}
