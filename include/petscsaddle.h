/*
  petscsaddle: Krylov methods and preconditioners for

      [ A  B^T ] [ u ]   [ f ]
      [ B  -C  ] [ p ] = [ g ]

  An application that selects them with options needs neither this header nor the library at link time.
  As elsewhere in PETSc, a setter is ignored by an object of another type and a getter is an error there.
  In option names, <type> stands for the object's own type.

  scripts/reference.py makes docs/reference.md from the comments below.
*/
#ifndef PETSCSADDLE_H
#define PETSCSADDLE_H

#include <petscksp.h>

#define PETSCSADDLE_VERSION_MAJOR    0
#define PETSCSADDLE_VERSION_MINOR    3
#define PETSCSADDLE_VERSION_SUBMINOR 0

#if defined(__cplusplus)
  #define PETSCSADDLE_EXTERN extern "C" __attribute__((visibility("default")))
#else
  #define PETSCSADDLE_EXTERN extern __attribute__((visibility("default")))
#endif

#define KSPSADDLE    "saddle"
#define KSPSUBMINRES "subminres"
#define KSPGKBCRAIG  "gkbcraig"
#define KSPNSCRAIG   "nscraig"
#define KSPPBCGSTAB  "pbcgstab"
#define KSPPTFQMR    "ptfqmr"
#define PCSADDLE     "saddle"
#define PCPROJECTION "projection"
#define PCTWOTERM    "twoterm"

/* ---- Registration ---- */

/*@C
  PetscSaddleRegisterAll - Registers the `KSP` and `PC` types, for a program that links the library

  Not Collective

  Note:
  Call it after `PetscInitialize()`. `-dll_append` does the same for a program that is not linked.
@*/
PETSCSADDLE_EXTERN PetscErrorCode PetscSaddleRegisterAll(void);

/* ---- All six methods ---- */

