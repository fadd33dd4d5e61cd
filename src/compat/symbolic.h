/* The size of a factorization, from the analysis of MUMPS. */
#ifndef SADDLE_COMPAT_SYMBOLIC_H
#define SADDLE_COMPAT_SYMBOLIC_H

#include "compat/objects.h"
#include "policy/traits.h"

/* Adds the measured part to an estimate, for an LU factorization. If the analysis fails, that repeats the estimate. */
PetscErrorCode SaddleMeasureFactors(Mat aij, SaddleFill *fill);

#endif
