#include "pc/children.h"

#define PARENT "SaddleParentNode"

static const char *KeyOf(PetscInt i, char key[SADDLE_NOTE_LENGTH])
{
  (void)snprintf(key, SADDLE_NOTE_LENGTH, "SaddleChild%" PetscInt_FMT, i);
  return key;
}

PetscErrorCode SaddleGetChild(PC node, PetscInt i, PC *child)
{
  return PetscObjectQuery((PetscObject)node, KeyOf(i, (char[SADDLE_NOTE_LENGTH]){0}), (PetscObject *)child);
}

PC SaddleGetParentNode(PC pc)
{
  return SaddleQueryPointer((PetscObject)pc, PARENT);
}

/* The node holds the only reference. */
static PetscErrorCode CreateChild(PC node, PetscInt i, const char title[], PC *created)
{
  char prefix[SADDLE_NOTE_LENGTH];
  PC   child = NULL;

  PetscFunctionBegin;
  PetscCall(SaddlePCCreateChild(node, PCSADDLE, &child));
  PetscCall(PetscSNPrintf(prefix, sizeof(prefix), "child%" PetscInt_FMT "_", i));
  PetscCall(PCAppendOptionsPrefix(child, prefix));
  PetscCall(PetscObjectSetName((PetscObject)child, title));
  PetscCall(SaddleComposePointer((PetscObject)child, PARENT, node, PETSC_FALSE));
  PetscCall(SaddlePCReadTypeOptions(child));
  PetscCall(PetscObjectCompose((PetscObject)node, KeyOf(i, (char[SADDLE_NOTE_LENGTH]){0}), (PetscObject)child));
  PetscCall(PetscObjectDereference((PetscObject)child));
  *created = child;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSetUpChild(PC node, PetscInt i, const char title[], Mat matrix, PC *child)
{
  PCFailedReason failure;

  PetscFunctionBegin;
  PetscCall(SaddleGetChild(node, i, child));
  if (!*child) PetscCall(CreateChild(node, i, title, child));
  PetscCall(PCSetOperators(*child, matrix, matrix));
  PetscCall(PCSetUp(*child));
  PetscCall(SaddlePCGetFailure(*child, &failure));
  if (failure) PetscCall(SaddlePCSetFailure(node, PC_SUBPC_ERROR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleViewChildren(PC node, PetscViewer viewer)
{
  PetscFunctionBegin;
  for (PetscInt i = 0;; i++) {
    PC child;

    PetscCall(SaddleGetChild(node, i, &child));
    if (!child) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscViewerASCIIPushTab(viewer));
    PetscCall(PCView(child, viewer));
    PetscCall(PetscViewerASCIIPopTab(viewer));
  }
}

PetscErrorCode SaddleDestroyChildren(PC node)
{
  PetscFunctionBegin;
  for (PetscInt i = 0;; i++) {
    PC child;

    PetscCall(SaddleGetChild(node, i, &child));
    if (!child) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscObjectCompose((PetscObject)node, KeyOf(i, (char[SADDLE_NOTE_LENGTH]){0}), NULL));
  }
}
