/* What a matrix tells about being that of a vector field: how many directions it has, and which rows belong to one node. */
#ifndef SADDLE_NODES_H
#define SADDLE_NODES_H

#include "host/lanes.h"
#include "linalg/linalg.h"

#define SADDLE_DECOUPLED (-1)
#define SADDLE_ELSEWHERE (-2)

/* Whole nodes, one after the other both in the rows and in a nodal array */
typedef struct {
  PetscInt row, slot, count;
} SaddleRun;

typedef struct {
  PetscInt  ndirections; /* 1 if the matrix is no vector field */
  PetscBool copies;      /* but for decoupled rows, it is ndirections copies of one scalar operator */
  Mat       scalar;      /* that operator. It stays the same object while its pattern does. */

  /*
    With two or three directions. A nodal array has SaddleStride(ndirections) places for each of the rank's nodes. With copies, the nodes are
    the rows of `scalar`; else they are all groups of ndirections consecutive rows, each on the rank of its first.
  */
  PetscInt     nnodes, nrows;
  PetscInt    *slot;                  /* each row's place in a nodal array, or SADDLE_DECOUPLED, or SADDLE_ELSEWHERE if its node is on another rank */
  PetscSF      sf;                    /* from a nodal array to rows of the last kind; NULL if no rank has any */
  PetscInt     nruns, nloose, *loose; /* the latter are the rows with a place on this rank that are in no run */
  SaddleRun   *runs;
  PetscInt     nsingle, *single;
  PetscScalar *diagonal; /* of those decoupled rows */

  /* With copies */
  PetscInt    *first, *columns; /* each node's row in the first copy, and each local column's node if it is in that copy */
  PetscBool    exact;           /* the copies agree to the last digits */
  PetscScalar *in, *out;        /* nodal arrays for products, with ghosts */
  PetscSF      halo;            /* of those ghosts, value by value */

  PetscObject      owner; /* a reference to it keeps all this alive */
  PetscObjectId    id;
  PetscObjectState state, pattern;
} SaddleNodes;

/* ---- nodes.c ---- */

/* Collective. *nodes is borrowed from the matrix, which keeps it until its next change. */
PetscErrorCode SaddleMatGetNodes(Mat aij, SaddleNodes **nodes);
/* NULL unless the present values have been found to be copies. This does not look for them. */
PetscErrorCode SaddleMatGetCopies(Mat aij, const SaddleNodes **copies);
/* Replaces *kept, releasing it, by a reference to nodes, which may be NULL */
PetscErrorCode SaddleNodesKeep(SaddleNodes **kept, SaddleNodes *nodes);

/* ---- nodal.c ---- */

PetscErrorCode SaddleNodesGather(const SaddleNodes *nodes, Vec b, PetscScalar nodal[]);
/* The coupled rows of x come from `nodal`; the decoupled ones are those of b, divided or multiplied by the diagonal, or without b are 0 */
PetscErrorCode SaddleNodesScatter(const SaddleNodes *nodes, const PetscScalar nodal[], PetscBool divide, Vec b, Vec x);
/* With copies: y = (plain A + adjoint A^H) x, where `plain` is 1 if `adjoint` is 0 */
PetscErrorCode SaddleNodesMultiply(const SaddleNodes *nodes, PetscReal plain, PetscReal adjoint, Vec x, Vec y);

#endif
