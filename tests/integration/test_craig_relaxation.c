/* Relaxation of the inner tolerance: what it saves, that it is free of units, and what each rule asks of the inner solver. */
// run: ranks=1 -savings
// run: ranks=1 quick
// run: ranks=2
#include "reference.h"
#include "run.h"
#include "text.h"

#define PLAIN_INNER_CG "-fieldsplit_u_ksp_type cg -fieldsplit_u_pc_type none"

/* What the inner solver's own monitor sees between two outer iterations. */
typedef struct {
  PetscInt  total, outer_it;
  PetscReal tolerance[RUN_MAX_ITERATES];
  PetscInt  its;
} InnerWork;

static PetscErrorCode WatchInner(KSP inner, PetscInt it, PetscReal norm, void *context)
{
  InnerWork *work = (InnerWork *)context;

  PetscFunctionBeginUser;
  (void)norm;
  if (it) work->total++;
  else if (work->outer_it < RUN_MAX_ITERATES) PetscCall(KSPGetTolerances(inner, &work->tolerance[work->outer_it], NULL, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WatchOuter(KSP ksp, PetscInt it, PetscReal norm, void *context)
{
  PetscFunctionBeginUser;
  (void)ksp, (void)norm;
  ((InnerWork *)context)->outer_it = it + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureInnerWork(const Problem *problem, const char method[], const char options[], InnerWork *work)
{
  Run      run;
  KSP     *inner;
  PetscInt count, reported;

  PetscFunctionBeginUser;
  *work = (InnerWork){0};
  PetscCall(RunOpen(problem, &run, "-ksp_type %s -ksp_rtol 1e-7 %s", method, options));
  PetscCall(KSPSetUp(run.ksp));
  PetscCall(PCFieldSplitGetSubKSP(run.pc, &count, &inner));
  PetscCall(KSPMonitorSet(inner[0], WatchInner, work, NULL));
  PetscCall(PetscFree(inner));
  PetscCall(KSPMonitorSet(run.ksp, WatchOuter, work, NULL));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(KSPCraigGetInnerIterations(run.ksp, &reported));
  PetscCall(RunCheck(&run, reported > 0 && reported == work->total, "it reports %d inner iterations, and %d were seen", (int)reported, (int)work->total));
  work->its = run.its;
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The setting of Darrigrand, Dumitrasc, Kruse and Ruede's first table. */
static PetscErrorCode CheckSavings(const char choice_of_N[], PetscReal least)
{
  const PetscReal scales[] = {1, 1e-6, 1e6};
  PetscInt        unscaled = 0;
  char            options[256];

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH_OF(scales); i++) {
    Problem   problem;
    InnerWork relaxed, constant;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 8, &problem));
    PetscCall(VecScale(problem.b, scales[i]));
    PetscCall(PetscSNPrintf(options, sizeof(options), PLAIN_INNER_CG " %s", choice_of_N));
    PetscCall(MeasureInnerWork(&problem, KSPGKBCRAIG, options, &relaxed));
    PetscCall(PetscStrlcat(options, " -ksp_gkbcraig_relaxation constant", sizeof(options)));
    PetscCall(MeasureInnerWork(&problem, KSPGKBCRAIG, options, &constant));
    if (!i) unscaled = relaxed.total;
    PetscCall(TestCheck(PETSC_COMM_WORLD,
                        (PetscReal)relaxed.total <= (1 - least) * (PetscReal)constant.total && IsClose((PetscReal)relaxed.total, (PetscReal)unscaled, 0.05),
                        "%s, b scaled by %g: %d inner iterations, against %d relaxed (%d for the unscaled b)", options, (double)scales[i], (int)constant.total,
                        (int)relaxed.total, (int)unscaled));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal LoosestTolerance(const InnerWork *work)
{
  PetscReal loosest = 0;

  for (PetscInt k = 1; k <= PetscMin(work->its, RUN_MAX_ITERATES - 1); k++) loosest = PetscMax(loosest, work->tolerance[k]);
  return loosest;
}

static PetscErrorCode MeasureRule(const Problem *problem, const char method[], const char rule[], const char name[], PetscReal value, InnerWork *work)
{
  char options[512];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(options, sizeof(options), "-fieldsplit_u_ksp_type %s -fieldsplit_u_pc_type jacobi " N_IDENTITY " -ksp_%s_relaxation %s -ksp_%s_%s %g",
                          problem->symmetric ? KSPCG : KSPGMRES, method, rule, method, name, (double)value));
  PetscCall(MeasureInnerWork(problem, method, options, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRules(const Problem *problem, const char method[])
{
  const char *const rules[] = {"adaptive", "predicted", "hybrid", "optimal"};
  const PetscReal   tau = 1e-10, cap = 1e-6;
  InnerWork         constant, work, timid;

  PetscFunctionBeginUser;
  PetscCall(MeasureRule(problem, method, "constant", "inner_rtol", tau, &constant));
  PetscCall(TestCheck(PETSC_COMM_WORLD, IsClose(LoosestTolerance(&constant), tau, 1e-12), "%s: the constant rule asks for %g", method,
                      (double)LoosestTolerance(&constant)));
  for (PetscInt i = 0; i < LENGTH_OF(rules); i++) {
    PetscCall(MeasureRule(problem, method, rules[i], "inner_rtol", tau, &work));
    PetscCall(TestCheck(PETSC_COMM_WORLD, work.total < constant.total && IsClose(work.tolerance[1], tau, 1e-12) && LoosestTolerance(&work) > 1e3 * tau,
                        "%s, %s: %d inner iterations against %d, with tolerances from %g to %g", method, rules[i], (int)work.total, (int)constant.total,
                        (double)work.tolerance[1], (double)LoosestTolerance(&work)));
  }
  PetscCall(MeasureRule(problem, method, "hybrid", "relaxation_cap", cap, &work));
  PetscCall(TestCheck(PETSC_COMM_WORLD, IsClose(LoosestTolerance(&work), cap, 1e-12), "%s: capped at %g, it reaches %g", method, (double)cap,
                      (double)LoosestTolerance(&work)));
  PetscCall(MeasureRule(problem, method, "optimal", "relaxation_parameter", 1, &work));
  PetscCall(MeasureRule(problem, method, "optimal", "relaxation_parameter", 100, &timid));
  PetscCall(TestCheck(PETSC_COMM_WORLD, timid.total > work.total, "%s: the optimal rule takes %d inner iterations with the parameter 100, and %d with 1",
                      method, (int)timid.total, (int)work.total));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBaseTolerance(const Problem *problem)
{
  InnerWork own, loose, tight;

  PetscFunctionBeginUser;
  PetscCall(MeasureInnerWork(problem, KSPGKBCRAIG, PLAIN_INNER_CG " -fieldsplit_u_ksp_rtol 3e-11", &own));
  PetscCall(TestCheck(PETSC_COMM_WORLD, IsClose(own.tolerance[1], 3e-11, 1e-12), "the inner solver's own rtol 3e-11 becomes %g", (double)own.tolerance[1]));
  PetscCall(MeasureInnerWork(problem, KSPGKBCRAIG, PLAIN_INNER_CG " -ksp_rtol 1e-4", &loose));
  PetscCall(MeasureInnerWork(problem, KSPGKBCRAIG, PLAIN_INNER_CG " -ksp_rtol 1e-8", &tight));
  PetscCall(TestCheck(PETSC_COMM_WORLD, loose.tolerance[1] <= 1e-4 && IsClose(tight.tolerance[1], 1e-4 * loose.tolerance[1], 0.5),
                      "the outer tolerances 1e-4 and 1e-8 give the inner ones %g and %g", (double)loose.tolerance[1], (double)tight.tolerance[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMonitor(const Problem *problem)
{
  char      path[PETSC_MAX_PATH_LEN], options[PETSC_MAX_PATH_LEN], *text;
  InnerWork work;
  PetscReal numbers[3];
  PetscInt  count, matching = 0, total = 0;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(PETSC_COMM_WORLD, path));
  PetscCall(PetscSNPrintf(options, sizeof(options), PLAIN_INNER_CG " -ksp_gkbcraig_monitor_inner :%s", path));
  PetscCall(MeasureInnerWork(problem, KSPGKBCRAIG, options, &work));
  PetscCall(ScratchFileConsume(PETSC_COMM_WORLD, path, &text));
  for (const char *cursor = text; (count = TextReadNumbers(&cursor, 3, numbers)) >= 0;) {
    if (count < 3 || numbers[0] < 1) continue;
    matching += IsClose(numbers[1], work.tolerance[(PetscInt)numbers[0]], 0.05);
    total = (PetscInt)numbers[2];
  }
  PetscCall(TestCheck(PETSC_COMM_WORLD, matching == work.its && total == work.total,
                      "the monitor has the tolerances of %d steps of %d, and should end at %d:\n%s", (int)matching, (int)work.its, (int)work.total, text));
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscBool savings;
  Problem   problem;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-savings", &savings));
  if (savings) {
    PetscCall(CheckSavings(N_IDENTITY, 0.3));
    PetscCall(CheckSavings(N_DIAGONAL, 0.5));
    PetscCall(CheckSavings("", 0.48));
    return TestFinalize();
  }
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 6, &problem));
  PetscCall(CheckRules(&problem, KSPGKBCRAIG));
  PetscCall(CheckBaseTolerance(&problem));
  PetscCall(CheckMonitor(&problem));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 6, &problem));
  PetscCall(CheckRules(&problem, KSPNSCRAIG));
  PetscCall(ProblemDestroy(&problem));
  return TestFinalize();
}
