/* A rough solve is a fixed number of cycles or sweeps: a linear operator, and much cheaper than the block's real solve. */
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include "inner/inner.h"

/* Only a block like a mass matrix has a cheap stand-in for its factors: a sweep, or ILU(0) where convection may defeat that. */
static PetscErrorCode SetUpStandIn(SaddleInner *inner, PetscBool *exists)
{
  PetscReal ratio = 0;

  PetscFunctionBegin;
  PetscCall(SaddleMatMassRatio(inner->solved, &ratio));
  *exists = (PetscBool)(ratio >= SADDLE_MASS_LIKE && !inner->pivoting);
  if (inner->rough && (!*exists || inner->rough->pmat != inner->solved)) PetscCall(PCDestroy(&inner->rough));
  if (!*exists || inner->rough) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCCreate(SaddleComm(inner->ksp), &inner->rough));
  PetscCall(inner->problem.symmetric ? SaddleMultigridConfigure(inner->rough, PETSC_FALSE, PETSC_TRUE, inner->solved) : PCSetType(inner->rough, PCBJACOBI));
  PetscCall(PCSetOperators(inner->rough, inner->solved, inner->solved));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerSetUpRoughSolve(SaddleInner *inner, PetscBool *exists)
{
  PetscBool linear;

  PetscFunctionBegin;
  PetscCall(SaddleInnerIsLinear(inner, &linear));
  *exists = (PetscBool)(!inner->userPC && !linear);
  if (!inner->userPC && inner->direct) PetscCall(SetUpStandIn(inner, exists));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(SaddleInner *inner, PetscBool transpose, Vec b, Vec x)
{
  return SaddleInnerApplyPC(inner, inner->direct ? inner->rough : inner->ksp->pc, transpose, b, x);
}

PetscErrorCode SaddleInnerSolveRoughly(SaddleInner *inner, PetscBool transpose, PetscInt steps, Vec b, Vec x, const Vec work[2])
{
  PetscFunctionBegin;
  PetscCall(Step(inner, transpose, b, x));
  for (PetscInt step = 1; step < steps; step++) {
    PetscCall(SaddleMatMult(inner->solved, transpose, x, PETSC_FALSE, work[0]));
    PetscCall(VecAYPX(work[0], -1, b));
    PetscCall(Step(inner, transpose, work[0], work[1]));
    PetscCall(VecAXPY(x, 1, work[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
