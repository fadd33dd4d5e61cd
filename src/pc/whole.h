/* Factors [G Bt; B -C] as one matrix, scaled so that G and its Schur complement have unit diagonals. */
#ifndef SADDLE_PC_WHOLE_H
#define SADDLE_PC_WHOLE_H

#include "pc/node.h"

#define PCSADDLEWHOLE "saddlewhole"

PetscErrorCode PCCreate_SaddleWhole(PC pc);
/* G in place of A, and the positive diagonal that it is scaled by. `regularization` times the Schur complement's diagonal is added to C. */
PetscErrorCode PCSaddleWholeSetG(PC pc, Mat G, Vec diagonal, PetscReal regularization);

#endif
