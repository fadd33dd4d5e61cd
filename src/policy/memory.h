/* How the memory is shared out. Bytes are for each rank. */
#ifndef SADDLE_POLICY_MEMORY_H
#define SADDLE_POLICY_MEMORY_H

#include "policy/traits.h"

/* What the leanest plans take for a K of this size, with its analysis */
double SaddleLeastBytes(const SaddleMachine *machine, double rows, double entries);
/* Fills in freeBytes and keptBytes, from what is available before the analysis */
void SaddleShareMemory(double available, double rows, double entries, SaddleMachine *machine);
/* How many vectors of this length a method may keep, beyond the shortest basis */
double SaddleSpareVectors(const SaddleMachine *machine, double rows);
/* How many dense columns may get a vector of this length each */
int SaddleMostUpdates(const SaddleMachine *machine, double rows);
/* How many entries a preconditioner's matrix may have, beyond what the leanest plans have */
double SaddleSpareEntries(const SaddleMachine *machine);
/* How many steps of GMRES a block of columns may take abreast; 0 if their bases have no room */
int SaddleStepsAbreast(const SaddleMachine *machine, double rows);

#endif
