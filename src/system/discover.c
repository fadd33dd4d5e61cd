/*
  Whatever the units, k_ij = k_ji within a symmetric field, and k_ij k_ji keeps its sign. The constraints are a set of rows that is
  symmetric within itself, and whose coupling with all other rows is skew. Equal entries also occur between fields, since a least-squares
  stabilisation is symmetric, so the set is grown from a seed and admits no row that has an unequal pair with a member.
*/
#include "system/discover.h"

#define SEEDS     96 /* a seed in the wrong field costs little, and about one in eight succeeds */
#define SMOOTHING 6  /* sweeps that take noise to where first derivatives outweigh second ones */

typedef struct {
  PetscInt    rows, opposed; /* other rows on which K01 p and K10^T p differ in sign, less those on which they agree */
  PetscReal   leak;          /* |K01 1| / (|K01| 1), summed over those rows */
} Coupling;

/* K01 p against K10^T p, for a rough and a smooth p on the field. SUPG and PSPG add a symmetric part that only the second sees past. */
static PetscErrorCode MeasureCoupling(SaddleRows *K, const PetscInt field[], PetscInt which, Coupling *coupling)
{
  const PetscInt width = SaddleWidth(K);
  PetscReal     *p, *image, sums[4] = {0, 0, 0, 0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(width, &p, width, &image));
  for (PetscInt j = 0; j < width; j++) p[j] = field[j] == which ? SaddleNoise(SaddleGlobal(K, j), 0) : 0;
  for (int smooth = 0; smooth < 2; smooth++) {
    for (int sweep = 0; sweep < smooth * SMOOTHING; sweep++) {
      for (PetscInt i = 0; i < K->m; i++) {
        PetscReal sum = 0, count = 0;

        if (field[i] != which) continue;
        SaddleForEntries(K, i, s, k) {
          sum += p[SaddleColumn(K, s, k)];
          count += field[SaddleColumn(K, s, k)] == which;
        }
        if (count > 0) p[i] = sum / count;
      }
      PetscCall(SaddleRowsShare(K, MPIU_REAL, p));
    }
    PetscCall(PetscArrayzero(image, width));
    for (PetscInt i = 0; i < K->m; i++)
      if (field[i] == which) SaddleForEntries(K, i, s, k) image[SaddleColumn(K, s, k)] += PetscRealPart(SaddleValue(K, s, k)) * p[i];
    PetscCall(SaddleRowsCollect(K, MPIU_REAL, image, MPIU_SUM));
    for (PetscInt i = 0; i < K->m; i++) {
      PetscReal product = 0, sum = 0, size = 0;

      if (field[i] == which || field[i] < 0) continue;
      SaddleForEntries(K, i, s, k) {
        const PetscReal value = (field[SaddleColumn(K, s, k)] == which) * PetscRealPart(SaddleValue(K, s, k));

        product += value * p[SaddleColumn(K, s, k)];
        sum += value;
        size += PetscAbsReal(value);
      }
      sums[smooth] -= PetscSign(product) * PetscSign(image[i]);
      if (smooth) sums[2] += size > 0 ? PetscAbsReal(sum) / size : 0;
      sums[3] += smooth;
    }
  }
  SaddleAllreduce(sums, 4, MPIU_REAL, MPIU_SUM, SaddleComm(K->mat));
  *coupling = (Coupling){.rows = (PetscInt)sums[3], .opposed = (PetscInt)PetscMax(sums[0], sums[1]), .leak = sums[2]};
  PetscCall(PetscFree2(p, image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFindStabilisedField(Mat aij, const PetscInt skip[], const PetscInt ownField[], PetscInt nfields, PetscInt *constraint)
{
  SaddleRows K;
  Coupling   best = {0}, coupling = {0};
  PetscInt  *field;

  PetscFunctionBegin;
  *constraint = -1;
  PetscCall(SaddleRowsGet(aij, &K));
  PetscCall(PetscMalloc1(SaddleWidth(&K), &field));
  for (PetscInt i = 0; i < K.m; i++) field[i] = skip[i] ? -1 : ownField[i];
  PetscCall(SaddleRowsShare(&K, MPIU_INT, field));
  for (PetscInt f = 0; f < nfields; f++) {
    PetscCall(MeasureCoupling(&K, field, f, &coupling));
    if (3 * coupling.opposed <= coupling.rows) continue;
    /* The constraint acts on more rows than a primal field does. Between equals, it is the one whose constant has no effect. */
    if (4 * PetscAbsInt(coupling.opposed - best.opposed) > best.opposed ? coupling.opposed < best.opposed : coupling.leak >= best.leak) continue;
    best        = coupling;
    *constraint = f;
  }
  PetscCall(PetscFree(field));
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
  *maybe = (PetscBool)(64 * PetscMin(counts[1], counts[2]) > counts[0]);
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
        const PetscScalar a = SaddleValue(K, s, k);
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

/* Breadth first from a global row, in as many rounds as the set is ranks across */
static PetscErrorCode Grow(SaddleRows *K, signed char *const pair[2], PetscInt seed, PetscInt member[], PetscInt *size)
{
  PetscInt *queue, *queued, head = 0, tail = 0, before;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(K->m, &queue, SaddleWidth(K), &queued));
  PetscCall(PetscArrayzero(member, SaddleWidth(K)));
  if (seed >= K->firstRow && seed < K->firstRow + K->m) queued[seed - K->firstRow] = 1;
  *size = 0;
  do {
    PetscInt joined = 0;

    /* 1 marks a row that another rank has reached, and 2 one that has been in the queue. */
    for (PetscInt i = 0; i < K->m; i++)
      if (queued[i] == 1) queued[queue[tail++] = i] = 2;
    for (; head < tail; head++) {
      const PetscInt i = queue[head];

      if (K->firstRow + i != seed && Votes(K, pair, member, i, 4) <= 0) continue;
      member[i] = 1;
      joined++;
      SaddleForEntries(K, i, s, k) {
        const PetscInt j = SaddleColumn(K, s, k);

        if (pair[s][k] <= 0 || queued[j]) continue;
        queued[j] = 2 - s;
        if (!s) queue[tail++] = j;
      }
    }
    PetscCall(SaddleRowsCollect(K, MPIU_INT, queued, MPI_MAX));
    PetscCall(SaddleRowsShare(K, MPIU_INT, member));
    SaddleAllreduce(&joined, 1, MPIU_INT, MPI_SUM, SaddleComm(K->mat));
    before = *size;
    *size += joined;
  } while (*size > before);
  PetscCall(PetscFree2(queue, queued));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Corrects the few rows that joined, or were refused, on too little evidence. The set is whole if nearly all other rows border on it. */
static PetscErrorCode Settle(SaddleRows *K, signed char *const pair[2], PetscInt active, PetscInt member[], PetscBool *whole)
{
  PetscInt counts[3] = {1, 0, 0}; /* changes, members, and rows that border on them */

  PetscFunctionBegin;
  for (int sweep = 0; sweep < 8 && counts[0]; sweep++) {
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
  *whole = (PetscBool)(counts[2] > 0 && active - counts[1] - counts[2] <= active / 64);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleDiscoverFields(Mat aij, const PetscInt skip[], PetscInt field[], PetscInt *nfields)
{
  SaddleRows   K;
  PetscReal   *diagonal;
  PetscInt    *member, *tried, active = 0, constraint = -1, size = 0;
  signed char *pair[2] = {NULL, NULL};
  PetscBool    maybe = PETSC_FALSE, whole = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &K));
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

  for (PetscInt attempt = 0; maybe && !whole && attempt < SEEDS; attempt++) {
    PetscMPIInt ranks, rank;
    PetscInt    seed = -1;

    /* The ranks take turns to draw a row that no large set has held. */
    PetscCallMPI(MPI_Comm_size(SaddleComm(aij), &ranks));
    PetscCallMPI(MPI_Comm_rank(SaddleComm(aij), &rank));
    for (PetscInt k = 0, first = (PetscInt)((PetscAbsReal(SaddleNoise(attempt, 1)) - 0.5) * K.m); k < K.m && seed < 0; k++)
      if (diagonal[(first + k) % K.m] != 0 && !tried[(first + k) % K.m]) seed = K.firstRow + (first + k) % K.m;
    PetscInt turn = seed < 0 ? -1 : (rank + attempt) % ranks, chosen = turn;

    SaddleAllreduce(&chosen, 1, MPIU_INT, MPI_MAX, SaddleComm(aij));
    if (chosen < 0) break;
    if (turn != chosen) seed = -1;
    PetscCall(Grow(&K, pair, seed, member, &size));
    if (size <= active / 64) continue;
    for (PetscInt i = 0; i < K.m; i++) tried[i] |= member[i];
    PetscCall(Settle(&K, pair, active, member, &whole));
  }
  if (whole) PetscCall(SaddleFindStabilisedField(aij, skip, member, 2, &constraint));
  *nfields = constraint < 0 ? 0 : 2;
  for (PetscInt i = 0; i < K.m; i++) field[i] = !skip[i] && member[i] == constraint;
  PetscCall(PetscFree(pair[0]));
  PetscCall(PetscFree(pair[1]));
  PetscCall(PetscFree3(diagonal, member, tried));
  PetscCall(SaddleRowsRestore(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}
