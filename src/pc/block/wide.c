#include "pc/block/wide.h"
#include <petsc/private/kspimpl.h>
#include "pc/block/block.h"
#include "pc/multigrid/multigrid.h"

/* An inner solver, which takes the columns one by one unless it is a cycle */
typedef struct {
  SaddleInner *inner;
  PC           cycle;
} Solver;

struct SaddleWideStep {
  Mat       A, B, Bt, C;
  Solver    primal, schur, mass, laplace; /* the last two and `scaling` are twoterm's parts, where it comes apart */
  Vec       scaling;
  PetscReal weight;
  Vec       u[2], p[3];
  Vec      *columns, solution; /* of constraints, for solvers without a wide form */
};

static PetscErrorCode CreateSolver(const SaddleInner *inner, Solver *solver)
{
  PetscFunctionBegin;
  solver->inner = (SaddleInner *)inner;
  if (inner && SaddleInnerIsLinear(inner) && !inner->user.ksp && inner->sign > 0) PetscCall(PCSaddleMGWiden(inner->ksp->pc, &solver->cycle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSchur(SaddleWideStep *step, const SaddleSystem *sys, const SaddleInner *inner)
{
  const PC  pc      = inner->ksp->pc;
  const Vec scaling = inner->user.pc || inner->user.ksp ? NULL : SaddleTwoTermScaling(pc);

  PetscFunctionBegin;
  PetscCall(CreateSolver(inner, &step->schur));
  PetscCall(VecDuplicateVecs(sys->work, SADDLE_WIDE, &step->columns));
  PetscCall(VecDuplicate(sys->work, &step->solution));
  if (!scaling) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(step->B, NULL, &step->scaling));
  PetscCall(SaddleVecWiden(scaling, step->scaling));
  PetscCall(CreateSolver(SaddleTwoTermMassSolver(pc), &step->mass));
  PetscCall(CreateSolver(SaddleTwoTermSecondSolver(pc), &step->laplace));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleWideStepCreate(PC root, const SaddleNodeInput *node, SaddleWideStep **created)
{
  const SaddleSystem  *sys     = node->sys;
  const SaddleBackend *backend = SaddleVecBackend(sys->flat[0]);
  const SaddlePrimal  *primal;
  const SaddleSchur   *schur;
  SaddleWideStep      *step;
  Solver               cycle = {0};

  PetscFunctionBegin;
  *created = NULL;
  if (!backend || !backend->widen || !sys->traits.assembledA || !sys->traits.assembledB) PetscFunctionReturn(PETSC_SUCCESS);
  if (node->plan.kind != SADDLE_NODE_SCHUR || node->plan.form != SADDLE_FORM_UPPER) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSaddleBlockGetPieces(root, &primal, &schur));
  if (schur && primal->n == 1 && !primal->W) PetscCall(CreateSolver(primal->pieces->inner, &cycle));
  if (!cycle.cycle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(created));
  step  = *created;
  *step = (SaddleWideStep){.primal = cycle, .weight = node->plan.schurWeight};
  PetscCall(backend->widen(sys->A, &step->A));
  PetscCall(backend->widen(sys->B, &step->B));
  PetscCall(backend->widen(sys->Bt, &step->Bt));
  if (sys->C) PetscCall(backend->widen(sys->C, &step->C));
  for (int i = 0; i < 3; i++) PetscCall(MatCreateVecs(step->B, i < 2 ? &step->u[i] : NULL, &step->p[i]));
  PetscCall(CreateSchur(step, sys, schur->piece.inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(SaddleWideStep *step, const Solver *solver, Vec b, Vec x)
{
  PetscFunctionBegin;
  if (solver->cycle) PetscFunctionReturn(PCApply(solver->cycle, b, x));
  PetscCall(SaddleGetBackend()->separate(b, 0, step->columns));
  for (int c = 0; c < SADDLE_WIDE; c++) {
    PetscCall(SaddleInnerSolve(solver->inner, PETSC_FALSE, 0, step->columns[c], step->solution));
    PetscCall(VecCopy(step->solution, step->columns[c]));
  }
  PetscCall(SaddleGetBackend()->interleave(step->columns, 0, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveSchur(SaddleWideStep *step, Vec b, Vec x, Vec work)
{
  PetscFunctionBegin;
  if (!step->scaling) PetscFunctionReturn(Solve(step, &step->schur, b, x));
  PetscCall(VecPointwiseMult(step->mass.inner ? work : x, step->scaling, b));
  if (step->mass.inner) PetscCall(Solve(step, &step->mass, work, x));
  if (step->mass.inner) PetscCall(VecPointwiseMult(x, x, step->scaling));
  if (step->laplace.inner) PetscCall(Solve(step, &step->laplace, b, work));
  if (step->laplace.inner) PetscCall(VecAXPY(x, 1, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P^-1 v is z beside minus q. */
PetscErrorCode SaddleWideStepApply(SaddleWideStep *step, const Vec v[], const Vec y[])
{
  const SaddleBackend *backend = SaddleGetBackend();
  Vec                  u = step->u[0], z = step->u[1], p = step->p[0], q = step->p[1];
  PetscInt             n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(backend->interleave(v, n / SADDLE_WIDE, p));
  PetscCall(SolveSchur(step, p, q, step->p[2]));
  PetscCall(VecScale(q, step->weight));
  PetscCall(backend->interleave(v, 0, u));
  PetscCall(MatMultAdd(step->Bt, q, u, u));
  PetscCall(PCApply(step->primal.cycle, u, z));
  PetscCall(MatMult(step->B, z, p));
  if (step->C) PetscCall(MatMultAdd(step->C, q, p, p));
  PetscCall(VecScale(q, -1));
  PetscCall(MatMult(step->A, z, u));
  PetscCall(MatMultAdd(step->Bt, q, u, u));
  PetscCall(backend->separate(u, 0, y));
  PetscCall(backend->separate(p, n / SADDLE_WIDE, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleWideStepDestroy(SaddleWideStep **destroyed)
{
  SaddleWideStep *step = *destroyed;

  PetscFunctionBegin;
  if (!step) PetscFunctionReturn(PETSC_SUCCESS);
  for (int i = 0; i < 4; i++) {
    PetscCall(MatDestroy((Mat *[]){&step->A, &step->B, &step->Bt, &step->C}[i]));
    PetscCall(PCDestroy((PC *[]){&step->primal.cycle, &step->schur.cycle, &step->mass.cycle, &step->laplace.cycle}[i]));
  }
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&step->u[i]));
  for (int i = 0; i < 3; i++) PetscCall(VecDestroy(&step->p[i]));
  PetscCall(VecDestroy(&step->scaling));
  PetscCall(VecDestroy(&step->solution));
  PetscCall(VecDestroyVecs(SADDLE_WIDE, &step->columns));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
