/* Elastic bodies on distorted tetrahedra, joined by constraints on a surface: a tie between meshes that do not match, and a rigid link. */
// run: ranks=1 quick
// run: ranks=3
#include "run.h"

/* A unit cube of n cells a side, whose unknowns start at `first`. Nodes on its faces are not moved. */
typedef struct {
  PetscInt  n, first;
  PetscReal young;
  bool      clamped; /* at the bottom */
} Body;

typedef enum {
  TIE,
  RIGID_LINK
} Joint;

static PetscInt Size(const Body *body)
{
  return 3 * (body->n + 1) * (body->n + 1) * (body->n + 1);
}

static PetscInt Row(const Body *body, const PetscInt at[3])
{
  return body->first + 3 * ((at[2] * (body->n + 1) + at[1]) * (body->n + 1) + at[0]);
}

static PetscReal Coordinate(const Body *body, const PetscInt at[3], int c)
{
  return ((PetscReal)at[c] + (at[c] % body->n ? 0.3 * (ProblemRandom(Row(body, at) + c) - 0.5) : 0)) / (PetscReal)body->n;
}

/* The tetrahedron whose edges go from the cell's corner along the axes in this order; Poisson's ratio is 0.25. */
static PetscErrorCode AddElement(const Body *body, const PetscInt cell[3], const int order[3], Mat K)
{
  PetscInt    at[3] = {cell[0], cell[1], cell[2]}, rows[12];
  PetscReal   edge[4][3], slope[4][3] = {{0}}, determinant = 0;
  PetscScalar values[12][12];

  PetscFunctionBeginUser;
  for (int v = 0; v < 4; v++) {
    if (v) at[order[v - 1]]++;
    for (int c = 0; c < 3; c++) {
      rows[3 * v + c] = body->clamped && !at[2] ? -1 : Row(body, at) + c;
      edge[v][c]      = Coordinate(body, at, c) - Coordinate(body, cell, c);
    }
  }
  for (int v = 1; v < 4; v++)
    for (int c = 0; c < 3; c++) {
      const PetscReal *a = edge[v % 3 + 1], *b = edge[(v + 1) % 3 + 1];

      slope[v][c] = a[(c + 1) % 3] * b[(c + 2) % 3] - a[(c + 2) % 3] * b[(c + 1) % 3];
      slope[0][c] -= slope[v][c];
      if (v == 1) determinant += slope[v][c] * edge[v][c];
    }
  for (int i = 0; i < 12; i++)
    for (int j = 0; j < 12; j++) {
      const PetscReal *a = slope[i / 3], *b = slope[j / 3], dot = a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

      values[i][j] = 0.4 * body->young * ((i % 3 == j % 3) * dot + a[i % 3] * b[j % 3] + a[j % 3] * b[i % 3]) / (6 * PetscAbsReal(determinant));
    }
  PetscCall(MatSetValues(K, 12, rows, 12, rows, &values[0][0], ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddBody(const Body *body, Mat K)
{
  static const int orders[6][3] = {{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
  const PetscInt   n            = body->n;

  PetscFunctionBeginUser;
  for (PetscInt cell = PetscGlobalRank; cell < n * n * n; cell += PetscGlobalSize)
    for (int t = 0; t < 6; t++) PetscCall(AddElement(body, (PetscInt[]){cell % n, cell / n % n, cell / n / n}, orders[t], K));
  for (PetscInt row = body->first + PetscGlobalRank; body->clamped && row < body->first + 3 * (n + 1) * (n + 1); row += PetscGlobalSize)
    PetscCall(MatSetValue(K, row, row, 1, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Couple(Mat K, PetscInt multiplier, PetscInt unknown, PetscReal value)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetValue(K, multiplier, unknown, value, ADD_VALUES));
  PetscCall(MatSetValue(K, unknown, multiplier, value, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a point of the joint follows in direction c: the top of the lower body, or a rigid motion with six unknowns that have no stiffness */
static PetscErrorCode AddMaster(Joint joint, const Body *lower, const PetscReal point[3], int c, PetscInt multiplier, Mat K)
{
  PetscFunctionBeginUser;
  for (int corner = 0; joint == TIE && corner < 4; corner++) {
    PetscInt  at[3]  = {0, 0, lower->n};
    PetscReal weight = 1;

    for (int d = 0; d < 2; d++) {
      at[d] = PetscMin((PetscInt)(point[d] * (PetscReal)lower->n), lower->n - 1) + (corner >> d & 1);
      weight *= 1 - PetscAbsReal(point[d] * (PetscReal)lower->n - (PetscReal)at[d]);
    }
    PetscCall(Couple(K, multiplier, Row(lower, at) + c, -weight));
  }
  if (joint == TIE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Couple(K, multiplier, Size(lower) + c, -1));
  PetscCall(Couple(K, multiplier, Size(lower) + 3 + (c + 1) % 3, -point[(c + 2) % 3]));
  PetscCall(Couple(K, multiplier, Size(lower) + 3 + (c + 2) % 3, point[(c + 1) % 3]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under a tie nothing else holds the upper body. The known solution has multipliers of the size of nodal forces. */
static PetscErrorCode Create(Joint joint, PetscInt n, Problem *problem, Vec *exact)
{
  const Body     lower = {n, 0, 7e10, true}, upper = {n + 1, Size(&lower), 2e11, false}, *slave = joint == TIE ? &upper : &lower;
  const PetscInt side = slave->n + 1, unknowns = Size(&lower) + (joint == TIE ? Size(&upper) : 6), size = unknowns + 3 * side * side;
  PetscInt       first, end, *lengths;

  PetscFunctionBeginUser;
  *problem = (Problem){.symmetric = PETSC_TRUE};
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, size, exact));
  PetscCall(VecGetOwnershipRange(*exact, &first, &end));
  PetscCall(VecDestroy(exact));
  PetscCall(PetscMalloc1(end - first, &lengths));
  for (PetscInt row = first; row < end; row++) lengths[row - first] = row >= unknowns - 6 && row < unknowns ? 3 * side * side : 60;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, size, size, 0, lengths, 0, lengths, &problem->K));
  PetscCall(PetscFree(lengths));
  PetscCall(AddBody(&lower, problem->K));
  if (joint == TIE) PetscCall(AddBody(&upper, problem->K));
  for (PetscInt k = PetscGlobalRank; k < 3 * side * side; k += PetscGlobalSize) {
    const PetscInt  at[3]    = {k / 3 % side, k / 3 / side, joint == TIE ? 0 : n};
    const PetscReal point[3] = {Coordinate(slave, at, 0), Coordinate(slave, at, 1), 0.3};

    PetscCall(Couple(problem->K, unknowns + k, Row(slave, at) + k % 3, 1));
    PetscCall(AddMaster(joint, &lower, point, (int)(k % 3), unknowns + k, problem->K));
  }
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(problem->K, exact, &problem->b));
  for (PetscInt row = first; row < end; row++)
    PetscCall(VecSetValue(*exact, row, (1 + ProblemRandom(size + row)) * (row < unknowns ? 1 : lower.young / (PetscReal)n), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(*exact));
  PetscCall(VecAssemblyEnd(*exact));
  PetscCall(MatMult(problem->K, *exact, problem->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckJoint(Joint joint, PetscInt n, const char options[], const char plan[], PetscInt most)
{
  PetscReal error;
  Problem   problem;
  Run       run;
  Vec       exact;

  PetscFunctionBeginUser;
  PetscCall(Create(joint, n, &problem, &exact));
  PetscCall(RunOpen(&problem, &run, "-pc_saddle_inner_type multigrid -ksp_type %s", options));
  for (int transpose = 1; transpose >= 0; transpose--) {
    PetscCall(transpose ? RunCheckSolveTranspose(&run, problem.b) : RunCheckSolve(&run, NULL));
    PetscCall(VecPointwiseDivide(run.x, run.x, exact));
    PetscCall(VecShift(run.x, -1));
    PetscCall(VecNorm(run.x, NORM_INFINITY, &error));
    PetscCall(RunCheck(&run, error < 1e-5 && run.its <= most, "joint %d, n = %d: an error of %g after %d steps", joint, (int)n, (double)error, (int)run.its));
  }
  PetscCall(KSPSetReusePreconditioner(run.ksp, PETSC_TRUE));
  PetscCall(MatScale(problem.K, 1.1));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, plan, ""));
  PetscCall(RunCheckView(&run, "reused from an earlier matrix", ""));
  PetscCall(RunClose(&run));
  PetscCall(VecDestroy(&exact));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A little fluid beside a large solid also has constraints on few unknowns, but springs would not make its Schur complement mass-like. */
static PetscErrorCode CheckLittleFluid(void)
{
  const Body body    = {20, 0, 1, true};
  Problem    problem = {.symmetric = PETSC_TRUE}, fluid;
  Mat        solid, nest;
  Run        run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 4, &fluid));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, Size(&body), Size(&body), 45, NULL, 45, NULL, &solid));
  PetscCall(AddBody(&body, solid));
  PetscCall(MatAssemblyBegin(solid, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(solid, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, (Mat[]){solid, NULL, NULL, fluid.K}, &nest));
  PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, &problem.K));
  PetscCall(MatCreateVecs(problem.K, NULL, &problem.b));
  PetscCall(VecSet(problem.b, 1));
  PetscCall(RunOpen(&problem, &run, "-ksp_type saddle -pc_saddle_inner_type multigrid"));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "plan \"blocks\"", ""));
  PetscCall(RunClose(&run));
  PetscCall(MatDestroy(&nest));
  PetscCall(MatDestroy(&solid));
  PetscCall(ProblemDestroy(&fluid));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  for (Joint joint = TIE; joint <= RIGID_LINK; joint++) {
    PetscCall(CheckJoint(joint, 8, "fgmres -ksp_gmres_restart 100 -pc_type saddle -pc_saddle_plan surface", "plan \"surface\"", 90));
    PetscCall(CheckJoint(joint, 16, "saddle -pc_saddle_plan surface", "plan \"surface\"", joint == TIE ? 90 : 130));
    PetscCall(CheckJoint(joint, 8, "fgmres -ksp_gmres_restart 100 -pc_type saddle", "plan \"eliminated\"", 50));
    PetscCall(CheckJoint(joint, 16, "saddle", "plan \"eliminated\"", 60));
  }
  PetscCall(CheckLittleFluid());
  return TestFinalize();
}
