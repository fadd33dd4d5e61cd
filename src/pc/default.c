/*
  Builds the preconditioner of an inner solver: what the block's plan says, which is tried out, until policy accepts one.

  A singular block is made solvable by adding to its diagonal. The outer method then solves a nearby system, and its restarts on the
  true residual are a proximal-point iteration that removes the difference.
*/
#include <petsc/private/kspimpl.h>
#include "compat/factor.h"
#include "pc/factor.h"
#include "pc/inner.h"
#include "pc/multigrid/multigrid.h"

PetscReal SaddleInnerShift(const SaddleInner *inner)
{
  const SaddleBlockRole role   = inner->problem.need.role;
  const PetscReal       rescue = role == SADDLE_BLOCK_PRIMAL                               ? SADDLE_PRIMAL_SHIFT
                                 : role == SADDLE_BLOCK_WHOLE && !PetscDefined(HAVE_MUMPS) ? SADDLE_UNPIVOTED_SHIFT
                                                                                           : SADDLE_SCHUR_SHIFT;

  return PetscMax(inner->problem.shift, inner->plan.shifted || inner->problem.need.shifted ? rescue : 0);
}

/* Multigrid copes with a null space, so only other solvers get the pins. */
static PetscErrorCode FindAdded(SaddleInner *inner)
{
  const SaddleInnerProblem *problem = &inner->problem;
  const PetscBool           pinned  = (PetscBool)(problem->pins && (inner->user.pc || inner->plan.kind == SADDLE_SOLVER_FACTOR));
  const PetscReal           shift   = SaddleInnerShift(inner);
  const PetscScalar        *scale = NULL, *pins = NULL;
  PetscScalar              *d;
  PetscReal                 largest;
  PetscInt                  n;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(problem->matrix, NULL, &inner->added));
  PetscCall(SaddleMatGetDiagonal(problem->matrix, inner->added));
  PetscCall(VecGetLocalSize(inner->added, &n));
  if (problem->scale) PetscCall(VecGetArrayRead(problem->scale, &scale));
  if (pinned) PetscCall(VecGetArrayRead(problem->pins, &pins));
  PetscCall(VecGetArray(inner->added, &d));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar unit = scale ? scale[i] : d[i] != 0 ? PetscAbsScalar(d[i]) : 1;

    d[i] = unit * ((d[i] == 0 && problem->need.role != SADDLE_BLOCK_WHOLE ? PetscMax(shift, SADDLE_ZERO_FILL) : shift) + (pins ? pins[i] : 0));
  }
  PetscCall(VecRestoreArray(inner->added, &d));
  if (pinned) PetscCall(VecRestoreArrayRead(problem->pins, &pins));
  if (problem->scale) PetscCall(VecRestoreArrayRead(problem->scale, &scale));
  PetscCall(VecNorm(inner->added, NORM_INFINITY, &largest));
  if (largest == 0) PetscCall(VecDestroy(&inner->added));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShiftMatrix(SaddleInner *inner)
{
  MatNullSpace near;
  Mat          fresh;

  PetscFunctionBegin;
  if (!inner->added) PetscCall(MatDestroy(&inner->solved)); /* it is not ours to update */
  PetscCall(VecDestroy(&inner->added));
  if (!inner->user.matrix) PetscCall(FindAdded(inner));
  if (!inner->added) PetscFunctionReturn(SaddleMatKeep(&inner->solved, inner->user.matrix && inner->user.pc ? inner->user.matrix : inner->problem.matrix));
  PetscCall(SaddleMatAddDiagonal(inner->problem.matrix, inner->added, &fresh));
  PetscCall(SaddleMatUpdate(&inner->solved, &fresh, PETSC_FALSE));
  PetscCall(MatGetNearNullSpace(inner->problem.matrix, &near));
  PetscCall(MatSetNearNullSpace(inner->solved, near));
  PetscCall(SaddleMatTakeAnalysis(inner->solved, inner->problem.matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerSetOperators(SaddleInner *inner)
{
  Mat op = inner->problem.op ? inner->problem.op : inner->solved, terms[2] = {op, NULL}, sum = NULL;

  PetscFunctionBegin;
  if (inner->problem.op && inner->added && inner->problem.need.role == SADDLE_BLOCK_PRIMAL) {
    PetscCall(SaddleMatAddDiagonal(NULL, inner->added, &terms[1]));
    PetscCall(MatCreateComposite(SaddleComm(op), 2, terms, &sum));
    PetscCall(MatDestroy(&terms[1]));
    PetscCall(SaddleMatPlace(sum, inner->solved));
    op = sum;
  }
  PetscCall(KSPSetOperators(inner->ksp, op, inner->solved));
  inner->user.ownOperators[0] = ((PetscObject)op)->id;
  inner->user.ownOperators[1] = ((PetscObject)inner->solved)->id;
  PetscCall(MatDestroy(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *target is the PC to set up, and whose failure counts: the KSP's, or that for the scalar operator inside it. */
static PetscErrorCode ConfigureFactor(const SaddleInner *inner, PC *target)
{
  const SaddleBlockTraits *traits     = &inner->problem.traits;
  const SaddleFactorKind   kind       = inner->plan.pivoting ? (traits->symmetric ? SADDLE_FACTOR_PIVOTED_LDL : SADDLE_FACTOR_PIVOTED_LU)
                                                             : (traits->symmetric ? SADDLE_FACTOR_CHOLESKY : SADDLE_FACTOR_LU);
  SaddleDirections         directions = {0};

  PetscFunctionBegin;
  if (traits->copies) PetscCall(SaddleMatGetDirections(inner->solved, &directions));
  if (directions.scalar) {
    PetscCall(SaddleMatBackend(inner->solved)->shareAmongCopies(inner->ksp->pc, target));
    PetscCall(PCSetOperators(*target, directions.scalar, directions.scalar));
  }
  PetscCall(PCSetType(*target, PCSADDLEFACTOR));
  PetscCall(PCSaddleFactorSetKind(*target, kind, (PetscBool)(SaddleInnerShift(inner) > 0)));
  PetscCall(PCSaddleFactorSetRounded(*target, (PetscBool)inner->plan.rounded));
  PetscCall(PCSaddleFactorSetKeptBytes(*target, inner->problem.need.machine.keptBytes));
  PetscCall(PCSaddleFactorSetGreedyOrdering(*target, (PetscBool)SaddleOrdersGreedily(&traits->fill, traits->symmetric, &inner->problem.need.machine)));
  PetscCall(PCSaddleFactorSetFrontal(*target, (PetscBool)SaddleTriesFrontal(traits, &inner->problem.need, &inner->plan)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConfigureMultigrid(const SaddleInner *inner)
{
  SaddleMultigridPlan plan = SaddlePlanMultigrid(&inner->problem.traits);

  PetscFunctionBegin;
  plan.coarsen = inner->plan.kind == SADDLE_SOLVER_MULTIGRID;
  plan.motions &= plan.coarsen;
  /* PETSc's own ILU has an absolute tolerance for its pivots, and so fails in small units. */
  if (inner->plan.kind == SADDLE_SOLVER_INCOMPLETE) plan = SaddlePlanAggregation((SaddleAggregationParameters){SADDLE_BLOCK_INCOMPLETE});
  PetscCall(PCSetType(inner->ksp->pc, PCSADDLEMG));
  PetscCall(PCSaddleMGSetPlan(inner->ksp->pc, &plan));
  PetscCall(PCSaddleMGSetUnits(inner->ksp->pc, plan.coarsening == SADDLE_COARSEN_GAMG ? NULL : inner->problem.ones)); /* a near-null space has the units */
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

/* In A x = 1 the softest region has all the energy. Sweeps must do for every region, so theirs gives each row the same. */
static PetscErrorCode SetTrialLoad(const SaddleInner *inner, Vec load)
{
  PetscFunctionBegin;
  if (inner->problem.pins) PetscFunctionReturn(SetRamp(load));
  if (inner->plan.kind != SADDLE_SOLVER_SMOOTHER) PetscFunctionReturn(inner->problem.ones ? VecCopy(inner->problem.ones, load) : VecSet(load, 1));
  PetscCall(SaddleMatGetDiagonal(inner->solved, load));
  PetscCall(VecSqrtAbs(load));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A few stationary steps on a load that is rich in the smooth modes that a bad solver misses. *rate is the last step's reduction. */
static PetscErrorCode TryOut(SaddleInner *inner, double *rate)
{
  Vec       r, z, product;
  PetscReal energy = 0;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(inner->solved, &inner->response, &r));
  PetscCall(VecDuplicate(r, &z));
  PetscCall(VecDuplicate(r, &product));
  PetscCall(VecZeroEntries(inner->response));
  PetscCall(SetTrialLoad(inner, r));
  for (int step = 0; step < SADDLE_TRIAL_STEPS; step++) {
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
  if (inner->problem.ones) PetscCall(VecPointwiseDivide(inner->response, inner->response, inner->problem.ones));
  if (inner->plan.kind == SADDLE_SOLVER_SMOOTHER) PetscCall(VecDestroy(&inner->response));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BuildAndTry(SaddleInner *inner, bool again, SaddleTrial *trial)
{
  PC             pc = inner->ksp->pc, target = pc;
  PCFailedReason reason;
  PetscBool      retried;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&inner->response));
  PetscCall(ShiftMatrix(inner));
  trial->keptGrids = trial->keptGrids && pc->pmat == inner->solved;
  PetscCall(SaddleInnerSetOperators(inner));
  PetscCall(SaddlePCClearFailure(pc));
  if (inner->user.pc) {
    if (!inner->user.read) PetscCall(PCSetFromOptions(pc));
  } else {
    if (inner->plan.kind == SADDLE_SOLVER_FACTOR) PetscCall(ConfigureFactor(inner, &target));
    else PetscCall(ConfigureMultigrid(inner));
    if (strcmp(inner->user.ownPC, ((PetscObject)pc)->type_name) != 0) PetscCall(SaddlePCReadTypeOptions(pc));
    PetscCall(PetscStrncpy(inner->user.ownPC, ((PetscObject)pc)->type_name, sizeof(inner->user.ownPC)));
  }
  PetscCall(SaddleSetUpWithRetry(target, &reason, &retried));
  if (inner->plan.kind == SADDLE_SOLVER_FACTOR) {
    inner->bytes        = PCSaddleFactorGetBytes(target);
    inner->plan.rounded = PCSaddleFactorIsRounded(target);
  }
  trial->end  = !reason ? SADDLE_TRIAL_RAN : reason == PC_FACTOR_OUTMEMORY ? SADDLE_TRIAL_NO_MEMORY : SADDLE_TRIAL_FAILED;
  trial->rate = 0;
  if (reason || inner->user.pc || !SaddleNeedsTrial(&inner->problem.need, &inner->plan, again)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TryOut(inner, &trial->rate));
  PetscCall(PetscInfo(inner->ksp, "Under %s the trial's last step left %g\n", inner->plan.reason, trial->rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerBuild(SaddleInner *inner)
{
  const bool         again = inner->plan.kind == SADDLE_SOLVER_MULTIGRID && inner->plan.built;
  SaddleTrial        trial = {.keptGrids = again};
  SaddleBlockVerdict verdict;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(SaddleEventInnerSetUp, inner->ksp, 0, 0, 0));
  inner->sign = 1;
  do {
    PetscCall(BuildAndTry(inner, again, &trial));
    verdict = inner->user.pc ? SADDLE_BLOCK_ACCEPT : SaddleJudgeTrial(&inner->problem.traits, &inner->problem.need, &trial, &inner->plan);
    if (verdict == SADDLE_BLOCK_COARSEN_ANEW) PetscCall(PCSaddleMGForgetGrids(inner->ksp->pc));
    trial.keptGrids = false;
  } while (verdict == SADDLE_BLOCK_COARSEN_ANEW || verdict == SADDLE_BLOCK_REPLACE);
  inner->state = trial.end == SADDLE_TRIAL_RAN ? SADDLE_INNER_READY : trial.end == SADDLE_TRIAL_FAILED ? SADDLE_INNER_FAILED : SADDLE_INNER_NO_MEMORY;
  PetscCall(PetscLogEventEnd(SaddleEventInnerSetUp, inner->ksp, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
