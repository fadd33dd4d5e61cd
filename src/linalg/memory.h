/* Large arrays that are written once. Their first touch costs more than the writing, unless the kernel hands out huge pages. */
#ifndef SADDLE_MEMORY_H
#define SADDLE_MEMORY_H

#include "common.h"
#include "linalg/lanes.h"

void SaddleAdviseLarge(void *memory, size_t bytes);
/* Extends that advice to about so many bytes of allocations to come, PETSc's too. The result is for free(), once they are over. */
void *SaddlePrepareHeap(double bytes);

static inline PetscErrorCode SaddleMallocBytes(size_t bytes, void *array)
{
  PetscFunctionBegin;
  PetscCall(PetscMalloc(bytes + 1, array));
  SaddleAdviseLarge(*(void **)array, bytes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As PetscMalloc1() */
#define SaddleMallocLarge(count, array) SaddleMallocBytes((size_t)(count) * sizeof(**(array)), array)

/* Zeros for that many nodes, none of which straddles a cache line; *memory is what to free */
static inline PetscErrorCode SaddleNodalAllocate(PetscInt count, int width, PetscScalar **memory, PetscScalar **array)
{
  const size_t line = 64, length = (size_t)count * SaddleStride(width) + line;

  PetscFunctionBegin;
  PetscCall(SaddleMallocLarge(length, memory));
  PetscCall(PetscArrayzero(*memory, length));
  *array = *memory + -(uintptr_t)*memory % line / sizeof(PetscScalar);
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
