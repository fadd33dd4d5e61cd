#include "simplices.h"
#include "geometry.h"
#include "rows.h"

#define MAX_COMPONENTS 9
#define MAX_UNKNOWNS   48 /* of a cell */

typedef struct {
  const Mesh        *mesh;
  const Formulation *spec;
  PetscBool          mass;
  PetscInt          *start;      /* each entity's first row, and the end */
  PetscInt           first, end; /* this rank's entities */
} Layout;

typedef struct {
  const Variable *variable;
  PetscInt        field, component, shape, subset;
  PetscBool       fixed;
  PetscReal       value; /* if it is fixed */
} Unknown;

typedef struct {
  PetscInt    count, rows[MAX_UNKNOWNS], columns[MAX_UNKNOWNS]; /* -1 for those that are left out */
  Unknown     unknowns[MAX_UNKNOWNS];
  PetscScalar load[MAX_UNKNOWNS], matrix[MAX_UNKNOWNS * MAX_UNKNOWNS];
} Element;

/* The components that one basis function spans. */
static PetscInt Width(const Variable *variable)
{
  return variable->family >= FAMILY_RAVIART_THOMAS ? 3 : 1;
}

static PetscBool LivesAt(const Formulation *spec, const Variable *variable, const Vertex *centre)
{
  if (variable->multiplier) return (PetscBool)((centre->faces & spec->wall) && !(centre->faces & variable->fixed));
  return (PetscBool)((centre->faces & FACE_MIDDLE) || variable->half * (2 * centre->box[0] - spec->domain->length) >= 0);
}

/* Lists an entity's unknowns in the order of their rows, and returns their number. */
static PetscInt ListUnknowns(const Layout *layout, PetscInt entity, Unknown unknowns[])
{
  const Formulation *spec                   = layout->spec;
  const Simplex     *simplex                = &layout->mesh->entities[entity];
  const Vertex       centre                 = MeshCentre(layout->mesh, simplex);
  PetscReal          values[MAX_COMPONENTS] = {0};
  PetscInt           count = 0, field = 0, component = 0;

  if (spec->given && centre.faces) spec->given(&centre, values);
  for (PetscInt v = 0; v < MAX_VARIABLES && spec->variables[v].name; v++) {
    const Variable *variable = &spec->variables[v];
    const PetscInt  shapes   = LivesAt(spec, variable, &centre) ? ShapesCount(variable->family, layout->mesh->dim, simplex->size) : 0;

    field += v && strcmp(variable->name, spec->variables[v - 1].name) != 0;
    for (PetscInt k = 0; k < shapes; k++)
      for (PetscInt c = component; c < component + variable->components; c += Width(variable))
        unknowns[count++] = (Unknown){variable, field, c, k, 0, (PetscBool)((centre.faces & variable->fixed) != 0), values[c]};
    component += variable->components;
  }
  return count;
}

static PetscErrorCode LayoutCreate(MPI_Comm comm, const Mesh *mesh, const Formulation *spec, Layout *layout)
{
  Unknown unknowns[MAX_UNKNOWNS];

  PetscFunctionBeginUser;
  *layout = (Layout){.mesh = mesh, .spec = spec};
  PetscCall(PetscCalloc1(mesh->nentities + 1, &layout->start));
  for (PetscInt e = 0; e < mesh->nentities; e++) layout->start[e + 1] = layout->start[e] + ListUnknowns(layout, e, unknowns);
  PetscCall(RowsShare(comm, mesh->nentities, &layout->first, &layout->end));
  PetscFunctionReturn(0);
}

/* Whether the entity has rows on this rank. */
static PetscBool Owns(const Layout *layout, PetscInt e)
{
  return (PetscBool)(e >= layout->first && e < layout->end && layout->start[e + 1] > layout->start[e]);
}

