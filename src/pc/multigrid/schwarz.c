/* Restricted additive Schwarz (Cai and Sarkis, SIAM J. Sci. Comput. 21, 1999), with an incomplete factorization on each rank. */
#include "linalg/ilu.h"
#include "pc/multigrid/smoothers.h"

typedef struct {
  Mat        inverse;
  VecScatter all, owned; /* on several ranks: from a vector to the rows of the subdomains */
  Vec        b, x;
} Schwarz;

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const Schwarz *schwarz = pc->data;

  PetscFunctionBegin;
  if (!schwarz->all) PetscFunctionReturn(SaddleMatMult(schwarz->inverse, transpose, b, PETSC_FALSE, x));
  if (transpose) PetscCall(VecZeroEntries(schwarz->b));
  if (transpose) PetscCall(VecZeroEntries(x));
  PetscCall(SaddleScatter(transpose ? schwarz->owned : schwarz->all, INSERT_VALUES, SCATTER_FORWARD, b, schwarz->b));
  PetscCall(SaddleMatMult(schwarz->inverse, transpose, schwarz->b, PETSC_FALSE, schwarz->x));
  PetscCall(SaddleScatter(transpose ? schwarz->all : schwarz->owned, transpose ? ADD_VALUES : INSERT_VALUES, SCATTER_REVERSE, schwarz->x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Schwarz, Apply)

static PetscErrorCode PCReset_Schwarz(PC pc)
{
  Schwarz *schwarz = pc->data;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&schwarz->inverse));
  PetscCall(VecScatterDestroy(&schwarz->all));
  PetscCall(VecScatterDestroy(&schwarz->owned));
  PetscCall(VecDestroy(&schwarz->b));
  PetscCall(VecDestroy(&schwarz->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Connect(Schwarz *schwarz, const SaddleRows *own, IS subdomain)
{
  PetscInt first, n, firstOwned = 0;
  IS       is[3];
  Vec      global;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(schwarz->inverse, &schwarz->x, &schwarz->b));
  PetscCall(MatCreateVecs(own->mat, &global, NULL));
  PetscCall(VecGetOwnershipRange(schwarz->b, &first, NULL));
  PetscCall(ISGetLocalSize(subdomain, &n));
  if (own->m) PetscCall(ISLocate(subdomain, own->firstRow, &firstOwned));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, n, first, 1, &is[0]));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, own->m, own->firstRow, 1, &is[1]));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, own->m, first + firstOwned, 1, &is[2]));
  PetscCall(VecScatterCreate(global, subdomain, schwarz->b, is[0], &schwarz->all));
  PetscCall(VecScatterCreate(global, is[1], schwarz->b, is[2], &schwarz->owned));
  for (int i = 0; i < 3; i++) PetscCall(ISDestroy(&is[i]));
  PetscCall(VecDestroy(&global));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each row the sum of |a_ij| / sqrt(a_ii a_jj) within its own block, where the diagonal has its sign. No unit changes that. */
static PetscErrorCode SumCouplings(Mat aij, Vec *sums)
{
  SaddleRows   A;
  PetscScalar *d, *out;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(aij, NULL, sums));
  PetscCall(MatGetDiagonal(aij, *sums));
  PetscCall(SaddleRowsGet(aij, &A));
  PetscCall(SaddleRowsShareVec(&A, *sums, &d));
  for (PetscInt j = 0; j < SaddleWidth(&A); j++) d[j] = d[j] != 0 ? PetscSign(PetscRealPart(d[j])) / PetscSqrtReal(PetscAbsScalar(d[j])) : 0;
  PetscCall(VecGetArrayWrite(*sums, &out));
  for (PetscInt i = 0; i < A.m; i++) {
    out[i] = 0;
    SaddleForEntries(&A, i, s, k) out[i] += PetscAbsScalar(SaddleValue(&A, s, k)) * PetscMax(0, PetscRealPart(d[i] * d[SaddleColumn(&A, s, k)]));
  }
  PetscCall(VecRestoreArrayWrite(*sums, &out));
  PetscCall(PetscFree(d));
  PetscCall(SaddleRowsRestore(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a subdomain's rows lose at its edge counts as dropped fill. Without that, curl-curl diverges on thin subdomains. */
static PetscErrorCode SumOutside(Mat aij, IS subdomain, Mat block, Vec *outside)
{
  VecScatter scatter;
  Vec        all, inside;

  PetscFunctionBegin;
  PetscCall(SumCouplings(aij, &all));
  PetscCall(SumCouplings(block, &inside));
  PetscCall(VecDuplicate(inside, outside));
  PetscCall(VecScatterCreate(all, subdomain, *outside, NULL, &scatter));
  PetscCall(SaddleScatter(scatter, INSERT_VALUES, SCATTER_FORWARD, all, *outside));
  PetscCall(VecAXPY(*outside, -1, inside));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(&all));
  PetscCall(VecDestroy(&inside));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleCreateSchwarz(Mat aij, const SaddleILUParameters *parameters, PC *pc, PetscBool *failed)
{
  static const struct _PCOps ops = {.apply = PCApply_Schwarz, .applytranspose = PCApplyTranspose_Schwarz, .reset = PCReset_Schwarz};
  const bool                 all = parameters->overlap == SADDLE_ILU_ALL;
  Schwarz                   *schwarz;
  SaddleRows                 own;
  SaddleLU                  *lu;
  Mat                       *blocks    = NULL;
  IS                         subdomain = NULL;
  Vec                        outside   = NULL;
  PetscInt                   N;

  PetscFunctionBegin;
  PetscCall(SaddleCreateSmoother(aij, &ops, sizeof(Schwarz), NULL, pc));
  schwarz = (*pc)->data;
  PetscCall(SaddleRowsGet(aij, &own));
  if (own.nparts > 1) {
    PetscCall(MatGetSize(aij, &N, NULL));
    PetscCall(ISCreateStride(PETSC_COMM_SELF, all ? N : own.m, all ? 0 : own.firstRow, 1, &subdomain));
    if (!all) PetscCall(MatIncreaseOverlap(aij, 1, &subdomain, parameters->overlap));
    PetscCall(ISSort(subdomain));
    PetscCall(MatCreateSubMatrices(aij, 1, &subdomain, &subdomain, MAT_INITIAL_MATRIX, &blocks));
    if (!all) PetscCall(SumOutside(aij, subdomain, blocks[0], &outside));
  }
  PetscCall(SaddleFactorIncompletely(blocks ? blocks[0] : own.part[0].mat, outside, parameters, &lu, failed));
  PetscCall(VecDestroy(&outside));
  PetscCall(SaddleLUCreateInverse(lu, aij, &schwarz->inverse));
  if (blocks) PetscCall(Connect(schwarz, &own, subdomain));
  if (blocks) PetscCall(MatDestroySubMatrices(1, &blocks));
  PetscCall(ISDestroy(&subdomain));
  PetscCall(SaddleRowsRestore(&own));
  PetscFunctionReturn(PETSC_SUCCESS);
}