/*@C
  KSPSaddleGetReport - Gets one screen of text on the last solve: the plan and its solvers, each field's error, the time, the memory and any advice

  Collective

  Output Parameter:
. report - owned by `ksp`, and valid until the next call or solve; empty before the first solve

  Options Database Key:
. -ksp_<type>_report [viewer] - prints it after each solve

  Note:
  Call it before the next `KSPSetUp()`. The text is for people, and may change with any release.
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetReport(KSP ksp, const char *report[]);

/*@C
  KSPSaddleGetPlan - Gets what was chosen for the last solve, and why

  Not Collective

  Output Parameter:
. plan - a few lines of text, as `KSPView()` prints them; owned by `ksp`, and empty until a preconditioner has been set up
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetPlan(KSP ksp, const char *plan[]);

/*@C
  KSPSaddleGetFieldResiduals - Gets each field's part of b - K x after a solve

  Not Collective

  Output Parameters, each of which may be `NULL`, and all owned by `ksp`:
+ nfields  - the number of fields; 0 before the first solve
. names    - their names
. norms    - the 2-norms, in the application's units
- relative - the norms that are independent of units, over that of the whole right-hand side

  Options Database Key:
. -ksp_<type>_monitor_fields [viewer] - prints them at each iteration, which costs a product with K
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetFieldResiduals(KSP ksp, PetscInt *nfields, const char *const *names[], const PetscReal *norms[],
                                                             const PetscReal *relative[]);

/*@C
  KSPSaddleGetFieldErrors - Gets the estimate of each field's relative error after a solve

  Not Collective

  Output Parameters, each of which may be `NULL`, and all owned by `ksp`:
+ nfields - the number of fields; 0 before the first solve
. names   - their names
- errors  - the 2-norm of the error over that of the field; infinite where there is no estimate, as when the fields are not checked

  Options Database Key:
. -ksp_<type>_monitor_fields [viewer] - prints each estimate as it is made

  Note:
  The estimate is usually several times the true error. A field whose true value is zero has a relative error near 1.
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetFieldErrors(KSP ksp, PetscInt *nfields, const char *const *names[], const PetscReal *errors[]);

/*@C
  KSPSaddleGetRowFields - Gets the field of each of this rank's rows of K, in a monitor or after a solve

  Not Collective

  Output Parameter:
. fields - the caller's array, with an entry for each local row; it gets the field's place in `KSPSaddleGetFieldResiduals()`

  Note:
  It is an error to call it while `KSPSaddleGetFieldResiduals()` gives no fields.
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetRowFields(KSP ksp, PetscInt fields[]);

/*@C
  KSPSaddleSetCheckFields - Sets whether success also needs every field's estimated error to be within 100 times the relative tolerance

  Logically Collective

  Options Database Key:
. -ksp_<type>_check_fields <true> - it applies beside PETSc's default test
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleSetCheckFields(KSP ksp, PetscBool check);
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetCheckFields(KSP ksp, PetscBool *check);

/*@C
  KSPSaddleGetDiagnosis - Gets the cause of, and the remedy for, the last solve's failure

  Not Collective

  Output Parameter:
. diagnosis - owned by `ksp`; empty after a solve that converged
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetDiagnosis(KSP ksp, const char *diagnosis[]);

/*@C
  KSPSaddleSetExplain - Sets whether the diagnosis of a failed solve is printed on standard error

  Logically Collective

  Options Database Key:
. -ksp_<type>_explain <true> - a repeated diagnosis is printed once, and a plain iteration limit never
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleSetExplain(KSP ksp, PetscBool explain);
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetExplain(KSP ksp, PetscBool *explain);

/*@C
  KSPSaddleSetStagnationWindow - Sets after how many iterations without progress the method restarts on the true residual

  Logically Collective

  Options Database Key:
. -ksp_<type>_stagnation_window <n> - at least 1; the window widens by half the iterations since the last restart
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleSetStagnationWindow(KSP ksp, PetscInt window);
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetStagnationWindow(KSP ksp, PetscInt *window);

/*@C
  KSPSaddleGetRestartCount - Gets how often the last solve restarted on the true residual

  Not Collective
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSaddleGetRestartCount(KSP ksp, PetscInt *restarts);

/* ---- KSPSUBMINRES ---- */

/*@C
  KSPSubMINRESSetBlockIS - Adds a block, for use with a preconditioner that has no splits of its own, such as `PCSHELL`

  Logically Collective

  Note:
  Set the `PC` type first. With `PCSADDLE` or `PCFIELDSPLIT` this is `PCFieldSplitSetIS()`.
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSubMINRESSetBlockIS(KSP ksp, const char name[], IS is);

/*@C
  KSPSubMINRESGetBlockName - Gets the name of a block, after `KSPSetUp()`

  Not Collective
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSubMINRESGetBlockName(KSP ksp, PetscInt block, const char *name[]);

/*@C
  KSPSubMINRESGetBlockNorms - Gets the residual norm of every block at the current iteration, in a monitor or after a solve

  Not Collective

  Output Parameters, each of which may be `NULL`:
+ nblocks        - the number of blocks
. preconditioned - the norms in the inverse of each block's preconditioner; owned by `ksp`, valid until its next iteration
- euclidean      - the 2-norms, likewise

  Options Database Key:
. -ksp_subminres_monitor_blocks [viewer] - prints them; `:norms.csv:ascii_csv` writes a table
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSubMINRESGetBlockNorms(KSP ksp, PetscInt *nblocks, const PetscReal *preconditioned[], const PetscReal *euclidean[]);

/*@C
  KSPSubMINRESGetBlockHistory - Gets the block norms of every iteration of the last solve

  Not Collective

  Output Parameters, each of which may be `NULL`:
+ nsteps         - the number of iterations plus one
. preconditioned - entry `step * nblocks + block`; owned by `ksp`
- euclidean      - likewise
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSubMINRESGetBlockHistory(KSP ksp, PetscInt *nsteps, const PetscReal *preconditioned[], const PetscReal *euclidean[]);

/*@C
  KSPSubMINRESSetBlockTolerances - Sets tolerances that each block's residual must meet, in addition to the `KSP`'s own test

  Logically Collective

  Input Parameters:
+ nblocks - the number of blocks, or 0 to remove the tolerances
. rtol    - relative to the block's initial residual, or to the whole initial residual where the block's is zero; may be `NULL`
- atol    - absolute; may be `NULL`. A block passes if it meets either; one with both 0 always passes

  Options Database Keys:
+ -ksp_subminres_block_rtol <r0,r1,...> - one value for each block
- -ksp_subminres_block_atol <a0,a1,...> - likewise
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPSubMINRESSetBlockTolerances(KSP ksp, PetscInt nblocks, const PetscReal rtol[], const PetscReal atol[]);
PETSCSADDLE_EXTERN PetscErrorCode KSPSubMINRESGetBlockTolerances(KSP ksp, PetscInt *nblocks, const PetscReal *rtol[], const PetscReal *atol[]);

/* ---- KSPGKBCRAIG and KSPNSCRAIG ---- */

