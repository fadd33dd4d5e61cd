/* The factors in single precision, which take half the time and half the memory. */
#include "host/frontal/fronts.h"
#include <petscblaslapack.h> // after petscsys.h, which it needs

#if PetscDefined(USE_REAL_DOUBLE) && !PetscDefined(USE_COMPLEX) && defined(PETSC_BLASLAPACK_UNDERSCORE) && !defined(PETSC_BLASLAPACK_SUFFIX)
typedef float Entry, Magnitude;
  #define MagnitudeOf fabsf
  #define Gemm        sgemm_

PETSC_EXTERN void sgemm_(const char *, const char *, const PetscBLASInt *, const PetscBLASInt *, const PetscBLASInt *, const float *, const float *,
                         const PetscBLASInt *, const float *, const PetscBLASInt *, const float *, float *, const PetscBLASInt *);

  #include "host/frontal/eliminate.h"
  #include "host/frontal/substitute.h"

/* Fill decays with the distance, and some processors take a hundred times as long for the numbers that have underflowed. */
static PetscErrorCode EliminateWithoutSubnormals(const SaddleRows *matrix, const SaddleTree *tree, double most, SaddleFrontalFactors *factors, PetscBool *done)
{
  #if defined(__SSE__)
  const unsigned modes = _mm_getcsr();
  PetscErrorCode error;

  _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
  error = Eliminate(matrix, tree, most, factors, done);
  _mm_setcsr(modes);
  return error;
  #else
  return Eliminate(matrix, tree, most, factors, done);
  #endif
}

static const SaddlePrecision rounded                = {sizeof(Entry), EliminateWithoutSubnormals, Substitute};
const SaddlePrecision *const SaddleRoundedPrecision = &rounded;
#else
const SaddlePrecision *const SaddleRoundedPrecision = NULL;
#endif
