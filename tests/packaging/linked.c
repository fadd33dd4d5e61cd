/* An application that links the library, as one on a static PETSc must. TestInitialize() registers it. */
#include <petscsaddle.h>
#include "problems.h"
#include "../support/check.h"

int main(int argc, char **argv)
{
  Problem   problem;
  KSP       ksp;
  Vec       x;
  PetscReal residual;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 8, &problem));
  PetscCall(VecDuplicate(problem.b, &x));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, problem.K, problem.K));
  PetscCall(KSPSetType(ksp, KSPGKBCRAIG));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSolve(ksp, problem.b, x));
  PetscCall(TestTrueResidual(problem.K, problem.b, x, &residual));
  PetscCall(TestCheck(PETSC_COMM_WORLD, residual <= 1e-8, "true residual %g", (double)residual));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  return TestFinalize();
}
