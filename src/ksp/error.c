/* Estimates the error in each group of unknowns: by how far an iterate is from an earlier one, and by its preconditioned residual. */
#include <float.h>
#include "ksp/driver.h"

static const SaddleNorms unknown = {INFINITY, INFINITY};

static double Tolerance(const SaddleDriver *d)
{
  return SaddleErrorTolerance(&d->sys->traits, SaddleFactorsK(d), d->ksp->rtol);
}

PetscErrorCode SaddleSetCheckpoint(SaddleDriver *d, Vec x, PetscReal residual, PetscBool known)
{
  SaddleErrors *errors = &d->errors;

  PetscFunctionBegin;
  if (!d->solve.checksError) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(x, d->v.checkpoint));
  errors->residual = residual;
  errors->since    = d->ksp->its;
  for (PetscInt g = 0; g < errors->n; g++) errors->earlier[g] = known ? errors->groups[g].error : unknown;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleForgetErrors(SaddleDriver *d)
{
  PetscFunctionBegin;
  d->errors.step = -1;
  for (PetscInt g = 0; g < d->errors.n; g++) d->errors.groups[g] = (SaddleGroupError){.error = unknown};
  PetscCall(SaddleSetCheckpoint(d, d->v.x, d->solve.record.now.residual.weighted, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureSolution(SaddleDriver *d, Vec x)
{
  SaddleErrors *errors = &d->errors;

  PetscFunctionBegin;
  PetscCall(SaddleSystemGroupNorms(d->sys, x, errors->work));
  for (PetscInt g = 0; g < errors->n; g++) {
    SaddleGroupError *group = &errors->groups[g];

    group->solution = errors->work[g];
    group->largest  = (SaddleNorms){PetscMax(group->largest.euclidean, group->solution.euclidean), PetscMax(group->largest.weighted, group->solution.weighted)};
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCompareWithCheckpoint(SaddleDriver *d, Vec x, PetscReal residual)
{
  SaddleErrors *errors = &d->errors;
  Vec           change = d->sys->flat[0];
  const double  gain   = SaddleCredibleGain(&d->sys->traits, d->spc->plan.root.factorsWhole, residual > 0 ? residual / errors->residual : 0);

  PetscFunctionBegin;
  errors->step = d->ksp->its;
  PetscCall(MeasureSolution(d, x));
  PetscCall(VecWAXPY(change, -1, d->v.checkpoint, x));
  PetscCall(SaddleSystemGroupNorms(d->sys, change, errors->work));
  for (PetscInt g = 0; g < errors->n; g++) errors->groups[g].error = SaddleErrorFromChange(errors->work[g], errors->earlier[g], gain);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The groups' norms of P^-1 r, in errors->work. A preconditioner may overstate a mode by any factor, as one with a shifted singular block
  does, so the result is scaled down until its product with K is no larger than r. The user's own gives way to the diagonal.
*/
static PetscErrorCode MeasurePreconditioned(SaddleDriver *d, Vec r)
{
  const SaddleSystem *sys = d->sys;
  SaddleVec           rhs = d->v.rhs, z = d->v.y, product = d->v.completed;
  PetscScalar         sums[3] = {0, 0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleSystemRestrict(sys, SADDLE_TRANSFER_ELIMINATE, r, rhs, NULL));
  PetscCall(SaddleSystemRemoveNullSpace(sys, rhs));
  SaddlePCUseKrylov(d->spc, PETSC_FALSE);
  PetscCall(d->analysisPC ? VecPointwiseMult(z.all, sys->weights.all, rhs.all) : SaddleVecPrecondition(sys, d->spc->root, rhs, z));
  SaddlePCUseKrylov(d->spc, PETSC_TRUE);
  PetscCall(SaddleMult(sys, z, product));
  PetscCall(SaddleAddLocalGram(sys->weights.all, rhs.all, product.all, sums));
  SaddleAllreduce(sums, 3, MPIU_SCALAR, MPIU_SUM, sys->comm);
  if (PetscRealPart(sums[SADDLE_YY]) > PetscRealPart(sums[SADDLE_XX]))
    PetscCall(SaddleVecCombine(z, 1, (PetscScalar[]){PetscSqrtReal(PetscRealPart(sums[SADDLE_XX] / sums[SADDLE_YY]))}, &z));
  PetscCall(SaddleSystemProlong(sys, SADDLE_TRANSFER_ELIMINATE, r, z, d->v.trial));
  PetscCall(SaddleSystemGroupNorms(sys, d->v.trial, d->errors.work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The residual that factors leave is rounding error, which they amplify alike in every solve. So a later one can often do without a second substitution. */
static PetscBool IsRightByEarlierSolve(SaddleDriver *d)
{
  SaddleErrors *errors = &d->errors;
  bool          right  = errors->amplified == d->spc->version && SaddleFactorsK(d) && SaddlePCProvesRegular(d->spc) && !d->sys->transposed;

  for (PetscInt g = 0; g < errors->n && right; g++) {
    SaddleGroupError group = errors->groups[g];

    group.error = SaddleScaleNorms(errors->amplification[g], SADDLE_AMPLIFICATION_MARGIN * d->solve.record.now.residual.weighted);
    right       = SaddleErrorExcess(1, &group, Tolerance(d)) <= 1;
  }
  return (PetscBool)right;
}

PetscErrorCode SaddleCompareWithCorrection(SaddleDriver *d)
{
  SaddleErrors        *errors = &d->errors;
  const SaddleQuality *now    = &d->solve.record.now;

  PetscFunctionBegin;
  if (IsRightByEarlierSolve(d)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MeasurePreconditioned(d, d->v.r));
  for (PetscInt g = 0; g < errors->n; g++) errors->groups[g].error = SaddleErrorWithCorrection(errors->groups[g].error, errors->work[g]);
  if (now->noise.euclidean > 0 || now->residual.weighted == 0 || d->sys->transposed || SaddleExcess(d) > 1) PetscFunctionReturn(PETSC_SUCCESS);
  errors->amplified = d->spc->version;
  for (PetscInt g = 0; g < errors->n; g++) errors->amplification[g] = SaddleScaleNorms(errors->work[g], 1 / now->residual.weighted);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An approximate inverse lets the noise of a penalty's rows leak into the others, where it would excuse any error. */
PetscErrorCode SaddleEstimateNoiseError(SaddleDriver *d)
{
  PetscFunctionBegin;
  if (SaddleHasPenalties(&d->sys->traits) && (!d->spc->plan.root.factorsWhole || d->spc->history.reused)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleVecSetNoise(d->v.trial, 1));
  PetscCall(VecPointwiseMult(d->v.noise, d->v.noise, d->v.trial));
  PetscCall(MeasurePreconditioned(d, d->v.noise));
  for (PetscInt g = 0; g < d->errors.n; g++) d->errors.groups[g].noise = d->errors.work[g];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Factors of a singular matrix would turn the rounding errors of K x into as much as x. */
PetscErrorCode SaddleIsDetermined(SaddleDriver *d, bool *determined)
{
  double noise = 0, solution = 0;

  PetscFunctionBegin;
  PetscCall(MeasureSolution(d, d->v.x));
  PetscCall(SaddleEstimateNoiseError(d));
  for (const SaddleGroupError *g = d->errors.groups; g < d->errors.groups + d->errors.n; g++) {
    noise    = hypot(noise, g->noise.weighted);
    solution = hypot(solution, g->solution.weighted);
  }
  *determined = noise < SADDLE_ORDINARY_NOISE * solution;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The residual, with each row shrunk by what may be noise */
static PetscErrorCode FindSignificant(SaddleDriver *d, Vec work, Vec significant)
{
  PetscFunctionBegin;
  if (d->solve.record.now.noise.euclidean == 0) PetscFunctionReturn(VecCopy(d->v.r, significant));
  PetscCall(VecCopy(d->v.noise, work));
  PetscCall(VecAbs(work));
  PetscCall(VecScale(work, SADDLE_ROW_MARGIN));
  PetscCall(VecShift(work, DBL_MIN));
  PetscCall(VecPointwiseMaxAbs(significant, d->v.r, work));
  PetscCall(VecAXPY(work, -1, significant));
  PetscCall(VecPointwiseDivide(work, work, significant));
  PetscCall(VecPointwiseMult(significant, work, d->v.r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises *excess to that of the residual times `scale`, row by row. */
static PetscErrorCode CheckScaledResidual(SaddleDriver *d, Vec residual, Vec scale, double *excess)
{
  SaddleErrors *errors = &d->errors;
  Vec           scaled = d->sys->flat[0];

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(scaled, scale, residual));
  PetscCall(SaddleSystemGroupNorms(d->sys, scaled, errors->work));
  *excess = PetscMax(*excess, SaddleResidualExcess((int)errors->n, errors->groups, errors->work, Tolerance(d)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Each row's residual is compared with what errors of the allowed size, spread evenly over each group, would leave in it. No unit, penalty
  or barrier can change that ratio (Arioli, Demmel and Duff, SIAM J. Matrix Anal. Appl. 10, 1989). And where constraints depend on each
  other, a small C alone determines their multipliers, so that an error in these leaves only C times itself in the residual.
*/
PetscErrorCode SaddleCheckRows(SaddleDriver *d, double *excess)
{
  const SaddleSystem *sys    = d->sys;
  SaddleErrors       *errors = &d->errors;
  Vec                 scale = d->v.terms, allowed = d->v.trial, significant = d->v.trial;
  SaddleResidual      residual;

  PetscFunctionBegin;
  for (PetscInt g = 0; g < errors->n; g++) errors->work[g] = SaddleAllowedError(&errors->groups[g], Tolerance(d));
  PetscCall(SaddleSystemSpreadOverGroups(sys, errors->work, allowed));
  PetscCall(SaddleSystemSampleTerms(sys, d->ksp->pc->mat, allowed, scale));
  PetscCall(VecReciprocal(scale));
  PetscCall(VecPointwiseMult(scale, scale, allowed));
  PetscCall(FindSignificant(d, sys->flat[0], significant));
  PetscCall(CheckScaledResidual(d, significant, scale, excess));
  if (sys->groups.overC && !(SaddleFactorsK(d) && SaddlePCProvesRegular(d->spc))) PetscCall(CheckScaledResidual(d, significant, sys->groups.overC, excess));
  if (d->solve.singular || SaddleFactorsK(d) || isinf(errors->visible) || (errors->cleared && d->solve.record.now.atNoise)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleSystemMeasure(sys, significant, d->v.rhs, &residual, NULL));
  *excess = PetscMax(*excess, SaddleUnseenExcess((int)errors->n, errors->groups, residual.whole.weighted / errors->visible, Tolerance(d)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

double SaddleExcess(const SaddleDriver *d)
{
  return SaddleErrorExcess((int)d->errors.n, d->errors.groups, Tolerance(d));
}

void SaddleUpdateFieldErrors(SaddleDriver *d)
{
  const PetscInt perField = d->sys->groups.perField;

  for (PetscInt f = 0; f < d->fields.n; f++) d->fields.errors[f] = SaddleRelativeError((int)perField, d->errors.groups + f * perField);
}
