/*
  gkbcraig: Craig's method on the generalized Golub-Kahan bidiagonalization, which is CG on S = B A^-1 B^H + C preconditioned by N.

  Arioli, Generalized Golub-Kahan bidiagonalization and stopping criteria, SIAM J. Matrix Anal. Appl. 34 (2013).
  Darrigrand, Dumitrasc, Kruse and Ruede, Inexact inner-outer Golub-Kahan bidiagonalization method, Numer. Linear Algebra Appl. 30 (2023).

  A v = Bt s and N q are carried along, so neither A nor N is ever multiplied by.
*/
#include "ksp/craig.h"

static const char citation[] = "@article{Darrigrand2023,\n"
                               "  author  = {Darrigrand, Vincent and Dumitrasc, Andrei and Kruse, Carola and R{\\\"u}de, Ulrich},\n"
                               "  title   = {Inexact inner-outer {G}olub-{K}ahan bidiagonalization method: A relaxation strategy},\n"
                               "  journal = {Numerical Linear Algebra with Applications},\n"
                               "  doi     = {10.1002/nla.2484}\n"
                               "}\n";
static PetscBool  cited;

/*
  The Gauss-Radau bound on the energy error is the natural norm times the square root of this factor, which starts at 1 / mu
  (Meurant and Tichy, Numer. Algorithms 62, 2013). Should round-off make the difference negative, its start is still a bound.
*/
static PetscReal NextRadau(PetscReal radau, PetscReal mu, PetscReal alpha, PetscReal beta)
{
  const PetscReal left = radau - 1 / (alpha * alpha);

  return left > 0 ? left / (mu * left + PetscSqr(beta / alpha)) : 1 / mu;
}

