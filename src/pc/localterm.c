/*
  A better first term for twoterm, learnt from a finished solve. The diagonal stands in for a mass matrix, and is off by that matrix's
  condition number: 4 for linear elements and 9 for bilinear ones. U = |B| D^-1 |B|^H + |C| is small on the same oscillating vectors
  as a mass matrix, so a polynomial in U can undo that. With s the diagonal of B D^-1 B^H + C,

      N^-1 = s^-1/2 q(U) s^-1/2 + weight (B W B^H + C)^-1,

  with q and the weight fitted so that N^-1 y = w for the solve's pairs y = S w. Nonnegative Bernstein coefficients keep N positive definite.
*/
#include "pc/blockpc.h"

#define DEGREE    SADDLE_LOCAL_DEGREE
#define NTERMS    (DEGREE + 2) /* the powers of U, then the second term */
#define MIN_PAIRS 4

#define SWEEPS 2000

static PetscErrorCode Magnitudes(Mat aij, Mat *magnitudes)
{
  SaddleRows rows;

  PetscFunctionBegin;
  *magnitudes = NULL;
  if (!aij) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDuplicate(aij, MAT_COPY_VALUES, magnitudes));
  PetscCall(SaddleRowsGet(*magnitudes, &rows));
  for (int s = 0; s < rows.nparts; s++) {
    PetscScalar *a;

    PetscCall(MatSeqAIJGetArray(rows.part[s].mat, &a));
    for (PetscInt k = 0; k < rows.part[s].i[rows.m]; k++) a[k] = PetscAbsScalar(a[k]);
    PetscCall(MatSeqAIJRestoreArray(rows.part[s].mat, &a));
  }
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* U is scaled to a constant diagonal and to eigenvalues from 0 to 1. */
static PetscErrorCode CreateU(SaddleLocalTerm *term, const SaddleSchurBlocks *blocks)
{
  SaddleProduct product = {0};
  Mat           B, Bt, C;
  Vec           weights;
  PetscReal     bound;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(blocks->diagonal, &weights));
  PetscCall(SaddleMatMaskDenseRows(blocks->Bt, weights, NULL));
  PetscCall(VecPointwiseDivide(weights, weights, blocks->diagonal));
  PetscCall(MatCreateVecs(blocks->B, NULL, &term->scale));
  for (int i = 0; i < 2; i++) PetscCall(VecDuplicate(term->scale, &term->work[i]));
  PetscCall(SaddleSchurDiagonal(blocks, weights, term->scale));
  PetscCall(VecSqrtAbs(term->scale));
  PetscCall(VecReciprocal(term->scale));
  PetscCall(Magnitudes(blocks->B, &B));
  PetscCall(Magnitudes(blocks->C, &C));
  PetscCall(MatTranspose(B, MAT_INITIAL_MATRIX, &Bt));
  PetscCall(SaddleProductUpdate(&product, B, weights, Bt, C));
  PetscCall(SaddleMatKeep(&term->U, product.sum));
  PetscCall(MatDiagonalScale(term->U, term->scale, term->scale));
  PetscCall(MatNorm(term->U, NORM_INFINITY, &bound));
  if (bound > 0) PetscCall(MatScale(term->U, 1 / bound));
  PetscCall(SaddleProductReset(&product));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&Bt));
  PetscCall(MatDestroy(&C));
  PetscCall(VecDestroy(&weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds one pair to the normal equations for the coefficients of the powers; the last row is their right-hand side. */
static PetscErrorCode AddPair(SaddleLocalTerm *term, Vec w, Vec y, Vec second, Vec terms[], PetscReal gram[][NTERMS + 1])
{
  PetscScalar dots[NTERMS + 1][NTERMS + 1];

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(terms[0], term->scale, y));
  for (int k = 1; k <= DEGREE; k++) PetscCall(MatMult(term->U, terms[k - 1], terms[k]));
  PetscCall(VecPointwiseDivide(terms[NTERMS - 1], second, term->scale));
  PetscCall(VecPointwiseDivide(terms[NTERMS], w, term->scale));
  for (int k = 0; k <= NTERMS; k++) PetscCall(SaddleLocalMDot(NTERMS + 1, terms, terms[k], dots[k]));
  SaddleAllreduce(&dots[0][0], (NTERMS + 1) * (NTERMS + 1), MPIU_SCALAR, MPIU_SUM, SaddleComm(w));
  for (int k = 0; k <= NTERMS && dots[NTERMS][NTERMS] != 0; k++)
    for (int l = 0; l <= NTERMS; l++) gram[k][l] += PetscRealPart(dots[k][l] / dots[NTERMS][NTERMS]); /* relative errors */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sum of the pairs' squared relative errors, with a diagonal first term of this weight */
static PetscReal SquaredError(PetscReal gram[][NTERMS + 1], PetscReal weight)
{
  const PetscReal amounts[NTERMS + 1] = {[0] = weight, [NTERMS - 1] = 1, [NTERMS] = -1};
  PetscReal       sum                 = 0;

  for (int k = 0; k <= NTERMS; k++)
    for (int l = 0; l <= NTERMS; l++) sum += amounts[k] * gram[k][l] * amounts[l];
  return sum;
}

/* Nonnegative least squares by coordinate descent, where coordinate j is x^j (1 - x)^(DEGREE - j), or last the second term. */
static PetscBool Fit(PetscReal gram[][NTERMS + 1], PetscReal powers[])
{
  PetscReal basis[NTERMS][NTERMS] = {{0}}, amount[NTERMS] = {0}, largest = 0;

  for (int j = 0; j < NTERMS; j++) {
    basis[j][j] = 1;
    for (int k = j + 1; k <= DEGREE; k++) basis[j][k] = -basis[j][k - 1] * (DEGREE - k + 1) / (k - j);
    powers[j] = 0;
  }
  for (int step = 0; step < SWEEPS * NTERMS; step++) {
    const int j     = step % NTERMS;
    PetscReal slope = 0, curvature = 0, change;

    for (int k = 0; k < NTERMS; k++) {
      slope += basis[j][k] * gram[NTERMS][k];
      for (int l = 0; l < NTERMS; l++) {
        slope -= basis[j][k] * gram[k][l] * powers[l];
        curvature += basis[j][k] * gram[k][l] * basis[j][l];
      }
    }
    change = curvature > 0 ? PetscMax(slope / curvature, -amount[j]) : 0;

    amount[j] += change;
    for (int k = 0; k < NTERMS; k++) powers[k] += change * basis[j][k];
  }
  for (int j = 0; j <= DEGREE; j++) largest = PetscMax(largest, amount[j]);
  powers[0] += largest / 256; /* q has no zero */
  return (PetscBool)(largest > 0 && !PetscIsInfOrNanReal(powers[0] + powers[NTERMS - 1]));
}

PetscErrorCode SaddleLocalTermLearn(SaddleLocalTerm *term, const SaddleSchurBlocks *blocks, PetscReal weight, PetscInt n, const Vec W[], const Vec Y[],
                                    const Vec second[])
{
  PetscReal gram[NTERMS + 1][NTERMS + 1] = {{0}}, powers[NTERMS];
  Vec      *terms;

  PetscFunctionBegin;
  if (term->U || n < MIN_PAIRS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CreateU(term, blocks));
  PetscCall(VecDuplicateVecs(term->scale, NTERMS + 1, &terms));
  for (PetscInt i = 0; i < n; i++) PetscCall(AddPair(term, W[i], Y[i], second[i], terms, gram));
  PetscCall(VecDestroyVecs(NTERMS + 1, &terms));
  /* Where N is off by more than its own size, as in an interior-point system, a fit only scales it down to suit the outliers. */
  if (!(SquaredError(gram, weight) < (PetscReal)n) || !Fit(gram, powers)) PetscFunctionReturn(SaddleLocalTermForget(term));
  PetscCall(PetscArraycpy(term->q, powers, DEGREE + 1));
  term->weight = powers[NTERMS - 1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLocalTermApply(const SaddleLocalTerm *term, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(term->work[0], term->scale, b));
  PetscCall(SaddleCombine(x, 1, (PetscScalar[]){term->q[DEGREE]}, term->work));
  for (int k = DEGREE - 1; k >= 0; k--) {
    PetscCall(MatMult(term->U, x, term->work[1]));
    PetscCall(SaddleCombine(x, 2, (PetscScalar[]){term->q[k], 1}, term->work));
  }
  PetscCall(VecPointwiseMult(x, term->scale, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLocalTermForget(SaddleLocalTerm *term)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&term->U));
  PetscCall(VecDestroy(&term->scale));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&term->work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
