/* gkbcraig's choices of N, and its estimates of the spectrum of N^-1 S against LAPACK's. */
// run: ranks=1 quick
// run: ranks=2
#include "reference.h"
#include "run.h"
#include "text.h"
#include "variants.h"

static PetscErrorCode CheckChoicesOfN(void)
{
  const char *const choices[] = {N_IDENTITY, N_MASS, "-fieldsplit_p_pc_type twoterm",
                                 "-fieldsplit_p_pc_type lsc -fieldsplit_p_lsc_ksp_type preonly -fieldsplit_p_lsc_pc_type redundant"};
  PetscInt          its[LENGTH_OF(choices)];
  Problem           problem;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 4, &problem));
  for (PetscInt i = 0; i < LENGTH_OF(choices); i++) {
    Run run;

    PetscCall(RunOpen(&problem, &run, "-ksp_type gkbcraig %s", choices[i]));
    if (!strcmp(choices[i], N_MASS)) PetscCall(RunSupplyMass(&run));
    PetscCall(RunCheckSolve(&run, NULL));
    its[i] = run.its;
    if (i) PetscCall(RunCheck(&run, its[i] < its[0], "%d steps, against %d with N = I", (int)its[i], (int)its[0]));
    PetscCall(RunClose(&run));
  }
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRitzValues(Run *run, PetscReal smallest, PetscReal largest)
{
  PetscReal real[RUN_MAX_ITERATES], imaginary[RUN_MAX_ITERATES];
  PetscInt  count;
  bool      inside = true;

  PetscFunctionBeginUser;
  PetscCall(KSPComputeEigenvalues(run->ksp, RUN_MAX_ITERATES, real, imaginary, &count));
  for (PetscInt i = 0; i < count; i++) inside = inside && imaginary[i] == 0 && real[i] >= smallest * (1 - 1e-8) && real[i] <= largest * (1 + 1e-8);
  PetscCall(RunCheck(run, count == run->its && inside, "%d steps give %d Ritz values, %s inside the spectrum", (int)run->its, (int)count,
                     inside ? "all" : "not all"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckPrintedEigenvalues(MPI_Comm comm, const char path[], PetscReal smallest)
{
  char     *text;
  PetscReal value, least = PETSC_MAX_REAL;
  PetscInt  count;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileConsume(comm, path, &text));
  for (const char *cursor = text; (count = TextReadNumbers(&cursor, 1, &value)) >= 0;)
    if (count) least = PetscMin(least, value);
  PetscCall(TestCheck(comm, IsClose(least, smallest, 1e-2), "-ksp_view_eigenvalues starts at %g, not %g:\n%s", (double)least, (double)smallest, text));
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSpectrum(const Reference *reference, bool with_mass)
{
  Run       run;
  Vec       b;
  PetscReal smallest, largest, low, high;
  char      path[PETSC_MAX_PATH_LEN];

  PetscFunctionBeginUser;
  PetscCall(ReferenceExtremeEigenvalues(reference, with_mass ? reference->mass : reference->identity, &smallest, &largest));
  PetscCall(ScratchFileCreate(PETSC_COMM_WORLD, path));
  PetscCall(RunOpen(reference->problem, &run, "-ksp_type gkbcraig -ksp_rtol 1e-11 -ksp_view_eigenvalues :%s %s", path, with_mass ? N_MASS : N_IDENTITY));
  if (with_mass) PetscCall(RunSupplyMass(&run));
  /* The problem's own right-hand side has symmetries that hide eigenvectors. */
  PetscCall(ProblemCreateRandomVector(reference->problem, 1, &b));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(KSPComputeExtremeSingularValues(run.ksp, &high, &low));
  PetscCall(RunCheck(&run, IsClose(low, smallest, 1e-2) && IsClose(high, largest, 1e-2), "the spectrum is given as [%g, %g], and is [%g, %g]", (double)low,
                     (double)high, (double)smallest, (double)largest));
  PetscCall(CheckRitzValues(&run, smallest, largest));
  PetscCall(RunClose(&run));
  PetscCall(CheckPrintedEigenvalues(PETSC_COMM_WORLD, path, smallest));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckChoicesOfN());
  for (int variant = 0; variant < 3; variant++) {
    Problem   problem;
    Reference reference;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, variant ? "channel" : "cavity2d", variant ? 2 : 6, &problem));
    if (variant == 2) PetscCall(ProblemAddPenalty(&problem, 0.05));
    PetscCall(ReferenceCreate(&problem, &reference));
    PetscCall(CheckSpectrum(&reference, false));
    PetscCall(CheckSpectrum(&reference, true));
    PetscCall(ReferenceDestroy(&reference));
    PetscCall(ProblemDestroy(&problem));
  }
  return TestFinalize();
}
