/* Algebraic upwinding (Kuzmin and Turek, J. Comput. Phys. 175, 2002), of a matrix from which a Newton step's reaction term has been averaged out. */
#include "linalg/linalg.h"

#define Field(label) ((label) / SADDLE_MAX_DIRECTIONS)

/* For each local column the first of its node, whose columns are consecutive and in the order of their directions */
static void FindNodes(const SaddleRows *rows, const PetscInt label[], PetscInt node[])
{
  for (PetscInt c = 0; c < SaddleWidth(rows); c++)
    node[c] =
        c && Field(label[c]) == Field(label[c - 1]) && SaddleGlobal(rows, c) - SaddleGlobal(rows, c - 1) == label[c] - label[c - 1] && label[c] > label[c - 1]
            ? node[c - 1]
            : c;
}

/* Keeps the entries within one direction of one field, and gives those of a node their mean. The trace of the reaction term is the wind's divergence. */
static PetscErrorCode Average(Mat aij, const PetscInt own[], Mat *mean)
{
  PetscInt     *label, *node, *count, capacity[2] = {0, 0};
  PetscScalar  *sum, diagonal;
  SaddleBuilder builder;
  SaddleRows    rows;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscCalloc4(SaddleWidth(&rows), &label, SaddleWidth(&rows), &node, SaddleWidth(&rows), &count, SaddleWidth(&rows), &sum));
  PetscCall(PetscArraycpy(label, own, rows.m));
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, label));
  FindNodes(&rows, label, node);
  for (int s = 0; s < rows.nparts; s++) capacity[s] = rows.part[s].i[rows.m];
  PetscCall(SaddleBuilderBegin(aij, rows.m, rows.m, capacity, &builder));
  for (PetscInt first = 0, end = 0; first < rows.m; first = end) {
    while (end < rows.m && node[end] == first) end++;
    for (int pass = 0; pass < 3; pass++)
      for (PetscInt i = first; i < end; i++) {
        const PetscBool decoupled = SaddleRowIsDecoupled(&rows, i, &diagonal);

        if (decoupled && pass == 1) SaddleBuilderAdd(&builder, rows.firstRow + i, diagonal);
        SaddleForEntries(&rows, i, s, k) {
          const PetscInt c = SaddleColumn(&rows, s, k), n = node[c];

          if (decoupled || label[c] != label[i]) continue;
          if (pass == 1) SaddleBuilderAdd(&builder, SaddleGlobal(&rows, c), sum[n] / (PetscReal)count[n]);
          else {
            sum[n]   = pass ? 0 : sum[n] + SaddleValue(&rows, s, k);
            count[n] = pass ? 0 : count[n] + 1;
          }
        }
        if (pass == 1) SaddleBuilderCloseRow(&builder);
      }
  }
  PetscCall(SaddleBuilderEnd(&builder, mean));
  PetscCall(PetscFree4(label, node, count, sum));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One row of a matrix and of its adjoint, side by side in the order of their global columns */
typedef struct {
  PetscInt count, *columns;
  PetscScalar (*values)[2];
} Pairs;

static void Merge(const SaddleRows sides[2], PetscInt row, Pairs *pairs)
{
  pairs->count = 0;
  for (int s = 0; s < sides->nparts; s++)
    for (PetscInt k[2] = {sides[0].part[s].i[row], sides[1].part[s].i[row]};; pairs->count++) {
      PetscInt next[2];

      for (int t = 0; t < 2; t++) next[t] = k[t] < sides[t].part[s].i[row + 1] ? SaddleGlobal(&sides[t], SaddleColumn(&sides[t], s, k[t])) : PETSC_INT_MAX;
      if ((pairs->columns[pairs->count] = PetscMin(next[0], next[1])) == PETSC_INT_MAX) break;
      for (int t = 0; t < 2; t++) pairs->values[pairs->count][t] = next[t] == pairs->columns[pairs->count] ? SaddleValue(&sides[t], s, k[t]++) : 0;
    }
}

static void AddRow(const Pairs *pairs, PetscInt row, const PetscReal shares[2], SaddleBuilder builders[2])
{
  PetscReal diffusion = 0, reaction = 0;

  for (PetscInt k = 0; k < pairs->count; k++) {
    diffusion += (pairs->columns[k] != row) * PetscAbsScalar(pairs->values[k][0] - pairs->values[k][1]) / 2;
    reaction += PetscRealPart(pairs->values[k][0]);
  }
  for (PetscInt k = 0; k < pairs->count; k++) {
    const bool        diagonal = pairs->columns[k] == row;
    const PetscScalar skew     = (pairs->values[k][0] - pairs->values[k][1]) / 2;
    const PetscReal   added    = diagonal ? diffusion : -PetscAbsScalar(skew);

    SaddleBuilderAdd(&builders[0], pairs->columns[k], pairs->values[k][0] + shares[0] * added);
    SaddleBuilderAdd(&builders[1], pairs->columns[k], skew + shares[1] * added + diagonal * PetscMax(reaction, 0));
  }
}

PetscErrorCode SaddleMatUpwind(Mat aij, const PetscInt label[], const PetscReal shares[2], Mat *upwinded, Mat *transport)
{
  Mat mats[2], *const results[2] = {upwinded, transport};
  PetscInt      capacity[2] = {0, 0}, longest = 0;
  SaddleBuilder builders[2];
  SaddleRows    sides[2];
  Pairs         pairs;

  PetscFunctionBegin;
  PetscCall(Average(aij, label, &mats[0]));
  PetscCall(MatHermitianTranspose(mats[0], MAT_INITIAL_MATRIX, &mats[1]));
  for (int t = 0; t < 2; t++) {
    PetscCall(SaddleRowsGet(mats[t], &sides[t]));
    for (int s = 0; s < sides[t].nparts; s++) capacity[s] += sides[t].part[s].i[sides[t].m];
  }
  for (PetscInt i = 0; i < sides->m; i++) longest = PetscMax(longest, SaddleRowLength(&sides[0], i) + SaddleRowLength(&sides[1], i));
  PetscCall(PetscMalloc2(longest + 1, &pairs.columns, longest, &pairs.values));
  for (int t = 0; t < 2; t++) PetscCall(SaddleBuilderBegin(aij, sides->m, sides->m, capacity, &builders[t]));
  for (PetscInt i = 0; i < sides->m; i++) {
    Merge(sides, i, &pairs);
    AddRow(&pairs, sides->firstRow + i, shares, builders);
    for (int t = 0; t < 2; t++) SaddleBuilderCloseRow(&builders[t]);
  }
  PetscCall(PetscFree2(pairs.columns, pairs.values));
  for (int t = 0; t < 2; t++) {
    PetscCall(SaddleRowsRestore(&sides[t]));
    PetscCall(MatDestroy(&mats[t]));
    PetscCall(SaddleBuilderEnd(&builders[t], &mats[t]));
    PetscCall(SaddleMatUpdate(results[t], &mats[t], PETSC_FALSE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
