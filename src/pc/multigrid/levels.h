/* The ways to make the levels of a cycle. */
#ifndef SADDLE_LEVELS_H
#define SADDLE_LEVELS_H

#include "pc/multigrid/smoothers.h"

/* ---- classical.c ---- */

/* The coarse grids of a matrix, which new values in its pattern may keep */
typedef struct {
  SaddleCoarsening    coarsening; /* that was used */
  int                 count;      /* of the interpolations, or -1 before they are found */
  int                 directions, width, bs;
  uint64_t            madeFor;
  SaddleInterpolation P[SADDLE_MAX_LEVELS];
} SaddleGrids;

/* Whether the cycle then works on nodes, of grids->width values each, and leaves the decoupled rows out */
#define SaddleGridsAreNodal(grids) ((grids)->width > 1)

/* Gauss-Seidel, and interpolations by classical coarsening or from a package, under the options of pc */
PetscErrorCode SaddleBuildClassicalLevels(PC pc, Mat aij, const SaddleMultigridPlan *plan, SaddleGrids *grids, SaddleCycle *cycle);
PetscErrorCode SaddleGridsReset(SaddleGrids *grids);

/* ---- nodal.c ---- */

/* New matrices: one that takes a vector on nodes of this width to the coupled rows, and the inverse on the decoupled rows */
PetscErrorCode SaddleCreateNodalMaps(Mat aij, int width, Mat *coupled, Mat *decoupled);

/* ---- wide.c. Both make their like for the back end's wide vectors ---- */

PetscErrorCode SaddleWidenClassicalLevels(const SaddleGrids *grids, const SaddleCycle *cycle, SaddleCycle *wide);
/* Of a map that has at most one entry in a row: the nodal one, whose entries are 1, or a `diagonal` one */
PetscErrorCode SaddleWidenNodalMap(Mat map, PetscBool diagonal, Mat *wide);

/* ---- aggregation.c ---- */

/*
  ILU, and piecewise constants. Only rows of one label are aggregated, and with NULL all are alike; with a discrete gradient, edges follow
  the aggregates of their nodes. *failed is the same on all ranks.
*/
PetscErrorCode SaddleBuildAggregatedLevels(Mat aij, const SaddleAggregationParameters *parameters, const PetscInt labels[], Mat finestGradient,
                                           SaddleCycle *cycle, PetscBool *failed);

#endif
