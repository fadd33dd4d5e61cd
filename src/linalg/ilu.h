/* Restricted additive Schwarz with a stabilised incomplete factorization on each rank. */
#ifndef SADDLE_ILU_H
#define SADDLE_ILU_H

#include "linalg/linalg.h"

#define SADDLE_ILU_ALL (PETSC_INT_MAX / 4) /* as both fill and overlap: every rank factors the whole matrix, which may be singular */

typedef struct {
  PetscInt  fill, overlap; /* in levels and in layers */
  PetscReal growth;        /* a row takes at most this many times its length in fill */
  PetscReal drop;          /* entries of the factors up to this size, where the pivots are near 1, are left out */
  PetscReal compensation;  /* the share of a row's dropped fill, in magnitude, by which its pivot grows */
  PetscBool negativeLast;  /* order the rows with a negative diagonal last, as those with none always are */
} SaddleILUParameters;

typedef struct SaddleILU SaddleILU;

/* *failed, on this rank alone, tells that a row has no usable pivot */
PetscErrorCode SaddleILUCreate(Mat aij, const SaddleILUParameters *parameters, SaddleILU **result, PetscBool *failed);
/* x += M^-1 b, or with the plain transpose */
PetscErrorCode SaddleILUSolveAdd(SaddleILU *ilu, PetscBool transpose, Vec b, Vec x);
PetscErrorCode SaddleILUDestroy(SaddleILU **pointer);

#endif
