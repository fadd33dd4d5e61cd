/* The life of an inner KSP: who has set what, which Krylov method it runs, and its solves. */
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include "inner/inner.h"

/* An inner Krylov method that needs more than this with a default preconditioner is better replaced. */
#define DEFAULT_MAX_IT 200

PetscErrorCode SaddlePCClearFailure(PC pc)
{
  pc->failedreason = PC_NOERROR; /* older PETSc keeps two of them */
  return PCSetFailedReason(pc, PC_NOERROR);
}

PetscErrorCode SaddlePCSetPrivateType(PC pc, const char name[])
{
  PetscFunctionBegin;
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(PetscMemzero(pc->ops, sizeof(*pc->ops)));
  PetscCall(PetscObjectChangeTypeName((PetscObject)pc, name));
  PetscCall(SaddlePCClearFailure(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCReadTypeOptions(PC pc)
{
  char title[128];

  PetscFunctionBegin;
  /* Under a title of its own, because -help shows each title once, and has shown the PC's for its earlier type. */
  PetscCall(PetscSNPrintf(title, sizeof(title), "Options of PC type %s", ((PetscObject)pc)->type_name));
  PetscOptionsBegin(SaddleComm(pc), SaddlePrefixOf(pc), title, "PC");
  PetscOptionsObject->options = SaddleOptionsOf(pc);
  PetscCall(PetscOptionsHasHelp(SaddleOptionsOf(pc), &PetscOptionsObject->printhelp));
  PetscTryTypeMethod(pc, setfromoptions, PetscOptionsObject);
  PetscOptionsEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerInit(SaddleInner *inner, PC parent, KSP ksp, const char suffix[])
{
  PC pc;

  PetscFunctionBegin;
  if (inner->ksp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectReference((PetscObject)ksp));
  if (!ksp) {
    PetscCall(KSPCreate(SaddleComm(parent), &ksp));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)ksp, (PetscObject)parent, 1));
    PetscCall(KSPSetOptionsPrefix(ksp, SaddlePrefixOf(parent)));
    PetscCall(KSPAppendOptionsPrefix(ksp, suffix));
    PetscCall(KSPSetType(ksp, KSPPREONLY));
  }
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectSetOptions((PetscObject)ksp, SaddleOptionsOf(parent)));
  PetscCall(PetscObjectSetOptions((PetscObject)pc, SaddleOptionsOf(parent)));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_FALSE)); /* a failure in here can often be mended */
  PetscCall(PetscStrncpy(inner->ownKSP, KSPPREONLY, sizeof(inner->ownKSP)));
  inner->ownRtol = 1e-5; /* that of a new KSP */
  inner->ksp     = ksp;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetByUser(PetscObject object, const char option[], const char own[], PetscBool *set)
{
  PetscFunctionBegin;
  if (!*set) PetscCall(PetscOptionsHasName(object->options, object->prefix, option, set));
  if (object->type_name && strcmp(object->type_name, own) != 0) *set = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerNoticeUser(SaddleInner *inner)
{
  const PetscBool userPC = inner->userPC;
  KSP             ksp    = inner->ksp;

  PetscFunctionBegin;
  PetscCall(SetByUser((PetscObject)ksp->pc, "-pc_type", inner->ownPC, &inner->userPC));
  PetscCall(SetByUser((PetscObject)ksp, "-ksp_type", inner->ownKSP, &inner->userKSP));
  if (ksp->rtol != inner->ownRtol) inner->userRtol = inner->ownRtol = ksp->rtol;
  if (inner->userPC != userPC) inner->ready = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BuildUsers(SaddleInner *inner)
{
  PC        pc = inner->ksp->pc;
  PetscBool retried;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&inner->triangle));
  PetscCall(SaddleInnerShift(inner, PETSC_TRUE));
  PetscCall(PCSetOperators(pc, inner->solved, inner->solved));
  PetscCall(SaddleInnerSetOperator(inner));
  if (!inner->optionsRead) PetscCall(PCSetFromOptions(pc));
  PetscCall(PCSetErrorIfFailure(pc, PETSC_FALSE));
  PetscCall(SaddleSetUpWithRetry(pc, &inner->failed, &retried));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &inner->direct, PCLU, PCCHOLESKY, PCSVD, PCQR, ""));
  PetscCall(PetscSNPrintf(inner->why, sizeof(inner->why), "set by the user%s", retried ? "; MUMPS ran out of workspace and was given more" : ""));
  PetscCall(VecDestroy(&inner->response));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One application of the preconditioner where that is exact or enough, else CG or GMRES on the unpreconditioned residual. */
