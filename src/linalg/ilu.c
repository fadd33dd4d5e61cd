/*
  ILU(k), row by row. PETSc's own amplifies some errors of stabilised flow, which rules it out as a smoother, and it judges pivots in
  absolute terms. Here dropped fill strengthens the pivot (after Ajiz and Jennings, IJNME 20, 1984), and each row has its own measure.
*/
#include "linalg/ilu.h"

typedef struct {
  PetscInt    *i, *j, *level, capacity;
  PetscScalar *a;
} Triangle;

struct SaddleILU {
  PetscInt     n, *order; /* the subdomain's row for each of the factors' */
  Triangle     L, U;      /* without their diagonals, which are 1 and the pivots */
  PetscScalar *inverse, *work;
  /* With overlap: */
  VecScatter scatter;
  Vec        local;
  PetscInt   firstOwned, nowned;
};

/* Breadth first, backwards, from the far end of the graph: this keeps the unknowns of a node together however they were numbered. */
static PetscErrorCode Order(const SaddleRows *rows, const PetscScalar diagonal[], PetscBool negativeLast, PetscInt order[])
{
  const PetscInt n = rows->m, *start = rows->part[0].i, *column = rows->part[0].j, dense = 50 * (start[n] / PetscMax(n, 1) + 1);
  PetscInt      *queue, *seen, count = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(n + 1, &queue, n, &seen));
  for (PetscInt sweep = 1; sweep <= 2; sweep++) {
    for (PetscInt root = 0, head = 0, tail = 0; root < n; root++) {
      const PetscInt first = sweep == 1 ? root : order[root];

      if (seen[first] == sweep) continue;
      seen[queue[tail++] = first] = sweep;
      for (; head < tail; head++)
        for (PetscInt k = start[queue[head]], end = start[queue[head] + 1]; k < end && end - k <= dense; k++)
          if (seen[column[k]] != sweep) seen[queue[tail++] = column[k]] = sweep;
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

/* The size that a row's pivot should have: its diagonal, and for a constraint that of the Schur complement */
static PetscReal Measure(const SaddleRows *rows, const PetscScalar diagonal[], PetscInt i)
{
  PetscReal size = PetscAbsScalar(diagonal[i]), largest = 0;

  if (PetscRealPart(diagonal[i]) > 0) return size;
  SaddleForEntries(rows, i, s, k) {
    const PetscReal d = PetscRealPart(diagonal[SaddleColumn(rows, s, k)]);

    if (d > 0) size += SaddleAbs2(SaddleValue(rows, s, k)) / d;
    largest = PetscMax(largest, PetscAbsScalar(SaddleValue(rows, s, k)));
  }
  return size == 0 ? largest : size;
}

/* Makes room for a row of any length */
static PetscErrorCode Reserve(Triangle *t, PetscInt row, PetscInt n, PetscInt expected, PetscBool levels)
{
  PetscFunctionBeginHot;
  t->i[row + 1] = t->i[row];
  if (t->i[row] + n <= t->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  t->capacity = PetscMax(expected, t->capacity + t->capacity / 2) + n;
  PetscCall(PetscRealloc(sizeof(PetscInt) * (size_t)t->capacity, &t->j));
  PetscCall(PetscRealloc(sizeof(PetscScalar) * (size_t)t->capacity, &t->a));
  if (levels) PetscCall(PetscRealloc(sizeof(PetscInt) * (size_t)t->capacity, &t->level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds column c to row r of the factors; L's columns stay sorted, since that is the order of elimination. */
static inline void Admit(SaddleILU *ilu, PetscInt r, PetscInt c)
{
  if (c > r) ilu->U.j[ilu->U.i[r + 1]++] = c;
  else if (c < r) {
    PetscInt k = ilu->L.i[r + 1]++;

    for (; k > ilu->L.i[r] && ilu->L.j[k - 1] > c; k--) ilu->L.j[k] = ilu->L.j[k - 1];
    ilu->L.j[k] = c;
  }
}

static PetscErrorCode Factor(SaddleILU *ilu, const SaddleRows *rows, const SaddleILUParameters *parameters, PetscBool *failed)
{
  const PetscInt n = ilu->n = rows->m, fill = parameters->fill;
  Triangle      *L = &ilu->L, *U = &ilu->U;
  PetscInt      *place, *seen, *kept, *level, *touched;
  PetscReal     *scale;
  PetscScalar   *w, *diagonal;

  PetscFunctionBegin;
  PetscCall(PetscCalloc5(n, &ilu->order, n + 1, &L->i, n + 1, &U->i, n, &ilu->inverse, n, &ilu->work));
  PetscCall(PetscCalloc7(n, &place, n, &seen, n, &kept, n, &level, n + 1, &touched, n, &scale, n, &diagonal));
  w = ilu->work;
  for (PetscInt i = 0; i < n; i++)
    SaddleForEntries(rows, i, s, k)
      if (SaddleColumn(rows, s, k) == i) diagonal[i] = SaddleValue(rows, s, k);
  PetscCall(Order(rows, diagonal, parameters->negativeLast, ilu->order));
  for (PetscInt r = 0; r < n; r++) {
    const PetscReal size = Measure(rows, diagonal, ilu->order[r]);

    place[ilu->order[r]] = r;
    scale[r]             = size > 0 ? 1 / PetscSqrtReal(size) : 0;
  }

  for (PetscInt r = 0; r < n; r++) {
    const PetscInt i = ilu->order[r], stamp = r + 1;
    PetscInt       ntouched = 0;
    PetscReal      dropped = 0, room = parameters->growth * SaddleRowLength(rows, i);
    PetscScalar    pivot;

    PetscCall(Reserve(L, r, n, rows->part[0].i[n], PETSC_FALSE));
    PetscCall(Reserve(U, r, n, rows->part[0].i[n], (PetscBool)(fill > 0)));
    seen[r] = kept[r] = stamp;
    SaddleForEntries(rows, i, s, k) {
      const PetscInt c = place[SaddleColumn(rows, s, k)];

      w[c]     = SaddleValue(rows, s, k);
      level[c] = 0;
      seen[c] = kept[c] = stamp;
      Admit(ilu, r, c);
    }
    for (PetscInt k = L->i[r]; k < L->i[r + 1]; k++) {
      const PetscInt    j = L->j[k], end = U->i[j + 1];
      const PetscScalar l = L->a[k] = w[j] * ilu->inverse[j];

      w[j] = 0;
      for (PetscInt q = U->i[j]; q < end; q++) {
        const PetscInt c = U->j[q];

        w[c] -= l * U->a[q];
        touched[ntouched] = c;
        ntouched += seen[c] != stamp;
        seen[c] = stamp;
      }
      for (PetscInt q = U->i[j]; level[j] < fill && q < end; q++) {
        const PetscInt c = U->j[q], reached = level[j] + U->level[q] + 1;

        if (kept[c] == stamp) level[c] = PetscMin(level[c], reached);
        else if (reached <= fill && room-- >= 1) {
          kept[c]  = stamp;
          level[c] = reached;
          Admit(ilu, r, c);
        }
      }
    }
    for (PetscInt k = U->i[r]; k < U->i[r + 1]; k++) {
      U->a[k]    = w[U->j[k]];
      w[U->j[k]] = 0;
      if (fill) U->level[k] = level[U->j[k]];
    }
    for (PetscInt k = 0; k < ntouched; k++) {
      dropped += PetscAbsScalar(w[touched[k]]) * scale[touched[k]];
      w[touched[k]] = 0;
    }
    pivot = w[r];
    w[r]  = 0;
    if (PetscIsInfOrNanScalar(pivot)) *failed = PETSC_TRUE;
    if (scale[r] > 0) {
      const PetscReal unit = (PetscRealPart(diagonal[i] != 0 ? diagonal[i] : pivot) > 0 ? 1 : -1) / scale[r];

      /* A pivot that vanishes belongs to a null vector, and pins it. */
      pivot += parameters->compensation * dropped * unit;
      ilu->inverse[r] = PetscAbsScalar(pivot) * scale[r] * scale[r] > PETSC_SQRT_MACHINE_EPSILON ? 1 / pivot : scale[r] / unit;
    }
  }
  PetscCall(PetscFree(U->level));
  PetscCall(PetscFree7(place, seen, kept, level, touched, scale, diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleILUCreate(Mat aij, const SaddleILUParameters *parameters, SaddleILU **result, PetscBool *failed)
{
  SaddleILU  *ilu;
  SaddleRows  rows, own;
  Mat         block, *blocks = NULL;
  PetscMPIInt size;

  PetscFunctionBegin;
  PetscCall(PetscNew(result));
  ilu = *result;
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &size));
  PetscCall(SaddleRowsGet(aij, &own));
  block       = own.part[0].mat;
  ilu->nowned = own.m;
  if (size > 1 && parameters->overlap) {
    const PetscBool all = (PetscBool)(parameters->overlap == SADDLE_ILU_ALL);
    IS              is;
    Vec             global;
    PetscInt        N;

    PetscCall(MatGetSize(aij, &N, NULL));
    PetscCall(ISCreateStride(PETSC_COMM_SELF, all ? N : own.m, all ? 0 : own.firstRow, 1, &is));
    if (!all) PetscCall(MatIncreaseOverlap(aij, 1, &is, parameters->overlap));
    PetscCall(ISSort(is));
    if (own.m) PetscCall(ISLocate(is, own.firstRow, &ilu->firstOwned));
    PetscCall(MatCreateSubMatrices(aij, 1, &is, &is, MAT_INITIAL_MATRIX, &blocks));
    block = blocks[0];
    PetscCall(MatCreateVecs(aij, &global, NULL));
    PetscCall(MatCreateVecs(block, &ilu->local, NULL));
    PetscCall(VecScatterCreate(global, is, ilu->local, NULL, &ilu->scatter));
    PetscCall(VecDestroy(&global));
    PetscCall(ISDestroy(&is));
  }
  PetscCall(SaddleRowsGet(block, &rows));
  PetscCall(Factor(ilu, &rows, parameters, failed));
  /* A row may be empty, but not all outside the subdomain. */
  for (PetscInt r = 0; r < ilu->n && !blocks; r++)
    if (ilu->inverse[r] == 0)
      SaddleForEntries(&own, ilu->order[r], s, k)
        if (SaddleValue(&own, s, k) != 0) *failed = PETSC_TRUE;
  PetscCall(SaddleRowsRestore(&rows));
  PetscCall(SaddleRowsRestore(&own));
  if (blocks) PetscCall(MatDestroySubMatrices(1, &blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x += (L U)^-1 b on the subdomain */
static void Substitute(const SaddleILU *ilu, PetscBool transpose, const PetscScalar b[], PetscScalar x[], PetscBool add)
{
  const Triangle *L = &ilu->L, *U = &ilu->U;
  PetscScalar    *w = ilu->work;

  for (PetscInt r = 0; r < ilu->n; r++) w[r] = b[ilu->order[r]];
  if (transpose) {
    for (PetscInt r = 0; r < ilu->n; r++) {
      w[r] *= ilu->inverse[r];
      for (PetscInt k = U->i[r]; k < U->i[r + 1]; k++) w[U->j[k]] -= U->a[k] * w[r];
    }
    for (PetscInt r = ilu->n - 1; r >= 0; r--)
      for (PetscInt k = L->i[r]; k < L->i[r + 1]; k++) w[L->j[k]] -= L->a[k] * w[r];
  } else {
    for (PetscInt r = 0; r < ilu->n; r++) {
      PetscScalar sum = w[r];

      for (PetscInt k = L->i[r]; k < L->i[r + 1]; k++) sum -= L->a[k] * w[L->j[k]];
      w[r] = sum;
    }
    for (PetscInt r = ilu->n - 1; r >= 0; r--) {
      PetscScalar sum = w[r];

      for (PetscInt k = U->i[r + 1] - 1; k >= U->i[r]; k--) sum -= U->a[k] * w[U->j[k]];
      w[r] = sum * ilu->inverse[r];
    }
  }
  for (PetscInt r = 0; r < ilu->n; r++) x[ilu->order[r]] = add ? x[ilu->order[r]] + w[r] : w[r];
}

PetscErrorCode SaddleILUSolveAdd(SaddleILU *ilu, PetscBool transpose, Vec b, Vec x)
{
  const PetscBool    gather = (PetscBool)(ilu->scatter && !transpose), spread = (PetscBool)(ilu->scatter && transpose);
  const PetscScalar *in;
  PetscScalar       *out, *local;

  PetscFunctionBegin;
  if (gather) PetscCall(VecScatterBegin(ilu->scatter, b, ilu->local, INSERT_VALUES, SCATTER_FORWARD));
  if (gather) PetscCall(VecScatterEnd(ilu->scatter, b, ilu->local, INSERT_VALUES, SCATTER_FORWARD));
  if (spread) PetscCall(VecZeroEntries(ilu->local));
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArray(x, &out));
  if (ilu->scatter) {
    PetscCall(VecGetArray(ilu->local, &local));
    for (PetscInt i = 0; spread && i < ilu->nowned; i++) local[ilu->firstOwned + i] = in[i];
    Substitute(ilu, transpose, local, local, PETSC_FALSE);
    for (PetscInt i = 0; gather && i < ilu->nowned; i++) out[i] += local[ilu->firstOwned + i];
    PetscCall(VecRestoreArray(ilu->local, &local));
  } else Substitute(ilu, transpose, in, out, PETSC_TRUE);
  PetscCall(VecRestoreArray(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  if (spread) PetscCall(VecScatterBegin(ilu->scatter, ilu->local, x, ADD_VALUES, SCATTER_REVERSE));
  if (spread) PetscCall(VecScatterEnd(ilu->scatter, ilu->local, x, ADD_VALUES, SCATTER_REVERSE));
  PetscCall(PetscLogFlops(2.0 * ((double)ilu->L.i[ilu->n] + ilu->U.i[ilu->n] + ilu->n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleILUDestroy(SaddleILU **pointer)
{
  SaddleILU *ilu = *pointer;

  PetscFunctionBegin;
  if (!ilu) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree5(ilu->order, ilu->L.i, ilu->U.i, ilu->inverse, ilu->work));
  PetscCall(PetscFree(ilu->L.j));
  PetscCall(PetscFree(ilu->L.a));
  PetscCall(PetscFree(ilu->U.j));
  PetscCall(PetscFree(ilu->U.a));
  PetscCall(VecScatterDestroy(&ilu->scatter));
  PetscCall(VecDestroy(&ilu->local));
  PetscCall(PetscFree(*pointer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
