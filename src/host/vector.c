/* Fused vector kernels, each one pass over its arrays. */
#include <petsc/private/vecimpl.h>
#include "host/dots.h"
#include "host/host.h"

#define STRETCH 512 /* rows, which stay in the cache from one loop to the next */

/* x[0] may be y, and is read at the index being written, so the loops carry no dependence. */
SADDLE_KERNEL static void CombineArrays(PetscInt length, PetscScalar *y, PetscInt n, const PetscScalar a[], const PetscScalar *x[])
{
  const PetscScalar  a0 = a[0], a1 = n > 1 ? a[1] : 0, a2 = n > 2 ? a[2] : 0, a3 = n > 3 ? a[3] : 0;
  const PetscScalar *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];

  if (n == 1)
    for (PetscInt i = 0; i < length; i++) y[i] = a0 * x0[i];
  else if (n == 2)
    for (PetscInt i = 0; i < length; i++) y[i] = a0 * x0[i] + a1 * x1[i];
  else if (n == 3)
    for (PetscInt i = 0; i < length; i++) y[i] = a0 * x0[i] + a1 * x1[i] + a2 * x2[i];
  else
    for (PetscInt i = 0; i < length; i++) y[i] = a0 * x0[i] + a1 * x1[i] + a2 * x2[i] + a3 * x3[i];
}

