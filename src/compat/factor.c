#include "compat/factor.h"
#include <petsc/private/matimpl.h>

/* The packages read some settings from the global options as they start, over what was set in code. Those are lent a value for that moment. */
typedef struct {
  char      name[512], old[64];
  PetscBool wasSet;
} LentOption;

static PetscErrorCode LendOption(const char prefix[], const char name[], PetscInt value, LentOption *option)
{
  char text[32];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(option->name, sizeof(option->name), "-%s%s", prefix ? prefix : "", name));
  PetscCall(PetscSNPrintf(text, sizeof(text), "%" PetscInt_FMT, value));
  PetscCall(PetscOptionsGetString(NULL, NULL, option->name, option->old, sizeof(option->old), &option->wasSet));
  PetscCall(PetscOptionsSetValue(NULL, option->name, text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LendDefault(const char prefix[], const char name[], PetscInt value, LentOption *option)
{
  PetscFunctionBegin;
  PetscCall(LendOption(prefix, name, value, option));
  if (option->wasSet) PetscCall(PetscOptionsSetValue(NULL, option->name, option->old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RestoreOption(LentOption *option)
{
  PetscFunctionBegin;
  PetscCall(option->wasSet ? PetscOptionsSetValue(NULL, option->name, option->old) : PetscOptionsClearValue(NULL, option->name));
  PetscCall(PetscOptionsHasName(NULL, NULL, option->name, &option->wasSet)); /* marks it as used again */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* CHOLMOD's interface raises an error where the other packages record a zero pivot. */
static PetscErrorCode (*cholmodSymbolic)(Mat, Mat, IS, const MatFactorInfo *);
static PetscErrorCode (*cholmodNumeric)(Mat, Mat, const MatFactorInfo *);

static PetscErrorCode NumericRecordingFailure(Mat factor, Mat mat, const MatFactorInfo *info)
{
  PetscErrorCode error;
  int            depth;

  PetscFunctionBegin;
  PetscCall(SaddleTryBegin(&depth));
  error = cholmodNumeric(factor, mat, info);
  PetscCall(SaddleTryEnd(depth));
  if (error) factor->factorerrortype = error == PETSC_ERR_MAT_CH_ZRPVT ? MAT_FACTOR_NUMERIC_ZEROPIVOT : MAT_FACTOR_OUTMEMORY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SymbolicRecordingFailure(Mat factor, Mat mat, IS ordering, const MatFactorInfo *info)
{
  LentOption quiet; /* a matrix that is not definite is expected here, and no cause for a warning */
  LentOption supernodes;

  PetscFunctionBegin;
  PetscCall(LendOption(SaddlePrefixOf(factor), "mat_cholmod_print", 0, &quiet));
  PetscCall(LendDefault(SaddlePrefixOf(factor), "mat_cholmod_supernodal_switch", SADDLE_SUPERNODAL_FLOPS, &supernodes));
  PetscCall(cholmodSymbolic(factor, mat, ordering, info));
  PetscCall(RestoreOption(&supernodes));
  PetscCall(RestoreOption(&quiet));
  cholmodNumeric                     = factor->ops->choleskyfactornumeric;
  factor->ops->choleskyfactornumeric = NumericRecordingFailure;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleTameCHOLMOD(PC pc)
{
  Mat factor;

  PetscFunctionBegin;
  PetscCall(PCFactorSetUpMatSolverType(pc));
  PetscCall(PCFactorGetMatrix(pc, &factor));
  cholmodSymbolic                     = factor->ops->choleskyfactorsymbolic;
  factor->ops->choleskyfactorsymbolic = SymbolicRecordingFailure;
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define LIMIT "SaddleFactorLimit"

/* PCSetUp() goes from the symbolic to the numeric factorization without a pause, so the check is laid over the first. */
typedef struct {
  SaddleBytes *bytes;
  PetscErrorCode (*lu)(Mat, Mat, IS, IS, const MatFactorInfo *);
  PetscErrorCode (*cholesky)(Mat, Mat, IS, const MatFactorInfo *);
} Limit;

static PetscErrorCode CheckSize(Mat factor, SaddleBytes *bytes)
{
  MatInfo info;

  PetscFunctionBegin;
  if (factor->factorerrortype || !factor->ops->getinfo) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetInfo(factor, MAT_LOCAL, &info));
  bytes->needed = info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt));
#if PetscDefined(HAVE_MUMPS)
  if (!strcmp(factor->solvertype, MATSOLVERMUMPS)) {
    PetscInt outOfCore, megabytes;

    PetscCall(MatMumpsGetIcntl(factor, 22, &outOfCore));
    PetscCall(MatMumpsGetInfog(factor, outOfCore ? 26 : 16, &megabytes));
    bytes->needed = 1e6 * (double)megabytes;
  }
#endif
  SaddleAllreduce(&bytes->needed, 1, MPI_DOUBLE, MPI_MAX, SaddleComm(factor));
  if (bytes->needed > bytes->available) factor->factorerrortype = MAT_FACTOR_OUTMEMORY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LUWithinLimit(Mat factor, Mat mat, IS rows, IS columns, const MatFactorInfo *info)
{
  const Limit *limit = SaddleQueryPointer((PetscObject)factor, LIMIT);

  PetscFunctionBegin;
  PetscCall(limit->lu(factor, mat, rows, columns, info));
  PetscCall(CheckSize(factor, limit->bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CholeskyWithinLimit(Mat factor, Mat mat, IS ordering, const MatFactorInfo *info)
{
  const Limit *limit = SaddleQueryPointer((PetscObject)factor, LIMIT);

  PetscFunctionBegin;
  PetscCall(limit->cholesky(factor, mat, ordering, info));
  PetscCall(CheckSize(factor, limit->bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLimitFactors(PC pc, SaddleBytes *bytes)
{
  PetscBool package;
  Limit    *limit;
  Mat       factor;

  PetscFunctionBegin;
  PetscCall(SaddleComposePointer((PetscObject)pc, LIMIT, bytes, PETSC_FALSE));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &package, PCLU, PCCHOLESKY, ""));
  if (!package) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatSetOptionsPrefixFactor(pc->pmat, SaddlePrefixOf(pc)));
  PetscCall(PCFactorSetUpMatSolverType(pc));
  PetscCall(PCFactorGetMatrix(pc, &factor));
  PetscCall(PetscNew(&limit));
  *limit = (Limit){bytes, factor->ops->lufactorsymbolic, factor->ops->choleskyfactorsymbolic};
  PetscCall(SaddleComposePointer((PetscObject)factor, LIMIT, limit, PETSC_TRUE));
  if (limit->lu) factor->ops->lufactorsymbolic = LUWithinLimit;
  if (limit->cholesky) factor->ops->choleskyfactorsymbolic = CholeskyWithinLimit;
  PetscFunctionReturn(PETSC_SUCCESS);
}

SaddleBytes *SaddleGetFactorLimit(PC pc)
{
  return SaddleQueryPointer((PetscObject)pc, LIMIT);
}

#if PetscDefined(HAVE_MUMPS)
/* PETSc never factors again into a MUMPS instance that has failed, so a new one is made, with the controls of the old. */
static PetscErrorCode RefactorWithMoreWorkspace(PC pc, Mat factor)
{
  static const PetscInt kept[] = {1, 2, 3, 4, 6, 7, 8, 10, 11, 12, 13, 22, 23, 24, 25, 28, 29, 33, 35, 36, 38}, keptReal[] = {1, 2, 3, 4, 5, 7};
  PetscInt              values[PETSC_STATIC_ARRAY_LENGTH(kept)], percent;
  PetscReal             reals[PETSC_STATIC_ARRAY_LENGTH(keptReal)];
  Mat                   op = pc->mat, pmat = pc->pmat;
  LentOption            augmented[PETSC_STATIC_ARRAY_LENGTH(kept)], workspace;
  char                  name[32];

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(kept); i++) PetscCall(MatMumpsGetIcntl(factor, kept[i], &values[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(keptReal); i++) PetscCall(MatMumpsGetCntl(factor, keptReal[i], &reals[i]));
  PetscCall(MatMumpsGetIcntl(factor, 14, &percent));
  PetscCall(PetscObjectReference((PetscObject)op));
  PetscCall(PetscObjectReference((PetscObject)pmat));
  PetscCall(PCReset(pc));
  PetscCall(SaddlePCClearFailure(pc));
  PetscCall(PCSetOperators(pc, op, pmat));
  PetscCall(MatDestroy(&op));
  PetscCall(MatDestroy(&pmat));
  if (SaddleGetFactorLimit(pc)) PetscCall(SaddleLimitFactors(pc, SaddleGetFactorLimit(pc)));
  PetscCall(PCFactorSetUpMatSolverType(pc));
  PetscCall(PCFactorGetMatrix(pc, &factor));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(kept); i++) {
    PetscCall(PetscSNPrintf(name, sizeof(name), "mat_mumps_icntl_%" PetscInt_FMT, kept[i]));
    PetscCall(LendOption(SaddlePrefixOf(pc), name, values[i], &augmented[i]));
  }
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(keptReal); i++) PetscCall(MatMumpsSetCntl(factor, keptReal[i], reals[i]));
  PetscCall(LendOption(SaddlePrefixOf(pc), "mat_mumps_icntl_14", SADDLE_MORE_WORKSPACE(percent), &workspace));
  PetscCall(PCSetUp(pc));
  PetscCall(RestoreOption(&workspace));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(kept); i++) PetscCall(RestoreOption(&augmented[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By INFOG(1): the estimate of a workspace or buffer was too small, which ICNTL(14) cures; or the machine or ICNTL(23) allows no more. */
static PetscErrorCode RetryMUMPS(PC pc, PCFailedReason *reason, PetscBool *retried)
{
  MatSolverType package;
  PetscBool     mumps;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &mumps, PCLU, PCCHOLESKY, ""));
  if (mumps) PetscCall(PCFactorGetMatSolverType(pc, &package));
  if (mumps) PetscCall(PetscStrcmp(package, MATSOLVERMUMPS, &mumps));
  for (int attempt = 0; mumps && *reason; attempt++) {
    PetscInt  status;
    Mat       factor;
    PetscBool workspace;

    PetscCall(PCFactorGetMatrix(pc, &factor));
    PetscCall(MatMumpsGetInfog(factor, 1, &status));
    workspace = (PetscBool)(status == -8 || status == -9 || status == -11 || status == -12 || status == -14 || status == -15 || status == -17 || status == -20);
    if (workspace || status == -5 || status == -7 || status == -13 || status == -19) *reason = PC_FACTOR_OUTMEMORY;
    if (!workspace || attempt == SADDLE_WORKSPACE_ATTEMPTS) break;
    PetscCall(RefactorWithMoreWorkspace(pc, factor));
    PetscCall(SaddlePCGetFailure(pc, reason));
    *retried = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif

PetscErrorCode SaddleSetUpWithRetry(PC pc, PCFailedReason *reason, PetscBool *retried)
{
  PetscFunctionBegin;
  *retried = PETSC_FALSE;
  PetscCall(PCSetErrorIfFailure(pc, PETSC_FALSE));
  PetscCall(PCSetUp(pc));
  PetscCall(SaddlePCGetFailure(pc, reason));
#if PetscDefined(HAVE_MUMPS)
  PetscCall(RetryMUMPS(pc, reason, retried));
#endif
  if (*reason || !pc->ops->setuponblocks) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetUpOnBlocks(pc));
  PetscCall(SaddlePCGetFailure(pc, reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSetUpWithMinimumFill(PC pc, PCFailedReason *reason, PetscBool *retried)
{
  LentOption ordering;

  PetscFunctionBegin;
  PetscCall(LendDefault(SaddlePrefixOf(pc), "mat_mumps_icntl_7", 2, &ordering));
  PetscCall(SaddleSetUpWithRetry(pc, reason, retried));
  PetscCall(RestoreOption(&ordering));
  PetscFunctionReturn(PETSC_SUCCESS);
}
