/* The multigrid PC alone: its rate on each kind of matrix, its algebraic properties, and its life through new values and plans. */
// run: ranks=1 quick
// run: ranks=3
#include "lattice.h"
#include "linalg/linalg.h"
#include "pc/multigrid/multigrid.h"

#define Check(...) PetscCall(TestCheck(PETSC_COMM_WORLD, __VA_ARGS__))

static const struct {
  const char *name;
  Lattice     lattice;
  PetscInt    steps; /* at most, for eight digits */
} cases[] = {
    {"Laplacian", {.cells = 64, .directions = 1}, 12},
    {"a single cell", {.cells = 1, .directions = 2, .floating = true, .mass = 0.1}, 8},
    {"fixed rows only", {.cells = 1, .directions = 1}, 1},
    {"Neumann", {.cells = 64, .directions = 1, .floating = true}, 12},
    {"island", {.cells = 64, .directions = 1, .jump = 1e6}, 14},
    {"floating island", {.cells = 64, .directions = 1, .jump = 1e6, .floating = true}, 14},
    {"floating strain", {.cells = 48, .directions = 2, .strain = true, .jump = 1e4, .floating = true}, 30},
    {"stretched", {.cells = 64, .directions = 1, .stretch = 1e4}, 14},
    {"mass", {.cells = 32, .directions = 2, .mass = 1e5}, 12},
    {"convection", {.cells = 64, .directions = 1, .wind = 1000}, 40},
    {"two copies", {.cells = 48, .directions = 2, .wind = 50, .lopsided = true}, 14},
    {"three copies", {.cells = 48, .directions = 3, .lopsided = true}, 12},
    {"segregated copies", {.cells = 48, .directions = 3, .segregated = true}, 12},
    {"Laplacian with slip", {.cells = 48, .directions = 2, .slip = true}, 16},
    {"strain", {.cells = 48, .directions = 2, .strain = true, .lopsided = true}, 16},
    {"strain with slip", {.cells = 48, .directions = 3, .strain = true, .slip = true}, 18},
    {"strain with convection", {.cells = 48, .directions = 3, .strain = true, .wind = 200, .lopsided = true}, 20},
    {"strain with convection in the plane", {.cells = 48, .directions = 2, .strain = true, .wind = 200}, 20},
};

