/* The table of plans. The first row that applies, and has not been abandoned, is taken. */
#include "policy/plan.h"
#include <limits.h>
#include <math.h>
#include <string.h>
#include "policy/memory.h"

typedef struct {
  const SaddleTraits  *traits;
  const SaddleRequest *request;
  const SaddleHistory *history;
} Case;

/* ---- What the request leaves open ---- */

static bool IsCraig(const SaddleRequest *r)
{
  return r->method == SADDLE_METHOD_GKBCRAIG || r->method == SADDLE_METHOD_NSCRAIG;
}

static bool IsProjected(const SaddleRequest *r)
{
  return r->method == SADDLE_METHOD_PBCGSTAB || r->method == SADDLE_METHOD_PTFQMR;
}

static bool HasSpecialStructure(const SaddleTraits *t)
{
  return t->augmented || t->fourthOrder || t->gradients;
}

/* Whether pbcgstab and ptfqmr may use another preconditioner than their projection, because that would take too many steps */
static bool OutgrowsProjection(Case c)
{
  const SaddleTraits *t       = c.traits;
  const bool          unsuits = SaddleIsLikeLaplacian(t->primal.massRatio) || HasSpecialStructure(t);

  if (!IsProjected(c.request) || c.request->g || c.request->route || c.request->refinement || c.request->usersSchur) return false;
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

/* Whether the method can take any preconditioner, and the user has asked for no part of a block one */
static bool AllowsWhole(Case c)
{
  const SaddleRequest *r = c.request;

  return AllowsBlocks(c) && c.traits->assembledB && !c.traits->guessedAp && r->suitedForm != SADDLE_FORM_DIAG && !r->form && !r->schur && !r->usersPrimal &&
         !r->usersSchur && !r->usersKrylov;
}

/* ---- Costs, in products with K ---- */

static double FactorProducts(const SaddleTraits *t)
{

  return ((SaddleSuitsFrontal(&t->fill, &t->machine) ? SADDLE_FRONTAL_ANALYSIS_PRODUCTS : SADDLE_ANALYSIS_PRODUCTS) * t->rows +
          t->fill.flops / SADDLE_FLOPS_PER_PRODUCT) /
         t->entries;
}

static bool MayFactorWhole(Case c)
{
  const SaddleTraits *t = c.traits;

  return t->assembledB && !t->guessedAp && c.request->choice != SADDLE_CHOICE_MULTIGRID && !c.request->usersSchur && SaddleFactorFits(&t->fill, &t->machine);
}

/* By the steps that the last solve took on this matrix, and before that by a typical number */
static double SolveProducts(Case c)
{
  const SaddleTraits *t    = c.traits;
  const bool          mass = SaddleIsMassLike(t->primal.massRatio);

  if (c.history->steps) return c.history->steps * SADDLE_STEP_PRODUCTS * (1 + SADDLE_DEARER_STEP * (!mass && !(t->primal.copies && t->symmetricA)));
  return SADDLE_SOLVE_PRODUCTS * (mass ? 1 : pow(1 + SADDLE_CONVECTION_COST * t->primal.convection, 2));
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

/* ---- The rows' conditions ---- */

static bool HasShortRows(const SaddleTraits *t)
{
  return t->entries < SADDLE_SHORT_ROWS * t->rows;
}

static bool FieldsDiffer(const SaddleTraits *t, bool constrainedOnly)
{
  int counts[2] = {0, 0};

  for (int f = 0; f < t->nprimal; f++) counts[SaddleIsMassLike(t->fields[f].massRatio)] += t->fields[f].constrained || !constrainedOnly;
  return counts[0] && counts[1];
}

static bool DirectIsCheapest(Case c)
{
  return AllowsWhole(c) && MayFactorWhole(c) &&
         (c.request->pinned || c.history->outworked || (c.request->method == SADDLE_METHOD_ANY && FactoringIsCheapest(c)));
}

/* The node has a copy of K, and its children have copies of their blocks. */
static bool AllowsChildren(Case c)
{
  return AllowsWhole(c) && c.traits->supplied != SADDLE_SUPPLIED_SCHUR && 2 * c.traits->entries <= SaddleSpareEntries(&c.traits->machine);
}

/* Many are pieces of one kind, and a mass-like A gives all the same Schur approximation. One plan then serves them with less memory. */
static bool HasSubsystems(Case c)
{
  const SaddleTraits *t = c.traits;

  return AllowsChildren(c) && t->subsystems > 1 && t->subsystems <= SADDLE_MOST_PARTS && !SaddleIsMassLike(t->primal.massRatio);
}

static bool IsCurlCurl(Case c)
{
  return AllowsWhole(c) && c.traits->gradients && c.request->choice != SADDLE_CHOICE_FACTOR;
}

static bool IsStabilisedFlow(Case c)
{
  return AllowsWhole(c) && c.traits->stabilised && (!c.traits->related || c.request->pinned) && (c.traits->rows > SADDLE_SMALL_ROWS || c.request->pinned) &&
         c.request->choice != SADDLE_CHOICE_FACTOR;
}

static bool IsFourthOrder(Case c)
{
  return AllowsOwnSchur(c) && c.traits->fourthOrder;
}

static bool IsAugmented(Case c)
{
  return AllowsOwnSchur(c) && c.traits->augmented && !c.request->usersPrimal && c.request->method != SADDLE_METHOD_SUBMINRES &&
         (c.request->suitedForm != SADDLE_FORM_DIAG || IsCraig(c.request));
}

static bool HasMixedFields(Case c)
{
  return AllowsOwnSchur(c) && FieldsDiffer(c.traits, true) && !c.traits->denseColumns;
}

static bool IsPorous(Case c)
{
  return AllowsOwnSchur(c) && c.request->method == SADDLE_METHOD_ANY && SaddleIsMassLike(c.traits->primal.massRatio) &&
         (c.traits->rows > SADDLE_SMALL_ROWS || c.request->pinned) && !c.traits->denseColumns && c.traits->supplied != SADDLE_SUPPLIED_SCHUR;
}

static bool IsSymmetricPorous(Case c)
{
  const SaddleTraits *t = c.traits;

  return IsPorous(c) && AllowsWhole(c) && SaddleIsSymmetric(t) && (HasShortRows(t) || c.request->pinned) && !t->separateAp && !t->singularA;
}

/* Springs along such constraints add few entries, hold bodies that nothing else does, and make the Schur complement like a mass matrix. */
static bool HasSurfaceConstraints(Case c)
{
  const SaddleTraits *t = c.traits;

  return AllowsOwnSchur(c) && AllowsWhole(c) && t->constrained < SADDLE_SURFACE_SHARE && SaddleIsMassLike(t->schurMassRatio) && t->zeroC && t->related &&
         !t->separateAp && t->supplied != SADDLE_SUPPLIED_SCHUR;
}

static bool IsAnyBlocks(Case c)
{
  return AllowsBlocks(c) && (c.traits->constraints || c.request->method == SADDLE_METHOD_ANY);
}

static bool IsProjection(Case c)
{
  return c.request->projection && !OutgrowsProjection(c);
}

static bool MayFallBackOnFactors(Case c)
{
  return MayFactorWhole(c) && !(c.request->projection && (c.request->g || c.request->route == SADDLE_ROUTE_SCHUR));
}

static bool FactoringIsModerate(Case c)
{
  return MayFallBackOnFactors(c) && FactorProducts(c.traits) <= SADDLE_MODERATE_PRODUCTS;
}

static bool IsAnything(Case c)
{
  return AllowsWhole(c) && !c.request->choice && c.traits->entries <= SaddleSpareEntries(&c.traits->machine);
}

static const struct {
  const char *name;
  bool (*applies)(Case);
  SaddleStrategy  strategy;
  SaddleSchurKind schur;
  const char     *reason;
} table[] = {
    // clang-format off
    {"direct",       DirectIsCheapest,      SADDLE_STRATEGY_WHOLE,      SADDLE_SCHUR_AUTO,     "a factorization of the whole matrix is the cheapest way"},
    {"subsystems",   HasSubsystems,         SADDLE_STRATEGY_FIELDS,     SADDLE_SCHUR_AUTO,     "several sets of fields have constraints of their own, and are only weakly coupled"},
    {"curl",         IsCurlCurl,            SADDLE_STRATEGY_CURL,       SADDLE_SCHUR_AUTO,     "A vanishes on discrete gradients, as a curl-curl operator does"},
    {"monolithic",   IsStabilisedFlow,      SADDLE_STRATEGY_MONOLITHIC, SADDLE_SCHUR_AUTO,     "C is a Laplacian and the coupling is not symmetric, as under SUPG and PSPG"},
    {"fourth_order", IsFourthOrder,         SADDLE_STRATEGY_BLOCK,      SADDLE_SCHUR_FACTORED, "B is a Laplacian on a mass-like field, as in optimal control and Cahn-Hilliard"},
    {"augmented",    IsAugmented,           SADDLE_STRATEGY_BLOCK,      SADDLE_SCHUR_SELFP,    "A is a mass matrix plus B^H W B, which can be taken out"},
    {"mixed_fields", HasMixedFields,        SADDLE_STRATEGY_BLOCK,      SADDLE_SCHUR_BY_FIELD, "some primal fields are like a mass matrix and others are not, as in poroelasticity"},
    {"diagonal",     IsSymmetricPorous,     SADDLE_STRATEGY_PROJECTION, SADDLE_SCHUR_AUTO,     "K is symmetric, with short rows and a mass-like A, as in Darcy flow"},
    {"porous",       IsPorous,              SADDLE_STRATEGY_BLOCK,      SADDLE_SCHUR_SELFP,    "A is like a mass matrix, as in short time steps"},
    {"surface",      HasSurfaceConstraints, SADDLE_STRATEGY_BLOCK,      SADDLE_SCHUR_SELFP,    "the constraints act on few of the unknowns, as ties, contact and rigid links do"},
    {"blocks",       IsAnyBlocks,           SADDLE_STRATEGY_BLOCK,      SADDLE_SCHUR_AUTO,     "a solver for A and an approximation of the Schur complement suit most systems"},
    {"projection",   IsProjection,          SADDLE_STRATEGY_PROJECTION, SADDLE_SCHUR_AUTO,     "the method or the user asks for a constraint preconditioner"},
    {"fallback",     FactoringIsModerate,   SADDLE_STRATEGY_WHOLE,      SADDLE_SCHUR_AUTO,     "iterating is too slow, and factoring the whole matrix costs a moderate amount"},
    {"general",      IsAnything,            SADDLE_STRATEGY_GENERAL,    SADDLE_SCHUR_AUTO,     "the system fits no kind, and an incomplete factorization takes little memory"},
    {"last_resort",  MayFallBackOnFactors,  SADDLE_STRATEGY_WHOLE,      SADDLE_SCHUR_AUTO,     "nothing cheaper is left, and the factors of the whole matrix fit in memory"},
    // clang-format on
};

#define NROWS ((int)(sizeof(table) / sizeof(*table)))
_Static_assert(NROWS <= 32, "SaddleHistory has one bit for each row");

const char *SaddlePlanName(int i)
{
  return i < NROWS ? table[i].name : NULL;
}

static int FindRow(Case c, unsigned abandoned)
{
  const char *pinned = c.request->pinned;
  int         row    = 0;

  while (row < NROWS && ((abandoned >> row & 1) || (pinned && strcmp(pinned, table[row].name) != 0) || !table[row].applies(c))) row++;
  return row;
}

/* ---- The details of a row's plan ---- */

/* A method that needs blocks or a projection gets the factorization in that shape. */
static void FitWholeToRequest(Case c, SaddlePlan *plan)
{
  const SaddleRequest *r = c.request;

  plan->lastResort = true;
  if (r->projection) {
    plan->strategy = SADDLE_STRATEGY_PROJECTION;
    plan->g        = SADDLE_G_FULL;
    plan->route    = SADDLE_ROUTE_AUGMENTED;
  } else if (r->suitedForm == SADDLE_FORM_DIAG || r->form) {
    plan->strategy            = SADDLE_STRATEGY_BLOCK;
    plan->schur               = SADDLE_SCHUR_EXACT;
    plan->repairs.least       = SADDLE_SOLVER_FACTOR;
    plan->repairs.ignoresPmat = c.traits->assembledA && !r->usersPrimal;
  } else plan->patience = SADDLE_PATIENCE_DIRECT;
}

static void PlanProjection(Case c, SaddlePlan *plan)
{
  const SaddleTraits  *t = c.traits;
  const SaddleRequest *r = c.request;
  bool                 diagonal, accurate, gains = !SaddleIsMassLike(t->primal.massRatio) || t->guessedAp;

  if (!plan->g) plan->g = r->g ? r->g : SADDLE_G_DIAGONAL;
  diagonal = plan->g == SADDLE_G_USER ? t->diagonalG : plan->g <= SADDLE_G_DIAGONAL || t->primal.entries == t->primal.rows;
  if (!plan->route) plan->route = r->route ? r->route : diagonal && (r->usersSchur || !t->denseColumns) ? SADDLE_ROUTE_SCHUR : SADDLE_ROUTE_AUGMENTED;
  /* With a mass-like A there are few steps, and one multigrid cycle for each projection is cheapest. */
  accurate            = IsProjected(r) ? gains || r->usersSchur : r->suitedForm == SADDLE_FORM_DIAG || r->suitedForm == SADDLE_FORM_FULL;
  plan->need.role     = SADDLE_BLOCK_SCHUR;
  plan->need.accuracy = accurate || !t->assembledB ? SADDLE_ACCURACY_TOLERANCE : gains ? SADDLE_ACCURACY_GAINS : SADDLE_ACCURACY_CYCLE;
}

/* The constraint preconditioner at its cheapest, where the plan and not the user has chosen it */
static void PlanDiagonal(SaddlePlan *plan)
{
  plan->g     = SADDLE_G_DIAGONAL;
  plan->route = SADDLE_ROUTE_SCHUR;
  plan->need  = (SaddleBlockNeed){.role = SADDLE_BLOCK_SCHUR, .accuracy = SADDLE_ACCURACY_CYCLE};
}

static SaddleSchurKind DefaultSchur(Case c)
{
  const SaddleTraits *t = c.traits;

  if (c.request->schur == SADDLE_SCHUR_SELFP) return SADDLE_SCHUR_SELFP;
  if (c.request->schur && t->assembledB) return c.request->schur;
  if (t->assembledB && t->supplied != SADDLE_SUPPLIED_SCHUR) return SADDLE_SCHUR_TWOTERM;
  return t->supplied ? SADDLE_SCHUR_SUPPLIED : SADDLE_SCHUR_SELFP;
}

static void PlanBlocks(Case c, SaddlePlan *plan)
{
  const SaddleRequest *r      = c.request;
  const bool           helped = FieldsDiffer(c.traits, false) || plan->schur == SADDLE_SCHUR_FACTORED || r->usersPrimal == SADDLE_USERS_FIELDS;

  if (!plan->schur) plan->schur = DefaultSchur(c);
  plan->form               = r->form && r->method <= SADDLE_METHOD_ANY ? r->form : r->suitedForm;
  plan->byField            = !IsCraig(r) && ((plan->form == SADDLE_FORM_DIAG && c.traits->severalFields) || (helped && r->usersPrimal != SADDLE_USERS_BLOCK));
  plan->constraintsByField = plan->byField && plan->form == SADDLE_FORM_DIAG && plan->schur != SADDLE_SCHUR_EXACT && plan->schur != SADDLE_SCHUR_FACTORED;
  plan->removesAugment     = table[plan->row].applies == IsAugmented;
  plan->augmentation       = r->augmentation;
  plan->springs            = table[plan->row].applies == HasSurfaceConstraints ? SADDLE_SURFACE_SPRING : 0;
  if (plan->springs > 0) plan->byField = false;
  plan->drift         = table[plan->row].applies == IsPorous ? SADDLE_DIAGONAL_DRIFT : 0;
  plan->need.role     = SADDLE_BLOCK_PRIMAL;
  plan->need.accuracy = IsCraig(r) ? SADDLE_ACCURACY_TOLERANCE : SADDLE_ACCURACY_CYCLE;
}

static SaddleMethodKind ChooseMethod(Case c, const SaddlePlan *plan)
{
  if (c.request->method != SADDLE_METHOD_ANY) return c.request->method;
  if (table[plan->row].applies == IsSymmetricPorous) return SADDLE_METHOD_CG;
  if (plan->schur == SADDLE_SCHUR_SELFP && HasShortRows(c.traits) && !c.history->repairs.least && AllowsWhole(c)) return SADDLE_METHOD_PBCGSTAB;
  return SADDLE_METHOD_GMRES;
}

/* Only for an approximation of our own, and where nobody has asked for a form with its textbook spectrum */
static double SchurWeight(Case c, const SaddlePlan *plan)
{
  const bool own = plan->schur == SADDLE_SCHUR_TWOTERM || plan->schur == SADDLE_SCHUR_SELFP || plan->schur == SADDLE_SCHUR_FACTORED;

  return own && plan->method == SADDLE_METHOD_GMRES && AllowsWhole(c) ? SADDLE_SCHUR_WEIGHT : 1;
}

static int BasisLength(const SaddleTraits *t)
{
  const double bytes = fmax(SADDLE_BASIS_STORAGE * t->entries * t->machine.entryBytes, SADDLE_BASIS_BYTES * t->machine.ranks);
  const double fits  = SADDLE_SHORTEST_BASIS + SaddleSpareVectors(&t->machine, t->rows) / 2; /* a flexible one has two for each step */

  return (int)fmax(SADDLE_SHORTEST_BASIS, fmin(fmin(SADDLE_LONGEST_BASIS, fits), bytes / (sizeof(double) * t->rows)));
}

bool SaddleMakePlan(const SaddleTraits *traits, const SaddleRequest *request, const SaddleHistory *history, SaddlePlan *plan)
{
  static const int                         patience[] = {[SADDLE_METHOD_STOCK] = SADDLE_PATIENCE_GMRES,        [SADDLE_METHOD_GMRES] = SADDLE_PATIENCE_GMRES,
                                                         [SADDLE_METHOD_CG] = SADDLE_PATIENCE_GMRES,           [SADDLE_METHOD_SUBMINRES] = SADDLE_PATIENCE_SUBMINRES,
                                                         [SADDLE_METHOD_GKBCRAIG] = SADDLE_PATIENCE_GKBCRAIG,  [SADDLE_METHOD_NSCRAIG] = SADDLE_PATIENCE_NSCRAIG,
                                                         [SADDLE_METHOD_PBCGSTAB] = SADDLE_PATIENCE_PROJECTED, [SADDLE_METHOD_PTFQMR] = SADDLE_PATIENCE_PROJECTED};
  static const SaddleAggregationParameters hierarchies[SADDLE_STRATEGIES] = {[SADDLE_STRATEGY_CURL]       = {SADDLE_CURL_HIERARCHY},
                                                                             [SADDLE_STRATEGY_MONOLITHIC] = {SADDLE_FLOW_HIERARCHY},
                                                                             [SADDLE_STRATEGY_GENERAL]    = {SADDLE_GENERAL_HIERARCHY}};
  const Case                               c                              = {traits, request, history};
  int                                      row                            = FindRow(c, history->abandoned);

  if (row == NROWS) row = FindRow(c, 0); /* the history was made under other traits */
  if (row == NROWS) return false;
  *plan = (SaddlePlan){.row      = row,
                       .name     = table[row].name,
                       .reason   = table[row].reason,
                       .strategy = table[row].strategy,
                       .schur    = table[row].schur,
                       .basis    = BasisLength(traits),
                       .repairs  = history->repairs};
  if (plan->strategy == SADDLE_STRATEGY_WHOLE) FitWholeToRequest(c, plan);
  if (table[row].applies == IsSymmetricPorous) PlanDiagonal(plan);
  else if (plan->strategy == SADDLE_STRATEGY_PROJECTION) PlanProjection(c, plan);
  if (plan->strategy == SADDLE_STRATEGY_BLOCK) PlanBlocks(c, plan);
  plan->hierarchy   = hierarchies[plan->strategy];
  plan->method      = ChooseMethod(c, plan);
  plan->schurWeight = SchurWeight(c, plan);
  /* Applying an ill-conditioned preconditioner once more, to a sum, loses the digits that its steps had gained. */
  plan->flexible   = plan->lastResort || history->changes || traits->rows <= SADDLE_SMALL_ROWS;
  plan->truncation = table[row].applies == IsPorous && !plan->flexible ? SADDLE_POROUS_TRUNCATION : 0;
  if (!plan->patience) plan->patience = patience[plan->method];
  plan->need.choice  = request->choice;
  plan->need.least   = plan->repairs.least;
  plan->need.shifted = plan->repairs.shift != SADDLE_SHIFT_NONE;
  plan->need.machine = traits->machine;
  return true;
}

bool SaddleSameSolvers(const SaddlePlan *a, const SaddlePlan *b)
{
  return a->row == b->row && a->strategy == b->strategy && a->byField == b->byField && a->constraintsByField == b->constraintsByField && a->route == b->route;
}

bool SaddleSameSetUp(const SaddlePlan *a, const SaddlePlan *b)
{
  return SaddleSameSolvers(a, b) && a->schur == b->schur && (a->form == SADDLE_FORM_DIAG) == (b->form == SADDLE_FORM_DIAG) &&
         a->augmentation == b->augmentation && a->g == b->g && a->need.accuracy == b->need.accuracy;
}

bool SaddleChangesA(const SaddlePlan *plan)
{
  return plan->springs > 0 || !SaddleMayOutliveMatrix(plan);
}

/* The transformation that goes with an augmented A holds only for the B that it was made from. Springs are soft enough to bear another. */
bool SaddleMayOutliveMatrix(const SaddlePlan *plan)
{
  return plan->augmentation == 0 && !plan->repairs.augmentations && !plan->removesAugment;
}

void SaddleFollowMatrix(const SaddleTraits *traits, SaddlePlan *plan)
{
  if (plan->method == SADDLE_METHOD_CG && !SaddleIsSymmetric(traits)) plan->method = SADDLE_METHOD_GMRES;
}

/* A plan that has won against a lower bound on K's fill would win against the fill. */
bool SaddleNeedsFill(const SaddleTraits *traits, const SaddleRequest *request, const SaddleHistory *history)
{
  SaddlePlan plan;

  if (!traits->fill.bound) return false;
  return request->projection || !SaddleMakePlan(traits, request, history, &plan) || plan.lastResort || plan.schur == SADDLE_SCHUR_EXACT;
}

/* Two-sided Lanczos breaks down on the upper form if g = 0, and on the lower if f = 0: its vectors come out orthogonal to b. */
SaddleForm SaddleSuitForm(SaddleStockKind kind, bool right, bool zeroF)
{
  if (kind == SADDLE_STOCK_STATIONARY) return SADDLE_FORM_FULL;
  if (kind == SADDLE_STOCK_SYMMETRIC) return SADDLE_FORM_DIAG;
  return right && (kind != SADDLE_STOCK_TWO_SIDED || zeroF) ? SADDLE_FORM_UPPER : SADDLE_FORM_LOWER;
}

/* ---- Changing plan ---- */

static const char *Abandon(SaddleHistory *history, unsigned abandoned, int next)
{
  history->abandoned = abandoned;
  history->repairs   = (SaddleRepairs){.augmentations = history->repairs.augmentations, .ignoresPmat = history->repairs.ignoresPmat};
  return table[next].strategy == SADDLE_STRATEGY_WHOLE ? "the plan was replaced by a factorization of the whole matrix" : "the plan was replaced by the next";
}

static const char *Augment(SaddleRepairs *repairs)
{
  repairs->augmentations++;
  return "A was replaced by an augmented Lagrangian";
}

/* Whoever names a method of the papers, or a plan, wants to see it run. Until the fill is measured, the factors may turn out to fit. */
static const char *TurnToFactors(Case c, const SaddlePlan *plan, SaddleHistory *history)
{
  const SaddleRequest *r = c.request;

  if (r->method > SADDLE_METHOD_ANY || r->pinned || r->choice || plan->lastResort || history->outworked || (history->abandoned & 1) || !AllowsWhole(c))
    return NULL;
  if (c.traits->fill.measured && !MayFactorWhole(c)) return NULL;
  history->outworked = true;
  history->repairs   = (SaddleRepairs){0};
  return "the plan was replaced by a factorization of the whole matrix";
}

const char *SaddleChangePlan(const SaddleTraits *traits, const SaddleRequest *request, SaddleTrouble trouble, SaddleHistory *history)
{
  const Case     c       = {traits, request, history};
  const bool     outer   = trouble == SADDLE_TROUBLE_SLOW || trouble == SADDLE_TROUBLE_STUCK;
  SaddleRepairs *repairs = &history->repairs;
  SaddlePlan     plan;
  unsigned       abandoned;
  bool           factored, defaults, moves;
  int            next;

  if (history->frozen && trouble == SADDLE_TROUBLE_DEAR) return NULL;
  if (history->frozen) {
    history->frozen = false;
    return "the reused preconditioner was replaced";
  }
  if (!SaddleMakePlan(traits, request, history, &plan)) return NULL;
  if (trouble == SADDLE_TROUBLE_DEAR) return TurnToFactors(c, &plan, history);
  factored  = plan.lastResort;
  defaults  = plan.strategy == SADDLE_STRATEGY_BLOCK && !request->usersPrimal;
  abandoned = history->abandoned | 1U << plan.row;
  for (int row = 0; row < NROWS && factored; row++) abandoned |= (unsigned)(table[row].strategy == SADDLE_STRATEGY_WHOLE) << row;
  next = FindRow(c, abandoned);
  /* Nothing is sturdier than factors that work, and a failed solver of the user's is not overruled. */
  moves = next < NROWS && (factored ? trouble == SADDLE_TROUBLE_MEMORY : trouble != SADDLE_TROUBLE_INNER || !request->usersPrimal);

  /* The Craig methods work with A's inverse under every plan, and a shifted singular A leaves them half of the digits. */
  if (defaults && outer && IsCraig(request) && !history->shiftable && traits->assembledB && !repairs->augmentations) return Augment(repairs);
  if (moves && (factored || (outer && !request->projection && table[next].strategy != SADDLE_STRATEGY_GENERAL))) return Abandon(history, abandoned, next);
  if (trouble == SADDLE_TROUBLE_MEMORY) return NULL;
  if (history->sturdier > repairs->least) {
    repairs->least = history->sturdier;
    return "an inner solver was replaced by a sturdier one";
  }
  if (defaults && traits->assembledA && traits->separateAp && !plan.repairs.ignoresPmat) {
    repairs->ignoresPmat = true;
    return "Pmat's primal block was replaced by Amat's";
  }
  if (defaults && trouble == SADDLE_TROUBLE_INDEFINITE && traits->assembledB && repairs->augmentations < SADDLE_MOST_AUGMENTATIONS) return Augment(repairs);
  if (moves) return Abandon(history, abandoned, next);
  if (history->shiftable && trouble != SADDLE_TROUBLE_SLOW && !repairs->shift) {
    repairs->shift = SADDLE_SHIFT_DIAGONAL;
    return "a block was replaced by a shifted one";
  }
  if (defaults && (trouble == SADDLE_TROUBLE_STUCK || trouble == SADDLE_TROUBLE_INDEFINITE) && repairs->shift != SADDLE_SHIFT_FLOOR) {
    repairs->shift = SADDLE_SHIFT_FLOOR;
    return "the smallest diagonal entries of A were replaced by larger ones";
  }
  return NULL;
}

int SaddleAffordableDeflation(const SaddleTraits *t, bool factored)
{
  const double read = (t->primal.copies ? t->primal.directions : 1) * (factored ? fmax(t->primal.fill.entries, t->primal.entries) : t->primal.entries);

  if (SaddleIsMassLike(t->primal.massRatio)) return 0; /* the spectrum then has no outliers */
  return (int)fmin(fmin(INT_MAX, SaddleSpareVectors(&t->machine, t->rows)),
                   1 + fmax(read / 2, (double)t->machine.ranks * SADDLE_CACHED_ENTRIES) / fmax(t->constraints, 1));
}

const char *SaddleTroubleInWords(SaddleTrouble trouble)
{
  static const char *const words[] = {"",
                                      "iterating would have taken more work",
                                      "the iteration converged too slowly",
                                      "the iteration stalled",
                                      "an inner solver failed",
                                      "it was not positive definite",
                                      "memory ran out"};

  return words[trouble];
}
