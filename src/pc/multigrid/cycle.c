/*
  A V(1,1) cycle with Gauss-Seidel by nodes. Its cost is memory traffic, so each level stores row i of the lower triangle beside column i
  of the upper: one pass over both does a sweep and leaves the residual. For a symmetric matrix the two are the same array, and exchanging
  them gives the transposed cycle. The vectors keep full precision, so the cycle is a linear operator. Between ranks the sweep is Jacobi.
*/
#include <petscsf.h>
#include "linalg/sparse.h"
#include "pc/multigrid/hierarchy.h"

#define At(array, node) SaddleAt(width, array, node)
#define RowOf(m, row)   ((SaddleRow){(m).j, (m).a, (m).i[row], (m).i[(row) + 1], 1, (m).longRows, direction})

/* sum - row i times x */
SADDLE_INLINE SaddleLanes Gather(const int width, const int bs, SaddleSparse m, PetscInt i, const PetscScalar *x, SaddleLanes sum, const int direction)
{
  if (bs == 1) return SaddleRowGather(width, RowOf(m, i), -1, x, sum);
  for (PetscInt k = m.i[i], end = m.i[i + 1]; k < end; k++) {
    const SaddleEntry *block = m.a + (size_t)k * bs * bs;
    SaddleLanes        term  = SaddleTimes(At(x, m.j[k])[0], SaddleLoadLine(bs, 0, block, 0));

    for (int c = 1; c < bs; c++) term = SaddleFma(term, At(x, m.j[k])[c], SaddleLoadLine(bs, 0, block, c));
    sum = SaddleFma(sum, -1, term);
    SaddlePrefetch(block, direction);
  }
  return sum;
}

/* y -= the transpose of row i times value */
SADDLE_INLINE void Scatter(const int width, const int bs, SaddleSparse m, PetscInt i, SaddleLanes value, PetscScalar *y, const int direction)
{
  if (bs == 1) SaddleRowScatter(width, RowOf(m, i), SaddleTimes(-1, value), y);
  else
    for (PetscInt k = m.i[i], end = m.i[i + 1]; k < end; k++) {
      SaddleLanes target = SaddleLoad(width, At(y, m.j[k]));

      for (int c = 0; c < bs; c++) target = SaddleFma(target, -SaddleLane(width, value, c), SaddleLoadLine(bs, 1, m.a + (size_t)k * bs * bs, c));
      SaddleStore(width, target, At(y, m.j[k]));
    }
}

SADDLE_INLINE SaddleLanes Divide(const int bs, const PetscScalar *inverse, PetscInt i, SaddleLanes v)
{
  SaddleLanes x = {0};

  if (bs == 1) return SaddleTimes(inverse[i], v);
  for (int c = 0; c < bs; c++) x = SaddleFma(x, SaddleLane(bs, v, c), SaddleLoad(bs, inverse + ((size_t)i * bs + c) * SaddleStride(bs)));
  return x;
}

typedef struct {
  const SaddleGrid          *level;
  const SaddleInterpolation *P;
  SaddleSparse               rows, columns;
  const PetscScalar         *inverse, *b;
  PetscScalar               *x, *r;
  PetscReal                  scale; /* of b */
} Task;

/*
  From x = 0; r becomes the residual, but for the other ranks' share. With no correction to follow, r keeps b - L x instead, and each
  sweep reads one triangle only.
*/
SADDLE_INLINE void Forward(const int width, const int bs, const int alone, const Task t)
{
  const SaddleLanes zero = {0};
  PetscScalar      *r    = t.r;

  for (PetscInt i = 0, n = t.level->n; i < n; i++) {
    const SaddleLanes rest = Gather(width, bs, t.rows, i, t.x, SaddleTimes(t.scale, SaddleLoad(width, At(t.b, i))), 1), x = Divide(bs, t.inverse, i, rest);

    SaddleStore(width, x, At(t.x, i));
    SaddleStore(width, alone ? rest : zero, At(r, i));
    if (!alone) Scatter(width, bs, t.columns, i, x, r, 1);
  }
}

/* r starts as the other ranks' share of the residual, and collects that of the rows already done. It ends as what the sweep has
  taken from x, over the scale. */
