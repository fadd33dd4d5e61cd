/* The discrete gradient of edge elements, from the blocks alone. */
#ifndef SADDLE_GRADIENT_H
#define SADDLE_GRADIENT_H

#include "linalg/linalg.h"

/*
  G has the layout of B^T, and A G = 0 but for a mass term. B G has a positive diagonal. With *incidence, as for the lowest order, a row holds 1 at one end of
  its edge and -1 at the other, unless that end is fixed. The column of an empty row of B is empty. *G is NULL on all ranks if there is no such matrix. Both blocks are AIJ.
*/
PetscErrorCode SaddleFindGradient(Mat A, Mat B, Mat *G, bool *incidence);

#endif
