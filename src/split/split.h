/* Where the fields come from: the application's splits and options, else its DM, else the blocks of a nest. With none, the matrix decides later. */
#ifndef SADDLE_SPLIT_H
#define SADDLE_SPLIT_H

#include "compat/fieldsplit.h"

#define SADDLE_NAME_LENGTH 128

typedef struct {
  char name[SADDLE_NAME_LENGTH];
  IS   is;  /* borrowed; NULL in a split found from the matrix */
  KSP  ksp; /* borrowed; the application's solver for this field, if it has one */
} SaddleField;

typedef struct {
  PetscInt     nfields;
  SaddleField *fields;
  const char  *origin; /* in words */
} SaddleSplit;

/* Brings *split, which is zero or from an earlier call, up to date */
PetscErrorCode SaddleSplitUpdate(SaddleFieldSplit *base, SaddleSplit *split);
PetscErrorCode SaddleSplitReset(SaddleSplit *split);

#endif
