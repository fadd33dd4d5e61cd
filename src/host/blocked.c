/* Products with the matrix of a vector field whose directions are coupled. If it is Hermitian, the blocks of one triangle have a third of its bytes. */
#include "host/host.h"
#include <petsc/private/matimpl.h>
#include "host/lanes.h"

#define KEY "SaddleBlocked"

/* Of a rank's own block. Its first node may begin on the rank before, and its last end on the next. */
typedef struct {
  PetscObject      whole; /* the matrix that this is a part of, or itself */
  PetscObjectId    id;
  PetscObjectState state;
  int              bs, offset;       /* of the first row in its node */
  PetscInt         nnodes, products; /* those since the last change */
  PetscInt        *i, *j;            /* the diagonal block comes first; NULL while there is no copy */
  PetscScalar     *a, *x, *y;
} Blocked;

PetscErrorCode SaddleHostSuggestBlocks(Mat aij, int bs)
{
  SaddleRows rows;
  Blocked   *blocked;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  blocked = SaddleQueryPointer((PetscObject)rows.part[0].mat, KEY);
  if (!blocked || blocked->bs != bs) {
    PetscCall(PetscNew(&blocked));
    *blocked        = (Blocked){.whole = (PetscObject)aij, .id = ((PetscObject)rows.part[0].mat)->id, .bs = bs, .offset = (int)(rows.firstRow % bs)};
    blocked->nnodes = (blocked->offset + rows.m + bs - 1) / bs;
    PetscCall(SaddleComposePointer((PetscObject)rows.part[0].mat, KEY, blocked, PETSC_TRUE));
  }
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns false if there would be more than `capacity` blocks. `place` is scratch over the nodes, and zero. */
SADDLE_INLINE bool CopyTriangle(const int bs, const SaddleRows *A, PetscInt capacity, PetscInt place[], const Blocked b)
{
  const PetscInt *i = A->part[0].i, *j = A->part[0].j;
  PetscInt        count = b.i[0] = 0;

  for (PetscInt node = 0; node < b.nnodes; b.i[++node] = count) {
    const PetscInt first = node * bs - b.offset, start = count;

    for (PetscInt row = PetscMax(first, 0); row < PetscMin(first + bs, A->m); row++)
      for (PetscInt k = i[row] - (count == start); k < i[row + 1] && (k < i[row] || j[k] < first + bs); k++) { /* the first round opens the diagonal block */
        const PetscInt column = (k < i[row] ? row : j[k]) + b.offset, other = column / bs;

        if (place[other] <= start) {
          if (count == capacity) return false;
          for (int e = 0; e < bs * bs; e++) b.a[(size_t)count * bs * bs + e] = 0;
          b.j[count]   = other * bs;
          place[other] = ++count;
        }
        if (k >= i[row]) b.a[((size_t)(place[other] - 1) * bs + row - first) * bs + column % bs] = A->part[0].a[k];
      }
  }
  return true;
}

SADDLE_INLINE void MultiplyTriangle(const int bs, const Blocked b)
{
  const PetscScalar *restrict a = b.a, *restrict x = b.x;
  PetscScalar *restrict y = b.y;

  for (PetscInt node = 0; node < b.nnodes; node++) {
    PetscScalar own[SADDLE_MAX_DIRECTIONS], sum[SADDLE_MAX_DIRECTIONS] = {0};

    for (int r = 0; r < bs; r++) own[r] = x[node * bs + r];
    for (int e = 0; e < bs * bs && b.i[node] < b.i[node + 1]; e++) sum[e / bs] += *a++ * own[e % bs];
    for (PetscInt k = b.i[node] + 1; k < b.i[node + 1]; k++, a += bs * bs) {
      const PetscInt j = b.j[k];

      SaddlePrefetch(a, 1);
      for (int r = 0; r < bs; r++) {
        PetscScalar along = 0, back = y[j + r];

        for (int c = 0; c < bs; c++) {
          along += a[r * bs + c] * x[j + c];
          back += PetscConj(a[c * bs + r]) * own[c];
        }
        sum[r] += along;
        y[j + r] = back;
      }
    }
    for (int r = 0; r < bs; r++) y[node * bs + r] = sum[r];
  }
}

/* From b->x to b->y */
SADDLE_KERNEL static void Multiply(const Blocked *b)
{
  if (b->bs == 2) MultiplyTriangle(2, *b);
  else MultiplyTriangle(3, *b);
}

/* Whether the triangle stands for the matrix in every row of a product with noise */
static bool Agrees(const SaddleRows *A, const Blocked *b)
{
  PetscScalar *x = b->x + b->offset;

  for (PetscInt row = 0; row < A->m; row++) x[row] = SaddleNoise(row, 0);
  Multiply(b);
  for (PetscInt row = 0; row < A->m; row++) {
    PetscScalar sum  = 0;
    PetscReal   size = 0;

    SaddleStreamEntries(A, row, s, k) {
      const PetscScalar term = SaddleValue(A, s, k) * x[SaddleColumn(A, s, k)];

      sum += term;
      size += PetscAbsScalar(term);
    }
    if (!(PetscAbsScalar(sum - b->y[b->offset + row]) <= SADDLE_SAME_DIGITS * size)) return false;
  }
  return true;
}

/* Blocks that are less than two thirds full would save little. */
static PetscErrorCode Copy(Mat own, Blocked *b)
{
  const size_t size = (size_t)b->bs * (size_t)b->bs, length = (size_t)b->nnodes * (size_t)b->bs;
  PetscInt     capacity, *place;
  SaddleRows   A;
  bool         fits;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(own, &A));
  capacity = b->nnodes + A.part[0].i[A.m] / (PetscInt)size / 4 * 3;
  PetscCall(PetscMalloc(sizeof(PetscScalar) * (2 * length + size * (size_t)capacity) + sizeof(PetscInt) * (size_t)(b->nnodes + 1 + capacity), &b->x));
  b->y = b->x + length;
  b->a = b->y + length;
  b->i = (PetscInt *)(b->a + size * (size_t)capacity);
  b->j = b->i + b->nnodes + 1;
  PetscCall(PetscArrayzero(b->x, length));
  PetscCall(PetscCalloc1(b->nnodes, &place));
  fits = b->bs == 2 ? CopyTriangle(2, &A, capacity, place, *b) : CopyTriangle(3, &A, capacity, place, *b);
  PetscCall(PetscFree(place));
  if (fits && Agrees(&A, b)) PetscCall(SaddleComposePointer((PetscObject)own, KEY "Arrays", b->x, PETSC_TRUE));
  else {
    PetscCall(PetscFree(b->x));
    b->i = NULL;
  }
  PetscCall(SaddleRowsRestore(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostMultiplyBlocks(Mat own, const PetscScalar x[], PetscScalar y[], PetscBool *done)
{
  Blocked *b = SaddleQueryPointer((PetscObject)own, KEY);

  PetscFunctionBegin;
  *done = PETSC_FALSE;
  if (!b || b->id != ((PetscObject)own)->id) PetscFunctionReturn(PETSC_SUCCESS);
  if (b->state != b->whole->state) {
    PetscCall(SaddleComposePointer((PetscObject)own, KEY "Arrays", NULL, PETSC_FALSE));
    b->state    = b->whole->state;
    b->products = 0;
    b->i        = NULL;
  }
  if (b->products < SADDLE_BLOCKED_PRODUCT && ++b->products == SADDLE_BLOCKED_PRODUCT) PetscCall(Copy(own, b));
  if (!b->i) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(b->x + b->offset, x, own->rmap->n));
  Multiply(b);
  PetscCall(PetscArraycpy(y, b->y + b->offset, own->rmap->n));
  *done = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
