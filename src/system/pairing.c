/*
  Finds whether B is square and like a Laplacian on one primal field, as where the state and the adjoint of a control problem lie on
  the same nodes. A row's largest entry is taken for its diagonal, so the two fields may be numbered and distributed in any way.
*/
#include "system/analysis.h"

/* columns[] gets the constraint that each local column of `coupling` is paired with, or -1, and signs[] that of the entry. */
static PetscErrorCode Pair(const SaddleSystem *sys, SaddleRows *coupling, PetscInt part, PetscInt columns[], PetscScalar signs[], Mat *pairing)
{
  const SaddleBlock *primal = &sys->block[SADDLE_PRIMAL];
  const PetscScalar *weights;
  PetscReal         *weight;
  PetscInt           unpaired = 0;
  SaddleBuilder      builder;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(SaddleWidth(coupling), &weight));
  PetscCall(VecGetArrayRead(sys->weights.u, &weights));
  for (PetscInt j = 0; j < primal->n; j++) weight[j] = primal->part[j] == part ? PetscRealPart(weights[j]) : 0;
  PetscCall(VecRestoreArrayRead(sys->weights.u, &weights));
  PetscCall(SaddleRowsShare(coupling, MPIU_REAL, weight));
  for (PetscInt c = 0; c < SaddleWidth(coupling); c++) columns[c] = -1;
  PetscCall(SaddleBuilderBegin(sys->B, coupling->m, coupling->n, (PetscInt[]){coupling->m, coupling->m}, &builder));
  for (PetscInt i = 0; i < coupling->m; i++) {
    PetscReal largest = 0;
    PetscInt  column  = -1;

    signs[i] = 0;
    SaddleForEntries(coupling, i, s, k) {
      const PetscScalar value = SaddleValue(coupling, s, k);

      if (SaddleAbs2(value) * weight[SaddleColumn(coupling, s, k)] <= largest) continue;
      column   = SaddleColumn(coupling, s, k);
      largest  = SaddleAbs2(value) * weight[column];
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
  for (PetscInt j = 0; j < primal->n; j++) unpaired += primal->part[j] == part && !sys->special.flags[primal->rows[j]] && columns[j] < 0;
  SaddleAllreduce(&unpaired, 1, MPIU_INT, MPI_SUM, sys->comm);
  if (unpaired) PetscCall(MatDestroy(pairing));
  PetscCall(PetscFree(weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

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
  PetscCall(Pair(sys, &rows, part, columns, signs, &pairs));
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
