static const char help[] = "Steps a stirred flow in the unit cube through time, with Q2-Q1 elements and one KSP for all steps.\n"
                           "A step is backward Euler with the last step's velocity as the wind, so the values change and the pattern stays.\n"
                           "  -n CELLS    along an edge\n"
                           "  -steps N    time steps, each solved from the last solution\n"
                           "  -lag N      set up the preconditioner in every Nth step only\n"
                           "  -splits     hand the fields to the PC\n"
                           "  -nullspace  attach the constant pressure\n"
                           "The last line has the total iterations and seconds in KSPSolve(), and the worst true relative residual.\n\n";

#include "flow.h"

#define VISCOSITY 5e-3
#define TIME_STEP 0.1
#define NODES     27 /* of a cell, and as many Gauss points */

typedef struct {
  PetscInt  n;
  IS        velocity; /* the rows of all ranks, three for each node */
  PetscReal weight[NODES], point[NODES][3];
  PetscReal phi[NODES][NODES], gradient[NODES][NODES][3]; /* by Gauss point and node */
} Mesh;

static PetscInt Digit(PetscInt number, PetscInt base, PetscInt axis)
{
  return number / PetscPowInt(base, 2 - axis) % base;
}

static void Tabulate(Mesh *mesh)
{
  const PetscReal h = 1 / (PetscReal)mesh->n;

  for (PetscInt q = 0; q < NODES; q++) {
    mesh->weight[q] = 1;
    for (PetscInt a = 0; a < 3; a++) {
      mesh->point[q][a] = 0.5 + (PetscReal)(Digit(q, 3, a) - 1) * PetscSqrtReal(0.15);
      mesh->weight[q] *= h * (Digit(q, 3, a) == 1 ? 8 : 5) / 18;
    }
    for (PetscInt k = 0; k < NODES; k++) {
      PetscReal value[3], slope[3];

      for (PetscInt a = 0; a < 3; a++) {
        const PetscReal t = mesh->point[q][a];

        value[a] = (PetscReal[]){(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)}[Digit(k, 3, a)];
        slope[a] = (PetscReal[]){4 * t - 3, 4 - 8 * t, 4 * t - 1}[Digit(k, 3, a)] / h;
      }
      mesh->phi[q][k] = value[0] * value[1] * value[2];
      for (PetscInt a = 0; a < 3; a++) mesh->gradient[q][k][a] = slope[a] * value[(a + 1) % 3] * value[(a + 2) % 3];
    }
  }
}

/* A swirl around an axis that turns, so that the flow never settles. */
static void Force(const PetscReal x[], PetscReal time, PetscReal f[])
{
  const PetscReal axis[] = {0, 4 * PetscSinReal(time), 4 * PetscCosReal(time)};

  for (PetscInt a = 0; a < 3; a++) f[a] = axis[(a + 1) % 3] * (x[(a + 2) % 3] - 0.5) - axis[(a + 2) % 3] * (x[(a + 1) % 3] - 0.5);
}

/* The rows of the cell's nodes for each component; -1 on the walls. */
static void ListRows(const Mesh *mesh, const PetscInt velocity[], PetscInt cell, PetscInt rows[3][NODES])
{
  for (PetscInt k = 0; k < NODES; k++) {
    PetscInt  node = 0;
    PetscBool wall = PETSC_FALSE;

    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt i = 2 * Digit(cell, mesh->n, a) + Digit(k, 3, a);

      node = node * (2 * mesh->n + 1) + i;
      if (i == 0 || i == 2 * mesh->n) wall = PETSC_TRUE;
    }
    for (PetscInt c = 0; c < 3; c++) rows[c][k] = wall ? -1 : velocity[3 * node + c];
  }
}

/* Adds the cell's convection to K, and its force and old momentum to b. */
static PetscErrorCode AddCell(const Mesh *mesh, PetscInt cell, PetscInt rows[3][NODES], const PetscScalar old[], PetscReal time, Problem *problem)
{
  PetscScalar matrix[NODES * NODES] = {0}, load[3][NODES] = {{0}};

  PetscFunctionBeginUser;
  for (PetscInt q = 0; q < NODES; q++) {
    PetscScalar wind[3] = {0}, along[NODES] = {0};
    PetscReal   x[3], f[3];

    for (PetscInt c = 0; c < 3; c++) {
      x[c] = ((PetscReal)Digit(cell, mesh->n, c) + mesh->point[q][c]) / (PetscReal)mesh->n;
      for (PetscInt k = 0; k < NODES; k++) wind[c] += rows[c][k] < 0 ? 0 : mesh->phi[q][k] * old[rows[c][k]];
      for (PetscInt k = 0; k < NODES; k++) along[k] += wind[c] * mesh->gradient[q][k][c];
    }
    Force(x, time, f);
    for (PetscInt i = 0; i < NODES; i++) {
      const PetscReal v = mesh->weight[q] * mesh->phi[q][i];

      for (PetscInt c = 0; c < 3; c++) load[c][i] += v * (f[c] + wind[c] / TIME_STEP);
      for (PetscInt k = 0; k < NODES; k++) matrix[i * NODES + k] += v * along[k];
    }
  }
  for (PetscInt c = 0; c < 3; c++) {
    PetscCall(MatSetValues(problem->K, NODES, rows[c], NODES, rows[c], matrix, ADD_VALUES));
    PetscCall(VecSetValues(problem->b, NODES, rows[c], load[c], ADD_VALUES));
  }
  PetscFunctionReturn(0);
}

