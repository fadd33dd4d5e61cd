/*
  N, the approximation of S = B A^-1 B^H + C, behind the constraint split's KSP. As in PCFIELDSPLIT, that KSP's operator is S itself,
  and a PC of the user's choice is built from the application's approximation, or else from B diag(A)^-1 B^H + C. Here all are positive.
*/
#include <petsc/private/kspimpl.h>
#include "pc/block/block.h"
#include "pc/laplacian.h"

#define OWNER "SaddleSchur"

static PetscErrorCode MultSchur(Mat S, PetscBool transpose, Vec x, Vec y)
{
  const SaddleSchur       *schur  = SaddleQueryPointer((PetscObject)S, OWNER);
  const SaddleSchurBlocks *blocks = &schur->blocks;
  Vec                      rhs, w;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(blocks->diagonal, &rhs));
  PetscCall(VecDuplicate(blocks->diagonal, &w));
  PetscCall(SaddleMatMult(transpose ? blocks->B : blocks->Bt, transpose, x, PETSC_FALSE, rhs));
  PetscCall(SaddlePrimalSolve(schur->primal, transpose, rhs, w));
  PetscCall(SaddleMatMult(transpose ? blocks->Bt : blocks->B, transpose, w, PETSC_FALSE, y));
  if (blocks->C) PetscCall(SaddleMatMult(blocks->C, transpose, x, PETSC_TRUE, y));
  PetscCall(VecDestroy(&rhs));
  PetscCall(VecDestroy(&w));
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

