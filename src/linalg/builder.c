/* Builds AIJ matrices straight into their final arrays, and with that extracts a block in one pass over its rows. */
#include "linalg/linalg.h"
#include "linalg/memory.h"

PetscErrorCode SaddleBuilderBegin(MPI_Comm comm, PetscInt m, PetscInt n, const PetscInt capacity[2], SaddleBuilder *builder)
{
  PetscFunctionBegin;
  PetscCall(PetscMemzero(builder, sizeof(*builder)));
  builder->comm = comm;
  builder->m    = m;
  builder->n    = n;
  PetscCallMPI(MPI_Scan(&n, &builder->firstColumn, 1, MPIU_INT, MPI_SUM, comm));
  builder->firstColumn -= n;
  for (int s = 0; s < 2; s++) {
    PetscCall(PetscMalloc1(m + 1, &builder->part[s].i));
    PetscCall(SaddleMallocLarge(capacity[s] + 1, &builder->part[s].j));
    PetscCall(SaddleMallocLarge(capacity[s] + 1, &builder->part[s].a));
    builder->part[s].i[0] = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Insertion sort, because rows are short and mostly arrive in order. */
static PetscErrorCode SortRow(PetscInt length, PetscInt j[], PetscScalar a[])
{
  const PetscInt longRow = 128;

  for (PetscInt k = 1; k < length; k++) {
    const PetscInt    column = j[k];
    const PetscScalar value  = a[k];
    PetscInt          l      = k;

    if (j[k - 1] < column) continue;
    if (length > longRow) return PetscSortIntWithScalarArray(length, j, a);
    for (; l > 0 && j[l - 1] > column; l--) {
      j[l] = j[l - 1];
      a[l] = a[l - 1];
    }
    j[l] = column;
    a[l] = value;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SaddleBuilderEndRow(SaddleBuilder *builder)
{
  PetscFunctionBeginHot;
  for (int s = 0; s < 2; s++) {
    const PetscInt start = builder->part[s].i[builder->row];

    PetscCall(SortRow(builder->part[s].count - start, builder->part[s].j + start, builder->part[s].a + start));
    builder->part[s].i[builder->row + 1] = builder->part[s].count;
  }
  builder->row++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeWithMatrix(Mat mat, int number, void *array)
{
  char name[32];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(name, sizeof(name), "SaddleArray%d", number));
  PetscCall(SaddleComposePointer((PetscObject)mat, name, array, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBuilderEnd(SaddleBuilder *b, Mat *mat)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(b->comm, &size));
  if (size == 1) {
    PetscCall(MatCreateSeqAIJWithArrays(b->comm, b->m, b->n, b->part[0].i, b->part[0].j, b->part[0].a, mat));
    PetscCall(PetscFree(b->part[1].i));
  } else {
    PetscCall(MatCreateMPIAIJWithSplitArrays(b->comm, b->m, b->n, PETSC_DECIDE, PETSC_DECIDE, b->part[0].i, b->part[0].j, b->part[0].a, b->part[1].i,
                                             b->part[1].j, b->part[1].a, mat));
    PetscCall(FreeWithMatrix(*mat, 4, b->part[1].i));
  }
  PetscCall(FreeWithMatrix(*mat, 5, b->part[0].i));
  for (int s = 0; s < 2; s++) {
    PetscCall(FreeWithMatrix(*mat, 2 * s, b->part[s].j));
    PetscCall(FreeWithMatrix(*mat, 2 * s + 1, b->part[s].a));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleExtract(const SaddleRows *source, const SaddleSelection *sel, Mat *block)
{
  SaddleBuilder builder;
  PetscInt      capacity[2] = {sel->m, 0};

  PetscFunctionBegin;
  for (PetscInt r = 0; r < sel->m; r++)
    for (int s = 0; s < source->nparts; s++) capacity[s] += source->part[s].i[sel->rows[r] + 1] - source->part[s].i[sel->rows[r]];
  capacity[0] = capacity[1] = capacity[0] + capacity[1]; /* a column may change ranks */
  PetscCall(SaddleBuilderBegin(SaddleComm(source->mat), sel->m, sel->n, capacity, &builder));
  for (PetscInt r = 0; r < sel->m; r++) {
    const PetscScalar scale    = sel->scale ? sel->scale[r] : 1;
    const PetscReal   drop     = sel->drop ? sel->drop[r] : 0;
    PetscInt          diagonal = sel->diagonal ? builder.firstColumn + r : -1; /* until it is stored */

    if (scale != 0)
      SaddleForEntries(source, sel->rows[r], s, k) {
        const PetscInt    old = SaddleColumn(source, s, k), column = sel->columns[old];
        const PetscScalar value = SaddleValue(source, s, k);
        const PetscReal   size  = PetscAbsScalar(value);

        if (column < 0 || size == 0) continue;
        if (column == diagonal) {
          SaddleBuilderAdd(&builder, column, scale * value + sel->diagonal[r]);
          diagonal = -1;
        } else if (size > drop || size > sel->dropRow[r] * sel->dropColumn[old]) SaddleBuilderAdd(&builder, column, scale * value);
      }
    if (diagonal >= 0) SaddleBuilderAdd(&builder, diagonal, sel->diagonal[r]);
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleExtractLabelled(Mat aij, const PetscInt label[], PetscInt value, Mat *block)
{
  SaddleRows rows;
  PetscInt  *columns, *chosen, m = 0, end;
  PetscReal *zeros;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscCalloc3(SaddleWidth(&rows), &columns, rows.m, &chosen, rows.m, &zeros));
  for (PetscInt i = 0; i < rows.m; i++)
    if (label[i] == value) chosen[m++] = i;
  PetscCallMPI(MPI_Scan(&m, &end, 1, MPIU_INT, MPI_SUM, SaddleComm(aij)));
  for (PetscInt i = 0, next = end - m; i < rows.m; i++) columns[i] = label[i] == value ? next++ : -1;
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, columns));
  PetscCall(SaddleExtract(&rows, &(SaddleSelection){.m = m, .n = m, .rows = chosen, .columns = columns, .diagonal = zeros}, block));
  PetscCall(PetscFree3(columns, chosen, zeros));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
