/*
  Linearized incompressible flow in a box, with Q2-Q1 elements on a uniform grid:

      inertia u + (wind . grad) u - div (viscosity grad u) + grad p = force,   -div u = 0

  A node's unknowns are adjacent: its velocity, then its pressure if it is a vertex. Ranks own slabs across the first axis.
*/
#ifndef EXAMPLES_FLOW_H
#define EXAMPLES_FLOW_H

#include "problems.h"

typedef struct {
  PetscReal viscosity, wind[3], force[3];
} FlowCoefficients;

/* Sets the nonzero ones of the velocity's components at x, and of the pressure after them. */
typedef void (*FlowField)(const PetscReal x[], PetscReal values[]);

typedef struct {
  PetscInt  dim, cells[3];
  PetscReal lower[3], upper[3];
  PetscBool open[3]; /* the wall at the upper end of this axis is free of traction; on the others the velocity is fixed */
  PetscBool strain;  /* use grad u + grad u^T, which couples the components, for grad u */
  PetscReal viscosity, inertia;
  FlowField boundary;                                              /* the fixed velocity; NULL for zero */
  void (*coefficients)(const PetscReal x[], FlowCoefficients *at); /* changes the defaults: the viscosity above, no wind, no force; may be NULL */
} Flow;

/* Sets all of the problem but `symmetric`. */
PetscErrorCode FlowAssemble(MPI_Comm comm, const Flow *flow, Problem *problem);

/* Sets x, which is laid out as the problem's b, to the nodal values of the field. */
PetscErrorCode FlowInterpolate(const Flow *flow, FlowField field, Vec x);

#endif
