#include "policy/multigrid.h"

SaddleMultigridPlan SaddlePlanMultigrid(const SaddleBlockTraits *traits, bool sturdy)
{
  SaddleMultigridPlan plan = {.coarsen = !SaddleSweepsPay(traits->massRatio), .symmetric = traits->symmetric};

  if (traits->directions > SADDLE_MAX_DIRECTIONS) plan.coarsening = SADDLE_COARSEN_BOOMERAMG;
  /*
    Only aggregation can use a near-null space. That of copies is the constants, which every coarsening keeps. Its squared graph is full if a
    row is. On a solid of quadratic elements it saves a quarter of the steps, in four times the time.
  */
  if (traits->nearNullSpace && !traits->copies && plan.coarsen && !traits->fill.dense && (sturdy || traits->directions == 1 || plan.coarsening))
    plan.coarsening = SADDLE_COARSEN_GAMG;
  return plan;
}

bool SaddleMultigridPlansAgree(const SaddleMultigridPlan *a, const SaddleMultigridPlan *b)
{
  return a->coarsen == b->coarsen && a->symmetric == b->symmetric && a->coarsening == b->coarsening;
}

SaddleMultigridPlan SaddlePlanAggregation(SaddleAggregationParameters parameters)
{
  return (SaddleMultigridPlan){.coarsen = parameters.levels > 1, .coarsening = SADDLE_COARSEN_AGGREGATES, .aggregation = parameters};
}
