/* Field discovery and monolithic multigrid on Q1-Q1 flow in a square with SUPG and PSPG, and one level of Schwarz on other systems. */
// run: ranks=1 quick
// run: ranks=3
#include "operators.h"
#include "pc/multigrid/multigrid.h"
#include "system/discover.h"

typedef struct {
  const char *name;
  PetscInt    n; /* cells across */
  PetscReal   viscosity, wind, lsic;
  PetscReal   coupling, sign; /* factors of the blocks that join u and p, and of the constraint rows */
  bool        byField;        /* numbered field by field, and not node by node */
} Flow;

static const SaddleAggregationParameters multigrid = {
    .levels = 20, .coarsest = 200, .strength = 0.25, .weight = 1.3, .revisit = 3, .smoother = {.overlap = 1, .drop = 0.01, .compensation = 0.2}};

static PetscInt Row(const Flow *flow, PetscInt node, PetscInt field)
{
  return flow->byField ? field * (flow->n + 1) * (flow->n + 1) + node : 3 * node + field;
}

static PetscInt Field(const Flow *flow, PetscInt row)
{
  return flow->byField ? row / ((flow->n + 1) * (flow->n + 1)) : row % 3;
}

static bool Fixed(const Flow *flow, PetscInt row)
{
  const PetscInt node = flow->byField ? row % ((flow->n + 1) * (flow->n + 1)) : row / 3;

  return Field(flow, row) < 2 && (node % (flow->n + 1) % flow->n == 0 || node / (flow->n + 1) % flow->n == 0);
}

static void Element(const Flow *flow, PetscInt i, PetscInt j, PetscScalar e[12][12])
{
  const PetscReal h = 1.0 / flow->n, X = (2 * i + 1) * h - 1, Y = (2 * j + 1) * h - 1, w[2] = {flow->wind * Y * (1 - X * X), -flow->wind * X * (1 - Y * Y)};
  const PetscReal tau = 1 / PetscSqrtReal(4 * (w[0] * w[0] + w[1] * w[1]) / (h * h) + PetscSqr(12 * flow->viscosity / (h * h))), area = h * h / 4;

  for (int q = 0; q < 4; q++) {
    PetscReal v[4], d[4][2], along[4];

    for (int a = 0; a < 4; a++) {
      const PetscReal x = 0.5 + (a % 2 == q % 2 ? 0.5 : -0.5) / PetscSqrtReal(3.0), y = 0.5 + (a / 2 == q / 2 ? 0.5 : -0.5) / PetscSqrtReal(3.0);

      v[a]     = x * y;
      d[a][0]  = (a % 2 ? y : -y) / h;
      d[a][1]  = (a / 2 ? x : -x) / h;
      along[a] = w[0] * d[a][0] + w[1] * d[a][1];
    }
    for (int a = 0; a < 4; a++)
      for (int b = 0; b < 4; b++) {
        const PetscReal laplace = d[a][0] * d[b][0] + d[a][1] * d[b][1];

        e[3 * a + 2][3 * b + 2] += flow->sign * area * tau * laplace;
        for (int c = 0; c < 2; c++) {
          e[3 * a + c][3 * b + c] += area * (flow->viscosity * laplace + (v[a] + tau * along[a]) * along[b]);
          e[3 * a + c][3 * b + 2] += flow->coupling * area * (tau * along[a] * d[b][c] - d[a][c] * v[b]);
          e[3 * a + 2][3 * b + c] += flow->sign * PetscAbsReal(flow->coupling) * area * (tau * d[a][c] * along[b] + v[a] * d[b][c]);
          for (int f = 0; f < 2; f++) e[3 * a + c][3 * b + f] += flow->lsic * area * h * h / (12 * tau) * d[a][c] * d[b][f];
        }
      }
  }
}

