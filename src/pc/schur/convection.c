/*
  The convective part of twoterm's second term. With L = B W B^H + C, the least-squares commutator L^-1 B W A W B^H L^-1 approximates S^-1
  (Elman, Howle, Shadid, Shuttleworth and Tuminaro, SIAM J. Sci. Comput. 27, 2006). Its Hermitian part worsens as the mesh is refined, and
  twoterm has a better one. So only the skew part of A is taken, which also keeps the Hermitian part of N^-1 positive.
  Where the mesh does not resolve the wind, that part alone is nearly singular across it, and the upwinded transport takes its place.
*/
#include "pc/schur/schur.h"

/* y = B W M W B^H x, where y may be x. M is (A + sign A^H) / 2, or the transport: itself, or with a positive sign its adjoint. */
static PetscErrorCode Mult(const SaddleConvection *term, PetscReal sign, Vec x, Vec y)
{
  Vec const *work = term->work;

  PetscFunctionBegin;
  PetscCall(MatMultHermitianTranspose(term->B, x, work[0]));
  PetscCall(VecPointwiseMult(work[0], work[0], term->weights));
  if (term->transports) PetscCall(sign > 0 ? MatMultHermitianTranspose(term->A, work[0], work[1]) : MatMult(term->A, work[0], work[1]));
  else PetscCall(SaddleMatMultWithAdjoint(term->A, sign, work[0], work[1]));
  PetscCall(VecPointwiseMult(work[1], work[1], term->weights));
  PetscCall(MatMult(term->B, work[1], y));
  if (!term->transports) PetscCall(VecScale(y, 0.5));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleConvectionSetUp(SaddleConvection *term, const SaddleSchurBlocks *blocks, Vec weights)
{
  PetscReal norms[2];
  Vec       x;

  PetscFunctionBegin;
  PetscCall(SaddleConvectionReset(term));
  if (!blocks->skewA || !blocks->symmetric) PetscFunctionReturn(PETSC_SUCCESS);
  term->transports = (PetscBool)(blocks->transport != NULL);
  PetscCall(SaddleMatKeep(&term->A, term->transports ? blocks->transport : blocks->skewA));
  PetscCall(SaddleMatKeep(&term->B, blocks->B));
  PetscCall(VecDuplicate(weights, &term->weights));
  PetscCall(VecCopy(weights, term->weights));
  for (int i = 0; i < 2; i++) PetscCall(VecDuplicate(weights, &term->work[i]));
  if (term->transports) PetscFunctionReturn(SaddleMatGetDirections(term->A, &(SaddleDirections){0})); /* products gain from copies that are known */

  /* A may be nonsymmetric only in rows that B does not reach, such as those of Dirichlet conditions. */
  PetscCall(MatCreateVecs(blocks->Bt, &x, NULL));
  for (int i = 0; i < 2; i++) {
    PetscCall(SaddleVecSetNoise(x, 0));
    PetscCall(Mult(term, i ? 1 : -1, x, x));
    PetscCall(VecNorm(x, NORM_2, &norms[i]));
  }
  PetscCall(VecDestroy(&x));
  if (!(norms[0] > SADDLE_AGREEMENT * norms[1])) PetscCall(SaddleConvectionReset(term));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The transpose is the conjugate of the adjoint, which for the skew part is its negative. */
PetscErrorCode SaddleConvectionMult(const SaddleConvection *term, PetscBool transpose, Vec x)
{
  PetscFunctionBegin;
  if (transpose) PetscCall(VecConjugate(x));
  PetscCall(Mult(term, transpose && term->transports ? 1 : -1, x, x));
  if (transpose) PetscCall(VecConjugate(x));
  if (transpose && !term->transports) PetscCall(VecScale(x, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleConvectionReset(SaddleConvection *term)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&term->A));
  PetscCall(MatDestroy(&term->B));
  PetscCall(VecDestroy(&term->weights));
  term->transports = PETSC_FALSE;
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&term->work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
