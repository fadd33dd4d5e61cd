/*
  Since G^T A = 0, the system is triangular in the multiplier, the curl and the gradient part of u:

      p = (G^T Bt)^-1 G^T f,    u = Q (f - Bt p),    u += G (B G)^-1 (g - B u).

  Q is a cycle for the singular A whose coarse edges join aggregates of nodes. What it adds of the gradients is removed by the last step.
  Under a mass term G^T A is not 0 in the conductors, and the same steps are an approximation.
*/
#include <petsc/private/pcimpl.h>
#include "pc/curl.h"

typedef struct {
  SaddleAggregationParameters parameters;
  Mat                         A, B, Bt, G;
  PC                          laplacian;
  PetscScalar                 ratio; /* B^T = ratio Bt */
  PC                          cycle;
  Vec                         f, u, g, p, r, b, x; /* b is f and g, and x is u and p */
  Vec                         fixed;               /* 1 on the empty rows of B */
} Curl;

static PetscErrorCode PCReset_Curl(PC pc)
{
  Curl *curl = pc->data;

  PetscFunctionBegin;
  PetscCall(PCDestroy(&curl->cycle));
  PetscCall(VecDestroy(&curl->b));
  PetscCall(VecDestroy(&curl->x));
  PetscCall(VecDestroy(&curl->f));
  PetscCall(VecDestroy(&curl->u));
  PetscCall(VecDestroy(&curl->g));
  PetscCall(VecDestroy(&curl->p));
  PetscCall(VecDestroy(&curl->r));
  PetscCall(VecDestroy(&curl->fixed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkEmptyRows(Mat B, Vec *marks)
{
  SaddleRows   rows;
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(B, NULL, marks));
  PetscCall(SaddleRowsGet(B, &rows));
  PetscCall(VecGetArrayWrite(*marks, &a));
  for (PetscInt i = 0; i < rows.m; i++) a[i] = !SaddleRowLength(&rows, i);
  PetscCall(VecRestoreArrayWrite(*marks, &a));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Curl(PC pc)
{
  Curl                     *curl = pc->data;
  const SaddleMultigridPlan plan = SaddlePlanAggregation(curl->parameters);
  PetscScalar               energy[2];

  PetscFunctionBegin;
  PetscCheck(curl->G, SaddleComm(pc), PETSC_ERR_ORDER, "This preconditioner is set up by -ksp_type saddle, and cannot be chosen by name");
  PetscCall(PCReset_Curl(pc));
  PetscCall(MatCreateVecs(curl->A, &curl->u, &curl->f));
  PetscCall(MatCreateVecs(curl->G, &curl->p, NULL));
  PetscCall(VecDuplicate(curl->p, &curl->g));
  PetscCall(VecDuplicate(curl->p, &curl->r));
  PetscCall(MarkEmptyRows(curl->B, &curl->fixed));
  PetscCall(SaddleVecSetNoise(curl->p, 0));
  PetscCall(MatMult(curl->G, curl->p, curl->u));
  for (int i = 0; i < 2; i++) {
    PetscCall(SaddleMatMult(i ? curl->B : curl->Bt, (PetscBool)i, curl->p, PETSC_FALSE, curl->f));
    PetscCall(VecDot(curl->f, curl->u, &energy[i]));
  }
  curl->ratio = energy[1] / energy[0];
  PetscCall(VecCreateNest(SaddleComm(pc), 2, NULL, (Vec[]){curl->f, curl->g}, &curl->b));
  PetscCall(VecCreateNest(SaddleComm(pc), 2, NULL, (Vec[]){curl->u, curl->p}, &curl->x));
  PetscCall(SaddlePCCreateChild(pc, PCSADDLEMG, &curl->cycle));
  PetscCall(PCSetOperators(curl->cycle, curl->A, curl->A));
  PetscCall(PCSaddleMGSetPlan(curl->cycle, &plan));
  PetscCall(PCSaddleMGSetGradient(curl->cycle, plan.coarsen ? curl->G : NULL));
  PetscCall(PCSetUp(curl->cycle));
  PetscCall(PCSetFailedReason(pc, curl->cycle->failedreason || PetscIsInfOrNanScalar(curl->ratio) ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_NOERROR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  Curl *curl = pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleVecCopyAcross(b, curl->b));
  PetscCall(MatMultTranspose(curl->G, curl->f, curl->r));
  if (!transpose) PetscCall(VecScale(curl->r, curl->ratio));
  PetscCall(PCApplyTranspose(curl->laplacian, curl->r, curl->p));
  PetscCall(SaddleMatMult(transpose ? curl->B : curl->Bt, transpose, curl->p, PETSC_FALSE, curl->u));
  PetscCall(VecAXPY(curl->f, -1, curl->u));
  PetscCall(SaddlePCApply(curl->cycle, transpose, curl->f, curl->u));
  PetscCall(SaddleMatMult(transpose ? curl->Bt : curl->B, transpose, curl->u, PETSC_FALSE, curl->r));
  PetscCall(VecAYPX(curl->r, -1, curl->g));
  if (transpose) PetscCall(VecScale(curl->r, curl->ratio));
  PetscCall(PCApply(curl->laplacian, curl->r, curl->g));
  PetscCall(MatMultAdd(curl->G, curl->g, curl->u, curl->u));
  PetscCall(VecPointwiseMult(curl->g, curl->g, curl->fixed));
  PetscCall(VecAXPY(curl->p, -1, curl->g));
  PetscCall(SaddleVecCopyAcross(curl->x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Curl, Apply)

static PetscErrorCode PCView_Curl(PC pc, PetscViewer viewer)
{
  const Curl *curl = pc->data;

  return curl->cycle ? PCView(curl->cycle, viewer) : PETSC_SUCCESS;
}

static PetscErrorCode Keep(Curl *curl, Mat A, Mat B, Mat Bt, Mat G, PC laplacian)
{
  PetscFunctionBegin;
  PetscCall(SaddleMatKeep(&curl->A, A));
  PetscCall(SaddleMatKeep(&curl->B, B));
  PetscCall(SaddleMatKeep(&curl->Bt, Bt));
  PetscCall(SaddleMatKeep(&curl->G, G));
  PetscCall(PetscObjectReference((PetscObject)laplacian));
  PetscCall(PCDestroy(&curl->laplacian));
  curl->laplacian = laplacian;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Curl(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_Curl(pc));
  PetscCall(Keep(pc->data, NULL, NULL, NULL, NULL, NULL));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCurlSet(PC pc, const SaddleAggregationParameters *parameters, Mat A, Mat B, Mat Bt, Mat G, PC laplacian)
{
  PetscFunctionBegin;
  SaddleCheckType(pc, pc->ops->setup == PCSetUp_Curl);
  ((Curl *)pc->data)->parameters = *parameters;
  PetscCall(Keep(pc->data, A, B, Bt, G, laplacian));
  pc->setupcalled = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleCurl(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Curl,
                                    .apply          = PCApply_Curl,
                                    .applytranspose = PCApplyTranspose_Curl,
                                    .view           = PCView_Curl,
                                    .reset          = PCReset_Curl,
                                    .destroy        = PCDestroy_Curl};

  return SaddlePCInitialize(pc, &ops, sizeof(Curl));
}
