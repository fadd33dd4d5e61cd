/* A slow iteration gives way to a factorization, and a fast one never pays for measuring that. */
// run: ranks=1 quick
// run: ranks=2
#include "events.h"
#include "variants.h"

#define NOTE "iterating would have taken more work"

/* Very unequal masses on a distorted square lattice, joined by rods. Its Schur complement is a truss, which a scalar multigrid does not suit. */
static PetscErrorCode CreateLinkage(PetscInt n, Problem *problem, Vec *exact)
{
  const PetscInt unknowns = 2 * n * n, size = unknowns + 2 * n * (n - 1);
  PetscInt       first, end;

  PetscFunctionBeginUser;
  *problem = (Problem){.symmetric = PETSC_TRUE};
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, size, size, 5, NULL, 5, NULL, &problem->K));
  PetscCall(MatGetOwnershipRange(problem->K, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt rod = (row - unknowns) / 2, upright = row % 2, across = rod / (n - 1), along = rod % (n - 1);
    const PetscInt from = upright ? along * n + across : across * n + along, to = from + (upright ? n : 1);

    if (row < unknowns) PetscCall(MatSetValue(problem->K, row, row, PetscPowReal(1e4, ProblemRandom(row / 2)), INSERT_VALUES));
    for (PetscInt c = 0; c < 2 && row >= unknowns; c++) {
      const PetscScalar d = (c == upright) + 0.4 * (ProblemRandom(size + 2 * to + c) - ProblemRandom(size + 2 * from + c)), values[] = {-d, d};
      const PetscInt    columns[] = {2 * from + c, 2 * to + c};

      PetscCall(MatSetValues(problem->K, 1, &row, 2, columns, values, INSERT_VALUES));
      PetscCall(MatSetValues(problem->K, 2, columns, 1, &row, values, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(problem->K, exact, &problem->b));
  PetscCall(VecSet(*exact, 1));
  PetscCall(MatMult(problem->K, *exact, problem->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSlow(const char options[])
{
  PetscReal error;
  Problem   problem;
  Run       run;
  Vec       exact;

  PetscFunctionBeginUser;
  PetscCall(CreateLinkage(60, &problem, &exact));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s", options));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(VecAXPY(run.x, -1, exact));
  PetscCall(VecNorm(run.x, NORM_INFINITY, &error));
  PetscCall(RunCheck(&run, error < 1e-6 && run.its < 150, "an error of %g after %d steps", (double)error, (int)run.its));
  PetscCall(RunCheckView(&run, "factorization of the whole matrix", NOTE));
  /* The next matrix starts from what this one has taught. */
  PetscCall(MatScale(problem.K, 2));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheck(&run, run.its <= 3, "%d steps on the next matrix", (int)run.its));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&exact));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFast(void)
{
  const char *const events[] = {"MatLUFactorSym", NULL};
  PetscInt          before, analyses[2], lines;
  Problem           problem;
  Run               run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity3d", 8, &problem));
  /* A pinned plan is never weighed, and has the same factorizations of small blocks. */
  for (int pinned = 1; pinned >= 0; pinned--) {
    PetscCall(CountEvents(events, &before));
    PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan %s", pinned ? "blocks" : "auto"));
    PetscCall(RunCheckSolve(&run, NULL));
    PetscCall(CountEvents(events, &analyses[pinned]));
    analyses[pinned] -= before;
    if (pinned) PetscCall(RunClose(&run));
  }
  PetscCall(RunCountViewLines(&run, NOTE, "", &lines));
  PetscCall(RunCheck(&run, analyses[0] == analyses[1] && !lines && run.its > 3, "%d analyses in %d steps", (int)(analyses[0] - analyses[1]), (int)run.its));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  PetscCall(CheckSlow("saddle"));
  PetscCall(CheckSlow("fgmres -pc_type saddle"));
  PetscCall(CheckFast());
  return TestFinalize();
}
