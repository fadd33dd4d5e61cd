static const char help[] = "Solves a saddle-point system with the KSP that the options select, and judges it by its true residual.\n"
                           "This is an ordinary PETSc application: it is not linked to the plugin.\n\n"
                           "  saddle -options_file petsc-plugin.conf -ksp_type saddle -problem channel -n 16\n\n"
                           "To try your own system, run your application with -ksp_view_mat binary -ksp_view_rhs binary, then\n\n"
                           "  saddle -options_file petsc-plugin.conf -ksp_type saddle -matrix binaryoutput\n\n"
                           "The last line has the total iterations and seconds (set-up included), the worst relative residual,\n"
                           "the peak resident memory summed over the ranks, the time in units of one product with the matrix,\n"
                           "and the memory that the solver added at its peak, in units of the matrix's storage.\n\n";

#include "dump.h"
#include "geometry.h"

#include <sys/resource.h>

typedef struct {
  char      kind[64], partition[64], type[64], matrix[PETSC_MAX_PATH_LEN], rhs[PETSC_MAX_PATH_LEN];
  PetscInt  n, solves;
  PetscBool splits, two, mass, nullspace, motions, shifted, gradient;
} Settings;

typedef struct {
  KSPConvergedReason reason;
  PetscInt           its;
  PetscReal          residual;
  double             seconds;
} Outcome;

static PetscErrorCode ReadSettings(MPI_Comm comm, Settings *settings)
{
  PetscBool model, load, rhs;

  PetscFunctionBeginUser;
  *settings = (Settings){.kind = "channel", .n = 8, .solves = 1};
  PetscOptionsBegin(comm, NULL, "Options of the example", NULL);
  PetscCall(PetscOptionsString("-problem", PROBLEM_KINDS, NULL, settings->kind, settings->kind, sizeof(settings->kind), &model));
  PetscCall(PetscOptionsInt("-n", "Cells across the domain", NULL, settings->n, &settings->n, NULL));
  PetscCall(PetscOptionsString("-matrix", "Load the matrix from this binary file instead", NULL, "", settings->matrix, sizeof(settings->matrix), &load));
  PetscCall(PetscOptionsString("-rhs", "The file with its right-hand side, if that is another", NULL, "", settings->rhs, sizeof(settings->rhs), &rhs));
  PetscCall(PetscOptionsInt("-solves", "Right-hand sides; all but the first are random", NULL, settings->solves, &settings->solves, NULL));
  PetscCall(PetscOptionsBool("-splits", "Hand the named fields to the PC", NULL, PETSC_FALSE, &settings->splits, NULL));
  PetscCall(PetscOptionsBool("-two_fields", "With -splits, join all fields but the last as u, and call that p", NULL, PETSC_FALSE, &settings->two, NULL));
  PetscCall(PetscOptionsBool("-mass", "Hand the pressure mass matrix to the PC, as a Schur approximation", NULL, PETSC_FALSE, &settings->mass, NULL));
  PetscCall(PetscOptionsBool("-nullspace", "Attach the constant pressure as the null space, if it is one", NULL, PETSC_FALSE, &settings->nullspace, NULL));
  PetscCall(PetscOptionsBool("-motions", "Attach the rigid motions to K, and with -splits to the first field", NULL, PETSC_FALSE, &settings->motions, NULL));
  PetscCall(
      PetscOptionsBool("-shifted", "For edge elements, precondition with a definite, block-diagonal matrix", NULL, PETSC_FALSE, &settings->shifted, NULL));
  PetscCall(PetscOptionsBool("-gradient", "With -splits, hand the gradient and the vertices to HYPRE's AMS", NULL, PETSC_FALSE, &settings->gradient, NULL));
  PetscCall(PetscOptionsString("-partition", "Redistribute by parmetis or ptscotch", NULL, "", settings->partition, sizeof(settings->partition), NULL));
  PetscCall(PetscOptionsString("-convert", "Convert K to this type, such as aijcusparse", NULL, "", settings->type, sizeof(settings->type), NULL));
  PetscOptionsEnd();
  PetscCheck(settings->solves >= 1, comm, PETSC_ERR_USER_INPUT, "-solves must be at least 1");
  PetscCheck(!(load || rhs) || settings->matrix[0], comm, PETSC_ERR_USER_INPUT, "Name the matrix's file with -matrix FILE");
  PetscCheck(!load || !model, comm, PETSC_ERR_USER_INPUT, "Give either -problem or -matrix");
  PetscCheck(!load || !(settings->splits || settings->mass || settings->nullspace), comm, PETSC_ERR_USER_INPUT,
             "A file has no fields for -splits, -mass or -nullspace; the plugin finds them, and PCFIELDSPLIT has -pc_fieldsplit_detect_saddle_point");
  if (load) PetscCall(PetscStrncpy(settings->kind, "file", sizeof(settings->kind)));
  PetscFunctionReturn(0);
}

