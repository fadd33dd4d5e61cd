#include "host/host.h"
#include "host/copies.h"
#include "host/frontal/frontal.h"
#include "host/wide/wide.h"

static int Stride(int width)
{
  return SaddleStride(width);
}

static PetscErrorCode ShareAmongCopies(PC pc, PC *scalar)
{
  PetscFunctionBegin;
  PetscCall(PCSetType(pc, PCSADDLECOPIES));
  PetscCall(PCSaddleCopiesGetPC(pc, scalar));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateFrontal(PC parent, PetscBool symmetric, PetscBool *rounded, PC *frontal)
{
  PetscFunctionBegin;
  PetscCall(SaddlePCCreateChild(parent, PCSADDLEFRONTAL, frontal));
  PetscCall(PCSaddleFrontalSetSymmetric(*frontal, symmetric));
  PetscCall(PCSaddleFrontalSetRounded(*frontal, rounded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleHostRegister(void)
{
  static const SaddleBackend host = {
    .combine             = SaddleHostCombine,
    .localDots           = SaddleHostLocalDots,
    .localMDot           = SaddleHostLocalMDot,
    .addLocalGrams       = SaddleHostAddLocalGrams,
    .gather              = SaddleHostGather,
    .scatterAdd          = SaddleHostScatterAdd,
    .addLabelledDots     = SaddleHostAddLabelledDots,
    .addByLabel          = SaddleHostAddByLabel,
    .createHalves        = SaddleHostCreateHalves,
    .placeHalves         = SaddleHostPlaceHalves,
    .basisMayRound       = SaddleHostBasisMayRound,
    .basisAppend         = SaddleHostBasisAppend,
    .basisDots           = SaddleHostBasisDots,
    .basisAdd            = SaddleHostBasisAdd,
    .basisReset          = SaddleHostBasisReset,
    .tuneProducts        = SaddleHostTuneProducts,
    .getDirections       = SaddleHostGetDirections,
    .suggestBlocks       = SaddleHostSuggestBlocks,
    .multWithAdjoint     = SaddleHostMultWithAdjoint,
    .createInverse       = SaddleHostCreateInverse,
    .createNodalMaps     = SaddleHostCreateNodalMaps,
    .createInterpolation = SaddleHostCreateInterpolation,
    .createSweeps        = SaddleHostCreateSweeps,
    .prepareHeap         = SaddleHostPrepareHeap,
#if SADDLE_HAVE_WIDE
    .widen      = SaddleHostWiden,
    .interleave = SaddleHostInterleave,
    .separate   = SaddleHostSeparate,
#endif
    .stride           = Stride,
    .shareAmongCopies = ShareAmongCopies,
    .createFrontal    = CreateFrontal,
    .measureFronts    = SaddleMeasureFronts,
  };

  PetscFunctionBegin;
  PetscCall(PCRegister(PCSADDLECOPIES, PCCreate_SaddleCopies));
  PetscCall(PCRegister(PCSADDLEFRONTAL, PCCreate_SaddleFrontal));
  SaddleSetBackend(&host);
  PetscFunctionReturn(PETSC_SUCCESS);
}
