/* Policy's forecast of the work to come, and its choice between that and a factorization. Whole solves are simulated, without a matrix. */
// run: ranks=1 quick
#include "policy.h"

#define TOLERANCE 1e-8

/* A residual that falls by `rate` in each step, after a plateau of so many steps */
typedef struct {
  double rate, stepWork;
  int    plateau;
} Iteration;

static double Residual(Iteration iteration, int step)
{
  return pow(iteration.rate, fmax(0, step - iteration.plateau));
}

static double FactorWork(SaddleTraits traits, SaddleFill measured)
{
  traits.fill = measured;
  return SaddleFactorWork(&traits);
}

/* The work of the solve, with the factorization if it turns to that. `measured` is what a symbolic factorization would find. */
static double Simulate(SaddleTraits *traits, SaddleFill measured, Iteration iteration, bool *factored)
{
  SaddleForecast forecast = {0};
  int            step     = 0;

  for (*factored = false; Residual(iteration, step) > TOLERANCE && !*factored && step < 1000000;) {
    const double residual = Residual(iteration, ++step), spent = step * iteration.stepWork;

    if (!SaddleForecastIsDue(&forecast, residual)) continue;
    const double remaining = SaddleForecastWork(&forecast, spent, TOLERANCE / residual);
    if (SaddleWeighWork(traits, true, spent, remaining, INFINITY) == SADDLE_WORK_MEASURE_FILL) traits->fill = measured;
    *factored = SaddleWeighWork(traits, true, spent, remaining, INFINITY) == SADDLE_WORK_FACTOR;
  }
  return step * iteration.stepWork + (*factored ? FactorWork(*traits, measured) : 0);
}

/* The search of the graph overstates the flops by `error`. */
static SaddleTraits System(double rows, double flops, double error, SaddleFill *measured)
{
  const SaddleFill estimate = {.rows = rows, .flops = error * flops, .entries = sqrt(error * flops * rows)};

  *measured               = estimate;
  measured->measured      = true;
  measured->greedyFlops   = flops;
  measured->greedyEntries = sqrt(flops * rows);
  return (SaddleTraits){.rows = rows, .entries = 30 * rows, .fill = estimate, .machine = ampleMachine};
}

