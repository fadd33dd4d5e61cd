/* Global reductions per iteration with direct inner solvers, as PETSc's log counts them. -print_counts lists them. */
// run: ranks=2
#include "events.h"
#include "variants.h"

/* Those of the error estimate, which a solve makes once or twice */
#define ESTIMATES 5

static PetscErrorCode CheckReductions(const Problem *problem, const char options[], PetscReal allowed)
{
  Run       run;
  PetscReal mean;
  PetscBool print;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-print_counts", &print));
  PetscCall(RunOpen(problem, &run, "-ksp_type %s", options));
  /* A later solve is counted too, because it deflates what the first has learned. */
  for (int solve = 0; solve < 2; solve++) {
    PetscCall(RunCountPerIteration(&run, NULL, &mean));
    if (print) PetscCall(PetscPrintf(run.comm, "%5.2f in solve %d of %s\n", (double)mean, solve, options));
    /* A debugging PETSc adds reductions of its own, to check that calls are collective. */
    PetscCall(RunCheck(&run, mean >= 1 && ((mean - allowed) * (PetscReal)(run.its - 2) <= ESTIMATES + 0.01 || PetscDefined(USE_DEBUG)),
                       "%g reductions a step in solve %d, for %g", (double)mean, solve, (double)allowed));
    PetscCall(VecCopy(run.x, problem->b));
    PetscCall(ProblemRemoveConstantPressure(problem, problem->b));
  }
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const struct {
    const char *options;
    PetscReal   allowed;
  } budgets[] = {{"subminres", 2}, {"gkbcraig", 2}, {"nscraig", 3}, {"nscraig -ksp_nscraig_reorthogonalize false", 2}, {"pbcgstab", 3}, {"ptfqmr", 4}};
  const char *const kinds[] = {"channel", "cavity2d"};

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  for (PetscInt k = 0; k < LENGTH_OF(kinds); k++) {
    for (PetscInt i = 0; i < LENGTH_OF(budgets); i++) {
      Problem problem;

      PetscCall(ProblemCreate(PETSC_COMM_WORLD, kinds[k], k ? 8 : 3, &problem));
      PetscCall(CheckReductions(&problem, budgets[i].options, budgets[i].allowed));
      PetscCall(ProblemDestroy(&problem));
    }
  }
  return TestFinalize();
}
