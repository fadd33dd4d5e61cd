/*
  The solve that all five methods share. It reports convergence only for a true residual that passes the KSP's test, restarts for as
  long as that helps, asks for sturdier defaults when it does not, and never leaves an x that is worse than the initial guess.
*/
#include "ksp/method.h"

/* A pass is weak if it gains less than the first factor, and fruitless if it does not improve on the best residual by the second. */
#define WEAK          0.25
#define FRUITLESS     0.9
#define MAX_FRUITLESS 3
/* A residual within this factor of the rounding error in K x cannot be reduced further. */
#define NEAR_ROUND_OFF 32

typedef struct {
  PetscReal norm, best, landmark; /* of the true residual: now, the least so far, and when it last counted as progress */
  PetscInt  landmarkIts, weak, fruitless;
} Progress;

static SaddleTransfer Transfer(const SaddleMethod *m)
{
  /* MINRES keeps decoupled rows in its Krylov space, as PETSc's own does. */
  return m->ops->family == SADDLE_FAMILY_MINRES ? SADDLE_TRANSFER_KEEP : SADDLE_TRANSFER_ELIMINATE;
}

/* out = x + the correction that y stands for; y is overwritten */
static PetscErrorCode Advance(KSP ksp, SaddleVec y, Vec out)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  if (m->ops->complete) PetscCall(m->ops->complete(ksp, y));
  PetscCall(SaddleSystemProlong(&m->spc->sys, Transfer(m), m->r, y, out));
  PetscCall(VecAXPY(out, 1, m->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMethodBuildSolution(KSP ksp, Vec v, Vec *V)
{
  SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  if (!m->pass.steps) {
    if (v) PetscCall(VecCopy(ksp->vec_sol, v));
    else v = ksp->vec_sol;
  } else {
    if (!v && !m->built) PetscCall(VecDuplicate(ksp->vec_sol, &m->built));
    if (!v) v = m->built;
    if (!m->scratch.u) PetscCall(SaddleVecCreate(&m->spc->sys, &m->scratch));
    PetscCall(SaddleVecCopy(m->y, m->scratch));
    m->building = PETSC_TRUE;
    PetscCall(Advance(ksp, m->scratch, m->trial));
    m->building = PETSC_FALSE;
    PetscCall(SaddleSystemToApplication(&m->spc->sys, m->trial, v));
  }
  if (V) *V = v;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TrueResidual(KSP ksp, PetscReal *norm)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  PetscCall(SaddleSystemMultK(&m->spc->sys, ksp->transpose_solve, m->x, m->r));
  PetscCall(VecAYPX(m->r, -1, m->b));
  PetscCall(VecNorm(m->r, NORM_2, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With random signs on x nothing cancels in K x, which shows the size of the terms whose rounding errors the residual is made of. */
static PetscErrorCode RoundOff(KSP ksp, PetscReal *level)
{
  const SaddleMethod *m   = SaddleMethodOf(ksp);
  const SaddleSystem *sys = &m->spc->sys;

  PetscFunctionBegin;
  PetscCall(SaddleVecSetNoise(m->trial, 0));
  PetscCall(VecPointwiseMult(m->trial, m->trial, m->best));
  PetscCall(SaddleSystemMultK(sys, ksp->transpose_solve, m->trial, sys->flat[1]));
  PetscCall(VecNorm(sys->flat[1], NORM_2, level));
  *level *= NEAR_ROUND_OFF * PETSC_MACHINE_EPSILON;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReturnToBest(KSP ksp, Progress *progress)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  if (progress->norm <= progress->best) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(m->best, m->x));
  PetscCall(TrueResidual(ksp, &progress->norm));
  PetscCall(SaddleSystemToApplication(&m->spc->sys, m->x, ksp->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunPass(KSP ksp, Progress *progress)
{
  SaddleMethod   *m          = SaddleMethodOf(ksp);
  const PetscBool unreported = m->pass.unreported;
  Vec             old        = m->x;

  PetscFunctionBegin;
  PetscCall(PetscMemzero(&m->pass, sizeof(m->pass)));
  m->pass.unreported = unreported;
  m->trueNorm        = progress->norm;
  PetscCall(SaddleSystemRestrict(&m->spc->sys, Transfer(m), m->r, m->rhs, &m->pass.lost));
  PetscCall(SaddleVecZero(m->y));
  PetscCall(m->ops->iterate(ksp, m->rhs, m->y));
  if (!m->pass.steps || !m->pass.unreported) { /* the work since the last report counts as an iteration */
    PetscCall(SaddleReport(ksp));
    ksp->its++;
    m->pass.unreported = PETSC_TRUE;
  }
  PetscCall(Advance(ksp, m->y, m->trial));
  m->x          = m->trial;
  m->trial      = old;
  m->pass.steps = 0;
  /* With no norm, the reduction that is spent here is the one that keeps x finite. */
  PetscCall(ksp->normtype == KSP_NORM_NONE ? VecNorm(m->x, NORM_2, &progress->norm) : TrueResidual(ksp, &progress->norm));
  if (PetscIsInfOrNanReal(progress->norm)) {
    m->pass.end    = SADDLE_PASS_INNER_FAILED;
    ksp->reason    = KSP_CONVERGED_ITERATING;
    progress->norm = PETSC_MAX_REAL;
    PetscCall(ReturnToBest(ksp, progress));
  } else if (ksp->normtype == KSP_NORM_NONE) progress->norm = 0;
  if (progress->norm < progress->best) {
    progress->best = progress->norm;
    PetscCall(VecCopy(m->x, m->best));
  }
  PetscCall(SaddleSystemToApplication(&m->spc->sys, m->x, ksp->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(KSP ksp)
{
  SaddlePC *spc     = SaddleMethodOf(ksp)->spc;
  PetscBool curable = PETSC_TRUE;

  PetscFunctionBegin;
  spc->sys.transposed = PETSC_FALSE;
  PetscCall(SaddlePCPrepare(spc));
  while (spc->failed && curable) {
    PetscCall(SaddlePCRemedy(spc, SADDLE_TROUBLE_INNER, PETSC_TRUE, &curable));
    PetscCall(SaddlePCPrepare(spc));
  }
  SaddleMethodOf(ksp)->innerFailed = PETSC_FALSE;
  SaddleMethodOf(ksp)->culprit[0]  = '\0';
  for (PetscInt i = 0; i < spc->nparts; i++) {
    spc->parts[i].inner.diverged = PETSC_FALSE;
    if (spc->parts[i].inner.failed) PetscCall(PetscStrncpy(SaddleMethodOf(ksp)->culprit, SaddlePrefixOf(spc->parts[i].inner.ksp), SADDLE_NAME_LENGTH));
  }
  if (spc->failed) PetscCall(SaddleFailSetUp(ksp));
  spc->sys.transposed = ksp->transpose_solve;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From x = 0, since x may have grown along a null vector, and its rounding errors with it. */
static PetscErrorCode StartOver(KSP ksp, Progress *progress)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(SaddleMethodOf(ksp)->x));
  PetscCall(TrueResidual(ksp, &progress->norm));
  progress->landmark = progress->norm;
  progress->weak = progress->fruitless = 0;
  PetscCall(Prepare(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the pass shows a trouble that a sturdier default might cure, and which. */
static PetscBool FindTrouble(const SaddleMethod *m, const Progress *progress, SaddleTrouble *trouble)
{
  switch (m->pass.end) {
  case SADDLE_PASS_SLOW:
    *trouble = SADDLE_TROUBLE_SLOW;
    return PETSC_TRUE;
  case SADDLE_PASS_INNER_FAILED:
    *trouble = SADDLE_TROUBLE_INNER;
    return PETSC_TRUE;
  case SADDLE_PASS_INDEFINITE_MAT:
  case SADDLE_PASS_INDEFINITE_PC:
    *trouble = SADDLE_TROUBLE_INDEFINITE;
    return (PetscBool)(progress->weak > 0);
  case SADDLE_PASS_CYCLE:
    *trouble = SADDLE_TROUBLE_STUCK;
    return (PetscBool)(progress->fruitless > 0);
  default:
    *trouble = SADDLE_TROUBLE_STUCK;
    return (PetscBool)(progress->weak > (m->pass.end == SADDLE_PASS_DONE ? 1 : 0));
  }
}

/*
  Further passes only draw other rounding errors, so a few are allowed. But where the defaults have already needed help, x may have
  raised the level itself; then a sturdier solver starts over.
*/
static PetscErrorCode JudgeAtRoundOff(KSP ksp, Progress *progress)
{
  SaddleMethod *m     = SaddleMethodOf(ksp);
  PetscBool     cured = PETSC_FALSE;

  PetscFunctionBegin;
  if (progress->fruitless < (m->pass.end == SADDLE_PASS_DONE ? 2 : 1)) PetscFunctionReturn(PETSC_SUCCESS);
  if (m->spc->history[0] && ksp->rtol > SADDLE_NEGLIGIBLE) PetscCall(SaddlePCRemedy(m->spc, SADDLE_TROUBLE_STUCK, PETSC_TRUE, &cured));
  if (!cured) PetscFunctionReturn(SaddleFailUnattainable(ksp, progress->best));
  PetscCall(StartOver(ksp, progress));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a pass that has not converged: goes on, with a remedy if need be, or sets the reason for giving up. */
static PetscErrorCode Judge(KSP ksp, Progress *progress)
{
  SaddleMethod   *m        = SaddleMethodOf(ksp);
  const PetscBool cycle    = (PetscBool)(m->pass.end == SADDLE_PASS_CYCLE);
  PetscBool       cured    = PETSC_FALSE;
  PetscReal       roundOff = 0;
  SaddleTrouble   trouble;

  PetscFunctionBegin;
  progress->weak = progress->norm > WEAK * PetscMin(m->trueNorm, progress->landmark) ? progress->weak + 1 : 0;
  if (progress->norm < (m->innerFailed && !cycle ? WEAK : FRUITLESS) * progress->landmark) {
    progress->landmark    = progress->norm;
    progress->landmarkIts = ksp->its;
    progress->fruitless   = 0;
  } else if (!cycle || ksp->its - progress->landmarkIts > m->window) progress->fruitless++;
  if (progress->weak || m->pass.lost > m->target) PetscCall(RoundOff(ksp, &roundOff));
  if (m->pass.lost > PetscMax(m->target, 2 * roundOff) && progress->norm < 2 * m->pass.lost) PetscFunctionReturn(SaddleFailInconsistent(ksp));
  if (ksp->its >= ksp->max_it) PetscFunctionReturn(SaddleFailLimit(ksp));
  /* One weak pass close to the target is only polishing. */
  if (progress->weak > (progress->norm > 4 * m->target ? 0 : 1) && !cycle && !m->innerFailed && m->ops->unlearn) PetscCall(m->ops->unlearn(ksp, &cured));
  if (cured) PetscFunctionReturn(StartOver(ksp, progress));
  m->thorough =
      (PetscBool)(progress->best > roundOff && (m->thorough || (m->pass.end == SADDLE_PASS_DONE && progress->weak && progress->norm > 4 * m->target)));
  if (progress->best <= roundOff) PetscFunctionReturn(JudgeAtRoundOff(ksp, progress));
  if (FindTrouble(m, progress, &trouble)) PetscCall(SaddlePCRemedy(m->spc, trouble, PETSC_TRUE, &cured));
  if (cured) {
    progress->weak = progress->fruitless = 0;
    PetscCall(ReturnToBest(ksp, progress));
    PetscCall(Prepare(ksp));
  } else if (progress->fruitless >= MAX_FRUITLESS) PetscCall(SaddleFailPass(ksp, progress->best));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(KSP ksp, Progress *progress)
{
  SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  PetscCall(Prepare(ksp));
  while (!ksp->reason) {
    PetscBool cured = PETSC_FALSE;

    PetscCall(RunPass(ksp, progress));
    if (ksp->normtype == KSP_NORM_NONE) {
      if (m->pass.end == SADDLE_PASS_INNER_FAILED && ksp->its < ksp->max_it) PetscCall(SaddlePCRemedy(m->spc, SADDLE_TROUBLE_INNER, PETSC_TRUE, &cured));
      if (cured) PetscCall(Prepare(ksp));
      else if (m->pass.end == SADDLE_PASS_INNER_FAILED) PetscCall(SaddleFailSetUp(ksp));
      else if (!ksp->reason && (m->pass.end != SADDLE_PASS_CYCLE || ksp->its >= ksp->max_it)) ksp->reason = KSP_CONVERGED_ITS;
      if (!ksp->reason) PetscCall(TrueResidual(ksp, &progress->norm));
    } else if (m->ownNorm) {
      if (ksp->reason > 0 && m->innerFailed) PetscCall(SaddleFailPass(ksp, progress->norm));
      else if (ksp->reason > 0 && m->pass.lost > 2 * m->target && m->pass.lost > SADDLE_CANCELLED * m->trueNorm) PetscCall(SaddleFailInconsistent(ksp));
    } else if (ksp->reason >= 0) PetscCall(SaddleTest(ksp, progress->norm, m->r));
    PetscCall(SaddleReport(ksp));
    if (!ksp->reason && ksp->normtype != KSP_NORM_NONE) PetscCall(Judge(ksp, progress));
    if (!ksp->reason) m->restarts++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets b, x, r and the target, and a reason if there is nothing to iterate for. */
static PetscErrorCode Begin(KSP ksp, Progress *progress)
{
  SaddleMethod       *m      = SaddleMethodOf(ksp);
  const SaddleSystem *sys    = &m->spc->sys;
  Vec *const          flat[] = {&m->b, &m->x, &m->r, &m->trial, &m->best};
  PetscReal           bnorm, xnorm = 0;

  PetscFunctionBegin;
  if (!ksp->guess_zero) PetscCall(VecNorm(ksp->vec_sol, NORM_2, &xnorm));
  if (PetscIsInfOrNanReal(xnorm)) {
    PetscCall(VecZeroEntries(ksp->vec_sol));
    PetscFunctionReturn(SaddleFailNotFinite(ksp, "initial guess"));
  }
  if (!sys->finite) PetscFunctionReturn(SaddleFailNotFinite(ksp, "matrix"));
  if (m->ops->needsSymmetry && !SaddleSystemIsSymmetric(sys)) PetscFunctionReturn(SaddleRefuseMatrix(ksp));
  if (!m->rhs.u) {
    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(flat); i++) PetscCall(VecDuplicate(sys->flat[0], flat[i]));
    PetscCall(SaddleVecCreate(sys, &m->rhs));
    PetscCall(SaddleVecCreate(sys, &m->y));
  }
  PetscCall(SaddleSystemFromApplication(sys, ksp->vec_rhs, m->b));
  PetscCall(SaddleSystemFromApplication(sys, ksp->vec_sol, m->x));
  PetscCall(VecCopy(m->x, m->best));
  PetscCall(VecNorm(m->b, NORM_2, &bnorm));
  if (PetscIsInfOrNanReal(bnorm)) PetscFunctionReturn(SaddleFailNotFinite(ksp, "right-hand side"));
  progress->norm = bnorm;
  PetscCall(xnorm > 0 ? TrueResidual(ksp, &progress->norm) : VecCopy(m->b, m->r));
  progress->best = progress->landmark = progress->norm;
  m->ownNorm                          = (PetscBool)(ksp->normtype == KSP_NORM_NATURAL || ksp->normtype == KSP_NORM_PRECONDITIONED);
  m->criterion                        = -1;
  m->target                           = PetscMax(ksp->rtol * (bnorm > 0 ? bnorm : progress->norm), ksp->abstol);
  if (m->ops->begin) PetscCall(m->ops->begin(ksp));
  if (ksp->normtype == KSP_NORM_NONE) m->ownNorm = PETSC_FALSE;
  m->pass.unreported = PETSC_TRUE;
  ksp->rnorm         = progress->norm;
  if (!m->ownNorm) PetscCall(SaddleTest(ksp, progress->norm, m->r));
  if (!m->ownNorm && ksp->normtype != KSP_NORM_NONE && ksp->converged == KSPConvergedDefault) m->target = ksp->ttol;
  if (!ksp->reason && progress->norm == 0) ksp->reason = KSP_CONVERGED_ATOL;
  if (!ksp->reason && ksp->max_it <= 0) PetscCall(SaddleFailLimit(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMethodSolve(KSP ksp)
{
  SaddleMethod *m        = SaddleMethodOf(ksp);
  Progress      progress = {0};

  PetscFunctionBegin;
  PetscCall(PetscCitationsRegister(m->ops->citation, m->ops->cited));
  PetscCall(SaddleConnectPC(ksp));
  if (!m->splitter) PetscCall(SaddlePCClearFailure(ksp->pc));
  ksp->its        = 0;
  ksp->reason     = KSP_CONVERGED_ITERATING;
  m->restarts     = 0;
  m->thorough     = PETSC_FALSE;
  m->diagnosis[0] = '\0';
  PetscCall(PetscMemzero(&m->pass, sizeof(m->pass)));
  PetscCall(Begin(ksp, &progress));
  if (!ksp->reason) PetscCall(Iterate(ksp, &progress));
  PetscCall(SaddleReport(ksp));
  if (ksp->reason < 0 && progress.norm > progress.best) {
    PetscCall(ReturnToBest(ksp, &progress));
    if (!m->ownNorm) ksp->rnorm = progress.norm;
  }
  m->spc->sys.transposed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
