/*
  The mixed Poisson problem on the unit square, with p = 0 on the boundary:

      u - grad p = 0,   div u = -source

  Each of the n x n squares is cut into two triangles. The unknowns are the flux through every edge and the pressure in every triangle.
*/
#ifndef EXAMPLES_DARCY_H
#define EXAMPLES_DARCY_H

#include "problems.h"

/* The source in the triangle with the given row of K and centroid. */
typedef PetscReal (*DarcySource)(PetscInt row, const PetscReal centroid[]);

PetscErrorCode DarcyAssemble(MPI_Comm comm, PetscInt n, DarcySource source, Problem *problem);

#endif
