/* A block that is two or three copies of one scalar operator is half or a third the size, and so much sooner extracted, if only that is stored. */
#include "linalg/nodes.h"

#define KEY "SaddleFolded"

static const SaddleNodes *NodesOf(Mat mat)
{
  return SaddleQueryPointer((PetscObject)mat, KEY);
}

PetscBool SaddleIsFolded(Mat mat)
{
  return (PetscBool)(mat && NodesOf(mat));
}

static PetscErrorCode MatMult_Folded(Mat mat, Vec x, Vec y)
{
  return SaddleNodesMultiply(NodesOf(mat), 1, 0, x, y);
}

static PetscErrorCode MatMultTranspose_Folded(Mat mat, Vec x, Vec y)
{
  Vec conjugate;

  PetscFunctionBegin;
  if (!PetscDefined(USE_COMPLEX)) PetscFunctionReturn(SaddleNodesMultiply(NodesOf(mat), 0, 1, x, y));
  PetscCall(VecDuplicate(x, &conjugate));
  PetscCall(VecCopy(x, conjugate));
  PetscCall(VecConjugate(conjugate));
  PetscCall(SaddleNodesMultiply(NodesOf(mat), 0, 1, conjugate, y));
  PetscCall(VecConjugate(y));
  PetscCall(VecDestroy(&conjugate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatGetDiagonal_Folded(Mat mat, Vec diagonal)
{
  const SaddleNodes *nodes  = NodesOf(mat);
  const PetscInt     stride = SaddleStride(nodes->ndirections);
  const PetscScalar *values;
  Vec                own;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(nodes->scalar, NULL, &own));
  PetscCall(SaddleMatGetDiagonal(nodes->scalar, own));
  PetscCall(VecGetArrayRead(own, &values));
  for (PetscInt node = 0; node < nodes->nnodes; node++)
    for (PetscInt c = 0; c < nodes->ndirections; c++) nodes->out[node * stride + c] = values[node];
  PetscCall(VecRestoreArrayRead(own, &values));
  PetscCall(VecDestroy(&own));
  PetscCall(SaddleNodesScatter(nodes, nodes->out, PETSC_FALSE, NULL, diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(SaddleRows *source, const SaddleSelection *selection, Mat earlier, Mat *mat)
{
  SaddleNodes *nodes;

  PetscFunctionBegin;
  PetscCall(MatCreateShell(SaddleComm(source->mat), selection->m, selection->n, PETSC_DETERMINE, PETSC_DETERMINE, NULL, mat));
  PetscCall(SaddleNodesFindFolded(source, selection, earlier, *mat, &nodes));
  if (!nodes) PetscFunctionReturn(MatDestroy(mat));
  PetscCall(SaddleComposePointer((PetscObject)*mat, KEY, nodes, PETSC_FALSE));
  PetscCall(MatShellSetOperation(*mat, MATOP_MULT, SaddleMatOperation(MatMult_Folded)));
  PetscCall(MatShellSetOperation(*mat, MATOP_MULT_TRANSPOSE, SaddleMatOperation(MatMultTranspose_Folded)));
  PetscCall(MatShellSetOperation(*mat, MATOP_GET_DIAGONAL, SaddleMatOperation(MatGetDiagonal_Folded)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscObjectState CountChanges(const SaddleNodes *nodes)
{
  return ((PetscObject)nodes->scalar)->state + nodes->diagonalChanges;
}

PetscErrorCode SaddleFold(SaddleRows *source, const SaddleSelection *selection, Mat *folded)
{
  Mat              old = *folded;
  PetscObjectState before;
  SaddleNodes     *nodes;

  PetscFunctionBegin;
  if (!old) PetscFunctionReturn(Create(source, selection, NULL, folded));
  before = CountChanges(NodesOf(old));
  PetscCall(SaddleNodesFindFolded(source, selection, NULL, old, &nodes));
  if (nodes) PetscFunctionReturn(CountChanges(nodes) != before ? PetscObjectStateIncrease((PetscObject)old) : PETSC_SUCCESS);
  PetscCall(Create(source, selection, NodesOf(old)->scalar, folded));
  PetscCall(MatDestroy(&old));
  PetscFunctionReturn(PETSC_SUCCESS);
}
