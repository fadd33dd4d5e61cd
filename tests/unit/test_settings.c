/* Every setting: the option and the setter reach the getter and the view, and a value out of range is an error. */
// run: ranks=1 quick
// run: ranks=2
// run: ranks=2 quick leaky -bad_options
#include "run.h"

/* Every getter and setter behind one signature, with the value as a real number. */
#define ACCESSORS(Family, Name, Type, object)                                                                                                                  \
  static PetscErrorCode Set##Name(Run *run, PetscReal value)                                                                                                   \
  {                                                                                                                                                            \
    return Family##Set##Name(run->object, (Type)value);                                                                                                        \
  }                                                                                                                                                            \
  static PetscErrorCode Get##Name(Run *run, PetscReal *value)                                                                                                  \
  {                                                                                                                                                            \
    Type                 typed = (Type)0;                                                                                                                      \
    const PetscErrorCode error = Family##Get##Name(run->object, &typed);                                                                                       \
    *value                     = (PetscReal)typed;                                                                                                             \
    return error;                                                                                                                                              \
  }

ACCESSORS(KSPSaddle, Explain, PetscBool, ksp)
ACCESSORS(KSPSaddle, StagnationWindow, PetscInt, ksp)
ACCESSORS(KSPCraig, Relaxation, KSPCraigRelaxation, ksp)
ACCESSORS(KSPCraig, RelaxationParameter, PetscReal, ksp)
ACCESSORS(KSPCraig, RelaxationCap, PetscReal, ksp)
ACCESSORS(KSPCraig, InnerTolerance, PetscReal, ksp)
ACCESSORS(KSPCraig, Augmentation, PetscReal, ksp)
ACCESSORS(KSPCraig, StoppingTest, KSPCraigStoppingTest, ksp)
ACCESSORS(KSPCraig, Delay, PetscInt, ksp)
ACCESSORS(KSPCraig, DeflationSize, PetscInt, ksp)
ACCESSORS(KSPGKBCraig, SpectrumBound, PetscReal, ksp)
ACCESSORS(KSPNSCraig, Restart, PetscInt, ksp)
ACCESSORS(KSPNSCraig, Reorthogonalize, PetscBool, ksp)
ACCESSORS(KSPProjected, ResidualUpdate, PetscBool, ksp)
ACCESSORS(KSPProjected, RecoverMultiplier, PetscBool, ksp)
ACCESSORS(PCSaddle, InnerType, PCSaddleInnerType, pc)
ACCESSORS(PCSaddle, Type, PCSaddleType, pc)
ACCESSORS(PCProjection, GType, PCProjectionGType, pc)
ACCESSORS(PCProjection, Floor, PetscReal, pc)
ACCESSORS(PCProjection, Route, PCProjectionRoute, pc)
ACCESSORS(PCProjection, Regularization, PetscReal, pc)
ACCESSORS(PCProjection, Refinement, PetscInt, pc)
ACCESSORS(PCTwoTerm, Weight, PetscReal, pc)
ACCESSORS(PCTwoTerm, SecondTerm, PetscBool, pc)
ACCESSORS(PCTwoTerm, ConvectionWeight, PetscReal, pc)

typedef struct {
  const char *types; /* that have the setting */
  const char *name;
  PetscErrorCode (*set)(Run *, PetscReal);
  PetscErrorCode (*get)(Run *, PetscReal *);
  const char *text;            /* a value other than the default, as an option */
  PetscReal   value;           /* and for the setter */
  const char *topic, *shown;   /* two words of its line in the view; the second is the text unless given */
  const char *out_of_range[2]; /* numbers go to the setter too */
} Setting;

#define ALL       "subminres gkbcraig nscraig pbcgstab ptfqmr"
#define CRAIG     "gkbcraig nscraig"
#define PROJECTED "pbcgstab ptfqmr"
#define VIA(Name) Set##Name, Get##Name

