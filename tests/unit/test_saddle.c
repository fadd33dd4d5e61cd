/* PCSADDLE: each form inverts its block matrix, has the textbook's iteration count, and suits the stock KSP above it. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "reference.h"
#include "run.h"
#include "variants.h"

static const char *const forms[] = {"diag", "upper", "lower", "full"};

static PetscErrorCode CheckForms(const Reference *reference)
{
  Mat negated, remainder;
  Vec r;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(reference->problem, 1, &r));
  PetscCall(MatDuplicate(reference->mass, MAT_COPY_VALUES, &negated));
  PetscCall(MatScale(negated, -1));
  /* LDU with N in place of S has N - B A^-1 B^T in place of C. */
  PetscCall(MatDuplicate(reference->mass, MAT_COPY_VALUES, &remainder));
  PetscCall(MatAXPY(remainder, -1, reference->S, SAME_NONZERO_PATTERN));
  PetscCall(MatAXPY(remainder, 1, reference->C, DIFFERENT_NONZERO_PATTERN));
  const Mat A = reference->A, Bt = reference->Bt, B = reference->B, N = reference->mass;
  const Mat inverted[][4] = {{A, NULL, NULL, negated}, {A, Bt, NULL, N}, {A, NULL, B, N}, {A, Bt, B, remainder}};
  for (PetscInt i = 0; i < LENGTH_OF(forms); i++) {
    Run       run;
    PetscReal residual;

    PetscCall(RunOpen(reference->problem, &run, "-ksp_type preonly -pc_type saddle -pc_saddle_type %s " N_MASS, forms[i]));
    PetscCall(RunSupplyMass(&run));
    PetscCall(RunSolve(&run, r));
    PetscCall(ReferenceBlockResidual(reference, inverted[i], r, run.x, &residual));
    PetscCall(RunCheck(&run, residual < 1e-10, "one application leaves a residual of %g in the form's own matrix", (double)residual));
    PetscCall(RunClose(&run));
  }
  PetscCall(MatDestroy(&negated));
  PetscCall(MatDestroy(&remainder));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With N = S and C = 0, the degrees of the minimal polynomials. The check of the error may add steps to those. */
static PetscErrorCode CheckIdealCounts(const Problem *problem)
{
  const PetscInt degrees[] = {3, 2, 2, 1};
  Vec            b;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(problem, 1, &b));
  for (PetscInt i = 0; i < LENGTH_OF(forms); i++) {
    Run run;

    PetscCall(RunOpen(problem, &run, "-ksp_type fgmres -pc_type saddle -pc_saddle_check_fields false -pc_saddle_type %s " N_MASS, forms[i]));
    PetscCall(RunSupplyMass(&run));
    PetscCall(RunCheckSolve(&run, b));
    PetscCall(RunCheck(&run, run.its == degrees[i], "%d steps with the exact Schur complement", (int)run.its));
    PetscCall(RunClose(&run));
  }
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAutomaticForm(const Problem *problem)
{
  const char *const general[] = {KSPFGMRES, KSPGCR, KSPGMRES " -ksp_pc_side right"};
  PetscInt          diagonal, its;

  PetscFunctionBeginUser;
  PetscCall(CheckSolves(problem, &diagonal, "-ksp_type fgmres -pc_type saddle -pc_saddle_type diag"));
  for (PetscInt i = 0; i < LENGTH_OF(general); i++) {
    PetscCall(CheckSolves(problem, &its, "-ksp_type %s -pc_type saddle", general[i]));
    PetscCall(TestCheck(PETSC_COMM_WORLD, its < diagonal, "%s takes %d steps, and fgmres %d with the diagonal form", general[i], (int)its, (int)diagonal));
  }
  if (problem->symmetric) {
    Run run;

    /* MINRES tests a norm of its own. */
    PetscCall(RunOpen(problem, &run, "-ksp_type minres -pc_type saddle -ksp_rtol 1e-10"));
    PetscCall(RunSolve(&run, NULL));
    PetscCall(RunCheck(&run, run.reason > 0 && run.relative < 1e-8, "%s with a true residual of %g", KSPConvergedReasons[run.reason], (double)run.relative));
    PetscCall(RunCheckView(&run, "form", "diag"));
    PetscCall(RunClose(&run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const kinds[] = {"cavity2d", "sinker", "unsteady", "darcy"};
  Problem           problem;
  Reference         reference;

  PetscCall(TestInitialize(&argc, &argv));
  for (int with_penalty = 0; with_penalty < 2; with_penalty++) {
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, with_penalty ? "oseen" : "channel", with_penalty ? 5 : 2, &problem));
    if (with_penalty) PetscCall(ProblemAddPenalty(&problem, 0.1));
    PetscCall(ProblemTurnPhases(&problem));
    PetscCall(ReferenceCreate(&problem, &reference));
    PetscCall(CheckForms(&reference));
    PetscCall(ReferenceReplaceMassBySchur(&reference, &problem));
    if (!with_penalty) PetscCall(CheckIdealCounts(&problem));
    PetscCall(ReferenceDestroy(&reference));
    PetscCall(ProblemDestroy(&problem));
  }
  for (PetscInt i = 0; i < LENGTH_OF(kinds); i++) {
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, kinds[i], 8, &problem));
    PetscCall(CheckAutomaticForm(&problem));
    /* BiCGSTAB minimizes nothing, and across the sinker's jump in viscosity its residual peaks beyond PETSc's divergence tolerance. */
    if (strcmp(kinds[i], "sinker") != 0) PetscCall(CheckSolves(&problem, NULL, "-ksp_type bcgs -ksp_pc_side right -pc_type saddle"));
    PetscCall(ProblemDestroy(&problem));
  }
  return TestFinalize();
}
