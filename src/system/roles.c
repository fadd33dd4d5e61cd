/* Decides which rows are constraints: field by field if there are fields, and from the diagonal if there are none. */
#include "system/analysis.h"
#include "system/discover.h"

/* Provisional roles, beside SADDLE_PRIMAL and SADDLE_CONSTRAINT */
enum {
  ZERO_DIAGONAL = 2,
  OTHER_SIGN,
  SPECIAL
};

/* sums[f] = x^H y over the ordinary rows of field f */
static PetscErrorCode FieldDots(const SaddleSystem *sys, const PetscInt field[], Vec x, Vec y, PetscReal sums[])
{
  const PetscScalar *a, *b;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(sums, sys->nfields));
  PetscCall(VecGetArrayRead(x, &a));
  PetscCall(VecGetArrayRead(y, &b));
  for (PetscInt i = 0; i < sys->n; i++)
    if (!sys->special.flags[i]) sums[field[i]] += PetscRealPart(PetscConj(a[i]) * b[i]);
  PetscCall(VecRestoreArrayRead(x, &a));
  PetscCall(VecRestoreArrayRead(y, &b));
  SaddleAllreduce(sums, sys->nfields, MPIU_REAL, MPIU_SUM, sys->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* form[f] has the sign of the field's own block: that of most of its diagonal, or without entries that of x^T K x for noise x. */
static PetscErrorCode FindBlockSigns(const SaddleSystem *sys, PetscBool exact, const PetscInt field[], PetscReal form[])
{
  PetscFunctionBegin;
  if (exact) {
    PetscCall(PetscArrayzero(form, sys->nfields));
    for (PetscInt i = 0; i < sys->n; i++) {
      const PetscReal d = sys->special.flags[i] ? 0 : PetscRealPart(sys->diagonal[i]);

      form[field[i]] += d > 0 ? 1 + PETSC_SQRT_MACHINE_EPSILON : PetscSign(d); /* so that no tie passes for a zero block */
    }
    SaddleAllreduce(form, sys->nfields, MPIU_REAL, MPIU_SUM, sys->comm);
  }
  for (PetscInt f = 0; f < sys->nfields && !exact; f++) {
    PetscScalar mean;

    PetscCall(SaddleProbeDiagonal(sys, field, f, &mean));
    form[f] = PetscRealPart(mean);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The largest field with a diagonal block is primal. A field is a constraint if its own block is zero or has the other sign. If none
  of those touches the reference, a block row has been negated, and the constraints are the fields coupled to it with opposite signs.
*/
static PetscErrorCode ClassifyFields(const SaddleSystem *sys, PetscBool exact, const PetscInt field[], PetscInt role[])
{
  Vec        x = sys->flat[0], y = sys->flat[1];
  PetscReal *size, *form, *sums, total[2] = {0, 0};
  PetscInt   reference = -1;
  PetscBool  touched = PETSC_FALSE, zeroBlock = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(sys->nfields, &size, sys->nfields, &form, sys->nfields, &sums));
  PetscCall(VecSet(x, 1));
  PetscCall(FieldDots(sys, field, x, x, size));
  PetscCall(FindBlockSigns(sys, exact, field, form));
  for (PetscInt f = 0; f < sys->nfields; f++) {
    role[f] = SADDLE_PRIMAL;
    if (form[f] != 0 && (reference < 0 || size[f] > size[reference])) reference = f;
  }
  if (reference >= 0) {
    PetscCall(SaddleSetProbe(sys, field, reference, 0, x));
    PetscCall(SaddleSystemMultK(sys, x, y));
    PetscCall(FieldDots(sys, field, y, y, sums));
    for (PetscInt f = 0; f < sys->nfields; f++) {
      if (size[f] == 0 || PetscSign(form[f]) == PetscSign(form[reference])) continue;
      role[f] = SADDLE_CONSTRAINT;
      if (sums[f] > 0) touched = PETSC_TRUE;
      if (form[f] == 0) zeroBlock = PETSC_TRUE;
    }
  }
  for (PetscInt f = 0; f < sys->nfields && reference >= 0 && !touched; f++) {
    PetscScalar relation = 0;

    if (f != reference && role[f] == SADDLE_PRIMAL) PetscCall(SaddleProbeRelation(sys, field, reference, f, 0, &relation));
    if (PetscRealPart(relation) < 0) role[f] = SADDLE_CONSTRAINT;
  }
  /* Among fields of equal size the reference may have been the stabilized pressure. */
  for (PetscInt f = 0; f < sys->nfields; f++) total[role[f]] += size[f];
  for (PetscInt f = 0; f < sys->nfields && !zeroBlock && total[SADDLE_CONSTRAINT] > total[SADDLE_PRIMAL]; f++) role[f] = !role[f];
  PetscCall(PetscFree3(size, form, sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NamedFields(const SaddleSystem *sys, const SaddleInput *input, PetscInt role[])
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < sys->nfields; f++) role[f] = SADDLE_PRIMAL;
  for (PetscInt c = 0; c < input->nconstraints; c++) {
    PetscInt f = 0;

    while (f < sys->nfields && strcmp(sys->fields[f].name, input->constraints[c]) != 0) f++;
    SaddleRefuseUnless(f < sys->nfields, sys->comm, PETSC_ERR_ARG_WRONG,
                       "The constraint field \"%s\" is not the name of a split; the first two are \"%s\" and \"%s\"", input->constraints[c],
                       sys->fields[0].name, sys->fields[1].name);
    role[f] = SADDLE_CONSTRAINT;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the role `to` to each row of role `from` that has an entry in a column of role `neighbour`. */
static PetscErrorCode Recolour(SaddleRows *rows, PetscInt role[], PetscInt from, PetscInt neighbour, PetscInt to, PetscInt *changed)
{
  PetscFunctionBegin;
  PetscCall(SaddleRowsShare(rows, MPIU_INT, role));
  for (PetscInt i = 0; i < rows->m; i++) {
    if (role[i] != from) continue;
    SaddleForEntries(rows, i, s, k)
      if (role[SaddleColumn(rows, s, k)] == neighbour && SaddleValue(rows, s, k) != 0) {
        role[i]  = to;
        *changed = 1;
        break;
      }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A row with a zero diagonal is a constraint if it acts on primal unknowns. One that acts only on constraints is itself primal, with
  no stiffness: the multiplier of a mean-value condition, or a free variable of a linear program. So C stays semidefinite.
  A diagonal of the minority's sign marks a constraint too, unless a constraint with a zero diagonal acts on that row.
*/
static PetscErrorCode ResolveRows(const SaddleSystem *sys, SaddleAnalysis *analysis)
{
  SaddleRows *rows = &analysis->rows;
  PetscInt   *role, changed = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(SaddleWidth(rows), &role));
  PetscCall(PetscArraycpy(role, analysis->role, sys->n));
  PetscCall(Recolour(rows, role, ZERO_DIAGONAL, SADDLE_PRIMAL, SADDLE_CONSTRAINT, &changed));
  PetscCall(Recolour(rows, role, OTHER_SIGN, SADDLE_CONSTRAINT, SADDLE_PRIMAL, &changed));
  for (PetscInt i = 0; i < sys->n; i++)
    if (role[i] == OTHER_SIGN) role[i] = SADDLE_CONSTRAINT;
  do {
    changed = 0;
    PetscCall(Recolour(rows, role, ZERO_DIAGONAL, SADDLE_PRIMAL, SADDLE_CONSTRAINT, &changed));
    PetscCall(Recolour(rows, role, ZERO_DIAGONAL, SADDLE_CONSTRAINT, SADDLE_PRIMAL, &changed));
    SaddleAllreduce(&changed, 1, MPIU_INT, MPI_MAX, sys->comm);
  } while (changed);
  for (PetscInt i = 0; i < sys->n; i++) analysis->role[i] = role[i] == ZERO_DIAGONAL ? SADDLE_CONSTRAINT : role[i];
  PetscCall(PetscFree(role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RolesFromDiagonal(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  PetscInt counts[3] = {0, 0, 0}; /* negative, zero, positive */
  PetscInt pin       = -1;
  int      majority;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < sys->n; i++)
    if (!sys->special.flags[i]) counts[1 + PetscSign(PetscRealPart(sys->diagonal[i]))]++;
  SaddleAllreduce(counts, 3, MPIU_INT, MPI_SUM, sys->comm);
  majority = counts[2] >= counts[0] ? 1 : -1;
  for (PetscInt i = 0; i < sys->n; i++) {
    const int sign = PetscSign(PetscRealPart(sys->diagonal[i]));

    analysis->role[i] = sys->special.flags[i] ? SPECIAL : !sign ? ZERO_DIAGONAL : sign == majority ? SADDLE_PRIMAL : OTHER_SIGN;
  }
  PetscCall(ResolveRows(sys, analysis));
  for (PetscInt i = 0; i < sys->n; i++) {
    /* Where the constraints have a diagonal, a fixed row most likely belongs with the rows of its own sign. */
    const PetscBool likeConstraint = (PetscBool)(sys->diagonal[i] == 0 || (majority > 0 && counts[0] && PetscRealPart(sys->diagonal[i]) < 0));

    if (analysis->role[i] == SPECIAL) analysis->role[i] = likeConstraint ? SADDLE_CONSTRAINT : SADDLE_PRIMAL;
  }
  if (counts[1]) PetscCall(SaddleFindPin(sys, analysis, &pin));
  for (PetscInt i = 0; i < sys->n; i++) {
    if (analysis->rows.firstRow + i == pin) analysis->role[i] = SADDLE_CONSTRAINT;
    analysis->field[i] = analysis->role[i];
  }
  PetscCall(PetscSNPrintf(sys->origin, sizeof(sys->origin), "from the matrix, by %s", counts[1] ? "its zero diagonal entries" : "the signs of its diagonal"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RolesFromFields(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleInput *input    = analysis->input;
  const PetscBool    refine   = (PetscBool)(analysis->exact && !input->nconstraints);
  PetscInt          *roleOf   = NULL;
  PetscErrorCode     mismatch = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(sys->nfields, &roleOf));
  if (input->nconstraints) mismatch = NamedFields(sys, input, roleOf);
  else PetscCall(ClassifyFields(sys, analysis->exact, analysis->field, roleOf));
  for (PetscInt i = 0; i < sys->n; i++) {
    analysis->role[i] = roleOf[analysis->field[i]];
    if (refine && sys->special.flags[i]) analysis->role[i] = SPECIAL;
    else if (refine && analysis->role[i] == SADDLE_CONSTRAINT && sys->diagonal[i] == 0) analysis->role[i] = ZERO_DIAGONAL;
  }
  if (refine) PetscCall(ResolveRows(sys, analysis));
  for (PetscInt i = 0; i < sys->n; i++)
    if (analysis->role[i] == SPECIAL) analysis->role[i] = roleOf[analysis->field[i]];
  PetscCall(PetscFree(roleOf));
  PetscCall(mismatch);
  if (input->split->nfields)
    PetscCall(PetscSNPrintf(sys->origin, sizeof(sys->origin), "%" PetscInt_FMT " fields from %s; constraints %s", sys->nfields, input->split->origin,
                            input->nconstraints ? "as named by the user" : "found from the matrix"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BothRolesOccur(const SaddleSystem *sys, const SaddleAnalysis *analysis, PetscBool *both)
{
  PetscInt counts[2] = {0, 0};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < sys->n; i++) counts[analysis->role[i]]++;
  SaddleAllreduce(counts, 2, MPIU_INT, MPI_SUM, sys->comm);
  *both = (PetscBool)(counts[0] && counts[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stabilised flow is often stored with a diagonal of one sign. Then only the shape of the coupling shows the constraints. */
static PetscErrorCode RolesFromCoupling(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleSplit *split      = analysis->input->split;
  PetscInt           constraint = 1, nfields;

  PetscFunctionBegin;
  if (split->nfields) PetscCall(SaddleFindStabilisedField(analysis->entries, sys->special.flags, analysis->field, sys->nfields, &constraint));
  else PetscCall(SaddleDiscoverFields(analysis->entries, sys->special.flags, analysis->field, &nfields));
  if (!split->nfields && !nfields) constraint = -1;
  for (PetscInt i = 0; i < sys->n; i++) analysis->role[i] = analysis->field[i] == constraint ? SADDLE_CONSTRAINT : SADDLE_PRIMAL;
  if (!split->nfields) PetscCall(PetscStrncpy(sys->origin, "from the matrix, by the shape of its coupling", sizeof(sys->origin)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindNoConstraints(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleSplit *split = analysis->input->split;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < sys->n; i++) {
    analysis->role[i] = SADDLE_PRIMAL;
    if (!split->nfields) analysis->field[i] = 0;
  }
  if (split->nfields)
    PetscCall(PetscSNPrintf(sys->origin, sizeof(sys->origin), "none was found: all %" PetscInt_FMT " fields from %s have the same role", sys->nfields,
                            split->origin));
  else
    PetscCall(PetscSNPrintf(sys->origin, sizeof(sys->origin), "none was found: %s",
                            analysis->entries ? "the matrix shows no saddle-point structure" : "the matrix has no entries to look at"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindRoles(SaddleSystem *sys, SaddleAnalysis *analysis)
{
  const SaddleInput *input = analysis->input;
  PetscBool          both  = PETSC_FALSE;

  PetscFunctionBegin;
  if (input->split->nfields || analysis->entries) {
    if (!input->split->nfields) PetscCall(RolesFromDiagonal(sys, analysis));
    if (input->split->nfields || input->nconstraints) PetscCall(RolesFromFields(sys, analysis));
    PetscCall(BothRolesOccur(sys, analysis, &both));
  }
  if (!both && analysis->exact && !input->nconstraints) {
    PetscCall(RolesFromCoupling(sys, analysis));
    PetscCall(BothRolesOccur(sys, analysis, &both));
  }
  if (!both) PetscCall(FindNoConstraints(sys, analysis));
  PetscFunctionReturn(PETSC_SUCCESS);
}