/*E
  KSPCraigRelaxation - How the tolerance of an iterative solver for A grows as the outer iteration converges

  With tau the base tolerance, and z the last step's length relative to that of all steps so far:
+ KSP_CRAIG_RELAXATION_CONSTANT  - tau
. KSP_CRAIG_RELAXATION_ADAPTIVE  - tau / z
. KSP_CRAIG_RELAXATION_PREDICTED - tau over z extrapolated two steps ahead
. KSP_CRAIG_RELAXATION_HYBRID    - the largest of these, of the one-step extrapolation, and of the previous tolerance
. KSP_CRAIG_RELAXATION_OPTIMAL   - tau / (parameter z)
- KSP_CRAIG_RELAXATION_RESIDUAL  - a share of the factor by which the residual must still fall; the default. It is the hybrid rule where the
  method stops on an error estimate, or tau has been set
E*/
typedef enum {
  KSP_CRAIG_RELAXATION_CONSTANT,
  KSP_CRAIG_RELAXATION_ADAPTIVE,
  KSP_CRAIG_RELAXATION_PREDICTED,
  KSP_CRAIG_RELAXATION_HYBRID,
  KSP_CRAIG_RELAXATION_OPTIMAL,
  KSP_CRAIG_RELAXATION_RESIDUAL
} KSPCraigRelaxation;

