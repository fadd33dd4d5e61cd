#include "split/split.h"
#include <petscdm.h>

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

/* The fields of a DM are a help and no need, so one that cannot give them is passed over. */
static PetscErrorCode DMHasFields(PC pc, PetscBool *has)
{
  PetscInt n = 0, N, size, total = 0, failed;
  IS      *fields = NULL;
  int      depth;

  PetscFunctionBegin;
  *has = (PetscBool)(pc->dm != NULL);
  if (*has) PetscCall(PCFieldSplitGetDMSplits(pc, has));
  if (*has) PetscCall(PetscOptionsGetBool(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_fieldsplit_dm_splits", has, NULL));
  if (!*has) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleTryBegin(&depth));
  failed = DMCreateFieldDecomposition(pc->dm, &n, NULL, &fields, NULL) != PETSC_SUCCESS;
  PetscCall(SaddleTryEnd(depth));
  if (failed) n = 0;
  for (PetscInt f = 0; f < n && fields; f++) {
    PetscCall(ISGetSize(fields[f], &size));
    total += size;
    PetscCall(ISDestroy(&fields[f]));
  }
  PetscCall(PetscFree(fields));
  PetscCall(MatGetSize(pc->mat, &N, NULL));
  SaddleAllreduce(&failed, 1, MPIU_INT, MPI_MAX, SaddleComm(pc));
  *has = (PetscBool)(!failed && n > 1 && total == N);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NeedsDefining(const SaddleFieldSplit *base, SaddleSplit *split, PetscBool *needs)
{
  PC        pc = base->pc;
  PetscBool detect, fields, blockSize;
  PetscInt  n;
  KSP      *ksps;

  PetscFunctionBegin;
  *needs = PETSC_FALSE;
  PetscCall(base->getLinks(pc, &n, &ksps));
  PetscCall(PetscFree(ksps));
  for (PetscInt f = 0; f < n; f++) {
    IS is;

    PetscCall(PCFieldSplitGetISByIndex(pc, f, &is));
    if (!is) *needs = PETSC_TRUE;
  }
  if (n && !split->origin) split->origin = "the application's splits";
  PetscCall(PCFieldSplitGetDetectSaddlePoint(pc, &detect));
  if (n || detect) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_fieldsplit_0_fields", &fields));
  PetscCall(PetscOptionsHasName(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_fieldsplit_block_size", &blockSize));
  PetscCall(DMHasFields(pc, needs));
  split->origin = fields || blockSize ? "the -pc_fieldsplit options" : *needs ? "the DM" : NULL;
  *needs        = (PetscBool)(split->origin != NULL);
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

static PetscErrorCode FieldsFromNest(Mat nest, SaddleSplit *split)
{
  IS *rows;

  PetscFunctionBegin;
  PetscCall(MatNestGetSize(nest, &split->nfields, NULL));
  PetscCall(PetscCalloc1(split->nfields, &split->fields));
  PetscCall(PetscMalloc1(split->nfields, &rows));
  PetscCall(MatNestGetISs(nest, rows, NULL));
  for (PetscInt f = 0; f < split->nfields; f++) {
    split->fields[f].is = rows[f];
    PetscCall(PetscSNPrintf(split->fields[f].name, SADDLE_NAME_LENGTH, "%" PetscInt_FMT, f));
  }
  PetscCall(PetscFree(rows));
  if (split->nfields < 2) split->nfields = 0;
  split->origin = "the blocks of the MATNEST";
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSplitUpdate(SaddleFieldSplit *base, SaddleSplit *split)
{
  PetscBool undefined;
  KSP      *ksps;
  Mat       nest;

  PetscFunctionBegin;
  if (split->nfields && !split->fields[0].ksp) split->origin = NULL;
  PetscCall(PetscFree(split->fields));
  split->nfields = 0;
  PetscCall(FindNest(base->pc, &nest));
  PetscCall(NeedsDefining(base, split, &undefined));
  if (undefined) PetscCall(SaddleFieldSplitDefineSplits(base, nest));
  PetscCall(base->getLinks(base->pc, &split->nfields, &ksps));
  if (split->nfields) {
    PetscCall(PetscCalloc1(split->nfields, &split->fields));
    for (PetscInt f = 0; f < split->nfields; f++) {
      split->fields[f].ksp = f == 1 && base->schurKSP ? base->schurKSP : ksps[f];
      PetscCall(PCFieldSplitGetISByIndex(base->pc, f, &split->fields[f].is));
      PetscCall(NameFromPrefix(ksps[f], f, split->fields[f].name));
    }
  } else if (nest) PetscCall(FieldsFromNest(nest, split));
  PetscCall(PetscFree(ksps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSplitReset(SaddleSplit *split)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(split->fields));
  *split = (SaddleSplit){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
