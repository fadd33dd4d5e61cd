#include "pc/projection.h"
#include "pc/whole.h"

typedef struct {
  const SaddleNodeInput *node;
  Mat                    G;        /* NULL where the Schur route has only a diagonal */
  Mat                    B;        /* that which it was made for */
  Vec                    diagonal; /* G itself, if it is made from one */
  Vec                    inverse;  /* of G's diagonal */
  SaddleLaplacian        laplacian;
  PC                     whole; /* on the augmented route */
  SaddleVec              in, out, residual, correction;
  Vec                    t;
} PC_Project;

static PetscErrorCode FindDiagonal(PC_Project *project)
{
  const SaddleSystem *sys   = project->node->sys;
  const PetscBool     first = (PetscBool)!project->diagonal;
  PetscReal           largest;

  PetscFunctionBegin;
  if (first) PetscCall(VecDuplicate(sys->D, &project->diagonal));
  if (project->node->plan.g == SADDLE_G_IDENTITY) PetscCall(VecSet(project->diagonal, 1));
  else if (first || !sys->traits.guessedAp) { /* a mere scale is not worth a new factorization */ PetscCall(VecMax(sys->D, NULL, &largest));
    PetscCall(VecSet(project->diagonal, project->node->floor * largest));
    PetscCall(VecPointwiseMaxAbs(project->diagonal, project->diagonal, sys->D));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindG(PC_Project *project)
{
  const SaddleSystem *sys  = project->node->sys;
  const SaddleGKind   kind = project->node->plan.g;
  Mat                 A = sys->traits.assembledA ? sys->A : sys->Ap, G = NULL, transpose;

  PetscFunctionBegin;
  SaddleRefuseUnless(
      kind != SADDLE_G_USER || sys->G, sys->comm, PETSC_ERR_ARG_WRONG,
      "-pc_projection_g_type user needs PCProjectionSetG() with an assembled, nonzero matrix, laid out as the primal block or as the whole matrix");
  if (kind == SADDLE_G_USER || kind == SADDLE_G_FULL) PetscCall(SaddleMatAddDiagonal(kind == SADDLE_G_USER ? sys->G : A, NULL, &G));
  else if (kind == SADDLE_G_SYMMETRIC) {
    PetscCall(MatHermitianTranspose(A, MAT_INITIAL_MATRIX, &transpose));
    PetscCall(SaddleMatAdd(A, 1, transpose, &G));
    PetscCall(MatScale(G, 0.5));
    PetscCall(MatDestroy(&transpose));
  } else {
    PetscCall(FindDiagonal(project));
    if (project->node->plan.route != SADDLE_ROUTE_SCHUR) PetscCall(SaddleMatAddDiagonal(NULL, project->diagonal, &G));
  }
  PetscCall(SaddleMatUpdate(&project->G, &G, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without B's entries, B G^-1 Bt + C is a product of shells, for a Krylov method with no preconditioner to speak of. */
static PetscErrorCode SetUpMatrixFree(PC_Project *project, SaddleInnerProblem problem)
{
  const SaddleSystem *sys = project->node->sys;

  PetscFunctionBegin;
  PetscCall(SaddleLaplacianCreateOperator((SaddleFactors){sys->B, sys->Bt, sys->C, project->inverse, NULL}, &problem.op));
  PetscCall(VecSet(project->t, 1));
  PetscCall(SaddleMatAddDiagonal(NULL, project->t, &problem.matrix));
  problem.pins = NULL;
  PetscCall(SaddleInnerSetUp(&project->node->solvers->block[SADDLE_CONSTRAINT], &problem));
  PetscCall(MatDestroy(&problem.matrix));
  PetscCall(MatDestroy(&problem.op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpSchurRoute(PC pc)
{
  PC_Project              *project = (PC_Project *)pc->data;
  const SaddleNodeInput   *node    = project->node;
  const SaddleSystem      *sys     = node->sys;
  const SaddleInnerProblem problem = {.symmetricOp = (PetscBool)(sys->traits.related && sys->traits.symmetricC),
                                      .need        = node->plan.need,
                                      .shift       = node->regularization,
                                      .pins        = sys->null.pins,
                                      .nullSpace   = sys};
  SaddleInner             *inner   = &node->solvers->block[SADDLE_CONSTRAINT];
  const SaddleBlockTraits *traits  = NULL;

  PetscFunctionBegin;
  if (project->G) PetscCall(SaddleMatGetTraits(project->G, PETSC_FALSE, &traits));
  SaddleRefuseUnless(!traits || traits->entries == traits->rows, sys->comm, PETSC_ERR_ARG_INCOMP,
                     "The Schur route needs a diagonal G; use -pc_projection_route augmented, or -pc_projection_g_type diagonal");
  PetscCall(project->G ? MatGetDiagonal(project->G, project->inverse) : VecCopy(project->diagonal, project->inverse));
  PetscCall(VecReciprocal(project->inverse));
  PetscCall(PCDestroy(&project->whole));
  if (sys->traits.assembledB) PetscCall(SaddleLaplacianSetUp(&project->laplacian, inner, sys->B, project->inverse, sys->Bt, sys->C, problem));
  else PetscCall(SetUpMatrixFree(project, problem));
  PetscCall(SaddlePCNoteInner(pc, inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpAugmentedRoute(PC pc)
{
  PC_Project            *project = (PC_Project *)pc->data;
  const SaddleNodeInput *node    = project->node;
  const PetscBool        ofA     = (PetscBool)(node->plan.g == SADDLE_G_FULL || node->plan.g == SADDLE_G_SYMMETRIC);

  PetscFunctionBegin;
  SaddleRefuseUnless(
      node->sys->traits.assembledB, SaddleComm(pc), PETSC_ERR_SUP,
      "The augmented route needs the entries of B; assemble it in Amat or Pmat, or use -pc_projection_g_type diagonal with -pc_projection_route schur");
  /* A scale from G alone leaves the matrix, and so its factors, as they are when only A changes. */
  PetscCall(ofA ? VecCopy(node->sys->D, project->inverse) : MatGetDiagonal(project->G, project->inverse));
  PetscCall(VecAbs(project->inverse));
  PetscCall(SaddleVecFillZeros(project->inverse));
  PetscCall(SaddleLaplacianReset(&project->laplacian));
  PetscCall(SaddlePCCreateChild(pc, PCSADDLEWHOLE, &project->whole));
  PetscCall(SaddlePCSetInput(project->whole, node));
  PetscCall(PCSaddleWholeSetG(project->whole, project->G, project->inverse, node->regularization));
  PetscCall(PCSetUp(project->whole));
  PetscCall(SaddlePCNoteInner(pc, &node->solvers->whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Project(PC pc)
{
  PC_Project         *project = (PC_Project *)pc->data;
  const SaddleSystem *sys;

  PetscFunctionBegin;
  PetscCall(SaddlePCGetInput(pc, &project->node));
  sys = project->node->sys;
  if (!project->t) {
    PetscCall(VecDuplicate(sys->work, &project->t));
    PetscCall(VecDuplicate(sys->D, &project->inverse));
    PetscCall(SaddleVecCreateView(sys, &project->in));
    PetscCall(SaddleVecCreateView(sys, &project->out));
  }
  PetscCall(SaddleMatKeep(&project->B, sys->B));
  PetscCall(FindG(project));
  PetscCall(project->node->plan.route == SADDLE_ROUTE_SCHUR ? SetUpSchurRoute(pc) : SetUpAugmentedRoute(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(const PC_Project *project, const SaddleSystem *sys, SaddleVec b, SaddleVec x)
{
  SaddleInner *inner = &project->node->solvers->block[SADDLE_CONSTRAINT];

  PetscFunctionBegin;
  if (project->whole) PetscFunctionReturn(SaddleVecPrecondition(sys, project->whole, b, x));
  PetscCall(VecPointwiseMult(x.u, project->inverse, b.u));
  PetscCall(SaddleMultB(sys, x.u, project->t));
  PetscCall(VecAYPX(project->t, -1, b.p));
  PetscCall(SaddleInnerSolve(inner, sys->transposed, inner->user.rtol > 0 ? 0 : SADDLE_PROJECTED, project->t, x.p));
  PetscCall(VecCopy(b.u, x.u));
  PetscCall(SaddleMultBt(sys, x.p, PETSC_TRUE, x.u));
  PetscCall(VecPointwiseMult(x.u, x.u, project->inverse));
  PetscCall(VecScale(x.p, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refine(PC_Project *project, const SaddleSystem *sys, SaddleVec b, SaddleVec x)
{
  SaddleVec r;

  PetscFunctionBegin;
  if (!project->residual.u) {
    PetscCall(SaddleVecCreate(sys, &project->residual));
    PetscCall(SaddleVecCreate(sys, &project->correction));
  }
  r = project->residual;
  PetscCall(project->G ? SaddleMatMult(project->G, sys->transposed, x.u, PETSC_FALSE, r.u) : VecPointwiseMult(r.u, project->diagonal, x.u));
  PetscCall(SaddleMultBt(sys, x.p, PETSC_TRUE, r.u));
  PetscCall(SaddleMultB(sys, x.u, r.p));
  PetscCall(SaddleMultAddC(sys, -1, x.p, r.p));
  PetscCall(SaddleVecCombine(r, 2, (PetscScalar[]){-1, 1}, (SaddleVec[]){r, b}));
  PetscCall(Solve(project, sys, r, project->correction));
  PetscCall(SaddleVecAXPY(x, 1, project->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec b, Vec x)
{
  PC_Project         *project = (PC_Project *)pc->data;
  const SaddleSystem *sys     = SaddleSystemSide(project->node->sys, transpose);
  SaddleVec           in, out;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(SaddleEventProject, pc, 0, 0, 0));
  PetscCall(SaddleVecOpen(project->in, b, &in));
  PetscCall(SaddleVecOpen(project->out, x, &out));
  PetscCall(Solve(project, sys, in, out));
  for (PetscInt step = 0; step < project->node->refinement; step++) PetscCall(Refine(project, sys, in, out));
  PetscCall(SaddleVecClose(in, PETSC_FALSE));
  PetscCall(SaddleVecClose(out, PETSC_TRUE));
  PetscCall(PetscLogEventEnd(SaddleEventProject, pc, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SADDLE_DEFINE_APPLY(Project, Apply)

PetscErrorCode PCSaddleProjectGetFacts(PC pc, SaddleProjectionFacts *facts)
{
  const PC_Project        *project = (PC_Project *)pc->data;
  const SaddleNodeInput   *node    = project->node;
  const SaddleSystem      *sys     = node->sys;
  const SaddleInner       *inner   = project->whole ? &node->solvers->whole : &node->solvers->block[SADDLE_CONSTRAINT];
  const PetscReal          shift   = PetscMax(SaddleInnerShift(inner), node->regularization);
  const SaddleBlockTraits *G       = &(SaddleBlockTraits){.symmetric = true};
  PetscBool                exact;

  PetscFunctionBegin;
  *facts = (SaddleProjectionFacts){.iterated = (PetscBool)!SaddleInnerIsLinear(inner), .laplacian = project->laplacian.inner ? &project->laplacian : NULL};
  exact  = (PetscBool)((facts->iterated ? inner->user.rtol <= PETSC_SQRT_MACHINE_EPSILON : SaddleInnerIsDirect(inner) && !inner->problem.op) &&
                      shift <= SADDLE_PRIMAL_SHIFT);
  /* As the last resort, a shifted factorization must have its error iterated on, in both block rows. */
  if (node->plan.factorsWhole && shift > 0) exact = PETSC_FALSE;
  if (exact && project->B != sys->B) exact = (PetscBool)(sys->traits.assembledB && sys->traits.related && sys->traits.zeroC);
  if (exact && project->B != sys->B) PetscCall(MatEqual(project->B, sys->B, &exact));
  if (!exact) PetscFunctionReturn(PETSC_SUCCESS);
  /* That G is definite on the null space of B is the user's promise, unless it is A itself. */
  if (project->G) PetscCall(SaddleMatGetTraits(project->G, PETSC_FALSE, &G));
  facts->quality = G->symmetric && sys->traits.related && sys->traits.symmetricC && (node->plan.g != SADDLE_G_FULL || G->entries == G->rows)
                       ? SADDLE_PROJECTION_INNER_PRODUCT
                       : SADDLE_PROJECTION_FEASIBLE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_Project(PC pc, PetscViewer viewer)
{
  const PC_Project *project = (PC_Project *)pc->data;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (project->whole) PetscUseTypeMethod(project->whole, view, viewer);
  else if (project->node) PetscCall(SaddleInnerView(&project->node->solvers->block[SADDLE_CONSTRAINT], "solver for B G^-1 B^H + C", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Project(PC pc)
{
  PC_Project      *project   = (PC_Project *)pc->data;
  SaddleVec *const vectors[] = {&project->in, &project->out, &project->residual, &project->correction};

  PetscFunctionBegin;
  PetscCall(MatDestroy(&project->G));
  PetscCall(MatDestroy(&project->B));
  PetscCall(VecDestroy(&project->diagonal));
  PetscCall(VecDestroy(&project->inverse));
  PetscCall(VecDestroy(&project->t));
  PetscCall(SaddleLaplacianReset(&project->laplacian));
  PetscCall(PCDestroy(&project->whole));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(SaddleVecDestroy(vectors[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleProject(PC pc)
{
  static const struct _PCOps ops = {
      .setup = PCSetUp_Project, .apply = PCApply_Project, .applytranspose = PCApplyTranspose_Project, .view = PCView_Project, .reset = PCReset_Project};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Project));
}
