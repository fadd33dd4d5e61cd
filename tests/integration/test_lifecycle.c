/* A solver that outlives its first solve: new values, patterns, sizes, types and right-hand sides. */
// run: ranks=1 quick
// run: ranks=2 -seed 2 -stride 2
// run: ranks=3 -seed 3 -stride 3
// run: ranks=2 quick -seed 4 -stride 17
#include "cases.h"
#include "events.h"

/* Opens the case's next form. With the same seed it has the same layout, unless a trait changes the size. */
static PetscErrorCode OpenNext(const Run *run, const Case *item, Run *next)
{
  Form form;

  PetscFunctionBeginUser;
  PetscCall(FormParse(item->next_form, run->form->seed, &form));
  PetscCall(RunOpenForm(run->comm, run->method, &form, item->options, run->label, next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShareSolver(const Run *run, Run *next)
{
  PetscFunctionBeginUser;
  PetscCall(PetscObjectReference((PetscObject)run->ksp));
  next->ksp = run->ksp;
  next->pc  = run->pc;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Overwrite(Mat source, Mat target)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetOption(target, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatCopy(source, target, DIFFERENT_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The blocks of a nest change behind its back, as when a framework assembles into them. */
static PetscErrorCode OverwriteBlocks(Mat source, Mat target)
{
  PetscInt count;
  Mat    **from, **to;

  PetscFunctionBeginUser;
  PetscCall(MatNestGetSubMats(source, &count, NULL, &from));
  PetscCall(MatNestGetSubMats(target, NULL, NULL, &to));
  for (PetscInt k = 0; k < count * count; k++)
    if (from[k / count][k % count]) PetscCall(Overwrite(from[k / count][k % count], to[k / count][k % count]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveOverwritten(Run *run, const Case *item, bool announce)
{
  Run next;

  PetscFunctionBeginUser;
  PetscCall(RunConfigure(run));
  PetscCall(RunSolve(run, NULL));
  PetscCall(OpenNext(run, item, &next));
  PetscCall((run->form->facts & NESTED ? OverwriteBlocks : Overwrite)(next.given.assembled, run->given.assembled));
  PetscCall(VecCopy(next.given.b, run->given.b));
  PetscCall(RunClose(&next));
  if (announce) PetscCall(KSPSetOperators(run->ksp, run->given.K, run->given.P));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangesSilently(Run *run, const Case *item)
{
  return SolveOverwritten(run, item, false);
}

static PetscErrorCode ChangesInPlace(Run *run, const Case *item)
{
  return SolveOverwritten(run, item, true);
}

static PetscErrorCode ChangesMatrix(Run *run, const Case *item)
{
  Run next;

  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(OpenNext(run, item, &next));
  PetscCall(ShareSolver(run, &next));
  PetscCall(KSPSetOperators(next.ksp, next.given.K, next.given.P));
  PetscCall(RunCheckSolve(&next, NULL));
  PetscCall(RunClose(&next));
  PetscCall(KSPSetOperators(run->ksp, run->given.K, run->given.P));
  PetscCall(RunCheckSolve(run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Resets(Run *run, const Case *item)
{
  Run next;

  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(KSPReset(run->ksp));
  PetscCall(KSPReset(run->ksp));
  PetscCall(OpenNext(run, item, &next));
  PetscCall(ShareSolver(run, &next));
  PetscCall(Solves(&next, item));
  PetscCall(RunClose(&next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountFactorizationsInSolve(Run *run, PetscInt *count)
{
  PetscInt before;

  PetscFunctionBeginUser;
  PetscCall(CountEvents(factorization_events, &before));
  PetscCall(RunCheckSolve(run, NULL));
  PetscCall(CountEvents(factorization_events, count));
  *count -= before;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, count, 1, MPIU_INT, MPI_MAX, run->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReusesPreconditioner(Run *run, const Case *item)
{
  PetscInt unchanged, reused, renewed;

  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(CountFactorizationsInSolve(run, &unchanged));
  PetscCall(RunCheck(run, unchanged == 0, "a second solve factored %" PetscInt_FMT " matrices", unchanged));
  PetscCall(KSPSetReusePreconditioner(run->ksp, PETSC_TRUE));
  PetscCall(RunPerturbDiagonal(run, 0.03));
  PetscCall(CountFactorizationsInSolve(run, &reused));
  PetscCall(RunCheck(run, reused == 0, "a reused preconditioner factored %" PetscInt_FMT " matrices", reused));
  PetscCall(KSPSetReusePreconditioner(run->ksp, PETSC_FALSE));
  PetscCall(CountFactorizationsInSolve(run, &renewed));
  PetscCall(RunCheck(run, renewed > 0, "nothing was factored once reuse had ended"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAs(Run *run, const Method *method)
{
  const Method *own = run->method;
  PCType        before, after;

  PetscFunctionBeginUser;
  PetscCall(KSPSetType(run->ksp, method->ksp));
  PetscCall(PCGetType(run->pc, &before));
  if ((method->kind & STOCK_KSP) && strcmp(before, method->pc) != 0) {
    PetscCall(PCSetType(run->pc, method->pc));
    PetscCall(RunGiveSplit(run));
  }
  run->method = method;
  PetscCall(RunCheckSolve(run, NULL));
  run->method = own;
  PetscCall(KSPGetType(run->ksp, &after));
  PetscCall(RunCheck(run, !strcmp(after, method->ksp), "the type is %s, not %s", after, method->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every ordered pair of methods follows one another, over all runs of the case. */
static PetscErrorCode ChangesType(Run *run, const Case *item)
{
  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  for (const Method *method = run->method; MethodNext(OWN_KSP | STOCK_KSP, &method);) {
    PetscCall(SolveAs(run, method));
    PetscCall(SolveAs(run, run->method));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LeavesForStockSolver(Run *run, const Case *item)
{
  const Method stock = {"gmres", KSPGMRES, PCNONE, STOCK_SADDLE};

  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(SolveAs(run, &stock));
  PetscCall(SolveAs(run, run->method));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RepeatsCalls(Run *run, const Case *item)
{
  PetscInt lines;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(RunCountViewLines(run, run->method->ksp, "", &lines));
  PetscCall(RunCheck(run, lines > 0, "a view before the set-up does not name the type"));
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(KSPSetFromOptions(run->ksp));
    PetscCall(KSPSetUp(run->ksp));
    PetscCall(KSPSetUp(run->ksp));
    PetscCall(RunCheckSolve(run, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets b to K times a vector that depends on k, which is consistent whatever K's null space. */
static PetscErrorCode MakeRightHandSide(Run *run, PetscErrorCode (*multiply)(Mat, Vec, Vec), PetscInt k, Vec b)
{
  const Numbering *rows = &run->given.layout.whole;
  PetscScalar     *values;

  PetscFunctionBeginUser;
  PetscCall(VecCopy(run->given.reference, run->x));
  PetscCall(VecGetArray(run->x, &values));
  for (PetscInt i = 0; i < rows->local; i++) values[i] *= PetscSinReal((PetscReal)(k * (1 + rows->first + i)));
  PetscCall(VecRestoreArray(run->x, &values));
  PetscCall(multiply(run->given.K, run->x, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fourth is zero, and the later ones start from a guess. */
static PetscErrorCode SolvesManyRightHandSides(Run *run, const Case *item)
{
  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  for (PetscInt k = -3; k < 4; k++) {
    PetscCall(MakeRightHandSide(run, MatMult, k, run->given.b));
    PetscCall(VecCopy(run->given.reference, run->x));
    PetscCall(KSPSetInitialGuessNonzero(run->ksp, k > 0 ? PETSC_TRUE : PETSC_FALSE));
    PetscCall(RunCheckSolve(run, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckResidual(const Run *run, Mat K, Vec b, Vec x, PetscReal limit, const char what[])
{
  KSPConvergedReason reason;
  PetscReal          residual;

  PetscFunctionBeginUser;
  PetscCall(KSPGetConvergedReason(run->ksp, &reason));
  PetscCall(TestTrueResidual(K, b, x, &residual));
  PetscCall(RunCheck(run, reason > 0 && residual <= limit, "%s ends in %s with a residual of %g", what, KSPConvergedReasons[reason], (double)residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolvesInPlace(Run *run, const Case *item)
{
  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(VecCopy(run->given.b, run->x));
  PetscCall(KSPSolve(run->ksp, run->x, run->x));
  PetscCall(CheckResidual(run, run->given.K, run->given.b, run->x, 1.1e-8, "a solve in place"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolvesColumns(Run *run, const Case *item)
{
  const PetscInt columns = 3;
  Mat            B, X;
  Vec            b, x;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(MatCreateDense(run->comm, run->given.layout.whole.local, PETSC_DECIDE, run->model.size, columns, NULL, &B));
  for (PetscInt k = 0; k < columns; k++) {
    PetscCall(MatDenseGetColumnVecWrite(B, k, &b));
    PetscCall(MakeRightHandSide(run, MatMult, k, b));
    PetscCall(MatDenseRestoreColumnVecWrite(B, k, &b));
  }
  PetscCall(MatAssemblyBegin(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(KSPMatSolve(run->ksp, B, X));
  for (PetscInt k = 0; k < columns; k++) {
    PetscCall(MatDenseGetColumnVecRead(B, k, &b));
    PetscCall(MatDenseGetColumnVecRead(X, k, &x));
    PetscCall(CheckResidual(run, run->given.K, b, x, 1.1e-8, "a column of KSPMatSolve()"));
    PetscCall(MatDenseRestoreColumnVecRead(X, k, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, k, &b));
  }
  PetscCall(MatDestroy(&X));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adjoint and forward solves alternate, and the first is an adjoint one. */
static PetscErrorCode SolvesTranspose(Run *run, const Case *item)
{
  Mat transpose;
  Vec b;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(RunConfigure(run));
  PetscCall(MatCreateTranspose(run->given.K, &transpose));
  PetscCall(VecDuplicate(run->given.b, &b));
  for (PetscInt k = 1; k <= 2; k++) {
    PetscCall(MakeRightHandSide(run, MatMultTranspose, k, b));
    PetscCall(VecScale(run->x, 0.5));
    PetscCall(KSPSolveTranspose(run->ksp, b, run->x));
    PetscCall(CheckResidual(run, transpose, b, run->x, 1.1e-8, "KSPSolveTranspose()"));
    PetscCall(RunCheckSolve(run, NULL));
  }
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&transpose));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc scales K and b in place, after the KSP's own set-up, so the tolerance applies to the scaled system. */
static PetscErrorCode SolvesScaled(Run *run, const Case *item)
{
  Mat K;
  Vec b;

  PetscFunctionBeginUser;
  (void)item;
  PetscCall(MatDuplicate(run->given.K, MAT_COPY_VALUES, &K));
  PetscCall(VecDuplicate(run->given.b, &b));
  PetscCall(RunConfigure(run));
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(VecCopy(run->given.b, b));
    PetscCall(KSPSolve(run->ksp, b, run->x));
    PetscCall(CheckResidual(run, K, run->given.b, run->x, 1e-7, "a scaled solve"));
  }
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case cases[] = {
    {"new values unannounced", ChangesSilently, .form = "", .next_form = "contrast"},
    {"new sign unannounced", ChangesSilently, .form = "", .next_form = "primal_negated"},
    {"new pattern unannounced", ChangesSilently, .form = "set_is", .next_form = "stabilized,set_is"},
    {"new blocks unannounced", ChangesSilently, .form = "nest", .next_form = "mass_like,flipped,nest"},
    {"new values in Amat alone", ChangesSilently, .form = "pmat_copy", .next_form = "regularized"},
    {"new values with multigrid", ChangesSilently, .form = "large,multigrid", .next_form = "large,mass_like,multigrid"},
    {"new values", ChangesInPlace, .form = "nodal,baij", .next_form = "mass_like,rescaled,nodal,baij"},
    {"later interior-point step", ChangesInPlace, .form = "qp,forced", .next_form = "qp,late,forced"},
    {"symmetry lost", ChangesInPlace, .form = "", .next_form = "convective", .methods = ANY_MATRIX},
    {"symmetry gained", ChangesInPlace, .form = "convective", .next_form = "", .methods = OWN_KSP},
    {"null space gained", ChangesInPlace, .form = "", .next_form = "enclosed"},
    {"null space lost", ChangesInPlace, .form = "enclosed", .next_form = ""},
    {"fixed rows gained", ChangesInPlace, .form = "", .next_form = "dirichlet"},
    {"fixed rows lost", ChangesInPlace, .form = "dirichlet_symmetric,stored_zeros", .next_form = "stored_zeros"},
    {"recovery from NaN in K", ChangesInPlace, .form = "nan_in_a", .next_form = "", .methods = OWN_KSP},
    {"recovery from NaN in b", ChangesSilently, .form = "nan_in_f", .next_form = ""},
    {"recovery from a net inflow", ChangesSilently, .form = "enclosed,inconsistent", .next_form = "enclosed"},
    {"new matrix", ChangesMatrix, .form = "", .next_form = "qp,negative_diagonal"},
    {"new storage", ChangesMatrix, .form = "set_is", .next_form = "penalized,nest,set_is"},
    {"new Pmat", ChangesMatrix, .form = "set_is", .next_form = "set_is,pmat_mass"},

    {"reset to another size", Resets, .form = "", .next_form = "large,enclosed,interleaved"},
    {"reset to other splits", Resets, .form = "set_is,schur_pre", .next_form = "penalized,flipped,three_fields,pressure_first,set_is"},
    {"reset of a PCFIELDSPLIT", Resets, .form = "set_is,early_split", .next_form = "tiny,penalized,flipped,set_is,early_split"},
    {"reused preconditioner", ReusesPreconditioner, .form = ""},
    {"reused preconditioner with fixed rows", ReusesPreconditioner, .form = "enclosed,dirichlet,flipped,set_is"},
    {"change of type", ChangesType, .form = "enclosed"},
    {"change of type keeps the splits", ChangesType, .form = "penalized,flipped,set_is"},
    {"change to a stock solver and back", LeavesForStockSolver, .form = "tiny"},
    {"repeated calls", RepeatsCalls, .form = "penalized,flipped,set_is"},

    {"many right-hand sides", SolvesManyRightHandSides, .form = "large,enclosed"},
    {"many right-hand sides with convection", SolvesManyRightHandSides, .form = "convective,dirichlet,multigrid"},
    {"b and x are one vector", SolvesInPlace, .form = "dirichlet"},
    {"KSPMatSolve", SolvesColumns, .form = "enclosed,interleaved"},
    {"transpose", SolvesTranspose, .form = "penalized"},
    {"transpose with convection", SolvesTranspose, .form = "convective,enclosed"},
    {"transpose with scaled rows", SolvesTranspose, .form = "flipped,rows_scaled,guess"},
    {"transpose with kept columns", SolvesTranspose, .form = "pinned,dirichlet"},
    {"transpose of a nest", SolvesTranspose, .form = "convective,nest"},
#if !defined(PETSC_USE_COMPLEX) /* PETSc 3.18 cannot multiply by the transpose of a virtual adjoint */
    {"transpose of a virtual transpose", SolvesTranspose, .form = "convective,nest_transposed"},
#endif
    {"transpose with multigrid", SolvesTranspose, .form = "large,convective,multigrid"},
    {"diagonal scaling", SolvesScaled, .form = "dirichlet", .options = "-ksp_diagonal_scale"},
    {"diagonal scaling undone", SolvesScaled, .form = "enclosed,stabilized", .options = "-ksp_diagonal_scale -ksp_diagonal_scale_fix"},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
