/* Gauss-Seidel as two triangular solves. Between ranks it is Jacobi. */
#include "linalg/triangle.h"
#include "pc/multigrid/smoothers.h"

typedef struct {
  SaddleTriangle triangles[2]; /* lower and upper, with the diagonal that policy asks for */
  Vec            r, correction;
} Sweeps;

static PetscErrorCode Smooth(PC pc, SaddleSmoothing when, PetscBool transpose, Vec b, Vec x, Vec r)
{
  Sweeps *sweeps = pc->data;

  PetscFunctionBegin;
  if (when == SADDLE_BEFORE) PetscCall(SaddleTriangleSolve(&sweeps->triangles[transpose], transpose, b, x));
  PetscCall(SaddleMatMult(pc->mat, transpose, x, PETSC_FALSE, r));
  PetscCall(VecAYPX(r, -1, b));
  if (when == SADDLE_BEFORE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleTriangleSolve(&sweeps->triangles[!transpose], transpose, r, sweeps->correction));
  PetscCall(VecAXPY(x, 1, sweeps->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  Sweeps *sweeps = pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleTriangleSolve(&sweeps->triangles[transpose], transpose, b, x));
  PetscCall(Smooth(pc, SADDLE_AFTER, transpose, b, x, sweeps->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Sweeps, Apply)

static PetscErrorCode PCReset_Sweeps(PC pc)
{
  Sweeps *sweeps = pc->data;

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(SaddleTriangleReset(&sweeps->triangles[i]));
  PetscCall(VecDestroy(&sweeps->r));
  PetscCall(VecDestroy(&sweeps->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the row of one direction of a node to the matrix and to its two triangles. */
static void AddRow(const SaddleOperator *A, PetscInt node, int c, PetscReal size, SaddleBuilder builders[3])
{
  const SaddleRows *rows  = &A->rows;
  const int         bs    = A->bs;
  const PetscInt    first = builders->firstColumn, row = first + node * bs + c;
  PetscScalar       diagonal = 0;
  PetscReal         ghosts = 0, skew = 0, excess;

  SaddleForEntries(rows, node, s, k) {
    const PetscInt other = SaddleColumn(rows, s, k);

    if (A->skew[0] && other < rows->n) skew += PetscAbsReal(A->skew[s][k]) / bs;
    for (int e = 0; e < bs; e++) {
      const PetscInt    column = other < rows->n ? first + other * bs + e : rows->ghosts[other - rows->n] * bs + e;
      const PetscScalar value  = rows->part[s].a[((size_t)k * bs + e) * bs + c];

      SaddleBuilderAdd(&builders[2], column, value);
      if (other >= rows->n) ghosts += PetscAbsScalar(value);
      else if (column == row) diagonal = value;
      else SaddleBuilderAdd(&builders[column > row], column, value);
    }
  }
  excess = SaddleSweepExcess(PetscAbsScalar(diagonal), ghosts, A->skew[0] ? skew : -1);
  for (int t = 0; t < 2; t++) SaddleBuilderAdd(&builders[t], row, SaddleSafePivot(diagonal + (PetscRealPart(diagonal) < 0 ? -excess : excess), size));
}

PetscErrorCode SaddleCreateSweeps(SaddleOperator *A, const SaddleSweeps *given, Mat like, PC *pc)
{
  static const struct _PCOps ops = {.apply = PCApply_Sweeps, .applytranspose = PCApplyTranspose_Sweeps, .reset = PCReset_Sweeps};
  const PetscInt             n = A->rows.m * A->bs, capacity = SaddleCountEntries(&A->rows) * A->bs * A->bs + n;
  SaddleBuilder              builders[3];
  Sweeps                    *sweeps;
  Mat                        matrix;

  PetscFunctionBegin;
  if (SaddleMatBackend(like)) PetscFunctionReturn(SaddleMatBackend(like)->createSweeps(A, given, pc));
  if (!given->symmetric && !A->skew[0]) PetscCall(SaddleOperatorFindSkew(A));
  for (int t = 0; t < 3; t++) PetscCall(SaddleBuilderBegin(like, n, n, (PetscInt[]){capacity, t == 2 && A->rows.nghosts ? capacity : 0}, &builders[t]));
  for (PetscInt row = 0; row < n; row++) {
    AddRow(A, row / A->bs, (int)(row % A->bs), given->size[row], builders);
    for (int t = 0; t < 3; t++) PetscCall(SaddleBuilderEndRow(&builders[t]));
  }
  PetscCall(SaddleBuilderEnd(&builders[2], &matrix));
  PetscCall(SaddleCreateSmoother(matrix, &ops, sizeof(Sweeps), Smooth, pc));
  sweeps                     = (*pc)->data;
  sweeps->triangles[0].lower = PETSC_TRUE;
  for (int t = 0; t < 2; t++) PetscCall(SaddleBuilderEnd(&builders[t], &sweeps->triangles[t].sides[0]));
  PetscCall(MatCreateVecs(matrix, &sweeps->correction, &sweeps->r));
  PetscCall(MatDestroy(&matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}
