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

bool SaddleSuitsFrontal(const SaddleFill *fill, const SaddleMachine *machine)
{
  if (machine->distributedFactor && fill->delays > SADDLE_FRONTAL_DELAYS) return false;
  return machine->frontal && (machine->ranks <= SADDLE_FRONTAL_RANKS || fill->rows <= SADDLE_SMALL_ROWS);
}

/* One rank orders while the others wait, and they share the rest imperfectly. */
static double Work(double orderingWork, double flops, double entries, const SaddleMachine *machine)
{
  return orderingWork * machine->ranks + (flops / SADDLE_DENSE_FLOPS + SADDLE_FACTOR_ENTRY_WORK * entries) * pow(machine->ranks, SADDLE_FACTOR_IMBALANCE);
}

static SaddleFill GreedyFill(const SaddleFill *fill)
{
  if (fill->measured) return (SaddleFill){.flops = fill->greedyFlops, .entries = fill->greedyEntries};
  return (SaddleFill){.flops = fill->flops / SADDLE_DISSECTION_GAIN, .entries = fill->entries / sqrt(SADDLE_DISSECTION_GAIN)};
}

static double GreedyWork(const SaddleFill *fill, double share, const SaddleMachine *machine)
{
  const SaddleFill greedy = GreedyFill(fill);
  const double     growth = share * (1 + SADDLE_DELAYED_GROWTH * fill->delays);

  return Work(SADDLE_GREEDY_WORK * fill->rows, growth * greedy.flops, growth * greedy.entries, machine);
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

/* The other ranks wait for the first. */
static double FrontalWork(const SaddleTraits *t, double orderingWork, double flops, double entries)
{
  const double share = SaddleIsSymmetric(t) ? 0.5 : 1;

  return (SADDLE_FRONTAL_MATRIX_WORK * t->entries + orderingWork * t->rows +
          share * (flops / SADDLE_FRONTAL_DENSE_FLOPS + SADDLE_FRONTAL_ENTRY_WORK * entries)) *
         t->machine.ranks;
}

double SaddleFactorWork(const SaddleTraits *t)
{
  const SaddleFill greedy = GreedyFill(&t->fill), likely = SaddleLikelyFill(&t->fill);

  if (!SaddleSuitsFrontal(&t->fill, &t->machine)) return fmin(GreedyWork(&t->fill, 1, &t->machine), DissectionWork(&t->fill, 1, &t->machine));
  return fmin(FrontalWork(t, SADDLE_FRONTAL_GREEDY_WORK, greedy.flops, greedy.entries),
              FrontalWork(t, SADDLE_FRONTAL_DISSECTION_WORK, likely.flops, likely.entries));
}

/* Dense rows make a greedy ordering take quadratic time. Symmetry makes the elimination cheaper, and not the ordering. */
bool SaddleOrdersGreedily(const SaddleFill *fill, bool symmetric, const SaddleMachine *machine)
{
  const double share = symmetric ? SADDLE_SYMMETRIC_SHARE : 1;

  if (fill->dense) return false;
  return fill->measured ? GreedyWork(fill, share, machine) < DissectionWork(fill, share, machine)
                        : fill->flops < SADDLE_GREEDY_FLOPS * fill->rows * sqrt(machine->ranks);
}

bool SaddleDissectionPays(double flops, double vertices)
{
  return flops > SADDLE_DISSECTED_FLOPS * vertices;
}

bool SaddleRoundingPays(double flops, double entries)
{
  return flops > SADDLE_ROUNDED_FLOPS * entries;
}

static double LeastFactorWork(const SaddleTraits *t)
{
  const double flops = t->fill.flops / SADDLE_ESTIMATE_ERROR;

  if (SaddleSuitsFrontal(&t->fill, &t->machine)) return FrontalWork(t, SADDLE_FRONTAL_GREEDY_WORK, flops, t->entries);
  return Work(SADDLE_GREEDY_WORK * t->rows, flops, t->entries, &t->machine);
}

static bool CanMeasureFill(const SaddleTraits *t)
{
  return t->machine.distributedFactor || SaddleSuitsFrontal(&t->fill, &t->machine);
}

bool SaddleMayMeasureFill(const SaddleTraits *t)
{
  const SaddleMachine *machine = &t->machine;

  return !t->fill.measured && CanMeasureFill(t) && t->fill.flops < SADDLE_ESTIMATE_ERROR * SADDLE_AFFORDABLE_FLOPS * sqrt(machine->ranks) &&
         SADDLE_SYMBOLIC_STORAGE * t->entries * machine->entryBytes < machine->freeBytes;
}

/*
  Convergence often sets in late, so an iteration may spend a share of the factorization's work whatever its rate. The more it has spent,
  the less its forecast is believed. A rival must beat the factors as they are, and not as the search has overstated them.
*/
SaddleWorkVerdict SaddleWeighWork(const SaddleTraits *t, bool mayFactor, double spent, double remaining, double rival)
{
  const double factor = mayFactor ? SaddleFactorWork(t) : INFINITY, least = LeastFactorWork(t);
  const bool   dearer   = spent >= SADDLE_GRACE * factor && remaining * (1 + spent / factor) > factor;
  const bool   doubtful = spent >= SADDLE_MEASURING_WAITS * least && spent + remaining > (1 + SADDLE_MEASURING_PAYS) * least;

  if (spent >= SADDLE_RIVAL_SHARE * rival && rival < SADDLE_RIVAL_SHARE * fmin(remaining, factor))
    return mayFactor && rival >= SADDLE_RIVAL_SHARE * least && SaddleMayMeasureFill(t) ? SADDLE_WORK_MEASURE_FILL : SADDLE_WORK_SWITCH;
  if (!mayFactor) return SADDLE_WORK_ITERATE;
  if (t->fill.measured || !CanMeasureFill(t)) return dearer ? SADDLE_WORK_FACTOR : SADDLE_WORK_ITERATE;
  return (dearer || (doubtful && remaining > least)) && SaddleMayMeasureFill(t) ? SADDLE_WORK_MEASURE_FILL : SADDLE_WORK_ITERATE;
}
