/* Vectors in their three shapes: the application's, flat in K's layout, and as a pair of blocks. */
#include "system/system.h"

PetscErrorCode SaddleVecCreate(const SaddleSystem *sys, SaddleVec *v)
{
  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) PetscCall(VecDuplicate(sys->block[role].layout, &v->block[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecDestroy(SaddleVec *v)
{
  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) PetscCall(VecDestroy(&v->block[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecZero(SaddleVec v)
{
  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) PetscCall(VecZeroEntries(v.block[role]));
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

PetscErrorCode SaddleSystemMultK(const SaddleSystem *sys, PetscBool transpose, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (!sys->native[0]) PetscCall(SaddleMatMult(sys->K, transpose, x, PETSC_FALSE, y));
  else {
    PetscCall(SaddleSystemToApplication(sys, x, sys->native[0]));
    PetscCall(SaddleMatMult(sys->K, transpose, sys->native[0], PETSC_FALSE, sys->native[1]));
    PetscCall(SaddleSystemFromApplication(sys, sys->native[1], y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
