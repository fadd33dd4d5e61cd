/* How to precondition one sparse block iteratively, decided from its traits. */
#ifndef SADDLE_POLICY_MULTIGRID_H
#define SADDLE_POLICY_MULTIGRID_H

#include "policy/traits.h"

typedef enum {
  SADDLE_COARSEN_CLASSICAL, /* the PC's own */
  SADDLE_COARSEN_BOOMERAMG, /* or GAMG, if PETSc has no HYPRE */
  SADDLE_COARSEN_GAMG
} SaddleCoarsening;

typedef struct {
  bool             coarsen; /* without it, one symmetric sweep */
  bool             symmetric;
  SaddleCoarsening coarsening; /* a package's options under the PC's prefix select that package instead */
} SaddleMultigridPlan;

SaddleMultigridPlan SaddlePlanMultigrid(const SaddleBlockTraits *traits);
bool                SaddleMultigridPlansAgree(const SaddleMultigridPlan *a, const SaddleMultigridPlan *b);

#endif
