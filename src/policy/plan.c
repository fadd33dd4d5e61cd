/* From the candidate that is chosen to the details of its plan, and from trouble to the next plan. */
#include "policy/plan.h"
#include <limits.h>
#include <math.h>
#include <stddef.h>
#include "policy/candidates.h"
#include "policy/error.h"
#include "policy/memory.h"

typedef SaddleCase Case;

/* Factors in single precision need a few steps of our own GMRES in every solve, which many solves would not repay. */
static bool MayRound(Case c)
{
  const SaddleHistory *h = c.history;

  return c.request->method == SADDLE_METHOD_ANY && !c.request->depth && !SaddleHasPenalties(c.traits) && !h->roundingFailed &&
         h->solves + h->announced < (h->factored ? SADDLE_ROUNDED_SOLVES : 1);
}

/* A method that needs blocks or a projection gets the factorization in that shape. */
static void FitWholeToRequest(Case c, SaddlePlan *plan)
{
  const SaddleRequest *r = c.request;

  plan->root.factorsWhole = true;
  if (r->projection) {
    plan->root.kind  = SADDLE_NODE_CONSTRAINT;
    plan->root.g     = SADDLE_G_FULL;
    plan->root.route = SADDLE_ROUTE_AUGMENTED;
  } else if (r->suitedForm == SADDLE_FORM_DIAG || r->form) {
    plan->root.kind                = SADDLE_NODE_SCHUR;
    plan->root.schur               = SADDLE_SCHUR_EXACT;
    plan->root.repairs.least       = SADDLE_SOLVER_FACTOR;
    plan->root.repairs.ignoresPmat = c.traits->assembledA && !r->usersPrimal;
  } else {
    plan->patience          = SADDLE_PATIENCE_DIRECT;
    plan->root.need.rounded = MayRound(c);
  }
}

static void PlanProjection(Case c, SaddlePlan *plan)
{
  const SaddleTraits  *t = c.traits;
  const SaddleRequest *r = c.request;
  bool                 diagonal, accurate, gains = !SaddleSweepsPay(t->primal.massRatio) || t->guessedAp;

  if (!plan->root.g) plan->root.g = r->g ? r->g : SADDLE_G_DIAGONAL;
  diagonal = plan->root.g == SADDLE_G_USER ? t->diagonalG : plan->root.g <= SADDLE_G_DIAGONAL || t->primal.entries == t->primal.rows;
  if (!plan->root.route) plan->root.route = r->route ? r->route : diagonal && (r->usersSchur || !t->denseColumns) ? SADDLE_ROUTE_SCHUR : SADDLE_ROUTE_AUGMENTED;
  /* With a mass-like A there are few steps, and one multigrid cycle for each projection is cheapest. */
  accurate                 = SaddleIsProjected(r) ? gains || r->usersSchur : r->suitedForm == SADDLE_FORM_DIAG || r->suitedForm == SADDLE_FORM_FULL;
  plan->root.need.role     = SADDLE_BLOCK_SCHUR;
  plan->root.need.accuracy = accurate || !t->assembledB ? SADDLE_ACCURACY_TOLERANCE : gains ? SADDLE_ACCURACY_GAINS : SADDLE_ACCURACY_CYCLE;
}

/* The constraint preconditioner at its cheapest, where the plan and not the user has chosen it */
static void PlanDiagonal(SaddlePlan *plan)
{
  plan->root.g     = SADDLE_G_DIAGONAL;
  plan->root.route = SADDLE_ROUTE_SCHUR;
  plan->root.need  = (SaddleBlockNeed){.role = SADDLE_BLOCK_SCHUR, .accuracy = SADDLE_ACCURACY_CYCLE};
}

static SaddleSchurKind DefaultSchur(Case c)
{
  const SaddleTraits *t = c.traits;

  if (c.request->schur == SADDLE_SCHUR_SELFP) return SADDLE_SCHUR_SELFP;
  if (c.request->schur && t->assembledB) return c.request->schur;
  if (t->assembledB && t->supplied != SADDLE_SUPPLIED_SCHUR) return SADDLE_SCHUR_TWOTERM;
  return t->supplied ? SADDLE_SCHUR_SUPPLIED : SADDLE_SCHUR_SELFP;
}

/* One cycle could not find the nodes of a vector field among the rows of a scalar one. */
static bool MixesDirections(const SaddleTraits *t)
{
  for (int f = 1; f < t->nprimal; f++)
    if (t->fields[f].directions != t->fields[0].directions) return true;
  return false;
}

