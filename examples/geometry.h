/* Where a problem's unknowns lie, and the rigid motions that follow from it. */
#ifndef EXAMPLES_GEOMETRY_H
#define EXAMPLES_GEOMETRY_H

#include "problems.h"

/* Sets dim and the coordinates, from three numbers for each of this rank's rows. */
PetscErrorCode GeometrySetCoordinates(Problem *problem, PetscInt dim, const PetscReal places[]);

/* Sets the motions of the first field, which has dim successive rows for each node. */
PetscErrorCode GeometrySetMotions(Problem *problem);

/* Creates the motions on the first field alone. */
PetscErrorCode GeometryCreateFieldMotions(const Problem *problem, MatNullSpace *motions);

#endif
