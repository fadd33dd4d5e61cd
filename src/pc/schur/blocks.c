/* The blocks of a Schur complement: from PCSADDLE, or inside PETSc's own PCFIELDSPLIT with the application's signs and storage. */
#include "pc/schur/schur.h"

/* A scaled copy of the block, kept as the same object while its pattern lasts; NULL if there are no entries. */
static PetscErrorCode CopyScaled(Mat block, Vec like, PetscScalar factor, Vec left, Mat *kept)
{
  PetscBool complete = PETSC_FALSE;
  Mat       aij = NULL, copy = NULL;

  PetscFunctionBegin;
  if (block) PetscCall(SaddleAssembleLike(block, like, &aij, &complete));
  if (complete) {
    PetscCall(MatDuplicate(aij, MAT_COPY_VALUES, &copy));
    PetscCall(MatScale(copy, factor));
    if (left) PetscCall(MatDiagonalScale(copy, left, NULL));
  }
  PetscCall(SaddleMatUpdate(kept, &copy, PETSC_FALSE));
  PetscCall(MatDestroy(&aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyIfNonsymmetric(Mat block, Vec left, Mat *kept)
{
  PetscBool complete, hermitian = PETSC_TRUE;
  Mat       aij;

  PetscFunctionBegin;
  PetscCall(SaddleAssemble(block, &aij, &complete));
  if (complete) PetscCall(SaddleMatIsHermitian(aij, &hermitian, NULL));
  PetscCall(CopyScaled(hermitian ? NULL : aij, left, 1, left, kept));
  PetscCall(MatDestroy(&aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sign of x^H A10 D^-1 A01 x for noise x. */
static PetscErrorCode Probe(Mat A01, Mat A10, Vec signedDiagonal, PetscReal *sign)
{
  Vec         x, y, w;
  PetscScalar form;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A01, &x, &w));
  PetscCall(VecDuplicate(x, &y));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(MatMult(A01, x, w));
  PetscCall(VecPointwiseDivide(w, w, signedDiagonal));
  PetscCall(MatMult(A10, w, y));
  PetscCall(VecDot(y, x, &form));
  *sign = PetscRealPart(form) < 0 ? -1 : 1;
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Drops the columns that B has kept for Dirichlet rows, where Bt has no row, and tests whether the two are then transposes. */
static PetscErrorCode MatchCoupling(SaddleSchurBlocks *blocks)
{
  Vec          x, y, reach;
  PetscScalar *a;
  PetscReal    size, error;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(blocks->Bt, &x, &reach));
  PetscCall(VecDuplicate(reach, &y));
  PetscCall(VecSet(x, 1));
  PetscCall(SaddleMatWeightedRowSquares(blocks->Bt, x, reach));
  PetscCall(VecGetLocalSize(reach, &n));
  PetscCall(VecGetArray(reach, &a));
  for (PetscInt i = 0; i < n; i++) a[i] = a[i] != 0;
  PetscCall(VecRestoreArray(reach, &a));
  PetscCall(MatDiagonalScale(blocks->B, NULL, reach));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(MatMult(blocks->Bt, x, y));
  PetscCall(MatMultHermitianTranspose(blocks->B, x, reach));
  PetscCall(VecNorm(y, NORM_2, &size));
  PetscCall(VecAXPY(reach, -1, y));
  PetscCall(VecNorm(reach, NORM_2, &error));
  blocks->symmetric = (PetscBool)(error <= SADDLE_AGREEMENT * size);
  if (blocks->symmetric && blocks->C) PetscCall(SaddleMatIsHermitian(blocks->C, &blocks->symmetric, NULL));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&reach));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pmat counts as a mass matrix if it is one, and is not just A11. */
static PetscErrorCode FindMass(PC pc, Mat A11, SaddleSchurBlocks *blocks)
{
  PetscScalar              trace  = 0;
  const SaddleBlockTraits *traits = NULL;

  PetscFunctionBegin;
  PetscCall(CopyScaled(pc->pmat != A11 ? pc->pmat : NULL, blocks->diagonal, 1, NULL, &blocks->mass));
  if (blocks->mass) PetscCall(MatGetTrace(blocks->mass, &trace));
  if (trace != 0) PetscCall(SaddleMatGetTraits(blocks->mass, PETSC_FALSE, &traits));
  if (!traits || !SaddleIsMassMatrix(traits->massRatio)) PetscCall(MatDestroy(&blocks->mass));
  else if (PetscRealPart(trace) < 0) PetscCall(MatScale(blocks->mass, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix is A11 - A10 A00^-1 A01. With `sign` that of its second term, S is B A^-1 Bt + C for B = sign A10 and C = -sign A11. */
PetscErrorCode SaddleSchurBlocksFromMatrix(PC pc, SaddleSchurBlocks *blocks, PetscBool *negative)
{
  Mat       Ap, A01, A10, A11;
  Vec       signs;
  KSP       ksp;
  PetscBool isSchur;
  PetscReal sign = 1;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc->mat, MATSCHURCOMPLEMENT, &isSchur));
  SaddleRefuseUnless(isSchur, SaddleComm(pc), PETSC_ERR_ARG_WRONG,
                     "PCTWOTERM preconditions a Schur complement; use it on the second split of -pc_fieldsplit_type schur, or use -pc_type saddle");
  PetscCall(MatSchurComplementGetSubMatrices(pc->mat, NULL, &Ap, &A01, &A10, &A11));
  PetscCall(MatSchurComplementGetKSP(pc->mat, &ksp));
  if (!blocks->diagonal) PetscCall(MatCreateVecs(Ap, &blocks->response, &blocks->diagonal));
  PetscCall(VecDuplicate(blocks->diagonal, &signs));
  PetscCall(VecSet(signs, 1));
  PetscCall(KSPSolve(ksp, signs, blocks->response));
  PetscCall(MatGetDiagonal(Ap, signs));
  PetscCall(Probe(A01, A10, signs, &sign));
  PetscCall(VecCopy(signs, blocks->diagonal));
  PetscCall(VecAbs(blocks->diagonal));
  PetscCall(SaddleVecFillZeros(blocks->diagonal));
  PetscCall(VecPointwiseDivide(signs, signs, blocks->diagonal));
  PetscCall(CopyIfNonsymmetric(Ap, signs, &blocks->skewA));
  PetscCall(CopyScaled(A01, signs, 1, signs, &blocks->Bt));
  PetscCall(CopyScaled(A10, signs, sign, NULL, &blocks->B));
  PetscCall(CopyScaled(A11, signs, -sign, NULL, &blocks->C));
  SaddleRefuseUnless(blocks->B && blocks->Bt, SaddleComm(pc), PETSC_ERR_SUP,
                     "PCTWOTERM needs the entries of the off-diagonal blocks; assemble them, or choose another PC for this split");
  PetscCall(VecDestroy(&signs));
  PetscCall(MatchCoupling(blocks));
  PetscCall(FindMass(pc, A11, blocks));
  if (!blocks->need.machine.ranks) PetscCall(SaddleMeasureMachine(SaddleComm(pc), 0, 0, &blocks->need.machine));
  *negative = (PetscBool)(sign > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSchurBlocksGet(PC pc, const SaddleSchurBlocks **blocks)
{
  PetscFunctionBegin;
  *blocks = SaddleQueryPointer((PetscObject)pc->mat, SADDLE_SCHUR_BLOCKS);
  SaddleRefuseUnless(*blocks, SaddleComm(pc), PETSC_ERR_ARG_WRONG, "PC type %s is for the constraint split of -pc_type saddle", ((PetscObject)pc)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSchurBlocksDestroy(SaddleSchurBlocks *blocks)
{
  Mat *const matrices[] = {&blocks->A, &blocks->skewA, &blocks->transport, &blocks->B, &blocks->Bt, &blocks->C, &blocks->mass};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(matrices); i++) PetscCall(MatDestroy(matrices[i]));
  PetscCall(VecDestroy(&blocks->diagonal));
  PetscCall(VecDestroy(&blocks->response));
  PetscCall(VecDestroy(&blocks->pins));
  PetscCall(VecDestroy(&blocks->springs));
  PetscFunctionReturn(PETSC_SUCCESS);
}
