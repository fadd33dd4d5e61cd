/* Finds L: the sign that makes A positive, the units of each field's equations, and the factors that make each constraint row the transpose of its column. */
#include "system/analysis.h"

/* Sums over probes x on the primal unknowns, for one constraint, of products of row = K10 x and column = K01^H x */
typedef struct {
  PetscReal   rowRow, columnColumn;
  PetscScalar rowColumn;
} Moments;

static PetscErrorCode FindPrimalSign(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  PetscScalar votes = 0;

  PetscFunctionBegin;
  if (analysis->exact) {
    for (PetscInt i = 0; i < sys->n; i++)
      if (!sys->special.flags[i] && analysis->role[i] == SADDLE_PRIMAL) votes += PetscSign(PetscRealPart(sys->diagonal[i]));
    SaddleAllreduce(&votes, 1, MPIU_SCALAR, MPIU_SUM, sys->comm);
  } else {
    PetscCall(SaddleSetProbe(sys, analysis->role, SADDLE_PRIMAL, 0, sys->flat[0]));
    PetscCall(SaddleSystemMultK(sys, sys->flat[0], sys->flat[1]));
    PetscCall(VecDot(sys->flat[1], sys->flat[0], &votes));
  }
  sys->primalSign = PetscRealPart(votes) < 0 ? -1 : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* own += K x in the rows of `role`, and columns += K^T own over the others */
static void MultiplyByRole(const SaddleRows K, const PetscInt roles[], SaddleRole role, const PetscScalar x[], PetscScalar own[], PetscScalar columns[])
{
  for (PetscInt i = 0; i < K.m; i++) {
    PetscScalar value = own[i];

    if (roles[i] == (PetscInt)role) {
      SaddleStreamEntries(&K, i, s, k) value += SaddleValue(&K, s, k) * x[SaddleColumn(&K, s, k)];
      own[i] = value;
    } else
      SaddleStreamEntries(&K, i, s, k) columns[SaddleColumn(&K, s, k)] += SaddleValue(&K, s, k) * value;
  }
}

/*
  Probes the unknowns marked in `probed`, and measures in the rows of `role`. The columns are taken after the other block's `factors`.
  The product and its transpose each need the rows of one block, so K is read once.
*/
static PetscErrorCode AddProbe(const SaddleSystem *sys, SaddleAnalysis *analysis, const PetscInt probed[], const PetscScalar factors[], SaddleRole role,
                               PetscInt seed, Moments moments[])
{
  const SaddleBlock *block = &sys->block[role], *other = &sys->block[!role];
  SaddleRows        *K = &analysis->rows;
  PetscScalar       *x, *columns, *own;

  PetscFunctionBegin;
  PetscCall(SaddleSetProbe(sys, probed, !role, seed, sys->flat[0]));
  PetscCall(SaddleRowsShareVec(K, sys->flat[0], &x));
  PetscCall(PetscCalloc2(SaddleWidth(K), &columns, sys->n, &own)); /* the latter has the other block's factors, and gets this one's products */
  for (PetscInt r = 0; r < other->n; r++) own[other->rows[r]] = factors[r] * x[other->rows[r]];
  MultiplyByRole(*K, analysis->role, role, x, own, columns);
  PetscCall(SaddleRowsCollect(K, MPIU_SCALAR, columns, MPIU_SUM));
  for (PetscInt r = 0; r < block->n; r++) {
    const PetscInt i = block->rows[r];

    if (sys->special.flags[i]) continue;
    moments[r].rowRow += SaddleAbs2(own[i]);
    moments[r].columnColumn += SaddleAbs2(columns[i]);
    moments[r].rowColumn += PetscConj(own[i] * columns[i]);
  }
  PetscCall(PetscFree2(columns, own));
  PetscCall(PetscFree(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscScalar SnapToUnit(PetscScalar factor)
{
  const PetscReal sign = PetscRealPart(factor) < 0 ? -1 : 1;

  return PetscAbsScalar(factor - sign) <= SADDLE_AGREEMENT ? sign : factor;
}

/* |factor row - column|^2, summed over the probes */
static PetscReal Misfit(const Moments *m, PetscScalar factor)
{
  return SaddleAbs2(factor) * m->rowRow - 2 * PetscRealPart(PetscConj(factor) * m->rowColumn) + m->columnColumn;
}

/* One factor for all rows: the best if it fits each of them, else one of the right sign and size. */
static PetscErrorCode FitUniform(const SaddleSystem *sys, const Moments moments[], PetscScalar *factor, bool *fits)
{
  const SaddleBlock *block   = &sys->block[SADDLE_CONSTRAINT];
  PetscScalar        sums[3] = {0, 0, 0};
  PetscReal         *typical; /* for each field, a sum and a count */
  PetscInt           misfits = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(2 * sys->nfields, &typical));
  for (PetscInt r = 0; r < block->n; r++) {
    sums[0] += moments[r].rowRow;
    sums[1] += moments[r].rowColumn;
    sums[2] += moments[r].columnColumn;
    typical[2 * block->field[r]] += moments[r].columnColumn;
    typical[2 * block->field[r] + 1]++;
  }
  SaddleAllreduce(typical, 2 * sys->nfields, MPIU_REAL, MPIU_SUM, sys->comm);
  SaddleAllreduce(sums, 3, MPIU_SCALAR, MPIU_SUM, sys->comm);
  *factor = sums[0] != 0 && sums[1] != 0 ? SnapToUnit(sums[1] / sums[0]) : 1;
  /* The second term excuses a row in which the probe happens to cancel. */
  for (PetscInt r = 0; r < block->n; r++) {
    const PetscReal *field = typical + 2 * block->field[r];

    misfits += Misfit(&moments[r], *factor) > PetscSqr(SADDLE_AGREEMENT) * (moments[r].columnColumn + SADDLE_CANCELLING_PROBE * field[0] / field[1]);
  }
  PetscCall(PetscFree(typical));
  SaddleAllreduce(&misfits, 1, MPIU_INT, MPI_SUM, sys->comm);
  *fits = !misfits;
  if (misfits && sums[0] != 0 && sums[2] != 0) *factor = (PetscRealPart(*factor) < 0 ? -1 : 1) * PetscSqrtReal(PetscRealPart(sums[2] / sums[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A factor for each row. In the primal block only a row with no diagonal may have one, and there it leaves the others at 1. */
static PetscErrorCode FitRows(SaddleSystem *sys, SaddleRole role, const Moments moments[], bool *fits)
{
  const SaddleBlock *block   = &sys->block[role];
  PetscInt           misfits = 0;

  PetscFunctionBegin;
  for (PetscInt r = 0; r < block->n; r++) {
    const Moments  *m        = &moments[r];
    const PetscReal diagonal = sys->primalSign * PetscRealPart(sys->diagonal[block->rows[r]]);

    if (role == SADDLE_PRIMAL && diagonal != 0) continue;
    if (m->rowRow > 0 && m->columnColumn > 0) block->scale[r] = SnapToUnit(m->rowColumn / m->rowRow);
    else block->scale[r] = diagonal > 0 ? -1 : 1; /* only C can tell */
    misfits += Misfit(m, block->scale[r]) > 2 * PetscSqr(SADDLE_AGREEMENT) * m->columnColumn;
  }
  SaddleAllreduce(&misfits, 1, MPIU_INT, MPI_SUM, sys->comm);
  *fits = !misfits;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void SetFactors(const SaddleBlock *block, PetscScalar factor)
{
  for (PetscInt r = 0; r < block->n; r++) block->scale[r] = factor;
}

static PetscErrorCode RelateConstraints(SaddleSystem *sys, SaddleAnalysis *analysis, const PetscInt probed[])
{
  const SaddleBlock *block   = &sys->block[SADDLE_CONSTRAINT];
  PetscScalar        uniform = 1;
  bool               byRow   = false;
  Moments           *moments;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(block->n, &moments));
  sys->traits.related = PETSC_FALSE;
  for (PetscInt probe = 0; probe < SADDLE_SCALING_PROBES && !sys->traits.related; probe++) {
    PetscCall(AddProbe(sys, analysis, probed, sys->block[SADDLE_PRIMAL].scale, SADDLE_CONSTRAINT, probe, moments));
    if (probe || block->N > sys->special.N + 1) PetscCall(FitUniform(sys, moments, &uniform, &sys->traits.related));
  }
  if (!sys->traits.related) PetscCall(FitRows(sys, SADDLE_CONSTRAINT, moments, &byRow));
  if (byRow) sys->traits.related = PETSC_TRUE;
  else SetFactors(block, uniform);
  PetscCall(PetscFree(moments));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RelateMultipliers(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  Moments *moments;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(sys->block[SADDLE_PRIMAL].n, &moments));
  for (PetscInt probe = 0; probe < SADDLE_SCALING_PROBES; probe++)
    PetscCall(AddProbe(sys, analysis, analysis->role, sys->block[SADDLE_CONSTRAINT].scale, SADDLE_PRIMAL, probe, moments));
  PetscCall(FitRows(sys, SADDLE_PRIMAL, moments, &sys->traits.related));
  PetscCall(PetscFree(moments));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In some units a multiplier hides all else in the constraints' rows, and in others it does not show. So it is taken by itself first. */
static PetscErrorCode RelateRows(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleBlock *primal = &sys->block[SADDLE_PRIMAL];
  PetscInt          *stiff, multipliers = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(sys->n, &stiff));
  for (PetscInt i = 0; i < sys->n; i++) {
    stiff[i] = sys->diagonal[i] != 0 ? analysis->role[i] : SADDLE_CONSTRAINT;
    multipliers |= stiff[i] != analysis->role[i] && !sys->special.flags[i];
  }
  SaddleAllreduce(&multipliers, 1, MPIU_INT, MPI_MAX, sys->comm);
  PetscCall(RelateConstraints(sys, analysis, stiff));
  if (multipliers && sys->traits.related) PetscCall(RelateMultipliers(sys, analysis));
  if (multipliers && !sys->traits.related) {
    for (PetscInt r = 0; r < primal->n; r++)
      if (sys->diagonal[primal->rows[r]] == 0) primal->scale[r] = 1;
    PetscCall(RelateConstraints(sys, analysis, analysis->role));
  }
  if (analysis->unrelated) sys->traits.related = PETSC_FALSE;
  PetscCall(PetscFree(stiff));

  PetscFunctionReturn(PETSC_SUCCESS);
}

static void TakeFactors(const SaddleBlock *block, const PetscReal factors[], PetscBool snapped)
{
  for (PetscInt r = 0; r < block->n; r++) {
    const PetscReal factor = factors[block->rows[r]];

    block->scale[r] = snapped && factor < SADDLE_SAME_UNITS && factor * SADDLE_SAME_UNITS > 1 ? 1 : factor;
  }
}

/* Where nothing makes the blocks transposes, the fields' factors keep L independent of units, and C gives the sign if it can. */
static PetscErrorCode ScaleUnrelated(SaddleSystem *sys, const PetscReal factors[])
{
  const SaddleBlock *block    = &sys->block[SADDLE_CONSTRAINT];
  PetscInt           votes[2] = {0, 0}; /* of C's diagonal, and of the probes */

  PetscFunctionBegin;
  for (PetscInt r = 0; r < block->n; r++) {
    if (sys->special.flags[block->rows[r]]) continue;
    votes[0] -= PetscSign(sys->primalSign * PetscRealPart(sys->diagonal[block->rows[r]]));
    votes[1] += PetscSign(PetscRealPart(block->scale[r]));
  }
  SaddleAllreduce(votes, 2, MPIU_INT, MPI_SUM, sys->comm);
  for (int role = 0; role < 2; role++) TakeFactors(&sys->block[role], factors, PETSC_TRUE);
  for (PetscInt r = 0; r < block->n && (votes[0] ? votes[0] : votes[1]) < 0; r++) block->scale[r] *= -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RelateEntries(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleBlock *primal = &sys->block[SADDLE_PRIMAL];
  PetscInt           scaled = 0;
  PetscReal         *factors;

  PetscFunctionBegin;
  PetscCall(RelateRows(sys, analysis));
  if (sys->traits.related && primal->lead >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(sys->n, &factors));
  PetscCall(SaddleFindFieldFactors(sys, analysis, (PetscBool)sys->traits.related, factors));
  for (PetscInt r = 0; r < primal->n; r++) scaled |= factors[primal->rows[r]] != 1;
  SaddleAllreduce(&scaled, 1, MPIU_INT, MPI_MAX, sys->comm);
  if (scaled) TakeFactors(primal, factors, PETSC_FALSE);
  if (scaled) PetscCall(RelateRows(sys, analysis));
  if (!sys->traits.related) PetscCall(ScaleUnrelated(sys, factors));
  PetscCall(PetscFree(factors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Passes the factor of field `from` on to `to`, or checks the one that it has. Only across the roles must the coupling be Hermitian. */
static PetscErrorCode RelateFields(SaddleSystem *sys, const PetscInt field[], PetscInt from, PetscInt to, PetscScalar factors[])
{
  const bool  across = sys->home[from] != sys->home[to];
  PetscScalar probed[2], factor;
  bool        fits;

  PetscFunctionBegin;
  for (PetscInt seed = 0; seed < 2; seed++) PetscCall(SaddleProbeRelation(sys, field, from, to, seed, &probed[seed]));
  if (probed[0] == 0) PetscFunctionReturn(PETSC_SUCCESS);
  factor = factors[from] * probed[0];
  fits   = PetscAbsScalar(probed[0] - probed[1]) <= SADDLE_AGREEMENT * PetscAbsScalar(probed[0]);
  if (factors[to] == 0) factors[to] = SnapToUnit(sys->home[to] == SADDLE_PRIMAL ? PetscAbsScalar(factor) : factor);
  if (across && !(fits && PetscAbsScalar(factors[to] - factor) <= 2 * SADDLE_AGREEMENT * PetscAbsScalar(factor))) sys->traits.related = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without entries or a transposed product, each field gets one factor. They spread from a primal field, across the roles where they can. */
static PetscErrorCode RelateProducts(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  const PetscInt n = sys->nfields;
  PetscScalar   *factors;
  PetscInt      *visits, from = 0; /* a field's first visit is across the roles, and its second within its own */

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(n, &factors, n, &visits));
  while (from < n - 1 && sys->home[from] != SADDLE_PRIMAL) from++;
  factors[from]       = 1;
  sys->traits.related = PETSC_TRUE;
  while (from >= 0) {
    const PetscInt visit = visits[from]++;

    for (PetscInt to = 0; to < n; to++)
      if (visit ? sys->home[to] == sys->home[from] && factors[to] == 0 : sys->home[to] != sys->home[from] && !visits[to])
        PetscCall(RelateFields(sys, analysis->field, from, to, factors));
    from = -1;
    for (PetscInt f = 0; f < n; f++)
      if (factors[f] != 0 && visits[f] < (from < 0 ? 2 : visits[from])) from = f;
  }
  for (const SaddleBlock *block = sys->block; block < sys->block + 2; block++)
    for (PetscInt r = 0; r < block->n; r++) block->scale[r] = factors[block->field[r]] != 0 ? factors[block->field[r]] : 1;
  PetscCall(PetscFree2(factors, visits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindScaling(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  PetscInt flipped = 0;

  PetscFunctionBegin;
  PetscCall(FindPrimalSign(sys, analysis));
  SetFactors(&sys->block[SADDLE_PRIMAL], 1);
  PetscCall(analysis->exact ? RelateEntries(sys, analysis) : RelateProducts(sys, analysis));
  for (PetscInt r = 0; r < sys->block[SADDLE_CONSTRAINT].n; r++)
    flipped |= PetscRealPart(sys->block[SADDLE_CONSTRAINT].scale[r]) < 0 && !sys->special.flags[sys->block[SADDLE_CONSTRAINT].rows[r]];
  SaddleAllreduce(&flipped, 1, MPIU_INT, MPI_MAX, sys->comm);
  sys->relation = !sys->traits.related ? "unrelated" : flipped ? "transposes of opposite sign" : "transposes";
  for (int role = 0; role < 2; role++) {
    SaddleBlock *block = &sys->block[role];

    for (PetscInt r = 0; r < block->n; r++) {
      const PetscScalar d = sys->diagonal[block->rows[r]];

      if (sys->special.flags[block->rows[r]]) block->scale[r] = d != 0 ? (role == SADDLE_PRIMAL ? 1 : -1) * PetscAbsScalar(d) / d : 0;
      else block->scale[r] *= sys->primalSign;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first probes were in the application's units, where large entries may hide a misfit among small ones. This one has no units. */
PetscErrorCode SaddleConfirmRelation(const SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleBlock *primal = &sys->block[SADDLE_PRIMAL];
  const PetscScalar *own, *transposed, *weights;
  PetscInt           misfits = 0;

  PetscFunctionBegin;
  if (!analysis->exact || !sys->traits.related) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleSetProbe(sys, analysis->role, SADDLE_CONSTRAINT, 0, sys->flat[0]));
  PetscCall(SaddleSystemGather(sys, sys->flat[0], (SaddleVec){.p = sys->work}));
  PetscCall(VecCopy(sys->weights.p, sys->block[SADDLE_CONSTRAINT].layout));
  PetscCall(VecSqrtAbs(sys->block[SADDLE_CONSTRAINT].layout));
  PetscCall(VecPointwiseMult(sys->work, sys->work, sys->block[SADDLE_CONSTRAINT].layout));
  PetscCall(SaddleSystemScatter(sys, (SaddleVec){.p = sys->work}, sys->flat[0]));
  PetscCall(MatMult(analysis->entries, sys->flat[0], sys->flat[1]));
  PetscCall(MatMult(sys->Bt, sys->work, primal->layout));
  PetscCall(VecGetArrayRead(sys->flat[1], &own));
  PetscCall(VecGetArrayRead(primal->layout, &transposed));
  PetscCall(VecGetArrayRead(sys->weights.u, &weights));
  for (PetscInt r = 0; r < primal->n; r++) {
    const PetscScalar misfit = primal->scale[r] * own[primal->rows[r]] - transposed[r];

    misfits += !sys->special.flags[primal->rows[r]] &&
               SaddleAbs2(misfit) > PetscSqr(SADDLE_ROW_AGREEMENT) * (SaddleAbs2(transposed[r]) + 1 / PetscRealPart(weights[r]));
  }
  PetscCall(VecRestoreArrayRead(sys->weights.u, &weights));
  PetscCall(VecRestoreArrayRead(primal->layout, &transposed));
  PetscCall(VecRestoreArrayRead(sys->flat[1], &own));
  SaddleAllreduce(&misfits, 1, MPIU_INT, MPI_MAX, sys->comm);
  analysis->unrelated = (PetscBool)(misfits > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}
