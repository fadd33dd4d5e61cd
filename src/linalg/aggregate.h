/* Coarsening by aggregates. None crosses a rank's boundary, so that the transfers need no communication. */
#ifndef SADDLE_AGGREGATE_H
#define SADDLE_AGGREGATE_H

#include "linalg/linalg.h"

/* The interpolation x[i] = sign[i] coarse[of[i]], in local numbers */
typedef struct {
  PetscInt     n, count;
  PetscInt    *of;   /* -1 for a row that is left to the smoother */
  signed char *sign; /* 1 unless the caller changes it */
} SaddleAggregates;

PetscErrorCode SaddleAggregatesCreate(PetscInt n, SaddleAggregates *aggregates);
PetscErrorCode SaddleAggregatesDestroy(SaddleAggregates *aggregates);
/* Joins rows of one label (NULL: all are alike) whose entry is at least `strength` times the row's largest towards that label */
PetscErrorCode SaddleAggregate(Mat aij, const PetscInt label[], PetscReal strength, SaddleAggregates *aggregates);
/* P^T aij P, with its diagonal stored */
PetscErrorCode SaddleAggregatesGalerkin(const SaddleAggregates *aggregates, Mat aij, Mat *coarse);
PetscErrorCode SaddleAggregatesCreateMat(const SaddleAggregates *aggregates, Mat like, Mat *P);

#endif
