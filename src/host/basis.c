/*
  The kernels take a stretch of rows through all vectors, four at a time, so that y stays in the cache and memory has several streams to serve.
  Once the basis is rounded, each stretch of an earlier vector holds its rounded entries and then their errors, which most passes skip.
*/
#include "linalg/basis.h"
#include <float.h>
#include "host/dots.h"
#include "host/host.h"

#define PLACES  32                                                      /* in a slab */
#define WIDE    ((PetscInt)(sizeof(PetscScalar) / sizeof(SaddleEntry))) /* the places that a vector in full precision takes */
#define STRETCH 16384 /* at 2,048 the processor's prefetching starts anew so often that the kernels take a fifth longer */
#define GROUP   4

typedef struct {
  PetscInt      n, nslabs;
  SaddleEntry **slabs;
  PetscScalar  *scratch;
} Slabs;

#define SlabsOf(basis) ((Slabs *)(basis)->data)

/* Whether single precision has the range for the entries of a unit vector, which are at most the reciprocal roots of the weights */
PetscErrorCode SaddleHostBasisMayRound(Vec weights, PetscBool *fits)
{
  const PetscScalar *w;
  PetscInt           n;
  int                outside = 0;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(weights, &n));
  PetscCall(VecGetArrayRead(weights, &w));
  for (PetscInt i = 0; i < n; i++) outside |= (PetscRealPart(w[i]) < FLT_MIN) | (PetscRealPart(w[i]) > FLT_MAX);
  PetscCall(VecRestoreArrayRead(weights, &w));
  SaddleAllreduce(&outside, 1, MPI_INT, MPI_MAX, SaddleComm(weights)); /* rounded steps have other exchanges */
  *fits = (PetscBool)!outside;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t PlaceLength(const SaddleBasis *basis)
{
  return ((size_t)SlabsOf(basis)->n / 16 + 1) * 16;
}

static PetscInt Place(const SaddleBasis *basis, PetscInt i)
{
  return i + (WIDE - 1) * PetscMin(i, basis->exact);
}

static void *Vector(const SaddleBasis *basis, PetscInt i)
{
  return SlabsOf(basis)->slabs[Place(basis, i) / PLACES] + (size_t)(Place(basis, i) % PLACES) * PlaceLength(basis);
}

SADDLE_KERNEL static void Store(PetscInt n, PetscScalar scale, PetscBool rounded, PetscScalar *restrict v, void *restrict place)
{
  if (rounded)
    for (PetscInt r = 0; r < n; r++) v[r] = ((SaddleEntry *)place)[r] = (SaddleEntry)(scale * v[r]);
  else
    for (PetscInt r = 0; r < n; r++) v[r] = ((PetscScalar *)place)[r] = scale * v[r];
}

static PetscBool IsSplit(const SaddleBasis *basis)
{
  return (PetscBool)(WIDE > 1 && SaddleBasisIsRounded(basis));
}

SADDLE_KERNEL static void Split(const SaddleBasis *basis)
{
  PetscScalar *restrict copy = SlabsOf(basis)->scratch;

  for (PetscInt i = 0; i < basis->exact; i++)
    for (PetscInt first = 0; first < SlabsOf(basis)->n; first += STRETCH) {
      const PetscInt length        = PetscMin(STRETCH, SlabsOf(basis)->n - first);
      SaddleEntry *restrict halves = (SaddleEntry *)Vector(basis, i) + (size_t)WIDE * first;

      memcpy(copy, halves, sizeof(*copy) * (size_t)length);
      for (PetscInt r = 0; r < length; r++) halves[r] = (SaddleEntry)copy[r];
      for (PetscInt r = 0; r < length; r++) halves[length + r] = (SaddleEntry)(copy[r] - halves[r]);
    }
}

