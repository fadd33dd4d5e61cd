/*
  From two iterates to the error of the later one, and from that to whether it is small enough.
  A residual does not bound the error. But if the residual has fallen well between two iterates, their difference is the error of the
  earlier one, and so overstates that of the later.
*/
#ifndef SADDLE_POLICY_ERROR_H
#define SADDLE_POLICY_ERROR_H

#include "policy/traits.h"

/* Of a residual or of unknowns: the application's 2-norm, and one that is independent of every field's units */
typedef struct {
  double euclidean, weighted;
} SaddleNorms;

static inline SaddleNorms SaddleScaleNorms(SaddleNorms norms, double factor)
{
  return (SaddleNorms){factor * norms.euclidean, factor * norms.weighted};
}

/* What is known of one group of unknowns */
typedef struct {
  SaddleNorms solution, error;
  SaddleNorms noise;   /* what rounding in K x moves it by, or 0 if that has not been measured */
  SaddleNorms largest; /* that the solution has been; a group whose true value is 0 has no other measure */
} SaddleGroupError;

/* The error of an iterate that is `change` away from an earlier one with the error `earlier`, and has `gain` times its residual */
SaddleNorms SaddleErrorFromChange(SaddleNorms change, SaddleNorms earlier, double gain);
/* That error, raised to what a preconditioned residual of this size shows */
SaddleNorms SaddleErrorWithCorrection(SaddleNorms error, SaddleNorms correction);
/* By the tolerance, or by rounding */
SaddleNorms SaddleAllowedError(const SaddleGroupError *group, double rtol);
/* The largest ratio of a group's error to what the tolerance allows; the answer is right if it is at most 1 */
double SaddleErrorExcess(int n, const SaddleGroupError groups[], double rtol);
/* The same for the groups' norms of a residual that has been scaled to the units of the unknowns */
double SaddleResidualExcess(int n, const SaddleGroupError groups[], const SaddleNorms residual[], double rtol);
/* That of these groups together, in the 2-norm; infinite if it is not known */
double SaddleRelativeError(int n, const SaddleGroupError groups[]);
/* The factor by which the residual must fall, from an iterate with that excess whose residual was `gain` times that of the earlier one */
double SaddleGainForError(double excess, double gain);

/* Whether some rows are so much heavier than others that their rounding errors outweigh those */
bool SaddleHasPenalties(const SaddleTraits *traits);
/* The tolerance that estimates are held to: less than the user's where a fall in the residual says less about the error */
double SaddleErrorTolerance(const SaddleTraits *traits, bool factored, double rtol);
/* A residual's gain, but for what may only have been in a penalty's rows */
double SaddleCredibleGain(const SaddleTraits *traits, bool factored, double gain);
/* How many steps apart two iterates must be to be compared, in a solve that has taken so many for this gain */
int SaddleLeastComparedSteps(const SaddleTraits *traits, bool factored, int steps, double gain);
/* Sets to 0 the norms of the groups that hold next to nothing of a vector */
void SaddleDropNegligibleGroups(int n, SaddleNorms norms[]);

/* ---- A trial for modes that the preconditioner misses, on an error of the solution's size ---- */

/* How many steps it may take, after a solve of so many; 0 if there is no cause for it, or it would cost too much */
int SaddleTrialSteps(const SaddleTraits *traits, int steps, bool unsettled);
/* What is left of that error, over what would still leave room for one such mode */
double SaddleTrialRest(int n, const SaddleGroupError groups[], const SaddleNorms error[], double rows);
/* The weighted residual that an error as large as the solution may have, if the trial has ended with this residual and rest */
double SaddleVisibleResidual(double residual, double rest, double rows);

/* The excess of the relative error that a residual may then hide */
double SaddleUnseenExcess(int n, const SaddleGroupError groups[], double relative, double rtol);

#endif
