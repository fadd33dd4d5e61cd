/* KSPSADDLE runs the recurrence that the plan names, with the preconditioner that the plan names. */
#include "ksp/projected.h"

PetscErrorCode SaddleGMRESIterate(SaddleDriver *d, SaddleVec rhs, PETSC_UNUSED SaddleVec y)
{
  SaddleGMRES *gmres = &d->v.gmres;
  SaddleNorms  norms;

  PetscFunctionBegin;
  PetscCall(SaddleGMRESStart(gmres, d->sys, d->spc->mechanism, SaddlePCNeedsFlexible(d->spc), d->spc->task.plan.basis, rhs.all, &norms));
  PetscCall(SaddleStart(d, norms, norms.weighted));
  while (SaddleRunning(d)) {
    PetscCall(SaddleGMRESStep(gmres, &norms));
    SaddleWatchInner(d);
    if (gmres->length > SADDLE_LOST_ORTHOGONALITY) SaddleEndPass(d, SADDLE_PASS_DONE);
    if (gmres->k == gmres->capacity) SaddleEndPass(d, SADDLE_PASS_CYCLE);
    PetscCall(SaddleStep(d, norms, norms.weighted));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESComplete(SaddleDriver *d, SaddleVec y)
{
  return SaddleGMRESBuild(&d->v.gmres, y.all);
}

static PetscErrorCode Iterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y)
{
  return (d->spc->task.plan.method == SADDLE_METHOD_PBCGSTAB ? SaddleBiCGSTABIterate : SaddleGMRESIterate)(d, rhs, y);
}

static PetscErrorCode Complete(SaddleDriver *d, SaddleVec y)
{
  return (d->spc->task.plan.method == SADDLE_METHOD_PBCGSTAB ? SaddleProjectedComplete : SaddleGMRESComplete)(d, y);
}

/* Tells policy how many right-hand sides are to come, and solves for each. */
static PetscErrorCode KSPMatSolve_Saddle(KSP ksp, Mat B, Mat X)
{
  SaddleDriver      *d         = SaddleDriverGet(ksp);
  KSPConvergedReason worst     = KSP_CONVERGED_ITERATING;
  const PetscBool    transpose = ksp->transpose_solve;
  PetscInt           n;
  Vec                b, x;

  PetscFunctionBegin;
  PetscCall(MatGetSize(B, NULL, &n));
  PetscCall(SaddleConnectPC(d));
  for (PetscInt j = 0; j < n; j++) {
    d->spc->history.announced = (int)(n - j);
    PetscCall(MatDenseGetColumnVecRead(B, j, &b));
    PetscCall(MatDenseGetColumnVec(X, j, &x));
    PetscCall(transpose ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
    PetscCall(MatDenseRestoreColumnVec(X, j, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, j, &b));
    if (worst >= 0) worst = ksp->reason;
  }
  d->spc->history.announced = 0;
  ksp->reason               = worst;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_Saddle(KSP ksp)
{
  static const SaddleMethod method = {
      .name = KSPSADDLE, .kind = SADDLE_METHOD_ANY, .form = SADDLE_FORM_UPPER, .window = SADDLE_WINDOW_MINIMIZING, .iterate = Iterate, .complete = Complete};

  PetscFunctionBegin;
  PetscCall(SaddleProjectedCreate(ksp, &method));
  ksp->ops->matsolve = KSPMatSolve_Saddle;
  PetscFunctionReturn(PETSC_SUCCESS);
}
