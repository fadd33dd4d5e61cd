/* OpenBLAS maps a buffer for each thread in the first call that needs one. If it cannot, it tries again for ever, or ends the process. */
#ifndef SADDLE_COMPAT_BLAS_H
#define SADDLE_COMPAT_BLAS_H

#include "common.h"

/* Has it map them now, if they fit in so many bytes of addresses. *owed is what must stay free for it, which is 0 where that number is infinite. */
PetscErrorCode SaddleClaimBLASBuffers(double addresses, double *owed);

#endif
