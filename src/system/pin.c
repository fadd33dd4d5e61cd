/*
  A pinned pressure looks like a fixed velocity, and in the primal block it would shift all later nodes by one row. It shows by that.
  The nodes are the runs of rows with much the same columns, which coupled directions have.
*/
#include "system/analysis.h"

static PetscInt CountPrimal(const SaddleAnalysis *analysis, PetscInt first, PetscInt end)
{
  PetscInt count = 0;

  for (PetscInt i = first; i < end; i++) count += analysis->role[i] == SADDLE_PRIMAL;
  return count;
}

/* The rows of a node, or 0, by some rows from the middle of each rank's. *primal is the number of all primal rows. */
static PetscErrorCode SampleNodes(const SaddleAnalysis *analysis, MPI_Comm comm, PetscInt *directions, PetscInt *primal)
{
  enum {
    SAMPLED,
    ALL,
    NCOUNTS = SADDLE_MAX_DIRECTIONS + 1
  }; /* and then the sampled rows in nodes of two and of three */
  PetscInt   counts[NCOUNTS] = {0}, first[SADDLE_GROUP_SAMPLES + 1], nruns, start;
  SaddleRows sample          = analysis->rows;

  PetscFunctionBegin;
  sample.m = PetscMin(sample.m, SADDLE_GROUP_SAMPLES);
  start    = (analysis->rows.m - sample.m) / 2;
  for (int s = 0; s < sample.nparts; s++) sample.part[s].i += start;
  PetscCall(SaddleRowsFindRuns(&sample, SADDLE_ALIKE_ROWS, &nruns, first));
  for (PetscInt run = 0; run < nruns; run++) {
    const PetscInt n = CountPrimal(analysis, start + first[run], start + first[run + 1]);

    if (SaddleRowLength(&sample, first[run]) > 1) counts[SAMPLED] += n;
    if (n > 1 && n < NCOUNTS) counts[n] += n;
  }
  counts[ALL] = CountPrimal(analysis, 0, analysis->rows.m);
  SaddleAllreduce(counts, NCOUNTS, MPIU_INT, MPI_SUM, comm);
  *directions = 4 * counts[3] > 3 * counts[SAMPLED] ? 3 : 4 * counts[2] > 3 * counts[SAMPLED] ? 2 : 0; /* two of three directions may be alike */
  *primal     = counts[ALL];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It is the last fixed row before the first node that is out of step. */
PetscErrorCode SaddleFindPin(const SaddleSystem *sys, const SaddleAnalysis *analysis, PetscInt *pin)
{
  const PetscInt firstRow = analysis->rows.firstRow, own = CountPrimal(analysis, 0, sys->n);
  PetscInt       directions = 0, primal = 0, nruns, *first, shifted = PETSC_INT_MAX;

  PetscFunctionBegin;
  *pin = -1;
  PetscCall(SampleNodes(analysis, sys->comm, &directions, &primal));
  if (!directions || primal % directions != 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Scan(&own, &primal, 1, MPIU_INT, MPI_SUM, sys->comm));
  primal -= own;
  PetscCall(PetscMalloc1(sys->n + 1, &first));
  PetscCall(SaddleRowsFindRuns(&analysis->rows, SADDLE_ALIKE_ROWS, &nruns, first));
  for (PetscInt run = 0; run < nruns; run++) {
    const PetscInt n = CountPrimal(analysis, first[run], first[run + 1]);

    if (n == directions && primal % directions) shifted = PetscMin(shifted, firstRow + first[run]);
    primal += n;
  }
  PetscCall(PetscFree(first));
  SaddleAllreduce(&shifted, 1, MPIU_INT, MPI_MIN, sys->comm);
  for (PetscInt i = 0; i < sys->n && firstRow + i < shifted; i++)
    if (sys->special.flags[i] && analysis->role[i] == SADDLE_PRIMAL) *pin = firstRow + i;
  SaddleAllreduce(pin, 1, MPIU_INT, MPI_MAX, sys->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}
