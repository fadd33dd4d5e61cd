/* From the pattern to the fronts: an ordering of the graph, its elimination tree, and columns grouped where that adds few zeros. */
#include "host/frontal/fronts.h"
#include <petsc/private/matimpl.h>
#include "policy/work.h"

#define NONE (-1)

/* The vertices in the order of elimination. The fronts' lists are of vertices, and their sizes count rows. */
typedef struct {
  const SaddleGraph *graph;
  PetscInt          *order, *place, *parent;
  PetscInt          *first; /* the new number of a vertex's first row */
  SaddleFronts       fronts;
} Elimination;

#define Rows(e, j)                   ((e)->first[(j) + 1] - (e)->first[j])
#define SaddleForNeighbours(e, j, k) for (PetscInt k = (e)->graph->i[(e)->order[j]], end_ = (e)->graph->i[(e)->order[j] + 1]; (k) < end_; (k)++)

/* Liu, SIAM J. Matrix Anal. Appl. 11 (1990). `ancestor` is a short cut towards the root. */
static void FindParents(const Elimination *e, PetscInt parent[], PetscInt ancestor[])
{
  for (PetscInt j = 0; j < e->graph->n; j++) {
    parent[j] = ancestor[j] = NONE;
    SaddleForNeighbours(e, j, k) for (PetscInt i = e->place[e->graph->j[k]], next; i != NONE && i < j; i = next)
    {
      next        = ancestor[i];
      ancestor[i] = j;
      if (next == NONE) parent[i] = j;
    }
  }
}

