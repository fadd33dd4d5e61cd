/* Finds the fields: the application's splits and options, else its DM, else the blocks of a nest. With none, the matrix decides later. */
#include <petsc/private/kspimpl.h>
#include <petscdm.h>
#include "pc/blockpc.h"

static PetscErrorCode FindNest(PC pc, Mat *nest)
{
  PetscBool isNest;

  PetscFunctionBegin;
  *nest = pc->mat;
  PetscCall(PetscObjectTypeCompare((PetscObject)*nest, MATNEST, &isNest));
  if (!isNest) *nest = pc->pmat;
  PetscCall(PetscObjectTypeCompare((PetscObject)*nest, MATNEST, &isNest));
  if (!isNest) *nest = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreateSubMatrix_StandIn(Mat standIn, IS rows, IS columns, MatReuse reuse, Mat *block)
{
  PetscInt m, n;

  PetscFunctionBegin;
  PetscCall(ISGetLocalSize(rows, &m));
  PetscCall(ISGetLocalSize(columns, &n));
  if (reuse == MAT_INITIAL_MATRIX) PetscCall(MatCreateShell(SaddleComm(standIn), m, n, PETSC_DETERMINE, PETSC_DETERMINE, NULL, block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix with the layout of the application's and no content, so that taking blocks of it costs nothing and changes nothing. */
static PetscErrorCode CreateStandIn(PC pc, Mat *standIn)
{
  Mat      nest, *blocks;
  IS      *rows;
  PetscInt n, bs, count;

  PetscFunctionBegin;
  PetscCall(FindNest(pc, &nest));
  if (!nest || pc->dm) {
    PetscCall(MatGetLocalSize(pc->pmat, &n, NULL));
    PetscCall(MatGetBlockSize(pc->pmat, &bs));
    PetscCall(MatCreateShell(SaddleComm(pc), n, n, PETSC_DETERMINE, PETSC_DETERMINE, NULL, standIn));
    PetscCall(MatSetBlockSize(*standIn, bs));
    PetscCall(MatSetOperation(*standIn, MATOP_CREATE_SUBMATRIX, SaddleMatOperation(MatCreateSubMatrix_StandIn)));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatNestGetSize(nest, &count, NULL));
  PetscCall(PetscCalloc2(count * count, &blocks, count, &rows));
  PetscCall(MatNestGetISs(nest, rows, NULL));
  for (PetscInt b = 0; b < count; b++) {
    PetscCall(ISGetLocalSize(rows[b], &n));
    PetscCall(MatCreateAIJ(SaddleComm(pc), n, n, PETSC_DETERMINE, PETSC_DETERMINE, 0, NULL, 0, NULL, &blocks[b * count + b]));
    PetscCall(MatAssemblyBegin(blocks[b * count + b], MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(blocks[b * count + b], MAT_FINAL_ASSEMBLY));
  }
  PetscCall(MatCreateNest(SaddleComm(pc), count, rows, count, rows, blocks, standIn));
  for (PetscInt b = 0; b < count; b++) PetscCall(MatDestroy(&blocks[b * count + b]));
  PetscCall(PetscFree2(blocks, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  PCFIELDSPLIT makes index sets from strided fields, options and DMs only in its own set-up, so that is run on a stand-in. It also
  gives each solver PETSc's default PC type, which is taken away again so as not to pass for the user's choice.
*/
static PetscErrorCode LetBaseDefineSplits(SaddlePC *spc)
{
  PC              pc  = spc->pc;
  Mat             mat = pc->mat, pmat = pc->pmat, standIn;
  PCCompositeType type;
  PetscErrorCode  error;
  PetscInt        nbefore, n;
  PetscBool      *typed;
  KSP            *ksps;

  PetscFunctionBegin;
  PetscCall(spc->baseGetLinks(pc, &nbefore, &ksps));
  PetscCall(PetscMalloc1(nbefore, &typed));
  for (PetscInt f = 0; f < nbefore; f++) typed[f] = (PetscBool)(ksps[f]->pc && ((PetscObject)ksps[f]->pc)->type_name);
  PetscCall(PetscFree(ksps));
  PetscCall(CreateStandIn(pc, &standIn));
  PetscCall(PCFieldSplitGetType(pc, &type));
  PetscCall(spc->baseSetType(pc, PC_COMPOSITE_ADDITIVE));
  pc->mat = pc->pmat = standIn;
  pc->flag           = DIFFERENT_NONZERO_PATTERN;
  error              = spc->base.setup(pc);
  pc->mat            = mat;
  pc->pmat           = pmat;
  PetscCall(MatDestroy(&standIn));
  PetscCall(spc->baseSetType(pc, type));
  PetscCall(SaddlePCInstallOperations(spc));
  PetscCall(spc->baseGetLinks(pc, &n, &ksps));
  for (PetscInt f = 0; f < n && !error; f++)
    if (f >= nbefore || !typed[f]) PetscCall(SaddlePCSetPrivateType(ksps[f]->pc, NULL));
  PetscCall(PetscFree(ksps));
  PetscCall(PetscFree(typed));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DMHasFields(PC pc, PetscBool *has)
{
  PetscInt n = 0, N, size, total = 0;
  IS      *fields = NULL;

  PetscFunctionBegin;
  *has = (PetscBool)(pc->dm != NULL);
  if (*has) PetscCall(PCFieldSplitGetDMSplits(pc, has));
  if (*has) PetscCall(PetscOptionsGetBool(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_fieldsplit_dm_splits", has, NULL));
  if (*has) PetscCall(DMCreateFieldDecomposition(pc->dm, &n, NULL, &fields, NULL));
  for (PetscInt f = 0; f < n && fields; f++) {
    PetscCall(ISGetSize(fields[f], &size));
    total += size;
    PetscCall(ISDestroy(&fields[f]));
  }
  PetscCall(PetscFree(fields));
  PetscCall(MatGetSize(pc->mat, &N, NULL));
  *has = (PetscBool)(n > 1 && total == N);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NeedsBase(SaddlePC *spc, PetscBool *needs)
{
  PC        pc = spc->pc;
  PetscBool detect, fields, blockSize;
  PetscInt  n;
  KSP      *ksps;

  PetscFunctionBegin;
  *needs = PETSC_FALSE;
  PetscCall(spc->baseGetLinks(pc, &n, &ksps));
  PetscCall(PetscFree(ksps));
  for (PetscInt f = 0; f < n; f++) {
    IS is;

    PetscCall(PCFieldSplitGetISByIndex(pc, f, &is));
    if (!is) *needs = PETSC_TRUE;
  }
  if (n && !spc->origin) spc->origin = "the application's splits";
  PetscCall(PCFieldSplitGetDetectSaddlePoint(pc, &detect));
  if (n || detect) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_fieldsplit_0_fields", &fields));
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_fieldsplit_block_size", &blockSize));
  PetscCall(DMHasFields(pc, needs));
  spc->origin = fields || blockSize ? "the -pc_fieldsplit options" : *needs ? "the DM" : NULL;
  *needs      = (PetscBool)(spc->origin != NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A split's name is public only as part of its solver's prefix, which is <prefix>fieldsplit_<name>_. */
static PetscErrorCode NameFromPrefix(KSP ksp, PetscInt number, char name[SADDLE_NAME_LENGTH])
{
  const char marker[] = "fieldsplit_", *start = NULL;

  PetscFunctionBegin;
  for (const char *found = SaddlePrefixOf(ksp); found && (found = strstr(found, marker)); found++) start = found + strlen(marker);
  if (start && strlen(start) > 1) PetscCall(PetscStrncpy(name, start, PetscMin(strlen(start), SADDLE_NAME_LENGTH)));
  else PetscCall(PetscSNPrintf(name, SADDLE_NAME_LENGTH, "%" PetscInt_FMT, number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FieldsFromNest(Mat nest, SaddleInput *input)
{
  IS *rows;

  PetscFunctionBegin;
  PetscCall(MatNestGetSize(nest, &input->nfields, NULL));
  PetscCall(PetscCalloc1(input->nfields, &input->fields));
  PetscCall(PetscMalloc1(input->nfields, &rows));
  PetscCall(MatNestGetISs(nest, rows, NULL));
  for (PetscInt f = 0; f < input->nfields; f++) {
    input->fields[f].is = rows[f];
    PetscCall(PetscSNPrintf(input->fields[f].name, SADDLE_NAME_LENGTH, "%" PetscInt_FMT, f));
  }
  PetscCall(PetscFree(rows));
  if (input->nfields < 2) input->nfields = 0;
  input->origin = "the blocks of the MATNEST";
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCGetSplits(SaddlePC *spc, SaddleInput *input)
{
  PC        pc = spc->pc;
  PetscBool needsBase;
  KSP      *ksps;
  Mat       nest;

  PetscFunctionBegin;
  PetscCall(NeedsBase(spc, &needsBase));
  if (needsBase) PetscCall(LetBaseDefineSplits(spc));
  PetscCall(spc->baseGetSchurPre(pc, &spc->schurPre, &input->schur));
  if (spc->schurPre != PC_FIELDSPLIT_SCHUR_PRE_USER) input->schur = NULL;
  PetscCall(spc->baseGetLinks(pc, &input->nfields, &ksps));
  PetscCall(FindNest(pc, &nest));
  if (input->nfields) {
    input->origin = spc->origin;
    PetscCall(PetscCalloc1(input->nfields, &input->fields));
    for (PetscInt f = 0; f < input->nfields; f++) {
      input->fields[f].ksp = f == 1 && spc->schurKSP ? spc->schurKSP : ksps[f];
      PetscCall(PCFieldSplitGetISByIndex(pc, f, &input->fields[f].is));
      PetscCall(NameFromPrefix(ksps[f], f, input->fields[f].name));
    }
  } else if (nest) PetscCall(FieldsFromNest(nest, input));
  PetscCall(PetscFree(ksps));
  PetscFunctionReturn(PETSC_SUCCESS);
}
