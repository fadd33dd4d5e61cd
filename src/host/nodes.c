/*
  The velocity block of Stokes flow in Laplace form, or of a Picard step, is one scalar operator once for each direction. A sample of rows
  tells whether directions are interleaved; else the candidates are the connected components. The k-th row of each copy is taken as the
  same node, and a product then confirms the guess.
*/
#include <petscsf.h>
#include "host/host.h"
#include "host/nodes.h"
#include "host/sparse.h"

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
static PetscErrorCode NumberCopies(SaddleRows *rows, SaddleNodes *nodes)
{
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
    if (!slot[i]) nodes->columns[i] = next[0];
    if (!slot[i]) nodes->first[m++] = i;
    if (slot[i] >= 0) slot[i] += next[slot[i]]++ * SaddleStride(d);
  }
  PetscCall(SaddleRowsShare(rows, MPIU_INT, nodes->columns));
  PetscCall(Connect(comm, nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first copy's rows. They keep their stored zeros, so that the pattern lasts as long as the matrix's. */
static PetscErrorCode ExtractScalar(const SaddleRows *rows, SaddleNodes *nodes)
{
  const SaddleSelection first = {.m = nodes->nnodes, .n = nodes->nnodes, .rows = nodes->first, .columns = nodes->columns, .keepZeros = PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)nodes->scalar));
  PetscCall(SaddleExtract(rows, &first, &nodes->scalar));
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
SADDLE_KERNEL static PetscInt FindMisfit(const SaddleRows rows, const PetscScalar x[], const PetscScalar product[])
{
  PetscInt misfit = 0;

  for (PetscInt i = 0; i < rows.m; i++) {
    SaddleLanes sum  = {0};
    PetscReal   size = 0, error;

    for (int s = 0; s < rows.nparts; s++)
      sum = SaddleRowGather(1, SaddleAIJRow(rows.part[s].i, rows.part[s].j, rows.part[s].a, i), 1, x + rows.part[s].offset, sum);
    error = PetscAbsScalar(SaddleLane(1, sum, 0) - product[i]);
    if (error <= SADDLE_SAME_DIGITS * PetscAbsScalar(product[i])) continue; /* the terms are no smaller than their sum */
    SaddleForEntries(&rows, i, s, k) size += PetscAbsScalar(SaddleValue(&rows, s, k) * x[SaddleColumn(&rows, s, k)]);
    if (!(error <= SADDLE_SAME_DIGITS * size)) misfit = error > SADDLE_SAME_COPIES * size ? 2 : PetscMax(misfit, 1);
  }
  return misfit;
}

/* Whether the copies add up to the block, row by row, in a product with noise */
static PetscErrorCode CheckCopies(SaddleRows *rows, SaddleNodes *nodes, PetscBool *fits)
{
  const PetscScalar *product;
  PetscScalar       *noise;
  PetscInt           misfit;
  Vec                x, y;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(rows->mat, &x, &y));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(SaddleNodesMultiply(nodes, 1, 0, x, y));
  PetscCall(PetscMalloc1(SaddleWidth(rows), &noise));
  for (PetscInt c = 0; c < SaddleWidth(rows); c++) noise[c] = SaddleNoise(SaddleGlobal(rows, c), 0);
  PetscCall(VecGetArrayRead(y, &product));
  misfit = FindMisfit(*rows, noise, product);
  PetscCall(VecRestoreArrayRead(y, &product));
  SaddleAllreduce(&misfit, 1, MPIU_INT, MPI_MAX, SaddleComm(x));
  *fits        = (PetscBool)(misfit < 2);
  nodes->exact = (PetscBool)!misfit;
  PetscCall(PetscFree(noise));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the block's present values, and tells whether the nodes still fit them. They do not outlive their scalar operator's pattern. */
static PetscErrorCode Refresh(SaddleRows *rows, SaddleNodes *nodes, PetscBool *fits)
{
  const Mat old       = nodes->scalar;
  PetscInt  recoupled = 0;

  PetscFunctionBegin;
  *fits = PETSC_TRUE;
  if (!nodes->slot) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt s = 0; s < nodes->nsingle; s++) recoupled += !SaddleRowIsDecoupled(rows, nodes->single[s], &nodes->diagonal[s]);
  SaddleAllreduce(&recoupled, 1, MPIU_INT, MPI_SUM, SaddleComm(rows->mat));
  *fits = (PetscBool)!recoupled;
  if (!*fits || !nodes->copies) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExtractScalar(rows, nodes));
  *fits = (PetscBool)(!nodes->in || nodes->scalar == old);
  if (!nodes->in) PetscCall(PrepareProducts(nodes));
  if (*fits) PetscCall(CheckCopies(rows, nodes, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum {
  INTERLEAVED_COPIES,
  COMPONENTS,
  INTERLEAVED
} Guess;

/* Puts new nodes on the matrix, and tells whether the guess was right.  */
static PetscErrorCode Try(SaddleRows *rows, Guess guess, PetscInt d, SaddleNodes **found, PetscBool *fits)
{
  const PetscInt m = rows->m;
  PetscInt       first;
  SaddleNodes   *nodes;
  PetscScalar    diagonal;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(rows->mat, &first, NULL));
  PetscCall(PetscNew(found));
  nodes = *found;
  PetscCall(Contain(nodes, (PetscContainer *)&nodes->owner));
  PetscCall(PetscObjectCompose((PetscObject)rows->mat, "SaddleNodes", nodes->owner));
  PetscCall(PetscObjectDereference(nodes->owner));
  nodes->nrows       = m;
  nodes->ndirections = d;
  *fits              = (PetscBool)(guess == INTERLEAVED);
  if (guess != COMPONENTS && (d < 2 || d > SADDLE_MAX_DIRECTIONS)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Allocate(nodes, "slot", sizeof(PetscInt) * (size_t)m, &nodes->slot));
  if (guess == COMPONENTS) {
    PetscCall(SaddleComponents(1, &rows->mat, SADDLE_COMPONENTS_COUPLED, nodes->slot, &nodes->ndirections));
    if (nodes->ndirections < 2 || nodes->ndirections > SADDLE_MAX_DIRECTIONS) PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt i = 0, c = first % d, node = first / d; i < m; i++) {
    if (guess != COMPONENTS)
      nodes->slot[i] = SaddleRowIsDecoupled(rows, i, &diagonal) ? SADDLE_DECOUPLED : guess == INTERLEAVED ? node * SaddleStride(d) + c : c;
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
  PetscCall(guess == INTERLEAVED ? Connect(SaddleComm(rows->mat), nodes) : NumberCopies(rows, nodes));
  if (guess == INTERLEAVED || nodes->copies) PetscCall(Refresh(rows, nodes, fits));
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
  PetscInt         d = 1;
  SaddleRows       rows;

  PetscFunctionBegin;
  PetscCall(LookUp(aij, nodes, &fits));
  if (fits) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetNonzeroState(aij, &pattern));
  PetscCall(SaddleRowsGet(aij, &rows));
  if (*nodes && (*nodes)->pattern == pattern) PetscCall(Refresh(&rows, *nodes, &fits));
  if (!fits) PetscCall(SaddleSampleDirections(&rows, &d, &coupled));
  for (int guess = coupled ? INTERLEAVED : INTERLEAVED_COPIES; !fits; guess++) PetscCall(Try(&rows, (Guess)guess, d, nodes, &fits));
  PetscCall(SaddleRowsRestore(&rows));
  (*nodes)->pattern = pattern;
  PetscCall(PetscObjectGetId((PetscObject)aij, &(*nodes)->id));
  PetscCall(PetscObjectStateGet((PetscObject)aij, &(*nodes)->state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatGetCopies(Mat aij, const SaddleNodes **copies)
{
  SaddleNodes *nodes;
  PetscBool    current = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(LookUp(aij, &nodes, &current));
  *copies = current && nodes->copies ? nodes : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostGetDirections(Mat aij, SaddleDirections *directions)
{
  SaddleNodes *nodes;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetNodes(aij, &nodes));
  *directions = (SaddleDirections){nodes->ndirections, nodes->copies, nodes->copies ? nodes->scalar : NULL};
  PetscFunctionReturn(PETSC_SUCCESS);
}
