/* Factors [G Bt; B -C] as one matrix, scaled so that G and its Schur complement have unit diagonals. */
#include "pc/blockpc.h"

/* A factorization without pivoting exists, and is accurate enough, only for a matrix that is quasi-definite by this much. */
#define QUASI_DEFINITE PETSC_SQRT_MACHINE_EPSILON

/* Each rank's primal rows, then its constraint rows. */
PetscErrorCode SaddleAugmentedAssemble(Mat G, const SaddleSchurBlocks *blocks, Mat *matrix)
{
  Mat       parts[4] = {G, blocks->Bt, blocks->B, NULL}, nest, flat;
  PetscBool complete;

  PetscFunctionBegin;
  if (blocks->C) {
    PetscCall(MatDuplicate(blocks->C, MAT_COPY_VALUES, &parts[3]));
    PetscCall(MatScale(parts[3], -1));
  }
  PetscCall(MatCreateNest(SaddleComm(G), 2, NULL, 2, NULL, parts, &nest));
  PetscCall(SaddleAssemble(nest, &flat, &complete));
  /* Parallel MUMPS in PETSc 3.18 silently gives wrong answers unless the zeros on the diagonal are stored. */
  PetscCall(SaddleMatAddDiagonal(flat, NULL, matrix));
  PetscCall(MatDestroy(&flat));
  PetscCall(MatDestroy(&nest));
  PetscCall(MatDestroy(&parts[3]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between a pair of blocks and one vector. A NULL block stands for `filler`, or is skipped. */
static PetscErrorCode Copy(SaddleVec v, PetscInt nprimal, PetscScalar filler, ScatterMode mode, Vec joined)
{
  PetscScalar *all;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(joined, &n));
  PetscCall(VecGetArray(joined, &all));
  for (int role = 0; role < 2; role++) {
    const PetscInt     start = role ? nprimal : 0, length = role ? n - nprimal : nprimal;
    const PetscScalar *from = NULL;
    PetscScalar       *to;

    if (mode == SCATTER_FORWARD) {
      if (v.block[role]) PetscCall(VecGetArrayRead(v.block[role], &from));
      for (PetscInt i = 0; i < length; i++) all[start + i] = from ? from[i] : filler;
      if (v.block[role]) PetscCall(VecRestoreArrayRead(v.block[role], &from));
    } else if (v.block[role]) {
      PetscCall(VecGetArrayWrite(v.block[role], &to));
      for (PetscInt i = 0; i < length; i++) to[i] = all[start + i];
      PetscCall(VecRestoreArrayWrite(v.block[role], &to));
    }
  }
  PetscCall(VecRestoreArray(joined, &all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAugmentedSetUp(SaddleAugmented *augmented, PC parent, Mat G, const SaddleSchurBlocks *blocks, PetscReal regularization)
{
  SaddleInnerProblem problem = {.rescue = SADDLE_SCHUR_RESCUE, .symmetric = blocks->symmetric, .indefinite = PETSC_TRUE};
  Vec                inverse, schur;
  Mat                fresh;

  PetscFunctionBegin;
  PetscCall(SaddleInnerInit(&augmented->inner, parent, NULL, "augmented_"));
  PetscCall(MatGetLocalSize(G, &augmented->nprimal, NULL));
  PetscCall(SaddleAugmentedAssemble(G, blocks, &fresh));
  if (!augmented->scale) {
    PetscCall(MatCreateVecs(fresh, &augmented->x, &augmented->b));
    PetscCall(VecDuplicate(augmented->b, &augmented->scale));
  }
  PetscCall(MatCreateVecs(blocks->B, &inverse, &schur));
  PetscCall(VecCopy(blocks->diagonal, inverse));
  PetscCall(VecReciprocal(inverse));
  PetscCall(SaddleSchurDiagonal(blocks, inverse, schur));
  PetscCall(Copy((SaddleVec){{blocks->diagonal, schur}}, augmented->nprimal, 0, SCATTER_FORWARD, augmented->scale));
  PetscCall(VecSqrtAbs(augmented->scale));
  PetscCall(VecReciprocal(augmented->scale));
  PetscCall(MatDiagonalScale(fresh, augmented->scale, augmented->scale));
  PetscCall(VecSet(schur, -regularization));
  PetscCall(Copy((SaddleVec){{NULL, schur}}, augmented->nprimal, 0, SCATTER_FORWARD, augmented->b));
  PetscCall(MatDiagonalSet(fresh, augmented->b, ADD_VALUES));
  PetscCall(SaddleMatUpdate(&augmented->matrix, &fresh, PETSC_FALSE));

  PetscCall(VecDuplicate(augmented->b, &problem.scale));
  PetscCall(VecSet(schur, -1));
  PetscCall(Copy((SaddleVec){{NULL, schur}}, augmented->nprimal, 1, SCATTER_FORWARD, problem.scale));
  if (blocks->pins) {
    PetscCall(VecDuplicate(augmented->b, &problem.pins));
    PetscCall(Copy((SaddleVec){{NULL, blocks->pins}}, augmented->nprimal, 0, SCATTER_FORWARD, problem.pins));
  }
  problem.matrix = augmented->matrix;
  problem.shift  = PetscDefined(HAVE_MUMPS) ? 0 : QUASI_DEFINITE;
  PetscCall(SaddleInnerSetUp(&augmented->inner, &problem));
  PetscCall(VecDestroy(&problem.scale));
  PetscCall(VecDestroy(&problem.pins));
  PetscCall(VecDestroy(&inverse));
  PetscCall(VecDestroy(&schur));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One step of refinement squares the error that the shift has made. */
static PetscErrorCode UndoShift(SaddleAugmented *augmented, PetscBool transpose)
{
  Vec correction;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(augmented->x, &correction));
  PetscCall(SaddleMatMult(augmented->matrix, transpose, augmented->x, PETSC_FALSE, correction));
  PetscCall(VecAXPY(augmented->b, -1, correction));
  PetscCall(SaddleInnerSolve(&augmented->inner, transpose, 0, augmented->b, correction));
  PetscCall(VecAXPY(augmented->x, 1, correction));
  PetscCall(VecDestroy(&correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAugmentedSolve(SaddleAugmented *augmented, PetscBool transpose, SaddleVec b, SaddleVec x)
{
  PetscFunctionBegin;
  PetscCall(Copy(b, augmented->nprimal, 0, SCATTER_FORWARD, augmented->b));
  PetscCall(VecPointwiseMult(augmented->b, augmented->b, augmented->scale));
  PetscCall(SaddleInnerSolve(&augmented->inner, transpose, 0, augmented->b, augmented->x));
  if (augmented->inner.shift > 0) PetscCall(UndoShift(augmented, transpose));
  PetscCall(VecPointwiseMult(augmented->x, augmented->x, augmented->scale));
  PetscCall(Copy(x, augmented->nprimal, 0, SCATTER_REVERSE, augmented->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAugmentedDestroy(SaddleAugmented *augmented)
{
  PetscFunctionBegin;
  PetscCall(SaddleInnerDestroy(&augmented->inner));
  PetscCall(MatDestroy(&augmented->matrix));
  PetscCall(VecDestroy(&augmented->scale));
  PetscCall(VecDestroy(&augmented->b));
  PetscCall(VecDestroy(&augmented->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
