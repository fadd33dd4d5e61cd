/* What an application can attach to any KSP or ask of it: monitors, history, convergence tests, prefixes and communicators. */
// run: ranks=1 quick
// run: ranks=2 -seed 2
// run: ranks=3 -seed 3 -stride 3
// run: ranks=2 quick -seed 4 -stride 9
#include "cases.h"
#include "events.h"
#include "text.h"

#define MAX_STEPS 500

typedef struct {
  const Run *run;
  PetscInt   calls;
  bool       in_order;
  PetscReal  reported[MAX_STEPS];
  PetscReal  last_built, worst_gap; /* the true residual of KSPBuildSolution(), and how far KSPBuildResidual() is from it */
} Record;

static PetscErrorCode Watch(KSP ksp, PetscInt its, PetscReal norm, void *context)
{
  Record         *record = context;
  const Handover *given  = &record->run->given;
  Vec             x, r;
  PetscReal       bnorm, rnorm;

  PetscFunctionBeginUser;
  record->in_order = record->in_order && its == record->calls && its < MAX_STEPS;
  if (record->in_order) record->reported[record->calls++] = norm;
  PetscCall(KSPBuildSolution(ksp, NULL, &x));
  PetscCall(TestTrueResidual(given->K, given->b, x, &record->last_built));
  PetscCall(KSPBuildResidual(ksp, NULL, NULL, &r));
  PetscCall(VecNorm(r, NORM_2, &rnorm));
  PetscCall(VecNorm(given->b, NORM_2, &bnorm));
  PetscCall(VecDestroy(&r));
  record->last_built *= bnorm;
  record->worst_gap = PetscMax(record->worst_gap, PetscAbsReal(rnorm - record->last_built) / bnorm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsMonitored(Run *run, const Case *item)
{
  Record           record = {.run = run, .in_order = true};
  const PetscReal *history;
  PetscReal        last;
  PetscInt         length;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(KSPMonitorSet(run->ksp, Watch, &record, NULL));
  PetscCall(KSPSetResidualHistory(run->ksp, NULL, MAX_STEPS, PETSC_TRUE));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(KSPGetResidualHistory(run->ksp, &history, &length));
  PetscCall(KSPGetResidualNorm(run->ksp, &last));
  PetscCall(RunCheck(run, record.in_order && record.calls == run->its + 1, "the monitor saw %" PetscInt_FMT " steps in order, of 1 + %" PetscInt_FMT,
                     record.calls, run->its));
  PetscCall(
      RunCheck(run, length == record.calls && !memcmp(history, record.reported, (size_t)length * sizeof(*history)), "the history is not what the monitor saw"));
  PetscCall(RunCheck(run, PetscAbsReal(record.reported[0] - run->initial) <= 1e-10 * run->initial, "the first norm is %g, not %g", (double)record.reported[0],
                     (double)run->initial));
  PetscCall(RunCheck(run, PetscAbsReal(last - run->residual) <= 1e-3 * run->target, "the last norm is %g, not %g", (double)last, (double)run->residual));
  PetscCall(RunCheck(run, PetscAbsReal(record.last_built - run->residual) <= 1e-3 * run->target, "the last iterate built is not the solution"));
  PetscCall(RunCheck(run, record.worst_gap < 1e-10, "KSPBuildResidual() is off by %g", (double)record.worst_gap));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The monitor prints an iteration number and then three norms, of which the second is the true residual's. */
static PetscErrorCode PrintsTrueResidual(Run *run, const Case *item)
{
  char        path[PETSC_MAX_PATH_LEN], viewer[PETSC_MAX_PATH_LEN + 8], *text;
  const char *cursor;
  PetscReal   numbers[4], printed = -1;
  PetscInt    lines = 0;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(run->comm, path));
  PetscCall(PetscSNPrintf(viewer, sizeof(viewer), "ascii:%s", path));
  PetscCall(PetscOptionsSetValue(NULL, "-ksp_monitor_true_residual", viewer));
  PetscCall(Solves(run, item));
  PetscCall(KSPMonitorCancel(run->ksp));
  PetscCall(ScratchFileConsume(run->comm, path, &text));
  for (cursor = text; TextReadNumbers(&cursor, 4, numbers) >= 3; lines++) printed = numbers[2];
  PetscCall(RunCheck(run, lines > run->its && PetscAbsReal(printed - run->residual) <= 1e-3 * run->target, "the monitor printed\n%s", text));
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StopAtThirdStep(KSP ksp, PetscInt its, PetscReal norm, KSPConvergedReason *reason, void *verdict)
{
  (void)ksp, (void)norm;
  *reason = its >= 3 ? *(const KSPConvergedReason *)verdict : KSP_CONVERGED_ITERATING;
  return PETSC_SUCCESS;
}

static PetscErrorCode ObeysVerdict(Run *run, const Case *item)
{
  KSPConvergedReason verdict = item->reason;

  PetscFunctionBeginUser;
  PetscCall(RunConfigure(run));
  PetscCall(KSPSetConvergenceTest(run->ksp, StopAtThirdStep, &verdict, NULL));
  PetscCall(KSPSolve(run->ksp, run->given.b, run->x));
  PetscCall(KSPGetConvergedReason(run->ksp, &run->reason));
  PetscCall(KSPGetIterationNumber(run->ksp, &run->its));
  PetscCall(RunCheck(run, run->reason == verdict && run->its == 3, "%s after %" PetscInt_FMT " iterations", KSPConvergedReasons[run->reason], run->its));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StopBelow(KSP ksp, PetscInt its, PetscReal norm, KSPConvergedReason *reason, void *limit)
{
  (void)ksp, (void)its;
  *reason = norm <= *(const PetscReal *)limit ? KSP_CONVERGED_ATOL : KSP_CONVERGED_ITERATING;
  return PETSC_SUCCESS;
}

/* The KSP's own rtol is loose, so only the custom test can take the residual this far. */
static PetscErrorCode MeetsCustomTolerance(Run *run, const Case *item)
{
  PetscReal limit = 1e-9;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(KSPSetConvergenceTest(run->ksp, StopBelow, &limit, NULL));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(RunCheck(run, run->residual <= 1.01 * limit, "the residual is %g", (double)run->residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RaisesError(Run *run, const Case *item)
{
  PetscErrorCode error;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  error = KSPSolve(run->ksp, run->given.b, run->x);
  PetscCall(RunCheck(run, error == PETSC_ERR_NOT_CONVERGED, "error %d: %s", (int)error, CaseTakeError()));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With no norm to stop it, a method runs far past the solution and must stay there. */
static PetscErrorCode RunsWithoutNorm(Run *run, const Case *item)
{
  const PetscInt limits[] = {3, 150};

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  for (int k = 0; k < 2; k++) {
    PetscCall(KSPSetTolerances(run->ksp, 1e-8, 0, 1e5, limits[k]));
    PetscCall(KSPSolve(run->ksp, run->given.b, run->x));
    PetscCall(KSPGetConvergedReason(run->ksp, &run->reason));
    PetscCall(KSPGetIterationNumber(run->ksp, &run->its));
    PetscCall(TestTrueResidual(run->given.K, run->given.b, run->x, &run->residual));
    PetscCall(RunCheck(run, run->reason > 0 && (k ? run->residual < 1e-8 : (run->its == limits[k] && run->residual < 1) || run->residual < 1e-12),
                       "%s after %" PetscInt_FMT " of %" PetscInt_FMT " iterations, with a residual of %g", KSPConvergedReasons[run->reason], run->its,
                       limits[k], (double)run->residual));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The options under the prefix make the constraint block's solver a CG. Those without it would end in an error. */
static PetscErrorCode KeepsToItsPrefix(Run *run, const Case *item)
{
  PetscInt count, total;
  KSP     *inner;
  KSPType  type;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsInsertString(NULL, "-ksp_max_it 1 -ksp_type x -pc_type x -pc_saddle_inner_type x -pc_projection_inner_type x"));
  PetscCall(PetscOptionsInsertString(NULL, "-fieldsplit_u_pc_type x -fieldsplit_p_pc_type x -fieldsplit_0_pc_type x -fieldsplit_1_pc_type x"));
  PetscCall(Solves(run, item));
  PetscCall(PCFieldSplitGetSubKSP(run->pc, &count, &inner));
  PetscCall(KSPGetType(inner[count - 1], &type));
  PetscCall(KSPGetTotalIterations(inner[count - 1], &total));
  PetscCall(RunCheck(run, !strcmp(type, KSPCG) && total > run->its, "the inner solver is %s and took %" PetscInt_FMT " iterations", type, total));
  PetscCall(PetscFree(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The even ranks solve twice and the odd ones once, so a call on the wrong communicator hangs. */
static PetscErrorCode SolvesOnSubcommunicators(Run *run, const Case *item)
{
  PetscMPIInt rank;
  MPI_Comm    half;
  Form        form = *run->form;
  Run         part;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(run->comm, &rank));
  PetscCallMPI(MPI_Comm_split(run->comm, rank % 2, -rank, &half));
  for (int pass = rank % 2; pass < 2; pass++) {
    form.seed += 1 + rank % 2;
    PetscCall(RunOpenForm(half, run->method, &form, NULL, run->label, &part));
    PetscCall(Solves(&part, item));
    PetscCall(RunClose(&part));
  }
  PetscCallMPI(MPI_Comm_free(&half));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LogsOneSetUp(Run *run, const Case *item)
{
  const char *const events[] = {"SaddleSystemSetUp", NULL};
  PetscInt          counts[3];

  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(CountEvents(events, &counts[0]));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(CountEvents(events, &counts[1]));
  PetscCall(RunPerturbDiagonal(run, 0.5));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(CountEvents(events, &counts[2]));
  PetscCall(RunCheck(run, counts[1] == counts[0] && counts[2] == counts[1] + 1,
                     "%" PetscInt_FMT " set-ups for the same matrix, %" PetscInt_FMT " for a new one", counts[1] - counts[0], counts[2] - counts[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define INNER_CG(split) "-fieldsplit_" split "_ksp_type cg -fieldsplit_" split "_ksp_rtol 1e-13 -fieldsplit_" split "_pc_type jacobi"
#define STRICT          "-ksp_error_if_not_converged"
#define NO_NORM         "-ksp_norm_type none"

static const Case cases[] = {
    {"monitor", IsMonitored, .form = "mass_like"},
    {"monitor with a guess and fixed rows", IsMonitored, .form = "mass_like,dirichlet,flipped,block_scaled,guess"},
    {"true residual monitor", PrintsTrueResidual, .form = "pinned,dirichlet,negated"},
    {"true residual monitor with VECNEST", PrintsTrueResidual, .form = "nest,vecnest"},
    {"custom test converges", ObeysVerdict, .reason = KSP_CONVERGED_ITS},
    {"custom test diverges", ObeysVerdict, .reason = KSP_DIVERGED_DTOL},
    {"custom tolerance", MeetsCustomTolerance, .form = "loose"},
    {"custom tolerance with multigrid", MeetsCustomTolerance, .form = "large,multigrid,loose"},
    {"absolute tolerance", Solves, .form = "large,multigrid", .options = "-ksp_rtol 0 -ksp_atol 1e-7"},

    {"strict and solved", Solves, .form = "enclosed", .options = STRICT},
    {"strict with multigrid", Solves, .form = "large,convective,multigrid", .options = STRICT},
    {"strict with a singular A", Solves, .form = "truss", .options = STRICT},
    {"strict with redundant rows", Solves, .form = "redundant_rows", .options = STRICT},
    {"strict with NaN", RaisesError, .form = "nan_in_f", .options = STRICT},
    {"strict with a net inflow", RaisesError, .form = "enclosed,inconsistent", .options = STRICT, .methods = OWN_KSP},
    {"no norm", RunsWithoutNorm, .form = "", .options = NO_NORM, .methods = OWN_KSP},
    {"no norm in a closed domain", RunsWithoutNorm, .form = "enclosed,dirichlet", .options = NO_NORM, .methods = OWN_KSP},

    {"prefix with named splits", KeepsToItsPrefix, .form = "set_is,prefixed", .options = INNER_CG("p")},
    {"prefix with numbered splits", KeepsToItsPrefix, .form = "prefixed", .options = INNER_CG("1")},
    {"prefix on a PCFIELDSPLIT", KeepsToItsPrefix, .form = "set_is,early_split,prefixed", .options = INNER_CG("p")},
    {"subcommunicators", SolvesOnSubcommunicators, .form = "enclosed,interleaved"},
    {"subcommunicators with multigrid", SolvesOnSubcommunicators, .form = "nest,multigrid"},
    {"log event", LogsOneSetUp, .form = ""},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
