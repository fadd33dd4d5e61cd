/* The coarse matrix P^T A P, a row at a time: that row of P^T A is summed up first, and then multiplied by P. */
#include "pc/multigrid/operator.h"

/* A sparse row of blocks that is being summed up. It also takes the negative columns of a chunk's unused places, which pass for listed. */
typedef struct {
  ptrdiff_t    n;
  PetscInt    *list, *latest; /* the row that last listed a column, counted from 1 */
  PetscScalar *values;
} Sum;

typedef struct {
  PetscInt row;
  float    w;
} Weight;

SADDLE_INLINE void Add(const int size, Sum *sum, PetscInt stamp, ptrdiff_t column, PetscReal weight, const PetscScalar *restrict block)
{
  PetscScalar *restrict target = sum->values + column * size;

  sum->n = SaddleListOnce(column, stamp, sum->latest, sum->list, sum->n);
  for (int e = 0; e < size; e++) target[e] += weight * block[e];
}

SADDLE_INLINE void Take(const int size, const Sum *sum, PetscInt column, PetscScalar block[])
{
  memcpy(block, sum->values + (ptrdiff_t)column * size, sizeof(PetscScalar) * size);
  memset(sum->values + (ptrdiff_t)column * size, 0, sizeof(PetscScalar) * size);
}

SADDLE_INLINE void MultiplyRow(const int size, const SaddleRows *A, const SaddleInterpolation *P, const Weight *r, const Weight *end, PetscInt row,
                               const Sum sums[2], SaddleOperator *product)
{
  const SaddleInterpolation own   = *P;
  const PetscInt            first = product->i[row];
  Sum                       fine = sums[0], coarse = sums[1];

  coarse.list = product->j + first;
  for (int k = 1; k <= SADDLE_CHUNK; k++) coarse.latest[-k] = row + 1;
  for (; r < end; r++)
    for (int s = 0; s < A->nparts; s++) {
      const PetscInt    *j = A->part[s].j, offset = A->part[s].offset;
      const PetscScalar *a    = A->part[s].a;
      const PetscReal    w    = r->w;
      const ptrdiff_t    last = A->part[s].i[r->row + 1];

      for (ptrdiff_t k = A->part[s].i[r->row]; k < last; k++) Add(size, &fine, row + 1, s ? j[k] + offset : j[k], w, a + k * size);
    }
  for (PetscInt l = 0; l < fine.n; l++) {
    const PetscInt column = fine.list[l];
    PetscScalar    block[SADDLE_MAX_BLOCK];

    Take(size, &fine, column, block);
    SaddleForChunks(own, own.depth == 1, column, chunk)
      for (int k = 0; k < SADDLE_CHUNK; k++) Add(size, &coarse, row + 1, chunk->j[k], chunk->w[k], block);
  }
  for (PetscInt l = 0; l < coarse.n; l++) Take(size, &coarse, coarse.list[l], product->a + (size_t)(first + l) * size);
  product->i[row + 1] = first + (PetscInt)coarse.n;
}

static void MultiplyRowOfBlocks(const SaddleRows *A, const SaddleInterpolation *P, const Weight *r, const Weight *end, PetscInt row, const Sum sums[2],
                                SaddleOperator *product)
{
  if (product->bs == 1) MultiplyRow(1, A, P, r, end, row, sums, product);
  else if (product->bs == 2) MultiplyRow(4, A, P, r, end, row, sums, product);
  else MultiplyRow(9, A, P, r, end, row, sums, product);
}

/* Row c of the transpose starts at (*starts)[c + SADDLE_CHUNK]. */
static PetscErrorCode Transpose(const SaddleInterpolation *P, PetscInt ncolumns, PetscInt **starts, Weight **weights)
{
  PetscInt *next;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(ncolumns + SADDLE_CHUNK + 2, starts));
  PetscCall(PetscMalloc1((size_t)P->start[P->m] * SADDLE_CHUNK, weights));
  next = *starts + SADDLE_CHUNK + 1;
  for (PetscInt c = 0; c < P->start[P->m]; c++)
    for (int k = 0; k < SADDLE_CHUNK; k++) next[P->chunks[c].j[k] + 1]++;
  for (PetscInt column = -SADDLE_CHUNK; column < ncolumns; column++) next[column + 1] += next[column];
  for (PetscInt row = 0; row < P->m; row++)
    for (PetscInt c = P->start[row]; c < P->start[row + 1]; c++)
      for (int k = 0; k < SADDLE_CHUNK; k++) (*weights)[next[P->chunks[c].j[k]]++] = (Weight){row, P->chunks[c].w[k]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGalerkin(const SaddleOperator *A, SaddleInterpolation *P, SaddleOperator *coarse)
{
  const size_t size = (size_t)A->bs * (size_t)A->bs;
  PetscInt     n, capacity = 0, *starts, *latest[2];
  PetscScalar *values[2];
  Weight      *weights;
  Sum          sums[2] = {{0}};

  PetscFunctionBegin;
  PetscCall(SaddleInterpolationShare(A, P));
  n       = P->columns.n + P->columns.nghosts;
  *coarse = (SaddleOperator){.comm = A->comm, .bs = A->bs, .columns = {.first = P->columns.first, .n = P->columns.n}};
  for (PetscInt g = 0, local; g < P->columns.nghosts; g++) PetscCall(SaddleNumberingFind(&coarse->columns, P->columns.ghosts[g], &local));
  PetscCall(Transpose(P, n, &starts, &weights));
  PetscCall(PetscMalloc1(SaddleWidth(&A->rows) + 1, &sums[0].list));
  for (int s = 0; s < 2; s++) {
    const size_t length = (size_t)(s ? n : SaddleWidth(&A->rows)) + SADDLE_CHUNK;

    PetscCall(PetscCalloc2(length, &latest[s], length * size, &values[s]));
    sums[s].latest = latest[s] + SADDLE_CHUNK;
    sums[s].values = values[s] + SADDLE_CHUNK * size;
  }
  PetscCall(PetscCalloc1(n + 1, &coarse->i));
  for (PetscInt row = 0; row < n; row++) {
    const PetscInt *start = starts + SADDLE_CHUNK + row, used = coarse->i[row];

    if (used + n >= capacity) PetscCall(SaddleOperatorReserve(coarse, used, capacity = 2 * (used + n) + SaddleCountEntries(&A->rows)));
    MultiplyRowOfBlocks(&A->rows, P, weights + start[0], weights + start[1], row, sums, coarse);
  }
  for (int s = 1; s >= 0; s--) PetscCall(PetscFree2(latest[s], values[s]));
  PetscCall(PetscFree(sums[0].list));
  PetscCall(PetscFree(weights));
  PetscCall(PetscFree(starts));
  PetscCall(SaddleOperatorAssemble(coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}
