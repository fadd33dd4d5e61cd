/* PCSADDLE and PCPROJECTION under one of PETSc's own Krylov methods, on the application's vectors. */
#include <petsc/private/kspimpl.h>
#include "pc/blockpc.h"

/* A flexible method that gains less than a factor of 10 in this many iterations gets a sturdier preconditioner as it goes. */
#define PATIENCE 90

/* The iterations for which the estimate may pass the test while the true residual does not, before the solve is given up. */
#define MAX_MISSES 100

/* PETSc's default test, confirmed by the true residual: the estimates of GMRES and its kin drift when the blocks are badly conditioned. */
static PetscErrorCode ConfirmConvergence(KSP ksp, PetscInt its, PetscReal estimate, KSPConvergedReason *reason, void *context)
{
  SaddlePC          *spc = SaddlePCGet(ksp->pc);
  Vec                work[2], residual;
  PetscReal          norm;
  PetscBool          cured;
  KSPConvergedReason verdict;

  PetscFunctionBegin;
  PetscCall(KSPConvergedDefault(ksp, its, estimate, reason, context));
  if (spc && spc->misses >= MAX_MISSES && !*reason) *reason = KSP_DIVERGED_BREAKDOWN;
  if (!spc || !its || (*reason != KSP_CONVERGED_RTOL && *reason != KSP_CONVERGED_ATOL)) PetscFunctionReturn(PETSC_SUCCESS);
  for (int i = 0; i < 2; i++) PetscCall(VecDuplicate(ksp->vec_rhs, &work[i]));
  verdict = *reason;
  *reason = KSP_CONVERGED_ITERATING; /* or newer PETSc takes the solution as already built */
  PetscCall(KSPBuildResidualDefault(ksp, work[0], work[1], &residual));
  *reason = verdict;
  PetscCall(VecNorm(residual, NORM_2, &norm));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&work[i]));
  if (norm <= ksp->ttol) PetscFunctionReturn(PETSC_SUCCESS);
  *reason = ++spc->misses < MAX_MISSES ? KSP_CONVERGED_ITERATING : KSP_DIVERGED_BREAKDOWN;
  if (spc->outer && spc->misses == MAX_MISSES / 2) PetscCall(SaddlePCRemedy(spc, SADDLE_TROUBLE_STUCK, PETSC_TRUE, &cured));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the outer method's right-hand side into spc->rhs. */
