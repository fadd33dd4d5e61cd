#include "policy/error.h"
#include <math.h>

SaddleNorms SaddleErrorFromChange(SaddleNorms change, SaddleNorms earlier, double gain)
{
  const SaddleNorms bound    = {earlier.euclidean + change.euclidean, earlier.weighted + change.weighted};
  const SaddleNorms observed = SaddleScaleNorms(change, fmin(1, SADDLE_MOST_AMPLIFICATION * gain));

  return gain <= SADDLE_LEAST_CHECKED_GAIN ? observed : bound;
}

/* A NaN must not pass for a small number. */
static double Larger(double a, double b)
{
  return isnan(a + b) ? INFINITY : fmax(a, b);
}

SaddleNorms SaddleErrorWithCorrection(SaddleNorms error, SaddleNorms correction)
{
  return (SaddleNorms){Larger(error.euclidean, SADDLE_CORRECTION_MARGIN * correction.euclidean),
                       Larger(error.weighted, SADDLE_CORRECTION_MARGIN * correction.weighted)};
}

static double Allowed(double solution, double noise, double largest, double rtol)
{
  return fmax(SADDLE_ERROR_FACTOR * rtol * solution, fmax(SADDLE_NOISE_ERROR * noise, SADDLE_VANISHED * largest));
}

SaddleNorms SaddleAllowedError(const SaddleGroupError *g, double rtol)
{
  return (SaddleNorms){Allowed(g->solution.euclidean, g->noise.euclidean, g->largest.euclidean, rtol),
                       Allowed(g->solution.weighted, g->noise.weighted, g->largest.weighted, rtol)};
}

static double Ratio(double error, double allowed)
{
  return error == 0 ? 0 : error / allowed;
}

double SaddleErrorExcess(int n, const SaddleGroupError groups[], double rtol)
{
  double excess = 0;

  for (const SaddleGroupError *g = groups; g < groups + n; g++) {
    const SaddleNorms allowed = SaddleAllowedError(g, rtol);

    excess = Larger(excess, Larger(Ratio(g->error.euclidean, allowed.euclidean), Ratio(g->error.weighted, allowed.weighted)));
  }
  return excess;
}

double SaddleResidualExcess(int n, const SaddleGroupError groups[], const SaddleNorms residual[], double rtol)
{
  double excess = 0;

  for (int g = 0; g < n; g++) excess = Larger(excess, Ratio(residual[g].euclidean, SaddleAllowedError(&groups[g], rtol).euclidean));
  return excess;
}

double SaddleRelativeError(int n, const SaddleGroupError groups[])
{
  double error = 0, solution = 0;

  for (const SaddleGroupError *g = groups; g < groups + n; g++) {
    error    = hypot(error, Larger(g->error.euclidean, g->noise.euclidean));
    solution = hypot(solution, g->solution.euclidean);
  }
  return error == 0 ? 0 : error / solution;
}

/* The error has probably fallen with the residual since the earlier iterate. What is left must go, and then one more checked stretch. */
double SaddleGainForError(double excess, double gain)
{
  const double likely = isfinite(excess) ? excess * fmin(gain, 1) / fmin(1, SADDLE_MOST_AMPLIFICATION * gain) : 0;

  return SADDLE_CHECKED_GAIN / fmax(1, 2 * likely);
}

bool SaddleHasPenalties(const SaddleTraits *traits)
{
  return traits->spread > SADDLE_PENALTY_SPREAD;
}

double SaddleErrorTolerance(const SaddleTraits *traits, bool factored, double rtol)
{
  return !factored && (SaddleHasPenalties(traits) || traits->indefiniteA) ? rtol / SADDLE_DOUBTFUL_MARGIN : rtol;
}

double SaddleCredibleGain(const SaddleTraits *traits, bool factored, double gain)
{
  return !factored && SaddleHasPenalties(traits) && gain > 0 ? fmax(gain, 1 / SADDLE_MOST_AMPLIFICATION) : gain;
}

/* Bi-CGSTAB and a restart may gain a digit in one step, all of it in the rough modes. The slow ones move only at the solve's mean rate. */
int SaddleLeastComparedSteps(const SaddleTraits *traits, bool factored, int steps, double gain)
{
  return factored || !SaddleHasPenalties(traits) || !(gain < SADDLE_CHECKED_GAIN) ? 0 : (int)(steps * log(SADDLE_CHECKED_GAIN) / log(gain));
}

void SaddleDropNegligibleGroups(int n, SaddleNorms norms[])
{
  double largest = 0;

  for (int g = 0; g < n; g++) largest = fmax(largest, norms[g].weighted);
  for (int g = 0; g < n; g++)
    if (norms[g].weighted < SADDLE_NULL_ROWS * largest) norms[g] = (SaddleNorms){0, 0};
}

int SaddleTrialSteps(const SaddleTraits *traits, int steps, bool unsettled)
{
  const double affordable = fmax(SADDLE_FEW_STEPS, SADDLE_NEGLIGIBLE_WORK / (SADDLE_STEP_PRODUCTS * traits->entries));
  const bool   suspicious = traits->spread > SADDLE_ORDINARY_SPREAD || traits->indefiniteA || traits->primal.convection > 1;
  const int    cheap      = (int)fmin(affordable, SADDLE_LONGEST_BASIS);

  if (unsettled) return 2 * steps > cheap ? 2 * steps : cheap;
  return suspicious && steps <= affordable ? cheap : 0;
}

/* One mode has a share of 1 over the root of the rows in a random vector, and in one case of a hundred it has less than a hundredth of that. */
static double Sought(double rows)
{
  return SADDLE_UNLIKELY_SHARE / sqrt(rows);
}

double SaddleTrialRest(int n, const SaddleGroupError groups[], const SaddleNorms error[], double rows)
{
  double rest = 0, largest = 0;

  for (int g = 0; g < n; g++) largest = fmax(largest, groups[g].solution.weighted);
  /* A group whose true value is 0 would drive the trial down to rounding. */
  for (int g = 0; g < n; g++)
    if (groups[g].solution.weighted > SADDLE_ORDINARY_NOISE * largest) rest = Larger(rest, error[g].euclidean / groups[g].solution.euclidean);
  return rest / Sought(rows);
}

double SaddleVisibleResidual(double residual, double rest, double rows)
{
  return residual / (fmax(rest, 1) * Sought(rows)) * (rest > 1 ? 1 : sqrt(SADDLE_UNLIKELY_SHARE));
}

double SaddleUnseenExcess(int n, const SaddleGroupError groups[], double relative, double rtol)
{
  double excess = 0;

  for (const SaddleGroupError *g = groups; g < groups + n; g++)
    excess = Larger(excess, Ratio(relative * g->solution.euclidean, SaddleAllowedError(g, rtol).euclidean));
  return excess;
}
