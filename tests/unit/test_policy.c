/* The table of plans, from traits alone. */
// run: ranks=1 quick
#include "policy.h"

#define SEEDS        20000
#define MOST_CHANGES 100

static const SaddleRequest automatic = {.method = SADDLE_METHOD_ANY, .suitedForm = SADDLE_FORM_UPPER};
static const SaddleRequest minres    = {.method = SADDLE_METHOD_SUBMINRES, .suitedForm = SADDLE_FORM_DIAG};
static const SaddleRequest craig     = {.method = SADDLE_METHOD_GKBCRAIG, .suitedForm = SADDLE_FORM_DIAG};
static const SaddleRequest projected = {.method = SADDLE_METHOD_PBCGSTAB, .projection = true};

/* Traits of the kind that the row of this name is for; for any other name, those of Stokes flow */
static SaddleTraits Kind(const char name[], double rows)
{
  SaddleTraits t = {.rows = rows, .constraints = rows / 4, .assembledA = true, .assembledB = true, .symmetricA = true, .symmetricC = true};

  t.machine        = ampleMachine;
  t.primal         = Laplacian(rows);
  t.entries        = t.primal.entries;
  t.fill           = t.primal.fill;
  t.gradients      = !strcmp(name, "curl");
  t.incidence      = true;
  t.cells          = !strcmp(name, "cells");
  t.walls          = !strcmp(name, "slip");
  t.stabilised     = !strcmp(name, "monolithic");
  t.fourthOrder    = !strcmp(name, "fourth_order");
  t.augmented      = !strcmp(name, "augmented");
  t.subsystems     = !strcmp(name, "subsystems") ? 2 : 1;
  t.paired         = !strcmp(name, "paired");
  t.dependents     = !strcmp(name, "eliminated");
  t.constrained    = t.dependents || !strcmp(name, "surface") ? 0.1 : 1;
  t.schurMassRatio = 1;
  t.related = t.zeroC = !t.stabilised;
  if (t.fourthOrder || t.augmented || !strcmp(name, "porous") || !strcmp(name, "diagonal")) t.primal.massRatio = 1;
  t.symmetricA = strcmp(name, "porous") != 0;
  if (!strcmp(name, "upwind")) t.primal.convection = 1;
  if (!strcmp(name, "mixed_fields")) {
    t.nprimal   = 2;
    t.fields[0] = (SaddleFieldTraits){.massRatio = 0, .constrained = true};
    t.fields[1] = (SaddleFieldTraits){.massRatio = 1, .constrained = true};
  }
  return t;
}

static SaddlePlan PlanAfter(SaddleTraits traits, SaddleRequest request, SaddleHistory history)
{
  SaddlePlan plan;

  return SaddleMakePlan(&traits, &request, &history, &plan) ? plan : (SaddlePlan){.name = "none"};
}

static SaddlePlan Plan(SaddleTraits traits, SaddleRequest request)
{
  return PlanAfter(traits, request, (SaddleHistory){0});
}

static bool Is(SaddlePlan plan, const char name[])
{
  return !strcmp(plan.name, name);
}

