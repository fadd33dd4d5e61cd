/* Keeps the normal form and the inner solvers up to date with the application's matrices, and shows what was chosen. */
#include "pc/blockpc.h"

PCSaddleType SaddlePCForm(const SaddlePC *spc)
{
  return spc->form == PC_SADDLE_AUTO || spc->use.ours ? spc->use.form : spc->form;
}

PetscErrorCode SaddlePCSetUse(SaddlePC *spc, const SaddleUse *use)
{
  const SaddleUse old = spc->use;

  PetscFunctionBegin;
  spc->use = *use;
  if (use->augmentation != old.augmentation) spc->version++;
  /* The triangular forms all have the same solvers. */
  if (use->ours != old.ours || (use->form == PC_SADDLE_DIAG) != (old.form == PC_SADDLE_DIAG) || use->accurate != old.accurate ||
      use->augmentation != old.augmentation)
    spc->prepared = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCForgetSolvers(SaddlePC *spc)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < spc->nparts; i++) {
    SaddlePart *part = &spc->parts[i];

    PetscCall(SaddleInnerDestroy(&part->inner));
    PetscCall(SaddleSchurDestroy(part));
    PetscCall(ISDestroy(&part->is));
    PetscCall(MatDestroy(&part->matrix));
  }
  PetscCall(PetscFree(spc->parts));
  PetscCall(SaddleProjectionReset(&spc->projection));
  PetscCall(SaddleProductReset(&spc->augmented));
  PetscCall(SaddleVecDestroy(&spc->rhs));
  PetscCall(SaddleVecDestroy(&spc->solution));
  PetscCall(VecDestroy(&spc->W));
  PetscCall(VecDestroy(&spc->work));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&spc->flat[i]));
  spc->nparts = spc->augmentations = 0;
  spc->prepared = spc->frozen = spc->failed = spc->exactSchur = spc->ignorePmat = spc->floored = PETSC_FALSE;
  spc->wholeAffordable                                                                         = -1;
  spc->history[0]                                                                              = '\0';
  spc->version++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCReset(SaddlePC *spc)
{
  PetscFunctionBegin;
  PetscCall(SaddlePCForgetSolvers(spc));
  PetscCall(SaddleSystemReset(&spc->sys));
  spc->analysed = PETSC_FALSE;
  spc->origin   = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Values may change without KSPSetOperators(), so the objects' states are what counts. */
static PetscErrorCode NoticeMatrices(SaddlePC *spc, PetscBool *changed)
{
  PCFieldSplitSchurPreType schurPre;
  Mat                      mats[3] = {spc->pc->mat, spc->pc->pmat, NULL};
  PetscInt                 differs;

  PetscFunctionBegin;
  PetscCall(spc->baseGetSchurPre(spc->pc, &schurPre, &mats[2]));
  differs = !spc->analysed || schurPre != spc->schurPre;
  for (int i = 0; i < 3; i++) {
    const PetscObjectId id = mats[i] ? ((PetscObject)mats[i])->id : 0;
    PetscObjectState    state;

    PetscCall(SaddleMatGetState(mats[i], &state));
    differs |= id != spc->ids[i] || state != spc->states[i];
    spc->ids[i]    = id;
    spc->states[i] = state;
  }
  SaddleAllreduce(&differs, 1, MPIU_INT, MPI_MAX, SaddleComm(spc->pc));
  *changed = (PetscBool)differs;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCAnalyse(SaddlePC *spc)
{
  PC              pc    = spc->pc;
  const PetscBool reuse = (PetscBool)(pc->reusepreconditioner && spc->nparts && !spc->failed && !spc->W);
  SaddleInput     input = {.Amat = pc->mat, .Pmat = pc->pmat, .nconstraints = spc->nconstraints, .constraints = spc->constraints, .keepOld = reuse};
  PetscErrorCode  error;
  PetscBool       changed = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCheck(pc->mat && pc->pmat, SaddleComm(pc), PETSC_ERR_ARG_WRONGSTATE, "There is no matrix yet; call KSPSetOperators() first");
  if (spc->frozen && !reuse) spc->frozen = spc->prepared = PETSC_FALSE;
  PetscCall(NoticeMatrices(spc, &changed));
  if (!changed) PetscFunctionReturn(PETSC_SUCCESS);
  spc->analysed = spc->prepared = PETSC_FALSE;
  spc->frozen                   = reuse;
  spc->version++;
  PetscCall(SaddlePCGetSplits(spc, &input));
  error = SaddleSystemSetUp(&spc->sys, &input);
  PetscCall(PetscFree(input.fields));
  PetscCall(error);
  spc->analysed = PETSC_TRUE;
  if (spc->sys.layoutId != spc->layoutId) PetscCall(SaddlePCForgetSolvers(spc));
  spc->layoutId = spc->sys.layoutId;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows of a block that belong to the field; its first field also takes those whose own field is at home in the other block. */
static PetscErrorCode SelectField(const SaddleSystem *sys, SaddlePart *part, PetscBool first)
{
  const SaddleBlock *block = &sys->block[part->role];
  PetscInt           n     = 0, start, *rows;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(block->layout, &start, NULL));
  PetscCall(PetscMalloc1(block->n, &rows));
  for (PetscInt r = 0; r < block->n; r++)
    if (block->field[r] == part->field || (first && sys->home[block->field[r]] != part->role)) rows[n++] = start + r;
  PetscCall(ISCreateGeneral(sys->comm, n, rows, PETSC_OWN_POINTER, &part->is));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddPart(SaddlePC *spc, SaddleRole role, PetscInt field)
{
  const SaddleSystem *sys  = &spc->sys;
  SaddlePart         *part = &spc->parts[spc->nparts++];
  char                name[SADDLE_NAME_LENGTH], suffix[2 * SADDLE_NAME_LENGTH];

  PetscFunctionBegin;
  *part = (SaddlePart){.owner = spc, .role = role, .field = field, .sign = 1, .version = -1};
  if (field >= 0) PetscCall(PetscStrncpy(name, sys->fields[field].name, sizeof(name)));
  else PetscCall(SaddleSystemGetBlockName(sys, role, name));
  PetscCall(PetscSNPrintf(suffix, sizeof(suffix), "fieldsplit_%s_", name));
  PetscCall(SaddleInnerInit(&part->inner, spc->pc, field >= 0 ? sys->fields[field].ksp : NULL, suffix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One solver for each block, the primal one first. The diagonal form has one for each field, so that it is block diagonal in those. */
static PetscErrorCode CreateParts(SaddlePC *spc, PetscBool byField)
{
  const SaddleSystem *sys = &spc->sys;

  PetscFunctionBegin;
  PetscCall(SaddlePCForgetSolvers(spc));
  spc->byField = byField;
  PetscCall(PetscCalloc1(sys->nfields + 2, &spc->parts));
  for (int role = 0; role < 2; role++) {
    const PetscInt first     = spc->nparts;
    PetscInt       residents = 0;

    for (PetscInt f = 0; f < sys->nfields; f++) residents += sys->home[f] == (SaddleRole)role;
    if (!byField || residents < 2) PetscCall(AddPart(spc, role, sys->block[role].lead));
    else
      for (PetscInt f = 0; f < sys->nfields; f++) {
        if (sys->home[f] != (SaddleRole)role) continue;
        PetscCall(AddPart(spc, role, f));
        PetscCall(SelectField(sys, &spc->parts[spc->nparts - 1], (PetscBool)(spc->nparts - 1 == first)));
      }
  }
  PetscCall(VecDuplicate(sys->block[SADDLE_PRIMAL].layout, &spc->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCPrepare(SaddlePC *spc)
{
  const PetscBool byField = (PetscBool)(spc->kind == SADDLE_KIND_SADDLE && SaddlePCForm(spc) == PC_SADDLE_DIAG && !spc->use.accurate && spc->sys.nfields > 2);

  PetscFunctionBegin;
  if (!spc->sys.finite || spc->use.splitOnly) {
    spc->failed = (PetscBool)!spc->sys.finite;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!spc->nparts || spc->byField != byField) PetscCall(CreateParts(spc, byField));
  for (PetscInt i = 0; i < spc->nparts; i++) {
    const PetscBool userPC = spc->parts[i].inner.userPC;

    PetscCall(SaddleInnerNoticeUser(&spc->parts[i].inner));
    if (spc->parts[i].inner.userPC == userPC) continue;
    spc->prepared = spc->frozen = PETSC_FALSE;
    spc->version++;
  }
  if (spc->prepared) PetscFunctionReturn(PETSC_SUCCESS);
  spc->failed = PETSC_FALSE;
  PetscCall(spc->kind == SADDLE_KIND_SADDLE ? SaddleBlocksSetUp(spc) : SaddleProjectionSetUp(spc));
  spc->prepared = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the order of the fields, as from PCFIELDSPLIT. Fields that share a block share its solver. */
PetscErrorCode SaddlePCGetSubKSP(PC pc, PetscInt *n, KSP *ksps[])
{
  SaddlePC           *spc = SaddlePCGet(pc);
  const SaddleSystem *sys = &spc->sys;

  PetscFunctionBegin;
  if (!spc->analysed || !sys->finite) {
    PetscCall(spc->baseGetLinks(pc, n, ksps));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SaddlePCPrepare(spc));
  PetscCall(PetscCalloc1(sys->nfields, ksps));
  for (PetscInt f = 0; f < sys->nfields; f++)
    for (PetscInt i = 0; i < spc->nparts; i++)
      if (spc->parts[i].is ? spc->parts[i].field == f : spc->parts[i].role == sys->home[f]) (*ksps)[f] = spc->parts[i].inner.ksp;
  if (n) *n = sys->nfields;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewParts(const SaddlePC *spc, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (spc->kind == SADDLE_KIND_SADDLE && !spc->use.accurate)
    PetscCall(PetscViewerASCIIPrintf(viewer, "form: %s, %s\n", SaddleFormNames[SaddlePCForm(spc)],
                                     SaddlePCForm(spc) == spc->form ? "as asked for" : "to suit the Krylov method"));
  if (spc->W) PetscCall(PetscViewerASCIIPrintf(viewer, "A is augmented by B^H W B\n"));
  for (PetscInt i = 0; i < spc->nparts; i++) {
    const SaddlePart *part = &spc->parts[i];
    char              title[2 * SADDLE_NAME_LENGTH];

    PetscCall(PetscSNPrintf(title, sizeof(title), "solver for %s%s%s", part->role == SADDLE_PRIMAL ? "A" : "the Schur complement", part->is ? " on field " : "",
                            part->is ? spc->sys.fields[part->field].name : ""));
    PetscCall(SaddleInnerView(&part->inner, title, viewer));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCView(PC pc, PetscViewer viewer)
{
  const SaddlePC *spc = SaddlePCGet(pc);
  PetscBool       ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  if (spc->adopted)
    PetscCall(
        PetscViewerASCIIPrintf(viewer, "supplies the splits and inner solvers, and acts as %s\n", spc->kind == SADDLE_KIND_SADDLE ? PCSADDLE : PCPROJECTION));
  if (spc->replaced[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "in place of %s, which the Krylov method cannot use\n", spc->replaced));
  PetscCall(SaddleSystemView(&spc->sys, viewer));
  if (spc->use.splitOnly) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "inner type: %s\n", SaddleInnerTypeNames[spc->innerType]));
  if (spc->frozen) PetscCall(PetscViewerASCIIPrintf(viewer, "the solvers are reused from an earlier matrix\n"));
  if (spc->history[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "%s\n", spc->history));
  if (spc->kind == SADDLE_KIND_PROJECTION && !spc->projection.byBlocks) PetscFunctionReturn(SaddleProjectionView(spc, viewer));
  if (spc->kind == SADDLE_KIND_PROJECTION)
    PetscCall(
        PetscViewerASCIIPrintf(viewer, "G type: A itself, because that is far from its diagonal; the projection is inexact, by the upper triangular factor\n"));
  PetscCall(ViewParts(spc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
