/* The options, monitors, setters and getters of gkbcraig and nscraig. */
#include "ksp/craig.h"

static const char *const relaxationNames[] = {
    "constant", "adaptive", "predicted", "hybrid", "optimal", "residual", "KSPCraigRelaxation", "KSP_CRAIG_RELAXATION_", NULL};
static const char *const testNames[] = {"residual", "lower_bound", "upper_bound", "KSPCraigStoppingTest", "KSP_CRAIG_STOP_", NULL};

static SaddleCraig *Craig(KSP ksp)
{
  return SaddleMethodData(ksp, SADDLE_METHOD_GKBCRAIG, SADDLE_METHOD_NSCRAIG);
}

static SaddleDriver *CraigMethod(KSP ksp)
{
  return Craig(ksp) ? SaddleDriverGet(ksp) : NULL;
}

static SaddleCraig *GKBCraig(KSP ksp)
{
  return SaddleMethodData(ksp, SADDLE_METHOD_GKBCRAIG, SADDLE_METHOD_GKBCRAIG);
}

static SaddleCraig *NSCraig(KSP ksp)
{
  return GKBCraig(ksp) ? NULL : Craig(ksp);
}

static PetscErrorCode OutdateDeflation(KSP ksp)
{
  Craig(ksp)->deflation.version = -1;
  return PETSC_SUCCESS;
}

// clang-format off
SADDLE_DEFINE_ACCESSORS(KSPCraigSetRelaxation, KSPCraigGetRelaxation, KSP, KSPCraigRelaxation, Craig, relaxation, (unsigned)value <= KSP_CRAIG_RELAXATION_RESIDUAL, "a KSPCraigRelaxation", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPCraigSetRelaxationParameter, KSPCraigGetRelaxationParameter, KSP, PetscReal, Craig, parameter, value > 0 && value < PETSC_MAX_REAL, "positive", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPCraigSetRelaxationCap, KSPCraigGetRelaxationCap, KSP, PetscReal, Craig, cap, value > 0 && value < 1, "above 0 and below 1", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPCraigSetInnerTolerance, KSPCraigGetInnerTolerance, KSP, PetscReal, Craig, innerRtol, value >= 0 && value < 1, "0 or more, and below 1", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPCraigSetAugmentation, KSPCraigGetAugmentation, KSP, PetscReal, CraigMethod, settings.augmentation, value >= 0 && value < PETSC_MAX_REAL, "0 or more", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPCraigSetStoppingTest, KSPCraigGetStoppingTest, KSP, KSPCraigStoppingTest, Craig, test, (unsigned)value <= KSP_CRAIG_STOP_UPPER_BOUND, "a KSPCraigStoppingTest", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPCraigSetDelay, KSPCraigGetDelay, KSP, PetscInt, Craig, delay, value >= 1, "1 or more", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPGKBCraigSetSpectrumBound, KSPGKBCraigGetSpectrumBound, KSP, PetscReal, GKBCraig, spectrumBound, value >= 0 && value < PETSC_MAX_REAL, "0 or more", OutdateDeflation)
SADDLE_DEFINE_ACCESSORS(KSPNSCraigSetRestart, KSPNSCraigGetRestart, KSP, PetscInt, NSCraig, restart, value >= 1, "1 or more", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPNSCraigSetReorthogonalize, KSPNSCraigGetReorthogonalize, KSP, PetscBool, NSCraig, twice, PETSC_TRUE, "true or false", SaddleNoEffect)
SADDLE_DEFINE_GETTER(KSPCraigGetInnerIterations, KSP, PetscInt, Craig, innerIterations)
SADDLE_DEFINE_GETTER(KSPCraigGetDeflationSize, KSP, PetscInt, Craig, deflation.size)
// clang-format on

