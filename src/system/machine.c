/* What the ranks have to factor with. */
#include <unistd.h>
#include "system/system.h"

/* The first number after `key` in the file, or HUGE_VAL */
static double ReadNumber(const char path[], const char key[])
{
  FILE  *file = fopen(path, "r");
  char   line[256], *end;
  double value = HUGE_VAL;

  while (file && value == HUGE_VAL && fgets(line, sizeof(line), file)) {
    const double number = strncmp(line, key, strlen(key)) ? 0 : strtod(line + strlen(key), &end);

    if (number > 0) value = number;
  }
  if (file) (void)fclose(file);
  return value;
}

/* The node's memory, within a container's limit, less what its ranks hold. What other jobs hold is left out, so that runs repeat. */
PetscErrorCode SaddleMeasureMachine(MPI_Comm comm, SaddleMachine *machine)
{
  PetscReal      bytes = (PetscReal)sysconf(_SC_PHYS_PAGES) * (PetscReal)sysconf(_SC_PAGESIZE);
  PetscLogDouble held;
  PetscMPIInt    sharing;
  PetscShmComm   shared;
  MPI_Comm       node;

  PetscFunctionBegin;
  bytes = PetscMin(bytes, ReadNumber("/sys/fs/cgroup/memory.max", ""));
  bytes = PetscMin(bytes, ReadNumber("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""));
  PetscCall(PetscShmCommGet(comm, &shared));
  PetscCall(PetscShmCommGetMpiShmComm(shared, &node));
  PetscCallMPI(MPI_Comm_size(node, &sharing));
  PetscCall(PetscMemoryGetCurrentUsage(&held));
  bytes = PetscMin(bytes / sharing, ReadNumber("/proc/self/limits", "Max address space")) - held;
  SaddleAllreduce(&bytes, 1, MPIU_REAL, MPIU_MIN, comm);
  *machine = (SaddleMachine){.freeBytes = bytes, .entryBytes = sizeof(PetscScalar) + sizeof(PetscInt), .distributedFactor = PetscDefined(HAVE_MUMPS)};
  PetscCallMPI(MPI_Comm_size(comm, &machine->ranks));
  PetscFunctionReturn(PETSC_SUCCESS);
}
