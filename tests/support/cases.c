#include "cases.h"
#include <signal.h>
#include <unistd.h>

static char label[1024], last_error[1024];

static PetscErrorCode RecordError(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type,
                                  const char *message, void *context)
{
  (void)comm, (void)context;
  if (type == PETSC_ERROR_INITIAL) (void)snprintf(last_error, sizeof(last_error), "%s [%s() at %s:%d]", message ? message : "", function, file, line);
  return code;
}

const char *CaseTakeError(void)
{
  static char taken[sizeof(last_error)];

  memcpy(taken, last_error, sizeof(taken));
  last_error[0] = 0;
  return taken;
}

/* Names the case that crashed, or that hung until the runner ended it. */
static void ReportSignal(int number)
{
  const char heading[] = "\nSIGNAL in ";

  if (write(STDOUT_FILENO, heading, sizeof(heading) - 1) < 0 || write(STDOUT_FILENO, label, strlen(label)) < 0) _Exit(1);
  _Exit(128 + number);
}

bool MethodAccepts(const Method *method, const Form *form)
{
  /* Without entries, the units of a multiplier's equation cannot be told from those of its field. */
  if (HAS(form, SHELL) && HAS(form, MEAN_VALUE) && HAS(form, EQUATION_UNITS)) return method->kind & ANY_MATRIX;
  return (method->kind & ANY_MATRIX) || !((form->facts & NONSYMMETRIC_A) || HAS(form, UNRELATED));
}

static PetscErrorCode IsSelected(const char option[], const char name[], bool *selected)
{
  char wanted[256] = "";

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, option, wanted, sizeof(wanted), NULL));
  *selected = *selected && (!wanted[0] || !strcmp(wanted, name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunPair(const Case *item, const Form *form, const Method *method)
{
  PetscBool      traceback = PETSC_FALSE;
  PetscOptions   options;
  PetscErrorCode error;
  Run            run;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-traceback", &traceback, NULL));
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PetscOptionsPush(options));
  PetscCall(RunOpenForm(PETSC_COMM_WORLD, method, form, item->options, label, &run));
  PetscCall(PetscPushErrorHandler(traceback ? PetscTraceBackErrorHandler : RecordError, NULL));
  error = item->check(&run, item);
  PetscCall(PetscPopErrorHandler());
  /* If the error is not collective, the check below waits for ever, and only this line says why. */
  if (error) PetscCall(PetscPrintf(PETSC_COMM_SELF, "ERROR: %s: %s\n", label, CaseTakeError()));
  PetscCall(RunCheck(&run, !error, "an error"));
  PetscCall(RunClose(&run));
  PetscCall(PetscOptionsPop());
  PetscCall(PetscOptionsDestroy(&options));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error counts as a failure, and the other methods still run. */
static PetscErrorCode CaseRun(const Case *item, const Form *form)
{
  static PetscInt pairs;
  PetscInt        stride    = 1;
  char            name[256] = "";

  PetscFunctionBeginUser;
  (void)signal(SIGTERM, ReportSignal);
  (void)signal(SIGSEGV, ReportSignal);
  (void)signal(SIGABRT, ReportSignal);
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-stride", &stride, NULL));
  if (item->name) PetscCall(PetscStrncpy(name, item->name, sizeof(name)));
  for (char *space = name; (space = strchr(space, ' '));) *space = '_';
  for (const Method *method = NULL; MethodNext(OWN_KSP | STOCK_KSP, &method);) {
    bool selected = item->methods ? item->methods & method->kind : MethodAccepts(method, form);

    PetscCall(IsSelected("-case", name, &selected));
    PetscCall(IsSelected("-method", method->name, &selected));
    if (!selected || pairs++ % stride) continue;
    PetscCall(PetscSNPrintf(label, sizeof(label), "%s%s%s-seed %" PetscInt_FMT " -method %s -form '%s'", name[0] ? "-case " : "", name, name[0] ? " " : "",
                            form->seed, method->name, form->words));
    PetscCall(RunPair(item, form, method));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CaseRunSeeds(const Case *item, PetscErrorCode (*draw)(PetscInt seed, Form *form))
{
  PetscInt  first = 1, seeds = 1;
  char      words[512] = "";
  PetscBool given;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seeds", &seeds, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-form", words, sizeof(words), &given));
  for (PetscInt seed = first; seed < first + seeds; seed++) {
    Form form;

    if (given || !draw) PetscCall(FormParse(item->form ? item->form : words, seed, &form));
    else PetscCall(draw(seed, &form));
    PetscCall(CaseRun(item, &form));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CasesMain(int argc, char **argv, size_t count, const Case cases[])
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  for (const Case *item = cases; item < cases + count; item++) PetscCall(CaseRunSeeds(item, NULL));
  return TestFinalize();
}

PetscErrorCode CaseCreateProblem(const Run *run, Problem *problem)
{
  char     kind[32] = "";
  PetscInt n        = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-problem", kind, sizeof(kind), NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(ProblemCreate(run->comm, kind, n, problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Solves(Run *run, const Case *item)
{
  bool attainable;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(RunIsAttainable(run, &attainable));
  PetscCall(RunCheck(run, attainable, "the case is at fault: elimination does not solve it"));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
