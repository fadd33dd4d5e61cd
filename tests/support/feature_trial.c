#include "feature_trial.h"
#include "feature_text.h"
#include <stdarg.h>

#define FORMAT_ARGUMENTS(buffer, format)                                                                                                                       \
  do {                                                                                                                                                         \
    va_list arguments;                                                                                                                                         \
    va_start(arguments, format);                                                                                                                               \
    (void)vsnprintf(buffer, sizeof(buffer), format, arguments);                                                                                                \
    va_end(arguments);                                                                                                                                         \
  } while (0)

const char *const trial_methods[5] = {KSPSUBMINRES, KSPGKBCRAIG, KSPNSCRAIG, KSPPBCGSTAB, KSPPTFQMR};

const char *TrialDefaultPC(const char method[])
{
  return !strcmp(method, KSPPBCGSTAB) || !strcmp(method, KSPPTFQMR) ? PCPROJECTION : PCSADDLE;
}

PetscErrorCode TrialAddOptions(Trial *trial, const char options[])
{
  PetscFunctionBeginUser;
  PetscCall(PetscOptionsPrefixPush(NULL, trial->prefix));
  PetscCall(PetscOptionsInsertString(NULL, options));
  PetscCall(PetscOptionsPrefixPop(NULL));
  if (trial->options[0]) PetscCall(PetscStrlcat(trial->options, " ", sizeof(trial->options)));
  PetscCall(PetscStrlcat(trial->options, options, sizeof(trial->options)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialCreate(const Problem *problem, Trial *trial, const char format[], ...)
{
  static int created = 0;
  char       options[sizeof(trial->options)];

  PetscFunctionBeginUser;
  FORMAT_ARGUMENTS(options, format);
  *trial = (Trial){.problem = problem, .comm = PetscObjectComm((PetscObject)problem->K)};
  PetscCall(PetscSNPrintf(trial->prefix, sizeof(trial->prefix), "t%d_", created++));
  PetscCall(TrialAddOptions(trial, options));
  PetscCall(VecDuplicate(problem->b, &trial->x));
  PetscCall(KSPCreate(trial->comm, &trial->ksp));
  PetscCall(KSPSetOptionsPrefix(trial->ksp, trial->prefix));
  PetscCall(KSPSetOperators(trial->ksp, problem->K, problem->K));
  PetscCall(KSPSetTolerances(trial->ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 2000));
  PetscCall(KSPSetFromOptions(trial->ksp));
  PetscCall(KSPGetPC(trial->ksp, &trial->pc));
  if (!problem->u) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFieldSplitSetIS(trial->pc, "u", problem->u));
  PetscCall(PCFieldSplitSetIS(trial->pc, "p", problem->p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RemoveOptions(const Trial *trial)
{
  char options[sizeof(trial->options)], name[256];

  PetscFunctionBeginUser;
  PetscCall(PetscStrncpy(options, trial->options, sizeof(options)));
  for (char *rest, *word = strtok_r(options, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
    PetscBool is_name, used, present;

    PetscCall(PetscOptionsValidKey(word, &is_name));
    if (!is_name) continue;
    PetscCall(PetscSNPrintf(name, sizeof(name), "-%s%s", trial->prefix, word + 1));
    PetscCall(PetscOptionsUsed(NULL, name + 1, &used));
    PetscCall(PetscOptionsHasName(NULL, NULL, name, &present)); /* a repeated name is gone by now */
    if (trial->reason && present && !used) PetscCall(TrialCheck(trial, false, "%s was never read", word));
    PetscCall(PetscOptionsClearValue(NULL, name));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialDestroy(Trial *trial)
{
  PetscFunctionBeginUser;
  PetscCall(KSPDestroy(&trial->ksp));
  PetscCall(RemoveOptions(trial));
  PetscCall(VecDestroy(&trial->x));
  for (PetscInt k = 0; k < TRIAL_MAX_ITERATES; k++) PetscCall(VecDestroy(&trial->iterates[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialSupplyMass(Trial *trial)
{
  PetscFunctionBeginUser;
  PetscCall(PCFieldSplitSetSchurPre(trial->pc, PC_FIELDSPLIT_SCHUR_PRE_USER, trial->problem->mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecordIterate(KSP ksp, PetscInt it, PetscReal norm, void *context)
{
  Trial *trial = (Trial *)context;

  PetscFunctionBeginUser;
  PetscCheck(it < TRIAL_MAX_ITERATES, trial->comm, PETSC_ERR_ARG_OUTOFRANGE, "%s: too many iterations to record", trial->options);
  if (!trial->iterates[it]) PetscCall(VecDuplicate(trial->x, &trial->iterates[it]));
  PetscCall(KSPBuildSolution(ksp, trial->iterates[it], NULL));
  trial->norms[it] = norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialRecordIterates(Trial *trial)
{
  PetscFunctionBeginUser;
  PetscCall(KSPMonitorSet(trial->ksp, RecordIterate, trial, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecordOutcome(Trial *trial, Mat K, Vec b)
{
  PetscFunctionBeginUser;
  PetscCall(KSPGetConvergedReason(trial->ksp, &trial->reason));
  PetscCall(KSPGetIterationNumber(trial->ksp, &trial->its));
  PetscCall(TestTrueResidual(K, b, trial->x, &trial->residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOutcome(const Trial *trial, const char solve[])
{
  PetscReal rtol;

  PetscFunctionBeginUser;
  PetscCall(KSPGetTolerances(trial->ksp, &rtol, NULL, NULL, NULL));
  PetscCall(TrialCheck(trial, trial->reason > 0 && trial->residual <= 1.001 * rtol, "the %s ends in %s after %d iterations, with a true residual of %g", solve,
                       KSPConvergedReasons[trial->reason], (int)trial->its, (double)trial->residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialSolve(Trial *trial, Vec b)
{
  PetscFunctionBeginUser;
  if (!b) b = trial->problem->b;
  PetscCall(KSPSolve(trial->ksp, b, trial->x));
  PetscCall(RecordOutcome(trial, trial->problem->K, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialCheckSolve(Trial *trial, Vec b)
{
  PetscFunctionBeginUser;
  PetscCall(TrialSolve(trial, b));
  PetscCall(CheckOutcome(trial, "solve"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialCheckSolveTranspose(Trial *trial, Vec b)
{
  Mat transpose;

  PetscFunctionBeginUser;
  PetscCall(KSPSolveTranspose(trial->ksp, b, trial->x));
  PetscCall(MatCreateTranspose(trial->problem->K, &transpose));
  PetscCall(RecordOutcome(trial, transpose, b));
  PetscCall(MatDestroy(&transpose));
  PetscCall(CheckOutcome(trial, "transposed solve"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialCheck(const Trial *trial, bool condition, const char format[], ...)
{
  char     message[1024];
  PetscInt unknowns;

  PetscFunctionBeginUser;
  FORMAT_ARGUMENTS(message, format);
  PetscCall(VecGetSize(trial->x, &unknowns));
  PetscCall(TestCheck(trial->comm, condition, "%s (%d unknowns): %s", trial->options, (int)unknowns, message));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialCountViewLines(const Trial *trial, const char first[], const char second[], PetscInt *count)
{
  char        path[PETSC_MAX_PATH_LEN], *text;
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(trial->comm, path));
  PetscCall(PetscViewerASCIIOpen(trial->comm, path, &viewer));
  PetscCall(KSPView(trial->ksp, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(ScratchFileConsume(trial->comm, path, &text));
  *count = TextCountLines(text, first, second);
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrialCheckView(const Trial *trial, const char first[], const char second[])
{
  PetscInt count;

  PetscFunctionBeginUser;
  PetscCall(TrialCountViewLines(trial, first, second, &count));
  PetscCall(TrialCheck(trial, count > 0, "no line of the view has \"%s\" and \"%s\"", first, second));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CheckSolves(const Problem *problem, PetscInt *its, const char format[], ...)
{
  Trial trial;
  char  options[sizeof(trial.options)];

  PetscFunctionBeginUser;
  FORMAT_ARGUMENTS(options, format);
  PetscCall(TrialCreate(problem, &trial, "%s", options));
  PetscCall(TrialCheckSolve(&trial, NULL));
  if (its) *its = trial.its;
  PetscCall(TrialDestroy(&trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}
