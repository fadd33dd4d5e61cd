/* The report of a solve says what the getters and the problem say, and each piece of advice saves steps when it is followed. */
// run: ranks=1 quick
// run: ranks=2
#include "run.h"
#include "text.h"

static PetscErrorCode CheckLines(const Run *run, PetscInt expected, const char first[], const char second[])
{
  const char *report;

  PetscFunctionBeginUser;
  PetscCall(KSPSaddleGetReport(run->ksp, &report));
  PetscCall(
      RunCheck(run, TextCountLines(report, first, second) == expected, "not %d line(s) with \"%s\" and \"%s\" in\n%s", (int)expected, first, second, report));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reads the numbers on the line that starts so. */
static PetscErrorCode ReadRow(const Run *run, const char name[], PetscReal numbers[3])
{
  const char *report, *line;
  char        start[64];

  PetscFunctionBeginUser;
  PetscCall(KSPSaddleGetReport(run->ksp, &report));
  PetscCall(PetscSNPrintf(start, sizeof(start), "\n%s ", name));
  line = strstr(report, start);
  if (line) line += strlen(start);
  numbers[0] = numbers[1] = numbers[2] = -1;
  PetscCall(RunCheck(run, line && TextReadNumbers(&line, 3, numbers) >= 3, "no row for %s in\n%s", name, report));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMethod(const Problem *problem, const char type[])
{
  const char *const *names;
  const PetscReal   *errors, *residuals;
  const char        *report;
  char               path[PETSC_MAX_PATH_LEN], words[64], *printed;
  PetscReal          row[3];
  PetscInt           n, size;
  Run                run;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(PETSC_COMM_WORLD, path));
  PetscCall(RunOpen(problem, &run, "-ksp_type %s -ksp_%s_report :%s", type, type, path));
  PetscCall(KSPSaddleGetReport(run.ksp, &report));
  EXPECT(!report[0]);
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(PetscSNPrintf(words, sizeof(words), "CONVERGED_RTOL after %d step", (int)run.its));
  PetscCall(CheckLines(&run, 1, type, words));
  PetscCall(CheckLines(&run, PetscDefined(USE_DEBUG), "advice:", ""));
  PetscCall(KSPSaddleGetFieldErrors(run.ksp, &n, &names, &errors));
  PetscCall(KSPSaddleGetFieldResiduals(run.ksp, NULL, NULL, NULL, &residuals));
  EXPECT(n == problem->nfields);
  for (PetscInt f = 0; f < n; f++) {
    PetscCall(ISGetSize(problem->fields[f], &size));
    PetscCall(ReadRow(&run, names[f], row));
    EXPECT(row[0] == size && PetscAbsReal(row[1] - residuals[f]) <= 0.06 * residuals[f] && PetscAbsReal(row[2] - errors[f]) <= 0.06 * errors[f]);
  }

  /* A second solve pays for no analysis, and adds to the file. */
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(ReadRow(&run, "seconds", row));
  EXPECT(row[0] == 0 && row[2] >= 0);
  PetscCall(KSPReset(run.ksp));
  PetscCall(KSPSaddleGetReport(run.ksp, &report));
  EXPECT(!report[0]);
  PetscCall(RunClose(&run));
  PetscCall(ScratchFileConsume(PETSC_COMM_WORLD, path, &printed));
  EXPECT(TextCountLines(printed, "field", "estimated error") == 2 && TextCountLines(printed, "MiB added", "peak") == 2);
  EXPECT(TextCountLines(printed, "", "") <= 2 * 24);
  PetscCall(PetscFree(printed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `lines` are how the nodes start, and `fields` tells whose rows each has, or with -1 that it has all. */
static PetscErrorCode CheckTree(const char kind[], PetscInt cells, const char options[], PetscInt n, const char *const lines[], const int fields[])
{
  Problem  problem;
  Run      run;
  PetscInt rows;
  char     words[128];

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, cells, &problem));
  PetscCall(RunOpen(&problem, &run, "%s", options));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(CheckLines(&run, n, " rows (-", run.prefix));
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(fields[i] < 0 ? VecGetSize(problem.b, &rows) : ISGetSize(problem.fields[fields[i]], &rows));
    PetscCall(PetscSNPrintf(words, sizeof(words), "%s, %d rows (", lines[i], (int)rows));
    PetscCall(CheckLines(&run, 1, words, ""));
  }
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves, and checks whether the advice with these words is given. */
static PetscErrorCode Solve(const Problem *problem, Mat Amat, Mat Pmat, const char options[], const char advice[], bool given, PetscInt *its)
{
  Run run;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-ksp_type saddle %s", options));
  PetscCall(KSPSetOperators(run.ksp, Amat, Pmat));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(CheckLines(&run, given, "advice:", advice));
  *its = run.its;
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAdvice(const Problem *problem, Mat Amat, Mat Pmat, const char options[], const char advice[], const char followed[])
{
  PetscInt its[2];

  PetscFunctionBeginUser;
  PetscCall(Solve(problem, Amat, Pmat, options, advice, true, &its[0]));
  PetscCall(Solve(problem, Amat, problem->K, followed, advice, false, &its[1]));
  PetscCall(TestCheck(PETSC_COMM_WORLD, 2 * its[1] < its[0], "\"%s\" gives %d steps in place of %d", advice, (int)its[1], (int)its[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultByContext(Mat shell, Vec x, Vec y)
{
  Mat K;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(shell, &K));
  PetscCall(MatMult(K, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAllAdvice(void)
{
  Problem  problem;
  PetscInt n;
  Mat      K, diagonal, shell;
  Vec      d;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 24, &problem));
  K = problem.K;
  PetscCall(CheckAdvice(&problem, K, K, "-fieldsplit_u_pc_type none", "_pc_saddle_plan fallback", "-pc_saddle_plan fallback"));
  PetscCall(CheckAdvice(&problem, K, K, "-fieldsplit_u_pc_type none", "Try without them", "-pc_saddle_plan blocks"));

  PetscCall(MatCreateVecs(K, &d, NULL));
  PetscCall(MatGetDiagonal(K, d));
  PetscCall(MatDuplicate(K, MAT_DO_NOT_COPY_VALUES, &diagonal));
  PetscCall(MatDiagonalSet(diagonal, d, INSERT_VALUES));
  PetscCall(CheckAdvice(&problem, K, diagonal, "-pc_saddle_plan blocks", "give K itself as Pmat", "-pc_saddle_plan blocks"));
  PetscCall(MatDestroy(&diagonal));
  PetscCall(VecDestroy(&d));
  PetscCall(ProblemDestroy(&problem));

  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 4, &problem));
  PetscCall(MatGetLocalSize(problem.K, &n, NULL));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, n, n, PETSC_DETERMINE, PETSC_DETERMINE, problem.K, &shell));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, SaddleMatOperation(MultByContext)));
  PetscCall(CheckAdvice(&problem, shell, shell, "", "Assemble it", ""));
  PetscCall(MatDestroy(&shell));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFailures(Problem *problem)
{
  Run run;

  PetscFunctionBeginUser;
  problem->names[0] = "100%s";
  PetscCall(RunOpen(problem, &run, "-ksp_type subminres -ksp_max_it 2 -ksp_subminres_check_fields false"));
  PetscCall(RunSolve(&run, NULL));
  PetscCall(CheckLines(&run, 1, "DIVERGED_ITS", "2 steps"));
  PetscCall(CheckLines(&run, 1, "100%s ", "unknown"));
  PetscCall(CheckLines(&run, 1, "diagnosis:", run.diagnosis));

  /* The fields' figures would be those of the solve before. */
  PetscCall(KSPSaddleSetExplain(run.ksp, PETSC_FALSE));
  PetscCall(MatShift(problem->K, NAN));
  PetscCall(KSPSolve(run.ksp, problem->b, run.x));
  PetscCall(CheckLines(&run, 1, "diagnosis:", "NaN"));
  PetscCall(CheckLines(&run, 0, "field", "estimated error"));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem problem;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 3, &problem));
  for (const Method *method = NULL; MethodNext(OWN_KSP, &method);) PetscCall(CheckMethod(&problem, method->ksp));
  PetscCall(CheckFailures(&problem));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(CheckTree("cavity2d", 8, "-ksp_type saddle -pc_saddle_plan blocks", 4,
                      (const char *[]){"  A", "  Schur complement", "    mass matrix", "    B W B^T + C"}, (int[]){0, 1, 1, 1}));
  PetscCall(CheckTree("cavity2d", 4, "-ksp_type saddle", 1, (const char *[]){"  whole matrix"}, (int[]){-1}));
  PetscCall(CheckTree("cavity2d", 4, "-ksp_type gkbcraig -pc_saddle_plan fallback", 3, (const char *[]){"  A", "  Schur complement", "    whole matrix"},
                      (int[]){0, 1, -1}));
  PetscCall(CheckTree("biot", 4, "-ksp_type subminres", 3, (const char *[]){"  A, one field", "  A, one field", "  Schur complement"}, (int[]){0, 1, 2}));
  PetscCall(CheckTree("cahn", 16, "-ksp_type saddle -pc_saddle_plan fourth_order", 3, (const char *[]){"  A", "  Schur complement", "    shifted Laplacian"},
                      (int[]){0, 1, 1}));
  PetscCall(CheckTree("darcy", 8, "-ksp_type pbcgstab", 1, (const char *[]){"  B G^-1 B^T + C"}, (int[]){1}));
  PetscCall(CheckAllAdvice());
  return TestFinalize();
}
