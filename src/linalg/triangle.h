/* Solves with a triangular matrix whose rows have no entries on other ranks, by MatSOR(). */
#ifndef SADDLE_TRIANGLE_H
#define SADDLE_TRIANGLE_H

#include "linalg/linalg.h"

typedef struct {
  Mat       sides[2]; /* with the diagonal; the transpose is made when it is first needed */
  PetscBool lower;
} SaddleTriangle;

static inline PetscErrorCode SaddleTriangleSolve(SaddleTriangle *triangle, PetscBool transpose, Vec b, Vec x)
{
  const MatSORType sweep = triangle->lower != transpose ? SOR_LOCAL_FORWARD_SWEEP : SOR_LOCAL_BACKWARD_SWEEP;

  PetscFunctionBegin;
  if (transpose && !triangle->sides[1]) PetscCall(MatTranspose(triangle->sides[0], MAT_INITIAL_MATRIX, &triangle->sides[1]));
  PetscCall(MatSOR(triangle->sides[transpose], b, 1, (MatSORType)(sweep | SOR_ZERO_INITIAL_GUESS), 0, 1, 1, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode SaddleTriangleReset(SaddleTriangle *triangle)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(MatDestroy(&triangle->sides[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
