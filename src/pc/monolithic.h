/* Multigrid, or one level of Schwarz, on a whole assembled system. */
#ifndef SADDLE_MONOLITHIC_H
#define SADDLE_MONOLITHIC_H

#include "linalg/hierarchy.h"

#define PCSADDLEMONOLITHIC "saddlemonolithic"

PetscErrorCode PCCreate_SaddleMonolithic(PC pc);
/*
  Must precede the set-up. Pmat is AIJ and in normal form, so that the constraints are the rows whose diagonal is not positive. Only rows
  of one label, a field or better a direction, are aggregated. The n labels are copied; with NULL all are alike.
*/
PetscErrorCode SaddleMonolithicSet(PC pc, const SaddleHierarchyParameters *parameters, PetscInt n, const PetscInt label[]);

#endif
