/* The parts of a block, each of which may get a solver of its own: its fields, or else the connected components of A. */
#include "system/analysis.h"

PetscErrorCode SaddleResetParts(SaddleBlock *block)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < block->nparts; i++) {
    PetscCall(ISDestroy(&block->parts[i].is));
    PetscCall(MatDestroy(&block->parts[i].own));
  }
  PetscCall(PetscFree(block->parts));
  block->nparts = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Decoupled rows are of no known field, and would break the nodes of a vector field. They do least harm where rows are shortest. */
static PetscErrorCode PlaceDecoupledRows(const SaddleSystem *sys, PetscInt count)
{
  PetscInt *const part                       = sys->block[SADDLE_PRIMAL].part;
  PetscReal       sums[SADDLE_MOST_PARTS][2] = {{0}}; /* entries and rows */
  PetscInt        shortest                   = 0;
  SaddleRows      rows;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->Ap, &rows));
  for (PetscInt r = 0; r < rows.m; r++) {
    if (part[r] < 0) continue;
    sums[part[r]][0] += (PetscReal)SaddleRowLength(&rows, r);
    sums[part[r]][1]++;
  }
  SaddleAllreduce((PetscReal *)sums, 2 * count, MPIU_REAL, MPIU_SUM, sys->comm);
  for (PetscInt i = 1; i < count; i++)
    if (sums[i][0] * sums[shortest][1] < sums[shortest][0] * sums[i][1]) shortest = i;
  for (PetscInt r = 0; r < rows.m; r++)
    if (part[r] < 0) part[r] = shortest;
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A mass matrix on boxes falls apart into lines or cells. Such small components together make one part. */
static PetscErrorCode MergeSmallComponents(const SaddleSystem *sys, PetscInt *count)
{
  const SaddleBlock *block = &sys->block[SADDLE_PRIMAL];
  PetscInt          *sizes, large = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(*count, &sizes));
  for (PetscInt r = 0; r < block->n; r++)
    if (block->part[r] >= 0) sizes[block->part[r]]++;
  SaddleAllreduce(sizes, *count, MPIU_INT, MPI_SUM, sys->comm);
  for (PetscInt c = 0; c < *count; c++) sizes[c] = sizes[c] > block->N / SADDLE_MOST_PARTS ? ++large : 0;
  for (PetscInt r = 0; r < block->n; r++)
    if (block->part[r] >= 0) block->part[r] = sizes[block->part[r]];
  *count = large + 1;
  PetscCall(PetscFree(sizes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A temperature drives a flow strongly, and is driven by it weakly. Rows outside the large sets must be decoupled ones. */
static PetscErrorCode SplitWeaklyCoupled(const SaddleSystem *sys, PetscInt *count)
{
  const SaddleBlock *block = &sys->block[SADDLE_PRIMAL];
  PetscInt          *set, nsets, strays = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(sys->n, &set));
  PetscCall(SaddleFindJoinedSets(sys, PETSC_FALSE, set, &nsets));
  for (PetscInt r = 0; r < block->n; r++) strays += block->part[r] >= 0 && !set[r];
  SaddleAllreduce(&strays, 1, MPIU_INT, MPI_SUM, sys->comm);
  if (!strays) *count = nsets - 1;
  for (PetscInt r = 0; r < block->n && !strays; r++) block->part[r] = set[r] - 1;
  PetscCall(PetscFree(set));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rows whose field is at home in the other block join the first part. */
static PetscErrorCode LabelRows(const SaddleSystem *sys, SaddleRole role, PetscInt partOfField[], PetscInt *count, PetscBool *named)
{
  const SaddleBlock       *block = &sys->block[role];
  const SaddleBlockTraits *traits;

  PetscFunctionBegin;
  *count = 0;
  for (PetscInt f = 0; f < sys->nfields; f++) partOfField[f] = sys->home[f] == role ? (*count)++ : 0;
  for (PetscInt r = 0; r < block->n; r++) block->part[r] = partOfField[block->field[r]];
  *named = (PetscBool)(*count > 1 && sys->fields[0].is);
  if (*named) PetscFunctionReturn(PETSC_SUCCESS);
  *count = 0;
  if (role == SADDLE_PRIMAL) PetscCall(SaddleMatGetTraits(sys->Ap, PETSC_TRUE, &traits));
  if (role == SADDLE_PRIMAL && !traits->alike) PetscCall(SaddleComponents(1, &sys->Ap, SADDLE_COMPONENTS_COUPLED, block->part, count));
  if (*count == 1 && !traits->symmetric && traits->directions == 1 && sys->traits.assembledB) PetscCall(SplitWeaklyCoupled(sys, count));
  if (*count > SADDLE_MOST_PARTS && *count <= block->N / SADDLE_MOST_PARTS) PetscCall(MergeSmallComponents(sys, count));
  if (*count < 2 || *count > SADDLE_MOST_PARTS) *count = 0;
  PetscCall(*count ? PlaceDecoupledRows(sys, *count) : PetscArrayzero(block->part, block->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A near-null space on the field's index set serves its own solver, as in PCFIELDSPLIT. */
static PetscErrorCode ExtractOwn(const SaddleSystem *sys, PetscInt i, PetscBool keepOld, SaddlePart *part)
{
  PetscObject near = NULL;
  PetscInt    n, listed;
  Mat         fresh;

  PetscFunctionBegin;
  if (keepOld) PetscCall(MatDestroy(&part->own));
  PetscCall(SaddleExtractLabelled(sys->Ap, sys->block[SADDLE_PRIMAL].part, i, &fresh));
  PetscCall(SaddleMatUpdate(&part->own, &fresh, PETSC_TRUE));
  if (part->field < 0 || !sys->fields[part->field].is) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ISGetSize(part->is, &n));
  PetscCall(ISGetSize(sys->fields[part->field].is, &listed));
  if (n == listed) PetscCall(PetscObjectQuery((PetscObject)sys->fields[part->field].is, "nearnullspace", &near));
  PetscCall(MatSetNearNullSpace(part->own, (MatNullSpace)near));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindParts(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  PetscInt *partOfField;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(sys->nfields, &partOfField));
  for (int role = 0; role < 2; role++) {
    SaddleBlock *block = &sys->block[role];
    PetscBool    named;
    PetscInt     count;

    PetscCall(LabelRows(sys, role, partOfField, &count, &named));
    if (count != block->nparts) {
      PetscCall(SaddleResetParts(block));
      PetscCall(PetscCalloc1(count, &block->parts));
      block->nparts = count;
    }
    for (PetscInt i = 0; i < count; i++) {
      block->parts[i].field = -1;
      for (PetscInt f = 0; f < sys->nfields && named; f++)
        if (sys->home[f] == (SaddleRole)role && partOfField[f] == i) block->parts[i].field = f;
      PetscCall(ISDestroy(&block->parts[i].is));
      PetscCall(SaddleSelectLabelled(block->layout, block->part, i, &block->parts[i].is));
      if (role == SADDLE_PRIMAL) PetscCall(ExtractOwn(sys, i, analysis->input->keepOld, &block->parts[i]));
    }
  }
  PetscCall(PetscFree(partOfField));
  PetscFunctionReturn(PETSC_SUCCESS);
}
