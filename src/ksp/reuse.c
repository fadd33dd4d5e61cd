/*
  What gkbcraig and nscraig learn from one solve for the next ones with the same matrix. Its pairs (s, S s) improve N in three layers:
  twoterm's first term (pc/localterm.c), the outlying eigenvalues (deflation.c), and the bulk of the spectrum (polynomial.c).
*/
#include "ksp/craig.h"

/* Vectors of this many entries on each rank stay in the cache, and cost little whatever a step costs. */
#define CACHED_ENTRIES 500000
/* A solve with A's factors reads about this many times as many entries as A has. */
#define TYPICAL_FILL 4
/* The polynomial is dropped if it converges at less than this share of the pace without it. */
#define LEAST_PACE 0.7

/* By default the kept vectors may cost only a fraction of a step, which is few of them if A is small beside the constraints. */
static PetscErrorCode AffordableSize(KSP ksp, PetscInt *size)
{
  const SaddlePC        *spc = SaddleMethodOf(ksp)->spc;
  const SaddleDeflation *d   = &SaddleCraigOf(ksp)->deflation;
  PetscLogDouble         entries;
  PetscMPIInt            ranks;
  MatInfo                info;

  PetscFunctionBegin;
  *size = d->size;
  if (d->sizeSet || spc->sys.guessedAp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetInfo(spc->parts[0].inner.problem.matrix, MAT_GLOBAL_SUM, &info));
  PetscCallMPI(MPI_Comm_size(spc->sys.comm, &ranks));
  entries = PetscMax(info.nz_used * (spc->parts[0].inner.direct ? TYPICAL_FILL : 1) / 2, (PetscLogDouble)ranks * CACHED_ENTRIES);
  *size   = (PetscInt)PetscMin((PetscLogDouble)d->size, 1 + entries / (PetscLogDouble)PetscMax(spc->sys.block[SADDLE_CONSTRAINT].N, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By how much, as a logarithm, each step in the second half of the last pass was shorter than the one before; 0 if there were too few */
static PetscReal Pace(const SaddleCraig *craig)
{
  const PetscInt   last = craig->zeta.n - 1, middle = last / 2;
  const PetscReal *zeta = craig->zeta.values;

  return last < 5 || !(zeta[middle] > 0 && zeta[last] > 0) ? 0 : PetscLogReal(zeta[middle] / zeta[last]) / (PetscReal)(last - middle);
}

/* One pair that has a share of all those harvested */
static PetscErrorCode CreateMixture(const SaddleDeflation *d, Vec *w, Vec *y)
{
  PetscFunctionBegin;
  PetscCall(VecDuplicate(d->W[0], w));
  PetscCall(VecDuplicate(d->Y[0], y));
  PetscCall(VecZeroEntries(*w));
  PetscCall(VecZeroEntries(*y));
  for (PetscInt i = 0; i < d->npending; i++) d->coefficients[i] = SaddleNoise(i, 0);
  PetscCall(VecMAXPY(*w, d->npending, d->coefficients, d->W));
  PetscCall(VecMAXPY(*y, d->npending, d->coefficients, d->Y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where A is like a mass matrix, twoterm's second term leaves no outliers, and the other two layers would only slow the polynomial down. */
static PetscErrorCode LearnFromFirstSolve(KSP ksp)
{
  const SaddlePC  *spc       = SaddleMethodOf(ksp)->spc;
  SaddleCraig     *craig     = SaddleCraigOf(ksp);
  SaddleDeflation *d         = &craig->deflation;
  PC               N         = spc->parts[1].inner.ksp->pc;
  PetscBool        twoterm   = PETSC_FALSE;
  PetscReal        massRatio = 0;
  Vec              w, y;

  PetscFunctionBegin;
  PetscCall(CreateMixture(d, &w, &y));
  if (!spc->parts[1].inner.userPC) PetscCall(PetscObjectTypeCompare((PetscObject)N, PCTWOTERM, &twoterm));
  if (twoterm) d->theta = 1; /* the mean of the steps' quotients may be that of huge outliers */
  if (twoterm && !spc->sys.guessedAp && !d->sizeSet) PetscCall(SaddleMatMassRatio(spc->sys.Ap, &massRatio));
  if (massRatio >= SADDLE_MASS_LIKE) PetscCall(SaddlePolynomialLearn(ksp, w, y));
  if (craig->polynomial.work) d->room = 0;
  else if (twoterm) PetscCall(SaddleTwoTermLearn(N, &spc->sys, d->npending, d->W, d->Y));
  PetscCall(SaddleDeflationAbsorb(ksp));
  if (!craig->polynomial.work) PetscCall(SaddlePolynomialLearn(ksp, w, y));
  craig->polynomial.plainPace = craig->pace;
  PetscCall(VecDestroy(&w));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleReuseUpdate(KSP ksp)
{
  const SaddleMethod *m     = SaddleMethodOf(ksp);
  const SaddlePC     *spc   = m->spc;
  SaddleCraig        *craig = SaddleCraigOf(ksp);
  SaddleDeflation    *d     = &craig->deflation;
  /* Eigenvalue estimates and the upper bound speak of N itself. */
  const PetscBool wanted = (PetscBool)(d->size > 0 && !ksp->calc_sings && craig->spectrumBound == 0);

  PetscFunctionBegin;
  if (d->version != spc->version || d->transposed != spc->sys.transposed || (!d->nsupplied && wanted != (d->capacity > 0))) {
    PetscInt size = 0;

    PetscCall(SaddleReuseReset(ksp));
    d->version    = spc->version;
    d->transposed = spc->sys.transposed;
    d->nsolves    = 0;
    PetscCall(wanted ? AffordableSize(ksp, &size) : SaddleTwoTermForget(spc->parts[1].inner.ksp->pc));
    PetscCall(SaddleDeflationBegin(ksp, size));
  }
  if (craig->firstPass) craig->pace = Pace(craig);
  craig->firstPass = (PetscBool)!m->restarts;
  /* The polynomial magnifies whatever the rough solve overshoots on, which its fit may not have met. */
  if (craig->pace != 0 && craig->pace < LEAST_PACE * craig->polynomial.plainPace) PetscCall(SaddlePolynomialForget(ksp));
  if (d->npending && !m->restarts) {
    for (PetscInt i = d->n; i < d->n + d->npending; i++) PetscCall(SaddleSystemRemoveNullSpace(&spc->sys, (SaddleVec){{NULL, d->W[i]}}));
    PetscCall(d->n ? SaddleDeflationAbsorb(ksp) : LearnFromFirstSolve(ksp));
  }
  /* Recombining costs the square of the size, so it ends once the space is full and has been refined once. */
  if (d->n == d->room && !m->restarts) d->nsolves++;
  d->harvesting = (PetscBool)(d->room > 0 && !d->nsupplied && !m->restarts && d->nsolves < 2);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Dependent constraints give S null vectors that nothing tells of. The pairs then hold huge multiples of them, which put round-off
  into every later solve.
*/
PetscErrorCode SaddleReuseAbandon(KSP ksp, PetscBool *any)
{
  const SaddleCraig *craig = SaddleCraigOf(ksp);
  SaddleDeflation   *d     = &SaddleCraigOf(ksp)->deflation;

  PetscFunctionBegin;
  *any = (PetscBool)(!d->nsupplied && (d->n || craig->polynomial.work));
  if (!*any) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(ksp, "A pass has hardly helped, so what earlier solves have taught is dropped\n"));
  d->room = 0;
  PetscCall(SaddleDeflationAbsorb(ksp));
  PetscCall(SaddlePolynomialForget(ksp));
  PetscCall(SaddleTwoTermForget(SaddleMethodOf(ksp)->spc->parts[1].inner.ksp->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleReuseReset(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(SaddleDeflationReset(ksp));
  PetscCall(SaddlePolynomialForget(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}
