/*
  The matrix of methods and cases. A failure prints the options that run it alone; any others, such as -ksp_view, reach the solver.

    -case NAME     only this case, with underscores for spaces
    -method NAME   only this method
    -seed S        the first seed, and -seeds N their number
    -stride N      only every Nth pair of case and method
    -traceback     PETSc's own report of an error
*/
#ifndef TESTS_CASES_H
#define TESTS_CASES_H

#include "run.h"

typedef struct Case Case;
struct Case {
  const char *name;
  PetscErrorCode (*check)(Run *run, const Case *item); /* gets an open run with no KSP */
  const char *form, *options;
  unsigned    methods; /* the kinds that it applies to, or 0 for all that accept the form */

  /* For the checks that need them. */
  const char        *next_form;
  KSPConvergedReason reason;
  const char        *words[3]; /* what a diagnosis or an error must say */
};

/* Whether the method is meant for systems of this form. */
bool MethodAccepts(const Method *method, const Form *form);

/* The whole of main(), for a table of cases. */
PetscErrorCode CasesMain(int argc, char **argv, size_t count, const Case cases[]);

/* Runs a case with each method and seed, on its own form if draw is NULL. -form TRAITS takes the place of the drawn one, so that a failure can be cut down trait by trait. */
PetscErrorCode CaseRunSeeds(const Case *item, PetscErrorCode (*draw)(PetscInt seed, Form *form));

/* The message of the last PETSc error in a case, which is then forgotten. Errors in cases print nothing. */
const char *CaseTakeError(void);

/* Creates the example that the case's options name with -problem and -n. */
PetscErrorCode CaseCreateProblem(const Run *run, Problem *problem);

/* The check that the form is solved. */
PetscErrorCode Solves(Run *run, const Case *item);

#endif
