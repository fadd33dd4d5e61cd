/* The shapes of the multigrid by aggregation, with ILU smoothing, that the plans without blocks use. */
#ifndef SADDLE_POLICY_HIERARCHY_H
#define SADDLE_POLICY_HIERARCHY_H

#include <stdbool.h>

typedef struct {
  int    fill, overlap; /* in levels and in layers */
  double growth;        /* a row takes at most this many times its length in fill */
  double drop;          /* entries of the factors up to this size, where the pivots are near 1, are left out */
  double compensation;  /* the share of a row's dropped fill, in magnitude, by which its pivot grows */
  bool   negativeLast;  /* order the rows with a negative diagonal last, as those with none always are */
} SaddleILUParameters;

typedef struct {
  int                 levels;    /* at most; 1 leaves the smoother alone */
  int                 coarsest;  /* a level with no more rows is factored */
  double              strength;  /* for SaddleAggregate() */
  double              weight;    /* of the coarse correction */
  double              revisit;   /* a level with this many times fewer entries than the one above is visited twice */
  bool                presmooth; /* smooth before the correction as well as after it */
  SaddleILUParameters smoother;
} SaddleHierarchyParameters;

#endif
