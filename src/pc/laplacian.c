#include "pc/laplacian.h"
#include <petsc/private/kspimpl.h>

PetscErrorCode SaddleLaplacianSetUp(SaddleLaplacian *laplacian, SaddleInner *inner, Mat B, Vec W, Mat Bt, Mat C, SaddleInnerProblem problem)
{
  PetscFunctionBegin;
  if (!laplacian->W) PetscCall(VecDuplicate(W, &laplacian->W));
  PetscCall(VecCopy(W, laplacian->W));
  PetscCall(SaddleProductUpdate(&laplacian->product, B, W, Bt, C));
  laplacian->inner  = inner;
  problem.matrix    = laplacian->product.sum;
  problem.need.role = SADDLE_BLOCK_SCHUR;
  PetscCall(SaddleInnerSetUp(inner, &problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A Krylov method of its own around the inner solver's PC, whose KSP may be set to one application. */
static PetscErrorCode SolveAccurately(const SaddleInner *inner, PetscBool transpose, PetscReal rtol, Vec b, Vec x)
{
  KSP ksp;

  PetscFunctionBegin;
  PetscCall(KSPCreate(SaddleComm(b), &ksp));
  PetscCall(KSPSetType(ksp, inner->problem.traits.symmetric ? KSPCG : KSPFGMRES));
  PetscCall(KSPSetPC(ksp, inner->ksp->pc));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(ksp, rtol, 0, PETSC_MAX_REAL, SADDLE_INNER_STEPS));
  PetscCall(transpose && (PetscDefined(USE_COMPLEX) || !inner->problem.traits.symmetric) ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
  if (ksp->reason < 0 && ksp->reason != KSP_DIVERGED_ITS) PetscCall(VecZeroEntries(x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(SaddlePCClearFailure(inner->ksp->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLaplacianRestore(const SaddleLaplacian *laplacian, const SaddleSystem *sys, Vec g, PetscReal tolerance, SaddleVec y)
{
  PetscReal before = PETSC_MAX_REAL;
  Vec       t, multiplier, force;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(g, &t));
  PetscCall(VecDuplicate(g, &multiplier));
  PetscCall(VecDuplicate(y.u, &force));
  while (PETSC_TRUE) {
    PetscScalar squares[2] = {0, 0};
    PetscReal   norm;

    PetscCall(SaddleMultB(sys, y.u, t));
    PetscCall(VecAYPX(t, -1, g));
    PetscCall(SaddleMultAddC(sys, 1, y.p, t));
    PetscCall(SaddleSystemRemoveNullSpace(sys, (SaddleVec){.p = t}));
    PetscCall(SaddleSystemAddSquares(sys, SADDLE_CONSTRAINT, t, squares));
    SaddleAllreduce(squares, 2, MPIU_SCALAR, MPIU_SUM, sys->comm);
    norm = SaddleNormsOf(squares).weighted;
    if (norm <= tolerance || !(norm < SADDLE_WEAK_PASS * before)) break;
    before = norm;
    PetscCall(SolveAccurately(laplacian->inner, sys->transposed, PetscMax(tolerance / norm / 2, SADDLE_PROJECTED), t, multiplier));
    PetscCall(SaddleMultBt(sys, multiplier, PETSC_FALSE, force));
    PetscCall(VecPointwiseMult(force, laplacian->W, force));
    PetscCall(VecAXPY(y.u, 1, force));
    PetscCall(VecAXPY(y.p, -1, multiplier));
  }
  PetscCall(VecDestroy(&t));
  PetscCall(VecDestroy(&multiplier));
  PetscCall(VecDestroy(&force));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLaplacianReset(SaddleLaplacian *laplacian)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&laplacian->W));
  PetscCall(SaddleProductReset(&laplacian->product));
  laplacian->inner = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
