/* The residual norms that subminres recurs for each block, against recomputed ones: getter, history, monitors and tolerances. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "events.h"
#include "reference.h"
#include "text.h"
#include "variants.h"

#define MAX_BLOCKS 3

typedef struct {
  Problem     unsplit;
  PetscInt    count;
  const char *names[MAX_BLOCKS];
  IS          rows[MAX_BLOCKS];
} Splits;

typedef struct {
  PetscReal preconditioned[MAX_BLOCKS], euclidean[MAX_BLOCKS];
} BlockNorms;

static PetscErrorCode OpenBlockRun(const Splits *splits, const char options[], Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(RunOpen(&splits->unsplit, run, "-ksp_type subminres %s", options));
  for (PetscInt i = 0; i < splits->count; i++) PetscCall(KSPSubMINRESSetBlockIS(run->ksp, splits->names[i], splits->rows[i]));
  PetscCall(RunRecordIterates(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecomputeNorms(const Splits *splits, const Run *run, Vec b, PetscInt step, BlockNorms *norms)
{
  Vec r, z;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &r));
  PetscCall(VecDuplicate(b, &z));
  PetscCall(MatResidual(run->problem->K, b, run->iterates[step], r));
  PetscCall(PCApply(run->pc, r, z));
  for (PetscInt i = 0; i < splits->count; i++) {
    Vec       r_part, z_part;
    PetscReal square;

    PetscCall(VecGetSubVector(r, splits->rows[i], &r_part));
    PetscCall(VecGetSubVector(z, splits->rows[i], &z_part));
    PetscCall(VecNorm(r_part, NORM_2, &norms->euclidean[i]));
    PetscCall(VecDotRealPart(r_part, z_part, &square));
    norms->preconditioned[i] = PetscSqrtReal(PetscAbsReal(square));
    PetscCall(VecRestoreSubVector(r, splits->rows[i], &r_part));
    PetscCall(VecRestoreSubVector(z, splits->rows[i], &z_part));
  }
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecordNorms(KSP ksp, PetscInt it, PetscReal norm, void *context)
{
  BlockNorms      *seen = (BlockNorms *)context + it;
  const PetscReal *preconditioned, *euclidean;
  PetscInt         count;

  PetscFunctionBeginUser;
  (void)norm;
  PetscCall(KSPSubMINRESGetBlockNorms(ksp, &count, &preconditioned, &euclidean));
  PetscCall(PetscArraycpy(seen->preconditioned, preconditioned, PetscMin(count, MAX_BLOCKS)));
  PetscCall(PetscArraycpy(seen->euclidean, euclidean, PetscMin(count, MAX_BLOCKS)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Length(const PetscReal parts[], PetscInt count)
{
  PetscReal length = 0;

  for (PetscInt i = 0; i < count; i++) length = PetscHypotReal(length, parts[i]);
  return length;
}

static PetscErrorCode CheckNorms(const Splits *splits, Vec b, const char options[])
{
  const PetscInt   blocks = splits->count;
  Run              run;
  BlockNorms       seen[RUN_MAX_ITERATES], first, norms;
  const PetscReal *preconditioned, *euclidean;
  PetscInt         steps, count;
  PetscReal        worst        = 0;
  bool             same_history = true;

  PetscFunctionBeginUser;
  PetscCall(OpenBlockRun(splits, options, &run));
  PetscCall(KSPMonitorSet(run.ksp, RecordNorms, seen, NULL));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(KSPSubMINRESGetBlockNorms(run.ksp, &count, NULL, NULL));
  PetscCall(KSPSubMINRESGetBlockHistory(run.ksp, &steps, &preconditioned, &euclidean));
  PetscCheck(count == blocks && steps == run.its + 1, run.comm, PETSC_ERR_PLIB, "%s: a history of %d blocks and %d steps", options, (int)count, (int)steps);
  PetscCall(RecomputeNorms(splits, &run, b, 0, &first));
  for (PetscInt k = 0; k < steps; k++) {
    PetscCall(RecomputeNorms(splits, &run, b, k, &norms));
    for (PetscInt i = 0; i < blocks; i++) {
      worst        = PetscMax(worst, PetscAbsReal(seen[k].preconditioned[i] - norms.preconditioned[i]) / Length(first.preconditioned, blocks));
      worst        = PetscMax(worst, PetscAbsReal(seen[k].euclidean[i] - norms.euclidean[i]) / Length(first.euclidean, blocks));
      same_history = same_history && preconditioned[k * blocks + i] == seen[k].preconditioned[i] && euclidean[k * blocks + i] == seen[k].euclidean[i];
    }
  }
  PetscCall(RunCheck(&run, worst < 1e-10, "one of %d blocks' norms is %g from the recomputed one", (int)blocks, (double)worst));
  PetscCall(RunCheck(&run, same_history, "the history differs from what the monitor saw"));
  for (PetscInt i = 0; i < blocks; i++) {
    const char *name;

    PetscCall(KSPSubMINRESGetBlockName(run.ksp, i, &name));
    PetscCall(RunCheck(&run, !strcmp(name, splits->names[i]), "the block %s is called %s", splits->names[i], name));
  }
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A product with K logs a MatMult for each block row, at most. */
static PetscErrorCode CheckNoExtraWork(const Splits *splits)
{
  const char *const events[]  = {"MatMult", "PCApply"};
  const PetscReal   allowed[] = {WITH_HOST ? 2 : 4, 1}; /* else a product takes each block out of a vector too */

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH_OF(events); i++) {
    Run        run;
    BlockNorms seen[RUN_MAX_ITERATES];
    PetscReal  mean;

    PetscCall(OpenBlockRun(splits, "-pc_type jacobi -ksp_rtol 1e-4", &run));
    PetscCall(KSPMonitorSet(run.ksp, RecordNorms, seen, NULL));
    PetscCall(RunCountPerIteration(&run, events[i], &mean));
    PetscCall(RunCheck(&run, mean >= 1 && mean <= allowed[i], "%g of %s a step", (double)mean, events[i]));
    PetscCall(RunClose(&run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solve ends at the first step at which the block's residual is within the goal. */
static PetscErrorCode CheckTolerance(const Splits *splits, Vec b, const char options[], PetscInt block, PetscReal rtol, PetscReal atol)
{
  Run        run;
  BlockNorms first, before, last;

  PetscFunctionBeginUser;
  PetscCall(OpenBlockRun(splits, options, &run));
  PetscCall(KSPSetTolerances(run.ksp, 0.1, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(RunCheckSolve(&run, b));
  PetscCall(RecomputeNorms(splits, &run, b, 0, &first));
  PetscCall(RecomputeNorms(splits, &run, b, run.its - 1, &before));
  PetscCall(RecomputeNorms(splits, &run, b, run.its, &last));
  const PetscReal start = first.euclidean[block] > 0 ? first.euclidean[block] : Length(first.euclidean, splits->count), goal = PetscMax(rtol * start, atol);
  PetscCall(RunCheck(&run, last.euclidean[block] <= goal && before.euclidean[block] > goal, "the last two residuals of %s are %g and %g, for %g",
                     splits->names[block], (double)before.euclidean[block], (double)last.euclidean[block], (double)goal));
  PetscCall(RunClose(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A line is the step, then two norms for each of its blocks: one block in the text, and all in the table. */
static PetscErrorCode CheckMonitor(const Splits *splits, Vec b, bool as_table)
{
  char       path[PETSC_MAX_PATH_LEN], options[PETSC_MAX_PATH_LEN], *text;
  Run        run;
  BlockNorms norms[RUN_MAX_ITERATES];
  PetscReal  numbers[1 + 2 * MAX_BLOCKS];
  PetscInt   count, pairs = 0, matching = 0, named = 0;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(PETSC_COMM_WORLD, path));
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ksp_rtol 1e-5 -ksp_subminres_monitor_blocks :%s%s", path, as_table ? ":ascii_csv" : ""));
  PetscCall(OpenBlockRun(splits, options, &run));
  PetscCall(RunCheckSolve(&run, b));
  const PetscInt steps = run.its + 1;
  for (PetscInt k = 0; k < steps; k++) PetscCall(RecomputeNorms(splits, &run, b, k, &norms[k]));
  PetscCall(RunClose(&run));
  PetscCall(ScratchFileConsume(PETSC_COMM_WORLD, path, &text));
  for (const char *cursor = text; (count = TextReadNumbers(&cursor, LENGTH_OF(numbers), numbers)) >= 0;) {
    for (PetscInt j = 1; j + 1 < count; j += 2, pairs++) {
      const PetscInt step = pairs / splits->count, block = pairs % splits->count;

      matching += step < steps && numbers[0] == (PetscReal)step && IsClose(numbers[j], norms[step].preconditioned[block], 1e-6) &&
                  IsClose(numbers[j + 1], norms[step].euclidean[block], 1e-6);
    }
  }
  for (PetscInt i = 0; i < splits->count; i++) named += TextCountLines(text, splits->names[i], as_table ? "," : "") == (as_table ? 1 : steps);
  PetscCall(TestCheck(PETSC_COMM_WORLD, pairs == steps * splits->count && matching == pairs && named == splits->count,
                      "%s: %d pairs of norms in %d steps, %d of them right, and %d blocks named", options, (int)pairs, (int)steps, (int)matching, (int)named));
  PetscCall(PetscFree(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The velocity's components alternate in its own numbering. */
static PetscErrorCode CreateComponent(IS u, PetscInt component, IS *rows)
{
  PetscLayout     map;
  const PetscInt *all;
  PetscInt       *chosen, first, end, count = 0;

  PetscFunctionBeginUser;
  PetscCall(ISGetLayout(u, &map));
  PetscCall(PetscLayoutGetRange(map, &first, &end));
  PetscCall(PetscMalloc1(end - first, &chosen));
  PetscCall(ISGetIndices(u, &all));
  for (PetscInt i = first; i < end; i++)
    if (i % 2 == component) chosen[count++] = all[i - first];
  PetscCall(ISRestoreIndices(u, &all));
  PetscCall(ISCreateGeneral(PETSC_COMM_WORLD, count, chosen, PETSC_OWN_POINTER, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem problem;
  Vec     b;

  PetscCall(TestInitialize(&argc, &argv));
  PetscCall(PetscLogDefaultBegin());
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, "cavity2d", 5, &problem));
  PetscCall(ProblemTurnPhases(&problem));
  PetscCall(ProblemCreateRandomVector(&problem, 1, &b));
  Splits two = {problem, 2, {"velocity", "pressure"}, {problem.u, problem.p}}, three = {problem, 3, {"across", "pressure", "upward"}, {NULL, problem.p, NULL}};
  two.unsplit.nfields = three.unsplit.nfields = 0;
  PetscCall(CreateComponent(problem.u, 0, &three.rows[0]));
  PetscCall(CreateComponent(problem.u, 1, &three.rows[2]));

  for (int i = 0; i < 2; i++) {
    const Splits *splits = i ? &three : &two;

    PetscCall(CheckNorms(splits, b, ""));
    PetscCall(CheckNorms(splits, problem.b, ""));
    PetscCall(CheckNorms(splits, b, "-pc_saddle_inner_type multigrid"));
    PetscCall(CheckNorms(splits, b, "-pc_type jacobi -ksp_rtol 1e-6"));
    PetscCall(CheckMonitor(splits, b, false));
    PetscCall(CheckMonitor(splits, b, true));
  }
  PetscCall(CheckNoExtraWork(&three));
  PetscCall(CheckTolerance(&two, b, "-ksp_subminres_block_rtol 1e-7,0", 0, 1e-7, 0));
  PetscCall(CheckTolerance(&two, b, "-ksp_subminres_block_atol 0,1e-6", 1, 0, 1e-6));
  PetscCall(CheckTolerance(&three, b, "-ksp_subminres_block_rtol 0,0,1e-12 -ksp_subminres_block_atol 0,0,1e-5", 2, 1e-12, 1e-5));
  PetscCall(VecISSet(b, problem.p, 0));
  PetscCall(CheckNorms(&two, b, ""));
  PetscCall(CheckTolerance(&two, b, "-ksp_subminres_block_rtol 1e-2,1e-9", 1, 1e-9, 0));

  PetscCall(ISDestroy(&three.rows[0]));
  PetscCall(ISDestroy(&three.rows[2]));
  PetscCall(VecDestroy(&b));
  PetscCall(ProblemDestroy(&problem));
  return TestFinalize();
}
