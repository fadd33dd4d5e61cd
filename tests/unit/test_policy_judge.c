/* The judge of progress, on made-up histories of the residual. */
// run: ranks=1 quick
#include "policy.h"

#define RTOL     1e-8
#define WINDOW   200
#define PATIENCE 50

/* How a pass ends whose norm changes by `rate` in each step */
static SaddlePassEnd Pass(SaddlePace pace, double rate, int *steps)
{
  SaddleWatch   watch = SaddleStartWatch(1);
  SaddlePassEnd end   = SADDLE_PASS_RUNNING;

  while (!end && watch.steps < 100 * WINDOW) end = SaddleJudgeStep(&pace, &watch, pow(rate, watch.steps + 1));
  *steps = watch.steps;
  return end;
}

static PetscErrorCode CheckSteps(void)
{
  const double slow = pow(0.1, 0.1 / PATIENCE);
  SaddlePace   pace = {.window = WINDOW, .patience = PATIENCE, .depth = 1e-3, .blowUp = 1e3};
  SaddleWatch  watch;
  int          steps;

  PetscFunctionBeginUser;
  EXPECT(Pass(pace, 0.5, &steps) == SADDLE_PASS_DONE && steps == 10);
  EXPECT(Pass(pace, 2, &steps) == SADDLE_PASS_STALLED && steps == 10);
  EXPECT(Pass(pace, 1, &steps) == SADDLE_PASS_STALLED && steps == WINDOW);
  EXPECT(Pass(pace, slow, &steps) == SADDLE_PASS_STALLED && steps > WINDOW);
  pace.mayBeSlow = true;
  EXPECT(Pass(pace, slow, &steps) == SADDLE_PASS_DONE);
  pace.hasNext = true;
  EXPECT(Pass(pace, slow, &steps) == SADDLE_PASS_SLOW && steps == PATIENCE);

  EXPECT(Pass(SaddleInnerPace(0, true), 0.98, &steps) == SADDLE_PASS_SLOW && steps == SADDLE_INNER_STEPS);
  EXPECT(Pass(SaddleInnerPace(0, false), 0.98, &steps) == SADDLE_PASS_RUNNING);
  EXPECT(SaddleJudgeBasis(4, 5, 1) == SADDLE_PASS_RUNNING && SaddleJudgeBasis(5, 5, 1) == SADDLE_PASS_CYCLE && SaddleJudgeBasis(4, 5, 2) == SADDLE_PASS_DONE);

  EXPECT(SaddleJudgeTruncation(&(SaddleWatch){.steps = 40, .decadeStep = 32}, 1.05) == SADDLE_PASS_RUNNING);
  EXPECT(SaddleJudgeTruncation(&(SaddleWatch){.steps = 40, .decadeStep = 10}, 1) == SADDLE_PASS_CYCLE);
  EXPECT(SaddleJudgeTruncation(&(SaddleWatch){.steps = 40, .decadeStep = 32}, 2) == SADDLE_PASS_CYCLE);

  pace.depth = 0;
  for (int drifts = 0; drifts < 2; drifts++) {
    SaddlePassEnd end = SADDLE_PASS_RUNNING;

    pace.drift = drifts * SADDLE_DRIFT_DEPTH;
    watch      = SaddleStartWatch(1);
    while (!end && watch.steps < PATIENCE / 2) end = SaddleJudgeStep(&pace, &watch, SADDLE_DRIFT_DEPTH / 100);
    EXPECT(end == (drifts ? SADDLE_PASS_DONE : SADDLE_PASS_RUNNING));
  }

  /* Rounding errors follow the largest residual, so that a halt near the first one may be all that can be had. */
  pace.blowUp = INFINITY;
  watch       = SaddleStartWatch(1);
  EXPECT(SaddleJudgeStep(&pace, &watch, 1 / SADDLE_DRIFT_DEPTH) == SADDLE_PASS_RUNNING);
  for (int step = 0; step < 3; step++) EXPECT(SaddleJudgeStep(&pace, &watch, 0.5) == (step < 2 ? SADDLE_PASS_RUNNING : SADDLE_PASS_DONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A solve from a right-hand side of norm 1 that has come to this residual */
static SaddleRecord At(double euclidean, double weighted)
{
  SaddleRecord record = {.target.euclidean = RTOL, .residual = {euclidean, weighted}, .best = {euclidean, weighted}};

  SaddleSetFieldTarget(&record, &(SaddleTraits){0}, true, RTOL, 1);
  SaddleRecordFreshStart(&record, 0);
  return record;
}

static bool Solves(SaddleRecord record, SaddleNorms residual)
{
  record.residual = residual;
  return SaddleIsSolved(&record);
}

static PetscErrorCode CheckTargets(void)
{
  const SaddleNorms solved = {1e-3, RTOL}, oneFieldWrong = {RTOL / 100, 0.1}, rounded = {RTOL, 10 * pow(RTOL, SADDLE_FIELD_DIGITS)};
  SaddleRecord      record = At(1, 1);

  PetscFunctionBeginUser;
  EXPECT(Solves(record, solved) && !Solves(record, oneFieldWrong) && !Solves(record, rounded));
  EXPECT(SaddleResidualRatio(&record, solved, oneFieldWrong) < 1 && SaddleResidualRatio(&record, oneFieldWrong, solved) > 1);
  EXPECT(SaddleGainNeeded(SaddleAim(&record, false), oneFieldWrong) < 1);
  EXPECT(SaddleGainNeeded(SaddleAim(&record, false), (SaddleNorms){RTOL / 2, RTOL / 2}) >= 1);
  /* Rounding excuses a near miss, but never a wrong field. */
  record.floor.weighted = 1;
  EXPECT(Solves(record, rounded) && !Solves(record, oneFieldWrong));
  SaddleSetFieldTarget(&record, &(SaddleTraits){0}, false, RTOL, 1);
  EXPECT(Solves(record, oneFieldWrong));
  record = At(1.01 * RTOL, RTOL);
  EXPECT(SaddleAim(&record, false).euclidean == RTOL && SaddleAim(&record, true).euclidean < RTOL);
  record = At(0.1, 0.1);
  EXPECT(SaddleProvesInconsistent(&record, RTOL, 0.1) && !SaddleProvesInconsistent(&record, RTOL, SADDLE_EXPLAINED / 1000));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The verdict after up to `count` passes that each change the residual by `gain`; an outcome ends them */
static SaddleVerdict Passes(SaddleRecord record, SaddlePassReport pass, double gain, int count)
{
  SaddleVerdict verdict = {0};

  pass.window   = WINDOW;
  pass.patience = PATIENCE;
  while (count-- && !verdict.outcome) {
    pass.start      = record.residual;
    record.residual = SaddleScaleNorms(record.residual, gain);
    if (gain < 1) record.best = record.residual;
    pass.its += PATIENCE / 2;
    verdict = SaddleJudgePass(&pass, &record);
  }
  return verdict;
}

static bool GoesOn(SaddleVerdict verdict)
{
  return !verdict.suspect && !verdict.forget && !verdict.trouble && !verdict.outcome;
}

static PetscErrorCode CheckPasses(void)
{
  const SaddlePassReport done = {.end = SADDLE_PASS_DONE}, cycle = {.end = SADDLE_PASS_CYCLE}, indefinite = {.end = SADDLE_PASS_INDEFINITE_PC};
  const SaddleRecord     start = At(1, 1);
  SaddleRecord           record;
  SaddleVerdict          verdict;

  PetscFunctionBeginUser;
  EXPECT(GoesOn(Passes(start, done, 0.01, 3)));
  EXPECT(GoesOn(Passes(start, cycle, 0.01, 3)));
  EXPECT(GoesOn(Passes(start, indefinite, 0.01, 1)));
  EXPECT(GoesOn(Passes(start, cycle, 1, 1)));
  EXPECT(Passes(start, indefinite, 1, 1).trouble == SADDLE_TROUBLE_INDEFINITE);
  EXPECT(Passes(start, (SaddlePassReport){.end = SADDLE_PASS_SLOW}, 0.5, 1).trouble == SADDLE_TROUBLE_SLOW);
  EXPECT(Passes(start, (SaddlePassReport){.end = SADDLE_PASS_INNER_FAILED, .innerFailed = true}, 1, 1).trouble == SADDLE_TROUBLE_INNER);
  EXPECT(Passes(start, (SaddlePassReport){.end = SADDLE_PASS_DONE, .atLimit = true}, 0.01, 1).outcome == SADDLE_OUTCOME_LIMIT);
  EXPECT(Passes(start, (SaddlePassReport){.end = SADDLE_PASS_DONE, .learnt = true}, 1, 1).forget);
  EXPECT(Passes(start, cycle, 1, 100).outcome == SADDLE_OUTCOME_STUCK);
  verdict = Passes(start, done, 1, SADDLE_MOST_FRUITLESS);
  EXPECT(verdict.suspect && verdict.trouble == SADDLE_TROUBLE_STUCK && verdict.outcome == SADDLE_OUTCOME_STUCK);

  record      = At(0.1, 0.1);
  record.lost = record.residual;
  EXPECT(Passes(record, done, 1, 1).outcome == SADDLE_OUTCOME_INCONSISTENT);
  /* At the level of rounding, it is a success only if the fields are solved. */
  record       = At(1e-3, RTOL / 100);
  record.floor = SaddleScaleNorms(record.residual, 2);
  EXPECT(Passes(record, done, 1, 1).outcome == SADDLE_OUTCOME_AT_FLOOR);
  record       = At(0.1, 0.1);
  record.floor = SaddleScaleNorms(record.residual, 2);
  EXPECT(Passes(record, done, 1, 10).outcome == SADDLE_OUTCOME_UNATTAINABLE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields are solved, and a pass for the 2-norm's last digits ends far above its start. */
static PetscErrorCode CheckOvershoot(void)
{
  const SaddleNorms start  = {1e4 * RTOL, RTOL / 100};
  SaddleRecord      record = At(start.euclidean, start.weighted);

  PetscFunctionBeginUser;
  EXPECT(SaddleAim(&record, true).euclidean == RTOL);
  record.residual = SaddleScaleNorms(start, 1e6);
  (void)SaddleJudgePass(&(SaddlePassReport){.end = SADDLE_PASS_STALLED, .start = start}, &record);
  record.residual = start;
  EXPECT(SaddleAim(&record, true).euclidean > 100 * RTOL && SaddleAim(&record, true).euclidean < SADDLE_WEAK_PASS * start.euclidean);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pass that has gained nothing is run again only if that can end otherwise. */
static PetscErrorCode CheckRepetition(void)
{
  PetscFunctionBeginUser;
  for (int repeats = 0; repeats < 2; repeats++) {
    SaddleRecord record = At(0.5, 0.5);

    record.residual = (SaddleNorms){0.6, 0.6};
    EXPECT(SaddleJudgePass(&(SaddlePassReport){.end = SADDLE_PASS_DONE, .start = record.best, .repeats = repeats}, &record).trouble ==
           (repeats ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckSteps());
  PetscCall(CheckRepetition());
  PetscCall(CheckOvershoot());
  PetscCall(CheckTargets());
  PetscCall(CheckPasses());
  return TestFinalize();
}
