#include "policy/mass.h"
#include <math.h>
#include "policy/thresholds.h"

/*
  The least-squares fit y = c x + a u gives only the shape. The blend's roughest and smoothest modes are then put evenly about the plain
  diagonal, which is what discontinuous pressures and Darcy flow end up with.
*/
SaddleMassBlend SaddleBlendMass(const SaddleMassProbe *p)
{
  const double determinant = p->xx * p->uu - p->xu * p->xu, sign = p->xy < 0 ? -1 : 1;
  const double c = sign * (p->xy * p->uu - p->uy * p->xu) / determinant, a = sign * (p->uy * p->xx - p->xy * p->xu) / determinant;
  const double ratio = a / fmax(c, a / SADDLE_MOST_MAGNITUDES), spread = 1 + ratio * p->rowSum;
  const double explained = sign * (c * p->xy + a * p->uy) / p->yy;

  if (!(a > 0 && spread >= SADDLE_LEAST_MASS_SPREAD && explained >= SADDLE_MASS_EXPLAINED && isfinite(explained))) return (SaddleMassBlend){1, 0};
  return (SaddleMassBlend){1 / sqrt(spread), ratio / sqrt(spread)};
}

bool SaddleMassIsInUnits(double share)
{
  return share >= SADDLE_LEAST_MASS_SHARE && share <= SADDLE_MOST_MASS_SHARE;
}