PetscErrorCode SaddleHostBasisAppend(SaddleBasis *basis, PetscScalar scale, PetscBool rounded, Vec v)
{
  const PetscInt i = basis->count++;
  PetscScalar   *values;

  PetscFunctionBegin;
  if (!basis->data) PetscCall(PetscCalloc(sizeof(Slabs), &basis->data));
  PetscCall(VecGetLocalSize(v, &SlabsOf(basis)->n));
  basis->exact = PetscMin(basis->exact, i);
  if (!rounded && basis->exact == i) basis->exact++;
  if (!SlabsOf(basis)->scratch) PetscCall(PetscMalloc1(PetscMin(STRETCH, SlabsOf(basis)->n) + 1, &SlabsOf(basis)->scratch));
  if (IsSplit(basis) && basis->exact == i) Split(basis);
  if (Place(basis, i) / PLACES == SlabsOf(basis)->nslabs) {
    PetscCall(PetscRealloc(sizeof(*SlabsOf(basis)->slabs) * (size_t)(SlabsOf(basis)->nslabs + 1), &SlabsOf(basis)->slabs));
    PetscCall(PetscMalloc1(PLACES * PlaceLength(basis), &SlabsOf(basis)->slabs[SlabsOf(basis)->nslabs]));
    SlabsOf(basis)->nslabs++;
  }
  PetscCall(VecGetArray(v, &values));
  Store(SlabsOf(basis)->n, scale, (PetscBool)(i >= basis->exact), values, Vector(basis, i));
  PetscCall(VecRestoreArray(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Takes the vectors from i on, at most a group, and repeats the first in the places left. Returns how many there are.
  The entry for row r of a split vector is at r + `shift`: that is the stretch's first row, or for the errors its end.
*/
static inline int TakeGroup(const SaddleBasis *basis, PetscInt i, PetscInt count, PetscInt shift, const void *group[GROUP])
{
  const int size = (int)PetscMin(GROUP, count - i);

  for (int g = 0; g < GROUP; g++) {
    const PetscInt v = g < size ? i + g : i;

    group[g] = (const SaddleEntry *)Vector(basis, v) + (IsSplit(basis) && v < basis->exact ? shift : 0);
  }
  return size;
}

SADDLE_KERNEL static void Dots(const SaddleBasis *basis, PetscInt oldest, const PetscScalar w[], const PetscScalar y[], PetscScalar dots[])
{
  PetscScalar *restrict weighted = SlabsOf(basis)->scratch;
  PetscScalar own[GROUP];
  const void *group[GROUP];

  for (PetscInt first = 0; first < SlabsOf(basis)->n; first += STRETCH) {
    const PetscInt end = PetscMin(first + STRETCH, SlabsOf(basis)->n);

    for (PetscInt r = first; r < end; r++) weighted[r - first] = w[r] * y[r];
    for (PetscInt i = oldest; i < basis->count;) {
      const int size = TakeGroup(basis, i, basis->count, first, group);

      if (!IsSplit(basis)) SaddleFourDots(0, first, end, group, weighted, own);
      else SaddleFourDots(1, first, end, group, weighted, own);
      for (int g = 0; g < size; g++) dots[i++] += own[g];
    }
  }
}

PetscErrorCode SaddleHostBasisDots(const SaddleBasis *basis, PetscInt oldest, Vec w, Vec y, PetscScalar dots[])
{
  const PetscScalar *weights, *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(w, &weights));
  PetscCall(VecGetArrayRead(y, &values));
  Dots(basis, oldest, weights, values, dots);
  PetscCall(VecRestoreArrayRead(y, &values));
  PetscCall(VecRestoreArrayRead(w, &weights));
  PetscCall(PetscLogFlops(2.0 * (double)(basis->count - oldest) * (double)SlabsOf(basis)->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_INLINE void AddGroup(const int rounded, PetscInt first, PetscInt end, const void *const v[GROUP], const PetscScalar a[GROUP], PetscScalar *restrict y)
{
#pragma omp simd
  for (PetscInt r = first; r < end; r++)
    y[r] += a[0] * SaddleEntryAt(rounded, v[0], r) + a[1] * SaddleEntryAt(rounded, v[1], r) + a[2] * SaddleEntryAt(rounded, v[2], r) +
            a[3] * SaddleEntryAt(rounded, v[3], r);
}

SADDLE_KERNEL static void Add(const SaddleBasis *basis, PetscInt oldest, PetscInt count, PetscBool errors, const PetscScalar a[], PetscScalar y[])
{
  const void *group[GROUP];

  for (PetscInt first = 0; first < SlabsOf(basis)->n; first += STRETCH)
    for (PetscInt i = oldest, end = PetscMin(first + STRETCH, SlabsOf(basis)->n); i < count;) {
      const int   size       = TakeGroup(basis, i, count, errors ? end : first, group);
      PetscScalar own[GROUP] = {0};

      for (int g = 0; g < size; g++) own[g] = a[i++];
      if (IsSplit(basis)) AddGroup(1, first, end, group, own, y);
      else AddGroup(0, first, end, group, own, y);
    }
}

PetscErrorCode SaddleHostBasisAdd(const SaddleBasis *basis, PetscInt oldest, PetscInt count, PetscBool exactly, const PetscScalar a[], Vec y)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArray(y, &values));
  if (exactly && IsSplit(basis)) Add(basis, oldest, PetscMin(count, basis->exact), PETSC_TRUE, a, values);
  Add(basis, oldest, count, PETSC_FALSE, a, values);
  PetscCall(VecRestoreArray(y, &values));
  PetscCall(PetscLogFlops(2.0 * (double)(count - oldest) * (double)SlabsOf(basis)->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostBasisReset(SaddleBasis *basis)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < SlabsOf(basis)->nslabs; i++) PetscCall(PetscFree(SlabsOf(basis)->slabs[i]));
  PetscCall(PetscFree(SlabsOf(basis)->slabs));
  PetscCall(PetscFree(SlabsOf(basis)->scratch));
  PetscCall(PetscFree(basis->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}
