/* subminres as a MINRES: the iterates of PETSc's own, the counts that theory gives, and a user's preconditioner. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "feature_reference.h"
#include "feature_trial.h"
#include "feature_variants.h"

/* Few enough that rounding has not yet driven two Lanczos processes apart. */
#define STEPS 12

typedef struct {
  const Reference *reference;
  Mat              N;
  PetscReal        sign; /* of the second block */
} BlockDiagonal;

static PetscErrorCode ApplyBlockDiagonal(PC pc, Vec r, Vec z)
{
  BlockDiagonal *shell;
  Vec            f, g, p;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &shell));
  PetscCall(ReferenceSplit(shell->reference, r, &f, &g));
  PetscCall(VecDuplicate(g, &p));
  PetscCall(KSPSolve(shell->reference->inverse_of_A, f, f));
  PetscCall(SolveDensely(shell->N, g, p));
  PetscCall(VecScale(p, shell->sign));
  PetscCall(ReferenceJoin(shell->reference, f, p, z));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&g));
  PetscCall(VecDestroy(&p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateShellTrial(BlockDiagonal *shell, const char options[], Trial *trial)
{
  const Problem *problem = shell->reference->problem;

  PetscFunctionBeginUser;
  PetscCall(TrialCreate(problem, trial, "-pc_type shell %s", options));
  PetscCall(PCShellSetContext(trial->pc, shell));
  PetscCall(PCShellSetApply(trial->pc, ApplyBlockDiagonal));
  PetscCall(KSPSubMINRESSetBlockIS(trial->ksp, "u", problem->u));
  PetscCall(KSPSubMINRESSetBlockIS(trial->ksp, "p", problem->p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareIterates(Trial *trial, const Trial *stock)
{
  PetscReal worst = 0, error;

  PetscFunctionBeginUser;
  PetscCall(TrialRecordIterates(trial));
  PetscCall(TrialCheckSolve(trial, NULL));
  for (PetscInt k = 2; k <= PetscMin(STEPS, trial->its); k++) {
    PetscCall(ProblemRelativeError(trial->problem, trial->iterates[k], stock->iterates[k], &error));
    worst = PetscMax(worst, error);
  }
  PetscCall(TrialCheck(trial, trial->its >= STEPS && worst < 1e-9, "%d steps, and an iterate %g from MINRES's", (int)trial->its, (double)worst));
  PetscCall(TrialDestroy(trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareWithStockMINRES(const Reference *reference)
{
  const char *const preconditioners[] = {
      "", "-pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type diag -fieldsplit_u_ksp_type preonly -fieldsplit_u_pc_type redundant"};
  BlockDiagonal shell = {reference, reference->mass, 1};
  Trial         stock, trial;

  PetscFunctionBeginUser;
  PetscCall(CreateShellTrial(&shell, "-ksp_type minres", &stock));
  PetscCall(TrialRecordIterates(&stock));
  PetscCall(TrialSolve(&stock, NULL));
  PetscCall(CreateShellTrial(&shell, "-ksp_type subminres", &trial));
  PetscCall(CompareIterates(&trial, &stock));
  for (PetscInt i = 0; i < LENGTH_OF(preconditioners); i++) {
    PetscCall(TrialCreate(reference->problem, &trial, "-ksp_type subminres " N_MASS " %s", preconditioners[i]));
    PetscCall(TrialSupplyMass(&trial));
    PetscCall(CompareIterates(&trial, &stock));
  }
  PetscCall(TrialDestroy(&stock));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With C = 0, diag(A, S) leaves three distinct eigenvalues. */
static PetscErrorCode CheckIdealPreconditioner(const Reference *reference)
{
  BlockDiagonal shell = {reference, reference->S, 1};
  Trial         trial;
  Vec           b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(reference->problem, 1, &b));
  PetscCall(CreateShellTrial(&shell, "-ksp_type subminres", &trial));
  PetscCall(TrialCheckSolve(&trial, b));
  PetscCall(TrialCheck(&trial, trial.its == 3, "%d steps with the ideal preconditioner", (int)trial.its));
  PetscCall(TrialDestroy(&trial));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckIndefinitePreconditioner(const Reference *reference)
{
  BlockDiagonal shell = {reference, reference->mass, -1};
  Trial         trial;
  const char   *diagnosis;

  PetscFunctionBeginUser;
  PetscCall(CreateShellTrial(&shell, "-ksp_type subminres -ksp_subminres_explain false", &trial));
  PetscCall(TrialSolve(&trial, NULL));
  PetscCall(KSPSaddleGetDiagnosis(trial.ksp, &diagnosis));
  PetscCall(TrialCheck(&trial, trial.reason == KSP_DIVERGED_INDEFINITE_PC && strstr(diagnosis, "positive definite") && trial.residual <= 1,
                       "%s, a residual of %g, and \"%s\"", KSPConvergedReasons[trial.reason], (double)trial.residual, diagnosis));
  PetscCall(TrialDestroy(&trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMeshIndependence(void)
{
  PetscInt coarsest = 0;

  PetscFunctionBeginUser;
  for (PetscInt n = 8; n <= 32; n *= 2) {
    Problem problem;
    Trial   trial;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", n, &problem));
    PetscCall(TrialCreate(&problem, &trial, "-ksp_type subminres -pc_saddle_inner_type factor " N_MASS));
    PetscCall(TrialSupplyMass(&trial));
    PetscCall(TrialCheckSolve(&trial, NULL));
    if (!coarsest) coarsest = trial.its;
    PetscCall(TrialCheck(&trial, trial.its <= PetscMin(coarsest + 4, 50), "%d steps, and %d on the coarsest mesh", (int)trial.its, (int)coarsest));
    PetscCall(TrialDestroy(&trial));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  for (int with_penalty = 0; with_penalty < 2; with_penalty++) {
    Problem   problem;
    Reference reference;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 2, &problem));
    if (with_penalty) PetscCall(ProblemAddPenalty(&problem, 0.05));
    PetscCall(ProblemClearFixedRows(&problem, problem.b));
    PetscCall(ReferenceCreate(&problem, &reference));
    PetscCall(CompareWithStockMINRES(&reference));
    PetscCall(CheckIndefinitePreconditioner(&reference));
    if (!with_penalty) PetscCall(CheckIdealPreconditioner(&reference));
    PetscCall(ReferenceDestroy(&reference));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscCall(CheckMeshIndependence());
  return TestFinalize();
}
