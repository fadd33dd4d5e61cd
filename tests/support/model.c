/* A model is built and solved in units of order 1, where elimination is reliable, and only then given its signs, units and defects. */
#include "model.h"
#include "dense.h"
#include "random.h"

#define K(i, j) MODEL_ENTRY(model, K, i, j)

static void ChooseSizes(Model *model)
{
  const Form *form   = &model->form;
  Stream      stream = StreamFor(form->seed, "sizes");
  PetscInt    m      = HAS(form, TINY) ? 1 + StreamBelow(&stream, 3) : (HAS(form, LARGE) ? 90 : 9) + StreamBelow(&stream, 20);

  model->domains = HAS(form, DISCONNECTED) ? 3 : 1;
  model->nodes   = HAS(form, SINGLE_CONSTRAINT) ? 1 : m;
  model->n       = 2 * (m + (HAS(form, NODAL) ? 0 : StreamBelow(&stream, 1 + m / 2)));
  m              = HAS(form, REDUNDANT_ROWS) || HAS(form, DUPLICATED_ROWS) || HAS(form, EMPTY_ROWS) ? 2 : HAS(form, DENSE_ROW);
  model->n += 2 * m;
  model->hidden = model->n - (HAS(form, HIDDEN_FIELD) ? model->n / 3 : 0);
  model->size   = model->n + model->nodes + m + HAS(form, MEAN_VALUE);
}

static void ChooseFields(Model *model)
{
  const Form *form = &model->form;

  if (HAS(form, THREE_FIELDS) || HAS(form, FOUR_FIELDS)) model->start[++model->nfields] = model->n / 2;
  model->start[++model->nfields] = model->n;
  if (HAS(form, FOUR_FIELDS)) model->start[++model->nfields] = model->n + model->nodes / 2;
  if (HAS(form, MEAN_VALUE)) model->start[++model->nfields] = model->size - 1;
  model->start[++model->nfields] = model->size;
}

static void FillMass(Model *model)
{
  for (PetscInt i = model->n; i < model->size; i++) {
    PetscReal diagonal = PetscAbsScalar(K(i, i));

    for (PetscInt j = 0; j < model->n; j++) diagonal += PetscSqr(PetscAbsScalar(K(i, j))) / (K(j, j) == 0 ? 1 : PetscAbsScalar(K(j, j)));
    MODEL_ENTRY(model, mass, i, i) = diagonal > 0 ? diagonal : 1;
    if (i == model->n || i >= model->n + model->nodes) continue;
    MODEL_ENTRY(model, mass, i, i - 1) = 0.2 * PetscSqrtScalar(MODEL_ENTRY(model, mass, i, i) * MODEL_ENTRY(model, mass, i - 1, i - 1));
    MODEL_ENTRY(model, mass, i - 1, i) = MODEL_ENTRY(model, mass, i, i - 1);
  }
}

/* b starts as K x, and every null vector lies in one block, so either block of b may be dropped and the system stays consistent. */
static void FillRightHandSide(Model *model)
{
  const Form *form   = &model->form;
  const bool  zero_f = HAS(form, ZERO_F) || HAS(form, ZERO_B), zero_g = HAS(form, ZERO_G) || HAS(form, ZERO_B);
  Stream      stream = StreamFor(form->seed, "b");

  for (PetscInt i = 0; i < model->size; i++) model->x[i] = model->fixed[i] && (zero_f || zero_g) ? 0 : StreamScalar(&stream);
  for (PetscInt i = 0; i < model->size; i++) {
    for (PetscInt j = 0; j < model->size; j++) model->b[i] += K(i, j) * model->x[j];
    if (i < model->n && HAS(form, FORCED)) model->b[i] = StreamScalar(&stream);
    if (i < model->n ? zero_f : zero_g) model->b[i] = 0;
  }
}

