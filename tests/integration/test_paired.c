/* Optimal control of Stokes flow, whose state and adjoint are each a saddle-point system. The adjoint is numbered backwards. */
// run: ranks=1 quick
// run: ranks=3
#include "run.h"

/* [M S; S -M / cost], where S is the flow's matrix and M a diagonal mass on the velocities. Fixed rows stay so in both copies. */
static PetscErrorCode CreateControl(const Problem *flow, PetscReal mass, PetscReal cost, Mat *K)
{
  PetscInt first, end, N;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(flow->K, &N, NULL));
  PetscCall(MatGetOwnershipRange(flow->K, &first, &end));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 2 * N, 2 * N, 70, NULL, 70, NULL, K));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt     adjoint = 2 * N - 1 - i, *columns;
    const PetscScalar *values;
    PetscInt           length, nonzeros = 0;
    PetscReal          M = 0;

    PetscCall(MatGetRow(flow->K, i, &length, &columns, &values));
    for (PetscInt k = 0; k < length; k++) {
      nonzeros += values[k] != 0;
      if (columns[k] == i) M = mass * PetscRealPart(values[k]);
    }
    for (PetscInt k = 0; k < length && nonzeros > 1; k++) {
      PetscCall(MatSetValue(*K, adjoint, columns[k], values[k], INSERT_VALUES));
      PetscCall(MatSetValue(*K, columns[k], adjoint, values[k], INSERT_VALUES));
    }
    PetscCall(MatSetValue(*K, i, i, nonzeros > 1 ? M : 1, INSERT_VALUES));
    PetscCall(MatSetValue(*K, adjoint, adjoint, nonzeros > 1 ? -M / cost : -1, INSERT_VALUES));
    PetscCall(MatRestoreRow(flow->K, i, &length, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(*K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*K, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The steps must depend little on the mesh and on the cost. */
static PetscErrorCode CheckControl(PetscInt n, PetscReal cost, const char options[])
{
  Problem   flow, problem = {.symmetric = PETSC_TRUE};
  PetscInt  first, end;
  PetscReal error;
  Run       run;
  Vec       exact;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", n, &flow));
  PetscCall(CreateControl(&flow, 0.2 / (PetscReal)(n * n), cost, &problem.K));
  PetscCall(MatCreateVecs(problem.K, &exact, &problem.b));
  PetscCall(VecGetOwnershipRange(exact, &first, &end));
  for (PetscInt i = first; i < end; i++) PetscCall(VecSetValue(exact, i, 1 + ProblemRandom(i), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(exact));
  PetscCall(VecAssemblyEnd(exact));
  PetscCall(MatMult(problem.K, exact, problem.b));
  PetscCall(RunOpen(&problem, &run, "-pc_saddle_inner_type multigrid -ksp_type %s", options));
  for (int transpose = 0; transpose < 2; transpose++) {
    PetscCall(transpose ? RunCheckSolveTranspose(&run, problem.b) : RunCheckSolve(&run, NULL));
    PetscCall(VecAXPY(run.x, -1, exact));
    PetscCall(VecNorm(run.x, NORM_INFINITY, &error));
    PetscCall(
        RunCheck(&run, error < 1e-4 && run.its <= 150, "n = %d, cost %g: an error of %g after %d steps", (int)n, (double)cost, (double)error, (int)run.its));
  }
  PetscCall(MatScale(problem.K, 1.1));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "plan \"paired\"", ""));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&exact));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(ProblemDestroy(&flow));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckControl(4, 1e-2, "fgmres -ksp_gmres_restart 200 -pc_type saddle"));
  PetscCall(CheckControl(8, 1e-2, "saddle"));
  PetscCall(CheckControl(8, 1e-5, "saddle"));
  return TestFinalize();
}
