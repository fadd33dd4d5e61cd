/* B W Bt + C for a diagonal W, with its solver: the heart of a projection. */
#ifndef SADDLE_LAPLACIAN_H
#define SADDLE_LAPLACIAN_H

#include "pc/inner.h"

typedef struct {
  SaddleInner *inner; /* borrowed */
  Vec          W;
  Mat          matrix;
} SaddleLaplacian;

/* A new matrix: `extra`, plus a diagonal that stands in for the `count` terms of B W Bt where the mask is 0 */
PetscErrorCode SaddleLaplacianLump(SaddleFactors factors, Vec mask, PetscInt count, Mat *lumped);
/* SaddleMatProduct(), but columns of B that would fill the result add only to its diagonal; it is then not *exact */
PetscErrorCode SaddleLaplacianForm(SaddleFactors factors, const SaddleMachine *machine, Mat *matrix, PetscBool *exact);
/* A new matrix that multiplies by the factors in turn */
PetscErrorCode SaddleLaplacianCreateOperator(SaddleFactors factors, Mat *op);

/* The matrix of `problem` is filled in here, and its operator if that differs. W is copied. */
PetscErrorCode SaddleLaplacianSetUp(SaddleLaplacian *laplacian, SaddleInner *inner, Mat B, Vec W, Mat Bt, Mat C, SaddleInnerProblem problem);
/* Moves y, by as little as can be in the norm of 1 / W, until the weighted residual of its constraints B u - C p = g is below the tolerance. *added is the weighted norm of what that adds to the first block row. */
PetscErrorCode SaddleLaplacianRestore(const SaddleLaplacian *laplacian, const SaddleSystem *sys, Vec g, PetscReal tolerance, SaddleVec y, PetscReal *added);
PetscErrorCode SaddleLaplacianReset(SaddleLaplacian *laplacian);

#endif
