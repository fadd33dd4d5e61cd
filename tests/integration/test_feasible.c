/* What a projected method returns early satisfies the constraints, also where its projections are inexact. */
// run: ranks=1
// run: ranks=1 quick -case loose_with_multigrid
// run: ranks=2 -stride 3
#include "cases.h"

static PetscErrorCode IsFeasible(Run *run, const Case *item)
{
  Problem   problem;
  Vec       r;
  PetscReal violation, scale;

  PetscFunctionBeginUser;
  PetscCall(CaseCreateProblem(run, &problem));
  PetscCall(RunConfigureOn(run, &problem));
  PetscCall(RunSolve(run, NULL));
  PetscCall(VecDuplicate(run->x, &r));
  PetscCall(MatResidual(problem.K, problem.b, run->x, r));
  PetscCall(VecISSet(r, problem.u, 0));
  PetscCall(VecNorm(r, NORM_2, &violation));
  PetscCall(VecNorm(problem.b, NORM_2, &scale));
  PetscCall(RunCheck(run, run->reason == item->reason && violation <= 1e-7 * scale, "%s, and the constraints are off by %g", KSPConvergedReasons[run->reason],
                     (double)(violation / scale)));
  PetscCall(VecDestroy(&r));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last projection must not undo the solve, which would then seem to stall. */
static PetscErrorCode KeepsItsPlan(Run *run, const Case *item)
{
  PetscInt changes;

  PetscFunctionBeginUser;
  PetscCall(IsFeasible(run, item));
  PetscCall(RunCountViewLines(run, "was replaced", "because", &changes));
  PetscCall(RunCheck(run, !changes && run->its <= 40, "%d changes of plan in %d steps", (int)changes, (int)run->its));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define DIFFUSIVE(rtol)          KeepsItsPlan, .options = "-problem channel -n 20 -ksp_rtol " rtol, .methods = PROJECTED, .reason = KSP_CONVERGED_RTOL
#define LOOSE(traits, problem)   IsFeasible, .form = traits, .options = "-ksp_rtol 1e-2 -problem " problem, .methods = PROJECTED, .reason = KSP_CONVERGED_RTOL
#define LIMITED(traits, problem) IsFeasible, .form = traits, .options = "-ksp_max_it 3 -problem " problem, .methods = PROJECTED, .reason = KSP_DIVERGED_ITS

static const Case cases[] = {
    {"loose", LOOSE("", "darcy -n 12")},
    {"loose with multigrid", LOOSE("multigrid", "darcy -n 32")},
    {"loose and large", LOOSE("", "darcy -n 150")},
    {"loose flow", LOOSE("multigrid", "unsteady -n 24")},
    {"loose and diffusive", DIFFUSIVE("1e-5")},
    {"tight and diffusive", DIFFUSIVE("1e-8")},
    {"limited", LIMITED("", "darcy -n 12")},
    {"limited with multigrid", LIMITED("multigrid", "darcy -n 32")},
    {"limited and large", LIMITED("", "darcy -n 150")},
    {"limited flow", LIMITED("multigrid", "unsteady -n 24")},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
