/* The blocks of a model: flow through a random network, a truss, or a step of an interior-point method. */
#include "model.h"
#include "random.h"

#define K(i, j) MODEL_ENTRY(model, K, i, j)
#define B(i, j) K(model->n + (i), j)

/* Adds weight v v^H, for the vector v with these entries at these places. */
static void AddOuterProduct(Model *model, PetscReal weight, int count, const PetscInt at[], const PetscScalar v[])
{
  for (int i = 0; i < count; i++)
    for (int j = 0; j < count; j++) K(at[i], at[j]) += weight * (v[i] * PetscConj(v[j]));
}

static void AddLink(Model *model, Stream *stream, PetscInt i, PetscInt j)
{
  const Form       *form   = &model->form;
  const bool        stiff  = HAS(form, CONTRAST) && 3 * j > model->n && 3 * i < 2 * model->n;
  const PetscReal   weight = StreamReal(stream, 0.5, 1.5) * (stiff ? 1e6 : 1);
  const PetscScalar phase  = StreamPhase(stream);
  const PetscReal   wind   = StreamReal(stream, 0.5, 2) * (HAS(form, GALE) ? 100 : 1);

  AddOuterProduct(model, weight, 2, (PetscInt[]){i, j}, (PetscScalar[]){1, HAS(form, MASS_LIKE) ? 0.3 * phase : -phase});
  if (form->facts & NONSYMMETRIC_A) {
    K(i, j) -= wind;
    K(j, i) += wind;
  }
}

/* A five-point stencil in each domain. */
static void FillDiffusion(Model *model, Stream *stream)
{
  const Form    *form = &model->form;
  const PetscInt step = model->domains, width = 2 + (PetscInt)PetscSqrtReal((PetscReal)model->n / (PetscReal)step);

  for (PetscInt i = 0; i < model->n; i++) {
    if (i >= step) AddLink(model, stream, i, i - step);
    if (i >= width * step) AddLink(model, stream, i, i - width * step);
    if (i < width * step) K(i, i) += 1;
  }
  if (HAS(form, NEWTON) || HAS(form, NONCONVEX)) {
    for (PetscInt i = step; i < model->n; i += 16) {
      const PetscReal mean = PetscRealPart(K(i, i) + K(i - step, i - step)) / 2;

      K(i, i - step) += 3 * mean;
      if (HAS(form, NONCONVEX)) K(i - step, i) += 3 * mean;
    }
  }
  /* These unknowns lie on the spanning tree of FillDivergence(), so the constraints determine them. */
  for (PetscInt i = 0; HAS(form, HOLLOW) && i < model->nodes - step; i += 4)
    for (PetscInt j = 0; j < model->n; j++) K(i, j) = K(j, i) = 0;
}

/* The joints of a truss lie on a zigzag. */
static PetscReal Coordinate(PetscInt unknown)
{
  const PetscInt joint = unknown / 2;

  return (PetscReal)(unknown % 2 ? 2 * (joint % 2) : joint) + 0.3 * PetscSinReal((PetscReal)(unknown * unknown));
}

/* The elongation of the bar between two joints, as a combination of four unknowns. */
static void Bar(PetscInt from, PetscInt to, PetscInt at[4], PetscScalar v[4])
{
  for (PetscInt d = 0; d < 2; d++) {
    at[d]     = 2 * from + d;
    at[2 + d] = 2 * to + d;
    v[d]      = (Coordinate(at[d]) - Coordinate(at[2 + d])) / (PetscReal)(1 + PetscAbsInt(from - to));
    v[2 + d]  = -v[d];
  }
}

static void FillTruss(Model *model, Stream *stream)
{
  for (PetscInt joint = 1; joint < model->n / 2; joint++) {
    for (PetscInt other = PetscMax(joint - 2, 0); other < joint; other++) {
      PetscInt    at[4];
      PetscScalar v[4];

      Bar(joint, other, at, v);
      AddOuterProduct(model, StreamReal(stream, 0.5, 1.5), 4, at, v);
    }
  }
  model->nmodes = 3;
  for (PetscInt j = 0; j < model->n; j++) {
    MODEL_ENTRY(model, modes, j % 2, j) = 1;
    MODEL_ENTRY(model, modes, 2, j)     = j % 2 ? Coordinate(j - 1) : -Coordinate(j + 1);
  }
}

