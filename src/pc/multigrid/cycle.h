/* The multigrid cycle. Its levels are made of ordinary parts: a PC that smooths, and a Mat that interpolates from the next level. */
#ifndef SADDLE_CYCLE_H
#define SADDLE_CYCLE_H

#include "linalg/linalg.h"
#include "policy/multigrid.h"

typedef enum {
  SADDLE_BEFORE, /* x = the smoother applied to b, and r = b - A x */
  SADDLE_AFTER   /* x is improved, and r is scratch */
} SaddleSmoothing;

/* A smoother that does these in its own way, as Gauss-Seidel goes forwards before and backwards after, has such a function composed under this name. */
typedef PetscErrorCode SaddleSmoothFn(PC pc, SaddleSmoothing when, PetscBool transpose, Vec b, Vec x, Vec r);
#define SADDLE_SMOOTH "SaddleSmooth_C"

typedef struct {
  PC          smoother; /* its operator is the level's matrix; on the last level it is the solver, which may hold the inverse instead */
  Mat         P;        /* NULL on the last */
  PetscReal   weight;   /* of the coarse correction, if not 0 */
  PetscBool   onlyAfter;
  PetscBool   twice; /* the level above visits it twice; not for the last */
  const char *name;  /* of the smoother */
  double      rows, entries;
  Vec         b, x, r, z, again[2];
} SaddleLevel;

typedef struct {
  int         nlevels;
  SaddleLevel levels[SADDLE_MAX_LEVELS];
} SaddleCycle;

/* Finest first. The cycle takes over the references. */
PetscErrorCode SaddleCycleAddLevel(SaddleCycle *cycle, const SaddleLevel *given);
/* From a zero guess, or the plain transpose of that */
PetscErrorCode SaddleCycleApply(SaddleCycle *cycle, PetscBool transpose, Vec b, Vec x);
PetscErrorCode SaddleCycleView(const SaddleCycle *cycle, PetscViewer viewer);
PetscErrorCode SaddleCycleReset(SaddleCycle *cycle);

/* A PC without a registered type, for a part of the cycle */
PetscErrorCode SaddleCreateSmoother(Mat A, const struct _PCOps *ops, size_t contextSize, SaddleSmoothFn *smooth, PC *pc);

#endif
