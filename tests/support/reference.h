/* Textbook answers for a small Problem, from its dense Schur complement. Every rank holds a copy of everything, and the plugin has no part in it. */
#ifndef TESTS_REFERENCE_H
#define TESTS_REFERENCE_H

#include "check.h"
#include "problems.h"

typedef struct {
  const Problem *problem;
  IS             u, p;
  Mat            A, Bt, B, C;
  Mat            S, mass, identity; /* dense, m x m; the last two are choices of N */
  KSP            inverse_of_A;
} Reference;

PetscErrorCode ReferenceCreate(const Problem *problem, Reference *reference);
PetscErrorCode ReferenceDestroy(Reference *reference);

/* Collective. Creates copies of the two parts of x; either may be NULL. */
PetscErrorCode ReferenceSplit(const Reference *reference, Vec x, Vec *u, Vec *p);

/* Collective. Fills x, laid out as the problem's vectors, from the two parts; NULL stands for zeros. */
PetscErrorCode ReferenceJoin(const Reference *reference, Vec u, Vec p, Vec x);

/* Collective. The direct solution of K x = b; in an enclosed flow, the one whose pressures sum to zero. */
PetscErrorCode ReferenceSolve(const Reference *reference, Vec b, Vec x);

/* Collective. Iterates 1 to `steps` of FOM on S p = B A^-1 f - g with the preconditioner N, which for a symmetric S is CG.
   x[k - 1] receives p and its u = A^-1 (f - B^T p), and natural[k] the N^-1 norm of the residual, from k = 0. */
PetscErrorCode ReferenceFOM(const Reference *reference, Mat N, Vec b, PetscInt steps, Vec x[], PetscReal natural[]);

/* The eigenpairs of N^-1 S in rising order. values has m entries; the vectors are the columns of a new matrix, unless NULL. */
PetscErrorCode ReferenceEigenpairs(const Reference *reference, Mat N, PetscReal values[], Mat *vectors);

/* The smallest nonzero eigenvalue of N^-1 S, and the largest. */
PetscErrorCode ReferenceExtremeEigenvalues(const Reference *reference, Mat N, PetscReal *smallest, PetscReal *largest);

/* Collective. (du^T A du + dp^T C dp)^(1/2) for the difference of x and y. */
PetscErrorCode ReferenceEnergyDistance(const Reference *reference, Vec x, Vec y, PetscReal *distance);

/* Collective. The relative residual of y in [M00 M01; M10 -M11] y = r, for sequential blocks in that order; NULL stands for zeros. */
PetscErrorCode ReferenceBlockResidual(const Reference *reference, const Mat blocks[4], Vec r, Vec y, PetscReal *relative);

/* Creates the m x m matrix B diag(weights) B^T + C. */
PetscErrorCode ReferenceCreateWeightedSchur(const Reference *reference, Vec weights, Mat *product);

/* Collective. Makes S itself the problem's approximation of the Schur complement, in place of the mass matrix. */
PetscErrorCode ReferenceReplaceMassBySchur(const Reference *reference, Problem *problem);

/* Collective. Creates the solution by dense elimination on all of K, which needs no invertible A. An enclosed flow's first pressure is 0. */
PetscErrorCode ProblemSolveDirectly(const Problem *problem, Vec *x);

/* Collective. |x - expected| / |expected|, without the constant pressure of an enclosed flow. */
PetscErrorCode ProblemRelativeError(const Problem *problem, Vec x, Vec expected, PetscReal *error);

/* x = M^-1 b and (r^T M^-1 r)^(1/2), for a sequential M. */
PetscErrorCode SolveDensely(Mat M, Vec b, Vec x);
PetscErrorCode NormInInverse(Mat M, Vec r, PetscReal *norm);

/* Whether a value is within a relative tolerance of the expected one. */
static inline bool IsClose(PetscReal value, PetscReal expected, PetscReal tolerance)
{
  return PetscAbsReal(value - expected) <= tolerance * PetscAbsReal(expected);
}

#endif
