/* What the tests of policy share. Their traits lie far from every threshold, so that tuning one changes no verdict. */
#ifndef TESTS_POLICY_H
#define TESTS_POLICY_H

#include "check.h"
#include "policy/judge.h"
#include "random.h"

#define MANY_ROWS (1000.0 * SADDLE_SMALL_ROWS)
#define FEW_ROWS  (0.01 * SADDLE_SMALL_ROWS)

static const SaddleMachine ampleMachine = {.frontal = true, .ranks = 1, .freeBytes = 1e15, .entryBytes = 12, .scalarBytes = 8, .distributedFactor = true};

/* A symmetric Laplacian whose factorization is affordable, but far dearer than iterating if it has many rows */
static inline SaddleBlockTraits Laplacian(double rows)
{
  const SaddleFill fill = {.rows = rows, .flops = fmin(rows * rows * rows, SADDLE_AFFORDABLE_FLOPS / 2), .entries = 30 * rows, .width = sqrt(rows)};

  return (SaddleBlockTraits){.rows = rows, .entries = 10 * rows, .directions = 1, .symmetric = true, .fill = fill};
}

static inline bool Chance(Stream *stream, PetscInt oneIn)
{
  return !StreamBelow(stream, oneIn);
}

static inline SaddleBlockTraits RandomBlock(Stream *stream)
{
  SaddleBlockTraits block = Laplacian(floor(StreamPowerOfTen(stream, 1, 8)));

  block.massRatio    = Chance(stream, 2) ? 0 : StreamPowerOfTen(stream, -2, 0);
  block.symmetric    = Chance(stream, 2);
  block.convection   = block.symmetric ? 0 : StreamPowerOfTen(stream, -2, 0);
  block.fill.flops   = block.entries * StreamPowerOfTen(stream, 0, 7);
  block.fill.entries = block.entries * StreamPowerOfTen(stream, 0, 2);
  return block;
}

static inline SaddleMachine RandomMachine(Stream *stream)
{
  SaddleMachine machine = ampleMachine;

  machine.ranks             = Chance(stream, 2) ? 1 : 64;
  machine.freeBytes         = StreamPowerOfTen(stream, 6, 12);
  machine.distributedFactor = Chance(stream, 2);
  return machine;
}

/* Without MUMPS every rank holds all of the factors. */
static inline bool MemoryHolds(const SaddleFill *fill, const SaddleMachine *machine)
{
  return fill->entries * machine->entryBytes <= machine->freeBytes * (machine->distributedFactor ? machine->ranks : 1);
}

#endif
