/* The smoothers of the cycle, and the solver of its last level. Each is a new PC that is ready to be applied. */
#ifndef SADDLE_SMOOTHERS_H
#define SADDLE_SMOOTHERS_H

#include "pc/multigrid/cycle.h"
#include "pc/multigrid/operator.h"

/* What Gauss-Seidel needs to know beside the matrix */
struct SaddleSweeps {
  int              width; /* of a node: the operator's block size, or so many copies of a scalar one */
  PetscBool        symmetric;
  const PetscReal *size; /* for SaddleSafePivot() */
};

/* Gauss-Seidel on each rank: forwards before the coarse correction, backwards after it, and both in PCApply(). Its vectors live where `like` does. */
PetscErrorCode SaddleCreateSweeps(SaddleOperator *A, const SaddleSweeps *given, Mat like, PC *pc);
/* A generalized inverse of a small matrix on one rank, for vectors of the same kind */
PetscErrorCode SaddleCreateDenseInverse(const SaddleOperator *A, const SaddleSweeps *sweeps, Mat like, PC *pc);
/* Restricted additive Schwarz with ILU on each rank. *failed, on this rank alone, tells that a row has no usable pivot. */
PetscErrorCode SaddleCreateSchwarz(Mat aij, const SaddleILUParameters *parameters, PC *pc, PetscBool *failed);

#endif
