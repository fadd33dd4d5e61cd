/*
  A V(1,1) cycle on up to three interleaved vectors at once, in two passes over each level's matrix: the forward Gauss-Seidel sweep
  starts from zero and so reads only the lower triangle, which leaves the upper triangle as the residual.

  Between ranks the sweep is Jacobi. Adding half the weight of a row's ghost entries to its diagonal, where that weight is large, keeps
  the cycle positive definite on any number of ranks (Baker, Falgout, Kolev and Yang, SISC 33, 2011).
*/
#include "inner/inner.h"

#define MAX_WIDTH      3
#define MAX_DENSE_ROWS 256
#define INLINE         static inline __attribute__((always_inline)) /* so that the loops over the width unroll */

typedef struct {
  SaddleRows   A, P;
  PetscInt    *split;           /* where each row of the owned part reaches the diagonal */
  PetscScalar *pivot, *inverse; /* the diagonal that the sweeps divide by */
  PetscScalar *x, *transfer;    /* x has A's ghosts; `transfer` is on the next level, with P's */
} Level;

struct SaddleCycle {
  MPI_Comm     comm;
  MPI_Datatype unit;
  PetscInt     nlevels, width, ndense;
  Level       *levels;
  PetscScalar *dense, *denseWork; /* the coarsest level's LU factors, on every rank */
  PetscReal    flops;
};

/* sum -= the entries [begin, end) of one part of a row, times x */
INLINE void Subtract(const int width, const SaddleRows *rows, int s, PetscInt begin, PetscInt end, const PetscScalar *x, PetscScalar sum[])
{
  const PetscInt    *j = rows->part[s].j;
  const PetscScalar *a = rows->part[s].a;

  x += rows->part[s].offset * width;
  for (PetscInt k = begin; k < end; k++)
    for (int c = 0; c < width; c++) sum[c] -= a[k] * x[j[k] * width + c];
}

INLINE void SubtractRow(const int width, const SaddleRows *rows, PetscInt i, PetscInt begin, const PetscScalar *x, PetscScalar sum[])
{
  Subtract(width, rows, 0, begin, rows->part[0].i[i + 1], x, sum);
  if (rows->nghosts) Subtract(width, rows, 1, rows->part[1].i[i], rows->part[1].i[i + 1], x, sum);
}

INLINE void Forward(const int width, const Level *level, const PetscScalar *b)
{
  PetscScalar *x = level->x, sum[MAX_WIDTH];

  for (PetscInt i = 0; i < level->A.m; i++) {
    for (int c = 0; c < width; c++) sum[c] = b[i * width + c];
    Subtract(width, &level->A, 0, level->A.part[0].i[i], level->split[i], x, sum);
    for (int c = 0; c < width; c++) x[i * width + c] = sum[c] * level->inverse[i];
  }
}

INLINE void RestrictResidual(const int width, const Level *level)
{
  const PetscScalar *x = level->x;
  PetscScalar        sum[MAX_WIDTH];

  for (PetscInt i = 0; i < level->A.m; i++) {
    for (int c = 0; c < width; c++) sum[c] = level->pivot[i] * x[i * width + c];
    SubtractRow(width, &level->A, i, level->split[i], x, sum);
    SaddleForEntries(&level->P, i, s, k) {
      const PetscScalar weight = SaddleValue(&level->P, s, k);
      PetscScalar      *target = level->transfer + SaddleColumn(&level->P, s, k) * width;

      for (int c = 0; c < width; c++) target[c] += weight * sum[c];
    }
  }
}

INLINE void Interpolate(const int width, const Level *level)
{
  for (PetscInt i = 0; i < level->A.m; i++) {
    PetscScalar sum[MAX_WIDTH] = {0};

    SubtractRow(width, &level->P, i, level->P.part[0].i[i], level->transfer, sum);
    for (int c = 0; c < width; c++) level->x[i * width + c] -= sum[c];
  }
}

/* The entry that depends on the row just done comes last, so that the others need not wait for it. */
INLINE void Backward(const int width, const Level *level, const PetscScalar *b)
{
  const SaddleRows  *A = &level->A;
  const PetscInt    *j = A->part[0].j;
  const PetscScalar *a = A->part[0].a;
  PetscScalar       *x = level->x, sum[MAX_WIDTH];

  for (PetscInt i = A->m - 1; i >= 0; i--) {
    for (int c = 0; c < width; c++) sum[c] = b[i * width + c];
    if (A->nghosts) Subtract(width, A, 1, A->part[1].i[i], A->part[1].i[i + 1], x, sum);
    Subtract(width, A, 0, A->part[0].i[i], level->split[i], x, sum);
    for (PetscInt k = A->part[0].i[i + 1] - 1; k >= level->split[i]; k--)
      for (int c = 0; c < width; c++) sum[c] -= a[k] * x[j[k] * width + c];
    for (int c = 0; c < width; c++) x[i * width + c] += sum[c] * level->inverse[i];
  }
}

