/* Gauss-Seidel by nodes, on a level of level.h. Between ranks the sweep is Jacobi. */
#include <petscsf.h>
#include "host/sparse.h"
#include "host/wide/wide.h"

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

/*
  From x = 0; r becomes the residual, but for the other ranks' share. With no correction to follow, r keeps b - L x instead, and each
  sweep reads one triangle only.
*/
SADDLE_INLINE void Forward(const int width, const int bs, const int alone, const SaddleSweepTask t)
{
  const SaddleLanes zero  = {0};
  const PetscReal   scale = t.level->scale;
  PetscScalar      *r     = t.r;

  for (PetscInt i = 0, n = t.level->n; i < n; i++) {
    const SaddleLanes rest = Gather(width, bs, t.rows, i, t.x, SaddleTimes(scale, SaddleLoad(width, At(t.b, i))), 1), x = Divide(bs, t.inverse, i, rest);

    SaddleStore(width, x, At(t.x, i));
    SaddleStore(width, alone ? rest : zero, At(r, i));
    if (!alone) Scatter(width, bs, t.columns, i, SaddleTimes(t.unit, x), r, 1);
  }
}

/* r starts as the other ranks' share of the residual, and collects that of the rows already done. */
SADDLE_INLINE void Backward(const int width, const int bs, const int alone, const SaddleSweepTask t)
{
  const PetscReal scale = t.level->scale;
  PetscScalar    *r     = t.r;

  for (PetscInt i = t.level->n - 1; i >= 0; i--) {
    const SaddleLanes rest = alone ? (SaddleLanes){0} : Gather(width, bs, t.rows, i, t.x, SaddleTimes(scale, SaddleLoad(width, At(t.b, i))), -1);
    const SaddleLanes x    = Divide(bs, t.inverse, i, SaddleFma(rest, 1, SaddleLoad(width, At(r, i))));

    SaddleStore(width, x, At(t.x, i));
    Scatter(width, bs, t.columns, i, x, r, -1);
    /* Rows that are each read forwards, but taken backwards, defeat the processor's own prefetching. */
    SaddlePrefetch(t.columns.a + (size_t)t.columns.i[i] * bs * bs, -1);
    SaddlePrefetch(t.columns.j + t.columns.i[i], -1);
    if (!alone) SaddlePrefetch(t.rows.a + (size_t)t.rows.i[i] * bs * bs, -1);
    if (!alone) SaddlePrefetch(t.rows.j + t.rows.i[i], -1);
  }
}

/* r = -(the rank's own block, with the diagonal that the sweeps use) x, to which SubtractRest() adds the rest */
SADDLE_INLINE void Subtract(const int width, const int bs, const SaddleSweepTask t)
{
  const SaddleHostLevel *level = t.level;

  for (PetscInt i = 0; i < level->n; i++) {
    const PetscScalar *block = level->diagonal + (size_t)i * bs * bs;

    SaddleStore(width, SaddleTimes(t.unit, Gather(width, bs, t.rows, i, t.x, (SaddleLanes){0}, 1)), At(t.r, i));
    for (int c = 0; c < width; c++)
      for (int e = 0; e < bs; e++) At(t.r, i)[c] -= t.unit * block[e * bs + c % bs] * At(t.x, i)[c - c % bs + e];
    Scatter(width, bs, t.columns, i, SaddleTimes(t.unit, SaddleLoad(width, At(t.x, i))), t.r, 1);
  }
  for (PetscInt e = 0; e < level->nedge; e++)
    for (int c = 0; c < width; c++) At(t.r, level->edge[e])[c] -= t.unit * level->excess[e * bs + c % bs] * At(t.x, level->edge[e])[c];
}

