/* PCPROJECTION inverts [G B^T; B -C], for every G and route, with its floor, regularization and refinement. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "reference.h"
#include "run.h"
#include "variants.h"

/* The residual of one projection in the system with the given G and C. The user's G may be NULL. */
static PetscErrorCode MeasureProjection(const Reference *reference, Mat G, Mat C, Mat users_G, const char options[], PetscReal *residual)
{
  Run run;
  Vec r;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateRandomVector(reference->problem, 1, &r));
  PetscCall(ProblemClearFixedRows(reference->problem, r));
  PetscCall(RunOpen(reference->problem, &run, "-ksp_type preonly -pc_type projection %s", options));
  if (users_G) PetscCall(PCProjectionSetG(run.pc, users_G));
  PetscCall(RunSolve(&run, r));
  PetscCall(ReferenceBlockResidual(reference, (const Mat[]){G, reference->Bt, reference->B, C}, r, run.x, residual));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckInverts(const Reference *reference, Mat G, Mat C, Mat users_G, const char options[])
{
  PetscReal residual;

  PetscFunctionBeginUser;
  PetscCall(MeasureProjection(reference, G, C, users_G, options, &residual));
  PetscCall(TestCheck(PETSC_COMM_WORLD, residual < 1e-9, "%s%s: a projection leaves a residual of %g", options, users_G ? " with the user's G" : "",
                      (double)residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateDiagonalMatrix(Vec diagonal, Mat *matrix)
{
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(diagonal, &n));
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, n, n, 1, NULL, matrix));
  PetscCall(MatDiagonalSet(*matrix, diagonal, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A's diagonal, raised to `floor` times its largest entry. */
static PetscErrorCode CreateFlooredDiagonal(const Reference *reference, PetscReal floor, Mat *G)
{
  Vec       diagonal, least;
  PetscReal largest;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(reference->A, &diagonal, &least));
  PetscCall(MatGetDiagonal(reference->A, diagonal));
  PetscCall(VecNorm(diagonal, NORM_INFINITY, &largest));
  PetscCall(VecSet(least, floor * largest));
  PetscCall(VecPointwiseMaxAbs(diagonal, diagonal, least));
  PetscCall(CreateDiagonalMatrix(diagonal, G));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(VecDestroy(&least));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDiagonalChoices(const Reference *reference)
{
  Mat G;

  PetscFunctionBeginUser;
  PetscCall(CreateFlooredDiagonal(reference, 0, &G));
  PetscCall(CheckInverts(reference, G, reference->C, NULL, ""));
  PetscCall(CheckInverts(reference, G, reference->C, NULL, "-pc_projection_g_type diagonal -pc_projection_route schur"));
  PetscCall(CheckInverts(reference, G, reference->C, NULL, "-pc_projection_g_type diagonal -pc_projection_route augmented"));
  PetscCall(MatZeroEntries(G));
  PetscCall(MatShift(G, 1));
  PetscCall(CheckInverts(reference, G, reference->C, NULL, "-pc_projection_g_type identity -pc_projection_route schur"));
  PetscCall(CheckInverts(reference, G, reference->C, NULL, "-pc_projection_g_type identity -pc_projection_route augmented"));
  PetscCall(MatDestroy(&G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSparseChoices(const Reference *reference)
{
  const Problem *problem = reference->problem;
  Mat            G, users;

  PetscFunctionBeginUser;
  PetscCall(CheckInverts(reference, reference->A, reference->C, NULL, "-pc_projection_g_type full"));
  PetscCall(MatHermitianTranspose(reference->A, MAT_INITIAL_MATRIX, &G));
  PetscCall(MatAXPY(G, 1, reference->A, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatScale(G, 0.5));
  PetscCall(CheckInverts(reference, G, reference->C, NULL, "-pc_projection_g_type symmetric"));
  PetscCall(MatDestroy(&G));

  /* The user's G is 3 A: as a whole matrix, as the primal block, and negated. */
  PetscCall(MatDuplicate(reference->A, MAT_COPY_VALUES, &G));
  PetscCall(MatScale(G, 3));
  for (int form = 0; form < 3; form++) {
    if (form) PetscCall(MatCreateSubMatrix(problem->K, problem->u, problem->u, MAT_INITIAL_MATRIX, &users));
    else PetscCall(MatDuplicate(problem->K, MAT_COPY_VALUES, &users));
    PetscCall(MatScale(users, form == 2 ? -3 : 3));
    PetscCall(CheckInverts(reference, G, reference->C, users, ""));
    PetscCall(MatDestroy(&users));
  }
  PetscCall(MatDestroy(&G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFloor(const Reference *reference)
{
  Mat       G;
  PetscReal unfloored;

  PetscFunctionBeginUser;
  PetscCall(CreateFlooredDiagonal(reference, 0.8, &G));
  PetscCall(CheckInverts(reference, G, reference->C, NULL, "-pc_projection_floor 0.8"));
  PetscCall(MeasureProjection(reference, G, reference->C, NULL, "", &unfloored));
  PetscCall(TestCheck(PETSC_COMM_WORLD, unfloored > 1e-3, "the floor is below every entry of this problem's diagonal"));
  PetscCall(MatDestroy(&G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The regularized matrix is inverted exactly, and refinement leads back to the one without. */
static PetscErrorCode CheckRegularization(const Reference *reference, const char route[])
{
  const PetscReal delta = 1e-5;
  Mat             G, schur, C;
  Vec             weights, diagonal;
  PetscReal       previous = 1, residual;
  char            options[256];

  PetscFunctionBeginUser;
  PetscCall(CreateFlooredDiagonal(reference, 0, &G));
  PetscCall(MatCreateVecs(reference->B, &weights, &diagonal));
  PetscCall(MatGetDiagonal(G, weights));
  PetscCall(VecReciprocal(weights));
  PetscCall(ReferenceCreateWeightedSchur(reference, weights, &schur));
  PetscCall(MatGetDiagonal(schur, diagonal));
  PetscCall(VecScale(diagonal, delta));
  PetscCall(CreateDiagonalMatrix(diagonal, &C));
  PetscCall(MatAXPY(C, 1, reference->C, DIFFERENT_NONZERO_PATTERN));
  for (int steps = 0; steps < 3; steps++) {
    PetscCall(PetscSNPrintf(options, sizeof(options), "-pc_projection_route %s -pc_projection_regularization %g -pc_projection_refinement %d", route,
                            (double)delta, steps));
    if (!steps) PetscCall(CheckInverts(reference, G, C, NULL, options));
    PetscCall(MeasureProjection(reference, G, reference->C, NULL, options, &residual));
    PetscCall(TestCheck(PETSC_COMM_WORLD, residual < 0.01 * previous, "%s: a residual of %g, after %g", options, (double)residual, (double)previous));
    previous = residual;
  }
  PetscCall(MatDestroy(&G));
  PetscCall(MatDestroy(&schur));
  PetscCall(MatDestroy(&C));
  PetscCall(VecDestroy(&weights));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRoute(const Problem *problem, const char options[], const char route[])
{
  Run run;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-ksp_type pbcgstab %s", options));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "route", route));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Couples the first primal unknown to every constraint, which would make B G^-1 B^T dense. */
static PetscErrorCode AddDenseColumn(Problem *problem)
{
  const PetscInt *rows;
  PetscInt        count, column;

  PetscFunctionBeginUser;
  PetscCall(ISGetMinMax(problem->u, &column, NULL));
  PetscCallMPI(MPI_Bcast(&column, 1, MPIU_INT, 0, PETSC_COMM_WORLD));
  PetscCall(MatSetOption(problem->K, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(ISGetLocalSize(problem->p, &count));
  PetscCall(ISGetIndices(problem->p, &rows));
  for (PetscInt i = 0; i < count; i++) {
    PetscCall(MatSetValue(problem->K, rows[i], column, 1e-3, ADD_VALUES));
    PetscCall(MatSetValue(problem->K, column, rows[i], 1e-3, ADD_VALUES));
  }
  PetscCall(ISRestoreIndices(problem->p, &rows));
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAutomaticRoute(void)
{
  Problem problem;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "darcy", 24, &problem));
  PetscCall(CheckRoute(&problem, "", "schur"));
  PetscCall(CheckRoute(&problem, "-pc_projection_g_type symmetric", "augmented"));
  PetscCall(AddDenseColumn(&problem));
  PetscCall(CheckRoute(&problem, "", "augmented"));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In an enclosed flow B lacks full rank. */
static PetscErrorCode CheckUnderKrylovMethods(void)
{
  const char *const methods[] = {KSPFGMRES, KSPBCGS " -ksp_pc_side right", KSPPBCGSTAB, KSPPTFQMR};
  Problem           problem;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "unsteady", 8, &problem));
  for (PetscInt i = 0; i < LENGTH_OF(methods); i++) {
    PetscCall(CheckSolves(&problem, NULL, "-ksp_type %s -pc_type projection", methods[i]));
    PetscCall(CheckSolves(&problem, NULL, "-ksp_type %s -pc_type projection -pc_projection_route augmented -pc_projection_regularization 1e-8", methods[i]));
  }
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  for (int variant = 0; variant < 4; variant++) {
    const bool is_darcy = variant < 2;
    Problem    problem;
    Reference  reference;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, is_darcy ? "darcy" : "unsteady", 5, &problem));
    if (variant % 2) PetscCall(ProblemAddPenalty(&problem, 0.1));
    PetscCall(ProblemTurnPhases(&problem));
    PetscCall(ReferenceCreate(&problem, &reference));
    PetscCall(CheckDiagonalChoices(&reference));
    PetscCall(CheckSparseChoices(&reference));
    if (is_darcy) {
      PetscCall(CheckFloor(&reference));
      PetscCall(CheckRegularization(&reference, "schur"));
      PetscCall(CheckRegularization(&reference, "augmented"));
    }
    PetscCall(ReferenceDestroy(&reference));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscCall(CheckAutomaticRoute());
  PetscCall(CheckUnderKrylovMethods());
  return TestFinalize();
}
