/*
  Regular random systems, with penalties, barriers, indefinite blocks, unnamed fields and any units, under every method, norm and plan.
  A success must have every field's error within 100 times the tolerance, or at what rounding leaves. Where the plan is free, `saddle` must
  solve whatever a refined LU factorization does. -seed S -seeds N draws N systems, and -counts prints how many solves ended how.
*/
// run: ranks=1 -seed 1 -seeds 300
// run: ranks=1 -seed 301 -seeds 300
// run: ranks=1 -seed 1109 -seeds 1 -method saddle
// run: ranks=1 -seed 1501 -seeds 1 -method saddle
// run: ranks=1 -seed 1709 -seeds 1
// run: ranks=1 -seed 2370 -seeds 1 -method saddle
// run: ranks=1 -seed 2834 -seeds 1 -method ptfqmr
// run: ranks=1 -seed 4196 -seeds 1 -method nscraig
// run: ranks=1 -seed 5013 -seeds 1 -method saddle
// run: ranks=1 -seed 5350 -seeds 1 -method fgmres_projection
// run: ranks=1 -seed 20498 -seeds 1
// run: ranks=1 -seed 20854 -seeds 1 -method saddle
// run: ranks=1 -seed 36020 -seeds 1
// run: ranks=1 -seed 36187 -seeds 1
// run: ranks=1 -seed 37965 -seeds 1
// run: ranks=1 -seed 38984 -seeds 1
// run: ranks=2 -seed 1001 -seeds 60 -stride 3
// run: ranks=3 -seed 2001 -seeds 30 -stride 5
// run: ranks=1 quick -seed 3001 -seeds 40 -stride 3
#include "cases.h"
#include "exact.h"
#include "random.h"

/* Singular, or not meant to be solved */
#define LEFT_OUT                                                                                                                                               \
  "floating,enclosed,disconnected,redundant_rows,duplicated_rows,empty_rows,zero_b,loose,tight,unattainable,two_iterations,inconsistent,nan_in_a,"             \
  "inf_in_coupling,nan_in_f,inf_in_g"

/* A refined LU factorization solves a system if its error bound leaves this many digits' worth */
#define SOLVABLE 1e-3

#define Pick(stream, list) ((list)[StreamBelow(stream, (PetscInt)LENGTH_OF(list))])

static struct {
  PetscInt solves, successes, iterated;
} counts;