/*@C
  KSPCraigSetRelaxation - Sets the rule for the inner tolerance

  Logically Collective

  Options Database Key:
. -ksp_<type>_relaxation <constant,adaptive,predicted,hybrid,optimal,residual> - the rule
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetRelaxation(KSP ksp, KSPCraigRelaxation rule);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetRelaxation(KSP ksp, KSPCraigRelaxation *rule);

/*@C
  KSPCraigSetRelaxationParameter - Sets the parameter of `KSP_CRAIG_RELAXATION_OPTIMAL`

  Logically Collective

  Options Database Key:
. -ksp_<type>_relaxation_parameter <1> - positive; smaller values relax more
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetRelaxationParameter(KSP ksp, PetscReal parameter);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetRelaxationParameter(KSP ksp, PetscReal *parameter);

/*@C
  KSPCraigSetRelaxationCap - Sets the largest inner tolerance that relaxation may reach

  Logically Collective

  Options Database Key:
. -ksp_<type>_relaxation_cap <0.1> - between 0 and 1, both excluded
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetRelaxationCap(KSP ksp, PetscReal cap);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetRelaxationCap(KSP ksp, PetscReal *cap);

/*@C
  KSPCraigSetInnerTolerance - Sets the base tolerance tau of the solver for A

  Logically Collective

  Options Database Key:
. -ksp_<type>_inner_rtol <0> - below 1; with 0 it is the inner solver's own `-ksp_rtol` if that was set, and else follows from the outer tolerance
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetInnerTolerance(KSP ksp, PetscReal tau);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetInnerTolerance(KSP ksp, PetscReal *tau);

/*@C
  KSPCraigGetInnerIterations - Gets the iterations of the solver for A, summed over the current or last solve

  Not Collective

  Options Database Key:
. -ksp_<type>_monitor_inner [viewer] - prints each step's inner tolerance and this total
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetInnerIterations(KSP ksp, PetscInt *total);

/*@C
  KSPCraigSetAugmentation - Replaces A by the augmented Lagrangian A + eta B^T B, which leaves the solution as it is

  Logically Collective

  Options Database Key:
. -ksp_<type>_augmentation <0> - eta, not negative

  Note:
  Rows of B that are dense, or whose row of C is not zero, are left out of the sum.
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetAugmentation(KSP ksp, PetscReal eta);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetAugmentation(KSP ksp, PetscReal *eta);

/*E
  KSPCraigStoppingTest - What the convergence test sees

+ KSP_CRAIG_STOP_RESIDUAL    - the residual, in the `KSP`'s norm type; the default
. KSP_CRAIG_STOP_LOWER_BOUND - the delayed estimate of the relative error in the energy norm; the true residual is not checked
- KSP_CRAIG_STOP_UPPER_BOUND - its Gauss-Radau upper bound; `KSPGKBCRAIG` only, after `KSPGKBCraigSetSpectrumBound()`
E*/
typedef enum {
  KSP_CRAIG_STOP_RESIDUAL,
  KSP_CRAIG_STOP_LOWER_BOUND,
  KSP_CRAIG_STOP_UPPER_BOUND
} KSPCraigStoppingTest;

/*@C
  KSPCraigSetStoppingTest - Sets the quantity that is compared with the tolerances

  Logically Collective

  Options Database Key:
. -ksp_<type>_stopping_test <residual,lower_bound,upper_bound> - the quantity
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetStoppingTest(KSP ksp, KSPCraigStoppingTest test);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetStoppingTest(KSP ksp, KSPCraigStoppingTest *test);

/*@C
  KSPCraigSetDelay - Sets how many steps the error estimate looks back

  Logically Collective

  Options Database Key:
. -ksp_<type>_delay <5> - at least 1
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetDelay(KSP ksp, PetscInt delay);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetDelay(KSP ksp, PetscInt *delay);

/*@C
  KSPCraigGetErrorBounds - Gets bounds on the error (du^T A du + dp^T C dp)^(1/2), in a monitor or after a solve

  Not Collective

  Output Parameters, each of which may be `NULL`:
+ lower - for the iterate `delay` steps ago; 0 before that many steps. For a nonsymmetric A it is only an estimate
- upper - for the current iterate, from iteration 1 on; `PETSC_MAX_REAL` without `KSPGKBCraigSetSpectrumBound()`

  Options Database Key:
. -ksp_<type>_monitor_error [viewer] - prints them, relative to the length of all steps so far
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetErrorBounds(KSP ksp, PetscReal *lower, PetscReal *upper);

/*@C
  KSPCraigSetDeflationSize - Sets how many vectors the method keeps from its solves to speed up later ones with the same matrix

  Logically Collective

  Options Database Key:
. -ksp_<type>_deflation_size <n> - 0 turns deflation off; the default is lowered where the vectors would cost more than a fraction of a step
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetDeflationSize(KSP ksp, PetscInt size);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetDeflationSize(KSP ksp, PetscInt *size);

/*@C
  KSPCraigSetDeflationSpace - Supplies vectors to deflate, typically eigenvectors of the Schur complement's smallest eigenvalues

  Collective

  Input Parameters:
+ n       - their number, or 0 to remove them
- vectors - laid out as the solution, of which the constraint entries are read, or as the constraint block; they are referenced

  Note:
  While there are supplied vectors, the method harvests none of its own.
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigSetDeflationSpace(KSP ksp, PetscInt n, const Vec vectors[]);
PETSCSADDLE_EXTERN PetscErrorCode KSPCraigGetDeflationSpace(KSP ksp, PetscInt *n, const Vec *vectors[]);

/*@C
  KSPGKBCraigSetSpectrumBound - Sets a lower bound on the nonzero eigenvalues of N^-1 S, which the upper error bound needs

  Logically Collective

  Options Database Key:
. -ksp_gkbcraig_spectrum_bound <0> - 0 if none is known

  Note:
  `KSPComputeEigenvalues()` and `KSPComputeExtremeSingularValues()` estimate these eigenvalues. With N the pressure mass
  matrix, the smallest is the square of the inf-sup constant.
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPGKBCraigSetSpectrumBound(KSP ksp, PetscReal bound);
PETSCSADDLE_EXTERN PetscErrorCode KSPGKBCraigGetSpectrumBound(KSP ksp, PetscReal *bound);

/*@C
  KSPNSCraigSetRestart - Sets the number of steps after which the basis is dropped

  Logically Collective

  Options Database Key:
. -ksp_nscraig_restart <300> - at least 1
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPNSCraigSetRestart(KSP ksp, PetscInt restart);
PETSCSADDLE_EXTERN PetscErrorCode KSPNSCraigGetRestart(KSP ksp, PetscInt *restart);

/*@C
  KSPNSCraigSetReorthogonalize - Sets whether each new vector is orthogonalized twice

  Logically Collective

  Options Database Key:
. -ksp_nscraig_reorthogonalize <true> - false saves one reduction a step
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPNSCraigSetReorthogonalize(KSP ksp, PetscBool twice);
PETSCSADDLE_EXTERN PetscErrorCode KSPNSCraigGetReorthogonalize(KSP ksp, PetscBool *twice);

/* ---- KSPPBCGSTAB and KSPPTFQMR ---- */

