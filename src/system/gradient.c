/*
  B = G^T M for the edges' mass matrix M. So a row of B covers the edges around its node, which are its patch. An edge ends at the node if
  all of its row of A lies in the patch, and its column of B is larger at its head than at its tail. A takes a gradient to zero, or under
  a mass term to a multiple of B's row. Where that refutes the guess, it is projected on A's null space in the patch.
  Higher orders have no such edges. There B's row itself is projected, which gives the gradients in another basis.
*/
#include "system/gradient.h"
#include <petscblaslapack.h>
#include "policy/traits.h"

typedef struct {
  SaddleRows   A, B;                                  /* A on the local columns of B */
  PetscInt    *row;                                   /* A's row for each of those columns */
  PetscInt    *length;                                /* and the nonzeros of that row in the whole of A */
  PetscReal   *low, *top;                             /* and its extreme entries at the nodes whose patches hold it */
  PetscInt     n, edge[SADDLE_LONGEST_PATCH], *place; /* the patch, as rows of A, and 1 + the place in it of each row */
  PetscInt     column[SADDLE_LONGEST_PATCH];
  PetscBool    held[SADDLE_LONGEST_PATCH];
  PetscReal    b[SADDLE_LONGEST_PATCH];
  PetscScalar *dense, g[SADDLE_LONGEST_PATCH], diagonal[SADDLE_LONGEST_PATCH];
  PetscBool    incidence;       /* is looked for, and else any gradients */
  PetscInt     confirmed, soft; /* nodes, and those of them whose gradients sweeps would miss */
} Search;

static void OpenPatch(Search *search, PetscInt node)
{
  while (search->n) search->place[search->edge[--search->n]] = 0;
  SaddleForEntries(&search->B, node, s, k) {
    const PetscInt c = SaddleColumn(&search->B, s, k), e = search->n;

    if (SaddleValue(&search->B, s, k) == 0) continue;
    search->column[e]              = c;
    search->b[e]                   = PetscRealPart(SaddleValue(&search->B, s, k));
    search->edge[e]                = search->row[c];
    search->place[search->edge[e]] = ++search->n;
  }
  for (PetscInt e = 0; e < search->n; e++) {
    PetscInt inside = 0;

    search->diagonal[e] = 0;
    SaddleForEntries(&search->A, search->edge[e], s, k) {
      const PetscInt f = search->place[SaddleColumn(&search->A, s, k)] - 1;

      inside += f >= 0 && SaddleValue(&search->A, s, k) != 0;
      if (f == e) search->diagonal[e] = SaddleValue(&search->A, s, k);
    }
    search->held[e] = (PetscBool)((PetscReal)inside >= (search->incidence ? 1 : SADDLE_HELD_SHARE) * (PetscReal)search->length[search->column[e]]);
  }
}

/* A is semidefinite, so its rows in the patch decide. Under a mass term g must also keep to the edges that end at the node, and those
  must not be all, as they are round a cell of a network. *ratio is its energy beside that under A's diagonal. */
