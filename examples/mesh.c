#include "mesh.h"

#define ROUNDS 4 /* of bisection */

Vertex MeshCentre(const Mesh *mesh, const Simplex *simplex)
{
  Vertex centre = {.faces = ~0U};

  for (PetscInt k = 0; k < simplex->size; k++) {
    const Vertex *vertex = &mesh->vertices[simplex->vertices[k]];

    for (PetscInt a = 0; a < 3; a++) {
      centre.box[a] += vertex->box[a] / simplex->size;
      centre.x[a] += vertex->x[a] / simplex->size;
    }
    centre.faces &= vertex->faces;
  }
  return centre;
}

PetscReal MeshGeometry(const Mesh *mesh, const Simplex *cell, PetscReal gradients[4][3])
{
  PetscReal edges[3][3] = {{0}, {0}, {0, 0, 1}}, determinant;

  for (PetscInt k = 0; k < mesh->dim; k++)
    for (PetscInt a = 0; a < 3; a++) edges[k][a] = mesh->vertices[cell->vertices[k + 1]].x[a] - mesh->vertices[cell->vertices[0]].x[a];
  for (PetscInt k = 0; k < 3; k++) Cross(edges[(k + 1) % 3], edges[(k + 2) % 3], gradients[k + 1]);
  determinant = Inner(edges[0], gradients[1]);
  for (PetscInt a = 0; a < 3; a++) {
    gradients[0][a] = 0;
    for (PetscInt k = 1; k <= mesh->dim; k++) gradients[0][a] -= gradients[k][a] /= determinant;
  }
  return determinant / (mesh->dim == 3 ? 6 : 2);
}

/* Lists the entities of up to so many vertices. Those that share their last vertex form a chain, which is short to search. */
static PetscErrorCode FindEntities(Mesh *mesh, PetscInt most)
{
  const size_t room = (size_t)mesh->ncells * SUBSETS;
  PetscInt    *head, *next;

  PetscFunctionBeginUser;
  PetscCall(PetscFree2(mesh->entities, mesh->parts));
  PetscCall(PetscMalloc2(room, &mesh->entities, mesh->ncells, &mesh->parts));
  PetscCall(PetscMalloc2(mesh->nvertices, &head, room, &next));
  for (PetscInt v = 0; v < mesh->nvertices; v++) head[v] = -1;
  mesh->nentities = 0;
  for (PetscInt c = 0; c < mesh->ncells; c++) {
    for (PetscInt subset = 0; subset < SUBSETS; subset++) {
      Simplex  part = {0};
      PetscInt e, *chain;

      mesh->parts[c][subset] = -1;
      for (PetscInt k = 0; k < 4; k++)
        if (subset >> k & 1) part.vertices[part.size++] = mesh->cells[c].vertices[k];
      if (!part.size || part.size > most || subset >> (mesh->dim + 1)) continue;
      chain = &head[part.vertices[part.size - 1]];
      for (e = *chain; e >= 0 && memcmp(&mesh->entities[e], &part, sizeof(part)) != 0;) e = next[e];
      if (e < 0) {
        e                 = mesh->nentities++;
        mesh->entities[e] = part;
        next[e]           = *chain;
        *chain            = e;
      }
      mesh->parts[c][subset] = e;
    }
  }
  PetscCall(PetscFree2(head, next));
  PetscFunctionReturn(0);
}

