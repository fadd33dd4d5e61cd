/* What Newton methods hand over: products by finite differences, vectors with a numbering of their own, a null space as a function, and residuals that are mostly rounding error. */
// run: ranks=1 quick
// run: ranks=2
#include <petscsnes.h>
#include "run.h"
#include "variants.h"

/* K x + x^3 / 20 - b, with the cubic term on the primal rows. It is assembled through the vector's local numbering, which only the application's vectors have. */
static PetscErrorCode Residual(SNES snes, Vec x, Vec f, void *context)
{
  const Problem     *problem = context;
  const PetscScalar *values;
  PetscInt           n;
  Vec                plain, sum;

  PetscFunctionBeginUser;
  (void)snes;
  PetscCall(MatCreateVecs(problem->K, &plain, &sum));
  PetscCall(VecPointwiseMult(plain, x, x));
  PetscCall(VecPointwiseMult(plain, plain, x));
  PetscCall(VecISSet(plain, problem->p, 0));
  PetscCall(MatMult(problem->K, x, sum));
  PetscCall(VecAXPBYPCZ(sum, 0.05, -1, 1, plain, problem->b));
  PetscCall(VecGetLocalSize(sum, &n));
  PetscCall(VecGetArrayRead(sum, &values));
  for (PetscInt i = 0; i < n; i++) PetscCall(VecSetValueLocal(f, n - 1 - i, values[i], INSERT_VALUES));
  PetscCall(VecRestoreArrayRead(sum, &values));
  PetscCall(VecAssemblyBegin(f));
  PetscCall(VecAssemblyEnd(f));
  PetscCall(VecDestroy(&plain));
  PetscCall(VecDestroy(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pmat stays the linear part. */
static PetscErrorCode Jacobian(SNES snes, Vec x, Mat J, Mat P, void *context)
{
  PetscFunctionBeginUser;
  (void)snes, (void)x, (void)P, (void)context;
  PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMappedVector(const Problem *problem, Vec *v)
{
  ISLocalToGlobalMapping mapping;
  PetscInt               first, end;
  IS                     reversed;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(problem->K, &first, &end));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, end - first, PETSC_DETERMINE, v));
  PetscCall(ISCreateStride(PETSC_COMM_WORLD, end - first, end - 1, -1, &reversed));
  PetscCall(ISLocalToGlobalMappingCreateIS(reversed, &mapping));
  PetscCall(VecSetLocalToGlobalMapping(*v, mapping));
  PetscCall(ISLocalToGlobalMappingDestroy(&mapping));
  PetscCall(ISDestroy(&reversed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Differences have eight digits, so the tighter tolerances are out of reach. */
static PetscErrorCode CheckFiniteDifferences(const char options[])
{
  SNESConvergedReason reason;
  PetscReal           first, last;
  Problem             problem;
  SNES                snes;
  Vec                 x, f;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 3, &problem));
  PetscCall(CreateMappedVector(&problem, &x));
  PetscCall(VecDuplicate(x, &f));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetFunction(snes, f, Residual, &problem));
  PetscCall(SNESSetJacobian(snes, problem.K, problem.K, Jacobian, NULL));
  PetscCall(PetscOptionsInsertString(NULL, "-snes_mf_operator -snes_rtol 1e-7 -snes_stol 0"));
  PetscCall(PetscOptionsInsertString(NULL, options));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, x));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(Residual(snes, x, f, &problem));
  PetscCall(VecNorm(problem.b, NORM_2, &first));
  PetscCall(VecNorm(f, NORM_2, &last));
  PetscCall(TestCheck(PETSC_COMM_WORLD, reason > 0 && last <= 1e-7 * first, "%s: %s at %g", options, SNESConvergedReasons[reason], (double)(last / first)));
  PetscCall(PetscOptionsClear(NULL));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&f));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Vec constant, weights;
} Gauge;

