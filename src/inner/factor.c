/* Sparse direct solvers from PETSc's packages, and the handling of their ways to fail. */
#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>
#include "inner/inner.h"

#define MUMPS_RETRIES 5

/* The packages take some settings only from the global options, as they start a factorization. Those are lent a value for that moment. */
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

static PetscErrorCode RestoreOption(LentOption *option)
{
  PetscFunctionBegin;
  PetscCall(option->wasSet ? PetscOptionsSetValue(NULL, option->name, option->old) : PetscOptionsClearValue(NULL, option->name));
  PetscCall(PetscOptionsHasName(NULL, NULL, option->name, &option->wasSet)); /* marks it as used again */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* CHOLMOD's interface copies an AIJ matrix and loses the copy if the matrix is not definite; it takes an SBAIJ matrix as it is. */
static PetscErrorCode UpdateTriangle(Mat aij, Mat *triangle)
{
  SaddleRows rows;
  PetscInt  *counts;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscCalloc1(rows.m, &counts));
  for (PetscInt i = 0; i < rows.m; i++)
    SaddleForEntries(&rows, i, s, k) counts[i] += SaddleColumn(&rows, s, k) >= i;
  if (!*triangle) PetscCall(MatCreateSeqSBAIJ(SaddleComm(aij), 1, rows.m, rows.m, 0, counts, triangle));
  for (PetscInt i = 0; i < rows.m; i++) {
    const PetscInt start = rows.part[0].i[i + 1] - counts[i];

    PetscCall(MatSetValues(*triangle, 1, &i, counts[i], rows.part[0].j + start, rows.part[0].a + start, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*triangle, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*triangle, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree(counts));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* CHOLMOD's interface raises an error where the other packages record a zero pivot. These two wrappers make it do the same. */
static PetscErrorCode (*cholmodSymbolic)(Mat, Mat, IS, const MatFactorInfo *);
static PetscErrorCode (*cholmodNumeric)(Mat, Mat, const MatFactorInfo *);

static PetscErrorCode NumericRecordingFailure(Mat factor, Mat mat, const MatFactorInfo *info)
{
  PetscErrorCode error;

  PetscFunctionBegin;
#if PetscDefined(USE_DEBUG) && !PetscDefined(HAVE_THREADSAFETY)
  const int depth = petscstack.currentsize;
#endif
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  error = cholmodNumeric(factor, mat, info);
#if PetscDefined(USE_DEBUG) && !PetscDefined(HAVE_THREADSAFETY)
  petscstack.currentsize = depth;
#endif
  PetscCall(PetscPopErrorHandler());
  if (error == PETSC_ERR_MAT_CH_ZRPVT) factor->factorerrortype = MAT_FACTOR_NUMERIC_ZEROPIVOT;
  else if (error) factor->factorerrortype = MAT_FACTOR_OTHER;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SymbolicRecordingFailure(Mat factor, Mat mat, IS ordering, const MatFactorInfo *info)
{
  LentOption quiet; /* a matrix that is not definite is expected here, and no cause for a warning */

  PetscFunctionBegin;
  PetscCall(LendOption(SaddlePrefixOf(factor), "mat_cholmod_print", 0, &quiet));
  PetscCall(cholmodSymbolic(factor, mat, ordering, info));
  PetscCall(RestoreOption(&quiet));
  cholmodNumeric                     = factor->ops->choleskyfactornumeric;
  factor->ops->choleskyfactornumeric = NumericRecordingFailure;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChoosePackage(PC pc, Mat aij, PetscBool cholesky, PetscBool pivoting, char package[], size_t length)
{
  PetscMPIInt size;
  const char *choice = PetscDefined(HAVE_MUMPS) ? MATSOLVERMUMPS : MATSOLVERPETSC;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &size));
  /* On one rank these two solve several times as fast as MUMPS. */
  if (size == 1 && !pivoting) choice = cholesky && PetscDefined(HAVE_SUITESPARSE) ? MATSOLVERCHOLMOD : MATSOLVERPETSC;
  PetscCall(PetscStrncpy(package, choice, length));
  PetscCall(PetscOptionsGetString(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_factor_mat_solver_type", package, length, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix may be in any units, so no pivot is small in absolute terms; the caller checks the result instead. */
static PetscErrorCode SetFactorType(PC pc, PetscBool cholesky, const char package[])
{
  PetscFunctionBegin;
  PetscCall(PCSetType(pc, cholesky ? PCCHOLESKY : PCLU));
  PetscCall(PCFactorSetMatSolverType(pc, package));
  PetscCall(PCFactorSetZeroPivot(pc, 0));
  PetscCall(PCFactorSetShiftType(pc, MAT_SHIFT_NONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConfigureRedundant(PC pc)
{
  KSP ksp;
  PC  sub;

  PetscFunctionBegin;
  PetscCall(PCSetType(pc, PCREDUNDANT));
  PetscCall(PCRedundantGetKSP(pc, &ksp));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_FALSE));
  PetscCall(KSPGetPC(ksp, &sub));
  PetscCall(SetFactorType(sub, PETSC_FALSE, MATSOLVERPETSC));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFactorConfigure(PC pc, Mat aij, PetscBool symmetric, PetscBool pivoting, PetscBool update, Mat *triangle)
{
  PetscBool   cholesky = (PetscBool)(symmetric && !PetscDefined(USE_COMPLEX)), cholmod, own; /* MUMPS has no Hermitian factorization */
  PetscMPIInt size;
  char        package[64];
  Mat         factor;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &size));
  PetscCall(ChoosePackage(pc, aij, cholesky, pivoting, package, sizeof(package)));
  PetscCall(PetscStrcmp(package, MATSOLVERPETSC, &own));
  if (own) cholesky = PETSC_FALSE; /* PETSc's LU is faster than its Cholesky, and orders by default */
  if (cholesky) PetscCall(MatGetFactorAvailable(aij, package, MAT_FACTOR_CHOLESKY, &cholesky));
  PetscCall(PetscStrcmp(package, MATSOLVERCHOLMOD, &cholmod));
  cholmod = (PetscBool)(cholmod && cholesky);
  if (!update) {
    PetscCall(SaddlePCSetPrivateType(pc, NULL));
    PetscCall(MatDestroy(triangle));
  }
  if (cholmod) PetscCall(UpdateTriangle(aij, triangle));
  else if (cholesky) PetscCall(MatSetOption(aij, MAT_SPD, (PetscBool)!pivoting));
  PetscCall(PCSetOperators(pc, aij, cholmod ? *triangle : aij));
  if (update) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(own && size > 1 ? ConfigureRedundant(pc) : SetFactorType(pc, cholesky, package));
  PetscCall(SaddlePCReadTypeOptions(pc));
  if (cholmod) {
    PetscCall(PCFactorSetUpMatSolverType(pc));
    PetscCall(PCFactorGetMatrix(pc, &factor));
    cholmodSymbolic                     = factor->ops->choleskyfactorsymbolic;
    factor->ops->choleskyfactorsymbolic = SymbolicRecordingFailure;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetFailure(PC pc, PetscInt *reason)
{
  PCFailedReason local;

  PetscFunctionBegin;
  PetscCall(SaddlePCGetLocalFailure(pc, &local));
  *reason = PetscAbsInt((PetscInt)(local ? local : pc->failedreason));
  SaddleAllreduce(reason, 1, MPIU_INT, MPI_MAX, SaddleComm(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if PetscDefined(HAVE_MUMPS)
static PetscErrorCode RefactorWithWorkspace(PC pc, PetscInt percent)
{
  Mat        op = NULL, pmat = NULL;
  LentOption workspace;

  PetscFunctionBegin;
  PetscCall(SaddleMatKeep(&op, pc->mat));
  PetscCall(SaddleMatKeep(&pmat, pc->pmat));
  PetscCall(PCReset(pc));
  PetscCall(PCSetOperators(pc, op, pmat));
  PetscCall(MatDestroy(&op));
  PetscCall(MatDestroy(&pmat));
  PetscCall(LendOption(SaddlePrefixOf(pc), "mat_mumps_icntl_14", percent, &workspace));
  PetscCall(PCSetUp(pc));
  PetscCall(RestoreOption(&workspace));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RetryMUMPS(PC pc, PetscInt *reason, PetscBool *retried)
{
  const PetscInt noMemory = -13; /* the one shortage that more workspace cannot cure */
  MatSolverType  package;
  PetscBool      mumps;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &mumps, PCLU, PCCHOLESKY, ""));
  if (mumps) PetscCall(PCFactorGetMatSolverType(pc, &package));
  if (mumps) PetscCall(PetscStrcmp(package, MATSOLVERMUMPS, &mumps));
  for (int attempt = 0; mumps && attempt < MUMPS_RETRIES && *reason == PC_FACTOR_OUTMEMORY; attempt++) {
    PetscInt percent, status;
    Mat      factor;

    PetscCall(PCFactorGetMatrix(pc, &factor));
    PetscCall(MatMumpsGetInfog(factor, 1, &status));
    if (status == noMemory) break;
    PetscCall(MatMumpsGetIcntl(factor, 14, &percent));
    PetscCall(SaddlePCClearFailure(pc));
    PetscCall(RefactorWithWorkspace(pc, 4 * PetscMax(percent, 25)));
    PetscCall(GetFailure(pc, reason));
    *retried = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif

PetscErrorCode SaddleSetUpWithRetry(PC pc, PetscBool *failed, PetscBool *retried)
{
  PetscInt reason;

  PetscFunctionBegin;
  *retried = PETSC_FALSE;
  PetscCall(PCSetUp(pc));
  PetscCall(GetFailure(pc, &reason));
#if PetscDefined(HAVE_MUMPS)
  if (reason) PetscCall(RetryMUMPS(pc, &reason, retried));
#endif
  if (!reason) {
    PetscCall(PCSetUpOnBlocks(pc));
    PetscCall(GetFailure(pc, &reason));
  }
  *failed = (PetscBool)(reason != 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}
