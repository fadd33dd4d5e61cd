#include "policy/candidates.h"
#include <math.h>
#include <string.h>
#include "policy/memory.h"

typedef SaddleCase Case;

/* ---- What the request leaves open ---- */

static bool HasSpecialStructure(const SaddleTraits *t)
{
  return t->augmented || t->fourthOrder || t->paired || t->gradients;
}

/* Whether pbcgstab and ptfqmr may use another preconditioner than their projection, because that would take too many steps */
static bool OutgrowsProjection(Case c)
{
  const SaddleTraits *t       = c.traits;
  const bool          unsuits = !SaddleSweepsPay(t->primal.massRatio) || HasSpecialStructure(t);

  if (!SaddleIsProjected(c.request) || c.request->g || c.request->route || c.request->refinement || c.request->usersSchur) return false;
  if (t->denseColumns && !SaddleFactorFits(&t->fill, &t->machine)) return true;
  return c.request->choice != SADDLE_CHOICE_FACTOR && t->assembledB && unsuits && t->fill.width * t->entries > SADDLE_EXACT_PROJECTION_WORK;
}

static bool AllowsBlocks(Case c)
{
  return !c.request->projection || OutgrowsProjection(c);
}

static bool AllowsOwnSchur(Case c)
{
  return AllowsBlocks(c) && c.traits->constraints && c.traits->assembledB && !c.request->usersSchur && !c.request->schur;
}

bool SaddleAllowsAnyNode(Case c)
{
  const SaddleRequest *r = c.request;

  return AllowsBlocks(c) && c.traits->assembledB && !c.traits->guessedAp && r->suitedForm != SADDLE_FORM_DIAG && !r->form && !r->schur && !r->usersPrimal &&
         !r->usersSchur && !r->usersKrylov;
}

bool SaddleMayFactorWhole(Case c)
{
  const SaddleTraits *t = c.traits;

  return t->assembledB && !t->guessedAp && c.request->choice != SADDLE_CHOICE_MULTIGRID && !c.request->usersSchur && SaddleFactorFits(&t->fill, &t->machine);
}

/* The node has a copy of K, and its children have copies of their blocks. */
static bool AllowsChildren(Case c)
{
  return SaddleAllowsAnyNode(c) && c.request->depth < SADDLE_DEEPEST_CHILD && c.traits->supplied != SADDLE_SUPPLIED_SCHUR &&
         2 * c.traits->entries <= SaddleSpareEntries(&c.traits->machine);
}

/* ---- Work, in products with K ---- */

static double FactorProducts(const SaddleTraits *t)
{
  if (SaddleSuitsFrontal(&t->fill, &t->machine))
    return t->machine.ranks * (SADDLE_FRONTAL_ANALYSIS_PRODUCTS * t->rows + t->fill.flops / SADDLE_FRONTAL_FLOPS_PER_PRODUCT) / t->entries;
  return (SADDLE_ANALYSIS_PRODUCTS * t->rows + t->fill.flops / SADDLE_FLOPS_PER_PRODUCT) / t->entries;
}

/* By the steps that the last solve took on this matrix, and before that by a typical number */
static double SolveProducts(Case c)
{
  const SaddleTraits *t    = c.traits;
  const bool          mass = SaddleSweepsPay(t->primal.massRatio);

  if (c.history->steps) return c.history->steps * SADDLE_STEP_PRODUCTS * (1 + SADDLE_DEARER_STEP * (!mass && !(t->primal.copies && t->symmetricA)));
  return SADDLE_SOLVE_PRODUCTS * (mass ? 1 : 1 + SADDLE_CONVECTION_COST * t->primal.convection);
}

static bool FactoringIsCheapest(Case c)
{
  const SaddleTraits  *t            = c.traits;
  const SaddleHistory *h            = c.history;
  const double         solves       = h->announced ? h->announced : h->solves ? fmax(SADDLE_SOLVES_TO_COME, h->solves) : 1;
  const double         substitution = (!SaddleSuitsFrontal(&t->fill, &t->machine) * SADDLE_SUBSTITUTION_PRODUCTS * t->rows + t->fill.entries) / t->entries /
                              (h->announced ? fmin(h->announced, SADDLE_BLOCK_SPEEDUP) : 1);

  return t->rows <= SADDLE_TINY_ROWS || h->factored ||
         FactorProducts(t) + solves * (substitution + SADDLE_CONFIRMATION_PRODUCTS) < (h->steps ? 0 : SADDLE_SETUP_PRODUCTS) + solves * SolveProducts(c);
}

