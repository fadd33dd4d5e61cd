/* The PC: brings the matrix and the vectors to the first rank, and chooses the precision. */
#include "host/frontal/frontal.h"
#include <petsc/private/matimpl.h>
#include "compat/factor.h"
#include "host/frontal/fronts.h"
#include "policy/work.h"

typedef struct {
  PetscBool              symmetric, *rounded;
  const SaddlePrecision *precision; /* NULL while there are no factors */
  uint64_t               pattern;   /* that their arrays were made for */
  SaddleFrontalFactors   factors;
} PC_Frontal;

/* The whole matrix on the first rank, and an empty one on the others */
typedef struct {
  Mat        *copy;
  SaddleRows  rows;
  SaddleTree *tree;
} Gathered;

static PetscErrorCode Gather(Mat aij, PetscBool settled, Gathered *whole)
{
  SaddleTree *kept = SaddleQueryPointer((PetscObject)aij, SADDLE_ANALYSIS_KEY);
  PetscMPIInt rank;
  IS          is;

  PetscFunctionBegin;
  *whole = (Gathered){.tree = kept};
  PetscCallMPI(MPI_Comm_rank(SaddleComm(aij), &rank));
  if (aij->rmap->size > 1) {
    PetscCall(ISCreateStride(PETSC_COMM_SELF, rank ? 0 : aij->rmap->N, 0, 1, &is));
    PetscCall(MatCreateSubMatrices(aij, 1, &is, &is, MAT_INITIAL_MATRIX, &whole->copy));
    PetscCall(ISDestroy(&is));
  }
  PetscCall(SaddleRowsGet(whole->copy ? *whole->copy : aij, &whole->rows));
  PetscCall(SaddleTreeFind(&whole->rows, settled, &whole->tree));
  if (whole->tree != kept) PetscCall(SaddleComposePointer((PetscObject)aij, SADDLE_ANALYSIS_KEY, whole->tree, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(Gathered *whole)
{
  PetscFunctionBegin;
  PetscCall(SaddleRowsRestore(&whole->rows));
  if (whole->copy) PetscCall(MatDestroySubMatrices(1, &whole->copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMeasureFronts(Mat aij, SaddleFill *fill)
{
  Gathered whole;
  double   counts[2];

  PetscFunctionBegin;
  PetscCall(Gather(aij, PETSC_FALSE, &whole));
  counts[0] = 2 * whole.tree->fronts.flops;
  counts[1] = 2 * (double)whole.tree->fronts.entries;
  PetscCall(Release(&whole));
  SaddleAllreduce(counts, 2, MPI_DOUBLE, MPI_MAX, SaddleComm(aij));
  fill->greedyFlops   = counts[0];
  fill->greedyEntries = counts[1];
  fill->measured      = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Frontal(PC pc)
{
  PC_Frontal *frontal = (PC_Frontal *)pc->data;

  PetscFunctionBegin;
  PetscCall(PetscFree(frontal->factors.fronts.fronts));
  PetscCall(PetscFree(frontal->factors.fronts.lists));
  for (int t = 0; t < 2; t++) PetscCall(PetscFree(frontal->factors.values[t]));
  frontal->factors   = (SaddleFrontalFactors){.symmetric = frontal->symmetric};
  frontal->precision = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the elimination takes, unless many pivots are put off */
static double CountBytes(const Gathered *whole, int nsides, size_t entry)
{
  const SaddleTree *tree = whole->tree;
  const double entries = (double)whole->rows.part[0].i[whole->rows.m], work = 2 * (double)tree->panel + nsides * (double)(tree->stacks[0] + tree->stacks[1]);
  const double copies =
      (nsides - 1) * entries / 2 * (double)(entry + sizeof(PetscInt)) + (whole->copy != NULL) * entries * (sizeof(PetscScalar) + sizeof(PetscInt));

  return (nsides * (double)SaddleFactorCapacity(tree) + 1.25 * work) * (double)entry + 2.25 * (double)tree->fronts.capacity * sizeof(PetscInt) + copies;
}

static PetscErrorCode PCSetUp_Frontal(PC pc)
{
  enum {
    ROUNDED,
    TOO_LARGE,
    FAILED,
    NFLAGS
  };
  PC_Frontal            *frontal = (PC_Frontal *)pc->data;
  const int              nsides  = frontal->symmetric ? 1 : 2;
  const SaddlePrecision *precision;
  SaddleBytes            unlimited = {.available = INFINITY}, *bytes = SaddleGetFactorLimit(pc) ? SaddleGetFactorLimit(pc) : &unlimited;
  PetscBool              aij, done                                   = PETSC_FALSE;
  PetscMPIInt            flags[NFLAGS];
  Gathered               whole;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)pc->pmat, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCheck(aij, SaddleComm(pc), PETSC_ERR_SUP, "PC type %s needs an AIJ matrix", PCSADDLEFRONTAL);
  PetscCall(Gather(pc->pmat, PETSC_TRUE, &whole));
  flags[ROUNDED] =
      SaddleRoundedPrecision && frontal->rounded && *frontal->rounded && SaddleRoundingPays(whole.tree->fronts.flops, (double)whole.tree->fronts.entries);
  precision = flags[ROUNDED] ? SaddleRoundedPrecision : SaddleFullPrecision;
  if (precision != frontal->precision || whole.tree->pattern != frontal->pattern || frontal->symmetric != frontal->factors.symmetric)
    PetscCall(PCReset_Frontal(pc));
  frontal->precision = precision;
  frontal->pattern   = whole.tree->pattern;
  bytes->needed      = CountBytes(&whole, nsides, precision->bytes);
  flags[TOO_LARGE]   = bytes->needed > bytes->available;
  PetscCall(PetscLogEventBegin(MAT_LUFactorNumeric, pc->pmat, 0, 0, 0));
  if (!flags[TOO_LARGE]) {
    const double spare = fmin((bytes->available - bytes->needed) / (double)(2 * nsides * precision->bytes),
                              SADDLE_SMALL_PRODUCT + SADDLE_DELAYED_ENTRIES * (double)whole.tree->fronts.entries);

    PetscCall(precision->eliminate(&whole.rows, whole.tree, (double)SaddleFactorCapacity(whole.tree) + spare, &frontal->factors, &done));
  }
  PetscCall(PetscLogEventEnd(MAT_LUFactorNumeric, pc->pmat, 0, 0, 0));
  PetscCall(Release(&whole));
  flags[FAILED] = !done;
  SaddleAllreduce(flags, NFLAGS, MPI_INT, MPI_MAX, SaddleComm(pc));
  SaddleAllreduce(&bytes->needed, 1, MPI_DOUBLE, MPI_MAX, SaddleComm(pc));
  if (frontal->rounded) *frontal->rounded = (PetscBool)flags[ROUNDED];
  if (flags[FAILED]) {
    PetscCall(PetscInfo(pc, "No factors, because %s\n", flags[TOO_LARGE] ? "they would not fit" : "the diagonal has too few stable pivots"));
    PetscCall(PCReset_Frontal(pc));
  }
  PetscCall(SaddlePCSetFailure(pc, !flags[FAILED] ? PC_NOERROR : flags[TOO_LARGE] ? PC_FACTOR_OUTMEMORY : PC_FACTOR_NUMERIC_ZEROPIVOT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In place, for the local rows of n vectors that are `stride` apart */
static PetscErrorCode Solve(PC pc, PetscBool transpose, PetscInt n, PetscInt stride, PetscScalar x[])
{
  const PC_Frontal *frontal = (PC_Frontal *)pc->data;
  const PetscLayout layout  = pc->pmat->rmap;
  PetscMPIInt       rank, *counts, *starts;
  PetscScalar      *all;
  size_t            N;

  PetscFunctionBegin;
  PetscCheck(frontal->precision, SaddleComm(pc), PETSC_ERR_MAT_LU_ZRPVT, "PC type %s found no factors for this matrix; use MUMPS", PCSADDLEFRONTAL);
  if (layout->size == 1) PetscFunctionReturn(frontal->precision->substitute(&frontal->factors, transpose, n, stride, x));
  PetscCallMPI(MPI_Comm_rank(SaddleComm(pc), &rank));
  N = rank ? 0 : (size_t)layout->N;
  PetscCall(PetscMalloc3(N * (size_t)n + 1, &all, layout->size, &counts, layout->size, &starts));
  for (PetscMPIInt r = 0; r < layout->size; r++) {
    PetscCall(PetscMPIIntCast(layout->range[r], &starts[r]));
    PetscCall(PetscMPIIntCast(layout->range[r + 1] - layout->range[r], &counts[r]));
  }
  for (size_t c = 0; c < (size_t)n; c++)
    PetscCallMPI(MPI_Gatherv(x + c * (size_t)stride, counts[rank], MPIU_SCALAR, all + c * N, counts, starts, MPIU_SCALAR, 0, SaddleComm(pc)));
  PetscCall(frontal->precision->substitute(&frontal->factors, transpose, n, (PetscInt)N, all));
  for (size_t c = 0; c < (size_t)n; c++)
    PetscCallMPI(MPI_Scatterv(all + c * N, counts, starts, MPIU_SCALAR, x + c * (size_t)stride, counts[rank], MPIU_SCALAR, 0, SaddleComm(pc)));
  PetscCall(PetscFree3(all, counts, starts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(MAT_Solve, pc->pmat, b, x, 0));
  PetscCall(VecCopy(b, x));
  PetscCall(VecGetArray(x, &values));
  PetscCall(Solve(pc, transpose, 1, 0, values));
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
  PetscCall(Solve(pc, PETSC_FALSE, n, stride, values));
  PetscCall(MatDenseRestoreArray(X, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_Frontal(PC pc, PetscViewer viewer)
{
  const PC_Frontal   *frontal = (PC_Frontal *)pc->data;
  const SaddleFronts *fronts  = &frontal->factors.fronts;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s on the first rank%s: %.0f entries in L, and %" PetscInt_FMT " fronts of up to %" PetscInt_FMT " rows\n",
                                   frontal->symmetric ? "L D L^T" : "L D U", frontal->rounded && *frontal->rounded ? ", in single precision" : "",
                                   (double)fronts->entries, fronts->count, fronts->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleFrontalSetRounded(PC pc, PetscBool *rounded)
{
  ((PC_Frontal *)pc->data)->rounded = rounded;
  return SaddlePCOutdate(pc);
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
