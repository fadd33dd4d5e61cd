/* Vectors in their three shapes: the application's, flat in K's layout, and as a pair of blocks. */
#include "system/analysis.h"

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
  const SaddleBackend *backend = SaddleVecBackend(sys->flat[0]);

  PetscFunctionBegin;
  if (backend) {
    PetscCall(VecDuplicate(sys->flat[0], &v->all));
    PetscCall(SaddleVecCreateView(sys, v));
    PetscCall(backend->placeHalves(v->all, v->block));
  } else {
    for (int role = 0; role < 2; role++) PetscCall(VecDuplicate(sys->block[role].layout, &v->block[role]));
    PetscCall(VecCreateNest(sys->comm, 2, NULL, v->block, &v->all));
  }
  PetscCall(ForgetNorms(*v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecCreateView(const SaddleSystem *sys, SaddleVec *view)
{
  const SaddleBackend *backend = SaddleVecBackend(sys->flat[0]);

  return backend ? backend->createHalves((Vec[]){sys->block[0].layout, sys->block[1].layout}, view->block) : PETSC_SUCCESS;
}

PetscErrorCode SaddleVecOpen(SaddleVec view, Vec all, SaddleVec *open)
{
  PetscFunctionBegin;
  *open = (SaddleVec){.u = view.u, .p = view.p, .all = all};
  if (view.u) PetscCall(SaddleGetBackend()->placeHalves(all, view.block));
  for (int role = 0; role < 2 && !view.u; role++) PetscCall(VecNestGetSubVec(all, role, &open->block[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecClose(SaddleVec open, PetscBool written)
{
  PetscFunctionBegin;
  if (SaddleVecBackend(open.all)) PetscCall(SaddleGetBackend()->placeHalves(NULL, open.block));
  if (written) PetscCall(PetscObjectStateIncrease((PetscObject)open.all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A PC of an assembled matrix takes vectors in one piece. */
PetscErrorCode SaddleSystemPrecondition(const SaddleSystem *sys, PC pc, Vec b, Vec x)
{
  PetscBool blocks;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc->pmat, MATSHELL, &blocks));
  if (blocks || SaddleVecBackend(b)) PetscFunctionReturn(SaddlePCApply(pc, sys->transposed, b, x));
  PetscCall(SaddleVecCopyAcross(b, sys->joined[0]));
  PetscCall(SaddlePCApply(pc, sys->transposed, sys->joined[0], sys->joined[1]));
  PetscCall(SaddleVecCopyAcross(sys->joined[1], x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecPrecondition(const SaddleSystem *sys, PC pc, SaddleVec b, SaddleVec x)
{
  PetscFunctionBegin;
  PetscCall(ForgetNorms(b));
  PetscCall(ForgetNorms(x));
  PetscCall(SaddleSystemPrecondition(sys, pc, b.all, x.all));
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

PetscErrorCode SaddleGatherScaled(const SaddleSystem *sys, SaddleVec factors, Vec flat, SaddleVec v)
{
  PetscFunctionBegin;
  for (int role = 0; role < 2; role++)
    if (v.block[role]) PetscCall(SaddleGather(sys->block[role].rowMap, factors.block[role], flat, v.block[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleScatterScaled(const SaddleSystem *sys, SaddleVec factors, SaddleVec v, Vec flat)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(flat));
  for (int role = 0; role < 2; role++)
    if (v.block[role]) PetscCall(SaddleScatterAdd(sys->block[role].rowMap, factors.block[role], v.block[role], flat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemGather(const SaddleSystem *sys, Vec flat, SaddleVec v)
{
  return SaddleGatherScaled(sys, (SaddleVec){0}, flat, v);
}

PetscErrorCode SaddleSystemScatter(const SaddleSystem *sys, SaddleVec v, Vec flat)
{
  return SaddleScatterScaled(sys, (SaddleVec){0}, v, flat);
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
