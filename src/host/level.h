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

  Mat narrow; /* NULL, or this is for wide vectors, and all but the ghosts' values belongs to that one */
} SaddleHostLevel;

/* A part of a sweep, as sweeps.c describes them */
typedef enum {
  SADDLE_NO_STAGE,
  SADDLE_FORWARD,
  SADDLE_FORWARD_ALONE,
  SADDLE_BACKWARD,
  SADDLE_BACKWARD_ALONE,
  SADDLE_SUBTRACT,
  SADDLE_REST
} SaddleSweepStage;

typedef struct {
  const SaddleHostLevel *level;
  PetscBool              transpose;
  SaddleSparse           rows, columns;
  const PetscScalar     *inverse, *b;
  PetscScalar           *x, *r;
  PetscReal              unit; /* of r: 1 for that of the stored matrix, or one over its scale */
} SaddleSweepTask;

PetscErrorCode SaddleHostLevelCreate(const SaddleOperator *A, const SaddleSweeps *sweeps, SaddleHostLevel **created);
PetscErrorCode SaddleHostLevelDestroy(SaddleHostLevel *level);
/* The places of a node in the level's vectors */
#define SaddleNodePlaces(level) (SaddleStride((level)->width) * ((level)->narrow ? SADDLE_WIDE : 1))

/* In sweeps.c. mat holds a level. *wide serves the sweeps, and has no product. */
PetscErrorCode SaddleHostWidenLevel(Mat mat, Mat *wide);

#endif
