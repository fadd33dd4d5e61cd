#include "handover.h"

#define MAX_BLOCKS (MODEL_MAX_FIELDS * MODEL_MAX_FIELDS)

typedef PetscScalar Entries(const Model *model, PetscInt i, PetscInt j);

static PetscScalar OperatorEntry(const Model *model, PetscInt i, PetscInt j)
{
  return MODEL_ENTRY(model, K, i, j);
}

static PetscScalar MassEntry(const Model *model, PetscInt i, PetscInt j)
{
  return (HAS(&model->form, NEGATIVE_MASS) ? -1 : 1) * MODEL_ENTRY(model, mass, i, j);
}

static PetscScalar PmatEntry(const Model *model, PetscInt i, PetscInt j)
{
  const bool primal = i < model->n && j < model->n;

  if (HAS(&model->form, PMAT_MASS) && !primal) return MassEntry(model, i, j);
  return OperatorEntry(model, i, j) * (HAS(&model->form, PMAT_LAGGED) && primal && i == j && !model->fixed[i] ? 1.03 : 1);
}

static bool IsStored(const Model *model, Entries *entry, PetscInt i, PetscInt j)
{
  return entry(model, i, j) != 0 || (HAS(&model->form, STORED_ZEROS) && (i == j || (i + j) % 11 == 0));
}

