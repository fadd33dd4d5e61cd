/* The candidates for a plan, as plain data. Structure says which can be built, and their estimated or measured work which is. */
#ifndef SADDLE_POLICY_CANDIDATES_H
#define SADDLE_POLICY_CANDIDATES_H

#include "policy/plan.h"

typedef struct {
  const SaddleTraits  *traits;
  const SaddleRequest *request;
  const SaddleHistory *history;
} SaddleCase;

typedef enum {
  SADDLE_TURN_BY_WORK, /* the one with the least expected work is taken */
  SADDLE_TURN_FIRST,   /* it is taken if it is possible */
  SADDLE_TURN_RESORT   /* these are tried in the table's order once no other is left */
} SaddleTurn;

typedef struct {
  const char *name;
  bool (*possible)(SaddleCase); /* the request allows it, the system has what it is built from, and it fits in the memory */
  double (*work)(SaddleCase);   /* of a solve, in products with K; NULL unless its turn is by work */
  const char *reason;

  SaddleTurn       turn;
  bool             bounds; /* what slows it would slow the others more, so none takes less than it has proved to */
  SaddleNodePlan   root;   /* as far as it does not depend on the request */
  SaddleMethodKind method; /* if -ksp_type saddle should not choose its usual one */
  int              truncation;
} SaddleCandidate;

/* Row i of the table, or NULL past its end */
const SaddleCandidate *SaddleGetCandidate(int i);
/* The row to build, leaving out those with a bit in `abandoned`; -1 if there is none */
int SaddleChooseCandidate(SaddleCase c, unsigned abandoned);

static inline bool SaddleIsCraig(const SaddleRequest *r)
{
  return r->method == SADDLE_METHOD_GKBCRAIG || r->method == SADDLE_METHOD_NSCRAIG;
}

static inline bool SaddleIsProjected(const SaddleRequest *r)
{
  return r->method == SADDLE_METHOD_PBCGSTAB || r->method == SADDLE_METHOD_PTFQMR;
}

/* Whether the method can take any preconditioner, and the user has asked for no part of a block one */
bool SaddleAllowsAnyNode(SaddleCase c);
bool SaddleMayFactorWhole(SaddleCase c);
/* Whether sweeps pay for some primal fields and not for others */
bool SaddleFieldsDiffer(const SaddleTraits *t, bool constrainedOnly);

#endif
