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

/* Renumbers the components that hold many of a sample of the rows from 1 on, and gives all others 0. */
static PetscErrorCode KeepLarge(const SaddleBlock *block, PetscInt component[], PetscInt *count)
{
  PetscInt sample[SADDLE_GROUP_SAMPLES], first;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(block->layout, &first, NULL));
  for (PetscInt s = 0; s < SADDLE_GROUP_SAMPLES; s++) {
    const PetscInt r = (PetscInt)(((PetscReal)s + PetscAbsReal(SaddleNoise(s, 0)) - 0.5) / SADDLE_GROUP_SAMPLES * (PetscReal)block->N) - first;

    sample[s] = r >= 0 && r < block->n ? component[r] : -1;
  }
  SaddleAllreduce(sample, SADDLE_GROUP_SAMPLES, MPIU_INT, MPI_MAX, SaddleComm(block->layout));
  PetscCall(PetscSortInt(SADDLE_GROUP_SAMPLES, sample));
  *count = 0;
  for (PetscInt s = 0, last = -1; s + SADDLE_GROUP_QUORUM <= SADDLE_GROUP_SAMPLES; s++)
    if (sample[s] > last && sample[s] == sample[s + SADDLE_GROUP_QUORUM - 1]) last = sample[(*count)++] = sample[s];
  for (PetscInt r = 0; r < block->n; r++) {
    PetscInt place;

    PetscCall(PetscFindInt(component[r], *count, sample, &place));
    component[r] = PetscMax(place + 1, 0);
  }
  ++*count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies of one operator are the directions of one field. */
static PetscErrorCode FindPrimalComponents(const SaddleSystem *sys, PetscInt component[], PetscInt *count)
{
  Mat graph;

  PetscFunctionBegin;
  *count = 1;
  if (sys->traits.primal.copies) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleStrongGraph(sys->Ap, sys->D, SADDLE_FIELD_COUPLING, (PetscBool)sys->traits.primal.symmetric, &graph));
  PetscCall(SaddleComponents(1, &graph, SADDLE_COMPONENTS_COUPLED, component, count));
  PetscCall(MatDestroy(&graph));
  PetscCall(KeepLarge(&sys->block[SADDLE_PRIMAL], component, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each constraint, the last component that it acts on */
static PetscErrorCode FindConstrained(const SaddleSystem *sys, const PetscInt primal[], PetscInt constrained[])
{
  SaddleRows B;
  PetscInt  *columns;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->B, &B));
  PetscCall(PetscMalloc1(SaddleWidth(&B), &columns));
  PetscCall(PetscArraycpy(columns, primal, B.n));
  PetscCall(SaddleRowsShare(&B, MPIU_INT, columns));
  for (PetscInt r = 0; r < B.m; r++)
    SaddleForEntries(&B, r, s, k) constrained[r] = PetscMax(constrained[r], columns[SaddleColumn(&B, s, k)]);
  PetscCall(PetscFree(columns));
  PetscCall(SaddleRowsRestore(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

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
  PetscInt          *component[2], count;

  PetscFunctionBegin;
  PetscCall(SaddleResetGroups(groups));
  PetscCall(PetscCalloc2(sys->block[0].n, &component[0], sys->block[1].n, &component[1]));
  PetscCall(FindPrimalComponents(sys, component[SADDLE_PRIMAL], &count));
  if (count > 1 && sys->traits.assembledB) PetscCall(FindConstrained(sys, component[SADDLE_PRIMAL], component[SADDLE_CONSTRAINT]));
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

      groups->of[i] = groups->perField * block->field[r] + (fixed ? FIXED : unstiff ? WITHOUT_STIFFNESS : FIRST_COMPONENT + 2 * component[role][r] + role);
      weights[i]    = sys->special.flags[i] ? 0 : 1 / inverse[n];
      groups->sizes[groups->of[i]]++;
    }
  }
  PetscCall(VecRestoreArrayRead(sys->weights.all, &inverse));
  PetscCall(VecRestoreArrayWrite(groups->weights, &weights));
  PetscCall(PetscFree2(component[0], component[1]));
  SaddleAllreduce(groups->sizes, groups->n, MPIU_INT, MPI_SUM, sys->comm);
  PetscCall(FindRegularization(sys));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleResetGroups(SaddleGroups *groups)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(groups->of));
  PetscCall(PetscFree(groups->sizes));
  PetscCall(VecDestroy(&groups->overC));
  PetscCall(VecDestroy(&groups->weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemGroupNorms(const SaddleSystem *sys, Vec x, SaddleNorms norms[])
{
  const SaddleGroups *groups = &sys->groups;
  const PetscScalar  *a, *weights;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(norms, groups->n));
  PetscCall(VecGetArrayRead(x, &a));
  PetscCall(VecGetArrayRead(groups->weights, &weights));
  for (PetscInt i = 0; i < sys->n; i++) {
    norms[groups->of[i]].euclidean += SaddleAbs2(a[i]);
    norms[groups->of[i]].weighted += SaddleAbs2(a[i]) * PetscRealPart(weights[i]);
  }
  PetscCall(VecRestoreArrayRead(groups->weights, &weights));
  PetscCall(VecRestoreArrayRead(x, &a));
  SaddleAllreduce((double *)norms, 2 * groups->n, MPI_DOUBLE, MPI_SUM, sys->comm);
  for (PetscInt g = 0; g < groups->n; g++) norms[g] = (SaddleNorms){sqrt(norms[g].euclidean), sqrt(norms[g].weighted)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemSpreadOverGroups(const SaddleSystem *sys, const SaddleNorms norms[], Vec v)
{
  const SaddleGroups *groups = &sys->groups;
  PetscScalar        *a, *values;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(groups->n, &values));
  for (PetscInt g = 0; g < groups->n; g++) values[g] = norms[g].euclidean / PetscSqrtReal((PetscReal)PetscMax(groups->sizes[g], 1));
  PetscCall(VecGetArrayWrite(v, &a));
  for (PetscInt i = 0; i < sys->n; i++) a[i] = values[groups->of[i]];
  PetscCall(VecRestoreArrayWrite(v, &a));
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
