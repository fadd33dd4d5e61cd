#include "pc/factor.h"
#include "compat/symbolic.h"
#include "system/system.h"

typedef struct {
  SaddleFactorKind kind;
  PetscBool        regular, greedy, triesFrontal, retried;
  PetscBool        rounded; /* the factors may be in single precision, and once they are there, are */
  PetscBool        frontal; /* `direct` is of that type */
  PetscBool        stable;  /* its last factors solved a matrix within rounding of this one */
  PC               direct;
  Mat              triangle; /* for CHOLMOD */
  double           kept;     /* bytes that the factors must leave */
  SaddleBytes      bytes;
} PC_Factor;

/* CHOLMOD's interface copies an AIJ matrix and loses the copy if the matrix is not definite; it takes an SBAIJ matrix as it is. */
static PetscErrorCode UpdateTriangle(Mat aij, Mat *triangle)
{
  SaddleRows rows;
  PetscInt  *counts;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscCalloc1(rows.m, &counts));
  for (PetscInt i = 0; i < rows.m; i++)
    SaddleForEntries(&rows, i, s, k) counts[i] += SaddleColumn(&rows, s, k) >= i;
  if (!*triangle) PetscCall(MatCreateSeqSBAIJ(SaddleComm(aij), 1, rows.m, rows.m, 0, counts, triangle));
  for (PetscInt i = 0; i < rows.m; i++) {
    const PetscInt start = rows.part[0].i[i + 1] - counts[i];

    PetscCall(MatSetValues(*triangle, 1, &i, counts[i], rows.part[0].j + start, rows.part[0].a + start, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*triangle, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*triangle, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree(counts));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChoosePackage(PC pc, Mat aij, PetscBool cholesky, PetscBool pivoting, char package[], size_t length)
{
  PetscMPIInt size;
  PetscInt    N;
  const char *choice = PetscDefined(HAVE_MUMPS) ? MATSOLVERMUMPS : MATSOLVERPETSC;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &size));
  PetscCall(MatGetSize(aij, &N, NULL));
  /* On one rank these two solve several times as fast as MUMPS. CHOLMOD complains of a matrix without rows. */
  if (size == 1 && !pivoting) choice = cholesky && N && PetscDefined(HAVE_SUITESPARSE) ? MATSOLVERCHOLMOD : MATSOLVERPETSC;
  PetscCall(PetscStrncpy(package, choice, length));
  PetscCall(PetscOptionsGetString(SaddleOptionsOf(pc), SaddlePrefixOf(pc), "-pc_factor_mat_solver_type", package, length, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix may be in any units, so no pivot is small in absolute terms; the caller checks the result instead. */
static PetscErrorCode SetFactorType(PC pc, PetscBool cholesky, const char package[])
{
  PetscFunctionBegin;
  PetscCall(PCSetType(pc, cholesky ? PCCHOLESKY : PCLU));
  PetscCall(PCFactorSetMatSolverType(pc, package));
  PetscCall(PCFactorSetZeroPivot(pc, 0));
  PetscCall(PCFactorSetShiftType(pc, MAT_SHIFT_NONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConfigureRedundant(PC pc)
{
  KSP ksp;
  PC  sub;

  PetscFunctionBegin;
  PetscCall(PCSetType(pc, PCREDUNDANT));
  PetscCall(PCRedundantGetKSP(pc, &ksp));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_FALSE));
  PetscCall(KSPGetPC(ksp, &sub));
  PetscCall(SetFactorType(sub, PETSC_FALSE, MATSOLVERPETSC));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsSymmetric(const PC_Factor *factor)
{
  return factor->kind == SADDLE_FACTOR_CHOLESKY || factor->kind == SADDLE_FACTOR_PIVOTED_LDL;
}

static PetscErrorCode Configure(PC pc)
{
  PC_Factor      *factor   = (PC_Factor *)pc->data;
  const PetscBool pivoting = (PetscBool)(factor->kind <= SADDLE_FACTOR_PIVOTED_LDL);
  /* MUMPS has no Hermitian factorization. */
  PetscBool   cholesky = (PetscBool)(IsSymmetric(factor) && !PetscDefined(USE_COMPLEX)), own, cholmod;
  PetscMPIInt size;
  char        package[64];

  PetscFunctionBegin;
  PetscCall(PCDestroy(&factor->direct));
  PetscCall(MatDestroy(&factor->triangle));
  PetscCall(SaddlePCCreateChild(pc, PCNONE, &factor->direct));
  PetscCallMPI(MPI_Comm_size(SaddleComm(pc), &size));
  PetscCall(ChoosePackage(pc, pc->pmat, cholesky, pivoting, package, sizeof(package)));
  PetscCall(PetscStrcmp(package, MATSOLVERPETSC, &own));
  if (own) cholesky = PETSC_FALSE; /* PETSc's LU is faster than its Cholesky, and orders by default */
  if (cholesky) PetscCall(MatGetFactorAvailable(pc->pmat, package, MAT_FACTOR_CHOLESKY, &cholesky));
  PetscCall(PetscStrcmp(package, MATSOLVERCHOLMOD, &cholmod));
  if (cholesky) PetscCall(cholmod ? UpdateTriangle(pc->pmat, &factor->triangle) : MatSetOption(pc->pmat, MAT_SPD, (PetscBool)!pivoting));
  PetscCall(PCSetOperators(factor->direct, pc->pmat, factor->triangle ? factor->triangle : pc->pmat));
  PetscCall(own && size > 1 ? ConfigureRedundant(factor->direct) : SetFactorType(factor->direct, cholesky, package));
  PetscCall(SaddlePCReadTypeOptions(factor->direct));
  if (factor->triangle) PetscCall(SaddleTameCHOLMOD(factor->direct));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* correction = the factors applied to b - M x, which is left in r; *size is its norm, scaled by `root` */
static PetscErrorCode Refine(PC pc, Vec root, Vec b, Vec x, Vec r, Vec correction, PetscReal *size)
{
  PetscFunctionBegin;
  PetscCall(PCApply(((PC_Factor *)pc->data)->direct, r, correction));
  PetscCall(VecAXPY(x, 1, correction));
  PetscCall(VecPointwiseMult(correction, correction, root));
  PetscCall(VecNorm(correction, NORM_2, size));
  PetscCall(MatResidual(pc->pmat, b, x, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A factorization may report success with a pivot that is only round-off. Solving for noise shows that: with the matrix scaled to a unit
  diagonal, the solution is huge or the residual is not small. So it is too for a matrix that is only ill-conditioned, but then iterative
  refinement converges. Rounded factors must take the residual far below the noise's part along any one vector, so that they hide no mode.
  An indefinite matrix is taken to be scaled already.
*/
static PetscErrorCode Check(PC pc, PetscBool *sound)
{
  PC_Factor *factor = (PC_Factor *)pc->data;
  Vec        root, b, x, r, work;
  PetscReal  growth, residual, least, change = 0;
  PetscInt   N;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(pc->pmat, &x, &b));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(VecDuplicate(b, &root));
  PetscCall(VecDuplicate(b, &work));
  PetscCall(VecGetSize(b, &N));
  PetscCall(MatGetDiagonal(pc->pmat, root));
  PetscCall(VecMin(root, NULL, &least));
  PetscCall(least > 0 ? VecSqrtAbs(root) : VecSet(root, 1));
  PetscCall(SaddleVecSetNoise(b, 0));
  PetscCall(VecPointwiseMult(b, b, root));
  PetscCall(VecZeroEntries(x));
  PetscCall(VecCopy(b, r));
  PetscCall(Refine(pc, root, b, x, r, work, &growth));
  PetscCall(VecPointwiseDivide(work, r, root));
  PetscCall(VecNorm(work, NORM_2, &residual));
  factor->stable = (PetscBool)(residual <= SADDLE_TIGHTEST * growth);
  /* Noise has a part of about 1 along any one null vector. */
  *sound = (PetscBool)(!N || (residual < SADDLE_USELESS_FACTORS * PetscSqrtReal((PetscReal)N) && (factor->regular || growth < SADDLE_SINGULAR_GROWTH)));
  for (int step = 0; factor->rounded && !(*sound = (PetscBool)(residual < SADDLE_ROUNDED_RESIDUAL)) && step < SADDLE_CHECKED_REFINEMENTS; step++) {
    PetscCall(Refine(pc, root, b, x, r, work, &change));
    PetscCall(VecPointwiseDivide(work, r, root));
    PetscCall(VecNorm(work, NORM_2, &residual));
  }
  for (int step = 0; !*sound && !factor->rounded && factor->kind <= SADDLE_FACTOR_PIVOTED_LDL && change < SADDLE_REFINEMENT_GAIN * growth; step++) {
    *sound = (PetscBool)(step == SADDLE_CHECKED_REFINEMENTS);
    if (!*sound) PetscCall(Refine(pc, root, b, x, r, work, &change));
  }
  PetscCall(VecDestroy(&root));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whoever sets the options of a factorization or a package wants PETSc's. */
static PetscErrorCode ConfigureFrontal(PC pc, PetscBool *suits)
{
  PC_Factor           *factor  = (PC_Factor *)pc->data;
  const SaddleBackend *backend = SaddleMatBackend(pc->pmat);
  PetscBool            options[2];

  PetscFunctionBegin;
  PetscCall(SaddlePCHasOptions(pc, "pc_factor_", &options[0]));
  PetscCall(SaddlePCHasOptions(pc, "mat_", &options[1]));
  *suits = (PetscBool)(backend && factor->triesFrontal && !options[0] && !options[1]);
  if (!*suits) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCDestroy(&factor->direct));
  PetscCall(MatDestroy(&factor->triangle));
  PetscCall(backend->createFrontal(pc, (PetscBool)(IsSymmetric(factor) && !PetscDefined(USE_COMPLEX)), &factor->rounded, &factor->direct));
  PetscCall(PCSetOperators(factor->direct, pc->pmat, pc->pmat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new PC gets what is free at this moment, if that is enough to find out what it needs. */
static PetscErrorCode Budget(PC pc, PCFailedReason *reason)
{
  PC_Factor *factor = (PC_Factor *)pc->data;
  MatInfo    info;

  PetscFunctionBegin;
  PetscCall(SaddleMeasureFreeBytes(SaddleComm(pc), &factor->bytes.available));
  PetscCall(MatGetInfo(pc->pmat, MAT_GLOBAL_SUM, &info));
  factor->bytes.needed = SADDLE_SYMBOLIC_STORAGE * info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt));
  if (factor->bytes.needed > factor->bytes.available) *reason = PC_FACTOR_OUTMEMORY;
  else factor->bytes.available -= factor->kept;
  PetscCall(SaddleLimitFactors(factor->direct, &factor->bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorAndCheck(PC pc)
{
  PC_Factor     *factor = (PC_Factor *)pc->data;
  PCFailedReason reason = PC_NOERROR;
  PetscBool      sound = PETSC_TRUE, retried = PETSC_FALSE;

  PetscFunctionBegin;
  factor->stable = PETSC_FALSE;
  if (!SaddleGetFactorLimit(factor->direct)) PetscCall(Budget(pc, &reason));
  if (!reason) PetscCall((factor->greedy && !factor->frontal ? SaddleSetUpWithMinimumFill : SaddleSetUpWithRetry)(factor->direct, &reason, &retried));
  if (retried) factor->retried = PETSC_TRUE;
  if (!reason) PetscCall(Check(pc, &sound));
  PetscCall(SaddlePCSetFailure(pc, sound ? reason : PC_FACTOR_NUMERIC_ZEROPIVOT));
  if (pc->failedreason) PetscCall(PCDestroy(&factor->direct));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where single precision is too little, the full one may do; and where the diagonal has too few pivots, a package may find others.
   If stable factors fail, the matrix is to blame. */
static PetscErrorCode PCSetUp_Factor(PC pc)
{
  PC_Factor *factor = (PC_Factor *)pc->data;
  PetscBool  anew   = (PetscBool)(!factor->direct || !pc->setupcalled || pc->flag != SAME_NONZERO_PATTERN);

  PetscFunctionBegin;
  if (anew) PetscCall(ConfigureFrontal(pc, &factor->frontal));
  while (factor->frontal) {
    PetscCall(FactorAndCheck(pc));
    if (!pc->failedreason || (factor->stable && !factor->rounded)) PetscFunctionReturn(PETSC_SUCCESS);
    factor->frontal = (PetscBool)(factor->rounded && pc->failedreason != PC_FACTOR_OUTMEMORY);
    factor->rounded = PETSC_FALSE;
    anew            = PETSC_TRUE;
    if (factor->frontal) PetscCall(ConfigureFrontal(pc, &factor->frontal));
  }
  factor->rounded = PETSC_FALSE;
  if (anew) PetscCall(Configure(pc));
  else if (factor->triangle) PetscCall(UpdateTriangle(pc->pmat, &factor->triangle));
  PetscCall(FactorAndCheck(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Factor(PC pc, Vec b, Vec x)
{
  PC direct = ((PC_Factor *)pc->data)->direct;

  return direct ? SaddleSubstitute(direct, direct->ops->apply, b, x) : VecFlag(x, 1);
}

static PetscErrorCode PCApplyTranspose_Factor(PC pc, Vec b, Vec x)
{
  PC direct = ((PC_Factor *)pc->data)->direct;

  return direct ? SaddleSubstitute(direct, direct->ops->applytranspose, b, x) : VecFlag(x, 1);
}

static PetscErrorCode PCMatApply_Factor(PC pc, Mat B, Mat X)
{
  PC direct = ((PC_Factor *)pc->data)->direct;

  return direct ? PCMatApply(direct, B, X) : MatZeroEntries(X);
}

static PetscErrorCode PCView_Factor(PC pc, PetscViewer viewer)
{
  const PC_Factor *factor = (PC_Factor *)pc->data;

  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  if (factor->retried) PetscCall(PetscViewerASCIIPrintf(viewer, "the workspace of MUMPS was replaced by a larger one, because it ran out\n"));
  if (factor->direct) PetscCall(PCView(factor->direct, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Factor(PC pc)
{
  PC_Factor *factor = (PC_Factor *)pc->data;

  PetscFunctionBegin;
  PetscCall(PCDestroy(&factor->direct));
  PetscCall(MatDestroy(&factor->triangle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleFactorSetKind(PC pc, SaddleFactorKind kind, PetscBool regular)
{
  PC_Factor *factor = (PC_Factor *)pc->data;

  PetscFunctionBegin;
  if (factor->kind != kind || !factor->direct) PetscCall(SaddlePCOutdate(pc));
  factor->kind    = kind;
  factor->regular = regular;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSaddleFactorSetGreedyOrdering(PC pc, PetscBool greedy)
{
  ((PC_Factor *)pc->data)->greedy = greedy;
  return PETSC_SUCCESS;
}

PetscErrorCode PCSaddleFactorSetFrontal(PC pc, PetscBool frontal)
{
  ((PC_Factor *)pc->data)->triesFrontal = frontal;
  return PETSC_SUCCESS;
}

PetscErrorCode PCSaddleFactorSetRounded(PC pc, PetscBool rounded)
{
  PC_Factor *factor = (PC_Factor *)pc->data;

  PetscFunctionBegin;
  if (factor->rounded && !rounded) PetscCall(SaddlePCOutdate(pc));
  factor->rounded = rounded;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool PCSaddleFactorIsRounded(PC pc)
{
  return ((PC_Factor *)pc->data)->rounded;
}

PetscErrorCode PCSaddleFactorSetKeptBytes(PC pc, double kept)
{
  ((PC_Factor *)pc->data)->kept = kept;
  return PETSC_SUCCESS;
}

SaddleBytes PCSaddleFactorGetBytes(PC pc)
{
  return ((PC_Factor *)pc->data)->bytes;
}

PetscErrorCode PCCreate_SaddleFactor(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Factor,
                                    .apply          = PCApply_Factor,
                                    .applytranspose = PCApplyTranspose_Factor,
                                    .matapply       = PCMatApply_Factor,
                                    .view           = PCView_Factor,
                                    .reset          = PCReset_Factor};

  return SaddlePCInitialize(pc, &ops, sizeof(PC_Factor));
}