/* beta is the N^-1 norm of t. Both t and q = N^-1 t are left as beta times the vectors of the algorithm. */
static PetscErrorCode Normalize(SaddleDriver *d, Vec t, Vec q, PetscReal *beta, SaddleNorms *norms)
{
  PetscReal form;

  PetscFunctionBegin;
  PetscCall(SaddleCraigSolveN(d, t, q, norms, &form));
  if (form < 0 || (form == 0 && norms->weighted > 0)) SaddleEndCorrection(d, SADDLE_END_INDEFINITE_PC);
  *beta = PetscSqrtReal(PetscAbsReal(form));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y)
{
  SaddleCraig    *craig = SaddleCraigOf(d);
  const PetscReal mu    = craig->spectrumBound;
  PetscReal       alpha, beta = 0, zeta = -1, radau = mu > 0 ? 1 / mu : 0;
  SaddleNorms     tnorm;
  Vec             Btr, w, t, q, s, Ss;

  PetscFunctionBegin;
  PetscCall(SaddleGetWork(d, SADDLE_PRIMAL, 2, (Vec *[]){&Btr, &w}));
  PetscCall(SaddleGetWork(d, SADDLE_CONSTRAINT, 4, (Vec *[]){&t, &q, &s, &Ss}));
  PetscCall(SaddleCraigReduce(d, rhs, y.u, t));
  PetscCall(SaddleDeflationUpdate(d));
  PetscCall(Normalize(d, t, q, &beta, &tnorm));
  PetscCall(VecZeroEntries(s));
  PetscCall(SaddleStart(d, tnorm, beta));
  while (SaddleRunning(d)) {
    const PetscReal oldBeta = beta, coupling = craig->zeta.n ? beta : 0;
    PetscScalar     form;

    /* r = q - beta s is held in s, and w = A^-1 Bt r */
    PetscCall(SaddleCombine(s, 2, (PetscScalar[]){-beta, 1 / beta}, (Vec[]){s, q}));
    PetscCall(SaddleCraigMultSchur(d, s, beta, Btr, w, Ss));
    PetscCall(VecDot(Ss, s, &form));
    if (!(PetscRealPart(form) > 0)) SaddleEndCorrection(d, PetscIsInfOrNanScalar(form) ? SADDLE_END_INNER_FAILED : SADDLE_END_INDEFINITE_MAT);
    if (!SaddleRunning(d)) break;
    alpha = PetscSqrtReal(PetscRealPart(form));
    zeta *= -beta / alpha;
    PetscCall(VecScale(s, 1 / alpha));
    PetscCall(VecScale(Ss, 1 / alpha));
    PetscCall(VecAXPY(y.u, zeta / alpha, w));
    PetscCall(VecAXPY(y.p, -zeta, s));
    PetscCall(SaddleCraigHarvest(d, s, Ss, alpha * alpha + coupling * coupling));

    /* t = B v + C s - alpha N q, and the constraint residual is -zeta t */
    PetscCall(SaddleCombine(t, 2, (PetscScalar[]){-alpha / beta, 1}, (Vec[]){t, Ss}));
    PetscCall(Normalize(d, t, q, &beta, &tnorm));

    if (!d->solve.restarts) {
      PetscCall(SaddleSeriesAppend(&craig->alpha, alpha));
      PetscCall(SaddleSeriesAppend(&craig->beta, oldBeta));
    }
    if (mu > 0) radau = NextRadau(radau, mu, alpha, beta);
    PetscCall(
        SaddleCraigRecordStep(d, PetscAbsReal(zeta), mu > 0 ? beta * PetscAbsReal(zeta) * PetscSqrtReal(radau) : PETSC_MAX_REAL, beta * PetscAbsReal(zeta)));
    PetscCall(SaddleStep(d, SaddleScaleNorms(tnorm, PetscAbsReal(zeta)), beta * PetscAbsReal(zeta)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Ritz values of N^-1 S are the eigenvalues of R^T R, with R bidiagonal: alpha on its diagonal and beta above. */
static PetscErrorCode RitzValues(KSP ksp, PetscReal **values)
{
  const SaddleCraig *craig = SaddleCraigOf(SaddleDriverGet(ksp));
  const PetscReal   *alpha = craig->alpha.values, *beta = craig->beta.values;
  const PetscInt     k = craig->alpha.n;
  PetscScalar       *T;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(k + 1, values));
  PetscCall(PetscCalloc1(k * k, &T));
  for (PetscInt i = 0; i < k; i++) {
    T[i * k + i] = PetscSqr(alpha[i]) + (i ? PetscSqr(beta[i]) : 0);
    if (i) T[(i - 1) * k + i] = alpha[i - 1] * beta[i];
  }
  PetscCall(SaddleHermitianEigen(k, T, *values));
  PetscCall(PetscFree(T));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPComputeEigenvalues_GKBCraig(KSP ksp, PetscInt room, PetscReal real[], PetscReal imaginary[], PetscInt *count)
{
  PetscReal *values;

  PetscFunctionBegin;
  *count = SaddleCraigOf(SaddleDriverGet(ksp))->alpha.n;
  PetscCheck(room >= *count, SaddleComm(ksp), PETSC_ERR_ARG_SIZ, "There are %" PetscInt_FMT " eigenvalue estimates; pass arrays as long as the iteration count",
             *count);
  PetscCall(RitzValues(ksp, &values));
  PetscCall(PetscArraycpy(real, values, *count));
  PetscCall(PetscArrayzero(imaginary, *count));
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPComputeExtremeSingularValues_GKBCraig(KSP ksp, PetscReal *largest, PetscReal *smallest)
{
  const PetscInt k = SaddleCraigOf(SaddleDriverGet(ksp))->alpha.n;
  PetscReal     *values;

  PetscFunctionBegin;
  PetscCall(RitzValues(ksp, &values));
  *smallest = k ? values[0] : 1;
  *largest  = k ? values[k - 1] : 1;
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_GKBCraig(KSP ksp)
{
  static const SaddleMethod method = {
      .name           = KSPGKBCRAIG,
      .citation       = citation,
      .cited          = &cited,
      .kind           = SADDLE_METHOD_GKBCRAIG,
      .form           = SADDLE_FORM_DIAG,
      .needsSymmetry  = PETSC_TRUE,
      .window         = SADDLE_WINDOW_GKBCRAIG,
      .iterate        = Iterate,
      .check          = SaddleCraigCheck,
      .begin          = SaddleCraigBegin,
      .forget         = SaddleDeflationForget,
      .complete       = SaddleCraigUnaugment,
      .setFromOptions = SaddleCraigSetFromOptions,
      .view           = SaddleCraigView,
      .reset          = SaddleDeflationReset,
      .destroy        = SaddleCraigDestroy,
  };

  PetscFunctionBegin;
  PetscCall(SaddleCraigCreate(ksp, &method, SADDLE_GKBCRAIG_DEFLATION));
  ksp->ops->computeeigenvalues           = KSPComputeEigenvalues_GKBCraig;
  ksp->ops->computeextremesingularvalues = KSPComputeExtremeSingularValues_GKBCraig;
  PetscFunctionReturn(PETSC_SUCCESS);
}
