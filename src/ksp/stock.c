/*
  PCSADDLE and PCPROJECTION under one of PETSc's own Krylov methods. They take the form that suits it, and count its solve as the driver's
  first pass: if that is too slow, or its true residual does not stand the check, the driver goes on from there with GMRES.
*/
#include "ksp/method.h"

#define STOCK_SOLVE "SaddleStockSolve_C"
#define WARNED      "SaddleWarned"

/* PETSc's default test, with an end for a method that policy finds too slow. */
static PetscErrorCode TestAndWatch(KSP ksp, PetscInt its, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  SaddleDriver *d = SaddleQueryPointer((PetscObject)ksp, SADDLE_DRIVER_KEY);

  PetscFunctionBegin;
  PetscCall(KSPConvergedDefault(ksp, its, norm, reason, context));
  /* Some methods test twice in a step, and some report a norm of 0 or less where they have none. */
  if (*reason || norm <= 0 || (its && its == d->pass.steps) || (its && its <= PetscMax(ksp->chknorm, SaddleKSPMinimumSteps(ksp))))
    PetscFunctionReturn(PETSC_SUCCESS);
  d->pass.steps = its;
  if (d->pass.watch.start == 0) d->pass.watch = SaddleStartWatch(norm);
  else SaddleEndPass(d, SaddleJudgeStep(&d->pass.pace, &d->pass.watch, norm));
  if (!SaddleRunning(d)) *reason = KSP_CONVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeOver(SaddleDriver *d)
{
  KSP                  ksp = d->ksp;
  const struct _KSPOps own = *ksp->ops;
  const PetscInt       its = ksp->its;
  PetscErrorCode       error;

  PetscFunctionBegin;
  ksp->ops->buildsolution = SaddleDriverBuildSolution;
  ksp->ops->buildresidual = KSPBuildResidualDefault;
  error                   = SaddleDriverTakeOver(d, SaddleRunning(d) ? SADDLE_PASS_DONE : d->pass.end);
  *ksp->ops               = own;
  PetscCall(error);
  if (ksp->its > its)
    PetscCall(SaddlePCNote(d->spc, "a solve was finished by weighted GMRES", "the Krylov method had left a field or the true residual unsolved"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Drive(SaddleDriver *d, PetscErrorCode (*solve)(KSP))
{
  KSP            ksp = d->ksp;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(SaddleDriverBegin(d));
  if (ksp->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleBeginPass(d));
  ksp->converged = TestAndWatch;
  error          = solve(ksp);
  ksp->converged = KSPConvergedDefault;
  PetscCall(error);
  if (ksp->reason > 0 || ksp->reason == KSP_DIVERGED_BREAKDOWN || ksp->reason == KSP_DIVERGED_BREAKDOWN_BICG || ksp->reason == KSP_DIVERGED_DTOL)
    PetscCall(TakeOver(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stands in for the KSP's own operation for one solve. */
static PetscErrorCode KSPSolve_Watched(KSP ksp)
{
  static const SaddleMethod gmres = {.name = "petscsaddle", .kind = SADDLE_METHOD_STOCK, .iterate = SaddleGMRESIterate, .complete = SaddleGMRESComplete};
  SaddleDriver             *d;
  PetscErrorCode            error;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)ksp, STOCK_SOLVE, &ksp->ops->solve));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, STOCK_SOLVE, NULL));
  PetscCall(PetscNew(&d));
  *d = (SaddleDriver){.ksp = ksp, .method = &gmres, .spc = SaddlePCGet(ksp->pc), .settings = {.explain = PETSC_TRUE, .window = SADDLE_WINDOW_MINIMIZING}};
  d->explained            = d->spc->explained;
  d->settings.checkFields = d->spc->settings.checkFields;
  PetscCall(SaddleComposePointer((PetscObject)ksp, SADDLE_DRIVER_KEY, d, PETSC_TRUE));
  error             = Drive(d, ksp->ops->solve);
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

static PetscErrorCode WarnOnce(PC pc, KSP ksp)
{
  const char *type = ((PetscObject)pc)->type_name;

  PetscFunctionBegin;
  if (SaddleQueryPointer((PetscObject)pc, WARNED)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleComposePointer((PetscObject)pc, WARNED, pc, PETSC_FALSE));
  PetscCall(PetscFPrintf(SaddleComm(pc), PETSC_STDERR,
                         "%s: Warning: %s stops on a preconditioned norm, so it cannot be confirmed that every field is solved, whatever its units. "
                         "Use -ksp_type saddle or fgmres; -pc_%s_check_fields false turns this warning off.\n",
                         type, ((PetscObject)ksp)->type_name, type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreSolve(PC pc, KSP ksp, PETSC_UNUSED Vec b, PETSC_UNUSED Vec x)
{
  SaddlePC *spc = SaddlePCGet(pc);
  SaddleUse use = {.method = SADDLE_METHOD_STOCK};

  PetscFunctionBegin;
  if (spc->use.method != SADDLE_METHOD_STOCK) PetscFunctionReturn(PETSC_SUCCESS);
  if (!pc->reusepreconditioner || spc->stage == SADDLE_STAGE_NEW || spc->stage == SADDLE_STAGE_FAILED) PetscCall(SaddlePCAnalyse(spc));
  PetscCall(SuitForm(spc, ksp, &use.form));
  PetscCall(SaddlePCSetUse(spc, &use));
  PetscCall(SaddlePCPrepare(spc));
  if (spc->stage == SADDLE_STAGE_FAILED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddlePCClearFailure(pc)); /* that of an earlier solve, which PETSc would keep for ever */
  if (ksp->converged != KSPConvergedDefault || ksp->pc != pc || ksp->normtype == KSP_NORM_NONE || ksp->ops->solve == KSPSolve_Watched)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (ksp->normtype != KSP_NORM_UNPRECONDITIONED) PetscFunctionReturn(spc->settings.checkFields && ksp->rtol > 0 ? WarnOnce(pc, ksp) : PETSC_SUCCESS);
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
