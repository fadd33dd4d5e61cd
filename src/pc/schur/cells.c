/*
  twoterm for a discontinuous pressure. Its mass matrix has a block for each cell, and so has the first term. The second needs only the
  cells' means, R p, whose Laplacian has a small part of the entries of the whole one:

      N^-1 = c blocks(B D^-1 B^H + C)^-1 + R^T (R (B W B^H + C) R^T)^-1 R.
*/
#include "pc/schur/schur.h"
#include <petsc/private/matimpl.h>
#include "pc/laplacian.h"
#include <petscblaslapack.h> // after petscsys.h, which it needs

typedef struct {
  Mat         R, first, laplacian;
  SaddleInner inner;
  Vec         b, x; /* on the cells */
} PC_Cells;

/* The block of the n rows from `first` on. `row` is scratch over B's columns, and zero. */
static void SumBlock(const SaddleRows *B, const SaddleRows *C, const PetscScalar diagonal[], PetscInt first, PetscInt n, PetscScalar row[], PetscScalar block[])
{
  for (PetscInt j = 0; j < n; j++) {
    SaddleForEntries(B, first + j, s, k) row[SaddleColumn(B, s, k)] = PetscConj(SaddleValue(B, s, k)) / diagonal[SaddleColumn(B, s, k)];
    for (PetscInt i = j; i < n; i++) {
      PetscScalar sum = 0;

      SaddleForEntries(B, first + i, s, k) sum += SaddleValue(B, s, k) * row[SaddleColumn(B, s, k)];
      SaddleForEntries(C, first + i, s, k) sum += SaddleColumn(C, s, k) == first + j ? SaddleValue(C, s, k) : 0;
      block[j * n + i] = i > j ? sum : sum != 0 ? (1 + SADDLE_CELL_SHIFT) * PetscAbsScalar(sum) : 1;
    }
    SaddleForEntries(B, first + j, s, k) row[SaddleColumn(B, s, k)] = 0;
  }
}

