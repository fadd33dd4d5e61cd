/* What products with noise show of K's blocks. Each probe lies on one field, because in distant units another field would drown it. */
#include "system/analysis.h"

/* Zeroes all but the ordinary rows of field f. */
static PetscErrorCode KeepField(const SaddleSystem *sys, const PetscInt field[], PetscInt f, Vec v)
{
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(VecGetArray(v, &a));
  for (PetscInt i = 0; i < sys->n; i++)
    if (sys->special.flags[i] || field[i] != f) a[i] = 0;
  PetscCall(VecRestoreArray(v, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProbeDiagonal(const SaddleSystem *sys, const PetscInt field[], PetscInt f, PetscScalar *mean)
{
  Vec       x = sys->flat[0], y = sys->flat[1];
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(SaddleSetProbe(sys, field, f, 0, x));
  PetscCall(VecNormalize(x, &norm));
  PetscCall(SaddleSystemMultK(sys, x, y));
  PetscCall(VecDot(y, x, mean));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProbeDiagonals(const SaddleSystem *sys, const PetscInt field[], SaddleRole role, Vec diagonal)
{
  const SaddleBlock *block = &sys->block[role];

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(diagonal));
  for (PetscInt f = 0; f < sys->nfields; f++) {
    PetscScalar mean, *d;

    if (sys->home[f] != role) continue;
    PetscCall(SaddleProbeDiagonal(sys, field, f, &mean));
    PetscCall(VecGetArray(diagonal, &d));
    for (PetscInt r = 0; r < block->n; r++)
      if (block->field[r] == f) d[r] = PetscAbsScalar(block->scale[r] * mean);
    PetscCall(VecRestoreArray(diagonal, &d));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProbeRelation(const SaddleSystem *sys, const PetscInt field[], PetscInt from, PetscInt to, PetscInt seed, PetscScalar *factor)
{
  Vec       x = sys->flat[0], y = sys->flat[1];
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(SaddleSetProbe(sys, field, from, seed, x));
  PetscCall(SaddleSystemMultK(sys, x, y));
  PetscCall(KeepField(sys, field, to, y));
  PetscCall(VecNormalize(y, &norm));
  PetscCall(SaddleSystemMultK(sys, y, x));
  PetscCall(SaddleSetProbe(sys, field, from, seed, y));
  PetscCall(VecDot(y, x, factor));
  *factor = norm > 0 ? *factor / norm : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
