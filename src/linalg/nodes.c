/*
  The velocity block of Stokes flow in Laplace form, or of a Picard step, is one scalar operator once for each direction. A sample of rows
  tells whether directions are interleaved; else the candidates are the connected components. The k-th row of each copy is taken as the
  same node, and a product then confirms the guess.
*/
#include <petscsf.h>
#include "linalg/nodes.h"
#include "linalg/sparse.h"

/* A square block, which need not have been extracted */
typedef struct {
  SaddleRows     *source;
  SaddleSelection sel;
  Mat             mat; /* has the block's layout, and gets the nodes */
} Block;

/* Hands a reference over to the nodes' owner. */
static PetscErrorCode Adopt(SaddleNodes *nodes, const char name[], void *object)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectCompose(nodes->owner, name, (PetscObject)object));
  PetscCall(PetscObjectDereference((PetscObject)object));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Contain(void *memory, PetscContainer *container)
{
  PetscFunctionBegin;
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, container));
  PetscCall(PetscContainerSetPointer(*container, memory));
  PetscCall(SaddleContainerFreeOnDestroy(*container));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An array that lives as long as the nodes do */
static PetscErrorCode Allocate(SaddleNodes *nodes, const char name[], size_t bytes, void *array)
{
  PetscContainer container;

  PetscFunctionBegin;
  PetscCall(PetscMalloc(bytes + 1, array));
  PetscCall(Contain(*(void **)array, &container));
  PetscCall(Adopt(nodes, name, container));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleNodesKeep(SaddleNodes **kept, SaddleNodes *nodes)
{
  PetscFunctionBegin;
  if (nodes) PetscCall(PetscObjectReference(nodes->owner));
  if (*kept) PetscCall(PetscObjectDereference((*kept)->owner));
  *kept = nodes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AllocateNodal(SaddleNodes *nodes, const char name[], PetscInt count, PetscScalar **array)
{
  PetscContainer container;
  PetscScalar   *memory;

  PetscFunctionBegin;
  PetscCall(SaddleNodalAllocate(count, (int)nodes->ndirections, &memory, array));
  PetscCall(Contain(memory, &container));
  PetscCall(Adopt(nodes, name, container));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define ScaleOf(sel, row) ((sel)->scale ? (sel)->scale[row] : 1)
#define AddedTo(sel, row) ((sel)->diagonal ? (sel)->diagonal[row] : 0)

static inline PetscBool IsDecoupled(const Block *block, PetscInt row, PetscScalar *diagonal)
{
  const SaddleSelection *sel = &block->sel;

  *diagonal = AddedTo(sel, row);
  if (ScaleOf(sel, row) != 0)
    SaddleForEntries(block->source, sel->rows[row], s, k) {
      const PetscInt column = SaddleColumn(block->source, s, k);

      if (column == sel->rows[row]) *diagonal += ScaleOf(sel, row) * SaddleValue(block->source, s, k);
      else if (SaddleValue(block->source, s, k) != 0 && sel->columns[column] >= 0) return PETSC_FALSE;
    }
  return PETSC_TRUE;
}

/*
  If directions are interleaved, a translation in one of them leaves the others' rows unmoved. Where a Newton step's reaction term or
  Nitsche's method moves them a little, a row still has as many entries in each direction.
  *coupled tells whether a row has entries in other directions at all.
*/
static PetscErrorCode SampleDirections(const Block *block, PetscInt *ndirections, PetscBool *coupled)
{
  const SaddleRows *rows                                = block->source;
  PetscInt          votes[2][SADDLE_MAX_DIRECTIONS + 1] = {{0}}, N, first; /* for that many directions, and for their coupling; votes[0][1] counts all */

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(block->mat, &first, NULL));
  for (PetscInt i = 0; i < block->sel.m; i += SADDLE_SAMPLE_STRIDE(votes[0][1])) {
    PetscScalar diagonal;

    if (IsDecoupled(block, i, &diagonal)) continue;
    votes[0][1]++;
    for (PetscInt d = 2; d <= SADDLE_MAX_DIRECTIONS; d++) {
      PetscScalar sums[SADDLE_MAX_DIRECTIONS]   = {0};
      PetscInt    counts[SADDLE_MAX_DIRECTIONS] = {0};
      PetscReal   size = 0, own = 0, left = 0;

      SaddleForEntries(rows, block->sel.rows[i], s, k) {
        const PetscInt    column = block->sel.columns[SaddleColumn(rows, s, k)];
        const PetscScalar value  = ScaleOf(&block->sel, i) * SaddleValue(rows, s, k);

        if (column < 0) continue;
        counts[column % d]++;
        if (column % d == (first + i) % d) {
          own += PetscAbsScalar(value);
          continue;
        }
        sums[column % d] += value;
        size += PetscAbsScalar(value);
      }
      for (PetscInt c = 0; c < d; c++) left += PetscAbsScalar(sums[c]);
      votes[0][d] += left <= SADDLE_UNMOVED * size + SADDLE_AGREEMENT * PetscAbsScalar(diagonal) ||
                     (counts[1] == counts[0] && counts[d - 1] == counts[0] && left <= SADDLE_LITTLE_MOVED * own);
      votes[1][d] += size > SADDLE_AGREEMENT * PetscAbsScalar(diagonal);
    }
  }
  SaddleAllreduce(votes, 2 * (SADDLE_MAX_DIRECTIONS + 1), MPIU_INT, MPI_SUM, SaddleComm(rows->mat));
  PetscCall(MatGetSize(block->mat, &N, NULL));
  PetscCall(MatGetBlockSize(block->mat, ndirections));
  for (PetscInt d = SADDLE_MAX_DIRECTIONS; d > 1 && *ndirections == 1; d--)
    if (N % d == 0 && 2 * votes[0][d] > votes[0][1]) *ndirections = d;
  *coupled = (PetscBool)(*ndirections > 1 && *ndirections <= SADDLE_MAX_DIRECTIONS && votes[1][*ndirections]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindRuns(SaddleNodes *nodes)
{
  const PetscInt d = nodes->ndirections, stride = SaddleStride(d), *slot = nodes->slot;

  PetscFunctionBegin;
  PetscCall(Allocate(nodes, "runs", sizeof(SaddleRun) * (size_t)nodes->nnodes, &nodes->runs));
  PetscCall(Allocate(nodes, "loose", sizeof(PetscInt) * (size_t)nodes->nrows, &nodes->loose));
  for (PetscInt i = 0; i < nodes->nrows; i++) {
    SaddleRun run = {i, slot[i], 0};

    if (slot[i] < 0) continue;
    for (PetscInt next = slot[i];
         i + d <= nodes->nrows && slot[i] == next && slot[i + 1] == next + 1 && slot[i + d - 1] == next + d - 1 && run.slot % stride == 0;
         i += d, next += stride)
      run.count++;
    if (run.count) nodes->runs[nodes->nruns++] = run;
    else nodes->loose[nodes->nloose++] = i++;
    i--;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes each row's global place in a nodal array from nodes->slot, and makes it local. */
static PetscErrorCode Connect(MPI_Comm comm, SaddleNodes *nodes)
{
  PetscInt    nelsewhere = 0, *elsewhere, *targets, total;
  PetscLayout layout;

  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(comm, nodes->nnodes * SaddleStride(nodes->ndirections), PETSC_DECIDE, 1, &layout));
  PetscCall(PetscMalloc2(nodes->nrows, &elsewhere, nodes->nrows, &targets));
  for (PetscInt i = 0, *slot = nodes->slot; i < nodes->nrows; i++) {
    if (slot[i] == SADDLE_DECOUPLED) continue;
    if (slot[i] >= layout->rstart && slot[i] < layout->rend) slot[i] -= layout->rstart;
    else {
      elsewhere[nelsewhere] = i;
      targets[nelsewhere++] = slot[i];
      slot[i]               = SADDLE_ELSEWHERE;
    }
  }
  total = nelsewhere;
  SaddleAllreduce(&total, 1, MPIU_INT, MPI_SUM, comm);
  if (total) {
    PetscCall(PetscSFCreate(comm, &nodes->sf));
    PetscCall(PetscSFSetGraphLayout(nodes->sf, layout, nelsewhere, elsewhere, PETSC_COPY_VALUES, targets));
    PetscCall(Adopt(nodes, "sf", nodes->sf));
  }
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(PetscFree2(elsewhere, targets));
  PetscCall(FindRuns(nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Takes each row's copy from nodes->slot. A node lives where its row of the first copy does, which must leave the ranks about as balanced
  as they were.
*/
static PetscErrorCode NumberCopies(const Block *block, SaddleNodes *nodes)
{
  SaddleRows    *rows                          = block->source;
  const MPI_Comm comm                          = SaddleComm(rows->mat);
  const PetscInt d                             = nodes->ndirections;
  PetscInt       counts[SADDLE_MAX_DIRECTIONS] = {0}, next[SADDLE_MAX_DIRECTIONS], largest[2], *slot = nodes->slot;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < nodes->nrows; i++)
    if (slot[i] >= 0) counts[slot[i]]++;
  PetscCallMPI(MPI_Scan(counts, next, SADDLE_MAX_DIRECTIONS, MPIU_INT, MPI_SUM, comm));
  for (int c = 0; c < d; c++) next[c] -= counts[c];
  nodes->nnodes = counts[0];
  largest[0]    = counts[0] * d;
  largest[1]    = nodes->nrows;
  SaddleAllreduce(counts, SADDLE_MAX_DIRECTIONS, MPIU_INT, MPI_SUM, comm);
  SaddleAllreduce(largest, 2, MPIU_INT, MPI_MAX, comm);
  nodes->copies =
      (PetscBool)(counts[0] && counts[1] == counts[0] && counts[d - 1] == counts[0] && (double)largest[0] <= SADDLE_COPIES_IMBALANCE * (double)largest[1]);
  if (!nodes->copies) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Allocate(nodes, "first", sizeof(PetscInt) * (size_t)nodes->nnodes, &nodes->first));
  PetscCall(Allocate(nodes, "columns", sizeof(PetscInt) * (size_t)SaddleWidth(rows), &nodes->columns));
  for (PetscInt c = 0; c < rows->n; c++) nodes->columns[c] = -1;
  for (PetscInt i = 0, m = 0; i < nodes->nrows; i++) {
    if (!slot[i]) nodes->columns[block->sel.rows[i]] = next[0];
    if (!slot[i]) nodes->first[m++] = i;
    if (slot[i] >= 0) slot[i] += next[slot[i]]++ * SaddleStride(d);
  }
  PetscCall(SaddleRowsShare(rows, MPIU_INT, nodes->columns));
  PetscCall(Connect(comm, nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first copy's rows. Those of a whole matrix keep their stored zeros, so that the pattern lasts as long as the matrix's. */
static PetscErrorCode ExtractScalar(const Block *block, SaddleNodes *nodes)
{
  SaddleSelection first = block->sel;

  PetscFunctionBegin;
  first.m = first.n = nodes->nnodes;
  first.subset      = nodes->first;
  first.columns     = nodes->columns;
  PetscCall(PetscObjectReference((PetscObject)nodes->scalar));
  PetscCall(SaddleExtract(block->source, &first, &nodes->scalar));
  PetscCall(Adopt(nodes, "scalar", nodes->scalar));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareProducts(SaddleNodes *nodes)
{
  const PetscInt stride = SaddleStride(nodes->ndirections);
  SaddleRows     scalar;
  PetscInt      *ghosts;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(nodes->scalar, &scalar));
  PetscCall(AllocateNodal(nodes, "products", 2 * SaddleWidth(&scalar), &nodes->in));
  nodes->out = nodes->in + SaddleWidth(&scalar) * stride;
  PetscCall(PetscMalloc1(scalar.nghosts * stride, &ghosts));
  for (PetscInt k = 0; k < scalar.nghosts * stride; k++) ghosts[k] = scalar.ghosts[k / stride] * stride + k % stride;
  PetscCall(SaddleRowsCreateHalo(SaddleComm(nodes->scalar), &(SaddleRows){.n = scalar.n * stride, .nghosts = scalar.nghosts * stride, .ghosts = ghosts},
                                 &nodes->halo));
  if (nodes->halo) PetscCall(Adopt(nodes, "halo", nodes->halo));
  PetscCall(PetscFree(ghosts));
  PetscCall(SaddleRowsRestore(&scalar));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 1 if a row's product differs in a few digits, or is a NaN that the next values may be rid of; 2 if in more */
SADDLE_KERNEL static PetscInt FindMisfit(const SaddleRows source, const SaddleSelection *sel, const PetscScalar x[], const PetscScalar product[])
{
  PetscInt misfit = 0;

  for (PetscInt i = 0; i < sel->m; i++) {
    SaddleLanes sum  = {0};
    PetscReal   size = 0, error;

    if (ScaleOf(sel, i) == 0) continue;
    for (int s = 0; s < source.nparts; s++)
      sum = SaddleRowGather(1, SaddleAIJRow(source.part[s].i, source.part[s].j, source.part[s].a, sel->rows[i]), 1, x + source.part[s].offset, sum);
    error = PetscAbsScalar(ScaleOf(sel, i) * SaddleLane(1, sum, 0) + AddedTo(sel, i) * x[sel->rows[i]] - product[i]);
    if (error <= SADDLE_SAME_DIGITS * PetscAbsScalar(product[i])) continue; /* the terms are no smaller than their sum */
    SaddleForEntries(&source, sel->rows[i], s, k) {
      const PetscInt  column = SaddleColumn(&source, s, k);
      const PetscReal entry = PetscAbsScalar(SaddleValue(&source, s, k)), term = entry * PetscAbsScalar(ScaleOf(sel, i) * x[column]);

      size += term;
      if (sel->drop && entry <= PetscMin(sel->drop[i], sel->dropRow[i] * sel->dropColumn[column])) error -= term; /* no part of the block */
    }
    if (!(error <= SADDLE_SAME_DIGITS * size)) misfit = error > SADDLE_SAME_COPIES * size ? 2 : PetscMax(misfit, 1);
  }
  return misfit;
}

/* Whether the copies add up to the block, row by row, in a product with noise */
static PetscErrorCode CheckCopies(const Block *block, SaddleNodes *nodes, PetscBool *fits)
{
  const PetscScalar *product;
  PetscScalar       *noise;
  PetscInt           misfit;
  Vec                x, y;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(block->mat, &x, &y));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(SaddleNodesMultiply(nodes, 1, 0, x, y));
  PetscCall(PetscMalloc1(SaddleWidth(block->source), &noise));
  for (PetscInt c = 0; c < SaddleWidth(block->source); c++) noise[c] = block->sel.columns[c] < 0 ? 0 : SaddleNoise(block->sel.columns[c], 0);
  PetscCall(VecGetArrayRead(y, &product));
  misfit = FindMisfit(*block->source, &block->sel, noise, product);
  PetscCall(VecRestoreArrayRead(y, &product));
  for (PetscInt i = 0; i < nodes->nrows; i++)
    if (ScaleOf(&block->sel, i) == 0 && nodes->slot[i] != SADDLE_DECOUPLED) misfit = 2;
  SaddleAllreduce(&misfit, 1, MPIU_INT, MPI_MAX, SaddleComm(x));
  *fits        = (PetscBool)(misfit < 2);
  nodes->exact = (PetscBool)!misfit;
  PetscCall(PetscFree(noise));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the block's present values, and tells whether the nodes still fit them. They do not outlive their scalar operator's pattern. */
static PetscErrorCode Refresh(const Block *block, SaddleNodes *nodes, PetscBool *fits)
{
  const Mat old       = nodes->scalar;
  PetscInt  counts[2] = {0, 0}; /* of the decoupled rows that are so no longer, and that have changed */

  PetscFunctionBegin;
  *fits = PETSC_TRUE;
  if (!nodes->slot) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt s = 0; s < nodes->nsingle; s++) {
    const PetscScalar before = nodes->diagonal[s];

    counts[0] += !IsDecoupled(block, nodes->single[s], &nodes->diagonal[s]);
    counts[1] += nodes->diagonal[s] != before;
  }
  SaddleAllreduce(counts, 2, MPIU_INT, MPI_SUM, SaddleComm(block->mat));
  nodes->diagonalChanges += counts[1] > 0;
  *fits = (PetscBool)!counts[0];
  if (!*fits || !nodes->copies) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExtractScalar(block, nodes));
  *fits = (PetscBool)(!nodes->in || nodes->scalar == old);
  if (!nodes->in) PetscCall(PrepareProducts(nodes));
  if (*fits) PetscCall(CheckCopies(block, nodes, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Inherit(SaddleNodes *nodes, Mat scalar)
{
  PetscInt differs;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(scalar, &differs, NULL));
  differs = differs != nodes->nnodes;
  SaddleAllreduce(&differs, 1, MPIU_INT, MPI_MAX, SaddleComm(scalar));
  if (differs) PetscFunctionReturn(PETSC_SUCCESS);
  nodes->scalar = scalar;
  PetscCall(PetscObjectCompose(nodes->owner, "scalar", (PetscObject)scalar));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum {
  INTERLEAVED_COPIES,
  COMPONENTS,
  INTERLEAVED
} Guess;

/* Puts new nodes on the matrix, and tells whether the guess was right. A scalar operator takes in the pattern of `earlier`, if that is given. */
static PetscErrorCode Try(const Block *block, Guess guess, PetscInt d, Mat earlier, SaddleNodes **found, PetscBool *fits)
{
  const PetscInt m = block->sel.m;
  PetscInt       first;
  SaddleNodes   *nodes;
  PetscScalar    diagonal;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(block->mat, &first, NULL));
  PetscCall(PetscNew(found));
  nodes = *found;
  PetscCall(Contain(nodes, (PetscContainer *)&nodes->owner));
  PetscCall(PetscObjectCompose((PetscObject)block->mat, "SaddleNodes", nodes->owner));
  PetscCall(PetscObjectDereference(nodes->owner));
  nodes->nrows       = m;
  nodes->ndirections = d;
  *fits              = (PetscBool)(guess == INTERLEAVED);
  if (guess != COMPONENTS && (d < 2 || d > SADDLE_MAX_DIRECTIONS)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Allocate(nodes, "slot", sizeof(PetscInt) * (size_t)m, &nodes->slot));
  if (guess == COMPONENTS) {
    PetscCall(SaddleComponents(1, &block->mat, SADDLE_COMPONENTS_COUPLED, nodes->slot, &nodes->ndirections));
    if (nodes->ndirections < 2 || nodes->ndirections > SADDLE_MAX_DIRECTIONS) PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* A selection says which rows are fixed, and spares reading them all. */
  for (PetscInt i = 0, c = first % d, node = first / d; i < m; i++) {
    if (guess != COMPONENTS)
      nodes->slot[i] = (block->sel.scale ? block->sel.scale[i] == 0 : IsDecoupled(block, i, &diagonal)) ? SADDLE_DECOUPLED
                       : guess == INTERLEAVED                                                           ? node * SaddleStride(d) + c
                                                                                                        : c;
    nodes->nsingle += nodes->slot[i] == SADDLE_DECOUPLED;
    nodes->nnodes += !c;
    node += ++c == d;
    c = c == d ? 0 : c;
  }
  PetscCall(Allocate(nodes, "single", sizeof(PetscInt) * (size_t)nodes->nsingle, &nodes->single));
  PetscCall(Allocate(nodes, "diagonal", sizeof(PetscScalar) * (size_t)nodes->nsingle, &nodes->diagonal));
  PetscCall(PetscArrayzero(nodes->diagonal, nodes->nsingle));
  for (PetscInt i = 0, s = 0; i < m; i++)
    if (nodes->slot[i] == SADDLE_DECOUPLED) nodes->single[s++] = i;
  PetscCall(guess == INTERLEAVED ? Connect(SaddleComm(block->mat), nodes) : NumberCopies(block, nodes));
  if (nodes->copies && earlier) PetscCall(Inherit(nodes, earlier));
  if (guess == INTERLEAVED || nodes->copies) PetscCall(Refresh(block, nodes, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *nodes is NULL if none were found for this matrix; *current tells whether they are for its present values. */
static PetscErrorCode LookUp(Mat aij, SaddleNodes **nodes, PetscBool *current)
{
  PetscContainer   container;
  PetscObjectId    id;
  PetscObjectState state;

  PetscFunctionBegin;
  *nodes = NULL;
  PetscCall(PetscObjectQuery((PetscObject)aij, "SaddleNodes", (PetscObject *)&container));
  if (container) PetscCall(PetscContainerGetPointer(container, (void **)nodes));
  PetscCall(PetscObjectGetId((PetscObject)aij, &id));
  PetscCall(PetscObjectStateGet((PetscObject)aij, &state));
  if (*nodes && (*nodes)->id != id) *nodes = NULL;
  *current = (PetscBool)(*nodes && (*nodes)->state == state);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatGetNodes(Mat aij, SaddleNodes **nodes)
{
  PetscObjectState pattern;
  PetscBool        fits = PETSC_FALSE, coupled = PETSC_FALSE;
  PetscInt         d = 1, *local, *global;
  SaddleRows       rows;
  Block            block;

  PetscFunctionBegin;
  PetscCall(LookUp(aij, nodes, &fits));
  if (fits) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetNonzeroState(aij, &pattern));
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscMalloc2(rows.m, &local, SaddleWidth(&rows), &global));
  for (PetscInt i = 0; i < rows.m; i++) local[i] = i;
  for (PetscInt c = 0; c < SaddleWidth(&rows); c++) global[c] = SaddleGlobal(&rows, c);
  block = (Block){&rows, {.m = rows.m, .n = rows.n, .rows = local, .columns = global, .keepZeros = PETSC_TRUE}, aij};
  if (*nodes && (*nodes)->pattern == pattern) PetscCall(Refresh(&block, *nodes, &fits));
  if (!fits) PetscCall(SampleDirections(&block, &d, &coupled));
  for (int guess = coupled ? INTERLEAVED : INTERLEAVED_COPIES; !fits; guess++) PetscCall(Try(&block, (Guess)guess, d, NULL, nodes, &fits));
  PetscCall(PetscFree2(local, global));
  PetscCall(SaddleRowsRestore(&rows));
  (*nodes)->pattern = pattern;
  PetscCall(PetscObjectGetId((PetscObject)aij, &(*nodes)->id));
  PetscCall(PetscObjectStateGet((PetscObject)aij, &(*nodes)->state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMultByNodes(Mat aij, Vec x, Vec y)
{
  SaddleNodes *nodes   = NULL;
  PetscBool    current = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(LookUp(aij, &nodes, &current));
  PetscCall(current && nodes->copies && nodes->exact ? SaddleNodesMultiply(nodes, 1, 0, x, y) : MatMult(aij, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMultWithAdjoint(Mat aij, PetscReal factor, Vec x, Vec y)
{
  SaddleNodes *nodes   = NULL;
  PetscBool    current = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(LookUp(aij, &nodes, &current));
  if (current && nodes->copies) PetscFunctionReturn(SaddleNodesMultiply(nodes, 1, factor, x, y));
  PetscCall(MatMultHermitianTranspose(aij, x, y));
  PetscCall(VecScale(y, factor));
  PetscCall(MatMultAdd(aij, x, y, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
