/*
  Pairs constraints with primal unknowns where both lie on the same nodes, as the state and the adjoint of a control problem do. A row's
  largest entry is taken for its diagonal, so the two may be numbered and distributed in any way.
*/
#include "system/analysis.h"

/*
  Pairs each row with the column of its largest |entry|^2 weight. columns[] gets the row that each local column is paired with, or -1,
  and signs[] what makes the row's entry positive. *pairing has a 1 for each pair.
*/
static PetscErrorCode PairRows(SaddleRows *coupling, Vec weights, PetscInt columns[], PetscScalar signs[], Mat *pairing)
{
  PetscScalar  *weight;
  SaddleBuilder builder;

  PetscFunctionBegin;
  PetscCall(SaddleRowsShareVec(coupling, weights, &weight));
  for (PetscInt c = 0; c < SaddleWidth(coupling); c++) columns[c] = -1;
  PetscCall(SaddleBuilderBegin(weights, coupling->m, coupling->n, (PetscInt[]){coupling->m, coupling->m}, &builder));
  for (PetscInt i = 0; i < coupling->m; i++) {
    PetscReal largest = 0;
    PetscInt  column  = -1;

    signs[i] = 0;
    SaddleForEntries(coupling, i, s, k) {
      const PetscScalar value = SaddleValue(coupling, s, k);
      const PetscReal   size  = SaddleAbs2(value) * PetscRealPart(weight[SaddleColumn(coupling, s, k)]);

      if (size <= largest) continue;
      column   = SaddleColumn(coupling, s, k);
      largest  = size;
      signs[i] = PetscAbsScalar(value) / value;
    }
    if (column >= 0) {
      columns[column] = coupling->firstRow + i;
      SaddleBuilderAdd(&builder, SaddleGlobal(coupling, column), 1);
    }
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, pairing));
  PetscCall(SaddleRowsCollect(coupling, MPIU_INT, columns, MPI_MAX));
  PetscCall(SaddleRowsShare(coupling, MPIU_INT, columns));
  PetscCall(PetscFree(weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sets of a block's ordinary rows that can be asked for beside its parts, which are numbered from 0 */
enum {
  WITH_DIAGONAL    = -1,
  WITHOUT_DIAGONAL = -2
};

static PetscBool IsIn(const SaddleSystem *sys, SaddleRole role, PetscInt r, PetscInt set)
{
  const SaddleBlock *block = &sys->block[role];

  if (sys->special.flags[block->rows[r]]) return PETSC_FALSE;
  return (PetscBool)(set >= 0 ? block->part[r] == set : (sys->diagonal[block->rows[r]] != 0) == (set == WITH_DIAGONAL));
}

/* Sets a vector on the block to 0 outside the set. */
static PetscErrorCode Confine(const SaddleSystem *sys, SaddleRole role, PetscInt set, Vec v)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArray(v, &values));
  for (PetscInt r = 0; r < sys->block[role].n; r++)
    if (!IsIn(sys, role, r, set)) values[r] = 0;
  PetscCall(VecRestoreArray(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As PairRows(), for a set of primal unknowns. *pairing is NULL unless each of them is paired. The weights are overwritten. */
static PetscErrorCode Pair(const SaddleSystem *sys, SaddleRows *coupling, PetscInt set, Vec weights, PetscInt columns[], PetscScalar signs[], Mat *pairing)
{
  PetscInt unpaired = 0;

  PetscFunctionBegin;
  PetscCall(Confine(sys, SADDLE_PRIMAL, set, weights));
  PetscCall(PairRows(coupling, weights, columns, signs, pairing));
  for (PetscInt j = 0; j < coupling->n; j++) unpaired += IsIn(sys, SADDLE_PRIMAL, j, set) && columns[j] < 0;
  SaddleAllreduce(&unpaired, 1, MPIU_INT, MPI_SUM, sys->comm);
  if (unpaired) PetscCall(MatDestroy(pairing));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- One field, on which B is like a Laplacian ---- */

/* Replaces the two results if this coupling gives a matrix that is more like a Laplacian than *ratio says. */
static PetscErrorCode TryCoupling(const SaddleSystem *sys, Mat B, PetscInt part, PetscReal *ratio, Mat *pairing, Mat *laplacian)
{
  const SaddleBlockTraits *traits;
  SaddleRows               rows;
  PetscInt                *columns, *identity;
  PetscScalar             *signs;
  PetscReal               *zeros;
  Mat                      pairs, square = NULL;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(B, &rows));
  PetscCall(PetscCalloc4(SaddleWidth(&rows), &columns, rows.m, &identity, rows.m, &signs, rows.m, &zeros));
  PetscCall(VecCopy(sys->weights.u, sys->block[SADDLE_PRIMAL].layout));
  PetscCall(Pair(sys, &rows, part, sys->block[SADDLE_PRIMAL].layout, columns, signs, &pairs));
  for (PetscInt i = 0; i < rows.m; i++) identity[i] = i;
  if (pairs)
    PetscCall(
        SaddleExtract(&rows, &(SaddleSelection){.m = rows.m, .n = rows.m, .rows = identity, .columns = columns, .scale = signs, .diagonal = zeros}, &square));
  if (pairs) PetscCall(SaddleMatGetTraits(square, PETSC_FALSE, &traits));
  if (pairs && PetscAbsReal(traits->massRatio) < *ratio) {
    *ratio = PetscAbsReal(traits->massRatio);
    PetscCall(SaddleMatKeep(pairing, pairs));
    PetscCall(SaddleMatKeep(laplacian, square));
  }
  PetscCall(MatDestroy(&pairs));
  PetscCall(MatDestroy(&square));
  PetscCall(PetscFree4(columns, identity, signs, zeros));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of unrelated couplings the purer Laplacian is taken: the other may be indefinite, as in the Cahn-Hilliard equation. */
PetscErrorCode SaddleFindPairing(const SaddleSystem *sys, PetscInt part, Mat *pairing, Mat *laplacian)
{
  PetscReal ratio  = SADDLE_PAIRED_RATIO;
  PetscInt  excess = 0;
  Mat       other;

  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) {
    const SaddleBlock *block = &sys->block[role];

    for (PetscInt r = 0; r < block->n; r++)
      if (!sys->special.flags[block->rows[r]]) excess += role == SADDLE_PRIMAL ? block->part[r] == part : -1;
  }
  SaddleAllreduce(&excess, 1, MPIU_INT, MPI_SUM, sys->comm);
  if (excess) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TryCoupling(sys, sys->B, part, &ratio, pairing, laplacian));
  if (sys->traits.related) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHermitianTranspose(sys->Bt, MAT_INITIAL_MATRIX, &other));
  PetscCall(TryCoupling(sys, other, part, &ratio, pairing, laplacian));
  PetscCall(MatDestroy(&other));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- All fields, of which the constraints are a second copy ---- */

/* B on a set of its rows or a set of its columns, in its own layout */
static PetscErrorCode ExtractSet(const SaddleSystem *sys, SaddleRole role, PetscInt set, Mat *part)
{
  SaddleRows   B;
  PetscInt    *rows, *columns;
  PetscScalar *scale;

  PetscFunctionBegin;
  *part = NULL;
  PetscCall(SaddleRowsGet(sys->B, &B));
  PetscCall(PetscMalloc3(B.m, &rows, B.m, &scale, SaddleWidth(&B), &columns));
  for (PetscInt i = 0; i < B.m; i++) {
    rows[i]  = i;
    scale[i] = role == SADDLE_PRIMAL || IsIn(sys, role, i, set);
  }
  for (PetscInt j = 0; j < B.n; j++) columns[j] = role == SADDLE_CONSTRAINT || IsIn(sys, role, j, set) ? B.firstColumn + j : -1;
  PetscCall(SaddleRowsShare(&B, MPIU_INT, columns));
  PetscCall(SaddleExtract(&B, &(SaddleSelection){.m = B.m, .n = B.n, .rows = rows, .columns = columns, .scale = scale}, part));
  PetscCall(PetscFree3(rows, scale, columns));
  PetscCall(SaddleRowsRestore(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *T takes the rows of `coupling` to their partners in the set, with the signs that make those entries positive, or is NULL. */
static PetscErrorCode FindTransfer(const SaddleSystem *sys, Mat coupling, PetscInt set, Vec weights, Mat *T)
{
  SaddleRows   rows;
  PetscInt    *columns;
  PetscScalar *signs;
  Mat          pairing;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(coupling, &rows));
  PetscCall(PetscMalloc1(SaddleWidth(&rows), &columns));
  PetscCall(VecGetArrayWrite(sys->work, &signs));
  PetscCall(Pair(sys, &rows, set, weights, columns, signs, &pairing));
  PetscCall(VecRestoreArrayWrite(sys->work, &signs));
  PetscCall(PetscFree(columns));
  PetscCall(SaddleRowsRestore(&rows));
  *T = NULL;
  if (pairing) PetscCall(MatDiagonalScale(pairing, sys->work, NULL));
  if (pairing) PetscCall(MatTranspose(pairing, MAT_INITIAL_MATRIX, T));
  PetscCall(MatDestroy(&pairing));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One over the sum of squares of each column of B, within the constraints that have a diagonal */
static PetscErrorCode WeighColumns(const SaddleSystem *sys, Vec weights)
{
  PetscFunctionBegin;
  PetscCall(VecSet(sys->work, 1));
  PetscCall(Confine(sys, SADDLE_CONSTRAINT, WITH_DIAGONAL, sys->work));
  PetscCall(SaddleMatWeightedRowSquares(sys->Bt, sys->work, weights));
  PetscCall(VecReciprocal(weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The copies' own multipliers, such as their pressures, have no entry with their partners. But once the other rows are paired, such a
  row of B is its partner's column, and so of all columns makes the least angle with that.
*/
static PetscErrorCode AddMultipliers(const SaddleSystem *sys, Vec weights, Mat *T)
{
  Mat rows, columns, angles, rest, sum = NULL;

  PetscFunctionBegin;
  PetscCall(ExtractSet(sys, SADDLE_CONSTRAINT, WITHOUT_DIAGONAL, &rows));
  PetscCall(ExtractSet(sys, SADDLE_PRIMAL, WITHOUT_DIAGONAL, &columns));
  PetscCall(MatMatMatMult(rows, *T, columns, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &angles));
  PetscCall(WeighColumns(sys, weights));
  PetscCall(FindTransfer(sys, angles, WITHOUT_DIAGONAL, weights, &rest));
  if (rest) PetscCall(SaddleMatAdd(*T, 1, rest, &sum));
  PetscCall(MatDestroy(T));
  *T = sum;
  PetscCall(MatDestroy(&rows));
  PetscCall(MatDestroy(&columns));
  PetscCall(MatDestroy(&angles));
  PetscCall(MatDestroy(&rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindPartners(const SaddleSystem *sys, Mat *T)
{
  enum {
    STIFF,
    MULTIPLIERS,
    TRACE,
    NSUMS
  };
  const Vec weights        = sys->block[SADDLE_PRIMAL].layout;
  double    sums[2][NSUMS] = {{0}};
  Mat       stiff;

  PetscFunctionBegin;
  for (int role = 0; role < 2; role++)
    for (PetscInt r = 0; r < sys->block[role].n; r++) {
      sums[role][MULTIPLIERS] += IsIn(sys, role, r, WITHOUT_DIAGONAL);
      if (!IsIn(sys, role, r, WITH_DIAGONAL)) continue;
      sums[role][STIFF]++;
      sums[role][TRACE] += (double)PetscAbsScalar(sys->block[role].scale[r] * sys->diagonal[sys->block[role].rows[r]]);
    }
  SaddleAllreduce((double *)sums, 2 * NSUMS, MPI_DOUBLE, MPI_SUM, sys->comm);
  if (sums[0][STIFF] == 0 || sums[0][STIFF] != sums[1][STIFF] || sums[0][MULTIPLIERS] != sums[1][MULTIPLIERS]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(WeighColumns(sys, weights));
  PetscCall(VecSqrtAbs(weights)); /* about one over the diagonal entry, under which that is the largest in a row of a definite matrix */
  PetscCall(ExtractSet(sys, SADDLE_CONSTRAINT, WITH_DIAGONAL, &stiff));
  PetscCall(FindTransfer(sys, stiff, WITH_DIAGONAL, weights, T));
  PetscCall(MatDestroy(&stiff));
  if (*T && sums[0][MULTIPLIERS] > 0) PetscCall(AddMultipliers(sys, weights, T));
  if (*T) PetscCall(MatScale(*T, sqrt(sums[0][TRACE] / sums[1][TRACE])));
  PetscFunctionReturn(PETSC_SUCCESS);
}
