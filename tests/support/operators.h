/* What the tests of whole-system preconditioners share: an uneven layout, a solve, and a check of the transposed apply. */
#ifndef TESTS_OPERATORS_H
#define TESTS_OPERATORS_H

#include "check.h"
#include "linalg/linalg.h"

/* From three ranks on, the second owns nothing. */
static inline PetscInt LocalSize(PetscInt N)
{
  const PetscInt owners = PetscGlobalSize - (PetscGlobalSize > 2), place = PetscGlobalRank - (PetscGlobalSize > 2 && PetscGlobalRank > 0);

  return PetscGlobalSize > 2 && PetscGlobalRank == 1 ? 0 : (place + 1) * N / owners - place * N / owners;
}

static inline PetscErrorCode CreateMatrix(PetscInt M, PetscInt N, Mat *mat)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, LocalSize(M), LocalSize(N), M, N, PetscMin(96, LocalSize(N)), NULL, 96, NULL, mat));
  PetscCall(MatSetOption(*mat, MAT_IGNORE_ZERO_ENTRIES, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode Assemble(Mat mat)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(mat, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(mat, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PC  pc;
  Vec left, right, work;
} Units;

static inline PetscErrorCode ApplyInUnits(PC shell, Vec b, Vec x)
{
  Units *units;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(shell, &units));
  PetscCall(VecPointwiseMult(units->work, b, units->left));
  PetscCall(PCApply(units->pc, units->work, x));
  PetscCall(VecPointwiseMult(x, x, units->right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves a consistent system with K, given a PC for diag(left) K diag(right), and checks the true residual and the PC's transpose. */
static inline PetscErrorCode CheckSolve(const char name[], Mat K, PC pc, Vec left, Vec right, PetscInt limit, PetscInt *steps)
{
  Units       units = {pc, left, right, NULL};
  KSP         ksp;
  PC          shell;
  Vec         b, x, y;
  PetscReal   residual;
  PetscScalar dots[2];

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(K, &x, &b));
  PetscCall(MatCreateVecs(K, &y, &units.work));
  PetscCall(SaddleVecSetNoise(x, 1));
  PetscCall(MatMult(K, x, b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(KSPGMRESSetRestart(ksp, limit));
  PetscCall(KSPSetTolerances(ksp, 1e-8, 0, 1e8, limit));
  PetscCall(KSPGetPC(ksp, &shell));
  PetscCall(PCSetType(shell, PCSHELL));
  PetscCall(PCShellSetContext(shell, &units));
  PetscCall(PCShellSetApply(shell, ApplyInUnits));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, steps));
  PetscCall(TestTrueResidual(K, b, x, &residual));
  PetscCall(TestCheck(PETSC_COMM_WORLD, residual < 2e-8, "%s: residual %g after %d steps", name, (double)residual, (int)*steps));
  PetscCall(PetscInfo(NULL, "%s: %d steps\n", name, (int)*steps));

  PetscCall(VecPointwiseMult(b, b, left));
  PetscCall(SaddleVecSetNoise(x, 2));
  PetscCall(MatMultTranspose(K, x, y));
  PetscCall(VecPointwiseMult(y, y, right));
  PetscCall(PCApply(pc, b, x));
  PetscCall(VecTDot(x, y, &dots[0]));
  PetscCall(PCApplyTranspose(pc, y, x));
  PetscCall(VecTDot(x, b, &dots[1]));
  PetscCall(
      TestCheck(PETSC_COMM_WORLD, PetscAbsScalar(dots[0] - dots[1]) < 1e-7 * PetscAbsScalar(dots[0]), "%s: the transposed apply is not the transpose", name));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&units.work));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