#define ForWidth(width, Kernel, ...) ((width) == 1 ? Kernel(1, __VA_ARGS__) : (width) == 2 ? Kernel(2, __VA_ARGS__) : Kernel(3, __VA_ARGS__))

static PetscErrorCode SolveDense(SaddleCycle *cycle, const Level *level, const PetscScalar b[])
{
  const PetscInt     n = cycle->ndense, width = cycle->width;
  const PetscScalar *lu = cycle->dense;
  PetscScalar       *x  = cycle->denseWork;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(x, n * width));
  PetscCall(PetscArraycpy(x + level->A.firstRow * width, b, level->A.m * width));
  if (level->A.nparts > 1) SaddleAllreduce(x, n * width, MPIU_SCALAR, MPIU_SUM, cycle->comm);
  for (PetscInt c = 0; c < width; c++) {
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt k = 0; k < i; k++) x[i * width + c] -= lu[i * n + k] * x[k * width + c];
    for (PetscInt i = n - 1; i >= 0; i--) {
      for (PetscInt k = i + 1; k < n; k++) x[i * width + c] -= lu[i * n + k] * x[k * width + c];
      x[i * width + c] /= lu[i * n + i];
    }
  }
  PetscCall(PetscArraycpy(level->x, x + level->A.firstRow * width, level->A.m * width));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the result in the level's x. */
