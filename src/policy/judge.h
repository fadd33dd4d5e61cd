/* The one judge of progress: of each step within a pass, and of each pass by its true residual. */
#ifndef SADDLE_POLICY_JUDGE_H
#define SADDLE_POLICY_JUDGE_H

#include "policy/plan.h"

/* Of a residual: the application's 2-norm, and the norm that is independent of every field's units */
typedef struct {
  double euclidean, weighted;
} SaddleNorms;

static inline SaddleNorms SaddleScaleNorms(SaddleNorms norms, double factor)
{
  return (SaddleNorms){factor * norms.euclidean, factor * norms.weighted};
}

typedef enum {
  SADDLE_PASS_RUNNING,
  SADDLE_PASS_DONE,  /* by its own estimate, or at the limit of its accuracy */
  SADDLE_PASS_CYCLE, /* its basis is full, or it has broken down in a way that a restart cures */
  SADDLE_PASS_SLOW,
  SADDLE_PASS_STALLED,
  SADDLE_PASS_INNER_FAILED,
  SADDLE_PASS_INDEFINITE_MAT,
  SADDLE_PASS_INDEFINITE_PC
} SaddlePassEnd;

/* What a pass is held to. Its norm is the method's natural one. */
typedef struct {
  int    window, patience;
  int    limit;     /* if not 0, the steps after which it is slow whatever it gains */
  double depth;     /* the most that it can gain */
  double blowUp;    /* the growth that ends it */
  double drift;     /* below this share of the largest residual, steps after a halt only spoil x */
  bool   hasNext;   /* there is a plan to turn to if it is slow */
  bool   mayBeSlow; /* that may be just what the user has asked for */
} SaddlePace;

typedef struct {
  int    steps, bestStep, decadeStep;
  double start, peak, best, decade;
} SaddleWatch;

/* The `drift` of a projected method, by whether its projections keep the constraints, and whether a Krylov method computes them */
double        SaddleProjectedDrift(bool feasible, bool iterated);
SaddleWatch   SaddleStartWatch(double natural);
SaddlePassEnd SaddleJudgeStep(const SaddlePace *pace, SaddleWatch *watch, double natural);
/* Whether GMRES can go on with its basis, given the length of its residual's direction */
SaddlePassEnd SaddleJudgeBasis(int size, int capacity, double length);
/* And whether it should go on orthogonalizing against the latest vectors only */
SaddlePassEnd SaddleJudgeTruncation(const SaddleWatch *watch, double length);
/* Of an inner Krylov method, on a block so many cells across. It is `replaceable` if the plan has chosen it, and for the block itself. */
SaddlePace SaddleInnerPace(double width, bool replaceable);

/* What a solve has reached so far */
typedef struct {
  SaddleNorms target;         /* `weighted` is infinite if it is not checked */
  double      loosest;        /* what `weighted` may be where rounding forbids the target */
  double      fixedTolerance; /* for the relative error in the fixed unknowns */
  SaddleNorms residual;       /* the true one of the present iterate */
  SaddleNorms lost, floor;    /* its part that no solution can match, and the rounding error in it */
  SaddleNorms best, landmark; /* the least so far, and when it last counted as progress */
  double      fixedError;     /* of the present iterate */
  double      margin;         /* a pass aims 1 plus this many times lower than the target */
  bool        overshot;       /* a pass that was only to polish the 2-norm has diverged */
  int         landmarkIts, weak, fruitless;
} SaddleRecord;

typedef struct {
  SaddlePassEnd end;
  SaddleNorms   start;
  double        reference; /* the weighted norm of b */
  int           its, window, patience;
  bool          innerFailed, atLimit;
  bool          learnt;   /* earlier solves have changed the preconditioner */
  bool          repaired; /* the plan is no longer the first */
  bool          repeats;  /* if it is suspect, x goes back to the best, from where the same start gives the same pass */
} SaddlePassReport;

typedef enum {
  SADDLE_OUTCOME_GO_ON,
  SADDLE_OUTCOME_AT_FLOOR, /* a success: every field is solved, and the 2-norm is only rounding error */
  SADDLE_OUTCOME_INCONSISTENT,
  SADDLE_OUTCOME_UNATTAINABLE,
  SADDLE_OUTCOME_LIMIT,
  SADDLE_OUTCOME_STUCK
} SaddleOutcome;

/* The driver acts on the members in this order, and stops at the first that takes effect. */
typedef struct {
  bool          suspect;    /* of an inconsistent right-hand side: look for a null vector */
  bool          forget;     /* what earlier solves have taught */
  SaddleTrouble trouble;    /* change plan */
  SaddleOutcome outcome;    /* if there is no other plan */
  bool          startsOver; /* after forgetting or a change: from x = 0, since x may have grown along a null vector */
} SaddleVerdict;

/* `checked` is false where the application's test decides alone */
void SaddleSetFieldTarget(SaddleRecord *record, const SaddleTraits *traits, bool checked, double rtol, double reference);
/* What success needs of the present iterate, beside the KSP's own test */
bool SaddleIsSolved(const SaddleRecord *record);
/* Below 1 if a is the better residual: by its fields until they are solved, and then by its 2-norm */
double SaddleResidualRatio(const SaddleRecord *record, SaddleNorms a, SaddleNorms b);
/* What the estimates of the next pass must reach */
SaddleNorms SaddleAim(const SaddleRecord *record, bool restarted);
/* The factor by which a residual must still fall to reach the aim; 1 or more once it has */
double SaddleGainNeeded(SaddleNorms aim, SaddleNorms residual);
/* Whether the rest of the way is short enough for a basis in single precision; `start` is the first weighted norm, and `largest` the basis's largest coefficient */
bool SaddleMayRoundBasis(SaddleNorms aim, SaddleNorms residual, double start, double largest, bool truncated);
/* Whether an estimate has gone as far as is of use before the next true residual, though the KSP's test has not passed */
bool SaddlePassIsOver(const SaddleRecord *record, SaddleNorms start, SaddleNorms aim, SaddleNorms estimate);
/* Whether a result satisfies its constraints well enough without a last projection */
bool SaddleIsAsFeasibleAsProjected(SaddleNorms residual, SaddleNorms reference);
/* Whether to try one more direction of an earlier solve, after the last has taken the residual from `before` to `after` */
bool SaddleRecallPays(double before, double after);
/* The same for one more round of a side task: a projection, or the search for a null vector */
bool SaddleRoundPays(double before, double after);
/* Finishing a pass has added this multiple of its residual to it */
void SaddleRecordSpoilage(SaddleRecord *record, double ratio);
/* After a change of plan */
void SaddleRecordFreshStart(SaddleRecord *record, int its);
/* Whether b's part along a null vector, in the weighted norm, explains the failure */
bool          SaddleProvesInconsistent(const SaddleRecord *record, double tolerance, double part);
SaddleVerdict SaddleJudgePass(const SaddlePassReport *pass, SaddleRecord *record);

#endif
