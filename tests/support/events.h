/* Counting work through PETSc's logging, which PetscLogDefaultBegin() must have started. */
#ifndef TESTS_EVENTS_H
#define TESTS_EVENTS_H

#include "run.h"

/* How often the events have run on this rank so far. The list ends with NULL, and an unknown name is an error. */
PetscErrorCode CountEvents(const char *const names[], PetscInt *count);

/* RunSolve(), and the products and applications of any PC that it took on this rank, inner ones included. */
PetscErrorCode RunCountWork(Run *run, Vec b, PetscInt *work);

/* Sparse factorizations and products: the phases that depend on the pattern alone, and the numeric factorizations. */
extern const char *const symbolic_events[], *const factorization_events[];

/* Solves, and gives the mean number per iteration of an event, or of global reductions if it is NULL. The first and last iterations are left out. */
PetscErrorCode RunCountPerIteration(Run *run, const char event[], PetscReal *mean);

#endif