/* r -= (what the sweeps leave out of the matrix) x: the ghost entries, less what was added to the diagonal. */
SADDLE_INLINE void SubtractRest(const int width, const int bs, const SaddleSweepTask t)
{
  const SaddleHostLevel *level = t.level;

  for (PetscInt e = 0; e < level->nedge; e++) {
    const PetscScalar *x   = At(t.x, level->edge[e]);
    PetscScalar       *r   = At(t.r, level->edge[e]);
    SaddleLanes        sum = {0};

    if (bs == 1) sum = SaddleTimes(level->excess[e], SaddleLoad(width, x));
    if (t.transpose) Scatter(width, bs, level->outer, e, SaddleTimes(t.unit, SaddleLoad(width, x)), level->ghosts, 1);
    else sum = Gather(width, bs, level->outer, e, level->ghosts, sum, 1);
    SaddleStore(width, SaddleFma(SaddleLoad(width, r), t.unit, sum), r);
    for (int c = 0; c < bs && bs > 1; c++) r[c] += t.unit * level->excess[e * bs + c] * x[c];
  }
}

SADDLE_INLINE void RunStage(const int width, const int bs, const int longRows, SaddleSweepStage stage, SaddleSweepTask t)
{
  t.rows.longRows = t.columns.longRows = longRows; /* as a constant, so that short rows get loops of their own */
  if (stage == SADDLE_FORWARD) Forward(width, bs, 0, t);
  else if (stage == SADDLE_FORWARD_ALONE) Forward(width, bs, 1, t);
  else if (stage == SADDLE_BACKWARD) Backward(width, bs, 0, t);
  else if (stage == SADDLE_BACKWARD_ALONE) Backward(width, bs, 1, t);
  else if (stage == SADDLE_SUBTRACT) Subtract(width, bs, t);
  else if (stage == SADDLE_REST) SubtractRest(width, bs, t);
}

/* A function for each shape, since in one for all the compiler runs out of registers. */
#define DEFINE_KERNEL(Name, width, bs, longRows)                                                                                                               \
  SADDLE_KERNEL static void Name(SaddleSweepStage stage, const SaddleSweepTask *task)                                                                          \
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

static void Run(SaddleSweepStage stage, const SaddleSweepTask *task)
{
  const SaddleHostLevel *level = task->level;

#if SADDLE_HAVE_WIDE
  if (level->narrow) {
    SaddleSweepWide(stage, task);
    return;
  }
#endif
  if (level->bs > 1) (level->bs == 2 ? RunBlocks2 : RunBlocks3)(stage, task);
  else if (task->rows.longRows) (level->width == 1 ? RunLong1 : level->width == 2 ? RunLong2 : RunLong3)(stage, task);
  else (level->width == 1 ? RunShort1 : level->width == 2 ? RunShort2 : RunShort3)(stage, task);
}