/* A MATSCHURCOMPLEMENT, so that PCLSC finds its blocks, but with this file's products. */
static PetscErrorCode CreateOperator(SaddleSchur *schur, const SaddleSystem *sys)
{
  const SaddlePrimal *primal = schur->primal;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&schur->S));
  PetscCall(MatCreateSchurComplement(primal->W ? primal->matrix : sys->A, primal->matrix, schur->blocks.Bt, schur->blocks.B, NULL, &schur->S));
  PetscCall(SaddleMatPlace(schur->S, sys->work));
  PetscCall(MatSetOperation(schur->S, MATOP_MULT, SaddleMatOperation(MatMult_Schur)));
  PetscCall(MatSetOperation(schur->S, MATOP_MULT_TRANSPOSE, SaddleMatOperation(MatMultTranspose_Schur)));
  PetscCall(SaddleComposePointer((PetscObject)schur->S, OWNER, schur, PETSC_FALSE));
  PetscCall(SaddleComposePointer((PetscObject)schur->S, SADDLE_SCHUR_BLOCKS, &schur->blocks, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Select(Mat whole, IS rows, IS columns, Mat *kept)
{
  PetscInt m, n, first;
  IS       all = NULL;

  PetscFunctionBegin;
  if (!whole || (!rows && !columns)) PetscFunctionReturn(SaddleMatKeep(kept, whole));
  PetscCall(MatGetLocalSize(whole, &m, &n));
  PetscCall(rows ? MatGetOwnershipRangeColumn(whole, &first, NULL) : MatGetOwnershipRange(whole, &first, NULL));
  PetscCall(ISCreateStride(SaddleComm(whole), rows ? n : m, first, 1, &all));
  PetscCall(MatDestroy(kept));
  PetscCall(MatCreateSubMatrix(whole, rows ? rows : all, columns ? columns : all, MAT_INITIAL_MATRIX, kept));
  PetscCall(ISDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A positive copy of the "pmat" on one of several constraint fields, if there is one that fits */
static PetscErrorCode TakeFieldsOwn(const SaddleSystem *sys, const SaddlePart *part, Mat *mass)
{
  PetscObject own = NULL;
  PetscBool   complete;
  PetscScalar trace;
  PetscInt    sizes[2] = {0, 0};
  Mat         aij      = NULL;

  PetscFunctionBegin;
  if (sys->fields[part->field].is) PetscCall(PetscObjectQuery((PetscObject)sys->fields[part->field].is, "pmat", &own));
  if (own) PetscCall(SaddleAssembleLike((Mat)own, sys->flat[0], &aij, &complete));
  if (aij) PetscCall(MatGetSize(aij, &sizes[0], NULL));
  PetscCall(ISGetSize(part->is, &sizes[1]));
  if (aij && sizes[0] == sizes[1]) {
    PetscCall(MatDestroy(mass));
    PetscCall(SaddleMatAddDiagonal(aij, NULL, mass));
    PetscCall(MatGetTrace(*mass, &trace));
    if (PetscRealPart(trace) < 0) PetscCall(MatScale(*mass, -1));
  }
  PetscCall(MatDestroy(&aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CollectBlocks(SaddleSchur *schur, const SaddleNodeInput *node, const SaddlePart *part, PetscBool withResponse)
{
  const SaddleSystem *sys    = node->sys;
  const SaddlePrimal *primal = schur->primal;
  SaddleSchurBlocks  *blocks = &schur->blocks;
  const IS            is     = schur->piece.is;
  const bool          skew   = !sys->traits.symmetricA && (primal->matrix == sys->A || !sys->traits.primal.symmetric);

  PetscFunctionBegin;
  PetscCall(SaddleMatKeep(&blocks->A, primal->matrix));
  PetscCall(SaddleMatKeep(&blocks->skewA, skew ? primal->matrix : NULL));
  PetscCall(SaddleMatKeep(&blocks->transport, primal->transport));
  PetscCall(SaddleVecKeep(&blocks->springs, node->plan.wallsOnly ? primal->W : NULL));
  PetscCall(Select(sys->B, is, NULL, &blocks->B));
  PetscCall(Select(sys->Bt, NULL, is, &blocks->Bt));
  PetscCall(Select(sys->C, is, is, &blocks->C));
  PetscCall(Select(node->plan.schur == SADDLE_SCHUR_SELFP ? NULL : sys->Sp, is, is, &blocks->mass));
  if (part) PetscCall(TakeFieldsOwn(sys, part, &blocks->mass));
  PetscCall(SaddleVecKeep(&blocks->pins, part ? NULL : sys->null.pins));
  if (!blocks->diagonal) PetscCall(VecDuplicate(sys->D, &blocks->diagonal));
  PetscCall(SaddlePrimalGather(primal, PETSC_FALSE, blocks->diagonal));
  if (!withResponse) PetscCall(VecDestroy(&blocks->response));
  if (withResponse && !blocks->response) PetscCall(VecDuplicate(sys->D, &blocks->response));
  if (withResponse) PetscCall(SaddlePrimalGather(primal, PETSC_TRUE, blocks->response));
  blocks->symmetric = (PetscBool)(sys->traits.related && sys->traits.symmetricC);
  blocks->need      = (SaddleBlockNeed){.choice = node->plan.need.choice, .machine = sys->traits.machine};
  blocks->node      = node;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The exact Schur complement must be that of the A that is solved with. */
static PetscErrorCode AddShifts(SaddleSchur *schur)
{
  SaddleSchurBlocks *blocks = &schur->blocks;
  Vec                added  = schur->primal->work;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&blocks->A));
  if (schur->primal->n == 1) PetscFunctionReturn(SaddleMatKeep(&blocks->A, schur->primal->pieces->inner->solved));
  PetscCall(MatGetDiagonal(schur->primal->matrix, added));
  PetscCall(VecAYPX(added, -1, blocks->diagonal));
  PetscCall(SaddleMatAddDiagonal(schur->primal->matrix, added, &blocks->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A mass-like field adds B D^-1 Bt, a Laplacian. Any other adds a mass matrix, for which twoterm's first term stands. */
static PetscErrorCode SumFieldsTerms(SaddleSchur *schur, const SaddleSystem *sys, Vec weights)
{
  const SaddleBlock *block  = &sys->block[SADDLE_PRIMAL];
  SaddleSchurBlocks *blocks = &schur->blocks;
  PetscScalar       *whole, *local;
  Vec                diagonal, lumped;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(blocks->B, &lumped, &diagonal));
  PetscCall(VecGetArray(weights, &whole));
  PetscCall(VecGetArray(lumped, &local));
  for (PetscInt r = 0; r < block->n; r++) {
    local[r] = !SaddleSweepsPay(sys->traits.fields[block->part[r]].massRatio) ? whole[r] / SADDLE_FIELD_MASS_WEIGHT : 0;
    if (local[r] != 0) whole[r] = 0;
  }
  PetscCall(VecRestoreArray(lumped, &local));
  PetscCall(VecRestoreArray(weights, &whole));
  PetscCall(SaddleMatWeightedRowSquares(blocks->B, lumped, diagonal));
  PetscCall(MatDestroy(&schur->matrix));
  PetscCall(SaddleMatAddDiagonal(blocks->C, diagonal, &schur->matrix));
  PetscCall(VecDestroy(&lumped));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the last B diag(A)^-1 Bt + C is near enough to the present one. If not, notes what the next is made from. */
static PetscErrorCode KeepsSelfp(SaddleSchur *schur, PetscReal drift, PetscBool *keeps)
{
  const SaddleSchurBlocks *blocks = &schur->blocks;
  const Mat                mats[] = {blocks->B, blocks->Bt, blocks->C};
  uint64_t                 hash   = 1;
  PetscReal                change = PETSC_MAX_REAL;
  PetscInt                 near;

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(mats); i++) PetscCall(SaddleMatFingerprint(mats[i], &hash, NULL));
  if (schur->madeFrom.diagonal) {
    PetscCall(VecWAXPY(schur->primal->work, -1, schur->madeFrom.diagonal, blocks->diagonal));
    PetscCall(SaddleVecLargestRatio(schur->primal->work, schur->madeFrom.diagonal, &change));
  } else PetscCall(VecDuplicate(blocks->diagonal, &schur->madeFrom.diagonal));
  near = hash == schur->madeFrom.blocks && change <= drift;
  SaddleAllreduce(&near, 1, MPIU_INT, MPI_MIN, SaddleComm(blocks->B));
  *keeps = (PetscBool)near;
  if (*keeps) PetscFunctionReturn(PETSC_SUCCESS);
  schur->madeFrom.blocks = hash;
  PetscCall(VecCopy(blocks->diagonal, schur->madeFrom.diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* B diag(A)^-1 Bt + C or its like; without B's entries, the diagonal that has its size */
static PetscErrorCode FindSelfp(SaddleSchur *schur, const SaddleNodeInput *node, Mat *matrix)
{
  const SaddleSchurBlocks *blocks  = &schur->blocks;
  const PetscBool          byField = (PetscBool)(node->plan.schur == SADDLE_SCHUR_BY_FIELD);
  Vec                      weights = schur->primal->work, diagonal;
  PetscBool                keeps   = PETSC_FALSE, exact;

  PetscFunctionBegin;
  *matrix = schur->selfp;
  if (node->plan.drift > 0) PetscCall(KeepsSelfp(schur, node->plan.drift, &keeps));
  if (keeps) PetscFunctionReturn(PETSC_SUCCESS);
  if (node->sys->traits.assembledB) {
    PetscCall(VecCopy(blocks->diagonal, weights));
    PetscCall(VecReciprocal(weights));
    if (byField) PetscCall(SumFieldsTerms(schur, node->sys, weights));
    PetscCall(SaddleLaplacianForm((SaddleFactors){blocks->B, blocks->Bt, byField ? schur->matrix : blocks->C, weights, NULL}, &blocks->need.machine,
                                  &schur->selfp, &exact));
    *matrix = schur->selfp;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatCreateVecs(blocks->B, NULL, &diagonal));
  PetscCall(schur->piece.is ? VecISCopy(node->sys->weights.p, schur->piece.is, SCATTER_REVERSE, diagonal) : VecCopy(node->sys->weights.p, diagonal));
  PetscCall(VecReciprocal(diagonal));
  PetscCall(MatDestroy(&schur->matrix));
  PetscCall(SaddleMatAddDiagonal(NULL, diagonal, &schur->matrix));
  PetscCall(VecDestroy(&diagonal));
  *matrix = schur->matrix;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* N is a matrix, under the user's PC or a default one. */
static PetscErrorCode SetUpOnMatrix(SaddleSchur *schur, const SaddleNodeInput *node, SaddleInnerProblem problem)
{
  const SaddleSchurBlocks *blocks = &schur->blocks;
  const SaddleBlockTraits *traits;

  PetscFunctionBegin;
  problem.matrix = node->plan.schur == SADDLE_SCHUR_BY_FIELD ? NULL : blocks->mass;
  /* In an additive or multiplicative PCFIELDSPLIT the split's operator is its matrix. */
  if (problem.matrix && node->additive) problem.op = NULL;
  if (!problem.matrix) PetscCall(FindSelfp(schur, node, &problem.matrix));
  PetscCall(SaddleMatGetTraits(problem.matrix, PETSC_FALSE, &traits));
  if (PetscAbsReal(traits->massRatio) < SADDLE_AGREEMENT) problem.pins = blocks->pins; /* it shares the null space */
  PetscCall(SaddleInnerSetUp(schur->piece.inner, &problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A PC of the user's may have been made for PCFIELDSPLIT's negative Schur complement, and need not be symmetric. */
static PetscErrorCode ProbeUsers(SaddleSchur *schur, const SaddleSystem *sys)
{
  SaddleInner *inner = schur->piece.inner;
  Vec          x[2], y;
  PetscScalar  forms[2], own;
  PetscReal    norm;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(schur->S, &x[0], &y));
  PetscCall(VecDuplicate(y, &x[1]));
  for (int i = 0; i < 2; i++) {
    PetscCall(SaddleVecSetNoise(x[i], i));
    if (!schur->piece.is) PetscCall(SaddleSystemRemoveNullSpace(sys, (SaddleVec){.p = x[i]}));
  }
  for (int i = 0; i < 2; i++) {
    PetscCall(PCApply(inner->ksp->pc, x[i], y));
    PetscCall(VecDot(y, x[!i], &forms[i]));
  }
  PetscCall(VecDot(y, x[1], &own));
  PetscCall(VecNorm(y, NORM_2, &norm));
  inner->sign      = PetscRealPart(own) < 0 ? -1 : 1;
  schur->symmetric = (PetscBool)(PetscAbsScalar(forms[0] - PetscConj(forms[1])) <= SADDLE_AGREEMENT * norm);
  PetscCall(VecDestroy(&x[0]));
  PetscCall(VecDestroy(&x[1]));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsTwoTerm(const SaddleInner *inner, PetscBool *twoterm)
{
  char type[32] = "";

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)inner->ksp->pc, PCTWOTERM, twoterm));
  PetscCall(PetscOptionsGetString(SaddleOptionsOf(inner->ksp), SaddlePrefixOf(inner->ksp), "-pc_type", type, sizeof(type), NULL));
  if (!strcmp(type, PCTWOTERM)) *twoterm = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSchurSetUp(SaddleSchur *schur, const SaddleNodeInput *node, SaddlePrimal *primal, PetscInt i)
{
  static const PCType types[SADDLE_SCHUR_KINDS] = {
      [SADDLE_SCHUR_TWOTERM] = PCTWOTERM, [SADDLE_SCHUR_FACTORED] = PCSADDLEFOURTH, [SADDLE_SCHUR_CELLS] = PCSADDLECELLS, [SADDLE_SCHUR_EXACT] = PCSADDLEEXACT};
  const SaddleSystem *sys     = node->sys;
  const SaddlePart   *part    = i < 0 ? NULL : &sys->block[SADDLE_CONSTRAINT].parts[i];
  SaddleInner        *inner   = part ? node->solvers->parts[SADDLE_CONSTRAINT][i] : &node->solvers->block[SADDLE_CONSTRAINT];
  const PetscBool     users   = (PetscBool)SaddleInnerIsUsers(inner);
  const PCType        type    = users ? NULL : types[node->plan.schur];
  PetscBool           twoterm = (PetscBool)(node->plan.schur == SADDLE_SCHUR_TWOTERM);
  SaddleInnerProblem  problem = {.symmetricOp = (PetscBool)SaddleIsSymmetric(&sys->traits), .nullSpace = part ? NULL : sys};

  PetscFunctionBegin;
  PetscCall(SaddlePieceSet(&schur->piece, inner, sys->work, part ? part->is : NULL));
  schur->primal = primal;
  if (users) PetscCall(IsTwoTerm(inner, &twoterm));
  PetscCall(CollectBlocks(schur, node, part, (PetscBool)((twoterm && !primal->transport) || node->plan.schur == SADDLE_SCHUR_CELLS)));
  if (node->plan.schur == SADDLE_SCHUR_EXACT) PetscCall(AddShifts(schur));
  PetscCall(CreateOperator(schur, sys));
  problem.op   = schur->S;
  problem.need = schur->blocks.need;
  if (type) {
    problem.matrix = schur->S;
    PetscCall(SaddleInnerSetUpAs(inner, type, &problem));
    inner->problem.traits.symmetric = schur->blocks.symmetric && (twoterm ? !SaddleTwoTermIsConvective(inner->ksp->pc) : !schur->blocks.skewA);
  } else {
    /* The user's PC may depend on the blocks, which may have changed while its Pmat has not. */
    if (users && inner->state) inner->state = SADDLE_INNER_OUTDATED;
    if (users && twoterm && !inner->ksp->pc->reusepreconditioner) PetscCall(SaddlePCOutdate(inner->ksp->pc));
    PetscCall(SetUpOnMatrix(schur, node, problem));
  }
  schur->symmetric = (PetscBool)(SaddleInnerIsLinear(inner) && inner->problem.traits.symmetric);
  if (users && SaddleInnerIsLinear(inner) && !SaddleInnerHasFailed(inner)) PetscCall(ProbeUsers(schur, sys));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSchurReset(SaddleSchur *schur)
{
  PetscFunctionBegin;
  PetscCall(SaddlePieceSet(&schur->piece, NULL, NULL, NULL));
  PetscCall(SaddleSchurBlocksDestroy(&schur->blocks));
  PetscCall(MatDestroy(&schur->S));
  PetscCall(MatDestroy(&schur->matrix));
  PetscCall(MatDestroy(&schur->selfp));
  PetscCall(VecDestroy(&schur->madeFrom.diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}
