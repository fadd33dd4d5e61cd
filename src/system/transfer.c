/*
  Turns a residual of K into a right-hand side of the normal form, and its solution back into a correction.

  An unknown whose row has only the diagonal is found first, and lifted from the other rows. One whose column has only the diagonal
  is found last. Transposition exchanges the two kinds, and moves L from the right-hand side to the solution.
*/
#include "system/system.h"

static PetscInt FoundFirst(const SaddleSystem *sys)
{
  return sys->transposed ? SADDLE_COLUMN_DIAGONAL : SADDLE_ROW_DIAGONAL;
}

static PetscInt FoundLast(const SaddleSystem *sys)
{
  return sys->transposed ? SADDLE_ROW_DIAGONAL : SADDLE_COLUMN_DIAGONAL;
}

static PetscBool Eliminates(const SaddleSystem *sys, SaddleTransfer mode)
{
  return (PetscBool)(mode == SADDLE_TRANSFER_ELIMINATE || (mode == SADDLE_TRANSFER_KEEP && sys->coupled));
}

/* x_i = (r_i - taken_i) / K_ii on the special rows with the flag, except those that also have the flag `unless`; taken may be NULL. */
static PetscErrorCode SolveSpecial(const SaddleSystem *sys, PetscInt flag, PetscInt unless, Vec r, Vec taken, Vec x)
{
  const PetscScalar *residual, *product = NULL;
  PetscScalar       *solution;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(r, &residual));
  if (taken) PetscCall(VecGetArrayRead(taken, &product));
  PetscCall(VecGetArray(x, &solution));
  for (PetscInt s = 0; s < sys->nspecial; s++) {
    const PetscInt i = sys->special[s];

    if ((sys->flags[i] & flag) && !(sys->flags[i] & unless)) solution[i] = (residual[i] - (product ? product[i] : 0)) / sys->diagonal[i];
  }
  PetscCall(VecRestoreArray(x, &solution));
  if (taken) PetscCall(VecRestoreArrayRead(taken, &product));
  PetscCall(VecRestoreArrayRead(r, &residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entry of L, of |L|, or 1; 0 on the rows that the normal form does not solve for. */
static inline PetscScalar Factor(const SaddleSystem *sys, const SaddleBlock *block, PetscInt r, PetscInt silenced, PetscBool scaled, PetscBool positive)
{
  if (sys->flags[block->rows[r]] & silenced) return 0;
  if (!scaled) return 1;
  return positive ? PetscAbsScalar(block->scale[r]) : block->scale[r];
}

static PetscErrorCode Move(const SaddleSystem *sys, SaddleTransfer mode, PetscBool toBlocks, Vec flat, SaddleVec v)
{
  const PetscInt     silenced = Eliminates(sys, mode) ? ~0 : SADDLE_ROW_EMPTY;
  const PetscBool    scaled = (PetscBool)(toBlocks != sys->transposed), positive = (PetscBool)(mode == SADDLE_TRANSFER_POSITIVE);
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) {
    const SaddleBlock *block  = &sys->block[role];
    Vec                source = toBlocks ? flat : v.block[role], target = toBlocks ? v.block[role] : flat;

    PetscCall(VecGetArrayRead(source, &from));
    PetscCall(VecGetArray(target, &to));
    if (toBlocks)
      for (PetscInt r = 0; r < block->n; r++) to[r] = Factor(sys, block, r, silenced, scaled, positive) * from[block->rows[r]];
    else
      for (PetscInt r = 0; r < block->n; r++) to[block->rows[r]] = Factor(sys, block, r, silenced, scaled, positive) * from[r];
    PetscCall(VecRestoreArray(target, &to));
    PetscCall(VecRestoreArrayRead(source, &from));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemUnscale(const SaddleSystem *sys, Vec t, Vec *unscaled)
{
  PetscFunctionBegin;
  *unscaled = sys->unscale && !sys->transposed ? sys->work : t;
  if (sys->unscale && !sys->transposed) PetscCall(VecPointwiseMult(sys->work, sys->unscale, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the null space out of rhs, and measures that together with what `lifted` has on empty rows. */
static PetscErrorCode RemoveAndMeasure(const SaddleSystem *sys, Vec lifted, SaddleVec rhs, PetscReal *lost)
{
  const PetscScalar *a;
  SaddleVec          removed, measured;
  PetscScalar        squares[2];

  PetscFunctionBegin;
  PetscCall(SaddleVecCreate(sys, &removed));
  PetscCall(SaddleVecCopy(rhs, removed));
  PetscCall(SaddleSystemRemoveNullSpace(sys, rhs));
  PetscCall(SaddleVecAXPY(removed, -1, rhs));
  measured.u = removed.u;
  PetscCall(SaddleSystemUnscale(sys, removed.p, &measured.p));
  PetscCall(SaddleLocalDots(2, measured.block, measured.block, squares));
  PetscCall(SaddleVecDestroy(&removed));
  *lost = PetscRealPart(squares[0] + squares[1]);
  PetscCall(VecGetArrayRead(lifted, &a));
  for (PetscInt s = 0; s < sys->nspecial; s++)
    if (sys->flags[sys->special[s]] == SADDLE_ROW_EMPTY) *lost += SaddleAbs2(a[sys->special[s]]);
  PetscCall(VecRestoreArrayRead(lifted, &a));
  SaddleAllreduce(lost, 1, MPIU_REAL, MPIU_SUM, sys->comm);
  *lost = PetscSqrtReal(*lost);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemRestrict(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec rhs, PetscReal *lost)
{
  Vec lifted = r;

  PetscFunctionBegin;
  if (Eliminates(sys, mode) && (sys->coupled & FoundFirst(sys))) {
    lifted = sys->flat[1];
    PetscCall(VecZeroEntries(sys->flat[0]));
    PetscCall(SolveSpecial(sys, FoundFirst(sys), 0, r, NULL, sys->flat[0]));
    PetscCall(SaddleSystemMultK(sys, sys->transposed, sys->flat[0], lifted));
    PetscCall(VecAYPX(lifted, -1, r));
  }
  PetscCall(Move(sys, mode, PETSC_TRUE, lifted, rhs));
  PetscCall(lost ? RemoveAndMeasure(sys, lifted, rhs, lost) : SaddleSystemRemoveNullSpace(sys, rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemProlong(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec y, Vec x)
{
  PetscFunctionBegin;
  PetscCall(SaddleSystemRemoveNullSpace(sys, y));
  PetscCall(Move(sys, mode, PETSC_FALSE, x, y));
  if (!Eliminates(sys, mode)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolveSpecial(sys, FoundFirst(sys), 0, r, NULL, x));
  if (sys->coupled & FoundLast(sys)) {
    PetscCall(SaddleSystemMultK(sys, sys->transposed, x, sys->flat[1]));
    PetscCall(SolveSpecial(sys, FoundLast(sys), FoundFirst(sys), r, sys->flat[1], x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
