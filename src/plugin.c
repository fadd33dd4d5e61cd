/* Registration, for -dll_append and for programs that link the library. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier): for dladdr() */
#include <dlfcn.h>
#include "ksp/method.h"
#include "pc/block/block.h"
#include "pc/factor.h"
#if !defined(SADDLE_WITHOUT_HOST)
  #include "host/host.h"
#endif

static PetscBool registered;

static PetscErrorCode Finalize(void)
{
  registered = PETSC_FALSE;
  return PETSC_SUCCESS;
}

PetscErrorCode PetscSaddleRegisterAll(void)
{
  PetscFunctionBegin;
  if (registered) PetscFunctionReturn(PETSC_SUCCESS);
  registered = PETSC_TRUE;
  PetscCall(KSPRegister(KSPSADDLE, KSPCreate_Saddle));
  PetscCall(KSPRegister(KSPSUBMINRES, KSPCreate_SubMINRES));
  PetscCall(KSPRegister(KSPGKBCRAIG, KSPCreate_GKBCraig));
  PetscCall(KSPRegister(KSPNSCRAIG, KSPCreate_NSCraig));
  PetscCall(KSPRegister(KSPPBCGSTAB, KSPCreate_PBCGSTAB));
  PetscCall(KSPRegister(KSPPTFQMR, KSPCreate_PTFQMR));
  PetscCall(PCRegister(PCSADDLE, PCCreate_Saddle));
  PetscCall(PCRegister(PCPROJECTION, PCCreate_Projection));
  PetscCall(PCRegister(PCTWOTERM, PCCreate_TwoTerm));
  PetscCall(PCRegister(PCSADDLEFACTOR, PCCreate_SaddleFactor));
  PetscCall(PCRegister(PCSADDLEFOURTH, PCCreate_SaddleFourth));
  PetscCall(PCRegister(PCSADDLECELLS, PCCreate_SaddleCells));
  PetscCall(PCRegister(PCSADDLEEXACT, PCCreate_SaddleExact));
  PetscCall(SaddleRegisterNodes());
  PetscCall(PetscLogEventRegister("SaddleSystemSetUp", PC_CLASSID, &SaddleEventSystemSetUp));
  PetscCall(PetscLogEventRegister("SaddleInnerSetUp", PC_CLASSID, &SaddleEventInnerSetUp));
  PetscCall(PetscLogEventRegister("SaddleProject", PC_CLASSID, &SaddleEventProject));
  PetscCall(PetscLogEventRegister("SaddleCoarsen", PC_CLASSID, &SaddleEventCoarsen));
  PetscCall(PetscLogEventRegister("SaddleCycle", PC_CLASSID, &SaddleEventCycle));
#if !defined(SADDLE_WITHOUT_HOST)
  PetscCall(SaddleHostRegister());
#endif
  PetscCall(PetscRegisterFinalize(Finalize));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the PETSc that this library was linked with is also the one that its calls reach. Loading may have brought in a second. */
static PetscBool ReachesOwnPETSc(void)
{
  Dl_info self;
  void   *handle = dladdr((void *)&registered, &self) ? dlopen(self.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : NULL;
  void   *own = handle ? dlsym(handle, "PetscInitialize") : NULL, *reached = dlsym(RTLD_DEFAULT, "PetscInitialize");

  if (handle) dlclose(handle);
  return (PetscBool)((!own || !reached || own == reached) && PETSC_COMM_WORLD != MPI_COMM_NULL);
}

/* Another build of PETSc can have the same file name. Nothing here depends on the size of PETSc's integers or scalars, or on MPI. */
static PetscBool SameConfiguration(void)
{
  PetscDataType scalar;
  PetscBool     found;
  size_t        sizes[2];
  char          running[256], built[32];

  (void)snprintf(built, sizeof(built), PETSC_VERSION_RELEASE ? " %d.%d." : "v%d.%d.", PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR);
  if ((PetscGetVersion)(running, sizeof(running)) || (PETSC_VERSION_RELEASE && !strstr(running, built))) return PETSC_FALSE;
  if (PetscDataTypeFromString("scalar", &scalar, &found) || PetscDataTypeGetSize(scalar, &sizes[0]) || PetscDataTypeGetSize(PETSC_INT, &sizes[1]))
    return PETSC_FALSE;
  return (PetscBool)(sizes[0] == sizeof(PetscScalar) && sizes[1] == sizeof(PetscInt));
}

PETSCSADDLE_EXTERN PetscErrorCode PetscDLLibraryRegister_petscsaddle(void);

PetscErrorCode PetscDLLibraryRegister_petscsaddle(void)
{
  if (ReachesOwnPETSc() && SameConfiguration()) return PetscSaddleRegisterAll();
  /* Not through PetscError(), whose communicator may be of another MPI. */
  (void)fprintf(
      stderr,
      "libpetscsaddle was built for PETSc %d.%d (%s scalars, %d-bit indices, in %s), and this program runs another PETSc. Rebuild it with PETSC_DIR and PETSC_ARCH set to the program's.\n",
      PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, PetscDefined(USE_COMPLEX) ? "complex" : "real", (int)(8 * sizeof(PetscInt)), PETSC_DIR);
  return PETSC_ERR_LIB;
}