static void PlanBlocks(Case c, SaddlePlan *plan)
{
  const SaddleRequest *r = c.request;
  const bool           helped =
      SaddleFieldsDiffer(c.traits, false) || MixesDirections(c.traits) || plan->root.schur == SADDLE_SCHUR_FACTORED || r->usersPrimal == SADDLE_USERS_FIELDS;

  if (!plan->root.schur) plan->root.schur = DefaultSchur(c);
  plan->root.form = r->form && r->method <= SADDLE_METHOD_ANY ? r->form : r->suitedForm;
  plan->root.byField =
      !SaddleIsCraig(r) && ((plan->root.form == SADDLE_FORM_DIAG && c.traits->severalFields) || (helped && r->usersPrimal != SADDLE_USERS_BLOCK));
  plan->root.constraintsByField =
      plan->root.byField && plan->root.form == SADDLE_FORM_DIAG && plan->root.schur != SADDLE_SCHUR_EXACT && plan->root.schur != SADDLE_SCHUR_FACTORED;
  plan->root.augmentation = r->augmentation;
  if (plan->root.springs > 0) plan->root.byField = false;
  plan->root.need.role     = SADDLE_BLOCK_PRIMAL;
  plan->root.need.accuracy = SaddleIsCraig(r) ? SADDLE_ACCURACY_TOLERANCE : SADDLE_ACCURACY_CYCLE;
}

/* Only edges can follow aggregates of nodes. And gradients in a basis of their own make B G nonsymmetric, with an unknown smooth mode. */
static void PlanHighOrderCurl(SaddlePlan *plan)
{
  plan->root.aggregation = (SaddleAggregationParameters){SADDLE_HIGH_ORDER_CURL};
  plan->root.need.least  = SADDLE_SOLVER_FACTOR;
}

static SaddleMethodKind ChooseMethod(Case c, const SaddlePlan *plan)
{
  if (c.request->method != SADDLE_METHOD_ANY) return c.request->method;
  if (SaddleGetCandidate(plan->row)->method) return SaddleGetCandidate(plan->row)->method;
  if (plan->root.schur == SADDLE_SCHUR_SELFP && c.traits->entries < SADDLE_BASIS_ENTRIES * c.traits->rows && !c.history->repairs.least &&
      SaddleAllowsAnyNode(c))
    return SADDLE_METHOD_PBCGSTAB;
  return SADDLE_METHOD_GMRES;
}

/* Only for an approximation of our own, and where nobody has asked for a form with its textbook spectrum */
static double SchurWeight(Case c, const SaddlePlan *plan)
{
  const bool own = plan->root.schur == SADDLE_SCHUR_TWOTERM || plan->root.schur == SADDLE_SCHUR_SELFP || plan->root.schur == SADDLE_SCHUR_FACTORED ||
                   plan->root.schur == SADDLE_SCHUR_CELLS;

  return own && plan->method == SADDLE_METHOD_GMRES && SaddleAllowsAnyNode(c) ? SADDLE_SCHUR_WEIGHT : 1;
}

static int BasisLength(const SaddleTraits *t)
{
  const double bytes = fmax(SADDLE_BASIS_STORAGE * t->entries * t->machine.entryBytes, SADDLE_BASIS_BYTES * t->machine.ranks);
  const double fits  = SADDLE_SHORTEST_BASIS + SaddleSpareVectors(&t->machine, t->rows) / 2; /* a flexible one has two for each step */

  return (int)fmax(SADDLE_SHORTEST_BASIS, fmin(fmin(SADDLE_LONGEST_BASIS, fits), bytes / (sizeof(double) * t->rows)));
}

