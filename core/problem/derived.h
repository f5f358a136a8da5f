/* Quantities that a result gives beside the state: named expressions of it and the parameters. */
#ifndef PROBLEM_DERIVED_H
#define PROBLEM_DERIVED_H

#include "models/model.h"

typedef struct {
  const Function *function;   /* all of them end to end; NULL if there is none */
  const Variable *quantities; /* the name, place and shape of each */
  size_t count;
} Derived;

/* Keeps the names. A fault's place is the name's, as in "/discharge". */
Status derived_build(Context *context, const Model *model, const Formula *formulas, size_t count,
                     Derived *derived);

#endif
