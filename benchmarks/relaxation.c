static const char help[] = "One serial run of gkbcraig for relaxation.py: prints the inner iterations and the true error at every step.\n"
                           "The error is |u - u_k| / |u - inv(A) f| in A's norm, with u from MUMPS.\n\n";

#include <petscsaddle.h>
#include <petscblaslapack.h>
#include "flow.h"

typedef struct {
  Problem   problem;
  Mat       schur; /* -S, with a factorization of A inside */
  Vec       exact, work[2];
  PetscReal scale; /* the distance from the solution to the method's starting point */
} Study;

static PetscErrorCode MakeDirect(KSP ksp, MatSolverType package)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCLU));
  PetscCall(PCFactorSetMatSolverType(pc, package));
  PetscFunctionReturn(0);
}

static PetscErrorCode EnergyError(const Study *study, Vec x, PetscReal *error)
{
  PetscReal square;

  PetscFunctionBeginUser;
  PetscCall(VecWAXPY(study->work[0], -1, x, study->exact));
  PetscCall(VecISSet(study->work[0], study->problem.p, 0));
  PetscCall(MatMult(study->problem.K, study->work[0], study->work[1]));
  PetscCall(VecDotRealPart(study->work[0], study->work[1], &square));
  *error = PetscSqrtReal(square);
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveForReference(Study *study)
{
  const Problem *problem = &study->problem;
  KSP            ksp;
  Vec            start, f, u;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(problem->K, &study->exact, &start));
  PetscCall(MatCreateVecs(problem->K, &study->work[0], &study->work[1]));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, problem->K, problem->K));
  PetscCall(MakeDirect(ksp, MATSOLVERMUMPS));
  PetscCall(KSPSolve(ksp, problem->b, study->exact));
  PetscCall(KSPDestroy(&ksp));

  PetscCall(MatGetSchurComplement(problem->K, problem->u, problem->u, problem->p, problem->p, MAT_INITIAL_MATRIX, &study->schur, MAT_SCHUR_COMPLEMENT_AINV_DIAG,
                                  MAT_IGNORE_MATRIX, NULL));
  PetscCall(MatSchurComplementGetKSP(study->schur, &ksp));
  PetscCall(MakeDirect(ksp, MATSOLVERPETSC));
  PetscCall(VecGetSubVector(problem->b, problem->u, &f));
  PetscCall(VecGetSubVector(start, problem->u, &u));
  PetscCall(KSPSolve(ksp, f, u));
  PetscCall(VecRestoreSubVector(start, problem->u, &u));
  PetscCall(VecRestoreSubVector(problem->b, problem->u, &f));
  PetscCall(EnergyError(study, start, &study->scale));
  PetscCall(VecDestroy(&start));
  PetscFunctionReturn(0);
}

/* Overwrites the dense Hermitian matrix with its eigenvectors, in ascending order of the eigenvalues. */
static PetscErrorCode Diagonalize(Mat S, PetscInt m, PetscReal values[])
{
  PetscBLASInt order, room, info;
  PetscScalar *entries, *work;
  PetscReal   *real_work;

  PetscFunctionBeginUser;
  PetscCall(PetscBLASIntCast(m, &order));
  PetscCall(PetscBLASIntCast(3 * m, &room));
  PetscCall(PetscMalloc2(room, &work, room, &real_work));
  PetscCall(MatDenseGetArray(S, &entries));
#if defined(PETSC_USE_COMPLEX)
  LAPACKsyev_("V", "L", &order, entries, &order, values, work, &room, real_work, &info);
#else
  LAPACKsyev_("V", "L", &order, entries, &order, values, work, &room, &info);
#endif
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK did not find the eigenvectors");
  PetscCall(MatDenseRestoreArray(S, &entries));
  PetscCall(PetscFree2(work, real_work));
  PetscFunctionReturn(0);
}

