/* Copies the levels of a multigrid hierarchy into the form that the cycle runs on. */
#include <petscsf.h>
#include "pc/multigrid/cycle.h"

#define MAX_DENSE_ROWS 256

PetscErrorCode SaddleCycleCreate(MPI_Comm comm, PetscInt width, PetscBool symmetric, SaddleCycle **cycle)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(cycle));
  (*cycle)->comm      = comm;
  (*cycle)->width     = width;
  (*cycle)->symmetric = (PetscBool)(symmetric && !PetscDefined(USE_COMPLEX));
  (*cycle)->unit      = MPIU_SCALAR;
  if (width > 1) { /* PetscSF 3.18 cannot sum a contiguous type of length one */
    PetscCallMPI(MPI_Type_contiguous((int)width, MPIU_SCALAR, &(*cycle)->unit));
    PetscCallMPI(MPI_Type_commit(&(*cycle)->unit));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSparseAllocate(PetscInt rows, PetscInt entries, SaddleSparse *m)
{
  PetscFunctionBegin;
  PetscCall(PetscMalloc3(rows + 2, &m->i, entries + 1, &m->j, entries + 1, &m->a));
  m->i[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the diagonal in level->inverse. */
static PetscErrorCode CopyLower(const SaddleRows *A, SaddleLevelData *level)
{
  const PetscInt *i = A->part[0].i, *j = A->part[0].j;
  SaddleSparse   *lower = &level->lower;
  PetscInt        count = 0;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < A->m; row++)
    for (PetscInt k = i[row]; k < i[row + 1]; k++) count += j[k] < row;
  PetscCall(SaddleSparseAllocate(A->m, count, lower));
  count = 0;
  for (PetscInt row = 0; row < A->m; row++) {
    level->inverse[row] = 0;
    for (PetscInt k = i[row]; k < i[row + 1]; k++) {
      lower->j[count] = j[k]; /* kept only if the count moves on, which spares a branch that cannot be predicted */
      lower->a[count] = A->part[0].a[k];
      count += j[k] < row;
      if (j[k] == row) level->inverse[row] = A->part[0].a[k];
    }
    lower->i[row + 1] = count;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyUpperByColumns(const SaddleRows *A, SaddleLevelData *level)
{
  const PetscInt *i = A->part[0].i, *j = A->part[0].j;
  SaddleSparse   *upper = &level->upper;

  PetscFunctionBegin;
  PetscCall(SaddleSparseAllocate(A->m, A->m ? i[A->m] - level->lower.i[A->m] : 0, upper));
  /* Counted two places ahead, the starts end up one place ahead, where filling advances them to their final values. */
  PetscCall(PetscArrayzero(upper->i, A->m + 2));
  for (PetscInt row = 0; row < A->m; row++)
    for (PetscInt k = i[row]; k < i[row + 1]; k++) upper->i[j[k] + 2] += j[k] > row;
  for (PetscInt row = 0; row < A->m; row++) upper->i[row + 2] += upper->i[row + 1];
  for (PetscInt row = 0; row < A->m; row++)
    for (PetscInt k = i[row]; k < i[row + 1]; k++)
      if (j[k] > row) {
        const PetscInt place = upper->i[j[k] + 1]++;

        upper->j[place] = row;
        upper->a[place] = A->part[0].a[k];
      }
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

static PetscErrorCode InvertDiagonal(const SaddleRows *A, const PetscScalar size[], SaddleLevelData *level)
{
  const PetscInt *i     = A->part[1].i;
  PetscInt        count = 0;

  PetscFunctionBegin;
  PetscCall(SaddleSparseAllocate(A->m, A->nghosts ? i[A->m] : 0, &level->outer));
  PetscCall(PetscMalloc2(A->m, &level->edge, A->m, &level->excess));
  for (PetscInt row = 0; row < A->m; row++) {
    const PetscScalar diagonal = level->inverse[row];
    PetscScalar       pivot;
    PetscReal         weight = 0;

    for (PetscInt k = A->nghosts ? i[row] : 0; A->nghosts && k < i[row + 1]; k++, count++) {
      level->outer.j[count] = A->part[1].j[k];
      level->outer.a[count] = A->part[1].a[k];
      weight += PetscAbsScalar(A->part[1].a[k]);
    }
    pivot               = SafePivot(diagonal + (3 * weight > 2 * PetscAbsScalar(diagonal) ? weight / 2 : 0), size[row]);
    level->inverse[row] = 1 / pivot;
    if (pivot == diagonal && count == level->outer.i[level->nedge]) continue;
    level->edge[level->nedge]      = row;
    level->excess[level->nedge]    = pivot - diagonal;
    level->outer.i[++level->nedge] = count;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorDense(SaddleCycle *cycle, const SaddleRows *A, const PetscScalar size[])
{
  const PetscInt n = cycle->ndense;
  PetscScalar   *lu, *sizes;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(n * n + n, &cycle->dense, n * cycle->width, &cycle->denseWork));
  cycle->denseStart = A->firstRow;
  lu                = cycle->dense;
  sizes             = lu + n * n;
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

static PetscInt CountEntries(const SaddleRows *rows)
{
  PetscInt count = 0;

  for (int s = 0; s < rows->nparts && rows->m; s++) count += rows->part[s].i[rows->m];
  return count;
}

/* Also leaves the next level's `size` in coarseB: P^T with its entries squared, so that it scales like the Galerkin product. */
static PetscErrorCode CopyInterpolation(SaddleCycle *cycle, const SaddleRows *P, const PetscScalar size[], SaddleLevelData *level)
{
  PetscInt count = 0;

  PetscFunctionBegin;
  PetscCall(SaddleSparseAllocate(P->m, CountEntries(P), &level->P));
  PetscCall(PetscCalloc2(SaddleWidth(P) * cycle->width + 1, &level->coarseB, SaddleWidth(P) * cycle->width + 1, &level->coarseX));
  for (PetscInt row = 0; row < P->m; row++) {
    SaddleForEntries(P, row, s, k) {
      level->P.j[count]   = SaddleColumn(P, s, k);
      level->P.a[count++] = SaddleValue(P, s, k);
      level->coarseB[SaddleColumn(P, s, k)] += SaddleAbs2(SaddleValue(P, s, k)) * PetscAbsScalar(size[row]);
    }
    level->P.i[row + 1] = count;
  }
  level->ncoarseGhosts = P->nghosts;
  PetscCall(PetscMalloc1(P->nghosts, &level->coarseGhosts));
  PetscCall(PetscArraycpy(level->coarseGhosts, P->ghosts, P->nghosts));
  PetscCall(SaddleRowsCreateHalo(cycle->comm, P, &level->coarseHalo));
  if (!level->coarseHalo) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFReduceBegin(level->coarseHalo, MPIU_SCALAR, level->coarseB + P->n, level->coarseB, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(level->coarseHalo, MPIU_SCALAR, level->coarseB + P->n, level->coarseB, MPIU_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleAddLevel(SaddleCycle *cycle, const SaddleRows *A, const SaddleRows *P)
{
  SaddleLevelData   *level = &cycle->levels[cycle->nlevels];
  const PetscScalar *size;

  PetscFunctionBegin;
  PetscCheck(cycle->nlevels < SADDLE_MAX_LEVELS, cycle->comm, PETSC_ERR_SUP, "A multigrid hierarchy may have at most %d levels", SADDLE_MAX_LEVELS);
  level->n        = A->m;
  level->firstRow = A->firstRow;
  level->nghosts  = A->nghosts;
  level->size[0]  = (PetscReal)A->m;
  level->size[1]  = (PetscReal)CountEntries(A);
  cycle->flops += 4 * (PetscReal)cycle->width * (level->size[1] + (P ? (PetscReal)CountEntries(P) : 0));
  SaddleAllreduce(level->size, 2, MPIU_REAL, MPIU_SUM, cycle->comm);
  PetscCall(PetscMalloc3(A->m, &level->inverse, A->m * cycle->width + 1, &level->r, A->nghosts * cycle->width + 1, &level->ghosts));
  PetscCall(CopyLower(A, level));
  if (cycle->symmetric) level->upper = level->lower;
  else PetscCall(CopyUpperByColumns(A, level));
  if (!cycle->nlevels) PetscCall(PetscArraycpy(level->r, level->inverse, A->m));
  size = cycle->nlevels++ ? level[-1].coarseB : level->r;
  PetscCall(InvertDiagonal(A, size, level));
  PetscCall(SaddleRowsCreateHalo(cycle->comm, A, &level->halo));
  if (P) PetscCall(CopyInterpolation(cycle, P, size, level));
  else if (level->size[0] <= MAX_DENSE_ROWS) {
    cycle->ndense = (PetscInt)level->size[0];
    PetscCall(FactorDense(cycle, A, size));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

SaddleRows SaddleCycleInterpolation(const SaddleCycle *cycle, PetscInt l)
{
  const SaddleLevelData *level = &cycle->levels[l];

  return (SaddleRows){.m           = level->n,
                      .n           = level[1].n,
                      .nghosts     = level->ncoarseGhosts,
                      .firstRow    = level->firstRow,
                      .firstColumn = level[1].firstRow,
                      .nparts      = 1,
                      .part        = {{.i = level->P.i, .j = level->P.j, .a = level->P.a}},
                      .ghosts      = level->coarseGhosts};
}

PetscErrorCode SaddleCycleDestroy(SaddleCycle **pointer)
{
  SaddleCycle *cycle = *pointer;

  PetscFunctionBegin;
  if (!cycle) PetscFunctionReturn(PETSC_SUCCESS);
  for (SaddleLevelData *level = cycle->levels; level < cycle->levels + cycle->nlevels; level++) {
    SaddleSparse *const matrices[] = {&level->lower, &level->outer, &level->P, &level->upper};

    for (int m = 0; m < (cycle->symmetric ? 3 : 4); m++) PetscCall(PetscFree3(matrices[m]->i, matrices[m]->j, matrices[m]->a));
    PetscCall(PetscFree3(level->inverse, level->r, level->ghosts));
    PetscCall(PetscFree2(level->edge, level->excess));
    PetscCall(PetscFree2(level->coarseB, level->coarseX));
    PetscCall(PetscFree(level->coarseGhosts));
    PetscCall(PetscSFDestroy(&level->halo));
    PetscCall(PetscSFDestroy(&level->coarseHalo));
  }
  if (cycle->width > 1) PetscCallMPI(MPI_Type_free(&cycle->unit));
  PetscCall(PetscFree2(cycle->dense, cycle->denseWork));
  PetscCall(PetscFree(*pointer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
