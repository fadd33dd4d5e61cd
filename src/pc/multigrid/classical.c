/*
  The levels of classical multigrid. It differs from BoomerAMG and GAMG in cost: the directions of a vector field share one coarsening, and
  are swept together.
*/
#include "pc/multigrid/levels.h"

PetscErrorCode SaddleGridsReset(SaddleGrids *grids)
{
  PetscFunctionBegin;
  for (int l = 0; l < SADDLE_MAX_LEVELS; l++) PetscCall(SaddleInterpolationReset(&grids->P[l]));
  grids->count   = -1;
  grids->madeFor = 0;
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

/* Stands for the pattern and the decoupled rows, which the grids last as long as. */
static PetscErrorCode Identify(Mat aij, uint64_t *hash)
{
  PetscObjectState pattern;
  PetscScalar      diagonal;
  SaddleRows       rows;
  PetscInt64       decoupled = 0;

  PetscFunctionBegin;
  PetscCall(MatGetNonzeroState(aij, &pattern));
  PetscCall(SaddleRowsGet(aij, &rows));
  for (PetscInt row = 0; row < rows.m; row++) decoupled += SaddleRowIsDecoupled(&rows, row, &diagonal) * (rows.firstRow + row + 1);
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(&decoupled, 1, MPIU_INT64, MPI_SUM, SaddleComm(aij));
  *hash = SaddleMix(SaddleMix(SaddleMix((uint64_t)((PetscObject)aij)->id) + (uint64_t)pattern) + (uint64_t)decoupled) | 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Settles the shape of the nodes. A package finds all interpolations at once, and the classical coarsening one with each level. */
static PetscErrorCode BeginGrids(PC pc, Mat aij, const SaddleDirections *directions, const SaddleMultigridPlan *plan, SaddleGrids *grids)
{
  PetscFunctionBegin;
  grids->coarsening = plan->coarsening;
  if (plan->coarsen) PetscCall(NoticePackageOptions(pc, &grids->coarsening));
  grids->directions = directions->scalar ? 1 : (int)directions->count;
  grids->bs         = grids->coarsening == SADDLE_COARSEN_CLASSICAL && grids->directions <= SADDLE_MAX_DIRECTIONS ? grids->directions : 1;
  grids->width      = directions->scalar ? (int)directions->count : grids->bs;
  grids->count      = plan->coarsen ? -1 : 0;
  if (plan->coarsen && grids->coarsening != SADDLE_COARSEN_CLASSICAL)
    PetscCall(SaddleCoarsenByPackage(pc, aij, grids->directions, &grids->coarsening, grids->P, &grids->count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureDiagonal(const SaddleOperator *A, PetscReal *size[])
{
  const int bs = A->bs;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(A->rows.m * bs, size));
  for (PetscInt i = 0; i < A->rows.m; i++) {
    PetscInt k = A->rows.part[0].i[i];

    while (k < A->rows.part[0].i[i + 1] && A->rows.part[0].j[k] != i) k++;
    for (int c = 0; c < bs && k < A->rows.part[0].i[i + 1]; c++) (*size)[i * bs + c] = PetscAbsScalar(A->rows.part[0].a[((size_t)k * bs + c) * bs + c]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BuildLevels(Mat aij, const SaddleMultigridPlan *plan, SaddleGrids *grids, SaddleCycle *cycle)
{
  const PetscBool symmetric = (PetscBool)(plan->symmetric && !PetscDefined(USE_COMPLEX));
  const bool      given     = grids->count >= 0;
  bool            last      = false;
  SaddleOperator  A;
  PetscReal      *size;

  PetscFunctionBegin;
  PetscCall(SaddleOperatorFromMat(aij, grids->bs, &A));
  PetscCall(MeasureDiagonal(&A, &size));
  for (int l = 0; !last; l++) {
    const SaddleSweeps   sweeps    = {grids->width, symmetric, size};
    SaddleInterpolation *P         = &grids->P[l];
    SaddleOperator       coarse    = {0};
    double               counts[3] = {(double)A.rows.m, (double)SaddleCountEntries(&A.rows), A.rows.m > 0}, unknowns;
    SaddleLevel          level;
    bool                 exact;

    SaddleAllreduce(counts, 3, MPI_DOUBLE, MPI_SUM, A.comm);
    unknowns = counts[2] > 1 ? INFINITY : counts[0] * A.bs; /* only a level on one rank can be inverted */
    last     = given ? l == grids->count : unknowns <= SADDLE_MG_COARSEST || l == SADDLE_MAX_LEVELS - 1;
    if (!given && !last) {
      if (!plan->symmetric) PetscCall(SaddleOperatorFindSkew(&A));
      PetscCall(SaddleCoarsen(&A, l, P));
      last = !P->ncoarse || (double)P->ncoarse > SADDLE_MG_SLOWEST * counts[0];
    }
    exact = last && plan->coarsen && unknowns <= SADDLE_MG_LARGEST_DENSE;
    level = (SaddleLevel){.name = exact ? "its inverse" : "Gauss-Seidel", .rows = counts[0] * A.bs, .entries = counts[1] * A.bs * A.bs};
    PetscCall(exact ? SaddleCreateDenseInverse(&A, &sweeps, aij, &level.smoother) : SaddleCreateSweeps(&A, &sweeps, aij, &level.smoother));
    if (!last) {
      PetscCall(SaddleGalerkin(&A, P, &coarse));
      PetscCall(SaddleInterpolationCreateMat(P, grids->width, aij, &level.P));
      PetscCall(SaddleInterpolationRestrictSize(A.comm, P, A.bs, &size));
    }
    PetscCall(SaddleCycleAddLevel(cycle, &level));
    PetscCall(SaddleOperatorReset(&A));
    A = coarse;
  }
  grids->count = cycle->nlevels - 1;
  PetscCall(PetscFree(size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBuildClassicalLevels(PC pc, Mat aij, const SaddleMultigridPlan *plan, SaddleGrids *grids, SaddleCycle *cycle)
{
  SaddleDirections directions;
  uint64_t         identity;
  bool             anew;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetDirections(aij, &directions));
  if (directions.scalar) aij = directions.scalar;
  PetscCall(Identify(aij, &identity));
  identity += 2 * (uint64_t)directions.count;
  anew = identity != grids->madeFor;
  if (anew && plan->coarsen) PetscCall(PetscLogEventBegin(SaddleEventCoarsen, pc, 0, 0, 0));
  if (anew) PetscCall(SaddleGridsReset(grids));
  if (anew) PetscCall(BeginGrids(pc, aij, &directions, plan, grids));
  grids->madeFor = identity;
  PetscCall(BuildLevels(aij, plan, grids, cycle));
  if (anew && plan->coarsen) PetscCall(PetscLogEventEnd(SaddleEventCoarsen, pc, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
