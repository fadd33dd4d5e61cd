/* The local rows of a growing set of vectors, of which the later ones may be rounded to single precision. */
#ifndef SADDLE_BASIS_H
#define SADDLE_BASIS_H

#include "linalg/lanes.h"
#include "linalg/linalg.h"

typedef struct {
  PetscInt      n, count;
  PetscInt      exact; /* how many of the first were appended in full precision */
  PetscInt      nslabs;
  SaddleEntry **slabs;
  PetscScalar  *scratch;
} SaddleBasis;

/* Appends scale v, and leaves in v what has been stored. Once one vector is rounded, all later ones are. Setting `count` to 0 starts anew. */
PetscErrorCode SaddleBasisAppend(SaddleBasis *basis, PetscScalar scale, PetscBool rounded, Vec v);
PetscBool      SaddleBasisIsRounded(const SaddleBasis *basis);
/* In a rounded basis the next two take all vectors in single precision. dots[i] = this rank's share of v_i^H diag(w) y, and 0 before the `oldest` */
PetscErrorCode SaddleBasisDots(const SaddleBasis *basis, PetscInt oldest, Vec w, Vec y, PetscScalar dots[]);
/* y += the sum of a[i] v_i for oldest <= i < count */
PetscErrorCode SaddleBasisAdd(const SaddleBasis *basis, PetscInt oldest, PetscInt count, const PetscScalar a[], Vec y);
/* y = that sum from the first vector on, with the exact ones to 48 bits or more */
PetscErrorCode SaddleBasisCombine(const SaddleBasis *basis, PetscInt count, const PetscScalar a[], Vec y);
PetscErrorCode SaddleBasisReset(SaddleBasis *basis);

#endif
