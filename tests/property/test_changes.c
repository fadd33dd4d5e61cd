/*
  One solver meets a random sequence of matrices, whose values, pattern, fixed rows and null space change, in place or in a new object, with
  and without a reused preconditioner. Each solve is judged by the known solution. -seed S -seeds N draws N sequences.
*/
// run: ranks=1 -seed 1 -seeds 36
// run: ranks=1 quick -seed 101 -seeds 4
// run: ranks=2 -seed 201 -seeds 9
#include "cases.h"
#include "random.h"
#include "variants.h"

#define CHANGES 8

typedef enum {
  CHANGE_VALUES,
  CHANGE_PATTERN,
  CHANGE_FIXED_ROW,
  CHANGE_PINNED_CONSTRAINT,
  CHANGE_C,
  CHANGE_BACK,
  CHANGE_OBJECT,
  CHANGE_KINDS
} Change;

/* Every rank gets the same row of the set, near that share of the way through it. */
static PetscErrorCode PickRow(IS set, PetscReal share, PetscInt *row)
{
  const PetscInt *rows;
  PetscInt        n;
  IS              all;

  PetscFunctionBeginUser;
  PetscCall(ISAllGather(set, &all));
  PetscCall(ISGetLocalSize(all, &n));
  PetscCall(ISGetIndices(all, &rows));
  *row = rows[(PetscInt)(share * (PetscReal)(n - 1))];
  PetscCall(ISRestoreIndices(all, &rows));
  PetscCall(ISDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A spring between two unknowns, or with the same row twice one to the ground, in the size of the first row's entries */
static PetscErrorCode AddSpring(Mat K, const PetscInt rows[2], PetscReal weight)
{
  PetscInt first, end;
  Vec      largest;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(K, NULL, &largest));
  PetscCall(MatGetRowMaxAbs(K, largest, NULL));
  PetscCall(MatGetOwnershipRange(K, &first, &end));
  if (rows[0] >= first && rows[0] < end) {
    const PetscInt n = rows[0] == rows[1] ? 1 : 2;
    PetscScalar    k;

    PetscCall(VecGetValues(largest, 1, rows, &k));
    k *= weight;
    PetscCall(MatSetValues(K, n, rows, n, rows, (PetscScalar[]){k, -k, -k, k}, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(K, MAT_FINAL_ASSEMBLY));
  PetscCall(VecDestroy(&largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Alter(Stream *stream, Change change, Mat original, Problem *problem)
{
  const bool primal = change == CHANGE_PATTERN || change == CHANGE_FIXED_ROW;
  PetscInt   rows[2];
  Mat        copy;

  PetscFunctionBeginUser;
  for (int i = 0; i < 2; i++) PetscCall(PickRow(primal ? problem->u : problem->p, StreamReal(stream, 0, 1), &rows[i]));
  PetscCall(MatSetOption(problem->K, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(problem->K, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(problem->K, MAT_KEEP_NONZERO_PATTERN, (PetscBool)StreamBelow(stream, 2)));
  if (change == CHANGE_VALUES) PetscCall(ProblemShiftPrimalDiagonal(problem, StreamPowerOfTen(stream, -3, 0)));
  else if (change == CHANGE_PATTERN) PetscCall(AddSpring(problem->K, rows, 0.1));
  else if (change == CHANGE_C) PetscCall(AddSpring(problem->K, (PetscInt[]){rows[0], rows[0]}, -0.1));
  else if (change < CHANGE_BACK) PetscCall(MatZeroRowsColumns(problem->K, PetscGlobalRank ? 0 : 1, rows, primal ? 1 : -1, NULL, NULL));
  else {
    PetscCall(MatDuplicate(change == CHANGE_BACK ? original : problem->K, MAT_COPY_VALUES, &copy));
    PetscCall(MatDestroy(&problem->K));
    problem->K = copy;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The constraints' solution may be free by a constant, so they are judged by the residual. */
static PetscErrorCode SolveForKnown(Run *run, const Problem *problem, PetscInt seed, const char history[])
{
  PetscReal residual, error, size;
  Vec       exact, b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(problem, seed, &exact));
  PetscCall(VecDuplicate(exact, &b));
  PetscCall(MatMult(problem->K, exact, b));
  PetscCall(KSPSetOperators(run->ksp, problem->K, problem->K));
  PetscCall(KSPSolve(run->ksp, b, run->x));
  PetscCall(KSPGetConvergedReason(run->ksp, &run->reason));
  PetscCall(TestTrueResidual(problem->K, b, run->x, &residual));
  PetscCall(VecAXPY(run->x, -1, exact));
  PetscCall(VecISSet(run->x, problem->p, 0));
  PetscCall(VecISSet(exact, problem->p, 0));
  PetscCall(VecNorm(run->x, NORM_2, &error));
  PetscCall(VecNorm(exact, NORM_2, &size));
  PetscCall(RunCheck(run, run->reason > 0 && residual <= 1e-8 && error <= 1e-6 * size, "%s: %s, with a residual of %g and an error of %g", history,
                     KSPConvergedReasons[run->reason], (double)residual, (double)(error / size)));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FollowsChanges(Run *run, const Case *item)
{
  static const struct {
    const char *kind;
    PetscInt    n;
  } systems[]                      = {{"cavity2d", 8}, {"channel", 2}, {"darcy", 10}, {"sinker", 7}, {"biot", 3}, {"stabilised", 4}, {"cavity3d", 3}};
  static const char *const names[] = {"values", "pattern", "fixed row", "pinned constraint", "C", "back", "object"};
  Stream                   stream  = StreamFor(run->form->seed, "changes");
  const PetscInt           which   = StreamBelow(&stream, LENGTH_OF(systems));
  char                     history[512];
  Problem                  problem;
  Mat                      original;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(ProblemCreate(run->comm, systems[which].kind, systems[which].n, &problem));
  PetscCall(MatDuplicate(problem.K, MAT_COPY_VALUES, &original));
  PetscCall(PetscStrncpy(history, systems[which].kind, sizeof(history)));
  PetscCall(RunConfigureOn(run, &problem));
  PetscCall(SolveForKnown(run, &problem, 0, history));
  for (PetscInt step = 1; step <= CHANGES; step++) {
    const Change    change = (Change)StreamBelow(&stream, CHANGE_KINDS);
    const PetscBool reuse  = (PetscBool)StreamBelow(&stream, 2);

    PetscCall(PetscSNPrintf(history + strlen(history), sizeof(history) - strlen(history), ", %s%s", names[change], reuse ? " with reuse" : ""));
    PetscCall(Alter(&stream, change, original, &problem));
    PetscCall(KSPSetReusePreconditioner(run->ksp, reuse));
    PetscCall(SolveForKnown(run, &problem, step, history));
  }
  PetscCall(KSPDestroy(&run->ksp));
  PetscCall(MatDestroy(&original));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Draw(PetscInt seed, Form *form)
{
  static const char *const forms[] = {"", "set_is", "multigrid"};

  return FormParse(forms[seed % 3], seed, form);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CaseRunSeeds(&(Case){.check = FollowsChanges}, Draw));
  return TestFinalize();
}
