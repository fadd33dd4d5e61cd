/* The system that a form describes, as dense arrays that every rank holds whole, with the n primal unknowns first. */
#ifndef TESTS_MODEL_H
#define TESTS_MODEL_H

#include "form.h"

#define MODEL_MAX_MODES  3
#define MODEL_MAX_FIELDS 4

typedef struct {
  Form         form;
  PetscInt     n, size;
  PetscInt     hidden;  /* the first primal unknown of a field that has no name, or n */
  PetscInt     nodes;   /* the first constraint rows, which are independent but for a constant in each domain */
  PetscInt     domains; /* primal unknown j and node j lie in domain j % domains */
  PetscInt     nfields, start[MODEL_MAX_FIELDS + 1];
  PetscScalar *row, *column; /* K was built with entries of order 1, and then multiplied by these */
  bool        *fixed;        /* the rows that only set a value */
  PetscScalar *K, *b, *guess;
  PetscScalar *x;    /* a solution, by elimination */
  PetscScalar *mass; /* as large as K, with a positive definite stand-in for the Schur complement in its last block */
  PetscInt     nmodes;
  PetscScalar *modes; /* the rigid-body modes if K floats or the pressure is not free, else the constant pressure of each domain */
  PetscReal    noise; /* the residual that rounding x alone causes */
} Model;

#define MODEL_ENTRY(model, matrix, i, j) ((model)->matrix[(i) * (model)->size + (j)])

PetscErrorCode ModelCreate(const Form *form, Model *model);
PetscErrorCode ModelDestroy(Model *model);

/* Whether the constraints are the rows with a zero diagonal or, if there are none, those where its sign changes. */
bool ModelShowsSplit(const Model *model);

/* Fills in [A B^H; B -C] with entries of order 1, and the modes. It is the first stage of ModelCreate(). */
void ModelFillBlocks(Model *model);

#endif
