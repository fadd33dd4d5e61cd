/* The product left diag(w) right + extra in one pass, row by row (Gustavson, ACM Trans. Math. Software 4, 1978). PETSc's takes three, and a scaled copy. */
#include "linalg/linalg.h"

/* The result's columns are numbered locally: the owned ones, then the `others` in ascending order. */
typedef struct {
  SaddleRows   left, right, fetched, extra; /* `fetched` has the rows of `right` for the ghosts of `left`, with global columns */
  PetscInt     nothers, *others;
  PetscInt    *local[3]; /* for the ghosts of `right` and of `extra`, and for each entry of `fetched` */
  PetscScalar *weights[2];
  /* The row that is being summed up */
  PetscInt count, *list, *latest;
  PetscScalar (*sums)[2];
} Product;

static PetscErrorCode Fetch(Product *p, Mat right, Mat **fetched)
{
  PetscInt N;
  IS       rows, columns;

  PetscFunctionBegin;
  PetscCall(MatGetSize(right, NULL, &N));
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, p->left.nghosts, p->left.ghosts, PETSC_USE_POINTER, &rows));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, N, 0, 1, &columns));
  PetscCall(ISSetIdentity(columns));
  PetscCall(MatCreateSubMatrices(right, 1, &rows, &columns, MAT_INITIAL_MATRIX, fetched));
  PetscCall(SaddleRowsGet(**fetched, &p->fetched));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NumberColumns(Product *p)
{
  const PetscInt        counts[3] = {p->right.nghosts, p->extra.nghosts, p->fetched.m ? p->fetched.part[0].i[p->fetched.m] : 0};
  const PetscInt *const global[3] = {p->right.ghosts, p->extra.ghosts, p->fetched.part[0].j}, first = p->right.firstColumn, n = p->right.n;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(counts[0] + counts[1] + counts[2], &p->others, counts[0], &p->local[0], counts[1], &p->local[1], counts[2], &p->local[2]));
  for (int t = 0; t < 3; t++)
    for (PetscInt k = 0; k < counts[t]; k++)
      if (global[t][k] < first || global[t][k] >= first + n) p->others[p->nothers++] = global[t][k];
  PetscCall(PetscSortRemoveDupsInt(&p->nothers, p->others));
  for (int t = 0; t < 3; t++)
    for (PetscInt k = 0; k < counts[t]; k++) {
      PetscCall(PetscFindInt(global[t][k], p->nothers, p->others, &p->local[t][k]));
      p->local[t][k] = p->local[t][k] < 0 ? global[t][k] - first : n + p->local[t][k];
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a multiple of part s of a row. */
SADDLE_INLINE void AddRow(Product *p, PetscInt stamp, const SaddleRows *rows, int s, PetscInt row, const PetscInt local[], PetscScalar factor,
                          PetscReal magnitude)
{
  const PetscInt    *j = rows->part[s].j;
  const PetscScalar *a = rows->part[s].a, factors[2] = {factor, magnitude};
  PetscInt          *list = p->list, *latest = p->latest;
  ptrdiff_t          count = p->count;
  PetscScalar(*sums)[2]    = p->sums;

  for (ptrdiff_t k = rows->part[s].i[row], end = rows->part[s].i[row + 1]; k < end; k++) {
    const PetscInt    column   = !local ? j[k] : local[s ? j[k] : k];
    const PetscScalar terms[2] = {a[k], PetscAbsScalar(a[k])};

    count = SaddleListOnce(column, stamp, latest, list, count);
    for (int t = 0; t < 2; t++) sums[column][t] += factors[t] * terms[t];
  }
  p->count = (PetscInt)count;
}

static void SumRow(Product *p, PetscInt row)
{
  const PetscInt stamp = row + 1;

  p->list[0]     = row;
  p->latest[row] = stamp;
  p->count       = 1;
  SaddleForEntries(&p->left, row, s, k) {
    const PetscInt    c         = SaddleColumn(&p->left, s, k);
    const PetscScalar factor    = SaddleValue(&p->left, s, k) * p->weights[0][c];
    const PetscReal   magnitude = p->weights[1] ? PetscAbsScalar(SaddleValue(&p->left, s, k)) * PetscRealPart(p->weights[1][c]) : 0;

    if (p->weights[0][c] == 0) continue;
    if (s) AddRow(p, stamp, &p->fetched, 0, c - p->left.n, p->local[2], factor, magnitude);
    else AddRow(p, stamp, &p->right, 0, c, NULL, factor, magnitude);
    if (!s && p->right.nghosts) AddRow(p, stamp, &p->right, 1, c, p->local[0], factor, magnitude);
  }
  for (int s = 0; s < p->extra.nparts; s++) AddRow(p, stamp, &p->extra, s, row, s ? p->local[1] : NULL, 1, 0);
}

static PetscErrorCode Multiply(Product *p, int nresults, Mat *const results[2])
{
  const PetscInt n = p->right.n, width = n + p->nothers;
  const PetscInt capacity[2] = {2 * p->left.part[0].i[p->left.m] + width, width};
  SaddleBuilder  builders[2];
  Mat            fresh;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(width + 1, &p->list, width, &p->latest, width, &p->sums));
  for (int t = 0; t < nresults; t++) PetscCall(SaddleBuilderBegin(p->left.mat, p->left.m, n, capacity, &builders[t]));
  for (PetscInt row = 0; row < p->left.m; row++) {
    SumRow(p, row);
    PetscCall(SaddleSortIndices(p->count, p->list, NULL));
    for (int t = 0; t < nresults; t++) {
      PetscCall(SaddleBuilderReserve(&builders[t], p->count));
      for (const PetscInt *c = p->list; c < p->list + p->count; c++)
        SaddleBuilderAdd(&builders[t], *c < n ? p->right.firstColumn + *c : p->others[*c - n], p->sums[*c][t]);
      SaddleBuilderCloseRow(&builders[t]);
    }
    for (const PetscInt *c = p->list; c < p->list + p->count; c++) p->sums[*c][0] = p->sums[*c][1] = 0;
  }
  PetscCall(PetscFree3(p->list, p->latest, p->sums));
  for (int t = 0; t < nresults; t++) {
    PetscCall(SaddleBuilderEnd(&builders[t], &fresh));
    PetscCall(SaddleMatUpdate(results[t], &fresh, PETSC_FALSE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleMatProduct(SaddleFactors factors, Mat *sum, Mat *magnitudes)
{
  Product p       = {0};
  Mat    *fetched = NULL;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(factors.left, &p.left));
  PetscCall(SaddleRowsGet(factors.right, &p.right));
  if (factors.extra) PetscCall(SaddleRowsGet(factors.extra, &p.extra));
  if (p.left.nparts > 1) PetscCall(Fetch(&p, factors.right, &fetched));
  PetscCall(NumberColumns(&p));
  PetscCall(SaddleRowsShareVec(&p.left, factors.w, &p.weights[0]));
  if (magnitudes) PetscCall(SaddleRowsShareVec(&p.left, factors.v, &p.weights[1]));
  PetscCall(Multiply(&p, magnitudes ? 2 : 1, (Mat *[]){sum, magnitudes}));
  for (int t = 0; t < 2; t++) PetscCall(PetscFree(p.weights[t]));
  PetscCall(PetscFree4(p.others, p.local[0], p.local[1], p.local[2]));
  PetscCall(SaddleRowsRestore(&p.left));
  PetscCall(SaddleRowsRestore(&p.right));
  PetscCall(SaddleRowsRestore(&p.extra));
  PetscCall(SaddleRowsRestore(&p.fetched));
  if (fetched) PetscCall(MatDestroySubMatrices(1, &fetched));
  PetscFunctionReturn(PETSC_SUCCESS);
}
