/* Moves a problem from its slabs to the layout of a graph partitioner. */
#include "geometry.h"
#include "rows.h"

/* Numbers this rank's nodes: the runs of rows at one place. A node without neighbours, as fixed ones are, joins the one before it. */
static PetscErrorCode FindNodes(const Problem *problem, PetscInt first, PetscInt count, PetscInt node[], PetscInt *nodes)
{
  const PetscScalar *x[3];

  PetscFunctionBeginUser;
  for (PetscInt a = 0; a < problem->dim; a++) PetscCall(VecGetArrayRead(problem->coordinates[a], &x[a]));
  *nodes = 0;
  for (PetscInt i = 0, begin = 0, longest = 0; i < count; i++) {
    PetscBool last = (PetscBool)(i + 1 == count || !problem->dim);
    PetscInt  length;

    PetscCall(MatGetRow(problem->K, first + i, &length, NULL, NULL));
    longest = PetscMax(longest, length);
    PetscCall(MatRestoreRow(problem->K, first + i, &length, NULL, NULL));
    for (PetscInt a = 0; !last && a < problem->dim; a++) last = (PetscBool)(x[a][i] != x[a][i + 1]);
    if (!last) continue;
    *nodes += longest > 1 || !*nodes;
    while (begin <= i) node[begin++] = *nodes - 1;
    longest = 0;
  }
  for (PetscInt a = 0; a < problem->dim; a++) PetscCall(VecRestoreArrayRead(problem->coordinates[a], &x[a]));
  PetscFunctionReturn(0);
}

