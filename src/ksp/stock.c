/*
  PCSADDLE and PCPROJECTION under one of PETSc's own Krylov methods. They take the form that suits it, and count its solve as the driver's
  first correction: if that is too slow, or its true residual does not stand the check, the driver goes on from there with GMRES.
*/
#include "ksp/method.h"

#define STOCK_SOLVE "SaddleStockSolve_C"

/* The weighted norm of the true residual of the method's present iterate, which is left in `trial`; 0 if the method cannot give that. */
static PetscErrorCode MeasureIterate(SaddleDriver *d, PetscReal *weighted)
{
  SaddleResidual residual;
  PetscErrorCode error;
  int            depth;

  PetscFunctionBegin;
  *weighted = 0;
  if (!d->v.built) PetscCall(VecDuplicate(d->ksp->vec_sol, &d->v.built));
  PetscCall(SaddleTryBegin(&depth));
  error = KSPBuildSolution(d->ksp, d->v.built, NULL);
  PetscCall(SaddleTryEnd(depth));
  if (error) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleSystemFromApplication(d->sys, d->v.built, d->v.trial));
  PetscCall(SaddleTrueResidual(d, d->v.trial, d->v.terms, d->v.rhs, &residual));
  if (!PetscIsInfOrNanReal(residual.whole.weighted)) *weighted = residual.whole.weighted;
  d->correction.estimate = residual.whole;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  As under our own methods, an iterate shortly before the tolerance is compared with that at it. For as long as the true residual follows
  the method's norm, the method goes on by itself, which spares it a restart. c->aim.euclidean is in that norm.
