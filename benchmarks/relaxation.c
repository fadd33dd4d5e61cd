static const char help[] = "One run of gkbcraig for relaxation.py: prints the inner iterations and the true error at every step.\n"
                           "The error is |u - u_k| / |u - inv(A) f| in A's norm, with u from MUMPS.\n\n";

#include <petscsaddle.h>
#include "problems.h"

typedef struct {
  Problem   problem;
  KSP       direct;
  Vec       exact, work[2];
  PetscReal scale; /* the distance from the solution to the method's starting point */
} Study;

static PetscErrorCode CreateDirectSolver(Mat A, KSP *ksp)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOptionsPrefix(*ksp, "reference_"));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPSetType(*ksp, KSPPREONLY));
  PetscCall(KSPSetErrorIfNotConverged(*ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCLU));
  PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
  PetscCall(KSPSetFromOptions(*ksp));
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
  Mat            A;
  KSP            ksp;
  Vec            start, f, u;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(problem->K, &study->exact, &start));
  PetscCall(MatCreateVecs(problem->K, &study->work[0], &study->work[1]));
  PetscCall(CreateDirectSolver(problem->K, &study->direct));
  PetscCall(KSPSolve(study->direct, problem->b, study->exact));

  PetscCall(MatCreateSubMatrix(problem->K, problem->u, problem->u, MAT_INITIAL_MATRIX, &A));
  PetscCall(CreateDirectSolver(A, &ksp));
  PetscCall(VecGetSubVector(problem->b, problem->u, &f));
  PetscCall(VecGetSubVector(start, problem->u, &u));
  PetscCall(KSPSolve(ksp, f, u));
  PetscCall(VecRestoreSubVector(start, problem->u, &u));
  PetscCall(VecRestoreSubVector(problem->b, problem->u, &f));
  PetscCall(EnergyError(study, start, &study->scale));
  PetscCall(VecDestroy(&start));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(0);
}

/* One step of orthogonal iteration with inv(S): the pressure of inv(K) (0, q) is -inv(S) q. Returns how far the vectors moved. */
static PetscErrorCode InverseIterationStep(const Study *study, PetscInt count, Vec vectors[], PetscScalar dots[], PetscReal *movement)
{
  Vec next = study->work[0], change = study->work[1];

  PetscFunctionBeginUser;
  *movement = 0;
  for (PetscInt k = 0; k < count; k++) {
    PetscReal distance;

    PetscCall(KSPSolve(study->direct, vectors[k], next));
    PetscCall(VecISSet(next, study->problem.u, 0));
    PetscCall(VecScale(next, -1));
    PetscCall(VecMDot(next, k, vectors, dots));
    for (PetscInt j = 0; j < k; j++) dots[j] = -dots[j];
    PetscCall(VecMAXPY(next, k, dots, vectors));
    PetscCall(VecNormalize(next, NULL));
    PetscCall(VecWAXPY(change, -1, vectors[k], next));
    PetscCall(VecNorm(change, NORM_2, &distance));
    PetscCall(VecCopy(next, vectors[k]));
    *movement = PetscMax(*movement, distance);
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode DeflateSmallestEigenvalues(const Study *study, PetscInt count, KSP ksp)
{
  const PetscInt limit    = 5000;
  PetscReal      movement = 1;
  PetscScalar   *dots;
  PetscRandom    random;
  Vec           *vectors;

  PetscFunctionBeginUser;
  PetscCall(PetscRandomCreate(PETSC_COMM_WORLD, &random));
  PetscCall(PetscMalloc1(count, &dots));
  PetscCall(VecDuplicateVecs(study->exact, count, &vectors));
  for (PetscInt k = 0; k < count; k++) {
    PetscCall(VecSetRandom(vectors[k], random));
    PetscCall(VecISSet(vectors[k], study->problem.u, 0));
  }
  for (PetscInt step = 0; step < limit && movement > 1e-9; step++) PetscCall(InverseIterationStep(study, count, vectors, dots, &movement));
  PetscCheck(movement <= 1e-9, PETSC_COMM_WORLD, PETSC_ERR_NOT_CONVERGED, "The eigenvectors did not converge");
  PetscCall(KSPCraigSetDeflationSpace(ksp, count, vectors));
  PetscCall(VecDestroyVecs(count, &vectors));
  PetscCall(PetscFree(dots));
  PetscCall(PetscRandomDestroy(&random));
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
  PetscReal          rnorm, bnorm;

  PetscFunctionBeginUser;
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, &its));
  PetscCall(MatResidual(study->problem.K, study->problem.b, x, study->work[0]));
  PetscCall(VecNorm(study->work[0], NORM_2, &rnorm));
  PetscCall(VecNorm(study->problem.b, NORM_2, &bnorm));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT reason %s its %" PetscInt_FMT " residual %.3e scale %.6g", KSPConvergedReasons[reason], its,
                        (double)(rnorm / bnorm), (double)study->scale));
  PetscCall(PrintProgress(ksp, study, x));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  char     kind[64] = "channel";
  PetscInt n = 8, deflate = 0;
  Study    study;
  KSP      ksp;
  PC       pc;
  Vec      x;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscSaddleRegisterAll());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Options of the study", NULL);
  PetscCall(PetscOptionsString("-problem", "channel, sinker or darcy", NULL, kind, kind, sizeof(kind), NULL));
  PetscCall(PetscOptionsInt("-n", "Cells across", NULL, n, &n, NULL));
  PetscCall(PetscOptionsInt("-deflate", "How many of the Schur complement's smallest eigenvalues to deflate", NULL, deflate, &deflate, NULL));
  PetscOptionsEnd();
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
  if (deflate > 0) PetscCall(DeflateSmallestEigenvalues(&study, deflate, ksp));
  PetscCall(KSPMonitorSet(ksp, Monitor, &study, NULL));
  PetscCall(VecDuplicate(study.exact, &x));
  PetscCall(KSPSolve(ksp, study.problem.b, x));
  PetscCall(PrintResult(ksp, &study, x));

  PetscCall(VecDestroy(&x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(KSPDestroy(&study.direct));
  PetscCall(VecDestroy(&study.exact));
  PetscCall(VecDestroy(&study.work[0]));
  PetscCall(VecDestroy(&study.work[1]));
  PetscCall(ProblemDestroy(&study.problem));
  PetscCall(PetscFinalize());
  return 0;
}
