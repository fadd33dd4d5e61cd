/* Measures a true residual, field by field, in the application's norm and in that which is independent of units. */
#include "system/system.h"

/* The sums for each field */
enum {
  EUCLIDEAN,
  WEIGHTED,
  FIXED_ERROR,
  SOLUTION,
  NSUMS
};

/* A fixed row is in the units of its unknown, not of an equation, so it has no place in the weighted norm. An empty row has no units at all. */
static PetscErrorCode SumFields(const SaddleSystem *sys, Vec r, Vec x, SaddleVec rhs, PetscReal sums[], PetscReal *empty)
{
  Vec                rest;
  const PetscScalar *residual, *lifted, *solution = NULL, *restricted, *weights;

  PetscFunctionBegin;
  PetscCall(SaddleSystemRestrict(sys, SADDLE_TRANSFER_ELIMINATE, r, rhs, &rest));
  PetscCall(VecGetArrayRead(rest, &lifted));
  PetscCall(VecGetArrayRead(r, &residual));
  if (x) PetscCall(VecGetArrayRead(x, &solution));
  PetscCall(VecGetArrayRead(rhs.all, &restricted));
  PetscCall(VecGetArrayRead(sys->weights.all, &weights));
  for (PetscInt role = 0, n = 0; role < 2; role++) {
    const SaddleBlock *block = &sys->block[role];

    for (PetscInt k = 0; k < block->n; k++, n++) {
      const PetscInt i   = block->rows[k];
      PetscReal     *sum = sums + NSUMS * block->field[k];

      sum[EUCLIDEAN] += SaddleAbs2(residual[i]);
      sum[WEIGHTED] += PetscRealPart(weights[n]) * SaddleAbs2(restricted[n]);
      if (solution) sum[SOLUTION] += SaddleAbs2(solution[i]);
      if (sys->special.flags[i] == SADDLE_ROW_EMPTY) *empty += SaddleAbs2(lifted[i]);
      else if (sys->special.flags[i]) sum[FIXED_ERROR] += SaddleAbs2(residual[i] / sys->diagonal[i]);
    }
  }
  PetscCall(VecRestoreArrayRead(sys->weights.all, &weights));
  PetscCall(VecRestoreArrayRead(rhs.all, &restricted));
  if (x) PetscCall(VecRestoreArrayRead(x, &solution));
  PetscCall(VecRestoreArrayRead(r, &residual));
  PetscCall(VecRestoreArrayRead(rest, &lifted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the null space out of rhs, and adds this rank's shares of the squared norms of what went. */
static PetscErrorCode RemoveLost(const SaddleSystem *sys, SaddleVec rhs, PetscReal sums[2])
{
  PetscScalar squares[2] = {0, 0};

  PetscFunctionBegin;
  if (!sys->null.nfloating && !sys->null.nattached[0] && !sys->null.nattached[1]) PetscFunctionReturn(PETSC_SUCCESS);
  for (int role = 0; role < 2; role++) PetscCall(VecCopy(rhs.block[role], sys->block[role].layout));
  PetscCall(SaddleSystemRemoveNullSpace(sys, rhs));
  for (int role = 0; role < 2; role++) {
    PetscCall(VecAXPY(sys->block[role].layout, -1, rhs.block[role]));
    PetscCall(SaddleSystemAddSquares(sys, role, sys->block[role].layout, squares));
  }
  for (int norm = 0; norm < 2; norm++) sums[norm] += PetscRealPart(squares[norm]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemMeasure(const SaddleSystem *sys, Vec r, Vec x, SaddleVec rhs, SaddleResidual *residual, SaddleNorms fields[])
{
  PetscReal *sums, *lost, whole[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(NSUMS * sys->nfields + 2, &sums));
  lost = sums + NSUMS * sys->nfields;
  PetscCall(SumFields(sys, r, x, rhs, sums, &lost[EUCLIDEAN]));
  PetscCall(RemoveLost(sys, rhs, lost));
  SaddleAllreduce(sums, NSUMS * sys->nfields + 2, MPIU_REAL, MPIU_SUM, sys->comm);
  residual->fixed = 0;
  for (PetscInt f = 0; f < sys->nfields; f++) {
    const PetscReal *sum = sums + NSUMS * f;

    whole[EUCLIDEAN] += sum[EUCLIDEAN];
    whole[WEIGHTED] += sum[WEIGHTED];
    if (sum[FIXED_ERROR] > 0) residual->fixed = PetscMax(residual->fixed, PetscSqrtReal(sum[FIXED_ERROR] / PetscMax(sum[SOLUTION], sum[FIXED_ERROR])));
    if (fields) fields[f] = SaddleNormsOf(sum);
  }
  residual->whole = SaddleNormsOf(whole);
  residual->lost  = SaddleNormsOf(lost);
  PetscCall(PetscFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With random signs on x nothing cancels in K x, which shows the size of the terms whose rounding errors the residual is made of. */
PetscErrorCode SaddleSystemMeasureRounding(const SaddleSystem *sys, Vec x, SaddleVec rhs, SaddleNorms *floor)
{
  SaddleResidual terms;
  Vec            product;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &product));
  PetscCall(SaddleVecSetNoise(rhs.all, 0));
  PetscCall(VecPointwiseMult(rhs.all, rhs.all, x));
  PetscCall(SaddleSystemMultK(sys, rhs.all, product));
  PetscCall(SaddleSystemMeasure(sys, product, x, rhs, &terms, NULL));
  PetscCall(VecDestroy(&product));
  *floor = (SaddleNorms){SADDLE_ROUNDING * terms.whole.euclidean, SADDLE_ROUNDING * terms.whole.weighted};
  PetscFunctionReturn(PETSC_SUCCESS);
}