static const Setting settings[] = {
    {ALL, "explain", VIA(Explain), "false", 0, "explain", NULL, {"perhaps"}},
    {ALL, "stagnation_window", VIA(StagnationWindow), "77", 77, "stagnat", NULL, {"0"}},
    {CRAIG, "relaxation", VIA(Relaxation), "predicted", KSP_CRAIG_RELAXATION_PREDICTED, "relax", NULL, {"6", "-1"}},
    {CRAIG, "relaxation_parameter", VIA(RelaxationParameter), "0.375", 0.375, "parameter", NULL, {"0", "nan"}},
    {CRAIG, "relaxation_cap", VIA(RelaxationCap), "0.375", 0.375, "cap", NULL, {"0", "1"}},
    {CRAIG, "inner_rtol", VIA(InnerTolerance), "0.0625", 0.0625, "tolerance", NULL, {"-0.5", "1"}},
    {CRAIG, "augmentation", VIA(Augmentation), "37.5", 37.5, "augment", NULL, {"-0.5", "nan"}},
    {CRAIG, "stopping_test", VIA(StoppingTest), "lower_bound", KSP_CRAIG_STOP_LOWER_BOUND, "stop", "lower", {"3"}},
    {CRAIG, "delay", VIA(Delay), "77", 77, "delay", NULL, {"0"}},
    {CRAIG, "deflation_size", VIA(DeflationSize), "77", 77, "deflat", NULL, {"-7"}},
    {"gkbcraig", "spectrum_bound", VIA(SpectrumBound), "0.0625", 0.0625, "bound", NULL, {"-0.5", "nan"}},
    {"nscraig", "restart", VIA(Restart), "77", 77, "restart", NULL, {"0"}},
    {"nscraig", "reorthogonalize", VIA(Reorthogonalize), "false", 0, "orthogonal", NULL, {"perhaps"}},
    {PROJECTED, "residual_update", VIA(ResidualUpdate), "false", 0, "update", NULL, {"perhaps"}},
    {PROJECTED, "recover_multiplier", VIA(RecoverMultiplier), "false", 0, "multiplier", NULL, {"perhaps"}},
    {"saddle projection", "inner_type", VIA(InnerType), "multigrid", PC_SADDLE_INNER_MULTIGRID, "inner", NULL, {"3"}},
    {"saddle", "type", VIA(Type), "lower", PC_SADDLE_LOWER, "form", NULL, {"5"}},
    {"projection", "g_type", VIA(GType), "identity", PC_PROJECTION_G_IDENTITY, "G", NULL, {"6"}},
    {"projection", "floor", VIA(Floor), "0.375", 0.375, "floor", NULL, {"-0.5", "1.5"}},
    {"projection", "route", VIA(Route), "augmented", PC_PROJECTION_ROUTE_AUGMENTED, "route", NULL, {"3"}},
    {"projection", "regularization", VIA(Regularization), "0.0625", 0.0625, "regulariz", NULL, {"-0.5", "1.5"}},
    {"projection", "refinement", VIA(Refinement), "77", 77, "refinement", NULL, {"-7"}},
    {"twoterm", "weight", VIA(Weight), "0.375", 0.375, "weight", NULL, {"0", "nan"}},
    {"twoterm", "convection_weight", VIA(ConvectionWeight), "0.875", 0.875, "convection", NULL, {"-1", "nan"}},
    {"twoterm", "second_term", VIA(SecondTerm), "false", 0, "second", "off", {"perhaps"}},
};

typedef struct {
  const char *class_name, *type;
} Owner;

static const Owner owners[] = {{"ksp", KSPSUBMINRES}, {"ksp", KSPGKBCRAIG}, {"ksp", KSPNSCRAIG},  {"ksp", KSPPBCGSTAB},
                               {"ksp", KSPPTFQMR},    {"pc", PCSADDLE},     {"pc", PCPROJECTION}, {"pc", PCTWOTERM}};

#define CHECK_ERROR(run, call, ...)                                                                                                                            \
  do {                                                                                                                                                         \
    PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));                                                                                           \
    const PetscErrorCode error = (call);                                                                                                                       \
    PetscCall(PetscPopErrorHandler());                                                                                                                         \
    PetscCall(RunCheck(run, error != PETSC_SUCCESS, __VA_ARGS__));                                                                                             \
  } while (0)