bool SaddleMakePlan(const SaddleTraits *traits, const SaddleRequest *request, const SaddleHistory *history, SaddlePlan *plan)
{
  static const int       patience[] = {[SADDLE_METHOD_STOCK] = SADDLE_PATIENCE_GMRES,        [SADDLE_METHOD_GMRES] = SADDLE_PATIENCE_GMRES,
                                       [SADDLE_METHOD_CG] = SADDLE_PATIENCE_GMRES,           [SADDLE_METHOD_SUBMINRES] = SADDLE_PATIENCE_SUBMINRES,
                                       [SADDLE_METHOD_GKBCRAIG] = SADDLE_PATIENCE_GKBCRAIG,  [SADDLE_METHOD_NSCRAIG] = SADDLE_PATIENCE_NSCRAIG,
                                       [SADDLE_METHOD_PBCGSTAB] = SADDLE_PATIENCE_PROJECTED, [SADDLE_METHOD_PTFQMR] = SADDLE_PATIENCE_PROJECTED};
  const Case             c          = {traits, request, history};
  int                    row        = SaddleChooseCandidate(c, history->abandoned);
  const SaddleCandidate *chosen;

  if (row < 0) row = SaddleChooseCandidate(c, 0); /* the history was made under other traits */
  if (row < 0) return false;
  chosen             = SaddleGetCandidate(row);
  *plan              = (SaddlePlan){.row = row, .name = chosen->name, .reason = chosen->reason, .basis = BasisLength(traits), .root = chosen->root};
  plan->root.repairs = history->repairs;
  plan->root.depth   = request->depth;
  plan->root.presumesSweeps &= !request->pinned && !history->sweepsFailed;
  if (plan->root.kind == SADDLE_NODE_FACTOR) FitWholeToRequest(c, plan);
  if (chosen->method == SADDLE_METHOD_CG) PlanDiagonal(plan);
  else if (plan->root.kind == SADDLE_NODE_CONSTRAINT) PlanProjection(c, plan);
  if (plan->root.kind == SADDLE_NODE_SCHUR) PlanBlocks(c, plan);
  plan->method           = ChooseMethod(c, plan);
  plan->root.schurWeight = SchurWeight(c, plan);
  /* Applying an ill-conditioned preconditioner once more, to a sum, loses the digits that its steps had gained. */
  plan->flexible   = plan->root.factorsWhole || history->changes || traits->rows <= SADDLE_SMALL_ROWS;
  plan->truncation = plan->flexible ? 0 : chosen->truncation;
  if (!plan->patience) plan->patience = patience[plan->method];
  plan->root.need.choice = request->choice;
  plan->root.need.least  = plan->root.repairs.least;
  if (plan->root.kind == SADDLE_NODE_CURL && !traits->incidence) PlanHighOrderCurl(plan);
  plan->root.need.shifted = plan->root.repairs.shift != SADDLE_SHIFT_NONE;
  plan->root.need.machine = traits->machine;
  return true;
}

/* These give way as soon as a trial fails or the user sets a solver, and what has been set in that must survive. */
static bool HandsOnSolvers(const SaddlePlan *from, const SaddlePlan *to)
{
  return (from->root.presumesSweeps || from->root.upwinds) && !SaddleChangesA(&to->root);
}

bool SaddleSameSolvers(const SaddlePlan *a, const SaddlePlan *b)
{
  return (a->row == b->row || HandsOnSolvers(a, b) || HandsOnSolvers(b, a)) && a->root.kind == b->root.kind && a->root.byField == b->root.byField &&
         a->root.constraintsByField == b->root.constraintsByField && a->root.route == b->root.route;
}

bool SaddleSameSetUp(const SaddlePlan *a, const SaddlePlan *b)
{
  return SaddleSameSolvers(a, b) && a->root.schur == b->root.schur && a->root.upwinds == b->root.upwinds &&
         (a->root.form == SADDLE_FORM_DIAG) == (b->root.form == SADDLE_FORM_DIAG) && a->root.augmentation == b->root.augmentation && a->root.g == b->root.g &&
         a->root.need.accuracy == b->root.need.accuracy && a->root.need.rounded == b->root.need.rounded;
}

bool SaddleChangesA(const SaddleNodePlan *plan)
{
  return plan->springs > 0 || !SaddleMayOutliveMatrix(plan);
}

/* The transformation that goes with an augmented A holds only for the B that it was made from. Springs are soft enough to bear another. */
bool SaddleMayOutliveMatrix(const SaddleNodePlan *plan)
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
  return request->projection || !SaddleMakePlan(traits, request, history, &plan) || plan.root.factorsWhole || plan.root.schur == SADDLE_SCHUR_EXACT;
}

/* Two-sided Lanczos breaks down on the upper form if g = 0, and on the lower if f = 0: its vectors come out orthogonal to b. */
SaddleForm SaddleSuitForm(SaddleStockKind kind, bool right, bool zeroF)
{
  if (kind == SADDLE_STOCK_STATIONARY) return SADDLE_FORM_FULL;
  if (kind == SADDLE_STOCK_SYMMETRIC) return SADDLE_FORM_DIAG;
  return right && (kind != SADDLE_STOCK_TWO_SIDED || zeroF) ? SADDLE_FORM_UPPER : SADDLE_FORM_LOWER;
}

/* ---- Changing plan ---- */

static bool IsGeneral(const SaddleCandidate *candidate)
{
  return candidate->turn == SADDLE_TURN_RESORT && candidate->root.kind != SADDLE_NODE_FACTOR;
}

/* The repairs of A outlast a plan, and those of its solvers do not. */
static const char *Leave(SaddleHistory *history)
{
  history->repairs = (SaddleRepairs){.augmentations = history->repairs.augmentations, .ignoresPmat = history->repairs.ignoresPmat};
  return "the plan was replaced by the next";
}

static const char *Abandon(SaddleHistory *history, unsigned abandoned, int next)
{
  const char *words = Leave(history);

  history->abandoned = abandoned;
  return SaddleGetCandidate(next)->root.kind == SADDLE_NODE_FACTOR ? "the plan was replaced by a factorization of the whole matrix" : words;
}

