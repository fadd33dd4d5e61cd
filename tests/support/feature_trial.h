/* A solver for a Problem, configured by options as a user would, and judged by its true residual. */
#ifndef TESTS_FEATURE_TRIAL_H
#define TESTS_FEATURE_TRIAL_H

#include "check.h"
#include "problems.h"

#define LENGTH_OF(array) ((PetscInt)PETSC_STATIC_ARRAY_LENGTH(array))

/* Choices of N. The mass matrix also needs TrialSupplyMass(). */
#define N_IDENTITY "-fieldsplit_p_pc_type none"
#define N_MASS     "-fieldsplit_p_ksp_type preonly -fieldsplit_p_pc_type redundant"

#define TRIAL_MAX_ITERATES 400

typedef struct {
  const Problem *problem;
  MPI_Comm       comm;
  KSP            ksp;
  PC             pc;
  Vec            x;
  char           prefix[32], options[1024];

  /* The last solve. */
  KSPConvergedReason reason;
  PetscInt           its;
  PetscReal          residual; /* recomputed, and relative to b */

  /* What a monitor saw at each iteration, after TrialRecordIterates(). */
  Vec       iterates[TRIAL_MAX_ITERATES];
  PetscReal norms[TRIAL_MAX_ITERATES];
} Trial;

/* The five methods; those from FIRST_NONSYMMETRIC_METHOD on accept any A. */
extern const char *const trial_methods[5];
#define FIRST_NONSYMMETRIC_METHOD 2

/* The option prefix of a method's default PC: "saddle" or "projection". */
const char *TrialDefaultPC(const char method[]);

/* The options go under a prefix of the trial's own. rtol is 1e-8, and the splits are named u and p unless problem->u is NULL. */
PetscErrorCode TrialCreate(const Problem *problem, Trial *trial, const char format[], ...) __attribute__((format(printf, 3, 4)));

/* Adds options that take effect at the next KSPSetFromOptions(). */
PetscErrorCode TrialAddOptions(Trial *trial, const char options[]);

/* After a solve, fails a check if an option was never read: a misspelt one would leave a test without its subject. */
PetscErrorCode TrialDestroy(Trial *trial);

PetscErrorCode TrialSupplyMass(Trial *trial);
PetscErrorCode TrialRecordIterates(Trial *trial);

/* Solves for b, or for the problem's right-hand side if b is NULL. */
PetscErrorCode TrialSolve(Trial *trial, Vec b);

/* TrialSolve(), and a check that it converged to a true residual within rtol. */
PetscErrorCode TrialCheckSolve(Trial *trial, Vec b);

/* The same check for KSPSolveTranspose(). */
PetscErrorCode TrialCheckSolveTranspose(Trial *trial, Vec b);

/* TestCheck(), with the trial's options and size before the message. */
PetscErrorCode TrialCheck(const Trial *trial, bool condition, const char format[], ...) __attribute__((format(printf, 3, 4)));

/* Counts the lines of KSPView() that contain both words. */
PetscErrorCode TrialCountViewLines(const Trial *trial, const char first[], const char second[], PetscInt *count);

/* Checks that KSPView() has such a line. */
PetscErrorCode TrialCheckView(const Trial *trial, const char first[], const char second[]);

/* A whole trial with one checked solve. its may be NULL. */
PetscErrorCode CheckSolves(const Problem *problem, PetscInt *its, const char format[], ...) __attribute__((format(printf, 3, 4)));

#endif
