#include "common.h"

PetscLogEvent SaddleEventSystemSetUp, SaddleEventInnerSetUp, SaddleEventProject, SaddleEventCoarsen, SaddleEventCycle;