/* K, and diag(left) K diag(right) with the pressure and its equation in other units */
static PetscErrorCode Create(const Flow *flow, PetscReal rowUnit, PetscReal columnUnit, Mat *K, Mat *scaled, Vec *left, Vec *right)
{
  const PetscInt n = flow->n, N = 3 * (n + 1) * (n + 1);
  PetscInt       first, last;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(N, N, K));
  for (PetscInt cell = PetscGlobalRank; cell < n * n; cell += PetscGlobalSize) {
    PetscScalar e[12][12] = {{0}};
    PetscInt    rows[12];

    Element(flow, cell % n, cell / n, e);
    for (int k = 0; k < 12; k++) {
      rows[k] = Row(flow, (cell / n + k / 6) * (n + 1) + cell % n + k / 3 % 2, k % 3);
      if (Fixed(flow, rows[k])) rows[k] = -1;
    }
    PetscCall(MatSetValues(*K, 12, rows, 12, rows, &e[0][0], ADD_VALUES));
  }
  PetscCall(MatCreateVecs(*K, right, left));
  PetscCall(MatGetOwnershipRange(*K, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    if (Fixed(flow, i)) PetscCall(MatSetValue(*K, i, i, flow->viscosity, ADD_VALUES));
    PetscCall(VecSetValue(*left, i, Field(flow, i) == 2 ? rowUnit : 1, INSERT_VALUES));
    PetscCall(VecSetValue(*right, i, Field(flow, i) == 2 ? columnUnit : 1, INSERT_VALUES));
  }
  for (int side = 0; side < 2; side++) {
    PetscCall(VecAssemblyBegin(side ? *right : *left));
    PetscCall(VecAssemblyEnd(side ? *right : *left));
  }
  PetscCall(Assemble(*K));
  PetscCall(MatDuplicate(*K, MAT_COPY_VALUES, scaled));
  PetscCall(MatDiagonalScale(*scaled, *left, *right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Mat *K, Mat *scaled, Vec *left, Vec *right)
{
  PetscFunctionBeginUser;
  PetscCall(MatDestroy(K));
  PetscCall(MatDestroy(scaled));
  PetscCall(VecDestroy(left));
  PetscCall(VecDestroy(right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDiscovery(Flow flow, PetscReal rowUnit, PetscReal columnUnit, bool saddle)
{
  Mat      K, scaled;
  Vec      left, right;
  PetscInt first, last, *skip, *field, nfields, constraint, wrong = 0;

  PetscFunctionBeginUser;
  PetscCall(Create(&flow, rowUnit, columnUnit, &K, &scaled, &left, &right));
  PetscCall(MatGetOwnershipRange(K, &first, &last));
  PetscCall(PetscMalloc2(last - first, &skip, last - first, &field));
  for (PetscInt i = first; i < last; i++) skip[i - first] = Fixed(&flow, i);
  PetscCall(SaddleDiscoverFields(scaled, skip, field, &nfields));
  for (PetscInt i = first; i < last; i++) {
    wrong += field[i - first] != (saddle && Field(&flow, i) == 2);
    field[i - first] = Field(&flow, i);
  }
  PetscCall(TestCheck(PETSC_COMM_WORLD, nfields == (saddle ? 2 : 0) && !wrong, "%s: %d fields, %d wrong rows", flow.name, (int)nfields, (int)wrong));
  PetscCall(SaddleFindStabilisedField(scaled, skip, field, 3, &constraint));
  PetscCall(TestCheck(PETSC_COMM_WORLD, constraint == (saddle ? 2 : -1), "%s: field %d taken for the constraint", flow.name, (int)constraint));
  PetscCall(PetscFree2(skip, field));
  PetscCall(Destroy(&K, &scaled, &left, &right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetPlan(PC pc, const SaddleAggregationParameters *parameters)
{
  const SaddleMultigridPlan plan = SaddlePlanAggregation(*parameters);

  return PCSaddleMGSetPlan(pc, &plan);
}

static PetscErrorCode CreatePC(Mat K, const SaddleAggregationParameters *parameters, PetscInt n, const PetscInt label[], PC *pc)
{
  PetscFunctionBeginUser;
  PetscCall(PCCreate(PETSC_COMM_WORLD, pc));
  PetscCall(PCSetType(*pc, PCSADDLEMG));
  PetscCall(PCSetOperators(*pc, K, K));
  PetscCall(SetPlan(*pc, parameters));
  PetscCall(PCSaddleMGSetLabels(*pc, n, label));
  PetscCall(PCSetUp(*pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The PC is first set up in the plain units, so the others arrive as new values. The labels do not tell the directions apart. */
static PetscErrorCode CheckMultigrid(Flow flow, PetscReal rowUnit, PetscReal columnUnit, PetscInt limit, PetscInt *steps)
{
  Mat      K, scaled;
  Vec      left, right;
  PC       pc;
  PetscInt first, last, *label;

  PetscFunctionBeginUser;
  PetscCall(Create(&flow, rowUnit, columnUnit, &K, &scaled, &left, &right));
  PetscCall(MatGetOwnershipRange(K, &first, &last));
  PetscCall(PetscMalloc1(last - first, &label));
  for (PetscInt i = first; i < last; i++) label[i - first] = Field(&flow, i) == 2;
  PetscCall(MatCopy(K, scaled, SAME_NONZERO_PATTERN));
  PetscCall(CreatePC(scaled, &multigrid, last - first, label, &pc));
  PetscCall(MatDiagonalScale(scaled, left, right));
  PetscCall(CheckSolve(flow.name, K, pc, left, right, limit, steps));
  PetscCall(PCDestroy(&pc));
  PetscCall(PetscFree(label));
  PetscCall(Destroy(&K, &scaled, &left, &right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A chain of springs, of which every other is rigid. The multipliers come last, so on several ranks they are far from their unknowns. */
static PetscErrorCode CheckSchwarz(void)
{
  const PetscInt              n = 400, N = n + n / 2;
  SaddleAggregationParameters schwarz = {.levels = 1, .smoother = {.fill = 2, .overlap = 2, .growth = 4, .negativeLast = PETSC_TRUE}};
  Mat                         K;
  Vec                         ones;
  PC                          pc;
  PCFailedReason              reason;
  PetscInt                    steps;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(N, N, &K));
  for (PetscInt i = 0; i < n - 1 && !PetscGlobalRank; i++) {
    const PetscInt rows[3] = {i, i + 1, i % 2 ? -1 : n + i / 2};

    PetscCall(MatSetValues(K, 3, rows, 3, rows, (PetscScalar[]){1.5, -1, 1, -1, 1.5, -1, 1, -1, 0}, ADD_VALUES));
  }
  PetscCall(Assemble(K));
  PetscCall(MatCreateVecs(K, &ones, NULL));
  PetscCall(VecSet(ones, 1));
  PetscCall(CreatePC(K, &schwarz, 0, NULL, &pc));
  PetscCall(CheckSolve("no stabilisation", K, pc, ones, ones, 30, &steps));

  PetscCall(MatScale(K, PETSC_INFINITY));
  PetscCall(MatScale(K, PETSC_INFINITY));
  PetscCall(PCSetUp(pc));
  PetscCall(PCGetFailedReason(pc, &reason));
  PetscCall(TestCheck(PETSC_COMM_WORLD, reason != PC_NOERROR, "infinite entries went unnoticed"));
  PetscCall(PCDestroy(&pc));
  PetscCall(VecDestroy(&ones));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt steps[3];

  PetscCall(TestInitialize(&argc, &argv));
  for (int byField = 0; byField < 2; byField++)
    for (int units = 0; units < 2; units++) {
      const PetscReal row = units ? 1e12 : 1, column = units ? 1e-9 : 1;

      PetscCall(CheckDiscovery((Flow){"SUPG", 24, 1e-4, 1, 0, 1, 1, byField}, row, column, true));
      PetscCall(CheckDiscovery((Flow){"LSIC", 24, 1e-3, 1, 1, 1, 1, byField}, row, column, true));
      PetscCall(CheckDiscovery((Flow){"Stokes", 24, 1, 0, 0, 1, 1, byField}, row, column, true));
      PetscCall(CheckDiscovery((Flow){"symmetric coupling", 24, 1, 0, 1, -1, 1, byField}, row, column, false));
      PetscCall(CheckDiscovery((Flow){"convection-diffusion", 24, 1e-3, 1, 0, 0, 1, byField}, row, column, false));
    }
  PetscCall(CheckMultigrid((Flow){"SUPG", 24, 1e-3, 1, 0, 1, -1, false}, 1, 1, 45, &steps[0]));
  PetscCall(CheckMultigrid((Flow){"other units", 24, 1e-3, 1, 0, 1, -1, false}, 1e-12, 1e10, 45, &steps[1]));
  PetscCall(CheckMultigrid((Flow){"finer mesh", 72, 1e-3, 1, 0, 1, -1, false}, 1, 1, 45, &steps[2]));
  PetscCall(TestCheck(PETSC_COMM_WORLD, PetscAbsInt(steps[1] - steps[0]) <= 2, "%d steps, and in other units %d", (int)steps[0], (int)steps[1]));
  PetscCall(CheckMultigrid((Flow){"LSIC by field", 32, 1e-3, 1, 1, 1, -1, true}, 1, 1, 60, &steps[0]));
  PetscCall(CheckMultigrid((Flow){"Stokes", 48, 1, 0, 0, 1, -1, false}, 1, 1, 30, &steps[0]));
  PetscCall(CheckMultigrid((Flow){"one level", 6, 1, 0, 0, 1, -1, false}, 1, 1, 3, &steps[0]));
  PetscCall(CheckSchwarz());
  return TestFinalize();
}
