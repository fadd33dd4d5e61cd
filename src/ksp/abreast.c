#include "ksp/abreast.h"
#include "compat/symbolic.h"
#include "pc/block/wide.h"
#include "policy/memory.h"

typedef struct {
  SaddleGMRES gmres;
  PetscInt    taken; /* steps, or -1 if it has broken down */
  struct {
    SaddleNorms norms;
    PetscReal   length;
  } after[SADDLE_LONGEST_BASIS + 1]; /* so many of them */
} Column;

struct SaddleAbreast {
  SaddleWideStep *step;
  PetscInt        version; /* of the preconditioner */
  PetscInt        longest;
  int             count, current;
  Column          columns[SADDLE_WIDE];
};

PetscErrorCode SaddleAbreastBegin(SaddleDriver *d, PetscInt columns, PetscBool *pays)
{
  SaddlePC *spc     = d->spc;
  const int longest = SaddleStepsAbreast(&spc->sys.traits.machine, spc->sys.traits.rows);

  PetscFunctionBegin;
  *pays = (PetscBool)(columns >= SADDLE_FEWEST_ABREAST && longest && spc->plan.method == SADDLE_METHOD_GMRES && !SaddlePCNeedsFlexible(spc));
  if (!*pays) PetscFunctionReturn(SaddleAbreastEnd(d));
  if (!d->abreast) PetscCall(PetscNew(&d->abreast));
  if (d->abreast->version != spc->version) PetscCall(SaddleAbreastEnd(d));
  if (!d->abreast->step) PetscCall(SaddleWideStepCreate(spc->root, &spc->node, &d->abreast->step));
  *pays               = (PetscBool)(d->abreast->step != NULL);
  d->abreast->version = spc->version;
  d->abreast->longest = longest;
  d->abreast->count = d->abreast->current = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAbreastAdd(SaddleDriver *d, Vec rhs)
{
  Column *column = &d->abreast->columns[d->abreast->count++];

  PetscFunctionBegin;
  PetscCall(SaddleGMRESStart(&column->gmres, &d->spc->sys, d->spc->root, PETSC_FALSE, d->spc->plan.basis, rhs, &column->after->norms));
  column->gmres.truncation = d->spc->plan.truncation;
  column->taken            = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void SaddleAbreastFinish(SaddleDriver *d)
{
  if (d->abreast) d->abreast->current++;
}

PetscErrorCode SaddleAbreastEnd(SaddleDriver *d)
{
  return d->abreast ? SaddleWideStepDestroy(&d->abreast->step) : PETSC_SUCCESS;
}

PetscErrorCode SaddleAbreastDestroy(SaddleDriver *d)
{
  PetscFunctionBegin;
  if (!d->abreast) PetscFunctionReturn(PETSC_SUCCESS);
  for (int c = 0; c < SADDLE_WIDE; c++) PetscCall(SaddleGMRESReset(&d->abreast->columns[c].gmres));
  PetscCall(SaddleWideStepDestroy(&d->abreast->step));
  PetscCall(PetscFree(d->abreast));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* KSPSolve() may have changed the right-hand side, or made a guess. */
PetscErrorCode SaddleAbreastJoin(SaddleDriver *d)
{
  const SaddleGMRES own = d->v.gmres;
  Column           *column;

  PetscFunctionBegin;
  if (!d->abreast || !d->abreast->step || d->abreast->version != d->spc->version || d->solve.restarts) PetscFunctionReturn(PETSC_SUCCESS);
  column = &d->abreast->columns[d->abreast->current];
  if (column->taken < 0 || !(PetscAbsReal(column->gmres.start - own.start) <= SADDLE_NEGLIGIBLE * own.start)) PetscFunctionReturn(PETSC_SUCCESS);
  d->v.gmres            = column->gmres;
  d->v.gmres.k          = 0;
  column->gmres         = own;
  d->correction.abreast = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool CanStep(const SaddleAbreast *abreast, const Column *column)
{
  const SaddleGMRES *gmres = &column->gmres;

  return column->taken >= 0 && column->taken < abreast->longest && !SaddleJudgeBasis((int)gmres->k, (int)gmres->capacity, gmres->length) &&
         column->after[column->taken].norms.weighted > SADDLE_DEEPEST_CHECK * gmres->start;
}

/* A later column is expected to need the gain that the present one does. */
static SaddleNorms AimLike(SaddleNorms aim, const Column *present, const Column *later)
{
  const SaddleNorms from = present->after->norms, to = later->after->norms;

  return (SaddleNorms){aim.euclidean / from.euclidean * to.euclidean, aim.weighted / from.weighted * to.weighted};
}

static PetscErrorCode Extend(Column *column)
{
  const PetscInt k = column->taken + 1;

  PetscFunctionBegin;
  PetscCall(SaddleGMRESExtend(&column->gmres, &column->after[k].norms));
  column->after[k].length = column->gmres.length;
  column->taken           = column->gmres.k == k ? k : -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAbreastStep(SaddleDriver *d, SaddleNorms *norms)
{
  SaddleAbreast *abreast        = d->abreast;
  SaddleGMRES   *gmres          = &d->v.gmres;
  const Column  *present        = &abreast->columns[abreast->current];
  Vec            v[SADDLE_WIDE] = {gmres->v}, y[SADDLE_WIDE] = {gmres->next};
  Column        *later[SADDLE_WIDE];
  int            n = 1, needy = 1;
  PetscLogDouble before, after;

  PetscFunctionBegin;
  if (gmres->k < present->taken) {
    *norms        = present->after[++gmres->k].norms;
    gmres->length = present->after[gmres->k].length;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (Column *column = abreast->columns + abreast->current + 1; column < abreast->columns + abreast->count; column++) {
    if (!CanStep(abreast, column)) continue;
    needy += SaddleGainNeeded(AimLike(d->correction.aim, present, column), column->after[column->taken].norms) < 1;
    column->gmres.aim = AimLike(gmres->aim, present, column);
    v[n]              = column->gmres.v;
    y[n]              = column->gmres.next;
    later[n++]        = column;
  }
  if (needy < SADDLE_FEWEST_ABREAST) PetscFunctionReturn(SaddleGMRESStep(gmres, norms));
  PetscCall(SaddleGetWorkDone(&before));
  PetscCall(SaddleWideStepApply(abreast->step, v, y));
  PetscCall(SaddleGMRESExtend(gmres, norms));
  for (int c = 1; c < n; c++) PetscCall(Extend(later[c]));
  PetscCall(SaddleGetWorkDone(&after));
  d->solve.workBefore += (after - before) * (SADDLE_WIDE - 1) / SADDLE_WIDE; /* plans are compared by the work for one column */
  PetscFunctionReturn(PETSC_SUCCESS);
}
