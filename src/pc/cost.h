/* The time and the memory that each phase of a solve has taken, for the report. Policy never sees them. */
#ifndef SADDLE_COST_H
#define SADDLE_COST_H

#include <petsctime.h>
#include "common.h"

typedef enum {
  SADDLE_PHASE_ANALYSIS,
  SADDLE_PHASE_SETUP,
  SADDLE_PHASE_ITERATION,
  SADDLE_PHASES
} SaddlePhase;

/* This rank's. The bytes are the growth of its resident memory. */
typedef struct {
  PetscLogDouble seconds[SADDLE_PHASES], bytes[SADDLE_PHASES];
} SaddleCosts;

/* The clock and the memory, less what has been charged, so that a phase does not pay for another inside it */
static inline PetscErrorCode SaddleReadUncharged(const SaddleCosts *costs, PetscLogDouble reading[2])
{
  PetscFunctionBegin;
  PetscCall(PetscTime(&reading[0]));
  PetscCall(PetscMemoryGetCurrentUsage(&reading[1]));
  for (int phase = 0; phase < SADDLE_PHASES; phase++) {
    reading[0] -= costs->seconds[phase];
    reading[1] -= costs->bytes[phase];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PetscCall(), with what the call takes added to that phase */
#define SaddleCharge(costs, phase, call)                                                                                                                       \
  do {                                                                                                                                                         \
    PetscLogDouble before_[2], after_[2];                                                                                                                      \
    PetscCall(SaddleReadUncharged(costs, before_));                                                                                                            \
    PetscCall(call);                                                                                                                                           \
    PetscCall(SaddleReadUncharged(costs, after_));                                                                                                             \
    (costs)->seconds[phase] += after_[0] - before_[0];                                                                                                         \
    (costs)->bytes[phase] += after_[1] - before_[1];                                                                                                           \
  } while (0)

#endif
