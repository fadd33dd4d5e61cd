/*
  What all our Krylov methods share. The driver solves K x = b by iterative refinement: it restricts the true residual to the normal form,
  lets the method compute a correction from zero, adds that to x, and computes the true residual again. A method is only its recurrence.
*/
#ifndef SADDLE_DRIVER_H
#define SADDLE_DRIVER_H

#include <petsc/private/kspimpl.h>
#include "ksp/gmres.h"
#include "pc/saddle.h"

typedef struct SaddleAbreast SaddleAbreast;
typedef struct SaddleDriver  SaddleDriver;

typedef struct {
  const char      *name, *citation;
  PetscBool       *cited;
  SaddleMethodKind kind;
  SaddleKind       pc;
  SaddleForm       form; /* of a block preconditioner */
  PetscBool        needsSymmetry;
  PetscInt         window; /* the default stagnation window */

  /* Solves the normal form for y, which comes as 0, while SaddleRunning(), and may overwrite rhs. It calls SaddleStart() once and SaddleStep() after each iteration. */
  PetscErrorCode (*iterate)(SaddleDriver *d, SaddleVec rhs, SaddleVec y);

  /* The rest are optional. */
  PetscErrorCode (*check)(SaddleDriver *d);                                          /* at set-up, that the options fit together */
  PetscErrorCode (*begin)(SaddleDriver *d);                                          /* before each solve */
  PetscErrorCode (*complete)(SaddleDriver *d, SaddleVec y);                          /* turns y, or a copy of it, into the current correction */
  PetscErrorCode (*finish)(SaddleDriver *d, SaddleVec y);                            /* has the last word on that correction, once the method has stopped */
  PetscErrorCode (*accept)(SaddleDriver *d, PetscBool trueResidual, PetscBool *yes); /* a further condition for success */
  PetscErrorCode (*forget)(SaddleDriver *d);                                         /* what earlier solves have taught */
  PetscErrorCode (*record)(SaddleDriver *d);                                         /* before the monitors see an iteration */
  PetscErrorCode (*setFromOptions)(SaddleDriver *d, const char stem[], SaddleOptionItems PetscOptionsObject);
  PetscErrorCode (*view)(SaddleDriver *d, PetscViewer viewer);
  PetscErrorCode (*reset)(SaddleDriver *d); /* frees what depends on the blocks' layout */
  PetscErrorCode (*destroy)(SaddleDriver *d);
} SaddleMethod;

/* What the convergence test sees */
typedef enum {
  SADDLE_MEASURE_RESIDUAL, /* b - K x, which is confirmed */
  SADDLE_MEASURE_OWN,      /* the criterion of the method's paper */
  SADDLE_MEASURE_NOTHING
} SaddleMeasure;

/* One solve */
typedef struct {
  SaddleMeasure measure;
  PetscReal     criterion; /* if not negative, the method's own measure in place of its natural norm */
  SaddleRecord  record;
  SaddleNorms   reference;    /* what the relative tolerance refers to */
  SaddleNorms   inconsistent; /* b's part that no x can match, since it lies along the null space */
  SaddleNorms   initial;      /* of the guess */
  SaddleNorms   b;            /* its norms */
  PetscBool     checksError;
  PetscBool     forgaveRounding; /* b has lost a part that was only rounding error, and that no x can match */
  PetscBool     absolute;        /* the absolute tolerance is the looser */
  PetscBool     singular;        /* K has proved so. The error is then not defined, and only the rows of the residual are judged */
  PetscBool     trustsNoise;     /* a large x has proved not to come from a null vector */

  PetscLogDouble workBefore; /* this rank's count when it began */
  SaddleForecast forecast;

  PetscInt    restarts;
  PetscInt    nullSoughtAt; /* the version of the preconditioner with which a null vector was last looked for */
  PetscBool   unreported;   /* the monitors have yet to see the present iteration */
  const char *failedSolver; /* the options prefix of an inner solver that has failed */
} SaddleSolve;

