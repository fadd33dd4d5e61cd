/* The problems on unstructured meshes. */
#ifndef EXAMPLES_UNSTRUCTURED_H
#define EXAMPLES_UNSTRUCTURED_H

#include "simplices.h"

/* Or NULL if the kind is not one of these. */
const Formulation *UnstructuredFind(const char kind[]);

/* Sets all of the problem, or nothing if the kind is not one of these. */
PetscErrorCode UnstructuredAssemble(MPI_Comm comm, const char kind[], PetscInt n, Problem *problem);

#endif