static PetscErrorCode CreatePC(Mat A, const char prefix[], PC *pc)
{
  PetscFunctionBeginUser;
  PetscCall(PCCreate(PETSC_COMM_WORLD, pc));
  PetscCall(PCSetOptionsPrefix(*pc, prefix));
  PetscCall(PCSetType(*pc, PCSADDLEMG));
  PetscCall(PCSetOperators(*pc, A, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Right-preconditioned GMRES forms its answer by one more application, so the true residual also shows that the PC is linear. */
static PetscErrorCode CheckSolve(const char name[], Mat A, PC pc, PetscInt most)
{
  PetscReal residual;
  PetscInt  steps;
  KSP       ksp;
  Vec       b, x;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(SaddleVecSetNoise(x, 3));
  PetscCall(MatMult(A, x, b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetPC(ksp, pc));
  PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
  PetscCall(KSPSetTolerances(ksp, 1e-8, 0, PETSC_DEFAULT, 100));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, &steps));
  PetscCall(TestTrueResidual(A, b, x, &residual));
  Check(residual < 2e-8 && steps <= most, "%s: residual %g after %d steps", name, (double)residual, (int)steps);
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* v^T (M u) = (M^T v)^T u, and without convection M is symmetric and positive. */
static PetscErrorCode CheckTranspose(const char name[], Mat A, PC pc, bool symmetric)
{
  PetscScalar forward, backward, energy;
  PetscReal   distance;
  Vec         u, v, y, z;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &u, &v));
  PetscCall(MatCreateVecs(A, &y, &z));
  PetscCall(SaddleVecSetNoise(u, 1));
  PetscCall(SaddleVecSetNoise(v, 2));
  PetscCall(PCApply(pc, u, y));
  PetscCall(PCApplyTranspose(pc, v, z));
  PetscCall(VecTDot(v, y, &forward));
  PetscCall(VecTDot(z, u, &backward));
  PetscCall(VecTDot(u, y, &energy));
  Check(PetscAbsScalar(forward - backward) < 1e-9 * PetscAbsScalar(energy), "%s: the transpose is off by %g", name, (double)PetscAbsScalar(forward - backward));
  PetscCall(PCApply(pc, v, y));
  PetscCall(LatticeDistance(y, z, &distance));
  if (symmetric) Check(distance < 1e-6 && PetscRealPart(energy) > 0, "%s: unsymmetric by %g, or not positive", name, (double)distance);
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&v));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How far factor times pc is from a new PC for the reference matrix */
static PetscErrorCode CompareWithNew(PC pc, PetscReal factor, Mat reference, PetscReal *distance)
{
  PC  fresh;
  Vec b, x, y;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(reference, &x, &b));
  PetscCall(VecDuplicate(x, &y));
  PetscCall(SaddleVecSetNoise(b, 1));
  PetscCall(CreatePC(reference, NULL, &fresh));
  PetscCall(PCApply(fresh, b, y));
  PetscCall(VecScale(b, factor));
  PetscCall(PCApply(pc, b, x));
  PetscCall(LatticeDistance(x, y, distance));
  PetscCall(PCDestroy(&fresh));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckUnits(const char name[], Mat A)
{
  PetscFunctionBeginUser;
  for (int exponent = -200; exponent <= 200; exponent += 400) {
    PetscReal distance;
    Mat       scaled;
    PC        pc;

    PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &scaled));
    PetscCall(MatScale(scaled, PetscPowRealInt(2, exponent)));
    PetscCall(CreatePC(scaled, NULL, &pc));
    PetscCall(CompareWithNew(pc, PetscPowRealInt(2, exponent), A, &distance));
    Check(distance < 1e-6, "%s: a factor of 2^%d changes the result by %g", name, exponent, (double)distance);
    PetscCall(PCDestroy(&pc));
    PetscCall(MatDestroy(&scaled));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNewValues(Lattice lattice)
{
  const SaddleMultigridPlan cycle = SaddlePlanMultigrid(&(SaddleBlockTraits){.symmetric = true});
  const SaddleMultigridPlan sweep = SaddlePlanMultigrid(&(SaddleBlockTraits){.symmetric = true, .massRatio = 1});
  PetscReal                 distance;
  Mat                       A;
  PC                        pc;

  PetscFunctionBeginUser;
  PetscCall(LatticeCreate(&lattice, &A));
  PetscCall(CreatePC(A, NULL, &pc));
  PetscCall(PCSaddleMGSetPlan(pc, &cycle));
  PetscCall(PCSetUp(pc));
  PetscCall(MatScale(A, NAN));
  PetscCall(PCSetUp(pc));
  PetscCall(LatticeAssemble(&lattice, A));
  PetscCall(CheckSolve("after NaN", A, pc, 18));
  lattice.jump = 2;
  PetscCall(LatticeAssemble(&lattice, A));
  PetscCall(PCSaddleMGSetPlan(pc, &cycle));
  PetscCall(CheckSolve("new values", A, pc, 18));
  PetscCall(CompareWithNew(pc, 1, A, &distance));
  Check(distance > 1e-6, "new values did not keep the coarse grids");
  PetscCall(PCSaddleMGForgetGrids(pc));
  PetscCall(CompareWithNew(pc, 1, A, &distance));
  Check(distance < 1e-12, "forgotten grids differ from new ones by %g", (double)distance);
  PetscCall(PCSaddleMGSetPlan(pc, &sweep));
  PetscCall(CompareWithNew(pc, 1, A, &distance));
  Check(distance > 0.1, "a new plan was not followed");
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each of these leads away from the classical coarsening. BoomerAMG's nodal interpolation cannot be read, and must lead on to GAMG. */
static PetscErrorCode CheckPackages(Lattice lattice)
{
  const char *const options[] = {"-a_pc_hypre_boomeramg_strong_threshold 0.5", "-a_pc_hypre_boomeramg_interp_type block",
                                 "-a_pc_hypre_boomeramg_interp_type block-wtd", "-a_pc_gamg_threshold 0.01", ""};

  PetscFunctionBeginUser;
  for (int k = 0; k < (lattice.strain ? 5 : 4); k++) {
    PetscOptions database;
    PetscReal    distance;
    Mat          A, plain;
    PC           pc;

    PetscCall(LatticeCreate(&lattice, &A));
    PetscCall(LatticeCreate(&lattice, &plain));
    if (!options[k][0]) {
      MatNullSpace near;

      PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &near));
      PetscCall(MatSetNearNullSpace(A, near));
      PetscCall(MatNullSpaceDestroy(&near));
    }
    PetscCall(PetscOptionsCreate(&database));
    PetscCall(PetscOptionsInsertString(database, options[k]));
    PetscCall(CreatePC(A, "a_", &pc));
    PetscCall(PetscObjectSetOptions((PetscObject)pc, database));
    PetscCall(CheckSolve(options[k], A, pc, 70));
    PetscCall(MatScale(A, 2));
    PetscCall(CheckSolve(options[k], A, pc, 70));
    PetscCall(CheckTranspose(options[k], A, pc, true));
    PetscCall(CompareWithNew(pc, 2, plain, &distance));
    Check(distance > 1e-3, "\"%s\" had no effect", options[k]);
    PetscCall(PCDestroy(&pc));
    PetscCall(PetscOptionsDestroy(&database));
    PetscCall(MatDestroy(&A));
    PetscCall(MatDestroy(&plain));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(cases); k++) {
    Mat A;
    PC  pc;

    PetscCall(LatticeCreate(&cases[k].lattice, &A));
    PetscCall(CreatePC(A, NULL, &pc));
    PetscCall(CheckSolve(cases[k].name, A, pc, cases[k].steps));
    PetscCall(CheckTranspose(cases[k].name, A, pc, cases[k].lattice.wind == 0));
    PetscCall(CheckUnits(cases[k].name, A));
    PetscCall(PCDestroy(&pc));
    PetscCall(MatDestroy(&A));
  }
  for (PetscInt d = 1; d <= 3; d++) {
    const Lattice lattice = {.cells = 40, .directions = d, .strain = d == 2, .lopsided = d == 3};

    PetscCall(CheckNewValues(lattice));
    PetscCall(CheckPackages(lattice));
  }
  return TestFinalize();
}
