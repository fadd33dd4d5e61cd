/* Changes to a Problem that bring out what the plain ones do not. */
#ifndef TESTS_VARIANTS_H
#define TESTS_VARIANTS_H

#include "check.h"
#include "problems.h"

/* Sets C to `weight` times the mass matrix. */
PetscErrorCode ProblemAddPenalty(Problem *problem, PetscReal weight);

/* Adds `weight` times its own diagonal to A, which keeps K's pattern. */
PetscErrorCode ProblemShiftPrimalDiagonal(Problem *problem, PetscReal weight);

/* With complex scalars, turns each velocity by a phase of its own, so that a missing conjugate shows. With real ones, does nothing. */
PetscErrorCode ProblemTurnPhases(Problem *problem);

/* Multiplies field f's columns by unknowns[f], and its rows and b by unknowns[f] equations[f]. Identity rows stay so. Creates the rows' factors. */
PetscErrorCode ProblemChangeUnits(Problem *problem, const PetscReal unknowns[], const PetscReal equations[], Vec *rows);

/* Collective. |b - K x| / |b| with the rows' factors taken out again. */
PetscErrorCode ProblemPlainResidual(const Problem *problem, Vec rows, Vec x, PetscReal *relative);

/* In an enclosed flow, makes the pressures of x sum to zero. */
PetscErrorCode ProblemRemoveConstantPressure(const Problem *problem, Vec x);

/* Zeroes b in the rows that fix an unknown, which each solver is free to treat in its own way. */
PetscErrorCode ProblemClearFixedRows(const Problem *problem, Vec b);

/* Creates a consistent right-hand side with entries in every row. It depends on the seed and on the row's index alone. */
PetscErrorCode ProblemCreateRandomVector(const Problem *problem, PetscInt seed, Vec *b);

#endif
