/* Inner solvers that the application takes or changes between solves, and the plan "diagonal" through such changes. */
// run: ranks=1 quick
// run: ranks=2
#include "run.h"
#include "variants.h"

/* The application takes the solver for A after a solve, perhaps after changing K, and sets it up itself. */
static PetscErrorCode CheckHandedOut(PetscReal factor)
{
  PetscReal norms[2];
  Problem   problem;
  Run       run;
  KSP      *solvers;
  PC        pc;
  Mat       A, expected;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 24, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan blocks"));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckSolveTranspose(&run, NULL));
  PetscCall(MatScale(problem.K, factor));
  PetscCall(PCFieldSplitGetSubKSP(run.pc, NULL, &solvers));
  PetscCall(KSPGetOperators(solvers[0], NULL, &A));
  PetscCall(MatCreateSubMatrix(problem.K, problem.u, problem.u, MAT_INITIAL_MATRIX, &expected));
  PetscCall(MatNorm(expected, NORM_FROBENIUS, &norms[0]));
  PetscCall(MatAXPY(expected, -1, A, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatNorm(expected, NORM_FROBENIUS, &norms[1]));
  EXPECT(norms[1] < 1e-12 * norms[0]);
  PetscCall(KSPGetPC(solvers[0], &pc));
  PetscCall(PCSetType(pc, PCREDUNDANT));
  PetscCall(KSPSetUp(solvers[0]));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(PetscFree(solvers));
  PetscCall(MatDestroy(&expected));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeSolvers(const Run *run)
{
  KSP *solvers;

  PetscFunctionBeginUser;
  PetscCall(PCFieldSplitGetSubKSP(run->pc, NULL, &solvers));
  PetscCall(PetscFree(solvers));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckTakenInAssembly(void)
{
  Problem problem;
  Run     run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 12, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -fieldsplit_u_pc_type redundant"));
  PetscCall(KSPSetUp(run.ksp));
  if (!PetscGlobalRank) PetscCall(MatSetValue(problem.K, 0, 0, 1, ADD_VALUES));
  PetscCall(TakeSolvers(&run));
  PetscCall(MatAssemblyBegin(problem.K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem.K, MAT_FINAL_ASSEMBLY));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckTakenUnderReuse(void)
{
  Problem problem;
  Run     run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 12, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan blocks"));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(KSPSetReusePreconditioner(run.ksp, PETSC_TRUE));
  PetscCall(MatScale(problem.K, 2));
  for (int round = 0; round < 2; round++) {
    PetscCall(RunCheckSolve(&run, NULL));
    PetscCall(RunCheckView(&run, "solvers are reused", ""));
    PetscCall(TakeSolvers(&run));
  }
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A field without a diagonal, here without rows, is a part of A all the same. */
static PetscErrorCode CheckEmptyField(void)
{
  Problem problem;
  Run     run;
  IS      none;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 12, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle"));
  PetscCall(ISCreateStride(PETSC_COMM_WORLD, 0, 0, 1, &none));
  PetscCall(PCFieldSplitSetIS(run.pc, "none", none));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(ISDestroy(&none));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A Pmat whose primal block is of no use, and has two components, is given up for Amat's. Then K loses its entries, and the solve meets trouble. */
static PetscErrorCode CheckOtherOperators(void)
{
  Problem problem;
  Run     run;
  Mat     P, shell;
  Vec     scale;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 16, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan blocks -pc_saddle_inner_type multigrid -ksp_saddle_explain 0 -ksp_max_it 600"));
  PetscCall(MatDuplicate(problem.K, MAT_COPY_VALUES, &P));
  PetscCall(ProblemCreateRandomVector(&problem, 0, &scale));
  PetscCall(VecScale(scale, 6));
  PetscCall(VecExp(scale));
  PetscCall(VecISSet(scale, problem.p, 1));
  PetscCall(MatDiagonalScale(P, scale, scale));
  PetscCall(KSPSetOperators(run.ksp, problem.K, P));
  PetscCall(KSPSolve(run.ksp, problem.b, scale));
  PetscCall(RunCheckView(&run, "replaced by Amat's", ""));
  PetscCall(RunClose(&run));

  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan blocks -ksp_saddle_explain 0 -ksp_max_it 600"));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(MatCreateComposite(PETSC_COMM_WORLD, 1, &P, &shell));
  PetscCall(KSPSetOperators(run.ksp, shell, shell));
  PetscCall(KSPSolve(run.ksp, problem.b, scale));
  PetscCall(KSPGetConvergedReason(run.ksp, &run.reason));
  PetscCall(TestTrueResidual(P, problem.b, scale, &run.relative));
  EXPECT(run.reason < 0 || run.relative < 1.1e-8);
  PetscCall(VecDestroy(&scale));
  PetscCall(MatDestroy(&shell));
  PetscCall(MatDestroy(&P));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckLaterOptions(const char options[], const char word[])
{
  Problem problem;
  Run     run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 24, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle"));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunAddOptions(&run, options));
  PetscCall(KSPSetFromOptions(run.ksp));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "", word));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b = K x with x on the constraints alone is a pure gradient, for which an exact projection gives the recurrence 0 / 0. Only rounding error shows that u is 0. */
static PetscErrorCode CheckDiagonal(PetscInt n, const char options[], PetscInt limit)
{
  Problem problem;
  Run     run;
  Vec     x, b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "darcy", n, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle %s", options));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheck(&run, run.its <= 30, "%d steps", (int)run.its));
  PetscCall(RunCheckSolveTranspose(&run, NULL));
  PetscCall(ProblemCreateRandomVector(&problem, 1, &x));
  PetscCall(VecDuplicate(x, &b));
  PetscCall(VecISSet(x, problem.u, 0));
  PetscCall(MatMult(problem.K, x, b));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(RunCheck(&run, run.its <= limit, "%d steps for a gradient", (int)run.its));
  PetscCall(RunCheckView(&run, "diagonal", "CG"));
  /* A reused preconditioner must not keep a recurrence that needs symmetry. */
  PetscCall(KSPSetReusePreconditioner(run.ksp, PETSC_TRUE));
  PetscCall(VecSet(x, 1));
  PetscCall(VecSetRandom(b, NULL));
  PetscCall(VecISSet(b, problem.p, 0));
  PetscCall(VecAXPY(x, 0.2, b));
  PetscCall(MatDiagonalScale(problem.K, x, NULL));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "diagonal", "GMRES"));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckHandedOut(1));
  PetscCall(CheckHandedOut(3));
  PetscCall(CheckTakenInAssembly());
  PetscCall(CheckTakenUnderReuse());
  PetscCall(CheckEmptyField());
  PetscCall(CheckOtherOperators());
  PetscCall(CheckLaterOptions("-pc_saddle_plan direct", "factorization of the whole"));
  PetscCall(CheckLaterOptions("-fieldsplit_u_pc_type redundant", "set by the user"));
  PetscCall(CheckDiagonal(64, "", 45));
  PetscCall(CheckDiagonal(12, "-pc_saddle_plan diagonal", 5));
  return TestFinalize();
}
