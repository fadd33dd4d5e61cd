/* The multigrid hierarchy of HYPRE's BoomerAMG. */
#ifndef SADDLE_BOOMERAMG_H
#define SADDLE_BOOMERAMG_H

#include <petscpc.h>

/* A rank's rows of a distributed matrix, in no order within a row. Part 0 has the n owned columns, part 1 the ghosts. */
typedef struct {
  PetscInt           m, n, nghosts, firstRow, firstColumn;
  const PetscInt    *i[2], *j[2], *ghosts;
  const PetscScalar *a[2];
} SaddleHypreMatrix;

/* Gets a level's matrix, and the interpolation from the next level or NULL */
typedef PetscErrorCode SaddleHypreLevelFn(void *context, const SaddleHypreMatrix *A, const SaddleHypreMatrix *P);

/*
  Coarsens with the given options, which those under the parent's prefix override, and hands over the levels, finest first. It hands over
  none if PETSc has no HYPRE that serves, or if the options lead to a hierarchy of another form.
*/
PetscErrorCode SaddleBoomerAMGCoarsen(PC parent, Mat aij, const char settings[], SaddleHypreLevelFn *take, void *context);

#endif
