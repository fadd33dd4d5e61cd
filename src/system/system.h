/*
  From the application's K to the normal form

      L K = [ A  Bt ]     with A's diagonal positive, Bt = B^H if the blocks are related at all, and C >= 0.
            [ B  -C ]

  L is diagonal. Rows that only fix an unknown stay in their block as decoupled positive diagonal entries, so that the blocks have
  the sizes that PCFIELDSPLIT would give them. Nothing above this layer sees the application's signs, storage or ordering.

  There are any number of fields, and each has one of two roles. Between set-ups all of it is read-only.
*/
#ifndef SADDLE_SYSTEM_H
#define SADDLE_SYSTEM_H

#include "linalg/rowmap.h"
#include "policy/memory.h"
#include "policy/judge.h"
#include "split/split.h"

typedef enum {
  SADDLE_PRIMAL,
  SADDLE_CONSTRAINT
} SaddleRole;

/* A vector of the normal form. `all` holds each rank's primal entries and then its constraint entries, in the same storage: without a back end, as a VECNEST. */
typedef union {
  struct {
    Vec u, p, all;
  };
  Vec block[3]; /* by role, and then `all` */
} SaddleVec;

typedef struct {
  Mat                Amat, Pmat, schur, G;
  Vec                like; /* the kind of vector that Amat wants, or NULL if MatCreateVecs() gives that */
  const SaddleSplit *split;
  PetscInt           nconstraints;
  char *const       *constraints; /* names of the fields that the user says are constraints */
  PetscBool          keepOld;     /* someone still uses the previous blocks: make new objects instead of changing them */
} SaddleInput;

/* What is special about a row of K */
enum {
  SADDLE_ROW_DIAGONAL    = 1, /* the row has only its diagonal entry */
  SADDLE_COLUMN_DIAGONAL = 2, /* so has the column */
  SADDLE_ROW_EMPTY       = 4  /* it has none, outside the columns of such rows */
};

/* One of several fields in a block, or where none are given one connected component of A */
typedef struct {
  PetscInt field; /* or -1 */
  IS       is;    /* within the block */
  Mat      own;   /* in the primal block, its diagonal block of Ap */
} SaddlePart;

typedef struct {
  PetscInt      n, N;      /* local and global size */
  PetscInt     *rows;      /* K's local row for each of the block's */
  PetscInt     *positions; /* and its place in the lead field's index set */
  PetscInt     *field, *part;
  PetscScalar  *scale;  /* L */
  PetscInt      lead;   /* the field that gives the block its name, or -1 if several do */
  PetscInt      nparts; /* 0 if it is all one */
  SaddlePart   *parts;
  Vec           layout;            /* also scratch for the shells */
  SaddleRowMap *rowMap, *fieldMap; /* of `rows` and `field` */
} SaddleBlock;

/* The rows of K that only fix an unknown, or are empty */
typedef struct {
  PetscInt *flags; /* for each row of K */
  PetscInt  n, N, *rows;
  PetscInt  coupled; /* which of the two diagonal flags occur without the other */
} SaddleSpecialRows;

/* Constants on connected sets of constraints, then whatever else the application has attached */
typedef struct {
  PetscInt      nfloating, *floating, nattached[2];
  PetscReal    *floatingSize;
  SaddleRowMap *floatingMap;
  Vec           pins; /* 1 on one row of each floating set, or NULL */
  Vec          *attached[2];
} SaddleNullSpace;

typedef struct {
  PetscInt count, *of; /* for each row of the normal form; 0 is for fixed rows and scraps */
} SaddleSubsystems;

/* What was found along with the traits of these names, or NULL */
typedef struct {
  Vec augmented; /* W */
  Vec walls;     /* the weights of the constraints that hold one, and else 0 */
  Mat cells;     /* sums the constraints of each */
  Mat gradients;
  Mat paired, dependents; /* each is a T of pc/partners/partners.h */
  struct {
    Mat pairing;   /* selects for each constraint its primal unknown */
    Mat laplacian; /* B on those unknowns, made positive */
  } fourthOrder;
  SaddleSubsystems subsystems;
} SaddleStructure;

