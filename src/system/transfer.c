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
  return (PetscBool)(mode == SADDLE_TRANSFER_ELIMINATE || (mode == SADDLE_TRANSFER_KEEP && sys->special.coupled));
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
  for (PetscInt s = 0; s < sys->special.n; s++) {
    const PetscInt i = sys->special.rows[s];

    if ((sys->special.flags[i] & flag) && !(sys->special.flags[i] & unless)) solution[i] = (residual[i] - (product ? product[i] : 0)) / sys->diagonal[i];
  }
  PetscCall(VecRestoreArray(x, &solution));
  if (taken) PetscCall(VecRestoreArrayRead(taken, &product));
  PetscCall(VecRestoreArrayRead(r, &residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entry of L, of |L|, or 1; 0 on the rows that the normal form does not solve for. */
static inline PetscScalar Factor(const SaddleSystem *sys, const SaddleBlock *block, PetscInt r, PetscInt silenced, PetscBool scaled, PetscBool positive)
{
  if (sys->special.flags[block->rows[r]] & silenced) return 0;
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

PetscErrorCode SaddleSystemRestrict(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec rhs, Vec *rest)
{
  Vec lifted = r;

  PetscFunctionBegin;
  if (Eliminates(sys, mode) && (sys->special.coupled & FoundFirst(sys))) {
    lifted = sys->flat[1];
    PetscCall(VecZeroEntries(sys->flat[0]));
    PetscCall(SolveSpecial(sys, FoundFirst(sys), 0, r, NULL, sys->flat[0]));
    PetscCall(SaddleSystemMultK(sys, sys->flat[0], lifted));
    PetscCall(VecAYPX(lifted, -1, r));
  }
  PetscCall(Move(sys, mode, PETSC_TRUE, lifted, rhs));
  if (rest) *rest = lifted;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemProlong(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec y, Vec x)
{
  PetscFunctionBegin;
  PetscCall(SaddleSystemRemoveNullSpace(sys, y));
  PetscCall(Move(sys, mode, PETSC_FALSE, x, y));
  if (!Eliminates(sys, mode)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolveSpecial(sys, FoundFirst(sys), 0, r, NULL, x));
  if (sys->special.coupled & FoundLast(sys)) {
    PetscCall(SaddleSystemMultK(sys, x, sys->flat[1]));
    PetscCall(SolveSpecial(sys, FoundLast(sys), FoundFirst(sys), r, sys->flat[1], x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
