/* The levels and their cycle. Piecewise constants need a W-cycle to keep their rate on many levels (Notay, ETNA 37, 2010). */
#include "linalg/hierarchy.h"

struct SaddleHierarchy {
  SaddleHierarchyParameters parameters;
  Mat                       A;
  PetscInt                  rows;
  PetscLogDouble            entries;
  PetscBool                 exact, twice;
  SaddleILU                *smoother;
  SaddleAggregates          aggregates;
  Vec                       r, b, x; /* the last two on coarse levels only */
  SaddleHierarchy          *coarse;
};

PetscErrorCode SaddleHierarchyCreate(Mat aij, const SaddleHierarchyParameters *parameters, SaddleCoarsener *coarsen, void *context, SaddleHierarchy **hierarchy,
                                     PetscBool *failed)
{
  const SaddleILUParameters exact = {
      .fill = SADDLE_ILU_ALL, .overlap = SADDLE_ILU_ALL, .growth = SADDLE_ILU_ALL, .negativeLast = parameters->smoother.negativeLast};
  SaddleHierarchy *level, *above = NULL;
  PetscMPIInt      size, bad;
  Mat              A = NULL;

  PetscFunctionBegin;
  *failed = PETSC_FALSE;
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &size));
  PetscCall(SaddleMatKeep(&A, aij));
  for (PetscInt depth = 1; A; depth++, above = level) {
    MatInfo  info;
    PetscInt count;

    PetscCall(PetscNew(&level));
    *(above ? &above->coarse : hierarchy) = level;
    level->parameters                     = *parameters;
    level->A                              = A;
    A                                     = NULL;
    PetscCall(MatGetSize(level->A, &level->rows, NULL));
    PetscCall(MatGetInfo(level->A, MAT_GLOBAL_SUM, &info));
    PetscCall(MatCreateVecs(level->A, &level->r, NULL));
    if (above) PetscCall(MatCreateVecs(level->A, &level->x, &level->b));
    level->entries = info.nz_used;

    level->exact = (PetscBool)(level->rows <= PetscMax(parameters->coarsest, above ? SADDLE_AGGREGATES_PER_RANK * size : 0));
    level->twice = (PetscBool)(above && !level->exact && parameters->revisit * level->entries <= above->entries);
    PetscCall(SaddleILUCreate(level->A, level->exact ? &exact : &parameters->smoother, &level->smoother, failed));
    if (level->exact || depth >= parameters->levels) break;
    PetscCall(coarsen(level->A, parameters->strength, context, &level->aggregates));
    count = level->aggregates.count;
    SaddleAllreduce(&count, 1, MPIU_INT, MPI_SUM, SaddleComm(aij));
    if (count && (double)count < SADDLE_SLOWEST_AGGREGATION * (double)level->rows) PetscCall(SaddleAggregatesGalerkin(&level->aggregates, level->A, &A));
  }
  bad = *failed;
  SaddleAllreduce(&bad, 1, MPI_INT, MPI_MAX, SaddleComm(aij));
  *failed = (PetscBool)bad;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The residual of x, which is b itself while x is zero */
static PetscErrorCode Residual(SaddleHierarchy *level, PetscBool transpose, Vec b, Vec x, PetscBool *zero, Vec *r)
{
  PetscFunctionBegin;
  *r = *zero ? b : level->r;
  if (!*zero) {
    PetscCall(SaddleMatMult(level->A, transpose, x, PETSC_FALSE, *r));
    PetscCall(VecAYPX(*r, -1, b));
  }
  *zero = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHierarchyApply(SaddleHierarchy *level, PetscBool transpose, Vec b, Vec x)
{
  SaddleHierarchy *coarse = level->coarse;
  PetscBool        zero   = PETSC_TRUE;
  Vec              r;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(x));
  for (int visit = 0; visit <= (int)level->twice; visit++) {
    if (!coarse || transpose || level->parameters.presmooth) {
      PetscCall(Residual(level, transpose, b, x, &zero, &r));
      PetscCall(SaddleILUSolveAdd(level->smoother, transpose, r, x));
    }
    if (!coarse) continue;
    PetscCall(Residual(level, transpose, b, x, &zero, &r));
    PetscCall(SaddleAggregatesRestrict(&level->aggregates, r, coarse->b));
    PetscCall(SaddleHierarchyApply(coarse, transpose, coarse->b, coarse->x));
    PetscCall(SaddleAggregatesCorrect(&level->aggregates, level->parameters.weight, coarse->x, x));
    if (!transpose || level->parameters.presmooth) {
      PetscCall(Residual(level, transpose, b, x, &zero, &r));
      PetscCall(SaddleILUSolveAdd(level->smoother, transpose, r, x));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHierarchyView(const SaddleHierarchy *level, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  for (; ascii && level; level = level->coarse) {
    char smoother[64];

    PetscCall(
        PetscSNPrintf(smoother, sizeof(smoother), "ILU(%d) with overlap %d", (int)level->parameters.smoother.fill, (int)level->parameters.smoother.overlap));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  level of %" PetscInt_FMT " rows and %.0f entries: %s%s\n", level->rows, level->entries,
                                     level->exact ? "LU" : smoother, level->twice ? ", visited twice" : ""));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHierarchyDestroy(SaddleHierarchy **hierarchy)
{
  SaddleHierarchy *level = *hierarchy;

  PetscFunctionBegin;
  if (!level) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleHierarchyDestroy(&level->coarse));
  PetscCall(SaddleILUDestroy(&level->smoother));
  PetscCall(SaddleAggregatesDestroy(&level->aggregates));
  PetscCall(MatDestroy(&level->A));
  PetscCall(VecDestroy(&level->r));
  PetscCall(VecDestroy(&level->b));
  PetscCall(VecDestroy(&level->x));
  PetscCall(PetscFree(*hierarchy));
  PetscFunctionReturn(PETSC_SUCCESS);
}
