#include "policy/judge.h"
#include <math.h>

double SaddleProjectedDrift(bool feasible, bool iterated)
{
  return !feasible ? SADDLE_ONE_CORRECTION : iterated ? SADDLE_DRIFT_DEPTH : 0;
}

/* A method that can drift and halts there has reached its accuracy, and a restart does the rest sooner than waiting. */
double SaddleDriftPastAim(double drift)
{
  return drift > 0 ? SADDLE_DRIFT_DEPTH : 0;
}

const char *SaddleEndInWords(SaddleEnd end)
{
  static const char *const words[] = {"running",
                                      "done",
                                      "to restart",
                                      "a rival is cheaper",
                                      "factors are cheaper",
                                      "slow",
                                      "stalled",
                                      "an inner solver failed",
                                      "indefinite matrix",
                                      "indefinite preconditioner"};

  return words[end];
}

SaddleProgress SaddleStartProgress(double natural)
{
  return (SaddleProgress){.start = natural, .peak = natural, .best = natural, .decade = natural};
}

SaddleEnd SaddleJudgeStep(const SaddleLimits *limits, SaddleProgress *progress, double natural)
{
  const int steps = ++progress->steps;

  progress->peak = fmax(progress->peak, natural);
  if (natural < SADDLE_STEP_PROGRESS * progress->best) {
    progress->best     = natural;
    progress->bestStep = steps;
  }
  if (natural < progress->decade / 10) {
    progress->decade     = natural;
    progress->decadeStep = steps;
  }

  const int  sinceBest = steps - progress->bestStep, sinceDigit = steps - progress->decadeStep;
  const bool atLimitOfAccuracy = natural <= limits->depth * progress->start;
  const bool drifting          = progress->best <= limits->drift * progress->peak && sinceBest >= 2;
  const bool stagnant          = sinceBest - progress->bestStep / 2 >= limits->window;
  const bool diverged          = natural > limits->blowUp * progress->best;
  const bool creeping          = sinceDigit - limits->patience >= limits->window && !limits->mayBeSlow;
  const bool outOfSteps        = limits->limit && steps >= limits->limit;
  const bool slow              = sinceDigit >= limits->patience && limits->hasNext;

  if (atLimitOfAccuracy || drifting) return SADDLE_END_DONE;
  if (stagnant || diverged || creeping) return SADDLE_END_STALLED;
  return outOfSteps || slow ? SADDLE_END_SLOW : SADDLE_END_NONE;
}

SaddleEnd SaddleJudgeBasis(int size, int capacity, double length)
{
  return length > SADDLE_LOST_ORTHOGONALITY ? SADDLE_END_DONE : size == capacity ? SADDLE_END_RESTART : SADDLE_END_NONE;
}

/* Outliers in the spectrum, which truncation forgets, show as a slow rate or as a basis far from orthogonal. */
SaddleEnd SaddleJudgeTruncation(const SaddleProgress *progress, double length)
{
  return progress->steps - progress->decadeStep >= SADDLE_TRUNCATED_DIGIT || length > SADDLE_LOST_ORTHOGONALITY ? SADDLE_END_RESTART : SADDLE_END_NONE;
}

SaddleLimits SaddleInnerLimits(double width, bool replaceable)
{
  const int window = SADDLE_INNER_STEPS + (int)(SADDLE_INNER_STEPS_PER_CELL * width);

  return (SaddleLimits){.window = window, .patience = window, .limit = replaceable ? SADDLE_INNER_STEPS : 0, .blowUp = INFINITY};
}

/*
  The norm's weights are diagonals, which stand for rough modes. Where a block has two more derivatives than the one beside it, they let a
  smooth residual pass for this share of what it is: on control-36 and hdiv-24 a weighted 6e-8 is a plain 5e-4 and 2e-4.
*/
static double Understatement(const SaddleTraits *t)
{
  return t->fourthOrder ? 1 / fmax(1, SADDLE_SMOOTH_MARGIN * t->fill.width * t->fill.width) : t->augmented ? t->unaugmented : 1;
}

