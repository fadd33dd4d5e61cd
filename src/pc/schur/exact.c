/* The inverse of the Schur complement itself, from a factorization of the whole matrix: the last resort of methods that need blocks. */
#include "pc/schur/schur.h"
#include "pc/whole.h"

typedef struct {
  PC        whole;
  SaddleVec b, x;
} PC_Exact;

static PetscErrorCode PCSetUp_Exact(PC pc)
{
  PC_Exact                *exact = (PC_Exact *)pc->data;
  const SaddleSchurBlocks *blocks;

  PetscFunctionBegin;
  PetscCall(SaddleSchurBlocksGet(pc, &blocks));
  if (!exact->whole) {
    PetscCall(SaddleVecCreate(blocks->node->sys, &exact->b));
    PetscCall(SaddleVecCreate(blocks->node->sys, &exact->x));
  }
  PetscCall(SaddlePCCreateChild(pc, PCSADDLEWHOLE, &exact->whole));
  PetscCall(SaddlePCSetInput(exact->whole, blocks->node));
  PetscCall(PCSaddleWholeSetG(exact->whole, blocks->A, blocks->diagonal, 0));
  PetscCall(PCSetUp(exact->whole));
  PetscCall(SaddlePCNoteInner(pc, &blocks->node->solvers->whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const PC_Exact *exact = (PC_Exact *)pc->data;

  PetscFunctionBegin;
  PetscCall(VecCopy(b, exact->b.p));
  PetscCall(transpose ? PCApplyTranspose(exact->whole, exact->b.all, exact->x.all) : PCApply(exact->whole, exact->b.all, exact->x.all));
  PetscCall(SaddleCombine(x, 1, (PetscScalar[]){-1}, &exact->x.p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Exact, Apply)

static PetscErrorCode PCView_Exact(PC pc, PetscViewer viewer)
{
  PC whole = ((PC_Exact *)pc->data)->whole;

  return whole ? whole->ops->view(whole, viewer) : PETSC_SUCCESS;
}

static PetscErrorCode PCReset_Exact(PC pc)
{
  PC_Exact *exact = (PC_Exact *)pc->data;

  PetscFunctionBegin;
  PetscCall(PCDestroy(&exact->whole));
  PetscCall(SaddleVecDestroy(&exact->b));
  PetscCall(SaddleVecDestroy(&exact->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleExact(PC pc)
{
  static const struct _PCOps ops = {
      .setup = PCSetUp_Exact, .apply = PCApply_Exact, .applytranspose = PCApplyTranspose_Exact, .view = PCView_Exact, .reset = PCReset_Exact};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Exact));
}
