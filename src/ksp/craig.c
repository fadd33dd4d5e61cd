/*
  The steps that gkbcraig and nscraig have in common.

  The relaxation rules are those of Darrigrand, Dumitrasc, Kruse and Ruede, Numer. Linear Algebra Appl. 30 (2023), except that each
  step's length is divided by that of all steps so far. Without that the rules depend on the units of b.
*/
#include "ksp/craig.h"

/* The inner solves leave this share of the outer tolerance, and are never asked for more than the second figure. */
#define INNER_SHARE 0.2
#define TIGHTEST    (64 * PETSC_MACHINE_EPSILON)

PetscErrorCode SaddleCraigBegin(KSP ksp)
{
  SaddleMethod *m     = SaddleMethodOf(ksp);
  SaddleCraig  *craig = SaddleCraigOf(ksp);

  PetscFunctionBegin;
  craig->innerIterations = craig->alpha.n = craig->beta.n = 0;
  craig->lower = craig->reference = craig->tolerance = 0;
  craig->upper                                       = PETSC_MAX_REAL;
  if (craig->test == KSP_CRAIG_STOP_RESIDUAL) PetscFunctionReturn(PETSC_SUCCESS);
  m->ownNorm   = PETSC_TRUE;
  m->criterion = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigCheck(KSP ksp)
{
  const SaddleSystem *sys   = SaddleSystemOf(ksp);
  const SaddleCraig  *craig = SaddleCraigOf(ksp);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < craig->deflation.nsupplied && sys->finite; i++) {
    PetscInt n, fits[2];

    PetscCall(VecGetLocalSize(craig->deflation.supplied[i], &n));
    fits[0] = n == sys->n;
    fits[1] = n == sys->block[SADDLE_CONSTRAINT].n;
    SaddleAllreduce(fits, 2, MPIU_INT, MPI_MIN, sys->comm);
    PetscCheck(fits[0] || fits[1], sys->comm, PETSC_ERR_ARG_SIZ,
               "Deflation vector %" PetscInt_FMT " has the wrong layout; give it that of the solution or of the constraint block", i);
  }
  PetscCheck(craig->test != KSP_CRAIG_STOP_UPPER_BOUND || craig->spectrumBound > 0, SaddleComm(ksp), PETSC_ERR_ARG_WRONGSTATE,
             "The stopping test upper_bound needs -ksp_type gkbcraig and a lower bound on the spectrum, -ksp_gkbcraig_spectrum_bound");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal UsersTolerance(KSP ksp)
{
  const SaddleCraig *craig = SaddleCraigOf(ksp);

  return craig->innerRtol > 0 ? craig->innerRtol : SaddleMethodOf(ksp)->spc->parts[0].inner.userRtol;
}

void SaddleCraigTightenFor(KSP ksp, PetscReal size)
{
  const SaddleMethod *m     = SaddleMethodOf(ksp);
  SaddleCraig        *craig = SaddleCraigOf(ksp);

  if (UsersTolerance(ksp) == 0 && !m->ownNorm && size * craig->tau > INNER_SHARE * m->target) craig->tau = PetscMax(INNER_SHARE * m->target / size, TIGHTEST);
}

PetscErrorCode SaddleCraigSolve(KSP ksp, PetscReal tolerance, Vec b, Vec x)
{
  const SaddleMethod *m      = SaddleMethodOf(ksp);
  const SaddleInner  *inner  = &m->spc->parts[0].inner;
  const PetscInt64    before = inner->iterations;

  PetscFunctionBegin;
  PetscCall(SaddleSolvePrimal(m->spc, b, x, tolerance));
  if (m->building) PetscFunctionReturn(PETSC_SUCCESS);
  SaddleCraigOf(ksp)->innerIterations += (PetscInt)(inner->iterations - before);
  PetscCall(SaddleWatchInner(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigReduce(KSP ksp, SaddleVec rhs, Vec u, Vec t)
{
  SaddleMethod       *m     = SaddleMethodOf(ksp);
  SaddleCraig        *craig = SaddleCraigOf(ksp);
  const SaddleSystem *sys   = &m->spc->sys;
  PetscReal           norm;

  PetscFunctionBegin;

  craig->tau = UsersTolerance(ksp) > 0 ? UsersTolerance(ksp) : m->ownNorm ? PetscMax(INNER_SHARE * ksp->rtol, TIGHTEST) : craig->cap / 10;
  SaddleCraigTightenFor(ksp, m->trueNorm);
  PetscCall(SaddleReuseUpdate(ksp));
  craig->zeta.n = 0;
  craig->length = 0;
  if (m->spc->W) {
    PetscCall(VecPointwiseMult(t, m->spc->W, rhs.p));
    PetscCall(SaddleMultBt(sys, t, PETSC_TRUE, rhs.u));
  }
  PetscCall(VecNorm(rhs.u, NORM_2, &norm));
  SaddleCraigTightenFor(ksp, norm);
  craig->tolerance = craig->tau;
  if (norm > 0) PetscCall(SaddleCraigSolve(ksp, craig->tau, rhs.u, u));
  PetscCall(SaddleMultB(sys, u, t));
  PetscCall(VecAYPX(t, -1, rhs.p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal RelaxedTolerance(const SaddleCraig *craig)
{
  const PetscInt   k    = craig->zeta.n;
  const PetscReal *zeta = craig->zeta.values;
  PetscReal        z, rate;

  if (!k || craig->relaxation == KSP_CRAIG_RELAXATION_CONSTANT || !(zeta[k - 1] > 0)) return craig->tau;
  z    = zeta[k - 1] / craig->length;
  rate = k > 1 && zeta[k - 2] > 0 ? zeta[k - 1] / zeta[k - 2] : 1;
  if (craig->relaxation == KSP_CRAIG_RELAXATION_PREDICTED) z *= rate * rate;
  else if (craig->relaxation == KSP_CRAIG_RELAXATION_OPTIMAL) z *= craig->parameter;
  else if (craig->relaxation == KSP_CRAIG_RELAXATION_HYBRID) z = PetscMin(z * PetscMin(1, rate * rate), craig->tau / craig->tolerance);
  return PetscMax(craig->tau, PetscMin(craig->tau / z, craig->cap));
}

PetscErrorCode SaddleCraigMultSchur(KSP ksp, Vec r, PetscReal expected, Vec Btr, Vec w, Vec Sr)
{
  const SaddleMethod *m     = SaddleMethodOf(ksp);
  const SaddlePC     *spc   = m->spc;
  SaddleCraig        *craig = SaddleCraigOf(ksp);
  PetscBool           direct;
  PetscReal           norm;

  PetscFunctionBegin;
  PetscCall(SaddleMultBt(&spc->sys, r, PETSC_FALSE, Btr));
  PetscCall(SaddleInnerIsLinear(&spc->parts[0].inner, &direct));
  if (!craig->zeta.n && !direct && !spc->parts[1].inner.userPC) {
    /* A default N has the size of S, so the first step shows that of Bt p, which in Darcy flow is far larger than b. */
    PetscCall(VecNorm(Btr, NORM_2, &norm));
    SaddleCraigTightenFor(ksp, expected * norm);
  }
  craig->tolerance = RelaxedTolerance(craig);
  /* Outlying eigenvalues make the first steps so long that the later ones look short while the residual is still large. */
  if (!m->ownNorm && UsersTolerance(ksp) == 0 && ksp->rnorm * craig->tolerance > m->target) craig->tolerance = PetscMax(craig->tau, m->target / ksp->rnorm);
  PetscCall(SaddleCraigSolve(ksp, craig->tolerance, Btr, w));
  PetscCall(SaddleMultB(&spc->sys, w, Sr));
  PetscCall(SaddleMultAddC(&spc->sys, 1, r, Sr));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigRecordStep(KSP ksp, PetscReal zeta, PetscReal upper, PetscReal natural)
{
  SaddleMethod *m     = SaddleMethodOf(ksp);
  SaddleCraig  *craig = SaddleCraigOf(ksp);
  PetscInt      k;

  PetscFunctionBegin;
  PetscCall(SaddleSeriesAppend(&craig->zeta, zeta));
  k             = craig->zeta.n;
  craig->length = PetscHypotReal(craig->length, zeta);
  craig->upper  = upper;
  craig->lower  = 0;
  for (PetscInt i = k - craig->delay; i >= 0 && i < k; i++) craig->lower = PetscHypotReal(craig->lower, craig->zeta.values[i]);
  if (!m->restarts) craig->reference = craig->length;
  if (craig->test == KSP_CRAIG_STOP_UPPER_BOUND) m->criterion = upper / craig->reference;
  else if (craig->test == KSP_CRAIG_STOP_LOWER_BOUND && k > craig->delay) m->criterion = craig->lower / craig->reference;
  /* Where the Krylov space ends there is no error left, and no further steps to see that by. */
  if (craig->test != KSP_CRAIG_STOP_RESIDUAL && natural <= SADDLE_DEEPEST * m->pass.start) m->criterion = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigLocalSquares(KSP ksp, Vec t, Vec q, PetscScalar squares[2])
{
  Vec unscaled;

  PetscFunctionBegin;
  PetscCall(SaddleSystemUnscale(SaddleSystemOf(ksp), t, &unscaled));
  PetscCall(SaddleLocalDots(2, (Vec[]){t, unscaled}, (Vec[]){q, unscaled}, squares));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* p + W (B u - g) satisfies the original first block row wherever the augmented one holds. */
PetscErrorCode SaddleCraigUnaugment(KSP ksp, SaddleVec y)
{
  const SaddleMethod *m   = SaddleMethodOf(ksp);
  const SaddleSystem *sys = &m->spc->sys;

  PetscFunctionBegin;
  if (!m->spc->W) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleMultB(sys, y.u, sys->work));
  PetscCall(VecAXPY(sys->work, -1, m->rhs.p));
  PetscCall(VecPointwiseMult(sys->work, m->spc->W, sys->work));
  PetscCall(VecAXPY(y.p, 1, sys->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
