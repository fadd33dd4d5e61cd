/* Memory, as PETSc's tracing allocator counts it. The runner's -malloc_dump switches that on. */
// run: ranks=1 -solves 1000
// run: ranks=2 -solves 30 -stride 2
// run: ranks=1 quick -solves 60
#include "cases.h"

/* By this solve every cache and work array has reached its size. */
#define WARM_UP 20

/* The smallest leak, one allocation a solve, is larger: each carries a header. */
#define BYTES_PER_SOLVE 8

static PetscErrorCode CheckFlat(Run *run, bool new_matrix)
{
  PetscInt       solves = 1000;
  PetscLogDouble start  = 0, end;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-solves", &solves, NULL));
  PetscCall(RunConfigure(run));
  for (PetscInt solve = 0; solve < WARM_UP + solves; solve++) {
    if (solve == WARM_UP) PetscCall(PetscMallocGetCurrentUsage(&start));
    if (new_matrix) {
      PetscCall(HandoverDestroy(&run->given));
      PetscCall(HandoverCreate(run->comm, &run->model, &run->given));
      PetscCall(KSPSetOperators(run->ksp, run->given.K, run->given.P));
    }
    PetscCall(RunPerturbDiagonal(run, 0.1 * (PetscReal)(solve % 10)));
    PetscCall(RunCheckSolve(run, NULL));
  }
  PetscCall(PetscMallocGetCurrentUsage(&end));
  PetscCall(RunCheck(run, start > 0 && end - start <= BYTES_PER_SOLVE * solves, "%.0f bytes grew to %.0f in %" PetscInt_FMT " solves", start, end, solves));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FlatWithNewValues(Run *run, const Case *item)
{
  (void)item;
  return CheckFlat(run, false);
}

static PetscErrorCode FlatWithNewMatrices(Run *run, const Case *item)
{
  (void)item;
  return CheckFlat(run, true);
}

/* Periodic flow along a line, with u and p interleaved, and one last row. That row is a mean of all pressures or, beside an outlet, of all velocities. */
static PetscErrorCode CreateBordered(MPI_Comm comm, PetscInt cells, bool on_pressure, Mat *K)
{
  const PetscInt size = 3 * cells + 1, border = size - 1;
  PetscInt       first, end, local = PETSC_DECIDE, global = size, *widths;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(comm, &local, &global));
  PetscCallMPI(MPI_Scan(&local, &end, 1, MPIU_INT, MPI_SUM, comm));
  first = end - local;
  PetscCall(PetscMalloc1(2 * local, &widths));
  for (PetscInt row = first; row < end; row++) {
    widths[row - first]         = row == border ? local : 8;
    widths[local + row - first] = row == border ? size - local : PetscMin(8, size - local);
  }
  PetscCall(MatCreateAIJ(comm, local, local, size, size, 0, widths, 0, widths + local, K));
  PetscCall(PetscFree(widths));
  for (PetscInt u = first; u < PetscMin(end, border); u++) {
    const PetscInt p = u - u % 3 + 2, next = (p + 3) % border;

    if ((u == p) == on_pressure) {
      PetscCall(MatSetValue(*K, u, border, 0.01, ADD_VALUES));
      PetscCall(MatSetValue(*K, border, u, 0.01, ADD_VALUES));
    }
    if (u == p) continue;
    PetscCall(MatSetValues(*K, 2, (PetscInt[]){u, (u + 3) % border}, 2, (PetscInt[]){u, (u + 3) % border}, (PetscScalar[]){2, -0.5, -0.5, 2}, ADD_VALUES));
    PetscCall(MatSetValues(*K, 1, &u, 2, (PetscInt[]){p, next}, (PetscScalar[]){1, on_pressure || u % 3 ? -1 : 0.5}, ADD_VALUES));
    PetscCall(MatSetValues(*K, 2, (PetscInt[]){p, next}, 1, &u, (PetscScalar[]){1, on_pressure || u % 3 ? -1 : 0.5}, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(*K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*K, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A dense matrix over the pressures alone would take 8 * cells bytes for each cell, well over the limit. */
static PetscErrorCode CheckSparse(Run *run, bool on_pressure)
{
  const PetscInt cells = 2000, limit = 10000;
  PetscLogDouble before, peak;
  Problem        problem = {0};
  Vec            x;

  PetscFunctionBeginUser;
  PetscCall(CreateBordered(run->comm, cells, on_pressure, &problem.K));
  PetscCall(MatCreateVecs(problem.K, &x, &problem.b));
  PetscCall(VecSetRandom(x, NULL));
  PetscCall(MatMult(problem.K, x, problem.b));
  PetscCall(RunConfigureOn(run, &problem));
  PetscCall(PetscMallocGetCurrentUsage(&before));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(PetscMallocGetMaximumUsage(&peak));
  PetscCall(RunCheck(run, peak > before && peak - before < (double)cells * limit, "the solver took %.0f bytes for each cell", (peak - before) / (double)cells));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SparseWithDenseRow(Run *run, const Case *item)
{
  (void)item;
  return CheckSparse(run, false);
}

static PetscErrorCode SparseWithMeanPressure(Run *run, const Case *item)
{
  (void)item;
  return CheckSparse(run, true);
}

static const Case cases[] = {
    {"new values", FlatWithNewValues, .form = "enclosed,dirichlet"},
    {"new matrices", FlatWithNewMatrices, .form = "tiny,penalized,pmat_mass"},
    {"dense row", SparseWithDenseRow, .form = "tiny"},
    {"dense row with augmentation", SparseWithDenseRow, .form = "tiny", .options = "-ksp_<ksp>_augmentation 1", .methods = CRAIG},
    {"mean pressure", SparseWithMeanPressure, .form = "tiny"},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
