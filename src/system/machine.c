/* What the ranks have to work with, and the refusal if that is too little. */
#include <unistd.h>
#include "compat/blas.h"
#include "system/limits.h"
#include "system/system.h"

/* The ranks of a node share what it and their control groups have left. What other jobs hold is left out, so that runs repeat. *owed is to the BLAS. */
static PetscErrorCode MeasureRoom(MPI_Comm comm, SaddleRoom *room, double *owed)
{
  const double   physical = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
  PetscLogDouble held;
  PetscMPIInt    sharing;
  MPI_Comm       node;

  PetscFunctionBegin;
  PetscCall(SaddleClaimBLASBuffers(SaddleReadAddressRoom(""), owed));
  PetscCall(SaddleGetNodeComm(comm, &node));
  PetscCallMPI(MPI_Comm_size(node, &sharing));
  PetscCall(PetscMemoryGetCurrentUsage(&held));
  SaddleAllreduce(&held, 1, MPI_DOUBLE, MPI_SUM, node);
  *room          = SaddleReadRoom("", held);
  room->resident = PetscMin(room->resident, physical - held) / sharing;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMeasureFreeBytes(MPI_Comm comm, double *bytes)
{
  SaddleRoom room;
  double     owed;

  PetscFunctionBegin;
  PetscCall(MeasureRoom(comm, &room, &owed));
  *bytes = PetscMin(room.resident, room.addresses - owed);
  SaddleAllreduce(bytes, 1, MPI_DOUBLE, MPI_MIN, comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMeasureMachine(MPI_Comm comm, double rows, double entries, SaddleMachine *machine)
{
  SaddleMachine found = {.entryBytes        = sizeof(PetscScalar) + sizeof(PetscInt),
                         .scalarBytes       = sizeof(PetscScalar),
                         .distributedFactor = PetscDefined(HAVE_MUMPS),
                         .frontal           = SaddleGetBackend() != NULL};
  SaddleRoom    room;
  double        owed, needed, addresses, least[3];

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &found.ranks));
  PetscCall(MeasureRoom(comm, &room, &owed));
  least[0] = room.resident;
  least[1] = room.addresses;
  least[2] = -owed;
  SaddleAllreduce(least, 3, MPI_DOUBLE, MPI_MIN, comm);
  room      = (SaddleRoom){least[0], least[1]};
  owed      = -least[2];
  needed    = SaddleLeastBytes(&found, rows, entries);
  addresses = SADDLE_ADDRESSES_PER_BYTE * needed + owed;
  SaddleRefuseUnless(
      needed <= room.resident, comm, PETSC_ERR_MEM,
      "Too little memory: the solver needs about %.0f bytes on each rank, and %.0f are available. Ask for more memory for the job, or use more nodes", needed,
      PetscMax(room.resident, 0));
  SaddleRefuseUnless(
      addresses <= room.addresses, comm, PETSC_ERR_MEM,
      "Too little memory: the solver and the BLAS need about %.0f bytes of addresses on each rank, and %.0f are available. Raise ulimit -v or -d, or use more ranks and fewer threads",
      addresses, PetscMax(room.addresses, 0));
  SaddleShareMemory(PetscMin(room.resident, (room.addresses - owed) / SADDLE_ADDRESSES_PER_BYTE), rows, entries, &found);
  *machine = found;
  PetscFunctionReturn(PETSC_SUCCESS);
}
