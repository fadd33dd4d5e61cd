/* Defaults that turn out too weak are replaced, the system is solved, and KSPView() says what happened. */
// run: ranks=1
// run: ranks=1 quick -case outer_iteration_stalls
// run: ranks=2
// run: ranks=3 -stride 2
#include "cases.h"
#include "problems.h"

static PetscErrorCode Recovers(Run *run, const Case *item)
{
  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(RunCheckView(run, item->words[0], ""));
  PetscCall(RunPerturbDiagonal(run, 0.1));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Friction in a third of the cavity makes A look like a mass matrix on average, though the rest is as diffusive as ever. */
static PetscErrorCode RecoversFromDisguise(Run *run, const Case *item)
{
  Problem  problem;
  Vec      x;
  PetscInt size, first, end;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(run->comm, "cavity2d", 33, &problem));
  PetscCall(MatCreateVecs(problem.K, &x, NULL));
  PetscCall(MatGetDiagonal(problem.K, x));
  PetscCall(VecGetSize(x, &size));
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  for (PetscInt row = PetscMax(first, size / 3); row < end; row++) PetscCall(VecSetValue(x, row, 0, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(x));
  PetscCall(VecAssemblyEnd(x));
  PetscCall(VecScale(x, 10));
  PetscCall(MatDiagonalSet(problem.K, x, ADD_VALUES));
  PetscCall(RunConfigureOn(run, &problem));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(RunCheckView(run, item->words[0], ""));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A negative ICNTL(14) takes workspace away from the estimate, so that the factorization ends in INFOG(1) = -9. */
#define STARVED(prefix) " -" prefix "mat_mumps_icntl_14 -90"

static const Case cases[] = {
    {"inner solver too weak", RecoversFromDisguise, .methods = ON_SADDLE, .words = {"replaced"}},
    {"outer iteration stalls", Recovers, .form = "large,gale", .methods = STOCK_KSP, .words = {"replaced"}},
#if PetscDefined(HAVE_MUMPS)
    {"MUMPS short of workspace", Recovers, .form = "large,lp", .options = "-pc_projection_route augmented" STARVED("augmented_"), .methods = ON_PROJECTION,
     .words = {"workspace of MUMPS"}},
    {"MUMPS chosen by the user short of workspace", Solves, .form = "large,qp,set_is",
     .options = "-fieldsplit_u_pc_type lu -fieldsplit_u_pc_factor_mat_solver_type mumps" STARVED("fieldsplit_u_"), .methods = ON_SADDLE},
#endif
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
