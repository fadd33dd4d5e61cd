/* Which PC carries out which strategy. */
#include "pc/block/block.h"
#include "pc/projection.h"
#include "pc/saddle.h"
#include "pc/whole.h"

PetscErrorCode SaddleMechanismSetUp(PC parent, const SaddleTask *task, PC *mechanism, PCFailedReason *failure)
{
  static const PCType types[] = {[SADDLE_STRATEGY_BLOCK] = PCSADDLEBLOCK, [SADDLE_STRATEGY_PROJECTION] = PCSADDLEPROJECT, [SADDLE_STRATEGY_WHOLE] = PCSADDLEWHOLE,
  [SADDLE_STRATEGY_MONOLITHIC] = PCSADDLEWHOLE, [SADDLE_STRATEGY_GENERAL] = PCSADDLEWHOLE};

  PetscFunctionBegin;
  PetscCall(SaddlePCCreateChild(parent, types[task->plan.strategy], mechanism));
  PetscCall(SaddlePCSetTask(*mechanism, task));
  PetscCall(PCSetUp(*mechanism));
  PetscCall(SaddlePCGetFailure(*mechanism, failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}
