/* Every rank learns of a nonsymmetry that only one of them holds. Ranks that disagreed would take different plans, and hang. */
// run: ranks=2 quick
#include "check.h"
#include "linalg/linalg.h"

static PetscErrorCode CheckSymmetry(PetscReal skew)
{
  const PetscInt size = 8;
  PetscInt       first, end;
  PetscBool      hermitian;
  Mat            A;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, size, size, 2, NULL, 0, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) PetscCall(MatSetValue(A, i, i, 2, INSERT_VALUES));
  if (first == 0) PetscCall(MatSetValue(A, 0, 1, skew, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(SaddleMatIsHermitian(A, &hermitian, NULL));
  PetscCall(TestCheck(PETSC_COMM_WORLD, (bool)hermitian == (skew == 0), "some rank is wrong about a skew part of %g", (double)skew));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckSymmetry(0));
  PetscCall(CheckSymmetry(1));
  return TestFinalize();
}
