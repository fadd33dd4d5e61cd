/* subminres as a MINRES: the iterates of PETSc's own, the counts that theory gives, and a user's preconditioner. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "reference.h"
#include "run.h"
#include "variants.h"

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

static PetscErrorCode OpenShellRun(BlockDiagonal *shell, const char options[], Run *run)
{
  const Problem *problem = shell->reference->problem;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, run, "-pc_type shell %s", options));
  PetscCall(PCShellSetContext(run->pc, shell));
  PetscCall(PCShellSetApply(run->pc, ApplyBlockDiagonal));
  PetscCall(KSPSubMINRESSetBlockIS(run->ksp, "u", problem->u));
  PetscCall(KSPSubMINRESSetBlockIS(run->ksp, "p", problem->p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareIterates(Run *run, const Run *stock)
{
  PetscReal worst = 0, error;

  PetscFunctionBeginUser;
  PetscCall(RunRecordIterates(run));
  PetscCall(RunCheckSolve(run, NULL));
  for (PetscInt k = 2; k <= PetscMin(STEPS, run->its); k++) {
    PetscCall(ProblemRelativeError(run->problem, run->iterates[k], stock->iterates[k], &error));
    worst = PetscMax(worst, error);
  }
  PetscCall(RunCheck(run, run->its >= STEPS && worst < 1e-9, "%d steps, and an iterate %g from MINRES's", (int)run->its, (double)worst));
  PetscCall(RunClose(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareWithStockMINRES(const Reference *reference)
{
  const char *const preconditioners[] = {
      "", "-pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type diag -fieldsplit_u_ksp_type preonly -fieldsplit_u_pc_type redundant"};
  BlockDiagonal shell = {reference, reference->mass, 1};
  Run           stock, run;

  PetscFunctionBeginUser;
  PetscCall(OpenShellRun(&shell, "-ksp_type minres", &stock));
  PetscCall(RunRecordIterates(&stock));
  PetscCall(RunSolve(&stock, NULL));
  PetscCall(OpenShellRun(&shell, "-ksp_type subminres", &run));
  PetscCall(CompareIterates(&run, &stock));
  for (PetscInt i = 0; i < LENGTH_OF(preconditioners); i++) {
    PetscCall(RunOpen(reference->problem, &run, "-ksp_type subminres " N_MASS " %s", preconditioners[i]));
    PetscCall(RunSupplyMass(&run));
    PetscCall(CompareIterates(&run, &stock));
  }
  PetscCall(RunClose(&stock));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With C = 0, diag(A, S) leaves three distinct eigenvalues. */
static PetscErrorCode CheckIdealPreconditioner(const Reference *reference)
{
  BlockDiagonal shell = {reference, reference->S, 1};
  Run           run;
  Vec           b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(reference->problem, 1, &b));
  PetscCall(OpenShellRun(&shell, "-ksp_type subminres", &run));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(RunCheck(&run, run.its == 3, "%d steps with the ideal preconditioner", (int)run.its));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckIndefinitePreconditioner(const Reference *reference)
{
  BlockDiagonal shell = {reference, reference->mass, -1};
  Run           run;
  const char   *diagnosis;

  PetscFunctionBeginUser;
  PetscCall(OpenShellRun(&shell, "-ksp_type subminres -ksp_subminres_explain false", &run));
  PetscCall(RunSolve(&run, NULL));
  PetscCall(KSPSaddleGetDiagnosis(run.ksp, &diagnosis));
  PetscCall(RunCheck(&run, run.reason == KSP_DIVERGED_INDEFINITE_PC && strstr(diagnosis, "positive definite") && run.relative <= 1,
                     "%s, a residual of %g, and \"%s\"", KSPConvergedReasons[run.reason], (double)run.relative, diagnosis));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMeshIndependence(void)
{
  PetscInt coarsest = 0;

  PetscFunctionBeginUser;
  for (PetscInt n = 8; n <= 32; n *= 2) {
    Problem problem;
    Run     run;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", n, &problem));
    PetscCall(RunOpen(
        &problem, &run,
        "-ksp_type subminres -ksp_subminres_check_fields false -pc_saddle_inner_type factor " N_MASS)); /* the same error takes a smaller residual on a finer mesh */
    PetscCall(RunSupplyMass(&run));
    PetscCall(RunCheckSolve(&run, NULL));
    if (!coarsest) coarsest = run.its;
    PetscCall(RunCheck(&run, run.its <= PetscMin(coarsest + 4, 50), "%d steps, and %d on the coarsest mesh", (int)run.its, (int)coarsest));
    PetscCall(RunClose(&run));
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
