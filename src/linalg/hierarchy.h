/* Multigrid by plain aggregation with ILU smoothing. The caller says how a level is aggregated. */
#ifndef SADDLE_HIERARCHY_H
#define SADDLE_HIERARCHY_H

#include "linalg/aggregate.h"
#include "linalg/ilu.h"

typedef struct SaddleHierarchy SaddleHierarchy;
/* Called for each level in turn, finest first */
typedef PetscErrorCode SaddleCoarsener(Mat aij, PetscReal strength, void *context, SaddleAggregates *aggregates);

/* *failed is the same on all ranks */
PetscErrorCode SaddleHierarchyCreate(Mat aij, const SaddleHierarchyParameters *parameters, SaddleCoarsener *coarsen, void *context, SaddleHierarchy **hierarchy,
                                     PetscBool *failed);
/* One cycle from a zero guess, or its plain transpose */
PetscErrorCode SaddleHierarchyApply(SaddleHierarchy *level, PetscBool transpose, Vec b, Vec x);
PetscErrorCode SaddleHierarchyView(const SaddleHierarchy *level, PetscViewer viewer);
PetscErrorCode SaddleHierarchyDestroy(SaddleHierarchy **hierarchy);

#endif