/* Creates a matrix in which each row has room for the unknowns of all cells around its entity. */
static PetscErrorCode CreateMatrix(MPI_Comm comm, const Layout *layout, Mat *A)
{
  const Mesh     *mesh  = layout->mesh;
  const PetscInt *start = layout->start, first = start[layout->first], count = start[layout->end] - first;
  PetscInt       *head, *next, *seen, *local, *remote;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc5(mesh->nentities, &head, mesh->ncells * SUBSETS, &next, mesh->nentities, &seen, count, &local, count, &remote));
  for (PetscInt link = 0; link < mesh->ncells * SUBSETS; link++) {
    const PetscInt e = mesh->parts[link / SUBSETS][link % SUBSETS];

    if (!Owns(layout, e)) continue;
    next[link] = head[e];
    head[e]    = link;
  }
  for (PetscInt e = layout->first; e < layout->end; e++) {
    PetscInt inside = 0, outside = 0;

    for (PetscInt link = head[e]; link; link = next[link]) {
      for (PetscInt s = 1; s < 2 << mesh->dim; s++) {
        const PetscInt other = mesh->parts[link / SUBSETS][s];

        if (seen[other] != e + 1) *(Owns(layout, other) ? &inside : &outside) += start[other + 1] - start[other];
        seen[other] = e + 1;
      }
    }
    for (PetscInt i = start[e]; i < start[e + 1]; i++) {
      local[i - first]  = inside;
      remote[i - first] = outside;
    }
  }
  PetscCall(RowsCreateMatrix(comm, count, local, remote, A));
  PetscCall(PetscFree5(head, next, seen, local, remote));
  PetscFunctionReturn(0);
}

/* Stores K's diagonal, fills in the fixed rows, and creates the index sets and the coordinates. */
static PetscErrorCode DescribeRows(MPI_Comm comm, const Layout *layout, Problem *problem)
{
  const PetscInt  first = layout->start[layout->first], end = layout->start[layout->end];
  const Variable *variables = layout->spec->variables;
  PetscInt       *field, nfields = 0;
  PetscReal(*places)[3];

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc2(end - first, &field, end - first, &places));
  for (PetscInt e = layout->first; e < layout->end; e++) {
    const Vertex   centre = MeshCentre(layout->mesh, &layout->mesh->entities[e]);
    Unknown        unknowns[MAX_UNKNOWNS];
    const PetscInt count = ListUnknowns(layout, e, unknowns);

    for (PetscInt k = 0, row = layout->start[e]; k < count; k++, row++) {
      field[row - first] = unknowns[k].field;
      PetscCall(PetscArraycpy(places[row - first], centre.x, 3));
      PetscCall(MatSetValue(problem->K, row, row, (PetscReal)unknowns[k].fixed, ADD_VALUES));
      if (unknowns[k].fixed) PetscCall(VecSetValue(problem->b, row, unknowns[k].value, ADD_VALUES));
    }
  }
  for (PetscInt v = 0; v < MAX_VARIABLES && variables[v].name; v++)
    if (!v || strcmp(variables[v].name, variables[v - 1].name) != 0) problem->names[nfields++] = variables[v].name;
  PetscCall(RowsCreateFields(comm, first, end, nfields, field, problem));
  PetscCall(GeometrySetCoordinates(problem, layout->mesh->dim, (const PetscReal *)places));
  PetscCall(PetscFree2(field, places));
  PetscFunctionReturn(0);
}

static void ListElement(const Layout *layout, PetscInt cell, const Vertex *centre, Element *element)
{
  element->count = 0;
  for (PetscInt s = 1; s < 2 << layout->mesh->dim; s++) {
    const PetscInt e = layout->mesh->parts[cell][s], count = layout->start[e + 1] - layout->start[e];
    Unknown        unknowns[MAX_UNKNOWNS];

    if (count) (void)ListUnknowns(layout, e, unknowns);
    for (PetscInt k = 0; k < count; k++) {
      const PetscInt i = element->count;

      if (unknowns[k].variable->half && !LivesAt(layout->spec, unknowns[k].variable, centre)) continue;
      element->unknowns[i]        = unknowns[k];
      element->unknowns[i].subset = s;
      element->columns[i]         = unknowns[k].fixed ? -1 : layout->start[e] + k;
      element->rows[i]            = Owns(layout, e) ? element->columns[i] : -1;
      element->count++;
    }
  }
}

/* With its derivatives, by central differences. */
static void SetWind(const Formulation *spec, Point *at)
{
  const PetscReal step = 1e-4;

  for (PetscInt k = 0; k < 7; k++) {
    PetscReal x[3] = {at->x[0], at->x[1], at->x[2]}, w[3] = {0}, shift = k % 2 ? step : -step;

    if (k < 6) x[k / 2] += shift;
    spec->wind(x, w);
    for (PetscInt c = 0; c < 3; c++) {
      if (k < 6) at->wind[c].d[k / 2] += w[c] / (2 * shift);
      else at->wind[c].value = w[c];
    }
  }
}

