/* The PC, and the substitutions with its factors. */
#include "host/frontal/frontal.h"
#include <petsc/private/matimpl.h>
#include "compat/factor.h"
#include "host/frontal/fronts.h"

typedef struct {
  PetscBool            symmetric;
  SaddleTree           tree;
  SaddleFrontalFactors factors;
} PC_Frontal;

static PetscErrorCode PCReset_Frontal(PC pc)
{
  PC_Frontal *frontal = (PC_Frontal *)pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleTreeReset(&frontal->tree));
  PetscCall(SaddleFrontsReset(&frontal->factors.fronts));
  for (int t = 0; t < 2; t++) PetscCall(PetscFree(frontal->factors.values[t]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Frontal(PC pc)
{
  PC_Frontal  *frontal = (PC_Frontal *)pc->data;
  PetscBool    done = PETSC_FALSE, serial, fits = PETSC_TRUE;
  SaddleBytes *bytes = SaddleGetFactorLimit(pc);
  SaddleRows   sides[2];
  Mat          transpose;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)pc->pmat, MATSEQAIJ, &serial));
  PetscCheck(serial, SaddleComm(pc), PETSC_ERR_SUP, "PC type %s needs an AIJ matrix on one rank; use MUMPS on several", PCSADDLEFRONTAL);
  PetscCall(MatTranspose(pc->pmat, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(SaddleRowsGet(pc->pmat, &sides[0]));
  PetscCall(SaddleRowsGet(transpose, &sides[1]));
  if (!frontal->tree.order || pc->flag != SAME_NONZERO_PATTERN) {
    PetscCall(PetscLogEventBegin(MAT_LUFactorSymbolic, pc->pmat, 0, 0, 0));
    PetscCall(PCReset_Frontal(pc));
    PetscCall(SaddleTreeBuild(sides, &frontal->tree));
    if (bytes) bytes->needed = SaddleEliminationBytes(&frontal->tree, frontal->symmetric);
    if (bytes) fits = (PetscBool)(bytes->needed <= bytes->available);
    PetscCall(PetscLogEventEnd(MAT_LUFactorSymbolic, pc->pmat, 0, 0, 0));
  }
  PetscCall(PetscLogEventBegin(MAT_LUFactorNumeric, pc->pmat, 0, 0, 0));
  if (frontal->tree.affordable && fits) PetscCall(SaddleEliminate(sides, &frontal->tree, frontal->symmetric, &frontal->factors, &done));
  PetscCall(PetscLogEventEnd(MAT_LUFactorNumeric, pc->pmat, 0, 0, 0));
  for (int t = 0; t < 2; t++) PetscCall(SaddleRowsRestore(&sides[t]));
  PetscCall(MatDestroy(&transpose));
  if (!done)
    PetscCall(
        PetscInfo(pc, "No factors, because %s\n", frontal->tree.affordable && fits ? "the diagonal has too few stable pivots" : "they would fill in too much"));
  if (!done) PetscCall(PCReset_Frontal(pc));
  PetscCall(SaddlePCSetFailure(pc, done ? PC_NOERROR : !fits ? PC_FACTOR_OUTMEMORY : PC_FACTOR_NUMERIC_ZEROPIVOT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With one front's columns of a unit lower triangle, and its pivots; t is scratch */
SADDLE_KERNEL static void Forward(const SaddleFront *front, const PetscInt list[], const PetscScalar *columns, PetscScalar x[], PetscScalar *restrict t)
{
  const PetscInt m = front->size;

  for (PetscInt i = 0; i < m; i++) t[i] = x[list[i]];
  for (PetscInt j = 0; j < front->npivots; columns += m - j++) {
    const PetscScalar value = t[j];

    for (PetscInt i = 1; i < m - j; i++) t[j + i] -= value * columns[i];
    t[j] = value * columns[0];
  }
  for (PetscInt i = 0; i < m; i++) x[list[i]] = t[i];
}

/* With their transposes. `columns` is where they end. */
SADDLE_KERNEL static void Backward(const SaddleFront *front, const PetscInt list[], const PetscScalar *columns, PetscScalar x[], PetscScalar *restrict t)
{
  const PetscInt m = front->size;

  for (PetscInt i = 0; i < m; i++) t[i] = x[list[i]];
  for (PetscInt j = front->npivots - 1; j >= 0; j--) {
    PetscScalar sum = 0;

    columns -= m - j;
    for (PetscInt i = 0; i < m - j; i += 8) SaddlePrefetch(columns + i, -2);
#pragma omp simd reduction(+ : sum)
    for (PetscInt i = 1; i < m - j; i++) sum += columns[i] * t[j + i];
    x[list[j]] = t[j] -= sum;
  }
}

/* In place, for n vectors that are `stride` apart. A front is read from memory once for all of them. */
static PetscErrorCode Substitute(PC pc, PetscBool transpose, PetscInt n, PetscInt stride, PetscScalar x[])
{
  const PC_Frontal   *frontal = (PC_Frontal *)pc->data;
  const SaddleFronts *fronts  = &frontal->factors.fronts;
  const PetscScalar  *lower = frontal->factors.values[transpose && !frontal->symmetric], *upper = frontal->factors.values[!transpose && !frontal->symmetric];
  size_t              offset = 0;
  PetscScalar        *scratch;

  PetscFunctionBegin;
  PetscCheck(frontal->tree.order || !pc->pmat->rmap->n, SaddleComm(pc), PETSC_ERR_MAT_LU_ZRPVT, "PC type %s found no factors for this matrix; use MUMPS",
             PCSADDLEFRONTAL);
  PetscCall(PetscMalloc1(fronts->largest, &scratch));
  for (const SaddleFront *front = fronts->fronts; front < fronts->fronts + fronts->count; offset += SaddleFrontEntries(front++))
    for (PetscInt c = 0; c < n; c++) Forward(front, fronts->lists + front->list, lower + offset, x + (size_t)c * (size_t)stride, scratch);
  for (PetscInt f = fronts->count - 1; f >= 0; offset -= SaddleFrontEntries(&fronts->fronts[f--]))
    for (PetscInt c = 0; c < n; c++)
      Backward(&fronts->fronts[f], fronts->lists + fronts->fronts[f].list, upper + offset, x + (size_t)c * (size_t)stride, scratch);
  PetscCall(PetscFree(scratch));
  PetscCall(PetscLogFlops(4 * (double)n * (double)fronts->entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(MAT_Solve, pc->pmat, b, x, 0));
  PetscCall(VecCopy(b, x));
  PetscCall(VecGetArray(x, &values));
  PetscCall(Substitute(pc, transpose, 1, 0, values));
  PetscCall(VecRestoreArray(x, &values));
  PetscCall(PetscLogEventEnd(MAT_Solve, pc->pmat, b, x, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Frontal, Apply)

static PetscErrorCode PCMatApply_Frontal(PC pc, Mat B, Mat X)
{
  PetscScalar *values;
  PetscInt     n, stride;

  PetscFunctionBegin;
  PetscCall(MatCopy(B, X, SAME_NONZERO_PATTERN));
  PetscCall(MatGetSize(X, NULL, &n));
  PetscCall(MatDenseGetLDA(X, &stride));
  PetscCall(MatDenseGetArray(X, &values));
  PetscCall(Substitute(pc, PETSC_FALSE, n, stride, values));
  PetscCall(MatDenseRestoreArray(X, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_Frontal(PC pc, PetscViewer viewer)
{
  const PC_Frontal   *frontal = (PC_Frontal *)pc->data;
  const SaddleFronts *fronts  = &frontal->factors.fronts;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s by nested dissection: %.0f entries in L, and %" PetscInt_FMT " fronts of up to %" PetscInt_FMT " rows\n",
                                   frontal->symmetric ? "L D L^T" : "L D U", (double)fronts->entries, fronts->count, fronts->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleFrontalSetSymmetric(PC pc, PetscBool symmetric)
{
  PC_Frontal *frontal = (PC_Frontal *)pc->data;

  PetscFunctionBegin;
  if (frontal->symmetric != symmetric) PetscCall(SaddlePCOutdate(pc));
  frontal->symmetric = symmetric;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleFrontal(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Frontal,
                                    .apply          = PCApply_Frontal,
                                    .applytranspose = PCApplyTranspose_Frontal,
                                    .matapply       = PCMatApply_Frontal,
                                    .view           = PCView_Frontal,
                                    .reset          = PCReset_Frontal};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Frontal));
}
