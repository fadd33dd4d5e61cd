/* KSPSADDLE runs the recurrence that the plan names, with the preconditioner that the plan names. */
#include "ksp/saddle.h"
#include "ksp/abreast.h"

static const struct {
  PetscErrorCode (*iterate)(SaddleDriver *, SaddleVec, SaddleVec), (*complete)(SaddleDriver *, SaddleVec);
} recurrences[] = {
    [SADDLE_METHOD_GMRES]    = {SaddleGMRESIterate, SaddleGMRESComplete},
    [SADDLE_METHOD_CG]       = {SaddleCGIterate, NULL},
    [SADDLE_METHOD_PBCGSTAB] = {SaddleBiCGSTABIterate, SaddleProjectedComplete},
};

#define RecurrenceOf(d) recurrences[(d)->spc->plan.method]

/* An application that gives a guess is likely to be stepping through time, where each correction is much like the last few. */
static PetscBool ContinuesSequence(const SaddleDriver *d)
{
  return (PetscBool)(d->v.guess && !d->solve.restarts && !d->sys->transposed && d->solve.measure == SADDLE_MEASURE_RESIDUAL);
}

/* Starts y with the best combination of the directions, and takes that out of rhs (Fischer, Comput. Methods Appl. Mech. Engrg. 163, 1998). */
static PetscErrorCode StartAlong(SaddleDriver *d, int n, Vec directions[], SaddleVec rhs, SaddleVec y)
{
  SaddleGMRES *gmres = &d->v.gmres;
  SaddleNorms  norms;
  PetscReal    before = PETSC_MAX_REAL;

  PetscFunctionBegin;
  PetscCall(SaddleGMRESStart(gmres, d->sys, NULL, PETSC_TRUE, d->spc->plan.basis, rhs.all, &norms));
  for (int i = 0; i < n && directions[i] && SaddleGuessPays(before, norms.weighted); i++) {
    before = norms.weighted;
    PetscCall(SaddleGMRESStepAlong(gmres, directions[i], &norms));
  }
  if (PetscIsInfOrNanReal(norms.weighted)) PetscFunctionReturn(PETSC_SUCCESS); /* directions in very distant units; the solve does without them */
  PetscCall(SaddleGMRESCombine(gmres, directions, y.all));
  PetscCall(SaddleCombine(rhs.all, 1, &gmres->g[gmres->k], &gmres->m));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Remember(SaddleDriver *d, SaddleVec y)
{
  Vec *recent = KSP_SaddleOf(d)->recent, oldest = recent[SADDLE_GUESS_SOLVES - 1];

  PetscFunctionBegin;
  if (!ContinuesSequence(d) || d->correction.end == SADDLE_END_INNER_FAILED) PetscFunctionReturn(PETSC_SUCCESS);
  if (!oldest) PetscCall(VecDuplicate(y.all, &oldest));
  PetscCall(VecCopy(y.all, oldest));
  PetscCall(PetscArraymove(recent + 1, recent, SADDLE_GUESS_SOLVES - 1));
  recent[0] = oldest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y)
{
  KSP_Saddle *automatic = KSP_SaddleOf(d);

  PetscFunctionBegin;
  if (automatic->ahead && !d->solve.restarts) {
    PetscCall(SaddleVecCopyAcross(automatic->ahead, d->v.completed.all));
    PetscCall(StartAlong(d, 1, &d->v.completed.all, rhs, y));
  } else if (ContinuesSequence(d) && automatic->recent[0]) PetscCall(StartAlong(d, SADDLE_GUESS_SOLVES, automatic->recent, rhs, y));
  PetscCall(RecurrenceOf(d).iterate(d, rhs, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Complete(SaddleDriver *d, SaddleVec y)
{
  return RecurrenceOf(d).complete ? RecurrenceOf(d).complete(d, y) : PETSC_SUCCESS;
}

static PetscErrorCode Reset(SaddleDriver *d)
{
  PetscFunctionBegin;
  for (int i = 0; i < SADDLE_GUESS_SOLVES; i++) PetscCall(VecDestroy(&KSP_SaddleOf(d)->recent[i]));
  PetscCall(SaddleAbreastDestroy(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPCreate_Saddle(KSP ksp)
{
  static const SaddleMethod method = {.name     = KSPSADDLE,
                                      .kind     = SADDLE_METHOD_ANY,
                                      .form     = SADDLE_FORM_UPPER,
                                      .window   = SADDLE_WINDOW_MINIMIZING,
                                      .iterate  = Iterate,
                                      .complete = Complete,
                                      .finish   = Remember,
                                      .reset    = Reset};
  KSP_Saddle               *automatic;

  PetscFunctionBegin;
  PetscCall(PetscNew(&automatic));
  PetscCall(SaddleMethodCreate(ksp, &method, automatic));
  ksp->ops->matsolve = SaddleMatSolve;
  PetscFunctionReturn(PETSC_SUCCESS);
}
