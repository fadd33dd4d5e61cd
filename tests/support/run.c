/* Opening and configuring a run. judge.c has the rest of run.h. */
#include "run.h"
#include <petscdmda.h>

/* A method that is added here inherits every case. */
static const Method methods[] = {
    {"subminres", KSPSUBMINRES, PCSADDLE, MINRES_LIKE}, //
    {"gkbcraig", KSPGKBCRAIG, PCSADDLE, CG_LIKE},
    {"nscraig", KSPNSCRAIG, PCSADDLE, FOM_LIKE},
    {"pbcgstab", KSPPBCGSTAB, PCPROJECTION, PROJECTED},
    {"ptfqmr", KSPPTFQMR, PCPROJECTION, PROJECTED},
    {"saddle", KSPSADDLE, PCSADDLE, AUTOMATIC},
    {"fgmres_saddle", KSPFGMRES, PCSADDLE, STOCK_SADDLE},
    {"fgmres_projection", KSPFGMRES, PCPROJECTION, STOCK_PROJECT},
};

bool MethodNext(unsigned kinds, const Method **method)
{
  for (*method = *method ? *method + 1 : methods; *method < methods + LENGTH_OF(methods); ++*method)
    if ((*method)->kind & kinds) return true;
  return false;
}

PetscErrorCode RunAddOptions(Run *run, const char options[])
{
  const size_t start = strlen(run->options);

  PetscFunctionBeginUser;
  for (const char *at = options; *at; at++) {
    const bool ksp = !strncmp(at, "<ksp>", 5), pc = !strncmp(at, "<pc>", 4);

    PetscCall(PetscStrlcat(run->options, ksp ? run->method->ksp : pc ? run->method->pc : (char[]){*at, 0}, sizeof(run->options)));
    if (ksp || pc) at = strchr(at, '>');
  }
  if (run->prefix[0]) PetscCall(PetscOptionsPrefixPush(NULL, run->prefix));
  PetscCall(PetscOptionsInsertString(NULL, run->options + start));
  if (run->prefix[0]) PetscCall(PetscOptionsPrefixPop(NULL));
  PetscCall(PetscStrlcat(run->options, " ", sizeof(run->options)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetOptions(Run *run, const char options[])
{
  const Form *form = run->form;
  const bool  own = run->method->kind & OWN_KSP, first = HAS(form, PRESSURE_FIRST);
  int         argc;
  char      **argv;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsClear(NULL));
  PetscCall(RunAddOptions(run, "-ksp_type <ksp> -ksp_rtol 1e-8"));
  if (own) PetscCall(RunAddOptions(run, "-ksp_<ksp>_explain false"));
  if (HAS(form, FRAMEWORK_LU)) PetscCall(RunAddOptions(run, "-pc_type lu"));
  /* PETSc's default PC for a Hermitian SBAIJ matrix ends in an error before -ksp_type is read. */
  if (HAS(form, SBAIJ) && PetscDefined(USE_COMPLEX)) PetscCall(RunAddOptions(run, form->facts & OWN_FIELDSPLIT ? "-pc_type fieldsplit" : "-pc_type <pc>"));
  if (!own) PetscCall(RunAddOptions(run, "-pc_type <pc> -ksp_max_it " PetscStringize(PATIENCE)));
  if (HAS(form, MULTIGRID)) PetscCall(RunAddOptions(run, "-pc_<pc>_inner_type multigrid"));
  if (HAS(form, LOOSE)) PetscCall(RunAddOptions(run, "-ksp_rtol 1e-3"));
  if (HAS(form, TIGHT)) PetscCall(RunAddOptions(run, "-ksp_rtol 1e-12"));
  if (HAS(form, UNATTAINABLE)) PetscCall(RunAddOptions(run, "-ksp_rtol 1e-25"));
  if (HAS(form, TWO_ITERATIONS)) PetscCall(RunAddOptions(run, "-ksp_max_it 2"));
  if (HAS(form, SPLIT_OPTIONS) && first) PetscCall(RunAddOptions(run, "-pc_fieldsplit_block_size 3 -pc_fieldsplit_0_fields 0 -pc_fieldsplit_1_fields 1,2"));
  if (HAS(form, SPLIT_OPTIONS) && !first) PetscCall(RunAddOptions(run, "-pc_fieldsplit_block_size 3 -pc_fieldsplit_0_fields 0,1 -pc_fieldsplit_1_fields 2"));
  if (options) PetscCall(RunAddOptions(run, options));
  if (run->prefix[0]) PetscCall(PetscOptionsPrefixPush(NULL, run->prefix));
  PetscCall(PetscGetArgs(&argc, &argv));
  for (int i = 1; i < argc; i++) {
    PetscBool key, last = i + 1 == argc ? PETSC_TRUE : PETSC_FALSE;

    PetscCall(PetscOptionsValidKey(argv[i], &key));
    if (!last) PetscCall(PetscOptionsValidKey(argv[i + 1], &last));
    if (key) PetscCall(PetscOptionsSetValue(NULL, argv[i], last ? NULL : argv[i + 1]));
  }
  if (run->prefix[0]) PetscCall(PetscOptionsPrefixPop(NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StartFromGuess(Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(VecDestroy(&run->x));
  PetscCall(VecDuplicate(run->given.guess, &run->x));
  PetscCall(VecCopy(run->given.guess, run->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunOpenForm(MPI_Comm comm, const Method *method, const Form *form, const char options[], const char label[], Run *run)
{
  PetscFunctionBeginUser;
  *run = (Run){.comm = comm, .method = method, .form = &run->model.form};
  PetscCall(PetscStrncpy(run->label, label, sizeof(run->label)));
  PetscCall(PetscStrncpy(run->prefix, HAS(form, PREFIXED) ? RUN_PREFIX : "", sizeof(run->prefix)));
  PetscCall(ModelCreate(form, &run->model));
  PetscCall(HandoverCreate(comm, &run->model, &run->given));
  PetscCall(StartFromGuess(run));
  PetscCall(SetOptions(run, options));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunConfigureOn(Run *run, const Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(HandoverDestroy(&run->given));
  PetscCall(HandoverCreateFromProblem(problem, &run->given));
  PetscCall(StartFromGuess(run));
  PetscCall(RunConfigure(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunOpen(const Problem *problem, Run *run, const char format[], ...)
{
  static int opened = 0;
  char       options[1024];
  PetscInt   unknowns;

  PetscFunctionBeginUser;
  FORMAT_ARGUMENTS(options, format);
  *run = (Run){.comm = PetscObjectComm((PetscObject)problem->K), .problem = problem, .form = &run->model.form};
  PetscCall(VecGetSize(problem->b, &unknowns));
  PetscCall(PetscSNPrintf(run->label, sizeof(run->label), "%s (%d unknowns)", options, (int)unknowns));
  PetscCall(PetscSNPrintf(run->prefix, sizeof(run->prefix), "t%d_", opened++));
  PetscCall(RunAddOptions(run, options));
  PetscCall(RunConfigureOn(run, problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RemoveOptions(Run *run)
{
  char name[256];

  PetscFunctionBeginUser;
  for (char *rest, *word = strtok_r(run->options, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
    PetscBool is_name, used, present;

    PetscCall(PetscOptionsValidKey(word, &is_name));
    if (!is_name) continue;
    PetscCall(PetscSNPrintf(name, sizeof(name), "-%s%s", run->prefix, word + 1));
    PetscCall(PetscOptionsUsed(NULL, name + 1, &used));
    PetscCall(PetscOptionsHasName(NULL, NULL, name, &present)); /* a repeated name is gone by now */
    if (run->reason && present && !used) PetscCall(RunCheck(run, false, "%s was never read", word));
    PetscCall(PetscOptionsClearValue(NULL, name));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunClose(Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(KSPDestroy(&run->ksp));
  if (run->problem) PetscCall(RemoveOptions(run));
  PetscCall(VecDestroy(&run->x));
  for (PetscInt k = 0; k < RUN_MAX_ITERATES; k++) PetscCall(VecDestroy(&run->iterates[k]));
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
  const PetscInt first        = HAS(run->form, PRESSURE_FIRST);
  const PetscInt velocities[] = {first, first + 1}, pressure[] = {first ? 0 : 2};
  const bool     by_is = run->problem || HAS(run->form, SET_IS);

  PetscFunctionBeginUser;
  for (PetscInt f = 0; by_is && f < MODEL_MAX_FIELDS && run->given.is[f]; f++) PetscCall(PCFieldSplitSetIS(run->pc, run->given.names[f], run->given.is[f]));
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
  if (run->prefix[0]) PetscCall(KSPSetOptionsPrefix(run->ksp, run->prefix));
  if (run->problem) PetscCall(KSPSetTolerances(run->ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 2000));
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

PetscErrorCode RunSupplyMass(Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(PCFieldSplitSetSchurPre(run->pc, PC_FIELDSPLIT_SCHUR_PRE_USER, run->problem->mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecordIterate(KSP ksp, PetscInt it, PetscReal norm, void *context)
{
  Run *run = (Run *)context;

  PetscFunctionBeginUser;
  PetscCheck(it < RUN_MAX_ITERATES, run->comm, PETSC_ERR_ARG_OUTOFRANGE, "%s: too many iterations to record", run->label);
  if (!run->iterates[it]) PetscCall(VecDuplicate(run->x, &run->iterates[it]));
  PetscCall(KSPBuildSolution(ksp, run->iterates[it], NULL));
  run->norms[it] = norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunRecordIterates(Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(KSPMonitorSet(run->ksp, RecordIterate, run, NULL));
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

PetscErrorCode RunGatherUnknowns(const Run *run, Vec v, PetscScalar whole[])
{
  const Numbering   *rows = &run->given.layout.whole;
  const PetscScalar *local;

  PetscFunctionBeginUser;
  PetscCall(PetscArrayzero(whole, rows->size));
  PetscCall(VecGetArrayRead(v, &local));
  for (PetscInt i = 0; i < rows->local; i++) whole[rows->unknown[rows->first + i]] = local[i];
  PetscCall(VecRestoreArrayRead(v, &local));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, whole, (PetscMPIInt)rows->size, MPIU_SCALAR, MPIU_SUM, run->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
