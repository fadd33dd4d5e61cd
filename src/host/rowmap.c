/* The operations of a row map as loops over its places, which need no matrix. */
#include "linalg/rowmap.h"
#include "host/host.h"

#define STRETCH 512 /* rows, which stay in the cache from one product to the next */
#define FEW     6   /* labels in a stretch; more are added row by row */
#define MOST    8   /* products in one call */

static PetscErrorCode Move(const SaddleRowMap *map, PetscBool gather, Vec factor, Vec from, Vec to)
{
  const PetscInt    *place = map->place;
  const PetscScalar *f     = NULL, *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  if (factor) PetscCall(VecGetArrayRead(factor, &f));
  PetscCall(VecGetArrayRead(from, &in));
  PetscCall(VecGetArray(to, &out));
  if (gather)
    for (PetscInt r = 0; r < map->n; r++) out[r] = place[r] < 0 ? 0 : f ? f[r] * in[place[r]] : in[place[r]];
  else
    for (PetscInt r = 0; r < map->n; r++)
      if (place[r] >= 0) out[place[r]] += f ? f[r] * in[r] : in[r];
  PetscCall(VecRestoreArray(to, &out));
  PetscCall(VecRestoreArrayRead(from, &in));
  if (factor) PetscCall(VecRestoreArrayRead(factor, &f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostGather(const SaddleRowMap *map, Vec factor, Vec from, Vec to)
{
  return Move(map, PETSC_TRUE, factor, from, to);
}

PetscErrorCode SaddleHostScatterAdd(const SaddleRowMap *map, Vec factor, Vec from, Vec to)
{
  return Move(map, PETSC_FALSE, factor, from, to);
}

/* A stretch has few labels, and the sum for each is one pass of vector instructions. */
SADDLE_KERNEL static void AddStretch(const SaddleRowMap *map, PetscInt first, PetscInt length, int n, const PetscScalar *a[][3], PetscScalar sums[])
{
  const PetscInt *place = map->place + first;
  PetscScalar     terms[STRETCH];
  PetscInt        labels[FEW + 1], count = 0;

  for (PetscInt least = -1, next = 0; count <= FEW; least = labels[count++] = next) {
    next = PETSC_INT_MAX;
#pragma omp simd reduction(min : next)
    for (PetscInt r = 0; r < length; r++) next = PetscMin(next, place[r] > least ? place[r] : PETSC_INT_MAX);
    if (next == PETSC_INT_MAX) break;
  }
  for (int t = 0; t < n; t++, sums += map->count) {
    const PetscScalar *w = a[t][0], *x = a[t][1], *y = a[t][2] + first;

    for (PetscInt r = 0; r < length; r++) terms[r] = y[r];
    for (PetscInt r = 0; r < length && x; r++) terms[r] *= PetscConj(x[first + r]);
    for (PetscInt r = 0; r < length && w; r++) terms[r] *= w[first + r];
    for (PetscInt r = 0; r < length && count > FEW; r++)
      if (place[r] >= 0) sums[place[r]] += terms[r];
    for (PetscInt l = 0; l < count && count <= FEW; l++) {
      PetscScalar sum = 0;

#pragma omp simd reduction(+ : sum) simdlen(16)
      for (PetscInt r = 0; r < length; r++) {
        const PetscScalar term = terms[r];

        sum += place[r] == labels[l] ? term : 0;
      }
      sums[labels[l]] += sum;
    }
  }
}

PetscErrorCode SaddleHostAddLabelledDots(const SaddleRowMap *map, int n, const Vec w[], const Vec x[], const Vec y[], PetscScalar sums[])
{
  const Vec *const   vectors[3] = {w, x, y};
  const PetscScalar *a[MOST][3] = {{NULL}};

  PetscFunctionBegin;
  PetscCheck(n <= MOST, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Too many products");
  for (int k = 0; k < 3 * n; k++)
    if (vectors[k % 3][k / 3]) PetscCall(VecGetArrayRead(vectors[k % 3][k / 3], &a[k / 3][k % 3]));
  for (PetscInt first = 0; first < map->n; first += STRETCH) AddStretch(map, first, PetscMin(STRETCH, map->n - first), n, a, sums);
  for (int k = 0; k < 3 * n; k++)
    if (vectors[k % 3][k / 3]) PetscCall(VecRestoreArrayRead(vectors[k % 3][k / 3], &a[k / 3][k % 3]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostAddByLabel(const SaddleRowMap *map, const PetscScalar values[], Vec v)
{
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(VecGetArray(v, &a));
  for (PetscInt r = 0; r < map->n; r++)
    if (map->place[r] >= 0) a[r] += values[map->place[r]];
  PetscCall(VecRestoreArray(v, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}
