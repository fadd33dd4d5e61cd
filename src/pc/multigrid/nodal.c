/* Between the rows of a vector field and its nodes. A row may be on another rank than its node, or be fixed while the node's others are not. */
#include "pc/multigrid/levels.h"

PetscErrorCode SaddleCreateNodalMaps(Mat aij, int width, Mat *coupled, Mat *decoupled)
{
  const SaddleBackend *backend = SaddleMatBackend(aij);
  SaddleBuilder        inverse, map;
  SaddleRows           rows;

  PetscFunctionBegin;
  if (backend) PetscFunctionReturn(backend->createNodalMaps(aij, coupled, decoupled));
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(SaddleBuilderBegin(aij, rows.m, rows.m, (PetscInt[]){rows.m, 0}, &inverse));
  PetscCall(SaddleBuilderBegin(aij, rows.m, SaddleCountNodes(&rows, width) * width, (PetscInt[]){rows.m, width}, &map));
  for (PetscInt row = 0; row < rows.m; row++) {
    PetscScalar diagonal;

    if (SaddleRowIsDecoupled(&rows, row, &diagonal)) SaddleBuilderAdd(&inverse, rows.firstRow + row, diagonal != 0 ? 1 / diagonal : 1);
    else SaddleBuilderAdd(&map, rows.firstRow + row, 1);
    SaddleBuilderCloseRow(&inverse);
    SaddleBuilderCloseRow(&map);
  }
  PetscCall(SaddleBuilderEnd(&inverse, decoupled));
  PetscCall(SaddleBuilderEnd(&map, coupled));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
