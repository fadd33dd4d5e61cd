/* The graph of a matrix's strong couplings. */
#include "linalg/linalg.h"

static PetscErrorCode Filter(Mat aij, Vec d, PetscReal share, PetscBool signs, Mat *graph)
{
  SaddleRows    rows;
  SaddleBuilder builder;
  PetscScalar  *root;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(SaddleRowsShareVec(&rows, d, &root));
  for (PetscInt c = 0; c < SaddleWidth(&rows); c++) root[c] = PetscSqrtReal(share * PetscRealPart(root[c]));
  PetscCall(SaddleBuilderBegin(aij, rows.m, rows.n, (PetscInt[]){8 * rows.m, rows.nghosts}, &builder));
  for (PetscInt i = 0; i < rows.m; i++) {
    PetscCall(SaddleBuilderReserve(&builder, SaddleRowLength(&rows, i)));
    SaddleForEntries(&rows, i, s, k) {
      const PetscInt    c     = SaddleColumn(&rows, s, k);
      const PetscScalar value = SaddleValue(&rows, s, k);

      if (c == i || PetscAbsScalar(value) >= PetscRealPart(root[i] * root[c]))
        SaddleBuilderAdd(&builder, SaddleGlobal(&rows, c), signs && PetscRealPart(value) < 0 ? -1 : 1);
    }
    SaddleBuilderCloseRow(&builder);
  }
  PetscCall(SaddleBuilderEnd(&builder, graph));
  PetscCall(PetscFree(root));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleStrongGraph(Mat aij, Vec d, PetscReal share, PetscBool symmetric, PetscBool oneSign, Mat *graph)
{
  Mat transpose, votes;
  Vec ones;

  PetscFunctionBegin;
  PetscCall(Filter(aij, d, share, oneSign, graph));
  if (symmetric) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatTranspose(*graph, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(SaddleMatAdd(*graph, 1, transpose, &votes));
  PetscCall(MatDestroy(graph));
  PetscCall(MatDestroy(&transpose));
  PetscCall(VecDuplicate(d, &ones));
  PetscCall(VecSet(ones, 1));
  PetscCall(Filter(votes, ones, 1.5, PETSC_FALSE, graph));
  PetscCall(VecDestroy(&ones));
  PetscCall(MatDestroy(&votes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
