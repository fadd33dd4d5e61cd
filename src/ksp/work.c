/* Counts the work of a solve, and ends an iteration that needs more than another candidate would. */
#include "compat/symbolic.h"
#include "ksp/driver.h"

static PetscErrorCode CountWork(const SaddleDriver *d, double *work)
{
  PetscFunctionBegin;
  PetscCall(SaddleGetWorkDone(work));
  *work -= d->solve.workBefore;
  SaddleAllreduce(work, 1, MPI_DOUBLE, MPI_SUM, d->sys->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool MayFactor(const SaddleDriver *d)
{
  return SaddlePCHasNextPlan(d->spc, SADDLE_TROUBLE_FACTORS_CHEAPER);
}

PetscBool SaddleHasAlternative(const SaddleDriver *d)
{
  const SaddlePC *spc = d->spc;

  return (PetscBool)(MayFactor(d) || (!spc->use.splitOnly && SaddleRivalWork(&spc->sys.traits, &spc->request, &spc->history, spc->plan.row, 0) < INFINITY));
}

PetscErrorCode SaddleWeighStep(SaddleDriver *d, PetscReal residual, PetscReal needed)
{
  SaddlePC           *spc    = d->spc;
  const SaddleTraits *traits = &spc->sys.traits;
  SaddleWorkVerdict   verdict;
  double              spent, remaining, rival;

  PetscFunctionBegin;
  if (!SaddleRunning(d) || !d->correction.weighsWork || !SaddleForecastIsDue(&d->solve.forecast, residual)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CountWork(d, &spent));
  remaining = SaddleForecastWork(&d->solve.forecast, spent, needed * SADDLE_CHECKED_GAIN);
  rival     = SaddleRivalWork(traits, &spc->request, &spc->history, spc->plan.row, spent + remaining);
  verdict   = SaddleWeighWork(traits, MayFactor(d), spent, remaining, rival);
  if (verdict == SADDLE_WORK_MEASURE_FILL) {
    PetscCall(SaddleSystemMeasureFactors(&d->spc->sys));
    verdict = SaddleWeighWork(traits, MayFactor(d), spent, remaining, rival);
  }
  PetscCall(PetscInfo(d->ksp, "Step %" PetscInt_FMT ": the work of %.0f products is spent and %.0f are to come; factors take %s %.0f\n", d->ksp->its,
                      spent / traits->entries, remaining / traits->entries, traits->fill.measured ? "about" : "perhaps",
                      SaddleFactorWork(traits) / traits->entries));
  if (verdict == SADDLE_WORK_FACTOR) d->correction.end = SADDLE_END_FACTORS_CHEAPER;
  if (verdict != SADDLE_WORK_SWITCH) PetscFunctionReturn(PETSC_SUCCESS);
  SaddleRecordWork(traits, spc->plan.row, spent + remaining, &spc->history);
  d->correction.end = SADDLE_END_RIVAL_CHEAPER;
  PetscFunctionReturn(PETSC_SUCCESS);
}
