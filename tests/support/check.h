/* What every test program shares: start-up, counted checks, the closing line, and a residual that does not trust the solver. */
#ifndef TESTS_CHECK_H
#define TESTS_CHECK_H

#include <petscsaddle.h>
#include <stdarg.h>
#include <stdbool.h>
#include "../../src/compat/versions.h"

#define LENGTH_OF(array) ((PetscInt)PETSC_STATIC_ARRAY_LENGTH(array))

/* Whether the library has src/host */
#if defined(SADDLE_WITHOUT_HOST)
  #define WITH_HOST false
#else
  #define WITH_HOST true
#endif

/* Prints the arguments that follow `format` into a character array. */
#define FORMAT_ARGUMENTS(buffer, format)                                                                                                                       \
  do {                                                                                                                                                         \
    va_list arguments;                                                                                                                                         \
    va_start(arguments, format);                                                                                                                               \
    (void)vsnprintf(buffer, sizeof(buffer), format, arguments);                                                                                                \
    va_end(arguments);                                                                                                                                         \
  } while (0)

/* PetscInitialize() and PetscSaddleRegisterAll(). */
PetscErrorCode TestInitialize(int *argc, char ***argv);

/* Collective on comm. Counts one pass if the condition holds on every rank; else counts one failure and prints the message. */
PetscErrorCode TestCheck(MPI_Comm comm, bool condition, const char format[], ...) __attribute__((format(printf, 3, 4)));

/* A check on all ranks whose message is its own line and text. */
#define EXPECT(condition) PetscCall(TestCheck(PETSC_COMM_WORLD, condition, "line %d: %s", __LINE__, #condition))

/* Prints "N passed, N failed" and finalizes PETSc. Nonzero if a check failed, so main() ends with `return TestFinalize();`. */
PetscErrorCode TestFinalize(void);

/* |b - K x| / |b|, or |K x| if b = 0. */
PetscErrorCode TestTrueResidual(Mat K, Vec b, Vec x, PetscReal *relative);

#endif
