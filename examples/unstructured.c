#include "unstructured.h"
#include "geometry.h"
#include "rows.h"
#include "terms.h"

#define DUCT_RADIUS    (6 / PETSC_PI)
#define WAKE_VISCOSITY 5e-3

/* ---- Domains ---- */

/* Centres the cross-section and rounds it, but not so far that the cells in its corners become flat. */
static void Vessel(const PetscReal box[], PetscReal x[])
{
  const PetscReal y = box[1] - 0.5, z = box[2] - 0.5;

  x[0] = box[0];
  x[1] = y * PetscSqrtReal(1 - z * z);
  x[2] = z * PetscSqrtReal(1 - y * y);
}

static void Bend(PetscReal radius, const PetscReal box[], PetscReal x[])
{
  Vessel(box, x);
  x[0] = (radius + x[1]) * PetscSinReal(box[0] / radius);
  x[1] = (radius + x[1]) * PetscCosReal(box[0] / radius);
}

static void Duct(const PetscReal box[], PetscReal x[])
{
  Bend(DUCT_RADIUS, box, x);
}

static void Arch(const PetscReal box[], PetscReal x[])
{
  Bend(8, box, x);
}

static void Fold(const PetscReal box[], PetscReal x[])
{
  x[0] = box[0];
  x[1] = box[1];
  x[2] = box[2] + 0.15 * PetscSinReal(3 * box[0] + box[1]);
}

static const Domain duct = {3, 3, {1.5, 0, 0.5}, .map = Duct}, bend = {2, 3, {1.5, 0, 0.5}, .map = Duct, .barycentric = PETSC_TRUE};
static const Domain vessel = {3, 1, {0.3, 0.3, 0.3}, .map = Vessel}, arch = {3, 8, {0, 1, 0.5}, .map = Arch};
static const Domain joint = {3, 4, {2, 1, 0.5}, .map = Arch, .halved = PETSC_TRUE}, strata = {3, 2, {1.2, 0.5, 0.5}, .map = Fold};

/* ---- Flows ---- */

static void Inflow(const Vertex *node, PetscReal values[])
{
  if (node->faces & FACE_LOWER(0)) values[0] = 16 * node->box[1] * (1 - node->box[1]) * node->box[2] * (1 - node->box[2]);
}

/* Along the duct at a speed of up to 1, and around its axis by a stream function. */
static void Swirl(const PetscReal x[], PetscReal w[])
{
  const PetscReal r = PetscSqrtReal(x[0] * x[0] + x[1] * x[1]), y = r - DUCT_RADIUS, z = x[2], across = 1 - 4 * y * y, up = 1 - 4 * z * z;
  const PetscReal speed = across * up, swirl = 2.4 * speed * DUCT_RADIUS / r, outward = swirl * z * across;

  w[0] = (speed * x[1] + outward * x[0]) / r;
  w[1] = (outward * x[1] - speed * x[0]) / r;
  w[2] = -swirl * y * up;
}

/* One roll in the vessel, at a Peclet number of about 10. */
static void Roll(const PetscReal x[], PetscReal w[])
{
  const PetscReal s = 2 * x[0] - 1, t = 2 * x[2], speed = 10 * (1 - 4 * x[1] * x[1]);

  w[0] = speed * t * (1 - s * s);
  w[2] = -speed * s * (1 - t * t);
}

static PetscReal Along(const Jet w[], const Jet *u)
{
  return w[0].value * u->d[0] + w[1].value * u->d[1] + w[2].value * u->d[2];
}

/* Adds -p div v - q div u. */
static void AddPressure(const Point *at, PetscInt p, const Jet u[], Jet r[])
{
  AddDivergence(at, -u[p].value, r);
  r[p].value -= Divergence(at, u);
}

/* Load() for the three directions; the matrix is spared its sines. */
static void AddLoad(const Point *at, Jet r[])
{
  for (PetscInt c = 0; at->load && c < 3; c++) r[c].value -= Load(at, c);
}

static void Stokes(const Point *at, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < at->dim; c++) AddDiffusion(1, &u[c], &r[c]);
  AddPressure(at, at->dim, u, r);
}

static void AddNewton(const Point *at, PetscReal viscosity, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < 3; c++) {
    AddDiffusion(viscosity, &u[c], &r[c]);
    r[c].value += Along(at->wind, &u[c]) + Along(u, &at->wind[c]) + at->load * Along(at->wind, &at->wind[c]);
  }
}

static void Wake(const Point *at, const Jet u[], Jet r[])
{
  AddNewton(at, WAKE_VISCOSITY, u, r);
  AddPressure(at, 3, u, r);
}

