/* What is found about a matrix's nodes, the product by nodes, and the PC that serves all copies of a scalar operator. */
// run: ranks=1 quick
// run: ranks=3
#include "lattice.h"
#include "host/nodes.h"
#include "host/copies.h"

#define Check(...) PetscCall(TestCheck(PETSC_COMM_WORLD, __VA_ARGS__))

static PetscErrorCode CheckProduct(const char name[], Mat A)
{
  PetscReal distance;
  Vec       x, y, z, adjoint;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &x, &y));
  PetscCall(VecDuplicate(y, &z));
  PetscCall(VecDuplicate(y, &adjoint));
  PetscCall(SaddleVecSetNoise(x, 5));
  PetscCall(MatMult(A, x, y));
  PetscCall(MatMult(A, x, z));
  PetscCall(LatticeDistance(y, z, &distance));
  Check(distance < 1e-14, "%s: the product is off by %g", name, (double)distance);
  PetscCall(SaddleMatMultWithAdjoint(A, -0.5, x, y));
  PetscCall(VecScale(x, -0.5));
  PetscCall(MatMultHermitianTranspose(A, x, adjoint));
  PetscCall(VecAXPY(z, 1, adjoint));
  PetscCall(LatticeDistance(y, z, &distance));
  Check(distance < 1e-11, "%s: the product with the adjoint is off by %g", name, (double)distance);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&adjoint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The product must be right both before and after the nodes have caught up with the matrix. */
static PetscErrorCode CheckNodes(const char name[], Mat A, PetscInt directions, bool copies)
{
  SaddleNodes *nodes;

  PetscFunctionBeginUser;
  PetscCall(CheckProduct(name, A));
  PetscCall(SaddleMatGetNodes(A, &nodes));
  Check(nodes->ndirections == directions && (bool)nodes->copies == copies, "%s: %d directions, copies %d", name, (int)nodes->ndirections, (int)nodes->copies);
  PetscCall(CheckProduct(name, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckInverse(const char name[], Mat A, PC pc)
{
  Vec x, b, y;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecDuplicate(x, &y));
  PetscCall(SaddleVecSetNoise(x, 1));
  for (int transpose = 0; transpose < 2; transpose++) {
    PetscReal distance;

    PetscCall(transpose ? MatMultTranspose(A, x, b) : MatMult(A, x, b));
    PetscCall(transpose ? PCApplyTranspose(pc, b, y) : PCApply(pc, b, y));
    PetscCall(LatticeDistance(y, x, &distance));
    Check(distance < 1e-10, "%s: the inverse is off by %g, transpose %d", name, (double)distance, transpose);
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckCopies(const char name[], Lattice lattice)
{
  const PetscInt row = LatticeRow(&lattice, 3, 3, 1);
  SaddleNodes   *nodes;
  PetscObjectId  ids[2];
  Mat            A;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(LatticeCreate(&lattice, &A));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetType(pc, PCSADDLECOPIES));
  PetscCall(PCSetOperators(pc, A, A));
  for (int round = 0; round < 2; round++) {
    PetscCall(CheckNodes(name, A, lattice.directions, true));
    PetscCall(CheckInverse(name, A, pc));
    PetscCall(SaddleMatGetNodes(A, &nodes));
    PetscCall(PetscObjectGetId((PetscObject)nodes->scalar, &ids[round]));
    lattice.wind += 30;
    PetscCall(LatticeAssemble(&lattice, A));
  }
  Check(ids[0] == ids[1], "%s: new values made a new scalar operator", name);
  /* One entry that differs in the twelfth digit leaves copies for a preconditioner, but not for a product. One in the sixth does not. */
  for (int round = 0; round < 2; round++) {
    PetscCall(MatSetValue(A, row, row, round ? 1e-6 : 1e-12, ADD_VALUES));
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
    PetscCall(CheckNodes(name, A, round && lattice.segregated ? 1 : lattice.directions, !round));
  }
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOther(const char name[], Lattice lattice)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(LatticeCreate(&lattice, &A));
  PetscCall(CheckNodes(name, A, lattice.directions, false));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscMPIInt size;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(CheckCopies("two copies", (Lattice){.cells = 12, .directions = 2}));
  PetscCall(CheckCopies("three copies", (Lattice){.cells = 13, .directions = 3, .mass = 100, .lopsided = true}));
  /* On several ranks the first copy's owners would get all the nodes. */
  if (size == 1) PetscCall(CheckCopies("segregated", (Lattice){.cells = 12, .directions = 3, .segregated = true}));
  PetscCall(CheckOther("scalar", (Lattice){.cells = 17, .directions = 1}));
  PetscCall(CheckOther("slip", (Lattice){.cells = 20, .directions = 2, .slip = true}));
  PetscCall(CheckOther("strain with mass", (Lattice){.cells = 20, .directions = 2, .strain = true, .mass = 1e3}));
  PetscCall(CheckOther("reaction", (Lattice){.cells = 20, .directions = 3, .wind = 50, .reaction = 30}));
  PetscCall(CheckOther("strain", (Lattice){.cells = 21, .directions = 3, .strain = true, .lopsided = true}));
  return TestFinalize();
}
