/*
  The elimination in one front, a panel of pivots at a time. A candidate's row and column are brought up to date aside, so that one
  which proves too small can be put off. The constraints of a saddle-point matrix become good pivots once their unknowns are gone.
*/

#include "host/frontal/fronts.h"
// after petscsys.h, which it needs
#include <petscblaslapack.h>

#define At(array, i, j) (array)[(size_t)(j) * (size_t)front->size + (size_t)(i)]

static inline void Exchange(PetscScalar *a, PetscScalar *b)
{
  const PetscScalar old = *a;

  *a = *b;
  *b = old;
}

/* Exchanges the first unknown that is not eliminated, p, with a later one. */
static void Swap(const SaddleDenseFront *front, PetscInt p, PetscInt q)
{
  const PetscInt unknown = front->list[p];
  PetscScalar   *F       = front->matrix;

  front->list[p] = front->list[q];
  front->list[q] = unknown;
  for (PetscInt j = 0; j < p; j++) Exchange(&At(front->upper, p, j), &At(front->upper, q, j));
  for (PetscInt j = 0; j < (front->symmetric ? p : front->size); j++) Exchange(&At(F, p, j), &At(F, q, j));
  for (PetscInt i = front->symmetric ? q + 1 : p; i < front->size; i++) Exchange(&At(F, i, p), &At(F, i, q));
  if (!front->symmetric) return;
  for (PetscInt i = p + 1; i < q; i++) Exchange(&At(F, i, p), &At(F, q, i));
  Exchange(&At(F, p, p), &At(F, q, q));
}

/* Subtracts from y, in the rows from p on, the panel's columns of `left` times row p of `right`. Returns the largest magnitude below row p. */
SADDLE_INLINE PetscReal Reduce(const SaddleDenseFront *front, PetscInt panel, PetscInt p, const PetscScalar *left, const PetscScalar *right,
                               PetscScalar *restrict y)
{
  PetscReal largest = 0;

  for (PetscInt j = panel; j < p; j += 4) {
    const PetscScalar *x[4];
    PetscScalar        a[4];

    for (int l = 0; l < 4; l++) {
      x[l] = &At(left, 0, PetscMin(j + l, p - 1));
      a[l] = j + l < p ? At(right, p, j + l) : 0;
    }
#pragma omp simd
    for (PetscInt i = p; i < front->size; i++) y[i] -= a[0] * x[0][i] + a[1] * x[1][i] + a[2] * x[2][i] + a[3] * x[3][i];
  }
#pragma omp simd reduction(max : largest)
  for (PetscInt i = p + 1; i < front->size; i++) largest = PetscMax(largest, PetscAbsScalar(y[i]));
  return largest;
}

SADDLE_KERNEL static PetscBool TryPivot(const SaddleDenseFront *front, PetscInt panel, PetscInt p)
{
  PetscScalar *F = front->matrix, *row = &At(front->upper, 0, p), *column = front->symmetric ? row : front->column, inverse;
  PetscReal    largest;

  for (PetscInt i = p; i < front->size; i++) column[i] = At(F, i, p);
  largest = Reduce(front, panel, p, F, front->upper, column);
  if (!(PetscAbsScalar(column[p]) > SADDLE_PIVOT_SHARE * largest)) return PETSC_FALSE;
  if (!front->symmetric) {
    for (PetscInt j = p; j < front->size; j++) row[j] = At(F, p, j);
    (void)Reduce(front, panel, p, front->upper, F, row);
  }
  inverse = 1 / column[p];
  for (PetscInt i = p + 1; i < front->size; i++) At(F, i, p) = inverse * column[i];
  At(F, p, p) = inverse;
  return PETSC_TRUE;
}

/* Applies the pivots from `panel` up to p to the rest of the front. */
static PetscErrorCode UpdateRest(const SaddleDenseFront *front, PetscInt panel, PetscInt p)
{
  const PetscBLASInt lead = (PetscBLASInt)front->size, depth = (PetscBLASInt)(p - panel);
  const PetscScalar  one = 1, minus = -1;

  PetscFunctionBeginHot;
  for (PetscInt j = p; j < front->size && depth;) {
    const PetscBLASInt rows = (PetscBLASInt)(front->size - j), columns = front->symmetric ? PetscMin(rows, SADDLE_FRONT_BLOCK) : rows;

    PetscCallBLAS("BLASgemm", BLASgemm_("N", "T", &rows, &columns, &depth, &minus, &At(front->matrix, j, panel), &lead, &At(front->upper, j, panel), &lead,
                                        &one, &At(front->matrix, j, j), &lead));
    j += columns;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFrontEliminate(const SaddleDenseFront *front, PetscInt candidates, PetscInt *npivots)
{
  PetscInt p = 0, panel = 0, before;

  PetscFunctionBegin;
  do {
    before = p;
    for (PetscInt untried = candidates; p < untried;) {
      if (TryPivot(front, panel, p)) p++;
      else if (p < --untried) Swap(front, p, untried);
      if (p - panel < SADDLE_FRONT_BLOCK) continue;
      PetscCall(UpdateRest(front, panel, p));
      panel = p;
    }
  } while (p > before);
  PetscCall(UpdateRest(front, panel, p));
  *npivots = p;
  PetscFunctionReturn(PETSC_SUCCESS);
}
