/* The levels of multigrid by plain aggregation. Piecewise constants need a W-cycle to keep their rate on many levels (Notay, ETNA 37, 2010). */
#include <petsc/private/hashmapij.h>
#include "linalg/aggregate.h"
#include "pc/multigrid/levels.h"

/*
  Each field is aggregated by its own block, and all are smoothed together (Lin and Shadid, JCP 229, 2010). Piecewise constants double both the
  diffusion and the stabilisation on each level, as a coarser mesh would, so the coarse systems are stable too. The labels become the next level's.
*/
static PetscErrorCode AggregateFields(Mat aij, PetscReal strength, PetscInt label[], SaddleAggregates *aggregates)
{
  PetscInt *fine;

  PetscFunctionBegin;
  PetscCall(SaddleAggregate(aij, label, strength, aggregates));
  PetscCall(PetscMalloc1(aggregates->n, &fine));
  PetscCall(PetscArraycpy(fine, label, aggregates->n));
  for (PetscInt i = 0; i < aggregates->n; i++)
    if (aggregates->of[i] >= 0) label[aggregates->of[i]] = fine[i];
  PetscCall(PetscFree(fine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G^T diag(A) G, in which a node is tied most strongly across its stiffest edges */
static PetscErrorCode AggregateNodes(Mat A, Mat G, PetscReal strength, SaddleAggregates *nodes)
{
  Mat weighted, graph;
  Vec d;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, &d, NULL));
  PetscCall(MatGetDiagonal(A, d));
  PetscCall(MatDuplicate(G, MAT_COPY_VALUES, &weighted));
  PetscCall(MatDiagonalScale(weighted, d, NULL));
  PetscCall(MatTransposeMatMult(G, weighted, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &graph));
  PetscCall(SaddleAggregate(graph, NULL, strength, nodes));
  PetscCall(MatDestroy(&graph));
  PetscCall(MatDestroy(&weighted));
  PetscCall(VecDestroy(&d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *G becomes the next level's gradient, so that each level keeps its gradients in the null space (Reitzinger and Schoeberl, NLAA 9, 2002).
   Two ranks may each make an edge between the same aggregates. */
static PetscErrorCode AggregateEdges(Mat A, PetscReal strength, Mat *G, SaddleAggregates *edges)
{
  SaddleAggregates nodes;
  SaddleRows       rows;
  SaddleBuilder    builder;
  PetscHMapIJ      numbers;
  PetscHashIJKey  *ends;
  PetscInt         first, *node;

  PetscFunctionBegin;
  PetscCall(AggregateNodes(A, *G, strength, &nodes));
  PetscCall(SaddleRowsGet(*G, &rows));
  PetscCall(PetscMalloc2(SaddleWidth(&rows), &node, rows.m, &ends));
  PetscCallMPI(MPI_Scan(&nodes.count, &first, 1, MPIU_INT, MPI_SUM, SaddleComm(A)));
  for (PetscInt i = 0; i < rows.n; i++) node[i] = nodes.of[i] < 0 ? -1 : first - nodes.count + nodes.of[i];
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, node));
  PetscCall(SaddleAggregatesCreate(rows.m, edges));
  PetscCall(PetscHMapIJCreate(&numbers));
  for (PetscInt e = 0; e < rows.m; e++) {
    PetscInt       end[2] = {-1, -1}; /* tail and head; all fixed nodes count as one */
    PetscHashIJKey key;

    SaddleForEntries(&rows, e, s, k) end[PetscRealPart(SaddleValue(&rows, s, k)) > 0] = node[SaddleColumn(&rows, s, k)];
    if (end[0] == end[1]) continue;
    key            = (PetscHashIJKey){PetscMin(end[0], end[1]), PetscMax(end[0], end[1])};
    edges->sign[e] = end[1] > end[0] ? 1 : -1;
    PetscCall(PetscHMapIJGet(numbers, key, &edges->of[e]));
    if (edges->of[e] >= 0) continue;
    ends[edges->of[e] = edges->count++] = key;
    PetscCall(PetscHMapIJSet(numbers, key, edges->of[e]));
  }
  PetscCall(SaddleRowsRestore(&rows));
  PetscCall(MatDestroy(G));
  PetscCall(SaddleBuilderBegin(A, edges->count, nodes.count, (PetscInt[]){2 * edges->count, 2 * edges->count}, &builder));
  for (PetscInt e = 0; e < edges->count; e++) {
    if (ends[e].i >= 0) SaddleBuilderAdd(&builder, ends[e].i, -1);
    SaddleBuilderAdd(&builder, ends[e].j, 1);
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, G));
  PetscCall(PetscHMapIJDestroy(&numbers));
  PetscCall(PetscFree2(node, ends));
  PetscCall(SaddleAggregatesDestroy(&nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves level->P and *coarse NULL if the aggregates are too small to be of use. */
static PetscErrorCode Coarsen(Mat A, PetscReal strength, PetscInt label[], Mat *gradient, SaddleLevel *level, Mat *coarse)
{
  SaddleAggregates aggregates;
  PetscInt         count;

  PetscFunctionBegin;
  PetscCall(*gradient ? AggregateEdges(A, strength, gradient, &aggregates) : AggregateFields(A, strength, label, &aggregates));
  count = aggregates.count;
  SaddleAllreduce(&count, 1, MPIU_INT, MPI_SUM, SaddleComm(A));
  if (count && (double)count < SADDLE_SLOWEST_AGGREGATION * level->rows) {
    PetscCall(SaddleAggregatesGalerkin(&aggregates, A, coarse));
    PetscCall(SaddleAggregatesCreateMat(&aggregates, A, &level->P));
  }
  PetscCall(SaddleAggregatesDestroy(&aggregates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBuildAggregatedLevels(Mat aij, const SaddleAggregationParameters *parameters, const PetscInt labels[], Mat finestGradient,
                                           SaddleCycle *cycle, PetscBool *failed)
{
  const SaddleILUParameters complete = {
      .fill = SADDLE_ILU_ALL, .overlap = SADDLE_ILU_ALL, .growth = SADDLE_ILU_ALL, .negativeLast = parameters->smoother.negativeLast};
  Mat         A = NULL, gradient = NULL;
  double      above = 0; /* the entries of the level before */
  PetscInt    n, *label;
  PetscMPIInt size, bad;

  PetscFunctionBegin;
  *failed = PETSC_FALSE;
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &size));
  PetscCall(MatGetLocalSize(aij, &n, NULL));
  PetscCall(PetscCalloc1(n, &label));
  if (labels) PetscCall(PetscArraycpy(label, labels, n));
  PetscCall(SaddleMatKeep(&A, aij));
  PetscCall(SaddleMatKeep(&gradient, finestGradient));
  while (A) {
    SaddleLevel level  = {.weight = parameters->weight, .onlyAfter = (PetscBool)!parameters->presmooth};
    Mat         coarse = NULL;
    MatInfo     info;
    bool        exact;

    PetscCall(MatGetSize(A, &n, NULL));
    PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
    exact         = n <= PetscMax(parameters->coarsest, cycle->nlevels ? SADDLE_AGGREGATES_PER_RANK * size : 0);
    level.name    = exact ? "LU" : "ILU";
    level.rows    = (double)n;
    level.entries = info.nz_used;
    level.twice   = (PetscBool)(!exact && parameters->revisit * level.entries <= above && cycle->nlevels);
    above         = level.entries;
    PetscCall(SaddleCreateSchwarz(A, exact ? &complete : &parameters->smoother, &level.smoother, failed));
    if (!exact && cycle->nlevels + 1 < parameters->levels) PetscCall(Coarsen(A, parameters->strength, label, &gradient, &level, &coarse));
    PetscCall(SaddleCycleAddLevel(cycle, &level));
    PetscCall(MatDestroy(&A));
    A = coarse;
  }
  PetscCall(MatDestroy(&gradient));
  PetscCall(PetscFree(label));
  bad = *failed;
  SaddleAllreduce(&bad, 1, MPI_INT, MPI_MAX, SaddleComm(aij));
  *failed = (PetscBool)bad;
  PetscFunctionReturn(PETSC_SUCCESS);
}
