/* Sparse and vector building blocks that PETSc lacks, or has only in a slower form. They know nothing of saddle points. */
#ifndef SADDLE_LINALG_H
#define SADDLE_LINALG_H

#include "compat/objects.h"
#include "linalg/backend.h"
#include "linalg/inline.h"

/* ---- vector.c ---- */

#define SADDLE_MAX_TERMS 4

/* y = sum of a[i] x[i] in one pass, for n <= SADDLE_MAX_TERMS; y may be x[0] */
PetscErrorCode SaddleCombine(Vec y, PetscInt n, const PetscScalar a[], const Vec x[]);
/* dots[i] = this rank's share of x[i]^H y[i], so that the caller can put several in one reduction */
PetscErrorCode SaddleLocalDots(PetscInt n, const Vec x[], const Vec y[], PetscScalar dots[]);
/* dots[i] = this rank's share of x[i]^H y */
PetscErrorCode SaddleLocalMDot(PetscInt n, const Vec x[], Vec y, PetscScalar dots[]);
enum {
  SADDLE_XX,
  SADDLE_XY,
  SADDLE_YY
};
/* Adds this rank's shares of x^H W x, x^H W y and y^H W y to sums; W is diag(w), or I if w is NULL */
PetscErrorCode SaddleAddLocalGram(Vec w, Vec x, Vec y, PetscScalar sums[3]);
/* sums[i] = those three for w[i], from one pass over x and y */
PetscErrorCode SaddleLocalGrams(const Vec w[2], Vec x, Vec y, PetscScalar sums[2][3]);
/* A work vector that lives as long as v, and that its duplicates may share */
PetscErrorCode SaddleVecGetScratch(Vec v, Vec *scratch);
PetscErrorCode SaddleScatter(VecScatter scatter, InsertMode insert, ScatterMode mode, Vec from, Vec to);
/* VecCopy() between a VECNEST and a vector that holds each rank's parts one after the other, or between two of a kind */
PetscErrorCode SaddleVecCopyAcross(Vec from, Vec to);
/* Removes from v its part along the orthonormal basis; the second form also normalizes v, unless nothing but round-off is left of it */
PetscErrorCode SaddleOrthogonalize(Vec v, PetscInt n, const Vec basis[]);
PetscErrorCode SaddleOrthonormalize(Vec v, PetscInt n, const Vec basis[], PetscBool *independent);
/* Stirs the bits, for noise and for fingerprints */
static inline uint64_t SaddleMix(uint64_t bits)
{
  const uint64_t odd = 0x9E3779B97F4A7C15ULL;

  bits = (bits + 1) * odd;
  bits = (bits ^ (bits >> 29)) * odd;
  return (bits ^ (bits >> 32)) * odd;
}

/* A pseudo-random number of magnitude 0.5 to 1.5; as a function of the global index it does not depend on the partition */
PetscReal      SaddleNoise(PetscInt index, PetscInt seed);
PetscErrorCode SaddleVecSetNoise(Vec v, PetscInt seed);
/* The rows of that layout whose label, given for the local ones, has this value */
PetscErrorCode SaddleSelectLabelled(Vec layout, const PetscInt label[], PetscInt value, IS *is);

/* ---- dense.c ---- */

typedef struct {
  PetscInt   n, capacity;
  PetscReal *values;
} SaddleSeries;

PetscErrorCode SaddleSeriesAppend(SaddleSeries *series, PetscReal value);
/* A Givens rotation with a real sine, which takes (r cosine, r sine) to (r, 0) */
void SaddleRotate(PetscScalar cosine, PetscReal sine, PetscScalar *upper, PetscScalar *lower);
/* Ascending eigenvalues from the lower triangle, by columns; the eigenvectors overwrite the matrix */
PetscErrorCode SaddleHermitianEigen(PetscInt order, PetscScalar matrix[], PetscReal values[]);

/* ---- rows.c ---- */

/* The local rows of an AIJ matrix. Columns are numbered locally: the n owned ones, then the ghosts. */
typedef struct {
  Mat      mat;
  PetscInt m, n, nghosts, firstRow, firstColumn;
  int      nparts; /* owned columns, and on several ranks ghost columns */
  struct {
    Mat                mat;
    const PetscInt    *i, *j;
    const PetscScalar *a;
    PetscInt           offset;
  } part[2];
  const PetscInt *ghosts; /* their global indices */
  PetscSF         sf;
} SaddleRows;

