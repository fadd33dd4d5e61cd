/* The KSP operations and options that are the same for all our methods. */
#include "ksp/method.h"

static PetscErrorCode Solve(SaddleDriver *d)
{
  PetscFunctionBegin;
  PetscCall(SaddleDriverBegin(d));
  PetscCall(SaddleDriverSolve(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The costs so far are this solve's. */
static PetscErrorCode Report(SaddleDriver *d)
{
  const char *report;

  PetscFunctionBegin;
  d->report.solved = PETSC_TRUE;
  d->report.costs  = d->spc->costs;
  d->spc->costs    = (SaddleCosts){0};
  if (!d->report.printer) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSaddleGetReport(d->ksp, &report));
  for (const char *end; (end = strchr(report, '\n')); report = end + 1)
    PetscCall(SaddleMonitorPrint(d->ksp, d->report.printer, "%.*s\n", (int)(end - report), report));
  PetscCall(PetscViewerFlush(d->report.printer->viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSolve_Saddle(KSP ksp)
{
  SaddleDriver *d = ksp->data;

  PetscFunctionBegin;
  if (d->method->citation) PetscCall(PetscCitationsRegister(d->method->citation, d->method->cited));
  PetscCall(SaddleConnectPC(d, PETSC_FALSE));
  if (!d->analysisPC) PetscCall(SaddlePCClearFailure(ksp->pc));
  SaddleCharge(&d->spc->costs, SADDLE_PHASE_ITERATION, Solve(d));
  PetscCall(Report(d));
  if (!ksp->its) PetscFunctionReturn(PETSC_SUCCESS);
  d->spc->history.solves++;
  d->spc->history.steps = (int)ksp->its;
  PetscFunctionReturn(PETSC_SUCCESS);
}

SaddleDriver *SaddleDriverGet(KSP ksp)
{
  return ksp->ops->solve == KSPSolve_Saddle ? ksp->data : NULL;
}

void *SaddleMethodData(KSP ksp, SaddleMethodKind first, SaddleMethodKind second)
{
  const SaddleDriver *d = SaddleDriverGet(ksp);

  return d && (d->method->kind == first || d->method->kind == second) ? d->data : NULL;
}

// clang-format off
SADDLE_DEFINE_ACCESSORS(KSPSaddleSetExplain, KSPSaddleGetExplain, KSP, PetscBool, SaddleDriverGet, settings.explain, PETSC_TRUE, "true or false", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPSaddleSetStagnationWindow, KSPSaddleGetStagnationWindow, KSP, PetscInt, SaddleDriverGet, settings.window, value >= 1, "1 or more", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPSaddleSetCheckFields, KSPSaddleGetCheckFields, KSP, PetscBool, SaddleDriverGet, settings.checkFields, PETSC_TRUE, "true or false", SaddleNoEffect)
SADDLE_DEFINE_GETTER(KSPSaddleGetRestartCount, KSP, PetscInt, SaddleDriverGet, solve.restarts)
SADDLE_DEFINE_GETTER(KSPSaddleGetDiagnosis, KSP, const char *, SaddleDriverGet, diagnosis)
// clang-format on

/* The PC may have been replaced since the last solve, so it is looked up anew. */
static const SaddlePC *CurrentPC(const SaddleDriver *d)
{
  return SaddlePCGet(d->analysisPC ? d->analysisPC : d->ksp->pc);
}

PetscErrorCode KSPSaddleGetReport(KSP ksp, const char *report[])
{
  SaddleDriver *d = SaddleDriverGet(ksp);

  PetscFunctionBegin;
  SaddleCheckType(ksp, d);
  *report = "";
  if (!d->report.solved || !CurrentPC(d) || CurrentPC(d)->stage == SADDLE_STAGE_NEW) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleWriteReport(d, CurrentPC(d)));
  *report = d->report.text;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSaddleGetPlan(KSP ksp, const char *plan[])
{
  SaddleDriver *d = SaddleDriverGet(ksp);

  PetscFunctionBegin;
  SaddleCheckType(ksp, d);
  d->plan[0] = '\0';
  if (CurrentPC(d)) PetscCall(SaddlePCDescribePlan(CurrentPC(d), d->plan, sizeof(d->plan)));
  *plan = d->plan;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSaddleGetFieldResiduals(KSP ksp, PetscInt *nfields, const char *const *names[], const PetscReal *norms[], const PetscReal *relative[])
{
  SaddleDriver *d = SaddleDriverGet(ksp);
  PetscInt      n;

  PetscFunctionBegin;
  SaddleCheckType(ksp, d);
  n = CurrentPC(d) && CurrentPC(d)->sys.nfields == d->fields.n ? d->fields.n : 0;
  for (PetscInt f = 0; f < n; f++) d->fields.names[f] = CurrentPC(d)->sys.fields[f].name;
  if (nfields) *nfields = n;
  if (names) *names = d->fields.names;
  if (norms) *norms = d->fields.euclidean;
  if (relative) *relative = d->fields.relative;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSaddleGetFieldErrors(KSP ksp, PetscInt *nfields, const char *const *names[], const PetscReal *errors[])
{
  PetscFunctionBegin;
  PetscCall(KSPSaddleGetFieldResiduals(ksp, nfields, names, NULL, NULL));
  if (errors) *errors = SaddleDriverGet(ksp)->fields.errors;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSaddleGetRowFields(KSP ksp, PetscInt fields[])
{
  PetscInt nfields;

  PetscFunctionBegin;
  PetscCall(KSPSaddleGetFieldResiduals(ksp, &nfields, NULL, NULL, NULL));
  PetscCheck(nfields, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE, "The fields are not known yet; call KSPSolve() first");
  for (int role = 0; role < 2; role++) {
    const SaddleBlock *block = &CurrentPC(SaddleDriverGet(ksp))->sys.block[role];

    for (PetscInt r = 0; r < block->n; r++) fields[block->rows[r]] = block->field[r];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces *context, which may be NULL, if the option -<stem><name> is there. */
static PetscErrorCode ReadViewer(KSP ksp, const char stem[], const char name[], const char help[], const char page[], PetscViewerAndFormat **context,
                                 SaddleOptionItems PetscOptionsObject)
{
  PetscViewer       viewer;
  PetscViewerFormat format;
  PetscBool         set, ascii;
  char              option[64];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(option, sizeof(option), "-%s%s", stem, name));
  PetscCall(PetscOptionsViewer(option, help, page, &viewer, &format, &set));
  if (!set) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii && *context) PetscCall(PetscViewerAndFormatDestroy(context));
  if (ascii) PetscCall(PetscViewerAndFormatCreate(viewer, format, context));
  PetscCall(SaddleReleaseOptionsViewer(&viewer));
  PetscCheck(ascii, SaddleComm(ksp), PETSC_ERR_SUP, "%s writes text; give it an ASCII viewer, such as :file.txt", option);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMonitorFromOptions(KSP ksp, const char stem[], const char name[], const char help[], const char page[], SaddleMonitor *monitor,
                                        SaddleOptionItems PetscOptionsObject)
{
  PetscViewerAndFormat *context = NULL;

  PetscFunctionBegin;
  PetscCall(ReadViewer(ksp, stem, name, help, page, &context, PetscOptionsObject));
  if (context) PetscCall(SaddleMonitorSet(ksp, monitor, context));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMonitorPrint(KSP ksp, const PetscViewerAndFormat *context, const char format[], ...)
{
  char    line[4096];
  va_list arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  (void)vsnprintf(line, sizeof(line), format, arguments);
  va_end(arguments);
  PetscCall(PetscViewerASCIIAddTab(context->viewer, ((PetscObject)ksp)->tablevel));
  PetscCall(PetscViewerASCIIPrintf(context->viewer, "%s", line));
  PetscCall(PetscViewerASCIISubtractTab(context->viewer, ((PetscObject)ksp)->tablevel));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The true residual of the present iterate, which costs a product with K. */
static PetscErrorCode MonitorFields(KSP ksp, PetscInt its, PETSC_UNUSED PetscReal norm, PetscViewerAndFormat *context)
{
  SaddleDriver  *d          = SaddleDriverGet(ksp);
  char           line[2048] = "";
  SaddleResidual residual;
  Vec            x, r;

  PetscFunctionBegin;
  if (!d) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPBuildSolution(ksp, NULL, &x));
  PetscCall(SaddleSystemFromApplication(d->sys, x, d->v.trial));
  PetscCall(VecDuplicate(d->v.trial, &r));
  if (!d->v.scratch.all) PetscCall(SaddleVecCreate(d->sys, &d->v.scratch));
  PetscCall(SaddleTrueResidual(d, d->v.trial, r, d->v.scratch, &residual));
  PetscCall(VecDestroy(&r));
  for (PetscInt f = 0; f < d->fields.n; f++)
    PetscCall(PetscSNPrintf(line + strlen(line), sizeof(line) - strlen(line), "  %s %.6e (relative %.2e)", d->sys->fields[f].name,
                            (double)d->fields.euclidean[f], (double)d->fields.relative[f]));
  PetscCall(SaddleMonitorPrint(ksp, context, "%3" PetscInt_FMT " KSP field residuals%s\n", its, line));
  if (d->errors.step != its) PetscFunctionReturn(PETSC_SUCCESS);
  line[0] = '\0';
  for (PetscInt f = 0; f < d->fields.n; f++)
    PetscCall(PetscSNPrintf(line + strlen(line), sizeof(line) - strlen(line), " %s %.2e", d->sys->fields[f].name, (double)d->fields.errors[f]));
  PetscCall(SaddleMonitorPrint(ksp, context, "%3" PetscInt_FMT " KSP estimated errors%s\n", its, line));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSetFromOptions_Saddle(KSP ksp, SaddleOptionItems PetscOptionsObject)
{
  SaddleDriver *d = ksp->data;
  char          stem[32];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(stem, sizeof(stem), "ksp_%s_", d->method->name));
  PetscOptionsHeadBegin(PetscOptionsObject, "Saddle-point method options");
  SaddleOption(Bool, ksp, stem, "explain", "Print the cause of a failed solve and its remedy", KSPSaddleSetExplain, d->settings.explain);
  SaddleOption(Bool, ksp, stem, "check_fields", "Success needs every field to be solved, whatever its units", KSPSaddleSetCheckFields, d->settings.checkFields);
  SaddleOption(Int, ksp, stem, "stagnation_window", "Iterations without progress before a restart", KSPSaddleSetStagnationWindow, d->settings.window);
  PetscCall(SaddleMonitorFromOptions(ksp, stem, "monitor_fields", "Print each field's true residual", "KSPSaddleGetFieldResiduals", MonitorFields,
                                     PetscOptionsObject));
  PetscCall(ReadViewer(ksp, stem, "report", "Print the solvers, the errors and the costs after each solve", "KSPSaddleGetReport", &d->report.printer,
                       PetscOptionsObject));
  if (d->method->setFromOptions) PetscCall(d->method->setFromOptions(d, stem, PetscOptionsObject));
  PetscOptionsHeadEnd();
  PetscCall(SaddleSelectPC(d, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSetUp_Saddle(KSP ksp)
{
  return SaddleConnectPC(ksp->data, PETSC_TRUE);
}

static PetscErrorCode KSPView_Saddle(KSP ksp, PetscViewer viewer)
{
  SaddleDriver *d = ksp->data;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (d->method->view) PetscCall(d->method->view(d, viewer));
  PetscCall(PetscViewerASCIIPrintf(viewer, "check of the fields: %s\n", d->settings.checkFields ? "true" : "false"));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "stagnation window %" PetscInt_FMT ", explain %s; the last solve had %" PetscInt_FMT " restart(s) on the true residual\n",
                                   d->settings.window, d->settings.explain ? "true" : "false", d->solve.restarts));
  if (d->diagnosis[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "diagnosis: %s\n", d->diagnosis));
  if (d->analysisPC) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "the preconditioner is the user's own\n"));
    PetscCall(SaddleSystemView(&SaddlePCGet(d->analysisPC)->sys, viewer));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPReset_Saddle(KSP ksp)
{
  SaddleDriver *d = ksp->data;

  PetscFunctionBegin;
  PetscCall(SaddleFreeVectors(d));
  PetscCall(PCDestroy(&d->analysisPC));
  PetscCall(PetscFree(d->report.text));
  d->spc           = NULL;
  d->report.solved = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPDestroy_Saddle(KSP ksp)
{
  SaddleDriver *d = ksp->data;

  PetscFunctionBegin;
  PetscCall(KSPReset_Saddle(ksp));
  if (d->report.printer) PetscCall(PetscViewerAndFormatDestroy(&d->report.printer));
  if (d->method->destroy) PetscCall(d->method->destroy(d));
  if (d->selection.skipsPCOptions) ksp->skippcsetfromoptions = PETSC_FALSE;
  PetscCall(SaddlePCRelease(ksp->pc));
  PetscCall(SaddleComposePointer((PetscObject)ksp, SADDLE_DRIVER_KEY, NULL, PETSC_FALSE));
  PetscCall(PetscFree(d->data));
  PetscCall(PetscFree(ksp->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMethodCreate(KSP ksp, const SaddleMethod *method, void *data)
{
  SaddleDriver *d;

  PetscFunctionBegin;
  PetscCall(PetscNew(&d));
  *d = (SaddleDriver){.ksp = ksp, .method = method, .data = data, .settings = {.explain = PETSC_TRUE, .checkFields = PETSC_TRUE, .window = method->window}};
  ksp->data = d;
  PetscCall(SaddleComposePointer((PetscObject)ksp, SADDLE_DRIVER_KEY, d, PETSC_FALSE));
  /* The methods have no side, so whichever an application has chosen is accepted. */
  for (int side = PC_LEFT; side <= PC_RIGHT; side++) {
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, (PCSide)side, 4));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NATURAL, (PCSide)side, 2));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_PRECONDITIONED, (PCSide)side, 1));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, (PCSide)side, 1));
  }
  ksp->setupnewmatrix      = PETSC_TRUE;
  ksp->ops->setup          = KSPSetUp_Saddle;
  ksp->ops->solve          = KSPSolve_Saddle;
  ksp->ops->buildsolution  = SaddleDriverBuildSolution;
  ksp->ops->setfromoptions = KSPSetFromOptions_Saddle;
  ksp->ops->view           = KSPView_Saddle;
  ksp->ops->reset          = KSPReset_Saddle;
  ksp->ops->destroy        = KSPDestroy_Saddle;
  PetscCall(SaddleSelectPC(d, PETSC_FALSE)); /* already now, so that PCFieldSplitSetIS() is heard */
  PetscFunctionReturn(PETSC_SUCCESS);
}