/* The Prandtl number is 1. The temperature falls from the hot wall to the cold one, and is stably layered. */
static void Heated(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal rayleigh    = 1e4;
  const Jet       temperature = {0.5 - at->x[0] + 0.5 * at->x[2], {-1, 0, 0.5}};

  AddNewton(at, 1, u, r);
  AddPressure(at, 4, u, r);
  r[2].value -= rayleigh * (u[3].value + at->load * temperature.value);
  AddDiffusion(1, &u[3], &r[3]);
  r[3].value = Along(at->wind, &u[3]) + Along(u, &temperature) + at->load * Along(at->wind, &temperature);
}

static void Strain(const Point *at, const Jet u[], Jet r[])
{
  AddStrain(u, r);
  AddPressure(at, 3, u, r);
}

static PetscReal Normal(const Point *at, const Jet u[])
{
  return u[0].value * at->normal[0] + u[1].value * at->normal[1] + u[2].value * at->normal[2];
}

static void Slip(const Point *at, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < 3; c++) r[c].value = u[4].value * at->normal[c];
  r[4].value = Normal(at, u);
}

/* The symmetric variant. By the inverse inequality for linear strains, a penalty above 16 keeps A definite. */
static void Nitsche(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal penalty = 40, *n = at->normal, through = Normal(at, u);
  PetscReal       stress = -u[3].value;

  for (PetscInt c = 0; c < 3; c++) stress += 2 * n[c] * Inner(n, u[c].d);
  for (PetscInt c = 0; c < 3; c++) {
    r[c].value = (penalty / at->h * through - stress) * n[c];
    for (PetscInt a = 0; a < 3; a++) r[c].d[a] = -2 * through * n[c] * n[a];
  }
  r[3].value = through;
}

/* ---- Solids, of shear modulus 1 ---- */

static void Bracket(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal poisson = 0.4999;

  Strain(at, u, r);
  r[3].value -= u[3].value * (1 - 2 * poisson) / (2 * poisson);
  AddLoad(at, r);
}

/* Poisson's ratio is 0.3. In any cell, one of the two displacements is absent. */
static void Bodies(const Point *at, const Jet u[], Jet r[])
{
  for (PetscInt body = 0; body < 6; body += 3) {
    AddStrain(&u[body], &r[body]);
    AddDivergence(at, 1.5 * Divergence(at, &u[body]), &r[body]);
    AddLoad(at, &r[body]);
  }
}

static void Tie(PETSC_UNUSED const Point *at, const Jet u[], Jet r[])
{
  for (PetscInt c = 0; c < 3; c++) {
    r[c].value     = u[6 + c].value;
    r[3 + c].value = -u[6 + c].value;
    r[6 + c].value = u[c].value - u[3 + c].value;
  }
}

/* ---- Magnets and rocks ---- */

/* A current circles a core that lies along the vessel's axis. */
static void Coil(const Point *at, const Jet u[], Jet r[])
{
  const PetscReal radius = PetscMax(PetscAbsReal(at->cell[1] - 0.5), PetscAbsReal(at->cell[2] - 0.5));
  const PetscBool beside = (PetscBool)(PetscAbsReal(at->cell[0] - 0.5) < 0.3);

  Magnetic(beside && radius < 0.2 ? 1e-3 : 1, u, r);
  if (!beside || radius < 0.2 || radius > 0.4) return;
  r[1].value += at->load * at->x[2];
  r[2].value -= at->load * at->x[1];
}

static void ShiftedCoil(const Point *at, const Jet u[], Jet r[])
{
  Coil(at, u, r);
  ShiftMagnetic(u, r);
}

/* Water runs along the layers, and a well draws on it where the mesh is finest. */
static void Aquifer(const Point *at, const Jet u[], Jet r[])
{
  static const PetscReal permeabilities[] = {1e-2, 1, 1e-4, 1e-1, 1e-3};

  for (PetscInt c = 0; c < 3; c++) r[c].value = u[c].value / permeabilities[(int)(5 * at->cell[2])];
  AddPressure(at, 3, u, r);
  r[0].value -= at->load;
  if (at->load) r[3].value -= PetscExpReal(-50 * PetscSqr(Distance(at->cell, strata.feature)));
}

enum {
  SYMMETRIC = 1,
  ENCLOSED  = 2,
  RIGID     = 4 /* the form is blind to rigid motions */
};

// clang-format off
#define ENDS    (FACE_LOWER(0) | FACE_UPPER(0))
#define WALLS   (FACE_ALL & ~FACE_UPPER(0))
#define OUTER   FACE_UPPER(1)
#define NO_SLIP (WALLS & ~OUTER)
#define VARIABLE(called, space, count, faces, ...) {called, FAMILY_##space, count, .fixed = faces, __VA_ARGS__}
#define TAYLOR_HOOD(faces) VARIABLE("u", P2, 3, faces), VARIABLE("p", P1, 1, 0)

