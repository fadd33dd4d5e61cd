/* The PCs for a Schur complement S = B A^-1 Bt + C. Each takes its blocks from its operator. */
#ifndef SADDLE_PC_SCHUR_H
#define SADDLE_PC_SCHUR_H

#include "pc/node.h"
#include "policy/mass.h"

#define PCSADDLEFOURTH "saddlefourth"
#define PCSADDLECELLS  "saddlecells"
#define PCSADDLEEXACT  "saddleexact"

/* The name under which a pointer to these is composed on the operator */
#define SADDLE_SCHUR_BLOCKS "SaddleSchurBlocks"

typedef struct {
  Mat                    A;         /* as its solvers have it */
  Mat                    skewA;     /* the same if it is nonsymmetric, else NULL */
  Mat                    transport; /* NULL, or what the commutator takes in place of its skew part */
  Mat                    B, Bt, C, mass;
  Vec                    springs;            /* NULL, or the W of a term B^H W B in A that adds to the inverse as it is */
  Vec                    diagonal, response; /* of A, and roughly A^-1 1 */
  Vec                    pins;
  PetscBool              symmetric; /* all but A is */
  SaddleBlockNeed        need;      /* of the solvers inside */
  const SaddleNodeInput *node;      /* NULL inside PETSc's own PCFIELDSPLIT */
} SaddleSchurBlocks;

/* ---- blocks.c ---- */

/* From the application's own blocks in pc's MATSCHURCOMPLEMENT; *negative tells whether that is -S */
PetscErrorCode SaddleSchurBlocksFromMatrix(PC pc, SaddleSchurBlocks *blocks, PetscBool *negative);
/* Those that PCSADDLE has put on pc's operator; it is an error if there are none */
PetscErrorCode SaddleSchurBlocksGet(PC pc, const SaddleSchurBlocks **blocks);
PetscErrorCode SaddleSchurBlocksDestroy(SaddleSchurBlocks *blocks);

/* ---- convection.c ---- */

typedef struct {
  Mat       A, B;    /* references, since a reused PC outlives its blocks */
  Vec       weights; /* W; NULL if there is no convection */
  Vec       work[2];
  PetscBool transports; /* A is the blocks' `transport`, and is taken whole */
} SaddleConvection;

PetscErrorCode SaddleConvectionSetUp(SaddleConvection *term, const SaddleSchurBlocks *blocks, Vec weights);
/* Multiplies x by B W (A - A^H) W B^H / 2, or by its transpose */
PetscErrorCode SaddleConvectionMult(const SaddleConvection *term, PetscBool transpose, Vec x);
PetscErrorCode SaddleConvectionReset(SaddleConvection *term);

/* ---- mass.c ---- */

/*
  Takes s = diag(B D^-1 B^H + C) and *U = |B| D^-1 |B|^H, and leaves the mass matrix in *U and ones in s; or, where the diagonal is as good,
  destroys *U. S is the Schur complement, of either sign.
*/
PetscErrorCode SaddleFitMassMatrix(Mat S, Vec s, PetscReal weight, Mat *U);

/* ---- twoterm.c ---- */

PetscErrorCode PCCreate_TwoTerm(PC pc);
/* Whether pc is a PCTWOTERM that is set up with its convective part, and so is not symmetric */
PetscBool SaddleTwoTermIsConvective(PC pc);
/* NULL unless pc is a PCTWOTERM that uses such a solver */
const SaddleInner *SaddleTwoTermMassSolver(PC pc);
const SaddleInner *SaddleTwoTermSecondSolver(PC pc);
/* The first term, or the scaling on both sides of its mass matrix; NULL unless the PC is a twoterm that has nothing beside its two terms */
Vec SaddleTwoTermScaling(PC pc);

/* ---- fourth.c, cells.c, exact.c ---- */

PetscErrorCode PCCreate_SaddleFourth(PC pc);
PetscErrorCode PCCreate_SaddleCells(PC pc);
PetscErrorCode PCCreate_SaddleExact(PC pc);
/* NULL unless pc is of that type */
const SaddleInner *SaddleFourthSolver(PC pc);
const SaddleInner *SaddleCellsSolver(PC pc);

#endif