/* The vectors follow K, as they do in an application that assembles it on a device. */
static PetscErrorCode Convert(Problem *problem, MatType type)
{
  Vec b;

  PetscFunctionBeginUser;
  PetscCall(MatConvert(problem->K, type, MAT_INPLACE_MATRIX, &problem->K));
  PetscCall(MatCreateVecs(problem->K, NULL, &b));
  PetscCall(VecCopy(problem->b, b));
  PetscCall(VecDestroy(&problem->b));
  problem->b = b;
  PetscFunctionReturn(0);
}

/* PCFIELDSPLIT takes a split's block size and near-null space from its index set. */
static PetscErrorCode HandOverMotions(Problem *problem, IS split)
{
  MatNullSpace motions;

  PetscFunctionBeginUser;
  PetscCall(GeometryCreateFieldMotions(problem, &motions));
  PetscCall(ISSetBlockSize(split, problem->dim));
  PetscCall(PetscObjectCompose((PetscObject)split, "nearnullspace", (PetscObject)motions));
  PetscCall(MatNullSpaceDestroy(&motions));
  PetscFunctionReturn(0);
}

/* AMS needs of the vertices only the differences of their coordinates along each edge. */
static PetscErrorCode HandOverGradient(const Problem *problem, PC pc)
{
  PetscFunctionBeginUser;
#if defined(PETSC_HAVE_HYPRE)
  KSP *splits;
  Mat  G;
  Vec  along[3], vertices;

  PetscCall(PCSetUp(pc));
  PetscCall(PCFieldSplitGetSubKSP(pc, NULL, &splits));
  PetscCall(KSPGetPC(splits[0], &pc));
  PetscCall(PetscFree(splits));
  PetscCall(MatCreateSubMatrix(problem->gradient, problem->u, problem->p, MAT_INITIAL_MATRIX, &G));
  for (PetscInt a = 0; a < 3; a++) {
    PetscCall(MatCreateVecs(G, NULL, &along[a]));
    PetscCall(VecGetSubVector(problem->coordinates[a], problem->p, &vertices));
    PetscCall(MatMult(G, vertices, along[a]));
    PetscCall(VecRestoreSubVector(problem->coordinates[a], problem->p, &vertices));
  }
  PetscCall(PCHYPRESetDiscreteGradient(pc, G));
  PetscCall(PCHYPRESetEdgeConstantVectors(pc, along[0], along[1], along[2]));
  for (PetscInt a = 0; a < 3; a++) PetscCall(VecDestroy(&along[a]));
  PetscCall(MatDestroy(&G));
#else
  PetscCheck(!problem->gradient, PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP_SYS, "-gradient needs a PETSc with HYPRE");
#endif
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateSolver(MPI_Comm comm, const Settings *settings, Problem *problem, KSP *ksp)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCheck(!settings->motions || problem->motions, comm, PETSC_ERR_USER_INPUT, "-motions needs a solid, or a flow in strain form");
  PetscCheck(!settings->shifted || problem->shifted, comm, PETSC_ERR_USER_INPUT, "-shifted needs edge elements");
  PetscCheck(!settings->gradient || (problem->gradient && settings->splits), comm, PETSC_ERR_USER_INPUT, "-gradient needs -splits, and maxwell or coil");
  if (settings->motions && settings->splits) PetscCall(HandOverMotions(problem, settings->two ? problem->u : problem->fields[0]));
  if (settings->motions) PetscCall(ProblemAttachMotions(problem));
  if (settings->nullspace) PetscCall(ProblemAttachNullSpace(problem));
  PetscCall(KSPCreate(comm, ksp));
  PetscCall(KSPSetOperators(*ksp, problem->K, settings->shifted ? problem->shifted : problem->K));
  PetscCall(KSPSetTolerances(*ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(KSPGetPC(*ksp, &pc));
  if (settings->splits && settings->two) {
    PetscCall(PCFieldSplitSetIS(pc, "u", problem->u));
    PetscCall(PCFieldSplitSetIS(pc, "p", problem->p));
  }
  for (PetscInt f = 0; settings->splits && !settings->two && f < problem->nfields; f++) PetscCall(PCFieldSplitSetIS(pc, problem->names[f], problem->fields[f]));
  if (settings->mass) {
    PetscCall(MatScale(problem->mass, -1)); /* PCFIELDSPLIT's Schur complement is negative */
    PetscCall(PCFieldSplitSetSchurPre(pc, PC_FIELDSPLIT_SCHUR_PRE_USER, problem->mass));
  }
  if (settings->gradient) PetscCall(HandOverGradient(problem, pc));
  PetscFunctionReturn(0);
}

/* To be consistent with a singular K, it is a force on the primal rows alone or, where those are unknown, a product with K. */
static PetscErrorCode DrawRightHandSide(Problem *problem, PetscInt draw, Vec work)
{
  PetscScalar *values;
  PetscInt     size, first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(work, &size));
  PetscCall(VecGetOwnershipRange(work, &first, &end));
  PetscCall(VecGetArrayWrite(work, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = ProblemRandom((PetscInt64)draw * size + i);
  PetscCall(VecRestoreArrayWrite(work, &values));
  if (problem->p) {
    PetscCall(VecCopy(work, problem->b));
    PetscCall(VecISSet(problem->b, problem->p, 0));
  } else PetscCall(MatMult(problem->K, work, problem->b));
  PetscFunctionReturn(0);
}

static PetscErrorCode TimeWhenAllArrive(MPI_Comm comm, double *now)
{
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Barrier(comm));
  *now = MPI_Wtime();
  PetscFunctionReturn(0);
}

static PetscErrorCode Solve(MPI_Comm comm, KSP ksp, const Problem *problem, Vec x, Vec r, Outcome *outcome)
{
  PetscReal bnorm;
  double    start, end;

  PetscFunctionBeginUser;
  PetscCall(TimeWhenAllArrive(comm, &start));
  PetscCall(KSPSolve(ksp, problem->b, x));
  PetscCall(TimeWhenAllArrive(comm, &end));
  outcome->seconds = end - start;
  PetscCall(KSPGetConvergedReason(ksp, &outcome->reason));
  PetscCall(KSPGetIterationNumber(ksp, &outcome->its));
  PetscCall(MatMult(problem->K, x, r));
  PetscCall(VecAXPY(r, -1, problem->b));
  PetscCall(VecNorm(r, NORM_2, &outcome->residual));
  PetscCall(VecNorm(problem->b, NORM_2, &bnorm));
  if (bnorm > 0) outcome->residual /= bnorm;
  PetscFunctionReturn(0);
}

/* The best of a few batches. */
static PetscErrorCode TimeProduct(MPI_Comm comm, const Problem *problem, Vec work, double *seconds)
{
  const int batches = 3, products = 5;

  PetscFunctionBeginUser;
  for (int batch = 0; batch < batches; batch++) {
    double start, end;

    PetscCall(TimeWhenAllArrive(comm, &start));
    for (int k = 0; k < products; k++) PetscCall(MatMult(problem->K, problem->b, work));
    PetscCall(TimeWhenAllArrive(comm, &end));
    if (batch == 0 || (end - start) / products < *seconds) *seconds = (end - start) / products;
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode PeakMebibytes(MPI_Comm comm, double *total)
{
#if defined(__APPLE__)
  const double unit = 1024. * 1024;
#else
  const double unit = 1024;
#endif
  struct rusage usage;

  PetscFunctionBeginUser;
  PetscCheck(!getrusage(RUSAGE_SELF, &usage), PETSC_COMM_SELF, PETSC_ERR_SYS, "getrusage() failed");
  *total = (double)usage.ru_maxrss / unit;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, total, 1, MPI_DOUBLE, MPI_SUM, comm));
  PetscFunctionReturn(0);
}

/* Of a value and a column for each entry, and a pointer for each row. */
static PetscErrorCode StorageMebibytes(Mat K, double *total)
{
  MatInfo  info;
  PetscInt rows;

  PetscFunctionBeginUser;
  PetscCall(MatGetInfo(K, MAT_GLOBAL_SUM, &info));
  PetscCall(MatGetSize(K, &rows, NULL));
  *total = (info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt)) + (double)rows * sizeof(PetscInt)) / (1024. * 1024);
  PetscFunctionReturn(0);
}

