#include "policy/block.h"
#include <math.h>

double SaddleFactorBytes(const SaddleFill *fill, const SaddleMachine *machine)
{
  return SaddleLikelyFill(fill).entries * machine->entryBytes / SADDLE_MEMORY_SHARE / (machine->distributedFactor ? machine->ranks : 1);
}

bool SaddleFactorFits(const SaddleFill *fill, const SaddleMachine *machine)
{

  const bool   redundant = machine->ranks > 1 && !machine->distributedFactor;
  const double sharing   = redundant ? 1 : machine->ranks;

  if (redundant && fill->rows > SADDLE_MOST_REDUNDANT_ROWS) return false;
  return SaddleLikelyFill(fill).flops <= SADDLE_AFFORDABLE_FLOPS * sqrt(sharing) && SaddleFactorBytes(fill, machine) <= machine->freeBytes;
}

/* On one rank CHOLMOD is as fast, and so is PETSc's LU while there is little fill. */
bool SaddleTriesFrontal(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleBlockPlan *plan)
{
  return SaddleSuitsFrontal(&traits->fill, &need->machine) &&
         (plan->pivoting || need->machine.ranks > 1 || (!traits->symmetric && traits->fill.flops > SADDLE_FILLING_FLOPS));
}

static bool MayFactor(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleBlockPlan *plan)
{
  return need->choice != SADDLE_CHOICE_MULTIGRID && !plan->noMemory && SaddleFactorFits(&traits->fill, &need->machine);
}

static SaddleBlockPlan FirstPlan(const SaddleBlockTraits *traits, const SaddleBlockNeed *need)
{
  const bool   exact = need->accuracy != SADDLE_ACCURACY_CYCLE, fits = SaddleFactorFits(&traits->fill, &need->machine);
  const bool   fills = !exact && traits->fill.flops > SADDLE_FILLING_FLOPS && !SaddleSweepsPay(fabs(traits->massRatio));
  const double cheap = !exact ? SADDLE_CHEAP_FLOPS : SADDLE_CHEAP_EXACT_FLOPS * (traits->symmetric ? 1 : SADDLE_NONSYMMETRY_COST);
  const struct {
    bool             applies;
    SaddleSolverKind kind;
    const char      *reason;
  } rows[] =
      {
          // clang-format off
      {need->role == SADDLE_BLOCK_WHOLE, SADDLE_SOLVER_FACTOR, "a factorization, because the matrix is indefinite"},
      {need->choice == SADDLE_CHOICE_FACTOR, SADDLE_SOLVER_FACTOR, "a factorization, as asked for"},
      {need->choice == SADDLE_CHOICE_MULTIGRID, SADDLE_SOLVER_MULTIGRID, "multigrid, as asked for"},
      {fits && traits->rows <= SADDLE_SMALL_ROWS && !fills, SADDLE_SOLVER_FACTOR, "a factorization, because the matrix is small"},
      {SaddleSweepsPay(traits->massRatio), SADDLE_SOLVER_SMOOTHER, "Gauss-Seidel, because the matrix is like a mass matrix"},
      {need->machine.ranks > 1 && need->role == SADDLE_BLOCK_PRIMAL, SADDLE_SOLVER_MULTIGRID, "multigrid, because a solve with distributed factors costs tens of cycles"},
      {fits && traits->fill.flops <= cheap * traits->entries, SADDLE_SOLVER_FACTOR, "a factorization, because the matrix's graph has small separators"},
      {true, SADDLE_SOLVER_MULTIGRID, "multigrid, because the matrix's graph has large separators"},
          // clang-format on
      },
    *row = rows;

  while (!row->applies) row++;
  return (SaddleBlockPlan){.kind = row->kind, .pivoting = need->role == SADDLE_BLOCK_WHOLE, .rounded = need->rounded, .reason = row->reason};
}

SaddleSolverKind SaddleSturdierSolver(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleBlockPlan *plan)
{
  if (plan->kind == SADDLE_SOLVER_SMOOTHER) return SADDLE_SOLVER_MULTIGRID;
  return plan->kind && plan->kind != SADDLE_SOLVER_FACTOR && MayFactor(traits, need, plan) ? SADDLE_SOLVER_FACTOR : SADDLE_SOLVER_NONE;
}

static SaddleBlockVerdict Replace(SaddleBlockPlan *plan, SaddleSolverKind kind, const char reason[])
{
  plan->kind   = kind;
  plan->built  = false;
  plan->reason = reason;
  return SADDLE_BLOCK_REPLACE;
}

