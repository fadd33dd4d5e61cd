/* Where the unknowns of a model go: to which field, rank and row. */
#ifndef TESTS_LAYOUT_H
#define TESTS_LAYOUT_H

#include "model.h"

/* The rows of a distributed vector. Every rank knows them all. */
typedef struct {
  PetscInt  size, first, local;
  PetscInt *unknown; /* the model's unknown in each row */
} Numbering;

typedef struct {
  Numbering whole, field[MODEL_MAX_FIELDS]; /* the fields are in the application's order */
  PetscInt  nfields, pressure;              /* the latter is the field of the first constraint row */
  PetscInt *row;                            /* the inverse of whole.unknown */
} Layout;

PetscErrorCode LayoutCreate(MPI_Comm comm, const Model *model, Layout *layout);
PetscErrorCode LayoutDestroy(Layout *layout);

#endif