SADDLE_INLINE void Backward(const int width, const int bs, const int alone, const Task t)
{
  const PetscReal unscale = 1 / t.scale;
  PetscScalar    *r       = t.r;

  for (PetscInt i = t.level->n - 1; i >= 0; i--) {
    const SaddleLanes rest = alone ? (SaddleLanes){0} : Gather(width, bs, t.rows, i, t.x, SaddleTimes(t.scale, SaddleLoad(width, At(t.b, i))), -1);
    const SaddleLanes x    = Divide(bs, t.inverse, i, SaddleFma(rest, 1, SaddleLoad(width, At(r, i))));

    SaddleStore(width, SaddleTimes(unscale, SaddleFma(SaddleLoad(width, At(t.x, i)), -1, x)), At(r, i));
    SaddleStore(width, x, At(t.x, i));
    Scatter(width, bs, t.columns, i, x, r, -1);
    /* Rows that are each read forwards, but taken backwards, defeat the processor's own prefetching. */
    SaddlePrefetch(t.columns.a + (size_t)t.columns.i[i] * bs * bs, -1);
    SaddlePrefetch(t.columns.j + t.columns.i[i], -1);
    if (!alone) SaddlePrefetch(t.rows.a + (size_t)t.rows.i[i] * bs * bs, -1);
    if (!alone) SaddlePrefetch(t.rows.j + t.rows.i[i], -1);
  }
}

/* r = b - L x */
SADDLE_INLINE void SubtractLower(const int width, const int bs, const Task t)
{
  for (PetscInt i = 0, n = t.level->n; i < n; i++) SaddleStore(width, Gather(width, bs, t.rows, i, t.x, SaddleLoad(width, At(t.b, i)), 1), At(t.r, i));
}

/* Of all rows, or of those on the edge. This also clears r for the backward sweep. */
SADDLE_INLINE void Restrict(const int width, const int edge, const int single, const Task t)
{
  const SaddleInterpolation P = *t.P;
  PetscScalar              *r = t.r, *coarse = t.level->coarseB;

  for (ptrdiff_t e = 0, n = edge ? t.level->nedge : P.m; e < n; e++) {
    const ptrdiff_t   i     = edge ? t.level->edge[e] : e;
    const SaddleLanes value = SaddleLoad(width, At(r, i));

    SaddleStore(width, (SaddleLanes){0}, At(r, i));
    SaddleForChunks(P, single, i, chunk)
      for (int k = 0; k < SADDLE_CHUNK; k++)
        SaddleStore(width, SaddleFma(SaddleLoad(width, At(coarse, chunk->j[k])), chunk->w[k], value), At(coarse, chunk->j[k]));
  }
}

/* Corrects the n values in x, which are those of P's rows from `first` on. */
SADDLE_INLINE void Interpolate(const int width, const int single, const Task t, PetscInt first, PetscInt n, PetscScalar *x)
{
  const SaddleInterpolation P      = *t.P;
  const PetscScalar        *coarse = t.level->coarseX;

  for (ptrdiff_t i = 0; i < n; i++) {
    SaddleLanes sum = SaddleLoad(width, At(x, i));

    SaddleForChunks(P, single, first + i, chunk)
      for (int k = 0; k < SADDLE_CHUNK; k++) sum = SaddleFma(sum, chunk->w[k], SaddleLoad(width, At(coarse, chunk->j[k])));
    SaddleStore(width, sum, At(x, i));
  }
}

/* r -= (what the sweeps leave out of the matrix) x: the ghost entries, less what was added to the diagonal. */
SADDLE_INLINE void SubtractRest(const int width, const int bs, PetscBool transpose, const Task t)
{
  const SaddleGrid *level = t.level;

  for (PetscInt e = 0; e < level->nedge; e++) {
    const PetscScalar *x   = At(t.x, level->edge[e]);
    PetscScalar       *r   = At(t.r, level->edge[e]);
    SaddleLanes        sum = SaddleLoad(width, r);

    if (bs == 1) sum = SaddleFma(sum, level->excess[e], SaddleLoad(width, x));
    if (transpose) Scatter(width, bs, level->outer, e, SaddleLoad(width, x), level->ghosts, 1);
    SaddleStore(width, transpose ? sum : Gather(width, bs, level->outer, e, level->ghosts, sum, 1), r);
    for (int c = 0; c < bs && bs > 1; c++) r[c] += level->excess[e * bs + c] * x[c];
  }
}

