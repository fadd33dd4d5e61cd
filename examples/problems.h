/*
  Model saddle-point problems, assembled in parallel. Neither the numbering nor the entries depend on the number of ranks.

    channel   Stokes flow in [-1,20] x [-1,1], n cells across and 21n/2 along, Poiseuille inflow and natural outflow
    cavity2d  lid-driven Stokes flow in the unit square, n cells a side
    cavity3d  the same in the unit cube
    sinker    a heavy blob 1e4 times as viscous as the fluid around it, in strain form, with an open top
    oseen     the square cavity with a recirculating wind and viscosity 0.01
    unsteady  a backward Euler step of length 1/n of that flow at viscosity 0.001
    darcy     the mixed Poisson problem on 2 n^2 triangles, with a pseudo-random source

  The flows use Q2-Q1 elements, which need n >= 2 to be stable; darcy uses the lowest-order Raviart-Thomas element.
*/
#ifndef EXAMPLES_PROBLEMS_H
#define EXAMPLES_PROBLEMS_H

#include <petscksp.h>

typedef struct {
  Mat       K;         /* AIJ, with its zero diagonal stored and no null space attached; fixed unknowns have identity rows and columns */
  Vec       b;         /* the right-hand side */
  IS        u, p;      /* this rank's primal and constraint rows, which are interleaved */
  Mat       mass;      /* the pressure mass matrix over the viscosity, positive and laid out as p */
  PetscBool symmetric; /* K is symmetric */
  PetscBool enclosed;  /* the constant pressure is a null vector of K and of its transpose */
} Problem;

PetscErrorCode ProblemCreate(MPI_Comm comm, const char kind[], PetscInt n, Problem *problem);
PetscErrorCode ProblemDestroy(Problem *problem);

/* Attaches the constant pressure to K as its null space; does nothing unless the problem is enclosed. */
PetscErrorCode ProblemAttachNullSpace(Problem *problem);

/* A number in [0,1) that depends on the index alone, so that every partition sees the same field. */
PetscReal ProblemRandom(PetscInt64 index);

#endif
