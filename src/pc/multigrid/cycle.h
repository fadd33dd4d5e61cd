/* A multigrid hierarchy in the form that cycle.c runs on and levels.c builds. */
#ifndef SADDLE_CYCLE_H
#define SADDLE_CYCLE_H

#include "linalg/linalg.h"

#define SADDLE_MAX_LEVELS 64

typedef struct {
  PetscInt    *i, *j;
  PetscScalar *a;
} SaddleSparse;

typedef struct {
  PetscInt     n, firstRow;
  SaddleSparse lower, upper; /* of the rank's own block, without the diagonal; `upper` by columns, and `lower` itself if symmetric */
  PetscScalar *inverse;      /* of the diagonal that the sweeps use */

  /* The rows that have ghost entries, or whose diagonal the sweeps have changed by `excess` */
  PetscInt     nedge, *edge, nghosts;
  SaddleSparse outer;
  PetscScalar *excess, *ghosts;
  PetscSF      halo;

  SaddleSparse P; /* its columns are the next level's rows, then ghosts */
  PetscInt     ncoarseGhosts, *coarseGhosts;
  PetscSF      coarseHalo;

  PetscScalar *r, *coarseB, *coarseX;
  PetscReal    size[2]; /* global rows and entries */
} SaddleLevelData;

typedef struct {
  MPI_Comm        comm;
  MPI_Datatype    unit;
  PetscInt        width, nlevels;
  PetscBool       symmetric;
  SaddleLevelData levels[SADDLE_MAX_LEVELS];
  PetscInt        ndense, denseStart;
  PetscScalar    *dense, *denseWork; /* the coarsest level's LU factors, on every rank */
  PetscReal       flops;
} SaddleCycle;

PetscErrorCode SaddleSparseAllocate(PetscInt rows, PetscInt entries, SaddleSparse *m);
PetscErrorCode SaddleCycleCreate(MPI_Comm comm, PetscInt width, PetscBool symmetric, SaddleCycle **cycle);
/* Copies a level, finest first, and the interpolation from the next; P is NULL on the last. The rows need not be sorted. */
PetscErrorCode SaddleCycleAddLevel(SaddleCycle *cycle, const SaddleRows *A, const SaddleRows *P);
/* A view, in one part, of the interpolation to that level */
SaddleRows     SaddleCycleInterpolation(const SaddleCycle *cycle, PetscInt l);
PetscErrorCode SaddleCycleApply(SaddleCycle *cycle, PetscBool transpose, const PetscScalar b[], PetscScalar x[]);
PetscErrorCode SaddleCycleDestroy(SaddleCycle **pointer);

typedef struct SaddleGalerkin SaddleGalerkin;

/* *coarse, which is borrowed, gets P^T A P. P is in one part. Later calls must bring the same P and the same pattern of A. */
PetscErrorCode SaddleGalerkinUpdate(SaddleGalerkin **pointer, SaddleRows *A, const SaddleRows *P, Mat *coarse);
PetscErrorCode SaddleGalerkinDestroy(SaddleGalerkin **pointer);

#endif
