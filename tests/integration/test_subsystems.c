/* A nearly incompressible solid beside a magnetic field, with a skew coupling as the Lorentz force gives: each gets a plan of its own. */
// run: ranks=1 quick
// run: ranks=3
#include "run.h"

/* This rank's primal rows that are not fixed */
static PetscErrorCode ListFreeRows(const Problem *problem, PetscInt *count, PetscInt *rows[], PetscReal *diagonal[])
{
  const PetscInt *primal;
  PetscInt        n;

  PetscFunctionBeginUser;
  PetscCall(ISGetLocalSize(problem->u, &n));
  PetscCall(ISGetIndices(problem->u, &primal));
  PetscCall(PetscMalloc2(n, rows, n, diagonal));
  *count = 0;
  for (PetscInt k = 0; k < n; k++) {
    const PetscScalar *values;
    const PetscInt    *columns;
    PetscInt           length, nonzeros = 0;

    PetscCall(MatGetRow(problem->K, primal[k], &length, &columns, &values));
    for (PetscInt e = 0; e < length; e++) {
      nonzeros += values[e] != 0;
      if (columns[e] == primal[k]) (*diagonal)[*count] = PetscAbsScalar(values[e]);
    }
    PetscCall(MatRestoreRow(problem->K, primal[k], &length, &columns, &values));
    if (nonzeros > 1) (*rows)[(*count)++] = primal[k];
  }
  PetscCall(ISRestoreIndices(problem->u, &primal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Entries of that size beside the diagonals, from each free row of the second problem to one of the first */
static PetscErrorCode CreateCoupling(const Problem parts[2], PetscReal strength, Mat *coupling)
{
  PetscInt   count[2], n[2], *rows[2];
  PetscReal *diagonal[2];

  PetscFunctionBeginUser;
  for (int i = 0; i < 2; i++) {
    PetscCall(MatGetLocalSize(parts[i].K, &n[i], NULL));
    PetscCall(ListFreeRows(&parts[i], &count[i], &rows[i], &diagonal[i]));
  }
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, n[0], n[1], PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, coupling));
  for (PetscInt k = 0; k < PetscMin(count[0], count[1]); k++)
    PetscCall(MatSetValue(*coupling, rows[0][k], rows[1][k], strength * PetscSqrtReal(diagonal[0][k] * diagonal[1][k]), INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*coupling, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*coupling, MAT_FINAL_ASSEMBLY));
  for (int i = 0; i < 2; i++) PetscCall(PetscFree2(rows[i], diagonal[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateCoupled(PetscReal strength, Mat *K)
{
  Problem parts[2];
  Mat     forth, back, nest;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cantilever", 4, &parts[0]));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "maxwell", 12, &parts[1]));
  PetscCall(CreateCoupling(parts, strength, &forth));
  PetscCall(MatTranspose(forth, MAT_INITIAL_MATRIX, &back));
  PetscCall(MatScale(back, -1));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, (Mat[]){parts[0].K, forth, back, parts[1].K}, &nest));
  PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, K));
  PetscCall(MatDestroy(&nest));
  PetscCall(MatDestroy(&forth));
  PetscCall(MatDestroy(&back));
  for (int i = 0; i < 2; i++) PetscCall(ProblemDestroy(&parts[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSolve(Run *run, Vec exact, bool transpose, PetscInt most)
{
  const Problem *problem = run->problem;
  PetscReal      error;

  PetscFunctionBeginUser;
  PetscCall(transpose ? MatMultTranspose(problem->K, exact, problem->b) : MatMult(problem->K, exact, problem->b));
  PetscCall(transpose ? RunCheckSolveTranspose(run, problem->b) : RunCheckSolve(run, NULL));
  PetscCall(VecAXPY(run->x, -1, exact));
  PetscCall(VecNorm(run->x, NORM_INFINITY, &error));
  PetscCall(RunCheck(run, error < 1e-5 && run->its <= most, "an error of %g after %d steps", (double)error, (int)run->its));
  PetscCall(RunCheckView(run, "plan \"subsystems\"", ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSweep(const char options[])
{
  Problem  problem = {0};
  PetscInt first, end, lines;
  Run      run;
  Mat      next;
  Vec      exact;

  PetscFunctionBeginUser;
  PetscCall(CreateCoupled(0.03, &problem.K));
  PetscCall(MatCreateVecs(problem.K, &exact, &problem.b));
  PetscCall(VecGetOwnershipRange(exact, &first, &end));
  for (PetscInt i = first; i < end; i++) PetscCall(VecSetValue(exact, i, 1 + ProblemRandom(i), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(exact));
  PetscCall(VecAssemblyEnd(exact));
  PetscCall(RunOpen(&problem, &run, "-pc_saddle_inner_type multigrid -ksp_type %s", options));
  PetscCall(CheckSolve(&run, exact, false, 150));
  PetscCall(RunCheckView(&run, "plan \"curl\"", ""));
  PetscCall(RunCountViewLines(&run, "solver for A", "a factorization", &lines));
  PetscCall(RunCheck(&run, !lines, "a child has ignored the inner type"));
  PetscCall(CheckSolve(&run, exact, true, 150));
  PetscCall(CreateCoupled(0.025, &next));
  PetscCall(MatAXPY(problem.K, 99, next, SAME_NONZERO_PATTERN));
  PetscCall(CheckSolve(&run, exact, false, 150));
  PetscCall(RunClose(&run));
  PetscCall(MatDestroy(&next));
  PetscCall(VecDestroy(&exact));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unless GMRES is flexible under a child's Krylov method, its estimate parts from the true residual, and it has to start again. */
static PetscErrorCode CheckInnerKrylov(void)
{
  Problem    problem = {0};
  PetscReal *history;
  PetscInt   length, rises = 0;
  Run        run;

  PetscFunctionBeginUser;
  PetscCall(CreateCoupled(0.03, &problem.K));
  PetscCall(MatCreateVecs(problem.K, NULL, &problem.b));
  PetscCall(VecSet(problem.b, 1));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan subsystems -child0_fieldsplit_0_ksp_type gmres -child0_fieldsplit_0_ksp_max_it 2"));
  PetscCall(KSPSetResidualHistory(run.ksp, NULL, 1000, PETSC_TRUE));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(KSPGetResidualHistory(run.ksp, (const PetscReal **)&history, &length));
  for (PetscInt k = 1; k < length; k++) rises += history[k] > 100 * history[k - 1];
  PetscCall(RunCheck(&run, length > 10 && !rises, "the residual has jumped %d times in %d steps", (int)rises, (int)length));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckSweep("saddle"));
  PetscCall(CheckInnerKrylov());
  PetscCall(CheckSweep("fgmres -ksp_gmres_restart 200 -pc_type saddle"));
  return TestFinalize();
}
