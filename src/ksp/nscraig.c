/*
  nscraig: Craig's method for a nonsymmetric A, which is FOM on S = B A^-1 Bt + C preconditioned by N.

  Dumitrasc, Kruse and Ruede, Generalized Golub-Kahan bidiagonalization for nonsymmetric saddle point systems, arXiv:2310.06952.

  With Q the basis, R bidiagonal (alpha on its diagonal, beta above) and H upper Hessenberg, S Q R^-1 = N Q H + t e_k^T. So
  p = -Q R^-1 H^-1 beta_1 e_1, and u follows from one more solve with A: only vectors of the constraint block are stored.
  An N that is not symmetric has no inner product. Then N Q is made orthonormal in that of the weighted norm, and R is diagonal.
*/
#include "ksp/craig.h"

static const char citation[] = "@misc{Dumitrasc2023,\n"
                               "  author = {Dumitrasc, Andrei and Kruse, Carola and R{\\\"u}de, Ulrich},\n"
                               "  title  = {Generalized {G}olub-{K}ahan bidiagonalization for nonsymmetric saddle point systems},\n"
                               "  note   = {arXiv:2310.06952}\n"
                               "}\n";
static PetscBool  cited;

/* One step's vectors, its column of R, and its column of H after the earlier rotations. */
typedef struct {
  PetscReal    alpha;
  PetscScalar  above;
  PetscScalar *h;
  PetscScalar  cosine; /* of the rotation that removes this column's subdiagonal */
  PetscReal    sine;
  PetscScalar  pivot, rhs; /* the diagonal entry and right-hand side before that rotation */
} Column;

typedef struct Basis {
  PetscInt     capacity, k;
  Vec         *Q, *NQ;
  Column      *columns;
  PetscScalar *work;
  PetscBool    indefinite; /* N has proved so, and gives no inner product either */
} Basis;

