/*
  Saad and Schultz, SIAM J. Sci. Stat. Comput. 7 (1986), and Saad, SIAM J. Sci. Comput. 14 (1993), in a weighted inner product.

  The residual is g m, and m follows from the rotations as it does in subminres. So both of its norms cost no product, and hold even
  where the basis has lost its orthogonality. A step has two reductions.
*/
#include "ksp/gmres.h"
#include "linalg/memory.h"

/* The sums of SaddleAddLocalGram() over m and the new vector v */
enum {
  MM,
  MV,
  VV
};

PetscErrorCode SaddleGMRESReset(SaddleGMRES *gmres)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; gmres->V && i <= gmres->capacity; i++) {
    PetscCall(VecDestroy(&gmres->V[i]));
    PetscCall(VecDestroy(&gmres->Z[i]));
    PetscCall(PetscFree(gmres->H[i]));
  }
  PetscCall(PetscFree7(gmres->V, gmres->Z, gmres->H, gmres->cosines, gmres->sines, gmres->g, gmres->dots));
  PetscCall(VecDestroy(&gmres->m));
  PetscCall(VecDestroy(&gmres->work));
  *gmres = (SaddleGMRES){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The basis grows by slabs, which are long enough for large pages. A slab belongs to its first vector. */
static PetscErrorCode CreateBasisVector(SaddleGMRES *gmres, Vec like, PetscInt i)
{
  const PetscInt slab = 16;
  PetscInt       n, N;
  PetscBool      serial;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(like, &n));
  PetscCall(VecGetSize(like, &N));
  PetscCall(PetscObjectTypeCompare((PetscObject)like, VECSEQ, &serial));
  if (i % slab == 0) PetscCall(SaddleMallocLarge((size_t)PetscMin(slab, gmres->capacity + 1 - i) * (size_t)n, &gmres->storage));
  PetscScalar *const array = gmres->storage + (size_t)(i % slab) * (size_t)n;
  PetscCall(serial ? VecCreateSeqWithArray(SaddleComm(like), 1, n, array, &gmres->V[i])
                   : VecCreateMPIWithArray(SaddleComm(like), 1, n, N, array, &gmres->V[i]));
  if (i % slab == 0) PetscCall(SaddleComposePointer((PetscObject)gmres->V[i], "SaddleSlab", array, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the application's norm, then in the weighted one */
static PetscErrorCode Measure(const SaddleGMRES *gmres, Vec v, PetscScalar sums[2][3])
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(sums, 2));
  PetscCall(SaddleAddLocalGram(gmres->sys->unscale.all, gmres->m, v, sums[0]));
  PetscCall(SaddleAddLocalGram(gmres->sys->weights.all, gmres->m, v, sums[1]));
  SaddleAllreduce((PetscScalar *)sums, 6, MPIU_SCALAR, MPIU_SUM, gmres->sys->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESStart(SaddleGMRES *gmres, const SaddleSystem *sys, PC pc, PetscBool flexible, PetscInt capacity, Vec rhs, SaddleNorms *norms)
{
  const PetscInt n = capacity + 1;
  PetscScalar    sums[2][3];

  PetscFunctionBegin;
  if (gmres->capacity != capacity) {
    PetscCall(SaddleGMRESReset(gmres));
    gmres->capacity = capacity;
    PetscCall(PetscCalloc7(n, &gmres->V, n, &gmres->Z, n, &gmres->H, n, &gmres->cosines, n, &gmres->sines, n, &gmres->g, n, &gmres->dots));
    PetscCall(CreateBasisVector(gmres, rhs, 0));
    PetscCall(VecDuplicate(rhs, &gmres->m));
    PetscCall(VecDuplicate(rhs, &gmres->work));
  }
  gmres->sys      = sys;
  gmres->pc       = pc;
  gmres->flexible = flexible;
  gmres->k        = 0;
  gmres->length   = 1;
  PetscCall(VecCopy(rhs, gmres->m));
  PetscCall(Measure(gmres, rhs, sums));
  *norms      = SaddleNormsOf(((PetscScalar[]){sums[0][VV], sums[1][VV]}));
  gmres->g[0] = norms->weighted;
  if (norms->weighted > 0) PetscCall(SaddleCombine(gmres->m, 1, (PetscScalar[]){1 / norms->weighted}, &rhs));
  PetscCall(VecCopy(gmres->m, gmres->V[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(const SaddleGMRES *gmres, Vec v, Vec z)
{
  return gmres->sys->transposed ? PCApplyTranspose(gmres->pc, v, z) : PCApply(gmres->pc, v, z);
}

/* Classical Gram-Schmidt, adding to h; *removed is the squared norm of what went. */
static PetscErrorCode Orthogonalize(SaddleGMRES *gmres, Vec v, PetscScalar h[], PetscReal *removed)
{
  const PetscInt n = gmres->k + 1;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(gmres->work, gmres->sys->weights.all, v));
  PetscCall(SaddleLocalMDot(n, gmres->V, gmres->work, gmres->dots));
  SaddleAllreduce(gmres->dots, n, MPIU_SCALAR, MPIU_SUM, gmres->sys->comm);
  *removed = 0;
  for (PetscInt i = 0; i < n; i++) {
    *removed += SaddleAbs2(gmres->dots[i]);
    h[i] += gmres->dots[i];
    gmres->dots[i] = -gmres->dots[i];
  }
  PetscCall(VecMAXPY(v, n, gmres->dots, gmres->V));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESStep(SaddleGMRES *gmres, SaddleNorms *norms)
{
  const PetscInt k = gmres->k;
  PetscScalar    sums[2][3], squares[2], *h, alongV;
  PetscReal      removed, beta, length, s;
  Vec            v, z = gmres->work;

  PetscFunctionBegin;
  if (!gmres->V[k + 1]) PetscCall(CreateBasisVector(gmres, gmres->m, k + 1));
  if (!gmres->Z[k] && gmres->flexible) PetscCall(VecDuplicate(gmres->m, &gmres->Z[k]));
  if (!gmres->H[k]) PetscCall(PetscMalloc1(k + 1, &gmres->H[k]));
  if (gmres->flexible) z = gmres->Z[k];
  v = gmres->V[k + 1];
  h = gmres->H[k];
  PetscCall(PetscArrayzero(h, k + 1));
  PetscCall(Precondition(gmres, gmres->V[k], z));
  PetscCall(SaddleMatMult(gmres->sys->normal, gmres->sys->transposed, z, PETSC_FALSE, v));
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(Orthogonalize(gmres, v, h, &removed));
    PetscCall(Measure(gmres, v, sums));
    beta = PetscSqrtReal(PetscRealPart(sums[1][VV]));
    if (!(beta < SADDLE_REORTHOGONALIZE * PetscSqrtReal(removed))) break;
  }

  for (PetscInt i = 0; i < k; i++) SaddleRotate(gmres->cosines[i], gmres->sines[i], &h[i], &h[i + 1]);
  length = PetscHypotReal(PetscAbsScalar(h[k]), beta);
  if (length == 0) { /* the new direction is a null vector, and adds nothing */
    gmres->length = PETSC_MAX_REAL;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  gmres->cosines[k] = h[k] / length;
  gmres->sines[k] = s = beta / length;
  h[k]                = length;
  gmres->g[k + 1]     = 0;
  SaddleRotate(gmres->cosines[k], s, &gmres->g[k], &gmres->g[k + 1]);
  gmres->k++;

  alongV = beta > 0 ? PetscConj(gmres->cosines[k]) / beta : 0;
  for (int i = 0; i < 2; i++) squares[i] = s * s * sums[i][MM] - 2 * s * PetscRealPart(alongV * sums[i][MV]) + SaddleAbs2(alongV) * sums[i][VV];
  *norms        = SaddleNormsOf(squares);
  gmres->length = norms->weighted;
  norms->euclidean *= PetscAbsScalar(gmres->g[k + 1]);
  norms->weighted *= PetscAbsScalar(gmres->g[k + 1]);
  PetscCall(SaddleCombine(gmres->m, 2, (PetscScalar[]){-s, alongV}, (Vec[]){gmres->m, v}));
  if (beta > 0) PetscCall(VecScale(v, 1 / beta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESBuild(SaddleGMRES *gmres, Vec y)
{
  const PetscInt k   = gmres->k;
  PetscScalar   *c   = gmres->dots;
  Vec            sum = gmres->flexible ? y : gmres->work;

  PetscFunctionBegin;
  if (!k) PetscFunctionReturn(VecZeroEntries(y));
  PetscCall(PetscArraycpy(c, gmres->g, k));
  for (PetscInt j = k - 1; j >= 0; j--) {
    c[j] /= gmres->H[j][j];
    for (PetscInt i = 0; i < j; i++) c[i] -= gmres->H[j][i] * c[j];
  }
  PetscCall(VecZeroEntries(sum));
  PetscCall(VecMAXPY(sum, k, c, gmres->flexible ? gmres->Z : gmres->V));
  if (!gmres->flexible) PetscCall(Precondition(gmres, sum, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
