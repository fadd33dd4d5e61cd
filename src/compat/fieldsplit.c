#include "compat/fieldsplit.h"
#include <petsc/private/kspimpl.h>

#define BASE "SaddleFieldSplit"

static PetscErrorCode Install(SaddleFieldSplit *base);

/* PCFIELDSPLIT's version replaces the operations, so ours are put back. */
static PetscErrorCode SetType(PC pc, PCCompositeType type)
{
  SaddleFieldSplit *base = SaddleQueryPointer((PetscObject)pc, BASE);

  PetscFunctionBegin;
  PetscCall(base->setType(pc, type));
  PetscCall(Install(base));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetSchurFactType(PC pc, PCFieldSplitSchurFactType type)
{
  const SaddleFieldSplit *base = SaddleQueryPointer((PetscObject)pc, BASE);

  PetscFunctionBegin;
  PetscCall(base->setSchurFactType(pc, type));
  PetscCall(base->overlay.noticeFactType(pc, type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Install(SaddleFieldSplit *base)
{
  const PetscObject object = (PetscObject)base->pc;

  PetscFunctionBegin;
  *base->pc->ops = base->overlay.ops;
  PetscCall(PetscObjectComposeFunction(object, "PCFieldSplitSetType_C", SetType));
  PetscCall(PetscObjectComposeFunction(object, "PCFieldSplitGetSubKSP_C", base->overlay.getSubKSP));
  PetscCall(PetscObjectComposeFunction(object, "PCFieldSplitSchurGetSubKSP_C", base->overlay.getSubKSP));
  PetscCall(PetscObjectComposeFunction(object, "PCFieldSplitSetSchurPre_C", base->setSchurPre));
  PetscCall(PetscObjectComposeFunction(object, "PCFieldSplitGetSchurPre_C", base->getSchurPre));
  PetscCall(PetscObjectComposeFunction(object, "PCFieldSplitSetSchurFactType_C", SetSchurFactType));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFieldSplitCreate(PC pc)
{
  PetscErrorCode (*create)(PC);

  PetscFunctionBegin;
  PetscCall(PetscFunctionListFind(PCList, PCFIELDSPLIT, &create));
  PetscCall(create(pc));
  PetscCall(PCFieldSplitSetType(pc, PC_COMPOSITE_SCHUR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCFIELDSPLIT offers different functions under each of its types; this collects those that are needed under all. */
PetscErrorCode SaddleFieldSplitAttach(PC pc, const SaddleOverlay *overlay, SaddleFieldSplit *base)
{
  const PetscObject object = (PetscObject)pc;
  PCCompositeType   type;

  PetscFunctionBegin;
  *base = (SaddleFieldSplit){.pc = pc, .overlay = *overlay};
  PetscCall(PCFieldSplitGetType(pc, &type));
  if (type == PC_COMPOSITE_SCHUR && pc->setupcalled) {
    PetscInt n;
    KSP     *ksps;

    PetscCall(PCFieldSplitGetSubKSP(pc, &n, &ksps));
    base->schurKSP = ksps[n - 1];
    PetscCall(PetscObjectReference((PetscObject)base->schurKSP));
    PetscCall(PetscFree(ksps));
  }
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitSetType_C", &base->setType));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitSchurGetSubKSP_C", &base->schurGetSubKSP));
  PetscCall(base->setType(pc, PC_COMPOSITE_ADDITIVE));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitGetSubKSP_C", &base->getLinks));
  PetscCall(base->setType(pc, PC_COMPOSITE_SCHUR));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitSetSchurPre_C", &base->setSchurPre));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitGetSchurPre_C", &base->getSchurPre));
  PetscCall(PetscObjectQueryFunction(object, "PCFieldSplitSetSchurFactType_C", &base->setSchurFactType));
  PetscCall(base->setType(pc, type));
  base->ops = *pc->ops;
  PetscCall(SaddleComposePointer(object, BASE, base, PETSC_FALSE));
  PetscCall(Install(base));
  PetscCall(SaddlePCOutdate(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFieldSplitDetach(SaddleFieldSplit *base)
{
  PC              pc = base->pc;
  PCCompositeType type;

  PetscFunctionBegin;
  PetscCall(KSPDestroy(&base->schurKSP));
  *pc->ops = base->ops;
  PetscCall(SaddlePCOutdate(pc));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSetType_C", base->setType));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSchurGetSubKSP_C", base->schurGetSubKSP));
  PetscCall(PCFieldSplitGetType(pc, &type));
  PetscCall(base->setType(pc, type));
  PetscCall(SaddleComposePointer((PetscObject)pc, BASE, NULL, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreateSubMatrix_StandIn(Mat standIn, IS rows, IS columns, MatReuse reuse, Mat *block)
{
  PetscInt m, n;

  PetscFunctionBegin;
  PetscCall(ISGetLocalSize(rows, &m));
  PetscCall(ISGetLocalSize(columns, &n));
  if (reuse == MAT_INITIAL_MATRIX) PetscCall(MatCreateShell(SaddleComm(standIn), m, n, PETSC_DETERMINE, PETSC_DETERMINE, NULL, block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix with the layout of the application's and no content, so that taking blocks of it costs nothing and changes nothing. */
static PetscErrorCode CreateStandIn(PC pc, Mat nest, Mat *standIn)
{
  Mat     *blocks;
  IS      *rows;
  PetscInt n, bs, count;

  PetscFunctionBegin;
  if (!nest || pc->dm) {
    PetscCall(MatGetLocalSize(pc->pmat, &n, NULL));
    PetscCall(MatGetBlockSize(pc->pmat, &bs));
    PetscCall(MatCreateShell(SaddleComm(pc), n, n, PETSC_DETERMINE, PETSC_DETERMINE, NULL, standIn));
    PetscCall(MatSetBlockSize(*standIn, bs));
    PetscCall(MatSetOperation(*standIn, MATOP_CREATE_SUBMATRIX, SaddleMatOperation(MatCreateSubMatrix_StandIn)));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatNestGetSize(nest, &count, NULL));
  PetscCall(PetscCalloc2(count * count, &blocks, count, &rows));
  PetscCall(MatNestGetISs(nest, rows, NULL));
  for (PetscInt b = 0; b < count; b++) {
    PetscCall(ISGetLocalSize(rows[b], &n));
    PetscCall(MatCreateAIJ(SaddleComm(pc), n, n, PETSC_DETERMINE, PETSC_DETERMINE, 0, NULL, 0, NULL, &blocks[b * count + b]));
    PetscCall(MatAssemblyBegin(blocks[b * count + b], MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(blocks[b * count + b], MAT_FINAL_ASSEMBLY));
  }
  PetscCall(MatCreateNest(SaddleComm(pc), count, rows, count, rows, blocks, standIn));
  for (PetscInt b = 0; b < count; b++) PetscCall(MatDestroy(&blocks[b * count + b]));
  PetscCall(PetscFree2(blocks, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  PCFIELDSPLIT makes index sets from strided fields, options and DMs only in its own set-up, so that is run on a stand-in. It also
  gives each solver PETSc's default PC type, which is taken away again, with the stand-in's blocks, so as not to pass for the user's choice.
*/
PetscErrorCode SaddleFieldSplitDefineSplits(SaddleFieldSplit *base, Mat nest)
{
  PC              pc  = base->pc;
  Mat             mat = pc->mat, pmat = pc->pmat, standIn;
  PCCompositeType type;
  PetscErrorCode  error;
  PetscInt        nbefore, n;
  PetscBool      *typed;
  KSP            *ksps;

  PetscFunctionBegin;
  PetscCall(base->getLinks(pc, &nbefore, &ksps));
  PetscCall(PetscMalloc1(nbefore, &typed));
  for (PetscInt f = 0; f < nbefore; f++) typed[f] = (PetscBool)(ksps[f]->pc && ((PetscObject)ksps[f]->pc)->type_name);
  PetscCall(PetscFree(ksps));
  PetscCall(CreateStandIn(pc, nest, &standIn));
  PetscCall(PCFieldSplitGetType(pc, &type));
  PetscCall(base->setType(pc, PC_COMPOSITE_ADDITIVE));
  pc->mat = pc->pmat = standIn;
  pc->flag           = DIFFERENT_NONZERO_PATTERN;
  error              = base->ops.setup(pc);
  pc->mat            = mat;
  pc->pmat           = pmat;
  PetscCall(MatDestroy(&standIn));
  PetscCall(base->setType(pc, type));
  PetscCall(Install(base));
  PetscCall(base->getLinks(pc, &n, &ksps));
  for (PetscInt f = 0; f < n && !error; f++) {
    if (f >= nbefore || !typed[f]) PetscCall(SaddlePCClearType(ksps[f]->pc));
    PetscCall(PCSetOperators(ksps[f]->pc, NULL, NULL));
  }
  PetscCall(PetscFree(ksps));
  PetscCall(PetscFree(typed));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
