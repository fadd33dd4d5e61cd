/* Ways of using PETSc that once crashed the plugin, or made it fail on a system that it can solve. */
// run: ranks=1
// run: ranks=1 quick -stride 4
// run: ranks=2 -seed 2 -stride 3
#include "cases.h"
#include "events.h"
#include "text.h"
#include "variants.h"
#include <petsc/private/petscimpl.h>
#include <petscdmshell.h>

static PetscErrorCode Configure(Run *run)
{
  Problem problem;

  PetscFunctionBeginUser;
  PetscCall(CaseCreateProblem(run, &problem));
  PetscCall(RunConfigureOn(run, &problem));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolvesProblem(Run *run, const Case *item)
{
  PetscFunctionBeginUser;
  (void)item;
  PetscCall(Configure(run));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the couplings between components to a tenth of those in `full` for a random share of the pairs of nodes, and to stored zeros for the rest. */
static PetscErrorCode SetCouplings(Mat full, PetscInt seed, PetscReal share, Problem *problem)
{
  IS       velocities;
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(ISAllGather(problem->u, &velocities));
  PetscCall(ISSort(velocities));
  PetscCall(MatGetOwnershipRange(full, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           count, i, j;

    PetscCall(ISLocate(velocities, row, &i));
    PetscCall(MatGetRow(full, row, &count, &columns, &values));
    for (PetscInt k = 0; i >= 0 && k < count; k++) {
      PetscCall(ISLocate(velocities, columns[k], &j));
      if (j < 0 || i % 3 == j % 3) continue;
      PetscCall(
          MatSetValue(problem->K, row, columns[k], ProblemRandom(seed + 10 * (i / 3 + 1000 * (j / 3))) < share ? (values[k] + 1e-6) / 10 : 0, INSERT_VALUES));
    }
    PetscCall(MatRestoreRow(full, row, &count, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(ISDestroy(&velocities));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As in a Newton iteration, stored zeros become entries and entries become zero. */
static PetscErrorCode FillsStoredZeros(Run *run, const Case *item)
{
  const PetscReal shares[] = {0.2, 0.9, 0.5, 1};
  Problem         problem;
  Mat             full;
  PetscInt        lines;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(CaseCreateProblem(run, &problem));
  PetscCall(MatDuplicate(problem.K, MAT_COPY_VALUES, &full));
  PetscCall(RunConfigureOn(run, &problem));
  for (PetscInt step = 0; step < LENGTH_OF(shares); step++) {
    PetscCall(SetCouplings(full, step, shares[step], &problem));
    PetscCall(RunCheckSolve(run, NULL));
    PetscCall(RunCountViewLines(run, "factorization", "failed", &lines));
    PetscCall(RunCheck(run, lines == 0, "a sound factorization is said to have failed in step %d", (int)step));
  }
  PetscCall(MatDestroy(&full));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if PetscDefined(HAVE_HYPRE) && !PetscDefined(USE_COMPLEX)
/* The user's inner solver may be useless. Then the solve ends soon, and blames it. */
static PetscErrorCode SolvesOrBlames(Run *run, const Case *item)
{
  PetscInt work;

  PetscFunctionBeginUser;
  PetscCall(Configure(run));
  PetscCall(RunCountWork(run, NULL, &work));
  PetscCall(RunCheck(run, work < 30000, "%d products and applications", (int)work));
  PetscCall(RunCheck(run, run->reason > 0 || TextCountLines(run->diagnosis, item->words[0], ""), "%s: %s", KSPConvergedReasons[run->reason], run->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif

static PetscErrorCode ForgetsNaNInMatrix(Run *run, const Case *item)
{
  Mat sound;

  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(MatDuplicate(run->given.K, MAT_COPY_VALUES, &sound));
  PetscCall(RunPerturbDiagonal(run, NAN));
  PetscCall(KSPSolve(run->ksp, run->given.b, run->x));
  PetscCall(KSPGetConvergedReason(run->ksp, &run->reason));
  PetscCall(RunCheck(run, run->reason < 0, "%s with NaN in the matrix", KSPConvergedReasons[run->reason]));
  PetscCall(MatCopy(sound, run->given.K, SAME_NONZERO_PATTERN));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(MatDestroy(&sound));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetInner(Run *run, PetscInt index, KSP *ksp, PC *pc)
{
  PetscInt count;
  KSP     *inner;

  PetscFunctionBeginUser;
  PetscCall(KSPSetUp(run->ksp));
  PetscCall(PCFieldSplitGetSubKSP(run->pc, &count, &inner));
  *ksp = inner[index];
  PetscCall(KSPGetPC(*ksp, pc));
  PetscCall(PetscFree(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if !PetscDefined(USE_DEBUG) /* which refuses a vector with NaN before the PC sees it */
static PetscErrorCode ForgetsNaNInApply(Run *run, const Case *item)
{
  Vec          spoilt;
  PetscScalar *values;

  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(VecDuplicate(run->x, &spoilt));
  PetscCall(VecCopy(run->given.b, spoilt));
  PetscCall(VecGetArray(spoilt, &values));
  values[0] = NAN;
  PetscCall(VecRestoreArray(spoilt, &values));
  PetscCall(PCApply(run->pc, spoilt, run->x));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(KSPSolve(run->ksp, spoilt, run->x));
  PetscCall(VecDestroy(&spoilt));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyFactor(PC pc, Vec x, Vec y)
{
  const PetscReal *factor;
  PetscScalar     *values;
  PetscInt         local;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &factor));
  PetscCall(VecCopy(x, y));
  PetscCall(VecGetLocalSize(y, &local));
  PetscCall(VecGetArray(y, &values));
  for (PetscInt i = 0; i < local; i++) values[i] *= *factor;
  PetscCall(VecRestoreArray(y, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ForgetsNaNFromInnerSolver(Run *run, const Case *item)
{
  PetscReal factor = NAN;
  KSP       inner;
  PC        pc;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(GetInner(run, 1, &inner, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, &factor));
  PetscCall(PCShellSetApply(pc, ApplyFactor));
  PetscCall(KSPSolve(run->ksp, run->given.b, run->x));
  factor = 1;
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif

/* The shell moves on unannounced, and Pmat stays as it was. */
static PetscErrorCode FollowsShell(Run *run, const Case *item)
{
  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(RunPerturbDiagonal(run, 1));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A younger matrix takes A's place, and B ages by just as much. */
static PetscErrorCode SeesNewBlock(Run *run, const Case *item)
{
  PetscObjectState before[2], after[2];
  Mat              old, young, B;

  PetscFunctionBeginUser;
  PetscCall(MatNestGetSubMat(run->given.K, 0, 0, &old));
  PetscCall(MatNestGetSubMat(run->given.K, 1, 0, &B));
  for (int k = 0; k < 50; k++) PetscCall(PetscObjectStateIncrease((PetscObject)old));
  PetscCall(Solves(run, item));
  PetscCall(MatDuplicate(old, MAT_COPY_VALUES, &young));
  PetscCall(MatShift(young, 3));
  PetscCall(PetscObjectStateGet((PetscObject)old, &before[0]));
  PetscCall(PetscObjectStateGet((PetscObject)run->given.K, &before[1]));
  PetscCall(MatNestSetSubMat(run->given.K, 0, 0, young));
  PetscCall(PetscObjectStateGet((PetscObject)young, &after[0]));
  PetscCall(PetscObjectStateGet((PetscObject)run->given.K, &after[1]));
  for (PetscObjectState k = after[0] + after[1]; k < before[0] + before[1]; k++) PetscCall(PetscObjectStateIncrease((PetscObject)B));
  PetscCall(MatDestroy(&young));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepsInnerOperators(Run *run, const Case *item)
{
  KSP inner;
  PC  pc;
  Mat A, own, found;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(GetInner(run, 0, &inner, &pc));
  PetscCall(KSPGetOperators(inner, &A, NULL));
  PetscCall(MatCreateSubMatrix(run->given.K, run->given.is[0], run->given.is[0], MAT_INITIAL_MATRIX, &own));
  PetscCall(KSPSetOperators(inner, A, own));
  for (int solve = 0; solve < 2; solve++) {
    PetscCall(RunCheckSolve(run, NULL));
    PetscCall(GetInner(run, 0, &inner, &pc));
    PetscCall(KSPGetOperators(inner, NULL, &found));
    PetscCall(RunCheck(run, found == own, "the inner solver has lost its Pmat in solve %d", solve));
    PetscCall(RunPerturbDiagonal(run, 1e-3));
  }
  PetscCall(MatDestroy(&own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if PetscDefined(HAVE_MUMPS)
static PetscErrorCode ChooseMumps(Run *run, PCType type, PC *pc)
{
  KSP inner;

  PetscFunctionBeginUser;
  PetscCall(GetInner(run, 0, &inner, pc));
  PetscCall(KSPSetType(inner, KSPPREONLY));
  PetscCall(PCSetType(*pc, type));
  PetscCall(PCFactorSetMatSolverType(*pc, MATSOLVERMUMPS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AcceptsMumpsAfterSetUp(Run *run, const Case *item)
{
  MatSolverType package;
  PC            pc;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(Configure(run));
  PetscCall(ChooseMumps(run, PetscDefined(USE_COMPLEX) ? PCLU : PCCHOLESKY, &pc));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(PCFactorGetMatSolverType(pc, &package));
  PetscCall(RunCheck(run, package && !strcmp(package, MATSOLVERMUMPS), "MUMPS was replaced"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A negative ICNTL(14) starves the first attempt. ICNTL(24) looks for null pivots. */
static PetscErrorCode KeepsControlsInRetry(Run *run, const Case *item)
{
  PetscInt nullPivots, workspace;
  Mat      factor;
  PC       pc;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(ChooseMumps(run, PCLU, &pc));
  PetscCall(PCFactorSetUpMatSolverType(pc));
  PetscCall(PCFactorGetMatrix(pc, &factor));
  PetscCall(MatMumpsSetIcntl(factor, 24, 1));
  PetscCall(MatMumpsSetIcntl(factor, 14, -90));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(PCFactorGetMatrix(pc, &factor));
  PetscCall(MatMumpsGetIcntl(factor, 24, &nullPivots));
  PetscCall(MatMumpsGetIcntl(factor, 14, &workspace));
  PetscCall(RunCheck(run, nullPivots == 1 && workspace > -90, "ICNTL(24) is %d, and ICNTL(14) %d", (int)nullPivots, (int)workspace));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ICNTL(23) allows MUMPS one megabyte. */
static PetscErrorCode SurvivesWithoutMemory(Run *run, const Case *item)
{
  PetscInt lines;

  PetscFunctionBeginUser;
  PetscCall(SolvesProblem(run, item));
  PetscCall(RunCountViewLines(run, "singular", "", &lines));
  PetscCall(RunCheck(run, lines == 0, "the view speaks of a singular matrix"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif

/* As `mass`, the matrix is part of what every solve must leave untouched. */
static PetscErrorCode LeavesPmatOnIS(Run *run, const Case *item)
{
  IS is = run->given.is[run->given.layout.pressure];

  PetscFunctionBeginUser;
  PetscCall(MatCreateSubMatrix(run->given.P, is, is, MAT_INITIAL_MATRIX, &run->given.mass));
  PetscCall(MatScale(run->given.mass, 1.5));
  PetscCall(PetscObjectCompose((PetscObject)is, "pmat", (PetscObject)run->given.mass));
  PetscCall(Solves(run, item));
  PetscCall(RunPerturbDiagonal(run, 0.1));
  PetscCall(MatScale(run->given.P, 1.1));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RefuseFields(DM dm, PetscInt *count, char ***names, IS **fields, DM **parts)
{
  (void)count, (void)names, (void)fields, (void)parts;
  SETERRQ(PetscObjectComm((PetscObject)dm), PETSC_ERR_SUP, "This DM cannot give its fields");
}

static PetscErrorCode DoesWithoutDM(Run *run, const Case *item)
{
  DM dm;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(DMShellCreate(run->comm, &dm));
  PetscCall(DMShellSetGlobalVector(dm, run->given.guess));
  PetscCall(DMShellSetCreateFieldDecomposition(dm, RefuseFields));
  PetscCall(PCSetDM(run->pc, dm));
  PetscCall(DMDestroy(&dm));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whichever comes first, KSPMatSolve() and KSPSolve() apply the same preconditioner. */
static PetscErrorCode AppliesOneForm(Run *run, const Case *item)
{
  PetscInt  local, size;
  PetscReal difference, norm;
  Mat       B, X;
  Vec       column;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(VecGetLocalSize(run->x, &local));
  PetscCall(VecGetSize(run->x, &size));
  PetscCall(MatCreateDense(run->comm, local, PETSC_DECIDE, size, 1, NULL, &B));
  PetscCall(MatDenseGetColumnVecWrite(B, 0, &column));
  PetscCall(VecCopy(run->given.b, column));
  PetscCall(MatDenseRestoreColumnVecWrite(B, 0, &column));
  PetscCall(MatAssemblyBegin(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(RunConfigure(run));
  PetscCall(KSPMatSolve(run->ksp, B, X));
  PetscCall(KSPSolve(run->ksp, run->given.b, run->x));
  PetscCall(VecNorm(run->x, NORM_2, &norm));
  PetscCall(MatDenseGetColumnVecRead(X, 0, &column));
  PetscCall(VecAXPY(run->x, -1, column));
  PetscCall(MatDenseRestoreColumnVecRead(X, 0, &column));
  PetscCall(VecNorm(run->x, NORM_2, &difference));
  PetscCall(RunCheck(run, difference < 1e-10 * norm, "the results differ by %g", (double)(difference / norm)));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define CHANNEL     "-problem channel -n 8 "
#define UNDER(type) SolvesProblem, .options = "-problem channel -n 3 -ksp_type " type, .methods = STOCK_SADDLE
#define BLOCK_AMG   " -fieldsplit_u_pc_hypre_boomeramg_interp_type block"

static const Case cases[] = {
    {"stored zeros become entries", FillsStoredZeros, .options = "-problem cantilever -n 2", .methods = ANY_MATRIX},
    {"NaN in the matrix", ForgetsNaNInMatrix, .form = ""},
    {"NaN in the matrix with multigrid", ForgetsNaNInMatrix, .form = "large,multigrid"},
#if !PetscDefined(USE_DEBUG)
    {"NaN in PCApply", ForgetsNaNInApply, .form = "", .methods = STOCK_KSP},
    {"NaN from an inner solver", ForgetsNaNFromInnerSolver, .form = "set_is", .options = "-fieldsplit_p_ksp_type preonly -fieldsplit_p_pc_type none",
     .methods = ON_SADDLE},
#endif
    {"shell moves on", FollowsShell, .form = "large,shell"},
    {"states of a nest cancel", SeesNewBlock, .form = "large,nest"},
    {"fbcgs", UNDER("fbcgs")},
    {"fbcgsr", UNDER("fbcgsr")},
    {"pipebcgs", UNDER("pipebcgs")},
    {"qmrcgs", UNDER("qmrcgs")},
    {"least number of iterations", SolvesProblem, .options = "-problem channel -n 3 -ksp_min_it 150"},
    {"late norms", SolvesProblem, .options = "-problem channel -n 3 -ksp_check_norm_iteration 150"},
    {"operators of an inner solver", KeepsInnerOperators, .form = "set_is", .methods = ON_SADDLE},
    {"pmat on one of two constraints", LeavesPmatOnIS, .form = "four_fields,set_is,pmat_mass"},
    {"KSPMatSolve with preonly", AppliesOneForm, .options = "-ksp_type preonly", .methods = STOCK_KSP},
    {"DM without fields", DoesWithoutDM, .form = "interleaved"},
#if PetscDefined(HAVE_MUMPS)
    {"MUMPS chosen after the set-up", AcceptsMumpsAfterSetUp, .form = "set_is", .options = "-problem darcy -n 32", .methods = ON_SADDLE},
    {"controls of MUMPS in a retry", KeepsControlsInRetry, .form = "large,convective,set_is", .methods = ON_SADDLE & ANY_MATRIX},
    {"MUMPS out of memory", SurvivesWithoutMemory, .form = "set_is",
     .options = "-problem cavity3d -n 6 -fieldsplit_u_pc_factor_mat_solver_type mumps -fieldsplit_u_mat_mumps_icntl_23 1", .methods = ON_SADDLE},
#endif
#if PetscDefined(HAVE_HYPRE) && !PetscDefined(USE_COMPLEX)
    {"useless BoomerAMG", SolvesOrBlames, .form = "set_is", .options = CHANNEL "-fieldsplit_u_pc_type hypre" BLOCK_AMG, .methods = FOM_LIKE,
     .words = {"inner solver"}},
    {"block interpolation", SolvesOrBlames, .form = "set_is,multigrid", .options = CHANNEL BLOCK_AMG, .methods = FOM_LIKE, .words = {"inner solver"}},
#endif
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
