#include "policy/judge.h"
#include <math.h>

double SaddleProjectedDrift(bool feasible, bool iterated)
{
  return !feasible ? SADDLE_ONE_PASS : iterated ? SADDLE_DRIFT_DEPTH : 0;
}

SaddleWatch SaddleStartWatch(double natural)
{
  return (SaddleWatch){.start = natural, .peak = natural, .best = natural, .decade = natural};
}

SaddlePassEnd SaddleJudgeStep(const SaddlePace *pace, SaddleWatch *watch, double natural)
{
  const int steps = ++watch->steps;

  watch->peak = fmax(watch->peak, natural);
  if (natural < SADDLE_STEP_PROGRESS * watch->best) {
    watch->best     = natural;
    watch->bestStep = steps;
  }
  if (natural < watch->decade / 10) {
    watch->decade     = natural;
    watch->decadeStep = steps;
  }
  if (natural <= pace->depth * watch->start) return SADDLE_PASS_DONE;
  if (watch->best <= pace->drift * watch->peak && steps - watch->bestStep >= 2) return SADDLE_PASS_DONE;
  if (steps - watch->bestStep - watch->bestStep / 2 >= pace->window || natural > pace->blowUp * watch->best) return SADDLE_PASS_STALLED;
  if (steps - watch->decadeStep - pace->patience >= pace->window && !pace->mayBeSlow) return SADDLE_PASS_STALLED;
  if (pace->limit && steps >= pace->limit) return SADDLE_PASS_SLOW;
  return steps - watch->decadeStep >= pace->patience && pace->hasNext ? SADDLE_PASS_SLOW : SADDLE_PASS_RUNNING;
}

SaddlePassEnd SaddleJudgeBasis(int size, int capacity, double length)
{
  return length > SADDLE_LOST_ORTHOGONALITY ? SADDLE_PASS_DONE : size == capacity ? SADDLE_PASS_CYCLE : SADDLE_PASS_RUNNING;
}

/* Outliers in the spectrum, which truncation forgets, show as a slow rate or as a basis far from orthogonal. */
SaddlePassEnd SaddleJudgeTruncation(const SaddleWatch *watch, double length)
{
  return watch->steps - watch->decadeStep >= SADDLE_TRUNCATED_DIGIT || length > SADDLE_LOST_ORTHOGONALITY ? SADDLE_PASS_CYCLE : SADDLE_PASS_RUNNING;
}

SaddlePace SaddleInnerPace(double width, bool replaceable)
{
  const int window = SADDLE_INNER_STEPS + (int)(SADDLE_INNER_STEPS_PER_CELL * width);

  return (SaddlePace){.window = window, .patience = window, .limit = replaceable ? SADDLE_INNER_STEPS : 0, .blowUp = INFINITY};
}

/*
  The norm's weights are diagonals, which stand for rough modes. Where a block has two more derivatives than the one beside it, they let a
  smooth residual pass for this share of what it is: on control-36 and hdiv-24 a weighted 6e-8 is a plain 5e-4 and 2e-4.
*/
static double Understatement(const SaddleTraits *t)
{
  return t->fourthOrder ? 1 / fmax(1, SADDLE_SMOOTH_MARGIN * t->fill.width * t->fill.width) : t->augmented ? t->unaugmented : 1;
}

void SaddleSetFieldTarget(SaddleRecord *record, const SaddleTraits *traits, bool checked, double rtol, double reference)
{
  const double usual = pow(rtol, SADDLE_FIELD_DIGITS), strict = fmax(usual * Understatement(traits), fmin(usual, SADDLE_STRICTEST_FIELDS));

  record->target.weighted = checked ? strict * reference : INFINITY;
  record->fixedTolerance  = checked ? usual : INFINITY;
  record->loosest         = checked ? pow(rtol, SADDLE_LEAST_FIELD_DIGITS) * reference : INFINITY;
}

static double FieldLevel(const SaddleRecord *record)
{
  return fmax(record->target.weighted, fmin(record->floor.weighted, record->loosest));
}

static bool FieldsAreSolved(const SaddleRecord *record, SaddleNorms residual)
{
  return residual.weighted <= FieldLevel(record);
}

