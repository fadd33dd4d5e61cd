/*
  Conjugate gradients on a symmetric normal form, with a symmetric constraint preconditioner (Luksan and Vlcek, Numer. Linear Algebra
  Appl. 5, 1998). Both are indefinite, so nothing is minimized, but the steps are about those of GMRES and need no basis.
  A step has two reductions.
*/
#include "ksp/saddle.h"

PetscErrorCode SaddleCGIterate(SaddleDriver *d, SaddleVec r, SaddleVec y)
{
  const SaddleSystem *sys        = d->sys;
  PetscScalar         squares[2] = {0, 0}, before = 0;
  SaddleVec           direction, work;

  PetscFunctionBegin;
  PetscCall(SaddleGetWorkPairs(d, 2, (SaddleVec *[]){&direction, &work}));
  for (int role = 0; role < 2; role++) PetscCall(SaddleSystemAddSquares(sys, role, r.block[role], squares));
  SaddleAllreduce(squares, 2, MPIU_SCALAR, MPIU_SUM, sys->comm);
  PetscCall(SaddleStart(d, SaddleNormsOf(squares), SaddleNormsOf(squares).weighted));
  while (SaddleRunning(d)) {
    PetscScalar rho, alpha, sums[7] = {0}; /* those of SaddleAddLocalGram() in both norms, and the curvature */

    PetscCall(SaddlePrecondition(d, r, work));
    PetscCall(VecDot(work.all, r.all, &rho));
    PetscCall(before != 0 ? SaddleVecCombine(direction, 2, (PetscScalar[]){rho / before, 1}, (SaddleVec[]){direction, work}) : SaddleVecCopy(work, direction));
    PetscCall(SaddleMult(sys, direction, work));
    PetscCall(SaddleAddLocalGram(sys->unscale.all, r.all, work.all, sums));
    PetscCall(SaddleAddLocalGram(sys->weights.all, r.all, work.all, sums + 3));
    PetscCall(SaddleLocalDots(1, &direction.all, &work.all, sums + 6));
    SaddleAllreduce(sums, 7, MPIU_SCALAR, MPIU_SUM, sys->comm);
    /* Where a form has cancelled, as if b is a pure gradient, a stationary step starts the recurrence anew. */
    before = PetscMin(PetscAbsScalar(rho), PetscAbsScalar(sums[6])) > SADDLE_CANCELLED * PetscRealPart(sums[3]) ? rho : 0;
    alpha  = before != 0 ? rho / sums[6] : 1;
    PetscCall(SaddleVecAXPY(y, alpha, direction));
    PetscCall(SaddleVecAXPY(r, -alpha, work));
    for (int i = 0; i < 2; i++) squares[i] = sums[3 * i] - 2 * PetscRealPart(alpha * sums[3 * i + 1]) + SaddleAbs2(alpha) * sums[3 * i + 2];
    PetscCall(SaddleStep(d, SaddleNormsOf(squares), SaddleNormsOf(squares).weighted));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
