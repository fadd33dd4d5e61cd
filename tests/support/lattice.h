/* Bilinear elements on a square, for the tests of multigrid and of the copies. */
#ifndef TESTS_LATTICE_H
#define TESTS_LATTICE_H

#include "check.h"

typedef struct {
  PetscInt  cells, directions; /* cells along a side; 1 to 3 directions, the third across the plane */
  PetscReal mass, wind;        /* the factors of the mass matrix and of a circling convection */
  PetscReal jump, stretch;     /* added to the coefficient in an island, and to the diffusion along x */
  PetscReal reaction;          /* the factor of a mass matrix that couples the directions, as in a Newton step */
  bool      strain;            /* the first two directions are coupled as in elasticity */
  bool      floating, slip;    /* the boundary fixes nothing, or only the normal direction */
  bool      segregated;        /* one direction after the other, not node by node */
  bool      lopsided;          /* the first rank owns no row, and the others' ranges cut through nodes */
} Lattice;

/* The row of a corner's direction, or its complement if the boundary fixes it */
static inline PetscInt LatticeRow(const Lattice *l, PetscInt x, PetscInt y, PetscInt direction)
{
  const PetscInt side = l->cells + 1, node = y * side + x, row = l->segregated ? direction * side * side + node : node * l->directions + direction;
  const bool     wall[2] = {x % l->cells == 0, y % l->cells == 0};

  return !l->floating && (l->slip && direction < 2 ? wall[direction] : wall[0] || wall[1]) ? ~row : row;
}

/* The entry of cell (x, y) for test function p in direction c and trial function q in direction e, by Gauss's rule */
static inline PetscReal LatticeEntry(const Lattice *l, PetscInt x, PetscInt y, int p, PetscInt c, int q, PetscInt e)
{
  const PetscReal h = 1 / (PetscReal)l->cells, X = ((PetscReal)x + 0.5) * h - 0.5, Y = ((PetscReal)y + 0.5) * h - 0.5;
  const PetscReal nu  = 1 + (X * X + Y * Y < 0.05 ? l->jump : 0);
  PetscReal       sum = 0;

  for (int point = 0; point < 4; point++) {
    PetscReal value[2], slope[2][3] = {{0}};

    for (int f = 0; f < 2; f++) {
      const int       corner = f ? q : p;
      const PetscReal near = 0.5 + 0.5 / PetscSqrtReal(3), s = (corner ^ point) & 1 ? 1 - near : near, t = (corner ^ point) & 2 ? 1 - near : near;

      value[f]    = s * t;
      slope[f][0] = corner & 1 ? t : -t;
      slope[f][1] = corner & 2 ? s : -s;
    }
    if (l->strain) sum += nu * slope[0][e] * slope[1][c];
    sum += l->reaction * h * h * value[0] * value[1] * (c < e ? 1 : -0.5);
    if (c != e) continue;
    sum += nu * ((1 + l->stretch) * slope[0][0] * slope[1][0] + slope[0][1] * slope[1][1]);
    sum += value[0] * (l->mass * h * h * value[1] + l->wind * h * (Y * slope[1][0] - X * slope[1][1]));
  }
  return sum / 4;
}

/* Fills A anew. Fixed rows are those of the identity. */
static inline PetscErrorCode LatticeAssemble(const Lattice *l, Mat A)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(A));
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt cell = 0; cell < l->cells * l->cells; cell++)
    for (int p = 0; p < 4; p++)
      for (PetscInt c = 0; c < l->directions; c++) {
        const PetscInt x = cell % l->cells, y = cell / l->cells, row = LatticeRow(l, x + p % 2, y + p / 2, c);

        if (~row >= first && ~row < last) PetscCall(MatSetValue(A, ~row, ~row, 1, ADD_VALUES));
        for (int q = 0; q < 4 && row >= first && row < last; q++)
          for (PetscInt e = 0; e < l->directions; e++)
            if (c == e || l->strain || l->reaction != 0)
              PetscCall(MatSetValue(A, row, LatticeRow(l, x + q % 2, y + q / 2, e), LatticeEntry(l, x, y, p, c, q, e), ADD_VALUES));
      }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode LatticeCreate(const Lattice *l, Mat *A)
{
  const PetscInt N = (l->cells + 1) * (l->cells + 1) * l->directions;
  PetscInt       n = PETSC_DECIDE;
  PetscMPIInt    rank, size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  if (l->lopsided && size > 1) {
    const PetscInt share = N / (size - 1) / l->directions * l->directions - 1;

    n = !rank ? 0 : rank < size - 1 ? share : N - share * (size - 2);
  }
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, n, n, N, N, 27, NULL, 27, NULL, A));
  PetscCall(LatticeAssemble(l, *A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |x - y| / |y| in the largest entry */
static inline PetscErrorCode LatticeDistance(Vec x, Vec y, PetscReal *distance)
{
  PetscReal size;
  Vec       difference;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &difference));
  PetscCall(VecWAXPY(difference, -1, y, x));
  PetscCall(VecNorm(difference, NORM_INFINITY, distance));
  PetscCall(VecNorm(y, NORM_INFINITY, &size));
  *distance /= size;
  PetscCall(VecDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
