/* The preconditioner for a curl-curl block with a gauge multiplier. */
#ifndef SADDLE_CURL_H
#define SADDLE_CURL_H

#include "pc/multigrid/multigrid.h"

#define PCSADDLECURL "saddlecurl"

PetscErrorCode PCCreate_SaddleCurl(PC pc);
/*
  Must precede the set-up, and keeps references. The PC's vectors hold each rank's primal rows and then its constraint rows, and its
  matrix gives no more than their size. Bt is a multiple of B^T, and G is from SaddleFindGradient(). `laplacian` is a symmetric
  preconditioner for B G + C, where C is diagonal and has entries only in the empty rows of B.
*/
PetscErrorCode SaddleCurlSet(PC pc, const SaddleAggregationParameters *parameters, Mat A, Mat B, Mat Bt, Mat G, PC laplacian);

#endif
