/* One method on one form: the solver as an application would set it up, and a judgement that never takes its word. */
#ifndef TESTS_RUN_H
#define TESTS_RUN_H

#include "handover.h"

/* The same as an outer PCFIELDSPLIT gives to its split "flow". */
#define RUN_PREFIX "fieldsplit_flow_"

enum {
  MINRES_LIKE    = 1 << 0,
  CG_LIKE        = 1 << 1,
  FOM_LIKE       = 1 << 2,
  PROJECTED      = 1 << 3,
  STOCK_SADDLE   = 1 << 4,
  STOCK_PROJECT  = 1 << 5,
  NEEDS_SYMMETRY = MINRES_LIKE | CG_LIKE,
  CRAIG          = CG_LIKE | FOM_LIKE,
  STOCK_KSP      = STOCK_SADDLE | STOCK_PROJECT,
  OWN_KSP        = NEEDS_SYMMETRY | FOM_LIKE | PROJECTED,
  ANY_MATRIX     = FOM_LIKE | PROJECTED | STOCK_KSP,
  ON_PROJECTION  = PROJECTED | STOCK_PROJECT,
  ON_SADDLE      = NEEDS_SYMMETRY | FOM_LIKE | STOCK_SADDLE
};

typedef struct {
  const char *name;
  KSPType     ksp;
  PCType      pc; /* the default of one of our own KSP types, and an option under a stock one */
  unsigned    kind;
} Method;

/* A method that is added here inherits every case. The list ends with an entry that has no name. */
extern const Method all_methods[];

typedef struct {
  MPI_Comm      comm;
  const Method *method;
  const char   *label; /* starts every failure's message */
  Model         model;
  const Form   *form;
  Handover      given;
  KSP           ksp;
  PC            pc;

  /* The last RunSolve(). The norms are recomputed, and absolute. */
  KSPConvergedReason reason;
  PetscInt           its;
  PetscReal          initial, residual, target;
  const char        *diagnosis;
} Run;

/* Builds the form's system. The options that select the method, then `options`, then the command line's replace the database.
   In `options`, <ksp> and <pc> stand for the method's types. */
PetscErrorCode RunOpen(MPI_Comm comm, const Method *method, const Form *form, const char options[], const char label[], Run *run);
PetscErrorCode RunClose(Run *run);

/* Creates the KSP, unless there is one, and gives it the operators, the options and the split, in the order that the form says. */
PetscErrorCode RunConfigure(Run *run);
PetscErrorCode RunGiveSplit(Run *run);

/* For a system that it cannot solve: a stock KSP does not notice that it is getting nowhere, so it gets a low iteration limit. */
PetscErrorCode RunCurbStockSolver(Run *run);

/* Whether the tolerance lies well above what rounding allows, as the reference solution shows. */
PetscErrorCode RunIsAttainable(const Run *run, bool *attainable);

/* Solves, and checks what must hold whatever the system: the same reason on every rank, no false convergence, the application's
   objects untouched and, for our own KSP types, a prompt end with a diagnosis and a finite x no worse than the guess. */
PetscErrorCode RunSolve(Run *run);

/* RunSolve(), and a check that it converged. */
PetscErrorCode RunCheckSolve(Run *run);

/* TestCheck(), with the label before the message. */
PetscErrorCode RunCheck(const Run *run, bool condition, const char format[], ...) __attribute__((format(printf, 3, 4)));

/* The number of lines of KSPView() that contain the word. */
PetscErrorCode RunCountInView(const Run *run, const char word[], PetscInt *lines);

/* Sets each nonzero of K's diagonal, outside the fixed rows, to up to 1 + weight times the model's, in place. */
PetscErrorCode RunPerturbDiagonal(Run *run, PetscReal weight);

#endif
