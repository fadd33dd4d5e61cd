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

  These have graded, unstructured meshes of tetrahedra in curved domains, with n >= 2 cells across before the grading.

    pipe      Stokes flow through a duct of length 3 that turns by a right angle, P2-P1, with an outflow
    wake      a Newton step around a swirling wind in that duct, at Reynolds number 200
    vogelius  Stokes flow in the duct's middle plane, by Scott-Vogelius elements on triangles
    slip      the duct's flow in strain form, slipping along the outer wall by P1 multipliers, which are in the field p
    nitsche   the same by Nitsche's method
    heated    a Newton step of Boussinesq convection in a closed vessel, at Rayleigh number 1e4: u and T in P2, and p in P1
    bracket   an arch of length 8 with Poisson's ratio 0.4999, clamped at one end, P2-P1
    tied      two elastic bodies, P1, of which the second is held only by multipliers on their interface
    coil      magnetostatics with a gauge multiplier and a core of permeability 1000, lowest-order edge elements
    coil2     the same with elements of order 2
    aquifer   Darcy flow through layers whose permeabilities span 1e4, lowest-order Raviart-Thomas
*/
#ifndef EXAMPLES_PROBLEMS_H
#define EXAMPLES_PROBLEMS_H

#include <petscksp.h>

#define PROBLEM_KINDS                                                                                                                                                      \
  "channel, cavity2d, cavity3d, sinker, oseen, unsteady, darcy, stabilised, supg, oseen3d, newton, stretched, graddiv, cantilever, divdiv, biot, control, cahn, maxwell, " \
  "pipe, wake, vogelius, slip, nitsche, heated, bracket, tied, coil, coil2, aquifer"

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

  /* For a solver that uses geometry. All are laid out as K's rows, and are NULL where a kind has none. */
  PetscInt     dim;            /* the number of coordinates, which is 0 for darcy */
  Vec          coordinates[3]; /* of each unknown's node, or of the centre of its edge, face or cell */
  MatNullSpace motions;        /* the rigid motions of a solid or of a flow in strain form, and 0 on the other fields */
  Mat          shifted;        /* for edge elements, a definite and block-diagonal preconditioning matrix */
  Mat          gradient;       /* for those of lowest order, -1 and 1 at the two vertices of each edge */
} Problem;

PetscErrorCode ProblemCreate(MPI_Comm comm, const char kind[], PetscInt n, Problem *problem);
PetscErrorCode ProblemDestroy(Problem *problem);

/* Attaches the constant pressure to K as its null space; does nothing unless the problem is enclosed. */
PetscErrorCode ProblemAttachNullSpace(Problem *problem);

/* Attaches the rigid motions to K as its near-null space, if the problem has them. */
PetscErrorCode ProblemAttachMotions(Problem *problem);

/* Renumbers all of the problem, so that each rank owns one part of the partitioner's. A node stays whole. Attach null spaces afterwards. */
PetscErrorCode ProblemPartition(Problem *problem, MatPartitioningType type);

/* A number in [0,1) that depends on the index alone, so that every partition sees the same field. */
PetscReal ProblemRandom(PetscInt64 index);

#endif
