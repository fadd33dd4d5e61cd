/*
  A multigrid level in the form that the sweeps run on. Their cost is memory traffic, so it stores row i of the lower triangle beside column i
  of the upper, in single precision: one pass over both does a sweep and leaves the residual. For a symmetric matrix the two are the same array,
  and exchanging them gives the transposed sweep. The vectors keep full precision, so a sweep is a linear operator.
*/
#ifndef SADDLE_HOST_LEVEL_H
#define SADDLE_HOST_LEVEL_H

#include "host/host.h"
#include "pc/multigrid/smoothers.h"

typedef struct {
  PetscInt    *i;
  int         *j;
  SaddleEntry *a;
  int          longRows;
} SaddleSparse;

typedef struct {
  PetscInt     n;
  int          width, bs;
  PetscBool    symmetric;
  PetscReal    scale, flops; /* it holds the matrix times scale, which keeps that in the range of single precision; flops of a product */
  SaddleSparse triangle[2];  /* strictly lower, of the rank's own block and of its transpose; one and the same if symmetric */
  PetscScalar *diagonal;     /* its blocks */
  PetscScalar *inverse[2];   /* of those that the sweeps use, and of their transposes */

  /* The rows that have ghost entries, or whose diagonal the sweeps have enlarged by `excess` */
  PetscInt     nedge, *edge, nghosts;
  SaddleSparse outer;
  PetscScalar *excess, *ghosts, *ghostMemory;
  PetscSF      halo;
  MPI_Datatype unit; /* a node's values */
} SaddleHostLevel;

PetscErrorCode SaddleHostLevelCreate(const SaddleOperator *A, const SaddleSweeps *sweeps, SaddleHostLevel **created);
PetscErrorCode SaddleHostLevelDestroy(SaddleHostLevel *level);

#endif
