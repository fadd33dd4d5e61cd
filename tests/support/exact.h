/* Judges each field's error, by elimination in extended precision. It shares nothing with the library or with PETSc's factorizations. */
#ifndef TESTS_EXACT_H
#define TESTS_EXACT_H

#include "check.h"

/* Of one field, in the 2-norm */
typedef struct {
  double solution, error;
  double rounding; /* the first-order bound on what a refined LU factorization in working precision leaves: eps |K^-1| (|K| |x| + |b|) */
} FieldError;

/* K is stored by rows, in any units, and is regular. Row i belongs to field[i]. */
PetscErrorCode ExactErrors(PetscInt size, const PetscScalar K[], const PetscScalar b[], const PetscScalar x[], PetscInt nfields, const PetscInt field[],
                           FieldError errors[]);
/* The ratio of the worst error to what the promise allows */
double ExactExcess(PetscInt nfields, const FieldError errors[], double rtol);
/* Every rank gets all of a matrix, by rows, or of a vector; the caller frees them */
PetscErrorCode GatherMatrix(Mat K, PetscScalar *dense[]);
PetscErrorCode GatherVector(Vec v, PetscScalar *whole[]);

#endif
