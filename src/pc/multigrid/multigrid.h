/* One cycle of algebraic multigrid, or one symmetric sweep, for an AIJ matrix. */
#ifndef SADDLE_PC_MULTIGRID_H
#define SADDLE_PC_MULTIGRID_H

#include "pc/multigrid/cycle.h"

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
/* For aggregates: only rows of one label, a field or better a direction, are joined. The labels of the n local rows are copied. */
PetscErrorCode PCSaddleMGSetLabels(PC pc, PetscInt n, const PetscInt label[]);
/* Or the rows are edges, and follow the aggregates of the nodes of this discrete gradient */
PetscErrorCode PCSaddleMGSetGradient(PC pc, Mat gradient);
/* For measurements */
const SaddleCycle *PCSaddleMGGetCycle(PC pc);
/* A new PC that does the same to the back end's wide vectors; NULL unless pc is a classical cycle without motions */
PetscErrorCode PCSaddleMGWiden(PC pc, PC *wide);

#endif
