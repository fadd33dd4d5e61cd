/*
  The coarse matrix P^T A P for new values of A, with the interpolation that the cycle already holds. MatPtAP() would need a second
  copy of P and a symbolic product of its own.
*/
#include "pc/multigrid/cycle.h"

struct SaddleGalerkin {
  PetscInt     ncolumns, *global; /* the coarse unknowns that this rank meets: its own first */
  SaddleSparse P, R;              /* P for the rank's rows and A's ghosts; and the transpose of the former */
  PetscCount   nentries;          /* that the rank adds to the product, always in the same order */
  Mat          coarse;
};

/* A sparse vector that is being summed up */
typedef struct {
  PetscInt     n, *list;
  PetscBool   *listed;
  PetscScalar *values;
} Sum;

static inline void Add(Sum *sum, PetscInt index, PetscScalar value)
{
  sum->list[sum->n] = index; /* kept only if the count moves on, which spares a branch */
  sum->n += !sum->listed[index];
  sum->listed[index] = PETSC_TRUE;
  sum->values[index] += value;
}

static inline PetscScalar Take(Sum *sum, PetscInt index)
{
  const PetscScalar value = sum->values[index];

  sum->values[index] = 0;
  sum->listed[index] = PETSC_FALSE;
  return value;
}

/* With global columns. The ghosts' rows come one entry at a time, since rows of P are short. */
static PetscErrorCode GatherInterpolation(SaddleRows *A, const SaddleRows *P, SaddleSparse *gathered)
{
  const PetscInt *i = P->part[0].i, width = SaddleWidth(A);
  PetscInt       *numbers, longest        = 0;
  PetscScalar    *values;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(width, &numbers, width, &values));
  for (PetscInt row = 0; row < A->m; row++) {
    numbers[row] = i[row + 1] - i[row];
    longest      = PetscMax(longest, numbers[row]);
  }
  SaddleAllreduce(&longest, 1, MPIU_INT, MPI_MAX, SaddleComm(A->mat));
  PetscCall(SaddleRowsShare(A, MPIU_INT, numbers));
  PetscCall(SaddleSparseAllocate(width, i[A->m] + longest * A->nghosts, gathered));
  for (PetscInt row = 0; row < width; row++) gathered->i[row + 1] = gathered->i[row] + numbers[row];
  for (PetscInt k = 0; k < longest; k++) {
    for (PetscInt row = 0; row < A->m; row++) {
      const PetscBool present = (PetscBool)(i[row] + k < i[row + 1]);

      numbers[row] = present ? SaddleGlobal(P, P->part[0].j[i[row] + k]) : -1;
      values[row]  = present ? P->part[0].a[i[row] + k] : 0;
    }
    PetscCall(SaddleRowsShare(A, MPIU_INT, numbers));
    PetscCall(SaddleRowsShare(A, MPIU_SCALAR, values));
    for (PetscInt row = 0; row < width; row++) {
      if (numbers[row] < 0) continue;
      gathered->j[gathered->i[row] + k] = numbers[row];
      gathered->a[gathered->i[row] + k] = values[row];
    }
  }
  PetscCall(PetscFree2(numbers, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NumberColumns(SaddleGalerkin *product, PetscInt nentries, PetscInt first, PetscInt nowned)
{
  PetscInt *j = product->P.j, *others, nothers = 0;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < nentries; k++) nothers += j[k] < first || j[k] >= first + nowned;
  PetscCall(PetscMalloc1(nowned + nothers + 1, &product->global));
  for (PetscInt column = 0; column < nowned; column++) product->global[column] = first + column;
  others  = product->global + nowned;
  nothers = 0;
  for (PetscInt k = 0; k < nentries; k++)
    if (j[k] < first || j[k] >= first + nowned) others[nothers++] = j[k];
  PetscCall(PetscSortRemoveDupsInt(&nothers, others));
  for (PetscInt k = 0; k < nentries; k++) {
    PetscInt place = j[k] - first - nowned;

    if (j[k] < first || j[k] >= first + nowned) PetscCall(PetscFindInt(j[k], nothers, others, &place));
    j[k] = nowned + place;
  }
  product->ncolumns = nowned + nothers;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Transpose(SaddleGalerkin *product, PetscInt nrows)
{
  const SaddleSparse *P = &product->P;
  SaddleSparse       *R = &product->R;

  PetscFunctionBegin;
  PetscCall(SaddleSparseAllocate(product->ncolumns, P->i[nrows], R));
  PetscCall(PetscArrayzero(R->i, product->ncolumns + 2));
  for (PetscInt k = 0; k < P->i[nrows]; k++) R->i[P->j[k] + 2]++;
  for (PetscInt column = 0; column < product->ncolumns; column++) R->i[column + 2] += R->i[column + 1];
  for (PetscInt row = 0; row < nrows; row++)
    for (PetscInt k = P->i[row]; k < P->i[row + 1]; k++) {
      const PetscInt place = R->i[P->j[k] + 1]++;

      R->j[place] = row;
      R->a[place] = P->a[k];
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One row of R A is summed in sums[0], and that times P is left in sums[1]. */
static void MultiplyRow(const SaddleGalerkin *product, const SaddleRows *A, PetscInt row, Sum sums[2])
{
  const SaddleSparse P = product->P, R = product->R;
  Sum                fine = sums[0], coarse = sums[1];

  fine.n = coarse.n = 0;
  for (PetscInt r = R.i[row]; r < R.i[row + 1]; r++)
    SaddleForEntries(A, R.j[r], s, k) Add(&fine, SaddleColumn(A, s, k), R.a[r] * SaddleValue(A, s, k));
  for (PetscInt l = 0; l < fine.n; l++) {
    const PetscInt    column = fine.list[l];
    const PetscScalar value  = Take(&fine, column);

    for (PetscInt k = P.i[column]; k < P.i[column + 1]; k++) Add(&coarse, P.j[k], value * P.a[k]);
  }
  sums[1].n = coarse.n;
}

/* The entries' values, and until the matrix exists their places too, in arrays that grow as they must */
static PetscErrorCode Multiply(SaddleGalerkin *product, const SaddleRows *A, PetscInt *places[2], PetscScalar **values)
{
  const PetscInt sizes[2] = {SaddleWidth(A), product->ncolumns};
  PetscCount     count = 0, capacity = product->nentries;
  Sum            sums[2] = {{0}};

  PetscFunctionBegin;
  for (int s = 0; s < 2; s++) PetscCall(PetscCalloc3(sizes[s] + 1, &sums[s].list, sizes[s], &sums[s].listed, sizes[s], &sums[s].values));
  PetscCall(PetscMalloc1(capacity, values));
  for (PetscInt row = 0; row < product->ncolumns; row++) {
    MultiplyRow(product, A, row, sums);
    if (count + sums[1].n > capacity) {
      capacity = 2 * capacity + product->ncolumns;
      PetscCall(PetscRealloc(sizeof(PetscScalar) * (size_t)capacity, values));
      for (int s = 0; s < 2; s++) PetscCall(PetscRealloc(sizeof(PetscInt) * (size_t)capacity, &places[s]));
    }
    for (PetscInt l = 0; l < sums[1].n; l++, count++) {
      (*values)[count] = Take(&sums[1], sums[1].list[l]);
      if (product->coarse) continue;
      places[0][count] = product->global[row];
      places[1][count] = product->global[sums[1].list[l]];
    }
  }
  product->nentries = count;
  for (int s = 0; s < 2; s++) PetscCall(PetscFree3(sums[s].list, sums[s].listed, sums[s].values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGalerkinUpdate(SaddleGalerkin **pointer, SaddleRows *A, const SaddleRows *P, Mat *coarse)
{
  SaddleGalerkin *product   = *pointer;
  PetscInt       *places[2] = {NULL};
  PetscScalar    *values    = NULL;

  PetscFunctionBegin;
  if (!product) {
    PetscCall(PetscNew(pointer));
    product = *pointer;
    PetscCall(GatherInterpolation(A, P, &product->P));
    PetscCall(NumberColumns(product, product->P.i[SaddleWidth(A)], P->firstColumn, P->n));
    PetscCall(Transpose(product, A->m));
  }
  PetscCall(Multiply(product, A, places, &values));
  if (!product->coarse) {
    PetscCall(MatCreate(SaddleComm(A->mat), &product->coarse));
    PetscCall(MatSetSizes(product->coarse, P->n, P->n, PETSC_DETERMINE, PETSC_DETERMINE));
    PetscCall(MatSetType(product->coarse, MATAIJ));
    PetscCall(MatSetPreallocationCOO(product->coarse, product->nentries, places[0], places[1]));
  }
  PetscCall(MatSetValuesCOO(product->coarse, values, INSERT_VALUES));
  PetscCall(PetscFree(values));
  for (int s = 0; s < 2; s++) PetscCall(PetscFree(places[s]));
  *coarse = product->coarse;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGalerkinDestroy(SaddleGalerkin **pointer)
{
  SaddleGalerkin *product = *pointer;

  PetscFunctionBegin;
  if (!product) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree3(product->P.i, product->P.j, product->P.a));
  PetscCall(PetscFree3(product->R.i, product->R.j, product->R.a));
  PetscCall(PetscFree(product->global));
  PetscCall(MatDestroy(&product->coarse));
  PetscCall(PetscFree(*pointer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
