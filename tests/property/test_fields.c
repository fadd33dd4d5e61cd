/*
  Well-posed random systems of two to four fields, each field in a random unit, under a random sequence of calls and changes.
  Every solve is judged field by field in plain units, by its residual and against a dense solve.
  -seed S -seeds N draws N forms, and -calls C sets the length of the sequence. The single seeds are rare forms: matrix-free in distant units, or with a singular A.
*/
// run: ranks=1 -seed 1 -seeds 250
// run: ranks=1 -seed 251 -seeds 250
// run: ranks=1 -seed 10246 -seeds 1
// run: ranks=1 -seed 10261 -seeds 1
// run: ranks=1 -seed 10590 -seeds 1
// run: ranks=2 -seed 1001 -seeds 60 -stride 3
// run: ranks=3 -seed 2001 -seeds 30 -stride 5
// run: ranks=1 quick -seed 3001 -seeds 30 -stride 3
#include "cases.h"
#include "dense.h"
#include "random.h"

/* With rtol 1e-8. Both are relative to the whole vector, because a field's own part may be zero. */
#define RESIDUAL_LIMIT 1e-6
#define ERROR_LIMIT    1e-4

/* Too ill-conditioned to compare solutions, in other units already, or not meant to be solved. */
#define LEFT_OUT                                                                                                                                               \
  "contrast,newton,nonconvex,floating,lp,qp,gale,regularized,viscous,inviscid,block_scaled,rows_scaled,rescaled,zero_b,exact_guess,near_null,"                 \
  "loose,tight,unattainable,two_iterations,unrelated,inconsistent,nan_in_a,inf_in_coupling,nan_in_f,inf_in_g"

