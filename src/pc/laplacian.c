#include "pc/laplacian.h"
#include <petsc/private/kspimpl.h>

/* The terms act on as many directions as there are of them. The whole diagonal of a few would hide the smooth modes of the rest. */
PetscErrorCode SaddleLaplacianLump(SaddleFactors factors, Vec mask, PetscInt count, Mat *lumped)
{
  PetscReal share;
  PetscInt  m;
  Vec       omitted, diagonal;

  PetscFunctionBegin;
  PetscCall(MatGetSize(factors.left, &m, NULL));
  share = PetscMin(1, (PetscReal)count / (PetscReal)m);
  PetscCall(MatCreateVecs(factors.left, &omitted, &diagonal));
  PetscCall(VecPointwiseMult(omitted, mask, factors.w));
  PetscCall(VecAXPBY(omitted, share, -share, factors.w));
  PetscCall(SaddleMatWeightedRowSquares(factors.left, omitted, diagonal));
  PetscCall(SaddleMatAddDiagonal(factors.extra, diagonal, lumped));
  PetscCall(VecDestroy(&omitted));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLaplacianForm(SaddleFactors factors, const SaddleMachine *machine, Mat *matrix, PetscBool *exact)
{
  Mat      lumped = NULL;
  Vec      mask;
  PetscInt omitted;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(factors.w, &mask));
  PetscCall(VecSet(mask, 1));
  PetscCall(SaddleMatMaskProduct((SaddleFactors){factors.left, factors.right, .w = mask}, SADDLE_SCHUR_GROWTH, SaddleSpareEntries(machine), &omitted));
  *exact = (PetscBool)!omitted;
  if (omitted) {
    PetscCall(SaddleLaplacianLump(factors, mask, omitted, &lumped));
    PetscCall(VecPointwiseMult(mask, mask, factors.w));
    factors = (SaddleFactors){factors.left, factors.right, lumped, mask, NULL};
  }
  PetscCall(SaddleMatProduct(factors, matrix, NULL));
  PetscCall(MatDestroy(&lumped));
  PetscCall(VecDestroy(&mask));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLaplacianCreateOperator(SaddleFactors factors, Mat *op)
{
  Mat weights, product;

  PetscFunctionBegin;
  PetscCall(SaddleMatAddDiagonal(NULL, factors.w, &weights));
  PetscCall(MatCreateComposite(SaddleComm(factors.w), 3, (Mat[]){factors.right, weights, factors.left}, &product));
  PetscCall(MatCompositeSetType(product, MAT_COMPOSITE_MULTIPLICATIVE));
  PetscCall(MatCreateComposite(SaddleComm(factors.w), factors.extra ? 2 : 1, (Mat[]){product, factors.extra}, op));
  PetscCall(SaddleMatPlace(*op, factors.left));
  PetscCall(MatDestroy(&weights));
  PetscCall(MatDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLaplacianSetUp(SaddleLaplacian *laplacian, SaddleInner *inner, Mat B, Vec W, Mat Bt, Mat C, SaddleInnerProblem problem)
{
  const SaddleFactors factors = {B, Bt, C, W, NULL};
  PetscBool           exact;

  PetscFunctionBegin;
  if (!laplacian->W) PetscCall(VecDuplicate(W, &laplacian->W));
  PetscCall(VecCopy(W, laplacian->W));
  PetscCall(SaddleLaplacianForm(factors, &problem.need.machine, &laplacian->matrix, &exact));
  if (!exact) PetscCall(SaddleLaplacianCreateOperator(factors, &problem.op));
  laplacian->inner  = inner;
  problem.matrix    = laplacian->matrix;
  problem.need.role = SADDLE_BLOCK_SCHUR;
  PetscCall(SaddleInnerSetUp(inner, &problem));
  PetscCall(MatDestroy(&problem.op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A Krylov method of its own around the inner solver's PC, whose KSP may be set to one application. */
static PetscErrorCode SolveAccurately(const SaddleInner *inner, PetscBool transpose, PetscReal rtol, Vec b, Vec x)
{
  const PetscBool symmetric = SaddleInnerIsSymmetric(inner);
  KSP             ksp;

  PetscFunctionBegin;
  PetscCall(KSPCreate(SaddleComm(b), &ksp));
  PetscCall(KSPSetType(ksp, symmetric ? KSPCG : KSPFGMRES));
  PetscCall(KSPSetPC(ksp, inner->ksp->pc));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(ksp, rtol, 0, PETSC_MAX_REAL, SADDLE_INNER_STEPS));
  PetscCall(transpose && (PetscDefined(USE_COMPLEX) || !symmetric) ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
  if (ksp->reason < 0 && ksp->reason != KSP_DIVERGED_ITS) PetscCall(VecZeroEntries(x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(SaddlePCClearFailure(inner->ksp->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves y until the constraints hold; `move` collects the moves. */
static PetscErrorCode Project(const SaddleLaplacian *laplacian, const SaddleSystem *sys, Vec g, PetscReal tolerance, SaddleVec y, SaddleVec work,
                              SaddleVec move)
{
  PetscReal before = PETSC_MAX_REAL;
  Vec       multiplier;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(g, &multiplier));
  while (PETSC_TRUE) {
    PetscScalar squares[2] = {0, 0};
    PetscReal   norm;

    PetscCall(SaddleMultB(sys, y.u, work.p));
    PetscCall(VecAYPX(work.p, -1, g));
    PetscCall(SaddleMultAddC(sys, 1, y.p, work.p));
    PetscCall(SaddleSystemRemoveNullSpace(sys, (SaddleVec){.p = work.p}));
    PetscCall(SaddleSystemAddSquares(sys, SADDLE_CONSTRAINT, work.p, squares));
    SaddleAllreduce(squares, 2, MPIU_SCALAR, MPIU_SUM, sys->comm);
    norm = SaddleNormsOf(squares).weighted;
    if (norm <= tolerance || !SaddleRoundPays(before, norm)) break;
    before = norm;
    PetscCall(SolveAccurately(laplacian->inner, sys->transposed, PetscMax(tolerance / norm / 2, SADDLE_PROJECTED), work.p, multiplier));
    PetscCall(SaddleMultBt(sys, multiplier, PETSC_FALSE, work.u));
    PetscCall(VecPointwiseMult(work.u, work.u, laplacian->W));
    PetscCall(SaddleCombine(work.p, 1, (PetscScalar[]){-1}, &multiplier));
    PetscCall(SaddleVecAXPY(y, 1, work));
    PetscCall(SaddleVecAXPY(move, 1, work));
  }
  PetscCall(VecDestroy(&multiplier));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The multiplier balances the move where A is like its diagonal, and under diffusion is far too large. Without C, p takes the best share of it. */
PetscErrorCode SaddleLaplacianRestore(const SaddleLaplacian *laplacian, const SaddleSystem *sys, Vec g, PetscReal tolerance, SaddleVec y, PetscReal *added)
{
  PetscScalar sums[3] = {0, 0, 0};
  PetscReal   share   = 1;
  SaddleVec   work, move;

  PetscFunctionBegin;
  PetscCall(SaddleVecCreate(sys, &work));
  PetscCall(SaddleVecCreate(sys, &move));
  PetscCall(Project(laplacian, sys, g, tolerance, y, work, move));
  PetscCall(SaddleMultA(sys, move.u, work.u));
  PetscCall(SaddleMultBt(sys, move.p, PETSC_FALSE, move.u));
  PetscCall(SaddleAddLocalGram(sys->weights.u, work.u, move.u, sums));
  SaddleAllreduce(sums, 3, MPIU_SCALAR, MPIU_SUM, sys->comm);
  if (sys->traits.zeroC && sums[2] != 0) share = -PetscRealPart(sums[1] / sums[2]);
  PetscCall(VecAXPY(y.p, share - 1, move.p));
  *added = PetscSqrtReal(PetscAbsScalar(sums[0] + 2 * share * PetscRealPart(sums[1]) + share * share * sums[2]));
  PetscCall(SaddleVecDestroy(&work));
  PetscCall(SaddleVecDestroy(&move));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLaplacianReset(SaddleLaplacian *laplacian)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&laplacian->W));
  PetscCall(MatDestroy(&laplacian->matrix));
  laplacian->inner = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