static PetscErrorCode Draw(PetscInt seed, Form *form)
{
  static const Trait penalties[] = {FORM_POINT_PENALTY, FORM_BLOCK_PENALTY, FORM_CONSTRAINT_PENALTY};
  static const Trait units[]     = {FORM_UNKNOWN_UNITS, FORM_EQUATION_UNITS, FORM_ROW_UNITS};
  Stream             stream      = StreamFor(seed, "hardships");

  PetscFunctionBeginUser;
  PetscCall(FormDraw(seed, seed % 2 ? LEFT_OUT ",shell" : LEFT_OUT ",pmat_mass", form)); /* the two together hide B */
  if (!StreamBelow(&stream, 4)) PetscCall(FormTry(form, FORM_INDEFINITE));
  if (!StreamBelow(&stream, 4)) PetscCall(FormTry(form, Pick(&stream, penalties)));
  if (!StreamBelow(&stream, 5)) PetscCall(FormTry(form, FORM_HIDDEN_FIELD));
  if (!StreamBelow(&stream, 2)) PetscCall(FormTry(form, Pick(&stream, units)));
  if (HAS(form, REGULARIZED)) PetscCall(FormTry(form, FORM_REDUNDANT_ROWS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields are those that the solver has been told or can see, and a hidden one. */
static PetscErrorCode MeasureErrors(const Run *run, FieldError errors[MODEL_MAX_FIELDS + 1])
{
  const Model *model = &run->model;
  PetscScalar *x;
  PetscInt    *field;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc2(model->size, &x, model->size, &field));
  PetscCall(RunGatherUnknowns(run, run->x, x));
  for (PetscInt f = 0; f < model->nfields; f++)
    for (PetscInt i = model->start[f]; i < model->start[f + 1]; i++)
      field[i] = i >= model->hidden && i < model->n ? MODEL_MAX_FIELDS : run->form->facts & GIVEN_SPLIT ? f : i >= model->n;
  PetscCall(ExactErrors(model->size, model->K, model->b, x, MODEL_MAX_FIELDS + 1, field, errors));
  PetscCall(PetscFree2(x, field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAndJudge(Run *run, PetscReal rtol, bool promised, const char options[])
{
  FieldError errors[MODEL_MAX_FIELDS + 1];
  double     worst = 0;

  PetscFunctionBeginUser;
  PetscCall(VecCopy(run->given.guess, run->x));
  if (KSPSolve(run->ksp, run->given.b, run->x)) {
    const char *message = CaseTakeError();

    PetscCall(RunCheck(
        run, !promised && (strstr(message, "does not suit") || strstr(message, "No split") || (strstr(options, "lsqr") && strstr(message, "transpose"))),
        "%s: %s", options, message));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(KSPGetConvergedReason(run->ksp, &run->reason));
  PetscCall(KSPGetIterationNumber(run->ksp, &run->its));
  PetscCall(MeasureErrors(run, errors));
  for (int f = 0; f <= MODEL_MAX_FIELDS; f++)
    if (errors[f].rounding != 0 && !(errors[f].rounding <= worst * errors[f].solution)) worst = errors[f].rounding / errors[f].solution;
  if (!(worst <= SOLVABLE)) PetscFunctionReturn(PETSC_SUCCESS);
  counts.solves++;
  counts.successes += run->reason > 0;
  counts.iterated += run->reason > 0 && run->its > 3;
  if (run->reason > 0) {
    const double excess = ExactExcess(MODEL_MAX_FIELDS + 1, errors, rtol);

    PetscCall(RunCheck(run, excess <= 1, "%s: false %s after %" PetscInt_FMT " steps, with %.2g times the error allowed", options,
                       KSPConvergedReasons[run->reason], run->its, excess));
  } else
    PetscCall(RunCheck(run, !promised, "%s: %s after %" PetscInt_FMT " steps, where a refined LU leaves %.1e", options, KSPConvergedReasons[run->reason],
                       run->its, worst));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepsPromise(Run *run, const Case *item)
{
  static const PetscReal   tolerances[] = {1e-3, 1e-5, 1e-5, 1e-8, 1e-8, 1e-12};
  static const char *const plans[]      = {"auto",    "blocks",  "porous",     "diagonal", "mixed_fields", "monolithic",
                                           "general", "surface", "subsystems", "paired",   "eliminated"};
  static const char *const stock[]      = {"fgmres", "gmres", "bcgs",       "minres", "gcr",
                                           "tfqmr",  "cg",    "richardson", "lsqr"}; /* the last needs a transposed product */
  static const char *const extras[]     = {"", "", "", "-ksp_atol 1e-10", "-ksp_atol 1e10"};
  const bool               automatic    = run->method->kind & AUTOMATIC;
  Stream                   stream       = StreamFor(run->form->seed, run->method->name);
  const PetscReal          rtol         = Pick(&stream, tolerances);
  const char              *extra        = Pick(&stream, extras);
  /* PETSc 3.18 has no Hermitian product with a nest's transposed block. */
  const bool noAdjoint = HAS(run->form, SHELL) || (PetscDefined(USE_COMPLEX) && HAS(run->form, NEST_TRANSPOSED));
  char       options[256];

  PetscFunctionBeginUser;
  (void)item;
  for (size_t plan = 0; plan < (automatic ? LENGTH_OF(plans) : 1); plan++) {
    PetscCall(PetscSNPrintf(options, sizeof(options), "-ksp_rtol %g %s", (double)rtol, extra));
    if (automatic) PetscCall(PetscSNPrintf(options + strlen(options), sizeof(options) - strlen(options), " -pc_saddle_plan %s", plans[plan]));
    else if (run->method->kind & STOCK_KSP)
      PetscCall(PetscSNPrintf(options + strlen(options), sizeof(options) - strlen(options), " -ksp_type %s",
                              stock[StreamBelow(&stream, LENGTH_OF(stock) - noAdjoint)]));
    else if (!StreamBelow(&stream, 4)) PetscCall(PetscStrlcat(options, " -ksp_norm_type natural", sizeof(options)));
    PetscCall(KSPDestroy(&run->ksp));
    PetscCall(RunAddOptions(run, options));
    PetscCall(RunConfigure(run));
    PetscCall(SolveAndJudge(run, rtol, automatic && !plan && !HAS(run->form, MULTIGRID), options));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscBool print = PETSC_FALSE;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-counts", &print, NULL));
  PetscCall(CaseRunSeeds(&(Case){.check = KeepsPromise}, Draw));
  if (print)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "solves %" PetscInt_FMT " successes %" PetscInt_FMT " iterated %" PetscInt_FMT "\n", counts.solves,
                          counts.successes, counts.iterated));
  /* Neither refusing nor factoring everything may pass. */
  if (counts.solves >= 50)
    PetscCall(TestCheck(PETSC_COMM_WORLD, 2 * counts.iterated > counts.solves, "only %" PetscInt_FMT " of %" PetscInt_FMT " solves iterated to a success",
                        counts.iterated, counts.solves));
  return TestFinalize();
}
