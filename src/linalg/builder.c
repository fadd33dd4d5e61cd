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

static inline void CloseRow(SaddleBuilder *builder)
{
  builder->row++;
  for (int s = 0; s < 2; s++) builder->part[s].i[builder->row] = builder->part[s].count;
}

PetscErrorCode SaddleBuilderEndRow(SaddleBuilder *builder)
{
  PetscFunctionBeginHot;
  for (int s = 0; s < 2; s++) {
    const PetscInt start = builder->part[s].i[builder->row];

    PetscCall(SortRow(builder->part[s].count - start, builder->part[s].j + start, builder->part[s].a + start));
  }
  CloseRow(builder);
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

/*
  Appends what is kept of row r to the owned part, whatever the columns, with no branch that the values decide. Returns whether that
  is all there is to do: the columns are owned and ascending, and include the diagonal if it is wanted.
*/
static inline PetscBool ExtractRow(const SaddleRows *source, const SaddleSelection *sel, PetscInt r, SaddleBuilder *builder)
{
  const PetscScalar scale = sel->scale ? sel->scale[r] : 1, added = sel->diagonal ? sel->diagonal[r] : 0;
  const PetscReal   drop = sel->drop ? sel->drop[r] : 0, dropRow = sel->drop ? sel->dropRow[r] : 0, *dropColumn = sel->drop ? sel->dropColumn : NULL;
  const PetscInt   *columns = sel->columns, first = builder->firstColumn, diagonal = sel->diagonal ? first + r : -2;
  PetscInt *restrict j = builder->part[0].j, count = builder->part[0].count, last = first - 1, place = -1;
  PetscScalar *restrict a = builder->part[0].a;
  int ascending           = 1;

  if (scale != 0)
    SaddleForEntries(source, sel->rows[r], s, k) {
      const PetscInt    old = SaddleColumn(source, s, k), column = columns[old];
      const PetscScalar value = SaddleValue(source, s, k);
      const PetscReal   size  = PetscAbsScalar(value);
      const int         keep  = (column >= 0) & ((size > drop) | (size > dropRow * (dropColumn ? dropColumn[old] : 0)) | (column == diagonal));

      j[count] = column - first;
      a[count] = scale * value;
      place    = column == diagonal ? count : place;
      ascending &= (column > last) | !keep;
      last = keep ? column : last;
      count += keep;
    }
  if (place >= 0) a[place] += added;
  else if (sel->diagonal) {
    ascending &= diagonal > last;
    last       = PetscMax(last, diagonal);
    j[count]   = r;
    a[count++] = added;
  }
  builder->part[0].count = count;
  return (PetscBool)(ascending && last < first + builder->n);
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
    const PetscInt  start = builder.part[0].count;
    const PetscBool done  = ExtractRow(source, sel, r, &builder);
    const PetscInt  end   = builder.part[0].count;

    if (done) CloseRow(&builder);
    else {
      builder.part[0].count = start;
      for (PetscInt k = start; k < end; k++) SaddleBuilderAdd(&builder, builder.firstColumn + builder.part[0].j[k], builder.part[0].a[k]);
      PetscCall(SaddleBuilderEndRow(&builder));
    }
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
