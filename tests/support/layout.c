#include "layout.h"
#include "random.h"

/* The rank that gets item `index` of `count`, shared evenly among the ranks that are not left empty. */
static PetscInt Share(const Form *form, PetscInt ranks, PetscInt index, PetscInt count)
{
  const PetscInt idle = ranks > 1 && (form->facts & IDLE_RANKS);

  return (HAS(form, FIRST_RANK_EMPTY) ? idle : 0) + index * (ranks - idle) / count;
}

/* Gives each unknown its field and rank, and lists the unknowns in the order that they have on each rank. */
static void Distribute(const Model *model, PetscInt ranks, PetscInt field[], PetscInt owner[], PetscInt order[])
{
  const Form    *form   = &model->form;
  const bool     first  = HAS(form, PRESSURE_FIRST);
  const PetscInt n      = model->n;
  Stream         stream = StreamFor(form->seed, "order");

  for (PetscInt f = 0, place = 0; f < model->nfields; f++) {
    const PetscInt *start = &model->start[first ? model->nfields - 1 - f : f];

    for (PetscInt i = start[0]; i < start[1]; i++, place++) {
      field[i] = f;
      if (HAS(form, NODAL)) {
        const PetscInt node = i < n ? i / 2 : i - n, component = i < n ? i % 2 + first : 2 * !first;

        owner[i]                    = Share(form, ranks, node, n / 2);
        order[3 * node + component] = i;
      } else {
        owner[i]     = HAS(form, SEGREGATED) ? Share(form, ranks, place, model->size) : Share(form, ranks, i - start[0], start[1] - start[0]);
        order[place] = i;
      }
    }
  }
  if (HAS(form, INTERLEAVED)) StreamShuffle(&stream, model->size, order);
}

/* Numbers the unknowns of one field, or of all if `wanted` is negative. */
static PetscErrorCode Number(MPI_Comm comm, PetscInt size, const PetscInt field[], const PetscInt owner[], const PetscInt order[], PetscInt wanted,
                             Numbering *numbering)
{
  PetscMPIInt ranks, me;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCallMPI(MPI_Comm_rank(comm, &me));
  PetscCall(PetscMalloc1(size, &numbering->unknown));
  for (PetscMPIInt rank = 0; rank < ranks; rank++) {
    if (rank == me) numbering->first = numbering->size;
    for (PetscInt place = 0; place < size; place++)
      if (owner[order[place]] == rank && (wanted < 0 || field[order[place]] == wanted)) numbering->unknown[numbering->size++] = order[place];
    if (rank == me) numbering->local = numbering->size - numbering->first;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LayoutCreate(MPI_Comm comm, const Model *model, Layout *layout)
{
  const PetscInt size   = model->size;
  Stream         stream = StreamFor(model->form.seed, "indices");
  PetscInt      *field, *owner, *order;
  PetscMPIInt    ranks;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCall(PetscCalloc3(size, &field, size, &owner, size, &order));
  Distribute(model, ranks, field, owner, order);
  *layout = (Layout){.nfields = model->nfields, .pressure = field[model->n]};
  PetscCall(Number(comm, size, field, owner, order, -1, &layout->whole));
  if (HAS(&model->form, UNSORTED)) StreamShuffle(&stream, size, order);
  for (PetscInt f = 0; f < model->nfields; f++) PetscCall(Number(comm, size, field, owner, order, f, &layout->field[f]));
  PetscCall(PetscMalloc1(size, &layout->row));
  for (PetscInt row = 0; row < size; row++) layout->row[layout->whole.unknown[row]] = row;
  PetscCall(PetscFree3(field, owner, order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LayoutDestroy(Layout *layout)
{
  PetscFunctionBeginUser;
  for (PetscInt f = 0; f < layout->nfields; f++) PetscCall(PetscFree(layout->field[f].unknown));
  PetscCall(PetscFree(layout->whole.unknown));
  PetscCall(PetscFree(layout->row));
  PetscFunctionReturn(PETSC_SUCCESS);
}