/* A Hessian of low rank, if any, and the barrier terms. The first `nodes` variables are the basis. */
static void FillBarrier(Model *model, Stream *stream)
{
  const Form     *form  = &model->form;
  const PetscReal depth = StreamReal(stream, 6, 10);

  for (PetscInt j = 0; j < model->n; j++) {
    if (HAS(form, LATE)) K(j, j) = j < model->nodes ? StreamPowerOfTen(stream, -depth, 2 - depth) : StreamPowerOfTen(stream, depth - 2, depth);
    else if (HAS(form, DEGENERATE)) K(j, j) = StreamPowerOfTen(stream, -10, 10);
    else K(j, j) = StreamPowerOfTen(stream, -2, 2);
  }
  for (PetscInt term = 0; HAS(form, QP) && term < model->n / 2; term++) {
    PetscInt    at[3];
    PetscScalar v[3];

    for (int k = 0; k < 3; k++) {
      at[k] = StreamBelow(stream, model->n);
      v[k]  = StreamScalar(stream);
    }
    AddOuterProduct(model, 1, 3, at, v);
  }
}

/* Each column is a flux between two nodes of one domain, and the first ones span each domain. Outlets and fixed values touch only one node. */
static void FillDivergence(Model *model, Stream *stream)
{
  const PetscInt step = model->domains, tree = model->nodes - step;
  const bool     walled = model->form.facts & WALLED;

  for (PetscInt j = 0; j < model->n; j++) {
    const PetscInt    from = j < tree ? j + step : j % step + step * StreamBelow(stream, model->nodes / step);
    const PetscInt    to   = from - step * (1 + StreamBelow(stream, PetscMax(1, PetscMin(4, from / step))));
    const PetscScalar flux = StreamScalar(stream);

    if (model->fixed[j] || (!walled && (j == tree || (j > tree && j % 8 == 0)))) B(from, j) = flux;
    else if (to >= 0) {
      B(from, j) = flux;
      B(to, j)   = -flux;
    }
  }
}

/* Bars of fixed length, which no rigid motion stretches. */
static void FillRigidLinks(Model *model)
{
  for (PetscInt i = 0; i < model->nodes; i++) {
    PetscInt    at[4];
    PetscScalar v[4];

    Bar(i, (i + 3) % (model->n / 2), at, v);
    for (int k = 0; k < 4; k++) B(i, at[k]) = v[k];
  }
}

/* Sparse, with a triangular basis in the first columns. */
static void FillLinearConstraints(Model *model, Stream *stream)
{
  for (PetscInt j = 0; j < model->n; j++) {
    const bool basic = j < model->nodes;

    for (int k = 0; k < 2; k++) {
      const PetscInt i = StreamBelow(stream, basic ? j + 1 : model->nodes);

      B(i, j) = (basic ? 0.4 : 1) * StreamScalar(stream);
    }
    if (basic) B(j, j) = StreamScalar(stream);
  }
}

static void FillExtraRows(Model *model, Stream *stream)
{
  const Form    *form = &model->form;
  const PetscInt end  = model->size - model->n - (HAS(form, MEAN_VALUE) ? 1 : 0);

  for (PetscInt i = model->nodes; i < end; i++) {
    const PetscInt    first = StreamBelow(stream, model->nodes), second = StreamBelow(stream, model->nodes);
    const PetscScalar weight = StreamScalar(stream);

    for (PetscInt j = 0; j < model->n; j++) {
      if (HAS(form, DUPLICATED_ROWS)) B(i, j) = B(first, j);
      if (HAS(form, REDUNDANT_ROWS)) B(i, j) = 2 * B(first, j) + weight * B(second, j);
      if (HAS(form, DENSE_ROW)) B(i, j) = StreamScalar(stream);
    }
  }
  for (PetscInt i = 0; HAS(form, DENSE_COLUMN) && i < model->nodes; i++) B(i, model->n / 2) = StreamScalar(stream);
}

