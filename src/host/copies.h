/* For a matrix that is several copies of one scalar operator: applies a PC for that operator to all directions together. */
#ifndef SADDLE_PC_COPIES_H
#define SADDLE_PC_COPIES_H

#include <petscpc.h>

#ifndef PCSADDLECOPIES
  #define PCSADDLECOPIES "saddlecopies"
#endif

PetscErrorCode PCCreate_SaddleCopies(PC pc);
/* The inner PC has the same prefix. The caller may give it a type and operators, built from SaddleNodes.scalar; else it factors that. */
PetscErrorCode PCSaddleCopiesGetPC(PC pc, PC *inner);

#endif
