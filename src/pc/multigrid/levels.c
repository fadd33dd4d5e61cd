/* Copies a level into the form that the cycle runs on, and prepares its smoother or its factors. */
#include <petscsf.h>
#include "pc/multigrid/hierarchy.h"

static PetscErrorCode Allocate(PetscInt rows, PetscInt entries, int bs, SaddleSparse *m)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(rows + 2, &m->i));
  PetscCall(SaddleMallocLarge(entries + 1, &m->j));
  PetscCall(SaddleMallocLarge((size_t)(entries + 1) * bs * bs + 4, &m->a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A power of two that brings typical off-diagonal entries to about 1 */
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

SADDLE_INLINE void AddUpper(const int bs, const SaddleRows *A, PetscReal scale, const SaddleGrid *level, PetscReal skew[])
{
  CopyUpper(bs, A, scale, level->triangle[1]);
  SumSkew(bs, level->n, level->triangle[0], level->triangle[1], skew + level->n, skew);
}

SADDLE_KERNEL static void AddUpperBlocks(const SaddleOperator *A, PetscReal scale, const SaddleGrid *level, PetscReal skew[])
{
  if (A->bs == 1) AddUpper(1, &A->rows, scale, level, skew);
  else AddUpper(A->bs, &A->rows, scale, level, skew);
}

/*
  `size` is the finest diagonal summed over what a coarse unknown stands for. A pivot that is round-off beside it belongs to a null
  vector; putting `size` in its place gives a generalized inverse, so singular matrices need no further care.
*/
static inline PetscScalar SafePivot(PetscScalar pivot, PetscReal size)
{
  if (!(PetscAbsScalar(pivot) <= SADDLE_NEGLIGIBLE * size)) return pivot;
  return size != 0 ? size : 1;
}

/* By Gauss-Jordan elimination, in place */
SADDLE_INLINE void Invert(const int bs, PetscScalar block[], const PetscReal size[])
{
  for (int k = 0; k < bs; k++) {
    const PetscScalar inverse = 1 / SafePivot(block[k * (bs + 1)], size[k]);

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

/*
  The sweeps use a larger diagonal where they would else diverge. Half the weight of a row's ghost entries is added where that is large,
  which keeps the cycle positive definite on any number of ranks (Baker, Falgout, Kolev and Yang, SIAM J. Sci. Comput. 33, 2011). Where
  convection dominates, the diagonal grows to a share of the skew part, as upwinding would make it; ghost entries count as skew.
*/
SADDLE_INLINE void PrepareSweeps(const int bs, const SaddleCycle *cycle, const SaddleRows *A, const PetscScalar diagonal[], const PetscReal skew[],
                                 const PetscReal size[], SaddleGrid *level)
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
        const PetscScalar value = cycle->scale * A->part[s].a[(size_t)k * bs * bs + e];
        const SaddleEntry entry = level->outer.a[(size_t)count * bs * bs + e] = (SaddleEntry)value;

        if (s) block[e] += value - entry;
        weight[e % bs] += PetscAbsScalar(value);
      }
      level->outer.j[count++] = (int)(SaddleColumn(A, s, k) - A->n);
    }
    for (int c = 0; c < bs; c++) {
      const PetscReal own  = PetscAbsScalar(block[c * (bs + 1)]);
      PetscReal       more = weight[c] > SADDLE_MG_GHOST_SHARE * own ? weight[c] / 2 : 0;

      if (skew) more = PetscMax(more, SADDLE_MG_SKEW_SHARE * (skew[row] / bs + weight[c]) - own);
      excess[c] = PetscRealPart(block[c * (bs + 1)]) < 0 ? -more : more;
      block[c * (bs + 1)] += excess[c];
      if (more > 0) changed = PETSC_TRUE;
    }
    if (changed || count > level->outer.i[level->nedge]) {
      level->edge[level->nedge]      = row;
      level->outer.i[++level->nedge] = count;
    }
    for (int r = 0; r < bs && cycle->symmetric; r++)
      for (int c = 0; c < r; c++) block[c * bs + r] = block[r * bs + c] = (block[c * bs + r] + block[r * bs + c]) / 2;
    Invert(bs, block, size + row * bs);
    for (int t = 0; t < (level->inverse[1] == level->inverse[0] ? 1 : 2); t++)
      for (int c = 0; c < bs; c++)
        for (int r = 0; r < SaddleStride(bs); r++)
          level->inverse[t][((size_t)row * bs + c) * SaddleStride(bs) + r] = r == bs ? 0 : t ? block[r * bs + c] : block[c * bs + r];
  }
  for (int e = 0; e < 4; e++) level->outer.a[(size_t)count * bs * bs + e] = 0;
}

