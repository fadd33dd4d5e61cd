/* The step of GMRES under the upper block form, for SADDLE_WIDE columns in one pass over the matrices. */
#ifndef SADDLE_PC_WIDE_H
#define SADDLE_PC_WIDE_H

#include "pc/node.h"

typedef struct SaddleWideStep SaddleWideStep;

/* *created is NULL unless the back end has wide vectors, and the root is that form with a cycle for all of A. It serves until the root is set up again. */
PetscErrorCode SaddleWideStepCreate(PC root, const SaddleNodeInput *node, SaddleWideStep **created);
/* y[c] = K P^-1 v[c] in the normal form, for those that are not NULL */
PetscErrorCode SaddleWideStepApply(SaddleWideStep *step, const Vec v[], const Vec y[]);
PetscErrorCode SaddleWideStepDestroy(SaddleWideStep **destroyed);

#endif
