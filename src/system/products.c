/* Products with the blocks of the normal form or of its transpose. */
#include "system/analysis.h"

PetscErrorCode SaddleMultA(const SaddleSystem *sys, Vec u, Vec y)
{
  return SaddleMatMult(sys->A, sys->transposed, u, PETSC_FALSE, y);
}

/* The rows of Bt are too short for a fast product, so B serves for both where it can. */
static PetscBool BServesForBoth(const SaddleSystem *sys)
{
  return (PetscBool)(sys->traits.related && sys->traits.assembledB && !PetscDefined(USE_COMPLEX));
}

PetscErrorCode SaddleMultB(const SaddleSystem *sys, Vec u, Vec y)
{
  const PetscBool transpose = (PetscBool)(sys->transposed && !BServesForBoth(sys));

  return SaddleMatMult(transpose ? sys->Bt : sys->B, transpose, u, PETSC_FALSE, y);
}

PetscErrorCode SaddleMultBt(const SaddleSystem *sys, Vec p, PetscBool add, Vec y)
{
  const PetscBool transpose = (PetscBool)(sys->transposed || BServesForBoth(sys));

  return SaddleMatMult(transpose ? sys->B : sys->Bt, transpose, p, add, y);
}

PetscErrorCode SaddleMultAddC(const SaddleSystem *sys, PetscScalar alpha, Vec p, Vec y)
{
  PetscFunctionBegin;
  if (!sys->C) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleMatMult(sys->C, sys->transposed, p, PETSC_FALSE, sys->work));
  PetscCall(VecAXPY(y, alpha, sys->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMult(const SaddleSystem *sys, SaddleVec x, SaddleVec y)
{
  PetscFunctionBegin;
  if (!sys->traits.assembledB) PetscCall(SaddleShellMult(sys, x, y));
  else {
    PetscCall(SaddleMultA(sys, x.u, y.u));
    PetscCall(SaddleMultBt(sys, x.p, PETSC_TRUE, y.u));
    PetscCall(SaddleMultB(sys, x.u, y.p));
    PetscCall(SaddleMultAddC(sys, -1, x.p, y.p));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultNormal(Mat shell, PetscBool transpose, Vec x, Vec y)
{
  const SaddleSystem *sys;
  SaddleVec           in, out;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, (void *)&sys));
  PetscCall(SaddleVecOpen(sys->views[0], x, &in));
  PetscCall(SaddleVecOpen(sys->views[1], y, &out));
  PetscCall(SaddleMult(SaddleSystemSide(sys, transpose), in, out));
  PetscCall(SaddleVecClose(in, PETSC_FALSE));
  PetscCall(SaddleVecClose(out, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Normal(Mat shell, Vec x, Vec y)
{
  return MultNormal(shell, PETSC_FALSE, x, y);
}

static PetscErrorCode MatMultTranspose_Normal(Mat shell, Vec x, Vec y)
{
  return MultNormal(shell, PETSC_TRUE, x, y);
}

PetscErrorCode SaddleCreateNormalShell(SaddleSystem *sys)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    PetscCall(SaddleVecDestroy(&sys->views[i]));
    PetscCall(SaddleVecCreateView(sys, &sys->views[i]));
  }
  PetscCall(MatDestroy(&sys->normal));
  PetscCall(MatCreateShell(sys->comm, sys->n, sys->n, PETSC_DETERMINE, PETSC_DETERMINE, sys, &sys->normal));
  PetscCall(MatShellSetOperation(sys->normal, MATOP_MULT, SaddleMatOperation(MatMult_Normal)));
  PetscCall(MatShellSetOperation(sys->normal, MATOP_MULT_TRANSPOSE, SaddleMatOperation(MatMultTranspose_Normal)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The diagonal is stored since parallel MUMPS in PETSc 3.18 silently gives wrong answers otherwise. */
PetscErrorCode SaddleSystemAssemble(const SaddleSystem *sys, Mat G, Mat *matrix)
{
  const Mat     blocks[2][2]  = {{G, sys->Bt}, {sys->B, sys->C}};
  SaddleRows    rows[2][2]    = {0};
  PetscInt     *columns[2][2] = {0}, capacity[2] = {sys->n, 0}, first[2];
  SaddleBuilder builder;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(sys->flat[0], &first[0], NULL));
  first[1] = first[0] + sys->block[SADDLE_PRIMAL].n;
  for (int b = 0; b < 4; b++) {
    SaddleRows *block = &rows[b / 2][b % 2];

    if (!blocks[b / 2][b % 2]) continue;
    PetscCall(SaddleRowsGet(blocks[b / 2][b % 2], block));
    PetscCall(PetscMalloc1(SaddleWidth(block), &columns[b / 2][b % 2]));
    for (PetscInt c = 0; c < block->n; c++) columns[b / 2][b % 2][c] = first[b % 2] + c;
    PetscCall(SaddleRowsShare(block, MPIU_INT, columns[b / 2][b % 2]));
    for (int s = 0; s < block->nparts; s++) capacity[s] += block->part[s].i[block->m];
  }
  PetscCall(SaddleBuilderBegin(sys->B, sys->n, sys->n, capacity, &builder));
  for (int role = 0; role < 2; role++)
    for (PetscInt r = 0; r < sys->block[role].n; r++) {
      PetscBool stored = PETSC_FALSE;

      for (int other = 0; other < 2; other++)
        SaddleForEntries(&rows[role][other], r, s, k) {
          const PetscInt column = columns[role][other][SaddleColumn(&rows[role][other], s, k)];

          if (column == first[role] + r) stored = PETSC_TRUE;
          SaddleBuilderAdd(&builder, column, (role && other ? -1 : 1) * SaddleValue(&rows[role][other], s, k));
        }
      if (!stored) SaddleBuilderAdd(&builder, first[role] + r, 0);
      PetscCall(SaddleBuilderEndRow(&builder));
    }
  PetscCall(SaddleBuilderEnd(&builder, matrix));
  for (int b = 0; b < 4; b++) {
    PetscCall(SaddleRowsRestore(&rows[b / 2][b % 2]));
    PetscCall(PetscFree(columns[b / 2][b % 2]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
