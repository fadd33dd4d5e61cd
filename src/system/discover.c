/*
  Whatever the units, k_ij = k_ji within a symmetric field, and k_ij k_ji keeps its sign. The constraints are a set of rows that is
  symmetric within itself, and whose coupling with all other rows is skew. Equal entries also occur between fields, since a least-squares
  stabilisation is symmetric, so the set is grown from a seed and admits no row that has an unequal pair with a member.
*/
#include "system/discover.h"

#define QUEUES 4

typedef struct {
  PetscReal opposed; /* other rows on which K01 p and K10^T p differ in sign, less those on which they agree */
  PetscReal leak;    /* |K01 1| / (|K01| 1), summed over the other rows */
} Coupling;

/* K01 p against K10^T p, for smoothed noise p on one field */
static PetscErrorCode MeasureCoupling(SaddleRows *K, const PetscInt field[], PetscInt which, int sweeps, Coupling *coupling)
{
  const PetscInt width = SaddleWidth(K);
  PetscReal     *p, *inside, *image, sums[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(width, &p, width, &inside, width, &image));
  for (PetscInt j = 0; j < width; j++)
    if (field[j] == which) {
      inside[j] = 1;
      p[j]      = SaddleNoise(SaddleGlobal(K, j), 0);
    }
  for (int sweep = 0; sweep < sweeps; sweep++) {
    for (PetscInt i = 0; i < K->m; i++) {
      PetscReal sum = 0, count = 0;

      if (field[i] != which) continue;
      SaddleForEntries(K, i, s, k) {
        sum += p[SaddleColumn(K, s, k)];
        count += inside[SaddleColumn(K, s, k)];
      }
      if (count > 0) p[i] = sum / count;
    }
    PetscCall(SaddleRowsShare(K, MPIU_REAL, p));
  }
  for (PetscInt i = 0; i < K->m; i++)
    if (field[i] == which)
      SaddleForEntries(K, i, s, k) image[SaddleColumn(K, s, k)] += PetscRealPart(SaddleValue(K, s, k)) * p[i];
  PetscCall(SaddleRowsCollect(K, MPIU_REAL, image, MPIU_SUM));
  for (PetscInt i = 0; i < K->m; i++) {
    PetscReal product = 0, sum = 0, size = 0;

    if (field[i] == which || field[i] < 0) continue;
    SaddleForEntries(K, i, s, k) {
      const PetscReal value = inside[SaddleColumn(K, s, k)] * PetscRealPart(SaddleValue(K, s, k));

      product += value * p[SaddleColumn(K, s, k)];
      sum += value;
      size += PetscAbsReal(value);
    }
    sums[0] -= PetscSign(product) * PetscSign(image[i]);
    sums[1] += size > 0 ? PetscAbsReal(sum) / size : 0;
  }
  SaddleAllreduce(sums, 2, MPIU_REAL, MPIU_SUM, SaddleComm(K->mat));
  *coupling = (Coupling){sums[0], sums[1]};
  PetscCall(PetscFree3(p, inside, image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindStabilisedField(Mat aij, const PetscInt skip[], const PetscInt ownField[], PetscInt nfields, PetscInt *constraint)
{
  SaddleRows K;
  Coupling   best = {0, 0}, coupling = {0, 0};
  PetscInt  *field, *size, total = 0;

  PetscFunctionBegin;
  *constraint = -1;
  PetscCall(SaddleRowsGet(aij, &K));
  PetscCall(PetscCalloc2(SaddleWidth(&K), &field, nfields, &size));
  for (PetscInt i = 0; i < K.m; i++) {
    field[i] = skip[i] ? -1 : ownField[i];
    if (field[i] >= 0) size[field[i]]++;
  }
  PetscCall(SaddleRowsShare(&K, MPIU_INT, field));
  SaddleAllreduce(size, nfields, MPIU_INT, MPI_SUM, SaddleComm(aij));
  for (PetscInt f = 0; f < nfields; f++) total += size[f];
  for (PetscInt f = 0; f < nfields; f++) {
    const PetscReal others = (PetscReal)(total - size[f]);

    if (!size[f] || size[f] > SADDLE_MOST_CONSTRAINTS * others) continue;
    /* SUPG and PSPG couple symmetrically, which hides the skew part from a rough vector; a reaction term hides it from a smooth one. */
    PetscCall(MeasureCoupling(&K, field, f, SADDLE_DISCOVERY_SWEEPS, &coupling));
    if (coupling.opposed <= SADDLE_SKEW_ROWS * others) PetscCall(MeasureCoupling(&K, field, f, 0, &coupling));
    if (coupling.opposed <= SADDLE_SKEW_ROWS * others) continue;
    /* The constraint acts on more rows than a primal field does. Between equals, it is the one whose constant has no effect. */
    if (PetscAbsReal(coupling.opposed - best.opposed) > SADDLE_EQUALLY_SKEW * best.opposed ? coupling.opposed < best.opposed : coupling.leak >= best.leak)
      continue;
    best        = coupling;
    *constraint = f;
  }
  PetscCall(PetscFree2(field, size));
  PetscCall(SaddleRowsRestore(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Neither a symmetric matrix nor one with the signs of an M-matrix has a skew coupling. */
static PetscErrorCode MayBeSkew(SaddleRows *K, const PetscReal diagonal[], PetscBool *maybe)
{
  PetscScalar *difference;
  PetscReal   *noise;
  PetscInt     counts[3] = {0, 0, 0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(SaddleWidth(K), &difference, SaddleWidth(K), &noise));
  for (PetscInt j = 0; j < SaddleWidth(K); j++) noise[j] = diagonal[j] != 0 ? SaddleNoise(SaddleGlobal(K, j), 0) : 0;
  for (PetscInt i = 0; i < K->m; i++) {
    PetscScalar sum   = 0;
    PetscInt    alike = 0;

    SaddleForEntries(K, i, s, k) {
      sum += SaddleValue(K, s, k) * noise[SaddleColumn(K, s, k)];
      difference[SaddleColumn(K, s, k)] -= SaddleValue(K, s, k) * noise[i];
      alike += PetscRealPart(SaddleValue(K, s, k)) * diagonal[i] > 0;
    }
    difference[i] += sum;
    counts[0] += diagonal[i] != 0;
    counts[1] += alike > 1;
  }
  PetscCall(SaddleRowsCollect(K, MPIU_SCALAR, difference, MPIU_SUM));
  for (PetscInt i = 0; i < K->m; i++) counts[2] += diagonal[i] != 0 && PetscAbsScalar(difference[i]) > SADDLE_CANCELLED * PetscAbsReal(diagonal[i]);
  SaddleAllreduce(counts, 3, MPIU_INT, MPI_SUM, SaddleComm(K->mat));
  *maybe = (PetscBool)(SADDLE_STRAY_ROWS * PetscMin(counts[1], counts[2]) > counts[0]);
  PetscCall(PetscFree2(difference, noise));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each entry of K: 1 if it equals its mirror image, -1 if it does not, and 0 if the pair is negligible */
static PetscErrorCode ComparePairs(SaddleRows *K, const PetscReal diagonal[], signed char *pair[2])
{
  SaddleRows T;
  Mat        transpose;

  PetscFunctionBegin;
  PetscCall(MatTranspose(K->mat, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(SaddleRowsGet(transpose, &T));
  for (int s = 0; s < K->nparts; s++) {
    PetscCall(PetscCalloc1(K->part[s].i[K->m], &pair[s]));
    for (PetscInt i = 0; i < K->m; i++)
      for (PetscInt k = K->part[s].i[i], t = T.part[s].i[i], end = T.part[s].i[i + 1]; k < K->part[s].i[i + 1]; k++) {
        const PetscInt    j = SaddleColumn(K, s, k), global = SaddleGlobal(K, j);
        const PetscScalar a     = SaddleValue(K, s, k);
        const PetscReal   scale = PetscAbsReal(diagonal[i] * diagonal[j]);

        while (t < end && SaddleGlobal(&T, SaddleColumn(&T, s, t)) < global) t++;
        if (j == i || t == end || SaddleGlobal(&T, SaddleColumn(&T, s, t)) != global || scale == 0) continue;
        if (PetscAbsScalar(a * SaddleValue(&T, s, t)) > SADDLE_CANCELLED * SADDLE_CANCELLED * scale)
          pair[s][k] = PetscAbsScalar(a - SaddleValue(&T, s, t)) <= SADDLE_AGREEMENT * PetscAbsScalar(a) ? 1 : -1;
      }
  }
  PetscCall(SaddleRowsRestore(&T));
  PetscCall(MatDestroy(&transpose));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Row i's equal pairs with members, less `penalty` for each unequal one */
static PetscInt Votes(const SaddleRows *K, signed char *const pair[2], const PetscInt member[], PetscInt i, PetscInt penalty)
{
  PetscInt votes = 0;

  SaddleForEntries(K, i, s, k) votes += member[SaddleColumn(K, s, k)] * (pair[s][k] < 0 ? -penalty : pair[s][k]);
  return votes;
}

/* A queue of candidates for each number of votes */
typedef struct {
  PetscInt *votes, *best, *queue, head[QUEUES], tail[QUEUES], m;
} Candidates;

static inline void Propose(Candidates *c, PetscInt i, PetscInt votes)
{
  const PetscInt q = PetscMin(votes, QUEUES) - 1;

  c->votes[i] = votes;
  if (q < c->best[i]) return;
  c->best[i]                        = q + 1;
  c->queue[q * c->m + c->tail[q]++] = i;
}

/* From a global row, in as many rounds as the set is ranks across. The best supported rows join first, and bar the false candidates. */
static PetscErrorCode Grow(SaddleRows *K, signed char *const pair[2], PetscInt seed, PetscInt attempt, PetscInt member[], PetscInt *size)
{
  Candidates c = {.m = K->m};
  PetscInt   joined, ghosts = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(K->m, &c.votes, K->m, &c.best));
  PetscCall(PetscMalloc1(QUEUES * K->m, &c.queue));
  PetscCall(PetscArrayzero(member, SaddleWidth(K)));
  if (seed >= K->firstRow && seed < K->firstRow + K->m) Propose(&c, seed - K->firstRow, 1);
  *size = 0;
  do {
    const PetscInt known = ghosts;

    joined = ghosts = 0;
    for (int q = QUEUES - 1; q >= 0;)
      if (c.head[q] == c.tail[q]) q--;
      else {
        const PetscInt i = c.queue[q * c.m + c.head[q]++], start = K->part[0].i[i], length = K->part[0].i[i + 1] - start;

        if (member[i] || c.votes[i] <= 0) continue;
        member[i] = 1;
        joined++;
        /* The second member has only the seed to vouch for it, so each attempt starts elsewhere in the row. */
        for (PetscInt l = 0, k = 5 * attempt % length; l < length; l++, k = k + 1 < length ? k + 1 : 0) {
          const PetscInt j = K->part[0].j[start + k];

          if (pair[0][start + k] && !member[j]) Propose(&c, j, c.votes[j] + (pair[0][start + k] > 0 ? 1 : -SADDLE_DISCOVERY_VETO));
        }
        q = QUEUES - 1;
      }
    PetscCall(SaddleRowsShare(K, MPIU_INT, member));
    for (PetscInt j = K->n; j < SaddleWidth(K); j++) ghosts += member[j];
    for (PetscInt i = 0; ghosts > known && i < K->m; i++)
      if (!member[i] && K->part[1].i[i + 1] > K->part[1].i[i]) Propose(&c, i, Votes(K, pair, member, i, SADDLE_DISCOVERY_VETO));
    SaddleAllreduce(&joined, 1, MPIU_INT, MPI_SUM, SaddleComm(K->mat));
    *size += joined;
  } while (joined);
  PetscCall(PetscFree(c.queue));
  PetscCall(PetscFree2(c.votes, c.best));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Corrects the few rows that joined, or were refused, on too little evidence. The set is whole if nearly all other rows border on it. */
static PetscErrorCode Settle(SaddleRows *K, signed char *const pair[2], PetscInt active, PetscInt member[], PetscBool *whole)
{
  PetscInt counts[3] = {1, 0, 0}; /* changes, members, and rows that border on them */

  PetscFunctionBegin;
  for (int sweep = 0; sweep < SADDLE_DISCOVERY_CORRECTIONS && counts[0]; sweep++) {
    counts[0] = counts[1] = counts[2] = 0;
    for (PetscInt i = 0; i < K->m; i++) {
      const PetscInt votes = Votes(K, pair, member, i, member[i] ? 1 : 2), joins = votes > 0 || (votes == 0 && member[i]);

      counts[0] += joins != member[i];
      counts[1] += member[i] = joins;
      counts[2] += votes < 0;
    }
    PetscCall(SaddleRowsShare(K, MPIU_INT, member));
    SaddleAllreduce(counts, 3, MPIU_INT, MPI_SUM, SaddleComm(K->mat));
  }
  *whole = (PetscBool)(!counts[0] && counts[2] > 0 && active - counts[1] - counts[2] <= active / SADDLE_STRAY_ROWS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDiscoverFields(Mat aij, const PetscInt skip[], PetscInt field[], PetscInt *nfields)
{
  SaddleRows   K;
  PetscReal   *diagonal;
  PetscInt    *member, *tried, active = 0, constraint = -1, size = 0, N;
  signed char *pair[2] = {NULL, NULL};
  PetscBool    maybe = PETSC_FALSE, whole = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &K));
  PetscCall(MatGetSize(aij, &N, NULL));
  PetscCall(PetscCalloc3(SaddleWidth(&K), &diagonal, SaddleWidth(&K), &member, K.m, &tried));
  for (PetscInt i = 0; i < K.m; i++) {
    SaddleForEntries(&K, i, s, k)
      if (SaddleColumn(&K, s, k) == i && !skip[i]) diagonal[i] = PetscRealPart(SaddleValue(&K, s, k));
    active += !skip[i];
  }
  PetscCall(SaddleRowsShare(&K, MPIU_REAL, diagonal));
  SaddleAllreduce(&active, 1, MPIU_INT, MPI_SUM, SaddleComm(aij));
  PetscCall(MayBeSkew(&K, diagonal, &maybe));
  if (maybe) PetscCall(ComparePairs(&K, diagonal, pair));

  for (PetscInt attempt = 0, sets = 0; maybe && constraint < 0 && attempt < SADDLE_DISCOVERY_SEEDS && sets < SADDLE_DISCOVERY_SETS; attempt++) {
    const PetscInt first = (PetscInt)((PetscAbsReal(SaddleNoise(attempt, 1)) - 0.5) * N);
    PetscInt       seed  = N;

    /* The next row that no large set has held */
    for (PetscInt i = PetscMax(first - K.firstRow, 0); i < K.m && seed == N; i++)
      if (diagonal[i] != 0 && !tried[i]) seed = K.firstRow + i;
    SaddleAllreduce(&seed, 1, MPIU_INT, MPI_MIN, SaddleComm(aij));
    PetscCall(Grow(&K, pair, seed, attempt, member, &size));
    if (size <= active / SADDLE_STRAY_ROWS) continue;
    for (PetscInt i = 0; i < K.m; i++) tried[i] |= member[i];
    PetscCall(Settle(&K, pair, active, member, &whole));
    if (whole) PetscCall(SaddleFindStabilisedField(aij, skip, member, 2, &constraint));
    sets++;
  }
  *nfields = constraint < 0 ? 0 : 2;
  for (PetscInt i = 0; i < K.m; i++) field[i] = !skip[i] && member[i] == constraint;
  PetscCall(PetscFree(pair[0]));
  PetscCall(PetscFree(pair[1]));
  PetscCall(PetscFree3(diagonal, member, tried));
  PetscCall(SaddleRowsRestore(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}
