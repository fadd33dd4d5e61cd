/*
  Deflation of N^-1 S, as a correction of N by pairs (w, y = S w). The corrected N maps each y to theta w, which moves those
  eigenvalues to theta, in the bulk of the spectrum. Unlike a projection it stays a valid preconditioner when the y are inexact,
  as they are after relaxed inner solves.

    symmetric, W^H Y = I:   (I - W Y^H) N^-1 (I - Y W^H) + theta W W^H    (Gratton, Sartenaer and Tshimanga, SIAM J. Optim. 21, 2011)
    otherwise, Y^H Y = I:   N^-1 (I - Y Y^H) + theta W Y^H

  The pairs are the user's vectors, or the search directions of earlier solves, of which the outlying Ritz vectors are kept.
*/
#include "ksp/craig.h"

/* The most directions that one solve contributes */
#define MAX_HARVEST 150
/* Directions that add less than this to the span are left out; the pairs are too inexact to resolve them. */
#define INDEPENDENT 1e-4

static SaddleDeflation *Deflation(KSP ksp)
{
  return &SaddleCraigOf(ksp)->deflation;
}

static PetscErrorCode DropPairs(SaddleDeflation *d)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->capacity; i++) {
    PetscCall(VecDestroy(&d->W[i]));
    PetscCall(VecDestroy(&d->Y[i]));
    PetscCall(VecDestroy(&d->Z[i]));
  }
  d->n = d->npending = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDeflationReset(KSP ksp)
{
  SaddleDeflation *d = Deflation(ksp);

  PetscFunctionBegin;
  PetscCall(DropPairs(d));
  PetscCall(PetscFree5(d->W, d->Y, d->Z, d->lambda, d->coefficients));
  d->capacity = 0;
  d->theta    = 0;
  d->version  = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool SaddleDeflationIsSymmetric(KSP ksp)
{
  const PetscBool plain = (PetscBool)(!Deflation(ksp)->n && !SaddleCraigOf(ksp)->polynomial.work);

  return (PetscBool)(SaddleMethodOf(ksp)->spc->parts[1].symmetric && (Deflation(ksp)->symmetric || plain));
}

static PetscErrorCode Append(SaddleDeflation *d, Vec w, Vec y)
{
  const PetscInt i = d->n + d->npending++;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(w, &d->W[i]));
  PetscCall(VecDuplicate(y, &d->Y[i]));
  PetscCall(VecCopy(w, d->W[i]));
  PetscCall(VecCopy(y, d->Y[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDeflationHarvest(KSP ksp, Vec s, Vec Ss, PetscReal bulk)
{
  SaddleDeflation *d = Deflation(ksp);

  PetscFunctionBegin;
  if (!d->harvesting || d->npending >= MAX_HARVEST) PetscFunctionReturn(PETSC_SUCCESS);
  if (!d->n) d->theta += (bulk - d->theta) / (PetscReal)(d->npending + 1);
  PetscCall(Append(d, s, Ss));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Hermitian part of X^H Y, by columns. */
static PetscErrorCode Gram(PetscInt k, const Vec X[], const Vec Y[], PetscScalar gram[])
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < k; j++) PetscCall(SaddleLocalMDot(k, X, Y[j], gram + j * k));
  SaddleAllreduce(gram, k * k, MPIU_SCALAR, MPIU_SUM, SaddleComm(X[0]));
  for (PetscInt j = 0; j < k; j++)
    for (PetscInt i = 0; i <= j; i++) {
      gram[j * k + i] = (gram[j * k + i] + PetscConj(gram[i * k + j])) / 2;
      gram[i * k + j] = PetscConj(gram[j * k + i]);
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out (rows by columns) = op(a) b, all by columns, where op is the conjugate transpose if `adjoint`. */
static void Multiply(PetscInt rows, PetscInt inner, PetscInt columns, PetscBool adjoint, const PetscScalar a[], const PetscScalar b[], PetscScalar out[])
{
  for (PetscInt j = 0; j < columns; j++)
    for (PetscInt i = 0; i < rows; i++) {
      PetscScalar sum = 0;

      for (PetscInt l = 0; l < inner; l++) sum += (adjoint ? PetscConj(a[i * inner + l]) : a[l * rows + i]) * b[j * inner + l];
      out[j * rows + i] = sum;
    }
}

/* Solves G c = lambda F c where F is safely positive. The *count columns c, with c^H F c = 1, overwrite F in ascending order. */
static PetscErrorCode SolvePencil(PetscInt k, PetscScalar F[], PetscScalar G[], PetscReal lambda[], PetscInt *count)
{
  PetscScalar *basis, *product;
  PetscReal   *scale;
  PetscInt     r      = 0;
  PetscBool    finite = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < k * k; i++)
    if (PetscIsInfOrNanScalar(F[i]) || PetscIsInfOrNanScalar(G[i])) finite = PETSC_FALSE;
  *count = 0;
  if (!finite) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc3(k * k, &basis, k * k, &product, k, &scale));
  for (PetscInt i = 0; i < k; i++) scale[i] = PetscRealPart(F[i * k + i]) > 0 ? 1 / PetscSqrtReal(PetscRealPart(F[i * k + i])) : 0;
  for (PetscInt i = 0; i < k * k; i++) F[i] *= scale[i / k] * scale[i % k];
  PetscCall(SaddleHermitianEigen(k, F, lambda));
  for (PetscInt j = 0; j < k; j++) {
    if (lambda[j] <= INDEPENDENT - 4 * PetscMin(lambda[0], 0)) continue; /* a negative eigenvalue shows the size of the errors */
    for (PetscInt i = 0; i < k; i++) basis[r * k + i] = scale[i] * F[j * k + i] / PetscSqrtReal(lambda[j]);
    r++;
  }
  Multiply(k, k, r, PETSC_FALSE, G, basis, product);
  Multiply(r, k, r, PETSC_TRUE, basis, product, G);
  PetscCall(SaddleHermitianEigen(r, G, lambda));
  Multiply(k, r, r, PETSC_FALSE, basis, G, F);
  *count = r;
  PetscCall(PetscFree3(basis, product, scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the k vectors by their `kept` combinations with the columns of c. */
static PetscErrorCode Recombine(PetscInt k, PetscInt kept, const PetscScalar c[], Vec vectors[])
{
  Vec *combined;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(k, &combined));
  for (PetscInt j = 0; j < kept; j++) {
    PetscCall(VecDuplicate(vectors[0], &combined[j]));
    PetscCall(VecZeroEntries(combined[j]));
    PetscCall(VecMAXPY(combined[j], k, c + j * k, vectors));
  }
  for (PetscInt j = 0; j < k; j++) {
    PetscCall(VecDestroy(&vectors[j]));
    vectors[j] = combined[j];
  }
  PetscCall(PetscFree(combined));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of `count` ascending values and their columns, leaves in front those farthest from the bulk, on either side, that there is room for. */
static void DropBulk(SaddleDeflation *d, PetscInt k, PetscInt count, PetscScalar columns[])
{
  PetscInt low = 0, high = count;

  if (count <= d->room) return;
  while (low + count - high < d->room) {
    if (d->lambda[low] * d->lambda[high - 1] > d->theta * d->theta) high--;
    else low++;
  }
  for (; high < count; low++, high++) {
    d->lambda[low] = d->lambda[high];
    for (PetscInt i = 0; i < k; i++) columns[low * k + i] = columns[high * k + i];
  }
}

/* If symmetric, the values are harmonic Ritz values; otherwise the w longest for their y come first. */
PetscErrorCode SaddleDeflationAbsorb(KSP ksp)
{
  SaddleDeflation *d = Deflation(ksp);
  const PetscInt   k = d->n + d->npending;
  PetscScalar     *F, *G;
  PetscInt         count;

  PetscFunctionBegin;
  if (!d->room) PetscFunctionReturn(DropPairs(d));
  for (PetscInt i = d->n; i < k && d->symmetric; i++) {
    PetscCall(VecDuplicate(d->Y[i], &d->Z[i]));
    PetscCall(SaddleSolveSchur(SaddleMethodOf(ksp)->spc, d->Y[i], d->Z[i]));
  }
  PetscCall(PetscMalloc2(k * k, &F, k * k, &G));
  PetscCall(Gram(k, d->symmetric ? d->W : d->Y, d->Y, F));
  PetscCall(Gram(k, d->symmetric ? d->Y : d->W, d->symmetric ? d->Z : d->W, G));
  for (PetscInt i = 0; i < k * k && !d->symmetric; i++) G[i] = -G[i];
  PetscCall(SolvePencil(k, F, G, d->lambda, &count));
  if (d->symmetric) DropBulk(d, k, count, F);
  d->n        = PetscMin(count, d->room);
  d->npending = 0;
  PetscCall(Recombine(k, d->n, F, d->W));
  PetscCall(Recombine(k, d->n, F, d->Y));
  if (d->symmetric) PetscCall(Recombine(k, d->n, F, d->Z));
  PetscCall(PetscFree2(F, G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultAccurately(KSP ksp, Vec w, Vec y)
{
  const SaddleSystem *sys = SaddleSystemOf(ksp);
  Vec                 Btw, u;

  PetscFunctionBegin;
  PetscCall(SaddleGetWork(ksp, SADDLE_PRIMAL, 2, (Vec *[]){&Btw, &u}));
  PetscCall(SaddleSystemRemoveNullSpace(sys, (SaddleVec){{NULL, w}}));
  PetscCall(SaddleMultBt(sys, w, PETSC_FALSE, Btw));
  PetscCall(SaddleCraigSolve(ksp, PetscMax(SaddleCraigOf(ksp)->tau, PETSC_SQRT_MACHINE_EPSILON), Btw, u));
  PetscCall(SaddleMultB(sys, u, y));
  PetscCall(SaddleMultAddC(sys, 1, w, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeSupplied(KSP ksp)
{
  const SaddleMethod *m   = SaddleMethodOf(ksp);
  const SaddleSystem *sys = &m->spc->sys;
  SaddleDeflation    *d   = Deflation(ksp);
  Vec                 w, y, t;
  PetscScalar         forms[2];
  PetscInt            size;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(sys->work, &w));
  PetscCall(VecDuplicate(sys->work, &y));
  PetscCall(VecDuplicate(sys->work, &t));
  for (PetscInt i = 0; i < d->nsupplied; i++) {
    PetscCall(VecGetSize(d->supplied[i], &size));
    if (size == sys->block[SADDLE_CONSTRAINT].N) PetscCall(VecCopy(d->supplied[i], w));
    else {
      PetscCall(SaddleSystemFromApplication(sys, d->supplied[i], m->trial));
      PetscCall(SaddleSystemGather(sys, m->trial, (SaddleVec){{NULL, w}}));
    }
    PetscCall(MultAccurately(ksp, w, y));
    PetscCall(Append(d, w, y));
  }
  /* Noise finds the bulk of the spectrum. */
  PetscCall(SaddleVecSetNoise(t, 0));
  PetscCall(SaddleSystemRemoveNullSpace(sys, (SaddleVec){{NULL, t}}));
  PetscCall(SaddleSolveSchur(m->spc, t, w));
  PetscCall(MultAccurately(ksp, w, y));
  PetscCall(SaddleSolveSchur(m->spc, y, t));
  PetscCall(VecMDot(y, 2, (Vec[]){t, w}, forms));
  d->theta = forms[1] != 0 ? PetscAbsScalar(forms[0] / forms[1]) : 1;
  PetscCall(VecDestroy(&w));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&t));
  PetscCall(SaddleDeflationAbsorb(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDeflationBegin(KSP ksp, PetscInt size)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);
  SaddleDeflation    *d = Deflation(ksp);

  PetscFunctionBegin;
  d->symmetric = (PetscBool)(m->ops->needsSymmetry || (SaddleSystemIsSymmetric(&m->spc->sys) && m->spc->parts[1].symmetric));
  d->room      = d->nsupplied ? d->nsupplied : size;
  d->capacity  = d->room + (size && !d->nsupplied ? MAX_HARVEST : 0);
  PetscCall(PetscCalloc5(d->capacity, &d->W, d->capacity, &d->Y, d->capacity, &d->Z, d->capacity, &d->lambda, 2 * d->capacity + 2, &d->coefficients));
  if (d->nsupplied) PetscCall(TakeSupplied(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyNonsymmetric(KSP ksp, Vec t, Vec q)
{
  SaddleDeflation *d = Deflation(ksp);
  PetscScalar     *a = d->coefficients;
  Vec              rest;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(t, &rest));
  PetscCall(VecMDot(t, d->n, d->Y, a));
  PetscCall(VecCopy(t, rest));
  for (PetscInt i = 0; i < d->n; i++) a[i] = -a[i];
  PetscCall(VecMAXPY(rest, d->n, a, d->Y));
  PetscCall(SaddleSolveSchur(SaddleMethodOf(ksp)->spc, rest, q));
  for (PetscInt i = 0; i < d->n; i++) a[i] *= -d->theta;
  PetscCall(VecMAXPY(q, d->n, a, d->W));
  PetscCall(VecDestroy(&rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a = W^H t and b = Z^H t, the symmetric form is N^-1 t - Z a - W (b - (lambda + theta) a). */
PetscErrorCode SaddleDeflationApply(KSP ksp, Vec t, Vec q, PetscReal squares[2])
{
  SaddleDeflation *d = Deflation(ksp);
  const PetscInt   n = d->symmetric ? d->n : 0;
  PetscScalar     *a = d->coefficients, *b = a + n, *dots = b + n;

  PetscFunctionBegin;
  PetscCall(d->n > n ? ApplyNonsymmetric(ksp, t, q) : SaddleSolveSchur(SaddleMethodOf(ksp)->spc, t, q));
  if (squares) PetscCall(SaddleCraigLocalSquares(ksp, t, q, dots));
  PetscCall(SaddleLocalMDot(n, d->W, t, a));
  PetscCall(SaddleLocalMDot(n, d->Z, t, b));
  if (n || squares) SaddleAllreduce(a, 2 * n + (squares ? 2 : 0), MPIU_SCALAR, MPIU_SUM, SaddleComm(ksp));
  for (int i = 0; i < 2 && squares; i++) squares[i] = PetscRealPart(dots[i]);
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar alongW = (d->lambda[i] + d->theta) * a[i] - b[i];

    if (squares) squares[0] += PetscRealPart(PetscConj(a[i]) * alongW - PetscConj(b[i]) * a[i]);
    a[i] = -a[i];
    b[i] = alongW;
  }
  PetscCall(VecMAXPY(q, n, a, d->Z));
  PetscCall(VecMAXPY(q, n, b, d->W));
  PetscFunctionReturn(PETSC_SUCCESS);
}
