/* The factors in PETSc's own precision. */
#include "host/frontal/fronts.h"
#include <petscblaslapack.h> // after petscsys.h, which it needs

typedef PetscScalar Entry;
typedef PetscReal   Magnitude;
#define MagnitudeOf PetscAbsScalar
#define Gemm        BLASgemm_

#include "host/frontal/eliminate.h"
#include "host/frontal/substitute.h"

static const SaddlePrecision full                = {sizeof(Entry), Eliminate, Substitute};
const SaddlePrecision *const SaddleFullPrecision = &full;
