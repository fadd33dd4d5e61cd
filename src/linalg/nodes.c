/*
  The velocity block of Stokes flow in Laplace form, or of a Picard step, is one scalar operator once for each direction. The candidates
  are the connected components, with the k-th row of each taken as the same node; a product then confirms the guess.
*/
#include <petscsf.h>
#include "linalg/nodes.h"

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

/* Numbers the nodes. A node lives where its row of the first copy does, which must leave the ranks about as balanced as they were. */
static PetscErrorCode NumberNodes(Mat aij, SaddleNodes *nodes, PetscBool *fits)
{
  PetscInt n, counts[SADDLE_MAX_DIRECTIONS] = {0}, next[SADDLE_MAX_DIRECTIONS], totals[SADDLE_MAX_DIRECTIONS], largest[2];

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(aij, &n, NULL));
  for (PetscInt i = 0; i < n; i++)
    if (nodes->label[i] >= 0) counts[nodes->label[i]]++;
  PetscCallMPI(MPI_Scan(counts, next, SADDLE_MAX_DIRECTIONS, MPIU_INT, MPI_SUM, SaddleComm(aij)));
  for (int c = 0; c < SADDLE_MAX_DIRECTIONS; c++) {
    next[c] -= counts[c];
    totals[c] = counts[c];
  }
  largest[0] = counts[0] * nodes->ndirections;
  largest[1] = n;
  SaddleAllreduce(totals, SADDLE_MAX_DIRECTIONS, MPIU_INT, MPI_SUM, SaddleComm(aij));
  SaddleAllreduce(largest, 2, MPIU_INT, MPI_MAX, SaddleComm(aij));
  *fits = (PetscBool)(largest[0] <= largest[1] + largest[1] / 2);
  for (int c = 1; c < nodes->ndirections; c++)
    if (totals[c] != totals[0]) *fits = PETSC_FALSE;
  for (PetscInt i = 0; i < n; i++) nodes->node[i] = nodes->label[i] >= 0 ? next[nodes->label[i]]++ : -1;
  nodes->nnodes = counts[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Connect(Mat aij, SaddleNodes *nodes)
{
  const PetscInt length = nodes->nnodes * nodes->ndirections;
  PetscInt       n, ncoupled = 0, *coupled, *targets;
  PetscLayout    layout;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(aij, &n, NULL));
  for (PetscInt i = 0; i < n; i++) ncoupled += nodes->label[i] >= 0;
  PetscCall(Allocate(nodes, "single", sizeof(PetscInt) * (size_t)(n - ncoupled), &nodes->single));
  PetscCall(Allocate(nodes, "diagonal", sizeof(PetscScalar) * (size_t)(n - ncoupled), &nodes->diagonal));
  PetscCall(PetscMalloc2(ncoupled, &coupled, ncoupled, &targets));
  ncoupled = 0;
  for (PetscInt i = 0; i < n; i++) {
    if (nodes->label[i] < 0) nodes->single[nodes->nsingle++] = i;
    else {
      coupled[ncoupled]   = i;
      targets[ncoupled++] = nodes->node[i] * nodes->ndirections + nodes->label[i];
    }
  }
  PetscCall(PetscLayoutCreateFromSizes(SaddleComm(aij), length, PETSC_DECIDE, 1, &layout));
  PetscCall(PetscSFCreate(SaddleComm(aij), &nodes->sf));
  PetscCall(PetscSFSetGraphLayout(nodes->sf, layout, ncoupled, coupled, PETSC_COPY_VALUES, targets));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(Adopt(nodes, "sf", nodes->sf));
  PetscCall(PetscFree2(coupled, targets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExtractScalar(Mat aij, SaddleNodes *nodes)
{
  SaddleRows rows;
  PetscInt  *columns, *first, m = 0;
  PetscReal *zeros;
  Mat        fresh;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscCalloc3(SaddleWidth(&rows), &columns, nodes->nnodes, &first, nodes->nnodes, &zeros));
  for (PetscInt i = 0; i < rows.m; i++) {
    columns[i] = nodes->label[i] == 0 ? nodes->node[i] : -1;
    if (nodes->label[i] == 0) first[m++] = i;
  }
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, columns));
  PetscCall(SaddleExtract(&rows, &(SaddleSelection){.m = m, .n = m, .rows = first, .columns = columns, .diagonal = zeros}, &fresh));
  PetscCall(PetscObjectReference((PetscObject)nodes->scalar));
  PetscCall(SaddleMatUpdate(&nodes->scalar, &fresh, PETSC_TRUE));
  PetscCall(Adopt(nodes, "scalar", nodes->scalar));
  PetscCall(PetscFree3(columns, first, zeros));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleNodesGather(const SaddleNodes *nodes, Vec b, PetscScalar nodal[])
{
  const PetscScalar *in;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(PetscSFReduceBegin(nodes->sf, MPIU_SCALAR, in, nodal, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(nodes->sf, MPIU_SCALAR, in, nodal, MPI_REPLACE));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleNodesScatter(const SaddleNodes *nodes, const PetscScalar nodal[], PetscBool divide, Vec b, Vec x)
{
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  PetscCall(PetscSFBcastBegin(nodes->sf, MPIU_SCALAR, nodal, out, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(nodes->sf, MPIU_SCALAR, nodal, out, MPI_REPLACE));
  for (PetscInt s = 0; s < nodes->nsingle; s++) {
    const PetscInt i = nodes->single[s];

    out[i] = divide ? in[i] / nodes->diagonal[s] : in[i] * nodes->diagonal[s];
  }
  PetscCall(VecRestoreArrayWrite(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(const SaddleNodes *nodes, Vec x, Vec y)
{
  PetscScalar *in, *out;
  Mat          all;
  Vec          nodal[2];

  PetscFunctionBegin;
  PetscCall(MatCreateMAIJ(nodes->scalar, nodes->ndirections, &all));
  PetscCall(MatCreateVecs(all, &nodal[0], &nodal[1]));
  PetscCall(VecGetArray(nodal[0], &in));
  PetscCall(SaddleNodesGather(nodes, x, in));
  PetscCall(VecRestoreArray(nodal[0], &in));
  PetscCall(MatMult(all, nodal[0], nodal[1]));
  PetscCall(VecGetArray(nodal[1], &out));
  PetscCall(SaddleNodesScatter(nodes, out, PETSC_FALSE, x, y));
  PetscCall(VecRestoreArray(nodal[1], &out));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&nodal[i]));
  PetscCall(MatDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the matrix's present values, and checks that the copies still add up to it. */
static PetscErrorCode Refresh(Mat aij, SaddleNodes *nodes, PetscBool *fits)
{
  const PetscScalar *d;
  Vec                diagonal, x, y;
  PetscReal          error;

  PetscFunctionBegin;
  PetscCall(ExtractScalar(aij, nodes));
  PetscCall(MatCreateVecs(aij, &x, &y));
  PetscCall(VecDuplicate(y, &diagonal));
  PetscCall(MatGetDiagonal(aij, diagonal));
  PetscCall(VecGetArrayRead(diagonal, &d));
  for (PetscInt s = 0; s < nodes->nsingle; s++) nodes->diagonal[s] = d[nodes->single[s]];
  PetscCall(VecRestoreArrayRead(diagonal, &d));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(Multiply(nodes, x, y));
  PetscCall(VecScale(y, -1));
  PetscCall(MatMultAdd(aij, x, y, y));
  PetscCall(VecMaxPointwiseDivide(y, diagonal, &error));
  *fits = (PetscBool)(error <= 16 * SADDLE_NEGLIGIBLE);
  PetscCall(VecDestroy(&diagonal));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The number of interleaved components of a vector field whose translations the matrix annihilates, or 1 */
static PetscErrorCode CountDirections(Mat aij, PetscInt *bs)
{
  enum {
    LARGEST = 3
  };
  SaddleRows rows;
  PetscInt   votes[LARGEST + 1] = {0}; /* entry 1 counts the coupled rows */

  PetscFunctionBegin;
  PetscCall(MatGetBlockSize(aij, bs));
  if (*bs > 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleRowsGet(aij, &rows));
  for (PetscInt i = 0; i < rows.m; i += 17) { /* a sample */
    if (SaddleRowLength(&rows, i) < 2) continue;
    votes[1]++;
    for (PetscInt d = 2; d <= LARGEST; d++) {
      PetscScalar sums[LARGEST] = {0};
      PetscReal   size = 0, left = 0;

      SaddleForEntries(&rows, i, s, k) {
        sums[SaddleGlobal(&rows, SaddleColumn(&rows, s, k)) % d] += SaddleValue(&rows, s, k);
        size += PetscAbsScalar(SaddleValue(&rows, s, k));
      }
      for (PetscInt c = 0; c < d; c++) left += PetscAbsScalar(sums[c]);
      votes[d] += left <= SADDLE_AGREEMENT * size;
    }
  }
  PetscCall(SaddleRowsRestore(&rows));
  SaddleAllreduce(votes, LARGEST + 1, MPIU_INT, MPI_SUM, SaddleComm(aij));
  for (PetscInt d = 2; d <= LARGEST; d++)
    if (2 * votes[d] > votes[1]) *bs = d;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Find(Mat aij, SaddleNodes **found)
{
  SaddleNodes *nodes;
  PetscBool    fits;

  PetscFunctionBegin;
  PetscCall(PetscNew(&nodes));
  PetscCall(Contain(nodes, (PetscContainer *)&nodes->owner));
  PetscCall(PetscObjectCompose((PetscObject)aij, "SaddleNodes", nodes->owner));
  PetscCall(PetscObjectDereference(nodes->owner));
  PetscCall(MatGetLocalSize(aij, &nodes->nrows, NULL));
  PetscCall(Allocate(nodes, "label", sizeof(PetscInt) * (size_t)nodes->nrows, &nodes->label));
  PetscCall(Allocate(nodes, "node", sizeof(PetscInt) * (size_t)nodes->nrows, &nodes->node));
  PetscCall(SaddleComponents(1, &aij, SADDLE_COMPONENTS_COUPLED, nodes->label, &nodes->ndirections));
  fits = (PetscBool)(nodes->ndirections >= 2 && nodes->ndirections <= SADDLE_MAX_DIRECTIONS);
  if (fits) PetscCall(NumberNodes(aij, nodes, &fits));
  if (fits) PetscCall(Connect(aij, nodes));
  if (fits) PetscCall(Refresh(aij, nodes, &fits));
  if (!fits) {
    PetscCall(PetscObjectCompose(nodes->owner, "scalar", NULL));
    nodes->scalar = NULL;
    PetscCall(CountDirections(aij, &nodes->ndirections));
  }
  nodes->copies = fits;
  *found        = nodes;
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
  PetscBool        fits = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(LookUp(aij, nodes, &fits));
  if (fits) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetNonzeroState(aij, &pattern));
  fits = (PetscBool)(*nodes && (*nodes)->pattern == pattern);
  if (fits && (*nodes)->copies) PetscCall(Refresh(aij, *nodes, &fits));
  if (!fits) PetscCall(Find(aij, nodes));
  (*nodes)->pattern = pattern;
  PetscCall(PetscObjectGetId((PetscObject)aij, &(*nodes)->id));
  PetscCall(PetscObjectStateGet((PetscObject)aij, &(*nodes)->state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatMultByNodes(Mat aij, Vec x, Vec y)
{
  return MatMult(aij, x, y);
}
