/*
  The values of one node in one vector register, and what else the kernels on nodes share. Three directions take the room of four.
  The functions are inlined into kernels with a constant width, and those are compiled for two processors and chosen at run time.
*/
#ifndef SADDLE_LANES_H
#define SADDLE_LANES_H

#include "linalg/inline.h"
#if defined(__SSE__)
  #include <xmmintrin.h>
#endif

#define SaddleStride(width) ((width) == 3 ? 4 : (width))

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__INTEL_COMPILER) && !defined(__AVX2__) && __GNUC__ >= 12
  #define SADDLE_KERNEL      __attribute__((target_clones("arch=x86-64-v3", "default")))
  #define SADDLE_WIDE_KERNEL __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
  #define SADDLE_KERNEL
  #define SADDLE_WIDE_KERNEL
#endif

#if PetscDefined(USE_REAL_DOUBLE) && !PetscDefined(USE_COMPLEX)

/* An off-diagonal entry of a preconditioner */
typedef float  SaddleEntry;
typedef float  SaddleEntries __attribute__((vector_size(16), aligned(4), may_alias));
typedef double SaddleTwoLanes __attribute__((vector_size(16), aligned(8)));
typedef double SaddleFourLanes __attribute__((vector_size(32), aligned(8)));

/* Only the member for the kernel's width is ever stored, so the compiler drops the others. */
typedef struct {
  double          one;
  SaddleTwoLanes  two;
  SaddleFourLanes four;
} SaddleLanes;

  #define SaddleLane(width, v, c) ((width) == 1 ? (v).one : (width) == 2 ? (v).two[c] : (v).four[c])

SADDLE_INLINE SaddleLanes SaddleLoad(const int width, const double *p)
{
  SaddleLanes v = {0};

  if (width == 1) v.one = *p;
  else if (width == 2) v.two = *(const SaddleTwoLanes *)p;
  else v.four = *(const SaddleFourLanes *)p;
  return v;
}

SADDLE_INLINE void SaddleStore(const int width, SaddleLanes v, double *p)
{
  if (width == 1) *p = v.one;
  else if (width == 2) *(SaddleTwoLanes *)p = v.two;
  else *(SaddleFourLanes *)p = v.four;
}

/* y + a x */
SADDLE_INLINE SaddleLanes SaddleFma(SaddleLanes y, double a, SaddleLanes x)
{
  return (SaddleLanes){y.one + a * x.one, y.two + a * x.two, y.four + a * x.four};
}

SADDLE_INLINE SaddleLanes SaddleTimes(double a, SaddleLanes x)
{
  return (SaddleLanes){a * x.one, a * x.two, a * x.four};
}

/* Column c, or row c, of a block that is stored by columns. It may read four entries past the block, and spare lanes get any entries. */
SADDLE_INLINE SaddleLanes SaddleLoadLine(const int bs, const int row, const float *block, int c)
{
  SaddleEntries u = *(const SaddleEntries *)(block + (row ? c : c * bs));

  #if defined(__SSE__)
  if (row) u = bs == 3 ? _mm_shuffle_ps(u, _mm_loadu_ps(block + c + 4), _MM_SHUFFLE(2, 2, 3, 0)) : _mm_shuffle_ps(u, u, _MM_SHUFFLE(2, 0, 2, 0));
  if (row && bs == 3) __asm__("" : "+x"(u)); /* or GCC takes the shuffle apart into single loads */
  #else
  if (row) u = (SaddleEntries){u[0], u[bs], bs == 3 ? block[c + 6] : 0, 0};
  #endif
  return (SaddleLanes){0, {u[0], u[1]}, {u[0], u[1], u[2], u[3]}};
}

#else

typedef PetscScalar SaddleEntry;
typedef struct {
  PetscScalar lanes[4];
} SaddleLanes;

  #define SaddleLane(width, v, c) ((v).lanes[c])

SADDLE_INLINE SaddleLanes SaddleLoad(const int width, const PetscScalar *p)
{
  SaddleLanes v = {{0}};

  for (int c = 0; c < SaddleStride(width); c++) v.lanes[c] = p[c];
  return v;
}

SADDLE_INLINE void SaddleStore(const int width, SaddleLanes v, PetscScalar *p)
{
  for (int c = 0; c < SaddleStride(width); c++) p[c] = v.lanes[c];
}

SADDLE_INLINE SaddleLanes SaddleFma(SaddleLanes y, PetscScalar a, SaddleLanes x)
{
  for (int c = 0; c < 4; c++) y.lanes[c] += a * x.lanes[c];
  return y;
}

  #define SaddleTimes(a, x) SaddleFma((SaddleLanes){{0}}, a, x)

SADDLE_INLINE SaddleLanes SaddleLoadLine(const int bs, const int row, const PetscScalar *block, int c)
{
  SaddleLanes v = {{0}};

  for (int k = 0; k < bs; k++) v.lanes[k] = row ? block[k * bs + c] : block[c * bs + k];
  return v;
}

#endif

#define SaddleEntryAt(rounded, v, r) ((rounded) ? (PetscScalar)((const SaddleEntry *)(v))[r] : ((const PetscScalar *)(v))[r])

#endif