static PetscErrorCode Visit(SaddleCycle *cycle, PetscInt l, const PetscScalar b[])
{
  const PetscInt  width    = cycle->width;
  const PetscBool coarsest = (PetscBool)(l == cycle->nlevels - 1);
  Level          *level    = &cycle->levels[l];

  PetscFunctionBegin;
  if (coarsest && cycle->ndense) {
    PetscCall(SolveDense(cycle, level, b));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  ForWidth(width, Forward, level, b);
  if (!coarsest) {
    PetscCall(SaddleRowsShare(&level->A, cycle->unit, level->x));
    PetscCall(PetscArrayzero(level->transfer, SaddleWidth(&level->P) * width));
    ForWidth(width, RestrictResidual, level);
    PetscCall(SaddleRowsCollect(&level->P, cycle->unit, level->transfer, MPIU_SUM));
    PetscCall(Visit(cycle, l + 1, level->transfer));
    PetscCall(PetscArraycpy(level->transfer, level[1].x, level->P.n * width));
    PetscCall(SaddleRowsShare(&level->P, cycle->unit, level->transfer));
    ForWidth(width, Interpolate, level);
  }
  PetscCall(SaddleRowsShare(&level->A, cycle->unit, level->x));
  ForWidth(width, Backward, level, b);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleApply(SaddleCycle *cycle, const PetscScalar b[], PetscScalar x[])
{
  PetscFunctionBegin;
  PetscCall(Visit(cycle, 0, b));
  PetscCall(PetscArraycpy(x, cycle->levels[0].x, cycle->levels[0].A.m * cycle->width));
  PetscCall(PetscLogFlops(cycle->flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  `size` is the finest diagonal summed over what a coarse unknown stands for. A pivot that is round-off beside it belongs to a null
  vector; putting `size` in its place gives a generalized inverse, so singular matrices need no further care.
*/
static PetscScalar SafePivot(PetscScalar pivot, PetscScalar size)
{
  if (PetscAbsScalar(pivot) > 64 * PETSC_MACHINE_EPSILON * PetscAbsScalar(size)) return pivot;
  return size != 0 ? PetscAbsScalar(size) : 1;
}

static void FindPivots(Level *level, const PetscScalar size[])
{
  const SaddleRows *A = &level->A;

  for (PetscInt i = 0; i < A->m; i++) {
    PetscInt    k        = A->part[0].i[i];
    PetscScalar diagonal = 0;
    PetscReal   ghosts   = 0;

    while (k < A->part[0].i[i + 1] && A->part[0].j[k] < i) k++;
    level->split[i] = k;
    if (k < A->part[0].i[i + 1] && A->part[0].j[k] == i) diagonal = A->part[0].a[k];
    if (A->nghosts)
      for (k = A->part[1].i[i]; k < A->part[1].i[i + 1]; k++) ghosts += PetscAbsScalar(A->part[1].a[k]);
    if (3 * ghosts > 2 * PetscAbsScalar(diagonal)) diagonal += ghosts / 2;
    level->pivot[i]   = SafePivot(diagonal, size[i]);
    level->inverse[i] = 1 / level->pivot[i];
  }
}

static PetscErrorCode FactorDense(SaddleCycle *cycle, const SaddleRows *A, const PetscScalar size[])
{
  const PetscInt n = cycle->ndense;
  PetscScalar   *lu, *sizes;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(n * n + n, &cycle->dense, n * cycle->width, &cycle->denseWork));
  lu    = cycle->dense;
  sizes = lu + n * n;
  for (PetscInt i = 0; i < A->m; i++) {
    SaddleForEntries(A, i, s, k) lu[(A->firstRow + i) * n + SaddleGlobal(A, SaddleColumn(A, s, k))] = SaddleValue(A, s, k);
    sizes[A->firstRow + i] = size[i];
  }
  SaddleAllreduce(lu, n * n + n, MPIU_SCALAR, MPIU_SUM, cycle->comm);
  for (PetscInt k = 0; k < n; k++) {
    lu[k * n + k] = SafePivot(lu[k * n + k], (PetscReal)n * sizes[k]);
    for (PetscInt i = k + 1; i < n; i++) {
      lu[i * n + k] /= lu[k * n + k];
      for (PetscInt j = k + 1; j < n; j++) lu[i * n + j] -= lu[i * n + k] * lu[k * n + j];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next level's `size`: P^T with its entries squared, so that it scales like the Galerkin product. */
static PetscErrorCode CoarsenSize(Level *level, const PetscScalar size[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < level->P.m; i++)
    SaddleForEntries(&level->P, i, s, k) level->transfer[SaddleColumn(&level->P, s, k)] += SaddleAbs2(SaddleValue(&level->P, s, k)) * PetscAbsScalar(size[i]);
  PetscCall(SaddleRowsCollect(&level->P, MPIU_SCALAR, level->transfer, MPIU_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleCreate(const SaddleHierarchy *hierarchy, PetscInt width, SaddleCycle **result)
{
  const PetscScalar *finest, *size;
  SaddleCycle       *cycle;
  Vec                diagonal;
  PetscInt           N;

  PetscFunctionBegin;
  PetscCall(PetscNew(&cycle));
  *result        = cycle;
  cycle->comm    = SaddleComm(hierarchy->A[0]);
  cycle->nlevels = hierarchy->nlevels;
  cycle->width   = width;
  PetscCallMPI(MPI_Type_contiguous((int)width, MPIU_SCALAR, &cycle->unit));
  PetscCallMPI(MPI_Type_commit(&cycle->unit));
  PetscCall(PetscCalloc1(cycle->nlevels, &cycle->levels));
  PetscCall(MatCreateVecs(hierarchy->A[0], NULL, &diagonal));
  PetscCall(MatGetDiagonal(hierarchy->A[0], diagonal));
  PetscCall(VecGetArrayRead(diagonal, &finest));
  size = finest;
  for (PetscInt l = 0; l < cycle->nlevels; l++) {
    Level *level = &cycle->levels[l];

    PetscCall(SaddleRowsGet(hierarchy->A[l], &level->A));
    if (hierarchy->P[l]) PetscCall(SaddleRowsGet(hierarchy->P[l], &level->P));
    PetscCall(PetscCalloc5(level->A.m, &level->split, level->A.m, &level->pivot, level->A.m, &level->inverse, SaddleWidth(&level->A) * width + 1, &level->x,
                           SaddleWidth(&level->P) * width + 1, &level->transfer));
    FindPivots(level, size);
    for (int s = 0; s < level->A.nparts; s++) cycle->flops += 4.0 * (PetscReal)(width * level->A.part[s].i[level->A.m]);
    for (int s = 0; s < level->P.nparts; s++) cycle->flops += 4.0 * (PetscReal)(width * level->P.part[s].i[level->P.m]);
    if (!hierarchy->P[l]) break;
    PetscCall(CoarsenSize(level, size));
    size = level->transfer;
  }
  PetscCall(MatGetSize(hierarchy->A[cycle->nlevels - 1], &N, NULL));
  cycle->ndense = N <= MAX_DENSE_ROWS ? N : 0;
  if (cycle->ndense) PetscCall(FactorDense(cycle, &cycle->levels[cycle->nlevels - 1].A, size));
  PetscCall(VecRestoreArrayRead(diagonal, &finest));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleDestroy(SaddleCycle **pointer)
{
  SaddleCycle *cycle = *pointer;

  PetscFunctionBegin;
  if (!cycle) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < cycle->nlevels; l++) {
    Level *level = &cycle->levels[l];

    PetscCall(SaddleRowsRestore(&level->A));
    PetscCall(SaddleRowsRestore(&level->P));
    PetscCall(PetscFree5(level->split, level->pivot, level->inverse, level->x, level->transfer));
  }
  PetscCallMPI(MPI_Type_free(&cycle->unit));
  PetscCall(PetscFree(cycle->levels));
  PetscCall(PetscFree2(cycle->dense, cycle->denseWork));
  PetscCall(PetscFree(*pointer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
