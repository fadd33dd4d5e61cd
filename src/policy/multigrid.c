/* The choices and thresholds of the multigrid PC. */
#include "policy/multigrid.h"

/* Steps are those of CG or GMRES with one cycle, for eight digits, on Lagrange elements of degree 1 to 3 in two and three dimensions. */
const SaddleMultigridLimits saddleMultigridLimits = {
    .directions = 3, /* a node's values must fit one vector register */
    /* On stretched quadrilaterals the false couplings are a quarter of the true ones: 77 steps at 0.25, and 12 at 0.3. At 0.45, Q2 on
       cubes takes 14 steps for 10. Not a round number, so that round-off decides no tie on a regular mesh. */
    .strength = 0.34,
    /* At 0, SUPG coarsens along streamlines only and a cycle costs twice as much. At 1, strong Galerkin convection takes 1.5 times the steps or more. */
    .symmetrization = 0.7,
    .dominance      = 0.3, /* a sweep alone then gains a factor of four */
    /* A vertex of P2 or Q2 has 1.5 to 3 times the mean number of neighbours. In a random numbering, taking them first gives 12 steps for 16. */
    .vertexLength = 1.25,
    /* Between 1/2, below which chains coarsen by three (16 steps for 12 on stretched cells), and 3/4, above which the five-point stencil
       coarsens only by two (levels with 40 % more entries, for 8 steps instead of 11). */
    .covered    = 0.62,
    .truncation = 0.11, /* at 0.25 the cycle is 4 % cheaper and takes 10 % more steps */
    /* With Galerkin convection in three dimensions: 76 steps at 0, 41 at 0.5, 18 at 0.75 and 23 at 1. */
    .skewShare = 0.75,
    .slowest   = 0.9,
    /* The dense solve then costs less than a sweep over a few hundred nodes. */
    .coarsest     = 100,
    .largestDense = 256,
    /* An estimate: sweeps over this many coarse nodes take about as long as the latency of their four exchanges. */
    .fewestPerRank = 300,
    /* Half the time of BoomerAMG's own defaults. Its smoothers are never used, and Jacobi needs no set-up. */
    .boomeramg = "-pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i -pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_no_CF "
                 "-pc_hypre_boomeramg_relax_type_all Jacobi -pc_hypre_boomeramg_relax_type_coarse Jacobi -pc_hypre_boomeramg_max_coarse_size 40",
};

SaddleMultigridPlan SaddlePlanMultigrid(const SaddleBlockTraits *traits)
{
  SaddleMultigridPlan plan = {.coarsen = traits->massRatio < SADDLE_MASS_LIKE, .symmetric = traits->symmetric};

  if (traits->directions > saddleMultigridLimits.directions) plan.coarsening = SADDLE_COARSEN_BOOMERAMG;
  /* Only aggregation can use a near-null space. That of copies is the constants, which every coarsening keeps. */
  if (traits->nearNullSpace && !traits->copies && plan.coarsen) plan.coarsening = SADDLE_COARSEN_GAMG;
  return plan;
}

bool SaddleMultigridPlansAgree(const SaddleMultigridPlan *a, const SaddleMultigridPlan *b)
{
  return a->coarsen == b->coarsen && a->symmetric == b->symmetric && a->coarsening == b->coarsening;
}
