/* The error bounds of gkbcraig and nscraig against the true energy error, as getter, monitor and stopping test. */
// run: ranks=1 quick
// run: ranks=2
#include "reference.h"
#include "run.h"
#include "text.h"
#include "variants.h"

#define DELAY 4

typedef struct {
  Reference reference;
  Vec       exact;
  PetscReal spectrum_bound;
  PetscReal first_error; /* of p = 0, which is the length of all steps in the limit */
  PetscReal lower[RUN_MAX_ITERATES], upper[RUN_MAX_ITERATES];
} Study;

static PetscErrorCode RecordBounds(KSP ksp, PetscInt it, PetscReal norm, void *context)
{
  Study *study = (Study *)context;

  PetscFunctionBeginUser;
  (void)norm;
  PetscCall(KSPCraigGetErrorBounds(ksp, &study->lower[it], &study->upper[it]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OpenWatchedRun(Study *study, const char method[], const char options[], Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(RunOpen(study->reference.problem, run, "-ksp_type %s -ksp_%s_delay %d " N_MASS " %s", method, method, DELAY, options));
  PetscCall(RunSupplyMass(run));
  PetscCall(RunRecordIterates(run));
  PetscCall(KSPMonitorSet(run->ksp, RecordBounds, study, NULL));
  PetscCall(KSPGKBCraigSetSpectrumBound(run->ksp, study->spectrum_bound));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a symmetric A the steps are orthogonal, so the delayed estimate is exactly the distance between two iterates. */
static PetscErrorCode CheckEnclosure(Study *study, const char method[])
{
  const bool       has_upper = !strcmp(method, KSPGKBCRAIG);
  const Reference *reference = &study->reference;
  Run              run;

  PetscFunctionBeginUser;
  PetscCall(OpenWatchedRun(study, method, "-ksp_rtol 1e-7", &run));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheck(&run, run.its > 2 * DELAY && study->lower[DELAY - 1] == 0, "%d steps, and a lower bound of %g before the delay has passed", (int)run.its,
                     (double)study->lower[DELAY - 1]));
  for (PetscInt k = 1; k <= run.its; k++) {
    PetscReal error, stride;

    PetscCall(ReferenceEnergyDistance(reference, run.iterates[k], study->exact, &error));
    if (has_upper)
      PetscCall(RunCheck(&run, error <= study->upper[k] && study->upper[k] < 100 * error, "step %d has the error %g and the upper bound %g", (int)k,
                         (double)error, (double)study->upper[k]));
    if (k + DELAY > run.its) continue;
    const PetscReal lower = study->lower[k + DELAY];
    PetscCall(ReferenceEnergyDistance(reference, run.iterates[k], run.iterates[k + DELAY], &stride));
    if (reference->problem->symmetric) {
      PetscCall(RunCheck(&run, lower <= error * (1 + 1e-6) && IsClose(lower, stride, 1e-2), "step %d has the error %g and the lower bound %g, for %g", (int)k,
                         (double)error, (double)lower, (double)stride));
    } else
      PetscCall(RunCheck(&run, error / 30 < lower && lower < 30 * error, "step %d has the error %g and the estimate %g", (int)k, (double)error, (double)lower));
  }
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNoUpperBoundWithoutSpectrum(Study *study)
{
  Run run;

  PetscFunctionBeginUser;
  PetscCall(OpenWatchedRun(study, KSPGKBCRAIG, "", &run));
  PetscCall(KSPGKBCraigSetSpectrumBound(run.ksp, 0));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheck(&run, study->upper[run.its] == PETSC_MAX_REAL, "the upper bound is %g", (double)study->upper[run.its]));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solve ends at the first step whose bound passes, and the error then passes too. */
static PetscErrorCode CheckStoppingTest(Study *study, const char method[], bool on_upper)
{
  const PetscReal *bounds = on_upper ? study->upper : study->lower, rtol = 1e-5, goal = rtol * study->first_error;
  Run              run;
  PetscReal        error;
  char             options[256];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ksp_rtol %g -ksp_%s_stopping_test %s_bound", (double)rtol, method, on_upper ? "upper" : "lower"));
  PetscCall(OpenWatchedRun(study, method, options, &run));
  PetscCall(RunSolve(&run, NULL));
  PetscCall(ReferenceEnergyDistance(&study->reference, run.x, study->exact, &error));
  PetscCall(RunCheck(&run, run.reason > 0 && error <= goal, "%s with an error of %g, for %g", KSPConvergedReasons[run.reason], (double)error, (double)goal));
  if (study->reference.problem->symmetric)
    PetscCall(RunCheck(&run, run.its > 0 && bounds[run.its] <= 1.001 * goal && bounds[run.its - 1] > 0.999 * goal,
                       "it stops at step %d with the bound %g, for %g", (int)run.its, (double)bounds[run.its], (double)goal));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMonitor(Study *study)
{
  Run       run;
  char      path[PETSC_MAX_PATH_LEN], options[PETSC_MAX_PATH_LEN], *text;
  PetscReal numbers[3] = {0}, last[3] = {0};
  PetscInt  count;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(PETSC_COMM_WORLD, path));
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ksp_gkbcraig_monitor_error :%s", path));
  PetscCall(OpenWatchedRun(study, KSPGKBCRAIG, options, &run));
  PetscCall(RunCheckSolve(&run, NULL));
  const PetscInt its = run.its;
  PetscCall(RunClose(&run));
  PetscCall(ScratchFileConsume(PETSC_COMM_WORLD, path, &text));
  for (const char *cursor = text; (count = TextReadNumbers(&cursor, 3, numbers)) >= 0;)
    if (count == 3) PetscCall(PetscArraycpy(last, numbers, 3));
  PetscCall(TestCheck(PETSC_COMM_WORLD,
                      last[0] == (PetscReal)its && IsClose(last[1], study->lower[its] / study->first_error, 1e-2) &&
                          IsClose(last[2], study->upper[its] / study->first_error, 1e-2),
                      "the error monitor does not end with step %d and its relative bounds:\n%s", (int)its, text));
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The start of the process is p = 0 with the u that belongs to it. */
static PetscErrorCode MeasureFirstError(Study *study)
{
  const Reference *reference = &study->reference;
  Vec              f, start;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(study->exact, &start));
  PetscCall(ReferenceSplit(reference, reference->problem->b, &f, NULL));
  PetscCall(KSPSolve(reference->inverse_of_A, f, f));
  PetscCall(ReferenceJoin(reference, f, NULL, start));
  PetscCall(ReferenceEnergyDistance(reference, start, study->exact, &study->first_error));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckProblem(const Problem *problem)
{
  Study     study = {0};
  PetscReal smallest, largest;

  PetscFunctionBeginUser;
  PetscCall(ReferenceCreate(problem, &study.reference));
  PetscCall(VecDuplicate(problem->b, &study.exact));
  PetscCall(ReferenceSolve(&study.reference, problem->b, study.exact));
  PetscCall(MeasureFirstError(&study));
  PetscCall(CheckEnclosure(&study, KSPNSCRAIG));
  PetscCall(CheckStoppingTest(&study, KSPNSCRAIG, false));
  if (problem->symmetric) {
    PetscCall(ReferenceExtremeEigenvalues(&study.reference, study.reference.mass, &smallest, &largest));
    study.spectrum_bound = 0.9 * smallest;
    PetscCall(CheckEnclosure(&study, KSPGKBCRAIG));
    PetscCall(CheckStoppingTest(&study, KSPGKBCRAIG, false));
    PetscCall(CheckStoppingTest(&study, KSPGKBCRAIG, true));
    PetscCall(CheckNoUpperBoundWithoutSpectrum(&study));
    PetscCall(CheckMonitor(&study));
  }
  PetscCall(VecDestroy(&study.exact));
  PetscCall(ReferenceDestroy(&study.reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const kinds[] = {"channel", "cavity2d", "oseen"};

  PetscCall(TestInitialize(&argc, &argv));
  for (PetscInt i = 0; i < LENGTH_OF(kinds); i++) {
    Problem problem;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, kinds[i], i ? 6 : 2, &problem));
    PetscCall(CheckProblem(&problem));
    PetscCall(ProblemAddPenalty(&problem, 0.01));
    PetscCall(CheckProblem(&problem));
    PetscCall(ProblemDestroy(&problem));
  }
  return TestFinalize();
}
