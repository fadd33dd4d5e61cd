/*
  PCSADDLE and PCPROJECTION. Each holds the normal form of the application's matrices, asks policy for a plan, and has another PC carry
  that out. Both are a PCFIELDSPLIT underneath, and the same operations can be laid over an application's own PCFIELDSPLIT for as long
  as one of our methods uses it.
*/
#ifndef SADDLE_PC_SADDLE_H
#define SADDLE_PC_SADDLE_H

#include "pc/cost.h"
#include "pc/laplacian.h"
#include "pc/node.h"

typedef enum {
  SADDLE_KIND_SADDLE,
  SADDLE_KIND_PROJECTION
} SaddleKind;

typedef enum {
  SADDLE_ORIGIN_USER,
  SADDLE_ORIGIN_METHOD,    /* a method has given the PC its type */
  SADDLE_ORIGIN_FIELDSPLIT /* it is the application's PCFIELDSPLIT */
} SaddleOrigin;

typedef struct {
  SaddleKind   kind;
  SaddleOrigin origin;
  char         replaced[64]; /* the type that the PC had before */

  PCSaddleType      form;
  PCSaddleInnerType innerType;
  char              pinned[32];
  PetscInt          nconstraints;
  char            **constraints;
  PetscBool         checkFields;

  PCProjectionGType g;
  PCProjectionRoute route;
  Mat               G;
  PetscReal         floor, regularization;
  PetscInt          refinement;
} SaddleSettings;

/* What the Krylov method above asks for */
typedef struct {
  SaddleMethodKind method;
  SaddleForm       form;
  PetscReal        augmentation;
  PetscBool        splitOnly; /* only the normal form is wanted */
  int              depth;     /* in the tree */
} SaddleUse;

typedef enum {
  SADDLE_STAGE_NEW,
  SADDLE_STAGE_ANALYSED,
  SADDLE_STAGE_PREPARED,
  SADDLE_STAGE_FAILED /* the matrix is not finite, or no plan could be set up */
} SaddleStage;

typedef struct {
  SaddleFieldSplit base;
  SaddleSettings   settings;
  SaddleUse        use;
  SaddleStage      stage;

  Vec          like;    /* for a matrix-free K: the kind of vector that it is given */
  PetscBool    hasLike; /* that is the application's own */
  SaddleSplit  split;
  SaddleSystem sys;
  uint64_t     fingerprint; /* of the matrices that sys was made from */

  SaddleRequest request;
  SaddleHistory history;
  char          notes[4 * SADDLE_NOTE_LENGTH]; /* the history, in words */

  SaddleSolvers   solvers;
  SaddlePlan      plan;
  SaddleNodeInput node;
  PC              root;
  PetscInt        version; /* grows with every set-up of that */

  PetscReal   largestB; /* of the right-hand sides so far, in the weighted norm */
  SaddleCosts costs;    /* since the end of the last solve */

  const char *explained; /* the last diagnosis that was printed under a stock KSP */
  SaddleVec   in, out;   /* for PCApply() */
} SaddlePC;

/* ---- saddle.c ---- */

/* NULL if pc is not one of ours, nor a PCFIELDSPLIT that acts as one */
SaddlePC *SaddlePCGet(PC pc);
#define SADDLE_PC_KEY "SaddlePC"

PetscErrorCode SaddlePCSetUse(SaddlePC *spc, const SaddleUse *use);
/* A matrix-free K may rely on the ghosts and the numbering of the application's vectors, so its analysis waits for one if it can. `vector` may be NULL. */
PetscErrorCode SaddlePCNoticeVector(SaddlePC *spc, Vec vector);
PetscErrorCode SaddlePCAwaitsVector(const SaddlePC *spc, PetscBool *awaits);
/* Brings the normal form up to date with the matrices */
PetscErrorCode SaddlePCAnalyse(SaddlePC *spc);
/* And then the preconditioner, changing plan for as long as its set-up fails */
PetscErrorCode SaddlePCPrepare(SaddlePC *spc);
/* Whether there is a sturdier plan against this trouble; the second form also turns to it, in time for the next SaddlePCPrepare() */
PetscBool      SaddlePCHasNextPlan(const SaddlePC *spc, SaddleTrouble trouble);
PetscErrorCode SaddlePCChangePlan(SaddlePC *spc, SaddleTrouble trouble, PetscBool *changed);
/* Inner solver i of the whole tree, or NULL past the last */
SaddleInner *SaddlePCGetSolver(SaddlePC *spc, PetscInt i);
/* Whether the preconditioner may be no fixed linear operator, to the digits that GMRES needs */
PetscBool SaddlePCNeedsFlexible(SaddlePC *spc);
/* Whether K has been factored as it is, which a singular matrix cannot be */
PetscBool SaddlePCProvesRegular(const SaddlePC *spc);
/* Or whether that has been tried, and has failed */
PetscBool SaddlePCProvesSingular(const SaddlePC *spc);
/* Switches the inner solvers' Krylov methods off, for an estimate that needs only their preconditioners, and on again */
void SaddlePCUseKrylov(SaddlePC *spc, PetscBool use);
/* Adds a line to the notes, once */
PetscErrorCode SaddlePCNote(SaddlePC *spc, const char what[], const char cause[]);
/* Makes the next SaddlePCPrepare() set the preconditioner up again; the second form also forgets the history and the solvers */
PetscErrorCode SaddlePCOutdatePlan(PC pc);
PetscErrorCode SaddlePCForgetSolvers(SaddlePC *spc);
PetscErrorCode SaddlePCReset(SaddlePC *spc);

/* ---- root.c ---- */

PetscErrorCode SaddleRegisterNodes(void);
const char    *SaddleNodeInWords(SaddleNodeKind kind);
/* Makes *root the PC of the node's kind, and sets it up */
PetscErrorCode SaddleRootSetUp(PC parent, const SaddleNodeInput *node, PC *root, PCFailedReason *failure);

/* ---- operations.c ---- */

/* For a PC without a type. `presolve` is called before each solve of a KSP. */
PetscErrorCode SaddlePCCreate(PC pc, SaddleKind kind, PetscErrorCode (*presolve)(PC, KSP, Vec, Vec));
/* Makes pc of that kind, keeping its splits if it has any; a PCFIELDSPLIT keeps its type too */
PetscErrorCode SaddlePCConvert(PC pc, SaddleKind kind);
/* When a method lets go of it. A PCFIELDSPLIT gets its own operations back. */
PetscErrorCode SaddlePCRelease(PC pc);

/* ---- options.c ---- */

PetscErrorCode           SaddlePCSetFromOptions(PC pc, SaddleOptionItems PetscOptionsObject);
PetscErrorCode           SaddlePCNoticeFactType(PC pc, PCFieldSplitSchurFactType type);
extern const char *const SaddleFormNames[], *const SaddleInnerTypeNames[], *const SaddleGTypeNames[], *const SaddleRouteNames[];

/* ---- view.c ---- */

/* The plan in a few lines, with the options that would pin it */
PetscErrorCode SaddlePCDescribePlan(const SaddlePC *spc, char text[], size_t size);
PetscErrorCode SaddlePCView(PC pc, PetscViewer viewer);

#endif
