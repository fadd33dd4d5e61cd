/* Memory that is used again, and aligned. The first touch of a page can cost more than the work on it. */
#include <sys/resource.h>
#include "host/host.h"

static PetscBool IsLimited(int resource)
{
  struct rlimit limit;

  return (PetscBool)(getrlimit(resource, &limit) || limit.rlim_cur != RLIM_INFINITY);
}

/*
  Pieces are taken from the heap and handed back untouched. Once glibc has seen a piece freed it serves that size from
  its heap, where it keeps what lies below a block in use. Under a limit on addresses they would be missed elsewhere.
*/
void *SaddleHostPrepareHeap(double bytes)
{
  enum {
    MOST_PIECES = 12
  };
  const size_t piece = (size_t)30 << 20;
  const int    count = (int)PetscMin(bytes / (double)piece, MOST_PIECES);
  void *volatile pieces[MOST_PIECES + 1], *top;

  if (!count || IsLimited(RLIMIT_AS) || IsLimited(RLIMIT_DATA)) return NULL;
  pieces[0] = malloc(piece);
  free(pieces[0]);
  for (int i = 0; i <= count; i++) pieces[i] = malloc(piece);
  for (int i = 0; i < count; i++) free(pieces[i]);
  top = pieces[count] ? realloc(pieces[count], 1) : NULL;
  return top ? top : pieces[count];
}

PetscErrorCode SaddleNodalAllocate(PetscInt count, int width, PetscScalar **memory, PetscScalar **array)
{
  const size_t line = 64, length = (size_t)count * SaddleStride(width) + line;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(length, memory));
  PetscCall(PetscArrayzero(*memory, length));
  *array = *memory + -(uintptr_t)*memory % line / sizeof(PetscScalar);
  PetscFunctionReturn(PETSC_SUCCESS);
}
