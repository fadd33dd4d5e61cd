/*
  The solve. It reports convergence only for a true residual that passes the KSP's test with every field right, adds corrections for as long
  as that helps, changes plan when it does not, and never leaves an x that is worse than the initial guess.
*/
#include "compat/symbolic.h"
#include "ksp/method.h"

static PetscErrorCode Correct(SaddleDriver *d)
{
  SaddleVectors *v = &d->v;

  PetscFunctionBegin;
  PetscCall(SaddleBeginCorrection(d));
  PetscCall(SaddleSystemRestrict(d->sys, SaddleTransferOf(d), v->r, v->rhs, NULL));
  PetscCall(SaddleSystemRemoveNullSpace(d->sys, v->rhs));
  PetscCall(SaddleVecZero(v->y));
  d->correction.byGMRES = (PetscBool)(d->solve.measure == SADDLE_MEASURE_RESIDUAL && SaddlePolishesByGMRES(&d->solve.record));
  PetscCall((d->correction.byGMRES ? SaddleGMRESIterate : d->method->iterate)(d, v->rhs, v->y));

  if (!d->correction.steps || !d->solve.unreported) { /* work that no SaddleStep() has counted is an iteration too */
    PetscCall(SaddleCallMonitors(d));
    d->ksp->its++;
    d->solve.unreported = PETSC_TRUE;
  }
  PetscCall(SaddleAdvance(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(SaddleDriver *d)
{
  const SaddleInner *inner;

  PetscFunctionBegin;
  PetscCall(SaddlePCPrepare(d->spc));
  d->solve.failedSolver = NULL;
  for (PetscInt i = 0; (inner = SaddlePCGetSolver(d->spc, i)); i++)
    if (SaddleInnerHasFailed(inner)) d->solve.failedSolver = SaddlePrefixOf(inner->ksp);
  if (d->spc->stage == SADDLE_STAGE_FAILED) PetscCall(SaddleFailSetUp(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static SaddleVerdict AskPolicy(SaddleDriver *d, bool maySeekNullVector)
{
  KSP                          ksp    = d->ksp;
  const SaddleCorrection      *c      = &d->correction;
  const bool                   gmres  = d->method->kind == SADDLE_METHOD_STOCK || d->spc->plan.method == SADDLE_METHOD_GMRES;
  const SaddleCorrectionReport report = {.end          = c->end,
                                         .start        = c->start,
                                         .its          = (int)ksp->its,
                                         .window       = c->limits.window,
                                         .patience     = c->limits.patience,
                                         .innerFailed  = d->solve.failedSolver != NULL,
                                         .atLimit      = ksp->its >= ksp->max_it,
                                         .deflated     = c->deflated,
                                         .repaired     = d->spc->history.changes > 0,
                                         .repeats      = maySeekNullVector && d->solve.restarts && gmres,
                                         .reference    = d->solve.b.weighted,
                                         .unattainable = ksp->rtol < PETSC_MACHINE_EPSILON};

  return SaddleJudgeCorrection(&report, &d->solve.record);
}

/* Acts on policy's verdict on a correction that has not converged: goes on, under another plan if need be, or sets the reason. */
static PetscErrorCode Judge(SaddleDriver *d)
{
  KSP                 ksp               = d->ksp;
  SaddleRecord       *record            = &d->solve.record;
  const bool          maySeekNullVector = d->solve.nullSoughtAt != d->spc->version && !d->analysisPC;
  const SaddleVerdict verdict           = AskPolicy(d, maySeekNullVector);
  PetscBool           changed           = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscInfo(
      ksp, "The method stopped (%s) at step %" PetscInt_FMT " with residuals %g and %g, targets %g and %g, noise %g and %g, and %g times the error allowed\n",
      SaddleEndInWords(d->correction.end), ksp->its, record->now.residual.euclidean, record->now.residual.weighted, record->target.euclidean,
      record->target.weighted, record->now.noise.euclidean, record->now.noise.weighted, record->now.excess));
  if (verdict.suspect && maySeekNullVector) {
    d->solve.nullSoughtAt = d->spc->version;
    PetscCall(SaddleReturnToBest(d));
    PetscCall(SaddleLookForNullVector(d));
    if (ksp->reason) PetscFunctionReturn(PETSC_SUCCESS);
    if (d->solve.singular && SaddleRecordNullVector(record)) {
      PetscCall(SaddleReview(d));
      SaddleRecordFreshStart(record, (int)ksp->its);
      PetscFunctionReturn(PETSC_SUCCESS);
    }
  }
  if (verdict.forget) PetscCall(d->method->forget(d));
  else if (verdict.trouble) PetscCall(SaddlePCChangePlan(d->spc, verdict.trouble, &changed));
  if (verdict.forget || changed) {
    PetscCall(verdict.startsOver ? SaddleStartFrom(d, NULL) : SaddleReturnToBest(d));
    SaddleRecordFreshStart(record, (int)ksp->its);
    d->solve.forecast = (SaddleForecast){0};
    if (verdict.trouble == SADDLE_TROUBLE_RIVAL_CHEAPER) PetscCall(SaddleGetWorkDone(&d->solve.workBefore));
    PetscCall(Prepare(d));
  } else if (verdict.trustNoise) {
    PetscCall(SaddleTrustNoise(d));
    SaddleRecordFreshStart(record, (int)ksp->its);
  } else if (verdict.outcome == SADDLE_OUTCOME_AT_NOISE) {
    PetscCall(SaddleReturnToBest(d));
    ksp->rnorm  = record->now.residual.euclidean;
    ksp->reason = ksp->rnorm > record->target.euclidean ? KSP_CONVERGED_HAPPY_BREAKDOWN : SaddleSuccessReason(d);
  } else if (verdict.outcome) PetscCall(verdict.outcome == SADDLE_OUTCOME_INCONSISTENT ? SaddleBlameKnownNullSpace(d) : SaddleFail(d, verdict.outcome));
  else if (record->now.suspectNoise) PetscCall(SaddleReturnToBest(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a norm there is no test. The steps are done unless an inner solver has failed or a basis is full. */
static PetscErrorCode JudgeWithoutNorm(SaddleDriver *d)
{
  KSP       ksp     = d->ksp;
  PetscBool changed = PETSC_FALSE;

  PetscFunctionBegin;
  if (d->correction.end == SADDLE_END_INNER_FAILED) {
    if (ksp->its < ksp->max_it) PetscCall(SaddlePCChangePlan(d->spc, SADDLE_TROUBLE_INNER, &changed));
    PetscCall(changed ? Prepare(d) : SaddleFailSetUp(d));
  } else if (!ksp->reason && (d->correction.end != SADDLE_END_RESTART || ksp->its >= ksp->max_it)) ksp->reason = KSP_CONVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A paper's criterion knows nothing of what spoils it. */
static PetscErrorCode CheckOwnCriterion(SaddleDriver *d)
{
  const SaddleRecord *record = &d->solve.record;

  PetscFunctionBegin;
  if (d->solve.failedSolver) PetscCall(SaddleFail(d, SADDLE_OUTCOME_STUCK));
  else if (SaddleInconsistencySpoils(record, SADDLE_CANCELLED * d->correction.start.residual.euclidean)) PetscCall(SaddleBlameKnownNullSpace(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refine(SaddleDriver *d)
{
  const SaddleQuality *now = &d->solve.record.now;
  KSP                  ksp = d->ksp;

  PetscFunctionBegin;
  while (!ksp->reason) {
    PetscCall(Correct(d));
    PetscCall(SaddleReview(d));
    if (SaddleOwnNorm(d) && ksp->reason > 0) PetscCall(CheckOwnCriterion(d));
    PetscCall(SaddleCallMonitors(d));
    if (d->solve.measure == SADDLE_MEASURE_NOTHING) PetscCall(JudgeWithoutNorm(d));
    else if (!ksp->reason) PetscCall(Judge(d));
    if (!ksp->reason) d->solve.restarts++;
  }
  PetscCall(SaddleCallMonitors(d));
  if (d->solve.forgaveRounding && ksp->reason == KSP_CONVERGED_RTOL) ksp->reason = KSP_CONVERGED_HAPPY_BREAKDOWN;
  if (ksp->reason > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleReturnToBest(d));
  if (now->residual.euclidean > d->solve.initial.euclidean) PetscCall(SaddleStartFrom(d, d->v.guess));
  if (!SaddleOwnNorm(d)) ksp->rnorm = now->residual.euclidean;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A relative tolerance refers to b, or if b is 0 to the guess's residual. */
static void SetTargets(SaddleDriver *d)
{
  KSP               ksp             = d->ksp;
  SaddleSolve      *solve           = &d->solve;
  SaddleNorms      *reference       = &solve->reference;
  const SaddleNorms initial         = solve->initial;
  const PetscBool   relativeToGuess = SaddleKSPIsRelativeToGuess(ksp, (PetscBool)(initial.euclidean < reference->euclidean));

  if (reference->euclidean == 0 || relativeToGuess) reference->euclidean = initial.euclidean;
  if (reference->weighted == 0 || relativeToGuess) reference->weighted = initial.weighted;
  solve->absolute                = (PetscBool)(ksp->abstol >= ksp->rtol * reference->euclidean);
  solve->record.target.euclidean = PetscMax(ksp->rtol * reference->euclidean, ksp->abstol);
  solve->record.target.weighted = d->settings.checkFields && SaddleHasAim(d) ? SaddleWeightedTarget(&d->sys->traits, ksp->rtol, reference->weighted) : INFINITY;
  /* An absolute tolerance says how much of b may be unmatched, as when a Newton method's residual is all rounding error. */
  if (solve->absolute) solve->inconsistent.weighted = solve->record.inconsistent.weighted = 0;
}

/* The error is the user's business under a test of their own, an error bound or no norm. With b = 0 there is no solution for it to be relative to. */
static void ChooseMeasure(SaddleDriver *d)
{
  SaddleSolve *solve = &d->solve;

  if (d->ksp->normtype == KSP_NORM_NONE) solve->measure = SADDLE_MEASURE_NOTHING;
  solve->checksError = (PetscBool)(d->settings.checkFields && d->ksp->converged == KSPConvergedDefault && solve->measure != SADDLE_MEASURE_NOTHING &&
                                   solve->criterion < 0 && solve->b.euclidean > 0);
}

static PetscErrorCode TakeGuess(SaddleDriver *d, PetscBool zero)
{
  SaddleRecord *record = &d->solve.record;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&d->v.guess));
  if (!zero) {
    PetscCall(VecDuplicate(d->v.x, &d->v.guess));
    PetscCall(SaddleSystemFromApplication(d->sys, d->ksp->vec_sol, d->v.guess));
  }
  PetscCall(SaddleStartFrom(d, d->v.guess));
  PetscCall(VecCopy(d->v.x, d->v.best));
  PetscCall(PetscArraycpy(d->errors.best, d->errors.groups, d->errors.n));
  record->best = record->lastProgress = record->now;
  d->solve.initial                    = record->now.residual;

  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A late Newton residual is a difference of terms as large as the first. What their rounding errors have along the null space is no fault of the data. */
static PetscErrorCode ForgiveRounding(SaddleDriver *d, SaddleResidual *b)
{
  const PetscReal part = b->inconsistent.weighted;

  PetscFunctionBegin;
  d->solve.forgaveRounding = (PetscBool)(part > SADDLE_BELOW_LIMIT * d->ksp->rtol * b->whole.weighted && part < SADDLE_NEGLIGIBLE * d->spc->largestB);
  d->spc->largestB         = PetscMax(d->spc->largestB, b->whole.weighted);
  if (!d->solve.forgaveRounding) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleSystemMakeConsistent(d->sys, d->v.b, d->v.rhs));
  PetscCall(SaddleTrueResidual(d, NULL, d->v.r, d->v.rhs, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDriverBegin(SaddleDriver *d)
{
  KSP            ksp   = d->ksp;
  PetscReal      xnorm = 0;
  SaddleResidual b;

  PetscFunctionBegin;
  d->sys            = SaddleSystemSide(&d->spc->sys, ksp->transpose_solve);
  d->solve          = (SaddleSolve){.criterion    = -1,
                                    .nullSoughtAt = -1,
                                    .measure      = ksp->normtype == KSP_NORM_UNPRECONDITIONED || d->method->kind == SADDLE_METHOD_STOCK ? SADDLE_MEASURE_RESIDUAL
                                                                                                                                         : SADDLE_MEASURE_OWN};
  d->correction     = (SaddleCorrection){0};
  d->diagnosis[0]   = '\0';
  d->errors.tried   = -1;
  d->errors.visible = INFINITY;
  ksp->its          = 0;
  ksp->reason       = KSP_CONVERGED_ITERATING;
  PetscCall(SaddleGetWorkDone(&d->solve.workBefore));
  for (PetscInt f = 0; f < d->fields.n; f++) d->fields.errors[f] = INFINITY;
  if (!ksp->guess_zero) PetscCall(VecNorm(ksp->vec_sol, NORM_2, &xnorm));
  if (PetscIsInfOrNanReal(xnorm)) {
    PetscCall(VecZeroEntries(ksp->vec_sol));
    PetscFunctionReturn(SaddleFailNotFinite(d, "initial guess"));
  }
  if (!d->sys->finite) PetscFunctionReturn(SaddleFailNotFinite(d, "matrix"));
  if (d->method->needsSymmetry && !SaddleIsSymmetric(&d->sys->traits)) PetscFunctionReturn(SaddleRefuseMatrix(d));

  PetscCall(SaddleCreateVectors(d));
  PetscCall(SaddleSystemFromApplication(d->sys, ksp->vec_rhs, d->v.b));
  PetscCall(SaddleTrueResidual(d, NULL, d->v.r, d->v.rhs, &b));
  if (PetscIsInfOrNanReal(b.whole.euclidean)) PetscFunctionReturn(SaddleFailNotFinite(d, "right-hand side"));
  PetscCall(ForgiveRounding(d, &b));
  d->solve.b = d->solve.reference = (SaddleNorms){b.whole.euclidean, PetscHypotReal(b.whole.weighted, b.inconsistent.weighted)};
  d->solve.inconsistent           = b.inconsistent;
  if (d->method->begin) PetscCall(d->method->begin(d));
  ChooseMeasure(d);
  PetscCall(TakeGuess(d, (PetscBool)(xnorm == 0)));
  SetTargets(d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDriverSolve(SaddleDriver *d)
{
  KSP ksp = d->ksp;

  PetscFunctionBegin;
  if (ksp->reason) PetscFunctionReturn(PETSC_SUCCESS);
  d->solve.unreported = PETSC_TRUE;
  ksp->rnorm          = d->solve.initial.euclidean;
  PetscCall(SaddleReviewGuess(d));
  if (d->solve.measure == SADDLE_MEASURE_NOTHING) PetscCall(SaddleTest(d, 0, PETSC_TRUE));
  if (!ksp->reason && d->solve.initial.euclidean == 0) ksp->reason = KSP_CONVERGED_ATOL;
  if (!ksp->reason && ksp->max_it <= 0) PetscCall(SaddleFail(d, SADDLE_OUTCOME_LIMIT));
  if (!ksp->reason) PetscCall(Prepare(d));
  PetscCall(Refine(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the other method has left is a checkpoint. Unless that is far below the tolerance, only further steps show its error. */
PetscErrorCode SaddleDriverTakeOver(SaddleDriver *d, SaddleEnd end)
{
  KSP ksp = d->ksp;

  PetscFunctionBegin;
  d->solve.forecast   = (SaddleForecast){0}; /* it was in the other method's norm */
  d->correction.end   = end;
  d->correction.steps = 0;
  ksp->reason         = KSP_CONVERGED_ITERATING;
  PetscCall(SaddleSystemFromApplication(d->sys, ksp->vec_sol, d->v.x));
  PetscCall(ksp->its || end != SADDLE_END_DONE ? SaddleReview(d) : SaddleReviewGuess(d));
  if (!ksp->reason && (ksp->its || end != SADDLE_END_DONE)) PetscCall(Judge(d));
  if (!ksp->reason) PetscCall(SaddleReturnToBest(d));
  d->solve.restarts = 1;
  PetscCall(Refine(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}