/* One run of the method */
typedef struct {
  SaddleEnd      end;
  SaddleLimits   limits;
  SaddleProgress progress;
  SaddleQuality  start;
  SaddleNorms    aim, estimate;
  PetscReal      attainable; /* the weighted residual down to which the method's estimate can be trusted; it may raise this */
  PetscInt       steps;
  PetscInt       completed;  /* the step whose correction is in the vector of that name */
  PetscInt64     failures;   /* of all inner solvers, as last seen */
  PetscReal      change;     /* the weighted norm of the last estimate of the error, or 0 */
  PetscBool      forMonitor; /* an iterate is being built only for KSPBuildSolution() */
  PetscBool      byGMRES;    /* in place of the method */
  PetscBool      abreast;    /* its GMRES goes in step with those of later columns */
  PetscBool      checked;    /* one of its iterates has reached the aim, and is the checkpoint */
  PetscBool      unsettled;  /* its residual has fallen, and the change in x has not */
  PetscBool      weighsWork; /* the plan may give way to a candidate that takes less work */
  PetscBool      deflated;   /* the method uses what earlier solves have taught */
} SaddleCorrection;

/* The estimates of the error, for each of the system's groups */
typedef struct {
  PetscInt          n;
  SaddleGroupError *groups, *best; /* of the latest iterate that was measured, and of the best */
  SaddleNorms      *earlier;       /* the errors of the checkpoint, an earlier iterate to compare with */
  PetscReal         residual;      /* the checkpoint's, weighted */
  PetscInt          since;         /* its step */
  SaddleNorms      *amplification; /* of a weighted residual by the preconditioner, as measured for its version `amplified` */
  PetscInt          amplified;
  SaddleNorms      *work;
  PetscInt          tried;   /* the version of the preconditioner that has had a trial in this solve, or -1 */
  PetscReal         visible; /* from that: the weighted residual that an error as large as the solution may have */
  PetscBool         cleared; /* the trial has shown the preconditioner to be exact, so a residual that is only noise hides none */
  PetscInt          step;    /* at which they were last estimated, or -1 */
} SaddleErrors;

/* Each field's true residual and relative error, as last computed */
typedef struct {
  PetscInt     n;
  const char **names;
  SaddleNorms *norms;
  PetscReal   *euclidean, *relative, *errors;
} SaddleFieldResiduals;

#define SADDLE_MAX_WORK 16

typedef struct {
  PetscObjectId layoutId;
  Vec           b, x, r, trial, best, checkpoint, terms, noise, guess; /* flat; the last is NULL for zero. r is without the rows that are only noise */
  Vec           built;                                                 /* the application's kind */
  SaddleVec     rhs, y, completed, scratch, work[SADDLE_MAX_WORK];
  SaddleGMRES   gmres;

} SaddleVectors;

struct SaddleDriver {
  KSP                 ksp;
  const SaddleMethod *method;
  void               *data; /* the method's */
  struct {
    PetscBool explain, checkFields;
    PetscInt  window;
    PetscReal augmentation;
  } settings;

  SaddlePC           *spc;
  const SaddleSystem *sys;        /* of K, or of its transpose */
  PC                  analysisPC; /* holds the normal form when the preconditioner is the user's own */
  struct {
    PetscBool done, skipsPCOptions;
  } selection;
  struct {
    PetscViewerAndFormat *printer; /* NULL unless the option is set */
    PetscBool             solved;
    SaddleCosts           costs; /* of the last solve, with the set-up for it */
    char                 *text;
  } report;

  SaddleSolve          solve;
  SaddleCorrection     correction;
  SaddleErrors         errors;
  SaddleVectors        v;
  SaddleAbreast       *abreast; /* NULL before the first KSPMatSolve() */
  SaddleFieldResiduals fields;
  char                 diagnosis[3 * SADDLE_NOTE_LENGTH], plan[8 * SADDLE_NOTE_LENGTH];
  const char          *explained; /* the format of the diagnosis last printed */
};

