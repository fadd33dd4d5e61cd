/* The order of the steps that lead to the normal form, and the life of its data. */
#include "system/analysis.h"

static PetscErrorCode ResetOperator(SaddleSystem *sys)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&sys->K));
  for (int i = 0; i < 2; i++) {
    PetscCall(VecDestroy(&sys->flat[i]));
    PetscCall(VecDestroy(&sys->native[i]));
    PetscCall(VecDestroy(&sys->joined[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetOperator(SaddleSystem *sys, Mat K, Vec like)
{
  PetscBool plain, aij;
  PetscInt  M, N, m, n;

  PetscFunctionBegin;
  sys->comm = SaddleComm(K);
  PetscCall(MatGetSize(K, &M, &N));
  SaddleRefuseUnless(M == N, sys->comm, PETSC_ERR_ARG_SIZ, "A saddle-point matrix is square, but this one is %" PetscInt_FMT " by %" PetscInt_FMT, M, N);
  PetscCall(ResetOperator(sys));
  PetscCall(SaddleMatKeep(&sys->K, K));
  PetscCall(MatGetLocalSize(K, &m, &n));
  if (m != sys->n) {
    sys->n = m;
    PetscCall(PetscFree3(sys->special.flags, sys->diagonal, sys->special.rows));
    PetscCall(PetscMalloc3(m, &sys->special.flags, m, &sys->diagonal, m, &sys->special.rows));
  }
  n = n != m;
  SaddleAllreduce(&n, 1, MPIU_INT, MPI_MAX, sys->comm);
  SaddleRefuseUnless(!n, sys->comm, PETSC_ERR_ARG_SIZ,
                     "The rows and the columns of the matrix are distributed differently; give MatSetSizes() equal local sizes");
  for (int i = 0; i < 2; i++) PetscCall(like ? VecDuplicate(like, &sys->native[i]) : SaddleMatCreateVec(K, &sys->native[i]));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)sys->native[0], &plain, VECSEQ, VECMPI, ""));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)K, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  for (int i = 0; i < 2; i++) {
    if ((plain || aij) && !like) {
      sys->flat[i]   = sys->native[i];
      sys->native[i] = NULL;
    } else {
      PetscCall(VecCreate(sys->comm, &sys->flat[i]));
      PetscCall(VecSetSizes(sys->flat[i], sys->n, N));
      PetscCall(VecSetType(sys->flat[i], VECSTANDARD));
    }
    if (!SaddleVecBackend(sys->flat[i])) PetscCall(VecDuplicate(sys->flat[i], &sys->joined[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether every row of a product with `entries` is that of the operator, as when a shell wraps the matrix that is also Pmat. */
static PetscErrorCode AgreesWithOperator(const SaddleSystem *sys, Mat entries, PetscBool *agrees)
{
  Vec       x = sys->flat[0], difference = sys->flat[1], y;
  PetscReal error;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &y));
  PetscCall(SaddleVecSetNoise(x, 2));
  PetscCall(SaddleSystemMultK(sys, x, difference));
  PetscCall(MatMult(entries, x, y));
  PetscCall(VecAXPY(difference, -1, y));
  PetscCall(VecSet(x, 1));
  PetscCall(SaddleMatWeightedRowSquares(entries, x, y));
  PetscCall(VecSqrtAbs(y));
  PetscCall(SaddleVecLargestRatio(difference, y, &error));
  PetscCall(VecDestroy(&y));
  *agrees = (PetscBool)(error <= SADDLE_AGREEMENT);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindEntries(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleInput *input = analysis->input;
  PetscObjectState   pattern;
  PetscBool          complete = PETSC_FALSE, agrees = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(SaddleAssembleLike(input->Amat, sys->flat[0], &analysis->entries, &analysis->exact));
  if (input->Pmat != input->Amat) PetscCall(SaddleAssembleLike(input->Pmat, sys->flat[0], &analysis->pmat, &complete));
  if (!analysis->exact && complete) PetscCall(AgreesWithOperator(sys, analysis->pmat, &agrees));
  if (agrees || !analysis->entries) PetscCall(SaddleMatKeep(&analysis->entries, analysis->pmat));
  if (agrees) {
    PetscCall(MatDestroy(&analysis->pmat));
    analysis->exact = PETSC_TRUE;
  }
  if (analysis->entries) PetscCall(SaddleRowsGet(analysis->entries, &analysis->rows));
  PetscCall(MatGetNonzeroState(input->Amat, &pattern));
  analysis->samePattern = (PetscBool)(sys->patternId == ((PetscObject)input->Amat)->id && sys->patternState == pattern);
  sys->patternId        = ((PetscObject)input->Amat)->id;
  sys->patternState     = pattern;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReleaseBlocks(SaddleSystem *sys)
{
  Mat *const blocks[] = {&sys->A, &sys->B, &sys->Bt, &sys->C, &sys->Ap, &sys->Sp, &sys->G};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(blocks); i++) PetscCall(MatDestroy(blocks[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareHeap(SaddleSystem *sys, Mat K)
{
  PetscBool aij;
  MatInfo   info;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)K, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (!aij || sys->heap || !SaddleMatBackend(K)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetInfo(K, MAT_LOCAL, &info));
  sys->heap = SaddleMatBackend(K)->prepareHeap(SADDLE_HEAP_STORAGE * info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Normalize(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  PetscFunctionBegin;
  PetscCall(SaddleFindScaling(sys, analysis));
  PetscCall(SaddleSetUpTransfers(sys));
  PetscCall(analysis->exact ? SaddleExtractBlocks(sys, analysis) : SaddleCreateShellBlocks(sys, analysis));
  PetscCall(SaddleFindSupplied(sys, analysis));
  PetscCall(SaddleFindWeights(sys, analysis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Which rows are in which block and part, which of them are fixed, the null space, and whose entries are known */
static PetscErrorCode NoticeShape(SaddleSystem *sys)
{
  const PetscInt64 whole[] = {sys->layoutId,          sys->null.nfloating,  sys->null.nattached[0], sys->null.nattached[1],
                              sys->traits.assembledB, sys->block[0].nparts, sys->block[1].nparts};
  uint64_t         shape   = 0;
  PetscInt         changed;

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(whole); i++) shape = SaddleMix(shape + (uint64_t)whole[i]);
  for (PetscInt k = 0; k < sys->special.n; k++) shape = SaddleMix(shape + (uint64_t)sys->special.rows[k]);
  for (const SaddleBlock *block = sys->block; block < sys->block + 2; block++)
    for (PetscInt r = 0; r < block->n && block->nparts; r++) shape = SaddleMix(shape + (uint64_t)block->part[r]);
  for (PetscInt r = 0; r < sys->block[SADDLE_CONSTRAINT].n && sys->null.nfloating; r++) shape = SaddleMix(shape + (uint64_t)sys->null.floating[r]);
  changed = shape != sys->shape;
  SaddleAllreduce(&changed, 1, MPIU_INT, MPI_MAX, sys->comm);
  sys->shape = shape;
  sys->shapes += changed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Analyse(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const PetscObjectId layoutId = sys->layoutId;

  PetscFunctionBegin;
  PetscCall(PrepareHeap(sys, analysis->input->Amat));
  PetscCall(SetOperator(sys, analysis->input->Amat, analysis->input->like));
  PetscCall(PetscMalloc3(sys->n, &analysis->field, sys->n, &analysis->position, sys->n, &analysis->role));
  PetscCall(SaddleLocateFields(sys, analysis));
  PetscCall(FindEntries(sys, analysis));
  PetscCall(SaddleMeasureSize(sys, analysis));
  PetscCall(SaddleScanRows(sys, analysis));
  if (!sys->finite) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleFindRoles(sys, analysis));
  PetscCall(SaddleOrderBlocks(sys, analysis));
  if (analysis->input->keepOld || sys->layoutId != layoutId || !sys->traits.assembledA || !analysis->exact) {
    Mat B = sys->B, Bt = sys->Bt; /* an explicit B outlives a matrix-free A, and with it the projection's factorization */

    if (!analysis->input->keepOld && sys->layoutId == layoutId && sys->traits.assembledB) sys->B = sys->Bt = NULL;
    else B = Bt = NULL;
    PetscCall(ReleaseBlocks(sys));
    sys->B  = B;
    sys->Bt = Bt;
  }
  PetscCall(Normalize(sys, analysis));
  PetscCall(SaddleConfirmRelation(sys, analysis));
  if (analysis->unrelated) PetscCall(Normalize(sys, analysis));

  PetscCall(SaddleFindNullSpace(sys, analysis));
  PetscCall(SaddleFindParts(sys, analysis));
  PetscCall(SaddleFindTraits(sys, analysis));
  PetscCall(SaddleFindGroups(sys));
  PetscCall(NoticeShape(sys));

  if (sys->layoutId != layoutId) PetscCall(SaddleCreateNormalShell(sys));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The transpose of L K is K^T L, so its residuals are in the application's units. */
static void UpdateTranspose(SaddleSystem *sys)
{
  *sys->transpose            = *sys;
  sys->transpose->transposed = PETSC_TRUE;
  sys->transpose->unscale    = (SaddleVec){0};
}

PetscErrorCode SaddleSystemSetUp(SaddleSystem *sys, const SaddleInput *input)
{
  SaddleAnalysis analysis = {.input = input};
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(SaddleEventSystemSetUp, input->Amat, 0, 0, 0));
  if (!sys->transpose) PetscCall(PetscNew(&sys->transpose));
  error = Analyse(sys, &analysis); /* a refusal must leak nothing either */
  PetscCall(SaddleRowsRestore(&analysis.rows));
  PetscCall(MatDestroy(&analysis.entries));
  PetscCall(MatDestroy(&analysis.pmat));
  PetscCall(PetscFree3(analysis.field, analysis.position, analysis.role));
  PetscCall(PetscLogEventEnd(SaddleEventSystemSetUp, input->Amat, 0, 0, 0));
  if (error) sys->finite = PETSC_FALSE;
  UpdateTranspose(sys);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemReset(SaddleSystem *sys)
{
  PetscFunctionBegin;
  PetscCall(ResetOperator(sys));
  PetscCall(ReleaseBlocks(sys));
  PetscCall(PetscFree3(sys->special.flags, sys->diagonal, sys->special.rows));
  PetscCall(SaddleResetTransfers(sys));
  PetscCall(SaddleResetNullSpace(sys));
  PetscCall(SaddleResetGroups(&sys->groups));
  PetscCall(SaddleResetStructure(&sys->structure));
  PetscCall(PetscFree2(sys->fields, sys->home));
  for (int role = 0; role < 2; role++) {
    SaddleBlock *block = &sys->block[role];

    PetscCall(PetscFree5(block->rows, block->positions, block->field, block->part, block->scale));
    PetscCall(SaddleResetParts(block));
    PetscCall(SaddleVecDestroy(&sys->views[role]));
    PetscCall(VecDestroy(&block->layout));
    PetscCall(SaddleRowMapDestroy(&block->rowMap));
    PetscCall(SaddleRowMapDestroy(&block->fieldMap));
  }
  PetscCall(VecDestroy(&sys->D));
  PetscCall(SaddleVecDestroy(&sys->weights));
  PetscCall(SaddleVecDestroy(&sys->unscale));
  PetscCall(MatDestroy(&sys->normal));
  PetscCall(PetscFree(sys->transpose));
  PetscCall(VecDestroy(&sys->work));
  free(sys->heap);
  PetscCall(PetscMemzero(sys, sizeof(*sys)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemGetBlockName(const SaddleSystem *sys, SaddleRole role, char name[SADDLE_NAME_LENGTH])
{
  const PetscInt lead = sys->block[role].lead;

  PetscFunctionBegin;
  name[0] = '\0';
  for (PetscInt f = 0; f < sys->nfields; f++) {
    if (lead >= 0 ? f != lead : sys->home[f] != role) continue;
    if (name[0]) PetscCall(PetscStrlcat(name, "_", SADDLE_NAME_LENGTH));
    PetscCall(PetscStrlcat(name, sys->fields[f].name, SADDLE_NAME_LENGTH));
  }
  if (!name[0]) PetscCall(PetscStrncpy(name, role == SADDLE_PRIMAL ? "primal" : "constraint", SADDLE_NAME_LENGTH));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSystemView(const SaddleSystem *sys, PetscViewer viewer)
{
  char names[2][SADDLE_NAME_LENGTH];

  PetscFunctionBegin;
  if (!sys->finite) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "not set up\n"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (int role = 0; role < 2; role++) PetscCall(SaddleSystemGetBlockName(sys, role, names[role]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "split: %s\n", sys->origin));
  if (!sys->block[SADDLE_CONSTRAINT].N) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "primal block \"%s\": %" PetscInt_FMT " rows; A is %s, %s, with %s diagonal%s\n", names[0], sys->block[0].N,
                                   sys->traits.assembledA ? "assembled" : "matrix-free", sys->traits.symmetricA ? "symmetric" : "nonsymmetric",
                                   sys->primalSign > 0 ? "positive" : "negative", sys->Ap != sys->A ? "; its solver is built from another matrix" : ""));
  PetscCall(PetscViewerASCIIPrintf(viewer, "constraint block \"%s\": %" PetscInt_FMT " rows; B is %s, C is %s\n", names[1], sys->block[1].N,
                                   sys->traits.assembledB ? "assembled" : "matrix-free", sys->traits.zeroC ? "zero" : "not zero"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "off-diagonal blocks: %s\n", sys->relation));
  PetscCall(
      PetscViewerASCIIPrintf(viewer, "fixed or empty rows: %" PetscInt_FMT "%s\n", sys->special.N, sys->special.coupled ? ", eliminated from the others" : ""));
  PetscCall(PetscViewerASCIIPrintf(viewer, "null space: %" PetscInt_FMT " constant(s) on the constraints, %" PetscInt_FMT " more attached\n",
                                   sys->null.nfloating, sys->null.nattached[0] + sys->null.nattached[1]));
  if (sys->schurOrigin) PetscCall(PetscViewerASCIIPrintf(viewer, "the application's Schur approximation: %s\n", sys->schurOrigin));
  PetscFunctionReturn(PETSC_SUCCESS);
}
