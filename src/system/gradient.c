/*
  B = G^T M for the edges' mass matrix M. So a row of B covers the edges around its node, and a column of B tends to be largest at its
  edge's head and smallest at its tail. Where A does not annihilate this guess, it is projected on A's null space in the node's patch.
*/
#include "system/gradient.h"
#include <petscblaslapack.h>

typedef struct {
  SaddleRows   A, B;                                  /* A on the local columns of B */
  PetscInt    *row;                                   /* A's row for each of those columns */
  PetscReal   *low, *top;                             /* and its extreme entries */
  PetscInt     n, edge[SADDLE_LARGEST_PATCH], *place; /* the patch, as rows of A, and 1 + the place in it of each row */
  PetscScalar *dense, g[SADDLE_LARGEST_PATCH], diagonal[SADDLE_LARGEST_PATCH];
} Search;

/* A is semidefinite, so its rows in the patch decide. */
static PetscBool Annihilated(Search *search)
{
  PetscBool nonzero = PETSC_FALSE, null = PETSC_TRUE;

  for (PetscInt e = 0; e < search->n; e++) {
    PetscScalar sum = 0;

    SaddleForEntries(&search->A, search->edge[e], s, k) {
      const PetscInt f = search->place[SaddleColumn(&search->A, s, k)] - 1;

      if (f >= 0) sum += SaddleValue(&search->A, s, k) * search->g[f];
      if (f == e) search->diagonal[e] = SaddleValue(&search->A, s, k);
    }
    if (search->g[e] != 0) nonzero = PETSC_TRUE;
    if (!(PetscAbsScalar(sum) <= SADDLE_AGREEMENT * PetscAbsScalar(search->diagonal[e]))) null = PETSC_FALSE;
  }
  return (PetscBool)(nonzero && null);
}

