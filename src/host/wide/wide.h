/* Several columns at once. A wide vector has the columns' entries of each row side by side, so one entry of a matrix serves them all in one instruction. */
#ifndef SADDLE_HOST_WIDE_H
#define SADDLE_HOST_WIDE_H

#include "host/level.h"

#define SADDLE_HAVE_WIDE (PetscDefined(USE_REAL_DOUBLE) && !PetscDefined(USE_COMPLEX))

#if SADDLE_HAVE_WIDE
/* One row of a wide vector */
typedef double SaddleWideRow __attribute__((vector_size(SADDLE_WIDE * sizeof(double)), aligned(sizeof(double)), may_alias));
#endif

#define SADDLE_ROWS_AHEAD 12 /* by which the kernels prefetch */

/* Unrolled, so that an array of such rows stays in registers */
#define SaddleForDirections(c, count) _Pragma("GCC unroll 3") for (int c = 0; (c) < (count); (c)++)

/* ---- products.c ---- */

PetscErrorCode SaddleHostWiden(Mat mat, Mat *wide);
PetscErrorCode SaddleHostInterleave(const Vec columns[], PetscInt first, Vec wide);
PetscErrorCode SaddleHostSeparate(Vec wide, PetscInt first, const Vec columns[]);

/* ---- sweeps.c ---- */

/* A stage of a sweep, not transposed, and no product */
void SaddleSweepWide(SaddleSweepStage stage, const SaddleSweepTask *task);

#endif
