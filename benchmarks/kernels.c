static const char help[] = "Prints the bandwidth of the hot kernels on one rank, as a share of that of a plain read from memory.\n"
                           "  -problem KIND, -n CELLS  the system, whose blocks should not fit in the cache\n\n";

#include <petscsaddle.h>
#include "linalg/basis.h"
#include "host/level.h"
#include "host/nodes.h"
#include "pc/multigrid/multigrid.h"
#include "problems.h"

#define ROUNDS        15
#define BASIS_VECTORS 16
#define STREAM_LENGTH (1 << 24)

typedef enum {
  STREAM,
  PRODUCT_K,
  PRODUCT_A,
  PRODUCT_B,
  PRODUCT_BT,
  CYCLE,
  BASIS_DOTS,
  BASIS_ADD,
  NKERNELS
} Kernel;

static const char *const names[NKERNELS] = {"plain read",       "PETSc's product with K", "product with A",       "product with B",
                                            "product with B^T", "multigrid cycle on A",   "GMRES's dot products", "GMRES's update"};

typedef struct {
  Problem     problem;
  Mat         A, B;
  PC          multigrid;
  SaddleBasis basis;
  Vec         stream[2], whole[2], u[2], p;
} Bench;

/* The given rows in the primal columns, without the round-off that the analysis drops */
static PetscErrorCode Extract(const Problem *problem, IS is, Mat *block)
{
  const PetscInt *primal, *chosen;
  PetscInt        m, n, *columns;
  PetscReal      *ones;
  SaddleRows      K;

  PetscFunctionBeginUser;
  *block = NULL;
  PetscCall(SaddleRowsGet(problem->K, &K));
  PetscCall(ISGetSize(is, &m));
  PetscCall(ISGetSize(problem->u, &n));
  PetscCall(ISGetIndices(is, &chosen));
  PetscCall(ISGetIndices(problem->u, &primal));
  PetscCall(PetscMalloc2(K.n, &columns, K.n, &ones));
  for (PetscInt c = 0; c < K.n; c++) {
    columns[c] = -1;
    ones[c]    = 1;
  }
  for (PetscInt c = 0; c < n; c++) columns[primal[c]] = c;
  PetscCall(SaddleExtract(&K, &(SaddleSelection){.m = m, .n = n, .rows = chosen, .columns = columns, .dropColumn = ones, .share = SADDLE_NEGLIGIBLE}, block));
  PetscCall(PetscFree2(columns, ones));
  PetscCall(ISRestoreIndices(problem->u, &primal));
  PetscCall(ISRestoreIndices(is, &chosen));
  PetscCall(SaddleRowsRestore(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Bench *bench)
{
  PetscFunctionBeginUser;
  PetscCall(Extract(&bench->problem, bench->problem.u, &bench->A));
  PetscCall(Extract(&bench->problem, bench->problem.p, &bench->B));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &bench->multigrid));
  PetscCall(PCSetType(bench->multigrid, PCSADDLEMG));
  PetscCall(PCSetOperators(bench->multigrid, bench->A, bench->A));
  PetscCall(PCSetUp(bench->multigrid));
  PetscCall(MatCreateVecs(bench->B, NULL, &bench->p));
  for (int i = 0; i < 2; i++) {
    PetscCall(VecCreateSeq(PETSC_COMM_SELF, STREAM_LENGTH, &bench->stream[i]));
    PetscCall(MatCreateVecs(bench->problem.K, &bench->whole[i], NULL));
    PetscCall(MatCreateVecs(bench->A, &bench->u[i], NULL));
    PetscCall(VecSet(bench->stream[i], 1));
    PetscCall(SaddleVecSetNoise(bench->whole[i], i));
    PetscCall(SaddleVecSetNoise(bench->u[i], i));
  }
  for (int i = 0; i < BASIS_VECTORS; i++) PetscCall(SaddleBasisAppend(&bench->basis, 1, (PetscBool)(2 * i >= BASIS_VECTORS), bench->whole[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(const Bench *bench, Kernel kernel)
{
  PetscScalar dots[BASIS_VECTORS] = {0};

  PetscFunctionBeginUser;
  if (kernel == STREAM) PetscCall(SaddleLocalDots(1, &bench->stream[0], &bench->stream[1], dots));
  else if (kernel == PRODUCT_K) PetscCall(MatMult(bench->problem.K, bench->whole[0], bench->whole[1]));
  else if (kernel == PRODUCT_A) PetscCall(MatMult(bench->A, bench->u[0], bench->u[1]));
  else if (kernel == PRODUCT_B) PetscCall(MatMult(bench->B, bench->u[0], bench->p));
  else if (kernel == PRODUCT_BT) PetscCall(MatMultTransposeAdd(bench->B, bench->p, bench->u[1], bench->u[1]));
  else if (kernel == CYCLE) PetscCall(PCApply(bench->multigrid, bench->u[0], bench->u[1]));
  else if (kernel == BASIS_DOTS) PetscCall(SaddleBasisDots(&bench->basis, 0, bench->whole[0], bench->whole[1], dots));
  else PetscCall(SaddleBasisAdd(&bench->basis, 0, BASIS_VECTORS, dots, bench->whole[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AIJBytes(Mat aij, double *bytes)
{
  SaddleRows rows;

  PetscFunctionBeginUser;
  PetscCall(SaddleRowsGet(aij, &rows));
  *bytes = (double)rows.part[0].i[rows.m] * (sizeof(PetscScalar) + sizeof(PetscInt)) + (double)rows.m * sizeof(PetscInt);
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each of the two sweeps goes through the triangles, the inverses and three vectors, and each transfer through a chunk of P for each node and one vector. */
static double CycleBytes(const SaddleCycle *cycle)
{
  double bytes = 0;

  for (int l = 0; l < PetscMax(cycle->nlevels - 1, 1); l++) {
    const SaddleHostLevel *level = SaddleHostContext(cycle->levels[l].smoother->mat);
    const double           n = (double)level->n, vector = n * SaddleStride(level->width) * sizeof(PetscScalar);
    const double triangle = (double)level->triangle[0].i[level->n] * (double)(sizeof(int) + sizeof(SaddleEntry) * level->bs * level->bs) + n * sizeof(PetscInt);

    bytes += 2 * ((level->symmetric ? 1 : 2) * triangle + n * level->bs * SaddleStride(level->bs) * sizeof(PetscScalar) + 3 * vector);
    if (cycle->levels[l].P) bytes += 2 * (n * sizeof(SaddleChunk) + vector);
  }
  return bytes;
}

/* An array counts once for each pass over it, whether that reads it, writes it or both. */
static PetscErrorCode CountBytes(const Bench *bench, double bytes[NKERNELS])
{
  const SaddleCycle *cycle = PCSaddleMGGetCycle(bench->multigrid);
  SaddleNodes       *nodes;
  PetscInt           m, n;
  double             u, whole, nodal, moves;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(bench->B, &m, &n));
  PetscCall(SaddleMatGetNodes(bench->A, &nodes));
  u     = (double)n * sizeof(PetscScalar);
  whole = (double)(m + n) * sizeof(PetscScalar);
  nodal = (double)nodes->nnodes * SaddleStride(nodes->ndirections) * sizeof(PetscScalar);
  moves = nodes->ndirections > 1 ? u + nodal : 0; /* between a vector and a nodal array, one way */
  PetscCall(AIJBytes(bench->problem.K, &bytes[PRODUCT_K]));
  PetscCall(AIJBytes(nodes->exact ? nodes->scalar : bench->A, &bytes[PRODUCT_A]));
  PetscCall(AIJBytes(bench->B, &bytes[PRODUCT_B]));
  bytes[STREAM] = 2.0 * STREAM_LENGTH * sizeof(PetscScalar);
  bytes[PRODUCT_K] += 2 * whole;
  bytes[PRODUCT_A] += nodes->exact ? 2 * (nodal + moves) : 2 * u;
  bytes[PRODUCT_BT] = bytes[PRODUCT_B] += whole;
  bytes[CYCLE]      = CycleBytes(cycle) + 2 * moves;
  bytes[BASIS_ADD]  = whole + (double)(m + n) * BASIS_VECTORS * sizeof(SaddleEntry);
  bytes[BASIS_DOTS] = whole + bytes[BASIS_ADD];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kernels take turns, as they do in a solve, so that none finds its matrix in the cache and all meet the same noise. */
static PetscErrorCode Measure(const Bench *bench)
{
  double bytes[NKERNELS], seconds[NKERNELS];

  PetscFunctionBeginUser;
  PetscCall(CountBytes(bench, bytes));
  for (int round = 0; round < ROUNDS; round++)
    for (int k = 0; k < NKERNELS; k++) {
      PetscLogDouble start, end;

      PetscCall(PetscTime(&start));
      PetscCall(Run(bench, (Kernel)k));
      PetscCall(PetscTime(&end));
      seconds[k] = round ? PetscMin(seconds[k], end - start) : end - start;
    }
  for (int k = 0; k < NKERNELS; k++)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-32s %6.0f MB %7.2f ms %6.1f GB/s %4.0f %%\n", names[k], bytes[k] / 1e6, 1e3 * seconds[k],
                          bytes[k] / seconds[k] / 1e9, 100 * bytes[k] / seconds[k] * seconds[STREAM] / bytes[STREAM]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  char        kind[32] = "cavity3d";
  PetscInt    cells    = 24;
  PetscMPIInt size;
  Bench       bench = {0};

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscSaddleRegisterAll());
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCheck(size == 1, PETSC_COMM_WORLD, PETSC_ERR_WRONG_MPI_SIZE, "This measures one core; run it on one rank");
  PetscCall(PetscOptionsGetString(NULL, NULL, "-problem", kind, sizeof(kind), NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &cells, NULL));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, cells, &bench.problem));
  PetscCall(SetUp(&bench));
  PetscCall(Measure(&bench));
  for (int i = 0; i < 2; i++) {
    PetscCall(VecDestroy(&bench.stream[i]));
    PetscCall(VecDestroy(&bench.whole[i]));
    PetscCall(VecDestroy(&bench.u[i]));
  }
  PetscCall(VecDestroy(&bench.p));
  PetscCall(SaddleBasisReset(&bench.basis));
  PetscCall(PCDestroy(&bench.multigrid));
  PetscCall(MatDestroy(&bench.A));
  PetscCall(MatDestroy(&bench.B));
  PetscCall(ProblemDestroy(&bench.problem));
  PetscCall(PetscFinalize());
  return 0;
}
