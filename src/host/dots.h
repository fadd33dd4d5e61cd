/* Dot products with arrays in full or in single precision, for inlining into a kernel. */
#ifndef SADDLE_DOTS_H
#define SADDLE_DOTS_H

#include "host/lanes.h"

/* Four streams at once keep the memory busier than one after the other. y starts at row `first`. */
SADDLE_INLINE void SaddleFourDots(const int rounded, PetscInt first, PetscInt end, const void *const v[4], const PetscScalar y[], PetscScalar dots[4])
{
  PetscScalar sum0 = 0, sum1 = 0, sum2 = 0, sum3 = 0;

#pragma omp simd reduction(+ : sum0, sum1, sum2, sum3)
  for (PetscInt r = first; r < end; r++) {
    sum0 += PetscConj(SaddleEntryAt(rounded, v[0], r)) * y[r - first];
    sum1 += PetscConj(SaddleEntryAt(rounded, v[1], r)) * y[r - first];
    sum2 += PetscConj(SaddleEntryAt(rounded, v[2], r)) * y[r - first];
    sum3 += PetscConj(SaddleEntryAt(rounded, v[3], r)) * y[r - first];
  }
  dots[0] = sum0;
  dots[1] = sum1;
  dots[2] = sum2;
  dots[3] = sum3;
}

#endif
