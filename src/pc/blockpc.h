/*
  What PCSADDLE and PCPROJECTION share, and what the five methods see of them.

  Both are a PCFIELDSPLIT underneath, with other operations, so that every PCFieldSplit function is safe to call on them. The same
  operations can be laid over an application's own PCFIELDSPLIT for as long as one of the five methods uses it.
*/
#ifndef SADDLE_BLOCKPC_H
#define SADDLE_BLOCKPC_H

#include <petsc/private/pcimpl.h>
#include "inner/inner.h"
#include "system/system.h"

typedef enum {
  SADDLE_KIND_SADDLE,
  SADDLE_KIND_PROJECTION
} SaddleKind;

/* What the Krylov method above asks for */
typedef struct {
  PetscBool    ours;         /* it is one of the five */
  PCSaddleType form;         /* unless the user has set one */
  PetscBool    accurate;     /* solves with A, or projections, must reach a tolerance */
  PetscBool    flexible;     /* the preconditioner may change during a solve */
  PetscBool    splitOnly;    /* only the normal form is wanted */
  PetscReal    augmentation; /* eta in A + eta B^H B */
} SaddleUse;

/* The blocks that a Schur complement is made of */
typedef struct {
  Mat               A; /* only if it may be nonsymmetric */
  Mat               B, Bt, C, mass;
  Vec               diagonal, response; /* of A, and roughly A^-1 1 */
  Vec               pins;
  PetscBool         symmetric;
  PCSaddleInnerType strategy;
} SaddleSchurBlocks;

/* [G Bt; B -C], scaled and factored as one matrix */
typedef struct {
  SaddleInner inner;
  Mat         matrix;
  Vec         scale, b, x;
  PetscInt    nprimal;
} SaddleAugmented;

typedef struct SaddlePC SaddlePC;

/* The solver of a block, or under the block-diagonal form of one field in it */
typedef struct {
  SaddlePC   *owner;
  SaddleRole  role;
  PetscInt    field; /* or -1 */
  IS          is;    /* within the block; NULL for all of it */
  SaddleInner inner;
  Mat         matrix; /* a field's own part of A, or of the Schur approximation */

  /* Constraint parts */
  SaddleSchurBlocks blocks;
  Mat               S;
  SaddleProduct     selfp;
  SaddleAugmented   exact;
  PetscBool         symmetric; /* N^-1 is a fixed Hermitian operator */
  PetscReal         sign;
  PetscInt          version; /* the owner's, when this was set up */
} SaddlePart;

typedef struct {
  PCProjectionGType type, chosenType;
  PCProjectionRoute route, chosenRoute;
  Mat               user;
  PetscReal         floor, regularization;
  PetscInt          refinement;

  Mat             G, B, Bt, C;
  Vec             inverse; /* of a diagonal G */
  SaddleProduct   schur;
  SaddleAugmented augmented;
  SaddleVec       residual, correction;
  Vec             t;
  PetscBool       strengthened, byBlocks, exact, iterated, symmetric, definite;
} SaddleProjection;

struct SaddlePC {
  PC         pc;
  SaddleKind kind;
  PetscBool  adopted;
  char       replaced[64]; /* the type that the PC had before */

  /* PCFIELDSPLIT's own */
  struct _PCOps base;
  PetscErrorCode (*baseSetType)(PC, PCCompositeType);
  PetscErrorCode (*baseGetLinks)(PC, PetscInt *, KSP **);
  PetscErrorCode (*baseSetSchurPre)(PC, PCFieldSplitSchurPreType, Mat);
  PetscErrorCode (*baseGetSchurPre)(PC, PCFieldSplitSchurPreType *, Mat *);
  PetscErrorCode (*baseSchurGetSubKSP)(PC, PetscInt *, KSP **);
  PetscErrorCode (*baseSetSchurFactType)(PC, PCFieldSplitSchurFactType);
  KSP                      schurKSP; /* if it was set up before its adoption */
  const char              *origin;   /* of its splits, in words */
  PCFieldSplitSchurPreType schurPre;

  PCSaddleType      form;
  PCSaddleInnerType innerType;
  PetscInt          nconstraints;
  char            **constraints;
  SaddleUse         use;

  SaddleSystem     sys;
  PetscObjectId    ids[3]; /* of the matrices that sys was made from */
  PetscObjectState states[3];
  PetscObjectId    layoutId; /* that of sys when the parts and vectors were made */
  PetscInt         version;  /* grows with every change to what the solvers solve */
  PetscBool        analysed, prepared, failed;
  PetscBool        frozen; /* the solvers are those of an earlier matrix, by KSPSetReusePreconditioner() */

  PetscInt         nparts;
  SaddlePart      *parts;
  PetscBool        byField;
  SaddleProjection projection;
  SaddleProduct    augmented; /* A + B^H W B */
  Vec              W;
  Mat              primal; /* borrowed: what the solvers for A are built from */

