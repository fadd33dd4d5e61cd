/* The traits of one square matrix. Everything here is counted; nothing is timed. */
#include "system/analysis.h"

#define KEY "SaddleBlockTraits"

typedef struct {
  SaddleBlockTraits traits;
  PetscObjectId     id, filled; /* of the matrix, and of that which `fill` is for */
  PetscObjectState  state, pattern;
} Measured;

typedef struct {
  PetscInt size, widest, depth;
} Levels;

static PetscInt DenseLength(const SaddleRows *rows)
{
  return (PetscInt)(SADDLE_DENSE_ROOTS * PetscSqrtReal((PetscReal)rows->m));
}

/* Searches the rank's own columns breadth first from `start`, around dense rows. The last entry of the queue is the farthest. */
static Levels Search(const SaddleRows *rows, PetscInt start, char mark, char marks[], PetscInt queue[])
{
  const PetscInt *i = rows->part[0].i, *j = rows->part[0].j, dense = DenseLength(rows);
  Levels          levels = {1, 1, 0};

  queue[0]     = start;
  marks[start] = mark;
  for (PetscInt head = 0; head < levels.size; levels.depth++) {
    levels.widest = PetscMax(levels.widest, levels.size - head);
    for (const PetscInt levelEnd = levels.size; head < levelEnd; head++) {
      const PetscInt row = queue[head];

      if (head + 8 < levels.size) __builtin_prefetch(j + i[queue[head + 8]]);
      if (head + 16 < levels.size) __builtin_prefetch(i + queue[head + 16]);

      if (i[row + 1] - i[row] > dense) continue;
      for (PetscInt k = i[row]; k < i[row + 1]; k++)
        if (marks[j[k]] < mark) {
          marks[j[k]]          = mark;
          queue[levels.size++] = j[k];
        }
    }
  }
  return levels;
}

/*
  The cost of nested dissection follows from its largest separator. A rank sees only its own
  piece, whose separator is a power of its size; the whole graph's is taken to be the same power of the whole size.
*/
PetscErrorCode SaddleEstimateFill(Mat aij, SaddleFill *fill)
{
  SaddleRows  rows;
  PetscInt   *queue, N;
  PetscReal   sums[4] = {0, 0, 0, 0};
  PetscMPIInt ranks;
  char       *marks;

  PetscFunctionBegin;
  PetscCall(MatGetSize(aij, &N, NULL));
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &ranks));
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscCalloc2(rows.m, &marks, rows.m, &queue));
  for (PetscInt row = 0; row < rows.m && rows.m >= N / SADDLE_SMALLEST_PIECE / ranks; row++) {
    const PetscReal growth = (PetscReal)N / (PetscReal)rows.m;
    PetscReal       size, widening, separator;
    Levels          levels;

    if (marks[row]) continue;
    levels = Search(&rows, row, 1, marks, queue);
    if (levels.size < 2) continue;
    levels    = Search(&rows, queue[levels.size - 1], 2, marks, queue);
    size      = (PetscReal)PetscMax(levels.size, 2);
    widening  = PetscPowReal(growth, PetscLogReal((PetscReal)levels.widest) / PetscLogReal(size));
    separator = (PetscReal)levels.widest * widening;
    sums[0] += SADDLE_DISSECTION_FLOPS(separator, growth * size);
    sums[1] += SADDLE_DISSECTION_ENTRIES(separator, growth * size);
    sums[2] = PetscMax(sums[2], PetscMin((PetscReal)levels.depth * growth / widening, separator));
  }
  for (PetscInt row = 0, dense = DenseLength(&rows); row < rows.m; row++)
    if (SaddleRowLength(&rows, row) > dense) sums[3] = 1;
  PetscCall(PetscFree2(marks, queue));
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(sums, 4, MPIU_REAL, MPI_MAX, SaddleComm(aij));
  *fill = (SaddleFill){.rows = (double)N, .flops = sums[0], .entries = sums[1], .width = sums[2], .dense = sums[3] > 0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mass ratio is a mean over the coupled rows, so that it depends neither on their units nor on a few stiff ones. */
static PetscErrorCode SumRows(Mat aij, SaddleBlockTraits *traits)
{
  SaddleRows rows;
  PetscReal  totals[4] = {0, 0, 0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  for (PetscInt i = 0; i < rows.m; i++) {
    PetscReal sum = 0, diagonal = 0;

    SaddleStreamEntries(&rows, i, s, k) {
      sum += PetscRealPart(SaddleValue(&rows, s, k));
      if (SaddleColumn(&rows, s, k) == i) diagonal = PetscRealPart(SaddleValue(&rows, s, k));
    }
    totals[0]++;
    totals[1] += (PetscReal)SaddleRowLength(&rows, i);
    if (sum == diagonal || diagonal == 0) continue;
    totals[2]++;
    totals[3] += PetscClipInterval(sum / diagonal, -SADDLE_LARGEST_ROW_RATIO, SADDLE_LARGEST_ROW_RATIO);
  }
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(totals, 4, MPIU_REAL, MPIU_SUM, SaddleComm(aij));
  traits->rows      = totals[0];
  traits->entries   = totals[1];
  traits->massRatio = totals[2] > 0 ? totals[3] / totals[2] : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(Mat aij, PetscBool vectorField, Measured *measured)
{
  SaddleBlockTraits *traits     = &measured->traits;
  SaddleDirections   directions = {.count = 1};
  PetscObjectState   pattern;
  PetscBool          symmetric;
  PetscReal          skew;

  PetscFunctionBegin;
  if (vectorField) PetscCall(SaddleMatGetDirections(aij, &directions));
  traits->directions = (int)directions.count;
  traits->alike      = directions.alike;
  traits->copies     = directions.scalar != NULL;
  if (traits->copies) aij = directions.scalar;
  PetscCall(SumRows(aij, traits));
  PetscCall(SaddleMatIsHermitian(aij, &symmetric, &skew));
  traits->symmetric  = symmetric;
  traits->convection = skew;
  if (symmetric && !traits->copies && traits->directions > 1 && traits->directions <= SADDLE_MAX_DIRECTIONS && SaddleMatBackend(aij))
    PetscCall(SaddleMatBackend(aij)->suggestBlocks(aij, traits->directions));
  PetscCall(MatGetNonzeroState(aij, &pattern));
  if (measured->filled != ((PetscObject)aij)->id || measured->pattern != pattern) PetscCall(SaddleEstimateFill(aij, &traits->fill));
  measured->filled  = ((PetscObject)aij)->id;
  measured->pattern = pattern;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatGetTraits(Mat aij, PetscBool vectorField, const SaddleBlockTraits **traits)
{
  const PetscObject object   = (PetscObject)aij;
  Measured         *measured = SaddleQueryPointer(object, KEY);
  MatNullSpace      near;

  PetscFunctionBegin;
  if (!measured || measured->id != object->id) {
    PetscCall(PetscNew(&measured));
    PetscCall(SaddleComposePointer(object, KEY, measured, PETSC_TRUE));
  }
  if (!measured->id || measured->state != object->state) PetscCall(Measure(aij, vectorField, measured));
  measured->id    = object->id;
  measured->state = object->state;
  PetscCall(MatGetNearNullSpace(aij, &near));
  measured->traits.nearNullSpace = near != NULL;
  *traits                        = &measured->traits;
  PetscFunctionReturn(PETSC_SUCCESS);
}
