#include "elements.h"
#include "geometry.h"
#include "rows.h"

#define MAX_COMPONENTS 8
#define MAX_NODES      27 /* of one component in a cell */

typedef struct {
  PetscInt field, degree[3];
  unsigned fixed;
} Component;

/* A point of the lattice has twice the indices of a vertex. In two dimensions the third axis has one cell, and degree 0. */
typedef struct {
  const Discretization *spec;
  PetscInt              cells[3], nfields, ncomponents, order; /* the last counts the Gauss points along an axis */
  Component             components[MAX_COMPONENTS];
  PetscInt              first, end; /* this rank's planes of the lattice */
} Grid;

typedef struct {
  PetscInt    count, start[MAX_COMPONENTS + 1];                                      /* of the unknowns, which go component by component */
  PetscInt    rows[MAX_COMPONENTS * MAX_NODES], columns[MAX_COMPONENTS * MAX_NODES]; /* -1 for those that are left out */
  PetscInt    offset[MAX_COMPONENTS * MAX_NODES][3];
  PetscScalar load[MAX_COMPONENTS * MAX_NODES], matrix[MAX_COMPONENTS * MAX_NODES * MAX_COMPONENTS * MAX_NODES];
} Element;

static void AddField(Grid *grid, const Field *field)
{
  /* The degree along a component's own axis, and along the others. */
  static const PetscInt degrees[][2] = {{0, 0}, {1, 1}, {2, 2}, {1, 1}, {2, 2}, {1, 0}, {0, 1}};

  for (PetscInt c = 0; c < (field->space > SPACE_Q2 ? grid->spec->dim : 1); c++) {
    Component *component = &grid->components[grid->ncomponents++];

    *component = (Component){.field = grid->nfields, .fixed = field->fixed};
    for (PetscInt a = 0; a < grid->spec->dim; a++) component->degree[a] = degrees[field->space][a != c];
  }
  grid->order = PetscMax(grid->order, degrees[field->space][0] == 2 ? 3 : 2);
  grid->nfields++;
}

/* Of the lattice's indices below i, how many carry an unknown: the odd ones, the even ones, or all. */
static PetscInt Below(PetscInt degree, PetscInt i)
{
  return degree == 2 ? i : (i + degree) / 2;
}

static PetscInt Carries(const Component *component, PetscInt axis, PetscInt i)
{
  return Below(component->degree[axis], i + 1) - Below(component->degree[axis], i);
}

static PetscInt Index(const Grid *grid, const PetscInt point[], PetscInt component)
{
  PetscInt index = 0;

  for (PetscInt c = 0; c < grid->ncomponents; c++) {
    const Component *other  = &grid->components[c];
    PetscInt         before = 0, here = 1;

    for (PetscInt a = 0; a < 3; a++) {
      before = before * Below(other->degree[a], 2 * grid->cells[a] + 1) + here * Below(other->degree[a], point[a]);
      here *= Carries(other, a, point[a]);
    }
    index += before + (c < component ? here : 0);
  }
  return index;
}

static PetscBool IsFixed(const Grid *grid, const PetscInt point[], PetscInt component)
{
  unsigned faces = 0;

  for (PetscInt a = 0; a < 3; a++) faces |= (point[a] == 0 ? FACE_LOWER(a) : 0) | (point[a] == 2 * grid->cells[a] ? FACE_UPPER(a) : 0);
  return (PetscBool)((faces & grid->components[component].fixed) != 0);
}

/* The unknowns in the cells around a point, within the planes [first, end). */
static PetscInt CountNeighbours(const Grid *grid, const PetscInt point[], PetscInt first, PetscInt end)
{
  PetscInt total = 0;

  for (PetscInt c = 0; c < grid->ncomponents; c++) {
    PetscInt count = 1;

    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt reach = 2 - point[a] % 2, degree = grid->components[c].degree[a];

      count *= Below(degree, PetscMin(point[a] + reach + 1, a ? 2 * grid->cells[a] + 1 : end)) - Below(degree, PetscMax(point[a] - reach, a ? 0 : first));
    }
    total += count;
  }
  return total;
}

