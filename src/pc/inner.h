/* The solver of one block: a real KSP, which gets a default wherever the user has set nothing. */
#ifndef SADDLE_INNER_H
#define SADDLE_INNER_H

#include "compat/factor.h"
#include "system/system.h"

typedef struct {
  Mat                 matrix; /* AIJ with its diagonal stored, to build the preconditioner from */
  Mat                 op;     /* what is solved for, if that is another matrix; of any type */
  SaddleBlockTraits   traits; /* of the matrix; measured if they are left zero */
  PetscBool           symmetricOp;
  SaddleBlockNeed     need;
  PetscReal           shift;     /* the least; it and any other is a multiple of `scale`, or of the diagonal */
  Vec                 scale;     /* optional; zeros on the diagonal are filled from it too */
  Vec                 pins;      /* optional: 1 on rows whose diagonal may be doubled to remove a known null space */
  Vec                 ones;      /* optional: stands for the vector of ones where the matrix has fields of different units */
  const SaddleSystem *nullSpace; /* optional: that of its constraints is taken out of right-hand sides for a Krylov method */
} SaddleInnerProblem;

/* What the options or the application have chosen, and what was set here, by which the two are told apart */
typedef struct {
  PetscBool     pc, ksp, read; /* the last: the KSP has read its options */
  PetscReal     rtol;
  Mat           op, matrix;
  char          ownPC[32], ownKSP[32];
  PetscReal     ownRtol;
  PetscObjectId ownOperators[2];
} SaddleUsersChoice;

typedef enum {
  SADDLE_INNER_UNUSED,
  SADDLE_INNER_OUTDATED,
  SADDLE_INNER_READY,
  SADDLE_INNER_FAILED,
  SADDLE_INNER_NO_MEMORY
} SaddleInnerState;

typedef struct {
  KSP                ksp;
  SaddleUsersChoice  user;
  SaddleInnerProblem problem; /* with references */
  SaddleBlockPlan    plan;    /* of the default preconditioner; zero under another */
  SaddleInnerState   state;
  PetscObjectState   matrixState;
  Mat                solved;   /* the matrix with what was added to its diagonal */
  Vec                added;    /* that, or NULL */
  Vec                response; /* roughly the inverse applied to the vector of ones */
  PetscReal          sign;     /* -1 if the user's preconditioner is for the negated matrix */
  SaddleBytes        bytes;    /* of the last default factorization, even once that is released */
  SaddleProgress     progress;
  PetscBool          once; /* for the moment, a solve is one application of the preconditioner, and is not counted */
  PetscInt64         iterations, failures;
} SaddleInner;

#define SaddleInnerIsUsers(inner)   ((inner)->user.pc || (inner)->user.matrix)
#define SaddleInnerHasFailed(inner) ((inner)->state >= SADDLE_INNER_FAILED)

/* ---- inner.c ---- */

/* Takes `ksp` if there is one; else makes one whose prefix is the parent's plus `suffix` */
PetscErrorCode SaddleInnerInit(SaddleInner *inner, PC parent, KSP ksp, const char suffix[]);
/* Notes what the options and the application have set since the last call, and sets *changed if that calls for a new set-up */
PetscErrorCode SaddleInnerNoticeUser(SaddleInner *inner, PetscBool *changed);
/* Does no more than has become necessary */
PetscErrorCode SaddleInnerSetUp(SaddleInner *inner, const SaddleInnerProblem *given);
/* With a PC of this type as the default, which takes its input from problem->matrix, of any type */
PetscErrorCode SaddleInnerSetUpAs(SaddleInner *inner, PCType type, const SaddleInnerProblem *problem);
/* Solves for another operator with the preconditioner as it is */
PetscErrorCode SaddleInnerFollow(SaddleInner *inner, Mat op, PetscBool symmetric);
/* rtol 0 leaves the tolerance alone. Counts the iterations, and a failure if the solve has one or stops at its limit. */
PetscErrorCode SaddleInnerSolve(SaddleInner *inner, PetscBool transpose, PetscReal rtol, Vec b, Vec x);
PetscErrorCode SaddleInnerGetResponse(SaddleInner *inner, Vec *response);
/* Whether a solve is a fixed linear operator, and whether its preconditioner is a factorization */
PetscBool      SaddleInnerIsLinear(const SaddleInner *inner);
PetscBool      SaddleInnerIsDirect(const SaddleInner *inner);
PetscBool      SaddleInnerIsSymmetric(const SaddleInner *inner);
PetscErrorCode SaddleInnerView(const SaddleInner *inner, const char title[], PetscViewer viewer);
/* Frees all that was built, and keeps what the user has set */
PetscErrorCode SaddleInnerRelease(SaddleInner *inner);
PetscErrorCode SaddleInnerDestroy(SaddleInner *inner);

/* ---- balanced.c ---- */

/* KSPSolve() or its transpose, in the norm of the residual over `sizes` */
PetscErrorCode SaddleSolveBalanced(KSP ksp, Vec sizes, PetscBool transpose, Vec b, Vec x);

/* ---- default.c ---- */

/* The multiple of the diagonal that is added to it */
PetscReal SaddleInnerShift(const SaddleInner *inner);
/* Builds the user's preconditioner, or the default that policy asks for and accepts, and sets the state */
PetscErrorCode SaddleInnerBuild(SaddleInner *inner);
/* Gives the KSP its operators */
PetscErrorCode SaddleInnerSetOperators(SaddleInner *inner);

#endif
