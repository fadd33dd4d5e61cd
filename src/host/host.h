/* The back end for the host's memory: every trick for speed on a CPU. linalg/backend.h says what these do, and nothing else knows of them. */
#ifndef SADDLE_HOST_H
#define SADDLE_HOST_H

#include <petsc/private/matimpl.h>
#include "host/lanes.h"
#include "linalg/linalg.h"

PetscErrorCode SaddleHostRegister(void);

#define SaddleHasLongRows(entries, rows) ((entries) > SADDLE_LONG_ROWS * (rows))

/* ---- shell.c ---- */

/* A MATSHELL with those of the operations mult, multadd, multtranspose and destroy that are given. Its vectors start on a cache line. */
PetscErrorCode SaddleHostCreateMat(MPI_Comm comm, PetscInt m, PetscInt n, void *context, const struct _MatOps *ops, Mat *mat);
void          *SaddleHostContext(Mat mat);

/* ---- memory.c ---- */

/* Zeros for that many nodes, none of which straddles a cache line; *memory is what to free */
PetscErrorCode SaddleNodalAllocate(PetscInt count, int width, PetscScalar **memory, PetscScalar **array);
void          *SaddleHostPrepareHeap(double bytes);

/* ---- vector.c, rowmap.c, basis.c ---- */

PetscErrorCode SaddleHostWrap(PetscLayout layout, const PetscScalar array[], Vec *v);
PetscErrorCode SaddleHostCombine(Vec y, PetscInt n, const PetscScalar a[], const Vec x[]);
PetscErrorCode SaddleHostLocalDots(PetscInt n, const Vec x[], const Vec y[], PetscScalar dots[]);
PetscErrorCode SaddleHostLocalMDot(PetscInt n, const Vec x[], Vec y, PetscScalar dots[]);
PetscErrorCode SaddleHostAddLocalGrams(int n, const Vec w[], Vec x, Vec y, PetscScalar sums[][3]);
PetscErrorCode SaddleHostCreateHalves(const Vec layouts[2], Vec halves[2]);
PetscErrorCode SaddleHostPlaceHalves(Vec whole, const Vec halves[2]);
PetscErrorCode SaddleHostGather(const SaddleRowMap *map, Vec factor, Vec from, Vec to);
PetscErrorCode SaddleHostScatterAdd(const SaddleRowMap *map, Vec factor, Vec from, Vec to);
PetscErrorCode SaddleHostAddLabelledDots(const SaddleRowMap *map, int n, const Vec w[], const Vec x[], const Vec y[], PetscScalar sums[]);
PetscErrorCode SaddleHostAddByLabel(const SaddleRowMap *map, const PetscScalar values[], Vec v);
PetscErrorCode SaddleHostBasisMayRound(Vec weights, PetscBool *fits);
PetscErrorCode SaddleHostBasisAppend(SaddleBasis *basis, PetscScalar scale, PetscBool rounded, Vec v);
PetscErrorCode SaddleHostBasisDots(const SaddleBasis *basis, PetscInt oldest, Vec w, Vec y, PetscScalar dots[]);
PetscErrorCode SaddleHostBasisAdd(const SaddleBasis *basis, PetscInt oldest, PetscInt count, PetscBool exactly, const PetscScalar a[], Vec y);
PetscErrorCode SaddleHostBasisReset(SaddleBasis *basis);

/* ---- multiply.c, nodes.c, maps.c, substitute.c ---- */

PetscErrorCode SaddleHostTuneProducts(Mat aij);
PetscErrorCode SaddleHostGetDirections(Mat aij, SaddleDirections *directions);
PetscErrorCode SaddleHostMultWithAdjoint(Mat aij, PetscReal factor, Vec x, Vec y, PetscBool *done);
PetscErrorCode SaddleHostCreateNodalMaps(Mat aij, Mat *coupled, Mat *decoupled);
PetscErrorCode SaddleHostCreateInverse(SaddleLU *lu, MPI_Comm comm, Mat *mat);

/* ---- blocked.c ---- */

/* Tells the products that a Hermitian matrix has nodes of so many interleaved rows. */
PetscErrorCode SaddleHostSuggestBlocks(Mat aij, int bs);
/* With a rank's own block, if that has been told */
PetscErrorCode SaddleHostMultiplyBlocks(Mat own, const PetscScalar x[], PetscScalar y[], PetscBool *done);

/* ---- interpolation.c, sweeps.c ---- */

PetscErrorCode SaddleHostCreateInterpolation(MPI_Comm comm, const SaddleInterpolation *P, int width, Mat *mat);
PetscErrorCode SaddleHostCreateSweeps(const SaddleOperator *A, const SaddleSweeps *sweeps, PC *pc);

#endif
