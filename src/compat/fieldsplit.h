/*
  Lays other operations over a PCFIELDSPLIT. Several PCFieldSplit functions cast a PC's data unchecked, so a PC that is to accept them
  all must be a real PCFIELDSPLIT underneath.
*/
#ifndef SADDLE_FIELDSPLIT_H
#define SADDLE_FIELDSPLIT_H

#include "compat/objects.h"

typedef struct {
  struct _PCOps ops;
  PetscErrorCode (*getSubKSP)(PC, PetscInt *, KSP **);
  PetscErrorCode (*noticeFactType)(PC, PCFieldSplitSchurFactType);
} SaddleOverlay;

typedef struct {
  PC            pc;
  SaddleOverlay overlay;
  KSP           schurKSP; /* the Schur complement's solver, if PCFIELDSPLIT had been set up */

  /* PCFIELDSPLIT's own */
  struct _PCOps ops;
  PetscErrorCode (*setType)(PC, PCCompositeType);
  PetscErrorCode (*getLinks)(PC, PetscInt *, KSP **); /* the solver of each split, whatever the type and before any set-up */
  PetscErrorCode (*setSchurPre)(PC, PCFieldSplitSchurPreType, Mat);
  PetscErrorCode (*getSchurPre)(PC, PCFieldSplitSchurPreType *, Mat *);
  PetscErrorCode (*schurGetSubKSP)(PC, PetscInt *, KSP **);
  PetscErrorCode (*setSchurFactType)(PC, PCFieldSplitSchurFactType);
} SaddleFieldSplit;

/* Gives a PC without a type the data of a PCFIELDSPLIT */
PetscErrorCode SaddleFieldSplitCreate(PC pc);
/* *base must stay where it is until it is detached */
PetscErrorCode SaddleFieldSplitAttach(PC pc, const SaddleOverlay *overlay, SaddleFieldSplit *base);
/* Leaves a plain PCFIELDSPLIT that has yet to be set up */
PetscErrorCode SaddleFieldSplitDetach(SaddleFieldSplit *base);
/* Has index sets made from strided fields, options or the DM. `nest` is NULL, or a MATNEST whose blocks are the fields. */
PetscErrorCode SaddleFieldSplitDefineSplits(SaddleFieldSplit *base, Mat nest);

#endif
