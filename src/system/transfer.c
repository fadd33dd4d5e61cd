/*
  Turns a residual of K into a right-hand side of the normal form, and its solution back into a correction.

  An unknown whose row has only the diagonal is found first, and lifted from the other rows. One whose column has only the diagonal
  is found last. Transposition exchanges the two kinds, and moves L from the right-hand side to the solution.
*/
#include "system/analysis.h"

struct SaddleTransfers {
  SaddleVec     factors[SADDLE_ROW_FACTORS]; /* each is made when it is first needed */
  SaddleRowMap *special;
  Vec           inverse[2][2]; /* of the diagonal on the special rows that are found first and last, for K and for its transpose; else 0 */
  Vec           work;
};

static PetscInt FoundFirst(PetscBool transposed)
{
  return transposed ? SADDLE_COLUMN_DIAGONAL : SADDLE_ROW_DIAGONAL;
}

#define FoundLast(transposed) FoundFirst((PetscBool) !(transposed))

static PetscBool Eliminates(const SaddleSystem *sys, SaddleTransfer mode)
{
  return (PetscBool)(mode == SADDLE_TRANSFER_ELIMINATE || (mode == SADDLE_TRANSFER_KEEP && sys->special.coupled));
}

PetscErrorCode SaddleResetTransfers(SaddleSystem *sys)
{
  SaddleTransfers *transfers = sys->transfers;

  PetscFunctionBegin;
  if (!transfers) PetscFunctionReturn(PETSC_SUCCESS);
  for (int kind = 0; kind < SADDLE_ROW_FACTORS; kind++) PetscCall(SaddleVecDestroy(&transfers->factors[kind]));
  for (int i = 0; i < 4; i++) PetscCall(VecDestroy(&transfers->inverse[i / 2][i % 2]));
  PetscCall(VecDestroy(&transfers->work));
  PetscCall(SaddleRowMapDestroy(&transfers->special));
  PetscCall(PetscFree(sys->transfers));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSetUpTransfers(SaddleSystem *sys)
{
  const SaddleSpecialRows *special = &sys->special;
  SaddleTransfers         *transfers;

  PetscFunctionBegin;
  PetscCall(SaddleResetTransfers(sys));
  PetscCall(PetscNew(&sys->transfers));
  transfers = sys->transpose->transfers = sys->transfers;
  PetscCall(SaddleRowMapCreate(sys->flat[0], special->n, special->rows, sys->n, &transfers->special));
  PetscCall(SaddleVecCreateLike(sys->flat[0], special->n, &transfers->work));
  for (int i = 0; i < 4; i++) {
    const PetscBool last = (PetscBool)(i / 2), transposed = (PetscBool)(i % 2);
    PetscScalar    *inverse;

    PetscCall(VecDuplicate(transfers->work, &transfers->inverse[last][transposed]));
    PetscCall(VecGetArrayWrite(transfers->inverse[last][transposed], &inverse));
    for (PetscInt s = 0; s < special->n; s++) {
      const PetscInt flags = special->flags[special->rows[s]];

      inverse[s] = (last ? flags == FoundLast(transposed) : flags & FoundFirst(transposed)) ? 1 / sys->diagonal[special->rows[s]] : 0;
    }
    PetscCall(VecRestoreArrayWrite(transfers->inverse[last][transposed], &inverse));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x_i += r_i / K_ii on the special rows that are found first, or last */
static PetscErrorCode SolveSpecial(const SaddleSystem *sys, PetscBool last, Vec r, Vec x)
{
  const SaddleTransfers *transfers = sys->transfers;

  PetscFunctionBegin;
  PetscCall(SaddleGather(transfers->special, transfers->inverse[last][sys->transposed], r, transfers->work));
  PetscCall(SaddleScatterAdd(transfers->special, NULL, transfers->work, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscScalar RowFactor(const SaddleSystem *sys, SaddleRowFactor kind, SaddleRole role, PetscInt r)
{
  const PetscInt    i = sys->block[role].rows[r], flags = sys->special.flags[i];
  const PetscScalar L = sys->block[role].scale[r];

  if (kind == SADDLE_SPECIAL_DIAGONAL) return !flags ? 0 : (role == SADDLE_PRIMAL ? 1 : -1) * (sys->diagonal[i] != 0 ? PetscAbsScalar(sys->diagonal[i]) : 1);
  if (kind <= SADDLE_ORDINARY_L ? flags : flags & SADDLE_ROW_EMPTY) return 0;
  return kind == SADDLE_NONEMPTY_ABS_L ? PetscAbsScalar(L) : kind == SADDLE_ORDINARY_L || kind == SADDLE_NONEMPTY_L ? L : 1;
}

PetscErrorCode SaddleGetRowFactors(const SaddleSystem *sys, SaddleRowFactor kind, SaddleVec *factors)
{
  SaddleVec *kept = &sys->transfers->factors[kind];

  PetscFunctionBegin;
  for (int role = 0; role < 2 && !kept->p; role++) {
    PetscScalar *a;

    PetscCall(VecDuplicate(sys->block[role].layout, &kept->block[role]));
    PetscCall(VecGetArrayWrite(kept->block[role], &a));
    for (PetscInt r = 0; r < sys->block[role].n; r++) a[r] = RowFactor(sys, kind, (SaddleRole)role, r);
    PetscCall(VecRestoreArrayWrite(kept->block[role], &a));
  }
  *factors = *kept;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both at once, so that none is left to be made in the middle of an iteration */
static PetscErrorCode GetFactors(const SaddleSystem *sys, SaddleTransfer mode, SaddleVec *toBlocks, SaddleVec *fromBlocks)
{
  const bool eliminates = Eliminates(sys, mode);

  PetscFunctionBegin;
  PetscCall(SaddleGetRowFactors(sys,
                                eliminates                         ? SADDLE_ORDINARY_L
                                : mode == SADDLE_TRANSFER_POSITIVE ? SADDLE_NONEMPTY_ABS_L
                                                                   : SADDLE_NONEMPTY_L,
                                sys->transposed ? fromBlocks : toBlocks));
  PetscCall(SaddleGetRowFactors(sys, eliminates ? SADDLE_ORDINARY_ONE : SADDLE_NONEMPTY_ONE, sys->transposed ? toBlocks : fromBlocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemRestrict(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec rhs, Vec *rest)
{
  Vec       lifted = r;
  SaddleVec factors, unused;

  PetscFunctionBegin;
  PetscCall(GetFactors(sys, mode, &factors, &unused));
  if (Eliminates(sys, mode) && (sys->special.coupled & FoundFirst(sys->transposed))) {
    lifted = sys->flat[1];
    PetscCall(VecZeroEntries(sys->flat[0]));
    PetscCall(SolveSpecial(sys, PETSC_FALSE, r, sys->flat[0]));
    PetscCall(SaddleSystemMultK(sys, sys->flat[0], lifted));
    PetscCall(VecAYPX(lifted, -1, r));
  }
  PetscCall(SaddleGatherScaled(sys, factors, lifted, rhs));
  if (rest) *rest = lifted;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemProlong(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec y, Vec x)
{
  SaddleVec unused, factors;

  PetscFunctionBegin;
  PetscCall(GetFactors(sys, mode, &unused, &factors));
  PetscCall(SaddleSystemRemoveNullSpace(sys, y));
  PetscCall(SaddleScatterScaled(sys, factors, y, x));
  if (!Eliminates(sys, mode)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolveSpecial(sys, PETSC_FALSE, r, x));
  if (sys->special.coupled & FoundLast(sys->transposed)) {
    PetscCall(SaddleSystemMultK(sys, x, sys->flat[1]));
    PetscCall(VecAYPX(sys->flat[1], -1, r));
    PetscCall(SolveSpecial(sys, PETSC_TRUE, sys->flat[1], x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
