/*
  Classical coarsening, made cheap. The coarse nodes are picked greedily in the graph of strong couplings. Every other node starts from
  its coarse neighbours, and then takes the mean of all its neighbours' rows, cut down to one chunk: multipass and Jacobi interpolation
  (Stueben, J. Comput. Appl. Math. 128, 2001). A matrix of blocks is coarsened by their traces, which for a strain form are a Laplacian.
*/
#include <petscsf.h>
#include "pc/multigrid/operator.h"

typedef struct {
  int   j;
  float w; /* in the mean that gives a smooth vector's value at the node */
} Link;

enum {
  UNDECIDED,
  COARSE,
  NEAR, /* depends on a coarse node */
  EDGE, /* depends on a vertex; if on two, it needs no other neighbours */
  FAR,  /* depends enough on near ones */
  ALONE /* the smoother is enough */
};

typedef struct {
  PetscInt n, *start, *state;
  Link    *links;
  float   *total;     /* of a node's weights: 1, or less beside a boundary */
  bool     symmetric; /* the matrix is; under convection a node has few links, and all upstream */
} Graph;

/* Of a block in its weakest direction: the least diagonal entry, or 0 if it acts along one normal only, which leaves its second invariant small */
SADDLE_INLINE PetscReal Weakest(const int bs, const PetscReal m[], PetscReal sign)
{
  PetscReal least = PETSC_MAX_REAL, trace = 0, minors = 0;

  for (int c = 0; c < bs; c++) {
    least = PetscMin(least, sign * m[c * (bs + 1)]);
    trace += m[c * (bs + 1)];
    for (int r = 0; r < c; r++) minors += m[c * (bs + 1)] * m[r * (bs + 1)] - m[c * bs + r] * m[r * bs + c];
  }
  return bs > 1 && PetscAbsReal(minors) < SADDLE_MG_ONE_NORMAL * trace * trace ? 0 : least;
}

/*
  Weak and positive couplings are lumped into the diagonal. Of the row sums that in the weakest direction counts, so that a boundary which
  holds only some directions, as a slip condition does at any angle, still lets the others' constants through.
*/
SADDLE_INLINE void LinkRow(const int bs, const SaddleRows *A, PetscReal *const skew[2], PetscInt row, PetscReal couplings[], Graph *graph)
{
  PetscReal sums[SADDLE_MAX_BLOCK] = {0}, diagonal = 0, largest = 0, rest, strong = 0, sign, threshold;
  Link     *links  = graph->links + graph->start[row];
  PetscInt  length = 0, count = 0;

  SaddleForEntries(A, row, s, k) {
    const PetscInt column = SaddleColumn(A, s, k);
    PetscReal      trace  = 0;

    for (int e = 0; e < bs * bs; e++) sums[e] += PetscRealPart(A->part[s].a[(size_t)k * bs * bs + e]);
    for (int c = 0; c < bs; c++) trace += PetscRealPart(A->part[s].a[(size_t)k * bs * bs + c * (bs + 1)]);
    couplings[length] = skew[0] ? trace - SADDLE_MG_SYMMETRIZATION * skew[s][k] : trace;
    links[length].j   = (int)column;
    length += column != row;
    diagonal += trace * (column == row);
  }
  sign = diagonal < 0 ? -1 : 1;
  for (PetscInt k = 0; k < length; k++) largest = PetscMax(largest, -sign * couplings[k]);
  threshold = SADDLE_MG_STRENGTH * largest;
  for (PetscInt k = 0; k < length; k++) {
    const PetscReal coupling = -sign * couplings[k];

    links[count].j   = links[k].j;
    couplings[count] = coupling;
    count += coupling > threshold;
  }
  for (PetscInt k = 0; k < count; k++) strong += couplings[k];
  rest = bs * Weakest(bs, sums, sign);
  rest = rest > SADDLE_CANCELLED * strong ? rest : 0;
  if (!(strong > SADDLE_MG_DOMINANCE * rest)) count = 0;
  threshold = count ? 1 / (strong + rest) : 0;
  for (PetscInt k = 0; k < count; k++) links[k].w = (float)(couplings[k] * threshold);
  graph->total[row]     = (float)(strong * threshold);
  graph->state[row]     = count ? UNDECIDED : ALONE;
  graph->start[row + 1] = graph->start[row] + count;
}