static void AddPoint(const Layout *layout, PetscBool wall, Point *at, const Jet lambda[4], PetscReal weight, Element *element)
{
  const PetscInt count = element->count;
  Jet            shapes[MAX_UNKNOWNS][3];
  PetscInt       widths[MAX_UNKNOWNS];

  for (PetscInt i = 0; i < count; i++) {
    const Unknown  *unknown  = &element->unknowns[i];
    const Variable *variable = unknown->variable;

    /* A multiplier is absent from cells, and a mass matrix has nothing else on the wall. */
    widths[i] = (variable->multiplier ? wall && !(unknown->subset & ~at->facet) : !(wall && layout->mass)) ? Width(variable) : 0;
    ShapesEvaluate(variable->family, unknown->subset, unknown->shape, lambda, shapes[i]);
  }
  for (PetscInt j = 0; j <= count; j++) {
    Jet u[MAX_COMPONENTS] = {{0}}, r[MAX_COMPONENTS] = {{0}};

    for (PetscInt c = 0; j < count && c < widths[j]; c++) u[element->unknowns[j].component + c] = shapes[j][c];
    at->load = j == count;
    (wall ? layout->spec->wall_form : layout->spec->form)(at, u, r);
    for (PetscInt i = 0; i < count; i++) {
      PetscReal sum = 0;

      for (PetscInt c = 0; c < widths[i]; c++) sum += JetDot(&r[element->unknowns[i].component + c], &shapes[i][c]);
      if (j == count) element->load[i] -= weight * sum;
      else element->matrix[i * count + j] += weight * sum;
    }
  }
}

/* Over the cell, or over its facet opposite the given vertex if that is not -1. */
static void Integrate(const Layout *layout, const Simplex *cell, PetscInt opposite, const Rule *rule, Point base, Element *element)
{
  const Mesh *mesh = layout->mesh;
  PetscReal   gradients[4][3], measure = PetscAbsReal(MeshGeometry(mesh, cell, gradients));

  if (opposite >= 0) {
    base.h     = 1 / PetscSqrtReal(Inner(gradients[opposite], gradients[opposite]));
    base.facet = (SUBSETS - 1) ^ (1 << opposite);
    for (PetscInt a = 0; a < 3; a++) base.normal[a] = -base.h * gradients[opposite][a];
    measure *= mesh->dim / base.h;
  }
  for (PetscInt q = 0; q < rule->count; q++) {
    Point at        = base;
    Jet   lambda[4] = {{0}};

    for (PetscInt k = 0, next = 0; k <= mesh->dim; k++) {
      lambda[k].value = k == opposite ? 0 : rule->lambda[q][next++];
      for (PetscInt a = 0; a < 3; a++) {
        lambda[k].d[a] = gradients[k][a];
        at.x[a] += lambda[k].value * mesh->vertices[cell->vertices[k]].x[a];
      }
    }
    if (layout->spec->wind) SetWind(layout->spec, &at);
    AddPoint(layout, (PetscBool)(opposite >= 0), &at, lambda, measure * rule->weight[q], element);
  }
}

