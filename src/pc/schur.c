/*
  N, the approximation of S = B A^-1 B^H + C, behind the constraint split's KSP. As in PCFIELDSPLIT, that KSP's operator is S itself,
  and a PC of the user's choice is built from the application's approximation, or else from B diag(A)^-1 B^H + C. Here all are positive.
*/
#include <petsc/private/kspimpl.h>
#include "pc/blockpc.h"

#define PART  "SaddlePart"
#define EXACT "saddle exact Schur"

static PetscErrorCode MultSchur(Mat S, PetscBool transpose, Vec x, Vec y)
{
  PetscContainer container;
  SaddlePart    *part;
  SaddlePC      *spc;
  PetscBool      wasTransposed;
  Vec            rhs, w;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)S, PART, (PetscObject *)&container));
  PetscCall(PetscContainerGetPointer(container, (void **)&part));
  spc                 = part->owner;
  wasTransposed       = spc->sys.transposed;
  spc->sys.transposed = transpose;
  PetscCall(VecDuplicate(spc->work, &rhs));
  PetscCall(VecDuplicate(spc->work, &w));
  PetscCall(SaddleMatMult(transpose ? part->blocks.B : part->blocks.Bt, transpose, x, PETSC_FALSE, rhs));
  PetscCall(SaddleSolvePrimal(spc, rhs, w, 0));
  PetscCall(SaddleMatMult(transpose ? part->blocks.Bt : part->blocks.B, transpose, w, PETSC_FALSE, y));
  if (part->blocks.C) PetscCall(SaddleMatMult(part->blocks.C, transpose, x, PETSC_TRUE, y));
  PetscCall(VecDestroy(&rhs));
  PetscCall(VecDestroy(&w));
  spc->sys.transposed = wasTransposed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Schur(Mat S, Vec x, Vec y)
{
  return MultSchur(S, PETSC_FALSE, x, y);
}

static PetscErrorCode MatMultTranspose_Schur(Mat S, Vec x, Vec y)
{
  return MultSchur(S, PETSC_TRUE, x, y);
}

