/* The size of a factorization, from the analysis of MUMPS, and the work of a solve with it. */
#ifndef SADDLE_COMPAT_SYMBOLIC_H
#define SADDLE_COMPAT_SYMBOLIC_H

#include "compat/objects.h"
#include "policy/traits.h"

/* Adds the measured part to an estimate, for an LU factorization. If the analysis fails, that repeats the estimate. */
PetscErrorCode SaddleMeasureFactors(Mat aij, SaddleFill *fill);

/* The operation `apply` of a PC that factors, with its work counted truly in the next */
PetscErrorCode SaddleSubstitute(PC pc, PetscErrorCode (*apply)(PC, Vec, Vec), Vec b, Vec x);
/* This rank's so far, in entries of a sparse product. PETSc's own count has the flops of the whole factorization for each solve with MUMPS, in some versions. */
PetscErrorCode SaddleGetWorkDone(PetscLogDouble *work);

#endif
