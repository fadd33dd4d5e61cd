/* -ksp_type saddle over many solves: time steps, right-hand sides one after the other, and KSPMatSolve(). */
// run: ranks=1 quick
// run: ranks=2
// run: ranks=3
#include "events.h"
#include "variants.h"

#define STEPS   10
#define COLUMNS 35 /* more than one block */

/* K drifts, and b turns slowly in a plane or with `erratic` is new each time. Gives the steps of the second and the last solve. */
static PetscErrorCode March(const char kind[], PetscInt n, bool erratic, PetscInt steps[2])
{
  Problem problem;
  Run     run;
  Vec     b, other;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -ksp_initial_guess_nonzero -pc_saddle_inner_type multigrid"));
  for (PetscInt step = 0; step < STEPS; step++) {
    PetscCall(ProblemCreateRandomVector(&problem, erratic ? 2 + step : 1, &b));
    PetscCall(ProblemCreateRandomVector(&problem, 0, &other));
    PetscCall(VecAXPBY(b, PetscSinReal(0.1 * (PetscReal)step), PetscCosReal(0.1 * (PetscReal)step), other));
    PetscCall(MatScale(problem.K, 1.01));
    PetscCall(RunCheckSolve(&run, b));
    steps[step > 1] = run.its;
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&other));
  }
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckTimeSteps(const char kind[], PetscInt n)
{
  PetscInt smooth[2], erratic[2];

  PetscFunctionBeginUser;
  PetscCall(March(kind, n, false, smooth));
  PetscCall(March(kind, n, true, erratic));
  PetscCall(
      TestCheck(PETSC_COMM_WORLD, 3 * smooth[1] <= smooth[0], "smooth steps of %s take %d iterations, and at first %d", kind, (int)smooth[1], (int)smooth[0]));
  PetscCall(TestCheck(PETSC_COMM_WORLD, erratic[1] <= erratic[0] + 3, "erratic steps of %s take %d iterations, and at first %d", kind, (int)erratic[1],
                      (int)erratic[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum {
  LITTLE_IN_A,
  MUCH_IN_A,
  ROW_OF_B,
  COLUMN_OF_BT,
  SIGN_OF_B,
  DIAGONAL_OF_C
} Change;

static PetscErrorCode Alter(const Problem *problem, Change change)
{
  const PetscInt *p;
  Vec             v;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(problem->K, NULL, &v));
  PetscCall(change <= MUCH_IN_A ? MatGetDiagonal(problem->K, v) : VecSet(v, change != DIAGONAL_OF_C));
  PetscCall(ISGetIndices(problem->p, &p));
  if (change == SIGN_OF_B) PetscCall(VecISSet(v, problem->p, -1));
  else if (change <= MUCH_IN_A) PetscCall(VecScale(v, change == MUCH_IN_A ? 1 : 0.01));
  else if (!PetscGlobalRank) PetscCall(VecSetValue(v, p[5], change == DIAGONAL_OF_C ? -100 : 3, INSERT_VALUES));
  PetscCall(ISRestoreIndices(problem->p, &p));
  PetscCall(VecAssemblyBegin(v));
  PetscCall(VecAssemblyEnd(v));
  if (change <= MUCH_IN_A || change == DIAGONAL_OF_C) PetscCall(MatDiagonalSet(problem->K, v, ADD_VALUES));
  else PetscCall(MatDiagonalScale(problem->K, change == COLUMN_OF_BT ? NULL : v, change == COLUMN_OF_BT ? v : NULL));
  PetscCall(VecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* While only A changes, the Laplacian is not set up again. Any other change is noticed: a stale block would take restarts.
   One that takes the null space away has both solvers built anew. */
static PetscErrorCode CheckOnlyA(Change last)
{
  const char *const events[] = {"SaddleInnerSetUp", NULL};
  Problem           problem;
  Run               run;
  Vec               x, b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "unsteady", 24, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan porous -pc_saddle_inner_type multigrid"));
  PetscCall(ProblemCreateRandomVector(&problem, 0, &x));
  PetscCall(VecDuplicate(x, &b));
  for (PetscInt step = 0; step < 5; step++) {
    PetscInt before, after;

    PetscCall(Alter(&problem, step < 4 ? LITTLE_IN_A : last));
    PetscCall(MatMult(problem.K, x, b));
    PetscCall(CountEvents(events, &before));
    PetscCall(RunCheckSolve(&run, b));
    PetscCall(CountEvents(events, &after));
    PetscCall(RunCheckView(&run, "had 0 restart", ""));
    if (step == 3) EXPECT(after == before + 1);
    if (step == 4)
      PetscCall(RunCheck(&run, (last == ROW_OF_B || last == SIGN_OF_B || after == before + 1 + (last != LITTLE_IN_A)), "change %d took %d set-ups", (int)last,
                         (int)(after - before)));
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Late in a sequence, a NaN in A must still be refused, and a row that comes to fix its unknown must still be found. */
static PetscErrorCode CheckLaterZeros(void)
{
  const PetscInt *u;
  Problem         problem;
  Run             run;
  PetscInt        n, row = 0;
  Mat             sound;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 4, &problem));
  PetscCall(MatSetOption(problem.K, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE));
  PetscCall(MatDuplicate(problem.K, MAT_COPY_VALUES, &sound));
  PetscCall(ISGetLocalSize(problem.u, &n));
  PetscCall(ISGetIndices(problem.u, &u));
  for (PetscInt k = n / 2, length = 1; length < 5; k++) {
    PetscCall(MatGetRow(problem.K, row = u[k], &length, NULL, NULL));
    PetscCall(MatRestoreRow(problem.K, row, NULL, NULL, NULL));
  }
  PetscCall(ISRestoreIndices(problem.u, &u));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan blocks -ksp_saddle_explain 0"));
  for (PetscInt step = 0; step < 10; step++) {
    const bool poisoned = step == 3 || step == 4, fixed = step == 8;
    PetscInt   lines;

    PetscCall(MatCopy(sound, problem.K, SAME_NONZERO_PATTERN));
    PetscCall(Alter(&problem, LITTLE_IN_A));
    if (poisoned && !PetscGlobalRank) PetscCall(MatSetValue(problem.K, row, row, NAN, INSERT_VALUES));
    PetscCall(MatAssemblyBegin(problem.K, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(problem.K, MAT_FINAL_ASSEMBLY));
    if (fixed) PetscCall(MatZeroRows(problem.K, !PetscGlobalRank, &row, 1, NULL, NULL));
    if (poisoned) {
      PetscCall(KSPSolve(run.ksp, problem.b, run.x));
      PetscCall(KSPGetConvergedReason(run.ksp, &run.reason));
      PetscCall(KSPSaddleGetDiagnosis(run.ksp, &run.diagnosis));
      EXPECT(run.reason < 0 && strstr(run.diagnosis, "matrix"));
      continue;
    }
    PetscCall(RunCheckSolve(&run, NULL));
    PetscCall(RunCountViewLines(&run, "fixed or empty rows", "eliminated from the others", &lines));
    EXPECT(lines == fixed);
  }
  PetscCall(MatDestroy(&sound));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rounded steps take A's product from its sweep. That must not happen on some ranks only, nor with a sweep that is kept for new values. */
static PetscErrorCode CheckSweepsProduct(void)
{
  const PetscInt *u;
  Problem         problem;
  Run             run;
  KSP            *inner;
  PetscInt        n;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "unsteady", 40, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan porous"));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(PCFieldSplitGetSubKSP(run.pc, &n, &inner));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "solver for A", "Gauss-Seidel"));
  PetscCall(KSPSetReusePreconditioner(inner[0], PETSC_TRUE));
  PetscCall(Alter(&problem, LITTLE_IN_A));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "had 0 restart", ""));

  PetscCall(KSPSetReusePreconditioner(inner[0], PETSC_FALSE));
  PetscCall(ISGetIndices(problem.u, &u));
  if (!PetscGlobalRank) PetscCall(MatSetValue(problem.K, u[0], u[0], 1e40, INSERT_VALUES));
  PetscCall(ISRestoreIndices(problem.u, &u));
  PetscCall(MatAssemblyBegin(problem.K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem.K, MAT_FINAL_ASSEMBLY));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(PetscFree(inner));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A loose tolerance allows single precision early. Where plateaus and a stiff inclusion amplify its errors, that must not cost a second pass. */
static PetscErrorCode CheckLooseTolerances(void)
{
  Problem problem;
  Run     run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "sinker", 32, &problem));
  for (int digits = 4; digits <= 6; digits++) {
    PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan blocks -ksp_rtol 1e-%d", digits));
    PetscCall(RunCheckSolve(&run, NULL));
    PetscCall(RunCheckView(&run, "had 0 restart", ""));
    PetscCall(RunClose(&run));
  }
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives K the nonzeros of `source`. In parallel that leaves K's nonzero state as it was. */
static PetscErrorCode SetByCoordinates(Mat source, Mat K)
{
  PetscInt     first, end, count = 0, *i, *j;
  PetscScalar *a;
  MatInfo      info;

  PetscFunctionBeginUser;
  PetscCall(MatGetInfo(source, MAT_LOCAL, &info));
  PetscCall(PetscMalloc3((size_t)info.nz_used, &i, (size_t)info.nz_used, &j, (size_t)info.nz_used, &a));
  PetscCall(MatGetOwnershipRange(source, &first, &end));
  for (PetscInt row = first, n; row < end; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;

    PetscCall(MatGetRow(source, row, &n, &columns, &values));
    for (PetscInt k = 0; k < n; k++) {
      if (values[k] == 0) continue;
      i[count]   = row;
      j[count]   = columns[k];
      a[count++] = values[k];
    }
    PetscCall(MatRestoreRow(source, row, &n, &columns, &values));
  }
  PetscCall(MatSetPreallocationCOO(K, count, i, j));
  PetscCall(MatSetValuesCOO(K, a, INSERT_VALUES));
  PetscCall(PetscFree3(i, j, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNewStorage(void)
{
  Problem  problem, wider;
  Run      run;
  Mat      K, source;
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 4, &problem));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 4, &wider));
  PetscCall(ProblemAddPenalty(&wider, 0.1));
  PetscCall(MatGetLocalSize(problem.K, &n, NULL));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &K));
  PetscCall(MatSetSizes(K, n, n, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(K, MATAIJ));
  PetscCall(SetByCoordinates(problem.K, K));
  source    = problem.K;
  problem.K = K;
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan blocks"));
  for (PetscInt step = 0; step < 4; step++) {
    PetscCall(SetByCoordinates(step < 3 ? source : wider.K, K));
    PetscCall(RunCheckSolve(&run, NULL));
    PetscCall(RunCheckView(&run, "constraint block", step < 3 ? "C is zero" : "C is not zero"));
    PetscCall(RunCheckView(&run, "had 0 restart", ""));
  }
  PetscCall(MatDestroy(&source));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(ProblemDestroy(&wider));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first right-hand side is iterated on. The matrix is factored in the end, and once only. */
static PetscErrorCode CheckRightHandSides(void)
{
  const PetscInt turn = WITH_HOST ? 1 : 10; /* without the multifrontal solver factors cost about eight solves, and pay once more are expected */
  Problem        problem;
  Run            run;
  PetscInt       factored = 0, later;
  Vec            b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 64, &problem)); /* on several ranks a smaller one is cheaper to factor even for one */
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle"));
  for (PetscInt solve = 0; solve < turn + 5; solve++) {
    PetscCall(ProblemCreateRandomVector(&problem, solve, &b));
    PetscCall(RunCheckSolve(&run, b));
    if (!solve || solve == turn) PetscCall(RunCheckView(&run, "plan", solve ? "direct" : "blocks"));
    PetscCall(CountEvents(factorization_events, solve <= turn ? &factored : &later));
    PetscCall(VecDestroy(&b));
  }
  PetscCall(RunCheck(&run, later == factored, "%d more factorizations", (int)(later - factored)));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With `inBlocks`, nearly all columns must be done without a substitution of their own. */
static PetscErrorCode CheckColumns(const char kind[], PetscInt n, const char options[], bool transpose, bool inBlocks)
{
  const char *const single[] = {"MatSolve", NULL};
  Problem           problem;
  Run               run;
  Mat               B, X, K;
  PetscInt          rows, before, after;
  PetscReal         residual, worst = 0;
  Vec               b, x;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle %s", options));
  PetscCall(VecGetLocalSize(problem.b, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, COLUMNS, NULL, &B));
  for (PetscInt j = 0; j < COLUMNS; j++) {
    PetscCall(ProblemCreateRandomVector(&problem, j, &b));
    PetscCall(MatDenseGetColumnVecWrite(B, j, &x));
    PetscCall(VecAXPBY(x, j != 3, 0, b)); /* one column is zero */
    PetscCall(MatDenseRestoreColumnVecWrite(B, j, &x));
    PetscCall(VecDestroy(&b));
  }
  PetscCall(MatAssemblyBegin(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  /* A transposed solve must leave nothing behind that turns the next one too. */
  if (!transpose) PetscCall(RunCheckSolveTranspose(&run, NULL));
  PetscCall(CountEvents(single, &before));
#if PETSC_VERSION_GE(3, 19, 0)
  if (transpose) PetscCall(KSPMatSolveTranspose(run.ksp, B, X));
#endif
  if (!transpose) PetscCall(KSPMatSolve(run.ksp, B, X));
  PetscCall(CountEvents(single, &after));
  PetscCall(transpose ? MatTranspose(problem.K, MAT_INITIAL_MATRIX, &K) : MatDuplicate(problem.K, MAT_COPY_VALUES, &K));
  for (PetscInt j = 0; j < COLUMNS; j++) {
    PetscCall(MatDenseGetColumnVecRead(B, j, &b));
    PetscCall(MatDenseGetColumnVecRead(X, j, &x));
    PetscCall(TestTrueResidual(K, b, x, &residual));
    if (!(residual <= worst)) worst = residual;
    PetscCall(MatDenseRestoreColumnVecRead(X, j, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, j, &b));
  }
  PetscCall(RunCheck(&run, worst <= 1.1e-8, "a column has a residual of %g", (double)worst));
  if (inBlocks && PetscDefined(HAVE_MUMPS)) PetscCall(RunCheck(&run, after - before <= 2, "%d single substitutions", (int)(after - before)));
  PetscCall(MatDestroy(&K));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A column that fails is named, whatever comes after it. */
static PetscErrorCode CheckFailedColumn(void)
{
  Problem  problem;
  Run      run;
  Mat      B, X;
  PetscInt rows;
  Vec      b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 2, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -ksp_saddle_explain 0"));
  PetscCall(VecGetLocalSize(problem.b, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, 3, NULL, &B));
  for (PetscInt j = 0; j < 3; j++) {
    PetscCall(MatDenseGetColumnVecWrite(B, j, &b));
    PetscCall(VecCopy(problem.b, b));
    PetscCall(VecFlag(b, j == 1));
    PetscCall(MatDenseRestoreColumnVecWrite(B, j, &b));
  }
  PetscCall(MatAssemblyBegin(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(KSPMatSolve(run.ksp, B, X));
  PetscCall(KSPGetConvergedReason(run.ksp, &run.reason));
  PetscCall(KSPSaddleGetDiagnosis(run.ksp, &run.diagnosis));
  PetscCall(RunCheck(&run, run.reason == KSP_DIVERGED_NANORINF && strstr(run.diagnosis, "column 1"), "%s: %s", KSPConvergedReasons[run.reason], run.diagnosis));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a norm no tolerance is in force, and none may cost the basis its digits. */
static PetscErrorCode CheckWithoutNorm(void)
{
  Problem problem;
  Run     run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 8, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -ksp_norm_type none -ksp_max_it 80 -ksp_rtol 1e-2 -pc_saddle_plan blocks"));
  PetscCall(RunSolve(&run, NULL));
  PetscCall(RunCheck(&run, run.relative < 5e-10, "the residual is %g", (double)run.relative));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One more fixed row changes the system's shape, and the user's own inner PC is then reset and set up again. */
static PetscErrorCode CheckNewShape(const char type[], const char more[])
{
  const PetscInt *primal;
  Problem         problem;
  Run             run;
  PetscInt        n;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 3, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_plan blocks -fieldsplit_p_pc_type %s %s", type, more));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(ISGetLocalSize(problem.u, &n));
  PetscCall(ISGetIndices(problem.u, &primal));
  PetscCall(MatZeroRowsColumns(problem.K, n / 50, primal + n / 2, 1, NULL, NULL));
  PetscCall(ISRestoreIndices(problem.u, &primal));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  PetscCall(CheckTimeSteps("oseen", 12));
  PetscCall(CheckTimeSteps("darcy", 44));
  for (int change = MUCH_IN_A; change <= DIAGONAL_OF_C; change++) PetscCall(CheckOnlyA((Change)change));
  PetscCall(CheckLaterZeros());
  PetscCall(CheckSweepsProduct());
  PetscCall(CheckLooseTolerances());
  PetscCall(CheckNewStorage());
  PetscCall(CheckNewShape(PCLSC, "-fieldsplit_p_lsc_ksp_type preonly -fieldsplit_p_lsc_pc_type redundant"));
  PetscCall(CheckNewShape(PCREDUNDANT, ""));
  PetscCall(CheckRightHandSides());
  PetscCall(CheckColumns("oseen", 12, "", false, true));
  PetscCall(CheckColumns("channel", 4, "", false, true));
  PetscCall(CheckColumns("oseen", 6, "-pc_saddle_plan blocks", false, false));
  if (PETSC_VERSION_GE(3, 19, 0)) PetscCall(CheckColumns("oseen", 12, "", true, false));
  PetscCall(CheckFailedColumn());
  PetscCall(CheckWithoutNorm());
  return TestFinalize();
}