/*@C
  KSPProjectedSetResidualUpdate - Sets whether each projection's multiplier is taken out of the residual, against cancellation

  Logically Collective

  Options Database Key:
. -ksp_<type>_residual_update <true> - it applies when C = 0 and the projection is exact
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPProjectedSetResidualUpdate(KSP ksp, PetscBool update);
PETSCSADDLE_EXTERN PetscErrorCode KSPProjectedGetResidualUpdate(KSP ksp, PetscBool *update);

/*@C
  KSPProjectedSetRecoverMultiplier - Sets whether p is completed by the least-squares multiplier of the current residual

  Logically Collective

  Options Database Key:
. -ksp_<type>_recover_multiplier <true> - it applies where the residual update would, which already does this at every step
@*/
PETSCSADDLE_EXTERN PetscErrorCode KSPProjectedSetRecoverMultiplier(KSP ksp, PetscBool recover);
PETSCSADDLE_EXTERN PetscErrorCode KSPProjectedGetRecoverMultiplier(KSP ksp, PetscBool *recover);

/* ---- PCSADDLE and PCPROJECTION, which also accept the PCFieldSplit functions ---- */

/*@C
  PCSaddleSetConstraintFields - Names the splits that are constraints, in place of what the matrix suggests

  Logically Collective

  Input Parameters:
+ n     - their number, or 0 to decide from the matrix
- names - the names of the splits

  Options Database Key:
. -pc_<type>_constraint_fields <name,name,...> - the names
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleSetConstraintFields(PC pc, PetscInt n, const char *const names[]);
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleGetConstraintFields(PC pc, PetscInt *n, const char *const *names[]);

/*@C
  PCSaddleSetPinnedPlan - Names the one plan to use, in place of the first that suits the system and those that follow if it fails

  Logically Collective

  Options Database Key:
. -pc_<type>_plan <auto> - a name that `KSPView()` has shown, such as blocks or direct; a plan that does not suit the system is an error at set-up

  Note:
  `NULL` or "auto" unpins it, and the getter then gives an empty string.
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleSetPinnedPlan(PC pc, const char name[]);
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleGetPinnedPlan(PC pc, const char *name[]);

/*@C
  PCSaddleSetCheckFields - The same as `KSPSaddleSetCheckFields()`, under one of PETSc's own Krylov methods

  Logically Collective

  Options Database Key:
. -pc_<type>_check_fields <true> - it applies beside PETSc's default test, with any norm type but none
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleSetCheckFields(PC pc, PetscBool check);
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleGetCheckFields(PC pc, PetscBool *check);

/*E
  PCSaddleInnerType - What the inner solvers that the user has not set are built on

+ PC_SADDLE_INNER_AUTO      - chosen from the matrix, and replaced if it fails; the default
. PC_SADDLE_INNER_FACTOR    - sparse factorizations
- PC_SADDLE_INNER_MULTIGRID - algebraic multigrid
E*/
typedef enum {
  PC_SADDLE_INNER_AUTO,
  PC_SADDLE_INNER_FACTOR,
  PC_SADDLE_INNER_MULTIGRID
} PCSaddleInnerType;