/* That of a cycle for A with twoterm, on a system that they suit, and of any candidate on the structure that it is made for */
static double UsualWork(Case c)
{
  (void)c;
  return SADDLE_SOLVE_PRODUCTS;
}

/* Where the system has a structure that a candidate ignores, its steps grow with the cells across the domain. */
static double Mismatch(const SaddleTraits *t)
{
  return HasSpecialStructure(t) || (t->stabilised && !t->related) ? fmax(t->fill.width, SADDLE_LEAST_MISMATCH) : 1;
}

/* Where a diagonal stands in for a block, the steps grow as the root of the block's condition number beside it. */
static double DiagonalWork(const SaddleTraits *t, double massRatio)
{
  const double condition = fmin(1 / fmax(massRatio, 0), fmax(t->fill.width * t->fill.width, SADDLE_LEAST_CONDITION));

  return Mismatch(t) * SADDLE_SOLVE_PRODUCTS * sqrt(fmax(condition, 1) / SADDLE_CYCLE_CONDITION);
}

static double BlocksWork(Case c)
{
  return Mismatch(c.traits) * UsualWork(c);
}

/* The mass ratio is a mean, which a stiff region hides in. The trial of the sweeps sees it. */
static double PorousWork(Case c)
{
  return DiagonalWork(c.traits, c.history->sweepsFailed ? 0 : c.traits->primal.massRatio);
}

/* CG takes about twice the products of GMRES, and has no basis to go through. */
static double ConstraintWork(Case c)
{
  const double length = c.traits->entries / c.traits->rows;

  return PorousWork(c) * 2 * length / (length + SADDLE_BASIS_ENTRIES);
}

/* It suits a strong wind, and beside a weak one `blocks` has the better Laplacian. */
static double UpwindWork(Case c)
{
  return BlocksWork(c) * sqrt((1 + SADDLE_UPWIND_CONVECTION) / (1 + c.traits->primal.convection));
}

/* Without a coarse level the steps grow with the cells across the domain, though more slowly than if the gradients were ignored. */
static double CurlWork(Case c)
{
  return UsualWork(c) * (c.traits->incidence ? 1 : Mismatch(c.traits) / 2);
}

static double MixedWork(Case c)
{
  double least = 1;

  for (int f = 0; f < c.traits->nprimal; f++)
    if (SaddleSweepsPay(c.traits->fields[f].massRatio)) least = fmin(least, c.traits->fields[f].massRatio);
  return DiagonalWork(c.traits, least);
}

static double SurfaceWork(Case c)
{
  return DiagonalWork(c.traits, c.traits->schurMassRatio) * SaddleSpringsCost(c.traits->constrained);
}

/* No Schur complement is left. The bound on the entries is far from sharp, since those of one node's rows coincide. */
static double EliminatedWork(Case c)
{
  return DiagonalWork(c.traits, 1) * fmax(c.traits->reducedGrowth / SADDLE_SCHUR_GROWTH, 1);
}

/* Each child gets the Schur approximation that suits it. Where sweeps pay, one suits them all. */
static double SubsystemsWork(Case c)
{
  return SaddleSweepsPay(c.traits->primal.massRatio) ? 2 * BlocksWork(c) : DiagonalWork(c.traits, 1) / Mismatch(c.traits);
}

/* ---- What each is built from ---- */

bool SaddleFieldsDiffer(const SaddleTraits *t, bool constrainedOnly)
{
  int counts[2] = {0, 0};

  for (int f = 0; f < t->nprimal; f++) counts[SaddleSweepsPay(t->fields[f].massRatio)] += t->fields[f].constrained || !constrainedOnly;
  return counts[0] && counts[1];
}

static bool DirectIsCheapest(Case c)
{
  return SaddleAllowsAnyNode(c) && SaddleMayFactorWhole(c) &&
         (c.request->pinned || c.history->factorsAreCheaper || (c.request->method == SADDLE_METHOD_ANY && FactoringIsCheapest(c)));
}

/* Many are pieces of one kind, which one plan serves with less memory. */
static bool HasSubsystems(Case c)
{
  return AllowsChildren(c) && c.traits->subsystems > 1 && c.traits->subsystems <= SADDLE_MOST_PARTS;
}

static bool HasTwoCopies(Case c)
{
  return AllowsChildren(c) && c.traits->paired;
}

