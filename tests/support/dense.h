/* The direct solver that tests compare with. It shares nothing with the library or with PETSc's factorizations. */
#ifndef TESTS_DENSE_H
#define TESTS_DENSE_H

#include "check.h"

/* Solves K x = b, with K stored by rows and entries of order 1. K may be singular if b is in its range. */
PetscErrorCode DenseSolve(PetscInt size, const PetscScalar K[], const PetscScalar b[], PetscScalar x[]);

#endif
