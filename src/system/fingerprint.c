/*
  In Newton steps and time steps mostly only A's values change. One pass over K's values alone shows that, without their columns,
  and so in vector instructions. It is made from the second matrix on, and tells from the third.
*/
#include "system/analysis.h"

static inline uint64_t Digest(PetscScalar value)
{
  uint64_t words[(sizeof(value) + 7) / 8] = {0}, digest = 0;

  memcpy(words, &value, sizeof(value));
  for (size_t w = 0; w < PETSC_STATIC_ARRAY_LENGTH(words); w++) digest += (2 * w + 1) * (w ? words[w] ^ words[w] >> 32 : words[w]);
  return digest;
}

/* The values' digest is the hash NH (Black, Halevi, Krawczyk, Krovetz and Rogaway, CRYPTO 1999), with keys made from the places. */
SADDLE_KERNEL static void AddDigests(PetscInt n, const PetscScalar a[], const int8_t outsideA[], uint64_t *zeros, uint64_t *values)
{
  uint64_t kinds = 0, sum = 0;

  for (PetscInt k = 0; k < n; k++) {
    const uint32_t place = ((uint32_t)k + 1) * 0x9E3779B9U, low = place ^ place >> 15, high = low * 0x85EBCA6BU;
    const uint64_t bits = Digest(a[k]) & (uint64_t)(int64_t)outsideA[k], key = (uint64_t)low * high;

    sum += (uint64_t)((uint32_t)bits + low) * ((uint32_t)(bits >> 32) + high);
    kinds += (a[k] == 0 ? key : 0) + (0 * a[k] == 0 ? 0 : ~key);
  }
  *zeros  = SaddleMix(*zeros + kinds);
  *values = SaddleMix(*values + sum);
}

/* By the roles of the last set-up */
static PetscErrorCode MarkEntries(SaddleSystem *sys, SaddleRows *rows)
{
  const SaddleBlock *block = &sys->block[SADDLE_CONSTRAINT];
  SaddleFingerprint *print = &sys->fingerprint;
  PetscInt          *constraint;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(SaddleWidth(rows), &constraint));
  for (PetscInt r = 0; r < block->n && sys->block[SADDLE_PRIMAL].n + block->n == sys->n; r++) constraint[block->rows[r]] = -1;
  PetscCall(SaddleRowsShare(rows, MPIU_INT, constraint));
  PetscCall(PetscFree3(print->diagonals, print->outsideA[0], print->outsideA[1]));
  PetscCall(PetscMalloc3(sys->n, &print->diagonals, rows->part[0].i[sys->n], &print->outsideA[0], rows->nparts > 1 ? rows->part[1].i[sys->n] : 0,
                         &print->outsideA[1]));
  print->pattern = 0;
  for (PetscInt i = 0; i < sys->n; i++) {
    const SaddleRows own = *rows;
    uint64_t         sum = 0;

    print->diagonals[i] = -1;
    SaddleStreamEntries(&own, i, s, k) {
      const PetscInt column = SaddleColumn(&own, s, k);

      print->outsideA[s][k] = (int8_t)(constraint[i] | constraint[column]);
      if (column == i) print->diagonals[i] = k;
      sum += SaddleMix((uint64_t)SaddleGlobal(&own, column));
    }
    print->pattern = SaddleMix(print->pattern + sum);
  }
  print->layoutId = sys->layoutId;
  PetscCall(PetscFree(constraint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleTakeFingerprint(SaddleSystem *sys, SaddleAnalysis *analysis, PetscBool *sameZeros)
{
  SaddleFingerprint *print = &sys->fingerprint;
  SaddleRows        *rows  = &analysis->rows;
  const uint64_t     zeros = print->zeros;
  PetscInt           same;

  PetscFunctionBegin;
  *sameZeros = PETSC_FALSE;
  if (!analysis->exact || !analysis->grow || !sys->layoutId) PetscFunctionReturn(SaddleResetFingerprint(print));
  /* Only K itself vouches for its pattern, and not for that of a copy. */
  if (print->layoutId != sys->layoutId || analysis->entries != sys->K) PetscCall(MarkEntries(sys, rows));
  print->zeros = analysis->couplingHash = print->pattern;
  for (int s = 0; s < rows->nparts; s++) AddDigests(rows->part[s].i[sys->n], rows->part[s].a, print->outsideA[s], &print->zeros, &analysis->couplingHash);
  analysis->couplingHash |= 1;
  same = sys->finite && zeros && zeros == print->zeros;
  SaddleAllreduce(&same, 1, MPIU_INT, MPI_MIN, sys->comm);
  *sameZeros = (PetscBool)same;
  for (PetscInt i = 0; i < sys->n && same; i++) sys->diagonal[i] = print->diagonals[i] < 0 ? 0 : rows->part[0].a[print->diagonals[i]];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleNoticeOnlyA(const SaddleSystem *sys, SaddleAnalysis *analysis, uint64_t before)
{
  PetscInt same;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < sys->n && analysis->couplingHash; i++)
    if (sys->special.flags[i] || sys->diagonal[i] == 0)
      analysis->couplingHash = SaddleMix(analysis->couplingHash + 8 * (uint64_t)i + (uint64_t)sys->special.flags[i]) | 1;
  same = before && before == analysis->couplingHash && sys->B;
  SaddleAllreduce(&same, 1, MPIU_INT, MPI_MIN, sys->comm);
  analysis->onlyA = (PetscBool)same;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleResetFingerprint(SaddleFingerprint *print)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(print->diagonals, print->outsideA[0], print->outsideA[1]));
  *print = (SaddleFingerprint){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