static PetscErrorCode CheckForecast(void)
{
  const Iteration steady   = {.rate = 0.5, .stepWork = 7};
  SaddleForecast  forecast = {0};
  int             due      = 0;

  PetscFunctionBeginUser;
  for (int step = 1; step <= 1000; step++) {
    if (!SaddleForecastIsDue(&forecast, Residual(steady, step))) continue;
    const double remaining = SaddleForecastWork(&forecast, 7.0 * step, 1.0 / 1024);
    EXPECT(++due <= 2 ? remaining == 0 : fabs(remaining - 70) < 1e-6); /* ten halvings */
  }
  EXPECT(due > 10 && due < 30);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whatever the rate, a solve takes little more than twice the factorization's work, and one that is far cheaper is left alone. */
static PetscErrorCode CheckRegret(PetscInt seed)
{
  Stream          stream = StreamFor(seed, "work");
  const double    rows   = StreamPowerOfTen(&stream, 4, 7);
  SaddleFill      measured;
  SaddleTraits    traits    = System(rows, rows * StreamPowerOfTen(&stream, 5, 7), StreamPowerOfTen(&stream, 0, 1.5), &measured);
  const Iteration iteration = {.rate = 1 - StreamPowerOfTen(&stream, -4, -0.1), .stepWork = 5 * traits.entries, .plateau = (int)StreamBelow(&stream, 10)};
  const double    iterating = iteration.stepWork * (iteration.plateau + ceil(log(TOLERANCE) / log(iteration.rate)));
  const double    factoring = FactorWork(traits, measured);
  bool            factored;
  const double    work = Simulate(&traits, measured, iteration, &factored);

  PetscFunctionBeginUser;
  PetscCall(TestCheck(PETSC_COMM_WORLD, work <= 2.5 * fmin(factoring, iterating) && !(factored && iterating < factoring / 4),
                      "seed %d: work %g, where iterating takes %g and factoring %g", (int)seed, work, iterating, factoring));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The analysis gathers the graph, which a fast solve must not pay for, and one rank may have no room for. */
static PetscErrorCode CheckMeasuring(void)
{
  SaddleFill   measured;
  SaddleTraits traits = System(1e6, 1e12, 1, &measured);
  bool         factored;

  PetscFunctionBeginUser;
  Simulate(&traits, measured, (Iteration){.rate = 0.5, .stepWork = 5 * traits.entries}, &factored);
  EXPECT(!traits.fill.measured && !factored);
  traits.machine.freeBytes = traits.entries * traits.machine.entryBytes;
  Simulate(&traits, measured, (Iteration){.rate = 0.999, .stepWork = 5 * traits.entries}, &factored);
  EXPECT(!traits.fill.measured && !factored);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the two orderings nearly tie, pivots that would be put off decide. Where the factors are tiny, finding a dissection never pays. */
static PetscErrorCode CheckDelayedPivots(void)
{
  const SaddleMachine machine = {.ranks = 1, .distributedFactor = true};
  SaddleFill          fill    = {.rows = 1e5, .flops = 1e10, .entries = 1e7, .measured = true, .greedyFlops = 2e10, .greedyEntries = 3e7};

  PetscFunctionBeginUser;
  EXPECT(SaddleOrdersGreedily(&fill, false, &machine));
  fill.delays = 0.2;
  EXPECT(!SaddleOrdersGreedily(&fill, false, &machine));
  EXPECT(SaddleOrdersGreedily(&fill, true, &machine));
  fill.delays = 1;
  EXPECT(!SaddleOrdersGreedily(&fill, true, &machine));
  fill.greedyFlops /= 100;
  fill.greedyEntries /= 10;
  EXPECT(SaddleOrdersGreedily(&fill, false, &machine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A plan goes on until it has had a fair trial, and is then dropped only for a rival that is clearly cheaper than it and than factors. */
static PetscErrorCode CheckRival(void)
{
  SaddleFill   measured;
  SaddleTraits traits = System(1e6, 1e13, 1, &measured);
  const double factor = FactorWork(traits, measured), rival = factor / 10;

  PetscFunctionBeginUser;
  traits.fill = measured;
  EXPECT(SaddleWeighWork(&traits, true, rival, 5 * rival, rival) == SADDLE_WORK_SWITCH);
  EXPECT(SaddleWeighWork(&traits, true, rival / 10, 5 * rival, rival) == SADDLE_WORK_ITERATE);
  EXPECT(SaddleWeighWork(&traits, true, rival, 1.5 * rival, rival) == SADDLE_WORK_ITERATE);
  EXPECT(SaddleWeighWork(&traits, true, factor, 5 * factor, factor) == SADDLE_WORK_FACTOR);
  EXPECT(SaddleWeighWork(&traits, false, factor, 5 * factor, factor) == SADDLE_WORK_SWITCH);
  EXPECT(SaddleWeighWork(&traits, false, factor, 5 * factor, INFINITY) == SADDLE_WORK_ITERATE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The digits grow as the square of the steps, and reach the tolerance at step 100. The rate alone would put that at step 184. */
static PetscErrorCode CheckTrend(void)
{
  SaddleForecast forecast = {0};
  double         end      = 0;

  PetscFunctionBeginUser;
  for (int step = 1; step <= 36; step++) {
    const double residual = pow(TOLERANCE, step * step / 1e4);

    if (SaddleForecastIsDue(&forecast, residual)) end = step + SaddleForecastWork(&forecast, step, TOLERANCE / residual);
  }
  EXPECT(end > 100 && end < 170);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckForecast());
  PetscCall(CheckTrend());
  PetscCall(CheckRival());
  PetscCall(CheckMeasuring());
  PetscCall(CheckDelayedPivots());
  for (PetscInt seed = 0; seed < 2000; seed++) PetscCall(CheckRegret(seed));
  return TestFinalize();
}