PetscErrorCode SaddleHostCombine(Vec y, PetscInt n, const PetscScalar a[], const Vec x[])
{
  const PetscScalar *in[SADDLE_MAX_TERMS] = {NULL};
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCheck(n <= SADDLE_MAX_TERMS, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Too many terms");
  PetscCall(VecGetArray(y, &out));
  for (PetscInt t = 0; t < n; t++) {
    if (x[t] == y) in[t] = out;
    else PetscCall(VecGetArrayRead(x[t], &in[t]));
  }
  CombineArrays(y->map->n, out, n, a, in);
  for (PetscInt t = 0; t < n; t++)
    if (x[t] != y) PetscCall(VecRestoreArrayRead(x[t], &in[t]));
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(PetscLogFlops((2.0 * (double)n - 1) * (double)y->map->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Separate partial sums let the compiler vectorize without reordering floating-point additions. */
SADDLE_KERNEL static PetscScalar DotArrays(PetscInt length, const PetscScalar *x, const PetscScalar *y)
{
  enum {
    LANES = 8
  };
  PetscScalar lane[LANES] = {0}, sum = 0;
  PetscInt    i = 0;

  for (; i + LANES <= length; i += LANES)
    for (int l = 0; l < LANES; l++) lane[l] += PetscConj(x[i + l]) * y[i + l];
  for (; i < length; i++) sum += PetscConj(x[i]) * y[i];
  for (int l = 0; l < LANES; l++) sum += lane[l];
  return sum;
}

/* Goes through all the pairs a stretch at a time, so that a vector in several of them is read from memory once. */
static PetscErrorCode FewDots(PetscInt n, const Vec x[], const Vec y[], PetscScalar dots[])
{
  const PetscScalar *left[SADDLE_MAX_TERMS], *right[SADDLE_MAX_TERMS];
  PetscInt           longest = 0;

  PetscFunctionBegin;
  for (PetscInt t = 0; t < n; t++) {
    PetscCall(VecGetArrayRead(x[t], &left[t]));
    PetscCall(VecGetArrayRead(y[t], &right[t]));
    longest = PetscMax(longest, x[t]->map->n);
    dots[t] = 0;
  }
  for (PetscInt i = 0; i < longest; i += STRETCH)
    for (PetscInt t = 0; t < n; t++)
      if (i < x[t]->map->n) dots[t] += DotArrays(PetscMin(STRETCH, x[t]->map->n - i), left[t] + i, right[t] + i);
  for (PetscInt t = 0; t < n; t++) {
    PetscCall(VecRestoreArrayRead(x[t], &left[t]));
    PetscCall(VecRestoreArrayRead(y[t], &right[t]));
    PetscCall(PetscLogFlops(2.0 * (double)x[t]->map->n));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostLocalDots(PetscInt n, const Vec x[], const Vec y[], PetscScalar dots[])
{
  PetscFunctionBegin;
  for (PetscInt t = 0; t < n; t += SADDLE_MAX_TERMS) PetscCall(FewDots(PetscMin(SADDLE_MAX_TERMS, n - t), x + t, y + t, dots + t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_INLINE void GramArrays(const int weighted, PetscInt length, const PetscScalar *w, const PetscScalar *a, const PetscScalar *b, PetscScalar sums[3])
{
  PetscReal   xx = 0, yy = 0;
  PetscScalar xy = 0;

#pragma omp simd reduction(+ : xx, xy, yy)
  for (PetscInt i = 0; i < length; i++) {
    const PetscReal weight = weighted ? PetscRealPart(w[i]) : 1;

    xx += weight * SaddleAbs2(a[i]);
    xy += weight * PetscConj(a[i]) * b[i];
    yy += weight * SaddleAbs2(b[i]);
  }
  sums[0] += xx;
  sums[1] += xy;
  sums[2] += yy;
}

/* A stretch at a time, so that a and b are read from memory once */
SADDLE_KERNEL static void Grams(PetscInt length, int n, const PetscScalar *const w[], const PetscScalar *a, const PetscScalar *b, PetscScalar sums[][3])
{
  for (PetscInt i = 0; i < length; i += STRETCH)
    for (int t = 0; t < n; t++) {
      if (w[t]) GramArrays(1, PetscMin(STRETCH, length - i), w[t] + i, a + i, b + i, sums[t]);
      else GramArrays(0, PetscMin(STRETCH, length - i), NULL, a + i, b + i, sums[t]);
    }
}

PetscErrorCode SaddleHostAddLocalGrams(int n, const Vec w[], Vec x, Vec y, PetscScalar sums[][3])
{
  const PetscScalar *weights[2] = {NULL, NULL}, *a, *b;

  PetscFunctionBegin;
  for (int t = 0; t < n; t++)
    if (w[t]) PetscCall(VecGetArrayRead(w[t], &weights[t]));
  PetscCall(VecGetArrayRead(x, &a));
  PetscCall(VecGetArrayRead(y, &b));
  Grams(x->map->n, n, weights, a, b, sums);
  for (int t = 0; t < n; t++)
    if (w[t]) PetscCall(VecRestoreArrayRead(w[t], &weights[t]));
  PetscCall(VecRestoreArrayRead(x, &a));
  PetscCall(VecRestoreArrayRead(y, &b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_KERNEL static void FourDots(PetscInt length, const PetscScalar *const x[4], const PetscScalar *y, PetscScalar dots[4])
{
  SaddleFourDots(0, 0, length, (const void *[]){x[0], x[1], x[2], x[3]}, y, dots);
}

PetscErrorCode SaddleHostLocalMDot(PetscInt n, const Vec x[], Vec y, PetscScalar dots[])
{
  const PetscScalar *right, *left[4];
  PetscInt           t = 0;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(y, &right));
  for (; t + 4 <= n; t += 4) {
    for (int k = 0; k < 4; k++) PetscCall(VecGetArrayRead(x[t + k], &left[k]));
    FourDots(y->map->n, left, right, dots + t);
    for (int k = 0; k < 4; k++) PetscCall(VecRestoreArrayRead(x[t + k], &left[k]));
  }
  PetscCall(VecRestoreArrayRead(y, &right));
  PetscCall(PetscLogFlops(2.0 * (double)t * (double)y->map->n));
  if (t < n) PetscCall(SaddleHostLocalDots(n - t, x + t, (Vec[]){y, y, y}, dots + t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostCreateHalves(const Vec layouts[2], Vec halves[2])
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(SaddleHostWrap(layouts[i]->map, NULL, &halves[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A standard vector's array stays where it is. */
PetscErrorCode SaddleHostPlaceHalves(Vec whole, const Vec halves[2])
{
  const PetscScalar *array;

  PetscFunctionBegin;
  for (int i = 0; i < 2 && !whole; i++) PetscCall(VecResetArray(halves[i]));
  if (!whole) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(whole, &array));
  PetscCall(VecPlaceArray(halves[0], array));
  PetscCall(VecPlaceArray(halves[1], array ? array + halves[0]->map->n : NULL));
  PetscCall(VecRestoreArrayRead(whole, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostWrap(PetscLayout layout, const PetscScalar array[], Vec *v)
{
  return (layout->size > 1 ? VecCreateMPIWithArray(layout->comm, 1, layout->n, layout->N, array, v)
                           : VecCreateSeqWithArray(layout->comm, 1, layout->n, array, v));
}
