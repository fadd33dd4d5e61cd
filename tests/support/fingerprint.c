#include "handover.h"
#include <petsc/private/petscimpl.h>

/* FNV-1a */
static void Mix(uint64_t *hash, const void *data, size_t bytes)
{
  for (size_t i = 0; i < bytes; i++) *hash = (*hash ^ ((const unsigned char *)data)[i]) * 0x100000001b3U;
}

static PetscErrorCode MixVector(uint64_t *hash, Vec v)
{
  const PetscScalar *values;
  PetscInt           local;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(v, &local));
  PetscCall(VecGetArrayRead(v, &values));
  Mix(hash, values, (size_t)local * sizeof(*values));
  PetscCall(VecRestoreArrayRead(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MixAttributes(uint64_t *hash, Mat A)
{
  PetscObjectState state;
  MatNullSpace     spaces[3];
  PetscBool        flags[4] = {PETSC_FALSE, PETSC_FALSE, PETSC_FALSE, PETSC_FALSE};
  const char      *prefix;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectStateGet((PetscObject)A, &state));
  PetscCall(MatGetNullSpace(A, &spaces[0]));
  PetscCall(MatGetTransposeNullSpace(A, &spaces[1]));
  PetscCall(MatGetNearNullSpace(A, &spaces[2]));
  PetscCall(MatIsSymmetricKnown(A, &flags[0], &flags[1]));
  PetscCall(MatIsSPDKnown(A, &flags[2], &flags[3]));
  PetscCall(MatGetOptionsPrefix(A, &prefix));
  Mix(hash, &state, sizeof(state));
  Mix(hash, spaces, sizeof(spaces));
  Mix(hash, flags, sizeof(flags));
  if (prefix) Mix(hash, prefix, strlen(prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A write through a raw array leaves the state as it was, but shows in a product. */
static PetscErrorCode MixProduct(uint64_t *hash, Mat A)
{
  Vec x, y;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &x, &y));
  PetscCall(VecSet(x, 1));
  PetscCall(MatMult(A, x, y));
  PetscCall(MixVector(hash, y));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MixMatrix(uint64_t *hash, Mat A)
{
  PetscBool nest;
  PetscInt  rows = 0, columns = 0;
  Mat     **blocks = NULL;

  PetscFunctionBeginUser;
  PetscCall(MixAttributes(hash, A));
  PetscCall(MixProduct(hash, A));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATNEST, &nest));
  if (nest) PetscCall(MatNestGetSubMats(A, &rows, &columns, &blocks));
  for (PetscInt i = 0; i < rows; i++) {
    Mix(hash, blocks[i], (size_t)columns * sizeof(Mat));
    for (PetscInt j = 0; j < columns; j++)
      if (blocks[i][j]) PetscCall(MixAttributes(hash, blocks[i][j]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HandoverFingerprint(const Handover *handover, uint64_t *hash)
{
  char *options;

  PetscFunctionBeginUser;
  *hash = 0xcbf29ce484222325U;
  PetscCall(MixMatrix(hash, handover->K));
  if (handover->P != handover->K) PetscCall(MixMatrix(hash, handover->P));
  if (handover->mass) PetscCall(MixMatrix(hash, handover->mass));
  PetscCall(MixVector(hash, handover->b));
  for (PetscInt f = 0; f < MODEL_MAX_FIELDS && handover->is[f]; f++) {
    const PetscInt *rows;
    PetscInt        local;

    PetscCall(ISGetLocalSize(handover->is[f], &local));
    PetscCall(ISGetIndices(handover->is[f], &rows));
    Mix(hash, rows, (size_t)local * sizeof(*rows));
    PetscCall(ISRestoreIndices(handover->is[f], &rows));
  }
  PetscCall(PetscOptionsGetAll(NULL, &options));
  Mix(hash, options, strlen(options));
  PetscCall(PetscFree(options));
  PetscFunctionReturn(PETSC_SUCCESS);
}
