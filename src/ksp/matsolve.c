/*
  KSPMatSolve() for KSPSADDLE. Policy hears how many right-hand sides are to come, and each column is a solve of its own. A factorization is
  applied to a block of them beforehand, which reads the factors once for all. Under an iterative plan several take their steps abreast.
*/
#include "ksp/abreast.h"
#include "ksp/saddle.h"

/* The columns from `first` up to `end`, for which the preconditioner of that version has been made ready */
typedef struct {
  PetscInt first, end, version;
  Mat      Y; /* under a factorization: its result for them, in the normal form */
} Block;

/* Leaves it in d->v.rhs, as its solve will. */
static PetscErrorCode RestrictColumn(SaddleDriver *d, Mat B, PetscInt j)
{
  const SaddleSystem *sys = &d->spc->sys;
  Vec                 column;

  PetscFunctionBegin;
  PetscCall(MatDenseGetColumnVecRead(B, j, &column));
  PetscCall(SaddleSystemFromApplication(sys, column, d->v.b));
  PetscCall(MatDenseRestoreColumnVecRead(B, j, &column));
  PetscCall(SaddleSystemRestrict(sys, SADDLE_TRANSFER_ELIMINATE, d->v.b, d->v.rhs, NULL));
  PetscCall(SaddleSystemRemoveNullSpace(sys, d->v.rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAhead(SaddleDriver *d, Mat B, Block *block)
{
  const SaddleSystem *sys = &d->spc->sys;
  Mat                 R;
  Vec                 column;

  PetscFunctionBegin;
  PetscCall(MatCreateDense(sys->comm, sys->n, PETSC_DECIDE, PETSC_DETERMINE, block->end - block->first, NULL, &R));
  for (PetscInt j = block->first; j < block->end; j++) {
    PetscCall(RestrictColumn(d, B, j));
    PetscCall(MatDenseGetColumnVecWrite(R, j - block->first, &column));
    PetscCall(SaddleVecCopyAcross(d->v.rhs.all, column));
    PetscCall(MatDenseRestoreColumnVecWrite(R, j - block->first, &column));
  }
  PetscCall(MatAssemblyBegin(R, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(R, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(R, MAT_DO_NOT_COPY_VALUES, &block->Y));
  PetscCall(PCMatApply(d->spc->root, R, block->Y));
  PetscCall(MatDestroy(&R));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Begins the next block at column j of n. */
static PetscErrorCode BeginBlock(SaddleDriver *d, Mat B, PetscInt j, PetscInt n, Block *block)
{
  const SaddlePC *spc = d->spc;
  PetscBool       abreast;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&block->Y));
  PetscCall(SaddlePCPrepare(d->spc));
  *block = (Block){j, j + 1, spc->version, NULL};
  if (spc->stage != SADDLE_STAGE_PREPARED) PetscFunctionReturn(SaddleAbreastEnd(d));
  PetscCall(SaddleCreateVectors(d));
  PetscCall(SaddleAbreastBegin(d, n - j, &abreast));
  if (abreast) {
    block->end = PetscMin(n, j + SADDLE_WIDE);
    for (; j < block->end; j++) {
      PetscCall(RestrictColumn(d, B, j));
      PetscCall(SaddleAbreastAdd(d, d->v.rhs.all));
    }
  } else if (spc->plan.root.kind == SADDLE_NODE_FACTOR) {
    block->end = PetscMin(n, j + SADDLE_BLOCK_COLUMNS);
    PetscCall(SolveAhead(d, B, block));
  }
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

static PetscErrorCode SolveColumns(KSP ksp, Mat B, Mat X, Block *block)
{
  SaddleDriver      *d                               = SaddleDriverGet(ksp);
  KSPConvergedReason worst                           = KSP_CONVERGED_ATOL;
  char               diagnosis[sizeof(d->diagnosis)] = ""; /* of the first column that fails */
  const PetscBool    transpose                       = SaddleMatSolveIsTransposed(ksp);
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(MatGetSize(B, NULL, &n));
  PetscCall(SaddleConnectPC(d, PETSC_FALSE));
  for (PetscInt j = 0; j < n; j++) {
    Vec ahead = NULL;

    d->spc->history.announced = (int)(n - j);
    if (ksp->guess_zero && !transpose && (j == block->end || block->version != d->spc->version)) PetscCall(BeginBlock(d, B, j, n, block));
    if (block->Y) PetscCall(MatDenseGetColumnVecRead(block->Y, j - block->first, &ahead));
    PetscCall(SolveColumn(ksp, transpose, B, X, j, ahead));
    if (block->Y) PetscCall(MatDenseRestoreColumnVecRead(block->Y, j - block->first, &ahead));
    SaddleAbreastFinish(d);
    if (worst >= 0 && ksp->reason < 0) PetscCall(PetscSNPrintf(diagnosis, sizeof(diagnosis), "In column %" PetscInt_FMT ": %s", j, d->diagnosis));
    if (worst >= 0) worst = ksp->reason;
  }
  ksp->reason = worst;
  PetscCall(PetscStrncpy(d->diagnosis, diagnosis, sizeof(diagnosis)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No later solve may meet what an error has left of a block. */
PetscErrorCode SaddleMatSolve(KSP ksp, Mat B, Mat X)
{
  Block                block = {0};
  const PetscErrorCode error = SolveColumns(ksp, B, X, &block);

  PetscFunctionBegin;
  PetscCall(SaddleAbreastEnd(SaddleDriverGet(ksp)));
  PetscCall(error);
  PetscCall(MatDestroy(&block.Y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
