/* PCApplyTranspose() is the transpose of PCApply(): y^T (P x) = (P^T y)^T x. */
// run: ranks=1 quick
// run: ranks=2
#include "run.h"
#include "variants.h"

static PetscErrorCode CheckTranspose(const Problem *problem, const char form[], const char options[])
{
  Run         run;
  Vec         x, y;
  PetscScalar forward, backward;
  PetscReal   norms[2];

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(problem, 1, &x));
  PetscCall(ProblemCreateRandomVector(problem, 2, &y));
  PetscCall(RunOpen(problem, &run, "-ksp_type preonly %s", options));
  PetscCall(RunSolve(&run, x));
  PetscCall(VecTDot(y, run.x, &forward));
  PetscCall(VecNorm(y, NORM_2, &norms[0]));
  PetscCall(VecNorm(run.x, NORM_2, &norms[1]));
  PetscCall(PCApplyTranspose(run.pc, y, run.x));
  PetscCall(VecTDot(run.x, x, &backward));
  const PetscReal mismatch = PetscAbsScalar(forward - backward) / (norms[0] * norms[1]);
  PetscCall(RunCheck(&run, mismatch < 1e-10, "%s: the two products differ by %g", form, (double)mismatch));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckPreconditioners(const Problem *problem, const char form[])
{
  const char *const choices[] = {
      "-pc_type saddle -pc_saddle_type diag",
      "-pc_type saddle -pc_saddle_type upper",
      "-pc_type saddle -pc_saddle_type lower",
      "-pc_type saddle -pc_saddle_type full",
      "-pc_type projection",
      "-pc_type projection -pc_projection_route augmented",
      "-pc_type projection -pc_projection_g_type full",
      "-pc_type projection -pc_projection_regularization 1e-3 -pc_projection_refinement 1",
  };

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH_OF(choices); i++) PetscCall(CheckTranspose(problem, form, choices[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ScaleRows(Problem *problem, IS rows, PetscReal factor)
{
  Vec factors;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(problem->b, &factors));
  PetscCall(VecSet(factors, 1));
  PetscCall(VecISSet(factors, rows, factor));
  PetscCall(MatDiagonalScale(problem->K, factors, NULL));
  PetscCall(MatSetOption(problem->K, MAT_SYMMETRIC, PETSC_FALSE));
  PetscCall(VecDestroy(&factors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const kinds[] = {"oseen", "sinker"};

  PetscCall(TestInitialize(&argc, &argv));
  for (PetscInt i = 0; i < LENGTH_OF(kinds); i++) {
    Problem problem;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, kinds[i], 5, &problem));
    PetscCall(ProblemTurnPhases(&problem));
    PetscCall(CheckPreconditioners(&problem, kinds[i]));
    PetscCall(ProblemAddPenalty(&problem, 0.1));
    PetscCall(ScaleRows(&problem, problem.p, -7));
    PetscCall(CheckPreconditioners(&problem, "C and scaled constraint rows"));
    PetscCall(ScaleRows(&problem, problem.u, -1));
    PetscCall(CheckPreconditioners(&problem, "negated primal rows"));
    PetscCall(ProblemDestroy(&problem));
  }
  return TestFinalize();
}
