/* What a new matrix does not repeat: symbolic work while the pattern stays, and the projection's factorization while B and G stay. */
// run: ranks=1 quick
// run: ranks=2
#include "events.h"
#include "variants.h"

/* Solves before and after a change to A's diagonal, and counts the events in each solve. */
static PetscErrorCode CountAroundChange(Problem *problem, Run *run, const char *const events[], PetscInt counts[2])
{
  PetscFunctionBeginUser;
  for (int solve = 0; solve < 2; solve++) {
    PetscInt before;

    if (solve) PetscCall(ProblemShiftPrimalDiagonal(problem, 0.1));
    PetscCall(CountEvents(events, &before));
    PetscCall(RunCheckSolve(run, NULL));
    PetscCall(CountEvents(events, &counts[solve]));
    counts[solve] -= before;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, counts, 2, MPIU_INT, MPI_MAX, run->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSymbolicWork(const char kind[], PetscInt n, const char options[])
{
  Problem  problem;
  Run      run;
  PetscInt counts[2];

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s", options));
  PetscCall(CountAroundChange(&problem, &run, symbolic_events, counts));
  PetscCall(
      RunCheck(&run, counts[0] > 0 && counts[1] == 0, "%s has %d symbolic phases at first, and %d after new values", kind, (int)counts[0], (int)counts[1]));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFactorization(const char options[], bool with_users_G, bool kept)
{
  Problem  problem;
  Run      run;
  Mat      G;
  Vec      units;
  PetscInt counts[2];

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "unsteady", 8, &problem));
  PetscCall(MatDuplicate(problem.K, MAT_COPY_VALUES, &G));
  PetscCall(RunOpen(&problem, &run, "-ksp_type %s", options));
  if (with_users_G) PetscCall(PCProjectionSetG(run.pc, G));
  PetscCall(CountAroundChange(&problem, &run, factorization_events, counts));
  PetscCall(
      RunCheck(&run, counts[0] > 0 && (counts[1] == 0) == kept, "%d factorizations at first, and %d after A has changed", (int)counts[0], (int)counts[1]));
  /* A change to B, or to the user's G, must not go unseen. */
  PetscCall(ProblemCreateRandomVector(&problem, 1, &units));
  PetscCall(VecAbs(units));
  PetscCall(VecShift(units, 1));
  PetscCall(VecISSet(units, problem.p, 1));
  PetscCall(MatDiagonalScale(with_users_G ? G : problem.K, units, units));
  PetscCall(VecDestroy(&units));
  if (with_users_G) PetscCall(PCProjectionSetG(run.pc, G));
  PetscCall(CountAroundChange(&problem, &run, factorization_events, counts));
  PetscCall(RunCheck(&run, counts[0] > 0, "no factorization after %s has changed", with_users_G ? "G" : "B"));
  PetscCall(RunClose(&run));
  PetscCall(MatDestroy(&G));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const others[] = {"fgmres -pc_type saddle", "pbcgstab -pc_projection_g_type symmetric", "nscraig -ksp_nscraig_augmentation 1"};

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  for (const Method *method = NULL; MethodNext(OWN_KSP, &method);) {
    PetscCall(CheckSymbolicWork("cavity2d", 14, method->ksp));
    PetscCall(CheckSymbolicWork("darcy", 8, method->ksp));
  }
  for (PetscInt i = 0; i < LENGTH_OF(others); i++) PetscCall(CheckSymbolicWork("unsteady", 8, others[i]));
  PetscCall(CheckFactorization("pbcgstab -pc_projection_g_type identity", false, true));
  PetscCall(CheckFactorization("ptfqmr -pc_projection_g_type identity -pc_projection_route augmented", false, true));
  PetscCall(CheckFactorization("fgmres -pc_type projection", true, true));
  PetscCall(CheckFactorization("pbcgstab -pc_projection_g_type diagonal", false, false));
  return TestFinalize();
}
