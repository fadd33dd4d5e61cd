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

  Vec application[2]; /* for a preconditioner of the user's own */
} SaddleMINRES;

#define SaddleMINRESOf(d) ((SaddleMINRES *)d->data)

/* The sums of one step: <z,v>, <m,z>, and in the application's units <m,m>, <m,v>, <v,v> */
enum {
  PSI,
  THETA,
  MM,
  MV,
  VV,
  SADDLE_MINRES_SUMS
};

/* ---- blocknorms.c ---- */

/* For the Lanczos pair (v, z) and the residual's direction m: this rank's shares of the sums, each for all blocks in turn, and then of SaddleAddLocalGram() in the weighted norm */
PetscErrorCode SaddleBlockSums(const SaddleSystem *sys, SaddleVec v, SaddleVec z, SaddleVec m, PetscScalar sums[]);
PetscErrorCode SaddleBlockNormsCheck(SaddleDriver *d);
PetscErrorCode SaddleBlockNormsBegin(SaddleDriver *d);
PetscErrorCode SaddleBlockNormsAccept(SaddleDriver *d, PetscBool trueResidual, PetscBool *accepted);
PetscErrorCode SaddleBlockNormsAddDecoupled(SaddleDriver *d);
PetscErrorCode SaddleBlockNormsRecord(SaddleDriver *d);
PetscErrorCode SaddleBlockNormsSetFromOptions(SaddleDriver *d, const char stem[], SaddleOptionItems PetscOptionsObject);
PetscErrorCode SaddleBlockNormsView(SaddleDriver *d, PetscViewer viewer);
PetscErrorCode SaddleBlockNormsDestroy(SaddleDriver *d);

#endif