/*@C
  PCSaddleSetInnerType - Sets the kind of the default inner solvers

  Logically Collective

  Options Database Key:
. -pc_<type>_inner_type <auto,factor,multigrid> - the kind
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleSetInnerType(PC pc, PCSaddleInnerType type);
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleGetInnerType(PC pc, PCSaddleInnerType *type);

/*E
  PCSaddleType - Which factors of the block LDU factorization `PCSADDLE` applies

+ PC_SADDLE_AUTO  - the form that the `KSP` needs; the default
. PC_SADDLE_DIAG  - diag(A, N), which is positive definite
. PC_SADDLE_UPPER - DU
. PC_SADDLE_LOWER - LD
- PC_SADDLE_FULL  - LDU
E*/
typedef enum {
  PC_SADDLE_AUTO,
  PC_SADDLE_DIAG,
  PC_SADDLE_UPPER,
  PC_SADDLE_LOWER,
  PC_SADDLE_FULL
} PCSaddleType;

/*@C
  PCSaddleSetType - Sets the form of `PCSADDLE` under `KSPSADDLE` or one of PETSc's own Krylov methods

  Logically Collective

  Options Database Key:
. -pc_saddle_type <auto,diag,upper,lower,full> - the form
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleSetType(PC pc, PCSaddleType type);
PETSCSADDLE_EXTERN PetscErrorCode PCSaddleGetType(PC pc, PCSaddleType *type);

/*E
  PCProjectionGType - The block G of `PCPROJECTION`, which applies the inverse of [G B^T; B -C]

+ PC_PROJECTION_G_AUTO      - the diagonal, or the identity if A has no entries; A itself if that stagnates. The default
. PC_PROJECTION_G_IDENTITY  - the identity
. PC_PROJECTION_G_DIAGONAL  - the magnitude of A's diagonal, with a floor
. PC_PROJECTION_G_SYMMETRIC - the symmetric part of A
. PC_PROJECTION_G_FULL      - A itself
- PC_PROJECTION_G_USER      - the matrix from `PCProjectionSetG()`
E*/
typedef enum {
  PC_PROJECTION_G_AUTO,
  PC_PROJECTION_G_IDENTITY,
  PC_PROJECTION_G_DIAGONAL,
  PC_PROJECTION_G_SYMMETRIC,
  PC_PROJECTION_G_FULL,
  PC_PROJECTION_G_USER
} PCProjectionGType;

