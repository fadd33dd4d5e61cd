#include "pc/block/block.h"

typedef struct {
  const SaddleNodeInput *node;
  SaddlePrimal           primal;
  PetscInt               nschur;
  SaddleSchur           *schur;
  SaddleVec              in, out, work;
} PC_Block;

static PetscErrorCode ResetSchur(PC_Block *block)
{
  PetscFunctionBegin;
  while (block->nschur) PetscCall(SaddleSchurReset(&block->schur[--block->nschur]));
  PetscCall(PetscFree(block->schur));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Block(PC pc)
{
  PC_Block           *block = (PC_Block *)pc->data;
  const SaddleSystem *sys;
  PetscInt            n;

  PetscFunctionBegin;
  PetscCall(SaddlePCGetInput(pc, &block->node));
  sys = block->node->sys;
  if (!block->work.all) {
    PetscCall(SaddleVecCreate(sys, &block->work));
    PetscCall(SaddleVecCreateView(sys, &block->in));
    PetscCall(SaddleVecCreateView(sys, &block->out));
  }
  PetscCall(SaddlePrimalSetUp(&block->primal, block->node));
  for (PetscInt i = 0; i < block->primal.n; i++) PetscCall(SaddlePCNoteInner(pc, block->primal.pieces[i].inner));
  for (PetscInt i = 0; i < block->primal.n; i++)
    if (block->node->plan.presumesSweeps && block->primal.pieces[i].inner->plan.sweepsFailed) PetscFunctionReturn(PETSC_SUCCESS); /* another plan follows */
  n = !sys->block[SADDLE_CONSTRAINT].N ? 0 : block->node->plan.constraintsByField ? PetscMax(sys->block[SADDLE_CONSTRAINT].nparts, 1) : 1;
  if (n != block->nschur) {
    PetscCall(ResetSchur(block));
    PetscCall(PetscCalloc1(n, &block->schur));
    block->nschur = n;
  }
  for (PetscInt i = 0; i < n && !pc->failedreason; i++) {
    PetscCall(SaddleSchurSetUp(&block->schur[i], block->node, &block->primal, n > 1 ? i : -1));
    PetscCall(SaddlePCNoteInner(pc, block->schur[i].piece.inner));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveSchur(const PC_Block *block, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < block->nschur; i++) PetscCall(SaddlePieceSolve(&block->schur[i].piece, transpose, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b is overwritten. K's own Schur complement is -S. */
static PetscErrorCode ApplyTriangles(PC_Block *block, const SaddleSystem *sys, SaddleForm form, SaddleVec b, SaddleVec x)
{
  const bool lower = form == SADDLE_FORM_FULL || (form == SADDLE_FORM_LOWER) != (sys->transposed != 0), upper = form == SADDLE_FORM_FULL || !lower;

  PetscFunctionBegin;
  if (lower) {
    PetscCall(SaddlePrimalSolve(&block->primal, sys->transposed, b.u, x.u));
    PetscCall(SaddleMultB(sys, x.u, x.p));
    PetscCall(VecAXPY(b.p, -1, x.p));
  }
  PetscCall(SolveSchur(block, sys->transposed, b.p, x.p));
  PetscCall(VecScale(x.p, block->node->plan.schurWeight));
  if (upper) {
    PetscCall(SaddleMultBt(sys, x.p, PETSC_TRUE, b.u));
    PetscCall(SaddlePrimalSolve(&block->primal, sys->transposed, b.u, x.u));
  }
  PetscCall(VecScale(x.p, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With B^H W B added to A, the matrix is [I Bt W; 0 I] times the normal form. So b is multiplied by that, or x by its transpose. */
static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PC_Block           *block = (PC_Block *)pc->data;
  const SaddleSystem *sys   = SaddleSystemSide(block->node->sys, transpose);
  const SaddleForm    form  = block->node->plan.form;
  const Vec           W     = form == SADDLE_FORM_DIAG ? NULL : block->primal.W;
  SaddleVec           in, out;

  PetscFunctionBegin;
  PetscCall(SaddleVecOpen(block->in, b, &in));
  PetscCall(SaddleVecOpen(block->out, x, &out));
  PetscCall(VecCopy(in.p, block->work.p));
  if (form == SADDLE_FORM_DIAG || !block->nschur) {
    PetscCall(SaddlePrimalSolve(&block->primal, transpose, in.u, out.u));
    PetscCall(SolveSchur(block, transpose, block->work.p, out.p));
  } else {
    PetscCall(VecCopy(in.u, block->work.u));
    if (W && !transpose) PetscCall(VecPointwiseMult(out.p, W, in.p));
    if (W && !transpose) PetscCall(SaddleMultBt(sys, out.p, PETSC_TRUE, block->work.u));
    PetscCall(ApplyTriangles(block, sys, form, block->work, out));
  }
  if (W && transpose) {
    PetscCall(SaddleMultB(sys, out.u, block->work.p));
    PetscCall(VecPointwiseMult(block->work.p, block->work.p, W));
    PetscCall(VecAXPY(out.p, 1, block->work.p));
  }
  PetscCall(SaddleVecClose(in, PETSC_FALSE));
  PetscCall(SaddleVecClose(out, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Block, Apply)

/* z = P^-1 b and y = K z. Under the upper form the solve for z.u has had b.u - Bt z.p for its right-hand side, which spares a product with Bt. */
static PetscErrorCode PCApplyBA_Block(PC pc, PCSide side, Vec b, Vec y, Vec z)
{
  const PC_Block     *block = (PC_Block *)pc->data;
  const SaddleSystem *sys   = block->node->sys;
  SaddleVec           in, out;

  PetscFunctionBegin;
  PetscCheck(side == PC_RIGHT, SaddleComm(pc), PETSC_ERR_SUP, "This preconditioner is applied from the right");
  PetscCall(Apply(pc, PETSC_FALSE, b, z));
  if (block->node->plan.form != SADDLE_FORM_UPPER || block->primal.W || !block->nschur || !sys->traits.assembledB)
    PetscFunctionReturn(MatMult(sys->normal, z, y));
  PetscCall(SaddleVecOpen(block->in, z, &in));
  PetscCall(SaddleVecOpen(block->out, y, &out));
  PetscCall(SaddleMultA(sys, in.u, out.u));
  PetscCall(SaddleMultB(sys, in.u, out.p));
  PetscCall(SaddleMultAddC(sys, -1, in.p, out.p));
  PetscCall(SaddleVecClose(in, PETSC_FALSE));
  PetscCall(SaddleVecOpen(block->in, b, &in));
  PetscCall(SaddleCombine(out.u, 3, (PetscScalar[]){1, 1, -1}, (Vec[]){out.u, in.u, block->work.u}));
  PetscCall(SaddleVecClose(in, PETSC_FALSE));
  PetscCall(SaddleVecClose(out, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_Block(PC pc, PetscViewer viewer)
{
  const PC_Block *block = (PC_Block *)pc->data;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (block->primal.W) PetscCall(PetscViewerASCIIPrintf(viewer, "A is augmented by B^H W B\n"));
  for (PetscInt i = 0; i < block->primal.n; i++)
    PetscCall(SaddleInnerView(block->primal.pieces[i].inner, block->primal.n > 1 ? "solver for one field of A" : "solver for A", viewer));
  for (PetscInt i = 0; i < block->nschur && block->schur[i].piece.inner; i++)
    PetscCall(SaddleInnerView(block->schur[i].piece.inner,
                              block->nschur > 1 ? "solver for one field of the Schur complement" : "solver for the Schur complement", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Block(PC pc)
{
  PC_Block *block = (PC_Block *)pc->data;

  PetscFunctionBegin;
  PetscCall(ResetSchur(block));
  PetscCall(SaddlePrimalReset(&block->primal));
  PetscCall(SaddleVecDestroy(&block->in));
  PetscCall(SaddleVecDestroy(&block->out));
  PetscCall(SaddleVecDestroy(&block->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleBlockGetPieces(PC pc, const SaddlePrimal **primal, const SaddleSchur **schur)
{
  *primal = &((PC_Block *)pc->data)->primal;
  *schur  = ((PC_Block *)pc->data)->schur;
  return PETSC_SUCCESS;
}

PetscErrorCode PCCreate_SaddleBlock(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Block,
                                    .apply          = PCApply_Block,
                                    .applytranspose = PCApplyTranspose_Block,
                                    .applyBA        = PCApplyBA_Block,
                                    .view           = PCView_Block,
                                    .reset          = PCReset_Block};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Block));
}
