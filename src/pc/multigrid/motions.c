#include "pc/multigrid/motions.h"
#include "linalg/aggregate.h"
#include "pc/factor.h"

/* The motions on the local columns of A. Each rank cuts its own rows into pieces. */
typedef struct {
  SaddleRows   A;
  PetscInt     count, npieces, first; /* of the vectors, and of this rank's pieces */
  PetscInt    *piece;                 /* its global number, or -1 */
  PetscReal   *z;                     /* `count` for each column */
  PetscScalar *diagonal;              /* 0 in a decoupled row */
} Pieces;

#define NodeOf(A, row, directions) (((A)->firstRow % (directions) + (row)) / (directions))

/* The traces of the blocks between this rank's nodes */
static PetscErrorCode CreateNodeGraph(const Pieces *p, int directions, Mat *graph)
{
  const SaddleRows *A = &p->A;
  const PetscInt    n = A->m ? NodeOf(A, A->m - 1, directions) + 1 : 0;
  PetscInt         *list, *latest, *slot; /* a row's node times SADDLE_MAX_DIRECTIONS, plus its direction */
  PetscScalar      *sum;
  SaddleBuilder     builder;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(n + 1, &list, n, &latest, n, &sum, A->m, &slot));
  for (PetscInt row = 0; row < A->m; row++) slot[row] = NodeOf(A, row, directions) * SADDLE_MAX_DIRECTIONS + (A->firstRow + row) % directions;
  PetscCall(SaddleBuilderBegin(A->part[0].mat, n, n, (PetscInt[]){A->part[0].i[A->m] / directions, 0}, &builder));
  for (PetscInt node = 0, row = 0; node < n; node++) {
    ptrdiff_t count = 0;

    for (; row < A->m && slot[row] / SADDLE_MAX_DIRECTIONS == node; row++)
      for (PetscInt k = A->part[0].i[row]; k < A->part[0].i[row + 1]; k++) {
        const PetscInt other = slot[A->part[0].j[k]];

        if ((other - slot[row]) % SADDLE_MAX_DIRECTIONS) continue;
        count = SaddleListOnce(other / SADDLE_MAX_DIRECTIONS, node + 1, latest, list, count);
        sum[other / SADDLE_MAX_DIRECTIONS] += A->part[0].a[k];
      }
    PetscCall(SaddleBuilderReserve(&builder, (PetscInt)count));
    for (ptrdiff_t l = 0; l < count; sum[list[l++]] = 0) SaddleBuilderAdd(&builder, list[l], sum[list[l]]);
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, graph));
  PetscCall(PetscFree4(list, latest, sum, slot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Aggregates of aggregates, until they are few enough or would vanish */
static PetscErrorCode Cut(Pieces *p, int directions)
{
  const SaddleRows *A = &p->A;
  PetscInt          N;
  Mat               graph, coarse;

  PetscFunctionBegin;
  PetscCall(MatGetSize(A->mat, &N, NULL));
  PetscCall(CreateNodeGraph(p, directions, &graph));
  PetscCall(MatGetSize(graph, &p->npieces, NULL));
  for (PetscInt row = 0; row < A->m; row++) p->piece[row] = p->diagonal[row] != 0 ? NodeOf(A, row, directions) : -1;
  while (p->npieces > 1 && (double)(p->count * p->npieces) > (double)A->m * fmin(SADDLE_MOTIONS_SHARE, SADDLE_SMALL_ROWS / (double)N)) {
    SaddleAggregates aggregates;
    bool             shrinks;

    PetscCall(SaddleAggregate(graph, NULL, SADDLE_MOTIONS_STRENGTH, &aggregates));
    PetscCall(SaddleAggregatesGalerkin(&aggregates, graph, &coarse));
    shrinks = aggregates.count && aggregates.count < p->npieces;
    for (PetscInt row = 0; row < A->m; row++)
      if (p->piece[row] >= 0) p->piece[row] = shrinks ? aggregates.of[p->piece[row]] : 0;
    p->npieces = shrinks ? aggregates.count : 1;
    PetscCall(SaddleAggregatesDestroy(&aggregates));
    PetscCall(MatDestroy(&graph));
    graph = coarse;
  }
  PetscCall(MatDestroy(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On each piece, in the inner product of A's diagonal. A vector that adds nothing there becomes 0. */
static PetscErrorCode Orthonormalize(const Pieces *p)
{
  const PetscInt n = p->count;
  PetscReal(*sums)[2];

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(p->npieces, &sums));
  for (PetscInt v = 0; v < n; v++)
    for (PetscInt w = -1; w <= v; w++) { /* the first round takes the norm as it was */
      for (PetscInt i = 0; i < p->npieces; i++) sums[i][w >= 0] = 0;
      for (PetscInt row = 0; row < p->A.m; row++)
        if (p->piece[row] >= 0) sums[p->piece[row]][w >= 0] += PetscAbsScalar(p->diagonal[row]) * p->z[row * n + v] * p->z[row * n + (w < 0 ? v : w)];
      for (PetscInt row = 0; row < p->A.m && w >= 0; row++) {
        const PetscReal *sum = p->piece[row] >= 0 ? sums[p->piece[row]] : NULL;

        if (sum && w < v) p->z[row * n + v] -= sum[1] * p->z[row * n + w];
        else p->z[row * n + v] *= sum && sum[1] > SADDLE_NEGLIGIBLE * sum[0] ? 1 / PetscSqrtReal(sum[1]) : 0;
      }
    }
  PetscCall(PetscFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Z, or A Z, which vanishes within a piece. A row meets few pieces, and mostly the same as in its last entry. */
static PetscErrorCode Build(const Pieces *p, PetscBool product, Mat *mat)
{
  const SaddleRows *A = &p->A;
  const PetscInt    n = p->count;
  PetscInt         *met, longest = 1;
  PetscScalar      *sums;
  SaddleBuilder     builder;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < A->m; row++) longest = PetscMax(longest, SaddleRowLength(A, row));
  PetscCall(PetscMalloc2(longest + 1, &met, (longest + 1) * n, &sums));
  PetscCall(SaddleBuilderBegin(A->mat, A->m, n * p->npieces, (PetscInt[]){(1 + 3 * product) * n * A->m, 0}, &builder));
  for (PetscInt row = 0; row < A->m; row++) {
    const PetscReal noise = SADDLE_CANCELLED * PetscSqrtReal(PetscAbsScalar(p->diagonal[row]));
    PetscInt        count = !product && p->piece[row] >= 0, l = 0;

    met[0] = count ? p->piece[row] : -1;
    for (PetscInt v = 0; v < n * count; v++) sums[v] = p->z[row * n + v];
    SaddleForEntries(A, row, s, k) {
      const PetscInt c = SaddleColumn(A, s, k);

      if (!product) break;
      if (p->piece[c] < 0) continue;
      if (met[l] != p->piece[c])
        for (l = 0, met[count] = p->piece[c]; met[l] != p->piece[c];) l++;
      for (PetscInt v = 0; v < n && l == count; v++) sums[l * n + v] = 0;
      count += l == count;
      for (PetscInt v = 0; v < n; v++) sums[l * n + v] += SaddleValue(A, s, k) * p->z[c * n + v];
    }
    PetscCall(SaddleBuilderReserve(&builder, n * count));
    for (l = 0; l < n * count; l++)
      if (PetscAbsScalar(sums[l]) > product * noise) SaddleBuilderAdd(&builder, met[l / n] * n + l % n, sums[l]);
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, mat));
  PetscCall(PetscFree2(met, sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSpace(SaddleMotions *motions, Mat aij, int directions)
{
  const PetscScalar *values;
  const Vec         *vectors;
  MatNullSpace       near;
  PetscBool          constant;
  PetscInt           given;
  MPI_Datatype       unit;
  Pieces             p = {0};

  PetscFunctionBegin;
  PetscCall(MatGetNearNullSpace(aij, &near));
  PetscCall(MatNullSpaceGetVecs(near, &constant, &given, &vectors));
  p.count = given + constant;
  if (!p.count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleRowsGet(aij, &p.A));
  PetscCall(PetscCalloc3(SaddleWidth(&p.A), &p.piece, SaddleWidth(&p.A) * p.count, &p.z, p.A.m, &p.diagonal));
  PetscCall(SaddleMatGetDiagonal(aij, motions->r));
  PetscCall(VecGetArrayRead(motions->r, &values));
  for (PetscInt row = 0; row < p.A.m; row++) p.diagonal[row] = SaddleRowIsDecoupled(&p.A, row, &p.diagonal[row]) ? 0 : values[row];
  PetscCall(VecRestoreArrayRead(motions->r, &values));
  for (PetscInt row = 0; row < p.A.m && constant; row++) p.z[row * p.count + given] = 1;
  for (PetscInt v = 0; v < given; v++) {
    PetscCall(VecGetArrayRead(vectors[v], &values));
    for (PetscInt row = 0; row < p.A.m; row++) p.z[row * p.count + v] = PetscRealPart(values[row]);
    PetscCall(VecRestoreArrayRead(vectors[v], &values));
  }
  PetscCall(Cut(&p, directions));
  PetscCall(Orthonormalize(&p));
  PetscCallMPI(MPI_Scan(&p.npieces, &p.first, 1, MPIU_INT, MPI_SUM, SaddleComm(aij)));
  for (PetscInt row = 0; row < p.A.m; row++) p.piece[row] += p.piece[row] >= 0 ? p.first - p.npieces : 0;
  PetscCall(SaddleCreateUnit((int)p.count, MPIU_REAL, &unit));
  PetscCall(SaddleRowsShare(&p.A, unit, p.z));
  PetscCall(SaddleRowsShare(&p.A, MPIU_INT, p.piece));
  PetscCall(SaddleDestroyUnit((int)p.count, &unit));
  PetscCall(Build(&p, PETSC_FALSE, &motions->Z));
  PetscCall(Build(&p, PETSC_TRUE, &motions->AZ));
  PetscCall(PetscFree3(p.piece, p.z, p.diagonal));
  PetscCall(SaddleRowsRestore(&p.A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shift is for bodies that float, and for the vectors that have become 0. If A is indefinite, the cycle does without the space. */
PetscErrorCode SaddleMotionsSetUp(SaddleMotions *motions, PC parent, Mat aij, int directions)
{
  PCFailedReason failure;
  Mat            product, shifted;

  PetscFunctionBegin;
  PetscCall(SaddleMotionsReset(motions));
  PetscCall(MatCreateVecs(aij, &motions->r, NULL));
  PetscCall(CreateSpace(motions, aij, directions));
  if (!motions->Z) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(motions->Z, &motions->b, NULL));
  PetscCall(VecDuplicate(motions->b, &motions->x));
  PetscCall(VecDuplicate(motions->b, &motions->y));
  PetscCall(VecSet(motions->b, SADDLE_PRIMAL_SHIFT));
  PetscCall(MatTransposeMatMult(motions->Z, motions->AZ, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &product));
  PetscCall(SaddleMatAddDiagonal(product, motions->b, &shifted));
  PetscCall(SaddlePCCreateChild(parent, PCSADDLEFACTOR, &motions->solver));
  PetscCall(PCAppendOptionsPrefix(motions->solver, "motions_"));
  PetscCall(PCSaddleFactorSetKind(motions->solver, SADDLE_FACTOR_CHOLESKY, PETSC_TRUE));
  PetscCall(PCSaddleFactorSetFrontal(motions->solver, PETSC_TRUE));
  PetscCall(PCSetOperators(motions->solver, shifted, shifted));
  PetscCall(PCSetUp(motions->solver));
  PetscCall(SaddlePCGetFailure(motions->solver, &failure));
  PetscCall(MatDestroy(&product));
  PetscCall(MatDestroy(&shifted));
  if (failure) PetscCall(SaddleMotionsReset(motions));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMotionsBefore(const SaddleMotions *motions, Vec b)
{
  PetscFunctionBegin;
  PetscCall(MatMultTranspose(motions->Z, b, motions->b));
  PetscCall(PCApply(motions->solver, motions->b, motions->x));
  PetscCall(MatMult(motions->AZ, motions->x, motions->r));
  PetscCall(VecAYPX(motions->r, -1, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMotionsAfter(const SaddleMotions *motions, Vec x)
{
  PetscFunctionBegin;
  PetscCall(MatMultHermitianTranspose(motions->AZ, x, motions->y));
  PetscCall(VecAYPX(motions->y, -1, motions->b));
  PetscCall(PCApply(motions->solver, motions->y, motions->x));
  PetscCall(MatMultAdd(motions->Z, motions->x, x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMotionsReset(SaddleMotions *motions)
{
  Vec *const vectors[] = {&motions->r, &motions->b, &motions->x, &motions->y};

  PetscFunctionBegin;
  PetscCall(MatDestroy(&motions->Z));
  PetscCall(MatDestroy(&motions->AZ));
  PetscCall(PCDestroy(&motions->solver));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
