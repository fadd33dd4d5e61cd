/*
  A row is the sum of one row of each adjacent cell's matrix, gathered in a stencil of 5^dim nodes.
  Two dimensions are treated as three, with a single layer of nodes and constant basis functions along the last axis.
*/
#include "flow.h"
#include "geometry.h"
#include "rows.h"

enum {
  MAX_POINTS = 27, /* nodes of a cell, and as many Gauss points */
  MAX_FIELDS = 4,  /* the velocity's components, then the pressure */
  WIDTH      = 5
};

typedef struct {
  PetscInt at[3];
} Node;

/* One test function against every unknown of a cell. */
typedef struct {
  PetscReal entries[MAX_POINTS][MAX_FIELDS], load;
} CellRow;

typedef struct {
  const Flow *flow;
  PetscInt    dim, nodes[3], points;
  PetscReal   h[3], negligible;
  Node        offset[MAX_POINTS];                                               /* of a cell's nodes from its first */
  PetscReal   weight[MAX_POINTS], abscissa[MAX_POINTS][3];                      /* the quadrature rule, on the unit cell */
  PetscReal   phi[MAX_POINTS][MAX_POINTS], gradient[MAX_POINTS][MAX_POINTS][3]; /* Q2 basis, by Gauss point and node */
  PetscReal   psi[MAX_POINTS][MAX_POINTS];                                      /* Q1 basis; zero for nodes that are not vertices */
  CellRow     uniform[MAX_POINTS][MAX_FIELDS];                                  /* every cell's matrix, if the coefficients are constant */
} Grid;

typedef void (*CellFunction)(const Grid *grid, Node corner, PetscInt test, PetscInt field, CellRow *row);

/* ---- Numbering ---- */

static PetscBool IsVertex(Node node)
{
  return (PetscBool)(((node.at[0] | node.at[1] | node.at[2]) & 1) == 0);
}

static PetscInt VerticesBefore(const Grid *grid, Node node)
{
  const PetscInt line = (grid->nodes[2] + 1) / 2, plane = line * ((grid->nodes[1] + 1) / 2);
  PetscInt       count = plane * ((node.at[0] + 1) / 2);

  if (node.at[0] & 1) return count;
  count += line * ((node.at[1] + 1) / 2);
  return node.at[1] & 1 ? count : count + (node.at[2] + 1) / 2;
}

static PetscInt FirstUnknown(const Grid *grid, Node node)
{
  return grid->dim * ((node.at[0] * grid->nodes[1] + node.at[1]) * grid->nodes[2] + node.at[2]) + VerticesBefore(grid, node);
}

static Node NodeNumbered(const PetscInt extent[], PetscInt number)
{
  return (Node){{number / (extent[1] * extent[2]), number / extent[2] % extent[1], number % extent[2]}};
}

/* FirstUnknown() increases along each axis, so bisection inverts it. */
static Node NodeOfUnknown(const Grid *grid, PetscInt index)
{
  Node node = {{0, 0, 0}};

  for (PetscInt axis = 0; axis < grid->dim; axis++) {
    for (PetscInt end = grid->nodes[axis]; end - node.at[axis] > 1;) {
      Node middle = node;

      middle.at[axis] = (node.at[axis] + end) / 2;
      if (FirstUnknown(grid, middle) <= index) node = middle;
      else end = middle.at[axis];
    }
  }
  return node;
}

static PetscBool IsFixed(const Grid *grid, Node node)
{
  for (PetscInt axis = 0; axis < grid->dim; axis++)
    if (node.at[axis] == 0 || (node.at[axis] == grid->nodes[axis] - 1 && !grid->flow->open[axis])) return PETSC_TRUE;
  return PETSC_FALSE;
}

static void Locate(const Grid *grid, Node node, PetscReal x[])
{
  const Flow *flow = grid->flow;

  for (PetscInt axis = 0; axis < grid->dim; axis++)
    x[axis] = flow->lower[axis] + (flow->upper[axis] - flow->lower[axis]) * (PetscReal)node.at[axis] / (PetscReal)(grid->nodes[axis] - 1);
}

static PetscReal NodalValue(const Grid *grid, FlowField function, Node node, PetscInt field)
{
  PetscReal x[3] = {0}, values[MAX_FIELDS] = {0};

  Locate(grid, node, x);
  if (function) function(x, values);
  return values[field];
}

/* ---- One cell ---- */

