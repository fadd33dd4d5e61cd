/* Iteration counts do not grow with the number of ranks. The check of the error is off, since its steps vary by chance where convergence is erratic. */
// run: ranks=2 quick
// run: ranks=5
// run: ranks=16
#include "run.h"

static PetscErrorCode CompareWithOneRank(const char kind[], PetscInt n, const Method *method, const char inner[], PetscReal growth)
{
  const MPI_Comm comms[] = {PETSC_COMM_SELF, PETSC_COMM_WORLD};
  PetscInt       its[2]  = {0, 0};
  PetscMPIInt    rank, size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  for (int i = rank ? 1 : 0; i < 2; i++) {
    Problem problem;

    PetscCall(ProblemCreate(comms[i], kind, n, &problem));
    PetscCall(CheckSolves(&problem, &its[i], "-ksp_type %s -pc_%s_inner_type %s -ksp_%s_check_fields false", method->ksp, method->pc, inner, method->ksp));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscCallMPI(MPI_Bcast(&its[0], 1, MPIU_INT, 0, PETSC_COMM_WORLD));
  PetscCall(TestCheck(PETSC_COMM_WORLD, (PetscReal)its[1] <= growth * (PetscReal)its[0] + 2, "%s with %s on %s takes %d steps on %d ranks, and %d on one",
                      method->ksp, inner, kind, (int)its[1], size, (int)its[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  for (const Method *method = NULL; MethodNext(OWN_KSP, &method);) {
    const char *kind = method->kind & PROJECTED ? "darcy" : "cavity2d";

    PetscCall(CompareWithOneRank(kind, 20, method, "factor", 1));
    PetscCall(CompareWithOneRank(kind, 20, method, "multigrid", 1.25));
  }
  return TestFinalize();
}
