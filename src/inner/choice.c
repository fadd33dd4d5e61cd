/* Chooses a default preconditioner from cheap evidence, tries it out, and moves on to a sturdier one while that fails. */
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include "inner/inner.h"

/* Below this many rows nothing beats a factorization, and looking for copies does not pay. */
#define SMALL 1000
/* A factorization pays if it costs at most this many estimated flops for each entry of the matrix. */
#define CHEAP_FLOPS_PER_ENTRY 100
#define EXACTNESS_BONUS       4 /* and as much again without symmetry, which takes several times the outer steps */
/* Multigrid beats even a small factorization of a Laplacian if that fills in, as in three dimensions. */
#define FILLING_FLOPS 1e8
/* The slowest acceptable reduction in one cycle or sweep. */
#define SLOWEST_CYCLE 0.85
#define SLOWEST_SWEEP 0.6
#define TRIAL_STEPS   3
/* Old coarse grids are kept if a cycle has the first reduction, or the given share of the digits that it gained when they were new. */
#define GOOD_CYCLE 0.35
#define KEPT_PACE  0.8

static PetscErrorCode ChooseLevel(SaddleInner *inner, Mat target)
{
  const SaddleInnerProblem *problem = &inner->problem;
  PetscBool                 package, fills;
  PetscReal                 flops, ratio = 0, budget;
  PetscInt                  N;
  MatInfo                   info;
  PetscMPIInt               size;
  const char               *why;

  PetscFunctionBegin;
  PetscCall(MatGetSize(target, &N, NULL));
  PetscCallMPI(MPI_Comm_size(SaddleComm(target), &size));
  PetscCall(MatGetInfo(target, MAT_GLOBAL_SUM, &info));
  PetscCall(SaddleEstimateFactorFlops(target, &flops));
  PetscCall(SaddleFactorIsAffordable(target, flops, &inner->affordable));
  PetscCall(SaddleMatMassRatio(target, &ratio));
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(inner->ksp), SaddlePrefixOf(inner->ksp), "-pc_factor_mat_solver_type", &package));
  budget       = (PetscReal)info.nz_used * CHEAP_FLOPS_PER_ENTRY * (problem->preferExact ? EXACTNESS_BONUS * (problem->symmetric ? 1 : EXACTNESS_BONUS) : 1);
  fills        = (PetscBool)(N > SMALL && flops > FILLING_FLOPS && PetscAbsReal(ratio) < SADDLE_LAPLACIAN_LIKE && !problem->preferExact);
  inner->level = SADDLE_LEVEL_FACTOR;
  if (problem->indefinite) why = "a factorization, because the matrix is indefinite";
  else if (problem->strategy == PC_SADDLE_INNER_FACTOR || package) why = "a factorization, as asked for";
  else if (problem->strategy == PC_SADDLE_INNER_MULTIGRID) {
    inner->level = SADDLE_LEVEL_MULTIGRID;
    why          = "multigrid, as asked for";
  } else if (N <= 4 * SMALL && inner->affordable && !fills) why = "a factorization, because the matrix is small";
  else if (ratio >= SADDLE_MASS_LIKE) {
    inner->level = SADDLE_LEVEL_SMOOTHER;
    why          = "Gauss-Seidel, because the matrix is like a mass matrix";
  } else if (size > 1 && problem->trial) {
    inner->level = SADDLE_LEVEL_MULTIGRID;
    why          = "multigrid, because a solve with distributed factors costs tens of cycles";
  } else if (flops <= budget && inner->affordable) why = "a factorization, because the matrix's graph has small separators";
  else {
    inner->level = SADDLE_LEVEL_MULTIGRID;
    why          = "multigrid, because the matrix's graph has large separators";
  }
  PetscCall(PetscSNPrintf(inner->why, sizeof(inner->why), "by default %s (an estimated %.1e flops to factor)", why, (double)flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Block Jacobi, whose blocks default to ILU(0). */
static PetscErrorCode ConfigureIncomplete(PC pc)
{
  PetscFunctionBegin;
  PetscCall(SaddlePCSetPrivateType(pc, NULL));
  PetscCall(PCSetType(pc, PCBJACOBI));
  PetscCall(SaddlePCReadTypeOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMultigridConfigure(PC pc, PetscBool coarsen, PetscBool symmetric, Mat aij)
{
  SaddleNodes *nodes;
  MatInfo info;
  PetscInt N;
  MatNullSpace near;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetNodes(aij, &nodes));
  PetscCall(MatGetInfo(aij, MAT_GLOBAL_SUM, &info));
  PetscCall(MatGetSize(aij, &N, NULL));
  PetscCall(MatGetNearNullSpace(aij, &near));
  SaddleMultigridPlan plan = SaddlePlanMultigrid(&(SaddleMultigridTraits){.rows = N, .entries = info.nz_used, .massRatio = !coarsen, .convection = !symmetric, .directions = (int)nodes->ndirections, .copies = nodes->copies, .symmetric = symmetric, .nearNullSpace = near != NULL});
  PetscCall(SaddlePCSetPrivateType(pc, NULL));
  PetscCall(PCSetType(pc, PCSADDLEMG));
  PetscCall(PCSaddleMGSetPlan(pc, &plan));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(SaddleInner *inner, PetscBool *updated)
{
  PC           outer = inner->ksp->pc, pc = outer;
  SaddleNodes *nodes = NULL;
  Mat          target;
  PetscBool    update, retried, copies;
  PetscInt     N;

  PetscFunctionBegin;
  PetscCall(SaddleInnerShift(inner, (PetscBool)(inner->level == SADDLE_LEVEL_FACTOR)));
  PetscCall(MatGetSize(inner->solved, &N, NULL));
  if (N >= SMALL && inner->problem.trial) PetscCall(SaddleMatGetNodes(inner->solved, &nodes));
  copies = (PetscBool)(nodes && nodes->copies);
  if (!inner->level) {
    PetscCall(ChooseLevel(inner, copies ? nodes->scalar : inner->solved));
    if (inner->level == SADDLE_LEVEL_FACTOR && inner->problem.pins) PetscCall(SaddleInnerShift(inner, PETSC_TRUE));
  }
  copies          = (PetscBool)(copies && inner->level > SADDLE_LEVEL_MULTIGRID);
  target          = copies ? nodes->scalar : inner->solved;
  update          = (PetscBool)(!inner->reconfigure && !inner->failed && inner->targetId == ((PetscObject)target)->id);
  inner->targetId = ((PetscObject)target)->id;
  PetscCall(PCSetErrorIfFailure(outer, PETSC_FALSE));
  if (copies) {
    PetscCall(PCSetType(outer, PCSADDLECOPIES));
    PetscCall(PCSetOperators(outer, inner->solved, inner->solved));
    PetscCall(PCSaddleCopiesGetPC(outer, &pc));
  }
  if (inner->level == SADDLE_LEVEL_FACTOR)
    PetscCall(SaddleFactorConfigure(pc, target, inner->problem.symmetric, (PetscBool)(inner->pivoting || inner->problem.indefinite), update, &inner->triangle));
  else {
    if (!update && inner->level == SADDLE_LEVEL_INCOMPLETE) PetscCall(ConfigureIncomplete(pc));
    else if (!update) PetscCall(SaddleMultigridConfigure(pc, (PetscBool)(inner->level == SADDLE_LEVEL_MULTIGRID), inner->problem.symmetric, target));
    PetscCall(PCSetOperators(pc, target, target));
  }
  PetscCall(PetscStrncpy(inner->ownPC, ((PetscObject)outer)->type_name, sizeof(inner->ownPC)));
  PetscCall(SaddleInnerSetOperator(inner));
  PetscCall(SaddleSetUpWithRetry(pc, &inner->failed, &retried));
  if (retried) PetscCall(SaddleInnerRemember(inner, "the workspace of MUMPS was replaced by a larger one", "it ran out"));
  inner->direct      = (PetscBool)(inner->level == SADDLE_LEVEL_FACTOR);
  inner->reconfigure = PETSC_FALSE;
  *updated           = update;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A factorization may report success with a pivot that is only round-off. Solving for noise shows that: with the matrix scaled to a
  unit diagonal, the solution is huge or the residual is not small.
*/
static PetscErrorCode CheckFactor(SaddleInner *inner)
{
  const PetscReal hugeGrowth = 1 / (512 * PETSC_MACHINE_EPSILON), largeResidual = 1e-2;
  Vec             root, b, x, r;
  PetscReal       growth, residual;
  PetscInt        N;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(inner->solved, &x, &b));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(VecDuplicate(b, &root));
  PetscCall(VecGetSize(b, &N));
  PetscCall(inner->problem.scale ? VecCopy(inner->problem.scale, root) : MatGetDiagonal(inner->solved, root));
  PetscCall(VecSqrtAbs(root));
  PetscCall(SaddleVecSetNoise(b, 0));
  PetscCall(VecPointwiseMult(b, b, root));
  PetscCall(PCApply(inner->ksp->pc, b, x));
  PetscCall(MatResidual(inner->solved, b, x, r));
  PetscCall(VecPointwiseMult(x, x, root));
  PetscCall(VecPointwiseDivide(r, r, root));
  PetscCall(VecNorm(x, NORM_2, &growth));
  PetscCall(VecNorm(r, NORM_2, &residual));
  /* Noise has a part of about 1 along any one null vector. A shifted matrix is regular by construction. */
  inner->failed = (PetscBool) !(residual < largeResidual * PetscSqrtReal((PetscReal)N) && (inner->shift > 0 || growth < hugeGrowth));
  PetscCall(VecDestroy(&root));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stands in for the vector of ones where that is a null vector. */
static PetscErrorCode SetRamp(Vec v)
{
  PetscScalar *a;
  PetscInt     first, last, N;

  PetscFunctionBegin;
  PetscCall(VecGetSize(v, &N));
  PetscCall(VecGetOwnershipRange(v, &first, &last));
  PetscCall(VecGetArrayWrite(v, &a));
  for (PetscInt i = first; i < last; i++) a[i - first] = (PetscReal)(2 * i + 1 - N);
  PetscCall(VecRestoreArrayWrite(v, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A few stationary steps on A x = 1, which is rich in the smooth modes that a bad hierarchy misses. *rate is the last step's reduction. */
static PetscErrorCode TryOut(SaddleInner *inner, PetscReal *rate)
{
  Vec       r, z, product;
  PetscReal energy = 0;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(inner->solved, &inner->response, &r));
  PetscCall(VecDuplicate(r, &z));
  PetscCall(VecDuplicate(r, &product));
  PetscCall(VecZeroEntries(inner->response));
  PetscCall(inner->problem.pins ? SetRamp(r) : VecSet(r, 1));
  for (int step = 0; step < TRIAL_STEPS; step++) {
    PetscScalar dot;

    if (step) {
      PetscCall(MatMult(inner->solved, z, product));
      PetscCall(VecAXPY(r, -1, product));
    }
    PetscCall(PCApply(inner->ksp->pc, r, z));
    PetscCall(VecAXPY(inner->response, 1, z));
    PetscCall(VecDot(r, z, &dot));
    *rate  = energy > 0 ? PetscSqrtReal(PetscAbsScalar(dot) / energy) : 0;
    energy = PetscAbsScalar(dot);
    if (PetscIsInfOrNanReal(energy)) *rate = PETSC_MAX_REAL;
  }
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The order is: plain, shifted, pivoted, both. A nonsymmetric matrix more likely needs pivoting than a shift. */
static PetscErrorCode MendFactor(SaddleInner *inner, PetscReal shiftBefore, PetscBool *again)
{
  const PetscBool pivots = (PetscBool)(inner->pivoting || inner->problem.indefinite), shifted = (PetscBool)(inner->shift >= inner->problem.rescue);

  PetscFunctionBegin;
  *again = (PetscBool)(!pivots || !shifted);
  if (!shifted && (pivots || inner->problem.symmetric)) PetscCall(SaddleInnerRegularize(inner, "its factorization found it singular or indefinite"));
  else if (!pivots) {
    PetscCall(SaddleInnerRemember(inner, "the factorization was replaced by one with pivoting", "it failed"));
    inner->pivoting = PETSC_TRUE;
    inner->shift    = shiftBefore;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `kept` tells that coarse grids were made for earlier values. They stay if they are nearly as good for these. */
static PetscErrorCode CheckIterative(SaddleInner *inner, PetscBool tryOut, PetscBool kept, PetscBool *again)
{
  PetscReal rate = 0;

  PetscFunctionBegin;
  if (!inner->failed && tryOut) PetscCall(TryOut(inner, &rate));
  PetscCall(PetscInfo(inner->ksp, "The trial reduced the error by %g a step%s\n", (double)rate, kept ? ", on the old coarse grids" : ""));
  if (kept) {
    const PetscReal slowest = PetscMin(inner->problem.trial ? SLOWEST_CYCLE : 1, PetscMax(GOOD_CYCLE, PetscPowReal(inner->freshRate, KEPT_PACE)));

    *again             = (PetscBool)(inner->failed || !(rate < slowest));
    inner->reconfigure = *again;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  inner->freshRate = rate;
  if (!inner->problem.trial && inner->level != SADDLE_LEVEL_SMOOTHER) rate = 0; /* the matrix may be singular, and a slow trial then means nothing */
  if (inner->failed || !(rate < (inner->level == SADDLE_LEVEL_SMOOTHER ? SLOWEST_SWEEP : SLOWEST_CYCLE))) *again = SaddleInnerCanStrengthen(inner);
  if (*again) PetscCall(SaddleInnerStrengthen(inner, "a trial converged too slowly"));
  else if (!(rate < 1) && inner->level <= SADDLE_LEVEL_MULTIGRID && !inner->problem.symmetric) {
    PetscCall(SaddleInnerRemember(inner, "Gauss-Seidel was replaced by ILU", "it diverged"));
    inner->level = SADDLE_LEVEL_INCOMPLETE;
    *again       = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerBuildDefault(SaddleInner *inner)
{
  const PetscReal shiftBefore = inner->shift;
  PetscBool       again, tryOut = inner->problem.trial;

  PetscFunctionBegin;
  do {
    PetscBool updated = PETSC_FALSE, kept;

    again = PETSC_FALSE;
    PetscCall(VecDestroy(&inner->response));
    PetscCall(Build(inner, &updated));
    kept = (PetscBool)(updated && inner->level == SADDLE_LEVEL_MULTIGRID);
    /* Aggregation seldom gives a good cycle, so its grids can only be kept if their first pace is known. */
    if (kept) tryOut = PETSC_TRUE;
    if (inner->level == SADDLE_LEVEL_FACTOR) {
      if (!inner->failed) PetscCall(CheckFactor(inner));
      if (inner->failed) PetscCall(MendFactor(inner, shiftBefore, &again));
    } else PetscCall(CheckIterative(inner, (PetscBool)(tryOut || inner->level == SADDLE_LEVEL_SMOOTHER), kept, &again));
  } while (again);
  PetscFunctionReturn(PETSC_SUCCESS);
}
