/*
  The error with which b - K x is computed, row by row, from products alone. With random signs on x nothing cancels in K x, which shows the
  size of each row's terms, as in the backward error of Oettli and Prager. How far two products fall short of adding up shows whatever
  else the operator adds, as finite differences do.
*/
#include <float.h>
#include "system/system.h"

static PetscErrorCode SampleNoise(const SaddleSystem *sys, Mat K, Vec b, Vec x, Vec r, Vec part, Vec product, Vec rounding, Vec noise)
{
  PetscFunctionBegin;
  PetscCall(VecWAXPY(noise, -1, b, r));
  PetscCall(VecCopy(b, rounding));
  for (int probe = 0; probe < 3; probe++) {
    if (probe == 1) PetscCall(VecAYPX(part, -1, x));
    else {
      PetscCall(SaddleVecSetNoise(part, probe));
      PetscCall(VecPointwiseMult(part, part, x));
    }
    PetscCall(SaddleSystemMultOperator(sys, K, part, product));
    PetscCall(VecPointwiseMaxAbs(rounding, rounding, product));
    if (probe < 2) PetscCall(VecAXPY(noise, 1, product));
  }
  PetscCall(VecScale(rounding, PETSC_MACHINE_EPSILON / 2));
  PetscCall(VecScale(noise, 0.5)); /* it has the errors of three products */
  PetscCall(VecPointwiseMaxAbs(noise, noise, rounding));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* mask = 1 where |r| is above that multiple of the noise, and else 0 */
static PetscErrorCode MaskRowsAbove(Vec r, PetscReal multiple, Vec noise, Vec work, Vec mask)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(r, mask));
  PetscCall(VecAbs(mask));
  PetscCall(VecAXPY(mask, -multiple, noise));
  PetscCall(VecCopy(mask, work));
  PetscCall(VecAbs(work));
  PetscCall(VecAXPY(mask, 1, work));
  PetscCall(VecScale(mask, 0.5));
  PetscCall(VecShift(work, DBL_MIN));
  PetscCall(VecPointwiseDivide(mask, mask, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NormsOf(const SaddleSystem *sys, Vec magnitudes, Vec work, SaddleVec rhs, SaddleNorms *norms)
{
  SaddleResidual measured;

  PetscFunctionBegin;
  PetscCall(SaddleVecSetNoise(work, 1));
  PetscCall(VecPointwiseMult(work, work, magnitudes));
  PetscCall(SaddleSystemMeasure(sys, work, rhs, &measured, NULL));
  *norms = (SaddleNorms){measured.whole.euclidean, PetscHypotReal(measured.whole.weighted, measured.inconsistent.weighted)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemMeasureNoise(const SaddleSystem *sys, Mat K, Vec b, Vec x, Vec r, SaddleVec rhs, Vec noise, Vec significant, SaddleNoiseLevel *level)
{
  SaddleNorms norms;
  PetscReal   above;
  Vec         work, mask;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &work));
  PetscCall(VecDuplicate(x, &mask));
  PetscCall(SampleNoise(sys, K, b, x, r, work, mask, significant, noise));
  PetscCall(NormsOf(sys, significant, work, rhs, &norms));
  level->rounding = norms.weighted;
  PetscCall(NormsOf(sys, noise, work, rhs, &level->whole));

  PetscCall(MaskRowsAbove(r, SADDLE_NOISE_MARGIN, noise, work, mask));
  PetscCall(VecNorm(mask, NORM_INFINITY, &above));
  level->backwardStable = (PetscBool)(above == 0);
  PetscCall(MaskRowsAbove(r, SADDLE_SIGNIFICANT, noise, work, mask));
  PetscCall(VecPointwiseMult(significant, mask, r));
  PetscCall(VecPointwiseMult(mask, mask, noise));
  PetscCall(NormsOf(sys, mask, work, rhs, &norms));
  level->significant = norms.weighted;
  PetscCall(VecDestroy(&work));
  PetscCall(VecDestroy(&mask));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemSampleTerms(const SaddleSystem *sys, Mat K, Vec magnitudes, Vec terms)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(terms));
  for (int seed = 0; seed < 2; seed++) {
    PetscCall(SaddleVecSetNoise(sys->flat[0], seed));
    PetscCall(VecPointwiseMult(sys->flat[0], sys->flat[0], magnitudes));
    PetscCall(SaddleSystemMultOperator(sys, K, sys->flat[0], sys->flat[1]));
    PetscCall(VecPointwiseMaxAbs(terms, terms, sys->flat[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
