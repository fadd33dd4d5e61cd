/* Follows a method from step to step: the convergence test, the error, the monitors, and policy's word on whether it should end. */
#include "ksp/driver.h"

static PetscInt64 CountFailures(SaddleDriver *d)
{
  const SaddleInner *inner;
  PetscInt64         failures = 0;

  for (PetscInt i = 0; (inner = SaddlePCGetSolver(d->spc, i)); i++) failures += inner->failures;
  return failures;
}

PetscErrorCode SaddleBeginCorrection(SaddleDriver *d)
{
  const SaddleRequest *request = &d->spc->request;
  const SaddleRecord  *record  = &d->solve.record;
  const PetscBool      normed  = (PetscBool)(d->solve.measure != SADDLE_MEASURE_NOTHING);

  PetscFunctionBegin;
  d->correction = (SaddleCorrection){.start      = record->now,
                                     .estimate   = record->now.residual,
                                     .aim        = SaddleAim(record, d->solve.restarts > 0),
                                     .attainable = SADDLE_DEEPEST_CHECK * record->now.residual.weighted,
                                     .failures   = CountFailures(d),
                                     .weighsWork = (PetscBool)(SaddleHasAim(d) && SaddleHasAlternative(d))};
  /* Nothing checks a result that has no norm, so that stops well before round-off can spoil it. */
  d->correction.limits = (SaddleLimits){.window   = normed ? (int)PetscMin(d->settings.window, INT_MAX) : INT_MAX,
                                        .patience = d->spc->plan.patience,
                                        .depth    = normed ? SADDLE_DEEPEST : SADDLE_CANCELLED,
                                        .blowUp   = normed ? PetscMax(d->ksp->divtol, 1 / PETSC_SQRT_MACHINE_EPSILON) : INFINITY,
                                        .hasNext = normed && (SaddlePCHasNextPlan(d->spc, SADDLE_TROUBLE_SLOW) || d->spc->plan.root.kind == SADDLE_NODE_FACTOR),
                                        .mayBeSlow = d->analysisPC || request->projection || request->usersPrimal || request->usersSchur};
  PetscFunctionReturn(PETSC_SUCCESS);
}

void SaddleEndCorrection(SaddleDriver *d, SaddleEnd end)
{
  if (SaddleRunning(d)) d->correction.end = end;
}

void SaddleWatchInner(SaddleDriver *d)
{
  const PetscInt64   failures = CountFailures(d);
  const SaddleInner *inner;

  if (failures == d->correction.failures) return;
  d->correction.failures = failures;
  for (PetscInt i = 0; (inner = SaddlePCGetSolver(d->spc, i)); i++) {
    if (inner->ksp->reason >= 0 || !inner->failures) continue;
    d->solve.failedSolver        = SaddlePrefixOf(inner->ksp);
    d->correction.limits.hasNext = d->solve.measure != SADDLE_MEASURE_NOTHING; /* slowness now has a cause to name */
    if (!inner->user.ksp && (SaddleInnerIsUsers(inner) || SaddlePCHasNextPlan(d->spc, SADDLE_TROUBLE_INNER))) SaddleEndCorrection(d, SADDLE_END_INNER_FAILED);
  }
}

