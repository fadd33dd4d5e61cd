/* The steps of SaddleSystemSetUp(), and what they pass to each other. */
#ifndef SADDLE_ANALYSIS_H
#define SADDLE_ANALYSIS_H

#include "system/system.h"

typedef struct {
  const SaddleInput *input;
  Mat                entries;     /* K's as far as they are known, else Pmat's; may be NULL */
  Mat                pmat;        /* Pmat's, if it is another matrix; may be NULL */
  PetscBool          exact;       /* `entries` is all of K */
  PetscBool          samePattern; /* the application's pattern is that of the last set-up */
  PetscBool          unrelated;   /* the off-diagonal blocks have only seemed to be transposes */
  SaddleRows         rows;        /* of `entries` */
  PetscInt          *field;       /* for each local row */
  PetscInt          *position;    /* in that field's index set */
  PetscInt          *role;
} SaddleAnalysis;

/* scan.c: finiteness, the diagonal, and the special rows */
PetscErrorCode SaddleScanRows(SaddleSystem *sys, SaddleAnalysis *analysis);
/* fields.c: checks the index sets and locates each row in them; sys->block from the roles */
PetscErrorCode SaddleLocateFields(SaddleSystem *sys, SaddleAnalysis *analysis);
PetscErrorCode SaddleOrderBlocks(SaddleSystem *sys, const SaddleAnalysis *analysis);
/* roles.c: which rows are constraints */
PetscErrorCode SaddleFindRoles(SaddleSystem *sys, SaddleAnalysis *analysis);
/* pin.c: the global row of a fixed unknown that has been taken for primal and is not, or -1 */
PetscErrorCode SaddleFindPin(const SaddleSystem *sys, const SaddleAnalysis *analysis, PetscInt *pin);

/* scaling.c: L, and whether the off-diagonal blocks are related */
PetscErrorCode SaddleFindScaling(SaddleSystem *sys, SaddleAnalysis *analysis);
/* Once the blocks and the weights are there, sets analysis->unrelated if B^H does not stand for K's own block in every row */
PetscErrorCode SaddleConfirmRelation(const SaddleSystem *sys, SaddleAnalysis *analysis);
/* units.c: for each row, the factor that brings its field's equations to the units of the others; with `related`, only for fields that B does not act on */
PetscErrorCode SaddleFindFieldFactors(const SaddleSystem *sys, SaddleAnalysis *analysis, PetscBool related, PetscReal factors[]);
/* blocks.c. In these *mat is NULL, or the matrix to bring up to date */
PetscErrorCode SaddleExtractBlocks(SaddleSystem *sys, SaddleAnalysis *analysis);
PetscErrorCode SaddleExtractCoupling(const SaddleSystem *sys, SaddleRows *rows, SaddleRole role, Mat *mat);
PetscErrorCode SaddleExtractDiagonalBlock(const SaddleSystem *sys, SaddleRows *rows, const PetscInt rowOf[], const PetscScalar own[], SaddleRole role,
                                          const PetscScalar scale[], const PetscReal diagonal[], Mat *mat);
