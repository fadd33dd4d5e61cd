#include "shapes.h"

/* Adds every point that has the coordinate b in so many places, and a in the others. */
static void AddOrbit(PetscInt dim, PetscInt places, PetscReal a, PetscReal weight, Rule *rule)
{
  const PetscReal b = (1 - (dim + 1 - places) * a) / places;

  for (PetscInt subset = 0; subset < 2 << dim; subset++) {
    if ((subset & 1) + (subset >> 1 & 1) + (subset >> 2 & 1) + (subset >> 3) != places) continue;
    for (PetscInt k = 0; k <= dim; k++) rule->lambda[rule->count][k] = subset >> k & 1 ? b : a;
    rule->weight[rule->count++] = weight;
  }
}

Rule ShapesRule(PetscInt dim, PetscBool fine)
{
  Rule rule = {0};

  if (dim == 2) {
    AddOrbit(2, 1, 0.44594849091596489, 0.22338158967801147, &rule);
    AddOrbit(2, 1, 0.09157621350977074, 0.10995174365532187, &rule);
  } else if (fine) {
    AddOrbit(3, 1, 0.31088591926330061, 0.11268792571801585, &rule);
    AddOrbit(3, 1, 0.09273525031089123, 0.07349304311636195, &rule);
    AddOrbit(3, 2, 0.04550370412564965, 0.04254602077708147, &rule);
  } else AddOrbit(3, 1, (5 - PetscSqrtReal(5.)) / 20, 0.25, &rule);
  return rule;
}

PetscInt ShapesCount(Family family, PetscInt dim, PetscInt size)
{
  static const PetscInt counts[][4] = {
      [FAMILY_P1] = {1}, [FAMILY_P2] = {1, 1}, [FAMILY_RAVIART_THOMAS] = {0, 0, 1}, [FAMILY_NEDELEC1] = {0, 1}, [FAMILY_NEDELEC2] = {0, 2, 2}};

  if (family >= FAMILY_P1) return counts[family][size - 1];
  if (size <= dim) return 0;
  return family == FAMILY_P0 ? 1 : size;
}

static Jet Combine(PetscReal s, Jet a, PetscReal t, Jet b)
{
  return (Jet){s * a.value + t * b.value, {s * a.d[0] + t * b.d[0], s * a.d[1] + t * b.d[1], s * a.d[2] + t * b.d[2]}};
}

static Jet Multiply(Jet a, Jet b)
{
  Jet product = Combine(b.value, a, a.value, b);

  product.value /= 2;
  return product;
}

/* Whitney's form of the edge from a to b, times a factor. */
static void Whitney(Jet factor, Jet a, Jet b, Jet shape[3])
{
  for (PetscInt c = 0; c < 3; c++) shape[c] = Multiply(factor, Combine(b.d[c], a, -a.d[c], b));
}

void ShapesEvaluate(Family family, PetscInt subset, PetscInt k, const Jet lambda[4], Jet shape[3])
{
  const Jet one    = {.value = 1};
  Jet       own[4] = {{0}};
  PetscInt  size   = 0;

  for (PetscInt i = 0; i < 4; i++)
    if (subset >> i & 1) own[size++] = lambda[i];
  switch (family) {
  case FAMILY_P0:
    shape[0] = one;
    break;
  case FAMILY_DISCONTINUOUS_P1:
  case FAMILY_P1:
    shape[0] = own[k];
    break;
  case FAMILY_P2:
    shape[0] = Multiply(own[0], size == 1 ? Combine(2, own[0], -1, one) : Combine(4, own[1], 0, one));
    break;
  case FAMILY_RAVIART_THOMAS:
    for (PetscInt c = 0; c < 3; c++) shape[c] = (Jet){0};
    for (PetscInt i = 0; i < 3; i++) {
      PetscReal along[3];

      Cross(own[(i + 1) % 3].d, own[(i + 2) % 3].d, along);
      for (PetscInt c = 0; c < 3; c++) shape[c] = Combine(1, shape[c], 2 * along[c], own[i]);
    }
    break;
  case FAMILY_NEDELEC1:
    Whitney(one, own[0], own[1], shape);
    break;
  case FAMILY_NEDELEC2: /* the basis of Arnold, Falk and Winther */
    if (size == 2) Whitney(own[k], own[0], own[1], shape);
    else Whitney(own[2 - k], own[0], own[1 + k], shape);
    break;
  }
}
