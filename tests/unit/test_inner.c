/* The default solver of a block is chosen by a trial. */
// run: ranks=1 quick
// run: ranks=2
#include <petsc/private/kspimpl.h>
#include "lattice.h"
#include "pc/inner.h"

/* Both matrices are like a mass matrix on average. With a jump, an island is like a Laplacian, and sweeps would take hundreds of steps there. */
static PetscErrorCode CheckIsland(PetscReal jump, bool swept)
{
  SaddleInnerProblem problem = {.need.role = SADDLE_BLOCK_PRIMAL};
  SaddleInner        inner   = {0};
  PetscReal          distance;
  PetscInt           steps;
  KSP                outer;
  PC                 parent;
  Vec                exact, b, x;

  PetscFunctionBeginUser;
  PetscCall(LatticeCreate(&(Lattice){.cells = 128, .directions = 1, .mass = 1e6, .jump = jump}, &problem.matrix));
  PetscCall(SaddleMeasureMachine(PETSC_COMM_WORLD, 2e4, 2e5, &problem.need.machine));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &parent));
  PetscCall(SaddleInnerInit(&inner, parent, NULL, "inner_"));
  PetscCall(SaddleInnerSetUp(&inner, &problem));
  EXPECT(SaddleSweepsPay(inner.problem.traits.massRatio) && (inner.plan.kind == SADDLE_SOLVER_SMOOTHER) == swept);

  PetscCall(MatCreateVecs(problem.matrix, &exact, &b));
  PetscCall(VecDuplicate(b, &x));
  PetscCall(VecSet(exact, 1));
  PetscCall(MatMult(problem.matrix, exact, b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &outer));
  PetscCall(KSPSetPC(outer, inner.ksp->pc));
  PetscCall(KSPSetTolerances(outer, 1e-9, 0, PETSC_DEFAULT, 30));
  PetscCall(KSPSolve(outer, b, x));
  PetscCall(KSPGetIterationNumber(outer, &steps));
  PetscCall(LatticeDistance(x, exact, &distance));
  PetscCall(TestCheck(PETSC_COMM_WORLD, distance < 1e-6, "jump %g: an error of %g after %d steps", (double)jump, (double)distance, (int)steps));

  PetscCall(KSPDestroy(&outer));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(SaddleInnerDestroy(&inner));
  PetscCall(PCDestroy(&parent));
  PetscCall(MatDestroy(&problem.matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckIsland(0, true));
  PetscCall(CheckIsland(1e6, false));
  return TestFinalize();
}
