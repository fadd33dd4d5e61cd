/* What every layer uses: logging, and the shape of a setter and its getter. */
#ifndef SADDLE_COMMON_H
#define SADDLE_COMMON_H

#include <petsc/private/petscimpl.h>
#include <petscsaddle.h>
#include <stdbool.h>
#include "compat/versions.h"
#include "policy/thresholds.h"

#define SADDLE_NOTE_LENGTH 256

#define SaddleComm(object) PetscObjectComm((PetscObject)(object))
#define SaddleAbs2(z)      PetscRealPart((z)*PetscConj(z))

extern PetscLogEvent SaddleEventSystemSetUp, SaddleEventInnerSetUp, SaddleEventProject, SaddleEventCoarsen, SaddleEventCycle;

/*
  Defines Set() and Get() for a member of the context that lookup(object) returns, which is NULL for an object of another type.
  `valid` is a condition on `value`, and `range` says it in words. `changed` is called with the object after a change.
*/
#define SADDLE_DEFINE_ACCESSORS(Set, Get, Object, Type, lookup, member, valid, range, changed)                                                                 \
  PetscErrorCode Set(Object object, Type value)                                                                                                                \
  {                                                                                                                                                            \
    PetscFunctionBegin;                                                                                                                                        \
    PetscValidHeader(object, 1);                                                                                                                               \
    SaddleCheckRange(object, valid, value, range);                                                                                                             \
    if (lookup(object) && lookup(object)->member != value) {                                                                                                   \
      lookup(object)->member = value;                                                                                                                          \
      PetscCall(changed(object));                                                                                                                              \
    }                                                                                                                                                          \
    PetscFunctionReturn(PETSC_SUCCESS);                                                                                                                        \
  }                                                                                                                                                            \
  SADDLE_DEFINE_GETTER(Get, Object, Type, lookup, member)

#define SADDLE_DEFINE_GETTER(Get, Object, Type, lookup, member)                                                                                                \
  PetscErrorCode Get(Object object, Type *value) /* NOLINT(bugprone-macro-parentheses) */                                                                      \
  {                                                                                                                                                            \
    PetscFunctionBegin;                                                                                                                                        \
    SaddleCheckType(object, lookup(object));                                                                                                                   \
    *value = lookup(object)->member;                                                                                                                           \
    PetscFunctionReturn(PETSC_SUCCESS);                                                                                                                        \
  }

/* PetscCheck() for a set-up, which also says it on standard error, since some frameworks swallow the text of an error */
#define SaddleRefuseUnless(condition, comm, code, format, ...)                                                                                                 \
  do {                                                                                                                                                         \
    if (condition) break;                                                                                                                                      \
    PetscCall(PetscFPrintf(comm, PETSC_STDERR, "petscsaddle: " format "\n", ##__VA_ARGS__));                                                                   \
    SETERRQ(comm, code, format, ##__VA_ARGS__);                                                                                                                \
  } while (0)

#define SaddleCheckRange(object, valid, value, range)                                                                                                          \
  PetscCheck(valid, SaddleComm(object), PETSC_ERR_ARG_OUTOFRANGE, "%s() or its option was given %g; the value must be %s", PETSC_FUNCTION_NAME,                \
             (double)(value), range)

#define SaddleCheckType(object, context)                                                                                                                       \
  PetscCheck(context, SaddleComm(object), PETSC_ERR_ARG_WRONG, "%s() does not apply to type %s; set the type first", PETSC_FUNCTION_NAME,                      \
             ((PetscObject)(object))->type_name ? ((PetscObject)(object))->type_name : "(none)")

/* Returns from a view function unless the viewer prints text */
#define SaddleViewOnlyASCII(viewer)                                                                                                                            \
  do {                                                                                                                                                         \
    PetscBool ascii_;                                                                                                                                          \
    PetscCall(PetscObjectTypeCompare((PetscObject)(viewer), PETSCVIEWERASCII, &ascii_));                                                                       \
    if (!ascii_) PetscFunctionReturn(PETSC_SUCCESS);                                                                                                           \
  } while (0)

#define SaddleNoEffect(object) PETSC_SUCCESS

/*
  Read the option -<stem><name> between PetscOptionsBegin() and PetscOptionsEnd(), and pass it through the setter, which checks it.
  Kind is Int, Real or Bool.
*/
#define SaddleOption(Kind, object, stem, name, help, Set, current)                                                                                             \
  do {                                                                                                                                                         \
    char        option_[64];                                                                                                                                   \
    PetscBool   given_;                                                                                                                                        \
    Petsc##Kind value_ = (current);                                                                                                                            \
    PetscCall(PetscSNPrintf(option_, sizeof(option_), "-%s%s", stem, name));                                                                                   \
    PetscCall(PetscOptions##Kind(option_, help, #Set, value_, &value_, &given_));                                                                              \
    if (given_) PetscCall(Set(object, value_));                                                                                                                \
  } while (0)

#define SaddleOptionEnum(names, object, stem, name, help, Set, current)                                                                                        \
  do {                                                                                                                                                         \
    char      option_[64];                                                                                                                                     \
    PetscEnum value_ = (PetscEnum)(current);                                                                                                                   \
    PetscCall(PetscSNPrintf(option_, sizeof(option_), "-%s%s", stem, name));                                                                                   \
    PetscCall(PetscOptionsEnum(option_, help, #Set, names, value_, &value_, NULL));                                                                            \
    PetscCall(Set(object, (int)value_));                                                                                                                       \
  } while (0)

#endif
