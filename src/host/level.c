/* Copies a level into the form that the sweeps run on. */
#include <petscsf.h>
#include "host/level.h"

static PetscErrorCode Allocate(PetscInt rows, PetscInt entries, int bs, SaddleSparse *m)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(rows + 2, &m->i));
  PetscCall(PetscMalloc1(entries + 1, &m->j));
  PetscCall(PetscMalloc1((size_t)(entries + 1) * bs * bs + 4, &m->a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A power of two that brings typical off-diagonal entries to about 1. It is the same on all ranks, which add to each other's residuals in a transposed sweep. */
static PetscErrorCode ChooseScale(const SaddleOperator *A, PetscReal *scale)
{
  const SaddleRows *rows    = &A->rows;
  PetscReal         sums[2] = {0, 0};

  PetscFunctionBegin;
  for (PetscInt row = 0; row < rows->m; row += SADDLE_SAMPLE_STRIDE(sums[1])) {
    PetscReal largest = 0;

    SaddleForEntries(rows, row, s, k)
      if (SaddleColumn(rows, s, k) != row) largest = PetscMax(largest, PetscAbsScalar(rows->part[s].a[(size_t)k * A->bs * A->bs]));
    if (!(largest > 0 && largest < PETSC_MAX_REAL)) continue;
    sums[0] += PetscLog2Real(largest);
    sums[1]++;
  }
  SaddleAllreduce(sums, 2, MPIU_REAL, MPIU_SUM, A->comm);
  *scale = PetscPowRealInt(2, -(PetscInt)PetscFloorReal(sums[0] / PetscMax(sums[1], 1)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Copies the lower triangle. What rounding takes from a whole row goes to its diagonal block, which keeps
  full precision: the row sums then stay, and with them the small eigenvalues, however large the jumps in the coefficient.
*/
SADDLE_INLINE void CopyLower(const int bs, const SaddleRows *A, PetscReal scale, SaddleSparse lower, PetscScalar diagonal[])
{
  const PetscInt *i = A->part[0].i, *j = A->part[0].j;
  PetscInt        count = 0;

  for (PetscInt row = 0; row < A->m; row++) {
    PetscScalar sum[SADDLE_MAX_BLOCK] = {0};

    for (PetscInt k = i[row]; k < i[row + 1]; k++) {
      const PetscReal off = j[k] != row;

      lower.j[count] = (int)j[k]; /* kept only if the count moves on, which spares a branch that cannot be predicted */
      for (int e = 0; e < bs * bs; e++) {
        const PetscScalar value = scale * A->part[0].a[(size_t)k * bs * bs + e];
        const SaddleEntry entry = (SaddleEntry)(off * value);

        lower.a[(size_t)count * bs * bs + e] = entry;
        sum[e] += value - entry;
      }
      count += j[k] < row;
    }
    for (int e = 0; e < bs * bs; e++) diagonal[(size_t)row * bs * bs + e] = sum[e];
    lower.i[row + 1] = count;
  }
  for (int e = 0; e < 4; e++) lower.a[(size_t)count * bs * bs + e] = 0;
}

SADDLE_KERNEL static void CopyLowerBlocks(const SaddleOperator *A, PetscReal scale, SaddleSparse lower, PetscScalar diagonal[])
{
  if (A->bs == 1) CopyLower(1, &A->rows, scale, lower, diagonal);
  else if (A->bs == 2) CopyLower(2, &A->rows, scale, lower, diagonal);
  else CopyLower(3, &A->rows, scale, lower, diagonal);
}

SADDLE_INLINE void CopyUpper(const int bs, const SaddleRows *A, PetscReal scale, SaddleSparse upper)
{
  const PetscInt    *i = A->part[0].i, *j = A->part[0].j, n = A->m;
  const PetscScalar *a = A->part[0].a;

  /* Counted two places ahead, the starts end up one place ahead, where filling advances them to their final values. */
  for (PetscInt row = 0; row < n; row++)
    for (PetscInt k = i[row], end = i[row + 1]; k < end; k++)
      if (j[k] > row && j[k] < n) upper.i[j[k] + 2]++;
  for (PetscInt row = 0; row < n; row++) upper.i[row + 2] += upper.i[row + 1];
  for (PetscInt row = 0; row < n; row++)
    for (PetscInt k = i[row], end = i[row + 1]; k < end; k++)
      if (j[k] > row && j[k] < n) {
        const size_t place = (size_t)upper.i[j[k] + 1]++;

        upper.j[place] = (int)row;
        for (int e = 0; e < bs * bs; e++) upper.a[place * bs * bs + e] = (SaddleEntry)(scale * a[((size_t)k * bs + e % bs) * bs + e / bs]);
      }
  for (int e = 0; e < 4; e++) upper.a[(size_t)upper.i[n] * bs * bs + e] = 0;
}

SADDLE_INLINE PetscReal TraceAt(const int bs, SaddleSparse m, PetscInt k)
{
  PetscReal trace = 0;

  for (int c = 0; c < bs; c++) trace += PetscRealPart(m.a[((size_t)k * bs + c) * bs + c]);
  return trace;
}

/* For each row, the sum of |a_ij - a_ji| / 2 over the traces of its blocks on this rank. `difference` is scratch, and zero. */
SADDLE_INLINE void SumSkew(const int bs, PetscInt n, SaddleSparse lower, SaddleSparse upper, PetscReal difference[], PetscReal sums[])
{
  const SaddleSparse sides[2] = {lower, upper};

  for (PetscInt row = 0; row < n; row++) {
    PetscInt  first[2] = {lower.i[row], upper.i[row]};
    PetscReal own      = 0;

    /* The two mostly have the same columns in the same order. */
    for (; first[0] < lower.i[row + 1] && first[1] < upper.i[row + 1] && lower.j[first[0]] == upper.j[first[1]]; first[0]++, first[1]++) {
      const PetscReal skew = PetscAbsReal(TraceAt(bs, lower, first[0]) - TraceAt(bs, upper, first[1])) / 2;

      own += skew;
      sums[lower.j[first[0]]] += skew;
    }
    for (int t = 0; t < 2; t++)
      for (PetscInt k = first[t]; k < sides[t].i[row + 1]; k++) difference[sides[t].j[k]] += (t ? -0.5 : 0.5) * TraceAt(bs, sides[t], k);
    for (int t = 0; t < 2; t++)
      for (PetscInt k = first[t]; k < sides[t].i[row + 1]; k++) {
        const PetscInt column = sides[t].j[k];

        own += PetscAbsReal(difference[column]);
        sums[column] += PetscAbsReal(difference[column]);
        difference[column] = 0;
      }
    sums[row] = own;
  }
}

SADDLE_INLINE void AddUpper(const int bs, const SaddleRows *A, PetscReal scale, const SaddleHostLevel *level, PetscReal skew[])
{
  CopyUpper(bs, A, scale, level->triangle[1]);
  SumSkew(bs, level->n, level->triangle[0], level->triangle[1], skew + level->n, skew);
}

SADDLE_KERNEL static void AddUpperBlocks(const SaddleOperator *A, PetscReal scale, const SaddleHostLevel *level, PetscReal skew[])
{
  if (A->bs == 1) AddUpper(1, &A->rows, scale, level, skew);
  else AddUpper(A->bs, &A->rows, scale, level, skew);
}

/* By Gauss-Jordan elimination, in place */
SADDLE_INLINE void Invert(const int bs, PetscScalar block[], PetscReal scale, const PetscReal size[])
{
  for (int k = 0; k < bs; k++) {
    const PetscScalar inverse = 1 / SaddleSafePivot(block[k * (bs + 1)], scale * size[k]);

    block[k * (bs + 1)] = 1;
    for (int c = 0; c < bs; c++) block[c * bs + k] *= inverse;
    for (int r = 0; r < bs; r++) {
      const PetscScalar factor = block[k * bs + r];

      if (r == k) continue;
      block[k * bs + r] = 0;
      for (int c = 0; c < bs; c++) block[c * bs + r] -= factor * block[c * bs + k];
    }
  }
}

SADDLE_INLINE void PrepareSweeps(const int bs, const SaddleRows *A, const PetscScalar diagonal[], const PetscReal skew[], const PetscReal size[],
                                 SaddleHostLevel *level)
{
  PetscInt count = 0;

  for (PetscInt row = 0; row < A->m; row++) {
    PetscScalar block[SADDLE_MAX_BLOCK], *excess = level->excess + level->nedge * bs;
    PetscReal   weight[SADDLE_MAX_DIRECTIONS] = {0};

    PetscBool changed = PETSC_FALSE;

    for (int e = 0; e < bs * bs; e++) block[e] = diagonal[(size_t)row * bs * bs + e];

    for (int s = A->nparts - 1, k = (int)A->part[s].i[row]; A->nghosts && k < A->part[s].i[row + 1]; k++) {
      if (SaddleColumn(A, s, k) < A->n) continue;
      for (int e = 0; e < bs * bs; e++) {
        const PetscScalar value = level->scale * A->part[s].a[(size_t)k * bs * bs + e];
        const SaddleEntry entry = level->outer.a[(size_t)count * bs * bs + e] = (SaddleEntry)value;

        if (s) block[e] += value - entry;
        weight[e % bs] += PetscAbsScalar(value);
      }
      level->outer.j[count++] = (int)(SaddleColumn(A, s, k) - A->n);
    }
    for (int c = 0; c < bs; c++) {
      const PetscReal more = SaddleSweepExcess(PetscAbsScalar(block[c * (bs + 1)]), weight[c], skew ? skew[row] / bs : -1);
      excess[c]            = PetscRealPart(block[c * (bs + 1)]) < 0 ? -more : more;
      block[c * (bs + 1)] += excess[c];
      if (more > 0) changed = PETSC_TRUE;
    }
    if (changed || count > level->outer.i[level->nedge]) {
      level->edge[level->nedge]      = row;
      level->outer.i[++level->nedge] = count;
    }
    for (int r = 0; r < bs && level->symmetric; r++)
      for (int c = 0; c < r; c++) block[c * bs + r] = block[r * bs + c] = (block[c * bs + r] + block[r * bs + c]) / 2;
    Invert(bs, block, level->scale, size + row * bs);
    for (int t = 0; t < (level->inverse[1] == level->inverse[0] ? 1 : 2); t++)
      for (int c = 0; c < bs; c++)
        for (int r = 0; r < SaddleStride(bs); r++)
          level->inverse[t][((size_t)row * bs + c) * SaddleStride(bs) + r] = r == bs ? 0 : t ? block[r * bs + c] : block[c * bs + r];
  }
  for (int e = 0; e < 4; e++) level->outer.a[(size_t)count * bs * bs + e] = 0;
}

static PetscErrorCode SetUpSmoother(const SaddleOperator *A, const PetscScalar diagonal[], const PetscReal size[], SaddleHostLevel *level)
{
  const SaddleRows *rows = &A->rows;
  const int         bs = A->bs, both = !level->symmetric && bs > 1;
  const size_t      length = (size_t)level->n * bs * SaddleStride(bs);
  PetscReal        *skew   = NULL;

  PetscFunctionBegin;
  level->triangle[0].longRows = SaddleHasLongRows((double)level->triangle[0].i[level->n], (double)level->n);
  level->triangle[1]          = level->triangle[0];
  if (!level->symmetric) {
    PetscCall(Allocate(level->n, rows->part[0].i[level->n], bs, &level->triangle[1]));
    PetscCall(PetscCalloc1(2 * level->n + 1, &skew));
    AddUpperBlocks(A, level->scale, level, skew);
  }
  PetscCall(Allocate(level->n, rows->nghosts ? rows->part[rows->nparts - 1].i[level->n] : 0, bs, &level->outer));
  PetscCall(PetscMalloc2(level->n, &level->edge, level->n * bs, &level->excess));
  PetscCall(PetscMalloc1(length * (1 + both) + 1, &level->inverse[0]));
  level->inverse[1] = level->inverse[0] + both * length;
  if (bs == 1) PrepareSweeps(1, rows, diagonal, skew, size, level);
  else PrepareSweeps(bs, rows, diagonal, skew, size, level);

  PetscCall(PetscObjectReference((PetscObject)rows->sf));
  level->halo = rows->sf;
  PetscCall(PetscFree(skew));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostLevelCreate(const SaddleOperator *A, const SaddleSweeps *sweeps, SaddleHostLevel **created)
{
  const PetscInt   n = A->rows.m, bs = A->bs;
  SaddleHostLevel *level;

  PetscFunctionBegin;
  PetscCall(PetscNew(created));
  level  = *created;
  *level = (SaddleHostLevel){.n = n, .width = sweeps->width, .bs = A->bs, .symmetric = sweeps->symmetric, .nghosts = A->rows.nghosts};
  PetscCall(ChooseScale(A, &level->scale));
  level->flops = 2 * (PetscReal)(level->width * bs) * (PetscReal)SaddleCountEntries(&A->rows);
  PetscCall(SaddleCreateUnit(SaddleStride(level->width), MPIU_SCALAR, &level->unit));
  PetscCall(SaddleNodalAllocate(level->nghosts, level->width, &level->ghostMemory, &level->ghosts));
  PetscCall(PetscMalloc1((size_t)n * bs * bs, &level->diagonal));
  PetscCall(Allocate(n, A->rows.part[0].i[n], A->bs, &level->triangle[0]));
  CopyLowerBlocks(A, level->scale, level->triangle[0], level->diagonal);
  PetscCall(SetUpSmoother(A, level->diagonal, sweeps->size, level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeEntries(SaddleHostLevel *level)
{
  SaddleSparse *const matrices[] = {&level->triangle[0], &level->outer, &level->triangle[1]};

  PetscFunctionBegin;
  for (int m = 0; m < (level->symmetric ? 2 : 3); m++) {
    PetscCall(PetscFree(matrices[m]->i));
    PetscCall(PetscFree(matrices[m]->j));
    PetscCall(PetscFree(matrices[m]->a));
  }
  PetscCall(PetscFree(level->diagonal));
  PetscCall(PetscFree(level->inverse[0]));
  PetscCall(PetscFree2(level->edge, level->excess));
  PetscCall(PetscSFDestroy(&level->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostLevelDestroy(SaddleHostLevel *level)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(level->ghostMemory));
  PetscCall(SaddleDestroyUnit(SaddleNodePlaces(level), &level->unit));
  PetscCall(level->narrow ? MatDestroy(&level->narrow) : FreeEntries(level));
  PetscCall(PetscFree(level));
  PetscFunctionReturn(PETSC_SUCCESS);
}
