/* Which terms are kept out of a sparse product, against the size of PETSc's own product. */
// run: ranks=1 quick
// run: ranks=3 quick
#include "check.h"
#include "linalg/linalg.h"

#define COLUMNS 6000
#define GROWTH  4

/* A matrix whose first rows join neighbouring columns. Each of the `count` others has `length` columns, from a multiple of `stride` on. */
static PetscErrorCode Check(PetscInt count, PetscInt length, PetscInt stride, double spare, PetscInt expected)
{
  Mat      left, right, product;
  Vec      mask;
  MatInfo  info[2];
  PetscInt first, end, omitted;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, COLUMNS + count, COLUMNS, length, NULL, length, NULL, &right));
  PetscCall(MatGetOwnershipRange(right, &first, &end));
  for (PetscInt row = first; row < end; row++)
    for (PetscInt k = 0; k < (row < COLUMNS ? 2 : length); k++)
      PetscCall(MatSetValue(right, row, ((row < COLUMNS ? row : (row - COLUMNS) * stride) + k) % COLUMNS, 1, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(right, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(right, MAT_FINAL_ASSEMBLY));
  PetscCall(MatTranspose(right, MAT_INITIAL_MATRIX, &left));
  PetscCall(MatCreateVecs(right, NULL, &mask));
  PetscCall(VecSet(mask, 1));
  PetscCall(SaddleMatMaskProduct((SaddleFactors){left, right, .w = mask}, GROWTH, spare, &omitted));
  PetscCall(MatGetInfo(right, MAT_GLOBAL_SUM, &info[0]));
  PetscCall(MatMatMult(left, right, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &product));
  PetscCall(MatGetInfo(product, MAT_GLOBAL_SUM, &info[1]));
  EXPECT((info[1].nz_used > PetscMin(GROWTH * 2 * info[0].nz_used, 2 * info[0].nz_used + spare)) == (expected > 0));
  PetscCall(TestCheck(PETSC_COMM_WORLD, omitted == expected, "of %" PetscInt_FMT " rows of length %" PetscInt_FMT ", %" PetscInt_FMT " are left out", count,
                      length, omitted));
  PetscCall(MatDestroy(&product));
  PetscCall(MatDestroy(&left));
  PetscCall(MatDestroy(&right));
  PetscCall(VecDestroy(&mask));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(Check(1, 800, 0, HUGE_VAL, 1));
  PetscCall(Check(60, 100, 100, HUGE_VAL, 60));
  PetscCall(Check(1500, 4, 4, HUGE_VAL, 0));
  /* Long rows that overlap, as those of high-order elements do, have a small product, unless memory is short. */
  PetscCall(Check(3000, 60, 2, HUGE_VAL, 0));
  PetscCall(Check(3000, 60, 2, 0, 3000));
  return TestFinalize();
}
