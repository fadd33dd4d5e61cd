/* GMRES on the normal form, step by step, with a right preconditioner. It minimizes the norm that is independent of units. */
#ifndef SADDLE_GMRES_H
#define SADDLE_GMRES_H

#include "linalg/basis.h"
#include "system/system.h"

typedef struct {
  const SaddleSystem *sys;
  PC                  pc;
  PetscBool           flexible; /* the PC is no fixed linear operator, so its results are kept */
  PetscInt            capacity, k;
  PetscInt            truncation; /* if the caller sets it after the start, a vector is made orthogonal only to so many before it */
  SaddleBasis         V;
  PetscBool           roundable;              /* V may go on in single precision, as far as the PC and the units go */
  SaddleNorms         aim;                    /* by which that is decided; the caller may set it after the start */
  PetscReal           start;                  /* the first weighted norm */
  Vec                *Z, v, m, work, next;    /* v is the latest of V */
  PetscScalar       **H, *cosines, *g, *dots; /* H by columns, after the rotations */
  PetscReal          *sines;
  PetscReal           length; /* of m, the residual's direction: 1 while the basis is orthogonal, and huge after a breakdown */
} SaddleGMRES;

PetscErrorCode SaddleGMRESStart(SaddleGMRES *gmres, const SaddleSystem *sys, PC pc, PetscBool flexible, PetscInt capacity, Vec rhs, SaddleNorms *norms);
/* Must not be called once gmres->k has reached the capacity, or the norms are 0 */
PetscErrorCode SaddleGMRESStep(SaddleGMRES *gmres, SaddleNorms *norms);
/* The rest of a step, for a caller who has put K P^-1 v into gmres->next */
PetscErrorCode SaddleGMRESExtend(SaddleGMRES *gmres, SaddleNorms *norms);
/* Adds the present iterate to y */
PetscErrorCode SaddleGMRESAdd(SaddleGMRES *gmres, Vec y);
/* The same two for directions of the caller's, in place of preconditioned ones */
PetscErrorCode SaddleGMRESStepAlong(SaddleGMRES *gmres, Vec z, SaddleNorms *norms);
PetscErrorCode SaddleGMRESCombine(SaddleGMRES *gmres, Vec directions[], Vec y);
PetscErrorCode SaddleGMRESReset(SaddleGMRES *gmres);

#endif
