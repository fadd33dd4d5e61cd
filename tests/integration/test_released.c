/* Everything that a release has made public. Entries are added here, and never changed or removed. */
// run: ranks=1 quick
#include "run.h"

typedef struct {
  const char *name;
  bool        kept;
  void (*address)(void); /* makes the linker look for a function in the shared library */
} Released;

// clang-format off
#define FUNCTION(name, ...)       {#name, _Generic(&name, PetscErrorCode (*)(__VA_ARGS__): true, default: false), (void (*)(void))name}
#define VALUE(Type, name, number) {#name, (Type)name == number, NULL}
// clang-format on

const Released released[] = {
    FUNCTION(PetscSaddleRegisterAll, void),
    FUNCTION(KSPSaddleGetDiagnosis, KSP, const char **),
    FUNCTION(KSPSaddleSetExplain, KSP, PetscBool),
    FUNCTION(KSPSaddleGetExplain, KSP, PetscBool *),
    FUNCTION(KSPSaddleSetStagnationWindow, KSP, PetscInt),
    FUNCTION(KSPSaddleGetStagnationWindow, KSP, PetscInt *),
    FUNCTION(KSPSaddleGetRestartCount, KSP, PetscInt *),
    FUNCTION(KSPSubMINRESSetBlockIS, KSP, const char *, IS),
    FUNCTION(KSPSubMINRESGetBlockName, KSP, PetscInt, const char **),
    FUNCTION(KSPSubMINRESGetBlockNorms, KSP, PetscInt *, const PetscReal **, const PetscReal **),
    FUNCTION(KSPSubMINRESGetBlockHistory, KSP, PetscInt *, const PetscReal **, const PetscReal **),
    FUNCTION(KSPSubMINRESSetBlockTolerances, KSP, PetscInt, const PetscReal *, const PetscReal *),
    FUNCTION(KSPSubMINRESGetBlockTolerances, KSP, PetscInt *, const PetscReal **, const PetscReal **),
    FUNCTION(KSPCraigSetRelaxation, KSP, KSPCraigRelaxation),
    FUNCTION(KSPCraigGetRelaxation, KSP, KSPCraigRelaxation *),
    FUNCTION(KSPCraigSetRelaxationParameter, KSP, PetscReal),
    FUNCTION(KSPCraigGetRelaxationParameter, KSP, PetscReal *),
    FUNCTION(KSPCraigSetRelaxationCap, KSP, PetscReal),
    FUNCTION(KSPCraigGetRelaxationCap, KSP, PetscReal *),
    FUNCTION(KSPCraigSetInnerTolerance, KSP, PetscReal),
    FUNCTION(KSPCraigGetInnerTolerance, KSP, PetscReal *),
    FUNCTION(KSPCraigGetInnerIterations, KSP, PetscInt *),
    FUNCTION(KSPCraigSetAugmentation, KSP, PetscReal),
    FUNCTION(KSPCraigGetAugmentation, KSP, PetscReal *),
    FUNCTION(KSPCraigSetStoppingTest, KSP, KSPCraigStoppingTest),
    FUNCTION(KSPCraigGetStoppingTest, KSP, KSPCraigStoppingTest *),
    FUNCTION(KSPCraigSetDelay, KSP, PetscInt),
    FUNCTION(KSPCraigGetDelay, KSP, PetscInt *),
    FUNCTION(KSPCraigGetErrorBounds, KSP, PetscReal *, PetscReal *),
    FUNCTION(KSPCraigSetDeflationSize, KSP, PetscInt),
    FUNCTION(KSPCraigGetDeflationSize, KSP, PetscInt *),
    FUNCTION(KSPCraigSetDeflationSpace, KSP, PetscInt, const Vec *),
    FUNCTION(KSPCraigGetDeflationSpace, KSP, PetscInt *, const Vec **),
    FUNCTION(KSPGKBCraigSetSpectrumBound, KSP, PetscReal),
    FUNCTION(KSPGKBCraigGetSpectrumBound, KSP, PetscReal *),
    FUNCTION(KSPNSCraigSetRestart, KSP, PetscInt),
    FUNCTION(KSPNSCraigGetRestart, KSP, PetscInt *),
    FUNCTION(KSPNSCraigSetReorthogonalize, KSP, PetscBool),
    FUNCTION(KSPNSCraigGetReorthogonalize, KSP, PetscBool *),
    FUNCTION(KSPProjectedSetResidualUpdate, KSP, PetscBool),
    FUNCTION(KSPProjectedGetResidualUpdate, KSP, PetscBool *),
    FUNCTION(KSPProjectedSetRecoverMultiplier, KSP, PetscBool),
    FUNCTION(KSPProjectedGetRecoverMultiplier, KSP, PetscBool *),
    FUNCTION(PCSaddleSetConstraintFields, PC, PetscInt, const char *const *),
    FUNCTION(PCSaddleGetConstraintFields, PC, PetscInt *, const char *const **),
    FUNCTION(PCSaddleSetInnerType, PC, PCSaddleInnerType),
    FUNCTION(PCSaddleGetInnerType, PC, PCSaddleInnerType *),
    FUNCTION(PCSaddleSetType, PC, PCSaddleType),
    FUNCTION(PCSaddleGetType, PC, PCSaddleType *),
    FUNCTION(PCProjectionSetGType, PC, PCProjectionGType),
    FUNCTION(PCProjectionGetGType, PC, PCProjectionGType *),
    FUNCTION(PCProjectionSetG, PC, Mat),
    FUNCTION(PCProjectionGetG, PC, Mat *),
    FUNCTION(PCProjectionSetFloor, PC, PetscReal),
    FUNCTION(PCProjectionGetFloor, PC, PetscReal *),
    FUNCTION(PCProjectionSetRoute, PC, PCProjectionRoute),
    FUNCTION(PCProjectionGetRoute, PC, PCProjectionRoute *),
    FUNCTION(PCProjectionSetRegularization, PC, PetscReal),
    FUNCTION(PCProjectionGetRegularization, PC, PetscReal *),
    FUNCTION(PCProjectionSetRefinement, PC, PetscInt),
    FUNCTION(PCProjectionGetRefinement, PC, PetscInt *),
    FUNCTION(PCTwoTermSetWeight, PC, PetscReal),
    FUNCTION(PCTwoTermGetWeight, PC, PetscReal *),
    FUNCTION(PCTwoTermSetSecondTerm, PC, PetscBool),
    FUNCTION(PCTwoTermGetSecondTerm, PC, PetscBool *),
    FUNCTION(PCTwoTermSetConvectionWeight, PC, PetscReal),
    FUNCTION(PCTwoTermGetConvectionWeight, PC, PetscReal *),
    FUNCTION(KSPSaddleGetPlan, KSP, const char **),
    FUNCTION(KSPSaddleGetFieldResiduals, KSP, PetscInt *, const char *const **, const PetscReal **, const PetscReal **),
    FUNCTION(KSPSaddleSetCheckFields, KSP, PetscBool),
    FUNCTION(KSPSaddleGetCheckFields, KSP, PetscBool *),
    FUNCTION(PCSaddleSetCheckFields, PC, PetscBool),
    FUNCTION(PCSaddleGetCheckFields, PC, PetscBool *),
    FUNCTION(PCSaddleSetPinnedPlan, PC, const char *),
    FUNCTION(PCSaddleGetPinnedPlan, PC, const char **),
    FUNCTION(KSPSaddleGetFieldErrors, KSP, PetscInt *, const char *const **, const PetscReal **),
    FUNCTION(KSPSaddleGetRowFields, KSP, PetscInt *),
    FUNCTION(KSPSaddleGetReport, KSP, const char **),
    VALUE(KSPCraigRelaxation, KSP_CRAIG_RELAXATION_CONSTANT, 0),
    VALUE(KSPCraigRelaxation, KSP_CRAIG_RELAXATION_ADAPTIVE, 1),
    VALUE(KSPCraigRelaxation, KSP_CRAIG_RELAXATION_PREDICTED, 2),
    VALUE(KSPCraigRelaxation, KSP_CRAIG_RELAXATION_HYBRID, 3),
    VALUE(KSPCraigRelaxation, KSP_CRAIG_RELAXATION_OPTIMAL, 4),
    VALUE(KSPCraigStoppingTest, KSP_CRAIG_STOP_RESIDUAL, 0),
    VALUE(KSPCraigStoppingTest, KSP_CRAIG_STOP_LOWER_BOUND, 1),
    VALUE(KSPCraigStoppingTest, KSP_CRAIG_STOP_UPPER_BOUND, 2),
    VALUE(PCSaddleInnerType, PC_SADDLE_INNER_AUTO, 0),
    VALUE(PCSaddleInnerType, PC_SADDLE_INNER_FACTOR, 1),
    VALUE(PCSaddleInnerType, PC_SADDLE_INNER_MULTIGRID, 2),
    VALUE(PCSaddleType, PC_SADDLE_AUTO, 0),
    VALUE(PCSaddleType, PC_SADDLE_DIAG, 1),
    VALUE(PCSaddleType, PC_SADDLE_UPPER, 2),
    VALUE(PCSaddleType, PC_SADDLE_LOWER, 3),
    VALUE(PCSaddleType, PC_SADDLE_FULL, 4),
    VALUE(PCProjectionGType, PC_PROJECTION_G_AUTO, 0),
    VALUE(PCProjectionGType, PC_PROJECTION_G_IDENTITY, 1),
    VALUE(PCProjectionGType, PC_PROJECTION_G_DIAGONAL, 2),
    VALUE(PCProjectionGType, PC_PROJECTION_G_SYMMETRIC, 3),
    VALUE(PCProjectionGType, PC_PROJECTION_G_FULL, 4),
    VALUE(PCProjectionGType, PC_PROJECTION_G_USER, 5),
    VALUE(PCProjectionRoute, PC_PROJECTION_ROUTE_AUTO, 0),
    VALUE(PCProjectionRoute, PC_PROJECTION_ROUTE_SCHUR, 1),
    VALUE(PCProjectionRoute, PC_PROJECTION_ROUTE_AUGMENTED, 2),
};

