/* Products with the blocks of the normal form or, while sys->transposed is set, of its transpose. */
#include "system/analysis.h"

PetscErrorCode SaddleMultA(const SaddleSystem *sys, Vec u, Vec y)
{
  return SaddleMatMult(sys->A, sys->transposed, u, PETSC_FALSE, y);
}

/* The rows of Bt are too short for a fast product, so B serves for both where it can. */
static PetscBool BServesForBoth(const SaddleSystem *sys)
{
  return (PetscBool)(sys->related && sys->assembledB && !PetscDefined(USE_COMPLEX));
}

PetscErrorCode SaddleMultB(const SaddleSystem *sys, Vec u, Vec y)
{
  const PetscBool transpose = (PetscBool)(sys->transposed && !BServesForBoth(sys));

  return SaddleMatMult(transpose ? sys->Bt : sys->B, transpose, u, PETSC_FALSE, y);
}

PetscErrorCode SaddleMultBt(const SaddleSystem *sys, Vec p, PetscBool add, Vec y)
{
  const PetscBool transpose = (PetscBool)(sys->transposed || BServesForBoth(sys));

  return SaddleMatMult(transpose ? sys->B : sys->Bt, transpose, p, add, y);
}

PetscErrorCode SaddleMultAddC(const SaddleSystem *sys, PetscScalar alpha, Vec p, Vec y)
{
  PetscFunctionBegin;
  if (!sys->C) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleMatMult(sys->C, sys->transposed, p, PETSC_FALSE, sys->work));
  PetscCall(VecAXPY(y, alpha, sys->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMult(const SaddleSystem *sys, SaddleVec x, SaddleVec y)
{
  PetscFunctionBegin;
  if (!sys->assembledB) PetscCall(SaddleShellMult(sys, sys->transposed, x, y));
  else {
    PetscCall(SaddleMultA(sys, x.u, y.u));
    PetscCall(SaddleMultBt(sys, x.p, PETSC_TRUE, y.u));
    PetscCall(SaddleMultB(sys, x.u, y.p));
    PetscCall(SaddleMultAddC(sys, -1, x.p, y.p));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
