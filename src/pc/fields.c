#include "pc/fields.h"
#include "pc/children.h"

typedef struct {
  PetscInt   label;
  Mat        own, earlier; /* the diagonal block, and the group's rows in the columns of the groups before it */
  VecScatter scatter;
  Vec        b, x;
  PC         pc;
} Group;

typedef struct {
  PetscInt nlabels, n, *label;
  PetscInt ngroups; /* those with rows */
  Group   *groups;
  Vec      rest; /* of a transposed sweep's right-hand side */
} Fields;

static PetscErrorCode PCReset_Fields(PC pc)
{
  Fields *fields = pc->data;

  PetscFunctionBegin;
  PetscCall(SaddleDestroyChildren(pc));
  for (Group *group = fields->groups; fields->ngroups; group++, fields->ngroups--) {
    PetscCall(MatDestroy(&group->own));
    PetscCall(MatDestroy(&group->earlier));
    PetscCall(VecScatterDestroy(&group->scatter));
    PetscCall(VecDestroy(&group->b));
    PetscCall(VecDestroy(&group->x));
  }
  PetscCall(PetscFree(fields->groups));
  PetscCall(VecDestroy(&fields->rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateGroups(PC pc)
{
  Fields *fields = pc->data;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(fields->nlabels, &fields->groups));
  PetscCall(MatCreateVecs(pc->pmat, &fields->rest, NULL));
  for (PetscInt label = 0; label < fields->nlabels; label++) {
    Group   *group = &fields->groups[fields->ngroups];
    PetscInt n, size;
    IS       is;

    PetscCall(SaddleSelectLabelled(fields->rest, fields->label, label, &is));
    PetscCall(ISGetSize(is, &size));
    PetscCall(ISGetLocalSize(is, &n));
    if (size) {
      fields->ngroups++;
      group->label = label;
      PetscCall(SaddleVecCreateLike(fields->rest, n, &group->b));
      PetscCall(VecScatterCreate(fields->rest, is, group->b, NULL, &group->scatter));
      PetscCall(VecDuplicate(group->b, &group->x));
    }
    PetscCall(ISDestroy(&is));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExtractEarlier(Mat aij, const PetscInt label[], Group *group)
{
  SaddleRows rows;
  PetscInt  *columns, *chosen, m = 0;

  PetscFunctionBegin;
  PetscCall(SaddleRowsGet(aij, &rows));
  PetscCall(PetscMalloc2(SaddleWidth(&rows), &columns, rows.m, &chosen));
  for (PetscInt i = 0; i < rows.m; i++) {
    if (label[i] == group->label) chosen[m++] = i;
    columns[i] = label[i] < group->label ? rows.firstColumn + i : -1;
  }
  PetscCall(SaddleRowsShare(&rows, MPIU_INT, columns));
  PetscCall(SaddleExtract(&rows, &(SaddleSelection){.m = m, .n = rows.n, .rows = chosen, .columns = columns}, &group->earlier));
  PetscCall(PetscFree2(columns, chosen));
  PetscCall(SaddleRowsRestore(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Fields(PC pc)
{
  Fields *fields = pc->data;

  PetscFunctionBegin;
  PetscCheck(fields->nlabels > 0, SaddleComm(pc), PETSC_ERR_ORDER, "This preconditioner is set up by -ksp_type saddle, and cannot be chosen by name");
  PetscCall(SaddlePCClearFailure(pc));
  if (!fields->groups) PetscCall(CreateGroups(pc));
  for (PetscInt g = 0; g < fields->ngroups; g++) {
    Group *group = &fields->groups[g];
    Mat    fresh;

    PetscCall(SaddleExtractLabelled(pc->pmat, fields->label, group->label, &fresh));
    PetscCall(SaddleMatUpdate(&group->own, &fresh, PETSC_TRUE));
    PetscCall(ExtractEarlier(pc->pmat, fields->label, group));
    PetscCall(SaddleSetUpChild(pc, g, group->label ? "subsystem" : "other rows", group->own, &group->pc));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Fields(PC pc, Vec b, Vec x)
{
  const Fields *fields = pc->data;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(x));
  for (PetscInt g = 0; g < fields->ngroups; g++) {
    const Group *group = &fields->groups[g];

    PetscCall(SaddleScatter(group->scatter, INSERT_VALUES, SCATTER_FORWARD, b, group->b));
    PetscCall(MatMult(group->earlier, x, group->x));
    PetscCall(VecAXPY(group->b, -1, group->x));
    PetscCall(PCApply(group->pc, group->b, group->x));
    PetscCall(SaddleScatter(group->scatter, INSERT_VALUES, SCATTER_REVERSE, group->x, x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApplyTranspose_Fields(PC pc, Vec b, Vec x)
{
  const Fields *fields = pc->data;

  PetscFunctionBegin;
  PetscCall(VecCopy(b, fields->rest));
  for (PetscInt g = fields->ngroups - 1; g >= 0; g--) {
    const Group *group = &fields->groups[g];

    PetscCall(SaddleScatter(group->scatter, INSERT_VALUES, SCATTER_FORWARD, fields->rest, group->b));
    PetscCall(PCApplyTranspose(group->pc, group->b, group->x));
    PetscCall(SaddleScatter(group->scatter, INSERT_VALUES, SCATTER_REVERSE, group->x, x));
    PetscCall(VecScale(group->x, -1));
    PetscCall(MatMultTransposeAdd(group->earlier, group->x, fields->rest, fields->rest));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_Fields(PC pc, PetscViewer viewer)
{
  PetscFunctionBegin;
  SaddleViewOnlyASCII(viewer);
  PetscCall(PetscViewerASCIIPrintf(viewer, "block Gauss-Seidel over %" PetscInt_FMT " groups of rows:\n", ((Fields *)pc->data)->ngroups));
  PetscCall(SaddleViewChildren(pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Fields(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_Fields(pc));
  PetscCall(PetscFree(((Fields *)pc->data)->label));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The children are kept while the groups are. */
PetscErrorCode SaddleFieldsSet(PC pc, PetscInt count, PetscInt n, const PetscInt group[])
{
  Fields   *fields = pc->data;
  PetscBool same   = PETSC_FALSE;
  PetscInt  changed;

  PetscFunctionBegin;
  SaddleCheckType(pc, pc->ops->setup == PCSetUp_Fields);
  if (count == fields->nlabels && n == fields->n) PetscCall(PetscArraycmp(group, fields->label, n, &same));
  changed = !same;
  SaddleAllreduce(&changed, 1, MPIU_INT, MPI_MAX, SaddleComm(pc));
  if (!changed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCReset_Fields(pc));
  PetscCall(PetscFree(fields->label));
  PetscCall(PetscMalloc1(n, &fields->label));
  PetscCall(PetscArraycpy(fields->label, group, n));
  fields->nlabels = count;
  fields->n       = n;
  PetscCall(SaddlePCOutdate(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCreate_SaddleFields(PC pc)
{
  static const struct _PCOps ops = {.setup          = PCSetUp_Fields,
                                    .apply          = PCApply_Fields,
                                    .applytranspose = PCApplyTranspose_Fields,
                                    .view           = PCView_Fields,
                                    .reset          = PCReset_Fields,
                                    .destroy        = PCDestroy_Fields};

  return SaddlePCInitialize(pc, &ops, sizeof(Fields));
}
