/* Every difference between the supported PETSc versions. */
#ifndef SADDLE_VERSIONS_H
#define SADDLE_VERSIONS_H

#include <petscksp.h>

#if PETSC_VERSION_LT(3, 18, 0)
  #error "petscsaddle needs PETSc 3.18 or later"
#endif

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
  #define PETSC_INT_MAX PETSC_MAX_INT
#endif

#if PETSC_VERSION_LT(3, 22, 0)
  /* Counted by PETSc's logging, and checked for being collective in its debug builds. */
  #define SaddleAllreduce(buffer, count, type, op, comm) PetscCall(MPIU_Allreduce(MPI_IN_PLACE, buffer, (PetscMPIInt)(count), type, op, comm))
  #define VecFlag(v, flag)                               ((flag) ? VecSetInf(v) : PETSC_SUCCESS)
#else
  #define SaddleAllreduce(buffer, count, type, op, comm) PetscCallMPI(MPIU_Allreduce(MPI_IN_PLACE, buffer, (PetscMPIInt)(count), type, op, comm))
#endif

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *SaddleOptionItems;
  #define SaddleContainerFreeOnDestroy(container) PetscContainerSetUserDestroy(container, PetscContainerUserDestroyDefault)
  #define SaddleMonitorSet(ksp, monitor, context)                                                                                                              \
    KSPMonitorSet(ksp, (PetscErrorCode(*)(KSP, PetscInt, PetscReal, void *))(monitor), context, (PetscErrorCode(*)(void **))PetscViewerAndFormatDestroy)
#else
typedef PetscOptionItems SaddleOptionItems;
  #define SaddleContainerFreeOnDestroy(container) PetscContainerSetCtxDestroy(container, PetscCtxDestroyDefault)
  #define SaddleMonitorSet(ksp, monitor, context)                                                                                                              \
    KSPMonitorSet(ksp, (PetscErrorCode(*)(KSP, PetscInt, PetscReal, void *))(monitor), context, (PetscCtxDestroyFn *)PetscViewerAndFormatDestroy)
#endif

#if PETSC_VERSION_LT(3, 24, 0)
  #define SaddleMatOperation(function) ((void (*)(void))(function))
#else
  #define SaddleMatOperation(function) ((PetscErrorCodeFn *)(function))
#endif

/* Gives up a viewer from the options database. In one release that was not by destroying it. */
#if PETSC_VERSION_GE(3, 21, 0) && PETSC_VERSION_LT(3, 22, 0)
  #define SaddleReleaseOptionsViewer PetscOptionsRestoreViewer
#else
  #define SaddleReleaseOptionsViewer PetscViewerDestroy
#endif

/* The failure that this rank knows of, without communication. */
#if PETSC_VERSION_LT(3, 22, 0)
  #define SaddlePCGetLocalFailure PCGetFailedReasonRank
#else
  #define SaddlePCGetLocalFailure PCGetFailedReason
#endif

/*
  Before there was KSPMatSolveTranspose(), the flag was that of the last KSPSolve() or KSPSolveTranspose(). It is false under an explicit
  transpose, which from 3.26 each KSPSolve() undoes, so that a column must ask for the transpose again.
*/
#if PETSC_VERSION_LT(3, 26, 0)
  #define SaddleMatSolveIsTransposed(ksp) ((PetscBool)(PETSC_VERSION_GE(3, 19, 0) && (ksp)->transpose_solve))
#else
  #define SaddleMatSolveIsTransposed(ksp) ((ksp)->transpose.solve_requested)
#endif

#if PETSC_VERSION_LT(3, 20, 0)
  #define SaddleKSPMinimumSteps(ksp) 0
#else
  #define SaddleKSPMinimumSteps(ksp) ((ksp)->min_it)
#endif

/* Options prefixes keep their meaning only if a sub-solver reads its parent's database. */
#define SaddleOptionsOf(object)  (((PetscObject)(object))->options)
#define SaddlePrefixOf(object)   (((PetscObject)(object))->prefix)
#define SaddlePrefixText(object) (SaddlePrefixOf(object) ? SaddlePrefixOf(object) : "")

#endif
