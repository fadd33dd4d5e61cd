/* Which PC is the root of which plan, and the matrix and parameters of those that do not work on blocks. */
#include <petsc/private/kspimpl.h>
#include "pc/block/block.h"
#include "pc/curl.h"
#include "pc/fields.h"
#include "pc/multigrid/multigrid.h"
#include "pc/projection.h"
#include "pc/saddle.h"
#include "pc/whole.h"

static PetscErrorCode GiveWhole(PC pc, const SaddleSystem *sys)
{
  Mat whole;

  PetscFunctionBegin;
  PetscCall(SaddleSystemAssemble(sys, sys->traits.assembledA ? sys->A : sys->Ap, &whole));
  PetscCall(PCSetOperators(pc, whole, whole));
  PetscCall(MatDestroy(&whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveFields(PC pc, const SaddleNode *node)
{
  const SaddleSystem *sys = node->sys;

  PetscFunctionBegin;
  PetscCall(GiveWhole(pc, sys));
  PetscCall(SaddleFieldsSet(pc, sys->structure.subsystems.count, sys->n, sys->structure.subsystems.of));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveMonolithic(PC pc, const SaddleNode *node)
{
  const SaddleSystem       *sys  = node->sys;
  const SaddleMultigridPlan plan = SaddlePlanAggregation(node->plan.aggregation);
  PetscInt                 *label, n = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(sys->n, &label));
  for (int role = 0; role < 2; role++)
    for (PetscInt r = 0; r < sys->block[role].n; r++) label[n++] = 2 * (sys->block[role].nparts ? sys->block[role].part[r] : 0) + role;
  PetscCall(GiveWhole(pc, sys));
  PetscCall(PCSaddleMGSetPlan(pc, &plan));
  PetscCall(PCSaddleMGSetLabels(pc, n, label));
  PetscCall(PetscFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveCurl(PC pc, const SaddleNode *node)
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

PetscErrorCode SaddleRootSetUp(PC parent, const SaddleNode *node, PC *root, PCFailedReason *failure)
{
  static const struct {
    PCType type;
    PetscErrorCode (*give)(PC, const SaddleNode *);
  } roots[] = {
      [SADDLE_NODE_SCHUR] = {PCSADDLESCHUR, NULL},   [SADDLE_NODE_CONSTRAINT] = {PCSADDLECONSTRAINT, NULL},
      [SADDLE_NODE_FACTOR] = {PCSADDLEWHOLE, NULL},  [SADDLE_NODE_MULTIGRID] = {PCSADDLEMG, GiveMonolithic},
      [SADDLE_NODE_CURL] = {PCSADDLECURL, GiveCurl}, [SADDLE_NODE_FIELDS] = {PCSADDLEFIELDS, GiveFields},
  };
  const SaddleNodeKind kind = node->plan.kind;

  PetscFunctionBegin;
  PetscCall(SaddlePCCreateChild(parent, roots[kind].type, root));
  PetscCall(SaddlePCSetNode(*root, node));
  if (roots[kind].give) PetscCall(roots[kind].give(*root, node));
  PetscCall(PCSetUp(*root));
  if (kind == SADDLE_NODE_CURL) PetscCall(SaddlePCNoteInner(*root, &node->solvers->block[SADDLE_CONSTRAINT]));
  PetscCall(SaddlePCGetFailure(*root, failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}
