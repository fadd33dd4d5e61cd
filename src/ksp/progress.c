/* Follows a pass from iteration to iteration: the convergence test, the monitors, and the signs that the pass should end. */
#include "ksp/method.h"

/* Below this share of the first residual, a halt may mean that the errors of an iterative projection are all that is left. */
#define DRIFT_DEPTH 1e-6

void SaddleEndPass(KSP ksp, SaddlePassEnd end)
{
  if (SaddleRunning(ksp)) SaddleMethodOf(ksp)->pass.end = end;
}

PetscErrorCode SaddleWatchInner(KSP ksp)
{
  SaddleMethod *m = SaddleMethodOf(ksp);
  PetscBool     curable;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < m->spc->nparts; i++) {
    SaddleInner *inner = &m->spc->parts[i].inner;

    if (!inner->diverged) continue;
    inner->diverged = PETSC_FALSE;
    m->innerFailed  = PETSC_TRUE;
    PetscCall(PetscStrncpy(m->culprit, SaddlePrefixOf(inner->ksp), sizeof(m->culprit)));
    if (inner->userKSP) continue; /* a few iterations may be just what the user wants */
    PetscCall(SaddlePCRemedy(m->spc, SADDLE_TROUBLE_INNER, PETSC_FALSE, &curable));
    if (curable) SaddleEndPass(ksp, SADDLE_PASS_INNER_FAILED);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleTest(KSP ksp, PetscReal norm, Vec residual)
{
  const SaddleMethod *m        = SaddleMethodOf(ksp);
  PetscBool           accepted = PETSC_TRUE;

  PetscFunctionBegin;
  ksp->rnorm  = ksp->normtype == KSP_NORM_NONE ? 0 : norm;
  ksp->reason = KSP_CONVERGED_ITERATING;
  PetscCall((*ksp->converged)(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  /* In a badly scaled system the residual can be far larger than b on the way to the solution. */
  if (ksp->reason == KSP_DIVERGED_DTOL && ksp->converged == KSPConvergedDefault) ksp->reason = KSP_CONVERGED_ITERATING;
  if (m->ops->accept) PetscCall(m->ops->accept(ksp, residual, &accepted));
  if (!accepted && ksp->reason > 0 && ksp->reason != KSP_CONVERGED_ITS) ksp->reason = KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleReport(KSP ksp)
{
  SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  if (!m->pass.unreported) PetscFunctionReturn(PETSC_SUCCESS);
  m->pass.unreported = PETSC_FALSE;
  if (m->ops->record) PetscCall(m->ops->record(ksp));
  PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
  PetscCall(KSPLogErrorHistory(ksp));
  PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only MINRES has a natural norm of b itself, which PETSc's default test would compute; the others are relative to their start. */
static PetscErrorCode TestOwnStart(KSP ksp, PetscReal norm)
{
  const PetscBool guessZero = ksp->guess_zero;

  PetscFunctionBegin;
  if (SaddleMethodOf(ksp)->ops->family != SADDLE_FAMILY_MINRES || ksp->normtype != KSP_NORM_NATURAL) ksp->guess_zero = PETSC_TRUE;
  PetscCall(SaddleTest(ksp, norm, NULL));
  ksp->guess_zero = guessZero;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleStart(KSP ksp, PetscReal euclidean, PetscReal natural)
{
  SaddleMethod *m = SaddleMethodOf(ksp);

  PetscFunctionBegin;
  m->pass.start = m->pass.best = m->pass.decade = natural;
  if (PetscIsInfOrNanReal(natural) || PetscIsInfOrNanReal(euclidean)) SaddleEndPass(ksp, SADDLE_PASS_INNER_FAILED);
  if (m->ownNorm && !ksp->its && SaddleRunning(ksp)) PetscCall(TestOwnStart(ksp, m->criterion >= 0 ? m->criterion : natural));
  PetscCall(SaddleReport(ksp));
  if (ksp->reason || natural == 0 || (!m->ownNorm && ksp->converged == KSPConvergedDefault && !m->ops->accept && !m->thorough && euclidean <= m->target / 2))
    SaddleEndPass(ksp, SADDLE_PASS_DONE);
  if (natural == 0 && m->ownNorm && !ksp->reason && m->pass.end == SADDLE_PASS_DONE) ksp->reason = KSP_CONVERGED_ATOL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a slow iteration may be what the user has asked for. */
static PetscBool UserHasChosen(const SaddleMethod *m)
{
  for (PetscInt i = 0; i < m->spc->nparts; i++)
    if (m->spc->parts[i].inner.userPC) return PETSC_TRUE;
  return (PetscBool)(m->splitter || m->spc->kind == SADDLE_KIND_PROJECTION);
}

static PetscErrorCode WatchProgress(KSP ksp, PetscReal euclidean, PetscReal natural)
{
  SaddleMethod  *m     = SaddleMethodOf(ksp);
  const PetscInt steps = m->pass.steps;
  PetscBool      curable;

  PetscFunctionBegin;
  if (natural < 0.99 * m->pass.best) {
    m->pass.best     = natural;
    m->pass.bestStep = steps;
  }
  if (natural < m->pass.decade / 10) {
    m->pass.decade     = natural;
    m->pass.decadeStep = steps;
  }
  /* Nothing checks a result that has no norm, so that stops well before round-off can spoil it. */
  if (natural <= (ksp->normtype == KSP_NORM_NONE ? SADDLE_CANCELLED : SADDLE_DEEPEST) * m->pass.start) SaddleEndPass(ksp, SADDLE_PASS_DONE);
  if (m->pass.drifts && m->pass.best <= DRIFT_DEPTH * m->pass.start && steps - m->pass.bestStep >= 2) SaddleEndPass(ksp, SADDLE_PASS_DONE);
  if (ksp->normtype == KSP_NORM_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  if (steps - m->pass.bestStep >= m->window + m->pass.bestStep / 2 || natural > PetscMax(ksp->divtol, 1 / PETSC_SQRT_MACHINE_EPSILON) * m->pass.best)
    SaddleEndPass(ksp, SADDLE_PASS_STALLED);
  if (euclidean <= SADDLE_DEEPEST * m->trueNorm && !m->ownNorm && !m->thorough) SaddleEndPass(ksp, SADDLE_PASS_DONE);
  if (steps - m->pass.decadeStep >= m->ops->patience + m->window && !UserHasChosen(m)) SaddleEndPass(ksp, SADDLE_PASS_STALLED);
  if (steps - m->pass.decadeStep == m->ops->patience) {
    PetscCall(SaddlePCRemedy(m->spc, SADDLE_TROUBLE_SLOW, PETSC_FALSE, &curable));
    if (curable || m->innerFailed) SaddleEndPass(ksp, curable ? SADDLE_PASS_SLOW : SADDLE_PASS_INNER_FAILED);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  After a near miss, stopping at the tolerance would only miss it again. And where the equations differ much in size, the estimate can
  meet it while the small ones are far from solved, which a shifted A then turns into a large residual.
*/
static PetscBool TooEarly(KSP ksp, PetscReal euclidean, PetscReal natural)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);

  if (ksp->converged != KSPConvergedDefault || m->ownNorm || !m->restarts || ksp->its >= ksp->max_it) return PETSC_FALSE;
  return (PetscBool)(euclidean > m->trueNorm / 2 || (m->thorough && natural > PETSC_SQRT_MACHINE_EPSILON * m->pass.start));
}

PetscErrorCode SaddleStep(KSP ksp, PetscReal euclidean, PetscReal natural)
{
  SaddleMethod   *m    = SaddleMethodOf(ksp);
  const PetscReal lost = m->pass.lost;

  PetscFunctionBegin;
  ksp->its++;
  m->pass.steps++;
  m->pass.unreported = PETSC_TRUE;
  if (PetscIsInfOrNanReal(natural) || PetscIsInfOrNanReal(euclidean)) {
    m->pass.end = SADDLE_PASS_INNER_FAILED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SaddleTest(ksp, !m->ownNorm ? PetscHypotReal(euclidean, lost) : m->criterion >= 0 ? m->criterion : natural, NULL));

  if (ksp->reason > 0 && TooEarly(ksp, euclidean, natural)) ksp->reason = KSP_CONVERGED_ITERATING;
  if (ksp->reason || ksp->its >= ksp->max_it || (lost > m->target && euclidean < lost / 8 && ksp->normtype != KSP_NORM_NONE))
    SaddleEndPass(ksp, SADDLE_PASS_DONE);
  if (SaddleRunning(ksp)) PetscCall(WatchProgress(ksp, euclidean, natural));
  if (SaddleRunning(ksp)) PetscCall(SaddleReport(ksp)); /* the driver reports a pass's last iteration, with the true residual */
  PetscFunctionReturn(PETSC_SUCCESS);
}