static PetscErrorCode SetUpSmoother(const SaddleCycle *cycle, const SaddleOperator *A, const PetscScalar diagonal[], const PetscReal size[], SaddleGrid *level)
{
  const SaddleRows *rows = &A->rows;
  const int         bs = A->bs, both = !cycle->symmetric && bs > 1;
  const size_t      length = (size_t)level->n * bs * SaddleStride(bs);
  PetscReal        *skew   = NULL;

  PetscFunctionBegin;
  level->triangle[0].longRows = SaddleHasLongRows((double)level->triangle[0].i[level->n], (double)level->n);
  level->triangle[1]          = level->triangle[0];
  if (!cycle->symmetric) {
    PetscCall(Allocate(level->n, rows->part[0].i[level->n], bs, &level->triangle[1]));
    PetscCall(PetscCalloc1(2 * level->n + 1, &skew));
    AddUpperBlocks(A, cycle->scale, level, skew);
  }
  PetscCall(Allocate(level->n, rows->nghosts ? rows->part[rows->nparts - 1].i[level->n] : 0, bs, &level->outer));
  PetscCall(PetscMalloc2(level->n, &level->edge, level->n * bs, &level->excess));
  PetscCall(SaddleMallocLarge(length * (1 + both) + 1, &level->inverse[0]));
  level->inverse[1] = level->inverse[0] + both * length;
  if (bs == 1) PrepareSweeps(1, cycle, rows, diagonal, skew, size, level);
  else PrepareSweeps(bs, cycle, rows, diagonal, skew, size, level);

  PetscCall(PetscObjectReference((PetscObject)rows->sf));
  level->halo = rows->sf;
  PetscCall(PetscFree(skew));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The level is on one rank. Elimination passes a row's round-off on to later ones, and its `size` with it. */
static PetscErrorCode Factor(const SaddleOperator *A, PetscReal scale, PetscReal size[], SaddleGrid *level)
{
  const PetscInt bs = A->bs, n = level->n * bs;
  PetscScalar   *lu;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(n * n + 1, &level->dense));
  lu = level->dense;
  for (PetscInt i = 0; i < level->n; i++)
    SaddleForEntries(&A->rows, i, s, k)
      for (int e = 0; e < bs * bs; e++) lu[(i * bs + e % bs) * n + SaddleColumn(&A->rows, s, k) * bs + e / bs] = scale * A->rows.part[s].a[k * bs * bs + e];
  for (PetscInt k = 0; k < n; k++) {
    lu[k * n + k] = SafePivot(lu[k * n + k], size[k]);
    for (PetscInt i = k + 1; i < n; i++) {
      const PetscScalar factor = lu[i * n + k] /= lu[k * n + k];

      size[i] += SaddleAbs2(factor) * size[k];
      for (PetscInt j = k + 1; j < n; j++) lu[i * n + j] -= factor * lu[k * n + j];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next level's `size`: P^T with its entries squared, so that it scales like the Galerkin product */
static PetscErrorCode RestrictSize(const SaddleInterpolation *P, PetscSF halo, int bs, PetscReal **size)
{
  PetscReal   *all, *coarse;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1((P->columns.n + P->columns.nghosts + SADDLE_CHUNK) * bs, &all));
  coarse = all + SADDLE_CHUNK * bs;
  for (PetscInt row = 0; row < P->m; row++)
    for (int c = 0; c < bs; c++)
      SaddleForChunks(*P, 0, row, chunk)
        for (int k = 0; k < SADDLE_CHUNK; k++) coarse[chunk->j[k] * bs + c] += chunk->w[k] * chunk->w[k] * (*size)[row * bs + c];
  if (halo) {
    PetscCall(SaddleCreateUnit(bs, MPIU_REAL, &unit));
    PetscCall(PetscSFReduceBegin(halo, unit, coarse + P->columns.n * bs, coarse, MPIU_SUM));
    PetscCall(PetscSFReduceEnd(halo, unit, coarse + P->columns.n * bs, coarse, MPIU_SUM));
    PetscCall(SaddleDestroyUnit(bs, &unit));
  }
  PetscCall(PetscArraymove(all, coarse, P->columns.n * bs));
  PetscCall(PetscFree(*size));
  *size = all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleAddLevel(SaddleCycle *cycle, const SaddleOperator *A, PetscBool last, PetscBool exact)
{
  const SaddleInterpolation *P     = &cycle->P[cycle->nlevels];
  SaddleGrid                *level = &cycle->levels[cycle->nlevels++];
  const PetscInt n = A->rows.m, bs = A->bs, stride = SaddleStride(cycle->width), ncoarse = last ? 0 : P->columns.n + P->columns.nghosts + SADDLE_CHUNK;
  PetscScalar   *diagonal;

  PetscFunctionBegin;
  *level = (SaddleGrid){.n = n, .nghosts = A->rows.nghosts, .size = {(PetscReal)n, (PetscReal)SaddleCountEntries(&A->rows), n > 0}};
  if (level == cycle->levels) PetscCall(ChooseScale(A, &cycle->scale));
  cycle->flops += 4 * (PetscReal)cycle->width * ((PetscReal)bs * level->size[1] + (last ? 0 : SADDLE_CHUNK * (PetscReal)P->start[n]));
  SaddleAllreduce(level->size, 3, MPIU_REAL, MPIU_SUM, A->comm);
  PetscCall(SaddleNodalAllocate(n + level->nghosts + 2 * ncoarse, cycle->width, &level->work, &level->r));
  level->ghosts = level->r + n * stride;
  PetscCall(SaddleMallocLarge((size_t)n * bs * bs, &diagonal));
  PetscCall(Allocate(n, A->rows.part[0].i[n], A->bs, &level->triangle[0]));
  CopyLowerBlocks(A, cycle->scale, level->triangle[0], diagonal);
  if (level == cycle->levels) {
    PetscCall(PetscMalloc1(n * bs, &cycle->size));
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt c = 0; c < bs; c++) cycle->size[i * bs + c] = PetscAbsScalar(diagonal[((size_t)i * bs + c) * bs + c]);
  }
  PetscCall(exact ? Factor(A, cycle->scale, cycle->size, level) : SetUpSmoother(cycle, A, diagonal, cycle->size, level));
  PetscCall(PetscFree(diagonal));
  if (last) PetscCall(PetscFree(cycle->size));
  else {
    level->coarseB = level->ghosts + (level->nghosts + SADDLE_CHUNK) * stride;
    level->coarseX = level->coarseB + ncoarse * stride;
    PetscCall(SaddleNumberingCreateHalo(A->comm, &P->columns, &level->coarseHalo));
    PetscCall(RestrictSize(P, level->coarseHalo, A->bs, &cycle->size));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleRemoveLevels(SaddleCycle *cycle)
{
  PetscFunctionBegin;
  for (SaddleGrid *level = cycle->levels; level < cycle->levels + cycle->nlevels; level++) {
    SaddleSparse *const matrices[] = {&level->triangle[0], &level->outer, &level->triangle[1]};

    for (int m = 0; m < (cycle->symmetric ? 2 : 3); m++) {
      PetscCall(PetscFree(matrices[m]->i));
      PetscCall(PetscFree(matrices[m]->j));
      PetscCall(PetscFree(matrices[m]->a));
    }
    PetscCall(PetscFree(level->inverse[0]));
    PetscCall(PetscFree2(level->edge, level->excess));
    PetscCall(PetscFree(level->work));
    PetscCall(PetscFree(level->dense));
    PetscCall(PetscSFDestroy(&level->halo));
    PetscCall(PetscSFDestroy(&level->coarseHalo));
  }
  cycle->nlevels = 0;
  cycle->flops   = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
