/* Every way in which a solve gives up: its reason, and words that name the cause and the remedy. */
#include "ksp/method.h"

#define ANY_A "nscraig, pbcgstab or ptfqmr"

static PetscErrorCode Fail(KSP ksp, KSPConvergedReason reason, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(3, 4);

static PetscErrorCode Fail(KSP ksp, KSPConvergedReason reason, const char format[], ...)
{
  SaddleMethod *m      = SaddleMethodOf(ksp);
  const char   *prefix = SaddlePrefixOf(ksp);
  va_list       arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  (void)vsnprintf(m->diagnosis, sizeof(m->diagnosis), format, arguments);
  va_end(arguments);
  ksp->reason = reason;
  if (reason == KSP_DIVERGED_PC_FAILED && !m->splitter) {
    ksp->pc->failedreason = PC_SUBPC_ERROR;
    PetscCall(PCSetFailedReason(ksp->pc, PC_SUBPC_ERROR));
  }
  PetscCall(PetscInfo(ksp, "%s\n", m->diagnosis));
  if (!m->explain || reason == KSP_DIVERGED_ITS || format == m->explained) PetscFunctionReturn(PETSC_SUCCESS);
  m->explained = format;
  PetscCall(
      PetscFPrintf(SaddleComm(ksp), PETSC_STDERR, "%s%s%s%s: %s\n", m->ops->name, prefix ? " (" : "", prefix ? prefix : "", prefix ? ")" : "", m->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *Culprit(KSP ksp)
{
  return SaddleMethodOf(ksp)->culprit[0] ? SaddleMethodOf(ksp)->culprit : "fieldsplit_";
}

PetscErrorCode SaddleRefuseMatrix(KSP ksp)
{
  const SaddleSystem *sys = SaddleSystemOf(ksp);

  if (!sys->symmetricA) return Fail(ksp, KSP_DIVERGED_NONSYMMETRIC, "A is not symmetric, which this method needs. Use -ksp_type " ANY_A ".");
  if (!sys->related)
    return Fail(
        ksp, KSP_DIVERGED_NONSYMMETRIC,
        "The off-diagonal blocks are unrelated: one is not the transpose of the other, whatever the scaling of the constraint rows. Check their assembly, or use -ksp_type " ANY_A
        ".");
  return Fail(ksp, KSP_DIVERGED_NONSYMMETRIC, "C is not symmetric, which this method needs. Use -ksp_type " ANY_A ".");
}

PetscErrorCode SaddleFailNotFinite(KSP ksp, const char what[])
{
  return Fail(ksp, KSP_DIVERGED_NANORINF, "The %s holds NaN or Inf. Check how it is assembled; -fp_trap finds the place.", what);
}

PetscErrorCode SaddleFailSetUp(KSP ksp)
{
  return Fail(
      ksp, KSP_DIVERGED_PC_FAILED,
      "An inner solver (-%s*) failed in its set-up, or returned NaN or Inf; its matrix may be singular. Choose another, or remove its options to get the default.",
      Culprit(ksp));
}

PetscErrorCode SaddleFailInconsistent(KSP ksp)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);

  return Fail(ksp, KSP_DIVERGED_BREAKDOWN, SADDLE_INCONSISTENT, (double)m->pass.lost, (double)m->target);
}

PetscErrorCode SaddleFailUnattainable(KSP ksp, PetscReal norm)
{
  return Fail(
      ksp, KSP_DIVERGED_BREAKDOWN,
      "The tolerance %.3g is unattainable: the residual %.3g is the rounding error in K x. Loosen -ksp_rtol or -ksp_atol, or scale the equations alike.",
      (double)SaddleMethodOf(ksp)->target, (double)norm);
}

PetscErrorCode SaddleFailLimit(KSP ksp)
{
  if (SaddleMethodOf(ksp)->innerFailed)
    return Fail(ksp, KSP_DIVERGED_ITS,
                "The iteration limit was reached, and an inner solver stopped at its own. Raise its -ksp_max_it, or remove its options to get the default.");
  return Fail(ksp, KSP_DIVERGED_ITS, "The iteration limit was reached. Raise -ksp_max_it, or choose a method that suits the system better.");
}

PetscErrorCode SaddleFailPass(KSP ksp, PetscReal norm)
{
  const SaddleMethod *m = SaddleMethodOf(ksp);

  if (m->innerFailed || m->pass.end == SADDLE_PASS_INNER_FAILED)
    return Fail(
        ksp, KSP_DIVERGED_PC_FAILED,
        "An inner solver (-%s*) failed or stopped at its iteration limit, and has spoilt the result. Raise its -ksp_max_it, give it a better preconditioner, or remove its options to get the default.",
        Culprit(ksp));
  if (m->pass.end == SADDLE_PASS_INDEFINITE_PC)
    return Fail(
        ksp, KSP_DIVERGED_INDEFINITE_PC,
        "The preconditioner is not symmetric positive definite (SPD), which this method needs. Give each block an SPD one, remove the PC's options to get the default, or use -ksp_type nscraig.");
  if (m->pass.end == SADDLE_PASS_INDEFINITE_MAT)
    return Fail(ksp, KSP_DIVERGED_INDEFINITE_MAT,
                "A is not positive definite on the null space of B, or C is not positive semidefinite. Check the signs and the splits, or use -ksp_type " ANY_A
                ".");
  return Fail(
      ksp, KSP_DIVERGED_BREAKDOWN,
      "The residual has stalled at %.3g, above the tolerance %.3g. Either the matrix is singular and the right-hand side inconsistent, or an inner solver is too inexact: "
      "check redundant constraints, and remove or tighten the options of the inner solvers.",
      (double)norm, (double)m->target);
}
