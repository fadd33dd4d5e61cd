/* The parts of the multifrontal PC (Duff and Reid, ACM Trans. Math. Software 9, 1983). */
#ifndef SADDLE_FRONTS_H
#define SADDLE_FRONTS_H

#include "host/lanes.h"
#include "linalg/linalg.h"

/* Makes room for `needed` elements in an array that has `capacity` */
#define SaddleGrow(array, capacity, needed)                                                                                                                    \
  ((needed) <= (capacity) ? PETSC_SUCCESS : PetscRealloc(sizeof(*(array)) * ((capacity) = (needed) + (needed) / 4), &(array)))

/* ---- graph.c ---- */

/* A vertex stands for consecutive rows with much the same pattern, as those of one node, face or cell have. The edges go both ways. */
typedef struct {
  PetscInt          n, *first; /* of each vertex's rows, and then the end */
  PetscInt         *i, *j;
  PetscInt         *vertex; /* of each row */
  const SaddleRows *matrix;
} SaddleGraph;

PetscErrorCode SaddleGraphCreate(const SaddleRows *matrix, SaddleGraph *graph);
/* By minimum degree, or by nested dissection */
PetscErrorCode SaddleGraphOrder(const SaddleGraph *graph, PetscBool dissect, PetscInt order[]);
PetscErrorCode SaddleGraphReset(SaddleGraph *graph);

/* ---- tree.c ---- */

/* A dense matrix in which some unknowns are eliminated. Its list of them starts with the pivots. */
typedef struct {
  PetscInt npivots, size, nchildren, depth;
  size_t   list; /* where that starts */
} SaddleFront;

/* Fronts in the order of elimination, each right after its descendants */
typedef struct {
  PetscInt     count, largest;
  SaddleFront *fronts;
  PetscInt    *lists;
  size_t       capacity, entries; /* of the lists, and in the fronts' lower trapezoids */
  double       flops;             /* of a symmetric elimination */
} SaddleFronts;

static inline size_t SaddleFrontEntries(const SaddleFront *front)
{
  return (size_t)front->npivots * (size_t)(2 * front->size - front->npivots + 1) / 2;
}

static inline double SaddleFrontFlops(const SaddleFront *front)
{
  const double size = (double)front->size, rest = (double)(front->size - front->npivots);

  return (size * size * size - rest * rest * rest) / 3;
}

/* What a front leaves for its parent is a lower triangle, kept as blocks of so many columns, each from its first diagonal entry down. */
#define SADDLE_FRONT_BLOCK 128

/* Where row i of column j is, less i */
static inline ptrdiff_t SaddleRestColumn(PetscInt size, PetscInt j)
{
  const ptrdiff_t top = j - j % SADDLE_FRONT_BLOCK;

  return top * size - top * (top - SADDLE_FRONT_BLOCK) / 2 + (j - top) * (size - top) - top;
}

static inline size_t SaddleRestEntries(PetscInt size)
{
  return size ? (size_t)(SaddleRestColumn(size, size - 1) + size) : 0;
}

/* What the pattern decides, in one allocation. The lists are ascending, in the new numbering. */
typedef struct {
  uint64_t     pattern;       /* its hash */
  PetscBool    settled;       /* no other ordering is worth trying */
  PetscInt    *order, *place; /* from new numbers to the matrix's, and back */
  SaddleFronts fronts;
  size_t       panel, stacks[2]; /* the most entries in a front's pivot columns, and in what waits from the even and the odd depths */
} SaddleTree;

/* *tree is NULL or an earlier one. It stays if it is for this pattern, and `settled` where that is asked for; else it becomes a new one. */
PetscErrorCode SaddleTreeFind(const SaddleRows *matrix, PetscBool settled, SaddleTree **tree);

/* ---- full.c and rounded.c, each from dense.h, eliminate.h and substitute.h ---- */

/* The lists are in the matrix's numbering. A front's columns follow each other, each from the reciprocal of its pivot down. */
typedef struct {
  PetscBool    symmetric;
  SaddleFronts fronts;
  void        *values[2]; /* of L, and of the transpose of U, which is NULL for a symmetric matrix */
  size_t       capacity;
} SaddleFrontalFactors;

/* With room for delayed pivots */
static inline size_t SaddleFactorCapacity(const SaddleTree *tree)
{
  return tree->fronts.entries + tree->fronts.entries / 8;
}

typedef struct {
  size_t bytes; /* of an entry */
  /* Not *done if the pivots run out, or if those that are put off would take the factors beyond so many entries */
  PetscErrorCode (*eliminate)(const SaddleRows *matrix, const SaddleTree *tree, double most, SaddleFrontalFactors *factors, PetscBool *done);
  /* In place, for n vectors that are `stride` apart */
  PetscErrorCode (*substitute)(const SaddleFrontalFactors *factors, PetscBool transpose, PetscInt n, PetscInt stride, PetscScalar x[]);
} SaddlePrecision;

/* The second is single precision, or NULL in a build that has none to gain from */
extern const SaddlePrecision *const SaddleFullPrecision, *const SaddleRoundedPrecision;

#endif
