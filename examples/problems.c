/* The catalogue of problems: each flow is a domain, its coefficients and its boundary conditions. */
#include "problems.h"
#include "darcy.h"
#include "flow.h"
#include "geometry.h"
#include "physics.h"
#include "rows.h"
#include "unstructured.h"

#include <stdint.h>

static void Poiseuille(const PetscReal x[], PetscReal u[])
{
  u[0] = 1 - x[1] * x[1];
}

/* The lid slows down towards its edges, which keeps the pressure bounded. */
static void SquareLid(const PetscReal x[], PetscReal u[])
{
  if (x[1] > 1 - PETSC_SMALL) u[0] = PetscSqr(4 * x[0] * (1 - x[0]));
}

static void CubeLid(const PetscReal x[], PetscReal u[])
{
  SquareLid(x, u);
  u[0] *= 4 * x[2] * (1 - x[2]);
}

static void Sinker(const PetscReal x[], FlowCoefficients *at)
{
  const PetscReal blob = PetscExpReal(-40 * (PetscSqr(x[0] - 0.5) + PetscSqr(x[1] - 0.6)));

  at->viscosity = PetscExpReal(PetscLogReal(1e4) * blob);
  at->force[1]  = -blob;
}

static void Recirculation(const PetscReal x[], FlowCoefficients *at)
{
  at->wind[0] = 4 * x[0] * (1 - x[0]) * (2 * x[1] - 1);
  at->wind[1] = 4 * x[1] * (1 - x[1]) * (1 - 2 * x[0]);
}

static PetscReal RandomSource(PetscInt row, PETSC_UNUSED const PetscReal centroid[])
{
  return ProblemRandom(row);
}

/* The finalizer of the SplitMix64 generator. */
PetscReal ProblemRandom(PetscInt64 index)
{
  uint64_t z = ((uint64_t)index + 1) * UINT64_C(0x9e3779b97f4a7c15);

  z = (z ^ (z >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
  z = (z ^ (z >> 27)) * UINT64_C(0x94d049bb133111eb);
  return (PetscReal)((double)((z ^ (z >> 31)) >> 11) * 0x1p-53);
}

PetscErrorCode ProblemCreate(MPI_Comm comm, const char kind[], PetscInt n, Problem *problem)
{
  enum {
    CHANNEL,
    CAVITY2D,
    CAVITY3D,
    SINKER,
    OSEEN,
    UNSTEADY,
    DARCY,
    KINDS
  };
  const char *const names[KINDS] = {"channel", "cavity2d", "cavity3d", "sinker", "oseen", "unsteady", "darcy"};
  Flow              flow         = {.dim = 2, .cells = {n, n, n}, .upper = {1, 1, 1}, .viscosity = 1, .boundary = SquareLid};
  PetscInt          which;
  PetscBool         found;

  PetscFunctionBeginUser;
  *problem = (Problem){0};
  PetscCall(PetscEListFind(KINDS, names, kind, &which, &found));
  PetscCheck(n >= 1 && n <= 10000000, comm, PETSC_ERR_ARG_OUTOFRANGE, "The number of cells across, %" PetscInt_FMT ", must be from 1 to 10000000", n);
  if (!found) {
    PetscCall(UnstructuredAssemble(comm, kind, n, problem));
    if (!problem->K) PetscCall(PhysicsAssemble(comm, kind, n, problem));
    PetscFunctionReturn(0);
  }
  switch (which) {
  case CHANNEL:
    flow = (Flow){.dim = 2, .cells = {21 * n / 2, n}, .lower = {-1, -1}, .upper = {20, 1}, .open = {PETSC_TRUE}, .viscosity = 1, .boundary = Poiseuille};
    break;
  case CAVITY3D:
    flow.dim      = 3;
    flow.boundary = CubeLid;
    break;
  case SINKER:
    flow.open[1]      = PETSC_TRUE;
    flow.strain       = PETSC_TRUE;
    flow.coefficients = Sinker;
    flow.boundary     = NULL;
    break;
  case OSEEN:
    flow.viscosity    = 1e-2;
    flow.coefficients = Recirculation;
    break;
  case UNSTEADY:
    flow.viscosity    = 1e-3;
    flow.inertia      = (PetscReal)n;
    flow.coefficients = Recirculation;
    break;
  default:
    break;
  }
  if (which == DARCY) PetscCall(DarcyAssemble(comm, n, RandomSource, problem));
  else PetscCall(FlowAssemble(comm, &flow, problem));
  if (flow.strain) PetscCall(GeometrySetMotions(problem));
  problem->symmetric = (PetscBool)(which != OSEEN && which != UNSTEADY);
  PetscFunctionReturn(0);
}

PetscErrorCode ProblemAttachNullSpace(Problem *problem)
{
  MatNullSpace space;
  Vec          constant;

  PetscFunctionBeginUser;
  if (!problem->enclosed) PetscFunctionReturn(0);
  PetscCall(VecDuplicate(problem->b, &constant));
  PetscCall(VecSet(constant, 0));
  PetscCall(VecISSet(constant, problem->p, 1));
  PetscCall(VecNormalize(constant, NULL));
  PetscCall(MatNullSpaceCreate(PetscObjectComm((PetscObject)problem->K), PETSC_FALSE, 1, &constant, &space));
  PetscCall(MatSetNullSpace(problem->K, space));
  PetscCall(MatNullSpaceDestroy(&space));
  PetscCall(VecDestroy(&constant));
  PetscFunctionReturn(0);
}

PetscErrorCode ProblemAttachMotions(Problem *problem)
{
  PetscFunctionBeginUser;
  if (problem->motions) PetscCall(MatSetNearNullSpace(problem->K, problem->motions));
  PetscFunctionReturn(0);
}

PetscErrorCode ProblemDestroy(Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(MatDestroy(&problem->K));
  PetscCall(VecDestroy(&problem->b));
  PetscCall(RowsDestroyFields(problem));
  for (PetscInt a = 0; a < problem->dim; a++) PetscCall(VecDestroy(&problem->coordinates[a]));
  PetscCall(MatNullSpaceDestroy(&problem->motions));
  PetscCall(MatDestroy(&problem->shifted));
  PetscCall(MatDestroy(&problem->gradient));
  PetscCall(MatDestroy(&problem->mass));
  PetscFunctionReturn(0);
}
