#include "pc/whole.h"

typedef struct {
  Mat          G;
  Vec          diagonal;
  PetscReal    regularization;
  PetscBool    keepsSmallPivots; /* the scaling leaves A's diagonal entries below the typical one small */
  PetscBool    singular;         /* under both scalings */
  SaddleInner *inner;
  Mat          matrix;
  Vec          scale, b, x;
} PC_Whole;

static PetscErrorCode ScaleMatrix(PC_Whole *whole, const SaddleSystem *sys, Mat matrix)
{
  PetscScalar *d;
  Vec          typical;
  SaddleVec    v;

  PetscFunctionBegin;
  PetscCall(SaddleVecCreate(sys, &v));
  PetscCall(VecCopy(whole->G ? whole->diagonal : sys->D, v.u));
  if (whole->keepsSmallPivots) {
    PetscCall(SaddleSystemCreateTypicalDiagonal(sys, &typical));
    PetscCall(VecPointwiseMaxAbs(v.u, v.u, typical));
    PetscCall(VecDestroy(&typical));
  }
  PetscCall(VecReciprocal(v.u));
  PetscCall(SaddleSchurDiagonal(sys->B, v.u, sys->C, v.p));
  PetscCall(VecReciprocal(v.p));
  PetscCall(SaddleVecCopyAcross(v.all, whole->scale));
  PetscCall(VecSqrtAbs(whole->scale));
  PetscCall(MatDiagonalScale(matrix, whole->scale, whole->scale));
  /* A diagonal that is 1 to the last digit lets a matrix whose fixed rows alone have changed keep its factors. */
  PetscCall(MatGetDiagonal(matrix, whole->b));
  PetscCall(VecGetArray(whole->b, &d));
  for (PetscInt i = 0; i < sys->n; i++)
    if (PetscAbsScalar(d[i] - 1) < SADDLE_DEEPEST) d[i] = 1;
  PetscCall(VecRestoreArray(whole->b, &d));
  PetscCall(MatDiagonalSet(matrix, whole->b, INSERT_VALUES));
  PetscCall(SaddleVecZero(v));
  PetscCall(VecSet(v.p, -whole->regularization));
  if (sys->null.pins) PetscCall(VecAXPY(v.p, -1, sys->null.pins)); /* the inner solver would copy the matrix to add them */
  PetscCall(SaddleVecCopyAcross(v.all, whole->b));
  PetscCall(MatDiagonalSet(matrix, whole->b, ADD_VALUES));
  PetscCall(SaddleVecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factor(PC pc)
{
  PC_Whole                *whole = (PC_Whole *)pc->data;
  const SaddleNodeInput   *node;
  const SaddleSystem      *sys;
  const SaddleBlockTraits *own;
  SaddleInnerProblem       problem = {0};
  SaddleVec                signs;
  Mat                      G, fresh;

  PetscFunctionBegin;
  PetscCall(SaddlePCGetInput(pc, &node));
  sys          = node->sys;
  G            = whole->G ? whole->G : sys->traits.assembledA ? sys->A : sys->Ap;
  whole->inner = &node->solvers->whole;
  for (int i = 0; i < 3 && !whole->x; i++) PetscCall(VecDuplicate(sys->flat[0], (Vec *[]){&whole->scale, &whole->b, &whole->x}[i]));
  PetscCall(SaddleSystemAssemble(sys, G, &fresh));
  PetscCall(ScaleMatrix(whole, sys, fresh));
  PetscCall(SaddleMatUpdate(&whole->matrix, &fresh, PETSC_FALSE));
  PetscCall(SaddleMatTakeAnalysis(whole->matrix, sys->normal));

  PetscCall(SaddleVecCreate(sys, &signs));
  PetscCall(VecSet(signs.u, 1));
  PetscCall(VecSet(signs.p, -1));
  PetscCall(SaddleMatGetTraits(G, PETSC_FALSE, &own));
  problem.matrix = whole->matrix;
  PetscCall(VecDuplicate(whole->b, &problem.scale));
  PetscCall(SaddleVecCopyAcross(signs.all, problem.scale));
  problem.traits =
      (SaddleBlockTraits){.rows = sys->traits.rows, .fill = sys->traits.fill, .symmetric = own->symmetric && sys->traits.related && sys->traits.symmetricC};
  problem.need = (SaddleBlockNeed){.role    = SADDLE_BLOCK_WHOLE,
                                   .rounded = node->plan.need.rounded,
                                   .shifted = node->plan.need.shifted && node->plan.kind != SADDLE_NODE_SCHUR,
                                   .machine = sys->traits.machine};
  /* Without pivoting, a factorization exists and is accurate enough only for a matrix that is quasi-definite by this much. */
  problem.shift = PetscDefined(HAVE_MUMPS) ? 0 : SADDLE_PRIMAL_SHIFT;
  PetscCall(SaddleInnerSetUp(whole->inner, &problem));
  PetscCall(SaddlePCNoteInner(pc, whole->inner));
  PetscCall(SaddleVecDestroy(&signs));
  PetscCall(VecDestroy(&problem.scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Scaled to 1, the tiny diagonal entries of a late interior-point step become pivots, and their rounding errors swamp a small C, which alone
  determines the multipliers of dependent constraints. Left small, they make the factorization pivot on B.
*/
static PetscErrorCode PCSetUp_Whole(PC pc)
{
  PC_Whole              *whole = (PC_Whole *)pc->data;
  const SaddleNodeInput *node;

  PetscFunctionBegin;
  PetscCall(SaddlePCGetInput(pc, &node));
  PetscCall(Factor(pc));
  /* If K is singular either way, its shift suits the first scaling. */
  for (int attempt = 0; attempt < 2 && whole->inner->plan.singular && SaddleHasPenalties(&node->sys->traits) && !whole->singular; attempt++) {
    whole->singular         = whole->keepsSmallPivots;
    whole->keepsSmallPivots = (PetscBool)!whole->keepsSmallPivots;
    PetscCall(SaddleInnerRelease(whole->inner));
    PetscCall(SaddlePCClearFailure(pc));
    PetscCall(Factor(pc));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One step of refinement squares the error that a shift has made. */
static PetscErrorCode UndoShift(PC_Whole *whole, PetscBool transpose, Vec x)
{
  Vec correction;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &correction));
  PetscCall(SaddleMatMult(whole->matrix, transpose, x, PETSC_FALSE, correction));
  PetscCall(VecAXPY(whole->b, -1, correction));
  PetscCall(SaddleInnerSolve(whole->inner, transpose, 0, whole->b, correction));
  PetscCall(VecAXPY(x, 1, correction));
  PetscCall(VecDestroy(&correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PC_Whole *whole = (PC_Whole *)pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleVecCopyAcross(b, whole->b));
  PetscCall(VecPointwiseMult(whole->b, whole->b, whole->scale));
  PetscCall(SaddleInnerSolve(whole->inner, transpose, 0, whole->b, whole->x));
  if (SaddleInnerShift(whole->inner) > 0) PetscCall(UndoShift(whole, transpose, whole->x));
  PetscCall(VecPointwiseMult(whole->x, whole->x, whole->scale));
  PetscCall(SaddleVecCopyAcross(whole->x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Whole, Apply)

/* With the factors alone, so a shift's error stays. */
static PetscErrorCode PCMatApply_Whole(PC pc, Mat B, Mat X)
{
  const PC_Whole *whole = (PC_Whole *)pc->data;
  Mat             scaled;
  PC              factors;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(whole->inner->ksp, &factors));
  PetscCall(MatDuplicate(B, MAT_COPY_VALUES, &scaled));
  PetscCall(MatDiagonalScale(scaled, whole->scale, NULL));
  PetscCall(PCMatApply(factors, scaled, X));
  PetscCall(MatDiagonalScale(X, whole->scale, NULL));
  PetscCall(MatDestroy(&scaled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_Whole(PC pc, PetscViewer viewer)
{
  const PC_Whole *whole = (PC_Whole *)pc->data;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (whole->inner) PetscCall(SaddleInnerView(whole->inner, "solver for the whole matrix", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Whole(PC pc)
{
  PC_Whole *whole = (PC_Whole *)pc->data;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&whole->G));
  PetscCall(VecDestroy(&whole->diagonal));
  PetscCall(MatDestroy(&whole->matrix));
  PetscCall(VecDestroy(&whole->scale));
  PetscCall(VecDestroy(&whole->b));
  PetscCall(VecDestroy(&whole->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleWholeSetG(PC pc, Mat G, Vec diagonal, PetscReal regularization)
{
  PC_Whole *whole = (PC_Whole *)pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleMatKeep(&whole->G, G));
  PetscCall(SaddleVecKeep(&whole->diagonal, diagonal));
  whole->regularization = regularization;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleWhole(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Whole,
                                    .apply          = PCApply_Whole,
                                    .applytranspose = PCApplyTranspose_Whole,
                                    .matapply       = PCMatApply_Whole,
                                    .view           = PCView_Whole,
                                    .reset          = PCReset_Whole};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Whole));
}
