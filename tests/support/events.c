#include "events.h"

const char *const symbolic_events[]      = {"MatLUFactorSym",  "MatCholFctrSym",   "MatGetOrdering",   "MatMatMultSym", "MatMatMatMultSym",
                                            "MatPtAPSymbolic", "MatTrnMatMultSym", "MatMatTrnMultSym", "MatRARtSym",    NULL};
const char *const factorization_events[] = {"MatLUFactorNum", "MatCholFctrNum", NULL};

typedef struct {
  const char    *event;
  PetscLogDouble counts[RUN_MAX_ITERATES];
} Tally;

/* Where MPI has large counts, PETSc reduces with this function and leaves it out of its log. */
#if defined(PETSC_HAVE_MPI_LARGE_COUNT) && !defined(MPI_Allreduce_c)
__attribute__((visibility("default"))) int MPI_Allreduce_c(const void *in, void *out, MPI_Count count, MPI_Datatype type, MPI_Op op, MPI_Comm comm)
{
  petsc_allreduce_ct += PetscMPIParallelComm(comm);
  return PMPI_Allreduce_c(in, out, count, type, op, comm);
}
#endif

PetscErrorCode CountEvents(const char *const names[], PetscInt *count)
{
  PetscFunctionBeginUser;
  for (*count = 0; *names; names++) {
    PetscLogEvent      event;
    PetscEventPerfInfo info;

    PetscCall(PetscLogEventGetId(*names, &event));
    PetscCheck(event >= 0, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "No event is named %s", *names);
    PetscCall(PetscLogEventGetPerfInfo(0, event, &info));
    *count += info.count;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCountWork(Run *run, Vec b, PetscInt *work)
{
  const char *const events[] = {"MatMult", "PCApply", NULL};
  PetscInt          before;

  PetscFunctionBeginUser;
  PetscCall(CountEvents(events, &before));
  PetscCall(RunSolve(run, b));
  PetscCall(CountEvents(events, work));
  *work -= before;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TallyIteration(KSP ksp, PetscInt it, PetscReal norm, void *context)
{
  Tally   *tally = (Tally *)context;
  PetscInt count;

  PetscFunctionBeginUser;
  (void)ksp, (void)norm;
  if (it >= RUN_MAX_ITERATES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CountEvents((const char *const[]){tally->event, NULL}, &count));
  tally->counts[it] = tally->event ? (PetscLogDouble)count : petsc_allreduce_ct;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCountPerIteration(Run *run, const char event[], PetscReal *mean)
{
  Tally tally = {.event = event};

  PetscFunctionBeginUser;
  PetscCall(KSPMonitorSet(run->ksp, TallyIteration, &tally, NULL));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(KSPMonitorCancel(run->ksp));
  const PetscInt last = PetscMin(run->its, RUN_MAX_ITERATES) - 1;
  PetscCheck(last > 1, run->comm, PETSC_ERR_ARG_WRONG, "%s: too few iterations to count", run->options);
  *mean = (PetscReal)(tally.counts[last] - tally.counts[1]) / (PetscReal)(last - 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}
