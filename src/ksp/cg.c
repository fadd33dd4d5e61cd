/*
  Conjugate gradients on a symmetric normal form, with a symmetric constraint preconditioner (Luksan and Vlcek, Numer. Linear Algebra
  Appl. 5, 1998). Both are indefinite, so nothing is minimized, but the steps are about those of GMRES and need no basis.
  A step has two reductions.
*/
#include "ksp/saddle.h"

/* Of the residual r and the product q of K with the direction */
typedef struct {
  PetscScalar gram[2][3]; /* in the application's norm, then in the weighted one */
  PetscScalar curvature;
} Sums;

static PetscErrorCode Measure(const SaddleSystem *sys, Vec r, Vec direction, Vec q, Sums *sums)
{
  PetscFunctionBegin;
  PetscCall(SaddleLocalGrams((Vec[]){sys->unscale.all, sys->weights.all}, r, q, sums->gram));
  PetscCall(SaddleLocalDots(1, &direction, &q, &sums->curvature));
  SaddleAllreduce(sums, sizeof(*sums) / sizeof(sums->curvature), MPIU_SCALAR, MPIU_SUM, sys->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCGIterate(SaddleDriver *d, SaddleVec r, SaddleVec y)
{
  const SaddleSystem *sys        = d->sys;
  PetscScalar         squares[2] = {0, 0}, lastRho = 0;
  bool                restart = true;
  SaddleVec           direction, work;

  PetscFunctionBegin;
  PetscCall(SaddleGetWorkPairs(d, 2, (SaddleVec *[]){&direction, &work}));
  for (int role = 0; role < 2; role++) PetscCall(SaddleSystemAddSquares(sys, role, r.block[role], squares));
  SaddleAllreduce(squares, 2, MPIU_SCALAR, MPIU_SUM, sys->comm);
  PetscCall(SaddleStart(d, SaddleNormsOf(squares), SaddleNormsOf(squares).weighted));
  while (SaddleRunning(d)) {
    PetscScalar rho, alpha;
    Sums        sums;

    PetscCall(SaddlePrecondition(d, r, work));
    PetscCall(SaddleLocalDots(1, &r.all, &work.all, &rho));
    SaddleAllreduce(&rho, 1, MPIU_SCALAR, MPIU_SUM, sys->comm);
    PetscCall(restart ? SaddleVecCopy(work, direction) : SaddleVecCombine(direction, 2, (PetscScalar[]){rho / lastRho, 1}, (SaddleVec[]){direction, work}));
    PetscCall(SaddleMult(sys, direction, work));
    PetscCall(Measure(sys, r.all, direction.all, work.all, &sums));
    /* Where a form has cancelled, as if b is a pure gradient, a stationary step starts the recurrence anew. */
    restart = PetscMin(PetscAbsScalar(rho), PetscAbsScalar(sums.curvature)) <= SADDLE_CANCELLED * PetscRealPart(sums.gram[1][SADDLE_XX]);
    alpha   = restart ? 1 : rho / sums.curvature;
    lastRho = rho;
    PetscCall(SaddleVecAXPY(y, alpha, direction));
    PetscCall(SaddleVecAXPY(r, -alpha, work));
    for (int i = 0; i < 2; i++)
      squares[i] = sums.gram[i][SADDLE_XX] - 2 * PetscRealPart(alpha * sums.gram[i][SADDLE_XY]) + SaddleAbs2(alpha) * sums.gram[i][SADDLE_YY];
    PetscCall(SaddleStep(d, SaddleNormsOf(squares), SaddleNormsOf(squares).weighted));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
