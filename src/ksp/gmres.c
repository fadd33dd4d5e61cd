/*
  Saad and Schultz, SIAM J. Sci. Stat. Comput. 7 (1986), and Saad, SIAM J. Sci. Comput. 14 (1993), in a weighted inner product.

  The residual is a number g times a unit vector m. Each rotation turns m towards the new basis vector, as in subminres. So both of its norms cost no product, and hold even
  where the basis has lost its orthogonality. A step has two reductions.
*/

#include "ksp/gmres.h"

PetscErrorCode SaddleGMRESReset(SaddleGMRES *gmres)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; gmres->Z && i <= gmres->capacity; i++) {
    PetscCall(VecDestroy(&gmres->Z[i]));
    PetscCall(PetscFree(gmres->H[i]));
  }
  PetscCall(PetscFree6(gmres->Z, gmres->H, gmres->cosines, gmres->sines, gmres->g, gmres->dots));
  PetscCall(SaddleBasisReset(&gmres->V));
  PetscCall(VecDestroy(&gmres->v));
  PetscCall(VecDestroy(&gmres->m));
  PetscCall(VecDestroy(&gmres->work));
  PetscCall(VecDestroy(&gmres->next));
  *gmres = (SaddleGMRES){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sums of SaddleAddLocalGram() over m and v: in the application's norm, then in the weighted one */
static PetscErrorCode Measure(const SaddleGMRES *gmres, Vec v, PetscScalar sums[2][3])
{
  PetscFunctionBegin;
  PetscCall(SaddleLocalGrams((Vec[]){gmres->sys->unscale.all, gmres->sys->weights.all}, gmres->m, v, sums));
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
    PetscCall(PetscCalloc6(n, &gmres->Z, n, &gmres->H, n, &gmres->cosines, n, &gmres->sines, n, &gmres->g, n, &gmres->dots));
    PetscCall(VecDuplicate(rhs, &gmres->v));
    PetscCall(VecDuplicate(rhs, &gmres->m));
    PetscCall(VecDuplicate(rhs, &gmres->work));
    PetscCall(VecDuplicate(rhs, &gmres->next));
  }
  gmres->sys      = sys;
  gmres->pc       = pc;
  gmres->flexible = flexible;
  gmres->k = gmres->truncation = gmres->V.count = 0;
  gmres->roundable                              = PETSC_FALSE;
  gmres->aim                                    = (SaddleNorms){0, 0};
  if (!flexible) PetscCall(SaddleBasisMayRound(sys->weights.all, &gmres->roundable));
  gmres->length = 1;
  PetscCall(VecCopy(rhs, gmres->m));
  PetscCall(Measure(gmres, rhs, sums));
  *norms      = SaddleNormsOf(((PetscScalar[]){sums[0][SADDLE_YY], sums[1][SADDLE_YY]}));
  gmres->g[0] = gmres->start = norms->weighted;
  if (norms->weighted > 0) PetscCall(SaddleCombine(gmres->m, 1, (PetscScalar[]){1 / norms->weighted}, &rhs));
  PetscCall(VecCopy(gmres->m, gmres->v));
  PetscCall(SaddleBasisAppend(&gmres->V, 1, PETSC_FALSE, gmres->v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Classical Gram-Schmidt, adding to h; *removed is the squared norm of what went. */
static PetscErrorCode Orthogonalize(SaddleGMRES *gmres, Vec v, PetscScalar h[], PetscReal *removed)
{
  const PetscInt n = gmres->k + 1, oldest = gmres->truncation ? PetscMax(n - gmres->truncation, 0) : 0;

  PetscFunctionBegin;
  PetscCall(SaddleBasisDots(&gmres->V, oldest, gmres->sys->weights.all, v, gmres->dots));
  SaddleAllreduce(gmres->dots, n, MPIU_SCALAR, MPIU_SUM, gmres->sys->comm);
  *removed = 0;
  for (PetscInt i = 0; i < n; i++) {
    *removed += SaddleAbs2(gmres->dots[i]);
    h[i] += gmres->dots[i];
    gmres->dots[i] = -gmres->dots[i];
  }
  PetscCall(SaddleBasisAdd(&gmres->V, oldest, n, gmres->dots, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Those of the basis in the present iterate */
static void SolveForCoefficients(const SaddleGMRES *gmres, PetscScalar c[])
{
  for (PetscInt j = 0; j < gmres->k; j++) c[j] = gmres->g[j];
  for (PetscInt j = gmres->k - 1; j >= 0; j--) {
    c[j] /= gmres->H[j][j];
    for (PetscInt i = 0; i < j; i++) c[i] -= gmres->H[j][i] * c[j];
  }
}

static PetscBool MayRound(const SaddleGMRES *gmres, SaddleNorms norms)
{
  PetscReal largest = 0;

  if (SaddleBasisIsRounded(&gmres->V)) return PETSC_TRUE;
  if (!gmres->roundable) return PETSC_FALSE;
  SolveForCoefficients(gmres, gmres->dots);
  for (PetscInt j = 0; j < gmres->k; j++) largest = PetscMax(largest, PetscAbsScalar(gmres->dots[j]));
  return (PetscBool)SaddleMayRoundBasis(gmres->aim, norms, gmres->start, largest, gmres->truncation > 0);
}

PetscErrorCode SaddleGMRESExtend(SaddleGMRES *gmres, SaddleNorms *norms)
{
  const PetscInt k = gmres->k;
  PetscScalar    sums[2][3], squares[2], *h, alongV;
  PetscReal      removed, beta, pivot, s;
  Vec            v = gmres->next;

  PetscFunctionBegin;
  if (!gmres->H[k]) PetscCall(PetscMalloc1(k + 1, &gmres->H[k]));
  h = gmres->H[k];
  PetscCall(PetscArrayzero(h, k + 1));

  gmres->next = gmres->v;
  gmres->v    = v;
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(Orthogonalize(gmres, v, h, &removed));
    PetscCall(Measure(gmres, v, sums));
    beta = PetscSqrtReal(PetscRealPart(sums[1][SADDLE_YY]));
    if (!(beta < SADDLE_REORTHOGONALIZE * PetscSqrtReal(removed))) break;
  }

  for (PetscInt i = 0; i < k; i++) SaddleRotate(gmres->cosines[i], gmres->sines[i], &h[i], &h[i + 1]);
  pivot = PetscHypotReal(PetscAbsScalar(h[k]), beta);
  if (pivot == 0) { /* the new direction is a null vector, so the basis is of no more use */
    gmres->length = PETSC_MAX_REAL;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  gmres->cosines[k] = h[k] / pivot;
  gmres->sines[k] = s = beta / pivot;
  h[k]                = pivot;
  gmres->g[k + 1]     = 0;
  SaddleRotate(gmres->cosines[k], s, &gmres->g[k], &gmres->g[k + 1]);
  gmres->k++;

  alongV = beta > 0 ? PetscConj(gmres->cosines[k]) / beta : 0;
  for (int i = 0; i < 2; i++)
    squares[i] = s * s * sums[i][SADDLE_XX] - 2 * s * PetscRealPart(alongV * sums[i][SADDLE_XY]) + SaddleAbs2(alongV) * sums[i][SADDLE_YY];
  *norms        = SaddleNormsOf(squares);
  gmres->length = norms->weighted;
  norms->euclidean *= PetscAbsScalar(gmres->g[k + 1]);
  norms->weighted *= PetscAbsScalar(gmres->g[k + 1]);
  PetscCall(SaddleCombine(gmres->m, 2, (PetscScalar[]){-s, alongV}, (Vec[]){gmres->m, v}));
  PetscCall(SaddleBasisAppend(&gmres->V, beta > 0 ? 1 / beta : 1, MayRound(gmres, *norms), v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESStepAlong(SaddleGMRES *gmres, Vec z, SaddleNorms *norms)
{
  PetscFunctionBegin;
  PetscCall(SaddleMatMult(gmres->sys->normal, gmres->sys->transposed, z, PETSC_FALSE, gmres->next));
  PetscCall(SaddleGMRESExtend(gmres, norms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESStep(SaddleGMRES *gmres, SaddleNorms *norms)
{
  Vec *z = gmres->flexible ? &gmres->Z[gmres->k] : &gmres->work;

  PetscFunctionBegin;
  if (!*z) PetscCall(VecDuplicate(gmres->m, z));
  if (gmres->sys->transposed || !gmres->pc->ops->applyBA) {
    PetscCall(SaddleSystemPrecondition(gmres->sys, gmres->pc, gmres->v, *z));
    PetscFunctionReturn(SaddleGMRESStepAlong(gmres, *z, norms));
  }
  PetscCall(PCApplyBAorAB(gmres->pc, PC_RIGHT, gmres->v, gmres->next, *z));
  PetscCall(SaddleGMRESExtend(gmres, norms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESCombine(SaddleGMRES *gmres, Vec directions[], Vec y)
{
  PetscFunctionBegin;
  SolveForCoefficients(gmres, gmres->dots);
  PetscCall(VecMAXPY(y, gmres->k, gmres->dots, directions));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGMRESAdd(SaddleGMRES *gmres, Vec y)
{
  Vec sum = gmres->work, z = gmres->next;

  PetscFunctionBegin;
  if (!gmres->k) PetscFunctionReturn(PETSC_SUCCESS);
  if (gmres->flexible) PetscFunctionReturn(SaddleGMRESCombine(gmres, gmres->Z, y));
  SolveForCoefficients(gmres, gmres->dots);
  PetscCall(SaddleBasisCombine(&gmres->V, gmres->k, gmres->dots, sum));
  PetscCall(SaddleSystemPrecondition(gmres->sys, gmres->pc, sum, z));
  PetscCall(VecAXPY(y, 1, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}
