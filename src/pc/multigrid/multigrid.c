/*
  Algebraic multigrid for one sparse block. It differs from BoomerAMG and GAMG in cost: the directions of a vector field share one
  coarsening and are swept together, and a symmetric level is stored as one triangle in single precision.
*/
#include <petsc/private/pcimpl.h>
#include "pc/multigrid/hierarchy.h"
#include "pc/multigrid/multigrid.h"
#include "system/system.h"

typedef struct {
  SaddleMultigridPlan plan;
  PetscBool           planned;    /* by the caller */
  SaddleCoarsening    coarsening; /* that was used */
  SaddleNodes        *nodes;      /* that the coarse grids were made for */
  SaddleCycle        *cycle;
  PetscScalar        *work, *nodal; /* a right-hand side and a solution */
  Vec                 units, scaled;
  Mat                 matrix; /* the PC's, divided by the units if there are any */
} PC_Multigrid;

static PetscErrorCode RemoveGrids(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  if (!mg->cycle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleCycleRemoveLevels(mg->cycle));
  for (int l = 0; l < SADDLE_MAX_LEVELS; l++) PetscCall(SaddleInterpolationReset(&mg->cycle->P[l]));
  PetscCall(SaddleDestroyUnit(SaddleStride(mg->cycle->width), &mg->cycle->unit));
  PetscCall(PetscFree(mg->cycle));
  PetscCall(PetscFree(mg->work));
  PetscCall(SaddleNodesKeep(&mg->nodes, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  PetscCall(RemoveGrids(pc));
  PetscCall(VecDestroy(&mg->units));
  PetscCall(VecDestroy(&mg->scaled));
  PetscCall(MatDestroy(&mg->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Strengths of coupling, row sums and single precision all compare the entries of a row, which must therefore be in one unit. */
static PetscErrorCode TakeMatrix(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  Mat           fresh;

  PetscFunctionBegin;
  if (!mg->scaled) PetscCall(MatDestroy(&mg->matrix)); /* it is not ours to update */
  PetscCall(VecDestroy(&mg->scaled));
  if (!mg->units) PetscFunctionReturn(SaddleMatKeep(&mg->matrix, pc->pmat));
  PetscCall(VecDuplicate(mg->units, &mg->scaled));
  PetscCall(VecCopy(mg->units, mg->scaled));
  PetscCall(VecReciprocal(mg->scaled));
  PetscCall(MatDuplicate(pc->pmat, MAT_COPY_VALUES, &fresh));
  PetscCall(MatDiagonalScale(fresh, mg->scaled, mg->scaled));
  PetscCall(SaddleMatUpdate(&mg->matrix, &fresh, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whoever sets a package's options wants that package. */
static PetscErrorCode NoticePackageOptions(PC pc, SaddleCoarsening *coarsening)
{
  const char *const stems[] = {[SADDLE_COARSEN_BOOMERAMG] = "pc_hypre_boomeramg_", [SADDLE_COARSEN_GAMG] = "pc_gamg_"};
  PetscBool         has;

  PetscFunctionBegin;
  for (int package = SADDLE_COARSEN_BOOMERAMG; package <= SADDLE_COARSEN_GAMG; package++) {
    PetscCall(SaddlePCHasOptions(pc, stems[package], &has));
    if (has) *coarsening = (SaddleCoarsening)package;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the levels from the given number of interpolations, or if that is negative finds those too. */
static PetscErrorCode BuildLevels(PC pc, int given)
{
  const PC_Multigrid        *mg    = (PC_Multigrid *)pc->data;
  const SaddleMultigridPlan *plan  = &mg->plan;
  SaddleCycle               *cycle = mg->cycle;
  SaddleOperator             A     = {.comm = SaddleComm(pc), .bs = 1};
  PetscBool                  last  = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(SaddleCycleRemoveLevels(cycle));
  if (cycle->bs > 1) PetscCall(SaddleOperatorFromNodes(mg->matrix, mg->nodes, &A));
  else {
    PetscCall(SaddleRowsGet(mg->nodes->copies ? mg->nodes->scalar : mg->matrix, &A.rows));
    PetscCall(SaddleRowsCreateHalo(A.comm, &A.rows, &A.rows.sf));
  }
  for (int l = 0; !last; l++) {
    SaddleOperator coarse    = {0};
    PetscInt       counts[2] = {A.rows.m, A.rows.m > 0}, unknowns;

    SaddleAllreduce(counts, 2, MPIU_INT, MPI_SUM, A.comm);
    unknowns = counts[1] > 1 ? PETSC_INT_MAX : counts[0] * A.bs; /* only a level on one rank can be factored */
    last     = (PetscBool)(given >= 0 ? l == given : unknowns <= SADDLE_MG_COARSEST || l == SADDLE_MAX_LEVELS - 1);
    if (given < 0 && !last) {
      if (!plan->symmetric) PetscCall(SaddleOperatorFindSkew(&A));
      PetscCall(SaddleCoarsen(&A, l, &cycle->P[l]));
      last = (PetscBool)(!cycle->P[l].ncoarse || (double)cycle->P[l].ncoarse > SADDLE_MG_SLOWEST * (double)counts[0]);
    }
    if (!last) PetscCall(SaddleGalerkin(&A, &cycle->P[l], &coarse));
    PetscCall(SaddleCycleAddLevel(cycle, &A, last, (PetscBool)(last && plan->coarsen && unknowns <= SADDLE_MG_LARGEST_DENSE)));
    PetscCall(SaddleOperatorReset(&A));
    A = coarse;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  SaddleNodes  *nodes;
  SaddleCycle  *cycle;
  PetscBool     blocks;
  int           given = 0;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)pc->pmat, &blocks, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCheck(blocks, SaddleComm(pc), PETSC_ERR_SUP, "PC type %s needs an AIJ matrix", PCSADDLEMG);
  PetscCall(TakeMatrix(pc));
  PetscCall(SaddleMatGetNodes(mg->matrix, &nodes));
  if (!mg->planned) {
    const SaddleMultigridPlan old = mg->plan;
    const SaddleBlockTraits  *traits;

    PetscCall(SaddleMatGetTraits(mg->matrix, PETSC_TRUE, &traits));
    mg->plan = SaddlePlanMultigrid(traits);
    if (!SaddleMultigridPlansAgree(&old, &mg->plan)) PetscCall(RemoveGrids(pc));
  }
  if (mg->cycle && nodes == mg->nodes) PetscFunctionReturn(BuildLevels(pc, mg->cycle->nlevels - 1));
  PetscCall(RemoveGrids(pc));
  PetscCall(SaddleNodesKeep(&mg->nodes, nodes));
  mg->coarsening = mg->plan.coarsening;
  if (mg->plan.coarsen) PetscCall(NoticePackageOptions(pc, &mg->coarsening));

  blocks = (PetscBool)(!nodes->copies && mg->coarsening == SADDLE_COARSEN_CLASSICAL && nodes->ndirections <= SADDLE_MAX_DIRECTIONS);
  PetscCall(PetscNew(&mg->cycle));
  cycle            = mg->cycle;
  cycle->width     = nodes->copies || blocks ? (int)nodes->ndirections : 1;
  cycle->bs        = blocks ? cycle->width : 1;
  cycle->symmetric = (PetscBool)(mg->plan.symmetric && !PetscDefined(USE_COMPLEX));
  PetscCall(SaddleCreateUnit(SaddleStride(cycle->width), MPIU_SCALAR, &cycle->unit));
  if (cycle->width > 1) PetscCall(SaddleNodalAllocate(2 * nodes->nnodes, cycle->width, &mg->work, &mg->nodal));
  if (!mg->plan.coarsen) PetscFunctionReturn(BuildLevels(pc, 0));
  PetscCall(PetscLogEventBegin(SaddleEventCoarsen, pc, 0, 0, 0));
  if (mg->coarsening == SADDLE_COARSEN_CLASSICAL) given = -1;
  else
    PetscCall(
        SaddleCoarsenByPackage(pc, nodes->copies ? nodes->scalar : mg->matrix, nodes->copies ? 1 : nodes->ndirections, &mg->coarsening, cycle->P, &given));
  PetscCall(BuildLevels(pc, given));
  PetscCall(PetscLogEventEnd(SaddleEventCoarsen, pc, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyToVec(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  const PetscScalar  *in;
  PetscScalar        *out;

  PetscFunctionBegin;
  if (mg->cycle->width > 1) {
    out = mg->nodal + mg->nodes->nnodes * SaddleStride(mg->cycle->width);
    PetscCall(SaddleNodesGather(mg->nodes, b, mg->nodal));
    PetscCall(SaddleCycleApply(mg->cycle, transpose, mg->nodal, out));
    PetscFunctionReturn(SaddleNodesScatter(mg->nodes, out, PETSC_TRUE, b, x));
  }
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  PetscCall(SaddleCycleApply(mg->cycle, transpose, in, out));
  PetscCall(VecRestoreArrayWrite(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  if (!mg->scaled) PetscFunctionReturn(ApplyToVec(pc, transpose, b, x));
  PetscCall(VecPointwiseDivide(mg->scaled, b, mg->units));
  PetscCall(ApplyToVec(pc, transpose, mg->scaled, x));
  PetscCall(VecPointwiseDivide(x, x, mg->units));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Multigrid, Apply)

static PetscErrorCode PCView_Multigrid(PC pc, PetscViewer viewer)
{
  const char *const   names[] = {"classical coarsening", "hypre BoomerAMG", "gamg"};
  const PC_Multigrid *mg      = (PC_Multigrid *)pc->data;
  const SaddleCycle  *cycle   = mg->cycle;
  MatNullSpace        near    = NULL;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (!cycle) PetscFunctionReturn(PETSC_SUCCESS);
  if (mg->nodes->copies) PetscCall(PetscViewerASCIIPrintf(viewer, "the matrix is %d copies of one scalar operator, which is set up once\n", cycle->width));
  else if (mg->coarsening == SADDLE_COARSEN_GAMG) PetscCall(MatGetNearNullSpace(pc->pmat, &near));
  if (!mg->plan.coarsen) PetscFunctionReturn(PetscViewerASCIIPrintf(viewer, "one symmetric Gauss-Seidel sweep\n"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "one V(1,1) cycle with Gauss-Seidel; hierarchy from %s%s, block size %d\n", names[mg->coarsening],
                                   near ? ", with the near-null space" : "", mg->nodes->copies ? 1 : (int)mg->nodes->ndirections));
  for (int l = 0; l < cycle->nlevels; l++) {
    const PetscReal *size = cycle->levels[l].size;

    PetscCall(PetscViewerASCIIPrintf(viewer, "  level %d: %.0f rows, %.0f entries, on %.0f ranks\n", l, (double)size[0] * cycle->bs,
                                     (double)size[1] * cycle->bs * cycle->bs, (double)size[2]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const SaddleCycle *PCSaddleMGGetCycle(PC pc)
{
  return ((const PC_Multigrid *)pc->data)->cycle;
}

PetscErrorCode PCSaddleMGForgetGrids(PC pc)
{
  PetscFunctionBegin;
  if (pc->ops->setup != PCSetUp_Multigrid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RemoveGrids(pc));
  pc->setupcalled = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleMGSetPlan(PC pc, const SaddleMultigridPlan *plan)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  if (pc->ops->setup != PCSetUp_Multigrid) PetscFunctionReturn(PETSC_SUCCESS);
  if (!SaddleMultigridPlansAgree(&mg->plan, plan)) PetscCall(PCSaddleMGForgetGrids(pc));
  mg->plan    = *plan;
  mg->planned = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleMGSetUnits(PC pc, Vec units)
{
  PetscFunctionBegin;
  if (pc->ops->setup != PCSetUp_Multigrid) PetscFunctionReturn(PETSC_SUCCESS);
  if (units || ((PC_Multigrid *)pc->data)->units) pc->setupcalled = 0;
  PetscCall(SaddleVecKeep(&((PC_Multigrid *)pc->data)->units, units));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleMG(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Multigrid,
                                    .apply          = PCApply_Multigrid,
                                    .applytranspose = PCApplyTranspose_Multigrid,
                                    .view           = PCView_Multigrid,
                                    .reset          = PCReset_Multigrid};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Multigrid));
}
