#include "physics.h"
#include "geometry.h"
#include "rows.h"
#include "terms.h"

#define SUPG_VISCOSITY   1e-3
#define NEWTON_VISCOSITY 1e-3
#define OSEEN_VISCOSITY  5e-3
#define GRAD_DIV         100.

/* A vortex around the third axis, free of divergence and tangential to the walls. In a cube it fades towards both ends. */
static void Wind(const Point *at, Jet w[3])
{
  const PetscReal s = 2 * at->x[0] - 1, t = 2 * at->x[1] - 1, fade = at->dim == 3 ? 4 * at->x[2] * (1 - at->x[2]) : 1;

  w[0] = (Jet){fade * t * (1 - s * s), {-4 * s * t, 2 * (1 - s * s)}}; /* the derivatives are those in the square */
  w[1] = (Jet){-fade * s * (1 - t * t), {-2 * (1 - t * t), 4 * s * t}};
  w[2] = (Jet){0};
}

static PetscReal Along(const Jet w[], const Jet *u)
{
  return w[0].value * u->d[0] + w[1].value * u->d[1];
}

static void Stokes(const Point *at, const Jet u[], Jet r[])
{
  Viscous(at, 1, u, r);
}

static void Stabilised(const Point *at, const Jet u[], Jet r[])
{
  Stokes(at, u, r);
  AddDiffusion(-at->h * at->h / 12, &u[3], &r[3]);
}

static void GradDiv(const Point *at, const Jet u[], Jet r[])
{
  Stokes(at, u, r);
  AddDivergence(at, GRAD_DIV * Divergence(at, u), r);
}

static void Oseen(const Point *at, const Jet u[], Jet r[])
{
  Jet w[3];

  Wind(at, w);
  Viscous(at, OSEEN_VISCOSITY, u, r);
  for (PetscInt c = 0; c < 3; c++) r[c].value += Along(w, &u[c]);
}

static void Newton(const Point *at, const Jet u[], Jet r[])
{
  Jet w[3];

  Wind(at, w);
  Viscous(at, NEWTON_VISCOSITY, u, r);
  for (PetscInt c = 0; c < 2; c++) r[c].value += Along(w, &u[c]) + Along(u, &w[c]);
}

/* The momentum equation's residual is also tested with tau (w . grad v + grad q). Continuity is +div u, so the whole diagonal is positive. */
static void Supg(const Point *at, const Jet u[], Jet r[])
{
  Jet w[3];

  Wind(at, w);
  Viscous(at, SUPG_VISCOSITY, u, r);
  r[3].value = -r[3].value;

  const PetscReal tau = at->h / PetscSqrtReal(4 * (PetscSqr(w[0].value) + PetscSqr(w[1].value)) + PetscSqr(12 * SUPG_VISCOSITY / at->h));
  for (PetscInt c = 0; c < 3; c++) {
    const PetscReal momentum = Along(w, &u[c]) + u[3].d[c] - Load(at, c);

    r[c].value += Along(w, &u[c]);
    for (PetscInt a = 0; a < 3; a++) r[c].d[a] += tau * momentum * w[a].value;
    r[3].d[c] = tau * momentum;
  }
}

/* Shear modulus 1 and Poisson's ratio 0.4999, under a weight of 1 for each unit of volume. */
static void Cantilever(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal poisson = 0.4999, lambda = 2 * poisson / (1 - 2 * poisson);

  AddStrain(u, r);
  AddDivergence(at, -u[3].value, r);
  r[2].value = at->load;
  r[3].value = -Divergence(at, u) - u[3].value / lambda;
}

static void DivDiv(const Point *at, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < 3; c++) r[c].value = u[c].value;
  AddDivergence(at, Divergence(at, u) - Load(at, 0) - u[3].value, r);
  r[3].value = Load(at, 0) - Divergence(at, u);
}

/* A time step of length 1. */
static void Biot(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal lambda = 3, permeability = 1e-4, storage = 1e-5;
  const Jet      *flux = &u[3], *p = &u[6];

  AddStrain(u, r);
  AddDivergence(at, lambda * Divergence(at, u) - p->value, r);
  AddDivergence(at, -p->value, &r[3]);
  for (PetscInt c = 0; c < 3; c++) {
    r[c].value     = -Load(at, c);
    r[3 + c].value = flux[c].value / permeability;
  }
  r[6].value = -Divergence(at, u) - Divergence(at, flux) - storage * p->value;
}

/* Minimizes |y - target|^2 + cost |f|^2 subject to -laplace y = f. */
static void Control(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal cost = 1e-6;

  r[0].value = u[0].value - Load(at, 0);
  AddDiffusion(1, &u[2], &r[0]);
  r[1].value = cost * u[1].value - u[2].value;
  r[2].value = -u[1].value;
  AddDiffusion(1, &u[0], &r[2]);
}

/* The energy is (c^2 - 1)^2 / 4 + width^2 |grad c|^2 / 2, and a step shorter than 4 width^2 has one solution. */
static void CahnHilliard(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal width = 0.02, step = 2 * width * width;
  const PetscReal c = PetscTanhReal(3 * PetscCosReal(11 * at->x[0] + 2 * at->x[1]) * PetscCosReal(9 * at->x[1] * (1 + at->x[0])));

  r[0].value = u[0].value - Load(at, 0);
  AddDiffusion(step, &u[1], &r[0]);
  r[1].value = u[1].value - (3 * c * c - 1) * u[0].value - at->load * (c * c * c - c);
  AddDiffusion(-width * width, &u[0], &r[1]);
}

