/* The distributed block matrices of the set-up. PETSc's would sort, search and copy each of them several times. */
#include <petscsf.h>
#include "pc/multigrid/operator.h"

PetscErrorCode SaddleNumberingFind(SaddleNumbering *numbering, PetscInt global, PetscInt *local)
{
  PetscFunctionBeginHot;
  *local = global - numbering->first;
  if (*local >= 0 && *local < numbering->n) PetscFunctionReturn(PETSC_SUCCESS);
  if (!numbering->places) PetscCall(PetscHMapICreate(&numbering->places));
  PetscCall(PetscHMapIGet(numbering->places, global, local));
  if (*local >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (!(numbering->nghosts & (numbering->nghosts - 1))) PetscCall(PetscRealloc(sizeof(PetscInt) * (size_t)(2 * numbering->nghosts + 1), &numbering->ghosts));
  *local                                  = numbering->n + numbering->nghosts;
  numbering->ghosts[numbering->nghosts++] = global;
  PetscCall(PetscHMapISet(numbering->places, global, *local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleNumberingReset(SaddleNumbering *numbering)
{
  PetscFunctionBegin;
  PetscCall(PetscHMapIDestroy(&numbering->places));
  PetscCall(PetscFree(numbering->ghosts));
  numbering->nghosts = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleNumberingCreateHalo(MPI_Comm comm, const SaddleNumbering *numbering, PetscSF *sf)
{
  return SaddleRowsCreateHalo(comm, &(SaddleRows){.n = numbering->n, .nghosts = numbering->nghosts, .ghosts = numbering->ghosts}, sf);
}

PetscInt SaddleNumberingGlobal(const SaddleNumbering *numbering, PetscInt local)
{
  return local < numbering->n ? numbering->first + local : numbering->ghosts[local - numbering->n];
}

/* What the other ranks have for this one's rows, with global columns */
static PetscErrorCode Receive(const SaddleOperator *A, SaddleOperator *received)
{
  const PetscInt     n = A->columns.n, nghosts = A->columns.nghosts, *i = A->i + n, nsent = i[nghosts] - i[0], size = A->bs * A->bs;
  const PetscSFNode *owners;
  PetscSFNode       *targets;
  PetscInt          *lengths, *places, *columns;
  PetscSF            rows, entries;
  MPI_Datatype       block;

  PetscFunctionBegin;
  PetscCall(SaddleNumberingCreateHalo(A->comm, &A->columns, &rows));
  PetscCall(PetscMalloc3(nghosts, &lengths, nghosts, &places, nsent, &columns));
  PetscCall(PetscCalloc1(n + 2, &received->i));
  for (PetscInt g = 0; g < nghosts; g++) lengths[g] = i[g + 1] - i[g];
  /* Counted two places ahead, the starts end up one place ahead, where handing out the places advances them to their final values. */
  PetscCall(PetscSFReduceBegin(rows, MPIU_INT, lengths, received->i + 2, MPI_SUM));
  PetscCall(PetscSFReduceEnd(rows, MPIU_INT, lengths, received->i + 2, MPI_SUM));
  for (PetscInt row = 0; row < n; row++) received->i[row + 2] += received->i[row + 1];
  PetscCall(PetscSFFetchAndOpBegin(rows, MPIU_INT, received->i + 1, lengths, places, MPI_SUM));
  PetscCall(PetscSFFetchAndOpEnd(rows, MPIU_INT, received->i + 1, lengths, places, MPI_SUM));
  PetscCall(PetscSFGetGraph(rows, NULL, NULL, NULL, &owners));
  PetscCall(PetscMalloc1(nsent, &targets));
  for (PetscInt g = 0, sent = 0; g < nghosts; g++)
    for (PetscInt k = 0; k < lengths[g]; k++, sent++) {
      targets[sent] = (PetscSFNode){.rank = owners[g].rank, .index = places[g] + k};
      columns[sent] = SaddleNumberingGlobal(&A->columns, A->j[i[g] + k]);
    }
  PetscCall(PetscSFCreate(A->comm, &entries));
  PetscCall(PetscSFSetGraph(entries, received->i[n], nsent, NULL, PETSC_OWN_POINTER, targets, PETSC_OWN_POINTER));
  PetscCall(PetscMalloc1(received->i[n], &received->j));
  PetscCall(PetscMalloc1(received->i[n] * size, &received->a));
  PetscCall(SaddleCreateUnit((int)size, MPIU_SCALAR, &block));
  PetscCall(PetscSFReduceBegin(entries, MPIU_INT, columns, received->j, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(entries, MPIU_INT, columns, received->j, MPI_REPLACE));
  PetscCall(PetscSFReduceBegin(entries, block, A->a + (size_t)i[0] * size, received->a, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(entries, block, A->a + (size_t)i[0] * size, received->a, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&entries));
  PetscCall(PetscSFDestroy(&rows));
  PetscCall(SaddleDestroyUnit((int)size, &block));
  PetscCall(PetscFree3(lengths, places, columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ghosts are numbered anew, so that only those remain which the rank's own rows need. */
static PetscErrorCode Merge(SaddleOperator *A, const SaddleOperator *received)
{
  const PetscInt n = A->columns.n, capacity = A->i[n] + received->i[n];
  const size_t   size  = (size_t)A->bs * (size_t)A->bs;
  SaddleOperator sum   = {.comm = A->comm, .bs = A->bs, .columns = {.first = A->columns.first, .n = n}};
  PetscInt       count = 0, *place;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n + 1, &sum.i));
  PetscCall(PetscMalloc1(capacity, &sum.j));
  PetscCall(PetscMalloc1(capacity * size, &sum.a));
  PetscCall(PetscCalloc1(n + A->columns.nghosts + received->i[n], &place)); /* of a column's latest entry, counted from 1 */
  for (PetscInt row = 0; row < n; row++) {
    sum.i[row] = count;
    PetscCall(PetscArraycpy(sum.a + count * size, A->a + A->i[row] * size, (A->i[row + 1] - A->i[row]) * size));
    for (PetscInt k = A->i[row]; k < A->i[row + 1]; k++) {
      PetscInt column = A->j[k];

      if (column >= n) PetscCall(SaddleNumberingFind(&sum.columns, A->columns.ghosts[column - n], &column));
      sum.j[count]  = column;
      place[column] = ++count;
    }
    for (PetscInt k = received->i[row]; k < received->i[row + 1]; k++) {
      PetscInt column;

      PetscCall(SaddleNumberingFind(&sum.columns, received->j[k], &column));
      if (place[column] <= sum.i[row]) {
        PetscCall(PetscArrayzero(sum.a + count * size, size));
        sum.j[count]  = column;
        place[column] = ++count;
      }
      for (size_t e = 0; e < size; e++) sum.a[(place[column] - 1) * size + e] += received->a[k * size + e];
    }
  }
  sum.i[n] = count;
  PetscCall(PetscFree(place));
  PetscCall(SaddleOperatorReset(A));
  *A = sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleOperatorAssemble(SaddleOperator *A)
{
  const SaddleNumbering *columns  = &A->columns;
  SaddleOperator         received = {0};
  PetscMPIInt            size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(A->comm, &size));
  if (size > 1) {
    PetscCall(Receive(A, &received));
    if (received.i[columns->n] || A->i[columns->n + columns->nghosts] > A->i[columns->n]) PetscCall(Merge(A, &received));
    PetscCall(SaddleOperatorReset(&received));
  }
  A->rows = (SaddleRows){.m        = columns->n,
                         .n        = columns->n,
                         .firstRow = columns->first,
                         .nghosts  = columns->nghosts,
                         .ghosts   = columns->ghosts,
                         .nparts   = 1,
                         .part     = {{.i = A->i, .j = A->j, .a = A->a}}};
  PetscCall(SaddleRowsCreateHalo(A->comm, &A->rows, &A->rows.sf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the blocks of the node whose first direction is the given row, which may be on the rank before. */
SADDLE_INLINE void AppendNode(const int d, const SaddleRows *rows, PetscInt node, PetscInt first, const PetscInt slots[], PetscInt place[], SaddleOperator *A,
                              PetscInt *count)
{
  const PetscInt start                            = *count;
  PetscInt       end                              = start;
  bool           decoupled[SADDLE_MAX_DIRECTIONS] = {false};

  for (PetscInt row = PetscMax(first, 0); row < PetscMin(first + d, rows->m); row++) {
    PetscScalar diagonal;

    decoupled[row - first] = SaddleRowIsDecoupled(rows, row, &diagonal);
    if (decoupled[row - first]) continue;
    SaddleForEntries(rows, row, s, k) {
      const PetscInt slot = slots[SaddleColumn(rows, s, k)], other = slot >> 2;

      if (place[other] <= start) {
        for (int e = 0; e < d * d; e++) A->a[(size_t)end * d * d + e] = 0;
        A->j[end]    = other;
        place[other] = ++end;
      }
      A->a[(size_t)(place[other] - 1) * d * d + (slot & 3) * d + row - first] = SaddleValue(rows, s, k);
    }
  }
  *count = end;
  /* Coarse functions that differ only in a fixed direction would make the coarse levels singular, so it gets a small diagonal. */
  for (PetscInt row = PetscMax(first, 0); place[node] > start && row < PetscMin(first + d, rows->m); row++) {
    PetscScalar *block = A->a + (size_t)(place[node] - 1) * d * d, trace = 0;

    for (int c = 0; c < d; c++) trace += block[c * (d + 1)];
    if (decoupled[row - first]) block[(row - first) * (d + 1)] = SADDLE_MG_FIXED_SHARE * trace;
  }
}

PetscErrorCode SaddleOperatorFromMat(Mat aij, int bs, SaddleOperator *A)
{
  SaddleRows rows;
  PetscInt  *slots, *place, count = 0, capacity = 0, nnodes;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  if (bs == 1) {
    *A = (SaddleOperator){.comm = SaddleComm(aij), .rows = rows, .bs = 1};
    PetscFunctionReturn(SaddleRowsCreateHalo(A->comm, &A->rows, &A->rows.sf));
  }
  *A = (SaddleOperator){.comm = SaddleComm(aij), .bs = bs, .columns = {.first = (rows.firstRow + bs - 1) / bs, .n = SaddleCountNodes(&rows, bs)}};
  PetscCall(PetscMalloc1(SaddleWidth(&rows), &slots)); /* four times the node, plus the direction */
  for (PetscInt column = 0; column < SaddleWidth(&rows); column++) {
    PetscCall(SaddleNumberingFind(&A->columns, SaddleGlobal(&rows, column) / bs, &slots[column]));
    slots[column] = 4 * slots[column] + SaddleGlobal(&rows, column) % bs;
  }
  nnodes = A->columns.n + A->columns.nghosts;
  PetscCall(PetscCalloc1(nnodes, &place));
  PetscCall(PetscCalloc1(nnodes + 1, &A->i));
  for (PetscInt node = 0; node < nnodes; node++) {
    const PetscInt first = SaddleNumberingGlobal(&A->columns, node) * bs - rows.firstRow;
    PetscInt       need  = count;

    for (PetscInt row = PetscMax(first, 0); row < PetscMin(first + bs, rows.m); row++) need += SaddleRowLength(&rows, row);
    if (need > capacity) {
      /* Blocks are seldom less than half full, and memory that is not touched costs nothing. */
      PetscCall(SaddleOperatorReserve(A, count, capacity = 2 * need + 2 * rows.part[0].i[rows.m] / (bs * bs) + 16 * rows.nghosts));
    }
    if (bs == 2) AppendNode(2, &rows, node, first, slots, place, A, &count);
    else AppendNode(3, &rows, node, first, slots, place, A, &count);
    A->i[node + 1] = count;
  }
  PetscCall(PetscFree(slots));
  PetscCall(PetscFree(place));
  PetscCall(SaddleRowsRestore(&rows));
  PetscCall(SaddleOperatorAssemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the halved traces in A->skew, and their transpose in T, with a row for every column. */
static PetscErrorCode TransposeTraces(SaddleOperator *A, SaddleOperator *T)
{
  const SaddleRows *rows = &A->rows;
  const PetscInt    bs   = A->bs;

  PetscFunctionBegin;
  *T = (SaddleOperator){.comm = A->comm, .bs = 1, .columns = {.first = rows->firstRow, .n = rows->n}};
  for (PetscInt g = 0, local; g < rows->nghosts; g++) PetscCall(SaddleNumberingFind(&T->columns, rows->ghosts[g], &local));
  PetscCall(PetscMalloc1(SaddleCountEntries(rows) + 1, &A->skew[0])); /* not NULL on an empty rank either, since all ranks branch on it */
  A->skew[1] = A->skew[0] + rows->part[0].i[rows->m];
  PetscCall(PetscCalloc1(SaddleWidth(rows) + 2, &T->i));
  PetscCall(SaddleOperatorReserve(T, 0, SaddleCountEntries(rows)));
  for (int s = 0; s < rows->nparts; s++)
    for (PetscInt k = 0, end = rows->part[s].i[rows->m]; k < end; k++) T->i[SaddleColumn(rows, s, k) + 2]++;
  for (PetscInt column = 0; column < SaddleWidth(rows); column++) T->i[column + 2] += T->i[column + 1];
  for (PetscInt row = 0; row < rows->m; row++)
    SaddleForEntries(rows, row, s, k) {
      const PetscInt place = T->i[SaddleColumn(rows, s, k) + 1]++;
      PetscReal      trace = 0;

      for (PetscInt c = 0; c < bs; c++) trace += PetscRealPart(rows->part[s].a[((size_t)k * bs + c) * bs + c]);
      T->j[place] = row;
      T->a[place] = A->skew[s][k] = trace / 2;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleOperatorFindSkew(SaddleOperator *A)
{
  const SaddleRows *rows = &A->rows;
  SaddleOperator    T, received = {0};
  PetscReal        *mirror;

  PetscFunctionBegin;
  PetscCall(TransposeTraces(A, &T));
  if (rows->sf) PetscCall(Receive(&T, &received));
  for (PetscInt k = 0; received.i && k < received.i[rows->m]; k++) PetscCall(SaddleNumberingFind(&T.columns, received.j[k], &received.j[k]));
  PetscCall(PetscCalloc1(T.columns.n + T.columns.nghosts, &mirror));
  for (PetscInt row = 0; row < rows->m; row++) {
    const SaddleOperator *parts[2] = {&T, &received};

    for (int p = 0; p < 2 && parts[p]->i; p++)
      for (PetscInt k = parts[p]->i[row]; k < parts[p]->i[row + 1]; k++) mirror[parts[p]->j[k]] = PetscRealPart(parts[p]->a[k]);
    SaddleForEntries(rows, row, s, k) A->skew[s][k] -= mirror[SaddleColumn(rows, s, k)];
    for (int p = 0; p < 2 && parts[p]->i; p++)
      for (PetscInt k = parts[p]->i[row]; k < parts[p]->i[row + 1]; k++) mirror[parts[p]->j[k]] = 0;
  }
  PetscCall(PetscFree(mirror));
  PetscCall(SaddleOperatorReset(&received));
  PetscCall(SaddleOperatorReset(&T));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleOperatorReserve(SaddleOperator *A, PetscInt used, PetscInt capacity)
{
  const size_t size = (size_t)A->bs * (size_t)A->bs;
  PetscInt    *j;
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(capacity, &j));
  PetscCall(PetscMalloc1(capacity * size, &a));
  PetscCall(PetscArraycpy(j, A->j, used));
  PetscCall(PetscArraycpy(a, A->a, used * size));
  PetscCall(PetscFree(A->j));
  PetscCall(PetscFree(A->a));
  A->j = j;
  A->a = a;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleOperatorReset(SaddleOperator *A)
{
  PetscFunctionBegin;
  PetscCall(A->rows.mat ? SaddleRowsRestore(&A->rows) : PetscSFDestroy(&A->rows.sf));
  PetscCall(PetscFree(A->skew[0]));
  PetscCall(PetscFree(A->i));
  PetscCall(PetscFree(A->j));
  PetscCall(PetscFree(A->a));
  PetscCall(SaddleNumberingReset(&A->columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}
