#include "geometry.h"

PetscErrorCode GeometrySetCoordinates(Problem *problem, PetscInt dim, const PetscReal places[])
{
  PetscScalar *values;
  PetscInt     count;

  PetscFunctionBeginUser;
  problem->dim = dim;
  PetscCall(VecGetLocalSize(problem->b, &count));
  for (PetscInt a = 0; a < dim; a++) {
    PetscCall(VecDuplicate(problem->b, &problem->coordinates[a]));
    PetscCall(VecGetArrayWrite(problem->coordinates[a], &values));
    for (PetscInt i = 0; i < count; i++) values[i] = places[3 * i + a];
    PetscCall(VecRestoreArrayWrite(problem->coordinates[a], &values));
  }
  PetscFunctionReturn(0);
}

PetscErrorCode GeometryCreateFieldMotions(const Problem *problem, MatNullSpace *motions)
{
  const PetscScalar *x;
  const PetscInt    *rows;
  PetscScalar       *values;
  PetscInt           count, first;
  Vec                nodes;

  PetscFunctionBeginUser;
  PetscCall(ISGetLocalSize(problem->fields[0], &count));
  PetscCall(VecGetOwnershipRange(problem->b, &first, NULL));
  PetscCall(VecCreate(PetscObjectComm((PetscObject)problem->b), &nodes));
  PetscCall(VecSetSizes(nodes, count, PETSC_DETERMINE));
  PetscCall(VecSetBlockSize(nodes, problem->dim));
  PetscCall(VecSetType(nodes, VECSTANDARD));
  PetscCall(ISGetIndices(problem->fields[0], &rows));
  PetscCall(VecGetArrayWrite(nodes, &values));
  for (PetscInt a = 0; a < problem->dim; a++) {
    PetscCall(VecGetArrayRead(problem->coordinates[a], &x));
    for (PetscInt i = a; i < count; i += problem->dim) values[i] = x[rows[i] - first];
    PetscCall(VecRestoreArrayRead(problem->coordinates[a], &x));
  }
  PetscCall(VecRestoreArrayWrite(nodes, &values));
  PetscCall(ISRestoreIndices(problem->fields[0], &rows));
  PetscCall(MatNullSpaceCreateRigidBody(nodes, motions));
  PetscCall(VecDestroy(&nodes));
  PetscFunctionReturn(0);
}

PetscErrorCode GeometrySetMotions(Problem *problem)
{
  MatNullSpace alone;
  const Vec   *parts;
  Vec          whole[6];
  PetscInt     count;

  PetscFunctionBeginUser;
  PetscCall(GeometryCreateFieldMotions(problem, &alone));
  PetscCall(MatNullSpaceGetVecs(alone, NULL, &count, &parts));
  for (PetscInt k = 0; k < count; k++) {
    PetscCall(VecDuplicate(problem->b, &whole[k]));
    PetscCall(VecSet(whole[k], 0));
    PetscCall(VecISCopy(whole[k], problem->fields[0], SCATTER_FORWARD, parts[k]));
  }
  PetscCall(MatNullSpaceDestroy(&problem->motions));
  PetscCall(MatNullSpaceCreate(PetscObjectComm((PetscObject)problem->b), PETSC_FALSE, count, whole, &problem->motions));
  for (PetscInt k = 0; k < count; k++) PetscCall(VecDestroy(&whole[k]));
  PetscCall(MatNullSpaceDestroy(&alone));
  PetscFunctionReturn(0);
}
