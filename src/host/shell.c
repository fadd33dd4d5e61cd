/* The matrices of the back end, as PETSc sees them. */
#include "host/host.h"

void *SaddleHostContext(Mat mat)
{
  void *context = NULL;

  PetscCallAbort(PETSC_COMM_SELF, MatShellGetContext(mat, &context));
  return context;
}

static PetscErrorCode CreateAligned(PetscLayout layout, Vec *v)
{
  PetscScalar *memory, *array;

  PetscFunctionBegin;
  if (!v) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleNodalAllocate(layout->n, 1, &memory, &array));
  PetscCall(SaddleHostWrap(layout, array, v));
  PetscCall(SaddleComposePointer((PetscObject)*v, "SaddleArray", memory, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreateVecs_Host(Mat mat, Vec *right, Vec *left)
{
  PetscFunctionBegin;
  PetscCall(CreateAligned(mat->cmap, right));
  PetscCall(CreateAligned(mat->rmap, left));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostCreateMat(MPI_Comm comm, PetscInt m, PetscInt n, void *context, const struct _MatOps *ops, Mat *mat)
{
  PetscFunctionBegin;
  PetscCall(MatCreateShell(comm, m, n, PETSC_DETERMINE, PETSC_DETERMINE, context, mat));
  PetscCall(MatShellSetManageScalingShifts(*mat)); /* which lets a sum be formed in place */
  PetscCall(MatShellSetOperation(*mat, MATOP_CREATE_VECS, SaddleMatOperation(MatCreateVecs_Host)));
  PetscCall(MatShellSetOperation(*mat, MATOP_MULT, SaddleMatOperation(ops->mult)));
  PetscCall(MatShellSetOperation(*mat, MATOP_MULT_ADD, SaddleMatOperation(ops->multadd)));
  PetscCall(MatShellSetOperation(*mat, MATOP_MULT_TRANSPOSE, SaddleMatOperation(ops->multtranspose)));
  PetscCall(MatShellSetOperation(*mat, MATOP_DESTROY, SaddleMatOperation(ops->destroy)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