*/
static PetscErrorCode FollowError(SaddleDriver *d, PetscReal norm, KSPConvergedReason *reason)
{
  SaddleCorrection *c = &d->correction;
  PetscReal         weighted, gain, needed;

  PetscFunctionBegin;
  if (!*reason && (c->checked || SADDLE_CHECKED_GAIN / 2 * norm > d->ksp->ttol)) PetscFunctionReturn(PETSC_SUCCESS);
  if (c->checked && norm > c->aim.euclidean) {
    *reason = KSP_CONVERGED_ITERATING;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MeasureIterate(d, &weighted));
  gain = weighted / d->errors.residual;
  if (*reason && (weighted == 0 || (c->checked && gain > 2 * SADDLE_LEAST_CHECKED_GAIN))) PetscFunctionReturn(PETSC_SUCCESS);
  c->checked = PETSC_TRUE;
  needed     = SADDLE_CHECKED_GAIN;
  if (*reason) {
    PetscCall(SaddleCompareWithCheckpoint(d, d->v.trial, weighted));
    needed = SaddleExcess(d) <= 1 ? 1 : SaddleGainForError(SaddleExcess(d), gain);
    needed = PetscMin(needed, SaddleGainNeeded(d->solve.record.target, c->estimate));
    if (needed >= 1 || needed * weighted < c->attainable) PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (needed <= SADDLE_CHECKED_GAIN && weighted > 0) PetscCall(SaddleSetCheckpoint(d, d->v.trial, weighted, PETSC_FALSE));
  c->aim.euclidean = PetscMin(needed, 0.5) * norm;
  *reason          = KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's default test, with the error, and an end for a method that policy finds too slow. */
static PetscErrorCode TestAndWatch(KSP ksp, PetscInt its, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  SaddleDriver     *d = SaddleQueryPointer((PetscObject)ksp, SADDLE_DRIVER_KEY);
  SaddleCorrection *c = &d->correction;

  PetscFunctionBegin;
  PetscCall(KSPConvergedDefault(ksp, its, norm, reason, context));
  /* Some methods test twice in a step, and some report a norm of 0 or less where they have none. */
  if (norm <= 0 || *reason < 0 || *reason == KSP_CONVERGED_ITS) PetscFunctionReturn(PETSC_SUCCESS);
  if (its && its < ksp->max_it && d->solve.checksError) PetscCall(FollowError(d, norm, reason));
  if (*reason || (its && its == c->steps) || (its && its <= PetscMax(ksp->chknorm, SaddleKSPMinimumSteps(ksp)))) PetscFunctionReturn(PETSC_SUCCESS);
  c->steps = its;
  if (c->progress.start == 0) c->progress = SaddleStartProgress(norm);
  else SaddleEndCorrection(d, SaddleJudgeStep(&c->limits, &c->progress, norm));
  PetscCall(SaddleWeighStep(d, norm, (c->checked ? PetscMin(c->aim.euclidean, ksp->ttol) : ksp->ttol) / norm));
  if (!SaddleRunning(d)) *reason = KSP_CONVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From here on the monitors see the true residual, whatever norm its own method has used. */
static PetscErrorCode TakeOver(SaddleDriver *d, SaddleEnd end)
{
  KSP                  ksp = d->ksp;
  const struct _KSPOps own = *ksp->ops;

  PetscErrorCode error;

  PetscFunctionBegin;
  ksp->ops->buildsolution = SaddleDriverBuildSolution;
  ksp->ops->buildresidual = KSPBuildResidualDefault;
  error                   = SaddleDriverTakeOver(d, end);
  *ksp->ops               = own;

  PetscCall(error);
  if (end != SADDLE_END_DONE) PetscCall(SaddlePCNote(d->spc, "a solve was finished by weighted GMRES", "the Krylov method was too slow, or broke down"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Drive(SaddleDriver *d, PetscErrorCode (*solve)(KSP))
{
  KSP            ksp = d->ksp;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(SaddleDriverBegin(d));
  if (ksp->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleBeginCorrection(d));
  ksp->converged = TestAndWatch;
  error          = solve(ksp);
  ksp->converged = KSPConvergedDefault;
  PetscCall(error);
  /* Whoever sets a limit on the steps wants no more. GCR calls reaching it a success. */
  if (SaddleRunning(d) && ksp->reason == KSP_CONVERGED_ITS) ksp->reason = KSP_DIVERGED_ITS;
  if (SaddleRunning(d) && (ksp->reason == KSP_DIVERGED_ITS || ksp->reason == KSP_DIVERGED_PC_FAILED)) PetscFunctionReturn(PETSC_SUCCESS);
  SaddleEndCorrection(d, ksp->reason > 0 ? SADDLE_END_DONE : SADDLE_END_RESTART);
  PetscCall(TakeOver(d, d->correction.end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stands in for the KSP's own operation for one solve. */
static PetscErrorCode KSPSolve_Watched(KSP ksp)
{
  static const SaddleMethod gmres = {.name = "petscsaddle", .kind = SADDLE_METHOD_STOCK, .iterate = SaddleGMRESIterate, .complete = SaddleGMRESComplete};
  SaddleDriver             *d;
  PetscErrorCode            error, (*test)(KSP, PetscInt, PetscReal, KSPConvergedReason *, void *) = ksp->converged;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)ksp, STOCK_SOLVE, &ksp->ops->solve));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, STOCK_SOLVE, NULL));
  PetscCall(PetscNew(&d));
  *d = (SaddleDriver){.ksp = ksp, .method = &gmres, .spc = SaddlePCGet(ksp->pc), .settings = {.explain = PETSC_TRUE, .window = SADDLE_WINDOW_MINIMIZING}};
  d->explained            = d->spc->explained;
  d->settings.checkFields = d->spc->settings.checkFields;
  PetscCall(SaddleComposePointer((PetscObject)ksp, SADDLE_DRIVER_KEY, d, PETSC_TRUE));
  ksp->converged    = KSPConvergedDefault; /* LSQR's own default would also accept a residual that is only a least one */
  error             = Drive(d, ksp->ops->solve);
  ksp->converged    = test;
  d->spc->explained = d->explained;
  PetscCall(SaddleFreeVectors(d));
  PetscCall(SaddleComposePointer((PetscObject)ksp, SADDLE_DRIVER_KEY, NULL, PETSC_FALSE));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsZeroInPrimalBlock(const SaddlePC *spc, KSP ksp, bool *zero)
{
  const SaddleSystem *sys           = SaddleSystemSide(&spc->sys, ksp->transpose_solve);
  PetscScalar         squares[2][2] = {{0}};
  SaddleVec           rhs;
  Vec                 b;

  PetscFunctionBegin;
  PetscCall(SaddleVecCreate(sys, &rhs));
  PetscCall(VecDuplicate(sys->flat[0], &b));
  PetscCall(SaddleSystemFromApplication(sys, ksp->vec_rhs, b));
  PetscCall(SaddleSystemRestrict(sys, SADDLE_TRANSFER_ELIMINATE, b, rhs, NULL));
  for (int role = 0; role < 2; role++) PetscCall(SaddleSystemAddSquares(sys, role, rhs.block[role], squares[role]));
  SaddleAllreduce((PetscScalar *)squares, 4, MPIU_SCALAR, MPIU_SUM, sys->comm);
  *zero = SaddleNormsOf(squares[0]).weighted < SADDLE_NEGLIGIBLE * SaddleNormsOf(squares[1]).weighted;
  PetscCall(SaddleVecDestroy(&rhs));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SuitForm(const SaddlePC *spc, KSP ksp, SaddleForm *form)
{
  const bool right = ksp->pc_side == PC_RIGHT;
  PetscBool  symmetric, once, twoSided;
  bool       zeroF = true;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &symmetric, KSPMINRES, KSPSYMMLQ, KSPCG, KSPCR, KSPPIPECG, KSPPIPECR, KSPFCG, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &once, KSPPREONLY, KSPRICHARDSON, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &twoSided, KSPBCGS, KSPIBCGS, KSPFBCGS, KSPFBCGSR, KSPPIPEBCGS, KSPBCGSL, KSPQMRCGS, KSPCGS, KSPTFQMR,
                                      KSPTCQMR, KSPBICG, ""));
  if (twoSided && right && spc->sys.finite) PetscCall(IsZeroInPrimalBlock(spc, ksp, &zeroF));
  *form = SaddleSuitForm(once        ? SADDLE_STOCK_STATIONARY
                         : symmetric ? SADDLE_STOCK_SYMMETRIC
                         : twoSided  ? SADDLE_STOCK_TWO_SIDED
                                     : SADDLE_STOCK_MINIMIZING,
                         right, zeroF);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the result is the plugin's to answer for */
static bool IsWatched(const SaddlePC *spc, KSP ksp)
{
  const bool ownTest = ksp->converged != KSPConvergedDefault && ksp->converged != KSPLSQRConvergedDefault;

  if (ownTest || ksp->pc != spc->base.pc || ksp->normtype == KSP_NORM_NONE) return false;
  return ksp->normtype == KSP_NORM_UNPRECONDITIONED || spc->settings.checkFields;
}

/* A check needs the normal form of the present matrix, even where the preconditioner is reused. */
static PetscErrorCode PreSolve(PC pc, KSP ksp, PETSC_UNUSED Vec b, Vec x)
{
  SaddlePC *spc = SaddlePCGet(pc);
  SaddleUse use = {.method = SADDLE_METHOD_STOCK};

  PetscFunctionBegin;
  if (spc->use.method != SADDLE_METHOD_STOCK) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddlePCNoticeVector(spc, x));
  if (!pc->reusepreconditioner || IsWatched(spc, ksp) || spc->stage == SADDLE_STAGE_NEW || spc->stage == SADDLE_STAGE_FAILED) PetscCall(SaddlePCAnalyse(spc));
  PetscCall(SuitForm(spc, ksp, &use.form));
  PetscCall(SaddlePCSetUse(spc, &use));
  PetscCall(SaddlePCPrepare(spc));
  if (spc->stage == SADDLE_STAGE_FAILED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddlePCClearFailure(pc)); /* that of an earlier solve, which PETSc would keep for ever */
  if (!IsWatched(spc, ksp) || ksp->ops->solve == KSPSolve_Watched) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, STOCK_SOLVE, ksp->ops->solve));
  ksp->ops->solve = KSPSolve_Watched;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_Saddle(PC pc)
{
  return SaddlePCCreate(pc, SADDLE_KIND_SADDLE, PreSolve);
}

PetscErrorCode PCCreate_Projection(PC pc)
{
  return SaddlePCCreate(pc, SADDLE_KIND_PROJECTION, PreSolve);
}
