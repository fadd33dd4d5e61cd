/* The options, setters and getters of PCSADDLE and PCPROJECTION. */
#include "pc/saddle.h"

const char *const SaddleFormNames[]      = {"auto", "diag", "upper", "lower", "full", "PCSaddleType", "PC_SADDLE_", NULL};
const char *const SaddleInnerTypeNames[] = {"auto", "factor", "multigrid", "PCSaddleInnerType", "PC_SADDLE_INNER_", NULL};
const char *const SaddleGTypeNames[]     = {"auto", "identity", "diagonal", "symmetric", "full", "user", "PCProjectionGType", "PC_PROJECTION_G_", NULL};
const char *const SaddleRouteNames[]     = {"auto", "schur", "augmented", "PCProjectionRoute", "PC_PROJECTION_ROUTE_", NULL};

_Static_assert((int)PC_SADDLE_FULL == (int)SADDLE_FORM_FULL && (int)PC_SADDLE_INNER_MULTIGRID == (int)SADDLE_CHOICE_MULTIGRID &&
                   (int)PC_PROJECTION_G_USER == (int)SADDLE_G_USER && (int)PC_PROJECTION_ROUTE_AUGMENTED == (int)SADDLE_ROUTE_AUGMENTED,
               "policy's enums mirror the public ones");

#define MAX_NAMES 64

static SaddleSettings *Settings(PC pc)
{
  return SaddlePCGet(pc) ? &SaddlePCGet(pc)->settings : NULL;
}

static SaddleSettings *Projection(PC pc)
{
  SaddleSettings *settings = Settings(pc);

  return settings && (settings->kind == SADDLE_KIND_PROJECTION || settings->origin == SADDLE_ORIGIN_FIELDSPLIT) ? settings : NULL;
}

// clang-format off
SADDLE_DEFINE_ACCESSORS(PCSaddleSetType, PCSaddleGetType, PC, PCSaddleType, Settings, form, (unsigned)value <= PC_SADDLE_FULL, "a PCSaddleType", SaddlePCOutdatePlan)
SADDLE_DEFINE_ACCESSORS(PCSaddleSetInnerType, PCSaddleGetInnerType, PC, PCSaddleInnerType, Settings, innerType, (unsigned)value <= PC_SADDLE_INNER_MULTIGRID, "a PCSaddleInnerType", SaddlePCOutdatePlan)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetGType, PCProjectionGetGType, PC, PCProjectionGType, Projection, g, (unsigned)value <= PC_PROJECTION_G_USER, "a PCProjectionGType", SaddlePCOutdatePlan)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetRoute, PCProjectionGetRoute, PC, PCProjectionRoute, Projection, route, (unsigned)value <= PC_PROJECTION_ROUTE_AUGMENTED, "a PCProjectionRoute", SaddlePCOutdatePlan)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetFloor, PCProjectionGetFloor, PC, PetscReal, Projection, floor, value >= 0 && value <= 1, "from 0 to 1", SaddlePCOutdatePlan)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetRegularization, PCProjectionGetRegularization, PC, PetscReal, Projection, regularization, value >= 0 && value <= 1, "from 0 to 1", SaddlePCOutdatePlan)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetRefinement, PCProjectionGetRefinement, PC, PetscInt, Projection, refinement, value >= 0, "0 or more", SaddlePCOutdatePlan)
SADDLE_DEFINE_ACCESSORS(PCSaddleSetCheckFields, PCSaddleGetCheckFields, PC, PetscBool, Settings, checkFields, PETSC_TRUE, "true or false", SaddleNoEffect)
SADDLE_DEFINE_GETTER(PCSaddleGetPinnedPlan, PC, const char *, Settings, pinned)
SADDLE_DEFINE_GETTER(PCProjectionGetG, PC, Mat, Projection, G)
// clang-format on

