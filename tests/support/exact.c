#include "exact.h"

#if PetscDefined(USE_COMPLEX)
typedef long double _Complex Wide;
  #define Magnitude cabsl
#else
typedef long double Wide;
  #define Magnitude fabsl
#endif

#define EQUILIBRATIONS 8
#define REFINEMENTS    3

/* Scales the rows and the columns, until the largest entry of each is near 1. */
static void Equilibrate(PetscInt n, Wide M[], long double row[], long double column[])
{
  for (PetscInt i = 0; i < n; i++) row[i] = column[i] = 1;
  for (int round = 0; round < 2 * EQUILIBRATIONS; round++) {
    const PetscInt outer = round % 2 ? 1 : n, inner = round % 2 ? n : 1;

    for (PetscInt i = 0; i < n; i++) {
      long double largest = 0, factor;

      for (PetscInt j = 0; j < n; j++) largest = fmaxl(largest, Magnitude(M[i * outer + j * inner]));
      factor = ldexpl(1, -ilogbl(largest) / 2);
      for (PetscInt j = 0; j < n; j++) M[i * outer + j * inner] *= factor;
      (round % 2 ? column : row)[i] *= factor;
    }
  }
}

/* Gauss-Jordan elimination with partial pivoting; M is overwritten. */
static void Invert(PetscInt n, Wide M[], Wide inverse[])
{
  for (PetscInt i = 0; i < n; i++) inverse[i * n + i] = 1;
  for (PetscInt k = 0; k < n; k++) {
    PetscInt best = k;
    Wide     pivot;

    for (PetscInt i = k + 1; i < n; i++)
      if (Magnitude(M[i * n + k]) > Magnitude(M[best * n + k])) best = i;
    pivot = M[best * n + k];
    for (Wide *A = M; A; A = A == M ? inverse : NULL)
      for (PetscInt j = 0; j < n; j++) {
        const Wide value = A[best * n + j] / pivot;

        A[best * n + j] = A[k * n + j];
        A[k * n + j]    = value;
      }
    for (PetscInt i = 0; i < n; i++) {
      const Wide multiplier = M[i * n + k];

      for (PetscInt j = 0; j < n && i != k && multiplier != 0; j++) {
        M[i * n + j] -= multiplier * M[k * n + j];
        inverse[i * n + j] -= multiplier * inverse[k * n + j];
      }
    }
  }
}

PetscErrorCode ExactErrors(PetscInt size, const PetscScalar K[], const PetscScalar b[], const PetscScalar x[], PetscInt nfields, const PetscInt field[],
                           FieldError errors[])
{
  Wide        *M, *inverse, *exact, *r;
  long double *row, *column, *terms;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc7(size * size, &M, size * size, &inverse, size, &exact, size, &r, size, &row, size, &column, size, &terms));
  for (PetscInt k = 0; k < size * size; k++) M[k] = K[k];
  Equilibrate(size, M, row, column);
  Invert(size, M, inverse);
  for (PetscInt k = 0; k < size * size; k++) inverse[k] *= column[k / size] * row[k % size];
  for (int step = 0; step <= REFINEMENTS; step++) {
    for (PetscInt i = 0; i < size; i++) {
      r[i]     = b[i];
      terms[i] = Magnitude(r[i]);
      for (PetscInt j = 0; j < size; j++) {
        r[i] -= K[i * size + j] * exact[j];
        terms[i] += Magnitude(K[i * size + j] * exact[j]);
      }
    }
    for (PetscInt k = 0; k < size * size; k++) exact[k / size] += inverse[k] * r[k % size];
  }
  PetscCall(PetscArrayzero(errors, nfields));
  for (PetscInt i = 0; i < size; i++) {
    FieldError *sum   = &errors[field[i]];
    long double bound = 0;

    for (PetscInt j = 0; j < size; j++) bound += Magnitude(inverse[i * size + j]) * terms[j];
    sum->solution = hypot(sum->solution, (double)Magnitude(exact[i]));
    sum->error    = hypot(sum->error, (double)Magnitude(x[i] - exact[i]));
    sum->rounding = hypot(sum->rounding, (double)bound * PETSC_MACHINE_EPSILON);
  }
  PetscCall(PetscFree7(M, inverse, exact, r, row, column, terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rounding the residual and the factors adds a few times that bound in the worst case. A field that is exactly 0 has no relative error. */
double ExactExcess(PetscInt nfields, const FieldError errors[], double rtol)
{
  double excess = 0;

  for (const FieldError *f = errors; f < errors + nfields; f++) {
    const double ratio = f->solution == 0 ? 0 : f->error / fmax(100 * rtol * f->solution, 10 * f->rounding);

    if (!(ratio <= excess)) excess = ratio;
  }
  return excess;
}

PetscErrorCode GatherVector(Vec v, PetscScalar *whole[])
{
  const PetscScalar *local;
  PetscInt           first, end, size;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(v, &size));
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(PetscCalloc1(size, whole));
  PetscCall(VecGetArrayRead(v, &local));
  PetscCall(PetscArraycpy(*whole + first, local, end - first));
  PetscCall(VecRestoreArrayRead(v, &local));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, *whole, (PetscMPIInt)size, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)v)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GatherMatrix(Mat K, PetscScalar *dense[])
{
  PetscInt first, end, size;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(K, &size, NULL));
  PetscCall(MatGetOwnershipRange(K, &first, &end));
  PetscCall(PetscCalloc1(size * size, dense));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           length;

    PetscCall(MatGetRow(K, i, &length, &columns, &values));
    for (PetscInt k = 0; k < length; k++) (*dense)[i * size + columns[k]] = values[k];
    PetscCall(MatRestoreRow(K, i, &length, &columns, &values));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, *dense, (PetscMPIInt)(size * size), MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)K)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
