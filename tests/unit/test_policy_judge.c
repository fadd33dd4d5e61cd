/* The judge of progress, on made-up histories of the residual. */
// run: ranks=1 quick
#include "policy.h"

#define RTOL     1e-8
#define WINDOW   200
#define PATIENCE 50

/* How a method ends whose norm changes by `rate` in each step */
static SaddleEnd Steps(SaddleLimits limits, double rate, int *steps)
{
  SaddleProgress progress = SaddleStartProgress(1);
  SaddleEnd      end      = SADDLE_END_NONE;

  while (!end && progress.steps < 100 * WINDOW) end = SaddleJudgeStep(&limits, &progress, pow(rate, progress.steps + 1));
  *steps = progress.steps;
  return end;
}

static PetscErrorCode CheckSteps(void)
{
  const double   slow   = pow(0.1, 0.1 / PATIENCE);
  SaddleLimits   limits = {.window = WINDOW, .patience = PATIENCE, .depth = 1e-3, .blowUp = 1e3};
  SaddleProgress progress;
  int            steps;

  PetscFunctionBeginUser;
  EXPECT(Steps(limits, 0.5, &steps) == SADDLE_END_DONE && steps == 10);
  EXPECT(Steps(limits, 2, &steps) == SADDLE_END_STALLED && steps == 10);
  EXPECT(Steps(limits, 1, &steps) == SADDLE_END_STALLED && steps == WINDOW);
  EXPECT(Steps(limits, slow, &steps) == SADDLE_END_STALLED && steps > WINDOW);
  limits.mayBeSlow = true;
  EXPECT(Steps(limits, slow, &steps) == SADDLE_END_DONE);
  limits.hasNext = true;
  EXPECT(Steps(limits, slow, &steps) == SADDLE_END_SLOW && steps == PATIENCE);

  EXPECT(Steps(SaddleInnerLimits(0, true), 0.98, &steps) == SADDLE_END_SLOW && steps == SADDLE_INNER_STEPS);
  EXPECT(Steps(SaddleInnerLimits(0, false), 0.98, &steps) == SADDLE_END_NONE);
  EXPECT(SaddleJudgeBasis(4, 5, 1) == SADDLE_END_NONE && SaddleJudgeBasis(5, 5, 1) == SADDLE_END_RESTART && SaddleJudgeBasis(4, 5, 2) == SADDLE_END_DONE);

  EXPECT(SaddleJudgeTruncation(&(SaddleProgress){.steps = 40, .decadeStep = 32}, 1.05) == SADDLE_END_NONE);
  EXPECT(SaddleJudgeTruncation(&(SaddleProgress){.steps = 40, .decadeStep = 10}, 1) == SADDLE_END_RESTART);
  EXPECT(SaddleJudgeTruncation(&(SaddleProgress){.steps = 40, .decadeStep = 32}, 2) == SADDLE_END_RESTART);

  limits.depth = 0;
  for (int drifts = 0; drifts < 2; drifts++) {
    SaddleEnd end = SADDLE_END_NONE;

    limits.drift = drifts * SADDLE_DRIFT_DEPTH;
    progress     = SaddleStartProgress(1);
    while (!end && progress.steps < PATIENCE / 2) end = SaddleJudgeStep(&limits, &progress, SADDLE_DRIFT_DEPTH / 100);
    EXPECT(end == (drifts ? SADDLE_END_DONE : SADDLE_END_NONE));
  }

  /* Rounding errors follow the largest residual, so that a halt near the first one may be all that can be had. */
  limits.blowUp = INFINITY;
  progress      = SaddleStartProgress(1);
  EXPECT(SaddleJudgeStep(&limits, &progress, 1 / SADDLE_DRIFT_DEPTH) == SADDLE_END_NONE);
  for (int step = 0; step < 3; step++) EXPECT(SaddleJudgeStep(&limits, &progress, 0.5) == (step < 2 ? SADDLE_END_NONE : SADDLE_END_DONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An iterate whose error is in step with its weighted residual */
static SaddleQuality Iterate(double euclidean, double weighted)
{
  return (SaddleQuality){.residual = {euclidean, weighted}, .excess = weighted / (10 * RTOL)};
}

/* A solve from a right-hand side of norm 1 that has come to this residual */
static SaddleRecord At(double euclidean, double weighted)
{
  SaddleRecord record = {
      .target = {RTOL, SaddleWeightedTarget(&(SaddleTraits){0}, RTOL, 1)}, .now = Iterate(euclidean, weighted), .best = Iterate(euclidean, weighted)};

  SaddleRecordFreshStart(&record, 0);
  return record;
}

static PetscErrorCode CheckTargets(void)
{
  const SaddleQuality right = Iterate(1e-3, RTOL), oneFieldWrong = Iterate(RTOL / 100, 0.1);
  SaddleQuality       rounded = {.residual = {RTOL, 10 * SaddleWeightedTarget(&(SaddleTraits){0}, RTOL, 1)}}, wrong = Iterate(RTOL / 100, RTOL / 100);
  SaddleRecord        record = At(1, 1);

  PetscFunctionBeginUser;
  wrong.excess = 2;
  EXPECT(SaddleIsRight(&record, &right) && !SaddleIsRight(&record, &oneFieldWrong) && !SaddleIsRight(&record, &rounded) && !SaddleIsRight(&record, &wrong));
  EXPECT(SaddleCompare(&record, &right, &oneFieldWrong) < 1 && SaddleCompare(&record, &oneFieldWrong, &right) > 1);
  /* Noise excuses a residual, unless it comes from a suspectNoise x, but never an error. */
  rounded.atNoise = wrong.atNoise = true;
  EXPECT(SaddleIsRight(&record, &rounded) && !SaddleIsRight(&record, &wrong));
  /* An iterate at its noise is better than one with a smaller residual and a larger error. */
  EXPECT(SaddleCompare(&record, &wrong, &(SaddleQuality){.residual = {1, wrong.residual.weighted / 10}, .excess = 1e7}) < 1);
  rounded.suspectNoise = true;
  EXPECT(!SaddleIsRight(&record, &rounded));
  EXPECT(SaddleNoiseIsSuspect(&record, 1e-5, 1e-5, 1) && !SaddleNoiseIsSuspect(&record, 1e-14, 1e-7, 1) && SaddleNoiseIsSuspect(&record, 0, 0.1, 1));

  record.now.excess = INFINITY;
  EXPECT(SaddleGainNeeded(SaddleAim(&record, false), oneFieldWrong.residual) < 1);
  EXPECT(SaddleGainNeeded(SaddleAim(&record, false), (SaddleNorms){RTOL / 2, RTOL / 2}) >= 1);
  record.now = wrong;
  EXPECT(SaddleAim(&record, true).weighted < wrong.residual.weighted / 2);
  record = At(1.01 * RTOL, RTOL);
  EXPECT(SaddleAim(&record, false).euclidean == RTOL && SaddleAim(&record, true).euclidean < RTOL);
  record = At(0.1, 0.1);
  EXPECT(SaddleExplainsResidual(&record, 0.1) && !SaddleExplainsResidual(&record, SADDLE_EXPLAINED / 1000) && !SaddleToleratesResidual(&record, true));
  record = At(RTOL / 2, 0.1);
  EXPECT(SaddleToleratesResidual(&record, true) && !SaddleToleratesResidual(&record, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckErrors(void)
{
  const SaddleNorms change = {1, 2}, unknown = {INFINITY, INFINITY};
  SaddleGroupError  groups[2] = {{.solution = {1e9, 1}, .error = {1, 1e-9}}, {.solution = {1e-9, 1}, .error = {1e-18, 1e-9}}};

  PetscFunctionBeginUser;
  /* A small change says nothing unless the residual has fallen. */
  EXPECT(isinf(SaddleErrorFromChange(change, unknown, 0.9).euclidean) && SaddleErrorFromChange(change, change, 0.9).weighted == 4);
  EXPECT(SaddleErrorFromChange(change, unknown, 0.1).weighted == 2 && SaddleErrorFromChange(change, unknown, 1e-15).weighted < 1e-8);
  EXPECT(isinf(SaddleErrorWithCorrection(change, (SaddleNorms){NAN, 0}).euclidean));
  EXPECT(SaddleErrorExcess(2, groups, RTOL) < 1);
  groups[1].error.euclidean = 101 * RTOL * groups[1].solution.euclidean;
  EXPECT(SaddleErrorExcess(2, groups, RTOL) > 1 && SaddleErrorExcess(1, groups, RTOL) < 1);
  groups[1].noise = groups[1].error;
  EXPECT(SaddleErrorExcess(2, groups, RTOL) < 1);
  EXPECT(SaddleGainForError(1e6, 0.1) < 1e-5 && SaddleGainForError(2, 0.1) < SADDLE_LEAST_CHECKED_GAIN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The verdict after up to `count` corrections that each change the residual by `gain`; an outcome ends them */
static SaddleVerdict Corrections(SaddleRecord record, SaddleCorrectionReport report, double gain, int count)
{
  SaddleVerdict verdict = {0};

  report.window    = WINDOW;
  report.patience  = PATIENCE;
  report.reference = 1;
  while (count-- && !verdict.outcome) {
    report.start        = record.now;
    record.now.residual = SaddleScaleNorms(record.now.residual, gain);
    if (gain < 1) record.best = record.now;
    report.its += PATIENCE / 2;
    verdict = SaddleJudgeCorrection(&report, &record);
  }
  return verdict;
}

static bool GoesOn(SaddleVerdict verdict)
{
  return !verdict.suspect && !verdict.forget && !verdict.trouble && !verdict.outcome;
}

static SaddleRecord AtNoise(double euclidean, double weighted, bool suspectNoise)
{
  SaddleRecord record = At(euclidean, weighted);

  record.now.noise        = record.now.residual;
  record.now.atNoise      = true;
  record.now.suspectNoise = suspectNoise;
  record.best = record.lastProgress = record.now;
  return record;
}

static PetscErrorCode CheckCorrections(void)
{
  const SaddleCorrectionReport done = {.end = SADDLE_END_DONE}, restart = {.end = SADDLE_END_RESTART}, indefinite = {.end = SADDLE_END_INDEFINITE_PC};
  const SaddleRecord           start = At(1, 1);
  SaddleRecord                 record;
  SaddleVerdict                verdict;

  PetscFunctionBeginUser;
  EXPECT(GoesOn(Corrections(start, done, 0.01, 3)));
  EXPECT(GoesOn(Corrections(start, restart, 0.01, 3)));
  EXPECT(GoesOn(Corrections(start, indefinite, 0.01, 1)));
  EXPECT(GoesOn(Corrections(start, restart, 1, 1)));
  EXPECT(Corrections(start, indefinite, 1, 1).trouble == SADDLE_TROUBLE_INDEFINITE);
  EXPECT(Corrections(start, (SaddleCorrectionReport){.end = SADDLE_END_SLOW}, 0.5, 1).trouble == SADDLE_TROUBLE_SLOW);
  EXPECT(Corrections(start, (SaddleCorrectionReport){.end = SADDLE_END_INNER_FAILED, .innerFailed = true}, 1, 1).trouble == SADDLE_TROUBLE_INNER);
  EXPECT(Corrections(start, (SaddleCorrectionReport){.end = SADDLE_END_DONE, .atLimit = true}, 0.01, 1).outcome == SADDLE_OUTCOME_LIMIT);
  EXPECT(Corrections(start, (SaddleCorrectionReport){.end = SADDLE_END_DONE, .deflated = true}, 1, 1).forget);
  EXPECT(Corrections(start, restart, 1, 100).outcome == SADDLE_OUTCOME_STUCK);
  verdict = Corrections(start, done, 1, SADDLE_MOST_FRUITLESS);
  EXPECT(verdict.suspect && verdict.trouble == SADDLE_TROUBLE_STUCK && verdict.outcome == SADDLE_OUTCOME_STUCK);

  record              = At(0.1, 0.1);
  record.inconsistent = record.now.residual;
  EXPECT(Corrections(record, done, 1, 1).outcome == SADDLE_OUTCOME_INCONSISTENT);
  /* At the level of rounding, it is a success only if the fields are right, or corrections that converge no longer improve them. */
  EXPECT(Corrections(AtNoise(1e-3, RTOL / 100, false), done, 1, 1).outcome == SADDLE_OUTCOME_AT_NOISE);
  EXPECT(Corrections(AtNoise(1e-3, RTOL / 100, false), (SaddleCorrectionReport){.end = SADDLE_END_DONE, .unattainable = true}, 1, 1).outcome ==
         SADDLE_OUTCOME_UNATTAINABLE);
  record = AtNoise(1e-6, 1e-6, false);
  EXPECT(!Corrections(record, done, 1, 1).outcome && Corrections(record, done, 1, 10).outcome == SADDLE_OUTCOME_AT_NOISE);
  EXPECT(Corrections(record, (SaddleCorrectionReport){.end = SADDLE_END_STALLED}, 1, 10).outcome == SADDLE_OUTCOME_STUCK);
  record.now.hidden = record.best.hidden = 2;
  EXPECT(Corrections(record, done, 1, 10).outcome == SADDLE_OUTCOME_STUCK);
  verdict = Corrections(AtNoise(0.1, 0.1, true), done, 1, 10);
  EXPECT(verdict.outcome == SADDLE_OUTCOME_SINGULAR && verdict.suspect && !verdict.trustNoise);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields are right, and a correction for the 2-norm's last digits ends far above its start. */
static PetscErrorCode CheckOvershoot(void)
{
  SaddleRecord        record = At(1e4 * RTOL, RTOL / 100);
  const SaddleQuality start  = record.now;

  PetscFunctionBeginUser;
  EXPECT(SaddleAim(&record, true).euclidean == RTOL);
  record.now.residual = SaddleScaleNorms(start.residual, 1e6);
  (void)SaddleJudgeCorrection(&(SaddleCorrectionReport){.end = SADDLE_END_STALLED, .start = start}, &record);
  record.now = start;
  EXPECT(SaddleAim(&record, true).euclidean > 100 * RTOL && SaddleAim(&record, true).euclidean < SADDLE_WEAK_GAIN * start.residual.euclidean);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A correction that has gained nothing is computed again only if that can end otherwise. */
static PetscErrorCode CheckRepetition(void)
{
  PetscFunctionBeginUser;
  for (int repeats = 0; repeats < 2; repeats++) {
    SaddleRecord record = At(0.5, 0.5);

    record.now = Iterate(0.6, 0.6);
    EXPECT(SaddleJudgeCorrection(&(SaddleCorrectionReport){.end = SADDLE_END_DONE, .start = record.best, .repeats = repeats}, &record).trouble ==
           (repeats ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A field whose true value is 0 must not decide how deep a trial goes. */
static PetscErrorCode CheckVanishingField(void)
{
  const SaddleNorms errors[]    = {{1e-6, 1e-6}, {1e-6, 1e-6}};
  SaddleGroupError  groups[]    = {{.solution = {1, 1}}, {.solution = {1e-14, 1e-14}}};
  const double      withoutThat = SaddleTrialRest(1, groups, errors, 100);

  PetscFunctionBeginUser;
  EXPECT(withoutThat < 1 && SaddleTrialRest(2, groups, errors, 100) == withoutThat);
  groups[1].solution = (SaddleNorms){1e-14, 1e-4}; /* small only in the application's units */
  EXPECT(SaddleTrialRest(2, groups, errors, 100) > 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckSteps());
  PetscCall(CheckRepetition());
  PetscCall(CheckOvershoot());
  PetscCall(CheckTargets());
  PetscCall(CheckErrors());
  PetscCall(CheckVanishingField());
  PetscCall(CheckCorrections());
  return TestFinalize();
}
