/* From a system's traits, what is asked for, and what has happened so far, to the plan. */
#ifndef SADDLE_POLICY_PLAN_H
#define SADDLE_POLICY_PLAN_H

#include "policy/block.h"
#include "policy/multigrid.h"

typedef enum {
  SADDLE_METHOD_STOCK, /* one of PETSc's own */
  SADDLE_METHOD_ANY,   /* in a request: -ksp_type saddle */
  SADDLE_METHOD_GMRES,
  SADDLE_METHOD_CG,
  SADDLE_METHOD_SUBMINRES,
  SADDLE_METHOD_GKBCRAIG,
  SADDLE_METHOD_NSCRAIG,
  SADDLE_METHOD_PBCGSTAB,
  SADDLE_METHOD_PTFQMR
} SaddleMethodKind;

/* Of PETSc's own methods */
typedef enum {
  SADDLE_STOCK_MINIMIZING,
  SADDLE_STOCK_STATIONARY,
  SADDLE_STOCK_SYMMETRIC,
  SADDLE_STOCK_TWO_SIDED
} SaddleStockKind;

/* These three have the values of PCSaddleType, PCProjectionGType and PCProjectionRoute. */
typedef enum {
  SADDLE_FORM_AUTO,
  SADDLE_FORM_DIAG,
  SADDLE_FORM_UPPER,
  SADDLE_FORM_LOWER,
  SADDLE_FORM_FULL
} SaddleForm;

typedef enum {
  SADDLE_G_AUTO,
  SADDLE_G_IDENTITY,
  SADDLE_G_DIAGONAL,
  SADDLE_G_SYMMETRIC,
  SADDLE_G_FULL,
  SADDLE_G_USER
} SaddleGKind;

typedef enum {
  SADDLE_ROUTE_AUTO,
  SADDLE_ROUTE_SCHUR,
  SADDLE_ROUTE_AUGMENTED
} SaddleRoute;

/* Each is one type of PC */
typedef enum {
  SADDLE_NODE_SCHUR,
  SADDLE_NODE_CONSTRAINT,
  SADDLE_NODE_FACTOR,
  SADDLE_NODE_MULTIGRID,
  SADDLE_NODE_CURL,
  SADDLE_NODE_FIELDS,
  SADDLE_NODE_PAIRED,
  SADDLE_NODE_ELIMINATE,
  SADDLE_NODE_KINDS
} SaddleNodeKind;

/* What stands in for the Schur complement under SADDLE_NODE_SCHUR */
typedef enum {
  SADDLE_SCHUR_AUTO,
  SADDLE_SCHUR_TWOTERM,
  SADDLE_SCHUR_SUPPLIED,
  SADDLE_SCHUR_SELFP,    /* B diag(A)^-1 Bt + C */
  SADDLE_SCHUR_BY_FIELD, /* the same, but only the diagonal of the terms of fields that are not mass-like */
  SADDLE_SCHUR_FACTORED,
  SADDLE_SCHUR_CELLS,
  SADDLE_SCHUR_EXACT,
  SADDLE_SCHUR_KINDS
} SaddleSchurKind;

/* Whose options or calls have chosen a solver for the primal block */
typedef enum {
  SADDLE_USERS_NONE,
  SADDLE_USERS_BLOCK,
  SADDLE_USERS_FIELDS
} SaddleUsersSolver;

/* What the Krylov method needs, and what the user has set */
typedef struct {
  SaddleMethodKind method;
  SaddleForm       suitedForm; /* to the method; if it is SADDLE_FORM_DIAG or SADDLE_FORM_FULL, a projection must be accurate */
  double           augmentation;
  int              depth; /* in the tree; 0 unless it is a child */

  const char        *pinned; /* the name of a plan, or NULL */
  SaddleForm         form;
  SaddleSchurKind    schur;
  SaddleSolverChoice choice;
  SaddleUsersSolver  usersPrimal;
  bool               usersSchur;
  bool               usersKrylov; /* for either block */

  bool        projection; /* the PC is PCPROJECTION */
  SaddleGKind g;
  SaddleRoute route;
  int         refinement;
} SaddleRequest;

typedef enum {
  SADDLE_SHIFT_NONE,
  SADDLE_SHIFT_DIAGONAL,
  SADDLE_SHIFT_FLOOR /* and the smallest diagonal entries of A are raised */
} SaddleShift;

/* What makes a plan sturdier without changing its kind */
typedef struct {
  SaddleSolverKind least;
  SaddleShift      shift;
  int              augmentations;
  bool             ignoresPmat;
} SaddleRepairs;

#define SADDLE_MOST_CANDIDATES 32

typedef struct {
  unsigned      abandoned;                        /* a bit for each candidate */
  double        measured[SADDLE_MOST_CANDIDATES]; /* the work of a solve, in products with K, of one that has been outrun; else 0 */
  bool          sweepsFailed;                     /* in their trial on A */
  SaddleRepairs repairs;
  int           changes;
  bool          roundingFailed;    /* factors in single precision have met trouble */
  bool          factorsAreCheaper; /* a factorization has proved cheaper than iterating */
  bool          reused;            /* the preconditioner is that of an earlier matrix, by KSPSetReusePreconditioner() */

  /* Of the default inner solvers as they were set up */
  SaddleSolverKind sturdier;
  bool             shiftable, rounded;

  /* On the present matrix */
  int  solves, announced; /* right-hand sides that are done, and that are known to come */
  int  steps;             /* of the last of them */
  bool factored;          /* it has been, as a whole */
} SaddleHistory;

