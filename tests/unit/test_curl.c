/* The recovered gradient and the curl-curl preconditioner, on Whitney's edge elements in a cube of distorted tetrahedra. */
// run: ranks=1 quick
// run: ranks=3
#include "operators.h"
#include "pc/curl.h"
#include "system/gradient.h"

typedef struct {
  const char *name;
  PetscInt    n;
  PetscReal   distortion, jump;
  bool        natural;         /* then only one node is fixed */
  PetscReal   conductivity[2]; /* in the two halves */
} Problem;

static const SaddleAggregationParameters multigrid = {
    .levels = 20, .coarsest = 200, .strength = 0.65, .weight = 1.5, .revisit = 3, .presmooth = PETSC_TRUE, .smoother = {.compensation = 1}};

static PetscInt Coordinate(const Problem *problem, PetscInt node, int axis)
{
  for (int a = 0; a < axis; a++) node /= problem->n + 1;
  return node % (problem->n + 1);
}

/* Whether an edge, or a node given twice, is in a fixed face */
static bool Fixed(const Problem *problem, PetscInt a, PetscInt b)
{
  for (int axis = 0; axis < 3 && !problem->natural; axis++)
    if (Coordinate(problem, a, axis) == Coordinate(problem, b, axis) && Coordinate(problem, a, axis) % problem->n == 0) return true;
  return problem->natural && !a && !b;
}

static void Cross(const PetscReal a[3], const PetscReal b[3], PetscReal c[3])
{
  for (int k = 0; k < 3; k++) c[k] = a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3];
}

