/* Goes through the fronts: assembles each, eliminates in it, stores the factors, and stacks the rest for its parent, with the pivots that were put off. */
#include "host/frontal/dense.h"

/* What a front has left */
typedef struct {
  PetscInt size, ndelayed;
  size_t   list, values;
} Rest;

/* The entry after the last says where the free room starts. */
typedef struct {
  PetscInt count, *lists;
  Rest    *rests;
  Entry   *values;
  size_t   listCapacity, valueCapacity;
} Stack;

typedef struct {
  const SaddleRows *matrix;
  const SaddleTree *tree;
  PetscInt         *starts, *rows; /* without symmetry: the strictly lower triangle by columns, in the new numbers */
  Entry            *values;
  Panel             panel;
  size_t            capacity[2];
  PetscInt         *position, *positions; /* in the front: of any unknown, and of a child's */
  Stack             stacks[2];            /* for the even and the odd depths, so that a rest is formed in place while its children's are still read */
} Work;

static PetscErrorCode TransposeLower(Work *work)
{
  const SaddleRows *M     = work->matrix;
  const PetscInt   *place = work->tree->place, *i = M->part[0].i, *j = M->part[0].j;
  PetscInt         *starts;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(M->m + 2, &starts));
  for (PetscInt row = 0; row < M->m; row++)
    for (PetscInt k = i[row]; k < i[row + 1]; k++) starts[place[j[k]] + 2] += place[j[k]] < place[row];
  for (PetscInt c = 0; c < M->m; c++) starts[c + 2] += starts[c + 1];
  PetscCall(PetscMalloc1(starts[M->m + 1], &work->rows));
  PetscCall(PetscMalloc1(starts[M->m + 1], &work->values));
  for (PetscInt row = 0; row < M->m; row++)
    for (PetscInt k = i[row]; k < i[row + 1]; k++) {
      const PetscInt c = place[j[k]];

      if (c >= place[row]) continue;
      work->rows[starts[c + 1]]     = place[row];
      work->values[starts[c + 1]++] = (Entry)M->part[0].a[k];
    }
  work->starts = starts;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The children's delayed unknowns come first, so that each child's list keeps its order and a lower triangle stays one. Returns the candidates. */
static PetscInt Open(Work *work, const SaddleFront *planned, const Stack *children)
{
  Panel *panel = &work->panel;

  panel->size = 0;
  for (const Rest *child = children->rests + children->count - planned->nchildren; child < children->rests + children->count; child++)
    for (PetscInt l = 0; l < child->ndelayed; l++) panel->list[panel->size++] = children->lists[child->list + (size_t)l];
  for (PetscInt l = 0; l < planned->size; l++) panel->list[panel->size++] = work->tree->fronts.lists[planned->list + (size_t)l];
  for (PetscInt l = 0; l < panel->size; l++) work->position[panel->list[l]] = l;
  return panel->size - planned->size + planned->npivots;
}

