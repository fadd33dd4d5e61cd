/* What the application supplies beside K, brought to the blocks of the normal form: Pmat, a Schur approximation, a near-null space. */
#include "system/analysis.h"

/* Whether the block is, row for row, what the application's objects of local size n on its lead field are laid out as. */
static PetscErrorCode MatchesBlock(const SaddleSystem *sys, SaddleRole role, PetscInt n, PetscBool *matches)
{
  const SaddleBlock *block = &sys->block[role];
  PetscInt           first, differs = n != block->n;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(block->layout, &first, NULL));
  for (PetscInt r = 0; r < block->n; r++) differs |= block->positions[r] >= 0 && block->positions[r] != first + r;
  SaddleAllreduce(&differs, 1, MPIU_INT, MPI_MAX, sys->comm);
  *matches = (PetscBool)!differs;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces a matrix on the lead field by its part on the block, or by NULL if the block has other rows too. */
static PetscErrorCode RestrictToBlock(const SaddleSystem *sys, SaddleRole role, Mat *aij)
{
  const SaddleBlock *block = &sys->block[role];
  IS                 field = block->lead >= 0 ? sys->fields[block->lead].is : NULL, positions;
  PetscInt           size = -1, N, guests = 0;
  Mat                part = NULL;

  PetscFunctionBegin;
  PetscCall(MatGetSize(*aij, &N, NULL));
  if (field) PetscCall(ISGetSize(field, &size));
  for (PetscInt r = 0; r < block->n; r++) guests |= block->positions[r] < 0;
  SaddleAllreduce(&guests, 1, MPIU_INT, MPI_MAX, sys->comm);
  if (N == size && !guests) {
    PetscCall(ISCreateGeneral(sys->comm, block->n, block->positions, PETSC_COPY_VALUES, &positions));
    PetscCall(MatCreateSubMatrix(*aij, positions, positions, MAT_INITIAL_MATRIX, &part));
    PetscCall(ISDestroy(&positions));
  }
  PetscCall(MatDestroy(aij));
  *aij = part;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sign comes from the trace. Special rows get K's diagonal. */
static PetscErrorCode ExtractPositive(const SaddleSystem *sys, SaddleRole role, Mat aij, const PetscInt rowOf[], Mat *mat)
{
  const SaddleBlock *block = &sys->block[role];
  SaddleRows         rows;
  PetscScalar       *own, *scale;
  PetscReal         *extra, trace = 0;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  /* Most rows may be empty, and PETSc 3.25's MatGetDiagonal() for CUDA takes no notice that they are then left out. */
  PetscCall(PetscCalloc1(rows.m, &own));
  for (PetscInt i = 0; i < rows.m; i++)
    SaddleForEntries(&rows, i, s, k)
      if (SaddleColumn(&rows, s, k) == i) own[i] = SaddleValue(&rows, s, k);
  for (PetscInt r = 0; r < block->n; r++)
    if (!sys->special.flags[block->rows[r]]) trace += PetscRealPart(own[rowOf[r]]);

  SaddleAllreduce(&trace, 1, MPIU_REAL, MPIU_SUM, sys->comm);

  PetscCall(PetscCalloc2(block->n, &scale, block->n, &extra));
  for (PetscInt r = 0; r < block->n; r++) {
    const PetscInt i = block->rows[r];

    if (!sys->special.flags[i]) scale[r] = PetscSign(trace) * (role == SADDLE_PRIMAL ? PetscAbsScalar(block->scale[r]) : 1);
    else extra[r] = sys->diagonal[i] != 0 ? PetscAbsScalar(sys->diagonal[i]) : 1;
  }
  if (trace != 0 && !PetscIsInfOrNanReal(trace)) PetscCall(SaddleExtractDiagonalBlock(sys, &rows, rowOf, own, role, scale, extra, mat));
  PetscCall(PetscFree(own));
  PetscCall(SaddleRowsRestore(&rows));
  PetscCall(PetscFree2(scale, extra));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix of the user's, laid out as K or as the block, as a positive AIJ matrix on the block; NULL if it does not fit or is zero there */
static PetscErrorCode Adopt(const SaddleSystem *sys, SaddleRole role, Mat supplied, Mat *mat)
{
  const SaddleBlock *block = &sys->block[role];
  PetscInt           m, M, N, *identity, other;
  PetscBool          complete, matches;
  Mat                aij;

  PetscFunctionBegin;
  *mat = NULL;
  if (!supplied) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetSize(supplied, &M, &N));
  PetscCall(MatGetLocalSize(supplied, &m, NULL));
  PetscCall(SaddleAssembleLike(supplied, sys->flat[0], &aij, &complete));
  if (M != N) PetscCall(MatDestroy(&aij));
  other = m != sys->n;
  SaddleAllreduce(&other, 1, MPIU_INT, MPI_MAX, sys->comm);
  if (aij && !other) PetscCall(ExtractPositive(sys, role, aij, block->rows, mat));
  else if (aij) {
    PetscCall(MatchesBlock(sys, role, m, &matches));
    if (!matches) PetscCall(RestrictToBlock(sys, role, &aij));
    PetscCall(PetscMalloc1(block->n, &identity));
    for (PetscInt r = 0; r < block->n; r++) identity[r] = r;
    if (aij) PetscCall(ExtractPositive(sys, role, aij, identity, mat));
    PetscCall(PetscFree(identity));
  }
  PetscCall(MatDestroy(&aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What is composed on the lead field's index set under this name, as PCFIELDSPLIT honours it. */
static PetscErrorCode QueryLead(const SaddleSystem *sys, SaddleRole role, const char name[], PetscObject *object)
{
  const PetscInt lead = sys->block[role].lead;

  PetscFunctionBegin;
  *object = NULL;
  if (lead >= 0 && sys->fields[lead].is) PetscCall(PetscObjectQuery((PetscObject)sys->fields[lead].is, name, object));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pmat's block is only of interest where it is not K's own. */
static PetscErrorCode AdoptFromPmat(const SaddleSystem *sys, const SaddleAnalysis *analysis, SaddleRole role, Mat *mat)
{
  PetscBool equal = PETSC_FALSE;
  Mat       own   = NULL;

  PetscFunctionBegin;
  PetscCall(Adopt(sys, role, analysis->pmat || analysis->exact ? analysis->pmat : analysis->entries, mat));
  if (*mat && analysis->exact) PetscCall(Adopt(sys, role, analysis->entries, &own));
  else if (*mat && role == SADDLE_CONSTRAINT && sys->traits.assembledB) PetscCall(SaddleMatKeep(&own, sys->C));
  if (own) PetscCall(MatEqual(*mat, own, &equal));
  if (equal) PetscCall(MatDestroy(mat));
  PetscCall(MatDestroy(&own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With no entries of A anywhere, its solver is built from a diagonal that has each field's size. */
static PetscErrorCode EstimatePrimal(SaddleSystem *sys, const SaddleAnalysis *analysis, Mat *Ap)
{
  const SaddleBlock *block = &sys->block[SADDLE_PRIMAL];
  PetscScalar       *d;
  Vec                y;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(sys->A, NULL, &y));
  PetscCall(SaddleProbeDiagonals(sys, analysis->field, SADDLE_PRIMAL, y));
  PetscCall(SaddleVecFillZeros(y));
  PetscCall(VecGetArray(y, &d));
  for (PetscInt r = 0; r < block->n; r++)
    if (sys->special.flags[block->rows[r]] == SADDLE_ROW_DIAGONAL) d[r] = PetscAbsScalar(sys->diagonal[block->rows[r]]);
  PetscCall(VecRestoreArray(y, &d));
  PetscCall(SaddleMatAddDiagonal(NULL, y, Ap));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindPrimal(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  PetscObject composed;
  Mat         fresh;

  PetscFunctionBegin;
  PetscCall(QueryLead(sys, SADDLE_PRIMAL, "pmat", &composed));
  PetscCall(Adopt(sys, SADDLE_PRIMAL, (Mat)composed, &fresh));
  if (!fresh) PetscCall(AdoptFromPmat(sys, analysis, SADDLE_PRIMAL, &fresh));
  sys->traits.guessedAp = !fresh && !sys->traits.assembledA;
  if (sys->traits.guessedAp) PetscCall(EstimatePrimal(sys, analysis, &fresh));
  if (fresh) {
    if (sys->Ap == sys->A) PetscCall(MatDestroy(&sys->Ap));
    PetscCall(SaddleMatUpdate(&sys->Ap, &fresh, analysis->samePattern));
  } else PetscCall(SaddleMatKeep(&sys->Ap, sys->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindSchur(SaddleSystem *sys, const SaddleAnalysis *analysis)
{
  Mat         supplied = analysis->input->schur, fresh;
  PetscObject composed;

  PetscFunctionBegin;
  PetscCall(QueryLead(sys, SADDLE_CONSTRAINT, "pmat", &composed));
  sys->schurOrigin = supplied ? "from PCFieldSplitSetSchurPre()" : "the \"pmat\" of its index set";
  if (!supplied) supplied = (Mat)composed;
  PetscCall(Adopt(sys, SADDLE_CONSTRAINT, supplied, &fresh));
  if (!fresh) {
    PetscCall(AdoptFromPmat(sys, analysis, SADDLE_CONSTRAINT, &fresh));
    sys->schurOrigin = fresh ? "the constraint block of Pmat" : supplied ? "not used: it has no entries, or does not have the constraint block's layout" : NULL;
  }
  PetscCall(SaddleMatUpdate(&sys->Sp, &fresh, analysis->samePattern));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleGetAttached(const SaddleSystem *sys, const SaddleInput *input, SaddleRole role, PetscBool near, PetscInt *count, Vec *vectors[])
{
  PetscErrorCode (*const get)(Mat, MatNullSpace *) = near ? MatGetNearNullSpace : MatGetNullSpace;
  const PetscInt lead                              = sys->block[role].lead;
  MatNullSpace   space;
  PetscBool      constant, nested, onField, matches = PETSC_TRUE;
  const Vec     *given;
  PetscInt       n, nblocks = 0;

  PetscFunctionBegin;
  *count   = 0;
  *vectors = NULL;
  PetscCall(QueryLead(sys, role, near ? "nearnullspace" : "nullspace", (PetscObject *)&space));
  PetscCall(PetscObjectTypeCompare((PetscObject)input->Amat, MATNEST, &nested));
  if (nested) PetscCall(MatNestGetSize(input->Amat, &nblocks, NULL));
  if (!space && nested && lead >= 0 && nblocks == input->split->nfields) {
    Mat sub;

    PetscCall(MatNestGetSubMat(input->Amat, lead, lead, &sub));
    if (sub) PetscCall(get(sub, &space));
  }
  onField = (PetscBool)(space != NULL);
  if (!space) PetscCall(get(input->Amat, &space));
  if (!space) PetscCall(get(input->Pmat, &space));
  if (!space) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatNullSpaceGetVecs(space, &constant, &n, &given));
  if (onField && n) {
    PetscInt length;

    PetscCall(VecGetLocalSize(given[0], &length));
    PetscCall(MatchesBlock(sys, role, length, &matches));
  }
  if (!matches) n = 0;
  *count = n + (constant ? 1 : 0);
  PetscCall(PetscMalloc1(*count, vectors));
  for (PetscInt v = 0; v < *count; v++) {
    SaddleVec part = {0};

    PetscCall(VecDuplicate(sys->block[role].layout, &(*vectors)[v]));
    part.block[role] = (*vectors)[v];
    if (v == n) PetscCall(VecSet(part.block[role], 1));
    else if (onField) PetscCall(VecCopy(given[v], part.block[role]));
    else {
      PetscCall(SaddleSystemFromApplication(sys, given[v], sys->flat[0]));
      PetscCall(SaddleSystemGather(sys, sys->flat[0], part));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives a primal matrix the block size and the near-null space, for multigrid. */
static PetscErrorCode PassOnHints(const SaddleSystem *sys, const SaddleInput *input, Mat primal)
{
  const SaddleBlock *block = &sys->block[SADDLE_PRIMAL];
  MatNullSpace       space = NULL;
  PetscInt           count, kept = 0, bs = 1, n;
  PetscBool          matches = PETSC_FALSE, independent;
  Vec               *vectors;

  PetscFunctionBegin;
  if (block->lead >= 0 && sys->fields[block->lead].is) {
    PetscCall(ISGetBlockSize(sys->fields[block->lead].is, &bs));
    PetscCall(ISGetLocalSize(sys->fields[block->lead].is, &n));
    PetscCall(MatchesBlock(sys, SADDLE_PRIMAL, n, &matches));
  }
  PetscCall(MatGetBlockSize(primal, &n));
  if (matches && bs > 1 && n == 1) PetscCall(MatSetBlockSize(primal, bs));
  PetscCall(SaddleGetAttached(sys, input, SADDLE_PRIMAL, PETSC_TRUE, &count, &vectors));
  for (PetscInt v = 0; v < count; v++) {
    PetscCall(SaddleOrthonormalize(vectors[v], kept, vectors, &independent));
    if (independent) PetscCall(VecCopy(vectors[v], vectors[kept++]));
  }
  if (kept) PetscCall(MatNullSpaceCreate(sys->comm, PETSC_FALSE, kept, vectors, &space));
  PetscCall(MatSetNearNullSpace(primal, space));
  PetscCall(MatNullSpaceDestroy(&space));
  for (PetscInt v = 0; v < count; v++) PetscCall(VecDestroy(&vectors[v]));
  PetscCall(PetscFree(vectors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindSupplied(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  Mat fresh;

  PetscFunctionBegin;
  PetscCall(FindPrimal(sys, analysis));
  if (sys->traits.assembledA) PetscCall(PassOnHints(sys, analysis->input, sys->A));
  if (sys->Ap != sys->A) PetscCall(PassOnHints(sys, analysis->input, sys->Ap));
  PetscCall(FindSchur(sys, analysis));
  PetscCall(Adopt(sys, SADDLE_PRIMAL, analysis->input->G, &fresh));
  PetscCall(SaddleMatUpdate(&sys->G, &fresh, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
