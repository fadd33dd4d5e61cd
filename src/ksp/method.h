/*
  What the five methods share. The driver solves K x = b in passes: it restricts the true residual to the normal form, lets the
  method iterate on that from zero, adds the result to x, and computes the true residual again. A method is only its recurrence.
*/
#ifndef SADDLE_METHOD_H
#define SADDLE_METHOD_H

#include <petsc/private/kspimpl.h>
#include "pc/blockpc.h"

/* Why a pass has ended */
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

typedef enum {
  SADDLE_FAMILY_MINRES,
  SADDLE_FAMILY_CRAIG,
  SADDLE_FAMILY_PROJECTED
} SaddleFamily;

typedef struct {
  const char  *name, *citation;
  PetscBool   *cited;
  SaddleFamily family;
  SaddleKind   kind;
  PetscBool    needsSymmetry;
  PetscInt     window;   /* the default stagnation window */
  PetscInt     patience; /* the defaults are too weak if this many iterations gain less than a factor of 10 */

  /* Iterates on the normal form from y = 0 while SaddleRunning(). It calls SaddleStart() once and SaddleStep() after each iteration. */
  PetscErrorCode (*iterate)(KSP ksp, SaddleVec rhs, SaddleVec y);

  /* The rest are optional. */
  PetscErrorCode (*check)(KSP ksp);                                /* at set-up, that the options fit together */
  PetscErrorCode (*begin)(KSP ksp);                                /* before each solve */
  PetscErrorCode (*complete)(KSP ksp, SaddleVec y);                /* turns a copy of y into the current correction */
  PetscErrorCode (*accept)(KSP ksp, Vec residual, PetscBool *yes); /* a further condition, on the true residual or with NULL on the estimate */
  PetscErrorCode (*unlearn)(KSP ksp, PetscBool *any);              /* drops what earlier solves have taught, and tells whether there was any */
  PetscErrorCode (*record)(KSP ksp);                               /* before the monitors see an iteration */
  PetscErrorCode (*setFromOptions)(KSP ksp, const char stem[], SaddleOptionItems PetscOptionsObject);
  PetscErrorCode (*view)(KSP ksp, PetscViewer viewer);
  PetscErrorCode (*reset)(KSP ksp); /* frees what depends on the blocks' layout */
  PetscErrorCode (*destroy)(KSP ksp);
} SaddleMethodOps;

#define SADDLE_DIAGNOSIS_LENGTH 512
#define SADDLE_DEEPEST          (16 * PETSC_MACHINE_EPSILON) /* no recurrence gains more than this in one pass */
#define SADDLE_MAX_WORK         16

typedef struct {
  const SaddleMethodOps *ops;
  void                  *data; /* the family's */
  PetscBool              explain;
  PetscInt               window;
  PetscReal              augmentation;

  SaddlePC *spc;
  PC        splitter; /* holds the normal form when the preconditioner is the user's own */
  PetscBool selected, skipsPCOptions;

  /* The solve */
  PetscInt    restarts;
  PetscReal   target;    /* the residual norm aimed at */
  PetscReal   trueNorm;  /* at the start of the pass */
  PetscBool   ownNorm;   /* the convergence test sees the method's measure, not the true residual */
  PetscReal   criterion; /* if not negative, that measure in place of the natural norm */
  PetscBool   thorough;  /* the last pass met its estimate but hardly helped, so this one goes by the natural norm too */
  PetscBool   innerFailed;
  char        culprit[SADDLE_NAME_LENGTH]; /* the options prefix of the solver that did */
  PetscBool   building;                    /* a monitor has asked for the solution, which must not count as work */
  char        diagnosis[SADDLE_DIAGNOSIS_LENGTH];
  const char *explained; /* the format of the diagnosis last printed */

  /* The pass */
  struct {
    SaddlePassEnd end;
    PetscInt      steps, bestStep, decadeStep;
    PetscReal     start, best, decade; /* natural norms */
    PetscReal     lost;                /* the part of the residual that no solution can match */
    PetscBool     unreported;          /* the monitors have yet to see the present iteration */
    PetscBool     drifts;              /* once the recurrence has gone as far as it can, further steps spoil x */
  } pass;

  PetscObjectId layoutId;
  Vec           b, x, r, trial, best, built;
  SaddleVec     rhs, y, scratch, work[SADDLE_MAX_WORK];
} SaddleMethod;

