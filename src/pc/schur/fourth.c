/*
  For a Schur complement of fourth order, S = L M^-1 L^H + R with a Laplacian L and mass-like M and R. With alpha^2 = R / M,

      N = (L + alpha M) M^-1 (L + alpha M)^H

  has the eigenvalues of N^-1 S between 1/2 and 1, whatever alpha and the mesh (Pearson and Wathen, Numer. Linear Algebra Appl. 19, 2012).
*/
#include "pc/schur/schur.h"

typedef struct {
  Mat         M, factor;
  SaddleInner inner;
  Vec         work, residual, correction;
} PC_Fourth;

/* The diagonal of what C and the fields other than the paired one add to S */
static PetscErrorCode FindRest(const SaddleSchurBlocks *blocks, Mat pairing, Vec rest)
{
  Vec weights, own;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(pairing, &weights, &own));
  PetscCall(VecSet(own, -1));
  PetscCall(VecSet(weights, 1));
  PetscCall(MatMultTransposeAdd(pairing, own, weights, weights));
  PetscCall(VecPointwiseDivide(weights, weights, blocks->diagonal));
  PetscCall(SaddleMatWeightedRowSquares(blocks->B, weights, rest));
  if (blocks->C) PetscCall(MatGetDiagonal(blocks->C, own));
  if (blocks->C) PetscCall(VecAXPY(rest, 1, own));
  PetscCall(VecAbs(rest));
  PetscCall(VecDestroy(&weights));
  PetscCall(VecDestroy(&own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A constraint that only fixes an unknown has no partner. With R for its M, N is R there. */
static PetscErrorCode FindMass(const SaddleSchurBlocks *blocks, Mat pairing, Vec rest, Mat *M)
{
  Mat transpose, paired;
  Vec ones, unpaired;

  PetscFunctionBegin;
  PetscCall(MatTranspose(pairing, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(MatMatMatMult(pairing, blocks->A, transpose, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &paired));
  PetscCall(MatCreateVecs(pairing, &ones, &unpaired));
  PetscCall(VecSet(ones, -1));
  PetscCall(MatMult(pairing, ones, unpaired));
  PetscCall(VecShift(unpaired, 1));
  PetscCall(VecPointwiseMult(unpaired, unpaired, rest));
  PetscCall(MatDestroy(M));
  PetscCall(SaddleMatAddDiagonal(paired, unpaired, M));
  PetscCall(MatDestroy(&transpose));
  PetscCall(MatDestroy(&paired));
  PetscCall(VecDestroy(&ones));
  PetscCall(VecDestroy(&unpaired));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Fourth(PC pc)
{
  PC_Fourth               *fourth = (PC_Fourth *)pc->data;
  const SaddleSchurBlocks *blocks;
  const SaddleStructure   *found;
  Vec                      root; /* of alpha */
  Mat                      scaled, fresh;

  PetscFunctionBegin;
  PetscCall(SaddleSchurBlocksGet(pc, &blocks));
  found = &blocks->node->sys->structure;
  PetscCheck(found->fourthOrder.pairing, SaddleComm(pc), PETSC_ERR_ARG_WRONG, "PC type %s needs a B that is square and like a Laplacian on one field",
             PCSADDLEFOURTH);
  if (!fourth->work) {
    PetscCall(MatCreateVecs(blocks->B, NULL, &fourth->work));
    PetscCall(VecDuplicate(fourth->work, &fourth->residual));
    PetscCall(VecDuplicate(fourth->work, &fourth->correction));
  }
  PetscCall(VecDuplicate(fourth->work, &root));
  PetscCall(FindRest(blocks, found->fourthOrder.pairing, root));
  PetscCall(FindMass(blocks, found->fourthOrder.pairing, root, &fourth->M));
  PetscCall(MatGetDiagonal(fourth->M, fourth->work));
  PetscCall(VecPointwiseDivide(root, root, fourth->work));
  for (int i = 0; i < 2; i++) PetscCall(VecSqrtAbs(root));
  PetscCall(MatDuplicate(fourth->M, MAT_COPY_VALUES, &scaled));
  PetscCall(MatDiagonalScale(scaled, root, root));
  PetscCall(SaddleMatAdd(found->fourthOrder.laplacian, 1, scaled, &fresh));
  PetscCall(SaddleMatUpdate(&fourth->factor, &fresh, PETSC_FALSE));
  PetscCall(SaddleInnerInit(&fourth->inner, pc, NULL, "fourth_"));
  PetscCall(SaddleInnerSetUp(&fourth->inner, &(SaddleInnerProblem){.matrix = fourth->factor, .pins = blocks->pins, .need = blocks->need}));
  PetscCall(SaddlePCNoteInner(pc, &fourth->inner));
  PetscCall(MatDestroy(&scaled));
  PetscCall(VecDestroy(&root));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves with F or its transpose, for the right-hand side in `work`. */
static PetscErrorCode SolveFactor(PC_Fourth *fourth, PetscBool transpose, Vec x)
{
  const int cycles = SaddleFourthOrderCycles(&fourth->inner.plan, SaddleInnerIsLinear(&fourth->inner));

  PetscFunctionBegin;
  PetscCall(SaddleInnerSolve(&fourth->inner, transpose, 0, fourth->work, x));
  for (int cycle = 1; cycle < cycles; cycle++) {
    PetscCall(SaddleMatMult(fourth->factor, transpose, x, PETSC_FALSE, fourth->residual));
    PetscCall(VecAYPX(fourth->residual, -1, fourth->work));
    PetscCall(SaddleInnerSolve(&fourth->inner, transpose, 0, fourth->residual, fourth->correction));
    PetscCall(VecAXPY(x, 1, fourth->correction));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* N^-1 is F^-H M F^-1, and its transpose is the conjugate of F^-H M^H F^-1 on the conjugate. */
static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PC_Fourth *fourth = (PC_Fourth *)pc->data;

  PetscFunctionBegin;
  PetscCall(VecCopy(b, fourth->work));
  if (transpose) PetscCall(VecConjugate(fourth->work));
  PetscCall(SolveFactor(fourth, PETSC_FALSE, x));
  PetscCall(transpose ? MatMultHermitianTranspose(fourth->M, x, fourth->work) : MatMult(fourth->M, x, fourth->work));
  PetscCall(VecConjugate(fourth->work));
  PetscCall(SolveFactor(fourth, PETSC_TRUE, x));
  if (!transpose) PetscCall(VecConjugate(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Fourth, Apply)

const SaddleInner *SaddleFourthSolver(PC pc)
{
  return pc->ops->setup == PCSetUp_Fourth ? &((PC_Fourth *)pc->data)->inner : NULL;
}

static PetscErrorCode PCView_Fourth(PC pc, PetscViewer viewer)
{
  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  PetscCall(SaddleInnerView(&((PC_Fourth *)pc->data)->inner, "solver for the two factors L + alpha M", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Fourth(PC pc)
{
  PC_Fourth *fourth = (PC_Fourth *)pc->data;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&fourth->M));
  PetscCall(MatDestroy(&fourth->factor));
  PetscCall(VecDestroy(&fourth->work));
  PetscCall(VecDestroy(&fourth->residual));
  PetscCall(VecDestroy(&fourth->correction));
  PetscCall(SaddleInnerDestroy(&fourth->inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleFourth(PC pc)
{
  static const struct _PCOps ops = {
      .setup = PCSetUp_Fourth, .apply = PCApply_Fourth, .applytranspose = PCApplyTranspose_Fourth, .view = PCView_Fourth, .reset = PCReset_Fourth};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Fourth));
}