/* Sets of unknowns that may each be in units of their own, and whose errors are judged apart. Each lies within one field. */
typedef struct {
  PetscInt      n, perField;
  PetscInt     *of; /* for each row of K */
  SaddleRowMap *map;
  PetscInt     *sizes;   /* global */
  Vec           overC;   /* flat: the reciprocal of C's diagonal where that is a mere regularization, and else 0; NULL without a C */
  Vec           weights; /* flat: those of the unknowns' norm that is independent of units */
} SaddleGroups;

typedef struct SaddleSystem    SaddleSystem;
typedef struct SaddleTransfers SaddleTransfers;

typedef struct {
  const SaddleSystem *sys;
  SaddleRole          row, column;
} SaddleShellBlock;

struct SaddleSystem {
  MPI_Comm comm;
  Mat      K;
  PetscInt n;         /* local rows of K */
  Vec      flat[2];   /* work vectors in K's layout: of K's type if that is AIJ, and else standard ones */
  Vec      joined[2]; /* two more, without a back end */
  Vec      native[2]; /* the same in the type that K wants, if that is another */

  PetscInt          nfields;
  SaddleField      *fields;
  SaddleRole       *home; /* the role of most of a field's rows */
  SaddleBlock       block[2];
  SaddleSpecialRows special;
  PetscScalar      *diagonal; /* of K; only an estimate for the ordinary rows of a matrix-free K */
  PetscReal         primalSign;
  const char       *relation, *schurOrigin; /* in words */
  char              origin[SADDLE_NOTE_LENGTH];

  Mat       A, B, Bt, C; /* AIJ, or shells around K. C is NULL if it has no entries */
  Mat       normal;      /* all four, as a shell */
  Mat       Ap;          /* AIJ, to build solvers for A from; often A itself */
  Mat       Sp, G;       /* the application's approximations of the Schur complement and of A, made positive, or NULL */
  Vec       D;           /* A's diagonal in magnitude, with a scale from B where it is zero */
  SaddleVec weights;     /* of the norm that is independent of units: 1 / D and 1 / diag(B D^-1 B^H + C) */
  SaddleVec unscale;     /* of the application's norm: 1 / |L|^2, or NULL if that is 1 */
  Vec       work;        /* on the constraint block */

  SaddleShellBlock shells[2][2];
  SaddleVec        views[2]; /* for `normal` */
  SaddleTransfers *transfers;
  SaddleNullSpace  null;
  SaddleGroups     groups;
  SaddleStructure  structure;
  SaddleTraits     traits;

  void            *heap;   /* of the back end's prepareHeap() */
  PetscBool        finite; /* if not, K holds NaN or Inf and nothing else is set */
  PetscObjectId    patternId;
  PetscObjectState patternState;
  uint64_t         shape;    /* this rank's hash of all that a preconditioner is built around, beside values and pattern */
  PetscInt         shapes;   /* grows whenever that changes on any rank */
  PetscObjectId    layoutId; /* is new whenever the blocks' rows change */

  /* The system of the plain transpose of K is another object, which shares all data with this one. */
  PetscBool     transposed;
  SaddleSystem *transpose;
};

#define SaddleSystemSide(sys, wanted) ((wanted) ? (const SaddleSystem *)(sys)->transpose : (sys))

/* ---- system.c ---- */

/* Where no row is a constraint, the constraint block is empty */
PetscErrorCode SaddleSystemSetUp(SaddleSystem *sys, const SaddleInput *input);
PetscErrorCode SaddleSystemReset(SaddleSystem *sys);
PetscErrorCode SaddleSystemView(const SaddleSystem *sys, PetscViewer viewer);
/* The name in the options prefix of a block's solver */
PetscErrorCode SaddleSystemGetBlockName(const SaddleSystem *sys, SaddleRole role, char name[SADDLE_NAME_LENGTH]);

/* ---- traits.c ---- */

/* Replaces a lower bound on K's fill, if that is what the traits have */
PetscErrorCode SaddleSystemMeasureFill(SaddleSystem *sys);
/* Replaces the estimate by a symbolic factorization, which holds for as long as the pattern stays */
PetscErrorCode SaddleSystemMeasureFactors(SaddleSystem *sys);

