/*
  A stand-in for the pressure's mass matrix, from the blocks alone. A diagonal is off by that matrix's condition number: 4 for linear
  elements, and 27 for trilinear ones. U = |B| D^-1 |B|^H is small on the same oscillating vectors, only more so. The blend of the two that
  suits the elements follows from one product of the Schur complement with noise.
*/
#include "pc/schur/schur.h"

static PetscErrorCode Probe(Mat S, Mat U, Vec s, SaddleMassProbe *probe)
{
  enum {
    X,
    UX,
    SX,
    ROOT,
    NVECTORS
  };
  PetscScalar sums[7];
  PetscInt    N;
  Vec        *v;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(s, NVECTORS, &v));
  PetscCall(VecCopy(s, v[ROOT]));
  PetscCall(VecSqrtAbs(v[ROOT]));
  PetscCall(SaddleVecSetNoise(v[X], 0));
  PetscCall(VecPointwiseDivide(v[X], v[X], v[ROOT]));
  PetscCall(MatMult(U, v[X], v[UX]));
  PetscCall(MatMult(S, v[X], v[SX]));
  PetscCall(VecPointwiseMult(v[X], v[X], s));
  for (int t = X; t < ROOT; t++) PetscCall(VecPointwiseDivide(v[t], v[t], v[ROOT]));
  PetscCall(SaddleLocalDots(6, (Vec[]){v[X], v[X], v[UX], v[X], v[UX], v[SX]}, (Vec[]){v[X], v[UX], v[UX], v[SX], v[SX], v[SX]}, sums));
  PetscCall(VecReciprocal(v[ROOT]));
  PetscCall(MatMult(U, v[ROOT], v[UX]));
  PetscCall(SaddleLocalDots(1, &v[ROOT], &v[UX], &sums[6]));
  SaddleAllreduce(sums, 7, MPIU_SCALAR, MPIU_SUM, SaddleComm(s));
  PetscCall(VecGetSize(s, &N));
  *probe = (SaddleMassProbe){PetscRealPart(sums[0]),
                             PetscRealPart(sums[1]),
                             PetscRealPart(sums[2]),
                             PetscRealPart(sums[3]),
                             PetscRealPart(sums[4]),
                             PetscRealPart(sums[5]),
                             PetscRealPart(sums[6]) / (PetscReal)N};
  PetscCall(VecDestroyVecs(NVECTORS, &v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleFitMassMatrix(Mat S, Vec s, PetscReal weight, Mat *U)
{
  SaddleMassProbe probe;
  SaddleMassBlend blend;

  PetscFunctionBegin;
  PetscCall(Probe(S, *U, s, &probe));
  blend = SaddleBlendMass(&probe);
  if (blend.magnitudes == 0) PetscFunctionReturn(MatDestroy(U));
  PetscCall(VecScale(s, blend.diagonal / weight));
  PetscCall(MatScale(*U, blend.magnitudes / weight));
  PetscCall(MatDiagonalSet(*U, s, ADD_VALUES));
  PetscCall(VecSet(s, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}
