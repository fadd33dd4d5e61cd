/* pbcgstab and ptfqmr: feasible iterates, two projections a step, the paper's norm, a matrix-free A, and restarts. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "events.h"
#include "reference.h"
#include "variants.h"

static PetscErrorCode CheckFeasibility(const Problem *problem, const char method[], const char options[])
{
  Run       run;
  Vec       b, r;
  PetscReal worst = 0, violation, size;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(problem, 1, &b));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(VecNorm(b, NORM_2, &size));
  PetscCall(RunOpen(problem, &run, "-ksp_type %s %s", method, options));
  PetscCall(RunRecordIterates(&run));
  PetscCall(RunCheckSolve(&run, b));
  for (PetscInt k = 1; k <= run.its; k++) {
    PetscCall(MatResidual(problem->K, b, run.iterates[k], r));
    PetscCall(VecISSet(r, problem->u, 0));
    PetscCall(VecNorm(r, NORM_2, &violation));
    worst = PetscMax(worst, violation / size);
  }
  PetscCall(RunCheck(&run, worst < 1e-10, "an iterate violates the constraint by %g", (double)worst));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckProjectionCount(const Problem *problem, const char method[])
{
  Run       run;
  PetscReal mean;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-ksp_type %s", method));
  PetscCall(RunCountPerIteration(&run, "SaddleProject", &mean));
  PetscCall(RunCheck(&run, mean == 2, "%g projections a step", (double)mean));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* (r^T P r)^(1/2) for G = I, which is the length of r's part in the null space of B. */
static PetscErrorCode ProjectedNorm(const Reference *reference, Mat normal, Vec x, PetscReal *norm)
{
  Vec whole, r, divergence, multiplier;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &whole));
  PetscCall(MatResidual(reference->problem->K, reference->problem->b, x, whole));
  PetscCall(ReferenceSplit(reference, whole, &r, &divergence));
  PetscCall(VecDuplicate(divergence, &multiplier));
  PetscCall(MatMult(reference->B, r, divergence));
  PetscCall(SolveDensely(normal, divergence, multiplier));
  PetscCall(VecScale(multiplier, -1));
  PetscCall(MatMultAdd(reference->Bt, multiplier, r, r));
  PetscCall(VecNorm(r, NORM_2, norm));
  PetscCall(VecDestroy(&whole));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&divergence));
  PetscCall(VecDestroy(&multiplier));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* BiCGSTAB knows that norm; TFQMR may know only a bound on it. */
