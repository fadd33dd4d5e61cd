/* Finds whether each constraint names a dependent unknown, as rigid links, periodic conditions and nodal ties do: one that no other touches. */
#include "system/analysis.h"

/* For each local column of B its weight if only one constraint acts on it, and else minus that */
static PetscErrorCode WeighColumns(const SaddleSystem *sys, SaddleRows *B, PetscScalar *weight[])
{
  PetscInt *uses;

  PetscFunctionBegin;
  PetscCall(SaddleRowsShareVec(B, sys->weights.u, weight));
  PetscCall(PetscCalloc1(SaddleWidth(B), &uses));
  for (PetscInt i = 0; i < B->m; i++)
    SaddleForEntries(B, i, s, k) uses[SaddleColumn(B, s, k)] += SaddleValue(B, s, k) != 0;
  PetscCall(SaddleRowsCollect(B, MPIU_INT, uses, MPI_SUM));
  PetscCall(SaddleRowsShare(B, MPIU_INT, uses));
  for (PetscInt j = 0; j < SaddleWidth(B); j++) (*weight)[j] *= uses[j] == 1 ? 1 : -1;
  PetscCall(PetscFree(uses));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The column of row i's best pivot, or -1 if it has none that is large enough */
static PetscInt FindPivot(const SaddleRows *B, PetscInt i, const PetscScalar weight[], PetscScalar *pivot)
{
  PetscReal best = 0, largest = 0;
  PetscInt  column = -1;

  SaddleForEntries(B, i, s, k) {
    const PetscReal size = SaddleAbs2(SaddleValue(B, s, k)) * PetscRealPart(weight[SaddleColumn(B, s, k)]);

    largest = PetscMax(largest, PetscAbsReal(size));
    if (size <= best) continue;
    best   = size;
    column = SaddleColumn(B, s, k);
    *pivot = SaddleValue(B, s, k);
  }
  return best >= SADDLE_PIVOT_SHARE * SADDLE_PIVOT_SHARE * largest ? column : -1;
}

/* A bound on the entries of Z^H A Z over those of A. lengths[] has the entries of each row of Z. */
static PetscErrorCode BoundGrowth(const SaddleSystem *sys, const PetscInt lengths[], double *growth)
{
  SaddleRows A;
  PetscInt  *columns;
  double     sums[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->A, &A));
  PetscCall(PetscMalloc1(SaddleWidth(&A), &columns));
  PetscCall(PetscArraycpy(columns, lengths, A.n));
  PetscCall(SaddleRowsShare(&A, MPIU_INT, columns));
  for (PetscInt i = 0; i < A.m; i++) {
    SaddleForEntries(&A, i, s, k) sums[0] += (double)columns[i] * (double)columns[SaddleColumn(&A, s, k)];
    sums[1] += (double)SaddleRowLength(&A, i);
  }
  SaddleAllreduce(sums, 2, MPI_DOUBLE, MPI_SUM, sys->comm);
  *growth = sums[0] / sums[1];
  PetscCall(PetscFree(columns));
  PetscCall(SaddleRowsRestore(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindDependents(const SaddleSystem *sys, Mat *T, double *growth)
{
  SaddleRows    B;
  SaddleBuilder builder;
  PetscScalar  *weight;
  PetscInt     *lengths, lacking = 0;
  Mat           pivots;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(sys->B, &B));
  PetscCall(WeighColumns(sys, &B, &weight));
  PetscCall(PetscMalloc1(SaddleWidth(&B), &lengths));
  for (PetscInt j = 0; j < SaddleWidth(&B); j++) lengths[j] = 1;
  PetscCall(SaddleBuilderBegin(sys->B, B.m, B.n, (PetscInt[]){B.m, B.m}, &builder));
  for (PetscInt i = 0; i < B.m; i++) {
    PetscScalar    pivot  = 1;
    const PetscInt column = FindPivot(&B, i, weight, &pivot);

    if (column >= 0) {
      SaddleBuilderAdd(&builder, SaddleGlobal(&B, column), 1 / pivot);
      lengths[column] = SaddleRowLength(&B, i) - 1;
    } else lacking += !sys->special.flags[sys->block[SADDLE_CONSTRAINT].rows[i]];
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, &pivots));
  PetscCall(SaddleRowsCollect(&B, MPIU_INT, lengths, MPI_MAX));
  SaddleAllreduce(&lacking, 1, MPIU_INT, MPI_SUM, sys->comm);
  if (!lacking) PetscCall(BoundGrowth(sys, lengths, growth));
  if (!lacking) PetscCall(MatTranspose(pivots, MAT_INITIAL_MATRIX, T));
  PetscCall(MatDestroy(&pivots));
  PetscCall(PetscFree(lengths));
  PetscCall(PetscFree(weight));
  PetscCall(SaddleRowsRestore(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}