/* ---- measure.c, machine.c ---- */

/* Before any work on a matrix of this size. It is an error if no plan fits in the memory. */
PetscErrorCode SaddleMeasureMachine(MPI_Comm comm, double rows, double entries, SaddleMachine *machine);
/* What every rank can still take */
PetscErrorCode SaddleMeasureFreeBytes(MPI_Comm comm, double *bytes);
/* Measured once for each state of the matrix, which keeps them. Only in a vector field are directions looked for. */
PetscErrorCode SaddleMatGetTraits(Mat aij, PetscBool vectorField, const SaddleBlockTraits **traits);

/* ---- weights.c ---- */

/* For each row of A, the geometric mean of the diagonal over its part */
PetscErrorCode SaddleSystemCreateTypicalDiagonal(const SaddleSystem *sys, Vec *typical);

/* diag(B diag(w) B^H + C), with any zeros filled */
PetscErrorCode SaddleSchurDiagonal(Mat B, Vec w, Mat C, Vec diagonal);
/* Adds this rank's shares of the squares of the two norms of one block of a residual */
PetscErrorCode SaddleSystemAddSquares(const SaddleSystem *sys, SaddleRole role, Vec r, PetscScalar squares[2]);
#define SaddleNormsOf(squares) ((SaddleNorms){PetscSqrtReal(PetscAbsScalar((squares)[0])), PetscSqrtReal(PetscAbsScalar((squares)[1]))})

/* ---- vectors.c ---- */

PetscErrorCode SaddleVecCreate(const SaddleSystem *sys, SaddleVec *v);
PetscErrorCode SaddleVecDestroy(SaddleVec *v);
/* A view has blocks without storage. Through it, the blocks of a vector like `all` are opened, and must be closed again. */
PetscErrorCode SaddleVecCreateView(const SaddleSystem *sys, SaddleVec *view);
PetscErrorCode SaddleVecOpen(SaddleVec view, Vec all, SaddleVec *open);
PetscErrorCode SaddleVecClose(SaddleVec open, PetscBool written);
/* x = pc(b), or its transpose if the system is the transposed one */
PetscErrorCode SaddleSystemPrecondition(const SaddleSystem *sys, PC pc, Vec b, Vec x);
PetscErrorCode SaddleVecPrecondition(const SaddleSystem *sys, PC pc, SaddleVec b, SaddleVec x);
PetscErrorCode SaddleVecZero(SaddleVec v);
PetscErrorCode SaddleVecCopy(SaddleVec from, SaddleVec to);
PetscErrorCode SaddleVecCombine(SaddleVec y, PetscInt n, const PetscScalar a[], const SaddleVec x[]);
#define SaddleVecAXPY(y, alpha, x) SaddleVecCombine(y, 2, (PetscScalar[]){1, alpha}, (SaddleVec[]){y, x})

/* Between the application's vectors, which may be nested, and flat ones */
PetscErrorCode SaddleSystemFromApplication(const SaddleSystem *sys, Vec application, Vec flat);
PetscErrorCode SaddleSystemToApplication(const SaddleSystem *sys, Vec flat, Vec application);
/* Between flat vectors and blocks, with no scaling; a NULL block is skipped, or counts as zero */
PetscErrorCode SaddleSystemGather(const SaddleSystem *sys, Vec flat, SaddleVec v);
PetscErrorCode SaddleSystemScatter(const SaddleSystem *sys, SaddleVec v, Vec flat);
/* Noise on the ordinary rows i with select[i] == value, or on all of them without `select`, and 0 elsewhere */
PetscErrorCode SaddleSetProbe(const SaddleSystem *sys, const PetscInt select[], PetscInt value, PetscInt seed, Vec flat);
/* y = K x, for flat vectors, by the application's own product */
PetscErrorCode SaddleSystemMultOperator(const SaddleSystem *sys, Mat K, Vec x, Vec y);
#define SaddleSystemMultK(sys, x, y) SaddleSystemMultOperator(sys, (sys)->K, x, y)

/* ---- transfer.c ---- */

