/*
  GMRES for a block whose fields have different units. In the plain norm the rounding errors of one field can exceed the whole residual of
  another, so the method is run on L A, preconditioned from the right by P^-1 L^-1, where L evens the fields out.
*/
#include <petsc/private/kspimpl.h>
#include "pc/inner.h"

typedef struct {
  PC        pc;
  PetscBool transpose;
  Vec       sizes, work; /* L^-1 */
} Balance;

static PetscErrorCode MatMult_Balanced(Mat shell, Vec x, Vec y)
{
  const Balance *balance;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, (void *)&balance));
  PetscCall(SaddleMatMult(balance->pc->mat, balance->transpose, x, PETSC_FALSE, y));
  PetscCall(VecPointwiseDivide(y, y, balance->sizes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Balanced(PC shell, Vec b, Vec x)
{
  const Balance *balance;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, (void *)&balance));
  PetscCall(VecPointwiseMult(balance->work, b, balance->sizes));
  PetscCall((balance->transpose ? PCApplyTranspose : PCApply)(balance->pc, balance->work, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The KSP gets another PC for the moment, so that its tolerances and monitors still apply. */
PetscErrorCode SaddleSolveBalanced(KSP ksp, Vec sizes, PetscBool transpose, Vec b, Vec x)
{
  Balance        balance = {ksp->pc, transpose, sizes, NULL};
  PetscErrorCode error;
  PetscInt       n, N;
  Mat            op;
  PC             pc = NULL;
  Vec            rhs;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(b, &n));
  PetscCall(VecGetSize(b, &N));
  PetscCall(VecDuplicate(sizes, &balance.work));
  PetscCall(VecDuplicate(sizes, &rhs));
  PetscCall(VecPointwiseDivide(rhs, b, sizes));
  PetscCall(MatCreateShell(SaddleComm(ksp), n, n, N, N, &balance, &op));
  PetscCall(SaddleMatPlace(op, b));
  PetscCall(MatShellSetOperation(op, MATOP_MULT, SaddleMatOperation(MatMult_Balanced)));
  PetscCall(SaddlePCCreateChild(balance.pc, PCSHELL, &pc));
  PetscCall(PCShellSetContext(pc, &balance));
  PetscCall(PCShellSetApply(pc, PCApply_Balanced));
  PetscCall(PCSetOperators(pc, op, op));
  ksp->pc = pc;
  error   = KSPSolve(ksp, rhs, x);
  ksp->pc = balance.pc;
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&op));
  PetscCall(VecDestroy(&rhs));
  PetscCall(VecDestroy(&balance.work));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
