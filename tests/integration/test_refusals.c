/* What must be refused: on every rank, with x finite, and in words that name the cause. */
// run: ranks=1 quick
// run: ranks=2 -seed 2 -stride 2
// run: ranks=3 -seed 3 -stride 3
// run: ranks=2 quick -seed 4 -stride 6
#include "cases.h"
#include "text.h"

static PetscErrorCode CheckWords(const Run *run, const Case *item, const char text[])
{
  PetscFunctionBeginUser;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(item->words) && item->words[i]; i++)
    PetscCall(RunCheck(run, TextCountLines(text, item->words[i], item->words[i]) > 0, "no \"%s\" in \"%s\"", item->words[i], text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stock KSP picks its own reason and has no diagnosis, but it must not converge either. */
static PetscErrorCode CheckDivergence(Run *run, const Case *item)
{
  const bool own = run->method->kind & OWN_KSP;

  PetscFunctionBeginUser;
  PetscCall(RunCheck(run, own ? run->reason == item->reason : run->reason < 0, "%s after %" PetscInt_FMT " iterations, not %s. %s",
                     KSPConvergedReasons[run->reason], run->its, KSPConvergedReasons[item->reason], run->diagnosis));
  if (own && run->reason == item->reason) PetscCall(CheckWords(run, item, run->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveHopelessly(Run *run, const Case *item, bool may_converge)
{
  PetscFunctionBeginUser;
  PetscCall(RunConfigure(run));
  PetscCall(RunCurbStockSolver(run));
  PetscCall(RunSolve(run, NULL));
  if (run->reason < 0 || !may_converge) PetscCall(CheckDivergence(run, item));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Diverges(Run *run, const Case *item)
{
  PetscFunctionBeginUser;
  PetscCall(SolveHopelessly(run, item, false));
  if (item->reason == KSP_DIVERGED_ITS) PetscCall(RunCheck(run, run->its == 2, "%" PetscInt_FMT " iterations with a limit of 2", run->its));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Restarts on the true residual may overcome a weak inner solver. If they do not, it gets the blame. */
static PetscErrorCode SolvesOrDiverges(Run *run, const Case *item)
{
  return SolveHopelessly(run, item, true);
}

/* Works twice, and then fails on the last rank alone, as a zero pivot in a local factorization does. */
static PetscErrorCode ApplyFailingPC(PC pc, Vec x, Vec y)
{
  PetscInt    *calls, local;
  PetscMPIInt  rank, ranks;
  PetscScalar *values;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &calls));
  PetscCallMPI(MPI_Comm_rank(PetscObjectComm((PetscObject)pc), &rank));
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)pc), &ranks));
  PetscCall(VecCopy(x, y));
  PetscCall(VecGetLocalSize(y, &local));
  PetscCall(VecGetArray(y, &values));
  if (++*calls > 2 && rank == ranks - 1) {
    PetscCall(PCSetFailedReason(pc, PC_FACTOR_NUMERIC_ZEROPIVOT));
    for (PetscInt i = 0; i < local; i++) values[i] = INFINITY;
  }
  PetscCall(VecRestoreArray(y, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InnerSolverFailsOnOneRank(Run *run, const Case *item)
{
  PetscInt count, calls = 0;
  KSP     *inner;
  PC       pc;

  PetscFunctionBeginUser;
  PetscCall(RunConfigure(run));
  PetscCall(KSPSetUp(run->ksp));
  PetscCall(PCFieldSplitGetSubKSP(run->pc, &count, &inner));
  PetscCall(KSPGetPC(inner[count - 1], &pc));
  PetscCall(PetscFree(inner));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, &calls));
  PetscCall(PCShellSetApply(pc, ApplyFailingPC));
  PetscCall(RunSolve(run, NULL));
  PetscCall(CheckDivergence(run, item));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckError(Run *run, const Case *item, PetscErrorCode error)
{
  PetscReal xnorm;

  PetscFunctionBeginUser;
  if (!error) error = KSPSolve(run->ksp, run->given.b, run->x);
  PetscCall(RunCheck(run, error != PETSC_SUCCESS, "no error"));
  if (error) PetscCall(CheckWords(run, item, CaseTakeError()));
  PetscCall(VecNorm(run->x, NORM_1, &xnorm));
  PetscCall(RunCheck(run, !PetscIsInfOrNanReal(xnorm), "x is not finite"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FailsOnLaplacian(Run *run, const Case *item)
{
  Mat            laplacian;
  PetscInt       n, first, end, size;
  PetscErrorCode error;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(run->given.K, &n, NULL));
  PetscCall(MatGetSize(run->given.K, &size, NULL));
  PetscCall(MatCreateAIJ(run->comm, n, n, size, size, 3, NULL, 2, NULL, &laplacian));
  PetscCall(MatGetOwnershipRange(laplacian, &first, &end));
  for (PetscInt i = first; i < end; i++)
    PetscCall(MatSetValues(laplacian, 1, &i, 3, (PetscInt[]){i - 1, i, i + 1 < size ? i + 1 : -1}, (PetscScalar[]){-1, 2, -1}, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(laplacian, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(laplacian, MAT_FINAL_ASSEMBLY));
  error = RunConfigure(run);
  if (!error) error = KSPSetOperators(run->ksp, laplacian, laplacian);
  PetscCall(CheckError(run, item, error));
  PetscCall(MatDestroy(&laplacian));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fails(Run *run, const Case *item)
{
  return CheckError(run, item, RunConfigure(run));
}

/* Spoils the pressure's indices on the last rank alone: `lose` of them go, and `gain` velocity rows join them. */
static PetscErrorCode FailsWithIndices(Run *run, const Case *item, PetscInt lose, PetscInt gain)
{
  const Numbering *velocity = &run->given.layout.field[0];
  const bool       last     = velocity->first + velocity->local == velocity->size;
  const PetscInt  *rows;
  PetscInt        *spoiled, count;

  PetscFunctionBeginUser;
  PetscCall(ISGetLocalSize(run->given.is[1], &count));
  PetscCall(PetscMalloc1(count + gain, &spoiled));
  PetscCall(ISGetIndices(run->given.is[1], &rows));
  PetscCall(PetscArraycpy(spoiled, rows, count));
  PetscCall(ISRestoreIndices(run->given.is[1], &rows));
  if (last) count -= lose;
  for (PetscInt i = 0; last && i < gain; i++) spoiled[count++] = run->given.layout.whole.first + i;
  PetscCall(ISGeneralSetIndices(run->given.is[1], count, spoiled, PETSC_OWN_POINTER));
  PetscCall(Fails(run, item));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FailsIfOverlapping(Run *run, const Case *item)
{
  return FailsWithIndices(run, item, 0, 1);
}

static PetscErrorCode FailsIfIncomplete(Run *run, const Case *item)
{
  return FailsWithIndices(run, item, 1, 0);
}

static PetscErrorCode FailsIfSizesDeceive(Run *run, const Case *item)
{
  return FailsWithIndices(run, item, 1, 1);
}

#define INNER_SOLVERS(ksp, options)                                                                                                                            \
  "-fieldsplit_u_pc_type none -fieldsplit_p_pc_type none -fieldsplit_u_ksp_type " ksp " -fieldsplit_p_ksp_type " ksp " -fieldsplit_u_" options                 \
  " -fieldsplit_p_" options

#define NONSYMMETRIC(traits)                                                                                                                                   \
  Diverges, .form = traits, .methods = NEEDS_SYMMETRY, .reason = KSP_DIVERGED_NONSYMMETRIC, .words = {"nscraig", "pbcgstab", "ptfqmr"}
#define BREAKDOWN(traits, cause) Diverges, .form = traits, .reason = KSP_DIVERGED_BREAKDOWN, .words = {cause}
#define NAN_OR_INF(traits)       Diverges, .form = traits, .reason = KSP_DIVERGED_NANORINF, .words = {"NaN"}

static const Case cases[] = {
    {"nonsymmetric A", NONSYMMETRIC("convective")},
    {"nonsymmetric A with fixed rows", NONSYMMETRIC("newton,dirichlet,flipped,guess")},
    {"nonsymmetric A in a nest", NONSYMMETRIC("convective,nest_transposed")},
    {"nonsymmetric A in a shell", NONSYMMETRIC("convective,shell")},
    {"nonsymmetric A in small units", NONSYMMETRIC("convective,dirichlet_symmetric,inviscid")},
    {"unrelated blocks", NONSYMMETRIC("unrelated")},

    {"net inflow", BREAKDOWN("enclosed,inconsistent", "inconsistent")},
    {"net inflow with a null space", BREAKDOWN("enclosed,guess,null_on_amat,inconsistent", "inconsistent")},
    {"net inflow with kept columns", BREAKDOWN("enclosed,dirichlet,flipped,inconsistent", "inconsistent")},
    {"net inflow into several domains", BREAKDOWN("disconnected,inconsistent", "inconsistent")},
    {"net inflow with convection", BREAKDOWN("convective,enclosed,multigrid,inconsistent", "inconsistent")},
    {"unattainable tolerance", BREAKDOWN("unattainable", "unattainable")},
    {"unattainable tolerance in a closed domain", BREAKDOWN("enclosed,guess,unattainable", "unattainable")},
    {"unattainable tolerance with multigrid", BREAKDOWN("large,multigrid,unattainable", "unattainable")},
    {"iteration limit", Diverges, .form = "two_iterations", .methods = ON_SADDLE | ON_PROJECTION, .reason = KSP_DIVERGED_ITS},
    {"iteration limit with a guess", Diverges, .form = "large,guess,two_iterations", .methods = ON_SADDLE | ON_PROJECTION, .reason = KSP_DIVERGED_ITS},
    {"iteration limit of a chosen plan", Diverges, .form = "two_iterations", .options = "-pc_saddle_plan blocks", .methods = AUTOMATIC,
     .reason = KSP_DIVERGED_ITS},

    {"NaN in A", NAN_OR_INF("nan_in_a")},
    {"NaN in A with a guess", NAN_OR_INF("guess,nest,nan_in_a")},
    {"NaN in A with multigrid", NAN_OR_INF("multigrid,nan_in_a")},
    {"Inf in B", NAN_OR_INF("inf_in_coupling")},
    {"NaN in f", NAN_OR_INF("nan_in_f")},
    {"Inf in g", NAN_OR_INF("guess,inf_in_g")},

    {"inner solver diverges", SolvesOrDiverges, .form = "set_is", .options = INNER_SOLVERS("richardson", "ksp_richardson_scale 1e3"),
     .reason = KSP_DIVERGED_PC_FAILED, .words = {"inner solver"}},
    {"inner solver stops at its limit", SolvesOrDiverges, .form = "contrast,set_is", .options = INNER_SOLVERS("cg", "ksp_max_it 1"),
     .reason = KSP_DIVERGED_PC_FAILED, .words = {"inner solver"}},
    {"inner solver fails on one rank", InnerSolverFailsOnOneRank, .form = "set_is", .options = "-fieldsplit_p_ksp_type preonly -fieldsplit_p_pc_type none",
     .reason = KSP_DIVERGED_PC_FAILED, .words = {"inner solver"}},
    {"indefinite preconditioner", Diverges, .form = "penalized,set_is,pmat_copy", .options = "-pc_type mat", .methods = MINRES_LIKE,
     .reason = KSP_DIVERGED_INDEFINITE_PC, .words = {"definite"}},

    {"no split", FailsOnLaplacian, .form = "", .methods = ON_SADDLE | ON_PROJECTION, .words = {"split", "PCFieldSplitSetIS"}},
    {"overlapping splits", FailsIfOverlapping, .form = "set_is", .words = {"overlap"}},
    {"overlapping splits on PCFIELDSPLIT", FailsIfOverlapping, .form = "set_is,early_split", .words = {"overlap"}},
    {"incomplete splits", FailsIfIncomplete, .form = "set_is", .words = {"split", "row"}},
    {"overlapping and incomplete splits", FailsIfSizesDeceive, .form = "set_is", .words = {"split", "row"}},
    {"unknown constraint field", Fails, .form = "set_is", .options = "-pc_<pc>_constraint_fields salinity", .words = {"salinity"}},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