static PetscErrorCode DeflateSmallestEigenvalues(const Study *study, PetscInt count, KSP ksp)
{
  PetscReal *values;
  PetscInt   m;
  Mat        S;
  Vec       *vectors;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(study->schur, &m, NULL));
  PetscCheck(count < m, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-deflate must be less than the number of constraints");
  PetscCall(PetscMalloc2(m, &values, count, &vectors));
  PetscCall(MatComputeOperator(study->schur, MATDENSE, &S));
  PetscCall(MatScale(S, -1));
  PetscCall(Diagonalize(S, m, values));
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "SPECTRUM smallest %.3e remaining %.3e largest %.3e\n", (double)values[0], (double)values[count], (double)values[m - 1]));
  for (PetscInt k = 0; k < count; k++) {
    PetscCall(MatCreateVecs(S, NULL, &vectors[k]));
    PetscCall(MatGetColumnVector(S, vectors[k], k));
  }
  PetscCall(KSPCraigSetDeflationSpace(ksp, count, vectors));
  for (PetscInt k = 0; k < count; k++) PetscCall(VecDestroy(&vectors[k]));
  PetscCall(PetscFree2(values, vectors));
  PetscCall(MatDestroy(&S));
  PetscFunctionReturn(0);
}

/* N^-1 = L^-1 (B Q^-1 A Q^-1 B^T) L^-1 with L = B Q^-1 B^T and Q the velocity mass matrix's diagonal, which PCLSC cannot be given. */
typedef struct {
  Mat middle;
  KSP laplacian;
  Vec work;
} Commutator;

static PetscErrorCode ApplyCommutator(PC pc, Vec x, Vec y)
{
  Commutator *lsc;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &lsc));
  PetscCall(KSPSolve(lsc->laplacian, x, y));
  PetscCall(MatMult(lsc->middle, y, lsc->work));
  PetscCall(KSPSolve(lsc->laplacian, lsc->work, y));
  PetscFunctionReturn(0);
}

/* With negligible viscosity and unit inertia, a flow's primal block is its mass matrix. */
static PetscErrorCode ChannelInverseMass(const Study *study, PetscInt n, Vec *inverse)
{
  const Flow flow = {.dim = 2, .cells = {21 * n / 2, n}, .lower = {-1, -1}, .upper = {20, 1}, .open = {PETSC_TRUE}, .viscosity = 1e-30, .inertia = 1};
  Problem    inviscid;
  Vec        diagonal;

  PetscFunctionBeginUser;
  PetscCall(FlowAssemble(PETSC_COMM_WORLD, &flow, &inviscid));
  PetscCall(MatGetDiagonal(inviscid.K, study->work[0]));
  PetscCall(VecGetSubVector(study->work[0], inviscid.u, &diagonal));
  PetscCall(VecDuplicate(diagonal, inverse));
  PetscCall(VecCopy(diagonal, *inverse));
  PetscCall(VecReciprocal(*inverse));
  PetscCall(VecRestoreSubVector(study->work[0], inviscid.u, &diagonal));
  PetscCall(ProblemDestroy(&inviscid));
  PetscFunctionReturn(0);
}

static PetscErrorCode UseCommutator(const Study *study, PetscInt n, KSP ksp, Commutator *lsc)
{
  Mat      A, Bt, B, scaled, L;
  Vec      inverse;
  KSP     *inner;
  PC       pc;
  PetscInt splits;

  PetscFunctionBeginUser;
  PetscCall(MatSchurComplementGetSubMatrices(study->schur, &A, NULL, &Bt, &B, NULL));
  PetscCall(ChannelInverseMass(study, n, &inverse));
  PetscCall(MatDuplicate(Bt, MAT_COPY_VALUES, &scaled));
  PetscCall(MatDiagonalScale(scaled, inverse, NULL));
  PetscCall(MatMatMult(B, scaled, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &L));
  PetscCall(MatPtAP(A, scaled, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &lsc->middle));
  PetscCall(MatCreateVecs(L, &lsc->work, NULL));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &lsc->laplacian));
  PetscCall(KSPSetOperators(lsc->laplacian, L, L));
  PetscCall(MakeDirect(lsc->laplacian, MATSOLVERPETSC));
  PetscCall(MatDestroy(&L));
  PetscCall(MatDestroy(&scaled));
  PetscCall(VecDestroy(&inverse));

  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCFieldSplitGetSubKSP(pc, &splits, &inner));
  PetscCall(KSPGetPC(inner[splits - 1], &pc));
  PetscCall(PetscFree(inner));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, lsc));
  PetscCall(PCShellSetApply(pc, ApplyCommutator));
  PetscFunctionReturn(0);
}

static PetscErrorCode PrintProgress(KSP ksp, const Study *study, Vec x)
{
  PetscInt  inner;
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(KSPCraigGetInnerIterations(ksp, &inner));
  PetscCall(EnergyError(study, x, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, " inner %" PetscInt_FMT " error %.3e\n", inner, (double)(error / study->scale)));
  PetscFunctionReturn(0);
}

