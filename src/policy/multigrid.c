#include "policy/multigrid.h"

SaddleMultigridPlan SaddlePlanMultigrid(const SaddleBlockTraits *traits)
{
  SaddleMultigridPlan plan  = {.coarsen = !SaddleSweepsPay(traits->massRatio), .symmetric = traits->symmetric};
  const bool          nodal = traits->directions > 1 && traits->directions <= SADDLE_MAX_DIRECTIONS;
  const bool          modes = traits->nearNullSpace && !traits->alike; /* those of directions that are alike are the constants, which every coarsening keeps */

  if (traits->directions > SADDLE_MAX_DIRECTIONS) plan.coarsening = SADDLE_COARSEN_BOOMERAMG;
  /* GAMG takes four times as long as our own levels, so it serves only where those have no nodes. Its squared graph is full if a row is. */
  if (modes && !nodal && plan.coarsen && !traits->fill.dense) plan.coarsening = SADDLE_COARSEN_GAMG;
  plan.motions = modes && nodal && traits->symmetric;
  return plan;
}

bool SaddleMultigridPlansAgree(const SaddleMultigridPlan *a, const SaddleMultigridPlan *b)
{
  return a->coarsen == b->coarsen && a->symmetric == b->symmetric && a->coarsening == b->coarsening && a->motions == b->motions;
}

SaddleMultigridPlan SaddlePlanAggregation(SaddleAggregationParameters parameters)
{
  return (SaddleMultigridPlan){.coarsen = parameters.levels > 1, .coarsening = SADDLE_COARSEN_AGGREGATES, .aggregation = parameters};
}