static PetscReal Coordinate(const Grid *grid, PetscInt axis, PetscInt vertex)
{
  const PetscReal t = (PetscReal)vertex / (PetscReal)grid->cells[axis], slope = grid->spec->stretching;
  const PetscReal length = axis ? 1 : (PetscReal)PetscMax(grid->spec->length, 1);

  return length * (slope > 0 ? (1 + PetscTanhReal(slope * (2 * t - 1)) / PetscTanhReal(slope)) / 2 : t);
}

/* The Lagrange polynomial on [0,1] that is 1 at offset / 2, and its derivative. */
static void Shape(PetscInt degree, PetscInt offset, PetscReal t, PetscReal shape[2])
{
  shape[0] = 1;
  shape[1] = 0;
  for (PetscInt other = 0; degree && other <= 2; other += 2 / degree) {
    if (other == offset) continue;
    shape[1] = (shape[1] * (2 * t - other) + 2 * shape[0]) / (offset - other);
    shape[0] *= (2 * t - other) / (offset - other);
  }
}

static void ListUnknowns(const Grid *grid, const PetscInt cell[], Element *element)
{
  element->count = 0;
  for (PetscInt c = 0; c < grid->ncomponents; c++) {
    for (PetscInt node = 0; node < MAX_NODES; node++) {
      const PetscInt offset[] = {node / 9, node / 3 % 3, node % 3}, i = element->count;
      PetscInt       point[3], carries                                = 1;

      for (PetscInt a = 0; a < 3; a++) {
        element->offset[i][a] = offset[a];
        point[a]              = 2 * cell[a] + offset[a];
        carries *= Carries(&grid->components[c], a, point[a]);
      }
      if (!carries) continue;
      element->columns[i] = IsFixed(grid, point, c) ? -1 : Index(grid, point, c);
      element->rows[i]    = point[0] >= grid->first && point[0] < grid->end ? element->columns[i] : -1;
      element->count++;
    }
    element->start[c + 1] = element->count;
  }
}

static void AddGaussPoint(const Grid *grid, Point at, PetscReal weight, const Jet basis[], Element *element)
{
  for (PetscInt trial = 0; trial <= grid->ncomponents; trial++) {
    const PetscBool load = (PetscBool)(trial == grid->ncomponents);

    for (PetscInt j = element->start[trial]; j < (load ? element->count + 1 : element->start[trial + 1]); j++) {
      PetscScalar *column            = load ? element->load : &element->matrix[j * element->count];
      Jet          u[MAX_COMPONENTS] = {{0}}, r[MAX_COMPONENTS] = {{0}};

      if (!load) u[trial] = basis[j];
      at.load = load;
      grid->spec->form(&at, u, r);
      for (PetscInt c = 0; c < grid->ncomponents; c++) {
        if (JetDot(&r[c], &r[c]) == 0) continue;
        for (PetscInt i = element->start[c]; i < element->start[c + 1]; i++) column[i] += (load ? -weight : weight) * JetDot(&r[c], &basis[i]);
      }
    }
  }
}

static void Integrate(const Grid *grid, const PetscInt cell[], Element *element)
{
  const PetscReal spread  = PetscSqrtReal(grid->order == 3 ? 0.15 : 1. / 12);
  const PetscReal nodes[] = {0.5 - spread, 0.5 + spread, 0.5}, outer = grid->order == 3 ? 5. / 18 : 0.5, weights[] = {outer, outer, 8. / 18};
  const PetscInt  dim = grid->spec->dim;

  for (PetscInt i = 0; i < element->count; i++) element->load[i] = 0;
  for (PetscInt i = 0; i < element->count * element->count; i++) element->matrix[i] = 0;
  for (PetscInt q = 0; q < PetscPowInt(grid->order, dim); q++) {
    Point     at     = {.dim = dim};
    PetscReal weight = 1, t[3] = {0}, h[3] = {1, 1, 1};
    Jet       basis[MAX_COMPONENTS * MAX_NODES];

    for (PetscInt a = 0, digits = q; a < dim; a++, digits /= grid->order) {
      const PetscReal lower = Coordinate(grid, a, cell[a]);

      h[a]    = Coordinate(grid, a, cell[a] + 1) - lower;
      t[a]    = nodes[digits % grid->order];
      at.x[a] = lower + t[a] * h[a];
      at.h    = PetscMax(at.h, h[a]);
      weight *= weights[digits % grid->order] * h[a];
    }
    for (PetscInt c = 0; c < grid->ncomponents; c++) {
      for (PetscInt i = element->start[c]; i < element->start[c + 1]; i++) {
        PetscReal s[3][2];

        for (PetscInt a = 0; a < 3; a++) Shape(grid->components[c].degree[a], element->offset[i][a], t[a], s[a]);
        basis[i].value = s[0][0] * s[1][0] * s[2][0];
        for (PetscInt a = 0; a < 3; a++) basis[i].d[a] = s[a][1] / h[a] * s[(a + 1) % 3][0] * s[(a + 2) % 3][0];
      }
    }
    AddGaussPoint(grid, at, weight, basis, element);
  }
}