double SaddleWeightedTarget(const SaddleTraits *traits, double rtol, double reference)
{
  const double usual = pow(rtol, SADDLE_FIELD_DIGITS);

  return fmax(usual * Understatement(traits), fmin(usual, SADDLE_STRICTEST_FIELDS)) * reference;
}

bool SaddleNoiseIsSuspect(const SaddleRecord *record, double rounding, double noise, double reference)
{
  const double suspicious = fmax(SADDLE_ORDINARY_NOISE * reference, fmin(record->target.weighted, SADDLE_SUSPECT_NOISE * reference));

  return reference > 0 && (rounding > suspicious || noise > SADDLE_USELESS_NOISE * reference);
}

static bool IsAtNoise(const SaddleQuality *q)
{
  return q->atNoise && !q->suspectNoise;
}

static bool IsWithinTarget(const SaddleRecord *record, const SaddleQuality *q)
{
  return q->residual.weighted <= record->target.weighted;
}

bool SaddleIsRight(const SaddleRecord *record, const SaddleQuality *q)
{
  return q->excess <= 1 && (IsAtNoise(q) || IsWithinTarget(record, q));
}

/* Of two iterates that are both wrong. The residual of one that is at its noise says nothing against it. */
static bool OnlyErrorsTell(const SaddleRecord *record, const SaddleQuality *a, const SaddleQuality *b)
{
  const SaddleQuality *larger = a->residual.weighted > b->residual.weighted ? a : b, *smaller = larger == a ? b : a;

  return IsAtNoise(larger) && (IsAtNoise(smaller) || (!smaller->suspectNoise && IsWithinTarget(record, smaller))) && isfinite(fmin(a->excess, b->excess));
}

double SaddleCompare(const SaddleRecord *record, const SaddleQuality *a, const SaddleQuality *b)
{
  const bool   rightA = SaddleIsRight(record, a), rightB = SaddleIsRight(record, b), byErrors = OnlyErrorsTell(record, a, b);
  const double measureA = rightA ? a->residual.euclidean : byErrors ? a->excess : a->residual.weighted;
  const double measureB = rightA ? b->residual.euclidean : byErrors ? b->excess : b->residual.weighted;

  if (rightA != rightB) return rightA ? 0 : INFINITY;
  return measureA == measureB ? 1 : measureA / measureB;
}

/* After a near miss, stopping at the tolerance would only miss it again. */
static double AimOf(double target, double residual, double inconsistent, double noise, double margin, bool restarted)
{
  const double limit = fmax(SADDLE_BELOW_LIMIT * (inconsistent > target ? inconsistent : 0), fmin(noise / 2, SADDLE_BELOW_LIMIT * residual));

  return fmax((restarted && residual > target ? fmin(target, residual / 2) : target) / (1 + margin), limit);
}

SaddleNorms SaddleAim(const SaddleRecord *r, bool restarted)
{
  const SaddleQuality *now = &r->now;
  SaddleNorms          aim = {AimOf(r->target.euclidean, now->residual.euclidean, r->inconsistent.euclidean, now->noise.euclidean, r->margin, restarted),
                              AimOf(r->target.weighted, now->residual.weighted, r->inconsistent.weighted, now->noise.weighted, r->margin, restarted)};

  if (now->excess > 1) aim.weighted = fmin(aim.weighted, SaddleGainForError(now->excess, SADDLE_CHECKED_GAIN) * now->residual.weighted);
  if (SaddlePolishesByGMRES(r)) aim.euclidean = fmax(aim.euclidean, SADDLE_SHORT_GAIN * now->residual.euclidean);
  return aim;
}

double SaddleGainNeeded(SaddleNorms aim, SaddleNorms residual)
{
  return fmin(residual.euclidean > 0 ? aim.euclidean / residual.euclidean : INFINITY, residual.weighted > 0 ? aim.weighted / residual.weighted : INFINITY);
}

