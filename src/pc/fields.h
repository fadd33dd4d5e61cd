/* The node that sweeps over groups of fields: block Gauss-Seidel, with a child for each group. */
#ifndef SADDLE_FIELDS_H
#define SADDLE_FIELDS_H

#include "linalg/linalg.h"

#define PCSADDLEFIELDS "saddlefields"

PetscErrorCode PCCreate_SaddleFields(PC pc);
/* Must precede the set-up. Pmat is AIJ, and each of its n local rows is in one of the groups 0 to count - 1, which may be empty. The array is copied. */
PetscErrorCode SaddleFieldsSet(PC pc, PetscInt count, PetscInt n, const PetscInt group[]);

#endif