/* One step of inverse iteration, rounded to -1, 0 and 1 */
static PetscErrorCode Project(Search *search)
{
  const PetscBLASInt n = (PetscBLASInt)search->n, one = 1;
  PetscBLASInt       info;
  PetscReal          largest = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(search->dense, n * n));
  for (PetscInt e = 0; e < n; e++) {
    SaddleForEntries(&search->A, search->edge[e], s, k) {
      const PetscInt f = search->place[SaddleColumn(&search->A, s, k)] - 1;

      if (f >= 0) search->dense[e * n + f] = SaddleValue(&search->A, s, k) * (f == e ? 1 + SADDLE_NEGLIGIBLE : 1);
    }
    search->g[e] *= search->diagonal[e];
  }
  PetscCallBLAS("LAPACKpotrf", LAPACKpotrf_("L", &n, search->dense, &n, &info));
  if (!info) PetscCallBLAS("LAPACKpotrs", LAPACKpotrs_("L", &n, &one, search->dense, &n, search->g, &n, &info));
  for (PetscInt e = 0; e < n; e++) largest = PetscMax(largest, PetscAbsScalar(search->g[e]));
  for (PetscInt e = 0; e < n; e++) search->g[e] = info || 2 * PetscAbsScalar(search->g[e]) <= largest ? 0 : PetscSign(PetscRealPart(search->g[e]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the node's row of G^T */
static PetscErrorCode FindEdges(Search *search, PetscInt node, SaddleBuilder *builder, PetscMPIInt *found)
{
  PetscInt  column[SADDLE_LARGEST_PATCH];
  PetscReal b[SADDLE_LARGEST_PATCH], energy = 0;

  PetscFunctionBeginHot;
  search->n = 0;
  SaddleForEntries(&search->B, node, s, k) {
    const PetscInt c = SaddleColumn(&search->B, s, k), e = search->n;

    if (SaddleValue(&search->B, s, k) == 0) continue;
    column[e]                      = SaddleGlobal(&search->B, c);
    b[e]                           = PetscRealPart(SaddleValue(&search->B, s, k));
    search->g[e]                   = b[e] == search->top[c] ? 1 : b[e] == search->low[c] ? -1 : 0;
    search->diagonal[e]            = 0;
    search->edge[e]                = search->row[c];
    search->place[search->edge[e]] = ++search->n;
  }
  for (int round = 0; search->n && *found && !Annihilated(search); round++) {
    if (round < 2) PetscCall(Project(search));
    else *found = 0;
  }
  for (PetscInt e = 0; e < search->n; e++) energy += b[e] * PetscRealPart(search->g[e]);
  for (PetscInt e = 0; e < search->n; e++) {
    if (search->g[e] != 0) SaddleBuilderAdd(builder, column[e], energy > 0 ? search->g[e] : -search->g[e]);
    search->place[search->edge[e]] = 0;
  }
  PetscCall(SaddleBuilderEndRow(builder));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G^T on the first nodes of each rank, until `limit` of them have had edges */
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
  PetscCall(SaddleBuilderBegin(A, m, B->n, capacity, &builder));
  for (PetscInt i = 0; i < m; i++) PetscCall(*found ? FindEdges(search, i, &builder, found) : SaddleBuilderEndRow(&builder));
  PetscCall(SaddleBuilderEnd(&builder, Gt));
  SaddleAllreduce(found, 1, MPI_INT, MPI_MIN, SaddleComm(A));
  PetscCall(SaddleRowsRestore(&search->A));
  PetscCall(MatDestroySubMatrices(1, &local));
  PetscCall(ISDestroy(&is));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Edges have one head and one tail, A G and G^T A vanish in every row, and Bt does not vanish on gradients */
static PetscErrorCode Confirm(Mat A, Mat Bt, Mat G, PetscMPIInt *found)
{
  SaddleRows  rows;
  Vec         z, u, y, d;
  PetscReal   worst;
  PetscScalar energy;
  PetscInt    counts[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(G, &rows));
  for (PetscInt e = 0; e < rows.m; e++) {
    PetscScalar sum = 0;

    SaddleForEntries(&rows, e, s, k) sum += SaddleValue(&rows, s, k);
    counts[0] += SaddleRowLength(&rows, e) > (sum == 0 ? 2 : 1);
    counts[1] += SaddleRowLength(&rows, e) > 0;
  }
  /* A patch can hold all edges of a neighbour on a free boundary, whose gradient may then be added. G spans the same space. */
  SaddleAllreduce(counts, 2, MPIU_INT, MPI_SUM, SaddleComm(A));
  if (counts[0] > counts[1] / SADDLE_STRAY_ROWS) *found = 0;
  PetscCall(SaddleRowsRestore(&rows));
  PetscCall(MatCreateVecs(G, &z, &u));
  PetscCall(MatCreateVecs(A, &y, &d));
  PetscCall(MatGetDiagonal(A, d));
  PetscCall(VecReciprocal(d));
  PetscCall(SaddleVecSetNoise(z, 0));
  PetscCall(MatMult(G, z, u));
  for (int transpose = 0; transpose < 2; transpose++) {
    PetscCall(SaddleMatMult(A, (PetscBool)transpose, u, PETSC_FALSE, y));
    PetscCall(VecPointwiseMult(y, y, d));
    PetscCall(VecNorm(y, NORM_INFINITY, &worst));
    if (!(worst <= SADDLE_ROW_AGREEMENT)) *found = 0;
  }
  PetscCall(MatMult(Bt, z, y));
  PetscCall(VecDot(y, u, &energy));
  if (energy == 0) *found = 0;
  SaddleAllreduce(found, 1, MPI_INT, MPI_MIN, SaddleComm(A));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindGradient(Mat A, Mat B, Mat Bt, Mat *G)
{
  Search      search;
  SaddleRows *rows  = &search.B;
  PetscMPIInt found = 1;

  PetscFunctionBegin;
  *G = NULL;
  PetscCall(SaddleRowsGet(B, rows));
  PetscCall(PetscCalloc4(SaddleWidth(rows), &search.row, SaddleWidth(rows), &search.place, SaddleWidth(rows), &search.low, SaddleWidth(rows), &search.top));
  PetscCall(PetscMalloc1(SADDLE_LARGEST_PATCH * SADDLE_LARGEST_PATCH, &search.dense));
  for (PetscInt i = 0; i < rows->m; i++) {
    if (SaddleRowLength(rows, i) > SADDLE_LARGEST_PATCH) found = 0;
    SaddleForEntries(rows, i, s, k) {
      const PetscInt c = SaddleColumn(rows, s, k);

      search.low[c] = PetscMin(search.low[c], PetscRealPart(SaddleValue(rows, s, k)));
      search.top[c] = PetscMax(search.top[c], PetscRealPart(SaddleValue(rows, s, k)));
    }
  }
  PetscCall(SaddleRowsCollect(rows, MPIU_REAL, search.low, MPI_MIN));
  PetscCall(SaddleRowsCollect(rows, MPIU_REAL, search.top, MPI_MAX));
  PetscCall(SaddleRowsShare(rows, MPIU_REAL, search.low));
  PetscCall(SaddleRowsShare(rows, MPIU_REAL, search.top));
  SaddleAllreduce(&found, 1, MPI_INT, MPI_MIN, SaddleComm(A));
  for (int whole = 0; whole < 2 && found; whole++) {
    Mat Gt;

    PetscCall(Sweep(&search, A, whole ? rows->m : SADDLE_SAMPLED_NODES, &found, &Gt));
    if (whole && found) PetscCall(MatTranspose(Gt, MAT_INITIAL_MATRIX, G));
    PetscCall(MatDestroy(&Gt));
  }
  if (found) PetscCall(Confirm(A, Bt, *G, &found));
  if (!found) PetscCall(MatDestroy(G));
  PetscCall(PetscFree(search.dense));
  PetscCall(PetscFree4(search.row, search.place, search.low, search.top));
  PetscCall(SaddleRowsRestore(rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
