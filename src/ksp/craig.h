/* What gkbcraig and nscraig share: the reduction to the Schur complement, relaxation, error estimates, and deflation. */
#ifndef SADDLE_CRAIG_H
#define SADDLE_CRAIG_H

#include "ksp/method.h"
#include "pc/block/block.h"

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

typedef struct {
  KSPCraigRelaxation   relaxation;
  KSPCraigStoppingTest test;
  PetscReal            parameter, cap, innerRtol, spectrumBound;
  PetscInt             delay, restart;
  PetscBool            twice;

  PetscInt     innerIterations;
  PetscReal    tau, tolerance; /* the base inner tolerance, and the latest */
  SaddleSeries zeta;           /* the magnitudes, in this correction */
  PetscReal    length;         /* their 2-norm */
  PetscReal    reference;      /* that of the first correction, which the errors are relative to */
  PetscReal    lower, upper;
  SaddleSeries alpha, beta; /* of the first correction, for the eigenvalues */

  SaddleDeflation     deflation;
  const SaddlePrimal *primal; /* the solver for A, and N, in this correction */
  const SaddleSchur  *schur;
  struct Basis       *basis; /* nscraig's */
} SaddleCraig;

#define SaddleCraigOf(d) ((SaddleCraig *)d->data)

/* ---- craig.c ---- */

PetscErrorCode SaddleCraigCheck(SaddleDriver *d);
PetscErrorCode SaddleCraigBegin(SaddleDriver *d);
/* Begins a correction: u = A^-1 f and t = g - B u, after augmenting f in place */
PetscErrorCode SaddleCraigReduce(SaddleDriver *d, SaddleVec rhs, Vec u, Vec t);
/* w = A^-1 Bt r with the relaxed tolerance, and Sr = B w + C r. The step is expected to be that multiple of r. */
PetscErrorCode SaddleCraigMultSchur(SaddleDriver *d, Vec r, PetscReal expected, Vec Btr, Vec w, Vec Sr);
/* Lowers the base inner tolerance, unless it is the user's, for errors that are relative to this size */
void SaddleCraigTightenFor(SaddleDriver *d, SaddleNorms size);
/* x = A^-1 b with the given tolerance */
PetscErrorCode SaddleCraigSolve(SaddleDriver *d, PetscReal tolerance, Vec b, Vec x);
/* Offers s and S s, scaled to s^H S s = 1 or so, for later solves; `bulk` is a Rayleigh quotient of N^-1 S */
PetscErrorCode SaddleCraigHarvest(SaddleDriver *d, Vec s, Vec Ss, PetscReal bulk);
/* q = N^-1 t with the deflated N, and in the same reduction the norms of t and the real part of t^H q */
PetscErrorCode SaddleCraigSolveN(SaddleDriver *d, Vec t, Vec q, SaddleNorms *norms, PetscReal *form);
/* z = N^-1 y without the deflation; and a copy of a pair for it, yet to be taken in */
PetscErrorCode SaddleCraigSolvePlainN(SaddleDriver *d, Vec y, Vec z);
PetscErrorCode SaddleCraigAppendPair(SaddleDeflation *space, Vec w, Vec y);
/* Takes note of a step of this length; `upper` bounds the error after it */
PetscErrorCode SaddleCraigRecordStep(SaddleDriver *d, PetscReal zeta, PetscReal upper, PetscReal natural);
/* Turns the multiplier of the augmented system into that of the original one */
PetscErrorCode SaddleCraigUnaugment(SaddleDriver *d, SaddleVec y);

/* ---- craigoptions.c ---- */

PetscErrorCode SaddleCraigCreate(KSP ksp, const SaddleMethod *method, PetscInt deflationSize);
PetscErrorCode SaddleCraigSetFromOptions(SaddleDriver *d, const char stem[], SaddleOptionItems PetscOptionsObject);
PetscErrorCode SaddleCraigView(SaddleDriver *d, PetscViewer viewer);
PetscErrorCode SaddleCraigDestroy(SaddleDriver *d);

/* ---- deflation.c ---- */

/* At the start of each correction: takes in the last solve's pairs, or forgets all if the matrix has changed */
PetscErrorCode SaddleDeflationUpdate(SaddleDriver *d);
/* Whether the deflated N is a fixed Hermitian operator */
PetscBool SaddleDeflationIsSymmetric(SaddleDriver *d);
/* Drops the harvested pairs, and takes no more from this matrix */
PetscErrorCode SaddleDeflationForget(SaddleDriver *d);
PetscErrorCode SaddleDeflationReset(SaddleDriver *d);

#endif
