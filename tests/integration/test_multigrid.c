/* The paths for large problems: multigrid inside, and one scalar operator for all velocity components. */
// run: ranks=1 quick
// run: ranks=2
// run: ranks=1 -growth
#include "run.h"
#include "variants.h"

static PetscErrorCode CheckBothDirections(const Problem *problem, const char method[], const char pc[])
{
  Run run;
  Vec b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(problem, 1, &b));
  PetscCall(RunOpen(problem, &run, "-ksp_type %s -pc_type %s -pc_%s_inner_type multigrid", method, pc, pc));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckSolveTranspose(&run, b));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs the methods that are built on the given PC, and fgmres with it. */
static PetscErrorCode CheckMultigrid(const char kind[], PetscInt n, const char pc[])
{
  Problem problem;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  for (const Method *method = NULL; MethodNext(problem.symmetric ? OWN_KSP : OWN_KSP & ANY_MATRIX, &method);)
    if (!strcmp(method->pc, pc)) PetscCall(CheckBothDirections(&problem, method->ksp, pc));
  PetscCall(CheckBothDirections(&problem, KSPFGMRES, pc));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSharing(Run *run, bool expected)
{
  PetscInt lines;

  PetscFunctionBeginUser;
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(RunCountViewLines(run, "copies", "scalar operator", &lines));
  PetscCall(RunCheck(run, (lines > 0) == (expected && WITH_HOST), "the components are %streated as identical", lines ? "" : "not "));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Changes the diagonal entry of one unknown in the middle of the last rank's velocities that is not fixed. */
static PetscErrorCode SpoilOneComponent(Problem *problem)
{
  Vec                unfixed;
  const PetscScalar *flags;
  const PetscInt    *rows;
  PetscInt           count, first, end, size;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(problem->b, &unfixed));
  PetscCall(VecSet(unfixed, 1));
  PetscCall(ProblemClearFixedRows(problem, unfixed));
  PetscCall(VecGetOwnershipRange(unfixed, &first, &end));
  PetscCall(VecGetSize(unfixed, &size));
  PetscCall(VecGetArrayRead(unfixed, &flags));
  PetscCall(ISGetLocalSize(problem->u, &count));
  PetscCall(ISGetIndices(problem->u, &rows));
  for (PetscInt i = count / 2; i < count && end == size; i++) {
    if (flags[rows[i] - first] == 0) continue;
    PetscCall(MatSetValue(problem->K, rows[i], rows[i], 1, ADD_VALUES));
    break;
  }
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(ISRestoreIndices(problem->u, &rows));
  PetscCall(VecRestoreArrayRead(unfixed, &flags));
  PetscCall(VecDestroy(&unfixed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The components stay identical under one change of the matrix, and not under the next. */
static PetscErrorCode CheckComponents(const char kind[], PetscInt n, bool identical, const char inner[])
{
  Problem problem;
  Run     run;
  Vec     b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(ProblemCreateRandomVector(&problem, 1, &b));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s -pc_saddle_inner_type %s", problem.symmetric ? KSPGKBCRAIG : KSPNSCRAIG, inner));
  PetscCall(CheckSharing(&run, identical));
  PetscCall(RunCheckSolveTranspose(&run, b));
  PetscCall(ProblemShiftPrimalDiagonal(&problem, 0.1));
  PetscCall(CheckSharing(&run, identical));
  PetscCall(SpoilOneComponent(&problem));
  PetscCall(CheckSharing(&run, false));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&b));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The finer mesh has about ten times the unknowns. */
static PetscErrorCode CheckGrowth(const char kind[], PetscInt coarse, PetscInt fine, const char method[])
{
  PetscInt its[2], replaced;

  PetscFunctionBeginUser;
  for (int i = 0; i < 2; i++) {
    Problem problem;
    Run     run;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, i ? fine : coarse, &problem));
    PetscCall(RunOpen(&problem, &run, "-ksp_type %s -pc_%s_inner_type multigrid", method, strstr(method, KSPPBCGSTAB) ? PCPROJECTION : PCSADDLE));
    PetscCall(RunCheckSolve(&run, NULL));
    its[i] = run.its;
    PetscCall(RunCountViewLines(&run, "replaced", "multigrid", &replaced));
    if (i)
      PetscCall(RunCheck(&run, !replaced && 4 * its[1] <= 5 * its[0], "%s takes %d steps, and %d on the coarse mesh%s", kind, (int)its[1], (int)its[0],
                         replaced ? "; multigrid was replaced" : ""));
    PetscCall(RunClose(&run));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscBool growth;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-growth", &growth));
  if (growth) {
    PetscCall(CheckGrowth("cavity2d", 24, 76, KSPSUBMINRES));
    PetscCall(CheckGrowth("cavity2d", 24, 76, KSPGKBCRAIG));
    PetscCall(CheckGrowth("cavity2d", 24, 76, "fgmres -pc_type saddle"));
    PetscCall(CheckGrowth("cavity3d", 7, 15, KSPSUBMINRES " -ksp_subminres_check_fields 0")); /* the check grows stricter as the lid fills more of b */
    PetscCall(CheckGrowth("darcy", 40, 126, KSPPBCGSTAB));
    return TestFinalize();
  }
  PetscCall(CheckMultigrid("cavity2d", 14, PCSADDLE));
  PetscCall(CheckMultigrid("cavity3d", 4, PCSADDLE));
  PetscCall(CheckMultigrid("oseen", 16, PCSADDLE));
  PetscCall(CheckMultigrid("darcy", 20, PCSADDLE));
  PetscCall(CheckMultigrid("darcy", 20, PCPROJECTION));
  PetscCall(CheckMultigrid("unsteady", 14, PCPROJECTION));
  for (int i = 0; i < 2; i++) {
    const char *inner = i ? "multigrid" : "factor";

    PetscCall(CheckComponents("cavity2d", 14, true, inner));
    PetscCall(CheckComponents("cavity3d", 4, true, inner));
    PetscCall(CheckComponents("oseen", 16, true, inner));
    PetscCall(CheckComponents("sinker", 14, false, inner));
  }
  return TestFinalize();
}
