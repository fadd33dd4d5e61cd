/* What gkbcraig and nscraig share: the reduction to the Schur complement, relaxation, error estimates, and the reuse of earlier solves. */
#ifndef SADDLE_CRAIG_H
#define SADDLE_CRAIG_H

#include "ksp/method.h"

/* Pairs (w, y = S w), by which N is corrected */
typedef struct {
  PetscInt     size, room; /* the most that may be kept, and the most that are */
  PetscBool    sizeSet;
  PetscInt     nsupplied;
  Vec         *supplied;
  PetscInt     n, npending, capacity; /* the first n are in use; the next npending are from the latest solve */
  Vec         *W, *Y, *Z;             /* Z = N^-1 Y, if symmetric */
  PetscReal   *lambda, theta;         /* Y^H Z, which is diagonal; and the eigenvalue that the deflated ones are moved to */
  PetscScalar *coefficients;
  PetscInt     version, nsolves; /* of the solvers that they belong to */
  PetscBool    transposed, symmetric, harvesting;
} SaddleDeflation;

#define SADDLE_CRAIG_DEGREE 2

typedef struct {
  PetscReal q[SADDLE_CRAIG_DEGREE + 1];
  PetscReal plainPace; /* of the solve that it was learnt from */
  PetscInt  steps;     /* of the rough solve with A */
  Vec       work;      /* NULL while there is no polynomial */
} SaddlePolynomial;

typedef struct {
  KSPCraigRelaxation   relaxation;
  KSPCraigStoppingTest test;
  PetscReal            parameter, cap, innerRtol, spectrumBound;
  PetscInt             delay, restart;
  PetscBool            twice;

  PetscInt     innerIterations;
  PetscReal    tau, tolerance; /* the base inner tolerance, and the latest */
  SaddleSeries zeta;           /* the magnitudes, in this pass */
  PetscReal    length;         /* their 2-norm */
  PetscReal    reference;      /* that of the first pass, which the errors are relative to */
  PetscReal    lower, upper;
  PetscBool    firstPass;   /* zeta is that of a first pass */
  PetscReal    pace;        /* of the latest first pass that has ended */
  SaddleSeries alpha, beta; /* of the first pass, for the eigenvalues */

  SaddleDeflation  deflation;
  SaddlePolynomial polynomial;
  struct Basis    *basis; /* nscraig's */
} SaddleCraig;

#define SaddleCraigOf(ksp) ((SaddleCraig *)SaddleMethodOf(ksp)->data)

/* ---- craig.c ---- */

PetscErrorCode SaddleCraigCheck(KSP ksp);
PetscErrorCode SaddleCraigBegin(KSP ksp);
/* u = A^-1 f and t = g - B u, after augmenting f in place */
PetscErrorCode SaddleCraigReduce(KSP ksp, SaddleVec rhs, Vec u, Vec t);
/* w = A^-1 Bt r with the relaxed tolerance, and Sr = B w + C r. The step is expected to be that multiple of r. */
PetscErrorCode SaddleCraigMultSchur(KSP ksp, Vec r, PetscReal expected, Vec Btr, Vec w, Vec Sr);
/* Lowers the base inner tolerance, unless it is the user's, for errors that are relative to this size */
void SaddleCraigTightenFor(KSP ksp, PetscReal size);
/* x = A^-1 b with the given tolerance */
PetscErrorCode SaddleCraigSolve(KSP ksp, PetscReal tolerance, Vec b, Vec x);
/* Takes note of a step of this length; `upper` bounds the error after it */
PetscErrorCode SaddleCraigRecordStep(KSP ksp, PetscReal zeta, PetscReal upper, PetscReal natural);
/* This rank's share of t^H q, and of the squared norm of t in the application's units */
PetscErrorCode SaddleCraigLocalSquares(KSP ksp, Vec t, Vec q, PetscScalar squares[2]);
/* Turns the multiplier of the augmented system into that of the original one */
PetscErrorCode SaddleCraigUnaugment(KSP ksp, SaddleVec y);

/* ---- craigoptions.c ---- */

PetscErrorCode SaddleCraigCreate(KSP ksp, const SaddleMethodOps *ops, PetscInt deflationSize);
PetscErrorCode SaddleCraigSetFromOptions(KSP ksp, const char stem[], SaddleOptionItems PetscOptionsObject);
PetscErrorCode SaddleCraigView(KSP ksp, PetscViewer viewer);
PetscErrorCode SaddleCraigDestroy(KSP ksp);

/* ---- reuse.c ---- */

/* At the start of each pass: learns from the last solve, or forgets all if the matrix has changed */
PetscErrorCode SaddleReuseUpdate(KSP ksp);
/* Forgets what has been learnt, and learns no more from this matrix */
PetscErrorCode SaddleReuseAbandon(KSP ksp, PetscBool *any);
PetscErrorCode SaddleReuseReset(KSP ksp);

/* ---- deflation.c ---- */

/* Starts an empty space with room for `size` vectors and a harvest, or else takes the user's vectors */
PetscErrorCode SaddleDeflationBegin(KSP ksp, PetscInt size);
/* Offers s and S s, scaled to s^H S s = 1 or so, for later solves; `bulk` is a Rayleigh quotient of N^-1 S */
PetscErrorCode SaddleDeflationHarvest(KSP ksp, Vec s, Vec Ss, PetscReal bulk);
/* Takes the pending pairs into use, and keeps as many as there is room for */
PetscErrorCode SaddleDeflationAbsorb(KSP ksp);
/* q = N^-1 t with the deflated N; and if wanted the sums of SaddleCraigLocalSquares(), in the same reduction if that N is symmetric */
PetscErrorCode SaddleDeflationApply(KSP ksp, Vec t, Vec q, PetscReal squares[2]);
/* Whether N, with all that has been learnt, is a fixed Hermitian operator */
PetscBool      SaddleDeflationIsSymmetric(KSP ksp);
PetscErrorCode SaddleDeflationReset(KSP ksp);

/* ---- polynomial.c ---- */

/* Fits the polynomial to the pair y = S w, if there is anything to gain */
PetscErrorCode SaddlePolynomialLearn(KSP ksp, Vec w, Vec y);
/* As SaddleDeflationApply(), with the polynomial if there is one */
PetscErrorCode SaddlePolynomialApply(KSP ksp, Vec t, Vec z, PetscReal squares[2]);
PetscErrorCode SaddlePolynomialForget(KSP ksp);

#endif
