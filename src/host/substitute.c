/* Solves with incomplete factors in single precision, since they are bound by memory. */
#include "host/host.h"
#include "host/sparse.h"
#include "linalg/ilu.h"

typedef struct {
  SaddleLU    *lu; /* without its entries */
  SaddleEntry *L, *U;
  PetscScalar *work;
} Inverse;

/* w[r] - row r times w */
SADDLE_INLINE PetscScalar SubtractRow(const SaddleFactorRows *t, const SaddleEntry a[], PetscInt r, const int direction, const PetscScalar w[])
{
  const SaddleLanes rest = SaddleRowGather(1, (SaddleRow){t->j, a, t->i[r], t->i[r + 1], 1, 1, direction}, -1, w, SaddleLoad(1, w + r));

  return SaddleLane(1, rest, 0);
}

SADDLE_KERNEL static void Substitute(const Inverse *inverse, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  const SaddleLU         *lu = inverse->lu;
  const SaddleFactorRows *L = &lu->L, *U = &lu->U;
  PetscScalar            *w = inverse->work;

  for (PetscInt r = 0; r < lu->n; r++) w[r] = lu->scale[transpose][r] * b[lu->order[r]];
  if (transpose) {
    for (PetscInt r = 0; r < lu->n; r++) {
      w[r] *= lu->inverse[r];
      for (PetscInt k = U->i[r]; k < U->i[r + 1]; k++) w[U->j[k]] -= inverse->U[k] * w[r];
    }
    for (PetscInt r = lu->n - 1; r >= 0; r--)
      for (PetscInt k = L->i[r]; k < L->i[r + 1]; k++) w[L->j[k]] -= inverse->L[k] * w[r];
  } else {
    for (PetscInt r = 0; r < lu->n; r++) w[r] = SubtractRow(L, inverse->L, r, 1, w);
    for (PetscInt r = lu->n - 1; r >= 0; r--) w[r] = SubtractRow(U, inverse->U, r, -1, w) * lu->inverse[r];
  }
  for (PetscInt r = 0; r < lu->n; r++) x[lu->order[r]] = lu->scale[!transpose][r] * w[r];
}

static PetscErrorCode Solve(Mat mat, PetscBool transpose, Vec b, Vec x)
{
  const Inverse     *inverse = SaddleHostContext(mat);
  const SaddleLU    *lu      = inverse->lu;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  Substitute(inverse, transpose, in, out);
  PetscCall(VecRestoreArrayWrite(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscCall(PetscLogFlops(2.0 * ((double)lu->L.i[lu->n] + lu->U.i[lu->n] + lu->n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Inverse(Mat mat, Vec b, Vec x)
{
  return Solve(mat, PETSC_FALSE, b, x);
}

static PetscErrorCode MatMultTranspose_Inverse(Mat mat, Vec b, Vec x)
{
  return Solve(mat, PETSC_TRUE, b, x);
}

static PetscErrorCode MatDestroy_Inverse(Mat mat)
{
  Inverse *inverse = SaddleHostContext(mat);

  PetscFunctionBegin;
  PetscCall(SaddleLUDestroy(&inverse->lu));
  PetscCall(PetscFree(inverse->L));
  PetscCall(PetscFree(inverse->U));
  PetscCall(PetscFree(inverse->work));
  PetscCall(PetscFree(inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In place: each rounded entry lands at or before the one that it is made from. */
static PetscErrorCode Round(SaddleFactorRows *rows, PetscInt n, SaddleEntry **rounded)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < rows->i[n]; k++) {
    const SaddleEntry entry = (SaddleEntry)rows->a[k];

    memcpy((SaddleEntry *)rows->a + k, &entry, sizeof(entry));
  }
  PetscCall(PetscRealloc(sizeof(SaddleEntry) * (size_t)(rows->i[n] + 1), &rows->a));
  *rounded = (SaddleEntry *)rows->a;
  rows->a  = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostCreateInverse(SaddleLU *lu, MPI_Comm comm, Mat *mat)
{
  Inverse *inverse;

  PetscFunctionBegin;
  PetscCall(PetscNew(&inverse));
  inverse->lu = lu;
  PetscCall(Round(&lu->L, lu->n, &inverse->L));
  PetscCall(Round(&lu->U, lu->n, &inverse->U));
  PetscCall(PetscMalloc1(lu->n, &inverse->work));
  PetscCall(SaddleHostCreateMat(comm, lu->n, lu->n, inverse,
                                &(struct _MatOps){.mult = MatMult_Inverse, .multtranspose = MatMultTranspose_Inverse, .destroy = MatDestroy_Inverse}, mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}
