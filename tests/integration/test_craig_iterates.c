/* gkbcraig is CG on the Schur complement and nscraig is FOM: their iterates and natural norms against a dense computation. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "reference.h"
#include "run.h"
#include "variants.h"

/* Few enough that CG's short recurrence has not yet lost its orthogonality. */
#define STEPS 7

static PetscErrorCode CompareSteps(const Reference *reference, const char method[], bool with_mass)
{
  const Problem *problem = reference->problem;
  Run            run;
  Vec           *expected;
  PetscReal      natural[STEPS + 1], worst_iterate = 0, worst_norm = 0;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicateVecs(problem->b, STEPS, &expected));
  PetscCall(ReferenceFOM(reference, with_mass ? reference->mass : reference->identity, problem->b, STEPS, expected, natural));
  PetscCall(RunOpen(problem, &run, "-ksp_type %s -ksp_norm_type natural %s", method, with_mass ? N_MASS : N_IDENTITY));
  if (with_mass) PetscCall(RunSupplyMass(&run));
  PetscCall(RunRecordIterates(&run));
  PetscCall(RunSolve(&run, NULL));
  PetscCall(RunCheck(&run, run.reason > 0 && run.its >= STEPS && run.relative < 1e-6, "%s after %d steps, with a true residual of %g",
                     KSPConvergedReasons[run.reason], (int)run.its, (double)run.relative));
  for (PetscInt k = 0; k <= PetscMin(STEPS, run.its); k++) {
    PetscReal error = 0;

    if (k) PetscCall(ProblemRelativeError(problem, run.iterates[k], expected[k - 1], &error));
    worst_iterate = PetscMax(worst_iterate, error);
    worst_norm    = PetscMax(worst_norm, PetscAbsReal(run.norms[k] - natural[k]) / natural[0]);
  }
  PetscCall(RunCheck(&run, worst_iterate < 1e-8, "an iterate is %g from FOM's", (double)worst_iterate));
  PetscCall(RunCheck(&run, worst_norm < 1e-8, "a natural norm is %g from FOM's", (double)worst_norm));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroyVecs(STEPS, &expected));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By default the monitors see the Euclidean residual of the whole system, although the method only recurs it. */
static PetscErrorCode CheckDefaultNorm(const Problem *problem, const char method[])
{
  Run       run;
  PetscReal size, worst = 0;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-ksp_type %s", method));
  PetscCall(RunRecordIterates(&run));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(VecNorm(problem->b, NORM_2, &size));
  for (PetscInt k = 0; k <= run.its; k++) {
    PetscReal residual;

    PetscCall(TestTrueResidual(problem->K, problem->b, run.iterates[k], &residual));
    worst = PetscMax(worst, PetscAbsReal(run.norms[k] / size - residual));
  }
  PetscCall(RunCheck(&run, worst < 1e-10, "a monitored norm is %g from the true residual", (double)worst));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareMethods(const Problem *problem)
{
  const char *const methods[] = {KSPGKBCRAIG, KSPNSCRAIG};
  Reference         reference;

  PetscFunctionBeginUser;
  PetscCall(ReferenceCreate(problem, &reference));
  for (PetscInt i = problem->symmetric ? 0 : 1; i < LENGTH_OF(methods); i++) {
    PetscCall(CompareSteps(&reference, methods[i], false));
    PetscCall(CompareSteps(&reference, methods[i], true));
    PetscCall(CheckDefaultNorm(problem, methods[i]));
  }
  PetscCall(ReferenceDestroy(&reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const kinds[] = {"channel", "cavity2d", "oseen"};

  PetscCall(TestInitialize(&argc, &argv));
  for (PetscInt i = 0; i < LENGTH_OF(kinds); i++) {
    Problem problem;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, kinds[i], i ? 6 : 2, &problem));
    PetscCall(CompareMethods(&problem));
    PetscCall(ProblemAddPenalty(&problem, 0.05));
    PetscCall(ProblemTurnPhases(&problem));
    PetscCall(CompareMethods(&problem));
    PetscCall(ProblemDestroy(&problem));
  }
  return TestFinalize();
}
