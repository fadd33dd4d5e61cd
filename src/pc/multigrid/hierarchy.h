/*
  The parts of the multigrid PC. A level's unknowns are nodes of `width` values each. Its matrix has a block of order bs for each pair of
  nodes, where bs is the width, or 1 if all directions share one scalar operator. The interpolation is the same for every direction.
*/
#ifndef SADDLE_HIERARCHY_H
#define SADDLE_HIERARCHY_H

#include <petsc/private/hashmapi.h>
#include <petscpc.h>
#include "linalg/nodes.h"
#include "policy/multigrid.h"

#define SADDLE_MAX_LEVELS 32
#define SADDLE_MAX_BLOCK  (SADDLE_MAX_DIRECTIONS * SADDLE_MAX_DIRECTIONS)

static inline PetscInt SaddleCountEntries(const SaddleRows *rows)
{
  PetscInt count = 0;

  for (int s = 0; s < rows->nparts; s++) count += rows->part[s].i[rows->m];
  return count;
}

/* ---- operator.c ---- */

/* A local numbering of global indices: the n owned ones from `first` on, then the others as they are met */
typedef struct {
  PetscInt   first, n, nghosts, *ghosts;
  PetscHMapI places;
} SaddleNumbering;

/* A level's matrix during the set-up, in full precision. Blocks are stored by columns, and rows are in no order. */
typedef struct {
  MPI_Comm        comm;
  SaddleRows      rows; /* a view of a Mat, or of what follows */
  int             bs;
  PetscInt       *i, *j;
  PetscScalar    *a;
  SaddleNumbering columns;
  PetscReal      *skew[2]; /* optional: (a_ij - a_ji) / 2 of the traces, for each entry of the view's parts */
} SaddleOperator;

PetscErrorCode SaddleNumberingFind(SaddleNumbering *numbering, PetscInt global, PetscInt *local);
PetscErrorCode SaddleNumberingReset(SaddleNumbering *numbering);
PetscErrorCode SaddleNumberingCreateHalo(MPI_Comm comm, const SaddleNumbering *numbering, PetscSF *sf);
/* The blocks of a matrix with interleaved directions, without its decoupled rows */
PetscErrorCode SaddleOperatorFromNodes(Mat aij, const SaddleNodes *nodes, SaddleOperator *A);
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

typedef struct {
  PetscInt        m, nghosts;     /* local rows, and how many more there is room for */
  PetscInt        ncoarse, depth; /* global columns, and the most chunks in any row of any rank */
  PetscInt       *start;          /* of each row's chunks; the ghosts' rows follow the rank's own */
  SaddleChunk    *chunks;
  SaddleNumbering columns;
} SaddleInterpolation;

/* Where the depth is 1, row i is chunk i. With `single` a constant, the loop goes. */
#define SaddleForChunks(P, single, row, chunk)                                                                                                                 \
  for (const SaddleChunk *chunk = (P).chunks + ((single) ? (row) : (P).start[row]), *end_ = (single) ? (chunk) + 1 : (P).chunks + (P).start[(row) + 1];        \
       (chunk) < end_; (chunk)++)

/* Gives the columns to fewer ranks if each would get less than `fewest`. *first is the first of the n that this rank brings. */
PetscErrorCode SaddleInterpolationSetColumns(MPI_Comm comm, PetscInt n, PetscInt fewest, SaddleInterpolation *P, PetscInt *first);
/* Fetches the rows of A's ghosts */
PetscErrorCode SaddleInterpolationShare(const SaddleOperator *A, SaddleInterpolation *P);
PetscErrorCode SaddleInterpolationReset(SaddleInterpolation *P);

/* ---- coarsen.c, packages.c ---- */

PetscErrorCode SaddleCoarsen(const SaddleOperator *A, int level, SaddleInterpolation *P);
/* All interpolations from BoomerAMG or GAMG, under the options of pc. *package becomes GAMG if BoomerAMG does not serve. */
PetscErrorCode SaddleCoarsenByPackage(PC pc, Mat aij, PetscInt ndirections, SaddleCoarsening *package, SaddleInterpolation P[], int *count);

/* ---- galerkin.c ---- */

/* coarse = P^T A P */
PetscErrorCode SaddleGalerkin(const SaddleOperator *A, SaddleInterpolation *P, SaddleOperator *coarse);

/* ---- levels.c, cycle.c ---- */

typedef struct {
  PetscInt    *i;
  int         *j;
  SaddleEntry *a;
  int          longRows;
} SaddleSparse;

typedef struct {
  PetscInt     n;
  SaddleSparse triangle[2]; /* strictly lower, of the rank's own block and of its transpose; one and the same if symmetric */
  PetscScalar *inverse[2];  /* of the diagonal blocks that the sweeps use, and of their transposes */

  /* The rows that have ghost entries, or whose diagonal the sweeps have enlarged by `excess` */
  PetscInt     nedge, *edge, nghosts;
  SaddleSparse outer;
  PetscScalar *excess, *ghosts;
  PetscSF      halo, coarseHalo;

  PetscScalar *work, *r, *coarseB, *coarseX;
  PetscScalar *dense;   /* LU factors, if the level is solved exactly */
  PetscReal    size[3]; /* global rows, entries, and ranks with rows */
} SaddleGrid;

typedef struct {
  MPI_Datatype        unit; /* a node's values */
  int                 width, bs, nlevels;
  PetscBool           symmetric;
  PetscReal           scale, flops; /* the levels hold the matrix times scale, which keeps it in the range of single precision */
  PetscReal          *size;         /* during the set-up, how large the next level's pivots can be expected to be */
  SaddleGrid          levels[SADDLE_MAX_LEVELS];
  SaddleInterpolation P[SADDLE_MAX_LEVELS];
} SaddleCycle;

/* Copies a level, finest first. All but the last need their interpolation. */
PetscErrorCode SaddleCycleAddLevel(SaddleCycle *cycle, const SaddleOperator *A, PetscBool last, PetscBool exact);
/* Keeps the interpolations */
PetscErrorCode SaddleCycleRemoveLevels(SaddleCycle *cycle);
PetscErrorCode SaddleCycleApply(const SaddleCycle *cycle, PetscBool transpose, const PetscScalar b[], PetscScalar x[]);

/* ---- multigrid.c ---- */

/* For measurements: the levels of a PCSADDLEMG that has been set up */
const SaddleCycle *PCSaddleMGGetCycle(PC pc);

#endif