#define SaddleForEntries(rows, row, s, k)                                                                                                                      \
  for (int s = 0; (s) < (rows)->nparts; (s)++)                                                                                                                 \
    for (PetscInt k = (rows)->part[s].i[row], end_ = (rows)->part[s].i[(row) + 1]; (k) < end_; (k)++)
/* The same for a pass over a large matrix in the order of its rows */
#define SaddleStreamEntries(rows, row, s, k)                                                                                                                   \
  for (int s = 0; (s) < (rows)->nparts; (s)++)                                                                                                                 \
    for (PetscInt k = (rows)->part[s].i[row], end_ = (rows)->part[s].i[(row) + 1]; (k) < end_;                                                                 \
         SaddlePrefetch((rows)->part[s].j + (k), 1), SaddlePrefetch((rows)->part[s].a + (k), 1), (k)++)
#define SaddleColumn(rows, s, k)  ((rows)->part[s].j[k] + (rows)->part[s].offset)
#define SaddleValue(rows, s, k)   ((rows)->part[s].a[k])
#define SaddleWidth(rows)         ((rows)->n + (rows)->nghosts)
#define SaddleGlobal(rows, local) ((local) < (rows)->n ? (rows)->firstColumn + (local) : (rows)->ghosts[(local) - (rows)->n])

/* For rows that are taken out of order, where the processor does not look for them */
SADDLE_INLINE void SaddlePrefetchRow(const SaddleRows *rows, PetscInt row)
{
  for (PetscInt k = rows->part[0].i[row]; k < rows->part[0].i[row + 1]; k += 8) {
    SaddlePrefetch(rows->part[0].j + k, 0);
    SaddlePrefetch(rows->part[0].a + k, 0);
  }
}

static inline PetscInt SaddleRowLength(const SaddleRows *rows, PetscInt row)
{
  PetscInt length = 0;

  for (int s = 0; s < rows->nparts; s++) length += rows->part[s].i[row + 1] - rows->part[s].i[row];
  return length;
}

PetscErrorCode SaddleRowsGet(Mat mat, SaddleRows *rows);
PetscErrorCode SaddleRowsRestore(SaddleRows *rows);
/* From the owned columns to the ghosts; NULL on one rank */
PetscErrorCode SaddleRowsCreateHalo(MPI_Comm comm, const SaddleRows *rows, PetscSF *sf);
/* These two take an array over the local columns: owners' values are copied to the ghosts, or the ghosts' are folded into the owners' */
PetscErrorCode SaddleRowsShare(SaddleRows *rows, MPI_Datatype unit, void *columns);
PetscErrorCode SaddleRowsCollect(SaddleRows *rows, MPI_Datatype unit, void *columns, MPI_Op op);
/* A new array of that kind, with the vector's values */
PetscErrorCode SaddleRowsShareVec(SaddleRows *rows, Vec v, PetscScalar *columns[]);
/* Runs of consecutive rows, of which each has more than this share of their columns so far. first[] gets their starts, and then the end. */
PetscErrorCode SaddleRowsFindRuns(const SaddleRows *rows, PetscReal share, PetscInt *count, PetscInt first[]);
/* An MPI type of that many base elements. PetscSF 3.18 cannot sum a contiguous type of length one, so that is the base itself. */
PetscErrorCode SaddleCreateUnit(int count, MPI_Datatype base, MPI_Datatype *unit);
PetscErrorCode SaddleDestroyUnit(int count, MPI_Datatype *unit);

/* ---- builder.c ---- */

/* Makes an AIJ matrix row by row, without the searching and copying of MatSetValues(). */
typedef struct {
  MPI_Comm    comm;
  PetscObject like;
  PetscInt    m, n, firstColumn, row;
  struct {
    PetscInt    *i, *j, count, capacity;
    PetscScalar *a;
  } part[2];
} SaddleBuilder;

/* For the short and nearly ordered rows of a sparse matrix; the values are optional */
PetscErrorCode SaddleSortIndices(PetscInt length, PetscInt j[], PetscScalar a[]);
/* The matrix will live where `like` does, a Mat or a Vec. The capacities are for the entries in owned and in other columns. */
PetscErrorCode SaddleBuilderBegin(void *like, PetscInt m, PetscInt n, const PetscInt capacity[2], SaddleBuilder *builder);
/* Makes room for that many more entries in each part */
PetscErrorCode SaddleBuilderReserve(SaddleBuilder *builder, PetscInt count);
PetscErrorCode SaddleBuilderEndRow(SaddleBuilder *builder);
PetscErrorCode SaddleBuilderEnd(SaddleBuilder *builder, Mat *mat);