static PetscErrorCode RemoveWeightedMean(MatNullSpace null, Vec v, void *context)
{
  const Gauge *gauge = context;
  PetscScalar  sum, total;

  PetscFunctionBeginUser;
  (void)null;
  PetscCall(VecDot(v, gauge->weights, &sum));
  PetscCall(VecDot(gauge->constant, gauge->weights, &total));
  PetscCall(VecAXPY(v, -sum / total, gauge->constant));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateConstantPressure(const Problem *problem, Vec *constant)
{
  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(problem->b, constant));
  PetscCall(VecZeroEntries(*constant));
  PetscCall(VecISSet(*constant, problem->p, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNullFunction(const char type[])
{
  MatNullSpace null;
  PetscScalar  mean;
  PetscReal    size;
  Problem      problem;
  Gauge        gauge;
  Run          run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 10, &problem));
  PetscCall(CreateConstantPressure(&problem, &gauge.constant));
  PetscCall(ProblemCreateRandomVector(&problem, 1, &gauge.weights));
  PetscCall(VecAbs(gauge.weights));
  PetscCall(VecPointwiseMult(gauge.weights, gauge.weights, gauge.constant));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 0, NULL, &null));
  PetscCall(MatNullSpaceSetFunction(null, RemoveWeightedMean, &gauge));
  PetscCall(MatSetNullSpace(problem.K, null));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s", type));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(VecDot(run.x, gauge.weights, &mean));
  PetscCall(VecNorm(run.x, NORM_2, &size));
  PetscCall(RunCheck(&run, PetscAbsScalar(mean) <= 1e-12 * size, "the weighted mean is %g", (double)PetscAbsScalar(mean)));
  PetscCall(RunClose(&run));
  PetscCall(MatNullSpaceDestroy(&null));
  PetscCall(VecDestroy(&gauge.constant));
  PetscCall(VecDestroy(&gauge.weights));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a first solve, b shrinks to 1e-10 of it and gets a net inflow of that share of the first. Rounding errors are forgiven, and more is not. */
static PetscErrorCode CheckLateResidual(const char type[], PetscReal inflow, bool forgiven)
{
  PetscReal size, error, norm;
  Problem   problem;
  Run       run;
  Vec       constant, b, first;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 10, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s -ksp_%s_explain false", type, type));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(VecDuplicate(run.x, &first));
  PetscCall(VecCopy(run.x, first));
  PetscCall(CreateConstantPressure(&problem, &constant));
  PetscCall(VecNormalize(constant, NULL));
  PetscCall(VecNorm(problem.b, NORM_2, &size));
  PetscCall(VecDuplicate(problem.b, &b));
  PetscCall(VecAXPBYPCZ(b, 1e-10, inflow * size, 0, problem.b, constant));
  PetscCall(KSPSolve(run.ksp, b, run.x));
  PetscCall(KSPGetConvergedReason(run.ksp, &run.reason));
  PetscCall(VecNorm(first, NORM_2, &norm));
  PetscCall(VecAXPY(first, -1e10, run.x));
  PetscCall(VecNorm(first, NORM_2, &error));
  PetscCall(RunCheck(&run, forgiven ? run.reason == KSP_CONVERGED_HAPPY_BREAKDOWN && error <= 2e-6 * norm : run.reason == KSP_DIVERGED_BREAKDOWN,
                     "an inflow of %g gives %s, with an error of %g", (double)inflow, KSPConvergedReasons[run.reason], (double)(error / norm)));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&constant));
  PetscCall(VecDestroy(&first));
  PetscCall(VecDestroy(&b));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Advice must be fit to paste, and must not name what is in use. */
static PetscErrorCode CheckAdvice(const char kind[], const char options[], const char option[])
{
  char    advice[128];
  Problem problem;
  Run     run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, 8, &problem));
  PetscCall(RunOpen(&problem, &run, "%s", options));
  PetscCall(RunSolve(&run, NULL));
  PetscCall(PetscSNPrintf(advice, sizeof(advice), "-%s%s", run.prefix, option));
  PetscCall(RunCheck(&run, run.reason < 0 && strstr(run.diagnosis, advice) && !strstr(run.diagnosis, " -ksp_"), "no %s in: %s", advice, run.diagnosis));
  PetscCall(RunCheck(&run, !strstr(options, "ksp_type saddle") || !strstr(run.diagnosis, "ksp_type saddle"), "%s", run.diagnosis));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const differences[] = {"-ksp_type saddle -ksp_rtol 1e-5", "-ksp_type saddle -ksp_rtol 1e-8", "-ksp_type saddle -ksp_rtol 1e-11",
                                     "-ksp_type nscraig -ksp_rtol 1e-8", "-ksp_type fgmres -pc_type saddle -ksp_rtol 1e-8"};

  PetscCall(TestInitialize(&argc, &argv));
  for (PetscInt i = 0; i < LENGTH_OF(differences); i++) PetscCall(CheckFiniteDifferences(differences[i]));
  for (const Method *method = NULL; MethodNext(OWN_KSP, &method);) {
    PetscCall(CheckNullFunction(method->ksp));
    PetscCall(CheckLateResidual(method->ksp, 1e-15, true));
    PetscCall(CheckLateResidual(method->ksp, 1e-11, false));
  }
  PetscCall(CheckAdvice("oseen", "-ksp_type gkbcraig -ksp_gkbcraig_explain false", "ksp_type saddle"));
  PetscCall(CheckAdvice("cavity2d", "-ksp_type saddle -ksp_saddle_explain false -ksp_max_it 2", "ksp_max_it"));
  PetscCall(CheckAdvice("cavity2d", "-ksp_type saddle -ksp_saddle_explain false -ksp_rtol 1e-25", "ksp_rtol"));
  return TestFinalize();
}
