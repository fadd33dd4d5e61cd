/*
  A multifrontal factorization L D U on one rank, with pivots from the diagonal. It is for matrices with small separators, where MUMPS
  spends most of a solve on its thousands of small fronts, and more time on nested dissection than on the factors.
  PCSetUp() reports a failure if the diagonal offers no stable pivots, or the factors fill in too much.
*/
#ifndef SADDLE_PC_FRONTAL_H
#define SADDLE_PC_FRONTAL_H

#include "host/lanes.h"
#include "linalg/linalg.h"

#define PCSADDLEFRONTAL "saddlefrontal"

PetscErrorCode PCCreate_SaddleFrontal(PC pc);
/* Promises that the matrix is its own plain transpose, which halves the work and the memory */
PetscErrorCode PCSaddleFrontalSetSymmetric(PC pc, PetscBool symmetric);

/*
  Has a matrix ordered by the graph of another, whose row rows[i] is its row i. Level sets make ragged separators where the elements' zeros
  have been dropped, and Taylor-Hood elements then fill in half as much again.
*/
PetscErrorCode SaddleMatSuggestGraph(Mat mat, Mat graph, IS rows);

#endif
