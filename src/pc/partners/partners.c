#include "pc/partners/partners.h"
#include "pc/children.h"

static PetscErrorCode PCReset_Partners(PC pc)
{
  SaddlePartners *node       = pc->data;
  Mat            *matrices[] = {&node->A, &node->B, &node->C, &node->T, &node->reduced, &node->Z, &node->AT, &node->TA};
  Vec            *vectors[]  = {&node->b, &node->f, &node->g, &node->r, &node->w, &node->z, &node->p, &node->lone, &node->inverse};

  PetscFunctionBegin;
  PetscCall(SaddleDestroyChildren(pc));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(matrices); i++) PetscCall(MatDestroy(matrices[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateVectors(SaddlePartners *node)
{
  PetscFunctionBegin;
  PetscCall(MatCreateVecs(node->B, &node->f, &node->g));
  PetscCall(VecCreateNest(SaddleComm(node->B), 2, NULL, (Vec[]){node->f, node->g}, &node->b));
  PetscCall(VecDuplicate(node->f, &node->r));
  PetscCall(VecDuplicate(node->f, &node->w));
  PetscCall(VecDuplicate(node->f, &node->z));
  PetscCall(VecDuplicate(node->g, &node->p));
  PetscCall(VecDuplicate(node->g, &node->lone));
  PetscCall(VecDuplicate(node->g, &node->inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InvertLone(SaddlePartners *node)
{
  const PetscScalar *partner;
  PetscScalar       *inverse;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecSet(node->f, 1));
  PetscCall(MatMultTranspose(node->T, node->f, node->g));
  PetscCall(node->C ? MatGetDiagonal(node->C, node->inverse) : VecZeroEntries(node->inverse));
  PetscCall(VecGetLocalSize(node->g, &n));
  PetscCall(VecGetArrayRead(node->g, &partner));
  PetscCall(VecGetArray(node->inverse, &inverse));
  for (PetscInt i = 0; i < n; i++) inverse[i] = partner[i] == 0 && inverse[i] != 0 ? -1 / inverse[i] : 0;
  PetscCall(VecRestoreArray(node->inverse, &inverse));
  PetscCall(VecRestoreArrayRead(node->g, &partner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Partners(PC pc)
{
  SaddlePartners *node = pc->data;

  PetscFunctionBegin;
  PetscCheck(node->T, SaddleComm(pc), PETSC_ERR_ORDER, "This preconditioner is set up by -ksp_type saddle, and cannot be chosen by name");
  PetscCall(SaddlePCClearFailure(pc));
  if (!node->b) PetscCall(CreateVectors(node));
  PetscCall(InvertLone(node));
  PetscCall(node->reduce(node));
  PetscCall(SaddleSetUpChild(pc, 0, node->title, node->reduced, &node->child));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePartnersSolveChild(const SaddlePartners *node, PetscBool adjoint, Vec x)
{
  PetscFunctionBegin;
  if (adjoint) PetscCall(VecConjugate(node->r));
  PetscCall(SaddlePCApply(node->child, adjoint, node->r, x));
  if (adjoint) PetscCall(VecConjugate(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  SaddlePartners *node = pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleVecCopyAcross(b, node->b));
  if (transpose) PetscCall(VecConjugate(node->b));
  PetscCall(VecPointwiseMult(node->lone, node->g, node->inverse));
  PetscCall(node->solve(node, transpose));
  PetscCall(VecAXPY(node->g, 1, node->lone));
  if (transpose) PetscCall(VecConjugate(node->b));
  PetscCall(SaddleVecCopyAcross(node->b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Partners, Apply)

static PetscErrorCode PCView_Partners(PC pc, PetscViewer viewer)
{
  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  PetscCall(SaddleViewChildren(pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePartnersSet(PC pc, Mat A, Mat B, Mat C, Mat T)
{
  SaddlePartners *node = pc->data;

  PetscFunctionBegin;
  SaddleCheckType(pc, pc->ops->setup == PCSetUp_Partners);
  PetscCall(SaddleMatKeep(&node->A, A));
  PetscCall(SaddleMatKeep(&node->B, B));
  PetscCall(SaddleMatKeep(&node->C, C));
  PetscCall(SaddleMatKeep(&node->T, T));
  PetscCall(SaddlePCOutdate(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePartnersCreate(PC pc, const SaddlePartners *kind)
{
  static const struct _PCOps ops = {
      .setup = PCSetUp_Partners, .apply = PCApply_Partners, .applytranspose = PCApplyTranspose_Partners, .view = PCView_Partners, .reset = PCReset_Partners};

  PetscFunctionBegin;
  PetscCall(SaddlePCInitialize(pc, &ops, sizeof(SaddlePartners)));
  *(SaddlePartners *)pc->data = *kind;
  PetscFunctionReturn(PETSC_SUCCESS);
}
