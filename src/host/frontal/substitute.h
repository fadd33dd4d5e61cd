/* The substitutions with factors of the type Entry. The vectors keep full precision, so a solve is a linear operator. */
#include "host/frontal/fronts.h"

/* With one front's columns of a unit lower triangle, and its pivots; t is scratch */
SADDLE_KERNEL static void Forward(const SaddleFront *front, const PetscInt list[], const Entry *columns, PetscScalar x[], PetscScalar *restrict t)
{
  const PetscInt m = front->size;

  for (PetscInt i = 0; i < m; i++) t[i] = x[list[i]];
  for (PetscInt j = 0; j < front->npivots; columns += m - j++) {
    const PetscScalar value = t[j];

    for (PetscInt i = 1; i < m - j; i++) t[j + i] -= value * columns[i];
    t[j] = value * columns[0];
  }
  for (PetscInt i = 0; i < m; i++) x[list[i]] = t[i];
}

/* With their transposes. `columns` is where they end. */
SADDLE_KERNEL static void Backward(const SaddleFront *front, const PetscInt list[], const Entry *columns, PetscScalar x[], PetscScalar *restrict t)
{
  const PetscInt m = front->size;

  for (PetscInt i = 0; i < m; i++) t[i] = x[list[i]];
  for (PetscInt j = front->npivots - 1; j >= 0; j--) {
    PetscScalar sum = 0;

    columns -= m - j;
    for (PetscInt i = 0; i < m - j; i += (PetscInt)(64 / sizeof(Entry))) SaddlePrefetch(columns + i, -2);
#pragma omp simd reduction(+ : sum)
    for (PetscInt i = 1; i < m - j; i++) sum += columns[i] * t[j + i];
    x[list[j]] = t[j] -= sum;
  }
}

/* A front is read from memory once for all vectors. */
static PetscErrorCode Substitute(const SaddleFrontalFactors *factors, PetscBool transpose, PetscInt n, PetscInt stride, PetscScalar x[])
{
  const SaddleFronts *fronts = &factors->fronts;
  const Entry        *lower = factors->values[transpose && !factors->symmetric], *upper = factors->values[!transpose && !factors->symmetric];
  size_t              offset = 0;
  PetscScalar        *scratch;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(fronts->largest, &scratch));
  for (PetscInt f = 0; f < fronts->count; offset += SaddleFrontEntries(&fronts->fronts[f++]))
    for (PetscInt c = 0; c < n; c++)
      Forward(&fronts->fronts[f], fronts->lists + fronts->fronts[f].list, lower + offset, x + (size_t)c * (size_t)stride, scratch);
  for (PetscInt f = fronts->count - 1; f >= 0; offset -= SaddleFrontEntries(&fronts->fronts[f--]))
    for (PetscInt c = 0; c < n; c++)
      Backward(&fronts->fronts[f], fronts->lists + fronts->fronts[f].list, upper + offset, x + (size_t)c * (size_t)stride, scratch);
  PetscCall(PetscFree(scratch));
  PetscCall(PetscLogFlops(4 * (double)n * (double)fronts->entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}