static FlowCoefficients CoefficientsAt(const Grid *grid, Node corner, PetscInt point)
{
  const Flow      *flow = grid->flow;
  FlowCoefficients at   = {.viscosity = flow->viscosity};
  PetscReal        x[3] = {0};

  for (PetscInt axis = 0; axis < grid->dim; axis++)
    x[axis] = flow->lower[axis] + grid->h[axis] * (0.5 * (PetscReal)corner.at[axis] + grid->abscissa[point][axis]);
  if (flow->coefficients) flow->coefficients(x, &at);
  return at;
}

static PetscReal Dot(const PetscReal a[], const PetscReal b[])
{
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static void MomentumRow(const Grid *grid, Node corner, PetscInt test, PetscInt field, CellRow *row)
{
  for (PetscInt q = 0; q < grid->points; q++) {
    const FlowCoefficients at = CoefficientsAt(grid, corner, q);
    const PetscReal        w = grid->weight[q], v = grid->phi[q][test], *dv = grid->gradient[q][test];

    row->load += w * at.force[field] * v;
    for (PetscInt k = 0; k < grid->points; k++) {
      const PetscReal *du = grid->gradient[q][k];

      row->entries[k][field] += w * (at.viscosity * Dot(du, dv) + Dot(at.wind, du) * v + grid->flow->inertia * (grid->phi[q][k] * v));
      for (PetscInt c = 0; grid->flow->strain && c < grid->dim; c++) row->entries[k][c] += w * at.viscosity * (du[field] * dv[c]);
      row->entries[k][grid->dim] -= w * grid->psi[q][k] * dv[field];
    }
  }
}

static void ContinuityRow(const Grid *grid, PetscInt test, CellRow *row)
{
  for (PetscInt q = 0; q < grid->points; q++)
    for (PetscInt k = 0; k < grid->points; k++)
      for (PetscInt c = 0; c < grid->dim; c++) row->entries[k][c] -= grid->weight[q] * grid->psi[q][test] * grid->gradient[q][k][c];
}

static void CellSystemRow(const Grid *grid, Node corner, PetscInt test, PetscInt field, CellRow *row)
{
  if (field == grid->dim) ContinuityRow(grid, test, row);
  else MomentumRow(grid, corner, test, field, row);
}

static void CellUniformRow(const Grid *grid, PETSC_UNUSED Node corner, PetscInt test, PetscInt field, CellRow *row)
{
  *row = grid->uniform[test][field];
}

static void CellMassRow(const Grid *grid, Node corner, PetscInt test, PetscInt field, CellRow *row)
{
  for (PetscInt q = 0; q < grid->points; q++) {
    const PetscReal w = grid->weight[q] / CoefficientsAt(grid, corner, q).viscosity;

    for (PetscInt k = 0; k < grid->points; k++) row->entries[k][field] += w * (grid->psi[q][k] * grid->psi[q][test]);
  }
}

/* The bases are products of Lagrange polynomials on 0, 1/2, 1 and on 0, 1; the rule is that of three Gauss points on each axis. */
static void Tabulate(Grid *grid, PetscInt q, PetscInt k)
{
  PetscReal value[3] = {1, 1, 1}, slope[3] = {0, 0, 0};

  grid->psi[q][k] = 1;
  for (PetscInt axis = 0; axis < grid->dim; axis++) {
    const PetscReal t             = grid->abscissa[q][axis];
    const PetscReal quadratic[3]  = {(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)};
    const PetscReal derivative[3] = {4 * t - 3, 4 - 8 * t, 4 * t - 1}, linear[3] = {1 - t, 0, t};
    const PetscInt  which = grid->offset[k].at[axis];

    value[axis] = quadratic[which];
    slope[axis] = derivative[which] / grid->h[axis];
    grid->psi[q][k] *= linear[which];
  }
  grid->phi[q][k] = value[0] * value[1] * value[2];
  for (PetscInt axis = 0; axis < 3; axis++) grid->gradient[q][k][axis] = slope[axis] * value[(axis + 1) % 3] * value[(axis + 2) % 3];
}

static PetscErrorCode GridCreate(MPI_Comm comm, const Flow *flow, Grid **created)
{
  const PetscInt  extent[3] = {3, 3, flow->dim == 3 ? 3 : 1};
  const PetscReal spread = PetscSqrtReal(0.15), abscissa[3] = {0.5 - spread, 0.5, 0.5 + spread}, weight[3] = {5. / 18, 8. / 18, 5. / 18};
  double          nodes = 1, vertices = 1;
  Grid           *grid;

  PetscFunctionBeginUser;
  PetscCheck(flow->dim == 2 || flow->dim == 3, comm, PETSC_ERR_ARG_OUTOFRANGE, "A flow has two or three dimensions");
  for (PetscInt axis = 0; axis < flow->dim; axis++) {
    nodes *= 2 * (double)flow->cells[axis] + 1;
    vertices *= (double)flow->cells[axis] + 1;
  }
  PetscCall(RowsCheckCount(comm, (double)flow->dim * nodes + vertices));
  PetscCall(PetscNew(&grid));
  grid->flow     = flow;
  grid->dim      = flow->dim;
  grid->points   = extent[0] * extent[1] * extent[2];
  grid->nodes[2] = 1;
  for (PetscInt axis = 0; axis < grid->dim; axis++) {
    grid->nodes[axis] = 2 * flow->cells[axis] + 1;
    grid->h[axis]     = (flow->upper[axis] - flow->lower[axis]) / (PetscReal)flow->cells[axis];
  }
  /* Many integrals vanish, and quadrature leaves rounding errors of this size in their place. */
  grid->negligible = 100 * PETSC_MACHINE_EPSILON * (grid->dim == 3 ? grid->h[0] : 1);
  for (PetscInt q = 0; q < grid->points; q++) {
    grid->offset[q] = NodeNumbered(extent, q);
    grid->weight[q] = 1;
    for (PetscInt axis = 0; axis < grid->dim; axis++) {
      grid->abscissa[q][axis] = abscissa[grid->offset[q].at[axis]];
      grid->weight[q] *= weight[grid->offset[q].at[axis]] * grid->h[axis];
    }
  }
  for (PetscInt q = 0; q < grid->points; q++)
    for (PetscInt k = 0; k < grid->points; k++) Tabulate(grid, q, k);
  for (PetscInt k = 0; k < grid->points; k++)
    for (PetscInt field = 0; field <= grid->dim; field++) CellSystemRow(grid, grid->offset[0], k, field, &grid->uniform[k][field]);
  *created = grid;
  PetscFunctionReturn(0);
}

/* ---- One row ---- */

typedef struct {
  PetscReal entries[WIDTH * WIDTH * WIDTH][MAX_FIELDS], load;
  PetscInt  extent[3], size;
  Node      origin;
} Stencil;

/* The stencil covers exactly the cells that touch the node. */
static void Gather(const Grid *grid, CellFunction function, Node node, PetscInt field, Stencil *stencil)
{
  PetscInt cells[3];

  for (PetscInt axis = 0; axis < 3; axis++) {
    const PetscInt reach = node.at[axis] & 1 ? 1 : 2;

    stencil->origin.at[axis] = PetscMax(node.at[axis] - reach, 0);
    stencil->extent[axis]    = PetscMin(node.at[axis] + reach + 1, grid->nodes[axis]) - stencil->origin.at[axis];
    cells[axis]              = PetscMax(stencil->extent[axis] / 2, 1);
  }
  stencil->size = stencil->extent[0] * stencil->extent[1] * stencil->extent[2];
  stencil->load = 0;
  for (PetscInt k = 0; k < stencil->size; k++)
    for (PetscInt c = 0; c < MAX_FIELDS; c++) stencil->entries[k][c] = 0;

  for (PetscInt cell = 0; cell < cells[0] * cells[1] * cells[2]; cell++) {
    const Node position = NodeNumbered(cells, cell);
    Node       corner   = stencil->origin;
    PetscInt   test     = 0;
    CellRow    row      = {.load = 0};

    for (PetscInt axis = 0; axis < grid->dim; axis++) {
      corner.at[axis] += 2 * position.at[axis];
      test = 3 * test + node.at[axis] - corner.at[axis];
    }
    function(grid, corner, test, field, &row);
    stencil->load += row.load;
    for (PetscInt k = 0; k < grid->points; k++) {
      PetscInt place = 0;

      for (PetscInt axis = 0; axis < 3; axis++) place = place * stencil->extent[axis] + 2 * position.at[axis] + grid->offset[k].at[axis];
      for (PetscInt c = 0; c < MAX_FIELDS; c++) stencil->entries[place][c] += row.entries[k][c];
    }
  }
}

static Node StencilNode(const Stencil *stencil, PetscInt place)
{
  Node node = NodeNumbered(stencil->extent, place);

  for (PetscInt axis = 0; axis < 3; axis++) node.at[axis] += stencil->origin.at[axis];
  return node;
}

static void SystemRow(const void *context, PetscInt index, Row *row)
{
  const Grid    *grid  = context;
  const Node     node  = NodeOfUnknown(grid, index);
  const PetscInt field = index - FirstUnknown(grid, node);
  Stencil        stencil;

  row->constraint = (PetscBool)(field == grid->dim);
  if (!row->constraint && IsFixed(grid, node)) {
    RowAppend(row, index, 1);
    row->rhs = NodalValue(grid, grid->flow->boundary, node, field);
    return;
  }
  Gather(grid, grid->flow->coefficients ? CellSystemRow : CellUniformRow, node, field, &stencil);
  row->rhs = stencil.load;
  for (PetscInt place = 0; place < stencil.size; place++) {
    const Node      other = StencilNode(&stencil, place);
    const PetscInt  first = FirstUnknown(grid, other);
    const PetscBool fixed = IsFixed(grid, other);

    for (PetscInt c = 0; c <= grid->dim; c++) {
      const PetscReal value = stencil.entries[place][c];

      if (PetscAbsReal(value) <= grid->negligible) continue;
      if (fixed && c < grid->dim) row->rhs -= value * NodalValue(grid, grid->flow->boundary, other, c);
      else RowAppend(row, first + c, value);
    }
  }
}

static void MassRow(const void *context, PetscInt index, Row *row)
{
  const Grid    *grid        = context;
  const PetscInt vertices[3] = {(grid->nodes[0] + 1) / 2, (grid->nodes[1] + 1) / 2, (grid->nodes[2] + 1) / 2};
  Node           node        = NodeNumbered(vertices, index);
  Stencil        stencil;

  for (PetscInt axis = 0; axis < 3; axis++) node.at[axis] *= 2;
  Gather(grid, CellMassRow, node, grid->dim, &stencil);
  for (PetscInt place = 0; place < stencil.size; place++) {
    const Node other = StencilNode(&stencil, place);

    if (IsVertex(other)) RowAppend(row, VerticesBefore(grid, other), stencil.entries[place][grid->dim]);
  }
}

static PetscErrorCode SetCoordinates(const Grid *grid, Problem *problem)
{
  PetscReal *places;
  PetscInt   first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(problem->b, &first, &end));
  PetscCall(PetscMalloc1(3 * (size_t)(end - first), &places));
  for (PetscInt i = first; i < end; i++) Locate(grid, NodeOfUnknown(grid, i), &places[3 * (i - first)]);
  PetscCall(GeometrySetCoordinates(problem, grid->dim, places));
  PetscCall(PetscFree(places));
  PetscFunctionReturn(0);
}

