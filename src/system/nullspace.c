/*
  The null space of the normal form. With A and C semidefinite it is spanned by vectors that lie in one block each. Constants on
  connected sets of constraints are found whether or not they are attached; attached vectors are checked before they are believed.
  Whatever remains unknown, such as dependent rows of B, is left to the regularization of the inner solvers.
*/
#include "system/analysis.h"

static PetscErrorCode RemoveConstants(const SaddleSystem *sys, Vec p)
{
  PetscScalar *sums;

  PetscFunctionBegin;
  if (!sys->null.nfloating) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(sys->null.nfloating, &sums));
  PetscCall(SaddleAddLabelledDots(sys->null.floatingMap, 1, (Vec[]){NULL}, (Vec[]){NULL}, &p, sums));
  SaddleAllreduce(sums, sys->null.nfloating, MPIU_SCALAR, MPIU_SUM, sys->comm);
  for (PetscInt c = 0; c < sys->null.nfloating; c++) sums[c] /= -sys->null.floatingSize[c];
  PetscCall(SaddleAddByLabel(sys->null.floatingMap, sums, p));
  PetscCall(PetscFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemRemoveNullSpace(const SaddleSystem *sys, SaddleVec v)
{
  PetscFunctionBegin;
  PetscCall(RemoveConstants(sys, v.p));
  for (int role = 0; role < 2; role++) {
    if (!v.block[role] || !sys->null.nattached[role]) continue;
    if (sys->transposed) PetscCall(VecConjugate(v.block[role]));
    PetscCall(SaddleOrthogonalize(v.block[role], sys->null.nattached[role], sys->null.attached[role]));
    if (sys->transposed) PetscCall(VecConjugate(v.block[role]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemApplyNullFunction(const SaddleSystem *sys, Mat K, Vec x)
{
  MatNullSpace null;

  PetscFunctionBegin;
  PetscCall(sys->transposed ? MatGetTransposeNullSpace(K, &null) : MatGetNullSpace(K, &null));
  if (!SaddleNullSpaceHasFunction(null)) PetscFunctionReturn(PETSC_SUCCESS);
  if (sys->native[0]) PetscCall(SaddleSystemToApplication(sys, x, sys->native[0]));
  PetscCall(MatNullSpaceRemove(null, sys->native[0] ? sys->native[0] : x));
  if (sys->native[0]) PetscCall(SaddleSystemFromApplication(sys, sys->native[0], x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether mat z vanishes beside the product with a vector of the same magnitudes. */
static PetscErrorCode Annihilates(Mat mat, Vec z, PetscBool *yes)
{
  Vec       x, y;
  PetscReal norm, typical;

  PetscFunctionBegin;
  *yes = PETSC_TRUE;
  if (!mat) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(mat, &x, &y));
  PetscCall(MatMult(mat, z, y));
  PetscCall(VecNorm(y, NORM_2, &norm));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(VecPointwiseMult(x, x, z));
  PetscCall(MatMult(mat, x, y));
  PetscCall(VecNorm(y, NORM_2, &typical));
  *yes = (PetscBool)(norm <= SADDLE_CANCELLED * typical);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without entries only the constant on all ordinary constraints can be tried. */
static PetscErrorCode TryConstant(SaddleSystem *sys)
{
  const SaddleBlock *block = &sys->block[SADDLE_CONSTRAINT];
  PetscScalar       *a;
  PetscBool          byBt, byC;
  PetscReal          norm;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(sys->work, &a));
  for (PetscInt r = 0; r < block->n; r++) {
    sys->null.floating[r] = sys->special.flags[block->rows[r]] ? -1 : 0;
    a[r]                  = sys->null.floating[r] + 1;
  }
  PetscCall(VecRestoreArrayWrite(sys->work, &a));
  PetscCall(VecNorm(sys->work, NORM_1, &norm));
  PetscCall(Annihilates(sys->Bt, sys->work, &byBt));
  PetscCall(Annihilates(sys->C, sys->work, &byC));
  sys->null.nfloating = byBt && byC && norm > 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindFloating(SaddleSystem *sys)
{
  const SaddleBlock *block = &sys->block[SADDLE_CONSTRAINT];
  PetscInt          *pin, first;
  PetscScalar       *a;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(block->n, &sys->null.floating));
  if (sys->traits.assembledB)
    PetscCall(SaddleComponents(sys->C ? 2 : 1, (Mat[]){sys->Bt, sys->C}, SADDLE_COMPONENTS_FLOATING, sys->null.floating, &sys->null.nfloating));
  else PetscCall(TryConstant(sys));
  if (sys->null.nfloating > SADDLE_MOST_FLOATING) sys->null.nfloating = 0;
  if (!sys->null.nfloating) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(sys->null.nfloating, &sys->null.floatingSize));
  PetscCall(PetscCalloc1(sys->null.nfloating, &pin));
  PetscCall(SaddleRowMapCreate(block->layout, block->n, sys->null.floating, sys->null.nfloating, &sys->null.floatingMap));
  PetscCall(VecGetOwnershipRange(block->layout, &first, NULL));
  for (PetscInt r = 0; r < block->n; r++) {
    if (sys->null.floating[r] < 0) continue;
    sys->null.floatingSize[sys->null.floating[r]]++;
    pin[sys->null.floating[r]] = first + r;
  }
  SaddleAllreduce(sys->null.floatingSize, sys->null.nfloating, MPIU_REAL, MPIU_SUM, sys->comm);
  SaddleAllreduce(pin, sys->null.nfloating, MPIU_INT, MPI_MAX, sys->comm);
  PetscCall(VecDuplicate(block->layout, &sys->null.pins));
  PetscCall(VecGetArrayWrite(sys->null.pins, &a));
  for (PetscInt r = 0; r < block->n; r++) a[r] = sys->null.floating[r] >= 0 && pin[sys->null.floating[r]] == first + r;
  PetscCall(VecRestoreArrayWrite(sys->null.pins, &a));
  PetscCall(PetscFree(pin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAttached(SaddleSystem *sys, const SaddleInput *input, SaddleRole role)
{
  const PetscBool primal = (PetscBool)(role == SADDLE_PRIMAL);
  PetscInt        count, *kept = &sys->null.nattached[role];
  Vec            *vectors;

  PetscFunctionBegin;
  PetscCall(SaddleGetAttached(sys, input, role, PETSC_FALSE, &count, &vectors));
  sys->null.attached[role] = vectors;
  for (PetscInt v = 0; v < count; v++) {
    Vec       z   = vectors[v];
    PetscBool own = PETSC_FALSE, coupling = PETSC_FALSE, independent;
    PetscReal norm;

    if (!primal) PetscCall(RemoveConstants(sys, z));
    PetscCall(VecNorm(z, NORM_2, &norm));
    PetscCall(SaddleOrthonormalize(z, *kept, vectors, &independent));
    if (independent && norm > SADDLE_AGREEMENT) PetscCall(Annihilates(primal ? sys->A : sys->C, z, &own));
    if (own) PetscCall(Annihilates(primal ? sys->B : sys->Bt, z, &coupling));
    if (own && primal) sys->traits.singularA = PETSC_TRUE;
    /* Only a vector that is null on both sides may be taken out of right-hand sides. */
    if (coupling && sys->traits.related && (primal ? sys->traits.symmetricA : sys->traits.symmetricC)) vectors[(*kept)++] = z;
    else PetscCall(VecDestroy(&z));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindNullSpace(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  PetscFunctionBegin;
  PetscCall(SaddleResetNullSpace(sys));
  if (sys->traits.related && sys->traits.symmetricC) PetscCall(FindFloating(sys));
  for (int role = 0; role < 2; role++) PetscCall(CheckAttached(sys, analysis->input, role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleResetNullSpace(SaddleSystem *sys)
{
  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) {
    while (sys->null.nattached[role]) PetscCall(VecDestroy(&sys->null.attached[role][--sys->null.nattached[role]]));
    PetscCall(PetscFree(sys->null.attached[role]));
  }
  sys->traits.singularA = PETSC_FALSE;
  PetscCall(PetscFree(sys->null.floating));
  PetscCall(PetscFree(sys->null.floatingSize));
  PetscCall(SaddleRowMapDestroy(&sys->null.floatingMap));
  PetscCall(VecDestroy(&sys->null.pins));
  sys->null.nfloating = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
