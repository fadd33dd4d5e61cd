/* The KSP operations and options that are the same for all five methods. */
#include "ksp/method.h"

SaddleMethod *SaddleMethodGet(KSP ksp)
{
  return ksp->ops->solve == SaddleMethodSolve ? SaddleMethodOf(ksp) : NULL;
}

void *SaddleFamilyData(KSP ksp, SaddleFamily family)
{
  const SaddleMethod *m = SaddleMethodGet(ksp);

  return m && m->ops->family == family ? m->data : NULL;
}

// clang-format off
SADDLE_DEFINE_ACCESSORS(KSPSaddleSetExplain, KSPSaddleGetExplain, KSP, PetscBool, SaddleMethodGet, explain, PETSC_TRUE, "true or false", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPSaddleSetStagnationWindow, KSPSaddleGetStagnationWindow, KSP, PetscInt, SaddleMethodGet, window, value >= 1, "1 or more", SaddleNoEffect)
SADDLE_DEFINE_GETTER(KSPSaddleGetRestartCount, KSP, PetscInt, SaddleMethodGet, restarts)
SADDLE_DEFINE_GETTER(KSPSaddleGetDiagnosis, KSP, const char *, SaddleMethodGet, diagnosis)
// clang-format on

static PetscErrorCode GetWork(KSP ksp, SaddleRole role, PetscInt i, Vec *vector)
{
  SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  if (!m->work[i].block[role]) PetscCall(VecDuplicate(m->spc->sys.block[role].layout, &m->work[i].block[role]));
  *vector = m->work[i].block[role];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGetWork(KSP ksp, SaddleRole role, PetscInt n, Vec *const vectors[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) PetscCall(GetWork(ksp, role, i, vectors[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGetWorkPairs(KSP ksp, PetscInt n, SaddleVec *const pairs[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++)
    for (int role = 0; role < 2; role++) PetscCall(GetWork(ksp, role, i, &pairs[i]->block[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMethodFreeVectors(KSP ksp)
{
  SaddleMethod *m      = SaddleMethodOf(ksp);
  Vec *const    flat[] = {&m->b, &m->x, &m->r, &m->trial, &m->best, &m->built};

  PetscFunctionBegin;
  if (m->ops->reset) PetscCall(m->ops->reset(ksp));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(flat); i++) PetscCall(VecDestroy(flat[i]));
  for (int i = 0; i < SADDLE_MAX_WORK; i++) PetscCall(SaddleVecDestroy(&m->work[i]));
  PetscCall(SaddleVecDestroy(&m->rhs));
  PetscCall(SaddleVecDestroy(&m->y));
  PetscCall(SaddleVecDestroy(&m->scratch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMonitorFromOptions(KSP ksp, const char stem[], const char name[], const char help[], const char page[], SaddleMonitor *monitor,
                                        SaddleOptionItems PetscOptionsObject)
{
  PetscViewerAndFormat *context;
  PetscViewer           viewer;
  PetscViewerFormat     format;
  PetscBool             set, ascii;
  char                  option[64];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(option, sizeof(option), "-%s%s", stem, name));
  PetscCall(PetscOptionsViewer(option, help, page, &viewer, &format, &set));
  if (!set) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii) PetscCall(PetscViewerAndFormatCreate(viewer, format, &context));
  PetscCall(SaddleReleaseOptionsViewer(&viewer));
  PetscCheck(ascii, SaddleComm(ksp), PETSC_ERR_SUP, "%s writes text; give it an ASCII viewer, such as :file.txt", option);
  PetscCall(SaddleMonitorSet(ksp, monitor, context));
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

static PetscErrorCode KSPSetFromOptions_Saddle(KSP ksp, SaddleOptionItems PetscOptionsObject)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);
  char                stem[32];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(stem, sizeof(stem), "ksp_%s_", m->ops->name));
  PetscOptionsHeadBegin(PetscOptionsObject, "Saddle-point method options");
  SaddleOption(Bool, ksp, stem, "explain", "Print the cause of a failed solve and its remedy", KSPSaddleSetExplain, m->explain);
  SaddleOption(Int, ksp, stem, "stagnation_window", "Iterations without progress before a restart", KSPSaddleSetStagnationWindow, m->window);
  if (m->ops->setFromOptions) PetscCall(m->ops->setFromOptions(ksp, stem, PetscOptionsObject));
  PetscOptionsHeadEnd();
  PetscCall(SaddleSelectPC(ksp, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPView_Saddle(KSP ksp, PetscViewer viewer)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);
  PetscBool           ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  if (m->ops->view) PetscCall(m->ops->view(ksp, viewer));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "stagnation window %" PetscInt_FMT ", explain %s; the last solve had %" PetscInt_FMT " restart(s) on the true residual\n",
                                   m->window, m->explain ? "true" : "false", m->restarts));
  if (m->diagnosis[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "diagnosis: %s\n", m->diagnosis));
  if (m->splitter) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "the preconditioner is the user's own\n"));
    PetscCall(SaddleSystemView(&SaddlePCGet(m->splitter)->sys, viewer));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPReset_Saddle(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(SaddleMethodFreeVectors(ksp));
  PetscCall(PCDestroy(&SaddleMethodOf(ksp)->splitter));
  SaddleMethodOf(ksp)->spc = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPDestroy_Saddle(KSP ksp)
{
  SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  PetscCall(KSPReset_Saddle(ksp));
  if (m->ops->destroy) PetscCall(m->ops->destroy(ksp));
  if (m->skipsPCOptions) ksp->skippcsetfromoptions = PETSC_FALSE;
  PetscCall(SaddlePCRelease(ksp->pc));
  PetscCall(PetscFree(m->data));
  PetscCall(PetscFree(ksp->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMethodCreate(KSP ksp, const SaddleMethodOps *ops, void *data)
{
  SaddleMethod *m;

  PetscFunctionBegin;
  PetscCall(PetscNew(&m));
  m->ops     = ops;
  m->data    = data;
  m->explain = PETSC_TRUE;
  m->window  = ops->window;
  ksp->data  = m;
  /* The methods have no side, so whichever an application has chosen is accepted. */
  for (int side = PC_LEFT; side <= PC_RIGHT; side++) {
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, (PCSide)side, 4));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NATURAL, (PCSide)side, 2));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_PRECONDITIONED, (PCSide)side, 1));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, (PCSide)side, 1));
  }
  ksp->setupnewmatrix      = PETSC_TRUE;
  ksp->ops->setup          = SaddleConnectPC;
  ksp->ops->solve          = SaddleMethodSolve;
  ksp->ops->buildsolution  = SaddleMethodBuildSolution;
  ksp->ops->setfromoptions = KSPSetFromOptions_Saddle;
  ksp->ops->view           = KSPView_Saddle;
  ksp->ops->reset          = KSPReset_Saddle;
  ksp->ops->destroy        = KSPDestroy_Saddle;
  PetscCall(SaddleSelectPC(ksp, PETSC_FALSE)); /* already now, so that PCFieldSplitSetIS() is heard */
  PetscFunctionReturn(PETSC_SUCCESS);
}