/* Assembly is not timed, so every rank simply takes a copy of the last solution. */
static PetscErrorCode Assemble(const Mesh *mesh, Mat stokes, Vec x, PetscReal time, Problem *problem)
{
  const PetscInt    *velocity;
  const PetscScalar *old;
  PetscInt           rows[3][NODES];
  PetscMPIInt        rank, size;
  VecScatter         scatter;
  Vec                all;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(VecScatterCreateToAll(x, &scatter, &all));
  PetscCall(VecScatterBegin(scatter, x, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, x, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(MatCopy(stokes, problem->K, SAME_NONZERO_PATTERN));
  PetscCall(VecZeroEntries(problem->b));
  PetscCall(VecGetArrayRead(all, &old));
  PetscCall(ISGetIndices(mesh->velocity, &velocity));
  for (PetscInt cell = rank; cell < PetscPowInt(mesh->n, 3); cell += size) {
    ListRows(mesh, velocity, cell, rows);
    PetscCall(AddCell(mesh, cell, rows, old, time, problem));
  }
  PetscCall(ISRestoreIndices(mesh->velocity, &velocity));
  PetscCall(VecRestoreArrayRead(all, &old));
  PetscCall(MatAssemblyBegin(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->K, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(problem->b));
  PetscCall(VecAssemblyEnd(problem->b));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(&all));
  PetscFunctionReturn(0);
}

/* On some meshes inertia cancels viscosity in entries that the wind will fill. The mean of two other matrices has room for them. */
static PetscErrorCode AssembleStokes(PetscInt n, Problem *problem)
{
  Flow    flow = {.dim = 3, .cells = {n, n, n}, .upper = {1, 1, 1}, .viscosity = VISCOSITY, .inertia = 1.5 / TIME_STEP};
  Problem other;

  PetscFunctionBeginUser;
  PetscCall(FlowAssemble(PETSC_COMM_WORLD, &flow, problem));
  flow.inertia = 0.5 / TIME_STEP;
  PetscCall(FlowAssemble(PETSC_COMM_WORLD, &flow, &other));
  PetscCall(MatAXPY(problem->K, 1, other.K, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatScale(problem->K, 0.5));
  PetscCall(ProblemDestroy(&other));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateSolver(Problem *problem, KSP *ksp)
{
  PetscBool splits = PETSC_FALSE, nullspace = PETSC_FALSE;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-splits", &splits, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-nullspace", &nullspace, NULL));
  if (nullspace) PetscCall(ProblemAttachNullSpace(problem));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, problem->K, problem->K));
  PetscCall(KSPSetTolerances(*ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetInitialGuessNonzero(*ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(KSPGetPC(*ksp, &pc));
  if (splits) PetscCall(PCFieldSplitSetIS(pc, "u", problem->u));
  if (splits) PetscCall(PCFieldSplitSetIS(pc, "p", problem->p));
  PetscFunctionReturn(0);
}

/* Stops at the first solve that fails. */
static PetscErrorCode March(const Mesh *mesh, PetscInt steps, PetscInt lag, Problem *problem)
{
  KSPConvergedReason reason  = KSP_CONVERGED_ITERATING;
  PetscInt           total   = 0, its, unknowns;
  PetscReal          worst   = 0, residual, norm;
  double             seconds = 0;
  Mat                stokes;
  Vec                x, r;
  KSP                ksp;

  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(problem->K, MAT_COPY_VALUES, &stokes));
  PetscCall(MatCreateVecs(stokes, &x, &r));
  PetscCall(CreateSolver(problem, &ksp));
  for (PetscInt step = 0; step < steps && reason >= 0; step++) {
    PetscCall(Assemble(mesh, stokes, x, (PetscReal)(step + 1) * TIME_STEP, problem));
    PetscCall(KSPSetReusePreconditioner(ksp, (PetscBool)(step % lag != 0)));
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    seconds -= MPI_Wtime();
    PetscCall(KSPSolve(ksp, problem->b, x));
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    seconds += MPI_Wtime();
    PetscCall(KSPGetConvergedReason(ksp, &reason));
    PetscCall(KSPGetIterationNumber(ksp, &its));
    total += its;
    PetscCall(MatResidual(problem->K, problem->b, x, r));
    PetscCall(VecNorm(r, NORM_2, &residual));
    PetscCall(VecNorm(problem->b, NORM_2, &norm));
    if (!(residual <= worst * norm)) worst = residual / norm;
    PetscCall(VecCopy(x, r));
    PetscCall(VecISSet(r, problem->p, 0));
    PetscCall(VecNorm(r, NORM_INFINITY, &norm));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "STEP number %" PetscInt_FMT " its %" PetscInt_FMT " speed %.5f\n", step + 1, its, (double)norm));
  }
  PetscCall(VecGetSize(x, &unknowns));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT unknowns %" PetscInt_FMT " reason %s its %" PetscInt_FMT " residual %.2e seconds %.4f\n", unknowns,
                        KSPConvergedReasons[reason], total, (double)worst, seconds));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  PetscCall(MatDestroy(&stokes));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Mesh     mesh  = {.n = 4};
  PetscInt steps = 20, lag = 1;
  Problem  problem;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &mesh.n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-lag", &lag, NULL));
  PetscCheck(mesh.n >= 2 && steps >= 1 && lag >= 1, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-n must be at least 2, and -steps and -lag at least 1");

  PetscCall(AssembleStokes(mesh.n, &problem));
  PetscCall(MatSetOption(problem.K, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_TRUE));
  PetscCall(VecSetOption(problem.b, VEC_IGNORE_NEGATIVE_INDICES, PETSC_TRUE));
  PetscCall(ISAllGather(problem.u, &mesh.velocity));
  Tabulate(&mesh);
  PetscCall(March(&mesh, steps, lag, &problem));
  PetscCall(ISDestroy(&mesh.velocity));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(PetscFinalize());
  return 0;
}