static void FillLastBlock(Model *model, Stream *stream)
{
  const Form    *form = &model->form;
  const PetscInt n = model->n, step = model->domains, last = model->size - 1;

  for (PetscInt i = n + step; HAS(form, STABILIZED) && i < n + model->nodes; i++)
    AddOuterProduct(model, -StreamReal(stream, 0.02, 0.2), 2, (PetscInt[]){i, i - step}, (PetscScalar[]){1, -1});
  for (PetscInt i = n; i <= last; i++)
    if (HAS(form, PENALIZED) || (HAS(form, PARTLY_PENALIZED) && (i - n) % 2)) K(i, i) -= StreamReal(stream, 0.002, 0.02);
  for (PetscInt i = form->facts & OPTIMIZATION ? 0 : n; HAS(form, REGULARIZED) && i <= last; i++) K(i, i) += i < n ? 1e-8 : -1e-8;
  if (HAS(form, MEAN_VALUE)) {
    for (PetscInt i = n; i < n + model->nodes; i++) K(i, last) = K(last, i) = StreamReal(stream, 0.1, 0.3);
    K(last, last) = 0;
  }
}

/* The last primal unknowns become a field of their own, on which no constraint acts. It is coupled in one direction, or weakly in both. */
static void SeparateHiddenField(Model *model)
{
  const bool oneWay = model->form.seed % 2;

  for (PetscInt i = model->hidden; i < model->n; i++) {
    K(i, i) += 0.1;
    for (PetscInt j = 0; j < model->hidden; j++) {
      K(i, j) *= oneWay ? 0 : 1e-2;
      K(j, i) *= oneWay ? 1 : 1e-2;
    }
    for (PetscInt j = model->n; j < model->size; j++) K(i, j) = K(j, i) = 0;
  }
}

static void AddHardships(Model *model)
{
  const Form     *form    = &model->form;
  Stream          stream  = StreamFor(form->seed, "penalty");
  const PetscReal penalty = StreamPowerOfTen(&stream, 8, 40);

  for (PetscInt i = 0; HAS(form, INDEFINITE) && i < model->n; i++)
    if (!StreamBelow(&stream, 3)) K(i, i) *= -StreamReal(&stream, 0.2, 2);
  for (PetscInt i = model->n - 1 - model->n / 8; i < model->n; i++) {
    if (HAS(form, POINT_PENALTY) || HAS(form, BLOCK_PENALTY)) K(i, i) += penalty;
    if (HAS(form, BLOCK_PENALTY) && i + 1 < model->n) AddOuterProduct(model, penalty, 2, (PetscInt[]){i, i + 1}, (PetscScalar[]){1, 1});
  }
  for (PetscInt i = model->n; HAS(form, CONSTRAINT_PENALTY) && i < model->size; i += 5) K(i, i) -= penalty;
  SeparateHiddenField(model);
}

void ModelFillBlocks(Model *model)
{
  const Form *form   = &model->form;
  Stream      primal = StreamFor(form->seed, "A"), coupling = StreamFor(form->seed, "B"), last = StreamFor(form->seed, "C");

  if (form->facts & OPTIMIZATION) FillBarrier(model, &primal);
  else if (form->facts & RIGID_MODES) FillTruss(model, &primal);
  else FillDiffusion(model, &primal);

  if (form->facts & OPTIMIZATION) FillLinearConstraints(model, &coupling);
  else if (form->facts & FLOATS) FillRigidLinks(model);
  else FillDivergence(model, &coupling);
  FillExtraRows(model, &coupling);
  for (PetscInt i = model->n; i < model->size; i++)
    for (PetscInt j = 0; j < model->n; j++) K(j, i) = PetscConj(K(i, j)) * (HAS(form, UNRELATED) ? StreamReal(&coupling, 0.8, 1.2) : 1);
  FillLastBlock(model, &last);
  AddHardships(model);

  if ((form->facts & FREE_PRESSURE) && !HAS(form, NEAR_NULL)) {
    model->nmodes = model->domains;
    for (PetscInt k = 0; k < model->nmodes; k++)
      for (PetscInt i = 0; i < model->size; i++)
        MODEL_ENTRY(model, modes, k, i) = i >= model->n && i < model->n + model->nodes && (i - model->n) % model->domains == k;
  }
}
