/* Restricted additive Schwarz with a stabilised incomplete factorization on each rank. */
#ifndef SADDLE_ILU_H
#define SADDLE_ILU_H

#include "linalg/linalg.h"
#include "policy/hierarchy.h"

#define SADDLE_ILU_ALL (INT_MAX / 4) /* as both fill and overlap: every rank factors the whole matrix, which may be singular */

typedef struct SaddleILU SaddleILU;

/* *failed, on this rank alone, tells that a row has no usable pivot */
PetscErrorCode SaddleILUCreate(Mat aij, const SaddleILUParameters *parameters, SaddleILU **result, PetscBool *failed);
/* x += M^-1 b, or with the plain transpose */
PetscErrorCode SaddleILUSolveAdd(SaddleILU *ilu, PetscBool transpose, Vec b, Vec x);
PetscErrorCode SaddleILUDestroy(SaddleILU **pointer);

#endif
