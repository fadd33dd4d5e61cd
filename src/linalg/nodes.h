/* What a matrix tells about being that of a vector field: how many directions it has, and which rows belong to one node. */
#ifndef SADDLE_NODES_H
#define SADDLE_NODES_H

#include "linalg/linalg.h"

#define SADDLE_MAX_DIRECTIONS 3

typedef struct {
  PetscInt  ndirections; /* 1 if the matrix is no vector field */
  PetscBool copies;      /* but for decoupled rows, it is ndirections copies of one scalar operator */
  Mat       scalar;      /* that operator. It stays the same object while its pattern does. */

  /* With copies. A nodal array holds the ndirections values of each of the rank's nodes in turn. */
  PetscInt     nnodes, nrows;
  PetscInt    *label, *node; /* each row's copy or -1, and its number in `scalar` */
  PetscSF      sf;           /* from a nodal array to the coupled rows */
  PetscInt     nsingle, *single;
  PetscScalar *diagonal; /* of those decoupled rows */

  PetscObject      owner; /* a reference to it keeps all this alive */
  PetscObjectId    id;
  PetscObjectState state, pattern;
} SaddleNodes;

/* Collective. *nodes is borrowed from the matrix, which keeps it until its next change. */
PetscErrorCode SaddleMatGetNodes(Mat aij, SaddleNodes **nodes);
/* y = A x, by the fastest way that nodes found earlier allow */
PetscErrorCode SaddleMatMultByNodes(Mat aij, Vec x, Vec y);
/* Replaces *kept, releasing it, by a reference to nodes, which may be NULL */
PetscErrorCode SaddleNodesKeep(SaddleNodes **kept, SaddleNodes *nodes);
PetscErrorCode SaddleNodesGather(const SaddleNodes *nodes, Vec b, PetscScalar nodal[]);
/* The coupled rows of x come from `nodal`; the decoupled ones are those of b, divided or multiplied by the diagonal */
PetscErrorCode SaddleNodesScatter(const SaddleNodes *nodes, const PetscScalar nodal[], PetscBool divide, Vec b, Vec x);

#endif
