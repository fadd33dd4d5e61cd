/* A classical cycle for several columns at once. It shares the sweeps' matrices with the cycle for one. */
#include "pc/multigrid/levels.h"

static PetscErrorCode WidenAndDrop(Mat *aij, Mat *wide)
{
  PetscFunctionBegin;
  PetscCall(SaddleGetBackend()->widen(*aij, wide));
  PetscCall(MatDestroy(aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleWidenClassicalLevels(const SaddleGrids *grids, const SaddleCycle *cycle, SaddleCycle *wide)
{
  const SaddleBackend *backend = SaddleGetBackend();

  PetscFunctionBegin;
  for (int l = 0; l < cycle->nlevels; l++) {
    const PC        narrow = cycle->levels[l].smoother;
    SaddleLevel     level  = {0};
    SaddleSmoothFn *smooth;
    Mat             A, P;

    PetscCall(PetscObjectQueryFunction((PetscObject)narrow, SADDLE_SMOOTH, &smooth));
    PetscCall(backend->widen(narrow->mat, &A));
    PetscCall(SaddleCreateSmoother(A, narrow->ops, sizeof(Vec), smooth, &level.smoother));
    if (cycle->levels[l].P) {
      PetscCall(SaddleInterpolationAssemble(&grids->P[l], grids->width, backend->stride(grids->width), A, &P));
      PetscCall(WidenAndDrop(&P, &level.P));
    }
    PetscCall(MatDestroy(&A));
    PetscCall(SaddleCycleAddLevel(wide, &level));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One product shows all its entries: with ones their values, and with the columns' numbers their places. */
PetscErrorCode SaddleWidenNodalMap(Mat map, PetscBool diagonal, Mat *wide)
{
  const PetscScalar *shown;
  PetscScalar       *probe;
  PetscInt           m, n, first;
  SaddleBuilder      builder;
  Vec                x, y;
  Mat                aij;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(map, &m, &n));
  PetscCall(MatCreateVecs(map, &x, &y));
  PetscCall(VecGetOwnershipRange(x, &first, NULL));
  PetscCall(VecGetArrayWrite(x, &probe));
  for (PetscInt j = 0; j < n; j++) probe[j] = diagonal ? 1 : (PetscReal)(first + j + 1);
  PetscCall(VecRestoreArrayWrite(x, &probe));
  PetscCall(diagonal ? MatMultAdd(map, x, y, y) : MatMult(map, x, y));
  PetscCall(SaddleBuilderBegin(map, m, n, (PetscInt[]){m, m}, &builder));
  PetscCall(VecGetArrayRead(y, &shown));
  for (PetscInt i = 0; i < m; i++) {
    if (shown[i] != 0) SaddleBuilderAdd(&builder, diagonal ? first + i : (PetscInt)PetscRealPart(shown[i]) - 1, diagonal ? shown[i] : 1);
    SaddleBuilderCloseRow(&builder);
  }
  PetscCall(VecRestoreArrayRead(y, &shown));
  PetscCall(SaddleBuilderEnd(&builder, &aij));
  PetscCall(WidenAndDrop(&aij, wide));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
