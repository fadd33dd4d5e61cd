#include "run.h"
#include "feature_text.h"
#include <petscdmda.h>
#include <stdarg.h>

/* The iterations after which a failure is overdue: far more than these small systems need, and far fewer than PETSc's limit of 10,000. */
#define PATIENCE 3000

/* How far above the rounding noise a tolerance must lie to count as attainable. */
#define MARGIN 300

const Method all_methods[] = {
    {"subminres", KSPSUBMINRES, PCSADDLE, MINRES_LIKE}, //
    {"gkbcraig", KSPGKBCRAIG, PCSADDLE, CG_LIKE},
    {"nscraig", KSPNSCRAIG, PCSADDLE, FOM_LIKE},
    {"pbcgstab", KSPPBCGSTAB, PCPROJECTION, PROJECTED},
    {"ptfqmr", KSPPTFQMR, PCPROJECTION, PROJECTED},
    {"saddle", KSPFGMRES, PCSADDLE, STOCK_SADDLE},
    {"projection", KSPFGMRES, PCPROJECTION, STOCK_PROJECT},
    {NULL, NULL, NULL, 0},
};

static PetscErrorCode Insert(const Method *method, bool wanted, const char options[])
{
  char expanded[2048] = "";

  PetscFunctionBeginUser;
  if (!wanted || !options) PetscFunctionReturn(PETSC_SUCCESS);
  for (const char *at = options; *at; at++) {
    const bool ksp = !strncmp(at, "<ksp>", 5), pc = !strncmp(at, "<pc>", 4);

    PetscCall(PetscStrlcat(expanded, ksp ? method->ksp : pc ? method->pc : (char[]){*at, 0}, sizeof(expanded)));
    if (ksp || pc) at = strchr(at, '>');
  }
  PetscCall(PetscOptionsInsertString(NULL, expanded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetOptions(const Method *method, const Form *form, const char options[])
{
  const bool own = method->kind & OWN_KSP, first = HAS(form, PRESSURE_FIRST);
  int        argc;
  char     **argv;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsClear(NULL));
  if (HAS(form, PREFIXED)) PetscCall(PetscOptionsPrefixPush(NULL, RUN_PREFIX));
  PetscCall(Insert(method, true, "-ksp_type <ksp> -ksp_rtol 1e-8"));
  PetscCall(Insert(method, own, "-ksp_<ksp>_explain false"));
  PetscCall(Insert(method, HAS(form, FRAMEWORK_LU), "-pc_type lu"));
  /* PETSc's default PC for a Hermitian SBAIJ matrix ends in an error before -ksp_type is read. */
  PetscCall(Insert(method, HAS(form, SBAIJ) && PetscDefined(USE_COMPLEX), form->facts & OWN_FIELDSPLIT ? "-pc_type fieldsplit" : "-pc_type <pc>"));
  PetscCall(Insert(method, !own, "-pc_type <pc> -ksp_max_it " PetscStringize(PATIENCE)));
  PetscCall(Insert(method, HAS(form, MULTIGRID), "-pc_<pc>_inner_type multigrid"));
  PetscCall(Insert(method, HAS(form, LOOSE), "-ksp_rtol 1e-3"));
  PetscCall(Insert(method, HAS(form, TIGHT), "-ksp_rtol 1e-12"));
  PetscCall(Insert(method, HAS(form, UNATTAINABLE), "-ksp_rtol 1e-25"));
  PetscCall(Insert(method, HAS(form, TWO_ITERATIONS), "-ksp_max_it 2"));
  PetscCall(Insert(method, HAS(form, SPLIT_OPTIONS) && first, "-pc_fieldsplit_block_size 3 -pc_fieldsplit_0_fields 0 -pc_fieldsplit_1_fields 1,2"));
  PetscCall(Insert(method, HAS(form, SPLIT_OPTIONS) && !first, "-pc_fieldsplit_block_size 3 -pc_fieldsplit_0_fields 0,1 -pc_fieldsplit_1_fields 2"));
  PetscCall(Insert(method, true, options));
  PetscCall(PetscGetArgs(&argc, &argv));
  for (int i = 1; i < argc; i++) {
    PetscBool key, last = i + 1 == argc ? PETSC_TRUE : PETSC_FALSE;

    PetscCall(PetscOptionsValidKey(argv[i], &key));
    if (!last) PetscCall(PetscOptionsValidKey(argv[i + 1], &last));
    if (key) PetscCall(PetscOptionsSetValue(NULL, argv[i], last ? NULL : argv[i + 1]));
  }
  if (HAS(form, PREFIXED)) PetscCall(PetscOptionsPrefixPop(NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunOpen(MPI_Comm comm, const Method *method, const Form *form, const char options[], const char label[], Run *run)
{
  PetscFunctionBeginUser;
  *run = (Run){.comm = comm, .method = method, .label = label, .form = &run->model.form};
  PetscCall(ModelCreate(form, &run->model));
  PetscCall(HandoverCreate(comm, &run->model, &run->given));
  PetscCall(SetOptions(method, form, options));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunClose(Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(KSPDestroy(&run->ksp));
  PetscCall(HandoverDestroy(&run->given));
  PetscCall(ModelDestroy(&run->model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveGrid(Run *run)
{
  const PetscInt nodes = run->given.layout.whole.local / 3;
  PetscInt      *counts;
  PetscMPIInt    ranks;
  DM             grid;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(run->comm, &ranks));
  PetscCall(PetscMalloc1(ranks, &counts));
  PetscCallMPI(MPI_Allgather(&nodes, 1, MPIU_INT, counts, 1, MPIU_INT, run->comm));
  PetscCall(DMDACreate1d(run->comm, DM_BOUNDARY_NONE, run->model.size / 3, 3, 1, counts, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(PCSetDM(run->pc, grid));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFree(counts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunGiveSplit(Run *run)
{
  const char *const others[]     = {"u", "v", "w"};
  const PetscInt    first        = HAS(run->form, PRESSURE_FIRST);
  const PetscInt    velocities[] = {first, first + 1}, pressure[] = {first ? 0 : 2};
  const Layout     *layout = &run->given.layout;

  PetscFunctionBeginUser;
  for (PetscInt f = 0; HAS(run->form, SET_IS) && f < layout->nfields; f++)
    PetscCall(PCFieldSplitSetIS(run->pc, f == layout->pressure ? "p" : others[f - (f > layout->pressure)], run->given.is[f]));
  if (HAS(run->form, SET_FIELDS)) {
    PetscCall(PCFieldSplitSetBlockSize(run->pc, 3));
    if (first) PetscCall(PCFieldSplitSetFields(run->pc, "p", 1, pressure, pressure));
    PetscCall(PCFieldSplitSetFields(run->pc, "u", 2, velocities, velocities));
    if (!first) PetscCall(PCFieldSplitSetFields(run->pc, "p", 1, pressure, pressure));
  }
  if (HAS(run->form, SCHUR_SPLIT)) PetscCall(PCFieldSplitSetType(run->pc, PC_COMPOSITE_SCHUR));
  if (HAS(run->form, SCHUR_PRE)) PetscCall(PCFieldSplitSetSchurPre(run->pc, PC_FIELDSPLIT_SCHUR_PRE_USER, run->given.mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunConfigure(Run *run)
{
  const Form *form  = run->form;
  const bool  early = HAS(form, EARLY_SPLIT) || HAS(form, SCHUR_SPLIT);

  PetscFunctionBeginUser;
  if (!run->ksp) PetscCall(KSPCreate(run->comm, &run->ksp));
  if (HAS(form, PREFIXED)) PetscCall(KSPSetOptionsPrefix(run->ksp, RUN_PREFIX));
  PetscCall(KSPSetOperators(run->ksp, run->given.K, run->given.P));
  PetscCall(KSPSetInitialGuessNonzero(run->ksp, HAS(form, GUESS) || HAS(form, EXACT_GUESS) ? PETSC_TRUE : PETSC_FALSE));
  PetscCall(KSPGetPC(run->ksp, &run->pc));
  if (HAS(form, DMDA)) PetscCall(GiveGrid(run));
  /* -pc_type would discard the splits of a PCFIELDSPLIT, so under a stock KSP the application names our type itself. */
  if (form->facts & OWN_FIELDSPLIT) PetscCall(PCSetType(run->pc, early && (run->method->kind & STOCK_KSP) ? run->method->pc : PCFIELDSPLIT));
  if (early) PetscCall(RunGiveSplit(run));
  PetscCall(KSPSetFromOptions(run->ksp));
  if (!early) PetscCall(RunGiveSplit(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCurbStockSolver(Run *run)
{
  PetscReal rtol, atol, dtol;
  PetscInt  limit;

  PetscFunctionBeginUser;
  PetscCall(KSPGetTolerances(run->ksp, &rtol, &atol, &dtol, &limit));
  if (run->method->kind & STOCK_KSP) PetscCall(KSPSetTolerances(run->ksp, rtol, atol, dtol, PetscMin(limit, 200)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCheck(const Run *run, bool condition, const char format[], ...)
{
  char    message[2048];
  va_list arguments;

  PetscFunctionBeginUser;
  va_start(arguments, format);
  (void)vsnprintf(message, sizeof(message), format, arguments);
  va_end(arguments);
  PetscCall(TestCheck(run->comm, condition, "%s: %s", run->label, message));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResidualNorm(const Run *run, Vec x, PetscReal *norm)
{
  PetscReal bnorm;

  PetscFunctionBeginUser;
  PetscCall(TestTrueResidual(run->given.K, run->given.b, x, norm));
  PetscCall(VecNorm(run->given.b, NORM_2, &bnorm));
  if (bnorm > 0) *norm *= bnorm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc measures against b or, if that is zero, against the residual of the guess. */
static PetscErrorCode MeasureStart(const Run *run, PetscReal *initial, PetscReal *target)
{
  PetscReal rtol, atol, bnorm;
  PetscBool guess;

  PetscFunctionBeginUser;
  PetscCall(KSPGetTolerances(run->ksp, &rtol, &atol, NULL, NULL));
  PetscCall(KSPGetInitialGuessNonzero(run->ksp, &guess));
  PetscCall(VecNorm(run->given.b, NORM_2, &bnorm));
  *initial = bnorm;
  if (guess) PetscCall(ResidualNorm(run, run->given.x, initial));
  *target = PetscMax(rtol * (bnorm == 0 ? *initial : bnorm), atol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunIsAttainable(const Run *run, bool *attainable)
{
  PetscReal initial, target, best;

  PetscFunctionBeginUser;
  PetscCall(MeasureStart(run, &initial, &target));
  PetscCall(ResidualNorm(run, run->given.reference, &best));
  *attainable = MARGIN * best <= target && MARGIN * run->model.noise <= target;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOutcome(const Run *run, bool untouched)
{
  const char *reason     = KSPConvergedReasons[run->reason];
  PetscInt    extremes[] = {run->reason, -run->reason, run->its, -run->its};
  PetscReal   xnorm;
  /* A stock method tests its recurrence, which rounding sets a little apart from the true residual. */
  const PetscReal allowed = run->target * (run->method->kind & OWN_KSP ? 1.001 : 1.1);

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, extremes, 4, MPIU_INT, MPI_MAX, run->comm));
  PetscCall(RunCheck(run, run->reason != 0 && extremes[0] == -extremes[1] && extremes[2] == -extremes[3], "the ranks do not agree on %s", reason));
  PetscCall(RunCheck(run, untouched, "the application's objects changed"));
  PetscCall(RunCheck(run, run->reason < 0 || run->residual <= allowed, "false %s, at %g times the tolerance", reason, (double)(run->residual / run->target)));
  if (run->method->kind & STOCK_KSP) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecNorm(run->given.x, NORM_1, &xnorm));
  PetscCall(RunCheck(run, !PetscIsInfOrNanReal(xnorm), "x is not finite after %s", reason));
  PetscCall(RunCheck(run, run->residual <= 1.001 * run->initial || PetscIsInfOrNanReal(run->initial) || (run->form->facts & NOT_FINITE),
                     "%s leaves a residual of %g, where the guess had %g", reason, (double)run->residual, (double)run->initial));
  PetscCall(RunCheck(run, run->reason > 0 || run->its < (FormForbidsNeededFactor(run->form) ? 10000 : PATIENCE), "%s took %" PetscInt_FMT " iterations", reason,
                     run->its));
  PetscCall(RunCheck(run, (run->reason < 0) == (run->diagnosis[0] != 0), "%s has the diagnosis \"%s\"", reason, run->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunSolve(Run *run)
{
  uint64_t before, after;

  PetscFunctionBeginUser;
  PetscCall(MeasureStart(run, &run->initial, &run->target));
  PetscCall(HandoverFingerprint(&run->given, &before));
  PetscCall(KSPSolve(run->ksp, run->given.b, run->given.x));
  PetscCall(HandoverFingerprint(&run->given, &after));
  PetscCall(KSPGetConvergedReason(run->ksp, &run->reason));
  PetscCall(KSPGetIterationNumber(run->ksp, &run->its));
  PetscCall(ResidualNorm(run, run->given.x, &run->residual));
  run->diagnosis = "";
  if (run->method->kind & OWN_KSP) PetscCall(KSPSaddleGetDiagnosis(run->ksp, &run->diagnosis));
  PetscCall(CheckOutcome(run, before == after));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCheckSolve(Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(RunSolve(run));
  PetscCall(RunCheck(run, run->reason > 0, "not solved: %s after %" PetscInt_FMT " iterations, at %g times the tolerance. %s", KSPConvergedReasons[run->reason],
                     run->its, (double)(run->residual / run->target), run->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCountInView(const Run *run, const char word[], PetscInt *lines)
{
  char        path[PETSC_MAX_PATH_LEN], *text;
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(run->comm, path));
  PetscCall(PetscViewerASCIIOpen(run->comm, path, &viewer));
  PetscCall(KSPView(run->ksp, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(ScratchFileConsume(run->comm, path, &text));
  *lines = TextCountLines(text, word, word);
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunPerturbDiagonal(Run *run, PetscReal weight)
{
  const Numbering *rows = &run->given.layout.whole;
  Mat              K    = run->given.assembled;

  PetscFunctionBeginUser;
  for (PetscInt row = rows->first; row < rows->first + rows->local; row++) {
    const PetscInt    i        = rows->unknown[row];
    const PetscScalar diagonal = MODEL_ENTRY(&run->model, K, i, i);

    if (diagonal != 0 && !run->model.fixed[i]) PetscCall(MatSetValue(K, row, row, diagonal * (1 + weight * (PetscReal)(1 + i % 3) / 3), INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(K, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}
