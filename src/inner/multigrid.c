/*
  The default multigrid preconditioner. The hierarchy comes from BoomerAMG, or from GAMG where there is a near-null space or no HYPRE.
  The cycle is that of cycle.c, because neither package can apply one hierarchy to several vectors in one pass.
*/
#include <petsc/private/pcimpl.h>
#include "inner/cycle.h"
#include "inner/inner.h"

typedef struct {
  PetscBool       coarsen, symmetric, aggregated;
  PetscInt        width, bs;
  const char     *package;
  SaddleCycle    *cycle;
  SaddleGalerkin *products[SADDLE_MAX_LEVELS];
} PC_Multigrid;

static PetscErrorCode AddLevel(SaddleCycle *cycle, Mat A, Mat P)
{
  SaddleRows rows[2] = {{0}};
  Mat        mats[2] = {A, P}, aij;
  PetscBool  complete;

  PetscFunctionBegin;
  for (int i = 0; i < 2 && mats[i]; i++) {
    PetscCall(SaddleAssemble(mats[i], &aij, &complete));
    PetscCall(SaddleRowsGet(aij, &rows[i]));
    PetscCall(MatDestroy(&aij));
  }
  PetscCall(SaddleCycleAddLevel(cycle, &rows[0], P ? &rows[1] : NULL));
  for (int i = 0; i < 2; i++) PetscCall(SaddleRowsRestore(&rows[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CoarsenWithGAMG(PC parent, Mat aij, SaddleCycle *cycle)
{
  PetscInt nlevels;
  PC       pc;

  PetscFunctionBegin;
  PetscCall(PCCreate(SaddleComm(aij), &pc));
  PetscCall(PetscObjectSetOptions((PetscObject)pc, SaddleOptionsOf(parent)));
  PetscCall(PCSetOptionsPrefix(pc, SaddlePrefixOf(parent)));
  PetscCall(PCSetOperators(pc, aij, aij));
  PetscCall(PCSetType(pc, PCGAMG));
  /* GAMG restricts with the plain transpose, which keeps a matrix Hermitian only while the interpolation is real. */
  if (PetscDefined(USE_COMPLEX)) PetscCall(PCGAMGSetNSmooths(pc, 0));
  PetscCall(SaddlePCReadTypeOptions(pc));
  PetscCall(PCSetUp(pc));
  PetscCall(PCMGGetLevels(pc, &nlevels));
  for (PetscInt l = PetscMax(nlevels, 1) - 1; l >= 0; l--) {
    Mat A = aij, P = NULL;
    KSP smoother;

    if (l < nlevels - 1) {
      PetscCall(PCMGGetSmoother(pc, l, &smoother));
      PetscCall(KSPGetOperators(smoother, NULL, &A));
    }
    if (l) PetscCall(PCMGGetInterpolation(pc, l, &P));
    PetscCall(AddLevel(cycle, A, P));
  }
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* New values keep the coarse grids and the interpolation. */
static PetscErrorCode Refresh(PC_Multigrid *mg, Mat aij)
{
  SaddleCycle *old = mg->cycle;

  PetscFunctionBegin;
  PetscCall(SaddleCycleCreate(old->comm, mg->width, mg->symmetric, &mg->cycle));
  for (PetscInt l = 0; l < old->nlevels - 1; l++) {
    const SaddleRows P = SaddleCycleInterpolation(old, l);
    SaddleRows       A;

    PetscCall(SaddleRowsGet(aij, &A));
    PetscCall(SaddleCycleAddLevel(mg->cycle, &A, &P));
    PetscCall(SaddleGalerkinUpdate(&mg->products[l], &A, &P, &aij));
    PetscCall(SaddleRowsRestore(&A));
  }
  PetscCall(AddLevel(mg->cycle, aij, NULL));
  PetscCall(SaddleCycleDestroy(&old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  for (int l = 0; l < SADDLE_MAX_LEVELS; l++) PetscCall(SaddleGalerkinDestroy(&mg->products[l]));
  PetscCall(SaddleCycleDestroy(&mg->cycle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  MatNullSpace  near;

  PetscFunctionBegin;
  if (mg->cycle && pc->setupcalled && pc->flag == SAME_NONZERO_PATTERN) PetscFunctionReturn(Refresh(mg, pc->pmat));
  PetscCall(PCReset_Multigrid(pc));
  PetscCall(SaddleCycleCreate(SaddleComm(pc), mg->width, mg->symmetric, &mg->cycle));
  if (!mg->coarsen) PetscFunctionReturn(AddLevel(mg->cycle, pc->pmat, NULL));
  PetscCall(PetscLogEventBegin(SaddleEventCoarsen, pc, 0, 0, 0));
  PetscCall(MatGetNearNullSpace(pc->pmat, &near));
  PetscCall(SaddleDetectBlockSize(pc->pmat, &mg->bs));
  if (!near) PetscCall(SaddleBoomerAMGCoarsen(pc, pc->pmat, mg->bs, mg->cycle));
  mg->aggregated = (PetscBool)!mg->cycle->nlevels;
  mg->package    = !mg->aggregated ? "hypre BoomerAMG" : near ? "gamg, with the near-null space" : "gamg";
  if (mg->aggregated) PetscCall(CoarsenWithGAMG(pc, pc->pmat, mg->cycle));
  PetscCall(PetscLogEventEnd(SaddleEventCoarsen, pc, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool SaddleMultigridIsAggregated(PC pc)
{
  return ((PC_Multigrid *)pc->data)->aggregated;
}

PetscErrorCode SaddleMultigridApply(PC pc, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  return SaddleCycleApply(((PC_Multigrid *)pc->data)->cycle, transpose, b, x);
}

static PetscErrorCode ApplyToVec(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  PetscCall(SaddleMultigridApply(pc, transpose, in, out));
  PetscCall(VecRestoreArrayWrite(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Multigrid(PC pc, Vec b, Vec x)
{
  return ApplyToVec(pc, PETSC_FALSE, b, x);
}

static PetscErrorCode PCApplyTranspose_Multigrid(PC pc, Vec b, Vec x)
{
  return ApplyToVec(pc, PETSC_TRUE, b, x);
}

static PetscErrorCode PCView_Multigrid(PC pc, PetscViewer viewer)
{
  const PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  PetscBool           ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  if (!mg->package) PetscCall(PetscViewerASCIIPrintf(viewer, "one symmetric Gauss-Seidel sweep\n"));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "one V(1,1) cycle with Gauss-Seidel; hierarchy from %s, block size %" PetscInt_FMT "\n", mg->package, mg->bs));
  for (PetscInt l = 0; mg->cycle && mg->package && l < mg->cycle->nlevels; l++)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  level %" PetscInt_FMT ": %.0f rows, %.0f entries\n", l, (double)mg->cycle->levels[l].size[0],
                                     (double)mg->cycle->levels[l].size[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Multigrid(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_Multigrid(pc));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMultigridConfigure(PC pc, PetscBool coarsen, PetscBool symmetric, PetscInt width)
{
  PC_Multigrid *mg;

  PetscFunctionBegin;
  PetscCall(SaddlePCSetPrivateType(pc, coarsen ? "saddle multigrid" : "saddle smoother"));
  PetscCall(PetscNew(&mg));
  mg->coarsen             = coarsen;
  mg->symmetric           = symmetric;
  mg->width               = width;
  pc->data                = mg;
  pc->ops->setup          = PCSetUp_Multigrid;
  pc->ops->apply          = PCApply_Multigrid;
  pc->ops->applytranspose = PCApplyTranspose_Multigrid;
  pc->ops->view           = PCView_Multigrid;
  pc->ops->reset          = PCReset_Multigrid;
  pc->ops->destroy        = PCDestroy_Multigrid;
  PetscFunctionReturn(PETSC_SUCCESS);
}
