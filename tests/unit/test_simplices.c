/* The unstructured meshes and their elements against independent facts. test_problems.c checks each kind's symmetry and partition. */
// run: ranks=1
// run: ranks=2 quick
#include "check.h"
#include "terms.h"
#include "unstructured.h"

#include <petscblaslapack.h>

/* Overlapping cells would have too much volume, and a hanging vertex would leave a facet inside with one cell. */
static PetscErrorCode TestMesh(const char kind[], PetscReal volume, PetscReal tolerance, PetscBool mapped)
{
  Domain    domain = *UnstructuredFind(kind)->domain;
  Mesh      mesh;
  PetscInt *cells, euler = 0, misfits = 0;
  PetscReal sum = 0, worst = 0, least = PETSC_MAX_REAL, most = 0, gradients[4][3];

  PetscFunctionBeginUser;
  if (!mapped) domain.map = NULL;
  PetscCall(MeshCreate(&domain, 5, &mesh));
  PetscCall(PetscCalloc1(mesh.nentities, &cells));
  for (PetscInt c = 0; c < mesh.ncells; c++) {
    const PetscInt *v    = mesh.cells[c].vertices;
    const PetscReal size = PetscAbsReal(MeshGeometry(&mesh, &mesh.cells[c], gradients));

    sum += size;
    least = PetscMin(least, size);
    most  = PetscMax(most, size);
    for (PetscInt k = 0; k <= mesh.dim; k++) {
      cells[mesh.parts[c][((2 << mesh.dim) - 1) ^ (1 << k)]]++;
      for (PetscInt i = 0; i <= mesh.dim; i++)
        worst = PetscMax(worst, Distance(mesh.vertices[v[i]].x, mesh.vertices[v[k]].x) * PetscSqrtReal(Inner(gradients[k], gradients[k])));
    }
  }
  for (PetscInt e = 0; e < mesh.nentities; e++) {
    euler += mesh.entities[e].size % 2 ? 1 : -1;
    if (mesh.entities[e].size == mesh.dim) misfits += cells[e] != (MeshCentre(&mesh, &mesh.entities[e]).faces & FACE_ALL ? 1 : 2);
  }
  PetscCall(TestCheck(PETSC_COMM_WORLD, euler == 1 && !misfits, "%s: the mesh does not conform", kind));
  PetscCall(TestCheck(PETSC_COMM_WORLD, PetscAbsReal(sum / volume - 1) < tolerance, "%s: volume %g", kind, (double)sum));
  PetscCall(TestCheck(PETSC_COMM_WORLD, worst < 15 && most > 4 * least, "%s: aspect ratio %g, grading %g", kind, (double)worst, (double)(most / least)));
  PetscCall(PetscFree(cells));
  PetscCall(MeshDestroy(&mesh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mean of a barycentric coordinate's power k is k! dim! / (k + dim)!. */
static PetscErrorCode TestRule(PetscInt dim, PetscBool fine, PetscInt degree)
{
  const Rule rule  = ShapesRule(dim, fine);
  PetscReal  exact = 1;

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k <= degree; k++) {
    PetscReal sum = 0;

    for (PetscInt q = 0; q < rule.count; q++) sum += rule.weight[q] * PetscPowRealInt(rule.lambda[q][0], k);
    EXPECT(PetscAbsReal(sum - exact) < 1e-14);
    exact *= (k + 1.) / (k + 1 + dim);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Overwrites b with the solution, and gets the ratio of the least pivot to the largest. */
static PetscErrorCode SolveInPlace(Problem *problem, PetscReal *pivots)
{
  PetscScalar  *a, *b;
  PetscBLASInt *order, n, one = 1, info;
  PetscInt      size;
  PetscReal     least = PETSC_MAX_REAL, most = 0;
  Mat           dense;

  PetscFunctionBeginUser;
  PetscCall(MatConvert(problem->K, MATSEQDENSE, MAT_INITIAL_MATRIX, &dense));
  PetscCall(VecGetSize(problem->b, &size));
  PetscCall(PetscBLASIntCast(size, &n));
  PetscCall(PetscMalloc1(n, &order));
  PetscCall(MatDenseGetArray(dense, &a));
  PetscCall(VecGetArray(problem->b, &b));
  PetscCallBLAS("LAPACKgesv", LAPACKgesv_(&n, &one, a, &n, order, b, &n, &info));
  for (PetscInt i = 0; i < size; i++) {
    least = PetscMin(least, PetscAbsScalar(a[i * size + i]));
    most  = PetscMax(most, PetscAbsScalar(a[i * size + i]));
  }
  *pivots = least / most;
  PetscCall(VecRestoreArray(problem->b, &b));
  PetscCall(MatDenseRestoreArray(dense, &a));
  PetscCall(PetscFree(order));
  PetscCall(MatDestroy(&dense));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestRegular(const char kind[])
{
  Problem   problem;
  PetscReal pivots = 0;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_SELF, kind, 2, &problem));
  if (problem.enclosed) {
    PetscInt row;

    PetscCall(ISGetMinMax(problem.p, &row, NULL));
    PetscCall(MatZeroRowsColumns(problem.K, 1, &row, 1, NULL, NULL));
  }
  PetscCall(SolveInPlace(&problem, &pivots));
  PetscCall(TestCheck(PETSC_COMM_WORLD, pivots > 1e-11, "%s is singular: its pivots span %g", kind, (double)pivots));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(Formulation spec, const Domain *domain, Problem *problem)
{
  Mesh mesh;

  PetscFunctionBeginUser;
  *problem    = (Problem){0};
  spec.domain = domain;
  PetscCall(MeshCreate(domain, 2, &mesh));
  PetscCall(SimplicesAssemble(PETSC_COMM_SELF, &mesh, &spec, problem));
  PetscCall(MeshDestroy(&mesh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A Stokes flow under the pressure 2 x + constant, which slips along y = 1 without shear and presses on it. */
static void Sliding(const Vertex *node, PetscReal values[])
{
  values[0] = PetscSqr(node->x[1] - 1) + node->x[0];
  values[1] = 1 - node->x[1];
}

/* The kind's own forms in a box, where a field that lies in the space must be reproduced. */
static PetscErrorCode TestPatch(const char kind[], unsigned fixed)
{
  Formulation        spec   = *UnstructuredFind(kind);
  Domain             domain = *spec.domain;
  Problem            problem;
  const PetscScalar *x[3], *solution;
  const PetscInt    *rows;
  PetscInt           count, pinned;
  PetscReal          pivots, error = 0;

  PetscFunctionBeginUser;
  domain.map              = NULL;
  spec.given              = Sliding;
  spec.variables[0].fixed = fixed;
  /* Without its rim, a multiplier could not carry the exact traction. */
  spec.variables[2].fixed = 0;
  PetscCall(Create(spec, &domain, &problem));
  PetscCall(ISGetMinMax(problem.p, &pinned, NULL));
  PetscCall(MatZeroRowsColumns(problem.K, 1, &pinned, 1, NULL, NULL));
  PetscCall(SolveInPlace(&problem, &pivots));
  PetscCall(ISGetSize(problem.u, &count));
  PetscCall(ISGetIndices(problem.u, &rows));
  PetscCall(VecGetArrayRead(problem.b, &solution));
  for (PetscInt a = 0; a < 2; a++) PetscCall(VecGetArrayRead(problem.coordinates[a], &x[a]));
  for (PetscInt i = 0; i < count; i++) {
    PetscReal values[3] = {0};

    Sliding(&(Vertex){.x = {PetscRealPart(x[0][rows[i]]), PetscRealPart(x[1][rows[i]])}}, values);
    error += PetscAbsScalar(solution[rows[i]] - values[i % problem.dim]);
  }
  for (PetscInt a = 0; a < 2; a++) PetscCall(VecRestoreArrayRead(problem.coordinates[a], &x[a]));
  PetscCall(VecRestoreArrayRead(problem.b, &solution));
  PetscCall(ISRestoreIndices(problem.u, &rows));
  PetscCall(TestCheck(PETSC_COMM_WORLD, error < 1e-8, "%s: the patch test leaves %g", kind, (double)error));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Family projected;

/* The projection, in the norm of H(div) or H(curl), of a field in the space: x, (-y, x, 0) or (-y, x, 0) x. */
static void Projection(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal x = at->x[0], y = at->x[1];
  const Jet       fields[3][3] = {{{x, {1}}, {y, {0, 1}}, {at->x[2], {0, 0, 1}}}, {{-y, {0, -1}}, {x, {1}}}, {{-x * y, {-y, -x}}, {x * x, {2 * x}}}};
  const Jet      *w            = at->load ? fields[projected - FAMILY_RAVIART_THOMAS] : u;

  if (projected == FAMILY_RAVIART_THOMAS) AddDivergence(at, Divergence(at, w), r);
  for (PetscInt c = 0; c < 3; c++) {
    r[c].value = w[c].value;
    for (PetscInt a = 0; projected != FAMILY_RAVIART_THOMAS && a < 3; a++) r[c].d[a] = w[c].d[a] - w[a].d[c];
  }
}

/* The projection keeps all of the norm only if the space holds the field, which needs every entity oriented alike from all sides. */
static PetscErrorCode TestProjection(Family family, PetscReal squared_norm)
{
  const Domain cube = {.dim = 3, .length = 1};
  Problem      problem;
  PetscScalar  found;
  PetscReal    pivots;
  Vec          load;

  PetscFunctionBeginUser;
  projected = family;
  PetscCall(Create((Formulation){.variables = {{.name = "u", .family = family, .components = 3}}, .form = Projection, .fine = PETSC_TRUE}, &cube, &problem));
  PetscCall(VecDuplicate(problem.b, &load));
  PetscCall(VecCopy(problem.b, load));
  PetscCall(SolveInPlace(&problem, &pivots));
  PetscCall(VecDot(problem.b, load, &found));
  EXPECT(PetscAbsScalar(found - squared_norm) < 1e-10);
  PetscCall(VecDestroy(&load));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gets the share of all rows that are primal and not zero in K x. */
static PetscErrorCode CountForces(const Problem *problem, Vec x, PetscReal *share)
{
  const PetscScalar *values;
  PetscInt           count, size;
  Vec                y;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &y));
  PetscCall(MatMult(problem->K, x, y));
  PetscCall(VecISSet(y, problem->p, 0));
  PetscCall(VecGetLocalSize(y, &count));
  PetscCall(VecGetSize(y, &size));
  PetscCall(VecGetArrayRead(y, &values));
  *share = 0;
  for (PetscInt i = 0; i < count; i++) *share += (PetscReal)(PetscAbsScalar(values[i]) > 1e-11) / size;
  PetscCall(VecRestoreArrayRead(y, &values));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, share, 1, MPIU_REAL, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A rigid motion needs forces only near the clamp, and the gradient of a potential that is zero on the boundary needs none. */
static PetscErrorCode TestKernel(const char kind[], MatPartitioningType partitioner)
{
  Problem    problem;
  const Vec *motions;
  PetscInt   count = 0;
  PetscReal  share = 1, before, after;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, 3, &problem));
  PetscCall(MatNorm(problem.K, NORM_FROBENIUS, &before));
  if (partitioner) PetscCall(ProblemPartition(&problem, partitioner));
  PetscCall(MatNorm(problem.K, NORM_FROBENIUS, &after));
  EXPECT(PetscAbsReal(after / before - 1) < 1e-12 && (problem.motions || problem.gradient));
  if (problem.motions) PetscCall(MatNullSpaceGetVecs(problem.motions, NULL, &count, &motions));
  for (PetscInt k = 0; k < count; k++) {
    PetscCall(CountForces(&problem, motions[k], &share));
    PetscCall(TestCheck(PETSC_COMM_WORLD, count == 6 && share < 0.15, "%s: a motion strains %g of the rows", kind, (double)share));
  }
  if (problem.gradient) {
    Vec potential;

    /* K's diagonal is 1 on the fixed vertices, and 0 on the others. */
    PetscCall(VecDuplicate(problem.b, &potential));
    PetscCall(MatGetDiagonal(problem.K, potential));
    PetscCall(VecShift(potential, -1));
    PetscCall(VecPointwiseMult(potential, potential, problem.coordinates[0]));
    PetscCall(MatMult(problem.gradient, potential, problem.b));
    PetscCall(VecNorm(problem.b, NORM_2, &after));
    PetscCall(CountForces(&problem, problem.b, &share));
    PetscCall(TestCheck(PETSC_COMM_WORLD, after > 0.1 && share == 0, "%s: A G is not zero", kind));
    PetscCall(VecDestroy(&potential));
  }
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const kernels[] = {"cantilever", "bracket", "tied", "maxwell", "coil"};
  const PetscReal   section   = 0.9153; /* the integral of the rounding's Jacobian */
  char              kinds[]   = PROBLEM_KINDS;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(TestRule(2, PETSC_TRUE, 4));
  PetscCall(TestRule(3, PETSC_FALSE, 2));
  PetscCall(TestRule(3, PETSC_TRUE, 5));
  PetscCall(TestMesh("tied", 4, 1e-12, PETSC_FALSE));
  PetscCall(TestMesh("vogelius", 3, 1e-12, PETSC_FALSE));
  PetscCall(TestMesh("pipe", 3 * section, 0.02, PETSC_TRUE));
  PetscCall(TestMesh("coil", section, 0.02, PETSC_TRUE));
  PetscCall(TestMesh("aquifer", 2, 0.02, PETSC_TRUE));
  PetscCall(TestPatch("pipe", FACE_ALL));
  PetscCall(TestPatch("vogelius", FACE_ALL));
  PetscCall(TestPatch("slip", FACE_ALL & ~FACE_UPPER(1)));
  PetscCall(TestPatch("nitsche", FACE_ALL & ~FACE_UPPER(1)));
  PetscCall(TestProjection(FAMILY_RAVIART_THOMAS, 1 + 9));
  PetscCall(TestProjection(FAMILY_NEDELEC1, 2. / 3 + 4));
  PetscCall(TestProjection(FAMILY_NEDELEC2, 1. / 9 + 1. / 5 + 3));
  for (PetscInt k = 0; k < LENGTH_OF(kernels); k++) {
    PetscCall(TestKernel(kernels[k], NULL));
#if defined(PETSC_HAVE_PTSCOTCH) && !defined(PETSC_USE_64BIT_INDICES) /* it fails in Debian's PETSc with those */
    PetscCall(TestKernel(kernels[k], MATPARTITIONINGPTSCOTCH));
#endif
  }
  for (char *rest, *kind = strtok_r(kinds, ", ", &rest); kind; kind = strtok_r(NULL, ", ", &rest))
    if (UnstructuredFind(kind)) PetscCall(TestRegular(kind));
  return TestFinalize();
}