bool SaddleIsSolved(const SaddleRecord *record)
{
  return FieldsAreSolved(record, record->residual) && record->fixedError <= record->fixedTolerance;
}

double SaddleResidualRatio(const SaddleRecord *record, SaddleNorms a, SaddleNorms b)
{
  const bool solvedA = FieldsAreSolved(record, a), solvedB = FieldsAreSolved(record, b);

  if (solvedA != solvedB) return solvedA ? 0 : INFINITY;
  return solvedA ? a.euclidean / b.euclidean : a.weighted / b.weighted;
}

/* After a near miss, stopping at the tolerance would only miss it again. */
static double AimOf(double target, double residual, double lost, double floor, double margin, bool restarted)
{
  const double limit = SADDLE_BELOW_LIMIT * fmax(lost > target ? lost : 0, fmin(floor, residual));

  return fmax((restarted && residual > target ? fmin(target, residual / 2) : target) / (1 + margin), limit);
}

SaddleNorms SaddleAim(const SaddleRecord *r, bool restarted)
{
  const SaddleNorms aim = {AimOf(r->target.euclidean, r->residual.euclidean, r->lost.euclidean, r->floor.euclidean, r->margin, restarted),
                           AimOf(r->target.weighted, r->residual.weighted, r->lost.weighted, r->floor.weighted, r->margin, restarted)};

  return r->overshot && FieldsAreSolved(r, r->residual) ? (SaddleNorms){fmax(aim.euclidean, SADDLE_SHORT_PASS * r->residual.euclidean), aim.weighted} : aim;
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

/* Where units put the 2-norm's target far off, only a true residual shows how much of the way rounding allows. */
bool SaddlePassIsOver(const SaddleRecord *r, SaddleNorms start, SaddleNorms aim, SaddleNorms estimate)
{
  if ((aim.euclidean > r->target.euclidean || aim.weighted > r->target.weighted || r->lost.euclidean > r->target.euclidean) &&
      SaddleGainNeeded(aim, estimate) >= 1)
    return true;
  return isfinite(aim.weighted) && estimate.weighted <= fmin(aim.weighted, SADDLE_ONE_PASS * start.weighted) &&
         estimate.euclidean > aim.euclidean / SADDLE_BELOW_LIMIT;
}

bool SaddleIsAsFeasibleAsProjected(SaddleNorms residual, SaddleNorms reference)
{
  return residual.euclidean <= SADDLE_FEASIBLE_AS_IT_IS * reference.euclidean &&
         residual.weighted <= pow(SADDLE_FEASIBLE_AS_IT_IS, SADDLE_FIELD_DIGITS) * reference.weighted;
}

bool SaddleRecallPays(double before, double after)
{
  return after > 0 && after < SADDLE_RECALL_GAIN * before;
}

bool SaddleRoundPays(double before, double after)
{
  return after < SADDLE_WEAK_PASS * before;
}

void SaddleRecordSpoilage(SaddleRecord *record, double ratio)
{
  record->margin = SADDLE_SPOILAGE_MARGIN * fmax(ratio, record->margin);
}

void SaddleRecordFreshStart(SaddleRecord *record, int its)
{
  record->landmark    = record->residual;
  record->landmarkIts = its;
  record->weak = record->fruitless = 0;
}

bool SaddleProvesInconsistent(const SaddleRecord *record, double tolerance, double part)
{
  return part > tolerance && part > SADDLE_EXPLAINED * record->best.weighted;
}

static bool IsLost(double lost, double residual, double target, double floor)
{
  return lost > fmax(target, 2 * floor) && residual < 2 * lost;
}

static SaddleTrouble FindTrouble(const SaddlePassReport *pass, const SaddleRecord *record)
{
  switch (pass->end) {
  case SADDLE_PASS_SLOW:
    return SADDLE_TROUBLE_SLOW;
  case SADDLE_PASS_INNER_FAILED:
    return SADDLE_TROUBLE_INNER;
  case SADDLE_PASS_INDEFINITE_MAT:
  case SADDLE_PASS_INDEFINITE_PC:
    return record->weak ? SADDLE_TROUBLE_INDEFINITE : SADDLE_TROUBLE_NONE;
  case SADDLE_PASS_CYCLE:
    return record->fruitless ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE;
  default:
    return record->weak > (pass->end == SADDLE_PASS_DONE) ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE;
  }
}

/*
  Further passes only draw other rounding errors, so a few are allowed. But where the plan has needed repairs or the level is
  high, x may have raised that itself, by growing along a null vector; then a sturdier one starts over.
*/
static SaddleVerdict JudgeAtFloor(const SaddlePassReport *pass, const SaddleRecord *r)
{
  const bool solved = r->best.weighted <= r->target.weighted && isfinite(r->target.weighted);
  const bool beyond = r->target.euclidean < SADDLE_BELOW_LIMIT * SADDLE_BELOW_LIMIT * r->best.euclidean;

  if (solved && (beyond || r->fruitless || r->best.euclidean <= r->target.euclidean)) return (SaddleVerdict){.outcome = SADDLE_OUTCOME_AT_FLOOR};
  if (r->fruitless < (pass->end == SADDLE_PASS_DONE ? 2 : 1)) return (SaddleVerdict){0};
  return (SaddleVerdict){.suspect    = true,
                         .trouble    = pass->repaired || r->floor.weighted > SADDLE_SWOLLEN * pass->reference ? SADDLE_TROUBLE_STUCK : SADDLE_TROUBLE_NONE,
                         .outcome    = SADDLE_OUTCOME_UNATTAINABLE,
                         .startsOver = true};
}

SaddleVerdict SaddleJudgePass(const SaddlePassReport *pass, SaddleRecord *r)
{
  const bool   cycle = pass->end == SADDLE_PASS_CYCLE, solved = FieldsAreSolved(r, r->residual);
  const double gain = SaddleResidualRatio(r, r->residual, r->landmark);
  const bool   far = solved ? r->residual.euclidean > SADDLE_NEAR_TARGET * r->target.euclidean : r->residual.weighted > SADDLE_NEAR_TARGET * r->target.weighted;
  const bool   atFloor  = FieldsAreSolved(r, r->best) ? r->best.euclidean <= r->floor.euclidean : r->best.weighted <= r->floor.weighted;
  SaddleVerdict verdict = {0};

  r->overshot |= pass->end == SADDLE_PASS_STALLED && FieldsAreSolved(r, pass->start) && SADDLE_SHORT_PASS * r->residual.euclidean > pass->start.euclidean;
  r->weak = fmax(gain, SaddleResidualRatio(r, r->residual, pass->start)) > SADDLE_WEAK_PASS ? r->weak + 1 : 0;
  if (gain < (pass->innerFailed || cycle ? SADDLE_WEAK_PASS : SADDLE_FRUITLESS_PASS)) {
    r->landmark    = r->residual;
    r->landmarkIts = pass->its;
    r->fruitless   = 0;
  } else if (!cycle || pass->its - r->landmarkIts > pass->patience) r->fruitless++;

  if (IsLost(r->lost.euclidean, r->residual.euclidean, r->target.euclidean, r->floor.euclidean) ||
      IsLost(r->lost.weighted, r->residual.weighted, r->target.weighted, r->floor.weighted))
    return (SaddleVerdict){.outcome = SADDLE_OUTCOME_INCONSISTENT};
  if (atFloor) verdict = JudgeAtFloor(pass, r);
  if (pass->atLimit && verdict.outcome != SADDLE_OUTCOME_AT_FLOOR) return (SaddleVerdict){.outcome = SADDLE_OUTCOME_LIMIT};
  if (pass->learnt && r->weak > !far && !cycle && !pass->innerFailed && !verdict.outcome) return (SaddleVerdict){.forget = true, .startsOver = true};
  if (atFloor) return verdict;
  verdict.trouble = FindTrouble(pass, r);
  verdict.suspect = far && verdict.trouble != SADDLE_TROUBLE_INNER && (verdict.trouble || (r->weak && !cycle));
  if (verdict.suspect && !verdict.trouble && pass->repeats && SaddleResidualRatio(r, pass->start, r->best) <= 1) verdict.trouble = SADDLE_TROUBLE_STUCK;
  if (r->fruitless >= SADDLE_MOST_FRUITLESS && (!cycle || pass->its - r->landmarkIts > pass->window)) verdict.outcome = SADDLE_OUTCOME_STUCK;
  return verdict;
}