static void FixRows(Model *model)
{
  for (PetscInt i = 0; i < model->size; i++) {
    const bool keep_column = i < model->n ? HAS(&model->form, DIRICHLET) : HAS(&model->form, PINNED);

    if (!model->fixed[i]) continue;
    for (PetscInt j = 0; j < model->size; j++) K(i, j) = 0;
    for (PetscInt j = 0; j < model->size && !keep_column; j++) {
      model->b[j] -= K(j, i) * model->x[i];
      K(j, i) = 0;
    }
    K(i, i)     = 1;
    model->b[i] = model->x[i];
  }
}

static void FillGuess(Model *model)
{
  const Form *form   = &model->form;
  Stream      stream = StreamFor(form->seed, "guess");

  for (PetscInt i = 0; i < model->size; i++) {
    if (HAS(form, EXACT_GUESS)) model->guess[i] = model->x[i];
    if (HAS(form, GUESS)) model->guess[i] = HAS(form, ZERO_B) ? StreamScalar(&stream) : model->x[i] * (1 + 0.05 * StreamScalar(&stream));
  }
}

/* Without a split, a solver can know of two fields only. */
static PetscReal FieldUnit(const Model *model, PetscInt i)
{
  Stream    stream = StreamFor(model->form.seed, "field units");
  PetscReal unit   = 1;

  for (PetscInt f = 0; model->start[f] <= i; f++)
    if (f == 0 || model->start[f] == model->n || (model->form.facts & GIVEN_SPLIT)) unit = StreamPowerOfTen(&stream, -12, 12);
  return unit;
}

/* The factors of row i and column i. Fixed rows stay unit rows. */
static void ChooseFactors(const Model *model, Stream *stream, PetscInt i, PetscScalar *row, PetscScalar *column)
{
  const Form     *form   = &model->form;
  const bool      primal = i < model->n;
  const PetscReal nu = HAS(form, VISCOUS) ? 1e20 : HAS(form, INVISCID) ? 1e-6 : 1, factor = StreamPowerOfTen(stream, -1.5, 1.5);

  *column = StreamPhase(stream);
  if (!primal && (form->facts & WALLED)) *column = 1; /* the free pressure stays a constant */
  if (HAS(form, RESCALED)) *column *= factor;
  if (HAS(form, UNKNOWN_UNITS)) *column *= FieldUnit(model, i);
  *row = PetscConj(*column);
  if (HAS(form, EQUATION_UNITS)) *row *= FieldUnit(model, i);
  if (HAS(form, ROW_UNITS)) *row *= factor * factor;
  if (primal && i >= model->hidden) {
    Stream hidden = StreamFor(form->seed, "hidden units");

    *row *= StreamPowerOfTen(&hidden, -9, 9);
    *column *= StreamPowerOfTen(&hidden, -9, 9);
  }
  if (primal) *row *= nu;
  else *column /= nu;
  if (!primal && HAS(form, BLOCK_SCALED)) *row *= form->seed % 2 ? 1e3 : 1e-3;
  if (!primal && HAS(form, ROWS_SCALED)) *row *= factor;
  if (HAS(form, NEGATED) || (primal ? HAS(form, PRIMAL_NEGATED) || HAS(form, NEGATIVE_DIAGONAL) : HAS(form, FLIPPED))) *row = -*row;
  if (!primal && HAS(form, NEGATIVE_DIAGONAL)) *column = -*column;
  if (model->fixed[i]) *row = 1 / *column;
}

