/*
  What pbcgstab and ptfqmr share. With P = [G Bt; B -C], every residual-like vector r is carried together with z = P^-1 r, so that a
  step needs only the two projections of its two new products.
*/
#ifndef SADDLE_PROJECTED_H
#define SADDLE_PROJECTED_H

#include "ksp/method.h"

typedef struct {
  SaddleVec r, z;
} SaddlePair;

typedef struct {
  PetscBool update, recover; /* as asked for */

  /* In this pass */
  PetscBool  feasible; /* the iterates satisfy the second block row, so every r.p is 0 */
  PetscBool  updating; /* multipliers move into the iterates at once, so every z.p is 0 too */
  PetscBool  zeroC, brokeDown;
  PetscBool  throughP; /* inner products are r^H P^-1 r'; else they are weighted by `weights` */
  SaddleVec  weights, weighted;
  SaddlePair current; /* the residual of y */
} SaddleProjected;

#define SaddleProjectedOf(ksp) ((SaddleProjected *)SaddleMethodOf(ksp)->data)

PetscErrorCode SaddleProjectedCreate(KSP ksp, const SaddleMethodOps *ops);
PetscErrorCode SaddleProjectedGetWork(KSP ksp, PetscInt n, SaddlePair *const pairs[], PetscInt nsingle, SaddleVec *const single[]);
/* Moves y to a feasible point, makes `residual` its residual, and calls SaddleStart(). `shadow` becomes the fixed left vector, and *rho its product with the residual. */
PetscErrorCode SaddleProjectedStart(KSP ksp, SaddleVec rhs, SaddleVec y, SaddlePair residual, SaddleVec shadow, PetscScalar *rho);
/* Ends the pass, and has the next start with another shadow vector */
void SaddleProjectedBreakDown(KSP ksp);
/* v.r = K d and v.z = P^-1 v.r. With the residual update, d.p is set to what leaves the least of v.r. */
PetscErrorCode SaddleProjectedApply(KSP ksp, SaddleVec d, SaddlePair v);
/* Linear combinations of pairs, and of directions such as z, skipping the blocks that are known to be 0 or are yet to be set */
PetscErrorCode SaddlePairCombine(KSP ksp, SaddlePair y, PetscInt n, const PetscScalar a[], const SaddlePair x[]);
PetscErrorCode SaddleDirectionCombine(KSP ksp, SaddleVec y, PetscInt n, const PetscScalar a[], const SaddleVec x[]);
/* This rank's shares: of shadow^H x.r; of the inner products of x with the n pairs; of the squared Euclidean norm that belongs to a residual */
PetscErrorCode SaddleShadowDot(KSP ksp, SaddleVec shadow, SaddlePair x, PetscScalar *dot);
PetscErrorCode SaddlePairDots(KSP ksp, SaddlePair x, PetscInt n, const SaddlePair others[], PetscScalar dots[]);
PetscErrorCode SaddleEuclideanSquare(KSP ksp, SaddlePair residual, PetscScalar *square);

PetscErrorCode SaddleProjectedComplete(KSP ksp, SaddleVec y);
PetscErrorCode SaddleProjectedSetFromOptions(KSP ksp, const char stem[], SaddleOptionItems PetscOptionsObject);
PetscErrorCode SaddleProjectedView(KSP ksp, PetscViewer viewer);
PetscErrorCode SaddleProjectedReset(KSP ksp);

extern const char SaddleProjectedCitation[];
extern PetscBool  SaddleProjectedCited;

/* Everything in SaddleMethodOps but the name and the recurrence */
#define SADDLE_PROJECTED_OPS                                                                                                                                   \
  .citation = SaddleProjectedCitation, .cited = &SaddleProjectedCited, .family = SADDLE_FAMILY_PROJECTED, .kind = SADDLE_KIND_PROJECTION, .window = 100,       \
  .patience = 150, .complete = SaddleProjectedComplete, .setFromOptions = SaddleProjectedSetFromOptions, .view = SaddleProjectedView,                          \
  .reset = SaddleProjectedReset

#endif
