/* A stabilised incomplete factorization of each rank's own block. */
#ifndef SADDLE_ILU_H
#define SADDLE_ILU_H

#include "linalg/linalg.h"
#include "policy/multigrid.h"

typedef struct {
  PetscInt    *i, capacity;
  int         *j;
  PetscScalar *a;
  PetscInt    *level; /* of fill, while U is being computed */
} SaddleFactorRows;

/* The factors of the equilibrated matrix */
struct SaddleLU {
  PetscInt         n, *order; /* the block's row for each of the factors' */
  SaddleFactorRows L, U;      /* without their diagonals, which are 1 and the pivots */
  PetscScalar     *inverse;   /* of the pivots */
  PetscReal       *scale[2];  /* of the rows and the columns, in the factors' order */
};

/* Of a sequential matrix. `outside` is optional: for each row the weight, beside its diagonal, of the entries that the block lacks, which counts as dropped fill. *failed, on this rank alone, tells that a row has no usable pivot. */
PetscErrorCode SaddleFactorIncompletely(Mat block, Vec outside, const SaddleILUParameters *parameters, SaddleLU **lu, PetscBool *failed);
PetscErrorCode SaddleLUDestroy(SaddleLU **pointer);

/* ---- substitute.c ---- */

/* A matrix whose products are solves with the factors, which it takes over, for vectors that live where `like` does */
PetscErrorCode SaddleLUCreateInverse(SaddleLU *lu, Mat like, Mat *mat);

#endif
