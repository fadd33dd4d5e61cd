/* An option out of range is an error that names it. PETSc does not free its own strings after an error among the options, hence `leaky`. */
// run: ranks=1 quick leaky
// run: ranks=3 leaky
#include "cases.h"
#include "text.h"

static PetscErrorCode Rejects(Run *run, const Case *item)
{
  const bool  failed  = RunConfigure(run) || KSPSetUp(run->ksp);
  const char *message = CaseTakeError();

  PetscFunctionBeginUser;
  PetscCall(RunCheck(run, failed && TextCountLines(message, item->words[0], item->words[0]) > 0, "no error that says \"%s\": %s", item->words[0], message));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case cases[] = {
    {"window of zero", Rejects, .options = "-ksp_<ksp>_stagnation_window 0", .methods = OWN_KSP, .words = {"window"}},
    {"cap above one", Rejects, .options = "-ksp_<ksp>_relaxation_cap 2", .methods = CRAIG, .words = {"cap"}},
    {"negative augmentation", Rejects, .options = "-ksp_<ksp>_augmentation -1", .methods = CRAIG, .words = {"augment"}},
    {"restart of zero", Rejects, .options = "-ksp_nscraig_restart 0", .methods = FOM_LIKE, .words = {"restart"}},
    {"negative block tolerance", Rejects, .options = "-ksp_subminres_block_rtol 1e-3,-1", .methods = MINRES_LIKE, .words = {"tol"}},
    {"floor above one", Rejects, .options = "-pc_projection_floor 2", .methods = ON_PROJECTION, .words = {"floor"}},
    {"negative refinement", Rejects, .options = "-pc_projection_refinement -7", .methods = ON_PROJECTION, .words = {"refinement"}},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
