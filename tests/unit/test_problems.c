/* The model problems against exact solutions and exact integrals, with a dense direct solver. */
// run: ranks=1
// run: ranks=2 quick
// run: ranks=3
#include "darcy.h"
#include "flow.h"
#include "reference.h"

/* The field lies in the finite element space, so the discrete solution is its interpolant. */
static PetscErrorCode CheckSolution(const char name[], Problem *problem, const Flow *flow, FlowField field)
{
  const PetscInt first_pressure = flow->dim;
  PetscMPIInt    rank;
  PetscReal      error;
  Vec            x, exact;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(VecDuplicate(problem->b, &exact));
  PetscCall(FlowInterpolate(flow, field, exact));
  if (problem->enclosed) PetscCall(MatZeroRowsColumns(problem->K, rank == 0, &first_pressure, 1, exact, problem->b));
  problem->enclosed = PETSC_FALSE;
  PetscCall(ProblemSolveDirectly(problem, &x));
  PetscCall(VecAXPY(x, -1, exact));
  PetscCall(VecNorm(x, NORM_INFINITY, &error));
  PetscCall(TestCheck(PETSC_COMM_WORLD, error < 1e-9, "%s: error %g", name, (double)error));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Poiseuille(const PetscReal x[], PetscReal values[])
{
  values[0] = 1 - x[1] * x[1];
  values[2] = 2 * (20 - x[0]);
}

static PetscErrorCode TestChannel(void)
{
  const Flow grid = {.dim = 2, .cells = {21, 2}, .lower = {-1, -1}, .upper = {20, 1}};
  Problem    problem;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 2, &problem));
  PetscCall(CheckSolution("channel", &problem, &grid, Poiseuille));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Flow manufactured;

/* Free of divergence, with a velocity in Q2 and a pressure in Q1. */
static void Polynomial(const PetscReal x[], PetscReal values[])
{
  const PetscBool cube    = (PetscBool)(manufactured.dim == 3);
  const PetscReal product = x[0] * x[1] * (cube ? x[2] : 1);

  values[0] = (cube ? 2 : 1) * x[0] * product + x[1] * x[1];
  values[1] = -x[1] * product + x[0];
  if (cube) values[2] = -x[2] * product;
  values[manufactured.dim] = 3 * product + x[0];
}

/* Central differences are exact for the polynomial. */
static void ManufacturedCoefficients(const PetscReal x[], FlowCoefficients *at)
{
  const PetscInt  dim      = manufactured.dim;
  const PetscReal slope[3] = {1, 2, 0};
  PetscReal       here[4], first[3][4], laplacian[4] = {0};

  at->viscosity = 1 + slope[0] * x[0] + slope[1] * x[1];
  at->wind[0]   = 5 * x[1];
  at->wind[1]   = -3 * x[0];
  at->wind[2]   = dim == 3 ? 2 : 0;
  Polynomial(x, here);
  for (PetscInt d = 0; d < dim; d++) {
    PetscReal y[3] = {x[0], x[1], x[2]}, ahead[4], behind[4];

    y[d] = x[d] + 1;
    Polynomial(y, ahead);
    y[d] = x[d] - 1;
    Polynomial(y, behind);
    for (PetscInt c = 0; c <= dim; c++) {
      first[d][c] = (ahead[c] - behind[c]) / 2;
      laplacian[c] += ahead[c] - 2 * here[c] + behind[c];
    }
  }
  for (PetscInt c = 0; c < dim; c++) {
    at->force[c] = manufactured.inertia * here[c] - at->viscosity * laplacian[c] + first[c][dim];
    for (PetscInt d = 0; d < dim; d++) at->force[c] += at->wind[d] * first[d][c] - slope[d] * (first[d][c] + (manufactured.strain ? first[c][d] : 0));
  }
}

