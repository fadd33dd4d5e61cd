/* Products from the blocks of one triangle, against PETSc's own with the same rows. On three ranks one is empty, and a node lies on the other two. */
// run: ranks=1 quick
// run: ranks=3
#include "operators.h"
#include "host/host.h"
#include "random.h"

#define NODES 51

/* Hermitian, with full blocks between random nodes */
static PetscErrorCode CreateField(int bs, PetscInt seed, Mat *A)
{
  Stream stream = StreamFor(seed, "blocks");

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(bs * NODES, bs * NODES, A));
  for (PetscInt link = 0; link < 4 * NODES && !PetscGlobalRank; link++) {
    const PetscInt from = link % NODES, to = link < NODES ? from : StreamBelow(&stream, NODES);

    for (int e = 0; e < bs * bs; e++) {
      const PetscScalar value = StreamScalar(&stream);

      PetscCall(MatSetValue(*A, from * bs + e / bs, to * bs + e % bs, value, ADD_VALUES));
      PetscCall(MatSetValue(*A, to * bs + e % bs, from * bs + e / bs, PetscConj(value), ADD_VALUES));
    }
  }
  PetscCall(Assemble(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckProducts(Mat A, bool blocked)
{
  PetscBool done = PETSC_FALSE;
  Vec       x, y, exact;
  Mat       own;

  PetscFunctionBeginUser;
  PetscCall(MatGetDiagonalBlock(A, &own));
  PetscCall(MatCreateVecs(own, &x, &y));
  PetscCall(VecDuplicate(y, &exact));
  for (int product = 0; product <= SADDLE_BLOCKED_PRODUCT; product++) {
    PetscScalar *in, *out;
    PetscReal    error = 0;

    PetscCall(SaddleVecSetNoise(x, product + 1));
    PetscCall(MatMult(own, x, exact));
    PetscCall(VecGetArrayPair(x, y, &in, &out));
    PetscCall(SaddleHostMultiplyBlocks(own, in, out, &done));
    PetscCall(VecRestoreArrayPair(x, y, &in, &out));
    PetscCall(VecAXPY(y, -1, exact));
    if (done) PetscCall(VecNorm(y, NORM_INFINITY, &error));
    PetscCall(TestCheck(PETSC_COMM_WORLD, error <= 1e-12, "product %d is wrong by %g", product, (double)error));
  }
  EXPECT((bool)done == blocked || !LocalSize(NODES));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* New values are followed, and the triangle no longer stands for a matrix whose rows are scaled. */
static PetscErrorCode CheckField(int bs, PetscInt seed)
{
  Mat A;
  Vec scale;

  PetscFunctionBeginUser;
  PetscCall(CreateField(bs, seed, &A));
  PetscCall(SaddleHostSuggestBlocks(A, bs));
  PetscCall(CheckProducts(A, true));
  PetscCall(MatScale(A, 3));
  PetscCall(CheckProducts(A, true));
  PetscCall(MatCreateVecs(A, NULL, &scale));
  PetscCall(SaddleVecSetNoise(scale, seed));
  PetscCall(MatDiagonalScale(A, scale, NULL));
  PetscCall(CheckProducts(A, false));
  PetscCall(VecDestroy(&scale));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  for (PetscInt seed = 0; seed < 10; seed++) PetscCall(CheckField(2 + (int)seed % 2, seed));
  return TestFinalize();
}
