/*
  Applies the inverse of [G Bt; B -C]: for C = 0, the projection onto the null space of B in the inner product of G.

  Orban, Projected Krylov methods for unsymmetric augmented systems, Cahiers du GERAD G-2008-46.
*/
#ifndef SADDLE_PC_PROJECTION_H
#define SADDLE_PC_PROJECTION_H

#include "pc/laplacian.h"
#include "pc/node.h"

#define PCSADDLECONSTRAINT "saddleconstraint"

/* What a method may rely on, in rising order */
typedef enum {
  SADDLE_PROJECTION_INEXACT,
  SADDLE_PROJECTION_FEASIBLE,     /* the result satisfies the second block row */
  SADDLE_PROJECTION_INNER_PRODUCT /* and r^H P^-1 r is a norm on the null space of B */
} SaddleProjectionQuality;

typedef struct {
  SaddleProjectionQuality quality;
  PetscBool               iterated;  /* it is as exact as a Krylov method makes it */
  const SaddleLaplacian  *laplacian; /* on the Schur route, if B has entries */
} SaddleProjectionFacts;

PetscErrorCode PCCreate_SaddleProject(PC pc);
/* For the system as it is now, which a reused projection was not made for */
PetscErrorCode PCSaddleProjectGetFacts(PC pc, SaddleProjectionFacts *facts);

#endif
