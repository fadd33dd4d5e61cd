/*
  The PCs that carry out a plan, each with its parameters made by hand and exact inner solvers, against the dense matrix that it should invert.

  The system is a control problem on a ring, with a state, a control and a multiplier at each node:

      A = diag(M, COST M),  B = [L  -M],  C = penalty I.
*/
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "dense.h"
#include "operators.h"
#include "pc/factor.h"
#include "pc/saddle.h"
#include "random.h"
#include "system/analysis.h"

enum {
  STATE,
  CONTROL,
  MULTIPLIER,
  FIELDS,
  NODES = 9,
  SIZE  = FIELDS * NODES
};
#define COST 0.5

#define FOR_ENTRIES(i, j, size)                                                                                                                                \
  for (PetscInt i = 0; i < (size); i++)                                                                                                                        \
    for (PetscInt j = 0; j < (size); j++)
#define IS_PRIMAL(i) ((i) % FIELDS != MULTIPLIER)

typedef struct {
  PetscScalar a[SIZE][SIZE];
} Dense;

/* Of the multipliers or of one field */
typedef struct {
  PetscScalar a[NODES][NODES];
} Square;

/* Hermitian unless it is skewed */
static PetscScalar Ring(PetscInt i, PetscInt j, PetscReal diagonal, PetscReal neighbour, PetscReal skew)
{
#if defined(PETSC_USE_COMPLEX)
  const PetscScalar phase = PetscCMPLX(0.96, 0.28);
#else
  const PetscScalar phase = 1;
#endif

  if (j == (i + 1) % NODES) return neighbour * (1 + skew) * phase;
  if (i == (j + 1) % NODES) return neighbour * (1 - skew) * PetscConj(phase);
  return i == j ? diagonal : 0;
}

static Dense Control(PetscReal skew, PetscReal penalty)
{
  Dense K = {0};

  FOR_ENTRIES(i, j, NODES)
  {
    const PetscInt    row = FIELDS * i, column = FIELDS * j;
    const PetscScalar M = Ring(i, j, 1, 0.25, skew), B[] = {Ring(i, j, 2.1, -1, 0.2), -M};

    for (int f = STATE; f <= CONTROL; f++) {
      K.a[row + f][column + f]          = f == STATE ? M : COST * M;
      K.a[row + MULTIPLIER][column + f] = B[f];
      K.a[column + f][row + MULTIPLIER] = PetscConj(B[f]);
    }
    K.a[row + MULTIPLIER][column + MULTIPLIER] = i == j ? -penalty : 0;
  }
  return K;
}

static Square Block(const Dense *K, int row, int column)
{
  Square block;

  FOR_ENTRIES(i, j, NODES) block.a[i][j] = K->a[FIELDS * i + row][FIELDS * j + column];
  return block;
}

