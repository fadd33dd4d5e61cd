/*
  Seeded unstructured meshes of triangles or tetrahedra, which every rank builds whole.

  A lattice in the box [0,length] x [0,1] x [0,1] is cut into simplices. Random long edges are bisected, most of them near a feature,
  and the vertices are jittered and mapped. A planar mesh lies in the box's plane z = 1/2. Cells go with the first axis slowest.
*/
#ifndef EXAMPLES_MESH_H
#define EXAMPLES_MESH_H

#include "elements.h"

#define FACE_MIDDLE 64U /* the plane that halves the box's length */
#define SUBSETS     16  /* a bit for each of a cell's vertices names its vertices, edges, faces and itself */

typedef struct {
  PetscInt  dim, length;
  PetscReal feature[3];                              /* in the box */
  void (*map)(const PetscReal box[], PetscReal x[]); /* NULL keeps the box */
  PetscBool halved;                                  /* keeps FACE_MIDDLE flat, for an even length */
  PetscBool barycentric;                             /* finally splits each cell at its centroid */
} Domain;

typedef struct {
  PetscReal box[3], x[3];
  unsigned  faces; /* of the box, on which it lies */
} Vertex;

typedef struct {
  PetscInt size, vertices[4]; /* in rising order, which orients it */
} Simplex;

typedef struct {
  PetscInt dim, nvertices, ncells, nentities;
  Vertex  *vertices;
  Simplex *cells, *entities;  /* the entities are of all dimensions, in the order in which the cells meet them */
  PetscInt (*parts)[SUBSETS]; /* each cell's entities */
} Mesh;

/* With n cells across, before the bisections. */
PetscErrorCode MeshCreate(const Domain *domain, PetscInt n, Mesh *mesh);
PetscErrorCode MeshDestroy(Mesh *mesh);

/* The centroid, with the faces on which the whole simplex lies. */
Vertex MeshCentre(const Mesh *mesh, const Simplex *simplex);

/* Gets the gradients of a cell's barycentric coordinates, and returns its volume, signed by the order of its vertices. */
PetscReal MeshGeometry(const Mesh *mesh, const Simplex *cell, PetscReal gradients[4][3]);

static inline PetscReal Inner(const PetscReal a[], const PetscReal b[])
{
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static inline void Cross(const PetscReal a[], const PetscReal b[], PetscReal product[])
{
  for (PetscInt c = 0; c < 3; c++) product[c] = a[(c + 1) % 3] * b[(c + 2) % 3] - a[(c + 2) % 3] * b[(c + 1) % 3];
}

static inline PetscReal Distance(const PetscReal a[], const PetscReal b[])
{
  return PetscSqrtReal(PetscSqr(a[0] - b[0]) + PetscSqr(a[1] - b[1]) + PetscSqr(a[2] - b[2]));
}

#endif
