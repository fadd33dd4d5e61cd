/* Solves for all directions of a vector field with one PC, such as a factorization, of their common scalar operator. */
#include <petsc/private/pcimpl.h>
#include "host/nodes.h"
#include "host/copies.h"

typedef struct {
  PC           inner;
  PetscBool    ownOperators; /* the caller has given the inner PC none */
  SaddleNodes *nodes;
  PetscScalar *nodal;
  Mat          columns[2]; /* right-hand sides and solutions, one direction a column */
} PC_Copies;

static PetscErrorCode Solve(const PC_Copies *copies, PetscBool transpose)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  /* In parallel, MatMatSolve() builds new scatters in every call. */
  PetscCallMPI(MPI_Comm_size(SaddleComm(copies->inner), &size));
  if (size == 1 && !transpose) PetscFunctionReturn(PCMatApply(copies->inner, copies->columns[0], copies->columns[1]));
  for (PetscInt c = 0; c < copies->nodes->ndirections; c++) {
    Vec b, x;

    PetscCall(MatDenseGetColumnVecRead(copies->columns[0], c, &b));
    PetscCall(MatDenseGetColumnVecWrite(copies->columns[1], c, &x));
    PetscCall(transpose ? PCApplyTranspose(copies->inner, b, x) : PCApply(copies->inner, b, x));
    PetscCall(MatDenseRestoreColumnVecWrite(copies->columns[1], c, &x));
    PetscCall(MatDenseRestoreColumnVecRead(copies->columns[0], c, &b));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const PC_Copies *copies = (PC_Copies *)pc->data;
  const PetscInt   n = copies->nodes->nnodes, d = copies->nodes->ndirections;
  PetscScalar     *a;

  PetscFunctionBegin;
  PetscCall(SaddleNodesGather(copies->nodes, b, copies->nodal));
  PetscCall(MatDenseGetArrayWrite(copies->columns[0], &a));
  for (PetscInt c = 0; c < d; c++)
    for (PetscInt i = 0; i < n; i++) a[c * n + i] = copies->nodal[i * SaddleStride(d) + c];
  PetscCall(MatDenseRestoreArrayWrite(copies->columns[0], &a));
  PetscCall(Solve(copies, transpose));
  PetscCall(MatDenseGetArray(copies->columns[1], &a));
  for (PetscInt c = 0; c < d; c++)
    for (PetscInt i = 0; i < n; i++) copies->nodal[i * SaddleStride(d) + c] = a[c * n + i];
  PetscCall(MatDenseRestoreArray(copies->columns[1], &a));
  PetscCall(SaddleNodesScatter(copies->nodes, copies->nodal, PETSC_TRUE, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Copies, Apply)

static PetscErrorCode DestroyWork(PC_Copies *copies)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(MatDestroy(&copies->columns[i]));
  PetscCall(PetscFree(copies->nodal));
  PetscCall(SaddleNodesKeep(&copies->nodes, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Copies(PC pc)
{
  PC_Copies   *copies = (PC_Copies *)pc->data;
  SaddleNodes *nodes;
  PetscBool    given;
  PCType       type;
  PC           inner;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetNodes(pc->pmat, &nodes));
  PetscCheck(nodes->copies, SaddleComm(pc), PETSC_ERR_ARG_WRONG, "PC type %s needs a matrix that is two or three copies of one scalar operator",
             PCSADDLECOPIES);
  PetscCall(DestroyWork(copies));
  PetscCall(SaddleNodesKeep(&copies->nodes, nodes));
  PetscCall(PetscMalloc1(nodes->nnodes * SaddleStride(nodes->ndirections), &copies->nodal));
  for (int i = 0; i < 2; i++)
    PetscCall(MatCreateDense(SaddleComm(pc), nodes->nnodes, PETSC_DECIDE, PETSC_DECIDE, nodes->ndirections, NULL, &copies->columns[i]));
  PetscCall(PCSaddleCopiesGetPC(pc, &inner));
  PetscCall(PCGetOperatorsSet(inner, NULL, &given));
  if (!given) copies->ownOperators = PETSC_TRUE;
  if (!copies->ownOperators) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCGetType(inner, &type));
  if (!type) PetscCall(PCSetType(inner, PCREDUNDANT));
  PetscCall(PCSetOperators(inner, nodes->scalar, nodes->scalar));
  PetscCall(PCSetUp(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_Copies(PC pc, PetscViewer viewer)
{
  const PC_Copies *copies = (PC_Copies *)pc->data;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (!copies->inner) PetscFunctionReturn(PETSC_SUCCESS);
  if (copies->nodes)
    PetscCall(
        PetscViewerASCIIPrintf(viewer, "the matrix is %" PetscInt_FMT " copies of one scalar operator, which is set up once:\n", copies->nodes->ndirections));
  PetscCall(PCView(copies->inner, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Copies(PC pc)
{
  PC_Copies *copies = (PC_Copies *)pc->data;

  PetscFunctionBegin;
  PetscCall(DestroyWork(copies));
  if (copies->inner) PetscCall(PCReset(copies->inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Copies(PC pc)
{
  PetscFunctionBegin;
  PetscCall(DestroyWork((PC_Copies *)pc->data));
  PetscCall(PCDestroy(&((PC_Copies *)pc->data)->inner));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleCopiesGetPC(PC pc, PC *inner)
{
  PC_Copies *copies = pc->ops->destroy == PCDestroy_Copies ? (PC_Copies *)pc->data : NULL;

  PetscFunctionBegin;
  SaddleCheckType(pc, copies);
  if (!copies->inner) {
    PetscCall(PCCreate(SaddleComm(pc), &copies->inner));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)copies->inner, (PetscObject)pc, 0));
    PetscCall(PetscObjectSetOptions((PetscObject)copies->inner, SaddleOptionsOf(pc)));
    PetscCall(PCSetOptionsPrefix(copies->inner, SaddlePrefixOf(pc)));
  }
  *inner = copies->inner;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleCopies(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Copies,
                                    .apply          = PCApply_Copies,
                                    .applytranspose = PCApplyTranspose_Copies,
                                    .view           = PCView_Copies,
                                    .reset          = PCReset_Copies,
                                    .destroy        = PCDestroy_Copies};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Copies));
}
