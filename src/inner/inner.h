/*
  The solver of one block: a real KSP that gets a default wherever the user has set nothing. The default is chosen from evidence in
  the matrix, tried out, and replaced by a sturdier one if it fails.
*/
#ifndef SADDLE_INNER_H
#define SADDLE_INNER_H

#include "linalg/nodes.h"
#include "pc/copies.h"
#include "pc/multigrid/multigrid.h"

/* In order of sturdiness */
typedef enum {
  SADDLE_LEVEL_UNDECIDED,
  SADDLE_LEVEL_SMOOTHER,
  SADDLE_LEVEL_MULTIGRID,
  SADDLE_LEVEL_INCOMPLETE, /* only where Gauss-Seidel diverges and a factorization is out of reach */
  SADDLE_LEVEL_FACTOR
} SaddleLevel;

typedef struct {
  Mat               matrix; /* AIJ with its diagonal stored, to build the preconditioner from */
  Mat               op;     /* what is solved for, if that is another matrix; of any type */
  Vec               scale;  /* optional: a shift is a multiple of this rather than of the diagonal, and zeros on the diagonal are filled from it */
  Vec               pins;   /* optional: 1 on rows whose diagonal may be doubled to remove a known null space */
  PetscReal         shift;  /* the least shift */
  PetscReal         rescue; /* the shift that makes a singular matrix regular */
  PCSaddleInnerType strategy;
  PetscBool         symmetric, symmetricOp;
  PetscBool         shiftOp;     /* what is added to the matrix is added to op too */
  PetscBool         singular;    /* it is known to need the shift */
  PetscBool         indefinite;  /* it needs a factorization with pivoting */
  PetscBool         accurate;    /* solves must reach a tolerance; otherwise one application of the preconditioner is enough */
  PetscBool         preferExact; /* the caller gains from exact solves, so a somewhat dearer factorization pays */
  PetscBool         given;       /* the caller has set up a default preconditioner of its own */
  PetscBool         trial;       /* try an iterative default out on the vector of ones, and keep the result in `response` */
} SaddleInnerProblem;


typedef struct {
  KSP                ksp;
  SaddleInnerProblem problem; /* with references */
  PetscObjectState   state;   /* of problem.matrix when the preconditioner was built */
  PetscBool          ready, failed, direct, pivoting, affordable;
  PetscBool          diverged; /* since the caller last cleared this */
  PetscInt64         iterations;
  PetscBool          reconfigure; /* more than the matrix has changed */

  PetscBool userPC, userKSP, optionsRead;
  PetscReal userRtol, ownRtol;
  char      ownPC[32], ownKSP[32]; /* the types set here, to notice a change by the application */

  SaddleLevel   level;
  PetscReal     freshRate; /* of the trial when the coarse grids were new, or 0 */
  PetscReal     shift;
  Vec           added;    /* to the diagonal, or NULL */
  Mat           solved;   /* the matrix with its shift and pins */
  Mat           triangle; /* its upper triangle, for CHOLMOD */
  PetscObjectId targetId;
  PC            rough; /* for rough solves with a block that is factored */
  Vec           response;
  char          why[SADDLE_NOTE_LENGTH], history[2 * SADDLE_NOTE_LENGTH];
} SaddleInner;

/* ---- inner.c ---- */

