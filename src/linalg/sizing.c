/*
  The size of a sparse product before it is formed. Each column gets random keys, and the least keys that reach a row of the product show how
  many columns do (Cohen's estimator). That takes one pass over each factor, however large the product is.
*/
#include "linalg/linalg.h"

#define KEYS    8 /* a row's length is then off by 40 %, and the errors of many rows cancel */
#define LARGEST INT32_MAX

typedef struct {
  int32_t key[KEYS];
} Sketch;

static inline Sketch Least(const SaddleRows *rows, PetscInt row, const Sketch columns[], Sketch least)
{
  SaddleForEntries(rows, row, s, k)
    for (int t = 0; t < KEYS; t++) least.key[t] = PetscMin(least.key[t], columns[SaddleColumn(rows, s, k)].key[t]);
  return least;
}

/* Of left times the rows of right that the mask keeps */
static PetscErrorCode EstimateEntries(SaddleRows *left, const SaddleRows *right, const PetscScalar mask[], PetscReal *entries)
{
  Sketch      *columns, *inner, empty;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(SaddleWidth(right), &columns, SaddleWidth(left), &inner));
  for (int t = 0; t < KEYS; t++) empty.key[t] = LARGEST;
  for (PetscInt c = 0; c < SaddleWidth(right); c++)
    for (int t = 0; t < KEYS; t++) columns[c].key[t] = (int32_t)(SaddleMix((uint64_t)SaddleGlobal(right, c) * KEYS + (uint64_t)t) >> 33);
  for (PetscInt row = 0; row < right->m; row++) inner[row] = mask[row] != 0 ? Least(right, row, columns, empty) : empty;
  PetscCall(SaddleCreateUnit(KEYS, MPI_INT, &unit));
  PetscCall(SaddleRowsShare(left, unit, inner));
  PetscCall(SaddleDestroyUnit(KEYS, &unit));
  *entries = 0;
  for (PetscInt row = 0; row < left->m; row++) {
    const Sketch least = Least(left, row, inner, empty);
    PetscReal    sum   = 1;

    for (int t = 0; t < KEYS; t++) sum += (PetscReal)least.key[t];
    *entries += (KEYS - 1) * (PetscReal)LARGEST / sum;
  }
  SaddleAllreduce(entries, 1, MPIU_REAL, MPIU_SUM, SaddleComm(left->mat));
  PetscCall(PetscFree2(columns, inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMaskProduct(SaddleFactors factors, PetscReal growth, double spare, PetscInt *count)
{
  const Mat    mats[]  = {factors.left, factors.right, factors.extra};
  PetscReal    sizes[] = {0, 0, 0}, allowed, entries;
  PetscInt     longest = 0;
  PetscScalar *mask;
  SaddleRows   left, right;
  MatInfo      info;

  PetscFunctionBegin;
  for (int t = 0; t < 3 && mats[t]; t++) {
    PetscCall(MatGetInfo(mats[t], MAT_LOCAL, &info));
    sizes[t] = (PetscReal)info.nz_used;
  }
  SaddleAllreduce(sizes, 3, MPIU_REAL, MPIU_SUM, SaddleComm(factors.left));
  entries = sizes[0] + sizes[1] + sizes[2];
  allowed = PetscMax(PetscMin(growth * entries, entries + (PetscReal)spare), SADDLE_SMALL_PRODUCT);
  PetscCall(SaddleRowsGet(factors.left, &left));
  PetscCall(SaddleRowsGet(factors.right, &right));
  PetscCall(VecGetArray(factors.w, &mask));
  for (PetscInt row = 0; row < right.m; row++)
    if (mask[row] != 0) longest = PetscMax(longest, SaddleRowLength(&right, row));
  SaddleAllreduce(&longest, 1, MPIU_INT, MPI_MAX, SaddleComm(factors.left));
  for (*count = 0; (PetscReal)longest * sizes[0] > allowed;) {
    PetscCall(EstimateEntries(&left, &right, mask, &entries));
    if (entries <= allowed) break;
    longest /= 2;
    for (PetscInt row = 0; row < right.m; row++)
      if (SaddleRowLength(&right, row) > longest) mask[row] = 0;
  }
  for (PetscInt row = 0; row < right.m; row++) *count += mask[row] == 0;
  SaddleAllreduce(count, 1, MPIU_INT, MPI_SUM, SaddleComm(factors.left));
  PetscCall(VecRestoreArray(factors.w, &mask));
  PetscCall(SaddleRowsRestore(&left));
  PetscCall(SaddleRowsRestore(&right));
  PetscFunctionReturn(PETSC_SUCCESS);
}