static PetscErrorCode Monitor(KSP ksp, PetscInt step, PetscReal estimate, void *study)
{
  Vec x;

  PetscFunctionBeginUser;
  PetscCall(KSPBuildSolution(ksp, NULL, &x));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "STEP its %" PetscInt_FMT " estimate %.3e", step, (double)estimate));
  PetscCall(PrintProgress(ksp, study, x));
  PetscFunctionReturn(0);
}

static PetscErrorCode PrintResult(KSP ksp, const Study *study, Vec x)
{
  KSPConvergedReason reason;
  PetscInt           its;
  PetscReal          rnorm, bnorm, absolute, relative;

  PetscFunctionBeginUser;
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, &its));
  /* When the solve stops on the error estimate, its absolute and relative forms differ by the length of all steps. */
  PetscCall(KSPCraigGetErrorBounds(ksp, &absolute, NULL));
  PetscCall(KSPGetResidualNorm(ksp, &relative));
  PetscCall(MatResidual(study->problem.K, study->problem.b, x, study->work[0]));
  PetscCall(VecNorm(study->work[0], NORM_2, &rnorm));
  PetscCall(VecNorm(study->problem.b, NORM_2, &bnorm));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT reason %s its %" PetscInt_FMT " residual %.3e length %.3g", KSPConvergedReasons[reason], its,
                        (double)(rnorm / bnorm), (double)(absolute / relative)));
  PetscCall(PrintProgress(ksp, study, x));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  char        kind[64] = "channel";
  PetscInt    n = 8, deflate = 0;
  PetscBool   commutator = PETSC_FALSE, channel;
  Commutator  lsc        = {0};
  PetscMPIInt ranks;
  Study       study;
  KSP         ksp;
  PC          pc;
  Vec         x;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscSaddleRegisterAll());
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  PetscCheck(ranks == 1, PETSC_COMM_WORLD, PETSC_ERR_WRONG_MPI_SIZE, "This program runs on one rank");
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Options of the study", NULL);
  PetscCall(PetscOptionsString("-problem", "channel, sinker or darcy", NULL, kind, kind, sizeof(kind), NULL));
  PetscCall(PetscOptionsInt("-n", "Cells across", NULL, n, &n, NULL));
  PetscCall(PetscOptionsInt("-deflate", "How many of the Schur complement's smallest eigenvalues to deflate", NULL, deflate, &deflate, NULL));
  PetscCall(PetscOptionsBool("-mass_lsc", "Use the least-squares commutator, scaled by the velocity mass, as N", NULL, commutator, &commutator, NULL));
  PetscOptionsEnd();
  PetscCall(PetscStrcmp(kind, "channel", &channel));
  PetscCheck(channel || !commutator, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-mass_lsc is for the channel");
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &study.problem));
  PetscCheck(study.problem.symmetric && !study.problem.enclosed, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "The problem must be symmetric and nonsingular");
  PetscCall(SolveForReference(&study));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, study.problem.K, study.problem.K));
  PetscCall(KSPSetType(ksp, KSPGKBCRAIG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCFieldSplitSetIS(pc, "u", study.problem.u));
  PetscCall(PCFieldSplitSetIS(pc, "p", study.problem.p));
  if (commutator) PetscCall(UseCommutator(&study, n, ksp, &lsc));
  if (deflate > 0) PetscCall(DeflateSmallestEigenvalues(&study, deflate, ksp));
  PetscCall(KSPMonitorSet(ksp, Monitor, &study, NULL));
  PetscCall(VecDuplicate(study.exact, &x));
  PetscCall(KSPSolve(ksp, study.problem.b, x));
  PetscCall(PrintResult(ksp, &study, x));

  PetscCall(VecDestroy(&x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&lsc.middle));
  PetscCall(KSPDestroy(&lsc.laplacian));
  PetscCall(VecDestroy(&lsc.work));
  PetscCall(MatDestroy(&study.schur));
  PetscCall(VecDestroy(&study.exact));
  PetscCall(VecDestroy(&study.work[0]));
  PetscCall(VecDestroy(&study.work[1]));
  PetscCall(ProblemDestroy(&study.problem));
  PetscCall(PetscFinalize());
  return 0;
}
