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

/* For rows of each of the last set-up's roles, an odd number for each local column; or 0, for the entries of A */
static PetscErrorCode CreateKeys(const SaddleSystem *sys, SaddleRows *rows, uint64_t *keys[2])
{
  const SaddleBlock *block = &sys->block[SADDLE_CONSTRAINT];
  PetscInt          *constraint;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(SaddleWidth(rows), &constraint));
  for (PetscInt r = 0; r < block->n && sys->block[SADDLE_PRIMAL].n + block->n == sys->n; r++) constraint[block->rows[r]] = 1;
  PetscCall(SaddleRowsShare(rows, MPIU_INT, constraint));
  PetscCall(PetscMalloc2(SaddleWidth(rows), &keys[0], SaddleWidth(rows), &keys[1]));
  for (PetscInt c = 0; c < SaddleWidth(rows); c++) {
    keys[SADDLE_CONSTRAINT][c] = SaddleMix((uint64_t)SaddleGlobal(rows, c)) | 1;
    keys[SADDLE_PRIMAL][c]     = constraint[c] ? keys[SADDLE_CONSTRAINT][c] : 0;
  }
  PetscCall(PetscFree(constraint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NaN unless the values are finite */
SADDLE_KERNEL static PetscScalar Poison(PetscInt n, const PetscScalar values[])
{
  PetscScalar sum = 0;

#pragma omp simd reduction(+ : sum) simdlen(16)
  for (PetscInt k = 0; k < n; k++) sum += 0 * values[k];
  return sum;
}

/* Counts the row's nonzeros, and adds them to their columns' `uses`. With keys, returns a digest of the entries that have one. */
SADDLE_INLINE uint64_t ScanRow(const SaddleRows *rows, PetscInt i, const uint64_t keys[], PetscInt *restrict uses, SaddleSystem *sys)
{
  uint64_t digest = 0;
  PetscInt count = 0, place = -1;

  for (int s = 0; s < rows->nparts; s++) {
    const PetscInt    *j = rows->part[s].j, offset = rows->part[s].offset, end = rows->part[s].i[i + 1];
    const PetscScalar *a = rows->part[s].a;

    for (PetscInt k = rows->part[s].i[i]; k < end; k++) {
      const PetscInt column = j[k] + offset, nonzero = a[k] != 0;

      if (keys) digest += Digest(a[k]) * keys[column];
      place = column == i ? k : place;
      uses[column] += nonzero;
      count += nonzero;
    }
  }
  if (place >= 0) sys->diagonal[i] = rows->part[0].a[place];
  if (count == 1 && sys->diagonal[i] != 0) sys->special.flags[i] = SADDLE_ROW_DIAGONAL;
  return digest + (sys->diagonal[i] == 0);
}

static PetscErrorCode ScanEntries(SaddleSystem *sys, SaddleAnalysis *analysis, PetscInt *nonfinite)
{
  SaddleRows      *rows = &analysis->rows;
  const SaddleRows own  = *rows;
  const PetscInt   stretch = 32; /* rows, which one loop brings into the cache for the other */
  uint64_t        *keys[2] = {NULL, NULL}, hash = 0;
  PetscInt        *marks; /* first, how many rows use the column; then the column's flags */
  PetscScalar      poison = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(SaddleWidth(rows), &marks));
  if (analysis->grow && sys->layoutId) PetscCall(CreateKeys(sys, rows, keys));
  for (PetscInt first = 0; first < sys->n; first += stretch) {
    const PetscInt end = PetscMin(first + stretch, sys->n);

    for (int s = 0; s < own.nparts; s++)
      if (own.part[s].a) poison += Poison(own.part[s].i[end] - own.part[s].i[first], own.part[s].a + own.part[s].i[first]);
    for (PetscInt i = first; i < end; i++) {
      if (keys[0]) hash = SaddleMix(hash + ScanRow(&own, i, keys[keys[SADDLE_PRIMAL][i] != 0], marks, sys));
      else ScanRow(&own, i, NULL, marks, sys);
    }
  }
  *nonfinite = PetscIsInfOrNanScalar(poison);
  PetscCall(SaddleRowsCollect(rows, MPIU_INT, marks, MPI_SUM));
  for (PetscInt i = 0; i < sys->n; i++) {
    if (marks[i] == 1 && sys->diagonal[i] != 0) sys->special.flags[i] |= SADDLE_COLUMN_DIAGONAL;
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
  for (PetscInt i = 0; i < sys->n && keys[0]; i++)
    if (sys->special.flags[i]) hash = SaddleMix(hash + 8 * (uint64_t)i + (uint64_t)sys->special.flags[i]);
  analysis->couplingHash = analysis->grow && sys->layoutId ? hash | 1 : 0;
  PetscCall(PetscFree2(keys[0], keys[1]));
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