/* sum += F M^-1 F^H */
static PetscErrorCode AddProduct(Square F, Square M, Square *sum)
{
  PetscScalar b[NODES], x[NODES];

  PetscFunctionBeginUser;
  for (PetscInt column = 0; column < NODES; column++) {
    for (PetscInt j = 0; j < NODES; j++) b[j] = PetscConj(F.a[column][j]);
    PetscCall(DenseSolve(NODES, (PetscScalar *)M.a, b, x));
    FOR_ENTRIES(i, j, NODES) sum->a[i][column] += F.a[i][j] * x[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* B A^-1 B^H + C */
static PetscErrorCode Complement(Dense K, Square *S)
{
  PetscFunctionBeginUser;
  *S = Block(&K, MULTIPLIER, MULTIPLIER);
  FOR_ENTRIES(i, j, NODES) S->a[i][j] *= -1;
  for (int f = STATE; f <= CONTROL; f++) PetscCall(AddProduct(Block(&K, MULTIPLIER, f), Block(&K, f, f), S));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* (L + alpha M) M^-1 (L + alpha M)^H, where alpha^2 is what the control and C add to the diagonal of S, since that of M is 1 */
static PetscErrorCode FactoredComplement(const Dense *K, Square *N)
{
  const Square M    = Block(K, STATE, STATE);
  Square       F    = Block(K, MULTIPLIER, STATE);
  PetscReal    rest = -PetscRealPart(K->a[MULTIPLIER][MULTIPLIER]);

  PetscFunctionBeginUser;
  for (PetscInt j = 0; j < NODES; j++) rest += PetscSqr(PetscAbsScalar(M.a[0][j])) / COST;
  FOR_ENTRIES(i, j, NODES) F.a[i][j] += PetscSqrtReal(rest) * M.a[i][j];
  *N = (Square){0};
  PetscCall(AddProduct(F, M, N));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Dense WithG(const Dense *K, SaddleGKind g)
{
  Dense P = *K;

  FOR_ENTRIES(i, j, SIZE)
  {
    if (!IS_PRIMAL(i) || !IS_PRIMAL(j)) continue;
    if (g == SADDLE_G_IDENTITY) P.a[i][j] = i == j;
    if (g == SADDLE_G_DIAGONAL && i != j) P.a[i][j] = 0;
    if (g == SADDLE_G_SYMMETRIC) P.a[i][j] = (K->a[i][j] + PetscConj(K->a[j][i])) / 2;
  }
  return P;
}

/* The factors of K's block LDU factorization that the form keeps, with N in place of the Schur complement S */
static Dense WithForm(const Dense *K, SaddleForm form, const Square *N, const Square *S)
{
  Dense P = *K;

  FOR_ENTRIES(i, j, SIZE)
  {
    const PetscScalar n = N->a[i / FIELDS][j / FIELDS], s = S->a[i / FIELDS][j / FIELDS];

    if (IS_PRIMAL(i) != IS_PRIMAL(j) && form != SADDLE_FORM_FULL && form != (IS_PRIMAL(i) ? SADDLE_FORM_UPPER : SADDLE_FORM_LOWER)) P.a[i][j] = 0;
    if (!IS_PRIMAL(i) && !IS_PRIMAL(j)) P.a[i][j] = form == SADDLE_FORM_DIAG ? n : form == SADDLE_FORM_FULL ? K->a[i][j] + s - n : -n;
  }
  return P;
}

static PetscErrorCode CreateSparse(const Dense *K, Mat *mat)
{
  const PetscInt n = FIELDS * LocalSize(NODES);
  PetscInt       first;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, n, n, SIZE, SIZE, n, NULL, SIZE - n, NULL, mat));
  PetscCall(MatGetOwnershipRange(*mat, &first, NULL));
  FOR_ENTRIES(i, j, SIZE)
  {
    if (i >= first && i < first + n && (i == j || K->a[i][j] != 0)) PetscCall(MatSetValue(*mat, i, j, K->a[i][j], INSERT_VALUES));
  }
  PetscCall(Assemble(*mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a system, pc works on the vectors of its normal form, and else on those of `mat`. */
static PetscErrorCode CheckInverts(const char name[], PC pc, const SaddleSystem *sys, Mat mat, const Dense *P)
{
  PetscScalar rhs[SIZE], reference[SIZE];
  Dense       side;
  SaddleVec   in, out;
  Vec         b, x;
  PetscInt    first, last;
  PetscReal   error, norm;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(mat, &x, &b));
  PetscCall(VecGetOwnershipRange(b, &first, &last));
  in.all  = b;
  out.all = x;
  if (sys) PetscCall(SaddleVecCreate(sys, &in));
  if (sys) PetscCall(SaddleVecCreate(sys, &out));
  for (int transpose = 0; transpose < 2; transpose++) {
    Stream       stream = StreamFor(transpose, name);
    PetscScalar *local;

    FOR_ENTRIES(i, j, SIZE) side.a[i][j] = transpose ? P->a[j][i] : P->a[i][j];
    for (PetscInt i = 0; i < SIZE; i++) rhs[i] = StreamScalar(&stream);
    PetscCall(DenseSolve(SIZE, (PetscScalar *)side.a, rhs, reference));
    PetscCall(VecGetArray(b, &local));
    PetscCall(PetscArraycpy(local, rhs + first, last - first));
    PetscCall(VecRestoreArray(b, &local));
    if (sys) PetscCall(SaddleSystemGather(sys, b, in));
    PetscCall(transpose ? PCApplyTranspose(pc, in.all, out.all) : PCApply(pc, in.all, out.all));
    if (sys) PetscCall(SaddleSystemScatter(sys, out, x));
    PetscCall(VecNorm(x, NORM_2, &norm));
    PetscCall(VecGetArray(x, &local));
    for (PetscInt i = first; i < last; i++) local[i - first] -= reference[i];
    PetscCall(VecRestoreArray(x, &local));
    PetscCall(VecNorm(x, NORM_2, &error));
    PetscCall(TestCheck(PETSC_COMM_WORLD, error < 1e-9 * norm, "%s%s: error %g", name, transpose ? ", transposed" : "", (double)(error / norm)));
  }
  if (sys) PetscCall(SaddleVecDestroy(&in));
  if (sys) PetscCall(SaddleVecDestroy(&out));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckPlan(const SaddleSystem *sys, SaddleNodePlan plan, Dense P)
{
  SaddleSolvers   solvers = {0};
  SaddleNodeInput node    = {.sys = sys, .plan = plan, .solvers = &solvers};
  PC              parent, pc = NULL;
  PCFailedReason  failure;
  char            name[128];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(name, sizeof(name), "node %d, form %d, Schur %d, G %d, route %d, %s A, %s C", (int)plan.kind, (int)plan.form, (int)plan.schur,
                          (int)plan.g, (int)plan.route, sys->traits.symmetricA ? "symmetric" : "nonsymmetric", sys->traits.zeroC ? "no" : "with"));
  node.plan.need = (SaddleBlockNeed){
      .role = plan.kind == SADDLE_NODE_SCHUR ? SADDLE_BLOCK_PRIMAL : SADDLE_BLOCK_SCHUR, .choice = SADDLE_CHOICE_FACTOR, .machine = sys->traits.machine};
  PetscCall(PCCreate(PETSC_COMM_WORLD, &parent));
  PetscCall(SaddleSolversUpdate(parent, sys, &solvers));
  PetscCall(SaddleRootSetUp(parent, &node, &pc, &failure));
  PetscCall(TestCheck(PETSC_COMM_WORLD, !failure, "%s: the set-up failed", name));
  if (!failure) PetscCall(CheckInverts(name, pc, sys, sys->K, &P));
  PetscCall(PCDestroy(&pc));
  PetscCall(SaddleSolversDestroy(&solvers));
  PetscCall(PCDestroy(&parent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNodes(Dense K)
{
  const SaddleSchurKind kinds[]        = {SADDLE_SCHUR_EXACT, SADDLE_SCHUR_SELFP, SADDLE_SCHUR_FACTORED};
  SaddleField           fields[FIELDS] = {{.name = "state"}, {.name = "control"}, {.name = "multiplier"}};
  const SaddleSplit     split          = {.nfields = FIELDS, .fields = fields, .origin = "the test"};
  SaddleSystem          sys            = {0};
  Square                N[3];
  Mat                   mat;
  PetscInt              first;

  PetscFunctionBeginUser;
  PetscCall(CreateSparse(&K, &mat));
  PetscCall(MatGetOwnershipRange(mat, &first, NULL));
  for (int f = 0; f < FIELDS; f++) PetscCall(ISCreateStride(PETSC_COMM_WORLD, LocalSize(NODES), first + f, FIELDS, &fields[f].is));
  PetscCall(SaddleSystemSetUp(&sys, &(SaddleInput){.Amat = mat, .Pmat = mat, .split = &split}));

  PetscCall(CheckPlan(&sys, (SaddleNodePlan){.kind = SADDLE_NODE_FACTOR}, K));
  for (SaddleGKind g = SADDLE_G_IDENTITY; g <= SADDLE_G_FULL; g++)
    for (SaddleRoute route = g <= SADDLE_G_DIAGONAL ? SADDLE_ROUTE_SCHUR : SADDLE_ROUTE_AUGMENTED; route <= SADDLE_ROUTE_AUGMENTED; route++)
      PetscCall(CheckPlan(&sys, (SaddleNodePlan){.kind = SADDLE_NODE_CONSTRAINT, .g = g, .route = route}, WithG(&K, g)));
  PetscCall(Complement(K, &N[0]));
  PetscCall(Complement(WithG(&K, SADDLE_G_DIAGONAL), &N[1]));
  PetscCall(FactoredComplement(&K, &N[2]));
  for (PetscInt i = 0; i < LENGTH_OF(kinds); i++)
    for (SaddleForm form = SADDLE_FORM_DIAG; form <= SADDLE_FORM_FULL; form++)
      PetscCall(
          CheckPlan(&sys, (SaddleNodePlan){.kind = SADDLE_NODE_SCHUR, .form = form, .schur = kinds[i], .schurWeight = 1}, WithForm(&K, form, &N[i], &N[0])));
  FOR_ENTRIES(i, j, NODES) N[1].a[i][j] /= 2;
  PetscCall(CheckPlan(&sys, (SaddleNodePlan){.kind = SADDLE_NODE_SCHUR, .form = SADDLE_FORM_UPPER, .schur = SADDLE_SCHUR_SELFP, .schurWeight = 2},
                      WithForm(&K, SADDLE_FORM_UPPER, &N[1], &N[0])));

  PetscCall(SaddleSystemReset(&sys));
  for (int f = 0; f < FIELDS; f++) PetscCall(ISDestroy(&fields[f].is));
  PetscCall(MatDestroy(&mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The children are factorizations, being tiny. */
static PetscErrorCode CheckPartners(SaddleNodeKind kind, Dense K, Dense P)
{
  SaddleSystem sys = {0};
  Mat          mat;

  PetscFunctionBeginUser;
  PetscCall(CreateSparse(&K, &mat));
  PetscCall(SaddleSystemSetUp(&sys, &(SaddleInput){.Amat = mat, .Pmat = mat, .split = &(SaddleSplit){0}}));
  if (kind == SADDLE_NODE_PAIRED) PetscCall(SaddleFindPartners(&sys, &sys.structure.paired)); /* the analysis has stopped at the fourth order */
  PetscCall(CheckPlan(&sys, (SaddleNodePlan){.kind = kind}, P));
  PetscCall(SaddleSystemReset(&sys));
  PetscCall(MatDestroy(&mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* [M L^H; L -4 M], where each multiplier is four nodes from its state, beside fixed controls. The node adds 2 (L + L^H) to 4 M. */
static PetscErrorCode CheckPaired(void)
{
  Dense K = {0}, P;

  PetscFunctionBeginUser;
  FOR_ENTRIES(i, j, NODES)
  {
    const PetscInt row = FIELDS * ((i + 4) % NODES) + MULTIPLIER, column = FIELDS * ((j + 4) % NODES) + MULTIPLIER;

    K.a[FIELDS * i][FIELDS * j]                     = Ring(i, j, 1, 0.25, 0);
    K.a[row][column]                                = -4 * Ring(i, j, 1, 0.25, 0);
    K.a[row][FIELDS * j]                            = Ring(i, j, 2.1, -1, 0.2);
    K.a[FIELDS * j][row]                            = PetscConj(K.a[row][FIELDS * j]);
    K.a[FIELDS * i + CONTROL][FIELDS * j + CONTROL] = i == j ? 3 : 0;
  }
  P = K;
  FOR_ENTRIES(i, j, NODES)
  {
    P.a[FIELDS * ((i + 4) % NODES) + MULTIPLIER][FIELDS * ((j + 4) % NODES) + MULTIPLIER] -=
        2 * (Ring(i, j, 2.1, -1, 0.2) + PetscConj(Ring(j, i, 2.1, -1, 0.2)));
  }
  PetscCall(CheckPartners(SADDLE_NODE_PAIRED, K, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a ring of all unknowns but the last two, those two tie neighbours to a third unknown. The node is K's inverse. */
static PetscErrorCode CheckEliminated(PetscReal skew)
{
  const PetscInt n = SIZE - 2;
  Dense          K = {0};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < n; i++) {
    K.a[i][i]           = 2.01;
    K.a[i][(i + 1) % n] = Ring(0, 1, 0, -1, skew);
    K.a[(i + 1) % n][i] = Ring(1, 0, 0, -1, skew);
  }
  for (PetscInt c = 0; c < 2; c++) {
    K.a[n + c][c]  = Ring(0, 1, 0, 2, 0);
    K.a[n + c][15] = -3;
    for (PetscInt j = 0; j < n; j++) K.a[j][n + c] = PetscConj(K.a[n + c][j]);
  }
  PetscCall(CheckPartners(SADDLE_NODE_ELIMINATE, K, K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A regular matrix is factored as it is, and again after its values have changed. A singular one must be reported. */
static PetscErrorCode CheckFactor(const char name[], SaddleFactorKind kind, Dense K, bool regular)
{
  Mat            mat;
  PC             pc;
  PCFailedReason failure;

  PetscFunctionBeginUser;
  PetscCall(CreateSparse(&K, &mat));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetType(pc, PCSADDLEFACTOR));
  PetscCall(PCSetOperators(pc, mat, mat));
  PetscCall(PCSaddleFactorSetKind(pc, kind, PETSC_FALSE));
  for (int round = 0; round <= regular; round++) {
    PetscCall(PCSetUp(pc));
    PetscCall(SaddlePCGetFailure(pc, &failure));
    PetscCall(TestCheck(PETSC_COMM_WORLD, !failure == regular, "%s, %s: failure %d", name, regular ? "regular" : "singular", (int)failure));
    if (!failure) PetscCall(CheckInverts(name, pc, NULL, mat, &K));
    PetscCall(MatScale(mat, 3));
    FOR_ENTRIES(i, j, SIZE) K.a[i][j] *= 3;
  }
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFactors(void)
{
  Dense definite = Control(0, 0), singular = {0};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < SIZE; i++) definite.a[i][i] += 10;
  /* Its rows sum to zero but for round-off, so that no pivot need be exactly zero. */
  for (PetscInt i = 0; i < SIZE; i++) {
    const PetscInt  j      = (i + 1) % SIZE;
    const PetscReal weight = 1 / (PetscReal)(i + 3);

    singular.a[i][j] = singular.a[j][i] = -weight;
    singular.a[i][i] += weight;
    singular.a[j][j] += weight;
  }
  PetscCall(CheckFactor("Cholesky", SADDLE_FACTOR_CHOLESKY, definite, true));
  PetscCall(CheckFactor("LU", SADDLE_FACTOR_LU, Control(0.5, 1), true));
  PetscCall(CheckFactor("pivoted LDL", SADDLE_FACTOR_PIVOTED_LDL, Control(0, 1), true));
  PetscCall(CheckFactor("pivoted LU", SADDLE_FACTOR_PIVOTED_LU, Control(0.5, 1), true));
  PetscCall(CheckFactor("Cholesky", SADDLE_FACTOR_CHOLESKY, singular, false));
  PetscCall(CheckFactor("pivoted LU", SADDLE_FACTOR_PIVOTED_LU, singular, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckFactors());
  PetscCall(CheckNodes(Control(0, 0)));
  PetscCall(CheckNodes(Control(0.5, 0.1)));
  PetscCall(CheckPaired());
  PetscCall(CheckEliminated(0));
  PetscCall(CheckEliminated(0.5));
  return TestFinalize();
}
