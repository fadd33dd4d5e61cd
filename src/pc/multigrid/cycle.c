/*
  A V(1,1) cycle with Gauss-Seidel on up to three interleaved vectors at once. Its cost is memory traffic, so each level stores row i of
  the lower triangle beside column i of the upper: one pass over both does a sweep and leaves the residual. For a symmetric matrix the
  two are the same array, and exchanging them gives the transposed cycle.

  Between ranks the sweep is Jacobi. Adding half the weight of a row's ghost entries to its diagonal, where that weight is large, keeps
  the cycle positive definite on any number of ranks (Baker, Falgout, Kolev and Yang, SIAM J. Sci. Comput. 33, 2011).
*/
#include <petscsf.h>
#include "pc/multigrid/cycle.h"

#define MAX_WIDTH 3
#define INLINE    static inline __attribute__((always_inline)) /* so that the loops over the width unroll */

/* sum -= row i times x */
INLINE void Gather(const int width, const SaddleSparse *m, PetscInt i, const PetscScalar *x, PetscScalar sum[])
{
  for (PetscInt k = m->i[i], end = m->i[i + 1]; k < end; k++)
    for (int c = 0; c < width; c++) sum[c] -= m->a[k] * x[m->j[k] * width + c];
}

/* y -= row i, as a column, times value */
INLINE void Scatter(const int width, const SaddleSparse *m, PetscInt i, const PetscScalar value[], PetscScalar *y)
{
  for (PetscInt k = m->i[i], end = m->i[i + 1]; k < end; k++) {
    const PetscScalar entry  = m->a[k];
    PetscScalar      *target = y + m->j[k] * width;
    PetscScalar       old[MAX_WIDTH];

    for (int c = 0; c < width; c++) old[c] = target[c];
    for (int c = 0; c < width; c++) target[c] = old[c] - entry * value[c];
  }
}

/* From x = 0; r becomes the residual, but for the other ranks' share. */
INLINE void Forward(const int width, const SaddleLevelData *level, SaddleSparse rows, SaddleSparse columns, const PetscScalar *b, PetscScalar *x)
{
  PetscScalar *r = level->r, sum[MAX_WIDTH];

  for (PetscInt i = 0; i < level->n; i++) {
    for (int c = 0; c < width; c++) sum[c] = b[i * width + c];
    Gather(width, &rows, i, x, sum);
    for (int c = 0; c < width; c++) sum[c] *= level->inverse[i];
    for (int c = 0; c < width; c++) x[i * width + c] = sum[c];
    for (int c = 0; c < width; c++) r[i * width + c] = 0;
    Scatter(width, &columns, i, sum, r);
  }
}

/* r starts as the other ranks' share of the residual, and collects that of the rows already done. */
INLINE void Backward(const int width, const SaddleLevelData *level, SaddleSparse rows, SaddleSparse columns, const PetscScalar *b, PetscScalar *x)
{
  PetscScalar *r = level->r, sum[MAX_WIDTH];

  for (PetscInt i = level->n - 1; i >= 0; i--) {
    for (int c = 0; c < width; c++) sum[c] = b[i * width + c];
    Gather(width, &rows, i, x, sum);
    for (int c = 0; c < width; c++) sum[c] = (sum[c] + r[i * width + c]) * level->inverse[i];
    for (int c = 0; c < width; c++) x[i * width + c] = sum[c];
    Scatter(width, &columns, i, sum, r);
  }
}

/* coarse = -P^T r. This also clears r for the backward sweep. */
INLINE void Restrict(const int width, const SaddleLevelData *level, SaddleSparse P)
{
  PetscScalar *r = level->r, value[MAX_WIDTH];

  for (PetscInt i = 0; i < level->n; i++) {
    for (int c = 0; c < width; c++) value[c] = r[i * width + c];
    for (int c = 0; c < width; c++) r[i * width + c] = 0;
    Scatter(width, &P, i, value, level->coarseB);
  }
}

/* x -= P coarse, which undoes the sign of Restrict(). */
INLINE void Interpolate(const int width, const SaddleLevelData *level, SaddleSparse P, PetscScalar *x)
{
  PetscScalar sum[MAX_WIDTH];

  for (PetscInt i = 0; i < level->n; i++) {
    for (int c = 0; c < width; c++) sum[c] = x[i * width + c];
    Gather(width, &P, i, level->coarseX, sum);
    for (int c = 0; c < width; c++) x[i * width + c] = sum[c];
  }
}

#define ForWidth(width, Kernel, ...) ((width) == 1 ? Kernel(1, __VA_ARGS__) : (width) == 2 ? Kernel(2, __VA_ARGS__) : Kernel(3, __VA_ARGS__))