/* A vector's rounding error enters the result times its coefficient, which falls with the residual. */
bool SaddleMayRoundBasis(SaddleNorms aim, SaddleNorms residual, double start, double largest, bool truncated)
{
  const bool settled = truncated || residual.weighted <= SADDLE_SETTLED_GAIN * start; /* a plan that truncates expects no plateau */

  return settled && SaddleGainNeeded(aim, residual) >= SADDLE_SINGLE_PRECISION_GAIN * pow(fmax(1, largest / start), SADDLE_GROWTH_POWER);
}

bool SaddleCorrectionIsOver(const SaddleRecord *r, SaddleNorms start, SaddleNorms aim, SaddleNorms estimate)
{
  const bool testIsOutOfReach = aim.euclidean > r->target.euclidean || r->inconsistent.euclidean > r->target.euclidean;
  const bool nearlyThere      = SaddleGainNeeded(aim, estimate) >= SADDLE_BELOW_LIMIT;
  const bool atAim            = SaddleGainNeeded(aim, estimate) >= 1;
  const bool beyondTrust = estimate.weighted <= fmax(SADDLE_DEEPEST_CHECK * start.weighted, fmin(SADDLE_ONE_CORRECTION * start.weighted, r->target.weighted));

  return (testIsOutOfReach && atAim) || (isfinite(aim.weighted) && beyondTrust && !nearlyThere);
}

bool SaddleCheckpointIsDue(double needed, double gain)
{
  return needed >= SADDLE_CHECKED_GAIN / 2 && needed * gain < SADDLE_CHECKED_GAIN / 4;
}

/* An iterate that is wrong anyway needs no trial of a preconditioner that is about to be replaced. */
bool SaddleWantsTrial(const SaddleQuality *now, SaddleEnd end)
{
  return now->excess <= 1 || (now->noise.euclidean > 0 && end != SADDLE_END_RIVAL_CHEAPER && end != SADDLE_END_FACTORS_CHEAPER);
}

/* A checkpoint stays until the residual has fallen enough from it, which may take several restarts. */
bool SaddleRenewsCheckpoint(const SaddleQuality *now, double gain)
{
  return now->excess <= 1 || now->atNoise || gain <= SADDLE_LEAST_CHECKED_GAIN || gain > 1;
}

bool SaddleErrorIsUnsettled(double before, double now)
{
  return before > 0 && now > before / 2;
}

/* Short recurrences diverge along a null vector once its part in the residual counts, and a least residual cannot. */
bool SaddlePolishesByGMRES(const SaddleRecord *record)
{
  return record->overshot && (SaddleIsRight(record, &record->now) || IsWithinTarget(record, &record->now));
}

bool SaddleIsWellWithinAim(SaddleNorms aim, SaddleNorms residual)
{
  return SaddleGainNeeded(aim, residual) >= 2;
}

double SaddleAttainableWhenRounded(double residual)
{
  return SADDLE_SINGLE_PRECISION_GAIN / 20 * residual;
}

bool SaddleInconsistencySpoils(const SaddleRecord *record, double rounding)
{
  return record->inconsistent.euclidean > fmax(2 * record->target.euclidean, rounding);
}

bool SaddleAimIsOutOfReach(double aim, double attainable, double residual)
{
  return aim < attainable && residual < attainable / SADDLE_CHECKED_GAIN;
}

bool SaddleIsAsFeasibleAsProjected(SaddleNorms residual, SaddleNorms reference)
{
  return residual.euclidean <= SADDLE_FEASIBLE_AS_IT_IS * reference.euclidean &&
         residual.weighted <= pow(SADDLE_FEASIBLE_AS_IT_IS, SADDLE_FIELD_DIGITS) * reference.weighted;
}

bool SaddleGuessPays(double before, double after)
{
  return after > 0 && after < SADDLE_GUESS_GAIN * before;
}

bool SaddleRoundPays(double before, double after)
{
  return after < SADDLE_WEAK_GAIN * before;
}

void SaddleRecordProjection(SaddleRecord *record, double ratio)
{
  record->margin = SADDLE_PROJECTION_MARGIN * fmax(ratio, record->margin);
}

