/* B W Bt + C for a diagonal W, with its solver: the heart of a projection. */
#ifndef SADDLE_LAPLACIAN_H
#define SADDLE_LAPLACIAN_H

#include "pc/inner.h"

typedef struct {
  SaddleInner *inner; /* borrowed */
  Vec          W;
  Mat          matrix;
} SaddleLaplacian;

/* The matrix of `problem` is filled in here. W is copied. */
PetscErrorCode SaddleLaplacianSetUp(SaddleLaplacian *laplacian, SaddleInner *inner, Mat B, Vec W, Mat Bt, Mat C, SaddleInnerProblem problem);
/* Moves y, by as little as can be in the norm of 1 / W, until the weighted residual of its constraints B u - C p = g is below the tolerance. *added is the weighted norm of what that adds to the first block row. */
PetscErrorCode SaddleLaplacianRestore(const SaddleLaplacian *laplacian, const SaddleSystem *sys, Vec g, PetscReal tolerance, SaddleVec y, PetscReal *added);
PetscErrorCode SaddleLaplacianReset(SaddleLaplacian *laplacian);

#endif
