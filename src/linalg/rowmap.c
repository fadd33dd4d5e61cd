#include "linalg/rowmap.h"

#define Backend(map) ((map)->matrix ? NULL : SaddleGetBackend())

PetscErrorCode SaddleRowMapCreate(Vec like, PetscInt n, const PetscInt place[], PetscInt count, SaddleRowMap **map)
{
  SaddleBuilder builder;

  PetscFunctionBegin;
  PetscCall(SaddleRowMapDestroy(map));
  PetscCall(PetscNew(map));
  **map = (SaddleRowMap){.n = n, .count = count, .place = place};
  if (SaddleVecBackend(like)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleBuilderBegin(like, n, count, (PetscInt[]){n, 0}, &builder));
  for (PetscInt r = 0; r < n; r++) {
    if (place[r] >= 0) SaddleBuilderAdd(&builder, builder.firstColumn + place[r], 1);
    SaddleBuilderCloseRow(&builder);
  }
  PetscCall(SaddleBuilderEnd(&builder, &(*map)->matrix));
  PetscCall(MatCreateVecs((*map)->matrix, &(*map)->places, &(*map)->rows));
  PetscCall(VecSetOption((*map)->places, VEC_IGNORE_OFF_PROC_ENTRIES, PETSC_TRUE)); /* so that its assembly does not communicate */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleRowMapDestroy(SaddleRowMap **map)
{
  PetscFunctionBegin;
  if (!*map) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(&(*map)->matrix));
  PetscCall(VecDestroy(&(*map)->rows));
  PetscCall(VecDestroy(&(*map)->places));
  PetscCall(PetscFree(*map));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGather(const SaddleRowMap *map, Vec factor, Vec from, Vec to)
{
  PetscFunctionBegin;
  if (Backend(map)) PetscFunctionReturn(Backend(map)->gather(map, factor, from, to));
  PetscCall(MatMult(map->matrix, from, to));
  if (factor) PetscCall(VecPointwiseMult(to, to, factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleScatterAdd(const SaddleRowMap *map, Vec factor, Vec from, Vec to)
{
  PetscFunctionBegin;
  if (Backend(map)) PetscFunctionReturn(Backend(map)->scatterAdd(map, factor, from, to));
  if (factor) PetscCall(VecPointwiseMult(map->rows, from, factor));
  PetscCall(MatMultTransposeAdd(map->matrix, factor ? map->rows : from, to, to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAddLabelledDots(const SaddleRowMap *map, int n, const Vec w[], const Vec x[], const Vec y[], PetscScalar sums[])
{
  PetscInt first;

  PetscFunctionBegin;
  if (Backend(map)) PetscFunctionReturn(Backend(map)->addLabelledDots(map, n, w, x, y, sums));
  PetscCall(VecGetOwnershipRange(map->places, &first, NULL));
  for (int t = 0; t < n; t++) {
    PetscCall(VecCopy(x[t] ? x[t] : y[t], map->rows));
    if (x[t]) PetscCall(VecConjugate(map->rows));
    if (x[t]) PetscCall(VecPointwiseMult(map->rows, map->rows, y[t]));
    if (w[t]) PetscCall(VecPointwiseMult(map->rows, map->rows, w[t]));
    PetscCall(MatMultTranspose(map->matrix, map->rows, map->places));
    for (PetscInt l = 0; l < map->count; l++) {
      PetscScalar sum;

      PetscCall(VecGetValues(map->places, 1, (PetscInt[]){first + l}, &sum));
      sums[t * map->count + l] += sum;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAddByLabel(const SaddleRowMap *map, const PetscScalar values[], Vec v)
{
  PetscInt first;

  PetscFunctionBegin;
  if (Backend(map)) PetscFunctionReturn(Backend(map)->addByLabel(map, values, v));
  PetscCall(VecGetOwnershipRange(map->places, &first, NULL));
  for (PetscInt l = 0; l < map->count; l++) PetscCall(VecSetValue(map->places, first + l, values[l], INSERT_VALUES));
  PetscCall(VecAssemblyBegin(map->places));
  PetscCall(VecAssemblyEnd(map->places));
  PetscCall(MatMultAdd(map->matrix, map->places, v, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}
