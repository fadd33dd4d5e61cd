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

/* A parallel matrix may get new parts while its own nonzero state stays, and a copy of K is new each time. */
static PetscErrorCode NoticeStorage(SaddleSystem *sys, const SaddleRows *rows, PetscInt *changed)
{
  uint64_t storage = (uint64_t)sys->layoutId;

  PetscFunctionBegin;
  for (int s = 0; s < rows->nparts; s++) {
    PetscObjectState pattern;

    PetscCall(MatGetNonzeroState(rows->part[s].mat, &pattern));
    storage =
        SaddleMix(SaddleMix(SaddleMix(storage + (uint64_t)((PetscObject)rows->part[s].mat)->id) + (uint64_t)pattern) + (uint64_t)rows->part[s].i[rows->m]);
  }
  *changed            = storage != sys->digest.storage;
  sys->digest.storage = storage;
  SaddleAllreduce(changed, 1, MPIU_INT, MPI_MAX, sys->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By the roles of the last set-up */
static PetscErrorCode MarkEntries(SaddleSystem *sys, SaddleRows *rows)
{
  const SaddleBlock *block  = &sys->block[SADDLE_CONSTRAINT];
  SaddleEntryDigest *digest = &sys->digest;
  PetscInt          *constraint;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(SaddleWidth(rows), &constraint));
  for (PetscInt r = 0; r < block->n && sys->block[SADDLE_PRIMAL].n + block->n == sys->n; r++) constraint[block->rows[r]] = -1;
  PetscCall(SaddleRowsShare(rows, MPIU_INT, constraint));
  PetscCall(PetscFree3(digest->diagonals, digest->outsideA[0], digest->outsideA[1]));
  PetscCall(PetscMalloc3(sys->n, &digest->diagonals, rows->part[0].i[sys->n], &digest->outsideA[0], rows->nparts > 1 ? rows->part[1].i[sys->n] : 0,
                         &digest->outsideA[1]));
  digest->pattern = 0;
  for (PetscInt i = 0; i < sys->n; i++) {
    const SaddleRows own = *rows;
    uint64_t         sum = 0;

    digest->diagonals[i] = -1;
    SaddleStreamEntries(&own, i, s, k) {
      const PetscInt column = SaddleColumn(&own, s, k);

      digest->outsideA[s][k] = (int8_t)(constraint[i] | constraint[column]);
      if (column == i) digest->diagonals[i] = k;
      sum += SaddleMix((uint64_t)SaddleGlobal(&own, column));
    }
    digest->pattern = SaddleMix(digest->pattern + sum);
  }
  PetscCall(PetscFree(constraint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDigestEntries(SaddleSystem *sys, SaddleAnalysis *analysis, PetscBool *sameZeros)
{
  SaddleEntryDigest *digest = &sys->digest;
  SaddleRows        *rows   = &analysis->rows;
  const uint64_t     zeros  = digest->zeros;
  PetscInt           changed, same;

  PetscFunctionBegin;
  *sameZeros = PETSC_FALSE;
  if (!analysis->exact || !analysis->samePattern || !sys->layoutId) PetscFunctionReturn(SaddleResetDigest(digest));
  PetscCall(NoticeStorage(sys, rows, &changed));
  if (changed) PetscCall(MarkEntries(sys, rows));
  digest->zeros = analysis->couplingHash = digest->pattern;
  for (int s = 0; s < rows->nparts; s++) AddDigests(rows->part[s].i[sys->n], rows->part[s].a, digest->outsideA[s], &digest->zeros, &analysis->couplingHash);
  analysis->couplingHash |= 1;
  same = sys->finite && zeros && zeros == digest->zeros;
  SaddleAllreduce(&same, 1, MPIU_INT, MPI_MIN, sys->comm);
  *sameZeros = (PetscBool)same;
  for (PetscInt i = 0; i < sys->n && same; i++) sys->diagonal[i] = digest->diagonals[i] < 0 ? 0 : rows->part[0].a[digest->diagonals[i]];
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

PetscErrorCode SaddleResetDigest(SaddleEntryDigest *digest)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(digest->diagonals, digest->outsideA[0], digest->outsideA[1]));
  *digest = (SaddleEntryDigest){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
