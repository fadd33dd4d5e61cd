/*
  A form says which system a test solves and how the application hands it over. It is a seed and a list of traits,
  such as "enclosed,interleaved,flipped". With no trait it is Stokes flow with an outlet, in one AIJ matrix, with no split given.
*/
#ifndef TESTS_FORM_H
#define TESTS_FORM_H

#include "check.h"

/* What a trait makes true of a form. Other traits need or forbid these facts, and so any two may be mixed unless that makes no sense. */
enum {
  FEW_ROWS        = 1 << 0,
  NONSYMMETRIC_A  = 1 << 1,
  UNEQUAL_BLOCKS  = 1 << 2, /* K10 is not the adjoint of K01 */
  OPTIMIZATION    = 1 << 3,
  RIGID_MODES     = 1 << 4,
  FLOATS          = 1 << 5,
  WALLED          = 1 << 6, /* the columns of B sum to zero */
  FREE_PRESSURE   = 1 << 7,
  KNOWN_KERNEL    = 1 << 8,
  DIAGONAL_C      = 1 << 9,
  ODD_SIZES       = 1 << 10,
  MORE_FIELDS     = 1 << 11,
  TWO_CONSTRAINTS = 1 << 12,
  BLOCKED         = 1 << 13,
  MIXED_ROWS      = 1 << 14,
  IDLE_RANKS      = 1 << 15,
  NESTED          = 1 << 16,
  HALF_STORED     = 1 << 17,
  GIVEN_SPLIT     = 1 << 18,
  GIVEN_BY_CALLS  = 1 << 19,
  GIVEN_BY_IS     = 1 << 20,
  OWN_PMAT        = 1 << 21,
  MASS_IN_PMAT    = 1 << 22,
  OWN_FIELDSPLIT  = 1 << 23,
  NOT_FINITE      = 1 << 24,
  NOTHING_TO_DO   = 1 << 25
};

