/*
  A better N for later right-hand sides. Rough solves with A (inner/rough.c) give a cheap Schur complement R, and q(N^-1 R) N^-1 takes the
  place of N^-1. A step then costs two rough solves more, and does the work of two or three steps, each with a whole solve. q is the
  polynomial that minimizes the residual of a mixture of an earlier solve's directions, which between them sample the whole spectrum.
*/
#include "ksp/craig.h"

#define DEGREE SADDLE_CRAIG_DEGREE
#define NTERMS (DEGREE + 1)
/* A polynomial in R is of no use for S if the two differ by more than this share. */
#define MOST_ROUGH 0.5
/* The rough solve takes more steps until they differ by less than this, if each step gains the given factor. */
#define CLOSE      0.2
#define LEAST_GAIN 0.7
#define MAX_STEPS  4

static PetscErrorCode MultRough(KSP ksp, Vec x, Vec y)
{
  const SaddleSystem *sys    = SaddleSystemOf(ksp);
  SaddleInner        *inner  = &SaddleMethodOf(ksp)->spc->parts[0].inner;
  const PetscInt64    before = inner->iterations;
  Vec                 Btx, u, work[2];

  PetscFunctionBegin;
  PetscCall(SaddleGetWork(ksp, SADDLE_PRIMAL, 4, (Vec *[]){&Btx, &u, &work[0], &work[1]}));
  PetscCall(SaddleMultBt(sys, x, PETSC_FALSE, Btx));
  PetscCall(SaddleInnerSolveRoughly(inner, sys->transposed, SaddleCraigOf(ksp)->polynomial.steps, Btx, u, work));
  SaddleCraigOf(ksp)->innerIterations += (PetscInt)(inner->iterations - before);
  PetscCall(SaddleMultB(sys, u, y));
  PetscCall(SaddleMultAddC(sys, 1, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z = N^-1 r, and the norm of r that this gives. Unlike the Euclidean one it does not overlook smooth vectors. */
static PetscErrorCode Measure(KSP ksp, Vec r, Vec z, PetscReal *norm)
{
  PetscReal squares[2];

  PetscFunctionBegin;
  PetscCall(SaddleDeflationApply(ksp, r, z, squares));
  *norm = PetscSqrtReal(PetscAbsReal(squares[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes further steps in the rough solve while R w is far from y = S w and they help. They may not: Gauss-Seidel can diverge under convection. */
static PetscErrorCode ChooseSteps(KSP ksp, Vec w, Vec y, const Vec work[2], PetscReal *error)
{
  PetscInt *steps = &SaddleCraigOf(ksp)->polynomial.steps;
  PetscReal size = 0, distance = 0;

  PetscFunctionBegin;
  PetscCall(Measure(ksp, y, work[1], &size));
  *error = PETSC_MAX_REAL;
  for (*steps = 1; *steps <= MAX_STEPS && *error > CLOSE; ++*steps) {
    PetscCall(MultRough(ksp, w, work[0]));
    PetscCall(VecAXPY(work[0], -1, y));
    PetscCall(Measure(ksp, work[0], work[1], &distance));
    if (!(distance < LEAST_GAIN * PetscMin(*error, 2) * size)) break;
    *error = distance / size;
  }
  --*steps;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Minimizes the norm of v[0] - q[0] v[1] - q[1] v[2] - ..., from the Gram matrix of the v. */
static PetscErrorCode Minimize(PetscScalar gram[][NTERMS + 1], PetscReal q[], PetscBool *found)
{
  PetscScalar vectors[NTERMS][NTERMS];
  PetscReal   scale[NTERMS], values[NTERMS];

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  for (int k = 0; k < NTERMS; k++) {
    const PetscReal square = PetscRealPart(gram[k + 1][k + 1]);

    if (!(square > 0 && square < PETSC_MAX_REAL)) PetscFunctionReturn(PETSC_SUCCESS);
    scale[k] = 1 / PetscSqrtReal(square);
    q[k]     = 0;
  }
  for (int k = 0; k < NTERMS; k++)
    for (int l = 0; l < NTERMS; l++) vectors[k][l] = scale[k] * scale[l] * PetscRealPart(gram[k + 1][l + 1]);
  PetscCall(SaddleHermitianEigen(NTERMS, &vectors[0][0], values));
  *found = (PetscBool)(values[0] > SADDLE_CANCELLED); /* else N is as good as R already */
  for (int j = 0; j < NTERMS && *found; j++) {
    PetscScalar along = 0;

    for (int k = 0; k < NTERMS; k++) along += PetscConj(vectors[j][k]) * scale[k] * PetscRealPart(gram[0][k + 1]);
    for (int k = 0; k < NTERMS; k++) q[k] += scale[k] * PetscRealPart(vectors[j][k] * along) / values[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fit(KSP ksp, Vec w, Vec v[], Vec z[], PetscBool *found)
{
  PetscReal  *q = SaddleCraigOf(ksp)->polynomial.q, error = 0;
  PetscScalar gram[NTERMS + 1][NTERMS + 1];

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  PetscCall(ChooseSteps(ksp, w, v[0], z, &error));
  if (error > MOST_ROUGH) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleDeflationApply(ksp, v[0], z[0], NULL));
  for (int k = 1; k <= NTERMS; k++) {
    PetscCall(MultRough(ksp, z[k - 1], v[k]));
    PetscCall(SaddleDeflationApply(ksp, v[k], z[k], NULL));
  }
  for (int k = 0; k <= NTERMS; k++) PetscCall(VecMDot(v[k], NTERMS + 1, SaddleCraigOf(ksp)->deflation.symmetric ? z : v, gram[k]));
  PetscCall(Minimize(gram, q, found));
  /* Without a real root, q keeps the preconditioner positive definite whatever the spectrum is. */
  if (*found && SaddleCraigOf(ksp)->deflation.symmetric) *found = (PetscBool)(q[0] > 0 && q[1] * q[1] < 4 * q[0] * q[2]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePolynomialLearn(KSP ksp, Vec w, Vec y)
{
  SaddlePart *parts = SaddleMethodOf(ksp)->spc->parts;
  PetscBool   linear, rough, found;
  Vec        *v;

  PetscFunctionBegin;
  PetscCall(SaddlePolynomialForget(ksp));
  PetscCall(SaddleInnerIsLinear(&parts[1].inner, &linear));
  if (!linear) PetscFunctionReturn(PETSC_SUCCESS);
  if (SaddleCraigOf(ksp)->deflation.symmetric && !(parts[0].inner.problem.symmetric && parts[1].symmetric)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleInnerSetUpRoughSolve(&parts[0].inner, &rough));
  if (!rough) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicateVecs(y, 2 * (NTERMS + 1), &v));
  PetscCall(VecCopy(y, v[0]));
  PetscCall(Fit(ksp, w, v, v + NTERMS + 1, &found));
  PetscCall(VecDestroyVecs(2 * (NTERMS + 1), &v));
  if (found) PetscCall(VecDuplicate(y, &SaddleCraigOf(ksp)->polynomial.work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Horner's rule */
PetscErrorCode SaddlePolynomialApply(KSP ksp, Vec t, Vec z, PetscReal squares[2])
{
  const SaddlePolynomial *polynomial = &SaddleCraigOf(ksp)->polynomial;
  Vec                     work       = polynomial->work;
  PetscScalar             dots[2];

  PetscFunctionBegin;
  if (!work) PetscFunctionReturn(SaddleDeflationApply(ksp, t, z, squares));
  PetscCall(SaddleCombine(work, 1, (PetscScalar[]){polynomial->q[DEGREE]}, &t));
  for (int k = DEGREE - 1; k >= 0; k--) {
    PetscCall(SaddleDeflationApply(ksp, work, z, NULL));
    PetscCall(MultRough(ksp, z, work));
    PetscCall(VecAXPY(work, polynomial->q[k], t));
  }
  PetscCall(SaddleDeflationApply(ksp, work, z, NULL));
  PetscCall(SaddleCraigLocalSquares(ksp, t, z, dots));
  SaddleAllreduce(dots, 2, MPIU_SCALAR, MPIU_SUM, SaddleComm(ksp));
  for (int i = 0; i < 2; i++) squares[i] = PetscRealPart(dots[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePolynomialForget(KSP ksp)
{
  return VecDestroy(&SaddleCraigOf(ksp)->polynomial.work);
}