static const char *Augment(SaddleRepairs *repairs)
{
  repairs->augmentations++;
  return "A was replaced by an augmented Lagrangian";
}

static bool HasAbandonedFirst(const SaddleHistory *history)
{
  for (int row = 0; SaddleGetCandidate(row); row++)
    if (SaddleGetCandidate(row)->turn == SADDLE_TURN_FIRST && history->abandoned >> row & 1) return true;
  return false;
}

/* Whoever names a method of the papers, or a plan, wants to see it run. Until the fill is measured, the factors may turn out to fit. */
static const char *TurnToFactors(Case c, const SaddlePlan *plan, SaddleHistory *history)
{
  const SaddleRequest *r = c.request;

  if (r->method > SADDLE_METHOD_ANY || r->pinned || r->choice || plan->root.factorsWhole || history->factorsAreCheaper || HasAbandonedFirst(history) ||
      !SaddleAllowsAnyNode(c))
    return NULL;
  if (c.traits->fill.measured && !SaddleMayFactorWhole(c)) return NULL;
  history->factorsAreCheaper = true;
  history->repairs           = (SaddleRepairs){0};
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

  if (trouble == SADDLE_TROUBLE_RIVAL_CHEAPER) return Leave(history); /* SaddleRecordWork() has put the rival ahead */
  if (history->reused && trouble == SADDLE_TROUBLE_FACTORS_CHEAPER) return NULL;
  if (history->reused) {
    history->reused = false;
    return "the reused preconditioner was replaced";
  }
  if (!SaddleMakePlan(traits, request, history, &plan)) return NULL;
  if (trouble == SADDLE_TROUBLE_FACTORS_CHEAPER) return TurnToFactors(c, &plan, history);
  if (plan.root.need.rounded && history->rounded) {
    history->roundingFailed = true;
    return "the factors in single precision were replaced by full ones";
  }
  factored  = plan.root.factorsWhole;
  defaults  = plan.root.kind == SADDLE_NODE_SCHUR && !request->usersPrimal;
  abandoned = history->abandoned | 1U << plan.row;
  for (int row = 0; SaddleGetCandidate(row) && factored; row++) abandoned |= (unsigned)(SaddleGetCandidate(row)->root.kind == SADDLE_NODE_FACTOR) << row;
  next = SaddleChooseCandidate(c, abandoned);
  /* Nothing is sturdier than factors that work, and a failed solver of the user's is not overruled. */
  moves = next >= 0 && (factored ? trouble == SADDLE_TROUBLE_MEMORY : trouble != SADDLE_TROUBLE_INNER || !request->usersPrimal);

  /* The Craig methods work with A's inverse under every plan, and a shifted singular A leaves them half of the digits. */
  if (defaults && outer && SaddleIsCraig(request) && !history->shiftable && traits->assembledB && !repairs->augmentations) return Augment(repairs);
  if (moves && (factored || (outer && !request->projection && !IsGeneral(SaddleGetCandidate(next))))) return Abandon(history, abandoned, next);
  if (trouble == SADDLE_TROUBLE_MEMORY) return NULL;
  if (history->sturdier > repairs->least) {
    repairs->least = history->sturdier;
    return "an inner solver was replaced by a sturdier one";
  }
  if (defaults && traits->assembledA && traits->separateAp && !plan.root.repairs.ignoresPmat) {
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

bool SaddleWasOutrun(const SaddleHistory *history)
{
  for (int row = 0; row < SADDLE_MOST_CANDIDATES; row++)
    if (history->measured[row] > 0) return true;
  return false;
}

/* What has been measured stays, as a change of plan does: going back would cost a set-up and a trial for every matrix of a sequence. */
void SaddleRecordNewValues(bool reused, SaddleHistory *history)
{
  history->reused = reused;
  history->solves = history->steps = 0;
  history->factored                = false;
}

int SaddleAffordableDeflation(const SaddleTraits *t, bool factored)
{
  const double read = (t->primal.copies ? t->primal.directions : 1) * (factored ? fmax(t->primal.fill.entries, t->primal.entries) : t->primal.entries);

  if (SaddleSweepsPay(t->primal.massRatio)) return 0; /* the spectrum then has no outliers */
  return (int)fmin(fmin(INT_MAX, SaddleSpareVectors(&t->machine, t->rows)),
                   1 + fmax(read / 2, (double)t->machine.ranks * SADDLE_CACHED_ENTRIES) / fmax(t->constraints, 1));
}

const char *SaddleTroubleInWords(SaddleTrouble trouble)
{
  static const char *const words[] = {"",
                                      "that should take less work",
                                      "iterating would have taken more work",
                                      "the iteration converged too slowly",
                                      "the iteration stalled",
                                      "an inner solver failed",
                                      "it was not positive definite",
                                      "memory ran out"};

  return words[trouble];
}