/* A ball in the middle is 100 times as permeable as the rest. */
static void Maxwell(const Point *at, const Jet u[], Jet r[])
{
  Magnetic(PetscSqr(at->x[0] - 0.5) + PetscSqr(at->x[1] - 0.5) + PetscSqr(at->x[2] - 0.5) < 0.09 ? 1e-2 : 1, u, r);
  for (PetscInt c = 0; c < 3; c++) r[c].value -= Load(at, c);
}

static void ShiftedMaxwell(const Point *at, const Jet u[], Jet r[])
{
  Maxwell(at, u, r);
  ShiftMagnetic(u, r);
}

enum {
  SYMMETRIC = 1,
  ENCLOSED  = 2
};

// clang-format off
#define CAVITY(velocity) {{"u", velocity, FACE_ALL}, {"p", SPACE_Q1, 0}}

static const struct {
  const char    *kind;
  unsigned       flags;
  PetscReal      viscosity; /* which divides the mass matrix */
  Discretization discretization;
} catalogue[] = {
  {"stabilised", SYMMETRIC | ENCLOSED, 1,                {3, CAVITY(SPACE_VECTOR_Q1), .form = Stabilised}},
  {"supg",       ENCLOSED,             SUPG_VISCOSITY,   {3, CAVITY(SPACE_VECTOR_Q1), .form = Supg}},
  {"oseen3d",    ENCLOSED,             OSEEN_VISCOSITY,  {3, CAVITY(SPACE_VECTOR_Q2), .form = Oseen}},
  {"newton",     ENCLOSED,             NEWTON_VISCOSITY, {2, CAVITY(SPACE_VECTOR_Q2), .form = Newton}},
  {"stretched",  SYMMETRIC | ENCLOSED, 1,                {2, CAVITY(SPACE_VECTOR_Q2), .form = Stokes, .stretching = 4}},
  {"graddiv",    SYMMETRIC | ENCLOSED, 1 + GRAD_DIV,     {3, CAVITY(SPACE_VECTOR_Q2), .form = GradDiv}},
  {"cantilever", SYMMETRIC, 1, {3, {{"u", SPACE_VECTOR_Q2, FACE_LOWER(0)}, {"p", SPACE_Q1, 0}}, .form = Cantilever, .length = 4}},
  {"divdiv",     SYMMETRIC, 1, {3, {{"u", SPACE_RAVIART_THOMAS, 0}, {"p", SPACE_Q0, 0}}, .form = DivDiv}},
  {"biot",       SYMMETRIC, 1, {3, {{"u", SPACE_VECTOR_Q2, FACE_LOWER(2)}, {"flux", SPACE_RAVIART_THOMAS, FACE_ALL & ~FACE_UPPER(2)}, {"p", SPACE_Q0, 0}}, .form = Biot}},
  {"control",    SYMMETRIC, 1, {3, {{"state", SPACE_Q1, FACE_ALL}, {"control", SPACE_Q1, 0}, {"adjoint", SPACE_Q1, FACE_ALL}}, .form = Control}},
  {"cahn",       0,         1, {2, {{"c", SPACE_Q1, 0}, {"mu", SPACE_Q1, 0}}, .form = CahnHilliard}},
  {"maxwell",    SYMMETRIC, 1, {3, {{"u", SPACE_NEDELEC, FACE_ALL}, {"p", SPACE_Q1, FACE_ALL}}, .form = Maxwell}},
};
// clang-format on

PetscErrorCode PhysicsAssemble(MPI_Comm comm, const char kind[], PetscInt n, Problem *problem)
{
  size_t k = 0;

  PetscFunctionBeginUser;
  while (k < PETSC_STATIC_ARRAY_LENGTH(catalogue) && strcmp(kind, catalogue[k].kind) != 0) k++;
  PetscCheck(k < PETSC_STATIC_ARRAY_LENGTH(catalogue), comm, PETSC_ERR_ARG_UNKNOWN_TYPE, "Unknown problem \"%s\"; choose from " PROBLEM_KINDS, kind);
  PetscCall(ElementsAssemble(comm, &catalogue[k].discretization, n, problem));
  PetscCall(ElementsAssembleMass(comm, &catalogue[k].discretization, n, &problem->mass));
  PetscCall(MatScale(problem->mass, 1 / catalogue[k].viscosity));
  if (catalogue[k].discretization.form == Cantilever) PetscCall(GeometrySetMotions(problem));
  if (catalogue[k].discretization.form == Maxwell) {
    Discretization shifted = catalogue[k].discretization;
    Problem        other   = {0};

    shifted.form = ShiftedMaxwell;
    PetscCall(ElementsAssemble(comm, &shifted, n, &other));
    PetscCall(RowsKeepMatrix(&other, &problem->shifted));
    PetscCall(ElementsAssembleGradient(comm, &shifted, n, &problem->gradient));
  }
  problem->symmetric = (PetscBool)((catalogue[k].flags & SYMMETRIC) != 0);
  problem->enclosed  = (PetscBool)((catalogue[k].flags & ENCLOSED) != 0);
  PetscFunctionReturn(0);
}
