/*
  Lets HYPRE's BoomerAMG build the multigrid hierarchy, and copies it out. PCGetInterpolations() would do that too, but in PETSc 3.18
  it fails as soon as a rank owns no row of a coarse level.
*/
#include <petsc/private/pcimpl.h>
#include "inner/inner.h"

#if PetscDefined(HAVE_HYPRE) && !PetscDefined(HAVE_HYPRE_DEVICE) && !PetscDefined(USE_COMPLEX)
  #include <_hypre_parcsr_ls.h>

static PetscErrorCode CopyMatrix(MPI_Comm comm, hypre_ParCSRMatrix *source, Mat *aij)
{
  hypre_CSRMatrix    *parts[2] = {hypre_ParCSRMatrixDiag(source), hypre_ParCSRMatrixOffd(source)};
  const HYPRE_BigInt *ghosts   = hypre_ParCSRMatrixColMapOffd(source);
  const PetscInt      m = hypre_CSRMatrixNumRows(parts[0]), nparts = hypre_CSRMatrixNumCols(parts[1]) ? 2 : 1;
  PetscInt            capacity[2] = {0, 0};
  SaddleBuilder       builder;

  PetscFunctionBegin;
  for (int s = 0; s < nparts && m; s++) capacity[s] = hypre_CSRMatrixI(parts[s])[m];
  PetscCall(SaddleBuilderBegin(comm, m, hypre_CSRMatrixNumCols(parts[0]), capacity, &builder));
  for (PetscInt i = 0; i < m; i++) {
    for (int s = 0; s < nparts; s++)
      for (HYPRE_Int k = hypre_CSRMatrixI(parts[s])[i]; k < hypre_CSRMatrixI(parts[s])[i + 1]; k++) {
        const HYPRE_Int j = hypre_CSRMatrixJ(parts[s])[k];

        SaddleBuilderAdd(&builder, s ? (PetscInt)ghosts[j] : builder.firstColumn + j, hypre_CSRMatrixData(parts[s])[k]);
      }
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCHYPRE can only be configured through options, so the defaults come from a database of their own, and the user's follow. */
static PetscErrorCode Configure(PC parent, PetscInt bs, PC pc)
{
  PetscOptions defaults;
  char         settings[512];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(settings, sizeof(settings),
                          "-pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i -pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_no_CF "
                          "-pc_hypre_boomeramg_relax_type_all Jacobi -pc_hypre_boomeramg_relax_type_coarse Jacobi -pc_hypre_boomeramg_max_coarse_size 40 "
                          "-pc_hypre_boomeramg_numfunctions %" PetscInt_FMT,
                          bs));
  PetscCall(PetscOptionsCreate(&defaults));
  PetscCall(PetscOptionsInsertString(defaults, settings));
  PetscCall(PCSetType(pc, PCHYPRE));
  PetscCall(PCHYPRESetType(pc, "boomeramg"));
  PetscCall(PetscObjectSetOptions((PetscObject)pc, defaults));
  PetscCall(SaddlePCReadTypeOptions(pc));
  PetscCall(PetscObjectSetOptions((PetscObject)pc, SaddleOptionsOf(parent)));
  PetscCall(PetscOptionsDestroy(&defaults));
  PetscCall(PCSetOptionsPrefix(pc, SaddlePrefixOf(parent)));
  PetscCall(SaddlePCReadTypeOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBoomerAMGCoarsen(PC parent, Mat aij, PetscInt bs, SaddleHierarchy *hierarchy)
{
  hypre_ParAMGData *amg;
  PC                pc;

  PetscFunctionBegin;
  PetscCall(PCCreate(SaddleComm(aij), &pc));
  PetscCall(PCSetOperators(pc, aij, aij));
  PetscCall(Configure(parent, bs, pc));
  PetscCall(PCSetUp(pc));
  amg = *(hypre_ParAMGData **)pc->data; /* the solver is the first member of PCHYPRE's context */
  PetscCall(SaddleHierarchyAllocate(aij, hypre_ParAMGDataNumLevels(amg), hierarchy));
  for (PetscInt l = 1; l < hierarchy->nlevels; l++) {
    PetscCall(CopyMatrix(SaddleComm(aij), hypre_ParAMGDataAArray(amg)[l], &hierarchy->A[l]));
    PetscCall(CopyMatrix(SaddleComm(aij), hypre_ParAMGDataPArray(amg)[l - 1], &hierarchy->P[l - 1]));
  }
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#else

PetscErrorCode SaddleBoomerAMGCoarsen(PETSC_UNUSED PC parent, PETSC_UNUSED Mat aij, PETSC_UNUSED PetscInt bs, PETSC_UNUSED SaddleHierarchy *hierarchy)
{
  return PETSC_SUCCESS;
}

#endif
