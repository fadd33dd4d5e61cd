/* Which solver one block gets, and which follows a trial, from traits alone. */
// run: ranks=1 quick
#include "policy.h"
#include "policy/multigrid.h"

#define SEEDS       20000
#define MOST_TRIALS 20

static const SaddleTrial fast = {.rate = 0.01}, slow = {.rate = (1 + SADDLE_SLOWEST_CYCLE) / 2}, diverging = {.rate = 10};
static const SaddleTrial failed = {.end = SADDLE_TRIAL_FAILED}, noMemory = {.end = SADDLE_TRIAL_NO_MEMORY};

static SaddleBlockPlan First(SaddleBlockTraits traits, SaddleBlockNeed need)
{
  SaddleBlockPlan plan = {0};

  SaddlePlanBlock(&traits, &need, &plan);
  return plan;
}

/* The solver after a trial of one of this kind, or SADDLE_SOLVER_NONE if policy gives up */
static SaddleSolverKind After(SaddleBlockTraits traits, SaddleBlockNeed need, SaddleSolverKind kind, SaddleTrial trial)
{
  SaddleBlockPlan plan = {.kind = kind};

  return SaddleJudgeTrial(&traits, &need, &trial, &plan) == SADDLE_BLOCK_GIVE_UP ? SADDLE_SOLVER_NONE : plan.kind;
}

