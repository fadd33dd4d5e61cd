/*
  Each field is aggregated by its own block, and all are smoothed together (Lin and Shadid, JCP 229, 2010). Piecewise constants double
  both the diffusion and the stabilisation on each level, as a coarser mesh would, so the coarse systems are stable too.
*/
#include <petsc/private/pcimpl.h>
#include "pc/monolithic.h"

typedef struct {
  SaddleHierarchyParameters parameters;
  PetscInt                  n, *label;
  SaddleHierarchy          *hierarchy;
} Monolithic;

/* The context holds the level's labels, and gets those of the next. */
static PetscErrorCode Coarsen(Mat aij, PetscReal strength, void *context, SaddleAggregates *aggregates)
{
  PetscInt *label = context, *fine;

  PetscFunctionBegin;
  PetscCall(SaddleAggregate(aij, label, strength, aggregates));
  PetscCall(PetscMalloc1(aggregates->n, &fine));
  PetscCall(PetscArraycpy(fine, label, aggregates->n));
  for (PetscInt i = 0; i < aggregates->n; i++)
    if (aggregates->of[i] >= 0) label[aggregates->of[i]] = fine[i];
  PetscCall(PetscFree(fine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Monolithic(PC pc)
{
  return SaddleHierarchyDestroy(&((Monolithic *)pc->data)->hierarchy);
}

static PetscErrorCode PCSetUp_Monolithic(PC pc)
{
  Monolithic *mono = pc->data;
  PetscInt    n, *label;
  PetscBool   failed;

  PetscFunctionBegin;
  PetscCheck(mono->parameters.levels > 0, SaddleComm(pc), PETSC_ERR_ORDER, "This preconditioner is set up by -ksp_type saddle, and cannot be chosen by name");
  PetscCall(MatGetLocalSize(pc->pmat, &n, NULL));
  PetscCheck(!mono->label || n == mono->n, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ, "The labels do not fit the matrix");
  PetscCall(PCReset_Monolithic(pc));
  PetscCall(PetscCalloc1(n, &label));
  if (mono->label) PetscCall(PetscArraycpy(label, mono->label, n));
  PetscCall(SaddleHierarchyCreate(pc->pmat, &mono->parameters, Coarsen, label, &mono->hierarchy, &failed));
  PetscCall(PCSetFailedReason(pc, failed ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_NOERROR));
  PetscCall(PetscFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  return SaddleHierarchyApply(((Monolithic *)pc->data)->hierarchy, transpose, b, x);
}

SADDLE_DEFINE_APPLY(Monolithic, Apply)

static PetscErrorCode PCView_Monolithic(PC pc, PetscViewer viewer)
{
  return SaddleHierarchyView(((Monolithic *)pc->data)->hierarchy, viewer);
}

static PetscErrorCode PCDestroy_Monolithic(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_Monolithic(pc));
  PetscCall(PetscFree(((Monolithic *)pc->data)->label));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMonolithicSet(PC pc, const SaddleHierarchyParameters *parameters, PetscInt n, const PetscInt label[])
{
  Monolithic *mono = pc->data;

  PetscFunctionBegin;
  SaddleCheckType(pc, pc->ops->setup == PCSetUp_Monolithic);
  mono->parameters = *parameters;
  mono->n          = n;
  PetscCall(PetscFree(mono->label));
  if (label) PetscCall(PetscMalloc1(n, &mono->label));
  if (label) PetscCall(PetscArraycpy(mono->label, label, n));
  pc->setupcalled = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleMonolithic(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Monolithic,
                                    .apply          = PCApply_Monolithic,
                                    .applytranspose = PCApplyTranspose_Monolithic,
                                    .view           = PCView_Monolithic,
                                    .reset          = PCReset_Monolithic,
                                    .destroy        = PCDestroy_Monolithic};

  return SaddlePCInitialize(pc, &ops, sizeof(Monolithic));
}
