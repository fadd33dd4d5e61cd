/* Every method, with no option but its type, against a dense direct solve. */
// run: ranks=1 quick
// run: ranks=2
// run: ranks=3
#include "reference.h"
#include "run.h"
#include "variants.h"

static PetscErrorCode CompareMethods(const Problem *problem)
{
  Reference reference;
  Vec       direct;
  PetscReal residual;

  PetscFunctionBeginUser;
  PetscCall(ReferenceCreate(problem, &reference));
  PetscCall(VecDuplicate(problem->b, &direct));
  PetscCall(ReferenceSolve(&reference, problem->b, direct));
  PetscCall(TestTrueResidual(problem->K, problem->b, direct, &residual));
  PetscCall(TestCheck(PETSC_COMM_WORLD, residual < 1e-11, "the direct solve leaves a residual of %g", (double)residual));
  for (const Method *method = NULL; MethodNext(problem->symmetric ? OWN_KSP : OWN_KSP & ANY_MATRIX, &method);) {
    Run       run;
    PetscReal error;

    PetscCall(RunOpen(problem, &run, "-ksp_type %s -ksp_rtol 1e-10", method->ksp));
    PetscCall(RunCheckSolve(&run, NULL));
    PetscCall(ProblemRelativeError(problem, run.x, direct, &error));
    PetscCall(RunCheck(&run, error < 1e-6, "x is %g from the direct solution", (double)error));
    PetscCall(RunClose(&run));
  }
  PetscCall(VecDestroy(&direct));
  PetscCall(ReferenceDestroy(&reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const struct {
    const char *kind;
    PetscInt    n;
  } cases[] = {{"channel", 2}, {"cavity2d", 6}, {"cavity3d", 2}, {"oseen", 6}, {"unsteady", 6}, {"darcy", 6}};

  PetscCall(TestInitialize(&argc, &argv));
  for (PetscInt i = 0; i < LENGTH_OF(cases); i++) {
    Problem problem;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, cases[i].kind, cases[i].n, &problem));
    PetscCall(CompareMethods(&problem));
    PetscCall(ProblemAddPenalty(&problem, 0.1));
    PetscCall(ProblemTurnPhases(&problem));
    PetscCall(CompareMethods(&problem));
    PetscCall(ProblemDestroy(&problem));
  }
  return TestFinalize();
}