  /* Remedies in force */
  PetscInt  augmentations;
  PetscBool exactSchur, ignorePmat, floored;
  PetscInt  wholeAffordable; /* -1 until known */
  char      history[2 * SADDLE_NOTE_LENGTH];

  /* Under one of PETSc's own methods */
  SaddleVec rhs, solution;
  Vec       work, flat[2];
  KSP       outer;        /* during its solve, if it is flexible */
  PetscReal landmark;     /* its residual when that last fell by a factor of 10 */
  PetscInt  applications; /* since then */
  PetscInt  misses;       /* of the tolerance by the true residual, when the estimate had met it */
};

/* A format for the norm of b's part in the null space, and the tolerance */
#define SADDLE_INCONSISTENT                                                                                                                                    \
  "The right-hand side is inconsistent: a part of norm %.3g lies in the null space of the singular matrix, as with a net inflow into a closed domain, "        \
  "and the tolerance is %.3g. Correct the boundary data, or have that part removed with MatSetTransposeNullSpace()."

/* ---- derive.c ---- */

/* NULL if pc is not one of ours, nor adopted */
SaddlePC      *SaddlePCGet(PC pc);
PetscErrorCode PCCreate_Saddle(PC pc);
PetscErrorCode PCCreate_Projection(PC pc);
/* Makes pc of that kind, keeping its splits if it has any; a PCFIELDSPLIT keeps its type too */
PetscErrorCode SaddlePCConvert(PC pc, SaddleKind kind);
/* Gives an adopted PCFIELDSPLIT its own operations back */
PetscErrorCode SaddlePCRelease(PC pc);
PetscErrorCode SaddlePCInstallOperations(SaddlePC *spc);

/* ---- splits.c ---- */

/* Fills in the fields, which the caller frees, their origin, and the Schur approximation */
PetscErrorCode SaddlePCGetSplits(SaddlePC *spc, SaddleInput *input);

/* ---- blockpc.c ---- */

PetscErrorCode SaddlePCSetUse(SaddlePC *spc, const SaddleUse *use);
/* Brings the normal form up to date with the matrices */
PetscErrorCode SaddlePCAnalyse(SaddlePC *spc);
/* And then the solvers; sets spc->failed if one of them could not be built */
PetscErrorCode SaddlePCPrepare(SaddlePC *spc);
PetscErrorCode SaddlePCForgetSolvers(SaddlePC *spc);
PetscErrorCode SaddlePCReset(SaddlePC *spc);
PetscErrorCode SaddlePCGetSubKSP(PC pc, PetscInt *n, KSP *ksps[]);
PetscErrorCode SaddlePCView(PC pc, PetscViewer viewer);
PCSaddleType   SaddlePCForm(const SaddlePC *spc);

/* ---- options.c ---- */

PetscErrorCode           SaddlePCSetFromOptions(PC pc, SaddleOptionItems PetscOptionsObject);
PCSaddleType             SaddleFormOfFactType(PCFieldSplitSchurFactType type);
extern const char *const SaddleFormNames[], *const SaddleInnerTypeNames[], *const SaddleGTypeNames[], *const SaddleRouteNames[];

/* ---- apply.c: under one of PETSc's own methods ---- */

PetscErrorCode SaddlePCPreSolve(PC pc, KSP ksp, Vec b, Vec x);
PetscErrorCode SaddlePCPostSolve(PC pc, KSP ksp, Vec b, Vec x);
PetscErrorCode SaddlePCApply(PC pc, Vec r, Vec x);
PetscErrorCode SaddlePCApplyTranspose(PC pc, Vec r, Vec x);

/* ---- remedy.c ---- */

typedef enum {
  SADDLE_TROUBLE_SLOW,      /* the outer iteration converges, but slowly */
  SADDLE_TROUBLE_STUCK,     /* a restart has not reduced the true residual */
  SADDLE_TROUBLE_INNER,     /* an inner solve has failed */
  SADDLE_TROUBLE_INDEFINITE /* something that should be positive definite is not */
} SaddleTrouble;

/* Whether the defaults can be made sturdier against this trouble; with `act`, does so, in time for the next SaddlePCPrepare() */
PetscErrorCode SaddlePCRemedy(SaddlePC *spc, SaddleTrouble trouble, PetscBool act, PetscBool *possible);

/* ---- saddle.c, schur.c: these work on the normal form, transposed if it is ---- */

