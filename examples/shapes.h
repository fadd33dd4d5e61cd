/* Basis functions and quadrature rules on a simplex, in barycentric coordinates. */
#ifndef EXAMPLES_SHAPES_H
#define EXAMPLES_SHAPES_H

#include "mesh.h"

#define MAX_RULE 14

typedef enum {
  FAMILY_P0,
  FAMILY_DISCONTINUOUS_P1,
  FAMILY_P1,
  FAMILY_P2,
  FAMILY_RAVIART_THOMAS, /* from here on they are vectors, in three dimensions only */
  FAMILY_NEDELEC1,
  FAMILY_NEDELEC2
} Family;

typedef struct {
  PetscInt  count;
  PetscReal lambda[MAX_RULE][4], weight[MAX_RULE]; /* the weights sum to 1 */
} Rule;

/* Exact to degree 4 at least; in three dimensions only to degree 2, unless it is fine. */
Rule ShapesRule(PetscInt dim, PetscBool fine);

/* How many functions belong to an entity of so many vertices. */
PetscInt ShapesCount(Family family, PetscInt dim, PetscInt size);

/* Evaluates function k of the entity with the given subset of the cell's vertices: one jet, or three for a vector. */
void ShapesEvaluate(Family family, PetscInt subset, PetscInt k, const Jet lambda[4], Jet shape[3]);

#endif