/* Appends an entry, in any order but once only, to the current row */
static inline void SaddleBuilderAdd(SaddleBuilder *builder, PetscInt column, PetscScalar value)
{
  const int      s = column < builder->firstColumn || column >= builder->firstColumn + builder->n;
  const PetscInt k = builder->part[s].count++;

  builder->part[s].j[k] = s ? column : column - builder->firstColumn;
  builder->part[s].a[k] = value;
}

/* In place of SaddleBuilderEndRow(), where the row is in order already */
static inline void SaddleBuilderCloseRow(SaddleBuilder *builder)
{
  builder->row++;
  for (int s = 0; s < 2; s++) builder->part[s].i[builder->row] = builder->part[s].count;
}

/* ---- extract.c ---- */

/* Which entries SaddleExtract() takes. Arrays marked (new) run over the new rows, (old) over the source's local columns. */
typedef struct {
  PetscInt           m, n;     /* local size of the result */
  const PetscInt    *rows;     /* (new) the source's local row */
  const PetscInt    *columns;  /* (old) the new global column, or -1 */
  const PetscScalar *scale;    /* (new) optional factor; a row with 0 is not read */
  const PetscReal   *diagonal; /* (new) optional, for a square result: added to the diagonal, which is then always stored */
  /* Optional: an entry no larger than both drop[row] and dropRow[row] dropColumn[column] is left out */
  const PetscReal *drop, *dropRow, *dropColumn;
  PetscReal        share;     /* or, without those two, they are this share of the row's largest entry, as it is and over dropColumn */
  PetscBool        keepZeros; /* if there is no dropColumn */
} SaddleSelection;

/* *block is NULL, or an earlier result of this layout, which is brought up to date as by SaddleMatUpdate() with `grow` */
PetscErrorCode SaddleExtract(const SaddleRows *source, const SaddleSelection *selection, Mat *block);

/* The square block of the rows and columns i with label[i] == value */
PetscErrorCode SaddleExtractLabelled(Mat aij, const PetscInt label[], PetscInt value, Mat *block);

/* ---- assemble.c ---- */

/* A reference to mat if it is AIJ, else an AIJ copy. Blocks without entries are left out and clear *complete; *aij is NULL if that is all there is. */
PetscErrorCode SaddleAssemble(Mat mat, Mat *aij, PetscBool *complete);
/* The same for a matrix that is to meet the vectors of `like`, a Mat or a Vec: one that lives elsewhere is copied there. */
PetscErrorCode SaddleAssembleLike(Mat mat, void *like, Mat *aij, PetscBool *complete);
/* Mixes into *hash the identity and state of mat and of its blocks. Sets *matrixFree, if that is wanted, where one is a shell, whose state may tell nothing. */
PetscErrorCode SaddleMatFingerprint(Mat mat, uint64_t *hash, PetscBool *matrixFree);
/* Mixes in a product, with vectors of that kind */
PetscErrorCode SaddleProductFingerprint(Mat mat, Vec like, uint64_t *hash);

/* ---- matrix.c ---- */

/*
  Moves *fresh into *kept so that solvers built on *kept redo as little as possible: the object stays if the pattern is the same, and
  its state too if the values are. With grow, a new pattern also keeps the entries of the old.
*/
PetscErrorCode SaddleMatUpdate(Mat *kept, Mat *fresh, PetscBool grow);
/* On every rank */
PetscErrorCode SaddleMatIsAssembled(Mat mat, PetscBool *assembled);
/* y = op(mat) x + beta y with beta 0 or 1, where op is the plain transpose or nothing */
PetscErrorCode SaddleMatMult(Mat mat, PetscBool transpose, Vec x, PetscBool add, Vec y);
/* y = (A + factor A^H) x, to no more digits than a preconditioner needs */
PetscErrorCode SaddleMatMultWithAdjoint(Mat aij, PetscReal factor, Vec x, Vec y);
/* MatGetDiagonal() reads half of the matrix, so this keeps its result until the matrix changes */
PetscErrorCode SaddleMatGetDiagonal(Mat mat, Vec diagonal);
/* By one product with the matrix and one with its transpose. *skew, if wanted, estimates the mean of sum_j |m_ij - m_ji| / 2 m_ii; round-off gives 0. */
PetscErrorCode SaddleMatIsHermitian(Mat aij, PetscBool *hermitian, PetscReal *skew);

