/* The blocks of a K without entries: shells around its product, and Pmat's or the nest's B if that proves to be the true one. */
#include "system/analysis.h"

/* One product with K gives any part of the normal form's; NULL blocks of x are zero, and those of y are not wanted. */
PetscErrorCode SaddleShellMult(const SaddleSystem *sys, SaddleVec x, SaddleVec y)
{
  SaddleVec one, L, diagonal;

  PetscFunctionBegin;
  PetscCall(SaddleGetRowFactors(sys, SADDLE_ORDINARY_ONE, &one));
  PetscCall(SaddleGetRowFactors(sys, SADDLE_ORDINARY_L, &L));
  PetscCall(SaddleGetRowFactors(sys, SADDLE_SPECIAL_DIAGONAL, &diagonal));
  PetscCall(SaddleScatterScaled(sys, sys->transposed ? L : one, x, sys->flat[0]));
  PetscCall(SaddleSystemMultK(sys, sys->flat[0], sys->flat[1]));
  PetscCall(SaddleGatherScaled(sys, sys->transposed ? one : L, sys->flat[1], y));
  for (int role = 0; role < 2; role++) {
    if (!x.block[role] || !y.block[role]) continue;
    PetscCall(VecPointwiseMult(sys->block[role].layout, diagonal.block[role], x.block[role]));
    PetscCall(VecAXPY(y.block[role], 1, sys->block[role].layout));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultBlock(Mat shell, PetscBool transpose, Vec x, Vec y)
{
  SaddleShellBlock *block;
  SaddleVec         in = {0}, out = {0};

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, (void *)&block));
  in.block[transpose ? block->row : block->column]  = x;
  out.block[transpose ? block->column : block->row] = y;
  PetscCall(SaddleShellMult(SaddleSystemSide(block->sys, transpose), in, out));
  if (block->row == SADDLE_CONSTRAINT && block->column == SADDLE_CONSTRAINT) PetscCall(VecScale(y, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Block(Mat shell, Vec x, Vec y)
{
  return MultBlock(shell, PETSC_FALSE, x, y);
}

static PetscErrorCode MatMultTranspose_Block(Mat shell, Vec x, Vec y)
{
  return MultBlock(shell, PETSC_TRUE, x, y);
}

static PetscErrorCode CreateShell(SaddleSystem *sys, SaddleRole row, SaddleRole column, Mat *shell)
{
  SaddleShellBlock *context = &sys->shells[row][column];

  PetscFunctionBegin;
  *context = (SaddleShellBlock){sys, row, column};
  PetscCall(MatDestroy(shell));
  PetscCall(MatCreateShell(sys->comm, sys->block[row].n, sys->block[column].n, sys->block[row].N, sys->block[column].N, context, shell));
  PetscCall(MatShellSetOperation(*shell, MATOP_MULT, SaddleMatOperation(MatMult_Block)));
  PetscCall(MatShellSetOperation(*shell, MATOP_MULT_TRANSPOSE, SaddleMatOperation(MatMultTranspose_Block)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Compares x^H M y with y^H M x, since the transposed product may not exist. */
static PetscErrorCode ShellIsHermitian(Mat shell, bool *hermitian)
{
  Vec         x[2], product;
  PetscScalar forms[2];
  PetscReal   size = 0;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(shell, &x[0], &product));
  PetscCall(VecDuplicate(x[0], &x[1]));
  for (int i = 0; i < 2; i++) PetscCall(SaddleVecSetNoise(x[i], i));
  for (int i = 0; i < 2; i++) {
    PetscReal norm;

    PetscCall(MatMult(shell, x[i], product));
    PetscCall(VecDot(product, x[!i], &forms[i]));
    PetscCall(VecNorm(product, NORM_2, &norm));
    size += norm;
  }
  *hermitian = (PetscAbsScalar(forms[0] - PetscConj(forms[1])) <= SADDLE_AGREEMENT * size);
  PetscCall(VecDestroy(&x[0]));
  PetscCall(VecDestroy(&x[1]));
  PetscCall(VecDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether aij, with NULL for zero, has the products of the shell on the ordinary rows. */
static PetscErrorCode ShellEquals(const SaddleSystem *sys, Mat shell, Mat aij, bool *equal)
{
  SaddleShellBlock *block;
  SaddleVec         ordinary;
  Vec               x, y, z;
  PetscReal         size, error;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, (void *)&block));
  PetscCall(MatCreateVecs(shell, &x, &y));
  PetscCall(VecDuplicate(y, &z));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(SaddleGetRowFactors(sys, SADDLE_ORDINARY_ONE, &ordinary));
  PetscCall(VecPointwiseMult(x, x, ordinary.block[block->column]));
  PetscCall(MatMult(shell, x, y));
  PetscCall(VecNorm(y, NORM_2, &size));
  PetscCall(aij ? MatMult(aij, x, z) : VecZeroEntries(z));
  PetscCall(VecAXPY(y, -1, z));
  PetscCall(VecNorm(y, NORM_2, &error));
  *equal = error <= SADDLE_AGREEMENT * size;
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes B, Bt and C from the known entries if all three are right. */
static PetscErrorCode TryEntries(SaddleSystem *sys, SaddleAnalysis *analysis, Mat shellB, Mat shellBt)
{
  PetscBool zero;
  bool      equal;
  Mat       B = NULL, C = NULL;

  PetscFunctionBegin;
  PetscCall(SaddleExtractCoupling(sys, &analysis->rows, SADDLE_CONSTRAINT, &B));
  PetscCall(ShellEquals(sys, shellB, B, &equal));
  if (equal) {
    PetscCall(SaddleUpdateCoupling(sys, analysis, &B));
    PetscCall(ShellEquals(sys, shellBt, sys->Bt, &sys->traits.assembledB));
  }
  PetscCall(MatDestroy(&B));
  if (!sys->traits.assembledB) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleExtractOwnBlock(sys, &analysis->rows, SADDLE_CONSTRAINT, (PetscBool)sys->traits.zeroC, &C, &zero));
  PetscCall(ShellEquals(sys, sys->C, C, &sys->traits.assembledB));
  if (sys->traits.assembledB) PetscCall(SaddleMatKeep(&sys->C, C));
  PetscCall(MatDestroy(&C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCreateShellBlocks(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  Mat B = NULL, Bt = NULL;

  PetscFunctionBegin;
  sys->traits.assembledA = sys->traits.assembledB = PETSC_FALSE;
  PetscCall(CreateShell(sys, SADDLE_PRIMAL, SADDLE_PRIMAL, &sys->A));
  PetscCall(CreateShell(sys, SADDLE_CONSTRAINT, SADDLE_PRIMAL, &B));
  PetscCall(CreateShell(sys, SADDLE_PRIMAL, SADDLE_CONSTRAINT, &Bt));
  PetscCall(CreateShell(sys, SADDLE_CONSTRAINT, SADDLE_CONSTRAINT, &sys->C));
  PetscCall(ShellIsHermitian(sys->A, &sys->traits.symmetricA));
  PetscCall(ShellIsHermitian(sys->C, &sys->traits.symmetricC));
  PetscCall(ShellEquals(sys, sys->C, NULL, &sys->traits.zeroC));
  if (analysis->entries) PetscCall(TryEntries(sys, analysis, B, Bt));
  if (!sys->traits.assembledB) {
    PetscCall(SaddleMatKeep(&sys->B, B));
    PetscCall(SaddleMatKeep(&sys->Bt, Bt));
  }
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&Bt));
  PetscFunctionReturn(PETSC_SUCCESS);
}