PetscErrorCode SaddleExtractOwnBlock(const SaddleSystem *sys, SaddleRows *rows, SaddleRole role, PetscBool skip, Mat *mat, PetscBool *zero);
/* Moves *B into sys->B, and makes sys->Bt */
PetscErrorCode SaddleUpdateCoupling(SaddleSystem *sys, SaddleAnalysis *analysis, Mat *B);
/* matfree.c */
PetscErrorCode SaddleCreateShellBlocks(SaddleSystem *sys, SaddleAnalysis *analysis);
PetscErrorCode SaddleShellMult(const SaddleSystem *sys, SaddleVec x, SaddleVec y);
/* supplied.c: Ap, Sp, G and the near-null space */
PetscErrorCode SaddleFindSupplied(SaddleSystem *sys, SaddleAnalysis *analysis);
/* New vectors on the block, from the null or near-null space on its index set, its block of a nest, Amat or Pmat */
PetscErrorCode SaddleGetAttached(const SaddleSystem *sys, const SaddleInput *input, SaddleRole role, PetscBool near, PetscInt *count, Vec *vectors[]);
/* nullspace.c */
PetscErrorCode SaddleFindNullSpace(SaddleSystem *sys, const SaddleAnalysis *analysis);
PetscErrorCode SaddleResetNullSpace(SaddleSystem *sys);
/* weights.c: D and the weights of the two norms */
PetscErrorCode SaddleFindWeights(SaddleSystem *sys, const SaddleAnalysis *analysis);
/* parts.c */
PetscErrorCode SaddleFindParts(SaddleSystem *sys, const SaddleAnalysis *analysis);
PetscErrorCode SaddleResetParts(SaddleBlock *block);
/* coupling.c. For each row of the normal form its set, from 1 to *count - 1, or 0 outside the large ones. */
PetscErrorCode SaddleFindCoupledSets(const SaddleSystem *sys, PetscInt set[], PetscInt *count);
/* The same where the rows of B join sets too, and skew couplings do not */
PetscErrorCode SaddleFindJoinedSets(const SaddleSystem *sys, PetscBool symmetric, PetscInt set[], PetscInt *count);
/* Sets the trait, and the structure if there are several */
PetscErrorCode SaddleFindSubsystems(SaddleSystem *sys);
/* groups.c */
PetscErrorCode SaddleFindGroups(SaddleSystem *sys);
PetscErrorCode SaddleResetGroups(SaddleGroups *groups);
/* traits.c, and the structures that it looks for */
/* First of all, so that nothing is begun without the memory for it */
PetscErrorCode SaddleMeasureSize(SaddleSystem *sys, const SaddleAnalysis *analysis);
PetscErrorCode SaddleFindTraits(SaddleSystem *sys, const SaddleAnalysis *analysis);
PetscErrorCode SaddleResetStructure(SaddleStructure *structure);
PetscErrorCode SaddleFindAugmented(const SaddleSystem *sys, Vec *W, double *rest);
PetscErrorCode SaddleFindPairing(const SaddleSystem *sys, PetscInt part, Mat *pairing, Mat *laplacian);
PetscErrorCode SaddleFindPartners(const SaddleSystem *sys, Mat *T);
PetscErrorCode SaddleFindDependents(const SaddleSystem *sys, Mat *T, double *growth);
PetscErrorCode SaddleFindCells(const SaddleSystem *sys, Mat *R);
PetscErrorCode SaddleFindWalls(const SaddleSystem *sys, Vec *walls);

/* measure.c */
PetscErrorCode SaddleEstimateFill(Mat aij, SaddleFill *fill);
/* probes.c: the mean diagonal entry of a field of K; its magnitude in the normal form, for each row of a block */
PetscErrorCode SaddleProbeDiagonal(const SaddleSystem *sys, const PetscInt field[], PetscInt f, PetscScalar *mean);
PetscErrorCode SaddleProbeDiagonals(const SaddleSystem *sys, const PetscInt field[], SaddleRole role, Vec diagonal);
/* The factor on the rows of `to` that makes two fields' coupling Hermitian. If there is one, every seed gives it; without coupling it is 0 */
PetscErrorCode SaddleProbeRelation(const SaddleSystem *sys, const PetscInt field[], PetscInt from, PetscInt to, PetscInt seed, PetscScalar *factor);
/* vectors.c: SaddleSystemGather() and SaddleSystemScatter(), with a factor on each row of the blocks */
PetscErrorCode SaddleGatherScaled(const SaddleSystem *sys, SaddleVec factors, Vec flat, SaddleVec v);
PetscErrorCode SaddleScatterScaled(const SaddleSystem *sys, SaddleVec factors, SaddleVec v, Vec flat);
/* transfer.c */
typedef enum {
  SADDLE_ORDINARY_ONE, /* 0 on the special rows */
  SADDLE_ORDINARY_L,
  SADDLE_NONEMPTY_ONE, /* 0 only on the empty ones */
  SADDLE_NONEMPTY_L,
  SADDLE_NONEMPTY_ABS_L,
  SADDLE_SPECIAL_DIAGONAL, /* that of the normal form, and 0 on the ordinary rows */
  SADDLE_ROW_FACTORS
} SaddleRowFactor;
PetscErrorCode SaddleGetRowFactors(const SaddleSystem *sys, SaddleRowFactor kind, SaddleVec *factors);
/* Whenever L or the special rows have changed */
PetscErrorCode SaddleSetUpTransfers(SaddleSystem *sys);
PetscErrorCode SaddleResetTransfers(SaddleSystem *sys);
/* products.c */
PetscErrorCode SaddleCreateNormalShell(SaddleSystem *sys);

#endif
