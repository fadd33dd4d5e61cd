#include "compat/objects.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/matimpl.h>

PetscErrorCode SaddlePCSetFailure(PC pc, PCFailedReason reason)
{
  pc->failedreason = reason;
  return PCSetFailedReason(pc, reason);
}

PetscErrorCode SaddlePCGetFailure(PC pc, PCFailedReason *reason)
{
  PetscInt worst;

  PetscFunctionBegin;
  PetscCall(SaddlePCGetLocalFailure(pc, reason));
  worst = PetscAbsInt((PetscInt)(*reason ? *reason : pc->failedreason));
  SaddleAllreduce(&worst, 1, MPIU_INT, MPI_MAX, SaddleComm(pc));
  *reason = (PCFailedReason)worst;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCClearType(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(PetscMemzero(pc->ops, sizeof(*pc->ops)));
  PetscCall(PetscObjectChangeTypeName((PetscObject)pc, NULL));
  PetscCall(SaddlePCClearFailure(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCOutdate(PC pc)
{
  pc->setupcalled = PETSC_FALSE;
  return SaddlePCClearFailure(pc);
}

PetscErrorCode SaddlePCReadTypeOptions(PC pc)
{
  char title[128];

  PetscFunctionBegin;
  /* Under a title of its own, because -help shows each title once, and has shown the PC's for its earlier type. */
  PetscCall(PetscSNPrintf(title, sizeof(title), "Options of PC type %s", ((PetscObject)pc)->type_name));
  PetscOptionsBegin(SaddleComm(pc), SaddlePrefixOf(pc), title, "PC");
  PetscOptionsObject->options = SaddleOptionsOf(pc);
  PetscCall(PetscOptionsHasHelp(SaddleOptionsOf(pc), &PetscOptionsObject->printhelp));
  PetscTryTypeMethod(pc, setfromoptions, PetscOptionsObject);
  PetscOptionsEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResetAndFree(PC pc)
{
  PetscFunctionBegin;
  PetscTryTypeMethod(pc, reset);
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCHasOptions(PC pc, const char stem[], PetscBool *has)
{
  char *all, start[256];

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetAll(SaddleOptionsOf(pc), &all));
  PetscCall(PetscSNPrintf(start, sizeof(start), "-%s%s", SaddlePrefixOf(pc) ? SaddlePrefixOf(pc) : "", stem));
  *has = (PetscBool)(strstr(all, start) != NULL);
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCInitialize(PC pc, const struct _PCOps *ops, size_t contextSize)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc(contextSize, &pc->data));
  *pc->ops = *ops;
  if (!ops->destroy) pc->ops->destroy = ResetAndFree;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCCreateChild(PC parent, PCType type, PC *child)
{
  PetscFunctionBegin;
  if (!*child) {
    PetscCall(PCCreate(SaddleComm(parent), child));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)*child, (PetscObject)parent, 0));
    PetscCall(PetscObjectSetOptions((PetscObject)*child, SaddleOptionsOf(parent)));
    PetscCall(PCSetOptionsPrefix(*child, SaddlePrefixOf(parent)));
  }
  PetscCall(PCSetType(*child, type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool SaddleKSPIsRelativeToGuess(KSP ksp, PetscBool smaller)
{
  const KSPConvergedDefaultCtx *context = ksp->cnvP;

  return (PetscBool)(ksp->converged == KSPConvergedDefault && (context->initialrtol || (context->mininitialrtol && smaller)));
}

PetscBool SaddleNullSpaceHasFunction(MatNullSpace null)
{
  return (PetscBool)(null && null->remove);
}

PetscErrorCode SaddleComposePointer(PetscObject object, const char name[], void *pointer, PetscBool owned)
{
  PetscContainer container = NULL;

  PetscFunctionBegin;
  if (pointer) {
    PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
    PetscCall(PetscContainerSetPointer(container, pointer));
    if (owned) PetscCall(SaddleContainerFreeOnDestroy(container));
  }
  PetscCall(PetscObjectCompose(object, name, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void *SaddleQueryPointer(PetscObject object, const char name[])
{
  PetscContainer container = NULL;
  void          *pointer   = NULL;

  if (!object || PetscObjectQuery(object, name, (PetscObject *)&container) || !container || PetscContainerGetPointer(container, &pointer)) return NULL;
  return pointer;
}

/* A debugging PETSc does not unwind its record of the stack after an error. */
PetscErrorCode SaddleTryBegin(int *depth)
{
  *depth = 0;
#if PetscDefined(USE_DEBUG) && !PetscDefined(HAVE_THREADSAFETY)
  *depth = petscstack.currentsize;
#endif
  return PetscPushErrorHandler(PetscReturnErrorHandler, NULL);
}

PetscErrorCode SaddleTryEnd(PETSC_UNUSED int depth)
{
#if PetscDefined(USE_DEBUG) && !PetscDefined(HAVE_THREADSAFETY)
  petscstack.currentsize = depth;
#endif
  return PetscPopErrorHandler();
}

PetscErrorCode SaddleMatKeep(Mat *kept, Mat mat)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)mat));
  PetscCall(MatDestroy(kept));
  *kept = mat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecKeep(Vec *kept, Vec vec)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)vec));
  PetscCall(VecDestroy(kept));
  *kept = vec;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecLargestRatio(Vec x, Vec y, PetscReal *ratio)
{
  PetscFunctionBegin;
  PetscCall(VecMaxPointwiseDivide(x, y, ratio));
  SaddleAllreduce(ratio, 1, MPIU_REAL, MPIU_MAX, SaddleComm(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PetscShmCommGet() is an error without MPI-3, as in a PETSc built without MPI. */
PetscErrorCode SaddleGetNodeComm(PETSC_UNUSED MPI_Comm comm, MPI_Comm *node)
{
  PetscFunctionBegin;
#if PetscDefined(HAVE_MPI_PROCESS_SHARED_MEMORY)
  PetscShmComm shared;

  PetscCall(PetscShmCommGet(comm, &shared));
  PetscCall(PetscShmCommGetMpiShmComm(shared, node));
#else
  *node = PETSC_COMM_SELF;
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCLSC frees its inner KSP at a reset, but its next set-up takes that to be there. */
PetscErrorCode SaddleKSPReset(KSP ksp)
{
  PetscBool lsc;

  PetscFunctionBegin;
  PetscCall(KSPReset(ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp->pc, PCLSC, &lsc));
  for (int i = 0; i < 2 && lsc; i++) PetscCall(PCSetType(ksp->pc, i ? PCLSC : PCNONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
