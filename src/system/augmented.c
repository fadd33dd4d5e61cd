/*
  Finds a term B^H W B in A, with a diagonal W, as augmented Lagrangian codes add it. Each w_i is fitted to the entries of A between
  the unknowns of constraint i. That is sound where two unknowns share one constraint at most, as two faces share one cell.
*/
#include "system/analysis.h"

#define SIDES 2 /* the constraints on one unknown */

/* For each local column of A, its entries of Bt with the columns' global numbers, or -1. */
static PetscErrorCode ShareSides(SaddleRows *A, const SaddleRows *Bt, const PetscScalar weights[], PetscInt *cell[SIDES], PetscScalar *entry[SIDES])
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < A->m; j++) {
    int side = 0;

    SaddleForEntries(Bt, j, s, k) {
      cell[side][j]    = SaddleGlobal(Bt, SaddleColumn(Bt, s, k));
      entry[side++][j] = SaddleValue(Bt, s, k) * weights[j];
    }
    while (side < SIDES) cell[side++][j] = -1;
  }
  for (int side = 0; side < SIDES; side++) {
    PetscCall(SaddleRowsShare(A, MPIU_INT, cell[side]));
    PetscCall(SaddleRowsShare(A, MPIU_SCALAR, entry[side]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Least squares over the pairs j != k, with A scaled to a unit diagonal: the sum of a_jk b_j b_k over that of (b_j b_k)^2. */
static PetscErrorCode Fit(const SaddleSystem *sys, SaddleRows *Bt, Vec W)
{
  const PetscScalar *weights;
  PetscScalar       *entry[SIDES], *w;
  PetscReal         *sums[3];
  PetscInt          *cell[SIDES];
  SaddleRows         A;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->A, &A));
  PetscCall(PetscCalloc4(SaddleWidth(&A), &cell[0], SaddleWidth(&A), &cell[1], SaddleWidth(&A), &entry[0], SaddleWidth(&A), &entry[1]));
  PetscCall(PetscCalloc3(SaddleWidth(Bt), &sums[0], SaddleWidth(Bt), &sums[1], SaddleWidth(Bt), &sums[2]));
  PetscCall(VecGetArrayRead(sys->weights.u, &weights));
  PetscCall(ShareSides(&A, Bt, weights, cell, entry));
  for (PetscInt j = 0; j < A.m; j++) {
    int side = 0;

    SaddleForEntries(Bt, j, t, l) {
      const PetscInt  i      = SaddleColumn(Bt, t, l);
      const PetscReal square = SaddleAbs2(SaddleValue(Bt, t, l)) * PetscRealPart(weights[j]);
      PetscScalar     sum    = 0;

      SaddleForEntries(&A, j, s, k) {
        const PetscInt c = SaddleColumn(&A, s, k);

        for (int other = 0; other < SIDES; other++) sum += c != j && cell[other][c] == cell[side][j] ? SaddleValue(&A, s, k) * entry[other][c] : 0;
      }
      sums[0][i] += PetscRealPart(PetscConj(entry[side++][j]) * sum);
      sums[1][i] += square;
      sums[2][i] += square * square;
    }
  }
  PetscCall(VecRestoreArrayRead(sys->weights.u, &weights));
  for (int t = 0; t < 3; t++) PetscCall(SaddleRowsCollect(Bt, MPIU_REAL, sums[t], MPIU_SUM));
  PetscCall(VecGetArrayWrite(W, &w));
  for (PetscInt i = 0; i < Bt->n; i++) w[i] = PetscSqr(sums[1][i]) > sums[2][i] ? sums[0][i] / (PetscSqr(sums[1][i]) - sums[2][i]) : 0;
  PetscCall(VecRestoreArrayWrite(W, &w));
  PetscCall(PetscFree3(sums[0], sums[1], sums[2]));
  PetscCall(PetscFree4(cell[0], cell[1], entry[0], entry[1]));
  PetscCall(SaddleRowsRestore(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindAugmented(const SaddleSystem *sys, Vec *W, double *rest)
{
  Vec         share   = sys->block[SADDLE_PRIMAL].layout; /* of each diagonal entry */
  PetscInt    longest = 0;
  PetscReal   largest;
  PetscScalar total;
  SaddleRows  Bt;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->Bt, &Bt));
  for (PetscInt j = 0; j < Bt.m; j++) longest = PetscMax(longest, SaddleRowLength(&Bt, j));
  SaddleAllreduce(&longest, 1, MPIU_INT, MPI_MAX, sys->comm);
  if (longest <= SIDES) PetscCall(VecDuplicate(sys->work, W));
  if (*W) PetscCall(Fit(sys, &Bt, *W));
  PetscCall(SaddleRowsRestore(&Bt));
  if (!*W) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleMatWeightedRowSquares(sys->Bt, *W, share));
  PetscCall(VecPointwiseMult(share, share, sys->weights.u));
  PetscCall(VecSum(share, &total));
  PetscCall(VecMax(share, NULL, &largest));
  *rest = 1 - PetscRealPart(total) / (PetscReal)PetscMax(sys->block[SADDLE_PRIMAL].N - sys->special.N, 1);
  if (!(largest < 1 && *rest < SADDLE_AUGMENTED_REST)) PetscCall(VecDestroy(W));
  PetscFunctionReturn(PETSC_SUCCESS);
}
