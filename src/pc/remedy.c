/* What to do when the defaults turn out too weak. Each remedy can be used only a few times, and none touches what the user has set. */
#include "pc/blockpc.h"

#define MAX_AUGMENTATIONS 3

typedef enum {
  NONE,
  THAW,
  STRENGTHEN_INNER,
  IGNORE_PMAT,
  AUGMENT,
  FACTOR_WHOLE,
  REGULARIZE,
  FLOOR
} Remedy;

static const char *const causes[] = {"the iteration converged too slowly", "the iteration stalled", "an inner solve failed", "it was not positive definite"};

/* The solvers that the remedies act on: those for A, or the projection's one. */
static PetscInt CountSolvers(const SaddlePC *spc)
{
  PetscInt n = 1;

  while (spc->kind == SADDLE_KIND_SADDLE && spc->parts[n].role == SADDLE_PRIMAL) n++;
  return n;
}

static SaddleInner *Solver(SaddlePC *spc, PetscInt i)
{
  if (spc->kind == SADDLE_KIND_SADDLE || spc->projection.byBlocks) return &spc->parts[i].inner;
  return spc->projection.chosenRoute == PC_PROJECTION_ROUTE_AUGMENTED ? &spc->projection.augmented.inner : &spc->parts[1].inner;
}

static PetscBool CanRegularize(const SaddleInner *inner)
{
  return (PetscBool)(!inner->userPC && inner->shift < inner->problem.rescue);
}

static PetscErrorCode CanFactorWhole(SaddlePC *spc, PetscBool *can)
{
  const SaddleSystem     *sys        = &spc->sys;
  const SaddleProjection *projection = &spc->projection;

  PetscFunctionBegin;
  *can = (PetscBool)(sys->assembledB && !sys->guessedAp && spc->innerType != PC_SADDLE_INNER_MULTIGRID && !spc->parts[spc->nparts - 1].inner.userPC);
  if (spc->kind == SADDLE_KIND_SADDLE ? spc->exactSchur : projection->strengthened || projection->type || projection->route == PC_PROJECTION_ROUTE_SCHUR)
    *can = PETSC_FALSE;
  if (*can && spc->wholeAffordable < 0) {
    PetscReal flops;
    Mat       whole;

    PetscCall(SaddleAugmentedAssemble(sys->assembledA ? sys->A : sys->Ap, &(SaddleSchurBlocks){.B = sys->B, .Bt = sys->Bt, .C = sys->C}, &whole));
    PetscCall(SaddleEstimateFactorFlops(whole, &flops));
    PetscCall(SaddleFactorIsAffordable(whole, flops, can));
    PetscCall(MatDestroy(&whole));
    spc->wholeAffordable = *can;
  }
  *can = (PetscBool)(*can && spc->wholeAffordable);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Choose(SaddlePC *spc, SaddleTrouble trouble, Remedy *remedy)
{
  const SaddleSystem *sys      = &spc->sys;
  const PetscBool     saddle   = (PetscBool)(spc->kind == SADDLE_KIND_SADDLE);
  const PetscBool     outer    = (PetscBool)(trouble == SADDLE_TROUBLE_SLOW || trouble == SADDLE_TROUBLE_STUCK);
  PetscBool           stronger = PETSC_FALSE, regular = PETSC_FALSE, defaults = PETSC_TRUE, whole;

  PetscFunctionBegin;
  *remedy = spc->frozen ? THAW : NONE;
  if (spc->frozen || spc->use.splitOnly || !spc->nparts) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < CountSolvers(spc); i++) {
    if (SaddleInnerCanStrengthen(Solver(spc, i))) stronger = PETSC_TRUE;
    if (CanRegularize(Solver(spc, i))) regular = PETSC_TRUE;
    if (Solver(spc, i)->userPC) defaults = PETSC_FALSE;
  }
  PetscCall(CanFactorWhole(spc, &whole));
  if (saddle && outer && whole) *remedy = FACTOR_WHOLE;
  else if (stronger) *remedy = STRENGTHEN_INNER;
  else if (saddle && defaults && sys->assembledA && sys->Ap != sys->A && !spc->ignorePmat) *remedy = IGNORE_PMAT;
  else if (saddle && defaults && trouble == SADDLE_TROUBLE_INDEFINITE && sys->assembledB && spc->augmentations < MAX_AUGMENTATIONS) *remedy = AUGMENT;
  else if (whole && (!saddle || trouble != SADDLE_TROUBLE_INNER)) *remedy = FACTOR_WHOLE;
  else if (regular && trouble != SADDLE_TROUBLE_SLOW) *remedy = REGULARIZE;
  else if (saddle && defaults && trouble == SADDLE_TROUBLE_STUCK && !spc->floored) *remedy = FLOOR;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Remember(SaddlePC *spc, const char what[], const char cause[])
{
  return SaddleAppendNote((PetscObject)spc->pc, spc->history, sizeof(spc->history), what, cause);
}

static PetscErrorCode Act(SaddlePC *spc, Remedy remedy, const char cause[])
{
  PetscFunctionBegin;
  if (remedy == THAW) {
    spc->frozen = PETSC_FALSE;
    PetscCall(Remember(spc, "the reused solvers were replaced", cause));
  } else if (remedy == IGNORE_PMAT) {
    spc->ignorePmat = PETSC_TRUE;
    PetscCall(Remember(spc, "Pmat's primal block was replaced by Amat's", cause));
  } else if (remedy == FLOOR) {
    spc->floored = PETSC_TRUE;
    PetscCall(Remember(spc, "the smallest diagonal entries of A were replaced by larger ones", cause));
  } else if (remedy == AUGMENT) {
    spc->augmentations++;
    PetscCall(Remember(spc, "A was replaced by an augmented Lagrangian", cause));
  } else if (remedy == FACTOR_WHOLE && spc->kind == SADDLE_KIND_PROJECTION) {
    spc->projection.strengthened = PETSC_TRUE;
    PetscCall(Remember(spc, "the diagonal G was replaced by A itself", cause));
  } else if (remedy == FACTOR_WHOLE) {
    spc->exactSchur = PETSC_TRUE;
    spc->ignorePmat = (PetscBool)(spc->sys.assembledA && !spc->parts[0].inner.userPC);
    PetscCall(Remember(spc, "the Schur approximation was replaced by a factorization of the whole matrix", cause));
  }
  for (PetscInt i = 0; i < CountSolvers(spc); i++) {
    SaddleInner *inner = Solver(spc, i);

    if (remedy == STRENGTHEN_INNER && SaddleInnerCanStrengthen(inner)) PetscCall(SaddleInnerStrengthen(inner, cause));
    if (remedy == REGULARIZE ? CanRegularize(inner) : remedy == FLOOR) PetscCall(SaddleInnerRegularize(inner, cause));
    while (remedy == FACTOR_WHOLE && spc->kind == SADDLE_KIND_SADDLE && SaddleInnerCanStrengthen(inner)) PetscCall(SaddleInnerStrengthen(inner, cause));
  }
  spc->prepared = PETSC_FALSE;
  spc->version++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCRemedy(SaddlePC *spc, SaddleTrouble trouble, PetscBool act, PetscBool *possible)
{
  Remedy remedy;

  PetscFunctionBegin;
  PetscCall(Choose(spc, trouble, &remedy));
  *possible = (PetscBool)(remedy != NONE);
  if (*possible && act) PetscCall(Act(spc, remedy, causes[trouble]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