static PetscErrorCode ComposePointer(Mat mat, const char name[], void *pointer)
{
  PetscContainer container;

  PetscFunctionBegin;
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
  PetscCall(PetscContainerSetPointer(container, pointer));
  PetscCall(PetscObjectCompose((PetscObject)mat, name, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A MATSCHURCOMPLEMENT, so that PCLSC finds its blocks, but with this file's products. */
static PetscErrorCode CreateOperator(SaddlePart *part)
{
  const SaddlePC *spc = part->owner;
  Mat             A   = spc->W ? spc->primal : spc->sys.A;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&part->S));
  PetscCall(MatCreateSchurComplement(A, spc->primal, part->blocks.Bt, part->blocks.B, NULL, &part->S));
  PetscCall(MatSetOperation(part->S, MATOP_MULT, SaddleMatOperation(MatMult_Schur)));
  PetscCall(MatSetOperation(part->S, MATOP_MULT_TRANSPOSE, SaddleMatOperation(MatMultTranspose_Schur)));
  PetscCall(ComposePointer(part->S, PART, part));
  PetscCall(ComposePointer(part->S, SADDLE_SCHUR_BLOCKS, &part->blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the matrices that the primal solvers really solve with, shifts included. */
static PetscErrorCode GatherPrimal(SaddlePC *spc, PetscBool response, Vec whole)
{
  PetscFunctionBegin;
  for (SaddlePart *part = spc->parts; part->role == SADDLE_PRIMAL; part++) {
    Vec own = whole, ones;

    if (part->is) PetscCall(VecGetSubVector(whole, part->is, &own));
    if (response) PetscCall(SaddleInnerGetResponse(&part->inner, &ones));
    PetscCall(response ? VecCopy(ones, own) : MatGetDiagonal(part->inner.solved, own));
    if (part->is) PetscCall(VecRestoreSubVector(whole, part->is, &own));
  }
  PetscCall(VecAbs(whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Select(Mat whole, IS rows, IS columns, Mat *kept)
{
  PetscInt m, n, first;
  IS       all = NULL;
  Mat      fresh;

  PetscFunctionBegin;
  if (!whole || (!rows && !columns)) PetscFunctionReturn(SaddleMatKeep(kept, whole));
  PetscCall(MatGetLocalSize(whole, &m, &n));
  PetscCall(rows ? MatGetOwnershipRangeColumn(whole, &first, NULL) : MatGetOwnershipRange(whole, &first, NULL));
  PetscCall(ISCreateStride(SaddleComm(whole), rows ? n : m, first, 1, &all));
  PetscCall(MatCreateSubMatrix(whole, rows ? rows : all, columns ? columns : all, MAT_INITIAL_MATRIX, &fresh));
  PetscCall(ISDestroy(&all));
  PetscCall(SaddleMatUpdate(kept, &fresh, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CollectBlocks(SaddlePart *part, PetscBool withResponse)
{
  SaddlePC           *spc    = part->owner;
  const SaddleSystem *sys    = &spc->sys;
  SaddleSchurBlocks  *blocks = &part->blocks;
  PetscObject         own    = NULL;

  PetscFunctionBegin;
  if (!sys->assembledA) PetscCall(SaddleSchurBlocksDestroy(blocks)); /* shells cannot be updated */
  PetscCall(SaddleMatKeep(&blocks->A, sys->symmetricA || (spc->primal != sys->A && sys->symmetricAp) ? NULL : spc->primal));
  PetscCall(Select(sys->B, part->is, NULL, &blocks->B));
  PetscCall(Select(sys->Bt, NULL, part->is, &blocks->Bt));
  PetscCall(Select(sys->C, part->is, part->is, &blocks->C));
  PetscCall(Select(spc->schurPre == PC_FIELDSPLIT_SCHUR_PRE_SELFP ? NULL : sys->Sp, part->is, part->is, &blocks->mass));
  if (part->is && sys->fields[part->field].is) PetscCall(PetscObjectQuery((PetscObject)sys->fields[part->field].is, "pmat", &own));
  if (own) {
    PetscBool complete;

    PetscCall(MatDestroy(&blocks->mass));
    PetscCall(SaddleAssemble((Mat)own, &blocks->mass, &complete));
  }
  PetscCall(VecDestroy(&blocks->pins));
  if (sys->pins && !part->is) {
    PetscCall(PetscObjectReference((PetscObject)sys->pins));
    blocks->pins = sys->pins;
  }
  if (!blocks->diagonal) PetscCall(VecDuplicate(sys->D, &blocks->diagonal));
  PetscCall(GatherPrimal(spc, PETSC_FALSE, blocks->diagonal));
  if (withResponse && !blocks->response) PetscCall(VecDuplicate(sys->D, &blocks->response));
  if (withResponse) PetscCall(GatherPrimal(spc, PETSC_TRUE, blocks->response));
  blocks->symmetric = (PetscBool)(sys->related && sys->symmetricC);
  blocks->strategy  = spc->innerType;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without B's entries: the multiple of the identity that has the size of B diag(A)^-1 B^H + C. */
static PetscErrorCode EstimateSelfp(SaddlePart *part, Mat *estimate)
{
  const SaddleSchurBlocks *blocks = &part->blocks;
  Vec                      x, y, w = part->owner->work;
  PetscReal                norms[2];

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(blocks->Bt, &x, NULL));
  PetscCall(VecDuplicate(x, &y));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(MatMult(blocks->Bt, x, w));
  PetscCall(VecPointwiseDivide(w, w, blocks->diagonal));
  PetscCall(MatMult(blocks->B, w, y));
  if (!part->owner->sys.zeroC) PetscCall(MatMultAdd(blocks->C, x, y, y));
  PetscCall(VecNorm(x, NORM_2, &norms[0]));
  PetscCall(VecNorm(y, NORM_2, &norms[1]));
  PetscCall(VecSet(y, norms[1] > 0 ? norms[1] / norms[0] : 1));
  PetscCall(MatDestroy(estimate));
  PetscCall(SaddleMatAddDiagonal(NULL, y, estimate));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* N is a matrix: the application's or selfp, under the user's PC or a default one. */
static PetscErrorCode SetUpOnMatrix(SaddlePart *part)
{
  SaddlePC          *spc    = part->owner;
  SaddleSchurBlocks *blocks = &part->blocks;
  PCCompositeType    composition;
  SaddleInnerProblem problem = {.matrix = blocks->mass, .op = part->S, .rescue = SADDLE_SCHUR_RESCUE, .strategy = spc->innerType};

  PetscFunctionBegin;
  if (!problem.matrix && spc->sys.assembledB) {
    PetscCall(VecCopy(blocks->diagonal, spc->work));
    PetscCall(VecReciprocal(spc->work));
    PetscCall(SaddleProductUpdate(&part->selfp, blocks->B, spc->work, blocks->Bt, blocks->C));
    problem.matrix = part->selfp.sum;
  } else if (!problem.matrix) {
    PetscCall(EstimateSelfp(part, &part->matrix));
    problem.matrix = part->matrix;
  }
  if (blocks->pins) {
    PetscReal ratio;

    PetscCall(SaddleMatMassRatio(problem.matrix, &ratio));
    if (PetscAbsReal(ratio) < SADDLE_AGREEMENT) problem.pins = blocks->pins; /* it shares the null space */
  }
  /* In an additive or multiplicative PCFIELDSPLIT the split's operator is its matrix. */
  PetscCall(PCFieldSplitGetType(spc->pc, &composition));
  if (composition != PC_COMPOSITE_SCHUR && blocks->mass) problem.op = NULL;
  PetscCall(SaddleMatIsHermitian(problem.matrix, &problem.symmetric));
  problem.symmetricOp = SaddleSystemIsSymmetric(&spc->sys);
  PetscCall(SaddleInnerSetUp(&part->inner, &problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyExact(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(SaddleAugmentedSolve((SaddleAugmented *)pc->data, transpose, (SaddleVec){{NULL, b}}, (SaddleVec){{NULL, x}}));
  PetscCall(VecScale(x, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Exact(PC pc, Vec b, Vec x)
{
  return ApplyExact(pc, PETSC_FALSE, b, x);
}

static PetscErrorCode PCApplyTranspose_Exact(PC pc, Vec b, Vec x)
{
  return ApplyExact(pc, PETSC_TRUE, b, x);
}

static PetscErrorCode PCView_Exact(PC pc, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii) PetscCall(SaddleInnerView(&((SaddleAugmented *)pc->data)->inner, "solver for the whole matrix", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last resort: N is S itself, from a factorization of the whole matrix. */
static PetscErrorCode SetUpExact(SaddlePart *part, PetscBool *symmetric)
{
  SaddlePC         *spc    = part->owner;
  SaddleInner      *primal = &spc->parts[0].inner;
  SaddleSchurBlocks blocks = part->blocks;
  PC                pc     = part->inner.ksp->pc;
  Mat               A      = NULL;

  PetscFunctionBegin;
  if (spc->parts[0].is) {
    /* The whole A, with the diagonal that the solvers of its fields have. */
    PetscCall(MatGetDiagonal(spc->primal, spc->work));
    PetscCall(VecAYPX(spc->work, -1, blocks.diagonal));
    PetscCall(SaddleMatAddDiagonal(spc->primal, spc->work, &A));
  } else PetscCall(SaddleMatKeep(&A, primal->solved));
  *symmetric = blocks.symmetric = (PetscBool)(blocks.symmetric && primal->problem.symmetric);
  PetscCall(SaddleAugmentedSetUp(&part->exact, spc->pc, A, &blocks, 0));
  PetscCall(MatDestroy(&A));
  PetscCall(SaddleInnerMakeWay(&part->inner, EXACT, "the exact Schur complement"));
  PetscCall(SaddlePCSetPrivateType(pc, EXACT));
  pc->data                = &part->exact;
  pc->ops->apply          = PCApply_Exact;
  pc->ops->applytranspose = PCApplyTranspose_Exact;
  pc->ops->view           = PCView_Exact;
  part->inner.failed      = part->exact.inner.failed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpGiven(SaddlePart *part, PetscBool exact)
{
  PC                 pc      = part->inner.ksp->pc;
  SaddleInnerProblem problem = {.matrix = part->S, .symmetric = part->blocks.symmetric, .given = PETSC_TRUE};
  PetscBool          retried;

  PetscFunctionBegin;
  if (exact) PetscCall(SetUpExact(part, &problem.symmetric));
  else {
    PetscCall(SaddleInnerMakeWay(&part->inner, PCTWOTERM, "by default twoterm"));
    PetscCall(PCSetType(pc, PCTWOTERM));
    if (!pc->setupcalled) PetscCall(SaddlePCReadTypeOptions(pc));
  }
  PetscCall(KSPSetOperators(part->inner.ksp, part->S, part->S));
  if (!exact) PetscCall(SaddleSetUpWithRetry(pc, &part->inner.failed, &retried));
  if (SaddleTwoTermIsConvective(pc)) problem.symmetric = PETSC_FALSE;
  problem.op          = part->S;
  problem.symmetricOp = SaddleSystemIsSymmetric(&part->owner->sys);
  PetscCall(SaddleInnerSetUp(&part->inner, &problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A PC of the user's may have been made for PCFIELDSPLIT's negative Schur complement, and need not be symmetric. */
static PetscErrorCode ProbeUsers(SaddlePart *part)
{
  Vec         x[2], y;
  PetscScalar forms[2], own;
  PetscReal   norm;
  PetscBool   linear;

  PetscFunctionBegin;
  PetscCall(SaddleInnerIsLinear(&part->inner, &linear));
  part->symmetric = PETSC_FALSE;
  if (!linear || part->inner.failed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(part->S, &x[0], &y));
  PetscCall(VecDuplicate(y, &x[1]));
  for (int i = 0; i < 2; i++) {
    PetscCall(SaddleVecSetNoise(x[i], i));
    if (!part->is) PetscCall(SaddleSystemRemoveNullSpace(&part->owner->sys, (SaddleVec){{NULL, x[i]}}));
  }
  for (int i = 0; i < 2; i++) {
    PetscCall(PCApply(part->inner.ksp->pc, x[i], y));
    PetscCall(VecDot(y, x[!i], &forms[i]));
  }
  PetscCall(VecDot(y, x[1], &own));
  PetscCall(VecNorm(y, NORM_2, &norm));
  part->sign      = PetscRealPart(own) < 0 ? -1 : 1;
  part->symmetric = (PetscBool)(PetscAbsScalar(forms[0] - PetscConj(forms[1])) <= SADDLE_AGREEMENT * norm);
  PetscCall(VecDestroy(&x[0]));
  PetscCall(VecDestroy(&x[1]));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSchurSetUp(SaddlePart *part)
{
  SaddlePC           *spc   = part->owner;
  const SaddleSystem *sys   = &spc->sys;
  const PetscBool     users = part->inner.userPC;
  const PetscBool     exact = (PetscBool)(sys->assembledB && (spc->exactSchur || spc->schurPre == PC_FIELDSPLIT_SCHUR_PRE_FULL));
  PetscBool           twoterm, usersTwoterm, linear;
  PetscReal           ratio    = SADDLE_MASS_MATRIX;
  char                type[32] = "";

  PetscFunctionBegin;
  if (part->version == spc->version) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)part->inner.ksp->pc, PCTWOTERM, &twoterm));
  PetscCall(PetscOptionsGetString(SaddleOptionsOf(spc->pc), SaddlePrefixOf(part->inner.ksp), "-pc_type", type, sizeof(type), NULL));
  usersTwoterm = (PetscBool)(users && (twoterm || !strcmp(type, PCTWOTERM)));
  PetscCall(CollectBlocks(part, (PetscBool)(users ? usersTwoterm : !exact && sys->assembledB)));
  PetscCall(CreateOperator(part));
  if (part->blocks.mass) PetscCall(SaddleMatMassRatio(part->blocks.mass, &ratio));
  twoterm = (PetscBool)(sys->assembledB && ratio >= SADDLE_MASS_MATRIX && spc->schurPre != PC_FIELDSPLIT_SCHUR_PRE_SELFP);
  if (users) part->inner.ready = PETSC_FALSE;
  /* PCTWOTERM depends on the blocks, which may have changed while its Pmat has not. */
  if (usersTwoterm && !part->inner.ksp->pc->reusepreconditioner) part->inner.ksp->pc->setupcalled = PETSC_FALSE;
  PetscCall(!users && (exact || twoterm) ? SetUpGiven(part, exact) : SetUpOnMatrix(part));
  PetscCall(SaddleInnerIsLinear(&part->inner, &linear));
  part->symmetric = (PetscBool)(linear && part->inner.problem.symmetric);
  part->sign      = 1;
  if (users) PetscCall(ProbeUsers(part));
  part->version = spc->version;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSchurBlocksDestroy(SaddleSchurBlocks *blocks)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&blocks->A));
  PetscCall(MatDestroy(&blocks->B));
  PetscCall(MatDestroy(&blocks->Bt));
  PetscCall(MatDestroy(&blocks->C));
  PetscCall(MatDestroy(&blocks->mass));
  PetscCall(VecDestroy(&blocks->diagonal));
  PetscCall(VecDestroy(&blocks->response));
  PetscCall(VecDestroy(&blocks->pins));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSchurDestroy(SaddlePart *part)
{
  PetscFunctionBegin;
  PetscCall(SaddleSchurBlocksDestroy(&part->blocks));
  PetscCall(MatDestroy(&part->S));
  PetscCall(SaddleProductReset(&part->selfp));
  PetscCall(SaddleAugmentedDestroy(&part->exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}
