/*
  A step uses only Mat, Vec and PC operations. K and its vectors are given types of their own, as on a device. This program then stands in for
  PETSc's functions that hand out a host array, and counts each call that the plugin makes between one step and the next, for any object.
  It also watches, in set-up too, for what a device gets wrong without a word: a host vector in one of its kernels, an array that is taken
  for writing and not filled, and a pointwise result that replaces the second operand.
*/
// run: ranks=1 quick
// run: ranks=2
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier): for dladdr() */
#include <dlfcn.h>
#include <petsc/private/matimpl.h>
#include <petsc/private/vecimpl.h>
#include "run.h"

#define VECREMOTE "remote"

static struct {
  PetscInt         accesses, inSteps, steps;
  PetscObjectState state; /* of x */
  const char      *last;
  const char      *stray;   /* a function that was given a host vector for the device */
  const char      *aliased; /* one that was to write over its second operand */
} seen;

static void NoteAccess(const char name[], void *caller)
{
  static void *outside[1021]; /* callers known to be so, since dladdr() is slow */
  void **const slot = &outside[(uintptr_t)caller % LENGTH_OF(outside)];
  Dl_info      own, plugin;

  if (*slot == caller) return;
  if (!dladdr(caller, &own) || !dladdr((void *)PetscSaddleRegisterAll, &plugin) || own.dli_fbase != plugin.dli_fbase) {
    *slot = caller;
    return;
  }
  seen.accesses++;
  seen.last = name;
}

static bool IsRemote(void *object)
{
  return strstr(((PetscObject)object)->type_name, VECREMOTE) != NULL;
}

/* The type of `owner` chooses the kernel, which takes every vector to be on the device. */
static void NoteOperands(const char name[], void *owner, const Vec v[3])
{
  for (int i = 0; i < 3; i++)
    if (v[i] && IsRemote(owner) && !IsRemote(v[i])) seen.stray = name;
}

/* PETSc 3.25's kernels may take w for writing before they take y for reading. If the two are one, what the host last wrote there is lost. */
static void NotePointwise(const char name[], Vec w, Vec x, Vec y)
{
  NoteOperands(name, w, (Vec[3]){x, y});
  if (IsRemote(w) && w == y && w != x) seen.aliased = name;
}