/* *definite is this rank's. */
static PetscErrorCode InvertBlocks(const SaddleSchurBlocks *blocks, Mat cells, Mat *inverse, PetscMPIInt *definite)
{
  SaddleRows    R, B, C = {0};
  SaddleBuilder builder;
  PetscScalar  *diagonal, *row, *block;
  PetscInt      largest = 0;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(cells, &R));
  PetscCall(SaddleRowsGet(blocks->B, &B));
  if (blocks->C) PetscCall(SaddleRowsGet(blocks->C, &C));
  PetscCall(SaddleRowsShareVec(&B, blocks->diagonal, &diagonal));
  for (PetscInt c = 0; c < R.m; c++) largest = PetscMax(largest, SaddleRowLength(&R, c));
  PetscCall(PetscCalloc2(SaddleWidth(&B), &row, largest * largest, &block));
  PetscCall(SaddleBuilderBegin(blocks->B, B.m, B.m, (PetscInt[]){SADDLE_CELL_ROWS * B.m, 0}, &builder));
  for (PetscInt c = 0; c < R.m; c++) {
    const PetscInt     first = R.part[0].i[c];
    const PetscBLASInt n     = (PetscBLASInt)SaddleRowLength(&R, c);
    PetscBLASInt       info;

    SumBlock(&B, &C, diagonal, first, n, row, block);
    PetscCallBLAS("LAPACKpotrf", LAPACKpotrf_("L", &n, block, &n, &info));
    if (!info) PetscCallBLAS("LAPACKpotri", LAPACKpotri_("L", &n, block, &n, &info));
    if (info) *definite = 0;
    PetscCall(SaddleBuilderReserve(&builder, n * n));
    for (PetscInt i = 0; i < n; i++) {
      for (PetscInt j = 0; j < n; j++)
        SaddleBuilderAdd(&builder, B.firstRow + first + j, SADDLE_CELL_WEIGHT * (j <= i ? block[j * n + i] : PetscConj(block[i * n + j])));
      SaddleBuilderCloseRow(&builder);
    }
  }
  PetscCall(SaddleBuilderEnd(&builder, inverse));
  PetscCall(PetscFree2(row, block));
  PetscCall(PetscFree(diagonal));
  PetscCall(SaddleRowsRestore(&C));
  PetscCall(SaddleRowsRestore(&B));
  PetscCall(SaddleRowsRestore(&R));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormLaplacian(PC_Cells *cells, const SaddleSchurBlocks *blocks)
{
  SaddleFactors factors = {0};
  PetscBool     exact;
  Mat           transpose;

  PetscFunctionBegin;
  PetscCall(MatTranspose(cells->R, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(MatMatMult(cells->R, blocks->B, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &factors.left));
  PetscCall(MatHermitianTranspose(factors.left, MAT_INITIAL_MATRIX, &factors.right));
  if (blocks->C) PetscCall(MatPtAP(blocks->C, transpose, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &factors.extra));
  PetscCall(VecDuplicate(blocks->diagonal, &factors.w));
  PetscCall(VecCopy(blocks->diagonal, factors.w));
  PetscCall(VecReciprocal(factors.w));
  PetscCall(VecPointwiseMaxAbs(factors.w, factors.w, blocks->response));
  PetscCall(SaddleLaplacianForm(factors, &blocks->need.machine, &cells->laplacian, &exact));
  PetscCall(MatDestroy(&transpose));
  PetscCall(MatDestroy(&factors.left));
  PetscCall(MatDestroy(&factors.right));
  PetscCall(MatDestroy(&factors.extra));
  PetscCall(VecDestroy(&factors.w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResetCells(PC_Cells *cells)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&cells->R));
  PetscCall(MatDestroy(&cells->first));
  PetscCall(VecDestroy(&cells->b));
  PetscCall(VecDestroy(&cells->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Cells(PC pc)
{
  PC_Cells *cells = (PC_Cells *)pc->data;

  PetscFunctionBegin;
  PetscCall(ResetCells(cells));
  PetscCall(MatDestroy(&cells->laplacian));
  PetscCall(SaddleInnerDestroy(&cells->inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* New values may have other zeros, and so other cells. */
static PetscErrorCode PCSetUp_Cells(PC pc)
{
  PC_Cells                *cells   = (PC_Cells *)pc->data;
  SaddleInnerProblem       problem = {0};
  const SaddleSchurBlocks *blocks;
  PetscBool                same     = PETSC_FALSE;
  PetscMPIInt              definite = 1;
  Mat                      R;

  PetscFunctionBegin;
  PetscCall(SaddleSchurBlocksGet(pc, &blocks));
  R = blocks->node->sys->structure.cells;
  PetscCheck(R && blocks->response, SaddleComm(pc), PETSC_ERR_ARG_WRONG, "PC type %s is a part of -pc_saddle_plan cells; select that", PCSADDLECELLS);
  if (cells->R) PetscCall(PetscLayoutCompare(cells->R->rmap, R->rmap, &same));
  PetscCall(same ? ResetCells(cells) : PCReset_Cells(pc));
  PetscCall(SaddleMatKeep(&cells->R, R));
  PetscCall(MatCreateVecs(R, NULL, &cells->b));
  PetscCall(VecDuplicate(cells->b, &cells->x));
  PetscCall(InvertBlocks(blocks, R, &cells->first, &definite));
  PetscCall(FormLaplacian(cells, blocks));
  if (blocks->pins) PetscCall(VecDuplicate(cells->b, &problem.pins));
  if (blocks->pins) PetscCall(MatMult(R, blocks->pins, problem.pins));
  problem.matrix = cells->laplacian;
  problem.need   = blocks->need;
  PetscCall(SaddleInnerInit(&cells->inner, pc, NULL, "cells_"));
  PetscCall(SaddleInnerSetUp(&cells->inner, &problem));
  PetscCall(VecDestroy(&problem.pins));
  SaddleAllreduce(&definite, 1, MPI_INT, MPI_MIN, SaddleComm(pc));
  PetscCall(SaddlePCSetFailure(pc, definite ? PC_NOERROR : PC_FACTOR_NUMERIC_ZEROPIVOT));
  PetscCall(SaddlePCNoteInner(pc, &cells->inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PC_Cells *cells = (PC_Cells *)pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleMatMult(cells->first, transpose, b, PETSC_FALSE, x));
  PetscCall(MatMult(cells->R, b, cells->b));
  PetscCall(SaddleInnerSolve(&cells->inner, transpose, 0, cells->b, cells->x));
  PetscCall(MatMultTransposeAdd(cells->R, cells->x, x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Cells, Apply)

const SaddleInner *SaddleCellsSolver(PC pc)
{
  return pc->ops->setup == PCSetUp_Cells ? &((PC_Cells *)pc->data)->inner : NULL;
}

static PetscErrorCode PCView_Cells(PC pc, PetscViewer viewer)
{
  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  PetscCall(SaddleInnerView(&((PC_Cells *)pc->data)->inner, "solver for the Laplacian of the cells' means", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleCells(PC pc)
{
  static const struct _PCOps ops = {
      .setup = PCSetUp_Cells, .apply = PCApply_Cells, .applytranspose = PCApplyTranspose_Cells, .view = PCView_Cells, .reset = PCReset_Cells};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Cells));
}
