/* GMRES as a method of the driver. */
#include "ksp/abreast.h"
#include "ksp/method.h"

PetscErrorCode SaddleGMRESIterate(SaddleDriver *d, SaddleVec rhs, PETSC_UNUSED SaddleVec y)
{
  SaddleGMRES *gmres   = &d->v.gmres;
  PetscBool    rounded = PETSC_FALSE;
  SaddleNorms  norms;

  PetscFunctionBegin;
  PetscCall(SaddleGMRESStart(gmres, d->sys, d->spc->root, SaddlePCNeedsFlexible(d->spc), d->spc->plan.basis, rhs.all, &norms));
  PetscCall(SaddleAbreastJoin(d));
  if (SaddleHasAim(d)) gmres->aim = SaddleScaleNorms(d->correction.aim, d->solve.checksError ? SADDLE_LEAST_CHECKED_GAIN : 1); /* the error may ask for more */
  if (!d->solve.restarts) gmres->truncation = d->spc->plan.truncation; /* it may be why the first correction fell short */
  PetscCall(SaddleStart(d, norms, norms.weighted));
  while (SaddleRunning(d)) {
    PetscCall(d->correction.abreast ? SaddleAbreastStep(d, &norms) : SaddleGMRESStep(gmres, &norms));
    SaddleWatchInner(d);
    if (!rounded && (rounded = (PetscBool)(gmres->V.exact <= gmres->k))) /* a basis that was built abreast may reach beyond this step */
      d->correction.attainable = PetscMax(d->correction.attainable, SaddleAttainableWhenRounded(norms.weighted));
    if (gmres->truncation) SaddleEndCorrection(d, SaddleJudgeTruncation(&d->correction.progress, gmres->length));
    SaddleEndCorrection(d, SaddleJudgeBasis((int)gmres->k, (int)gmres->capacity, gmres->length));
    PetscCall(SaddleStep(d, norms, norms.weighted));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESComplete(SaddleDriver *d, SaddleVec y)
{
  return SaddleGMRESAdd(&d->v.gmres, y.all);
}