static void ChangeUnits(Model *model)
{
  const Form     *form      = &model->form;
  const PetscReal magnitude = HAS(form, HUGE_B) ? 1e20 : HAS(form, MINUTE_B) ? 1e-20 : 1;
  Stream          stream    = StreamFor(form->seed, "units");
  PetscScalar    *row = model->row, *column = model->column;

  for (PetscInt i = 0; i < model->size; i++) ChooseFactors(model, &stream, i, &row[i], &column[i]);
  for (PetscInt i = 0; i < model->size; i++) {
    for (PetscInt j = 0; j < model->size; j++) {
      K(i, j) *= row[i] * column[j];
      if (MODEL_ENTRY(model, mass, i, j) != 0) MODEL_ENTRY(model, mass, i, j) *= PetscSqrtReal(PetscAbsScalar(row[i] * column[i] * row[j] * column[j]));
    }
    if (model->fixed[i]) K(i, i) = 1;
    model->b[i] *= row[i] * magnitude;
    model->x[i] *= magnitude / column[i];
    model->guess[i] *= magnitude / column[i];
    for (PetscInt k = 0; k < model->nmodes; k++) MODEL_ENTRY(model, modes, k, i) /= column[i];
  }
}

static PetscReal RoundingNoise(const Model *model)
{
  PetscReal squares = 0;

  for (PetscInt i = 0; i < model->size; i++) {
    PetscReal sum = 0;

    for (PetscInt j = 0; j < model->size; j++)
      if (K(i, j) != 0) sum += PetscAbsScalar(K(i, j) * model->x[j]);
    squares += sum * sum;
  }
  return PETSC_MACHINE_EPSILON * PetscSqrtReal(squares);
}

static void Spoil(Model *model)
{
  const Form    *form = &model->form;
  const PetscInt last = model->size - 1;

  if (HAS(form, NAN_IN_A)) K(0, 0) = NAN;
  if (HAS(form, INF_IN_COUPLING)) K(last, 0) = K(0, last) = INFINITY;
  if (HAS(form, NAN_IN_F)) model->b[0] = NAN;
  if (HAS(form, INF_IN_G)) model->b[last] = INFINITY;
}

PetscErrorCode ModelCreate(const Form *form, Model *model)
{
  PetscInt size;

  PetscFunctionBeginUser;
  *model = (Model){.form = *form};
  ChooseSizes(model);
  ChooseFields(model);
  size = model->size;
  PetscCall(PetscCalloc7(size * size, &model->K, size * size, &model->mass, size, &model->b, size, &model->x, size, &model->guess, MODEL_MAX_MODES * size,
                         &model->modes, size, &model->fixed));
  PetscCall(PetscMalloc2(size, &model->row, size, &model->column));
  for (PetscInt i = model->n - 1 - model->n / 8; i < model->n; i++) model->fixed[i] = HAS(form, DIRICHLET) || HAS(form, DIRICHLET_SYMMETRIC);
  model->fixed[model->n] = HAS(form, PINNED) || HAS(form, PINNED_SYMMETRIC);
  ModelFillBlocks(model);
  FillMass(model);
  FillRightHandSide(model);
  FixRows(model);
  PetscCall(DenseSolve(size, model->K, model->b, model->x));
  FillGuess(model);
  for (PetscInt i = 0; HAS(form, INCONSISTENT) && i < model->nodes; i++) model->b[model->n + i] += 0.1; /* a net inflow */
  ChangeUnits(model);
  model->noise = RoundingNoise(model);
  Spoil(model);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelDestroy(Model *model)
{
  PetscFunctionBeginUser;
  PetscCall(PetscFree7(model->K, model->mass, model->b, model->x, model->guess, model->modes, model->fixed));
  PetscCall(PetscFree2(model->row, model->column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool ModelShowsSplit(const Model *model)
{
  const PetscReal sign = PetscSign(PetscRealPart(K(0, 0)));
  bool            zero = true, opposite = true;

  for (PetscInt i = 0; i < model->size; i++) {
    const PetscReal diagonal = sign * PetscRealPart(K(i, i));

    if (model->fixed[i]) continue;
    if (i < model->n && !(diagonal > 0)) return false;
    if (i >= model->n && diagonal != 0) zero = false;
    if (i >= model->n && !(diagonal < 0)) opposite = false;
  }
  return zero || opposite;
}
