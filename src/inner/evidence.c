/* What a few passes over a matrix tell about how to solve with it. Everything here is deterministic; nothing is timed. */
#include "inner/inner.h"

/* For each rank. The estimate errs on the high side; this is minutes of work and a few gigabytes. */
#define AFFORDABLE_FLOPS 1e12
/* Without MUMPS each rank factors the whole matrix by itself, which is only tolerable while that is small. */
#define MAX_REDUNDANT_ROWS 100000

/* Searches the rank's own columns from `start`, around dense rows. The last entry of the queue is the farthest. */
static PetscInt Search(const SaddleRows *rows, PetscInt start, PetscInt mark, PetscInt marks[], PetscInt queue[], PetscInt *widest)
{
  const PetscInt *i = rows->part[0].i, *j = rows->part[0].j, dense = (PetscInt)(20 * PetscSqrtReal((PetscReal)rows->m));
  PetscInt        head = 0, tail = 1;

  queue[0]     = start;
  marks[start] = mark;
  *widest      = 1;
  while (head < tail) {
    *widest = PetscMax(*widest, tail - head);
    for (const PetscInt levelEnd = tail; head < levelEnd; head++) {
      const PetscInt row = queue[head];

      if (i[row + 1] - i[row] > dense) continue;
      for (PetscInt k = i[row]; k < i[row + 1]; k++)
        if (marks[j[k]] < mark) {
          marks[j[k]]   = mark;
          queue[tail++] = j[k];
        }
    }
  }
  return tail;
}

/*
  Nested dissection with a separator of s rows costs about s^3 for the separator and 10 n s for the rest. A rank sees only its own
  piece, whose separator is a power of its size; the whole graph's is taken to be the same power of the whole size.
*/
PetscErrorCode SaddleEstimateFactorFlops(Mat aij, PetscReal *flops)
{
  SaddleRows  rows;
  PetscInt   *marks, *queue, N;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCall(MatGetSize(aij, &N, NULL));
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscCalloc2(rows.m, &marks, rows.m, &queue));
  *flops = 0;
  for (PetscInt row = 0; row < rows.m; row++) {
    PetscInt  size, widest;
    PetscReal growth, separator;

    if (marks[row]) continue;
    size = Search(&rows, row, 1, marks, queue, &widest);
    if (size < 2) continue;
    size      = Search(&rows, queue[size - 1], 2, marks, queue, &widest);
    size      = PetscMax(size, 2);
    growth    = (PetscReal)N / (PetscReal)rows.m;
    separator = (PetscReal)widest * PetscPowReal(growth, PetscLogReal((PetscReal)widest) / PetscLogReal((PetscReal)size));
    *flops += separator * (separator * separator + 10 * growth * (PetscReal)size);
  }
  PetscCall(PetscFree2(marks, queue));
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &ranks));
  if (rows.m < N / 8 / ranks) *flops = 0; /* too small a piece to extrapolate from */
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(flops, 1, MPIU_REAL, MPIU_MAX, SaddleComm(aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFactorIsAffordable(Mat aij, PetscReal flops, PetscBool *affordable)
{
  PetscMPIInt size;
  PetscInt    N;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &size));
  PetscCall(MatGetSize(aij, &N, NULL));
  if (size > 1 && !PetscDefined(HAVE_MUMPS)) *affordable = (PetscBool)(flops <= AFFORDABLE_FLOPS && N <= MAX_REDUNDANT_ROWS);
  else *affordable = (PetscBool)(flops <= AFFORDABLE_FLOPS * PetscSqrtReal((PetscReal)size));
  PetscFunctionReturn(PETSC_SUCCESS);
}