static PetscErrorCode CheckFits(void)
{
  SaddleFill    fill    = {.rows = 10.0 * SADDLE_MOST_REDUNDANT_ROWS, .flops = 1e9, .entries = 1e8};
  SaddleMachine machine = ampleMachine;

  PetscFunctionBeginUser;
  EXPECT(SaddleFactorFits(&fill, &machine));
  machine.freeBytes = fill.entries * machine.entryBytes / 2;
  EXPECT(!SaddleFactorFits(&fill, &machine));
  machine.ranks = 1000;
  EXPECT(SaddleFactorFits(&fill, &machine));
  machine.freeBytes         = ampleMachine.freeBytes;
  machine.distributedFactor = false;
  EXPECT(!SaddleFactorFits(&fill, &machine));
  fill.flops = 10 * SADDLE_AFFORDABLE_FLOPS;
  EXPECT(!SaddleFactorFits(&fill, &ampleMachine));
  EXPECT(!SaddleOrdersGreedily(&fill, false, &ampleMachine));
  fill.flops = fill.rows;
  EXPECT(SaddleOrdersGreedily(&fill, false, &ampleMachine));
  EXPECT(SaddleSuitsFrontal(&fill, &ampleMachine) && !SaddleSuitsFrontal(&fill, &machine));
  fill.dense = true;
  EXPECT(!SaddleOrdersGreedily(&fill, false, &ampleMachine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckChoices(void)
{
  const SaddleBlockNeed   need  = {.role = SADDLE_BLOCK_PRIMAL, .machine = ampleMachine};
  const SaddleBlockTraits small = Laplacian(FEW_ROWS), large = Laplacian(MANY_ROWS);
  SaddleBlockTraits       mass = large, thin = large, convective = large;

  PetscFunctionBeginUser;
  mass.massRatio       = 1;
  thin.fill.flops      = thin.entries;
  convective.symmetric = false;
  EXPECT(First(small, need).kind == SADDLE_SOLVER_FACTOR);
  EXPECT(First(large, need).kind == SADDLE_SOLVER_MULTIGRID);
  EXPECT(First(mass, need).kind == SADDLE_SOLVER_SMOOTHER);
  EXPECT(First(thin, need).kind == SADDLE_SOLVER_FACTOR);
  EXPECT(First(small, (SaddleBlockNeed){.choice = SADDLE_CHOICE_MULTIGRID, .machine = ampleMachine}).kind == SADDLE_SOLVER_MULTIGRID);
  EXPECT(First(large, (SaddleBlockNeed){.choice = SADDLE_CHOICE_FACTOR, .machine = ampleMachine}).kind == SADDLE_SOLVER_FACTOR);
  EXPECT(First(mass, (SaddleBlockNeed){.least = SADDLE_SOLVER_FACTOR, .machine = ampleMachine}).kind == SADDLE_SOLVER_FACTOR);
  EXPECT(First(large, (SaddleBlockNeed){.role = SADDLE_BLOCK_WHOLE, .machine = ampleMachine}).pivoting);

  EXPECT(After(thin, need, SADDLE_SOLVER_MULTIGRID, fast) == SADDLE_SOLVER_MULTIGRID);
  EXPECT(After(thin, need, SADDLE_SOLVER_MULTIGRID, slow) == SADDLE_SOLVER_FACTOR);
  EXPECT(After(large, need, SADDLE_SOLVER_MULTIGRID, slow) == SADDLE_SOLVER_MULTIGRID);
  EXPECT(After(large, need, SADDLE_SOLVER_MULTIGRID, failed) == SADDLE_SOLVER_FACTOR);
  EXPECT(After(mass, need, SADDLE_SOLVER_SMOOTHER, slow) == SADDLE_SOLVER_MULTIGRID);
  EXPECT(After(convective, need, SADDLE_SOLVER_MULTIGRID, diverging) == SADDLE_SOLVER_INCOMPLETE);
  EXPECT(After(small, need, SADDLE_SOLVER_FACTOR, noMemory) == SADDLE_SOLVER_MULTIGRID);
  EXPECT(After(small, (SaddleBlockNeed){.role = SADDLE_BLOCK_WHOLE}, SADDLE_SOLVER_FACTOR, noMemory) == SADDLE_SOLVER_NONE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRetries(void)
{
  const SaddleBlockNeed   need   = {.role = SADDLE_BLOCK_PRIMAL, .machine = ampleMachine};
  const SaddleBlockTraits traits = Laplacian(FEW_ROWS);
  SaddleBlockPlan         plan   = First(traits, need);

  PetscFunctionBeginUser;
  EXPECT(SaddleJudgeTrial(&traits, &need, &failed, &plan) == SADDLE_BLOCK_REPLACE && plan.shifted && !plan.pivoting);
  EXPECT(SaddleJudgeTrial(&traits, &need, &failed, &plan) == SADDLE_BLOCK_REPLACE && !plan.shifted && plan.pivoting);
  EXPECT(SaddleJudgeTrial(&traits, &need, &failed, &plan) == SADDLE_BLOCK_REPLACE && plan.shifted && plan.pivoting);
  EXPECT(SaddleJudgeTrial(&traits, &need, &failed, &plan) == SADDLE_BLOCK_GIVE_UP);
  plan = (SaddleBlockPlan){.kind = SADDLE_SOLVER_MULTIGRID, .freshRate = fast.rate};
  EXPECT(SaddleJudgeTrial(&traits, &need, &(SaddleTrial){.rate = fast.rate, .keptGrids = true}, &plan) == SADDLE_BLOCK_ACCEPT);
  EXPECT(SaddleJudgeTrial(&traits, &need, &(SaddleTrial){.rate = slow.rate, .keptGrids = true}, &plan) == SADDLE_BLOCK_COARSEN_ANEW);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Meets random ends of trials. Returns the promise that was broken, or NULL. */
static const char *Walk(Stream *stream)
{
  const SaddleTrial       trials[] = {fast, slow, diverging, {.rate = NAN}, failed, failed, noMemory};
  const SaddleBlockTraits traits   = RandomBlock(stream);
  SaddleBlockNeed         need     = {.machine = RandomMachine(stream)};
  bool                    ranOut   = false;
  SaddleBlockPlan         plan;

  need.role     = Chance(stream, 2) ? SADDLE_BLOCK_PRIMAL : SADDLE_BLOCK_SCHUR;
  need.accuracy = (SaddleAccuracy)StreamBelow(stream, SADDLE_ACCURACY_TOLERANCE + 1);
  need.choice   = Chance(stream, 4) ? SADDLE_CHOICE_MULTIGRID : SADDLE_CHOICE_AUTO;
  need.least    = (SaddleSolverKind)StreamBelow(stream, SADDLE_SOLVER_FACTOR + 1);
  need.shifted  = Chance(stream, 4);
  plan          = First(traits, need);
  for (int count = 0; count < MOST_TRIALS; count++) {
    const SaddleTrial *trial   = &trials[StreamBelow(stream, LENGTH_OF(trials))];
    const bool         factors = plan.kind == SADDLE_SOLVER_FACTOR;
    SaddleBlockVerdict verdict;

    if (factors && !MemoryHolds(&traits.fill, &need.machine)) return "the factors do not fit";
    if (factors && (ranOut || need.choice)) return "a factorization, though memory ran out or multigrid is asked for";
    ranOut |= factors && trial->end == SADDLE_TRIAL_NO_MEMORY;
    verdict = SaddleJudgeTrial(&traits, &need, trial, &plan);
    if (verdict != SADDLE_BLOCK_REPLACE) return verdict == SADDLE_BLOCK_ACCEPT && trial->end != SADDLE_TRIAL_RAN ? "a failed solver is accepted" : NULL;
  }
  return "the trials do not end";
}

static PetscErrorCode CheckWalks(void)
{
  const char *broken = NULL;
  int         seed   = 0;

  PetscFunctionBeginUser;
  while (!broken && seed < SEEDS) {
    Stream stream = StreamFor(++seed, "trials");

    broken = Walk(&stream);
  }
  PetscCall(TestCheck(PETSC_COMM_WORLD, !broken, "seed %d: %s", seed, broken ? broken : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMultigrid(void)
{
  SaddleBlockTraits         traits = Laplacian(MANY_ROWS);
  const SaddleMultigridPlan scalar = SaddlePlanMultigrid(&traits);
  SaddleMultigridPlan       plan;

  PetscFunctionBeginUser;
  EXPECT(scalar.coarsen && scalar.symmetric && scalar.coarsening == SADDLE_COARSEN_CLASSICAL);
  traits.directions = SADDLE_MAX_DIRECTIONS + 1;
  EXPECT(SaddlePlanMultigrid(&traits).coarsening == SADDLE_COARSEN_BOOMERAMG);
  traits.directions    = SADDLE_MAX_DIRECTIONS;
  traits.nearNullSpace = true;
  plan                 = SaddlePlanMultigrid(&traits);
  EXPECT(plan.coarsening == SADDLE_COARSEN_CLASSICAL && plan.motions && !SaddleMultigridPlansAgree(&plan, &scalar));
  traits.directions = 1;
  EXPECT(SaddlePlanMultigrid(&traits).coarsening == SADDLE_COARSEN_GAMG && !SaddlePlanMultigrid(&traits).motions);
  traits.directions = SADDLE_MAX_DIRECTIONS;
  traits.alike = traits.copies = true;
  plan                         = SaddlePlanMultigrid(&traits);
  EXPECT(SaddleMultigridPlansAgree(&plan, &scalar));
  traits.massRatio = 1;
  EXPECT(!SaddlePlanMultigrid(&traits).coarsen);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckFits());
  PetscCall(CheckChoices());
  PetscCall(CheckRetries());
  PetscCall(CheckWalks());
  PetscCall(CheckMultigrid());
  return TestFinalize();
}
