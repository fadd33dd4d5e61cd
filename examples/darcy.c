/*
  Unknowns are numbered square by square, up each column of squares in turn. A column ends with its top edge,
  and the edges of the right wall come last. Fluxes count towards +x or +y, and through a diagonal from the lower triangle to the upper.
*/
#include "darcy.h"
#include "rows.h"

enum {
  LEFT,
  BOTTOM,
  DIAGONAL,
  LOWER, /* the triangle between the left edge, the bottom edge and the diagonal */
  UPPER, /* its mirror image through the square's centre */
  SLOTS
};

typedef struct {
  PetscInt    n;
  PetscReal   area; /* of a triangle */
  DarcySource source;
} Darcy;

typedef struct {
  PetscInt  pressure, edges[3]; /* the vertical edge, the horizontal edge and the diagonal */
  PetscReal outward[3];         /* 1 where the edge's flux leaves the triangle, else -1 */
} Triangle;

static PetscInt Index(PetscInt n, PetscInt i, PetscInt j, PetscInt slot)
{
  const PetscInt column = i * (SLOTS * n + 1);

  if (i == n) return column + j;
  return column + SLOTS * j + (j == n ? 0 : slot);
}

static Triangle TriangleAt(PetscInt n, PetscInt i, PetscInt j, PetscInt slot)
{
  const PetscInt  shift = slot == UPPER;
  const PetscReal sign  = shift ? 1 : -1;

  return (Triangle){Index(n, i, j, slot), {Index(n, i + shift, j, LEFT), Index(n, i, j + shift, BOTTOM), Index(n, i, j, DIAGONAL)}, {sign, sign, -sign}};
}

/*
  On a right isosceles triangle of any size, the basis functions of unit outward flux have the mass matrix
  [2 -1 0; -1 2 0; 0 0 1] / 6. Returns the diagonal entry, which the edge's two triangles share.
*/
static PetscReal AppendTriangle(Triangle triangle, PetscInt edge, Row *row)
{
  RowAppend(row, triangle.pressure, triangle.outward[edge]);
  if (edge == DIAGONAL) return 1. / 6;
  RowAppend(row, triangle.edges[1 - edge], -triangle.outward[0] * triangle.outward[1] / 6);
  return 2. / 6;
}

static void SystemRow(const void *context, PetscInt index, Row *row)
{
  const Darcy   *darcy = context;
  const PetscInt n = darcy->n, i = index / (SLOTS * n + 1), offset = index % (SLOTS * n + 1);
  const PetscInt j    = i == n ? offset : offset / SLOTS;
  const PetscInt slot = i == n ? LEFT : j == n ? BOTTOM : offset % SLOTS;

  if (slot >= LOWER) {
    const Triangle  triangle    = TriangleAt(n, i, j, slot);
    const PetscReal inset       = slot == LOWER ? 1. / 3 : 2. / 3;
    const PetscReal centroid[2] = {((PetscReal)i + inset) / (PetscReal)n, ((PetscReal)j + inset) / (PetscReal)n};

    for (PetscInt edge = 0; edge < 3; edge++) RowAppend(row, triangle.edges[edge], triangle.outward[edge]);
    row->rhs        = -darcy->area * darcy->source(index, centroid);
    row->constraint = PETSC_TRUE;
  } else {
    const PetscInt iupper = i - (slot == LEFT), jupper = j - (slot == BOTTOM);
    PetscReal      diagonal = 0;

    if (i < n && j < n) diagonal += AppendTriangle(TriangleAt(n, i, j, LOWER), slot, row);
    if (iupper >= 0 && jupper >= 0) diagonal += AppendTriangle(TriangleAt(n, iupper, jupper, UPPER), slot, row);
    RowAppend(row, index, diagonal);
  }
}

static void MassRow(const void *context, PetscInt index, Row *row)
{
  RowAppend(row, index, ((const Darcy *)context)->area);
}

PetscErrorCode DarcyAssemble(MPI_Comm comm, PetscInt n, DarcySource source, Problem *problem)
{
  const Darcy darcy = {n, 0.5 / PetscSqr((PetscReal)n), source};
  PetscInt    first, end;
  PetscLayout pressures;

  PetscFunctionBeginUser;
  *problem = (Problem){0};
  PetscCall(RowsCheckCount(comm, (double)n * (SLOTS * (double)n + 2)));
  PetscCall(RowsShare(comm, n * (SLOTS * n + 2), &first, &end));
  PetscCall(RowsAssembleSystem(comm, first, end, SystemRow, &darcy, problem));
  PetscCall(ISGetLayout(problem->p, &pressures));
  PetscCall(PetscLayoutGetRange(pressures, &first, &end));
  PetscCall(RowsAssembleMatrix(comm, first, end, MassRow, &darcy, &problem->mass));
  PetscFunctionReturn(0);
}
