#include "form.h"
#include "random.h"
#include <ctype.h>
#include <strings.h>

#define FORM_ROW(axis, trait, percent, gives, needs, forbids) {#axis, #trait, percent, gives, needs, forbids},
static const struct {
  const char *axis, *name;
  PetscInt    percent;
  unsigned    gives, needs, forbids;
} traits[] = {FORM_TRAITS(FORM_ROW)};

static bool SameAxis(int trait, int other)
{
  return !strcmp(traits[trait].axis, traits[other].axis);
}

static bool Admits(const Form *form, int trait)
{
  for (int other = 0; other < FORM_TRAIT_COUNT; other++)
    if (form->has[other] && (SameAxis(trait, other) || (traits[other].forbids & traits[trait].gives))) return false;
  return !(traits[trait].needs & ~form->facts) && !(traits[trait].forbids & form->facts);
}

static PetscErrorCode Add(Form *form, int trait)
{
  PetscFunctionBeginUser;
  form->has[trait] = true;
  form->facts |= traits[trait].gives;
  if (form->words[0]) PetscCall(PetscStrlcat(form->words, ",", sizeof(form->words)));
  PetscCall(PetscStrlcat(form->words, traits[trait].name, sizeof(form->words)));
  for (char *letter = form->words; *letter; letter++) *letter = (char)tolower(*letter);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsListed(const char list[], const char name[])
{
  for (size_t length; list && *list; list += length + (list[length] == ',')) {
    length = strcspn(list, ",");
    if (length == strlen(name) && !strncasecmp(list, name, length)) return true;
  }
  return false;
}

PetscErrorCode FormParse(const char words[], PetscInt seed, Form *form)
{
  int count = words[0] != 0, known = 0;

  PetscFunctionBeginUser;
  *form = (Form){.seed = seed};
  for (const char *at = words; *at; at++) count += *at == ',';
  for (int trait = 0; trait < FORM_TRAIT_COUNT; trait++) {
    if (!IsListed(words, traits[trait].name)) continue;
    PetscCheck(Admits(form, trait), PETSC_COMM_SELF, PETSC_ERR_ARG_INCOMP, "%s does not go with the rest of %s", traits[trait].name, words);
    PetscCall(Add(form, trait));
    known++;
  }
  PetscCheck(known == count, PETSC_COMM_SELF, PETSC_ERR_ARG_UNKNOWN_TYPE, "Unknown trait in %s", words);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FormTry(Form *form, Trait trait)
{
  PetscFunctionBeginUser;
  if (Admits(form, (int)trait)) PetscCall(Add(form, (int)trait));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FormDraw(PetscInt seed, const char without[], Form *form)
{
  Stream   stream = StreamFor(seed, "form");
  PetscInt ticket = 0;

  PetscFunctionBeginUser;
  *form = (Form){.seed = seed};
  for (int trait = 0; trait < FORM_TRAIT_COUNT; trait++) {
    if (trait == 0 || !SameAxis(trait, trait - 1)) ticket = StreamBelow(&stream, 100);
    if (ticket >= 0 && ticket < traits[trait].percent && !IsListed(without, traits[trait].name)) PetscCall(FormTry(form, (Trait)trait));
    ticket -= traits[trait].percent;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool FormForbidsNeededFactor(const Form *form)
{
  return HAS(form, MULTIGRID) && (HAS(form, LATE) || HAS(form, DEGENERATE) || HAS(form, GALE));
}
