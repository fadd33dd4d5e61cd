/* Under a real limit on its addresses a solve takes a smaller plan, or says what it needs. The first has to leave room for the BLAS's buffer. */
// run: ranks=1
// run: ranks=2
#include "run.h"
#include <sys/resource.h>
#include <unistd.h>

typedef struct {
  PetscErrorCode     error;
  KSPConvergedReason reason;
  PetscReal          residual;
  double             needed, available; /* by the message */
} Outcome;

static void ReadBytes(const char message[], Outcome *outcome)
{
  const char *needs = message ? strstr(message, " about ") : NULL, *has = needs ? strstr(needs, ", and ") : NULL;

  if (!has) return;
  outcome->needed    = strtod(needs + strlen(" about "), NULL);
  outcome->available = strtod(has + strlen(", and "), NULL);
}

static PetscErrorCode Catch(PETSC_UNUSED MPI_Comm comm, PETSC_UNUSED int line, PETSC_UNUSED const char function[], PETSC_UNUSED const char file[],
                            PetscErrorCode error, PETSC_UNUSED PetscErrorType type, const char message[], void *outcome)
{
  ReadBytes(message, outcome);
  return error;
}

/* With so many bytes of addresses beyond what the process has */
static PetscErrorCode Solve(const Problem *problem, double room, const char options[], Outcome *outcome)
{
  struct rlimit old;
  char          pages[64];
  const char   *diagnosis;
  FILE         *file;
  Run           run;

  PetscFunctionBeginUser;
  *outcome = (Outcome){0};
  PetscCall(RunOpen(problem, &run, "%s", options));
  PetscCall(PetscFOpen(PETSC_COMM_SELF, "/proc/self/statm", "r", &file));
  EXPECT(fgets(pages, sizeof(pages), file) && !getrlimit(RLIMIT_AS, &old));
  PetscCall(PetscFClose(PETSC_COMM_SELF, file));
  EXPECT(!setrlimit(RLIMIT_AS, &(struct rlimit){(rlim_t)(strtod(pages, NULL) * (double)sysconf(_SC_PAGESIZE) + room), old.rlim_max}));
  PetscCall(PetscPushErrorHandler(Catch, outcome));
  outcome->error = KSPSolve(run.ksp, problem->b, run.x);
  PetscCall(PetscPopErrorHandler());
  EXPECT(!setrlimit(RLIMIT_AS, &old));
  if (!outcome->error) {
    PetscCall(KSPGetConvergedReason(run.ksp, &outcome->reason));
    PetscCall(KSPSaddleGetDiagnosis(run.ksp, &diagnosis));
    ReadBytes(diagnosis, outcome);
    PetscCall(TestTrueResidual(problem->K, problem->b, run.x, &outcome->residual));
  }
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool Solved(const Outcome *outcome)
{
  return !outcome->error && outcome->reason > 0 && outcome->residual <= 1e-8;
}

int main(int argc, char **argv)
{
  const double margin = 4e6;
  const char  *exact  = "-ksp_type pbcgstab -pc_projection_g_type full";
  Problem      problem;
  Outcome      refused, outcome;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity3d", 10, &problem));

  /* What the message asks for is enough. */
  PetscCall(Solve(&problem, 1e7, "-ksp_type saddle", &refused));
  EXPECT(refused.error == PETSC_ERR_MEM && refused.available > 1e7 - margin && refused.available <= 1e7 + margin && refused.needed > refused.available);
  PetscCall(Solve(&problem, refused.needed + margin, "-ksp_type saddle", &outcome));
  EXPECT(Solved(&outcome));

  /* Factors that do not fit, where nothing else is allowed, and where something is */
  PetscCall(Solve(&problem, 1e7, exact, &refused));
  EXPECT(refused.error == PETSC_ERR_MEM);
  PetscCall(Solve(&problem, refused.needed + margin, exact, &outcome));
  EXPECT(!outcome.error && outcome.reason == KSP_DIVERGED_PC_FAILED && outcome.needed > outcome.available);
  PetscCall(Solve(&problem, refused.needed + margin, "-ksp_type gkbcraig -pc_saddle_inner_type factor", &outcome));
  EXPECT(Solved(&outcome));
  PetscCall(Solve(&problem, 2e9, exact, &outcome));
  EXPECT(Solved(&outcome));
  PetscCall(ProblemDestroy(&problem));
  return TestFinalize();
}
