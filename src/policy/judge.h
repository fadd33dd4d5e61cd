/*
  The one judge of progress. A solve is iterative refinement: a Krylov method computes a correction from the true residual, and that is added
  to x. Each step of the method is judged by its own estimate, and each correction by the true residual and the error that it leaves.
*/
#ifndef SADDLE_POLICY_JUDGE_H
#define SADDLE_POLICY_JUDGE_H

#include "policy/error.h"
#include "policy/plan.h"

/* ---- Steps ---- */

/* Why a method has stopped */
typedef enum {
  SADDLE_END_NONE,
  SADDLE_END_DONE,            /* by its own estimate, or at the limit of its accuracy */
  SADDLE_END_RESTART,         /* its basis is full, or it has broken down in a way that a restart cures */
  SADDLE_END_RIVAL_CHEAPER,   /* another iteration should take less work than it still needs */
  SADDLE_END_FACTORS_CHEAPER, /* a factorization takes less work than it still needs */
  SADDLE_END_SLOW,
  SADDLE_END_STALLED,
  SADDLE_END_INNER_FAILED,
  SADDLE_END_INDEFINITE_MAT,
  SADDLE_END_INDEFINITE_PC
} SaddleEnd;

const char *SaddleEndInWords(SaddleEnd end);

/* What a method is held to, in its natural norm */
typedef struct {
  int    window;    /* the steps without a new least residual after which it has stalled */
  int    patience;  /* and those without a new digit after which it is slow */
  int    limit;     /* if not 0, the steps after which it is slow whatever it gains */
  double depth;     /* the most that it can gain */
  double blowUp;    /* the growth that ends it */
  double drift;     /* below this share of the largest residual, steps after a halt only spoil x */
  bool   hasNext;   /* there is a plan to turn to if it is slow */
  bool   mayBeSlow; /* that may be just what the user has asked for */
} SaddleLimits;

typedef struct {
  int    steps, bestStep, decadeStep;
  double start, peak, best, decade;
} SaddleProgress;

/* The `drift` of a projected method, by whether its projections keep the constraints, and whether a Krylov method computes them */
double SaddleProjectedDrift(bool feasible, bool iterated);
/* And once it has reached its aim, and goes on for the error's sake */
double         SaddleDriftPastAim(double drift);
SaddleProgress SaddleStartProgress(double natural);
SaddleEnd      SaddleJudgeStep(const SaddleLimits *limits, SaddleProgress *progress, double natural);
/* Whether GMRES can go on with its basis, given the length of its residual's direction */
SaddleEnd SaddleJudgeBasis(int size, int capacity, double length);
/* And whether it should go on orthogonalizing against the latest vectors only */
SaddleEnd SaddleJudgeTruncation(const SaddleProgress *progress, double length);
/* Of an inner Krylov method, on a block so many cells across. It is `replaceable` if the plan has chosen it, and for the block itself. */
SaddleLimits SaddleInnerLimits(double width, bool replaceable);

/* ---- Corrections ---- */

/* How good an iterate is */
typedef struct {
  SaddleNorms residual;       /* the true one; `weighted` is without what is inconsistent, and without the rows that are only noise */
  SaddleNorms noise;          /* the rounding error in K x, or 0 if it has not been measured */
  bool        atNoise;        /* the weighted residual is little more than that */
  bool        backwardStable; /* so is that of every single row */
  bool        suspectNoise;   /* the noise is so large that x may have grown along a null vector; it then excuses nothing */
  double      hidden;         /* the part of the next that single rows or a trial show, and steps do not */
  double      excess;         /* of the estimated error over what is allowed; 0 where that is not checked */
} SaddleQuality;

/* What a solve has reached so far */
typedef struct {
  SaddleNorms   target;       /* `weighted` is infinite if it is not checked */
  SaddleNorms   inconsistent; /* the part of the residual that no solution can match */
  SaddleQuality now, best;
  SaddleQuality lastProgress; /* the iterate that last counted as progress */
  int           lastProgressStep;
  int           weak, fruitless; /* corrections in a row that gained little, and nothing */
  double        margin;          /* a correction aims 1 plus this many times lower than the target */
  bool          overshot;        /* one that was only to polish a small residual has diverged */
} SaddleRecord;

typedef struct {
  SaddleEnd     end;
  SaddleQuality start;
  double        reference; /* the weighted norm of b */
  int           its, window, patience;
  bool          innerFailed, atLimit;
  bool          deflated;     /* earlier solves have changed the preconditioner */
  bool          repaired;     /* the plan is no longer the first */
  bool          repeats;      /* if it is suspect, x goes back to the best, from where the same start gives the same correction */
  bool          unattainable; /* the tolerance asks for more digits than a number has */
} SaddleCorrectionReport;

