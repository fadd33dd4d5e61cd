/* The augmented Lagrangian of gkbcraig and nscraig: its spectrum, its savings, and a singular A. */
// run: ranks=1 quick
// run: ranks=2
// run: ranks=3
#include "reference.h"
#include "run.h"
#include "variants.h"

/* Free chains of springs, each tied to the end of the one before and the first to a wall: A has a null vector for each chain, and K has none. */
static PetscErrorCode CreateChains(PetscInt chains, PetscInt nodes, Problem *problem)
{
  const PetscScalar spring[] = {1, -1, -1, 1};
  const PetscInt    stride   = nodes + 1; /* a chain's nodes, then its multiplier */
  PetscInt          local    = PETSC_DECIDE, first, end;

  PetscFunctionBeginUser;
  *problem = (Problem){.symmetric = PETSC_TRUE};
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &local, &chains));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, local * stride, local * stride, PETSC_DETERMINE, PETSC_DETERMINE, 3, NULL, 1, NULL, &problem->K));
  PetscCall(MatGetOwnershipRange(problem->K, &first, &end));
  for (PetscInt start = first; start < end; start += stride) {
    const PetscInt multiplier = start + nodes;

    for (PetscInt node = start; node + 1 < multiplier; node++) {
      const PetscInt ends[] = {node, node + 1};

      PetscCall(MatSetValues(problem->K, 2, ends, 2, ends, spring, ADD_VALUES));
    }
    for (PetscInt side = 0; side < (start ? 2 : 1); side++) {
      PetscCall(MatSetValue(problem->K, multiplier, start - 2 * side, spring[side], ADD_VALUES));
      PetscCall(MatSetValue(problem->K, start - 2 * side, multiplier, spring[side], ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(ISCreateStride(PETSC_COMM_WORLD, local, first + nodes, stride, &problem->p));
  PetscCall(ISComplement(problem->p, first, end, &problem->u));
  PetscCall(MatCreateVecs(problem->K, NULL, &problem->b));
  PetscCall(VecSet(problem->b, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSingularPrimalBlock(const char method[])
{
  Problem problem;

  PetscFunctionBeginUser;
  PetscCall(CreateChains(7, 10, &problem));
  PetscCall(CheckSolves(&problem, NULL, "-ksp_type %s -ksp_%s_augmentation 1", method, method));
  PetscCall(CheckSolves(&problem, NULL, "-ksp_type %s", method));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Augmentation takes each eigenvalue s of S to s / (1 + eta s). */
static PetscErrorCode CheckSpectrum(void)
{
  Problem   problem;
  Reference reference;
  Run       run;
  Vec       b;
  PetscReal smallest, largest, low, high;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 2, &problem));
  PetscCall(ProblemTurnPhases(&problem));
  PetscCall(ReferenceCreate(&problem, &reference));
  PetscCall(ReferenceExtremeEigenvalues(&reference, reference.identity, &smallest, &largest));
  const PetscReal eta = 20 / largest;
  PetscCall(ProblemCreateRandomVector(&problem, 1, &b));
  PetscCall(RunOpen(&problem, &run, "-ksp_type gkbcraig -ksp_rtol 1e-10 -ksp_gkbcraig_augmentation %g " N_IDENTITY, (double)eta));
  PetscCall(KSPSetComputeSingularValues(run.ksp, PETSC_TRUE));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(KSPComputeExtremeSingularValues(run.ksp, &high, &low));
  smallest /= 1 + eta * smallest;
  largest /= 1 + eta * largest;
  PetscCall(RunCheck(&run, IsClose(low, smallest, 1e-2) && IsClose(high, largest, 1e-2), "the spectrum is given as [%g, %g], and is [%g, %g]", (double)low,
                     (double)high, (double)smallest, (double)largest));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&b));
  PetscCall(ReferenceDestroy(&reference));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSavings(const char kind[], const char method[])
{
  Problem  problem;
  PetscInt plain, augmented;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, 8, &problem));
  PetscCall(CheckSolves(&problem, &plain, "-ksp_type %s " N_IDENTITY, method));
  PetscCall(CheckSolves(&problem, &augmented, "-ksp_type %s -ksp_%s_augmentation 1e4 " N_IDENTITY, method, method));
  PetscCall(TestCheck(PETSC_COMM_WORLD, 2 * augmented < plain, "%s on %s takes %d steps with augmentation, and %d without", method, kind, (int)augmented,
                      (int)plain));
  PetscCall(CheckSolves(&problem, NULL, "-ksp_type %s -ksp_%s_augmentation 10", method, method));
  PetscCall(ProblemAddPenalty(&problem, 0.1));
  PetscCall(CheckSolves(&problem, NULL, "-ksp_type %s -ksp_%s_augmentation 10", method, method));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckSpectrum());
  PetscCall(CheckSavings("darcy", KSPGKBCRAIG));
  PetscCall(CheckSavings("cavity2d", KSPGKBCRAIG));
  PetscCall(CheckSavings("oseen", KSPNSCRAIG));
  PetscCall(CheckSingularPrimalBlock(KSPGKBCRAIG));
  PetscCall(CheckSingularPrimalBlock(KSPNSCRAIG));
  return TestFinalize();
}