static bool HasDependents(Case c)
{
  return AllowsChildren(c) && c.traits->dependents && c.traits->reducedGrowth * c.traits->entries <= SaddleSpareEntries(&c.traits->machine);
}

static bool HasGradients(Case c)
{
  return SaddleAllowsAnyNode(c) && c.traits->gradients && c.request->choice != SADDLE_CHOICE_FACTOR && (c.traits->incidence || !c.request->choice);
}

static bool HasStabilisation(Case c)
{
  return SaddleAllowsAnyNode(c) && c.traits->stabilised && (!c.traits->related || c.request->pinned) &&
         (c.traits->rows > SADDLE_SMALL_ROWS || c.request->pinned) && c.request->choice != SADDLE_CHOICE_FACTOR;
}

static bool HasPairing(Case c)
{
  return AllowsOwnSchur(c) && c.traits->fourthOrder;
}

static bool HasAugmentation(Case c)
{
  return AllowsOwnSchur(c) && c.traits->augmented && !c.request->usersPrimal && c.request->method != SADDLE_METHOD_SUBMINRES &&
         (c.request->suitedForm != SADDLE_FORM_DIAG || SaddleIsCraig(c.request));
}

static bool HasMixedFields(Case c)
{
  return AllowsOwnSchur(c) && SaddleFieldsDiffer(c.traits, true) && !c.traits->denseColumns;
}

static bool AllowsDiagonalSchur(Case c)
{
  return AllowsOwnSchur(c) && c.request->method == SADDLE_METHOD_ANY && (c.traits->rows > SADDLE_SMALL_ROWS || c.request->pinned) && !c.traits->denseColumns &&
         c.traits->supplied != SADDLE_SUPPLIED_SCHUR;
}

static bool AllowsCG(Case c)
{
  return AllowsDiagonalSchur(c) && SaddleAllowsAnyNode(c) && SaddleIsSymmetric(c.traits) && !c.traits->separateAp && !c.traits->singularA;
}

/* Springs along the constraints hold bodies that nothing else does, and make the Schur complement of a stiff A like a mass matrix. */
static bool AllowsSprings(Case c)
{
  const SaddleTraits *t = c.traits;

  return AllowsOwnSchur(c) && SaddleAllowsAnyNode(c) && t->schurMassRatio > 0 && !SaddleSweepsPay(t->primal.massRatio) && t->zeroC && t->related &&
         !t->separateAp && t->supplied != SADDLE_SUPPLIED_SCHUR;
}

static bool HasWalls(Case c)
{
  return AllowsOwnSchur(c) && SaddleAllowsAnyNode(c) && c.traits->walls && !c.traits->separateAp && c.traits->supplied != SADDLE_SUPPLIED_SCHUR;
}

static bool HasCells(Case c)
{
  return AllowsOwnSchur(c) && c.traits->cells && !c.traits->supplied;
}

static bool HasWind(Case c)
{
  const SaddleTraits *t = c.traits;

  return AllowsOwnSchur(c) && SaddleAllowsAnyNode(c) && t->primal.convection > SADDLE_UPWIND_CONVECTION && t->related && t->symmetricC && !t->separateAp &&
         !t->denseColumns && t->supplied != SADDLE_SUPPLIED_SCHUR && c.request->choice != SADDLE_CHOICE_FACTOR && t->entries <= SaddleSpareEntries(&t->machine);
}

static bool HasBlocks(Case c)
{
  return AllowsBlocks(c) && (c.traits->constraints || c.request->method == SADDLE_METHOD_ANY);
}

static bool IsProjection(Case c)
{
  return c.request->projection && !OutgrowsProjection(c);
}

static bool MayFallBackOnFactors(Case c)
{
  return SaddleMayFactorWhole(c) && !(c.request->projection && (c.request->g || c.request->route == SADDLE_ROUTE_SCHUR));
}

static bool FactoringIsModerate(Case c)
{
  return MayFallBackOnFactors(c) && FactorProducts(c.traits) <= SADDLE_GENERAL_PRODUCTS;
}

static bool AllowsGeneral(Case c)
{
  return SaddleAllowsAnyNode(c) && !c.request->choice && c.traits->entries <= SaddleSpareEntries(&c.traits->machine);
}

