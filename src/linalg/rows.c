/* Direct access to the local rows of an AIJ matrix, and the exchange of data that belongs to its columns. */
#include <petscsf.h>
#include "linalg/linalg.h"

PetscErrorCode SaddleRowsGet(Mat mat, SaddleRows *rows)
{
  PetscBool parallel, done, aij;
  PetscInt  m;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)mat, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCheck(aij, SaddleComm(mat), PETSC_ERR_PLIB, "The entries of a matrix of type %s were asked for", ((PetscObject)mat)->type_name);
  PetscCall(PetscMemzero(rows, sizeof(*rows)));
  PetscCall(SaddleMatKeep(&rows->mat, mat));
  PetscCall(MatGetLocalSize(mat, &rows->m, &rows->n));
  PetscCall(MatGetOwnershipRange(mat, &rows->firstRow, NULL));
  PetscCall(MatGetOwnershipRangeColumn(mat, &rows->firstColumn, NULL));
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)mat, MATMPIAIJ, &parallel));
  rows->nparts      = parallel ? 2 : 1;
  rows->part[0].mat = mat;
  if (parallel) {
    PetscCall(MatMPIAIJGetSeqAIJ(mat, &rows->part[0].mat, &rows->part[1].mat, &rows->ghosts));
    PetscCall(MatGetLocalSize(rows->part[1].mat, NULL, &rows->nghosts));
    rows->part[1].offset = rows->n;
  }
  for (int s = 0; s < rows->nparts; s++) {
    PetscCall(MatGetRowIJ(rows->part[s].mat, 0, PETSC_FALSE, PETSC_FALSE, &m, &rows->part[s].i, &rows->part[s].j, &done));
    PetscCall(MatSeqAIJGetArrayRead(rows->part[s].mat, &rows->part[s].a));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleRowsRestore(SaddleRows *rows)
{
  PetscBool done;
  PetscInt  m;

  PetscFunctionBegin;
  for (int s = 0; s < rows->nparts; s++) {
    PetscCall(MatSeqAIJRestoreArrayRead(rows->part[s].mat, &rows->part[s].a));
    PetscCall(MatRestoreRowIJ(rows->part[s].mat, 0, PETSC_FALSE, PETSC_FALSE, &m, &rows->part[s].i, &rows->part[s].j, &done));
  }
  PetscCall(PetscSFDestroy(&rows->sf));
  PetscCall(MatDestroy(&rows->mat));
  PetscCall(PetscMemzero(rows, sizeof(*rows)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleRowsCreateHalo(MPI_Comm comm, const SaddleRows *rows, PetscSF *sf)
{
  PetscLayout layout;
  PetscMPIInt size;

  PetscFunctionBegin;
  *sf = NULL;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLayoutCreateFromSizes(comm, rows->n, PETSC_DECIDE, 1, &layout));
  PetscCall(PetscSFCreate(comm, sf));
  PetscCall(PetscSFSetGraphLayout(*sf, layout, rows->nghosts, NULL, PETSC_OWN_POINTER, rows->ghosts));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindGhosts(SaddleRows *rows, MPI_Datatype unit, void *columns, void **ghosts)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  if (!rows->sf) PetscCall(SaddleRowsCreateHalo(SaddleComm(rows->mat), rows, &rows->sf));
  PetscCallMPI(MPI_Type_size(unit, &size));
  *ghosts = columns ? (char *)columns + (size_t)size * (size_t)rows->n : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleRowsShare(SaddleRows *rows, MPI_Datatype unit, void *columns)
{
  void *ghosts = NULL;

  PetscFunctionBegin;
  PetscCall(FindGhosts(rows, unit, columns, &ghosts));
  if (!rows->sf) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFBcastBegin(rows->sf, unit, columns, ghosts, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(rows->sf, unit, columns, ghosts, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleRowsCollect(SaddleRows *rows, MPI_Datatype unit, void *columns, MPI_Op op)
{
  void *ghosts = NULL;

  PetscFunctionBegin;
  PetscCall(FindGhosts(rows, unit, columns, &ghosts));
  if (!rows->sf) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFReduceBegin(rows->sf, unit, ghosts, columns, op));
  PetscCall(PetscSFReduceEnd(rows->sf, unit, ghosts, columns, op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleRowsShareVec(SaddleRows *rows, Vec v, PetscScalar *columns[])
{
  const PetscScalar *owned;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(SaddleWidth(rows), columns));
  PetscCall(VecGetArrayRead(v, &owned));
  PetscCall(PetscArraycpy(*columns, owned, rows->n));
  PetscCall(VecRestoreArrayRead(v, &owned));
  PetscCall(SaddleRowsShare(rows, MPIU_SCALAR, *columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCreateUnit(int count, MPI_Datatype base, MPI_Datatype *unit)
{
  PetscFunctionBegin;
  *unit = base;
  if (count > 1) PetscCallMPI(MPI_Type_contiguous(count, base, unit));
  if (count > 1) PetscCallMPI(MPI_Type_commit(unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDestroyUnit(int count, MPI_Datatype *unit)
{
  PetscFunctionBegin;
  if (count > 1) PetscCallMPI(MPI_Type_free(unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Assembly drops the entries that happen to vanish, so the rows of one node or cell are only nearly alike. */
PetscErrorCode SaddleRowsFindRuns(const SaddleRows *rows, PetscReal share, PetscInt *count, PetscInt first[])
{
  PetscInt *latest, columns = 0; /* the row that last had a column, counted from 1; how many the open run has */

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(SaddleWidth(rows), &latest));
  *count = 0;
  for (PetscInt row = 0, start = 0; row < rows->m; row++) {
    const PetscInt length = SaddleRowLength(rows, row);
    PetscInt       shared = 0;

    SaddleForEntries(rows, row, s, k) {
      shared += latest[SaddleColumn(rows, s, k)] > start;
      latest[SaddleColumn(rows, s, k)] = row + 1;
    }
    columns += length - shared;
    if ((PetscReal)shared > share * (PetscReal)columns) continue;
    first[(*count)++] = start = row;
    columns                   = length;
  }
  first[*count] = rows->m;
  PetscCall(PetscFree(latest));
  PetscFunctionReturn(PETSC_SUCCESS);
}
