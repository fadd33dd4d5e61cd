/*
  The elimination in one front, for entries of the type Entry with the product Gemm. The columns are halved recursively, so that nearly all
  work is in large products. A pivot that proves too small is put off: the constraints become good pivots once their unknowns are gone.
*/
#include "host/frontal/fronts.h"

/* The columns of the candidates for pivots. Only the lower trapezoids count, but the SADDLE_FRONT_BLOCK diagonals above must be finite. */
typedef struct {
  int       nsides; /* 1 for a symmetric matrix, where the second side only keeps the pivots' columns as they were before their division */
  PetscInt  size, *list;
  Magnitude share;    /* of its column that a pivot must be */
  Entry    *sides[2]; /* of the matrix and of its transpose; they become L, and the transpose of D U */
} Panel;

#define At(panel, side, i, j) (panel)->sides[side][(size_t)(j) * (size_t)(panel)->size + (size_t)(i)]

static inline void Exchange(Entry *a, Entry *b)
{
  const Entry old = *a;

  *a = *b;
  *b = old;
}

/* Exchanges an unknown that is not eliminated, p, with a later one. There are so many pivots before them. */
static void Swap(const Panel *panel, PetscInt npivots, PetscInt p, PetscInt q)
{
  const PetscInt unknown = panel->list[p];

  panel->list[p] = panel->list[q];
  panel->list[q] = unknown;
  for (int t = 0; t < 2; t++)
    for (PetscInt j = 0; j < (t < panel->nsides ? p : npivots); j++) Exchange(&At(panel, t, p, j), &At(panel, t, q, j));
  for (int t = 0; t < panel->nsides; t++) {
    for (PetscInt i = p + 1; i < q; i++) Exchange(&At(panel, t, i, p), &At(panel, panel->nsides - 1 - t, q, i));
    for (PetscInt i = q + 1; i < panel->size; i++) Exchange(&At(panel, t, i, p), &At(panel, t, i, q));
  }
  Exchange(&At(panel, 0, q, p), &At(panel, panel->nsides - 1, q, p));
  Exchange(&At(panel, 0, p, p), &At(panel, 0, q, q));
}

/* Eliminates unknown p in the columns before `end`, if it is a stable pivot. */
SADDLE_KERNEL static PetscBool TryPivot(const Panel *panel, PetscInt p, PetscInt end)
{
  Entry *restrict lower = &At(panel, 0, 0, p), *restrict upper = &At(panel, 1, 0, p), inverse;
  const PetscInt size    = panel->size;
  Magnitude      largest = 0;

#pragma omp simd reduction(max : largest)
  for (PetscInt i = p + 1; i < size; i++) largest = PetscMax(largest, MagnitudeOf(lower[i]));
  if (!(MagnitudeOf(lower[p]) > panel->share * largest)) return PETSC_FALSE;
  if (panel->nsides == 1) memcpy(upper + p, lower + p, sizeof(Entry) * (size_t)(size - p));
  lower[p] = inverse = 1 / lower[p];
  for (PetscInt i = p + 1; i < size; i++) lower[i] *= inverse;
  for (int t = 0; t < panel->nsides; t++)
    for (PetscInt j = p + 1; j < end; j++) {
      const Entry *from = t ? upper : lower, factor = (t ? lower : upper)[j];
      Entry       *to = &At(panel, t, 0, j);

#pragma omp simd
      for (PetscInt i = j; i < size; i++) to[i] -= factor * from[i];
    }
  return PETSC_TRUE;
}

/* target = beta target - the terms of the pivots from `first` up to `last`, on one side, in so many columns from the diagonal entry j down */
static void Subtract(const Panel *panel, int side, PetscInt first, PetscInt last, PetscInt j, PetscInt count, Entry beta, Entry target[], PetscInt stride)
{
  const PetscBLASInt rows = (PetscBLASInt)(panel->size - j), columns = (PetscBLASInt)count, depth = (PetscBLASInt)(last - first);
  const PetscBLASInt lead[2] = {(PetscBLASInt)panel->size, (PetscBLASInt)stride};
  const Entry        minus   = -1;

  Gemm("N", "T", &rows, &columns, &depth, &minus, &At(panel, side, j, first), &lead[0], &At(panel, !side, j, first), &lead[0], &beta, target, &lead[1]);
}

static void Update(const Panel *panel, PetscInt first, PetscInt last, PetscInt from, PetscInt to)
{
  for (int t = 0; t < panel->nsides && first < last; t++)
    for (PetscInt j = from; j < to; j += SADDLE_FRONT_BLOCK)
      Subtract(panel, t, first, last, j, PetscMin(to - j, SADDLE_FRONT_BLOCK), 1, &At(panel, t, j, j), panel->size);
}

/* Tries each of the columns from p up to `end` once. Those that fail come last, and are up to date; returns the first of them. */
static PetscInt TryColumns(const Panel *panel, PetscInt p, PetscInt end)
{
  const PetscInt half = (end - p) / 2, middle = end - half;
  PetscInt       left, right;

  if (end - p <= 8) {
    for (PetscInt untried = end; p < untried;) {
      if (TryPivot(panel, p, end)) p++;
      else if (p < --untried) Swap(panel, p, p, untried);
    }
    return p;
  }
  left = TryColumns(panel, p, middle);
  Update(panel, p, left, middle, end);
  for (PetscInt k = 0; k < PetscMin(middle - left, half); k++) Swap(panel, left, left + k, end - 1 - k);
  right = TryColumns(panel, left, left + half);
  Update(panel, left, right, left + half, end);
  return right;
}

/* Eliminates those of the candidates that are stable pivots, brings them to the head of the list, and returns their number. A root can put none off. */
static PetscInt EliminateCandidates(Panel *panel, PetscInt candidates)
{
  PetscInt p = 0;

  panel->share = 1;
  for (int round = 0; round <= (candidates == panel->size); round++) {
    panel->share *= (Magnitude)SADDLE_PIVOT_SHARE;
    for (PetscInt before = -1; before < p && p < candidates;) p = TryColumns(panel, before = p, candidates);
  }
  return p;
}
