#include "linalg/backend.h"
#include <petsc/private/matimpl.h>
#include "compat/objects.h"

#define MAT_TYPE "SaddleMatType"

static const SaddleBackend *registered;

void SaddleSetBackend(const SaddleBackend *backend)
{
  registered = backend;
}

const SaddleBackend *SaddleGetBackend(void)
{
  return registered;
}

static bool IsStandard(VecType type)
{
  return !strcmp(type, VECSEQ) || !strcmp(type, VECMPI) || !strcmp(type, VECSTANDARD);
}

const SaddleBackend *SaddleVecBackend(Vec v)
{
  return IsStandard(((PetscObject)v)->type_name) ? registered : NULL;
}

const SaddleBackend *SaddleMatBackend(Mat mat)
{
  return IsStandard(mat->defaultvectype) ? registered : NULL;
}

static VecType VectorsOf(PetscObject object)
{
  return object->classid == MAT_CLASSID ? ((Mat)object)->defaultvectype : object->type_name;
}

bool SaddleLiveTogether(void *first, void *second)
{
  return IsStandard(VectorsOf(first)) == IsStandard(VectorsOf(second));
}

PetscErrorCode SaddleMatPlace(Mat mat, void *like)
{
  const PetscObject object  = like;
  const bool        isMat   = object->classid == MAT_CLASSID;
  const VecType     vectors = VectorsOf(object);
  const MatType     type    = isMat ? object->type_name : SaddleQueryPointer(object, MAT_TYPE);
  PetscBool         aij     = PETSC_TRUE;

  PetscFunctionBegin;
  if (isMat) PetscCall(PetscObjectBaseTypeCompareAny(object, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (!mat || !aij || IsStandard(vectors)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)mat, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (aij && type) PetscCall(MatConvert(mat, type, MAT_INPLACE_MATRIX, &mat));
  PetscCall(MatSetVecType(mat, vectors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its duplicates inherit what is composed with it. */
PetscErrorCode SaddleMatCreateVec(Mat mat, Vec *v)
{
  char *type;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(mat, v, NULL));
  if (IsStandard(mat->defaultvectype)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrallocpy(((PetscObject)mat)->type_name, &type));
  PetscCall(SaddleComposePointer((PetscObject)*v, MAT_TYPE, type, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecCreateLike(Vec like, PetscInt n, Vec *v)
{
  PetscObject type;

  PetscFunctionBegin;
  PetscCall(VecCreate(SaddleComm(like), v));
  PetscCall(VecSetSizes(*v, n, PETSC_DETERMINE));
  PetscCall(VecSetType(*v, ((PetscObject)like)->type_name));
  PetscCall(PetscObjectQuery((PetscObject)like, MAT_TYPE, &type));
  PetscCall(PetscObjectCompose((PetscObject)*v, MAT_TYPE, type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleVecWiden(Vec v, Vec wide)
{
  Vec columns[SADDLE_WIDE];

  for (int c = 0; c < SADDLE_WIDE; c++) columns[c] = v;
  return registered->interleave(columns, 0, wide);
}

PetscErrorCode SaddleMatTakeAnalysis(Mat mat, Mat from)
{
  PetscObject analysis;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)mat, SADDLE_ANALYSIS_KEY, &analysis));
  if (analysis) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectQuery((PetscObject)from, SADDLE_ANALYSIS_KEY, &analysis));
  PetscCall(PetscObjectCompose((PetscObject)mat, SADDLE_ANALYSIS_KEY, analysis));
  PetscFunctionReturn(PETSC_SUCCESS);
}
