/* Which PC carries out which node, and what those that take no task are given. */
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

static PetscErrorCode GiveFields(PC pc, const SaddleTask *task)
{
  const SaddleSystem *sys = task->sys;

  PetscFunctionBegin;
  PetscCall(GiveWhole(pc, sys));
  PetscCall(SaddleFieldsSet(pc, sys->structure.subsystems.count, sys->n, sys->structure.subsystems.of));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveMonolithic(PC pc, const SaddleTask *task)
{
  const SaddleSystem       *sys  = task->sys;
  const SaddleMultigridPlan plan = SaddlePlanAggregation(task->plan.aggregation);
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

static PetscErrorCode GiveCurl(PC pc, const SaddleTask *task)
{
  const SaddleSystem *sys     = task->sys;
  SaddleInner        *inner   = &task->solvers->block[SADDLE_CONSTRAINT];
  SaddleInnerProblem  problem = {.need = task->plan.need, .pins = sys->null.pins};

  PetscFunctionBegin;
  PetscCall(MatMatMult(sys->B, sys->structure.gradients, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &problem.matrix));
  if (sys->C) PetscCall(MatAXPY(problem.matrix, 1, sys->C, DIFFERENT_NONZERO_PATTERN));
  PetscCall(SaddleInnerSetUp(inner, &problem));
  PetscCall(MatDestroy(&problem.matrix));
  PetscCall(SaddleCurlSet(pc, &task->plan.aggregation, sys->A, sys->B, sys->Bt, sys->structure.gradients, inner->ksp->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMechanismSetUp(PC parent, const SaddleTask *task, PC *mechanism, PCFailedReason *failure)
{
  static const struct {
    PCType type;
    PetscErrorCode (*give)(PC, const SaddleTask *);
  } mechanisms[] = {
      [SADDLE_NODE_SCHUR] = {PCSADDLEBLOCK, NULL},   [SADDLE_NODE_CONSTRAINT] = {PCSADDLEPROJECT, NULL},
      [SADDLE_NODE_FACTOR] = {PCSADDLEWHOLE, NULL},  [SADDLE_NODE_MULTIGRID] = {PCSADDLEMG, GiveMonolithic},
      [SADDLE_NODE_CURL] = {PCSADDLECURL, GiveCurl}, [SADDLE_NODE_FIELDS] = {PCSADDLEFIELDS, GiveFields},
  };
  const SaddleNodeKind node = task->plan.node;

  PetscFunctionBegin;
  PetscCall(SaddlePCCreateChild(parent, mechanisms[node].type, mechanism));
  PetscCall(SaddlePCSetTask(*mechanism, task));
  if (mechanisms[node].give) PetscCall(mechanisms[node].give(*mechanism, task));
  PetscCall(PCSetUp(*mechanism));
  if (node == SADDLE_NODE_CURL) PetscCall(SaddlePCNoteInner(*mechanism, &task->solvers->block[SADDLE_CONSTRAINT]));
  PetscCall(SaddlePCGetFailure(*mechanism, failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}
