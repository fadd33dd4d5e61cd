/* The multifrontal factorization, on seeded random matrices. Every solve is judged by its backward error. */
// run: ranks=1 quick
// run: ranks=2
#include "events.h"
#include "operators.h"
#include "pc/factor.h"
#include "host/frontal/frontal.h"
#include "random.h"

#define COLUMNS 3

typedef struct {
  PetscInt side, constraints, links; /* a grid of unknowns; constraints on three neighbours each; couplings between any two */
  bool     symmetric;
} Shape;

static PetscErrorCode Couple(Mat K, const Shape *shape, Stream *stream, PetscInt i, PetscInt j, bool mutual)
{
  const PetscScalar value = StreamScalar(stream);

  PetscFunctionBeginUser;
  PetscCall(MatSetValue(K, i, j, value, ADD_VALUES));
  if (shape->symmetric || mutual) PetscCall(MatSetValue(K, j, i, shape->symmetric ? value : value * StreamReal(stream, 0.5, 2), ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The pattern depends on the seed alone, and the values also on `diagonal`. The constraints have no diagonal, and are numbered at random. */
static PetscErrorCode Fill(Mat K, const Shape *shape, PetscInt seed, PetscReal diagonal)
{
  const PetscInt n = shape->side * shape->side, total = n + shape->constraints;
  Stream         stream = StreamFor(seed, "frontal");
  PetscInt      *row;

  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(K));
  PetscCall(PetscMalloc1(total, &row));
  for (PetscInt i = 0; i < total; i++) row[i] = i;
  StreamShuffle(&stream, total, row);
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(MatSetValue(K, row[i], row[i], diagonal, ADD_VALUES));
    if ((i + 1) % shape->side && StreamBelow(&stream, 8)) PetscCall(Couple(K, shape, &stream, row[i], row[i + 1], false));
    if (i + shape->side < n && StreamBelow(&stream, 8)) PetscCall(Couple(K, shape, &stream, row[i + shape->side], row[i], false));
  }
  for (PetscInt l = 0; l < shape->links; l++) {
    const PetscInt i = StreamBelow(&stream, n), j = StreamBelow(&stream, n);

    if (i != j) PetscCall(Couple(K, shape, &stream, row[i], row[j], false));
  }
  for (PetscInt c = 0; c < shape->constraints; c++)
    for (PetscInt l = 0; l < 3; l++) PetscCall(Couple(K, shape, &stream, row[n + c], row[2 * c + l], true));
  PetscCall(PetscFree(row));
  PetscCall(Assemble(K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pivots of a hundredth of their column let the entries of these matrices grow a millionfold. */
static PetscErrorCode CheckSolution(Mat K, bool transpose, Vec b, Vec x, PetscInt seed)
{
  PetscReal norms[3];
  Vec       r;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &r));
  PetscCall(transpose ? MatMultTranspose(K, x, r) : MatMult(K, x, r));
  PetscCall(VecAXPY(r, -1, b));
  PetscCall(VecNorm(r, NORM_INFINITY, &norms[0]));
  PetscCall(VecNorm(x, NORM_INFINITY, &norms[1]));
  PetscCall(MatNorm(K, NORM_INFINITY, &norms[2]));
  PetscCall(TestCheck(PETSC_COMM_WORLD, norms[0] <= 1e-8 * norms[1] * norms[2], "seed %d, transpose %d: a backward error of %g", (int)seed, transpose,
                      (double)(norms[0] / norms[1] / norms[2])));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckInverse(Mat K, PC pc, PetscInt seed)
{
  PetscInt n;
  Mat      B, X;
  Vec      b, x;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(K, &x, &b));
  PetscCall(SaddleVecSetNoise(b, seed));
  for (int transpose = 0; transpose < 2; transpose++) {
    PetscCall(transpose ? PCApplyTranspose(pc, b, x) : PCApply(pc, b, x));
    PetscCall(CheckSolution(K, transpose, b, x, seed));
  }
  PetscCall(VecGetSize(b, &n));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, LocalSize(n), PETSC_DECIDE, n, COLUMNS, NULL, &B));
  PetscCall(MatSetRandom(B, NULL));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(PCMatApply(pc, B, X));
  for (PetscInt j = 0; j < COLUMNS; j++) {
    PetscCall(MatDenseGetColumnVecRead(B, j, &b));
    PetscCall(MatDenseGetColumnVecRead(X, j, &x));
    PetscCall(CheckSolution(K, false, b, x, seed));
    PetscCall(MatDenseRestoreColumnVecRead(X, j, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, j, &b));
  }
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The second diagonal is so small that many pivots are put off. It keeps the ordering. */
static PetscErrorCode CheckRandom(PetscInt seed)
{
  Stream         stream = StreamFor(seed, "shape");
  const PetscInt side = 1 + StreamBelow(&stream, seed % 8 ? 12 : 36), n = side * side;
  const Shape    shape = {side, StreamBelow(&stream, (n - 1) / 2 + 1), seed % 3 ? 0 : StreamBelow(&stream, n), seed % 2 || !(seed % 16)};
  PetscInt       orderings[2];
  Mat            K;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(n + shape.constraints, n + shape.constraints, &K));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetType(pc, PCSADDLEFRONTAL));
  PetscCall(PCSaddleFrontalSetSymmetric(pc, (PetscBool)shape.symmetric));
  for (int round = 0; round < 2; round++) {
    PetscCall(Fill(K, &shape, seed, round ? 0.2 : 8));
    PetscCall(PCSetOperators(pc, K, K));
    PetscCall(CheckInverse(K, pc, seed));
    PetscCall(CountEvents((const char *[]){"MatGetOrdering", NULL}, &orderings[round]));
  }
  EXPECT(orderings[1] == orderings[0]);
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* So many links fill the factors that single precision pays. Refinement then gains several digits in each step. */
static PetscErrorCode CheckRounded(bool symmetric)
{
  const Shape shape   = {40, 100, 3000, symmetric};
  PetscBool   rounded = PETSC_TRUE;
  Mat         K;
  Vec         b, x, r, z;
  PC          pc;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(shape.side * shape.side + shape.constraints, shape.side * shape.side + shape.constraints, &K));
  PetscCall(Fill(K, &shape, 1, 8));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetType(pc, PCSADDLEFRONTAL));
  PetscCall(PCSaddleFrontalSetSymmetric(pc, (PetscBool)symmetric));
  PetscCall(PCSaddleFrontalSetRounded(pc, &rounded));
  PetscCall(PCSetOperators(pc, K, K));
  PetscCall(MatCreateVecs(K, &x, &b));
  PetscCall(MatCreateVecs(K, &z, &r));
  PetscCall(SaddleVecSetNoise(b, 1));
  for (int step = 0; step < 3; step++) {
    PetscCall(MatResidual(K, b, x, r));
    PetscCall(PCApply(pc, r, z));
    PetscCall(VecAXPY(x, 1, z));
  }
  EXPECT(rounded || PetscDefined(USE_COMPLEX));
  PetscCall(CheckSolution(K, false, b, x, 1));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&z));
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pairs of unknowns that need a pivot of order two */
static PetscErrorCode CheckWithoutDiagonal(PCType type)
{
  const PetscInt n = 10;
  PCFailedReason reason;
  Mat            K;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(n, n, &K));
  for (PetscInt i = 0; i < n; i++) PetscCall(MatSetValues(K, 1, &i, 2, (PetscInt[]){i, n - 1 - i}, (PetscScalar[]){0, 1}, INSERT_VALUES));
  PetscCall(Assemble(K));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetType(pc, type));
  PetscCall(PCSetOperators(pc, K, K));
  if (!strcmp(type, PCSADDLEFACTOR)) PetscCall(PCSaddleFactorSetFrontal(pc, PETSC_TRUE));
  PetscCall(PCSetUp(pc));
  PetscCall(SaddlePCGetFailure(pc, &reason));
  if (!strcmp(type, PCSADDLEFACTOR)) PetscCall(CheckInverse(K, pc, 0));
  else EXPECT(reason == PC_FACTOR_NUMERIC_ZEROPIVOT);
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  for (PetscInt seed = 0; seed < 120; seed++) PetscCall(CheckRandom(seed));
  for (int symmetric = 0; symmetric < 2; symmetric++) PetscCall(CheckRounded(symmetric));
  PetscCall(CheckWithoutDiagonal(PCSADDLEFRONTAL));
  if (PetscDefined(HAVE_MUMPS)) PetscCall(CheckWithoutDiagonal(PCSADDLEFACTOR));
  return TestFinalize();
}
