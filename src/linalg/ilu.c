/*
  ILU(k), row by row. PETSc's own amplifies some errors of stabilised flow, which rules it out as a smoother, and it judges pivots in
  absolute terms. Here dropped fill strengthens the pivot (after Ajiz and Jennings, IJNME 20, 1984), and each row has its own measure.
*/
#include "linalg/ilu.h"

/* Breadth first, backwards, from the far end of the graph: this keeps the unknowns of a node together however they were numbered. */
static PetscErrorCode Order(const SaddleRows *rows, const PetscScalar diagonal[], PetscBool negativeLast, PetscInt order[])
{
  const PetscInt n = rows->m, *start = rows->part[0].i, *column = rows->part[0].j, dense = SADDLE_ILU_DENSE_LENGTHS * (start[n] / PetscMax(n, 1) + 1);
  PetscInt      *queue, *seen, count = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(n + 1, &queue, n, &seen));
  for (PetscInt sweep = 1; sweep <= 2; sweep++) {
    for (PetscInt root = 0, head = 0, tail = 0; root < n; root++) {
      const PetscInt first = sweep == 1 ? root : order[root];

      if (seen[first] == sweep) continue;
      seen[queue[tail++] = first] = sweep;
      for (; head < tail; head++) {
        const PetscInt soon = queue[PetscMin(head + 8, tail - 1)];

        for (PetscInt k = start[soon]; k < start[soon + 1]; k += 16) SaddlePrefetch(column + k, 0);
        for (PetscInt k = start[queue[head]], end = start[queue[head] + 1]; k < end && end - k <= dense; k++)
          if (seen[column[k]] != sweep) seen[queue[tail++] = column[k]] = sweep;
      }
    }
    for (PetscInt q = 0; q < n; q++) order[q] = queue[n - 1 - q];
  }
  for (int last = 0; last < 2; last++)
    for (PetscInt q = n - 1; q >= 0; q--) {
      const PetscInt i = queue[q];

      if (last == (diagonal[i] == 0 || (negativeLast && PetscRealPart(diagonal[i]) < 0) || start[i + 1] - start[i] > dense)) order[count++] = i;
    }
  PetscCall(PetscFree2(queue, seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the diagonal, or for a constraint that of the Schur complement, to 1, and the two coupling blocks to one size. */
static void Equilibrate(SaddleLU *ilu, const SaddleRows *rows, const PetscScalar diagonal[])
{
  PetscReal coupling[2] = {0, 0}, ratio;

  for (PetscInt i = 0; i < ilu->n; i++) {
    const int primal = PetscRealPart(diagonal[i]) > 0;
    PetscReal sum    = 0;

    SaddleForEntries(rows, i, s, k) sum += (primal != (PetscRealPart(diagonal[SaddleColumn(rows, s, k)]) > 0)) * PetscAbsScalar(SaddleValue(rows, s, k));
    coupling[primal] += sum;
  }
  ratio = coupling[0] > 0 && coupling[1] > 0 ? coupling[1] / coupling[0] : 1;
  for (PetscInt r = 0; r < ilu->n; r++) {
    const PetscInt  i      = ilu->order[r];
    const PetscBool primal = (PetscBool)(PetscRealPart(diagonal[i]) > 0);
    const PetscReal factor = primal ? 1 : ratio;
    PetscReal       size = factor * PetscAbsScalar(diagonal[i]), largest = 0;

    for (PetscInt k = rows->part[0].i[i]; !primal && k < rows->part[0].i[i + 1]; k++) {
      const PetscReal d = PetscRealPart(diagonal[rows->part[0].j[k]]), entry = factor * PetscAbsScalar(rows->part[0].a[k]);

      if (d > 0) size += entry * entry / d;
      largest = PetscMax(largest, entry);
    }
    if (size == 0) size = largest;
    ilu->scale[1][r] = size == 0 ? 0 : 1 / PetscSqrtReal(size);
    ilu->scale[0][r] = factor * ilu->scale[1][r];
  }
}

/* Makes room for a row of any length */
static PetscErrorCode Reserve(SaddleFactorRows *t, PetscInt row, PetscInt n, PetscInt expected, PetscBool levels)
{
  PetscFunctionBeginHot;
  t->i[row + 1] = t->i[row];
  if (t->i[row] + n <= t->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  t->capacity = PetscMax(expected, t->capacity + t->capacity / 2) + n;
  PetscCall(PetscRealloc(sizeof(int) * (size_t)t->capacity, &t->j));
  PetscCall(PetscRealloc(sizeof(PetscScalar) * (size_t)t->capacity, &t->a));
  if (levels) PetscCall(PetscRealloc(sizeof(PetscInt) * (size_t)t->capacity, &t->level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds column c to row r of the factors; L's columns stay sorted, since that is the order of elimination. */
static inline void Admit(SaddleLU *ilu, PetscInt r, PetscInt c)
{
  if (c > r) ilu->U.j[ilu->U.i[r + 1]++] = (int)c;
  else if (c < r) {
    PetscInt k = ilu->L.i[r + 1]++;

    for (; k > ilu->L.i[r] && ilu->L.j[k - 1] > c; k--) ilu->L.j[k] = ilu->L.j[k - 1];
    ilu->L.j[k] = (int)c;
  }
}

/* Clears w in the columns of a row of U, and returns the sum of the magnitudes there. Four sums do not wait for each other. */
SADDLE_INLINE PetscReal TakeMagnitudes(const SaddleFactorRows U, PetscInt row, PetscScalar w[])
{
  PetscReal sums[4] = {0};
  ptrdiff_t q       = U.i[row];

  for (; q + 4 <= U.i[row + 1]; q += 4)
    for (int e = 0; e < 4; e++) {
      sums[e] += PetscAbsScalar(w[U.j[q + e]]);
      w[U.j[q + e]] = 0;
    }
  for (; q < U.i[row + 1]; q++) {
    sums[0] += PetscAbsScalar(w[U.j[q]]);
    w[U.j[q]] = 0;
  }
  return sums[0] + sums[1] + (sums[2] + sums[3]);
}

static PetscErrorCode Factor(SaddleLU *ilu, const SaddleRows *rows, const PetscScalar outside[], const SaddleILUParameters *parameters, PetscBool *failed)
{
  const PetscInt    n = ilu->n = rows->m, fill = parameters->fill;
  const PetscReal   drop = parameters->drop;
  SaddleFactorRows *L = &ilu->L, *U = &ilu->U;
  PetscInt         *place, *kept, *level;
  PetscScalar      *w, *diagonal;

  PetscFunctionBegin;
  PetscCall(PetscCalloc6(n, &ilu->order, n + 1, &L->i, n + 1, &U->i, n, &ilu->inverse, n, &ilu->scale[0], n, &ilu->scale[1]));
  PetscCall(PetscCalloc5(n, &w, n, &place, n, &kept, n, &level, n, &diagonal));
  for (PetscInt i = 0; i < n; i++)
    SaddleForEntries(rows, i, s, k)
      if (SaddleColumn(rows, s, k) == i) diagonal[i] = SaddleValue(rows, s, k);
  PetscCall(Order(rows, diagonal, parameters->negativeLast, ilu->order));
  Equilibrate(ilu, rows, diagonal);
  for (PetscInt r = 0; r < n; r++) place[ilu->order[r]] = r;

  for (PetscInt r = 0; r < n; r++) {
    const PetscInt i = ilu->order[r], stamp = r + 1;
    PetscInt       count;
    PetscReal      dropped = outside ? ilu->scale[0][r] * PetscAbsScalar(diagonal[i] * outside[i]) * ilu->scale[1][r] : 0,
              room         = parameters->growth * SaddleRowLength(rows, i), sign;
    PetscScalar pivot;

    PetscCall(Reserve(L, r, n, rows->part[0].i[n], PETSC_FALSE));
    PetscCall(Reserve(U, r, n, rows->part[0].i[n], (PetscBool)(fill > 0)));
    /* The rows come in another order than they are stored in. */
    SaddlePrefetchRow(rows, ilu->order[PetscMin(r + 4, n - 1)]);
    SaddleForEntries(rows, i, s, k) {
      const PetscInt c = place[SaddleColumn(rows, s, k)];

      w[c] = ilu->scale[0][r] * SaddleValue(rows, s, k) * ilu->scale[1][c];
      if (fill) level[c] = 0;
      if (fill) kept[c] = stamp;
      Admit(ilu, r, c);
    }
    count = L->i[r];
    for (PetscInt k = count; k < L->i[r + 1]; k++) {
      const PetscInt    j = L->j[k], end = U->i[j + 1];
      const PetscScalar l = w[j] * ilu->inverse[j];

      w[j] = 0;
      if (PetscAbsScalar(l) <= drop) continue;
      for (PetscInt q = U->i[j]; q < end; q++) w[U->j[q]] -= l * U->a[q];
      for (PetscInt q = U->i[j]; level[j] < fill && q < end; q++) {
        const PetscInt c = U->j[q], reached = level[j] + U->level[q] + 1;

        if (kept[c] == stamp) level[c] = PetscMin(level[c], reached);
        else if (reached <= fill && room-- >= 1) {
          kept[c]  = stamp;
          level[c] = reached;
          Admit(ilu, r, c);
        }
      }
      L->j[count]   = (int)j;
      L->a[count++] = l;
    }
    L->i[r + 1] = count;
    count       = U->i[r];
    for (PetscInt k = count; k < U->i[r + 1]; k++) {
      const PetscInt c = U->j[count] = U->j[k];

      U->a[count] = w[c];
      if (fill) U->level[count] = level[c];
      count += !(PetscAbsScalar(w[c]) <= drop);
      w[c] = 0;
    }
    U->i[r + 1] = count;
    pivot       = w[r];
    w[r]        = 0;
    /* What is left in w is the fill that has been dropped. */
    for (PetscInt k = L->i[r]; k < L->i[r + 1]; k++) dropped += TakeMagnitudes(*U, L->j[k], w);
    sign = PetscRealPart(diagonal[i] != 0 ? diagonal[i] : pivot) > 0 ? 1 : -1;
    pivot += parameters->compensation * dropped * sign;
    if (PetscIsInfOrNanScalar(pivot)) *failed = PETSC_TRUE;
    /* A pivot that vanishes belongs to a null vector, and pins it. */
    ilu->inverse[r] = PetscAbsScalar(pivot) > PETSC_SQRT_MACHINE_EPSILON ? 1 / pivot : sign;
  }
  PetscCall(PetscFree(U->level));
  PetscCall(PetscFree5(w, place, kept, level, diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFactorIncompletely(Mat block, Vec outside, const SaddleILUParameters *parameters, SaddleLU **lu, PetscBool *failed)
{
  const PetscScalar *sums = NULL;
  SaddleRows         rows;

  PetscFunctionBegin;
  PetscCall(PetscNew(lu));
  PetscCall(SaddleRowsGet(block, &rows));
  if (outside) PetscCall(VecGetArrayRead(outside, &sums));
  PetscCall(Factor(*lu, &rows, sums, parameters, failed));
  if (outside) PetscCall(VecRestoreArrayRead(outside, &sums));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleLUDestroy(SaddleLU **pointer)
{
  SaddleLU *lu = *pointer;

  PetscFunctionBegin;
  PetscCall(PetscFree6(lu->order, lu->L.i, lu->U.i, lu->inverse, lu->scale[0], lu->scale[1]));
  for (SaddleFactorRows *t = &lu->L; t; t = t == &lu->L ? &lu->U : NULL) {
    PetscCall(PetscFree(t->j));
    PetscCall(PetscFree(t->a));
  }
  PetscCall(PetscFree(*pointer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
