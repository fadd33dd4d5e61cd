/* New values in the same pattern keep the coarse grids, unless those no longer serve. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=5
#include "events.h"
#include "variants.h"

#define MULTIGRID "-pc_type saddle -pc_saddle_inner_type multigrid"

static const char *const coarsening[] = {"SaddleCoarsen", NULL};

static PetscErrorCode CountCoarsenings(Run *run, bool checked, PetscInt *count)
{
  PetscInt before;

  PetscFunctionBeginUser;
  PetscCall(CountEvents(coarsening, &before));
  PetscCall(checked ? RunCheckSolve(run, NULL) : RunSolve(run, NULL));
  PetscCall(CountEvents(coarsening, count));
  *count -= before;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first coarse matrices are the multigrid package's, and the later ones the plugin's. For twice the matrix, the PC must be half. */
static PetscErrorCode CheckCoarseMatrices(const char kind[], PetscInt n)
{
  Problem   problem;
  Run       run;
  Vec       expected;
  PetscInt  count;
  PetscReal size, error;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type preonly " MULTIGRID));
  PetscCall(CountCoarsenings(&run, false, &count));
  PetscCall(RunCheck(&run, count == 2, "%d hierarchies are built for %s at first", (int)count, kind));
  PetscCall(VecDuplicate(run.x, &expected));
  PetscCall(VecCopy(run.x, expected));
  for (int change = 0; change < 2; change++) {
    PetscCall(MatScale(problem.K, 2));
    PetscCall(VecScale(expected, 0.5));
    PetscCall(CountCoarsenings(&run, false, &count));
    PetscCall(VecAXPY(run.x, -1, expected));
    PetscCall(VecNorm(run.x, NORM_2, &error));
    PetscCall(VecNorm(expected, NORM_2, &size));
    PetscCall(RunCheck(&run, error < 1e-8 * size, "the result for %s is off by %g", kind, (double)(error / size)));
    PetscCall(RunCheck(&run, count == 0, "%d hierarchies are built anew for a multiple of %s", (int)count, kind));
  }
  PetscCall(VecDestroy(&expected));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves with `first` times its diagonal added to A, and then with `second` times; that must go about as well as from a fresh start. */
static PetscErrorCode CheckChange(const char kind[], PetscInt n, PetscReal first, PetscReal second, bool must_keep)
{
  Problem  problem;
  Run      run;
  PetscInt count, fresh;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(ProblemShiftPrimalDiagonal(&problem, first));
  PetscCall(RunOpen(&problem, &run, "-ksp_type fgmres " MULTIGRID));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(ProblemShiftPrimalDiagonal(&problem, (1 + second) / (1 + first) - 1));
  PetscCall(CountCoarsenings(&run, true, &count));
  PetscCall(CheckSolves(&problem, &fresh, "-ksp_type fgmres " MULTIGRID));
  PetscCall(RunCheck(&run, 4 * run.its <= 5 * fresh + 4, "%s takes %d steps after the change, and %d afresh", kind, (int)run.its, (int)fresh));
  if (must_keep) PetscCall(RunCheck(&run, count == 0, "%d hierarchies are built anew after a small change to %s", (int)count, kind));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  PetscCall(CheckCoarseMatrices("cavity2d", 20));
  PetscCall(CheckCoarseMatrices("cavity3d", 5));
  PetscCall(CheckCoarseMatrices("oseen", 20));
  PetscCall(CheckCoarseMatrices("darcy", 24));
  PetscCall(CheckChange("cavity2d", 24, 0, 0.001, true));
  PetscCall(CheckChange("darcy", 24, 0, 0.5, true));
  PetscCall(CheckChange("cavity2d", 24, 0, 1, false));
  PetscCall(CheckChange("cavity2d", 32, 0.2, 0, false));
  return TestFinalize();
}
