#include "compat/blas.h"
#include <petscblaslapack.h>

PetscErrorCode SaddleClaimBLASBuffers(double addresses, double *owed)
{
  static PetscBool   claimed = PETSC_FALSE;
  const PetscBLASInt n       = 384; /* enough for every thread to get a part of the product */
  const size_t       size    = (size_t)n * (size_t)n;
  PetscScalar        one     = 1, *a;
  double             others;
  int (*threads)(void);

  PetscFunctionBegin;
  *owed = 0;
  if (addresses == HUGE_VAL) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscDLSym(NULL, "openblas_get_num_threads", (void **)&threads));
  if (!threads) PetscFunctionReturn(PETSC_SUCCESS);
  /* MUMPS may call it from all threads at once, which takes buffers that no one call does. */
  others = (threads() - 1) * SADDLE_BLAS_BYTES;
  *owed  = others + (claimed ? 0 : SADDLE_BLAS_BYTES + (threads() - 1) * SADDLE_THREAD_BYTES + 2 * (double)(size * sizeof(*a)));
  if (claimed || addresses < *owed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(2 * size, &a));
  PetscCallBLAS("BLASgemm", BLASgemm_("N", "N", &n, &n, &n, &one, a, &n, a, &n, &one, a + size, &n));
  PetscCall(PetscFree(a));
  claimed = PETSC_TRUE;
  *owed   = others;
  PetscFunctionReturn(PETSC_SUCCESS);
}
