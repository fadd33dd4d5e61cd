/*
  The projections and inner products of pbcgstab and ptfqmr.

  Orban, Projected Krylov methods for unsymmetric augmented systems, Cahiers du GERAD G-2008-46.

  The paper measures through a second projector, with G = I. Here the measure is r^H P^-1 r, which needs no second factorization.
  An inexact projection gives neither feasible iterates nor an inner product; then the methods run on the whole system, with P as a
  right preconditioner and a diagonally weighted norm, and one accurate projection at the end.
*/
#include "ksp/projected.h"

const char SaddleProjectedCitation[] = "@techreport{Orban2008,\n"
                                       "  author      = {Orban, Dominique},\n"
                                       "  title       = {Projected {K}rylov methods for unsymmetric augmented systems},\n"
                                       "  institution = {GERAD},\n"
                                       "  number      = {G-2008-46},\n"
                                       "  year        = {2008}\n"
                                       "}\n";
PetscBool  SaddleProjectedCited;

static SaddleProjected *Projected(KSP ksp)
{
  return SaddleMethodData(ksp, SADDLE_METHOD_PBCGSTAB, SADDLE_METHOD_PTFQMR);
}

// clang-format off
SADDLE_DEFINE_ACCESSORS(KSPProjectedSetResidualUpdate, KSPProjectedGetResidualUpdate, KSP, PetscBool, Projected, update, PETSC_TRUE, "true or false", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPProjectedSetRecoverMultiplier, KSPProjectedGetRecoverMultiplier, KSP, PetscBool, Projected, recover, PETSC_TRUE, "true or false", SaddleNoEffect)
// clang-format on

