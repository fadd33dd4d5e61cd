/* The driver's vectors, and the true residual of an iterate. */
#include "ksp/driver.h"

/* Fixed rows are solved for beforehand. MINRES keeps them in its Krylov space, as PETSc's own does, unless the weighted norm needs them exact. */
SaddleTransfer SaddleTransferOf(const SaddleDriver *d)
{
  const bool usersPC = d->analysisPC != NULL, weighted = isfinite(d->solve.record.target.weighted);

  return d->method->kind == SADDLE_METHOD_SUBMINRES && (usersPC || !weighted) ? SADDLE_TRANSFER_KEEP : SADDLE_TRANSFER_ELIMINATE;
}

static PetscErrorCode FreeMeasures(SaddleDriver *d)
{
  PetscFunctionBegin;
  PetscCall(PetscFree5(d->fields.names, d->fields.norms, d->fields.euclidean, d->fields.relative, d->fields.errors));
  PetscCall(PetscFree5(d->errors.groups, d->errors.best, d->errors.earlier, d->errors.amplification, d->errors.work));
  d->fields.n = d->errors.n = d->errors.amplified = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCreateVectors(SaddleDriver *d)
{
  SaddleFieldResiduals *fields = &d->fields;
  const SaddleSystem   *sys    = d->sys;
  Vec *const            flat[] = {&d->v.b, &d->v.x, &d->v.r, &d->v.trial, &d->v.best, &d->v.checkpoint, &d->v.terms};
  SaddleErrors         *errors = &d->errors;

  PetscFunctionBegin;
  if (!d->v.rhs.all) {
    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(flat); i++) PetscCall(VecDuplicate(sys->flat[0], flat[i]));
    PetscCall(SaddleVecCreate(sys, &d->v.rhs));
    PetscCall(SaddleVecCreate(sys, &d->v.y));
    PetscCall(SaddleVecCreate(sys, &d->v.completed));
  }
  if (fields->n != sys->nfields || errors->n != sys->groups.n) {
    PetscCall(FreeMeasures(d));
    fields->n = sys->nfields;
    errors->n = sys->groups.n;
    PetscCall(PetscCalloc5(fields->n, &fields->names, fields->n, &fields->norms, fields->n, &fields->euclidean, fields->n, &fields->relative, fields->n,
                           &fields->errors));
    PetscCall(PetscCalloc5(errors->n, &errors->groups, errors->n, &errors->best, errors->n, &errors->earlier, errors->n, &errors->amplification, errors->n,
                           &errors->work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFreeVectors(SaddleDriver *d)
{
  SaddleVectors *v      = &d->v;
  Vec *const     flat[] = {&v->b, &v->x, &v->r, &v->trial, &v->best, &v->checkpoint, &v->terms, &v->noise, &v->guess, &v->built};

  PetscFunctionBegin;
  if (d->method->reset) PetscCall(d->method->reset(d));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(flat); i++) PetscCall(VecDestroy(flat[i]));
  for (int i = 0; i < SADDLE_MAX_WORK; i++) PetscCall(SaddleVecDestroy(&v->work[i]));
  PetscCall(SaddleVecDestroy(&v->rhs));
  PetscCall(SaddleVecDestroy(&v->y));
  PetscCall(SaddleVecDestroy(&v->completed));
  PetscCall(SaddleVecDestroy(&v->scratch));
  PetscCall(SaddleGMRESReset(&v->gmres));

  PetscCall(FreeMeasures(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGetWork(SaddleDriver *d, SaddleRole role, PetscInt n, Vec *const vectors[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    if (!d->v.work[i].block[role]) PetscCall(VecDuplicate(d->sys->block[role].layout, &d->v.work[i].block[role]));
    *vectors[i] = d->v.work[i].block[role];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGetScratch(SaddleDriver *d, SaddleRole role, Vec *vector)
{
  Vec *last = &d->v.work[SADDLE_MAX_WORK - 1].block[role];

  PetscFunctionBegin;
  if (!*last) PetscCall(VecDuplicate(d->sys->block[role].layout, last));
  *vector = *last;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGetWorkPairs(SaddleDriver *d, PetscInt n, SaddleVec *const pairs[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    if (!d->v.work[i].all) PetscCall(SaddleVecCreate(d->sys, &d->v.work[i]));
    *pairs[i] = d->v.work[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the KSP's own operator, which under a reused preconditioner may be newer than the system's. x may be NULL for zero. */
PetscErrorCode SaddleTrueResidual(SaddleDriver *d, Vec x, Vec r, SaddleVec rhs, SaddleResidual *residual)
{
  const PetscReal reference = d->solve.reference.weighted;

  PetscFunctionBegin;
  if (x) PetscCall(SaddleSystemMultOperator(d->sys, d->ksp->pc->mat, x, r));
  PetscCall(x ? VecAYPX(r, -1, d->v.b) : VecCopy(d->v.b, r));
  PetscCall(SaddleSystemMeasure(d->sys, r, rhs, residual, d->fields.norms));
  for (PetscInt f = 0; f < d->fields.n; f++) {
    d->fields.euclidean[f] = d->fields.norms[f].euclidean;
    d->fields.relative[f]  = d->fields.norms[f].weighted / (reference > 0 ? reference : residual->whole.weighted > 0 ? residual->whole.weighted : 1);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