/* The name under which a KSP that is being driven points to its driver */
#define SADDLE_DRIVER_KEY "SaddleDriver"
#define SaddleRunning(d)  ((d)->correction.end == SADDLE_END_NONE)
/* Whether the driver knows what the KSP's test wants */
#define SaddleHasAim(d)         ((d)->solve.measure == SADDLE_MEASURE_RESIDUAL && (d)->ksp->converged == KSPConvergedDefault)
#define SaddleMetTolerance(ksp) ((ksp)->reason == KSP_CONVERGED_RTOL || (ksp)->reason == KSP_CONVERGED_ATOL)
#define SaddleSuccessReason(d)  ((d)->solve.absolute ? KSP_CONVERGED_ATOL : KSP_CONVERGED_RTOL)
#define SaddleFactorsK(d)       ((d)->spc->plan.root.kind == SADDLE_NODE_FACTOR && !(d)->spc->history.reused)
#define SaddleOwnNorm(d)        ((d)->solve.measure == SADDLE_MEASURE_OWN)

/* ---- driver.c ---- */

/* Takes b and the guess, and sets the targets; or a reason, if the input is refused */
PetscErrorCode SaddleDriverBegin(SaddleDriver *d);
/* Solves, after SaddleDriverBegin() */
PetscErrorCode SaddleDriverSolve(SaddleDriver *d);
/* The same, where another method has left its result in the KSP, and has stopped for this reason */
PetscErrorCode SaddleDriverTakeOver(SaddleDriver *d, SaddleEnd end);

/* ---- iterate.c ---- */

/* Leaves in `trial` the iterate of the present step */
PetscErrorCode SaddleBuildIterate(SaddleDriver *d);
/* x = that of the method's last step */
PetscErrorCode SaddleAdvance(SaddleDriver *d);
PetscErrorCode SaddleDriverBuildSolution(KSP ksp, Vec v, Vec *V);

/* ---- error.c ---- */

/* Forgets all that is known of the error, and makes x the checkpoint */
PetscErrorCode SaddleForgetErrors(SaddleDriver *d);
/* Makes this iterate, whose errors have just been estimated if they are `known`, the one that later ones are compared with */
PetscErrorCode SaddleSetCheckpoint(SaddleDriver *d, Vec x, PetscReal residual, PetscBool known);

/* The errors of an iterate with this weighted residual, by its distance from the checkpoint */
PetscErrorCode SaddleCompareWithCheckpoint(SaddleDriver *d, Vec x, PetscReal residual);
/* Raises them to what the preconditioner makes of the true residual */
PetscErrorCode SaddleCompareWithCorrection(SaddleDriver *d);
/* How far the noise moves each group */
PetscErrorCode SaddleEstimateNoiseError(SaddleDriver *d);
/* Under factors of K: whether that is next to nothing beside x. It overwrites `trial`. */
PetscErrorCode SaddleIsDetermined(SaddleDriver *d, bool *determined);
/* Of the errors over what is allowed */
double SaddleExcess(const SaddleDriver *d);
/* Raises that to what single rows of the true residual show */
PetscErrorCode SaddleCheckRows(SaddleDriver *d, double *excess);
/* Sums the groups up in d->fields */
void SaddleUpdateFieldErrors(SaddleDriver *d);

/* ---- trial.c ---- */

/* By how much K shrinks a vector of the normal form, beside random signs on it. The product is left in rhs, and `completed` is scratch. */
PetscErrorCode SaddleMeasureShrinking(SaddleDriver *d, const SaddleSystem *sys, SaddleVec vector, PetscReal *product, PetscReal *terms);
/* Whether one that it shrinks a lot is a null vector in every row, and not just one on which a regularization or a barrier is small */
PetscErrorCode SaddleIsNullVector(SaddleDriver *d, const SaddleSystem *sys, SaddleVec vector, PetscBool *null);
/* Finds errors.visible, or that K is singular, once for each preconditioner; `unsettled` if x keeps moving although its residual is small */
PetscErrorCode SaddleTryForHiddenModes(SaddleDriver *d, PetscBool unsettled);

/* ---- review.c ---- */