/* The root of a plan's tree. It asks policy for its inner solvers once it has their matrices, and its children plan for themselves. */
typedef struct {
  SaddleNodeKind kind;
  bool           factorsWhole; /* it factors the whole matrix, in whatever shape */

  SaddleForm      form;
  SaddleSchurKind schur;
  double          schurWeight;                 /* of N^-1 in a triangular form */
  bool            byField, constraintsByField; /* each primal or constraint field has a solver of its own */
  bool            presumesSweeps;              /* it is to be chosen anew if they fail their trial on A */
  bool            removesAugment;              /* the solvers are built on A - B^H W B */
  bool            upwinds;                     /* they are built on an upwinded A, and twoterm on its transport */
  bool            wallsOnly;                   /* the springs are on the constraints that hold a wall */
  double          augmentation;
  double          springs; /* A gets B^H W B, with W this multiple of diag(S)^-1 */
  double          drift;   /* B diag(A)^-1 Bt + C is kept for new values while that diagonal stays within this share */

  SaddleGKind g;
  SaddleRoute route;

  SaddleAggregationParameters aggregation;
  int                         depth;
  SaddleForm                  childForm; /* where the upper one will not do for its children */

  SaddleBlockNeed need; /* of the solver for A, or of the projection's */
  SaddleRepairs   repairs;
} SaddleNodePlan;

typedef struct {
  int              row;
  const char      *name, *reason;
  SaddleMethodKind method;
  int              patience; /* the steps without a new digit after which the method is slow */
  int              basis;
  int              truncation; /* GMRES's first correction orthogonalizes against so many vectors, or with 0 against all */
  bool             flexible;   /* GMRES keeps the preconditioned vectors too */
  SaddleNodePlan   root;
} SaddlePlan;

typedef enum {
  SADDLE_TROUBLE_NONE,
  SADDLE_TROUBLE_RIVAL_CHEAPER,   /* the iteration needs more work than another candidate should */
  SADDLE_TROUBLE_FACTORS_CHEAPER, /* the iteration needs more work than a factorization */
  SADDLE_TROUBLE_SLOW,            /* the outer iteration converges, but slowly */
  SADDLE_TROUBLE_STUCK,           /* a restart has not reduced the true residual */
  SADDLE_TROUBLE_INNER,           /* an inner solver has failed */
  SADDLE_TROUBLE_INDEFINITE,      /* something that should be positive definite is not */
  SADDLE_TROUBLE_MEMORY           /* the factorization of the whole matrix has run out of it */
} SaddleTrouble;

/* The name of row i of the table, or NULL past its end */
const char *SaddlePlanName(int i);
/* False if no plan suits the request, as when the pinned one does not */
bool SaddleMakePlan(const SaddleTraits *traits, const SaddleRequest *request, const SaddleHistory *history, SaddlePlan *plan);
/* Whether two plans have the same PC and inner solvers, and whether those as they were set up for one serve the other */
bool SaddleSameSolvers(const SaddlePlan *a, const SaddlePlan *b);
bool SaddleSameSetUp(const SaddlePlan *a, const SaddlePlan *b);
/* Whether the solvers are built on A plus or minus a term B^H W B */
bool SaddleChangesA(const SaddleNodePlan *plan);
/* Whether its preconditioner may be kept for another matrix, if the user asks for that */
bool SaddleMayOutliveMatrix(const SaddleNodePlan *plan);
/* What then changes in it, for the traits of that matrix */
void SaddleFollowMatrix(const SaddleTraits *traits, SaddlePlan *plan);
/* Whether K's fill is only bounded from below, and the plan depends on it */
bool SaddleNeedsFill(const SaddleTraits *traits, const SaddleRequest *request, const SaddleHistory *history);
/* For one of PETSc's methods, by the side of its preconditioner, and whether b is zero in the primal block */
SaddleForm SaddleSuitForm(SaddleStockKind kind, bool right, bool zeroF);
/* Amends the history so that SaddleMakePlan() gives the next plan, which is cheaper or sturdier. Says how, or returns NULL if there is none. */
const char *SaddleChangePlan(const SaddleTraits *traits, const SaddleRequest *request, SaddleTrouble trouble, SaddleHistory *history);
/* A solve with the candidate in this row takes `total` entries */
void SaddleRecordWork(const SaddleTraits *traits, int row, double total, SaddleHistory *history);
/* Whether a candidate has been left for that */
bool SaddleWasOutrun(const SaddleHistory *history);
/* The matrix has changed; `reused` if its preconditioner has not */
void SaddleRecordNewValues(bool reused, SaddleHistory *history);
/* What the cheapest other iteration should take, in entries, if a solve with the one in this row takes `total`; infinite if none may replace it */
double SaddleRivalWork(const SaddleTraits *traits, const SaddleRequest *request, const SaddleHistory *history, int row, double total);
/* How many vectors may be deflated at a fraction of a step's cost */
int         SaddleAffordableDeflation(const SaddleTraits *traits, bool factored);
const char *SaddleTroubleInWords(SaddleTrouble trouble);

#endif
