/*
  What all our Krylov methods share. The driver solves K x = b in passes: it restricts the true residual to the normal form, lets the
  method iterate on that from zero, adds the result to x, and computes the true residual again. A method is only its recurrence.
*/
#ifndef SADDLE_DRIVER_H
#define SADDLE_DRIVER_H

#include <petsc/private/kspimpl.h>
#include "ksp/gmres.h"
#include "pc/saddle.h"

typedef struct SaddleDriver SaddleDriver;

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
  PetscErrorCode (*finish)(SaddleDriver *d, SaddleVec y);                            /* has the last word on that correction, at the end of a pass */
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
  SaddleNorms   reference; /* what the relative tolerance refers to */
  SaddleNorms   lostOfB;   /* b's part that no x can match, since it lies along the null space */
  SaddleNorms   initial;   /* of the guess */

  PetscInt    restarts;
  PetscInt    suspected;  /* the version of the preconditioner with which a null vector was last looked for */
  PetscBool   unreported; /* the monitors have yet to see the present iteration */
  const char *culprit;    /* the options prefix of an inner solver that has failed */
} SaddleSolve;

/* One pass */
typedef struct {
  SaddlePassEnd end;
  SaddlePace    pace;
  SaddleWatch   watch;
  SaddleNorms   start, aim, estimate;
  PetscInt      steps;
  PetscInt64    failures; /* of all inner solvers, as last seen */
  PetscBool     learnt;   /* the method uses what earlier solves have taught */
} SaddlePass;

/* Each field's true residual, as last computed */
typedef struct {
  PetscInt     n;
  const char **names;
  SaddleNorms *norms;
  PetscReal   *euclidean, *relative;
} SaddleFieldResiduals;

#define SADDLE_MAX_WORK 16

typedef struct {
  PetscObjectId layoutId;
  Vec           b, x, r, trial, best, guess; /* flat; the last is NULL for zero */
  Vec           built;                       /* the application's kind */
  SaddleVec     rhs, y, scratch, work[SADDLE_MAX_WORK];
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
  const SaddleSystem *sys;      /* of K, or of its transpose */
  PC                  splitter; /* holds the normal form when the preconditioner is the user's own */
  struct {
    PetscBool done, skipsPCOptions;
  } selection;

  SaddleSolve          solve;
  SaddlePass           pass;
  SaddleVectors        v;
  SaddleFieldResiduals fields;
  char                 diagnosis[3 * SADDLE_NOTE_LENGTH], plan[8 * SADDLE_NOTE_LENGTH];
  const char          *explained; /* the format of the diagnosis last printed */
};

/* The name under which a KSP that is being driven points to its driver */
#define SADDLE_DRIVER_KEY "SaddleDriver"
#define SaddleRunning(d)  ((d)->pass.end == SADDLE_PASS_RUNNING)
/* Whether the driver knows what the KSP's test wants */
#define SaddleHasAim(d)  ((d)->solve.measure == SADDLE_MEASURE_RESIDUAL && (d)->ksp->converged == KSPConvergedDefault)
#define SaddleOwnNorm(d) ((d)->solve.measure == SADDLE_MEASURE_OWN)

/* ---- driver.c ---- */

/* Takes b and the guess, and sets the targets; or a reason, if the input is refused */
PetscErrorCode SaddleDriverBegin(SaddleDriver *d);
/* Solves, after SaddleDriverBegin() */
PetscErrorCode SaddleDriverSolve(SaddleDriver *d);
/* The same, where another method has left its result in the KSP, after a pass with this end */
PetscErrorCode SaddleDriverTakeOver(SaddleDriver *d, SaddlePassEnd end);
SaddleTransfer SaddleTransferOf(const SaddleDriver *d);
PetscErrorCode SaddleDriverBuildSolution(KSP ksp, Vec v, Vec *V);

/* ---- vectors.c ---- */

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

/* ---- pass.c ---- */

PetscErrorCode SaddleBeginPass(SaddleDriver *d);
/* The estimates of the residual's two norms, and its norm in the method's own inner product */
PetscErrorCode SaddleStart(SaddleDriver *d, SaddleNorms estimate, PetscReal natural);
PetscErrorCode SaddleStep(SaddleDriver *d, SaddleNorms estimate, PetscReal natural);
void           SaddleEndPass(SaddleDriver *d, SaddlePassEnd end);
/* z = P^-1 r */
PetscErrorCode SaddlePrecondition(SaddleDriver *d, SaddleVec r, SaddleVec z);
/* After inner solves: if one has failed, ends the pass, unless the user has chosen its Krylov method and may want just a few steps */
void SaddleWatchInner(SaddleDriver *d);
/* The convergence test, without its verdict of divergence, which the driver forms for itself */
PetscErrorCode SaddleTest(SaddleDriver *d, PetscReal norm, PetscBool trueResidual);
PetscErrorCode SaddleReport(SaddleDriver *d);

/* ---- diagnosis.c ---- */

PetscErrorCode SaddleRefuseMatrix(SaddleDriver *d);
PetscErrorCode SaddleFailNotFinite(SaddleDriver *d, const char what[]);
PetscErrorCode SaddleFailSetUp(SaddleDriver *d);
/* `shares` is a flat vector that says how much of the fault lies in each row */
PetscErrorCode SaddleFailInconsistent(SaddleDriver *d, Vec shares);
/* With any other outcome that is a failure */
PetscErrorCode SaddleFail(SaddleDriver *d, SaddleOutcome outcome);

/* ---- singular.c ---- */

/* Fails the solve for the part of b in the known null space */
PetscErrorCode SaddleBlameKnownNullSpace(SaddleDriver *d);
/* Fails it if the residual leads to another null vector that b has a part along */
PetscErrorCode SaddleLookForNullVector(SaddleDriver *d);

#endif
