/* Measures a true residual, field by field, in the application's norm and in that which is independent of units. */
#include "system/system.h"

/* The sums for each field */
enum {
  EUCLIDEAN,
  WEIGHTED,
  NSUMS
};

/* A fixed row is in the units of its unknown, not of an equation, so it has no place in the weighted norm. */
static PetscErrorCode SumFields(const SaddleSystem *sys, Vec r, SaddleVec rhs, PetscReal sums[])
{
  const PetscScalar *residual, *restricted, *weights;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(r, &residual));
  PetscCall(VecGetArrayRead(rhs.all, &restricted));
  PetscCall(VecGetArrayRead(sys->weights.all, &weights));
  for (PetscInt role = 0, n = 0; role < 2; role++) {
    const SaddleBlock *block = &sys->block[role];

    for (PetscInt k = 0; k < block->n; k++, n++) {
      PetscReal *sum = sums + NSUMS * block->field[k];

      sum[EUCLIDEAN] += SaddleAbs2(residual[block->rows[k]]);
      sum[WEIGHTED] += PetscRealPart(weights[n]) * SaddleAbs2(restricted[n]);
    }
  }
  PetscCall(VecRestoreArrayRead(sys->weights.all, &weights));
  PetscCall(VecRestoreArrayRead(rhs.all, &restricted));
  PetscCall(VecRestoreArrayRead(r, &residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumEmptyRows(const SaddleSystem *sys, Vec r, PetscReal *sum)
{
  const PetscScalar *residual;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(r, &residual));
  for (const PetscInt *i = sys->special.rows; i < sys->special.rows + sys->special.n; i++)
    if (sys->special.flags[*i] == SADDLE_ROW_EMPTY) *sum += SaddleAbs2(residual[*i]);
  PetscCall(VecRestoreArrayRead(r, &residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves rhs's part in the null space to the blocks' scratch vectors, and adds this rank's shares of its squared norms. */
static PetscErrorCode RemoveInconsistent(const SaddleSystem *sys, SaddleVec rhs, PetscReal sums[2])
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

PetscErrorCode SaddleSystemMeasure(const SaddleSystem *sys, Vec r, SaddleVec rhs, SaddleResidual *residual, SaddleNorms fields[])
{
  PetscReal *sums, *inconsistent, whole[NSUMS] = {0, 0};
  Vec        lifted;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(NSUMS * (sys->nfields + 1), &sums));
  inconsistent = sums + NSUMS * sys->nfields;
  PetscCall(SaddleSystemRestrict(sys, SADDLE_TRANSFER_ELIMINATE, r, rhs, &lifted));
  PetscCall(SumEmptyRows(sys, lifted, &inconsistent[EUCLIDEAN]));
  PetscCall(RemoveInconsistent(sys, rhs, inconsistent));
  PetscCall(SumFields(sys, r, rhs, sums));
  SaddleAllreduce(sums, NSUMS * (sys->nfields + 1), MPIU_REAL, MPIU_SUM, sys->comm);
  for (PetscInt f = 0; f < sys->nfields; f++) {
    for (int norm = 0; norm < NSUMS; norm++) whole[norm] += sums[NSUMS * f + norm];
    if (fields) fields[f] = SaddleNormsOf(sums + NSUMS * f);
  }
  *residual = (SaddleResidual){SaddleNormsOf(whole), SaddleNormsOf(inconsistent)};
  PetscCall(PetscFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemMakeConsistent(const SaddleSystem *sys, Vec b, SaddleVec rhs)
{
  PetscReal          unused[NSUMS] = {0, 0};
  const PetscScalar *part;
  PetscScalar       *a;

  PetscFunctionBegin;
  PetscCall(SaddleSystemRestrict(sys, SADDLE_TRANSFER_ELIMINATE, b, rhs, NULL));
  for (int role = 0; role < 2; role++) PetscCall(VecZeroEntries(sys->block[role].layout));
  PetscCall(RemoveInconsistent(sys, rhs, unused));
  PetscCall(VecGetArray(b, &a));
  for (const SaddleBlock *block = sys->block; block < sys->block + 2; block++) {
    PetscCall(VecGetArrayRead(block->layout, &part));
    for (PetscInt r = 0; r < block->n; r++)
      if (!sys->special.flags[block->rows[r]]) a[block->rows[r]] -= sys->transposed ? part[r] : part[r] / block->scale[r];
    PetscCall(VecRestoreArrayRead(block->layout, &part));
  }
  PetscCall(VecRestoreArray(b, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}