static PetscErrorCode ChooseKrylov(SaddleInner *inner)
{
  const SaddleInnerProblem *problem = &inner->problem;
  const PetscBool           once    = (PetscBool)(!problem->accurate || (inner->direct && !problem->op));
  KSP                       ksp     = inner->ksp;
  PetscBool                 suitsCG = (PetscBool)(problem->symmetric && (!problem->op || problem->symmetricOp) && !inner->pivoting), set;
  KSPType                   type;

  PetscFunctionBegin;
  if (suitsCG && inner->userPC)
    PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp->pc, &suitsCG, PCNONE, PCJACOBI, PCPBJACOBI, PCICC, PCILU, PCBJACOBI, PCSOR, PCCHOLESKY, PCLU, PCGAMG,
                                        PCHYPRE, PCMG, ""));
  type = once ? KSPPREONLY : suitsCG ? KSPCG : KSPFGMRES;
  if (!once && !suitsCG && !inner->userPC) type = KSPGMRES;
  if (!inner->userKSP && strcmp(type, inner->ownKSP) != 0) {
    PetscCall(KSPSetType(ksp, type));
    PetscCall(PetscStrncpy(inner->ownKSP, type, sizeof(inner->ownKSP)));
    PetscCall(KSPSetNormType(ksp, once ? KSP_NORM_DEFAULT : KSP_NORM_UNPRECONDITIONED));
    PetscCall(KSPSetPCSide(ksp, once || suitsCG ? PC_LEFT : PC_RIGHT));
    if (!inner->userPC && !problem->op) ksp->max_it = PetscMin(ksp->max_it, DEFAULT_MAX_IT);
    ksp->divtol        = PETSC_MAX_REAL; /* CG's residual may grow a lot on a badly scaled matrix */
    inner->optionsRead = PETSC_FALSE;
  }
  if (inner->optionsRead) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSetSkipPCSetFromOptions(ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSetSkipPCSetFromOptions(ksp, PETSC_FALSE));
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(ksp), SaddlePrefixOf(ksp), "-ksp_rtol", &set));
  if (set) inner->userRtol = inner->ownRtol = ksp->rtol;
  inner->optionsRead = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindResponse(SaddleInner *inner)
{
  const PetscReal rough = 1e-2;
  Vec             ones;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(inner->solved, &inner->response, &ones));
  PetscCall(VecSet(ones, 1));
  PetscCall(SaddleInnerSolve(inner, PETSC_FALSE, rough, ones, inner->response));
  PetscCall(VecDestroy(&ones));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepProblem(SaddleInner *inner, const SaddleInnerProblem *problem)
{
  SaddleInnerProblem old = inner->problem;

  PetscFunctionBegin;
  inner->problem = *problem;
  PetscCall(PetscObjectReference((PetscObject)problem->matrix));
  PetscCall(PetscObjectReference((PetscObject)problem->op));
  PetscCall(PetscObjectReference((PetscObject)problem->scale));
  PetscCall(PetscObjectReference((PetscObject)problem->pins));
  PetscCall(MatDestroy(&old.matrix));
  PetscCall(MatDestroy(&old.op));
  PetscCall(VecDestroy(&old.scale));
  PetscCall(VecDestroy(&old.pins));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerSetUp(SaddleInner *inner, const SaddleInnerProblem *problem)
{
  const SaddleInnerProblem old   = inner->problem;
  const PetscReal          least = PetscMax(problem->shift, problem->singular ? problem->rescue : 0);
  PetscObjectState         state;

  PetscFunctionBegin;
  PetscCall(SaddleInnerNoticeUser(inner));
  PetscCall(PetscObjectStateGet((PetscObject)problem->matrix, &state));
  if (problem->strategy != old.strategy) inner->level = SADDLE_LEVEL_UNDECIDED;
  if (problem->shift != old.shift) inner->shift = 0;
  if (problem->matrix != old.matrix || state != inner->state || problem->strategy != old.strategy || problem->shift != old.shift || least > inner->shift)
    inner->ready = PETSC_FALSE;
  if (problem->symmetric != old.symmetric) PetscCall(PCDestroy(&inner->rough));
  inner->reconfigure = (PetscBool)(inner->reconfigure || problem->symmetric != old.symmetric || problem->strategy != old.strategy);
  inner->shift       = PetscMax(inner->shift, least);
  inner->state       = state;
  PetscCall(KeepProblem(inner, problem));
  if (!inner->ready) {
    PetscCall(PetscLogEventBegin(SaddleEventInnerSetUp, inner->ksp, 0, 0, 0));
    if (inner->userPC) PetscCall(BuildUsers(inner));
    else if (!problem->given) PetscCall(SaddleInnerBuildDefault(inner));
    PetscCall(PetscLogEventEnd(SaddleEventInnerSetUp, inner->ksp, 0, 0, 0));
    inner->ready = PETSC_TRUE;
  } else if (problem->op != old.op && (inner->userPC || !problem->given)) PetscCall(SaddleInnerSetOperator(inner));
  PetscCall(ChooseKrylov(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerMakeWay(SaddleInner *inner, const char type[], const char why[])
{
  PetscFunctionBegin;
  if (strcmp(type, inner->ownPC) != 0) PetscCall(SaddlePCSetPrivateType(inner->ksp->pc, NULL));
  PetscCall(PetscStrncpy(inner->ownPC, type, sizeof(inner->ownPC)));
  PetscCall(PetscStrncpy(inner->why, why, sizeof(inner->why)));
  inner->level  = SADDLE_LEVEL_UNDECIDED;
  inner->failed = inner->direct = PETSC_FALSE;
  inner->reconfigure            = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerGetResponse(SaddleInner *inner, Vec *response)
{
  PetscFunctionBegin;
  if (!inner->response) PetscCall(FindResponse(inner));
  *response = inner->response;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerIsLinear(const SaddleInner *inner, PetscBool *linear)
{
  return PetscObjectTypeCompare((PetscObject)inner->ksp, KSPPREONLY, linear);
}

/* By the KSP, or if there is a pc by one application of it */
static PetscErrorCode Solve(SaddleInner *inner, PC pc, PetscBool transpose, PetscReal rtol, Vec b, Vec x)
{
  /* The transpose of a Hermitian matrix is its conjugate, which spares the solver a transposed solve that it may not have. */
  const PetscBool conjugate = (PetscBool)(transpose && inner->problem.symmetric && (!inner->problem.op || inner->problem.symmetricOp));
  KSP             ksp       = inner->ksp;
  PetscBool       linear;

  PetscFunctionBegin;
  if (conjugate) {
    PetscCall(VecConjugate(b));
    transpose = PETSC_FALSE;
  }
  PetscCall(SaddleInnerIsLinear(inner, &linear));
  if (!pc && linear && !ksp->numbermonitors && !inner->userKSP) pc = ksp->pc; /* KSPSolve() would add a reduction */
  if (pc) {
    PetscCall(transpose ? PCApplyTranspose(pc, b, x) : PCApply(pc, b, x));
    inner->iterations++;
  } else {
    if (rtol > 0) ksp->rtol = rtol;
    PetscCall(transpose ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
    ksp->rtol = inner->ownRtol;
    inner->iterations += ksp->its;
    if (!linear && ksp->reason < 0) inner->diverged = PETSC_TRUE;
  }
  if (conjugate) {
    PetscCall(VecConjugate(b));
    PetscCall(VecConjugate(x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerSolve(SaddleInner *inner, PetscBool transpose, PetscReal rtol, Vec b, Vec x)
{
  return Solve(inner, NULL, transpose, rtol, b, x);
}

PetscErrorCode SaddleInnerApplyPC(SaddleInner *inner, PC pc, PetscBool transpose, Vec b, Vec x)
{
  return Solve(inner, pc, transpose, 0, b, x);
}

PetscBool SaddleInnerCanStrengthen(const SaddleInner *inner)
{
  if (!inner->ksp || inner->userPC || inner->problem.strategy != PC_SADDLE_INNER_AUTO) return PETSC_FALSE;
  return (PetscBool)(inner->level == SADDLE_LEVEL_SMOOTHER || (inner->level && inner->level < SADDLE_LEVEL_FACTOR && inner->affordable));
}

PetscErrorCode SaddleAppendNote(PetscObject object, char notes[], size_t size, const char what[], const char cause[])
{
  char note[SADDLE_NOTE_LENGTH];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(note, sizeof(note), "%s, because %s", what, cause));
  PetscCall(PetscInfo(object, "%s\n", note));
  if (strstr(notes, note) || strlen(notes) + strlen(note) + 3 > size) PetscFunctionReturn(PETSC_SUCCESS);
  if (notes[0]) PetscCall(PetscStrlcat(notes, "; ", size));
  PetscCall(PetscStrlcat(notes, note, size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerRemember(SaddleInner *inner, const char what[], const char cause[])
{
  PetscFunctionBegin;
  PetscCall(SaddleAppendNote((PetscObject)inner->ksp, inner->history, sizeof(inner->history), what, cause));
  inner->ready       = PETSC_FALSE;
  inner->reconfigure = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerStrengthen(SaddleInner *inner, const char cause[])
{
  PetscFunctionBegin;
  PetscCall(SaddleInnerRemember(inner, inner->level == SADDLE_LEVEL_SMOOTHER ? "Gauss-Seidel was replaced" : "multigrid was replaced", cause));
  inner->level = inner->level == SADDLE_LEVEL_SMOOTHER ? SADDLE_LEVEL_MULTIGRID : SADDLE_LEVEL_FACTOR;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerRegularize(SaddleInner *inner, const char cause[])
{
  PetscFunctionBegin;
  PetscCall(SaddleInnerRemember(inner, "the matrix was replaced by a shifted one", cause));
  inner->shift = PetscMax(inner->shift, inner->problem.rescue);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerView(const SaddleInner *inner, const char title[], PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!inner->ksp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s: %s\n", title, inner->why[0] ? inner->why : "not chosen yet"));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  if (inner->history[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "%s\n", inner->history));
  if (inner->rough)
    PetscCall(PetscViewerASCIIPrintf(viewer, "in rough solves, %s stands in for the factors\n", inner->problem.symmetric ? "Gauss-Seidel" : "ILU(0)"));
  if (inner->shift > 0) PetscCall(PetscViewerASCIIPrintf(viewer, "the diagonal is shifted by %g of itself\n", (double)inner->shift));
  if (inner->why[0] && !inner->failed) PetscCall(KSPView(inner->ksp, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A KSP that outlives this, as a split's does, is left as it was found. */
PetscErrorCode SaddleInnerDestroy(SaddleInner *inner)
{
  PetscFunctionBegin;
  if (inner->ksp) {
    PetscCall(SaddleInnerNoticeUser(inner));
    if (!inner->userPC) PetscCall(SaddlePCSetPrivateType(inner->ksp->pc, NULL));
    if (!inner->userKSP) {
      PetscCall(KSPSetType(inner->ksp, KSPPREONLY));
      PetscCall(KSPSetNormType(inner->ksp, KSP_NORM_DEFAULT));
      PetscCall(KSPSetPCSide(inner->ksp, PC_LEFT));
    }
    PetscCall(KSPReset(inner->ksp));
  }
  PetscCall(KeepProblem(inner, &(SaddleInnerProblem){0}));
  PetscCall(KSPDestroy(&inner->ksp));
  PetscCall(PCDestroy(&inner->rough));
  PetscCall(MatDestroy(&inner->solved));
  PetscCall(MatDestroy(&inner->triangle));
  PetscCall(VecDestroy(&inner->added));
  PetscCall(VecDestroy(&inner->response));
  PetscCall(PetscMemzero(inner, sizeof(*inner)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
