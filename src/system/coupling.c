/* The large sets of unknowns that are strongly coupled among themselves, and only weakly to others. */
#include "system/analysis.h"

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

static PetscErrorCode LabelSets(const SaddleSystem *sys, int nmats, const Mat mats[], SaddleComponentKind kind, PetscInt set[], PetscInt *count)
{
  const SaddleBlock *primal = &sys->block[SADDLE_PRIMAL];

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(set, sys->n));
  PetscCall(SaddleComponents(nmats, mats, kind, set, count));
  PetscCall(KeepLarge(primal, set, count));
  if (*count > 1 && sys->traits.assembledB) PetscCall(FindConstrained(sys, set, set + primal->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Directions that are alike are one field. */
PetscErrorCode SaddleFindCoupledSets(const SaddleSystem *sys, PetscInt set[], PetscInt *count)
{
  Mat graph;

  PetscFunctionBegin;
  *count = 1;
  if (sys->traits.primal.alike) PetscFunctionReturn(PetscArrayzero(set, sys->n));
  PetscCall(SaddleStrongGraph(sys->Ap, sys->D, SADDLE_FIELD_COUPLING, (PetscBool)sys->traits.primal.symmetric, PETSC_FALSE, &graph));
  PetscCall(LabelSets(sys, 1, &graph, SADDLE_COMPONENTS_COUPLED, set, count));
  PetscCall(MatDestroy(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountConstrained(const SaddleSystem *sys, const PetscInt set[], PetscInt count, int *constrained)
{
  PetscInt *has;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(count, &has));
  for (PetscInt i = sys->block[SADDLE_PRIMAL].n; i < sys->n; i++) has[set[i]] = 1;
  SaddleAllreduce(has, count, MPIU_INT, MPI_MAX, sys->comm);
  *constrained = 0;
  for (PetscInt c = 1; c < count; c++) *constrained += (int)has[c];
  PetscCall(PetscFree(has));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindJoinedSets(const SaddleSystem *sys, PetscBool symmetric, PetscInt set[], PetscInt *count)
{
  Mat graph;

  PetscFunctionBegin;
  PetscCall(SaddleStrongGraph(sys->Ap, sys->D, SADDLE_FIELD_COUPLING, symmetric, PETSC_TRUE, &graph));
  PetscCall(LabelSets(sys, 2, (Mat[]){graph, sys->B}, SADDLE_COMPONENTS_ALL, set, count));
  PetscCall(MatDestroy(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A can only join the sets that B leaves apart, so B alone settles most systems. A skew coupling, such as the Lorentz force, does no work
  and joins none.
*/
PetscErrorCode SaddleFindSubsystems(SaddleSystem *sys)
{
  SaddleSubsystems *found = &sys->structure.subsystems;

  PetscFunctionBegin;
  if (sys->traits.primal.alike) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(sys->n, &found->of));
  PetscCall(LabelSets(sys, 1, &sys->B, SADDLE_COMPONENTS_ALL, found->of, &found->count));
  PetscCall(CountConstrained(sys, found->of, found->count, &sys->traits.subsystems));
  if (sys->traits.subsystems > 1) {
    PetscCall(SaddleFindJoinedSets(sys, (PetscBool)sys->traits.primal.symmetric, found->of, &found->count));
    PetscCall(CountConstrained(sys, found->of, found->count, &sys->traits.subsystems));
  }
  if (sys->traits.subsystems < 2) PetscCall(PetscFree(found->of));
  PetscFunctionReturn(PETSC_SUCCESS);
}
