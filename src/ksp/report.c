/* One screen on the last solve: how it ended, the preconditioner's tree, each field's error, the costs, and advice. */
#include <sys/resource.h>
#include "ksp/driver.h"
#include "pc/children.h"
#include "pc/schur/schur.h"

#define MIB 1048576.0

#define PrefixOf(object) (SaddlePrefixOf(object) ? SaddlePrefixOf(object) : "")
#define TypeOf(object)   (((PetscObject)(object))->type_name ? ((PetscObject)(object))->type_name : "none")
#define Plural(count)    ((count) == 1 ? "" : "s")

static PetscErrorCode Add(char **text, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);

static PetscErrorCode Add(char **text, const char format[], ...)
{
  const size_t used = *text ? strlen(*text) : 0;
  size_t       size;
  va_list      arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
  va_end(arguments);
  PetscCall(PetscRealloc(used + size, text));
  va_start(arguments, format);
  (void)vsnprintf(*text + used, size, format, arguments);
  va_end(arguments);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- The tree ---- */

static PetscErrorCode AddNode(char **text, int depth, const char title[], const SaddleInner *inner)
{
  PetscInt rows;

  PetscFunctionBegin;
  if (!inner || !inner->state) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetSize(inner->problem.matrix, &rows, NULL));
  PetscCall(Add(text, "%*s%s, %" PetscInt_FMT " row%s (-%s): ", 2 * depth, "", title, rows, Plural(rows), PrefixOf(inner->ksp)));
  if (!SaddleInnerIsLinear(inner)) PetscCall(Add(text, "%s with ", TypeOf(inner->ksp)));
  PetscCall(Add(text, "%s%s%s\n", inner->plan.kind ? inner->plan.reason : TypeOf(inner->ksp->pc), inner->user.pc ? ", set by the user" : "",
                SaddleInnerHasFailed(inner) ? "; its set-up failed" : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddSolver(char **text, int depth, const char title[], const SaddleInner *inner)
{
  PetscFunctionBegin;
  if (!inner->state) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AddNode(text, depth, title, inner));
  PetscCall(AddNode(text, depth + 1, "mass matrix", SaddleTwoTermMassSolver(inner->ksp->pc)));
  PetscCall(AddNode(text, depth + 1, "B W B^T + C", SaddleTwoTermSecondSolver(inner->ksp->pc)));
  PetscCall(AddNode(text, depth + 1, "shifted Laplacian", SaddleFourthSolver(inner->ksp->pc)));
  PetscCall(AddNode(text, depth + 1, "Laplacian of the means", SaddleCellsSolver(inner->ksp->pc)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddTree(char **text, int depth, const SaddlePC *spc)
{
  const SaddlePlan    *plan      = &spc->plan;
  const SaddleSolvers *solvers   = &spc->solvers;
  const char *const    titles[2] = {"A", plan->root.kind == SADDLE_NODE_CURL         ? "nodal Laplacian"
                                         : plan->root.kind == SADDLE_NODE_CONSTRAINT ? "B G^-1 B^T + C"
                                                                                     : "Schur complement"};
  char                 title[64];

  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) {
    const bool byField = solvers->nparts[role] && (role == SADDLE_PRIMAL ? plan->root.byField : plan->root.constraintsByField);

    if (!byField) PetscCall(AddSolver(text, depth, titles[role], &solvers->block[role]));
    PetscCall(PetscSNPrintf(title, sizeof(title), "%s, one field", titles[role]));
    for (PetscInt i = 0; byField && i < solvers->nparts[role]; i++) PetscCall(AddSolver(text, depth, title, solvers->parts[role][i]));
  }
  /* An exact Schur complement is applied through that factorization. */
  PetscCall(AddNode(text, depth + (plan->root.kind == SADDLE_NODE_SCHUR), "whole matrix", &solvers->whole));
  for (PetscInt i = 0; spc->root && SaddleGetChild(spc->root, i); i++) {
    const PC        child = SaddleGetChild(spc->root, i);
    const SaddlePC *own   = SaddlePCGet(child);

    PetscCall(Add(text, "%*s%s, %.0f rows (-%s): plan \"%s\"\n", 2 * depth, "", ((PetscObject)child)->name, own->sys.traits.rows, PrefixOf(child),
                  own->root ? own->plan.name : "none"));
    PetscCall(AddTree(text, depth + 1, own));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddPlan(char **text, const SaddleDriver *d, const SaddlePC *spc)
{
  char plan[sizeof(d->plan)];

  PetscFunctionBegin;
  if (d->analysisPC) PetscFunctionReturn(Add(text, "the preconditioner is the user's own: %s\n", TypeOf(d->ksp->pc)));
  PetscCall(SaddlePCDescribePlan(spc, plan, sizeof(plan)));
  if (!plan[0]) PetscFunctionReturn(Add(text, "no preconditioner was set up\n"));
  PetscCall(Add(text, "%s", plan));
  if (spc->history.reused) PetscCall(Add(text, "the solvers are reused from an earlier matrix\n"));
  PetscCall(AddTree(text, 1, spc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- The figures ---- */

static PetscErrorCode AddFields(char **text, const SaddleDriver *d, const SaddleSystem *sys)
{
  const PetscInt   n      = d->fields.n;
  const PetscReal *errors = d->fields.errors;
  /* A solve that is refused has measured nothing. */
  const bool refused = d->ksp->reason == KSP_DIVERGED_NANORINF || d->ksp->reason == KSP_DIVERGED_NONSYMMETRIC;
  PetscInt  *rows;
  int        width = (int)strlen("field");

  PetscFunctionBegin;
  if (refused || !sys->finite || n != sys->nfields) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(n, &rows));
  for (int role = 0; role < 2; role++)
    for (PetscInt r = 0; r < sys->block[role].n; r++) rows[sys->block[role].field[r]]++;
  SaddleAllreduce(rows, n, MPIU_INT, MPI_SUM, sys->comm);
  for (PetscInt f = 0; f < n; f++) width = PetscMax(width, (int)strlen(sys->fields[f].name));
  PetscCall(Add(text, "\n%-*s %10s %18s %16s\n", width, "field", "rows", "relative residual", "estimated error"));
  for (PetscInt f = 0; f < n; f++) {
    PetscCall(Add(text, "%-*s %10" PetscInt_FMT " %18.1e ", width, sys->fields[f].name, rows[f], (double)d->fields.relative[f]));
    PetscCall(PetscIsInfOrNanReal(errors[f]) ? Add(text, "%16s\n", "unknown") : Add(text, "%16.1e\n", (double)errors[f]));
  }
  PetscCall(PetscFree(rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The slowest rank's time, and the memory of all ranks together */
static PetscErrorCode AddCosts(char **text, MPI_Comm comm, SaddleCosts costs)
{
  struct rusage usage = {0};
  double        peak;

  PetscFunctionBegin;
  (void)getrusage(RUSAGE_SELF, &usage);
  peak = 1024.0 * (double)usage.ru_maxrss;
  SaddleAllreduce(costs.seconds, SADDLE_PHASES, MPI_DOUBLE, MPI_MAX, comm);
  SaddleAllreduce(costs.bytes, SADDLE_PHASES, MPI_DOUBLE, MPI_SUM, comm);
  SaddleAllreduce(&peak, 1, MPI_DOUBLE, MPI_SUM, comm);
  PetscCall(Add(text, "\n%-9s %9s %9s %10s\n%-9s %9.3f %9.3f %10.3f\n", "", "analysis", "set-up", "iteration", "seconds", costs.seconds[SADDLE_PHASE_ANALYSIS],
                costs.seconds[SADDLE_PHASE_SETUP], costs.seconds[SADDLE_PHASE_ITERATION]));
  PetscCall(Add(text, "%-9s %9.1f %9.1f %10.1f   (the whole program's peak is %.0f MiB)\n", "MiB added", costs.bytes[SADDLE_PHASE_ANALYSIS] / MIB,
                costs.bytes[SADDLE_PHASE_SETUP] / MIB, costs.bytes[SADDLE_PHASE_ITERATION] / MIB, peak / MIB));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- Advice: only on what has been seen to cost time in this run, or always does ---- */

static PetscErrorCode AddAdvice(char **text, const SaddleDriver *d, const SaddlePC *spc)
{
  const SaddleRequest *request = &spc->request;
  const SaddleHistory *history = &spc->history;
  const bool           planned = !d->analysisPC && spc->root, users = request->usersPrimal || request->usersSchur;
  const bool           outrun = SaddleWasOutrun(history);
  const char          *gap    = "\n";
  char                 pin[2 * SADDLE_NOTE_LENGTH];
  const struct {
    bool        applies;
    const char *words;
  } advice[] = {
      {planned && d->ksp->reason > 0 && (history->abandoned || outrun) && !request->pinned, pin},
      {planned && history->repairs.ignoresPmat, "Pmat's primal block was of no use. Correct it, or give K itself as Pmat."},
      {planned && spc->sys.traits.guessedAp && !request->usersPrimal && !request->projection,
       "A has no entries to build a solver from. Assemble it, or an approximation of it, in Pmat."},
      {planned && users && (history->changes || d->ksp->reason < 0),
       "The solve had trouble, and inner solvers of your own rule out some plans. Try without them."},
      {PetscDefined(USE_DEBUG), "This PETSc was built for debugging. Take times with an optimized one."},
  };

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(pin, sizeof(pin), "The first plan was given up. If that happens in every run, start with -%spc_%s_plan %s.", PrefixOf(spc->base.pc),
                          request->projection ? PCPROJECTION : PCSADDLE, planned ? spc->plan.name : ""));
  if (d->diagnosis[0]) PetscCall(Add(text, "\ndiagnosis: %s\n", d->diagnosis));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(advice); i++) {
    if (!advice[i].applies) continue;
    PetscCall(Add(text, "%sadvice: %s\n", gap, advice[i].words));
    gap = "";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleWriteReport(SaddleDriver *d, const SaddlePC *spc)
{
  KSP         ksp  = d->ksp;
  char      **text = &d->report.text;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCall(PetscFree(*text));
  PetscCallMPI(MPI_Comm_size(SaddleComm(ksp), &ranks));
  PetscCall(Add(text, "-%sksp_type %s: %s after %" PetscInt_FMT " step%s, on %d rank%s\n\n", PrefixOf(ksp), d->method->name, KSPConvergedReasons[ksp->reason],
                ksp->its, Plural(ksp->its), ranks, Plural(ranks)));
  PetscCall(AddPlan(text, d, spc));
  PetscCall(AddFields(text, d, &spc->sys));
  PetscCall(AddCosts(text, SaddleComm(ksp), d->report.costs));
  PetscCall(AddAdvice(text, d, spc));
  PetscFunctionReturn(PETSC_SUCCESS);
}
