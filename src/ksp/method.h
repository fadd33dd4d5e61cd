/* Our KSP types, each a method under the driver. */
#ifndef SADDLE_METHOD_H
#define SADDLE_METHOD_H

#include "ksp/driver.h"

/* ---- method.c ---- */

PetscErrorCode SaddleMethodCreate(KSP ksp, const SaddleMethod *method, void *data);
/* NULL if ksp is not one of ours */
SaddleDriver *SaddleDriverGet(KSP ksp);
/* The method's data if it is of one of the two kinds, else NULL */
void *SaddleMethodData(KSP ksp, SaddleMethodKind first, SaddleMethodKind second);

typedef PetscErrorCode SaddleMonitor(KSP, PetscInt, PetscReal, PetscViewerAndFormat *);
/* Sets a monitor with an ASCII viewer if the option -<stem><name> is there */
PetscErrorCode SaddleMonitorFromOptions(KSP ksp, const char stem[], const char name[], const char help[], const char page[], SaddleMonitor *monitor,
                                        SaddleOptionItems PetscOptionsObject);
/* Prints at the KSP's indentation */
PetscErrorCode SaddleMonitorPrint(KSP ksp, const PetscViewerAndFormat *context, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(3, 4);

/* ---- select.c ---- */

/* Makes the KSP's PC one that the method can use; with readOptions, as the options say */
PetscErrorCode SaddleSelectPC(SaddleDriver *d, PetscBool readOptions);
/* The PC that holds the splits: the KSP's own, or one beside a preconditioner of the user's */
PetscErrorCode SaddleGetSplitter(SaddleDriver *d, PC *analysisPC);
/* Brings that PC's normal form up to date, unless it `mayWait` for a vector of the application's */
PetscErrorCode SaddleConnectPC(SaddleDriver *d, PetscBool mayWait);

/* ---- One file each ---- */

PetscErrorCode KSPCreate_Saddle(KSP ksp);
PetscErrorCode KSPCreate_SubMINRES(KSP ksp);
PetscErrorCode KSPCreate_GKBCraig(KSP ksp);
PetscErrorCode KSPCreate_NSCraig(KSP ksp);
PetscErrorCode KSPCreate_PBCGSTAB(KSP ksp);
PetscErrorCode KSPCreate_PTFQMR(KSP ksp);

/* ---- gmres.c, as a method ---- */

PetscErrorCode SaddleGMRESIterate(SaddleDriver *d, SaddleVec rhs, SaddleVec y);
PetscErrorCode SaddleGMRESComplete(SaddleDriver *d, SaddleVec y);

/* ---- stock.c: our PCs, which watch a stock KSP above them ---- */

PetscErrorCode PCCreate_Saddle(PC pc);
PetscErrorCode PCCreate_Projection(PC pc);

#endif
