#include "check.h"

enum {
  PASSED,
  FAILED,
  OUTCOMES
};

/* A check is counted by the first rank of its communicator, so that the sum over all ranks counts it once. */
static int counts[OUTCOMES];

PetscErrorCode TestInitialize(int *argc, char ***argv)
{
  PetscCall(PetscInitialize(argc, argv, NULL, NULL));
  PetscCall(PetscSaddleRegisterAll());
  return PETSC_SUCCESS;
}

PetscErrorCode TestCheck(MPI_Comm comm, bool condition, const char format[], ...)
{
  int         everywhere = condition;
  PetscMPIInt rank;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &everywhere, 1, MPI_INT, MPI_LAND, comm));
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (rank == 0) counts[everywhere ? PASSED : FAILED]++;
  if (rank == 0 && !everywhere) {
    char message[4096];

    FORMAT_ARGUMENTS(message, format);
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "FAILED: %s\n", message));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TestFinalize(void)
{
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, counts, OUTCOMES, MPI_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d passed, %d failed\n", counts[PASSED], counts[FAILED]));
  PetscCall(PetscFinalize());
  return counts[FAILED] ? PETSC_ERR_PLIB : PETSC_SUCCESS;
}

PetscErrorCode TestTrueResidual(Mat K, Vec b, Vec x, PetscReal *relative)
{
  Vec       r;
  PetscReal bnorm;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatMult(K, x, r));
  PetscCall(VecAYPX(r, -1, b));
  PetscCall(VecNorm(r, NORM_2, relative));
  PetscCall(VecNorm(b, NORM_2, &bnorm));
  if (bnorm > 0) *relative /= bnorm;
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}
