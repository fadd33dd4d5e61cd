/* A seeded generator (SplitMix64) that gives the same numbers on every rank and with every PETSc. */
#ifndef TESTS_RANDOM_H
#define TESTS_RANDOM_H

#include <petscsys.h>
#include <stdint.h>

typedef struct {
  uint64_t state;
} Stream;

/* Each purpose has its own stream, so that taking one trait out of a failing form leaves the rest of the system alone. */
Stream StreamFor(PetscInt seed, const char purpose[]);

PetscReal   StreamReal(Stream *stream, PetscReal low, PetscReal high);
PetscReal   StreamPowerOfTen(Stream *stream, PetscReal low, PetscReal high);
PetscInt    StreamBelow(Stream *stream, PetscInt count);
PetscScalar StreamPhase(Stream *stream);  /* of modulus 1 and positive real part, so 1 with real scalars */
PetscScalar StreamScalar(Stream *stream); /* of modulus 0.5 to 1.5 and either sign */
void        StreamShuffle(Stream *stream, PetscInt count, PetscInt values[]);

#endif
