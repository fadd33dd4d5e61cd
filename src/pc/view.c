/* What PCSADDLE and PCPROJECTION have chosen, and why. */
#include "pc/children.h"
#include "pc/projection.h"
#include "pc/saddle.h"

PetscErrorCode SaddlePCDescribePlan(const SaddlePC *spc, char text[], size_t size)
{
  static const char *const schur[SADDLE_SCHUR_KINDS] = {
      [SADDLE_SCHUR_TWOTERM]  = "twoterm",
      [SADDLE_SCHUR_SUPPLIED] = "the application's approximation",
      [SADDLE_SCHUR_SELFP]    = "B diag(A)^-1 B^T + C",
      [SADDLE_SCHUR_BY_FIELD] = "a term from each field",
      [SADDLE_SCHUR_FACTORED] = "a product of two Laplacians",
      [SADDLE_SCHUR_CELLS]    = "a block for each cell, and a Laplacian of their means",
      [SADDLE_SCHUR_EXACT]    = "a factorization of the whole matrix",
  };

  const SaddlePlan *plan   = &spc->plan;
  const char       *method = spc->use.method != SADDLE_METHOD_ANY || SaddleGetParentNode(spc->base.pc) ? ""
                             : plan->method == SADDLE_METHOD_GMRES                                     ? "GMRES with "
                             : plan->method == SADDLE_METHOD_CG                                        ? "CG with "
                                                                                                       : "Bi-CGSTAB with ";
  const PetscBool   blocks = (PetscBool)(plan->root.kind == SADDLE_NODE_SCHUR && spc->sys.traits.constraints > 0);

  PetscFunctionBegin;
  text[0] = '\0';
  if (!spc->root) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSNPrintf(text, size, "%splan \"%s\": %s%s%s%s\nbecause %s\n%sto pin it: -%spc_%s_plan %s\n",
                          spc->sys.traits.constraints > 0 ? "" : "no saddle-point structure was found\n", plan->name, method,
                          plan->root.kind == SADDLE_NODE_SCHUR && !blocks ? "one solver for the whole matrix" : SaddleNodeInWords(plan->root.kind),
                          blocks ? "; for the Schur complement, " : "",
                          !blocks                   ? ""
                          : spc->request.usersSchur ? "the user's solver"
                                                    : schur[plan->root.schur],
                          spc->request.pinned ? "it was asked for" : plan->reason, spc->notes, SaddlePrefixOf(spc->base.pc) ? SaddlePrefixOf(spc->base.pc) : "",
                          spc->request.projection ? PCPROJECTION : PCSADDLE, plan->name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewProjection(const SaddlePC *spc, PetscViewer viewer)
{
  const SaddleSettings *settings = &spc->settings;
  const PetscBool       planned  = (PetscBool)(spc->stage == SADDLE_STAGE_PREPARED && spc->plan.root.kind == SADDLE_NODE_CONSTRAINT);
  SaddleProjectionFacts facts    = {0};

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "G type: %s%s, floor %g\n", SaddleGTypeNames[planned ? (int)spc->plan.root.g : (int)settings->g],
                                   planned && spc->sys.traits.guessedAp ? " (a multiple of the identity, since A has no entries)" : "",
                                   (double)settings->floor));
  PetscCall(PetscViewerASCIIPrintf(viewer, "regularization %g, refinement steps %" PetscInt_FMT "\n", (double)settings->regularization, settings->refinement));
  PetscCall(PetscViewerASCIIPrintf(viewer, "route: %s\n", SaddleRouteNames[planned ? (int)spc->plan.root.route : (int)settings->route]));
  if (planned) PetscCall(PCSaddleProjectGetFacts(spc->root, &facts));
  if (spc->stage == SADDLE_STAGE_PREPARED) PetscCall(PetscViewerASCIIPrintf(viewer, "the projection is %s\n", facts.quality ? "exact" : "inexact"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCView(PC pc, PetscViewer viewer)
{
  const SaddlePC       *spc      = SaddlePCGet(pc);
  const SaddleSettings *settings = &spc->settings;
  const SaddleForm      form     = spc->stage == SADDLE_STAGE_PREPARED ? spc->plan.root.form : (SaddleForm)settings->form;
  char                  text[8 * SADDLE_NOTE_LENGTH];

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (settings->origin == SADDLE_ORIGIN_FIELDSPLIT)
    PetscCall(PetscViewerASCIIPrintf(viewer, "supplies the splits and inner solvers, and acts as %s\n",
                                     settings->kind == SADDLE_KIND_SADDLE ? PCSADDLE : PCPROJECTION));
  if (settings->replaced[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "in place of %s, which the Krylov method cannot use\n", settings->replaced));
  PetscCall(SaddlePCDescribePlan(spc, text, sizeof(text)));
  for (char *line = text, *end; (end = strchr(line, '\n')); line = end + 1) {
    *end = '\0';
    PetscCall(PetscViewerASCIIPrintf(viewer, "%s\n", line));
  }
  PetscCall(SaddleSystemView(&spc->sys, viewer));
  PetscCall(PetscViewerASCIIPrintf(viewer, "inner type: %s\n", SaddleInnerTypeNames[settings->innerType]));
  if (spc->use.method == SADDLE_METHOD_STOCK) PetscCall(PetscViewerASCIIPrintf(viewer, "check of the fields: %s\n", settings->checkFields ? "true" : "false"));
  if (spc->history.reused) PetscCall(PetscViewerASCIIPrintf(viewer, "the solvers are reused from an earlier matrix\n"));
  if (settings->kind == SADDLE_KIND_PROJECTION) PetscCall(ViewProjection(spc, viewer));
  else if (form && spc->plan.root.need.accuracy != SADDLE_ACCURACY_TOLERANCE)
    PetscCall(PetscViewerASCIIPrintf(viewer, "form: %s, %s\n", SaddleFormNames[form],
                                     form == (SaddleForm)settings->form ? "as asked for" : "to suit the Krylov method"));
  if (spc->root && spc->stage != SADDLE_STAGE_NEW) PetscCall(PCView(spc->root, viewer));
  if (spc->stage == SADDLE_STAGE_PREPARED && spc->plan.root.kind == SADDLE_NODE_CURL)
    PetscCall(SaddleInnerView(&spc->solvers.block[SADDLE_CONSTRAINT], "solver for the nodal Laplacian", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