/* x = from, which may be NULL for zero, with its residual and an unknown error */
PetscErrorCode SaddleStartFrom(SaddleDriver *d, Vec from);
/* After x has moved: measures it, keeps it if it is the best, and sets the reason if it is a success */
PetscErrorCode SaddleReview(SaddleDriver *d);
/* The same for the initial guess */
PetscErrorCode SaddleReviewGuess(SaddleDriver *d);
PetscErrorCode SaddleReturnToBest(SaddleDriver *d);
/* Goes back to the best iterate, whose noise from now on excuses its residual */
PetscErrorCode SaddleTrustNoise(SaddleDriver *d);

/* ---- vectors.c ---- */

SaddleTransfer SaddleTransferOf(const SaddleDriver *d);
/* Makes the flat vectors; the second frees them all */
PetscErrorCode SaddleCreateVectors(SaddleDriver *d);
PetscErrorCode SaddleFreeVectors(SaddleDriver *d);
/* Work vectors that last as long as the blocks' layout */
PetscErrorCode SaddleGetWork(SaddleDriver *d, SaddleRole role, PetscInt n, Vec *const vectors[]);
PetscErrorCode SaddleGetWorkPairs(SaddleDriver *d, PetscInt n, SaddleVec *const pairs[]);
/* One more, that no other work vector is */
PetscErrorCode SaddleGetScratch(SaddleDriver *d, SaddleRole role, Vec *vector);
/* r = b - K x, and its measures, also in d->fields; leaves the normal form's right-hand side in rhs */
PetscErrorCode SaddleTrueResidual(SaddleDriver *d, Vec x, Vec r, SaddleVec rhs, SaddleResidual *residual);

/* ---- step.c ---- */

PetscErrorCode SaddleBeginCorrection(SaddleDriver *d);
/* The estimates of the residual's two norms, and its norm in the method's own inner product */
PetscErrorCode SaddleStart(SaddleDriver *d, SaddleNorms estimate, PetscReal natural);
PetscErrorCode SaddleStep(SaddleDriver *d, SaddleNorms estimate, PetscReal natural);
void           SaddleEndCorrection(SaddleDriver *d, SaddleEnd end);
/* z = P^-1 r */
PetscErrorCode SaddlePrecondition(SaddleDriver *d, SaddleVec r, SaddleVec z);
/* After inner solves: if one has failed, ends the correction, unless the user has chosen its Krylov method and may want just a few steps */
void SaddleWatchInner(SaddleDriver *d);
/* The convergence test, without its verdict of divergence, which the driver forms for itself */
PetscErrorCode SaddleTest(SaddleDriver *d, PetscReal norm, PetscBool trueResidual);
PetscErrorCode SaddleCallMonitors(SaddleDriver *d);

/* ---- work.c ---- */

/* After a step that has left this residual, which must still fall by the factor `needed` */
PetscErrorCode SaddleWeighStep(SaddleDriver *d, PetscReal residual, PetscReal needed);
/* Whether there is another candidate to turn to for its work */
PetscBool SaddleHasAlternative(const SaddleDriver *d);

/* ---- diagnosis.c ---- */

PetscErrorCode SaddleRefuseMatrix(SaddleDriver *d);
PetscErrorCode SaddleFailNotFinite(SaddleDriver *d, const char what[]);
PetscErrorCode SaddleFailSetUp(SaddleDriver *d);
/* `shares` is a flat vector that says how much of the fault lies in each row */
PetscErrorCode SaddleFailInconsistent(SaddleDriver *d, Vec shares);
/* With any other outcome that is a failure */
PetscErrorCode SaddleFail(SaddleDriver *d, SaddleOutcome outcome);

/* ---- report.c ---- */

/* Writes d->report.text on the last solve, whose normal form is in that PC */
PetscErrorCode SaddleWriteReport(SaddleDriver *d, const SaddlePC *spc);

/* ---- singular.c ---- */

/* Fails the solve for the part of b in the known null space */
PetscErrorCode SaddleBlameKnownNullSpace(SaddleDriver *d);
/* Ends it if the residual leads to another null vector that b has a part along: with success only if the tolerance allows that part */
PetscErrorCode SaddleLookForNullVector(SaddleDriver *d);

#endif
