/*
  The steps that gkbcraig and nscraig have in common.

  The relaxation rules are those of Darrigrand, Dumitrasc, Kruse and Ruede, Numer. Linear Algebra Appl. 30 (2023), except that each
  step's length is divided by that of all steps so far. Without that the rules depend on the units of b.
*/
#include "ksp/craig.h"

PetscErrorCode SaddleCraigBegin(SaddleDriver *d)
{
  SaddleCraig *craig = SaddleCraigOf(d);

  PetscFunctionBegin;
  craig->innerIterations = craig->alpha.n = craig->beta.n = 0;
  craig->lower = craig->reference = craig->tolerance = 0;
  craig->upper                                       = PETSC_MAX_REAL;
  if (craig->test == KSP_CRAIG_STOP_RESIDUAL) PetscFunctionReturn(PETSC_SUCCESS);
  d->solve.measure   = SADDLE_MEASURE_OWN;
  d->solve.criterion = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigCheck(SaddleDriver *d)
{
  const SaddleSystem *sys   = d->sys;
  const SaddleCraig  *craig = SaddleCraigOf(d);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < craig->deflation.nsupplied && sys->finite; i++) {
    PetscInt n, fits[2];

    PetscCall(VecGetLocalSize(craig->deflation.supplied[i], &n));
    fits[0] = n == sys->n;
    fits[1] = n == sys->block[SADDLE_CONSTRAINT].n;
    SaddleAllreduce(fits, 2, MPIU_INT, MPI_MIN, sys->comm);
    SaddleRefuseUnless(fits[0] || fits[1], sys->comm, PETSC_ERR_ARG_SIZ,
                       "Deflation vector %" PetscInt_FMT " has the wrong layout; give it that of the solution or of the constraint block", i);
  }
  SaddleRefuseUnless(craig->test != KSP_CRAIG_STOP_UPPER_BOUND || craig->spectrumBound > 0, SaddleComm(d->ksp), PETSC_ERR_ARG_WRONGSTATE,
                     "The stopping test upper_bound needs the method gkbcraig and a lower bound on the spectrum, -%sksp_gkbcraig_spectrum_bound",
                     SaddlePrefixText(d->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal UsersTolerance(SaddleDriver *d)
{
  const SaddleCraig *craig = SaddleCraigOf(d);

  return craig->innerRtol > 0 ? craig->innerRtol : craig->primal->pieces->inner->user.rtol;
}

/* A correction that units would send beyond its reach ends early, and the next does the rest. */
static PetscReal Needed(const SaddleDriver *d, SaddleNorms size)
{
  const SaddleNorms aim = d->correction.aim;

  return PetscMax(SaddleGainNeeded(aim, size),
                  isinf(aim.weighted) ? 0 : PetscMin(aim.weighted, SADDLE_ONE_CORRECTION * d->correction.start.residual.weighted) / size.weighted);
}

void SaddleCraigTightenFor(SaddleDriver *d, SaddleNorms size)
{
  SaddleCraig *craig = SaddleCraigOf(d);

  if (UsersTolerance(d) == 0 && !SaddleOwnNorm(d)) craig->tau = PetscMin(craig->tau, PetscMax(SADDLE_INNER_SHARE * Needed(d, size), SADDLE_TIGHTEST));
}

/* The same for a multiple of a primal vector; *norm is its weighted norm */
static PetscErrorCode TightenForForce(SaddleDriver *d, PetscReal multiple, Vec force, PetscReal *norm)
{
  PetscScalar squares[2] = {0, 0};
  SaddleNorms size;

  PetscFunctionBegin;
  PetscCall(SaddleSystemAddSquares(d->sys, SADDLE_PRIMAL, force, squares));
  SaddleAllreduce(squares, 2, MPIU_SCALAR, MPIU_SUM, d->sys->comm);
  size  = SaddleNormsOf(squares);
  *norm = size.weighted;
  if (*norm > 0) SaddleCraigTightenFor(d, SaddleScaleNorms(size, multiple));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigSolve(SaddleDriver *d, PetscReal tolerance, Vec b, Vec x)
{
  SaddleInner     *inner  = SaddleCraigOf(d)->primal->pieces->inner;
  const PetscInt64 before = inner->iterations;

  PetscFunctionBegin;
  PetscCall(SaddleInnerSolve(inner, d->sys->transposed, tolerance, b, x));
  SaddleCraigOf(d)->innerIterations += (PetscInt)(inner->iterations - before);
  SaddleWatchInner(d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigReduce(SaddleDriver *d, SaddleVec rhs, Vec u, Vec t)
{
  SaddleCraig        *craig = SaddleCraigOf(d);
  const SaddleSystem *sys   = d->sys;
  PetscReal           norm;

  PetscFunctionBegin;
  PetscCall(PCSaddleBlockGetPieces(d->spc->root, &craig->primal, &craig->schur));
  craig->tau = UsersTolerance(d) > 0 ? UsersTolerance(d)
               : SaddleOwnNorm(d)    ? PetscMax(SADDLE_INNER_SHARE * d->ksp->rtol, SADDLE_TIGHTEST)
                                     : SADDLE_FIRST_INNER_SHARE * craig->cap;
  SaddleCraigTightenFor(d, d->correction.start.residual);
  craig->zeta.n = 0;
  craig->length = 0;
  if (SaddleCraigOf(d)->primal->W) {
    PetscCall(VecPointwiseMult(t, SaddleCraigOf(d)->primal->W, rhs.p));
    PetscCall(SaddleMultBt(sys, t, PETSC_TRUE, rhs.u));
  }
  PetscCall(TightenForForce(d, 1, rhs.u, &norm));
  craig->tolerance = craig->tau;
  if (norm > 0) PetscCall(SaddleCraigSolve(d, craig->tau, rhs.u, u));
  PetscCall(SaddleMultB(sys, u, t));
  PetscCall(VecAYPX(t, -1, rhs.p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By the lengths of the steps */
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
  else if (craig->relaxation != KSP_CRAIG_RELAXATION_ADAPTIVE) z = PetscMin(z * PetscMin(1, rate * rate), craig->tau / craig->tolerance);
  return PetscMax(craig->tau, PetscMin(craig->tau / z, craig->cap));
}

/*
  Where the residual has an aim, a step may leave an error in proportion to it (van den Eshof and Sleijpen, SIAM J. Matrix Anal. Appl. 26, 2004).
  That bounds the paper's rules too: outlying eigenvalues make the first steps so long that the later ones look short while the residual is still large.
*/
static PetscReal NextTolerance(SaddleDriver *d)
{
  const SaddleCraig *craig = SaddleCraigOf(d);
  PetscReal          needed;

  if (d->solve.measure != SADDLE_MEASURE_RESIDUAL || UsersTolerance(d) > 0) return RelaxedTolerance(craig);
  needed = Needed(d, d->correction.estimate);
  if (craig->relaxation == KSP_CRAIG_RELAXATION_RESIDUAL && craig->zeta.n) return PetscMax(craig->tau, PetscMin(SADDLE_RELAXED_SHARE * needed, craig->cap));
  return PetscMin(RelaxedTolerance(craig), PetscMax(craig->tau, needed));
}

PetscErrorCode SaddleCraigMultSchur(SaddleDriver *d, Vec r, PetscReal expected, Vec Btr, Vec w, Vec Sr)
{
  SaddleCraig *craig = SaddleCraigOf(d);
  PetscReal    norm;

  PetscFunctionBegin;
  PetscCall(SaddleMultBt(d->sys, r, PETSC_FALSE, Btr));
  /* A default N has the size of S, so the first step shows that of Bt p, which in Darcy flow is far larger than b. */
  if (!craig->zeta.n && !SaddleInnerIsLinear(craig->primal->pieces->inner) && !d->spc->request.usersSchur) PetscCall(TightenForForce(d, expected, Btr, &norm));
  craig->tolerance = NextTolerance(d);
  PetscCall(SaddleCraigSolve(d, craig->tolerance, Btr, w));
  PetscCall(SaddleMultB(d->sys, w, Sr));
  PetscCall(SaddleMultAddC(d->sys, 1, r, Sr));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigAppendPair(SaddleDeflation *space, Vec w, Vec y)
{
  const PetscInt i = space->n + space->npending++;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(w, &space->W[i]));
  PetscCall(VecDuplicate(y, &space->Y[i]));
  PetscCall(VecCopy(w, space->W[i]));
  PetscCall(VecCopy(y, space->Y[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigHarvest(SaddleDriver *d, Vec s, Vec Ss, PetscReal bulk)
{
  SaddleDeflation *space = &SaddleCraigOf(d)->deflation;

  PetscFunctionBegin;
  if (!space->harvesting || space->npending >= SADDLE_MOST_HARVESTED) PetscFunctionReturn(PETSC_SUCCESS);
  if (!space->n) space->theta += (bulk - space->theta) / (PetscReal)(space->npending + 1);
  PetscCall(SaddleCraigAppendPair(space, s, Ss));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigSolvePlainN(SaddleDriver *d, Vec y, Vec z)
{
  return SaddleInnerSolve(SaddleCraigOf(d)->schur->piece.inner, d->sys->transposed, 0, y, z);
}

/* q = N^-1 (t - Y a) + theta W a, with a = Y^H t */
static PetscErrorCode ApplyNonsymmetric(SaddleDriver *d, Vec t, Vec q)
{
  SaddleDeflation *space = &SaddleCraigOf(d)->deflation;
  PetscScalar     *a     = space->coefficients;
  Vec              rest;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(t, &rest));
  PetscCall(VecMDot(t, space->n, space->Y, a));
  PetscCall(VecCopy(t, rest));
  for (PetscInt i = 0; i < space->n; i++) a[i] = -a[i];
  PetscCall(VecMAXPY(rest, space->n, a, space->Y));
  PetscCall(SaddleCraigSolvePlainN(d, rest, q));
  for (PetscInt i = 0; i < space->n; i++) a[i] *= -space->theta;
  PetscCall(VecMAXPY(q, space->n, a, space->W));
  PetscCall(VecDestroy(&rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a = W^H t and b = Z^H t, the symmetric form is N^-1 t - Z a - W (b - (lambda + theta) a). */
PetscErrorCode SaddleCraigSolveN(SaddleDriver *d, Vec t, Vec q, SaddleNorms *norms, PetscReal *form)
{
  SaddleDeflation *space = &SaddleCraigOf(d)->deflation;
  const PetscInt   n     = space->symmetric ? space->n : 0;
  PetscScalar     *a = space->coefficients, *b = a + n, *dots = b + n;

  PetscFunctionBegin;
  PetscCall(space->n > n ? ApplyNonsymmetric(d, t, q) : SaddleCraigSolvePlainN(d, t, q));
  dots[0] = dots[1] = 0;
  PetscCall(SaddleSystemAddSquares(d->sys, SADDLE_CONSTRAINT, t, dots));
  PetscCall(SaddleLocalDots(1, &t, &q, &dots[2]));
  PetscCall(SaddleLocalMDot(n, space->W, t, a));
  PetscCall(SaddleLocalMDot(n, space->Z, t, b));
  SaddleAllreduce(a, 2 * n + 3, MPIU_SCALAR, MPIU_SUM, d->sys->comm);
  *norms = SaddleNormsOf(dots);
  *form  = PetscRealPart(dots[2]);
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar alongW = (space->lambda[i] + space->theta) * a[i] - b[i];

    *form += PetscRealPart(PetscConj(a[i]) * alongW - PetscConj(b[i]) * a[i]);
    a[i] = -a[i];
    b[i] = alongW;
  }
  PetscCall(VecMAXPY(q, n, a, space->Z));
  PetscCall(VecMAXPY(q, n, b, space->W));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCraigRecordStep(SaddleDriver *d, PetscReal zeta, PetscReal upper, PetscReal natural)
{
  SaddleCraig *craig = SaddleCraigOf(d);
  PetscInt     k;

  PetscFunctionBegin;
  PetscCall(SaddleSeriesAppend(&craig->zeta, zeta));
  k             = craig->zeta.n;
  craig->length = PetscHypotReal(craig->length, zeta);
  craig->upper  = upper;
  craig->lower  = 0;
  for (PetscInt i = k - craig->delay; i >= 0 && i < k; i++) craig->lower = PetscHypotReal(craig->lower, craig->zeta.values[i]);
  if (!d->solve.restarts) craig->reference = craig->length;
  if (craig->test == KSP_CRAIG_STOP_UPPER_BOUND) d->solve.criterion = upper / craig->reference;
  else if (craig->test == KSP_CRAIG_STOP_LOWER_BOUND && k > craig->delay) d->solve.criterion = craig->lower / craig->reference;
  /* Where the Krylov space ends there is no error left, and no further steps to see that by. */
  if (craig->test != KSP_CRAIG_STOP_RESIDUAL && natural <= SADDLE_DEEPEST * d->correction.progress.start) d->solve.criterion = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* p + W (B u - g) satisfies the original first block row wherever the augmented one holds. */
PetscErrorCode SaddleCraigUnaugment(SaddleDriver *d, SaddleVec y)
{
  const SaddleSystem *sys = d->sys;
  Vec                 t;

  PetscFunctionBegin;
  if (!SaddleCraigOf(d)->primal->W) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleGetScratch(d, SADDLE_CONSTRAINT, &t));
  PetscCall(SaddleMultB(sys, y.u, t));
  PetscCall(VecAXPY(t, -1, d->v.rhs.p));
  PetscCall(VecPointwiseMult(t, t, SaddleCraigOf(d)->primal->W));
  PetscCall(VecAXPY(y.p, 1, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}