static const struct {
  const char *class_name, *macro, *name;
} types[] = {{"ksp", KSPSUBMINRES, "subminres"}, {"ksp", KSPGKBCRAIG, "gkbcraig"}, {"ksp", KSPNSCRAIG, "nscraig"},     {"ksp", KSPPBCGSTAB, "pbcgstab"},
             {"ksp", KSPPTFQMR, "ptfqmr"},       {"pc", PCSADDLE, "saddle"},       {"pc", PCPROJECTION, "projection"}, {"pc", PCTWOTERM, "twoterm"}};

#define ALL         "subminres gkbcraig nscraig pbcgstab ptfqmr"
#define CRAIG_TYPES "gkbcraig nscraig"

/* -<class>_<type>_<name>, with each of the values in turn. */
static const struct {
  const char *types, *name, *values;
} options[] = {
    {ALL, "explain", "true false"},
    {ALL, "stagnation_window", "50"},
    {ALL, "check_fields", "true false"},
    {ALL, "monitor_fields", ":/dev/null"},
    {ALL, "report", ":/dev/null"},
    {"subminres", "block_rtol", "1e-3,1e-3"},
    {"subminres", "block_atol", "1e-3,1e-3"},
    {"subminres", "monitor_blocks", ":/dev/null :/dev/null:ascii_csv"},
    {CRAIG_TYPES, "relaxation", "constant adaptive predicted hybrid optimal"},
    {CRAIG_TYPES, "relaxation_parameter", "0.5"},
    {CRAIG_TYPES, "relaxation_cap", "0.01"},
    {CRAIG_TYPES, "inner_rtol", "1e-10"},
    {CRAIG_TYPES, "monitor_inner", ":/dev/null"},
    {CRAIG_TYPES, "augmentation", "1"},
    {CRAIG_TYPES, "stopping_test", "residual lower_bound"},
    {"gkbcraig", "stopping_test", "upper_bound"},
    {CRAIG_TYPES, "delay", "3"},
    {CRAIG_TYPES, "monitor_error", ":/dev/null"},
    {CRAIG_TYPES, "deflation_size", "0 10"},
    {"gkbcraig", "spectrum_bound", "0.01"},
    {"nscraig", "restart", "20"},
    {"nscraig", "reorthogonalize", "true false"},
    {"pbcgstab ptfqmr", "residual_update", "true false"},
    {"pbcgstab ptfqmr", "recover_multiplier", "true false"},
    {"saddle projection", "constraint_fields", "p"},
    {"saddle projection", "inner_type", "auto factor multigrid"},
    {"saddle", "type", "auto diag upper lower full"},
    {"projection", "g_type", "auto identity diagonal symmetric full user"},
    {"projection", "floor", "0.1"},
    {"projection", "route", "auto schur augmented"},
    {"projection", "regularization", "1e-10"},
    {"projection", "refinement", "1"},
    {"twoterm", "weight", "0.3"},
    {"twoterm", "second_term", "true false"},
    {"twoterm", "convection_weight", "0.5"},
};

