#include "dense.h"

/* The shift makes a singular matrix invertible without knowing its rank, and refinement takes it out again. */
#define SHIFT       1e-13
#define REFINEMENTS 5

static void Swap(PetscScalar *a, PetscScalar *b)
{
  const PetscScalar value = *a;

  *a = *b;
  *b = value;
}

static void Factor(PetscInt size, PetscScalar LU[], PetscInt pivots[])
{
  for (PetscInt k = 0; k < size; k++) {
    PetscScalar *row = LU + k * size;

    pivots[k] = k;
    for (PetscInt i = k + 1; i < size; i++)
      if (PetscAbsScalar(LU[i * size + k]) > PetscAbsScalar(LU[pivots[k] * size + k])) pivots[k] = i;
    for (PetscInt j = 0; j < size; j++) Swap(&row[j], &LU[pivots[k] * size + j]);
    if (row[k] == 0) row[k] = SHIFT;
    for (PetscInt i = k + 1; i < size; i++) {
      const PetscScalar multiplier = LU[i * size + k] /= row[k];

      if (multiplier == 0) continue;
      for (PetscInt j = k + 1; j < size; j++) LU[i * size + j] -= multiplier * row[j];
    }
  }
}

static void Substitute(PetscInt size, const PetscScalar LU[], const PetscInt pivots[], PetscScalar r[])
{
  for (PetscInt i = 0; i < size; i++) {
    Swap(&r[i], &r[pivots[i]]);
    for (PetscInt j = 0; j < i; j++) r[i] -= LU[i * size + j] * r[j];
  }
  for (PetscInt i = size - 1; i >= 0; i--) {
    for (PetscInt j = i + 1; j < size; j++) r[i] -= LU[i * size + j] * r[j];
    r[i] /= LU[i * size + i];
  }
}

PetscErrorCode DenseSolve(PetscInt size, const PetscScalar K[], const PetscScalar b[], PetscScalar x[])
{
  PetscScalar *LU, *r;
  PetscInt    *pivots;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc3(size * size, &LU, size, &r, size, &pivots));
  PetscCall(PetscArraycpy(LU, K, size * size));
  for (PetscInt i = 0; i < size; i++) LU[i * size + i] += SHIFT;
  Factor(size, LU, pivots);
  PetscCall(PetscArrayzero(x, size));
  for (PetscInt step = 0; step < REFINEMENTS; step++) {
    for (PetscInt i = 0; i < size; i++) {
      r[i] = b[i];
      for (PetscInt j = 0; j < size; j++) r[i] -= K[i * size + j] * x[j];
    }
    Substitute(size, LU, pivots, r);
    for (PetscInt i = 0; i < size; i++) x[i] += r[i];
  }
  PetscCall(PetscFree3(LU, r, pivots));
  PetscFunctionReturn(PETSC_SUCCESS);
}
