/* What nscraig has beyond gkbcraig: restart, reorthogonalization, short vectors, a nonsymmetric N, and an A that is not positive real. */
// run: ranks=1 quick
// run: ranks=2
#include "reference.h"
#include "run.h"
#include "variants.h"

#define CYCLE 5

/* After a restart the iterate is the first cycle's plus FOM's for its residual. */
static PetscErrorCode CheckRestart(const Reference *reference)
{
  const Problem *problem = reference->problem;
  Run            run;
  Vec           *cycle, expected, residual;
  PetscReal      natural[CYCLE + 1], error;
  PetscInt       unrestarted;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicateVecs(problem->b, CYCLE, &cycle));
  PetscCall(VecDuplicate(problem->b, &expected));
  PetscCall(VecDuplicate(problem->b, &residual));
  PetscCall(VecZeroEntries(expected));
  for (int cycles = 0; cycles < 2; cycles++) {
    PetscCall(MatResidual(problem->K, problem->b, expected, residual));
    PetscCall(ReferenceFOM(reference, reference->mass, residual, CYCLE, cycle, natural));
    PetscCall(VecAXPY(expected, 1, cycle[CYCLE - 1]));
  }
  PetscCall(RunOpen(problem, &run, "-ksp_type nscraig -ksp_nscraig_restart %d -ksp_nscraig_deflation_size 0 " N_MASS, CYCLE));
  PetscCall(RunSupplyMass(&run));
  PetscCall(RunRecordIterates(&run));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(ProblemRelativeError(problem, run.iterates[PetscMin(2 * CYCLE, run.its)], expected, &error));
  PetscCall(RunCheck(&run, error < 1e-8, "the second cycle ends %g from restarted FOM's", (double)error));
  const PetscInt restarted = run.its;
  PetscCall(KSPNSCraigSetRestart(run.ksp, 100));
  PetscCall(RunCheckSolve(&run, NULL));
  unrestarted = run.its;
  PetscCall(RunCheck(&run, unrestarted < restarted, "%d steps with a longer basis, and %d before", (int)unrestarted, (int)restarted));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroyVecs(CYCLE, &cycle));
  PetscCall(VecDestroy(&expected));
  PetscCall(VecDestroy(&residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A basis that stays orthogonal spans everything after m steps, however badly N = I fits. */
static PetscErrorCode CheckReorthogonalization(const Problem *problem)
{
  PetscInt m, twice, once;

  PetscFunctionBeginUser;
  PetscCall(ISGetSize(problem->p, &m));
  PetscCall(CheckSolves(problem, &twice, "-ksp_type nscraig -ksp_rtol 1e-11 " N_IDENTITY));
  PetscCall(CheckSolves(problem, &once, "-ksp_type nscraig -ksp_rtol 1e-11 -ksp_nscraig_reorthogonalize false " N_IDENTITY));
  PetscCall(TestCheck(PETSC_COMM_WORLD, twice <= m && twice <= once, "%d constraints take %d steps when orthogonalized twice, and %d when once", (int)m,
                      (int)twice, (int)once));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecordMemory(KSP ksp, PetscInt it, PetscReal norm, void *context)
{
  PetscLogDouble bytes, *peak = (PetscLogDouble *)context;

  PetscFunctionBeginUser;
  (void)ksp, (void)it, (void)norm;
  PetscCall(PetscMallocGetCurrentUsage(&bytes));
  *peak = PetscMax(*peak, bytes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In 3D a velocity vector is eighteen times as long as a pressure vector, so even one for each step would show. */
static PetscErrorCode CheckStorage(void)
{
  const PetscInt steps[] = {10, 40};
  PetscLogDouble peaks[] = {0, 0};
  Problem        problem;
  PetscInt       n;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity3d", 5, &problem));
  PetscCall(ISGetSize(problem.u, &n));
  for (int i = 0; i < 2; i++) {
    Run            run;
    PetscLogDouble before;

    PetscCall(PetscMallocGetCurrentUsage(&before));
    PetscCall(RunOpen(
        &problem, &run,
        "-ksp_type nscraig -ksp_rtol 1e-13 -ksp_max_it %d -ksp_nscraig_restart %d -ksp_nscraig_deflation_size 0 -pc_saddle_inner_type factor " N_IDENTITY,
        (int)steps[i], (int)steps[i]));
    PetscCall(KSPMonitorSet(run.ksp, RecordMemory, &peaks[i], NULL));
    PetscCall(RunSolve(&run, NULL));
    PetscCall(RunCheck(&run, run.its == steps[i], "it ends after %d steps", (int)run.its));
    PetscCall(RunClose(&run));
    peaks[i] -= before;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, peaks, 2, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  const double scalars = (peaks[1] - peaks[0]) / (double)(steps[1] - steps[0]) / (double)sizeof(PetscScalar);
  PetscCall(TestCheck(PETSC_COMM_WORLD, scalars > 0 && scalars < 0.5 * (double)n, "each step stores %g scalars, with %d velocities", scalars, (int)n));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNonsymmetricN(const Problem *problem)
{
  PetscInt identity, commutator;

  PetscFunctionBeginUser;
  PetscCall(CheckSolves(problem, &identity, "-ksp_type nscraig " N_IDENTITY));
  /* B B^T is singular in an enclosed flow. */
  PetscCall(CheckSolves(
      problem, &commutator,
      "-ksp_type nscraig -fieldsplit_p_pc_type lsc -fieldsplit_p_lsc_ksp_type preonly -fieldsplit_p_lsc_pc_type redundant -fieldsplit_p_lsc_redundant_pc_type svd"));
  PetscCall(TestCheck(PETSC_COMM_WORLD, commutator < identity, "%d steps with LSC, and %d with N = I", (int)commutator, (int)identity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shifting A keeps its diagonal positive and gives the symmetric part of S negative eigenvalues, so that w^T A w changes sign. */
static PetscErrorCode CheckIndefinitePrimalBlock(const char kind[])
{
  Problem   problem;
  Reference reference;
  Mat       adjoint;
  PetscReal smallest, largest;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, 6, &problem));
  PetscCall(ProblemShiftPrimalDiagonal(&problem, -0.3));
  problem.enclosed = PETSC_FALSE;
  PetscCall(ReferenceCreate(&problem, &reference));
  PetscCall(MatHermitianTranspose(reference.S, MAT_INITIAL_MATRIX, &adjoint));
  PetscCall(MatAXPY(reference.S, 1, adjoint, SAME_NONZERO_PATTERN));
  PetscCall(ReferenceExtremeEigenvalues(&reference, reference.mass, &smallest, &largest));
  PetscCall(TestCheck(PETSC_COMM_WORLD, smallest < -0.01 * largest, "the shifted %s is not indefinite: [%g, %g]", kind, (double)smallest, (double)largest));
  PetscCall(CheckSolves(&problem, NULL, "-ksp_type nscraig"));
  PetscCall(CheckSolves(&problem, NULL, "-ksp_type nscraig " N_IDENTITY));
  PetscCall(MatDestroy(&adjoint));
  PetscCall(ReferenceDestroy(&reference));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem   problem;
  Reference reference;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 8, &problem));
  PetscCall(ReferenceCreate(&problem, &reference));
  PetscCall(CheckRestart(&reference));
  PetscCall(CheckReorthogonalization(&problem));
  PetscCall(CheckNonsymmetricN(&problem));
  PetscCall(ReferenceDestroy(&reference));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(CheckIndefinitePrimalBlock("oseen"));
  PetscCall(CheckIndefinitePrimalBlock("cavity2d"));
  PetscCall(CheckStorage());
  return TestFinalize();
}
