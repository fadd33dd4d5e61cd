/* The multigrid hierarchy of HYPRE's BoomerAMG. */
#ifndef SADDLE_BOOMERAMG_H
#define SADDLE_BOOMERAMG_H

#include <petscpc.h>

/* A rank's rows of a distributed matrix, in no order within a row. Part 0 has the n owned columns, part 1 the ghosts. */
typedef struct {
  PetscInt           m, n, nghosts, firstColumn;
  const PetscInt    *i[2], *j[2], *ghosts;
  const PetscScalar *a[2];
} SaddleHypreMatrix;

typedef PetscErrorCode SaddleHypreLevelFn(void *context, const SaddleHypreMatrix *P, PetscBool last);

/*
  Coarsens with the given options, which those under the parent's prefix override, and hands over the interpolations, finest first.
  *served is false if PETSc has no HYPRE for this matrix, or if the options lead to a hierarchy of another form.
*/
PetscErrorCode SaddleBoomerAMGCoarsen(PC parent, Mat aij, const char settings[], SaddleHypreLevelFn *take, void *context, PetscBool *served);

#endif