static PetscErrorCode FindStrongCouplings(const SaddleOperator *A, Graph *graph)
{
  const SaddleRows *rows = &A->rows;
  PetscReal        *couplings;

  PetscFunctionBegin;
  graph->n         = rows->m;
  graph->symmetric = !A->skew[0];
  PetscCall(PetscCalloc3(rows->m + 1, &graph->start, SaddleWidth(rows) + 1, &graph->state, rows->m, &graph->total));
  PetscCall(PetscMalloc1(SaddleCountEntries(rows) + 1, &graph->links));
  PetscCall(PetscMalloc1(SaddleWidth(rows) + 1, &couplings));
  for (PetscInt row = 0; row < rows->m; row++) {
    if (A->bs == 1) LinkRow(1, rows, A->skew, row, couplings, graph);
    else if (A->bs == 2) LinkRow(2, rows, A->skew, row, couplings, graph);
    else LinkRow(3, rows, A->skew, row, couplings, graph);
  }
  PetscCall(PetscFree(couplings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define SaddleForLinks(graph, node, link)                                                                                                                      \
  for (const Link *link = (graph)->links + (graph)->start[node], *end_ = (graph)->links + (graph)->start[(node) + 1]; (link) < end_; (link)++)

/* `near` is the state of the nodes that depend on a coarse one. */
static void Decide(const Graph *graph, PetscInt node, PetscInt near, double enough)
{
  PetscInt *state             = graph->state;
  float     shares[ALONE + 1] = {0};
  bool      covered;

  SaddleForLinks(graph, node, link) shares[state[link->j]] += link->w;
  covered =
      shares[NEAR] + shares[EDGE] > enough * graph->total[node] && (!graph->symmetric || graph->start[node + 1] - graph->start[node] >= SADDLE_MG_FAR_LINKS);
  state[node] = shares[COARSE] > 0 ? NEAR : covered ? FAR : COARSE;
  if (state[node] != COARSE) return;
  SaddleForLinks(graph, node, link) {
    int mutual = 0;

    if (link->j >= graph->n || (state[link->j] != UNDECIDED && state[link->j] != FAR)) continue;
    SaddleForLinks(graph, link->j, back) mutual |= back->j == node;
    if (mutual) state[link->j] = near;
  }
}

static PetscErrorCode Share(const SaddleOperator *A, PetscInt values[])
{
  PetscFunctionBegin;
  if (A->rows.sf) PetscCall(PetscSFBcastBegin(A->rows.sf, MPIU_INT, values, values + A->rows.n, MPI_REPLACE));
  if (A->rows.sf) PetscCall(PetscSFBcastEnd(A->rows.sf, MPIU_INT, values, values + A->rows.n, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool WaitsForLowerRank(const SaddleRows *A, const Graph *graph, PetscInt node)
{
  SaddleForLinks(graph, node, link)
    if (link->j >= graph->n && graph->state[link->j] == UNDECIDED && A->ghosts[link->j - graph->n] < A->firstRow) return PETSC_TRUE;
  return PETSC_FALSE;
}

/*
  The finest level's long rows come first: with quadratic elements those are the vertices, in any numbering. Nodes beside a lower rank may have to
  come last, so that few neighbours on two ranks both become coarse.
*/
static PetscErrorCode Split(const SaddleOperator *A, int level, const Graph *graph)
{
  const SaddleRows *rows    = &A->rows;
  const bool        waits   = rows->nghosts && (!graph->symmetric || level >= SADDLE_MG_UNWAITING_LEVELS);
  PetscInt          coupled = 0, entries = 0;

  PetscFunctionBegin;
  for (PetscInt node = 0; node < graph->n && !level; node++) {
    coupled += graph->state[node] == UNDECIDED;
    entries += graph->state[node] == UNDECIDED ? SaddleRowLength(rows, node) : 0;
  }
  for (PetscInt node = 0; node < graph->n && !level; node++)
    if (graph->state[node] == UNDECIDED && (double)SaddleRowLength(rows, node) * (double)coupled > SADDLE_MG_VERTEX_LENGTH * (double)entries)
      Decide(graph, node, EDGE, 2);
  for (int round = 0; round < 2; round++) {
    PetscCall(Share(A, graph->state));
    for (PetscInt node = 0; node < graph->n; node++)
      if (graph->state[node] == UNDECIDED && (round || !waits || !WaitsForLowerRank(rows, graph, node))) Decide(graph, node, NEAR, SADDLE_MG_COVERED);
  }
  PetscCall(Share(A, graph->state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the largest weights, scaled to the given sum. They become multiples of a power of two, so that a sum of 1 is exact. */
static inline SaddleChunk Truncate(PetscInt count, const PetscInt list[], float values[], float total, float smallest)
{
  SaddleChunk chunk             = SADDLE_EMPTY_CHUNK;
  uint64_t    top[SADDLE_CHUNK] = {0}; /* a positive float's bits, which are in the order of its size, and then the place in the list */
  float       kept = 0, rest = total;

  for (PetscInt l = 0; l < count; l++) {
    uint32_t bits;
    uint64_t key;

    memcpy(&bits, &values[list[l]], sizeof(bits));
    key = (uint64_t)bits << 32 | (uint32_t)l;
    for (int k = 0; k < SADDLE_CHUNK; k++) {
      const uint64_t larger = PetscMax(top[k], key);

      key    = PetscMin(top[k], key);
      top[k] = larger;
    }
  }
  if (!(top[0] >> 32)) count = 0;
  if (!count) return chunk;
  smallest *= values[list[(uint32_t)top[0]]];
  for (int k = 0; k < SADDLE_CHUNK; k++) {
    const PetscInt column = list[(uint32_t)top[k]];
    const int      keep   = (k < count) & (values[column] > smallest);

    chunk.j[k] += keep * (column - chunk.j[k]);
    kept += chunk.w[k] = (float)keep * values[column];
  }
  for (int k = 1; k < SADDLE_CHUNK; k++) rest -= chunk.w[k] = (float)(int)(chunk.w[k] * (total / kept) * 0x1p20F) * 0x1p-20F;
  chunk.w[0] = rest;
  return chunk;
}

/* Gives each node in the given state the mean of its neighbours' rows. With `direct`, only coarse neighbours count, and edges take part. */
static PetscErrorCode Average(const SaddleOperator *A, const Graph *graph, PetscInt state, PetscBool direct, SaddleInterpolation *P)
{
  const float smallest = (float)SADDLE_MG_TRUNCATION;
  PetscInt   *list, *latest, n;
  float      *values;

  PetscFunctionBegin;
  PetscCall(SaddleInterpolationShare(A, P));
  n = P->columns.n + P->columns.nghosts + SADDLE_CHUNK;
  PetscCall(PetscCalloc3(n + 1, &list, n, &latest, n, &values));
  for (PetscInt node = 0; node < graph->n; node++) {
    PetscInt *seen  = latest + SADDLE_CHUNK;
    ptrdiff_t count = 0;
    float    *sum   = values + SADDLE_CHUNK;

    if (graph->state[node] != state && !(direct && graph->state[node] == EDGE)) continue;
    if (direct)
      SaddleForLinks(graph, node, link) {
        const int coarse = graph->state[link->j] == COARSE;

        list[count]      = (P->chunks[link->j].j[0] + 1) * coarse - 1;
        sum[list[count]] = link->w;
        count += coarse;
      }
    else {
      for (int k = 1; k <= SADDLE_CHUNK; k++) seen[-k] = node + 1; /* so that unused places are not listed */
      SaddleForLinks(graph, node, link) {
        const SaddleChunk *chunk = P->chunks + link->j;
        const float        w     = link->w;

        for (int k = 0; k < SADDLE_CHUNK; k++) {
          const PetscInt column = chunk->j[k];

          count = SaddleListOnce(column, node + 1, seen, list, count);
          sum[column] += w * chunk->w[k];
        }
      }
    }
    if (direct && graph->state[node] == EDGE && count < 2) graph->state[node] = NEAR;
    P->chunks[node] = Truncate((PetscInt)count, list, sum, graph->total[node], smallest);
    for (PetscInt l = 0; l < count; l++) sum[list[l]] = 0;
  }
  PetscCall(PetscFree3(list, latest, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCoarsen(const SaddleOperator *A, int level, SaddleInterpolation *P)
{
  const PetscInt n       = A->rows.m;
  PetscInt       ncoarse = 0, next;
  Graph          graph;

  PetscFunctionBegin;
  PetscCall(FindStrongCouplings(A, &graph));
  PetscCall(Split(A, level, &graph));
  for (PetscInt node = 0; node < n; node++) ncoarse += graph.state[node] == COARSE;
  *P = (SaddleInterpolation){.m = n, .nghosts = A->rows.nghosts, .depth = 1};
  PetscCall(SaddleInterpolationSetColumns(A->comm, ncoarse, SADDLE_MG_FEWEST_PER_RANK, P, &next));
  PetscCall(PetscMalloc1(SaddleWidth(&A->rows) + 1, &P->start));
  PetscCall(PetscMalloc1(SaddleWidth(&A->rows), &P->chunks));
  for (PetscInt node = 0; node <= n; node++) P->start[node] = node;
  for (PetscInt node = 0; node < n; node++) {
    P->chunks[node] = SADDLE_EMPTY_CHUNK;
    if (graph.state[node] != COARSE) continue;
    P->chunks[node].w[0] = 1;
    PetscCall(SaddleNumberingFind(&P->columns, next++, &P->chunks[node].j[0]));
  }
  PetscCall(Average(A, &graph, NEAR, PETSC_TRUE, P));
  PetscCall(Average(A, &graph, FAR, PETSC_FALSE, P));
  PetscCall(Average(A, &graph, NEAR, PETSC_FALSE, P));
  PetscCall(PetscFree(graph.links));
  PetscCall(PetscFree3(graph.start, graph.state, graph.total));
  PetscFunctionReturn(PETSC_SUCCESS);
}