/* Creates K with its diagonal stored, and 1 there for the fixed unknowns, b, the index sets and the coordinates. */
static PetscErrorCode CreateLayout(MPI_Comm comm, const Grid *grid, Problem *problem)
{
  const PetscInt first = Index(grid, (PetscInt[]){grid->first, 0, 0}, 0), end = Index(grid, (PetscInt[]){grid->end, 0, 0}, 0);
  const PetscInt depth = 2 * grid->cells[2] + 1, plane = (2 * grid->cells[1] + 1) * depth;
  PetscInt      *local, *remote, *field, *fixed, row = 0;
  PetscReal     *places;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc4(end - first, &local, end - first, &remote, end - first, &field, end - first, &fixed));
  PetscCall(PetscMalloc1(3 * (size_t)(end - first), &places));
  for (PetscInt64 k = (PetscInt64)grid->first * plane; k < (PetscInt64)grid->end * plane; k++) {
    const PetscInt point[] = {(PetscInt)(k / plane), (PetscInt)(k % plane / depth), (PetscInt)(k % depth)};

    for (PetscInt c = 0; c < grid->ncomponents; c++) {
      const Component *component = &grid->components[c];

      if (!Carries(component, 0, point[0]) || !Carries(component, 1, point[1]) || !Carries(component, 2, point[2])) continue;
      field[row]  = component->field;
      fixed[row]  = IsFixed(grid, point, c);
      local[row]  = fixed[row] ? 1 : CountNeighbours(grid, point, grid->first, grid->end);
      remote[row] = fixed[row] ? 0 : CountNeighbours(grid, point, 0, 2 * grid->cells[0] + 1) - local[row];
      for (PetscInt a = 0; a < 3; a++) places[3 * row + a] = (Coordinate(grid, a, point[a] / 2) + Coordinate(grid, a, (point[a] + 1) / 2)) / 2;
      row++;
    }
  }
  PetscCall(RowsCreateMatrix(comm, end - first, local, remote, &problem->K));
  for (PetscInt i = first; i < end; i++) PetscCall(MatSetValue(problem->K, i, i, (PetscReal)fixed[i - first], ADD_VALUES));
  for (PetscInt f = 0; f < grid->nfields; f++) problem->names[f] = grid->spec->fields[f].name;
  PetscCall(RowsCreateFields(comm, first, end, grid->nfields, field, problem));
  PetscCall(MatCreateVecs(problem->K, NULL, &problem->b));
  PetscCall(GeometrySetCoordinates(problem, grid->spec->dim, places));
  PetscCall(PetscFree(places));
  PetscCall(PetscFree4(local, remote, field, fixed));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetUpGrid(MPI_Comm comm, const Discretization *discretization, PetscInt n, Grid *grid)
{
  PetscFunctionBeginUser;
  *grid = (Grid){.spec = discretization, .cells = {n * PetscMax(discretization->length, 1), n, discretization->dim == 3 ? n : 1}};
  for (PetscInt f = 0; f < PROBLEM_MAX_FIELDS && discretization->fields[f].name; f++) AddField(grid, &discretization->fields[f]);
  PetscCall(RowsCheckCount(comm, grid->ncomponents * (2. * grid->cells[0] + 2) * (2. * n + 1) * (discretization->dim == 3 ? 2. * n + 1 : 1)));
  PetscCall(RowsShare(comm, 2 * grid->cells[0] + 1, &grid->first, &grid->end));
  PetscFunctionReturn(0);
}

