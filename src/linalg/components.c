/*
  Connected components of a distributed graph. Each rank merges what it sees by union-find; the smallest label of each piece then
  travels between neighbours, in as many rounds as the component is ranks across.
*/
#include "linalg/linalg.h"

#define MAX_MATS 2
#define UNWANTED (-1) /* below every index, so it spreads like a label */

/* The nodes are the owned columns, then the ghost columns of each matrix in turn. */
typedef struct {
  int        nmats;
  SaddleRows rows[MAX_MATS];
  PetscInt   ghostStart[MAX_MATS], nnodes, *parent, *buffer;
} Graph;

static PetscInt Node(const Graph *graph, int mat, PetscInt column)
{
  return column < graph->rows[0].n ? column : graph->ghostStart[mat] + column - graph->rows[0].n;
}

static inline PetscInt Root(PetscInt parent[], PetscInt node)
{
  while (parent[node] != node) node = parent[node] = parent[parent[node]];
  return node;
}

/* Joins the columns of a row, and returns their root, or -1. Most are known to be joined already. */
static inline PetscInt JoinRow(const Graph *graph, int mat, const SaddleRows rows, PetscInt row)
{
  PetscInt *parent = graph->parent, root = -1;

  for (int s = 0; s < rows.nparts; s++)
    for (PetscInt k = rows.part[s].i[row], end = rows.part[s].i[row + 1], offset = s ? graph->ghostStart[mat] : 0; k < end; k++) {
      PetscInt other = rows.part[s].j[k] + offset;

      if (parent[other] == root || SaddleValue(&rows, s, k) == 0) continue;
      other = Root(parent, other);
      if (root >= 0) parent[PetscMax(root, other)] = PetscMin(root, other);
      root = root < 0 ? other : PetscMin(root, other);
    }
  return root;
}

static inline PetscBool Disqualifies(const SaddleRows rows, PetscInt row, SaddleComponentKind kind)
{
  PetscScalar sum   = 0;
  PetscReal   size  = 0;
  PetscInt    count = 0;

  SaddleForEntries(&rows, row, s, k) {
    sum += SaddleValue(&rows, s, k);
    size += PetscAbsScalar(SaddleValue(&rows, s, k));
    if (kind == SADDLE_COMPONENTS_COUPLED && (count += SaddleValue(&rows, s, k) != 0) > 1) break;
  }
  return (PetscBool)(kind == SADDLE_COMPONENTS_COUPLED ? count <= 1 : PetscAbsScalar(sum) > SADDLE_CANCELLED * size);
}

/* Joins the columns of each row, and marks a column of each row that disqualifies its component. */
static void Join(const Graph *graph, int mat, SaddleComponentKind kind, PetscInt value[])
{
  const SaddleRows rows = graph->rows[mat];

  for (PetscInt i = 0; i < rows.m; i++) {
    const PetscInt root = JoinRow(graph, mat, rows, i);

    if (kind != SADDLE_COMPONENTS_ALL && Disqualifies(rows, i, kind)) value[root < 0 ? i : root] = UNWANTED;
  }
}

/* Gives every node the least value in its component. */
static PetscErrorCode Spread(Graph *graph, PetscInt value[])
{
  const PetscInt n = graph->rows[0].n;
  PetscInt       changed;

  PetscFunctionBegin;
  do {
    changed = 0;
    for (PetscInt v = 0; v < graph->nnodes; v++) value[graph->parent[v]] = PetscMin(value[graph->parent[v]], value[v]);
    for (PetscInt v = 0; v < graph->nnodes; v++) value[v] = value[graph->parent[v]];
    for (int mat = 0; mat < graph->nmats && graph->rows[mat].nparts > 1; mat++) {
      SaddleRows *rows = &graph->rows[mat];

      PetscCall(PetscArraycpy(graph->buffer, value, n));
      for (PetscInt c = n; c < SaddleWidth(rows); c++) graph->buffer[c] = value[Node(graph, mat, c)];
      PetscCall(SaddleRowsCollect(rows, MPIU_INT, graph->buffer, MPI_MIN));
      PetscCall(SaddleRowsShare(rows, MPIU_INT, graph->buffer));
      for (PetscInt c = 0; c < SaddleWidth(rows); c++) {
        if (graph->buffer[c] < value[Node(graph, mat, c)]) changed = 1;
        value[Node(graph, mat, c)] = graph->buffer[c];
      }
    }
    SaddleAllreduce(&changed, 1, MPIU_INT, MPI_MAX, SaddleComm(graph->rows[0].mat));
  } while (changed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleComponents(int nmats, const Mat mats[], SaddleComponentKind kind, PetscInt label[], PetscInt *count)
{
  Graph    graph = {.nmats = nmats};
  PetscInt n, first, *value, owned = 0, next;

  PetscFunctionBegin;
  for (int mat = 0; mat < nmats; mat++) PetscCall(SaddleRowsGet(mats[mat], &graph.rows[mat]));
  n = graph.nnodes = graph.rows[0].n;
  first            = graph.rows[0].firstColumn;
  for (int mat = 0; mat < nmats; mat++) {
    graph.ghostStart[mat] = graph.nnodes;
    graph.nnodes += graph.rows[mat].nghosts;
  }
  PetscCall(PetscMalloc3(graph.nnodes, &graph.parent, graph.nnodes, &graph.buffer, graph.nnodes, &value));
  for (PetscInt v = 0; v < graph.nnodes; v++) {
    graph.parent[v] = v;
    value[v]        = v < n ? first + v : PETSC_INT_MAX;
  }
  for (int mat = 0; mat < nmats; mat++) Join(&graph, mat, kind, value);
  for (PetscInt v = 0; v < graph.nnodes; v++) graph.parent[v] = Root(graph.parent, v);
  PetscCall(Spread(&graph, value));

  /* The owner of a component's first column gives it its number. */
  for (PetscInt v = 0; v < n; v++) owned += value[v] == first + v;
  PetscCallMPI(MPI_Scan(&owned, &next, 1, MPIU_INT, MPI_SUM, SaddleComm(mats[0])));
  next -= owned;
  for (PetscInt v = 0; v < graph.nnodes; v++)
    if (value[v] != UNWANTED) value[v] = v < n && value[v] == first + v ? next++ : PETSC_INT_MAX;
  PetscCall(Spread(&graph, value));
  PetscCall(PetscArraycpy(label, value, n));
  *count = owned;
  SaddleAllreduce(count, 1, MPIU_INT, MPI_SUM, SaddleComm(mats[0]));

  PetscCall(PetscFree3(graph.parent, graph.buffer, value));
  for (int mat = 0; mat < nmats; mat++) PetscCall(SaddleRowsRestore(&graph.rows[mat]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
