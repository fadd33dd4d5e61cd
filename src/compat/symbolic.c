#include "compat/symbolic.h"

/* MUMPS gives a large count in millions, and negated. */
PETSC_UNUSED static double Count(PetscInt value)
{
  return value < 0 ? -1e6 * (double)value : (double)value;
}

PetscErrorCode SaddleMeasureFactors(PETSC_UNUSED Mat aij, SaddleFill *fill)
{
  PetscFunctionBegin;
  fill->greedyFlops   = fill->flops;
  fill->greedyEntries = fill->entries;

#if PetscDefined(HAVE_MUMPS)
  enum {
    MINIMUM_FILL      = 2,
    AROUND_DENSE_ROWS = 6
  };
  MatFactorInfo info;
  PetscInt      status, entries;
  PetscReal     flops;
  Mat           factor;

  PetscCall(MatFactorInfoInitialize(&info));
  PetscCall(MatGetFactor(aij, MATSOLVERMUMPS, MAT_FACTOR_LU, &factor));
  PetscCall(MatSetOptionsPrefix(factor, "saddle_symbolic_")); /* the application's own settings are for another factorization */
  PetscCall(MatMumpsSetIcntl(factor, 6, 0));                  /* the graph alone */
  PetscCall(MatMumpsSetIcntl(factor, 7, fill->dense ? AROUND_DENSE_ROWS : MINIMUM_FILL));
  PetscCall(MatLUFactorSymbolic(factor, aij, NULL, NULL, &info));
  PetscCall(MatMumpsGetInfog(factor, 1, &status));
  PetscCall(MatMumpsGetInfog(factor, 20, &entries));
  PetscCall(MatMumpsGetRinfog(factor, 1, &flops));
  PetscCall(MatDestroy(&factor));
  if (status >= 0) {
    fill->greedyFlops   = flops;
    fill->greedyEntries = Count(entries);
  }
#endif
  fill->measured = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define FLOPS_PER_ENTRY (PetscDefined(USE_COMPLEX) ? 8 : 2)

static PetscLogDouble miscounted;

PetscErrorCode SaddleGetWorkDone(PetscLogDouble *work)
{
  PetscFunctionBegin;
  PetscCall(PetscGetFlops(work));
  *work = *work / FLOPS_PER_ENTRY - miscounted;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSubstitute(PC pc, PetscErrorCode (*apply)(PC, Vec, Vec), Vec b, Vec x)
{
  PetscLogDouble before, after;

  PetscFunctionBegin;
  PetscCall(PetscGetFlops(&before));
  PetscCall(apply(pc, b, x));
  PetscCall(PetscGetFlops(&after));
#if PetscDefined(HAVE_MUMPS)
  MatSolverType package = NULL;
  PetscInt      entries, rows;
  Mat           factor;

  PetscCall(PCFactorGetMatSolverType(pc, &package));
  if (!package || strcmp(package, MATSOLVERMUMPS) != 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFactorGetMatrix(pc, &factor));
  PetscCall(MatMumpsGetInfo(factor, 9, &entries));
  PetscCall(VecGetLocalSize(b, &rows));
  miscounted += (after - before) / FLOPS_PER_ENTRY - Count(entries) - SADDLE_SUBSTITUTION_PRODUCTS * (double)rows;
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}
