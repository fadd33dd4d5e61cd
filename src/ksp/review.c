/* Finds out how good an iterate is, from its true residual, and keeps the best. */
#include "ksp/driver.h"

/* Makes x the solution so far: computes its residual, and hands it to the application. `zero` spares the product. */
static PetscErrorCode Commit(SaddleDriver *d, PetscBool zero)
{
  SaddleRecord      *record = &d->solve.record;
  const SaddleNorms *ofB    = &d->solve.inconsistent;
  SaddleResidual     residual;

  PetscFunctionBegin;
  PetscCall(SaddleTrueResidual(d, zero ? NULL : d->v.x, d->v.r, d->v.rhs, &residual));
  record->now = (SaddleQuality){.residual = residual.whole, .excess = d->solve.checksError ? INFINITY : 0};
  /* What no x can match belongs to b. In a residual it has the rounding errors of K x on top. */
  record->inconsistent = (SaddleNorms){PetscMin(ofB->euclidean, residual.inconsistent.euclidean), PetscMin(ofB->weighted, residual.inconsistent.weighted)};
  PetscCall(SaddleSystemToApplication(d->sys, d->v.x, d->ksp->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rows that are only noise are taken out of r. Under a large penalty they would hide all others from the next correction. */
static PetscErrorCode MeasureNoise(SaddleDriver *d)
{
  SaddleRecord    *record  = &d->solve.record;
  SaddleQuality   *now     = &record->now;
  SaddleVectors   *v       = &d->v;
  const bool       trusted = d->solve.trustsNoise || SaddlePCProvesRegular(d->spc);
  SaddleNoiseLevel level;
  SaddleResidual   significant;

  PetscFunctionBegin;
  if (!v->noise) PetscCall(VecDuplicate(v->x, &v->noise));
  PetscCall(SaddleSystemMeasureNoise(d->sys, d->ksp->pc->mat, v->b, v->x, v->r, v->rhs, v->noise, v->trial, &level));
  PetscCall(SaddleSystemMeasure(d->sys, v->trial, v->rhs, &significant, NULL));
  now->noise          = level.whole;
  now->suspectNoise   = SaddleNoiseIsSuspect(record, trusted ? 0 : level.rounding, level.whole.weighted, d->solve.b.weighted);
  now->atNoise        = significant.whole.weighted <= SADDLE_NOISE_MARGIN * level.significant;
  now->backwardStable = level.backwardStable;
  if (!d->solve.checksError) PetscFunctionReturn(PETSC_SUCCESS);
  if (now->suspectNoise && SaddlePCProvesRegular(d->spc)) {
    bool determined;

    PetscCall(VecCopy(v->trial, v->terms));
    PetscCall(SaddleIsDetermined(d, &determined));
    PetscCall(VecCopy(v->terms, v->trial));
    now->suspectNoise = !determined;
  }
  if (now->suspectNoise) PetscFunctionReturn(PETSC_SUCCESS);
  now->residual.weighted = significant.whole.weighted;
  PetscCall(VecCopy(v->trial, v->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the level of noise a true residual cannot show what a correction has gained, and the method's estimate stands in for it. */
static PetscErrorCode EstimateError(SaddleDriver *d)
{
  const SaddleRecord *record   = &d->solve.record;
  SaddleQuality      *now      = &d->solve.record.now;
  const PetscReal     residual = now->atNoise ? PetscMin(now->residual.weighted, d->correction.estimate.weighted) : now->residual.weighted;
  const bool          small    = now->atNoise || now->residual.weighted <= record->target.weighted;

  PetscFunctionBegin;
  PetscCall(SaddleCompareWithCheckpoint(d, d->v.x, residual));
  if (SaddleExcess(d) <= 1) PetscCall(SaddleCompareWithCorrection(d));
  now->excess = SaddleExcess(d);
  now->hidden = 0;
  if (SaddlePCProvesSingular(d->spc)) d->solve.singular = PETSC_TRUE;
  if (!d->solve.singular && small && SaddleWantsTrial(now, d->correction.end))
    PetscCall(SaddleTryForHiddenModes(d, (PetscBool)(now->excess > 1 && (d->correction.unsettled || (d->solve.restarts && isfinite(now->excess))))));
  if (d->solve.singular) now->excess = small ? 0 : INFINITY;
  if (now->excess <= 1 || now->atNoise) PetscCall(SaddleCheckRows(d, &now->hidden));
  now->excess = PetscMax(now->excess, now->hidden);
  PetscCall(PetscInfo(d->ksp, "The error is %g times what is allowed, and by single rows %g times\n", now->excess, now->hidden));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepIfBest(SaddleDriver *d)
{
  SaddleRecord *record = &d->solve.record;

  PetscFunctionBegin;
  if (SaddleCompare(record, &record->now, &record->best) > 1) PetscFunctionReturn(PETSC_SUCCESS);
  record->best = record->now;
  PetscCall(VecCopy(d->v.x, d->v.best));
  PetscCall(PetscArraycpy(d->errors.best, d->errors.groups, d->errors.n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Success needs the KSP's test and, unless that decides alone, every field. */
static PetscErrorCode Test(SaddleDriver *d)
{
  const SaddleRecord *record = &d->solve.record;
  KSP                 ksp    = d->ksp;

  PetscFunctionBegin;
  if (d->solve.measure == SADDLE_MEASURE_RESIDUAL && ksp->reason >= 0) PetscCall(SaddleTest(d, record->now.residual.euclidean, PETSC_TRUE));
  if (SaddleMetTolerance(ksp) && !SaddleIsRight(record, &record->now)) ksp->reason = KSP_CONVERGED_ITERATING;
  SaddleUpdateFieldErrors(d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GoToBest(SaddleDriver *d)
{
  SaddleRecord *record = &d->solve.record;

  PetscFunctionBegin;
  PetscCall(VecCopy(d->v.best, d->v.x));
  PetscCall(Commit(d, PETSC_FALSE));
  if (record->best.noise.euclidean > 0) PetscCall(MeasureNoise(d));
  record->now.excess = record->best.excess;
  record->now.hidden = record->best.hidden;
  record->best       = record->now;
  PetscCall(PetscArraycpy(d->errors.groups, d->errors.best, d->errors.n));
  PetscCall(SaddleSetCheckpoint(d, d->v.x, record->now.residual.weighted, PETSC_TRUE));
  SaddleUpdateFieldErrors(d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleReturnToBest(SaddleDriver *d)
{
  const SaddleRecord *record = &d->solve.record;

  return SaddleCompare(record, &record->now, &record->best) <= 1 ? PETSC_SUCCESS : GoToBest(d);
}

PetscErrorCode SaddleTrustNoise(SaddleDriver *d)
{
  d->solve.trustsNoise = PETSC_TRUE;
  return GoToBest(d);
}

PetscErrorCode SaddleStartFrom(SaddleDriver *d, Vec from)
{
  PetscFunctionBegin;
  PetscCall(from ? VecCopy(from, d->v.x) : VecZeroEntries(d->v.x));
  PetscCall(Commit(d, (PetscBool)!from));
  PetscCall(SaddleForgetErrors(d));
  SaddleUpdateFieldErrors(d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No step has shown its error, so it is right only if no solver could improve on it. */
PetscErrorCode SaddleReviewGuess(SaddleDriver *d)
{
  SaddleRecord *record = &d->solve.record;

  PetscFunctionBegin;
  if (d->v.guess && d->solve.checksError &&
      (record->now.residual.euclidean <= record->target.euclidean || record->now.residual.weighted <= record->target.weighted)) {
    PetscCall(MeasureNoise(d));
    PetscCall(SaddleForgetErrors(d));
    for (PetscInt g = 0; g < d->errors.n && record->now.backwardStable; g++) d->errors.groups[g].error = (SaddleNorms){0, 0};
    if (record->now.backwardStable) record->now.excess = 0;
    record->best = record->lastProgress = record->now;
  }
  PetscCall(Test(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleReview(SaddleDriver *d)
{
  SaddleRecord  *record = &d->solve.record;
  SaddleQuality *now    = &record->now;
  KSP            ksp    = d->ksp;
  PetscReal      gain;
  bool           reached;

  PetscFunctionBegin;
  PetscCall(Commit(d, PETSC_FALSE));
  if (PetscIsInfOrNanReal(now->residual.euclidean + now->residual.weighted)) {
    d->correction.end = SADDLE_END_INNER_FAILED;
    ksp->reason       = KSP_CONVERGED_ITERATING;
    PetscFunctionReturn(GoToBest(d));
  }
  /* Beyond its tolerance, a method may diverge along a null vector. */
  if (d->correction.checked && now->residual.weighted > d->errors.residual / SADDLE_CHECKED_GAIN) {
    PetscCall(VecCopy(d->v.checkpoint, d->v.x));
    PetscCall(Commit(d, PETSC_FALSE));
    d->correction.estimate  = now->residual;
    d->correction.unsettled = PETSC_TRUE;
  }
  reached = SaddleOwnNorm(d) ? ksp->reason > 0
                             : SaddleGainNeeded(record->target, now->residual) >= 1 && ksp->its > PetscMax(ksp->chknorm, SaddleKSPMinimumSteps(ksp));
  if (d->solve.checksError && reached) PetscCall(EstimateError(d));
  /* What rounding allows matters only where something has been missed. */
  if (!reached || now->excess > 1) {
    PetscCall(MeasureNoise(d));
    if (d->solve.checksError && (d->correction.end == SADDLE_END_DONE || now->atNoise) && !now->suspectNoise) PetscCall(SaddleEstimateNoiseError(d));
    if (d->solve.checksError) PetscCall(EstimateError(d));
  }
  gain = now->residual.weighted / d->errors.residual;
  if (SaddleRenewsCheckpoint(now, gain)) PetscCall(SaddleSetCheckpoint(d, d->v.x, now->residual.weighted, PETSC_TRUE));
  PetscCall(KeepIfBest(d));
  PetscCall(Test(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}
