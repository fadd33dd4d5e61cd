/*
  Since G^T A = 0, the system is triangular in the multiplier, the curl and the gradient part of u:

      p = (G^T Bt)^-1 G^T f,    u = Q (f - Bt p),    u += G (B G)^-1 (g - B u).

  Q is a cycle for the singular A whose coarse edges join aggregates of nodes, so that each level keeps its gradients in the null space
  (Reitzinger and Schoeberl, NLAA 9, 2002). What Q adds of them is removed by the last step.
*/
#include <petsc/private/hashmapij.h>
#include <petsc/private/pcimpl.h>
#include "pc/curl.h"

typedef struct {
  SaddleHierarchyParameters parameters;
  Mat                       A, B, Bt, G;
  PC                        laplacian;
  PetscScalar               ratio; /* B^T = ratio Bt */
  SaddleHierarchy          *cycle;
  Vec                       f, u, g, p, r;
  Vec                       fixed; /* 1 on the empty rows of B */
} Curl;

/* G^T diag(A) G, in which a node is tied most strongly across its stiffest edges */
static PetscErrorCode AggregateNodes(Mat A, Mat G, PetscReal strength, SaddleAggregates *nodes)
{
  Mat weighted, graph;
  Vec d;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, &d, NULL));
  PetscCall(MatGetDiagonal(A, d));
  PetscCall(MatDuplicate(G, MAT_COPY_VALUES, &weighted));
  PetscCall(MatDiagonalScale(weighted, d, NULL));
  PetscCall(MatTransposeMatMult(G, weighted, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &graph));
  PetscCall(SaddleAggregate(graph, NULL, strength, nodes));
  PetscCall(MatDestroy(&graph));
  PetscCall(MatDestroy(&weighted));
  PetscCall(VecDestroy(&d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The context is the level's gradient, and becomes that of the next. Two ranks may each make an edge between the same aggregates. */
static PetscErrorCode Coarsen(Mat A, PetscReal strength, void *context, SaddleAggregates *edges)
{
  Mat             *G = context;
  SaddleAggregates nodes;
  SaddleRows       rows;
  SaddleBuilder    builder;
  PetscHMapIJ      numbers;
  PetscHashIJKey  *ends;
  PetscInt         first, *node;

  PetscFunctionBegin;
  PetscCall(AggregateNodes(A, *G, strength, &nodes));
  PetscCall(SaddleRowsGet(*G, &rows));
  PetscCall(PetscMalloc2(SaddleWidth(&rows), &node, rows.m, &ends));
  PetscCallMPI(MPI_Scan(&nodes.count, &first, 1, MPIU_INT, MPI_SUM, SaddleComm(A)));
  for (PetscInt i = 0; i < rows.n; i++) node[i] = nodes.of[i] < 0 ? -1 : first - nodes.count + nodes.of[i];
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, node));
  PetscCall(SaddleAggregatesCreate(rows.m, edges));
  PetscCall(PetscHMapIJCreate(&numbers));
  for (PetscInt e = 0; e < rows.m; e++) {
    PetscInt       end[2] = {-1, -1}; /* tail and head; all fixed nodes count as one */
    PetscHashIJKey key;

    SaddleForEntries(&rows, e, s, k) end[PetscRealPart(SaddleValue(&rows, s, k)) > 0] = node[SaddleColumn(&rows, s, k)];
    if (end[0] == end[1]) continue;
    key            = (PetscHashIJKey){PetscMin(end[0], end[1]), PetscMax(end[0], end[1])};
    edges->sign[e] = end[1] > end[0] ? 1 : -1;
    PetscCall(PetscHMapIJGet(numbers, key, &edges->of[e]));
    if (edges->of[e] >= 0) continue;
    ends[edges->of[e] = edges->count++] = key;
    PetscCall(PetscHMapIJSet(numbers, key, edges->of[e]));
  }
  PetscCall(SaddleRowsRestore(&rows));
  PetscCall(MatDestroy(G));
  PetscCall(SaddleBuilderBegin(SaddleComm(A), edges->count, nodes.count, (PetscInt[]){2 * edges->count, 2 * edges->count}, &builder));
  for (PetscInt e = 0; e < edges->count; e++) {
    if (ends[e].i >= 0) SaddleBuilderAdd(&builder, ends[e].i, -1);
    SaddleBuilderAdd(&builder, ends[e].j, 1);
    PetscCall(SaddleBuilderEndRow(&builder));
  }
  PetscCall(SaddleBuilderEnd(&builder, G));
  PetscCall(PetscHMapIJDestroy(&numbers));
  PetscCall(PetscFree2(node, ends));
  PetscCall(SaddleAggregatesDestroy(&nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Curl(PC pc)
{
  Curl *curl = pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleHierarchyDestroy(&curl->cycle));
  PetscCall(VecDestroy(&curl->f));
  PetscCall(VecDestroy(&curl->u));
  PetscCall(VecDestroy(&curl->g));
  PetscCall(VecDestroy(&curl->p));
  PetscCall(VecDestroy(&curl->r));
  PetscCall(VecDestroy(&curl->fixed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkEmptyRows(Mat B, Vec *marks)
{
  SaddleRows   rows;
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(B, NULL, marks));
  PetscCall(SaddleRowsGet(B, &rows));
  PetscCall(VecGetArrayWrite(*marks, &a));
  for (PetscInt i = 0; i < rows.m; i++) a[i] = !SaddleRowLength(&rows, i);
  PetscCall(VecRestoreArrayWrite(*marks, &a));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Curl(PC pc)
{
  Curl       *curl = pc->data;
  Mat         G    = NULL;
  PetscScalar energy[2];
  PetscBool   failed;

  PetscFunctionBegin;
  PetscCheck(curl->G, SaddleComm(pc), PETSC_ERR_ORDER, "This preconditioner is set up by -ksp_type saddle, and cannot be chosen by name");
  PetscCall(PCReset_Curl(pc));
  PetscCall(MatCreateVecs(curl->A, &curl->u, &curl->f));
  PetscCall(MatCreateVecs(curl->G, &curl->p, NULL));
  PetscCall(VecDuplicate(curl->p, &curl->g));
  PetscCall(VecDuplicate(curl->p, &curl->r));
  PetscCall(MarkEmptyRows(curl->B, &curl->fixed));
  PetscCall(SaddleVecSetNoise(curl->p, 0));
  PetscCall(MatMult(curl->G, curl->p, curl->u));
  for (int i = 0; i < 2; i++) {
    PetscCall(SaddleMatMult(i ? curl->B : curl->Bt, (PetscBool)i, curl->p, PETSC_FALSE, curl->f));
    PetscCall(VecDot(curl->f, curl->u, &energy[i]));
  }
  curl->ratio = energy[1] / energy[0];
  PetscCall(SaddleMatKeep(&G, curl->G));
  PetscCall(SaddleHierarchyCreate(curl->A, &curl->parameters, Coarsen, &G, &curl->cycle, &failed));
  PetscCall(MatDestroy(&G));
  PetscCall(PCSetFailedReason(pc, failed || PetscIsInfOrNanScalar(curl->ratio) ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_NOERROR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies between a whole vector and its two blocks */
static PetscErrorCode Split(Vec whole, Vec primal, Vec constraint, PetscBool join)
{
  const PetscScalar *in  = NULL;
  PetscScalar       *out = NULL, *part;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(join ? VecGetArrayWrite(whole, &out) : VecGetArrayRead(whole, &in));
  for (PetscInt role = 0, first = 0; role < 2; role++, first += n) {
    PetscCall(VecGetLocalSize(role ? constraint : primal, &n));
    PetscCall(VecGetArray(role ? constraint : primal, &part));
    if (n) PetscCall(join ? PetscArraycpy(out + first, part, n) : PetscArraycpy(part, in + first, n));
    PetscCall(VecRestoreArray(role ? constraint : primal, &part));
  }
  PetscCall(join ? VecRestoreArrayWrite(whole, &out) : VecRestoreArrayRead(whole, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  Curl *curl = pc->data;

  PetscFunctionBegin;
  PetscCall(Split(b, curl->f, curl->g, PETSC_FALSE));
  PetscCall(MatMultTranspose(curl->G, curl->f, curl->r));
  if (!transpose) PetscCall(VecScale(curl->r, curl->ratio));
  PetscCall(PCApply(curl->laplacian, curl->r, curl->p));
  PetscCall(SaddleMatMult(transpose ? curl->B : curl->Bt, transpose, curl->p, PETSC_FALSE, curl->u));
  PetscCall(VecAXPY(curl->f, -1, curl->u));
  PetscCall(SaddleHierarchyApply(curl->cycle, transpose, curl->f, curl->u));
  PetscCall(SaddleMatMult(transpose ? curl->Bt : curl->B, transpose, curl->u, PETSC_FALSE, curl->r));
  PetscCall(VecAYPX(curl->r, -1, curl->g));
  if (transpose) PetscCall(VecScale(curl->r, curl->ratio));
  PetscCall(PCApply(curl->laplacian, curl->r, curl->g));
  PetscCall(MatMultAdd(curl->G, curl->g, curl->u, curl->u));
  PetscCall(VecPointwiseMult(curl->g, curl->g, curl->fixed));
  PetscCall(VecAXPY(curl->p, -1, curl->g));
  PetscCall(Split(x, curl->u, curl->p, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Curl, Apply)

static PetscErrorCode PCView_Curl(PC pc, PetscViewer viewer)
{
  return SaddleHierarchyView(((Curl *)pc->data)->cycle, viewer);
}

static PetscErrorCode Keep(Curl *curl, Mat A, Mat B, Mat Bt, Mat G, PC laplacian)
{
  PetscFunctionBegin;
  PetscCall(SaddleMatKeep(&curl->A, A));
  PetscCall(SaddleMatKeep(&curl->B, B));
  PetscCall(SaddleMatKeep(&curl->Bt, Bt));
  PetscCall(SaddleMatKeep(&curl->G, G));
  PetscCall(PetscObjectReference((PetscObject)laplacian));
  PetscCall(PCDestroy(&curl->laplacian));
  curl->laplacian = laplacian;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Curl(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_Curl(pc));
  PetscCall(Keep(pc->data, NULL, NULL, NULL, NULL, NULL));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCurlSet(PC pc, const SaddleHierarchyParameters *parameters, Mat A, Mat B, Mat Bt, Mat G, PC laplacian)
{
  PetscFunctionBegin;
  SaddleCheckType(pc, pc->ops->setup == PCSetUp_Curl);
  ((Curl *)pc->data)->parameters = *parameters;
  PetscCall(Keep(pc->data, A, B, Bt, G, laplacian));
  pc->setupcalled = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleCurl(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Curl,
                                    .apply          = PCApply_Curl,
                                    .applytranspose = PCApplyTranspose_Curl,
                                    .view           = PCView_Curl,
                                    .reset          = PCReset_Curl,
                                    .destroy        = PCDestroy_Curl};

  return SaddlePCInitialize(pc, &ops, sizeof(Curl));
}
