/* How to precondition one sparse block iteratively, decided from its traits. */
#ifndef SADDLE_POLICY_MULTIGRID_H
#define SADDLE_POLICY_MULTIGRID_H

#include <limits.h>
#include <math.h>
#include "policy/traits.h"

#define SADDLE_MAX_LEVELS 32

typedef enum {
  SADDLE_COARSEN_CLASSICAL, /* the PC's own */
  SADDLE_COARSEN_BOOMERAMG, /* or GAMG, if PETSc has no HYPRE */
  SADDLE_COARSEN_GAMG,
  SADDLE_COARSEN_AGGREGATES /* piecewise constants, smoothed by ILU */
} SaddleCoarsening;

#define SADDLE_ILU_ALL (INT_MAX / 4) /* as both fill and overlap: every rank factors the whole matrix, which may be singular */

typedef struct {
  int    fill, overlap; /* in levels and in layers */
  double growth;        /* a row takes at most this many times its length in fill */
  double drop;          /* entries of the factors up to this size, where the pivots are near 1, are left out */
  double compensation;  /* the share of a row's dropped fill, in magnitude, by which its pivot grows */
  bool   negativeLast;  /* order the rows with a negative diagonal last, as those with none always are */
} SaddleILUParameters;

typedef struct {
  int                 levels;    /* at most; 1 leaves the smoother alone */
  int                 coarsest;  /* a level with no more rows is factored */
  double              strength;  /* for SaddleAggregate() */
  double              weight;    /* of the coarse correction */
  double              revisit;   /* a level with this many times fewer entries than the one above is visited twice */
  bool                presmooth; /* smooth before the correction as well as after it */
  SaddleILUParameters smoother;
} SaddleAggregationParameters;

typedef struct {
  bool                        coarsen; /* without it, one symmetric sweep */
  bool                        symmetric;
  bool                        motions;    /* the near-null space gives a further coarse space, around the classical cycle */
  SaddleCoarsening            coarsening; /* a package's options under the PC's prefix select that package instead */
  SaddleAggregationParameters aggregation;
} SaddleMultigridPlan;

/*
  What Gauss-Seidel adds to a diagonal entry of this size where it would else diverge. Where a row's ghost entries weigh nearly as much, half of the surplus is added, which keeps the cycle positive definite on any number of ranks (Baker, Falgout, Kolev and Yang, SIAM J. Sci. Comput. 33, 2011).
  Where convection dominates, the diagonal grows to a share of the skew part, as upwinding would make it; ghost entries count as skew.
  A symmetric matrix has a negative `skew`.
*/
static inline double SaddleSweepExcess(double diagonal, double ghosts, double skew)
{
  const double parallel = fmax(0, ghosts - SADDLE_MG_GHOST_SHARE * diagonal) / 2, upwind = SADDLE_MG_SKEW_SHARE * (skew + ghosts) - diagonal;

  return skew >= 0 && upwind > parallel ? upwind : parallel;
}

SaddleMultigridPlan SaddlePlanMultigrid(const SaddleBlockTraits *traits);
SaddleMultigridPlan SaddlePlanAggregation(SaddleAggregationParameters parameters);
bool                SaddleMultigridPlansAgree(const SaddleMultigridPlan *a, const SaddleMultigridPlan *b);

#endif
