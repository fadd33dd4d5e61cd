/* -ksp_type saddle, and no other option, solves every kind of problem, whether or not it is told the fields. */
// run: ranks=1 quick
// run: ranks=2
// run: ranks=3
// run: ranks=4
// run: ranks=1 -larger
// run: ranks=2 -larger
#include "reference.h"
#include "run.h"

/* The smaller size allows a dense solve. The larger has 5,000 to 20,000 unknowns. */
static const struct {
  const char *kind;
  PetscInt    n[2];
} cases[] = {{"channel", {2, 12}},  {"cavity2d", {6, 40}},  {"cavity3d", {2, 8}},    {"sinker", {6, 40}},    {"oseen", {6, 40}},
             {"unsteady", {6, 40}}, {"darcy", {6, 60}},     {"stabilised", {4, 14}}, {"supg", {4, 14}},      {"oseen3d", {2, 8}},
             {"newton", {8, 40}},   {"stretched", {6, 40}}, {"graddiv", {2, 7}},     {"cantilever", {1, 4}}, {"divdiv", {4, 14}},
             {"biot", {2, 6}},      {"control", {4, 16}},   {"cahn", {12, 80}},      {"maxwell", {4, 14}}};

static PetscErrorCode CheckKind(const char kind[], PetscInt n, bool compare)
{
  Problem problem;
  Vec     direct = NULL;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  if (compare) PetscCall(ProblemSolveDirectly(&problem, &direct));
  for (int with_splits = 0; with_splits < 2; with_splits++) {
    Problem   given = problem;
    Run       run;
    PetscReal error;

    given.nfields *= with_splits;
    PetscCall(RunOpen(&given, &run, "-ksp_type " KSPSADDLE));
    PetscCall(PetscSNPrintf(run.label, sizeof(run.label), "-problem %s -n %d%s", kind, (int)n, with_splits ? " -splits" : ""));
    PetscCall(RunCheckSolve(&run, NULL));
    if (compare) {
      PetscCall(ProblemRelativeError(&problem, run.x, direct, &error));
      PetscCall(RunCheck(&run, error < 1e-4, "x is %g from the direct solution", (double)error));
    }
    PetscCall(RunClose(&run));
  }
  PetscCall(VecDestroy(&direct));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The primal block alone is no saddle-point system. */
static PetscErrorCode CheckWithoutConstraint(const char kind[], PetscInt n)
{
  Problem whole, primal = {0};

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &whole));
  PetscCall(MatCreateSubMatrix(whole.K, whole.u, whole.u, MAT_INITIAL_MATRIX, &primal.K));
  PetscCall(MatCreateVecs(primal.K, NULL, &primal.b));
  PetscCall(VecSet(primal.b, 1));
  PetscCall(CheckSolves(&primal, NULL, "-ksp_type " KSPSADDLE));
  PetscCall(ProblemDestroy(&primal));
  PetscCall(ProblemDestroy(&whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscBool larger;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-larger", &larger));
  for (PetscInt i = 0; i < LENGTH_OF(cases); i++) PetscCall(CheckKind(cases[i].kind, cases[i].n[larger], !larger));
  PetscCall(CheckWithoutConstraint("cavity3d", larger ? 8 : 2));
  PetscCall(CheckWithoutConstraint("oseen", larger ? 40 : 6));
  return TestFinalize();
}
