/*
  What an iteration still needs, beside what a factorization would. Work is counted, never timed, so that runs repeat. Its unit is one
  entry of a sparse product, summed over the ranks.
*/
#ifndef SADDLE_POLICY_WORK_H
#define SADDLE_POLICY_WORK_H

#include "policy/traits.h"

typedef struct {
  double work, residual;
} SaddleMark;

/* Follows one plan through one solve. It starts as zero. */
typedef struct {
  int        steps, due;
  double     least; /* of the residuals so far */
  double     end;   /* of the solve, in work, by the last rate */
  SaddleMark older, newer;
} SaddleForecast;

typedef enum {
  SADDLE_WORK_ITERATE,
  SADDLE_WORK_MEASURE_FILL, /* and ask again */
  SADDLE_WORK_FACTOR,
  SADDLE_WORK_SWITCH /* to the rival */
} SaddleWorkVerdict;

/* Notes a step, and says whether a forecast is due. That takes a reduction, so they come at growing intervals. */
bool SaddleForecastIsDue(SaddleForecast *forecast, double residual);
/* The work that the residual needs to fall by the factor `needed`, at the rate of the later steps and its trend; 0 while there is no rate */
double SaddleForecastWork(SaddleForecast *forecast, double work, double needed);

/* With the flops and entries that nested dissection will have, by all that is known */
SaddleFill SaddleLikelyFill(const SaddleFill *fill);
/* Of a factorization of K, with the ordering that makes it least */
double SaddleFactorWork(const SaddleTraits *traits);
/* Whether that is a greedy one, which is found quickly and fills more */
bool SaddleOrdersGreedily(const SaddleFill *fill, bool symmetric, const SaddleMachine *machine);
/* Whether saddlefrontal, on one rank, is faster than MUMPS on all */
bool SaddleSuitsFrontal(const SaddleFill *fill, const SaddleMachine *machine);
/* For saddlefrontal, by the flops and entries of one triangle: whether to try nested dissection after minimum degree, and to use single precision */
bool SaddleDissectionPays(double flops, double vertices);
bool SaddleRoundingPays(double flops, double entries);
/* Whether one rank has the memory for a symbolic factorization of K, and its result could make a factorization affordable */
bool SaddleMayMeasureFill(const SaddleTraits *traits);
/* Of a solve that has taken `spent` so far, where the best other iteration should take `rival` */
SaddleWorkVerdict SaddleWeighWork(const SaddleTraits *traits, bool mayFactor, double spent, double remaining, double rival);

#endif
