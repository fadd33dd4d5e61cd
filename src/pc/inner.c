/* The life of an inner KSP: who has set what, which Krylov method it runs, and its solves. */
#include "pc/inner.h"
#include <petsc/private/kspimpl.h>
#include "compat/factor.h"

#define OWNER "SaddleInner"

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
  *inner = (SaddleInner){.ksp = ksp, .sign = 1, .user = {.ownKSP = KSPPREONLY, .ownRtol = 1e-5 /* that of a new KSP */}};
  PetscCall(SaddleComposePointer((PetscObject)ksp, OWNER, inner, PETSC_FALSE));
  /* Operators that are there already are PCFIELDSPLIT's. */
  if (pc->mat) inner->user.ownOperators[0] = ((PetscObject)pc->mat)->id;
  if (pc->pmat) inner->user.ownOperators[1] = ((PetscObject)pc->pmat)->id;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetByUser(PetscObject object, const char option[], const char own[], PetscBool *set)
{
  PetscFunctionBegin;
  if (!*set) PetscCall(PetscOptionsHasName(object->options, object->prefix, option, set));
  if (object->type_name && strcmp(object->type_name, own) != 0) *set = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerNoticeUser(SaddleInner *inner, PetscBool *changed)
{
  SaddleUsersChoice *user      = &inner->user;
  KSP                ksp       = inner->ksp;
  PC                 pc        = ksp->pc;
  const PetscBool    had       = user->pc;
  const PetscBool    operators = (PetscBool)(pc->mat && pc->pmat && ((PetscObject)pc->pmat)->type_name &&
                                          (((PetscObject)pc->mat)->id != user->ownOperators[0] || ((PetscObject)pc->pmat)->id != user->ownOperators[1]));

  PetscFunctionBegin;
  PetscCall(SetByUser((PetscObject)pc, "-pc_type", user->ownPC, &user->pc));
  PetscCall(SetByUser((PetscObject)ksp, "-ksp_type", user->ownKSP, &user->ksp));
  if (ksp->rtol != user->ownRtol) user->rtol = user->ownRtol = ksp->rtol;
  if (operators) {
    if (((PetscObject)pc->mat)->id != user->ownOperators[0] || pc->mat == pc->pmat) PetscCall(SaddleMatKeep(&user->op, pc->mat));
    PetscCall(SaddleMatKeep(&user->matrix, pc->pmat));
    user->ownOperators[0] = ((PetscObject)pc->mat)->id;
    user->ownOperators[1] = ((PetscObject)pc->pmat)->id;
  }
  if (user->pc == had && !operators && (!user->matrix || ((PetscObject)user->matrix)->state == inner->matrixState)) PetscFunctionReturn(PETSC_SUCCESS);
  if (inner->state) inner->state = SADDLE_INNER_OUTDATED;
  if (changed && (inner->state || user->pc != had || operators)) *changed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasType(const void *object, const char *const types[])
{
  const char *type = ((const struct _p_PetscObject *)object)->type_name;

  for (; type && *types; types++)
    if (!strcmp(type, *types)) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscBool SaddleInnerIsLinear(const SaddleInner *inner)
{
  return HasType(inner->ksp, (const char *[]){KSPPREONLY, NULL});
}

PetscBool SaddleInnerIsDirect(const SaddleInner *inner)
{
  return (PetscBool)(inner->plan.kind == SADDLE_SOLVER_FACTOR || HasType(inner->ksp->pc, (const char *[]){PCLU, PCCHOLESKY, PCSVD, PCQR, NULL}));
}

PetscBool SaddleInnerIsSymmetric(const SaddleInner *inner)
{
  return (PetscBool)(inner->problem.traits.symmetric && (!inner->problem.op || inner->problem.symmetricOp));
}

/* One application of the preconditioner where that is exact or enough, else CG or GMRES. */
static PetscErrorCode ChooseKrylov(SaddleInner *inner)
{
  static const char *const  definite[] = {PCNONE, PCJACOBI, PCPBJACOBI, PCICC, PCILU, PCBJACOBI, PCSOR, PCCHOLESKY, PCLU, PCGAMG, PCHYPRE, PCMG, NULL};
  const SaddleInnerProblem *problem    = &inner->problem;
  SaddleUsersChoice        *user       = &inner->user;
  KSP                       ksp        = inner->ksp;
  const bool                once       = problem->need.accuracy != SADDLE_ACCURACY_TOLERANCE || (SaddleInnerIsDirect(inner) && !problem->op);
  const bool                cg         = SaddleInnerIsSymmetric(inner) && !inner->plan.pivoting && (!user->pc || HasType(ksp->pc, definite));
  const KSPType             type       = once ? KSPPREONLY : cg ? KSPCG : user->pc ? KSPFGMRES : KSPGMRES;
  PetscBool                 set;

  PetscFunctionBegin;
  if (!user->ksp && strcmp(type, user->ownKSP) != 0) {
    PetscCall(KSPSetType(ksp, type));
    PetscCall(PetscStrncpy(user->ownKSP, type, sizeof(user->ownKSP)));
    /* The 2-norm of several fields would depend on their units. */
    PetscCall(KSPSetNormType(ksp, once ? KSP_NORM_DEFAULT : cg && problem->ones ? KSP_NORM_NATURAL : KSP_NORM_UNPRECONDITIONED));
    PetscCall(KSPSetPCSide(ksp, once || cg ? PC_LEFT : PC_RIGHT));
    ksp->divtol = PETSC_MAX_REAL; /* CG's residual may grow a lot on a badly scaled matrix */
  } else if (user->read) PetscFunctionReturn(PETSC_SUCCESS);
  user->read = PETSC_TRUE;
  PetscCall(KSPSetSkipPCSetFromOptions(ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSetSkipPCSetFromOptions(ksp, PETSC_FALSE));
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(ksp), SaddlePrefixOf(ksp), "-ksp_rtol", &set));
  if (set) user->rtol = user->ownRtol = ksp->rtol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepProblem(SaddleInner *inner, const SaddleInnerProblem *problem)
{
  SaddleInnerProblem kept = inner->problem;

  PetscFunctionBegin;
  PetscCall(SaddleMatKeep(&kept.matrix, problem->matrix));
  PetscCall(SaddleMatKeep(&kept.op, problem->op));
  PetscCall(SaddleVecKeep(&kept.scale, problem->scale));
  PetscCall(SaddleVecKeep(&kept.pins, problem->pins));
  PetscCall(SaddleVecKeep(&kept.ones, problem->ones));
  inner->problem = *problem;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Operators that the application has given this KSP take the place of the block's. *copy is to be destroyed. */
static PetscErrorCode TakeUsersOperators(const SaddleInner *inner, SaddleInnerProblem *problem, Mat *copy)
{
  PetscBool complete;

  PetscFunctionBegin;
  PetscCall(SaddleAssembleLike(inner->user.matrix, problem->matrix, copy, &complete));
  SaddleRefuseUnless(complete || inner->user.pc, SaddleComm(inner->ksp), PETSC_ERR_SUP,
                     "The Pmat given to the inner solver -%s* has no entries to build a default from; assemble it, or set a PC type too",
                     SaddlePrefixOf(inner->ksp));
  if (inner->user.op || !problem->op) problem->op = inner->user.op ? inner->user.op : problem->matrix;
  if (problem->op == inner->user.matrix) problem->op = NULL;
  *problem = (SaddleInnerProblem){.matrix = complete ? *copy : inner->user.matrix, .op = problem->op, .need = problem->need, .nullSpace = problem->nullSpace};
  problem->traits.rows = complete ? 0 : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerSetUp(SaddleInner *inner, const SaddleInnerProblem *given)
{
  const SaddleInnerProblem old     = inner->problem;
  const SaddleBlockPlan    before  = inner->plan;
  SaddleInnerProblem       problem = *given;
  const SaddleBlockTraits *traits;
  PetscObjectState         state;
  Mat                      copy = NULL;

  PetscFunctionBegin;
  PetscCall(SaddleInnerNoticeUser(inner, NULL));
  if (inner->user.matrix) PetscCall(TakeUsersOperators(inner, &problem, &copy));
  PetscCall(PetscObjectStateGet((PetscObject)(inner->user.matrix ? inner->user.matrix : problem.matrix), &state));
  if (!problem.traits.rows) {
    PetscCall(SaddleMatGetTraits(problem.matrix, (PetscBool)(problem.need.role == SADDLE_BLOCK_PRIMAL), &traits));
    problem.traits = *traits;
  }
  if (inner->user.pc || problem.need.choice != old.need.choice) inner->plan = (SaddleBlockPlan){0};
  if (!inner->user.pc) SaddlePlanBlock(&problem.traits, &problem.need, &inner->plan);
  if (!inner->state || problem.matrix != old.matrix || state != inner->matrixState || problem.shift != old.shift || problem.need.shifted != old.need.shifted ||
      inner->plan.kind != before.kind || inner->plan.rounded != before.rounded || (problem.need.shifted && problem.scale != old.scale))
    inner->state = SADDLE_INNER_OUTDATED;
  inner->matrixState = state;
  PetscCall(KeepProblem(inner, &problem));
  PetscCall(MatDestroy(&copy));
  if (inner->state == SADDLE_INNER_OUTDATED) PetscCall(SaddleInnerBuild(inner));
  else if (problem.op != old.op) PetscCall(SaddleInnerSetOperators(inner));
  PetscCall(ChooseKrylov(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerSetUpAs(SaddleInner *inner, PCType type, const SaddleInnerProblem *problem)
{
  PC             pc = inner->ksp->pc;
  PCFailedReason reason;
  PetscBool      retried;

  PetscFunctionBegin;
  PetscCall(KeepProblem(inner, problem));
  PetscCall(SaddleMatKeep(&inner->solved, problem->matrix));
  PetscCall(VecDestroy(&inner->added));
  if (strcmp(type, inner->user.ownPC) != 0) {
    PetscCall(PCSetType(pc, type));
    PetscCall(SaddlePCReadTypeOptions(pc));
    PetscCall(PetscStrncpy(inner->user.ownPC, type, sizeof(inner->user.ownPC)));
  }
  PetscCall(SaddleInnerSetOperators(inner));
  if (!pc->reusepreconditioner || pc->failedreason) PetscCall(SaddlePCOutdate(pc));
  PetscCall(SaddleSetUpWithRetry(pc, &reason, &retried));
  inner->plan  = (SaddleBlockPlan){.reason = "the plan's"};
  inner->sign  = 1;
  inner->state = !reason ? SADDLE_INNER_READY : reason == PC_FACTOR_OUTMEMORY ? SADDLE_INNER_NO_MEMORY : SADDLE_INNER_FAILED;
  PetscCall(ChooseKrylov(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerFollow(SaddleInner *inner, Mat op, PetscBool symmetric)
{
  PetscFunctionBegin;
  if (inner->user.op) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleMatKeep(&inner->problem.op, op));
  inner->problem.symmetricOp = symmetric;
  PetscCall(SaddleInnerSetOperators(inner));
  PetscCall(ChooseKrylov(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's default test, with an end to a method that gets nowhere. */
static PetscErrorCode TestAndWatch(KSP ksp, PetscInt its, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  SaddleInner       *inner    = SaddleQueryPointer((PetscObject)ksp, OWNER);
  SaddleProgress    *progress = &inner->progress;
  const SaddleLimits limits   = SaddleInnerLimits(inner->problem.traits.fill.width, !SaddleInnerIsUsers(inner) && !inner->problem.op);
  SaddleEnd          end      = SADDLE_END_NONE;

  PetscFunctionBegin;
  PetscCall(KSPConvergedDefault(ksp, its, norm, reason, context));
  if (!its) *progress = SaddleStartProgress(norm);
  else if (!*reason) end = SaddleJudgeStep(&limits, progress, norm);
  if (end == SADDLE_END_STALLED) *reason = KSP_DIVERGED_BREAKDOWN;
  if (end == SADDLE_END_SLOW) *reason = KSP_DIVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunKrylov(SaddleInner *inner, PetscBool transpose, PetscReal rtol, Vec b, Vec x)
{
  KSP             ksp     = inner->ksp;
  const PetscBool watched = (PetscBool)(!inner->user.ksp && ksp->converged == KSPConvergedDefault);

  PetscFunctionBegin;
  if (watched) ksp->converged = TestAndWatch;
  if (rtol > 0) ksp->rtol = rtol;
  if (inner->problem.ones && !inner->user.ksp && !inner->user.pc && HasType(ksp, (const char *[]){KSPGMRES, NULL}))
    PetscCall(SaddleSolveBalanced(ksp, inner->problem.ones, transpose, b, x));
  else PetscCall(transpose ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
  ksp->rtol = inner->user.ownRtol;
  if (watched) ksp->converged = KSPConvergedDefault;
  inner->iterations += ksp->its;
  inner->failures += ksp->reason < 0 && !SaddleInnerIsLinear(inner);
  /* PETSc would keep the failure that a NaN in b has caused, and refuse every later solve. */
  if (ksp->reason < 0 && inner->state == SADDLE_INNER_READY) PetscCall(SaddlePCClearFailure(ksp->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b is written to, and is left as it was but for its part in the null space. */
PetscErrorCode SaddleInnerSolve(SaddleInner *inner, PetscBool transpose, PetscReal rtol, Vec b, Vec x)
{
  /* The transpose of a Hermitian matrix is its conjugate, which spares the solver a transposed solve that it may not have. */
  const PetscBool conjugate = (PetscBool)(transpose && SaddleInnerIsSymmetric(inner)), linear = SaddleInnerIsLinear(inner);
  KSP             ksp = inner->ksp;

  PetscFunctionBegin;
  if (conjugate) {
    PetscCall(VecConjugate(b));
    transpose = PETSC_FALSE;
  }
  /* A Krylov method would try to solve for the round-off that b has along the null space. */
  if (!linear && inner->problem.nullSpace) PetscCall(SaddleSystemRemoveNullSpace(inner->problem.nullSpace, (SaddleVec){.p = b}));
  if (inner->once || (linear && !ksp->numbermonitors && !inner->user.ksp)) { /* KSPSolve() would add a reduction */
    PetscCall(transpose ? PCApplyTranspose(ksp->pc, b, x) : PCApply(ksp->pc, b, x));
    inner->iterations += !inner->once;
  } else PetscCall(RunKrylov(inner, transpose, rtol, b, x));
  if (inner->sign < 0) PetscCall(VecScale(x, -1));
  if (conjugate) {
    PetscCall(VecConjugate(b));
    PetscCall(VecConjugate(x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerGetResponse(SaddleInner *inner, Vec *response)
{
  Vec ones;

  PetscFunctionBegin;
  if (!inner->response) {
    PetscCall(MatCreateVecs(inner->solved, &inner->response, &ones));
    PetscCall(inner->problem.ones ? VecCopy(inner->problem.ones, ones) : VecSet(ones, 1));
    PetscCall(SaddleInnerSolve(inner, PETSC_FALSE, SADDLE_RESPONSE_TOLERANCE, ones, inner->response));
    if (inner->problem.ones) PetscCall(VecPointwiseDivide(inner->response, inner->response, ones));
    PetscCall(VecDestroy(&ones));
  }
  *response = inner->response;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerView(const SaddleInner *inner, const char title[], PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!inner->state) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s: %s\n", title, inner->user.pc ? "set by the user" : inner->plan.reason));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  if (SaddleInnerShift(inner) > 0) PetscCall(PetscViewerASCIIPrintf(viewer, "the diagonal is shifted by %g of itself\n", (double)SaddleInnerShift(inner)));
  if (inner->state == SADDLE_INNER_READY) PetscCall(KSPView(inner->ksp, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleInnerRelease(SaddleInner *inner)
{
  SaddleUsersChoice *user = &inner->user;

  PetscFunctionBegin;
  if (!inner->state) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleInnerNoticeUser(inner, NULL));
  if (!user->pc) PetscCall(SaddlePCClearType(inner->ksp->pc));
  if (!user->ksp) {
    PetscCall(KSPSetType(inner->ksp, KSPPREONLY));
    PetscCall(KSPSetNormType(inner->ksp, KSP_NORM_DEFAULT));
    PetscCall(KSPSetPCSide(inner->ksp, PC_LEFT));
  }
  PetscCall(SaddleKSPReset(inner->ksp));
  PetscCall(PetscStrncpy(user->ownKSP, KSPPREONLY, sizeof(user->ownKSP)));
  user->ownPC[0] = '\0';
  user->read     = PETSC_FALSE;
  PetscCall(KeepProblem(inner, &(SaddleInnerProblem){0}));
  PetscCall(MatDestroy(&inner->solved));
  PetscCall(VecDestroy(&inner->added));
  PetscCall(VecDestroy(&inner->response));
  inner->plan  = (SaddleBlockPlan){0};
  inner->state = SADDLE_INNER_UNUSED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A KSP that outlives this, as a split's does, is left as it was found. */
PetscErrorCode SaddleInnerDestroy(SaddleInner *inner)
{
  PetscFunctionBegin;
  PetscCall(SaddleInnerRelease(inner));
  PetscCall(MatDestroy(&inner->user.op));
  PetscCall(MatDestroy(&inner->user.matrix));
  PetscCall(KSPDestroy(&inner->ksp));
  *inner = (SaddleInner){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
