/*
  subminres: MINRES with a block-diagonal positive definite preconditioner P, which also knows the residual norm of every block.

  Herzog and Soodhalter, A modified implementation of MINRES to monitor residual subvector norms for block systems, SIAM J. Sci. Comput. 39 (2017).

  v and z = P^-1 v are the Lanczos pair, held as gamma times the normalized vectors. The residual is eta m, and mu holds each block's
  share of its squared P^-1 norm. A step has two reductions: delta, and everything else.
*/
#include "ksp/subminres.h"

static const char citation[] = "@article{HerzogSoodhalter2017,\n"
                               "  author  = {Herzog, Roland and Soodhalter, Kirk M.},\n"
                               "  title   = {A modified implementation of {MINRES} to monitor residual subvector norms for block systems},\n"
                               "  journal = {SIAM Journal on Scientific Computing},\n"
                               "  volume  = {39},\n"
                               "  year    = {2017}\n"
                               "}\n";
static PetscBool  cited;

static PetscErrorCode Precondition(SaddleDriver *d, SaddleVec v, SaddleVec z)
{
  const SaddleSystem *sys = d->sys;
  Vec                *own = SaddleMINRESOf(d)->application;

  PetscFunctionBegin;
  if (!d->analysisPC) PetscFunctionReturn(SaddlePrecondition(d, v, z));
  for (int i = 0; i < 2 && !own[1]; i++) PetscCall(VecDuplicate(d->ksp->vec_sol, &own[i]));
  PetscCall(SaddleSystemScatter(sys, v, d->v.trial));
  PetscCall(SaddleSystemToApplication(sys, d->v.trial, own[0]));
  if (sys->transposed) PetscCall(VecConjugate(own[0])); /* P is Hermitian, and need not have a transposed application */
  PetscCall(PCApply(d->ksp->pc, own[0], own[1]));
  if (sys->transposed) PetscCall(VecConjugate(own[1]));
  PetscCall(SaddleSystemFromApplication(sys, own[1], d->v.trial));
  PetscCall(SaddleSystemGather(sys, d->v.trial, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reduces all the sums for the new Lanczos pair, and gives its length gamma. */
static PetscErrorCode Measure(SaddleDriver *d, SaddleVec v, SaddleVec z, SaddleVec m, PetscReal *gamma)
{
  const SaddleSystem *sys    = d->sys;
  SaddleMINRES       *minres = SaddleMINRESOf(d);
  const PetscInt      n      = minres->nblocks;
  PetscReal           total = 0, negative = 0, vv = 0;

  PetscFunctionBegin;
  PetscCall(SaddleBlockSums(sys, v, z, m, minres->sums));
  SaddleAllreduce(minres->sums, SADDLE_MINRES_SUMS * n + 3, MPIU_SCALAR, MPIU_SUM, sys->comm);
  for (PetscInt b = 0; b < n; b++) {
    total += PetscRealPart(minres->sums[PSI * n + b]);
    negative += PetscMin(0, PetscRealPart(minres->sums[PSI * n + b]));
    vv += PetscRealPart(minres->sums[VV * n + b]);
  }
  if (total < 0 || (total == 0 && vv > 0) || -negative > SADDLE_AGREEMENT * total) SaddleEndCorrection(d, SADDLE_END_INDEFINITE_PC);
  *gamma = PetscSqrtReal(PetscAbsReal(total));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The norms of eta (a m + b v), from the sums of the last Measure(). Returns those of the whole. */
static SaddleNorms UpdateNorms(SaddleMINRES *minres, PetscReal eta, PetscReal a, PetscReal b)
{
  const PetscInt     n        = minres->nblocks;
  const PetscScalar *weighted = minres->sums + SADDLE_MINRES_SUMS * n;
  PetscReal          total    = 0;

  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar *sum    = minres->sums + i;
    const PetscReal    square = PetscRealPart(a * a * sum[MM * n] + 2 * a * b * sum[MV * n] + b * b * sum[VV * n]);

    minres->mu[i]             = PetscMax(0, a * a * minres->mu[i] + PetscRealPart(2 * a * b * sum[THETA * n] + b * b * sum[PSI * n]));
    minres->preconditioned[i] = PetscAbsReal(eta) * PetscSqrtReal(minres->mu[i]);
    minres->euclidean[i]      = PetscAbsReal(eta) * PetscSqrtReal(square < 0 ? 0 : square);
    total                     = PetscHypotReal(total, minres->euclidean[i]);
  }
  return (SaddleNorms){total,
                       PetscAbsReal(eta) * PetscSqrtReal(PetscAbsReal(PetscRealPart(a * a * weighted[0] + 2 * a * b * weighted[1] + b * b * weighted[2])))};
}

#define Swap(a, b)                                                                                                                                             \
  do {                                                                                                                                                         \
    const SaddleVec swapped_ = (a);                                                                                                                            \
    (a)                      = (b);                                                                                                                            \
    (b)                      = swapped_;                                                                                                                       \
  } while (0)

static PetscErrorCode Iterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y)
{
  const SaddleSystem *sys    = d->sys;
  SaddleMINRES       *minres = SaddleMINRESOf(d);
  SaddleVec           v      = rhs, vOld, z, Kz, w, wOld, m;
  PetscReal           gamma, gammaOld = 1, eta, c = 1, cOld = 1, s = 0, sOld = 0;
  SaddleNorms         first;

  PetscFunctionBegin;
  PetscCall(SaddleGetWorkPairs(d, 6, (SaddleVec *[]){&vOld, &z, &Kz, &w, &wOld, &m}));
  PetscCall(SaddleVecZero(vOld));
  PetscCall(SaddleVecZero(w));
  PetscCall(SaddleVecZero(wOld));
  PetscCall(SaddleVecZero(m));
  PetscCall(Precondition(d, v, z));
  PetscCall(Measure(d, v, z, m, &gamma));
  eta = gamma;
  PetscCall(PetscArrayzero(minres->mu, minres->nblocks));
  if (gamma > 0) PetscCall(SaddleVecCombine(m, 1, (PetscScalar[]){1 / gamma}, &v));
  first = UpdateNorms(minres, eta, 0, gamma > 0 ? 1 / gamma : 0);
  if (!d->ksp->its && SaddleTransferOf(d) == SADDLE_TRANSFER_ELIMINATE) PetscCall(SaddleBlockNormsAddDecoupled(d));
  if (!d->ksp->its && !SaddleOwnNorm(d)) PetscCall(PetscArraycpy(minres->euclidean, d->fields.euclidean, minres->nblocks));
  PetscCall(SaddleStart(d, first, gamma));
  while (SaddleRunning(d)) {
    const PetscReal coupling = d->correction.steps ? gamma : 0;
    PetscScalar     dots[2];
    PetscReal       delta, gammaNew, a0, a1, a2, a3, alongV;

    /* Lanczos: the new v overwrites the oldest, and the new z goes where K z was */
    PetscCall(SaddleMult(sys, z, Kz));
    PetscCall(SaddleLocalDots(2, z.block, Kz.block, dots));
    delta = PetscRealPart(dots[0] + dots[1]) / gamma / gamma;
    SaddleAllreduce(&delta, 1, MPIU_REAL, MPIU_SUM, sys->comm);
    PetscCall(SaddleVecCombine(vOld, 3, (PetscScalar[]){-coupling / gammaOld, 1 / gamma, -delta / gamma}, (SaddleVec[]){vOld, Kz, v}));
    Swap(v, vOld);
    PetscCall(Precondition(d, v, Kz));
    PetscCall(Measure(d, v, Kz, m, &gammaNew));

    /* The QR factorization of the tridiagonal matrix */
    a0 = c * delta - cOld * s * coupling;
    a1 = PetscHypotReal(a0, gammaNew);
    a2 = s * delta + cOld * c * coupling;
    a3 = sOld * coupling;
    if (!(a1 > 0)) SaddleEndCorrection(d, a1 == 0 ? SADDLE_END_STALLED : SADDLE_END_INNER_FAILED);
    /* Where the Krylov space ends, gamma is round-off of either sign, and the step is sound. */
    if (d->correction.end == SADDLE_END_INDEFINITE_PC && gammaNew < SADDLE_AGREEMENT * a1) d->correction.end = SADDLE_END_DONE;
    else if (!SaddleRunning(d)) break;
    cOld = c;
    sOld = s;
    c    = a0 / a1;
    s    = gammaNew / a1;

    PetscCall(SaddleVecCombine(wOld, 3, (PetscScalar[]){-a3 / a1, 1 / (gamma * a1), -a2 / a1}, (SaddleVec[]){wOld, z, w}));
    Swap(w, wOld);
    Swap(z, Kz);
    PetscCall(SaddleVecAXPY(y, c * eta, w));
    eta *= -s;
    alongV = gammaNew > 0 ? c / gammaNew : 0;
    PetscCall(SaddleVecCombine(m, 2, (PetscScalar[]){-s, alongV}, (SaddleVec[]){m, v}));
    gammaOld = gamma;
    gamma    = gammaNew;
    PetscCall(SaddleStep(d, UpdateNorms(minres, eta, -s, alongV), PetscAbsReal(eta)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(SaddleDriver *d)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&SaddleMINRESOf(d)->application[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_SubMINRES(KSP ksp)
{
  static const SaddleMethod method = {
      .name           = KSPSUBMINRES,
      .citation       = citation,
      .cited          = &cited,
      .kind           = SADDLE_METHOD_SUBMINRES,
      .form           = SADDLE_FORM_DIAG,
      .needsSymmetry  = PETSC_TRUE,
      .window         = SADDLE_WINDOW_MINIMIZING,
      .iterate        = Iterate,
      .check          = SaddleBlockNormsCheck,
      .begin          = SaddleBlockNormsBegin,
      .accept         = SaddleBlockNormsAccept,
      .record         = SaddleBlockNormsRecord,
      .setFromOptions = SaddleBlockNormsSetFromOptions,
      .view           = SaddleBlockNormsView,
      .reset          = Reset,
      .destroy        = SaddleBlockNormsDestroy,
  };
  SaddleMINRES *minres;

  PetscFunctionBegin;
  PetscCall(PetscNew(&minres));
  PetscCall(SaddleMethodCreate(ksp, &method, minres));
  PetscFunctionReturn(PETSC_SUCCESS);
}
