/*
  Lets HYPRE's BoomerAMG build the multigrid hierarchy, and copies it out. PCGetInterpolations() would do that too, but in PETSc 3.18
  it fails as soon as a rank owns no row of a coarse level.
*/
#include <petsc/private/pcimpl.h>
#include "inner/cycle.h"
#include "inner/inner.h"

#if PetscDefined(HAVE_HYPRE) && !PetscDefined(HAVE_HYPRE_DEVICE) && !PetscDefined(USE_COMPLEX)
  #include <_hypre_parcsr_ls.h>

/* HYPRE's indices may be narrower than PETSc's; then *copy gets them. */
static PetscErrorCode Widen(const HYPRE_Int indices[], PetscInt n, PetscInt **copy, const PetscInt **wide)
{
  PetscFunctionBegin;
  *wide = (const PetscInt *)(const void *)indices;
  if (sizeof(HYPRE_Int) == sizeof(PetscInt)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, copy));
  for (PetscInt k = 0; k < n; k++) (*copy)[k] = indices[k];
  *wide = *copy;
  PetscFunctionReturn(PETSC_SUCCESS);
}

  #define NCOPIES 5

static PetscErrorCode View(hypre_ParCSRMatrix *source, SaddleRows *rows, PetscInt *copies[NCOPIES])
{
  hypre_CSRMatrix *parts[2] = {hypre_ParCSRMatrixDiag(source), hypre_ParCSRMatrixOffd(source)};

  PetscFunctionBegin;
  *rows = (SaddleRows){
      .m           = hypre_CSRMatrixNumRows(parts[0]),
      .n           = hypre_CSRMatrixNumCols(parts[0]),
      .nghosts     = hypre_CSRMatrixNumCols(parts[1]),
      .firstRow    = (PetscInt)hypre_ParCSRMatrixFirstRowIndex(source),
      .firstColumn = (PetscInt)hypre_ParCSRMatrixFirstColDiag(source),
  };
  rows->nparts         = !rows->m ? 0 : rows->nghosts ? 2 : 1;
  rows->part[1].offset = rows->n;
  if (!rows->m) rows->nghosts = 0;
  for (int s = 0; s < rows->nparts; s++) {
    PetscCall(Widen(hypre_CSRMatrixI(parts[s]), rows->m + 1, &copies[2 * s], &rows->part[s].i));
    PetscCall(Widen(hypre_CSRMatrixJ(parts[s]), rows->part[s].i[rows->m], &copies[2 * s + 1], &rows->part[s].j));
    rows->part[s].a = hypre_CSRMatrixData(parts[s]);
  }
  PetscCall(PetscMalloc1(rows->nghosts, &copies[NCOPIES - 1]));
  for (PetscInt g = 0; g < rows->nghosts; g++) copies[NCOPIES - 1][g] = (PetscInt)hypre_ParCSRMatrixColMapOffd(source)[g];
  rows->ghosts = copies[NCOPIES - 1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddLevel(SaddleCycle *cycle, hypre_ParCSRMatrix *A, hypre_ParCSRMatrix *P)
{
  SaddleRows rows[2];
  PetscInt  *copies[2 * NCOPIES] = {NULL};

  PetscFunctionBegin;
  PetscCall(View(A, &rows[0], copies));
  if (P) PetscCall(View(P, &rows[1], copies + NCOPIES));
  PetscCall(SaddleCycleAddLevel(cycle, &rows[0], P ? &rows[1] : NULL));
  for (int c = 0; c < 2 * NCOPIES; c++) PetscCall(PetscFree(copies[c]));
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

PetscErrorCode SaddleBoomerAMGCoarsen(PC parent, Mat aij, PetscInt bs, SaddleCycle *cycle)
{
  hypre_ParAMGData *amg;
  PC                pc;

  PetscFunctionBegin;
  PetscCall(PCCreate(SaddleComm(aij), &pc));
  PetscCall(PCSetOperators(pc, aij, aij));
  PetscCall(Configure(parent, bs, pc));
  PetscCall(PCSetUp(pc));
  amg = *(hypre_ParAMGData **)pc->data; /* the solver is the first member of PCHYPRE's context */
  for (HYPRE_Int l = 0, last = hypre_ParAMGDataNumLevels(amg) - 1; l <= last; l++)
    PetscCall(AddLevel(cycle, hypre_ParAMGDataAArray(amg)[l], l < last ? hypre_ParAMGDataPArray(amg)[l] : NULL));
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#else

PetscErrorCode SaddleBoomerAMGCoarsen(PETSC_UNUSED PC parent, PETSC_UNUSED Mat aij, PETSC_UNUSED PetscInt bs, PETSC_UNUSED SaddleCycle *cycle)
{
  return PETSC_SUCCESS;
}

#endif