static PetscErrorCode TestManufactured(PetscInt dim, PetscBool strain)
{
  Problem problem;

  PetscFunctionBeginUser;
  manufactured = (Flow){.dim = dim, .cells = {dim == 2 ? 5 : 2, 3, 2}, .upper = {1, 2, 0.5}, .strain = strain, .inertia = 7, .boundary = Polynomial};
  manufactured.coefficients = ManufacturedCoefficients;
  PetscCall(FlowAssemble(PETSC_COMM_WORLD, &manufactured, &problem));
  PetscCall(CheckSolution(strain ? "strain form" : "Laplace form", &problem, &manufactured, Polynomial));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal SineSource(PETSC_UNUSED PetscInt row, const PetscReal x[])
{
  return 2 * PETSC_PI * PETSC_PI * PetscSinReal(PETSC_PI * x[0]) * PetscSinReal(PETSC_PI * x[1]);
}

/* The exact pressure is the source over 2 pi^2, and b holds the source times minus the area, 1 / (2 n^2). */
static PetscErrorCode DarcyError(PetscInt n, PetscReal *error)
{
  Problem problem;
  Vec     x;

  PetscFunctionBeginUser;
  PetscCall(DarcyAssemble(PETSC_COMM_WORLD, n, SineSource, &problem));
  PetscCall(ProblemSolveDirectly(&problem, &x));
  PetscCall(VecAXPY(x, PetscSqr((PetscReal)n / PETSC_PI), problem.b));
  PetscCall(VecISSet(x, problem.u, 0));
  PetscCall(VecNorm(x, NORM_INFINITY, error));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestDarcy(void)
{
  PetscReal coarse, fine;

  PetscFunctionBeginUser;
  PetscCall(DarcyError(6, &coarse));
  PetscCall(DarcyError(12, &fine));
  PetscCall(TestCheck(PETSC_COMM_WORLD, fine < 0.01 && fine < coarse / 3.5, "darcy: errors %g and %g are not of second order", (double)coarse, (double)fine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Bubble(const PetscReal x[], PetscReal values[])
{
  values[0] = x[0] * (1 - x[0]) * x[1] * (1 - x[1]) * (x[2] > 0 ? x[2] * (1 - x[2]) : 1);
}

static void CubeBubble(const PetscReal x[], PetscReal values[])
{
  if (x[2] > 0) Bubble(x, values);
}

/* The wind is free of divergence, so it adds nothing to the bubble's energy. */
static PetscErrorCode TestIntegrals(const char kind[], PetscInt dim, PetscReal energy, PetscReal viscosity)
{
  const Flow  grid = {.dim = dim, .cells = {4, 4, 4}, .upper = {1, 1, 1}};
  Problem     problem;
  PetscScalar found;
  Vec         x, y;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, 4, &problem));
  PetscCall(MatCreateVecs(problem.K, &x, &y));
  PetscCall(FlowInterpolate(&grid, dim == 3 ? CubeBubble : Bubble, x));
  PetscCall(MatMult(problem.K, x, y));
  PetscCall(VecDot(x, y, &found));
  PetscCall(
      TestCheck(PETSC_COMM_WORLD, PetscAbsScalar(found / energy - 1) < 1e-12, "%s: energy %g, not %g", kind, (double)PetscRealPart(found), (double)energy));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(MatCreateVecs(problem.mass, NULL, &y));
  PetscCall(MatGetRowSum(problem.mass, y));
  PetscCall(VecSum(y, &found));
  PetscCall(TestCheck(PETSC_COMM_WORLD, PetscAbsScalar(found * viscosity - 1) < 1e-12, "%s: total mass %g", kind, (double)PetscRealPart(found)));
  PetscCall(VecDestroy(&y));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestFlags(const char kind[])
{
  Problem     problem;
  Mat         skew;
  Vec         constant, image;
  PetscReal   asymmetry, residual, bnorm;
  PetscScalar inflow;
  PetscInt    rows, primal, pressures, masses;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, 3, &problem));
  PetscCall(MatTranspose(problem.K, MAT_INITIAL_MATRIX, &skew));
  PetscCall(MatAXPY(skew, -1, problem.K, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatNorm(skew, NORM_FROBENIUS, &asymmetry));
  PetscCall(TestCheck(PETSC_COMM_WORLD, (asymmetry < 1e-10) == problem.symmetric, "%s: asymmetry %g", kind, (double)asymmetry));

  PetscCall(MatCreateVecs(problem.K, &constant, &image));
  PetscCall(VecISSet(constant, problem.p, 1));
  PetscCall(MatMult(problem.K, constant, image));
  PetscCall(VecNorm(image, NORM_2, &residual));
  PetscCall(VecDot(constant, problem.b, &inflow));
  PetscCall(VecNorm(problem.b, NORM_2, &bnorm));
  PetscCall(TestCheck(PETSC_COMM_WORLD, (residual < 1e-13) == problem.enclosed, "%s: the constant pressure leaves %g", kind, (double)residual));
  PetscCall(TestCheck(PETSC_COMM_WORLD, bnorm > 0 && (!problem.enclosed || PetscAbsScalar(inflow) < 1e-14), "%s: b is zero or inconsistent", kind));

  PetscCall(VecGetLocalSize(problem.b, &rows));
  PetscCall(ISGetLocalSize(problem.u, &primal));
  PetscCall(ISGetLocalSize(problem.p, &pressures));
  PetscCall(MatGetLocalSize(problem.mass, &masses, NULL));
  PetscCall(TestCheck(PETSC_COMM_WORLD, primal + pressures == rows && masses == pressures, "%s: the layouts disagree", kind));
  PetscCall(VecDestroy(&constant));
  PetscCall(VecDestroy(&image));
  PetscCall(MatDestroy(&skew));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Random weights by global index make the sum depend on every entry and on its place. */
static PetscErrorCode Fingerprint(Mat A, Vec b, PetscScalar *sum)
{
  Vec      weights, image;
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &weights, &image));
  PetscCall(VecGetOwnershipRange(weights, &first, &end));
  for (PetscInt i = first; i < end; i++) PetscCall(VecSetValue(weights, i, ProblemRandom(i), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(weights));
  PetscCall(VecAssemblyEnd(weights));
  PetscCall(MatMult(A, weights, image));
  if (b) PetscCall(VecAXPY(image, 1, b));
  PetscCall(VecDot(image, weights, sum));
  PetscCall(VecDestroy(&weights));
  PetscCall(VecDestroy(&image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With n = 1, three ranks leave one of them without a constraint. */
static PetscErrorCode TestPartition(const char kind[], PetscInt n)
{
  const MPI_Comm comms[2] = {PETSC_COMM_SELF, PETSC_COMM_WORLD};
  PetscScalar    system[2], mass[2];

  PetscFunctionBeginUser;
  for (int k = 0; k < 2; k++) {
    Problem problem;

    PetscCall(ProblemCreate(comms[k], kind, n, &problem));
    PetscCall(Fingerprint(problem.K, problem.b, &system[k]));
    PetscCall(Fingerprint(problem.mass, NULL, &mass[k]));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscCall(TestCheck(PETSC_COMM_WORLD, PetscAbsScalar(system[1] / system[0] - 1) + PetscAbsScalar(mass[1] / mass[0] - 1) < 1e-11,
                      "%s depends on the partition", kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  char kinds[] = PROBLEM_KINDS;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(TestChannel());
  PetscCall(TestDarcy());
  for (PetscInt dim = 2; dim <= 3; dim++) {
    PetscCall(TestManufactured(dim, PETSC_FALSE));
    PetscCall(TestManufactured(dim, PETSC_TRUE));
  }
  PetscCall(TestIntegrals("cavity2d", 2, 1. / 45, 1));
  PetscCall(TestIntegrals("cavity3d", 3, 1. / 900, 1));
  PetscCall(TestIntegrals("oseen", 2, 1e-2 / 45, 1e-2));
  PetscCall(TestIntegrals("unsteady", 2, 1e-3 / 45 + 4. / 900, 1e-3));
  for (char *rest, *kind = strtok_r(kinds, ", ", &rest); kind; kind = strtok_r(NULL, ", ", &rest)) {
    PetscCall(TestFlags(kind));
    PetscCall(TestPartition(kind, 1));
    PetscCall(TestPartition(kind, 3));
  }
  return TestFinalize();
}
