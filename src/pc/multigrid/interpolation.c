/* How an interpolation is spread over the ranks. */
#include <petscsf.h>
#include "pc/multigrid/hierarchy.h"

/* Neighbouring ranks pool their columns on the first of them, in groups that double until they are large enough. */
PetscErrorCode SaddleInterpolationSetColumns(MPI_Comm comm, PetscInt n, PetscInt fewest, SaddleInterpolation *P, PetscInt *first)
{
  PetscLayout layout;
  PetscMPIInt rank, size, group = 1;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscLayoutCreateFromSizes(comm, n, PETSC_DECIDE, 1, &layout));
  while (group < size && layout->N / ((size + group - 1) / group) < fewest) group *= 2;
  *first     = layout->rstart;
  P->ncoarse = layout->N;
  P->columns = (SaddleNumbering){.first = *first, .n = rank % group ? 0 : layout->range[PetscMin(rank + group, size)] - *first};
  PetscCall(PetscLayoutDestroy(&layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInterpolationShare(const SaddleOperator *A, SaddleInterpolation *P)
{
  const SaddleNumbering *columns = &P->columns;
  const PetscInt         m = P->m, nghosts = A->rows.nghosts, words = sizeof(SaddleChunk) / sizeof(PetscInt);
  const PetscInt        *degree;
  SaddleChunk           *sent;
  MPI_Datatype           unit;

  PetscFunctionBegin;
  if (!A->rows.sf) PetscFunctionReturn(PETSC_SUCCESS);
  if (nghosts > P->nghosts) {
    PetscCall(PetscRealloc(sizeof(PetscInt) * (size_t)(m + nghosts + 1), &P->start));
    PetscCall(PetscRealloc(sizeof(SaddleChunk) * (size_t)(P->start[m] + nghosts * P->depth), &P->chunks));
    P->nghosts = nghosts;
  }
  for (PetscInt row = m; row < m + nghosts; row++) P->start[row + 1] = P->start[row] + P->depth;
  PetscCall(PetscMalloc1(m + nghosts + 1, &sent));
  PetscCall(SaddleCreateUnit((int)words, MPIU_INT, &unit));
  PetscCall(PetscSFComputeDegreeBegin(A->rows.sf, &degree));
  PetscCall(PetscSFComputeDegreeEnd(A->rows.sf, &degree));
  for (PetscInt layer = 0; layer < P->depth; layer++) {
    for (PetscInt row = 0; row < m; row++) {
      PetscInt *j = sent[row].j;

      if (!degree[row]) continue;
      sent[row] = P->start[row] + layer < P->start[row + 1] ? P->chunks[P->start[row] + layer] : SADDLE_EMPTY_CHUNK;
      for (int k = 0; k < SADDLE_CHUNK && j[k] >= 0; k++) j[k] = j[k] < columns->n ? columns->first + j[k] : columns->ghosts[j[k] - columns->n];
    }
    PetscCall(PetscSFBcastBegin(A->rows.sf, unit, sent, sent + m, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(A->rows.sf, unit, sent, sent + m, MPI_REPLACE));
    for (PetscInt row = m; row < m + nghosts; row++) {
      for (int k = 0; k < SADDLE_CHUNK && sent[row].j[k] >= 0; k++) PetscCall(SaddleNumberingFind(&P->columns, sent[row].j[k], &sent[row].j[k]));
      P->chunks[P->start[row] + layer] = sent[row];
    }
  }
  PetscCall(SaddleDestroyUnit((int)words, &unit));
  PetscCall(PetscFree(sent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInterpolationReset(SaddleInterpolation *P)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(P->start));
  PetscCall(PetscFree(P->chunks));
  PetscCall(SaddleNumberingReset(&P->columns));
  *P = (SaddleInterpolation){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
