/* Measures the traits that making the normal form has not shown. A new trait is a member of SaddleTraits and a few lines here. */
#include "compat/symbolic.h"
#include "system/analysis.h"
#include "system/gradient.h"

PetscErrorCode SaddleMeasureSize(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  SaddleTraits *traits = &sys->traits;
  MatInfo       info   = {0};
  PetscInt      N;

  PetscFunctionBegin;
  PetscCall(MatGetSize(sys->K, &N, NULL));
  if (analysis->entries) PetscCall(MatGetInfo(analysis->entries, MAT_GLOBAL_SUM, &info));
  traits->rows    = (double)N;
  traits->entries = PetscMax(info.nz_used, traits->rows);
  if (!traits->machine.ranks) PetscCall(SaddleMeasureMachine(sys->comm, traits->rows, traits->entries, &traits->machine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasurePrimal(SaddleSystem *sys)
{
  const SaddleBlock       *block  = &sys->block[SADDLE_PRIMAL];
  SaddleTraits            *traits = &sys->traits;
  const SaddleBlockTraits *own;
  PetscInt                 constrained[SADDLE_MOST_PARTS] = {0}, total = 0;
  SaddleRows               Bt;

  PetscFunctionBegin;
  PetscCall(SaddleMatGetTraits(sys->Ap, PETSC_TRUE, &own));
  traits->primal      = *own;
  traits->separateAp  = sys->Ap != sys->A;
  traits->nprimal     = block->nparts <= SADDLE_MOST_PARTS && traits->assembledB ? (int)block->nparts : 0;
  traits->constrained = 1;
  if (!traits->assembledB) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleRowsGet(sys->Bt, &Bt));
  for (PetscInt r = 0; r < block->n; r++) constrained[traits->nprimal ? block->part[r] : 0] += SaddleRowLength(&Bt, r) > 0;
  PetscCall(SaddleRowsRestore(&Bt));
  SaddleAllreduce(constrained, SADDLE_MOST_PARTS, MPIU_INT, MPI_SUM, sys->comm);
  for (int f = 0; f < SADDLE_MOST_PARTS; f++) total += constrained[f];
  traits->constrained = (double)total / (double)PetscMax(block->N, 1);
  for (int f = 0; f < traits->nprimal; f++) {
    PetscCall(SaddleMatGetTraits(block->parts[f].own, PETSC_TRUE, &own));
    traits->fields[f]        = (SaddleFieldTraits){.massRatio = own->massRatio, .directions = own->directions, .constrained = constrained[f]};
    traits->primal.massRatio = f ? PetscMin(traits->primal.massRatio, own->massRatio) : own->massRatio;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each row counts for at most 1, so that a few cannot decide. */
static PetscErrorCode MeasureSchurMassRatio(SaddleSystem *sys)
{
  const SaddleBlock *block   = &sys->block[SADDLE_CONSTRAINT];
  const Vec          u       = sys->block[SADDLE_PRIMAL].layout;
  PetscReal          sums[2] = {0, 0}; /* of the ratios, and of the rows */
  const PetscScalar *ratios;

  PetscFunctionBegin;
  sys->traits.schurMassRatio = 0;
  if (!block->N || !SaddleSpringsMayPay(sys->traits.constrained)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSet(sys->work, 1));
  PetscCall(MatMult(sys->Bt, sys->work, u));
  PetscCall(VecPointwiseMult(u, u, sys->weights.u));
  PetscCall(MatMult(sys->B, u, sys->work));
  PetscCall(VecPointwiseMult(sys->work, sys->work, sys->weights.p));
  PetscCall(VecGetArrayRead(sys->work, &ratios));
  for (PetscInt r = 0; r < block->n; r++) {
    if (sys->special.flags[block->rows[r]]) continue;
    sums[0] += PetscMin(PetscAbsScalar(ratios[r]), 1);
    sums[1]++;
  }
  PetscCall(VecRestoreArrayRead(sys->work, &ratios));
  SaddleAllreduce(sums, 2, MPIU_REAL, MPIU_SUM, sys->comm);
  sys->traits.schurMassRatio = sums[0] / PetscMax(sums[1], 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureDiagonals(SaddleSystem *sys)
{
  enum {
    LARGEST,
    LARGEST_INVERSE,
    NEGATIVE,
    NEXTREMES
  };
  PetscReal          extremes[2][NEXTREMES] = {{0}};
  const PetscScalar *weights;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(sys->weights.all, &weights));
  for (PetscInt role = 0, n = 0; role < 2; role++)
    for (PetscInt r = 0; r < sys->block[role].n; r++, n++) {
      const PetscInt i = sys->block[role].rows[r];
      PetscReal     *e = extremes[role];

      if (sys->special.flags[i]) continue;
      e[LARGEST]         = PetscMax(e[LARGEST], PetscRealPart(weights[n]));
      e[LARGEST_INVERSE] = PetscMax(e[LARGEST_INVERSE], 1 / PetscRealPart(weights[n]));
      e[NEGATIVE]        = PetscMax(e[NEGATIVE], (role ? 1 : -1) * PetscRealPart(sys->block[role].scale[r] * sys->diagonal[i]));
    }
  PetscCall(VecRestoreArrayRead(sys->weights.all, &weights));
  SaddleAllreduce((PetscReal *)extremes, 2 * NEXTREMES, MPIU_REAL, MPIU_MAX, sys->comm);
  sys->traits.spread      = PetscMax(extremes[0][LARGEST] * extremes[0][LARGEST_INVERSE], extremes[1][LARGEST] * extremes[1][LARGEST_INVERSE]);
  sys->traits.indefiniteA = extremes[0][NEGATIVE] > 0 || extremes[1][NEGATIVE] > 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The search of K's graph costs several products. Most plans are made without it, since factoring K costs more than factoring A. */
static PetscErrorCode MeasureFill(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  SaddleTraits *traits = &sys->traits;

  PetscFunctionBegin;
  if (!analysis->entries) traits->fill = (SaddleFill){0};
  if (!analysis->entries || (analysis->samePattern && traits->fill.rows && !traits->fill.bound)) PetscFunctionReturn(PETSC_SUCCESS);
  if (analysis->entries != sys->K || traits->separateAp || traits->fourthOrder || traits->paired)
    PetscFunctionReturn(SaddleEstimateFill(analysis->entries, &traits->fill));
  traits->fill = SaddleBoundFill(&traits->primal, traits->rows);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the middle of an assembly K has no graph to search, and the bound stays. */
PetscErrorCode SaddleSystemMeasureFill(SaddleSystem *sys)
{
  PetscBool assembled;

  PetscFunctionBegin;
  if (!sys->traits.fill.bound) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleMatIsAssembled(sys->K, &assembled));
  if (assembled) PetscCall(SaddleEstimateFill(sys->K, &sys->traits.fill));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The back end's analysis serves the factorization too, so it is made for the matrix that will be factored. */
PetscErrorCode SaddleSystemMeasureFactors(SaddleSystem *sys)
{
  SaddleTraits *traits   = &sys->traits;
  const bool    frontal  = traits->assembledB && SaddleSuitsFrontal(&traits->fill, &traits->machine);
  PetscBool     complete = PETSC_FALSE;
  MatInfo       B        = {0};
  Mat           aij      = NULL;

  PetscFunctionBegin;
  PetscCall(SaddleSystemMeasureFill(sys));
  if (!frontal) PetscCall(SaddleAssemble(sys->K, &aij, &complete));
  if (!complete) {
    PetscCall(MatDestroy(&aij));
    PetscCall(SaddleSystemAssemble(sys, traits->assembledA ? sys->A : sys->Ap, &aij));
  }
  PetscCall((frontal ? SaddleGetBackend()->measureFronts : SaddleMeasureFactors)(aij, &traits->fill));
  if (frontal) PetscCall(SaddleMatTakeAnalysis(sys->normal, aij));
  PetscCall(MatDestroy(&aij));
  if (traits->assembledB) PetscCall(MatGetInfo(sys->B, MAT_GLOBAL_SUM, &B));
  if (B.nz_used * traits->rows < traits->entries * traits->constraints)
    traits->fill.delays = traits->constraints / PetscMax(traits->rows - traits->constraints, traits->constraints);
  PetscCall(PetscInfo(sys->K, "Factoring K takes %g flops and %g entries\n", traits->fill.greedyFlops, traits->fill.greedyEntries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureSupplied(SaddleSystem *sys)
{
  const SaddleBlockTraits *own;

  PetscFunctionBegin;
  if (sys->Sp) PetscCall(SaddleMatGetTraits(sys->Sp, PETSC_FALSE, &own));
  sys->traits.supplied = !sys->Sp ? SADDLE_SUPPLIED_NOTHING : SaddleIsMassMatrix(own->massRatio) ? SADDLE_SUPPLIED_MASS : SADDLE_SUPPLIED_SCHUR;
  if (sys->G) PetscCall(SaddleMatGetTraits(sys->G, PETSC_FALSE, &own));
  sys->traits.diagonalG = sys->G && own->entries == own->rows;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each search is made only where the cheap traits leave its structure possible. */
static PetscErrorCode FindStructure(SaddleSystem *sys)
{
  SaddleTraits    *traits = &sys->traits;
  SaddleStructure *found  = &sys->structure;
  const bool       mass   = SaddleSweepsPay(traits->primal.massRatio);
  const bool       couples =
      traits->zeroC && SaddleIsSymmetric(traits) && !traits->nprimal && !traits->primal.alike; /* as curl-curl and grad-div do the directions */
  const SaddleBlockTraits *C = NULL;
  PetscBool                dense;
  PetscInt                 omitted;

  PetscFunctionBegin;
  PetscCall(SaddleMatMaskDenseRows(sys->Bt, sys->block[SADDLE_PRIMAL].layout, &dense));
  PetscCall(SaddleMatMaskProduct((SaddleFactors){sys->B, sys->Bt, .w = sys->block[SADDLE_PRIMAL].layout}, SADDLE_SCHUR_GROWTH,
                                 SaddleSpareEntries(&traits->machine), &omitted));
  traits->denseColumns = omitted > 0;
  if (!traits->zeroC) PetscCall(SaddleMatGetTraits(sys->C, PETSC_FALSE, &C));
  traits->stabilised = C && !SaddleSweepsPay(C->massRatio);
  PetscCall(SaddleFindSubsystems(sys));
  if (!traits->assembledA || traits->separateAp) PetscFunctionReturn(PETSC_SUCCESS);
  if (traits->zeroC && traits->related && !mass && SaddleSpringsMayPay(traits->constrained))
    PetscCall(SaddleFindDependents(sys, &found->dependents, &traits->reducedGrowth));
  if (dense) PetscFunctionReturn(PETSC_SUCCESS);
  if (couples) PetscCall(SaddleFindGradient(sys->A, sys->B, &found->gradients, &traits->incidence));
  if (found->gradients) PetscFunctionReturn(PETSC_SUCCESS);
  if (traits->related && traits->symmetricC) PetscCall(SaddleFindCells(sys, &found->cells));
  if (traits->related && traits->zeroC && !mass && traits->primal.directions > 1 && traits->primal.directions <= SADDLE_MAX_DIRECTIONS)
    PetscCall(SaddleFindWalls(sys, &found->walls));
  if (couples) PetscCall(SaddleFindAugmented(sys, &found->augmented, &traits->unaugmented));
  for (int f = 0; f < PetscMax(traits->nprimal, 1) && mass && !traits->stabilised && !found->fourthOrder.pairing; f++)
    PetscCall(SaddleFindPairing(sys, f, &found->fourthOrder.pairing, &found->fourthOrder.laplacian));
  if (C && SaddleIsSymmetric(traits) && mass != traits->stabilised && !found->fourthOrder.pairing) PetscCall(SaddleFindPartners(sys, &found->paired));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleResetStructure(SaddleStructure *structure)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&structure->augmented));
  PetscCall(VecDestroy(&structure->walls));
  PetscCall(MatDestroy(&structure->cells));
  PetscCall(MatDestroy(&structure->gradients));
  PetscCall(MatDestroy(&structure->paired));
  PetscCall(MatDestroy(&structure->dependents));
  PetscCall(MatDestroy(&structure->fourthOrder.pairing));
  PetscCall(MatDestroy(&structure->fourthOrder.laplacian));
  PetscCall(PetscFree(structure->subsystems.of));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindTraits(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  SaddleTraits *traits = &sys->traits;

  PetscFunctionBegin;
  traits->constraints   = (double)sys->block[SADDLE_CONSTRAINT].N;
  traits->severalFields = sys->nfields > 2;
  PetscCall(MeasurePrimal(sys));
  PetscCall(MeasureSchurMassRatio(sys));
  PetscCall(MeasureSupplied(sys));
  PetscCall(MeasureDiagonals(sys));
  PetscCall(SaddleResetStructure(&sys->structure));
  traits->denseColumns = traits->stabilised = false;
  traits->subsystems                        = 0;
  if (traits->assembledB && traits->constraints > 0) PetscCall(FindStructure(sys));
  traits->augmented   = sys->structure.augmented != NULL;
  traits->gradients   = sys->structure.gradients != NULL;
  traits->cells       = sys->structure.cells != NULL;
  traits->walls       = sys->structure.walls != NULL;
  traits->dependents  = sys->structure.dependents != NULL;
  traits->paired      = sys->structure.paired != NULL;
  traits->fourthOrder = sys->structure.fourthOrder.pairing != NULL;
  PetscCall(MeasureFill(sys, analysis));
  PetscCall(PetscInfo(sys->K, "Traits: %g entries; A has mass ratio %g and convection %g; factoring K takes %s %g flops and %g entries, and A %g flops\n",
                      traits->entries, traits->primal.massRatio, traits->primal.convection, traits->fill.bound ? "at least" : "about", traits->fill.flops,
                      traits->fill.entries, traits->primal.fill.flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}
