/* Success means that every field is solved, and neither that nor the work depends on the fields' units. */
// run: ranks=1
// run: ranks=1 quick -stride 5
// run: ranks=2 -stride 3
#include "cases.h"
#include "text.h"
#include "variants.h"

static const PetscReal ones[] = {1, 1, 1};

typedef struct {
  Problem problem;
  Vec     rows;
} Scaled;

static PetscErrorCode Open(Run *run, const PetscReal unknowns[], const PetscReal equations[], Scaled *scaled)
{
  PetscFunctionBeginUser;
  PetscCall(CaseCreateProblem(run, &scaled->problem));
  PetscCall(ProblemChangeUnits(&scaled->problem, unknowns, equations, &scaled->rows));
  PetscCall(KSPDestroy(&run->ksp));
  PetscCall(RunConfigureOn(run, &scaled->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Close(Scaled *scaled)
{
  PetscFunctionBeginUser;
  PetscCall(VecDestroy(&scaled->rows));
  PetscCall(ProblemDestroy(&scaled->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stock method minimizes the application's norm, so it need only be truthful. */
static PetscErrorCode SolveIn(Run *run, const PetscReal unknowns[], const PetscReal equations[], PetscReal *plain)
{
  Scaled scaled;

  PetscFunctionBeginUser;
  PetscCall(Open(run, unknowns, equations, &scaled));
  PetscCall(RunCurbStockSolver(run));
  PetscCall(run->method->kind & OWN_KSP ? RunCheckSolve(run, NULL) : RunSolve(run, NULL));
  PetscCall(ProblemPlainResidual(&scaled.problem, scaled.rows, run->x, plain));
  PetscCall(Close(&scaled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IgnoresUnits(Run *run, const Case *item)
{
  const PetscReal units[][3] = {{1e10, 1e-6, 1}, {1e-5, 1e3, 1e8}, {1, 1e9, 1e-9}, {1, 1e-9, 1e4}, {1e-12, 1e12, 1e-12}, {1e12, 1e-12, 1e12}};
  PetscReal       plain;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(SolveIn(run, ones, ones, &plain));
  const PetscInt steps = run->its;
  for (PetscInt k = 0; k < 2 * LENGTH_OF(units); k++) {
    const PetscReal *unit = units[k / 2];

    PetscCall(SolveIn(run, k % 2 ? ones : unit, k % 2 ? unit : ones, &plain));
    PetscCall(RunCheck(run, (run->reason < 0 || plain <= 1e-6) && ((run->method->kind & STOCK_KSP) || run->its <= 2 * steps + 8),
                       "with %s in %g, %g, %g: %s and a plain residual of %g after %d steps, where plain units take %d", k % 2 ? "equations" : "unknowns",
                       (double)unit[0], (double)unit[1], (double)unit[2], KSPConvergedReasons[run->reason], (double)plain, (int)run->its, (int)steps));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b lies in the pressure's rows, so in these units the rounding errors of the others exceed the tolerance. */
static PetscErrorCode EndsAtTheFloor(Run *run, const Case *item)
{
  PetscReal plain;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(SolveIn(run, (PetscReal[]){1, 1e-12}, ones, &plain));
  PetscCall(RunCheck(run, run->reason == KSP_CONVERGED_HAPPY_BREAKDOWN && plain <= 1e-6, "%s with a plain residual of %g", KSPConvergedReasons[run->reason],
                     (double)plain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TurnOffFieldTest(Run *run)
{
  return RunAddOptions(run, run->method->kind & OWN_KSP ? "-ksp_<ksp>_check_fields false" : "-pc_<pc>_check_fields false");
}

/* The inflow's identity rows fill the 2-norm, which a step or two satisfy. */
static const PetscReal deceptive[] = {1e-9, 1e-9};

static PetscErrorCode CanBeTurnedOff(Run *run, const Case *item)
{
  PetscReal with, without;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(SolveIn(run, deceptive, ones, &with));
  PetscCall(TurnOffFieldTest(run));
  PetscCall(SolveIn(run, deceptive, ones, &without));
  PetscCall(RunCheck(run, run->reason > 0 && without > 1e-4 && ((run->method->kind & STOCK_KSP) || with <= 1e-6),
                     "the plain residual is %g with the test, and %g without", (double)with, (double)without));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CostsLittle(Run *run, const Case *item)
{
  PetscReal plain;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(SolveIn(run, ones, ones, &plain));
  const PetscInt with = run->its;
  PetscCall(TurnOffFieldTest(run));
  PetscCall(SolveIn(run, ones, ones, &plain));
  PetscCall(RunCheck(run, with <= run->its + run->its / 8 + 2, "%d steps with the test, and %d without", (int)with, (int)run->its));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DistrustsAbsoluteTolerance(Run *run, const Case *item)
{
  PetscReal plain;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(SolveIn(run, deceptive, ones, &plain));
  PetscCall(
      RunCheck(run, run->reason == KSP_CONVERGED_ATOL && plain <= 1e-6, "%s with a plain residual of %g", KSPConvergedReasons[run->reason], (double)plain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MonitorsFields(Run *run, const Case *item)
{
  char   path[PETSC_MAX_PATH_LEN], option[PETSC_MAX_PATH_LEN + 64], *text;
  Scaled scaled;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(ScratchFileCreate(run->comm, path));
  PetscCall(PetscSNPrintf(option, sizeof(option), "-ksp_<ksp>_monitor_fields :%s", path));
  PetscCall(RunAddOptions(run, option));
  PetscCall(Open(run, ones, ones, &scaled));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(KSPDestroy(&run->ksp));
  PetscCall(ScratchFileConsume(run->comm, path, &text));
  for (PetscInt f = 1; f < scaled.problem.nfields; f++) {
    const PetscInt lines = TextCountLines(text, "field residuals", scaled.problem.names[f]);

    PetscCall(RunCheck(run, TextCountLines(text, "estimated errors", scaled.problem.names[f]) > 0, "no error of %s is shown", scaled.problem.names[f]));

    PetscCall(RunCheck(run, lines >= run->its && lines <= run->its + 2, "%d lines name %s in %d steps:\n%s", (int)lines, scaled.problem.names[f], (int)run->its,
                       text));
  }
  PetscCall(PetscFree(text));
  PetscCall(Close(&scaled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case cases[] = {
    {"channel", IgnoresUnits, .options = "-problem channel -n 3"},
    {"channel with splits and multigrid", IgnoresUnits, .form = "set_is,multigrid", .options = "-problem channel -n 4"},
    {"darcy", IgnoresUnits, .options = "-problem darcy -n 12"},
    {"oseen", IgnoresUnits, .form = "set_is", .options = "-problem oseen -n 8", .methods = ANY_MATRIX},
    {"stabilised", IgnoresUnits, .options = "-problem stabilised -n 5"},
    {"biot", IgnoresUnits, .form = "set_is", .options = "-problem biot -n 2"},
    {"control", IgnoresUnits, .form = "set_is", .options = "-problem control -n 5"},
    {"cahn", IgnoresUnits, .form = "set_is", .options = "-problem cahn -n 48", .methods = ANY_MATRIX},
    {"divdiv", IgnoresUnits, .options = "-problem divdiv -n 10", .methods = OWN_KSP},
    {"rounding floor", EndsAtTheFloor, .options = "-problem darcy -n 12", .methods = OWN_KSP},
    {"turned off", CanBeTurnedOff, .options = "-problem channel -n 4"},
    {"cost in a cavity", CostsLittle, .options = "-problem stabilised -n 6"},
    {"cost in a porous medium", CostsLittle, .options = "-problem darcy -n 16"},
    {"absolute tolerance", DistrustsAbsoluteTolerance, .options = "-problem channel -n 4 -ksp_rtol 0 -ksp_atol 10"},
    {"monitor", MonitorsFields, .form = "set_is", .options = "-problem control -n 4", .methods = OWN_KSP},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
