/* The mass matrix in twoterm's first term: the application's, or one that stands in for it. */
#ifndef SADDLE_POLICY_MASS_H
#define SADDLE_POLICY_MASS_H

#include <stdbool.h>

/* Inner products of noise x, of u = U x and of y = S x, with U and S scaled by the diagonal of B D^-1 B^H + C */
typedef struct {
  double xx, xu, uu, xy, uy, yy;
  double rowSum; /* of that U, on average */
} SaddleMassProbe;

/* The multiples of that diagonal and of U */
typedef struct {
  double diagonal, magnitudes;
} SaddleMassBlend;

SaddleMassBlend SaddleBlendMass(const SaddleMassProbe *probe);
/* Of a row of the application's matrix, by the share of its diagonal that diag(B D^-1 B^H + C) is */
bool SaddleMassIsInUnits(double share);

#endif
