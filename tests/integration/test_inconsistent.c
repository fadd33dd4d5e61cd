/* A singular system is solved if it has a solution. If not, the solve ends soon and says where the fault lies. */
// run: ranks=1 quick
// run: ranks=2 -seed 2
// run: ranks=3 -seed 3 -stride 3
#include "cases.h"
#include "events.h"
#include "text.h"
#include <ctype.h>
#include <fcntl.h>
#include <unistd.h>

static bool NamesRow(const char text[], PetscInt row)
{
  char *end;

  for (const char *at = strstr(text, "row"); at && *at; at++) {
    if (!isdigit((unsigned char)*at)) continue;
    if (strtol(at, &end, 10) == row) return true;
    at = end - 1;
  }
  return false;
}

static bool AreTwins(const Model *model, PetscInt i, PetscInt j)
{
  for (PetscInt k = 0; k < model->size; k++)
    if (PetscAbsScalar(MODEL_ENTRY(model, K, i, k) / model->row[i] - MODEL_ENTRY(model, K, j, k) / model->row[j]) > 1e-12) return false;
  return true;
}

/* Spoils the last constraint, which is the empty or repeated one, or else pushes a floating body at one point. */
static PetscErrorCode NamesTheFault(Run *run, const Case *item)
{
  const Model   *model  = &run->model;
  const Layout  *layout = &run->given.layout;
  const bool     floats = HAS(run->form, FLOATING);
  const PetscInt spoilt = floats ? 0 : model->size - 1, row = layout->row[spoilt];
  PetscInt       fair, unfair;
  bool           twin_named = !HAS(run->form, DUPLICATED_ROWS);

  PetscFunctionBeginUser;
  PetscCall(RunConfigure(run));
  PetscCall(RunCountWork(run, NULL, &fair));
  PetscCall(RunCheck(run, run->reason > 0, "%s on the consistent system. %s", KSPConvergedReasons[run->reason], run->diagnosis));
  if (row >= layout->whole.first && row < layout->whole.first + layout->whole.local) PetscCall(VecSetValue(run->given.b, row, 1, ADD_VALUES));
  PetscCall(VecAssemblyBegin(run->given.b));
  PetscCall(VecAssemblyEnd(run->given.b));
  PetscCall(KSPDestroy(&run->ksp));
  PetscCall(RunConfigure(run));
  PetscCall(RunCountWork(run, NULL, &unfair));
  PetscCall(RunCheck(run, run->reason < 0 && unfair <= 6 * fair + 500, "%s after %d products and applications, where a solution took %d",
                     KSPConvergedReasons[run->reason], (int)unfair, (int)fair));
  if (run->method->kind & STOCK_KSP) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RunCheck(run, strstr(run->diagnosis, "inconsistent") && strstr(run->diagnosis, item->words[0]), "no inconsistent %s in: %s", item->words[0],
                     run->diagnosis));
  for (PetscInt i = model->n; i < spoilt; i++) twin_named = twin_named || (AreTwins(model, i, spoilt) && NamesRow(run->diagnosis, layout->row[i]));
  if (!floats) PetscCall(RunCheck(run, NamesRow(run->diagnosis, row) && twin_named, "row %d or its twin is not in: %s", (int)row, run->diagnosis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error handler of a case prints nothing, as in a framework that swallows the text. */
static PetscErrorCode ExplainsRefusal(Run *run, const Case *item)
{
  char           path[PETSC_MAX_PATH_LEN], *text;
  PetscErrorCode error;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(run->comm, path));
  const int saved = dup(STDERR_FILENO), file = open(path, O_WRONLY | O_APPEND);
  PetscCheck(saved >= 0 && file >= 0 && dup2(file, STDERR_FILENO) >= 0, PETSC_COMM_SELF, PETSC_ERR_SYS, "Cannot redirect standard error");
  error = RunConfigure(run);
  if (!error) error = KSPSetUp(run->ksp);
  PetscCheck(!fflush(stderr) && dup2(saved, STDERR_FILENO) >= 0 && !close(saved) && !close(file), PETSC_COMM_SELF, PETSC_ERR_SYS,
             "Cannot restore standard error");
  PetscCallMPI(MPI_Barrier(run->comm));
  PetscCall(ScratchFileConsume(run->comm, path, &text));
  PetscCall(RunCheck(run, error && TextCountLines(text, item->words[0], "") == 1, "standard error has \"%s\" for the error \"%s\"", text, CaseTakeError()));
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case cases[] = {
    {"floating", NamesTheFault, .form = "large,floating,set_is", .words = {"\"u\""}},
    {"floating with multigrid", NamesTheFault, .form = "large,floating,set_is,multigrid", .options = "-ksp_max_it 10000",
     .methods = CG_LIKE | FOM_LIKE | STOCK_SADDLE, .words = {"\"u\""}},
    {"repeated constraint", NamesTheFault, .form = "large,duplicated_rows,interleaved,set_is", .words = {"\"p\""}},
    {"empty constraint", NamesTheFault, .form = "large,empty_rows,interleaved,set_is", .words = {"\"p\""}},
    {"empty constraint without splits", NamesTheFault, .form = "large,empty_rows,dirichlet", .words = {"\"1\""}},
    {"refusal", ExplainsRefusal, .form = "set_is", .options = "-ksp_<ksp>_explain true -pc_<pc>_constraint_fields salinity", .words = {"salinity"}},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
