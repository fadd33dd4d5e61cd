/* The graph that is ordered. It has far fewer edges than the matrix has entries, so that ordering it costs little beside the elimination. */
#include "host/frontal/fronts.h"

static PetscErrorCode Allocate(size_t edges, SaddleGraph *graph)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(graph->n + 2, &graph->i));
  PetscCall(PetscMalloc1(edges + 1, &graph->j));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its rows come out ascending. */
static PetscErrorCode Transpose(const SaddleGraph *from, SaddleGraph *to)
{
  PetscFunctionBegin;
  PetscCall(Allocate((size_t)from->i[from->n], to));
  for (PetscInt k = 0; k < from->i[from->n]; k++) to->i[from->j[k] + 2]++;
  for (PetscInt v = 0; v < from->n; v++) to->i[v + 2] += to->i[v + 1];
  for (PetscInt v = 0; v < from->n; v++)
    for (PetscInt k = from->i[v]; k < from->i[v + 1]; k++) to->j[to->i[from->j[k] + 1]++] = v;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each vertex the columns of its rows, and the edges of `more` */
static PetscErrorCode Connect(const SaddleGraph *joined, const SaddleGraph *more, SaddleGraph *graph)
{
  const PetscInt *i = joined->matrix->part[0].i, *j = joined->matrix->part[0].j, *first = joined->first, *vertex = joined->vertex;
  PetscInt       *latest;
  ptrdiff_t       count = 0;

  PetscFunctionBegin;
  PetscCall(Allocate((size_t)i[joined->matrix->m] + (size_t)(more ? more->i[more->n] : graph->n), graph));
  PetscCall(PetscCalloc1(graph->n, &latest));
  for (PetscInt v = 0; v < graph->n; v++) {
    count = SaddleListOnce(v, v + 1, latest, graph->j, count);
    for (PetscInt k = i[first[v]], end = i[first[v + 1]]; k < end; k++) count = SaddleListOnce(vertex[j[k]], v + 1, latest, graph->j, count);
    for (PetscInt k = more ? more->i[v] : 0; more && k < more->i[v + 1]; k++) count = SaddleListOnce(more->j[k], v + 1, latest, graph->j, count);
    graph->i[v + 1] = (PetscInt)count;
  }
  PetscCall(PetscFree(latest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGraphCreate(const SaddleRows *matrix, SaddleGraph *graph)
{
  SaddleGraph reversed = {0}, own = {0};

  PetscFunctionBegin;
  *graph = (SaddleGraph){.matrix = matrix};
  PetscCall(PetscMalloc2(matrix->m + 1, &graph->first, matrix->m, &graph->vertex));
  PetscCall(SaddleRowsFindRuns(matrix, SADDLE_ALIKE_ROWS, &graph->n, graph->first));
  for (PetscInt v = 0; v < graph->n; v++)
    for (PetscInt row = graph->first[v]; row < graph->first[v + 1]; row++) graph->vertex[row] = v;
  own.n = reversed.n = graph->n;
  PetscCall(Connect(graph, NULL, &own));
  PetscCall(Transpose(&own, &reversed));
  PetscCall(SaddleGraphReset(&own));
  PetscCall(Connect(graph, &reversed, &own));
  PetscCall(SaddleGraphReset(&reversed));
  PetscCall(Transpose(&own, graph));
  PetscCall(SaddleGraphReset(&own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The pattern is taken without its diagonal, or PETSc would order rows with the same columns as one, of the weight of one. */
static PetscErrorCode Order(PetscInt n, const PetscInt i[], const PetscInt j[], MatOrderingType type, PetscInt order[])
{
  const PetscInt *indices;
  PetscInt       *starts, *columns, count = 0;
  PetscScalar    *unread;
  IS              orders[2];
  Mat             pattern;

  PetscFunctionBegin;
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc3(n + 1, &starts, i[n] + 1, &columns, i[n] + 1, &unread));
  for (PetscInt row = 0; row < n; row++) {
    starts[row] = count;
    for (PetscInt k = i[row]; k < i[row + 1]; k++) count += (columns[count] = j[k]) != row;
  }
  starts[n] = count;
  PetscCall(MatCreateSeqAIJWithArrays(PETSC_COMM_SELF, n, n, starts, columns, unread, &pattern));
  PetscCall(MatGetOrdering(pattern, type, &orders[0], &orders[1]));
  PetscCall(ISGetIndices(orders[0], &indices));
  PetscCall(PetscArraycpy(order, indices, n));
  PetscCall(ISRestoreIndices(orders[0], &indices));
  for (int t = 0; t < 2; t++) PetscCall(ISDestroy(&orders[t]));
  PetscCall(MatDestroy(&pattern));
  PetscCall(PetscFree3(starts, columns, unread));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Minimum degree fills several times as much if it does not know the vertices' weights, so it gets the rows, and a vertex comes with its last.
  PETSc's own nested dissection, by level sets, stands in for a package that it lacks.
*/
PetscErrorCode SaddleGraphOrder(const SaddleGraph *graph, PetscBool dissect, PetscInt order[])
{
  const SaddleRows *matrix = graph->matrix;
  PetscInt         *rows, *seen, count = 0;

  PetscFunctionBegin;
  if (dissect || !PetscDefined(HAVE_SUITESPARSE))
    PetscFunctionReturn(Order(graph->n, graph->i, graph->j, dissect && PetscDefined(HAVE_METIS) ? MATORDERINGMETISND : MATORDERINGND, order));
  PetscCall(PetscCalloc2(matrix->m, &rows, graph->n, &seen));
  PetscCall(Order(matrix->m, matrix->part[0].i, matrix->part[0].j, MATORDERINGAMD, rows));
  for (PetscInt r = 0; r < matrix->m; r++) {
    const PetscInt v = graph->vertex[rows[r]];

    if (++seen[v] == graph->first[v + 1] - graph->first[v]) order[count++] = v;
  }
  PetscCall(PetscFree2(rows, seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGraphReset(SaddleGraph *graph)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(graph->first, graph->vertex));
  PetscCall(PetscFree(graph->i));
  PetscCall(PetscFree(graph->j));
  PetscFunctionReturn(PETSC_SUCCESS);
}