void SaddleRecordFreshStart(SaddleRecord *record, int its)
{
  record->lastProgress     = record->now;
  record->lastProgressStep = its;
  record->weak = record->fruitless = 0;
}

bool SaddleExplainsResidual(const SaddleRecord *record, double part)
{
  return part > SADDLE_EXPLAINED * record->best.residual.weighted;
}

bool SaddleRecordNullVector(SaddleRecord *record)
{
  const bool blamed = record->best.excess > 1 && IsWithinTarget(record, &record->best);

  record->overshot |= blamed;
  return blamed;
}

bool SaddleToleratesResidual(const SaddleRecord *record, bool absolute)
{
  const SaddleQuality *best = &record->best;

  return best->residual.euclidean <= record->target.euclidean && (absolute || IsWithinTarget(record, best));
}

static bool OnlyInconsistentIsLeft(double inconsistent, double residual, double target, double noise)
{
  return inconsistent > fmax(target, 2 * SADDLE_NOISE_MARGIN * noise) && residual < 2 * inconsistent;
}

static bool IsInconsistent(const SaddleRecord *r)
{
  const SaddleQuality *now = &r->now;

  return OnlyInconsistentIsLeft(r->inconsistent.euclidean, now->residual.euclidean, r->target.euclidean, now->noise.euclidean) ||
         OnlyInconsistentIsLeft(r->inconsistent.weighted, now->residual.weighted, r->target.weighted, now->noise.weighted);
}

static void CountProgress(const SaddleCorrectionReport *report, SaddleRecord *r)
{
  const bool   restart  = report->end == SADDLE_END_RESTART;
  const bool   diverged = report->end == SADDLE_END_STALLED && SADDLE_SHORT_GAIN * r->now.residual.euclidean > report->start.residual.euclidean;
  const double gain     = SaddleCompare(r, &r->now, &r->lastProgress);

  r->overshot |= (diverged && SaddleIsRight(r, &report->start)) || (r->now.suspectNoise && !r->best.suspectNoise && IsWithinTarget(r, &r->best));
  r->weak = fmax(gain, SaddleCompare(r, &r->now, &report->start)) > SADDLE_WEAK_GAIN ? r->weak + 1 : 0;
  if (gain < (report->innerFailed || restart ? SADDLE_WEAK_GAIN : SADDLE_LEAST_GAIN)) {
    r->lastProgress     = r->now;
    r->lastProgressStep = report->its;
    r->fruitless        = 0;
  } else if (!restart || report->its - r->lastProgressStep > report->patience) r->fruitless++;
}

static SaddleTrouble FindTrouble(const SaddleCorrectionReport *report, const SaddleRecord *record)
{
  switch (report->end) {
  case SADDLE_END_RIVAL_CHEAPER:
    return SADDLE_TROUBLE_RIVAL_CHEAPER;
  case SADDLE_END_FACTORS_CHEAPER:
    return SADDLE_TROUBLE_FACTORS_CHEAPER;
  case SADDLE_END_SLOW:
    return SADDLE_TROUBLE_SLOW;
  case SADDLE_END_INNER_FAILED:
    return SADDLE_TROUBLE_INNER;
  case SADDLE_END_INDEFINITE_MAT:
  case SADDLE_END_INDEFINITE_PC:
    return record->weak ? SADDLE_TROUBLE_INDEFINITE : SADDLE_TROUBLE_NONE;
  case SADDLE_END_RESTART:
    return record->fruitless ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE;
  case SADDLE_END_DONE:
    return record->weak > 1 ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE;
  default:
    return record->weak ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE;
  }
}

