/* The first pass over K: is it finite, what is its diagonal, and which rows only fix an unknown or are empty. */
#include "linalg/lanes.h"
#include "system/analysis.h"

static inline uint64_t Digest(PetscScalar value)
{
  uint64_t words[(sizeof(value) + 7) / 8] = {0}, digest = 0;

  memcpy(words, &value, sizeof(value));
  for (size_t w = 0; w < PETSC_STATIC_ARRAY_LENGTH(words); w++) digest += (2 * w + 1) * (words[w] ^ words[w] >> 32);
  return digest;
}

/* For each local column a number of its own, which is odd if it was a constraint at the last set-up */
static PetscErrorCode CreateKeys(const SaddleSystem *sys, SaddleRows *rows, uint64_t *keys[])
{
  const SaddleBlock *block = &sys->block[SADDLE_CONSTRAINT];
  PetscInt          *constraint;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(SaddleWidth(rows), &constraint));
  for (PetscInt r = 0; r < block->n && sys->block[SADDLE_PRIMAL].n + block->n == sys->n; r++) constraint[block->rows[r]] = 1;
  PetscCall(SaddleRowsShare(rows, MPIU_INT, constraint));
  PetscCall(PetscMalloc1(SaddleWidth(rows), keys));
  for (PetscInt c = 0; c < SaddleWidth(rows); c++) (*keys)[c] = 2 * SaddleMix((uint64_t)SaddleGlobal(rows, c)) + (uint64_t)constraint[c];
  PetscCall(PetscFree(constraint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns NaN unless the row is finite. With keys, *hash takes in the entries that are not in A. */
SADDLE_INLINE PetscReal ScanRow(const SaddleRows *rows, PetscInt i, const uint64_t keys[], PetscInt marks[], SaddleSystem *sys, uint64_t *hash)
{
  const uint64_t own     = keys ? keys[i] : 0;
  uint64_t       sum     = 0;
  PetscBool      coupled = PETSC_FALSE;
  PetscReal      size    = 0;

  SaddleStreamEntries(rows, i, s, k) {
    const PetscInt    column = SaddleColumn(rows, s, k);
    const PetscScalar value  = SaddleValue(rows, s, k);

    size += PetscAbsScalar(value);
    if (keys) sum += Digest(value) * (keys[column] | 1) & -((keys[column] | own) & 1);
    if (column == i) sys->diagonal[i] = value;
    else if (value != 0) {
      coupled       = PETSC_TRUE;
      marks[column] = 1;
    }
  }
  if (!coupled && sys->diagonal[i] != 0) sys->special.flags[i] = SADDLE_ROW_DIAGONAL;
  if (keys) *hash = SaddleMix(*hash + sum + (sys->diagonal[i] == 0));
  return 0 * size;
}

static PetscErrorCode ScanEntries(SaddleSystem *sys, SaddleAnalysis *analysis, PetscInt *nonfinite)
{
  SaddleRows      *rows = &analysis->rows;
  const SaddleRows own  = *rows;
  uint64_t        *keys = NULL, hash = 0;
  PetscInt        *marks; /* first, whether another row uses the column; then the column's flags */
  PetscReal        poison = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(SaddleWidth(rows), &marks));
  if (analysis->grow && sys->layoutId) PetscCall(CreateKeys(sys, rows, &keys));
  for (PetscInt i = 0; i < sys->n; i++) poison += keys ? ScanRow(&own, i, keys, marks, sys, &hash) : ScanRow(&own, i, NULL, marks, sys, NULL);
  *nonfinite = PetscIsInfOrNanReal(poison);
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
  for (PetscInt i = 0; i < sys->n && keys; i++)
    if (sys->special.flags[i]) hash = SaddleMix(hash + 8 * (uint64_t)i + (uint64_t)sys->special.flags[i]);
  analysis->couplingHash = analysis->grow && sys->layoutId ? hash | 1 : 0;
  PetscCall(PetscFree(keys));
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
