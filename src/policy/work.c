#include "policy/work.h"
#include <math.h>

bool SaddleForecastIsDue(SaddleForecast *forecast, double residual)
{
  forecast->least = forecast->steps++ ? fmin(forecast->least, residual) : residual;
  if (forecast->steps < forecast->due) return false;
  forecast->due = (int)fmax(SADDLE_FORECAST_GROWTH * forecast->steps, forecast->steps + SADDLE_FORECAST_STEPS);
  return true;
}

/* A Krylov method speeds up as it learns the outliers. Where the end has come nearer since the last forecast, it is expected to do so once more. */
double SaddleForecastWork(SaddleForecast *forecast, double work, double needed)
{
  const SaddleMark since    = forecast->older;
  const double     expected = forecast->end - work;
  double           remaining;

  forecast->older = forecast->newer;
  forecast->newer = (SaddleMark){work, forecast->least};
  if (since.residual == 0 || needed >= 1) return 0;
  remaining     = forecast->least < since.residual ? (work - since.work) * log(needed) / log(forecast->least / since.residual) : INFINITY;
  forecast->end = work + remaining;
  return remaining < expected ? remaining * remaining / expected : remaining;
}

/* One rank orders while the others wait, and they share the rest imperfectly. */
static double Work(double orderingWork, double flops, double entries, const SaddleMachine *machine)
{
  return orderingWork * machine->ranks + (flops / SADDLE_DENSE_FLOPS + SADDLE_FACTOR_ENTRY_WORK * entries) * pow(machine->ranks, SADDLE_FACTOR_IMBALANCE);
}

static double GreedyWork(const SaddleFill *fill, double share, const SaddleMachine *machine)
{
  const double flops   = fill->measured ? fill->greedyFlops : fill->flops / SADDLE_DISSECTION_GAIN;
  const double entries = fill->measured ? fill->greedyEntries : fill->entries / sqrt(SADDLE_DISSECTION_GAIN);
  const double growth  = share * (1 + SADDLE_DELAYED_GROWTH * fill->delays);

  return Work(SADDLE_GREEDY_WORK * fill->rows, growth * flops, growth * entries, machine);
}

/* A greedy ordering fills far more than dissection on some graphs, which the search's lower estimate then shows. */
static double Dissected(double estimate, double share, double greedy)
{
  return fmin(share * greedy, sqrt(estimate * share * greedy));
}

SaddleFill SaddleLikelyFill(const SaddleFill *fill)
{
  SaddleFill likely = *fill;

  if (!fill->measured) return likely;
  likely.flops   = Dissected(fill->flops, SADDLE_DISSECTION_GAIN, fill->greedyFlops);
  likely.entries = Dissected(fill->entries, sqrt(SADDLE_DISSECTION_GAIN), fill->greedyEntries);
  return likely;
}

static double DissectionWork(const SaddleFill *fill, double share, const SaddleMachine *machine)
{
  const SaddleFill likely = SaddleLikelyFill(fill);

  return Work(SADDLE_DISSECTION_WORK * fill->rows, share * likely.flops, share * likely.entries, machine);
}

double SaddleFactorWork(const SaddleFill *fill, const SaddleMachine *machine)
{
  return fmin(GreedyWork(fill, 1, machine), DissectionWork(fill, 1, machine));
}

/* Dense rows make a greedy ordering take quadratic time. Symmetry makes the elimination cheaper, and not the ordering. */
bool SaddleOrdersGreedily(const SaddleFill *fill, bool symmetric, const SaddleMachine *machine)
{
  const double share = symmetric ? SADDLE_SYMMETRIC_SHARE : 1;

  if (fill->dense) return false;
  return fill->measured ? GreedyWork(fill, share, machine) < DissectionWork(fill, share, machine)
                        : fill->flops < SADDLE_GREEDY_FLOPS * fill->rows * sqrt(machine->ranks);
}

static double LeastFactorWork(const SaddleTraits *t)
{
  const double flops = t->fill.flops / SADDLE_ESTIMATE_ERROR;

  return Work(SADDLE_GREEDY_WORK * t->rows, flops, t->entries, &t->machine);
}

bool SaddleMayMeasureFill(const SaddleTraits *t)
{
  const SaddleMachine *machine = &t->machine;

  return !t->fill.measured && machine->distributedFactor && t->fill.flops < SADDLE_ESTIMATE_ERROR * SADDLE_AFFORDABLE_FLOPS * sqrt(machine->ranks) &&
         SADDLE_SYMBOLIC_STORAGE * t->entries * machine->entryBytes < machine->freeBytes;
}

/*
  Convergence often sets in late, so an iteration may spend a share of the factorization's work whatever its rate. The more it has spent,
  the less its forecast is believed.
*/
SaddleWorkVerdict SaddleWeighWork(const SaddleTraits *t, bool mayFactor, double spent, double remaining, double rival)
{
  const double factor = mayFactor ? SaddleFactorWork(&t->fill, &t->machine) : INFINITY, least = LeastFactorWork(t);
  const bool   dearer   = spent >= SADDLE_GRACE * factor && remaining * (1 + spent / factor) > factor;
  const bool   doubtful = spent >= SADDLE_MEASURING_WAITS * least && spent + remaining > (1 + SADDLE_MEASURING_PAYS) * least;

  if (spent >= SADDLE_RIVAL_SHARE * rival && rival < SADDLE_RIVAL_SHARE * fmin(remaining, factor)) return SADDLE_WORK_SWITCH;
  if (!mayFactor) return SADDLE_WORK_ITERATE;
  if (t->fill.measured || !t->machine.distributedFactor) return dearer ? SADDLE_WORK_FACTOR : SADDLE_WORK_ITERATE;
  return (dearer || (doubtful && remaining > least)) && SaddleMayMeasureFill(t) ? SADDLE_WORK_MEASURE_FILL : SADDLE_WORK_ITERATE;
}
