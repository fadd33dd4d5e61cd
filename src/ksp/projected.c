/*
  The projections and inner products of pbcgstab and ptfqmr.

  Orban, Projected Krylov methods for unsymmetric augmented systems, Cahiers du GERAD G-2008-46.

  The paper measures through a second projector, with G = I. Here the measure is r^H P^-1 r, which needs no second factorization.
  An inexact projection gives neither feasible iterates nor an inner product; then the methods run on the whole system, with P as a
  right preconditioner and a diagonally weighted norm.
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
  return (SaddleProjected *)SaddleFamilyData(ksp, SADDLE_FAMILY_PROJECTED);
}

// clang-format off
SADDLE_DEFINE_ACCESSORS(KSPProjectedSetResidualUpdate, KSPProjectedGetResidualUpdate, KSP, PetscBool, Projected, update, PETSC_TRUE, "true or false", SaddleNoEffect)
SADDLE_DEFINE_ACCESSORS(KSPProjectedSetRecoverMultiplier, KSPProjectedGetRecoverMultiplier, KSP, PetscBool, Projected, recover, PETSC_TRUE, "true or false", SaddleNoEffect)
// clang-format on

PetscErrorCode SaddleProjectedGetWork(KSP ksp, PetscInt n, SaddlePair *const pairs[], PetscInt nsingle, SaddleVec *const single[])
{
  SaddleVec *all[SADDLE_MAX_WORK];
  PetscInt   count = 0;

  PetscFunctionBegin;
  all[count++] = &Projected(ksp)->weighted;
  for (PetscInt i = 0; i < n; i++) {
    all[count++] = &pairs[i]->r;
    all[count++] = &pairs[i]->z;
  }
  for (PetscInt i = 0; i < nsingle; i++) all[count++] = single[i];
  PetscCall(SaddleGetWorkPairs(ksp, count, all));
  /* Blocks that are taken for 0 must be, and a failed pass may have left NaN in any. */
  for (PetscInt i = 0; i < count; i++) PetscCall(SaddleVecZero(*all[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Project(KSP ksp, SaddleVec r, SaddleVec z)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PC_Apply, ksp->pc, 0, 0, 0));
  PetscCall(SaddleProject(SaddleMethodOf(ksp)->spc, r, z));
  PetscCall(PetscLogEventEnd(PC_Apply, ksp->pc, 0, 0, 0));
  PetscCall(SaddleWatchInner(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Projects v.r. The residual update then takes the multiplier h out of it: without that, r keeps a large part Bt h while z goes to 0,
  and z is lost to cancellation. -h is left in v.z.p.
*/
static PetscErrorCode ProjectAndUpdate(KSP ksp, SaddlePair v)
{
  const SaddleProjected *projected = Projected(ksp);

  PetscFunctionBegin;
  PetscCall(Project(ksp, (SaddleVec){{v.r.u, projected->feasible ? NULL : v.r.p}}, v.z));
  if (!projected->updating) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScale(v.z.p, -1));
  PetscCall(SaddleMultBt(SaddleSystemOf(ksp), v.z.p, PETSC_TRUE, v.r.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedApply(KSP ksp, SaddleVec d, SaddlePair v)
{
  const SaddleProjected *projected = Projected(ksp);
  const SaddleSystem    *sys       = SaddleSystemOf(ksp);

  PetscFunctionBegin;
  PetscCall(projected->feasible ? SaddleMultA(sys, d.u, v.r.u) : SaddleMult(sys, d, v.r));
  if (projected->feasible && !projected->updating) PetscCall(SaddleMultBt(sys, d.p, PETSC_TRUE, v.r.u));
  PetscCall(ProjectAndUpdate(ksp, v));
  if (projected->updating) PetscCall(VecCopy(v.z.p, d.p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CombineBlocks(int nblocks, SaddleVec y, PetscInt n, const PetscScalar a[], const SaddleVec x[])
{
  Vec terms[SADDLE_MAX_TERMS] = {NULL};

  if (nblocks == 2) return SaddleVecCombine(y, n, a, x);
  for (PetscInt t = 0; t < n; t++) terms[t] = x[t].u;
  return SaddleCombine(y.u, n, a, terms);
}

PetscErrorCode SaddleDirectionCombine(KSP ksp, SaddleVec y, PetscInt n, const PetscScalar a[], const SaddleVec x[])
{
  return CombineBlocks(Projected(ksp)->updating ? 1 : 2, y, n, a, x);
}

PetscErrorCode SaddlePairCombine(KSP ksp, SaddlePair y, PetscInt n, const PetscScalar a[], const SaddlePair x[])
{
  SaddleVec r[SADDLE_MAX_TERMS], z[SADDLE_MAX_TERMS];

  PetscFunctionBegin;
  for (PetscInt t = 0; t < n; t++) {
    r[t] = x[t].r;
    z[t] = x[t].z;
  }
  PetscCall(CombineBlocks(Projected(ksp)->feasible ? 1 : 2, y.r, n, a, r));
  PetscCall(SaddleDirectionCombine(ksp, y.z, n, a, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleShadowDot(KSP ksp, SaddleVec shadow, SaddlePair x, PetscScalar *dot)
{
  PetscScalar dots[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleLocalDots(Projected(ksp)->feasible ? 1 : 2, shadow.block, x.r.block, dots));
  *dot = dots[0] + dots[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vector whose plain product with a residual is x's inner product with it. */
static PetscErrorCode Dual(KSP ksp, SaddlePair x, SaddleVec *dual)
{
  const SaddleProjected *projected = Projected(ksp);

  PetscFunctionBegin;
  *dual = projected->throughP ? x.z : projected->weighted;
  for (int role = 0; role < (projected->feasible ? 1 : 2) && !projected->throughP; role++)
    PetscCall(VecPointwiseMult(dual->block[role], projected->weights.block[role], x.r.block[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePairDots(KSP ksp, SaddlePair x, PetscInt n, const SaddlePair others[], PetscScalar dots[])
{
  SaddleVec dual;

  PetscFunctionBegin;
  PetscCall(Dual(ksp, x, &dual));
  for (PetscInt i = 0; i < n; i++) PetscCall(SaddleShadowDot(ksp, dual, others[i], &dots[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the solution is y plus the multiplier in the projection of its residual. */
static PetscBool Recovers(const SaddleProjected *projected)
{
  return (PetscBool)(projected->recover && projected->feasible && projected->zeroC && !projected->updating);
}

PetscErrorCode SaddleEuclideanSquare(KSP ksp, SaddlePair residual, PetscScalar *square)
{
  const SaddleProjected *projected  = Projected(ksp);
  const SaddleSystem    *sys        = SaddleSystemOf(ksp);
  SaddleVec              r          = residual.r;
  PetscScalar            squares[2] = {0, 0};

  PetscFunctionBegin;
  if (Recovers(projected)) {
    r.u = projected->weighted.u;
    PetscCall(SaddleMultBt(sys, residual.z.p, PETSC_FALSE, r.u));
    PetscCall(VecAYPX(r.u, -1, residual.r.u));
  }
  if (!projected->feasible) PetscCall(SaddleSystemUnscale(sys, r.p, &r.p));
  PetscCall(SaddleLocalDots(projected->feasible ? 1 : 2, r.block, r.block, squares));
  *square = squares[0] + squares[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedComplete(KSP ksp, SaddleVec y)
{
  return Recovers(Projected(ksp)) ? VecAXPY(y.p, 1, Projected(ksp)->current.z.p) : PETSC_SUCCESS;
}

/* The inverse diagonals of G and of B G^-1 B^H + C. */
static PetscErrorCode FindWeights(KSP ksp)
{
  const SaddlePC  *spc       = SaddleMethodOf(ksp)->spc;
  SaddleProjected *projected = Projected(ksp);
  SaddleVec       *weights   = &projected->weights;

  PetscFunctionBegin;
  if (!weights->u) PetscCall(SaddleVecCreate(&spc->sys, weights));
  PetscCall(VecCopy(spc->sys.D, weights->u));
  PetscCall(VecReciprocal(weights->u));
  if (spc->sys.assembledB) PetscCall(SaddleSchurDiagonal(&(SaddleSchurBlocks){.B = spc->sys.B, .C = spc->sys.C}, weights->u, weights->p));
  else PetscCall(VecSet(weights->p, 1));
  PetscCall(VecReciprocal(weights->p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void SaddleProjectedBreakDown(KSP ksp)
{
  Projected(ksp)->brokeDown = PETSC_TRUE;
  SaddleEndPass(ksp, SADDLE_PASS_DONE);
}

/* The same shadow vector would meet the same breakdown. */
static PetscErrorCode Perturb(KSP ksp, Vec shadow)
{
  Vec       noise = Projected(ksp)->weighted.u;
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(VecNorm(shadow, NORM_2, &size));
  PetscCall(SaddleVecSetNoise(noise, SaddleMethodOf(ksp)->restarts));
  PetscCall(VecNormalize(noise, NULL));
  PetscCall(VecAXPY(shadow, size / 2, noise));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedStart(KSP ksp, SaddleVec rhs, SaddleVec y, SaddlePair residual, SaddleVec shadow, PetscScalar *rho)
{
  const SaddlePC  *spc       = SaddleMethodOf(ksp)->spc;
  SaddleProjected *projected = Projected(ksp);
  SaddleVec        dual;
  PetscScalar      sums[3];
  PetscReal        infeasibility = 0;

  PetscFunctionBegin;
  projected->feasible              = spc->projection.exact;
  projected->zeroC                 = spc->sys.zeroC;
  projected->updating              = (PetscBool)(projected->feasible && projected->update && spc->sys.zeroC);
  projected->throughP              = (PetscBool)(projected->feasible && spc->projection.symmetric && spc->projection.definite);
  projected->current               = residual;
  SaddleMethodOf(ksp)->pass.drifts = (PetscBool)(projected->feasible && spc->projection.iterated);
  if (!projected->throughP) PetscCall(FindWeights(ksp));
  PetscCall(SaddleVecCopy(rhs, residual.r));
  if (projected->feasible) PetscCall(VecNorm(rhs.p, NORM_2, &infeasibility));
  if (infeasibility > 0) {
    PetscCall(Project(ksp, (SaddleVec){{shadow.u, rhs.p}}, y)); /* shadow is still 0 */
    PetscCall(SaddleMultA(&spc->sys, y.u, shadow.u));
    PetscCall(SaddleMultBt(&spc->sys, y.p, PETSC_TRUE, shadow.u));
    PetscCall(VecAXPY(residual.r.u, -1, shadow.u));
    PetscCall(VecZeroEntries(residual.r.p));
  }
  /* The first multiplier is the large one, and its round-off would stay in z for good; so the updated residual is projected again. */
  for (int pass = 0; pass < (projected->updating ? 2 : 1); pass++) {
    PetscCall(ProjectAndUpdate(ksp, residual));
    if (projected->updating) PetscCall(VecAXPY(y.p, -1, residual.z.p));
  }
  PetscCall(Dual(ksp, residual, &dual));
  PetscCall(SaddleVecCopy(dual, shadow));
  PetscCall(SaddleShadowDot(ksp, shadow, residual, &sums[0]));
  if (SaddleMethodOf(ksp)->restarts && projected->brokeDown) PetscCall(Perturb(ksp, shadow.u));
  projected->brokeDown = PETSC_FALSE;
  PetscCall(SaddleEuclideanSquare(ksp, residual, &sums[1]));
  PetscCall(SaddleShadowDot(ksp, shadow, residual, &sums[2]));
  SaddleAllreduce(sums, 3, MPIU_SCALAR, MPIU_SUM, SaddleComm(ksp));
  *rho = sums[2];
  PetscCall(SaddleStart(ksp, PetscSqrtReal(PetscAbsScalar(sums[1])), PetscSqrtReal(PetscAbsScalar(sums[0]))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedSetFromOptions(KSP ksp, const char stem[], SaddleOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  SaddleOption(Bool, ksp, stem, "residual_update", "Take each projection's multiplier out of the residual", KSPProjectedSetResidualUpdate,
               Projected(ksp)->update);
  SaddleOption(Bool, ksp, stem, "recover_multiplier", "Complete p by the residual's least-squares multiplier", KSPProjectedSetRecoverMultiplier,
               Projected(ksp)->recover);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectedView(KSP ksp, PetscViewer viewer)
{
  const SaddleProjected *projected = Projected(ksp);

  return PetscViewerASCIIPrintf(viewer, "residual update %s, recover multiplier %s\n", projected->update ? "true" : "false",
                                projected->recover ? "true" : "false");
}

PetscErrorCode SaddleProjectedReset(KSP ksp)
{
  return SaddleVecDestroy(&Projected(ksp)->weights);
}

PetscErrorCode SaddleProjectedCreate(KSP ksp, const SaddleMethodOps *ops)
{
  SaddleProjected *projected;

  PetscFunctionBegin;
  PetscCall(PetscNew(&projected));
  projected->update = projected->recover = PETSC_TRUE;
  PetscCall(SaddleMethodCreate(ksp, ops, projected));
  PetscFunctionReturn(PETSC_SUCCESS);
}
