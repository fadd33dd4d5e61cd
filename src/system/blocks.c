/*
  Extracts the blocks of the normal form, each in one pass over its rows. On the way it scales them, decouples the fixed rows, and
  drops stored zeros and the round-off that quadrature leaves in their place, which is often half of all entries.
*/
#include "system/analysis.h"

/* For each local column of the source, whose row rowOf[r] is row r of the block: its number in the block, or -1, and its diagonal's magnitude. */
static PetscErrorCode MapColumns(const SaddleSystem *sys, SaddleRows *rows, const PetscInt rowOf[], SaddleRole role, PetscInt columns[], PetscReal diagonal[])
{
  const SaddleBlock *block = &sys->block[role];
  PetscInt           first;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(block->layout, &first, NULL));
  for (PetscInt c = 0; c < rows->n; c++) {
    columns[c]  = -1;
    diagonal[c] = 0;
  }
  for (PetscInt r = 0; r < block->n; r++) {
    if (sys->special.flags[block->rows[r]]) continue;
    columns[rowOf[r]]  = first + r;
    diagonal[rowOf[r]] = PetscAbsScalar(block->scale[r] * sys->diagonal[block->rows[r]]);
  }
  PetscCall(SaddleRowsShare(rows, MPIU_INT, columns));
  PetscCall(SaddleRowsShare(rows, MPIU_REAL, diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The special rows are not read; `diagonal` is added. An entry is negligible beside the smaller of the normal form's two diagonal entries.
  The source may be in other units than K, so its `own` diagonal gives a row's threshold.
*/
PetscErrorCode SaddleExtractDiagonalBlock(const SaddleSystem *sys, SaddleRows *rows, const PetscInt rowOf[], const PetscScalar own[], SaddleRole role,
                                          const PetscScalar scale[], const PetscReal diagonal[], Mat *mat)
{
  const SaddleBlock *block = &sys->block[role];
  PetscInt          *columns;
  PetscReal         *size, *drop, *dropRow;
  SaddleSelection    selection;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(SaddleWidth(rows), &columns, SaddleWidth(rows), &size, block->n, &drop, block->n, &dropRow));
  PetscCall(MapColumns(sys, rows, rowOf, role, columns, size));
  for (PetscInt r = 0; r < block->n; r++) {
    drop[r]    = SADDLE_NEGLIGIBLE * PetscAbsScalar(own[rowOf[r]]);
    dropRow[r] = size[rowOf[r]] > 0 ? drop[r] / size[rowOf[r]] : 0;
  }
  selection = (SaddleSelection){block->n, block->n, rowOf, columns, scale, diagonal, drop, dropRow, size, 0, PETSC_FALSE};
  PetscCall(SaddleExtract(rows, &selection, mat));
  PetscCall(PetscFree4(columns, size, drop, dropRow));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows of `role` in the other block's columns. An entry of B is negligible in its row both as it stands and with A scaled to a unit diagonal. */
PetscErrorCode SaddleExtractCoupling(const SaddleSystem *sys, SaddleRows *rows, SaddleRole role, Mat *mat)
{
  const SaddleBlock *block = &sys->block[role], *other = &sys->block[!role];
  PetscInt          *columns;
  PetscReal         *root;
  PetscScalar       *scale;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(SaddleWidth(rows), &columns, SaddleWidth(rows), &root, block->n, &scale));
  PetscCall(MapColumns(sys, rows, other->rows, !role, columns, root));
  for (PetscInt c = 0; c < SaddleWidth(rows); c++) root[c] = PetscSqrtReal(root[c]);
  for (PetscInt r = 0; r < block->n; r++) scale[r] = sys->special.flags[block->rows[r]] ? 0 : block->scale[r];
  PetscCall(SaddleExtract(rows,
                          &(SaddleSelection){.m          = block->n,
                                             .n          = other->n,
                                             .rows       = block->rows,
                                             .columns    = columns,
                                             .scale      = scale,
                                             .dropColumn = root,
                                             .share      = role == SADDLE_CONSTRAINT ? SADDLE_NEGLIGIBLE : 0},
                          mat));
  PetscCall(PetscFree3(columns, root, scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A or C; with `skip`, only its special rows */
static PetscErrorCode TakeOwnBlock(const SaddleSystem *sys, SaddleRows *rows, SaddleRole role, PetscBool skip, Mat *mat)
{
  const SaddleBlock *block = &sys->block[role];
  PetscScalar       *scale;
  PetscReal         *diagonal;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(block->n, &scale, block->n, &diagonal));
  for (PetscInt r = 0; r < block->n; r++) {
    const PetscInt i = block->rows[r];

    if (sys->special.flags[i]) diagonal[r] = sys->diagonal[i] != 0 ? PetscAbsScalar(sys->diagonal[i]) : 1;
    else if (!skip) scale[r] = role == SADDLE_PRIMAL ? block->scale[r] : -block->scale[r];
  }
  PetscCall(SaddleExtractDiagonalBlock(sys, rows, block->rows, sys->diagonal, role, scale, diagonal, mat));
  PetscCall(PetscFree2(scale, diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *zero tells whether the ordinary rows have no entries. */
PetscErrorCode SaddleExtractOwnBlock(const SaddleSystem *sys, SaddleRows *rows, SaddleRole role, PetscBool skip, Mat *mat, PetscBool *zero)
{
  const SaddleBlock *block     = &sys->block[role];
  PetscInt           counts[2] = {0, 0}; /* ordinary rows with entries, and special rows */
  SaddleRows         result;

  PetscFunctionBegin;
  PetscCall(TakeOwnBlock(sys, rows, role, skip, mat));
  if (!zero) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleRowsGet(*mat, &result));
  for (PetscInt r = 0; r < block->n; r++) {
    if (sys->special.flags[block->rows[r]]) counts[1]++;
    else counts[0] += !skip && (SaddleRowLength(&result, r) > 1 || sys->diagonal[block->rows[r]] != 0);
  }
  PetscCall(SaddleRowsRestore(&result));
  SaddleAllreduce(counts, 2, MPIU_INT, MPI_SUM, sys->comm);
  *zero = (PetscBool)!counts[0];
  if (!counts[0] && !counts[1]) PetscCall(MatDestroy(mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleUpdateCoupling(SaddleSystem *sys, SaddleAnalysis *analysis, Mat *B)
{
  Mat Bt = NULL;

  PetscFunctionBegin;
  PetscCall(SaddleMatUpdate(&sys->B, B, analysis->samePattern));
  if (sys->traits.related) PetscCall(MatHermitianTranspose(sys->B, MAT_INITIAL_MATRIX, &Bt));
  else PetscCall(SaddleExtractCoupling(sys, &analysis->rows, SADDLE_PRIMAL, &Bt));
  PetscCall(SaddleMatUpdate(&sys->Bt, &Bt, analysis->samePattern));
  sys->traits.assembledB = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* C is mostly zero, which takes less to see than to extract. Special rows would give it entries. */
static PetscErrorCode HasNoC(const SaddleSystem *sys, SaddleAnalysis *analysis, PetscBool *none)
{
  const SaddleBlock *block = &sys->block[SADDLE_CONSTRAINT];
  const SaddleRows   rows  = analysis->rows;
  PetscInt          *role, found = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(SaddleWidth(&rows), &role));
  PetscCall(PetscArraycpy(role, analysis->role, sys->n));
  PetscCall(SaddleRowsShare(&analysis->rows, MPIU_INT, role));
  for (PetscInt r = 0; r < block->n && !found; r++) {
    found = sys->special.flags[block->rows[r]] != 0;
    SaddleForEntries(&rows, block->rows[r], s, k)
      if (role[SaddleColumn(&rows, s, k)] == SADDLE_CONSTRAINT && SaddleValue(&rows, s, k) != 0) found = 1;
  }
  PetscCall(PetscFree(role));
  SaddleAllreduce(&found, 1, MPIU_INT, MPI_MAX, sys->comm);
  *none = (PetscBool)!found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleExtractBlocks(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleBlockTraits *traits;
  PetscBool                zero;
  Mat                      fresh = NULL;

  PetscFunctionBegin;
  if (analysis->samePattern) PetscCall(SaddleMatKeep(&fresh, sys->A));
  PetscCall(TakeOwnBlock(sys, &analysis->rows, SADDLE_PRIMAL, PETSC_FALSE, &fresh));
  PetscCall(SaddleMatUpdate(&sys->A, &fresh, analysis->samePattern));
  PetscCall(SaddleMatGetTraits(sys->A, PETSC_TRUE, &traits));
  sys->traits.symmetricA = traits->symmetric;
  sys->traits.assembledA = PETSC_TRUE;
  if (analysis->samePattern) PetscCall(SaddleMatKeep(&fresh, sys->B));
  PetscCall(SaddleExtractCoupling(sys, &analysis->rows, SADDLE_CONSTRAINT, &fresh));
  PetscCall(SaddleUpdateCoupling(sys, analysis, &fresh));
  PetscCall(HasNoC(sys, analysis, &zero));
  if (!zero && analysis->samePattern) PetscCall(SaddleMatKeep(&fresh, sys->C));
  if (!zero) PetscCall(SaddleExtractOwnBlock(sys, &analysis->rows, SADDLE_CONSTRAINT, PETSC_FALSE, &fresh, &zero));
  PetscCall(SaddleMatUpdate(&sys->C, &fresh, analysis->samePattern));
  if (!zero) PetscCall(SaddleMatGetTraits(sys->C, PETSC_FALSE, &traits));
  sys->traits.zeroC      = zero;
  sys->traits.symmetricC = zero || traits->symmetric;
  PetscFunctionReturn(PETSC_SUCCESS);
}
