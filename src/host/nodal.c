/* Moves a vector field to and from nodal arrays, and multiplies all its directions by their common operator in one pass over that. */
#include <petscsf.h>
#include "host/host.h"
#include "host/nodes.h"
#include "host/sparse.h"

/* From the rows to a nodal array, or back */
SADDLE_INLINE void MoveRows(const int d, const int back, const SaddleNodes *nodes, const PetscScalar *restrict from, PetscScalar *restrict to)
{
  for (const SaddleRun *run = nodes->runs; run < nodes->runs + nodes->nruns; run++) {
    const PetscScalar *source = from + (back ? run->slot : run->row);
    PetscScalar       *target = to + (back ? run->row : run->slot);

    for (PetscInt node = 0; node < run->count; node++)
      memcpy(target + (size_t)node * (back ? d : SaddleStride(d)), source + (size_t)node * (back ? SaddleStride(d) : d), sizeof(PetscScalar) * d);
  }
  for (const PetscInt *row = nodes->loose; row < nodes->loose + nodes->nloose; row++)
    to[back ? *row : nodes->slot[*row]] = from[back ? nodes->slot[*row] : *row];
}

SADDLE_KERNEL static void Move(const SaddleNodes *nodes, PetscBool back, const PetscScalar from[], PetscScalar to[])
{
  if (nodes->ndirections == 2 && back) MoveRows(2, 1, nodes, from, to);
  else if (nodes->ndirections == 2) MoveRows(2, 0, nodes, from, to);
  else if (back) MoveRows(3, 1, nodes, from, to);
  else MoveRows(3, 0, nodes, from, to);
}

