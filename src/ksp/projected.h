/*
  What pbcgstab and ptfqmr share. With P = [G Bt; B -C], every residual-like vector r is carried together with z = P^-1 r, so that a
  step needs only the two projections of its two new products.
*/
#ifndef SADDLE_PROJECTED_H
#define SADDLE_PROJECTED_H

#include "ksp/method.h"
#include "pc/projection.h"

typedef struct {
  SaddleVec r, z;
} SaddlePair;

typedef struct {
  PetscBool update, recover; /* as asked for */

  /* In this correction */
  SaddleProjectionFacts facts;    /* where the iterates are feasible every r.p is 0; inner products are r^H P^-1 r' if that is one, and else weighted */
  PetscBool             updating; /* multipliers move into the iterates at once, so every z.p is 0 too */
  PetscBool             brokeDown;
  SaddleVec             weighted;
  SaddlePair            current; /* the residual of y */

  /* To make the result feasible, where the preconditioner has no such solver */
  SaddleLaplacian spare;
  SaddleInner     spareSolver;
  PetscInt        spareVersion;
} SaddleProjected;

#define SaddleProjectedOf(d) ((SaddleProjected *)d->data)

PetscErrorCode SaddleProjectedCreate(KSP ksp, const SaddleMethod *method);
PetscErrorCode SaddleProjectedGetWork(SaddleDriver *d, PetscInt n, SaddlePair *const pairs[], PetscInt nsingle, SaddleVec *const single[]);
/* Moves y to a feasible point, makes `residual` its residual, and calls SaddleStart(). `shadow` becomes the fixed left vector, and *rho its product with the residual. */
PetscErrorCode SaddleProjectedStart(SaddleDriver *d, SaddleVec rhs, SaddleVec y, SaddlePair residual, SaddleVec shadow, PetscScalar *rho);
/* Ends the correction, and has the next start with another shadow vector */
void SaddleProjectedBreakDown(SaddleDriver *d);
/* v.r = K direction and v.z = P^-1 v.r. With the residual update, direction.p is set to what leaves the least of v.r. */
PetscErrorCode SaddleProjectedApply(SaddleDriver *d, SaddleVec direction, SaddlePair v);
/* Linear combinations of pairs, and of directions such as z, skipping the blocks that are known to be 0 or are yet to be set */
PetscErrorCode SaddlePairCombine(SaddleDriver *d, SaddlePair y, PetscInt n, const PetscScalar a[], const SaddlePair x[]);
PetscErrorCode SaddleDirectionCombine(SaddleDriver *d, SaddleVec y, PetscInt n, const PetscScalar a[], const SaddleVec x[]);
/* This rank's shares: of shadow^H x.r; of the inner products of x with the n pairs; of the two squared norms that belong to a residual */
PetscErrorCode SaddleShadowDot(SaddleDriver *d, SaddleVec shadow, SaddlePair x, PetscScalar *dot);
PetscErrorCode SaddlePairDots(SaddleDriver *d, SaddlePair x, PetscInt n, const SaddlePair others[], PetscScalar dots[]);
PetscErrorCode SaddleResidualSquares(SaddleDriver *d, SaddlePair residual, PetscScalar squares[2]);

PetscErrorCode SaddleProjectedComplete(SaddleDriver *d, SaddleVec y);
/* After inexact projections, moves y so that it satisfies the constraints as after exact ones */
PetscErrorCode SaddleProjectedRestore(SaddleDriver *d, SaddleVec y);
PetscErrorCode SaddleProjectedSetFromOptions(SaddleDriver *d, const char stem[], SaddleOptionItems PetscOptionsObject);
PetscErrorCode SaddleProjectedView(SaddleDriver *d, PetscViewer viewer);
PetscErrorCode SaddleProjectedReset(SaddleDriver *d);

PetscErrorCode SaddleBiCGSTABIterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y);

extern const char SaddleProjectedCitation[];
extern PetscBool  SaddleProjectedCited;

/* Everything in SaddleMethod but the name, the kind and the recurrence */
#define SADDLE_PROJECTED_OPS                                                                                                                                   \
  .citation = SaddleProjectedCitation, .cited = &SaddleProjectedCited, .pc = SADDLE_KIND_PROJECTION, .form = SADDLE_FORM_UPPER,                                \
  .window = SADDLE_WINDOW_PROJECTED, .complete = SaddleProjectedComplete, .finish = SaddleProjectedRestore, .setFromOptions = SaddleProjectedSetFromOptions,   \
  .view = SaddleProjectedView, .reset = SaddleProjectedReset

#endif