PetscErrorCode SaddleProjectedGetWork(SaddleDriver *d, PetscInt n, SaddlePair *const pairs[], PetscInt nsingle, SaddleVec *const single[])
{
  SaddleVec *all[SADDLE_MAX_WORK];
  PetscInt   count = 0;

  PetscFunctionBegin;
  all[count++] = &SaddleProjectedOf(d)->weighted;
  for (PetscInt i = 0; i < n; i++) {
    all[count++] = &pairs[i]->r;
    all[count++] = &pairs[i]->z;
  }
  for (PetscInt i = 0; i < nsingle; i++) all[count++] = single[i];
  PetscCall(SaddleGetWorkPairs(d, count, all));
  /* Blocks that are taken for 0 must be, and a failed correction may have left NaN in any. */
  for (PetscInt i = 0; i < count; i++) PetscCall(SaddleVecZero(*all[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Projects v.r. The residual update then takes the multiplier h out of it: without that, r keeps a large part Bt h while z goes to 0,
  and z is lost to cancellation. -h is left in v.z.p.
*/
static PetscErrorCode ProjectAndUpdate(SaddleDriver *d, SaddlePair v)
{
  const SaddleProjected *projected = SaddleProjectedOf(d);

  PetscFunctionBegin;
  PetscCall(SaddlePrecondition(d, v.r, v.z));
  if (!projected->updating) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScale(v.z.p, -1));
  PetscCall(SaddleMultBt(d->sys, v.z.p, PETSC_TRUE, v.r.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedApply(SaddleDriver *d, SaddleVec direction, SaddlePair v)
{
  const SaddleProjected *projected = SaddleProjectedOf(d);
  const SaddleSystem    *sys       = d->sys;

  PetscFunctionBegin;
  PetscCall(projected->facts.quality ? SaddleMultA(sys, direction.u, v.r.u) : SaddleMult(sys, direction, v.r));
  if (projected->facts.quality && !projected->updating) PetscCall(SaddleMultBt(sys, direction.p, PETSC_TRUE, v.r.u));
  PetscCall(ProjectAndUpdate(d, v));
  if (projected->updating) PetscCall(VecCopy(v.z.p, direction.p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CombineBlocks(int nblocks, SaddleVec y, PetscInt n, const PetscScalar a[], const SaddleVec x[])
{
  Vec terms[SADDLE_MAX_TERMS] = {NULL};

  if (nblocks == 2) return SaddleVecCombine(y, n, a, x);
  for (PetscInt t = 0; t < n; t++) terms[t] = x[t].u;
  return SaddleCombine(y.u, n, a, terms);
}

PetscErrorCode SaddleDirectionCombine(SaddleDriver *d, SaddleVec y, PetscInt n, const PetscScalar a[], const SaddleVec x[])
{
  return CombineBlocks(SaddleProjectedOf(d)->updating ? 1 : 2, y, n, a, x);
}

PetscErrorCode SaddlePairCombine(SaddleDriver *d, SaddlePair y, PetscInt n, const PetscScalar a[], const SaddlePair x[])
{
  SaddleVec r[SADDLE_MAX_TERMS], z[SADDLE_MAX_TERMS];

  PetscFunctionBegin;
  for (PetscInt t = 0; t < n; t++) {
    r[t] = x[t].r;
    z[t] = x[t].z;
  }
  PetscCall(CombineBlocks(SaddleProjectedOf(d)->facts.quality ? 1 : 2, y.r, n, a, r));
  PetscCall(SaddleDirectionCombine(d, y.z, n, a, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleShadowDot(SaddleDriver *d, SaddleVec shadow, SaddlePair x, PetscScalar *dot)
{
  PetscScalar dots[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleLocalDots(SaddleProjectedOf(d)->facts.quality ? 1 : 2, shadow.block, x.r.block, dots));
  *dot = dots[0] + dots[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vector whose plain product with a residual is x's inner product with it. */
static PetscErrorCode Dual(SaddleDriver *d, SaddlePair x, SaddleVec *dual)
{
  const SaddleProjected *projected = SaddleProjectedOf(d);

  PetscFunctionBegin;
  *dual = (projected->facts.quality == SADDLE_PROJECTION_INNER_PRODUCT) ? x.z : projected->weighted;
  for (int role = 0; role < (projected->facts.quality ? 1 : 2) && projected->facts.quality != SADDLE_PROJECTION_INNER_PRODUCT; role++)
    PetscCall(VecPointwiseMult(dual->block[role], d->sys->weights.block[role], x.r.block[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePairDots(SaddleDriver *d, SaddlePair x, PetscInt n, const SaddlePair others[], PetscScalar dots[])
{
  SaddleVec dual;

  PetscFunctionBegin;
  PetscCall(Dual(d, x, &dual));
  for (PetscInt i = 0; i < n; i++) PetscCall(SaddleShadowDot(d, dual, others[i], &dots[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the solution is y plus the multiplier in the projection of its residual. */
static PetscBool Recovers(const SaddleDriver *d)
{
  const SaddleProjected *projected = SaddleProjectedOf(d);

  return (PetscBool)(projected->recover && projected->facts.quality && d->sys->traits.zeroC && !projected->updating);
}

PetscErrorCode SaddleResidualSquares(SaddleDriver *d, SaddlePair residual, PetscScalar squares[2])
{
  const SaddleProjected *projected = SaddleProjectedOf(d);
  const SaddleSystem    *sys       = d->sys;
  SaddleVec              r         = residual.r;

  PetscFunctionBegin;
  if (Recovers(d)) {
    r.u = projected->weighted.u;
    PetscCall(SaddleMultBt(sys, residual.z.p, PETSC_FALSE, r.u));
    PetscCall(VecAYPX(r.u, -1, residual.r.u));
  }
  squares[0] = squares[1] = 0;
  for (int role = 0; role < (projected->facts.quality ? 1 : 2); role++) PetscCall(SaddleSystemAddSquares(sys, role, r.block[role], squares));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedComplete(SaddleDriver *d, SaddleVec y)
{
  return Recovers(d) ? VecAXPY(y.p, 1, SaddleProjectedOf(d)->current.z.p) : PETSC_SUCCESS;
}

void SaddleProjectedBreakDown(SaddleDriver *d)
{
  SaddleProjectedOf(d)->brokeDown = PETSC_TRUE;
  SaddleEndCorrection(d, SADDLE_END_DONE);
}

/* The same shadow vector would meet the same breakdown, or nearly one, and be as fruitless. `square` is this rank's share of its squared natural norm. */
static PetscErrorCode Perturb(SaddleDriver *d, PetscScalar square, Vec shadow)
{
  Vec noise = SaddleProjectedOf(d)->weighted.u, root;

  PetscFunctionBegin;
  PetscCall(SaddleGetScratch(d, SADDLE_PRIMAL, &root));
  SaddleAllreduce(&square, 1, MPIU_SCALAR, MPIU_SUM, d->sys->comm);
  PetscCall(SaddleVecSetNoise(noise, d->solve.restarts));
  PetscCall(VecNormalize(noise, NULL));
  PetscCall(VecCopy(d->sys->weights.u, root));
  PetscCall(VecSqrtAbs(root));
  PetscCall(VecPointwiseMult(noise, noise, root));
  PetscCall(VecAXPY(shadow, PetscSqrtReal(PetscAbsScalar(square)) / 2, noise));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedStart(SaddleDriver *d, SaddleVec rhs, SaddleVec y, SaddlePair residual, SaddleVec shadow, PetscScalar *rho)
{
  SaddleProjected *projected = SaddleProjectedOf(d);
  SaddleVec        dual;
  PetscScalar      sums[4];
  PetscReal        infeasibility = 0;

  PetscFunctionBegin;
  projected->facts = (SaddleProjectionFacts){0};
  if (d->spc->plan.root.kind == SADDLE_NODE_CONSTRAINT) PetscCall(PCSaddleProjectGetFacts(d->spc->root, &projected->facts));
  projected->updating        = (PetscBool)(projected->facts.quality && projected->update && d->sys->traits.zeroC);
  projected->current         = residual;
  d->correction.limits.drift = SaddleProjectedDrift(projected->facts.quality, projected->facts.iterated);
  PetscCall(SaddleVecCopy(rhs, residual.r));
  if (projected->facts.quality) PetscCall(VecNorm(rhs.p, NORM_2, &infeasibility));
  if (infeasibility > 0) {
    PetscCall(VecCopy(rhs.p, shadow.p)); /* shadow.u is still 0 */
    PetscCall(SaddlePrecondition(d, shadow, y));
    PetscCall(SaddleMultA(d->sys, y.u, shadow.u));
    PetscCall(SaddleMultBt(d->sys, y.p, PETSC_TRUE, shadow.u));
    PetscCall(VecAXPY(residual.r.u, -1, shadow.u));
    PetscCall(VecZeroEntries(residual.r.p));
  }
  /* The first multiplier is the large one, and its round-off would stay in z for good; so the updated residual is projected again. */
  for (int pass = 0; pass < (projected->updating ? 2 : 1); pass++) {
    PetscCall(ProjectAndUpdate(d, residual));
    if (projected->updating) PetscCall(VecAXPY(y.p, -1, residual.z.p));
  }
  PetscCall(Dual(d, residual, &dual));
  PetscCall(SaddleVecCopy(dual, shadow));
  PetscCall(SaddleShadowDot(d, shadow, residual, &sums[0]));
  if (d->solve.restarts && (projected->brokeDown || d->solve.record.fruitless)) PetscCall(Perturb(d, sums[0], shadow.u));
  projected->brokeDown = PETSC_FALSE;
  PetscCall(SaddleResidualSquares(d, residual, &sums[2]));
  PetscCall(SaddleShadowDot(d, shadow, residual, &sums[1]));
  SaddleAllreduce(sums, 4, MPIU_SCALAR, MPIU_SUM, SaddleComm(d->ksp));
  *rho = sums[1];
  PetscCall(SaddleStart(d, SaddleNormsOf(sums + 2), PetscSqrtReal(PetscAbsScalar(sums[0]))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedSetFromOptions(SaddleDriver *d, const char stem[], SaddleOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  SaddleOption(Bool, d->ksp, stem, "residual_update", "Take each projection's multiplier out of the residual", KSPProjectedSetResidualUpdate,
               SaddleProjectedOf(d)->update);
  SaddleOption(Bool, d->ksp, stem, "recover_multiplier", "Complete p by the residual's least-squares multiplier", KSPProjectedSetRecoverMultiplier,
               SaddleProjectedOf(d)->recover);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedView(SaddleDriver *d, PetscViewer viewer)
{
  const SaddleProjected *projected = SaddleProjectedOf(d);

  return PetscViewerASCIIPrintf(viewer, "residual update %s, recover multiplier %s\n", projected->update ? "true" : "false",
                                projected->recover ? "true" : "false");
}

static PetscErrorCode FindLaplacian(SaddleDriver *d, const SaddleLaplacian **laplacian)
{
  SaddleProjected    *projected = SaddleProjectedOf(d);
  const SaddleSystem *sys       = &d->spc->sys;

  PetscFunctionBegin;
  *laplacian = projected->facts.laplacian;
  if (d->spc->plan.root.kind == SADDLE_NODE_CONSTRAINT) PetscFunctionReturn(PETSC_SUCCESS);

  *laplacian = &projected->spare;
  if (projected->spare.inner && projected->spareVersion == d->spc->version) PetscFunctionReturn(PETSC_SUCCESS);
  projected->spareVersion = d->spc->version;
  PetscCall(SaddleInnerInit(&projected->spareSolver, d->ksp->pc, NULL, "feasibility_"));
  PetscCall(SaddleLaplacianSetUp(&projected->spare, &projected->spareSolver, sys->B, sys->weights.u, sys->Bt, sys->C,
                                 (SaddleInnerProblem){.pins = sys->null.pins, .need.machine = sys->traits.machine}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The move adds to the first block row's residual, in proportion to what the correction has left. So the next correction aims that much lower. */
PetscErrorCode SaddleProjectedRestore(SaddleDriver *d, SaddleVec y)
{
  SaddleProjected       *projected = SaddleProjectedOf(d);
  const SaddleLaplacian *laplacian = NULL;
  PetscReal              added;

  PetscFunctionBegin;
  if (projected->facts.quality || d->correction.end == SADDLE_END_INNER_FAILED || d->spc->request.usersSchur) PetscFunctionReturn(PETSC_SUCCESS);
  if (SaddleIsAsFeasibleAsProjected(d->correction.estimate, d->solve.reference)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindLaplacian(d, &laplacian));
  if (!laplacian) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleLaplacianRestore(laplacian, d->sys, d->v.rhs.p, SADDLE_FEASIBLE * d->solve.reference.weighted, y, &added));
  if (d->correction.estimate.weighted > 0) SaddleRecordProjection(&d->solve.record, added / d->correction.estimate.weighted);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedReset(SaddleDriver *d)
{
  PetscFunctionBegin;
  PetscCall(SaddleLaplacianReset(&SaddleProjectedOf(d)->spare));
  PetscCall(SaddleInnerDestroy(&SaddleProjectedOf(d)->spareSolver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedCreate(KSP ksp, const SaddleMethod *method)
{
  SaddleProjected *projected;

  PetscFunctionBegin;
  PetscCall(PetscNew(&projected));
  projected->update = projected->recover = PETSC_TRUE;
  PetscCall(SaddleMethodCreate(ksp, method, projected));
  PetscFunctionReturn(PETSC_SUCCESS);
}
