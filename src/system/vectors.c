/* Vectors in their three shapes: the application's, flat in K's layout, and as a pair of blocks. */
#include "system/analysis.h"

static PetscErrorCode Wrap(const SaddleSystem *sys, PetscInt n, PetscInt N, const PetscScalar array[], Vec *v)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(sys->comm, &size));
  PetscCall(size > 1 ? VecCreateMPIWithArray(sys->comm, 1, n, N, array, v) : VecCreateSeqWithArray(sys->comm, 1, n, array, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WrapBlocks(const SaddleSystem *sys, const PetscScalar array[], SaddleVec *v)
{
  PetscFunctionBegin;
  PetscCall(Wrap(sys, sys->block[0].n, sys->block[0].N, array, &v->u));
  PetscCall(Wrap(sys, sys->block[1].n, sys->block[1].N, array ? array + sys->block[0].n : NULL, &v->p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each of the three caches its norms, and newer PETSc skips zeroing one whose norm is 0. None sees what is written through the others. */
static PetscErrorCode ForgetNorms(SaddleVec v)
{
  PetscFunctionBegin;
  for (int i = 0; i < 3; i++)
    if (v.block[i]) PetscCall(PetscObjectStateIncrease((PetscObject)v.block[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecCreate(const SaddleSystem *sys, SaddleVec *v)
{
  const PetscScalar *array;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(sys->flat[0], &v->all));
  PetscCall(VecGetArrayRead(v->all, &array));
  PetscCall(WrapBlocks(sys, array, v));
  PetscCall(VecRestoreArrayRead(v->all, &array));
  PetscCall(ForgetNorms(*v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecCreateView(const SaddleSystem *sys, SaddleVec *view)
{
  return WrapBlocks(sys, NULL, view);
}

/* The vectors are host vectors, whose arrays stay where they are. */
PetscErrorCode SaddleVecOpen(SaddleVec view, Vec all)
{
  const PetscScalar *array;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(view.u, &n));
  PetscCall(VecGetArrayRead(all, &array));
  PetscCall(VecPlaceArray(view.u, array));
  PetscCall(VecPlaceArray(view.p, array ? array + n : NULL));
  PetscCall(VecRestoreArrayRead(all, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecClose(SaddleVec view, Vec all, PetscBool written)
{
  PetscFunctionBegin;
  PetscCall(VecResetArray(view.u));
  PetscCall(VecResetArray(view.p));
  if (written) PetscCall(PetscObjectStateIncrease((PetscObject)all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecPrecondition(const SaddleSystem *sys, PC pc, SaddleVec b, SaddleVec x)
{
  PetscFunctionBegin;
  PetscCall(ForgetNorms(b));
  PetscCall(ForgetNorms(x));
  PetscCall(sys->transposed ? PCApplyTranspose(pc, b.all, x.all) : PCApply(pc, b.all, x.all));
  PetscCall(ForgetNorms(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecDestroy(SaddleVec *v)
{
  PetscFunctionBegin;
  for (int i = 0; i < 3; i++) PetscCall(VecDestroy(&v->block[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecZero(SaddleVec v)
{
  PetscFunctionBegin;
  PetscCall(ForgetNorms(v));
  for (int role = 0; role < 2; role++) PetscCall(VecZeroEntries(v.block[role]));
  PetscCall(ForgetNorms(v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecCopy(SaddleVec from, SaddleVec to)
{
  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) PetscCall(VecCopy(from.block[role], to.block[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecCombine(SaddleVec y, PetscInt n, const PetscScalar a[], const SaddleVec x[])
{
  Vec terms[SADDLE_MAX_TERMS] = {NULL};

  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) {
    for (PetscInt t = 0; t < n; t++) terms[t] = x[t].block[role];
    PetscCall(SaddleCombine(y.block[role], n, a, terms));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The parts of a VECNEST go where the index sets of a nested K say, and else one after the other. */
static PetscErrorCode CopyNested(const SaddleSystem *sys, Vec nest, Vec flat, ScatterMode mode)
{
  PetscBool nestedK;
  PetscInt  nparts, nblocks = 0, next;
  Vec      *parts;
  IS       *rows;

  PetscFunctionBegin;
  PetscCall(VecNestGetSubVecs(nest, &nparts, &parts));
  PetscCall(PetscObjectTypeCompare((PetscObject)sys->K, MATNEST, &nestedK));
  if (nestedK) PetscCall(MatNestGetSize(sys->K, &nblocks, NULL));
  PetscCall(PetscMalloc1(nparts, &rows));
  if (nblocks == nparts) PetscCall(MatNestGetISs(sys->K, rows, NULL));
  PetscCall(VecGetOwnershipRange(flat, &next, NULL));
  for (PetscInt i = 0; i < nparts; i++) {
    PetscInt n;

    PetscCall(VecGetLocalSize(parts[i], &n));
    if (nblocks != nparts) PetscCall(ISCreateStride(sys->comm, n, next, 1, &rows[i]));
    PetscCall(VecISCopy(flat, rows[i], mode, parts[i]));
    if (nblocks != nparts) PetscCall(ISDestroy(&rows[i]));
    next += n;
  }
  PetscCall(PetscFree(rows));
  if (mode == SCATTER_REVERSE) PetscCall(PetscObjectStateIncrease((PetscObject)nest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemFromApplication(const SaddleSystem *sys, Vec application, Vec flat)
{
  PetscBool nested;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)application, VECNEST, &nested));
  PetscCall(nested ? CopyNested(sys, application, flat, SCATTER_FORWARD) : VecCopy(application, flat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemToApplication(const SaddleSystem *sys, Vec flat, Vec application)
{
  PetscBool nested;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)application, VECNEST, &nested));
  PetscCall(nested ? CopyNested(sys, application, flat, SCATTER_REVERSE) : VecCopy(flat, application));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemGather(const SaddleSystem *sys, Vec flat, SaddleVec v)
{
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(flat, &from));
  for (int role = 0; role < 2; role++) {
    const SaddleBlock *block = &sys->block[role];

    if (!v.block[role]) continue;
    PetscCall(VecGetArrayWrite(v.block[role], &to));
    for (PetscInt r = 0; r < block->n; r++) to[r] = from[block->rows[r]];
    PetscCall(VecRestoreArrayWrite(v.block[role], &to));
  }
  PetscCall(VecRestoreArrayRead(flat, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemScatter(const SaddleSystem *sys, SaddleVec v, Vec flat)
{
  PetscScalar *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(flat, &to));
  for (int role = 0; role < 2; role++) {
    const SaddleBlock *block = &sys->block[role];
    const PetscScalar *from  = NULL;

    if (v.block[role]) PetscCall(VecGetArrayRead(v.block[role], &from));
    for (PetscInt r = 0; r < block->n; r++) to[block->rows[r]] = from ? from[r] : 0;
    if (v.block[role]) PetscCall(VecRestoreArrayRead(v.block[role], &from));
  }
  PetscCall(VecRestoreArrayWrite(flat, &to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemMultOperator(const SaddleSystem *sys, Mat K, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (!sys->native[0]) PetscCall(SaddleMatMult(K, sys->transposed, x, PETSC_FALSE, y));
  else {
    PetscCall(SaddleSystemToApplication(sys, x, sys->native[0]));
    PetscCall(SaddleMatMult(K, sys->transposed, sys->native[0], PETSC_FALSE, sys->native[1]));
    PetscCall(SaddleSystemFromApplication(sys, sys->native[1], y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSetProbe(const SaddleSystem *sys, const PetscInt select[], PetscInt value, PetscInt seed, Vec flat)
{
  PetscScalar *a;
  PetscInt     first;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(flat, &first, NULL));
  PetscCall(VecGetArrayWrite(flat, &a));
  for (PetscInt i = 0; i < sys->n; i++) a[i] = !sys->special.flags[i] && (!select || select[i] == value) ? SaddleNoise(first + i, seed) : 0;
  PetscCall(VecRestoreArrayWrite(flat, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}
