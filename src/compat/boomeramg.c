/*
  Lets HYPRE's BoomerAMG build a multigrid hierarchy, and reads its interpolations. PCGetInterpolations() would do that too, but in PETSc 3.18
  it fails as soon as a rank owns no row of a coarse level.
*/
#include <petsc/private/pcimpl.h>
#include "compat/boomeramg.h"
#include "compat/objects.h"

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

static PetscErrorCode View(hypre_ParCSRMatrix *source, SaddleHypreMatrix *rows, PetscInt *copies[NCOPIES])
{
  hypre_CSRMatrix *parts[2] = {hypre_ParCSRMatrixDiag(source), hypre_ParCSRMatrixOffd(source)};

  PetscFunctionBegin;
  *rows = (SaddleHypreMatrix){
      .m       = hypre_CSRMatrixNumRows(parts[0]),
      .n       = hypre_CSRMatrixNumCols(parts[0]),
      .nghosts = hypre_CSRMatrixNumCols(parts[1]),

      .firstColumn = (PetscInt)hypre_ParCSRMatrixFirstColDiag(source),
  };
  if (!rows->m) rows->nghosts = 0;
  for (int s = 0; s < (!rows->m ? 0 : rows->nghosts ? 2 : 1); s++) {
    PetscCall(Widen(hypre_CSRMatrixI(parts[s]), rows->m + 1, &copies[2 * s], &rows->i[s]));
    PetscCall(Widen(hypre_CSRMatrixJ(parts[s]), rows->i[s][rows->m], &copies[2 * s + 1], &rows->j[s]));
    rows->a[s] = hypre_CSRMatrixData(parts[s]);
  }
  PetscCall(PetscMalloc1(rows->nghosts, &copies[NCOPIES - 1]));
  for (PetscInt g = 0; g < rows->nghosts; g++) copies[NCOPIES - 1][g] = (PetscInt)hypre_ParCSRMatrixColMapOffd(source)[g];
  rows->ghosts = copies[NCOPIES - 1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode HandOver(SaddleHypreLevelFn *take, void *context, hypre_ParCSRMatrix *P, PetscBool last)
{
  SaddleHypreMatrix rows;
  PetscInt         *copies[NCOPIES] = {NULL};

  PetscFunctionBegin;
  PetscCall(View(P, &rows, copies));
  PetscCall(take(context, &rows, last));
  for (int c = 0; c < NCOPIES; c++) PetscCall(PetscFree(copies[c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCHYPRE can only be configured through options, so the defaults come from a database of their own, and the user's follow. */
static PetscErrorCode Configure(PC parent, const char settings[], PC pc)
{
  PetscOptions defaults;

  PetscFunctionBegin;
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

/* Nodal interpolation, for one, keeps its levels in block matrices elsewhere, and the additive cycles overwrite the interpolation. */
static PetscBool IsReadable(hypre_ParAMGData *amg)
{
  hypre_ParCSRMatrix **A = hypre_ParAMGDataAArray(amg), **P = hypre_ParAMGDataPArray(amg);
  const HYPRE_Int      last = hypre_ParAMGDataNumLevels(amg) - 1;

  if (last < 0 || hypre_ParAMGDataBlockMode(amg) || !A || !A[0] || (last && !P)) return PETSC_FALSE;
  for (HYPRE_Int l = 0; l < last; l++)
    if (!P[l] || !A[l + 1] || hypre_ParCSRMatrixNumRows(P[l]) != hypre_ParCSRMatrixNumRows(A[l]) ||
        hypre_ParCSRMatrixNumCols(P[l]) != hypre_ParCSRMatrixNumRows(A[l + 1]))
      return PETSC_FALSE;
  return PETSC_TRUE;
}

/*
  HYPRE's own set-up crashes on some matrices when it is asked for levels in blocks, so that is looked for before too. The option is read,
  since newer PETSc passes it on only in that set-up.
*/
static PetscErrorCode AsksForBlocks(PC parent, PetscBool *blocks)
{
  char type[sizeof("block")] = ""; /* which block-wtd is cut to */

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetString(SaddleOptionsOf(parent), SaddlePrefixOf(parent), "-pc_hypre_boomeramg_interp_type", type, sizeof(type), NULL));
  PetscCall(PetscStrcasecmp(type, "block", blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBoomerAMGCoarsen(PC parent, Mat aij, const char settings[], SaddleHypreLevelFn *take, void *context, PetscBool *served)
{
  const MPI_Comm    comm = PetscObjectComm((PetscObject)aij);
  hypre_ParAMGData *amg;
  PetscInt          readable;
  PetscBool         blocks;
  PC                pc;

  PetscFunctionBegin;
  PetscCall(PCCreate(comm, &pc));
  PetscCall(PCSetOperators(pc, aij, aij));
  PetscCall(Configure(parent, settings, pc));
  PetscCall(AsksForBlocks(parent, &blocks));
  if (!blocks) PetscCall(PCSetUp(pc));
  amg      = *(hypre_ParAMGData **)pc->data; /* the solver is the first member of PCHYPRE's context */
  readable = !blocks && IsReadable(amg);
  SaddleAllreduce(&readable, 1, MPIU_INT, MPI_MIN, comm);
  for (HYPRE_Int l = 0, last = hypre_ParAMGDataNumLevels(amg) - 1; readable && l < last; l++)
    PetscCall(HandOver(take, context, hypre_ParAMGDataPArray(amg)[l], (PetscBool)(l == last - 1)));
  *served = (PetscBool)readable;
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#else

PetscErrorCode SaddleBoomerAMGCoarsen(PETSC_UNUSED PC parent, PETSC_UNUSED Mat aij, PETSC_UNUSED const char settings[], PETSC_UNUSED SaddleHypreLevelFn *take,
                                      PETSC_UNUSED void *context, PetscBool *served)
{
  *served = PETSC_FALSE;
  return PETSC_SUCCESS;
}

#endif