/* 1 on ordinary rows, and 0 on those so long that their outer product would fill a matrix */
PetscErrorCode SaddleMatMaskDenseRows(Mat aij, Vec mask, PetscBool *found);
/* y_i = sum over j of |m_ij|^2 w_j, the diagonal of M diag(w) M^H */
PetscErrorCode SaddleMatWeightedRowSquares(Mat aij, Vec w, Vec y);
/* A new AIJ matrix x + alpha y with the entries of both */
PetscErrorCode SaddleMatAdd(Mat x, PetscScalar alpha, Mat y, Mat *sum);
/* A new AIJ matrix aij + diag(d) that stores its whole diagonal; aij and d may each be NULL, but not both */
PetscErrorCode SaddleMatAddDiagonal(Mat aij, Vec d, Mat *sum);
/* v = 1 / v where v is not 0 is VecReciprocal(); this replaces the zeros of a nonnegative v by its mean, or by 1 */
PetscErrorCode SaddleVecFillZeros(Vec v);

/* ---- directions.c ---- */

struct SaddleDirections {
  PetscInt  count;  /* of a vector field, or 1 */
  PetscBool alike;  /* they are not coupled, and have the same diagonal */
  Mat       scalar; /* borrowed, or NULL: the back end has found the matrix to be so many copies of this, but for decoupled rows */
};

/* Whether the row has no other entry than its diagonal one */
static inline PetscBool SaddleRowIsDecoupled(const SaddleRows *rows, PetscInt row, PetscScalar *diagonal)
{
  *diagonal = 0;
  SaddleForEntries(rows, row, s, k) {
    if (SaddleColumn(rows, s, k) == row) *diagonal = SaddleValue(rows, s, k);
    else if (SaddleValue(rows, s, k) != 0) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* How many directions are interleaved, by a sample of rows. *coupled tells whether a row has entries in other directions at all. */
PetscErrorCode SaddleSampleDirections(const SaddleRows *rows, PetscInt *count, PetscBool *coupled);
PetscErrorCode SaddleMatGetDirections(Mat aij, SaddleDirections *directions);

/* ---- upwind.c ---- */

/*
  Each local row has a label: its direction, plus SADDLE_MAX_DIRECTIONS times its field. M is the matrix within the labels, averaged over each
  node's directions, and D the diffusion that would cancel the positive entries of M's skew part. *upwinded is brought up to M + shares[0] D,
  and *transport to the skew part and the row sums of M, plus shares[1] D.
*/
PetscErrorCode SaddleMatUpwind(Mat aij, const PetscInt label[], const PetscReal shares[2], Mat *upwinded, Mat *transport);

/* ---- product.c ---- */

typedef struct {
  Mat left, right, extra; /* the last is optional */
  Vec w;                  /* the rows of `right` where it is 0 are left out of the pattern */
  Vec v;                  /* only for the magnitudes */
} SaddleFactors;

/* Brings *sum up to left diag(w) right + extra, and *magnitudes, if it is wanted, to |left| diag(v) |right| in the same pattern. Both store their diagonals, and are updated as by SaddleMatUpdate(). */
PetscErrorCode SaddleMatProduct(SaddleFactors factors, Mat *sum, Mat *magnitudes);

/* ---- sizing.c ---- */

/*
  Sets w to 0 on the longest rows of `right`, until the product has about `growth` times the entries of the three matrices at most, and no more than
  `spare` beyond theirs. *count is the number of zeros in w.
*/
PetscErrorCode SaddleMatMaskProduct(SaddleFactors factors, PetscReal growth, double spare, PetscInt *count);

/* ---- strength.c ---- */

/* A new matrix with the diagonal and the entries ij for which both |a_ij| and |a_ji| are at least `share` times the root of d_i d_j, and if asked of one sign */
PetscErrorCode SaddleStrongGraph(Mat aij, Vec d, PetscReal share, PetscBool symmetric, PetscBool oneSign, Mat *graph);

/* ---- components.c ---- */

typedef enum {
  SADDLE_COMPONENTS_ALL,
  SADDLE_COMPONENTS_COUPLED, /* of one square matrix: all but the single unknowns */
  SADDLE_COMPONENTS_FLOATING /* those whose indicator vector all the matrices map to zero */
} SaddleComponentKind;

/* Connected components of the columns, which each row of each matrix joins. label[] gets 0 to *count - 1, or -1 in a component of another kind. */
PetscErrorCode SaddleComponents(int nmats, const Mat mats[], SaddleComponentKind kind, PetscInt label[], PetscInt *count);

#endif
