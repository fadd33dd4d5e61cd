/* What the rows of B show of the constraints: that they come in cells, or that some hold a wall. */
#include "system/analysis.h"

/* The rows of a cell are consecutive, as finite-element codes number them, and act on much the same unknowns. */
PetscErrorCode SaddleFindCells(const SaddleSystem *sys, Mat *R)
{
  PetscInt     *first, counts[2] = {0, 0}, ncells; /* of the rows in cells of several, and of those with entries */
  SaddleBuilder builder;
  SaddleRows    B;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->B, &B));
  PetscCall(PetscMalloc1(B.m + 1, &first));
  PetscCall(SaddleRowsFindRuns(&B, SADDLE_CELL_SHARE, &ncells, first));
  for (PetscInt c = 0; c < ncells; c++) {
    const PetscInt n = first[c + 1] - first[c];

    counts[0] += n >= SADDLE_CELL_ROWS && n <= SADDLE_LARGEST_PATCH ? n : 0;
    counts[1] += n > SADDLE_LARGEST_PATCH ? sys->block[SADDLE_CONSTRAINT].N : SaddleRowLength(&B, first[c]) ? n : 0;
  }
  SaddleAllreduce(counts, 2, MPIU_INT, MPI_SUM, sys->comm);
  if (counts[0] > counts[1] - counts[1] / 4) {
    PetscCall(SaddleBuilderBegin(sys->B, ncells, B.m, (PetscInt[]){B.m, 0}, &builder));
    for (PetscInt c = 0; c < ncells; c++) {
      for (PetscInt r = first[c]; r < first[c + 1]; r++) SaddleBuilderAdd(&builder, B.firstRow + r, 1);
      SaddleBuilderCloseRow(&builder);
    }
    PetscCall(SaddleBuilderEnd(&builder, R));
  }
  PetscCall(PetscFree(first));
  PetscCall(SaddleRowsRestore(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the weights of the rows that a translation moves, and with `held` only of those whose unknowns that is small on. */
static PetscErrorCode KeepWalls(const SaddleSystem *sys, Vec held, Vec *walls)
{
  const int    directions = sys->traits.primal.directions;
  PetscScalar *weights, *holds = NULL;
  PetscInt     count = 0;
  SaddleRows   B;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->B, &B));
  if (held) PetscCall(SaddleRowsShareVec(&B, held, &holds));
  PetscCall(VecGetArray(*walls, &weights));
  for (PetscInt r = 0; r < B.m; r++) {
    PetscScalar sums[SADDLE_MAX_DIRECTIONS] = {0};
    PetscReal   size = 0, moved = 0, hold = 0;

    if (weights[r] == 0) continue;
    SaddleForEntries(&B, r, s, k) {
      const PetscInt column = SaddleGlobal(&B, SaddleColumn(&B, s, k));

      sums[directions == 2 ? column % 2 : column % 3] += SaddleValue(&B, s, k);
      size += PetscAbsScalar(SaddleValue(&B, s, k));
      if (holds) hold += PetscAbsScalar(SaddleValue(&B, s, k) * holds[SaddleColumn(&B, s, k)]);
    }
    for (int c = 0; c < directions; c++) moved += PetscAbsScalar(sums[c]);
    if (moved > SADDLE_WALL_SHARE * size && hold < SADDLE_WALL_HOLD * size) count++;
    else weights[r] = 0;
  }
  PetscCall(VecRestoreArray(*walls, &weights));
  PetscCall(PetscFree(holds));
  PetscCall(SaddleRowsRestore(&B));
  SaddleAllreduce(&count, 1, MPIU_INT, MPI_SUM, sys->comm);
  /* A few are corners, and a majority are not beside a pressure. */
  if ((double)count < sys->traits.primal.fill.width || 2 * (double)count > sys->traits.constraints) PetscCall(VecDestroy(walls));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A translation also moves the pressures beside a wall without slip, above all on thin cells. But there A holds the unknowns too. */
PetscErrorCode SaddleFindWalls(const SaddleSystem *sys, Vec *walls)
{
  const Vec ones = sys->block[SADDLE_PRIMAL].layout;
  Vec       held;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(sys->work, walls));
  PetscCall(VecCopy(sys->weights.p, *walls));
  PetscCall(KeepWalls(sys, NULL, walls));
  if (!*walls) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(ones, &held));
  PetscCall(VecSet(ones, 1));
  PetscCall(MatMult(sys->A, ones, held));
  PetscCall(VecPointwiseMult(held, held, sys->weights.u));
  PetscCall(KeepWalls(sys, held, walls));
  PetscCall(VecDestroy(&held));
  PetscFunctionReturn(PETSC_SUCCESS);
}
