/*
  The default multigrid preconditioner. The hierarchy comes from BoomerAMG, or from GAMG where there is a near-null space or no HYPRE.
  The cycle is that of cycle.c, because neither package can apply one hierarchy to several vectors in one pass.
*/
#include <petsc/private/pcimpl.h>
#include "inner/inner.h"

typedef struct {
  PetscBool       coarsen;
  PetscInt        width, bs;
  const char     *package;
  SaddleHierarchy hierarchy;
  SaddleCycle    *cycle[2]; /* for the matrix, and when asked for its transpose */
} PC_Multigrid;

PetscErrorCode SaddleHierarchyAllocate(Mat finest, PetscInt nlevels, SaddleHierarchy *hierarchy)
{
  PetscFunctionBegin;
  hierarchy->nlevels = nlevels;
  PetscCall(PetscCalloc2(nlevels, &hierarchy->A, nlevels, &hierarchy->P));
  PetscCall(SaddleMatKeep(&hierarchy->A[0], finest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode HierarchyFree(SaddleHierarchy *hierarchy)
{
  PetscFunctionBegin;
  for (PetscInt l = 0; l < hierarchy->nlevels; l++) {
    PetscCall(MatDestroy(&hierarchy->A[l]));
    PetscCall(MatDestroy(&hierarchy->P[l]));
  }
  PetscCall(PetscFree2(hierarchy->A, hierarchy->P));
  hierarchy->nlevels = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CoarsenWithGAMG(PC parent, Mat aij, SaddleHierarchy *hierarchy)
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
  PetscCall(SaddleHierarchyAllocate(aij, PetscMax(nlevels, 1), hierarchy));
  for (PetscInt l = 1; l < nlevels; l++) {
    PetscBool complete;
    Mat       mat;
    KSP       smoother;

    PetscCall(PCMGGetInterpolation(pc, nlevels - l, &mat));
    PetscCall(SaddleAssemble(mat, &hierarchy->P[l - 1], &complete));
    PetscCall(PCMGGetSmoother(pc, nlevels - l - 1, &smoother));
    PetscCall(KSPGetOperators(smoother, NULL, &mat));
    PetscCall(SaddleAssemble(mat, &hierarchy->A[l], &complete));
  }
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(SaddleCycleDestroy(&mg->cycle[i]));
  PetscCall(HierarchyFree(&mg->hierarchy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  MatNullSpace  near;

  PetscFunctionBegin;
  PetscCall(PCReset_Multigrid(pc));
  if (!mg->coarsen) PetscCall(SaddleHierarchyAllocate(pc->pmat, 1, &mg->hierarchy));
  else {
    PetscCall(MatGetNearNullSpace(pc->pmat, &near));
    PetscCall(SaddleDetectBlockSize(pc->pmat, &mg->bs));
    if (!near) PetscCall(SaddleBoomerAMGCoarsen(pc, pc->pmat, mg->bs, &mg->hierarchy));
    mg->package = mg->hierarchy.nlevels ? "hypre BoomerAMG" : near ? "gamg, with the near-null space" : "gamg";
    if (!mg->hierarchy.nlevels) PetscCall(CoarsenWithGAMG(pc, pc->pmat, &mg->hierarchy));
  }
  PetscCall(SaddleCycleCreate(&mg->hierarchy, mg->width, &mg->cycle[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A forward sweep down and a backward sweep up make the cycle for the transposed levels the transpose of the cycle. */
static PetscErrorCode CreateTransposedCycle(PC_Multigrid *mg)
{
  SaddleHierarchy transposed;

  PetscFunctionBegin;
  PetscCall(SaddleHierarchyAllocate(NULL, mg->hierarchy.nlevels, &transposed));
  for (PetscInt l = 0; l < transposed.nlevels; l++) {
    PetscCall(MatTranspose(mg->hierarchy.A[l], MAT_INITIAL_MATRIX, &transposed.A[l]));
    PetscCall(SaddleMatKeep(&transposed.P[l], mg->hierarchy.P[l]));
  }
  PetscCall(SaddleCycleCreate(&transposed, mg->width, &mg->cycle[1]));
  PetscCall(HierarchyFree(&transposed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMultigridApply(PC pc, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  if (transpose && !mg->cycle[1]) PetscCall(CreateTransposedCycle(mg));
  PetscCall(PetscLogEventBegin(SaddleEventCycle, pc, 0, 0, 0));
  PetscCall(SaddleCycleApply(mg->cycle[transpose ? 1 : 0], b, x));
  PetscCall(PetscLogEventEnd(SaddleEventCycle, pc, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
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
  for (PetscInt l = 0; l < mg->hierarchy.nlevels && mg->package; l++) {
    MatInfo  info;
    PetscInt N;

    PetscCall(MatGetSize(mg->hierarchy.A[l], &N, NULL));
    PetscCall(MatGetInfo(mg->hierarchy.A[l], MAT_GLOBAL_SUM, &info));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  level %" PetscInt_FMT ": %" PetscInt_FMT " rows, %.0f entries\n", l, N, info.nz_used));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Multigrid(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_Multigrid(pc));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMultigridConfigure(PC pc, PetscBool coarsen, PetscInt width)
{
  PC_Multigrid *mg;

  PetscFunctionBegin;
  PetscCall(SaddlePCSetPrivateType(pc, coarsen ? "saddle multigrid" : "saddle smoother"));
  PetscCall(PetscNew(&mg));
  mg->coarsen             = coarsen;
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
