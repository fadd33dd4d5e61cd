/* Follows a pass from iteration to iteration: the convergence test, the monitors, and policy's word on whether it should end. */
#include "ksp/driver.h"

static PetscInt64 CountFailures(SaddleDriver *d)
{
  const SaddleInner *inner;
  PetscInt64         failures = 0;

  for (PetscInt i = 0; (inner = SaddleSolversGet(&d->spc->solvers, i)); i++) failures += inner->failures;
  return failures;
}

PetscErrorCode SaddleBeginPass(SaddleDriver *d)
{
  const SaddleRequest *request = &d->spc->request;
  const PetscBool      normed  = (PetscBool)(d->solve.measure != SADDLE_MEASURE_NOTHING);

  PetscFunctionBegin;
  d->pass = (SaddlePass){.start    = d->solve.record.residual,
                         .estimate = d->solve.record.residual,
                         .aim      = SaddleAim(&d->solve.record, d->solve.restarts > 0),
                         .failures = CountFailures(d)};
  /* Nothing checks a result that has no norm, so that stops well before round-off can spoil it. */
  d->pass.pace = (SaddlePace){.window    = normed ? (int)PetscMin(d->settings.window, INT_MAX) : INT_MAX,
                              .patience  = d->spc->task.plan.patience,
                              .depth     = normed ? SADDLE_DEEPEST : SADDLE_CANCELLED,
                              .blowUp    = normed ? PetscMax(d->ksp->divtol, 1 / PETSC_SQRT_MACHINE_EPSILON) : INFINITY,
                              .hasNext   = normed && (SaddlePCHasNextPlan(d->spc, SADDLE_TROUBLE_SLOW) || d->spc->task.plan.lastResort),
                              .mayBeSlow = d->splitter || request->projection || request->usersPrimal || request->usersSchur};
  PetscFunctionReturn(PETSC_SUCCESS);
}

void SaddleEndPass(SaddleDriver *d, SaddlePassEnd end)
{
  if (SaddleRunning(d)) d->pass.end = end;
}

void SaddleWatchInner(SaddleDriver *d)
{
  const PetscInt64   failures = CountFailures(d);
  const SaddleInner *inner;

  if (failures == d->pass.failures) return;
  d->pass.failures = failures;
  for (PetscInt i = 0; (inner = SaddleSolversGet(&d->spc->solvers, i)); i++) {
    if (inner->ksp->reason >= 0 || !inner->failures) continue;
    d->solve.culprit     = SaddlePrefixOf(inner->ksp);
    d->pass.pace.hasNext = d->solve.measure != SADDLE_MEASURE_NOTHING; /* slowness now has a cause to name */
    if (!inner->user.ksp && (SaddleInnerIsUsers(inner) || SaddlePCHasNextPlan(d->spc, SADDLE_TROUBLE_INNER))) SaddleEndPass(d, SADDLE_PASS_INNER_FAILED);
  }
}

PetscErrorCode SaddlePrecondition(SaddleDriver *d, SaddleVec r, SaddleVec z)
{
  PetscFunctionBegin;
  PetscCall(SaddleVecPrecondition(d->sys, d->spc->mechanism, r, z));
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
  PetscCall((*ksp->converged)(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  /* In a badly scaled system the residual can be far larger than b on the way to the solution. */
  if (ksp->reason == KSP_DIVERGED_DTOL && ksp->converged == KSPConvergedDefault) ksp->reason = KSP_CONVERGED_ITERATING;
  if (d->method->accept) PetscCall(d->method->accept(d, trueResidual, &accepted));
  if (!accepted && ksp->reason > 0 && ksp->reason != KSP_CONVERGED_ITS) ksp->reason = KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleReport(SaddleDriver *d)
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
  KSP ksp = d->ksp;

  PetscFunctionBegin;
  d->pass.watch    = SaddleStartWatch(natural);
  d->pass.estimate = estimate;
  if (!IsFinite(estimate, natural)) SaddleEndPass(d, SADDLE_PASS_INNER_FAILED);
  if (SaddleOwnNorm(d) && !ksp->its && SaddleRunning(d)) PetscCall(TestOwnStart(d, d->solve.criterion >= 0 ? d->solve.criterion : natural));
  PetscCall(SaddleReport(d));
  if (ksp->reason || natural == 0 || (SaddleHasAim(d) && !d->method->accept && SaddleGainNeeded(d->pass.aim, estimate) >= 2))
    SaddleEndPass(d, SADDLE_PASS_DONE);
  if (natural == 0 && SaddleOwnNorm(d) && !ksp->reason && d->pass.end == SADDLE_PASS_DONE) ksp->reason = KSP_CONVERGED_ATOL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleStep(SaddleDriver *d, SaddleNorms estimate, PetscReal natural)
{
  const SaddleRecord *record  = &d->solve.record;
  const PetscBool     reached = (PetscBool)(SaddleGainNeeded(d->pass.aim, estimate) >= 1);
  KSP                 ksp     = d->ksp;

  PetscFunctionBegin;
  ksp->its++;
  d->pass.steps++;
  d->pass.estimate    = estimate;
  d->solve.unreported = PETSC_TRUE;
  if (!IsFinite(estimate, natural)) {
    d->pass.end = SADDLE_PASS_INNER_FAILED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SaddleTest(d,
                       !SaddleOwnNorm(d)         ? PetscHypotReal(estimate.euclidean, record->lost.euclidean)
                       : d->solve.criterion >= 0 ? d->solve.criterion
                                                 : natural,
                       PETSC_FALSE));
  if (SaddleHasAim(d) && ksp->reason == KSP_CONVERGED_RTOL && !reached) ksp->reason = KSP_CONVERGED_ITERATING;
  if (ksp->reason || ksp->its >= ksp->max_it) SaddleEndPass(d, SADDLE_PASS_DONE);
  if (d->solve.measure == SADDLE_MEASURE_RESIDUAL && SaddlePassIsOver(record, d->pass.start, d->pass.aim, estimate)) SaddleEndPass(d, SADDLE_PASS_DONE);
  if (SaddleRunning(d)) d->pass.end = SaddleJudgeStep(&d->pass.pace, &d->pass.watch, natural);
  if (SaddleRunning(d)) PetscCall(SaddleReport(d)); /* the driver reports a pass's last iteration, with the true residual */
  PetscFunctionReturn(PETSC_SUCCESS);
}
