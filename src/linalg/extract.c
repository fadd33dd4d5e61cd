/* Extracts a block in one pass over its rows: into a new matrix, or into the one that the last extraction made. */
#include "linalg/linalg.h"

/* One row's part of a selection, in the form that the loops need */
typedef struct {
  PetscInt         source;
  PetscScalar      scale, added;
  PetscReal        drop, dropRow;
  const PetscReal *dropColumn;
} Row;

static inline Row GetRow(const SaddleRows *source, const SaddleSelection *sel, PetscInt r)
{
  Row row = {sel->rows[r], sel->scale ? sel->scale[r] : 1, sel->diagonal ? sel->diagonal[r] : 0, sel->keepZeros ? -1 : 0, 0, sel->dropColumn};

  if (sel->drop) {
    row.drop    = sel->drop[r];
    row.dropRow = sel->dropRow[r];
  } else if (sel->share > 0)
    SaddleStreamEntries(source, row.source, s, k) {
      const PetscInt  old  = SaddleColumn(source, s, k);
      const PetscReal size = sel->share * PetscAbsScalar(SaddleValue(source, s, k));

      if (sel->columns[old] < 0) continue;
      row.drop = PetscMax(row.drop, size);
      if (size > row.dropRow * row.dropColumn[old] && row.dropColumn[old] > 0) row.dropRow = size / row.dropColumn[old];
    }
  return row;
}

static inline int Counts(Row row, PetscInt old, PetscScalar value)
{
  return !(PetscAbsScalar(value) <= row.drop) || (row.dropColumn && PetscAbsScalar(value) > row.dropRow * row.dropColumn[old]);
}

/*
  Appends what is kept of row r to the owned part, whatever the columns. Returns whether that is all there is to do: the columns are
  owned and ascending, and include the diagonal if it is wanted.
*/
static inline PetscBool AppendRow(const SaddleRows *source, const SaddleSelection *sel, PetscInt r, SaddleBuilder *builder)
{
  const Row       row     = GetRow(source, sel, r);
  const PetscInt *columns = sel->columns, first = builder->firstColumn;
  PetscInt       *j = builder->part[0].j, count = builder->part[0].count, last = -1, diagonal = sel->diagonal ? first + r : -1;
  PetscScalar    *a         = builder->part[0].a;
  int             ascending = 1;

  if (row.scale != 0)
    SaddleStreamEntries(source, row.source, s, k) {
      const PetscInt old = SaddleColumn(source, s, k), column = columns[old];
      PetscScalar    value = SaddleValue(source, s, k);

      if (column < 0 || (column != diagonal && !Counts(row, old, value))) continue;
      value *= row.scale;
      if (column == diagonal) {
        value += row.added;
        diagonal = -1;
      }
      ascending &= column - first > last;
      j[count] = last = column - first;
      a[count++]      = value;
    }
  if (diagonal >= 0) {
    ascending &= r > last;
    j[count] = last = r;
    a[count++]      = row.added;
  }
  builder->part[0].count = count;
  return (PetscBool)(ascending && last < builder->n);
}

/* From a sample of rows */
static PetscInt EstimateEntries(const SaddleRows *source, const SaddleSelection *sel)
{
  double all = 0, seen = 0, kept = 0;

  for (PetscInt r = 0; r < sel->m; r++) all += (double)SaddleRowLength(source, sel->rows[r]);
  for (PetscInt r = 0, taken = 0; r < sel->m; r += SADDLE_SAMPLE_STRIDE(taken), taken++)
    SaddleForEntries(source, sel->rows[r], s, k) {
      seen++;
      kept += sel->columns[SaddleColumn(source, s, k)] >= 0 && (sel->keepZeros || SaddleValue(source, s, k) != 0);
    }
  return sel->m + (PetscInt)PetscMin(all, 1.25 * all * kept / PetscMax(seen, 1));
}

