/*
  What a node of the tree sees beside its matrix. That is a MATSHELL of the normal form, whose vectors are VECNEST without a back end. A
  node that needs entries has root.c give it an AIJ matrix, and then gets vectors in one piece.
*/
#ifndef SADDLE_NODE_H
#define SADDLE_NODE_H

#include "pc/inner.h"

/* The inner solvers that a user can address. They outlive a plan, and with them what the user has set. */
typedef struct {
  SaddleInner   block[2], whole;
  PetscInt      nparts[2];
  SaddleInner **parts[2]; /* the part that gives its block the name shares the block's */
} SaddleSolvers;

typedef struct {
  const SaddleSystem *sys; /* the blocks of its matrix */
  SaddleNodePlan      plan;
  SaddleSolvers      *solvers;               /* its inner solvers */
  PetscReal           floor, regularization; /* of a projection */
  PetscInt            refinement;
  PetscBool           additive; /* the application's PCFIELDSPLIT is not of type Schur */
} SaddleNodeInput;

/* Gives the PC its matrix too. *node must outlive the PC. */
PetscErrorCode SaddlePCSetInput(PC pc, const SaddleNodeInput *node);
PetscErrorCode SaddlePCGetInput(PC pc, const SaddleNodeInput **node);
/* For a PC's set-up: makes a failure of this inner solver its own */
PetscErrorCode SaddlePCNoteInner(PC pc, const SaddleInner *inner);

/* Brings *solvers, which is zero or from an earlier call, up to the system's parts */
PetscErrorCode SaddleSolversUpdate(PC parent, const SaddleSystem *sys, SaddleSolvers *solvers);
/* Solver i of them all, or NULL past the last */
SaddleInner   *SaddleSolversGet(SaddleSolvers *solvers, PetscInt i);
PetscErrorCode SaddleSolversDestroy(SaddleSolvers *solvers);
/* A sentence with a leading space if memory has ruled out factoring the whole matrix, and else nothing. Returns `text`. */
const char *SaddleDescribeShortage(const SaddleSolvers *solvers, const SaddleTraits *traits, char text[SADDLE_NOTE_LENGTH]);

#endif
