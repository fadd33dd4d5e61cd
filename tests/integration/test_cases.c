/* Systems that every method must solve, with no option but its type. support/form.h explains the forms. */
// run: ranks=1 -seeds 2
// run: ranks=2 -seed 3
// run: ranks=3 -seed 4 -stride 3
// run: ranks=1 quick -seed 5 -stride 3
// run: ranks=2 quick -seed 6 -stride 23
#include "cases.h"

static PetscErrorCode NeedsNoIteration(Run *run, const Case *item)
{
  Vec       guess;
  PetscReal change, size;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(run->x, &guess));
  PetscCall(VecCopy(run->x, guess));
  PetscCall(Solves(run, item));
  PetscCall(VecNorm(guess, NORM_2, &size));
  PetscCall(VecAXPY(guess, -1, run->x));
  PetscCall(VecNorm(guess, NORM_2, &change));
  PetscCall(RunCheck(run, run->its == 0 && change <= 1e-14 * size, "%" PetscInt_FMT " iterations moved an exact guess by %g", run->its, (double)change));
  PetscCall(VecDestroy(&guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode HasPCType(Run *run, const Case *item)
{
  const PCType expected = run->form->facts & OWN_FIELDSPLIT ? PCFIELDSPLIT : run->method->pc;
  PCType       type;

  PetscFunctionBeginUser;
  PetscCall(Solves(run, item));
  PetscCall(PCGetType(run->pc, &type));
  PetscCall(RunCheck(run, !strcmp(type, expected), "the PC is %s, not %s", type, expected));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case cases[] = {
    /* Kinds of system */
    {"a diagonal of one sign", Solves, .form = "penalized,flipped", .methods = AUTOMATIC},
    {"Stokes flow", Solves, .form = ""},
    {"mass-like A", Solves, .form = "mass_like,forced"},
    {"viscosity contrast", Solves, .form = "contrast"},
    {"convection", Solves, .form = "convective,forced"},
    {"A not positive real", Solves, .form = "newton"},
    {"unrelated blocks", Solves, .form = "unrelated"},
    {"two or three unknowns", Solves, .form = "tiny"},
    {"a few hundred unknowns", Solves, .form = "large,forced"},
    {"stabilized", Solves, .form = "stabilized"},
    {"penalized", Solves, .form = "penalized"},
    {"partly penalized", Solves, .form = "partly_penalized,set_is"},
    {"multigrid", Solves, .form = "large,multigrid"},
    {"multigrid with convection", Solves, .form = "large,convective,enclosed,multigrid"},
    {"tight tolerance", Solves, .form = "tight"},

    /* Interior-point systems */
    {"LP", Solves, .form = "lp,forced"},
    {"QP", Solves, .form = "qp,forced,negative_diagonal"},
    {"late LP", Solves, .form = "lp,late,forced"},
    {"late QP", Solves, .form = "qp,late,forced"},
    {"late LP with negative A", Solves, .form = "lp,late,forced,negative_diagonal"},
    {"late regularized LP", Solves, .form = "lp,late,regularized,forced,negative_diagonal"},
    {"late regularized QP", Solves, .form = "large,qp,late,regularized,forced"},
    {"degenerate LP", Solves, .form = "lp,degenerate"},
    {"degenerate regularized QP", Solves, .form = "qp,degenerate,regularized,negative_diagonal"},
    {"late LP with redundant rows", Solves, .form = "lp,late,redundant_rows,forced"},
    {"LP with a dense column", Solves, .form = "lp,dense_column,forced"},

    /* Null spaces */
    {"constant pressure", Solves, .form = "enclosed,forced"},
    {"constant pressure on Amat", Solves, .form = "enclosed,null_on_amat"},
    {"constant pressure on Amat alone", Solves, .form = "enclosed,pmat_mass,null_on_amat"},
    {"constant pressure on Pmat", Solves, .form = "enclosed,pmat_copy,null_on_pmat"},
    {"constant pressure on an IS", Solves, .form = "enclosed,set_is,null_on_is"},
    {"constant pressure with C", Solves, .form = "enclosed,stabilized"},
    {"constant pressure with convection", Solves, .form = "convective,enclosed"},
    {"constant pressure with kept columns", Solves, .form = "enclosed,dirichlet,null_on_amat"},
    {"nearly constant pressure", Solves, .form = "enclosed,regularized"},
    {"several domains", Solves, .form = "disconnected,forced"},
    {"several domains on Amat", Solves, .form = "disconnected,null_on_amat"},
    {"several domains on an IS", Solves, .form = "disconnected,set_is,null_on_is"},
    {"several domains with multigrid", Solves, .form = "large,disconnected,multigrid"},
    {"pinned pressure", Solves, .form = "pinned"},
    {"pinned pressure and column", Solves, .form = "pinned_symmetric"},
    {"rigid-body modes", Solves, .form = "floating"},
    {"rigid-body modes on Amat", Solves, .form = "floating,null_on_amat"},
    {"rigid-body modes held by constraints", Solves, .form = "truss"},
    {"rigid-body modes as a near null space", Solves, .form = "truss,near_null,multigrid"},
    {"zero rows in A", Solves, .form = "hollow,set_is"},
    {"redundant rows", Solves, .form = "redundant_rows,forced"},
    {"duplicated rows", Solves, .form = "duplicated_rows,forced"},
    {"empty rows", Solves, .form = "empty_rows,forced"},
    {"redundant rows in a closed domain", Solves, .form = "enclosed,redundant_rows"},

    /* Layouts */
    {"pressure first", Solves, .form = "pressure_first"},
    {"pressure first by IS", Solves, .form = "pressure_first,set_is"},
    {"pressure first with C", Solves, .form = "penalized,pressure_first"},
    {"interleaved", Solves, .form = "interleaved"},
    {"interleaved by IS", Solves, .form = "interleaved,set_is"},
    {"unsorted indices", Solves, .form = "interleaved,set_is,unsorted"},
    {"unsorted indices and a mass matrix", Solves, .form = "set_is,unsorted,schur_pre"},
    {"three fields", Solves, .form = "three_fields,set_is"},
    {"four fields", Solves, .form = "four_fields,pressure_first,interleaved,set_is"},
    {"mean-value multiplier", Solves, .form = "mean_value"},
    {"mean-value multiplier by IS", Solves, .form = "mean_value,set_is"},
    {"mean-value multiplier with C", Solves, .form = "mean_value,stabilized,nest"},
    {"single constraint", Solves, .form = "single_constraint"},
    {"dense constraint row", Solves, .form = "dense_row"},
    {"dense column", Solves, .form = "dense_column"},
    {"ranks with one field", Solves, .form = "segregated"},
    {"first rank empty", Solves, .form = "first_rank_empty"},
    {"last rank empty", Solves, .form = "enclosed,last_rank_empty,set_is"},
    {"empty rank with multigrid", Solves, .form = "segregated,first_rank_empty,multigrid"},

    /* Storage */
    {"stored zeros", Solves, .form = "stored_zeros"},
    {"BAIJ", Solves, .form = "nodal,baij"},
    {"SBAIJ", Solves, .form = "sbaij"},
    {"SBAIJ with blocks", Solves, .form = "enclosed,nodal,sbaij,null_on_amat"},
    {"nest with a NULL block", Solves, .form = "nest"},
    {"nest with stored zeros", Solves, .form = "nest,stored_zeros"},
    {"nest with a virtual transpose", Solves, .form = "nest_transposed"},
    {"nest of three fields", Solves, .form = "three_fields,pressure_first,nest_transposed"},
    {"VECNEST", Solves, .form = "nest,vecnest"},
    {"VECNEST with a null space", Solves, .form = "enclosed,guess,nest,vecnest,null_on_amat"},
    {"nest with a block-diagonal Pmat", Solves, .form = "enclosed,nest,pmat_mass,null_on_amat"},
    {"shell", Solves, .form = "shell"},
    {"shell with a lagged Pmat", Solves, .form = "dirichlet,shell,pmat_lagged"},
    {"lagged Pmat", Solves, .form = "pmat_lagged"},
    {"mass matrix in Pmat", Solves, .form = "pmat_mass"},
    {"negative mass matrix in Pmat", Solves, .form = "set_is,pmat_mass,negative_mass"},
    {"mass matrix as SchurPre", Solves, .form = "set_is,schur_pre"},
    {"negative mass matrix as SchurPre", Solves, .form = "set_is,schur_split,schur_pre,negative_mass"},
    {"mass matrix on an IS", Solves, .form = "set_is,mass_on_is"},

    /* Signs and units */
    {"negated", Solves, .form = "negated"},
    {"second row negated", Solves, .form = "flipped"},
    {"first row negated", Solves, .form = "primal_negated"},
    {"negative A", Solves, .form = "penalized,negative_diagonal"},
    {"second row negated in a closed domain", Solves, .form = "enclosed,flipped,interleaved"},
    {"constraint block scaled", Solves, .form = "block_scaled"},
    {"constraint rows scaled", Solves, .form = "rows_scaled"},
    {"constraint rows scaled with C", Solves, .form = "penalized,rows_scaled"},
    {"constraint rows scaled in a closed domain", Solves, .form = "enclosed,rows_scaled"},
    {"every unknown in its own unit", Solves, .form = "rescaled"},
    {"kept Dirichlet columns", Solves, .form = "dirichlet"},
    {"eliminated Dirichlet columns", Solves, .form = "dirichlet_symmetric"},
    {"unit rows beside a negative A", Solves, .form = "pinned,dirichlet,negated"},
    {"viscosity 1e20", Solves, .form = "dirichlet,viscous"},
    {"viscosity 1e20 with C", Solves, .form = "enclosed,stabilized,dirichlet_symmetric,viscous"},
    {"viscosity 1e-6", Solves, .form = "inviscid"},
    {"b times 1e20", Solves, .form = "huge_b"},
    {"b times 1e-20", Solves, .form = "minute_b"},
    {"f is zero", Solves, .form = "zero_f"},
    {"g is zero", Solves, .form = "zero_g"},
    {"b is zero with a guess", Solves, .form = "zero_b,guess"},
    {"nonzero guess", Solves, .form = "guess"},
    {"nonzero guess with fixed rows", Solves, .form = "pinned,dirichlet,flipped,guess"},

    /* Sources of the split. K's diagonal is positive throughout, so the matrix cannot stand in for them */
    {"SetIS", Solves, .form = "penalized,flipped,set_is"},
    {"SetIS before the options", Solves, .form = "penalized,flipped,set_is,early_split"},
    {"SetIS on PCFIELDSPLIT after the options", Solves, .form = "penalized,flipped,set_is,late_split"},
    {"SetIS on a Schur PCFIELDSPLIT", Solves, .form = "penalized,flipped,set_is,schur_split"},
    {"SetFields", Solves, .form = "penalized,flipped,nodal,set_fields"},
    {"SetFields before the options", Solves, .form = "penalized,flipped,pressure_first,nodal,set_fields,early_split"},
    {"SetFields on PCFIELDSPLIT after the options", Solves, .form = "penalized,flipped,nodal,baij,set_fields,late_split"},
    {"fieldsplit options", Solves, .form = "penalized,flipped,nodal,split_options"},
    {"fieldsplit options on PCFIELDSPLIT", Solves, .form = "penalized,flipped,pressure_first,nodal,split_options,late_split,prefixed"},
    {"DMDA", Solves, .form = "penalized,flipped,nodal,dmda"},
    {"DMDA on PCFIELDSPLIT", Solves, .form = "penalized,flipped,nodal,dmda,late_split"},
    {"nest", Solves, .form = "penalized,flipped,nest"},
    {"nest on PCFIELDSPLIT", Solves, .form = "penalized,flipped,pressure_first,nest,late_split"},
    {"SetIS beside a framework LU", Solves, .form = "penalized,flipped,set_is,framework_lu"},

    /* Splits of a matrix whose last block is zero, on which PCFIELDSPLIT's own default solvers fail */
    {"zero block on PCFIELDSPLIT", Solves, .form = "set_is,early_split"},
    {"zero block on a Schur PCFIELDSPLIT", Solves, .form = "enclosed,set_is,schur_split"},
    {"zero block on a DMDA", Solves, .form = "nodal,dmda"},
    {"zero block beside a framework LU", Solves, .form = "framework_lu"},

    /* More than a solution */
    {"detect_saddle_point option", Solves, .form = "interleaved", .options = "-pc_fieldsplit_detect_saddle_point"},
    {"b is zero", NeedsNoIteration, .form = "zero_b"},
    {"exact guess", NeedsNoIteration, .form = "exact_guess"},
    {"exact guess with fixed rows", NeedsNoIteration, .form = "enclosed,dirichlet,flipped,exact_guess"},
    {"default PC is replaced", HasPCType, .methods = OWN_KSP},
    {"framework LU is replaced", HasPCType, .form = "framework_lu", .methods = OWN_KSP},
    {"PCFIELDSPLIT keeps its type", HasPCType, .form = "set_is,early_split", .methods = OWN_KSP},
};

int main(int argc, char **argv)
{
  return CasesMain(argc, argv, PETSC_STATIC_ARRAY_LENGTH(cases), cases);
}