/* Kuhn's simplices: each follows the axes in some order, from a box's first corner to its last. */
static PetscErrorCode CreateLattice(const Domain *domain, PetscInt n, Mesh *mesh)
{
  static const PetscInt orders[6][3] = {{0, 1, 2}, {1, 0, 2}, {0, 2, 1}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
  const PetscInt        dim = domain->dim, cells[] = {n * domain->length, n, dim == 3 ? n : 0}, stride[] = {(n + 1) * (cells[2] + 1), cells[2] + 1, 1};

  PetscFunctionBeginUser;
  *mesh = (Mesh){.dim = dim, .nvertices = (cells[0] + 1) * stride[0]};
  PetscCall(PetscMalloc1(mesh->nvertices, &mesh->vertices));
  PetscCall(PetscMalloc1(6 * mesh->nvertices, &mesh->cells));
  for (PetscInt v = 0; v < mesh->nvertices; v++) {
    Vertex  *vertex = &mesh->vertices[v];
    PetscInt count  = dim == 3 ? 6 : 2;

    *vertex = (Vertex){.box = {0, 0, 0.5}, .faces = domain->halved && 2 * (v / stride[0]) == cells[0] ? FACE_MIDDLE : 0};
    for (PetscInt a = 0; a < dim; a++) {
      const PetscInt i = v / stride[a] % (cells[a] + 1);

      vertex->x[a] = vertex->box[a] = (PetscReal)i / n;
      vertex->faces |= (i == 0 ? FACE_LOWER(a) : 0) | (i == cells[a] ? FACE_UPPER(a) : 0);
      if (i == cells[a]) count = 0;
    }
    for (PetscInt k = 0; k < count; k++) {
      Simplex *cell = &mesh->cells[mesh->ncells++];

      *cell = (Simplex){dim + 1, {v}};
      for (PetscInt a = 0; a < dim; a++) cell->vertices[a + 1] = cell->vertices[a] + stride[orders[k][a]];
    }
  }
  PetscFunctionReturn(0);
}

/* Splits each cell c at the centre of its entity at[c], unless that is -1. The children take their parent's place in the order. */
static PetscErrorCode Split(Mesh *mesh, const PetscInt at[])
{
  Vertex   *vertices;
  Simplex  *cells;
  PetscInt *centre, count = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc1(mesh->nentities, &centre));
  PetscCall(PetscMalloc1(mesh->nvertices + mesh->ncells, &vertices));
  PetscCall(PetscMalloc1(4 * mesh->ncells, &cells));
  PetscCall(PetscArraycpy(vertices, mesh->vertices, mesh->nvertices));
  for (PetscInt c = 0; c < mesh->ncells; c++) {
    const Simplex *parent = &mesh->cells[c], *part = at[c] < 0 ? NULL : &mesh->entities[at[c]];

    if (!part) cells[count++] = *parent;
    else if (!centre[at[c]]) vertices[centre[at[c]] = mesh->nvertices++] = MeshCentre(mesh, part);
    for (PetscInt k = 0; part && k < part->size; k++) {
      Simplex *child = &cells[count++];

      *child = (Simplex){0};
      for (PetscInt i = 0; i < parent->size; i++)
        if (parent->vertices[i] != part->vertices[k]) child->vertices[child->size++] = parent->vertices[i];
      child->vertices[child->size++] = centre[at[c]];
    }
  }
  PetscCall(PetscFree(centre));
  PetscCall(PetscFree(mesh->vertices));
  PetscCall(PetscFree(mesh->cells));
  mesh->vertices = vertices;
  mesh->cells    = cells;
  mesh->ncells   = count;
  PetscFunctionReturn(0);
}

/* Or 0 for an entity that is no edge. */
static PetscReal EdgeLength(const Mesh *mesh, PetscInt e)
{
  if (e < 0 || mesh->entities[e].size != 2) return 0;
  return Distance(mesh->vertices[mesh->entities[e].vertices[0]].x, mesh->vertices[mesh->entities[e].vertices[1]].x);
}