static PetscErrorCode Build(const SaddleRows *source, const SaddleSelection *sel, Mat *block)
{
  const SaddleRows      rows = *source; /* copies, which the compiler knows that no store changes */
  const SaddleSelection own  = *sel;
  SaddleBuilder         builder;

  PetscFunctionBegin;
  PetscCall(SaddleBuilderBegin(source->mat, sel->m, sel->n, (PetscInt[]){EstimateEntries(source, sel), 0}, &builder));
  for (PetscInt r = 0; r < sel->m; r++) {
    const PetscInt start = builder.part[0].count, length = SaddleRowLength(&rows, own.rows[r]) + 1;

    if (start + length > builder.part[0].capacity) PetscCall(SaddleBuilderReserve(&builder, length));
    if (AppendRow(&rows, &own, r, &builder)) SaddleBuilderCloseRow(&builder);
    else {
      const PetscInt end = builder.part[0].count;

      builder.part[0].count = start;
      PetscCall(SaddleBuilderReserve(&builder, length));
      for (PetscInt k = start; k < end; k++) SaddleBuilderAdd(&builder, builder.firstColumn + builder.part[0].j[k], builder.part[0].a[k]);
      PetscCall(SaddleBuilderEndRow(&builder));
    }
  }
  PetscCall(SaddleBuilderEnd(&builder, block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum {
  UNCHANGED,
  CHANGED,
  TOO_NARROW
} Outcome;

#define UNWANTED (-2)
#define LACKING  (-1)

/* Where the block's row has that column, counting through both parts, or -1 */
static PetscInt FindPlace(const SaddleRows *block, PetscInt r, PetscInt column)
{
  const int       s = column >= block->n;
  const PetscInt *j = block->part[s].j, first = block->part[s].i[r], end = block->part[s].i[r + 1];
  PetscInt        k = first;

  for (PetscInt step = end - first; step > 1; step -= step / 2) k += j[k + step / 2] + block->part[s].offset <= column ? step / 2 : 0;
  if (k == end || j[k] + block->part[s].offset != column) return -1;
  return k - first + (s ? block->part[0].i[r + 1] - block->part[0].i[r] : 0);
}

/* The row passes through `fresh`. `local` gives the block's column for each of the source's, and the two mostly come in the same order. */
SADDLE_INLINE Outcome OverwriteRow(const SaddleRows *source, const SaddleSelection *sel, PetscInt r, const PetscInt local[], PetscScalar *restrict fresh,
                                   const SaddleRows *block)
{
  const Row      row      = GetRow(source, sel, r);
  const PetscInt diagonal = sel->diagonal ? r : UNWANTED, first = block->part[0].i[r], owned = block->part[0].i[r + 1] - first;
  PetscInt       next = 0, changed = 0;

  memset(fresh, 0, sizeof(*fresh) * (size_t)SaddleRowLength(block, r));
  if (row.scale != 0)
    SaddleForEntries(source, row.source, s, k) {
      const PetscInt    old = SaddleColumn(source, s, k), column = local[old];
      const PetscScalar value = SaddleValue(source, s, k);
      PetscInt          place = next;

      if (column == UNWANTED) continue;
      if (next < owned && block->part[0].j[first + next] == column) next++;
      else place = -1;
      if (column != diagonal && (!Counts(row, old, value) || value == 0)) continue;
      if (place < 0) place = FindPlace(block, r, column);
      if (place < 0) return TOO_NARROW;
      fresh[place] = row.scale * value;
      if (place < owned) next = place + 1;
    }
  if (row.added != 0) {
    const PetscInt place = FindPlace(block, r, r);

    if (place < 0) return TOO_NARROW;
    fresh[place] += row.added;
  }
  for (int s = 0; s < block->nparts; s++, fresh += owned)
    for (PetscInt k = block->part[s].i[r], start = k, end = block->part[s].i[r + 1]; k < end; k++) {
      changed |= fresh[k - start] != block->part[s].a[k];
      ((PetscScalar *)block->part[s].a)[k] = fresh[k - start];
    }
  return changed ? CHANGED : UNCHANGED;
}

static Outcome OverwriteRows(const SaddleRows source, const SaddleSelection sel, const PetscInt local[], PetscScalar fresh[], const SaddleRows block)
{
  Outcome outcome = UNCHANGED;

  for (PetscInt r = 0; r < sel.m && outcome != TOO_NARROW; r++) {
    const Outcome own = OverwriteRow(&source, &sel, r, local, fresh, &block);

    SaddlePrefetchRow(&source, sel.rows[PetscMin(r + 4, sel.m - 1)]);
    outcome = PetscMax(outcome, own);
  }
  return outcome;
}

/* Writes past the matrix's back, which hears of it only if a value has changed: solvers then know what they can keep. */
static PetscErrorCode Overwrite(const SaddleRows *source, const SaddleSelection *sel, Mat mat, PetscInt *outcome)
{
  SaddleRows   block;
  PetscInt    *local;
  PetscScalar *fresh, *values;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(mat, &block));
  PetscCall(PetscMalloc2(SaddleWidth(source), &local, 2 * SaddleWidth(&block) + 1, &fresh));
  for (PetscInt old = 0; old < SaddleWidth(source); old++) {
    const PetscInt column = sel->columns[old];

    local[old] = column < 0 ? UNWANTED : column - block.firstColumn;
    if (column < 0 || (local[old] >= 0 && local[old] < block.n)) continue;
    PetscCall(PetscFindInt(column, block.nghosts, block.ghosts, &local[old]));
    local[old] = local[old] < 0 ? LACKING : block.n + local[old];
  }
  *outcome = OverwriteRows(*source, *sel, local, fresh, block);
  SaddleAllreduce(outcome, 1, MPIU_INT, MPI_MAX, SaddleComm(mat));
  for (int s = 0; s < block.nparts && *outcome; s++) {
    PetscCall(MatSeqAIJGetArray(block.part[s].mat, &values));
    PetscCall(MatSeqAIJRestoreArray(block.part[s].mat, &values));
  }
  if (*outcome) PetscCall(PetscObjectStateIncrease((PetscObject)mat));
  PetscCall(PetscFree2(local, fresh));
  PetscCall(SaddleRowsRestore(&block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleExtract(const SaddleRows *source, const SaddleSelection *sel, Mat *block)
{
  PetscInt outcome = TOO_NARROW;
  Mat      fresh;

  PetscFunctionBegin;
  if (*block) PetscCall(Overwrite(source, sel, *block, &outcome));
  if (outcome != TOO_NARROW) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Build(source, sel, &fresh));
  PetscCall(SaddleMatUpdate(block, &fresh, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleExtractLabelled(Mat aij, const PetscInt label[], PetscInt value, Mat *block)
{
  SaddleRows rows;
  PetscInt  *columns, *chosen, m = 0, end;
  PetscReal *zeros;

  PetscFunctionBegin;
  *block = NULL;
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