static PetscErrorCode CheckNaturalNorm(const Reference *reference, const char method[])
{
  Run       run;
  Mat       normal;
  PetscReal norm  = 0;
  PetscInt  wrong = 0;

  PetscFunctionBeginUser;
  PetscCall(MatMatMult(reference->B, reference->Bt, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &normal));
  PetscCall(RunOpen(reference->problem, &run, "-ksp_type %s -ksp_norm_type natural -ksp_rtol 1e-6 -pc_projection_g_type identity", method));
  PetscCall(RunRecordIterates(&run));
  PetscCall(RunSolve(&run, NULL));
  for (PetscInt k = 0; k <= run.its; k++) {
    PetscCall(ProjectedNorm(reference, normal, run.iterates[k], &norm));
    wrong += !IsClose(run.norms[k], norm, 1e-5) && (!strcmp(method, KSPPBCGSTAB) || run.norms[k] < norm);
  }
  PetscCall(RunCheck(&run, !wrong, "%d of %d natural norms are wrong", (int)wrong, (int)run.its + 1));
  PetscCall(RunCheck(&run, run.reason > 0 && norm <= 1e-6 * run.norms[0], "%s with the natural norm %g, from %g", KSPConvergedReasons[run.reason], (double)norm,
                     (double)run.norms[0]));
  PetscCall(RunClose(&run));
  PetscCall(MatDestroy(&normal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates the right-hand side of a known solution whose p is `ratio` times as large as its u. */
static PetscErrorCode Manufacture(const Problem *problem, PetscReal ratio, Vec *exact, Vec *b)
{
  Vec p;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(problem, 2, exact));
  PetscCall(VecGetSubVector(*exact, problem->p, &p));
  PetscCall(VecScale(p, ratio));
  PetscCall(VecRestoreSubVector(*exact, problem->p, &p));
  PetscCall(VecDuplicate(*exact, b));
  PetscCall(MatMult(problem->K, *exact, *b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureErrors(const Problem *problem, PetscReal ratio, const char method[], const char update[], const char recover[], PetscReal *of_u,
                                    PetscReal *of_x)
{
  Run run;
  Vec exact, b;

  PetscFunctionBeginUser;
  PetscCall(Manufacture(problem, ratio, &exact, &b));
  PetscCall(RunOpen(problem, &run, "-ksp_type %s -ksp_norm_type natural -ksp_rtol 1e-9 -ksp_%s_residual_update %s -ksp_%s_recover_multiplier %s", method,
                    method, update, method, recover));
  PetscCall(RunSolve(&run, b));
  PetscCall(RunCheck(&run, run.reason > 0, "%s with p %g times u", KSPConvergedReasons[run.reason], (double)ratio));
  PetscCall(ProblemRelativeError(problem, run.x, exact, of_x));
  PetscCall(VecISSet(run.x, problem->p, 0));
  PetscCall(VecISSet(exact, problem->p, 0));
  PetscCall(ProblemRelativeError(problem, run.x, exact, of_u));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMultipliers(const Problem *problem, const char method[])
{
  PetscReal of_u, of_x;

  PetscFunctionBeginUser;
  /* A residual that lies almost wholly in the range of B^T cancels in the projection. */
  PetscCall(MeasureErrors(problem, 1e6, method, "true", "false", &of_u, &of_x));
  PetscCall(TestCheck(PETSC_COMM_WORLD, of_u < 1e-6 && of_x < 1e-10, "%s with the residual update has errors of %g in u and %g in x", method, (double)of_u,
                      (double)of_x));
  PetscCall(MeasureErrors(problem, 1, method, "false", "true", &of_u, &of_x));
  PetscCall(TestCheck(PETSC_COMM_WORLD, of_x < 1e-6, "%s with p recovered has an error of %g", method, (double)of_x));
  PetscCall(MeasureErrors(problem, 1, method, "false", "false", &of_u, &of_x));
  PetscCall(TestCheck(PETSC_COMM_WORLD, of_u < 1e-6, "%s with neither has an error of %g in u", method, (double)of_u));
  PetscCall(CheckSolves(problem, NULL, "-ksp_type %s -ksp_%s_residual_update false", method, method));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyByHidden(Mat shell, Vec x, Vec y)
{
  Mat hidden;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(shell, &hidden));
  PetscCall(MatMult(hidden, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A is a shell with a product and nothing else, so a transposed product or a look at an entry is an error. */
static PetscErrorCode CheckMatrixFree(const Problem *problem, const char method[])
{
  IS       rows[] = {problem->u, problem->p};
  Mat      A, blocks[4] = {NULL};
  Problem  nested = *problem;
  PetscInt n, assembled, hidden;

  PetscFunctionBeginUser;
  PetscCall(MatCreateSubMatrix(problem->K, problem->u, problem->u, MAT_INITIAL_MATRIX, &A));
  PetscCall(MatCreateSubMatrix(problem->K, problem->u, problem->p, MAT_INITIAL_MATRIX, &blocks[1]));
  PetscCall(MatCreateSubMatrix(problem->K, problem->p, problem->u, MAT_INITIAL_MATRIX, &blocks[2]));
  PetscCall(MatGetLocalSize(A, &n, NULL));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, n, n, PETSC_DETERMINE, PETSC_DETERMINE, A, &blocks[0]));
  PetscCall(MatShellSetOperation(blocks[0], MATOP_MULT, (void (*)(void))MultiplyByHidden));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, rows, 2, rows, blocks, &nested.K));
  PetscCall(CheckSolves(&nested, &hidden, "-ksp_type %s", method));
  PetscCall(CheckSolves(problem, &assembled, "-ksp_type %s -pc_projection_g_type identity", method));
  PetscCall(TestCheck(PETSC_COMM_WORLD, 4 * hidden <= 5 * assembled + 8, "%s takes %d steps with a matrix-free A, and %d with G = I", method, (int)hidden,
                      (int)assembled));
  PetscCall(MatDestroy(&nested.K));
  for (int i = 0; i < 3; i++) PetscCall(MatDestroy(&blocks[i]));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStagnationRestart(const char method[])
{
  Problem  problem;
  Run      run;
  PetscInt restarts;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 8, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s -ksp_%s_stagnation_window 1", method, method));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(KSPSaddleGetRestartCount(run.ksp, &restarts));
  PetscCall(RunCheck(&run, restarts > 0, "no restart in %d steps", (int)run.its));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first residual r = b is feasible and has r^T A r = 0, which both recurrences divide by. */
static PetscErrorCode CheckBreakdown(const char method[])
{
  const PetscScalar rows[5][5] = {{1, -4, 1, 0, 0}, {2, 1, 0, 0, 0}, {0, 0, 1, 0, 1}, {0, 0, 0, 1, 1}, {0, 0, 1, 1, 0}}, rhs[] = {1, 1, 0, 0, 0};
  const PetscInt    all[]   = {0, 1, 2, 3, 4};
  Problem           problem = {0};

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 5, 5, 5, NULL, 5, NULL, &problem.K));
  PetscCall(MatSetValues(problem.K, 5, all, 5, all, (const PetscScalar *)rows, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(problem.K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem.K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(problem.K, NULL, &problem.b));
  PetscCall(VecSetValues(problem.b, 5, all, rhs, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(problem.b));
  PetscCall(VecAssemblyEnd(problem.b));
  PetscCall(CheckSolves(&problem, NULL, "-ksp_type %s -pc_projection_g_type identity", method));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMethod(const char method[])
{
  Problem   problem;
  Reference reference;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "darcy", 6, &problem));
  PetscCall(ProblemTurnPhases(&problem));
  PetscCall(VecISSet(problem.b, problem.u, 1));
  PetscCall(VecISSet(problem.b, problem.p, 0));
  PetscCall(ReferenceCreate(&problem, &reference));
  PetscCall(CheckNaturalNorm(&reference, method));
  PetscCall(CheckFeasibility(&problem, method, ""));
  PetscCall(CheckMultipliers(&problem, method));
  PetscCall(ReferenceDestroy(&reference));
  PetscCall(ProblemDestroy(&problem));

  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "unsteady", 8, &problem));
  PetscCall(CheckFeasibility(&problem, method, ""));
  PetscCall(CheckFeasibility(&problem, method, "-pc_projection_g_type symmetric"));
  PetscCall(CheckProjectionCount(&problem, method));
  PetscCall(CheckMatrixFree(&problem, method));
  PetscCall(ProblemAddPenalty(&problem, 0.01));
  PetscCall(CheckFeasibility(&problem, method, ""));
  PetscCall(CheckProjectionCount(&problem, method));
  PetscCall(ProblemDestroy(&problem));

  PetscCall(CheckStagnationRestart(method));
  PetscCall(CheckBreakdown(method));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  PetscCall(CheckMethod(KSPPBCGSTAB));
  PetscCall(CheckMethod(KSPPTFQMR));
  return TestFinalize();
}