/* Further corrections would only draw other rounding errors. One that has not come down to them does not show that. */
static bool IsAsGoodAsRoundingAllows(const SaddleCorrectionReport *report, const SaddleRecord *r)
{
  const SaddleQuality *best       = &r->best;
  const bool           atNoise    = best->residual.euclidean <= fmax(r->target.euclidean, SADDLE_NOISE_MARGIN * best->noise.euclidean);
  const bool           outOfReach = r->target.euclidean < SADDLE_BELOW_LIMIT * SADDLE_BELOW_LIMIT * best->residual.euclidean;
  const bool settled = report->end == SADDLE_END_DONE && r->weak > 1 && best->atNoise && r->now.atNoise && isfinite(best->excess) && best->hidden <= 1;

  if (!atNoise || best->suspectNoise) return false;
  return SaddleIsRight(r, best) ? outOfReach || r->fruitless || best->backwardStable : settled;
}

/* Either x has grown along a null vector, and a sturdier plan starts over, or K is just ill-conditioned. */
static SaddleVerdict JudgeSuspectNoise(const SaddleCorrectionReport *report, const SaddleRecord *r)
{
  const double noise    = r->now.noise.weighted / report->reference;
  const bool   doubtful = report->repaired || noise > SADDLE_SUSPECT_NOISE;

  return (SaddleVerdict){.suspect    = true,
                         .trouble    = doubtful ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE,
                         .trustNoise = noise <= SADDLE_USELESS_NOISE && r->best.suspectNoise,
                         .outcome    = r->best.suspectNoise || r->fruitless >= SADDLE_MOST_FRUITLESS ? SADDLE_OUTCOME_SINGULAR : SADDLE_OUTCOME_GO_ON,
                         .startsOver = true};
}

static bool IsFarFromTarget(const SaddleRecord *r)
{
  if (SaddleIsRight(r, &r->now)) return r->now.residual.euclidean > SADDLE_NEAR_TARGET * r->target.euclidean;
  return r->now.residual.weighted > SADDLE_NEAR_TARGET * r->target.weighted;
}

SaddleVerdict SaddleJudgeCorrection(const SaddleCorrectionReport *report, SaddleRecord *r)
{
  const bool    restart = report->end == SADDLE_END_RESTART;
  SaddleVerdict verdict = {0};
  bool          far, deflationHarms, wouldRepeat, exhausted, innerIsUseless;

  CountProgress(report, r);
  far            = IsFarFromTarget(r);
  deflationHarms = report->deflated && r->weak > (far ? 0 : 1) && !restart && !report->innerFailed;
  wouldRepeat    = report->repeats && SaddleCompare(r, &report->start, &r->best) <= 1;
  exhausted      = r->fruitless >= SADDLE_MOST_FRUITLESS && (!restart || report->its - r->lastProgressStep > report->window);

  innerIsUseless = report->end == SADDLE_END_INNER_FAILED && r->fruitless;

  if (IsInconsistent(r)) return (SaddleVerdict){.outcome = SADDLE_OUTCOME_INCONSISTENT};
  if (IsAsGoodAsRoundingAllows(report, r)) {
    const bool missed = report->unattainable && r->best.residual.euclidean > r->target.euclidean;

    return (SaddleVerdict){.outcome = missed ? SADDLE_OUTCOME_UNATTAINABLE : SADDLE_OUTCOME_AT_NOISE};
  }
  if (report->atLimit) return (SaddleVerdict){.outcome = SADDLE_OUTCOME_LIMIT};
  if (deflationHarms) return (SaddleVerdict){.forget = true, .startsOver = true};
  if (r->now.atNoise && r->now.suspectNoise && (r->best.suspectNoise || !r->overshot)) return JudgeSuspectNoise(report, r);

  verdict.trouble = FindTrouble(report, r);
  verdict.suspect = verdict.trouble ? verdict.trouble != SADDLE_TROUBLE_INNER && verdict.trouble > SADDLE_TROUBLE_FACTORS_CHEAPER : far && r->weak && !restart;
  if (verdict.suspect && !verdict.trouble && wouldRepeat) verdict.trouble = SADDLE_TROUBLE_STUCK;
  verdict.startsOver = r->best.suspectNoise; /* no later plan would take out what x has gained along a null vector */
  if (exhausted || innerIsUseless) verdict.outcome = SADDLE_OUTCOME_STUCK;
  return verdict;
}
