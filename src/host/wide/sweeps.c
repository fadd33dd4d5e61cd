/* The stages of ../sweeps.c on wide vectors. A node has a row of them for each direction. */
#include "host/wide/wide.h"

#if SADDLE_HAVE_WIDE

  #define At(array, node) ((SaddleWideRow *)(array) + (ptrdiff_t)(node)*SaddleStride(width))

/* y -= a block, which is stored by columns or for the `transpose` by rows, times x. With bs = 1 the directions are copies. */
SADDLE_INLINE void SubtractBlock(const int width, const int bs, const int transpose, const SaddleEntry block[], const SaddleWideRow x[], SaddleWideRow y[])
{
  SaddleForDirections(r, width) {
    if (bs == 1) y[r] -= (double)block[0] * x[r];
    else
      SaddleForDirections(c, width) y[r] -= (double)block[transpose ? r * bs + c : c * bs + r] * x[c];
  }
}

/* sum -= row i times x */
SADDLE_INLINE void Gather(const int width, const int bs, SaddleSparse m, PetscInt i, const PetscScalar *x, SaddleWideRow sum[])
{
  for (PetscInt k = m.i[i], end = m.i[i + 1]; k < end; k++) SubtractBlock(width, bs, 0, m.a + (size_t)k * bs * bs, At(x, m.j[k]), sum);
}

/* y -= the transpose of row i times value */
SADDLE_INLINE void Scatter(const int width, const int bs, SaddleSparse m, PetscInt i, const SaddleWideRow value[], PetscScalar *y)
{
  for (PetscInt k = m.i[i], end = m.i[i + 1]; k < end; k++) {
    SaddleWideRow sum[SADDLE_MAX_DIRECTIONS], *target = At(y, m.j[k]);

    SaddleForDirections(c, width) sum[c] = target[c];
    SubtractBlock(width, bs, 1, m.a + (size_t)k * bs * bs, value, sum);
    SaddleForDirections(c, width) target[c] = sum[c];
  }
}

/* A page holds only a few nodes, and the processor's own prefetching stops at each. A row's lowest column is the one that a backward sweep meets first. */
SADDLE_INLINE void Prefetch(const int width, const int bs, const SaddleSweepTask t, PetscInt i, int direction)
{
  const PetscInt later = PetscClipInterval(i + direction * SADDLE_ROWS_AHEAD, 0, t.level->n - 1), first = t.rows.i[later];
  const PetscInt edge = direction < 0 && first < t.rows.i[later + 1] ? t.rows.j[first] : later;

  SaddleForDirections(c, width) {
    __builtin_prefetch(At(t.b, later) + c);
    __builtin_prefetch(At(t.x, edge) + c);
    __builtin_prefetch(At(t.r, edge) + c);
  }
  SaddlePrefetch(t.rows.j + first, direction);
  SaddlePrefetch(t.rows.a + (size_t)first * bs * bs, direction);
}

SADDLE_INLINE void Relax(const int width, const int bs, SaddleSweepStage stage, const SaddleSweepTask t, PetscInt i)
{
  SaddleWideRow rest[SADDLE_MAX_DIRECTIONS] = {{0}}, x[SADDLE_MAX_DIRECTIONS] = {{0}};

  Prefetch(width, bs, t, i, stage < SADDLE_BACKWARD ? 1 : -1);
  if (stage != SADDLE_BACKWARD_ALONE) {
    SaddleForDirections(c, width) rest[c] = t.level->scale * At(t.b, i)[c];
    Gather(width, bs, t.rows, i, t.x, rest);
  }
  if (stage == SADDLE_FORWARD)
    SaddleForDirections(c, width) At(t.r, i)[c] = (SaddleWideRow){0};
  else if (stage == SADDLE_FORWARD_ALONE)
    SaddleForDirections(c, width) At(t.r, i)[c] = rest[c];
  else
    SaddleForDirections(c, width) rest[c] += At(t.r, i)[c];
  SaddleForDirections(r, width) {
    if (bs == 1) x[r] = t.inverse[i] * rest[r];
    else
      SaddleForDirections(c, width) x[r] += t.inverse[((size_t)i * bs + c) * SaddleStride(bs) + r] * rest[c];
    At(t.x, i)[r] = x[r];
    x[r] *= t.unit;
  }
  if (stage != SADDLE_FORWARD_ALONE) Scatter(width, bs, t.columns, i, x, t.r);
}

SADDLE_INLINE void SubtractRest(const int width, const int bs, const SaddleSweepTask t)
{
  const SaddleHostLevel *level = t.level;

  for (PetscInt e = 0; e < level->nedge; e++) {
    SaddleWideRow sum[SADDLE_MAX_DIRECTIONS];

    SaddleForDirections(c, width) sum[c] = level->excess[e * bs + c % bs] * At(t.x, level->edge[e])[c];
    Gather(width, bs, level->outer, e, level->ghosts, sum);
    SaddleForDirections(c, width) At(t.r, level->edge[e])[c] += t.unit * sum[c];
  }
}

SADDLE_INLINE void RunStage(const int width, const int bs, SaddleSweepStage stage, const SaddleSweepTask t)
{
  const PetscInt n = t.level->n;

  if (stage == SADDLE_REST) SubtractRest(width, bs, t);
  for (PetscInt i = 0; i < n && stage >= SADDLE_FORWARD && stage <= SADDLE_BACKWARD_ALONE; i++)
    Relax(width, bs, stage, t, stage < SADDLE_BACKWARD ? i : n - 1 - i);
}

SADDLE_WIDE_KERNEL static void Run(SaddleSweepStage stage, const SaddleSweepTask *task)
{
  const int width = task->level->width, bs = task->level->bs;

  if (width == 1) RunStage(1, 1, stage, *task);
  else if (width == 2 && bs == 1) RunStage(2, 1, stage, *task);
  else if (width == 2) RunStage(2, 2, stage, *task);
  else if (bs == 1) RunStage(3, 1, stage, *task);
  else RunStage(3, 3, stage, *task);
}

void SaddleSweepWide(SaddleSweepStage stage, const SaddleSweepTask *task)
{
  Run(stage, task);
}

#endif
