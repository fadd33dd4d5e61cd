/* How an interpolation is spread over the ranks, and becomes a matrix. */
#include <petscsf.h>
#include "pc/multigrid/operator.h"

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

PetscErrorCode SaddleInterpolationRestrictSize(MPI_Comm comm, const SaddleInterpolation *P, int bs, PetscReal **size)
{
  PetscReal   *all, *coarse;
  MPI_Datatype unit;
  PetscSF      halo;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1((P->columns.n + P->columns.nghosts + SADDLE_CHUNK) * bs, &all));
  coarse = all + SADDLE_CHUNK * bs;
  for (PetscInt row = 0; row < P->m; row++)
    for (int c = 0; c < bs; c++)
      SaddleForChunks(*P, 0, row, chunk)
        for (int k = 0; k < SADDLE_CHUNK; k++) coarse[chunk->j[k] * bs + c] += chunk->w[k] * chunk->w[k] * (*size)[row * bs + c];
  PetscCall(SaddleNumberingCreateHalo(comm, &P->columns, &halo));
  if (halo) {
    PetscCall(SaddleCreateUnit(bs, MPIU_REAL, &unit));
    PetscCall(PetscSFReduceBegin(halo, unit, coarse + P->columns.n * bs, coarse, MPIU_SUM));
    PetscCall(PetscSFReduceEnd(halo, unit, coarse + P->columns.n * bs, coarse, MPIU_SUM));
    PetscCall(SaddleDestroyUnit(bs, &unit));
  }
  PetscCall(PetscSFDestroy(&halo));
  PetscCall(PetscArraymove(all, coarse, P->columns.n * bs));
  PetscCall(PetscFree(*size));
  *size = all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInterpolationAssemble(const SaddleInterpolation *P, int width, int stride, Mat like, Mat *aij)
{
  const PetscInt capacity = SADDLE_CHUNK * P->start[P->m] * width;
  SaddleBuilder  builder;

  PetscFunctionBegin;
  PetscCall(SaddleBuilderBegin(like, P->m * stride, P->columns.n * stride, (PetscInt[]){capacity, capacity}, &builder));
  for (PetscInt row = 0; row < P->m * stride; row++) {
    SaddleForChunks(*P, 0, row / stride, chunk)
      for (int k = 0; k < SADDLE_CHUNK && row % stride < width; k++)
        if (chunk->j[k] >= 0) SaddleBuilderAdd(&builder, SaddleNumberingGlobal(&P->columns, chunk->j[k]) * stride + row % stride, chunk->w[k]);
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInterpolationCreateMat(const SaddleInterpolation *P, int width, Mat like, Mat *mat)
{
  const SaddleBackend *backend = SaddleMatBackend(like);

  return backend ? backend->createInterpolation(SaddleComm(like), P, width, mat) : SaddleInterpolationAssemble(P, width, width, like, mat);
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
