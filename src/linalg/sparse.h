/* One row of a sparse matrix times a vector, and its transpose times one value, for inlining into a kernel. */
#ifndef SADDLE_SPARSE_H
#define SADDLE_SPARSE_H

#include "linalg/lanes.h"

/* The entries from `first` up to `end`. They are SaddleEntry with int columns if they are `rounded`, and else PETSc's. */
typedef struct {
  const void *j, *a;
  PetscInt    first, end;
  int         rounded;
  int         inFours; /* pays for long rows, and costs short ones a branch that cannot be predicted */
} SaddleRow;

#define SaddleAt(width, array, node) ((array) + (ptrdiff_t)(node)*SaddleStride(width))
#define SaddleAIJRow(i, j, a, row)   ((SaddleRow){j, a, (i)[row], (i)[(row) + 1], 0, 1})

SADDLE_INLINE PetscInt SaddleRowColumn(const SaddleRow row, PetscInt k)
{
  return row.rounded ? ((const int *)row.j)[k] : ((const PetscInt *)row.j)[k];
}

SADDLE_INLINE SaddleLanes SaddleRowFour(const SaddleRow row, PetscInt k)
{
  if (row.rounded) return SaddleLoadFour((const SaddleEntry *)row.a + k);
  SaddlePrefetch((const PetscScalar *)row.a + k, 1);
  SaddlePrefetch((const PetscInt *)row.j + k, 1);
  return SaddleLoad(4, (const PetscScalar *)row.a + k);
}

/* sum + sign row x. Four products are summed apart, so that they do not wait for the additions before them. */
SADDLE_INLINE SaddleLanes SaddleRowGather(const int width, const SaddleRow row, const int sign, const PetscScalar *x, SaddleLanes sum)
{
  PetscInt k = row.first;

  for (; row.inFours && k + 4 <= row.end; k += 4) {
    const SaddleLanes a    = SaddleRowFour(row, k);
    SaddleLanes       four = SaddleTimes(SaddleLane(4, a, 0), SaddleLoad(width, SaddleAt(width, x, SaddleRowColumn(row, k))));

    for (int e = 1; e < 4; e++) four = SaddleFma(four, SaddleLane(4, a, e), SaddleLoad(width, SaddleAt(width, x, SaddleRowColumn(row, k + e))));
    sum = SaddleFma(sum, sign, four);
  }
  for (; k < row.end; k++) sum = SaddleFma(sum, sign * SaddleEntryAt(row.rounded, row.a, k), SaddleLoad(width, SaddleAt(width, x, SaddleRowColumn(row, k))));
  return sum;
}

/* y += row^T value */
SADDLE_INLINE void SaddleRowScatter(const int width, const SaddleRow row, SaddleLanes value, PetscScalar *y)
{
  PetscInt k = row.first;

  for (; row.inFours && k + 4 <= row.end; k += 4) {
    const SaddleLanes a = SaddleRowFour(row, k);
    PetscScalar      *targets[4];

    for (int e = 0; e < 4; e++) targets[e] = SaddleAt(width, y, SaddleRowColumn(row, k + e));
    for (int e = 0; e < 4; e++) SaddleStore(width, SaddleFma(SaddleLoad(width, targets[e]), SaddleLane(4, a, e), value), targets[e]);
  }
  for (; k < row.end; k++) {
    PetscScalar *target = SaddleAt(width, y, SaddleRowColumn(row, k));

    SaddleStore(width, SaddleFma(SaddleLoad(width, target), SaddleEntryAt(row.rounded, row.a, k), value), target);
  }
}

#endif
