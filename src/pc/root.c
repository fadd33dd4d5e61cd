/* The kinds of node: the PC of each, and what it is given beside the normal form. */
#include <petsc/private/kspimpl.h>
#include "pc/block/block.h"
#include "pc/curl.h"
#include "pc/fields.h"
#include "pc/multigrid/multigrid.h"
#include "pc/partners/partners.h"
#include "pc/projection.h"
#include "pc/saddle.h"
#include "pc/whole.h"

static PetscErrorCode GiveWhole(PC pc, const SaddleNodeInput *node)
{
  const SaddleSystem *sys = node->sys;
  Mat                 whole;

  PetscFunctionBegin;
  PetscCall(SaddleSystemAssemble(sys, sys->traits.assembledA ? sys->A : sys->Ap, &whole));
  PetscCall(PCSetOperators(pc, whole, whole));
  PetscCall(MatDestroy(&whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveFields(PC pc, const SaddleNodeInput *node)
{
  const SaddleSystem *sys = node->sys;

  PetscFunctionBegin;
  PetscCall(GiveWhole(pc, node));
  PetscCall(SaddleFieldsSet(pc, sys->structure.subsystems.count, sys->n, sys->structure.subsystems.of));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveMonolithic(PC pc, const SaddleNodeInput *node)
{
  const SaddleSystem       *sys  = node->sys;
  const SaddleMultigridPlan plan = SaddlePlanAggregation(node->plan.aggregation);
  PetscInt                 *label, n = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(sys->n, &label));
  for (int role = 0; role < 2; role++)
    for (PetscInt r = 0; r < sys->block[role].n; r++) label[n++] = 2 * (sys->block[role].nparts ? sys->block[role].part[r] : 0) + role;
  PetscCall(GiveWhole(pc, node));
  PetscCall(PCSaddleMGSetPlan(pc, &plan));
  PetscCall(PCSaddleMGSetLabels(pc, n, label));
  PetscCall(PetscFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveCurl(PC pc, const SaddleNodeInput *node)
{
  const SaddleSystem *sys     = node->sys;
  SaddleInner        *inner   = &node->solvers->block[SADDLE_CONSTRAINT];
  SaddleInnerProblem  problem = {.need = node->plan.need, .pins = sys->null.pins};

  PetscFunctionBegin;
  PetscCall(MatMatMult(sys->B, sys->structure.gradients, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &problem.matrix));
  if (sys->C) PetscCall(MatAXPY(problem.matrix, 1, sys->C, DIFFERENT_NONZERO_PATTERN));
  PetscCall(SaddleInnerSetUp(inner, &problem));
  PetscCall(MatDestroy(&problem.matrix));
  PetscCall(SaddleCurlSet(pc, &node->plan.aggregation, sys->A, sys->B, sys->Bt, sys->structure.gradients, inner->ksp->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GivePaired(PC pc, const SaddleNodeInput *node)
{
  return SaddlePartnersSet(pc, node->sys->A, node->sys->B, node->sys->C, node->sys->structure.paired);
}

static PetscErrorCode GiveDependents(PC pc, const SaddleNodeInput *node)
{
  return SaddlePartnersSet(pc, node->sys->A, node->sys->B, node->sys->C, node->sys->structure.dependents);
}

static const struct {
  PCType type;
  PetscErrorCode (*create)(PC);
  PetscErrorCode (*give)(PC, const SaddleNodeInput *);
  const char *words;
} kinds[] = {
    [SADDLE_NODE_SCHUR]      = {PCSADDLESCHUR, PCCreate_SaddleBlock, NULL, "a block preconditioner"},
    [SADDLE_NODE_CONSTRAINT] = {PCSADDLECONSTRAINT, PCCreate_SaddleProject, NULL, "a constraint preconditioner"},
    [SADDLE_NODE_FACTOR]     = {PCSADDLEWHOLE, PCCreate_SaddleWhole, NULL, "a factorization of the whole matrix"},
    [SADDLE_NODE_MULTIGRID]  = {PCSADDLEMG, PCCreate_SaddleMG, GiveMonolithic, "multigrid on the whole matrix, smoothed by an incomplete factorization"},
    [SADDLE_NODE_CURL]       = {PCSADDLECURL, PCCreate_SaddleCurl, GiveCurl, "multigrid for edge elements and a nodal Laplacian"},
    [SADDLE_NODE_FIELDS]     = {PCSADDLEFIELDS, PCCreate_SaddleFields, GiveFields, "a sweep over the subsystems"},
    [SADDLE_NODE_PAIRED]     = {PCSADDLEPAIRED, PCCreate_SaddlePaired, GivePaired, "two solves with a system of half the size"},
    [SADDLE_NODE_ELIMINATE]  = {PCSADDLEELIMINATE, PCCreate_SaddleEliminate, GiveDependents, "a solve for the independent unknowns"},
};
_Static_assert(PETSC_STATIC_ARRAY_LENGTH(kinds) == SADDLE_NODE_KINDS, "each kind of node has a row");

PetscErrorCode SaddleRegisterNodes(void)
{
  PetscFunctionBegin;
  for (int kind = 0; kind < SADDLE_NODE_KINDS; kind++) PetscCall(PCRegister(kinds[kind].type, kinds[kind].create));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const char *SaddleNodeInWords(SaddleNodeKind kind)
{
  return kinds[kind].words;
}

PetscErrorCode SaddleRootSetUp(PC parent, const SaddleNodeInput *node, PC *root, PCFailedReason *failure)
{
  const SaddleNodeKind kind = node->plan.kind;

  PetscFunctionBegin;
  PetscCall(SaddlePCCreateChild(parent, kinds[kind].type, root));
  PetscCall(SaddlePCSetInput(*root, node));
  if (kinds[kind].give) PetscCall(kinds[kind].give(*root, node));
  PetscCall(PCSetUp(*root));
  if (kind == SADDLE_NODE_CURL) PetscCall(SaddlePCNoteInner(*root, &node->solvers->block[SADDLE_CONSTRAINT]));
  PetscCall(SaddlePCGetFailure(*root, failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}
