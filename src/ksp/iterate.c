/* From a method's correction to the iterate that it stands for. */
#include "ksp/driver.h"

/* trial = x + the correction y, which is overwritten */
static PetscErrorCode AddCorrection(SaddleDriver *d, SaddleVec y)
{
  PetscFunctionBegin;
  PetscCall(SaddleSystemProlong(d->sys, SaddleTransferOf(d), d->v.r, y, d->v.trial));
  PetscCall(SaddleSystemApplyNullFunction(d->sys, d->ksp->pc->mat, d->v.trial));
  PetscCall(VecAXPY(d->v.trial, 1, d->v.x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under GMRES that costs an application of the preconditioner, so it is done once for each step at most. */
static PetscErrorCode Complete(SaddleDriver *d)
{
  PetscFunctionBegin;
  if (d->correction.steps && d->correction.completed == d->correction.steps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleVecCopy(d->v.y, d->v.completed));
  if (d->correction.byGMRES) PetscCall(SaddleGMRESAdd(&d->v.gmres, d->v.completed.all));
  else if (d->method->complete) PetscCall(d->method->complete(d, d->v.completed));
  d->correction.completed = d->correction.forMonitor ? 0 : d->correction.steps;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBuildIterate(SaddleDriver *d)
{
  PetscFunctionBegin;
  PetscCall(Complete(d));
  PetscCall(AddCorrection(d, d->v.completed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAdvance(SaddleDriver *d)
{
  Vec old = d->v.x;

  PetscFunctionBegin;
  PetscCall(Complete(d));
  if (d->method->finish) PetscCall(d->method->finish(d, d->v.completed));
  PetscCall(AddCorrection(d, d->v.completed));
  d->v.x              = d->v.trial;
  d->v.trial          = old;
  d->correction.steps = 0; /* x has them now, which KSPBuildSolution() must know */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDriverBuildSolution(KSP ksp, Vec v, Vec *V)
{
  SaddleDriver *d = SaddleQueryPointer((PetscObject)ksp, SADDLE_DRIVER_KEY);

  PetscFunctionBegin;
  if (!d->correction.steps) {
    if (v) PetscCall(VecCopy(ksp->vec_sol, v));
    else v = ksp->vec_sol;
  } else {
    if (!v && !d->v.built) PetscCall(VecDuplicate(ksp->vec_sol, &d->v.built));
    if (!v) v = d->v.built;
    d->correction.forMonitor = PETSC_TRUE;
    PetscCall(SaddleBuildIterate(d));
    d->correction.forMonitor = PETSC_FALSE;
    PetscCall(SaddleSystemToApplication(d->sys, d->v.trial, v));
  }
  if (V) *V = v;
  PetscFunctionReturn(PETSC_SUCCESS);
}
