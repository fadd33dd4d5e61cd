/* The terms that several weak forms have in common. */
#ifndef EXAMPLES_TERMS_H
#define EXAMPLES_TERMS_H

#include "elements.h"

/* A load without symmetry, which is no gradient and no eigenfunction of anything here. */
static inline PetscReal Load(const Point *at, PetscInt component)
{
  const PetscReal *x = at->x;

  return at->load * PetscSinReal(1 + component + 5 * x[(component + 1) % at->dim] + 3 * x[0] * x[1] + 2 * x[2] * x[2]);
}

static inline PetscReal Divergence(const Point *at, const Jet u[])
{
  PetscReal sum = 0;

  for (PetscInt a = 0; a < at->dim; a++) sum += u[a].d[a];
  return sum;
}

/* Adds weight div v. */
static inline void AddDivergence(const Point *at, PetscReal weight, Jet r[])
{
  for (PetscInt a = 0; a < at->dim; a++) r[a].d[a] += weight;
}

/* Adds weight grad u . grad v, for one component. */
static inline void AddDiffusion(PetscReal weight, const Jet *u, Jet *r)
{
  for (PetscInt a = 0; a < 3; a++) r->d[a] += weight * u->d[a];
}

/* Adds 2 eps(u) : eps(v). */
static inline void AddStrain(const Jet u[], Jet r[])
{
  for (PetscInt k = 0; k < 9; k++) r[k / 3].d[k % 3] += u[k / 3].d[k % 3] + u[k % 3].d[k / 3];
}

static inline void Viscous(const Point *at, PetscReal viscosity, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < at->dim; c++) {
    AddDiffusion(viscosity, &u[c], &r[c]);
    r[c].value = -Load(at, c);
  }
  AddDivergence(at, -u[at->dim].value, r);
  r[at->dim].value = -Divergence(at, u);
}

/* Adds reluctivity curl u . curl v, and the gauge by the multiplier u[3]. */
static inline void Magnetic(PetscReal reluctivity, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < 3; c++) {
    for (PetscInt a = 0; a < 3; a++) r[c].d[a] = reluctivity * (u[c].d[a] - u[a].d[c]);
    r[c].value = u[3].d[c];
    r[3].d[c]  = u[c].value;
  }
}

/* Turns a magnetic form into Greif and Schoetzau's preconditioner. A smaller shift defeats AMS, and a larger one hides the core. */
static inline void ShiftMagnetic(const Jet u[], Jet r[])
{
  const PetscReal shift = 0.1;

  for (PetscInt c = 0; c < 3; c++) {
    r[c].value = shift * u[c].value;
    r[3].d[c]  = u[3].d[c] / shift;
  }
}

#endif
