/* Operations on several vectors at once, and sums that stay on the rank. A VECNEST is taken part by part. */
#include <petsc/private/vecimpl.h>
#include "linalg/linalg.h"

#define SCRATCH "SaddleScratch"

static PetscBool IsNest(Vec v)
{
  return (PetscBool)!strcmp(((PetscObject)v)->type_name, VECNEST);
}

/* Part i of a nest, where any other vector is its own only part; NULL past the last */
static Vec Part(Vec v, PetscInt i)
{
  PetscInt n     = 1;
  Vec     *parts = &v;

  if (v && IsNest(v)) PetscCallAbort(PETSC_COMM_SELF, VecNestGetSubVecs(v, &n, &parts));
  return i < n ? parts[i] : NULL;
}

PetscErrorCode SaddleVecGetScratch(Vec v, Vec *scratch)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)v, SCRATCH, (PetscObject *)scratch));
  if (*scratch) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(v, scratch));
  PetscCall(PetscObjectCompose((PetscObject)v, SCRATCH, (PetscObject)*scratch));
  PetscCall(PetscObjectDereference((PetscObject)*scratch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCombine(Vec y, PetscInt n, const PetscScalar a[], const Vec x[])
{
  PetscFunctionBegin;
  if (SaddleVecBackend(y)) PetscFunctionReturn(SaddleVecBackend(y)->combine(y, n, a, x));
  if (x[0] != y) PetscCall(VecCopy(x[0], y));
  PetscCall(VecScale(y, a[0]));
  if (n > 1) PetscCall(VecMAXPY(y, n - 1, a + 1, (Vec *)x + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLocalMDot(PetscInt n, const Vec x[], Vec y, PetscScalar dots[])
{
  PetscFunctionBegin;
  if (SaddleVecBackend(y)) PetscFunctionReturn(SaddleVecBackend(y)->localMDot(n, x, y, dots));
  for (PetscInt t = 0; t < n; t++) PetscCall(SaddleLocalDots(1, &x[t], &y, &dots[t]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLocalDots(PetscInt n, const Vec x[], const Vec y[], PetscScalar dots[])
{
  PetscFunctionBegin;
  if (n && SaddleVecBackend(y[0])) PetscFunctionReturn(SaddleVecBackend(y[0])->localDots(n, x, y, dots));
  for (PetscInt t = 0; t < n; t++) {
    dots[t] = 0;
    for (PetscInt i = 0; Part(y[t], i); i++) {
      PetscScalar dot;

      PetscUseTypeMethod(Part(y[t], i), dot_local, Part(x[t], i), &dot);
      dots[t] += dot;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddLocalGrams(int n, const Vec w[], Vec x, Vec y, PetscScalar sums[][3])
{
  PetscFunctionBegin;
  if (SaddleVecBackend(y)) PetscFunctionReturn(SaddleVecBackend(y)->addLocalGrams(n, w, x, y, sums));
  for (int t = 0; t < n; t++)
    for (int sum = SADDLE_XX; sum <= SADDLE_YY; sum++) {
      const Vec   left = sum == SADDLE_YY ? y : x, right = sum == SADDLE_XX ? x : y;
      Vec         weighted = right;
      PetscScalar dot;

      if (w[t]) PetscCall(SaddleVecGetScratch(w[t], &weighted));
      if (w[t]) PetscCall(VecPointwiseMult(weighted, w[t], right));
      PetscCall(SaddleLocalDots(1, &left, &weighted, &dot));
      sums[t][sum] += sum == SADDLE_XY ? dot : PetscRealPart(dot);
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAddLocalGram(Vec w, Vec x, Vec y, PetscScalar sums[3])
{
  return AddLocalGrams(1, &w, x, y, (PetscScalar(*)[3])sums);
}

PetscErrorCode SaddleLocalGrams(const Vec w[2], Vec x, Vec y, PetscScalar sums[2][3])
{
  memset(sums, 0, 2 * sizeof(*sums));
  return AddLocalGrams(2, w, x, y, sums);
}

PetscErrorCode SaddleVecCopyAcross(Vec from, Vec to)
{
  const Vec nest = IsNest(from) ? from : to, whole = IsNest(from) ? to : from;

  PetscFunctionBegin;
  if (IsNest(from) == IsNest(to)) PetscFunctionReturn(VecCopy(from, to));
  for (PetscInt i = 0, first = whole->map->rstart; Part(nest, i); first += Part(nest, i++)->map->n) {
    const Vec  part = Part(nest, i);
    VecScatter scatter;
    IS         rows;

    PetscCall(PetscObjectQuery((PetscObject)part, "SaddleFromWhole", (PetscObject *)&scatter));
    if (!scatter) {
      PetscCall(ISCreateStride(SaddleComm(whole), part->map->n, first, 1, &rows));
      PetscCall(VecScatterCreate(whole, rows, part, NULL, &scatter));
      PetscCall(PetscObjectCompose((PetscObject)part, "SaddleFromWhole", (PetscObject)scatter));
      PetscCall(PetscObjectDereference((PetscObject)scatter));
      PetscCall(ISDestroy(&rows));
    }
    PetscCall(SaddleScatter(scatter, INSERT_VALUES, nest == to ? SCATTER_FORWARD : SCATTER_REVERSE, nest == to ? whole : part, nest == to ? part : whole));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleScatter(VecScatter scatter, InsertMode insert, ScatterMode mode, Vec from, Vec to)
{
  PetscFunctionBegin;
  PetscCall(VecScatterBegin(scatter, from, to, insert, mode));
  PetscCall(VecScatterEnd(scatter, from, to, insert, mode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal SaddleNoise(PetscInt index, PetscInt seed)
{
  const uint64_t bits = SaddleMix((uint64_t)index + ((uint64_t)seed << 40));

  return (PetscReal)((1 - 2 * (double)(bits >> 63)) * (0.5 + (double)((bits >> 23) & 0xFFFFFFFFFFULL) * 0x1p-40));
}

PetscErrorCode SaddleVecSetNoise(Vec v, PetscInt seed)
{
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(v, &a));
  for (PetscInt i = 0; i < v->map->n; i++) a[i] = SaddleNoise(v->map->rstart + i, seed);
  PetscCall(VecRestoreArrayWrite(v, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleOrthogonalize(Vec v, PetscInt n, const Vec basis[])
{
  PetscScalar *dots;

  PetscFunctionBegin;
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, &dots));
  PetscCall(VecMDot(v, n, basis, dots));
  for (PetscInt i = 0; i < n; i++) dots[i] = -dots[i];
  PetscCall(VecMAXPY(v, n, dots, (Vec *)basis));
  PetscCall(PetscFree(dots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleOrthonormalize(Vec v, PetscInt n, const Vec basis[], PetscBool *independent)
{
  PetscReal before, after;

  PetscFunctionBegin;
  PetscCall(VecNorm(v, NORM_2, &before));
  for (int pass = 0; pass < 2; pass++) PetscCall(SaddleOrthogonalize(v, n, basis));
  PetscCall(VecNorm(v, NORM_2, &after));
  *independent = (PetscBool)(after > SADDLE_AGREEMENT * before);
  if (*independent) PetscCall(VecScale(v, 1 / after));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSelectLabelled(Vec layout, const PetscInt label[], PetscInt value, IS *is)
{
  PetscInt n = 0, first, end, *rows;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(layout, &first, &end));
  PetscCall(PetscMalloc1(end - first, &rows));
  for (PetscInt row = first; row < end; row++)
    if (label[row - first] == value) rows[n++] = row;
  PetscCall(ISCreateGeneral(SaddleComm(layout), n, rows, PETSC_OWN_POINTER, is));
  PetscFunctionReturn(PETSC_SUCCESS);
}