PetscErrorCode SaddleNodesGather(const SaddleNodes *nodes, Vec b, PetscScalar nodal[])
{
  const PetscScalar *in;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &in));
  if (nodes->sf) PetscCall(PetscSFReduceBegin(nodes->sf, MPIU_SCALAR, in, nodal, MPI_REPLACE));
  Move(nodes, PETSC_FALSE, in, nodal);
  if (nodes->sf) PetscCall(PetscSFReduceEnd(nodes->sf, MPIU_SCALAR, in, nodal, MPI_REPLACE));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleNodesScatter(const SaddleNodes *nodes, const PetscScalar nodal[], PetscBool divide, Vec b, Vec x)
{
  const PetscScalar *in = NULL;
  PetscScalar       *out;

  PetscFunctionBegin;
  if (b) PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  if (nodes->sf) PetscCall(PetscSFBcastBegin(nodes->sf, MPIU_SCALAR, nodal, out, MPI_REPLACE));
  Move(nodes, PETSC_TRUE, nodal, out);
  for (PetscInt s = 0; s < nodes->nsingle; s++) {
    const PetscScalar value = in ? in[nodes->single[s]] : 0;

    out[nodes->single[s]] = !divide ? value * nodes->diagonal[s] : nodes->diagonal[s] != 0 ? value / nodes->diagonal[s] : value;
  }
  if (nodes->sf) PetscCall(PetscSFBcastEnd(nodes->sf, MPIU_SCALAR, nodal, out, MPI_REPLACE));
  PetscCall(VecRestoreArrayWrite(x, &out));
  if (b) PetscCall(VecRestoreArrayRead(b, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the owned columns, or for s = 1 the ghosts. With `both`, the adjoint's product is added to nodes->out, which must start at zero. */
SADDLE_INLINE void MultiplyRows(const int d, const int both, const SaddleNodes *nodes, const SaddleRows *scalar, int s, PetscReal plain, PetscReal adjoint)
{
  const PetscInt    *i = scalar->part[s].i, *j = scalar->part[s].j;
  const PetscScalar *a = scalar->part[s].a, *in = SaddleAt(d, nodes->in, s * scalar->n);
  PetscScalar       *out = nodes->out, *back = SaddleAt(d, out, s * scalar->n);

  for (PetscInt row = 0, m = scalar->m; row < m; row++) {
    SaddleLanes sum = {0};

    if (s && i[row] == i[row + 1]) continue;
    if (both) {
      const SaddleLanes own = SaddleTimes(adjoint, SaddleLoad(d, SaddleAt(d, nodes->in, row)));

      for (PetscInt k = i[row], end = i[row + 1]; k < end; k++) {
        SaddlePrefetch(a + k, 1);
        sum = SaddleFma(sum, a[k], SaddleLoad(d, SaddleAt(d, in, j[k])));
        SaddleStore(d, SaddleFma(SaddleLoad(d, SaddleAt(d, back, j[k])), PetscConj(a[k]), own), SaddleAt(d, back, j[k]));
      }
    } else sum = SaddleRowGather(d, SaddleAIJRow(i, j, a, row), 1, in, sum);
    if (s || both) sum = SaddleFma(SaddleLoad(d, SaddleAt(d, out, row)), plain, sum);
    SaddleStore(d, sum, SaddleAt(d, out, row));
  }
}

SADDLE_KERNEL static void MultiplyPart(const SaddleNodes *nodes, const SaddleRows *scalar, int s, PetscReal plain, PetscReal adjoint)
{
  if (nodes->ndirections == 2 && adjoint == 0) MultiplyRows(2, 0, nodes, scalar, s, 1, 0);
  else if (nodes->ndirections == 2) MultiplyRows(2, 1, nodes, scalar, s, plain, adjoint);
  else if (adjoint == 0) MultiplyRows(3, 0, nodes, scalar, s, 1, 0);
  else MultiplyRows(3, 1, nodes, scalar, s, plain, adjoint);
}

static PetscErrorCode AddDecoupledAdjoint(const SaddleNodes *nodes, PetscReal plain, PetscReal adjoint, Vec x, Vec y)
{
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArray(y, &out));
  for (PetscInt s = 0; s < nodes->nsingle; s++)
    out[nodes->single[s]] = plain * out[nodes->single[s]] + adjoint * PetscConj(nodes->diagonal[s]) * in[nodes->single[s]];
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleNodesMultiply(const SaddleNodes *nodes, PetscReal plain, PetscReal adjoint, Vec x, Vec y)
{
  const PetscInt stride = SaddleStride(nodes->ndirections), owned = nodes->nnodes * stride;
  const int      both = adjoint != 0;
  SaddleRows     scalar;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(nodes->scalar, &scalar));
  PetscCall(SaddleNodesGather(nodes, x, nodes->in));
  if (both) PetscCall(PetscArrayzero(nodes->out, SaddleWidth(&scalar) * stride));
  if (nodes->halo) PetscCall(PetscSFBcastBegin(nodes->halo, MPIU_SCALAR, nodes->in, nodes->in + owned, MPI_REPLACE));
  MultiplyPart(nodes, &scalar, 0, plain, adjoint);
  if (nodes->halo) PetscCall(PetscSFBcastEnd(nodes->halo, MPIU_SCALAR, nodes->in, nodes->in + owned, MPI_REPLACE));
  if (scalar.nghosts) MultiplyPart(nodes, &scalar, 1, plain, adjoint);
  if (both && nodes->halo) PetscCall(PetscSFReduceBegin(nodes->halo, MPIU_SCALAR, nodes->out + owned, nodes->out, MPIU_SUM));
  if (both && nodes->halo) PetscCall(PetscSFReduceEnd(nodes->halo, MPIU_SCALAR, nodes->out + owned, nodes->out, MPIU_SUM));
  PetscCall(SaddleNodesScatter(nodes, nodes->out, PETSC_FALSE, x, y));
  if (both) PetscCall(AddDecoupledAdjoint(nodes, plain, adjoint, x, y));
  for (int s = 0; s < scalar.nparts; s++) PetscCall(PetscLogFlops(2.0 * (1 + both) * (double)nodes->ndirections * (double)scalar.part[s].i[scalar.m]));
  PetscCall(SaddleRowsRestore(&scalar));
  PetscFunctionReturn(PETSC_SUCCESS);
}
