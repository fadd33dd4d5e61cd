/* One row of a sparse matrix times a vector, and its transpose times one value, for inlining into a kernel. */
#ifndef SADDLE_SPARSE_H
#define SADDLE_SPARSE_H

#include "host/lanes.h"

/* The entries from `first` up to `end`. They are SaddleEntry with int columns if they are `rounded`, and else PETSc's. */
typedef struct {
  const void *j, *a;
  PetscInt    first, end;
  int         rounded;
  int         inFours;   /* pays for long rows, and costs short ones a branch that cannot be predicted */
  int         direction; /* in which the rows are taken: 1 or -1 */
} SaddleRow;

#define SaddleAt(width, array, node) ((array) + (ptrdiff_t)(node)*SaddleStride(width))
#define SaddleAIJRow(i, j, a, row)   ((SaddleRow){j, a, (i)[row], (i)[(row) + 1], 0, 1, 1})

SADDLE_INLINE PetscInt SaddleRowColumn(const SaddleRow row, ptrdiff_t k)
{
  return row.rounded ? ((const int *)row.j)[k] : ((const PetscInt *)row.j)[k];
}

SADDLE_INLINE void SaddleRowPrefetch(const SaddleRow row, ptrdiff_t k)
{
  SaddlePrefetch(row.rounded ? (const void *)((const int *)row.j + k) : (const PetscInt *)row.j + k, row.direction);
  SaddlePrefetch(row.rounded ? (const void *)((const SaddleEntry *)row.a + k) : (const PetscScalar *)row.a + k, row.direction);
}

/* sum + sign row x. Four products are summed apart, so that they do not wait for the additions before them. */
SADDLE_INLINE SaddleLanes SaddleRowGather(const int width, const SaddleRow row, const int sign, const PetscScalar *x, SaddleLanes sum)
{
  ptrdiff_t k = row.first;

  for (; row.inFours && k + 4 <= row.end; k += 4) {
    SaddleLanes four = SaddleTimes(SaddleEntryAt(row.rounded, row.a, k), SaddleLoad(width, SaddleAt(width, x, SaddleRowColumn(row, k))));

    SaddleRowPrefetch(row, k);
    for (int e = 1; e < 4; e++)
      four = SaddleFma(four, SaddleEntryAt(row.rounded, row.a, k + e), SaddleLoad(width, SaddleAt(width, x, SaddleRowColumn(row, k + e))));
    sum = SaddleFma(sum, sign, four);
  }
  for (; k < row.end; k++)
    sum = SaddleFma(sum, sign, SaddleTimes(SaddleEntryAt(row.rounded, row.a, k), SaddleLoad(width, SaddleAt(width, x, SaddleRowColumn(row, k)))));
  return sum;
}

/* y += row^T value */
SADDLE_INLINE void SaddleRowScatter(const int width, const SaddleRow row, SaddleLanes value, PetscScalar *y)
{
  ptrdiff_t k = row.first;

  for (; row.inFours && k + 4 <= row.end; k += 4) {
    PetscScalar *targets[4];

    SaddleRowPrefetch(row, k);
    for (int e = 0; e < 4; e++) targets[e] = SaddleAt(width, y, SaddleRowColumn(row, k + e));
    for (int e = 0; e < 4; e++) SaddleStore(width, SaddleFma(SaddleLoad(width, targets[e]), SaddleEntryAt(row.rounded, row.a, k + e), value), targets[e]);
  }
  for (; k < row.end; k++) {
    PetscScalar *target = SaddleAt(width, y, SaddleRowColumn(row, k));

    SaddleStore(width, SaddleFma(SaddleLoad(width, target), SaddleEntryAt(row.rounded, row.a, k), value), target);
  }
}

#endif
