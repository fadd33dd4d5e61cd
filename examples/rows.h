/* Assembly by rows: each rank computes the rows that it owns, so nothing is communicated and the preallocation is exact. */
#ifndef EXAMPLES_ROWS_H
#define EXAMPLES_ROWS_H

#include "problems.h"

/* A Q2 vertex in three dimensions meets 5^3 nodes, with up to four unknowns each. */
#define ROW_CAPACITY 500

typedef struct {
  PetscInt    length;
  PetscInt    columns[ROW_CAPACITY];
  PetscScalar values[ROW_CAPACITY];
  PetscScalar rhs;
  PetscBool   constraint; /* such a row appends nothing on the diagonal */
} Row;

/* Fills in the row with the given global index, which arrives empty. No column may be appended twice. */
typedef void (*RowFunction)(const void *context, PetscInt index, Row *row);

static inline void RowAppend(Row *row, PetscInt column, PetscReal value)
{
  row->columns[row->length]  = column;
  row->values[row->length++] = value;
}

/* Fails unless that many unknowns can be indexed by a PetscInt. */
PetscErrorCode RowsCheckCount(MPI_Comm comm, double count);

/* Gets this rank's part, [first, end), of count items shared evenly. */
PetscErrorCode RowsShare(MPI_Comm comm, PetscInt count, PetscInt *first, PetscInt *end);

/* Creates an AIJ matrix with room for so many entries in each of this rank's rows, inside and outside its own columns. */
PetscErrorCode RowsCreateMatrix(MPI_Comm comm, PetscInt count, const PetscInt local[], const PetscInt remote[], Mat *A);

/* Creates the problem's index sets from the field of each of the rows [first, end). */
PetscErrorCode RowsCreateFields(MPI_Comm comm, PetscInt first, PetscInt end, PetscInt nfields, const PetscInt field[], Problem *problem);
PetscErrorCode RowsDestroyFields(Problem *problem);

/* Creates the square matrix of which this rank owns the rows [first, end). */
PetscErrorCode RowsAssembleMatrix(MPI_Comm comm, PetscInt first, PetscInt end, RowFunction function, const void *context, Mat *A);

/* Likewise creates the problem's K, b, and its fields u and p. */
PetscErrorCode RowsAssembleSystem(MPI_Comm comm, PetscInt first, PetscInt end, RowFunction function, const void *context, Problem *problem);

/* Between these two, elements may be added to K and b. Zeros and negative indices are then left out. */
PetscErrorCode RowsBeginElements(Problem *problem);
PetscErrorCode RowsEndElements(Problem *problem);

/* Destroys all of a problem but its K. */
PetscErrorCode RowsKeepMatrix(Problem *problem, Mat *K);

#endif