PetscErrorCode SaddlePrecondition(SaddleDriver *d, SaddleVec r, SaddleVec z)
{
  PetscFunctionBegin;
  PetscCall(SaddleVecPrecondition(d->sys, d->spc->root, r, z));
  SaddleWatchInner(d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleTest(SaddleDriver *d, PetscReal norm, PetscBool trueResidual)
{
  KSP       ksp      = d->ksp;
  PetscBool accepted = PETSC_TRUE;

  PetscFunctionBegin;
  ksp->rnorm  = d->solve.measure == SADDLE_MEASURE_NOTHING ? 0 : norm;
  ksp->reason = KSP_CONVERGED_ITERATING;
  /* After one of PETSc's methods the KSP's test refers to that method's norm, so the same tolerances are applied to the true residual here. */
  if (d->method->kind != SADDLE_METHOD_STOCK) PetscCall((*ksp->converged)(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  else if (norm <= d->solve.record.target.euclidean) ksp->reason = norm < ksp->abstol ? KSP_CONVERGED_ATOL : KSP_CONVERGED_RTOL;
  /* In a badly scaled system the residual can be far larger than b on the way to the solution. */
  if (ksp->reason == KSP_DIVERGED_DTOL && ksp->converged == KSPConvergedDefault) ksp->reason = KSP_CONVERGED_ITERATING;
  if (d->method->accept) PetscCall(d->method->accept(d, trueResidual, &accepted));
  if (!accepted && ksp->reason > 0 && ksp->reason != KSP_CONVERGED_ITS) ksp->reason = KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCallMonitors(SaddleDriver *d)
{
  KSP ksp = d->ksp;

  PetscFunctionBegin;
  if (!d->solve.unreported) PetscFunctionReturn(PETSC_SUCCESS);
  d->solve.unreported = PETSC_FALSE;
  if (d->method->record) PetscCall(d->method->record(d));
  PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
  PetscCall(KSPLogErrorHistory(ksp));
  PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only MINRES has a natural norm of b itself, which PETSc's default test would compute; the others are relative to their start. */
static PetscErrorCode TestOwnStart(SaddleDriver *d, PetscReal norm)
{
  const PetscBool guessZero = d->ksp->guess_zero;

  PetscFunctionBegin;
  if (d->method->kind != SADDLE_METHOD_SUBMINRES || d->ksp->normtype != KSP_NORM_NATURAL) d->ksp->guess_zero = PETSC_TRUE;
  PetscCall(SaddleTest(d, norm, PETSC_FALSE));
  d->ksp->guess_zero = guessZero;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsFinite(SaddleNorms estimate, PetscReal natural)
{
  return (PetscBool)!PetscIsInfOrNanReal(estimate.euclidean + estimate.weighted + natural);
}

PetscErrorCode SaddleStart(SaddleDriver *d, SaddleNorms estimate, PetscReal natural)
{
  const bool needsSteps = d->solve.checksError && !SaddleFactorsK(d); /* however good a guess is, only they show its error */
  KSP        ksp        = d->ksp;

  PetscFunctionBegin;
  d->correction.progress = SaddleStartProgress(natural);
  d->correction.estimate = estimate;
  if (!IsFinite(estimate, natural)) SaddleEndCorrection(d, SADDLE_END_INNER_FAILED);
  if (SaddleOwnNorm(d) && !ksp->its && SaddleRunning(d)) PetscCall(TestOwnStart(d, d->solve.criterion >= 0 ? d->solve.criterion : natural));
  if (d->solve.checksError && natural > 0 && SaddleMetTolerance(ksp)) ksp->reason = KSP_CONVERGED_ITERATING; /* only steps show the error */
  PetscCall(SaddleCallMonitors(d));
  if (ksp->reason || natural == 0 || (SaddleHasAim(d) && !d->method->accept && !needsSteps && SaddleIsWellWithinAim(d->correction.aim, estimate)))
    SaddleEndCorrection(d, SADDLE_END_DONE);
  if (natural == 0 && SaddleOwnNorm(d) && !ksp->reason && d->correction.end == SADDLE_END_DONE) ksp->reason = KSP_CONVERGED_ATOL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Shortly before the aim an iterate becomes the checkpoint, and at the aim the two are compared. If the error is too large, the aim is
  lowered. The method is not restarted for that, and so keeps the slow modes that it has found.
*/
static PetscErrorCode FollowError(SaddleDriver *d, PetscReal needed, PetscBool *right)
{
  SaddleCorrection *c        = &d->correction;
  const PetscReal   residual = c->estimate.weighted, gain = residual / d->errors.residual;
  PetscReal         change;
  double            excess;

  PetscFunctionBegin;
  *right = PETSC_FALSE;
  if (needed < 1) {
    if (!SaddleCheckpointIsDue(needed, gain)) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(SaddleBuildIterate(d));
    PetscFunctionReturn(SaddleSetCheckpoint(d, d->v.trial, residual, PETSC_FALSE));
  }
  if (gain > SADDLE_CHECKED_GAIN && c->start.excess > 1) {
    c->aim.weighted = SADDLE_CHECKED_GAIN * d->errors.residual;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (d->ksp->its - d->errors.since <
      SaddleLeastComparedSteps(&d->sys->traits, SaddleFactorsK(d), (int)d->errors.since, d->errors.residual / d->solve.reference.weighted))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleBuildIterate(d));
  PetscCall(SaddleCompareWithCheckpoint(d, d->v.trial, residual));
  SaddleUpdateFieldErrors(d);
  excess = SaddleExcess(d);
  *right = (PetscBool)(excess <= 1);
  if (*right) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(d->ksp, "At step %" PetscInt_FMT " the error is %g times what is allowed\n", d->ksp->its, excess));
  c->aim.weighted = SaddleGainForError(excess, gain) * residual;
  change          = 0;
  for (PetscInt g = 0; g < d->errors.n; g++) change = PetscHypotReal(change, d->errors.groups[g].error.weighted);
  c->unsettled = (PetscBool)SaddleErrorIsUnsettled(c->change, change);
  c->change    = change;
  if (c->unsettled || SaddleAimIsOutOfReach(c->aim.weighted, c->attainable, residual)) SaddleEndCorrection(d, SADDLE_END_DONE);
  else PetscCall(SaddleSetCheckpoint(d, d->v.trial, residual, PETSC_TRUE));
  c->checked = (PetscBool)(c->checked || SaddleRunning(d));
  if (c->checked) c->limits.drift = SaddleDriftPastAim(c->limits.drift);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleStep(SaddleDriver *d, SaddleNorms estimate, PetscReal natural)
{
  const SaddleRecord *record = &d->solve.record;
  SaddleCorrection   *c      = &d->correction;
  const PetscReal     own    = d->solve.criterion >= 0 ? d->solve.criterion : natural;
  KSP                 ksp    = d->ksp;
  PetscReal           needed = SaddleGainNeeded(c->aim, estimate);
  PetscBool           right  = PETSC_TRUE;

  PetscFunctionBegin;
  ksp->its++;
  c->steps++;
  c->estimate         = estimate;
  d->solve.unreported = PETSC_TRUE;
  if (!IsFinite(estimate, natural)) {
    c->end = SADDLE_END_INNER_FAILED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SaddleTest(d, SaddleOwnNorm(d) ? own : PetscHypotReal(estimate.euclidean, record->inconsistent.euclidean), PETSC_FALSE));
  if (SaddleOwnNorm(d)) needed = PetscMin(ksp->ttol / own, SaddleGainNeeded((SaddleNorms){INFINITY, c->aim.weighted}, estimate));
  if (d->solve.checksError && !d->solve.singular && SaddleRunning(d)) PetscCall(FollowError(d, needed, &right));
  else if (SaddleHasAim(d) || d->solve.checksError) right = (PetscBool)(needed >= 1);
  if (SaddleMetTolerance(ksp) && !right) ksp->reason = KSP_CONVERGED_ITERATING;
  if (ksp->reason || ksp->its >= ksp->max_it) SaddleEndCorrection(d, SADDLE_END_DONE);
  if (d->solve.measure == SADDLE_MEASURE_RESIDUAL && SaddleCorrectionIsOver(record, c->start.residual, c->aim, estimate))
    SaddleEndCorrection(d, SADDLE_END_DONE);
  PetscCall(SaddleWeighStep(d, estimate.weighted, needed));
  if (SaddleRunning(d)) c->end = SaddleJudgeStep(&c->limits, &c->progress, natural);
  if (SaddleRunning(d)) PetscCall(SaddleCallMonitors(d)); /* the driver reports the last step, with the true residual */
  PetscFunctionReturn(PETSC_SUCCESS);
}
