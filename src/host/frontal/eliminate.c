/* Goes through the fronts: assembles each, eliminates in it, stores the factors, and stacks the rest for its parent, with the pivots that were put off. */
#include "host/frontal/fronts.h"

/* What a front has left */
typedef struct {
  PetscInt size, ndelayed;
  size_t   list, values;
} Rest;

typedef struct {
  SaddleDenseFront front;
  size_t           matrixCapacity, upperCapacity;
  PetscInt        *position, *positions; /* in the front: of any unknown, and of a child's */

  PetscInt     depth; /* of the stack, whose next entry says where the free room starts */
  Rest        *stack;
  PetscInt    *lists;
  PetscScalar *values;
  size_t       listCapacity, valueCapacity;
} Work;

#define Column(front, j) ((front)->matrix + (size_t)(j) * (size_t)(front)->size)

/* The children's delayed unknowns come first, so that each child's list keeps its order and a lower triangle stays one. */
static PetscErrorCode Open(const SaddleTree *tree, const SaddleFront *planned, Work *work, PetscInt *candidates)
{
  SaddleDenseFront *front = &work->front;

  PetscFunctionBeginHot;
  front->size = 0;
  for (const Rest *child = work->stack + work->depth - planned->nchildren; child < work->stack + work->depth; child++)
    for (PetscInt l = 0; l < child->ndelayed; l++) front->list[front->size++] = work->lists[child->list + (size_t)l];
  *candidates = front->size + planned->npivots;
  for (PetscInt l = 0; l < planned->size; l++) front->list[front->size++] = tree->fronts.lists[planned->list + (size_t)l];
  for (PetscInt l = 0; l < front->size; l++) work->position[front->list[l]] = l;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Clear(Work *work, PetscInt candidates)
{
  SaddleDenseFront *front = &work->front;

  PetscFunctionBeginHot;
  PetscCall(SaddleGrow(front->matrix, work->matrixCapacity, (size_t)front->size * (size_t)front->size));
  PetscCall(SaddleGrow(front->upper, work->upperCapacity, (size_t)front->size * (size_t)candidates));
  for (PetscInt j = 0; j < front->size; j++) {
    const PetscInt top = front->symmetric ? PetscMax(j - SADDLE_FRONT_BLOCK, 0) : 0;

    memset(Column(front, j) + top, 0, sizeof(PetscScalar) * (size_t)(front->size - top));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows and columns of the front's own pivots */
static void AddEntries(const SaddleRows sides[2], const SaddleTree *tree, const SaddleFront *planned, const Work *work)
{
  const SaddleDenseFront *front = &work->front;

  for (PetscInt j = tree->fronts.lists[planned->list], end = j + planned->npivots; j < end; j++)
    for (int column = front->symmetric; column < 2; column++)
      SaddleForEntries(&sides[column], tree->order[j], s, k) {
        const PetscInt i = tree->place[SaddleColumn(&sides[column], s, k)];

        if (column && i >= j) Column(front, work->position[j])[work->position[i]] = SaddleValue(&sides[column], s, k);
        else if (i > j) Column(front, work->position[i])[work->position[j]] = SaddleValue(&sides[column], s, k);
      }
}

/* The child's rows lie in the front in a few stretches. */
SADDLE_KERNEL static void AddChild(const Work *work, const Rest *child)
{
  const SaddleDenseFront *front    = &work->front;
  const PetscScalar      *values   = work->values + child->values;
  PetscInt               *position = work->positions, *end = position + child->size;

  for (PetscInt l = child->size - 1; l >= 0; l--) {
    position[l] = work->position[work->lists[child->list + (size_t)l]];
    end[l]      = l + 1 < child->size && position[l + 1] == position[l] + 1 ? end[l + 1] : l + 1;
  }
  for (PetscInt j = 0; j < child->size; j++)
    for (PetscInt i = front->symmetric ? j : 0; i < child->size; i = end[i]) {
      PetscScalar *restrict target = Column(front, position[j]) + position[i];
      const PetscInt length        = end[i] - i;

      for (PetscInt l = 0; l < length; l++) target[l] += values[l];
      values += length;
    }
}

static PetscErrorCode Store(const SaddleTree *tree, const SaddleDenseFront *front, PetscInt npivots, SaddleFrontalFactors *factors)
{
  SaddleFronts      *fronts = &factors->fronts;
  const SaddleFront *last   = fronts->count ? &fronts->fronts[fronts->count - 1] : NULL;
  const SaddleFront  stored = {.npivots = npivots, .size = front->size, .list = last ? last->list + (size_t)last->size : 0};

  PetscFunctionBeginHot;
  if (!npivots) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SaddleGrow(fronts->lists, fronts->capacity, stored.list + (size_t)stored.size));
  for (PetscInt l = 0; l < front->size; l++) fronts->lists[stored.list + (size_t)l] = tree->order[front->list[l]];
  for (int t = 0; t < (front->symmetric ? 1 : 2); t++)
    PetscCall(SaddleGrow(factors->values[t], factors->capacity[t], fronts->entries + SaddleFrontEntries(&stored)));
  for (PetscInt j = 0; j < npivots; fronts->entries += (size_t)(front->size - j++)) {
    const PetscScalar inverse = Column(front, j)[j], *row = front->upper + (size_t)j * (size_t)front->size + j;

    PetscCall(PetscArraycpy(factors->values[0] + fronts->entries, Column(front, j) + j, front->size - j));
    if (front->symmetric) continue;
    for (PetscInt l = 1; l < front->size - j; l++) factors->values[1][fronts->entries + (size_t)l] = inverse * row[l];
    factors->values[1][fronts->entries] = inverse;
  }
  fronts->fronts[fronts->count++] = stored;
  fronts->largest                 = PetscMax(fronts->largest, stored.size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Push(Work *work, PetscInt npivots, PetscInt candidates)
{
  const SaddleDenseFront *front = &work->front;
  Rest                   *rest  = &work->stack[work->depth++];
  size_t                  next  = rest->values;

  PetscFunctionBeginHot;
  rest->size     = front->size - npivots;
  rest->ndelayed = candidates - npivots;
  PetscCall(SaddleGrow(work->lists, work->listCapacity, rest->list + (size_t)rest->size));
  PetscCall(SaddleGrow(work->values, work->valueCapacity, next + (size_t)rest->size * (size_t)rest->size));
  PetscCall(PetscArraycpy(work->lists + rest->list, front->list + npivots, rest->size));
  for (PetscInt j = npivots; j < front->size; j++) {
    const PetscInt top = front->symmetric ? j : npivots;

    memcpy(work->values + next, Column(front, j) + top, sizeof(PetscScalar) * (size_t)(front->size - top));
    next += (size_t)(front->size - top);
  }
  rest[1] = (Rest){.list = rest->list + (size_t)rest->size, .values = next};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With room for delayed pivots */
static size_t Capacity(const SaddleTree *tree)
{
  return tree->fronts.entries + tree->fronts.entries / 8;
}

static PetscErrorCode PrepareFactors(const SaddleTree *tree, PetscBool symmetric, SaddleFrontalFactors *factors)
{
  PetscFunctionBegin;
  PetscCall(SaddleFrontsReset(&factors->fronts));
  PetscCall(PetscMalloc1(tree->fronts.count, &factors->fronts.fronts));
  for (int t = 0; t < (symmetric ? 1 : 2); t++) {
    if (factors->values[t]) continue;
    factors->capacity[t] = Capacity(tree);
    PetscCall(SaddleMallocLarge(factors->capacity[t], &factors->values[t]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beside the factors and their lists, the front, its upper part and the stack each take about the square of the largest front. */
double SaddleEliminationBytes(const SaddleTree *tree, PetscBool symmetric)
{
  const SaddleFronts *fronts  = &tree->fronts;
  double              largest = 0;

  for (PetscInt f = 0; f < fronts->count; f++) largest = PetscMax(largest, (double)fronts->fronts[f].size);
  return ((symmetric ? 1 : 2) * (double)Capacity(tree) + 4 * largest * largest) * sizeof(PetscScalar) + 2 * (double)fronts->capacity * sizeof(PetscInt);
}

PetscErrorCode SaddleEliminate(const SaddleRows sides[2], const SaddleTree *tree, PetscBool symmetric, SaddleFrontalFactors *factors, PetscBool *done)
{
  const PetscInt n     = sides->m;
  Work           work  = {.front.symmetric = symmetric};
  double         flops = 0;

  PetscFunctionBegin;
  PetscCall(PrepareFactors(tree, symmetric, factors));
  PetscCall(PetscMalloc5(n, &work.front.list, n, &work.front.column, n, &work.position, 2 * (size_t)n, &work.positions, tree->fronts.count + 1, &work.stack));
  work.stack[0] = (Rest){0};
  *done         = PETSC_TRUE;
  for (const SaddleFront *planned = tree->fronts.fronts; planned < tree->fronts.fronts + tree->fronts.count && *done; planned++) {
    PetscInt candidates, npivots;

    PetscCall(Open(tree, planned, &work, &candidates));
    flops += SaddleFrontFlops(&(SaddleFront){.npivots = candidates, .size = work.front.size});
    *done = (PetscBool)(flops <= SADDLE_FRONTAL_FLOPS * (double)n);
    if (!*done) break;
    PetscCall(Clear(&work, candidates));
    AddEntries(sides, tree, planned, &work);
    for (PetscInt c = 0; c < planned->nchildren; c++) AddChild(&work, &work.stack[--work.depth]);
    PetscCall(SaddleFrontEliminate(&work.front, candidates, &npivots));
    PetscCall(Store(tree, &work.front, npivots, factors));
    if (planned->size > planned->npivots) PetscCall(Push(&work, npivots, candidates));
    else *done = (PetscBool)(npivots == candidates);
  }
  PetscCall(PetscLogFlops((symmetric ? 1 : 2) * flops));
  PetscCall(PetscFree5(work.front.list, work.front.column, work.position, work.positions, work.stack));
  PetscCall(PetscFree(work.front.matrix));
  PetscCall(PetscFree(work.front.upper));
  PetscCall(PetscFree(work.lists));
  PetscCall(PetscFree(work.values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
