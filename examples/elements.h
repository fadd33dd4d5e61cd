/*
  Mixed finite elements on a grid of rectangles or boxes, from a weak form that is given at a point.

  Each component of each space is a product of polynomials of degree 0, 1 or 2 along the axes. So every unknown sits at a vertex or
  at the middle of an edge, face or cell. These points are numbered with the first axis slowest, and a point's unknowns are adjacent.
  Ranks own slabs across the first axis.
*/
#ifndef EXAMPLES_ELEMENTS_H
#define EXAMPLES_ELEMENTS_H

#include "problems.h"

typedef enum {
  SPACE_Q0,
  SPACE_Q1,
  SPACE_Q2,
  SPACE_VECTOR_Q1,
  SPACE_VECTOR_Q2,
  SPACE_RAVIART_THOMAS, /* both of lowest order */
  SPACE_NEDELEC
} Space;

#define FACE_LOWER(axis) (1U << 2 * (axis))
#define FACE_UPPER(axis) (2U << 2 * (axis))
#define FACE_ALL         63U

typedef struct {
  const char *name;
  Space       space;
  unsigned    fixed; /* the faces on which its unknowns are zero */
} Field;

typedef struct {
  PetscReal value, d[3]; /* of one component, and its derivatives */
} Jet;

static inline PetscReal JetDot(const Jet *a, const Jet *b)
{
  return a->value * b->value + a->d[0] * b->d[0] + a->d[1] * b->d[1] + a->d[2] * b->d[2];
}

typedef struct {
  PetscInt  dim;
  PetscReal x[3], h; /* h is the cell's longest side */
  PetscReal load;    /* 1 while the right-hand side is assembled, and 0 for the matrix */

  /* Only on simplices, where h is set only on a wall, to the cell's height above it. */
  PetscReal cell[3];   /* the cell's centroid before the box is mapped, which decides its material */
  PetscReal normal[3]; /* of the wall, out of the cell */
  PetscInt  facet;     /* the subset of the cell's vertices that lies in the wall, or 0 */
  Jet       wind[3];
} Point;

/* The residual is the integral of r[c].value v_c + r[c].d . grad v_c over all components c of the test function, in the order of
   the fields. r arrives as zero, and must be linear in u and at->load together. */
typedef void (*WeakForm)(const Point *at, const Jet u[], Jet r[]);

typedef struct {
  PetscInt  dim;
  Field     fields[PROBLEM_MAX_FIELDS]; /* the last one is the constraint */
  WeakForm  form;
  PetscInt  length;     /* the domain is the unit square or cube, or so many of them along the first axis */
  PetscReal stretching; /* if positive, cells shrink towards the walls by a tanh of this slope */
} Discretization;

/* Sets K, b, the index sets and the coordinates, with n cells across. */
PetscErrorCode ElementsAssemble(MPI_Comm comm, const Discretization *discretization, PetscInt n, Problem *problem);

/* Creates the mass matrix of the constraint field, which is a scalar one. */
PetscErrorCode ElementsAssembleMass(MPI_Comm comm, const Discretization *discretization, PetscInt n, Mat *mass);

/* Creates the problem's gradient, for the fields SPACE_NEDELEC and SPACE_Q1 on a uniform grid. */
PetscErrorCode ElementsAssembleGradient(MPI_Comm comm, const Discretization *discretization, PetscInt n, Mat *gradient);

#endif
