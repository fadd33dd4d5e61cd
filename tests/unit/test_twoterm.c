/* PCTWOTERM against its formula, and against the usual approximations inside PETSc's own PCFIELDSPLIT. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "reference.h"
#include "run.h"
#include "variants.h"

#define STOCK_FIELDSPLIT                                                                                                                                       \
  "-ksp_type fgmres -pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type upper -fieldsplit_u_ksp_type preonly -fieldsplit_u_pc_type redundant -fieldsplit_p_ksp_type preonly"
#define WEIGHT            0.37
#define CONVECTION_WEIGHT 0.81

/* v = B W (A - A^T) W B^T v / 2 */
static PetscErrorCode MultiplyBySkewPart(const Reference *reference, Vec weights, Vec v)
{
  Mat skew;
  Vec in, out;

  PetscFunctionBeginUser;
  PetscCall(MatHermitianTranspose(reference->A, MAT_INITIAL_MATRIX, &skew));
  PetscCall(MatAYPX(skew, -1, reference->A, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDiagonalScale(skew, weights, weights));
  PetscCall(MatCreateVecs(skew, &in, &out));
  PetscCall(MatMult(reference->Bt, v, in));
  PetscCall(MatMult(skew, in, out));
  PetscCall(MatMult(reference->B, out, v));
  PetscCall(VecScale(v, 0.5));
  PetscCall(MatDestroy(&skew));
  PetscCall(VecDestroy(&in));
  PetscCall(VecDestroy(&out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z = c diag(B D^-1 B^T + C)^-1 r + L^-1 r + gamma L^-1 B W skew(A) W B^T L^-1 r, with L = B W B^T + C and W = max(|A^-1 1|, D^-1 1). */
static PetscErrorCode ApplyFormula(const Reference *reference, bool second_term, Vec r, Vec z)
{
  Vec inverse_diagonal, permeability, term, inverse_term;
  Mat product;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(r, &term));
  PetscCall(VecDuplicate(r, &inverse_term));
  PetscCall(MatCreateVecs(reference->A, &inverse_diagonal, &permeability));
  PetscCall(MatGetDiagonal(reference->A, inverse_diagonal));
  PetscCall(VecReciprocal(inverse_diagonal));
  PetscCall(ReferenceCreateWeightedSchur(reference, inverse_diagonal, &product));
  PetscCall(MatGetDiagonal(product, term));
  PetscCall(VecPointwiseDivide(z, r, term));
  PetscCall(VecScale(z, WEIGHT));
  PetscCall(MatDestroy(&product));
  if (second_term) {
    PetscCall(VecSet(permeability, 1));
    PetscCall(KSPSolve(reference->inverse_of_A, permeability, permeability));
    PetscCall(VecPointwiseMaxAbs(permeability, permeability, inverse_diagonal));
    PetscCall(ReferenceCreateWeightedSchur(reference, permeability, &product));
    PetscCall(SolveDensely(product, r, term));
    PetscCall(VecAXPY(z, 1, term));
    PetscCall(MultiplyBySkewPart(reference, permeability, term));
    PetscCall(SolveDensely(product, term, inverse_term));
    PetscCall(VecAXPY(z, CONVECTION_WEIGHT, inverse_term));
    PetscCall(MatDestroy(&product));
  }
  PetscCall(VecDestroy(&inverse_diagonal));
  PetscCall(VecDestroy(&permeability));
  PetscCall(VecDestroy(&term));
  PetscCall(VecDestroy(&inverse_term));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both parents turn (0, g) into a pressure of -N^-1 g in their upper triangular form. */
static PetscErrorCode CheckFormula(const Reference *reference, const char parent[], bool second_term)
{
  Run       run;
  Vec       b, g, p, expected;
  PetscReal error, size;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(reference->problem, 1, &b));
  PetscCall(RunOpen(reference->problem, &run,
                    "%s -ksp_type preonly -fieldsplit_p_pc_twoterm_weight %g -fieldsplit_p_pc_twoterm_second_term %d "
                    "-fieldsplit_p_pc_twoterm_convection_weight %g",
                    parent, WEIGHT, second_term, CONVECTION_WEIGHT));
  PetscCall(RunSolve(&run, b));
  PetscCall(ReferenceSplit(reference, b, NULL, &g));
  PetscCall(ReferenceSplit(reference, run.x, NULL, &p));
  PetscCall(VecDuplicate(g, &expected));
  PetscCall(ApplyFormula(reference, second_term, g, expected));
  PetscCall(VecAXPY(p, 1, expected));
  PetscCall(VecNorm(p, NORM_2, &error));
  PetscCall(VecNorm(expected, NORM_2, &size));
  PetscCall(RunCheck(&run, error < 1e-9 * size, "the result is %g from the formula's", (double)(error / size)));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&g));
  PetscCall(VecDestroy(&p));
  PetscCall(VecDestroy(&expected));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFormulas(const char kind[], PetscInt n, bool with_penalty)
{
  Problem   problem;
  Reference reference;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  if (with_penalty) PetscCall(ProblemAddPenalty(&problem, 0.1));
  PetscCall(ReferenceCreate(&problem, &reference));
  for (int second_term = 0; second_term < 2; second_term++) {
    PetscCall(CheckFormula(&reference, "-pc_type saddle -pc_saddle_type upper", second_term));
    PetscCall(CheckFormula(&reference, STOCK_FIELDSPLIT " -fieldsplit_p_pc_type twoterm", second_term));
  }
  PetscCall(ReferenceDestroy(&reference));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckConvection(const char options[])
{
  Problem  problem;
  PetscInt with, without;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 16, &problem));
  PetscCall(CheckSolves(&problem, &with, "%s", options));
  PetscCall(CheckSolves(&problem, &without, "%s -fieldsplit_p_pc_twoterm_convection_weight 0", options));
  PetscCall(
      TestCheck(PETSC_COMM_WORLD, 5 * with <= 3 * without, "%s takes %d steps with the convective part, and %d without", options, (int)with, (int)without));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K goes from Oseen to Stokes and back, while the supplied mass matrix stays. With `follows`, N must notice. */
static PetscErrorCode CheckChangingWind(const char options[], bool follows)
{
  Problem problem;
  Run     run;
  Mat     oseen, stokes;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 8, &problem));
  PetscCall(MatDuplicate(problem.K, MAT_COPY_VALUES, &oseen));
  PetscCall(MatHermitianTranspose(oseen, MAT_INITIAL_MATRIX, &stokes));
  PetscCall(MatAXPY(stokes, 1, oseen, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatScale(stokes, 0.5));
  PetscCall(RunOpen(&problem, &run, "%s", options));
  PetscCall(RunSupplyMass(&run));
  for (int solve = 0; solve < 3; solve++) {
    PetscInt unused;

    PetscCall(MatCopy(solve == 1 ? stokes : oseen, problem.K, DIFFERENT_NONZERO_PATTERN));
    PetscCall(RunCheckSolve(&run, NULL));
    PetscCall(RunCountViewLines(&run, "convection", "not in use", &unused));
    PetscCall(RunCheck(&run, (unused > 0) == (follows && solve == 1), "the convective part is %sin use in solve %d", unused ? "not " : "", solve));
  }
  PetscCall(RunClose(&run));
  PetscCall(MatDestroy(&oseen));
  PetscCall(MatDestroy(&stokes));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One preconditioner for the problems that want a mass matrix and for those that want B diag(A)^-1 B^T. */
static PetscErrorCode CheckCounts(const char kind[], PetscInt n, PetscReal ratio_to_selfp)
{
  Problem  problem;
  PetscInt twoterm, selfp;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(CheckSolves(&problem, &twoterm, STOCK_FIELDSPLIT " -fieldsplit_p_pc_type twoterm"));
  PetscCall(CheckSolves(
      &problem, &selfp,
      STOCK_FIELDSPLIT
      " -ksp_gmres_restart 200 -pc_fieldsplit_schur_precondition selfp -fieldsplit_p_pc_type redundant -fieldsplit_p_redundant_pc_factor_shift_type nonzero"));
  PetscCall(TestCheck(PETSC_COMM_WORLD, twoterm <= 35 && (PetscReal)twoterm <= ratio_to_selfp * (PetscReal)selfp,
                      "%s takes %d steps with twoterm, and %d with selfp", kind, (int)twoterm, (int)selfp));
  PetscCall(CheckSolves(&problem, NULL, STOCK_FIELDSPLIT " -fieldsplit_p_pc_type twoterm -pc_fieldsplit_schur_precondition self"));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A supplied mass matrix helps in a flow, and must do no harm in a porous medium, where it is no approximation of S. */
static PetscErrorCode CheckSuppliedMass(const char kind[], PetscInt n, PetscInt allowed_change)
{
  Problem  problem;
  Run      run;
  PetscInt without;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(CheckSolves(&problem, &without, "-ksp_type gkbcraig"));
  PetscCall(RunOpen(&problem, &run, "-ksp_type gkbcraig"));
  PetscCall(RunSupplyMass(&run));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheck(&run, run.its <= without + allowed_change, "%s takes %d steps with its mass matrix, and %d without", kind, (int)run.its, (int)without));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fitted mass matrix must save that share of the diagonal's steps. Where pressures are discontinuous, the diagonal must stay. */
static PetscErrorCode CheckFittedMass(const char kind[], PetscInt n, const char options[], PetscReal saving)
{
  Problem  problem;
  Run      run;
  PetscInt diagonal;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(CheckSolves(&problem, &diagonal, "%s " N_DIAGONAL, options));
  PetscCall(RunOpen(&problem, &run, "%s", options));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "first term", saving > 0 ? "fitted" : "diagonal"));
  PetscCall(RunCheck(&run, (PetscReal)run.its <= (1 - saving) * (PetscReal)diagonal, "%s takes %d steps, and %d with the diagonal", kind, (int)run.its,
                     (int)diagonal));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckFormulas("channel", 2, false));
  PetscCall(CheckFormulas("channel", 2, true));
  PetscCall(CheckFormulas("oseen", 5, true));
  PetscCall(CheckConvection("-ksp_type nscraig"));
  PetscCall(CheckConvection("-ksp_type fgmres -pc_type saddle -pc_saddle_plan blocks"));
  PetscCall(CheckConvection(STOCK_FIELDSPLIT " -fieldsplit_p_pc_type twoterm"));
  PetscCall(CheckChangingWind("-ksp_type nscraig", true));
  PetscCall(CheckChangingWind("-ksp_type nscraig -fieldsplit_p_pc_type twoterm", true));
  PetscCall(CheckChangingWind("-ksp_type nscraig -fieldsplit_p_ksp_reuse_preconditioner", false));
  PetscCall(CheckCounts("channel", 6, 0.75));
  PetscCall(CheckCounts("cavity2d", 16, 0.75));
  PetscCall(CheckCounts("unsteady", 16, 1.5));
  PetscCall(CheckCounts("darcy", 16, 1.5));
  PetscCall(CheckFittedMass("cavity2d", 16, "-ksp_type gkbcraig", 0.15));
  PetscCall(CheckFittedMass("channel", 6, STOCK_FIELDSPLIT " -fieldsplit_p_pc_type twoterm", 0.15));
  PetscCall(CheckFittedMass("darcy", 16, "-ksp_type gkbcraig", 0));
  PetscCall(CheckSuppliedMass("channel", 4, -3));
  PetscCall(CheckSuppliedMass("darcy", 16, 3));
  return TestFinalize();
}
