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
  The rest have n cells a side in the unit cube, unless they say otherwise, and are driven by a load. They too need n >= 2.

    stabilised  Stokes flow, Q1-Q1 with a pressure Laplacian
    supg        flow in a wind at viscosity 0.001, Q1-Q1 with SUPG and PSPG
    oseen3d     the same wind at viscosity 0.005, Q2-Q1
    newton      a Newton step around that wind in the square, at viscosity 0.001, Q2-Q1
    stretched   Stokes flow in the square, Q2-Q1, with aspect ratios that near 750 as n grows
    graddiv     Stokes flow with a grad-div term of 100 times the viscosity, Q2-Q1
    cantilever  a 4 x 1 x 1 beam with Poisson's ratio 0.4999, clamped at one end, Q2-Q1
    divdiv      the mixed Poisson problem with a div-div term, Raviart-Thomas
    biot        a time step of poroelasticity: displacement u, flux and pressure p
    control     optimal control of the Poisson equation: state, control and adjoint, all Q1
    cahn        a Newton step of the Cahn-Hilliard equation in the square: c and mu, both Q1
    maxwell     magnetostatics with a gauge multiplier, lowest-order edge elements
*/
#ifndef EXAMPLES_PROBLEMS_H
#define EXAMPLES_PROBLEMS_H

#include <petscksp.h>

#define PROBLEM_KINDS                                                                                                                                          \
  "channel, cavity2d, cavity3d, sinker, oseen, unsteady, darcy, stabilised, supg, oseen3d, newton, stretched, graddiv, cantilever, divdiv, biot, control, cahn, maxwell"

#define PROBLEM_MAX_FIELDS 4

typedef struct {
  Mat       K;         /* AIJ, with its zero diagonal stored and no null space attached; fixed unknowns have identity rows and columns */
  Vec       b;         /* the right-hand side */
  IS        u, p;      /* this rank's primal and constraint rows, which are interleaved */
  Mat       mass;      /* the pressure mass matrix over the viscosity, positive and laid out as p */
  PetscBool symmetric; /* K is symmetric */
  PetscBool enclosed;  /* the constant pressure is a null vector of K and of its transpose */

  /* The last field is p, and the others make up u. */
  PetscInt    nfields;
  IS          fields[PROBLEM_MAX_FIELDS];
  const char *names[PROBLEM_MAX_FIELDS];
} Problem;

PetscErrorCode ProblemCreate(MPI_Comm comm, const char kind[], PetscInt n, Problem *problem);
PetscErrorCode ProblemDestroy(Problem *problem);

/* Attaches the constant pressure to K as its null space; does nothing unless the problem is enclosed. */
PetscErrorCode ProblemAttachNullSpace(Problem *problem);

/* A number in [0,1) that depends on the index alone, so that every partition sees the same field. */
PetscReal ProblemRandom(PetscInt64 index);

#endif