/* Renumbers so that each subtree's vertices are consecutive, with its largest branch last. Gives the subtrees' sizes in those numbers. */
static PetscErrorCode Postorder(const PetscInt old[], Elimination *e, PetscInt size[])
{
  const PetscInt n = e->graph->n;
  PetscInt      *count, *heavy, *last, *number, roots = n - 1;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(n, &count, n, &heavy, n, &last, n, &number));
  for (PetscInt j = 0; j < n; j++) heavy[j] = NONE;
  for (PetscInt j = 0; j < n; j++) {
    count[j]++;
    if (old[j] == NONE) continue;
    count[old[j]] += count[j];
    if (heavy[old[j]] == NONE || count[j] > count[heavy[old[j]]]) heavy[old[j]] = j;
  }
  for (PetscInt j = n - 1; j >= 0; j--) {
    PetscInt *free = old[j] == NONE ? &roots : &last[old[j]];

    if (old[j] != NONE && heavy[old[j]] == j) number[j] = number[old[j]] - 1;
    else {
      number[j] = *free;
      *free -= count[j];
    }
    last[j]               = number[j] - 1 - (heavy[j] == NONE ? 0 : count[heavy[j]]);
    e->parent[number[j]]  = old[j] == NONE ? NONE : number[old[j]];
    size[number[j]]       = count[j];
    e->place[e->order[j]] = number[j];
  }
  for (PetscInt v = 0; v < n; v++) e->order[e->place[v]] = v;
  for (PetscInt j = 0; j < n; j++) e->first[j + 1] = e->first[j] + e->graph->first[e->order[j] + 1] - e->graph->first[e->order[j]];
  PetscCall(PetscFree4(count, heavy, last, number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The front that is taking in vertices, and those that wait for their parent */
typedef struct {
  SaddleFront front;
  PetscInt    first, length, *list, *listed; /* a vertex is in the list if `listed` has the first pivot */
  size_t      zeros;
  PetscInt    nwaiting, *waiting;
} Sweep;

static inline void List(const Elimination *e, Sweep *sweep, PetscInt vertex)
{
  const int fresh = sweep->listed[vertex] != sweep->first;

  sweep->list[sweep->length] = vertex;
  sweep->length += fresh;
  sweep->front.size += fresh * Rows(e, vertex);
  sweep->listed[vertex] = sweep->first;
}

/* Ends the open front as it was `before`, and opens one for vertex j. That starts with the vertices from j on, of all that have been listed. */
static PetscErrorCode Close(Elimination *e, Sweep *sweep, const Sweep *before, PetscInt j)
{
  SaddleFronts      *fronts = &e->fronts;
  const SaddleFront *front  = &before->front;
  const PetscInt     length = sweep->length;

  PetscFunctionBegin;
  PetscCall(SaddleGrow(fronts->lists, fronts->capacity, front->list + (size_t)before->length));
  PetscCall(PetscArraycpy(fronts->lists + front->list, sweep->list, before->length));
  PetscCall(PetscSortInt(before->length, fronts->lists + front->list));
  if (front->size > front->npivots) sweep->waiting[sweep->nwaiting++] = fronts->count;
  fronts->fronts[fronts->count++] = *front;
  fronts->entries += SaddleFrontEntries(front);
  fronts->flops += SaddleFrontFlops(front);
  fronts->fronts[fronts->count] = sweep->front = (SaddleFront){.list = front->list + (size_t)before->length};
  sweep->first                                 = j;
  sweep->zeros                                 = 0;
  sweep->length                                = 0;
  for (PetscInt l = 0; l < length; l++)
    if (sweep->list[l] >= j) List(e, sweep, sweep->list[l]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the later neighbours of vertex j, and those that its waiting children hand on. */
static void AddVertex(const Elimination *e, PetscInt j, Sweep *sweep)
{
  SaddleForNeighbours(e, j, k) List(e, sweep, PetscMax(j, e->place[e->graph->j[k]]));
  for (; sweep->nwaiting; sweep->nwaiting--, sweep->front.nchildren++) {
    const SaddleFront *child  = &e->fronts.fronts[sweep->waiting[sweep->nwaiting - 1]];
    const PetscInt    *vertex = e->fronts.lists + child->list, *end = e->fronts.lists + child[1].list;

    for (PetscInt pivots = 0; pivots < child->npivots; vertex++) pivots += Rows(e, *vertex);
    if (*vertex != j) break;
    while (vertex < end) List(e, sweep, *vertex++);
  }
}

/* `leaf` has for each vertex the root of the largest small subtree that it is in, or else the vertex itself. */
static PetscErrorCode Group(const PetscInt leaf[], Elimination *e)
{
  const PetscInt n     = e->graph->n;
  Sweep          sweep = {0}, before;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(n + 1, &sweep.list, n, &sweep.listed, n, &sweep.waiting));
  for (PetscInt j = 0; j < n; j++) sweep.listed[j] = NONE;
  for (PetscInt j = 0; j < n; j++) {
    const bool apart = j && leaf[j] != leaf[j - 1];

    before = sweep;
    if (apart && e->parent[j - 1] != j) {
      sweep.length = 0;
      PetscCall(Close(e, &sweep, &before, j));
      before = sweep;
    }
    AddVertex(e, j, &sweep);
    sweep.zeros += (size_t)(sweep.front.size - before.front.size) * (size_t)before.front.npivots;
    if (apart && sweep.front.size > before.front.size && (double)sweep.zeros > SADDLE_FRONT_ZEROS * (double)SaddleFrontEntries(&before.front)) {
      const PetscInt others = sweep.front.nchildren - before.front.nchildren;

      PetscCall(Close(e, &sweep, &before, j));
      sweep.nwaiting--;
      sweep.front.nchildren = others + 1;
    }
    sweep.front.npivots += Rows(e, j);
  }
  before = sweep;
  if (n) PetscCall(Close(e, &sweep, &before, n));
  PetscCall(PetscFree3(sweep.list, sweep.listed, sweep.waiting));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives each front its depth, and finds how high the stacks get. */
static PetscErrorCode MeasureWorkspace(SaddleTree *tree)
{
  SaddleFronts *fronts = &tree->fronts;
  PetscInt     *pending, count = 0; /* the depths of children that are still to come, and then the fronts that wait */
  size_t        heights[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(fronts->count, &pending));
  for (PetscInt f = fronts->count - 1; f >= 0; f--) {
    SaddleFront *front = &fronts->fronts[f];

    front->depth = front->size > front->npivots ? pending[--count] : 0;
    for (PetscInt c = 0; c < front->nchildren; c++) pending[count++] = front->depth + 1;
  }
  for (const SaddleFront *front = fronts->fronts; front < fronts->fronts + fronts->count; front++) {
    const int odd = (int)(front->depth % 2);

    heights[odd] += SaddleRestEntries(front->size - front->npivots);
    tree->stacks[odd] = PetscMax(tree->stacks[odd], heights[odd]);
    tree->panel       = PetscMax(tree->panel, (size_t)front->size * (size_t)front->npivots);
    for (PetscInt c = 0; c < front->nchildren; c++) heights[!odd] -= SaddleRestEntries(pending[--count]);
    if (front->size > front->npivots) pending[count++] = front->size - front->npivots;
  }
  PetscCall(PetscFree(pending));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From vertices to rows */
static PetscErrorCode Expand(const Elimination *e, SaddleTree **created)
{
  const SaddleFronts *from = &e->fronts;
  const PetscInt      n    = e->first[e->graph->n];
  SaddleTree         *tree;
  size_t              length = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < from->count; f++) length += (size_t)from->fronts[f].size;
  PetscCall(PetscMalloc(sizeof(*tree) + sizeof(SaddleFront) * (size_t)from->count + sizeof(PetscInt) * (2 * (size_t)n + length), &tree));
  *tree              = (SaddleTree){.fronts = {.count = from->count, .fronts = (SaddleFront *)(tree + 1), .entries = from->entries, .flops = from->flops}};
  tree->order        = (PetscInt *)(tree->fronts.fronts + from->count);
  tree->place        = tree->order + n;
  tree->fronts.lists = tree->place + n;
  for (PetscInt j = 0; j < e->graph->n; j++)
    for (PetscInt r = e->first[j], row = e->graph->first[e->order[j]]; r < e->first[j + 1]; r++) tree->place[tree->order[r] = row++] = r;
  for (PetscInt f = 0; f < from->count; f++) {
    tree->fronts.fronts[f]      = from->fronts[f];
    tree->fronts.fronts[f].list = tree->fronts.capacity;
    for (size_t l = from->fronts[f].list; l < from->fronts[f + 1].list; l++)
      for (PetscInt r = e->first[from->lists[l]]; r < e->first[from->lists[l] + 1]; r++) tree->fronts.lists[tree->fronts.capacity++] = r;
  }
  PetscCall(MeasureWorkspace(tree));
  *created = tree;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(const SaddleGraph *graph, PetscBool dissect, SaddleTree **tree)
{
  const PetscInt n = graph->n;
  Elimination    e = {.graph = graph};
  PetscInt      *old, *size, *leaf;

  PetscFunctionBegin;
  PetscCall(PetscCalloc7(n, &e.order, n, &e.place, n, &e.parent, n + 1, &e.first, n, &old, n, &size, n, &leaf));
  PetscCall(PetscMalloc1(n + 1, &e.fronts.fronts));
  PetscCall(SaddleGraphOrder(graph, dissect, e.order));
  for (PetscInt j = 0; j < n; j++) e.place[e.order[j]] = j;
  FindParents(&e, old, leaf);
  PetscCall(Postorder(old, &e, size));
  for (PetscInt j = n - 1; j >= 0; j--) {
    const PetscInt parent = e.parent[j];

    leaf[j] = parent != NONE && e.first[parent + 1] - e.first[parent + 1 - size[parent]] <= SADDLE_LEAF_FRONT ? leaf[parent] : j;
  }
  PetscCall(Group(leaf, &e));
  PetscCall(Expand(&e, tree));
  PetscCall(PetscInfo(NULL, "Ordered by %s, %" PetscInt_FMT " vertices with %" PetscInt_FMT " edges take %g flops and %g entries in each triangle\n",
                      dissect ? "nested dissection" : "minimum degree", n, graph->i[n], e.fronts.flops, (double)e.fronts.entries));
  PetscCall(PetscFree(e.fronts.fronts));
  PetscCall(PetscFree(e.fronts.lists));
  PetscCall(PetscFree7(e.order, e.place, e.parent, e.first, old, size, leaf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static uint64_t HashPattern(const SaddleRows *matrix)
{
  const PetscInt *i = matrix->part[0].i, *j = matrix->part[0].j;
  uint64_t        hash = 0;

  for (PetscInt row = 0; row < matrix->m; row++) {
    uint64_t sum = 0;

    for (PetscInt k = i[row]; k < i[row + 1]; k++) sum += SaddleMix((uint64_t)j[k]);
    hash = SaddleMix(hash + sum);
  }
  return hash;
}

PetscErrorCode SaddleTreeFind(const SaddleRows *matrix, PetscBool settled, SaddleTree **tree)
{
  const uint64_t pattern = HashPattern(matrix);
  SaddleTree    *given   = *tree, *dissected;
  SaddleGraph    graph;

  PetscFunctionBegin;
  if (given && given->pattern == pattern && (given->settled || !settled)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(MAT_LUFactorSymbolic, 0, 0, 0, 0));
  PetscCall(SaddleGraphCreate(matrix, &graph));
  if (!given || given->pattern != pattern) {
    PetscCall(Build(&graph, PETSC_FALSE, tree));
    (*tree)->settled = (PetscBool)!SaddleDissectionPays((*tree)->fronts.flops, (double)graph.n);
  }
  if (settled && !(*tree)->settled) {
    PetscCall(Build(&graph, PETSC_TRUE, &dissected));
    if (dissected->fronts.flops < (*tree)->fronts.flops) {
      if (*tree != given) PetscCall(PetscFree(*tree));
      *tree = dissected;
    } else PetscCall(PetscFree(dissected));
    (*tree)->settled = PETSC_TRUE;
  }
  (*tree)->pattern = pattern;
  PetscCall(SaddleGraphReset(&graph));
  PetscCall(PetscLogEventEnd(MAT_LUFactorSymbolic, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
