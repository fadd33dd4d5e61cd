/* PCSADDLE: the solver for A, and the factors of the block LDU factorization with N in place of the Schur complement. */
#include "pc/blockpc.h"

/* The shift for a singular A. Each restart gains its ratio to A's smallest eigenvalue on the null space of B. */
#define PRIMAL_RESCUE PETSC_SQRT_MACHINE_EPSILON

/*
  W in A + B^H W B: the user's eta, and where A has proved indefinite a growing multiple of diag(S)^-1. It is 0 on dense rows, which
  would fill A, and on rows with C, where the solution would change.
*/
static PetscErrorCode FindAugmentation(SaddlePC *spc)
{
  const SaddleSystem *sys = &spc->sys;
  const PetscScalar  *c;
  PetscScalar        *w;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&spc->W));
  if (spc->use.augmentation == 0 && !spc->augmentations) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(sys->assembledB, sys->comm, PETSC_ERR_SUP,
             "The augmented Lagrangian needs the entries of B; assemble it in Amat or Pmat, or set the augmentation to 0");
  PetscCall(VecDuplicate(sys->work, &spc->W));
  PetscCall(VecCopy(sys->D, spc->work));
  PetscCall(VecReciprocal(spc->work));
  PetscCall(SaddleMatWeightedRowSquares(sys->B, spc->work, spc->W));
  PetscCall(VecReciprocal(spc->W));
  PetscCall(VecScale(spc->W, spc->augmentations ? PetscPowRealInt(100, spc->augmentations) : 0));
  PetscCall(VecShift(spc->W, spc->use.augmentation));
  PetscCall(SaddleMatMaskDenseRows(sys->B, sys->work, NULL));
  PetscCall(VecPointwiseMult(spc->W, spc->W, sys->work));
  if (!sys->C) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetDiagonal(sys->C, sys->work));
  PetscCall(VecGetArrayRead(sys->work, &c));
  PetscCall(VecGetArray(spc->W, &w));
  for (PetscInt r = 0; r < sys->block[SADDLE_CONSTRAINT].n; r++)
    if (c[r] != 0) w[r] = 0;
  PetscCall(VecRestoreArray(spc->W, &w));
  PetscCall(VecRestoreArrayRead(sys->work, &c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Eliminating u loses as many digits as A has entries far below its typical one, and late interior-point matrices have many. With this
  scale the shift lifts them to within five digits of the geometric mean.
*/
static PetscErrorCode CreateFlooredScale(const SaddleSystem *sys, Vec *scale)
{
  PetscScalar sum;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(sys->D, scale));
  PetscCall(VecCopy(sys->D, *scale));
  PetscCall(VecLog(*scale));
  PetscCall(VecSum(*scale, &sum));
  PetscCall(VecSet(*scale, 1e-5 / PRIMAL_RESCUE * PetscExpReal(PetscRealPart(sum) / (PetscReal)sys->block[SADDLE_PRIMAL].N)));
  PetscCall(VecPointwiseMaxAbs(*scale, *scale, sys->D));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpPrimalField(SaddlePart *part, SaddleInnerProblem problem)
{
  Vec scale, view;
  Mat fresh;

  PetscFunctionBegin;
  PetscCall(MatCreateSubMatrix(problem.matrix, part->is, part->is, MAT_INITIAL_MATRIX, &fresh));
  PetscCall(SaddleMatUpdate(&part->matrix, &fresh, PETSC_FALSE));
  PetscCall(MatCreateVecs(part->matrix, NULL, &scale));
  PetscCall(VecGetSubVector(problem.scale, part->is, &view));
  PetscCall(VecCopy(view, scale));
  PetscCall(VecRestoreSubVector(problem.scale, part->is, &view));
  problem.matrix = part->matrix;
  problem.op     = NULL;
  problem.scale  = scale;
  PetscCall(SaddleInnerSetUp(&part->inner, &problem));
  PetscCall(VecDestroy(&scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpPrimal(SaddlePC *spc)
{
  const SaddleSystem *sys     = &spc->sys;
  const PetscBool     own     = (PetscBool)(sys->Ap == sys->A || spc->ignorePmat);
  Mat                 sum     = NULL;
  SaddleInnerProblem  problem = {
       .matrix      = own ? sys->A : sys->Ap,
       .op          = own ? NULL : sys->A,
       .scale       = sys->D,
       .rescue      = PRIMAL_RESCUE,
       .strategy    = spc->innerType,
       .symmetric   = own ? sys->symmetricA : sys->symmetricAp,
       .symmetricOp = sys->symmetricA,
       .shiftOp     = PETSC_TRUE,
       .singular    = sys->singularA,
       .accurate    = spc->use.accurate,
       .preferExact = spc->use.accurate,
       .trial       = PETSC_TRUE,
  };

  PetscFunctionBegin;
  if (spc->frozen) {
    problem          = spc->parts[0].inner.problem;
    problem.accurate = spc->use.accurate;
    if (!spc->parts[0].is) {
      problem.op          = sys->A;
      problem.symmetricOp = sys->symmetricA;
    }
    PetscCall(SaddleInnerSetUp(&spc->parts[0].inner, &problem));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(FindAugmentation(spc));
  if (spc->W) {
    PetscCall(SaddleProductUpdate(&spc->augmented, sys->Bt, spc->W, sys->B, problem.matrix));
    if (problem.op) PetscCall(MatCreateComposite(sys->comm, 2, (Mat[]){problem.op, spc->augmented.product}, &sum));
    problem.matrix      = spc->augmented.sum;
    problem.op          = sum;
    problem.symmetric   = (PetscBool)(problem.symmetric && sys->related);
    problem.symmetricOp = (PetscBool)(problem.symmetricOp && sys->related);
    problem.singular    = (PetscBool)(sys->nattached[SADDLE_PRIMAL] > 0);
  }
  if (spc->floored) PetscCall(CreateFlooredScale(sys, &problem.scale));
  spc->primal = problem.matrix;
  for (SaddlePart *part = spc->parts; part->role == SADDLE_PRIMAL; part++) {
    PetscCall(part->is ? SetUpPrimalField(part, problem) : SaddleInnerSetUp(&part->inner, &problem));
    if (part->inner.failed) spc->failed = PETSC_TRUE;
  }
  PetscCall(MatDestroy(&sum));
  if (spc->floored) PetscCall(VecDestroy(&problem.scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBlocksSetUp(SaddlePC *spc)
{
  const PetscBool transposed = spc->sys.transposed;

  PetscFunctionBegin;
  spc->sys.transposed = PETSC_FALSE;
  PetscCall(SetUpPrimal(spc));
  for (PetscInt i = 0; i < spc->nparts && !spc->failed && !spc->frozen; i++) {
    if (spc->parts[i].role != SADDLE_CONSTRAINT) continue;
    PetscCall(SaddleSchurSetUp(&spc->parts[i]));
    spc->failed = spc->parts[i].inner.failed;
  }
  spc->sys.transposed = transposed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveParts(SaddlePC *spc, SaddleRole role, Vec b, Vec x, PetscReal rtol)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < spc->nparts; i++) {
    SaddlePart *part = &spc->parts[i];
    Vec         in = b, out = x;

    if (part->role != role) continue;
    if (part->is) {
      PetscCall(VecGetSubVector(b, part->is, &in));
      PetscCall(VecGetSubVector(x, part->is, &out));
    }
    PetscCall(SaddleInnerSolve(&part->inner, spc->sys.transposed, rtol, in, out));
    if (part->sign < 0) PetscCall(VecScale(out, -1));
    if (part->is) {
      PetscCall(VecRestoreSubVector(x, part->is, &out));
      PetscCall(VecRestoreSubVector(b, part->is, &in));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSolvePrimal(SaddlePC *spc, Vec b, Vec x, PetscReal rtol)
{
  return SolveParts(spc, SADDLE_PRIMAL, b, x, rtol);
}

PetscErrorCode SaddleSolveSchur(SaddlePC *spc, Vec b, Vec x)
{
  PetscBool linear;

  PetscFunctionBegin;
  /* An inner Krylov method would try to solve for the round-off that b has along the null space. */
  PetscCall(SaddleInnerIsLinear(&spc->parts[spc->nparts - 1].inner, &linear));
  if (!linear) PetscCall(SaddleSystemRemoveNullSpace(&spc->sys, (SaddleVec){{NULL, b}}));
  PetscCall(SolveParts(spc, SADDLE_CONSTRAINT, b, x, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleApplyForm(SaddlePC *spc, PCSaddleType form, SaddleVec b, SaddleVec x)
{
  const SaddleSystem *sys      = &spc->sys;
  const PetscBool     triangle = (PetscBool)(form == PC_SADDLE_UPPER || form == PC_SADDLE_LOWER);
  const PetscBool     swap     = (PetscBool)(triangle && sys->transposed);
  const PetscBool     uBeforeP = (PetscBool)(form == PC_SADDLE_FULL || (triangle && (form == PC_SADDLE_LOWER) != swap));
  const PetscBool     uAfterP  = (PetscBool)(form == PC_SADDLE_FULL || (triangle && !uBeforeP));

  PetscFunctionBegin;
  if (!uAfterP || uBeforeP) PetscCall(SaddleSolvePrimal(spc, b.u, x.u, 0));
  if (uBeforeP) {
    PetscCall(SaddleMultB(sys, x.u, x.p));
    PetscCall(VecAXPY(b.p, -1, x.p));
  }
  PetscCall(SaddleSolveSchur(spc, b.p, x.p));
  if (uAfterP) {
    PetscCall(SaddleMultBt(sys, x.p, PETSC_TRUE, b.u));
    PetscCall(SaddleSolvePrimal(spc, b.u, x.u, 0));
  }
  if (form != PC_SADDLE_DIAG) PetscCall(VecScale(x.p, -1)); /* K's own Schur complement is -S */
  PetscFunctionReturn(PETSC_SUCCESS);
}
