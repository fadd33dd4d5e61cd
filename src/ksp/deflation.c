/*
  Deflation of N^-1 S, as a correction of N by pairs (w, y = S w). The corrected N maps each y to theta w, which moves those
  eigenvalues to theta, in the bulk of the spectrum. Unlike a projection it stays a valid preconditioner when the y are inexact,
  as they are after relaxed inner solves.

    symmetric, W^H Y = I:   (I - W Y^H) N^-1 (I - Y W^H) + theta W W^H    (Gratton, Sartenaer and Tshimanga, SIAM J. Optim. 21, 2011)
    otherwise, Y^H Y = I:   N^-1 (I - Y Y^H) + theta W Y^H

  The pairs are the user's vectors, or the search directions of earlier solves, of which the outlying Ritz vectors are kept.
  This file makes the pairs, between solves, and craig.c applies them.
*/
#include "ksp/craig.h"

static SaddleDeflation *Deflation(SaddleDriver *d)
{
  return &SaddleCraigOf(d)->deflation;
}

static PetscErrorCode DropPairs(SaddleDeflation *space)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < space->capacity; i++) {
    PetscCall(VecDestroy(&space->W[i]));
    PetscCall(VecDestroy(&space->Y[i]));
    PetscCall(VecDestroy(&space->Z[i]));
  }
  space->n = space->npending = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDeflationReset(SaddleDriver *d)
{
  SaddleDeflation *space = Deflation(d);

  PetscFunctionBegin;
  PetscCall(DropPairs(space));
  PetscCall(PetscFree5(space->W, space->Y, space->Z, space->lambda, space->coefficients));
  space->capacity = 0;
  space->theta    = 0;
  space->version  = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool SaddleDeflationIsSymmetric(SaddleDriver *d)
{
  return (PetscBool)(SaddleCraigOf(d)->schur->symmetric && (Deflation(d)->symmetric || !Deflation(d)->n));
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
    if (lambda[j] <= SADDLE_INDEPENDENT - 4 * PetscMin(lambda[0], 0)) continue; /* a negative eigenvalue shows the size of the errors */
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
static void DropBulk(SaddleDeflation *space, PetscInt k, PetscInt count, PetscScalar columns[])
{
  PetscInt low = 0, high = count;

  if (count <= space->room) return;
  while (low + count - high < space->room) {
    if (space->lambda[low] * space->lambda[high - 1] > space->theta * space->theta) high--;
    else low++;
  }
  for (; high < count; low++, high++) {
    space->lambda[low] = space->lambda[high];
    for (PetscInt i = 0; i < k; i++) columns[low * k + i] = columns[high * k + i];
  }
}

/* If symmetric, the values are harmonic Ritz values; otherwise the w longest for their y come first. */
static PetscErrorCode Absorb(SaddleDriver *d)
{
  SaddleDeflation *space = Deflation(d);
  const PetscInt   k     = space->n + space->npending;
  PetscScalar     *F, *G;
  PetscInt         count;

  PetscFunctionBegin;
  if (!space->room) PetscFunctionReturn(DropPairs(space));
  for (PetscInt i = space->n; i < k && space->symmetric; i++) {
    PetscCall(VecDuplicate(space->Y[i], &space->Z[i]));
    PetscCall(SaddleCraigSolvePlainN(d, space->Y[i], space->Z[i]));
  }
  PetscCall(PetscMalloc2(k * k, &F, k * k, &G));
  PetscCall(Gram(k, space->symmetric ? space->W : space->Y, space->Y, F));
  PetscCall(Gram(k, space->symmetric ? space->Y : space->W, space->symmetric ? space->Z : space->W, G));
  for (PetscInt i = 0; i < k * k && !space->symmetric; i++) G[i] = -G[i];
  PetscCall(SolvePencil(k, F, G, space->lambda, &count));
  if (space->symmetric) DropBulk(space, k, count, F);
  space->n        = PetscMin(count, space->room);
  space->npending = 0;
  PetscCall(Recombine(k, space->n, F, space->W));
  PetscCall(Recombine(k, space->n, F, space->Y));
  if (space->symmetric) PetscCall(Recombine(k, space->n, F, space->Z));
  PetscCall(PetscFree2(F, G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultAccurately(SaddleDriver *d, Vec w, Vec y)
{
  const SaddleSystem *sys = d->sys;
  Vec                 Btw, u;

  PetscFunctionBegin;
  PetscCall(SaddleGetWork(d, SADDLE_PRIMAL, 2, (Vec *[]){&Btw, &u}));
  PetscCall(SaddleSystemRemoveNullSpace(sys, (SaddleVec){.p = w}));
  PetscCall(SaddleMultBt(sys, w, PETSC_FALSE, Btw));
  PetscCall(SaddleCraigSolve(d, PetscMax(SaddleCraigOf(d)->tau, PETSC_SQRT_MACHINE_EPSILON), Btw, u));
  PetscCall(SaddleMultB(sys, u, y));
  PetscCall(SaddleMultAddC(sys, 1, w, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeSupplied(SaddleDriver *d)
{
  const SaddleSystem *sys   = d->sys;
  SaddleDeflation    *space = Deflation(d);
  Vec                 w, y, t;
  PetscScalar         forms[2];
  PetscInt            size;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(sys->work, &w));
  PetscCall(VecDuplicate(sys->work, &y));
  PetscCall(VecDuplicate(sys->work, &t));
  for (PetscInt i = 0; i < space->nsupplied; i++) {
    PetscCall(VecGetSize(space->supplied[i], &size));
    if (size == sys->block[SADDLE_CONSTRAINT].N) PetscCall(VecCopy(space->supplied[i], w));
    else {
      PetscCall(SaddleSystemFromApplication(sys, space->supplied[i], d->v.trial));
      PetscCall(SaddleSystemGather(sys, d->v.trial, (SaddleVec){.p = w}));
    }
    PetscCall(MultAccurately(d, w, y));
    PetscCall(SaddleCraigAppendPair(space, w, y));
  }
  /* Noise finds the bulk of the spectrum. */
  PetscCall(SaddleVecSetNoise(t, 0));
  PetscCall(SaddleSystemRemoveNullSpace(sys, (SaddleVec){.p = t}));
  PetscCall(SaddleCraigSolvePlainN(d, t, w));
  PetscCall(MultAccurately(d, w, y));
  PetscCall(SaddleCraigSolvePlainN(d, y, t));
  PetscCall(VecMDot(y, 2, (Vec[]){t, w}, forms));
  space->theta = forms[1] != 0 ? PetscAbsScalar(forms[0] / forms[1]) : 1;
  PetscCall(VecDestroy(&w));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&t));
  PetscCall(Absorb(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By default the kept vectors may cost only a fraction of a step, which is few of them if A is small beside the constraints. */
static PetscInt AffordableSize(SaddleDriver *d)
{
  const SaddleDeflation *space = Deflation(d);

  return space->sizeSet ? space->size
                        : PetscMin(space->size, SaddleAffordableDeflation(&d->sys->traits, SaddleInnerIsDirect(SaddleCraigOf(d)->primal->pieces->inner)));
}

/* Starts an empty space with room for `size` vectors and a harvest, or else takes the user's vectors. */
static PetscErrorCode Begin(SaddleDriver *d, PetscInt size)
{
  SaddleDeflation *space = Deflation(d);

  PetscFunctionBegin;
  PetscCall(SaddleDeflationReset(d));
  space->version    = d->spc->version;
  space->transposed = d->sys->transposed;
  space->nsolves    = 0;
  space->symmetric  = (PetscBool)(d->method->needsSymmetry || (SaddleIsSymmetric(&d->sys->traits) && SaddleCraigOf(d)->schur->symmetric));
  space->room       = space->nsupplied ? space->nsupplied : size;
  space->capacity   = space->room + (size && !space->nsupplied ? SADDLE_MOST_HARVESTED : 0);
  PetscCall(PetscCalloc5(space->capacity, &space->W, space->capacity, &space->Y, space->capacity, &space->Z, space->capacity, &space->lambda,
                         2 * space->capacity + 3, &space->coefficients));
  if (space->nsupplied) PetscCall(TakeSupplied(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDeflationUpdate(SaddleDriver *d)
{
  SaddleDeflation *space = Deflation(d);
  const PetscBool  first = (PetscBool)!d->solve.restarts;
  /* Eigenvalue estimates and the upper bound speak of N itself. */
  const PetscBool wanted = (PetscBool)(space->size > 0 && !d->ksp->calc_sings && SaddleCraigOf(d)->spectrumBound == 0);

  PetscFunctionBegin;
  if (space->version != d->spc->version || space->transposed != d->sys->transposed || (!space->nsupplied && wanted != (space->capacity > 0)))
    PetscCall(Begin(d, wanted ? AffordableSize(d) : 0));
  if (space->npending && first) {
    /* The default N has the size of S, whereas the mean of the steps' quotients may be that of huge outliers. */
    if (!space->n && d->spc->plan.root.schur == SADDLE_SCHUR_TWOTERM && !d->spc->request.usersSchur) space->theta = 1;
    for (PetscInt i = space->n; i < space->n + space->npending; i++) PetscCall(SaddleSystemRemoveNullSpace(d->sys, (SaddleVec){.p = space->W[i]}));
    PetscCall(Absorb(d));
  }
  /* Recombining costs the square of the size, so it ends once the space is full and has been refined once. */
  if (space->n == space->room && first) space->nsolves++;
  space->harvesting      = (PetscBool)(space->room > 0 && !space->nsupplied && first && space->nsolves < 2);
  d->correction.deflated = (PetscBool)(space->n && !space->nsupplied);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Dependent constraints give S null vectors that nothing tells of. The pairs then hold huge multiples of them, which put round-off into every later solve. */
PetscErrorCode SaddleDeflationForget(SaddleDriver *d)
{
  Deflation(d)->room = 0;
  return DropPairs(Deflation(d));
}
