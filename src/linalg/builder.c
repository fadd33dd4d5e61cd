/* Builds AIJ matrices straight into their final arrays. */
#include "linalg/linalg.h"

PetscErrorCode SaddleBuilderBegin(void *like, PetscInt m, PetscInt n, const PetscInt capacity[2], SaddleBuilder *builder)
{
  PetscFunctionBegin;
  PetscCall(PetscMemzero(builder, sizeof(*builder)));
  builder->like = like;
  builder->comm = SaddleComm(like);
  builder->m    = m;
  builder->n    = n;
  PetscCallMPI(MPI_Scan(&n, &builder->firstColumn, 1, MPIU_INT, MPI_SUM, builder->comm));
  builder->firstColumn -= n;
  for (int s = 0; s < 2; s++) {
    PetscCall(PetscMalloc1(m + 1, &builder->part[s].i));
    PetscCall(PetscMalloc1(capacity[s] + 1, &builder->part[s].j));
    PetscCall(PetscMalloc1(capacity[s] + 1, &builder->part[s].a));
    builder->part[s].i[0]     = 0;
    builder->part[s].capacity = capacity[s];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Resize(SaddleBuilder *builder, int s, PetscInt capacity)
{
  PetscFunctionBegin;
  builder->part[s].capacity = capacity;
  PetscCall(PetscRealloc(sizeof(PetscInt) * (size_t)(capacity + 1), &builder->part[s].j));
  PetscCall(PetscRealloc(sizeof(PetscScalar) * (size_t)(capacity + 1), &builder->part[s].a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBuilderReserve(SaddleBuilder *builder, PetscInt count)
{
  PetscFunctionBeginHot;
  for (int s = 0; s < 2; s++) {
    const PetscInt needed = builder->part[s].count + count;

    if (needed <= builder->part[s].capacity) continue;
    PetscCall(Resize(builder, s, needed + PetscMin(needed, PETSC_INT_MAX - needed - 1)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Insertion sort, because rows are short and mostly arrive in order. */
PetscErrorCode SaddleSortIndices(PetscInt length, PetscInt j[], PetscScalar a[])
{
  const PetscInt longRow = 128;

  for (PetscInt k = 1; k < length; k++) {
    const PetscInt    column = j[k];
    const PetscScalar value  = a ? a[k] : 0;
    PetscInt          l      = k;

    if (j[k - 1] < column) continue;
    if (length > longRow) return a ? PetscSortIntWithScalarArray(length, j, a) : PetscSortInt(length, j);
    for (; l > 0 && j[l - 1] > column; l--) {
      j[l] = j[l - 1];
      if (a) a[l] = a[l - 1];
    }
    j[l] = column;
    if (a) a[l] = value;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SaddleBuilderEndRow(SaddleBuilder *builder)
{
  PetscFunctionBeginHot;
  for (int s = 0; s < 2; s++) {
    const PetscInt start = builder->part[s].i[builder->row];

    PetscCall(SaddleSortIndices(builder->part[s].count - start, builder->part[s].j + start, builder->part[s].a + start));
  }
  SaddleBuilderCloseRow(builder);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeWithMatrix(Mat mat, int number, void *array)
{
  char name[32];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(name, sizeof(name), "SaddleArray%d", number));
  PetscCall(SaddleComposePointer((PetscObject)mat, name, array, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleBuilderEnd(SaddleBuilder *b, Mat *mat)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(b->comm, &size));
  for (int s = 0; s < 2; s++) PetscCall(Resize(b, s, b->part[s].count));
  if (size == 1) {
    PetscCall(MatCreateSeqAIJWithArrays(b->comm, b->m, b->n, b->part[0].i, b->part[0].j, b->part[0].a, mat));
    PetscCall(PetscFree(b->part[1].i));
  } else {
    PetscCall(MatCreateMPIAIJWithSplitArrays(b->comm, b->m, b->n, PETSC_DECIDE, PETSC_DECIDE, b->part[0].i, b->part[0].j, b->part[0].a, b->part[1].i,
                                             b->part[1].j, b->part[1].a, mat));
    PetscCall(FreeWithMatrix(*mat, 4, b->part[1].i));
  }
  PetscCall(FreeWithMatrix(*mat, 5, b->part[0].i));
  for (int s = 0; s < 2; s++) {
    PetscCall(FreeWithMatrix(*mat, 2 * s, b->part[s].j));
    PetscCall(FreeWithMatrix(*mat, 2 * s + 1, b->part[s].a));
  }
  PetscCall(SaddleMatPlace(*mat, b->like));
  if (SaddleMatBackend(*mat)) PetscCall(SaddleMatBackend(*mat)->tuneProducts(*mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}
