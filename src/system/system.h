/*
  From the application's K to the normal form

      L K = [ A  Bt ]     with A's diagonal positive, Bt = B^H if the blocks are related at all, and C >= 0.
            [ B  -C ]

  L is diagonal. Rows that only fix an unknown stay in their block as decoupled positive diagonal entries, so that the blocks have
  the sizes that PCFIELDSPLIT would give them. Nothing above this layer sees the application's signs, storage or ordering.
*/
#ifndef SADDLE_SYSTEM_H
#define SADDLE_SYSTEM_H

#include "linalg/linalg.h"

typedef enum {
  SADDLE_PRIMAL,
  SADDLE_CONSTRAINT
} SaddleRole;

#define SADDLE_NAME_LENGTH 128

typedef union {
  struct {
    Vec u, p;
  };
  Vec block[2];
} SaddleVec;

typedef struct {
  char name[SADDLE_NAME_LENGTH];
  IS   is;  /* borrowed; NULL in a split found from the matrix */
  KSP  ksp; /* borrowed; the application's solver for this field, if it has one */
} SaddleField;

typedef struct {
  Mat          Amat, Pmat, schur;
  PetscInt     nfields, nconstraints;
  SaddleField *fields;
  const char  *origin;      /* of the fields, in words */
  char *const *constraints; /* names of the fields that the user says are constraints */
  PetscBool    keepOld;     /* someone still uses the previous blocks: make new objects instead of changing them */
} SaddleInput;

/* What is special about a row of K */
enum {
  SADDLE_ROW_DIAGONAL    = 1, /* the row has only its diagonal entry */
  SADDLE_COLUMN_DIAGONAL = 2, /* so has the column */
  SADDLE_ROW_EMPTY       = 4  /* it has none, outside the columns of such rows */
};

typedef struct {
  PetscInt     n, N;      /* local and global size */
  PetscInt    *rows;      /* K's local row for each of the block's */
  PetscInt    *positions; /* and its place in the lead field's index set */
  PetscInt    *field;
  PetscBool    mixed;  /* this rank's rows are of more than one field */
  PetscScalar *scale;  /* L */
  PetscInt     lead;   /* the field that gives the block its name, or -1 if several do */
  Vec          layout; /* also scratch for the shells */
} SaddleBlock;

typedef struct SaddleSystem SaddleSystem;

typedef struct {
  const SaddleSystem *sys;
  SaddleRole          row, column;
} SaddleShellBlock;

struct SaddleSystem {
  MPI_Comm comm;
  Mat      K;
  PetscInt n;         /* local rows of K */
  Vec      flat[2];   /* work vectors in K's layout, with plain storage */
  Vec      native[2]; /* the same in the type that K wants, if that is another */

  PetscInt     nfields;
  SaddleField *fields;
  SaddleRole  *home; /* the role of most of a field's rows */
  SaddleBlock  block[2];
  char         origin[SADDLE_NOTE_LENGTH];

  PetscInt    *flags;    /* for each row of K */
  PetscScalar *diagonal; /* likewise; only an estimate for the ordinary rows of a matrix-free K */
  PetscInt     nspecial, *special, totalSpecial;
  PetscInt     coupled; /* which of the two diagonal flags occur without the other */

  Mat A, B, Bt, C; /* AIJ, or shells around K. C is NULL if it has no entries */
  Mat Ap;          /* AIJ, to build solvers for A from; often A itself */
  Mat Sp;          /* the application's approximation of the Schur complement, made positive, or NULL */
  Vec D;           /* A's diagonal in magnitude, with a scale from B where it is zero */
  Vec unscale;     /* 1 / |L| on the constraint block, or NULL if that is 1 */
  Vec work;        /* on the constraint block */

  SaddleShellBlock shells[2][2];

  const char *schurOrigin;
  PetscReal   primalSign;
  PetscBool   finite, assembledA, assembledB, guessedAp, zeroC, related, flipped, symmetricA, symmetricAp, symmetricC, singularA;

