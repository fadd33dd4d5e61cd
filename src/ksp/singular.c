/*
  Shows that K x = b has no solution, by a vector n with n^H K = 0 and n^H b != 0. If no such vector is known, the preconditioned
  residual y holds one: K e = K y has a solution, which GMRES finds as fast as any other, and y - e is what is left.
*/
#include "ksp/driver.h"

/* By each row's share of v's weighted norm, or with `dual` of the norm that suits an unknown; v is overwritten */
static PetscErrorCode Blame(SaddleDriver *d, SaddleVec v, PetscBool dual)
{
  PetscFunctionBegin;
  PetscCall(VecAbs(v.all));
  PetscCall(VecPointwiseMult(v.all, v.all, v.all));
  PetscCall(dual ? VecPointwiseDivide(v.all, v.all, d->sys->weights.all) : VecPointwiseMult(v.all, v.all, d->sys->weights.all));
  PetscCall(SaddleSystemScatter(d->sys, v, d->v.trial));
  PetscCall(SaddleFailInconsistent(d, d->v.trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBlameKnownNullSpace(SaddleDriver *d)
{
  const SaddleSystem *sys = d->sys;
  PetscScalar        *shares;
  PetscReal           empty;
  Vec                 rest;

  PetscFunctionBegin;
  PetscCall(SaddleSystemRestrict(sys, SADDLE_TRANSFER_ELIMINATE, d->v.r, d->v.y, &rest));
  PetscCall(VecCopy(rest, d->v.trial));
  PetscCall(VecGetArray(d->v.trial, &shares));
  for (PetscInt i = 0; i < sys->n; i++) shares[i] = sys->special.flags[i] == SADDLE_ROW_EMPTY ? SaddleAbs2(shares[i]) : 0;
  PetscCall(VecRestoreArray(d->v.trial, &shares));
  PetscCall(VecNorm(d->v.trial, NORM_1, &empty));
  if (PetscSqrtReal(empty) > PetscMax(d->solve.record.target.euclidean, d->solve.record.inconsistent.euclidean / 2))
    PetscFunctionReturn(SaddleFailInconsistent(d, d->v.trial));
  PetscCall(SaddleVecCopy(d->v.y, d->v.rhs));
  PetscCall(SaddleSystemRemoveNullSpace(sys, d->v.rhs));
  PetscCall(SaddleVecAXPY(d->v.y, -1, d->v.rhs));
  PetscCall(Blame(d, d->v.y, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes from y what is not in the null space, for as long as that goes well and leaves something.  */
static PetscErrorCode Purify(SaddleDriver *d, const SaddleSystem *sys, SaddleVec vector, PetscBool *found)
{
  const SaddleLimits limits = {.window = INT_MAX, .patience = PetscMax(d->correction.limits.patience / 3, 2), .blowUp = INFINITY, .hasNext = true};
  SaddleGMRES       *gmres  = &d->v.gmres;
  PetscReal          before = PETSC_MAX_REAL, terms, norm;
  SaddleEnd          end    = SADDLE_END_NONE;
  Vec                y      = vector.all;

  PetscFunctionBegin;
  while (PETSC_TRUE) {
    SaddleNorms    norms;
    SaddleProgress progress;

    PetscCall(SaddleSystemRemoveNullSpace(sys, vector)); /* or what is known would pass for a discovery */
    PetscCall(SaddleMeasureShrinking(d, sys, vector, &norm, &terms));
    *found = (PetscBool)(norm < SADDLE_NULL_VECTOR * terms);
    if (*found || end || !SaddleRoundPays(before, norm / terms)) break;
    before = norm / terms;
    PetscCall(SaddleGMRESStart(gmres, sys, d->spc->root, PETSC_TRUE, d->spc->plan.basis, d->v.rhs.all, &norms));
    progress = SaddleStartProgress(norms.weighted);
    while (!end && norms.weighted > SADDLE_BELOW_LIMIT * SADDLE_NULL_VECTOR * terms && !SaddleJudgeBasis((int)gmres->k, (int)gmres->capacity, gmres->length)) {
      PetscCall(SaddleGMRESStep(gmres, &norms));
      end = SaddleJudgeStep(&limits, &progress, norms.weighted);
    }
    PetscCall(VecZeroEntries(d->v.completed.all));
    PetscCall(SaddleGMRESAdd(gmres, d->v.completed.all));
    PetscCall(VecAXPY(y, -1, d->v.completed.all));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLookForNullVector(SaddleDriver *d)
{
  const SaddleRequest *request   = &d->spc->request;
  const SaddleRecord  *record    = &d->solve.record;
  const PetscBool      symmetric = (PetscBool)SaddleIsSymmetric(&d->sys->traits);
  const SaddleSystem  *sys       = symmetric ? d->sys : SaddleSystemSide(&d->spc->sys, !d->sys->transposed);

  PetscScalar sums[3];
  PetscReal   part;
  PetscBool   found = PETSC_FALSE;

  PetscFunctionBegin;
  /* What the user supplies may have no transpose. */
  if (!symmetric && (!sys->traits.assembledA || request->usersPrimal || request->usersSchur || request->usersKrylov)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleSystemRestrict(d->sys, SADDLE_TRANSFER_ELIMINATE, d->v.r, d->v.rhs, NULL));
  PetscCall(SaddleSystemRemoveNullSpace(d->sys, d->v.rhs));
  if (!symmetric) PetscCall(VecConjugate(d->v.rhs.all));
  PetscCall(SaddleVecPrecondition(sys, d->spc->root, d->v.rhs, d->v.y));
  PetscCall(Purify(d, sys, d->v.y, &found));
  if (!found) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleIsNullVector(d, sys, d->v.y, &d->solve.singular));
  if (!d->solve.singular && !SaddlePCProvesSingular(d->spc)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!symmetric) PetscCall(VecConjugate(d->v.y.all));

  /* No x can bring the weighted residual below |n^H b| over the dual norm of n. What n's own error adds to that is missing from n^H r. */
  PetscCall(VecPointwiseDivide(d->v.completed.all, d->v.y.all, sys->weights.all));
  PetscCall(SaddleLocalDots(1, &d->v.y.all, &d->v.completed.all, &sums[2]));
  for (int t = 0; t < 2; t++) {
    PetscCall(SaddleSystemRestrict(d->sys, SADDLE_TRANSFER_ELIMINATE, t ? d->v.r : d->v.b, d->v.rhs, NULL));
    PetscCall(SaddleLocalDots(1, &d->v.y.all, &d->v.rhs.all, &sums[t]));
  }
  SaddleAllreduce(sums, 3, MPIU_SCALAR, MPIU_SUM, sys->comm);
  part = PetscMin(PetscAbsScalar(sums[0]), PetscAbsScalar(sums[1])) / PetscSqrtReal(PetscRealPart(sums[2]));
  if (!SaddleExplainsResidual(record, part)) PetscFunctionReturn(PETSC_SUCCESS);
  if (SaddleToleratesResidual(record, d->solve.absolute)) d->ksp->reason = SaddleSuccessReason(d);
  else if (part > d->ksp->rtol * d->solve.reference.weighted) PetscCall(Blame(d, d->v.y, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
