/* Lays this plugin's operations over a PCFIELDSPLIT, whose data stays where PETSc's functions expect it. */
#include "pc/blockpc.h"

#define CONTEXT "SaddlePC"

SaddlePC *SaddlePCGet(PC pc)
{
  PetscContainer container = NULL;
  SaddlePC      *spc       = NULL;

  if (pc && !PetscObjectQuery((PetscObject)pc, CONTEXT, (PetscObject *)&container) && container && PetscContainerGetPointer(container, (void **)&spc))
    return NULL;
  return spc;
}

static PetscErrorCode PCSetUp_Block(PC pc)
{
  return SaddlePCAnalyse(SaddlePCGet(pc));
}

static PetscErrorCode PCReset_Block(PC pc)
{
  SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  PetscCall(SaddlePCReset(spc));
  PetscCall(KSPDestroy(&spc->schurKSP));
  PetscCall(MatDestroy(&spc->projection.user));
  PetscCall(spc->base.reset(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves a plain PCFIELDSPLIT that has yet to be set up. */
static PetscErrorCode Detach(SaddlePC *spc)
{
  PC              pc = spc->pc;
  PCCompositeType type;

  PetscFunctionBegin;
  PetscCall(SaddlePCReset(spc));
  PetscCall(KSPDestroy(&spc->schurKSP));
  PetscCall(MatDestroy(&spc->projection.user));
  PetscCall(PCSaddleSetConstraintFields(pc, 0, NULL));
  *pc->ops        = spc->base;
  pc->setupcalled = PETSC_FALSE;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSetType_C", spc->baseSetType));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSchurGetSubKSP_C", spc->baseSchurGetSubKSP));
  PetscCall(PCFieldSplitGetType(pc, &type));
  PetscCall(spc->baseSetType(pc, type));
  PetscCall(PetscObjectCompose((PetscObject)pc, CONTEXT, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Block(PC pc)
{
  PetscFunctionBegin;
  PetscCall(Detach(SaddlePCGet(pc)));
  PetscUseTypeMethod(pc, destroy);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCFIELDSPLIT's version replaces the operations, so ours are put back. */
static PetscErrorCode PCFieldSplitSetType_Block(PC pc, PCCompositeType type)
{
  SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  PetscCall(spc->baseSetType(pc, type));
  PetscCall(SaddlePCInstallOperations(spc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCFieldSplitSetSchurFactType_Block(PC pc, PCFieldSplitSchurFactType type)
{
  SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  PetscCall(spc->baseSetSchurFactType(pc, type));
  PetscCall(PCSaddleSetType(pc, SaddleFormOfFactType(type)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCInstallOperations(SaddlePC *spc)
{
  PC pc = spc->pc;

  PetscFunctionBegin;
  PetscCall(PetscMemzero(pc->ops, sizeof(*pc->ops)));
  pc->ops->setup          = PCSetUp_Block;
  pc->ops->presolve       = SaddlePCPreSolve;
  pc->ops->postsolve      = SaddlePCPostSolve;
  pc->ops->apply          = SaddlePCApply;
  pc->ops->applytranspose = SaddlePCApplyTranspose;
  pc->ops->setfromoptions = SaddlePCSetFromOptions;
  pc->ops->view           = SaddlePCView;
  pc->ops->reset          = PCReset_Block;
  pc->ops->destroy        = PCDestroy_Block;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSetType_C", PCFieldSplitSetType_Block));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitGetSubKSP_C", SaddlePCGetSubKSP));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSchurGetSubKSP_C", SaddlePCGetSubKSP));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSetSchurPre_C", spc->baseSetSchurPre));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitGetSchurPre_C", spc->baseGetSchurPre));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSetSchurFactType_C", PCFieldSplitSetSchurFactType_Block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCFIELDSPLIT offers different functions under each of its types; this collects those that are needed under all. */
static PetscErrorCode CollectBaseFunctions(SaddlePC *spc)
{
  PetscObject     object = (PetscObject)spc->pc;
  PCCompositeType type;

  PetscFunctionBegin;
  PetscCall(PCFieldSplitGetType(spc->pc, &type));
  if (type == PC_COMPOSITE_SCHUR && spc->pc->setupcalled) {
    KSP *ksps;

    PetscCall(PCFieldSplitGetSubKSP(spc->pc, NULL, &ksps));
    spc->schurKSP = ksps[1];
    PetscCall(PetscObjectReference((PetscObject)spc->schurKSP));
    PetscCall(PetscFree(ksps));
  }
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitSetType_C", &spc->baseSetType));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitSchurGetSubKSP_C", &spc->baseSchurGetSubKSP));
  PetscCall(spc->baseSetType(spc->pc, PC_COMPOSITE_ADDITIVE));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitGetSubKSP_C", &spc->baseGetLinks));
  PetscCall(spc->baseSetType(spc->pc, PC_COMPOSITE_SCHUR));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitSetSchurPre_C", &spc->baseSetSchurPre));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitGetSchurPre_C", &spc->baseGetSchurPre));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitSetSchurFactType_C", &spc->baseSetSchurFactType));
  PetscCall(spc->baseSetType(spc->pc, type));
  spc->base = *spc->pc->ops;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attach(PC pc, SaddleKind kind, PetscBool adopted)
{
  PetscContainer container;
  SaddlePC      *spc;

  PetscFunctionBegin;
  PetscCall(PetscNew(&spc));
  spc->pc              = pc;
  spc->kind            = kind;
  spc->adopted         = adopted;
  spc->use.form        = PC_SADDLE_UPPER;
  spc->wholeAffordable = -1;
  PetscCall(CollectBaseFunctions(spc));
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
  PetscCall(PetscContainerSetPointer(container, spc));
  PetscCall(SaddleContainerFreeOnDestroy(container));
  PetscCall(PetscObjectCompose((PetscObject)pc, CONTEXT, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscCall(SaddlePCInstallOperations(spc));
  pc->setupcalled = PETSC_FALSE;
  PetscCall(SaddlePCClearFailure(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PC pc, SaddleKind kind)
{
  PetscErrorCode (*createBase)(PC);

  PetscFunctionBegin;
  PetscCall(PetscFunctionListFind(PCList, PCFIELDSPLIT, &createBase));
  PetscCall(createBase(pc));
  PetscCall(PCFieldSplitSetType(pc, PC_COMPOSITE_SCHUR));
  PetscCall(Attach(pc, kind, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_Saddle(PC pc)
{
  return Create(pc, SADDLE_KIND_SADDLE);
}

PetscErrorCode PCCreate_Projection(PC pc)
{
  return Create(pc, SADDLE_KIND_PROJECTION);
}

PetscErrorCode SaddlePCConvert(PC pc, SaddleKind kind)
{
  const char *name = kind == SADDLE_KIND_SADDLE ? PCSADDLE : PCPROJECTION;
  SaddlePC   *spc  = SaddlePCGet(pc);
  PetscBool   fieldsplit;
  char        old[64];

  PetscFunctionBegin;
  if (spc && spc->kind == kind) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrncpy(old, ((PetscObject)pc)->type_name ? ((PetscObject)pc)->type_name : "", sizeof(old)));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCFIELDSPLIT, &fieldsplit));
  if (spc) {
    PetscCall(SaddlePCForgetSolvers(spc));
    spc->kind = kind;
    if (!fieldsplit) PetscCall(PetscObjectChangeTypeName((PetscObject)pc, name));
  } else if (fieldsplit) PetscCall(Attach(pc, kind, PETSC_TRUE));
  else PetscCall(PCSetType(pc, name));
  if (!fieldsplit) PetscCall(PetscStrncpy(SaddlePCGet(pc)->replaced, old, sizeof(old)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCRelease(PC pc)
{
  SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  if (spc && spc->adopted) PetscCall(Detach(spc));
  else if (spc) PetscCall(SaddlePCSetUse(spc, &(SaddleUse){.form = PC_SADDLE_UPPER}));
  PetscFunctionReturn(PETSC_SUCCESS);
}