static PetscErrorCode CheckKinds(void)
{
  const char *const kinds[] = {"paired", "subsystems", "curl",    "monolithic", "fourth_order", "augmented", "mixed_fields", "diagonal",
                               "porous", "eliminated", "surface", "slip",       "cells",        "upwind",    "blocks"};
  SaddleTraits      t       = Kind("blocks", MANY_ROWS);

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH_OF(kinds); i++) {
    const SaddlePlan large = Plan(Kind(kinds[i], MANY_ROWS), automatic), small = Plan(Kind(kinds[i], FEW_ROWS), automatic);

    PetscCall(TestCheck(PETSC_COMM_WORLD, Is(large, kinds[i]) && Is(small, "direct"), "%s: %s if large, %s if small", kinds[i], large.name, small.name));
    EXPECT(large.basis >= SADDLE_SHORTEST_BASIS && large.basis <= SADDLE_LONGEST_BASIS && large.patience > 0);
  }
  EXPECT(Plan(Kind("augmented", MANY_ROWS), automatic).root.removesAugment);
  EXPECT(Plan(Kind("mixed_fields", MANY_ROWS), automatic).root.byField);
  EXPECT(Plan(t, automatic).root.schur == SADDLE_SCHUR_TWOTERM);
  t.supplied = SADDLE_SUPPLIED_SCHUR;
  EXPECT(Plan(t, automatic).root.schur == SADDLE_SCHUR_SUPPLIED);
  t.constraints = 0;
  EXPECT(Is(Plan(t, automatic), "blocks"));
  EXPECT(!Is(Plan(Kind("paired", MANY_ROWS), (SaddleRequest){.method = SADDLE_METHOD_ANY, .depth = SADDLE_DEEPEST_CHILD}), "paired"));
  t            = Kind("subsystems", MANY_ROWS);
  t.subsystems = 24;
  EXPECT(Is(Plan(t, automatic), "blocks"));
  t            = Kind("porous", MANY_ROWS);
  t.subsystems = 2;
  EXPECT(Is(Plan(t, automatic), "porous"));
  t            = Kind("blocks", FEW_ROWS);
  t.assembledB = false;
  EXPECT(Is(Plan(t, automatic), "blocks"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What has been measured overrules the estimates. */
static PetscErrorCode CheckMeasuredWork(void)
{
  const SaddleTraits t       = Kind("porous", MANY_ROWS);
  const SaddlePlan   first   = Plan(t, automatic);
  SaddleHistory      history = {0};
  SaddleRequest      pinned  = automatic;
  const double       slow    = 1e4 * t.entries;

  PetscFunctionBeginUser;
  EXPECT(first.root.presumesSweeps && Is(PlanAfter(t, automatic, (SaddleHistory){.sweepsFailed = true}), "blocks"));
  EXPECT(SaddleRivalWork(&t, &automatic, &history, first.row, slow) < slow / 2);
  pinned.pinned = first.name;
  EXPECT(SaddleRivalWork(&t, &pinned, &history, first.row, slow) == INFINITY);
  history.repairs.least = SADDLE_SOLVER_FACTOR;
  SaddleRecordWork(&t, first.row, slow, &history);
  EXPECT(SaddleChangePlan(&t, &automatic, SADDLE_TROUBLE_RIVAL_CHEAPER, &history) && !history.repairs.least && SaddleWasOutrun(&history));
  EXPECT(Is(PlanAfter(t, automatic, history), "blocks"));
  history.measured[PlanAfter(t, automatic, history).row] = 1e5;
  EXPECT(Is(PlanAfter(t, automatic, history), "porous"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRequests(void)
{
  const SaddleTraits small = Kind("blocks", FEW_ROWS), large = Kind("blocks", MANY_ROWS);
  SaddleRequest      r, parts[]                              = {automatic, automatic, automatic, automatic, automatic, minres, craig};

  PetscFunctionBeginUser;
  /* Whoever asks for a part of a block preconditioner gets one. */
  parts[0].form        = SADDLE_FORM_LOWER;
  parts[1].schur       = SADDLE_SCHUR_SELFP;
  parts[2].usersPrimal = SADDLE_USERS_BLOCK;
  parts[3].usersSchur  = true;
  parts[4].usersKrylov = true;
  for (PetscInt i = 0; i < LENGTH_OF(parts); i++) {
    const SaddleTraits wholes[] = {small, Kind("curl", MANY_ROWS), Kind("monolithic", MANY_ROWS)};

    for (PetscInt j = 0; j < LENGTH_OF(wholes); j++)
      PetscCall(TestCheck(PETSC_COMM_WORLD, Is(Plan(wholes[j], parts[i]), "blocks"), "request %d on system %d gets no blocks", (int)i, (int)j));
  }
  EXPECT(Plan(large, parts[0]).root.form == SADDLE_FORM_LOWER);
  EXPECT(Plan(large, parts[1]).root.schur == SADDLE_SCHUR_SELFP);
  EXPECT(Is(Plan(Kind("fourth_order", MANY_ROWS), parts[3]), "blocks"));
  EXPECT(Plan(large, craig).root.need.accuracy == SADDLE_ACCURACY_TOLERANCE);
  r      = minres;
  r.form = SADDLE_FORM_UPPER;
  EXPECT(Plan(large, r).root.form == SADDLE_FORM_DIAG);
  r        = automatic;
  r.choice = SADDLE_CHOICE_MULTIGRID;
  EXPECT(Is(Plan(small, r), "blocks"));

  EXPECT(Is(Plan(small, projected), "projection") && Plan(small, projected).root.route == SADDLE_ROUTE_SCHUR);
  EXPECT(Is(Plan(large, projected), "blocks"));
  r   = projected;
  r.g = SADDLE_G_FULL;
  EXPECT(Is(Plan(large, r), "projection") && Plan(large, r).root.g == SADDLE_G_FULL && Plan(large, r).root.route == SADDLE_ROUTE_AUGMENTED);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckPinning(void)
{
  SaddleTraits  t = Kind("blocks", MANY_ROWS);
  SaddleRequest r = automatic;

  PetscFunctionBeginUser;
  r.pinned = "blocks";
  EXPECT(Is(Plan(Kind("curl", FEW_ROWS), r), "blocks"));
  r.pinned = "general";
  EXPECT(Is(Plan(t, r), "general"));
  r.pinned = "curl";
  EXPECT(Is(Plan(t, r), "none"));
  r.pinned = "misspelt";
  EXPECT(Is(Plan(t, r), "none"));
  r.pinned = "direct";
  EXPECT(Is(Plan(t, r), "direct"));
  t.machine.freeBytes = t.fill.entries;
  EXPECT(Is(Plan(t, r), "none"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckManySolves(void)
{
  SaddleTraits t = Kind("blocks", MANY_ROWS);

  PetscFunctionBeginUser;
  EXPECT(Is(PlanAfter(t, automatic, (SaddleHistory){.solves = 1}), "blocks"));
  EXPECT(Is(PlanAfter(t, automatic, (SaddleHistory){.solves = 1000000, .steps = 1000}), "direct"));
  EXPECT(Is(PlanAfter(t, automatic, (SaddleHistory){.solves = 1000000, .steps = 2}), "blocks"));
  EXPECT(Is(PlanAfter(t, automatic, (SaddleHistory){.solves = 2, .steps = 1, .factored = true}), "direct"));
  EXPECT(Is(PlanAfter(t, automatic, (SaddleHistory){.announced = 1000000}), "direct"));
  t.machine.freeBytes = t.fill.entries;
  EXPECT(Is(PlanAfter(t, automatic, (SaddleHistory){.solves = 1000000, .steps = 1000}), "blocks"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The plan that follows the first after the same trouble so many times, or "none" */
static SaddlePlan Changed(SaddleTraits traits, SaddleRequest request, SaddleHistory history, SaddleTrouble trouble, int times)
{
  while (times--)
    if (!SaddleChangePlan(&traits, &request, trouble, &history)) return (SaddlePlan){.name = "none"};
  return PlanAfter(traits, request, history);
}

static PetscErrorCode CheckChanges(void)
{
  const SaddleTraits  small = Kind("blocks", FEW_ROWS);
  const SaddleHistory fresh = {0};
  SaddleTraits        large = Kind("blocks", MANY_ROWS);
  SaddleRequest       users = automatic;

  PetscFunctionBeginUser;
  EXPECT(Is(Changed(Kind("curl", MANY_ROWS), automatic, fresh, SADDLE_TROUBLE_SLOW, 1), "blocks"));
  EXPECT(Is(Changed(large, automatic, fresh, SADDLE_TROUBLE_SLOW, 1), "general"));
  EXPECT(Is(Changed(large, automatic, fresh, SADDLE_TROUBLE_SLOW, 2), "last_resort"));
  EXPECT(Is(Changed(large, automatic, (SaddleHistory){.reused = true}, SADDLE_TROUBLE_SLOW, 1), "blocks"));
  EXPECT(Changed(large, automatic, (SaddleHistory){.sturdier = SADDLE_SOLVER_FACTOR}, SADDLE_TROUBLE_INNER, 1).root.need.least == SADDLE_SOLVER_FACTOR);
  EXPECT(Changed(large, craig, fresh, SADDLE_TROUBLE_INDEFINITE, SADDLE_MOST_AUGMENTATIONS).root.repairs.augmentations == SADDLE_MOST_AUGMENTATIONS);
  EXPECT(Changed(small, craig, (SaddleHistory){.shiftable = false}, SADDLE_TROUBLE_STUCK, 1).root.repairs.augmentations == 1);
  EXPECT(Is(Changed(small, craig, (SaddleHistory){.shiftable = true}, SADDLE_TROUBLE_STUCK, 1), "fallback"));
  EXPECT(Is(Changed(small, automatic, fresh, SADDLE_TROUBLE_MEMORY, 1), "blocks"));
  EXPECT(Is(Changed(small, automatic, fresh, SADDLE_TROUBLE_SLOW, 1), "none"));

  /* A named method gets the factorization in the shape that it needs. */
  EXPECT(Changed(small, minres, fresh, SADDLE_TROUBLE_STUCK, 1).root.schur == SADDLE_SCHUR_EXACT);
  EXPECT(Changed(small, projected, fresh, SADDLE_TROUBLE_STUCK, 1).root.g == SADDLE_G_FULL);

  users.usersPrimal = SADDLE_USERS_BLOCK;
  EXPECT(Is(Changed(small, users, fresh, SADDLE_TROUBLE_INNER, 1), "none"));
  large.machine.freeBytes = large.fill.entries;
  EXPECT(Is(Changed(large, automatic, fresh, SADDLE_TROUBLE_SLOW, 2), "none"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static SaddleTraits RandomTraits(Stream *stream)
{
  const SaddleBlockTraits block = RandomBlock(stream);
  SaddleTraits            t     = Kind(Chance(stream, 4) ? "mixed_fields" : "blocks", block.rows);
  bool *const flags[] = {&t.assembledA, &t.assembledB,  &t.guessedAp, &t.separateAp, &t.zeroC,      &t.singularA, &t.related, &t.denseColumns, &t.stabilised,
                         &t.augmented,  &t.fourthOrder, &t.gradients, &t.paired,     &t.dependents, &t.incidence, &t.cells,   &t.walls};

  for (PetscInt i = 0; i < LENGTH_OF(flags); i++) *flags[i] ^= Chance(stream, 5);
  t.primal     = block;
  t.symmetricA = block.symmetric;
  t.fill       = block.fill;
  t.supplied   = (SaddleSupplied)StreamBelow(stream, SADDLE_SUPPLIED_SCHUR + 1);
  t.machine    = RandomMachine(stream);
  if (Chance(stream, 5)) t.subsystems = 2;
  if (Chance(stream, 5)) t.constrained = 0.1;
  return t;
}

static SaddleRequest RandomRequest(Stream *stream)
{
  const SaddleRequest methods[] = {automatic, automatic, minres, craig, projected, {.suitedForm = SADDLE_FORM_LOWER}};
  SaddleRequest       r         = methods[StreamBelow(stream, LENGTH_OF(methods))];
  PetscInt            rows      = 0;

  while (SaddlePlanName((int)rows)) rows++;
  if (Chance(stream, 8)) r.pinned = SaddlePlanName((int)StreamBelow(stream, rows));
  if (Chance(stream, 8)) r.choice = Chance(stream, 2) ? SADDLE_CHOICE_FACTOR : SADDLE_CHOICE_MULTIGRID;
  if (Chance(stream, 8)) r.usersPrimal = SADDLE_USERS_BLOCK;
  if (Chance(stream, 8) && !r.projection) r.form = SADDLE_FORM_FULL;
  r.usersSchur = Chance(stream, 8);
  return r;
}

/* Meets random troubles until none changes the plan. Returns the promise that was broken, or NULL; *seen gets a bit for each row. */
static const char *Walk(Stream *stream, unsigned *seen)
{
  const SaddleTraits  t       = RandomTraits(stream);
  const SaddleRequest r       = RandomRequest(stream);
  SaddleHistory       history = {.reused = Chance(stream, 8)};
  bool                ranOut = false, changed = true;
  SaddlePlan          plan;

  for (; changed; history.changes++) {
    const PetscInt first  = StreamBelow(stream, SADDLE_TROUBLE_MEMORY);
    const bool     reused = history.reused;

    if (history.changes > MOST_CHANGES) return "the changes do not end";
    if (!SaddleMakePlan(&t, &r, &history, &plan)) return r.pinned && !history.changes ? NULL : "there is no plan";
    *seen |= 1U << plan.row;
    if (r.pinned && !Is(plan, r.pinned)) return "the pinned plan was left";
    if (r.method != SADDLE_METHOD_ANY && plan.method != r.method) return "the method was replaced";
    if (r.suitedForm == SADDLE_FORM_DIAG && plan.root.form != SADDLE_FORM_DIAG) return "the preconditioner is not positive definite";
    if (plan.root.factorsWhole && !MemoryHolds(&t.fill, &t.machine)) return "the factors do not fit";
    if (plan.root.factorsWhole && ranOut) return "the whole matrix is factored again after memory ran out";
    history.sturdier  = (SaddleSolverKind)StreamBelow(stream, SADDLE_SOLVER_FACTOR + 1);
    history.shiftable = Chance(stream, 2);
    changed           = false;
    for (PetscInt i = 0; i < SADDLE_TROUBLE_MEMORY && !changed; i++) {
      const SaddleTrouble trouble = (SaddleTrouble)(1 + (first + i) % SADDLE_TROUBLE_MEMORY);

      changed = trouble != SADDLE_TROUBLE_RIVAL_CHEAPER && SaddleChangePlan(&t, &r, trouble, &history) != NULL; /* that one takes a measurement */
      ranOut |= changed && !reused && trouble == SADDLE_TROUBLE_MEMORY;
    }
  }
  return NULL;
}

static PetscErrorCode CheckWalks(void)
{
  const char *broken = NULL;
  unsigned    seen   = 0;
  int         seed   = 0;

  PetscFunctionBeginUser;
  while (!broken && seed < SEEDS) {
    Stream stream = StreamFor(++seed, "plans");

    broken = Walk(&stream, &seen);
  }
  PetscCall(TestCheck(PETSC_COMM_WORLD, !broken, "seed %d: %s", seed, broken ? broken : ""));
  for (int row = 0; SaddlePlanName(row) && !broken; row++) PetscCall(TestCheck(PETSC_COMM_WORLD, seen >> row & 1, "no seed reaches %s", SaddlePlanName(row)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(CheckKinds());
  PetscCall(CheckMeasuredWork());
  PetscCall(CheckRequests());
  PetscCall(CheckPinning());
  PetscCall(CheckManySolves());
  PetscCall(CheckChanges());
  PetscCall(CheckWalks());
  return TestFinalize();
}
