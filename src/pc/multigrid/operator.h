/*
  The set-up of classical multigrid, on the host. A level's unknowns are nodes of `width` values each. Its matrix has a block of order bs for each pair of
  nodes, where bs is the width, or 1 if all directions share one scalar operator. The interpolation is the same for every direction.
*/
#ifndef SADDLE_MULTIGRID_OPERATOR_H
#define SADDLE_MULTIGRID_OPERATOR_H

#include <petsc/private/hashmapi.h>
#include <petscpc.h>
#include "linalg/linalg.h"
#include "policy/multigrid.h"

#define SADDLE_MAX_BLOCK (SADDLE_MAX_DIRECTIONS * SADDLE_MAX_DIRECTIONS)

static inline PetscInt SaddleCountEntries(const SaddleRows *rows)
{
  PetscInt count = 0;

  for (int s = 0; s < rows->nparts; s++) count += rows->part[s].i[rows->m];
  return count;
}

/* Of those that start on this rank */
static inline PetscInt SaddleCountNodes(const SaddleRows *rows, int bs)
{
  return (rows->firstRow + rows->m + bs - 1) / bs - (rows->firstRow + bs - 1) / bs;
}

/*
  `size` is the finest diagonal summed over what a coarse unknown stands for. A pivot that is round-off beside it belongs to a null
  vector; putting `size` in its place gives a generalized inverse, so singular matrices need no further care.
*/
static inline PetscScalar SaddleSafePivot(PetscScalar pivot, PetscReal size)
{
  if (!(PetscAbsScalar(pivot) <= SADDLE_NEGLIGIBLE * size)) return pivot;
  return size != 0 ? size : 1;
}

/* ---- operator.c ---- */

/* A local numbering of global indices: the n owned ones from `first` on, then the others as they are met */
typedef struct {
  PetscInt   first, n, nghosts, *ghosts;
  PetscHMapI places;
} SaddleNumbering;

/* A level's matrix during the set-up, in full precision. Blocks are stored by columns, and rows are in no order. */
struct SaddleOperator {
  MPI_Comm        comm;
  SaddleRows      rows; /* a view of a Mat, or of what follows */
  int             bs;
  PetscInt       *i, *j;
  PetscScalar    *a;
  SaddleNumbering columns;
  PetscReal      *skew[2]; /* optional: (a_ij - a_ji) / 2 of the traces, for each entry of the view's parts */
};

PetscErrorCode SaddleNumberingFind(SaddleNumbering *numbering, PetscInt global, PetscInt *local);
PetscInt       SaddleNumberingGlobal(const SaddleNumbering *numbering, PetscInt local);
PetscErrorCode SaddleNumberingReset(SaddleNumbering *numbering);
PetscErrorCode SaddleNumberingCreateHalo(MPI_Comm comm, const SaddleNumbering *numbering, PetscSF *sf);
/* A view of the matrix, or for bs > 1 the blocks of its interleaved directions, without its decoupled rows. A node is on the rank of its first row. */
PetscErrorCode SaddleOperatorFromMat(Mat aij, int bs, SaddleOperator *A);
/* Takes i, j and a with a row for every column, adds the ghosts' rows to their owners', and sets the view up */
PetscErrorCode SaddleOperatorAssemble(SaddleOperator *A);
PetscErrorCode SaddleOperatorFindSkew(SaddleOperator *A);
/* Makes room for that many entries, and keeps the first `used` */
PetscErrorCode SaddleOperatorReserve(SaddleOperator *A, PetscInt used, PetscInt capacity);
PetscErrorCode SaddleOperatorReset(SaddleOperator *A);

/* ---- interpolation.c ---- */

/* Rows come in whole chunks, so that loops over them have no branch to mispredict. Place k, if unused, has weight 0 and column -1 - k. */
#define SADDLE_CHUNK 4

typedef struct {
  PetscInt j[SADDLE_CHUNK];
  float    w[SADDLE_CHUNK];
} SaddleChunk;

#define SADDLE_EMPTY_CHUNK ((SaddleChunk){.j = {-1, -2, -3, -4}})

struct SaddleInterpolation {
  PetscInt        m, nghosts;     /* local rows, and how many more there is room for */
  PetscInt        ncoarse, depth; /* global columns, and the most chunks in any row of any rank */
  PetscInt       *start;          /* of each row's chunks; the ghosts' rows follow the rank's own */
  SaddleChunk    *chunks;
  SaddleNumbering columns;
};

/* Where the depth is 1, row i is chunk i. With `single` a constant, the loop goes. */
#define SaddleForChunks(P, single, row, chunk)                                                                                                                 \
  for (const SaddleChunk *chunk = (P).chunks + ((single) ? (row) : (P).start[row]), *end_ = (single) ? (chunk) + 1 : (P).chunks + (P).start[(row) + 1];        \
       (chunk) < end_; (chunk)++)

/* Gives the columns to fewer ranks if each would get less than `fewest`. *first is the first of the n that this rank brings. */
PetscErrorCode SaddleInterpolationSetColumns(MPI_Comm comm, PetscInt n, PetscInt fewest, SaddleInterpolation *P, PetscInt *first);
/* Fetches the rows of A's ghosts */
PetscErrorCode SaddleInterpolationShare(const SaddleOperator *A, SaddleInterpolation *P);
PetscErrorCode SaddleInterpolationReset(SaddleInterpolation *P);

/* A new matrix for vectors of `width` values a node, which live where `like` does. P must outlive it. */
PetscErrorCode SaddleInterpolationCreateMat(const SaddleInterpolation *P, int width, Mat like, Mat *mat);
/* The same as an AIJ matrix, for vectors with `stride` places a node */
PetscErrorCode SaddleInterpolationAssemble(const SaddleInterpolation *P, int width, int stride, Mat like, Mat *aij);
/* Replaces *size, which has bs numbers for each node, by P^T of it with P's entries squared: that scales like the Galerkin product */
PetscErrorCode SaddleInterpolationRestrictSize(MPI_Comm comm, const SaddleInterpolation *P, int bs, PetscReal **size);

/* ---- coarsen.c, packages.c ---- */

PetscErrorCode SaddleCoarsen(const SaddleOperator *A, int level, SaddleInterpolation *P);
/* All interpolations from BoomerAMG or GAMG, under the options of pc. *package becomes GAMG if BoomerAMG does not serve. */
PetscErrorCode SaddleCoarsenByPackage(PC pc, Mat aij, PetscInt ndirections, SaddleCoarsening *package, SaddleInterpolation P[], int *count);

/* ---- galerkin.c ---- */

/* coarse = P^T A P */
PetscErrorCode SaddleGalerkin(const SaddleOperator *A, SaddleInterpolation *P, SaddleOperator *coarse);

#endif
