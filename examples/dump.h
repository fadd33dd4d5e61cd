/* Systems that an application has written with -ksp_view_mat binary and -ksp_view_rhs binary. */
#ifndef EXAMPLES_DUMP_H
#define EXAMPLES_DUMP_H

#include "problems.h"

/* Sets K to the first matrix in one file, and b to the first vector in another or in the same. The rest of the problem is left empty. */
PetscErrorCode DumpLoad(MPI_Comm comm, const char matrix_file[], const char rhs_file[], Problem *problem);

#endif
