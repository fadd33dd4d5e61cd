#include "policy/memory.h"
#include <math.h>

static double Bytes(const SaddleMachine *machine, double rows, double entries)
{
  return (entries * machine->entryBytes + SADDLE_LEAST_VECTORS * rows * machine->scalarBytes) / machine->ranks + SADDLE_LEAST_BYTES;
}

double SaddleLeastBytes(const SaddleMachine *machine, double rows, double entries)
{
  return Bytes(machine, rows, SADDLE_LEAST_STORAGE * entries);
}

void SaddleShareMemory(double available, double rows, double entries, SaddleMachine *machine)
{
  machine->freeBytes = available - SaddleLeastBytes(machine, rows, entries);
  machine->keptBytes = Bytes(machine, rows, SADDLE_LATER_STORAGE * entries) + SADDLE_VECTORS_SHARE * machine->freeBytes;
}

double SaddleSpareVectors(const SaddleMachine *machine, double rows)
{
  return SADDLE_VECTORS_SHARE * machine->freeBytes * machine->ranks / fmax(rows * machine->scalarBytes, 1);
}

int SaddleStepsAbreast(const SaddleMachine *machine, double rows)
{
  const double steps = SADDLE_MEMORY_SHARE / SADDLE_VECTORS_SHARE * SaddleSpareVectors(machine, rows) / SADDLE_WIDE - SADDLE_COLUMN_VECTORS;

  return steps < SADDLE_SHORTEST_BASIS ? 0 : (int)fmin(steps, SADDLE_LONGEST_BASIS);
}

int SaddleMostUpdates(const SaddleMachine *machine, double rows)
{
  return (int)fmin(SADDLE_MOST_DENSE_COLUMNS, 1 + SaddleSpareVectors(machine, rows));
}

double SaddleSpareEntries(const SaddleMachine *machine)
{
  return machine->freeBytes * machine->ranks / (SADDLE_SOLVER_STORAGE * machine->entryBytes);
}
