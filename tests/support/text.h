/* Reading back what viewers and monitors print. */
#ifndef TESTS_TEXT_H
#define TESTS_TEXT_H

#include "check.h"

/* Collective. Creates an empty file and gives every rank its name. */
PetscErrorCode ScratchFileCreate(MPI_Comm comm, char path[PETSC_MAX_PATH_LEN]);

/* Collective. Gives every rank the file's text, to be freed with PetscFree(), and removes the file. */
PetscErrorCode ScratchFileConsume(MPI_Comm comm, const char path[], char **text);

/* The number of lines that contain both words, whatever their case. */
PetscInt TextCountLines(const char text[], const char first[], const char second[]);

/* Reads up to `capacity` numbers from the line at *cursor, skipping other words, and moves on a line. Returns -1 at the end of the text. */
PetscInt TextReadNumbers(const char **cursor, PetscInt capacity, PetscReal numbers[]);

#endif
