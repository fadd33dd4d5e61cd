/*
  ptfqmr: TFQMR in the null space of the constraints, Algorithm 3.1 of

  Orban, Projected Krylov methods for unsymmetric augmented systems, Cahiers du GERAD G-2008-46.

  w is the residual of CGS, q (the paper's y) the projected direction, and v carries K q through the recurrence. The iterate's own
  residual r follows from w, as r = (1 - c^2) r + c^2 w. An iteration is both half steps: two products with A, two projections and
  four reductions.
*/
#include "ksp/projected.h"

static PetscErrorCode Iterate(KSP ksp, SaddleVec rhs, SaddleVec y)
{
  MPI_Comm    comm = SaddleComm(ksp);
  SaddlePair  r, w, v, Kq;
  SaddleVec   q, d, shadow;
  PetscScalar rho, alpha, beta = 0, eta = 0, sums[2] = {0, 0};
  PetscReal   tau, theta = 0;

  PetscFunctionBegin;
  PetscCall(SaddleProjectedGetWork(ksp, 4, (SaddlePair *[]){&r, &w, &v, &Kq}, 3, (SaddleVec *[]){&q, &d, &shadow}));
  PetscCall(SaddleProjectedStart(ksp, rhs, y, r, shadow, &rho));
  PetscCall(SaddlePairCombine(ksp, w, 1, (PetscScalar[]){1}, &r));
  tau = SaddleMethodOf(ksp)->pass.start;
  while (SaddleRunning(ksp)) {
    PetscReal c2 = 0, natural = 0;

    /* v = K q + beta (K q_old + beta v) */
    PetscCall(SaddleDirectionCombine(ksp, q, 2, (PetscScalar[]){beta, 1}, (SaddleVec[]){q, w.z}));
    PetscCall(SaddlePairCombine(ksp, v, 2, (PetscScalar[]){beta * beta, beta}, (SaddlePair[]){v, Kq}));
    PetscCall(SaddleProjectedApply(ksp, q, Kq));
    PetscCall(SaddlePairCombine(ksp, v, 2, (PetscScalar[]){1, 1}, (SaddlePair[]){v, Kq}));
    PetscCall(SaddleShadowDot(ksp, shadow, v, &sums[0]));
    SaddleAllreduce(sums, 1, MPIU_SCALAR, MPIU_SUM, comm);
    if (sums[0] == 0) SaddleProjectedBreakDown(ksp);
    if (!SaddleRunning(ksp)) break;
    alpha = rho / sums[0];

    for (int half = 0; half < 2 && tau > 0; half++) {
      if (half) {
        PetscCall(SaddleDirectionCombine(ksp, q, 2, (PetscScalar[]){1, -alpha}, (SaddleVec[]){q, v.z}));
        PetscCall(SaddleProjectedApply(ksp, q, Kq));
      }
      PetscCall(SaddlePairCombine(ksp, w, 2, (PetscScalar[]){1, -alpha}, (SaddlePair[]){w, Kq}));
      PetscCall(SaddleVecCombine(d, 2, (PetscScalar[]){theta * theta * eta / alpha, 1}, (SaddleVec[]){d, q}));
      PetscCall(SaddlePairDots(ksp, w, 1, &w, &sums[0]));
      if (half) PetscCall(SaddleShadowDot(ksp, shadow, w, &sums[1]));
      SaddleAllreduce(sums, 1 + half, MPIU_SCALAR, MPIU_SUM, comm);
      theta = PetscSqrtReal(PetscAbsScalar(sums[0])) / tau;
      c2    = 1 / (1 + theta * theta);
      tau *= theta * PetscSqrtReal(c2);
      eta = c2 * alpha;
      PetscCall(SaddleVecAXPY(y, eta, d));
      PetscCall(SaddlePairCombine(ksp, r, 2, (PetscScalar[]){theta * theta * c2, c2}, (SaddlePair[]){r, w}));
    }
    beta = tau > 0 ? sums[1] / rho : 0;
    rho  = sums[1];
    if (beta == 0) SaddleProjectedBreakDown(ksp);

    PetscCall(SaddleEuclideanSquare(ksp, r, &sums[0]));
    PetscCall(SaddlePairDots(ksp, r, 1, &r, &sums[1]));
    SaddleAllreduce(sums, 2, MPIU_SCALAR, MPIU_SUM, comm);
    natural = PetscSqrtReal(PetscAbsScalar(sums[1]));
    PetscCall(SaddleStep(ksp, PetscSqrtReal(PetscAbsScalar(sums[0])), natural));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_PTFQMR(KSP ksp)
{
  static const SaddleMethodOps ops = {.name = KSPPTFQMR, .iterate = Iterate, SADDLE_PROJECTED_OPS};

  return SaddleProjectedCreate(ksp, &ops);
}
