/*
  pbcgstab: Bi-CGSTAB in the null space of the constraints, Algorithm 5.1 of

  Orban, Projected Krylov methods for unsymmetric augmented systems, Cahiers du GERAD G-2008-46.

  dir is the projected search direction. A step has two products with A, two projections and three reductions.
*/
#include "ksp/projected.h"

PetscErrorCode SaddleBiCGSTABIterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y)
{
  MPI_Comm    comm = SaddleComm(d->ksp);
  SaddlePair  r, v, t;
  SaddleVec   dir, shadow;
  PetscScalar rho, alpha, omega, beta, sums[4];

  PetscFunctionBegin;
  PetscCall(SaddleProjectedGetWork(d, 3, (SaddlePair *[]){&r, &v, &t}, 2, (SaddleVec *[]){&dir, &shadow}));
  PetscCall(SaddleProjectedStart(d, rhs, y, r, shadow, &rho));
  PetscCall(SaddleVecCopy(r.z, dir));
  while (SaddleRunning(d)) {
    PetscCall(SaddleProjectedApply(d, dir, v));
    PetscCall(SaddleShadowDot(d, shadow, v, &sums[0]));
    SaddleAllreduce(sums, 1, MPIU_SCALAR, MPIU_SUM, comm);
    if (sums[0] == 0) SaddleProjectedBreakDown(d);
    if (!SaddleRunning(d)) break;
    alpha = rho / sums[0];

    /* s = r - alpha v is held in r */
    PetscCall(SaddlePairCombine(d, r, 2, (PetscScalar[]){1, -alpha}, (SaddlePair[]){r, v}));
    PetscCall(SaddleProjectedApply(d, r.z, t));
    PetscCall(SaddlePairDots(d, t, 2, (SaddlePair[]){r, t}, sums));
    SaddleAllreduce(sums, 2, MPIU_SCALAR, MPIU_SUM, comm);
    omega = sums[1] != 0 ? sums[0] / sums[1] : 0;                                                         /* t = 0 if the first half has solved the system */
    if (sums[1] != 0 && PetscAbsScalar(omega) < SADDLE_NEGLIGIBLE * PetscAbsScalar(alpha)) omega = alpha; /* any but 0 keeps the recurrence alive */
    PetscCall(SaddleVecCombine(y, 3, (PetscScalar[]){1, alpha, omega}, (SaddleVec[]){y, dir, r.z}));
    PetscCall(SaddlePairCombine(d, r, 2, (PetscScalar[]){1, -omega}, (SaddlePair[]){r, t}));

    PetscCall(SaddleShadowDot(d, shadow, r, &sums[0]));
    PetscCall(SaddleResidualSquares(d, r, &sums[2]));
    PetscCall(SaddlePairDots(d, r, 1, &r, &sums[1]));
    SaddleAllreduce(sums, 4, MPIU_SCALAR, MPIU_SUM, comm);
    if (omega == 0 || sums[0] == 0) SaddleProjectedBreakDown(d);
    PetscCall(SaddleStep(d, SaddleNormsOf(sums + 2), PetscSqrtReal(PetscAbsScalar(sums[1]))));
    if (!SaddleRunning(d)) break;

    beta = (alpha / omega) * (sums[0] / rho);
    rho  = sums[0];
    PetscCall(SaddleDirectionCombine(d, dir, 3, (PetscScalar[]){beta, 1, -beta * omega}, (SaddleVec[]){dir, r.z, v.z}));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_PBCGSTAB(KSP ksp)
{
  static const SaddleMethod method = {.name = KSPPBCGSTAB, .kind = SADDLE_METHOD_PBCGSTAB, .iterate = SaddleBiCGSTABIterate, SADDLE_PROJECTED_OPS};

  return SaddleProjectedCreate(ksp, &method);
}
