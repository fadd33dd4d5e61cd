/* Long columns and rows of B fill no sparse product, under any method. Memory is what PETSc's tracing allocator counts. */
// run: ranks=1
// run: ranks=2 -runs 1
#include "run.h"

#define CELLS 4000

/* In K's storage. The product of the longest columns, or of five, would take over 60 by itself. */
#define MOST_GROWTH 40

typedef struct {
  const char *name;
  PetscInt    groups; /* each has an unknown of its own, which acts on all of the group's cells */
  bool        onFlux; /* that is a constraint, and else a primal unknown with this diagonal entry: */
  PetscReal   diagonal;
} Border;

static PetscErrorCode AddPair(Mat K, PetscInt i, PetscInt j, PetscScalar value)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetValue(K, i, j, value, ADD_VALUES));
  PetscCall(MatSetValue(K, j, i, value, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A ring of cells, each with two diffusing fluxes and one constraint, and after them the border. */
static PetscErrorCode Create(const Border *border, Problem *problem)
{
  const PetscInt ring = 3 * CELLS, N = ring + border->groups;
  PetscInt       n = PETSC_DECIDE, end, *widths;
  Vec            x;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &n, &(PetscInt){N}));
  PetscCallMPI(MPI_Scan(&n, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(PetscMalloc1(n, &widths));
  for (PetscInt i = 0; i < n; i++) widths[i] = end - n + i < ring ? 8 : CELLS / border->groups + 1;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, n, n, N, N, 0, widths, 0, widths, &problem->K));
  PetscCall(PetscFree(widths));
  for (PetscInt row = end - n; row < end; row++) {
    const PetscInt p = row - row % 3 + 2;

    if (row >= ring) PetscCall(MatSetValue(problem->K, row, row, border->diagonal, ADD_VALUES));
    if (row >= ring) continue;
    if (row % 3 == (border->onFlux ? 0 : 2)) PetscCall(AddPair(problem->K, row, ring + row / 3 % border->groups, 1));
    if (row == p) continue;
    PetscCall(MatSetValue(problem->K, row, row, 2.2, ADD_VALUES));
    PetscCall(AddPair(problem->K, row, (row + 3) % ring, -1));
    PetscCall(AddPair(problem->K, row, p, 1));
    PetscCall(AddPair(problem->K, row, (p + 3) % ring, row % 3 ? -1 : -0.5));
  }
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(problem->K, &x, &problem->b));
  PetscCall(VecSetRandom(x, NULL));
  PetscCall(MatMult(problem->K, x, problem->b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckLean(const Border *border, const Problem *problem, const char options[])
{
  PetscLogDouble before, peak, growth;
  MatInfo        info;

  PetscFunctionBeginUser;
  PetscCall(PetscMallocGetCurrentUsage(&before));
  PetscCall(CheckSolves(problem, NULL, "%s", options));
  PetscCall(PetscMallocGetMaximumUsage(&peak)); /* so the first failure is the one that counts */
  PetscCall(MatGetInfo(problem->K, MAT_GLOBAL_SUM, &info));
  growth = peak - before;
  SaddleAllreduce(&growth, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
  growth /= info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt));
  PetscCall(TestCheck(PETSC_COMM_WORLD, growth > 0 && growth < MOST_GROWTH, "%s, %s: %.0f times K's storage", border->name, options, growth));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  static const Border borders[] = {
      {"a mean", 1, false, 0}, {"a few long columns", 5, false, 1}, {"many columns", 80, false, 1}, {"a few long rows", 5, true, 0}};
  static const char *const options[] = {"-ksp_type saddle",    "-ksp_type saddle -pc_fieldsplit_schur_precondition selfp",
                                        "-ksp_type subminres", "-ksp_type gkbcraig -ksp_gkbcraig_augmentation 1",
                                        "-ksp_type pbcgstab",  "-ksp_type pbcgstab -pc_projection_route schur -pc_projection_inner_type multigrid"};
  PetscInt                 runs      = LENGTH_OF(options);

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-runs", &runs, NULL));
  for (const Border *border = borders; border < borders + LENGTH_OF(borders); border++) {
    Problem problem = {0};

    PetscCall(Create(border, &problem));
    for (PetscInt i = 0; i < runs; i++) PetscCall(CheckLean(border, &problem, options[i]));
    PetscCall(ProblemDestroy(&problem));
  }
  return TestFinalize();
}
