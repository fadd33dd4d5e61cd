static const char help[] = "Prints the time of KSPMatSolve() for a block of right-hand sides, over that of KSPSolve() for one. Set-up is left out.\n"
                           "  -problem KIND, -n CELLS, -columns N\n\n";

#include <petscsaddle.h>
#include "problems.h"

#define ROUNDS 5

/* Random loads */
static PetscErrorCode CreateColumns(const Problem *problem, PetscInt columns, Mat *B)
{
  PetscInt    rows;
  Vec         column;
  PetscRandom random;

  PetscFunctionBeginUser;
  PetscCall(PetscRandomCreate(PETSC_COMM_WORLD, &random));
  PetscCall(VecGetLocalSize(problem->b, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, columns, NULL, B));
  for (PetscInt j = 0; j < columns; j++) {
    PetscCall(MatDenseGetColumnVecWrite(*B, j, &column));
    PetscCall(VecSetRandom(column, random));
    PetscCall(VecISSet(column, problem->p, 0));
    PetscCall(MatDenseRestoreColumnVecWrite(*B, j, &column));
  }
  PetscCall(PetscRandomDestroy(&random));
  PetscCall(MatAssemblyBegin(*B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*B, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* The two take turns, and their medians count. */
static PetscErrorCode Measure(KSP ksp, Vec b, Vec x, Mat B, Mat X)
{
  PetscReal seconds[2][ROUNDS];

  PetscFunctionBeginUser;
  PetscCall(KSPSolve(ksp, b, x));
  for (int turn = 0; turn < 2 * ROUNDS; turn++) {
    PetscLogDouble start, end;

    PetscCall(PetscTime(&start));
    PetscCall(turn % 2 ? KSPMatSolve(ksp, B, X) : KSPSolve(ksp, b, x));
    PetscCall(PetscTime(&end));
    seconds[turn % 2][turn / 2] = end - start;
  }
  for (int side = 0; side < 2; side++) PetscCall(PetscSortReal(ROUNDS, seconds[side]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "one column %.3f s, the block %.3f s: %.2f times as long\n", (double)seconds[0][ROUNDS / 2],
                        (double)seconds[1][ROUNDS / 2], (double)(seconds[1][ROUNDS / 2] / seconds[0][ROUNDS / 2])));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  char     kind[32] = "cavity3d";
  PetscInt cells = 20, columns = 8;
  Problem  problem;
  KSP      ksp;
  Mat      B, X;
  Vec      b, x;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscSaddleRegisterAll());
  PetscCall(PetscOptionsGetString(NULL, NULL, "-problem", kind, sizeof(kind), NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &cells, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-columns", &columns, NULL));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, cells, &problem));
  PetscCall(CreateColumns(&problem, columns, &B));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(MatCreateVecs(problem.K, &x, &b));
  PetscCall(MatGetColumnVector(B, b, 0));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, problem.K, problem.K));
  PetscCall(KSPSetType(ksp, KSPSADDLE));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(Measure(ksp, b, x, B, X));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(PetscFinalize());
  return 0;
}
