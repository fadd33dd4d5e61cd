/* The block norms of subminres: their sums, tolerances, history and monitor. The blocks are the fields, in the application's order. */
#include "ksp/subminres.h"

#define MAX_OPTION_BLOCKS 64

static SaddleMINRES *MINRES(KSP ksp)
{
  return SaddleMethodData(ksp, SADDLE_METHOD_SUBMINRES, SADDLE_METHOD_SUBMINRES);
}

PetscErrorCode SaddleBlockSums(const SaddleSystem *sys, SaddleVec v, SaddleVec z, SaddleVec m, PetscScalar sums[])
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(sums, SADDLE_MINRES_SUMS * sys->nfields + 3));
  for (int role = 0; role < 2; role++) {
    const Vec V = v.block[role], Z = z.block[role], M = m.block[role], unscale = sys->unscale.block[role];

    PetscCall(SaddleAddLabelledDots(
        sys->block[role].fieldMap, SADDLE_MINRES_SUMS, (Vec[]){[PSI] = NULL, [THETA] = NULL, [MM] = unscale, [MV] = unscale, [VV] = unscale},
        (Vec[]){[PSI] = Z, [THETA] = M, [MM] = M, [MV] = M, [VV] = V}, (Vec[]){[PSI] = V, [THETA] = Z, [MM] = M, [MV] = V, [VV] = V}, sums));
    PetscCall(SaddleAddLocalGram(sys->weights.block[role], M, V, sums + SADDLE_MINRES_SUMS * sys->nfields));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBlockNormsCheck(SaddleDriver *d)
{
  const SaddleSystem *sys    = d->sys;
  SaddleMINRES       *minres = SaddleMINRESOf(d);
  const PetscInt      n      = sys->nfields;

  PetscFunctionBegin;
  PetscCheck(!minres->ntolerances || minres->ntolerances == n, sys->comm, PETSC_ERR_ARG_SIZ,
             "There are tolerances for %" PetscInt_FMT " blocks, but the system has %" PetscInt_FMT "; give one for each", minres->ntolerances, n);
  if (minres->nblocks == n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree5(minres->preconditioned, minres->euclidean, minres->initial, minres->mu, minres->sums));
  PetscCall(PetscCalloc5(n, &minres->preconditioned, n, &minres->euclidean, n, &minres->initial, n, &minres->mu, SADDLE_MINRES_SUMS * n + 3, &minres->sums));
  minres->nblocks      = n;
  minres->history[0].n = minres->history[1].n = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBlockNormsBegin(SaddleDriver *d)
{
  SaddleMINRES *minres = SaddleMINRESOf(d);

  PetscFunctionBegin;
  minres->history[0].n = minres->history[1].n = 0;
  PetscCall(PetscArrayzero(minres->preconditioned, minres->nblocks));
  PetscCall(PetscArrayzero(minres->euclidean, minres->nblocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The tolerances are on the Euclidean norms, or with the natural norm type on the preconditioned ones. */
PetscErrorCode SaddleBlockNormsAccept(SaddleDriver *d, PetscBool trueResidual, PetscBool *accepted)
{
  const SaddleMINRES *minres = SaddleMINRESOf(d);
  const PetscReal    *norms  = SaddleOwnNorm(d) ? minres->preconditioned : minres->euclidean;
  PetscReal           whole  = 0;

  PetscFunctionBegin;
  if (trueResidual) PetscCall(PetscArraycpy(minres->euclidean, d->fields.euclidean, minres->nblocks));
  for (PetscInt b = 0; b < minres->nblocks && !d->ksp->its; b++) whole = PetscHypotReal(whole, norms[b]);
  for (PetscInt b = 0; b < minres->nblocks && !d->ksp->its; b++) minres->initial[b] = norms[b] > SADDLE_NEGLIGIBLE * whole ? norms[b] : whole;
  for (PetscInt b = 0; b < minres->ntolerances; b++)
    if ((minres->rtol[b] > 0 || minres->atol[b] > 0) && !(norms[b] <= PetscMax(minres->rtol[b] * minres->initial[b], minres->atol[b]))) *accepted = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Decoupled rows that are solved for beforehand are still part of the first residual. */
PetscErrorCode SaddleBlockNormsAddDecoupled(SaddleDriver *d)
{
  const SaddleSystem *sys    = d->sys;
  SaddleMINRES       *minres = SaddleMINRESOf(d);
  const PetscScalar  *r;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(minres->sums, minres->nblocks));
  PetscCall(VecGetArrayRead(d->v.r, &r));
  for (const SaddleBlock *block = sys->block; block < sys->block + 2; block++)
    for (PetscInt k = 0; k < block->n; k++) {
      const PetscInt i = block->rows[k];

      if (sys->special.flags[i] == (SADDLE_ROW_DIAGONAL | SADDLE_COLUMN_DIAGONAL))
        minres->sums[block->field[k]] += SaddleAbs2(r[i]) / PetscAbsScalar(sys->diagonal[i]);
    }
  PetscCall(VecRestoreArrayRead(d->v.r, &r));
  SaddleAllreduce(minres->sums, minres->nblocks, MPIU_SCALAR, MPIU_SUM, sys->comm);
  for (PetscInt b = 0; b < minres->nblocks; b++)
    minres->preconditioned[b] = PetscHypotReal(minres->preconditioned[b], PetscSqrtReal(PetscRealPart(minres->sums[b])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBlockNormsRecord(SaddleDriver *d)
{
  SaddleMINRES *minres = SaddleMINRESOf(d);

  PetscFunctionBegin;
  for (PetscInt b = 0; b < minres->nblocks; b++) {
    PetscCall(SaddleSeriesAppend(&minres->history[0], minres->preconditioned[b]));
    PetscCall(SaddleSeriesAppend(&minres->history[1], minres->euclidean[b]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSubMINRESSetBlockIS(KSP ksp, const char name[], IS is)
{
  PC analysisPC;

  PetscFunctionBegin;
  if (!MINRES(ksp)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleGetSplitter(SaddleDriverGet(ksp), &analysisPC));
  PetscCall(PCFieldSplitSetIS(analysisPC, name, is));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSubMINRESGetBlockName(KSP ksp, PetscInt block, const char *name[])
{
  const SaddlePC *spc;

  PetscFunctionBegin;
  SaddleCheckType(ksp, MINRES(ksp));
  spc = SaddlePCGet(SaddleDriverGet(ksp)->analysisPC ? SaddleDriverGet(ksp)->analysisPC : ksp->pc);
  PetscCheck(spc && spc->stage != SADDLE_STAGE_NEW, SaddleComm(ksp), PETSC_ERR_ORDER, "The blocks are not known yet; call KSPSetUp() first");
  PetscCheck(block >= 0 && block < spc->sys.nfields, SaddleComm(ksp), PETSC_ERR_ARG_OUTOFRANGE,
             "There is no block %" PetscInt_FMT "; they are numbered from 0 to %" PetscInt_FMT, block, spc->sys.nfields - 1);
  *name = spc->sys.fields[block].name;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSubMINRESGetBlockNorms(KSP ksp, PetscInt *nblocks, const PetscReal *preconditioned[], const PetscReal *euclidean[])
{
  const SaddleMINRES *minres = MINRES(ksp);

  PetscFunctionBegin;
  SaddleCheckType(ksp, minres);
  if (nblocks) *nblocks = minres->nblocks;
  if (preconditioned) *preconditioned = minres->preconditioned;
  if (euclidean) *euclidean = minres->euclidean;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSubMINRESGetBlockHistory(KSP ksp, PetscInt *nsteps, const PetscReal *preconditioned[], const PetscReal *euclidean[])
{
  const SaddleMINRES *minres = MINRES(ksp);

  PetscFunctionBegin;
  SaddleCheckType(ksp, minres);
  if (nsteps) *nsteps = minres->nblocks ? minres->history[0].n / minres->nblocks : 0;
  if (preconditioned) *preconditioned = minres->history[0].values;
  if (euclidean) *euclidean = minres->history[1].values;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSubMINRESSetBlockTolerances(KSP ksp, PetscInt n, const PetscReal rtol[], const PetscReal atol[])
{
  SaddleMINRES *minres = MINRES(ksp);
  PetscReal    *relative, *absolute;

  PetscFunctionBegin;
  PetscCheck(n >= 0, SaddleComm(ksp), PETSC_ERR_ARG_OUTOFRANGE, "The number of blocks is %" PetscInt_FMT "; it must be 0 or more", n);
  for (PetscInt b = 0; b < n; b++)
    PetscCheck((!rtol || (rtol[b] >= 0 && rtol[b] < 1)) && (!atol || atol[b] >= 0), SaddleComm(ksp), PETSC_ERR_ARG_OUTOFRANGE,
               "The tolerances of block %" PetscInt_FMT " are out of range; both must be 0 or more, and the relative one below 1", b);
  if (!minres) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc2(n, &relative, n, &absolute));
  if (rtol) PetscCall(PetscArraycpy(relative, rtol, n));
  if (atol) PetscCall(PetscArraycpy(absolute, atol, n));
  PetscCall(PetscFree2(minres->rtol, minres->atol));
  minres->ntolerances = n;
  minres->rtol        = relative;
  minres->atol        = absolute;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSubMINRESGetBlockTolerances(KSP ksp, PetscInt *n, const PetscReal *rtol[], const PetscReal *atol[])
{
  const SaddleMINRES *minres = MINRES(ksp);

  PetscFunctionBegin;
  SaddleCheckType(ksp, minres);
  if (n) *n = minres->ntolerances;
  if (rtol) *rtol = minres->rtol;
  if (atol) *atol = minres->atol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrintTable(KSP ksp, PetscInt its, PetscViewer viewer)
{
  const SaddleMINRES *minres = MINRES(ksp);
  const SaddleField  *fields = SaddleDriverGet(ksp)->sys->fields;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIUseTabs(viewer, PETSC_FALSE));
  if (!its) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "iteration"));
    for (PetscInt b = 0; b < minres->nblocks; b++) PetscCall(PetscViewerASCIIPrintf(viewer, ",%s_preconditioned,%s_euclidean", fields[b].name, fields[b].name));
    PetscCall(PetscViewerASCIIPrintf(viewer, "\n"));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT, its));
  for (PetscInt b = 0; b < minres->nblocks; b++)
    PetscCall(PetscViewerASCIIPrintf(viewer, ",%.15e,%.15e", (double)minres->preconditioned[b], (double)minres->euclidean[b]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "\n"));
  PetscCall(PetscViewerASCIIUseTabs(viewer, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MonitorBlocks(KSP ksp, PetscInt its, PETSC_UNUSED PetscReal norm, PetscViewerAndFormat *context)
{
  const SaddleMINRES *minres = MINRES(ksp);

  PetscFunctionBegin;
  if (minres && context->format == PETSC_VIEWER_ASCII_CSV) PetscCall(PrintTable(ksp, its, context->viewer));
  else
    for (PetscInt b = 0; minres && b < minres->nblocks; b++)
      PetscCall(SaddleMonitorPrint(ksp, context, "%3" PetscInt_FMT " KSP block %s preconditioned resid norm %14.12e euclidean resid norm %14.12e\n", its,
                                   SaddleDriverGet(ksp)->sys->fields[b].name, (double)minres->preconditioned[b], (double)minres->euclidean[b]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBlockNormsSetFromOptions(SaddleDriver *d, const char stem[], SaddleOptionItems PetscOptionsObject)
{
  const SaddleMINRES *minres                  = SaddleMINRESOf(d);
  PetscReal           rtol[MAX_OPTION_BLOCKS] = {0}, atol[MAX_OPTION_BLOCKS] = {0};
  PetscInt            nrelative = MAX_OPTION_BLOCKS, nabsolute = MAX_OPTION_BLOCKS;
  PetscBool           relative, absolute;

  PetscFunctionBegin;
  PetscCall(
      PetscOptionsRealArray("-ksp_subminres_block_rtol", "Relative tolerance of each block", "KSPSubMINRESSetBlockTolerances", rtol, &nrelative, &relative));
  PetscCall(
      PetscOptionsRealArray("-ksp_subminres_block_atol", "Absolute tolerance of each block", "KSPSubMINRESSetBlockTolerances", atol, &nabsolute, &absolute));
  PetscCheck(!relative || !absolute || nrelative == nabsolute, SaddleComm(d->ksp), PETSC_ERR_ARG_SIZ,
             "-ksp_subminres_block_rtol and -ksp_subminres_block_atol differ in length; give each one value for each block");
  if (relative || absolute) {
    const PetscInt  n    = relative ? nrelative : nabsolute;
    const PetscBool keep = (PetscBool)(minres->ntolerances == n);

    PetscCall(KSPSubMINRESSetBlockTolerances(d->ksp, n, relative || !keep ? rtol : minres->rtol, absolute || !keep ? atol : minres->atol));
  }
  PetscCall(SaddleMonitorFromOptions(d->ksp, stem, "monitor_blocks", "Print each block's residual norms; format ascii_csv for a table",
                                     "KSPSubMINRESGetBlockNorms", MonitorBlocks, PetscOptionsObject));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBlockNormsView(SaddleDriver *d, PetscViewer viewer)
{
  const SaddleMINRES *minres = SaddleMINRESOf(d);

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "residual norms of %" PetscInt_FMT " blocks%s\n", minres->nblocks,
                                   minres->ntolerances ? "" : ", with no block tolerances"));
  for (PetscInt b = 0; b < minres->ntolerances; b++)
    PetscCall(PetscViewerASCIIPrintf(viewer, "block %" PetscInt_FMT ": rtol %g, atol %g\n", b, (double)minres->rtol[b], (double)minres->atol[b]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBlockNormsDestroy(SaddleDriver *d)
{
  SaddleMINRES *minres = SaddleMINRESOf(d);

  PetscFunctionBegin;
  PetscCall(PetscFree5(minres->preconditioned, minres->euclidean, minres->initial, minres->mu, minres->sums));
  PetscCall(PetscFree2(minres->rtol, minres->atol));
  for (int i = 0; i < 2; i++) PetscCall(PetscFree(minres->history[i].values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
