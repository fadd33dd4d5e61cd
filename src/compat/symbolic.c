#include "compat/symbolic.h"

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
  PetscCall(MatMumpsGetInfog(factor, 20, &entries)); /* in millions if it is negative */
  PetscCall(MatMumpsGetRinfog(factor, 1, &flops));
  PetscCall(MatDestroy(&factor));
  if (status >= 0) {
    fill->greedyFlops   = flops;
    fill->greedyEntries = entries < 0 ? -1e6 * (double)entries : (double)entries;
  }
#endif
  fill->measured = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}
