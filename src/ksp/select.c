/*
  Gives a method the PC that it needs. Up to PETSc 3.24 the PC has read its options, and become ILU, before -ksp_type is known; from 3.25
  it reads them afterwards. Applications set splits before and after either. So this runs at creation, with the options, and at set-up.
*/
#include "ksp/method.h"

static PetscBool IsOneOf(const char type[], const char *const types[])
{
  for (; type && *types; types++)
    if (!strcmp(type, *types)) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* MINRES can use any positive definite preconditioner; these are the types that may well be one for a saddle-point matrix. */
static PetscBool MayBeUsersOwn(const SaddleDriver *d, const char type[])
{
  static const char *const types[] = {PCSHELL, "python", PCMAT, PCJACOBI, PCCOMPOSITE, PCNONE, NULL};

  return (PetscBool)(d->method->kind == SADDLE_METHOD_SUBMINRES && IsOneOf(type, types));
}

/* PCNONE is also what PETSc falls back on for a nested or matrix-free Pmat. */
static PetscErrorCode IsFallback(const SaddleDriver *d, PC pc, PetscBool *fallback)
{
  PetscBool asked, hasBlocks = PETSC_FALSE, sequential = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCNONE, fallback));
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_type", &asked));
  if (pc->pmat && ((PetscObject)pc->pmat)->type_name) {
    PetscCall(MatHasOperation(pc->pmat, MATOP_GET_DIAGONAL_BLOCK, &hasBlocks));
    PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)pc->pmat, &sequential, MATSEQAIJ, MATSEQBAIJ, MATSEQSBAIJ, ""));
  }
  if (asked || d->selection.done || !pc->setfromoptionscalled || hasBlocks || sequential) *fallback = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TellUse(const SaddleDriver *d, PC pc)
{
  return SaddlePCSetUse(SaddlePCGet(pc), &(SaddleUse){d->method->kind, d->method->form, d->settings.augmentation, (PetscBool)(pc == d->analysisPC), 0});
}

PetscErrorCode SaddleSelectPC(SaddleDriver *d, PetscBool readOptions)
{
  KSP        ksp       = d->ksp;
  SaddleKind kind      = d->method->pc;
  char       asked[64] = "";
  PetscBool  fallback;
  PC         pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, &pc));
  if (readOptions) PetscCall(PetscOptionsGetString(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_type", asked, sizeof(asked), NULL));
  /* KSPSADDLE works with either of our PCs, so it keeps a projection that the user has chosen. */
  if (d->method->kind == SADDLE_METHOD_ANY &&
      (!strcmp(asked, PCPROJECTION) || (!asked[0] && SaddlePCGet(pc) && SaddlePCGet(pc)->settings.origin == SADDLE_ORIGIN_USER))) {
    kind = asked[0] ? SADDLE_KIND_PROJECTION : SaddlePCGet(pc)->settings.kind;
    PetscCall(SaddlePCConvert(pc, kind));
    if (SaddlePCGet(pc)->settings.origin == SADDLE_ORIGIN_METHOD) SaddlePCGet(pc)->settings.origin = SADDLE_ORIGIN_USER;
  }
  if (MayBeUsersOwn(d, asked) || !strcmp(asked, PCFIELDSPLIT)) PetscCall(PCSetType(pc, asked));
  else if (asked[0] && !SaddlePCGet(pc)) PetscCall(SaddlePCConvert(pc, kind));
  PetscCall(IsFallback(d, pc, &fallback));
  if (fallback || !MayBeUsersOwn(d, ((PetscObject)pc)->type_name)) PetscCall(SaddlePCConvert(pc, kind));
  d->selection.done = PETSC_TRUE;
  if (SaddlePCGet(pc)) PetscCall(TellUse(d, pc));
  if (!readOptions || !SaddlePCGet(pc)) PetscFunctionReturn(PETSC_SUCCESS);
  if (asked[0] && strcmp(asked, ((PetscObject)pc)->type_name) != 0) {
    PetscErrorCode (*create)(PC);

    PetscCall(PetscFunctionListFind(PCList, asked, &create));
    PetscCheck(create, SaddleComm(ksp), PETSC_ERR_ARG_UNKNOWN_TYPE, "There is no PC type %s; leave -%spc_type out, and the method chooses its own", asked,
               SaddlePrefixText(ksp));
    PetscCall(PetscStrncpy(SaddlePCGet(pc)->settings.replaced, asked, sizeof(asked)));
    /* PETSc must not put that type back, which would also destroy the splits. */
    if (!ksp->skippcsetfromoptions) ksp->skippcsetfromoptions = d->selection.skipsPCOptions = PETSC_TRUE;
  }
  PetscCall(SaddlePCReadTypeOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGetSplitter(SaddleDriver *d, PC *analysisPC)
{
  KSP ksp = d->ksp;

  PetscFunctionBegin;
  PetscCall(SaddleSelectPC(d, PETSC_FALSE));
  if (SaddlePCGet(ksp->pc)) PetscCall(PCDestroy(&d->analysisPC));
  else if (!d->analysisPC) {
    PetscCall(PCCreate(SaddleComm(ksp), &d->analysisPC));
    PetscCall(PetscObjectSetOptions((PetscObject)d->analysisPC, SaddleOptionsOf(ksp->pc)));
    PetscCall(PCSetOptionsPrefix(d->analysisPC, SaddlePrefixOf(ksp->pc)));
    PetscCall(PCSetType(d->analysisPC, PCSADDLE));
    PetscCall(SaddlePCReadTypeOptions(d->analysisPC));
  }
  *analysisPC = d->analysisPC ? d->analysisPC : ksp->pc;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleConnectPC(SaddleDriver *d, PetscBool mayWait)
{
  PetscBool awaits;
  PC        own, pc;

  PetscFunctionBegin;
  PetscCall(SaddleGetSplitter(d, &pc));
  own = d->ksp->pc;
  if (d->analysisPC) {
    PetscCall(PCSetOperators(pc, own->mat, own->pmat));
    if (own->dm) PetscCall(PCSetDM(pc, own->dm));
    PetscCall(TellUse(d, pc));
  }
  d->spc = SaddlePCGet(pc);
  d->sys = &d->spc->sys;
  PetscCall(SaddlePCNoticeVector(d->spc, d->ksp->vec_sol));
  PetscCall(SaddlePCAwaitsVector(d->spc, &awaits));
  if (awaits && mayWait) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddlePCAnalyse(d->spc));
  if (d->v.layoutId != d->sys->layoutId) PetscCall(SaddleFreeVectors(d));
  d->v.layoutId = d->sys->layoutId;
  if (d->method->check) PetscCall(d->method->check(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}
