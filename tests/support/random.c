#include "random.h"

static uint64_t Next(Stream *stream)
{
  uint64_t z = stream->state += 0x9e3779b97f4a7c15U;

  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
  z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
  return z ^ (z >> 31);
}

Stream StreamFor(PetscInt seed, const char purpose[])
{
  Stream stream = {(uint64_t)seed};

  for (const char *letter = purpose; *letter; letter++) stream.state = Next(&stream) + (uint64_t)*letter;
  return stream;
}

PetscReal StreamReal(Stream *stream, PetscReal low, PetscReal high)
{
  return low + (high - low) * (PetscReal)(Next(stream) >> 11) * 0x1p-53;
}

PetscReal StreamPowerOfTen(Stream *stream, PetscReal low, PetscReal high)
{
  return PetscPowReal(10, StreamReal(stream, low, high));
}

PetscInt StreamBelow(Stream *stream, PetscInt count)
{
  return (PetscInt)(Next(stream) % (uint64_t)count);
}

PetscScalar StreamPhase(Stream *stream)
{
  const PetscReal angle = StreamReal(stream, -1, 1);

#if defined(PETSC_USE_COMPLEX)
  return PetscCMPLX(PetscCosReal(angle), PetscSinReal(angle));
#else
  (void)angle;
  return 1;
#endif
}

PetscScalar StreamScalar(Stream *stream)
{
  const PetscReal sign    = StreamBelow(stream, 2) ? 1 : -1;
  const PetscReal modulus = StreamReal(stream, 0.5, 1.5);

  return sign * modulus * StreamPhase(stream);
}

void StreamShuffle(Stream *stream, PetscInt count, PetscInt values[])
{
  for (PetscInt i = count - 1; i > 0; i--) {
    const PetscInt j = StreamBelow(stream, i + 1), value = values[i];

    values[i] = values[j];
    values[j] = value;
  }
}
