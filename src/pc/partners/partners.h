/*
  The nodes that give each constraint a partner among the primal unknowns, and so need only one child, of A's size.

  PCSADDLEPAIRED is for two copies of one set of fields, as state and adjoint are in optimal control, or the real and imaginary parts of
  a time-harmonic system: T C T^H is like A. PCSADDLEELIMINATE is for constraints that each name a dependent unknown: B T = I.
*/
#ifndef SADDLE_PARTNERS_H
#define SADDLE_PARTNERS_H

#include "linalg/linalg.h"

#define PCSADDLEPAIRED    "saddlepaired"
#define PCSADDLEELIMINATE "saddleeliminate"

PetscErrorCode PCCreate_SaddlePaired(PC pc);
PetscErrorCode PCCreate_SaddleEliminate(PC pc);
/*
  Must precede the set-up. The matrix is [A B^H; B -C], with each rank's primal entries first, and C may be NULL. T has one entry for each
  constraint, in the row of its partner. A constraint without one has only its diagonal entry.
*/
PetscErrorCode SaddlePartnersSet(PC pc, Mat A, Mat B, Mat C, Mat T);

/* ---- For the two nodes ---- */

typedef struct SaddlePartners SaddlePartners;

struct SaddlePartners {
  /* Brings `reduced` up to date */
  PetscErrorCode (*reduce)(SaddlePartners *);
  /* Overwrites f by u and g by p, which is 0 without a partner. With `adjoint`, it applies the conjugate transpose. */
  PetscErrorCode (*solve)(SaddlePartners *, PetscBool adjoint);
  const char *title;

  Mat A, B, C, T;
  Mat reduced;   /* the child's matrix */
  Mat Z, AT, TA; /* of PCSADDLEELIMINATE */
  PC  child;
  Vec b, f, g; /* a nest, and its halves */
  Vec r, w, z; /* like f */
  Vec p, lone; /* like g */
  Vec inverse; /* -1 / C_ii on the constraints without a partner, and else 0 */
};

PetscErrorCode SaddlePartnersCreate(PC pc, const SaddlePartners *kind);
/* x = child(r), or its conjugate transpose. r is overwritten. */
PetscErrorCode SaddlePartnersSolveChild(const SaddlePartners *node, PetscBool adjoint, Vec x);

#endif
