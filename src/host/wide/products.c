/* Wide vectors from columns and back, and their products with an AIJ matrix. */
#include <petscsf.h>
#include "host/wide/wide.h"

#if SADDLE_HAVE_WIDE

typedef struct {
  SaddleRows   rows;
  PetscSF      halo;
  MPI_Datatype unit;
  char        *copies; /* for a row: so many from it on have the same entries in their own columns, each one further to the right */
  PetscScalar *memory, *ghosts;
} Product;

/* y = sum + the row times x, for so many consecutive rows and columns. Each row fetches what a later one will read. */
SADDLE_INLINE void GatherRows(const int copies, const SaddleRows *A, int s, PetscInt row, const SaddleWideRow x[], const SaddleWideRow sum[], SaddleWideRow y[])
{
  const PetscInt *i = A->part[s].i, *j = A->part[s].j, end = i[row + 1], later = PetscMin(row + SADDLE_ROWS_AHEAD * copies, A->m - 1),
                 ahead                           = i[later] - i[row];
  const PetscScalar *a                           = A->part[s].a;
  SaddleWideRow      even[SADDLE_MAX_DIRECTIONS] = {{0}}, odd[SADDLE_MAX_DIRECTIONS] = {{0}}; /* neither waits for the other's additions */
  PetscInt           k = i[row];

  for (; k + 1 < end; k += 2) {
    __builtin_prefetch(a + k + ahead);
    __builtin_prefetch(j + k + ahead);
    SaddleForDirections(c, copies) {
      even[c] += a[k] * x[j[k] + c];
      odd[c] += a[k + 1] * x[j[k + 1] + c];
    }
  }
  SaddleForDirections(c, copies) {
    if (k < end) even[c] += a[k] * x[j[k] + c];
    if (sum) odd[c] += sum[row + c];
    y[row + c] = even[c] + odd[c];
    SaddlePrefetch(y + row + c, 1);
  }
}

/* y = sum + one part of the matrix times x, where `sum` may be y or NULL */
SADDLE_WIDE_KERNEL static void Gather(const Product *p, int s, const SaddleWideRow x[], const SaddleWideRow sum[], SaddleWideRow y[])
{
  const SaddleRows A = p->rows;

  for (PetscInt row = 0, copies; row < A.m; row += copies) {
    copies = s ? 1 : p->copies[row];
    if (sum == y && A.part[s].i[row] == A.part[s].i[row + 1]) continue;
    if (copies == 1) GatherRows(1, &A, s, row, x, sum, y);
    else if (copies == 2) GatherRows(2, &A, s, row, x, sum, y);
    else GatherRows(3, &A, s, row, x, sum, y);
  }
}

static bool IsCopy(const SaddleRows *rows, PetscInt row, PetscInt shift)
{
  const PetscInt    *i = rows->part[0].i, *j = rows->part[0].j, offset = i[row + shift] - i[row];
  const PetscScalar *a    = rows->part[0].a;
  bool               same = i[row + shift + 1] - i[row + 1] == offset;

  for (PetscInt k = i[row]; same && k < i[row + 1]; k++)
    same = j[k + offset] == j[k] + shift && PetscAbsScalar(a[k + offset] - a[k]) <= SADDLE_SAME_DIGITS * PetscAbsScalar(a[k]);
  return same;
}

