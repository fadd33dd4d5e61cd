/* From the application's matrices to the normal form, from that to a plan, and from the plan to a preconditioner. */
#include "pc/saddle.h"
#include "pc/children.h"

SaddlePC *SaddlePCGet(PC pc)
{
  return SaddleQueryPointer((PetscObject)pc, SADDLE_PC_KEY);
}

static void Outdate(SaddlePC *spc)
{
  spc->history.reused = false;
  if (spc->stage > SADDLE_STAGE_ANALYSED) spc->stage = SADDLE_STAGE_ANALYSED;
}

PetscErrorCode SaddlePCOutdatePlan(PC pc)
{
  Outdate(SaddlePCGet(pc));
  return PETSC_SUCCESS;
}

PetscErrorCode SaddlePCSetUse(SaddlePC *spc, const SaddleUse *use)
{
  PetscFunctionBegin;
  if (spc->history.reused && (use->method != spc->use.method || use->form != spc->use.form || use->augmentation != spc->use.augmentation)) Outdate(spc);
  spc->use = *use;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Frees the preconditioner, and keeps what the user has set in its inner solvers. */
static PetscErrorCode Dismantle(SaddlePC *spc)
{
  PetscFunctionBegin;
  PetscCall(PCDestroy(&spc->root));
  for (PetscInt i = 0; SaddleSolversGet(&spc->solvers, i); i++) PetscCall(SaddleInnerRelease(SaddleSolversGet(&spc->solvers, i)));
  Outdate(spc);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCForgetSolvers(SaddlePC *spc)
{
  PetscFunctionBegin;
  PetscCall(PCDestroy(&spc->root));
  PetscCall(SaddleSolversDestroy(&spc->solvers));
  PetscCall(SaddleVecDestroy(&spc->in));
  PetscCall(SaddleVecDestroy(&spc->out));
  spc->history  = (SaddleHistory){0};
  spc->notes[0] = '\0';
  spc->largestB = 0;
  Outdate(spc);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCReset(SaddlePC *spc)
{
  PetscFunctionBegin;
  PetscCall(SaddlePCForgetSolvers(spc));
  PetscCall(SaddleSystemReset(&spc->sys));
  PetscCall(SaddleSplitReset(&spc->split));
  PetscCall(MatDestroy(&spc->settings.G));
  PetscCall(VecDestroy(&spc->like));
  spc->hasLike = PETSC_FALSE;
  spc->stage   = SADDLE_STAGE_NEW;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Values may change without KSPSetOperators(). */
static PetscErrorCode NoticeMatrices(SaddlePC *spc, const SaddleInput *input, PetscBool *changed)
{
  const Mat mats[] = {input->Amat, input->Pmat != input->Amat ? input->Pmat : NULL, input->schur, input->G};
  uint64_t  hash   = 1;
  PetscInt  differs;

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(mats); i++) PetscCall(SaddleMatFingerprint(mats[i], &hash, NULL));
  if (input->like) PetscCall(SaddleProductFingerprint(input->Amat, input->like, &hash));
  differs          = spc->stage == SADDLE_STAGE_NEW || hash != spc->fingerprint;
  spc->fingerprint = hash;
  SaddleAllreduce(&differs, 1, MPIU_INT, MPI_MAX, SaddleComm(spc->base.pc));
  *changed = (PetscBool)differs;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsMatrixFree(const SaddlePC *spc, PetscBool *matrixFree)
{
  uint64_t unused = 0;

  *matrixFree = PETSC_FALSE;
  return SaddleMatFingerprint(spc->base.pc->mat, &unused, matrixFree);
}

PetscErrorCode SaddlePCNoticeVector(SaddlePC *spc, Vec vector)
{
  PetscBool matrixFree;

  PetscFunctionBegin;
  PetscCall(IsMatrixFree(spc, &matrixFree));
  if (!vector || !matrixFree || spc->hasLike) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDestroy(&spc->like));
  PetscCall(VecDuplicate(vector, &spc->like));
  spc->hasLike = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCAwaitsVector(const SaddlePC *spc, PetscBool *awaits)
{
  PetscFunctionBegin;
  PetscCall(IsMatrixFree(spc, awaits));
  if (spc->like) *awaits = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The one rule for what outlives a matrix: the preconditioner is kept or updated while the system keeps its shape, and else built anew, even if it was to be reused. */
PetscErrorCode SaddlePCAnalyse(SaddlePC *spc)

{
  PC                    pc       = spc->base.pc;
  const SaddleSettings *settings = &spc->settings;
  const SaddlePlan     *plan     = &spc->plan;
  const PetscObjectId   layoutId = spc->sys.layoutId;
  const PetscInt        shapes   = spc->sys.shapes;
  const bool            reusable = spc->root && !spc->root->failedreason && SaddleMayOutliveMatrix(&plan->root);
  SaddleInput           input    = {
                   .Amat = pc->mat, .Pmat = pc->pmat, .G = settings->G, .split = &spc->split, .nconstraints = settings->nconstraints, .constraints = settings->constraints};
  PCFieldSplitSchurPreType schurPre;
  PetscBool                changed = PETSC_FALSE, matrixFree;

  PetscFunctionBegin;
  PetscCheck(pc->mat && pc->pmat, SaddleComm(pc), PETSC_ERR_ARG_WRONGSTATE, "There is no matrix yet; call KSPSetOperators() first");
  input.keepOld = (PetscBool)(pc->reusepreconditioner && reusable);
  PetscCall(IsMatrixFree(spc, &matrixFree));
  if (matrixFree && !spc->like) PetscCall(MatCreateVecs(pc->mat, &spc->like, NULL));
  if (matrixFree) input.like = spc->like;
  if (spc->history.reused && !input.keepOld) Outdate(spc);
  PetscCall(spc->base.getSchurPre(pc, &schurPre, &input.schur));
  if (schurPre != PC_FIELDSPLIT_SCHUR_PRE_USER) input.schur = NULL;
  PetscCall(NoticeMatrices(spc, &input, &changed));
  if (changed) {
    spc->stage = SADDLE_STAGE_NEW;
    SaddleRecordNewValues(input.keepOld, &spc->history);
    PetscCall(SaddlePCClearFailure(pc));
    PetscCall(SaddleSplitUpdate(&spc->base, &spc->split));
    SaddleCharge(&spc->costs, SADDLE_PHASE_ANALYSIS, SaddleSystemSetUp(&spc->sys, &input));
    spc->stage = SADDLE_STAGE_ANALYSED;
    if (spc->sys.layoutId != layoutId) PetscCall(SaddlePCForgetSolvers(spc));
    else if (spc->sys.shapes != shapes) PetscCall(Dismantle(spc));
  }
  SaddleRefuseUnless(
      !spc->sys.finite || spc->sys.traits.constraints > 0 || spc->use.method == SADDLE_METHOD_ANY, SaddleComm(pc), PETSC_ERR_ARG_WRONG,
      "No split into primal and constraint rows was found: %s. Define the fields with PCFieldSplitSetIS(), a DM or -%spc_fieldsplit_block_size, and "
      "name the constraints with -%spc_%s_constraint_fields; or use -%sksp_type saddle, which needs no split",
      strchr(spc->sys.origin, ':') + 2, SaddlePrefixText(pc), SaddlePrefixText(pc), settings->kind == SADDLE_KIND_SADDLE ? PCSADDLE : PCPROJECTION,
      SaddlePrefixText(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool AnyIsUsers(const SaddleSolvers *solvers, SaddleRole role)
{
  for (PetscInt i = 0; i < solvers->nparts[role]; i++)
    if (SaddleInnerIsUsers(solvers->parts[role][i]) || solvers->parts[role][i]->user.ksp) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscErrorCode MakeRequest(SaddlePC *spc)
{
  const SaddleSettings    *settings = &spc->settings;
  const SaddleInner       *block    = spc->solvers.block;
  const bool               project  = settings->kind == SADDLE_KIND_PROJECTION;
  PCFieldSplitSchurPreType schurPre;
  PetscBool                changed = PETSC_FALSE;
  Mat                      unused;

  PetscFunctionBegin;
  PetscCall(SaddleSolversUpdate(spc->base.pc, &spc->sys, &spc->solvers));
  for (PetscInt i = 0; SaddleSolversGet(&spc->solvers, i); i++) PetscCall(SaddleInnerNoticeUser(SaddleSolversGet(&spc->solvers, i), &changed));
  if (changed) Outdate(spc);
  PetscCall(spc->base.getSchurPre(spc->base.pc, &schurPre, &unused));
  spc->request = (SaddleRequest){
      .method       = spc->use.method,
      .suitedForm   = spc->use.form,
      .augmentation = spc->use.augmentation,
      .depth        = spc->use.depth,
      .pinned       = settings->pinned[0] ? settings->pinned : NULL,
      .form         = project ? SADDLE_FORM_AUTO : (SaddleForm)settings->form,
      .schur        = schurPre == PC_FIELDSPLIT_SCHUR_PRE_SELFP  ? SADDLE_SCHUR_SELFP
                      : schurPre == PC_FIELDSPLIT_SCHUR_PRE_FULL ? SADDLE_SCHUR_EXACT
                                                                 : SADDLE_SCHUR_AUTO,
      .choice       = (SaddleSolverChoice)settings->innerType,
      .usersPrimal  = SaddleInnerIsUsers(&block[SADDLE_PRIMAL])  ? SADDLE_USERS_BLOCK
                      : AnyIsUsers(&spc->solvers, SADDLE_PRIMAL) ? SADDLE_USERS_FIELDS
                                                                 : SADDLE_USERS_NONE,
      .usersSchur   = SaddleInnerIsUsers(&block[SADDLE_CONSTRAINT]),
      .usersKrylov  = block[SADDLE_PRIMAL].user.ksp || block[SADDLE_CONSTRAINT].user.ksp,
      .projection   = project,
      .g            = (SaddleGKind)settings->g,
      .route        = (SaddleRoute)settings->route,
      .refinement   = (int)settings->refinement,
  };
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What policy needs to know of the default solvers that repairs act on. */
static void SurveySolvers(SaddlePC *spc)
{
  const SaddleInner *inner;

  spc->history.sturdier  = SADDLE_SOLVER_NONE;
  spc->history.shiftable = false;
  spc->history.rounded   = spc->solvers.whole.plan.rounded;
  for (PetscInt i = 0; (inner = SaddleSolversGet(&spc->solvers, i)); i++) {
    if (!inner->plan.kind || (spc->plan.root.kind == SADDLE_NODE_SCHUR && inner->problem.need.role != SADDLE_BLOCK_PRIMAL)) continue;
    spc->history.sturdier = PetscMax(spc->history.sturdier, SaddleSturdierSolver(&inner->problem.traits, &inner->problem.need, &inner->plan));
    spc->history.shiftable |= !inner->plan.shifted;
    spc->history.sweepsFailed |= inner->plan.sweepsFailed && spc->plan.root.presumesSweeps;
  }
}

static PetscErrorCode SetUpPlan(SaddlePC *spc, const SaddlePlan *plan, PCFailedReason *failure)
{
  const SaddleSettings *settings = &spc->settings;

  PCCompositeType composition;

  PetscFunctionBegin;
  if (spc->root && !SaddleSameSolvers(plan, &spc->plan)) PetscCall(Dismantle(spc));
  PetscCall(PCFieldSplitGetType(spc->base.pc, &composition));
  spc->plan = *plan;
  spc->node = (SaddleNodeInput){
      &spc->sys, plan->root, &spc->solvers, settings->floor, settings->regularization, settings->refinement, (PetscBool)(composition != PC_COMPOSITE_SCHUR)};
  spc->version++;
  SaddleCharge(&spc->costs, SADDLE_PHASE_SETUP, SaddleRootSetUp(spc->base.pc, &spc->node, &spc->root, failure));
  spc->stage            = *failure ? SADDLE_STAGE_FAILED : SADDLE_STAGE_PREPARED;
  spc->history.factored = !*failure && plan->root.kind == SADDLE_NODE_FACTOR;
  SurveySolvers(spc);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reused preconditioner stays as it is, but a Krylov method for A solves with the new one. */
static PetscErrorCode Follow(SaddlePC *spc)
{
  SaddleInner *primal = &spc->solvers.block[SADDLE_PRIMAL];

  PetscFunctionBegin;
  if (spc->plan.root.kind == SADDLE_NODE_SCHUR && primal->state && !spc->plan.root.byField)
    PetscCall(SaddleInnerFollow(primal, spc->sys.A, (PetscBool)spc->sys.traits.symmetricA));
  SaddleFollowMatrix(&spc->sys.traits, &spc->plan);
  spc->version++;
  spc->stage = SADDLE_STAGE_PREPARED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCPrepare(SaddlePC *spc)
{
  PetscBool again = PETSC_TRUE;

  PetscFunctionBegin;
  if (!spc->sys.finite) spc->stage = SADDLE_STAGE_FAILED;
  if (!spc->sys.finite || spc->use.splitOnly) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MakeRequest(spc));
  if (spc->history.reused) PetscFunctionReturn(spc->stage == SADDLE_STAGE_ANALYSED ? Follow(spc) : PETSC_SUCCESS);
  while (again) {
    PCFailedReason failure = PC_NOERROR;
    SaddlePlan     plan;

    if (SaddleNeedsFill(&spc->sys.traits, &spc->request, &spc->history)) SaddleCharge(&spc->costs, SADDLE_PHASE_ANALYSIS, SaddleSystemMeasureFill(&spc->sys));
    SaddleRefuseUnless(SaddleMakePlan(&spc->sys.traits, &spc->request, &spc->history, &plan), spc->sys.comm, PETSC_ERR_ARG_INCOMP,
                       "The plan \"%s\" does not suit this system, method and inner solvers; remove -%spc_%s_plan, and -%sksp_view shows one that does.%s",
                       spc->settings.pinned, SaddlePrefixText(spc->base.pc), spc->request.projection ? PCPROJECTION : PCSADDLE, SaddlePrefixText(spc->base.pc),
                       SaddleDescribeShortage(&spc->solvers, &spc->sys.traits, (char[SADDLE_NOTE_LENGTH]){0}));
    if (spc->stage > SADDLE_STAGE_ANALYSED && SaddleSameSetUp(&plan, &spc->plan)) {
      spc->plan      = plan;
      spc->node.plan = plan.root;
    } else PetscCall(SetUpPlan(spc, &plan, &failure));
    again = (PetscBool)(plan.root.presumesSweeps && spc->history.sweepsFailed);
    if (again) Outdate(spc);
    else if (failure) PetscCall(SaddlePCChangePlan(spc, failure == PC_FACTOR_OUTMEMORY ? SADDLE_TROUBLE_MEMORY : SADDLE_TROUBLE_INNER, &again));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCNote(SaddlePC *spc, const char what[], const char cause[])
{
  char note[SADDLE_NOTE_LENGTH];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(note, sizeof(note), "%s, because %s\n", what, cause));
  PetscCall(PetscInfo(spc->base.pc, "%s", note));
  if (!strstr(spc->notes, note) && strlen(spc->notes) + strlen(note) < sizeof(spc->notes)) PetscCall(PetscStrlcat(spc->notes, note, sizeof(spc->notes)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool SaddlePCHasNextPlan(const SaddlePC *spc, SaddleTrouble trouble)
{
  SaddleHistory history = spc->history;

  return (PetscBool)(!spc->use.splitOnly && SaddleChangePlan(&spc->sys.traits, &spc->request, trouble, &history));
}

PetscErrorCode SaddlePCChangePlan(SaddlePC *spc, SaddleTrouble trouble, PetscBool *changed)
{
  const char *what = NULL;

  PetscFunctionBegin;
  PetscCall(SaddleSystemMeasureFill(&spc->sys));
  /* An estimate must not rule out factors that fit. */
  if (spc->sys.traits.assembledB && !SaddleFactorFits(&spc->sys.traits.fill, &spc->sys.traits.machine) && SaddleMayMeasureFill(&spc->sys.traits))
    PetscCall(SaddleSystemMeasureFactors(&spc->sys));

  if (!spc->use.splitOnly) what = SaddleChangePlan(&spc->sys.traits, &spc->request, trouble, &spc->history);
  *changed = (PetscBool)(what != NULL);
  if (!what) PetscFunctionReturn(PETSC_SUCCESS);
  spc->history.changes++;
  PetscCall(SaddlePCNote(spc, what, SaddleTroubleInWords(trouble)));
  Outdate(spc);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If there are fewer than *i + 1, their number is taken from *i. */
static SaddleInner *FindSolver(SaddlePC *spc, PetscInt *i)
{
  SaddleInner *inner;
  PC           child;

  for (PetscInt own = 0; (inner = SaddleSolversGet(&spc->solvers, own)); own++)
    if (!(*i)--) return inner;
  for (PetscInt c = 0; !inner && spc->root && (child = SaddleGetChild(spc->root, c)); c++) inner = FindSolver(SaddlePCGet(child), i);
  return inner;
}

SaddleInner *SaddlePCGetSolver(SaddlePC *spc, PetscInt i)
{
  return FindSolver(spc, &i);
}

PetscBool SaddlePCNeedsFlexible(SaddlePC *spc)
{
  const SaddleInner *inner;

  for (PetscInt i = 0; (inner = SaddlePCGetSolver(spc, i)); i++)
    if (inner->state && (inner->user.pc || !SaddleInnerIsLinear(inner))) return PETSC_TRUE;
  return (PetscBool)spc->plan.flexible;
}

static const SaddleInner *FactorsOfK(const SaddlePC *spc)
{
  const SaddleInner *whole = &spc->solvers.whole;
  const bool         inUse = spc->stage == SADDLE_STAGE_PREPARED && spc->plan.root.factorsWhole && !spc->history.reused;

  return inUse && whole->state == SADDLE_INNER_READY && whole->plan.kind == SADDLE_SOLVER_FACTOR ? whole : NULL;
}

PetscBool SaddlePCProvesRegular(const SaddlePC *spc)
{
  return (PetscBool)(FactorsOfK(spc) && SaddleInnerShift(FactorsOfK(spc)) == 0);
}

PetscBool SaddlePCProvesSingular(const SaddlePC *spc)
{
  return (PetscBool)(FactorsOfK(spc) && FactorsOfK(spc)->plan.singular);
}

void SaddlePCUseKrylov(SaddlePC *spc, PetscBool use)
{
  SaddleInner *inner;

  for (PetscInt i = 0; (inner = SaddlePCGetSolver(spc, i)); i++) inner->once = (PetscBool)!use;
}