static PetscErrorCode RestrictOuterRhs(SaddlePC *spc, KSP ksp, PetscReal *lost)
{
  Vec b;

  PetscFunctionBegin;
  if (!spc->rhs.u) PetscCall(SaddleVecCreate(&spc->sys, &spc->rhs));
  PetscCall(VecDuplicate(spc->sys.flat[0], &b));
  PetscCall(SaddleSystemFromApplication(&spc->sys, ksp->vec_rhs, b));
  spc->sys.transposed = ksp->transpose_solve;
  PetscCall(SaddleSystemRestrict(&spc->sys, SADDLE_TRANSFER_ELIMINATE, b, spc->rhs, lost));
  spc->sys.transposed = PETSC_FALSE;
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two-sided Lanczos breaks down on the upper form if g = 0, and on the lower if f = 0: its vectors come out orthogonal to b. */
static PetscErrorCode AvoidBreakdown(SaddlePC *spc, KSP ksp)
{
  PetscReal f, g;

  PetscFunctionBegin;
  PetscCall(RestrictOuterRhs(spc, ksp, NULL));
  PetscCall(VecNorm(spc->rhs.u, NORM_2, &f));
  PetscCall(VecNorm(spc->rhs.p, NORM_2, &g));
  spc->use.form = f < SADDLE_NEGLIGIBLE * g ? PC_SADDLE_UPPER : PC_SADDLE_LOWER;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCPreSolve(PC pc, KSP ksp, PETSC_UNUSED Vec b, PETSC_UNUSED Vec x)
{
  SaddlePC *spc = SaddlePCGet(pc);
  SaddleUse use = {.form = PC_SADDLE_LOWER};
  PetscBool symmetric, once, twoSided;

  PetscFunctionBegin;
  if (spc->use.ours) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &symmetric, KSPMINRES, KSPSYMMLQ, KSPCG, KSPCR, KSPPIPECG, KSPPIPECR, KSPFCG, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &once, KSPPREONLY, KSPRICHARDSON, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &use.flexible, KSPFGMRES, KSPGCR, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &twoSided, KSPBCGS, KSPIBCGS, KSPFBCGS, KSPFBCGSR, KSPPIPEBCGS, KSPBCGSL, KSPQMRCGS, KSPCGS, KSPTFQMR,
                                      KSPTCQMR, KSPBICG, ""));
  if (ksp->pc_side == PC_RIGHT) use.form = PC_SADDLE_UPPER;
  if (symmetric) use.form = PC_SADDLE_DIAG;
  if (once) use.form = PC_SADDLE_FULL;
  /* A projection is only one if it is accurate, which CG relies on and a single application is asked for. */
  use.accurate = (PetscBool)(spc->kind == SADDLE_KIND_PROJECTION && (once || symmetric));
  PetscCall(SaddlePCSetUse(spc, &use));
  if (!pc->reusepreconditioner) PetscCall(SaddlePCAnalyse(spc));
  PetscCall(SaddlePCPrepare(spc));
  if (twoSided && spc->kind == SADDLE_KIND_SADDLE && ksp->pc_side == PC_RIGHT && !spc->failed) PetscCall(AvoidBreakdown(spc, ksp));
  spc->outer    = use.flexible ? ksp : NULL;
  spc->landmark = PETSC_MAX_REAL;
  spc->misses   = 0;
  if (ksp->converged == KSPConvergedDefault && ksp->normtype == KSP_NORM_UNPRECONDITIONED && ksp->pc == pc) ksp->converged = ConfirmConvergence;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCPostSolve(PC pc, KSP ksp, PETSC_UNUSED Vec b, PETSC_UNUSED Vec x)
{
  SaddlePCGet(pc)->outer = NULL;
  if (ksp->converged == ConfirmConvergence) ksp->converged = KSPConvergedDefault;
  return PETSC_SUCCESS;
}

/* No preconditioner helps if b has too much in the null space. */
static PetscErrorCode CheckConsistency(SaddlePC *spc)
{
  KSP       ksp = spc->outer;
  PetscReal lost;

  PetscFunctionBegin;
  PetscCall(RestrictOuterRhs(spc, ksp, &lost));
  if (ksp->converged != ConfirmConvergence || lost <= ksp->ttol || lost < ksp->rnorm / 2) PetscFunctionReturn(PETSC_SUCCESS);
  spc->misses = MAX_MISSES;
  PetscCall(PetscFPrintf(SaddleComm(ksp), PETSC_STDERR, "%s: " SADDLE_INCONSISTENT "\n", ((PetscObject)spc->pc)->type_name, (double)lost, (double)ksp->ttol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WatchProgress(SaddlePC *spc)
{
  PetscBool strengthened;

  PetscFunctionBegin;
  if (!spc->outer) PetscFunctionReturn(PETSC_SUCCESS);
  if (spc->outer->rnorm < spc->landmark / 10) {
    spc->landmark     = spc->outer->rnorm;
    spc->applications = 0;
  }
  if (++spc->applications < PATIENCE) PetscFunctionReturn(PETSC_SUCCESS);
  spc->applications = 0;
  if (spc->rhs.u) PetscCall(CheckConsistency(spc));
  if (spc->misses < MAX_MISSES) PetscCall(SaddlePCRemedy(spc, SADDLE_TROUBLE_SLOW, PETSC_TRUE, &strengthened));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec r, Vec x)
{
  SaddlePC     *spc = SaddlePCGet(pc);
  SaddleSystem *sys = &spc->sys;
  PetscBool     nested, wasTransposed = sys->transposed, positive;
  Vec           in = r, out = x;

  PetscFunctionBegin;
  PetscCall(WatchProgress(spc));
  if (!spc->analysed) PetscCall(SaddlePCAnalyse(spc));
  if (!spc->prepared) PetscCall(SaddlePCPrepare(spc));
  if (spc->failed) {
    PetscCheck(!pc->erroriffailure, SaddleComm(pc), PETSC_ERR_NOT_CONVERGED, "%s",
               sys->finite ? "An inner solver could not be set up; -ksp_view shows which" : "The matrix holds NaN or Inf; check its assembly");
    pc->failedreason = PC_SUBPC_ERROR;
    PetscCall(PCSetFailedReason(pc, PC_SUBPC_ERROR));
    PetscCall(VecFlag(x, 1));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!spc->rhs.u) PetscCall(SaddleVecCreate(sys, &spc->rhs));
  if (!spc->solution.u) PetscCall(SaddleVecCreate(sys, &spc->solution));
  PetscCall(PetscObjectTypeCompare((PetscObject)r, VECNEST, &nested));
  if (nested) {
    for (int i = 0; i < 2 && !spc->flat[1]; i++) PetscCall(VecDuplicate(sys->flat[0], &spc->flat[i]));
    in  = spc->flat[0];
    out = spc->flat[1];
    PetscCall(SaddleSystemFromApplication(sys, r, in));
  }
  sys->transposed = transpose;
  positive        = (PetscBool)(spc->kind == SADDLE_KIND_SADDLE && SaddlePCForm(spc) == PC_SADDLE_DIAG);
  PetscCall(SaddleSystemRestrict(sys, positive ? SADDLE_TRANSFER_POSITIVE : SADDLE_TRANSFER_ELIMINATE, in, spc->rhs, NULL));
  /* Once the whole matrix has been factored, using that as it is loses fewer digits than going through the blocks. */
  if (spc->exactSchur && !spc->parts[1].inner.userPC && !positive && spc->form == PC_SADDLE_AUTO)
    PetscCall(SaddleAugmentedSolve(&spc->parts[1].exact, transpose, spc->rhs, spc->solution));
  else if (spc->kind == SADDLE_KIND_SADDLE) PetscCall(SaddleApplyForm(spc, SaddlePCForm(spc), spc->rhs, spc->solution));
  else PetscCall(SaddleProject(spc, spc->rhs, spc->solution));
  PetscCall(SaddleSystemProlong(sys, positive ? SADDLE_TRANSFER_POSITIVE : SADDLE_TRANSFER_ELIMINATE, in, spc->solution, out));
  sys->transposed = wasTransposed;
  if (nested) PetscCall(SaddleSystemToApplication(sys, out, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCApply(PC pc, Vec r, Vec x)
{
  return Apply(pc, PETSC_FALSE, r, x);
}

PetscErrorCode SaddlePCApplyTranspose(PC pc, Vec r, Vec x)
{
  return Apply(pc, PETSC_TRUE, r, x);
}
