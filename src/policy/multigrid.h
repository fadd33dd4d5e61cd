/* How to precondition one sparse block iteratively, decided from its traits. */
#ifndef SADDLE_POLICY_MULTIGRID_H
#define SADDLE_POLICY_MULTIGRID_H

#include <stdbool.h>

typedef struct {
  double rows, entries;
  double massRatio;  /* 1^T A 1 over the trace */
  double convection; /* the sum of |a_ij - a_ji| / 2 over the trace */
  int    directions; /* of a vector field, or 1 */
  bool   copies;     /* the directions are copies of one scalar operator */
  bool   symmetric, nearNullSpace;
} SaddleMultigridTraits;

typedef struct {
  bool coarsen; /* without it, one symmetric sweep */
  bool symmetric;
} SaddleMultigridPlan;

SaddleMultigridPlan SaddlePlanMultigrid(const SaddleMultigridTraits *traits);
bool                SaddleMultigridPlansAgree(const SaddleMultigridPlan *a, const SaddleMultigridPlan *b);

#endif