/* A device does not bring its entries to the host for a caller that is going to replace them. */
static PetscErrorCode Spoil(Vec v, PetscScalar a[])
{
  for (PetscInt i = 0; i < v->map->n && IsRemote(v); i++) a[i] = NAN;
  return PETSC_SUCCESS;
}

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define STAND_IN(Name, parameters, result)                                                                                                                     \
  __attribute__((visibility("default"))) PetscErrorCode Name parameters                                                                                        \
  {                                                                                                                                                            \
    static PetscErrorCode(*real) parameters;                                                                                                                   \
    if (!real) real = (PetscErrorCode(*) parameters)dlsym(RTLD_NEXT, #Name);                                                                                   \
    return result;                                                                                                                                             \
  }
#define WATCH(Name, parameters, arguments)   STAND_IN(Name, parameters, (NoteAccess(#Name, __builtin_return_address(0)), real arguments))
#define KERNEL(Name, parameters, owner, ...) STAND_IN(Name, parameters, (NoteOperands(#Name, owner, (Vec[3]){__VA_ARGS__}), real(owner, __VA_ARGS__)))
#define POINTWISE(Name)                      STAND_IN(Name, (Vec w, Vec x, Vec y), (NotePointwise(#Name, w, x, y), real(w, x, y)))
/* NOLINTEND(bugprone-macro-parentheses) */

// clang-format off
WATCH(VecGetArray, (Vec v, PetscScalar **a), (v, a))
WATCH(VecGetArrayWrite, (Vec v, PetscScalar **a), (v, a) ?: Spoil(v, *a))
WATCH(VecGetArrayRead, (Vec v, const PetscScalar **a), (v, a))
WATCH(VecPlaceArray, (Vec v, const PetscScalar a[]), (v, a))
WATCH(MatSeqAIJGetArray, (Mat m, PetscScalar **a), (m, a))
WATCH(MatSeqAIJGetArrayRead, (Mat m, const PetscScalar **a), (m, a))
WATCH(MatDenseGetArray, (Mat m, PetscScalar **a), (m, a))
WATCH(MatDenseGetArrayWrite, (Mat m, PetscScalar **a), (m, a))
KERNEL(MatMult, (Mat m, Vec x, Vec y), m, x, y)
KERNEL(MatMultTranspose, (Mat m, Vec x, Vec y), m, x, y)
KERNEL(MatMultHermitianTranspose, (Mat m, Vec x, Vec y), m, x, y)
KERNEL(MatMultAdd, (Mat m, Vec x, Vec y, Vec z), m, x, y, z)
KERNEL(MatMultTransposeAdd, (Mat m, Vec x, Vec y, Vec z), m, x, y, z)
KERNEL(MatMultHermitianTransposeAdd, (Mat m, Vec x, Vec y, Vec z), m, x, y, z)
KERNEL(MatGetDiagonal, (Mat m, Vec d), m, d)
POINTWISE(VecPointwiseMult)
POINTWISE(VecPointwiseDivide)
POINTWISE(VecPointwiseMax)
POINTWISE(VecPointwiseMaxAbs)
POINTWISE(VecPointwiseMin)
// clang-format on

static PetscErrorCode VecDuplicate_Remote(Vec v, Vec *copy)
{
  PetscFunctionBeginUser;
  PetscCall(VecCreate(PetscObjectComm((PetscObject)v), copy));
  PetscCall(PetscLayoutReference(v->map, &(*copy)->map));
  PetscCall(VecSetType(*copy, VECREMOTE));
  PetscCall(PetscObjectListDuplicate(((PetscObject)v)->olist, &((PetscObject)*copy)->olist));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode VecDuplicateVecs_Remote(Vec v, PetscInt n, Vec *copies[])
{
  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(n, copies));
  for (PetscInt i = 0; i < n; i++) PetscCall(VecDuplicate(v, &(*copies)[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode VecCreate_Remote(Vec v)
{
  PetscFunctionBeginUser;
  v->ops->create = NULL;
  PetscCall(VecSetType(v, VECSTANDARD));
  v->ops->duplicate     = VecDuplicate_Remote;
  v->ops->duplicatevecs = VecDuplicateVecs_Remote;
  PetscCall(PetscObjectChangeTypeName((PetscObject)v, VECREMOTE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatConvert_Remote(Mat mat, MatType type, MatReuse reuse, Mat *result)
{
  PetscFunctionBeginUser;
  PetscCheck(reuse == MAT_INPLACE_MATRIX && *result == mat, PETSC_COMM_SELF, PETSC_ERR_SUP, "Only in place");
  PetscCall(PetscObjectChangeTypeName((PetscObject)mat, type));
  PetscCall(MatSetVecType(mat, VECREMOTE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *RemoteType(Mat mat)
{
  PetscMPIInt size;

  MPI_Comm_size(PetscObjectComm((PetscObject)mat), &size);
  return size > 1 ? "mpiaijremote" : "seqaijremote";
}

static PetscErrorCode MatCreate_Remote(Mat mat)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetType(mat, MATAIJ));
  PetscCall(MatConvert_Remote(mat, RemoteType(mat), MAT_INPLACE_MATRIX, &mat));
  PetscCall(PetscObjectComposeFunction((PetscObject)mat, "MatConvert_seqaij_seqaijremote_C", MatConvert_Remote));
  PetscCall(PetscObjectComposeFunction((PetscObject)mat, "MatConvert_mpiaij_mpiaijremote_C", MatConvert_Remote));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first step may finish the set-up. The last of each correction updates x, and comes with its true residual, which is read on the host. */
static PetscErrorCode Monitor(KSP ksp, PetscInt step, PETSC_UNUSED PetscReal norm, PETSC_UNUSED void *context)
{
  PetscObjectState state;
  Vec              x;

  PetscFunctionBeginUser;
  PetscCall(KSPGetSolution(ksp, &x));
  PetscCall(PetscObjectStateGet((PetscObject)x, &state));
  if (step > 1 && state == seen.state) {
    seen.steps++;
    seen.inSteps += seen.accesses > 0;
  }
  seen.accesses = 0;
  seen.state    = state;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MoveVector(Mat K, Vec *v)
{
  Vec remote;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(K, &remote, NULL));
  PetscCall(VecCopy(*v, remote));
  PetscCall(VecDestroy(v));
  *v = remote;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOperands(const Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(RunCheck(run, !seen.stray, "%s was given a host vector for the device", seen.stray));
  PetscCall(RunCheck(run, !seen.aliased, "%s was to write over its second operand", seen.aliased));
  seen.stray = seen.aliased = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSteps(const char kind[], PetscInt n, const char options[], bool remote)
{
  Problem problem;
  Run     run;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, kind, n, &problem));
  if (remote) PetscCall(MatConvert(problem.K, RemoteType(problem.K), MAT_INPLACE_MATRIX, &problem.K));
  if (remote) PetscCall(MoveVector(problem.K, &problem.b));
  PetscCall(RunOpen(&problem, &run, "%s", options));
  PetscCall(KSPMonitorSet(run.ksp, Monitor, NULL, NULL));
  for (int transpose = 0; transpose < 2; transpose++) {
    seen.steps = seen.inSteps = 0;
    PetscCall(transpose ? RunCheckSolveTranspose(&run, NULL) : RunCheckSolve(&run, NULL));
    PetscCall(RunCheck(&run, seen.steps > 2 && (remote ? !seen.inSteps : seen.inSteps == seen.steps), "%d of %d steps took a host array, as by %s",
                       (int)seen.inSteps, (int)seen.steps, seen.last));
  }
  PetscCall(CheckOperands(&run));
  PetscCall(RunClose(&run));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyTo(bool remote, Mat mat, Mat *copy)
{
  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(mat, MAT_COPY_VALUES, copy));
  if (remote) PetscCall(MatConvert(*copy, RemoteType(*copy), MAT_INPLACE_MATRIX, copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum {
  ON_HOST,
  ON_DEVICE,
  AS_SHELL
} Place;

/* The application's vectors are on the host, and its other matrices where K is not. */
static PetscErrorCode CheckMixed(Place place, const char options[], bool withMass)
{
  Problem problem;
  Run     run;
  Mat     K, P, mass;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 6, &problem));
  PetscCall(place == AS_SHELL ? MatCreateComposite(PETSC_COMM_WORLD, 1, &problem.K, &K) : CopyTo(place == ON_DEVICE, problem.K, &K));
  PetscCall(CopyTo(place != ON_DEVICE, problem.K, &P));
  PetscCall(CopyTo(place != ON_DEVICE, problem.mass, &mass));
  PetscCall(RunOpen(&problem, &run, "%s", options));
  PetscCall(KSPSetOperators(run.ksp, K, P));
  if (withMass) PetscCall(PCFieldSplitSetSchurPre(run.pc, PC_FIELDSPLIT_SCHUR_PRE_USER, mass));
  PetscCall(RunCheckSolve(&run, NULL));
  PetscCall(PCApply(run.pc, problem.b, run.x));
  PetscCall(CheckOperands(&run));
  PetscCall(RunClose(&run));
  PetscCall(MatDestroy(&K));
  PetscCall(MatDestroy(&P));
  PetscCall(MatDestroy(&mass));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  static const struct {
    const char *kind;
    PetscInt    n;
    const char *options;
  } cases[] = {
      {"cavity2d", 16, "-ksp_type saddle -pc_saddle_plan blocks -pc_saddle_inner_type multigrid"},
      {"sinker", 16, "-ksp_type saddle -pc_saddle_plan blocks -pc_saddle_inner_type multigrid"},
      {"oseen", 16, "-ksp_type saddle -pc_saddle_plan blocks -pc_saddle_inner_type multigrid"},
      {"darcy", 32, "-ksp_type saddle -pc_saddle_plan diagonal -pc_saddle_inner_type multigrid"},
      {"unsteady", 16, "-ksp_type saddle -pc_saddle_plan porous -pc_saddle_inner_type multigrid"},
      {"supg", 8, "-ksp_type saddle -pc_saddle_plan monolithic"},
      {"maxwell", 6, "-ksp_type saddle -pc_saddle_plan curl"},
      {"biot", 4, "-ksp_type saddle -pc_saddle_plan mixed_fields "},
      {"divdiv", 8, "-ksp_type saddle -pc_saddle_plan augmented"},
      {"oseen", 12, "-ksp_type saddle -pc_saddle_plan general"},
      {"control", 6, "-ksp_type saddle -pc_saddle_plan fourth_order"},
      {"wake", 4, "-ksp_type saddle -pc_saddle_plan upwind -pc_saddle_inner_type multigrid"},
      {"vogelius", 6, "-ksp_type saddle -pc_saddle_plan cells -pc_saddle_inner_type multigrid"},
      {"slip", 5, "-ksp_type saddle -pc_saddle_plan slip -pc_saddle_inner_type multigrid"},
      {"cavity2d", 12, "-ksp_type subminres"},
      {"cavity2d", 12, "-ksp_type gkbcraig -pc_saddle_inner_type multigrid"},
      {"oseen", 12, "-ksp_type nscraig"},
      {"oseen", 8, "-ksp_type pbcgstab"},
      {"oseen", 8, "-ksp_type ptfqmr "},
      {"cavity2d", 12, "-ksp_type fgmres -pc_type saddle -pc_saddle_plan blocks -pc_saddle_check_fields 0"},
  };

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(VecRegister(VECREMOTE, VecCreate_Remote));
  PetscCall(MatRegister("seqaijremote", MatCreate_Remote));
  PetscCall(MatRegister("mpiaijremote", MatCreate_Remote));
  for (PetscInt k = 0; k < LENGTH_OF(cases); k++) PetscCall(CheckSteps(cases[k].kind, cases[k].n, cases[k].options, true));
  if (WITH_HOST) PetscCall(CheckSteps(cases->kind, cases->n, cases->options, false)); /* the host's kernels show that an access is seen */
  for (Place place = ON_HOST; place <= AS_SHELL; place++) {
    PetscCall(CheckMixed(place, "-ksp_type saddle -pc_saddle_plan blocks", true));
    PetscCall(CheckMixed(place, "-ksp_type saddle -pc_saddle_plan direct", false));
  }
  return TestFinalize();
}
