/* A sparse direct solver from the package that suits the matrix, whose factors are checked before they are believed. */
#ifndef SADDLE_PC_FACTOR_H
#define SADDLE_PC_FACTOR_H

#include "compat/factor.h"
#include "linalg/linalg.h"

#define PCSADDLEFACTOR "saddlefactor"

typedef enum {
  SADDLE_FACTOR_PIVOTED_LU, /* serves any matrix, and is the default */
  SADDLE_FACTOR_PIVOTED_LDL,
  SADDLE_FACTOR_LU,
  SADDLE_FACTOR_CHOLESKY
} SaddleFactorKind;

PetscErrorCode PCCreate_SaddleFactor(PC pc);
/* `regular` tells that the matrix has been shifted, so that a huge solution is no sign of failure */
PetscErrorCode PCSaddleFactorSetKind(PC pc, SaddleFactorKind kind, PetscBool regular);
/* Minimum fill in place of MUMPS's own choice, which is nested dissection for all but small matrices. The user's option comes first. */
PetscErrorCode PCSaddleFactorSetGreedyOrdering(PC pc, PetscBool greedy);
/* Has saddlefrontal try before any package. Here too the user's options come first. */
PetscErrorCode PCSaddleFactorSetFrontal(PC pc, PetscBool frontal);
/* Lets that work in single precision, on a scaled matrix; and whether the last set-up has */
PetscErrorCode PCSaddleFactorSetRounded(PC pc, PetscBool rounded);
PetscBool      PCSaddleFactorIsRounded(PC pc);
/* The set-up fails with PC_FACTOR_OUTMEMORY if the factors would leave a rank less than this */
PetscErrorCode PCSaddleFactorSetKeptBytes(PC pc, double kept);
/* Of the last factorization */
SaddleBytes PCSaddleFactorGetBytes(PC pc);

#endif