typedef enum {
  FORWARD,
  FORWARD_ALONE,
  BACKWARD,
  BACKWARD_ALONE,
  LOWER,
  RESTRICT,
  RESTRICT_EDGE,
  INTERPOLATE,
  INTERPOLATE_GHOSTS,
  REST,
  REST_TRANSPOSED
} Stage;

SADDLE_INLINE void RunStage(const int width, const int bs, const int longRows, Stage stage, Task t)
{
  t.rows.longRows = t.columns.longRows = longRows; /* as a constant, so that short rows get loops of their own */
  if (stage == FORWARD) Forward(width, bs, 0, t);
  else if (stage == FORWARD_ALONE) Forward(width, bs, 1, t);
  else if (stage == BACKWARD) Backward(width, bs, 0, t);
  else if (stage == BACKWARD_ALONE) Backward(width, bs, 1, t);
  else if (stage == LOWER) SubtractLower(width, bs, t);
  else if (stage == RESTRICT && t.P->depth == 1) Restrict(width, 0, 1, t);
  else if (stage == RESTRICT) Restrict(width, 0, 0, t);
  else if (stage == RESTRICT_EDGE) Restrict(width, 1, 0, t);
  else if (stage == INTERPOLATE && t.P->depth == 1) Interpolate(width, 1, t, 0, t.P->m, t.x);
  else if (stage == INTERPOLATE) Interpolate(width, 0, t, 0, t.P->m, t.x);
  else if (stage == INTERPOLATE_GHOSTS) Interpolate(width, 0, t, t.P->m, t.level->nghosts, t.level->ghosts);
  else SubtractRest(width, bs, (PetscBool)(stage == REST_TRANSPOSED), t);
}

/* A function for each shape, since in one for all the compiler runs out of registers. */
#define DEFINE_KERNEL(Name, width, bs, longRows)                                                                                                               \
  SADDLE_KERNEL static void Name(Stage stage, const Task *task)                                                                                                \
  {                                                                                                                                                            \
    RunStage(width, bs, longRows, stage, *task);                                                                                                               \
  }
DEFINE_KERNEL(RunShort1, 1, 1, 0)
DEFINE_KERNEL(RunShort2, 2, 1, 0)
DEFINE_KERNEL(RunShort3, 3, 1, 0)
DEFINE_KERNEL(RunLong1, 1, 1, 1)
DEFINE_KERNEL(RunLong2, 2, 1, 1)
DEFINE_KERNEL(RunLong3, 3, 1, 1)
DEFINE_KERNEL(RunBlocks2, 2, 2, 0)
DEFINE_KERNEL(RunBlocks3, 3, 3, 0)

static void Run(const SaddleCycle *cycle, Stage stage, const Task *task)
{
  if (cycle->bs > 1) (cycle->bs == 2 ? RunBlocks2 : RunBlocks3)(stage, task);
  else if (task->rows.longRows) (cycle->width == 1 ? RunLong1 : cycle->width == 2 ? RunLong2 : RunLong3)(stage, task);
  else (cycle->width == 1 ? RunShort1 : cycle->width == 2 ? RunShort2 : RunShort3)(stage, task);
}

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

