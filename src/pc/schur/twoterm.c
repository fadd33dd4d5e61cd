/*
  PCTWOTERM approximates the inverse of S = B A^-1 B^H + C from the blocks alone:

      N^-1 = c diag(B D^-1 B^H + C)^-1 + (B W B^H + C)^-1,    D = diag(A),    W = diag(max(|A^-1 1|, D^-1 1)).

  The first term acts as a viscosity-scaled mass matrix, and is replaced by a supplied or a fitted one (mass.c). A^-1 1 is the local permeability, so the
  sum is an algebraic form of the preconditioner of Cahouet and Chabard (Int. J. Numer. Methods Fluids 8, 1988).
  A nonsymmetric A adds to the second term; see convection.c.
*/
#include "pc/laplacian.h"
#include "pc/schur/schur.h"

typedef struct {
  PetscReal weight, convectionWeight;
  PetscBool second, weightSet;

  Vec              first; /* the first term, or the scaling on both sides of the mass matrix's inverse */
  Vec              springs, work[2];
  PetscBool        hasMass, negative;
  SaddleInner      mass, laplace;
  Mat              laplacian, surrogate; /* the latter stands in for a mass matrix */
  SaddleConvection convection;

  /* Long columns of B would fill B W B^H. A few enter as rank-one updates, N^-1 -= z z^H, and many by their diagonal. */
  PetscInt ndense;
  Vec      z[SADDLE_MOST_DENSE_COLUMNS];

  SaddleSchurBlocks own; /* inside PCFIELDSPLIT */
} PC_TwoTerm;

static PC_TwoTerm *TwoTerm(PC pc)
{
  const char *type = ((PetscObject)pc)->type_name;

  return type && !strcmp(type, PCTWOTERM) ? (PC_TwoTerm *)pc->data : NULL;
}

// clang-format off
SADDLE_DEFINE_GETTER(PCTwoTermGetWeight, PC, PetscReal, TwoTerm, weight)
SADDLE_DEFINE_ACCESSORS(PCTwoTermSetSecondTerm, PCTwoTermGetSecondTerm, PC, PetscBool, TwoTerm, second, PETSC_TRUE, "true or false", SaddlePCOutdate)
SADDLE_DEFINE_ACCESSORS(PCTwoTermSetConvectionWeight, PCTwoTermGetConvectionWeight, PC, PetscReal, TwoTerm, convectionWeight, value >= 0 && value < PETSC_MAX_REAL, "0 or more", SaddlePCOutdate)
// clang-format on