/* Takes `ksp` if there is one; else makes one whose prefix is the parent's plus `suffix` */
PetscErrorCode SaddleInnerInit(SaddleInner *inner, PC parent, KSP ksp, const char suffix[]);
/* Notes what the options and the application have set since the last call */
PetscErrorCode SaddleInnerNoticeUser(SaddleInner *inner);
/* Does no more than has become necessary. Sets inner->failed if no preconditioner could be built. */
PetscErrorCode SaddleInnerSetUp(SaddleInner *inner, const SaddleInnerProblem *problem);
/* rtol 0 leaves the tolerance alone. Adds to inner->iterations, and sets inner->diverged if the solve fails or stops at its limit. */
PetscErrorCode SaddleInnerSolve(SaddleInner *inner, PetscBool transpose, PetscReal rtol, Vec b, Vec x);
/* One application of a preconditioner for this block, which counts as an iteration */
PetscErrorCode SaddleInnerApplyPC(SaddleInner *inner, PC pc, PetscBool transpose, Vec b, Vec x);
/* Before the caller sets up a default of its own: forgets the one from here */
PetscErrorCode SaddleInnerMakeWay(SaddleInner *inner, const char type[], const char why[]);
/* Whether a solve is a fixed linear operator */
PetscErrorCode SaddleInnerIsLinear(const SaddleInner *inner, PetscBool *linear);
/* Whether there is a sturdier default that can be afforded; the next set-up switches to it */
PetscBool      SaddleInnerCanStrengthen(const SaddleInner *inner);
PetscErrorCode SaddleInnerStrengthen(SaddleInner *inner, const char cause[]);
PetscErrorCode SaddleInnerRegularize(SaddleInner *inner, const char cause[]);
/* Records a change of plan for -ksp_view, and asks for a new set-up */
PetscErrorCode SaddleInnerRemember(SaddleInner *inner, const char what[], const char cause[]);
/* Roughly the inverse applied to the vector of ones */
PetscErrorCode SaddleInnerGetResponse(SaddleInner *inner, Vec *response);
PetscErrorCode SaddleInnerView(const SaddleInner *inner, const char title[], PetscViewer viewer);
PetscErrorCode SaddleInnerDestroy(SaddleInner *inner);

/* Adds "<what>, because <cause>" to the notes for -ksp_view, once, and tells -info */
PetscErrorCode SaddleAppendNote(PetscObject object, char notes[], size_t size, const char what[], const char cause[]);
PetscErrorCode SaddlePCClearFailure(PC pc);
/* Gives a PC a type that is not registered, or none, with no operations yet */
PetscErrorCode SaddlePCSetPrivateType(PC pc, const char name[]);
/* Reads the options of the PC's present type, whatever -pc_type says */
PetscErrorCode SaddlePCReadTypeOptions(PC pc);

/* ---- choice.c ---- */

/* Builds the default preconditioner, moving on to sturdier ones until one works */
PetscErrorCode SaddleInnerBuildDefault(SaddleInner *inner);

/* ---- rough.c ---- */

/* Tells whether the block has a rough solve that is cheaper than its real one */
PetscErrorCode SaddleInnerSetUpRoughSolve(SaddleInner *inner, PetscBool *exists);
PetscErrorCode SaddleInnerSolveRoughly(SaddleInner *inner, PetscBool transpose, PetscInt steps, Vec b, Vec x, const Vec work[2]);

/* ---- shift.c ---- */

/* Makes inner->solved */
PetscErrorCode SaddleInnerShift(SaddleInner *inner, PetscBool pin);
/* Gives the KSP the operator, with the same shift, and leaves its preconditioner as it is */
PetscErrorCode SaddleInnerSetOperator(SaddleInner *inner);

/* ---- evidence.c ---- */

/* A rough cost of the sparse factorization, from the widest level of a breadth-first search */
PetscErrorCode SaddleEstimateFactorFlops(Mat aij, PetscReal *flops);
PetscErrorCode SaddleFactorIsAffordable(Mat aij, PetscReal flops, PetscBool *affordable);
/* ---- factor.c ---- */

/* Makes pc a direct solver for the matrix. *triangle holds a copy if the package needs one; with `update` only the values are new. */
PetscErrorCode SaddleFactorConfigure(PC pc, Mat aij, PetscBool symmetric, PetscBool pivoting, PetscBool update, Mat *triangle);
/* PCSetUp() for any PC, with more workspace for MUMPS if it runs out; *failed is the same on all ranks */
PetscErrorCode SaddleSetUpWithRetry(PC pc, PetscBool *failed, PetscBool *retried);

PetscErrorCode SaddleMultigridConfigure(PC pc, PetscBool coarsen, PetscBool symmetric, Mat aij);

#endif
