/* Which solver one block gets, and which it gets next if a trial of that goes badly. */
#ifndef SADDLE_POLICY_BLOCK_H
#define SADDLE_POLICY_BLOCK_H

#include "policy/work.h"

/* In order of sturdiness */
typedef enum {
  SADDLE_SOLVER_NONE,
  SADDLE_SOLVER_SMOOTHER,
  SADDLE_SOLVER_MULTIGRID,
  SADDLE_SOLVER_INCOMPLETE,
  SADDLE_SOLVER_FACTOR
} SaddleSolverKind;

/* The same values as PCSaddleInnerType */
typedef enum {
  SADDLE_CHOICE_AUTO,
  SADDLE_CHOICE_FACTOR,
  SADDLE_CHOICE_MULTIGRID
} SaddleSolverChoice;

typedef enum {
  SADDLE_BLOCK_SCHUR, /* or a term of its approximation; it may be singular */
  SADDLE_BLOCK_PRIMAL,
  SADDLE_BLOCK_WHOLE /* indefinite */
} SaddleBlockRole;

typedef enum {
  SADDLE_ACCURACY_CYCLE,    /* one application of the preconditioner is enough */
  SADDLE_ACCURACY_GAINS,    /* likewise, but the caller gains from an exact one */
  SADDLE_ACCURACY_TOLERANCE /* solves must reach a tolerance */
} SaddleAccuracy;

/* What the plan of the whole system asks of a block's solver */
typedef struct {
  SaddleBlockRole    role;
  SaddleAccuracy     accuracy;
  SaddleSolverChoice choice;
  SaddleSolverKind   least;
  bool               shifted;
  bool               rounded; /* factors may be in single precision */
  SaddleMachine      machine;
} SaddleBlockNeed;

typedef struct {
  SaddleSolverKind kind;
  bool             pivoting, shifted, rounded;
  bool             singular;     /* a factorization with pivoting has failed for the matrix as it is */
  bool             noMemory;     /* a factorization has run out of it */
  bool             sweepsFailed; /* in their trial */
  bool             built;        /* an iterative solver of this kind has been set up before */
  double           freshRate;    /* of the trial when the coarse grids were new, or 0 if there was none */
  const char      *reason;
} SaddleBlockPlan;

typedef enum {
  SADDLE_TRIAL_RAN,
  SADDLE_TRIAL_FAILED,
  SADDLE_TRIAL_NO_MEMORY
} SaddleTrialEnd;

typedef struct {
  SaddleTrialEnd end;
  double         rate;      /* the reduction in the last step of an iterative solver */
  bool           keptGrids; /* its coarse grids were made for earlier values */
} SaddleTrial;

typedef enum {
  SADDLE_BLOCK_ACCEPT,
  SADDLE_BLOCK_COARSEN_ANEW,
  SADDLE_BLOCK_REPLACE,
  SADDLE_BLOCK_GIVE_UP
} SaddleBlockVerdict;

/* What each rank must have free for it */
double SaddleFactorBytes(const SaddleFill *fill, const SaddleMachine *machine);
bool   SaddleFactorFits(const SaddleFill *fill, const SaddleMachine *machine);
/* Whether this one should be tried by saddlefrontal before any package */
bool SaddleTriesFrontal(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleBlockPlan *plan);
/* Brings *plan, which is zero or the block's last one, up to the need */
void SaddlePlanBlock(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, SaddleBlockPlan *plan);
/* The next sturdier kind that can be afforded, or SADDLE_SOLVER_NONE */
SaddleSolverKind SaddleSturdierSolver(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleBlockPlan *plan);
/* How often this solver is applied for each factor of a fourth-order complement; `linear` unless a Krylov method surrounds it */
int SaddleFourthOrderCycles(const SaddleBlockPlan *plan, bool linear);
/* Whether a trial of this solver could change anything; `again` if it has been set up for earlier values */
bool SaddleNeedsTrial(const SaddleBlockNeed *need, const SaddleBlockPlan *plan, bool again);
/* With SADDLE_BLOCK_REPLACE, *plan is the next to try */
SaddleBlockVerdict SaddleJudgeTrial(const SaddleBlockTraits *traits, const SaddleBlockNeed *need, const SaddleTrial *trial, SaddleBlockPlan *plan);

#endif
