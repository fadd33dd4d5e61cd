/* The factors of the block LDU factorization of the normal form, with a solver for A and an approximation N of the Schur complement. */
#ifndef SADDLE_PC_BLOCK_H
#define SADDLE_PC_BLOCK_H

#include "pc/schur/schur.h"

#define PCSADDLESCHUR "saddleschur"

/* The solver of a block, or of one part of it */
typedef struct {
  SaddleInner *inner; /* borrowed */
  IS           is;    /* NULL for all of the block */
  VecScatter   scatter;
  Vec          in, out;
} SaddlePiece;

typedef struct {
  PetscInt     n;
  SaddlePiece *pieces;
  Mat          matrix;              /* what they are built from */
  Mat          coupling;            /* the same if it couples them and they are solved for one after the other, else NULL */
  Vec          W;                   /* NULL, or `matrix` has B^H W B added */
  Mat          augmented;           /* that sum */
  Mat          upwinded, transport; /* of SaddleMatUpwind(), if the plan asks for that */
  Vec          work;
} SaddlePrimal;

typedef struct {
  SaddlePiece       piece;
  SaddlePrimal     *primal;
  SaddleSchurBlocks blocks;
  Mat               S, matrix;
  Mat               selfp;
  PetscBool         symmetric; /* N^-1 is a fixed Hermitian operator */
  struct {
    uint64_t blocks;
    Vec      diagonal;
  } madeFrom; /* of selfp, if the plan keeps that */
} SaddleSchur;

/* ---- primal.c ---- */

PetscErrorCode SaddlePrimalSetUp(SaddlePrimal *primal, const SaddleNodeInput *node);
/* Releases what the piece had; with NULL for the rest, that is all */
PetscErrorCode SaddlePieceSet(SaddlePiece *piece, SaddleInner *inner, Vec layout, IS is);
PetscErrorCode SaddlePieceSolve(const SaddlePiece *piece, PetscBool transpose, Vec b, Vec x);
PetscErrorCode SaddlePrimalSolve(SaddlePrimal *primal, PetscBool transpose, Vec b, Vec x);
/* The diagonal of the matrices that are really solved with, shifts included, or roughly their inverses applied to the vector of ones */
PetscErrorCode SaddlePrimalGather(const SaddlePrimal *primal, PetscBool response, Vec whole);
PetscErrorCode SaddlePrimalReset(SaddlePrimal *primal);

/* ---- complement.c ---- */

/* For part i of the constraint block, or with -1 for all of it */
PetscErrorCode SaddleSchurSetUp(SaddleSchur *schur, const SaddleNodeInput *node, SaddlePrimal *primal, PetscInt i);
PetscErrorCode SaddleSchurReset(SaddleSchur *schur);

/* ---- block.c ---- */

PetscErrorCode PCCreate_SaddleBlock(PC pc);
/* For the methods that work on the Schur complement, whose plans have one piece in each block */
PetscErrorCode PCSaddleBlockGetPieces(PC pc, const SaddlePrimal **primal, const SaddleSchur **schur);

#endif