#define SaddleMethodOf(ksp) ((SaddleMethod *)(ksp)->data)
#define SaddleSystemOf(ksp) (&SaddleMethodOf(ksp)->spc->sys)
#define SaddleRunning(ksp)  (SaddleMethodOf(ksp)->pass.end == SADDLE_PASS_RUNNING)

/* ---- method.c ---- */

PetscErrorCode SaddleMethodCreate(KSP ksp, const SaddleMethodOps *ops, void *data);
/* NULL if ksp is of another type or family */
SaddleMethod *SaddleMethodGet(KSP ksp);
void         *SaddleFamilyData(KSP ksp, SaddleFamily family);
/* Work vectors that last as long as the blocks' layout */
PetscErrorCode SaddleGetWork(KSP ksp, SaddleRole role, PetscInt n, Vec *const vectors[]);
PetscErrorCode SaddleGetWorkPairs(KSP ksp, PetscInt n, SaddleVec *const pairs[]);
PetscErrorCode SaddleMethodFreeVectors(KSP ksp);

typedef PetscErrorCode SaddleMonitor(KSP, PetscInt, PetscReal, PetscViewerAndFormat *);
/* Sets a monitor with an ASCII viewer if the option -<stem><name> is there */
PetscErrorCode SaddleMonitorFromOptions(KSP ksp, const char stem[], const char name[], const char help[], const char page[], SaddleMonitor *monitor,
                                        SaddleOptionItems PetscOptionsObject);

/* Prints at the KSP's indentation */
PetscErrorCode SaddleMonitorPrint(KSP ksp, const PetscViewerAndFormat *context, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(3, 4);

/* ---- select.c ---- */

/* Makes the KSP's PC one that the method can use; with readOptions, as the options say */
PetscErrorCode SaddleSelectPC(KSP ksp, PetscBool readOptions);
/* The PC that holds the splits: the KSP's own, or one beside a preconditioner of the user's */
PetscErrorCode SaddleGetSplitter(KSP ksp, PC *splitter);
/* Tells that PC what the method needs, and brings the normal form up to date */
PetscErrorCode SaddleConnectPC(KSP ksp);

/* ---- driver.c ---- */

PetscErrorCode SaddleMethodSolve(KSP ksp);
PetscErrorCode SaddleMethodBuildSolution(KSP ksp, Vec v, Vec *V);

/* ---- progress.c ---- */

/* The norms of the residual, in the application's units and in the method's own inner product */
PetscErrorCode SaddleStart(KSP ksp, PetscReal euclidean, PetscReal natural);
PetscErrorCode SaddleStep(KSP ksp, PetscReal euclidean, PetscReal natural);
void           SaddleEndPass(KSP ksp, SaddlePassEnd end);
/* After inner solves: if one has failed, ends the pass if a sturdier can take over; else the method goes on, and the true residual will tell */
PetscErrorCode SaddleWatchInner(KSP ksp);
/* The convergence test, without its verdict of divergence, which the driver forms for itself */
PetscErrorCode SaddleTest(KSP ksp, PetscReal norm, Vec residual);
PetscErrorCode SaddleReport(KSP ksp);

/* ---- diagnosis.c ---- */

PetscErrorCode SaddleRefuseMatrix(KSP ksp);
PetscErrorCode SaddleFailNotFinite(KSP ksp, const char what[]);
PetscErrorCode SaddleFailSetUp(KSP ksp);
PetscErrorCode SaddleFailInconsistent(KSP ksp);
PetscErrorCode SaddleFailUnattainable(KSP ksp, PetscReal norm);
PetscErrorCode SaddleFailLimit(KSP ksp);
PetscErrorCode SaddleFailPass(KSP ksp, PetscReal norm);

PetscErrorCode KSPCreate_SubMINRES(KSP ksp);
PetscErrorCode KSPCreate_GKBCraig(KSP ksp);
PetscErrorCode KSPCreate_NSCraig(KSP ksp);
PetscErrorCode KSPCreate_PBCGSTAB(KSP ksp);
PetscErrorCode KSPCreate_PTFQMR(KSP ksp);

#endif
