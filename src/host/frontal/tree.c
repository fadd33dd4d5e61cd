/* From the pattern to the fronts: PETSc's nested dissection, its elimination tree, and columns grouped where that adds few zeros. */
#include "host/frontal/frontal.h"
#include "host/frontal/fronts.h"

#define NONE  (-1)
#define GRAPH "SaddleGraph"
#define ROWS  "SaddleGraphRows"

PetscErrorCode SaddleMatSuggestGraph(Mat mat, Mat graph, IS rows)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectCompose((PetscObject)mat, GRAPH, (PetscObject)graph));
  PetscCall(PetscObjectCompose((PetscObject)mat, ROWS, (PetscObject)rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Dissect(Mat aij, PetscInt n, SaddleTree *tree)
{
  const PetscInt *order, *rows = NULL;
  IS              orders[2], suggested;
  Mat             graph;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)aij, GRAPH, (PetscObject *)&graph));
  PetscCall(PetscObjectQuery((PetscObject)aij, ROWS, (PetscObject *)&suggested));
  PetscCall(MatGetOrdering(graph ? graph : aij, MATORDERINGND, &orders[0], &orders[1]));
  if (graph) PetscCall(ISGetIndices(suggested, &rows));
  for (PetscInt i = 0; i < n; i++) tree->place[rows ? rows[i] : i] = i;
  if (graph) PetscCall(ISRestoreIndices(suggested, &rows));
  PetscCall(ISGetIndices(orders[0], &order));
  for (PetscInt j = 0; j < n; j++) tree->order[j] = tree->place[order[j]];
  for (PetscInt j = 0; j < n; j++) tree->place[tree->order[j]] = j;
  PetscCall(ISRestoreIndices(orders[0], &order));
  for (int t = 0; t < 2; t++) PetscCall(ISDestroy(&orders[t]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Liu, SIAM J. Matrix Anal. Appl. 11 (1990). `ancestor` is a short cut towards the root. */
static void FindParents(const SaddleRows sides[2], const SaddleTree *tree, PetscInt parent[], PetscInt ancestor[])
{
  for (PetscInt j = 0; j < sides->m; j++) {
    parent[j] = ancestor[j] = NONE;
    for (const SaddleRows *side = sides; side < sides + 2; side++)
      SaddleForEntries(side, tree->order[j], s, k)
        for (PetscInt i = tree->place[SaddleColumn(side, s, k)], next; i != NONE && i < j; i = next) {
          next        = ancestor[i];
          ancestor[i] = j;
          if (next == NONE) parent[i] = j;
        }
  }
}

/* Renumbers so that each subtree's columns are consecutive, with its largest branch last. Gives the parents and the subtrees' sizes in those numbers. */
static PetscErrorCode Postorder(PetscInt n, const PetscInt old[], SaddleTree *tree, PetscInt parent[], PetscInt size[])
{
  PetscInt *count, *heavy, *last, *number, roots = n - 1;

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
    last[j]                     = number[j] - 1 - (heavy[j] == NONE ? 0 : count[heavy[j]]);
    parent[number[j]]           = old[j] == NONE ? NONE : number[old[j]];
    size[number[j]]             = count[j];
    tree->place[tree->order[j]] = number[j];
  }
  for (PetscInt i = 0; i < n; i++) tree->order[tree->place[i]] = i;
  PetscCall(PetscFree4(count, heavy, last, number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The front that is taking in columns, and those that wait for their parent */
typedef struct {
  SaddleFront front;
  PetscInt    first, *list, *listed; /* a row is in the list if `listed` has the first column */
  size_t      zeros;
  PetscInt    nwaiting, *waiting;
  double      flops;
} Sweep;

static inline void List(Sweep *sweep, PetscInt row)
{
  sweep->list[sweep->front.size] = row;
  sweep->front.size += sweep->listed[row] != sweep->first;
  sweep->listed[row] = sweep->first;
}

/* Ends the open front, as `front`, and opens one for column j. That starts with the rows from j on, of all that have been listed. */
static PetscErrorCode Close(Sweep *sweep, SaddleFront front, PetscInt j, SaddleFronts *fronts)
{
  const PetscInt size = sweep->front.size;

  PetscFunctionBegin;
  PetscCall(SaddleGrow(fronts->lists, fronts->capacity, front.list + (size_t)front.size));
  PetscCall(PetscArraycpy(fronts->lists + front.list, sweep->list, front.size));
  PetscCall(PetscSortInt(front.size, fronts->lists + front.list));
  if (front.size > front.npivots) sweep->waiting[sweep->nwaiting++] = fronts->count;
  fronts->fronts[fronts->count++] = front;
  fronts->entries += SaddleFrontEntries(&front);
  sweep->flops += SaddleFrontFlops(&front);
  sweep->front = (SaddleFront){.list = front.list + (size_t)front.size};
  sweep->first = j;
  sweep->zeros = 0;
  for (PetscInt l = 0; l < size; l++)
    if (sweep->list[l] >= j) List(sweep, sweep->list[l]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the rows of column j, and those that its waiting children hand on. */
static void AddColumn(const SaddleRows sides[2], const SaddleTree *tree, PetscInt j, Sweep *sweep)
{
  List(sweep, j);
  for (const SaddleRows *side = sides; side < sides + 2; side++)
    SaddleForEntries(side, tree->order[j], s, k) List(sweep, PetscMax(j, tree->place[SaddleColumn(side, s, k)]));
  for (; sweep->nwaiting; sweep->nwaiting--, sweep->front.nchildren++) {
    const SaddleFront *child = &tree->fronts.fronts[sweep->waiting[sweep->nwaiting - 1]];
    const PetscInt    *list  = tree->fronts.lists + child->list;

    if (list[child->npivots] != j) break;
    for (PetscInt l = child->npivots; l < child->size; l++) List(sweep, list[l]);
  }
}

/* `leaf` has for each column the root of the largest small subtree that it is in, or else the column itself. */
static PetscErrorCode Group(const SaddleRows sides[2], const PetscInt parent[], const PetscInt leaf[], SaddleTree *tree)
{
  const PetscInt n     = sides->m;
  Sweep          sweep = {0};

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(n + 1, &sweep.list, n, &sweep.listed, n, &sweep.waiting));
  for (PetscInt j = 0; j < n; j++) sweep.listed[j] = NONE;
  tree->affordable = PETSC_TRUE;
  for (PetscInt j = 0; j < n && tree->affordable; j++) {
    const PetscBool apart  = (PetscBool)(j && leaf[j] != leaf[j - 1]);
    SaddleFront     before = sweep.front;

    if (apart && parent[j - 1] != j) {
      sweep.front.size = 0;
      PetscCall(Close(&sweep, before, j, &tree->fronts));
      before = sweep.front;
    }
    AddColumn(sides, tree, j, &sweep);
    sweep.zeros += (size_t)(sweep.front.size - before.size) * (size_t)before.npivots;
    if (apart && before.npivots && sweep.front.size > before.size && (double)sweep.zeros > SADDLE_FRONT_ZEROS * (double)SaddleFrontEntries(&before)) {
      const PetscInt others = sweep.front.nchildren - before.nchildren;

      PetscCall(Close(&sweep, before, j, &tree->fronts));
      sweep.nwaiting--;
      sweep.front.nchildren = others + 1;
    }
    sweep.front.npivots++;
    tree->affordable = (PetscBool)(sweep.flops + SaddleFrontFlops(&sweep.front) <= SADDLE_FRONTAL_FLOPS * (double)n);
  }
  if (n) PetscCall(Close(&sweep, sweep.front, n, &tree->fronts));
  PetscCall(PetscFree3(sweep.list, sweep.listed, sweep.waiting));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleTreeBuild(const SaddleRows sides[2], SaddleTree *tree)
{
  const PetscInt n = sides->m;
  PetscInt      *old, *parent, *size, *leaf;

  PetscFunctionBegin;
  PetscCall(SaddleTreeReset(tree));
  PetscCall(PetscMalloc2(n, &tree->order, n, &tree->place));
  PetscCall(PetscMalloc1(n, &tree->fronts.fronts));
  PetscCall(PetscMalloc4(n, &old, n, &parent, n, &size, n, &leaf));
  PetscCall(Dissect(sides->mat, n, tree));
  FindParents(sides, tree, old, leaf);
  PetscCall(Postorder(n, old, tree, parent, size));
  for (PetscInt j = n - 1; j >= 0; j--) leaf[j] = parent[j] != NONE && size[parent[j]] <= SADDLE_LEAF_FRONT ? leaf[parent[j]] : j;
  PetscCall(Group(sides, parent, leaf, tree));
  PetscCall(PetscFree4(old, parent, size, leaf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFrontsReset(SaddleFronts *fronts)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(fronts->fronts));
  PetscCall(PetscFree(fronts->lists));
  *fronts = (SaddleFronts){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleTreeReset(SaddleTree *tree)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(tree->order, tree->place));
  PetscCall(SaddleFrontsReset(&tree->fronts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
