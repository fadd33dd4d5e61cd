/* The parts of the multifrontal PC (Duff and Reid, ACM Trans. Math. Software 9, 1983). */
#ifndef SADDLE_FRONTS_H
#define SADDLE_FRONTS_H

#include "host/lanes.h"
#include "linalg/linalg.h"

/* Makes room for `needed` elements in an array that has `capacity` */
#define SaddleGrow(array, capacity, needed)                                                                                                                    \
  ((needed) <= (capacity) ? PETSC_SUCCESS : PetscRealloc(sizeof(*(array)) * ((capacity) = (needed) + (needed) / 4), &(array)))

/* A dense matrix in which some unknowns are eliminated. Its list of them starts with the pivots. */
typedef struct {
  PetscInt npivots, size, nchildren;
  size_t   list; /* where that starts */
} SaddleFront;

/* Fronts in the order of elimination, each right after its descendants */
typedef struct {
  PetscInt     count, largest;
  SaddleFront *fronts;
  PetscInt    *lists;
  size_t       capacity, entries; /* of the lists, and in the fronts' lower trapezoids */
} SaddleFronts;

static inline size_t SaddleFrontEntries(const SaddleFront *front)
{
  return (size_t)front->npivots * (size_t)(2 * front->size - front->npivots + 1) / 2;
}

static inline double SaddleFrontFlops(const SaddleFront *front)
{
  return (double)SaddleFrontEntries(front) * (double)front->size;
}

/* ---- tree.c ---- */

/* What the pattern decides. The lists are ascending, in the new numbering. */
typedef struct {
  PetscInt    *order, *place; /* from new numbers to the matrix's, and back */
  SaddleFronts fronts;
  PetscBool    affordable; /* if not, the fronts are incomplete */
} SaddleTree;

/* `sides` are the matrix and its transpose */
PetscErrorCode SaddleTreeBuild(const SaddleRows sides[2], SaddleTree *tree);
PetscErrorCode SaddleTreeReset(SaddleTree *tree);
PetscErrorCode SaddleFrontsReset(SaddleFronts *fronts);

/* ---- eliminate.c ---- */

/* The lists are in the matrix's numbering. A front's columns follow each other, each from the reciprocal of its pivot down. */
typedef struct {
  SaddleFronts fronts;
  PetscScalar *values[2]; /* of L, and of the transpose of U, which is NULL for a symmetric matrix */
  size_t       capacity[2];
} SaddleFrontalFactors;

/* What the elimination takes, unless many pivots are put off */
double         SaddleEliminationBytes(const SaddleTree *tree, PetscBool symmetric);
PetscErrorCode SaddleEliminate(const SaddleRows sides[2], const SaddleTree *tree, PetscBool symmetric, SaddleFrontalFactors *factors, PetscBool *done);

/* ---- dense.c ---- */

/* A front, by columns. If it is symmetric only the lower triangle counts, but the SADDLE_FRONT_BLOCK diagonals above must be finite. */
typedef struct {
  PetscBool    symmetric;
  PetscInt     size, *list;
  PetscScalar *matrix;
  PetscScalar *upper, *column; /* the transpose of D U, with a column for each candidate; and scratch */
} SaddleDenseFront;

#define SADDLE_FRONT_BLOCK 48

/* Eliminates those of the first `candidates` unknowns that are stable pivots, and brings them to the head of the list */
PetscErrorCode SaddleFrontEliminate(const SaddleDenseFront *front, PetscInt candidates, PetscInt *npivots);

#endif
