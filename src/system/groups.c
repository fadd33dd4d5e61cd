/*
  The groups of unknowns whose errors are judged apart. Beside the fields that the application has named there may be others, in units of
  their own: a temperature beside a velocity, or a second kind of multiplier. Different fields of A are coupled weakly, in one direction at
  least, and different kinds of constraint act on different ones.
*/
#include "system/analysis.h"

/* The kinds of row within a field. Each large component of A adds two: its own rows, and the constraints on them. */
enum {
  FIXED,
  WITHOUT_STIFFNESS,
  FIRST_COMPONENT
};

static PetscErrorCode FindRegularization(SaddleSystem *sys)
{
  const SaddleBlock *block = &sys->block[SADDLE_CONSTRAINT];
  const PetscScalar *weights;
  PetscScalar       *overC;
  PetscReal          largest;

  PetscFunctionBegin;
  if (sys->traits.zeroC) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(sys->flat[0], &sys->groups.overC));
  PetscCall(VecZeroEntries(sys->groups.overC));
  PetscCall(VecGetArray(sys->groups.overC, &overC));
  PetscCall(VecGetArrayRead(sys->weights.p, &weights));
  for (PetscInt r = 0; r < block->n; r++) {
    const PetscScalar diagonal = sys->diagonal[block->rows[r]];

    if (diagonal != 0 && PetscAbsScalar(diagonal * block->scale[r] * weights[r]) < SADDLE_VISIBLE_MODE) overC[block->rows[r]] = 1 / diagonal;
  }
  PetscCall(VecRestoreArrayRead(sys->weights.p, &weights));
  PetscCall(VecRestoreArray(sys->groups.overC, &overC));
  PetscCall(VecNorm(sys->groups.overC, NORM_INFINITY, &largest));
  if (largest == 0) PetscCall(VecDestroy(&sys->groups.overC));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindGroups(SaddleSystem *sys)
{
  SaddleGroups      *groups = &sys->groups;
  const PetscScalar *inverse;
  PetscScalar       *weights;
  PetscInt          *component, count;

  PetscFunctionBegin;
  PetscCall(SaddleResetGroups(groups));
  PetscCall(PetscMalloc1(sys->n, &component));
  PetscCall(SaddleFindCoupledSets(sys, component, &count));
  groups->perField = FIRST_COMPONENT + 2 * count;
  groups->n        = groups->perField * sys->nfields;
  PetscCall(PetscMalloc1(sys->n, &groups->of));
  PetscCall(PetscCalloc1(groups->n, &groups->sizes));
  PetscCall(VecDuplicate(sys->flat[0], &groups->weights));
  PetscCall(VecGetArrayWrite(groups->weights, &weights));
  PetscCall(VecGetArrayRead(sys->weights.all, &inverse));
  for (PetscInt role = 0, n = 0; role < 2; role++) {
    const SaddleBlock *block = &sys->block[role];

    for (PetscInt r = 0; r < block->n; r++, n++) {
      const PetscInt i       = block->rows[r];
      const bool     unstiff = role == SADDLE_PRIMAL && sys->traits.assembledA && sys->diagonal[i] == 0;
      const bool     fixed   = sys->special.flags[i] && sys->special.flags[i] != SADDLE_COLUMN_DIAGONAL;

      groups->of[i] = groups->perField * block->field[r] + (fixed ? FIXED : unstiff ? WITHOUT_STIFFNESS : FIRST_COMPONENT + 2 * component[n] + role);
      weights[i]    = sys->special.flags[i] ? 0 : 1 / inverse[n];
      groups->sizes[groups->of[i]]++;
    }
  }
  PetscCall(VecRestoreArrayRead(sys->weights.all, &inverse));
  PetscCall(VecRestoreArrayWrite(groups->weights, &weights));
  PetscCall(PetscFree(component));
  PetscCall(SaddleRowMapCreate(sys->flat[0], sys->n, groups->of, groups->n, &groups->map));
  SaddleAllreduce(groups->sizes, groups->n, MPIU_INT, MPI_SUM, sys->comm);
  PetscCall(FindRegularization(sys));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleResetGroups(SaddleGroups *groups)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(groups->of));
  PetscCall(PetscFree(groups->sizes));
  PetscCall(SaddleRowMapDestroy(&groups->map));
  PetscCall(VecDestroy(&groups->overC));
  PetscCall(VecDestroy(&groups->weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemGroupNorms(const SaddleSystem *sys, Vec x, SaddleNorms norms[])
{
  const SaddleGroups *groups = &sys->groups;
  PetscScalar        *squares;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(2 * groups->n, &squares));
  PetscCall(SaddleAddLabelledDots(groups->map, 2, (Vec[]){NULL, groups->weights}, (Vec[]){x, x}, (Vec[]){x, x}, squares));
  SaddleAllreduce(squares, 2 * groups->n, MPIU_SCALAR, MPIU_SUM, sys->comm);
  for (PetscInt g = 0; g < groups->n; g++) norms[g] = SaddleNormsOf(((PetscScalar[]){squares[g], squares[groups->n + g]}));
  PetscCall(PetscFree(squares));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemSpreadOverGroups(const SaddleSystem *sys, const SaddleNorms norms[], Vec v)
{
  const SaddleGroups *groups = &sys->groups;
  PetscScalar        *values;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(groups->n, &values));
  for (PetscInt g = 0; g < groups->n; g++) values[g] = norms[g].euclidean / PetscSqrtReal((PetscReal)PetscMax(groups->sizes[g], 1));
  PetscCall(VecZeroEntries(v));
  PetscCall(SaddleAddByLabel(groups->map, values, v));
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
