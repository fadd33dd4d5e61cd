/* The multigrid node: it has the levels made that its plan names, and applies their cycle. */
#include "pc/multigrid/multigrid.h"
#include "pc/multigrid/levels.h"
#include "pc/multigrid/motions.h"
#include "system/system.h"

typedef struct {
  SaddleMultigridPlan plan;
  PetscBool           planned; /* by the caller */
  PetscInt           *label;
  Mat                 gradient;
  Vec                 units, scaled;
  Mat                 matrix; /* the PC's, divided by the units if there are any */
  SaddleGrids         grids;
  SaddleCycle         cycle;
  SaddleMotions       motions;
  Mat                 coupled, decoupled; /* if the cycle works on mesh nodes */
  Vec                 b, x;               /* on those */
} PC_Multigrid;

static PetscErrorCode RemoveLevels(PC_Multigrid *mg)
{
  PetscFunctionBegin;
  PetscCall(SaddleCycleReset(&mg->cycle));
  PetscCall(SaddleMotionsReset(&mg->motions));
  PetscCall(MatDestroy(&mg->coupled));
  PetscCall(MatDestroy(&mg->decoupled));
  PetscCall(VecDestroy(&mg->b));
  PetscCall(VecDestroy(&mg->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  PetscCall(RemoveLevels(mg));
  PetscCall(SaddleGridsReset(&mg->grids));
  PetscCall(PetscFree(mg->label));
  PetscCall(MatDestroy(&mg->gradient));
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

static PetscErrorCode PCSetUp_Multigrid(PC pc)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;
  PetscBool     aij, failed;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)pc->pmat, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCheck(aij, SaddleComm(pc), PETSC_ERR_SUP, "PC type %s needs an AIJ matrix", PCSADDLEMG);
  PetscCall(RemoveLevels(mg));
  PetscCall(TakeMatrix(pc));
  if (!mg->planned) {
    const SaddleBlockTraits *traits;
    SaddleMultigridPlan      plan;

    PetscCall(SaddleMatGetTraits(mg->matrix, PETSC_TRUE, &traits));
    plan = SaddlePlanMultigrid(traits);
    if (!SaddleMultigridPlansAgree(&mg->plan, &plan)) mg->grids.madeFor = 0;
    mg->plan = plan;
  }
  if (mg->plan.coarsening == SADDLE_COARSEN_AGGREGATES) {
    PetscCall(SaddleBuildAggregatedLevels(mg->matrix, &mg->plan.aggregation, mg->label, mg->gradient, &mg->cycle, &failed));
    PetscFunctionReturn(SaddlePCSetFailure(pc, failed ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_NOERROR));
  }
  PetscCall(SaddleBuildClassicalLevels(pc, mg->matrix, &mg->plan, &mg->grids, &mg->cycle));
  if (!SaddleGridsAreNodal(&mg->grids)) PetscFunctionReturn(PETSC_SUCCESS);
  if (mg->plan.motions) PetscCall(SaddleMotionsSetUp(&mg->motions, pc, pc->pmat, mg->grids.width));
  PetscCall(SaddleCreateNodalMaps(mg->matrix, mg->grids.width, &mg->coupled, &mg->decoupled));
  PetscCall(MatCreateVecs(mg->cycle.levels->smoother->mat, &mg->x, &mg->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cycle(PC_Multigrid *mg, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  if (!mg->coupled) PetscFunctionReturn(SaddleCycleApply(&mg->cycle, transpose, b, x));
  PetscCall(MatMultTranspose(mg->coupled, b, mg->b));
  PetscCall(SaddleCycleApply(&mg->cycle, transpose, mg->b, mg->x));
  PetscCall(MatMult(mg->coupled, mg->x, x));
  PetscCall(MatMultAdd(mg->decoupled, b, x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CycleInUnits(PC_Multigrid *mg, PetscBool transpose, Vec b, Vec x)
{

  PetscFunctionBegin;
  if (!mg->scaled) PetscFunctionReturn(Cycle(mg, transpose, b, x));
  PetscCall(VecPointwiseDivide(mg->scaled, b, mg->units));
  PetscCall(Cycle(mg, transpose, mg->scaled, x));
  PetscCall(VecPointwiseDivide(x, x, mg->units));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the motions the matrix is Hermitian, and so the transpose is the conjugate. */
static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PC_Multigrid *mg = (PC_Multigrid *)pc->data;

  PetscFunctionBegin;
  if (!mg->motions.Z) PetscFunctionReturn(CycleInUnits(mg, transpose, b, x));
  PetscCall(VecCopy(b, x));
  if (transpose) PetscCall(VecConjugate(x));
  PetscCall(SaddleMotionsBefore(&mg->motions, x));
  PetscCall(CycleInUnits(mg, PETSC_FALSE, mg->motions.r, x));
  PetscCall(SaddleMotionsAfter(&mg->motions, x));
  if (transpose) PetscCall(VecConjugate(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Multigrid, Apply)

static PetscErrorCode ViewGrids(PC pc, PetscViewer viewer)
{
  const char *const   names[] = {"classical coarsening", "hypre BoomerAMG", "gamg"};
  const PC_Multigrid *mg      = (PC_Multigrid *)pc->data;
  MatNullSpace        near    = NULL;

  PetscFunctionBegin;
  if (mg->grids.width > mg->grids.bs)
    PetscCall(PetscViewerASCIIPrintf(viewer, "the matrix is %d copies of one scalar operator, which is set up once\n", mg->grids.width));
  else if (mg->grids.coarsening == SADDLE_COARSEN_GAMG) PetscCall(MatGetNearNullSpace(pc->pmat, &near));
  if (!mg->plan.coarsen) PetscFunctionReturn(PetscViewerASCIIPrintf(viewer, "one symmetric Gauss-Seidel sweep\n"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "one V(1,1) cycle with Gauss-Seidel; hierarchy from %s%s, block size %d\n", names[mg->grids.coarsening],
                                   near || mg->motions.Z ? ", with the near-null space" : "", mg->grids.directions));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_Multigrid(PC pc, PetscViewer viewer)
{
  const PC_Multigrid        *mg  = (PC_Multigrid *)pc->data;
  const SaddleILUParameters *ilu = &mg->plan.aggregation.smoother;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (!mg->cycle.nlevels) PetscFunctionReturn(PETSC_SUCCESS);
  if (mg->plan.coarsening != SADDLE_COARSEN_AGGREGATES) PetscCall(ViewGrids(pc, viewer));
  else
    PetscCall(
        PetscViewerASCIIPrintf(viewer, "one cycle on aggregates%s, with ILU(%d) with overlap %d\n", mg->gradient ? " of edges" : "", ilu->fill, ilu->overlap));
  if (mg->plan.coarsen) PetscCall(SaddleCycleView(&mg->cycle, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PC_Multigrid *Multigrid(PC pc)
{
  return pc->ops->setup == PCSetUp_Multigrid ? pc->data : NULL;
}

PetscErrorCode PCSaddleMGForgetGrids(PC pc)
{
  if (!Multigrid(pc)) return PETSC_SUCCESS;
  Multigrid(pc)->grids.madeFor = 0;
  return SaddlePCOutdate(pc);
}

PetscErrorCode PCSaddleMGSetPlan(PC pc, const SaddleMultigridPlan *plan)
{
  PC_Multigrid *mg = Multigrid(pc);

  PetscFunctionBegin;
  if (!mg) PetscFunctionReturn(PETSC_SUCCESS);
  if (!SaddleMultigridPlansAgree(&mg->plan, plan) || plan->coarsening == SADDLE_COARSEN_AGGREGATES) PetscCall(PCSaddleMGForgetGrids(pc));
  mg->plan    = *plan;
  mg->planned = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleMGSetUnits(PC pc, Vec units)
{
  PetscFunctionBegin;
  if (!Multigrid(pc)) PetscFunctionReturn(PETSC_SUCCESS);
  if (units || Multigrid(pc)->units) PetscCall(SaddlePCOutdate(pc));
  PetscCall(SaddleVecKeep(&Multigrid(pc)->units, units));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleMGSetLabels(PC pc, PetscInt n, const PetscInt label[])
{
  PetscFunctionBegin;
  SaddleCheckType(pc, Multigrid(pc));
  PetscCall(PetscFree(Multigrid(pc)->label));
  if (label) PetscCall(PetscMalloc1(n, &Multigrid(pc)->label));
  if (label) PetscCall(PetscArraycpy(Multigrid(pc)->label, label, n));
  PetscCall(SaddlePCOutdate(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleMGSetGradient(PC pc, Mat gradient)
{
  PetscFunctionBegin;
  SaddleCheckType(pc, Multigrid(pc));
  PetscCall(SaddleMatKeep(&Multigrid(pc)->gradient, gradient));
  PetscCall(SaddlePCOutdate(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleMGWiden(PC pc, PC *wide)
{
  static const struct _PCOps ops = {.apply = PCApply_Multigrid, .reset = PCReset_Multigrid};
  const PC_Multigrid        *mg  = Multigrid(pc);
  PC_Multigrid              *copy;
  Mat                        A; /* only for its layout */
  PetscInt                   n;

  PetscFunctionBegin;
  *wide = NULL;
  if (!mg || mg->plan.coarsening == SADDLE_COARSEN_AGGREGATES || mg->motions.Z) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetLocalSize(pc->pmat, &n, NULL));
  PetscCall(MatCreateShell(SaddleComm(pc), n * SADDLE_WIDE, n * SADDLE_WIDE, PETSC_DETERMINE, PETSC_DETERMINE, NULL, &A));
  PetscCall(SaddleCreateSmoother(A, &ops, sizeof(PC_Multigrid), NULL, wide));
  copy = (*wide)->data;
  PetscCall(SaddleWidenClassicalLevels(&mg->grids, &mg->cycle, &copy->cycle));
  if (mg->scaled) {
    PetscCall(MatCreateVecs(A, &copy->units, &copy->scaled));
    PetscCall(SaddleVecWiden(mg->units, copy->units));
  }
  if (mg->coupled) {
    PetscCall(SaddleWidenNodalMap(mg->coupled, PETSC_FALSE, &copy->coupled));
    PetscCall(SaddleWidenNodalMap(mg->decoupled, PETSC_TRUE, &copy->decoupled));
    PetscCall(MatCreateVecs(copy->cycle.levels->smoother->mat, &copy->x, &copy->b));
  }
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const SaddleCycle *PCSaddleMGGetCycle(PC pc)
{
  return &Multigrid(pc)->cycle;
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