PetscErrorCode FlowAssemble(MPI_Comm comm, const Flow *flow, Problem *problem)
{
  Grid    *grid;
  PetscInt first, end;
  Node     from, to;

  PetscFunctionBeginUser;
  *problem = (Problem){0};
  PetscCall(GridCreate(comm, flow, &grid));
  PetscCall(RowsShare(comm, grid->nodes[0] * grid->nodes[1] * grid->nodes[2], &first, &end));
  from = NodeNumbered(grid->nodes, first);
  to   = NodeNumbered(grid->nodes, end);
  PetscCall(RowsAssembleSystem(comm, FirstUnknown(grid, from), FirstUnknown(grid, to), SystemRow, grid, problem));
  PetscCall(RowsAssembleMatrix(comm, VerticesBefore(grid, from), VerticesBefore(grid, to), MassRow, grid, &problem->mass));
  PetscCall(SetCoordinates(grid, problem));
  problem->enclosed = (PetscBool)(!flow->open[0] && !flow->open[1] && !flow->open[2]);
  PetscCall(PetscFree(grid));
  PetscFunctionReturn(0);
}

PetscErrorCode FlowInterpolate(const Flow *flow, FlowField field, Vec x)
{
  Grid        *grid;
  PetscScalar *values;
  PetscInt     first, end;

  PetscFunctionBeginUser;
  PetscCall(GridCreate(PetscObjectComm((PetscObject)x), flow, &grid));
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayWrite(x, &values));
  for (PetscInt i = first; i < end; i++) {
    const Node node = NodeOfUnknown(grid, i);

    values[i - first] = NodalValue(grid, field, node, i - FirstUnknown(grid, node));
  }
  PetscCall(VecRestoreArrayWrite(x, &values));
  PetscCall(PetscFree(grid));
  PetscFunctionReturn(0);
}
