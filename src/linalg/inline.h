/* What the loops of a set-up share. */
#ifndef SADDLE_INLINE_H
#define SADDLE_INLINE_H

#include <petscsys.h>

/* For a function that is to be compiled anew for each constant that it is given */
#define SADDLE_INLINE static inline __attribute__((always_inline))

/* The processor's own prefetching stops at each page, and a loop with much to do for an entry cannot run far enough ahead to hide that. */
#define SaddlePrefetch(address, direction)                                                                                                                     \
  __builtin_prefetch((const void *)((uintptr_t)(address) + (uintptr_t)((direction)*3072))) /* NOLINT(performance-no-int-to-ptr) */

/*
  For summing up a sparse row: lists the column unless it has this row's stamp, which is above all earlier ones, and returns the new count.
  The entry is written either way, and an unsigned comparison is one addition with carry, so there is no branch to mispredict.
*/
SADDLE_INLINE ptrdiff_t SaddleListOnce(ptrdiff_t column, PetscInt stamp, PetscInt stamps[], PetscInt list[], ptrdiff_t count)
{
  list[count] = (PetscInt)column;
  count += (unsigned)stamps[column] < (unsigned)stamp;
  stamps[column] = stamp;
  return count;
}

#endif
