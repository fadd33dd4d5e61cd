/*
  The two norms of a residual. If a field's unknowns and equations are multiplied by any positive numbers, the diagonals of A and of
  B diag(A)^-1 B^H + C change in step, so a norm that is weighted by their inverses does not depend on units.
*/
#include "system/analysis.h"

/* Sets to 0 the entries of the constraints that act on several unknowns without stiffness, and so hold none of them. */
static PetscErrorCode KeepHolding(const SaddleSystem *sys, Vec stiffness)
{
  SaddleRows   B;
  PetscScalar *d, *a;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->B, &B));
  PetscCall(SaddleRowsShareVec(&B, sys->D, &d));
  PetscCall(VecGetArray(stiffness, &a));
  for (PetscInt i = 0; i < B.m; i++) {
    PetscInt loose = 0;

    SaddleForEntries(&B, i, s, k) loose += SaddleValue(&B, s, k) != 0 && d[SaddleColumn(&B, s, k)] == 0;
    if (loose > 1) a[i] = 0;
  }
  PetscCall(VecRestoreArray(stiffness, &a));
  PetscCall(PetscFree(d));
  PetscCall(SaddleRowsRestore(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* diagonal = that of B diag(w) B^H + C, in magnitudes */
static PetscErrorCode SumSchurDiagonal(Mat B, Vec w, Mat C, Vec diagonal)
{
  Vec c;

  PetscFunctionBegin;
  PetscCall(SaddleMatWeightedRowSquares(B, w, diagonal));
  if (!C) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(diagonal, &c));
  PetscCall(MatGetDiagonal(C, c));
  PetscCall(VecAbs(c));
  PetscCall(VecAXPY(diagonal, 1, c));
  PetscCall(VecDestroy(&c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The zeros of D get the stiffness that the constraints lend them: the diagonal of B^H diag(B D^-1 B^H + C)^-1 B. */
static PetscErrorCode LendStiffness(SaddleSystem *sys, PetscBool onlyHolding)
{
  Vec                lent;
  PetscScalar       *d;
  const PetscScalar *l;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(sys->D, &lent));
  PetscCall(VecCopy(sys->D, lent));
  PetscCall(VecReciprocal(lent));
  PetscCall(SumSchurDiagonal(sys->B, lent, sys->C, sys->work));
  PetscCall(VecReciprocal(sys->work));
  if (onlyHolding) PetscCall(KeepHolding(sys, sys->work));
  PetscCall(SaddleMatWeightedRowSquares(sys->Bt, sys->work, lent));
  PetscCall(VecGetArray(sys->D, &d));
  PetscCall(VecGetArrayRead(lent, &l));
  for (PetscInt r = 0; r < sys->block[SADDLE_PRIMAL].n; r++)
    if (d[r] == 0) d[r] = l[r];
  PetscCall(VecRestoreArrayRead(lent, &l));
  PetscCall(VecRestoreArray(sys->D, &d));
  PetscCall(VecDestroy(&lent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A constraint between a penalty and two loose unknowns would lend both the penalty, and K would look singular. So those that hold come first. */
static PetscErrorCode FindPrimalScale(SaddleSystem *sys)
{
  PetscReal least;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetDiagonal(sys->Ap, sys->D));
  PetscCall(VecAbs(sys->D));
  PetscCall(VecMin(sys->D, NULL, &least));
  if (least > 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (int round = 0; round < 2 && sys->traits.assembledB; round++) PetscCall(LendStiffness(sys, (PetscBool)!round));
  PetscCall(SaddleVecFillZeros(sys->D));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSchurDiagonal(Mat B, Vec w, Mat C, Vec diagonal)
{
  PetscFunctionBegin;
  PetscCall(SumSchurDiagonal(B, w, C, diagonal));
  PetscCall(SaddleVecFillZeros(diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without B's entries, each field gets the mean of that diagonal, from products with noise. */
static PetscErrorCode EstimateSchurDiagonal(const SaddleSystem *sys, const PetscInt field[], Vec diagonal)
{
  const SaddleBlock *block = &sys->block[SADDLE_CONSTRAINT];
  const PetscScalar *own;
  PetscScalar       *a;
  PetscReal         *sums;
  SaddleVec          x;

  PetscFunctionBegin;
  PetscCall(SaddleVecCreate(sys, &x));
  PetscCall(SaddleProbeDiagonals(sys, field, SADDLE_CONSTRAINT, sys->work));
  PetscCall(SaddleSetProbe(sys, NULL, 0, 0, sys->flat[0]));
  PetscCall(SaddleSystemGather(sys, sys->flat[0], x));
  PetscCall(VecPointwiseMult(x.u, x.u, sys->weights.u));
  PetscCall(VecCopy(sys->D, sys->block[SADDLE_PRIMAL].layout));
  PetscCall(VecSqrtAbs(sys->block[SADDLE_PRIMAL].layout));
  PetscCall(VecPointwiseMult(x.u, x.u, sys->block[SADDLE_PRIMAL].layout));
  PetscCall(MatMult(sys->B, x.u, diagonal));
  PetscCall(PetscCalloc1(2 * sys->nfields, &sums));
  PetscCall(VecGetArrayRead(sys->work, &own));
  PetscCall(VecGetArray(diagonal, &a));
  for (PetscInt r = 0; r < block->n; r++) {
    sums[2 * block->field[r]] += SaddleAbs2(a[r]) + PetscAbsScalar(own[r]);
    sums[2 * block->field[r] + 1]++;
  }
  SaddleAllreduce(sums, 2 * sys->nfields, MPIU_REAL, MPIU_SUM, sys->comm);
  for (PetscInt r = 0; r < block->n; r++) a[r] = sums[2 * block->field[r]] / sums[2 * block->field[r] + 1];
  PetscCall(VecRestoreArray(diagonal, &a));
  PetscCall(VecRestoreArrayRead(sys->work, &own));
  PetscCall(SaddleVecFillZeros(diagonal));
  PetscCall(PetscFree(sums));
  PetscCall(SaddleVecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindUnscale(SaddleSystem *sys)
{
  PetscInt     scaled = 0;
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(SaddleVecDestroy(&sys->unscale));
  for (const SaddleBlock *block = sys->block; block < sys->block + 2; block++)
    for (PetscInt r = 0; r < block->n; r++) scaled |= !sys->special.flags[block->rows[r]] && PetscAbsScalar(block->scale[r]) != 1;
  SaddleAllreduce(&scaled, 1, MPIU_INT, MPI_MAX, sys->comm);
  if (!scaled) PetscFunctionReturn(PETSC_SUCCESS);
  if (sys->traits.related) sys->relation = "transposes after scaling the rows";
  PetscCall(SaddleVecCreate(sys, &sys->unscale));
  PetscCall(VecGetArrayWrite(sys->unscale.all, &a));
  for (PetscInt role = 0, i = 0; role < 2; role++)
    for (PetscInt r = 0; r < sys->block[role].n; r++) a[i++] = sys->block[role].scale[r] != 0 ? 1 / SaddleAbs2(sys->block[role].scale[r]) : 1;
  PetscCall(VecRestoreArrayWrite(sys->unscale.all, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindWeights(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  PetscFunctionBegin;
  PetscCall(FindPrimalScale(sys));
  PetscCall(VecCopy(sys->D, sys->weights.u));
  PetscCall(VecReciprocal(sys->weights.u));
  PetscCall(sys->traits.assembledB ? SaddleSchurDiagonal(sys->B, sys->weights.u, sys->C, sys->weights.p)
                                   : EstimateSchurDiagonal(sys, analysis->field, sys->weights.p));
  PetscCall(VecReciprocal(sys->weights.p));
  PetscCall(FindUnscale(sys));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemAddSquares(const SaddleSystem *sys, SaddleRole role, Vec r, PetscScalar squares[2])
{
  PetscScalar sums[2][3];

  PetscFunctionBegin;
  PetscCall(SaddleLocalGrams((Vec[]){sys->unscale.block[role], sys->weights.block[role]}, r, r, sums));
  for (int norm = 0; norm < 2; norm++) squares[norm] += sums[norm][SADDLE_XX];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemCreateTypicalDiagonal(const SaddleSystem *sys, Vec *typical)
{
  const SaddleBlock *block = &sys->block[SADDLE_PRIMAL];
  const PetscInt     n     = PetscMax(block->nparts, 1);
  PetscReal         *sums;
  PetscScalar       *a;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(sys->D, typical));
  PetscCall(VecCopy(sys->D, *typical));
  PetscCall(PetscCalloc1(2 * n, &sums));
  PetscCall(VecGetArray(*typical, &a));
  for (PetscInt r = 0; r < block->n; r++) {
    if (sys->special.flags[block->rows[r]]) continue;
    sums[block->part[r]] += PetscLogReal(PetscRealPart(a[r]));
    sums[n + block->part[r]]++;
  }
  SaddleAllreduce(sums, 2 * n, MPIU_REAL, MPIU_SUM, sys->comm);
  for (PetscInt i = 0; i < n; i++) sums[i] = PetscExpReal(sums[i] / PetscMax(sums[n + i], 1));
  for (PetscInt r = 0; r < block->n; r++)
    if (!sys->special.flags[block->rows[r]]) a[r] = sums[block->part[r]];
  PetscCall(VecRestoreArray(*typical, &a));
  PetscCall(PetscFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}
