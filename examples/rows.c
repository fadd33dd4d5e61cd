#include "rows.h"

static void Evaluate(RowFunction function, const void *context, PetscInt index, Row *row)
{
  row->length     = 0;
  row->rhs        = 0;
  row->constraint = PETSC_FALSE;
  function(context, index, row);
  if (row->constraint) RowAppend(row, index, 0); /* PETSc's factorizations expect a stored diagonal */
}

PetscErrorCode RowsCreateMatrix(MPI_Comm comm, PetscInt count, const PetscInt local[], const PetscInt remote[], Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreate(comm, A));
  PetscCall(MatSetSizes(*A, count, count, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatXAIJSetPreallocation(*A, 1, local, remote, NULL, NULL));
  PetscFunctionReturn(0);
}

/* The two local arrays, rhs and constraint, are optional together. */
static PetscErrorCode Assemble(MPI_Comm comm, PetscInt first, PetscInt end, RowFunction function, const void *context, Mat *A, PetscScalar rhs[],
                               PetscInt constraint[])
{
  PetscInt *local, *remote;
  Row       row;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc2(end - first, &local, end - first, &remote));
  for (PetscInt i = first; i < end; i++) {
    Evaluate(function, context, i, &row);
    for (PetscInt k = 0; k < row.length; k++) local[i - first] += row.columns[k] >= first && row.columns[k] < end;
    remote[i - first] = row.length - local[i - first];
  }
  PetscCall(RowsCreateMatrix(comm, end - first, local, remote, A));
  PetscCall(PetscFree2(local, remote));

  for (PetscInt i = first; i < end; i++) {
    Evaluate(function, context, i, &row);
    PetscCall(MatSetValues(*A, 1, &i, row.length, row.columns, row.values, INSERT_VALUES));
    if (!rhs) continue;
    rhs[i - first]        = row.rhs;
    constraint[i - first] = row.constraint;
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscFunctionReturn(0);
}

/* The rows of the fields [low, high). */
static PetscErrorCode SelectRows(MPI_Comm comm, PetscInt first, PetscInt end, const PetscInt field[], PetscInt low, PetscInt high, IS *is)
{
  PetscInt count = 0, *rows;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(end - first, &rows));
  for (PetscInt i = first; i < end; i++)
    if (field[i - first] >= low && field[i - first] < high) rows[count++] = i;
  PetscCall(ISCreateGeneral(comm, count, rows, PETSC_COPY_VALUES, is));
  PetscCall(PetscFree(rows));
  PetscFunctionReturn(0);
}

PetscErrorCode RowsCreateFields(MPI_Comm comm, PetscInt first, PetscInt end, PetscInt nfields, const PetscInt field[], Problem *problem)
{
  PetscFunctionBeginUser;
  problem->nfields = nfields;
  for (PetscInt f = 0; f < nfields; f++) PetscCall(SelectRows(comm, first, end, field, f, f + 1, &problem->fields[f]));
  PetscCall(SelectRows(comm, first, end, field, 0, nfields - 1, &problem->u));
  PetscCall(SelectRows(comm, first, end, field, nfields - 1, nfields, &problem->p));
  PetscFunctionReturn(0);
}

PetscErrorCode RowsDestroyFields(Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(ISDestroy(&problem->u));
  PetscCall(ISDestroy(&problem->p));
  for (PetscInt f = 0; f < problem->nfields; f++) PetscCall(ISDestroy(&problem->fields[f]));
  PetscFunctionReturn(0);
}

PetscErrorCode RowsCheckCount(MPI_Comm comm, double count)
{
  PetscFunctionBeginUser;
  PetscCheck(count < (double)PETSC_MAX_INT, comm, PETSC_ERR_ARG_OUTOFRANGE, "%g unknowns are too many for %d-bit indices", count, (int)(8 * sizeof(PetscInt)));
  PetscFunctionReturn(0);
}

PetscErrorCode RowsShare(MPI_Comm comm, PetscInt count, PetscInt *first, PetscInt *end)
{
  PetscInt owned = PETSC_DECIDE;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(comm, &owned, &count));
  PetscCallMPI(MPI_Scan(&owned, end, 1, MPIU_INT, MPI_SUM, comm));
  *first = *end - owned;
  PetscFunctionReturn(0);
}

PetscErrorCode RowsAssembleMatrix(MPI_Comm comm, PetscInt first, PetscInt end, RowFunction function, const void *context, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(Assemble(comm, first, end, function, context, A, NULL, NULL));
  PetscFunctionReturn(0);
}

PetscErrorCode RowsAssembleSystem(MPI_Comm comm, PetscInt first, PetscInt end, RowFunction function, const void *context, Problem *problem)
{
  PetscScalar *rhs, *b;
  PetscInt    *constraint;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc2(end - first, &rhs, end - first, &constraint));
  PetscCall(Assemble(comm, first, end, function, context, &problem->K, rhs, constraint));
  PetscCall(MatCreateVecs(problem->K, NULL, &problem->b));
  PetscCall(VecGetArrayWrite(problem->b, &b));
  PetscCall(PetscArraycpy(b, rhs, end - first));
  PetscCall(VecRestoreArrayWrite(problem->b, &b));
  PetscCall(RowsCreateFields(comm, first, end, 2, constraint, problem));
  problem->names[0] = "u";
  problem->names[1] = "p";
  PetscCall(PetscFree2(rhs, constraint));
  PetscFunctionReturn(0);
}

PetscErrorCode RowsBeginElements(Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(VecSetOption(problem->b, VEC_IGNORE_NEGATIVE_INDICES, PETSC_TRUE));
  PetscCall(MatSetOption(problem->K, MAT_IGNORE_ZERO_ENTRIES, PETSC_TRUE));
  PetscFunctionReturn(0);
}

PetscErrorCode RowsEndElements(Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatSetOption(problem->K, MAT_IGNORE_ZERO_ENTRIES, PETSC_FALSE));
  PetscCall(MatSetOption(problem->K, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(VecAssemblyBegin(problem->b));
  PetscCall(VecAssemblyEnd(problem->b));
  PetscFunctionReturn(0);
}

PetscErrorCode RowsKeepMatrix(Problem *problem, Mat *K)
{
  PetscFunctionBeginUser;
  *K         = problem->K;
  problem->K = NULL;
  PetscCall(ProblemDestroy(problem));
  PetscFunctionReturn(0);
}
