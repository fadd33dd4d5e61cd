/* KSPMatSolve() under an iterative plan: each column gets the solve that it would get alone, and eight share their cycles. */
// run: ranks=1 quick
// run: ranks=3
#include "events.h"
#include "host/wide/wide.h"
#include "variants.h"

#define COLUMNS 13 /* a full block, and one with room left */
#define ZERO    2  /* this column is 0 */

typedef struct {
  PetscInt column, steps[COLUMNS];
} Steps;

static PetscErrorCode RecordSteps(KSP ksp, void *context)
{
  Steps *record = context;

  return record->column < 2 * COLUMNS ? KSPGetIterationNumber(ksp, &record->steps[record->column++ % COLUMNS]) : 0; /* PETSc may report the block too */
}

/* The columns' sizes span many decades, so that none may be judged by another's. */
static PetscErrorCode CreateColumns(const Problem *problem, Mat *B)
{
  PetscInt rows;
  Vec      b, column;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(problem->b, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, COLUMNS, NULL, B));
  for (PetscInt j = 0; j < COLUMNS; j++) {
    PetscCall(ProblemCreateRandomVector(problem, j, &b));
    PetscCall(MatDenseGetColumnVecWrite(*B, j, &column));
    PetscCall(VecCopy(j == 1 ? problem->b : b, column));
    PetscCall(VecScale(column, j == ZERO ? 0 : PetscPowRealInt(10, 2 * (j % 5) - 4)));
    PetscCall(MatDenseRestoreColumnVecWrite(*B, j, &column));
    PetscCall(VecDestroy(&b));
  }
  PetscCall(MatAssemblyBegin(*B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*B, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckResiduals(const Run *run, Mat B, Mat X)
{
  PetscReal residual;
  Vec       b, x;

  PetscFunctionBeginUser;
  for (PetscInt j = 0; j < COLUMNS; j++) {
    PetscCall(MatDenseGetColumnVecRead(B, j, &b));
    PetscCall(MatDenseGetColumnVecRead(X, j, &x));
    PetscCall(j == ZERO ? VecNorm(x, NORM_2, &residual) : TestTrueResidual(run->problem->K, b, x, &residual));
    PetscCall(RunCheck(run, residual <= (j == ZERO ? 0 : 1.1e-8), "column %d has a residual of %g", (int)j, (double)residual));
    PetscCall(MatDenseRestoreColumnVecRead(X, j, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, j, &b));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `share` is the most of the single solves' cycles that the block may take. The second block meets new values in K. */
static PetscErrorCode CheckBlock(const char kind[], PetscInt n, const char plan[], double share)
{
  const char *const cycle[] = {"SaddleCycle", NULL};
  Problem           problem;
  Run               run;
  Mat               B, X;
  Vec               b, x;
  Steps             record = {0}, alone;
  PetscInt          cycles[3];

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan %s -pc_saddle_inner_type multigrid", plan));
  PetscCall(CreateColumns(&problem, &B));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(MatCreateVecs(problem.K, &x, &b));
  PetscCall(KSPMatSolve(run.ksp, B, X));
  PetscCall(CheckResiduals(&run, B, X));
  PetscCall(MatScale(problem.K, 3));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(KSPConvergedReasonViewSet(run.ksp, RecordSteps, &record, NULL));
  PetscCall(CountEvents(cycle, &cycles[0]));
  for (PetscInt j = 0; j < COLUMNS; j++) {
    PetscCall(MatGetColumnVector(B, b, j));
    PetscCall(KSPSolve(run.ksp, b, x));
  }
  alone = record;
  PetscCall(CountEvents(cycle, &cycles[1]));
  PetscCall(KSPMatSolve(run.ksp, B, X));
  PetscCall(CountEvents(cycle, &cycles[2]));
  PetscCall(CheckResiduals(&run, B, X));
  PetscCall(RunCheck(&run, record.column == 2 * COLUMNS, "%d solves were seen", (int)record.column));
  for (int j = 0; j < COLUMNS; j++)
    PetscCall(RunCheck(&run, PetscAbsInt(record.steps[j] - alone.steps[j]) <= 1 + alone.steps[j] / 20, "column %d takes %d steps, and %d alone", j,
                       (int)record.steps[j], (int)alone.steps[j]));
  if (SADDLE_HAVE_WIDE)
    PetscCall(RunCheck(&run, (double)(cycles[2] - cycles[1]) <= share * (double)(cycles[1] - cycles[0]), "the block takes %d cycles, and its columns alone %d",
                       (int)(cycles[2] - cycles[1]), (int)(cycles[1] - cycles[0])));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  PetscCall(CheckBlock("cavity3d", 6, "blocks", 0.4));    /* three copies, and a null space */
  PetscCall(CheckBlock("sinker", 22, "blocks", 0.7));     /* blocks of two directions; a second correction goes alone */
  PetscCall(CheckBlock("cantilever", 4, "blocks", 0.4));  /* of three, and a C */
  PetscCall(CheckBlock("unsteady", 22, "porous", 0.7));   /* two copies of a nonsymmetric operator, under sweeps alone */
  PetscCall(CheckBlock("stabilised", 10, "blocks", 0.4)); /* equal orders */
  PetscCall(CheckBlock("oseen", 22, "blocks", 1));        /* the Schur approximation goes column by column */
  return TestFinalize();
}
