#include "variants.h"

static PetscReal Noise(PetscInt seed, PetscInt row)
{
  return 2 * ProblemRandom(((PetscInt64)seed << 32) + row) - 1;
}

static PetscErrorCode FillWithNoise(Vec v, PetscInt seed)
{
  PetscInt     first, end;
  PetscScalar *entries;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayWrite(v, &entries));
  for (PetscInt row = first; row < end; row++) {
    entries[row - first] = Noise(2 * seed, row);
#if defined(PETSC_USE_COMPLEX)
    entries[row - first] += PETSC_i * Noise(2 * seed + 1, row);
#endif
  }
  PetscCall(VecRestoreArrayWrite(v, &entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemAddPenalty(Problem *problem, PetscReal weight)
{
  IS              all;
  const PetscInt *pressures;
  PetscInt        first, end;

  PetscFunctionBeginUser;
  PetscCall(ISAllGather(problem->p, &all));
  PetscCall(ISGetIndices(all, &pressures));
  PetscCall(MatGetOwnershipRange(problem->mass, &first, &end));
  PetscCall(MatSetOption(problem->K, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(problem->K, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           count;

    PetscCall(MatGetRow(problem->mass, row, &count, &columns, &values));
    for (PetscInt j = 0; j < count; j++) PetscCall(MatSetValue(problem->K, pressures[row], pressures[columns[j]], -weight * values[j], ADD_VALUES));
    PetscCall(MatRestoreRow(problem->mass, row, &count, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(ISRestoreIndices(all, &pressures));
  PetscCall(ISDestroy(&all));
  problem->enclosed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemShiftPrimalDiagonal(Problem *problem, PetscReal weight)
{
  Vec                diagonal;
  const PetscInt    *rows;
  const PetscScalar *entries;
  PetscInt           count, first;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(problem->b, &diagonal));
  PetscCall(MatGetDiagonal(problem->K, diagonal));
  PetscCall(VecGetOwnershipRange(diagonal, &first, NULL));
  PetscCall(VecGetArrayRead(diagonal, &entries));
  PetscCall(ISGetLocalSize(problem->u, &count));
  PetscCall(ISGetIndices(problem->u, &rows));
  for (PetscInt i = 0; i < count; i++) PetscCall(MatSetValue(problem->K, rows[i], rows[i], weight * entries[rows[i] - first], ADD_VALUES));
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(ISRestoreIndices(problem->u, &rows));
  PetscCall(VecRestoreArrayRead(diagonal, &entries));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemTurnPhases(Problem *problem)
{
  Vec phases, conjugates;

  PetscFunctionBeginUser;
  if (!PetscDefined(USE_COMPLEX)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(problem->b, &phases));
  PetscCall(VecDuplicate(problem->b, &conjugates));
  PetscCall(FillWithNoise(phases, 1000));
  PetscCall(VecCopy(phases, conjugates));
  PetscCall(VecAbs(conjugates));
  PetscCall(VecPointwiseDivide(phases, phases, conjugates));
  PetscCall(VecISSet(phases, problem->p, 1));
  PetscCall(VecCopy(phases, conjugates));
  PetscCall(VecConjugate(conjugates));
  PetscCall(MatDiagonalScale(problem->K, conjugates, phases));
  PetscCall(MatSetOption(problem->K, MAT_SYMMETRIC, PETSC_FALSE));
  PetscCall(VecPointwiseMult(problem->b, conjugates, problem->b));
  PetscCall(VecDestroy(&phases));
  PetscCall(VecDestroy(&conjugates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemChangeUnits(Problem *problem, const PetscReal unknowns[], const PetscReal equations[], Vec *rows)
{
  const PetscScalar *right;
  PetscScalar       *left;
  PetscInt           first, end;
  Vec                columns;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(problem->K, &columns, rows));
  for (PetscInt f = 0; f < problem->nfields; f++) {
    PetscCall(VecISSet(columns, problem->fields[f], unknowns[f]));
    PetscCall(VecISSet(*rows, problem->fields[f], unknowns[f] * equations[f]));
  }
  PetscCall(VecGetOwnershipRange(columns, &first, &end));
  PetscCall(VecGetArrayRead(columns, &right));
  PetscCall(VecGetArray(*rows, &left));
  for (PetscInt row = first; row < end; row++) {
    const PetscScalar *values;
    PetscInt           count;

    PetscCall(MatGetRow(problem->K, row, &count, NULL, &values));
    if (count == 1 && values[0] == 1) left[row - first] = 1 / right[row - first];
    PetscCall(MatRestoreRow(problem->K, row, &count, NULL, &values));
  }
  PetscCall(VecRestoreArray(*rows, &left));
  PetscCall(VecRestoreArrayRead(columns, &right));
  PetscCall(MatDiagonalScale(problem->K, *rows, columns));
  PetscCall(VecPointwiseMult(problem->b, problem->b, *rows));
  PetscCall(VecDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemPlainResidual(const Problem *problem, Vec rows, Vec x, PetscReal *relative)
{
  Vec       r;
  PetscReal bnorm;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &r));
  PetscCall(VecPointwiseDivide(r, problem->b, rows));
  PetscCall(VecNorm(r, NORM_2, &bnorm));
  PetscCall(MatResidual(problem->K, problem->b, x, r));
  PetscCall(VecPointwiseDivide(r, r, rows));
  PetscCall(VecNorm(r, NORM_2, relative));
  *relative /= bnorm;
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemRemoveConstantPressure(const Problem *problem, Vec x)
{
  Vec         p;
  PetscScalar mean;

  PetscFunctionBeginUser;
  if (!problem->enclosed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetSubVector(x, problem->p, &p));
  PetscCall(VecMean(p, &mean));
  PetscCall(VecShift(p, -mean));
  PetscCall(VecRestoreSubVector(x, problem->p, &p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemCreateRandomVector(const Problem *problem, PetscInt seed, Vec *b)
{
  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(problem->b, b));
  PetscCall(FillWithNoise(*b, seed));
  PetscCall(ProblemRemoveConstantPressure(problem, *b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemClearFixedRows(const Problem *problem, Vec b)
{
  PetscScalar *entries;
  PetscInt     first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(b, &first, &end));
  PetscCall(VecGetArray(b, &entries));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           count;
    bool               coupled = false;

    PetscCall(MatGetRow(problem->K, row, &count, &columns, &values));
    for (PetscInt j = 0; j < count; j++) coupled = coupled || (columns[j] != row && values[j] != 0);
    PetscCall(MatRestoreRow(problem->K, row, &count, &columns, &values));
    if (!coupled) entries[row - first] = 0;
  }
  PetscCall(VecRestoreArray(b, &entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}
