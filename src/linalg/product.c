/* The product left diag(w) right + extra, kept up to date with as little work as its changes allow. */
#include "linalg/linalg.h"

/* diag(w) aij without the rows where w is 0, which would otherwise still fill the pattern of a product. */
static PetscErrorCode ScaleRows(Mat aij, Vec w, Mat *scaled)
{
  const PetscScalar *weights;
  SaddleBuilder      builder;
  SaddleRows         rows;
  PetscInt           capacity[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  for (int s = 0; s < rows.nparts; s++) capacity[s] = rows.part[s].i[rows.m];
  PetscCall(SaddleBuilderBegin(SaddleComm(aij), rows.m, rows.n, capacity, &builder));
  PetscCall(VecGetArrayRead(w, &weights));
  for (PetscInt i = 0; i < rows.m; i++) {
    if (weights[i] != 0)
      SaddleForEntries(&rows, i, s, k) SaddleBuilderAdd(&builder, SaddleGlobal(&rows, SaddleColumn(&rows, s, k)), weights[i] * SaddleValue(&rows, s, k));
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(VecRestoreArrayRead(w, &weights));
  PetscCall(SaddleBuilderEnd(&builder, scaled));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StoresDiagonal(Mat aij, PetscBool *stores)
{
  SaddleRows rows;
  PetscInt   missing;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  missing = rows.m;
  for (PetscInt i = 0; i < rows.m; i++)
    for (PetscInt k = rows.part[0].i[i]; k < rows.part[0].i[i + 1]; k++) missing -= rows.part[0].j[k] == i;
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(&missing, 1, MPIU_INT, MPI_MAX, SaddleComm(aij));
  *stores = (PetscBool)!missing;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateSum(SaddleProduct *p, Mat extra)
{
  PetscBool stores;
  Mat       sum = NULL, bare;

  PetscFunctionBegin;
  PetscCall(extra ? SaddleMatAdd(extra, 1, p->product, &sum) : SaddleMatKeep(&sum, p->product));
  PetscCall(StoresDiagonal(sum, &stores));
  if (!stores) {
    bare = sum;
    PetscCall(SaddleMatAddDiagonal(bare, NULL, &sum));
    PetscCall(MatDestroy(&bare));
  }
  if (p->sum == p->product || sum == p->product) PetscCall(MatDestroy(&p->sum)); /* the product is not ours to update, nor to copy */
  PetscCall(SaddleMatUpdate(&p->sum, &sum, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProductUpdate(SaddleProduct *p, Mat left, Vec w, Mat right, Mat extra)
{
  PetscBool sameObjects = (PetscBool)(p->product != NULL), sameValues = PETSC_TRUE;
  Mat       scaled;

  PetscFunctionBegin;
  PetscCall(ScaleRows(right, w, &scaled));
  PetscCall(SaddleMatUpdate(&p->scaled, &scaled, PETSC_FALSE));
  for (int i = 0; i < 2; i++) {
    const PetscObject factor = (PetscObject)(i ? p->scaled : left);

    if (factor->id != p->ids[i]) sameObjects = PETSC_FALSE;
    if (factor->state != p->states[i]) sameValues = PETSC_FALSE;
  }
  if (!sameObjects) PetscCall(MatDestroy(&p->product));
  if (!sameObjects || !sameValues) PetscCall(MatMatMult(left, p->scaled, sameObjects ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, PETSC_DEFAULT, &p->product));
  for (int i = 0; i < 2; i++) {
    p->ids[i]    = ((PetscObject)(i ? p->scaled : left))->id;
    p->states[i] = ((PetscObject)(i ? p->scaled : left))->state;
  }
  PetscCall(UpdateSum(p, extra));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProductReset(SaddleProduct *p)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&p->scaled));
  PetscCall(MatDestroy(&p->product));
  PetscCall(MatDestroy(&p->sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}
