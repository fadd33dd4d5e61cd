#include "text.h"
#include <ctype.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

PetscErrorCode ScratchFileCreate(MPI_Comm comm, char path[PETSC_MAX_PATH_LEN])
{
  PetscMPIInt rank;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (rank == 0) {
    const char *directory = getenv("TMPDIR");

    PetscCall(PetscSNPrintf(path, PETSC_MAX_PATH_LEN, "%s/petscsaddleXXXXXX", directory ? directory : "/tmp"));
    const int descriptor = mkstemp(path);
    PetscCheck(descriptor >= 0 && !close(descriptor), PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "Cannot create %s", path);
  }
  PetscCallMPI(MPI_Bcast(path, PETSC_MAX_PATH_LEN, MPI_CHAR, 0, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScratchFileConsume(MPI_Comm comm, const char path[], char **text)
{
  PetscMPIInt rank, length = 0;
  FILE       *file;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(PetscFOpen(comm, path, "r", &file));
  if (rank == 0 && !fseek(file, 0, SEEK_END)) length = (PetscMPIInt)ftell(file);
  PetscCallMPI(MPI_Bcast(&length, 1, MPI_INT, 0, comm));
  PetscCall(PetscCalloc1(length + 1, text));
  if (rank == 0) {
    const bool whole = !fseek(file, 0, SEEK_SET) && fread(*text, 1, (size_t)length, file) == (size_t)length;

    PetscCheck(whole && !remove(path), PETSC_COMM_SELF, PETSC_ERR_FILE_READ, "Cannot read and remove %s", path);
  }
  PetscCall(PetscFClose(comm, file));
  PetscCallMPI(MPI_Bcast(*text, length, MPI_CHAR, 0, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *NextLine(const char *line)
{
  line += strcspn(line, "\n");
  return *line ? line + 1 : line;
}

static bool LineContains(const char *line, const char word[])
{
  for (; *line && *line != '\n'; line++)
    if (!strncasecmp(line, word, strlen(word))) return true;
  return false;
}

PetscInt TextCountLines(const char text[], const char first[], const char second[])
{
  PetscInt count = 0;

  for (const char *line = text; *line; line = NextLine(line)) count += LineContains(line, first) && LineContains(line, second);
  return count;
}

PetscInt TextReadNumbers(const char **cursor, PetscInt capacity, PetscReal numbers[])
{
  const char *word = *cursor, *end = NextLine(word);
  PetscInt    count = 0;

  if (word == end) return -1;
  while (word < end && count < capacity) {
    if (isdigit((unsigned char)word[word[0] == '-'])) numbers[count++] = (PetscReal)strtod(word, NULL);
    word += strcspn(word, " ,(\n") + 1;
  }
  *cursor = end;
  return count;
}
