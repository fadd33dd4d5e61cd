/*
  The solve. It reports convergence only for a true residual that passes the KSP's test with every field solved, restarts for as long as
  that helps, changes plan when it does not, and never leaves an x that is worse than the initial guess.
  A pass is one run of the method between two true residuals, as in iterative refinement. Policy's record of them has the `floor`, which is
  the attainable accuracy, and what is `lost`: the part of b along the null space.
  The file builds up to it: the iterate, one pass, what happens between passes, and the loop over passes.
*/
#include "ksp/driver.h"

/* ---- The iterate ---- */

/* Fixed rows are solved for beforehand. MINRES keeps them in its Krylov space, as PETSc's own does, unless the fields' test needs them exact. */
SaddleTransfer SaddleTransferOf(const SaddleDriver *d)
{
  const bool usersPC = d->splitter != NULL, fieldsChecked = isfinite(d->solve.record.target.weighted);

  return d->method->kind == SADDLE_METHOD_SUBMINRES && (usersPC || !fieldsChecked) ? SADDLE_TRANSFER_KEEP : SADDLE_TRANSFER_ELIMINATE;
}

/* out = x + the correction that y stands for; y is overwritten */
static PetscErrorCode Advance(SaddleDriver *d, SaddleVec y, Vec out)
{
  PetscFunctionBegin;
  PetscCall(SaddleSystemProlong(d->sys, SaddleTransferOf(d), d->v.r, y, out));
  PetscCall(VecAXPY(out, 1, d->v.x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDriverBuildSolution(KSP ksp, Vec v, Vec *V)
{
  SaddleDriver *d = SaddleQueryPointer((PetscObject)ksp, SADDLE_DRIVER_KEY);

  PetscFunctionBegin;
  if (!d->pass.steps) {
    if (v) PetscCall(VecCopy(ksp->vec_sol, v));
    else v = ksp->vec_sol;
  } else {
    if (!v && !d->v.built) PetscCall(VecDuplicate(ksp->vec_sol, &d->v.built));
    if (!v) v = d->v.built;
    if (!d->v.scratch.all) PetscCall(SaddleVecCreate(d->sys, &d->v.scratch));
    PetscCall(SaddleVecCopy(d->v.y, d->v.scratch));
    if (d->method->complete) PetscCall(d->method->complete(d, d->v.scratch));
    PetscCall(Advance(d, d->v.scratch, d->v.trial));
    PetscCall(SaddleSystemToApplication(d->sys, d->v.trial, v));
  }
  if (V) *V = v;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes x the solution so far: measures it, and hands it to the application. `zero` spares the product. */
static PetscErrorCode Commit(SaddleDriver *d, PetscBool zero)
{
  SaddleResidual residual;

  PetscFunctionBegin;
  PetscCall(SaddleTrueResidual(d, zero ? NULL : d->v.x, d->v.r, d->v.rhs, &residual));
  d->solve.record.residual = residual.whole;
  /* What no x can match belongs to b. In a residual it has the rounding errors of K x on top. */
  if (zero) d->solve.record.lost = residual.lost;
  else
    d->solve.record.lost =
        (SaddleNorms){PetscMin(d->solve.lostOfB.euclidean, residual.lost.euclidean), PetscMin(d->solve.lostOfB.weighted, residual.lost.weighted)};
  d->solve.record.fixedError = residual.fixed;
  PetscCall(SaddleSystemToApplication(d->sys, d->v.x, d->ksp->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = from, which may be NULL for zero */
static PetscErrorCode ReturnTo(SaddleDriver *d, Vec from)
{
  PetscFunctionBegin;
  PetscCall(from ? VecCopy(from, d->v.x) : VecZeroEntries(d->v.x));
  PetscCall(Commit(d, (PetscBool)!from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReturnToBest(SaddleDriver *d)
{
  const SaddleRecord *record = &d->solve.record;

  return SaddleResidualRatio(record, record->residual, record->best) <= 1 ? PETSC_SUCCESS : ReturnTo(d, d->v.best);
}

/* ---- One pass ---- */

/* Success needs the KSP's test and, unless that decides alone, every field. */
static PetscErrorCode TestTrueResidual(SaddleDriver *d)
{
  const SaddleRecord *record = &d->solve.record;
  KSP                 ksp    = d->ksp;

  PetscFunctionBegin;
  PetscCall(SaddleTest(d, record->residual.euclidean, PETSC_TRUE));
  if (ksp->reason == KSP_CONVERGED_RTOL && !SaddleIsSolved(record)) ksp->reason = KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After x has moved: measures it, keeps it if it is the best, and sets the reason if it is a success. */
static PetscErrorCode Review(SaddleDriver *d)
{
  SaddleRecord *record = &d->solve.record;
  KSP           ksp    = d->ksp;

  PetscFunctionBegin;
  PetscCall(Commit(d, PETSC_FALSE));
  if (PetscIsInfOrNanReal(record->residual.euclidean + record->residual.weighted)) {
    d->pass.end = SADDLE_PASS_INNER_FAILED;
    ksp->reason = KSP_CONVERGED_ITERATING;
    PetscCall(ReturnTo(d, d->v.best));
  }
  /* What rounding allows matters only where a target has been missed, or the test has yet to start. y is free between passes. */
  if (SaddleGainNeeded(record->target, record->residual) < 1 || ksp->its <= PetscMax(ksp->chknorm, SaddleKSPMinimumSteps(ksp)))
    PetscCall(
        SaddleSystemMeasureRounding(d->sys, SaddleResidualRatio(record, record->residual, record->best) <= 1 ? d->v.x : d->v.best, d->v.y, &record->floor));
  if (SaddleResidualRatio(record, record->residual, record->best) < 1) {
    record->best = record->residual;
    PetscCall(VecCopy(d->v.x, d->v.best));
  }
  if (d->solve.measure == SADDLE_MEASURE_RESIDUAL && ksp->reason >= 0) PetscCall(TestTrueResidual(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunPass(SaddleDriver *d)
{
  SaddleVectors *v   = &d->v;
  Vec            old = v->x;

  PetscFunctionBegin;
  PetscCall(SaddleBeginPass(d));
  PetscCall(SaddleSystemRestrict(d->sys, SaddleTransferOf(d), v->r, v->rhs, NULL));
  PetscCall(SaddleSystemRemoveNullSpace(d->sys, v->rhs));
  PetscCall(SaddleVecZero(v->y));
  PetscCall(d->method->iterate(d, v->rhs, v->y));
  if (!d->pass.steps || !d->solve.unreported) { /* work that no SaddleStep() has counted is an iteration too, which the monitors see after Review() */
    PetscCall(SaddleReport(d));
    d->ksp->its++;
    d->solve.unreported = PETSC_TRUE;
  }
  if (d->method->complete) PetscCall(d->method->complete(d, v->y));
  if (d->method->finish) PetscCall(d->method->finish(d, v->y));
  PetscCall(Advance(d, v->y, v->trial));
  v->x          = v->trial;
  v->trial      = old;
  d->pass.steps = 0; /* x has them now, which KSPBuildSolution() must know */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- Between passes ---- */

static PetscErrorCode Prepare(SaddleDriver *d)
{
  const SaddleInner *inner;

  PetscFunctionBegin;
  PetscCall(SaddlePCPrepare(d->spc));
  d->solve.culprit = NULL;
  for (PetscInt i = 0; (inner = SaddleSolversGet(&d->spc->solvers, i)); i++)
    if (SaddleInnerHasFailed(inner)) d->solve.culprit = SaddlePrefixOf(inner->ksp);
  if (d->spc->stage == SADDLE_STAGE_FAILED) PetscCall(SaddleFailSetUp(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Acts on policy's verdict on a pass that has not converged: goes on, under another plan if need be, or sets the reason. */
static PetscErrorCode Judge(SaddleDriver *d)
{
  KSP                    ksp     = d->ksp;
  SaddleRecord          *record  = &d->solve.record;
  const bool             mayLook = d->solve.suspected != d->spc->version && !d->splitter;
  const bool             gmres   = d->method->kind == SADDLE_METHOD_STOCK || d->spc->task.plan.method == SADDLE_METHOD_GMRES;
  const SaddlePassReport report  = {.end         = d->pass.end,
                                    .start       = d->pass.start,
                                    .its         = (int)ksp->its,
                                    .window      = d->pass.pace.window,
                                    .patience    = d->pass.pace.patience,
                                    .innerFailed = d->solve.culprit != NULL,
                                    .atLimit     = ksp->its >= ksp->max_it,
                                    .learnt      = d->pass.learnt,
                                    .repaired    = d->spc->history.changes > 0,
                                    .repeats     = mayLook && d->solve.restarts && gmres,
                                    .reference   = d->solve.reference.weighted};
  PetscBool              changed = PETSC_FALSE;
  SaddleVerdict          verdict;

  PetscFunctionBegin;
  verdict = SaddleJudgePass(&report, record);
  PetscCall(PetscInfo(ksp, "Pass ended (%d) at step %d with residuals %g and %g; targets %g and %g, rounding %g and %g\n", (int)report.end, report.its,
                      record->residual.euclidean, record->residual.weighted, record->target.euclidean, record->target.weighted, record->floor.euclidean,
                      record->floor.weighted));
  if (verdict.suspect && mayLook) {
    d->solve.suspected = d->spc->version;
    PetscCall(ReturnToBest(d));
    PetscCall(SaddleLookForNullVector(d));
    if (ksp->reason) PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (verdict.forget) PetscCall(d->method->forget(d));
  else if (verdict.trouble) PetscCall(SaddlePCChangePlan(d->spc, verdict.trouble, &changed));
  if (verdict.forget || changed) {
    PetscCall(verdict.startsOver ? ReturnTo(d, NULL) : ReturnToBest(d));
    SaddleRecordFreshStart(record, (int)ksp->its);
    PetscCall(Prepare(d));
  } else if (verdict.outcome == SADDLE_OUTCOME_AT_FLOOR) {
    PetscCall(ReturnToBest(d));
    ksp->reason = KSP_CONVERGED_HAPPY_BREAKDOWN;
    ksp->rnorm  = record->residual.euclidean;
  } else if (verdict.outcome) PetscCall(verdict.outcome == SADDLE_OUTCOME_INCONSISTENT ? SaddleBlameKnownNullSpace(d) : SaddleFail(d, verdict.outcome));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a norm there is no test. The steps are done unless an inner solver has failed or a basis is full. */
static PetscErrorCode JudgeWithoutNorm(SaddleDriver *d)
{
  KSP       ksp     = d->ksp;
  PetscBool changed = PETSC_FALSE;

  PetscFunctionBegin;
  if (d->pass.end == SADDLE_PASS_INNER_FAILED) {
    if (ksp->its < ksp->max_it) PetscCall(SaddlePCChangePlan(d->spc, SADDLE_TROUBLE_INNER, &changed));
    PetscCall(changed ? Prepare(d) : SaddleFailSetUp(d));
  } else if (!ksp->reason && (d->pass.end != SADDLE_PASS_CYCLE || ksp->its >= ksp->max_it)) ksp->reason = KSP_CONVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A paper's criterion knows nothing of what spoils it. */
static PetscErrorCode CheckOwnCriterion(SaddleDriver *d)
{
  const SaddleRecord *record = &d->solve.record;

  PetscFunctionBegin;
  if (d->solve.culprit) PetscCall(SaddleFail(d, SADDLE_OUTCOME_STUCK));
  else if (record->lost.euclidean > PetscMax(2 * record->target.euclidean, SADDLE_CANCELLED * d->pass.start.euclidean)) PetscCall(SaddleBlameKnownNullSpace(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- The solve ---- */

static PetscErrorCode RunPasses(SaddleDriver *d)
{
  KSP ksp = d->ksp;

  PetscFunctionBegin;
  while (!ksp->reason) {
    PetscCall(RunPass(d));
    PetscCall(Review(d));
    if (SaddleOwnNorm(d) && ksp->reason > 0) PetscCall(CheckOwnCriterion(d));
    PetscCall(SaddleReport(d));
    if (d->solve.measure == SADDLE_MEASURE_NOTHING) PetscCall(JudgeWithoutNorm(d));
    else if (!ksp->reason) PetscCall(Judge(d));
    if (!ksp->reason) d->solve.restarts++;
  }
  PetscCall(SaddleReport(d));
  if (ksp->reason > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReturnToBest(d));
  if (d->solve.record.residual.euclidean > d->solve.initial.euclidean) PetscCall(ReturnTo(d, d->v.guess));
  if (!SaddleOwnNorm(d)) ksp->rnorm = d->solve.record.residual.euclidean;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields are checked only beside PETSc's default test of a relative tolerance. That refers to b, or if b is 0 to the guess's residual. */
static void SetTargets(SaddleDriver *d)
{
  KSP             ksp             = d->ksp;
  SaddleRecord   *record          = &d->solve.record;
  SaddleNorms    *reference       = &d->solve.reference;
  const PetscBool guessIsBetter   = (PetscBool)(record->residual.euclidean < reference->euclidean),
                  relativeToGuess = SaddleKSPIsRelativeToGuess(ksp, guessIsBetter);

  if (reference->euclidean == 0 || relativeToGuess) reference->euclidean = record->residual.euclidean;
  if (reference->weighted == 0 || relativeToGuess) reference->weighted = record->residual.weighted;
  record->target.euclidean = PetscMax(ksp->rtol * reference->euclidean, ksp->abstol);
  SaddleSetFieldTarget(record, &d->sys->traits, d->settings.checkFields && SaddleHasAim(d) && ksp->rtol * reference->euclidean > ksp->abstol, ksp->rtol,
                       reference->weighted);
}

PetscErrorCode SaddleDriverBegin(SaddleDriver *d)
{
  KSP           ksp    = d->ksp;
  SaddleRecord *record = &d->solve.record;
  PetscReal     xnorm  = 0;

  PetscFunctionBegin;
  d->sys          = SaddleSystemSide(&d->spc->sys, ksp->transpose_solve);
  d->solve        = (SaddleSolve){.criterion = -1, .suspected = -1};
  d->pass         = (SaddlePass){0};
  d->diagnosis[0] = '\0';
  ksp->its        = 0;
  ksp->reason     = KSP_CONVERGED_ITERATING;
  if (!ksp->guess_zero) PetscCall(VecNorm(ksp->vec_sol, NORM_2, &xnorm));
  if (PetscIsInfOrNanReal(xnorm)) {
    PetscCall(VecZeroEntries(ksp->vec_sol));
    PetscFunctionReturn(SaddleFailNotFinite(d, "initial guess"));
  }
  if (!d->sys->finite) PetscFunctionReturn(SaddleFailNotFinite(d, "matrix"));
  if (d->method->needsSymmetry && !SaddleIsSymmetric(&d->sys->traits)) PetscFunctionReturn(SaddleRefuseMatrix(d));
  PetscCall(SaddleCreateVectors(d));
  PetscCall(SaddleSystemFromApplication(d->sys, ksp->vec_rhs, d->v.b));
  PetscCall(SaddleSystemFromApplication(d->sys, ksp->vec_sol, d->v.x));
  PetscCall(Commit(d, PETSC_TRUE));
  if (PetscIsInfOrNanReal(record->residual.euclidean)) PetscFunctionReturn(SaddleFailNotFinite(d, "right-hand side"));
  d->solve.reference = record->residual;
  d->solve.lostOfB   = record->lost;
  PetscCall(VecDestroy(&d->v.guess));
  if (xnorm > 0) {
    PetscCall(VecDuplicate(d->v.x, &d->v.guess));
    PetscCall(VecCopy(d->v.x, d->v.guess));
    PetscCall(Commit(d, PETSC_FALSE));
  }
  PetscCall(VecCopy(d->v.x, d->v.best));
  d->solve.initial = record->best = record->landmark = record->residual;
  d->solve.measure                                   = ksp->normtype == KSP_NORM_UNPRECONDITIONED ? SADDLE_MEASURE_RESIDUAL : SADDLE_MEASURE_OWN;
  if (d->method->begin) PetscCall(d->method->begin(d));
  if (ksp->normtype == KSP_NORM_NONE) d->solve.measure = SADDLE_MEASURE_NOTHING;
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
  if (!SaddleOwnNorm(d)) PetscCall(TestTrueResidual(d));
  if (!ksp->reason && d->solve.initial.euclidean == 0) ksp->reason = KSP_CONVERGED_ATOL;
  if (!ksp->reason && ksp->max_it <= 0) PetscCall(SaddleFail(d, SADDLE_OUTCOME_LIMIT));
  if (!ksp->reason) PetscCall(Prepare(d));
  PetscCall(RunPasses(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDriverTakeOver(SaddleDriver *d, SaddlePassEnd end)
{
  PetscFunctionBegin;
  d->pass.end    = end;
  d->pass.steps  = 0;
  d->ksp->reason = KSP_CONVERGED_ITERATING;
  PetscCall(SaddleSystemFromApplication(d->sys, d->ksp->vec_sol, d->v.x));
  PetscCall(Review(d));
  if (!d->ksp->reason) PetscCall(Judge(d));
  if (!d->ksp->reason) PetscCall(ReturnToBest(d));
  d->solve.restarts = 1;
  PetscCall(RunPasses(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}