static PetscErrorCode ResidentMebibytes(MPI_Comm comm, double *total)
{
  PetscFunctionBeginUser;
  PetscCall(PetscMemoryGetCurrentUsage(total));
  *total /= 1024. * 1024;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, total, 1, MPI_DOUBLE, MPI_SUM, comm));
  PetscFunctionReturn(0);
}

static PetscErrorCode PrintOutcome(MPI_Comm comm, Outcome outcome)
{
  PetscFunctionBeginUser;
  PetscCall(PetscPrintf(comm, " reason %s its %" PetscInt_FMT " residual %.2e seconds %.4f", KSPConvergedReasons[outcome.reason], outcome.its,
                        (double)outcome.residual, outcome.seconds));
  PetscFunctionReturn(0);
}

/* Stops at the first solve that fails. */
static PetscErrorCode SolveAll(MPI_Comm comm, KSP ksp, Problem *problem, PetscInt solves, Vec work, Outcome *total)
{
  Vec x;

  PetscFunctionBeginUser;
  *total = (Outcome){.reason = KSP_CONVERGED_ITERATING};
  PetscCall(MatCreateVecs(problem->K, &x, NULL));
  for (PetscInt k = 0; k < solves && total->reason >= 0; k++) {
    Outcome outcome;

    if (k) PetscCall(DrawRightHandSide(problem, k, work));
    PetscCall(Solve(comm, ksp, problem, x, work, &outcome));
    total->reason = outcome.reason;
    total->its += outcome.its;
    total->seconds += outcome.seconds;
    if (outcome.residual > total->residual || PetscIsNanReal(outcome.residual)) total->residual = outcome.residual;
    if (solves == 1) break;
    PetscCall(PetscPrintf(comm, "SOLVE number %" PetscInt_FMT, k + 1));
    PetscCall(PrintOutcome(comm, outcome));
    PetscCall(PetscPrintf(comm, "\n"));
  }
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  MPI_Comm comm;
  Settings settings;
  Problem  problem;
  Outcome  total;
  KSP      ksp;
  Vec      work;
  PetscInt unknowns;
  double   product = 0, start = 0, ready = 0, before = 0, peak = 0, storage = 1;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  comm = PETSC_COMM_WORLD;
  PetscCall(ReadSettings(comm, &settings));
  if (settings.matrix[0]) PetscCall(DumpLoad(comm, settings.matrix, settings.rhs[0] ? settings.rhs : settings.matrix, &problem));
  else PetscCall(ProblemCreate(comm, settings.kind, settings.n, &problem));
  if (settings.partition[0]) PetscCall(ProblemPartition(&problem, settings.partition));
  if (settings.type[0]) PetscCall(Convert(&problem, settings.type));
  PetscCall(VecDuplicate(problem.b, &work));
  PetscCall(VecGetSize(work, &unknowns));
  PetscCall(StorageMebibytes(problem.K, &storage));
  PetscCall(ResidentMebibytes(comm, &before));

  PetscCall(TimeWhenAllArrive(comm, &start));
  PetscCall(CreateSolver(comm, &settings, &problem, &ksp));
  PetscCall(TimeWhenAllArrive(comm, &ready));
  PetscCall(SolveAll(comm, ksp, &problem, settings.solves, work, &total));
  if (settings.gradient) total.seconds += ready - start; /* that had to begin the set-up */
  PetscCall(PeakMebibytes(comm, &peak));
  PetscCall(TimeProduct(comm, &problem, work, &product));
  PetscCall(PetscPrintf(comm, "RESULT problem %s unknowns %" PetscInt_FMT, settings.kind, unknowns));
  PetscCall(PrintOutcome(comm, total));
  PetscCall(PetscPrintf(comm, " peak_mib %.1f products %.0f memory %.1f\n", peak, product > 0 ? total.seconds / product : 0, (peak - before) / storage));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&work));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(PetscFinalize());
  return 0;
}
