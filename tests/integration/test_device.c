/*
  A step uses only Mat, Vec and PC operations. K and its vectors are given types of their own, as on a device. This program then stands in for
  PETSc's functions that hand out a host array, and counts each call that the plugin makes between one step and the next, for any object.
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

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WATCH(Name, parameters, arguments)                                                                                                                     \
  __attribute__((visibility("default"))) PetscErrorCode Name parameters                                                                                        \
  {                                                                                                                                                            \
    static PetscErrorCode(*real) parameters;                                                                                                                   \
    if (!real) real = (PetscErrorCode(*) parameters)dlsym(RTLD_NEXT, #Name);                                                                                   \
    NoteAccess(#Name, __builtin_return_address(0));                                                                                                            \
    return real arguments;                                                                                                                                     \
  }
/* NOLINTEND(bugprone-macro-parentheses) */

// clang-format off
WATCH(VecGetArray, (Vec v, PetscScalar **a), (v, a))
WATCH(VecGetArrayWrite, (Vec v, PetscScalar **a), (v, a))
WATCH(VecGetArrayRead, (Vec v, const PetscScalar **a), (v, a))
WATCH(VecPlaceArray, (Vec v, const PetscScalar a[]), (v, a))
WATCH(MatSeqAIJGetArray, (Mat m, PetscScalar **a), (m, a))
WATCH(MatSeqAIJGetArrayRead, (Mat m, const PetscScalar **a), (m, a))
WATCH(MatDenseGetArray, (Mat m, PetscScalar **a), (m, a))
WATCH(MatDenseGetArrayWrite, (Mat m, PetscScalar **a), (m, a))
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
  PetscCall(RunClose(&run));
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
  return TestFinalize();
}
