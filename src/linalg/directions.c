/* Whether a matrix is that of a vector field. */
#include "linalg/linalg.h"

/*
  If directions are interleaved, a translation in one of them leaves the others' rows unmoved. Where a Newton step's reaction term or
  Nitsche's method moves them a little, a row still has as many entries in each direction.
*/
PetscErrorCode SaddleSampleDirections(const SaddleRows *rows, PetscInt *count, PetscBool *coupled)
{
  PetscInt votes[2][SADDLE_MAX_DIRECTIONS + 1] = {{0}}, N; /* for that many directions, and for their coupling; votes[0][1] counts all */

  PetscFunctionBegin;
  for (PetscInt i = 0; i < rows->m; i += SADDLE_SAMPLE_STRIDE(votes[0][1])) {
    PetscScalar diagonal;

    if (SaddleRowIsDecoupled(rows, i, &diagonal)) continue;
    votes[0][1]++;
    for (PetscInt d = 2; d <= SADDLE_MAX_DIRECTIONS; d++) {
      PetscScalar sums[SADDLE_MAX_DIRECTIONS]   = {0};
      PetscInt    counts[SADDLE_MAX_DIRECTIONS] = {0};
      PetscReal   size = 0, own = 0, left = 0;

      SaddleForEntries(rows, i, s, k) {
        const PetscInt    column = SaddleGlobal(rows, SaddleColumn(rows, s, k));
        const PetscScalar value  = SaddleValue(rows, s, k);

        counts[column % d]++;
        if (column % d == (rows->firstRow + i) % d) {
          own += PetscAbsScalar(value);
          continue;
        }
        sums[column % d] += value;
        size += PetscAbsScalar(value);
      }
      for (PetscInt c = 0; c < d; c++) left += PetscAbsScalar(sums[c]);
      votes[0][d] += left <= SADDLE_UNMOVED * size + SADDLE_AGREEMENT * PetscAbsScalar(diagonal) ||
                     (counts[1] == counts[0] && counts[d - 1] == counts[0] && left <= SADDLE_LITTLE_MOVED * own);
      votes[1][d] += size > SADDLE_AGREEMENT * PetscAbsScalar(diagonal);
    }
  }
  SaddleAllreduce(votes, 2 * (SADDLE_MAX_DIRECTIONS + 1), MPIU_INT, MPI_SUM, SaddleComm(rows->mat));
  PetscCall(MatGetSize(rows->mat, &N, NULL));
  PetscCall(MatGetBlockSize(rows->mat, count));
  for (PetscInt d = SADDLE_MAX_DIRECTIONS; d > 1 && *count == 1; d--)
    if (N % d == 0 && 2 * votes[0][d] > votes[0][1]) *count = d;
  *coupled = (PetscBool)(*count > 1 && *count <= SADDLE_MAX_DIRECTIONS && votes[1][*count]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode HaveSameDiagonal(const SaddleRows *rows, PetscInt count, PetscBool *same)
{
  const PetscScalar *d;
  PetscInt           differ = 0;
  Vec                diagonal;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(rows->mat, NULL, &diagonal));
  PetscCall(SaddleMatGetDiagonal(rows->mat, diagonal));
  PetscCall(VecGetArrayRead(diagonal, &d));
  for (PetscInt i = 1; i < rows->m; i++) differ |= (rows->firstRow + i) % count && PetscAbsScalar(d[i] - d[i - 1]) > SADDLE_SAME_COPIES * PetscAbsScalar(d[i]);
  PetscCall(VecRestoreArrayRead(diagonal, &d));
  PetscCall(VecDestroy(&diagonal));
  SaddleAllreduce(&differ, 1, MPIU_INT, MPI_MAX, SaddleComm(rows->mat));
  *same = (PetscBool)!differ;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatGetDirections(Mat aij, SaddleDirections *directions)
{
  SaddleRows rows;
  PetscBool  coupled;

  PetscFunctionBegin;
  if (SaddleMatBackend(aij)) PetscFunctionReturn(SaddleMatBackend(aij)->getDirections(aij, directions));
  *directions = (SaddleDirections){0};
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(SaddleSampleDirections(&rows, &directions->count, &coupled));
  if (directions->count > 1 && !coupled) PetscCall(HaveSameDiagonal(&rows, directions->count, &directions->alike));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