static const struct Entry {
  const char *kind;
  unsigned    flags;
  PetscReal   viscosity; /* which divides the mass matrix */
  Formulation formulation;
} catalogue[] = {
  {"pipe",     SYMMETRIC,         1, {&duct, {TAYLOR_HOOD(WALLS)}, Stokes, .given = Inflow}},
  {"wake",     0,    WAKE_VISCOSITY, {&duct, {TAYLOR_HOOD(WALLS)}, Wake, .fine = PETSC_TRUE, .wind = Swirl}},
  {"vogelius", SYMMETRIC,         1, {&bend, {VARIABLE("u", P2, 2, WALLS), VARIABLE("p", DISCONTINUOUS_P1, 1, 0)}, Stokes, .given = Inflow}},
  {"slip",     SYMMETRIC | RIGID, 1, {&duct, {TAYLOR_HOOD(NO_SLIP), VARIABLE("p", P1, 1, NO_SLIP, .multiplier = PETSC_TRUE)}, Strain, Slip, OUTER, .given = Inflow}},
  {"nitsche",  SYMMETRIC | RIGID, 1, {&duct, {TAYLOR_HOOD(NO_SLIP)}, Strain, Nitsche, OUTER, .given = Inflow}},
  {"heated",   ENCLOSED,          1, {&vessel, {VARIABLE("u", P2, 3, FACE_ALL), VARIABLE("T", P2, 1, ENDS), VARIABLE("p", P1, 1, 0)}, Heated, .fine = PETSC_TRUE, .wind = Roll}},
  {"bracket",  SYMMETRIC | RIGID, 1, {&arch, {TAYLOR_HOOD(FACE_LOWER(0))}, .form = Bracket}},
  {"tied",     SYMMETRIC | RIGID, 1, {&joint, {VARIABLE("u", P1, 3, FACE_LOWER(0), .half = -1), VARIABLE("u", P1, 3, 0, .half = 1),
                                               VARIABLE("p", P1, 3, 0, .multiplier = PETSC_TRUE)}, Bodies, Tie, .wall = FACE_MIDDLE}},
  {"coil",     SYMMETRIC,         1, {&vessel, {VARIABLE("u", NEDELEC1, 3, FACE_ALL), VARIABLE("p", P1, 1, FACE_ALL)}, .form = Coil}},
  {"coil2",    SYMMETRIC,         1, {&vessel, {VARIABLE("u", NEDELEC2, 3, FACE_ALL), VARIABLE("p", P2, 1, FACE_ALL)}, Coil, .fine = PETSC_TRUE}},
  {"aquifer",  SYMMETRIC,         1, {&strata, {VARIABLE("u", RAVIART_THOMAS, 3, FACE_ALL & ~ENDS), VARIABLE("p", P0, 1, 0)}, .form = Aquifer}},
};
// clang-format on

static const struct Entry *FindEntry(const char kind[])
{
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(catalogue); k++)
    if (strcmp(kind, catalogue[k].kind) == 0) return &catalogue[k];
  return NULL;
}

const Formulation *UnstructuredFind(const char kind[])
{
  const struct Entry *entry = FindEntry(kind);

  return entry ? &entry->formulation : NULL;
}

PetscErrorCode UnstructuredAssemble(MPI_Comm comm, const char kind[], PetscInt n, Problem *problem)
{
  const struct Entry *entry = FindEntry(kind);
  Formulation         spec;
  Mesh                mesh;

  PetscFunctionBeginUser;
  if (!entry) PetscFunctionReturn(0);
  spec = entry->formulation;
  /* A box of the lattice yields fewer than 20 cells on average. */
  PetscCall(RowsCheckCount(comm, 20. * SUBSETS * spec.domain->length * PetscPowRealInt(n, spec.domain->dim)));
  PetscCall(MeshCreate(spec.domain, n, &mesh));
  PetscCall(SimplicesAssemble(comm, &mesh, &spec, problem));
  PetscCall(SimplicesAssembleMass(comm, &mesh, &spec, &problem->mass));
  PetscCall(MatScale(problem->mass, 1 / entry->viscosity));
  if (entry->flags & RIGID) PetscCall(GeometrySetMotions(problem));
  if (spec.variables[0].family == FAMILY_NEDELEC1) PetscCall(SimplicesAssembleGradient(comm, &mesh, &spec, &problem->gradient));
  if (spec.form == Coil) {
    Problem other = {0};

    spec.form = ShiftedCoil;
    PetscCall(SimplicesAssemble(comm, &mesh, &spec, &other));
    PetscCall(RowsKeepMatrix(&other, &problem->shifted));
  }
  PetscCall(MeshDestroy(&mesh));
  problem->symmetric = (PetscBool)((entry->flags & SYMMETRIC) != 0);
  problem->enclosed  = (PetscBool)((entry->flags & ENCLOSED) != 0);
  PetscFunctionReturn(0);
}
