#include "pc/node.h"

#define NODE "SaddleNodeInput"

PetscErrorCode SaddlePCSetInput(PC pc, const SaddleNodeInput *node)
{
  PetscFunctionBegin;
  PetscCall(SaddleComposePointer((PetscObject)pc, NODE, (void *)node, PETSC_FALSE));
  PetscCall(PCSetOperators(pc, node->sys->normal, node->sys->normal));
  PetscCall(SaddlePCOutdate(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCGetInput(PC pc, const SaddleNodeInput **node)
{
  PetscFunctionBegin;
  *node = SaddleQueryPointer((PetscObject)pc, NODE);
  PetscCheck(*node, SaddleComm(pc), PETSC_ERR_ARG_WRONG, "PC type %s is a part of -pc_type saddle; select that, and a plan with -pc_saddle_plan",
             ((PetscObject)pc)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddlePCNoteInner(PC pc, const SaddleInner *inner)
{
  return SaddleInnerHasFailed(inner) ? SaddlePCSetFailure(pc, inner->state == SADDLE_INNER_NO_MEMORY ? PC_FACTOR_OUTMEMORY : PC_SUBPC_ERROR) : PETSC_SUCCESS;
}

static PetscErrorCode Init(PC parent, const SaddleSystem *sys, PetscInt field, const char name[], SaddleInner *inner)
{
  char suffix[3 * SADDLE_NAME_LENGTH];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(suffix, sizeof(suffix), "fieldsplit_%s_", field >= 0 ? sys->fields[field].name : name));
  PetscCall(SaddleInnerInit(inner, parent, field >= 0 ? sys->fields[field].ksp : NULL, suffix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyParts(SaddleSolvers *solvers, int role)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < solvers->nparts[role]; i++) {
    if (solvers->parts[role][i] == &solvers->block[role]) continue;
    PetscCall(SaddleInnerDestroy(solvers->parts[role][i]));
    PetscCall(PetscFree(solvers->parts[role][i]));
  }
  PetscCall(PetscFree(solvers->parts[role]));
  solvers->nparts[role] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SaddleSolversUpdate(PC parent, const SaddleSystem *sys, SaddleSolvers *solvers)
{
  char name[SADDLE_NAME_LENGTH], numbered[2 * SADDLE_NAME_LENGTH];

  PetscFunctionBegin;
  PetscCall(SaddleInnerInit(&solvers->whole, parent, NULL, "augmented_"));
  for (int role = 0; role < 2; role++) {
    const SaddleBlock *block = &sys->block[role];

    PetscCall(SaddleSystemGetBlockName(sys, role, name));
    PetscCall(Init(parent, sys, block->lead, name, &solvers->block[role]));
    if (solvers->nparts[role] == block->nparts) continue;
    PetscCall(DestroyParts(solvers, role));
    PetscCall(PetscCalloc1(block->nparts, &solvers->parts[role]));
    solvers->nparts[role] = block->nparts;
    for (PetscInt i = 0; i < block->nparts; i++) {
      const PetscInt field = block->parts[i].field;

      if (field >= 0 && field == block->lead) solvers->parts[role][i] = &solvers->block[role];
      else PetscCall(PetscNew(&solvers->parts[role][i]));
      PetscCall(PetscSNPrintf(numbered, sizeof(numbered), "%s_part%" PetscInt_FMT, name, i));
      PetscCall(Init(parent, sys, field, numbered, solvers->parts[role][i]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

SaddleInner *SaddleSolversGet(SaddleSolvers *solvers, PetscInt i)
{
  if (!solvers->whole.ksp) return NULL;
  if (i < 3) return i < 2 ? &solvers->block[i] : &solvers->whole;
  i -= 3;
  for (int role = 0; role < 2; i -= solvers->nparts[role++])
    if (i < solvers->nparts[role]) return solvers->parts[role][i];
  return NULL;
}

const char *SaddleDescribeShortage(const SaddleSolvers *solvers, const SaddleTraits *traits, char text[SADDLE_NOTE_LENGTH])
{
  SaddleBytes bytes = solvers->whole.bytes;

  if (bytes.needed == 0) bytes = (SaddleBytes){SaddleFactorBytes(&traits->fill, &traits->machine), traits->machine.freeBytes};
  text[0] = '\0';
  if (bytes.needed > bytes.available)
    (void)snprintf(text, SADDLE_NOTE_LENGTH,
                   " There is too little memory to factor the whole matrix: that needs about %.0f bytes on each rank, and %.0f are available.", bytes.needed,
                   PetscMax(bytes.available, 0));
  return text;
}

PetscErrorCode SaddleSolversDestroy(SaddleSolvers *solvers)
{
  PetscFunctionBegin;
  for (int role = 0; role < 2; role++) {
    PetscCall(DestroyParts(solvers, role));
    PetscCall(SaddleInnerDestroy(&solvers->block[role]));
  }
  PetscCall(SaddleInnerDestroy(&solvers->whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}
