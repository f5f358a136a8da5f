/* The inside of an assim_problem. The public calls only write a job's tree, holding each value to
 * its key's rule. assim_solve() then gives the tree to the reader that every job goes through. */
#ifndef API_STATEMENT_H
#define API_STATEMENT_H

#include "assim/assim.h"
#include "job/parts.h"

struct assim_problem {
  Tree tree; /* its context holds the first error */
  Value *model, *method;
  Value limits; /* no part of a job */
  const ModelType *model_type;
  const Method *method_type;

  bool started, solved, converged;
  Report report;
  void *result; /* a tsearch() tree */
  char message[900];
};

/* problem.c. Whether the problem may still be changed; and the answer to a public call. */
bool problem_is_open(assim_problem *problem);
assim_status problem_verdict(assim_problem *problem);
/* Records an error at the value's pointer, continued by `below`. */
void problem_reject(assim_problem *problem, const Value *value, const char *below,
                    const char *cause);

/* settings.c. Each does nothing after an error. */
/* The member of this name, which is added if need be. */
Value *put_member(Tree *tree, Value *object, const char *key);
Value *put_item(Tree *tree, Value *list);
void put_text(Tree *tree, Value *value, const char *text);
void put_array(Tree *tree, Value *value, Shape shape, const double *values);

/* wording.c. The `fault` of the library's Host. */
void keep_fault(Reader *reader, const Value *value, const char *below, char *detail);

/* result.c */
const char *result_keep(void *problem, const Item *item);
void result_discard(assim_problem *problem);

#endif