/* A size that is asked for is kept to, even if it equals the default, which may be lowered. */
PetscErrorCode KSPCraigSetDeflationSize(KSP ksp, PetscInt size)
{
  SaddleDeflation *deflation;

  PetscFunctionBegin;
  PetscValidHeader(ksp, 1);
  SaddleCheckRange(ksp, size >= 0, size, "0 or more");
  if (!Craig(ksp)) PetscFunctionReturn(PETSC_SUCCESS);
  deflation = &Craig(ksp)->deflation;
  if (!deflation->sizeSet || deflation->size != size) PetscCall(OutdateDeflation(ksp));
  deflation->size    = size;
  deflation->sizeSet = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCraigGetErrorBounds(KSP ksp, PetscReal *lower, PetscReal *upper)
{
  const SaddleCraig *craig = Craig(ksp);

  PetscFunctionBegin;
  SaddleCheckType(ksp, craig);
  if (lower) *lower = craig->lower;
  if (upper) *upper = craig->upper;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCraigSetDeflationSpace(KSP ksp, PetscInt n, const Vec vectors[])
{
  SaddleDeflation *deflation = Craig(ksp) ? &Craig(ksp)->deflation : NULL;
  Vec             *kept;

  PetscFunctionBegin;
  PetscCheck(n >= 0, SaddleComm(ksp), PETSC_ERR_ARG_OUTOFRANGE, "The number of vectors to deflate is %" PetscInt_FMT "; it must be 0 or more", n);
  if (!deflation) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, &kept));
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(PetscObjectReference((PetscObject)vectors[i]));
    kept[i] = vectors[i];
  }
  while (deflation->nsupplied) PetscCall(VecDestroy(&deflation->supplied[--deflation->nsupplied]));
  PetscCall(PetscFree(deflation->supplied));
  deflation->nsupplied = n;
  deflation->supplied  = kept;
  PetscCall(OutdateDeflation(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCraigGetDeflationSpace(KSP ksp, PetscInt *n, const Vec *vectors[])
{
  const SaddleCraig *craig = Craig(ksp);

  PetscFunctionBegin;
  SaddleCheckType(ksp, craig);
  if (n) *n = craig->deflation.nsupplied;
  if (vectors) *vectors = craig->deflation.supplied;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MonitorInner(KSP ksp, PetscInt its, PETSC_UNUSED PetscReal norm, PetscViewerAndFormat *context)
{
  const SaddleCraig *craig = Craig(ksp);

  if (!craig) return PETSC_SUCCESS;
  return SaddleMonitorPrint(ksp, context, "%3" PetscInt_FMT " KSP inner tolerance %14.12e total inner iterations %" PetscInt_FMT "\n", its,
                            (double)craig->tolerance, craig->innerIterations);
}

static PetscErrorCode MonitorError(KSP ksp, PetscInt its, PETSC_UNUSED PetscReal norm, PetscViewerAndFormat *context)
{
  const SaddleCraig *craig     = Craig(ksp);
  char               upper[64] = "";

  PetscFunctionBegin;
  if (!craig) PetscFunctionReturn(PETSC_SUCCESS);
  if (craig->upper < PETSC_MAX_REAL) PetscCall(PetscSNPrintf(upper, sizeof(upper), " upper bound %14.12e", (double)(craig->upper / craig->reference)));
  PetscCall(SaddleMonitorPrint(ksp, context, "%3" PetscInt_FMT " KSP relative energy error lower bound %14.12e%s\n", its,
                               (double)(craig->lower > 0 ? craig->lower / craig->reference : 0), upper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigSetFromOptions(SaddleDriver *d, const char stem[], SaddleOptionItems PetscOptionsObject)
{
  const SaddleCraig *craig = SaddleCraigOf(d);

  PetscFunctionBegin;
  SaddleOptionEnum(relaxationNames, d->ksp, stem, "relaxation", "How the inner tolerance grows", KSPCraigSetRelaxation, craig->relaxation);
  SaddleOption(Real, d->ksp, stem, "relaxation_parameter", "Parameter of the optimal rule", KSPCraigSetRelaxationParameter, craig->parameter);
  SaddleOption(Real, d->ksp, stem, "relaxation_cap", "Largest inner tolerance", KSPCraigSetRelaxationCap, craig->cap);
  SaddleOption(Real, d->ksp, stem, "inner_rtol", "Base inner tolerance, or 0 to follow the outer one", KSPCraigSetInnerTolerance, craig->innerRtol);
  SaddleOption(Real, d->ksp, stem, "augmentation", "eta in A + eta B^T B", KSPCraigSetAugmentation, d->settings.augmentation);
  SaddleOptionEnum(testNames, d->ksp, stem, "stopping_test", "What the convergence test sees", KSPCraigSetStoppingTest, craig->test);
  SaddleOption(Int, d->ksp, stem, "delay", "Steps that the error estimate looks back", KSPCraigSetDelay, craig->delay);
  SaddleOption(Int, d->ksp, stem, "deflation_size", "Vectors kept for later right-hand sides", KSPCraigSetDeflationSize, craig->deflation.size);
  if (GKBCraig(d->ksp))
    SaddleOption(Real, d->ksp, stem, "spectrum_bound", "Lower bound on the eigenvalues of N^-1 S", KSPGKBCraigSetSpectrumBound, craig->spectrumBound);
  else {
    SaddleOption(Int, d->ksp, stem, "restart", "Steps after which the basis is dropped", KSPNSCraigSetRestart, craig->restart);
    SaddleOption(Bool, d->ksp, stem, "reorthogonalize", "Orthogonalize twice", KSPNSCraigSetReorthogonalize, craig->twice);
  }
  PetscCall(SaddleMonitorFromOptions(d->ksp, stem, "monitor_inner", "Print inner tolerances and iterations", "KSPCraigGetInnerIterations", MonitorInner,
                                     PetscOptionsObject));
  PetscCall(
      SaddleMonitorFromOptions(d->ksp, stem, "monitor_error", "Print bounds on the energy error", "KSPCraigGetErrorBounds", MonitorError, PetscOptionsObject));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigView(SaddleDriver *d, PetscViewer viewer)
{
  const SaddleCraig     *craig     = SaddleCraigOf(d);
  const SaddleDeflation *deflation = &craig->deflation;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "relaxation %s, parameter %g, cap %g\n", relaxationNames[craig->relaxation], (double)craig->parameter,
                                   (double)craig->cap));
  PetscCall(PetscViewerASCIIPrintf(viewer, "inner tolerance %g, %s; %" PetscInt_FMT " inner iterations in the last solve\n",
                                   (double)(craig->innerRtol > 0 ? craig->innerRtol : craig->tau),
                                   craig->innerRtol > 0 ? "as asked for" : "from the tolerances of the outer or the inner solver", craig->innerIterations));
  PetscCall(PetscViewerASCIIPrintf(viewer, "augmentation %g\n", (double)d->settings.augmentation));
  PetscCall(PetscViewerASCIIPrintf(viewer, "stopping test %s, delay %" PetscInt_FMT "\n", testNames[craig->test], craig->delay));
  PetscCall(PetscViewerASCIIPrintf(viewer, "deflation size %" PetscInt_FMT "; %" PetscInt_FMT " %s vectors in use\n", deflation->size, deflation->n,
                                   deflation->nsupplied ? "supplied" : "harvested"));
  if (GKBCraig(d->ksp)) PetscCall(PetscViewerASCIIPrintf(viewer, "spectrum bound %g\n", (double)craig->spectrumBound));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "restart %" PetscInt_FMT ", reorthogonalize %s\n", craig->restart, craig->twice ? "true" : "false"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigDestroy(SaddleDriver *d)
{
  SaddleCraig *craig = SaddleCraigOf(d);

  PetscFunctionBegin;
  PetscCall(KSPCraigSetDeflationSpace(d->ksp, 0, NULL));
  PetscCall(PetscFree(craig->zeta.values));
  PetscCall(PetscFree(craig->alpha.values));
  PetscCall(PetscFree(craig->beta.values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigCreate(KSP ksp, const SaddleMethod *method, PetscInt deflationSize)
{
  SaddleCraig *craig;

  PetscFunctionBegin;
  PetscCall(PetscNew(&craig));
  *craig                   = (SaddleCraig){.relaxation = KSP_CRAIG_RELAXATION_RESIDUAL,
                                           .parameter  = 1,
                                           .cap        = SADDLE_RELAXATION_CAP,
                                           .delay      = SADDLE_CRAIG_DELAY,
                                           .restart    = SADDLE_NSCRAIG_RESTART,
                                           .twice      = PETSC_TRUE,
                                           .upper      = PETSC_MAX_REAL};
  craig->deflation.size    = deflationSize;
  craig->deflation.version = -1;
  PetscCall(SaddleMethodCreate(ksp, method, craig));
  PetscFunctionReturn(PETSC_SUCCESS);
}
