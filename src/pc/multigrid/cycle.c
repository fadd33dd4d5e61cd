#include "pc/multigrid/cycle.h"

static PetscErrorCode PCDestroy_Smoother(PC pc)
{
  PetscFunctionBegin;
  PetscTryTypeMethod(pc, reset);
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, SADDLE_SMOOTH, NULL));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCreateSmoother(Mat A, const struct _PCOps *ops, size_t contextSize, SaddleSmoothFn *smooth, PC *pc)
{
  PetscFunctionBegin;
  PetscCall(PCCreate(SaddleComm(A), pc));
  PetscCall(PetscObjectChangeTypeName((PetscObject)*pc, "saddlesmoother"));
  PetscCall(SaddlePCInitialize(*pc, ops, contextSize));
  (*pc)->ops->destroy = PCDestroy_Smoother;
  PetscCall(PCSetOperators(*pc, A, A));
  PetscCall(PetscObjectComposeFunction((PetscObject)*pc, SADDLE_SMOOTH, smooth));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleAddLevel(SaddleCycle *cycle, const SaddleLevel *given)
{
  SaddleLevel *level = &cycle->levels[cycle->nlevels++];
  const Mat    A     = given->smoother->mat;

  PetscFunctionBegin;
  *level = *given;
  if (level != cycle->levels) PetscCall(MatCreateVecs(A, &level->x, &level->b));
  if (level->P) PetscCall(MatCreateVecs(A, NULL, &level->r));
  if (level->twice) PetscCall(MatCreateVecs(A, &level->again[0], &level->again[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(const SaddleLevel *level, PetscBool transpose, Vec b, Vec x, Vec r)
{
  PetscFunctionBegin;
  PetscCall(SaddleMatMult(level->smoother->mat, transpose, x, PETSC_FALSE, r));
  PetscCall(VecAYPX(r, -1, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Smooth(SaddleLevel *level, SaddleSmoothing when, PetscBool transpose, Vec b, Vec x)
{
  SaddleSmoothFn *own;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)level->smoother, SADDLE_SMOOTH, &own));
  if (own) PetscFunctionReturn(own(level->smoother, when, transpose, b, x, level->r));
  if (when == SADDLE_BEFORE) PetscCall(SaddlePCApply(level->smoother, transpose, b, x));
  PetscCall(Residual(level, transpose, b, x, level->r));
  if (when == SADDLE_BEFORE) PetscFunctionReturn(PETSC_SUCCESS);
  if (!level->z) PetscCall(VecDuplicate(level->r, &level->z));
  PetscCall(SaddlePCApply(level->smoother, transpose, level->r, level->z));
  PetscCall(VecAXPY(x, 1, level->z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Visit(SaddleLevel *level, PetscBool transpose, Vec b, Vec x)
{
  SaddleLevel *coarse = level + 1;
  const bool   before = !level->onlyAfter || transpose, after = !level->onlyAfter || !transpose;

  PetscFunctionBegin;
  if (!level->P) PetscFunctionReturn(SaddlePCApply(level->smoother, transpose, b, x));
  if (before) PetscCall(Smooth(level, SADDLE_BEFORE, transpose, b, x));
  PetscCall(MatMultTranspose(level->P, before ? level->r : b, coarse->b));
  PetscCall(Visit(coarse, transpose, coarse->b, coarse->x));
  if (coarse->twice) {
    PetscCall(Residual(coarse, transpose, coarse->b, coarse->x, coarse->again[0]));
    PetscCall(Visit(coarse, transpose, coarse->again[0], coarse->again[1]));
    PetscCall(VecAXPY(coarse->x, 1, coarse->again[1]));
  }
  if (level->weight > 0) PetscCall(VecScale(coarse->x, level->weight));
  PetscCall(SaddleMatMult(level->P, PETSC_FALSE, coarse->x, (PetscBool)before, x));
  if (after) PetscCall(Smooth(level, SADDLE_AFTER, transpose, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleApply(SaddleCycle *cycle, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(SaddleEventCycle, 0, 0, 0, 0));
  PetscCall(Visit(cycle->levels, transpose, b, x));
  PetscCall(PetscLogEventEnd(SaddleEventCycle, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleView(const SaddleCycle *cycle, PetscViewer viewer)
{
  PetscFunctionBegin;
  for (int l = 0; l < cycle->nlevels; l++) {
    const SaddleLevel *level = &cycle->levels[l];

    PetscCall(PetscViewerASCIIPrintf(viewer, "  level %d: %.0f rows, %.0f entries; %s%s\n", l, level->rows, level->entries, level->name,
                                     level->twice ? ", visited twice" : ""));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCycleReset(SaddleCycle *cycle)
{
  PetscFunctionBegin;
  while (cycle->nlevels) {
    SaddleLevel *level     = &cycle->levels[--cycle->nlevels];
    Vec *const   vectors[] = {&level->b, &level->x, &level->r, &level->z, &level->again[0], &level->again[1]};

    PetscCall(PCDestroy(&level->smoother));
    PetscCall(MatDestroy(&level->P));
    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