/* A rank integrates every cell that touches its entities, in the same order as any other would, and keeps its own rows. */
static PetscErrorCode AddCells(const Layout *layout, Problem *problem)
{
  const Mesh *mesh   = layout->mesh;
  const Rule  inside = ShapesRule(mesh->dim, layout->spec->fine), wall = ShapesRule(2, PETSC_TRUE);

  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < mesh->ncells; c++) {
    const Vertex centre = MeshCentre(mesh, &mesh->cells[c]);
    const Point  at     = {.dim = mesh->dim, .cell = {centre.box[0], centre.box[1], centre.box[2]}};
    Element      element;
    PetscInt     owned = 0;

    for (PetscInt s = 1; s < SUBSETS; s++) owned += Owns(layout, mesh->parts[c][s]);
    if (!owned) continue;
    ListElement(layout, c, &centre, &element);
    PetscCall(PetscArrayzero(element.load, element.count));
    PetscCall(PetscArrayzero(element.matrix, element.count * element.count));
    Integrate(layout, &mesh->cells[c], -1, &inside, at, &element);
    for (PetscInt k = 0; layout->spec->wall && k < 4; k++)
      if (MeshCentre(mesh, &mesh->entities[mesh->parts[c][(SUBSETS - 1) ^ (1 << k)]]).faces & layout->spec->wall)
        Integrate(layout, &mesh->cells[c], k, &wall, at, &element);
    for (PetscInt j = 0; j < element.count; j++)
      for (PetscInt i = 0; element.unknowns[j].fixed && i < element.count; i++)
        element.load[i] -= element.matrix[i * element.count + j] * element.unknowns[j].value;
    PetscCall(MatSetValues(problem->K, element.count, element.rows, element.count, element.columns, element.matrix, ADD_VALUES));
    PetscCall(VecSetValues(problem->b, element.count, element.rows, element.load, ADD_VALUES));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(MPI_Comm comm, const Mesh *mesh, const Formulation *formulation, PetscBool mass, Problem *problem)
{
  Layout layout;

  PetscFunctionBeginUser;
  PetscCheck(!formulation->wall || mesh->dim == 3, comm, PETSC_ERR_SUP, "A wall needs three dimensions");
  PetscCall(LayoutCreate(comm, mesh, formulation, &layout));
  layout.mass = mass;
  PetscCall(CreateMatrix(comm, &layout, &problem->K));
  PetscCall(MatCreateVecs(problem->K, NULL, &problem->b));
  PetscCall(DescribeRows(comm, &layout, problem));
  PetscCall(RowsBeginElements(problem));
  PetscCall(AddCells(&layout, problem));
  PetscCall(RowsEndElements(problem));
  PetscCall(PetscFree(layout.start));
  PetscFunctionReturn(0);
}

PetscErrorCode SimplicesAssemble(MPI_Comm comm, const Mesh *mesh, const Formulation *formulation, Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(Assemble(comm, mesh, formulation, PETSC_FALSE, problem));
  PetscFunctionReturn(0);
}

static void Mass(const Point *at, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < MAX_COMPONENTS; c++) r[c].value = (at->facet ? at->h : 1) * u[c].value;
}

PetscErrorCode SimplicesAssembleMass(MPI_Comm comm, const Mesh *mesh, const Formulation *formulation, Mat *mass)
{
  Formulation alone   = {.domain = formulation->domain, .form = Mass, .wall_form = Mass, .wall = formulation->wall, .fine = formulation->fine};
  Problem     problem = {0};

  PetscFunctionBeginUser;
  for (PetscInt v = 0, count = 0; v < MAX_VARIABLES && formulation->variables[v].name; v++) {
    if (count && strcmp(formulation->variables[v].name, alone.variables[0].name) != 0)
      while (count) alone.variables[--count].name = NULL;
    alone.variables[count++] = formulation->variables[v];
  }
  PetscCall(Assemble(comm, mesh, &alone, PETSC_TRUE, &problem));
  PetscCall(RowsKeepMatrix(&problem, mass));
  PetscFunctionReturn(0);
}

PetscErrorCode SimplicesAssembleGradient(MPI_Comm comm, const Mesh *mesh, const Formulation *formulation, Mat *gradient)
{
  Layout    layout;
  PetscInt *row, count;

  PetscFunctionBeginUser;
  PetscCall(LayoutCreate(comm, mesh, formulation, &layout));
  count = layout.start[layout.end] - layout.start[layout.first];
  PetscCall(MatCreateAIJ(comm, count, count, PETSC_DETERMINE, PETSC_DETERMINE, 2, NULL, 2, NULL, gradient));
  PetscCall(PetscCalloc1(mesh->nvertices, &row));
  for (PetscInt e = 0; e < layout.end; e++) {
    const Simplex *entity = &mesh->entities[e];

    /* A cell meets an edge after both of its ends. */
    if (entity->size == 1) row[entity->vertices[0]] = layout.start[e];
    for (PetscInt k = 0; entity->size == 2 && e >= layout.first && k < 2; k++)
      PetscCall(MatSetValue(*gradient, layout.start[e], row[entity->vertices[k]], k ? 1 : -1, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*gradient, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*gradient, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree(row));
  PetscCall(PetscFree(layout.start));
  PetscFunctionReturn(0);
}
