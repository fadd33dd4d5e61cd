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

/* The largest of the rows of K v, times those of `judged` if that is given, over the terms that entries of these magnitudes make. v is overwritten. */
static PetscErrorCode MeasureMisfit(SaddleDriver *d, const SaddleSystem *sys, Vec v, Vec magnitudes, Vec judged, PetscReal *misfit)
{
  Vec terms = d->v.terms, probe = sys->flat[1];

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(terms));
  for (int seed = 0; seed < 2; seed++) {
    PetscCall(SaddleVecSetNoise(probe, seed));
    PetscCall(VecPointwiseMult(probe, probe, magnitudes));
    PetscCall(Multiply(d, sys, probe));
    PetscCall(VecPointwiseMaxAbs(terms, terms, probe));
  }
  PetscCall(Multiply(d, sys, v));
  PetscCall(VecReciprocal(terms));
  PetscCall(VecPointwiseMult(v, v, terms));
  if (judged) PetscCall(VecPointwiseMult(v, v, judged));
  PetscCall(VecNorm(v, NORM_INFINITY, misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of all rows, beside entries of the size that is typical of each group. Groups that hold next to nothing of the vector are taken for 0. */
static PetscErrorCode MeasureMisfitByGroups(SaddleDriver *d, const SaddleSystem *sys, SaddleVec vector, PetscReal *misfit)
{
  SaddleNorms *norms = d->errors.work;
  Vec          v = d->v.trial, typical = sys->flat[0];

  PetscFunctionBegin;
  PetscCall(SaddleSystemScatter(sys, vector, v));
  PetscCall(SaddleSystemGroupNorms(sys, v, norms));
  SaddleDropNegligibleGroups((int)d->errors.n, norms);
  PetscCall(SaddleSystemSpreadOverGroups(sys, norms, typical));
  PetscCall(VecPointwiseMult(v, v, typical));
  PetscCall(VecReciprocal(typical));
  PetscCall(VecPointwiseMult(v, v, typical));
  PetscCall(VecReciprocal(typical));
  PetscCall(MeasureMisfit(d, sys, v, typical, NULL, misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the rows of its large entries, beside their own terms. A vector that a tiny diagonal alone keeps from being null may fill only a corner of its group. */
static PetscErrorCode MeasureMisfitByEntries(SaddleDriver *d, const SaddleSystem *sys, SaddleVec vector, PetscReal *misfit)
{
  const PetscScalar *sizes;
  PetscScalar       *entries;
  PetscReal          largest;
  Vec                v = d->v.trial, shares = sys->flat[0];

  PetscFunctionBegin;
  PetscCall(SaddleSystemScatter(sys, vector, v));
  PetscCall(VecCopy(sys->groups.weights, shares));
  PetscCall(VecSqrtAbs(shares));
  PetscCall(VecPointwiseMult(shares, shares, v));
  PetscCall(VecNorm(shares, NORM_INFINITY, &largest));
  PetscCall(VecScale(shares, 1 / largest));
  PetscCall(VecGetArrayRead(shares, &sizes));
  PetscCall(VecGetArray(v, &entries));
  for (PetscInt i = 0; i < sys->n; i++)
    if (PetscAbsScalar(sizes[i]) < SADDLE_NULL_ROWS) entries[i] = 0;
  PetscCall(VecRestoreArray(v, &entries));
  PetscCall(VecRestoreArrayRead(shares, &sizes));
  PetscCall(MeasureMisfit(d, sys, v, v, shares, misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleIsNullVector(SaddleDriver *d, const SaddleSystem *sys, SaddleVec vector, PetscBool *null)
{
  PetscReal byGroups, byEntries;

  PetscFunctionBegin;
  PetscCall(MeasureMisfitByGroups(d, sys, vector, &byGroups));
  PetscCall(MeasureMisfitByEntries(d, sys, vector, &byEntries));
  PetscCall(PetscInfo(d->ksp, "The rows miss a null vector by %g of their terms, and those of its large entries by %g\n", (double)byGroups, (double)byEntries));
  *null = (PetscBool)(byGroups < SADDLE_NULL_ROWS && byEntries < SADDLE_NULL_ENTRIES);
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
