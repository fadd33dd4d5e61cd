/*
  Random systems in random forms. No method may claim a convergence that is false, and each must solve every well-posed one.
  -seed S -seeds N draws N forms. -form TRAITS takes the place of the drawn one, so that a failure can be cut down trait by trait.
*/
// run: ranks=1 -seed 1 -seeds 425
// run: ranks=1 -seed 426 -seeds 425
// run: ranks=1 -seed 851 -seeds 425
// run: ranks=1 -seed 1276 -seeds 425
// run: ranks=2 -seed 2001 -seeds 220 -stride 2
// run: ranks=3 -seed 3001 -seeds 100 -stride 3
// run: ranks=1 quick -seed 4001 -seeds 100
// run: ranks=2 quick -seed 5001 -seeds 30 -stride 5
#include "cases.h"

static PetscInt drawn, pairs, well_posed_pairs;

static bool HidesB(const Form *form)
{
  return HAS(form, SHELL) && HAS(form, PMAT_MASS);
}

static bool IsPromised(const Run *run)
{
  const Form *form = run->form;

  if (!MethodAccepts(run->method, form) || HAS(form, TWO_ITERATIONS) || HAS(form, NONCONVEX)) return false;
  if (HidesB(form) || FormForbidsNeededFactor(form)) return false;
  return !(form->facts & NOT_FINITE) && !HAS(form, INCONSISTENT) && !HAS(form, UNATTAINABLE);
}

/* What a method has learnt must not spoil later solves. Their solutions are the first one's entries times random numbers. */
static PetscErrorCode SolvesLaterOnes(Run *run)
{
  /* Near round-off, that the first tolerance was attainable says nothing of the others. */
  const bool  promised = !HAS(run->form, TIGHT) && !HAS(run->form, VISCOUS);
  PetscRandom random;
  Vec         solution;

  PetscFunctionBeginUser;
  PetscCall(PetscRandomCreate(run->comm, &random));
  PetscCall(VecDuplicate(run->given.reference, &solution));
  for (int solve = 0; solve < 3 && run->reason > 0; solve++) {
    PetscCall(VecSetRandom(solution, random));
    PetscCall(VecPointwiseMult(solution, solution, run->given.reference));
    PetscCall(MatMult(run->given.K, solution, run->given.b));
    PetscCall(VecZeroEntries(run->x));
    PetscCall(promised ? RunCheckSolve(run, NULL) : RunSolve(run, NULL));
  }
  PetscCall(VecDestroy(&solution));
  PetscCall(PetscRandomDestroy(&random));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepsPromises(Run *run, const Case *item)
{
  const bool split = (run->form->facts & GIVEN_SPLIT) || ModelShowsSplit(&run->model) || (run->method->kind & AUTOMATIC);
  bool       attainable;

  PetscFunctionBeginUser;
  (void)item;
  pairs++;
  PetscCall(RunConfigure(run));
  PetscCall(RunIsAttainable(run, &attainable));
  if (split && attainable && IsPromised(run)) {
    well_posed_pairs++;
    PetscCall(RunCheckSolve(run, NULL));
    if (run->method->kind & CRAIG) PetscCall(SolvesLaterOnes(run));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(RunCurbStockSolver(run));
  if (split && !HidesB(run->form)) PetscCall(RunSolve(run, NULL));
  else if (RunSolve(run, NULL)) {
    const char *message = CaseTakeError();

    PetscCall(RunCheck(run, strstr(message, "split") || HidesB(run->form), "the error does not name the split: %s", message));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Draw(PetscInt seed, Form *form)
{
  drawn++;
  return FormDraw(seed, NULL, form);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CaseRunSeeds(&(Case){.check = KeepsPromises, .methods = OWN_KSP | STOCK_KSP}, Draw));
  /* A fault in the generator must not excuse the methods by making every system ill-posed. */
  if (drawn >= 30)
    PetscCall(TestCheck(PETSC_COMM_WORLD, 2 * well_posed_pairs > pairs, "only %" PetscInt_FMT " of %" PetscInt_FMT " solves were well-posed", well_posed_pairs,
                        pairs));
  return TestFinalize();
}