static PetscErrorCode CreateMatrix(const Handover *handover, Entries *entry, const Numbering *rows, const Numbering *columns, MatType type, PetscInt bs, Mat *A)
{
  const bool half = !strcmp(type, MATSBAIJ);
  PetscInt  *near, *far;

  PetscFunctionBeginUser;
  PetscCall(MatCreate(handover->comm, A));
  PetscCall(MatSetSizes(*A, rows->local, columns->local, rows->size, columns->size));
  PetscCall(MatSetType(*A, type));
  PetscCall(PetscMalloc2(rows->local, &near, rows->local, &far));
  for (PetscInt i = 0; i < rows->local; i++) {
    near[i] = columns->local / bs;
    far[i]  = (columns->size - columns->local) / bs;
  }
  PetscCall(MatXAIJSetPreallocation(*A, bs, near, far, near, far));
  PetscCall(PetscFree2(near, far));
  for (PetscInt row = rows->first; row < rows->first + rows->local; row++) {
    for (PetscInt column = half ? row : 0; column < columns->size; column++) {
      const PetscInt i = rows->unknown[row], j = columns->unknown[column];

      if (IsStored(handover->model, entry, i, j)) PetscCall(MatSetValue(*A, row, column, entry(handover->model, i, j), INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  if (half && PetscDefined(USE_COMPLEX)) PetscCall(MatSetOption(*A, MAT_HERMITIAN, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsEmpty(const Model *model, Entries *entry, const Numbering *rows, const Numbering *columns)
{
  for (PetscInt row = 0; row < rows->size; row++)
    for (PetscInt column = 0; column < columns->size; column++)
      if (IsStored(model, entry, rows->unknown[row], columns->unknown[column])) return false;
  return true;
}

/* Empty blocks are NULL. The seed decides which of the two off-diagonal blocks is the virtual transpose. */
static PetscErrorCode CreateNest(const Handover *handover, Entries *entry, Mat *A)
{
  const Model     *model              = handover->model;
  const Numbering *field              = handover->layout.field;
  const PetscInt   count              = handover->layout.nfields;
  Mat              blocks[MAX_BLOCKS] = {NULL};

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < count * count; k++)
    if (!IsEmpty(model, entry, &field[k / count], &field[k % count]))
      PetscCall(CreateMatrix(handover, entry, &field[k / count], &field[k % count], MATAIJ, 1, &blocks[k]));
  for (PetscInt k = 0; HAS(&model->form, NEST_TRANSPOSED) && k < count * count; k++) {
    const bool primal_row = field[k / count].unknown[0] < model->n, primal_column = field[k % count].unknown[0] < model->n;
    Mat        mirror = blocks[k % count * count + k / count];

    if (!mirror || primal_row == primal_column || primal_row != (model->form.seed % 2 == 1)) continue;
    PetscCall(MatDestroy(&blocks[k]));
    PetscCall(PetscDefined(USE_COMPLEX) ? MatCreateHermitianTranspose(mirror, &blocks[k]) : MatCreateTranspose(mirror, &blocks[k]));
  }
  PetscCall(MatCreateNest(handover->comm, count, handover->is, count, handover->is, blocks, A));
  if (HAS(&model->form, VECNEST)) PetscCall(MatNestSetVecType(*A, VECNEST));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  for (PetscInt k = 0; k < count * count; k++) PetscCall(MatDestroy(&blocks[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateWholeMatrix(const Handover *handover, Entries *entry, Mat *A)
{
  const Form      *form  = &handover->model->form;
  const Numbering *whole = &handover->layout.whole;
  const MatType    type  = HAS(form, BAIJ) ? MATBAIJ : HAS(form, SBAIJ) ? MATSBAIJ : MATAIJ;
  /* PETSc has no Hermitian SBAIJ with blocks. */
  const bool blocked = HAS(form, NODAL) && !(HAS(form, SBAIJ) && PetscDefined(USE_COMPLEX));

  PetscFunctionBeginUser;
  if (form->facts & NESTED) PetscCall(CreateNest(handover, entry, A));
  else PetscCall(CreateMatrix(handover, entry, whole, whole, type, blocked ? 3 : 1, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyShell(Mat shell, Vec x, Vec y)
{
  Mat assembled;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(shell, &assembled));
  PetscCall(MatMult(assembled, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateOperators(Handover *handover)
{
  const Form      *form  = &handover->model->form;
  const Numbering *whole = &handover->layout.whole, *pressure = &handover->layout.field[handover->layout.pressure];

  PetscFunctionBeginUser;
  PetscCall(CreateWholeMatrix(handover, OperatorEntry, &handover->assembled));
  if (HAS(form, SHELL)) {
    PetscCall(MatCreateShell(handover->comm, whole->local, whole->local, whole->size, whole->size, handover->assembled, &handover->K));
    PetscCall(MatShellSetOperation(handover->K, MATOP_MULT, SaddleMatOperation(MultiplyShell)));
  } else PetscCall(PetscObjectReference((PetscObject)(handover->K = handover->assembled)));
  if (form->facts & OWN_PMAT) PetscCall(CreateWholeMatrix(handover, PmatEntry, &handover->P));
  else PetscCall(PetscObjectReference((PetscObject)(handover->P = handover->K)));
  if (HAS(form, SCHUR_PRE) || HAS(form, MASS_ON_IS)) PetscCall(CreateMatrix(handover, MassEntry, pressure, pressure, MATAIJ, 1, &handover->mass));
  if (HAS(form, MASS_ON_IS)) PetscCall(PetscObjectCompose((PetscObject)handover->is[handover->layout.pressure], "pmat", (PetscObject)handover->mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreatePlainVector(const Handover *handover, const Numbering *rows, const PetscScalar values[], Vec *v)
{
  PetscScalar *array;

  PetscFunctionBeginUser;
  PetscCall(VecCreate(handover->comm, v));
  PetscCall(VecSetSizes(*v, rows->local, rows->size));
  PetscCall(VecSetType(*v, VECSTANDARD));
  PetscCall(VecGetArrayWrite(*v, &array));
  for (PetscInt i = 0; i < rows->local; i++) array[i] = values[rows->unknown[rows->first + i]];
  PetscCall(VecRestoreArrayWrite(*v, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateVector(Handover *handover, const Numbering *rows, const PetscScalar values[], Vec *v)
{
  const Layout *layout = &handover->layout;
  Vec           parts[MODEL_MAX_FIELDS];

  PetscFunctionBeginUser;
  if (HAS(&handover->model->form, VECNEST) && rows == &layout->whole) {
    for (PetscInt f = 0; f < layout->nfields; f++) PetscCall(CreatePlainVector(handover, &layout->field[f], values, &parts[f]));
    PetscCall(VecCreateNest(handover->comm, layout->nfields, handover->is, parts, v));
    for (PetscInt f = 0; f < layout->nfields; f++) PetscCall(VecDestroy(&parts[f]));
  } else PetscCall(CreatePlainVector(handover, rows, values, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateNullSpace(Handover *handover, const Numbering *rows, MatNullSpace *space)
{
  const Model *model = handover->model;
  Vec          modes[MODEL_MAX_MODES];

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < model->nmodes; k++) {
    PetscCall(CreateVector(handover, rows, &MODEL_ENTRY(model, modes, k, 0), &modes[k]));
    for (PetscInt earlier = 0; earlier < 2 * k; earlier++) {
      PetscScalar overlap;

      PetscCall(VecDot(modes[k], modes[earlier % k], &overlap));
      PetscCall(VecAXPY(modes[k], -overlap, modes[earlier % k]));
    }
    PetscCall(VecNormalize(modes[k], NULL));
  }
  PetscCall(MatNullSpaceCreate(handover->comm, PETSC_FALSE, model->nmodes, modes, space));
  for (PetscInt k = 0; k < model->nmodes; k++) PetscCall(VecDestroy(&modes[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AttachNullSpace(Handover *handover)
{
  const Model  *model  = handover->model;
  const Form   *form   = &model->form;
  const Layout *layout = &handover->layout;
  MatNullSpace  space  = NULL;

  PetscFunctionBeginUser;
  if (HAS(form, NULL_ON_IS)) {
    const bool constant = model->domains == 1 && model->n + model->nodes == model->size && !HAS(form, RESCALED);

    if (constant) PetscCall(MatNullSpaceCreate(handover->comm, PETSC_TRUE, 0, NULL, &space));
    else PetscCall(CreateNullSpace(handover, &layout->field[layout->pressure], &space));
    PetscCall(PetscObjectCompose((PetscObject)handover->is[layout->pressure], "nullspace", (PetscObject)space));
  } else if (HAS(form, NULL_ON_AMAT) || HAS(form, NULL_ON_PMAT) || HAS(form, NEAR_NULL)) {
    PetscCall(CreateNullSpace(handover, &layout->whole, &space));
    if (HAS(form, NEAR_NULL)) PetscCall(MatSetNearNullSpace(handover->P, space));
    else PetscCall(MatSetNullSpace(HAS(form, NULL_ON_AMAT) ? handover->K : handover->P, space));
  }
  PetscCall(MatNullSpaceDestroy(&space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateIndexSet(const Handover *handover, const Numbering *field, IS *is)
{
  PetscInt *rows;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(field->local, &rows));
  for (PetscInt i = 0; i < field->local; i++) rows[i] = handover->layout.row[field->unknown[field->first + i]];
  PetscCall(ISCreateGeneral(handover->comm, field->local, rows, PETSC_OWN_POINTER, is));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HandoverCreate(MPI_Comm comm, const Model *model, Handover *handover)
{
  Layout *layout = &handover->layout;

  PetscFunctionBeginUser;
  *handover = (Handover){.comm = comm, .model = model};
  PetscCall(LayoutCreate(comm, model, layout));
  for (PetscInt f = 0; f < layout->nfields; f++) {
    const char *const others[] = {"u", "v", "w"};

    PetscCall(CreateIndexSet(handover, &layout->field[f], &handover->is[f]));
    handover->names[f] = f == layout->pressure ? "p" : others[f - (f > layout->pressure)];
  }
  PetscCall(CreateOperators(handover));
  PetscCall(AttachNullSpace(handover));
  PetscCall(CreateVector(handover, &layout->whole, model->b, &handover->b));
  PetscCall(CreateVector(handover, &layout->whole, model->guess, &handover->guess));
  PetscCall(CreateVector(handover, &layout->whole, model->x, &handover->reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HandoverCreateFromProblem(const Problem *problem, Handover *handover)
{
  Mat K = problem->K;

  PetscFunctionBeginUser;
  *handover                  = (Handover){.comm = PetscObjectComm((PetscObject)K), .K = K, .P = K, .assembled = K, .b = problem->b};
  const void *const shared[] = {handover->K, handover->P, handover->assembled, handover->b};
  for (PetscInt i = 0; i < LENGTH_OF(shared); i++) PetscCall(PetscObjectReference((PetscObject)shared[i]));
  for (PetscInt f = 0; f < problem->nfields; f++) {
    PetscCall(PetscObjectReference((PetscObject)(handover->is[f] = problem->fields[f])));
    handover->names[f] = problem->names[f];
  }
  PetscCall(VecDuplicate(problem->b, &handover->guess));
  PetscCall(VecZeroEntries(handover->guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HandoverDestroy(Handover *handover)
{
  PetscFunctionBeginUser;
  PetscCall(MatDestroy(&handover->K));
  PetscCall(MatDestroy(&handover->P));
  PetscCall(MatDestroy(&handover->assembled));
  PetscCall(MatDestroy(&handover->mass));
  PetscCall(VecDestroy(&handover->b));
  PetscCall(VecDestroy(&handover->guess));
  PetscCall(VecDestroy(&handover->reference));
  for (PetscInt f = 0; f < MODEL_MAX_FIELDS; f++) PetscCall(ISDestroy(&handover->is[f]));
  PetscCall(LayoutDestroy(&handover->layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}
