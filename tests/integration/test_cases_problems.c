/* The example problems against a direct solve, for what test_direct.c leaves out: multigrid inside, and our PC types under FGMRES. */
// run: ranks=1 quick
// run: ranks=2
// run: ranks=3
#include "cases.h"
#include "reference.h"
#include "variants.h"

static PetscErrorCode MatchesDirectSolve(Run *run, const Case *item)
{
  Problem   problem;
  Reference reference;
  Vec       direct;
  PetscReal error;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(CaseCreateProblem(run, &problem));
  PetscCall(ProblemTurnPhases(&problem));
  PetscCall(VecDuplicate(problem.b, &direct));
  PetscCall(ReferenceCreate(&problem, &reference));
  PetscCall(ReferenceSolve(&reference, problem.b, direct));
  PetscCall(RunConfigureOn(run, &problem));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(ProblemRelativeError(&problem, run->x, direct, &error));
  PetscCall(RunCheck(run, error < 1e-5, "x is %g from the direct solution", (double)error));
  PetscCall(ReferenceDestroy(&reference));
  PetscCall(VecDestroy(&direct));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define PROBLEM(kind, n) MatchesDirectSolve, .options = "-ksp_rtol 1e-9 -problem " kind " -n " #n

static const Case cases[] = {
    {"channel", PROBLEM("channel", 2), .methods = STOCK_KSP},
    {"cavity2d", PROBLEM("cavity2d", 6), .methods = STOCK_KSP},
    {"cavity3d", PROBLEM("cavity3d", 2), .methods = STOCK_KSP},
    {"oseen", PROBLEM("oseen", 6), .methods = STOCK_KSP},
    {"unsteady", PROBLEM("unsteady", 6), .methods = STOCK_KSP},
    {"darcy", PROBLEM("darcy", 6), .methods = STOCK_KSP},
    {"sinker", PROBLEM("sinker", 4), .methods = ON_SADDLE},
    {"channel with multigrid", PROBLEM("channel", 2), .form = "multigrid"},
    {"cavity2d with multigrid", PROBLEM("cavity2d", 6), .form = "multigrid"},
    {"cavity3d with multigrid", PROBLEM("cavity3d", 2), .form = "multigrid"},
    {"oseen with multigrid", PROBLEM("oseen", 6), .form = "multigrid", .methods = ANY_MATRIX},
    {"unsteady with multigrid", PROBLEM("unsteady", 6), .form = "multigrid", .methods = ANY_MATRIX},
    {"darcy with multigrid", PROBLEM("darcy", 6), .form = "multigrid"},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
