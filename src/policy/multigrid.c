#include "policy/multigrid.h"

static const struct {
  double massLike;
} limits = {
    /* The ratio is near 0 for a Laplacian and 1 or more for a Lagrange mass matrix. From here on, sweeps alone converge at any size. */
    .massLike = 0.15,
};

SaddleMultigridPlan SaddlePlanMultigrid(const SaddleMultigridTraits *traits)
{
  return (SaddleMultigridPlan){.coarsen = traits->massRatio < limits.massLike, .symmetric = traits->symmetric};
}

bool SaddleMultigridPlansAgree(const SaddleMultigridPlan *a, const SaddleMultigridPlan *b)
{
  return a->coarsen == b->coarsen && a->symmetric == b->symmetric;
}
