/*
  ptfqmr: TFQMR in the null space of the constraints, Algorithm 3.1 of

  Orban, Projected Krylov methods for unsymmetric augmented systems, Cahiers du GERAD G-2008-46.

  w is the residual of CGS, q (the paper's y) the projected direction, and v carries K q through the recurrence. The iterate's own
  residual r follows from w, as r = (1 - c^2) r + c^2 w. An iteration is both half steps: two products with A, two projections and
  four reductions.
*/
#include "ksp/projected.h"

static PetscErrorCode Iterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y)
{
  MPI_Comm    comm = SaddleComm(d->ksp);
  SaddlePair  r, w, v, Kq;
  SaddleVec   q, dir, shadow;
  PetscScalar rho, alpha, beta = 0, eta = 0, sums[3] = {0, 0, 0};
  PetscReal   tau, theta = 0;

  PetscFunctionBegin;
  PetscCall(SaddleProjectedGetWork(d, 4, (SaddlePair *[]){&r, &w, &v, &Kq}, 3, (SaddleVec *[]){&q, &dir, &shadow}));
  PetscCall(SaddleProjectedStart(d, rhs, y, r, shadow, &rho));
  PetscCall(SaddlePairCombine(d, w, 1, (PetscScalar[]){1}, &r));
  tau = d->correction.progress.start;
  while (SaddleRunning(d)) {
    PetscReal c2 = 0;

    /* v = K q + beta (K q_old + beta v) */
    PetscCall(SaddleDirectionCombine(d, q, 2, (PetscScalar[]){beta, 1}, (SaddleVec[]){q, w.z}));
    PetscCall(SaddlePairCombine(d, v, 2, (PetscScalar[]){beta * beta, beta}, (SaddlePair[]){v, Kq}));
    PetscCall(SaddleProjectedApply(d, q, Kq));
    PetscCall(SaddlePairCombine(d, v, 2, (PetscScalar[]){1, 1}, (SaddlePair[]){v, Kq}));
    PetscCall(SaddleShadowDot(d, shadow, v, &sums[0]));
    SaddleAllreduce(sums, 1, MPIU_SCALAR, MPIU_SUM, comm);
    if (sums[0] == 0) SaddleProjectedBreakDown(d);
    if (!SaddleRunning(d)) break;
    alpha = rho / sums[0];

    for (int half = 0; half < 2 && tau > 0; half++) {
      if (half) {
        PetscCall(SaddleDirectionCombine(d, q, 2, (PetscScalar[]){1, -alpha}, (SaddleVec[]){q, v.z}));
        PetscCall(SaddleProjectedApply(d, q, Kq));
      }
      PetscCall(SaddlePairCombine(d, w, 2, (PetscScalar[]){1, -alpha}, (SaddlePair[]){w, Kq}));
      PetscCall(SaddleVecCombine(dir, 2, (PetscScalar[]){theta * theta * eta / alpha, 1}, (SaddleVec[]){dir, q}));
      PetscCall(SaddlePairDots(d, w, 1, &w, &sums[0]));
      if (half) PetscCall(SaddleShadowDot(d, shadow, w, &sums[1]));
      SaddleAllreduce(sums, 1 + half, MPIU_SCALAR, MPIU_SUM, comm);
      theta = PetscSqrtReal(PetscAbsScalar(sums[0])) / tau;
      c2    = 1 / (1 + theta * theta);
      tau *= theta * PetscSqrtReal(c2);
      eta = c2 * alpha;
      PetscCall(SaddleVecAXPY(y, eta, dir));
      PetscCall(SaddlePairCombine(d, r, 2, (PetscScalar[]){theta * theta * c2, c2}, (SaddlePair[]){r, w}));
    }
    beta = tau > 0 ? sums[1] / rho : 0;
    rho  = sums[1];
    if (beta == 0) SaddleProjectedBreakDown(d);

    PetscCall(SaddleResidualSquares(d, r, sums));
    PetscCall(SaddlePairDots(d, r, 1, &r, &sums[2]));
    SaddleAllreduce(sums, 3, MPIU_SCALAR, MPIU_SUM, comm);
    PetscCall(SaddleStep(d, SaddleNormsOf(sums), PetscSqrtReal(PetscAbsScalar(sums[2]))));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_PTFQMR(KSP ksp)
{
  static const SaddleMethod method = {.name = KSPPTFQMR, .kind = SADDLE_METHOD_PTFQMR, .iterate = Iterate, SADDLE_PROJECTED_OPS};

  return SaddleProjectedCreate(ksp, &method);
}
