/* Stand-in */
#ifndef SADDLE_OBJECTS_H
#define SADDLE_OBJECTS_H
#include <petsc/private/petscimpl.h>
#include "compat.h"
PetscErrorCode SaddlePCClearFailure(PC pc);
PetscErrorCode SaddlePCReadTypeOptions(PC pc);
#endif
