/*
  GMRES for several right-hand sides abreast. Each column is a solve of its own, with its own basis. While one is solved, the later ones take
  their steps with it, in the same pass over the matrices. Their solves then find those steps taken, and judge them as they would any others.
*/
#ifndef SADDLE_ABREAST_H
#define SADDLE_ABREAST_H

#include "ksp/driver.h"

/* Begins a block, and tells whether it pays under the present plan to take so many right-hand sides abreast */
PetscErrorCode SaddleAbreastBegin(SaddleDriver *d, PetscInt columns, PetscBool *pays);
/* Enters the next right-hand side, in the normal form; up to SADDLE_WIDE of them */
PetscErrorCode SaddleAbreastAdd(SaddleDriver *d, Vec rhs);
/* After a solve, which was that of the first column that is left */
void SaddleAbreastFinish(SaddleDriver *d);
/* After the last block. The bases stay for the next, since fresh memory can take a quarter of the time; the second frees them too. */
PetscErrorCode SaddleAbreastEnd(SaddleDriver *d);
PetscErrorCode SaddleAbreastDestroy(SaddleDriver *d);

/* For a correction whose GMRES has just started: takes over that of its column, if there is one, and sets d->correction.abreast */
PetscErrorCode SaddleAbreastJoin(SaddleDriver *d);
/* Then, in place of SaddleGMRESStep() */
PetscErrorCode SaddleAbreastStep(SaddleDriver *d, SaddleNorms *norms);

#endif