/* Of two with the same work, the earlier is taken. */
static const SaddleCandidate table[] = {
    // clang-format off
    {"direct", DirectIsCheapest, NULL, "a factorization of the whole matrix is the cheapest way",
     .turn = SADDLE_TURN_FIRST, .root = {.kind = SADDLE_NODE_FACTOR}},
    {"paired", HasTwoCopies, UsualWork, "the constraints are a second copy of the primal fields, as in optimal control and time-harmonic systems",
     .root = {.kind = SADDLE_NODE_PAIRED, .childForm = SADDLE_FORM_FULL}},
    {"subsystems", HasSubsystems, SubsystemsWork, "several sets of fields have constraints of their own, and are only weakly coupled",
     .root = {.kind = SADDLE_NODE_FIELDS}},
    {"curl", HasGradients, CurlWork, "A vanishes on discrete gradients, as a curl-curl operator does",
     .root = {.kind = SADDLE_NODE_CURL, .aggregation = {SADDLE_CURL_HIERARCHY}}},
    {"monolithic", HasStabilisation, UsualWork, "C is a Laplacian and the coupling is not symmetric, as under SUPG and PSPG",
     .root = {.kind = SADDLE_NODE_MULTIGRID, .aggregation = {SADDLE_FLOW_HIERARCHY}}},
    {"fourth_order", HasPairing, UsualWork, "B is a Laplacian on a mass-like field, as in optimal control and Cahn-Hilliard",
     .root = {.kind = SADDLE_NODE_SCHUR, .schur = SADDLE_SCHUR_FACTORED}},
    {"augmented", HasAugmentation, UsualWork, "A is a mass matrix plus B^H W B, which can be taken out",
     .root = {.kind = SADDLE_NODE_SCHUR, .schur = SADDLE_SCHUR_SELFP, .removesAugment = true}},
    {"mixed_fields", HasMixedFields, MixedWork, "some primal fields are like a mass matrix and others are not, as in poroelasticity",
     .root = {.kind = SADDLE_NODE_SCHUR, .schur = SADDLE_SCHUR_BY_FIELD}},
    {"diagonal", AllowsCG, ConstraintWork, "K is symmetric, with short rows and a mass-like A, as in Darcy flow",
     .root = {.kind = SADDLE_NODE_CONSTRAINT}, .method = SADDLE_METHOD_CG},
    {"porous", AllowsDiagonalSchur, PorousWork, "A is like a mass matrix, as in short time steps",
     .root = {.kind = SADDLE_NODE_SCHUR, .schur = SADDLE_SCHUR_SELFP, .presumesSweeps = true, .drift = SADDLE_DIAGONAL_DRIFT}, .truncation = SADDLE_POROUS_TRUNCATION},
    {"eliminated", HasDependents, EliminatedWork, "each constraint names a dependent unknown, as rigid links and periodic conditions do",
     .bounds = true, .root = {.kind = SADDLE_NODE_ELIMINATE}},
    {"surface", AllowsSprings, SurfaceWork, "the constraints act on few of the unknowns, as ties, contact and rigid links do",
     .root = {.kind = SADDLE_NODE_SCHUR, .schur = SADDLE_SCHUR_SELFP, .springs = SADDLE_SURFACE_SPRING}},
    {"slip", HasWalls, BlocksWork, "beside a pressure, some constraints hold a wall, as the multipliers of a slip condition do",
   .root = {.kind = SADDLE_NODE_SCHUR, .schur = SADDLE_SCHUR_TWOTERM, .springs = SADDLE_SURFACE_SPRING, .wallsOnly = true}},
  {"cells", HasCells, BlocksWork, "the constraints come in cells, as those of a discontinuous pressure do",
   .root = {.kind = SADDLE_NODE_SCHUR, .schur = SADDLE_SCHUR_CELLS}},
  {"upwind", HasWind, UpwindWork, "convection outweighs diffusion within a cell, as in steady Navier-Stokes flow",
   .bounds = true, .root = {.kind = SADDLE_NODE_SCHUR, .schur = SADDLE_SCHUR_TWOTERM, .upwinds = true}},
  {"blocks", HasBlocks, BlocksWork, "a solver for A and an approximation of the Schur complement suit most systems",
     .root = {.kind = SADDLE_NODE_SCHUR}},
    {"projection", IsProjection, UsualWork, "the method or the user asks for a constraint preconditioner",
     .root = {.kind = SADDLE_NODE_CONSTRAINT}},
    {"fallback", FactoringIsModerate, NULL, "iterating is too slow, and factoring the whole matrix costs a moderate amount",
     .turn = SADDLE_TURN_RESORT, .root = {.kind = SADDLE_NODE_FACTOR}},
    {"general", AllowsGeneral, NULL, "the system fits no kind, and an incomplete factorization takes little memory",
     .turn = SADDLE_TURN_RESORT, .root = {.kind = SADDLE_NODE_MULTIGRID, .aggregation = {SADDLE_GENERAL_HIERARCHY}}},
    {"last_resort", MayFallBackOnFactors, NULL, "nothing cheaper is left, and the factors of the whole matrix fit in memory",
     .turn = SADDLE_TURN_RESORT, .root = {.kind = SADDLE_NODE_FACTOR}},
    // clang-format on
};