PetscErrorCode SaddleBlocksSetUp(SaddlePC *spc);
PetscErrorCode SaddleSchurSetUp(SaddlePart *part);
PetscErrorCode SaddleSchurDestroy(SaddlePart *part);
PetscErrorCode SaddleSchurBlocksDestroy(SaddleSchurBlocks *blocks);
/* x = A^-1 b; rtol 0 leaves the tolerance alone */
PetscErrorCode SaddleSolvePrimal(SaddlePC *spc, Vec b, Vec x, PetscReal rtol);
/* x = N^-1 b */
PetscErrorCode SaddleSolveSchur(SaddlePC *spc, Vec b, Vec x);
/* Only the diagonal form leaves b as it is */
PetscErrorCode SaddleApplyForm(SaddlePC *spc, PCSaddleType form, SaddleVec b, SaddleVec x);

/* ---- projection.c ---- */

PetscErrorCode SaddleProjectionSetUp(SaddlePC *spc);
PetscErrorCode SaddleProjectionReset(SaddleProjection *projection);
PetscErrorCode SaddleProjectionView(const SaddlePC *spc, PetscViewer viewer);
/* x = [G Bt; B -C]^-1 b, where b.p may be NULL for zero*/
PetscErrorCode SaddleProject(SaddlePC *spc, SaddleVec b, SaddleVec x);

/* ---- augmented.c ---- */

/* blocks->diagonal is a positive scale for G, and blocks->symmetric covers G too */
PetscErrorCode SaddleAugmentedAssemble(Mat G, const SaddleSchurBlocks *blocks, Mat *matrix);
PetscErrorCode SaddleAugmentedSetUp(SaddleAugmented *augmented, PC parent, Mat G, const SaddleSchurBlocks *blocks, PetscReal regularization);
/* NULL blocks of b are zero, and those of x are not wanted */
PetscErrorCode SaddleAugmentedSolve(SaddleAugmented *augmented, PetscBool transpose, SaddleVec b, SaddleVec x);
PetscErrorCode SaddleAugmentedDestroy(SaddleAugmented *augmented);

/* ---- twoterm.c ---- */

#define SADDLE_SCHUR_BLOCKS "SaddleSchurBlocks" /* a container of this name on PCTWOTERM's operator gives it its input */

PetscErrorCode PCCreate_TwoTerm(PC pc);
/* diag(B diag(w) B^H + C), with any zeros filled */
PetscErrorCode SaddleSchurDiagonal(const SaddleSchurBlocks *blocks, Vec w, Vec diagonal);

/* If pc is a PCTWOTERM with a diagonal first term, improves that from pairs Y = S W, where W has no part in the null space */
PetscErrorCode SaddleTwoTermLearn(PC pc, const SaddleSystem *sys, PetscInt n, const Vec W[], const Vec Y[]);

PetscErrorCode SaddleTwoTermForget(PC pc);
/* Whether pc is a PCTWOTERM that is set up with its convective part, and so is not symmetric */
PetscBool SaddleTwoTermIsConvective(PC pc);

/* ---- convection.c ---- */

typedef struct {
  Mat A, B, Bt; /* references, since a reused PC outlives its blocks */
  Vec weights;  /* W; NULL if there is no convection */
  Vec work[2];
} SaddleConvection;

PetscErrorCode SaddleConvectionSetUp(SaddleConvection *term, const SaddleSchurBlocks *blocks, Vec weights);
/* Multiplies x by B W (A - A^H) W B^H / 2, or by its transpose */
PetscErrorCode SaddleConvectionMult(const SaddleConvection *term, PetscBool transpose, Vec x);
PetscErrorCode SaddleConvectionReset(SaddleConvection *term);

/* ---- localterm.c ---- */

#define SADDLE_LOCAL_DEGREE 4

typedef struct {
  Mat       U; /* NULL until something has been learnt */
  Vec       scale, work[2];
  PetscReal q[SADDLE_LOCAL_DEGREE + 1], weight;
} SaddleLocalTerm;

/* From pairs Y = S W, the second term applied to Y, and the weight of the diagonal term */
PetscErrorCode SaddleLocalTermLearn(SaddleLocalTerm *term, const SaddleSchurBlocks *blocks, PetscReal weight, PetscInt n, const Vec W[], const Vec Y[],
                                    const Vec second[]);
PetscErrorCode SaddleLocalTermApply(const SaddleLocalTerm *term, Vec b, Vec x);
PetscErrorCode SaddleLocalTermForget(SaddleLocalTerm *term);

/* ---- rawschur.c ---- */

/* From the application's own blocks in pc's MATSCHURCOMPLEMENT; *negative tells whether that is -S */
PetscErrorCode SaddleSchurBlocksFromMatrix(PC pc, SaddleSchurBlocks *blocks, PetscBool *negative);

/* A supplied matrix with this 1^T M 1 / trace(M) is a mass matrix, which wants twoterm's second term; anything else stands alone */
#define SADDLE_MASS_MATRIX 0.9
/* The shift that makes a singular Schur complement regular, relative to its diagonal */
#define SADDLE_SCHUR_RESCUE (PETSC_SQRT_MACHINE_EPSILON / 128)

#endif
