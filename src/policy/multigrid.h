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

typedef struct {
  int         directions;     /* the most that the classical coarsening takes */
  double      strength;       /* a coupling is strong above this share of the row's largest */
  double      symmetrization; /* the share of the skew part that the coarsening disregards */
  double      dominance;      /* a row is left to the smoother if its strong couplings are below this share of its sum */
  double      vertexLength;   /* a row of this many times the mean length is taken for a vertex */
  double      covered;        /* a node with no coarse neighbour is fine if neighbours with one have this share of its weight */
  double      truncation;     /* interpolation weights below this share of the row's largest are dropped */
  double      skewShare;      /* the smoother's diagonal is at least this share of the row's skew part */
  double      slowest;        /* coarsening ends if it would keep more than this share of the nodes */
  int         coarsest;       /* and at this many unknowns */
  int         largestDense;   /* a last level of up to this many unknowns is factored */
  int         fewestPerRank;  /* a coarse level with fewer nodes for each rank moves to fewer ranks */
  const char *boomeramg;      /* default options */
} SaddleMultigridLimits;

extern const SaddleMultigridLimits saddleMultigridLimits;

SaddleMultigridPlan SaddlePlanMultigrid(const SaddleBlockTraits *traits);
bool                SaddleMultigridPlansAgree(const SaddleMultigridPlan *a, const SaddleMultigridPlan *b);

#endif
