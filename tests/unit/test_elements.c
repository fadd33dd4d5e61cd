/* The element core against exact integrals, and the problems built on it against a direct solve. */
// run: ranks=1 quick
// run: ranks=3
#include "elements.h"
#include "reference.h"
#include "variants.h"

#define LENGTH 2

/* The degree along a component's own axis, and along the others, in the order of Space. */
static const PetscInt degrees[][2] = {{0, 0}, {1, 1}, {2, 2}, {1, 1}, {2, 2}, {1, 0}, {0, 1}};
static Space          space;

static PetscInt Components(PetscInt dim)
{
  return space > SPACE_Q2 ? dim : 1;
}

/* Projects the space's highest monomial in the H^1 norm, cell by cell. */
static void Projection(const Point *at, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < Components(at->dim); c++) {
    PetscReal monomial = at->load;

    for (PetscInt a = 0; a < at->dim; a++) monomial *= PetscPowRealInt(at->x[a], degrees[space][a != c]);
    r[c].value = u[c].value - monomial;
    for (PetscInt a = 0; a < at->dim; a++) r[c].d[a] = u[c].d[a] - degrees[space][a != c] * monomial / at->x[a];
  }
}

static PetscReal SquaredNorm(PetscInt dim)
{
  PetscReal sum = 0;

  for (PetscInt c = 0; c < Components(dim); c++) {
    PetscReal values = 1, with_derivatives = 1;

    for (PetscInt a = 0; a < dim; a++) {
      const PetscInt  k      = degrees[space][a != c];
      const PetscReal length = a ? 1 : LENGTH;

      values *= PetscPowRealInt(length, 2 * k + 1) / (2 * k + 1);
      with_derivatives += k * k * (2. * k + 1) / (2 * k - 1) / (length * length);
    }
    sum += values * with_derivatives;
  }
  return sum;
}

/* b . x is the squared norm of the projection, which is the monomial's own only if the space holds it. */
static PetscErrorCode CheckSpace(PetscInt dim)
{
  const Discretization discretization = {dim, {{"u", space, 0}}, Projection, LENGTH, 1.5};
  Problem              problem        = {0};
  PetscScalar          found;
  Vec                  x;

  PetscFunctionBeginUser;
  PetscCall(ElementsAssemble(PETSC_COMM_WORLD, &discretization, dim == 2 ? 3 : 2, &problem));
  PetscCall(ProblemSolveDirectly(&problem, &x));
  PetscCall(VecDot(problem.b, x, &found));
  PetscCall(TestCheck(PETSC_COMM_WORLD, IsClose(PetscRealPart(found), SquaredNorm(dim), 1e-11), "space %d in %d dimensions gives %g, not %g", (int)space,
                      (int)dim, (double)PetscRealPart(found), (double)SquaredNorm(dim)));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Elimination finds a known solution again only if K has no null vector but the declared one. */
static PetscErrorCode CheckWellPosed(const char kind[], PetscInt n)
{
  Problem   problem;
  Vec       x, known;
  PetscReal residual, error;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  PetscCall(ProblemSolveDirectly(&problem, &x));
  PetscCall(TestTrueResidual(problem.K, problem.b, x, &residual));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemCreateRandomVector(&problem, 1, &known));
  PetscCall(MatMult(problem.K, known, problem.b));
  PetscCall(ProblemSolveDirectly(&problem, &x));
  PetscCall(ProblemRelativeError(&problem, x, known, &error));
  PetscCall(TestCheck(PETSC_COMM_WORLD, residual < 1e-10 && error < 1e-7, "%s: a residual of %g, and an error of %g", kind, (double)residual, (double)error));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&known));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beam theory gives q L^4 / 8 E I = 128, and shear adds some 7 %. An element that locks would give far less. */
static PetscErrorCode CheckDeflection(void)
{
  Problem   problem;
  Vec       x;
  PetscReal lowest;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cantilever", 2, &problem));
  PetscCall(ProblemSolveDirectly(&problem, &x));
  PetscCall(VecISSet(x, problem.p, 0));
  PetscCall(VecMin(x, NULL, &lowest));
  PetscCall(TestCheck(PETSC_COMM_WORLD, IsClose(lowest, -128, 0.08), "the tip moves by %g", (double)lowest));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const struct {
    const char *kind;
    PetscInt    n;
  } cases[] = {{"stabilised", 4}, {"supg", 4},   {"oseen3d", 2}, {"newton", 8},  {"stretched", 6}, {"graddiv", 2},
               {"cantilever", 1}, {"divdiv", 4}, {"biot", 2},    {"control", 4}, {"cahn", 12},     {"maxwell", 4}};

  PetscCall(TestInitialize(&argc, &argv));
  for (space = SPACE_Q0; space <= SPACE_NEDELEC; space++)
    for (PetscInt dim = 2; dim <= 3; dim++) PetscCall(CheckSpace(dim));
  for (PetscInt i = 0; i < LENGTH_OF(cases); i++) PetscCall(CheckWellPosed(cases[i].kind, cases[i].n));
  PetscCall(CheckDeflection());
  return TestFinalize();
}
