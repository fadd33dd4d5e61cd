/*
  PCPROJECTION applies the inverse of [G Bt; B -C]: for C = 0, the projection onto the null space of B in the inner product of G.

  Orban, Projected Krylov methods for unsymmetric augmented systems, Cahiers du GERAD G-2008-46.
*/
#include <petsc/private/kspimpl.h>
#include "pc/blockpc.h"

/* The tolerance of an iterative solve that stands in for an exact projection */
#define ACCURATE (PETSC_SQRT_MACHINE_EPSILON / 16384)
/* With a Laplacian-like A of this size, a diagonal G would need hundreds of steps. */
#define MANY_ROWS 40000

static SaddleInner *SchurSolver(const SaddlePC *spc)
{
  return &spc->parts[spc->nparts - 1].inner;
}

static PCProjectionGType ChooseGType(const SaddlePC *spc)
{
  const SaddleProjection *projection = &spc->projection;

  if (projection->type != PC_PROJECTION_G_AUTO) return projection->type;
  return projection->strengthened ? PC_PROJECTION_G_FULL : PC_PROJECTION_G_DIAGONAL;
}

static PetscErrorCode FindDiagonal(SaddlePC *spc, Vec diagonal)
{
  const SaddleProjection *projection = &spc->projection;
  PetscReal               largest;

  PetscFunctionBegin;
  if (projection->chosenType == PC_PROJECTION_G_IDENTITY) PetscCall(VecSet(diagonal, 1));
  else if (spc->sys.guessedAp && projection->type == PC_PROJECTION_G_AUTO && projection->G)
    PetscCall(MatGetDiagonal(projection->G, diagonal)); /* a mere scale is not worth a new factorization */
  else {
    PetscCall(VecMax(spc->sys.D, NULL, &largest));
    PetscCall(VecSet(diagonal, projection->floor * largest));
    PetscCall(VecPointwiseMaxAbs(diagonal, diagonal, spc->sys.D));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *diagonal tells whether G is. */
static PetscErrorCode FindG(SaddlePC *spc, PetscBool *diagonal)
{
  const SaddleSystem *sys        = &spc->sys;
  SaddleProjection   *projection = &spc->projection;
  Mat                 A = sys->assembledA ? sys->A : sys->Ap, G = NULL;
  MatInfo             info;

  PetscFunctionBegin;
  projection->chosenType = ChooseGType(spc);
  projection->symmetric  = PETSC_TRUE;
  if (projection->chosenType == PC_PROJECTION_G_USER) {
    PetscCall(SaddleSystemAdopt(sys, SADDLE_PRIMAL, projection->user, &G));
    PetscCheck(G, sys->comm, PETSC_ERR_ARG_WRONG,
               "-pc_projection_g_type user needs PCProjectionSetG() with an assembled, nonzero matrix, laid out as the primal block or as the whole matrix");
    PetscCall(SaddleMatIsHermitian(G, &projection->symmetric));
  } else if (projection->chosenType == PC_PROJECTION_G_FULL) {
    PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &G));
    projection->symmetric = sys->assembledA ? sys->symmetricA : sys->symmetricAp;
  } else if (projection->chosenType == PC_PROJECTION_G_SYMMETRIC) {
    PetscCall(MatHermitianTranspose(A, MAT_INITIAL_MATRIX, &G));
    PetscCall(MatAXPY(G, 1, A, DIFFERENT_NONZERO_PATTERN));
    PetscCall(MatScale(G, 0.5));
  } else {
    PetscCall(FindDiagonal(spc, spc->work));
    PetscCall(SaddleMatAddDiagonal(NULL, spc->work, &G));
  }
  PetscCall(SaddleMatUpdate(&projection->G, &G, PETSC_FALSE));
  PetscCall(MatGetInfo(projection->G, MAT_GLOBAL_SUM, &info));
  *diagonal = (PetscBool)(info.nz_used == (PetscLogDouble)sys->block[SADDLE_PRIMAL].N);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseRoute(SaddlePC *spc, PetscBool diagonal)
{
  const SaddleSystem *sys        = &spc->sys;
  SaddleProjection   *projection = &spc->projection;
  PetscBool           dense      = PETSC_FALSE;

  PetscFunctionBegin;
  if (sys->assembledB && !SchurSolver(spc)->userPC) PetscCall(SaddleMatMaskDenseRows(sys->Bt, spc->work, &dense));
  projection->chosenRoute = projection->route                                 ? projection->route
                            : diagonal && !dense && !projection->strengthened ? PC_PROJECTION_ROUTE_SCHUR
                                                                              : PC_PROJECTION_ROUTE_AUGMENTED;
  PetscCheck(diagonal || projection->chosenRoute != PC_PROJECTION_ROUTE_SCHUR, sys->comm, PETSC_ERR_ARG_INCOMP,
             "The Schur route needs a diagonal G; use -pc_projection_route augmented, or -pc_projection_g_type diagonal");
  PetscCheck(sys->assembledB || projection->chosenRoute == PC_PROJECTION_ROUTE_SCHUR, sys->comm, PETSC_ERR_SUP,
             "The augmented route needs the entries of B; assemble it in Amat or Pmat, or use -pc_projection_g_type diagonal with -pc_projection_route schur");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without B's entries, B G^-1 Bt + C is a product of shells, for a Krylov method with no preconditioner to speak of. */
static PetscErrorCode CreateMatrixFreeSchur(SaddleProjection *projection, Mat *op, Mat *identity)
{
  Mat inverse, product;

  PetscFunctionBegin;
  PetscCall(SaddleMatAddDiagonal(NULL, projection->inverse, &inverse));
  PetscCall(MatCreateComposite(SaddleComm(inverse), 3, (Mat[]){projection->Bt, inverse, projection->B}, &product));
  PetscCall(MatCompositeSetType(product, MAT_COMPOSITE_MULTIPLICATIVE));
  PetscCall(MatCreateComposite(SaddleComm(inverse), 2, (Mat[]){product, projection->C}, op));
  PetscCall(VecSet(projection->t, 1));
  PetscCall(SaddleMatAddDiagonal(NULL, projection->t, identity));
  PetscCall(MatDestroy(&inverse));
  PetscCall(MatDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpSchurRoute(SaddlePC *spc, PetscReal massRatio)
{
  const SaddleSystem *sys        = &spc->sys;
  SaddleProjection   *projection = &spc->projection;
  SaddleInner        *inner      = SchurSolver(spc);
  SaddleInnerProblem  problem    = {.shift = projection->regularization, .rescue = SADDLE_SCHUR_RESCUE, .strategy = spc->innerType};
  PetscBool           linear;

  PetscFunctionBegin;
  /* With a mass-like A there are few steps, and one multigrid cycle for each projection is cheapest. */
  problem.symmetric = problem.symmetricOp = (PetscBool)(sys->related && sys->symmetricC);
  problem.preferExact                     = (PetscBool)(massRatio < SADDLE_MASS_LIKE || sys->guessedAp);
  problem.accurate                        = (PetscBool)(spc->use.accurate || !sys->assembledB || (spc->use.ours && (problem.preferExact || inner->userPC)));
  if (sys->assembledB) {
    PetscCall(SaddleProductUpdate(&projection->schur, projection->B, projection->inverse, projection->Bt, projection->C));
    PetscCall(SaddleMatKeep(&problem.matrix, projection->schur.sum));
    problem.pins = sys->pins;
  } else PetscCall(CreateMatrixFreeSchur(projection, &problem.op, &problem.matrix));
  PetscCall(SaddleInnerSetUp(inner, &problem));
  PetscCall(MatDestroy(&problem.matrix));
  PetscCall(MatDestroy(&problem.op));
  PetscCall(SaddleInnerIsLinear(inner, &linear));
  spc->failed          = inner->failed;
  projection->iterated = (PetscBool)!linear;
  projection->exact    = (PetscBool)((linear ? inner->direct : inner->userRtol <= PETSC_SQRT_MACHINE_EPSILON) && inner->shift <= PETSC_SQRT_MACHINE_EPSILON);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpAugmentedRoute(SaddlePC *spc, PetscBool diagonal)
{
  const SaddleSystem *sys        = &spc->sys;
  SaddleProjection   *projection = &spc->projection;
  const SaddleInner  *inner      = &projection->augmented.inner;
  SaddleSchurBlocks   blocks     = {.B = sys->B, .Bt = sys->Bt, .C = sys->C, .diagonal = sys->D, .pins = sys->pins};

  PetscFunctionBegin;
  if (diagonal || projection->chosenType == PC_PROJECTION_G_USER) {
    /* A scale from G alone leaves the matrix, and so its factors, as they are when only A changes. */
    blocks.diagonal = spc->work;
    PetscCall(MatGetDiagonal(projection->G, spc->work));
    PetscCall(VecAbs(spc->work));
    PetscCall(SaddleVecFillZeros(spc->work));
  }
  blocks.symmetric = (PetscBool)(projection->symmetric && sys->related && sys->symmetricC);
  PetscCall(SaddleAugmentedSetUp(&projection->augmented, spc->pc, projection->G, &blocks, projection->regularization));
  spc->failed       = inner->failed;
  projection->exact = (PetscBool)(inner->direct && PetscMax(inner->shift, projection->regularization) <= PETSC_SQRT_MACHINE_EPSILON);
  /* As the last resort, a shifted factorization must have its error iterated on, in both block rows. */
  if (projection->strengthened && inner->shift > 0) projection->exact = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reused projection is still exact if only A has changed. */
static PetscErrorCode CheckFrozen(SaddlePC *spc)
{
  const SaddleSystem *sys        = &spc->sys;
  SaddleProjection   *projection = &spc->projection;

  PetscFunctionBegin;
  if (!sys->assembledB || !sys->related || !sys->zeroC) projection->exact = PETSC_FALSE;
  if (projection->exact) PetscCall(MatEqual(projection->B, sys->B, &projection->exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether G is to be A itself, inverted inexactly: by the solver for A and by N, as in PCSADDLE. */
static PetscBool WantsBlocks(const SaddlePC *spc, PetscReal massRatio)
{
  const SaddleProjection *projection = &spc->projection;
  const PetscBool         defaults   = (PetscBool)(!projection->type && !projection->route && !projection->strengthened && !projection->refinement &&
                                         spc->innerType != PC_SADDLE_INNER_FACTOR && !SchurSolver(spc)->userPC);

  return (PetscBool)(spc->use.ours && defaults && spc->sys.block[SADDLE_PRIMAL].N > MANY_ROWS && massRatio < SADDLE_LAPLACIAN_LIKE);
}

PetscErrorCode SaddleProjectionSetUp(SaddlePC *spc)
{
  const SaddleSystem *sys        = &spc->sys;
  SaddleProjection   *projection = &spc->projection;
  PetscBool           diagonal   = PETSC_FALSE;
  PetscReal           massRatio;

  PetscFunctionBegin;
  if (spc->frozen) PetscFunctionReturn(CheckFrozen(spc));
  projection->iterated = PETSC_FALSE;
  PetscCall(SaddleMatMassRatio(sys->Ap, &massRatio));
  projection->byBlocks = WantsBlocks(spc, massRatio);
  if (projection->byBlocks) {
    projection->exact = PETSC_FALSE;
    PetscFunctionReturn(SaddleBlocksSetUp(spc));
  }
  if (!projection->t) {
    PetscCall(VecDuplicate(sys->work, &projection->t));
    PetscCall(VecDuplicate(sys->D, &projection->inverse));
  }
  PetscCall(SaddleMatKeep(&projection->B, sys->B));
  PetscCall(SaddleMatKeep(&projection->Bt, sys->Bt));
  PetscCall(SaddleMatKeep(&projection->C, sys->C));
  PetscCall(FindG(spc, &diagonal));
  PetscCall(ChooseRoute(spc, diagonal));
  projection->definite = (PetscBool)(diagonal || projection->chosenType != PC_PROJECTION_G_FULL); /* as the user promises for the others */
  PetscCall(MatGetDiagonal(projection->G, projection->inverse));
  PetscCall(VecReciprocal(projection->inverse));
  PetscCall(projection->chosenRoute == PC_PROJECTION_ROUTE_SCHUR ? SetUpSchurRoute(spc, massRatio) : SetUpAugmentedRoute(spc, diagonal));
  projection->symmetric = (PetscBool)(projection->symmetric && sys->related && sys->symmetricC);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = B x + beta y, or with `column` Bt x + beta y, for the projection's own blocks */
static PetscErrorCode MultCoupling(const SaddlePC *spc, PetscBool column, Vec x, PetscBool add, Vec y)
{
  const SaddleProjection *projection = &spc->projection;
  const PetscBool         transpose  = spc->sys.transposed;

  PetscFunctionBegin;
  if (projection->B == spc->sys.B && column) PetscCall(SaddleMultBt(&spc->sys, x, add, y));
  else PetscCall(SaddleMatMult(column != transpose ? projection->Bt : projection->B, transpose, x, add, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(SaddlePC *spc, SaddleVec b, SaddleVec x)
{
  SaddleProjection *projection = &spc->projection;
  SaddleInner      *inner      = SchurSolver(spc);
  PetscBool         linear;

  PetscFunctionBegin;
  if (projection->chosenRoute == PC_PROJECTION_ROUTE_AUGMENTED) PetscFunctionReturn(SaddleAugmentedSolve(&projection->augmented, spc->sys.transposed, b, x));
  PetscCall(VecPointwiseMult(x.u, projection->inverse, b.u));
  PetscCall(MultCoupling(spc, PETSC_FALSE, x.u, PETSC_FALSE, projection->t));
  if (b.p) PetscCall(VecAYPX(projection->t, -1, b.p));
  else PetscCall(VecScale(projection->t, -1));
  PetscCall(SaddleInnerIsLinear(inner, &linear));
  if (!linear) PetscCall(SaddleSystemRemoveNullSpace(&spc->sys, (SaddleVec){{NULL, projection->t}}));
  PetscCall(SaddleInnerSolve(inner, spc->sys.transposed, inner->userRtol > 0 ? 0 : ACCURATE, projection->t, x.p));
  PetscCall(VecCopy(b.u, x.u));
  PetscCall(MultCoupling(spc, PETSC_TRUE, x.p, PETSC_TRUE, x.u));
  PetscCall(VecPointwiseMult(x.u, projection->inverse, x.u));
  PetscCall(VecScale(x.p, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refine(SaddlePC *spc, SaddleVec b, SaddleVec x)
{
  SaddleProjection *projection = &spc->projection;
  const PetscBool   transpose  = spc->sys.transposed;
  SaddleVec         r;

  PetscFunctionBegin;
  if (!projection->residual.u) {
    PetscCall(SaddleVecCreate(&spc->sys, &projection->residual));
    PetscCall(SaddleVecCreate(&spc->sys, &projection->correction));
  }
  r = projection->residual;
  PetscCall(SaddleMatMult(projection->G, transpose, x.u, PETSC_FALSE, r.u));
  PetscCall(MultCoupling(spc, PETSC_TRUE, x.p, PETSC_TRUE, r.u));
  PetscCall(VecAYPX(r.u, -1, b.u));
  PetscCall(MultCoupling(spc, PETSC_FALSE, x.u, PETSC_FALSE, r.p));
  PetscCall(VecScale(r.p, -1));
  if (b.p) PetscCall(VecAXPY(r.p, 1, b.p));
  if (projection->C) PetscCall(SaddleMatMult(projection->C, transpose, x.p, PETSC_TRUE, r.p));
  PetscCall(Solve(spc, r, projection->correction));
  PetscCall(SaddleVecAXPY(x, 1, projection->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveByBlocks(SaddlePC *spc, SaddleVec b, SaddleVec x)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(b.u, spc->work));
  PetscCall(SaddleApplyForm(spc, PC_SADDLE_UPPER, (SaddleVec){{spc->work, b.p}}, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProject(SaddlePC *spc, SaddleVec b, SaddleVec x)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(SaddleEventProject, spc->pc, 0, 0, 0));
  PetscCall(spc->projection.byBlocks ? SolveByBlocks(spc, b, x) : Solve(spc, b, x));
  for (PetscInt step = 0; step < spc->projection.refinement; step++) PetscCall(Refine(spc, b, x));
  PetscCall(PetscLogEventEnd(SaddleEventProject, spc->pc, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectionView(const SaddlePC *spc, PetscViewer viewer)
{
  const SaddleProjection *projection = &spc->projection;
  const PetscBool         schur      = (PetscBool)(projection->chosenRoute == PC_PROJECTION_ROUTE_SCHUR);
  const char *why = schur ? "because G is diagonal" : projection->strengthened ? "as the sturdier one" : "because G is not diagonal or B has dense columns";

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "G type: %s%s, floor %g\n", SaddleGTypeNames[projection->G ? projection->chosenType : projection->type],
                                   projection->G && spc->sys.guessedAp ? " (a multiple of the identity, since A has no entries)" : "",
                                   (double)projection->floor));
  PetscCall(
      PetscViewerASCIIPrintf(viewer, "regularization %g, refinement steps %" PetscInt_FMT "\n", (double)projection->regularization, projection->refinement));
  PetscCall(PetscViewerASCIIPrintf(viewer, "route: %s, %s\n", SaddleRouteNames[projection->G ? projection->chosenRoute : projection->route],
                                   projection->route ? "as asked for"
                                   : projection->G   ? why
                                                     : "not chosen yet"));
  if (!projection->G) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "the projection is %s\n", projection->exact ? "exact" : "inexact"));
  PetscCall(SaddleInnerView(schur ? SchurSolver(spc) : &projection->augmented.inner, schur ? "solver for B G^-1 B^H + C" : "solver for the augmented matrix",
                            viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleProjectionReset(SaddleProjection *projection)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&projection->G));
  PetscCall(MatDestroy(&projection->B));
  PetscCall(MatDestroy(&projection->Bt));
  PetscCall(MatDestroy(&projection->C));
  PetscCall(VecDestroy(&projection->inverse));
  PetscCall(VecDestroy(&projection->t));
  PetscCall(SaddleProductReset(&projection->schur));
  PetscCall(SaddleAugmentedDestroy(&projection->augmented));
  PetscCall(SaddleVecDestroy(&projection->residual));
  PetscCall(SaddleVecDestroy(&projection->correction));
  projection->strengthened = projection->byBlocks = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