/* A form has at most one trait of each axis. `percent` is the trait's chance in a random form whose earlier axes allow it. */
// clang-format off
#define FORM_TRAITS(X) \
  /* axis, trait, percent, gives, needs, forbids */ \
  X(SIZE, TINY, 6, FEW_ROWS, 0, 0) \
  X(SIZE, LARGE, 3, 0, 0, 0) \
  X(SIZE, SINGLE_CONSTRAINT, 4, FEW_ROWS | ODD_SIZES, 0, 0) \
  X(PRIMAL, MASS_LIKE, 8, 0, 0, 0) \
  X(PRIMAL, CONTRAST, 6, 0, 0, 0)                                   /* the viscosity jumps by 1e6 */ \
  X(PRIMAL, CONVECTIVE, 12, NONSYMMETRIC_A, 0, 0) \
  X(PRIMAL, NEWTON, 4, NONSYMMETRIC_A, 0, 0)                        /* A is not positive real */ \
  X(PRIMAL, NONCONVEX, 2, 0, 0, 0)                                  /* A is symmetric and indefinite */ \
  X(PRIMAL, HOLLOW, 4, 0, 0, FEW_ROWS)                              /* A has zero rows, and K is nonsingular */ \
  X(PRIMAL, TRUSS, 5, RIGID_MODES, 0, FEW_ROWS)                     /* only the constraints hold it in place */ \
  X(PRIMAL, FLOATING, 4, RIGID_MODES | FLOATS | KNOWN_KERNEL, 0, FEW_ROWS) /* a truss that nothing holds */ \
  X(PRIMAL, LP, 11, OPTIMIZATION, 0, 0) \
  X(PRIMAL, QP, 11, OPTIMIZATION, 0, 0) \
  X(PRIMAL, GALE, 2, NONSYMMETRIC_A, 0, 0)                          /* convection 100 times as strong as diffusion */ \
  X(BARRIER, LATE, 40, 0, OPTIMIZATION, 0)                          /* barrier terms down to 1e-10 on a basis, up to 1e10 off it */ \
  X(BARRIER, DEGENERATE, 30, 0, OPTIMIZATION, 0)                    /* anywhere between these, with no regard to a basis */ \
  X(DOMAIN, ENCLOSED, 25, WALLED | FREE_PRESSURE | KNOWN_KERNEL, 0, FEW_ROWS | OPTIMIZATION | FLOATS) \
  X(DOMAIN, DISCONNECTED, 8, WALLED | FREE_PRESSURE | KNOWN_KERNEL, 0, FEW_ROWS | OPTIMIZATION | RIGID_MODES) \
  X(DOMAIN, PINNED, 5, WALLED | UNEQUAL_BLOCKS, 0, FEW_ROWS | OPTIMIZATION | FLOATS) \
  X(DOMAIN, PINNED_SYMMETRIC, 4, WALLED, 0, FEW_ROWS | OPTIMIZATION | FLOATS) \
  X(DOMAIN, MEAN_VALUE, 7, WALLED | ODD_SIZES | MORE_FIELDS | TWO_CONSTRAINTS, 0, FEW_ROWS | OPTIMIZATION | FLOATS) \
  X(ROWS, REDUNDANT_ROWS, 6, 0, 0, ODD_SIZES) \
  X(ROWS, DUPLICATED_ROWS, 6, 0, 0, 0) \
  X(ROWS, EMPTY_ROWS, 6, 0, 0, 0) \
  X(ROWS, DENSE_ROW, 6, 0, 0, FLOATS) \
  X(ROWS, DENSE_COLUMN, 4, 0, 0, FLOATS | WALLED) \
  X(C_BLOCK, STABILIZED, 12, 0, 0, FEW_ROWS)                        /* C is a Laplacian */ \
  X(C_BLOCK, PENALIZED, 10, DIAGONAL_C, 0, 0) \
  X(C_BLOCK, PARTLY_PENALIZED, 4, DIAGONAL_C, 0, 0) \
  X(C_BLOCK, REGULARIZED, 14, DIAGONAL_C, 0, 0)                     /* 1e-8 on both diagonals */ \
  X(BOUNDARY, DIRICHLET, 15, UNEQUAL_BLOCKS, 0, OPTIMIZATION | FLOATS) /* unit rows whose columns are kept */ \
  X(BOUNDARY, DIRICHLET_SYMMETRIC, 12, 0, 0, OPTIMIZATION | FLOATS) \
  X(SIGN, NEGATED, 15, 0, 0, 0) \
  X(SIGN, FLIPPED, 12, UNEQUAL_BLOCKS, 0, 0)                        /* the second block row is negated */ \
  X(SIGN, PRIMAL_NEGATED, 8, UNEQUAL_BLOCKS, 0, 0) \
  X(SIGN, NEGATIVE_DIAGONAL, 10, 0, 0, 0)                           /* [-A B^T; B C], as interior-point codes write it */ \
  X(UNITS, VISCOUS, 7, 0, 0, 0)                                     /* viscosity 1e20 */ \
  X(UNITS, INVISCID, 4, 0, 0, 0)                                    /* viscosity 1e-6 */ \
  X(UNITS, BLOCK_SCALED, 6, UNEQUAL_BLOCKS, 0, 0)                   /* one factor on all constraint rows */ \
  X(UNITS, ROWS_SCALED, 6, UNEQUAL_BLOCKS, 0, 0)                    /* a factor on each */ \
  X(UNITS, RESCALED, 5, 0, 0, 0)                                    /* a factor on each row and its column */ \
  X(RHS, FORCED, 30, 0, 0, FLOATS)                                  /* f is random, where otherwise x is */ \
  X(RHS, ZERO_F, 8, 0, 0, 0) \
  X(RHS, ZERO_G, 15, 0, 0, 0) \
  X(RHS, ZERO_B, 2, NOTHING_TO_DO, 0, 0) \
  X(MAGNITUDE, HUGE_B, 6, 0, 0, 0) \
  X(MAGNITUDE, MINUTE_B, 6, 0, 0, 0) \
  X(START, GUESS, 15, 0, 0, 0) \
  X(START, EXACT_GUESS, 3, 0, 0, 0) \
  X(FIELDS, THREE_FIELDS, 10, MORE_FIELDS, 0, 0) \
  X(FIELDS, FOUR_FIELDS, 5, MORE_FIELDS | TWO_CONSTRAINTS, 0, FEW_ROWS | ODD_SIZES) \
  X(FIELD_ORDER, PRESSURE_FIRST, 25, 0, 0, 0) \
  X(NUMBERING, SEGREGATED, 15, 0, 0, 0)                             /* field by field across all ranks */ \
  X(NUMBERING, INTERLEAVED, 18, MIXED_ROWS, 0, 0) \
  X(NUMBERING, NODAL, 27, MIXED_ROWS | BLOCKED, 0, ODD_SIZES | MORE_FIELDS) /* u, v, p at each node */ \
  X(PARTITION, FIRST_RANK_EMPTY, 10, IDLE_RANKS, 0, 0) \
  X(PARTITION, LAST_RANK_EMPTY, 10, IDLE_RANKS, 0, 0) \
  X(STORAGE, BAIJ, 22, 0, BLOCKED, 0) \
  X(STORAGE, SBAIJ, 16, HALF_STORED, 0, NONSYMMETRIC_A | UNEQUAL_BLOCKS) \
  X(STORAGE, NEST, 16, NESTED | GIVEN_SPLIT, 0, MIXED_ROWS) \
  X(STORAGE, NEST_TRANSPOSED, 14, NESTED | GIVEN_SPLIT, 0, MIXED_ROWS | UNEQUAL_BLOCKS) \
  X(STORAGE, SHELL, 8, OWN_PMAT, 0, 0) \
  X(VECTORS, VECNEST, 40, 0, NESTED, 0) \
  X(ZEROS, STORED_ZEROS, 30, 0, 0, 0)                               /* otherwise not even a zero diagonal is stored */ \
  X(SPLIT, SET_IS, 40, GIVEN_SPLIT | GIVEN_BY_CALLS | GIVEN_BY_IS, 0, 0) \
  X(SPLIT, SET_FIELDS, 16, GIVEN_SPLIT | GIVEN_BY_CALLS, BLOCKED, 0) \
  X(SPLIT, SPLIT_OPTIONS, 14, GIVEN_SPLIT, BLOCKED, 0) \
  X(SPLIT, DMDA, 16, GIVEN_SPLIT, BLOCKED, IDLE_RANKS | FEW_ROWS) \
  X(INDICES, UNSORTED, 25, 0, GIVEN_BY_IS, NESTED) \
  X(APPLICATION_PC, EARLY_SPLIT, 25, OWN_FIELDSPLIT, GIVEN_BY_CALLS, 0) /* on its own PCFIELDSPLIT, before KSPSetFromOptions() */ \
  X(APPLICATION_PC, LATE_SPLIT, 12, OWN_FIELDSPLIT, GIVEN_SPLIT, 0) /* likewise, after it */ \
  X(APPLICATION_PC, SCHUR_SPLIT, 12, OWN_FIELDSPLIT, GIVEN_BY_CALLS, MORE_FIELDS) /* early, and of type Schur */ \
  X(APPLICATION_PC, FRAMEWORK_LU, 5, 0, 0, 0) \
  X(PMAT, PMAT_COPY, 6, OWN_PMAT, 0, 0) \
  X(PMAT, PMAT_LAGGED, 4, OWN_PMAT, 0, 0)                           /* its A is a few percent off */ \
  X(PMAT, PMAT_MASS, 10, OWN_PMAT | MASS_IN_PMAT, 0, 0)             /* block diagonal */ \
  X(PMAT, SCHUR_PRE, 12, 0, GIVEN_BY_IS, TWO_CONSTRAINTS) \
  X(PMAT, MASS_ON_IS, 10, 0, GIVEN_BY_IS, TWO_CONSTRAINTS) \
  X(MASS_SIGN, NEGATIVE_MASS, 10, 0, 0, 0) \
  X(KERNEL, NULL_ON_AMAT, 30, 0, KNOWN_KERNEL, DIAGONAL_C) \
  X(KERNEL, NULL_ON_PMAT, 20, 0, KNOWN_KERNEL | OWN_PMAT, DIAGONAL_C) \
  X(KERNEL, NULL_ON_IS, 25, 0, FREE_PRESSURE | GIVEN_BY_IS, DIAGONAL_C | TWO_CONSTRAINTS) \
  X(KERNEL, NEAR_NULL, 25, 0, RIGID_MODES, 0) \
  X(PREFIX, PREFIXED, 15, 0, 0, 0) \
  X(INNER, MULTIGRID, 12, 0, 0, 0) \
  X(STOPPING, LOOSE, 6, 0, 0, 0) \
  X(STOPPING, TIGHT, 6, 0, 0, 0) \
  X(STOPPING, UNATTAINABLE, 2, 0, 0, 0) \
  X(STOPPING, TWO_ITERATIONS, 2, 0, 0, 0) \
  X(DEFECT, UNRELATED, 3, UNEQUAL_BLOCKS, 0, FEW_ROWS | WALLED | FLOATS) /* each entry of K01 is off by up to a fifth */ \
  X(DEFECT, INCONSISTENT, 8, 0, FREE_PRESSURE, DIAGONAL_C | HALF_STORED) \
  X(DEFECT, NAN_IN_A, 1, NOT_FINITE, 0, NOTHING_TO_DO) \
  X(DEFECT, INF_IN_COUPLING, 1, NOT_FINITE, 0, NOTHING_TO_DO) \
  X(DEFECT, NAN_IN_F, 1, NOT_FINITE, 0, 0) \
  X(DEFECT, INF_IN_G, 1, NOT_FINITE, 0, 0) \
  X(FIELD_UNITS, UNKNOWN_UNITS, 0, 0, 0, 0)                         /* a factor from 1e-12 to 1e12 on each field's rows and columns */ \
  X(FIELD_UNITS, EQUATION_UNITS, 0, UNEQUAL_BLOCKS, 0, 0)           /* on its rows alone */ \
  X(FIELD_UNITS,    ROW_UNITS,           0, NONSYMMETRIC_A | UNEQUAL_BLOCKS, 0, 0) /* a factor from 1e-3 to 1e3 on every row */ \
  X(CURVATURE,      INDEFINITE,          0, 0, 0, RIGID_MODES) /* a third of A's diagonal is negative */ \
  X(PENALTY,        POINT_PENALTY,       0, 0, 0, 0) /* 1e8 to 1e40 on the diagonal of some rows of A */ \
  X(PENALTY,        BLOCK_PENALTY,       0, 0, 0, 0) /* that times a mass matrix on them */ \
  X(PENALTY,        CONSTRAINT_PENALTY,  0, DIAGONAL_C, 0, KNOWN_KERNEL) /* on the diagonal of C */ \
  X(UNNAMED,        HIDDEN_FIELD,        0, NONSYMMETRIC_A | UNEQUAL_BLOCKS, 0, FEW_ROWS | RIGID_MODES | OPTIMIZATION) /* weakly coupled, and in other units */
// clang-format on

#define FORM_ENUMERATOR(axis, trait, percent, gives, needs, forbids) FORM_##trait,
typedef enum {
  FORM_TRAITS(FORM_ENUMERATOR) FORM_TRAIT_COUNT
} Trait;

typedef struct {
  PetscInt seed;
  bool     has[FORM_TRAIT_COUNT];
  unsigned facts;
  char     words[512]; /* the traits as FormParse() reads them */
} Form;

#define HAS(form, trait) ((form)->has[FORM_##trait])

/* Reads traits in lower case, separated by commas. It is an error if they do not go together. */
PetscErrorCode FormParse(const char words[], PetscInt seed, Form *form);

/* Draws a form from the traits that `without` does not name, in lower case. That may be NULL. */
PetscErrorCode FormDraw(PetscInt seed, const char without[], Form *form);

/* Adds the trait, if it goes with the others. */
PetscErrorCode FormTry(Form *form, Trait trait);

/* Whether only a factorization copes with the system, and the options ask for multigrid. */
bool FormForbidsNeededFactor(const Form *form);

#endif
