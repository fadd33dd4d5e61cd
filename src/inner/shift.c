/*
  Makes a singular block solvable by adding to its diagonal. The outer method then solves a nearby system, and its restarts on the
  true residual are a proximal-point iteration that removes the difference.
*/
#include <petsc/private/pcimpl.h>
#include "inner/inner.h"

/* Each restart gains this factor on an unknown without stiffness; less would cost the Schur complement as many digits. */
#define ZERO_FILL (64 * PETSC_SQRT_MACHINE_EPSILON)

static PetscErrorCode FindAdded(SaddleInner *inner, PetscBool pin)
{
  const SaddleInnerProblem *problem = &inner->problem;
  const PetscScalar        *scale = NULL, *pins = NULL;
  PetscScalar              *d;
  PetscReal                 largest;
  PetscInt                  n;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&inner->added));
  PetscCall(MatCreateVecs(problem->matrix, NULL, &inner->added));
  PetscCall(MatGetDiagonal(problem->matrix, inner->added));
  PetscCall(VecGetLocalSize(inner->added, &n));
  if (problem->scale) PetscCall(VecGetArrayRead(problem->scale, &scale));
  if (pin && problem->pins) PetscCall(VecGetArrayRead(problem->pins, &pins));
  PetscCall(VecGetArray(inner->added, &d));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar unit  = scale ? scale[i] : d[i] != 0 ? PetscAbsScalar(d[i]) : 1;
    const PetscReal   shift = d[i] == 0 && !problem->indefinite ? PetscMax(inner->shift, ZERO_FILL) : inner->shift;

    d[i] = unit * (shift + (pins ? pins[i] : 0));
  }
  PetscCall(VecRestoreArray(inner->added, &d));
  if (pin && problem->pins) PetscCall(VecRestoreArrayRead(problem->pins, &pins));
  if (problem->scale) PetscCall(VecRestoreArrayRead(problem->scale, &scale));
  PetscCall(VecNorm(inner->added, NORM_INFINITY, &largest));
  if (largest == 0) PetscCall(VecDestroy(&inner->added));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerShift(SaddleInner *inner, PetscBool pin)
{
  const PetscBool owned = (PetscBool)(inner->added != NULL);
  Mat             fresh;

  PetscFunctionBegin;
  PetscCall(FindAdded(inner, pin));
  if (!inner->added) PetscCall(SaddleMatKeep(&inner->solved, inner->problem.matrix));
  else {
    MatNullSpace near;

    if (!owned) PetscCall(MatDestroy(&inner->solved));
    PetscCall(SaddleMatAddDiagonal(inner->problem.matrix, inner->added, &fresh));
    PetscCall(SaddleMatUpdate(&inner->solved, &fresh, PETSC_FALSE));
    PetscCall(MatGetNearNullSpace(inner->problem.matrix, &near));
    PetscCall(MatSetNearNullSpace(inner->solved, near));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerSetOperator(SaddleInner *inner)
{
  Mat op = inner->problem.op ? inner->problem.op : inner->solved, terms[2] = {op, NULL}, sum = NULL, pmat;
  PC  pc;

  PetscFunctionBegin;
  if (inner->problem.op && inner->added && inner->problem.shiftOp) {
    PetscCall(SaddleMatAddDiagonal(NULL, inner->added, &terms[1]));
    PetscCall(MatCreateComposite(SaddleComm(op), 2, terms, &sum));
    PetscCall(MatDestroy(&terms[1]));
  }
  PetscCall(KSPGetPC(inner->ksp, &pc));
  pmat = pc->pmat;
  PetscCall(KSPSetOperators(inner->ksp, sum ? sum : op, pmat));
  PetscCall(MatDestroy(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}
