/* Greedy aggregation (Vanek, Mandel and Brezina, Computing 56, 1996), and the coarse matrix and transfers of piecewise constants. */
#include "linalg/aggregate.h"

PetscErrorCode SaddleAggregatesCreate(PetscInt n, SaddleAggregates *aggregates)
{
  PetscFunctionBegin;
  *aggregates = (SaddleAggregates){.n = n};
  PetscCall(PetscMalloc2(n, &aggregates->of, n, &aggregates->sign));
  for (PetscInt i = 0; i < n; i++) {
    aggregates->of[i]   = -1;
    aggregates->sign[i] = 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAggregatesDestroy(SaddleAggregates *aggregates)
{
  return PetscFree2(aggregates->of, aggregates->sign);
}

/* An entry ties two rows as far as its sign is opposite to the diagonal's. */
static inline PetscReal Tie(const SaddleRows *rows, const PetscInt label[], const PetscScalar diagonal[], PetscInt i, int s, PetscInt k)
{
  const PetscInt j = SaddleColumn(rows, s, k);

  return (label[j] == label[i]) * PetscRealPart(SaddleValue(rows, s, k)) * -PetscSign(PetscRealPart(diagonal[i]));
}

PetscErrorCode SaddleAggregate(Mat aij, const PetscInt ownLabel[], PetscReal strength, SaddleAggregates *aggregates)
{
  SaddleRows         rows;
  PetscInt          *label, *of, *core;
  PetscReal         *strong;
  Vec                d;
  const PetscScalar *diagonal;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(SaddleAggregatesCreate(rows.m, aggregates));
  PetscCall(PetscCalloc3(SaddleWidth(&rows), &label, rows.m, &core, rows.m, &strong));
  if (ownLabel) PetscCall(PetscArraycpy(label, ownLabel, rows.m));
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, label));
  PetscCall(MatCreateVecs(aij, NULL, &d));
  PetscCall(MatGetDiagonal(aij, d));
  PetscCall(VecGetArrayRead(d, &diagonal));
  of = aggregates->of;

  /* A row whose strong neighbours are all free founds an aggregate with them. */
  for (PetscInt i = 0; i < rows.m; i++) {
    const PetscInt *start = rows.part[0].i, *column = rows.part[0].j;
    PetscReal       largest = 0;
    PetscInt        k;

    if (of[i] >= 0) continue;
    SaddleForEntries(&rows, i, s, l) largest = PetscMax(largest, Tie(&rows, label, diagonal, i, s, l));
    if (largest == 0) continue;
    strong[i] = strength * largest;
    for (k = start[i]; k < start[i + 1]; k++)
      if (of[column[k]] >= 0 && Tie(&rows, label, diagonal, i, 0, k) > strong[i]) break;
    if (k < start[i + 1]) continue;
    for (k = start[i]; k < start[i + 1]; k++)
      if (Tie(&rows, label, diagonal, i, 0, k) > strong[i]) of[column[k]] = aggregates->count;
    of[i] = aggregates->count++;
  }
  /* The others join the one to which they are most strongly tied. */
  PetscCall(PetscArraycpy(core, of, rows.m));
  for (PetscInt i = 0; i < rows.m; i++)
    for (PetscInt k = rows.part[0].i[i]; core[i] < 0 && k < rows.part[0].i[i + 1]; k++)
      if (core[rows.part[0].j[k]] >= 0 && Tie(&rows, label, diagonal, i, 0, k) > strong[i]) {
        strong[i] = Tie(&rows, label, diagonal, i, 0, k);
        of[i]     = core[rows.part[0].j[k]];
      }
  PetscCall(VecRestoreArrayRead(d, &diagonal));
  PetscCall(VecDestroy(&d));
  PetscCall(PetscFree3(label, core, strong));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAggregatesGalerkin(const SaddleAggregates *aggregates, Mat aij, Mat *coarse)
{
  const PetscInt n = aggregates->n, count = aggregates->count;
  SaddleRows     rows;
  SaddleBuilder  builder;
  PetscInt       capacity[2] = {count + 1, 0}, nghosts, nslots, *slot, *sign, *ghosts, *next, *head, *seen, *touched;
  PetscScalar   *sum;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  for (int s = 0; s < rows.nparts; s++) capacity[s] += rows.part[s].i[n];
  PetscCall(SaddleBuilderBegin(aij, count, count, capacity, &builder));
  nghosts = rows.nghosts;
  nslots  = count + nghosts + 1;
  PetscCall(PetscMalloc4(SaddleWidth(&rows), &slot, SaddleWidth(&rows), &sign, nghosts, &ghosts, n, &next));
  PetscCall(PetscCalloc4(count, &head, nslots, &seen, nslots + 1, &touched, nslots, &sum));

  /* A column's slot is its aggregate: first the rank's own, then those of others. Columns in none add 0 to any. */
  for (PetscInt i = 0; i < n; i++) {
    slot[i] = builder.firstColumn + PetscMax(aggregates->of[i], 0);
    sign[i] = aggregates->of[i] < 0 ? 0 : aggregates->sign[i];
    if (!sign[i]) continue;
    next[i]                 = head[aggregates->of[i]];
    head[aggregates->of[i]] = i + 1;
  }
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, slot));
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, sign));
  for (PetscInt g = 0; g < nghosts; g++) ghosts[g] = slot[n + g];
  PetscCall(PetscSortRemoveDupsInt(&nghosts, ghosts));
  for (PetscInt j = 0; j < SaddleWidth(&rows); j++) {
    if (j >= n) PetscCall(PetscFindInt(slot[j], nghosts, ghosts, &slot[j]));
    slot[j] += j < n ? -builder.firstColumn : count;
  }

  for (PetscInt c = 0; c < count; c++) {
    PetscInt    length = 0;
    PetscScalar trace  = 0;

    seen[c] = c + 1;
    for (PetscInt i = head[c] - 1; i >= 0; i = next[i] - 1)
      SaddleForEntries(&rows, i, s, k) {
        const PetscInt j = SaddleColumn(&rows, s, k), to = slot[j];

        touched[length] = to;
        length += seen[to] != c + 1;
        seen[to] = c + 1;
        sum[to] += (PetscReal)(sign[i] * sign[j]) * SaddleValue(&rows, s, k);
        if (j == i) trace += SaddleValue(&rows, s, k);
      }
    /* An aggregate that is a whole null vector would have only round-off for a diagonal. */
    SaddleBuilderAdd(&builder, builder.firstColumn + c, PetscAbsScalar(sum[c]) > SADDLE_NEGLIGIBLE * PetscAbsScalar(trace) ? sum[c] : trace);
    sum[c] = 0;
    for (PetscInt k = 0; k < length; k++) {
      const PetscInt to = touched[k];

      if (sum[to] != 0) SaddleBuilderAdd(&builder, to < count ? builder.firstColumn + to : ghosts[to - count], sum[to]);
      sum[to] = 0;
    }
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, coarse));
  PetscCall(PetscFree4(head, seen, touched, sum));
  PetscCall(PetscFree4(slot, sign, ghosts, next));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleAggregatesCreateMat(const SaddleAggregates *aggregates, Mat like, Mat *P)
{
  SaddleBuilder builder;

  PetscFunctionBegin;
  PetscCall(SaddleBuilderBegin(like, aggregates->n, aggregates->count, (PetscInt[]){aggregates->n, 0}, &builder));
  for (PetscInt i = 0; i < aggregates->n; i++) {
    if (aggregates->of[i] >= 0) SaddleBuilderAdd(&builder, builder.firstColumn + aggregates->of[i], aggregates->sign[i]);
    SaddleBuilderCloseRow(&builder);
  }
  PetscCall(SaddleBuilderEnd(&builder, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}
