/* One solver on one system, which is a form or an example problem: set up by options as an application would, and judged without taking its word. */
#ifndef TESTS_RUN_H
#define TESTS_RUN_H

#include "handover.h"

/* The same as an outer PCFIELDSPLIT gives to its split "flow". */
#define RUN_PREFIX "fieldsplit_flow_"

/* Choices of N. The mass matrix also needs RunSupplyMass(). */
#define N_IDENTITY "-fieldsplit_p_pc_type none"
#define N_DIAGONAL "-fieldsplit_p_pc_twoterm_weight 0.2" /* twoterm, with no fitted mass matrix */
#define N_MASS     "-fieldsplit_p_ksp_type preonly -fieldsplit_p_pc_type redundant"

#define RUN_MAX_ITERATES 400

/* The iterations after which a failure is overdue: far more than these small systems need, and far fewer than PETSc's limit of 10,000. */
#define PATIENCE 3000

enum {
  MINRES_LIKE    = 1 << 0,
  CG_LIKE        = 1 << 1,
  FOM_LIKE       = 1 << 2,
  PROJECTED      = 1 << 3,
  STOCK_SADDLE   = 1 << 4,
  STOCK_PROJECT  = 1 << 5,
  AUTOMATIC      = 1 << 6,
  NEEDS_SYMMETRY = MINRES_LIKE | CG_LIKE,
  CRAIG          = CG_LIKE | FOM_LIKE,
  STOCK_KSP      = STOCK_SADDLE | STOCK_PROJECT,
  OWN_KSP        = NEEDS_SYMMETRY | FOM_LIKE | PROJECTED | AUTOMATIC,
  ANY_MATRIX     = FOM_LIKE | PROJECTED | AUTOMATIC | STOCK_KSP,
  ON_PROJECTION  = PROJECTED | STOCK_PROJECT,
  ON_SADDLE      = NEEDS_SYMMETRY | FOM_LIKE | STOCK_SADDLE /* always by blocks, which AUTOMATIC need not be */
};

typedef struct {
  const char *name;
  KSPType     ksp;
  PCType      pc; /* the default of one of our own KSP types, and an option under a stock one */
  unsigned    kind;
} Method;

/* Steps through the methods of the given kinds: for (const Method *method = NULL; MethodNext(CRAIG, &method);) */
bool MethodNext(unsigned kinds, const Method **method);

typedef struct {
  MPI_Comm       comm;
  const Problem *problem; /* after RunOpen() */
  const Method  *method;  /* after RunOpenForm() */
  const Form    *form;    /* without a trait after RunOpen() */
  Model          model;
  Handover       given;
  KSP            ksp;
  PC             pc;
  Vec            x;
  char           prefix[32], options[2048], label[1024]; /* the label starts every failure's message */

  /* The last solve. The norms are recomputed, and absolute but for `relative`, which is the residual over b. */
  KSPConvergedReason reason;
  PetscInt           its;
  PetscReal          initial, residual, relative, target;
  PetscReal          floor; /* of the residual, from rounding; 0 unless the reason is KSP_CONVERGED_HAPPY_BREAKDOWN */
  const char        *diagnosis;

  /* What a monitor saw at each iteration, after RunRecordIterates(). */
  Vec       iterates[RUN_MAX_ITERATES];
  PetscReal norms[RUN_MAX_ITERATES];
} Run;

/* ---- Opening ---- */

/* A configured solver for the problem, with its options under a prefix of its own, so that several can be open at once.
   rtol is 1e-8, and the problem's fields are the splits, so with nfields 0 there are none. */
PetscErrorCode RunOpen(const Problem *problem, Run *run, const char format[], ...) __attribute__((format(printf, 3, 4)));

/* Builds the form's system, and no solver yet. The options that select the method, then `options`, then the command line's replace the database. */
PetscErrorCode RunOpenForm(MPI_Comm comm, const Method *method, const Form *form, const char options[], const char label[], Run *run);

/* After RunOpen() and a solve, fails a check if an option was never read: a misspelt one would leave a test without its subject. */
PetscErrorCode RunClose(Run *run);

/* Adds options that take effect at the next KSPSetFromOptions(). With a method, <ksp> and <pc> stand for its types. */
PetscErrorCode RunAddOptions(Run *run, const char options[]);

/* Creates the KSP, unless there is one, and gives it the operators, the options and the split, in the order that the form says. */
PetscErrorCode RunConfigure(Run *run);
PetscErrorCode RunGiveSplit(Run *run);

/* RunConfigure() with the problem in place of the form's system. The form still chooses the options. */
PetscErrorCode RunConfigureOn(Run *run, const Problem *problem);

PetscErrorCode RunSupplyMass(Run *run);
PetscErrorCode RunRecordIterates(Run *run);

/* Gives every rank the entries in the model's order. */
PetscErrorCode RunGatherUnknowns(const Run *run, Vec v, PetscScalar whole[]);

/* For a system that it cannot solve: a stock KSP does not notice that it is getting nowhere, so it gets a low iteration limit. */
PetscErrorCode RunCurbStockSolver(Run *run);

/* Sets each nonzero of K's diagonal, outside the fixed rows, to up to 1 + weight times the model's, in place. */
PetscErrorCode RunPerturbDiagonal(Run *run, PetscReal weight);

/* ---- Solving and judging ---- */

/* Solves for b, or for the system's own right-hand side if b is NULL, and checks what must hold whatever the system: the same reason on
   every rank, no false convergence, the application's objects untouched and, for our own KSP types, a prompt end with a diagnosis and a
   finite x no worse than the guess. */
PetscErrorCode RunSolve(Run *run, Vec b);

/* RunSolve(), and a check that it converged to a true residual within the tolerance. */
PetscErrorCode RunCheckSolve(Run *run, Vec b);
PetscErrorCode RunCheckSolveTranspose(Run *run, Vec b);

/* RunOpen(), RunCheckSolve() and RunClose(). its may be NULL. */
PetscErrorCode CheckSolves(const Problem *problem, PetscInt *its, const char format[], ...) __attribute__((format(printf, 3, 4)));

/* Whether the tolerance lies well above what rounding allows, as the model's solution shows. */
PetscErrorCode RunIsAttainable(const Run *run, bool *attainable);

/* TestCheck(), with the label before the message. */
PetscErrorCode RunCheck(const Run *run, bool condition, const char format[], ...) __attribute__((format(printf, 3, 4)));

/* Counts the lines of KSPView() that contain both words, or checks that there is one. */
PetscErrorCode RunCountViewLines(const Run *run, const char first[], const char second[], PetscInt *count);
PetscErrorCode RunCheckView(const Run *run, const char first[], const char second[]);

#endif
