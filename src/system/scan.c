/* The first pass over K: is it finite, what is its diagonal, and which rows only fix an unknown or are empty. */
#include "system/analysis.h"

static PetscScalar NaNUnlessFinite(PetscInt n, const PetscScalar values[])
{
  PetscScalar sum = 0;

#pragma omp simd reduction(+ : sum) simdlen(16)
  for (PetscInt k = 0; k < n; k++) sum += 0 * values[k];
  return sum;
}

/* Marks the columns of the row's nonzeros off the diagonal. */
static inline void ScanRow(const SaddleRows *rows, PetscInt i, PetscInt *restrict used, SaddleSystem *sys)
{
  PetscBool coupled = PETSC_FALSE;

  SaddleStreamEntries(rows, i, s, k) {
    const PetscInt column = SaddleColumn(rows, s, k);

    if (column == i) sys->diagonal[i] = SaddleValue(rows, s, k);
    else if (SaddleValue(rows, s, k) != 0) {
      coupled      = PETSC_TRUE;
      used[column] = 1;
    }
  }
  if (!coupled && sys->diagonal[i] != 0) sys->special.flags[i] = SADDLE_ROW_DIAGONAL;
}

static PetscErrorCode ScanEntries(SaddleSystem *sys, SaddleAnalysis *analysis, PetscInt *nonfinite)
{
  SaddleRows      *rows    = &analysis->rows;
  const SaddleRows own     = *rows;
  const PetscInt   stretch = 32; /* rows, which one loop brings into the cache for the other */
  PetscInt        *marks;        /* first, whether another row uses the column; then the column's flags */
  PetscScalar      poison = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(SaddleWidth(rows), &marks));
  for (PetscInt first = 0; first < sys->n; first += stretch) {
    const PetscInt end = PetscMin(first + stretch, sys->n);

    for (PetscInt i = first; i < end; i++) ScanRow(&own, i, marks, sys);
    for (int s = 0; s < own.nparts; s++)
      if (own.part[s].a) poison += NaNUnlessFinite(own.part[s].i[end] - own.part[s].i[first], own.part[s].a + own.part[s].i[first]);
  }
  *nonfinite = PetscIsInfOrNanScalar(poison);
  PetscCall(SaddleRowsCollect(rows, MPIU_INT, marks, MPI_MAX));
  for (PetscInt i = 0; i < sys->n; i++) {
    if (!marks[i] && sys->diagonal[i] != 0) sys->special.flags[i] |= SADDLE_COLUMN_DIAGONAL;
    marks[i] = sys->special.flags[i];
  }
  PetscCall(SaddleRowsShare(rows, MPIU_INT, marks));
  for (PetscInt i = 0; i < sys->n; i++) {
    if (sys->diagonal[i] != 0) continue;
    sys->special.flags[i] = SADDLE_ROW_EMPTY;
    SaddleForEntries(rows, i, s, k)
      if (SaddleValue(rows, s, k) != 0 && !marks[SaddleColumn(rows, s, k)]) {
        sys->special.flags[i] = 0;
        break;
      }
  }
  PetscCall(PetscFree(marks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Marks the rows that another field acts on. In distant units their own field would hide that. */
static PetscErrorCode FindCoupledRows(const SaddleSystem *sys, const SaddleAnalysis *analysis, PetscBool coupled[])
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < sys->nfields && analysis->input->split->nfields; f++) {
    const PetscScalar *y;

    PetscCall(SaddleSetProbe(sys, analysis->field, f, 0, sys->flat[0]));
    PetscCall(SaddleSystemMultK(sys, sys->flat[0], sys->flat[1]));
    PetscCall(VecGetArrayRead(sys->flat[1], &y));
    for (PetscInt i = 0; i < sys->n; i++)
      if (analysis->field[i] != f && y[i] != 0) coupled[i] = PETSC_TRUE;
    PetscCall(VecRestoreArrayRead(sys->flat[1], &y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without entries: a row fixes its unknown if (K x)_i / x_i is the same for several x. Its column may well have been kept. */
static PetscErrorCode ScanProducts(SaddleSystem *sys, const SaddleAnalysis *analysis, PetscInt *nonfinite)
{
  const PetscInt nprobes = 3;
  PetscBool     *coupled;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(sys->n, &coupled));
  PetscCall(FindCoupledRows(sys, analysis, coupled));
  for (PetscInt probe = 0; probe < nprobes; probe++) {
    const PetscScalar *x, *y;

    PetscCall(SaddleVecSetNoise(sys->flat[0], 3 + probe));
    PetscCall(SaddleSystemMultK(sys, sys->flat[0], sys->flat[1]));
    PetscCall(VecGetArrayRead(sys->flat[0], &x));
    PetscCall(VecGetArrayRead(sys->flat[1], &y));
    for (PetscInt i = 0; i < sys->n; i++) {
      const PetscScalar ratio = y[i] / x[i];

      if (PetscIsInfOrNanScalar(ratio)) *nonfinite = 1;
      if (!probe) {
        sys->diagonal[i]      = ratio;
        sys->special.flags[i] = coupled[i] ? 0 : ratio != 0 ? SADDLE_ROW_DIAGONAL : SADDLE_ROW_EMPTY;
      } else if (PetscAbsScalar(ratio - sys->diagonal[i]) > SADDLE_AGREEMENT * PetscAbsScalar(ratio)) sys->special.flags[i] = 0;
    }
    PetscCall(VecRestoreArrayRead(sys->flat[0], &x));
    PetscCall(VecRestoreArrayRead(sys->flat[1], &y));
  }
  PetscCall(PetscFree(coupled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ordinary rows of a matrix-free K take their diagonal from Pmat, which is all that is known of it. */
static PetscErrorCode BorrowDiagonal(SaddleSystem *sys, Mat entries)
{
  const PetscScalar *diagonal;

  PetscFunctionBegin;
  if (entries) PetscCall(MatGetDiagonal(entries, sys->flat[0]));
  else PetscCall(VecZeroEntries(sys->flat[0]));
  PetscCall(VecGetArrayRead(sys->flat[0], &diagonal));
  for (PetscInt i = 0; i < sys->n; i++)
    if (!sys->special.flags[i]) sys->diagonal[i] = diagonal[i];
  PetscCall(VecRestoreArrayRead(sys->flat[0], &diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleScanRows(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  enum {
    NONFINITE,
    SPECIAL,
    ROW_ONLY,
    COLUMN_ONLY,
    NCOUNTS
  };
  PetscInt counts[NCOUNTS] = {0};

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(sys->special.flags, sys->n));
  PetscCall(PetscArrayzero(sys->diagonal, sys->n));
  if (analysis->exact) PetscCall(ScanEntries(sys, analysis, &counts[NONFINITE]));
  else {
    PetscCall(ScanProducts(sys, analysis, &counts[NONFINITE]));
    PetscCall(BorrowDiagonal(sys, analysis->entries));
  }
  if (analysis->pmat) {
    PetscReal norm;

    PetscCall(MatNorm(analysis->pmat, NORM_FROBENIUS, &norm));
    if (PetscIsInfOrNanReal(norm)) counts[NONFINITE] = 1;
  }
  sys->special.n = 0;
  for (PetscInt i = 0; i < sys->n; i++) {
    if (sys->special.flags[i]) sys->special.rows[sys->special.n++] = i;
    counts[ROW_ONLY] += sys->special.flags[i] == SADDLE_ROW_DIAGONAL;
    counts[COLUMN_ONLY] += sys->special.flags[i] == SADDLE_COLUMN_DIAGONAL;
  }
  counts[SPECIAL] = sys->special.n;
  SaddleAllreduce(counts, NCOUNTS, MPIU_INT, MPI_SUM, sys->comm);
  sys->finite          = (PetscBool)!counts[NONFINITE];
  sys->special.N       = counts[SPECIAL];
  sys->special.coupled = (counts[ROW_ONLY] ? SADDLE_ROW_DIAGONAL : 0) | (counts[COLUMN_ONLY] ? SADDLE_COLUMN_DIAGONAL : 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}
