#include "linalg/basis.h"

PetscErrorCode SaddleBasisMayRound(Vec weights, PetscBool *may)
{
  *may = PETSC_FALSE;
  return SaddleVecBackend(weights) ? SaddleVecBackend(weights)->basisMayRound(weights, may) : PETSC_SUCCESS;
}

PetscErrorCode SaddleBasisAppend(SaddleBasis *basis, PetscScalar scale, PetscBool rounded, Vec v)
{
  PetscFunctionBegin;
  basis->backend = SaddleVecBackend(v);
  if (basis->backend) PetscFunctionReturn(basis->backend->basisAppend(basis, scale, rounded, v));
  if (basis->count == basis->nvectors) {
    PetscCall(PetscRealloc(sizeof(Vec) * (size_t)++basis->nvectors, &basis->vectors));
    PetscCall(VecDuplicate(v, &basis->vectors[basis->count]));
  }
  PetscCall(VecScale(v, scale));
  PetscCall(VecCopy(v, basis->vectors[basis->count]));
  basis->exact = ++basis->count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBasisDots(const SaddleBasis *basis, PetscInt oldest, Vec w, Vec y, PetscScalar dots[])
{
  Vec weighted;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(dots, basis->count));
  if (basis->backend) PetscFunctionReturn(basis->backend->basisDots(basis, oldest, w, y, dots));
  PetscCall(SaddleVecGetScratch(w, &weighted));
  PetscCall(VecPointwiseMult(weighted, w, y));
  PetscCall(SaddleLocalMDot(basis->count - oldest, basis->vectors + oldest, weighted, dots + oldest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Add(const SaddleBasis *basis, PetscInt oldest, PetscInt count, PetscBool exactly, const PetscScalar a[], Vec y)
{
  return basis->backend ? basis->backend->basisAdd(basis, oldest, count, exactly, a, y) : VecMAXPY(y, count - oldest, a + oldest, basis->vectors + oldest);
}

PetscErrorCode SaddleBasisAdd(const SaddleBasis *basis, PetscInt oldest, PetscInt count, const PetscScalar a[], Vec y)
{
  return Add(basis, oldest, count, PETSC_FALSE, a, y);
}

PetscErrorCode SaddleBasisCombine(const SaddleBasis *basis, PetscInt count, const PetscScalar a[], Vec y)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(y));
  PetscCall(Add(basis, 0, count, PETSC_TRUE, a, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBasisReset(SaddleBasis *basis)
{
  PetscFunctionBegin;
  if (basis->backend) PetscCall(basis->backend->basisReset(basis));
  for (PetscInt i = 0; i < basis->nvectors; i++) PetscCall(VecDestroy(&basis->vectors[i]));
  PetscCall(PetscFree(basis->vectors));
  *basis = (SaddleBasis){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
