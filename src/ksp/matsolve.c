/*
  KSPMatSolve() for KSPSADDLE. Policy hears how many right-hand sides are to come. A factorization is applied to a block of them at once,
  which reads the factors once for all. Each column is then a solve of its own, which has only to confirm that result.
*/
#include "ksp/saddle.h"

/* A new *Y = P^-1 times n columns of B, in the normal form; NULL unless the plan's preconditioner is a factorization of K */
static PetscErrorCode SolveAhead(SaddleDriver *d, Mat B, PetscInt first, PetscInt n, Mat *Y)
{
  const SaddleSystem *sys = &d->spc->sys;
  Mat                 R;
  Vec                 column;

  PetscFunctionBegin;
  PetscCall(SaddlePCPrepare(d->spc));
  if (d->spc->stage != SADDLE_STAGE_PREPARED || d->spc->plan.root.kind != SADDLE_NODE_FACTOR) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleCreateVectors(d));
  PetscCall(MatCreateDense(sys->comm, sys->n, PETSC_DECIDE, PETSC_DETERMINE, n, NULL, &R));
  for (PetscInt j = 0; j < n; j++) {
    PetscCall(MatDenseGetColumnVecRead(B, first + j, &column));
    PetscCall(SaddleSystemFromApplication(sys, column, d->v.b));
    PetscCall(MatDenseRestoreColumnVecRead(B, first + j, &column));
    PetscCall(SaddleSystemRestrict(sys, SADDLE_TRANSFER_ELIMINATE, d->v.b, d->v.rhs, NULL));
    PetscCall(SaddleSystemRemoveNullSpace(sys, d->v.rhs));
    PetscCall(MatDenseGetColumnVecWrite(R, j, &column));
    PetscCall(SaddleVecCopyAcross(d->v.rhs.all, column));
    PetscCall(MatDenseRestoreColumnVecWrite(R, j, &column));
  }
  PetscCall(MatAssemblyBegin(R, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(R, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(R, MAT_DO_NOT_COPY_VALUES, Y));
  PetscCall(PCMatApply(d->spc->root, R, *Y));
  PetscCall(MatDestroy(&R));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveColumn(KSP ksp, PetscBool transpose, Mat B, Mat X, PetscInt j, Vec ahead)
{
  SaddleDriver  *d = SaddleDriverGet(ksp);
  PetscErrorCode error;
  Vec            b, x;

  PetscFunctionBegin;
  PetscCall(MatDenseGetColumnVecRead(B, j, &b));
  PetscCall(MatDenseGetColumnVec(X, j, &x));
  KSP_SaddleOf(d)->ahead    = ahead;
  error                     = transpose ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x);
  KSP_SaddleOf(d)->ahead    = NULL;
  d->spc->history.announced = 0;
  PetscCall(MatDenseRestoreColumnVec(X, j, &x));
  PetscCall(MatDenseRestoreColumnVecRead(B, j, &b));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatSolve(KSP ksp, Mat B, Mat X)
{
  SaddleDriver      *d                               = SaddleDriverGet(ksp);
  KSPConvergedReason worst                           = KSP_CONVERGED_ATOL;
  char               diagnosis[sizeof(d->diagnosis)] = ""; /* of the first column that fails */
  const PetscBool    transpose                       = SaddleMatSolveIsTransposed(ksp);
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(MatGetSize(B, NULL, &n));
  PetscCall(SaddleConnectPC(d, PETSC_FALSE));
  for (PetscInt first = 0; first < n; first += SADDLE_BLOCK_COLUMNS) {
    const PetscInt count = PetscMin(SADDLE_BLOCK_COLUMNS, n - first);
    Mat            Y     = NULL;

    d->spc->history.announced = (int)(n - first);
    if (ksp->guess_zero && !transpose) PetscCall(SolveAhead(d, B, first, count, &Y));
    for (PetscInt j = 0; j < count; j++) {
      Vec ahead = NULL;

      d->spc->history.announced = (int)(n - first - j);
      if (Y) PetscCall(MatDenseGetColumnVecRead(Y, j, &ahead));
      PetscCall(SolveColumn(ksp, transpose, B, X, first + j, ahead));
      if (Y) PetscCall(MatDenseRestoreColumnVecRead(Y, j, &ahead));
      if (worst >= 0 && ksp->reason < 0) PetscCall(PetscSNPrintf(diagnosis, sizeof(diagnosis), "In column %" PetscInt_FMT ": %s", first + j, d->diagnosis));
      if (worst >= 0) worst = ksp->reason;
    }
    PetscCall(MatDestroy(&Y));
  }
  ksp->reason = worst;
  PetscCall(PetscStrncpy(d->diagnosis, diagnosis, sizeof(diagnosis)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
