/* The data of KSPSADDLE. */
#ifndef SADDLE_KSP_SADDLE_H
#define SADDLE_KSP_SADDLE_H

#include "ksp/projected.h"

typedef struct {
  SaddleProjected projected;                   /* first, where Bi-CGSTAB looks for it */
  Vec             ahead;                       /* borrowed: the preconditioned right-hand side, if KSPMatSolve() has it already */
  Vec             recent[SADDLE_GUESS_SOLVES]; /* the corrections to the last initial guesses, latest first */
} KSP_Saddle;

#define KSP_SaddleOf(d) ((KSP_Saddle *)(d)->data)

/* cg.c */
PetscErrorCode SaddleCGIterate(SaddleDriver *d, SaddleVec r, SaddleVec y);
/* matsolve.c */
PetscErrorCode SaddleMatSolve(KSP ksp, Mat B, Mat X);

#endif