/* Creates the symmetric graph of the nodes. */
static PetscErrorCode CreateGraph(Mat K, PetscInt first, PetscInt count, const PetscInt node[], PetscInt nodes, Mat *graph)
{
  Mat      members, transpose;
  PetscInt offset;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)K), count, nodes, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, &members));
  PetscCall(MatGetOwnershipRangeColumn(members, &offset, NULL));
  for (PetscInt i = 0; i < count; i++) PetscCall(MatSetValue(members, first + i, offset + node[i], 1, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(members, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(members, MAT_FINAL_ASSEMBLY));
  PetscCall(MatPtAP(K, members, MAT_INITIAL_MATRIX, PETSC_DEFAULT, graph));
  PetscCall(MatTranspose(*graph, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(MatAXPY(*graph, 1, transpose, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&transpose));
  PetscCall(MatDestroy(&members));
  PetscFunctionReturn(0);
}

/* Creates the set of the old rows that this rank gets, in their old order. */
static PetscErrorCode ChooseRows(MPI_Comm comm, const Problem *problem, MatPartitioningType type, IS *rows)
{
  MatPartitioning partitioner;
  Mat             graph;
  IS              parts, targets;
  const PetscInt *part;
  PetscInt       *node, first, end, nodes = 0;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(problem->K, &first, &end));
  PetscCall(PetscCalloc1(end - first, &node));
  PetscCall(FindNodes(problem, first, end - first, node, &nodes));
  PetscCall(CreateGraph(problem->K, first, end - first, node, nodes, &graph));
  PetscCall(MatPartitioningCreate(comm, &partitioner));
  PetscCall(MatPartitioningSetAdjacency(partitioner, graph));
  PetscCall(MatPartitioningSetType(partitioner, type));
  PetscCall(MatPartitioningApply(partitioner, &parts));
  PetscCall(ISGetIndices(parts, &part));
  for (PetscInt i = 0; i < end - first; i++) node[i] = part[node[i]];
  PetscCall(ISRestoreIndices(parts, &part));
  PetscCall(ISCreateGeneral(comm, end - first, node, PETSC_OWN_POINTER, &targets));
  PetscCall(ISBuildTwoSided(targets, NULL, rows));
  PetscCall(ISSort(*rows));
  PetscCall(ISDestroy(&targets));
  PetscCall(ISDestroy(&parts));
  PetscCall(MatPartitioningDestroy(&partitioner));
  PetscCall(MatDestroy(&graph));
  PetscFunctionReturn(0);
}

static PetscErrorCode MoveMatrix(IS rows, Mat *A)
{
  Mat moved;

  PetscFunctionBeginUser;
  if (!*A) PetscFunctionReturn(0);
  PetscCall(MatCreateSubMatrix(*A, rows, rows, MAT_INITIAL_MATRIX, &moved));
  PetscCall(MatDestroy(A));
  *A = moved;
  PetscFunctionReturn(0);
}

/* K has moved already. */
static PetscErrorCode MoveVector(Mat K, IS rows, Vec *x)
{
  VecScatter scatter;
  Vec        moved;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(K, NULL, &moved));
  PetscCall(VecScatterCreate(*x, rows, moved, NULL, &scatter));
  PetscCall(VecScatterBegin(scatter, *x, moved, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, *x, moved, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(x));
  *x = moved;
  PetscFunctionReturn(0);
}

/* A row travels with a label: its row of the mass matrix if it has one, and else -1 - its field. */
static PetscErrorCode MoveFields(MPI_Comm comm, IS rows, Problem *problem)
{
  const PetscInt     nfields = problem->nfields;
  const PetscScalar *label;
  const PetscInt    *p;
  PetscInt          *field, *kept, count = 0, first, end;
  Vec                labels;
  IS                 masses;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(problem->b, &labels));
  for (PetscInt f = 0; f < nfields; f++) PetscCall(VecISSet(labels, problem->fields[f], -1. - f));
  PetscCall(MatGetOwnershipRange(problem->mass, &first, &end));
  PetscCall(ISGetIndices(problem->p, &p));
  for (PetscInt i = first; i < end; i++) PetscCall(VecSetValue(labels, p[i - first], (PetscReal)i, INSERT_VALUES));
  PetscCall(ISRestoreIndices(problem->p, &p));
  PetscCall(VecAssemblyBegin(labels));
  PetscCall(VecAssemblyEnd(labels));
  PetscCall(MoveVector(problem->K, rows, &labels));

  PetscCall(VecGetOwnershipRange(labels, &first, &end));
  PetscCall(PetscMalloc2(end - first, &field, end - first, &kept));
  PetscCall(VecGetArrayRead(labels, &label));
  for (PetscInt i = 0; i < end - first; i++) {
    const PetscInt value = (PetscInt)PetscRealPart(label[i]);

    field[i] = value < 0 ? -1 - value : nfields - 1;
    if (value >= 0) kept[count++] = value;
  }
  PetscCall(VecRestoreArrayRead(labels, &label));
  PetscCall(ISCreateGeneral(comm, count, kept, PETSC_COPY_VALUES, &masses));
  PetscCall(MoveMatrix(masses, &problem->mass));
  PetscCall(RowsDestroyFields(problem));
  PetscCall(RowsCreateFields(comm, first, end, nfields, field, problem));
  PetscCall(ISDestroy(&masses));
  PetscCall(PetscFree2(field, kept));
  PetscCall(VecDestroy(&labels));
  PetscFunctionReturn(0);
}

PetscErrorCode ProblemPartition(Problem *problem, MatPartitioningType type)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)problem->K);
  PetscMPIInt size;
  IS          rows;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscFunctionReturn(0);
  PetscCall(ChooseRows(comm, problem, type, &rows));
  PetscCall(MoveMatrix(rows, &problem->K));
  PetscCall(MoveMatrix(rows, &problem->shifted));
  PetscCall(MoveMatrix(rows, &problem->gradient));
  if (problem->nfields) PetscCall(MoveFields(comm, rows, problem));
  PetscCall(MoveVector(problem->K, rows, &problem->b));
  for (PetscInt a = 0; a < problem->dim; a++) PetscCall(MoveVector(problem->K, rows, &problem->coordinates[a]));
  if (problem->motions) PetscCall(GeometrySetMotions(problem));
  PetscCall(ISDestroy(&rows));
  PetscFunctionReturn(0);
}
