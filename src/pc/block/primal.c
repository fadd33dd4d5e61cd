/* The solver for A, or one for each of its parts. */
#include "pc/block/block.h"

/*
  W in A + B^H W B: the user's eta, and a multiple of diag(S)^-1: for springs, or growing where A has proved indefinite. It is 0 on
  long rows that would fill A, and on rows with C, where the solution would change. Or it is minus what the application has added.
*/
static PetscErrorCode FindAugmentation(const SaddleNodeInput *node, Vec *W)
{
  const SaddleSystem   *sys  = node->sys;
  const SaddleNodePlan *plan = &node->plan;
  const PetscScalar    *c;
  PetscScalar          *w;
  PetscInt              omitted;
  Vec                   row; /* a value for each of B's rows */

  PetscFunctionBegin;
  PetscCall(VecDestroy(W));
  if (!SaddleChangesA(plan)) PetscFunctionReturn(PETSC_SUCCESS);
  SaddleRefuseUnless(sys->traits.assembledB, sys->comm, PETSC_ERR_SUP,
                     "The augmented Lagrangian needs the entries of B; assemble it in Amat or Pmat, or set the augmentation to 0");
  PetscCall(VecDuplicate(sys->weights.p, W));
  PetscCall(VecDuplicate(*W, &row));
  PetscCall(VecSet(*W, plan->augmentation));
  PetscCall(VecAXPY(*W, plan->springs, plan->wallsOnly ? sys->structure.walls : sys->weights.p));
  if (plan->repairs.augmentations) PetscCall(VecAXPY(*W, PetscPowRealInt(SADDLE_AUGMENTATION_GROWTH, plan->repairs.augmentations), sys->weights.p));
  if (plan->removesAugment) PetscCall(VecAXPY(*W, -1, sys->structure.augmented));
  PetscCall(SaddleMatMaskDenseRows(sys->B, row, NULL));
  PetscCall(
      SaddleMatMaskProduct((SaddleFactors){sys->Bt, sys->B, sys->Ap, .w = row}, SADDLE_AUGMENTED_GROWTH, SaddleSpareEntries(&sys->traits.machine), &omitted));
  PetscCall(VecPointwiseMult(*W, *W, row));
  PetscCall(sys->C ? MatGetDiagonal(sys->C, row) : VecZeroEntries(row));
  PetscCall(VecGetArrayRead(row, &c));
  PetscCall(VecGetArray(*W, &w));
  for (PetscInt r = 0; r < sys->block[SADDLE_CONSTRAINT].n; r++)
    if (c[r] != 0) w[r] = 0;
  PetscCall(VecRestoreArray(*W, &w));
  PetscCall(VecRestoreArrayRead(row, &c));
  PetscCall(VecDestroy(&row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePieceSet(SaddlePiece *piece, SaddleInner *inner, Vec layout, IS is)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)is));
  PetscCall(ISDestroy(&piece->is));
  PetscCall(VecDestroy(&piece->in));
  PetscCall(VecDestroy(&piece->out));
  PetscCall(VecScatterDestroy(&piece->scatter));
  *piece = (SaddlePiece){.inner = inner, .is = is};
  if (!is) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ISGetLocalSize(is, &n));
  PetscCall(SaddleVecCreateLike(layout, n, &piece->in));
  PetscCall(VecScatterCreate(layout, is, piece->in, NULL, &piece->scatter));
  PetscCall(VecDuplicate(piece->in, &piece->out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpPart(const SaddleNodeInput *node, PetscInt i, SaddleInnerProblem problem, SaddlePiece *piece)
{
  const SaddleBlock *block = &node->sys->block[SADDLE_PRIMAL];
  Vec                scale;
  Mat                own = NULL;

  PetscFunctionBegin;
  PetscCall(SaddlePieceSet(piece, node->solvers->parts[SADDLE_PRIMAL][i], block->layout, block->parts[i].is));
  PetscCall(problem.matrix == node->sys->Ap ? SaddleMatKeep(&own, block->parts[i].own) : SaddleExtractLabelled(problem.matrix, block->part, i, &own));
  PetscCall(MatCreateVecs(own, NULL, &scale));
  PetscCall(VecISCopy(problem.scale, piece->is, SCATTER_REVERSE, scale));
  PetscCall(SaddleInnerSetUp(piece->inner, &(SaddleInnerProblem){.matrix = own, .scale = scale, .need = problem.need}));
  PetscCall(VecDestroy(&scale));
  PetscCall(MatDestroy(&own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindCoupling(SaddlePrimal *primal, Mat whole)
{
  MatInfo        info;
  PetscLogDouble between;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(whole, MAT_GLOBAL_SUM, &info));
  between = info.nz_used;
  for (PetscInt i = 0; i < primal->n && !primal->pieces[i].inner->user.matrix; i++) {
    PetscCall(MatGetInfo(primal->pieces[i].inner->problem.matrix, MAT_GLOBAL_SUM, &info));
    between -= info.nz_used;
  }
  if (between > 0) PetscCall(SaddleMatKeep(&primal->coupling, whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResetPieces(SaddlePrimal *primal)
{
  PetscFunctionBegin;
  while (primal->n) PetscCall(SaddlePieceSet(&primal->pieces[--primal->n], NULL, NULL, NULL));
  PetscCall(PetscFree(primal->pieces));
  PetscCall(MatDestroy(&primal->coupling));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Directions that are not coupled need not be interleaved, and are left as they are. */
static PetscErrorCode Upwind(SaddlePrimal *primal, const SaddleSystem *sys)
{
  const SaddleBlock *block = &sys->block[SADDLE_PRIMAL];
  PetscInt          *label;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(block->n, &label));
  for (PetscInt part = 0; part < PetscMax(block->nparts, 1); part++) {
    const Mat                own = block->nparts ? block->parts[part].own : sys->A;
    const SaddleBlockTraits *traits;
    PetscInt                 next, directions;

    PetscCall(SaddleMatGetTraits(own, PETSC_TRUE, &traits));
    PetscCall(MatGetOwnershipRange(own, &next, NULL));
    directions = traits->alike || traits->directions > SADDLE_MAX_DIRECTIONS ? 1 : traits->directions;
    for (PetscInt r = 0; r < block->n; r++)
      if (!block->nparts || block->part[r] == part) label[r] = SADDLE_MAX_DIRECTIONS * part + next++ % directions;
  }
  PetscCall(SaddleMatUpwind(sys->A, label, (PetscReal[]){SADDLE_UPWIND_SHARES}, &primal->upwinded, &primal->transport));
  PetscCall(PetscFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePrimalSetUp(SaddlePrimal *primal, const SaddleNodeInput *node)
{
  const SaddleSystem   *sys     = node->sys;
  const SaddleNodePlan *plan    = &node->plan;
  const PetscInt        nparts  = plan->springs > 0 ? 0 : sys->block[SADDLE_PRIMAL].nparts; /* springs join the bodies */
  const PetscBool       own     = (PetscBool)(sys->Ap == sys->A || plan->repairs.ignoresPmat);
  SaddleInnerProblem    problem = {
         .matrix = own ? sys->A : sys->Ap, .op = own ? NULL : sys->A, .symmetricOp = (PetscBool)sys->traits.symmetricA, .need = plan->need, .scale = sys->D};
  Vec          floored = NULL;
  MatNullSpace near;
  Mat          sum = NULL, term = NULL;

  PetscFunctionBegin;
  PetscCall(FindAugmentation(node, &primal->W));
  if (primal->W || !plan->upwinds) {
    PetscCall(MatDestroy(&primal->upwinded));
    PetscCall(MatDestroy(&primal->transport));
  }
  if (primal->W) {
    PetscCall(SaddleMatProduct((SaddleFactors){sys->Bt, sys->B, problem.matrix, primal->W, NULL}, &primal->augmented, NULL));
    if (problem.op) PetscCall(SaddleMatProduct((SaddleFactors){sys->Bt, sys->B, NULL, primal->W, NULL}, &term, NULL));
    if (problem.op) PetscCall(MatCreateComposite(sys->comm, 2, (Mat[]){problem.op, term}, &sum));
    PetscCall(SaddleMatPlace(sum, primal->augmented));
    PetscCall(MatGetNearNullSpace(problem.matrix, &near));
    PetscCall(MatSetNearNullSpace(primal->augmented, near));
    problem.matrix      = primal->augmented;
    problem.op          = sum;
    problem.symmetricOp = (PetscBool)(problem.symmetricOp && sys->traits.related);
  } else if (plan->upwinds) {
    PetscCall(Upwind(primal, sys));
    problem.matrix = primal->upwinded;
  } else if (problem.matrix == sys->Ap) problem.traits = sys->traits.primal;
  if (primal->W ? sys->null.nattached[SADDLE_PRIMAL] > 0 : sys->traits.singularA) problem.need.shifted = true;
  if (plan->repairs.shift == SADDLE_SHIFT_FLOOR) { /* with this scale, the shift lifts the smallest entries to the floor */
    PetscCall(SaddleSystemCreateTypicalDiagonal(sys, &floored));
    PetscCall(VecScale(floored, SADDLE_DIAGONAL_FLOOR / SADDLE_PRIMAL_SHIFT));
    PetscCall(VecPointwiseMaxAbs(floored, floored, sys->D));
    problem.scale = floored;
  }
  PetscCall(SaddleMatKeep(&primal->matrix, problem.matrix));
  if (!primal->work) PetscCall(VecDuplicate(sys->D, &primal->work));

  PetscCall(ResetPieces(primal));
  primal->n = plan->byField && nparts ? nparts : 1;
  PetscCall(PetscCalloc1(primal->n, &primal->pieces));
  for (PetscInt i = 0; i < primal->n && primal->n > 1; i++) PetscCall(SetUpPart(node, i, problem, &primal->pieces[i]));
  if (primal->n > 1 && plan->form != SADDLE_FORM_DIAG) PetscCall(FindCoupling(primal, primal->transport ? sys->A : primal->matrix));
  if (primal->n == 1) {
    if (nparts) PetscCall(SaddleSystemCreateTypicalDiagonal(sys, &problem.ones));
    if (nparts) PetscCall(VecSqrtAbs(problem.ones));
    primal->pieces->inner = &node->solvers->block[SADDLE_PRIMAL];
    PetscCall(SaddleInnerSetUp(primal->pieces->inner, &problem));
  }
  PetscCall(VecDestroy(&problem.ones));
  PetscCall(VecDestroy(&floored));
  PetscCall(MatDestroy(&sum));
  PetscCall(MatDestroy(&term));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePieceSolve(const SaddlePiece *piece, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  if (!piece->is) PetscFunctionReturn(SaddleInnerSolve(piece->inner, transpose, 0, b, x));
  PetscCall(SaddleScatter(piece->scatter, INSERT_VALUES, SCATTER_FORWARD, b, piece->in));
  PetscCall(SaddleInnerSolve(piece->inner, transpose, 0, piece->in, piece->out));
  PetscCall(SaddleScatter(piece->scatter, INSERT_VALUES, SCATTER_REVERSE, piece->out, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Coupled parts get one sweep of block Gauss-Seidel. */
PetscErrorCode SaddlePrimalSolve(SaddlePrimal *primal, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  if (primal->coupling) PetscCall(VecZeroEntries(x));
  for (PetscInt i = 0; i < primal->n; i++) {
    const PetscBool updated = (PetscBool)(primal->coupling && i);

    if (updated) PetscCall(SaddleMatMult(primal->coupling, transpose, x, PETSC_FALSE, primal->work));
    if (updated) PetscCall(VecAYPX(primal->work, -1, b));
    PetscCall(SaddlePieceSolve(&primal->pieces[transpose ? primal->n - 1 - i : i], transpose, updated ? primal->work : b, x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePrimalGather(const SaddlePrimal *primal, PetscBool response, Vec whole)
{
  PetscFunctionBegin;
  if (!response) PetscCall(SaddleMatGetDiagonal(primal->matrix, whole));
  for (const SaddlePiece *piece = primal->pieces; piece < primal->pieces + primal->n; piece++) {
    Vec own = whole, ones;

    if (piece->is) PetscCall(VecGetSubVector(whole, piece->is, &own));
    if (response) PetscCall(SaddleInnerGetResponse(piece->inner, &ones));
    if (response) PetscCall(VecCopy(ones, own));
    else if (piece->inner->added) PetscCall(VecAXPY(own, 1, piece->inner->added));
    if (piece->is) PetscCall(VecRestoreSubVector(whole, piece->is, &own));
  }
  PetscCall(VecAbs(whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePrimalReset(SaddlePrimal *primal)
{
  PetscFunctionBegin;
  PetscCall(ResetPieces(primal));
  PetscCall(MatDestroy(&primal->matrix));
  PetscCall(VecDestroy(&primal->W));
  PetscCall(VecDestroy(&primal->work));
  PetscCall(MatDestroy(&primal->augmented));
  PetscCall(MatDestroy(&primal->upwinded));
  PetscCall(MatDestroy(&primal->transport));
  PetscFunctionReturn(PETSC_SUCCESS);
}
