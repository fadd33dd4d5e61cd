/* The matrices between the rows of a vector field and its nodal arrays. */
#include "host/host.h"
#include "host/nodes.h"

static PetscErrorCode MatMult_NodalMap(Mat map, Vec nodal, Vec x)
{
  const PetscScalar *in;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(nodal, &in));
  PetscCall(SaddleNodesScatter(SaddleHostContext(map), in, PETSC_FALSE, NULL, x));
  PetscCall(VecRestoreArrayRead(nodal, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The places of decoupled rows are left as they are: 0. */
static PetscErrorCode MatMultTranspose_NodalMap(Mat map, Vec b, Vec nodal)
{
  PetscScalar *out;

  PetscFunctionBegin;
  PetscCall(VecGetArray(nodal, &out));
  PetscCall(SaddleNodesGather(SaddleHostContext(map), b, out));
  PetscCall(VecRestoreArray(nodal, &out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMultAdd_Decoupled(Mat inverse, Vec b, Vec added, Vec x)
{
  const SaddleNodes *nodes = SaddleHostContext(inverse);
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecCopy(added, x));
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArray(x, &out));
  for (PetscInt s = 0; s < nodes->nsingle; s++) out[nodes->single[s]] += in[nodes->single[s]] / (nodes->diagonal[s] != 0 ? nodes->diagonal[s] : 1);
  PetscCall(VecRestoreArray(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostCreateNodalMaps(Mat aij, Mat *coupled, Mat *decoupled)
{
  SaddleNodes *nodes;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetNodes(aij, &nodes));
  PetscCall(SaddleHostCreateMat(SaddleComm(aij), nodes->nrows, nodes->nnodes * SaddleStride(nodes->ndirections), nodes,
                                &(struct _MatOps){.mult = MatMult_NodalMap, .multtranspose = MatMultTranspose_NodalMap}, coupled));
  PetscCall(SaddleHostCreateMat(SaddleComm(aij), nodes->nrows, nodes->nrows, nodes, &(struct _MatOps){.multadd = MatMultAdd_Decoupled}, decoupled));
  PetscCall(PetscObjectCompose((PetscObject)*coupled, "nodes", nodes->owner));
  PetscCall(PetscObjectCompose((PetscObject)*decoupled, "nodes", nodes->owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}