static PetscErrorCode AddRest(const SaddleCycle *cycle, PetscBool transpose, const Task *task)
{
  const SaddleGrid *level = task->level;

  PetscFunctionBegin;
  PetscCall(transpose ? PetscArrayzero(level->ghosts, level->nghosts * SaddleStride(cycle->width)) : Share(cycle, level->halo, task->x, level->ghosts));
  Run(cycle, transpose ? REST_TRANSPOSED : REST, task);
  if (transpose) PetscCall(Collect(cycle, level->halo, level->ghosts, task->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the factors L U, where L has a unit diagonal, or with U^T L^T. */
static void SolveDense(const SaddleCycle *cycle, PetscBool transpose, const Task *task)
{
  const PetscInt     bs = cycle->bs, n = task->level->n * bs, down = transpose ? 1 : n, across = transpose ? n : 1, stride = SaddleStride(cycle->width);
  const PetscScalar *lu = task->level->dense;
  PetscScalar       *y  = task->r;

  for (PetscInt c = 0; c < cycle->width; c += bs) {
    for (PetscInt i = 0; i < n; i++) {
      PetscScalar sum = task->scale * task->b[i / bs * stride + i % bs + c];

      for (PetscInt k = 0; k < i; k++) sum -= lu[i * down + k * across] * y[k];
      y[i] = transpose ? sum / lu[i * n + i] : sum;
    }
    for (PetscInt i = n - 1; i >= 0; i--) {
      PetscScalar sum = y[i];

      for (PetscInt k = i + 1; k < n; k++) sum -= lu[i * down + k * across] * y[k];
      task->x[i / bs * stride + i % bs + c] = y[i] = transpose ? sum : sum / lu[i * n + i];
    }
  }
}

/* The ghosts travel while the rank restricts its own share of the residual. */
static PetscErrorCode Descend(const SaddleCycle *cycle, PetscBool transpose, const Task *task)
{
  const SaddleGrid      *level  = task->level;
  const SaddleNumbering *coarse = &task->P->columns;
  const int              width  = cycle->width;

  PetscFunctionBegin;
  if (transpose) PetscCall(AddRest(cycle, transpose, task));
  else if (level->halo) PetscCall(PetscSFBcastBegin(level->halo, cycle->unit, task->x, level->ghosts, MPI_REPLACE));
  PetscCall(PetscArrayzero(level->coarseB, (coarse->n + coarse->nghosts) * SaddleStride(width)));
  Run(cycle, RESTRICT, task);
  if (!transpose) {
    if (level->halo) PetscCall(PetscSFBcastEnd(level->halo, cycle->unit, task->x, level->ghosts, MPI_REPLACE));
    Run(cycle, REST, task);
    Run(cycle, RESTRICT_EDGE, task);
  }
  PetscCall(Collect(cycle, level->coarseHalo, At(level->coarseB, coarse->n), level->coarseB));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rank has P's rows for its ghosts, so it corrects them itself, and spares an exchange. */
static PetscErrorCode Ascend(const SaddleCycle *cycle, PetscBool transpose, const Task *task)
{
  const SaddleGrid *level = task->level;
  const int         width = cycle->width;

  PetscFunctionBegin;
  PetscCall(Share(cycle, level->coarseHalo, level->coarseX, At(level->coarseX, task->P->columns.n)));
  Run(cycle, INTERPOLATE, task);
  if (transpose) PetscFunctionReturn(AddRest(cycle, transpose, task));
  Run(cycle, INTERPOLATE_GHOSTS, task);
  Run(cycle, REST, task);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Visit(const SaddleCycle *cycle, int l, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  const SaddleGrid *level = &cycle->levels[l];

  const Task task = {level, &cycle->P[l], level->triangle[transpose], level->triangle[!transpose], level->inverse[transpose], b,
                     x,     level->r,     l ? 1 : cycle->scale};

  PetscFunctionBegin;
  if (level->dense) SolveDense(cycle, transpose, &task);
  else if (l == cycle->nlevels - 1) {
    Run(cycle, FORWARD_ALONE, &task);
    PetscCall(AddRest(cycle, transpose, &task));
    Run(cycle, BACKWARD_ALONE, &task);
  } else {
    Run(cycle, FORWARD, &task);
    PetscCall(Descend(cycle, transpose, &task));
    PetscCall(Visit(cycle, l + 1, transpose, level->coarseB, level->coarseX));
    PetscCall(Ascend(cycle, transpose, &task));
    Run(cycle, BACKWARD, &task);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleApply(const SaddleCycle *cycle, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(SaddleEventCycle, 0, 0, 0, 0));
  PetscCall(Visit(cycle, 0, transpose ? PETSC_TRUE : PETSC_FALSE, b, x));
  PetscCall(PetscLogFlops(cycle->flops));
  PetscCall(PetscLogEventEnd(SaddleEventCycle, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
