/*
  The relative units of the fields' equations. If K is symmetric but for a factor on each field's rows, two fields' factors are in
  the ratio of the norms of their two coupling blocks. Fields are reached from the largest one, through the constraints where possible.
*/
#include "system/analysis.h"

typedef struct {
  PetscInt   n;
  PetscReal *squares; /* of the Frobenius norm of each block, by rows */
  PetscReal *rows, *trace, *constraints, *factor;
} Groups;

/* A group is a field's rows of one role. One field that fills the primal block may still be several, which A then does not couple. */
static PetscErrorCode LabelRows(const SaddleSystem *sys, SaddleAnalysis *analysis, PetscInt label[], PetscInt *n)
{
  const SaddleBlock *primal = &sys->block[SADDLE_PRIMAL];
  PetscInt          *component, count = 0;
  Mat                A;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < sys->n; i++) label[i] = sys->special.flags[i] ? -1 : 2 * analysis->field[i] + analysis->role[i];
  *n = 2 * sys->nfields;
  if (primal->lead >= 0) {
    PetscCall(PetscMalloc1(primal->n, &component));
    PetscCall(SaddleExtractLabelled(analysis->entries, analysis->role, SADDLE_PRIMAL, &A));
    PetscCall(SaddleComponents(1, &A, SADDLE_COMPONENTS_COUPLED, component, &count));
    for (PetscInt i = 0, r = 0; i < sys->n && count <= SADDLE_MOST_PARTS; i++)
      if (analysis->role[i] == SADDLE_PRIMAL && component[r++] >= 0 && label[i] >= 0) label[i] = *n + component[r - 1];
    if (count <= SADDLE_MOST_PARTS) *n += count;
    PetscCall(MatDestroy(&A));
    PetscCall(PetscFree(component));
  }
  PetscCall(SaddleRowsShare(&analysis->rows, MPIU_INT, label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factor of group `to` from that of `from`. With coupling one way only, it makes that as large as the diagonals' geometric mean. */
static PetscReal Factor(const Groups *g, PetscInt from, PetscInt to)
{
  const PetscReal forth = g->squares[from * g->n + to], back = g->squares[to * g->n + from];
  const PetscReal diagonals = g->trace[from] / g->rows[from] * g->trace[to] / g->rows[to];

  if (forth > 0 && back > 0) return g->factor[from] * PetscSqrtReal(forth / back);
  if (diagonals == 0) return g->factor[from];
  return g->factor[from] * (back > 0 ? diagonals * g->rows[to] / back : forth / (diagonals * g->rows[from]));
}

/* Gives one more group its factor, by the best link to those that have one. */
static PetscBool Reach(Groups *g, PetscBool related)
{
  PetscInt best = 0, from = 0, to = 0;

  for (PetscInt i = 0; i < g->n; i++)
    for (PetscInt j = 0; j < g->n; j++) {
      const PetscInt ways = (g->squares[i * g->n + j] > 0) + (g->squares[j * g->n + i] > 0);
      const PetscInt rank = ways ? 2 * ways + (g->constraints[i] + g->constraints[j] > 0) : 0;

      if (g->factor[i] == 0 || g->factor[j] != 0 || rank <= best) continue;
      best = rank;
      from = i;
      to   = j;
    }
  if (!best) return PETSC_FALSE;
  g->factor[to] = related && g->constraints[from] + g->constraints[to] > 0 ? g->factor[from] : Factor(g, from, to);
  if (PetscAbsReal(g->factor[to] - 1) <= SADDLE_AGREEMENT) g->factor[to] = 1;
  return PETSC_TRUE;
}

PetscErrorCode SaddleFindFieldFactors(const SaddleSystem *sys, SaddleAnalysis *analysis, PetscBool related, PetscReal factors[])
{
  const SaddleRows *rows = &analysis->rows;
  PetscInt         *label, root = 0;
  Groups            g;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(SaddleWidth(rows), &label));
  PetscCall(LabelRows(sys, analysis, label, &g.n));
  PetscCall(PetscCalloc1(g.n * (g.n + 4), &g.squares));
  g.rows        = g.squares + g.n * g.n;
  g.trace       = g.rows + g.n;
  g.constraints = g.trace + g.n;
  g.factor      = g.constraints + g.n;
  for (PetscInt i = 0; i < sys->n; i++) {
    if (label[i] < 0) continue;
    g.rows[label[i]]++;
    g.trace[label[i]] += PetscAbsScalar(sys->diagonal[i]);
    g.constraints[label[i]] += analysis->role[i] == SADDLE_CONSTRAINT;
    SaddleForEntries(rows, i, s, k)
      if (label[SaddleColumn(rows, s, k)] >= 0) g.squares[label[i] * g.n + label[SaddleColumn(rows, s, k)]] += SaddleAbs2(SaddleValue(rows, s, k));
  }
  SaddleAllreduce(g.squares, g.n * (g.n + 3), MPIU_REAL, MPIU_SUM, sys->comm);
  for (PetscInt j = 0; j < g.n; j++)
    if (g.rows[j] - g.constraints[j] > g.rows[root] - g.constraints[root]) root = j;
  g.factor[root] = 1;
  while (Reach(&g, related)) continue;
  for (PetscInt i = 0; i < sys->n; i++) factors[i] = label[i] >= 0 && g.factor[label[i]] > 0 ? g.factor[label[i]] : 1;
  PetscCall(PetscFree(g.squares));
  PetscCall(PetscFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}
