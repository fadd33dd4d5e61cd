/* What PETSc's interface does not let one do to a PC, a KSP or an error. */
#ifndef SADDLE_OBJECTS_H
#define SADDLE_OBJECTS_H

#include <petsc/private/pcimpl.h>
#include "common.h"

/* Older PETSc keeps two reasons, and its setter writes only one */
PetscErrorCode SaddlePCSetFailure(PC pc, PCFailedReason reason);
#define SaddlePCClearFailure(pc) SaddlePCSetFailure(pc, PC_NOERROR)
/* The worst of all ranks' */
PetscErrorCode SaddlePCGetFailure(PC pc, PCFailedReason *reason);
/* Leaves the PC as it was created, so that a type on it later is known to be the user's */
PetscErrorCode SaddlePCClearType(PC pc);
/* Makes the next PCSetUp() run, though the matrix has not changed */
PetscErrorCode SaddlePCOutdate(PC pc);
/* Reads the options of the PC's present type, whatever -pc_type says */
PetscErrorCode SaddlePCReadTypeOptions(PC pc);
/* Whether any option under the PC's prefix starts so */
PetscErrorCode SaddlePCHasOptions(PC pc, const char stem[], PetscBool *has);
/* For a PC's create function: its operations, and a zeroed context that is reset and freed with it unless they have a `destroy` */
PetscErrorCode SaddlePCInitialize(PC pc, const struct _PCOps *ops, size_t contextSize);
/* Defines PCApply_Name() and PCApplyTranspose_Name() by one function with a flag */
#define SADDLE_DEFINE_APPLY(Name, Apply)                                                                                                                       \
  static PetscErrorCode PCApply_##Name(PC pc, Vec b, Vec x)                                                                                                    \
  {                                                                                                                                                            \
    return Apply(pc, PETSC_FALSE, b, x);                                                                                                                       \
  }                                                                                                                                                            \
  static PetscErrorCode PCApplyTranspose_##Name(PC pc, Vec b, Vec x)                                                                                           \
  {                                                                                                                                                            \
    return Apply(pc, PETSC_TRUE, b, x);                                                                                                                        \
  }
#define SaddlePCApply(pc, transpose, b, x) ((transpose) ? PCApplyTranspose : PCApply)(pc, b, x)
/* A PC of this type with its parent's options and prefix, unless *child is that already */
PetscErrorCode SaddlePCCreateChild(PC parent, PCType type, PC *child);

/* KSPReset(), after which its PC can be set up again */
PetscErrorCode SaddleKSPReset(KSP ksp);
/* Whether the default test's relative tolerance refers to the first residual, given whether that is smaller than b */
PetscBool SaddleKSPIsRelativeToGuess(KSP ksp, PetscBool smaller);

/* Whether MatNullSpaceSetFunction() has been called on it; it may be NULL */
PetscBool SaddleNullSpaceHasFunction(MatNullSpace null);

/* A pointer kept on an object under a name; the getter gives NULL if there is none */
PetscErrorCode SaddleComposePointer(PetscObject object, const char name[], void *pointer, PetscBool owned);
void          *SaddleQueryPointer(PetscObject object, const char name[]);

/* Between these two an error is only returned. For what is optional. */
PetscErrorCode SaddleTryBegin(int *depth);
PetscErrorCode SaddleTryEnd(int depth);

/* VecMaxPointwiseDivide(), which in PETSc 3.21 gives each rank its own maximum */
PetscErrorCode SaddleVecLargestRatio(Vec x, Vec y, PetscReal *ratio);

/* The ranks of comm that share this one's memory; it is not to be freed */
PetscErrorCode SaddleGetNodeComm(MPI_Comm comm, MPI_Comm *node);

/* Makes *kept a reference to mat, which may be NULL */
PetscErrorCode SaddleMatKeep(Mat *kept, Mat mat);
PetscErrorCode SaddleVecKeep(Vec *kept, Vec vec);

#endif