/* The inner solvers answer to these prefixes. */
static const char *const inner_options[] = {
    "-ksp_type gkbcraig -fieldsplit_u_pc_type lu",
    "-ksp_type gkbcraig -fieldsplit_p_pc_type none",
    "-ksp_type gkbcraig -fieldsplit_p_twoterm_pc_type jacobi",
    "-ksp_type pbcgstab -fieldsplit_p_pc_type lu",
    "-ksp_type pbcgstab -pc_projection_route augmented -augmented_pc_type svd",
};

static PetscErrorCode Open(const Problem *problem, const char class_name[], const char type[], const char extra[], Run *run)
{
  const char *selection = !strcmp(class_name, "ksp") ? "-ksp_type"
                          : strcmp(type, "twoterm")  ? "-ksp_type fgmres -pc_type"
                                                     : "-ksp_type nscraig -fieldsplit_p_pc_type";

  return RunOpen(problem, run, "%s %s %s", selection, type, extra);
}

static char help_text[1 << 18];

static PetscErrorCode PrintHelp(MPI_Comm comm, const char format[], ...)
{
  char line[2048];

  (void)comm;
  FORMAT_ARGUMENTS(line, format);
  return PetscStrlcat(help_text, line, sizeof(help_text));
}

/* Solves with -help, which then goes into help_text. */
static PetscErrorCode CheckType(const Problem *problem, const char class_name[], const char type[])
{
  PetscErrorCode (*const print)(MPI_Comm, const char[], ...) = PetscHelpPrintf;
  PetscOptions with_help;
  Run          run;

  PetscFunctionBeginUser;
  help_text[0]    = 0;
  PetscHelpPrintf = PrintHelp;
  PetscCall(PetscOptionsCreate(&with_help));
  PetscCall(PetscOptionsPush(with_help));
  PetscCall(PetscOptionsSetValue(NULL, "-help", NULL));
  PetscCall(Open(problem, class_name, type, "", &run));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(RunCheckView(&run, "type:", type));
  PetscCall(RunClose(&run));
  PetscCall(PetscOptionsPop());
  PetscCall(PetscOptionsDestroy(&with_help));
  PetscHelpPrintf = print;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* RunClose() fails if the option is left unused. */
static PetscErrorCode CheckOption(const Problem *problem, const char class_name[], const char type[], const char name[], const char values[])
{
  char option[128], listed[2][128], words[256], setting[256];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(option, sizeof(option), "%s%s_%s_%s", strcmp(type, "twoterm") ? "" : "fieldsplit_p_", class_name, type, name));
  for (int i = 0; i < 2; i++) PetscCall(PetscSNPrintf(listed[i], sizeof(listed[i]), "%s%c", option, " :"[i]));
  PetscCall(TestCheck(PETSC_COMM_WORLD, strstr(help_text, listed[0]) || strstr(help_text, listed[1]), "-%s is not in -help", option));
  PetscCall(PetscStrncpy(words, values, sizeof(words)));
  for (char *rest, *value = strtok_r(words, " ", &rest); value; value = strtok_r(NULL, " ", &rest)) {
    Run run;

    PetscCall(PetscSNPrintf(setting, sizeof(setting), "-%s %s", option, value));
    PetscCall(Open(problem, class_name, type, setting, &run));
    if (!strcmp(value, "user")) PetscCall(PCProjectionSetG(run.pc, problem->K));
    if (!strcmp(value, "upper_bound")) PetscCall(KSPGKBCraigSetSpectrumBound(run.ksp, 0.01));
    PetscCall(RunSolve(&run, NULL));
    PetscCall(RunCheck(&run, run.reason > 0 && run.relative < 1e-6, "%s with a true residual of %g", KSPConvergedReasons[run.reason], (double)run.relative));
    PetscCall(RunClose(&run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem problem;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "channel", 2, &problem));
  for (PetscInt i = 0; i < LENGTH_OF(released); i++) PetscCall(TestCheck(PETSC_COMM_WORLD, released[i].kept, "%s has changed", released[i].name));
  for (PetscInt t = 0; t < LENGTH_OF(types); t++) {
    PetscCall(TestCheck(PETSC_COMM_WORLD, !strcmp(types[t].macro, types[t].name), "%s is now called %s", types[t].name, types[t].macro));
    PetscCall(CheckType(&problem, types[t].class_name, types[t].name));
    for (PetscInt i = 0; i < LENGTH_OF(options); i++)
      if (strstr(options[i].types, types[t].name)) PetscCall(CheckOption(&problem, types[t].class_name, types[t].name, options[i].name, options[i].values));
  }
  for (PetscInt i = 0; i < LENGTH_OF(inner_options); i++) PetscCall(CheckSolves(&problem, NULL, "%s", inner_options[i]));
  PetscCall(ProblemDestroy(&problem));
  return TestFinalize();
}
