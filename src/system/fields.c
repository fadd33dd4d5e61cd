/* From the application's index sets to the rows of the two blocks. */
#include <petscsf.h>
#include "system/analysis.h"

static PetscErrorCode CheckRange(const SaddleSystem *sys, const SaddleField *field)
{
  PetscInt N, least, most, outside;

  PetscFunctionBegin;
  PetscCall(MatGetSize(sys->K, &N, NULL));
  PetscCall(ISGetMinMax(field->is, &least, &most));
  outside = least <= most && (least < 0 || most >= N);
  SaddleAllreduce(&outside, 1, MPIU_INT, MPI_MAX, sys->comm);
  SaddleRefuseUnless(!outside, sys->comm, PETSC_ERR_ARG_OUTOFRANGE,
                     "Split \"%s\" has indices outside the matrix's %" PetscInt_FMT " rows; give PCFieldSplitSetIS() global row numbers", field->name, N);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tells the owner of each of the field's rows, which need not be the rank that lists it. `uses` and `position` run over the local rows. */
static PetscErrorCode TellOwners(const SaddleSystem *sys, IS is, PetscInt uses[], PetscInt position[])
{
  const PetscInt *indices;
  PetscInt        n, start, *values;
  PetscLayout     layout;
  PetscSF         sf;

  PetscFunctionBegin;
  PetscCall(ISGetLocalSize(is, &n));
  PetscCallMPI(MPI_Scan(&n, &start, 1, MPIU_INT, MPI_SUM, sys->comm));
  PetscCall(VecGetLayout(sys->flat[0], &layout));
  PetscCall(ISGetIndices(is, &indices));
  PetscCall(PetscSFCreate(sys->comm, &sf));
  PetscCall(PetscSFSetGraphLayout(sf, layout, n, NULL, PETSC_OWN_POINTER, indices));
  PetscCall(ISRestoreIndices(is, &indices));
  PetscCall(PetscMalloc1(n, &values));
  for (PetscInt i = 0; i < n; i++) values[i] = 1;
  PetscCall(PetscSFReduceBegin(sf, MPIU_INT, values, uses, MPI_SUM));
  PetscCall(PetscSFReduceEnd(sf, MPIU_INT, values, uses, MPI_SUM));
  for (PetscInt i = 0; i < n; i++) values[i] = start - n + i;
  PetscCall(PetscSFReduceBegin(sf, MPIU_INT, values, position, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(sf, MPIU_INT, values, position, MPI_REPLACE));
  PetscCall(PetscFree(values));
  PetscCall(PetscSFDestroy(&sf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLocateFields(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleInput *input     = analysis->input;
  PetscInt          *uses      = analysis->role; /* not needed yet */
  PetscInt           faults[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(PetscFree2(sys->fields, sys->home));
  sys->nfields = PetscMax(input->split->nfields, 2);
  PetscCall(PetscCalloc2(sys->nfields, &sys->fields, sys->nfields, &sys->home));
  for (PetscInt f = 0; f < sys->nfields; f++) {
    if (f < input->split->nfields) sys->fields[f] = input->split->fields[f];
    else PetscCall(PetscSNPrintf(sys->fields[f].name, SADDLE_NAME_LENGTH, "%" PetscInt_FMT, f));
  }
  for (PetscInt i = 0; i < sys->n; i++) {
    analysis->field[i]    = -1;
    analysis->position[i] = -1;
    uses[i]               = 0;
  }
  if (!input->split->nfields) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < input->split->nfields; f++) {
    PetscCall(CheckRange(sys, &input->split->fields[f]));
    PetscCall(TellOwners(sys, input->split->fields[f].is, uses, analysis->position));
    for (PetscInt i = 0; i < sys->n; i++)
      if (uses[i] && analysis->field[i] < 0) analysis->field[i] = f;
  }
  for (PetscInt i = 0; i < sys->n; i++) {
    faults[0] += uses[i] > 1;
    if (uses[i]) continue;
    if (input->split->nfields == 1) analysis->field[i] = 1; /* as in PCFIELDSPLIT, one split implies its complement */
    else faults[1]++;
  }
  SaddleAllreduce(faults, 2, MPIU_INT, MPI_SUM, sys->comm);
  SaddleRefuseUnless(!faults[0], sys->comm, PETSC_ERR_ARG_WRONG,
                     "The splits overlap: %" PetscInt_FMT " rows are listed more than once. List each row in exactly one split", faults[0]);
  SaddleRefuseUnless(!faults[1], sys->comm, PETSC_ERR_ARG_WRONG,
                     "The splits are incomplete: %" PetscInt_FMT " rows are in none of them. List each row in exactly one split", faults[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A block is named after a field if that is the only one at home in it, not counting multipliers that have joined the primal block. */
static PetscErrorCode FindHomes(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  enum {
    WITH_DIAGONAL = 2,
    NCOUNTS
  };
  PetscInt *counts, residents[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(NCOUNTS * sys->nfields, &counts));
  for (PetscInt i = 0; i < sys->n; i++) {
    counts[NCOUNTS * analysis->field[i] + analysis->role[i]]++;
    counts[NCOUNTS * analysis->field[i] + WITH_DIAGONAL] += sys->diagonal[i] != 0 || !analysis->exact;
  }
  SaddleAllreduce(counts, NCOUNTS * sys->nfields, MPIU_INT, MPI_SUM, sys->comm);
  sys->block[0].lead = sys->block[1].lead = -1;
  for (PetscInt f = 0; f < sys->nfields; f++) {
    const PetscInt  *count = counts + NCOUNTS * f;
    const SaddleRole home  = count[SADDLE_CONSTRAINT] >= count[SADDLE_PRIMAL] && count[SADDLE_CONSTRAINT] ? SADDLE_CONSTRAINT : SADDLE_PRIMAL;

    sys->home[f] = home;
    if (home == SADDLE_CONSTRAINT || count[WITH_DIAGONAL]) sys->block[home].lead = residents[home]++ ? -1 : f;
  }
  PetscCall(PetscFree(counts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLayout(const SaddleSystem *sys, SaddleBlock *block)
{
  PetscFunctionBegin;
  PetscCall(SaddleResetParts(block));
  PetscCall(VecDestroy(&block->layout));
  PetscCall(SaddleVecCreateLike(sys->flat[0], block->n, &block->layout));
  PetscCall(VecGetSize(block->layout, &block->N));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A block follows the order of its lead field's index set, which is the order of everything the application supplies for that field. */
static PetscErrorCode OrderBlock(SaddleSystem *sys, const SaddleAnalysis *analysis, SaddleRole role, PetscInt *changed)
{
  SaddleBlock *block = &sys->block[role], old = *block;
  PetscInt     n = 0, nlead = 0;
  PetscBool    sorted, same = PETSC_FALSE;

  PetscFunctionBegin;
  block->n = 0;
  for (PetscInt i = 0; i < sys->n; i++) block->n += analysis->role[i] == (PetscInt)role;
  PetscCall(PetscCalloc5(block->n, &block->rows, block->n, &block->positions, block->n, &block->field, block->n, &block->part, block->n, &block->scale));
  for (int guests = 0; guests < 2; guests++) {
    nlead = n;
    for (PetscInt i = 0; i < sys->n; i++) {
      if (analysis->role[i] != (PetscInt)role || (analysis->field[i] != block->lead || analysis->position[i] < 0) != guests) continue;
      block->positions[n] = guests ? -1 : analysis->position[i];
      block->rows[n++]    = i;
    }
  }
  PetscCall(PetscSortedInt(nlead, block->positions, &sorted));
  if (!sorted) PetscCall(PetscSortIntWithArray(nlead, block->positions, block->rows));
  for (PetscInt r = 0; r < n; r++) block->field[r] = analysis->field[block->rows[r]];
  if (old.layout && old.n == n && !strcmp(((PetscObject)old.layout)->type_name, ((PetscObject)sys->flat[0])->type_name))
    PetscCall(PetscArraycmp(old.rows, block->rows, n, &same));
  if (same) PetscCall(PetscArraycmp(old.field, block->field, n, &same));
  if (same) PetscCall(PetscArraycpy(block->scale, old.scale, n));
  else *changed = 1;
  PetscCall(PetscFree5(old.rows, old.positions, old.field, old.part, old.scale));
  PetscCall(SaddleRowMapCreate(sys->flat[0], n, block->rows, sys->n, &block->rowMap));
  PetscCall(SaddleRowMapCreate(sys->flat[0], n, block->field, sys->nfields, &block->fieldMap));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleOrderBlocks(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  PetscInt changed = 0;

  PetscFunctionBegin;
  PetscCall(FindHomes(sys, analysis));
  for (int role = 0; role < 2; role++) PetscCall(OrderBlock(sys, analysis, role, &changed));
  SaddleAllreduce(&changed, 1, MPIU_INT, MPI_MAX, sys->comm);
  if (!changed) PetscFunctionReturn(PETSC_SUCCESS);
  for (int role = 0; role < 2; role++) PetscCall(CreateLayout(sys, &sys->block[role]));
  sys->layoutId = ((PetscObject)sys->block[SADDLE_PRIMAL].layout)->id;
  PetscCall(VecDestroy(&sys->work));
  PetscCall(VecDestroy(&sys->D));
  PetscCall(SaddleVecDestroy(&sys->weights));
  PetscCall(SaddleVecCreate(sys, &sys->weights));
  PetscCall(VecDuplicate(sys->block[SADDLE_CONSTRAINT].layout, &sys->work));
  PetscCall(VecDuplicate(sys->block[SADDLE_PRIMAL].layout, &sys->D));
  PetscFunctionReturn(PETSC_SUCCESS);
}
