/* Products with an interpolation in its chunks, for all directions at once. */
#include <petscsf.h>
#include "host/host.h"
#include "host/sparse.h"
#include "pc/multigrid/operator.h"

#define At(array, node) SaddleAt(width, array, node)

typedef struct {
  const SaddleInterpolation *P;
  int                        width;
  PetscScalar               *memory, *coarse; /* with room for the columns of unused places before it, and for the ghosts after */
  PetscSF                    halo;
  MPI_Datatype               unit;
} Transfer;

SADDLE_INLINE void Restrict(const int width, const int single, const SaddleInterpolation P, const PetscScalar fine[], PetscScalar coarse[])
{
  for (ptrdiff_t i = 0; i < P.m; i++) {
    const SaddleLanes value = SaddleLoad(width, At(fine, i));

    SaddleForChunks(P, single, i, chunk)
      for (int k = 0; k < SADDLE_CHUNK; k++)
        SaddleStore(width, SaddleFma(SaddleLoad(width, At(coarse, chunk->j[k])), chunk->w[k], value), At(coarse, chunk->j[k]));
  }
}

SADDLE_INLINE void Interpolate(const int width, const int single, const SaddleInterpolation P, const PetscScalar coarse[], PetscScalar fine[])
{
  for (ptrdiff_t i = 0; i < P.m; i++) {
    SaddleLanes sum = SaddleLoad(width, At(fine, i));

    SaddleForChunks(P, single, i, chunk)
      for (int k = 0; k < SADDLE_CHUNK; k++) sum = SaddleFma(sum, chunk->w[k], SaddleLoad(width, At(coarse, chunk->j[k])));
    SaddleStore(width, sum, At(fine, i));
  }
}

/* From `fine` if that is given, and else to `sum` */
SADDLE_INLINE void MoveWidth(const int width, const Transfer *t, const PetscScalar fine[], PetscScalar sum[])
{
  if (fine && t->P->depth == 1) Restrict(width, 1, *t->P, fine, t->coarse);
  else if (fine) Restrict(width, 0, *t->P, fine, t->coarse);
  else if (t->P->depth == 1) Interpolate(width, 1, *t->P, t->coarse, sum);
  else Interpolate(width, 0, *t->P, t->coarse, sum);
}

SADDLE_KERNEL static void Move(const Transfer *t, const PetscScalar fine[], PetscScalar sum[])
{
  if (t->width == 1) MoveWidth(1, t, fine, sum);
  else if (t->width == 2) MoveWidth(2, t, fine, sum);
  else MoveWidth(3, t, fine, sum);
}

static PetscErrorCode LogFlops(const Transfer *t)
{
  return PetscLogFlops(2.0 * SADDLE_CHUNK * t->width * (double)t->P->start[t->P->m]);
}

static PetscErrorCode MatMultTranspose_Transfer(Mat mat, Vec fine, Vec coarse)
{
  const Transfer        *t       = SaddleHostContext(mat);
  const SaddleNumbering *columns = &t->P->columns;
  const PetscInt         stride = SaddleStride(t->width), owned = columns->n * stride;
  const PetscScalar     *in;
  PetscScalar           *out;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(t->coarse, owned + columns->nghosts * stride));
  PetscCall(VecGetArrayRead(fine, &in));
  if (t->P->m) Move(t, in, NULL);
  PetscCall(VecRestoreArrayRead(fine, &in));
  PetscCall(PetscArrayzero(t->coarse - SADDLE_CHUNK * stride, SADDLE_CHUNK * stride)); /* a NaN would stay there */
  if (t->halo) PetscCall(PetscSFReduceBegin(t->halo, t->unit, t->coarse + owned, t->coarse, MPIU_SUM));
  if (t->halo) PetscCall(PetscSFReduceEnd(t->halo, t->unit, t->coarse + owned, t->coarse, MPIU_SUM));
  PetscCall(VecGetArrayWrite(coarse, &out));
  PetscCall(PetscArraycpy(out, t->coarse, owned));
  PetscCall(VecRestoreArrayWrite(coarse, &out));
  PetscCall(LogFlops(t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMultAdd_Transfer(Mat mat, Vec coarse, Vec added, Vec fine)
{
  const Transfer    *t     = SaddleHostContext(mat);
  const PetscInt     owned = t->P->columns.n * SaddleStride(t->width);
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(added ? VecCopy(added, fine) : VecZeroEntries(fine));
  PetscCall(VecGetArrayRead(coarse, &in));
  PetscCall(PetscArraycpy(t->coarse, in, owned));
  PetscCall(VecRestoreArrayRead(coarse, &in));
  if (t->halo) PetscCall(PetscSFBcastBegin(t->halo, t->unit, t->coarse, t->coarse + owned, MPI_REPLACE));
  if (t->halo) PetscCall(PetscSFBcastEnd(t->halo, t->unit, t->coarse, t->coarse + owned, MPI_REPLACE));
  PetscCall(VecGetArray(fine, &out));
  Move(t, NULL, out);
  PetscCall(VecRestoreArray(fine, &out));
  PetscCall(LogFlops(t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Transfer(Mat mat, Vec coarse, Vec fine)
{
  return MatMultAdd_Transfer(mat, coarse, NULL, fine);
}

static PetscErrorCode MatDestroy_Transfer(Mat mat)
{
  Transfer *t = SaddleHostContext(mat);

  PetscFunctionBegin;
  PetscCall(PetscSFDestroy(&t->halo));
  PetscCall(SaddleDestroyUnit(SaddleStride(t->width), &t->unit));
  PetscCall(PetscFree(t->memory));
  PetscCall(PetscFree(t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostCreateInterpolation(MPI_Comm comm, const SaddleInterpolation *P, int width, Mat *mat)
{
  static const struct _MatOps ops = {
      .mult = MatMult_Transfer, .multadd = MatMultAdd_Transfer, .multtranspose = MatMultTranspose_Transfer, .destroy = MatDestroy_Transfer};
  const int stride = SaddleStride(width);
  Transfer *t;

  PetscFunctionBegin;
  PetscCall(PetscNew(&t));
  *t = (Transfer){.P = P, .width = width};
  PetscCall(SaddleNodalAllocate(SADDLE_CHUNK + P->columns.n + P->columns.nghosts, width, &t->memory, &t->coarse));
  t->coarse += SADDLE_CHUNK * stride;
  PetscCall(SaddleNumberingCreateHalo(comm, &P->columns, &t->halo));
  PetscCall(SaddleCreateUnit(stride, MPIU_SCALAR, &t->unit));
  PetscCall(SaddleHostCreateMat(comm, P->m * stride, P->columns.n * stride, t, &ops, mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}
