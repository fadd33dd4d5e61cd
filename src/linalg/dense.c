/* Small arrays and dense matrices, the same on every rank. */
#include "linalg/linalg.h"
#include <petscblaslapack.h>

PetscErrorCode SaddleSeriesAppend(SaddleSeries *series, PetscReal value)
{
  PetscFunctionBegin;
  if (series->n == series->capacity) {
    series->capacity = 2 * series->capacity + 64;
    PetscCall(PetscRealloc(sizeof(PetscReal) * (size_t)series->capacity, &series->values));
  }
  series->values[series->n++] = value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHermitianEigen(PetscInt order, PetscScalar matrix[], PetscReal values[])
{
  PetscBLASInt n, lwork, info;
  PetscScalar *work;
  PetscReal   *rwork;

  PetscFunctionBegin;
  if (!order) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscBLASIntCast(order, &n));
  lwork = 64 * n;
  PetscCall(PetscMalloc2(lwork, &work, 3 * n, &rwork));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
#if PetscDefined(USE_COMPLEX)
  PetscCallBLAS("LAPACKsyev", LAPACKsyev_("V", "L", &n, matrix, &n, values, work, &lwork, rwork, &info));
#else
  PetscCallBLAS("LAPACKsyev", LAPACKsyev_("V", "L", &n, matrix, &n, values, work, &lwork, &info));
#endif
  PetscCall(PetscFPTrapPop());
  PetscCall(PetscFree2(work, rwork));
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK's eigensolver failed with status %d", (int)info);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void SaddleRotate(PetscScalar cosine, PetscReal sine, PetscScalar *upper, PetscScalar *lower)
{
  const PetscScalar first = PetscConj(cosine) * *upper + sine * *lower;

  *lower = cosine * *lower - sine * *upper;
  *upper = first;
}
