/* The options, setters and getters of PCSADDLE and PCPROJECTION. */
#include "pc/blockpc.h"

const char *const SaddleFormNames[]      = {"auto", "diag", "upper", "lower", "full", "PCSaddleType", "PC_SADDLE_", NULL};
const char *const SaddleInnerTypeNames[] = {"auto", "factor", "multigrid", "PCSaddleInnerType", "PC_SADDLE_INNER_", NULL};
const char *const SaddleGTypeNames[]     = {"auto", "identity", "diagonal", "symmetric", "full", "user", "PCProjectionGType", "PC_PROJECTION_G_", NULL};
const char *const SaddleRouteNames[]     = {"auto", "schur", "augmented", "PCProjectionRoute", "PC_PROJECTION_ROUTE_", NULL};

#define MAX_NAMES 64

static SaddleProjection *Projection(PC pc)
{
  SaddlePC *spc = SaddlePCGet(pc);

  return spc && (spc->kind == SADDLE_KIND_PROJECTION || spc->adopted) ? &spc->projection : NULL;
}

static void Outdate(PC pc)
{
  SaddlePC *spc = SaddlePCGet(pc);

  spc->prepared = spc->frozen = PETSC_FALSE;
  spc->version++;
}

// clang-format off
SADDLE_DEFINE_ACCESSORS(PCSaddleSetType, PCSaddleGetType, PC, PCSaddleType, SaddlePCGet, form, (unsigned)value <= PC_SADDLE_FULL, "a PCSaddleType", Outdate)
SADDLE_DEFINE_ACCESSORS(PCSaddleSetInnerType, PCSaddleGetInnerType, PC, PCSaddleInnerType, SaddlePCGet, innerType, (unsigned)value <= PC_SADDLE_INNER_MULTIGRID, "a PCSaddleInnerType", Outdate)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetGType, PCProjectionGetGType, PC, PCProjectionGType, Projection, type, (unsigned)value <= PC_PROJECTION_G_USER, "a PCProjectionGType", Outdate)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetRoute, PCProjectionGetRoute, PC, PCProjectionRoute, Projection, route, (unsigned)value <= PC_PROJECTION_ROUTE_AUGMENTED, "a PCProjectionRoute", Outdate)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetFloor, PCProjectionGetFloor, PC, PetscReal, Projection, floor, value >= 0 && value <= 1, "from 0 to 1", Outdate)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetRegularization, PCProjectionGetRegularization, PC, PetscReal, Projection, regularization, value >= 0 && value <= 1, "from 0 to 1", Outdate)
SADDLE_DEFINE_ACCESSORS(PCProjectionSetRefinement, PCProjectionGetRefinement, PC, PetscInt, Projection, refinement, value >= 0, "0 or more", Outdate)
SADDLE_DEFINE_GETTER(PCProjectionGetG, PC, Mat, Projection, user)
// clang-format on

PetscErrorCode PCProjectionSetG(PC pc, Mat G)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(G, MAT_CLASSID, 2);
  if (!Projection(pc)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleMatKeep(&Projection(pc)->user, G));
  Projection(pc)->type = PC_PROJECTION_G_USER;
  Outdate(pc);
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
  PetscCall(PetscStrNArrayDestroy(spc->nconstraints, &spc->constraints));
  spc->nconstraints = n;
  spc->constraints  = kept;
  spc->analysed     = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleGetConstraintFields(PC pc, PetscInt *n, const char *const *names[])
{
  const SaddlePC *spc = SaddlePCGet(pc);

  PetscFunctionBegin;
  SaddleCheckType(pc, spc);
  if (n) *n = spc->nconstraints;
  if (names) *names = (const char *const *)spc->constraints;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PCSaddleType SaddleFormOfFactType(PCFieldSplitSchurFactType type)
{
  if (type == PC_FIELDSPLIT_SCHUR_FACT_DIAG) return PC_SADDLE_DIAG;
  if (type == PC_FIELDSPLIT_SCHUR_FACT_FULL) return PC_SADDLE_FULL;
  return type == PC_FIELDSPLIT_SCHUR_FACT_UPPER ? PC_SADDLE_UPPER : PC_SADDLE_LOWER;
}

static PetscErrorCode ReadSaddleOptions(SaddlePC *spc, SaddleOptionItems PetscOptionsObject)
{
  PetscEnum factType;
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(
      PetscOptionsGetEnum(SaddleOptionsOf(spc->pc), SaddlePrefixOf(spc->pc), "-pc_fieldsplit_schur_fact_type", PCFieldSplitSchurFactTypes, &factType, &set));
  if (set) PetscCall(PCSaddleSetType(spc->pc, SaddleFormOfFactType((PCFieldSplitSchurFactType)factType)));
  SaddleOptionEnum(SaddleFormNames, spc->pc, "pc_saddle_", "type", "Factors of the block LDU factorization to apply", PCSaddleSetType, spc->form);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadProjectionOptions(SaddlePC *spc, SaddleOptionItems PetscOptionsObject)
{
  const SaddleProjection *projection = &spc->projection;
  const char             *stem       = "pc_projection_";

  PetscFunctionBegin;
  SaddleOptionEnum(SaddleGTypeNames, spc->pc, stem, "g_type", "How G is made", PCProjectionSetGType, projection->type);
  SaddleOption(Real, spc->pc, stem, "floor", "Floor under a diagonal G, relative to its largest entry", PCProjectionSetFloor, projection->floor);
  SaddleOptionEnum(SaddleRouteNames, spc->pc, stem, "route", "How the projection is computed", PCProjectionSetRoute, projection->route);
  SaddleOption(Real, spc->pc, stem, "regularization", "Relative shift of C, for a B without full rank", PCProjectionSetRegularization,
               projection->regularization);
  SaddleOption(Int, spc->pc, stem, "refinement", "Steps of iterative refinement in each projection", PCProjectionSetRefinement, projection->refinement);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCSetFromOptions(PC pc, SaddleOptionItems PetscOptionsObject)
{
  SaddlePC       *spc    = SaddlePCGet(pc);
  const PetscBool saddle = (PetscBool)(spc->kind == SADDLE_KIND_SADDLE);
  const char     *stem   = saddle ? "pc_saddle_" : "pc_projection_";
  char           *names[MAX_NAMES], option[64];
  PetscInt        n = MAX_NAMES;
  PetscBool       set;

  PetscFunctionBegin;
  PetscCall(spc->base.setfromoptions(pc, PetscOptionsObject));
  PetscOptionsHeadBegin(PetscOptionsObject, saddle ? "Saddle options" : "Projection options");
  PetscCall(PetscSNPrintf(option, sizeof(option), "-%sconstraint_fields", stem));
  PetscCall(PetscOptionsStringArray(option, "Names of the splits that are constraints", "PCSaddleSetConstraintFields", names, &n, &set));
  if (set) PetscCall(PCSaddleSetConstraintFields(pc, n, (const char *const *)names));
  for (PetscInt i = 0; set && i < n; i++) PetscCall(PetscFree(names[i]));
  SaddleOptionEnum(SaddleInnerTypeNames, pc, stem, "inner_type", "What the default inner solvers are built on", PCSaddleSetInnerType, spc->innerType);
  PetscCall(saddle ? ReadSaddleOptions(spc, PetscOptionsObject) : ReadProjectionOptions(spc, PetscOptionsObject));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}
