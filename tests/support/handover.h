/* A model or an example problem as the PETSc objects that an application would hand to a solver. */
#ifndef TESTS_HANDOVER_H
#define TESTS_HANDOVER_H

#include "layout.h"
#include "problems.h"

typedef struct {
  MPI_Comm    comm;
  Mat         K, P;      /* P is K unless the form says otherwise */
  Mat         assembled; /* K, or what it multiplies by if it is a shell */
  Mat         mass;      /* laid out as the pressure field, if the form hands it over on its own */
  Vec         b, guess;
  IS          is[MODEL_MAX_FIELDS]; /* NULL after the last field */
  const char *names[MODEL_MAX_FIELDS];

  /* For a model only. */
  const Model *model;
  Layout       layout;
  Vec          reference;
} Handover;

PetscErrorCode HandoverCreate(MPI_Comm comm, const Model *model, Handover *handover);
PetscErrorCode HandoverCreateFromProblem(const Problem *problem, Handover *handover);
PetscErrorCode HandoverDestroy(Handover *handover);

/* A hash of all that a solver must leave alone: values, states, blocks, flags, null spaces, indices, b and the options. */
PetscErrorCode HandoverFingerprint(const Handover *handover, uint64_t *hash);

#endif