#define NROWS ((int)(sizeof(table) / sizeof(*table)))
_Static_assert(NROWS <= SADDLE_MOST_CANDIDATES, "SaddleHistory has a place for each row");

const SaddleCandidate *SaddleGetCandidate(int i)
{
  return i < NROWS ? &table[i] : NULL;
}

const char *SaddlePlanName(int i)
{
  return i < NROWS ? table[i].name : NULL;
}

/* ---- The choice ---- */

static bool IsOpen(Case c, unsigned abandoned, int row)
{
  return !(abandoned >> row & 1) && (!c.request->pinned || !strcmp(c.request->pinned, table[row].name)) && table[row].possible(c);
}

/* What makes one candidate slower than its estimate, such as a poor cycle, often slows the others too. They are charged the root of that factor. */
static double ExpectedWork(Case c, int row)
{
  double excess = 1, least = 0;

  if (c.history->measured[row] > 0) return c.history->measured[row];
  for (int tried = 0; tried < NROWS; tried++) {
    if (c.history->measured[tried] > 0) excess = fmax(excess, c.history->measured[tried] / table[tried].work(c));
    if (table[tried].bounds) least = fmax(least, c.history->measured[tried]);
  }
  return fmax(least, table[row].work(c) * sqrt(excess));
}

static int CheapestIteration(Case c, unsigned abandoned)
{
  int best = -1;

  for (int row = 0; row < NROWS; row++)
    if (table[row].work && IsOpen(c, abandoned, row) && (best < 0 || ExpectedWork(c, row) < ExpectedWork(c, best))) best = row;
  return best;
}

static int FirstOpen(Case c, unsigned abandoned, SaddleTurn turn)
{
  for (int row = 0; row < NROWS; row++)
    if (table[row].turn == turn && IsOpen(c, abandoned, row)) return row;
  return -1;
}

/* Once an iteration has met trouble, one that is dearer than the usual one must promise to beat the resorts. */
int SaddleChooseCandidate(Case c, unsigned abandoned)
{
  const int first = FirstOpen(c, abandoned, SADDLE_TURN_FIRST), resort = FirstOpen(c, abandoned, SADDLE_TURN_RESORT);
  int       iteration = CheapestIteration(c, abandoned);
  double    limit     = SADDLE_GENERAL_PRODUCTS;
  bool      troubled  = false;

  if (first >= 0) return first;
  if (resort >= 0 && table[resort].root.kind == SADDLE_NODE_FACTOR) limit = fmin(limit, FactorProducts(c.traits));
  for (int row = 0; row < NROWS; row++) troubled |= table[row].work && abandoned >> row & 1;
  if (troubled && iteration >= 0 && table[iteration].work(c) > BlocksWork(c) && SADDLE_TROUBLED_WORK * ExpectedWork(c, iteration) > limit) iteration = -1;
  return iteration < 0 ? resort : iteration;
}

void SaddleRecordWork(const SaddleTraits *traits, int row, double total, SaddleHistory *history)
{
  history->measured[row] = total / traits->entries;
}

double SaddleRivalWork(const SaddleTraits *traits, const SaddleRequest *request, const SaddleHistory *history, int row, double total)
{
  SaddleHistory measured = *history;
  const Case    c        = {traits, request, &measured};
  int           rival;

  if (request->method > SADDLE_METHOD_ANY || history->reused || !table[row].work) return INFINITY;
  SaddleRecordWork(traits, row, total, &measured);
  rival = CheapestIteration(c, history->abandoned | 1U << row);
  return rival < 0 ? INFINITY : (SADDLE_SETUP_PRODUCTS + ExpectedWork(c, rival)) * traits->entries;
}
