/*
  What a back end may do in place of the plain code, for matrices and vectors that live in the host's memory. src/host fills this in.
  Without it, and for any other type of vector, the functions of these names take their plain way through Mat, Vec and PC operations.
*/
#ifndef SADDLE_BACKEND_H
#define SADDLE_BACKEND_H

#include "common.h"

#include "policy/traits.h"

typedef struct SaddleBasis         SaddleBasis;
typedef struct SaddleDirections    SaddleDirections;
typedef struct SaddleInterpolation SaddleInterpolation;
typedef struct SaddleLU            SaddleLU;
typedef struct SaddleOperator      SaddleOperator;
typedef struct SaddleRowMap        SaddleRowMap;
typedef struct SaddleSweeps        SaddleSweeps;

typedef struct {
  /* Vectors */
  PetscErrorCode (*combine)(Vec y, PetscInt n, const PetscScalar a[], const Vec x[]);
  PetscErrorCode (*localDots)(PetscInt n, const Vec x[], const Vec y[], PetscScalar dots[]);
  PetscErrorCode (*localMDot)(PetscInt n, const Vec x[], Vec y, PetscScalar dots[]);
  PetscErrorCode (*addLocalGrams)(int n, const Vec w[], Vec x, Vec y, PetscScalar sums[][3]);
  PetscErrorCode (*gather)(const SaddleRowMap *map, Vec factor, Vec from, Vec to);
  PetscErrorCode (*scatterAdd)(const SaddleRowMap *map, Vec factor, Vec from, Vec to);
  PetscErrorCode (*addLabelledDots)(const SaddleRowMap *map, int n, const Vec w[], const Vec x[], const Vec y[], PetscScalar sums[]);
  PetscErrorCode (*addByLabel)(const SaddleRowMap *map, const PetscScalar values[], Vec v);
  /* Two vectors of these layouts without storage, which are then made the two halves of `whole`, or with NULL let go of it */
  PetscErrorCode (*createHalves)(const Vec layouts[2], Vec halves[2]);
  PetscErrorCode (*placeHalves)(Vec whole, const Vec halves[2]);

  /* A basis whose later vectors may be in single precision */
  PetscErrorCode (*basisMayRound)(Vec weights, PetscBool *may);
  PetscErrorCode (*basisAppend)(SaddleBasis *basis, PetscScalar scale, PetscBool rounded, Vec v);
  PetscErrorCode (*basisDots)(const SaddleBasis *basis, PetscInt oldest, Vec w, Vec y, PetscScalar dots[]);
  PetscErrorCode (*basisAdd)(const SaddleBasis *basis, PetscInt oldest, PetscInt count, PetscBool exactly, const PetscScalar a[], Vec y);
  PetscErrorCode (*basisReset)(SaddleBasis *basis);

  /* Matrices */
  PetscErrorCode (*tuneProducts)(Mat aij); /* of one that is not the application's */
  PetscErrorCode (*getDirections)(Mat aij, SaddleDirections *directions);
  PetscErrorCode (*suggestBlocks)(Mat aij, int bs); /* of a Hermitian one, with so many interleaved directions */
  PetscErrorCode (*multWithAdjoint)(Mat aij, PetscReal factor, Vec x, Vec y, PetscBool *done);
  PetscErrorCode (*createInverse)(SaddleLU *lu, MPI_Comm comm, Mat *inverse);

  /* The parts of a multigrid level. A vector has `stride(width)` places for each node. */
  int (*stride)(int width);
  PetscErrorCode (*createNodalMaps)(Mat aij, Mat *coupled, Mat *decoupled);
  PetscErrorCode (*createInterpolation)(MPI_Comm comm, const SaddleInterpolation *P, int width, Mat *mat);
  PetscErrorCode (*createSweeps)(const SaddleOperator *A, const SaddleSweeps *sweeps, PC *pc);

  /* Wide vectors, in which each row has SADDLE_WIDE columns side by side. These three are NULL unless the scalars are real doubles. */
  PetscErrorCode (*widen)(Mat mat, Mat *wide);                                 /* for such vectors; mat is AIJ, or that of a level's sweeps */
  PetscErrorCode (*interleave)(const Vec columns[], PetscInt first, Vec wide); /* their local rows from `first` on; a NULL column is 0 */
  PetscErrorCode (*separate)(Vec wide, PetscInt first, const Vec columns[]);

  /* Factorizations. The first makes pc serve all copies of a scalar operator with one PC for that. */
  PetscErrorCode (*shareAmongCopies)(PC pc, PC *scalar);
  PetscErrorCode (*createFrontal)(PC parent, PetscBool symmetric, PetscBool *rounded, PC *frontal);
  PetscErrorCode (*measureFronts)(Mat aij, SaddleFill *fill);

  /* For so many bytes of allocations to come. The result is for free(). */
  void *(*prepareHeap)(double bytes);
} SaddleBackend;

/* What measureFronts() composes on its matrix. A matrix without one may take that of another, and if its pattern is the same is not ordered again. */
#define SADDLE_ANALYSIS_KEY "SaddleFronts"
PetscErrorCode SaddleMatTakeAnalysis(Mat mat, Mat from);

void SaddleSetBackend(const SaddleBackend *backend);
/* NULL unless there is one, and for the last two unless the object's vectors are standard ones */
const SaddleBackend *SaddleGetBackend(void);
const SaddleBackend *SaddleVecBackend(Vec v);
const SaddleBackend *SaddleMatBackend(Mat mat);

/*
  Makes a new matrix live where `like` does, a Mat or a Vec. If that is an AIJ matrix with vectors of its own type, as one on a device is,
  a new AIJ matrix gets its type, and any other those vectors.
*/
PetscErrorCode SaddleMatPlace(Mat mat, void *like);
/* Whether both have standard vectors, or neither; each is a Mat or a Vec. A device's kernels take a host vector without a word, and go wrong. */
bool SaddleLiveTogether(void *first, void *second);
/* A vector for the columns of a matrix, by which later matrices can be placed */
PetscErrorCode SaddleMatCreateVec(Mat mat, Vec *v);
/* Fills every column of a back end's wide vector with v */
PetscErrorCode SaddleVecWiden(Vec v, Vec wide);
/* A vector of that type with n local rows */
PetscErrorCode SaddleVecCreateLike(Vec like, PetscInt n, Vec *v);

#endif
