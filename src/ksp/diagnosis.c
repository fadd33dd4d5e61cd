/* Every way in which a solve gives up: its reason, and words that name the cause and the remedy. */
#include "ksp/driver.h"

#define ANY_A      "saddle, nscraig, pbcgstab or ptfqmr"
#define MOST_NAMED 6 /* rows */
#define PREFIX     SaddlePrefixText(d->ksp)

#define Shortage(d) SaddleDescribeShortage(&(d)->spc->solvers, &(d)->spc->sys.traits, (char[SADDLE_NOTE_LENGTH]){0})

static PetscErrorCode Fail(SaddleDriver *d, KSPConvergedReason reason, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(3, 4);

static PetscErrorCode Fail(SaddleDriver *d, KSPConvergedReason reason, const char format[], ...)
{
  KSP         ksp    = d->ksp;
  const char *prefix = SaddlePrefixOf(ksp);
  va_list     arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  (void)vsnprintf(d->diagnosis, sizeof(d->diagnosis), format, arguments);
  va_end(arguments);
  ksp->reason = reason;
  if (reason == KSP_DIVERGED_PC_FAILED && !d->analysisPC) PetscCall(SaddlePCSetFailure(ksp->pc, PC_SUBPC_ERROR));
  PetscCall(PetscInfo(ksp, "%s\n", d->diagnosis));
  if (!d->settings.explain || reason == KSP_DIVERGED_ITS || format == d->explained) PetscFunctionReturn(PETSC_SUCCESS);
  d->explained = format;
  PetscCall(PetscFPrintf(SaddleComm(ksp), PETSC_STDERR, "%s%s%s%s: %s\n", d->method->name, prefix ? " (" : "", prefix ? prefix : "", prefix ? ")" : "",
                         d->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *Culprit(const SaddleDriver *d)
{
  return d->solve.failedSolver ? d->solve.failedSolver : "fieldsplit_";
}

typedef struct {
  char text[SADDLE_NOTE_LENGTH];
} Remedy;

/* The first of the user's choices that stands between them and a sturdier solver */
static Remedy FindRemedy(const SaddleDriver *d)
{
  const SaddleRequest *request = &d->spc->request;
  const char          *pc      = request->projection ? PCPROJECTION : PCSADDLE;
  Remedy               remedy;

  if (d->method->kind != SADDLE_METHOD_ANY)
    (void)snprintf(remedy.text, sizeof(remedy.text), "Use -%sksp_type saddle, without options for the inner solvers.", PREFIX);
  else if (request->pinned) (void)snprintf(remedy.text, sizeof(remedy.text), "Remove -%spc_%s_plan.", PREFIX, pc);
  else if (request->choice) (void)snprintf(remedy.text, sizeof(remedy.text), "Remove -%spc_%s_inner_type.", PREFIX, pc);
  else if (request->usersPrimal || request->usersSchur || request->usersKrylov)
    (void)snprintf(remedy.text, sizeof(remedy.text), "Remove the options -%sfieldsplit_*.", PREFIX);
  else if (!d->sys->traits.assembledA)
    (void)snprintf(remedy.text, sizeof(remedy.text), "Give the KSP an assembled matrix, or a Pmat that is closer to the operator.");
  else if (d->spc->plan.root.factorsWhole)
    (void)snprintf(remedy.text, sizeof(remedy.text),
                   "Even a factorization fails: look for dependent constraints, and for parts of the domain that nothing holds.");
  else (void)snprintf(remedy.text, sizeof(remedy.text), "A factorization is out of reach: use more memory or more ranks.");
  return remedy;
}

PetscErrorCode SaddleRefuseMatrix(SaddleDriver *d)
{
  if (!d->sys->traits.symmetricA) return Fail(d, KSP_DIVERGED_NONSYMMETRIC, "A is not symmetric, which this method needs. Use -%sksp_type " ANY_A ".", PREFIX);
  if (!d->sys->traits.related)
    return Fail(d, KSP_DIVERGED_NONSYMMETRIC,
                "The off-diagonal blocks are unrelated: one is not the transpose of the other, whatever the scaling of the constraint rows. "
                "Check their assembly, or use -%sksp_type " ANY_A ".",
                PREFIX);
  return Fail(d, KSP_DIVERGED_NONSYMMETRIC, "C is not symmetric, which this method needs. Use -%sksp_type " ANY_A ".", PREFIX);
}

PetscErrorCode SaddleFailNotFinite(SaddleDriver *d, const char what[])
{
  return Fail(d, KSP_DIVERGED_NANORINF, "The %s holds NaN or Inf. Check how it is assembled; -fp_trap finds the place.", what);
}

PetscErrorCode SaddleFailSetUp(SaddleDriver *d)
{
  if (d->spc->root && d->spc->root->failedreason == PC_FACTOR_OUTMEMORY)
    return Fail(d, KSP_DIVERGED_PC_FAILED,
                "An inner solver (-%s*) ran out of memory, and no plan that takes less suits the method and its options. "
                "%s%s",
                Culprit(d), FindRemedy(d).text, Shortage(d));
  return Fail(d, KSP_DIVERGED_PC_FAILED, "An inner solver (-%s*) failed in its set-up, or returned NaN or Inf; its matrix may be singular. %s", Culprit(d),
              FindRemedy(d).text);
}

typedef struct {
  PetscInt  field, rows[MOST_NAMED], nrows;
  PetscBool few;   /* they hold nearly all of the fault */
  PetscInt  empty; /* whether they are */
} Blame;

static PetscErrorCode FindField(const SaddleSystem *sys, Vec shares, Blame *blame)
{
  const PetscScalar *share;
  PetscReal         *sums;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(sys->nfields, &sums));
  PetscCall(VecGetArrayRead(shares, &share));
  for (const SaddleBlock *block = sys->block; block < sys->block + 2; block++)
    for (PetscInt r = 0; r < block->n; r++) {
      sums[block->field[r]] += PetscRealPart(share[block->rows[r]]);
      blame->empty |= share[block->rows[r]] != 0 && sys->special.flags[block->rows[r]] == SADDLE_ROW_EMPTY;
    }
  PetscCall(VecRestoreArrayRead(shares, &share));
  SaddleAllreduce(sums, sys->nfields, MPIU_REAL, MPIU_SUM, sys->comm);
  SaddleAllreduce(&blame->empty, 1, MPIU_INT, MPI_MAX, sys->comm);
  for (PetscInt f = 0; f < sys->nfields; f++)
    if (sums[f] > sums[blame->field]) blame->field = f;
  PetscCall(PetscFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindRows(Vec shares, Blame *blame)
{
  PetscReal total, left, largest;
  PetscInt  first, end;

  PetscFunctionBegin;
  PetscCall(VecNorm(shares, NORM_1, &total));
  PetscCall(VecGetOwnershipRange(shares, &first, &end));
  for (left = total; left > SADDLE_BLAMED_SHARE * total && blame->nrows < MOST_NAMED; left -= largest) {
    PetscInt    *row = &blame->rows[blame->nrows++];
    PetscScalar *share;

    PetscCall(VecMax(shares, row, &largest));
    PetscCall(VecGetArray(shares, &share));
    if (*row >= first && *row < end) share[*row - first] = 0;
    PetscCall(VecRestoreArray(shares, &share));
  }
  blame->few = (PetscBool)(left <= SADDLE_BLAMED_SHARE * total);
  PetscCall(PetscSortInt(blame->nrows, blame->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFailInconsistent(SaddleDriver *d, Vec shares)
{
  const SaddleSystem *sys                          = d->sys;
  char                rows[SADDLE_NAME_LENGTH * 2] = "";
  Blame               blame                        = {0};
  const char         *name;

  PetscFunctionBegin;
  PetscCall(FindField(sys, shares, &blame));
  PetscCall(FindRows(shares, &blame));
  name = sys->fields[blame.field].name;
  for (PetscInt i = 0; i < blame.nrows; i++)
    PetscCall(PetscSNPrintf(rows + strlen(rows), sizeof(rows) - strlen(rows), "%s%" PetscInt_FMT,
                            i                 ? ", "
                            : blame.nrows > 1 ? "rows "
                                              : "row ",
                            blame.rows[i]));
  if (blame.empty)
    PetscCall(Fail(d, KSP_DIVERGED_BREAKDOWN,
                   "The right-hand side is inconsistent in field \"%s\": it is not zero in %s, where the matrix is empty. Remove or correct such rows.", name,
                   rows));
  else if (blame.few && sys->home[blame.field] == SADDLE_CONSTRAINT)
    PetscCall(Fail(
        d, KSP_DIVERGED_BREAKDOWN,
        "The right-hand side is inconsistent in field \"%s\": the equations in %s depend on each other, as where a constraint is repeated, and contradict each other. Remove one, or correct its value.",
        name, rows));
  else if (sys->home[blame.field] == SADDLE_CONSTRAINT)
    PetscCall(Fail(
        d, KSP_DIVERGED_BREAKDOWN,
        "The right-hand side is inconsistent in field \"%s\": many constraints, among them %s, depend on each other and their values do not add up, as with a net inflow into a closed domain. Correct the data, or have that part removed with MatSetTransposeNullSpace().",
        name, rows));
  else
    PetscCall(Fail(
        d, KSP_DIVERGED_BREAKDOWN,
        "The right-hand side is inconsistent in field \"%s\": it drives a motion that nothing resists, as does a net force or torque on a body that nothing holds. That part of the domain has %s. Balance the load, or add boundary conditions.",
        name, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FailStuck(SaddleDriver *d)
{
  const SaddleRecord *record  = &d->solve.record;
  const bool          small   = SaddleToleratesResidual(record, false);
  const PetscReal    *measure = small ? d->fields.errors : d->fields.relative;
  PetscInt            worst   = 0;

  if (d->solve.failedSolver || d->correction.end == SADDLE_END_INNER_FAILED)
    return Fail(d, KSP_DIVERGED_PC_FAILED,
                "An inner solver (-%s*) failed, stalled or stopped at its iteration limit, and has spoilt the result. "
                "-%sksp_converged_reason shows which. %s",
                Culprit(d), Culprit(d), FindRemedy(d).text);
  if (d->correction.end == SADDLE_END_INDEFINITE_PC)
    return Fail(d, KSP_DIVERGED_INDEFINITE_PC,
                "The preconditioner is not symmetric positive definite (SPD), which this method needs. "
                "Give each block an SPD one, or remove the PC's options to get the default. %s",
                FindRemedy(d).text);
  if (d->correction.end == SADDLE_END_INDEFINITE_MAT)
    return Fail(d, KSP_DIVERGED_INDEFINITE_MAT,
                "A is not positive definite on the null space of B, or C is not positive semidefinite. Check the signs and the splits. %s", FindRemedy(d).text);
  for (PetscInt f = 0; f < d->fields.n; f++)
    if (measure[f] > measure[worst]) worst = f;
  if (small)
    return Fail(
        d, KSP_DIVERGED_BREAKDOWN,
        "The residual is small, but the error has stalled: that of field \"%s\" is estimated at a relative %.2g. The matrix is too ill-conditioned for this preconditioner. %s",
        d->sys->fields[worst].name, (double)measure[worst], FindRemedy(d).text);
  return Fail(
      d, KSP_DIVERGED_BREAKDOWN,
      "The residual has stalled at %.3g, against a tolerance of %.3g; field \"%s\" is the farthest from solved, at a relative %.2g. No null vector explains that, "
      "so the preconditioner is too weak for this matrix. %s%s",
      record->best.residual.euclidean, record->target.euclidean, d->sys->fields[worst].name, (double)measure[worst], FindRemedy(d).text, Shortage(d));
}

PetscErrorCode SaddleFail(SaddleDriver *d, SaddleOutcome outcome)
{
  const SaddleRecord *record = &d->solve.record;

  if (outcome == SADDLE_OUTCOME_STUCK) return FailStuck(d);
  if (outcome == SADDLE_OUTCOME_SINGULAR)
    return Fail(d, KSP_DIVERGED_BREAKDOWN,
                "The matrix is singular to working precision, or its products are inexact: the error in computing K x is %.2g of b. "
                "Look for dependent constraints, and for parts of the domain that nothing holds.",
                record->now.noise.weighted / d->solve.b.weighted);
  if (outcome == SADDLE_OUTCOME_UNATTAINABLE)
    return Fail(d, KSP_DIVERGED_BREAKDOWN,
                "The tolerance is unattainable: the residual, of norm %.3g against %.3g, is the rounding error in K x. Loosen -%sksp_rtol.",
                record->best.residual.euclidean, record->target.euclidean, PREFIX);
  if (d->solve.failedSolver)
    return Fail(d, KSP_DIVERGED_ITS, "The iteration limit was reached, and an inner solver (-%s*) stopped at its own. Raise -%sksp_max_it. %s", Culprit(d),
                Culprit(d), FindRemedy(d).text);
  return Fail(d, KSP_DIVERGED_ITS, "The iteration limit was reached. Raise -%sksp_max_it.%s", PREFIX, Shortage(d));
}