static PetscErrorCode FreeBasis(SaddleCraig *craig)
{
  Basis *basis = craig->basis;

  PetscFunctionBegin;
  if (!basis) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < basis->capacity; i++) {
    PetscCall(VecDestroy(&basis->Q[i]));
    PetscCall(VecDestroy(&basis->NQ[i]));
    PetscCall(PetscFree(basis->columns[i].h));
  }
  PetscCall(PetscFree4(basis->Q, basis->NQ, basis->columns, basis->work));
  PetscCall(PetscFree(craig->basis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes room for step i. Vectors are made as they are needed, since most solves end long before a restart. */
static PetscErrorCode Extend(SaddleDriver *d, PetscInt i)
{
  SaddleCraig   *craig    = SaddleCraigOf(d);
  const PetscInt capacity = PetscMin(craig->restart, PetscMin(d->ksp->max_it, 2 * d->sys->block[SADDLE_CONSTRAINT].N)) + 1;
  Basis         *basis;

  PetscFunctionBegin;
  if (!i && craig->basis && craig->basis->capacity != capacity) PetscCall(FreeBasis(craig));
  if (!craig->basis) {
    PetscCall(PetscNew(&craig->basis));
    basis           = craig->basis;
    basis->capacity = capacity;
    PetscCall(PetscCalloc4(capacity, &basis->Q, capacity, &basis->NQ, capacity, &basis->columns, capacity + 1, &basis->work));
  }
  basis = craig->basis;
  if (basis->Q[i]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(d->sys->work, &basis->Q[i]));
  PetscCall(VecDuplicate(d->sys->work, &basis->NQ[i]));
  PetscCall(PetscMalloc1(i + 1, &basis->columns[i].h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Completes basis vector i from the t in NQ[i]. The norms are those of t, before it is divided by beta. */
static PetscErrorCode Normalize(SaddleDriver *d, PetscBool symmetric, PetscInt i, PetscReal *beta, SaddleNorms *norms, PetscReal *natural)
{
  Basis    *basis = SaddleCraigOf(d)->basis;
  PetscReal form;

  PetscFunctionBegin;
  PetscCall(SaddleCraigSolveN(d, basis->NQ[i], basis->Q[i], norms, &form));
  if (symmetric && form <= 0 && norms->weighted > 0) {
    basis->indefinite = PETSC_TRUE;
    SaddleEndCorrection(d, SADDLE_END_RESTART);
  }
  *beta = *natural = PetscSqrtReal(PetscAbsReal(form));
  if (!symmetric) *beta = norms->weighted;
  if (!symmetric && !SaddleOwnNorm(d)) *natural = *beta;
  if (!(*beta > 0)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScale(basis->Q[i], 1 / *beta));
  PetscCall(VecScale(basis->NQ[i], 1 / *beta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Classical Gram-Schmidt on t against the first n vectors, adding to h; its reduction also gives r^H t if r is there. */
static PetscErrorCode Orthogonalize(SaddleDriver *d, PetscBool symmetric, PetscInt n, Vec r, Vec t, PetscScalar h[], PetscScalar *form)
{
  Basis       *basis    = SaddleCraigOf(d)->basis;
  PetscScalar *dots     = basis->work;
  Vec          weighted = NULL;

  PetscFunctionBegin;
  if (!symmetric) PetscCall(SaddleGetScratch(d, SADDLE_CONSTRAINT, &weighted));
  if (!symmetric) PetscCall(VecPointwiseMult(weighted, d->sys->weights.p, t));
  PetscCall(symmetric ? SaddleLocalMDot(n, basis->Q, t, dots) : SaddleLocalMDot(n, basis->NQ, weighted, dots));
  if (r) PetscCall(SaddleLocalDots(1, &r, &t, dots + n));
  SaddleAllreduce(dots, n + (r ? 1 : 0), MPIU_SCALAR, MPIU_SUM, SaddleComm(t));
  if (r) *form = dots[n];
  for (PetscInt i = 0; i < n; i++) {
    h[i]    = r ? dots[i] : h[i] + dots[i];
    dots[i] = -dots[i];
  }
  PetscCall(VecMAXPY(t, n, dots, basis->NQ));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings column k of H, with subdiagonal beta, to triangular form, and returns the right-hand side for the next column. */
static PetscScalar Rotate(Column columns[], PetscInt k, PetscReal beta, PetscScalar rhs)
{
  Column      *last = &columns[k];
  PetscScalar *h    = last->h;
  PetscReal    length;

  for (PetscInt i = 0; i < k; i++) SaddleRotate(columns[i].cosine, columns[i].sine, &h[i], &h[i + 1]);
  length = PetscHypotReal(PetscAbsScalar(h[k]), beta);
  /* FOM has no iterate where H is singular; with a tiny pivot it has a poor one, and goes on. */
  last->pivot  = h[k] != 0 ? h[k] : PETSC_MACHINE_EPSILON * length;
  last->rhs    = rhs;
  last->cosine = h[k] / length;
  last->sine   = beta / length;
  h[k]         = length;
  return -last->sine * rhs;
}

static PetscErrorCode Iterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y)
{
  SaddleCraig *craig = SaddleCraigOf(d);
  PetscReal    beta, natural;
  SaddleNorms  norms;
  PetscScalar  g, form = 0, phase = 1;
  PetscBool    symmetric;
  Basis       *basis;
  Vec          Btr, w, s, Ss;

  PetscFunctionBegin;
  PetscCall(SaddleGetWork(d, SADDLE_PRIMAL, 2, (Vec *[]){&Btr, &w}));
  PetscCall(SaddleGetWork(d, SADDLE_CONSTRAINT, 2, (Vec *[]){&s, &Ss}));
  PetscCall(Extend(d, 0));
  basis    = craig->basis;
  basis->k = 0;
  if (!d->solve.restarts) basis->indefinite = PETSC_FALSE;
  PetscCall(SaddleCraigReduce(d, rhs, y.u, basis->NQ[0]));
  PetscCall(SaddleDeflationUpdate(d));
  symmetric = (PetscBool)(SaddleDeflationIsSymmetric(d) && !basis->indefinite);
  PetscCall(Normalize(d, symmetric, 0, &beta, &norms, &natural));
  SaddleCraigTightenFor(d, norms); /* u is computed anew at the end, so inner errors show in the constraint residual */
  g = beta;
  PetscCall(VecZeroEntries(s));
  PetscCall(SaddleStart(d, norms, natural));
  for (PetscInt k = 0; SaddleRunning(d); k++) {
    Column     *column = &basis->columns[k];
    PetscScalar zeta;
    PetscReal   size = 0;
    Vec         t;

    PetscCall(Extend(d, k + 1));
    t = basis->NQ[k + 1];

    /* r = q - beta s is held in s; the phase is that of s^H S s, which is 1 for a positive real A */
    column->above = symmetric && k ? beta / phase : 0;
    PetscCall(SaddleCombine(s, 2, (PetscScalar[]){-column->above, 1}, (Vec[]){s, basis->Q[k]}));
    PetscCall(SaddleCraigMultSchur(d, s, beta, Btr, w, Ss));
    if (!SaddleRunning(d)) break;
    PetscCall(VecCopy(Ss, t));
    PetscCall(Orthogonalize(d, symmetric, k + 1, s, t, column->h, &form));
    if (craig->twice) PetscCall(Orthogonalize(d, symmetric, k + 1, NULL, t, column->h, NULL));
    PetscCall(Normalize(d, symmetric, k + 1, &beta, &norms, &natural));

    /* Any alpha gives the same iterate. The floor keeps R well conditioned where r^H S r nearly vanishes. */
    for (PetscInt i = 0; i <= k; i++) size = PetscHypotReal(size, PetscAbsScalar(column->h[i]));
    if (size == 0 && beta == 0) {
      SaddleEndCorrection(d, SADDLE_END_STALLED);
      break;
    }
    column->alpha = PetscSqrtReal(PetscMax(PetscAbsScalar(form), symmetric || form == 0 ? PetscHypotReal(size, beta) * SADDLE_LEAST_PIVOT : 0));
    phase         = form != 0 ? form / PetscAbsScalar(form) : 1;
    for (PetscInt i = 0; i <= k; i++) column->h[i] /= column->alpha;
    PetscCall(VecScale(s, 1 / column->alpha));
    PetscCall(VecScale(Ss, 1 / column->alpha));
    PetscCall(SaddleCraigHarvest(d, s, Ss, PetscHypotReal(size, beta)));
    beta /= column->alpha;

    g        = Rotate(basis->columns, k, beta, g);
    zeta     = column->rhs / column->pivot;
    basis->k = k + 1;
    norms    = SaddleScaleNorms(norms, PetscAbsScalar(zeta) / column->alpha);
    natural *= PetscAbsScalar(zeta) / column->alpha;
    PetscCall(SaddleCraigRecordStep(d, PetscAbsScalar(zeta), PETSC_MAX_REAL, natural));
    if (k + 2 == basis->capacity && natural > SADDLE_DEEPEST * d->correction.progress.start) SaddleEndCorrection(d, SADDLE_END_RESTART);
    PetscCall(SaddleStep(d, norms, natural));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y holds u_0 = A^-1 f; p = -Q R^-1 H^-1 beta_1 e_1, and u = u_0 - A^-1 Bt p. */
static PetscErrorCode Complete(SaddleDriver *d, SaddleVec y)
{
  const SaddleCraig *craig   = SaddleCraigOf(d);
  const Basis       *basis   = craig->basis;
  const Column      *columns = basis->columns;
  const PetscInt     k       = basis->k;
  PetscScalar       *c       = basis->work;
  Vec                Btp, w;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < k; i++) c[i] = (i == k - 1 ? 1 : PetscConj(columns[i].cosine)) * columns[i].rhs;
  for (PetscInt j = k - 1; j >= 0; j--) {
    c[j] /= j == k - 1 ? columns[j].pivot : columns[j].h[j];
    for (PetscInt i = 0; i < j; i++) c[i] -= columns[j].h[i] * c[j];
  }
  for (PetscInt j = k - 1; j >= 0; j--) c[j] = -(c[j] + (j < k - 1 ? columns[j + 1].above * c[j + 1] : 0)) / columns[j].alpha;
  if (k) {
    PetscCall(SaddleGetWork(d, SADDLE_PRIMAL, 2, (Vec *[]){&Btp, &w}));
    PetscCall(VecMAXPY(y.p, k, c, basis->Q));
    PetscCall(SaddleMultBt(d->sys, y.p, PETSC_FALSE, Btp));
    /* What a monitor asks for must not count as work. */
    PetscCall(!d->correction.forMonitor ? SaddleCraigSolve(d, craig->tau, Btp, w)
                                        : SaddleInnerSolve(craig->primal->pieces->inner, d->sys->transposed, craig->tau, Btp, w));
    PetscCall(VecAXPY(y.u, -1, w));
  }
  PetscCall(SaddleCraigUnaugment(d, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(SaddleDriver *d)
{
  PetscFunctionBegin;
  PetscCall(FreeBasis(SaddleCraigOf(d)));
  PetscCall(SaddleDeflationReset(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_NSCraig(KSP ksp)
{
  static const SaddleMethod method = {
      .name           = KSPNSCRAIG,
      .citation       = citation,
      .cited          = &cited,
      .kind           = SADDLE_METHOD_NSCRAIG,
      .form           = SADDLE_FORM_DIAG,
      .window         = SADDLE_WINDOW_MINIMIZING,
      .iterate        = Iterate,
      .check          = SaddleCraigCheck,
      .begin          = SaddleCraigBegin,
      .forget         = SaddleDeflationForget,
      .complete       = Complete,
      .setFromOptions = SaddleCraigSetFromOptions,
      .view           = SaddleCraigView,
      .reset          = Reset,
      .destroy        = SaddleCraigDestroy,
  };

  return SaddleCraigCreate(ksp, &method, SADDLE_NSCRAIG_DEFLATION);
}
