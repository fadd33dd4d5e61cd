/* Fields and roles of an assembled matrix whose diagonal has one sign, and so does not show them. */
#ifndef SADDLE_DISCOVER_H
#define SADDLE_DISCOVER_H

#include "linalg/linalg.h"

/*
  skip[] is nonzero on the local rows that are fixed or empty. *nfields is 2, with field 1 on the constraints and 0 on all other rows,
  or it is 0. The constraints' block must be symmetric and connected.
*/
PetscErrorCode SaddleDiscoverFields(Mat aij, const PetscInt skip[], PetscInt field[], PetscInt *nfields);
/* The field whose rows must be negated to make its coupling with the others like B and B^T, or -1 */
PetscErrorCode SaddleFindStabilisedField(Mat aij, const PetscInt skip[], const PetscInt field[], PetscInt nfields, PetscInt *constraint);

#endif
