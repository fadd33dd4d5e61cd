/* The PC operations of PCSADDLE and PCPROJECTION, on the application's vectors. */
#include "pc/children.h"
#include "pc/saddle.h"

/* A child is as free in its plan as -ksp_type saddle, and is bound by the inner type that the user has given its parent. */
static PetscErrorCode SetUpAsChild(PC pc, PC parent)
{
  SaddlePC              *spc = SaddlePCGet(pc);
  const SaddleNodeInput *node;

  PetscFunctionBegin;
  PetscCall(SaddlePCGetInput(parent, &node));
  if (node->plan.need.choice) PetscCall(PCSaddleSetInnerType(pc, (PCSaddleInnerType)node->plan.need.choice));
  PetscCall(SaddlePCSetUse(
      spc, &(SaddleUse){.method = SADDLE_METHOD_ANY, .form = node->plan.childForm ? node->plan.childForm : SADDLE_FORM_UPPER, .depth = node->plan.depth + 1}));
  PetscCall(SaddlePCAnalyse(spc));
  PetscCall(SaddlePCPrepare(spc));
  if (spc->stage == SADDLE_STAGE_FAILED) PetscCall(SaddlePCSetFailure(pc, PC_SUBPC_ERROR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Saddle(PC pc)
{
  PetscBool awaits;

  PetscFunctionBegin;
  if (SaddleGetParentNode(pc)) PetscFunctionReturn(SetUpAsChild(pc, SaddleGetParentNode(pc)));
  PetscCall(SaddlePCAwaitsVector(SaddlePCGet(pc), &awaits));
  if (awaits) SaddlePCGet(pc)->stage = SADDLE_STAGE_NEW;
  else PetscCall(SaddlePCAnalyse(SaddlePCGet(pc)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec r, Vec x)
{
  SaddlePC           *spc = SaddlePCGet(pc);
  const SaddleSystem *sys;
  SaddleTransfer      transfer;
  PetscBool           foreign;
  Vec                 in = r, out = x;

  PetscFunctionBegin;
  if (spc->stage == SADDLE_STAGE_NEW) {
    PetscCall(SaddlePCNoticeVector(spc, x));
    PetscCall(SaddlePCAnalyse(spc));
  }
  if (spc->stage == SADDLE_STAGE_ANALYSED) PetscCall(SaddlePCPrepare(spc));
  if (spc->stage == SADDLE_STAGE_FAILED) {
    PetscCheck(!pc->erroriffailure, SaddleComm(pc), PETSC_ERR_NOT_CONVERGED, "%s",
               spc->sys.finite ? "An inner solver could not be set up; -ksp_view shows which" : "The matrix holds NaN or Inf; check its assembly");
    PetscCall(SaddlePCSetFailure(pc, PC_SUBPC_ERROR));
    PetscCall(VecFlag(x, 1));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  sys      = SaddleSystemSide(&spc->sys, transpose);
  transfer = spc->plan.root.form == SADDLE_FORM_DIAG ? SADDLE_TRANSFER_POSITIVE : SADDLE_TRANSFER_ELIMINATE;
  if (!spc->in.all) {
    PetscCall(SaddleVecCreate(sys, &spc->in));
    PetscCall(SaddleVecCreate(sys, &spc->out));
  }
  PetscCall(PetscObjectTypeCompare((PetscObject)r, VECNEST, &foreign));
  if (!SaddleLiveTogether(r, sys->flat[0])) foreign = PETSC_TRUE;
  if (foreign) {
    PetscCall(VecDuplicate(sys->flat[0], &in));
    PetscCall(VecDuplicate(sys->flat[0], &out));
    PetscCall(SaddleSystemFromApplication(sys, r, in));
  }
  PetscCall(SaddleSystemRestrict(sys, transfer, in, spc->in, NULL));
  PetscCall(SaddleSystemRemoveNullSpace(sys, spc->in));
  PetscCall(SaddleVecPrecondition(sys, spc->root, spc->in, spc->out));
  PetscCall(SaddleSystemProlong(sys, transfer, in, spc->out, out));
  if (!foreign) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleSystemToApplication(sys, out, x));
  PetscCall(VecDestroy(&in));
  PetscCall(VecDestroy(&out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Saddle, Apply)

/* KSPMatSolve() under KSPPREONLY comes here with no word of the KSP, and wants what its KSPSolve() gets. */
static PetscErrorCode PCMatApply_Saddle(PC pc, Mat B, Mat X)
{
  SaddlePC *spc = SaddlePCGet(pc);
  PetscInt  n;
  Vec       b, x;

  PetscFunctionBegin;
  if (spc->use.method == SADDLE_METHOD_STOCK) PetscCall(SaddlePCSetUse(spc, &(SaddleUse){.form = SADDLE_FORM_FULL}));
  if (!pc->reusepreconditioner) PetscCall(SaddlePCAnalyse(spc));
  PetscCall(SaddlePCPrepare(spc));
  PetscCall(MatGetSize(B, NULL, &n));
  for (PetscInt j = 0; j < n; j++) {
    PetscCall(MatDenseGetColumnVecRead(B, j, &b));
    PetscCall(MatDenseGetColumnVecWrite(X, j, &x));
    PetscCall(Apply(pc, PETSC_FALSE, b, x));
    PetscCall(MatDenseRestoreColumnVecWrite(X, j, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, j, &b));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the order of the fields, as from PCFIELDSPLIT. Fields that share a block share its solver. */
static PetscErrorCode GetSubKSP(PC pc, PetscInt *n, KSP *ksps[])
{
  SaddlePC           *spc       = SaddlePCGet(pc);
  const SaddleSystem *sys       = &spc->sys;
  const SaddlePlan   *plan      = &spc->plan;
  PetscBool           assembled = PETSC_FALSE;

  PetscFunctionBegin;
  if (spc->stage != SADDLE_STAGE_NEW) PetscCall(SaddleMatIsAssembled(pc->mat, &assembled));
  if (assembled) PetscCall(SaddlePCAnalyse(spc)); /* K may have changed */
  if (spc->stage == SADDLE_STAGE_NEW || !sys->finite || spc->use.splitOnly) PetscFunctionReturn(spc->base.getLinks(pc, n, ksps));
  PetscCall(assembled ? SaddlePCPrepare(spc) : SaddleSolversUpdate(pc, sys, &spc->solvers));
  PetscCall(PetscCalloc1(sys->nfields, ksps));
  for (PetscInt f = 0; f < sys->nfields; f++) {
    const SaddleRole role = sys->home[f];

    (*ksps)[f] = spc->solvers.block[role].ksp;
    for (PetscInt i = 0; i < sys->block[role].nparts && (role == SADDLE_PRIMAL ? plan->root.byField : plan->root.constraintsByField); i++)
      if (sys->block[role].parts[i].field == f) (*ksps)[f] = spc->solvers.parts[role][i]->ksp;
  }
  if (n) *n = sys->nfields;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Saddle(PC pc)
{
  SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  PetscCall(SaddlePCReset(spc));
  PetscCall(KSPDestroy(&spc->base.schurKSP));
  PetscCall(spc->base.ops.reset(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Detach(PC pc)
{
  SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  PetscCall(SaddlePCReset(spc));
  PetscCall(PCSaddleSetConstraintFields(pc, 0, NULL));
  PetscCall(SaddleFieldSplitDetach(&spc->base));
  PetscCall(SaddleComposePointer((PetscObject)pc, SADDLE_PC_KEY, NULL, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Saddle(PC pc)
{
  PetscFunctionBegin;
  PetscCall(Detach(pc));
  PetscUseTypeMethod(pc, destroy);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attach(PC pc, SaddleKind kind, SaddleOrigin origin, PetscErrorCode (*presolve)(PC, KSP, Vec, Vec))
{
  const SaddleOverlay overlay = {
      .ops            = {.setup          = PCSetUp_Saddle,
                         .presolve       = presolve,
                         .apply          = PCApply_Saddle,
                         .applytranspose = PCApplyTranspose_Saddle,
                         .matapply       = PCMatApply_Saddle,
                         .setfromoptions = SaddlePCSetFromOptions,
                         .view           = SaddlePCView,
                         .reset          = PCReset_Saddle,
                         .destroy        = PCDestroy_Saddle},
      .getSubKSP      = GetSubKSP,
      .noticeFactType = SaddlePCNoticeFactType,
  };
  SaddlePC *spc;

  PetscFunctionBegin;
  PetscCall(PetscNew(&spc));
  spc->settings = (SaddleSettings){.kind = kind, .origin = origin, .checkFields = PETSC_TRUE};
  spc->use.form = SADDLE_FORM_UPPER;
  PetscCall(SaddleFieldSplitAttach(pc, &overlay, &spc->base));
  PetscCall(SaddleComposePointer((PetscObject)pc, SADDLE_PC_KEY, spc, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCCreate(PC pc, SaddleKind kind, PetscErrorCode (*presolve)(PC, KSP, Vec, Vec))
{
  PetscFunctionBegin;
  PetscCall(SaddleFieldSplitCreate(pc));
  PetscCall(Attach(pc, kind, SADDLE_ORIGIN_USER, presolve));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCConvert(PC pc, SaddleKind kind)
{
  const char *name = kind == SADDLE_KIND_SADDLE ? PCSADDLE : PCPROJECTION;
  SaddlePC   *spc  = SaddlePCGet(pc);
  PetscBool   fieldsplit;
  char        old[64];

  PetscFunctionBegin;
  if (spc && spc->settings.kind == kind) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrncpy(old, ((PetscObject)pc)->type_name ? ((PetscObject)pc)->type_name : "", sizeof(old)));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCFIELDSPLIT, &fieldsplit));
  if (spc) {
    PetscCall(SaddlePCForgetSolvers(spc));
    spc->settings.kind = kind;
    if (!fieldsplit) PetscCall(PetscObjectChangeTypeName((PetscObject)pc, name));
  } else PetscCall(fieldsplit ? Attach(pc, kind, SADDLE_ORIGIN_FIELDSPLIT, NULL) : PCSetType(pc, name));
  if (fieldsplit) PetscFunctionReturn(PETSC_SUCCESS);
  SaddlePCGet(pc)->settings.origin = SADDLE_ORIGIN_METHOD;
  PetscCall(PetscStrncpy(SaddlePCGet(pc)->settings.replaced, old, sizeof(old)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCRelease(PC pc)
{
  SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  if (spc && spc->settings.origin == SADDLE_ORIGIN_FIELDSPLIT) PetscCall(Detach(pc));
  else if (spc) PetscCall(SaddlePCSetUse(spc, &(SaddleUse){.form = SADDLE_FORM_UPPER}));
  PetscFunctionReturn(PETSC_SUCCESS);
}
