/* Every method inside another solver: SNES, TS and PCFIELDSPLIT. */
// run: ranks=1 quick
// run: ranks=2 -seed 2
// run: ranks=3 -seed 3 -stride 3
// run: ranks=2 quick -seed 4 -stride 11
#include "cases.h"
#include <petscts.h>

/* The equation  M dx/dt + K x + cubic M |x|^2 x = b,  where the diagonal M selects the primal rows. */
typedef struct {
  const Handover *given;
  PetscReal       cubic;
  Vec             M, work;
  Mat             J;
} Equation;

static PetscErrorCode EquationCreate(const Run *run, PetscReal cubic, Equation *equation)
{
  PetscFunctionBeginUser;
  *equation = (Equation){.given = &run->given, .cubic = cubic};
  PetscCall(MatCreateVecs(run->given.K, &equation->M, &equation->work));
  PetscCall(VecISSet(equation->M, run->given.is[0], 1));
  PetscCall(MatDuplicate(run->given.K, MAT_COPY_VALUES, &equation->J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EquationDestroy(Equation *equation)
{
  PetscFunctionBeginUser;
  PetscCall(VecDestroy(&equation->M));
  PetscCall(VecDestroy(&equation->work));
  PetscCall(MatDestroy(&equation->J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* work = M (shift + weight |x|^2) */
static PetscErrorCode FormDiagonal(Equation *equation, Vec x, PetscReal weight, PetscReal shift)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(x, equation->work));
  PetscCall(VecConjugate(equation->work));
  PetscCall(VecPointwiseMult(equation->work, equation->work, x));
  PetscCall(VecScale(equation->work, weight));
  PetscCall(VecShift(equation->work, shift));
  PetscCall(VecPointwiseMult(equation->work, equation->work, equation->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SteadyResidual(SNES snes, Vec x, Vec F, void *context)
{
  Equation *equation = context;

  PetscFunctionBeginUser;
  (void)snes;
  PetscCall(FormDiagonal(equation, x, equation->cubic, 0));
  PetscCall(VecPointwiseMult(equation->work, equation->work, x));
  PetscCall(MatMultAdd(equation->given->K, x, equation->work, F));
  PetscCall(VecAXPY(F, -1, equation->given->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(TS ts, PetscReal time, Vec x, Vec rate, Vec F, void *context)
{
  Equation *equation = context;

  PetscFunctionBeginUser;
  (void)ts, (void)time;
  PetscCall(SteadyResidual(NULL, x, F, context));
  PetscCall(VecPointwiseMult(equation->work, equation->M, rate));
  PetscCall(VecAXPY(F, 1, equation->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |x|^2 x has no complex derivative, so with complex scalars this is only the Hermitian part of a Jacobian. */
static PetscErrorCode Jacobian(TS ts, PetscReal time, Vec x, Vec rate, PetscReal shift, Mat Amat, Mat Pmat, void *context)
{
  Equation *equation = context;

  PetscFunctionBeginUser;
  (void)ts, (void)time, (void)rate;
  PetscCall(FormDiagonal(equation, x, (PetscDefined(USE_COMPLEX) ? 2 : 3) * equation->cubic, shift));
  PetscCall(MatCopy(equation->given->K, Pmat, SAME_NONZERO_PATTERN));
  PetscCall(MatDiagonalSet(Pmat, equation->work, ADD_VALUES));
  PetscCall(MatAssemblyBegin(Amat, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(Amat, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SteadyJacobian(SNES snes, Vec x, Mat Amat, Mat Pmat, void *context)
{
  (void)snes;
  return Jacobian(NULL, 0, x, NULL, 0, Amat, Pmat, context);
}

static PetscErrorCode CheckType(const Run *run, KSP ksp)
{
  KSPType type;

  PetscFunctionBeginUser;
  PetscCall(KSPGetType(ksp, &type));
  PetscCall(RunCheck(run, !strcmp(type, run->method->ksp), "the inner solver is %s", type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSmall(const Run *run, Vec F, PetscReal limit)
{
  PetscReal norm, bnorm;

  PetscFunctionBeginUser;
  PetscCall(VecNorm(F, NORM_2, &norm));
  PetscCall(VecNorm(run->given.b, NORM_2, &bnorm));
  PetscCall(RunCheck(run, norm <= limit * bnorm, "the equation's residual is %g", (double)(norm / bnorm)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AdoptSolver(Run *run, SNES snes)
{
  PetscFunctionBeginUser;
  PetscCall(SNESGetKSP(snes, &run->ksp));
  PetscCall(PetscObjectReference((PetscObject)run->ksp));
  PetscCall(KSPGetPC(run->ksp, &run->pc));
  PetscCall(RunGiveSplit(run));
  PetscCall(CheckType(run, run->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InsideSNES(Run *run, const Case *item)
{
  const bool          differenced = item->options && strstr(item->options, "-snes_mf_operator");
  Equation            equation;
  SNES                snes;
  SNESConvergedReason reason;
  Vec                 F;

  PetscFunctionBeginUser;
  PetscCall(EquationCreate(run, differenced && PetscDefined(USE_COMPLEX) ? 0 : 0.02, &equation));
  PetscCall(VecDuplicate(run->given.b, &F));
  PetscCall(SNESCreate(run->comm, &snes));
  PetscCall(SNESSetFunction(snes, F, SteadyResidual, &equation));
  PetscCall(SNESSetJacobian(snes, equation.J, equation.J, SteadyJacobian, &equation));
  PetscCall(SNESSetTolerances(snes, 0, 1e-9, 0, 30, 100000));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(AdoptSolver(run, snes));
  PetscCall(SNESSolve(snes, NULL, run->x));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(KSPGetConvergedReason(run->ksp, &run->reason));
  PetscCall(RunCheck(run, reason > 0, "SNES ends in %s, and its KSP in %s", SNESConvergedReasons[reason], KSPConvergedReasons[run->reason]));
  PetscCall(SteadyResidual(snes, run->x, F, &equation));
  if (reason > 0) PetscCall(CheckSmall(run, F, 1e-9));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&F));
  PetscCall(EquationDestroy(&equation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each backward Euler step is one linear solve, with a step ten times as long as the last. */
static PetscErrorCode InsideTS(Run *run, const Case *item)
{
  Equation equation;
  TS       ts;
  SNES     snes;
  Vec      F, rate, x = run->x;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(EquationCreate(run, 0, &equation));
  PetscCall(MatCreateVecs(run->given.K, &rate, &F));
  PetscCall(TSCreate(run->comm, &ts));
  PetscCall(TSSetType(ts, TSBEULER));
  PetscCall(TSSetIFunction(ts, NULL, Residual, &equation));
  PetscCall(TSSetIJacobian(ts, equation.J, equation.J, Jacobian, &equation));
  PetscCall(TSSetSolution(ts, x));
  PetscCall(TSSetMaxSteps(ts, 100));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(AdoptSolver(run, snes));
  for (PetscInt k = -2; k <= 1; k++) {
    const PetscReal step = PetscPowRealInt(10, k);

    PetscCall(VecCopy(x, rate));
    PetscCall(TSSetTimeStep(ts, step));
    PetscCall(TSStep(ts));
    PetscCall(VecAXPBY(rate, 1 / step, -1 / step, x));
    PetscCall(Residual(ts, 0, x, rate, F, &equation));
    PetscCall(CheckSmall(run, F, 1e-6));
  }
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&F));
  PetscCall(VecDestroy(&rate));
  PetscCall(EquationDestroy(&equation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The flow K is coupled both ways to a second field with the identity for its matrix. */
static PetscErrorCode CreateCoupledSystem(const Run *run, Mat *coupled, IS fields[2])
{
  const PetscInt local = run->given.layout.whole.local, size = run->model.size;
  Mat            identity, weak, nest;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(run->comm, local, local, size, size, 1, NULL, 0, NULL, &identity));
  PetscCall(MatAssemblyBegin(identity, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(identity, MAT_FINAL_ASSEMBLY));
  PetscCall(MatShift(identity, 1));
  PetscCall(MatDuplicate(identity, MAT_COPY_VALUES, &weak));
  PetscCall(MatScale(weak, 1e-2));
  PetscCall(MatCreateNest(run->comm, 2, NULL, 2, NULL, (Mat[]){run->given.K, weak, weak, identity}, &nest));
  PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, coupled));
  for (PetscInt f = 0; f < 2; f++) PetscCall(ISCreateStride(run->comm, local, 2 * run->given.layout.whole.first + f * local, 1, &fields[f]));
  PetscCall(MatDestroy(&nest));
  PetscCall(MatDestroy(&weak));
  PetscCall(MatDestroy(&identity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InsideFieldSplit(Run *run, const Case *item)
{
  Mat      coupled;
  IS       fields[2];
  Vec      b, x;
  KSP      outer, *inner;
  PC       pc;
  PetscInt count;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(CreateCoupledSystem(run, &coupled, fields));
  PetscCall(MatCreateVecs(coupled, &x, &b));
  PetscCall(VecSet(b, 1));
  PetscCall(KSPCreate(run->comm, &outer));
  PetscCall(KSPSetOperators(outer, coupled, coupled));
  PetscCall(PetscOptionsInsertString(NULL, "-ksp_type fgmres -ksp_rtol 1e-9 -ksp_max_it 25 -pc_type fieldsplit -fieldsplit_other_pc_type jacobi"));
  PetscCall(KSPSetFromOptions(outer));
  PetscCall(KSPGetPC(outer, &pc));
  PetscCall(PCFieldSplitSetIS(pc, "flow", fields[0]));
  PetscCall(PCFieldSplitSetIS(pc, "other", fields[1]));
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(KSPSolve(outer, b, x));
    PetscCall(KSPGetConvergedReason(outer, &run->reason));
    PetscCall(TestTrueResidual(coupled, b, x, &run->residual));
    PetscCall(RunCheck(run, run->residual < 1e-8, "the outer solve ends in %s with a residual of %g", KSPConvergedReasons[run->reason], (double)run->residual));
    PetscCall(MatScale(coupled, -2));
  }
  PetscCall(PCFieldSplitGetSubKSP(pc, &count, &inner));
  PetscCall(CheckType(run, inner[0]));
  PetscCall(PetscFree(inner));
  PetscCall(KSPDestroy(&outer));
  for (PetscInt f = 0; f < 2; f++) PetscCall(ISDestroy(&fields[f]));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&coupled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Jacobians are assembled by adding to the diagonal, so the forms store it. */
static const Case cases[] = {
    {"SNES", InsideSNES, .form = "stored_zeros"},
    {"SNES with splits", InsideSNES, .form = "convective,penalized,flipped,stored_zeros,set_is"},
    {"SNES in a closed domain", InsideSNES, .form = "enclosed,stored_zeros", .options = "-ksp_rtol 1e-4"},
    {"SNES with adaptive tolerances", InsideSNES, .form = "stored_zeros,multigrid", .options = "-snes_ksp_ew"},
    {"SNES with a lagged preconditioner", InsideSNES, .form = "stored_zeros", .options = "-snes_lag_preconditioner 3"},
    {"SNES with a matrix-free operator", InsideSNES, .form = "stored_zeros", .options = "-snes_mf_operator -ksp_rtol 1e-5"},
    {"TS", InsideTS, .form = "stored_zeros", .options = "-snes_type ksponly"},
    {"TS with convection", InsideTS, .form = "convective,enclosed,stored_zeros,set_is", .options = "-snes_type ksponly"},
    {"PCFIELDSPLIT", InsideFieldSplit, .form = "interleaved,prefixed"},
    {"PCFIELDSPLIT with a loose tolerance", InsideFieldSplit, .form = "dirichlet,prefixed,loose"},
    {"PCFIELDSPLIT with no norm", InsideFieldSplit, .form = "mass_like,prefixed", .options = "-ksp_norm_type none -ksp_max_it 10", .methods = OWN_KSP},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
