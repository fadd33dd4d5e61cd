/* A coarse space of rigid motions, or of any near-null space, cut into pieces. It holds the bending modes that the classical levels lose. */
#ifndef SADDLE_MOTIONS_H
#define SADDLE_MOTIONS_H

#include "linalg/linalg.h"

typedef struct {
  Mat Z, AZ;  /* NULL if there is no such space */
  PC  solver; /* for Z^T A Z */
  Vec r, b, x, y;
} SaddleMotions;

/* For a Hermitian matrix of interleaved directions, with a near-null space */
PetscErrorCode SaddleMotionsSetUp(SaddleMotions *motions, PC parent, Mat aij, int directions);
/* Around a cycle, which is to take motions->r to x (Mandel, Comm. Numer. Methods Engrg. 9, 1993) */
PetscErrorCode SaddleMotionsBefore(const SaddleMotions *motions, Vec b);
PetscErrorCode SaddleMotionsAfter(const SaddleMotions *motions, Vec x);
PetscErrorCode SaddleMotionsReset(SaddleMotions *motions);

#endif