PetscErrorCode PCTwoTermSetWeight(PC pc, PetscReal weight)
{
  PC_TwoTerm *tt;

  PetscFunctionBegin;
  PetscValidHeader(pc, 1);
  SaddleCheckRange(pc, weight > 0 && weight < PETSC_MAX_REAL, weight, "positive");
  tt = TwoTerm(pc);
  if (!tt || (tt->weightSet && tt->weight == weight)) PetscFunctionReturn(PETSC_SUCCESS);
  tt->weight    = weight;
  tt->weightSet = PETSC_TRUE;
  PetscCall(SaddlePCOutdate(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool SaddleTwoTermIsConvective(PC pc)
{
  return (PetscBool)(TwoTerm(pc) && TwoTerm(pc)->convection.weights);
}

static PetscErrorCode AddSecondTerm(PC_TwoTerm *tt, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(b, tt->work[0]));
  PetscCall(SaddleInnerSolve(&tt->laplace, transpose, 0, tt->work[0], tt->work[1]));
  if (!tt->convection.transports) PetscCall(VecAXPY(x, 1, tt->work[1]));
  if (!tt->convection.weights) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleConvectionMult(&tt->convection, transpose, tt->work[1]));
  PetscCall(SaddleInnerSolve(&tt->laplace, transpose, 0, tt->work[1], tt->work[0]));
  PetscCall(VecAXPY(x, tt->convectionWeight, tt->work[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PC_TwoTerm *tt = (PC_TwoTerm *)pc->data;
  PetscScalar dots[SADDLE_MOST_DENSE_COLUMNS];

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(tt->hasMass ? tt->work[0] : x, tt->first, b));
  if (tt->hasMass) {
    PetscCall(SaddleInnerSolve(&tt->mass, transpose, 0, tt->work[0], x));
    PetscCall(VecPointwiseMult(x, x, tt->first));
  }
  if (tt->second) PetscCall(AddSecondTerm(tt, transpose, b, x));
  if (tt->springs) {
    PetscCall(VecPointwiseMult(tt->work[0], tt->springs, b));
    PetscCall(VecAXPY(x, 1, tt->work[0]));
  }
  if (!tt->ndense) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < tt->ndense && transpose; j++) PetscCall(VecConjugate(tt->z[j]));
  PetscCall(VecMDot(b, tt->ndense, tt->z, dots));
  for (PetscInt j = 0; j < tt->ndense; j++) dots[j] = -dots[j];
  PetscCall(VecMAXPY(x, tt->ndense, dots, tt->z));
  for (PetscInt j = 0; j < tt->ndense && transpose; j++) PetscCall(VecConjugate(tt->z[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Inside PCFIELDSPLIT the result gets the sign of the application's Schur complement. */
static PetscErrorCode ApplySigned(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const PC_TwoTerm *tt = (PC_TwoTerm *)pc->data;

  PetscFunctionBegin;
  PetscCall(Apply(pc, transpose, b, x));
  if (tt->negative) PetscCall(VecScale(x, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(TwoTerm, ApplySigned)

/* Where the mass matrix lacks the viscosity, or the flow is not viscous at all, it is scaled to the size of the algebraic term. */
static PetscErrorCode ScaleMass(PC pc, const SaddleSchurBlocks *blocks)
{
  PC_TwoTerm *tt = (PC_TwoTerm *)pc->data;

  const PetscScalar *mass;
  PetscScalar       *first;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(MatGetDiagonal(blocks->mass, tt->work[0]));
  PetscCall(VecGetLocalSize(tt->first, &n));
  PetscCall(VecGetArrayRead(tt->work[0], &mass));
  PetscCall(VecGetArray(tt->first, &first));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal share = PetscAbsScalar(first[i]) / PetscMax(PetscAbsScalar(mass[i]), PETSC_MACHINE_EPSILON * PetscAbsScalar(first[i]));

    first[i] = SaddleMassIsInUnits(share) ? 1 : PetscSqrtReal(tt->weight / share);
  }
  PetscCall(VecRestoreArray(tt->first, &first));
  PetscCall(VecRestoreArrayRead(tt->work[0], &mass));

  PetscFunctionReturn(PETSC_SUCCESS);
}

/* tt->first comes with the diagonal of B D^-1 B^H + C, and tt->surrogate with |B| D^-1 |B|^H if one is to be fitted. */
static PetscErrorCode SetUpFirstTerm(PC pc, const SaddleSchurBlocks *blocks)
{
  PC_TwoTerm *tt = (PC_TwoTerm *)pc->data;

  PetscFunctionBegin;
  if (blocks->mass) PetscCall(ScaleMass(pc, blocks));
  else if (tt->surrogate) PetscCall(SaddleFitMassMatrix(pc->mat, tt->first, tt->weight, &tt->surrogate));
  tt->hasMass = (PetscBool)(blocks->mass || tt->surrogate);
  if (!tt->hasMass) {
    PetscCall(VecReciprocal(tt->first));
    PetscFunctionReturn(VecScale(tt->first, tt->weight));
  }
  PetscCall(SaddleInnerInit(&tt->mass, pc, NULL, "twoterm_mass_"));
  PetscCall(SaddleInnerSetUp(&tt->mass, &(SaddleInnerProblem){.matrix = blocks->mass ? blocks->mass : tt->surrogate, .need.machine = blocks->need.machine}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sherman and Morrison's formula, for one masked column after the other. */
static PetscErrorCode AddDenseColumns(PC pc, const SaddleSchurBlocks *blocks, Vec mask, Vec weights)
{
  PC_TwoTerm *tt = (PC_TwoTerm *)pc->data;
  Vec         unit, column;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(blocks->B, &unit, &column));
  while (tt->ndense < SADDLE_MOST_DENSE_COLUMNS) {
    PetscInt    j, first, last;
    PetscReal   least;
    PetscScalar weight, form;
    Vec         z;

    PetscCall(VecMin(mask, &j, &least));
    if (least > 0) break;
    PetscCall(VecGetOwnershipRange(unit, &first, &last));
    PetscCall(VecZeroEntries(unit));
    if (j >= first && j < last) PetscCall(VecSetValue(unit, j, 1, INSERT_VALUES));
    PetscCall(VecAssemblyBegin(unit));
    PetscCall(VecAssemblyEnd(unit));
    PetscCall(VecAXPY(mask, 1, unit));
    PetscCall(VecDot(weights, unit, &weight));
    PetscCall(MatMult(blocks->B, unit, column));
    PetscCall(VecDuplicate(column, &z));
    PetscCall(Apply(pc, PETSC_FALSE, column, z));
    PetscCall(VecDot(z, column, &form));
    /* The margin keeps N^-1 positive where the update cancels it along this column. */
    PetscCall(VecScale(z, 1 / PetscSqrtReal(1 / PetscAbsScalar(weight) + (1 + SADDLE_CANCELLED) * PetscAbsScalar(form))));
    tt->z[tt->ndense++] = z;
  }
  PetscCall(VecDestroy(&unit));
  PetscCall(VecDestroy(&column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpFromBlocks(PC pc, const SaddleSchurBlocks *blocks)
{
  PC_TwoTerm        *tt      = (PC_TwoTerm *)pc->data;
  SaddleInnerProblem problem = {.pins = blocks->pins, .need = blocks->need};
  Vec                mask, weights, masked, permeability;
  Mat                lumped = NULL;
  PetscInt           m, omitted = 0;
  const bool         suspect = !blocks->node || blocks->node->sys->traits.denseColumns; /* of long columns */
  bool               few, fitted;

  PetscFunctionBegin;
  if (!tt->first) {
    PetscCall(MatCreateVecs(blocks->B, NULL, &tt->first));
    for (int i = 0; i < 2; i++) PetscCall(VecDuplicate(tt->first, &tt->work[i]));
  }
  PetscCall(VecGetSize(tt->first, &m));
  PetscCall(SaddleVecKeep(&tt->springs, blocks->springs));
  PetscCall(MatCreateVecs(blocks->B, &mask, NULL));
  PetscCall(VecDuplicate(mask, &weights));
  PetscCall(VecDuplicate(mask, &masked));
  PetscCall(VecDuplicate(mask, &permeability));
  PetscCall(VecSet(mask, 1));
  if (suspect) PetscCall(SaddleMatMaskDenseRows(blocks->Bt, mask, NULL));
  if (suspect)
    PetscCall(
        SaddleMatMaskProduct((SaddleFactors){blocks->B, blocks->Bt, .w = mask}, SADDLE_SCHUR_GROWTH, SaddleSpareEntries(&blocks->need.machine), &omitted));
  few    = omitted <= SaddleMostUpdates(&blocks->need.machine, (double)m);
  fitted = few && !blocks->mass && !tt->weightSet; /* whoever sets the weight means the diagonal */
  PetscCall(VecCopy(blocks->diagonal, weights));
  PetscCall(VecReciprocal(weights));
  PetscCall(VecPointwiseMult(masked, mask, weights));
  PetscCall(SaddleSchurDiagonal(blocks->B, few ? masked : weights, blocks->C, tt->first));
  if (blocks->response) PetscCall(VecPointwiseMaxAbs(weights, weights, blocks->response));
  PetscCall(VecPointwiseMult(permeability, mask, weights));
  if (!few) PetscCall(SaddleLaplacianLump((SaddleFactors){blocks->B, blocks->Bt, blocks->C, weights, NULL}, mask, omitted, &lumped));
  if (!fitted) PetscCall(MatDestroy(&tt->surrogate));
  if (fitted || tt->second)
    PetscCall(SaddleMatProduct((SaddleFactors){blocks->B, blocks->Bt, few ? blocks->C : lumped, permeability, masked}, &tt->laplacian,
                               fitted ? &tt->surrogate : NULL));
  PetscCall(SetUpFirstTerm(pc, blocks));
  if (tt->second) {
    problem.matrix = tt->laplacian;
    problem.shift  = omitted ? SADDLE_DENSE_SHIFT / (PetscReal)m : 0; /* a dense column may be all that held the constant */
    PetscCall(SaddleInnerInit(&tt->laplace, pc, NULL, "twoterm_"));
    PetscCall(SaddleInnerSetUp(&tt->laplace, &problem));
  }
  while (tt->ndense) PetscCall(VecDestroy(&tt->z[--tt->ndense]));
  PetscCall(SaddleConvectionReset(&tt->convection));
  PetscCall(SaddlePCClearFailure(pc));
  if ((tt->second && SaddleInnerHasFailed(&tt->laplace)) || (tt->hasMass && SaddleInnerHasFailed(&tt->mass))) PetscCall(SaddlePCSetFailure(pc, PC_SUBPC_ERROR));
  else if (omitted && few) PetscCall(AddDenseColumns(pc, blocks, mask, weights));
  else if (!omitted && tt->second && tt->convectionWeight > 0) PetscCall(SaddleConvectionSetUp(&tt->convection, blocks, weights));
  PetscCall(MatDestroy(&lumped));
  PetscCall(VecDestroy(&mask));
  PetscCall(VecDestroy(&weights));
  PetscCall(VecDestroy(&masked));
  PetscCall(VecDestroy(&permeability));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_TwoTerm(PC pc)
{
  PC_TwoTerm        *tt     = (PC_TwoTerm *)pc->data;
  SaddleSchurBlocks *blocks = SaddleQueryPointer((PetscObject)pc->mat, SADDLE_SCHUR_BLOCKS);
  PetscBool          assembled;

  PetscFunctionBegin;
  if (!blocks) PetscCall(SaddleSchurBlocksFromMatrix(pc, &tt->own, &tt->negative));
  if (!blocks) blocks = &tt->own;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)blocks->B, &assembled, MATSEQAIJ, MATMPIAIJ, ""));
  SaddleRefuseUnless(assembled, SaddleComm(pc), PETSC_ERR_SUP,
                     "PCTWOTERM needs the entries of the off-diagonal blocks; assemble them, or choose another PC for this split");
  PetscCall(SetUpFromBlocks(pc, blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetFromOptions_TwoTerm(PC pc, SaddleOptionItems PetscOptionsObject)
{
  const PC_TwoTerm *tt = (PC_TwoTerm *)pc->data;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Twoterm options");
  SaddleOption(Real, pc, "pc_twoterm_", "weight", "Weight of the diagonal term", PCTwoTermSetWeight, tt->weight);
  SaddleOption(Bool, pc, "pc_twoterm_", "second_term", "Add the term with B W B^H + C", PCTwoTermSetSecondTerm, tt->second);
  SaddleOption(Real, pc, "pc_twoterm_", "convection_weight", "Weight of the skew part of A in the second term", PCTwoTermSetConvectionWeight,
               tt->convectionWeight);
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

const SaddleInner *SaddleTwoTermMassSolver(PC pc)
{
  return TwoTerm(pc) && TwoTerm(pc)->hasMass ? &TwoTerm(pc)->mass : NULL;
}

const SaddleInner *SaddleTwoTermSecondSolver(PC pc)
{
  return TwoTerm(pc) && TwoTerm(pc)->second ? &TwoTerm(pc)->laplace : NULL;
}

Vec SaddleTwoTermScaling(PC pc)
{
  const PC_TwoTerm *tt = TwoTerm(pc);

  return tt && !tt->convection.weights && !tt->springs && !tt->ndense && !tt->negative ? tt->first : NULL;
}

static PetscErrorCode PCView_TwoTerm(PC pc, PetscViewer viewer)
{
  const PC_TwoTerm *tt = (PC_TwoTerm *)pc->data;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  PetscCall(PetscViewerASCIIPrintf(viewer, "first term: %s, weight %g\n",
                                   tt->surrogate ? "a mass matrix fitted to the blocks"
                                   : tt->hasMass ? "the application's mass matrix"
                                                 : "diagonal",
                                   (double)tt->weight));
  if (tt->hasMass) PetscCall(SaddleInnerView(&tt->mass, "solver for the mass matrix", viewer));
  PetscCall(PetscViewerASCIIPrintf(viewer, "second term: %s\n", tt->second ? "B W B^H + C" : "off"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "convection weight %g%s\n", (double)tt->convectionWeight, tt->convection.weights ? "" : ", not in use"));
  if (tt->second) PetscCall(SaddleInnerView(&tt->laplace, "solver for the second term", viewer));
  if (tt->ndense) PetscCall(PetscViewerASCIIPrintf(viewer, "dense columns of B, as rank-one updates: %" PetscInt_FMT "\n", tt->ndense));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_TwoTerm(PC pc)
{
  PC_TwoTerm *tt = (PC_TwoTerm *)pc->data;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&tt->first));
  PetscCall(VecDestroy(&tt->springs));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&tt->work[i]));
  while (tt->ndense) PetscCall(VecDestroy(&tt->z[--tt->ndense]));
  PetscCall(SaddleInnerDestroy(&tt->mass));
  PetscCall(SaddleInnerDestroy(&tt->laplace));
  PetscCall(MatDestroy(&tt->laplacian));
  PetscCall(MatDestroy(&tt->surrogate));
  PetscCall(SaddleConvectionReset(&tt->convection));
  PetscCall(SaddleSchurBlocksDestroy(&tt->own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_TwoTerm(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_TwoTerm,
                                    .apply          = PCApply_TwoTerm,
                                    .applytranspose = PCApplyTranspose_TwoTerm,
                                    .setfromoptions = PCSetFromOptions_TwoTerm,
                                    .view           = PCView_TwoTerm,
                                    .reset          = PCReset_TwoTerm};

  PetscFunctionBegin;
  PetscCall(SaddlePCInitialize(pc, &ops, sizeof(PC_TwoTerm)));
  *(PC_TwoTerm *)pc->data = (PC_TwoTerm){.weight = SADDLE_TWOTERM_WEIGHT, .convectionWeight = SADDLE_CONVECTION_WEIGHT, .second = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}