static PetscBool IsGradient(const Search *search, PetscReal *ratio)
{
  PetscScalar product[SADDLE_LONGEST_PATCH], energy = 0, mass = 0, diagonal = 0;
  PetscBool   held = PETSC_TRUE, all = PETSC_TRUE;

  for (PetscInt e = 0; e < search->n; e++) {
    product[e] = 0;
    SaddleForEntries(&search->A, search->edge[e], s, k) {
      const PetscInt f = search->place[SaddleColumn(&search->A, s, k)] - 1;

      if (f >= 0) product[e] += SaddleValue(&search->A, s, k) * search->g[f];
    }
    energy += search->g[e] * product[e];
    mass += search->g[e] * search->b[e];
    diagonal += search->g[e] * search->g[e] * search->diagonal[e];
    if (search->g[e] == 0) all = PETSC_FALSE;
    else if (!search->held[e]) held = PETSC_FALSE;
  }
  if (mass == 0 || diagonal == 0) return PETSC_FALSE;
  *ratio = PetscAbsScalar(energy / diagonal);
  for (PetscInt e = 0; e < search->n; e++)
    if (!(PetscAbsScalar(product[e] - (held && !all ? energy / mass * search->b[e] : 0)) <= SADDLE_AGREEMENT * PetscAbsScalar(search->diagonal[e])))
      return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Replaces g by A^-1 g in the patch, and then so many more times by A^-1 diag(A) g. Without a mass term these are steps of inverse iteration. */
static PetscErrorCode Invert(Search *search, int more)
{
  const PetscBLASInt n = (PetscBLASInt)search->n, one = 1;
  PetscBLASInt       info;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(search->dense, n * n));
  for (PetscInt e = 0; e < n; e++)
    SaddleForEntries(&search->A, search->edge[e], s, k) {
      const PetscInt f = search->place[SaddleColumn(&search->A, s, k)] - 1;

      if (f >= 0) search->dense[e * n + f] = SaddleValue(&search->A, s, k) * (f == e ? 1 + SADDLE_NEGLIGIBLE : 1);
    }
  PetscCallBLAS("LAPACKpotrf", LAPACKpotrf_("L", &n, search->dense, &n, &info));
  for (int step = 0; step <= more && !info; step++) {
    for (PetscInt e = 0; e < n && step; e++) search->g[e] *= SADDLE_NEGLIGIBLE * search->diagonal[e];
    PetscCallBLAS("LAPACKpotrs", LAPACKpotrs_("L", &n, &one, search->dense, &n, search->g, &n, &info));
  }
  if (info) PetscCall(PetscArrayzero(search->g, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That, rounded to -1, 0 and 1 */
static PetscErrorCode Project(Search *search)
{
  PetscReal largest = 0;

  PetscFunctionBegin;
  PetscCall(Invert(search, 0));
  for (PetscInt e = 0; e < search->n; e++) largest = PetscMax(largest, PetscAbsScalar(search->g[e]));
  for (PetscInt e = 0; e < search->n; e++) search->g[e] = 2 * PetscAbsScalar(search->g[e]) <= largest ? 0 : PetscSign(PetscRealPart(search->g[e]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shrinks the patch to the unknowns that it holds, and projects B's row on A's null space there. g is 0 if there is none. */
static PetscErrorCode FindNullVector(Search *search)
{
  PetscScalar mass  = 0;
  PetscReal   ratio = 0;
  PetscInt    n     = 0;

  PetscFunctionBegin;
  for (PetscInt e = 0; e < search->n; e++) {
    search->place[search->edge[e]] = 0;
    if (!search->held[e] || n == SADDLE_LARGEST_PATCH) continue;
    search->edge[n]     = search->edge[e];
    search->column[n]   = search->column[e];
    search->diagonal[n] = search->diagonal[e];
    search->g[n] = search->b[n]    = search->b[e];
    search->held[n]                = PETSC_FALSE; /* so that no mass term is allowed for */
    search->place[search->edge[n]] = n + 1;
    n++;
  }
  search->n = n;
  if (n) PetscCall(Invert(search, 1));
  for (PetscInt e = 0; e < n; e++) mass += search->g[e] * search->b[e];
  for (PetscInt e = 0; e < n && mass != 0; e++) ratio = PetscMax(ratio, PetscAbsScalar(search->g[e]));
  for (PetscInt e = 0; e < n && mass != 0; e++) search->g[e] /= ratio;
  if (!IsGradient(search, &ratio)) PetscFunctionReturn(PetscArrayzero(search->g, n));
  search->confirmed++;
  search->soft++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beside a boundary a patch may hold an edge that does not end at its node. Its entry is then mostly small, and a `sure` guess leaves those out. */
static void Guess(Search *search, PetscBool sure)
{
  for (PetscInt e = 0; e < search->n; e++) {
    const PetscReal b = search->b[e], low = search->low[search->column[e]], top = search->top[search->column[e]];

    search->g[e] = low == top ? PetscSign(b) : (b == top) - (b == low);
    if (!search->held[e] || (sure && 2 * PetscRealPart(search->g[e]) * b < PetscMax(top, -low))) search->g[e] = 0;
  }
}

/* Where the conductivity jumps within the patch, nothing in it confirms a gradient, and the guess stands. */
static PetscErrorCode FindGradient(Search *search)
{
  PetscReal ratio = 0;

  PetscFunctionBegin;
  Guess(search, PETSC_TRUE);
  for (int round = 0; !IsGradient(search, &ratio); round++) {
    if (round == 3) {
      Guess(search, PETSC_FALSE);
      PetscFunctionReturn(PETSC_SUCCESS);
    }
    for (PetscInt e = 0; e < search->n; e++) search->g[e] = round == 2 ? search->b[e] : search->g[e] * search->diagonal[e];
    PetscCall(Project(search));
  }
  search->confirmed++;
  search->soft += !SaddleSweepsPay(ratio);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the node's row of G^T */
static PetscErrorCode FindEdges(Search *search, PetscInt node, SaddleBuilder *builder)
{
  PetscReal mass = 0;

  PetscFunctionBeginHot;
  OpenPatch(search, node);
  if (search->n) PetscCall(search->incidence ? FindGradient(search) : FindNullVector(search));
  for (PetscInt e = 0; e < search->n; e++) mass += search->b[e] * PetscRealPart(search->g[e]);
  for (PetscInt e = 0; e < search->n; e++)
    if (search->g[e] != 0) SaddleBuilderAdd(builder, SaddleGlobal(&search->B, search->column[e]), mass > 0 ? search->g[e] : -search->g[e]);
  PetscCall(SaddleBuilderEndRow(builder));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Over the first m nodes of each rank */
static PetscErrorCode FindExtremes(Search *search, PetscInt m)
{
  PetscFunctionBegin;
  for (PetscInt c = 0; c < SaddleWidth(&search->B); c++) {
    search->low[c] = PETSC_MAX_REAL;
    search->top[c] = PETSC_MIN_REAL;
  }
  for (PetscInt i = 0; i < m; i++) {
    OpenPatch(search, i);
    for (PetscInt e = 0; e < search->n; e++) {
      const PetscInt c = search->column[e];

      if (!search->held[e]) continue;
      search->low[c] = PetscMin(search->low[c], search->b[e]);
      search->top[c] = PetscMax(search->top[c], search->b[e]);
    }
  }
  PetscCall(SaddleRowsCollect(&search->B, MPIU_REAL, search->low, MPI_MIN));
  PetscCall(SaddleRowsCollect(&search->B, MPIU_REAL, search->top, MPI_MAX));
  PetscCall(SaddleRowsShare(&search->B, MPIU_REAL, search->low));
  PetscCall(SaddleRowsShare(&search->B, MPIU_REAL, search->top));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only of the rows that the first m nodes of some rank need, so that a sample does not read all of A */
static PetscErrorCode CountNonzeros(Search *search, Mat A)
{
  SaddleRows rows;

  PetscFunctionBegin;
  for (PetscInt c = 0; c < SaddleWidth(&search->B); c++) search->length[c] = search->row[c] >= 0;
  PetscCall(SaddleRowsCollect(&search->B, MPIU_INT, search->length, MPI_MAX));
  PetscCall(SaddleRowsGet(A, &rows));
  for (PetscInt i = 0; i < rows.m; i++) {
    if (!search->length[i]) continue;
    search->length[i] = 0;
    SaddleForEntries(&rows, i, s, k) search->length[i] += SaddleValue(&rows, s, k) != 0;
  }
  PetscCall(SaddleRowsRestore(&rows));
  PetscCall(SaddleRowsShare(&search->B, MPIU_INT, search->length));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G^T on the first nodes of each rank, until `limit` of them have had edges. It is found if a gradient has been confirmed at all. */
static PetscErrorCode Sweep(Search *search, Mat A, PetscInt limit, PetscMPIInt *found, Mat *Gt)
{
  const SaddleRows *B = &search->B;
  SaddleBuilder     builder;
  PetscInt          m = 0, n = 0, capacity[2] = {0, 0}, *global;
  IS                is;
  Mat              *local;

  PetscFunctionBegin;
  for (PetscInt tried = 0; m < B->m && tried < limit; m++) tried += SaddleRowLength(B, m) > 0;
  PetscCall(PetscMalloc1(SaddleWidth(B), &global));
  for (PetscInt c = 0; c < SaddleWidth(B); c++) search->row[c] = -1;
  for (PetscInt i = 0; i < m; i++)
    SaddleForEntries(B, i, s, k) {
      const PetscInt c = SaddleColumn(B, s, k);

      capacity[s]++;
      if (search->row[c] < 0) global[search->row[c] = n++] = SaddleGlobal(B, c);
    }
  PetscCall(PetscSortInt(n, global));
  for (PetscInt c = 0; c < SaddleWidth(B); c++)
    if (search->row[c] >= 0) PetscCall(PetscFindInt(SaddleGlobal(B, c), n, global, &search->row[c]));
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, n, global, PETSC_OWN_POINTER, &is));
  PetscCall(MatCreateSubMatrices(A, 1, &is, &is, MAT_INITIAL_MATRIX, &local));
  PetscCall(SaddleRowsGet(local[0], &search->A));
  PetscCall(CountNonzeros(search, A));
  if (search->incidence) PetscCall(FindExtremes(search, m));
  PetscCall(SaddleBuilderBegin(A, m, B->n, capacity, &builder));
  for (PetscInt i = 0; i < m; i++) PetscCall(FindEdges(search, i, &builder));
  PetscCall(SaddleBuilderEnd(&builder, Gt));
  *found = search->confirmed > 0;
  SaddleAllreduce(found, 1, MPI_INT, MPI_MAX, SaddleComm(A));
  PetscCall(SaddleRowsRestore(&search->A));
  PetscCall(MatDestroySubMatrices(1, &local));
  PetscCall(ISDestroy(&is));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Edges have one head and one tail. A patch can hold all edges of a neighbour on a free boundary, whose gradient may then be added; G spans
  the same space. B G = G^T M G is symmetric, which shows whether the guesses that nothing has confirmed are mostly right: a wrong one spoils some tens of rows.
  Where the mass term dominates everywhere, the gradients need no care.
*/
static PetscErrorCode Confirm(Mat B, Mat G, const Search *search, PetscMPIInt *found)
{
  enum {
    EDGES,
    STRAY_EDGES,
    NODES,
    ASYMMETRIC_NODES,
    CONFIRMED,
    SOFT,
    NCOUNTS
  };
  PetscInt           counts[NCOUNTS] = {[CONFIRMED] = search->confirmed, [SOFT] = search->soft};
  const PetscScalar *y[2];
  SaddleRows         rows;
  Vec                z, u, products[2];

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(G, &z, &u));
  PetscCall(SaddleVecSetNoise(z, 0));
  for (int t = 0; t < 2; t++) {
    PetscCall(VecDuplicate(z, &products[t]));
    PetscCall(t ? MatMultTranspose(B, z, u) : MatMult(G, z, u));
    PetscCall(t ? MatMultTranspose(G, u, products[t]) : MatMult(B, u, products[t]));
    PetscCall(VecGetArrayRead(products[t], &y[t]));
  }
  PetscCall(SaddleRowsGet(G, &rows));
  for (PetscInt e = 0; e < rows.m; e++) {
    PetscScalar sum = 0;

    SaddleForEntries(&rows, e, s, k) sum += SaddleValue(&rows, s, k);
    counts[STRAY_EDGES] += SaddleRowLength(&rows, e) > (sum == 0 ? 2 : 1);
    counts[EDGES] += SaddleRowLength(&rows, e) > 0;
  }
  for (PetscInt i = 0; i < rows.n; i++) {
    counts[NODES] += y[0][i] != 0;
    counts[ASYMMETRIC_NODES] += !(PetscAbsScalar(y[0][i] - y[1][i]) <= SADDLE_ROW_AGREEMENT * PetscAbsScalar(y[0][i]));
  }
  SaddleAllreduce(counts, NCOUNTS, MPIU_INT, MPI_SUM, SaddleComm(B));
  *found = counts[SOFT] > counts[NODES] / SADDLE_STRAY_ROWS && counts[STRAY_EDGES] <= counts[EDGES] / SADDLE_STRAY_ROWS &&
           (counts[CONFIRMED] >= counts[NODES] || 2 * counts[ASYMMETRIC_NODES] < counts[NODES]);
  PetscCall(SaddleRowsRestore(&rows));
  for (int t = 0; t < 2; t++) {
    PetscCall(VecRestoreArrayRead(products[t], &y[t]));
    PetscCall(VecDestroy(&products[t]));
  }
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each node with edges must have its own. */
static PetscErrorCode ConfirmNullVectors(const Search *search, PetscMPIInt *found)
{
  PetscInt nodes = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < search->B.m; i++) nodes += SaddleRowLength(&search->B, i) > 0;
  *found = search->confirmed == nodes;
  SaddleAllreduce(found, 1, MPI_INT, MPI_MIN, SaddleComm(search->B.mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A few nodes are tried before any work on the whole. */
static PetscErrorCode Find(Search *search, Mat A, Mat *G)
{
  PetscMPIInt found = 1;

  PetscFunctionBegin;
  for (int whole = 0; whole < 2 && found; whole++) {
    Mat Gt;

    search->confirmed = search->soft = 0;
    PetscCall(Sweep(search, A, whole ? search->B.m : SADDLE_SAMPLED_NODES, &found, &Gt));
    if (whole && found) PetscCall(MatTranspose(Gt, MAT_INITIAL_MATRIX, G));
    PetscCall(MatDestroy(&Gt));
  }
  if (found) PetscCall(search->incidence ? Confirm(search->B.mat, *G, search, &found) : ConfirmNullVectors(search, &found));
  if (!found) PetscCall(MatDestroy(G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindGradient(Mat A, Mat B, Mat *G, bool *incidence)
{
  Search      search  = {.incidence = PETSC_TRUE};
  SaddleRows *rows    = &search.B;
  PetscInt    longest = 0;

  PetscFunctionBegin;
  *G = NULL;
  PetscCall(SaddleRowsGet(B, rows));
  PetscCall(PetscCalloc5(SaddleWidth(rows), &search.row, SaddleWidth(rows), &search.length, SaddleWidth(rows), &search.place, SaddleWidth(rows), &search.low,
                         SaddleWidth(rows), &search.top));
  PetscCall(PetscMalloc1(SADDLE_LARGEST_PATCH * SADDLE_LARGEST_PATCH, &search.dense));
  for (PetscInt i = 0; i < rows->m; i++) longest = PetscMax(longest, SaddleRowLength(rows, i));
  SaddleAllreduce(&longest, 1, MPIU_INT, MPI_MAX, SaddleComm(A));
  if (longest <= SADDLE_LARGEST_PATCH) PetscCall(Find(&search, A, G));
  *incidence       = *G != NULL;
  search.incidence = PETSC_FALSE;
  if (!*G && longest <= SADDLE_LONGEST_PATCH) PetscCall(Find(&search, A, G));
  PetscCall(PetscFree(search.dense));
  PetscCall(PetscFree5(search.row, search.length, search.place, search.low, search.top));
  PetscCall(SaddleRowsRestore(rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
