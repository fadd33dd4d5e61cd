/*
  pbcgstab: Bi-CGSTAB in the null space of the constraints, Algorithm 5.1 of

  Orban, Projected Krylov methods for unsymmetric augmented systems, Cahiers du GERAD G-2008-46.

  d is the projected search direction. A step has two products with A, two projections and three reductions.
*/
#include "ksp/projected.h"

static PetscErrorCode Iterate(KSP ksp, SaddleVec rhs, SaddleVec y)
{
  MPI_Comm    comm = SaddleComm(ksp);
  SaddlePair  r, v, t;
  SaddleVec   d, shadow;
  PetscScalar rho, alpha, omega, beta, sums[3];

  PetscFunctionBegin;
  PetscCall(SaddleProjectedGetWork(ksp, 3, (SaddlePair *[]){&r, &v, &t}, 2, (SaddleVec *[]){&d, &shadow}));
  PetscCall(SaddleProjectedStart(ksp, rhs, y, r, shadow, &rho));
  PetscCall(SaddleVecCopy(r.z, d));
  while (SaddleRunning(ksp)) {
    PetscCall(SaddleProjectedApply(ksp, d, v));
    PetscCall(SaddleShadowDot(ksp, shadow, v, &sums[0]));
    SaddleAllreduce(sums, 1, MPIU_SCALAR, MPIU_SUM, comm);
    if (sums[0] == 0) SaddleProjectedBreakDown(ksp);
    if (!SaddleRunning(ksp)) break;
    alpha = rho / sums[0];

    /* s = r - alpha v is held in r */
    PetscCall(SaddlePairCombine(ksp, r, 2, (PetscScalar[]){1, -alpha}, (SaddlePair[]){r, v}));
    PetscCall(SaddleProjectedApply(ksp, r.z, t));
    PetscCall(SaddlePairDots(ksp, t, 2, (SaddlePair[]){r, t}, sums));
    SaddleAllreduce(sums, 2, MPIU_SCALAR, MPIU_SUM, comm);
    omega = sums[1] != 0 ? sums[0] / sums[1] : 0;                                                         /* t = 0 if the first half has solved the system */
    if (sums[1] != 0 && PetscAbsScalar(omega) < SADDLE_NEGLIGIBLE * PetscAbsScalar(alpha)) omega = alpha; /* any but 0 keeps the recurrence alive */
    PetscCall(SaddleVecCombine(y, 3, (PetscScalar[]){1, alpha, omega}, (SaddleVec[]){y, d, r.z}));
    PetscCall(SaddlePairCombine(ksp, r, 2, (PetscScalar[]){1, -omega}, (SaddlePair[]){r, t}));

    PetscCall(SaddleShadowDot(ksp, shadow, r, &sums[0]));
    PetscCall(SaddleEuclideanSquare(ksp, r, &sums[1]));
    PetscCall(SaddlePairDots(ksp, r, 1, &r, &sums[2]));
    SaddleAllreduce(sums, 3, MPIU_SCALAR, MPIU_SUM, comm);
    if (omega == 0 || sums[0] == 0) SaddleProjectedBreakDown(ksp);
    PetscCall(SaddleStep(ksp, PetscSqrtReal(PetscAbsScalar(sums[1])), PetscSqrtReal(PetscAbsScalar(sums[2]))));
    if (!SaddleRunning(ksp)) break;

    beta = (alpha / omega) * (sums[0] / rho);
    rho  = sums[0];
    PetscCall(SaddleDirectionCombine(ksp, d, 3, (PetscScalar[]){beta, 1, -beta * omega}, (SaddleVec[]){d, r.z, v.z}));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_PBCGSTAB(KSP ksp)
{
  static const SaddleMethodOps ops = {.name = KSPPBCGSTAB, .iterate = Iterate, SADDLE_PROJECTED_OPS};

  return SaddleProjectedCreate(ksp, &ops);
}
