/*
  With L = T B the matrix is like [A L^H; L -A]. Adding L + L^H to its second A gives one that two solves with H = A + L invert, and
  eigenvalues between 1/2 and 1 for semidefinite A and L (PRESB: Axelsson, Farouq and Neytcheva, Numer. Algorithms 74, 2017).
*/
#include "pc/partners/partners.h"

static PetscErrorCode Reduce(SaddlePartners *node)
{
  PetscFunctionBegin;
  PetscCall(VecSet(node->g, 1));
  PetscCall(SaddleMatProduct((SaddleFactors){node->T, node->B, node->A, .w = node->g}, &node->reduced, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* w = H^-1 (f + T g), z = H^-H (f - A w), u = w + z and p = T^H z. That is Hermitian, as A is, whatever stands in for H. */
static PetscErrorCode Solve(SaddlePartners *node, PETSC_UNUSED PetscBool adjoint)
{
  PetscFunctionBegin;
  PetscCall(MatMultAdd(node->T, node->g, node->f, node->r));
  PetscCall(SaddlePartnersSolveChild(node, PETSC_FALSE, node->w));
  PetscCall(MatMult(node->A, node->w, node->r));
  PetscCall(VecAYPX(node->r, -1, node->f));
  PetscCall(SaddlePartnersSolveChild(node, PETSC_TRUE, node->z));
  PetscCall(VecWAXPY(node->f, 1, node->w, node->z));
  PetscCall(MatMultHermitianTranspose(node->T, node->z, node->g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddlePaired(PC pc)
{
  return SaddlePartnersCreate(pc, &(SaddlePartners){.reduce = Reduce, .solve = Solve, .title = "both copies in one"});
}