static PetscErrorCode Draw(PetscInt seed, Form *form)
{
  PetscFunctionBeginUser;
  PetscCall(FormDraw(seed, seed % 2 ? LEFT_OUT ",shell" : LEFT_OUT ",pmat_mass", form)); /* the two together hide B */
  if (seed % 5 < 2) PetscCall(FormTry(form, seed % 5 ? FORM_THREE_FIELDS : FORM_FOUR_FIELDS));
  if (!(form->facts & GIVEN_SPLIT) && (HAS(form, HOLLOW) || HAS(form, STABILIZED) || (form->facts & DIAGONAL_C) || seed % 5 < 2))
    PetscCall(FormTry(form, FORM_SET_IS));
  if (seed % 7) PetscCall(FormTry(form, seed % 7 % 2 ? FORM_UNKNOWN_UNITS : FORM_EQUATION_UNITS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsSingular(const Form *form)
{
  return (form->facts & KNOWN_KERNEL) || HAS(form, REDUNDANT_ROWS) || HAS(form, DUPLICATED_ROWS) || HAS(form, EMPTY_ROWS) || HAS(form, TRUSS);
}

static PetscReal Norm(const PetscScalar v[], PetscInt first, PetscInt end)
{
  PetscReal squares = 0;

  for (PetscInt i = first; i < end; i++) squares += PetscSqr(PetscAbsScalar(v[i]));
  return PetscSqrtReal(squares);
}

static PetscErrorCode CheckFields(const Run *run, const char calls[])
{
  const Model   *model = &run->model;
  const PetscInt size  = model->size;
  PetscScalar   *K, *b, *x, *r, *exact;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc5(size * size, &K, size, &b, size, &x, size, &r, size, &exact));
  PetscCall(RunGatherUnknowns(run, run->given.b, b));
  PetscCall(RunGatherUnknowns(run, run->x, x));
  for (PetscInt i = 0; i < size; i++) x[i] *= model->column[i];
  for (PetscInt i = 0; i < size; i++) {
    r[i] = b[i] /= model->row[i];
    for (PetscInt j = 0; j < size; j++) {
      K[i * size + j] = MODEL_ENTRY(model, K, i, j) / model->row[i] / model->column[j];
      r[i] -= K[i * size + j] * x[j];
    }
  }
  PetscCall(DenseSolve(size, K, b, exact));
  for (PetscInt i = 0; i < size; i++) x[i] -= exact[i];
  for (PetscInt f = 0; f < model->nfields; f++) {
    const PetscReal residual = Norm(r, model->start[f], model->start[f + 1]), error = Norm(x, model->start[f], model->start[f + 1]);

    PetscCall(RunCheck(run, residual <= RESIDUAL_LIMIT * Norm(b, 0, size) && (IsSingular(run->form) || error <= ERROR_LIMIT * Norm(exact, 0, size)),
                       "after%s: %s, and field %d has a residual of %g and an error of %g", calls, KSPConvergedReasons[run->reason], (int)f,
                       (double)(residual / Norm(b, 0, size)), (double)(error / Norm(exact, 0, size))));
  }
  PetscCall(PetscFree5(K, b, x, r, exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stock method minimizes the application's norm, so in other units it need only be truthful. */
static PetscErrorCode Solve(Run *run, const char calls[])
{
  const bool promised = (run->method->kind & OWN_KSP) || !(HAS(run->form, UNKNOWN_UNITS) || HAS(run->form, EQUATION_UNITS));

  PetscFunctionBeginUser;
  if (!promised) PetscCall(RunCurbStockSolver(run));
  PetscCall(promised ? RunCheckSolve(run, NULL) : RunSolve(run, NULL));
  if (run->reason > 0) PetscCall(CheckFields(run, calls));
  else PetscCall(VecCopy(run->given.guess, run->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix that holds entry (i, j) of the model's A, and the entry's place there. A nest may have no such block. */
static PetscErrorCode Locate(const Run *run, const PetscInt unknowns[2], Mat *A, PetscInt place[2])
{
  const Layout *layout   = &run->given.layout;
  PetscInt      field[2] = {0, 0};

  PetscFunctionBeginUser;
  *A = run->given.assembled;
  for (int k = 0; k < 2; k++) place[k] = layout->row[unknowns[k]];
  if (!(run->form->facts & NESTED)) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < layout->nfields; f++)
    for (PetscInt i = 0; i < layout->field[f].size; i++)
      for (int k = 0; k < 2; k++)
        if (layout->field[f].unknown[i] == unknowns[k]) field[k] = f, place[k] = i;
  PetscCall(MatNestGetSubMat(run->given.assembled, field[0], field[1], A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a value in plain units to an entry of A, in the model and in the application's operator. A separate Pmat lags behind. */
static PetscErrorCode AddToEntry(Run *run, PetscInt i, PetscInt j, PetscReal plain)
{
  const PetscScalar value = plain * run->model.row[i] * run->model.column[j];
  PetscInt          place[2], first, end;
  Mat               A;

  PetscFunctionBeginUser;
  PetscCall(Locate(run, (PetscInt[]){i, j}, &A, place));
  if (!A) PetscFunctionReturn(PETSC_SUCCESS);
  MODEL_ENTRY(&run->model, K, i, j) += value;
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  if (place[0] >= first && place[0] < end && (place[0] <= place[1] || !HAS(run->form, SBAIJ))) PetscCall(MatSetValue(A, place[0], place[1], value, ADD_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A spring between two unknowns widens the pattern, and one to the ground changes a value. Either keeps A semidefinite and b consistent. */
static PetscErrorCode AddSpring(Run *run, Stream *stream, bool grounded)
{
  const PetscInt  i = StreamBelow(stream, run->model.n), j = StreamBelow(stream, run->model.n);
  const PetscReal stiffness = StreamReal(stream, 0.1, 0.5);

  PetscFunctionBeginUser;
  if (run->model.fixed[i] || run->model.fixed[j]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AddToEntry(run, i, i, stiffness));
  if (!grounded && i != j) {
    PetscCall(AddToEntry(run, j, j, stiffness));
    PetscCall(AddToEntry(run, i, j, -stiffness));
    PetscCall(AddToEntry(run, j, i, -stiffness));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangeRightHandSide(Run *run, Stream *stream)
{
  const Numbering *rows = &run->given.layout.whole;
  PetscScalar     *values;

  PetscFunctionBeginUser;
  PetscCall(VecGetArray(run->x, &values));
  for (PetscInt row = 0; row < rows->size; row++) {
    const PetscScalar value = StreamScalar(stream) / run->model.column[rows->unknown[row]];

    if (row >= rows->first && row < rows->first + rows->local) values[row - rows->first] = value;
  }
  PetscCall(VecRestoreArray(run->x, &values));
  PetscCall(MatMult(run->given.K, run->x, run->given.b));
  PetscCall(VecScale(run->x, 0.9));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SurvivesCalls(Run *run, const Case *item)
{
  enum {
    SOLVE,
    SET_UP,
    SET_FROM_OPTIONS,
    SET_OPERATORS,
    VIEW,
    RESET,
    NEW_B,
    NEW_VALUES,
    NEW_PATTERN,
    CALLS
  };
  const char *const names[CALLS] = {" solve", " set-up", " options", " operators", " view", " reset", " b", " values", " pattern"};
  Stream            stream       = StreamFor(run->form->seed, "calls");
  char              calls[1024]  = "";
  PetscInt          count        = 8, lines;
  /* PCFIELDSPLIT itself crashes on splits by component after a reset. */
  const bool resets = !HAS(run->form, SET_FIELDS) && !HAS(run->form, SPLIT_OPTIONS);

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(PetscOptionsGetInt(NULL, run->prefix[0] ? run->prefix : NULL, "-calls", &count, NULL));
  PetscCall(RunConfigure(run));
  for (PetscInt k = 1; k <= count; k++) {
    const PetscInt drawn = StreamBelow(&stream, CALLS + 2), call = k == count || drawn >= CALLS ? SOLVE : drawn;

    PetscCall(PetscStrlcat(calls, names[call], sizeof(calls)));
    if (call == SOLVE) PetscCall(Solve(run, calls));
    if (call == SET_UP) PetscCall(KSPSetUp(run->ksp));
    if (call == SET_FROM_OPTIONS) PetscCall(KSPSetFromOptions(run->ksp));
    if (call == SET_OPERATORS) PetscCall(KSPSetOperators(run->ksp, run->given.K, run->given.P));
    if (call == VIEW) PetscCall(RunCountViewLines(run, "type", "", &lines));
    if (call == RESET && resets) PetscCall(KSPReset(run->ksp));
    if (call == RESET && resets) PetscCall(RunConfigure(run));
    if (call == NEW_B) PetscCall(ChangeRightHandSide(run, &stream));
    if (call == NEW_VALUES || call == NEW_PATTERN) PetscCall(AddSpring(run, &stream, call == NEW_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CaseRunSeeds(&(Case){.check = SurvivesCalls}, Draw));
  return TestFinalize();
}
