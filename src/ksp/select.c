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
static PetscBool MayBeUsersOwn(const SaddleMethod *m, const char type[])
{
  static const char *const types[] = {PCSHELL, "python", PCMAT, PCJACOBI, PCCOMPOSITE, PCNONE, NULL};

  return (PetscBool)(m->ops->family == SADDLE_FAMILY_MINRES && IsOneOf(type, types));
}

/* PCNONE is also what PETSc falls back on for a nested or matrix-free Pmat. */
static PetscErrorCode IsFallback(const SaddleMethod *m, PC pc, PetscBool *fallback)
{
  PetscBool asked, hasBlocks = PETSC_FALSE, sequential = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCNONE, fallback));
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_type", &asked));
  if (pc->pmat && ((PetscObject)pc->pmat)->type_name) {
    PetscCall(MatHasOperation(pc->pmat, MATOP_GET_DIAGONAL_BLOCK, &hasBlocks));
    PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)pc->pmat, &sequential, MATSEQAIJ, MATSEQBAIJ, MATSEQSBAIJ, ""));
  }
  if (asked || m->selected || !pc->setfromoptionscalled || hasBlocks || sequential) *fallback = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSelectPC(KSP ksp, PetscBool readOptions)
{
  SaddleMethod *m         = SaddleMethodOf(ksp);
  char          asked[64] = "";
  PetscBool     fallback;
  PC            pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, &pc));
  if (readOptions) PetscCall(PetscOptionsGetString(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_type", asked, sizeof(asked), NULL));
  if (MayBeUsersOwn(m, asked) || !strcmp(asked, PCFIELDSPLIT)) PetscCall(PCSetType(pc, asked));
  else if (asked[0] && !SaddlePCGet(pc)) PetscCall(SaddlePCConvert(pc, m->ops->kind));
  PetscCall(IsFallback(m, pc, &fallback));
  if (fallback || !MayBeUsersOwn(m, ((PetscObject)pc)->type_name)) PetscCall(SaddlePCConvert(pc, m->ops->kind));
  m->selected = PETSC_TRUE;
  if (!readOptions || !SaddlePCGet(pc)) PetscFunctionReturn(PETSC_SUCCESS);
  if (asked[0] && strcmp(asked, ((PetscObject)pc)->type_name) != 0) {
    PetscErrorCode (*create)(PC);

    PetscCall(PetscFunctionListFind(PCList, asked, &create));
    PetscCheck(create, SaddleComm(ksp), PETSC_ERR_ARG_UNKNOWN_TYPE, "There is no PC type %s; leave -pc_type out, and the method chooses its own", asked);
    PetscCall(PetscStrncpy(SaddlePCGet(pc)->replaced, asked, sizeof(asked)));
    /* PETSc must not put that type back, which would also destroy the splits. */
    if (!ksp->skippcsetfromoptions) ksp->skippcsetfromoptions = m->skipsPCOptions = PETSC_TRUE;
  }
  PetscCall(SaddlePCReadTypeOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGetSplitter(KSP ksp, PC *splitter)
{
  SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  PetscCall(SaddleSelectPC(ksp, PETSC_FALSE));
  if (SaddlePCGet(ksp->pc)) PetscCall(PCDestroy(&m->splitter));
  else if (!m->splitter) {
    PetscCall(PCCreate(SaddleComm(ksp), &m->splitter));
    PetscCall(PetscObjectSetOptions((PetscObject)m->splitter, SaddleOptionsOf(ksp->pc)));
    PetscCall(PCSetOptionsPrefix(m->splitter, SaddlePrefixOf(ksp->pc)));
    PetscCall(PCSetType(m->splitter, PCSADDLE));
    PetscCall(SaddlePCReadTypeOptions(m->splitter));
  }
  *splitter = m->splitter ? m->splitter : ksp->pc;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleConnectPC(KSP ksp)
{
  SaddleMethod *m = SaddleMethodOf(ksp);
  SaddleUse use = {.ours = PETSC_TRUE, .form = PC_SADDLE_DIAG, .accurate = (PetscBool)(m->ops->family == SADDLE_FAMILY_CRAIG), .augmentation = m->augmentation};
  PC        pc;

  PetscFunctionBegin;
  PetscCall(SaddleGetSplitter(ksp, &pc));
  if (m->splitter) {
    PetscCall(PCSetOperators(pc, ksp->pc->mat, ksp->pc->pmat));
    if (ksp->pc->dm) PetscCall(PCSetDM(pc, ksp->pc->dm));
    use.splitOnly = PETSC_TRUE;
  }
  m->spc = SaddlePCGet(pc);
  PetscCall(SaddlePCSetUse(m->spc, &use));
  PetscCall(SaddlePCAnalyse(m->spc));
  if (m->layoutId != m->spc->sys.layoutId) PetscCall(SaddleMethodFreeVectors(ksp));
  m->layoutId = m->spc->sys.layoutId;
  if (m->ops->check) PetscCall(m->ops->check(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}
