/* Interpolations from HYPRE's BoomerAMG or PETSc's GAMG, for a near-null space and for users who set those packages' options. */
#include "compat/boomeramg.h"
#include "compat/objects.h"
#include "pc/multigrid/operator.h"

typedef struct {
  MPI_Comm             comm;
  SaddleInterpolation *P;
  int                  count;
  PetscInt             coarsest; /* a last level of at most this many rows goes to one rank */
} Collection;

static PetscErrorCode Append(Collection *all, const SaddleRows *rows, PetscBool last)
{
  SaddleInterpolation *P = &all->P[all->count];
  PetscInt             first, total = rows->n;

  PetscFunctionBegin;
  if (all->count == SADDLE_MAX_LEVELS - 1) PetscFunctionReturn(PETSC_SUCCESS);
  all->count++;
  *P = (SaddleInterpolation){.m = rows->m};
  SaddleAllreduce(&total, 1, MPIU_INT, MPI_SUM, all->comm);
  PetscCall(SaddleInterpolationSetColumns(all->comm, rows->n, last && total <= all->coarsest ? PETSC_INT_MAX : 0, P, &first));
  PetscCall(PetscCalloc1(rows->m + 1, &P->start));
  PetscCall(PetscMalloc1(rows->m + SaddleCountEntries(rows) / SADDLE_CHUNK, &P->chunks));
  for (PetscInt row = 0; row < rows->m; row++) {
    PetscInt length = 0;

    SaddleForEntries(rows, row, s, k) {
      SaddleChunk *chunk = P->chunks + P->start[row] + length / SADDLE_CHUNK;
      const int    place = (int)(length++ % SADDLE_CHUNK);

      if (!place) *chunk = SADDLE_EMPTY_CHUNK;
      chunk->w[place] = (float)PetscRealPart(SaddleValue(rows, s, k));
      PetscCall(SaddleNumberingFind(&P->columns, SaddleGlobal(rows, SaddleColumn(rows, s, k)), &chunk->j[place]));
    }
    P->start[row + 1] = P->start[row] + PetscMax((length + SADDLE_CHUNK - 1) / SADDLE_CHUNK, 1);
    if (!length) P->chunks[P->start[row]] = SADDLE_EMPTY_CHUNK; /* SaddleForChunks() counts on one in every row */
    P->depth = PetscMax(P->depth, P->start[row + 1] - P->start[row]);
  }
  SaddleAllreduce(&P->depth, 1, MPIU_INT, MPI_MAX, all->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AppendFromHypre(void *all, const SaddleHypreMatrix *P, PetscBool last)
{
  SaddleRows rows = {.m = P->m, .n = P->n, .nghosts = P->nghosts, .firstColumn = P->firstColumn, .ghosts = P->ghosts};

  for (int s = 0; s < 2 && P->i[s]; s++, rows.nparts++) {
    rows.part[s].i      = P->i[s];
    rows.part[s].j      = P->j[s];
    rows.part[s].a      = P->a[s];
    rows.part[s].offset = s * P->n;
  }
  return Append((Collection *)all, &rows, last);
}

static PetscErrorCode CoarsenWithGAMG(PC parent, Mat aij, Collection *all)
{
  PetscInt nlevels;
  PC       pc;

  PetscFunctionBegin;
  PetscCall(PCCreate(all->comm, &pc));
  PetscCall(PetscObjectSetOptions((PetscObject)pc, SaddleOptionsOf(parent)));
  PetscCall(PCSetOptionsPrefix(pc, SaddlePrefixOf(parent)));
  PetscCall(PCSetOperators(pc, aij, aij));
  PetscCall(PCSetType(pc, PCGAMG));
  if (PetscDefined(USE_COMPLEX)) PetscCall(PCGAMGSetNSmooths(pc, 0)); /* which keeps the interpolation real */
  PetscCall(SaddlePCReadTypeOptions(pc));
  PetscCall(PCSetUp(pc));
  PetscCall(PCMGGetLevels(pc, &nlevels));
  for (PetscInt l = nlevels - 1; l > 0; l--) {
    SaddleRows rows;
    PetscBool  complete;
    Mat        P, assembled;

    PetscCall(PCMGGetInterpolation(pc, l, &P));
    PetscCall(SaddleAssemble(P, &assembled, &complete));
    PetscCall(SaddleRowsGet(assembled, &rows));
    PetscCall(Append(all, &rows, (PetscBool)(l == 1)));
    PetscCall(SaddleRowsRestore(&rows));
    PetscCall(MatDestroy(&assembled));
  }
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCoarsenByPackage(PC pc, Mat aij, PetscInt ndirections, SaddleCoarsening *package, SaddleInterpolation P[], int *count)
{
  Collection all    = {.comm = SaddleComm(pc), .P = P, .coarsest = SADDLE_MG_LARGEST_DENSE};
  PetscBool  served = PETSC_FALSE;
  char       settings[512];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(settings, sizeof(settings), "%s -pc_hypre_boomeramg_numfunctions %" PetscInt_FMT, SADDLE_MG_BOOMERAMG, ndirections));
  if (*package == SADDLE_COARSEN_BOOMERAMG) PetscCall(SaddleBoomerAMGCoarsen(pc, aij, settings, AppendFromHypre, &all, &served));
  if (!served) {
    *package = SADDLE_COARSEN_GAMG;
    PetscCall(CoarsenWithGAMG(pc, aij, &all));
  }
  *count = all.count;
  PetscFunctionReturn(PETSC_SUCCESS);
}
