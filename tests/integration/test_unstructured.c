/* Each kind of problem on unstructured meshes gets the plan that is made for it, factors nothing large, and finds a known solution in few steps. */
// run: ranks=1 quick
// run: ranks=1 -refined
// run: ranks=3
#include "run.h"

#define ITERATE "-pc_saddle_inner_type multigrid"

typedef struct {
  const char *kind;
  PetscInt    n[2], most; /* cells on two meshes, and steps on either */
  const char *plan, *options;
  bool        motions;
} Mesh;

/* b = K x for a solution whose fields have the sizes that they have under the problem's own load, so that rounding hides none. */
static PetscErrorCode Manufacture(const Problem *problem, Vec loaded, Vec exact, Vec b)
{
  PetscInt     first, end;
  PetscScalar *values;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(exact, &first, &end));
  PetscCall(VecGetArrayWrite(exact, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = 1 + ProblemRandom(i) / 100;
  PetscCall(VecRestoreArrayWrite(exact, &values));
  PetscCall(VecPointwiseMult(exact, exact, loaded));
  PetscCall(MatMult(problem->K, exact, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the primal unknowns, since a gauge's multiplier is zero */
static PetscErrorCode CheckError(const Run *run, Vec exact)
{
  PetscReal norms[2];
  Vec       part;

  PetscFunctionBeginUser;
  PetscCall(VecAXPY(run->x, -1, exact));
  for (int t = 0; t < 2; t++) {
    PetscCall(VecGetSubVector(t ? exact : run->x, run->problem->u, &part));
    PetscCall(VecNorm(part, NORM_2, &norms[t]));
    PetscCall(VecRestoreSubVector(t ? exact : run->x, run->problem->u, &part));
  }
  PetscCall(RunCheck(run, norms[0] <= 1e-6 * norms[1], "a relative error of %g", (double)(norms[0] / norms[1])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From K alone. The later solves are transposed, under new values, and with the preconditioner reused. */
static PetscErrorCode CheckMesh(const Mesh *mesh, PetscInt n, PetscInt *steps)
{
  Problem problem, bare;
  Run     run;
  Vec     exact, b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, mesh->kind, n, &problem));
  if (mesh->motions) PetscCall(ProblemAttachMotions(&problem));
  bare         = problem;
  bare.nfields = 0;
  PetscCall(RunOpen(&bare, &run, "-ksp_type saddle %s", mesh->options));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheck(&run, run.its <= mesh->most, "%s-%d takes %d steps", mesh->kind, (int)n, (int)run.its));
  PetscCall(RunCheckView(&run, "plan \"", mesh->plan));
  *steps = run.its;
  PetscCall(MatCreateVecs(problem.K, &exact, &b));
  PetscCall(Manufacture(&problem, run.x, exact, b));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(CheckError(&run, exact));
  PetscCall(MatScale(problem.K, 1.5));
  PetscCall(MatMultTranspose(problem.K, exact, b));
  PetscCall(RunCheckSolveTranspose(&run, b));
  PetscCall(CheckError(&run, exact));
  PetscCall(KSPSetReusePreconditioner(run.ksp, PETSC_TRUE));
  PetscCall(MatScale(problem.K, 1.1));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "plan \"", mesh->plan));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&b));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fixed pressure among the rows of a vector field must not hide its nodes. */
static PetscErrorCode CheckPinnedPressure(void)
{
  const PetscInt *pressures;
  PetscInt        count;
  Problem         problem, bare;
  Run             run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "nitsche", 3, &problem));
  PetscCall(ISGetLocalSize(problem.p, &count));
  PetscCall(ISGetIndices(problem.p, &pressures));
  PetscCall(MatZeroRowsColumns(problem.K, !PetscGlobalRank, pressures + count / 2, 1, NULL, NULL));
  PetscCall(ISRestoreIndices(problem.p, &pressures));
  bare         = problem;
  bare.nfields = 0;
  PetscCall(RunOpen(&bare, &run, "-ksp_type saddle " ITERATE));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "classical coarsening", "block size 3"));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  static const Mesh meshes[] = {
      // clang-format off
    {"bracket",  {2, 4},  160, "blocks",   ITERATE, false},
    {"bracket",  {2, 4},  70,  "blocks",   ITERATE, true},
    {"tied",     {6, 12}, 110, "surface",  ITERATE, false},
    {"tied",     {6, 12}, 70,  "surface",  ITERATE, true},
    {"pipe",     {4, 7},  40,  "blocks",   ITERATE, false},
    {"slip",     {5, 7},  50,  "slip",     ITERATE, false},
    {"nitsche",  {5, 7},  40,  "blocks",   ITERATE, false},
    {"vogelius", {6, 18}, 90,  "cells",    ITERATE, false},
    {"wake",     {4, 7},  110, "upwind",   ITERATE, false},
    {"heated",   {5, 8},  80,  "upwind",   ITERATE, false},
    {"coil",     {6, 12}, 80,  "curl",     ITERATE, false},
    {"coil2",    {3, 6},  70,  "curl",     "-pc_saddle_plan curl", false},
    {"aquifer",  {4, 8},  60,  "diagonal", ITERATE, false},
      // clang-format on
  };
  PetscInt  steps[LENGTH_OF(meshes)];
  PetscBool refined;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-refined", &refined));
  for (PetscInt m = 0; m < LENGTH_OF(meshes); m++) {
    PetscCall(CheckMesh(&meshes[m], meshes[m].n[refined], &steps[m]));
    if (meshes[m].motions)
      PetscCall(TestCheck(PETSC_COMM_WORLD, 4 * steps[m] <= 3 * steps[m - 1], "%s takes %d steps with its motions, and %d without", meshes[m].kind,
                          (int)steps[m], (int)steps[m - 1]));
  }
  PetscCall(CheckPinnedPressure());
  return TestFinalize();
}
