/* What is measured of a system and its blocks. Policy sees nothing else of them. */
#ifndef SADDLE_TRAITS_H
#define SADDLE_TRAITS_H

#include <stdbool.h>
#include "policy/thresholds.h"

/* An estimate for a sparse factorization */
typedef struct {
  double rows, flops, entries;
  double width; /* how many cells the graph is across, roughly */
  bool   bound; /* it is only a lower one */
  bool   dense; /* some rows are, and were left out */

  /* The above come from a search of the graph, and these from a symbolic factorization with a greedy ordering */
  bool   measured;
  double delays; /* the zero pivots that it will put off, for each primal unknown: it takes the constraints first if their rows are the shorter ones */
  double greedyFlops, greedyEntries;
} SaddleFill;

/* Of one square matrix. If it is copies of a scalar operator, all but `directions` and `copies` speak of that. */
typedef struct {
  double     rows, entries;
  double     massRatio;  /* the mean of row sum over diagonal */
  double     convection; /* the size of the skew part, beside the diagonal */
  int        directions; /* of a vector field, or 1 */
  bool       alike;      /* those are not coupled, and are in one unit */
  bool       copies, symmetric, nearNullSpace;
  SaddleFill fill;
} SaddleBlockTraits;

typedef struct {
  int    ranks;
  double freeBytes;  /* for each rank, beyond what the leanest plans take */
  double keptBytes;  /* what factors must leave for the rest of a solve */
  double entryBytes; /* of a stored entry */
  double scalarBytes;
  bool   distributedFactor; /* PETSc has MUMPS */
  bool   frontal;           /* the back end has a multifrontal solver */
} SaddleMachine;

typedef enum {
  SADDLE_SUPPLIED_NOTHING,
  SADDLE_SUPPLIED_MASS, /* a mass matrix for the Schur complement */
  SADDLE_SUPPLIED_SCHUR /* another approximation of it */
} SaddleSupplied;

/* Of one field of the primal block */
typedef struct {
  double massRatio;
  int    directions;
  bool   constrained; /* B acts on it */
} SaddleFieldTraits;

typedef struct {
  double rows, constraints, entries;

  /* Which entries are known. Ap is the matrix that solvers for A are built from. */
  bool assembledA, assembledB, guessedAp, separateAp;

  bool   symmetricA, symmetricC, zeroC, singularA;
  bool   indefiniteA;  /* its diagonal shows that */
  double spread;       /* the ratio of the largest diagonal entry to the least, in A or in the Schur complement, whichever is more */
  bool   related;      /* Bt is the transpose of B */
  bool   denseColumns; /* of B, or long ones that would fill B W B^H */
  bool   diagonalG;    /* the user's G is */

  SaddleBlockTraits primal;        /* of Ap; massRatio is the least of its fields' */
  bool              severalFields; /* the application has named more than two */
  int               nprimal;
  SaddleFieldTraits fields[SADDLE_MOST_PARTS];
  SaddleSupplied    supplied;

  bool stabilised;  /* C is a Laplacian on all constraints */
  bool augmented;   /* A is mostly B^H W B, with a diagonal W */
  bool fourthOrder; /* on a mass-like field B is square and like a Laplacian */
  bool paired;      /* the constraints are a second copy of all primal fields, and C is like A */
  bool dependents;  /* each constraint has an unknown that no other acts on */
  bool gradients;   /* A vanishes on the discrete gradients that B shows */
  bool incidence;   /* those are differences along edges, as for the lowest order */
  bool cells;       /* the constraints come in cells of several, as a discontinuous pressure's do */
  bool walls;       /* some of them hold a wall, as a slip condition's multipliers do */
  int  subsystems;  /* sets of unknowns with constraints of their own, which are only weakly coupled to each other */

  double constrained;    /* the share of the primal unknowns that B acts on */
  double schurMassRatio; /* that of B diag(A)^-1 Bt, which tells a tie from a divergence; 0 unless SaddleSpringsMayPay() */
  double reducedGrowth;  /* eliminating the dependent unknowns multiplies A's entries by at most this */
  double unaugmented;    /* the mean share of an augmented A's diagonal that is not B^H W B */

  SaddleFill    fill; /* of K */
  SaddleMachine machine;
} SaddleTraits;

/* Whether sweeps solve with a matrix for less work than cycles. One over its mass ratio is its condition number beside its diagonal, roughly. */
static inline bool SaddleSweepsPay(double massRatio)
{
  return massRatio * SADDLE_CYCLE_CONDITION >= 1;
}

/* The factor by which springs on this share of the unknowns make a step dearer: they join all unknowns of a constraint. */
static inline double SaddleSpringsCost(double constrained)
{
  return constrained * SADDLE_SPRING_ENTRIES > 1 ? constrained * SADDLE_SPRING_ENTRIES * constrained * SADDLE_SPRING_ENTRIES : 1;
}

/* Whether they would pay under the best Schur complement */
static inline bool SaddleSpringsMayPay(double constrained)
{
  return SaddleSpringsCost(constrained) * SaddleSpringsCost(constrained) < SADDLE_CYCLE_CONDITION;
}

static inline bool SaddleIsMassMatrix(double massRatio)
{
  return massRatio >= SADDLE_MASS_MATRIX;
}

/* Of a matrix with that many rows, from that of its primal block. The constraints couple the copies, whose fronts then merge. */
static inline SaddleFill SaddleBoundFill(const SaddleBlockTraits *primal, double rows)
{
  const double copies = primal->copies ? primal->directions : 1;

  return (SaddleFill){
      .rows = rows, .flops = copies * copies * primal->fill.flops, .entries = copies * primal->fill.entries, .width = primal->fill.width, .bound = true};
}

static inline bool SaddleIsSymmetric(const SaddleTraits *traits)
{
  return traits->symmetricA && traits->related && traits->symmetricC;
}

#endif
