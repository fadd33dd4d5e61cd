/* Solves with incomplete factors as the products of a matrix. */
#include "linalg/ilu.h"
#include "linalg/rowmap.h"
#include "linalg/triangle.h"

typedef struct {
  SaddleLU      *lu;
  SaddleTriangle factors[2];
  SaddleRowMap  *order;
  Vec            scale[2], work[2];
} Inverse;

static PetscErrorCode Solve(Mat mat, PetscBool transpose, Vec b, Vec x)
{
  Inverse *inverse;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &inverse));
  PetscCall(SaddleGather(inverse->order, inverse->scale[transpose], b, inverse->work[0]));
  PetscCall(SaddleTriangleSolve(&inverse->factors[transpose], transpose, inverse->work[0], inverse->work[1]));
  PetscCall(SaddleTriangleSolve(&inverse->factors[!transpose], transpose, inverse->work[1], inverse->work[0]));
  PetscCall(VecZeroEntries(x));
  PetscCall(SaddleScatterAdd(inverse->order, inverse->scale[!transpose], inverse->work[0], x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Inverse(Mat mat, Vec b, Vec x)
{
  return Solve(mat, PETSC_FALSE, b, x);
}

static PetscErrorCode MatMultTranspose_Inverse(Mat mat, Vec b, Vec x)
{
  return Solve(mat, PETSC_TRUE, b, x);
}

static PetscErrorCode MatDestroy_Inverse(Mat mat)
{
  Inverse *inverse;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &inverse));
  for (int i = 0; i < 2; i++) {
    PetscCall(SaddleTriangleReset(&inverse->factors[i]));
    PetscCall(VecDestroy(&inverse->scale[i]));
    PetscCall(VecDestroy(&inverse->work[i]));
  }
  PetscCall(SaddleRowMapDestroy(&inverse->order));
  PetscCall(SaddleLUDestroy(&inverse->lu));
  PetscCall(PetscFree(inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* L and the scale of the rows, or U and that of the columns */
static PetscErrorCode CopyFactor(Inverse *inverse, int upper, Mat like)
{
  const SaddleLU         *lu   = inverse->lu;
  const SaddleFactorRows *rows = upper ? &lu->U : &lu->L;
  SaddleBuilder           builder;
  PetscScalar            *scale;

  PetscFunctionBegin;
  PetscCall(SaddleBuilderBegin(like, lu->n, lu->n, (PetscInt[]){rows->i[lu->n] + lu->n, 0}, &builder));
  for (PetscInt r = 0; r < lu->n; r++) {
    SaddleBuilderAdd(&builder, builder.firstColumn + r, upper ? 1 / lu->inverse[r] : 1);
    for (PetscInt k = rows->i[r]; k < rows->i[r + 1]; k++) SaddleBuilderAdd(&builder, builder.firstColumn + rows->j[k], rows->a[k]);
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  inverse->factors[upper].lower = (PetscBool)!upper;
  PetscCall(SaddleBuilderEnd(&builder, &inverse->factors[upper].sides[0]));
  PetscCall(MatCreateVecs(inverse->factors[upper].sides[0], &inverse->scale[upper], &inverse->work[upper]));
  PetscCall(VecGetArrayWrite(inverse->scale[upper], &scale));
  for (PetscInt r = 0; r < lu->n; r++) scale[r] = lu->scale[upper][r];
  PetscCall(VecRestoreArrayWrite(inverse->scale[upper], &scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLUCreateInverse(SaddleLU *lu, Mat like, Mat *mat)
{
  Inverse *inverse;

  PetscFunctionBegin;
  if (SaddleMatBackend(like)) PetscFunctionReturn(SaddleMatBackend(like)->createInverse(lu, SaddleComm(like), mat));
  PetscCall(PetscNew(&inverse));
  inverse->lu = lu;
  for (int upper = 0; upper < 2; upper++) PetscCall(CopyFactor(inverse, upper, like));
  PetscCall(SaddleRowMapCreate(inverse->work[0], lu->n, lu->order, lu->n, &inverse->order));
  PetscCall(MatCreateShell(SaddleComm(like), lu->n, lu->n, PETSC_DETERMINE, PETSC_DETERMINE, inverse, mat));
  PetscCall(MatShellSetOperation(*mat, MATOP_MULT, SaddleMatOperation(MatMult_Inverse)));
  PetscCall(MatShellSetOperation(*mat, MATOP_MULT_TRANSPOSE, SaddleMatOperation(MatMultTranspose_Inverse)));
  PetscCall(MatShellSetOperation(*mat, MATOP_DESTROY, SaddleMatOperation(MatDestroy_Inverse)));
  PetscCall(SaddleMatPlace(*mat, like));
  PetscFunctionReturn(PETSC_SUCCESS);
}
