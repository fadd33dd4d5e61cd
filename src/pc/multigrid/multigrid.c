/*
  The default multigrid preconditioner. The hierarchy comes from BoomerAMG, or from GAMG where there is a near-null space or no HYPRE.
  The cycle is that of cycle.c, because neither package can apply one hierarchy to several vectors in one pass.
*/
#include <petsc/private/pcimpl.h>
#include "compat/boomeramg.h"
#include "compat/objects.h"
#include "linalg/nodes.h"
#include "pc/multigrid/cycle.h"
#include "pc/multigrid/multigrid.h"

typedef struct {
  SaddleMultigridPlan plan;
  PetscBool           planned;
  SaddleNodes        *nodes;
  PetscScalar        *b, *x; /* nodal arrays */
  PetscObjectId       source;
  PetscInt            width, bs;
  const char         *package;
  SaddleCycle        *cycle;
  SaddleGalerkin     *products[SADDLE_MAX_LEVELS];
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

static PetscErrorCode AddHypreLevel(void *cycle, const SaddleHypreMatrix *A, const SaddleHypreMatrix *P)
{
  const SaddleHypreMatrix *sources[2] = {A, P};
  SaddleRows               rows[2];

  for (int k = 0; k < 2 && sources[k]; k++) {
    const SaddleHypreMatrix *h = sources[k];

    rows[k] = (SaddleRows){.m = h->m, .n = h->n, .nghosts = h->nghosts, .firstRow = h->firstRow, .firstColumn = h->firstColumn, .ghosts = h->ghosts};
    for (int s = 0; s < 2 && h->i[s]; s++, rows[k].nparts++) {
      rows[k].part[s].i      = h->i[s];
      rows[k].part[s].j      = h->j[s];
      rows[k].part[s].a      = h->a[s];
      rows[k].part[s].offset = s * h->n;
    }
  }
  return SaddleCycleAddLevel((SaddleCycle *)cycle, &rows[0], P ? &rows[1] : NULL);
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
  PetscCall(SaddleCycleCreate(old->comm, mg->width, (PetscBool)mg->plan.symmetric, &mg->cycle));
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
  PetscCall(SaddleNodesKeep(&mg->nodes, NULL));
  PetscCall(PetscFree2(mg->b, mg->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Plan(PC pc, const SaddleNodes *nodes, SaddleMultigridPlan *plan)
{
  PetscBool symmetric;
  PetscReal ratio;

  PetscFunctionBegin;
  PetscCall(SaddleMatIsHermitian(pc->pmat, &symmetric));
  PetscCall(SaddleMatMassRatio(pc->pmat, &ratio));
  *plan =
      SaddlePlanMultigrid(&(SaddleMultigridTraits){.massRatio = ratio, .directions = (int)nodes->ndirections, .copies = nodes->copies, .symmetric = symmetric});
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  SaddleNodes  *nodes;
  MatNullSpace  near;
  Mat           target;
  char          settings[512];

  PetscFunctionBegin;
  PetscCall(SaddleMatGetNodes(pc->pmat, &nodes));
  if (!mg->planned) PetscCall(Plan(pc, nodes, &mg->plan));
  target = nodes->copies ? nodes->scalar : pc->pmat;
  if (mg->cycle && nodes == mg->nodes && mg->source == ((PetscObject)target)->id) PetscFunctionReturn(Refresh(mg, target));
  PetscCall(PCReset_Multigrid(pc));
  PetscCall(SaddleNodesKeep(&mg->nodes, nodes));
  mg->source  = ((PetscObject)target)->id;
  mg->width   = nodes->copies ? nodes->ndirections : 1;
  mg->bs      = nodes->copies ? 1 : nodes->ndirections;
  mg->package = NULL;
  if (nodes->copies) PetscCall(PetscMalloc2(nodes->nnodes * mg->width, &mg->b, nodes->nnodes * mg->width, &mg->x));
  PetscCall(SaddleCycleCreate(SaddleComm(pc), mg->width, (PetscBool)mg->plan.symmetric, &mg->cycle));
  if (!mg->plan.coarsen) PetscFunctionReturn(AddLevel(mg->cycle, target, NULL));
  PetscCall(PetscLogEventBegin(SaddleEventCoarsen, pc, 0, 0, 0));
  PetscCall(MatGetNearNullSpace(target, &near));
  PetscCall(PetscSNPrintf(settings, sizeof(settings),
                          "-pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i -pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_no_CF "
                          "-pc_hypre_boomeramg_relax_type_all Jacobi -pc_hypre_boomeramg_relax_type_coarse Jacobi -pc_hypre_boomeramg_max_coarse_size 40 "
                          "-pc_hypre_boomeramg_numfunctions %" PetscInt_FMT,
                          mg->bs));
  if (!near) PetscCall(SaddleBoomerAMGCoarsen(pc, target, settings, AddHypreLevel, mg->cycle));
  mg->package = mg->cycle->nlevels ? "hypre BoomerAMG" : near ? "gamg, with the near-null space" : "gamg";
  if (!mg->cycle->nlevels) PetscCall(CoarsenWithGAMG(pc, target, mg->cycle));
  PetscCall(PetscLogEventEnd(SaddleEventCoarsen, pc, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyToVec(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  const PetscScalar  *in;
  PetscScalar        *out;

  PetscFunctionBegin;
  if (mg->width > 1) {
    PetscCall(SaddleNodesGather(mg->nodes, b, mg->b));
    PetscCall(SaddleCycleApply(mg->cycle, transpose, mg->b, mg->x));
    PetscFunctionReturn(SaddleNodesScatter(mg->nodes, mg->x, PETSC_TRUE, b, x));
  }
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  PetscCall(SaddleCycleApply(mg->cycle, transpose, in, out));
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
  if (mg->width > 1)
    PetscCall(PetscViewerASCIIPrintf(viewer, "the matrix is %" PetscInt_FMT " copies of one scalar operator, which is set up once\n", mg->width));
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

PetscErrorCode PCSaddleMGForgetGrids(PC pc)
{
  PetscFunctionBegin;
  if (pc->ops->destroy != PCDestroy_Multigrid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCReset_Multigrid(pc));
  pc->setupcalled = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleMGSetPlan(PC pc, const SaddleMultigridPlan *plan)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  if (pc->ops->destroy != PCDestroy_Multigrid) PetscFunctionReturn(PETSC_SUCCESS);
  if (!SaddleMultigridPlansAgree(&mg->plan, plan)) PetscCall(PCSaddleMGForgetGrids(pc));
  mg->plan    = *plan;
  mg->planned = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleMG(PC pc)
{
  PC_Multigrid *mg;

  PetscFunctionBegin;
  PetscCall(PetscNew(&mg));
  pc->data                = mg;
  pc->ops->setup          = PCSetUp_Multigrid;
  pc->ops->apply          = PCApply_Multigrid;
  pc->ops->applytranspose = PCApplyTranspose_Multigrid;
  pc->ops->view           = PCView_Multigrid;
  pc->ops->reset          = PCReset_Multigrid;
  pc->ops->destroy        = PCDestroy_Multigrid;
  PetscFunctionReturn(PETSC_SUCCESS);
}