/* A rank integrates every cell that touches its planes, in the same order as any other would, and keeps its own rows. */
PetscErrorCode ElementsAssemble(MPI_Comm comm, const Discretization *discretization, PetscInt n, Problem *problem)
{
  Grid     grid;
  Element *element;

  PetscFunctionBeginUser;
  PetscCall(SetUpGrid(comm, discretization, n, &grid));
  PetscCall(CreateLayout(comm, &grid, problem));
  PetscCall(RowsBeginElements(problem));
  PetscCall(MatSetOption(problem->K, MAT_ROW_ORIENTED, PETSC_FALSE));
  PetscCall(PetscNew(&element));
  for (PetscInt i = PetscMax(grid.first - 1, 0) / 2; i < PetscMin((grid.end + 1) / 2, grid.cells[0]); i++) {
    for (PetscInt k = 0; k < grid.cells[1] * grid.cells[2]; k++) {
      const PetscInt cell[] = {i, k / grid.cells[2], k % grid.cells[2]};

      ListUnknowns(&grid, cell, element);
      Integrate(&grid, cell, element);
      PetscCall(MatSetValues(problem->K, element->count, element->rows, element->count, element->columns, element->matrix, ADD_VALUES));
      PetscCall(VecSetValues(problem->b, element->count, element->rows, element->load, ADD_VALUES));
    }
  }
  PetscCall(PetscFree(element));
  PetscCall(MatSetOption(problem->K, MAT_ROW_ORIENTED, PETSC_TRUE));
  PetscCall(RowsEndElements(problem));
  PetscFunctionReturn(0);
}

static void Mass(PETSC_UNUSED const Point *at, const Jet u[], Jet r[])
{
  r[0].value = u[0].value;
}

PetscErrorCode ElementsAssembleMass(MPI_Comm comm, const Discretization *discretization, PetscInt n, Mat *mass)
{
  Discretization alone   = {.dim = discretization->dim, .form = Mass, .length = discretization->length, .stretching = discretization->stretching};
  Problem        problem = {0};

  PetscFunctionBeginUser;
  for (PetscInt f = 0; f < PROBLEM_MAX_FIELDS && discretization->fields[f].name; f++) alone.fields[0] = discretization->fields[f];
  PetscCall(ElementsAssemble(comm, &alone, n, &problem));
  PetscCall(RowsKeepMatrix(&problem, mass));
  PetscFunctionReturn(0);
}

PetscErrorCode ElementsAssembleGradient(MPI_Comm comm, const Discretization *discretization, PetscInt n, Mat *gradient)
{
  const PetscInt side = 2 * n + 1;
  Grid           grid;
  PetscInt       count;

  PetscFunctionBeginUser;
  PetscCall(SetUpGrid(comm, discretization, n, &grid));
  count = Index(&grid, (PetscInt[]){grid.end, 0, 0}, 0) - Index(&grid, (PetscInt[]){grid.first, 0, 0}, 0);
  PetscCall(MatCreateAIJ(comm, count, count, PETSC_DETERMINE, PETSC_DETERMINE, 2, NULL, 2, NULL, gradient));
  for (PetscInt k = grid.first * side * side; k < grid.end * side * side; k++) {
    const PetscInt point[] = {k / side / side, k / side % side, k % side}, axis = point[1] % 2 + 2 * (point[2] % 2);

    if (point[0] % 2 + point[1] % 2 + point[2] % 2 != 1) continue;
    for (PetscInt sign = -1; sign <= 1; sign += 2) {
      PetscInt vertex[] = {point[0], point[1], point[2]};

      vertex[axis] += sign;
      PetscCall(MatSetValue(*gradient, Index(&grid, point, axis), Index(&grid, vertex, 3), (PetscReal)sign, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*gradient, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*gradient, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}
