/* Sparse products, the extraction of a block and the Krylov basis, against PETSc's own operations. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=4
#include "linalg/basis.h"
#include "variants.h"
#include "check.h"

static PetscErrorCode Distance(Mat result, Mat expected, PetscReal *relative)
{
  PetscReal size;
  Mat       difference;

  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(expected, MAT_COPY_VALUES, &difference));
  PetscCall(MatAXPY(difference, -1, result, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatNorm(difference, NORM_FROBENIUS, relative));
  PetscCall(MatNorm(expected, NORM_FROBENIUS, &size));
  *relative /= size;
  PetscCall(MatDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new copy, of the magnitudes if asked for, with its rows scaled by w if that is there */
static PetscErrorCode Copy(Mat aij, bool magnitudes, Vec w, Mat *copy)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(aij, MAT_COPY_VALUES, copy));
  PetscCall(MatGetOwnershipRange(aij, &first, &end));
  for (PetscInt row = first, n; row < end && magnitudes; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;

    PetscCall(MatGetRow(aij, row, &n, &columns, &values));
    for (PetscInt k = 0; k < n; k++) PetscCall(MatSetValue(*copy, row, columns[k], PetscAbsScalar(values[k]), INSERT_VALUES));
    PetscCall(MatRestoreRow(aij, row, &n, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(*copy, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*copy, MAT_FINAL_ASSEMBLY));
  if (w) PetscCall(MatDiagonalScale(*copy, w, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckProduct(const Problem *problem, IS outer, IS inner)
{
  SaddleFactors    f;
  Mat              results[2] = {NULL, NULL}, first, left, right, expected;
  PetscObjectState state;
  PetscReal        error;

  PetscFunctionBeginUser;
  PetscCall(MatCreateSubMatrix(problem->K, outer, inner, MAT_INITIAL_MATRIX, &f.left));
  PetscCall(MatCreateSubMatrix(problem->K, inner, outer, MAT_INITIAL_MATRIX, &f.right));
  PetscCall(MatCreateSubMatrix(problem->K, outer, outer, MAT_INITIAL_MATRIX, &f.extra));
  PetscCall(MatCreateVecs(f.left, &f.w, NULL));
  PetscCall(VecDuplicate(f.w, &f.v));
  PetscCall(SaddleVecSetNoise(f.w, 0));
  PetscCall(SaddleVecSetNoise(f.v, 1));
  PetscCall(SaddleMatProduct(f, &results[0], &results[1]));
  for (int magnitudes = 0; magnitudes < 2; magnitudes++) {
    PetscCall(Copy(f.left, magnitudes, NULL, &left));
    PetscCall(Copy(f.right, magnitudes, magnitudes ? f.v : f.w, &right));
    PetscCall(MatMatMult(left, right, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &expected));
    if (!magnitudes) PetscCall(MatAXPY(expected, 1, f.extra, DIFFERENT_NONZERO_PATTERN));
    PetscCall(Distance(results[magnitudes], expected, &error));
    EXPECT(error < 1e-14);
    PetscCall(MatDestroy(&left));
    PetscCall(MatDestroy(&right));
    PetscCall(MatDestroy(&expected));
  }
  /* Solvers keep their factors if the values stay, and their symbolic work if the object does. */
  first = results[0];
  state = ((PetscObject)first)->state;
  PetscCall(SaddleMatProduct(f, &results[0], NULL));
  EXPECT(results[0] == first && ((PetscObject)first)->state == state);
  PetscCall(VecScale(f.w, 2));
  PetscCall(SaddleMatProduct(f, &results[0], NULL));
  EXPECT(results[0] == first && ((PetscObject)results[0])->state != state);
  for (int i = 0; i < 2; i++) PetscCall(MatDestroy(&results[i]));
  PetscCall(MatDestroy(&f.left));
  PetscCall(MatDestroy(&f.right));
  PetscCall(MatDestroy(&f.extra));
  PetscCall(VecDestroy(&f.w));
  PetscCall(VecDestroy(&f.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An extracted block has products of our own, in all four forms. */
static PetscErrorCode CheckProducts(Mat K, Mat block)
{
  Vec       x, z, y[2];
  PetscReal error, size;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(K, &x, &z));
  PetscCall(MatCreateVecs(K, &y[0], &y[1]));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(SaddleVecSetNoise(z, 1));
  for (int form = 0; form < 6; form++) {
    for (int own = 0; own < 2; own++) {
      PetscCall(SaddleVecSetNoise(y[own], 2));
      if (form < 4) PetscCall(SaddleMatMult(own ? block : K, (PetscBool)(form % 2), x, (PetscBool)(form / 2), y[own]));
      else PetscCall((form % 2 ? MatMultTransposeAdd : MatMultAdd)(own ? block : K, x, z, y[own]));
    }
    PetscCall(VecNorm(y[0], NORM_2, &size));
    PetscCall(VecAXPY(y[1], -1, y[0]));
    PetscCall(VecNorm(y[1], NORM_2, &error));
    EXPECT(error < 1e-14 * size);
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&z));
  for (int own = 0; own < 2; own++) PetscCall(VecDestroy(&y[own]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings *block up to all of K, and tells whether it is still the same object in the same state. */
static PetscErrorCode ExtractAll(Mat K, Mat *block, bool *sameObject, bool *sameState)
{
  const PetscObjectId    id    = *block ? ((PetscObject)*block)->id : 0;
  const PetscObjectState state = *block ? ((PetscObject)*block)->state : 0;
  SaddleRows             rows;
  PetscInt              *chosen, *columns;
  PetscReal              error;

  PetscFunctionBeginUser;
  PetscCall(SaddleRowsGet(K, &rows));
  PetscCall(PetscMalloc2(rows.m, &chosen, SaddleWidth(&rows), &columns));
  for (PetscInt i = 0; i < rows.m; i++) chosen[i] = i;
  for (PetscInt c = 0; c < SaddleWidth(&rows); c++) columns[c] = SaddleGlobal(&rows, c);
  PetscCall(SaddleExtract(&rows, &(SaddleSelection){.m = rows.m, .n = rows.n, .rows = chosen, .columns = columns}, block));
  PetscCall(PetscFree2(chosen, columns));
  PetscCall(SaddleRowsRestore(&rows));
  *sameObject = ((PetscObject)*block)->id == id;
  *sameState  = *sameObject && ((PetscObject)*block)->state == state;
  PetscCall(Distance(*block, K, &error));
  EXPECT(error == 0);
  PetscCall(CheckProducts(K, *block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetCorner(Mat K, PetscScalar value)
{
  PetscInt N;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(K, &N, NULL));
  PetscCall(MatSetOption(K, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(K, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetValue(K, 0, N - 1, value, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(K, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckExtraction(Mat K)
{
  Mat  block = NULL;
  bool sameObject, sameState;

  PetscFunctionBeginUser;
  PetscCall(ExtractAll(K, &block, &sameObject, &sameState));
  PetscCall(ExtractAll(K, &block, &sameObject, &sameState));
  EXPECT(sameState);
  PetscCall(MatScale(K, 3));
  PetscCall(ExtractAll(K, &block, &sameObject, &sameState));
  EXPECT(sameObject && !sameState);
  PetscCall(SetCorner(K, 1));
  PetscCall(ExtractAll(K, &block, &sameObject, &sameState));
  EXPECT(!sameObject);
  PetscCall(SetCorner(K, 0));
  PetscCall(ExtractAll(K, &block, &sameObject, &sameState));
  EXPECT(sameObject && !sameState);
  PetscCall(MatDestroy(&block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* More vectors than a slab holds, and rows than a stretch. Each round stores them in other places, and the last rounds none. */
static PetscErrorCode CheckBasis(void)
{
  enum {
    COUNT = 41
  };
  SaddleBasis basis = {0};
  PetscScalar dots[COUNT], expected[COUNT];
  PetscReal   error, size;
  Vec        *v, w, y, z;

  PetscFunctionBeginUser;
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, 35003, &w));
  PetscCall(VecDuplicateVecs(w, COUNT, &v));
  PetscCall(VecDuplicate(w, &y));
  PetscCall(VecDuplicate(w, &z));
  PetscCall(SaddleVecSetNoise(w, COUNT));
  for (PetscInt exact = 5; exact <= COUNT; exact += 18) {
    const PetscInt  oldest    = exact / 7;
    const PetscReal precision = exact < COUNT ? 1e-7 : 1e-13;

    basis.count = 0;
    for (PetscInt i = 0; i < COUNT; i++) {
      PetscCall(SaddleVecSetNoise(v[i], i));
      PetscCall(SaddleBasisAppend(&basis, 0.5, (PetscBool)(i == exact), v[i]));
      PetscCall(SaddleVecSetNoise(y, i));
      PetscCall(VecAXPY(y, -2, v[i]));
      PetscCall(VecNorm(y, NORM_INFINITY, &error));
      EXPECT(error <= (i < exact ? 0 : 1e-7));
    }
    PetscCall(SaddleVecSetNoise(y, COUNT + 1));
    PetscCall(SaddleBasisDots(&basis, oldest, w, y, dots));
    PetscCall(VecPointwiseMult(z, w, y));
    PetscCall(VecNorm(z, NORM_2, &size));
    PetscCall(VecMDot(z, COUNT, v, expected));
    for (PetscInt i = 0; i < COUNT; i++) EXPECT(PetscAbsScalar(dots[i] - (i < oldest ? 0 : expected[i])) < precision * size);
    for (int whole = 0; whole < 2; whole++) {
      PetscCall(whole ? VecZeroEntries(z) : VecCopy(y, z));
      PetscCall(whole ? SaddleBasisCombine(&basis, COUNT - 2, dots, y) : SaddleBasisAdd(&basis, oldest, COUNT - 2, dots, y));
      PetscCall(VecMAXPY(z, COUNT - 2, dots, v));
      PetscCall(VecNorm(z, NORM_2, &size));
      PetscCall(VecAXPY(z, -1, y));
      PetscCall(VecNorm(z, NORM_2, &error));
      EXPECT(error < (whole ? 1e-14 : precision) * size);
    }
  }
  PetscCall(SaddleBasisReset(&basis));
  PetscCall(VecDestroyVecs(COUNT, &v));
  PetscCall(VecDestroy(&w));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem problem;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "oseen", 5, &problem));
  PetscCall(ProblemAddPenalty(&problem, 0.1));
  PetscCall(ProblemTurnPhases(&problem));
  PetscCall(CheckProduct(&problem, problem.p, problem.u));
  PetscCall(CheckProduct(&problem, problem.u, problem.p));
  PetscCall(CheckExtraction(problem.K));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(CheckBasis());
  return TestFinalize();
}