static PetscErrorCode AddRest(const SaddleSweepTask *task)
{
  const SaddleHostLevel *level = task->level;
  const PetscSF          share = task->transpose ? NULL : level->halo, collect = task->transpose ? level->halo : NULL;

  PetscFunctionBegin;
  if (collect) PetscCall(PetscArrayzero(level->ghosts, level->nghosts * SaddleStride(level->width)));
  if (share) PetscCall(PetscSFBcastBegin(share, level->unit, task->x, level->ghosts, MPI_REPLACE));
  if (share) PetscCall(PetscSFBcastEnd(share, level->unit, task->x, level->ghosts, MPI_REPLACE));
  Run(SADDLE_REST, task);
  if (collect) PetscCall(PetscSFReduceBegin(collect, level->unit, level->ghosts, task->r, MPIU_SUM));
  if (collect) PetscCall(PetscSFReduceEnd(collect, level->unit, level->ghosts, task->r, MPIU_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One stage, the exchange with the other ranks, and another stage. Without a second, r is a result, in the units of b. */
static PetscErrorCode Sweep(Mat A, PetscBool transpose, SaddleSweepStage first, SaddleSweepStage second, Vec b, Vec x, Vec r)
{
  const SaddleHostLevel *level = SaddleHostContext(A);
  SaddleSweepTask        task  = {
              level, transpose, level->triangle[transpose], level->triangle[!transpose], level->inverse[transpose], .unit = second ? 1 : 1 / level->scale};

  PetscFunctionBegin;
  if (b) PetscCall(VecGetArrayRead(b, &task.b));
  PetscCall(b ? VecGetArray(x, &task.x) : VecGetArrayRead(x, (const PetscScalar **)&task.x));
  PetscCall(VecGetArray(r, &task.r));
  if (first) Run(first, &task);
  else PetscCall(PetscArrayzero(task.r, level->n * SaddleNodePlaces(level)));
  PetscCall(AddRest(&task));
  Run(second, &task);
  PetscCall(VecRestoreArray(r, &task.r));
  PetscCall(b ? VecRestoreArray(x, &task.x) : VecRestoreArrayRead(x, (const PetscScalar **)&task.x));
  if (b) PetscCall(VecRestoreArrayRead(b, &task.b));
  PetscCall(PetscLogFlops(level->flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Level(Mat A, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(Sweep(A, PETSC_FALSE, SADDLE_SUBTRACT, SADDLE_NO_STAGE, NULL, x, y));
  PetscCall(VecScale(y, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_Level(Mat A)
{
  return SaddleHostLevelDestroy(SaddleHostContext(A));
}

PetscErrorCode SaddleHostWidenLevel(Mat mat, Mat *wide)
{
  SaddleHostLevel *level;

  PetscFunctionBegin;
  PetscCall(PetscNew(&level));
  *level = *(SaddleHostLevel *)SaddleHostContext(mat);
  level->flops *= SADDLE_WIDE;
  PetscCall(SaddleMatKeep(&level->narrow, mat));
  PetscCall(SaddleCreateUnit(SaddleNodePlaces(level), MPIU_SCALAR, &level->unit));
  PetscCall(SaddleNodalAllocate(level->nghosts * SADDLE_WIDE, level->width, &level->ghostMemory, &level->ghosts));
  PetscCall(SaddleHostCreateMat(SaddleComm(mat), level->n * SaddleNodePlaces(level), level->n * SaddleNodePlaces(level), level,
                                &(struct _MatOps){.destroy = MatDestroy_Level}, wide));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Smooth(PC pc, SaddleSmoothing when, PetscBool transpose, Vec b, Vec x, Vec r)
{
  return when == SADDLE_BEFORE ? Sweep(pc->mat, transpose, SADDLE_FORWARD, SADDLE_NO_STAGE, b, x, r)
                               : Sweep(pc->mat, transpose, SADDLE_NO_STAGE, SADDLE_BACKWARD, b, x, r);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  Vec *r = pc->data;

  PetscFunctionBegin;
  if (!*r) PetscCall(MatCreateVecs(pc->mat, NULL, r));
  PetscCall(Sweep(pc->mat, transpose, SADDLE_FORWARD_ALONE, SADDLE_BACKWARD_ALONE, b, x, *r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Sweeps, Apply)

static PetscErrorCode PCReset_Sweeps(PC pc)
{
  return VecDestroy((Vec *)pc->data);
}

PetscErrorCode SaddleHostCreateSweeps(const SaddleOperator *A, const SaddleSweeps *sweeps, PC *pc)
{
  static const struct _PCOps ops = {.apply = PCApply_Sweeps, .applytranspose = PCApplyTranspose_Sweeps, .reset = PCReset_Sweeps};
  const PetscInt             n   = A->rows.m * SaddleStride(sweeps->width);
  SaddleHostLevel           *level;
  Mat                        matrix;

  PetscFunctionBegin;
  PetscCall(SaddleHostLevelCreate(A, sweeps, &level));
  PetscCall(SaddleHostCreateMat(A->comm, n, n, level, &(struct _MatOps){.mult = MatMult_Level, .destroy = MatDestroy_Level}, &matrix));
  PetscCall(SaddleCreateSmoother(matrix, &ops, sizeof(Vec), Smooth, pc));
  PetscCall(MatDestroy(&matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}
