/* A map from each local row of a vector to one of `count` places on the same rank, or with -1 to none. The places are another vector's rows, or labels. */
#ifndef SADDLE_ROWMAP_H
#define SADDLE_ROWMAP_H

#include "linalg/linalg.h"

struct SaddleRowMap {
  PetscInt        n, count;
  const PetscInt *place; /* borrowed */
  Mat             matrix;
  Vec             rows, places; /* work; all three are NULL under a back end */
};

/* For vectors that live where `like` does. *map is NULL, or is replaced. */
PetscErrorCode SaddleRowMapCreate(Vec like, PetscInt n, const PetscInt place[], PetscInt count, SaddleRowMap **map);
PetscErrorCode SaddleRowMapDestroy(SaddleRowMap **map);
/* to[r] = factor[r] from[place[r]], and to[place[r]] += factor[r] from[r]. The factor is optional. */
PetscErrorCode SaddleGather(const SaddleRowMap *map, Vec factor, Vec from, Vec to);
PetscErrorCode SaddleScatterAdd(const SaddleRowMap *map, Vec factor, Vec from, Vec to);
/* sums[t count + l] += this rank's share of x[t]^H diag(w[t]) y[t] over the rows with the label l. A NULL w[t] or x[t] stands for ones. */
PetscErrorCode SaddleAddLabelledDots(const SaddleRowMap *map, int n, const Vec w[], const Vec x[], const Vec y[], PetscScalar sums[]);
/* v[r] += values[place[r]] */
PetscErrorCode SaddleAddByLabel(const SaddleRowMap *map, const PetscScalar values[], Vec v);

#endif