/*@C
  PCProjectionSetGType - Sets how G is made

  Logically Collective

  Options Database Key:
. -pc_projection_g_type <auto,identity,diagonal,symmetric,full,user> - the choice
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionSetGType(PC pc, PCProjectionGType type);
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionGetGType(PC pc, PCProjectionGType *type);

/*@C
  PCProjectionSetG - Supplies G, and selects `PC_PROJECTION_G_USER`

  Collective

  Input Parameter:
. G - assembled, of either sign, laid out as the primal block or as the whole matrix, of which the primal block is read
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionSetG(PC pc, Mat G);
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionGetG(PC pc, Mat *G);

/*@C
  PCProjectionSetFloor - Sets the floor under a diagonal G, relative to its largest entry

  Logically Collective

  Options Database Key:
. -pc_projection_floor <0> - from 0 to 1; zero entries always get a scale from B
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionSetFloor(PC pc, PetscReal floor);
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionGetFloor(PC pc, PetscReal *floor);

/*E
  PCProjectionRoute - How [G B^T; B -C] is inverted

+ PC_PROJECTION_ROUTE_AUTO      - the Schur route if G is diagonal and B has no dense column; the default
. PC_PROJECTION_ROUTE_SCHUR     - through B G^-1 B^T + C, by the constraint split's solver; G must be diagonal
- PC_PROJECTION_ROUTE_AUGMENTED - by factoring it as a whole, under the options prefix `augmented_`
E*/
typedef enum {
  PC_PROJECTION_ROUTE_AUTO,
  PC_PROJECTION_ROUTE_SCHUR,
  PC_PROJECTION_ROUTE_AUGMENTED
} PCProjectionRoute;

/*@C
  PCProjectionSetRoute - Sets how the projection is computed

  Logically Collective

  Options Database Key:
. -pc_projection_route <auto,schur,augmented> - the route
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionSetRoute(PC pc, PCProjectionRoute route);
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionGetRoute(PC pc, PCProjectionRoute *route);

/*@C
  PCProjectionSetRegularization - Adds delta diag(B G^-1 B^T + C) to C in the factored matrix, for a B without full rank

  Logically Collective

  Options Database Key:
. -pc_projection_regularization <0> - delta, from 0 to 1; a matrix that proves singular is regularized in any case
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionSetRegularization(PC pc, PetscReal delta);
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionGetRegularization(PC pc, PetscReal *delta);

/*@C
  PCProjectionSetRefinement - Sets the steps of iterative refinement in each projection

  Logically Collective

  Options Database Key:
. -pc_projection_refinement <0> - the steps
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionSetRefinement(PC pc, PetscInt steps);
PETSCSADDLE_EXTERN PetscErrorCode PCProjectionGetRefinement(PC pc, PetscInt *steps);

/* ---- PCTWOTERM ---- */

/*@C
  PCTwoTermSetWeight - Sets c in the first term of N^-1, c diag(B D^-1 B^T + C)^-1

  Logically Collective

  Options Database Key:
. -pc_twoterm_weight <c> - positive

  Note:
  The default is 0.2. Unless a weight is set, a mass matrix that is fitted to the blocks may take the diagonal's place.
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCTwoTermSetWeight(PC pc, PetscReal weight);
PETSCSADDLE_EXTERN PetscErrorCode PCTwoTermGetWeight(PC pc, PetscReal *weight);

/*@C
  PCTwoTermSetSecondTerm - Sets whether the second term is used; staggered-grid Stokes flow in a box is better without

  Logically Collective

  Options Database Key:
. -pc_twoterm_second_term <true> - its solver has the options prefix `twoterm_`
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCTwoTermSetSecondTerm(PC pc, PetscBool use);
PETSCSADDLE_EXTERN PetscErrorCode PCTwoTermGetSecondTerm(PC pc, PetscBool *use);

/*@C
  PCTwoTermSetConvectionWeight - Sets the weight of the correction that the second term gets from the skew part of a nonsymmetric A

  Logically Collective

  Options Database Key:
. -pc_twoterm_convection_weight <0.6> - 0 turns it off, which saves a solve in each application and keeps the preconditioner symmetric
@*/
PETSCSADDLE_EXTERN PetscErrorCode PCTwoTermSetConvectionWeight(PC pc, PetscReal weight);
PETSCSADDLE_EXTERN PetscErrorCode PCTwoTermGetConvectionWeight(PC pc, PetscReal *weight);

#endif