/* An edge is bisected only if it is nearly the longest in all of its cells, which keeps their shape, and none of them has another. */
static PetscErrorCode Bisect(const Domain *domain, PetscInt round, Mesh *mesh)
{
  PetscInt *at, *passed;

  PetscFunctionBeginUser;
  PetscCall(FindEntities(mesh, 2));
  PetscCall(PetscCalloc2(mesh->ncells, &at, mesh->nentities, &passed));
  for (PetscInt e = 0; e < mesh->nentities; e++) {
    const Vertex centre = MeshCentre(mesh, &mesh->entities[e]);

    passed[e] = ProblemRandom((PetscInt64)ROUNDS * e + round) > 0.04 + 0.7 * PetscExpReal(-8 * PetscSqr(Distance(centre.box, domain->feature)));
  }
  for (PetscInt c = 0; c < mesh->ncells; c++) {
    PetscReal lengths[SUBSETS], longest = 0;

    for (PetscInt s = 0; s < SUBSETS; s++) lengths[s] = EdgeLength(mesh, mesh->parts[c][s]);
    for (PetscInt s = 0; s < SUBSETS; s++) longest = PetscMax(longest, lengths[s]);
    for (PetscInt s = 0; s < SUBSETS; s++)
      if (mesh->parts[c][s] >= 0 && lengths[s] < 0.8 * longest) passed[mesh->parts[c][s]] = 1;
  }
  for (PetscInt c = 0; c < mesh->ncells; c++) {
    at[c] = -1;
    for (PetscInt s = 0; s < SUBSETS; s++) {
      const PetscInt e = mesh->parts[c][s];

      if (e < 0 || passed[e]) continue;
      if (at[c] < 0) at[c] = e;
      else passed[e] = 1;
    }
  }
  for (PetscInt c = 0; c < mesh->ncells; c++)
    if (at[c] >= 0 && passed[at[c]]) at[c] = -1;
  PetscCall(Split(mesh, at));
  PetscCall(PetscFree2(at, passed));
  PetscFunctionReturn(0);
}

/* A vertex stays on its faces, and moves by a small part of the least height of its cells, so that none turns over. */
static PetscErrorCode JitterAndMap(const Domain *domain, Mesh *mesh)
{
  PetscReal *steepest, gradients[4][3];

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc1(mesh->nvertices, &steepest));
  for (PetscInt c = 0; c < mesh->ncells; c++) {
    const PetscInt *v = mesh->cells[c].vertices;

    (void)MeshGeometry(mesh, &mesh->cells[c], gradients);
    for (PetscInt i = 0; i <= mesh->dim; i++)
      for (PetscInt k = 0; k <= mesh->dim; k++) steepest[v[i]] = PetscMax(steepest[v[i]], Inner(gradients[k], gradients[k]));
  }
  for (PetscInt v = 0; v < mesh->nvertices; v++) {
    Vertex *vertex = &mesh->vertices[v];

    for (PetscInt a = 0; a < mesh->dim; a++)
      if (!(vertex->faces & (FACE_LOWER(a) | FACE_UPPER(a) | (a ? 0 : FACE_MIDDLE))))
        vertex->x[a] = vertex->box[a] += 0.35 * (ProblemRandom(-3 * (PetscInt64)v - a - 2) - 0.5) / PetscSqrtReal(steepest[v]);
    if (domain->map) domain->map(vertex->box, vertex->x);
  }
  PetscCall(PetscFree(steepest));
  PetscFunctionReturn(0);
}

PetscErrorCode MeshCreate(const Domain *domain, PetscInt n, Mesh *mesh)
{
  PetscFunctionBeginUser;
  PetscCall(CreateLattice(domain, n, mesh));
  for (PetscInt round = 0; round < ROUNDS; round++) PetscCall(Bisect(domain, round, mesh));
  PetscCall(JitterAndMap(domain, mesh));
  PetscCall(FindEntities(mesh, 4));
  if (domain->barycentric) {
    PetscInt *whole;

    PetscCall(PetscMalloc1(mesh->ncells, &whole));
    for (PetscInt c = 0; c < mesh->ncells; c++) whole[c] = mesh->parts[c][(2 << mesh->dim) - 1];
    PetscCall(Split(mesh, whole));
    PetscCall(PetscFree(whole));
    PetscCall(FindEntities(mesh, 4));
  }
  PetscFunctionReturn(0);
}

PetscErrorCode MeshDestroy(Mesh *mesh)
{
  PetscFunctionBeginUser;
  PetscCall(PetscFree(mesh->vertices));
  PetscCall(PetscFree(mesh->cells));
  PetscCall(PetscFree2(mesh->entities, mesh->parts));
  PetscFunctionReturn(0);
}
