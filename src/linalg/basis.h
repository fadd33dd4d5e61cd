/* A growing set of vectors, of which a back end may round the later ones to single precision. */
#ifndef SADDLE_BASIS_H
#define SADDLE_BASIS_H

#include "linalg/linalg.h"

struct SaddleBasis {
  PetscInt             count;
  PetscInt             exact; /* how many of the first were appended in full precision */
  PetscInt             nvectors;
  Vec                 *vectors; /* without a back end */
  const SaddleBackend *backend;
  void                *data; /* its own */
};

/* Whether vectors that have the length 1 in the norm with these weights can be rounded */
PetscErrorCode SaddleBasisMayRound(Vec weights, PetscBool *may);
/* Appends scale v, and leaves in v what has been stored. Once one vector is rounded, all later ones are. Setting `count` to 0 starts anew. */
PetscErrorCode SaddleBasisAppend(SaddleBasis *basis, PetscScalar scale, PetscBool rounded, Vec v);
#define SaddleBasisIsRounded(basis) ((PetscBool)((basis)->exact < (basis)->count))
/* In a rounded basis the next two take all vectors in single precision. dots[i] = this rank's share of v_i^H diag(w) y, and 0 before the `oldest` */
PetscErrorCode SaddleBasisDots(const SaddleBasis *basis, PetscInt oldest, Vec w, Vec y, PetscScalar dots[]);
/* y += the sum of a[i] v_i for oldest <= i < count */
PetscErrorCode SaddleBasisAdd(const SaddleBasis *basis, PetscInt oldest, PetscInt count, const PetscScalar a[], Vec y);
/* y = that sum from the first vector on, with the exact ones to 48 bits or more */
PetscErrorCode SaddleBasisCombine(const SaddleBasis *basis, PetscInt count, const PetscScalar a[], Vec y);
PetscErrorCode SaddleBasisReset(SaddleBasis *basis);

#endif
