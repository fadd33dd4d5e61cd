#include "pc/children.h"

#define PARENT   "SaddleParentNode"
#define CHILDREN "SaddleChildren"

PC SaddleGetChild(PC node, PetscInt i)
{
  const PC *children = SaddleQueryPointer((PetscObject)node, CHILDREN);

  return children && i < SADDLE_MOST_CHILDREN ? children[i] : NULL;
}

PC SaddleGetParentNode(PC pc)
{
  return SaddleQueryPointer((PetscObject)pc, PARENT);
}

static PetscErrorCode CreateChild(PC node, PetscInt i, const char title[])
{
  PC  *children = SaddleQueryPointer((PetscObject)node, CHILDREN);
  char prefix[SADDLE_NOTE_LENGTH];

  PetscFunctionBegin;
  PetscCheck(i < SADDLE_MOST_CHILDREN, SaddleComm(node), PETSC_ERR_PLIB, "A node has room for %d children", SADDLE_MOST_CHILDREN);
  if (!children) {
    PetscCall(PetscCalloc1(SADDLE_MOST_CHILDREN, &children));
    PetscCall(SaddleComposePointer((PetscObject)node, CHILDREN, children, PETSC_TRUE));
  }
  PetscCall(SaddlePCCreateChild(node, PCSADDLE, &children[i]));
  PetscCall(PetscSNPrintf(prefix, sizeof(prefix), "child%" PetscInt_FMT "_", i));
  PetscCall(PCAppendOptionsPrefix(children[i], prefix));
  PetscCall(PetscObjectSetName((PetscObject)children[i], title));
  PetscCall(SaddleComposePointer((PetscObject)children[i], PARENT, node, PETSC_FALSE));
  PetscCall(SaddlePCReadTypeOptions(children[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSetUpChild(PC node, PetscInt i, const char title[], Mat matrix, PC *child)
{
  PCFailedReason failure;

  PetscFunctionBegin;
  if (!SaddleGetChild(node, i)) PetscCall(CreateChild(node, i, title));
  *child = SaddleGetChild(node, i);
  PetscCall(PCSetOperators(*child, matrix, matrix));
  PetscCall(PCSetUp(*child));
  PetscCall(SaddlePCGetFailure(*child, &failure));
  if (failure) PetscCall(SaddlePCSetFailure(node, PC_SUBPC_ERROR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleViewChildren(PC node, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPushTab(viewer));
  for (PetscInt i = 0; SaddleGetChild(node, i); i++) PetscCall(PCView(SaddleGetChild(node, i), viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDestroyChildren(PC node)
{
  PC *children = SaddleQueryPointer((PetscObject)node, CHILDREN);

  PetscFunctionBegin;
  for (PetscInt i = 0; children && i < SADDLE_MOST_CHILDREN; i++) PetscCall(PCDestroy(&children[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
