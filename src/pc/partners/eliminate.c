/*
  The null-space method. Z = I - T B writes the dependent unknowns in terms of the others, and the child solves with Z^H A Z. They stay in
  that matrix as decoupled rows, so that multigrid still finds the nodes.
*/
#include "pc/partners/partners.h"

/* Leaves in w a 1 for each independent unknown. Z's other columns are exactly zero. */
static PetscErrorCode FormBasis(SaddlePartners *node)
{
  const PetscScalar *partner;
  PetscScalar       *independent;
  PetscInt           n;
  Mat                identity;

  PetscFunctionBegin;
  PetscCall(VecSet(node->g, -1));
  PetscCall(MatMult(node->T, node->g, node->r));
  PetscCall(VecGetLocalSize(node->r, &n));
  PetscCall(VecGetArrayRead(node->r, &partner));
  PetscCall(VecGetArrayWrite(node->w, &independent));
  for (PetscInt i = 0; i < n; i++) independent[i] = partner[i] == 0;
  PetscCall(VecRestoreArrayWrite(node->w, &independent));
  PetscCall(VecRestoreArrayRead(node->r, &partner));
  PetscCall(SaddleMatAddDiagonal(NULL, node->w, &identity));
  PetscCall(SaddleMatProduct((SaddleFactors){node->T, node->B, identity, .w = node->g}, &node->Z, NULL));
  PetscCall(MatDiagonalScale(node->Z, NULL, node->w));
  PetscCall(MatDestroy(&identity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The decoupled rows keep A's diagonal, or get its mean for a zero. */
static PetscErrorCode CreateDecoupled(SaddlePartners *node, Mat *decoupled)
{
  PetscFunctionBegin;
  PetscCall(SaddleMatGetDiagonal(node->A, node->r));
  PetscCall(VecAbs(node->r));
  PetscCall(SaddleVecFillZeros(node->r));
  PetscCall(VecPointwiseMult(node->w, node->w, node->r));
  PetscCall(VecAXPY(node->r, -1, node->w));
  PetscCall(SaddleMatAddDiagonal(NULL, node->r, decoupled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reduce(SaddlePartners *node)
{
  Mat          decoupled, adjoint, AZ = NULL;
  MatNullSpace near;

  PetscFunctionBegin;
  PetscCall(FormBasis(node));
  PetscCall(CreateDecoupled(node, &decoupled));
  PetscCall(VecSet(node->w, 1));
  PetscCall(MatHermitianTranspose(node->Z, MAT_INITIAL_MATRIX, &adjoint));
  PetscCall(SaddleMatProduct((SaddleFactors){node->A, node->Z, .w = node->w}, &AZ, NULL));
  PetscCall(SaddleMatProduct((SaddleFactors){adjoint, AZ, decoupled, .w = node->w}, &node->reduced, NULL));
  PetscCall(MatGetNearNullSpace(node->A, &near));
  PetscCall(MatSetNearNullSpace(node->reduced, near));
  PetscCall(MatDestroy(&decoupled));
  PetscCall(MatDestroy(&adjoint));
  PetscCall(MatDestroy(&AZ));
  PetscCall(MatDestroy(&node->AT));
  PetscCall(MatDestroy(&node->TA));
  PetscCall(MatHermitianTranspose(node->T, MAT_INITIAL_MATRIX, &adjoint));
  PetscCall(MatMatMult(node->A, node->T, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &node->AT));
  PetscCall(MatMatMult(adjoint, node->A, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &node->TA));
  PetscCall(MatDestroy(&adjoint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u = T g + Z (Z^H A Z)^-1 Z^H (f - A T g) and p = T^H (f - A u), which need A only in the dependent rows and columns */
static PetscErrorCode Solve(SaddlePartners *node, PetscBool adjoint)
{
  PetscFunctionBegin;
  PetscCall(adjoint ? MatMultHermitianTranspose(node->TA, node->g, node->w) : MatMult(node->AT, node->g, node->w));
  PetscCall(VecAYPX(node->w, -1, node->f));
  PetscCall(MatMultHermitianTranspose(node->Z, node->w, node->r));
  PetscCall(SaddlePartnersSolveChild(node, adjoint, node->w));
  PetscCall(MatMultHermitianTranspose(node->T, node->f, node->p));
  PetscCall(MatMult(node->Z, node->w, node->f));
  PetscCall(MatMultAdd(node->T, node->g, node->f, node->f));
  PetscCall(adjoint ? MatMultHermitianTranspose(node->AT, node->f, node->g) : MatMult(node->TA, node->f, node->g));
  PetscCall(VecAYPX(node->g, -1, node->p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleEliminate(PC pc)
{
  return SaddlePartnersCreate(pc, &(SaddlePartners){.reduce = Reduce, .solve = Solve, .title = "independent unknowns"});
}
