/* The data of subminres, shared by its recurrence and the handling of its block norms. */
#ifndef SADDLE_SUBMINRES_H
#define SADDLE_SUBMINRES_H

#include "ksp/method.h"

typedef struct {
  PetscInt     nblocks;
  PetscReal   *preconditioned, *euclidean; /* each block's residual norms */
  PetscReal   *initial;                    /* those that the relative tolerances refer to */
  PetscReal   *mu;
  PetscScalar *sums;
  SaddleSeries history[2];

  PetscInt   ntolerances;
  PetscReal *rtol, *atol;

  Vec unscaled;
  Vec application[2]; /* for a preconditioner of the user's own */
} SaddleMINRES;

#define SaddleMINRESOf(ksp) ((SaddleMINRES *)SaddleMethodOf(ksp)->data)

/* Enough sums for one step: this many for each block */
#define SADDLE_MINRES_SUMS 5

/* ---- blocknorms.c ---- */

/* sums[t * nblocks + block] = this rank's share of x[t]^H y[t] over the block, for t < n */
PetscErrorCode SaddleBlockDots(const SaddleSystem *sys, PetscInt n, const SaddleVec x[], const SaddleVec y[], PetscScalar sums[]);
PetscErrorCode SaddleBlockNormsCheck(KSP ksp);
PetscErrorCode SaddleBlockNormsBegin(KSP ksp);
PetscErrorCode SaddleBlockNormsAccept(KSP ksp, Vec residual, PetscBool *accepted);
PetscErrorCode SaddleBlockNormsRecord(KSP ksp);
PetscErrorCode SaddleBlockNormsSetFromOptions(KSP ksp, const char stem[], SaddleOptionItems PetscOptionsObject);
PetscErrorCode SaddleBlockNormsView(KSP ksp, PetscViewer viewer);
PetscErrorCode SaddleBlockNormsDestroy(KSP ksp);

#endif