  /* The null space: constants on connected sets of constraints, then whatever else the application has attached */
  PetscInt   nfloating, *floating, nattached[2];
  PetscReal *floatingSize;
  Vec        pins; /* 1 on one row of each floating set, or NULL */
  Vec       *attached[2];

  PetscObjectId    patternId;
  PetscObjectState patternState;
  PetscObjectId    layoutId;   /* is new whenever the blocks' rows change */
  PetscBool        transposed; /* the functions below work with the plain transpose of K */
};

#define SaddleSystemIsSymmetric(sys) ((PetscBool)((sys)->symmetricA && (sys)->related && (sys)->symmetricC))

/* ---- system.c ---- */

/* Does nothing but clear sys->finite if K holds NaN or Inf */
PetscErrorCode SaddleSystemSetUp(SaddleSystem *sys, const SaddleInput *input);
PetscErrorCode SaddleSystemReset(SaddleSystem *sys);
PetscErrorCode SaddleSystemView(const SaddleSystem *sys, PetscViewer viewer);
/* The name in the options prefix of a block's solver */
PetscErrorCode SaddleSystemGetBlockName(const SaddleSystem *sys, SaddleRole role, char name[SADDLE_NAME_LENGTH]);

/* ---- supplied.c ---- */

/* A matrix of the user's, laid out as K or as the block, as a positive AIJ matrix on the block; NULL if it does not fit or is zero there */
PetscErrorCode SaddleSystemAdopt(const SaddleSystem *sys, SaddleRole role, Mat supplied, Mat *mat);

/* ---- vectors.c ---- */

PetscErrorCode SaddleVecCreate(const SaddleSystem *sys, SaddleVec *v);
PetscErrorCode SaddleVecDestroy(SaddleVec *v);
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
/* y = K x or its transpose, for flat vectors, by the application's own product */
PetscErrorCode SaddleSystemMultK(const SaddleSystem *sys, PetscBool transpose, Vec x, Vec y);

/* ---- transfer.c ---- */

typedef enum {
  SADDLE_TRANSFER_ELIMINATE, /* fixed unknowns are solved for here, and their rows of the normal form get 0 */
  SADDLE_TRANSFER_KEEP,      /* they are left to the normal form, unless other rows depend on them */
  SADDLE_TRANSFER_POSITIVE   /* they are left to it in any case, and L acts without its signs: for a positive definite preconditioner */
} SaddleTransfer;

/* K x = r is solved by Restrict(r, rhs), a solve of the normal form for y, and Prolong(r, y, x). *lost is the norm of r's part that no x can match. */
PetscErrorCode SaddleSystemRestrict(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec rhs, PetscReal *lost);
/* Removes the null space from y, in place */
PetscErrorCode SaddleSystemProlong(const SaddleSystem *sys, SaddleTransfer mode, Vec r, SaddleVec y, Vec x);
/* A constraint residual of the normal form in the application's units: t itself, or a work vector */
PetscErrorCode SaddleSystemUnscale(const SaddleSystem *sys, Vec t, Vec *unscaled);

/* ---- products.c: with the normal form, or its transpose ---- */

PetscErrorCode SaddleMultA(const SaddleSystem *sys, Vec u, Vec y);
PetscErrorCode SaddleMultB(const SaddleSystem *sys, Vec u, Vec y);
PetscErrorCode SaddleMultBt(const SaddleSystem *sys, Vec p, PetscBool add, Vec y);
/* y += alpha C p */
PetscErrorCode SaddleMultAddC(const SaddleSystem *sys, PetscScalar alpha, Vec p, Vec y);
PetscErrorCode SaddleMult(const SaddleSystem *sys, SaddleVec x, SaddleVec y);

/* ---- nullspace.c ---- */

/* v.u may be NULL. If there is no null space, this does not communicate. */
PetscErrorCode SaddleSystemRemoveNullSpace(const SaddleSystem *sys, SaddleVec v);

#endif
