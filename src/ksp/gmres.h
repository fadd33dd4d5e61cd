/* GMRES on the normal form, step by step, with a right preconditioner. It minimizes the norm that is independent of units. */
#ifndef SADDLE_GMRES_H
#define SADDLE_GMRES_H

#include "system/system.h"

typedef struct {
  const SaddleSystem *sys;
  PC                  pc;
  PetscBool           flexible; /* the PC is no fixed linear operator, so its results are kept */
  PetscInt            capacity, k;
  PetscScalar        *storage; /* the latest slab of V */
  Vec                *V, *Z, m, work;
  PetscScalar       **H, *cosines, *g, *dots; /* H by columns, after the rotations */
  PetscReal          *sines;
  PetscReal           length; /* of m, which is 1 while the basis is orthogonal */
} SaddleGMRES;

PetscErrorCode SaddleGMRESStart(SaddleGMRES *gmres, const SaddleSystem *sys, PC pc, PetscBool flexible, PetscInt capacity, Vec rhs, SaddleNorms *norms);
/* Must not be called once gmres->k has reached the capacity, or the norms are 0 */
PetscErrorCode SaddleGMRESStep(SaddleGMRES *gmres, SaddleNorms *norms);
/* y = the present iterate */
PetscErrorCode SaddleGMRESBuild(SaddleGMRES *gmres, Vec y);
PetscErrorCode SaddleGMRESReset(SaddleGMRES *gmres);

#endif