PetscErrorCode PCProjectionSetG(PC pc, Mat G)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(G, MAT_CLASSID, 2);
  if (!Projection(pc)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleMatKeep(&Projection(pc)->G, G));
  Projection(pc)->g = PC_PROJECTION_G_USER;
  PetscCall(SaddlePCOutdatePlan(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleSetPinnedPlan(PC pc, const char name[])
{
  SaddleSettings *settings                  = Settings(pc);
  char            known[SADDLE_NOTE_LENGTH] = "auto";
  int             row                       = 0;

  PetscFunctionBegin;
  if (!name || !strcmp(name, "auto")) name = "";
  for (; SaddlePlanName(row) && strcmp(name, SaddlePlanName(row)) != 0; row++) {
    PetscCall(PetscStrlcat(known, ", ", sizeof(known)));
    PetscCall(PetscStrlcat(known, SaddlePlanName(row), sizeof(known)));
  }
  PetscCheck(!name[0] || SaddlePlanName(row), SaddleComm(pc), PETSC_ERR_ARG_UNKNOWN_TYPE, "There is no plan \"%s\"; choose one of %s", name, known);
  if (!settings || !strcmp(name, settings->pinned)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrncpy(settings->pinned, name, sizeof(settings->pinned)));
  PetscCall(SaddlePCOutdatePlan(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleSetConstraintFields(PC pc, PetscInt n, const char *const names[])
{
  SaddlePC *spc  = SaddlePCGet(pc);
  char    **kept = NULL;

  PetscFunctionBegin;
  PetscCheck(n >= 0, SaddleComm(pc), PETSC_ERR_ARG_OUTOFRANGE, "The number of constraint fields is %" PetscInt_FMT "; it must be 0 or more", n);
  if (!spc) PetscFunctionReturn(PETSC_SUCCESS);
  if (n) PetscCall(PetscStrNArrayallocpy(n, names, &kept));
  PetscCall(PetscStrNArrayDestroy(spc->settings.nconstraints, &spc->settings.constraints));
  spc->settings.nconstraints = n;
  spc->settings.constraints  = kept;
  spc->stage                 = SADDLE_STAGE_NEW;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleGetConstraintFields(PC pc, PetscInt *n, const char *const *names[])
{
  const SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  SaddleCheckType(pc, spc);
  if (n) *n = spc->settings.nconstraints;
  if (names) *names = (const char *const *)spc->settings.constraints;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCNoticeFactType(PC pc, PCFieldSplitSchurFactType type)
{
  static const PCSaddleType forms[] = {[PC_FIELDSPLIT_SCHUR_FACT_DIAG]  = PC_SADDLE_DIAG,
                                       [PC_FIELDSPLIT_SCHUR_FACT_LOWER] = PC_SADDLE_LOWER,
                                       [PC_FIELDSPLIT_SCHUR_FACT_UPPER] = PC_SADDLE_UPPER,
                                       [PC_FIELDSPLIT_SCHUR_FACT_FULL]  = PC_SADDLE_FULL};

  return PCSaddleSetType(pc, forms[type]);
}

static PetscErrorCode ReadSaddleOptions(SaddlePC *spc, SaddleOptionItems PetscOptionsObject)
{
  PetscEnum factType;
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetEnum(SaddleOptionsOf(spc->base.pc), SaddlePrefixOf(spc->base.pc), "-pc_fieldsplit_schur_fact_type", PCFieldSplitSchurFactTypes,
                                &factType, &set));
  if (set) PetscCall(SaddlePCNoticeFactType(spc->base.pc, (PCFieldSplitSchurFactType)factType));
  SaddleOptionEnum(SaddleFormNames, spc->base.pc, "pc_saddle_", "type", "Factors of the block LDU factorization to apply", PCSaddleSetType, spc->settings.form);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadProjectionOptions(SaddlePC *spc, SaddleOptionItems PetscOptionsObject)
{
  const SaddleSettings *projection = &spc->settings;
  const char           *stem       = "pc_projection_";

  PetscFunctionBegin;
  SaddleOptionEnum(SaddleGTypeNames, spc->base.pc, stem, "g_type", "How G is made", PCProjectionSetGType, projection->g);
  SaddleOption(Real, spc->base.pc, stem, "floor", "Floor under a diagonal G, relative to its largest entry", PCProjectionSetFloor, projection->floor);
  SaddleOptionEnum(SaddleRouteNames, spc->base.pc, stem, "route", "How the projection is computed", PCProjectionSetRoute, projection->route);
  SaddleOption(Real, spc->base.pc, stem, "regularization", "Relative shift of C, for a B without full rank", PCProjectionSetRegularization,
               projection->regularization);
  SaddleOption(Int, spc->base.pc, stem, "refinement", "Steps of iterative refinement in each projection", PCProjectionSetRefinement, projection->refinement);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCSetFromOptions(PC pc, SaddleOptionItems PetscOptionsObject)
{
  SaddlePC       *spc    = SaddlePCGet(pc);
  const PetscBool saddle = (PetscBool)(spc->settings.kind == SADDLE_KIND_SADDLE);
  const char     *stem   = saddle ? "pc_saddle_" : "pc_projection_";
  char           *names[MAX_NAMES], option[64], plan[64];
  PetscInt        n = MAX_NAMES;
  PetscBool       set;

  PetscFunctionBegin;
  PetscCall(spc->base.ops.setfromoptions(pc, PetscOptionsObject));
  PetscOptionsHeadBegin(PetscOptionsObject, saddle ? "Saddle options" : "Projection options");
  PetscCall(PetscSNPrintf(option, sizeof(option), "-%sconstraint_fields", stem));
  PetscCall(PetscOptionsStringArray(option, "Names of the splits that are constraints", "PCSaddleSetConstraintFields", names, &n, &set));
  if (set) PetscCall(PCSaddleSetConstraintFields(pc, n, (const char *const *)names));
  for (PetscInt i = 0; set && i < n; i++) PetscCall(PetscFree(names[i]));
  SaddleOptionEnum(SaddleInnerTypeNames, pc, stem, "inner_type", "What the default inner solvers are built on", PCSaddleSetInnerType, spc->settings.innerType);
  PetscCall(PetscSNPrintf(option, sizeof(option), "-%splan", stem));
  PetscCall(PetscOptionsString(option, "The one plan to use", "PCSaddleSetPinnedPlan", spc->settings.pinned[0] ? spc->settings.pinned : "auto", plan,
                               sizeof(plan), &set));
  if (set) PetscCall(PCSaddleSetPinnedPlan(pc, plan));
  SaddleOption(Bool, pc, stem, "check_fields", "Under a stock KSP, success needs every field to be solved", PCSaddleSetCheckFields, spc->settings.checkFields);
  PetscCall(saddle ? ReadSaddleOptions(spc, PetscOptionsObject) : ReadProjectionOptions(spc, PetscOptionsObject));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}
