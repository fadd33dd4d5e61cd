/* Deflation in gkbcraig and nscraig, from the user's vectors and from those harvested in earlier solves. */
// run: ranks=1 quick
// run: ranks=2 -short
#include "reference.h"
#include "run.h"
#include "variants.h"

#define SUPPLIED 6
#define SOLVES   10

static PetscErrorCode CreateEigenvectors(const Reference *reference, PetscReal *next_value, Vec **vectors)
{
  Mat        columns;
  PetscReal *values;
  PetscInt   m;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(reference->S, &m, NULL));
  PetscCall(PetscMalloc1(m, &values));
  PetscCall(ReferenceEigenpairs(reference, reference->mass, values, &columns));
  PetscCall(VecDuplicateVecs(reference->problem->b, SUPPLIED, vectors));
  for (PetscInt i = 0; i < SUPPLIED; i++) {
    Vec column;

    PetscCall(MatDenseGetColumnVecRead(columns, i, &column));
    PetscCall(ReferenceJoin(reference, NULL, column, (*vectors)[i]));
    PetscCall(MatDenseRestoreColumnVecRead(columns, i, &column));
  }
  *next_value = values[SUPPLIED];
  PetscCall(MatDestroy(&columns));
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SupplyConstraintParts(Run *run, const Vec vectors[])
{
  Vec parts[SUPPLIED];

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < SUPPLIED; i++) {
    PetscCall(MatCreateVecs(run->problem->mass, &parts[i], NULL));
    PetscCall(VecISCopy(vectors[i], run->problem->p, SCATTER_REVERSE, parts[i]));
  }
  PetscCall(KSPCraigSetDeflationSpace(run->ksp, SUPPLIED, parts));
  for (PetscInt i = 0; i < SUPPLIED; i++) PetscCall(VecDestroy(&parts[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSuppliedVectors(const Problem *problem, const char method[], const Vec vectors[], PetscReal next_value)
{
  Run        run;
  Vec        b;
  const Vec *held;
  PetscInt   count;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(problem, 1, &b));
  PetscCall(RunOpen(problem, &run, "-ksp_type %s -ksp_%s_deflation_size 0 " N_MASS, method, method));
  PetscCall(RunSupplyMass(&run));
  PetscCall(KSPSetComputeSingularValues(run.ksp, PETSC_TRUE));
  PetscCall(RunCheckSolve(&run, b));
  const PetscInt plain = run.its;

  PetscCall(KSPCraigSetDeflationSpace(run.ksp, SUPPLIED, vectors));
  PetscCall(KSPCraigGetDeflationSpace(run.ksp, &count, &held));
  PetscCall(RunCheck(&run, count == SUPPLIED && held[SUPPLIED - 1] == vectors[SUPPLIED - 1], "the getter gives %d vectors", (int)count));
  PetscCall(RunCheckSolve(&run, b));
  const PetscInt deflated = run.its;
  PetscCall(RunCheck(&run, 4 * deflated <= 3 * plain, "%d steps with eigenvectors, and %d without", (int)deflated, (int)plain));
  PetscCall(RunCheckView(&run, "deflat", PetscStringize(SUPPLIED)));
  if (!strcmp(method, KSPGKBCRAIG)) {
    PetscReal low, high;

    PetscCall(KSPComputeExtremeSingularValues(run.ksp, &high, &low));
    PetscCall(RunCheck(&run, IsClose(low, next_value, 0.05), "the deflated spectrum starts at %g, not %g", (double)low, (double)next_value));
  }

  PetscCall(SupplyConstraintParts(&run, vectors));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(RunCheck(&run, run.its == deflated, "%d steps with the vectors laid out as p, and %d as x", (int)run.its, (int)deflated));

  PetscCall(KSPCraigSetDeflationSpace(run.ksp, 3, (const Vec[]){vectors[0], b, vectors[0]}));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(RunCheck(&run, run.its <= plain + 1, "%d steps with a repeated and a random vector, and %d with none", (int)run.its, (int)plain));

  PetscCall(KSPCraigSetDeflationSpace(run.ksp, 0, NULL));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(RunCheck(&run, run.its == plain, "%d steps after removing the vectors, and %d before", (int)run.its, (int)plain));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscInt steps, inner;
} Work;

/* Sums the work of all solves but the first. */
static PetscErrorCode SolveSeveral(Run *run, PetscInt solves, Work *later)
{
  PetscFunctionBeginUser;
  *later = (Work){0};
  for (PetscInt i = 0; i < solves; i++) {
    PetscInt inner;
    Vec      b;

    PetscCall(ProblemCreateRandomVector(run->problem, i, &b));
    PetscCall(RunCheckSolve(run, b));
    PetscCall(KSPCraigGetInnerIterations(run->ksp, &inner));
    if (i) *later = (Work){later->steps + run->its, later->inner + inner};
    PetscCall(VecDestroy(&b));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckHarvest(const char kind[], PetscInt n, const char method[], const char options[])
{
  Problem problem;
  Run     run;
  Work    plain, recycled;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s -ksp_%s_deflation_size 0 %s", method, method, options));
  PetscCall(SolveSeveral(&run, SOLVES, &plain));
  PetscCall(RunClose(&run));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s %s", method, options));
  PetscCall(SolveSeveral(&run, SOLVES, &recycled));
  PetscCall(RunCheck(&run, 10 * recycled.steps <= (strcmp(method, KSPGKBCRAIG) ? 7 : 9) * plain.steps,
                     "the later solves on %s take %d steps, and %d without reuse", kind, (int)recycled.steps, (int)plain.steps));
  /* The steps must be saved, not moved into the preconditioner. */
  PetscCall(RunCheck(&run, recycled.inner < plain.inner, "the later solves on %s take %d inner steps, and %d without reuse", kind, (int)recycled.inner,
                     (int)plain.inner));
  /* Turned off, it must leave nothing behind. */
  PetscCall(KSPCraigSetDeflationSize(run.ksp, 0));
  PetscCall(SolveSeveral(&run, SOLVES, &recycled));
  PetscCall(RunCheck(&run, recycled.steps == plain.steps, "%d steps on %s after reuse is turned off, and %d if it was never on", (int)recycled.steps, kind,
                     (int)plain.steps));
  PetscCall(KSPCraigSetDeflationSize(run.ksp, 20));
  PetscCall(SolveSeveral(&run, 2, &recycled));
  /* What was learned about the old matrix must not spoil solves with the new one. */
  PetscCall(ProblemShiftPrimalDiagonal(&problem, 0.5));
  PetscCall(SolveSeveral(&run, 2, &recycled));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By default nothing is deflated where A is like a mass matrix. Asking for the default's own value must count as asking. */
static PetscErrorCode CheckSizeIsKeptTo(void)
{
  Problem  problem;
  Run      run;
  Work     work;
  PetscInt size, lines;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "darcy", 48, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type gkbcraig"));
  PetscCall(SolveSeveral(&run, 2, &work));
  PetscCall(RunCheckView(&run, "deflation size", "; 0 harvested"));
  PetscCall(KSPCraigGetDeflationSize(run.ksp, &size));
  PetscCall(KSPCraigSetDeflationSize(run.ksp, size));
  PetscCall(SolveSeveral(&run, 2, &work));
  PetscCall(RunCountViewLines(&run, "deflation size", "; 0 harvested", &lines));
  PetscCall(RunCheck(&run, lines == 0, "no vectors are kept although %d were asked for", (int)size));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem   problem;
  Reference reference;
  Vec      *vectors;
  PetscReal next_value = 0;
  PetscBool is_short;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 3, &problem));
  PetscCall(ReferenceCreate(&problem, &reference));
  PetscCall(CreateEigenvectors(&reference, &next_value, &vectors));
  PetscCall(CheckSuppliedVectors(&problem, KSPGKBCRAIG, vectors, next_value));
  PetscCall(CheckSuppliedVectors(&problem, KSPNSCRAIG, vectors, next_value));
  PetscCall(VecDestroyVecs(SUPPLIED, &vectors));
  PetscCall(ReferenceDestroy(&reference));
  PetscCall(ProblemDestroy(&problem));

  PetscCall(CheckHarvest("channel", 4, KSPGKBCRAIG, ""));
  PetscCall(CheckHarvest("channel", 4, KSPNSCRAIG, ""));
  PetscCall(CheckHarvest("channel", 4, KSPGKBCRAIG, "-pc_saddle_inner_type multigrid"));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-short", &is_short));
  if (is_short) return TestFinalize();
  PetscCall(CheckSizeIsKeptTo());
  PetscCall(CheckHarvest("cavity2d", 16, KSPGKBCRAIG, N_DIAGONAL));
  PetscCall(CheckHarvest("oseen", 16, KSPNSCRAIG, ""));
  PetscCall(CheckHarvest("cavity3d", 6, KSPGKBCRAIG, ""));
  PetscCall(CheckHarvest("oseen", 16, KSPNSCRAIG, "-pc_saddle_inner_type multigrid"));
  return TestFinalize();
}