typedef enum {
  SADDLE_OUTCOME_GO_ON,
  SADDLE_OUTCOME_AT_NOISE, /* a success: the best iterate is as good as rounding allows */
  SADDLE_OUTCOME_INCONSISTENT,
  SADDLE_OUTCOME_UNATTAINABLE,
  SADDLE_OUTCOME_SINGULAR,
  SADDLE_OUTCOME_LIMIT,
  SADDLE_OUTCOME_STUCK
} SaddleOutcome;

/* The driver acts on the members in this order, and stops at the first that takes effect. */
typedef struct {
  bool          suspect;    /* of an inconsistent right-hand side: look for a null vector */
  bool          forget;     /* what earlier solves have taught */
  SaddleTrouble trouble;    /* change plan */
  bool          trustNoise; /* x is large for good reason */
  SaddleOutcome outcome;
  bool          startsOver; /* after forgetting or a change: from x = 0, since x may have grown along a null vector */
} SaddleVerdict;

/* The weighted residual that a solve must reach, and at which it first estimates its error */
double SaddleWeightedTarget(const SaddleTraits *traits, double rtol, double reference);
/* By weighted norms: of the rounding errors that x's size causes, of all noise, and of b */
bool SaddleNoiseIsSuspect(const SaddleRecord *record, double rounding, double noise, double reference);
/* What success needs of an iterate, beside the KSP's own test */
bool SaddleIsRight(const SaddleRecord *record, const SaddleQuality *quality);
/* Below 1 if a is the better iterate: by its fields until they are right, and then by its 2-norm */
double SaddleCompare(const SaddleRecord *record, const SaddleQuality *a, const SaddleQuality *b);
/* What the estimates of the next correction must reach */
SaddleNorms SaddleAim(const SaddleRecord *record, bool restarted);
/* The factor by which a residual must still fall to reach the aim; 1 or more once it has */
double SaddleGainNeeded(SaddleNorms aim, SaddleNorms residual);
/* Whether the rest of the way is short enough for a basis in single precision; `start` is the first weighted norm, and `largest` the basis's largest coefficient */
bool SaddleMayRoundBasis(SaddleNorms aim, SaddleNorms residual, double start, double largest, bool truncated);
/* Whether an estimate has gone as far as is of use before the next true residual, though the KSP's test has not passed */
bool SaddleCorrectionIsOver(const SaddleRecord *record, SaddleNorms start, SaddleNorms aim, SaddleNorms estimate);
/* Whether an iterate shortly before the aim should become the checkpoint: its residual must still fall by `needed`, and has by `gain` since the last one */
bool SaddleCheckpointIsDue(double needed, double gain);
/* Whether an iterate with a small residual, from a correction that has ended so, calls for the trial for hidden modes */
bool SaddleWantsTrial(const SaddleQuality *now, SaddleEnd end);
/* Whether the checkpoint gives way to the iterate of a correction, which has gained so much since */
bool SaddleRenewsCheckpoint(const SaddleQuality *now, double gain);
/* Whether the estimated error has stopped falling from one comparison to the next; `before` is 0 at the first */
bool SaddleErrorIsUnsettled(double before, double now);
/* Whether GMRES makes the next correction in place of the method */
bool SaddlePolishesByGMRES(const SaddleRecord *record);
/* Whether a correction need not begin */
bool SaddleIsWellWithinAim(SaddleNorms aim, SaddleNorms residual);
/* What GMRES can still reach from the residual at which its basis turns to single precision */
double SaddleAttainableWhenRounded(double residual);
/* Whether the part of b that no solution matches is more than the tolerance and than rounding explain */
bool SaddleInconsistencySpoils(const SaddleRecord *record, double rounding);
/* Whether the aim lies below what the method can attain, and its residual is nearly there */
bool SaddleAimIsOutOfReach(double aim, double attainable, double residual);
/* Whether a result satisfies its constraints well enough without a last projection */
bool SaddleIsAsFeasibleAsProjected(SaddleNorms residual, SaddleNorms reference);
/* Whether to try one more direction of an earlier solve, after the last has taken the residual from `before` to `after` */
bool SaddleGuessPays(double before, double after);
/* The same for one more round of a side task: a projection, or the search for a null vector */
bool SaddleRoundPays(double before, double after);
/* A last projection has added this multiple of a correction's residual to it */
void SaddleRecordProjection(SaddleRecord *record, double ratio);
/* After a change of plan */
void SaddleRecordFreshStart(SaddleRecord *record, int its);
/* Whether b's part along a null vector, in the weighted norm, explains why the residual stays where it is */
bool SaddleExplainsResidual(const SaddleRecord *record, double part);
/* And whether the tolerance allows that residual; `absolute` if that is the looser one */
bool SaddleToleratesResidual(const SaddleRecord *record, bool absolute);
/* K has proved singular. Tells whether only the error is left, which the null vector and not the plan is then to blame for; GMRES does the rest. */
bool          SaddleRecordNullVector(SaddleRecord *record);
SaddleVerdict SaddleJudgeCorrection(const SaddleCorrectionReport *report, SaddleRecord *record);

#endif