void SaddlePlanBlock(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, SaddleBlockPlan *plan)
{
  if (!plan->kind) *plan = FirstPlan(traits, need);
  if (need->shifted) plan->shifted = true;
  plan->rounded &= need->rounded;
  while (plan->kind < need->least && SaddleSturdierSolver(traits, need, plan)) {
    if (plan->kind == SADDLE_SOLVER_SMOOTHER) Replace(plan, SADDLE_SOLVER_MULTIGRID, "multigrid, which replaced Gauss-Seidel at the plan's request");
    else Replace(plan, SADDLE_SOLVER_FACTOR, "a factorization, which replaced an iterative solver at the plan's request");
  }
}

/* The order is: plain, shifted, pivoted, both. A nonsymmetric matrix more likely needs pivoting than a shift. */
static SaddleBlockVerdict JudgeFactors(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleTrial *trial, SaddleBlockPlan *plan)
{
  if (trial->end == SADDLE_TRIAL_RAN) return SADDLE_BLOCK_ACCEPT;
  if (trial->end == SADDLE_TRIAL_NO_MEMORY) {
    plan->noMemory = true;
    if (need->role == SADDLE_BLOCK_WHOLE) return SADDLE_BLOCK_GIVE_UP;
    return Replace(plan, SADDLE_SOLVER_MULTIGRID, "multigrid, which replaced a factorization that ran out of memory");
  }
  if (!plan->shifted && (plan->pivoting || traits->symmetric)) {
    plan->shifted  = true;
    plan->singular = plan->pivoting;
    return Replace(plan, SADDLE_SOLVER_FACTOR, "a factorization of a shifted matrix, which replaced one that proved singular or indefinite");
  }
  if (plan->pivoting) return SADDLE_BLOCK_GIVE_UP;
  plan->pivoting = true;
  plan->shifted  = need->shifted;
  return Replace(plan, SADDLE_SOLVER_FACTOR, "a factorization with pivoting, which replaced one that failed");
}

/* A Schur complement's cycle is kept however slow it is, so its rate serves only to compare old coarse grids with new ones. */
static bool RateTells(const SaddleBlockNeed *need, const SaddleBlockPlan *plan)
{
  return need->role == SADDLE_BLOCK_PRIMAL || plan->kind == SADDLE_SOLVER_SMOOTHER;
}

bool SaddleNeedsTrial(const SaddleBlockNeed *need, const SaddleBlockPlan *plan, bool again)
{
  return plan->kind != SADDLE_SOLVER_FACTOR && (again || RateTells(need, plan));
}

/* A slow cycle is still the cheapest way for a large block, whose few slow modes the Krylov method removes. */
static SaddleBlockVerdict JudgeIteration(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleTrial *trial, SaddleBlockPlan *plan)
{
  const bool failed = trial->end != SADDLE_TRIAL_RAN, telling = RateTells(need, plan);
  const bool slow     = failed || (telling && !(trial->rate < (plan->kind == SADDLE_SOLVER_SMOOTHER ? SADDLE_SLOWEST_SWEEP : SADDLE_SLOWEST_CYCLE)));
  const bool diverges = failed || (telling && !(trial->rate < 1));
  const bool cheap    = need->accuracy == SADDLE_ACCURACY_TOLERANCE || traits->fill.flops <= SADDLE_RESCUE_FLOPS * traits->entries;

  if (trial->keptGrids)
    return !failed && trial->rate < fmax(SADDLE_GOOD_CYCLE, pow(plan->freshRate, SADDLE_KEPT_DIGITS)) ? SADDLE_BLOCK_ACCEPT : SADDLE_BLOCK_COARSEN_ANEW;
  plan->freshRate = trial->rate;
  plan->built     = true;
  if (!slow) return SADDLE_BLOCK_ACCEPT;
  plan->sweepsFailed |= plan->kind == SADDLE_SOLVER_SMOOTHER;
  if (plan->kind == SADDLE_SOLVER_SMOOTHER) return Replace(plan, SADDLE_SOLVER_MULTIGRID, "multigrid, which replaced Gauss-Seidel after a slow trial");
  if ((cheap || failed) && MayFactor(traits, need, plan))
    return Replace(plan, SADDLE_SOLVER_FACTOR, "a factorization, which replaced an iterative solver after a slow trial");
  if (diverges && plan->kind == SADDLE_SOLVER_MULTIGRID && !traits->symmetric)
    return Replace(plan, SADDLE_SOLVER_INCOMPLETE, "ILU(0), which replaced a cycle that diverged");
  return failed ? SADDLE_BLOCK_GIVE_UP : SADDLE_BLOCK_ACCEPT;
}

SaddleBlockVerdict SaddleJudgeTrial(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleTrial *trial, SaddleBlockPlan *plan)
{
  return (plan->kind == SADDLE_SOLVER_FACTOR ? JudgeFactors : JudgeIteration)(traits, need, trial, plan);
}

int SaddleFourthOrderCycles(const SaddleBlockPlan *plan, bool linear)
{
  return plan->kind == SADDLE_SOLVER_MULTIGRID && linear ? SADDLE_FOURTH_ORDER_CYCLES : 1;
}