static PetscErrorCode ReadOption(Run *run, Owner owner, const char name[], const char text[])
{
  char option[256];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(option, sizeof(option), "-%s_%s_%s %s", owner.class_name, owner.type, name, text));
  PetscCall(RunAddOptions(run, option));
  PetscCall(KSPSetFromOptions(run->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAccepted(const Problem *problem, Owner owner, const Setting *setting, bool by_option)
{
  const char *shown = setting->shown ? setting->shown : setting->text;
  Run         run;
  PetscReal   before, after;
  PetscInt    lines_before, lines_after;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-%s_type %s", owner.class_name, owner.type));
  PetscCall(setting->get(&run, &before));
  PetscCall(RunCountViewLines(&run, setting->topic, shown, &lines_before));
  PetscCall(by_option ? ReadOption(&run, owner, setting->name, setting->text) : setting->set(&run, setting->value));
  /* Reading the options again must not bring a default back. */
  PetscCall(KSPSetFromOptions(run.ksp));
  PetscCall(setting->get(&run, &after));
  PetscCall(RunCountViewLines(&run, setting->topic, shown, &lines_after));
  PetscCall(RunCheck(&run, before != setting->value && after == setting->value, "%s goes from %g to %g, not to %g", setting->name, (double)before,
                     (double)after, (double)setting->value));
  PetscCall(RunCheck(&run, lines_after > lines_before, "setting %s adds no line with \"%s\" and \"%s\" to the view", setting->name, setting->topic, shown));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefused(const Problem *problem, Owner owner, const Setting *setting, const char text[], bool by_option)
{
  char           *end;
  const PetscReal value = (PetscReal)strtod(text, &end);
  Run             run;
  PetscReal       before, after;

  PetscFunctionBeginUser;
  if (!by_option && end == text) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RunOpen(problem, &run, "-%s_type %s", owner.class_name, owner.type));
  PetscCall(setting->get(&run, &before));
  CHECK_ERROR(&run, by_option ? ReadOption(&run, owner, setting->name, text) : setting->set(&run, value), "%s accepts %s", setting->name, text);
  PetscCall(setting->get(&run, &after));
  PetscCall(RunCheck(&run, after == before, "the refused %s changes %s from %g to %g", text, setting->name, (double)before, (double)after));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckForeignType(const Problem *problem, const Setting *setting)
{
  Run       run;
  PetscReal value;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-ksp_type gmres -pc_type fieldsplit"));
  PetscCall(setting->set(&run, setting->value));
  CHECK_ERROR(&run, setting->get(&run, &value), "the getter of %s accepts a foreign type", setting->name);
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBlockTolerances(const Problem *problem, bool by_option)
{
  const PetscReal relative[] = {0.0625, 0}, absolute[] = {0, 0.375}, *rtol, *atol;
  Run             run;
  PetscInt        count;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-ksp_type subminres %s", by_option ? "-ksp_subminres_block_rtol 0.0625,0 -ksp_subminres_block_atol 0,0.375" : ""));
  if (!by_option) PetscCall(KSPSubMINRESSetBlockTolerances(run.ksp, 2, relative, absolute));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(KSPSubMINRESGetBlockTolerances(run.ksp, &count, &rtol, &atol));
  PetscCall(
      RunCheck(&run, count == 2 && rtol[0] == relative[0] && rtol[1] == 0 && atol[0] == 0 && atol[1] == absolute[1], "the getter gives other tolerances"));
  PetscCall(RunCheckView(&run, "tol", "0.0625"));
  PetscCall(RunCheckView(&run, "tol", "0.375"));
  CHECK_ERROR(&run, KSPSubMINRESSetBlockTolerances(run.ksp, 2, (const PetscReal[]){0.5, -0.5}, NULL), "a negative rtol is accepted");
  CHECK_ERROR(&run, KSPSubMINRESSetBlockTolerances(run.ksp, 2, NULL, (const PetscReal[]){-0.5, 0}), "a negative atol is accepted");
  PetscCall(KSPSubMINRESSetBlockTolerances(run.ksp, 0, NULL, NULL));
  PetscCall(KSPSubMINRESGetBlockTolerances(run.ksp, &count, &rtol, &atol));
  PetscCall(RunCheck(&run, count == 0, "%d tolerances are left", (int)count));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckConstraintFields(const Problem *problem, Owner owner, bool by_option)
{
  const char *const *names;
  Run                run;
  PetscInt           count;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-ksp_type fgmres -pc_type %s", owner.type));
  PetscCall(by_option ? ReadOption(&run, owner, "constraint_fields", "p") : PCSaddleSetConstraintFields(run.pc, 1, (const char *const[]){"p"}));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(PCSaddleGetConstraintFields(run.pc, &count, &names));
  PetscCall(RunCheck(&run, count == 1 && !strcmp(names[0], "p"), "the getter gives other fields"));
  PetscCall(RunCheckView(&run, "constraint", "named"));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckUsersG(const Problem *problem)
{
  Run               run;
  Mat               G;
  PCProjectionGType type;

  PetscFunctionBeginUser;
  PetscCall(RunOpen(problem, &run, "-ksp_type pbcgstab"));
  PetscCall(PCProjectionSetG(run.pc, problem->K));
  PetscCall(PCProjectionGetG(run.pc, &G));
  PetscCall(PCProjectionGetGType(run.pc, &type));
  PetscCall(RunCheck(&run, G == problem->K && type == PC_PROJECTION_G_USER, "the getters do not show the user's G"));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "G", "user"));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each is in range by itself, and wrong for this problem or beside another setting. */
static PetscErrorCode CheckContradictions(const Problem *problem)
{
  const char *const contradictions[] = {
      "subminres -ksp_subminres_block_rtol 0.1,0.1,0.1",
      "gkbcraig -ksp_gkbcraig_stopping_test upper_bound",
      "gkbcraig -pc_saddle_constraint_fields q",
      "gkbcraig -pc_saddle_constraint_fields u,p",
      "pbcgstab -pc_projection_g_type user",
      "pbcgstab -pc_projection_g_type symmetric -pc_projection_route schur",
  };

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH_OF(contradictions); i++) {
    Run run;

    PetscCall(RunOpen(problem, &run, "-ksp_type %s", contradictions[i]));
    CHECK_ERROR(&run, KSPSolve(run.ksp, problem->b, run.x), "the solve goes ahead");
    PetscCall(RunClose(&run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSetting(const Problem *problem, const Setting *setting, bool bad_options)
{
  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH_OF(owners); i++) {
    if (!strstr(setting->types, owners[i].type)) continue;
    for (int j = 0; j < 2 && setting->out_of_range[j]; j++) PetscCall(CheckRefused(problem, owners[i], setting, setting->out_of_range[j], bad_options));
    for (int by_option = 0; by_option < 2 && !bad_options; by_option++) PetscCall(CheckAccepted(problem, owners[i], setting, by_option));
  }
  if (!bad_options) PetscCall(CheckForeignType(problem, setting));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem   problem;
  PetscBool bad_options;

  PetscCall(TestInitialize(&argc, &argv));
  /* These have a run of their own, because PETSc leaks when an error interrupts its reading of options. */
  PetscCall(PetscOptionsHasName(NULL, NULL, "-bad_options", &bad_options));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 4, &problem));
  for (PetscInt i = 0; i < LENGTH_OF(settings); i++) PetscCall(CheckSetting(&problem, &settings[i], bad_options));
  for (int by_option = 0; by_option < 2 && !bad_options; by_option++) {
    PetscCall(CheckBlockTolerances(&problem, by_option));
    PetscCall(CheckConstraintFields(&problem, (Owner){"pc", PCSADDLE}, by_option));
    PetscCall(CheckConstraintFields(&problem, (Owner){"pc", PCPROJECTION}, by_option));
  }
  PetscCall(bad_options ? CheckContradictions(&problem) : CheckUsersG(&problem));
  PetscCall(ProblemDestroy(&problem));
  return TestFinalize();
}
