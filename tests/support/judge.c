/* Solving a run, and the checks on what comes out. */
#include "run.h"
#include "text.h"

/* How far above the rounding noise a tolerance must lie to count as attainable. */
#define MARGIN 300

PetscErrorCode RunCheck(const Run *run, bool condition, const char format[], ...)
{
  char message[2048];

  PetscFunctionBeginUser;
  FORMAT_ARGUMENTS(message, format);
  PetscCall(TestCheck(run->comm, condition, "%s: %s", run->label, message));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResidualNorm(Mat K, Vec b, Vec x, PetscReal *norm, PetscReal *relative)
{
  PetscReal bnorm;

  PetscFunctionBeginUser;
  PetscCall(TestTrueResidual(K, b, x, norm));
  if (relative) *relative = *norm;
  PetscCall(VecNorm(b, NORM_2, &bnorm));
  if (bnorm > 0) *norm *= bnorm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc measures against b or, if that is zero, against the residual of the guess. */
static PetscErrorCode MeasureStart(const Run *run, Mat K, Vec b, PetscReal *initial, PetscReal *target)
{
  PetscReal rtol, atol, bnorm;
  PetscBool guess;

  PetscFunctionBeginUser;
  PetscCall(KSPGetTolerances(run->ksp, &rtol, &atol, NULL, NULL));
  PetscCall(KSPGetInitialGuessNonzero(run->ksp, &guess));
  PetscCall(VecNorm(b, NORM_2, &bnorm));
  *initial = bnorm;
  if (guess) PetscCall(ResidualNorm(K, b, run->x, initial, NULL));
  *target = PetscMax(rtol * (bnorm == 0 ? *initial : bnorm), atol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunIsAttainable(const Run *run, bool *attainable)
{
  PetscReal initial, target, best;

  PetscFunctionBeginUser;
  PetscCall(MeasureStart(run, run->given.K, run->given.b, &initial, &target));
  PetscCall(ResidualNorm(run->given.K, run->given.b, run->given.reference, &best, NULL));
  *attainable = MARGIN * best <= target && MARGIN * run->model.noise <= target;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode HasOwnType(KSP ksp, bool *own)
{
  KSPType type;

  PetscFunctionBeginUser;
  PetscCall(KSPGetType(ksp, &type));
  *own = false;
  for (const Method *method = NULL; MethodNext(OWN_KSP, &method);) *own = *own || !strcmp(type, method->ksp);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stock method tests its recurrence, which rounding sets a little apart from the true residual on the harder forms. */
static bool MeetsTolerance(const Run *run)
{
  return run->residual <= MARGIN * run->floor || run->residual <= run->target * (run->method && (run->method->kind & STOCK_KSP) ? 1.1 : 1.001);
}

/* Whether success is a claim about the 2-norm of b - K x. Every form is held to that. */
static PetscErrorCode PromisesResidual(const Run *run, bool *promised)
{
  KSPNormType norm;

  PetscFunctionBeginUser;
  PetscCall(KSPGetNormType(run->ksp, &norm));
  *promised = !run->problem || (norm == KSP_NORM_UNPRECONDITIONED && !strstr(run->options, "_stopping_test"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOutcome(const Run *run, bool own, bool untouched)
{
  const char *reason     = KSPConvergedReasons[run->reason];
  PetscInt    extremes[] = {run->reason, -run->reason, run->its, -run->its};
  PetscReal   xnorm;
  bool        promised = true;

  PetscFunctionBeginUser;
  PetscCall(PromisesResidual(run, &promised));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, extremes, 4, MPIU_INT, MPI_MAX, run->comm));
  PetscCall(RunCheck(run, run->reason != 0 && extremes[0] == -extremes[1] && extremes[2] == -extremes[3], "the ranks do not agree on %s", reason));
  PetscCall(RunCheck(run, untouched, "the application's objects changed"));
  PetscCall(
      RunCheck(run, run->reason < 0 || !promised || MeetsTolerance(run), "false %s, at %g times the tolerance", reason, (double)(run->residual / run->target)));
  if (!own) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecNorm(run->x, NORM_1, &xnorm));
  PetscCall(RunCheck(run, !PetscIsInfOrNanReal(xnorm), "x is not finite after %s", reason));
  PetscCall(RunCheck(run, run->residual <= 1.001 * run->initial || run->reason > 0 || PetscIsInfOrNanReal(run->initial) || (run->form->facts & NOT_FINITE),
                     "%s leaves a residual of %g, where the guess had %g", reason, (double)run->residual, (double)run->initial));
  PetscCall(RunCheck(run, run->reason > 0 || run->its < (FormForbidsNeededFactor(run->form) ? 10000 : PATIENCE), "%s took %" PetscInt_FMT " iterations", reason,
                     run->its));
  PetscCall(RunCheck(run, (run->reason < 0) == (run->diagnosis[0] != 0), "%s has the diagnosis \"%s\"", reason, run->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rounding x changes K x by about this much. Random weights keep the terms from cancelling, and need no entry of K. */
static PetscErrorCode RoundingFloor(Mat K, Vec x, PetscReal *floor)
{
  Vec weighted, image;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &weighted));
  PetscCall(VecDuplicate(x, &image));
  PetscCall(VecSetRandom(weighted, NULL));
  PetscCall(VecPointwiseMult(weighted, weighted, x));
  PetscCall(MatMult(K, weighted, image));
  PetscCall(VecNorm(image, NORM_2, floor));
  *floor *= 4 * PETSC_MACHINE_EPSILON;
  PetscCall(VecDestroy(&weighted));
  PetscCall(VecDestroy(&image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K is the operator that `solve` inverts. */
static PetscErrorCode Solve(Run *run, PetscErrorCode (*solve)(KSP, Vec, Vec), Mat K, Vec b)
{
  uint64_t before, after;
  bool     own = false;

  PetscFunctionBeginUser;
  if (!b) b = run->given.b;
  PetscCall(MeasureStart(run, K, b, &run->initial, &run->target));
  PetscCall(HandoverFingerprint(&run->given, &before));
  PetscCall(solve(run->ksp, b, run->x));
  PetscCall(HandoverFingerprint(&run->given, &after));
  PetscCall(KSPGetConvergedReason(run->ksp, &run->reason));
  PetscCall(KSPGetIterationNumber(run->ksp, &run->its));
  PetscCall(ResidualNorm(K, b, run->x, &run->residual, &run->relative));
  run->floor = 0;
  if (run->reason == KSP_CONVERGED_HAPPY_BREAKDOWN) PetscCall(RoundingFloor(K, run->x, &run->floor));
  PetscCall(HasOwnType(run->ksp, &own));
  run->diagnosis = "";
  if (own) PetscCall(KSPSaddleGetDiagnosis(run->ksp, &run->diagnosis));
  PetscCall(CheckOutcome(run, own, before == after));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSolved(const Run *run, const char system[])
{
  PetscFunctionBeginUser;
  PetscCall(RunCheck(run, run->reason > 0 && MeetsTolerance(run), "%s is not solved: %s after %" PetscInt_FMT " iterations, at %g times the tolerance. %s",
                     system, KSPConvergedReasons[run->reason], run->its, (double)(run->residual / run->target), run->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunSolve(Run *run, Vec b)
{
  return Solve(run, KSPSolve, run->given.K, b);
}

PetscErrorCode RunCheckSolve(Run *run, Vec b)
{
  PetscFunctionBeginUser;
  PetscCall(RunSolve(run, b));
  PetscCall(CheckSolved(run, "K"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCheckSolveTranspose(Run *run, Vec b)
{
  Mat transpose;

  PetscFunctionBeginUser;
  PetscCall(MatCreateTranspose(run->given.K, &transpose));
  PetscCall(Solve(run, KSPSolveTranspose, transpose, b));
  PetscCall(MatDestroy(&transpose));
  PetscCall(CheckSolved(run, "the transpose"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CheckSolves(const Problem *problem, PetscInt *its, const char format[], ...)
{
  Run  run;
  char options[1024];

  PetscFunctionBeginUser;
  FORMAT_ARGUMENTS(options, format);
  PetscCall(RunOpen(problem, &run, "%s", options));
  PetscCall(RunCheckSolve(&run, NULL));
  if (its) *its = run.its;
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCountViewLines(const Run *run, const char first[], const char second[], PetscInt *count)
{
  char        path[PETSC_MAX_PATH_LEN], *text;
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(run->comm, path));
  PetscCall(PetscViewerASCIIOpen(run->comm, path, &viewer));
  PetscCall(KSPView(run->ksp, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(ScratchFileConsume(run->comm, path, &text));
  *count = TextCountLines(text, first, second);
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCheckView(const Run *run, const char first[], const char second[])
{
  PetscInt count;

  PetscFunctionBeginUser;
  PetscCall(RunCountViewLines(run, first, second, &count));
  PetscCall(RunCheck(run, count > 0, "no line of the view has \"%s\" and \"%s\"", first, second));
  PetscFunctionReturn(PETSC_SUCCESS);
}
