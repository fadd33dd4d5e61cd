/*
  Mixed finite elements on a mesh of simplices, from a weak form that is given at a point.

  Unknowns go entity by entity, and within an entity variable by variable. Ranks own runs of entities, which are ragged slabs.
*/
#ifndef EXAMPLES_SIMPLICES_H
#define EXAMPLES_SIMPLICES_H

#include "shapes.h"

#define MAX_VARIABLES 3

typedef struct {
  const char *name; /* successive variables of one name make up a field */
  Family      family;
  PetscInt    components;
  unsigned    fixed;      /* the faces on which it is given */
  PetscBool   multiplier; /* it lives on the wall alone, and has no unknowns where it is fixed */
  PetscInt    half;       /* -1 or 1 if it lives only before or after FACE_MIDDLE */
} Variable;

typedef struct {
  const Domain *domain;
  Variable      variables[MAX_VARIABLES];
  WeakForm      form, wall_form; /* the second is integrated over the wall, from each cell beside it */
  unsigned      wall;
  PetscBool     fine; /* the form's degree is above 2 */
  void (*wind)(const PetscReal x[], PetscReal w[]);
  void (*given)(const Vertex *node, PetscReal values[]); /* the fixed values of Lagrange components; they arrive as zero */
} Formulation;

/* Sets K, b, the index sets and the coordinates. */
PetscErrorCode SimplicesAssemble(MPI_Comm comm, const Mesh *mesh, const Formulation *formulation, Problem *problem);

/* Creates the last field's mass matrix. A multiplier's is scaled by the cells' heights, like its Schur complement. */
PetscErrorCode SimplicesAssembleMass(MPI_Comm comm, const Mesh *mesh, const Formulation *formulation, Mat *mass);

/* Creates the problem's gradient, for the variables FAMILY_NEDELEC1 and FAMILY_P1. */
PetscErrorCode SimplicesAssembleGradient(MPI_Comm comm, const Mesh *mesh, const Formulation *formulation, Mat *gradient);

#endif
