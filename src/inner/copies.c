/*
  The velocity block of Stokes flow in Laplace form, or of a Picard step, is one scalar operator once for each direction. This finds
  that from the matrix, so that the operator is factored or coarsened once and applied to all directions together.

  The candidates are the connected components, with the k-th row of each taken as the same node; a product then confirms the guess.
*/
#include <petsc/private/pcimpl.h>
#include <petscsf.h>
#include "inner/inner.h"

#define MAX_COPIES 3

/* Numbers the nodes. A node lives where its row of the first copy does, which must leave the ranks about as balanced as they were. */
static PetscErrorCode NumberNodes(Mat aij, SaddleCopies *copies, PetscBool *fits)
{
  PetscInt n, counts[MAX_COPIES] = {0}, next[MAX_COPIES], totals[MAX_COPIES], largest[2];

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(aij, &n, NULL));
  for (PetscInt i = 0; i < n; i++)
    if (copies->label[i] >= 0) counts[copies->label[i]]++;
  PetscCallMPI(MPI_Scan(counts, next, MAX_COPIES, MPIU_INT, MPI_SUM, SaddleComm(aij)));
  for (int c = 0; c < MAX_COPIES; c++) {
    next[c] -= counts[c];
    totals[c] = counts[c];
  }
  largest[0] = counts[0] * copies->count;
  largest[1] = n;
  SaddleAllreduce(totals, MAX_COPIES, MPIU_INT, MPI_SUM, SaddleComm(aij));
  SaddleAllreduce(largest, 2, MPIU_INT, MPI_MAX, SaddleComm(aij));
  *fits = (PetscBool)(largest[0] <= largest[1] + largest[1] / 2);
  for (int c = 1; c < copies->count; c++)
    if (totals[c] != totals[0]) *fits = PETSC_FALSE;
  for (PetscInt i = 0; i < n; i++) copies->node[i] = copies->label[i] >= 0 ? next[copies->label[i]]++ : -1;
  copies->nnodes = counts[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Connect(Mat aij, SaddleCopies *copies)
{
  const PetscInt length = copies->nnodes * copies->count;
  PetscInt       n, ncoupled = 0, *coupled, *targets;
  PetscLayout    layout;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(aij, &n, NULL));
  for (PetscInt i = 0; i < n; i++) ncoupled += copies->label[i] >= 0;
  PetscCall(PetscMalloc4(length, &copies->b, length, &copies->x, n - ncoupled, &copies->single, n - ncoupled, &copies->inverse));
  PetscCall(PetscMalloc2(ncoupled, &coupled, ncoupled, &targets));
  ncoupled = 0;
  for (PetscInt i = 0; i < n; i++) {
    if (copies->label[i] < 0) copies->single[copies->nsingle++] = i;
    else {
      coupled[ncoupled]   = i;
      targets[ncoupled++] = copies->node[i] * copies->count + copies->label[i];
    }
  }
  PetscCall(PetscLayoutCreateFromSizes(SaddleComm(aij), length, PETSC_DECIDE, 1, &layout));
  PetscCall(PetscSFCreate(SaddleComm(aij), &copies->sf));
  PetscCall(PetscSFSetGraphLayout(copies->sf, layout, ncoupled, coupled, PETSC_COPY_VALUES, targets));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(PetscFree2(coupled, targets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExtractScalar(Mat aij, SaddleCopies *copies)
{
  SaddleRows rows;
  PetscInt  *columns, *first, m = 0;
  PetscReal *zeros;
  Mat        fresh;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscCalloc3(SaddleWidth(&rows), &columns, copies->nnodes, &first, copies->nnodes, &zeros));
  for (PetscInt i = 0; i < rows.m; i++) {
    columns[i] = copies->label[i] == 0 ? copies->node[i] : -1;
    if (copies->label[i] == 0) first[m++] = i;
  }
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, columns));
  PetscCall(SaddleExtract(&rows, &(SaddleSelection){.m = m, .n = m, .rows = first, .columns = columns, .diagonal = zeros}, &fresh));
  PetscCall(SaddleMatUpdate(&copies->scalar, &fresh, PETSC_TRUE));
  PetscCall(PetscFree3(columns, first, zeros));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum {
  SOLVE,
  SOLVE_TRANSPOSE,
  MULTIPLY
} Operation;

static PetscErrorCode ApplyToColumns(SaddleCopies *copies, Operation operation)
{
  const PetscInt n = copies->nnodes, d = copies->count;
  PetscScalar   *a;

  PetscFunctionBegin;
  for (int i = 0; i < 2 && !copies->columns[1]; i++)
    PetscCall(MatCreateDense(SaddleComm(copies->scalar), n, PETSC_DECIDE, PETSC_DECIDE, d, NULL, &copies->columns[i]));
  PetscCall(MatDenseGetArrayWrite(copies->columns[0], &a));
  for (PetscInt c = 0; c < d; c++)
    for (PetscInt i = 0; i < n; i++) a[c * n + i] = copies->b[i * d + c];
  PetscCall(MatDenseRestoreArrayWrite(copies->columns[0], &a));
  if (operation == SOLVE && copies->together) PetscCall(PCMatApply(copies->pc, copies->columns[0], copies->columns[1]));
  else
    for (PetscInt c = 0; c < d; c++) {
      Vec b, x;

      PetscCall(MatDenseGetColumnVecRead(copies->columns[0], c, &b));
      PetscCall(MatDenseGetColumnVecWrite(copies->columns[1], c, &x));
      if (operation == MULTIPLY) PetscCall(MatMult(copies->scalar, b, x));
      else PetscCall(operation == SOLVE ? PCApply(copies->pc, b, x) : PCApplyTranspose(copies->pc, b, x));
      PetscCall(MatDenseRestoreColumnVecWrite(copies->columns[1], c, &x));
      PetscCall(MatDenseRestoreColumnVecRead(copies->columns[0], c, &b));
    }
  PetscCall(MatDenseGetArray(copies->columns[1], &a));
  for (PetscInt c = 0; c < d; c++)
    for (PetscInt i = 0; i < n; i++) copies->x[i * d + c] = a[c * n + i];
  PetscCall(MatDenseRestoreArray(copies->columns[1], &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(SaddleCopies *copies, Operation operation, Vec b, Vec x)
{
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  PetscCall(PetscSFReduceBegin(copies->sf, MPIU_SCALAR, in, copies->b, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(copies->sf, MPIU_SCALAR, in, copies->b, MPI_REPLACE));
  if (copies->multigrid && operation != MULTIPLY) PetscCall(SaddleMultigridApply(copies->pc, (PetscBool)(operation == SOLVE_TRANSPOSE), copies->b, copies->x));
  else PetscCall(ApplyToColumns(copies, operation));
  PetscCall(PetscSFBcastBegin(copies->sf, MPIU_SCALAR, copies->x, out, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(copies->sf, MPIU_SCALAR, copies->x, out, MPI_REPLACE));
  for (PetscInt s = 0; s < copies->nsingle; s++) {
    const PetscInt i = copies->single[s];

    out[i] = operation == MULTIPLY ? in[i] / copies->inverse[s] : in[i] * copies->inverse[s];
  }
  PetscCall(VecRestoreArrayWrite(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the matrix's present values, and checks that the copies still add up to it. */
static PetscErrorCode Refresh(Mat aij, SaddleCopies *copies, PetscBool *fits)
{
  const PetscScalar *d;
  Vec                diagonal, x, y;
  PetscReal          error;

  PetscFunctionBegin;
  PetscCall(ExtractScalar(aij, copies));
  PetscCall(MatCreateVecs(aij, &x, &y));
  PetscCall(VecDuplicate(y, &diagonal));
  PetscCall(MatGetDiagonal(aij, diagonal));
  PetscCall(VecGetArrayRead(diagonal, &d));
  for (PetscInt s = 0; s < copies->nsingle; s++) copies->inverse[s] = 1 / d[copies->single[s]];
  PetscCall(VecRestoreArrayRead(diagonal, &d));
  PetscCall(SaddleVecSetNoise(x, 0));
  PetscCall(Apply(copies, MULTIPLY, x, y));
  PetscCall(VecScale(y, -1));
  PetscCall(MatMultAdd(aij, x, y, y));
  PetscCall(VecMaxPointwiseDivide(y, diagonal, &error));
  *fits = (PetscBool)(error <= 16 * SADDLE_NEGLIGIBLE);
  PetscCall(VecDestroy(&diagonal));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  for (int i = 0; i < 2; i++) PetscCall(MatDestroy(&copies->columns[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCopiesUpdate(Mat aij, SaddleCopies **pointer)
{
  SaddleCopies *copies = *pointer;
  PetscBool     fits   = PETSC_TRUE;
  PetscInt      n;

  PetscFunctionBegin;
  if (!copies || copies->source != ((PetscObject)aij)->id) {
    PetscCall(SaddleCopiesDestroy(pointer));
    PetscCall(PetscNew(pointer));
    copies         = *pointer;
    copies->source = ((PetscObject)aij)->id;
    PetscCall(MatGetLocalSize(aij, &n, NULL));
    PetscCall(PetscMalloc2(n, &copies->label, n, &copies->node));
    PetscCall(SaddleComponents(1, &aij, SADDLE_COMPONENTS_COUPLED, copies->label, &copies->count));
    fits = (PetscBool)(copies->count >= 2 && copies->count <= MAX_COPIES);
    if (fits) PetscCall(NumberNodes(aij, copies, &fits));
    if (fits) PetscCall(Connect(aij, copies));
  }
  if (fits) PetscCall(Refresh(aij, copies, &fits));
  if (!fits) PetscCall(SaddleCopiesDestroy(pointer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Copies(PC pc, Vec b, Vec x)
{
  return Apply((SaddleCopies *)pc->data, SOLVE, b, x);
}

static PetscErrorCode PCApplyTranspose_Copies(PC pc, Vec b, Vec x)
{
  return Apply((SaddleCopies *)pc->data, SOLVE_TRANSPOSE, b, x);
}

static PetscErrorCode PCView_Copies(PC pc, PetscViewer viewer)
{
  const SaddleCopies *copies = (SaddleCopies *)pc->data;
  PetscBool           ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "the matrix is %" PetscInt_FMT " copies of one scalar operator, which is set up once:\n", copies->count));
  PetscCall(PCView(copies->pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCopiesConfigure(PC pc, SaddleCopies *copies)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  if (!copies->pc) {
    PetscCall(PCCreate(SaddleComm(pc), &copies->pc));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)copies->pc, (PetscObject)pc, 0));
    PetscCall(PetscObjectSetOptions((PetscObject)copies->pc, SaddleOptionsOf(pc)));
    PetscCall(PCSetOptionsPrefix(copies->pc, SaddlePrefixOf(pc)));
  }
  /* In parallel, MatMatSolve() builds new scatters in every call. */
  PetscCallMPI(MPI_Comm_size(SaddleComm(pc), &size));
  copies->together = (PetscBool)(size == 1);
  PetscCall(SaddlePCSetPrivateType(pc, "saddle copies"));
  pc->data                = copies;
  pc->ops->apply          = PCApply_Copies;
  pc->ops->applytranspose = PCApplyTranspose_Copies;
  pc->ops->view           = PCView_Copies;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCopiesDestroy(SaddleCopies **pointer)
{
  SaddleCopies *copies = *pointer;

  PetscFunctionBegin;
  if (!copies) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCDestroy(&copies->pc));
  PetscCall(MatDestroy(&copies->scalar));
  for (int i = 0; i < 2; i++) PetscCall(MatDestroy(&copies->columns[i]));
  PetscCall(PetscSFDestroy(&copies->sf));
  PetscCall(PetscFree2(copies->label, copies->node));
  PetscCall(PetscFree4(copies->b, copies->x, copies->single, copies->inverse));
  PetscCall(PetscFree(*pointer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
