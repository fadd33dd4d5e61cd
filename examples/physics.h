/* The problems that are given by a weak form. */
#ifndef EXAMPLES_PHYSICS_H
#define EXAMPLES_PHYSICS_H

#include "problems.h"

/* Sets all of the problem; an unknown kind is an error. */
PetscErrorCode PhysicsAssemble(MPI_Comm comm, const char kind[], PetscInt n, Problem *problem);

#endif
