/*
  A mode that the preconditioner misses by many orders leaves no trace in a solve until the residual is as many orders down. A problem
  whose solution is known shows it at once: GMRES on K e = 0, from a random e, removes all but such modes.
*/
#include "ksp/driver.h"

PetscErrorCode SaddleMeasureShrinking(SaddleDriver *d, const SaddleSystem *sys, SaddleVec vector, PetscReal *product, PetscReal *terms)
{
  PetscScalar sums[2][3] = {{0}};

  PetscFunctionBegin;
  PetscCall(SaddleVecSetNoise(d->v.completed.all, 0));
  PetscCall(VecPointwiseMult(d->v.completed.all, d->v.completed.all, vector.all));
  for (int i = 0; i < 2; i++) {
    PetscCall(SaddleMult(sys, i ? vector : d->v.completed, d->v.rhs));
    PetscCall(SaddleAddLocalGram(sys->weights.all, d->v.rhs.all, d->v.rhs.all, sums[i]));
  }
  SaddleAllreduce((PetscScalar *)sums, 6, MPIU_SCALAR, MPIU_SUM, sys->comm);
  *terms   = PetscSqrtReal(PetscRealPart(sums[0][SADDLE_XX]));
  *product = PetscSqrtReal(PetscRealPart(sums[1][SADDLE_XX]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = the normal form times x, for a flat vector */
static PetscErrorCode Multiply(SaddleDriver *d, const SaddleSystem *sys, Vec x)
{
  PetscFunctionBegin;
  PetscCall(SaddleSystemGather(sys, x, d->v.completed));
  PetscCall(SaddleMult(sys, d->v.completed, d->v.rhs));
  PetscCall(SaddleSystemScatter(sys, d->v.rhs, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleIsNullVector(SaddleDriver *d, const SaddleSystem *sys, SaddleVec vector, PetscBool *null)
{
  SaddleNorms *norms = d->errors.work;
  Vec          v = d->v.trial, terms = d->v.terms, typical = sys->flat[0], probe = sys->flat[1];
  PetscReal    misfit;

  PetscFunctionBegin;
  PetscCall(SaddleSystemScatter(sys, vector, v));
  PetscCall(SaddleSystemGroupNorms(sys, v, norms));
  SaddleDropNegligibleGroups((int)d->errors.n, norms);
  PetscCall(SaddleSystemSpreadOverGroups(sys, norms, typical));
  PetscCall(VecZeroEntries(terms));
  for (int seed = 0; seed < 2; seed++) {
    PetscCall(SaddleVecSetNoise(probe, seed));
    PetscCall(VecPointwiseMult(probe, probe, typical));
    PetscCall(Multiply(d, sys, probe));
    PetscCall(VecPointwiseMaxAbs(terms, terms, probe));
  }
  PetscCall(VecPointwiseMult(v, v, typical));
  PetscCall(VecReciprocal(typical));
  PetscCall(VecPointwiseMult(v, v, typical));
  PetscCall(Multiply(d, sys, v));
  PetscCall(VecReciprocal(terms));
  PetscCall(VecPointwiseMult(v, v, terms));
  PetscCall(VecNorm(v, NORM_INFINITY, &misfit));
  PetscCall(PetscInfo(d->ksp, "The rows miss a null vector by %g of their terms\n", (double)misfit));
  *null = (PetscBool)(misfit < SADDLE_NULL_ROWS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureRest(SaddleDriver *d, SaddleVec e, double *rest)
{
  PetscFunctionBegin;
  PetscCall(SaddleSystemRemoveNullSpace(d->sys, e));
  PetscCall(SaddleSystemScatter(d->sys, e, d->v.trial));
  PetscCall(SaddleSystemGroupNorms(d->sys, d->v.trial, d->errors.work));
  *rest = SaddleTrialRest((int)d->errors.n, d->errors.groups, d->errors.work, d->sys->traits.rows);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One run of GMRES on e. *residual is the weighted norm of K e at its end. */
static PetscErrorCode Reduce(SaddleDriver *d, SaddleGMRES *gmres, SaddleVec e, int *budget, PetscReal *residual, double *rest)
{
  const SaddleLimits limits = {.window = d->correction.limits.patience, .patience = INT_MAX / 2, .depth = SADDLE_ONE_CORRECTION, .blowUp = INFINITY};
  SaddleVec          next   = d->v.completed;
  SaddleEnd          end    = SADDLE_END_NONE;
  SaddleNorms        norms;
  SaddleProgress     progress;

  PetscFunctionBegin;
  PetscCall(SaddleMult(d->sys, e, d->v.rhs));
  PetscCall(SaddleVecCombine(d->v.rhs, 1, (PetscScalar[]){-1}, &d->v.rhs));
  PetscCall(SaddleGMRESStart(gmres, d->sys, d->spc->root, PETSC_TRUE, d->spc->plan.basis, d->v.rhs.all, &norms));
  progress = SaddleStartProgress(norms.weighted);
  PetscCall(SaddleVecCopy(e, next));
  while (!end && norms.weighted > 0 && *rest > 1 && (*budget)-- > 0) {
    PetscCall(SaddleGMRESStep(gmres, &norms));
    PetscCall(SaddleVecCopy(e, next));
    PetscCall(SaddleGMRESAdd(gmres, next.all));
    PetscCall(MeasureRest(d, next, rest));
    end = SaddleJudgeBasis((int)gmres->k, (int)gmres->capacity, gmres->length);
    if (!end) end = SaddleJudgeStep(&limits, &progress, norms.weighted);
  }
  PetscCall(SaddleVecCopy(next, e));
  *residual = norms.weighted;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleTryForHiddenModes(SaddleDriver *d, PetscBool unsettled)
{
  const SaddleSystem *sys      = d->sys;
  int                 budget   = SaddleTrialSteps(&sys->traits, (int)d->ksp->its, unsettled);
  SaddleGMRES         gmres    = {0};
  SaddleVec           e        = d->v.y;
  PetscReal           residual = PETSC_MAX_REAL, before, product, terms;
  double              rest     = INFINITY;

  PetscFunctionBegin;
  if (d->errors.tried == d->spc->version) PetscFunctionReturn(PETSC_SUCCESS);
  d->errors.visible = INFINITY;
  if (!budget || d->analysisPC || SaddleFactorsK(d)) PetscFunctionReturn(PETSC_SUCCESS);
  d->errors.tried = d->spc->version;
  for (PetscInt g = 0; g < d->errors.n; g++) d->errors.work[g] = d->errors.groups[g].solution;
  PetscCall(SaddleSystemSpreadOverGroups(sys, d->errors.work, d->v.trial));
  PetscCall(SaddleSetProbe(sys, NULL, 0, 0, sys->flat[0]));
  PetscCall(VecPointwiseMult(d->v.trial, d->v.trial, sys->flat[0]));
  PetscCall(SaddleSystemGather(sys, d->v.trial, e));
  SaddlePCUseKrylov(d->spc, PETSC_FALSE);
  do {
    before = residual;
    PetscCall(Reduce(d, &gmres, e, &budget, &residual, &rest));
  } while (rest > 1 && budget > 0 && SaddleRoundPays(before, residual));
  PetscCall(SaddleGMRESReset(&gmres));
  SaddlePCUseKrylov(d->spc, PETSC_TRUE);
  PetscCall(SaddleMeasureShrinking(d, sys, e, &product, &terms));
  if (rest > 1 && product < SADDLE_NULL_VECTOR * terms) PetscCall(SaddleIsNullVector(d, sys, e, &d->solve.singular));
  d->errors.cleared = (PetscBool)(rest <= SADDLE_EXACT_TRIAL);
  if (!PetscIsInfOrNanReal(residual)) d->errors.visible = SaddleVisibleResidual(residual, rest, sys->traits.rows);
  PetscCall(PetscInfo(d->ksp, "A trial has left %g of the error sought, at a residual of %g\n", rest, (double)residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}