typedef enum {
  SADDLE_TRANSFER_ELIMINATE, /* fixed unknowns are solved for here, and their rows of the normal form get 0 */
  SADDLE_TRANSFER_KEEP,      /* they are left to the normal form, unless other rows depend on them */
  SADDLE_TRANSFER_POSITIVE   /* they are left to it in any case, and L acts without its signs: for a positive definite preconditioner */
} SaddleTransfer;

/* K x = r is solved by Restrict(r, rhs), a solve of the normal form for y, and Prolong(r, y, x). rhs keeps its part in the null space.
   *rest, if wanted, is r less what the fixed unknowns account for. */
PetscErrorCode SaddleSystemRestrict(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec rhs, Vec *rest);
/* Removes the null space from y, in place */
PetscErrorCode SaddleSystemProlong(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec y, Vec x);

/* ---- residual.c ---- */

typedef struct {
  SaddleNorms whole;        /* `weighted` is without the next */
  SaddleNorms inconsistent; /* the part that no x can match, as far as the null space is known */
} SaddleResidual;

/* Of a residual r, with each field's share if `fields` is there. Leaves in rhs the normal form's right-hand side, without the inconsistent part. */
PetscErrorCode SaddleSystemMeasure(const SaddleSystem *sys, Vec r, SaddleVec rhs, SaddleResidual *residual, SaddleNorms fields[]);

/* Takes from a flat vector the part that lies along the known null space. rhs is scratch. */
PetscErrorCode SaddleSystemMakeConsistent(const SaddleSystem *sys, Vec b, SaddleVec rhs);

/* ---- noise.c ---- */

typedef struct {
  SaddleNorms whole;
  PetscReal   rounding;       /* the weighted norm of the part that the size of x explains, where the operator may have more */
  PetscReal   significant;    /* that of the rows whose residual stands out from it */
  PetscBool   backwardStable; /* no row's residual is much more than its noise */
} SaddleNoiseLevel;

/* Of r = b - K x with this K: a sample of each row's error in `noise`, and in `significant` the rows of r that stand out from it. rhs is scratch. */
PetscErrorCode SaddleSystemMeasureNoise(const SaddleSystem *sys, Mat K, Vec b, Vec x, Vec r, SaddleVec rhs, Vec noise, Vec significant,
                                        SaddleNoiseLevel *level);

/* The size of each row's terms in K times a vector of these magnitudes. The system's flat vectors are scratch. */
PetscErrorCode SaddleSystemSampleTerms(const SaddleSystem *sys, Mat K, Vec magnitudes, Vec terms);

/* ---- groups.c ---- */

/* norms[g] = those of a flat vector of unknowns on group g */
PetscErrorCode SaddleSystemGroupNorms(const SaddleSystem *sys, Vec x, SaddleNorms norms[]);
/* The flat vector that is constant on each group, and has those 2-norms */
PetscErrorCode SaddleSystemSpreadOverGroups(const SaddleSystem *sys, const SaddleNorms norms[], Vec v);

/* ---- products.c: with the normal form ---- */

PetscErrorCode SaddleMultA(const SaddleSystem *sys, Vec u, Vec y);
PetscErrorCode SaddleMultB(const SaddleSystem *sys, Vec u, Vec y);
PetscErrorCode SaddleMultBt(const SaddleSystem *sys, Vec p, PetscBool add, Vec y);
/* y += alpha C p */
PetscErrorCode SaddleMultAddC(const SaddleSystem *sys, PetscScalar alpha, Vec p, Vec y);
PetscErrorCode SaddleMult(const SaddleSystem *sys, SaddleVec x, SaddleVec y);
/* The normal form as one AIJ matrix with its diagonal stored, with G in place of A */
PetscErrorCode SaddleSystemAssemble(const SaddleSystem *sys, Mat G, Mat *matrix);

/* ---- nullspace.c ---- */

/* v.u may be NULL. If there is no null space, this does not communicate. */
PetscErrorCode SaddleSystemRemoveNullSpace(const SaddleSystem *sys, SaddleVec v);
/* Has K's null space act on a flat vector of unknowns, if the application has given that as a function */
PetscErrorCode SaddleSystemApplyNullFunction(const SaddleSystem *sys, Mat K, Vec x);

#endif
