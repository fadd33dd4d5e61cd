/* The residual norms that subminres recurs for each block, against recomputed ones: getter, history, monitors and tolerances. */
// run: ranks=1 quick
// run: ranks=2 quick
// run: ranks=3
#include "feature_log.h"
#include "feature_reference.h"
#include "feature_text.h"
#include "feature_variants.h"

#define MAX_BLOCKS 3

typedef struct {
  Problem     unsplit;
  PetscInt    count;
  const char *names[MAX_BLOCKS];
  IS          rows[MAX_BLOCKS];
} Layout;

typedef struct {
  PetscReal preconditioned[MAX_BLOCKS], euclidean[MAX_BLOCKS];
} BlockNorms;

static PetscErrorCode CreateBlockTrial(const Layout *layout, const char options[], Trial *trial)
{
  PetscFunctionBeginUser;
  PetscCall(TrialCreate(&layout->unsplit, trial, "-ksp_type subminres %s", options));
  for (PetscInt i = 0; i < layout->count; i++) PetscCall(KSPSubMINRESSetBlockIS(trial->ksp, layout->names[i], layout->rows[i]));
  PetscCall(TrialRecordIterates(trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecomputeNorms(const Layout *layout, const Trial *trial, Vec b, PetscInt step, BlockNorms *norms)
{
  Vec r, z;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &r));
  PetscCall(VecDuplicate(b, &z));
  PetscCall(MatResidual(trial->problem->K, b, trial->iterates[step], r));
  PetscCall(PCApply(trial->pc, r, z));
  for (PetscInt i = 0; i < layout->count; i++) {
    Vec       r_part, z_part;
    PetscReal square;

    PetscCall(VecGetSubVector(r, layout->rows[i], &r_part));
    PetscCall(VecGetSubVector(z, layout->rows[i], &z_part));
    PetscCall(VecNorm(r_part, NORM_2, &norms->euclidean[i]));
    PetscCall(VecDotRealPart(r_part, z_part, &square));
    norms->preconditioned[i] = PetscSqrtReal(PetscAbsReal(square));
    PetscCall(VecRestoreSubVector(r, layout->rows[i], &r_part));
    PetscCall(VecRestoreSubVector(z, layout->rows[i], &z_part));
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

static PetscErrorCode CheckNorms(const Layout *layout, Vec b, const char options[])
{
  const PetscInt   blocks = layout->count;
  Trial            trial;
  BlockNorms       seen[TRIAL_MAX_ITERATES], first, norms;
  const PetscReal *preconditioned, *euclidean;
  PetscInt         steps, count;
  PetscReal        worst        = 0;
  bool             same_history = true;

  PetscFunctionBeginUser;
  PetscCall(CreateBlockTrial(layout, options, &trial));
  PetscCall(KSPMonitorSet(trial.ksp, RecordNorms, seen, NULL));
  PetscCall(TrialCheckSolve(&trial, b));
  PetscCall(KSPSubMINRESGetBlockNorms(trial.ksp, &count, NULL, NULL));
  PetscCall(KSPSubMINRESGetBlockHistory(trial.ksp, &steps, &preconditioned, &euclidean));
  PetscCheck(count == blocks && steps == trial.its + 1, trial.comm, PETSC_ERR_PLIB, "%s: a history of %d blocks and %d steps", options, (int)count, (int)steps);
  PetscCall(RecomputeNorms(layout, &trial, b, 0, &first));
  for (PetscInt k = 0; k < steps; k++) {
    PetscCall(RecomputeNorms(layout, &trial, b, k, &norms));
    for (PetscInt i = 0; i < blocks; i++) {
      worst        = PetscMax(worst, PetscAbsReal(seen[k].preconditioned[i] - norms.preconditioned[i]) / Length(first.preconditioned, blocks));
      worst        = PetscMax(worst, PetscAbsReal(seen[k].euclidean[i] - norms.euclidean[i]) / Length(first.euclidean, blocks));
      same_history = same_history && preconditioned[k * blocks + i] == seen[k].preconditioned[i] && euclidean[k * blocks + i] == seen[k].euclidean[i];
    }
  }
  PetscCall(TrialCheck(&trial, worst < 1e-10, "one of %d blocks' norms is %g from the recomputed one", (int)blocks, (double)worst));
  PetscCall(TrialCheck(&trial, same_history, "the history differs from what the monitor saw"));
  for (PetscInt i = 0; i < blocks; i++) {
    const char *name;

    PetscCall(KSPSubMINRESGetBlockName(trial.ksp, i, &name));
    PetscCall(TrialCheck(&trial, !strcmp(name, layout->names[i]), "the block %s is called %s", layout->names[i], name));
  }
  PetscCall(TrialDestroy(&trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A product with K logs a MatMult for each block row, at most. */
static PetscErrorCode CheckNoExtraWork(const Layout *layout)
{
  const char *const events[]  = {"MatMult", "PCApply"};
  const PetscReal   allowed[] = {2, 1};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH_OF(events); i++) {
    Trial      trial;
    BlockNorms seen[TRIAL_MAX_ITERATES];
    PetscReal  mean;

    PetscCall(CreateBlockTrial(layout, "-pc_type jacobi -ksp_rtol 1e-4", &trial));
    PetscCall(KSPMonitorSet(trial.ksp, RecordNorms, seen, NULL));
    PetscCall(TrialCountPerIteration(&trial, events[i], &mean));
    PetscCall(TrialCheck(&trial, mean >= 1 && mean <= allowed[i], "%g of %s a step", (double)mean, events[i]));
    PetscCall(TrialDestroy(&trial));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solve ends at the first step at which the block's residual is within the goal. */
static PetscErrorCode CheckTolerance(const Layout *layout, Vec b, const char options[], PetscInt block, PetscReal rtol, PetscReal atol)
{
  Trial      trial;
  BlockNorms first, before, last;

  PetscFunctionBeginUser;
  PetscCall(CreateBlockTrial(layout, options, &trial));
  PetscCall(KSPSetTolerances(trial.ksp, 0.1, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(TrialCheckSolve(&trial, b));
  PetscCall(RecomputeNorms(layout, &trial, b, 0, &first));
  PetscCall(RecomputeNorms(layout, &trial, b, trial.its - 1, &before));
  PetscCall(RecomputeNorms(layout, &trial, b, trial.its, &last));
  const PetscReal start = first.euclidean[block] > 0 ? first.euclidean[block] : Length(first.euclidean, layout->count), goal = PetscMax(rtol * start, atol);
  PetscCall(TrialCheck(&trial, last.euclidean[block] <= goal && before.euclidean[block] > goal, "the last two residuals of %s are %g and %g, for %g",
                       layout->names[block], (double)before.euclidean[block], (double)last.euclidean[block], (double)goal));
  PetscCall(TrialDestroy(&trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A line is the step, then two norms for each of its blocks: one block in the text, and all in the table. */
static PetscErrorCode CheckMonitor(const Layout *layout, Vec b, bool as_table)
{
  char       path[PETSC_MAX_PATH_LEN], options[PETSC_MAX_PATH_LEN], *text;
  Trial      trial;
  BlockNorms norms[TRIAL_MAX_ITERATES];
  PetscReal  numbers[1 + 2 * MAX_BLOCKS];
  PetscInt   count, pairs = 0, matching = 0, named = 0;

  PetscFunctionBeginUser;
  PetscCall(ScratchFileCreate(PETSC_COMM_WORLD, path));
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ksp_rtol 1e-5 -ksp_subminres_monitor_blocks :%s%s", path, as_table ? ":ascii_csv" : ""));
  PetscCall(CreateBlockTrial(layout, options, &trial));
  PetscCall(TrialCheckSolve(&trial, b));
  const PetscInt steps = trial.its + 1;
  for (PetscInt k = 0; k < steps; k++) PetscCall(RecomputeNorms(layout, &trial, b, k, &norms[k]));
  PetscCall(TrialDestroy(&trial));
  PetscCall(ScratchFileConsume(PETSC_COMM_WORLD, path, &text));
  for (const char *cursor = text; (count = TextReadNumbers(&cursor, LENGTH_OF(numbers), numbers)) >= 0;) {
    for (PetscInt j = 1; j + 1 < count; j += 2, pairs++) {
      const PetscInt step = pairs / layout->count, block = pairs % layout->count;

      matching += step < steps && numbers[0] == (PetscReal)step && IsClose(numbers[j], norms[step].preconditioned[block], 1e-6) &&
                  IsClose(numbers[j + 1], norms[step].euclidean[block], 1e-6);
    }
  }
  for (PetscInt i = 0; i < layout->count; i++) named += TextCountLines(text, layout->names[i], as_table ? "," : "") == (as_table ? 1 : steps);
  PetscCall(TestCheck(PETSC_COMM_WORLD, pairs == steps * layout->count && matching == pairs && named == layout->count,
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
  Layout two = {problem, 2, {"velocity", "pressure"}, {problem.u, problem.p}}, three = {problem, 3, {"across", "pressure", "upward"}, {NULL, problem.p, NULL}};
  two.unsplit.u = three.unsplit.u = NULL;
  PetscCall(CreateComponent(problem.u, 0, &three.rows[0]));
  PetscCall(CreateComponent(problem.u, 1, &three.rows[2]));

  for (int i = 0; i < 2; i++) {
    const Layout *layout = i ? &three : &two;

    PetscCall(CheckNorms(layout, b, ""));
    PetscCall(CheckNorms(layout, problem.b, ""));
    PetscCall(CheckNorms(layout, b, "-pc_saddle_inner_type multigrid"));
    PetscCall(CheckNorms(layout, b, "-pc_type jacobi -ksp_rtol 1e-6"));
    PetscCall(CheckMonitor(layout, b, false));
    PetscCall(CheckMonitor(layout, b, true));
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