static PetscReal Dot(const PetscReal a[3], const PetscReal b[3])
{
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/* The tetrahedron that steps from a corner along the three axes in turn. Edge 7 a + m - 1 leaves node a along the axes in the bits of m. */
static PetscErrorCode AddElement(const Problem *problem, PetscInt corner, const int axes[3], Mat A, Mat B, Mat G)
{
  const PetscInt stride[3] = {1, problem->n + 1, (problem->n + 1) * (problem->n + 1)};
  PetscInt       node[4] = {corner}, mask[4] = {0}, free[4], edge[6], ends[6][2];
  PetscReal      x[4][3], d[4][3]            = {{0}}, curl[6][3], volume;
  PetscScalar    a[6][6], b[4][6];

  PetscFunctionBeginUser;
  for (int v = 1; v < 4; v++) {
    node[v] = node[v - 1] + stride[axes[v - 1]];
    mask[v] = mask[v - 1] + (1 << axes[v - 1]);
  }
  for (int v = 0; v < 4; v++) {
    free[v] = Fixed(problem, node[v], node[v]) ? -1 : node[v];
    for (int k = 0; k < 3; k++) x[v][k] = (mask[v] >> k & 1) + problem->distortion * (SaddleNoise(node[v], k) - SaddleNoise(corner, k)) / 1.5;
  }
  for (int v = 1; v < 4; v++) Cross(x[v % 3 + 1], x[(v + 1) % 3 + 1], d[v]);
  volume = Dot(x[1], d[1]) / 6;
  for (int v = 1; v < 4; v++)
    for (int k = 0; k < 3; k++) d[0][k] -= d[v][k] /= 6 * volume;
  volume = PetscAbsReal(volume);
  for (int v = 0, e = 0; v < 4; v++)
    for (int w = v + 1; w < 4; w++, e++) {
      const PetscInt number = 7 * node[v] + mask[w] - mask[v] - 1;
      const int      tail = SaddleNoise(number, 3) > 0 ? v : w, head = v + w - tail;

      edge[e]    = Fixed(problem, node[v], node[w]) ? -1 : number;
      ends[e][0] = tail;
      ends[e][1] = head;
      Cross(d[tail], d[head], curl[e]);
      for (int i = 0; i < 4; i++) b[i][e] = volume / 4 * (Dot(d[i], d[head]) - Dot(d[i], d[tail]));
      PetscCall(MatSetValues(G, 1, &edge[e], 2, (PetscInt[]){free[tail], free[head]}, (PetscScalar[]){-1, 1}, INSERT_VALUES));
    }
  for (int e = 0, first = 2 * Coordinate(problem, corner, 0) < problem->n; e < 6; e++)
    for (int f = 0; f < 6; f++) {
      a[e][f] = 4 * volume * (first ? problem->jump : 1) * Dot(curl[e], curl[f]);
      for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++)
          a[e][f] += problem->conductivity[!first] * volume / 20 * (i == j ? 1 : -1) * (1 + (ends[e][i] == ends[f][j])) * Dot(d[ends[e][!i]], d[ends[f][!j]]);
    }
  PetscCall(MatSetValues(A, 6, edge, 6, edge, &a[0][0], ADD_VALUES));
  PetscCall(MatSetValues(B, 4, free, 6, edge, &b[0][0], ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Puts 1 on the diagonal of empty rows */
static PetscErrorCode FillDiagonal(Mat *mat)
{
  Mat          filled;
  Vec          d;
  PetscScalar *values;
  PetscInt     n;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(*mat, &d, NULL));
  PetscCall(MatGetDiagonal(*mat, d));
  PetscCall(VecGetLocalSize(d, &n));
  PetscCall(VecGetArray(d, &values));
  for (PetscInt i = 0; i < n; i++) values[i] = values[i] == 0 ? 1 : 0;
  PetscCall(VecRestoreArray(d, &values));
  PetscCall(SaddleMatAddDiagonal(*mat, d, &filled));
  PetscCall(MatDestroy(mat));
  PetscCall(VecDestroy(&d));
  *mat = filled;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Flow in a network of equal pipes has a B whose transpose A takes to itself. That is no curl-curl operator. */
static PetscErrorCode CheckNetwork(Mat incidence)
{
  Mat A, B, G;
  Vec ones;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(incidence, NULL, &ones));
  PetscCall(VecSet(ones, 1));
  PetscCall(SaddleMatAddDiagonal(NULL, ones, &A));
  PetscCall(MatTranspose(incidence, MAT_INITIAL_MATRIX, &B));
  PetscCall(SaddleFindGradient(A, B, &G, &(bool){false}));
  PetscCall(TestCheck(PETSC_COMM_WORLD, !G, "a gradient found for a network"));
  for (Mat **mat = (Mat *[]){&A, &B, &G, NULL}; *mat; mat++) PetscCall(MatDestroy(*mat));
  PetscCall(VecDestroy(&ones));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The constraint's equation and unknown are each in a unit of their own. */
static PetscErrorCode Check(Problem problem, PetscReal rowUnit, PetscReal columnUnit, PetscInt limit)
{
  const PetscInt nodes = (problem.n + 1) * (problem.n + 1) * (problem.n + 1);
  Mat            A, B, Bt, reference, G, L, nest, K, blocks[2];
  Vec            units[2];
  IS             rows[2];
  PC             pc, laplacian;
  PetscReal      error;
  PetscInt       steps;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(7 * nodes, 7 * nodes, &A));
  PetscCall(CreateMatrix(nodes, 7 * nodes, &B));
  PetscCall(CreateMatrix(7 * nodes, nodes, &reference));
  for (PetscInt c = PetscGlobalRank; c < nodes; c += PetscGlobalSize)
    for (int t = 0; t < 6 && PetscMax(Coordinate(&problem, c, 0), PetscMax(Coordinate(&problem, c, 1), Coordinate(&problem, c, 2))) < problem.n; t++)
      PetscCall(AddElement(&problem, c, (int[]){t / 2, (t / 2 + 1 + t % 2) % 3, (t / 2 + 2 - t % 2) % 3}, A, B, reference));
  PetscCall(Assemble(A));
  PetscCall(Assemble(B));
  PetscCall(Assemble(reference));
  PetscCall(FillDiagonal(&A));
  PetscCall(MatTranspose(B, MAT_INITIAL_MATRIX, &Bt));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, (Mat[]){A, Bt, B, NULL}, &nest));
  PetscCall(MatNestGetISs(nest, rows, NULL));
  PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, &K));
  PetscCall(MatCreateVecs(K, &units[1], &units[0]));
  for (int side = 0; side < 2; side++) {
    PetscCall(VecSet(units[side], 1));
    PetscCall(VecISSet(units[side], rows[1], side ? columnUnit : rowUnit));
    PetscCall(MatDuplicate(side ? Bt : B, MAT_COPY_VALUES, &blocks[side]));
    PetscCall(MatScale(blocks[side], side ? columnUnit : rowUnit));
  }

  PetscCall(CheckNetwork(reference));
  PetscCall(SaddleFindGradient(A, blocks[0], &G, &(bool){false}));
  PetscCall(TestCheck(PETSC_COMM_WORLD, G, "%s: no gradient found", problem.name));
  if (G) {
    PetscCall(MatAXPY(reference, -1, G, DIFFERENT_NONZERO_PATTERN));
    PetscCall(MatNorm(reference, NORM_FROBENIUS, &error));
    /* Where the conductivity jumps, a few of the 14 entries a node are guesses. */
    PetscCall(TestCheck(PETSC_COMM_WORLD, error * error <= (problem.conductivity[0] != problem.conductivity[1]) * 0.01 * 14 * (PetscReal)nodes,
                        "%s: %g entries of the gradient are not the mesh's", problem.name, (double)(error * error)));
    PetscCall(MatMatMult(blocks[0], G, MAT_INITIAL_MATRIX, 2, &L));
    PetscCall(FillDiagonal(&L));
    PetscCall(PCCreate(PETSC_COMM_WORLD, &laplacian));
    PetscCall(PCSetOperators(laplacian, L, L));
    PetscCall(PCSetType(laplacian, PCREDUNDANT));
    PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
    PetscCall(PCSetType(pc, PCSADDLECURL));
    PetscCall(PCSetOperators(pc, K, K));
    PetscCall(SaddleCurlSet(pc, &multigrid, A, blocks[0], blocks[1], G, laplacian));
    PetscCall(CheckSolve(problem.name, K, pc, units[0], units[1], limit, &steps));
    PetscCall(PCDestroy(&pc));
    PetscCall(PCDestroy(&laplacian));
    PetscCall(MatDestroy(&L));
    PetscCall(MatDestroy(&G));
  }
  PetscCall(MatShift(A, 1e-2));
  PetscCall(SaddleFindGradient(A, B, &G, &(bool){false}));
  PetscCall(TestCheck(PETSC_COMM_WORLD, !G, "%s: a gradient found for a definite A", problem.name));
  for (int side = 0; side < 2; side++) {
    PetscCall(VecDestroy(&units[side]));
    PetscCall(MatDestroy(&blocks[side]));
  }
  for (Mat **mat = (Mat *[]){&A, &B, &Bt, &reference, &G, &nest, &K, NULL}; *mat; mat++) PetscCall(MatDestroy(*mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PCRegister(PCSADDLECURL, PCCreate_SaddleCurl));
  PetscCall(Check((Problem){"regular", 6, 0, 1, false, {0}}, 1, 1, 30));
  PetscCall(Check((Problem){"finer mesh", 12, 0, 1, false, {0}}, 1, 1, 35));
  PetscCall(Check((Problem){"distorted, in other units", 6, 0.2, 1, false, {0}}, 1e12, 1e-12, 40));
  PetscCall(Check((Problem){"jump", 6, 0.1, 1e-4, false, {0}}, 1, 1, 40));
  PetscCall(Check((Problem){"natural boundary", 6, 0.2, 1, true, {0}}, 1, 1, 40));
  PetscCall(Check((Problem){"a conductor beside air", 8, 0.1, 1e-3, false, {10, 0}}, 1, 1, 60));
  PetscCall(Check((Problem){"a weak mass term", 8, 0.2, 1, false, {1e-2, 1e-2}}, 1, 1, 40));
  PetscCall(Check((Problem){"two conductors", 8, 0.1, 1, true, {1e2, 1e-2}}, 1, 1, 60));
  return TestFinalize();
}