static PetscErrorCode Share(const SaddleCycle *cycle, PetscSF sf, const PetscScalar owned[], PetscScalar ghosts[])
{
  PetscFunctionBegin;
  if (sf) PetscCall(PetscSFBcastBegin(sf, cycle->unit, owned, ghosts, MPI_REPLACE));
  if (sf) PetscCall(PetscSFBcastEnd(sf, cycle->unit, owned, ghosts, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Collect(const SaddleCycle *cycle, PetscSF sf, const PetscScalar ghosts[], PetscScalar owned[])
{
  PetscFunctionBegin;
  if (sf) PetscCall(PetscSFReduceBegin(sf, cycle->unit, ghosts, owned, MPIU_SUM));
  if (sf) PetscCall(PetscSFReduceEnd(sf, cycle->unit, ghosts, owned, MPIU_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r -= (what the sweeps leave out of the matrix) x: the ghost entries, less what was added to the diagonal for them. */
static PetscErrorCode SubtractRest(const SaddleCycle *cycle, const SaddleLevelData *level, PetscBool transpose, const PetscScalar x[])
{
  const int width = (int)cycle->width;

  PetscFunctionBegin;
  PetscCall(transpose ? PetscArrayzero(level->ghosts, level->nghosts * width) : Share(cycle, level->halo, x, level->ghosts));
  for (PetscInt e = 0; e < level->nedge; e++) {
    const PetscInt i = level->edge[e] * width;

    for (int c = 0; c < width; c++) level->r[i + c] += level->excess[e] * x[i + c];
    if (transpose) Scatter(width, &level->outer, e, x + i, level->ghosts);
    else Gather(width, &level->outer, e, level->ghosts, level->r + i);
  }
  if (transpose) PetscCall(Collect(cycle, level->halo, level->ghosts, level->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the factors L U, where L has a unit diagonal, or with U^T L^T. */
static PetscErrorCode SolveDense(const SaddleCycle *cycle, const SaddleLevelData *level, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  const PetscInt     n = cycle->ndense, width = cycle->width, down = transpose ? 1 : n, across = transpose ? n : 1;
  const PetscScalar *lu  = cycle->dense;
  PetscScalar       *all = cycle->denseWork;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(all, n * width));
  PetscCall(PetscArraycpy(all + cycle->denseStart * width, b, level->n * width));
  if (level->halo) SaddleAllreduce(all, n * width, MPIU_SCALAR, MPIU_SUM, cycle->comm);
  for (PetscScalar *y = all; y < all + width; y++) {
    for (PetscInt i = 0; i < n; i++) {
      for (PetscInt k = 0; k < i; k++) y[i * width] -= lu[i * down + k * across] * y[k * width];
      if (transpose) y[i * width] /= lu[i * n + i];
    }
    for (PetscInt i = n - 1; i >= 0; i--) {
      for (PetscInt k = i + 1; k < n; k++) y[i * width] -= lu[i * down + k * across] * y[k * width];
      if (!transpose) y[i * width] /= lu[i * n + i];
    }
  }
  PetscCall(PetscArraycpy(x, all + cycle->denseStart * width, level->n * width));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Visit(const SaddleCycle *cycle, PetscInt l, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  const SaddleLevelData *level    = &cycle->levels[l];
  const PetscInt         width    = cycle->width;
  const PetscBool        coarsest = (PetscBool)(l == cycle->nlevels - 1);
  const SaddleSparse     rows = transpose ? level->upper : level->lower, columns = transpose ? level->lower : level->upper;

  PetscFunctionBegin;
  if (coarsest && cycle->ndense) PetscFunctionReturn(SolveDense(cycle, level, transpose, b, x));
  ForWidth(width, Forward, level, rows, columns, b, x);
  if (coarsest) PetscCall(PetscArrayzero(level->r, level->n * width));
  else {
    PetscCall(SubtractRest(cycle, level, transpose, x));
    PetscCall(PetscArrayzero(level->coarseB, (level[1].n + level->ncoarseGhosts) * width));
    ForWidth(width, Restrict, level, level->P);
    PetscCall(Collect(cycle, level->coarseHalo, level->coarseB + level[1].n * width, level->coarseB));
    PetscCall(Visit(cycle, l + 1, transpose, level->coarseB, level->coarseX));
    PetscCall(Share(cycle, level->coarseHalo, level->coarseX, level->coarseX + level[1].n * width));
    ForWidth(width, Interpolate, level, level->P, x);
  }
  PetscCall(SubtractRest(cycle, level, transpose, x));
  ForWidth(width, Backward, level, rows, columns, b, x);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleApply(SaddleCycle *cycle, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(SaddleEventCycle, 0, 0, 0, 0));
  PetscCall(Visit(cycle, 0, transpose, b, x));
  PetscCall(PetscLogFlops(cycle->flops));
  PetscCall(PetscLogEventEnd(SaddleEventCycle, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
