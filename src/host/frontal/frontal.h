/*
  A multifrontal factorization L D U with pivots from the diagonal. It runs on the first rank, which gathers the matrix if there are several.
  PCSetUp() reports a failure if the diagonal offers too few stable pivots, or the factors do not fit.
*/
#ifndef SADDLE_PC_FRONTAL_H
#define SADDLE_PC_FRONTAL_H

#include "host/lanes.h"
#include "linalg/linalg.h"

#define PCSADDLEFRONTAL "saddlefrontal"

PetscErrorCode PCCreate_SaddleFrontal(PC pc);
/* Promises that the matrix is its own plain transpose, which halves the work and the memory */
PetscErrorCode PCSaddleFrontalSetSymmetric(PC pc, PetscBool symmetric);
/* Allows single precision, for a matrix that is scaled. *rounded, which must outlive the PC, is cleared where that does not pay. */
PetscErrorCode PCSaddleFrontalSetRounded(PC pc, PetscBool *rounded);

/* Adds the measured part to an estimate. The matrix keeps the analysis under SADDLE_ANALYSIS_KEY, for any with its pattern. */
PetscErrorCode SaddleMeasureFronts(Mat aij, SaddleFill *fill);

#endif
