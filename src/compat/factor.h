/* The ways in which CHOLMOD and MUMPS fail, brought to one: a PCFailedReason. */
#ifndef SADDLE_COMPAT_FACTOR_H
#define SADDLE_COMPAT_FACTOR_H

#include "compat/objects.h"

/* For each rank */
typedef struct {
  double needed, available;
} SaddleBytes;

/*
  For a PC that factors, before its set-up. Once the factors' pattern is known, it fills in what they need, and fails with
  PC_FACTOR_OUTMEMORY if that is more than is available. `bytes` must outlive the PC.
*/
PetscErrorCode SaddleLimitFactors(PC pc, SaddleBytes *bytes);
/* What that was given, or NULL */
SaddleBytes *SaddleGetFactorLimit(PC pc);
/* For a PCCHOLESKY with CHOLMOD, before its set-up: a matrix that is not definite is then no error */
PetscErrorCode SaddleTameCHOLMOD(PC pc);
/*
  PCSetUp() for any PC, with more workspace for MUMPS if that runs out. *reason is the same on all ranks, and is PC_FACTOR_OUTMEMORY
  whenever memory is the cause.
*/
PetscErrorCode SaddleSetUpWithRetry(PC pc, PCFailedReason *reason, PetscBool *retried);
/* The same, with the approximate minimum fill ordering for MUMPS unless the options name another */
PetscErrorCode SaddleSetUpWithMinimumFill(PC pc, PCFailedReason *reason, PetscBool *retried);

#endif
