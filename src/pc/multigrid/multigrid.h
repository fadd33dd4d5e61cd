/* One cycle of algebraic multigrid, or one symmetric sweep, for an AIJ matrix. */
#ifndef SADDLE_PC_MULTIGRID_H
#define SADDLE_PC_MULTIGRID_H

#include <petscpc.h>
#include "policy/multigrid.h"

#ifndef PCSADDLEMG
  #define PCSADDLEMG "saddlemg"
#endif

PetscErrorCode PCCreate_SaddleMG(PC pc);
/* Without a plan, the PC measures the traits of its matrix and asks the policy. A changed plan makes the next set-up coarsen anew. */
PetscErrorCode PCSaddleMGSetPlan(PC pc, const SaddleMultigridPlan *plan);
/* For a matrix of several fields: the cycle is built for it with rows and columns divided by these. NULL is the default. */
PetscErrorCode PCSaddleMGSetUnits(PC pc, Vec units);
/* Makes the next set-up coarsen anew; otherwise new values in the same pattern keep the coarse grids */
PetscErrorCode PCSaddleMGForgetGrids(PC pc);

#endif
