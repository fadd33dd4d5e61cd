/* Every way in which a solve gives up: its reason, and words that name the cause and the remedy. */
#include "ksp/driver.h"

#define ANY_A      "saddle, nscraig, pbcgstab or ptfqmr"
#define MOST_NAMED 6 /* rows */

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
  if (reason == KSP_DIVERGED_PC_FAILED && !d->splitter) PetscCall(SaddlePCSetFailure(ksp->pc, PC_SUBPC_ERROR));
  PetscCall(PetscInfo(ksp, "%s\n", d->diagnosis));
  if (!d->settings.explain || reason == KSP_DIVERGED_ITS || format == d->explained) PetscFunctionReturn(PETSC_SUCCESS);
  d->explained = format;
  PetscCall(PetscFPrintf(SaddleComm(ksp), PETSC_STDERR, "%s%s%s%s: %s\n", d->method->name, prefix ? " (" : "", prefix ? prefix : "", prefix ? ")" : "",
                         d->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *Culprit(const SaddleDriver *d)
{
  return d->solve.culprit ? d->solve.culprit : "fieldsplit_";
}

PetscErrorCode SaddleRefuseMatrix(SaddleDriver *d)
{
  if (!d->sys->traits.symmetricA) return Fail(d, KSP_DIVERGED_NONSYMMETRIC, "A is not symmetric, which this method needs. Use -ksp_type " ANY_A ".");
  if (!d->sys->traits.related)
    return Fail(d, KSP_DIVERGED_NONSYMMETRIC,
                "The off-diagonal blocks are unrelated: one is not the transpose of the other, whatever the scaling of the constraint rows. "
                "Check their assembly, or use -ksp_type " ANY_A ".");
  return Fail(d, KSP_DIVERGED_NONSYMMETRIC, "C is not symmetric, which this method needs. Use -ksp_type " ANY_A ".");
}

PetscErrorCode SaddleFailNotFinite(SaddleDriver *d, const char what[])
{
  return Fail(d, KSP_DIVERGED_NANORINF, "The %s holds NaN or Inf. Check how it is assembled; -fp_trap finds the place.", what);
}

PetscErrorCode SaddleFailSetUp(SaddleDriver *d)
{
  if (d->spc->mechanism && d->spc->mechanism->failedreason == PC_FACTOR_OUTMEMORY)
    return Fail(d, KSP_DIVERGED_PC_FAILED,
                "An inner solver (-%s*) ran out of memory, and no plan that takes less suits the method and its options. "
                "Use -ksp_type saddle without options for the inner solvers, or more ranks.%s",
                Culprit(d), Shortage(d));
  return Fail(d, KSP_DIVERGED_PC_FAILED,
              "An inner solver (-%s*) failed in its set-up, or returned NaN or Inf; its matrix may be singular. "
              "Choose another, or remove its options to get the default.",
              Culprit(d));
}

typedef struct {
  PetscInt field, rows[MOST_NAMED], nrows; /* no rows unless a few hold nearly all of the fault */
  PetscInt empty;                          /* whether they are */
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
  if (left > SADDLE_BLAMED_SHARE * total && !blame->empty) blame->nrows = 0;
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
  else if (blame.nrows)
    PetscCall(Fail(
        d, KSP_DIVERGED_BREAKDOWN,
        "The right-hand side is inconsistent in field \"%s\": the equations in %s depend on each other, as where a constraint is repeated, and contradict each other. Remove one, or correct its value.",
        name, rows));
  else if (sys->home[blame.field] == SADDLE_CONSTRAINT)
    PetscCall(Fail(
        d, KSP_DIVERGED_BREAKDOWN,
        "The right-hand side is inconsistent in field \"%s\": the constraints depend on each other and their values do not add up, as with a net inflow into a closed domain. Correct the data, or have that part removed with MatSetTransposeNullSpace().",
        name));
  else
    PetscCall(Fail(
        d, KSP_DIVERGED_BREAKDOWN,
        "The right-hand side is inconsistent in field \"%s\": it drives a motion that nothing resists, as does a net force or torque on a body that nothing holds. Balance the load, or add boundary conditions.",
        name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FailStuck(SaddleDriver *d)
{
  const SaddleRecord *record = &d->solve.record;
  PetscInt            worst  = 0;

  if (d->solve.culprit || d->correction.end == SADDLE_END_INNER_FAILED)
    return Fail(d, KSP_DIVERGED_PC_FAILED,
                "An inner solver (-%s*) failed, stalled or stopped at its iteration limit, and has spoilt the result. "
                "Raise its -ksp_max_it, give it a better preconditioner, or remove its options to get the default.",
                Culprit(d));
  if (d->correction.end == SADDLE_END_INDEFINITE_PC)
    return Fail(d, KSP_DIVERGED_INDEFINITE_PC,
                "The preconditioner is not symmetric positive definite (SPD), which this method needs. "
                "Give each block an SPD one, remove the PC's options to get the default, or use -ksp_type saddle.");
  if (d->correction.end == SADDLE_END_INDEFINITE_MAT)
    return Fail(d, KSP_DIVERGED_INDEFINITE_MAT,
                "A is not positive definite on the null space of B, or C is not positive semidefinite. Check the signs and the splits, or use -ksp_type " ANY_A
                ".");
  for (PetscInt f = 0; f < d->fields.n; f++)
    if (d->fields.relative[f] > d->fields.relative[worst]) worst = f;
  return Fail(
      d, KSP_DIVERGED_BREAKDOWN,
      "The residual has stalled at %.3g, against a tolerance of %.3g; field \"%s\" is the farthest from solved, at a relative %.2g. No null vector explains that, "
      "so the preconditioner is too weak for this matrix. Use -ksp_type saddle, and remove or tighten the options of the inner solvers.%s",
      record->best.residual.euclidean, record->target.euclidean, d->sys->fields[worst].name, (double)d->fields.relative[worst], Shortage(d));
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
                "The tolerance is unattainable: the residual, of norm %.3g against %.3g, is the rounding error in K x. Loosen -ksp_rtol or -ksp_atol.",
                record->best.residual.euclidean, record->target.euclidean);
  if (d->solve.culprit)
    return Fail(
        d, KSP_DIVERGED_ITS,
        "The iteration limit was reached, and an inner solver (-%s*) stopped at its own. Raise its -ksp_max_it, or remove its options to get the default.",
        Culprit(d));
  return Fail(d, KSP_DIVERGED_ITS, "The iteration limit was reached. Raise -ksp_max_it, or choose a method that suits the system better.%s", Shortage(d));
}