/* The rows and columns of the front's own pivots */
static PetscErrorCode AddEntries(Work *work, const SaddleFront *planned, PetscInt candidates)
{
  const SaddleTree *tree  = work->tree;
  Panel            *panel = &work->panel;

  PetscFunctionBeginHot;
  for (int t = 0; t < 2; t++) PetscCall(SaddleGrow(panel->sides[t], work->capacity[t], (size_t)panel->size * (size_t)candidates));
  for (int t = 0; t < panel->nsides; t++)
    for (PetscInt j = 0, top = 0; j<candidates; top += ++j> SADDLE_FRONT_BLOCK) memset(&At(panel, t, top, j), 0, sizeof(Entry) * (size_t)(panel->size - top));
  for (PetscInt c = candidates - planned->npivots; c < candidates; c++) {
    const PetscInt j = panel->list[c];

    SaddleForEntries(work->matrix, tree->order[j], s, k) {
      const PetscInt i = tree->place[SaddleColumn(work->matrix, s, k)];

      if (i >= j) At(panel, i > j && work->starts, work->position[i], c) = (Entry)SaddleValue(work->matrix, s, k);
    }
    for (PetscInt k = work->starts ? work->starts[j] : 0; work->starts && k < work->starts[j + 1]; k++)
      At(panel, 0, work->position[work->rows[k]], c) = work->values[k];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a child's columns to those of the candidates; or, given the front's own rest, its other columns to that. Its rows lie there in stretches. */
SADDLE_KERNEL static void AddChild(const Work *work, const Stack *children, const Rest *child, PetscInt candidates, Entry rest[], PetscInt npivots)
{
  const Panel   *panel = &work->panel;
  const PetscInt size = child->size, left = panel->size - npivots;
  PetscInt      *position = work->positions, *end = position + size, stretches = 0;

  for (PetscInt l = size - 1; l >= 0; l--) {
    position[l] = work->position[children->lists[child->list + (size_t)l]] - npivots;
    end[l]      = l + 1 < size && position[l + 1] == position[l] + 1 ? end[l + 1] : l + 1;
    stretches += end[l] == l + 1;
  }
  for (int t = 0; t < panel->nsides; t++)
    for (PetscInt j = 0; j < size; j++) {
      const Entry *restrict from = children->values + child->values + t * SaddleRestEntries(size) + SaddleRestColumn(size, j);
      Entry *restrict to;

      if ((position[j] + npivots < candidates) == (rest != NULL)) continue;
      to = rest ? rest + t * SaddleRestEntries(left) + SaddleRestColumn(left, position[j]) : &At(panel, t, 0, position[j]);
      if (SADDLE_LONG_ROWS * stretches > size)
        for (PetscInt i = j; i < size; i++) to[position[i]] += from[i];
      else
        for (PetscInt i = j; i < size; i = end[i])
          for (PetscInt l = 0, length = end[i] - i, first = position[i]; l < length; l++) to[first + l] += from[i + l];
    }
}

static void AddChildren(const Work *work, const SaddleFront *planned, PetscInt candidates, Entry rest[], PetscInt npivots)
{
  const Stack *children = &work->stacks[!(planned->depth % 2)];

  for (PetscInt c = 1; c <= planned->nchildren; c++) AddChild(work, children, &children->rests[children->count - c], candidates, rest, npivots);
}

static PetscErrorCode Store(const Work *work, PetscInt npivots, SaddleFrontalFactors *factors)
{
  const Panel       *panel  = &work->panel;
  SaddleFronts      *fronts = &factors->fronts;
  const SaddleFront *last   = fronts->count ? &fronts->fronts[fronts->count - 1] : NULL;
  const SaddleFront  stored = {.npivots = npivots, .size = panel->size, .list = last ? last->list + (size_t)last->size : 0};
  const size_t       needed = fronts->entries + SaddleFrontEntries(&stored);

  PetscFunctionBeginHot;
  if (!npivots) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleGrow(fronts->lists, fronts->capacity, stored.list + (size_t)stored.size));
  for (PetscInt l = 0; l < panel->size; l++) fronts->lists[stored.list + (size_t)l] = work->tree->order[panel->list[l]];
  if (needed > factors->capacity) {
    factors->capacity = needed + needed / 4;
    for (int t = 0; t < panel->nsides; t++) PetscCall(PetscRealloc(sizeof(Entry) * factors->capacity, &factors->values[t]));
  }
  for (PetscInt j = 0; j < npivots; fronts->entries += (size_t)(panel->size - j++)) {
    const Entry inverse = At(panel, 0, j, j), *row = &At(panel, 1, j, j);
    Entry      *upper;

    memcpy((Entry *)factors->values[0] + fronts->entries, &At(panel, 0, j, j), sizeof(Entry) * (size_t)(panel->size - j));
    if (panel->nsides == 1) continue;
    upper    = (Entry *)factors->values[1] + fronts->entries;
    upper[0] = inverse;
    for (PetscInt l = 1; l < panel->size - j; l++) upper[l] = inverse * row[l];
  }
  fronts->fronts[fronts->count++] = stored;
  fronts->largest                 = PetscMax(fronts->largest, stored.size);
  fronts->flops += SaddleFrontFlops(&stored);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The columns that were put off are copied, and the others start as the product of the pivots' columns. */
static PetscErrorCode Push(Work *work, const SaddleFront *planned, PetscInt npivots, PetscInt candidates)
{
  const Panel   *panel = &work->panel;
  const PetscInt size = panel->size - npivots, ndelayed = candidates - npivots;
  Stack         *stack = &work->stacks[planned->depth % 2];
  Rest          *rest  = &stack->rests[stack->count++];

  PetscFunctionBeginHot;
  rest->size     = size;
  rest->ndelayed = ndelayed;
  rest[1]        = (Rest){.list = rest->list + (size_t)size, .values = rest->values + panel->nsides * SaddleRestEntries(size)};
  PetscCall(SaddleGrow(stack->lists, stack->listCapacity, rest[1].list));
  PetscCall(SaddleGrow(stack->values, stack->valueCapacity, rest[1].values));
  PetscCall(PetscArraycpy(stack->lists + rest->list, panel->list + npivots, size));
  for (int t = 0; t < panel->nsides; t++)
    for (PetscInt j = 0, count; j < size; j += count) {
      const PetscInt top    = j - j % SADDLE_FRONT_BLOCK;
      Entry         *column = stack->values + rest->values + t * SaddleRestEntries(size) + SaddleRestColumn(size, j) + j;

      count = j < ndelayed ? 1 : PetscMin(top + SADDLE_FRONT_BLOCK, size) - j;
      if (j < ndelayed) memcpy(column, &At(panel, t, npivots + j, npivots + j), sizeof(Entry) * (size_t)(size - j));
      else Subtract(panel, t, 0, npivots, npivots + j, count, 0, column, size - top);
    }
  AddChildren(work, planned, candidates, stack->values + rest->values, npivots);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateWork(Work *work, SaddleFrontalFactors *factors)
{
  const SaddleTree *tree = work->tree;
  const size_t      n    = (size_t)work->matrix->m;

  PetscFunctionBegin;
  if (!factors->symmetric) PetscCall(TransposeLower(work));
  PetscCall(PetscMalloc5(n, &work->panel.list, n, &work->position, 2 * n, &work->positions, tree->fronts.count + 1, &work->stacks[0].rests,
                         tree->fronts.count + 1, &work->stacks[1].rests));
  for (int t = 0; t < 2; t++) {
    work->stacks[t].rests[0]      = (Rest){0};
    work->capacity[t]             = tree->panel + tree->panel / 4;
    work->stacks[t].valueCapacity = work->panel.nsides * (tree->stacks[t] + tree->stacks[t] / 4);
    PetscCall(PetscMalloc1(work->capacity[t], &work->panel.sides[t]));
    PetscCall(PetscMalloc1(work->stacks[t].valueCapacity, &work->stacks[t].values));
  }
  factors->fronts = (SaddleFronts){.fronts = factors->fronts.fronts, .lists = factors->fronts.lists, .capacity = factors->fronts.capacity};
  if (factors->fronts.fronts) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(tree->fronts.count + 1, &factors->fronts.fronts));
  PetscCall(SaddleGrow(factors->fronts.lists, factors->fronts.capacity, tree->fronts.capacity));
  factors->capacity = SaddleFactorCapacity(tree);
  for (int t = 0; t < work->panel.nsides; t++) PetscCall(PetscMalloc(sizeof(Entry) * factors->capacity, &factors->values[t]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyWork(Work *work)
{
  PetscFunctionBegin;
  for (int t = 0; t < 2; t++) {
    PetscCall(PetscFree(work->panel.sides[t]));
    PetscCall(PetscFree(work->stacks[t].values));
    PetscCall(PetscFree(work->stacks[t].lists));
  }
  PetscCall(PetscFree5(work->panel.list, work->position, work->positions, work->stacks[0].rests, work->stacks[1].rests));
  PetscCall(PetscFree(work->starts));
  PetscCall(PetscFree(work->rows));
  PetscCall(PetscFree(work->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Eliminate(const SaddleRows *matrix, const SaddleTree *tree, double most, SaddleFrontalFactors *factors, PetscBool *done)
{
  Work work = {.matrix = matrix, .tree = tree, .panel.nsides = factors->symmetric ? 1 : 2};

  PetscFunctionBegin;
  PetscCall(CreateWork(&work, factors));
  *done = PETSC_TRUE;
  for (const SaddleFront *planned = tree->fronts.fronts; planned < tree->fronts.fronts + tree->fronts.count && *done; planned++) {
    Stack         *children   = &work.stacks[!(planned->depth % 2)];
    const PetscInt candidates = Open(&work, planned, children);
    PetscInt       npivots;

    *done = (PetscBool)((double)factors->fronts.entries + (double)work.panel.size * (double)(work.panel.size - planned->size) <= most);
    if (!*done) break;
    PetscCall(AddEntries(&work, planned, candidates));
    AddChildren(&work, planned, candidates, NULL, 0);
    npivots = EliminateCandidates(&work.panel, candidates);
    PetscCall(Store(&work, npivots, factors));
    if (planned->size > planned->npivots) PetscCall(Push(&work, planned, npivots, candidates));
    else *done = (PetscBool)(npivots == candidates);
    children->count -= planned->nchildren;
  }
  PetscCall(PetscLogFlops(work.panel.nsides * factors->fronts.flops));
  PetscCall(DestroyWork(&work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