static PetscErrorCode FindCopies(Product *p)
{
  PetscFunctionBegin;
  PetscCall(PetscMalloc1(p->rows.m, &p->copies));
  for (PetscInt row = 0; row < p->rows.m; row += p->copies[row]) {
    char copies = 1;

    while (copies < SADDLE_MAX_DIRECTIONS && row + copies < p->rows.m && IsCopy(&p->rows, row, copies)) copies++;
    p->copies[row] = copies;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += the transpose of one part times x */
SADDLE_WIDE_KERNEL static void Scatter(const SaddleRows *A, int s, const SaddleWideRow x[], SaddleWideRow y[])
{
  const PetscInt    *i = A->part[s].i, *j = A->part[s].j;
  const PetscScalar *a = A->part[s].a;

  for (PetscInt row = 0, m = A->m; row < m; row++)
    for (PetscInt k = i[row], end = i[row + 1]; k < end; k++) y[j[k]] += a[k] * x[row];
}

static PetscErrorCode LogFlops(const Product *product)
{
  return PetscLogFlops(2.0 * SADDLE_WIDE * (double)SaddleCountEntries(&product->rows));
}

static PetscErrorCode MatMultAdd_Wide(Mat mat, Vec x, Vec z, Vec y)
{
  const Product     *p = SaddleHostContext(mat);
  const PetscScalar *in, *added = NULL;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArray(y, &out));
  if (z && z != y) PetscCall(VecGetArrayRead(z, &added));
  if (p->halo) PetscCall(PetscSFBcastBegin(p->halo, p->unit, in, p->ghosts, MPI_REPLACE));
  Gather(p, 0, (const SaddleWideRow *)in, (const SaddleWideRow *)(z == y ? out : added), (SaddleWideRow *)out);
  if (p->halo) PetscCall(PetscSFBcastEnd(p->halo, p->unit, in, p->ghosts, MPI_REPLACE));
  if (p->rows.nghosts) Gather(p, 1, (const SaddleWideRow *)p->ghosts, (const SaddleWideRow *)out, (SaddleWideRow *)out);
  if (z && z != y) PetscCall(VecRestoreArrayRead(z, &added));
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscCall(LogFlops(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Wide(Mat mat, Vec x, Vec y)
{
  return MatMultAdd_Wide(mat, x, NULL, y);
}

static PetscErrorCode MatMultTranspose_Wide(Mat mat, Vec x, Vec y)
{
  const Product     *p = SaddleHostContext(mat);
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArrayWrite(y, &out));
  PetscCall(PetscArrayzero(out, p->rows.n * SADDLE_WIDE));
  PetscCall(PetscArrayzero(p->ghosts, p->rows.nghosts * SADDLE_WIDE));
  for (int s = 0; s < p->rows.nparts; s++) Scatter(&p->rows, s, (const SaddleWideRow *)in, (SaddleWideRow *)(s ? p->ghosts : out));
  if (p->halo) PetscCall(PetscSFReduceBegin(p->halo, p->unit, p->ghosts, out, MPIU_SUM));
  if (p->halo) PetscCall(PetscSFReduceEnd(p->halo, p->unit, p->ghosts, out, MPIU_SUM));
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscCall(LogFlops(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_Wide(Mat mat)
{
  Product *p = SaddleHostContext(mat);

  PetscFunctionBegin;
  PetscCall(SaddleRowsRestore(&p->rows));
  PetscCall(PetscSFDestroy(&p->halo));
  PetscCall(SaddleDestroyUnit(SADDLE_WIDE, &p->unit));
  PetscCall(PetscFree(p->copies));
  PetscCall(PetscFree(p->memory));
  PetscCall(PetscFree(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostWiden(Mat mat, Mat *wide)
{
  static const struct _MatOps ops = {.mult = MatMult_Wide, .multadd = MatMultAdd_Wide, .multtranspose = MatMultTranspose_Wide, .destroy = MatDestroy_Wide};
  PetscBool                   aij;
  Product                    *p;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)mat, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (!aij) PetscFunctionReturn(SaddleHostWidenLevel(mat, wide));
  PetscCall(PetscNew(&p));
  PetscCall(SaddleRowsGet(mat, &p->rows));
  PetscCall(FindCopies(p));
  PetscCall(SaddleRowsCreateHalo(SaddleComm(mat), &p->rows, &p->halo));
  PetscCall(SaddleCreateUnit(SADDLE_WIDE, MPIU_SCALAR, &p->unit));
  PetscCall(SaddleNodalAllocate(p->rows.nghosts * SADDLE_WIDE, 1, &p->memory, &p->ghosts));
  PetscCall(SaddleHostCreateMat(SaddleComm(mat), p->rows.m * SADDLE_WIDE, p->rows.n * SADDLE_WIDE, p, &ops, wide));
  PetscFunctionReturn(PETSC_SUCCESS);
}

  #define STRETCH 256 /* rows of a wide vector, which stay in the cache for all columns */

SADDLE_WIDE_KERNEL static void Transpose(PetscInt n, bool back, PetscScalar *const columns[], PetscScalar wide[])
{
  for (ptrdiff_t first = 0; first < n; first += STRETCH)
    for (int c = 0; c < SADDLE_WIDE; c++) {
      const ptrdiff_t end = PetscMin(first + STRETCH, n);

      if (!back)
        for (ptrdiff_t i = first; i < end; i++) wide[i * SADDLE_WIDE + c] = columns[c] ? columns[c][i] : 0;
      else if (columns[c])
        for (ptrdiff_t i = first; i < end; i++) columns[c][i] = wide[i * SADDLE_WIDE + c];
    }
}

static PetscErrorCode Move(bool back, const Vec columns[], PetscInt first, Vec wide)
{
  PetscScalar *arrays[SADDLE_WIDE], *starts[SADDLE_WIDE], *rows;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(wide, &n));
  for (int c = 0; c < SADDLE_WIDE; c++) {
    if (columns[c]) PetscCall(VecGetArray(columns[c], &arrays[c]));
    starts[c] = columns[c] && n ? arrays[c] + first : NULL;
  }
  PetscCall(VecGetArray(wide, &rows));
  Transpose(n / SADDLE_WIDE, back, starts, rows);
  PetscCall(VecRestoreArray(wide, &rows));
  for (int c = 0; c < SADDLE_WIDE; c++)
    if (columns[c]) PetscCall(VecRestoreArray(columns[c], &arrays[c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostInterleave(const Vec columns[], PetscInt first, Vec wide)
{
  return Move(false, columns, first, wide);
}

PetscErrorCode SaddleHostSeparate(Vec wide, PetscInt first, const Vec columns[])
{
  return Move(true, columns, first, wide);
}

#endif
